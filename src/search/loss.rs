//! The cost of a norm, where that is not simply proportional to it.

use serde::{Deserialize, Serialize};

/// A rising function whose slope is one over a *variance*, which is piecewise linear in the norm. This
/// is Wedderburn's quasi-likelihood (Biometrika 61, 1974). A constant variance gives a straight line, as
/// known noise does, and one that grows with the norm gives its logarithm, as fitted noise does.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    /// The first is at a norm of 0, and the last goes on for ever.
    pieces: Vec<Piece>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Piece {
    norm: f64,
    cost: f64,
    variance: f64,
    /// Of the variance, for a unit of the norm.
    growth: f64,
}

impl Piece {
    fn cost_at(self, norm: f64) -> f64 {
        let straight = (norm - self.norm) / self.variance;
        self.cost + if self.growth == 0.0 { straight } else { (self.growth * straight).ln_1p() / self.growth }
    }
}

impl Loss {
    /// `knots` are pairs of a norm and its variance, rising from a norm of 0. Beyond the last, the
    /// variance has the `last_growth`.
    pub fn new(least_cost: f64, knots: &[(f64, f64)], last_growth: f64) -> Self {
        let mut pieces: Vec<Piece> = Vec::with_capacity(knots.len());
        for (index, &(norm, variance)) in knots.iter().enumerate() {
            let growth =
                knots.get(index + 1).map_or(last_growth, |next| (next.1 - variance) / (next.0 - norm));
            let cost = pieces.last().map_or(least_cost, |before| before.cost_at(norm));
            pieces.push(Piece { norm, cost, variance, growth });
        }
        Self { pieces }
    }

    /// The same costs, plus `offset`, for a norm that is `factor` times as large.
    pub fn rescaled(&self, factor: f64, offset: f64) -> Self {
        let rescale = |piece: &Piece| Piece {
            norm: factor * piece.norm,
            cost: piece.cost + offset,
            variance: factor * piece.variance,
            growth: piece.growth,
        };
        Self { pieces: self.pieces.iter().map(rescale).collect() }
    }

    pub fn of(&self, norm: f64) -> f64 {
        self.piece(norm).cost_at(norm)
    }

    pub fn slope(&self, norm: f64) -> f64 {
        let piece = self.piece(norm);
        (piece.variance + piece.growth * (norm - piece.norm)).recip()
    }

    fn piece(&self, norm: f64) -> Piece {
        self.pieces[self.pieces.partition_point(|piece| piece.norm <= norm).max(1) - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variance_that_follows_the_norm_gives_its_logarithm() {
        let loss = Loss::new(1.0, &[(0.0, 2.0), (2.0, 2.0), (8.0, 8.0)], 0.0);
        let expected = [(1.0, 1.5, 0.5), (4.0, 2.0 + 2f64.ln(), 0.25), (16.0, 3.0 + 4f64.ln(), 0.125)];
        for (norm, cost, slope) in expected {
            assert!((loss.of(norm) - cost).abs() < 1e-14 && loss.slope(norm) == slope, "{norm}");
            assert!((loss.rescaled(3.0, 1.0).of(3.0 * norm) - cost - 1.0).abs() < 1e-14);
        }
    }
}
