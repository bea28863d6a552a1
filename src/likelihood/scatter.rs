//! How far a new measurement lies from the true curve, by how far the fitted ones do.

use super::{ConfidenceLevel, Distribution};
use crate::numeric::quantile;
use statrs::distribution::{DiscreteCDF, Poisson};

/// The deviance by which the fitted curves must speak for following their scales, or against their weights.
const EVIDENCE: f64 = 4.0;
/// Under a robust metric, an error of more than so many standard deviations is no part of the scatter.
const OUTLIER: f64 = 4.0;
const SIGMA_PER_MEDIAN: f64 = 1.4826;

/// What the noise of one row may be proportional to.
#[derive(Debug, Clone, Copy)]
pub struct Sizes {
    pub sigma: f64,
    /// One over the root of its weight.
    pub lightness: f64,
    /// That of its curve.
    pub scale: f64,
}

/// Which of those it is proportional to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Follows {
    pub sigma: bool,
    pub weight: bool,
    pub scale: bool,
}

impl Follows {
    pub fn unit(self, sizes: Sizes) -> f64 {
        let factors = [(self.sigma, sizes.sigma), (self.weight, sizes.lightness), (self.scale, sizes.scale)];
        factors.iter().filter(|factor| factor.0).map(|factor| factor.1).product()
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tails {
    Normal,
    /// Normal, once the outliers are left out.
    Robust,
    Laplace,
}

/// The fitted rows of one objective.
pub struct Errors {
    /// After any transform.
    pub rows: Vec<(f64, Sizes)>,
    pub effective_rows: f64,
    /// Those that these rows determine.
    pub parameters: f64,
    pub tails: Tails,
}

#[derive(Debug, Clone, Copy)]
pub struct Scatter {
    pub follows: Follows,
    /// Half the range of a row whose unit is 1.
    margin: f64,
}

impl Scatter {
    /// Of noise that is stated in full, in these units.
    pub fn known(follows: Follows, tails: Tails, level: ConfidenceLevel) -> Self {
        Self { follows, margin: tails.margin(level, f64::INFINITY) }
    }

    /// It follows what the new rows have `stated`, but for weights that the errors contradict. It follows
    /// the scale only if they show that it should, as the curves of one experiment cannot.
    pub fn estimated(errors: &Errors, stated: Follows, level: ConfidenceLevel) -> Option<Self> {
        let choices = [(stated.weight, false), (stated.weight, true), (false, false), (false, true)];
        let judge = |(weight, scale): (bool, bool)| {
            let follows = Follows { weight, scale: scale && stated.scale, ..stated };
            let (size, log_unit) = errors.size(follows);
            let doubts = f64::from(weight != stated.weight) + f64::from(scale);
            let deviance = 2.0 * errors.effective_rows * (size.max(f64::MIN_POSITIVE).ln() + log_unit);
            Some((deviance + EVIDENCE * doubts, follows, size)).filter(|own| (own.0 + size).is_finite())
        };
        let (_, follows, size) = choices.into_iter().filter_map(judge).min_by(|a, b| a.0.total_cmp(&b.0))?;
        // The fit has absorbed a part of the noise. Where that is most of it, the rest is a poor guide.
        let freedom = (errors.effective_rows - errors.parameters).max(errors.effective_rows / 2.0);
        let size = size * (errors.effective_rows / freedom).powf(errors.tails.power().recip());
        Some(Self { follows, margin: size * errors.tails.margin(level, freedom) })
            .filter(|own| own.margin.is_finite())
    }

    pub fn margin(&self, sizes: Sizes) -> f64 {
        self.margin * self.follows.unit(sizes)
    }
}

impl Errors {
    /// Their level in these units, and the mean logarithm of the unit.
    fn size(&self, follows: Follows) -> (f64, f64) {
        let units = self.rows.iter().map(|&(_, sizes)| follows.unit(sizes));
        let errors: Vec<f64> =
            self.rows.iter().zip(units.clone()).map(|(row, unit)| row.0.abs() / unit).collect();
        (self.tails.level(errors), units.map(f64::ln).sum::<f64>() / self.rows.len() as f64)
    }
}

impl Tails {
    pub fn of(distribution: Distribution) -> Self {
        if distribution == Distribution::Laplace { Self::Laplace } else { Self::Normal }
    }

    fn power(self) -> f64 {
        if self == Self::Laplace { 1.0 } else { 2.0 }
    }

    /// The likeliest level of errors of these sizes.
    pub fn level(self, errors: Vec<f64>) -> f64 {
        let within = |most: f64| {
            let kept = errors.iter().filter(|&&error| error <= most || error.is_nan());
            let mean = kept.clone().map(|error| error.powf(self.power())).sum::<f64>() / kept.count() as f64;
            mean.powf(self.power().recip())
        };
        if self != Self::Robust {
            return within(f64::INFINITY);
        }
        let mut level =
            within(OUTLIER * SIGMA_PER_MEDIAN * quantile(errors.clone(), 0.5).unwrap_or(f64::NAN));
        while within(OUTLIER * level) > level {
            level = within(OUTLIER * level);
        }
        // A fit of least absolute values can pass through most of a few rows.
        if level > 0.0 { level } else { within(f64::INFINITY) }
    }

    /// Half the range of a new error, in units of a level that was estimated with this freedom.
    fn margin(self, level: ConfidenceLevel, freedom: f64) -> f64 {
        let known = -(2.0 * level.ends()[0]).ln();
        match self {
            Self::Laplace if freedom.is_infinite() => known,
            // Its size over the mean of the others has Lomax's distribution.
            Self::Laplace => freedom * (known / freedom).exp_m1(),
            _ => level.student(freedom),
        }
    }
}

/// The least and the largest of the counts that hold this share of a Poisson distribution, as nearly as
/// whole numbers can.
pub fn range_of_counts(mean: f64, level: ConfidenceLevel) -> [f64; 2] {
    /// Beyond this mean the distribution is normal, to a small part of its width.
    const LARGE: f64 = 1e5;
    if mean > LARGE {
        return [-1.0, 1.0].map(|side| mean + side * level.student(f64::INFINITY) * mean.sqrt());
    }
    let Ok(counts) = Poisson::new(mean) else { return [if mean == 0.0 { 0.0 } else { f64::NAN }; 2] };
    // A count is inside if the middle of its own probability is: Lancaster's mid-p.
    let middle =
        |count: u64| (counts.cdf(count) + count.checked_sub(1).map_or(0.0, |less| counts.cdf(less))) / 2.0;
    let [low, high] = level.ends().map(|share| (counts.inverse_cdf(share), share));
    let low = low.0 + u64::from(middle(low.0) < low.1);
    [low as f64, high.0.saturating_sub(u64::from(middle(high.0) > high.1)).max(low) as f64]
}
