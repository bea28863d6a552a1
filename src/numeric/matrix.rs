//! The matrix, and its products.

use super::vector::{add_combination, add_scaled, dot};
use nalgebra::{DMatrix, DMatrixView, Dyn};
use serde::{Deserialize, Serialize};
use std::ops::{Index, IndexMut, Range};

/// With fewer columns, packing them for a blocked product takes longer than it saves.
const BLOCKED: usize = 40;
/// nalgebra has no blocked product for a shorter side.
const SHORTEST_BLOCKED: usize = 6;

/// A dense matrix, stored column after column.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    values: Vec<f64>,
}

impl Matrix {
    /// From its entries, column after column.
    pub fn new(rows: usize, columns: usize, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), rows * columns);
        Self { rows, columns, values }
    }

    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, values: vec![0.0; rows * columns] }
    }

    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        for column in 0..columns {
            values.extend((0..rows).map(|row| value(row, column)));
        }
        Self { rows, columns, values }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |row, column| f64::from(row == column))
    }

    pub fn from_diagonal(diagonal: &[f64]) -> Self {
        Self::from_fn(diagonal.len(), diagonal.len(), |i, j| if i == j { diagonal[i] } else { 0.0 })
    }

    /// Each column must have so many rows.
    pub fn from_columns(rows: usize, columns: impl IntoIterator<Item = impl AsRef<[f64]>>) -> Self {
        let mut matrix = Self::zeros(rows, 0);
        for column in columns {
            assert_eq!(column.as_ref().len(), rows);
            matrix.values.extend_from_slice(column.as_ref());
            matrix.columns += 1;
        }
        matrix
    }

    pub(super) fn from_nalgebra(matrix: DMatrix<f64>) -> Self {
        Self::new(matrix.nrows(), matrix.ncols(), matrix.data.into())
    }

    pub(super) fn to_nalgebra(&self) -> DMatrix<f64> {
        DMatrix::from_column_slice(self.rows, self.columns, &self.values)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.rows..][..self.rows]
    }

    pub fn each_column(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        (0..self.columns).map(|column| self.column(column))
    }

    pub fn row(&self, row: usize) -> Vec<f64> {
        (0..self.columns).map(|column| self[(row, column)]).collect()
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.rows.min(self.columns)).map(|index| self[(index, index)]).collect()
    }

    pub fn trace(&self) -> f64 {
        self.diagonal().iter().sum()
    }

    /// The entries, column after column.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn is_finite(&self) -> bool {
        self.values.iter().all(|value| value.is_finite())
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |row, column| self[(column, row)])
    }

    pub fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    /// Multiplies each row by its factor.
    pub fn scale_rows(&mut self, factors: &[f64]) {
        assert_eq!(factors.len(), self.rows);
        for column in 0..self.columns {
            self.column_mut(column).iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
        }
    }

    /// Multiplies each column by its factor.
    pub fn scale_columns(&mut self, factors: &[f64]) {
        assert_eq!(factors.len(), self.columns);
        for (column, factor) in factors.iter().enumerate() {
            self.column_mut(column).iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// `self += factor × other`
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.values, factor, &other.values);
    }

    /// `self += factor × left rightᵀ`
    pub fn add_outer(&mut self, factor: f64, left: &[f64], right: &[f64]) {
        for (column, right) in right.iter().enumerate().filter(|(_, right)| **right != 0.0) {
            add_scaled(self.column_mut(column), factor * right, left);
        }
    }

    /// `A vector`
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.rows];
        add_combination(&mut sum, vector, |column| self.column(column));
        sum
    }

    /// `Aᵀ vector`
    pub fn transposed_times(&self, vector: &[f64]) -> Vec<f64> {
        self.transposed_times_from(0, vector)
    }

    /// `Aᵀ vector`, where `A` is the rows from `first` on, as many as the vector is long.
    pub fn transposed_times_from(&self, first: usize, vector: &[f64]) -> Vec<f64> {
        (0..self.columns).map(|column| dot(&self.column(column)[first..][..vector.len()], vector)).collect()
    }

    /// `A other`
    pub fn product(&self, other: &Self) -> Self {
        assert_eq!(self.columns, other.rows);
        if is_blocked([self.rows, self.columns, other.columns]) {
            return Self::from_nalgebra(self.view(0..self.rows) * other.view(0..other.rows));
        }
        let mut product = Self::zeros(self.rows, other.columns);
        for (index, factors) in other.each_column().enumerate() {
            add_combination(product.column_mut(index), factors, |column| self.column(column));
        }
        product
    }

    /// `Aᵀ other`
    pub fn transposed_product(&self, other: &Self) -> Self {
        assert_eq!(self.rows, other.rows);
        if is_blocked([self.columns, self.rows, other.columns]) {
            return Self::from_nalgebra(self.transposed_view(0..self.rows) * other.view(0..other.rows));
        }
        Self::from_fn(self.columns, other.columns, |i, j| dot(self.column(i), other.column(j)))
    }

    /// `Aᵀ A`
    pub fn gram(&self) -> Self {
        self.gram_of(0..self.rows)
    }

    /// `Aᵀ A`, where `A` is these rows.
    pub fn gram_of(&self, rows: Range<usize>) -> Self {
        let size = self.columns;
        if is_blocked([size, rows.len(), size]) {
            return Self::from_nalgebra(self.transposed_view(rows.clone()) * self.view(rows));
        }
        let mut gram = Self::zeros(size, size);
        for column in 0..size {
            for row in 0..=column {
                let product = dot(&self.column(row)[rows.clone()], &self.column(column)[rows.clone()]);
                (gram[(row, column)], gram[(column, row)]) = (product, product);
            }
        }
        gram
    }

    /// `Aᵀ diag(weights) A`, where `A` is the rows from `first` on.
    pub fn weighted_gram(&self, first: usize, weights: &[f64]) -> Self {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let mut scaled = Self::zeros(roots.len(), self.columns);
        for column in 0..self.columns {
            let values = self.column(column)[first..].iter().zip(&roots);
            scaled
                .column_mut(column)
                .iter_mut()
                .zip(values)
                .for_each(|(to, (value, root))| *to = value * root);
        }
        scaled.gram()
    }

    fn view(&self, rows: Range<usize>) -> DMatrixView<'_, f64, Dyn, Dyn> {
        DMatrixView::from_slice_with_strides(
            &self.values[rows.start..],
            rows.len(),
            self.columns,
            1,
            self.rows,
        )
    }

    fn transposed_view(&self, rows: Range<usize>) -> DMatrixView<'_, f64, Dyn, Dyn> {
        DMatrixView::from_slice_with_strides(
            &self.values[rows.start..],
            self.columns,
            rows.len(),
            self.rows,
            1,
        )
    }
}

/// For a product with these rows, terms and columns.
fn is_blocked([rows, terms, columns]: [usize; 3]) -> bool {
    rows.min(columns) >= BLOCKED && terms >= SHORTEST_BLOCKED
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[column * self.rows + row]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.values[column * self.rows + row]
    }
}
