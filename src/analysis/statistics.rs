//! The few statistics that the analyses share.

use crate::likelihood::ConfidenceLevel;
use crate::numeric::norm;

/// The mean of some numbers; NaN if there are none.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation.
pub fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    norm(&Vec::from_iter(values.iter().map(|value| value - mean))) / (values.len() as f64 - 1.0).sqrt()
}

/// Half the width of the 95 % interval of the mean.
pub fn margin(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    ConfidenceLevel::USUAL.student(count - 1.0) * deviation(values) / count.sqrt()
}
