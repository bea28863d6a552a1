//! What different models of one curve are compared by.

use serde::{Deserialize, Serialize};

/// Each is a sum over all the rows that are compared, detection limits included.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Misfit {
    /// Normal noise of an unknown level.
    Squares {
        loss: f64,
        rows: usize,
    },
    /// A robust metric's loss. Over its `dispersion`, a difference of losses is one of χ²: Ronchetti (1985),
    /// Robust model selection in regression, Statistics & Probability Letters 3, 21–23.
    Huber {
        loss: f64,
        rows: usize,
        dispersion: f64,
    },
    Absolute {
        loss: f64,
        rows: usize,
        dispersion: f64,
    },
    /// χ², for noise that is known.
    Known {
        loss: f64,
        rows: usize,
    },
    /// Twice the negative log-likelihood. `levels` is its share of those that were fitted outside the search.
    Likelihood {
        loss: f64,
        rows: usize,
        levels: f64,
        is_known: bool,
    },
}

impl Misfit {
    pub fn loss(self) -> f64 {
        self.loss_and_rows().0
    }

    pub fn rows(self) -> usize {
        self.loss_and_rows().1
    }

    fn loss_and_rows(self) -> (f64, usize) {
        match self {
            Self::Squares { loss, rows }
            | Self::Huber { loss, rows, .. }
            | Self::Absolute { loss, rows, .. }
            | Self::Known { loss, rows }
            | Self::Likelihood { loss, rows, .. } => (loss, rows),
        }
    }

    /// The loss that its rows would have as least squares. `None` if its level needs no estimate from that.
    pub fn expected_loss(self) -> Option<f64> {
        match self {
            Self::Squares { loss, .. } => Some(loss),
            Self::Huber { rows, dispersion, .. } | Self::Absolute { rows, dispersion, .. } => {
                Some(rows as f64 * dispersion)
            }
            Self::Known { .. } | Self::Likelihood { .. } => None,
        }
    }

    /// True if nothing of the noise was estimated, so that a small sample needs no correction.
    pub fn is_known(self) -> bool {
        matches!(self, Self::Known { .. } | Self::Likelihood { is_known: true, .. })
    }

    pub fn is_like(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }
}

/// −2 ln of the likelihood of curves that share a level, for one row. `best` is the model that fits them best.
pub fn deviance_per_row(own: &[Misfit], best: &[Misfit]) -> f64 {
    let loss = |curves: &[Misfit]| curves.iter().map(|curve| curve.loss()).sum::<f64>();
    let rows = own.iter().map(|curve| curve.rows()).sum::<usize>() as f64;
    match best.iter().map(|curve| curve.expected_loss()).sum::<Option<f64>>() {
        Some(expected) => ((expected + (loss(own) - loss(best))) / rows).max(f64::MIN_POSITIVE).ln(),
        None => loss(own) / rows,
    }
}

/// The levels of noise that were estimated for such curves.
pub fn fitted_levels(curves: &[Misfit]) -> f64 {
    let own = |curve: &Misfit| match *curve {
        Misfit::Likelihood { levels, .. } => levels,
        Misfit::Known { .. } => 0.0,
        _ => 1.0 / curves.len() as f64,
    };
    curves.iter().map(own).sum()
}
