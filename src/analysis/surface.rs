//! The likelihood over the continuous parameters, around the fit: what `profile` and `sample` explore.
//!
//! It is the project's own, if every objective has a `noise` and the rows are independent. Otherwise it is the
//! one of least squares that goes with the intervals. χ² is −2 ln of either, with the priors.

use super::fitted::{Fitted, Runner, Watch};
use super::listed;
use super::uncertainty::{Coordinate, Likelihood, Observation, Study, coordinates, least_runs};
use crate::error::{Error, Result};
use crate::likelihood::Textbook;
use crate::numeric::{Matrix, difference, dot, norm};
use crate::record::Confidence;
use crate::search::{Norm, Term};
use crate::space::{Kind, Scale};

pub struct LikelihoodSurface<'a> {
    pub fitted: Fitted<'a>,
    pub likelihood: Likelihood,
    /// A place on the surface is an offset along each.
    pub coordinates: Vec<Coordinate>,
    pub spread: Spread,
    /// χ², as a function of [`Self::rows`].
    pub term: Term,
    pub at_fit: f64,
    textbook: Option<Textbook>,
}

/// How the offsets vary about an optimum under the linear model.
pub struct Spread {
    /// Times its transpose, it is their covariance.
    pub root: Matrix,
    /// The inverse of that root.
    pub whitening: Matrix,
}

impl Spread {
    /// `information` is the inverse covariance, column after column.
    pub fn new(coordinates: &[Coordinate], information: &[f64]) -> Option<Self> {
        let size = Some(coordinates.len()).filter(|size| size * size == information.len())?;
        let mut information = Matrix::new(size, size, information.to_vec());
        for (axis, at) in coordinates.iter().enumerate() {
            // The bounds tell as much as a normal prior of their variance, which matters where nothing else does.
            information[(axis, axis)] += 12.0 / at.range().powi(2);
        }
        let [sizes, steepness] = [-0.5, 0.5]
            .map(|power| information.diagonal().iter().map(|entry| entry.powf(power)).collect::<Vec<_>>());
        information.scale_rows(&sizes);
        information.scale_columns(&sizes);
        let (mut root, mut whitening) = (information.power(-0.5)?, information.power(0.5)?);
        root.scale_rows(&sizes);
        whitening.scale_columns(&steepness);
        Some(Self { root, whitening })
    }

    pub fn standard_error(&self, axis: usize) -> f64 {
        norm(&self.root.row(axis))
    }
}

impl<'a> LikelihoodSurface<'a> {
    /// Makes the fit linear in at most `runs` runs, and lets `note` look at that study.
    pub fn measure(
        fitted: Fitted<'a>,
        runner: &mut Runner,
        runs: usize,
        note: impl FnOnce(&Study),
    ) -> Result<Self> {
        let needed = least_runs(&fitted.problem);
        if runs < needed {
            let error =
                Error::input(format!("the start alone takes {} runs of the model", runner.runs + needed));
            return Err(error.cure("allow many more"));
        }
        let (likelihood, is_independent) = fitted.study(runner, runs, &Watch::NOTHING, |study| {
            note(study);
            (Likelihood::new(study), has_independent_rows(&fitted.uncertainty(study).confidence))
        })?;
        Self::new(fitted, likelihood.ok_or_else(without_noise)?, is_independent)
    }

    pub fn new(fitted: Fitted<'a>, likelihood: Likelihood, is_independent: bool) -> Result<Self> {
        let (coordinates, criteria) = (coordinates(&fitted.problem, &fitted.at.values), fitted.criteria);
        let spread = Spread::new(&coordinates, &likelihood.information).ok_or_else(without_noise)?;
        let is_whole = is_independent && criteria.objectives.iter().all(|each| each.spec.noise.is_some());
        let textbook = criteria
            .likelihood
            .as_ref()
            .filter(|_| is_whole)
            .map(|own| Textbook::new(own, &criteria.interface.space));
        let term = match &textbook {
            Some(textbook) => textbook.term(),
            None => Term::new(Norm::SumOfSquares, 1.0, likelihood.residuals(&fitted.at).len()),
        };
        let surface = Self { fitted, likelihood, coordinates, spread, term, at_fit: 0.0, textbook };
        Ok(Self { at_fit: surface.chi_square(&surface.rows(&surface.fitted.at)), ..surface })
    }

    pub fn is_textbook(&self) -> bool {
        self.textbook.is_some()
    }

    /// Those of the measurements and of the priors.
    pub fn rows(&self, at: &Observation) -> Vec<f64> {
        match &self.textbook {
            Some(textbook) => textbook.rows(self.fitted.criteria.residuals_in(&at.of_likelihood), &at.values),
            None => self.likelihood.residuals(at),
        }
    }

    pub fn chi_square(&self, rows: &[f64]) -> f64 {
        self.term.weight * self.term.of(rows)
    }

    /// Of χ², above the fit.
    pub fn rise(&self, at: &Observation) -> f64 {
        self.chi_square(&self.rows(at)) - self.at_fit
    }

    /// −2 ln of the posterior over the priors, less that at the fit. An unknown level of the noise is integrated out.
    pub fn deviance(&self, at: &Observation) -> f64 {
        let of_priors = |at: &Observation| dot(&at.deviations, &at.deviations);
        match self.textbook {
            Some(_) => self.rise(at) - of_priors(at) + of_priors(&self.fitted.at),
            None => self.likelihood.deviance(at),
        }
    }

    /// The rise at which the interval of a linear model ends, with these degrees of freedom or the usual ones.
    /// For many rows it is the quantile of χ².
    pub fn threshold(&self, freedom: Option<f64>) -> f64 {
        let freedom = freedom.unwrap_or(self.likelihood.freedom);
        let square = self.fitted.criteria.noise.confidence.student(freedom).powi(2);
        match self.textbook {
            // The level grows with the misfit, so the rise is only the logarithm of that in the squares.
            Some(_) if freedom.is_normal() => {
                (freedom + self.likelihood.parameters) * (square / freedom).ln_1p()
            }
            _ => square,
        }
    }

    pub fn offsets(&self, values: &[f64]) -> Vec<f64> {
        self.coordinates.iter().map(|at| at.offset_to(values[at.index])).collect()
    }

    /// True if one of these values lies outside its linear interval.
    pub fn leaves_out(&self, values: &[f64]) -> bool {
        let t = self.fitted.criteria.noise.confidence.student(self.likelihood.freedom);
        self.offsets(values)
            .iter()
            .enumerate()
            .any(|(axis, offset)| offset.abs() > t * self.spread.standard_error(axis))
    }

    /// The axes without a size of their own whose value is 0 within its error, each with that error while the other
    /// values stay. A value on a plateau has as large an error, but there the model is not straight over it.
    pub fn sizes_at_zero(&self, runner: &mut Runner) -> Result<Vec<(usize, f64)>> {
        /// A change of one error moves the residuals by 1, if the model is straight.
        const STRAIGHT: std::ops::Range<f64> = 0.5..2.0;
        let (fitted, mut sizes) = (&self.fitted, Vec::new());
        let centre = self.likelihood.residuals(&fitted.at);
        for (place, at) in self.coordinates.iter().enumerate() {
            let error = norm(self.spread.whitening.column(place)).recip();
            if !matches!(at.scale, Scale::Asinh(_)) || at.value.abs() >= error {
                continue;
            }
            let ends = [-error, error].map(|offset| at.value_at(offset));
            let allowed = ends.into_iter().filter(|end| (at.min..=at.max).contains(end));
            let moved = |end: f64| {
                let mut values = fitted.at.values.clone();
                values[at.index] = end;
                values
            };
            let observations = fitted.observe(runner, &Vec::from_iter(allowed.map(moved)))?;
            let way = |there: &Observation| norm(&difference(&self.likelihood.residuals(there), &centre));
            let mut ways = observations.iter().flatten().map(way).peekable();
            if ways.peek().is_some() && ways.all(|way| STRAIGHT.contains(&way)) {
                let axis = fitted.problem.space.searched().iter().position(|&index| index == at.index);
                sizes.extend(axis.map(|axis| (axis, error)));
            }
        }
        Ok(sizes)
    }

    /// True if the discrete ones of these values are the fit's.
    pub fn has_same_levels(&self, values: &[f64]) -> bool {
        let space = &self.fitted.problem.space;
        let mut searched = space.axes().iter().zip(space.searched());
        searched
            .all(|(axis, &index)| axis.levels().is_none() || values[index] == self.fitted.at.values[index])
    }

    /// The values at a place, inside the bounds or not. Derived ones are those of the fit.
    pub fn values(&self, offsets: &[f64]) -> Vec<f64> {
        let mut values = self.fitted.at.values.clone();
        for (coordinate, &offset) in self.coordinates.iter().zip(offsets) {
            values[coordinate.index] = coordinate.value_at(offset);
        }
        values
    }

    /// Fills in the derived values, and gives the excess of each limit: NaN where it needs the model.
    pub fn screen(&self, runner: &mut Runner, values: &mut [f64]) -> Vec<f64> {
        self.fitted.meet_equalities(values);
        let mut excesses = runner.pool.screen(values).unwrap_or_else(|outcome| outcome.excesses().to_vec());
        excesses.resize(self.fitted.problem.limits.len(), f64::NAN);
        self.fitted.elimination.replace_limits(values, &mut excesses);
        excesses
    }

    /// What is left out of the exploration, or casts doubt on it.
    pub fn warnings(&self) -> Vec<String> {
        let is_discrete = |kind: &Kind| matches!(kind, Kind::Searched(axis) if axis.levels().is_some());
        let discrete = self.fitted.problem.space.parameters().iter().filter(|each| is_discrete(&each.kind));
        let discrete = listed(discrete.map(|each| format!("`{}`", each.name)));
        let has_soft = self.fitted.problem.limits.iter().any(|limit| limit.penalty.is_some());
        let soft = has_soft.then(|| {
            "Soft constraints are kept like hard ones, since a penalty is no probability.".to_owned()
        });
        let short = self.likelihood.is_short_of_optimum.then(|| {
            "Do not use these figures: the search has not reached the optimum, so its misfit was taken for noise. \
             `swarmfit resume` with a larger budget goes on."
                .to_owned()
        });
        discrete
            .map(|names| format!("The discrete value of {names} is taken as known."))
            .into_iter()
            .chain(soft)
            .chain(short)
            .chain(self.likelihood.warnings.clone())
            .collect()
    }
}

/// True if the intervals have allowed for no correlation, no derivative and no scatter between replicates.
pub fn has_independent_rows(Confidence { noise, uncertainty, .. }: &Confidence) -> bool {
    noise.iter().all(|curve| curve.effective_rows >= curve.rows as f64 && curve.derivative_of.is_none())
        && uncertainty.values().all(|each| each.share_from_replicates.is_none_or(|share| share == 0.0))
}

pub fn breaks(excesses: &[f64]) -> bool {
    excesses.iter().any(|&excess| excess > 0.0)
}

fn without_noise() -> Error {
    Error::input("the fit has no likelihood: its residuals are all zero, or no parameter moves them")
}
