//! Choosing one point of a front.

/// The points scaled so that each objective spans [0, 1]; 0 where all are equal.
pub fn normalised<P: AsRef<[f64]>>(points: &[P]) -> Vec<Vec<f64>> {
    let mut scaled: Vec<Vec<f64>> = points.iter().map(|point| point.as_ref().to_vec()).collect();
    for objective in 0..scaled.first().map_or(0, Vec::len) {
        let values = || scaled.iter().map(|point| point[objective]);
        let low = values().fold(f64::INFINITY, f64::min);
        let span = values().fold(f64::NEG_INFINITY, f64::max) - low;
        for point in &mut scaled {
            point[objective] =
                if span > 0.0 && span.is_finite() { (point[objective] - low) / span } else { 0.0 };
        }
    }
    scaled
}

/// The index of the point that bulges farthest towards the ideal, once each objective spans
/// [0, 1]. A straight or concave front has no bulge: there it is the most balanced point.
pub fn knee<P: AsRef<[f64]>>(front: &[P]) -> Option<usize> {
    const LEAST_BULGE: f64 = 0.02;
    let scaled = normalised(front);
    let least = |measure: fn(&[f64]) -> f64| {
        scaled.iter().map(|point| measure(point)).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
    };
    let (bulging, sum) = least(|point| point.iter().sum())?;
    let (balanced, _) = least(|point| point.iter().copied().fold(0.0, f64::max))?;
    Some(if sum < 1.0 - LEAST_BULGE { bulging } else { balanced })
}
