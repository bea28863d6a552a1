//! The rows as linear functions of the point, kept up to date from the steps themselves.
//!
//! After a step `s` whose prediction had the error `e`, the Jacobian becomes `J + e kᵀ`. Broyden
//! (Math. Comp. 19, 1965) takes `k = s / sᵀ s`, which fits the last step exactly and spoils the ones
//! before. Here `k` is the gain of a Kalman filter on the rows of `J`, as in Hennig and Kiefel
//! ("Quasi-Newton methods: a new direction", JMLR 14, 2013): each move adds the uncertainty that
//! random second derivatives would, and each step tried removes the uncertainty along itself.

use super::merit::{Block, Merit};
use super::tuning::REDUNDANT;
use crate::numeric::step::{Hinge, Subproblem};
use crate::numeric::{Cholesky, Matrix, add_scaled, difference, dot, norm};
use crate::search::{LocalModel, Norm};
use serde::{Deserialize, Serialize};

/// The rows of a block that are exact hinges, for each axis, besides, and at most. An optimum in `n`
/// axes has about `n` active ones, and each costs a row in every factorisation.
const MOST_HINGES: (usize, usize, usize) = (4, 30, 600);
/// A hard limit's penalty is this many times all that weighted against it.
const HARD_PENALTY: f64 = 1e3;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Linearisation {
    pub jacobian: Matrix,
    /// `Jᵀ J` of each block.
    grams: Vec<Matrix>,
    /// The covariance of the error of a row of the Jacobian, in units of its second derivative.
    covariance: Matrix,
}

impl Linearisation {
    pub fn new(jacobian: Matrix, merit: &Merit) -> Self {
        let axes = jacobian.columns();
        let gram = |block: &Block| match block.norm.has_residuals() {
            true => jacobian.gram_of(block.rows.clone()),
            false => Matrix::default(),
        };
        let grams = merit.blocks.iter().map(gram).collect();
        Self { jacobian, grams, covariance: Matrix::zeros(axes, axes) }
    }

    /// True if some direction along these axes has no effect: the point lies on a plateau, or in a
    /// flat valley.
    pub fn is_degenerate(&self, axes: &[bool]) -> bool {
        let axes: Vec<usize> = (0..axes.len()).filter(|&axis| axes[axis]).collect();
        if self.grams.iter().any(|gram| gram.columns() == 0) {
            return axes.iter().any(|&axis| norm(self.jacobian.column(axis)) == 0.0);
        }
        let entry = |i: usize, j: usize| {
            let sum: f64 = self.grams.iter().map(|gram| gram[(axes[i], axes[j])]).sum();
            if i == j { (1.0 - REDUNDANT) * sum } else { sum }
        };
        Cholesky::from_fn(axes.len(), entry).is_none()
    }

    /// The rank-one update from the `error` of the prediction for a `step`. Returns the share of
    /// the error that the new Jacobian explains.
    pub fn update(&mut self, merit: &Merit, step: &[f64], error: &[f64], has_moved: bool) -> f64 {
        let square = dot(step, step);
        let mut along = self.covariance.times(step);
        let variance = dot(step, &along) + 0.5 * square * square;
        if has_moved {
            add_scaled(&mut along, square, step);
            self.covariance.add_outer(1.0, step, step);
            (0..step.len()).for_each(|axis| self.covariance[(axis, axis)] += square);
        }
        self.correct(merit, &along, variance, error).map_or(0.0, |gain| dot(&gain, step))
    }

    pub fn variance_of(&self, axis: usize) -> f64 {
        self.covariance[(axis, axis)]
    }

    /// The same update from the `slopes` along an axis, at a point that lies a `distance` behind.
    pub fn renew(&mut self, merit: &Merit, axis: usize, slopes: &[f64], distance: f64) {
        let (along, error) =
            (self.covariance.column(axis).to_vec(), difference(slopes, self.jacobian.column(axis)));
        self.correct(merit, &along, along[axis] + distance * distance, &error);
    }

    /// `along` is the covariance of a row with a measurement of this `variance`. Returns the gain.
    fn correct(&mut self, merit: &Merit, along: &[f64], variance: f64, error: &[f64]) -> Option<Vec<f64>> {
        let gain: Vec<f64> = along.iter().map(|covariance| covariance / variance).collect();
        if norm(&gain) == 0.0 || !(norm(&gain) * norm(error)).is_finite() {
            return None;
        }
        self.covariance.add_outer(-1.0, &gain, along);
        // One pass over each column serves both the Jacobian and the Gram matrices.
        let mut crosses = vec![vec![0.0; gain.len()]; merit.blocks.len()];
        for (axis, &gain) in gain.iter().enumerate() {
            let column = self.jacobian.column_mut(axis);
            for (Block { rows, .. }, cross) in merit.blocks.iter().zip(&mut crosses) {
                cross[axis] = dot(&column[rows.clone()], &error[rows.clone()]);
            }
            add_scaled(column, gain, error);
        }
        let blocks = merit.blocks.iter().zip(&mut self.grams).zip(crosses);
        for ((block, gram), mut cross) in blocks.filter(|((block, _), _)| block.norm.has_residuals()) {
            add_scaled(&mut cross, 0.5 * Norm::SumOfSquares.of(&error[block.rows.clone()]), &gain);
            gram.add_outer(1.0, &cross, &gain);
            gram.add_outer(1.0, &gain, &cross);
        }
        Some(gain)
    }

    /// The merit near a point with these rows. Each norm is a quadratic that touches it from above,
    /// or hinges where it has corners.
    pub fn subproblem(&self, merit: &Merit, rows: &[f64]) -> Subproblem {
        let axes = self.jacobian.columns();
        let (hessian, gradient) = (Matrix::zeros(axes, axes), vec![0.0; axes]);
        let mut subproblem = Subproblem { hessian, gradient, hinges: Vec::new(), level_weights: Vec::new() };
        for (block, gram) in merit.blocks.iter().zip(&self.grams).filter(|(block, _)| block.weight > 0.0) {
            let residuals = &rows[block.rows.clone()];
            let norm = merit.norm(block);
            match norm.local_model() {
                LocalModel::Absolutes => self.add_absolutes(&mut subproblem, block, residuals),
                LocalModel::Minimax => {
                    let level = subproblem.level_weights.len();
                    subproblem.level_weights.push(block.weight);
                    self.add_peaks(&mut subproblem, (level, block), rows, rows, 0.0);
                }
                LocalModel::Gradient => {
                    add_scaled(&mut subproblem.gradient, block.weight, &self.jacobian.row(block.rows.start))
                }
                LocalModel::Scoring => {
                    subproblem.hessian.add_scaled(block.weight * block.own_weight, gram);
                    let sums =
                        self.jacobian.transposed_times_from(block.rows.start, &vec![1.0; residuals.len()]);
                    add_scaled(&mut subproblem.gradient, block.weight, &sums);
                }
                LocalModel::Squares => {
                    let slope = norm.slope_by_squares(dot(residuals, residuals), residuals.len());
                    let weight = 2.0 * block.weight_at(residuals) * slope.unwrap_or_default();
                    subproblem.hessian.add_scaled(weight, gram);
                    add_scaled(
                        &mut subproblem.gradient,
                        weight,
                        &self.jacobian.transposed_times_from(block.rows.start, residuals),
                    );
                }
            }
        }
        self.add_limits(&mut subproblem, merit, rows);
        subproblem
    }

    fn most_hinges(&self) -> usize {
        (MOST_HINGES.0 * self.jacobian.columns() + MOST_HINGES.1).min(MOST_HINGES.2)
    }

    fn hinge(&self, row: usize, offset: f64, penalties: (f64, f64)) -> Hinge {
        Hinge { row, sign: 1.0, offset, slope: self.jacobian.row(row), penalties, level: None }
    }

    /// The residuals nearest to zero are hinges, and the others are iteratively reweighted squares.
    fn add_absolutes(&self, subproblem: &mut Subproblem, block: &Block, residuals: &[f64]) {
        let (penalty, first) = (block.weight_at(residuals) / residuals.len() as f64, block.rows.start);
        let floor = 1e-6 * Norm::MeanAbsolute.of(residuals) + 1e-150;
        let mut weights: Vec<f64> =
            residuals.iter().map(|residual| penalty / residual.abs().max(floor)).collect();
        let mut reach = vec![1e-300; residuals.len()];
        for axis in 0..self.jacobian.columns() {
            let slopes = &self.jacobian.column(axis)[first..];
            reach.iter_mut().zip(slopes).for_each(|(reach, slope)| *reach += slope.abs());
        }
        for index in least(
            self.most_hinges(),
            residuals.iter().zip(reach).map(|(residual, reach)| residual.abs() / reach),
        ) {
            subproblem.hinges.push(self.hinge(first + index, residuals[index], (-penalty, penalty)));
            weights[index] = 0.0;
        }
        let weighted: Vec<f64> =
            weights.iter().zip(residuals).map(|(weight, residual)| weight * residual).collect();
        add_scaled(&mut subproblem.gradient, 1.0, &self.jacobian.transposed_times_from(first, &weighted));
        subproblem.hessian.add_scaled(1.0, &self.jacobian.weighted_gram(first, &weights));
    }

    /// Adds the rows that a step would raise above all the hinges of their `max` term. Returns
    /// false if there are none.
    pub fn add_missed_peaks(
        &self,
        subproblem: &mut Subproblem,
        merit: &Merit,
        rows: &[f64],
        predicted: &[f64],
    ) -> bool {
        let before = subproblem.hinges.len();
        let blocks = merit
            .blocks
            .iter()
            .filter(|block| block.weight > 0.0 && merit.norm(block).local_model() == LocalModel::Minimax);
        for (level, block) in blocks.enumerate() {
            let own = subproblem.hinges.iter().filter(|hinge| hinge.level == Some(level));
            let held = own.map(|hinge| hinge.sign * predicted[hinge.row]).fold(0.0, f64::max);
            let gain = (Norm::Largest.of(&rows[block.rows.clone()]) - held).max(0.0);
            self.add_peaks(subproblem, (level, block), rows, predicted, held + 0.1 * gain);
        }
        subproblem.hinges.len() > before
    }

    /// Puts rows under the level of a `max` term: of the `heights` above a `floor`, the peak of
    /// each stretch and the highest of the others.
    fn add_peaks(
        &self,
        subproblem: &mut Subproblem,
        (level, block): (usize, &Block),
        rows: &[f64],
        heights: &[f64],
        floor: f64,
    ) {
        let largest = Norm::Largest.of(&rows[block.rows.clone()]);
        let mut ranks: Vec<f64> = heights[block.rows.clone()].iter().map(|height| -height.abs()).collect();
        for stretch in ranks.chunks_mut(block.rows.len().div_ceil(self.most_hinges() / 2).max(1)) {
            stretch[least(1, stretch.iter().copied())[0]] = f64::NEG_INFINITY;
        }
        let chosen =
            least(self.most_hinges(), ranks.into_iter()).into_iter().map(|index| block.rows.start + index);
        for row in chosen.filter(|&row| floor == 0.0 || heights[row].abs() > floor) {
            let sign = heights[row].signum();
            let slope = self.jacobian.row(row).iter().map(|slope| sign * slope).collect();
            let (offset, penalties) = (sign * rows[row] - largest, (0.0, 2.0 * block.weight));
            subproblem.hinges.push(Hinge { row, sign, offset, slope, penalties, level: Some(level) });
        }
    }

    /// A hard limit is a hinge far steeper than anything that weighted against it.
    fn add_limits(&self, subproblem: &mut Subproblem, merit: &Merit, rows: &[f64]) {
        if merit.penalties.is_empty() {
            return;
        }
        let hinges: f64 = subproblem.hinges.iter().map(|hinge| hinge.penalties.1 * norm(&hinge.slope)).sum();
        let limits = || (merit.first_limit()..).zip(&merit.penalties);
        let soft: f64 =
            limits().filter_map(|(row, penalty)| Some((*penalty)? * norm(&self.jacobian.row(row)))).sum();
        let opposing = Some(norm(&subproblem.gradient) + merit.magnitude(rows) + hinges + soft)
            .filter(|opposing| *opposing > 0.0);
        for (row, penalty) in limits() {
            let mut hinge = self.hinge(row, rows[row], (0.0, penalty.unwrap_or(1.0)));
            let slope = norm(&hinge.slope);
            if penalty.is_none() {
                hinge.penalties.1 = HARD_PENALTY * opposing.unwrap_or(1.0) / slope;
                // Rounding must not put a step that ends on the limit outside it.
                hinge.offset += 1e-11 * slope;
            }
            if slope > 0.0 && hinge.penalties.1 > 0.0 {
                subproblem.hinges.push(hinge);
            }
        }
    }
}

/// The positions of the `count` least values, in their own order.
fn least(count: usize, values: impl Iterator<Item = f64>) -> Vec<usize> {
    let mut ranked: Vec<(f64, usize)> = values.zip(0..).collect();
    if count < ranked.len() {
        ranked.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        ranked.truncate(count);
    }
    let mut positions: Vec<usize> = ranked.into_iter().map(|(_, position)| position).collect();
    positions.sort_unstable();
    positions
}
