//! A fit as the account of its noise sees it: weighted rows, and how each moves the parameters.
//!
//! The columns of U are an orthonormal basis of the weighted Jacobian, the priors' rows included. A
//! *basis* is some rows of U.

use super::{Distribution, Strands};
use crate::numeric::{Cholesky, Matrix, add_scaled, dot, norm};

/// The residuals of one objective in one experiment.
#[derive(Debug, Clone, Default)]
pub struct CurveRows {
    pub experiment: usize,
    pub objective: usize,
    /// The sum of squares that its residuals belong to.
    pub term: usize,
    pub part: Part,
    /// Places among that term's residuals, without rows of no weight. Neighbours here are the rows
    /// whose noise is most alike: by x, and strand after strand.
    pub rows: Vec<usize>,
    /// The standard deviation of each of those residuals, if the noise is known.
    pub stated: Option<Vec<f64>>,
    /// What those residuals are multiplied by to judge the noise, where they do not show its size by themselves.
    pub noise_factor: Option<f64>,
    /// How many rows count as one in the fit, if that is a likelihood.
    pub redundancy: Option<f64>,
    pub distribution: Option<Distribution>,
    pub strands: Option<Strands>,
    /// For each side that has detection limits, the places among `rows` where the model is as near to them as
    /// at some row that holds one. Those rows were measured because their noise fell the other way.
    pub near_limits: Vec<Vec<usize>>,
    pub is_derivative: bool,
    /// The objective that it is the derivative of, if that is fitted too.
    pub source: Option<usize>,
    /// The first of the experiments that repeat each other, if its own is among such.
    pub replicates: Option<usize>,
}

impl CurveRows {
    /// Its residuals without the offset that detection limits give some, which is no drift.
    pub fn centred(&self, mut residuals: Vec<f64>) -> Vec<f64> {
        for places in &self.near_limits {
            // Equal residuals must leave zeros, since rounding would look correlated.
            let first = places.first().map_or(0.0, |&place| residuals[place]);
            let mean = first
                + places.iter().map(|&place| residuals[place] - first).sum::<f64>() / places.len() as f64;
            places.iter().for_each(|&place| residuals[place] -= mean);
        }
        residuals
    }
}

/// What the rows of a curve tell. Only a likelihood has the other two: see [`super::Squares`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Part {
    #[default]
    /// Where the noise is correlated, the detection limits are among these.
    Measurements,
    /// Detection limits, and the sizes of the noise beside them. They have no spectrum of their own.
    Limits,
    Sizes,
}

/// Weighted residuals that share their kind of noise.
pub struct Series<'a> {
    /// One curve, or the short ones of an objective together.
    pub members: Vec<&'a CurveRows>,
    pub residuals: Vec<f64>,
    pub basis: Matrix,
    /// The standard deviation of each residual, if the noise is known.
    pub stated: Option<Vec<f64>>,
}

/// The priors are rows like any other, whose noise is known.
pub struct PriorRows {
    /// The residual of one standard deviation.
    pub pull: f64,
    pub residuals: Vec<f64>,
    pub basis: Matrix,
}

pub struct Rows<'a> {
    pub series: Vec<Series<'a>>,
    pub priors: PriorRows,
    /// Draws of Uᵀe, one in each row, where e is the error of a model that has numerical noise.
    pub model_errors: Matrix,
}

impl<'a> Series<'a> {
    /// The curve along which its noise may be correlated.
    pub fn curve(&self) -> Option<&'a CurveRows> {
        self.members.first().copied().filter(|first| self.members.len() == 1 && first.part != Part::Limits)
    }

    pub fn is_measured(&self) -> bool {
        self.members[0].part == Part::Measurements
    }

    /// Its basis, for residuals in units of their stated noise.
    pub(super) fn standardised_basis(&self) -> Matrix {
        let mut basis = self.basis.clone();
        self.stated.iter().for_each(|stated| basis.scale_rows(stated));
        basis
    }

    pub(super) fn in_stated_units(&self, residuals: &[f64]) -> Vec<f64> {
        let stated = |row: usize| self.stated.as_ref().map_or(1.0, |stated| stated[row]);
        let factors = self
            .members
            .iter()
            .flat_map(|own| std::iter::repeat_n(own.noise_factor.unwrap_or(1.0), own.rows.len()));
        residuals
            .iter()
            .zip(factors)
            .enumerate()
            .map(|(row, (residual, factor))| residual * factor / stated(row))
            .collect()
    }

    /// How many of the parameters it determines.
    pub fn leverage(&self) -> f64 {
        dot(self.basis.values(), self.basis.values())
    }

    /// The most degrees of freedom that its part in an interval can have. Under Laplace noise the variance of a
    /// median of m rows is about 1 + 1.6 / √m times Fisher's, and Student's t with these allows for as much.
    pub(super) fn most_freedom(&self) -> Option<f64> {
        const PER_ROOT: f64 = 1.5;
        const LEAST: f64 = 4.0;
        self.members
            .iter()
            .find(|own| self.is_measured() && own.distribution == Some(Distribution::Laplace))?;
        let leverages = (0..self.basis.rows()).map(|row| norm(&self.basis.row(row)).powi(2));
        let rows = self.leverage() / leverages.map(|leverage| leverage * leverage).sum::<f64>();
        Some((PER_ROOT * rows.sqrt()).max(LEAST))
    }

    pub(super) fn reordered(&self, order: &[usize]) -> Self {
        let pick = |values: &[f64]| order.iter().map(|&row| values[row]).collect::<Vec<f64>>();
        Self {
            members: self.members.clone(),
            residuals: pick(&self.residuals),
            basis: Matrix::from_columns(order.len(), self.basis.each_column().map(pick)),
            stated: self.stated.as_deref().map(pick),
        }
    }

    /// Its residuals after Uᵀr has fallen by a step.
    pub(super) fn after(&self, step: &[f64]) -> Vec<f64> {
        let mut residuals = self.residuals.clone();
        add_scaled(&mut residuals, -1.0, &self.basis.times(step));
        residuals
    }
}

impl Rows<'_> {
    /// The number of columns of U.
    pub fn rank(&self) -> usize {
        self.priors.basis.columns()
    }

    /// For each series, its RMS over that of the linear model's fit without the priors. `restraint` is
    /// the basis of vague priors at the point, which keep that fit within reach.
    pub fn cost_of_priors(&self, restraint: &Matrix) -> Option<Vec<f64>> {
        let (mut curvature, mut slope) = (restraint.gram(), vec![0.0; self.rank()]);
        for series in &self.series {
            curvature.add_scaled(1.0, &series.basis.gram());
        }
        // At the optimum, the data pull just as hard as the priors do the other way.
        add_scaled(&mut slope, -1.0, &self.priors.basis.transposed_times(&self.priors.residuals));
        let step = Cholesky::new(&curvature)?.solve(slope);
        Some(self.series.iter().map(|series| norm(&series.residuals) / norm(&series.after(&step))).collect())
    }
}
