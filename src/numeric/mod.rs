//! Numerical methods that know nothing of their callers. No result depends on threads or on where
//! the numbers lie in memory, so a resumed run repeats an unbroken one.

mod arrange;
mod bounded;
mod cholesky;
pub mod differences;
mod matrix;
pub mod ode;
mod qr;
mod quantile;
pub mod sensitivities;
mod spectral;
pub mod step;
#[cfg(test)]
mod tests;
mod vector;

pub use arrange::Arrange;
pub use bounded::bounded_least_squares;
pub use cholesky::Cholesky;
pub use matrix::Matrix;
pub use qr::Qr;
pub use quantile::{nearest_quantile, quantile};
pub use spectral::Svd;
pub use vector::{add_scaled, difference, distance, dot, norm, scaled, vectorised};
