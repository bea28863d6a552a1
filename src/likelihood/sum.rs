//! The objectives that have a `noise`, and the priors, as one sum.
//!
//! A row has the standard deviation `level · sd / factor`, where the factor holds its weight and its
//! stated sigma. Its *residual* is its distance from the model in units of `sd / factor`, so that the
//! residuals of a [`Group`] scatter by the group's level. A detection limit has its signed distance,
//! and a count its deviance residual.
//!
//! Near a point, the fit minimises the sum over the groups of Σ |residual / level|^p / p, each divided by
//! [`Group::redundancy`], plus the logarithms of the `sd`, the detection limits and the priors in full.

use super::Distribution;
use super::distribution::LN_ROOT_TWO_PI;
use super::group::{Group, Setting, USUAL_NOISE};
use crate::data::Censored;
use crate::search::{Norm, Part, Term};
use crate::space::{Prior, Scale, Space};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Where the level of a curve's noise comes from. Curves with equal ones share their level.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    /// The noise is stated in full, by sigmas, an `sd` or the counts themselves.
    One,
    Fitted {
        objective: usize,
        experiment: Option<usize>,
    },
    /// A parameter that does nothing but scale an `sd`.
    Parameter {
        index: usize,
        min: f64,
        max: f64,
        scale: Scale,
    },
}

/// One measured curve.
#[derive(Debug, Clone)]
pub struct Measured {
    pub experiment: usize,
    pub objective: usize,
    /// Where its residuals stand among its objective's.
    pub rows: Range<usize>,
    /// The places among those that hold only a detection limit, in order.
    pub limits: Vec<(usize, Censored)>,
    pub distribution: Distribution,
    pub level: Level,
    /// The other measurements in the units of the residuals, in the order of the curve.
    pub standardised: Vec<f64>,
    /// What they cost where the model meets them, if the level and any `sd` are 1.
    pub least_cost: f64,
    /// True if it has an `sd`, whose logarithms then come with its residuals.
    pub has_sd: bool,
    /// True if that depends on the model or on a searched parameter.
    pub sd_varies: bool,
}

/// All that the likelihood needs of one point.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    /// For each objective.
    pub of_rows: &'a [Vec<f64>],
    /// For each objective, the logarithm of each row's `sd`. Empty if it has none.
    pub log_sds: &'a [Vec<f64>],
    /// Of the priors, in standard deviations.
    pub deviations: &'a [f64],
}

/// What the likelihood makes of one point.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Assessment {
    /// What a search minimises: the negative log-likelihood and the priors' own, less the discount
    /// for rows that are not independent.
    pub cost: f64,
    /// One for each group. Empty if the result is from a row of evaluations.csv.
    pub levels: Vec<f64>,
    /// The same for the rows that count as one.
    pub redundancies: Vec<f64>,
    /// The values of the parameters that are solved, and not searched.
    #[serde(default)]
    pub solved: Vec<f64>,
}

#[derive(Debug)]
pub struct Likelihood {
    pub groups: Vec<Group>,
    priors: usize,
    /// What the priors cost at their centres.
    least_of_priors: f64,
}

impl Likelihood {
    /// There is at least one curve, and each level that is not 1 has a measured row.
    pub fn new(curves: Vec<Measured>, space: &Space, is_correlated: bool) -> Self {
        let mut members: Vec<Vec<Measured>> = Vec::new();
        // A group has one discount. Stated noise ties no curves together, so each can have its own.
        let is_apart = |curve: &Measured| is_correlated && curve.may_be_discounted();
        for curve in curves {
            let shares_level = |first: &Measured| {
                first.level == curve.level
                    && (curve.level != Level::One
                        || first.objective == curve.objective && !is_apart(first) && !is_apart(&curve))
            };
            match members.iter_mut().rfind(|members| shares_level(&members[0])) {
                Some(members) => members.push(curve),
                None => members.push(vec![curve]),
            }
        }
        let width = |(_, prior)| match prior {
            Prior::Normal { sd, .. } => sd,
            Prior::LogNormal { factor, .. } => f64::ln(factor),
        };
        let priors = space.priors().count();
        let setting = Setting {
            is_correlated,
            is_alone: members.len() == 1 && priors == 0,
            parameters: space.dimensions(),
        };
        Self {
            groups: members.into_iter().map(|curves| Group::new(curves, setting)).collect(),
            priors,
            least_of_priors: space.priors().map(|prior| LN_ROOT_TWO_PI + width(prior).ln()).sum(),
        }
    }

    pub fn curves(&self) -> impl Iterator<Item = &Measured> {
        self.groups.iter().flat_map(|group| &group.curves)
    }

    /// The priors' own negative log-density. A prior on a log scale is a density of the logarithm.
    pub fn of_priors(&self, deviations: &[f64]) -> f64 {
        self.least_of_priors + 0.5 * Norm::SumOfSquares.of(deviations)
    }

    /// Adds the textbook's negative log-likelihood of each objective to its place among `objectives`.
    pub fn assess(&self, residuals: Residuals, objectives: &mut [f64]) -> Assessment {
        let mut assessment =
            Assessment { cost: self.of_priors(residuals.deviations), ..Assessment::default() };
        for group in &self.groups {
            let solved = group.solve(residuals.of_rows);
            for curve in &group.curves {
                let cost = curve.cost(&residuals.of_rows[curve.objective], solved.level)
                    + log_sds(curve, residuals).sum::<f64>();
                objectives[curve.objective] += cost;
                assessment.cost += cost;
            }
            assessment.cost -= group.discount(solved.total);
            assessment.levels.push(solved.level);
            assessment.redundancies.push(group.redundancy(solved.total));
        }
        assessment
    }

    /// The cost as a function of [`Self::rows`], which a descent can model.
    pub fn term(&self) -> Term {
        let censored = || self.groups.iter().map(Group::limits).filter(|&limits| limits > 0);
        let mut constant = self.least_of_priors + self.curves().map(|curve| curve.least_cost).sum::<f64>()
            - 0.5 * censored().count() as f64;
        let mut parts: Vec<Part> =
            self.groups.iter().map(|group| group.part(std::mem::take(&mut constant))).collect();
        let squares = self.priors + censored().map(|limits| limits + 1).sum::<usize>();
        let sds = self.curves().filter(|curve| curve.has_sd).map(|curve| curve.standardised.len()).sum();
        for (norm, weight, count) in [
            (Norm::SumOfSquares, 0.5 / USUAL_NOISE.powi(2), squares),
            (Norm::Logarithms, USUAL_NOISE.recip(), sds),
        ] {
            parts.extend((count > 0).then_some(Part { norm, weight, count, loss: None }));
        }
        let has_corners = parts.iter().any(|part| part.norm == Norm::MeanAbsolute);
        let norm = if has_corners { Norm::MeanAbsolute } else { Norm::SumOfSquares };
        Term { norm, weight: 1.0, count: parts.iter().map(|part| part.count).sum(), parts }
    }

    /// The residuals of [`Self::term`].
    pub fn rows(&self, residuals: Residuals) -> Vec<f64> {
        let measured = self.groups.iter().flat_map(|group| group.scaled(residuals.of_rows));
        let limits = self.groups.iter().flat_map(|group| group.of_limits(residuals.of_rows));
        let sds = self.curves().flat_map(|curve| log_sds(curve, residuals));
        let others = residuals.deviations.iter().copied().chain(limits).chain(sds);
        measured.chain(others.map(|row| USUAL_NOISE * row)).collect()
    }
}

/// Those of a curve's measured rows.
fn log_sds<'a>(curve: &'a Measured, residuals: Residuals<'a>) -> impl Iterator<Item = f64> {
    curve.has_sd.then(|| curve.measured_in(&residuals.log_sds[curve.objective])).into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::space::{Axis, Kind, Parameter};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(200))]

        #[test]
        fn a_descent_sees_the_same_cost_as_every_other_search(
            rows in prop::collection::vec((-1.0..1.0f64, -1.0..1.0f64), 60),
            kinds in prop::collection::vec((any::<bool>(), 0..3usize, 0..4usize, any::<bool>()), 2),
            size in -6.0..3.0f64,
        ) {
            let curve = |(objective, &(is_normal, level, limits, has_sd)): (usize, &(bool, usize, usize, bool))| Measured {
                experiment: 0,
                objective,
                rows: 0..30,
                limits: (0..limits).map(|at| (3 * at, [Censored::Below, Censored::Above][at % 2])).collect(),
                distribution: if is_normal { Distribution::Normal } else { Distribution::Laplace },
                level: [
                    Level::One,
                    Level::Fitted { objective, experiment: None },
                    Level::Parameter { index: objective, min: 0.01, max: 1.0, scale: Scale::Log },
                ][level],
                standardised: (limits..30).map(|row| (0.1 * row as f64).sin()).collect(),
                least_cost: 3.0,
                has_sd,
                sd_varies: false,
            };
            let kind = Kind::Searched(Axis::Continuous { min: 0.0, max: 1.0, scale: Scale::Linear });
            let prior = Some(Prior::Normal { mean: 0.0, sd: 2.0 });
            let space = Space::new(vec![Parameter { prior, ..Parameter::new("a", kind) }]);
            let likelihood = Likelihood::new(kinds.iter().enumerate().map(curve).collect(), &space, true);
            let column = |pick: &dyn Fn(&(f64, f64)) -> f64| -> Vec<Vec<f64>> {
                rows.chunks(30).map(|rows| rows.iter().map(pick).collect()).collect()
            };
            let (of_rows, log_sds) = (column(&|row| row.0 * 10f64.powf(size)), column(&|row| row.1));
            let residuals = Residuals { of_rows: &of_rows, log_sds: &log_sds, deviations: &[0.7] };
            let cost = likelihood.assess(residuals, &mut [0.0; 2]).cost;
            let seen = likelihood.term().of(&likelihood.rows(residuals));
            prop_assert!((cost - seen).abs() < 1e-8 * (100.0 + cost.abs()), "{cost} {seen}");
        }
    }
}
