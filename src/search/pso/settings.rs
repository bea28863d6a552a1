//! The keys of `name = "pso"`, and the constants that follow from them.

use super::flight::{Bounds, Flight, Rule};
use super::topology::Topology;
use crate::error::Result;
use crate::search::Problem;
use crate::search::population::{Start, check};
use serde::{Deserialize, Serialize};

/// Particle swarm optimisation.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "PsoSettings")]
pub struct Settings {
    /// The number of particles. Default: 10 + 2√D for D searched parameters.
    pub size: Option<usize>,
    /// How the velocity changes. Default: `constriction`, or `inertia` if one of its constants is set.
    pub rule: Option<Rule>,
    /// The share w of its velocity that a particle keeps. Default: 0.738, or 0.6 for `one-setting`.
    pub inertia: Option<f64>,
    /// The inertia falls, or rises, in a straight line to this value at the end of the budget.
    pub final_inertia: Option<f64>,
    /// The pull of a particle's own best position, for the `inertia` rule. Default: (w + 1)² / 2.
    pub c1: Option<f64>,
    /// The pull of its best informant, for the `inertia` rule. Default: (w + 1)² / 2.
    pub c2: Option<f64>,
    /// The sum φ of the pulls, above 4, for `constriction` and `fully-informed`. Default: 4.1.
    pub phi: Option<f64>,
    /// Who informs whom. Default: `ring`, or `groups` for `one-setting`.
    pub topology: Option<Topology>,
    /// The informants of a particle, itself included, for `ring` and `random` (default 3) and
    /// `groups` (default 5).
    pub informants: Option<usize>,
    /// How the first positions are spread. Default: `latin-hypercube`.
    pub start: Start,
    /// The first velocities. Default: `zero`.
    pub start_velocity: StartVelocity,
    /// What a particle does at a bound. Default: `reverse`.
    pub bounds: Bounds,
    /// The longest step, as a share of each parameter's range. Default: 1.
    pub speed_limit: Option<f64>,
    /// The share of each batch that tries a mutated copy of a leader in place of a flight.
    /// 0 gives the plain swarm. Default: 0.3; 0.7 for a front; 0.8 if every parameter is discrete.
    pub mutation: Option<f64>,
}

/// The velocity that a particle starts with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StartVelocity {
    /// At rest.
    #[default]
    Zero,
    /// At random, within half the range either way.
    Uniform,
}

impl Settings {
    pub(super) fn check(&self, problem: &Problem) -> Result<()> {
        check::size("size", self.size, 1, problem)?;
        check::within("informants", self.informants, 1..=1000)?;
        check::within("mutation", self.mutation, 0.0..=1.0)?;
        check::within("phi", self.phi, 4.0..=100.0)?;
        check::positive("speed_limit", self.speed_limit)?;
        let rule = self.rule();
        for (key, value) in [("inertia", self.inertia), ("final_inertia", self.final_inertia)] {
            check::within(key, value, -1.0..=2.0)?;
            check::needs(
                key,
                value,
                matches!(rule, Rule::Inertia | Rule::OneSetting),
                "`rule = \"inertia\"`",
            )?;
        }
        for (key, value) in [("c1", self.c1), ("c2", self.c2)] {
            check::within(key, value, 0.0..=100.0)?;
            check::needs(key, value, rule == Rule::Inertia, "`rule = \"inertia\"`")?;
        }
        let is_constricted = matches!(rule, Rule::Constriction | Rule::FullyInformed);
        check::needs("phi", self.phi, is_constricted, "`rule = \"constriction\"`")?;
        let is_counted = matches!(self.topology(), Topology::Ring | Topology::Random | Topology::Groups);
        check::needs(
            "informants",
            self.informants,
            is_counted,
            "`topology` to \"ring\", \"random\" or \"groups\"",
        )
    }

    pub(super) fn size(&self, problem: &Problem) -> usize {
        self.size.unwrap_or(10 + (4 * problem.dimensions()).isqrt())
    }

    pub(super) fn rule(&self) -> Rule {
        let has_inertia = self.inertia.or(self.final_inertia).or(self.c1).or(self.c2).is_some();
        self.rule.unwrap_or(if has_inertia { Rule::Inertia } else { Rule::Constriction })
    }

    pub(super) fn topology(&self) -> Topology {
        self.topology.unwrap_or(if self.rule() == Rule::OneSetting {
            Topology::Groups
        } else {
            Topology::Ring
        })
    }

    pub(super) fn informants(&self) -> usize {
        self.informants.unwrap_or(if self.topology() == Topology::Groups { 5 } else { 3 })
    }

    pub(super) fn mutation(&self, problem: &Problem) -> f64 {
        self.mutation.unwrap_or_else(|| match problem.objectives() {
            1 if problem.space.axes().iter().all(|axis| axis.levels().is_some()) => 0.8,
            1 => 0.3,
            _ => 0.7,
        })
    }

    /// The constants of the next flight, when this share of the budget is spent.
    pub(super) fn flight(&self, spent: f64) -> Flight {
        let rule = self.rule();
        let (inertia, own_pull, social_pull) = if matches!(rule, Rule::Inertia | Rule::OneSetting) {
            let first = self.inertia.unwrap_or(if rule == Rule::Inertia { 0.738 } else { 0.6 });
            let inertia = first + spent.min(1.0) * (self.final_inertia.unwrap_or(first) - first);
            let pull = (inertia + 1.0).powi(2) / 2.0;
            (inertia, self.c1.unwrap_or(pull), self.c2.unwrap_or(pull))
        } else {
            let phi = self.phi.unwrap_or(4.1);
            let chi = 2.0 / (phi - 2.0 + (phi * phi - 4.0 * phi).sqrt());
            (chi, chi * phi / 2.0, chi * phi / 2.0)
        };
        let speed_limit = self.speed_limit.unwrap_or(1.0).min(1.0);
        Flight { rule, inertia, own_pull, social_pull, speed_limit, bounds: self.bounds }
    }
}
