//! A model of one output over the whole box, by kriging (Sacks, Welch, Mitchell and Wynn, Statistical
//! Science 4, 1989). With u and v in [−1, 1] on each axis and dᵢ = (uᵢ − vᵢ) / (2 rangeᵢ), the covariance
//! is a multiple of
//!
//! ```text
//! k(u, v) = 1 + w₁ Σ (uᵢ vᵢ + uᵢ² vᵢ²) + w₂ (u · v)² + w₃ Σ φ(dᵢ² / ℓ₃²) + w₄ φ(Σ dᵢ² / ℓ₄²) + w₅ [u = v]
//! φ(t) = (1 + t / 4)⁻⁴
//! ```
//!
//! The parts are a bowl along the axes, a tilted bowl, a sum of curves of one parameter each (Duvenaud,
//! Nickisch and Rasmussen, NIPS 24, 2011), a surface of any shape, and noise. The likelihood sets their
//! weights, so a cost with simple structure is learnt from few points.

use super::tuning::*;
use crate::numeric::{Cholesky, Matrix, dot, vectorised};
use crate::search::Random;
use crate::search::population::normal;
use crate::space::{Axis, Point};
use pulp::{Simd, WithSimd};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// The median and the deviation of the logarithm, in the priors of D w₁, D w₂, D w₃, w₄, w₅, ℓ₃ and ℓ₄ / √D.
const PRIORS: [(f64, f64); 7] =
    [(0.3, 3.0), (0.03, 3.0), (0.3, 3.0), (0.3, 3.0), (1e-4, 3.0), (0.15, 1.0), (0.2, 1.0)];
/// Keeps the covariance matrix positive definite through rounding.
const JITTER: f64 = 1e-10;
/// Different choices are this far apart, whatever their order.
const CHOICE_DISTANCE: f64 = 0.5;
/// The offsets of the warps that are tried: none, a mild one, and nearly a logarithm.
const WARP_OFFSETS: [f64; 3] = [f64::INFINITY, 2.0, 0.2];

/// The hyperparameters, in deviations from their priors: those of `PRIORS`, then a range for each axis.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Shape(Vec<f64>);

impl Shape {
    pub fn new(axes: usize) -> Self {
        Self(vec![0.0; PRIORS.len() + axes])
    }

    fn changed(&self, random: &mut Random) -> Self {
        let mut changed = self.clone();
        let count = if random.random() { PRIORS.len() } else { self.0.len() };
        changed.0[random.random_range(0..count)] += normal(random);
        changed
    }
}

struct Kernel {
    weights: [f64; 5],
    /// 1 / (4 ℓ²), for the curves and for the surface.
    sharpness: (f64, f64),
    /// For each axis 1 / range², and whether it is a choice.
    axes: Vec<(f64, bool)>,
}

impl Kernel {
    fn new(shape: &Shape, axes: &[Axis]) -> Self {
        let value = |index: usize| PRIORS[index].0 * (PRIORS[index].1 * shape.0[index]).exp();
        let count = axes.len() as f64;
        let ranges = axes.iter().zip(&shape.0[PRIORS.len()..]);
        Self {
            weights: [value(0) / count, value(1) / count, value(2) / count, value(3), value(4)],
            sharpness: (0.25 / value(5).powi(2), 0.25 / value(6).powi(2) / count),
            axes: ranges
                .map(|(axis, log)| ((-2.0 * AXIS_PRIOR * log).exp(), axis.is_categorical()))
                .collect(),
        }
    }

    /// Between a point and the first `count` rows of `points`.
    fn covariances(&self, point: &[f64], points: &Matrix, count: usize) -> Vec<f64> {
        let mut sums = vec![1.0; count];
        vectorised(Covariances { kernel: self, point, points, sums: &mut sums });
        sums
    }

    /// k(u, u)
    fn variance(&self, point: &[f64]) -> f64 {
        let [bowl, tilt, curve, surface, _] = self.weights;
        let (mut squares, mut fourths) = (0.0, 0.0);
        for (unit, _) in point.iter().zip(&self.axes).filter(|(_, (_, is_choice))| !is_choice) {
            let square = 4.0 * (unit - 0.5) * (unit - 0.5);
            (squares, fourths) = (squares + square, fourths + square * square);
        }
        1.0 + bowl * (squares + fourths) + tilt * squares * squares + curve * point.len() as f64 + surface
    }

    /// Adds a point to the factor of the first rows of `points`.
    fn extend(&self, factor: &mut Cholesky, point: &[f64], points: &Matrix) -> Option<()> {
        let variance = (1.0 + JITTER) * self.variance(point) + self.weights[4];
        factor.extend(self.covariances(point, points, factor.size()), variance)
    }
}

struct Covariances<'a> {
    kernel: &'a Kernel,
    point: &'a [f64],
    points: &'a Matrix,
    sums: &'a mut [f64],
}

impl WithSimd for Covariances<'_> {
    type Output = ();

    /// Plain `while` loops keep a debug build usable.
    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { kernel, point, points, sums } = self;
        let ([bowl, tilt, curve, surface, _], count) = (kernel.weights, sums.len());
        let mut room = vec![0.0; 2 * count];
        let (products, distances) = room.split_at_mut(count);
        let (distances, sharpness) = (&mut distances[..count], kernel.sharpness);
        for (axis, &(scale, is_choice)) in kernel.axes.iter().enumerate() {
            let (units, unit) = (&points.column(axis)[..count], point[axis]);
            let lever = if is_choice { 0.0 } else { 4.0 * (unit - 0.5) };
            let mut row = 0;
            while row < count {
                let (gap, both) = (unit - units[row], lever * (units[row] - 0.5));
                let gap = if is_choice && gap != 0.0 { CHOICE_DISTANCE } else { gap };
                let square = scale * gap * gap;
                products[row] += both;
                distances[row] += square;
                sums[row] += bowl * both * (1.0 + both) + curve * decay(sharpness.0 * square);
                row += 1;
            }
        }
        let mut row = 0;
        while row < count {
            sums[row] += tilt * products[row] * products[row] + surface * decay(sharpness.1 * distances[row]);
            row += 1;
        }
    }
}

#[inline(always)]
fn decay(square: f64) -> f64 {
    let root = (1.0 + square) * (1.0 + square);
    1.0 / (root * root)
}

#[derive(Clone, Copy)]
pub enum Role {
    Cost,
    /// The excess over a limit, whose sign must be kept.
    Limit,
}

/// A rising map of the outputs, which can flatten a few huge ones (Snelson, Rasmussen and Ghahramani,
/// NIPS 16, 2003): ±c ln(1 + |h| / c), where h = (y − origin) / unit.
#[derive(Clone, Copy)]
pub struct Warp {
    origin: f64,
    unit: f64,
    /// c. Infinite for no warp.
    offset: f64,
}

impl Warp {
    /// The origin is the least cost, or the limit. The unit is the median distance from it.
    fn candidates(role: Role, data: &[(&Point, f64)]) -> Option<[Self; WARP_OFFSETS.len()]> {
        let origin = match role {
            Role::Cost => data.iter().map(|(_, value)| *value).reduce(f64::min)?,
            Role::Limit => 0.0,
        };
        let mut heights: Vec<f64> = data.iter().map(|(_, value)| (value - origin).abs()).collect();
        heights.sort_by(f64::total_cmp);
        let unit = *heights[heights.len() / 2..].iter().find(|unit| **unit > 0.0)?;
        Some(WARP_OFFSETS.map(|offset| Self { origin, unit, offset }))
    }

    pub fn of(&self, value: f64) -> f64 {
        let height = (value - self.origin) / self.unit;
        if self.offset.is_finite() {
            (self.offset * (height.abs() / self.offset).ln_1p()).copysign(height)
        } else {
            height
        }
    }

    /// The logarithm of the slope where the warped value is this.
    fn log_slope(&self, warped: f64) -> f64 {
        -warped.abs() / self.offset
    }
}

/// The outputs after one warp.
struct Warped {
    warp: Warp,
    mean: f64,
    /// Less their mean.
    values: Vec<f64>,
    log_slopes: f64,
}

impl Warped {
    fn new(warp: Warp, data: &[(&Point, f64)]) -> Self {
        let values: Vec<f64> = data.iter().map(|(_, value)| warp.of(*value)).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let log_slopes = values.iter().map(|&value| warp.log_slope(value)).sum();
        Self { warp, mean, values: values.iter().map(|value| value - mean).collect(), log_slopes }
    }
}

pub struct Kriging {
    pub warp: Warp,
    kernel: Kernel,
    /// One in each row.
    points: Matrix,
    mean: f64,
    factor: Cholesky,
    /// Of the warped values less their mean.
    whitened: Vec<f64>,
    variance: f64,
    /// −2 ln(likelihood × prior), but for a constant.
    misfit: f64,
}

impl Kriging {
    /// Improves the `shape` by a few random steps, so that its fit is spread over the search.
    /// `None` if there is nothing to fit.
    pub fn fit(
        shape: &mut Shape,
        role: Role,
        axes: &[Axis],
        data: &[(&Point, f64)],
        random: &mut Random,
    ) -> Option<Self> {
        let outputs = Warp::candidates(role, data)?.map(|warp| Warped::new(warp, data));
        let points = Matrix::from_fn(data.len(), axes.len(), |row, axis| data[row].0[axis]);
        let mut best = Self::with(shape, axes, &points, &outputs);
        let tries = FIT_TRIES * (FEW_POINTS / data.len() as f64).min(1.0).powi(2);
        for _ in 0..(tries + random.random::<f64>()) as usize {
            let changed = shape.changed(random);
            let Some(model) = Self::with(&changed, axes, &points, &outputs) else { continue };
            if best.as_ref().is_none_or(|best| model.misfit < best.misfit) {
                (best, *shape) = (Some(model), changed);
            }
        }
        best
    }

    /// With the most likely of the warps.
    fn with(shape: &Shape, axes: &[Axis], points: &Matrix, outputs: &[Warped]) -> Option<Self> {
        let (kernel, count) = (Kernel::new(shape, axes), points.rows() as f64);
        let mut factor = Cholesky::default();
        (0..points.rows()).try_for_each(|row| kernel.extend(&mut factor, &points.row(row), points))?;
        let fits = outputs.iter().map(|output| {
            let whitened = factor.whiten(output.values.clone());
            let variance = dot(&whitened, &whitened) / count;
            (count * variance.ln() - 2.0 * output.log_slopes, output, whitened, variance)
        });
        let (misfit, &Warped { warp, mean, .. }, whitened, variance) =
            fits.filter(|fit| fit.0.is_finite()).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let misfit = misfit + factor.log_determinant() + dot(&shape.0, &shape.0);
        Some(Self { warp, kernel, points: points.clone(), mean, factor, whitened, variance, misfit })
    }

    /// The mean and the standard deviation of the warped output.
    pub fn predict(&self, point: &[f64]) -> (f64, f64) {
        let whitened = self.factor.whiten(self.kernel.covariances(point, &self.points, self.factor.size()));
        let unexplained = self.kernel.variance(point) - dot(&whitened, &whitened);
        (self.mean + dot(&whitened, &self.whitened), (self.variance * unexplained.max(JITTER)).sqrt())
    }

    /// Takes its own prediction for a result, which steers the rest of a batch elsewhere: the kriging
    /// believer of Ginsbourger, Le Riche and Carraro (in "Computational Intelligence in Expensive
    /// Optimization Problems", 2010).
    pub fn believe(&mut self, point: &[f64]) {
        let count = self.points.rows();
        if self.kernel.extend(&mut self.factor, point, &self.points).is_some() {
            let unit = |row, axis| if row < count { self.points[(row, axis)] } else { point[axis] };
            self.points = Matrix::from_fn(count + 1, point.len(), unit);
            // A result that was foreseen adds nothing to the mean.
            self.whitened.push(0.0);
        }
    }
}
