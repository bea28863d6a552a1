//! Coordinates for values that are far smaller than their bounds.
//!
//! A diffusivity of 3e-11 between 0 and 1 is lost in steps and tolerances that follow the box. On
//! such an axis a descent works in `asinh(x / w)`, scaled to [0, 1]. That is linear for `|x|` below
//! the width `w` and logarithmic above it, so the bounds and zero stay within reach.

use super::tuning::{FINE_STEP, MAGNIFY_BELOW};
use super::window::Window;
use crate::search::Problem;
use crate::space::{Axis, Point};
use serde::{Deserialize, Serialize};

/// A perfect fit at a true zero would otherwise be magnified for ever.
const LEAST_WIDTH: f64 = 1e-40;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Magnifier {
    transforms: Vec<Transform>,
    /// For the open axes, which have no transform.
    windows: Vec<Window>,
    /// Open axes whose value may be about 0, each with the size of a change that shows there.
    sizes_at_zero: Vec<(usize, f64)>,
}

/// Lengths are those of the unit cube.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Transform {
    axis: usize,
    zero: f64,
    width: f64,
}

impl Transform {
    fn angle(self, unit: f64) -> f64 {
        ((unit - self.zero) / self.width).asinh()
    }

    fn span(self) -> f64 {
        self.angle(1.0) - self.angle(0.0)
    }

    fn magnified(self, unit: f64) -> f64 {
        (self.angle(unit) - self.angle(0.0)) / self.span()
    }

    fn unit(self, magnified: f64) -> f64 {
        match magnified {
            ..=0.0 => 0.0,
            1.0.. => 1.0,
            _ => self.zero + self.width * (self.angle(0.0) + magnified * self.span()).sinh(),
        }
    }

    fn magnification(self, unit: f64) -> f64 {
        1.0 / (self.span() * self.width.hypot(unit - self.zero))
    }
}

impl Magnifier {
    pub fn new(sizes_at_zero: Vec<(usize, f64)>) -> Self {
        Self { sizes_at_zero, ..Self::default() }
    }

    fn on(&self, axis: usize) -> Option<Transform> {
        self.transforms.iter().find(|transform| transform.axis == axis).copied()
    }

    fn window(&self, axis: usize) -> Option<Window> {
        self.windows.iter().find(|window| window.axis == axis).copied()
    }

    /// Lays a window around the point on each of these axes that is open.
    pub fn open_windows(&mut self, problem: &Problem, axes: impl Iterator<Item = usize>, point: &[f64]) {
        let size = |axis: usize| self.sizes_at_zero.iter().find(|own| own.0 == axis).map(|own| own.1);
        self.windows =
            axes.filter_map(|axis| Window::around(problem, axis, point[axis], size(axis))).collect();
    }

    /// True if a magnified point is about to leave a window.
    pub fn is_left(&self, point: &[f64]) -> bool {
        self.windows.iter().any(|window| window.is_left(point[window.axis]))
    }

    /// Moves the window of an axis if it no longer suits the point. Returns the factor by which lengths grow there.
    pub fn follow(&mut self, problem: &Problem, axis: usize, unit: f64, reach: f64) -> Option<f64> {
        let window = self.windows.iter_mut().find(|window| window.axis == axis)?;
        let before = std::mem::replace(window, window.following(problem, unit, reach)?);
        Some(window.magnification(unit) / before.magnification(unit))
    }

    pub fn magnified(&self, point: &[f64]) -> Point {
        let mut point = point.to_vec();
        self.transforms.iter().for_each(|each| point[each.axis] = each.magnified(point[each.axis]));
        self.windows.iter().for_each(|each| point[each.axis] = each.magnified(point[each.axis]));
        point
    }

    pub fn to_cube(&self, point: &mut [f64]) {
        self.transforms.iter().for_each(|each| point[each.axis] = each.unit(point[each.axis]));
        self.windows.iter().for_each(|each| point[each.axis] = each.unit(point[each.axis]));
    }

    /// The coordinate as it comes back from the cube, whose numbers may lie further apart.
    pub fn rounded(&self, axis: usize, coordinate: f64) -> f64 {
        match (self.on(axis), self.window(axis)) {
            (Some(transform), _) => transform.magnified(transform.unit(coordinate)),
            (None, Some(window)) => window.magnified(window.unit(coordinate)),
            (None, None) => coordinate,
        }
    }

    /// Magnifies an axis if both its value and its `reach`, the change that would move the residuals
    /// by their own size, are small. Returns the factor by which lengths grow at `unit`.
    pub fn focus(&mut self, index: usize, axis: &Axis, unit: f64, reach: f64) -> Option<f64> {
        let (zero, before) = (axis.zero().filter(|_| self.window(index).is_none())?, self.on(index));
        let magnification = before.map_or(1.0, |before| before.magnification(unit));
        let width = (unit - zero).abs().max(reach / magnification).max(LEAST_WIDTH).max(f64::EPSILON * zero);
        let is_finer = !reach.is_nan() && width < MAGNIFY_BELOW * before.map_or(1.0, |before| before.width);
        let transform = is_finer.then_some(Transform { axis: index, zero, width })?;
        self.transforms.retain(|other| other.axis != index);
        self.transforms.push(transform);
        Some(transform.magnification(unit) / magnification)
    }

    /// The difference step at `unit` for a model without noise. It grows with the root of the
    /// spacing of the numbers there.
    pub fn fine_step(&self, index: usize, axis: &Axis, unit: f64) -> f64 {
        if let Some(window) = self.window(index) {
            // Near 0 the numbers lie close, but the model's own rounding is no finer for that.
            return FINE_STEP * (0.1 * window.magnification(unit)).max(1.0).sqrt();
        }
        let spacing = match (self.on(index), axis.zero()) {
            (Some(transform), _) => {
                unit.max(transform.zero) * transform.magnification(unit) / transform.span()
            }
            (None, Some(zero)) => (unit - zero).abs().min(1e4),
            (None, None) => 1.0,
        };
        FINE_STEP * spacing.max(1e-4).sqrt()
    }
}
