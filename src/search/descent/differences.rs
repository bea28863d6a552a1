//! A Jacobian by finite differences, with steps chosen from the noise of the model.

use super::goal::{Goal, Sample};
use crate::search::algebra::{Matrix, add_scaled, difference, norm};
use crate::search::{Problem, Random};
use crate::space::{Axis, Point, Scale};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// The step for a model that is exact to the last digits.
const FINE: f64 = 5e-8;
const COARSEST: f64 = 0.1;
/// How fast slopes are taken to change: by their own size over a tenth of the box.
const BENDING: f64 = 10.0;
/// The most residuals in one batch.
const LARGEST_BATCH: usize = 1 << 24;

/// What is known of the noise in the rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Noise {
    /// The norm of the noise, 0 for a smooth model, and `None` before it is measured.
    pub level: Option<f64>,
    /// The norm of the rows where it was measured.
    pub size: f64,
    /// For each axis, the norm of the second derivative of the rows, roughly.
    bends: Vec<f64>,
}

impl Noise {
    pub fn is_present(&self) -> bool {
        self.level.is_some_and(|level| level > 0.0)
    }

    /// Rounding to some digits shrinks with the values, so a level holds only near its own size.
    pub fn holds_for(&self, rows: &[f64]) -> bool {
        self.level.is_some_and(|level| level == 0.0 || (norm(rows) / self.size).ln().abs() < 1.6)
    }

    /// Takes the bends from the slopes, or from a learnt Hessian where that is larger.
    pub fn note(&mut self, jacobian: &Matrix, hessian: Option<&Matrix>) {
        let bend = |axis| {
            (BENDING * norm(jacobian.column(axis))).max(hessian.map_or(0.0, |hessian| hessian[(axis, axis)]))
        };
        self.bends = if self.is_present() { (0..jacobian.columns()).map(bend).collect() } else { Vec::new() };
    }

    /// The step that balances the noise against the bending of the rows.
    fn step(&self, index: usize, axis: &Axis, unit: f64, is_central: bool) -> f64 {
        let fine = match *axis {
            Axis::Continuous { min, max, scale: Scale::Linear } => {
                FINE * (axis.value(unit).abs() / (max - min)).clamp(1e-4, 1e4).sqrt()
            }
            _ => FINE,
        };
        let forward = (2.0
            * (self.level.unwrap_or(0.0) / self.bends.get(index).unwrap_or(&1.0).max(1e-300)).sqrt())
        .max(fine);
        (if is_central { 0.5 * forward.powf(2.0 / 3.0) } else { forward }).min(COARSEST)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Differences {
    pub jacobian: Matrix,
    /// For each axis, the signed steps that its column was made from so far.
    taken: Vec<Option<f64>>,
    /// Axis, coordinate to try, and the number of tries before.
    pending: Vec<(usize, f64, u8)>,
}

impl Differences {
    pub fn new(problem: &Problem, here: &Sample, moves: &[bool], noise: &Noise, is_central: bool) -> Self {
        let mut pending = Vec::new();
        for (index, axis) in problem.space.axes().iter().enumerate().filter(|(index, _)| moves[*index]) {
            let unit = here.point[index];
            let step = noise.step(index, axis, unit, is_central).copysign(0.5 - unit);
            let mut sides = [step, -step, 2.0 * step].into_iter().filter_map(|step| beside(axis, unit, step));
            let first = sides.next();
            let second = sides.next().filter(|&second| is_central && Some(second) != first);
            pending.extend(first.into_iter().chain(second).map(|moved| (index, moved, u8::from(is_central))));
        }
        Self {
            jacobian: Matrix::zeros(here.rows.len(), moves.len()),
            taken: vec![None; moves.len()],
            pending,
        }
    }

    pub fn is_complete(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn points(&self, problem: &Problem, here: &Sample) -> Vec<Point> {
        let moved = |&(axis, unit, _): &(usize, f64, u8)| {
            let mut point = here.point.clone();
            point[axis] = unit;
            point
        };
        self.pending
            .iter()
            .take((LARGEST_BATCH / Goal::residuals(problem).max(1)).max(1))
            .map(moved)
            .collect()
    }

    /// Where the model fails or a formula forbids, the other side is tried, then shorter steps.
    /// If all fail the column stays zero.
    pub fn tell(&mut self, problem: &Problem, here: &Sample, samples: Vec<Option<Sample>>) {
        let asked: Vec<_> = self.pending.drain(..samples.len()).collect();
        for ((axis, unit, tries), sample) in asked.into_iter().zip(samples) {
            let step = unit - here.point[axis];
            let is_alone = |sample: &Sample| {
                (0..here.point.len())
                    .all(|other| (other == axis) != (sample.point[other] == here.point[other]))
            };
            let sample = sample.filter(|sample| sample.has_run() == here.has_run() && is_alone(sample));
            let slope = sample.map(|mut sample| {
                sample
                    .rows
                    .iter_mut()
                    .zip(&here.rows)
                    .for_each(|(row, base)| *row = (*row - base) * (1.0 / step));
                sample.rows
            });
            let column = self.jacobian.column_mut(axis);
            match (slope.filter(|slope| norm(slope) < 1e150), self.taken[axis].filter(|&other| other != step))
            {
                (Some(slope), None) => {
                    column.copy_from_slice(&slope);
                    self.taken[axis] = Some(step);
                }
                // The slope of the parabola through the three points.
                (Some(slope), Some(other)) => {
                    let change = difference(&slope, column);
                    add_scaled(column, other / (other - step), &change);
                }
                (None, None) if tries < 3 => {
                    let step = if tries == 1 { -step / 30.0 } else { -step };
                    let moved = beside(&problem.space.axes()[axis], here.point[axis], step);
                    self.pending
                        .extend(moved.filter(|_| step.abs() > 1e-10).map(|moved| (axis, moved, tries + 1)));
                }
                (None, _) => {}
            }
        }
    }
}

/// The coordinate a step away, and at least one level on a stepped axis.
fn beside(axis: &Axis, unit: f64, step: f64) -> Option<f64> {
    let Some(levels) = axis.levels() else {
        return Some(unit + step).filter(|moved| (0.0..=1.0).contains(moved));
    };
    let (level, reached) = (axis.level(unit), axis.level((unit + step).clamp(0.0, 1.0)));
    let next = if reached == level { level.checked_add_signed(step.signum() as i64)? } else { reached };
    (next < levels).then(|| axis.centre(next))
}

/// A few points on a short line, whose fourth differences are noise and nothing else (after Moré
/// and Wild, "Estimating computational noise", 2011).
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Probe {
    direction: Vec<f64>,
    spacing: f64,
}

impl Probe {
    /// Uneven, so that the steps of a rounded output cannot fall in with them.
    const PLACES: [f64; 6] = [0.0, 1.0, 2.13, 2.91, 4.07, 5.2];

    pub fn new(problem: &Problem, here: &Sample, random: &mut Random) -> Self {
        let along = |(axis, unit): (&Axis, &f64)| match axis.levels() {
            None if *unit < 0.3 || *unit > 0.7 => random.random_range(0.3..1.0f64).copysign(0.5 - unit),
            None => random.random_range(-1.0..1.0),
            Some(_) => 0.0,
        };
        Self { direction: problem.space.axes().iter().zip(&here.point).map(along).collect(), spacing: 3e-5 }
    }

    pub fn points(&self, here: &Sample) -> Vec<Point> {
        let at = |place: &f64| {
            let mut point = here.point.clone();
            add_scaled(&mut point, place * self.spacing, &self.direction);
            point
        };
        Self::PLACES[1..].iter().map(at).collect()
    }

    /// The noise, or `None` if the line was too short to show any change and is now longer.
    pub fn tell(&mut self, here: &Sample, samples: Vec<Option<Sample>>, before: &Noise) -> Option<Noise> {
        let size = norm(&here.rows);
        let samples: Option<Vec<Sample>> =
            samples.into_iter().map(|sample| sample.filter(Sample::has_run)).collect();
        let Some(samples) = samples else {
            return Some(Noise { size, ..before.clone() });
        };
        let changes: Vec<Vec<f64>> = std::iter::once(here)
            .chain(&samples)
            .map(|sample| difference(&sample.rows, &here.rows))
            .collect();
        let repeats = changes.windows(2).filter(|pair| pair[0] == pair[1]).count();
        if repeats > 2 && self.spacing < 0.01 && norm(&self.direction) > 0.0 {
            self.spacing *= 25.0;
            return None;
        }
        let variance = |first: usize| {
            let places = &Self::PLACES[first..first + 5];
            let weight = |place: &f64| {
                1.0 / places
                    .iter()
                    .filter(|other| *other != place)
                    .map(|other| place - other)
                    .product::<f64>()
            };
            let weights: Vec<f64> = places.iter().map(weight).collect();
            let mut sum = vec![0.0; here.rows.len()];
            weights
                .iter()
                .zip(&changes[first..])
                .for_each(|(&weight, change)| add_scaled(&mut sum, weight, change));
            (norm(&sum) / norm(&weights)).powi(2)
        };
        let level = (0.5 * (variance(0) + variance(1))).sqrt();
        let slope = norm(&changes[5]) / (Self::PLACES[5] * self.spacing);
        if slope == 0.0 && level == 0.0 || !(level + slope).is_finite() {
            return Some(Noise { size, ..before.clone() });
        }
        // Noise that would not spoil a fine difference is no noise.
        let is_noisy = level > 1e-3 * FINE * slope && level > 1e-13 * size;
        let bends = match before.is_present() {
            true => before.bends.clone(),
            false => {
                vec![
                    BENDING
                        * (slope - 4.0 * level / self.spacing).max(0.01 * slope).min(10.0 * size).max(level);
                    here.point.len()
                ]
            }
        };
        Some(Noise { level: Some(if is_noisy { level } else { 0.0 }), size, bends })
    }
}
