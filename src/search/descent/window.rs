//! Coordinates for a parameter without bounds.
//!
//! Its side of the cube spans so many decades that no step or tolerance can follow it. A descent takes a
//! part of that side as its box, and moves that part along with the value. It is even in `asinh(x / w)`:
//! logarithmic far from zero, and linear within the width `w`, so that the value can change its sign.

use super::tuning::{WINDOW_EDGE, WINDOW_REACH, WINDOW_SHRINKING};
use crate::search::Problem;
use crate::space::{Axis, Scale};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Window {
    pub axis: usize,
    /// The ends of the whole axis, as its own scale has them.
    ends: (f64, f64),
    /// As a multiple of the axis's own. `None` on a log scale.
    width: Option<f64>,
    /// The angles at the coordinates 0 and 1.
    low: f64,
    high: f64,
}

impl Window {
    /// `None` unless the axis is open.
    pub fn around(problem: &Problem, axis: usize, unit: f64, size_at_zero: Option<f64>) -> Option<Self> {
        let &Axis::Continuous { min, max, scale } = problem.space.open_axis(axis)? else { return None };
        let ends = (scale.stretched(min), scale.stretched(max));
        let mut window = Self { axis, ends, width: None, low: 0.0, high: 1.0 };
        if scale != Scale::Log {
            let size = window.stretched(unit).sinh().abs();
            // A value of 0 has no size. A width can shrink later, but grows only with the value.
            let least = size_at_zero.unwrap_or(if size > 1e-9 { 0.0 } else { 1.0 });
            window.width = Some(size.max(scale.stretched(least).sinh()));
        }
        Some(window.centred(problem, unit))
    }

    fn centred(self, problem: &Problem, unit: f64) -> Self {
        let value = problem.space.axes()[self.axis].value(unit);
        // A place among the rows, such as a date, matters on the scale of their range and not of its size.
        let spans = problem.spans.iter().filter(|span| span.is_near(value));
        let reach = WINDOW_REACH * spans.map(|span| span.range() / value.abs()).fold(1.0, f64::min);
        let angle = self.angle(unit);
        Self { low: self.angle(0.0).max(angle - reach), high: self.angle(1.0).min(angle + reach), ..self }
    }

    /// A better window for a point, if this one no longer suits it. `reach` is the change of the
    /// coordinate that would move the residuals by their own size.
    pub fn following(self, problem: &Problem, unit: f64, reach: f64) -> Option<Self> {
        let size = self.stretched(unit).sinh().abs();
        let width = self.width.map(|width| {
            let reach = reach * self.magnification(unit).recip() * self.slope(unit);
            reach.min(width).max(size).max(1e-9)
        });
        let has_shrunk = width.zip(self.width).is_some_and(|(new, old)| WINDOW_SHRINKING * new < old);
        (has_shrunk || self.is_left(self.magnified(unit)))
            .then(|| Self { width, ..self }.centred(problem, unit))
    }

    /// True near an edge that is no bound.
    pub fn is_left(self, coordinate: f64) -> bool {
        coordinate < WINDOW_EDGE && self.low > self.angle(0.0)
            || coordinate > 1.0 - WINDOW_EDGE && self.high < self.angle(1.0)
    }

    fn stretched(self, unit: f64) -> f64 {
        self.ends.0 + unit * (self.ends.1 - self.ends.0)
    }

    /// Of the value, in the axis's own width, along the cube.
    fn slope(self, unit: f64) -> f64 {
        (self.ends.1 - self.ends.0) * self.stretched(unit).cosh()
    }

    fn angle(self, unit: f64) -> f64 {
        let stretched = self.stretched(unit);
        self.width.map_or(stretched, |width| (stretched.sinh() / width).asinh())
    }

    pub fn magnified(self, unit: f64) -> f64 {
        (self.angle(unit) - self.low) / (self.high - self.low)
    }

    pub fn unit(self, magnified: f64) -> f64 {
        match self.low + magnified.clamp(0.0, 1.0) * (self.high - self.low) {
            angle if magnified <= 0.0 && angle <= self.angle(0.0) => 0.0,
            _ if magnified >= 1.0 && self.high >= self.angle(1.0) => 1.0,
            angle => {
                let stretched = self.width.map_or(angle, |width| (width * angle.sinh()).asinh());
                (stretched - self.ends.0) / (self.ends.1 - self.ends.0)
            }
        }
    }

    pub fn magnification(self, unit: f64) -> f64 {
        let turning = match self.width {
            Some(width) => self.slope(unit) / width.hypot(self.stretched(unit).sinh()),
            None => self.ends.1 - self.ends.0,
        };
        turning / (self.high - self.low)
    }
}
