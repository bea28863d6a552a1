//! Eigenvalues and singular values.

use super::{Arrange, Matrix, Qr};

/// Far more than a finite matrix takes.
const MOST_SWEEPS: usize = 100_000;

/// A = U diag(values) Vᵀ. There are as many values as the shorter side of A is long.
pub struct Svd {
    pub u: Matrix,
    /// Falling.
    pub values: Vec<f64>,
    pub v: Matrix,
}

impl Matrix {
    /// The eigenvalues of a symmetric matrix, rising, and its eigenvectors as columns. `None` if the
    /// matrix is empty or not finite.
    pub fn eigen(&self) -> Option<(Vec<f64>, Self)> {
        let eigen = self.usable()?.to_nalgebra().try_symmetric_eigen(f64::EPSILON, MOST_SWEEPS)?;
        let (values, vectors) = (eigen.eigenvalues.as_slice(), Self::from_nalgebra(eigen.eigenvectors));
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.arrange_by(|&a, &b| values[a].total_cmp(&values[b]));
        let vectors = Self::from_columns(self.rows(), order.iter().map(|&index| vectors.column(index)));
        Some((order.iter().map(|&index| values[index]).collect(), vectors))
    }

    /// A symmetric matrix with each eigenvalue changed. `change` is also told the largest.
    pub fn map_eigenvalues(&self, change: impl Fn(f64, f64) -> f64) -> Option<Self> {
        let (values, mut vectors) = self.eigen()?;
        let (largest, transposed) = (*values.last()?, vectors.transposed());
        vectors.scale_columns(&values.iter().map(|&value| change(value, largest)).collect::<Vec<_>>());
        Some(vectors.product(&transposed)).filter(Self::is_finite)
    }

    /// A power of a covariance. Eigenvalues that are lost in rounding count as the least that is not.
    pub fn power(&self, exponent: f64) -> Option<Self> {
        const ROUNDING: f64 = 1e-15;
        self.map_eigenvalues(|value, largest| value.max(ROUNDING * largest).powf(exponent))
    }

    /// The singular value decomposition. `None` if the matrix is empty or not finite.
    pub fn svd(&self) -> Option<Svd> {
        if self.usable()?.rows() > self.columns() {
            // The rotations then work on a square.
            let qr = Qr::new(self.clone());
            let Svd { u, values, v } = qr.triangle().svd()?;
            let u = Self::from_columns(self.rows(), u.each_column().map(|column| qr.times(column)));
            return Some(Svd { u, values, v });
        }
        let svd = self.to_nalgebra().try_svd(true, true, f64::EPSILON, MOST_SWEEPS)?;
        let (u, v) = (Self::from_nalgebra(svd.u?), Self::from_nalgebra(svd.v_t?).transposed());
        Some(Svd { u, values: svd.singular_values.data.into(), v })
    }

    fn usable(&self) -> Option<&Self> {
        (!self.values().is_empty() && self.is_finite()).then_some(self)
    }
}
