//! What a descent knows of the noise in its rows, and the difference steps that follow from it.

use super::merit::Iterate;
use super::tuning::*;
use crate::numeric::differences::{Probe, Scheme, forward_step, three_point_step};
use crate::numeric::{Matrix, add_scaled, norm};
use crate::search::{Problem, Random};
use crate::space::{Axis, Point};
use rand::RngExt;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Noise {
    /// The norm of the noise, 0 for a smooth model, and `None` before it is measured.
    pub level: Option<f64>,
    /// The norm of the rows where it was measured.
    size: f64,
    /// For each axis, the norm of the second derivative of the rows, roughly.
    curvatures: Vec<f64>,
}

impl Noise {
    pub fn is_present(&self) -> bool {
        self.level.is_some_and(|level| level > 0.0)
    }

    /// True if the level is known for rows of this norm.
    pub fn holds_for(&self, size: f64) -> bool {
        self.level.is_some_and(|level| level == 0.0 || (size / self.size).ln().abs() < NOISE_VALIDITY.ln())
    }

    /// How far the noise may move the merit: by its own square, and by its chance overlap with the rows.
    pub fn effect_on(&self, iterate: &Iterate) -> f64 {
        let Some(level) = self.level.filter(|level| *level > 0.0) else { return 0.0 };
        let share = level / norm(&iterate.rows).max(level);
        iterate.magnitude * share * (share + 2.0 / (iterate.rows.len() as f64).sqrt())
    }

    /// From the slopes, or from a learnt Hessian where that is larger.
    pub fn estimate_curvatures(&mut self, jacobian: &Matrix, hessian: Option<&Matrix>) {
        let learnt = |axis| hessian.map_or(0.0, |hessian| hessian[(axis, axis)]);
        let curvature = |axis| (CURVATURE_BY_SLOPE * norm(jacobian.column(axis))).max(learnt(axis));
        self.curvatures =
            if self.is_present() { (0..jacobian.columns()).map(curvature).collect() } else { Vec::new() };
    }

    /// Follows a change of coordinates that lengthens an axis by this factor.
    pub fn magnify(&mut self, axis: usize, factor: f64) {
        if let Some(curvature) = self.curvatures.get_mut(axis) {
            *curvature /= factor;
        }
    }

    /// `fine` is the forward step that rounding alone calls for.
    pub fn difference_step(&self, axis: usize, fine: f64, scheme: Scheme) -> f64 {
        let curvature = self.curvatures.get(axis).unwrap_or(&1.0).max(1e-300);
        let noise_by_curvature = (self.level.unwrap_or(0.0) / curvature).max((0.5 * fine).powi(2));
        let step = match scheme {
            Scheme::Forward => forward_step(noise_by_curvature),
            Scheme::ThreePoint => three_point_step(noise_by_curvature, 1.0),
        };
        step.min(COARSEST_STEP)
    }
}

/// A probe in a random direction that stays inside the box.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PendingProbe {
    probe: Probe,
    direction: Vec<f64>,
}

impl PendingProbe {
    pub fn new(problem: &Problem, here: &Iterate, random: &mut Random) -> Self {
        let along = |(axis, unit): (&Axis, &f64)| match axis.levels() {
            None if (0.3..=0.7).contains(unit) => random.random_range(-1.0..1.0),
            None => random.random_range(0.3..1.0f64).copysign(0.5 - unit),
            Some(_) => 0.0,
        };
        let direction = problem.space.axes().iter().zip(&here.point).map(along).collect();
        Self { probe: Probe { runs: 5, spacing: PROBE_SPACING }, direction }
    }

    pub fn points(&self, here: &Iterate) -> Vec<Point> {
        let at = |offset: f64| {
            let mut point = here.point.clone();
            add_scaled(&mut point, offset, &self.direction);
            point
        };
        self.probe.offsets().map(at).collect()
    }

    /// The noise, or `None` if the line was too short to show any change and is now longer.
    pub fn tell(&mut self, here: &Iterate, results: Option<Vec<Vec<f64>>>, before: &Noise) -> Option<Noise> {
        let size = norm(&here.rows);
        let unchanged = Noise { size, ..before.clone() };
        let Some(results) = results else { return Some(unchanged) };
        let measured = self.probe.measure(&here.rows, &results);
        if measured.is_flat && self.probe.length() * PROBE_GROWTH < COARSEST_STEP {
            self.probe.spacing *= PROBE_GROWTH;
            return None;
        }
        let (level, slope) = (measured.noise, measured.slope);
        if !(level + slope).is_normal() {
            return Some(unchanged);
        }
        // Noise that would not spoil the third digit of a fine difference is no noise.
        let is_noisy = measured.is_ragged && level > 1e-3 * FINE_STEP * slope && level > 1e-13 * size;
        // The slope without what the noise added to it, and no steeper than rows of this size allow.
        let slope = (slope - 4.0 * level / self.probe.spacing).max(0.01 * slope).min(10.0 * size).max(level);
        let curvatures = match before.is_present() {
            true => unchanged.curvatures,
            false => vec![CURVATURE_BY_SLOPE * slope; here.point.len()],
        };
        Some(Noise { level: Some(if is_noisy { level } else { 0.0 }), size, curvatures })
    }
}
