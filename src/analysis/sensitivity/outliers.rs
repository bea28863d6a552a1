//! The few huge values, such as a solver's mark of failure, that would decide every index.

use crate::analysis::statistics::deviation;
use crate::numeric::nearest_quantile;
use serde::Serialize;

/// Pairs of a share of the values at each end, and of how many spreads of the rest an outlier lies
/// from the median. The nearest fence holds. The first is for a quarter of the runs being marks of
/// failure, and the last for an objective that is flat in most runs.
const FENCES: [(f64, f64); 3] = [(0.25, 1000.0), (0.1, 10.0), (0.01, 10.0)];
/// Outliers with less of the variance than this are left in.
const RULING_SHARE: f64 = 0.5;

#[derive(Debug, Clone, Serialize)]
pub struct Outliers {
    pub runs: usize,
    /// The value farthest from the median.
    pub farthest: f64,
    /// Every other value lies inside.
    pub fences: [f64; 2],
}

impl Outliers {
    /// `None` if no few of these finite values rule their variance.
    pub fn among(values: Vec<f64>) -> Option<Self> {
        let level = |share: f64| nearest_quantile(values.clone(), share).unwrap_or(f64::NAN);
        let reaches = FENCES.iter().map(|(share, spreads)| spreads * (level(1.0 - share) - level(*share)));
        let (median, reach) = (level(0.5), reaches.filter(|&reach| reach > 0.0).reduce(f64::min)?);
        let (least, greatest) = (level(0.0), level(1.0));
        let farthest = if greatest - median > median - least { greatest } else { least };
        let scaled = |value: &f64| (value - median) / (farthest - median);
        let inside: Vec<f64> =
            values.iter().filter(|&value| (value - median).abs() <= reach).map(scaled).collect();
        let all: Vec<f64> = values.iter().map(scaled).collect();
        let rules = (deviation(&inside) / deviation(&all)).powi(2) < 1.0 - RULING_SHARE;
        rules.then(|| Self {
            runs: values.len() - inside.len(),
            farthest,
            fences: [median - reach, median + reach],
        })
    }

    pub fn includes(&self, value: f64) -> bool {
        !(self.fences[0]..=self.fences[1]).contains(&value)
    }
}
