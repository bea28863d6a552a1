//! The interval of a derived parameter. Formulas cost nothing, so it need not be linear.

use super::propagation::Propagation;
use super::study::Study;
use crate::likelihood::Spread;
use crate::numeric::scaled;
use rand::{RngExt, SeedableRng};

/// The points on each side, which find a turning point well enough.
const STEPS: i32 = 4;
/// How often a formula is tried within the bounds, to see whether it can change its sign.
const SIGN_TRIALS: usize = 200;

/// The range of the formula along the likeliest way to the ends of its linear interval. That is exact
/// for a rising function of a linear combination, as an Arrhenius factor nearly is.
pub fn interval(study: &Study, propagation: &Propagation, index: usize, spread: &Spread) -> [f64; 2] {
    let (value, margin) = (study.fit.at.values[index], spread.margin(study.fit.level));
    if margin == 0.0 {
        return [value; 2];
    }
    let path = scaled(margin / spread.standard_error, &propagation.path(spread));
    let mut ends = [value; 2];
    for share in (-STEPS..=STEPS).map(|step| f64::from(step) / f64::from(STEPS)) {
        let mut values = study.fit.at.values.clone();
        for ((coordinate, _), offset) in study.columns.iter().zip(&path) {
            values[coordinate.index] = coordinate.value_at(share * offset);
        }
        let reached = derived(study, values, index).unwrap_or(value + share * margin);
        ends = [ends[0].min(reached), ends[1].max(reached)];
    }
    match ends[0] < 0.0 && ends[1] > 0.0 && keeps_its_sign(study, index) {
        true if value < 0.0 => [ends[0], 0.0],
        true => [0.0, ends[1]],
        false => ends,
    }
}

fn derived(study: &Study, mut values: Vec<f64>, index: usize) -> Option<f64> {
    values[index] = f64::NAN;
    (study.fit.derive)(&mut values);
    Some(values[index]).filter(|value| value.is_finite())
}

/// A third of the coordinates lie on each bound, where signs are likeliest to change.
fn keeps_its_sign(study: &Study, index: usize) -> bool {
    let (space, is_negative) = (&study.fit.problem.space, study.fit.at.values[index] < 0.0);
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut trials = (0..SIGN_TRIALS).filter_map(|_| {
        let mut point: Vec<f64> = (0..space.dimensions()).map(|_| random.random_range(-1.0..2.0)).collect();
        space.snap(&mut point);
        derived(study, space.decode(&point), index)
    });
    trials.all(|value| value == 0.0 || (value < 0.0) == is_negative)
}
