//! From the runs of the blocks to the measures of one parameter on one objective.

use crate::analysis::statistics::{deviation, margin, mean};
use serde::Serialize;

/// With fewer usable blocks there is no interval, so there is no number.
const LEAST_BLOCKS: usize = 3;

/// Morris's measures: of the change of the objective for a step over the whole range.
#[derive(Debug, Clone, Serialize)]
pub struct Effects {
    /// The mean size of the effect: how much the parameter matters.
    pub mu_star: f64,
    pub mu_star_interval: [f64; 2],
    /// The mean effect, with its sign. Choices have none.
    pub mu: Option<f64>,
    /// How much the effect varies, through curvature or other parameters.
    pub sigma: f64,
}

impl Effects {
    pub fn new(effects: &[f64], has_direction: bool) -> Option<Self> {
        let sizes: Vec<f64> = effects.iter().map(|effect| effect.abs()).collect();
        let (mu_star, margin) = (mean(&sizes), margin(&sizes));
        (effects.len() >= LEAST_BLOCKS && margin.is_finite()).then(|| Self {
            mu_star,
            mu_star_interval: [(mu_star - margin).max(0.0), mu_star + margin],
            mu: has_direction.then(|| mean(effects)),
            sigma: deviation(if has_direction { effects } else { &sizes }),
        })
    }
}

/// Sobol's indices: shares of the objective's variance.
#[derive(Debug, Clone, Serialize)]
pub struct Indices {
    /// What the parameter causes alone.
    pub first_order: f64,
    pub first_order_interval: [f64; 2],
    /// What it causes alone and together with others.
    pub total: f64,
    pub total_interval: [f64; 2],
}

/// The objective at a base point, at the point with every coordinate replaced, and at the point
/// with only this parameter's replaced.
pub struct Triple {
    pub base: f64,
    pub other: f64,
    pub mixed: f64,
}

impl Indices {
    /// Saltelli's (2010) estimator of the first order, on centred values, and Jansen's (1999) of
    /// the total. `None` for an objective that does not vary.
    pub fn new(triples: &[Triple]) -> Option<Self> {
        let each = |part: &dyn Fn(&Triple) -> f64| triples.iter().map(part).collect::<Vec<f64>>();
        let origin = triples.first()?.base;
        let centre = origin + mean(&each(&|runs| (runs.base - origin + (runs.other - origin)) / 2.0));
        let size = each(&|runs| (runs.base - centre).abs().max((runs.other - centre).abs()))
            .into_iter()
            .fold(0.0, f64::max);
        let centred = |value: f64| (value - centre) / size;
        let change = |runs: &Triple| (runs.mixed - runs.base) / size;
        let variances = each(&|runs| (centred(runs.base).powi(2) + centred(runs.other).powi(2)) / 2.0);
        let (first_order, first_order_interval) =
            share(&each(&|runs| centred(runs.other) * change(runs)), &variances);
        let (total, total_interval) = share(&each(&|runs| change(runs).powi(2) / 2.0), &variances);
        let indices = Self {
            first_order,
            first_order_interval,
            total,
            total_interval: total_interval.map(|end| end.max(0.0)),
        };
        (triples.len() >= LEAST_BLOCKS && total_interval[1].is_finite()).then_some(indices)
    }
}

/// A ratio of means, and its 95 % interval by the delta method.
fn share(parts: &[f64], wholes: &[f64]) -> (f64, [f64; 2]) {
    let whole = mean(wholes);
    let ratio = mean(parts) / whole + 0.0;
    let influences: Vec<f64> =
        parts.iter().zip(wholes).map(|(part, own)| (part - ratio * own) / whole).collect();
    let margin = margin(&influences);
    (ratio, [ratio - margin, ratio + margin])
}
