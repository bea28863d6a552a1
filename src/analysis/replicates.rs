//! Which experiments repeat each other: those with the same conditions, for which the model gives
//! nearly the same curves. So a measured input, such as a temperature programme, need not be the same
//! to the digit.

use crate::data::interpolate;
use crate::numeric::{Arrange, difference, norm};
use crate::objective::{ComparedCurve, Criteria, Curve};

/// Two curves are alike if they share this much of their x, and differ by this share of their range.
const LEAST_OVERLAP: f64 = 0.7;
const MOST_DIFFERENCE: f64 = 0.1;
/// The places at which they are compared.
const PLACES: usize = 64;

/// A simulated curve, by rising x.
struct Shape {
    objective: usize,
    x: Vec<f64>,
    y: Vec<f64>,
}

/// For each experiment that has replicates, the first of them.
pub fn groups(criteria: &Criteria, compared: &[ComparedCurve], curves: &[Curve]) -> Vec<Option<usize>> {
    let experiments = &criteria.interface.experiments;
    let mut shapes: Vec<Vec<Shape>> = experiments.iter().map(|_| Vec::new()).collect();
    for curve in compared.iter().filter(|curve| !curve.residuals.is_empty()) {
        let Some(simulated) = curve.simulated(curves) else { continue };
        let x = |row: usize| curve.experiment.x_column().map_or(row as f64, |x| x.values[row]);
        let mut points: Vec<(f64, f64)> =
            curve.comparison.rows.iter().map(|&row| (x(row), simulated[row])).collect();
        points.arrange_by(|a, b| a.0.total_cmp(&b.0));
        let (x, y) = points.into_iter().unzip();
        shapes[curve.place.0].push(Shape { objective: curve.place.1, x, y });
    }
    let repeats = |a: usize, b: usize| {
        experiments[a].conditions == experiments[b].conditions
            && shapes[a].len() == shapes[b].len()
            && shapes[a].iter().zip(&shapes[b]).all(|(a, b)| a.is_like(b))
    };
    let (mut groups, mut firsts) = (vec![None; experiments.len()], Vec::new());
    for own in (0..experiments.len()).filter(|&own| !shapes[own].is_empty()) {
        match firsts.iter().find(|&&first| repeats(first, own)) {
            Some(&first) => (groups[first], groups[own]) = (Some(first), Some(first)),
            None => firsts.push(own),
        }
    }
    groups
}

impl Shape {
    fn is_like(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|shape| (shape.x[0], shape.x[shape.x.len() - 1]));
        let (from, to) = (own.0.max(others.0), own.1.min(others.1));
        if self.objective != other.objective
            || to - from < LEAST_OVERLAP * (own.1.max(others.1) - own.0.min(others.0))
        {
            return false;
        }
        let places: Vec<f64> =
            (0..PLACES).map(|place| from + (to - from) * (place as f64 + 0.5) / PLACES as f64).collect();
        let [own, others] = [self, other].map(|shape| {
            let mut values = [0.0; PLACES];
            interpolate(&shape.x, &shape.y, &places, &mut values);
            values
        });
        let range = own.into_iter().fold(f64::MIN, f64::max) - own.into_iter().fold(f64::MAX, f64::min);
        norm(&difference(&own, &others)) <= MOST_DIFFERENCE * range * (PLACES as f64).sqrt()
    }
}
