//! The covariance of Uᵀε, and how it spreads to a quantity.

use super::ConfidenceLevel;
use crate::numeric::{Matrix, dot, scaled};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    /// The noise within the measured curves.
    Curves,
    /// What replicates scatter by beyond that.
    Replicates,
    Priors,
    /// The numerical noise of the model.
    Model,
}

/// One term of the covariance, with the degrees of freedom of its estimate.
struct Part {
    origin: Origin,
    freedom: f64,
    /// The covariance itself, or R with the covariance RᵀR if that is smaller. A thousand parameters
    /// may come with as many short curves.
    matrix: Matrix,
}

impl Part {
    fn is_root(&self) -> bool {
        self.matrix.rows() < self.matrix.columns()
    }

    fn variance(&self, direction: &[f64]) -> f64 {
        let image = self.matrix.times(direction);
        dot(&image, if self.is_root() { &image } else { direction }).max(0.0)
    }
}

pub struct Covariance {
    parts: Vec<Part>,
    pub total: Matrix,
}

/// How the noise spreads to one quantity.
pub struct Spread {
    /// The quantity's error is this times Uᵀε.
    pub influence: Vec<f64>,
    pub standard_error: f64,
    pub freedom: f64,
    /// The shares of the variance.
    pub from_replicates: f64,
    pub from_model: f64,
}

impl Spread {
    /// Half the width of the interval.
    pub fn margin(&self, level: ConfidenceLevel) -> f64 {
        level.student(self.freedom) * self.standard_error
    }
}

impl Covariance {
    pub(super) fn new(size: usize) -> Self {
        Self { parts: Vec::new(), total: Matrix::zeros(size, size) }
    }

    pub(super) fn add(&mut self, origin: Origin, matrix: Matrix, freedom: f64) {
        self.total.add_scaled(1.0, &matrix);
        self.parts.push(Part { origin, freedom, matrix });
    }

    /// Adds RᵀR.
    pub(super) fn add_root(&mut self, origin: Origin, root: Matrix, freedom: f64) {
        let gram = root.gram();
        self.total.add_scaled(1.0, &gram);
        self.parts.push(Part {
            origin,
            freedom,
            matrix: if root.rows() < root.columns() { root } else { gram },
        });
    }

    /// The degrees of freedom of all but the priors, in the mean over the directions. `inverse` is that of
    /// the total.
    pub fn freedom_of_measurements(&self, inverse: &Matrix) -> f64 {
        let share = |part: &Part| match part.is_root() {
            true => dot(part.matrix.product(inverse).values(), part.matrix.values()),
            false => dot(inverse.values(), part.matrix.values()),
        };
        let parts = self.parts.iter().filter(|part| part.origin != Origin::Priors);
        satterthwaite(&parts.map(|part| (share(part), part.freedom)).collect::<Vec<_>>())
    }

    pub fn spread(&self, influence: Vec<f64>) -> Spread {
        let (size, direction) = size_and_direction(&influence);
        let variances: Vec<_> =
            self.parts.iter().map(|part| (part.variance(&direction), part.freedom)).collect();
        let total: f64 = variances.iter().map(|part| part.0).sum();
        let share = |origin: Origin| {
            let own =
                self.parts.iter().zip(&variances).filter(|(part, own)| part.origin == origin && own.0 > 0.0);
            own.fold(0.0, |sum, (_, own)| sum + own.0 / total)
        };
        Spread {
            standard_error: size * total.sqrt(),
            freedom: satterthwaite(&variances),
            from_replicates: share(Origin::Replicates),
            from_model: share(Origin::Model),
            influence,
        }
    }

    /// The likeliest change of Uᵀε that moves a quantity by one standard error.
    pub fn cause(&self, spread: &Spread) -> Vec<f64> {
        self.total.times(&scaled(spread.standard_error.recip(), &spread.influence))
    }
}

/// The square of an influence may be too large or too small to be a number, but not that of its direction.
pub fn size_and_direction(influence: &[f64]) -> (f64, Vec<f64>) {
    let size = influence.iter().fold(f64::MIN_POSITIVE, |size, entry| entry.abs().max(size));
    (size, influence.iter().map(|entry| entry / size).collect())
}

/// Welch and Satterthwaite's degrees of freedom for a sum of variances, from each with its own.
fn satterthwaite(variances: &[(f64, f64)]) -> f64 {
    let total: f64 = variances.iter().map(|part| part.0).sum();
    let felt = variances.iter().filter(|part| part.0 > 0.0);
    felt.fold(0.0, |sum, (variance, freedom)| sum + (variance / total).powi(2) / freedom).recip()
}
