//! The one account of the noise and the priors, which the search and every analysis ask.
//!
//! A search minimises a [`Likelihood`], or a metric. After it, either is put as least squares ([`Squares`]),
//! and an [`Account`] of those [`Rows`] gives the one [`Covariance`] behind intervals, bands, profiles and
//! the posterior. [`Scatter`] is the noise of a new measurement, and [`Misfit`] what models are compared by.
//! Where the rows of a likelihood are independent, profiles and the posterior take it whole: [`Textbook`].

mod account;
mod confidence;
mod covariance;
mod distribution;
mod group;
mod linear;
mod misfit;
mod redundancy;
mod rows;
mod scatter;
mod spectrum;
mod squares;
mod strands;
mod sum;
mod textbook;
mod waves;

pub use account::Account;
pub use confidence::{ConfidenceLevel, chi_square_share};
pub use covariance::{Covariance, Spread, size_and_direction};
pub use distribution::{Distribution, censored_count_residual, count_residual};
pub use group::Group;
pub use linear::{LinearParameter, LinearRow, LinearRows};
pub use misfit::{Misfit, deviance_per_row, fitted_levels};
pub use rows::{CurveRows, Part, PriorRows, Rows, Series};
pub use scatter::{Errors, Follows, Scatter, Sizes, Tails, range_of_counts};
pub use spectrum::{LEAST_ROWS, Spectrometer, Spectrum, log_sum, rows_per_independent};
pub use squares::{SquaredCurve, Squares};
pub use strands::{Strands, autocorrelation};
pub use sum::{Assessment, Level, Likelihood, Measured, Residuals};
pub use textbook::Textbook;
