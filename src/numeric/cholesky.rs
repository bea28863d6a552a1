//! The Cholesky factorisation A = L Lᵀ of a positive definite matrix. It can grow by a row at a time.

use super::vector::inlined_dot;
use super::{Matrix, add_scaled, dot, vectorised};
use pulp::{Simd, WithSimd};

#[derive(Debug, Clone, Default)]
pub struct Cholesky {
    size: usize,
    /// The rows of L, each up to the diagonal.
    rows: Vec<f64>,
}

impl Cholesky {
    /// Reads the upper triangle. `None` if the matrix is not positive definite.
    pub fn new(matrix: &Matrix) -> Option<Self> {
        Self::from_fn(matrix.rows(), |row, column| matrix[(row, column)])
    }

    /// Asks only for the entries of the upper triangle.
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut factor = Self { size: 0, rows: Vec::with_capacity(triangle(size)) };
        for column in 0..size {
            factor.extend((0..column).map(|row| entry(row, column)), entry(column, column))?;
        }
        Some(factor)
    }

    /// Adds a row and a column to A. `None`, and no change, if it would not be positive definite.
    pub fn extend(&mut self, row: impl IntoIterator<Item = f64>, diagonal: f64) -> Option<()> {
        let start = self.rows.len();
        self.rows.extend(row);
        let (rows, row) = self.rows.split_at_mut(start);
        assert_eq!(row.len(), self.size);
        vectorised(Substitution(rows, row));
        let rest = diagonal - dot(row, row);
        if !(rest > 0.0 && rest.is_finite()) {
            self.rows.truncate(start);
            return None;
        }
        self.rows.push(rest.sqrt());
        self.size += 1;
        Some(())
    }

    pub fn size(&self) -> usize {
        self.size
    }

    fn row(&self, index: usize) -> &[f64] {
        &self.rows[triangle(index)..][..=index]
    }

    /// L
    pub fn lower(&self) -> Matrix {
        Matrix::from_fn(self.size, self.size, |row, column| self.row(row).get(column).copied().unwrap_or(0.0))
    }

    /// Of A.
    pub fn log_determinant(&self) -> f64 {
        (0..self.size).map(|index| 2.0 * self.row(index)[index].ln()).sum()
    }

    /// `L⁻¹ vector`, which has unit covariance if the vector's is A.
    pub fn whiten(&self, mut vector: Vec<f64>) -> Vec<f64> {
        vectorised(Substitution(&self.rows, &mut vector));
        vector
    }

    /// `A⁻¹ vector`
    pub fn solve(&self, vector: Vec<f64>) -> Vec<f64> {
        let mut vector = self.whiten(vector);
        for index in (0..vector.len()).rev() {
            let row = self.row(index);
            vector[index] /= row[index];
            let known = vector[index];
            add_scaled(&mut vector[..index], -known, &row[..index]);
        }
        vector
    }
}

/// The number of entries in so many rows of L.
fn triangle(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

/// Forward substitution, on the rows of L and a vector. It is what kriging spends its time on.
struct Substitution<'a>(&'a [f64], &'a mut [f64]);

impl WithSimd for Substitution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self(mut rows, vector) = self;
        let mut index = 0;
        while let (row, [diagonal, later @ ..]) = rows.split_at(index.min(rows.len())) {
            let (known, rest) = vector.split_at_mut(index);
            rest[0] = (rest[0] - inlined_dot(row, known)) / diagonal;
            (rows, index) = (later, index + 1);
        }
    }
}
