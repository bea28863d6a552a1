//! The distributions of noise, in units of its level.

use serde::Deserialize;
use statrs::function::erf::{erfc, erfc_inv};
use statrs::function::gamma::{gamma_lr, gamma_ur, ln_gamma};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

/// ln √(2π)
pub const LN_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_8;
/// Below this many standard deviations the normal tail would underflow, and its series is exact enough.
const FAR_TAIL: f64 = -30.0;
/// In standard deviations, for a mean of 0, which is sure to lie below any limit.
const FARTHEST_LIMIT: f64 = 1e3;

/// How measurements scatter about the model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Distribution {
    /// The bell curve. Its level is the standard deviation.
    Normal,
    /// Heavier tails, for data with outliers. Its level is the mean absolute error.
    Laplace,
    /// Counts, whose variance is their mean. It has no level.
    Poisson,
}

impl Distribution {
    pub fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal",
            Self::Laplace => "Laplace",
            Self::Poisson => "Poisson",
        }
    }

    /// A residual z at the level 1 costs |z|^p / p. Counts have deviance residuals, which cost as normal ones do.
    pub fn power(self) -> i32 {
        if self == Self::Laplace { 1 } else { 2 }
    }

    /// What a measurement costs where the model meets it, at the level 1.
    pub fn least_cost(self, measured: f64) -> f64 {
        match self {
            Self::Normal => LN_ROOT_TWO_PI,
            Self::Laplace => LN_2,
            Self::Poisson if measured == 0.0 => 0.0,
            Self::Poisson => measured - measured * measured.ln() + ln_gamma(measured + 1.0),
        }
    }

    /// The mean of |z|^p over the noise that is below `x`.
    pub(super) fn mean_cost_below(self, x: f64) -> f64 {
        1.0 - x * self.log_chance_below(x).1
    }

    /// The logarithm of the chance that the noise is below `x`, and its derivative.
    pub(super) fn log_chance_below(self, x: f64) -> (f64, f64) {
        if self == Self::Laplace {
            let tail = 0.5 * (-x.abs()).exp();
            return if x < 0.0 { (x - LN_2, 1.0) } else { ((-tail).ln_1p(), tail / (1.0 - tail)) };
        }
        let (log_density, tail) = (-0.5 * x * x - LN_ROOT_TWO_PI, 0.5 * erfc(x.abs() * FRAC_1_SQRT_2));
        let log_chance = match x {
            0.0.. => (-tail).ln_1p(),
            FAR_TAIL.. => tail.ln(),
            _ => {
                let mills_ratio = (1.0 - (1.0 - (3.0 - 15.0 / (x * x)) / (x * x)) / (x * x)) / -x;
                return (log_density + mills_ratio.ln(), mills_ratio.recip());
            }
        };
        (log_chance, (log_density - log_chance).exp())
    }
}

/// The signed root of the deviance of a count from its `mean`. It is no number if the mean rules the count out.
pub fn count_residual(mean: f64, count: f64) -> f64 {
    if count == 0.0 {
        return (2.0 * mean).sqrt();
    }
    let excess = (mean - count) / count;
    // The series keeps the digits that the difference would lose.
    let half_square = match excess.abs() {
        ..1e-4 => excess * excess * (0.5 - excess / 3.0 + excess * excess / 4.0),
        ..0.5 => excess - excess.ln_1p(),
        _ => excess - (mean / count).ln(),
    };
    (2.0 * count * half_square).sqrt().copysign(excess)
}

/// The distance from a detection limit at which normal noise has the chance that a count is at least the whole
/// number `bound`. So limits of counts are censored like any others.
pub fn censored_count_residual(mean: f64, bound: f64) -> f64 {
    if !(mean > 0.0 && mean.is_finite()) {
        return if mean == 0.0 { -FARTHEST_LIMIT } else { f64::NAN };
    }
    let (above, below) = (gamma_lr(bound, mean), gamma_ur(bound, mean));
    match above.min(below) {
        tail @ 1e-200.. => (erfc_inv(2.0 * tail) / FRAC_1_SQRT_2).copysign(above - below),
        // So far out, the deviance is as good as exact.
        _ => count_residual(mean, bound - 0.5),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_normal_tail_has_no_jump_where_its_series_takes_over() {
        let [near, far] = [1e-9, -1e-9].map(|step| Distribution::Normal.log_chance_below(FAR_TAIL + step));
        assert!((near.0 - far.0).abs() < 1e-6 && (near.1 - far.1).abs() < 1e-6, "{near:?} {far:?}");
    }

    #[test]
    fn a_count_costs_what_its_chance_says() {
        let chance = |mean: f64, count: f64| (count * mean.ln() - mean - ln_gamma(count + 1.0)).exp();
        for (mean, count) in [(0.3, 0.0), (2.5, 1.0), (7.0001, 7.0), (7.5, 7.0), (1e-3, 4.0)] {
            let cost = 0.5 * count_residual(mean, count).powi(2) + Distribution::Poisson.least_cost(count);
            assert!((cost + chance(mean, count).ln()).abs() < 1e-10, "{mean} {count}");
        }
        let below: f64 = (0..3).map(|count| chance(2.5, f64::from(count))).sum();
        for (side, expected) in [(-1.0, below), (1.0, 1.0 - below)] {
            let margin = side * censored_count_residual(2.5, 3.0);
            assert!((Distribution::Poisson.log_chance_below(margin).0 - expected.ln()).abs() < 1e-9);
        }
    }
}
