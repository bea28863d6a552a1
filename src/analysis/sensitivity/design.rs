//! Where the model is run. Both methods use radial blocks (Campolongo, Saltelli and Cariboni,
//! 2011): a base point, and for each parameter the base with that one coordinate replaced.

use super::Method;
use crate::space::{Axis, Point, Space};

/// The most points that the Sobol sequence has.
pub const MOST_SAMPLES: usize = 1 << 16;

/// One base point and the replacement of each of its coordinates.
pub struct Block {
    pub base: Point,
    pub other: Point,
}

impl Block {
    pub fn new(method: Method, space: &Space, seed: u64, sample: usize) -> Self {
        let draw = |dimension: usize| {
            // Beyond its dimensions, the sequence goes on under other scramblings.
            let (round, dimension) = (
                dimension as u32 / sobol_burley::NUM_DIMENSIONS,
                dimension as u32 % sobol_burley::NUM_DIMENSIONS,
            );
            let seed = ((seed ^ seed >> 32) as u32).wrapping_add(round.wrapping_mul(0x9e37_79b9));
            f64::from(sobol_burley::sample(sample as u32, dimension, seed))
        };
        let pair = |(index, axis): (usize, &Axis)| {
            let (base, other) = (axis.snap(draw(2 * index)), draw(2 * index + 1));
            match method {
                Method::Morris => (base, morris_step(axis, base, other)),
                Method::Sobol => (base, axis.snap(other)),
            }
        };
        let (base, other) = space.axes().iter().enumerate().map(pair).unzip();
        Self { base, other }
    }

    /// The share of its range by which one parameter moves. Another choice is a whole step.
    pub fn step(&self, space: &Space, index: usize) -> f64 {
        let (axis, step) = (&space.axes()[index], self.other[index] - self.base[index]);
        match axis.levels() {
            _ if axis.is_categorical() || step == 0.0 => 1.0,
            Some(levels) => step / (axis.centre(levels - 1) - axis.centre(0)),
            None => step,
        }
    }

    /// The base, then a point for each parameter, then for Sobol the point with all replaced.
    pub fn point(&self, place: usize) -> Point {
        match place.checked_sub(1) {
            None => self.base.clone(),
            Some(axis) if axis == self.base.len() => self.other.clone(),
            Some(axis) => {
                let mut point = self.base.clone();
                point[axis] = self.other[axis];
                point
            }
        }
    }
}

/// A step of 20 to 50 % of the range, towards the middle. A fixed length would miss an effect
/// with that period. A discrete parameter always goes to another level.
fn morris_step(axis: &Axis, base: f64, draw: f64) -> f64 {
    let sign = if base < 0.5 { 1.0 } else { -1.0 };
    let stepped = axis.snap(base + sign * (0.2 + 0.3 * draw));
    let (level, Some(levels)) = (axis.level(base), axis.levels()) else { return stepped };
    if axis.is_categorical() {
        axis.centre((level + 1 + (draw * (levels - 1) as f64) as u64) % levels)
    } else if stepped == base {
        axis.centre(if level + 1 < levels { level + 1 } else { level.saturating_sub(1) })
    } else {
        stepped
    }
}
