//! How the residuals of one objective become a number: all that a search knows of a metric.

use crate::numeric::dot;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Norm {
    SumOfSquares,
    MeanSquare,
    RootMeanSquare,
    MeanAbsolute,
    Largest,
    /// A number that the model returns. Its one "residual" is that number, negated if it is
    /// maximised.
    Plain,
    /// The sum of the logarithms of standard deviations, which are its residuals. Its curvature is
    /// taken to be their Gauss–Newton matrix, which makes a step one of Fisher's scoring.
    Logarithms,
}

/// The local model that a descent makes of a norm.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LocalModel {
    /// A rising function of the sum of squares: Gauss–Newton.
    Squares,
    /// A sum of absolute values, with a corner where a residual is zero.
    Absolutes,
    /// The largest absolute value, with a corner where two residuals are equal.
    Minimax,
    /// Nothing is known but the gradient: quasi-Newton.
    Gradient,
    /// A plain sum, with the curvature of the sum of squares.
    Scoring,
}

impl Norm {
    pub fn of(self, residuals: &[f64]) -> f64 {
        let count = residuals.len().max(1) as f64;
        let sizes = residuals.iter().map(|residual| residual.abs());
        match self {
            Self::SumOfSquares => dot(residuals, residuals),
            Self::MeanSquare => dot(residuals, residuals) / count,
            Self::RootMeanSquare => (dot(residuals, residuals) / count).sqrt(),
            Self::MeanAbsolute => sizes.sum::<f64>() / count,
            Self::Largest => sizes.fold(0.0, f64::max),
            Self::Plain | Self::Logarithms => residuals.iter().sum(),
        }
    }

    /// Its derivative by the sum of the squares of `count` residuals, if it depends on that alone.
    pub fn slope_by_squares(self, squares: f64, count: usize) -> Option<f64> {
        let count = count as f64;
        match self {
            Self::SumOfSquares => Some(1.0),
            Self::MeanSquare => Some(1.0 / count),
            Self::RootMeanSquare => Some(0.5 / (count * squares.max(1e-300)).sqrt()),
            Self::MeanAbsolute | Self::Largest | Self::Plain | Self::Logarithms => None,
        }
    }

    pub fn local_model(self) -> LocalModel {
        match self {
            Self::SumOfSquares | Self::MeanSquare | Self::RootMeanSquare => LocalModel::Squares,
            Self::MeanAbsolute => LocalModel::Absolutes,
            Self::Largest => LocalModel::Minimax,
            Self::Plain => LocalModel::Gradient,
            Self::Logarithms => LocalModel::Scoring,
        }
    }

    pub fn is_least_squares(self) -> bool {
        self.local_model() == LocalModel::Squares
    }

    pub fn has_residuals(self) -> bool {
        self.local_model() != LocalModel::Gradient
    }
}
