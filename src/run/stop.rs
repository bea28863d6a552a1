//! When a run ends.

use crate::keys::{Count, Span};
use crate::objective::{Criteria, ShownSum};
use crate::record::Progress;
use crate::search::{LEAST_RISK, USUAL_RISK};
use serde::Deserialize;

/// When to stop: whichever comes first.
#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rules {
    /// The most evaluations. It is never exceeded.
    pub evaluations: Option<Count>,
    /// The weighted sum of the objectives that is good enough.
    pub target: Option<f64>,
    /// How long one `run` or `resume` may search, such as "90s" or "2h".
    pub time: Option<Span>,
    /// The most iterations. An iteration is one batch of candidates.
    pub iterations: Option<Count>,
    /// Stop after this many iterations with no improvement; for a front, of its hypervolume.
    pub stall: Option<Count>,
    /// Stop when the best point moves by less than this times 1 + ‖x‖, within `patience`.
    pub x_tolerance: Option<f64>,
    /// Stop when the best cost changes by less than this times 1 + |f|, within `patience`.
    pub f_tolerance: Option<f64>,
    /// The iterations over which the tolerances are measured.
    pub patience: Option<Count>,
    /// Whether the algorithm may stop once it finds nothing new. It may, unless there is a target.
    pub converged: Option<bool>,
    /// How sure the algorithm must be that no better optimum is unseen, before it stops by itself.
    #[serde(default)]
    pub effort: Effort,
    /// Give up after this many evaluations, if none has succeeded.
    pub failures: Option<Count>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Effort {
    /// Half the starts of `normal`.
    Quick,
    #[default]
    Normal,
    /// Three times the starts of `normal`, or more.
    Thorough,
}

impl Effort {
    /// The estimated chance of a better optimum at which a search may stop.
    pub fn risk(self) -> f64 {
        match self {
            Self::Quick => USUAL_RISK.sqrt(),
            Self::Normal => USUAL_RISK,
            Self::Thorough => LEAST_RISK,
        }
    }
}

impl Rules {
    pub fn budget(&self) -> u64 {
        self.evaluations.map_or(u64::MAX, |count| count.0)
    }

    /// A budget for rules that might never fire, or `None` if one of them is sure to.
    pub fn default_budget(&self, dimensions: usize) -> Option<u64> {
        let is_bounded = self.evaluations.is_some() || self.time.is_some() || self.iterations.is_some();
        let has_goal =
            self.target.or(self.x_tolerance).or(self.f_tolerance).is_some() || self.stall.is_some();
        let budget = (2500 * dimensions as u64).clamp(5000, 100_000);
        (!is_bounded).then_some(if has_goal { 10 * budget } else { budget })
    }

    /// True if a search that the `other` rules judged finished is so by these too, whatever the budgets.
    pub fn uphold(&self, other: &Self) -> bool {
        let judging = |rules: &Self| {
            let counts = [rules.stall, rules.patience].map(|count| count.map(|count| count.0));
            (rules.lets_converge(), counts, rules.x_tolerance, rules.f_tolerance)
        };
        judging(self) == judging(other) && self.effort <= other.effort
    }

    pub(super) fn lets_converge(&self) -> bool {
        self.converged.unwrap_or(self.target.is_none())
    }

    /// Where every objective is maximised, the target has their sign.
    pub(super) fn is_on_target(&self, criteria: &Criteria, progress: &Progress) -> bool {
        let shown = || ShownSum::new(criteria.objectives.iter().map(|objective| &objective.spec));
        self.target.zip(progress.lowest()).is_some_and(|(target, lowest)| lowest <= shown().of(target))
    }

    /// A model that fails on most of the box deserves many tries. One that does not fit the
    /// project, or takes long to fail, gets fewer.
    pub(super) fn gives_up(&self, progress: &Progress) -> bool {
        let tries = match self.failures {
            Some(count) => count.0,
            None if progress.mismatches == progress.failed => 10,
            None if progress.model_seconds > 10.0 => 30,
            None => 100,
        };
        progress.failed - progress.failed_before >= tries && progress.has_only_failures()
    }
}
