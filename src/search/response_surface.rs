//! The minimum of the mean of a noisy cost, by sequential response surfaces.
//!
//! After Box and Wilson (1951), "On the experimental attainment of optimum conditions", J. R. Stat.
//! Soc. B 13, 1–45. Each round fits cost ≈ c + gᵀu + ½ uᵀHu by least squares to the results in an
//! ellipsoid x = centre + A u, |u| ≤ 1, and moves the centre to the fit's minimum. So every result
//! sharpens the estimate, which repeats at single points cannot do.
//!
//! Unlike the paper's, the design is random, and the ellipsoid adapts: along each eigenvector of H
//! it is stretched until the cost rises by a few times the noise. A smaller one would drown the
//! slope, and in a larger one the cost is no parabola.

use super::{Problem, Random, Trial};
use crate::numeric::step::{StepBounds, Subproblem};
use crate::numeric::{Cholesky, Matrix, Qr, difference, norm, scaled};
use crate::space::Point;
use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

/// Beyond this the fit's (n + 1)(n + 2) / 2 coefficients take too many results.
const MOST_AXES: usize = 20;
const MOST_ROUNDS: usize = 10;
/// The results for each coefficient that a round has on average, at the least.
const OVERSAMPLING: usize = 3;
/// How far one round may shrink or stretch an axis. A high curvature is well measured; a low one is not.
const RESIZING: (f64, f64) = (0.1, 2.0);
/// Half the cube.
const LONGEST_AXIS: f64 = 0.5;
/// Earlier results count up to this |u|.
const REACH: f64 = 1.2;
/// Residuals this many times the noise show that the cost is no parabola here.
const LACK_OF_FIT: f64 = 2.0;
/// Bounds and equalities can leave a direction without results. This keeps the fit definite.
const RIDGE: f64 = 1e-6;

#[derive(Debug, Serialize, Deserialize)]
pub struct ResponseSurface {
    pub centre: Point,
    /// The continuous ones. The others stay as they are.
    axes: Vec<usize>,
    /// A
    shape: Matrix,
    /// The standard deviation of the cost at one point.
    noise: f64,
    results: Vec<(Point, f64)>,
    /// The sizes of the rounds to come, the next one last.
    rounds: Vec<usize>,
}

struct Parabola {
    gradient: Vec<f64>,
    hessian: Matrix,
    /// The root mean square of the residuals.
    scatter: f64,
}

fn coefficients(axes: usize) -> usize {
    (axes + 1) * (axes + 2) / 2
}

impl ResponseSurface {
    /// `None` if the problem does not suit it, or `evaluations` are too few.
    pub fn new(
        problem: &Problem,
        centre: Point,
        radii: &[f64],
        noise: f64,
        evaluations: usize,
    ) -> Option<Self> {
        let axes: Vec<usize> =
            (0..problem.dimensions()).filter(|&axis| problem.space.axes()[axis].levels().is_none()).collect();
        let count = (evaluations / (OVERSAMPLING * coefficients(axes.len()))).min(MOST_ROUNDS);
        // The first rounds find the shape, and the later, larger ones the place.
        let weights = (0..count).rev().map(|round| count + 2 * round);
        let rounds =
            weights.clone().map(|weight| evaluations * weight / weights.clone().sum::<usize>()).collect();
        let shape = Matrix::from_diagonal(&axes.iter().map(|&axis| radii[axis]).collect::<Vec<_>>());
        ((1..=MOST_AXES).contains(&axes.len()) && count >= 2 && noise > 0.0).then(|| Self {
            centre,
            axes,
            shape,
            noise,
            results: Vec::new(),
            rounds,
        })
    }

    pub fn is_done(&self) -> bool {
        self.rounds.is_empty()
    }

    fn moved(&self, offset: &[f64]) -> Point {
        let mut point = self.centre.clone();
        self.axes
            .iter()
            .zip(offset)
            .for_each(|(&axis, offset)| point[axis] = (point[axis] + offset).clamp(0.0, 1.0));
        point
    }

    /// Pairs of opposite points, which keep the curvature out of the slope.
    pub fn ask(&mut self, random: &mut Random) -> Vec<Point> {
        let size = self.rounds.pop().unwrap_or(0);
        let pair = |_| {
            let direction: Vec<f64> = self.axes.iter().map(|_| random.sample(StandardNormal)).collect();
            let offset =
                self.shape.times(&scaled(random.random::<f64>().sqrt() / norm(&direction), &direction));
            [self.moved(&offset), self.moved(&scaled(-1.0, &offset))]
        };
        (0..size / 2).flat_map(pair).collect()
    }

    pub fn tell(&mut self, trials: &[Trial]) {
        let results = trials.iter().map(|trial| (trial.point.clone(), trial.score.costs[0]));
        self.results.extend(results.filter(|(_, cost)| cost.is_finite()));
        let Some(inverse) = Qr::new(self.shape.clone()).inverse() else { return };
        let Some(Parabola { gradient, hessian, scatter }) = self.fit(&inverse) else {
            return self.shape.scale(0.5);
        };
        let Some((curvatures, directions)) = hessian.eigen() else { return };
        let fits = scatter < LACK_OF_FIT * self.noise;
        if fits {
            // A curvature of at least the slope keeps each part of the step inside the ellipsoid.
            let convex = |(curvature, slope): (&f64, f64)| curvature.max(slope.abs()).max(self.noise);
            let convex: Vec<f64> =
                curvatures.iter().zip(directions.transposed_times(&gradient)).map(convex).collect();
            let hessian = directions.transposed_product(&inverse).weighted_gram(0, &convex);
            self.move_to_minimum(&Subproblem::smooth(hessian, inverse.transposed_times(&gradient)));
        }
        // With more axes the same results spread over more coefficients, which need a stronger signal.
        let rise = self.noise * self.axes.len().max(2) as f64;
        let most = if fits { RESIZING.1 } else { 0.5 };
        self.shape = self.shape.product(&directions);
        let factor = |(axis, curvature): (&[f64], f64)| {
            let factor = (2.0 * rise / curvature.max(f64::MIN_POSITIVE)).sqrt().clamp(RESIZING.0, most);
            factor.min(LONGEST_AXIS / norm(axis))
        };
        let factors: Vec<f64> = self.shape.each_column().zip(curvatures).map(factor).collect();
        self.shape.scale_columns(&factors);
    }

    /// In the coordinates u. `None` if too few results are within reach.
    fn fit(&self, inverse: &Matrix) -> Option<Parabola> {
        let (axes, count) = (self.axes.len(), coefficients(self.axes.len()));
        let pairs = || (0..axes).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let (mut terms, mut costs) = (Vec::new(), Vec::new());
        for (point, cost) in &self.results {
            let u = inverse
                .times(&self.axes.iter().map(|&axis| point[axis] - self.centre[axis]).collect::<Vec<_>>());
            if norm(&u) <= REACH {
                terms.extend(
                    [1.0].into_iter().chain(u.iter().copied()).chain(pairs().map(|(i, j)| u[i] * u[j])),
                );
                costs.push(*cost);
            }
        }
        let spare = costs.len().checked_sub(count).filter(|&spare| 3 * spare >= count)?;
        let terms = Matrix::new(count, costs.len(), terms).transposed();
        let mean = costs.iter().sum::<f64>() / costs.len() as f64;
        costs.iter_mut().for_each(|cost| *cost -= mean);
        let mut normal = terms.gram();
        normal.add_scaled(RIDGE, &Matrix::identity(count));
        let solution = Cholesky::new(&normal)?.solve(terms.transposed_times(&costs));
        let mut hessian = Matrix::zeros(axes, axes);
        for ((i, j), coefficient) in pairs().zip(solution.iter().skip(1 + axes)) {
            hessian[(i, j)] += coefficient;
            hessian[(j, i)] += coefficient;
        }
        let scatter = norm(&difference(&terms.times(&solution), &costs)) / (spare as f64).sqrt();
        scatter.is_finite().then(|| Parabola { gradient: solution[1..=axes].to_vec(), hessian, scatter })
    }

    /// Of a convex parabola around the centre, inside the cube.
    fn move_to_minimum(&mut self, parabola: &Subproblem) {
        let to = |bound: f64| self.axes.iter().map(|&axis| bound - self.centre[axis]).collect();
        let bounds = StepBounds { low: to(0.0), high: to(1.0) };
        if let Some(minimum) = parabola.minimise(0.0, &bounds, &vec![0.0; self.axes.len()]) {
            self.centre = self.moved(&minimum.step);
        }
    }
}
