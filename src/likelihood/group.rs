//! The curves that share one level of noise. The level is solved at each point, outside the search
//! (Loos, Krause and Hasenauer, Bioinformatics 34, 2018).

use super::LEAST_ROWS;
use super::redundancy::Redundancy;
use super::{Distribution, Level, Measured};
use crate::search::{Loss, Norm, Part};

/// The least level, as a share of the measurements' spread, where nothing competes with a group. It is
/// a little above the misfit at which a search takes a fit for exact.
const LEAST_ALONE: f64 = 1e-9;
/// The same beside other groups or priors. Few instruments are more precise, and a narrower valley
/// would hide the rest of the fit from the search.
const LEAST_AMONG_OTHERS: f64 = 1e-4;
/// The same for a group with no more rows than there are parameters, which may be met exactly by any model.
const LEAST_IF_FEW: f64 = 1e-2;
/// A search judges all its residuals together. So those in standard deviations are scaled by this,
/// which is what noise usually is as a share of a curve.
pub const USUAL_NOISE: f64 = 0.01;
/// The redundancy is tabulated at misfits this far apart. It is nearly linear in between.
const KNOT_RATIO: f64 = 1.25;
/// The table starts no lower than this share of its end, which is far below any noise.
const LOWEST_KNOT: f64 = 1e-24;
/// A curve is outvoted if its group's discount is this many times what its own would be.
const OUTVOTED: f64 = 4.0;

/// What a group is fitted with.
#[derive(Clone, Copy)]
pub struct Setting {
    pub is_correlated: bool,
    pub is_alone: bool,
    pub parameters: usize,
}

#[derive(Debug)]
pub struct Group {
    pub level: Level,
    pub distribution: Distribution,
    pub curves: Vec<Measured>,
    /// The rows that were measured, and not only limited.
    pub rows: usize,
    /// The least and the largest level.
    pub range: (f64, f64),
    /// The cost of the measured rows, from their total, for independent rows.
    independent: Loss,
    /// The same where a smooth curve counts for less.
    discounted: Loss,
    /// Of each curve by itself. Empty if no curves share a discount.
    own_redundancies: Vec<Redundancy>,
    /// What its residuals are multiplied by for a search.
    scale: f64,
}

/// What a group makes of the residuals at one point.
pub struct Solved {
    pub level: f64,
    /// The sum of the measured rows' squares, or for Laplace noise of their sizes.
    pub total: f64,
}

impl Group {
    pub(super) fn new(curves: Vec<Measured>, setting: Setting) -> Self {
        let (level, distribution) = (curves[0].level, curves[0].distribution);
        let rows = curves.iter().map(|curve| curve.standardised.len()).sum();
        let spread = spread(&curves);
        let least = spread
            * match setting {
                Setting { is_alone: true, .. } => LEAST_ALONE,
                Setting { parameters, .. } if rows <= parameters => LEAST_IF_FEW,
                _ => LEAST_AMONG_OTHERS,
            };
        let (range, scale) = match level {
            Level::One => ((1.0, 1.0), USUAL_NOISE),
            Level::Fitted { .. } => ((least, f64::INFINITY), spread.recip()),
            Level::Parameter { min, max, .. } => {
                let range = [if min > 0.0 { min } else { least.min(max) }, max];
                // Their squares must be numbers too.
                (range.map(|bound| bound.clamp(1e-100, 1e100)).into(), spread.recip())
            }
        };
        let is_discounted = setting.is_correlated && !curves.iter().any(Measured::counts_in_full);
        let smooth = curves.iter().filter(|_| is_discounted).map(|curve| &curve.standardised[..]);
        let own_redundancies = smooth
            .clone()
            .filter(|_| curves.len() > 1)
            .map(|curve| Redundancy::new([curve].into_iter()))
            .collect();
        let loss = |redundancy| loss(distribution.power(), rows as f64, range, &redundancy);
        let (independent, discounted) = (loss(Redundancy::default()), loss(Redundancy::new(smooth)));
        Self { level, distribution, curves, rows, range, independent, discounted, own_redundancies, scale }
    }

    /// The residuals of its measured rows. Those of all objectives are given.
    fn measured<'a>(&'a self, residuals: &'a [Vec<f64>]) -> impl Iterator<Item = f64> {
        self.curves.iter().flat_map(|curve| curve.measured_in(&residuals[curve.objective]))
    }

    /// How far the simulation lies inside each detection limit.
    fn margins<'a>(&'a self, residuals: &'a [Vec<f64>]) -> impl Iterator<Item = f64> {
        self.curves.iter().flat_map(|curve| curve.margins_in(&residuals[curve.objective]))
    }

    /// See [`Solved::total`].
    pub fn total(&self, residuals: &[Vec<f64>]) -> f64 {
        self.measured(residuals).map(|residual| residual.abs().powi(self.distribution.power())).sum()
    }

    /// What a search pays for the measured rows at this total, but for a constant, and the slope of that.
    pub(super) fn loss_at(&self, total: f64) -> (f64, f64) {
        (self.discounted.of(total), self.discounted.slope(total))
    }

    /// The most likely level.
    pub fn solve(&self, residuals: &[Vec<f64>]) -> Solved {
        let (power, rows) = (self.distribution.power(), self.rows as f64);
        let total = self.total(residuals);
        let (mut low, mut high) = self.range;
        let margins: Vec<f64> = self.margins(residuals).collect();
        if low == high || margins.is_empty() {
            let level = if low == high { low } else { (total / rows).powf(1.0 / f64::from(power)) };
            return Solved { level: level.clamp(low, high), total };
        }
        // Detection limits leave no closed form, but the cost is convex in one over the level.
        let is_too_low = |level: f64| {
            let pull = |margin: &f64| margin / level * self.distribution.log_chance_below(margin / level).1;
            total / level.powi(power) - margins.iter().map(pull).sum::<f64>() > rows
        };
        let sizes = self.measured(residuals).chain(margins.iter().copied()).map(f64::abs);
        high = high.min(low + 2.0 * sizes.sum::<f64>());
        if !is_too_low(low) {
            return Solved { level: low, total };
        }
        for _ in 0..f64::MANTISSA_DIGITS + 8 {
            let middle = low.sqrt() * high.sqrt();
            *(if is_too_low(middle) { &mut low } else { &mut high }) = middle;
        }
        Solved { level: high, total }
    }

    /// The rows that count as one in the fit, at this `total`.
    pub fn redundancy(&self, total: f64) -> f64 {
        let ratio = self.independent.slope(total) / self.discounted.slope(total);
        if ratio > 1.0 + 1e-9 { ratio } else { 1.0 }
    }

    /// The curves that lose far more weight to the group's `redundancy` than their own rows call for.
    pub fn outvoted(&self, level: f64, redundancy: f64) -> impl Iterator<Item = &Measured> {
        self.curves.iter().zip(&self.own_redundancies).filter_map(move |(curve, own)| {
            let squares = curve.standardised.len() as f64 * level * level;
            (redundancy > OUTVOTED * own.at(squares)).then_some(curve)
        })
    }

    /// What is taken off the textbook's cost, because its rows are not independent.
    pub(super) fn discount(&self, total: f64) -> f64 {
        self.independent.of(total) - self.discounted.of(total)
    }

    /// Its measured rows as a search sees them, with a constant `offset` to the cost.
    pub(super) fn part(&self, offset: f64) -> Part {
        let (norm, factor) = match self.distribution {
            Distribution::Laplace if self.rows > 0 => (Norm::MeanAbsolute, self.scale / self.rows as f64),
            _ => (Norm::SumOfSquares, self.scale * self.scale),
        };
        Part { norm, weight: 1.0, count: self.rows, loss: Some(self.discounted.rescaled(factor, offset)) }
    }

    /// The residuals of that part.
    pub(super) fn scaled<'a>(&'a self, residuals: &'a [Vec<f64>]) -> impl Iterator<Item = f64> {
        self.measured(residuals).map(|residual| self.scale * residual)
    }

    pub fn limits(&self) -> usize {
        self.curves.iter().map(|curve| curve.limits.len()).sum()
    }

    /// Residuals whose half squares are what the detection limits add to that part: one for each, and
    /// one for the level that they move. That one is a half too large, which keeps it smooth at 0.
    pub(super) fn of_limits(&self, residuals: &[Vec<f64>]) -> Vec<f64> {
        if self.limits() == 0 {
            return Vec::new();
        }
        let Solved { level, total } = self.solve(residuals);
        let power = self.distribution.power();
        let at_level = self.rows as f64 * level.ln() + total / level.powi(power) / f64::from(power);
        let costs =
            self.margins(residuals).map(|margin| -self.distribution.log_chance_below(margin / level).0);
        costs.chain([0.5 + at_level - self.independent.of(total)]).map(|cost| (2.0 * cost).sqrt()).collect()
    }
}

impl Measured {
    /// Detection limits and the logarithms of an `sd` have no discount, and would outweigh discounted rows.
    fn counts_in_full(&self) -> bool {
        self.sd_varies || !self.limits.is_empty()
    }

    pub(super) fn may_be_discounted(&self) -> bool {
        self.standardised.len() >= LEAST_ROWS && !self.counts_in_full()
    }

    /// Its measured rows, out of its objective's.
    pub fn measured_in<'a>(&'a self, of_objective: &'a [f64]) -> impl Iterator<Item = f64> {
        let mut limits = self.limits.iter().map(|limit| limit.0).peekable();
        let own = of_objective[self.rows.clone()].iter().enumerate();
        own.filter(move |(at, _)| limits.next_if_eq(at).is_none()).map(|(_, &value)| value)
    }

    fn margins_in<'a>(&'a self, of_objective: &'a [f64]) -> impl Iterator<Item = f64> {
        let own = &of_objective[self.rows.clone()];
        self.limits.iter().map(|&(at, side)| side.sign() * own[at])
    }

    /// Its negative log-likelihood at this level, less the logarithms of its `sd`.
    pub(super) fn cost(&self, of_objective: &[f64], level: f64) -> f64 {
        let power = self.distribution.power();
        let total: f64 =
            self.measured_in(of_objective).map(|residual| (residual / level).abs().powi(power)).sum();
        let chance = |margin: f64| self.distribution.log_chance_below(margin / level).0;
        self.least_cost + self.standardised.len() as f64 * level.ln() + total / f64::from(power)
            - self.margins_in(of_objective).map(chance).sum::<f64>()
    }
}

/// The standard deviation of the measurements about each curve's mean, or their size if they are constant.
fn spread(curves: &[Measured]) -> f64 {
    let (mut variation, mut squares, mut rows) = (0.0, 0.0, 0.0);
    for values in curves.iter().map(|curve| &curve.standardised) {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        variation += values.iter().map(|value| (value - mean).powi(2)).sum::<f64>();
        squares += values.iter().map(|value| value * value).sum::<f64>();
        rows += values.len() as f64;
    }
    // A smoothed or converted constant differs from itself by rounding alone.
    let spread = (if variation > 1e-24 * squares { variation } else { squares } / rows).sqrt();
    if spread.is_normal() { spread } else { 1.0 }
}

/// The cost of so many rows, from their total. Its slope is 1 / (p · level^p · redundancy).
fn loss(power: i32, rows: f64, (least, most): (f64, f64), redundancy: &Redundancy) -> Loss {
    let (low, high) = (least.powi(power), most.powi(power));
    // The least sum of squares that a sum of sizes can have, so that outliers are not taken for a correlation.
    let squares = |total: f64| if power == 1 { total * total / rows } else { total };
    let reach = if power == 1 { (rows * redundancy.reach()).sqrt() } else { redundancy.reach() };
    let table = std::iter::successors(Some(LOWEST_KNOT * reach), |total| Some(KNOT_RATIO * total));
    let table: Vec<f64> =
        table.take_while(|&total| total < KNOT_RATIO * reach && total.is_normal()).collect();
    let is_plain = |total: &f64| redundancy.at(squares(*total)) == 1.0;

    let mut totals = table[table.partition_point(is_plain).saturating_sub(1)..].to_vec();
    if let [plain, beyond, ..] = &mut totals[..] {
        // The table starts just where the discount does.
        let mut step = *beyond - *plain;
        for _ in 0..20 {
            step /= 2.0;
            *plain += if is_plain(&(*plain + step)) { step } else { 0.0 };
        }
    }
    let last = totals.last().copied().unwrap_or(0.0);
    let factor =
        |total: f64| if total.min(last) > 0.0 { redundancy.at(squares(total.min(last))) } else { 1.0 };
    totals.extend([0.0, rows * low, rows * high].into_iter().filter(|total| total.is_finite()));
    totals.sort_by(f64::total_cmp);
    totals.dedup();
    let variance = |total: f64| f64::from(power) * (total / rows.max(1.0)).clamp(low, high) * factor(total);
    let knots: Vec<(f64, f64)> = totals.into_iter().map(|total| (total, variance(total))).collect();
    let last_growth = if high.is_finite() { 0.0 } else { f64::from(power) * factor(last) / rows };
    Loss::new(rows * least.ln(), &knots, last_growth)
}
