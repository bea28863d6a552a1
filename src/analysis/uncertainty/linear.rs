//! The fit made linear at the chosen point: its Gauss–Newton step, its rank, and how a change
//! of the residuals moves the parameters.

use crate::numeric::{Cholesky, Matrix, Qr, Svd, add_scaled, dot, norm, scaled};

/// The rows of one term, reduced to the triangle of [Jacobian | residuals] = QR.
pub struct Block {
    term: usize,
    rows: usize,
    jacobian: Matrix,
    residuals: Vec<f64>,
}

impl Block {
    pub fn new(term: usize, rows: &[usize], slopes: &[&[f64]], residuals: &[f64]) -> Self {
        let moving = (0..slopes.len()).filter(|&column| rows.iter().any(|&row| slopes[column][row] != 0.0));
        let moving: Vec<usize> = moving.collect();
        let entry = |row: usize, place: usize| {
            moving.get(place).map_or(residuals, |&column| slopes[column])[rows[row]]
        };
        let triangle = Qr::new(Matrix::from_fn(rows.len(), moving.len() + 1, entry)).triangle();
        let mut jacobian = Matrix::zeros(triangle.rows(), slopes.len());
        for (&column, own) in moving.iter().zip(triangle.each_column()) {
            jacobian.column_mut(column).copy_from_slice(own);
        }
        Self { term, rows: rows.len(), jacobian, residuals: triangle.column(moving.len()).to_vec() }
    }
}

/// A least-squares problem in which each term's residuals have length one.
pub struct Linear {
    pub blocks: Vec<Block>,
    /// The relative error of each column.
    pub errors: Vec<f64>,
    /// A singular value must be this many times what those errors could cause.
    pub safety: f64,
    /// Singular values below this are rounding, whatever the errors of the columns.
    pub rounding: f64,
    /// The columns that may move.
    pub free: Vec<usize>,
}

impl Linear {
    /// The SVD of the weighted Jacobian with columns of length one. `None` if that is not finite.
    pub fn solve(&self, weights: &[f64]) -> Option<Decomposition> {
        let rows = self.blocks.iter().map(|block| block.residuals.len()).sum::<usize>().max(self.free.len());
        let stacked = |part: &dyn Fn(&Block) -> &[f64]| {
            let parts = self.blocks.iter().flat_map(|block| scaled(weights[block.term].sqrt(), part(block)));
            parts.chain(std::iter::repeat(0.0)).take(rows).collect::<Vec<f64>>()
        };
        let columns = self.free.iter().map(|&column| stacked(&|block| block.jacobian.column(column)));
        let mut jacobian = Matrix::from_columns(rows, columns);
        let shrinkages: Vec<f64> = jacobian.each_column().map(|column| norm(column).recip()).collect();
        jacobian.scale_columns(&shrinkages);
        let Svd { u, values, v } = match self.free[..] {
            [] => Svd { u: jacobian, values: Vec::new(), v: Matrix::default() },
            _ => jacobian.svd()?,
        };
        let floor = |direction: &[f64]| {
            let errors: Vec<f64> =
                direction.iter().zip(&self.free).map(|(own, &j)| own * self.errors[j]).collect();
            (self.safety * norm(&errors)).max(self.rounding)
        };
        let floors: Vec<f64> = v.each_column().map(floor).collect();
        let in_units = |direction: usize, size: f64| {
            let mut column = vec![0.0; self.errors.len()];
            for (place, &j) in self.free.iter().enumerate() {
                column[j] = v[(place, direction)] * shrinkages[place] / size;
            }
            column
        };
        let (kept, lost): (Vec<usize>, Vec<usize>) = (0..values.len()).partition(|&k| values[k] > floors[k]);
        let residuals = stacked(&|block| &block.residuals);
        Some(Decomposition {
            inverse: Matrix::from_columns(self.errors.len(), kept.iter().map(|&k| in_units(k, values[k]))),
            values: kept.iter().map(|&k| values[k]).collect(),
            lost: Matrix::from_columns(self.errors.len(), lost.iter().map(|&k| in_units(k, 1.0))),
            floors: lost.iter().map(|&k| floors[k]).collect(),
            projections: kept.iter().map(|&k| dot(u.column(k), &residuals)).collect(),
        })
    }

    /// The weights of the terms for which the point is nearest to an optimum. What a step can
    /// gain is convex in the weights, so each is found by bisection: a term that would gain less
    /// than the mean needs more weight.
    pub fn stationary_weights(&self, terms: usize) -> Option<Vec<f64>> {
        const WIDEST_RATIO: f64 = 1e4;
        let mut weights = vec![1.0; terms];
        let (solution, rows) =
            (self.solve(&weights)?, self.blocks.iter().map(|block| block.rows).sum::<usize>());
        let quadratic = |block: &Block| {
            let basis = solution.basis(&block.jacobian);
            (block.term, basis.gram(), basis.transposed_times(&block.residuals))
        };
        let (quadratics, rank) = (self.blocks.iter().map(quadratic).collect::<Vec<_>>(), solution.rank());
        let gains = |weights: &[f64]| {
            let (mut curvature, mut slope) = (Matrix::zeros(rank, rank), vec![0.0; rank]);
            for (term, own_curvature, own_slope) in &quadratics {
                curvature.add_scaled(weights[*term], own_curvature);
                add_scaled(&mut slope, weights[*term], own_slope);
            }
            let (step, mut gains) = (Cholesky::new(&curvature)?.solve(slope), vec![0.0; terms]);
            for (term, curvature, slope) in &quadratics {
                gains[*term] += 2.0 * dot(slope, &step) - dot(&step, &curvature.times(&step));
            }
            Some(gains)
        };
        let searches = if terms == 2 { 1 } else { (6 * terms).min(48) };
        for term in (0..terms).cycle().take(searches) {
            let others = (0..terms).filter(|&other| other != term).map(|other| weights[other]);
            let centre = others.fold(0.0, f64::max);
            let (mut low, mut high) = (centre / WIDEST_RATIO, centre * WIDEST_RATIO);
            for _ in 0..16 {
                weights[term] = (low * high).sqrt();
                let Some(gains) = gains(&weights) else { return Some(weights) };
                let mean = dot(&gains, &weights) / weights.iter().sum::<f64>();
                // The step is a few thousandths of a standard error.
                if mean * (rows as f64) < 1e-5 {
                    return Some(weights);
                }
                *(if gains[term] < mean { &mut low } else { &mut high }) = weights[term];
            }
        }
        Some(weights)
    }
}

/// The weighted Jacobian as U Σ Vᵀ, with columns of length one. Both matrices here are in the units of the
/// parameters, and have a row for every column, free or not.
pub struct Decomposition {
    /// V Σ⁻¹ and Σ in the directions that are determined.
    inverse: Matrix,
    values: Vec<f64>,
    /// V in the others, and the singular values that the errors of the Jacobian alone could give them.
    lost: Matrix,
    floors: Vec<f64>,
    /// Uᵀ times the weighted residuals.
    projections: Vec<f64>,
}

impl Decomposition {
    pub fn rank(&self) -> usize {
        self.values.len()
    }

    /// The change of every column that brings about a change of Uᵀr.
    pub fn response(&self, change: &[f64]) -> Vec<f64> {
        self.inverse.times(change)
    }

    /// The Gauss–Newton step, for every column.
    pub fn step(&self) -> Vec<f64> {
        self.response(&scaled(-1.0, &self.projections))
    }

    /// The rows of U that belong to these rows of the weighted Jacobian.
    pub fn basis(&self, jacobian: &Matrix) -> Matrix {
        jacobian.product(&self.inverse)
    }

    /// How Uᵀr moves a quantity with this gradient.
    pub fn influence(&self, gradient: &[f64]) -> Vec<f64> {
        self.inverse.transposed_times(gradient)
    }

    /// False if such a quantity moves along a direction that the data do not determine.
    pub fn determines(&self, gradient: &[f64]) -> bool {
        if self.floors.is_empty() {
            return true;
        }
        let (lost, influence) = (self.lost.transposed_times(gradient), self.influence(gradient));
        let kept: Vec<f64> = influence.iter().zip(&self.values).map(|(own, value)| own * value).collect();
        // Errors of the Jacobian leak a little of every gradient into the lost directions, but
        // not enough to outweigh the others.
        let least_lost: Vec<f64> = lost.iter().zip(&self.floors).map(|(own, floor)| own / floor).collect();
        norm(&least_lost) <= norm(&influence) && norm(&lost) <= 0.3 * norm(&lost).hypot(norm(&kept))
    }

    /// The largest singular value that errors of the Jacobian may have hidden.
    pub fn most_hidden(&self) -> f64 {
        self.floors.iter().copied().fold(0.0, f64::max)
    }
}
