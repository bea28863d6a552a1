//! The likelihood that goes with the intervals, for profiles and for the posterior.
//!
//! Its rows are the measurements and the priors. Let the columns of U span their Jacobian, let M be the
//! covariance of Uᵀε, and τ its mean eigenvalue. The noise is taken to have the covariance
//! U M Uᵀ + τ (1 − U Uᵀ). Its likelihood peaks at the fit, has the intervals' covariance for a linear model,
//! does not depend on how the parameters are written, and is exact for independent noise of one level. It
//! does in the space of the residuals what Chandler and Bate (2007) do in that of the parameters: Inference
//! for clustered data using the independence loglikelihood, Biometrika 94, 167–183.

use super::study::Study;
use super::{Observation, coordinates, warnings};
use crate::likelihood::Account;
use crate::numeric::{Matrix, add_scaled, difference, dot, scaled};
use serde::{Deserialize, Serialize};

/// A sampling stores it. One that release 0.2.0 stored has no rows for the priors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Likelihood {
    /// The terms that count, each with its weight over √τ.
    terms: Vec<(usize, f64)>,
    #[serde(default)]
    priors: Option<Priors>,
    /// U and (M / τ)^−½ − 1, column after column.
    rank: usize,
    basis: Vec<f64>,
    correction: Vec<f64>,
    /// The sum of squares at the fit.
    squares_at_fit: f64,
    /// Of the level of the noise. Infinite if that is known.
    pub freedom: f64,
    /// How many parameters the measurements determine.
    pub parameters: f64,
    /// The inverse covariance of the continuous parameters, priors included, column after column.
    pub information: Vec<f64>,
    /// The noise was then measured on residuals that a better fit would not leave.
    pub is_short_of_optimum: bool,
    /// What else casts doubt on it.
    #[serde(default)]
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Priors {
    /// Their weight over √τ.
    factor: f64,
    /// Times a change of Uᵀr from the fit's, its squares are the part of the rise that the priors' noise
    /// accounts for.
    share: Matrix,
    projection_at_fit: Vec<f64>,
    squares_at_fit: f64,
}

impl Likelihood {
    /// `None` if the residuals show no noise, or no parameter moves them.
    pub fn new(study: &Study) -> Option<Self> {
        let weights = Some(&study.weights).filter(|weights| !weights.is_empty())?;
        let (rows, places) = study.rows(&study.without_bounds().solve(weights)?);
        let (rank, at, terms) = (rows.rank(), study.fit.at, &study.layout.terms);
        let covariance = Account::new(&rows, study.fit.may_be_correlated).covariance;
        let level = Some(covariance.total.trace() / rank as f64).filter(|level| level.is_normal())?;
        let whitening = covariance.total.power(-0.5)?;
        let mut correction = whitening.clone();
        correction.scale(level.sqrt());
        correction.add_scaled(-1.0, &Matrix::identity(rank));

        let measured: Vec<usize> = terms.iter().flat_map(|term| term.measured.clone()).collect();
        let mut basis = Matrix::zeros(measured.len() + at.deviations.len(), rank);
        for column in 0..rank {
            let (of_measured, of_priors) = basis.column_mut(column).split_at_mut(measured.len());
            for (places, series) in places.iter().zip(&rows.series) {
                for (place, &entry) in places.iter().zip(series.basis.column(column)) {
                    of_measured[measured.binary_search(place).ok()?] = entry;
                }
            }
            of_priors.copy_from_slice(rows.priors.basis.column(column));
        }
        let mut share = rows.priors.basis.product(&whitening);
        share.scale(rows.priors.pull);
        let factors: Vec<f64> = weights.iter().map(|weight| (weight / level).sqrt()).collect();
        let mut likelihood = Self {
            terms: terms
                .iter()
                .zip(&factors)
                .map(|(term, factor)| (term.index, factor / term.length))
                .collect(),
            parameters: rank as f64 - dot(share.values(), share.values()),
            priors: Some(Priors {
                factor: rows.priors.pull / level.sqrt(),
                share,
                projection_at_fit: Vec::new(),
                squares_at_fit: dot(&at.deviations, &at.deviations),
            }),
            rank,
            basis: basis.values().to_vec(),
            correction: correction.values().to_vec(),
            squares_at_fit: 0.0,
            freedom: covariance.freedom_of_measurements(&whitening.gram()),
            information: Vec::new(),
            is_short_of_optimum: study.is_short_of_optimum(),
            warnings: warnings::on_the_likelihood(study),
        };
        let residuals = likelihood.whitened_residuals(at);
        likelihood.squares_at_fit = dot(&residuals, &residuals);
        likelihood.priors.as_mut()?.projection_at_fit = basis.transposed_times(&residuals);
        likelihood.information = likelihood.jacobian(study, &factors).gram().values().to_vec();
        Some(likelihood)
    }

    /// Of [`Self::residuals`], by every continuous parameter.
    fn jacobian(&self, study: &Study, factors: &[f64]) -> Matrix {
        let rows = self.basis.len() / self.rank;
        let column = |index: usize| {
            let (_, slope) = study.columns.iter().find(|(own, _)| own.index == index)?;
            let terms = study.layout.terms.iter().zip(factors);
            let measured =
                terms.flat_map(|(term, &factor)| scaled(factor, &slope.values[term.measured.clone()]));
            Some(self.whitened(measured, &slope.values[study.layout.deviations.clone()]))
        };
        let coordinates = coordinates(study.fit.problem, &study.fit.at.values);
        Matrix::from_columns(rows, coordinates.iter().map(|at| column(at.index).unwrap_or(vec![0.0; rows])))
    }

    fn columns(&self) -> impl Iterator<Item = &[f64]> {
        self.basis.chunks(self.basis.len() / self.rank)
    }

    fn projected(&self, residuals: &[f64]) -> Vec<f64> {
        self.columns().map(|column| dot(column, residuals)).collect()
    }

    fn whitened(&self, measured: impl Iterator<Item = f64>, deviations: &[f64]) -> Vec<f64> {
        let of_priors = self.priors.iter().flat_map(|priors| scaled(priors.factor, deviations));
        let mut residuals: Vec<f64> = measured.chain(of_priors).collect();
        let projection = self.projected(&residuals);
        for (column, correction) in self.columns().zip(self.correction.chunks(self.rank)) {
            add_scaled(&mut residuals, dot(correction, &projection), column);
        }
        residuals
    }

    /// Those of the measurements and of the priors. They would be independent, with variance 1, if the noise
    /// were just as estimated.
    pub fn residuals(&self, observation: &Observation) -> Vec<f64> {
        let mut residuals = self.whitened_residuals(observation);
        residuals.extend(observation.deviations.iter().filter(|_| self.priors.is_none()));
        residuals
    }

    fn whitened_residuals(&self, observation: &Observation) -> Vec<f64> {
        let weighted = |&(term, factor): &(usize, f64)| scaled(factor, &observation.residuals[term]);
        self.whitened(self.terms.iter().flat_map(weighted), &observation.deviations)
    }

    /// −2 ln of the posterior over the priors, less that at the fit: the priors' own density is still to be
    /// added. An unknown level of the noise is integrated out, under Jeffreys's prior, which gives a linear
    /// model Student's t.
    pub fn deviance(&self, observation: &Observation) -> f64 {
        let residuals = self.whitened_residuals(observation);
        let (mut rise, mut rest) = (dot(&residuals, &residuals) - self.squares_at_fit, 0.0);
        if let Some(priors) = self.priors.as_ref().filter(|_| !observation.deviations.is_empty()) {
            let known =
                priors.share.times(&difference(&self.projected(&residuals), &priors.projection_at_fit));
            rise -= dot(&known, &known);
            rest = dot(&known, &known) - dot(&observation.deviations, &observation.deviations)
                + priors.squares_at_fit;
        }
        let (share, rows) = (rise / self.freedom, self.freedom + self.parameters);
        rest + match share {
            _ if self.freedom.is_infinite() => rise,
            // With correlated noise, a better fit can lower the squares by more than the freedom.
            ..-0.5 => rows * (2.0 * share + 1.0 - 2f64.ln()),
            _ => rows * share.ln_1p(),
        }
    }
}
