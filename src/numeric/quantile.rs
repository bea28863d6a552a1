//! Quantiles of a sample. A share of 0 is the least value, ½ the median and 1 the greatest.

/// On the line between the two nearest values: definition 7 of Hyndman and Fan (1996), The American
/// Statistician 50, 361–365. `None` if there are no values.
pub fn quantile(values: Vec<f64>, share: f64) -> Option<f64> {
    let place = share * values.len().checked_sub(1)? as f64;
    Some(at_place(values, place))
}

/// The one of the values that is nearest in rank to that quantile, or the greater of two.
pub fn nearest_quantile(values: Vec<f64>, share: f64) -> Option<f64> {
    let place = share * values.len().checked_sub(1)? as f64;
    Some(at_place(values, place.round()))
}

fn at_place(mut values: Vec<f64>, place: f64) -> f64 {
    let (_, &mut below, greater) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    match greater.iter().copied().min_by(f64::total_cmp) {
        Some(above) if place.fract() > 0.0 && above != below => {
            (1.0 - place.fract()) * below + place.fract() * above
        }
        _ => below,
    }
}
