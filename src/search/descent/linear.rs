//! The rows as linear functions of the point, kept up to date from the steps themselves.

use super::convex::{Convex, Kink};
use super::goal::{Block, Goal, measure};
use crate::search::Norm;
use crate::search::algebra::{Matrix, add_scaled, difference, dot, norm};
use serde::{Deserialize, Serialize};

const METRIC_POWER: f64 = 0.0;
const ALONG: f64 = 1.0;
const PERSIST: f64 = 0.5;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Linear {
    pub jacobian: Matrix,
    /// `Jᵀ J` of each block.
    grams: Vec<Matrix>,
    /// The covariance of the error of a row of the Jacobian, in units of its second derivative.
    doubt: Matrix,
    /// The inverse squares of the lengths over which the rows bend.
    bending: Vec<f64>,
}

impl Linear {
    pub fn new(jacobian: Matrix, goal: &Goal) -> Self {
        let axes = jacobian.columns();
        let gram = |block: &Block| match block.norm {
            Norm::Plain => Matrix::default(),
            _ => jacobian.gram(block.rows.clone()),
        };
        let grams: Vec<Matrix> = goal.blocks.iter().map(gram).collect();
        let sizes: Vec<f64> = (0..axes).map(|axis| norm(jacobian.column(axis))).collect();
        let largest = sizes.iter().copied().fold(1e-300, f64::max);
        let bending = sizes.iter().map(|size| (size / largest).max(1e-3).powf(METRIC_POWER)).collect();
        Self { jacobian, grams, doubt: Matrix::zeros(axes, axes), bending }
    }

    pub fn predict(&self, rows: &[f64], step: &[f64]) -> Vec<f64> {
        let mut predicted = self.jacobian.times(step);
        add_scaled(&mut predicted, 1.0, rows);
        predicted
    }

    /// A rank-one update from the `error` of the prediction for a `step`. It is a Kalman filter:
    /// each move adds the doubt that random second derivatives would, and each step tried removes
    /// the doubt along itself. Returns the share of the error that the new Jacobian explains.
    pub fn learn(&mut self, goal: &Goal, step: &[f64], error: &[f64], has_moved: bool) -> f64 {
        let bent: Vec<f64> = step.iter().zip(&self.bending).map(|(step, bending)| step * bending).collect();
        let square = dot(step, &bent);
        let mut covariance = self.doubt.times(step);
        let variance = dot(step, &covariance) + 0.25 * (1.0 + ALONG) * square * square;
        if has_moved {
            add_scaled(&mut covariance, PERSIST * (1.0 + ALONG) * square, &bent);
            self.doubt.add_outer(ALONG, &bent, &bent);
            self.bending
                .iter()
                .enumerate()
                .for_each(|(axis, bending)| self.doubt[(axis, axis)] += square * bending);
        }
        let gain: Vec<f64> = covariance.iter().map(|covariance| covariance / variance).collect();
        if norm(&gain) == 0.0 || !(norm(&gain) * norm(error)).is_finite() {
            return 0.0;
        }
        self.doubt.add_outer(-1.0, &gain, &covariance);
        for (block, gram) in
            goal.blocks.iter().zip(&mut self.grams).filter(|(block, _)| block.norm != Norm::Plain)
        {
            let error = &error[block.rows.clone()];
            let mut cross = self.jacobian.transposed_times(block.rows.start, error);
            add_scaled(&mut cross, 0.5 * dot(error, error), &gain);
            gram.add_outer(1.0, &cross, &gain);
            gram.add_outer(1.0, &gain, &cross);
        }
        self.jacobian.add_outer(1.0, error, &gain);
        dot(&gain, step)
    }

    /// The goal near a point with these rows. Each norm is a quadratic that touches it from above,
    /// or kinks where it has corners.
    pub fn convex(&self, goal: &Goal, rows: &[f64]) -> Convex {
        let axes = self.jacobian.columns();
        let (hessian, gradient) = (Matrix::zeros(axes, axes), vec![0.0; axes]);
        let mut convex = Convex { hessian, gradient, kinks: Vec::new(), level_prices: Vec::new() };
        for (block, gram) in goal.blocks.iter().zip(&self.grams).filter(|(block, _)| block.weight > 0.0) {
            let residuals = &rows[block.rows.clone()];
            match goal.norm(block) {
                Norm::MeanAbsolute => self.add_absolutes(&mut convex, block, residuals),
                Norm::Largest => self.add_largest(&mut convex, block, residuals),
                Norm::Plain => {
                    add_scaled(&mut convex.gradient, block.weight, &self.jacobian.row(block.rows.start))
                }
                norm => {
                    let weight = block.weight * slope_of_squares(norm, residuals);
                    convex.hessian.add_scaled(weight, gram);
                    add_scaled(
                        &mut convex.gradient,
                        weight,
                        &self.jacobian.transposed_times(block.rows.start, residuals),
                    );
                }
            }
        }
        self.add_limits(&mut convex, goal, rows);
        convex
    }

    /// How many rows of a block are taken as exact kinks.
    fn most_kinks(&self) -> usize {
        40 + 6 * self.jacobian.columns()
    }

    fn kink(&self, row: usize, offset: f64, prices: (f64, f64), level: Option<usize>) -> Kink {
        Kink { row, offset, slope: self.jacobian.row(row), prices, level }
    }

    /// The residuals nearest to zero are kinks, and the others are reweighted squares.
    fn add_absolutes(&self, convex: &mut Convex, block: &Block, residuals: &[f64]) {
        let (price, first) = (block.weight / residuals.len() as f64, block.rows.start);
        let floor = 1e-6 * measure(Norm::MeanAbsolute, residuals) + 1e-150;
        let mut weights: Vec<f64> =
            residuals.iter().map(|residual| price / residual.abs().max(floor)).collect();
        let mut reach = vec![1e-300; residuals.len()];
        for axis in 0..self.jacobian.columns() {
            let slopes = &self.jacobian.column(axis)[first..];
            reach.iter_mut().zip(slopes).for_each(|(reach, slope)| *reach += slope.abs());
        }
        for index in least(
            self.most_kinks(),
            residuals.iter().zip(reach).map(|(residual, reach)| residual.abs() / reach),
        ) {
            convex.kinks.push(self.kink(first + index, residuals[index], (-price, price), None));
            weights[index] = 0.0;
        }
        let pulls: Vec<f64> =
            weights.iter().zip(residuals).map(|(weight, residual)| weight * residual).collect();
        add_scaled(&mut convex.gradient, 1.0, &self.jacobian.transposed_times(first, &pulls));
        convex.hessian.add_scaled(1.0, &self.jacobian.weighted_gram(first, &weights));
    }

    /// The peaks of the residuals are kinks under one level, and so are the largest of the others.
    fn add_largest(&self, convex: &mut Convex, block: &Block, residuals: &[f64]) {
        let (level, largest) = (Some(convex.level_prices.len()), measure(Norm::Largest, residuals));
        convex.level_prices.push(block.weight);
        let stretch = residuals.len().div_ceil(self.most_kinks() / 2);
        let mut ranks: Vec<f64> = residuals.iter().map(|residual| -residual.abs()).collect();
        for part in ranks.chunks_mut(stretch) {
            let peak = least(1, part.iter().copied())[0];
            part[peak] = f64::NEG_INFINITY;
        }
        for index in least(self.most_kinks(), ranks.into_iter()) {
            let (row, steep) = (block.rows.start + index, 2.0 * block.weight);
            convex.kinks.push(self.kink(row, residuals[index] - largest, (0.0, steep), level));
            let mut mirrored = self.kink(row, -residuals[index] - largest, (0.0, steep), level);
            mirrored.slope.iter_mut().for_each(|slope| *slope = -*slope);
            convex.kinks.push(mirrored);
        }
    }

    /// A hard limit is a kink far steeper than anything that pulls against it.
    fn add_limits(&self, convex: &mut Convex, goal: &Goal, rows: &[f64]) {
        if goal.prices.is_empty() {
            return;
        }
        let kinks: f64 = convex.kinks.iter().map(|kink| kink.prices.1 * norm(&kink.slope)).sum();
        let limits = || (goal.first_limit()..).zip(&goal.prices);
        let soft: f64 =
            limits().filter_map(|(row, price)| Some((*price)? * norm(&self.jacobian.row(row)))).sum();
        let pull =
            Some(norm(&convex.gradient) + goal.magnitude(rows) + kinks + soft).filter(|pull| *pull > 0.0);
        for (row, price) in limits() {
            let mut kink = self.kink(row, rows[row], (0.0, price.unwrap_or(1.0)), None);
            let slope = norm(&kink.slope);
            if price.is_none() {
                kink.prices.1 = 1e3 * pull.unwrap_or(1.0) / slope;
                // Rounding must not put a step that ends on the limit outside it.
                kink.offset += 1e-11 * slope;
            }
            if slope > 0.0 && kink.prices.1 > 0.0 {
                convex.kinks.push(kink);
            }
        }
    }
}

/// Twice the derivative of a norm by the sum of squares.
fn slope_of_squares(norm: Norm, residuals: &[f64]) -> f64 {
    let count = residuals.len() as f64;
    match norm {
        Norm::MeanSquare => 2.0 / count,
        Norm::RootMeanSquare => 1.0 / (count * measure(norm, residuals).max(1e-150)),
        _ => 2.0,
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

/// The second derivatives that a linear model leaves out, learnt by BFGS from pairs of fresh
/// Jacobians. It serves the rows that have no Gauss-Newton term: plain numbers and limits.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Curvature {
    pub hessian: Option<Matrix>,
    /// The point of the last fresh Jacobian, and those rows of it.
    last: Option<(Vec<f64>, Vec<Vec<f64>>)>,
}

impl Curvature {
    /// `prices` are those of the limits in the last step.
    pub fn learn(&mut self, goal: &Goal, point: &[f64], jacobian: &Matrix, prices: &[f64]) {
        let plain = goal.blocks.iter().filter(|block| block.norm == Norm::Plain);
        let limits = (goal.first_limit()..).zip(prices.iter().copied());
        let (rows, weights): (Vec<usize>, Vec<f64>) =
            plain.map(|block| (block.rows.start, block.weight)).chain(limits).unzip();
        let slopes: Vec<Vec<f64>> = rows.into_iter().map(|row| jacobian.row(row)).collect();
        if let Some((before, old)) = self.last.take() {
            let mut change = vec![0.0; point.len()];
            for ((new, old), weight) in slopes.iter().zip(&old).zip(weights) {
                add_scaled(&mut change, weight, &difference(new, old));
            }
            self.update(&difference(point, &before), change);
        }
        self.last = Some((point.to_vec(), slopes));
    }

    /// The next Jacobian is not compared with the last, whose errors were of another kind.
    pub fn forget_last(&mut self) {
        self.last = None;
    }

    fn update(&mut self, step: &[f64], mut change: Vec<f64>) {
        let mut rise = dot(step, &change);
        if !rise.is_finite() || norm(step) == 0.0 || self.hessian.is_none() && rise <= 0.0 {
            return;
        }
        let hessian = self.hessian.get_or_insert_with(|| {
            let mut first = Matrix::identity(step.len());
            first.scale(rise / dot(step, step));
            first
        });
        let mut expected = hessian.times(step);
        let mut bend = dot(step, &expected);
        if rise < bend {
            let factor = (rise / bend).max(SELF_SCALING);
            hessian.scale(factor);
            expected.iter_mut().for_each(|value| *value *= factor);
            bend *= factor;
        }
        // Powell's damping keeps the matrix positive definite where the goal is not convex.
        if rise < 0.2 * bend {
            let share = 0.8 * bend / (bend - rise);
            change
                .iter_mut()
                .zip(&expected)
                .for_each(|(change, expected)| *change = share * *change + (1.0 - share) * expected);
            rise = 0.2 * bend;
        }
        if (1.0 / bend + 1.0 / rise).is_finite() && bend > 0.0 {
            hessian.add_outer(-1.0 / bend, &expected, &expected);
            hessian.add_outer(1.0 / rise, &change, &change);
        }
    }
}

const SELF_SCALING: f64 = 0.7;
