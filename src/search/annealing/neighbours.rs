//! The moves of a chain, and how their sizes adapt.

use crate::search::Random;
use crate::search::population::{mutate, mutate_axis, normal, shift, two_of};
use crate::space::{Axis, Point};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const FIRST_STEP: f64 = 0.25;
const WANTED_ACCEPTANCE: f64 = 0.35;
const LEARNING_RATE: f64 = 0.5;
/// The share of moves of any size, which can leave a valley once the steps have shrunk.
const JUMP_SHARE: f64 = 0.15;
/// The share of moves along the line between two points of the trail.
const SHIFT_SHARE: f64 = 0.25;
const TRAIL: usize = 60;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Neighbours {
    /// The standard deviation of a move along each axis.
    steps: Vec<f64>,
    /// False if the user has set the step.
    adapts: bool,
    /// Points that the chains have lately moved to.
    trail: VecDeque<Point>,
}

impl Neighbours {
    pub fn new(step: Option<f64>, dimensions: usize) -> Self {
        Self {
            steps: vec![step.unwrap_or(FIRST_STEP); dimensions],
            adapts: step.is_none(),
            trail: VecDeque::new(),
        }
    }

    /// A neighbour of the point, and the axis if it is one step along one.
    pub fn propose(&self, point: &[f64], axes: &[Axis], random: &mut Random) -> (Point, Option<usize>) {
        let kind: f64 = random.random();
        if self.adapts && kind < JUMP_SHARE {
            return (mutate(point, axes, random), None);
        }
        if self.trail.len() > 1 && kind < JUMP_SHARE + SHIFT_SHARE {
            let (from, to) = two_of(self.trail.len(), random);
            return (shift(point, &self.trail[from], &self.trail[to], axes, random), None);
        }
        let axis = random.random_range(0..axes.len());
        let mut neighbour = point.to_vec();
        neighbour[axis] = step(point[axis], self.steps[axis], &axes[axis], random);
        (neighbour, Some(axis))
    }

    /// A step grows when it is accepted and shrinks when it is not.
    pub fn learn(&mut self, axis: Option<usize>, accepted: Option<&Point>) {
        if !self.adapts {
            return;
        }
        if let Some(axis) = axis {
            let surplus = f64::from(accepted.is_some()) - WANTED_ACCEPTANCE;
            self.steps[axis] = (self.steps[axis] * (LEARNING_RATE * surplus).exp()).clamp(f64::EPSILON, 0.5);
        }
        if let Some(point) = accepted {
            self.trail.truncate(TRAIL - 1);
            self.trail.push_front(point.clone());
        }
    }
}

/// Always another value: at least one level away, and never against the bound that it is on.
fn step(unit: f64, deviation: f64, axis: &Axis, random: &mut Random) -> f64 {
    if axis.is_categorical() {
        return mutate_axis(unit, axis, random);
    }
    let (level, last) = (axis.level(unit), axis.levels().map(|levels| levels - 1));
    let is_at = |end: f64| axis.snap(end) == unit;
    let mut change = deviation * normal(random);
    if is_at(if change > 0.0 { 1.0 } else { 0.0 }) {
        change = -change;
    }
    match (axis.snap(unit + change), last) {
        (next, Some(last)) if next == unit && change > 0.0 => axis.centre(last.min(level + 1)),
        (next, Some(_)) if next == unit => axis.centre(level.saturating_sub(1)),
        (next, _) => next,
    }
}
