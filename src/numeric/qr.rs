//! The factorisation A = Q R by Householder reflections, as in Golub and Van Loan (2013), "Matrix
//! Computations", 4th edition, section 5.2. It solves square and overdetermined systems.

use super::{Matrix, add_scaled, dot, norm};

pub struct Qr {
    /// R above the diagonal. From there down, each column is the unit normal of its reflection.
    packed: Matrix,
    /// Of R. It is as long as the shorter side of A.
    diagonal: Vec<f64>,
}

impl Qr {
    pub fn new(mut matrix: Matrix) -> Self {
        let mut diagonal = Vec::new();
        for index in 0..matrix.rows().min(matrix.columns()) {
            let normal = &mut matrix.column_mut(index)[index..];
            diagonal.push(into_normal(normal));
            let normal = normal.to_vec();
            for column in index + 1..matrix.columns() {
                reflect(&mut matrix.column_mut(column)[index..], &normal);
            }
        }
        Self { packed: matrix, diagonal }
    }

    /// R, with no more rows than columns. Its diagonal may have either sign.
    pub fn triangle(&self) -> Matrix {
        let entry = |row: usize, column: usize| match row.cmp(&column) {
            std::cmp::Ordering::Less => self.packed[(row, column)],
            std::cmp::Ordering::Equal => self.diagonal[row],
            std::cmp::Ordering::Greater => 0.0,
        };
        Matrix::from_fn(self.diagonal.len(), self.packed.columns(), entry)
    }

    /// The first column of which no more than this share lies outside the span of those before it.
    pub fn first_dependent(&self, share: f64) -> Option<usize> {
        (0..self.packed.columns()).find(|&column| {
            self.diagonal.get(column).is_none_or(|own| {
                let shared = &self.packed.column(column)[..column];
                *own == 0.0 || shared.iter().any(|entry| own.abs() <= share * entry.abs())
            })
        })
    }

    /// `Q vector`, for a vector with an entry for each row of R.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut vector = vector.to_vec();
        vector.resize(self.packed.rows(), 0.0);
        (0..self.diagonal.len()).rev().for_each(|index| self.reflect(index, &mut vector));
        vector
    }

    /// The x with the least |A x − right|. `None` if that is not one finite vector.
    pub fn solve(&self, mut right: Vec<f64>) -> Option<Vec<f64>> {
        (0..self.diagonal.len()).for_each(|index| self.reflect(index, &mut right));
        right.truncate(self.diagonal.len());
        for index in (0..right.len()).rev() {
            right[index] /= self.diagonal[index];
            let known = right[index];
            add_scaled(&mut right[..index], -known, &self.packed.column(index)[..index]);
        }
        (right.len() == self.packed.columns() && right.iter().all(|entry| entry.is_finite())).then_some(right)
    }

    /// A⁻¹, of a square matrix.
    pub fn inverse(&self) -> Option<Matrix> {
        let units = Matrix::identity(self.packed.rows());
        let columns: Option<Vec<_>> = units.each_column().map(|unit| self.solve(unit.to_vec())).collect();
        Some(Matrix::from_columns(self.packed.columns(), columns?))
    }

    fn reflect(&self, index: usize, vector: &mut [f64]) {
        reflect(&mut vector[index..], &self.packed.column(index)[index..]);
    }
}

/// Turns a vector into the unit normal of the mirror that lays it on the first axis, and returns where
/// it lands there. Zeros stay as they are, and reflect nothing.
fn into_normal(vector: &mut [f64]) -> f64 {
    // The squares of the entries themselves could overflow or vanish.
    let largest = vector.iter().map(|entry| entry.abs()).max_by(f64::total_cmp).unwrap_or(0.0);
    if largest == 0.0 {
        return 0.0;
    }
    vector.iter_mut().for_each(|entry| *entry /= largest);
    let image = -norm(vector).copysign(vector[0]);
    vector[0] -= image;
    let length = norm(vector);
    vector.iter_mut().for_each(|entry| *entry /= length);
    image * largest
}

fn reflect(vector: &mut [f64], normal: &[f64]) {
    add_scaled(vector, -2.0 * dot(normal, vector), normal);
}
