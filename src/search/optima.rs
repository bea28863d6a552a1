//! The distinct points at which the runs of a search have ended.

use super::{Optimum, Trial};
use crate::numeric::distance;
use serde::{Deserialize, Serialize};

/// More would not be read.
const MOST_OPTIMA: usize = 20;
/// Mirror images give one cost many points, which must not push out the rest.
const MOST_OF_ONE_COST: usize = 4;
/// Costs within this share of each other are equal: a hundred times the loosest convergence.
const EQUAL_COSTS: f64 = 1e-5;
/// So are costs within this many times their uncertainty.
const EQUAL_UNCERTAINTIES: f64 = 3.0;
/// A cost below this share of that of a random point is as good as zero.
const ZERO_COST: f64 = 1e-10;
/// Points this near are one, whatever their costs.
const SAME_POINT: f64 = 1e-3;
/// Points of equal cost are one within this, since a valley's floor is flat to second order.
const SAME_VALLEY: f64 = 0.02;

/// The end of a run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LocalMinimum {
    pub trial: Trial,
    /// The one number that the run minimised.
    pub cost: f64,
    /// How far noise or rounding may have moved it.
    pub uncertainty: f64,
    /// What differences of the cost are relative to.
    pub size: f64,
    pub hits: usize,
    /// True if slopes confirmed that no step leads further down.
    pub has_converged: bool,
    /// True if it lies on a plateau or in a flat valley, whose points are all one optimum.
    pub is_degenerate: bool,
}

/// How an optimum compares with the best before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    Better,
    Equal,
    Worse,
}

/// Best first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Optima {
    list: Vec<LocalMinimum>,
    /// The least size of a cost at a random point.
    typical: Option<f64>,
}

impl Optima {
    pub fn all(&self) -> &[LocalMinimum] {
        &self.list
    }

    pub fn best(&self) -> Option<&LocalMinimum> {
        self.list.first()
    }

    /// The best cost, if it is feasible.
    pub fn incumbent(&self) -> Option<f64> {
        self.best().filter(|best| best.trial.score.is_feasible()).map(|best| best.cost)
    }

    /// For a search that has no slopes to tell it what is as good as zero.
    pub fn note_random_cost(&mut self, cost: f64) {
        if cost.is_finite() {
            self.typical = Some(self.typical.map_or(cost.abs(), |typical| typical.min(cost.abs())));
        }
    }

    pub fn standing(&self, optimum: &LocalMinimum) -> Standing {
        match self.best() {
            Some(best) if self.are_equal(best, optimum) => Standing::Equal,
            Some(best) if best.height() < optimum.height() => Standing::Worse,
            _ => Standing::Better,
        }
    }

    pub fn add(&mut self, mut new: LocalMinimum) {
        while let Some(twin) = self.list.iter().position(|other| self.are_one(other, &new)) {
            let twin = self.list.remove(twin);
            let (hits, is_degenerate) = (twin.hits + new.hits, twin.is_degenerate || new.is_degenerate);
            let has_converged = twin.has_converged || new.has_converged;
            new = LocalMinimum {
                hits,
                is_degenerate,
                has_converged,
                ..if new.height() < twin.height() { new } else { twin }
            };
        }
        let at = self.list.partition_point(|other| other.height() <= new.height());
        self.list.insert(at, new);
        let equals = self.equals_of(&self.list[at]);
        if let Some(&surplus) = equals.get(MOST_OF_ONE_COST) {
            self.list[equals[0]].hits += self.list.remove(surplus).hits;
        }
        self.list.truncate(MOST_OPTIMA);
    }

    /// Counts a run that was stopped on its way to a known cost, at the nearest point that has it.
    pub fn add_repeat(&mut self, repeat: &LocalMinimum) {
        let apart = |&index: &usize| distance(&self.list[index].trial.point, &repeat.trial.point);
        if let Some(nearest) = self.equals_of(repeat).into_iter().min_by(|a, b| apart(a).total_cmp(&apart(b)))
        {
            self.list[nearest].hits += repeat.hits;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.list.iter().for_each(|optimum| self.add(optimum.clone()));
    }

    /// True if a better trial of one cost is more than a repeat of the one before.
    pub fn is_clear_gain(&self, before: &Trial, after: &Trial) -> bool {
        let uncertainty = self.best().map_or(0.0, |best| best.uncertainty);
        let optimum =
            |trial: &Trial| LocalMinimum { uncertainty, ..LocalMinimum::new(trial, trial.score.costs[0]) };
        !self.are_equal(&optimum(before), &optimum(after))
    }

    pub fn for_user(&self) -> Vec<Optimum> {
        let feasible = self.list.iter().filter(|optimum| optimum.trial.score.is_feasible());
        feasible
            .map(|LocalMinimum { trial, hits, .. }| Optimum {
                point: trial.point.clone(),
                score: trial.score.clone(),
                hits: (*hits).max(1),
            })
            .collect()
    }

    fn equals_of(&self, optimum: &LocalMinimum) -> Vec<usize> {
        (0..self.list.len()).filter(|&index| self.are_equal(&self.list[index], optimum)).collect()
    }

    fn are_one(&self, a: &LocalMinimum, b: &LocalMinimum) -> bool {
        let apart = distance(&a.trial.point, &b.trial.point);
        apart < SAME_POINT
            || (apart < SAME_VALLEY || a.is_degenerate || b.is_degenerate) && self.are_equal(a, b)
    }

    fn are_equal(&self, a: &LocalMinimum, b: &LocalMinimum) -> bool {
        let close = |a: f64, b: f64, slack: f64| (a - b).abs() <= EQUAL_COSTS * a.abs().max(b.abs()) + slack;
        let slack =
            ZERO_COST * self.typical.unwrap_or(0.0) + EQUAL_UNCERTAINTIES * a.uncertainty.max(b.uncertainty);
        match (a.trial.score.is_feasible(), b.trial.score.is_feasible()) {
            // A cost with a cusp is still far from its least where the point has all its digits.
            (true, true) => {
                close(a.cost, b.cost, slack)
                    || self.typical.is_some() && distance(&a.trial.point, &b.trial.point) < 1e-7
            }
            (false, false) => close(a.trial.score.violation, b.trial.score.violation, 0.0),
            _ => false,
        }
    }
}

impl LocalMinimum {
    pub fn new(trial: &Trial, cost: f64) -> Self {
        Self {
            trial: trial.without_detail(),
            cost,
            uncertainty: 0.0,
            size: cost.abs(),
            hits: 1,
            has_converged: false,
            is_degenerate: false,
        }
    }

    fn height(&self) -> (f64, f64) {
        (self.trial.score.violation, self.cost)
    }
}
