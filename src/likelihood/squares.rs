//! A [`Likelihood`] near its fit, as least squares: rows whose half squares have its slope at the fit, and
//! Fisher's information for their curvature. The account of the noise then treats them like any others.
//!
//! A row is its score at the fit, in standard deviations, plus the signed root of twice the Kullback–Leibler
//! divergence from the fit. A measurement gives one such row for the curve and, if its `sd` can change, one
//! for the size of its noise. Counts keep the roots of their own costs.
//!
//! Detection limits tie the level of normal noise to the curve. Their group has the observed information instead:
//! its costs are convex in the residuals over the level (Olsen, Econometrica 46, 1978), so those are its rows.

use super::{Assessment, Distribution, Group, Level, Likelihood, Measured, Part, Residuals};
use std::ops::Range;

/// A fit of Laplace noise passes through some rows, to within about this share of its level.
const MET: f64 = 0.01;

pub struct Squares<'a> {
    groups: &'a [Group],
    pub curves: Vec<SquaredCurve<'a>>,
}

pub struct SquaredCurve<'a> {
    pub measured: &'a Measured,
    /// The places of a row for each of its residuals, and then for each of its sizes, if it has any.
    pub rows: Range<usize>,
    pub sizes: Range<usize>,
    /// How many of its rows count as one in the fit. The rows are divided by the root of this.
    pub redundancy: f64,
    /// The textbook's, at the fit.
    pub negative_log: f64,
    /// Its share of the levels that are fitted and are no parameters.
    pub levels: f64,
    /// Its place among the groups.
    group: usize,
    level: f64,
    /// True if its group has normal noise and detection limits.
    is_censored: bool,
    /// At the fit: each row in units of its noise, and the logarithm of that unit.
    at_fit: Vec<(f64, f64)>,
}

impl<'a> Squares<'a> {
    /// From the residuals and the values of the fit.
    pub fn new(likelihood: &'a Likelihood, fit: &Assessment, residuals: Residuals, values: &[f64]) -> Self {
        let (mut curves, mut end) = (Vec::new(), 0);
        let mut next = |length: usize| {
            end += length;
            end - length..end
        };
        for (place, group) in likelihood.groups.iter().enumerate() {
            let (level, redundancy) = (fit.levels[place], fit.redundancies[place]);
            let is_censored = group.distribution == Distribution::Normal && group.limits() > 0;
            for measured in &group.curves {
                let has_sizes = measured.sd_varies
                    || matches!(measured.level, Level::Parameter { .. })
                    || is_censored && measured.level != Level::One;
                let of_sds =
                    measured.has_sd.then(|| measured.measured_in(&residuals.log_sds[measured.objective]));
                let mut curve = SquaredCurve {
                    rows: next(measured.rows.len()),
                    sizes: next(if has_sizes { measured.rows.len() } else { 0 }),
                    negative_log: measured.cost(&residuals.of_rows[measured.objective], level)
                        + of_sds.into_iter().flatten().sum::<f64>(),
                    levels: f64::from(matches!(group.level, Level::Fitted { .. }))
                        / group.curves.len() as f64,
                    at_fit: Vec::new(),
                    measured,
                    redundancy,
                    group: place,
                    level,
                    is_censored,
                };
                curve.at_fit = curve.standardised(residuals, values, level).collect();
                curves.push(curve);
            }
        }
        Self { groups: &likelihood.groups, curves }
    }

    /// At any values. A parameter that the search solves as a level is free here, like any other.
    pub fn rows(&self, residuals: Residuals, values: &[f64]) -> Vec<f64> {
        let mut rows = vec![0.0; self.curves.last().map_or(0, |last| last.sizes.end)];
        let mut levels = vec![None; self.groups.len()];
        for curve in &self.curves {
            let level = *levels[curve.group].get_or_insert_with(|| match curve.is_censored {
                true => self.groups[curve.group].solve(residuals.of_rows).level,
                false => curve.level,
            });
            let (distribution, factor) = (curve.measured.distribution, curve.redundancy.powf(-0.5));
            let (power, mut limits) =
                (f64::from(distribution.power()), curve.measured.limits.iter().peekable());
            let pairs = curve.standardised(residuals, values, level).zip(&curve.at_fit);
            for (at, ((error, log_unit), &(at_fit, log_unit_at_fit))) in pairs.enumerate() {
                if let Some((_, side)) = limits.next_if(|limit| limit.0 == at) {
                    let sign = side.sign();
                    rows[curve.rows.start + at] = -sign * of_limit(distribution, sign * error, sign * at_fit);
                    continue;
                }
                let growth = log_unit - log_unit_at_fit;
                let size = |score: f64, power: f64| {
                    let divergence = ((-power * growth).exp_m1() / power + growth).max(0.0);
                    score + (2.0 * divergence).sqrt().copysign(growth)
                };
                rows[curve.rows.start + at] = match curve.is_censored {
                    true => error,
                    false => factor * (error - at_fit * (-growth).exp() + score_of(distribution, at_fit)),
                };
                if !curve.sizes.is_empty() {
                    rows[curve.sizes.start + at] = match curve.is_censored {
                        true => size(1.0, 1.0),
                        false => factor * size((1.0 - at_fit.abs().powf(power)) / power.sqrt(), power),
                    };
                }
            }
        }
        rows
    }

    /// The mean square that a curve's rows stand for, if they do not show it by themselves. The fit leaves this
    /// share of all rows `free`.
    pub fn noise_of(&self, curve: &SquaredCurve, is_known: bool, free: f64) -> Option<f64> {
        let Measured { level, objective, distribution, limits, .. } = curve.measured;
        let own = mean_cost([curve].into_iter());
        if *distribution == Distribution::Laplace {
            // Its rows are only signs. Twice the size of each error is a χ² with two degrees of freedom.
            return is_known.then_some(own);
        }
        let shares_level = |other: &&SquaredCurve| {
            other.group == curve.group && (*level != Level::One || other.measured.objective == *objective)
        };
        // A bound, a prior or the model may hold the level above what the residuals show.
        let excess = match level {
            Level::Fitted { .. } => 1.0,
            _ if is_known => 1.0,
            _ => (free / mean_cost(self.curves.iter().filter(shares_level))).max(1.0),
        };
        (excess > 1.0 || !limits.is_empty()).then_some(excess * own)
    }
}

/// Of |z|^p. The measured rows alone are no fair sample, so each limit adds what it lets one expect.
fn mean_cost<'a>(curves: impl Iterator<Item = &'a SquaredCurve<'a>>) -> f64 {
    let (mut sum, mut rows) = (0.0, 0.0);
    for curve in curves {
        let distribution = curve.measured.distribution;
        let cost = |(error, side): (f64, Option<f64>)| match side {
            Some(side) => distribution.mean_cost_below(side * error),
            None => error.abs().powi(distribution.power()),
        };
        sum += curve.errors().map(cost).sum::<f64>();
        rows += curve.at_fit.len() as f64;
    }
    sum / rows
}

fn score_of(distribution: Distribution, error: f64) -> f64 {
    if distribution == Distribution::Laplace { (error / MET).clamp(-1.0, 1.0) } else { error }
}

/// The row of a detection limit, from how far the model lies inside it. The root of its cost has too little
/// curvature under normal noise, so it is stretched about the fit, in a way that keeps its slope there.
fn of_limit(distribution: Distribution, margin: f64, at_fit: f64) -> f64 {
    let root = |margin| (-2.0 * distribution.log_chance_below(margin).0).abs().sqrt();
    let hazard = distribution.log_chance_below(at_fit).1;
    let stretch = root(at_fit) * (1.0 + at_fit / hazard).sqrt();
    if distribution == Distribution::Laplace || !stretch.is_normal() {
        return root(margin);
    }
    root(at_fit) / stretch + stretch * (root(margin) - root(at_fit))
}

impl SquaredCurve<'_> {
    /// What the rows of its sizes tell.
    pub fn part_of_sizes(&self) -> Part {
        if self.is_censored { Part::Limits } else { Part::Sizes }
    }

    /// The slope of each row's cost at the fit, limits included. Unlike the measured rows alone, these have no offset.
    pub fn scores(&self) -> Vec<f64> {
        let distribution = self.measured.distribution;
        let score = |(error, side): (f64, Option<f64>)| match side {
            Some(side) => -side * distribution.log_chance_below(side * error).1,
            None => score_of(distribution, error),
        };
        self.errors().map(score).collect()
    }

    /// At the fit, in units of the noise.
    pub fn measured_errors(&self) -> Vec<f64> {
        self.errors().filter_map(|(error, side)| side.is_none().then_some(error)).collect()
    }

    /// At the fit, each with the sign of its side if it is a limit.
    fn errors(&self) -> impl Iterator<Item = (f64, Option<f64>)> {
        let mut limits = self.measured.limits.iter().peekable();
        let mut side = move |at: usize| limits.next_if(|limit| limit.0 == at).map(|limit| limit.1.sign());
        self.at_fit.iter().enumerate().map(move |(at, &(error, _))| (error, side(at)))
    }

    /// `fitted` is the level, unless that is a parameter.
    fn standardised(
        &self,
        residuals: Residuals,
        values: &[f64],
        fitted: f64,
    ) -> impl Iterator<Item = (f64, f64)> {
        let Measured { objective, rows, level, has_sd, .. } = self.measured;
        let level = if let Level::Parameter { index, .. } = level { values[*index] } else { fitted };
        rows.clone().map(move |row| {
            let log_sd = if *has_sd { residuals.log_sds[*objective][row] } else { 0.0 };
            (residuals.of_rows[*objective][row] / level, log_sd + level.ln())
        })
    }
}
