//! Finite differences of a model that may round its output, be noisy, or fail close to the point.
//! Descents, error bars and constraints all take their derivatives here.
//!
//! With noise `ε` and a second derivative `c`, the error of a forward difference is least at
//! `h = 2 √(ε / c)` (Gill, Murray, Saunders and Wright, "Computing forward-difference intervals for
//! numerical optimization", SIAM J. Sci. Stat. Comput. 4, 1983). A [`Probe`] measures `ε`.

mod probe;

pub use probe::Probe;

use super::{add_scaled, difference, norm};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// The relative step of a forward difference of a formula: about the root of the rounding.
pub const FORMULA_STEP: f64 = 3e-8;
/// Where the model fails on both sides, the step is cut by this factor and tried again.
const SHORTENING: f64 = 30.0;
/// A slope whose square would overflow.
const LARGEST_SLOPE: f64 = 1e150;

/// The step that balances noise against curvature in a forward difference.
pub fn forward_step(noise_by_curvature: f64) -> f64 {
    2.0 * noise_by_curvature.sqrt()
}

/// The same in a three-point difference, if the curvature changes by its own size over `length`.
pub fn three_point_step(noise_by_curvature: f64, length: f64) -> f64 {
    (0.5 * noise_by_curvature * length).cbrt()
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Scheme {
    Forward,
    /// The slope of the parabola through three points: central, unless one side is closed.
    ThreePoint,
}

/// The derivative of all outputs along one coordinate. It tries the offsets `h`, `−h`, `2h` and
/// `−2h` in turn, as far as the bounds allow, until it has the results that its scheme needs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Difference {
    step: f64,
    /// The least and the greatest offset within the bounds.
    room: (f64, f64),
    /// The multiples of the step that are still to be tried.
    untried: SmallVec<[f64; 4]>,
    /// The offsets that gave a result.
    taken: SmallVec<[f64; 2]>,
    scheme: Scheme,
    is_shortened: bool,
    /// The norm of the second derivative, once there are three points.
    pub curvature: Option<f64>,
}

impl Difference {
    pub fn new(step: f64, room: (f64, f64), scheme: Scheme) -> Self {
        let multiples = match scheme {
            Scheme::Forward => &[1.0, -1.0][..],
            Scheme::ThreePoint => &[1.0, -1.0, 2.0, -2.0],
        };
        let has_room = |multiple: &f64| (room.0..=room.1).contains(&(multiple * step));
        let untried = multiples.iter().copied().filter(has_room).collect();
        Self { step, room, untried, taken: SmallVec::new(), scheme, is_shortened: false, curvature: None }
    }

    pub fn step(&self) -> f64 {
        self.step.abs()
    }

    pub fn has_slope(&self) -> bool {
        !self.taken.is_empty()
    }

    pub fn is_one_sided(&self) -> bool {
        self.taken.iter().product::<f64>() > 0.0
    }

    /// The offsets to evaluate next. None once it is complete, or has nothing left to try.
    pub fn offsets(&self) -> impl Iterator<Item = f64> + '_ {
        let needed = if self.scheme == Scheme::Forward { 1 } else { 2 };
        self.untried.iter().take(needed - self.taken.len()).map(|multiple| multiple * self.step)
    }

    /// Takes results at the [`Self::offsets`], in order: each is the offset as it came out after rounding
    /// with the outputs there, or `None` for a failure. `slope` holds the derivative so far, and
    /// the curvature is that of its first `measured` entries.
    pub fn tell<'a>(
        &mut self,
        results: impl IntoIterator<Item = Option<(f64, &'a [f64])>>,
        centre: &[f64],
        slope: &mut [f64],
        measured: usize,
    ) {
        let mut failed_sides = Vec::new();
        for result in results {
            let multiple = self.untried.remove(0);
            if !result.is_some_and(|(offset, outputs)| self.take(offset, outputs, centre, slope, measured)) {
                failed_sides.push(multiple.signum());
            }
        }
        self.untried.retain(|multiple| !failed_sides.contains(&multiple.signum()));
        if self.untried.is_empty() && !self.has_slope() && !self.is_shortened {
            *self = Self { is_shortened: true, ..Self::new(self.step / SHORTENING, self.room, self.scheme) };
        }
    }

    /// The whole difference at once, for a function that is quick to call. `centre` is its value at the
    /// `point`, which is left as it was. `None` if it fails on both sides.
    pub fn slope_of(
        mut self,
        function: impl Fn(&[f64]) -> Option<Vec<f64>>,
        point: &mut [f64],
        axis: usize,
        centre: &[f64],
    ) -> Option<Vec<f64>> {
        let (origin, mut slope) = (point[axis], vec![0.0; centre.len()]);
        while let Some(offset) = { self.offsets().next() } {
            point[axis] = origin + offset;
            let outputs = function(point);
            let result = outputs.as_deref().map(|outputs| (point[axis] - origin, outputs));
            self.tell([result], centre, &mut slope, centre.len());
        }
        point[axis] = origin;
        self.has_slope().then_some(slope)
    }

    fn take(
        &mut self,
        offset: f64,
        outputs: &[f64],
        centre: &[f64],
        slope: &mut [f64],
        measured: usize,
    ) -> bool {
        let secant: Vec<f64> =
            outputs.iter().zip(centre).map(|(there, here)| (there - here) * (1.0 / offset)).collect();
        let is_usable = norm(&secant[..measured]) < LARGEST_SLOPE && !self.taken.contains(&offset);
        match self.taken[..] {
            _ if !is_usable => return false,
            [first] => {
                let change = difference(&secant, slope);
                self.curvature = Some(2.0 * norm(&change[..measured]) / (offset - first).abs());
                add_scaled(slope, first / (first - offset), &change);
            }
            _ => slope.copy_from_slice(&secant),
        }
        self.taken.push(offset);
        true
    }
}
