//! From the Jacobian to a finding for each parameter: a number, or the reason for none.

use super::differences::{ARITHMETIC, Coordinate, Slope};
use super::linear::{Block, Decomposition, Linear};
use super::propagation::Propagation;
use super::{Band, ChosenFit, MOST_PARAMETERS, Stacking, Uncertainty, derived, warnings};
use crate::likelihood::Spread;
use crate::numeric::{Matrix, dot, norm};
use crate::record::{Confidence, Correlation, Estimate, NoEstimate};
use crate::space::{Kind, Parameter};
use indexmap::IndexMap;

/// This share of its own size from a bound, a parameter is on it.
pub(super) const ON_BOUND: f64 = 1e-12;
/// This near, it is on the bound if the fit would improve beyond it.
const NEAR_BOUND: f64 = 1e-3;
/// An interval this many times wider than the bounds and the value says nothing.
const ABSURD_WIDTH: f64 = 100.0;
/// A column of the Jacobian with a larger relative error is noise, and so is a singular value within this
/// many times what those errors could cause. The second of each is for errors that were measured on many draws.
pub(super) const USELESS_ERROR: (f64, f64) = (0.1, 0.25);
pub(super) const SAFETY: (f64, f64) = (3.0, 2.0);
/// Singular values below this are rounding. The second is for a model that is straight along every parameter: its
/// differences have no other error, and a polynomial in calendar years needs their digits.
pub(super) const ROUNDING: (f64, f64) = (1e-7, 1e-9);
/// A direction with a singular value up to this is all but redundant, whatever the model's noise may hide.
const REDUNDANT: f64 = 0.01;

/// What is known about one parameter.
pub enum Finding {
    /// It is fixed, or derived from what is.
    Nothing,
    Missing(NoEstimate),
    Known {
        spread: Spread,
        coordinate: Option<Coordinate>,
    },
}

/// The analysis as it goes.
pub struct Study<'a> {
    pub fit: &'a ChosenFit<'a>,
    pub(super) layout: Stacking,
    /// At the point.
    pub(super) outputs: Vec<f64>,
    /// The columns of the Jacobian.
    pub(super) columns: Vec<(Coordinate, Slope)>,
    /// True if the model's own noise is not small beside that of the data.
    pub(super) is_rough: bool,
    /// Draws of what that noise does to the outputs.
    pub(super) model_errors: Vec<Vec<f64>>,
    /// Of each term's squares. Empty if there is no solution.
    pub(super) weights: Vec<f64>,
    pub(super) propagation: Option<Propagation<'a>>,
    /// One for each parameter.
    pub(super) findings: Vec<Finding>,
    /// The most standard errors by which a Gauss–Newton step would move a parameter.
    pub distance_to_optimum: f64,
    /// True if the residuals are so small that they are only rounding.
    pub is_exact: bool,
    /// True if a `min` or a `max` on an output keeps the fit from its optimum.
    pub(super) is_held_by_output: bool,
    /// For each watched curve, unless the data leave it open.
    pub bands: Vec<Option<Band>>,
    /// True if one of them is linear, though its curve is far from that.
    pub(super) has_crude_bands: bool,
    /// How the model's own derivatives compare with the differences, if those had to be taken.
    pub(super) derivatives: Vec<super::Agreement>,
}

impl<'a> Study<'a> {
    pub(super) fn new(
        fit: &'a ChosenFit,
        layout: Stacking,
        slopes: impl Iterator<Item = (Coordinate, Option<Slope>)>,
        outputs: Vec<f64>,
        model_errors: Option<Vec<Vec<f64>>>,
    ) -> Self {
        let at_first = |parameter: &Parameter| match &parameter.kind {
            Kind::Searched(axis) if axis.levels().is_some() => Finding::Missing(NoEstimate::Discrete),
            Kind::Searched(_) => Finding::Missing(NoEstimate::ModelFails),
            _ => Finding::Nothing,
        };
        let findings = fit.problem.space.parameters().iter().map(at_first).collect();
        let columns = slopes.filter_map(|(coordinate, slope)| Some((coordinate, slope?))).collect();
        let mut study = Self {
            fit,
            layout,
            outputs,
            columns,
            weights: Vec::new(),
            propagation: None,
            findings,
            distance_to_optimum: 0.0,
            is_exact: true,
            is_rough: model_errors.is_some(),
            model_errors: model_errors.unwrap_or_default(),
            bands: Vec::new(),
            has_crude_bands: false,
            is_held_by_output: false,
            derivatives: Vec::new(),
        };
        for (coordinate, slope) in &study.columns {
            let reason = match slope.error {
                error if error < study.useless_error() => NoEstimate::Undetermined,
                error if study.is_rough && error.is_finite() => NoEstimate::ModelNoise,
                _ => NoEstimate::NoEffect,
            };
            study.findings[coordinate.index] = Finding::Missing(reason);
        }
        let mut linear = study.without_bounds();
        if let Some(propagation) =
            study.hold_at_bounds(&mut linear).and_then(|solution| Propagation::new(&study, solution))
        {
            study.judge(&linear, &propagation);
            study.propagation = Some(propagation);
        }
        study
    }

    fn useless_error(&self) -> f64 {
        if self.model_errors.is_empty() { USELESS_ERROR.0 } else { USELESS_ERROR.1 }
    }

    /// The linear problem in which every parameter with an effect is free.
    pub(super) fn without_bounds(&self) -> Linear {
        let slopes: Vec<&[f64]> = self.columns.iter().map(|(_, slope)| slope.values.as_slice()).collect();
        let block = |(index, term): (usize, &super::layout::StackedTerm)| {
            let curves =
                self.fit.curves.iter().chain(self.fit.others).filter(|curve| curve.term == term.index);
            let rows = curves.flat_map(|curve| &curve.rows).map(|row| term.measured.start + row);
            let rows: Vec<usize> = rows.chain(term.priors.clone()).collect();
            (!rows.is_empty()).then(|| Block::new(index, &rows, &slopes, &self.outputs))
        };
        let blocks = self.layout.terms.iter().enumerate().filter_map(block).collect();
        let errors: Vec<f64> = self.columns.iter().map(|(_, slope)| slope.error).collect();
        let free = (0..errors.len()).filter(|&column| errors[column] < self.useless_error()).collect();
        Linear {
            blocks,
            errors,
            free,
            safety: if self.model_errors.is_empty() { SAFETY.0 } else { SAFETY.1 },
            rounding: if self.columns.iter().all(|(_, slope)| slope.is_straight) {
                ROUNDING.1
            } else {
                ROUNDING.0
            },
        }
    }

    /// Takes out the parameters that only a bound keeps in place, finds the terms' weights, and solves.
    fn hold_at_bounds(&mut self, linear: &mut Linear) -> Option<Decomposition> {
        loop {
            self.weights = match self.fit.problem.objectives() {
                1 => self.layout.combined_weights(&self.fit.problem.terms),
                terms => linear.stationary_weights(terms)?,
            };
            let solution = linear.solve(&self.weights)?;
            let step = solution.step();
            let (held, free): (Vec<usize>, Vec<usize>) = linear.free.iter().partition(|&&column| {
                let coordinate = &self.columns[column].0;
                let (distance, outwards) = coordinate.nearer_bound();
                let beyond = (outwards * step[column] - distance) / coordinate.range();
                // A redundant parameter can end on a bound by chance, and holding it would hide that.
                let least_push = || match solution.determines(&self.unit(column)) {
                    true if distance <= ON_BOUND * coordinate.typical() => f64::NEG_INFINITY,
                    true => 0.0,
                    false => NEAR_BOUND,
                };
                distance < NEAR_BOUND * coordinate.range() && beyond > least_push()
            });
            if held.is_empty() {
                return Some(solution);
            }
            for column in held {
                self.findings[self.columns[column].0.index] = Finding::Missing(NoEstimate::OnBound);
            }
            linear.free = free;
        }
    }

    /// The values at an offset along each column, held within the bounds.
    pub(super) fn values_at(&self, offsets: &[f64]) -> Vec<f64> {
        let mut values = self.fit.at.values.clone();
        for ((coordinate, _), &offset) in self.columns.iter().zip(offsets) {
            values[coordinate.index] = coordinate.allowed_value_at(offset);
        }
        values
    }

    /// How fast a parameter moves the residuals.
    fn steepness(&self, slope: &Slope) -> f64 {
        norm(&slope.values[..self.layout.values.start])
    }

    /// The gradient of one parameter.
    fn unit(&self, column: usize) -> Vec<f64> {
        (0..self.columns.len()).map(|other| f64::from(other == column)).collect()
    }

    /// The gradient of one output.
    pub(super) fn gradient(&self, output: usize) -> Vec<f64> {
        self.columns.iter().map(|(_, slope)| slope.values[output]).collect()
    }

    /// The gradients of these outputs, one in each row.
    pub(super) fn jacobian(&self, outputs: &[usize]) -> Matrix {
        Matrix::from_fn(outputs.len(), self.columns.len(), |row, column| {
            self.columns[column].1.values[outputs[row]]
        })
    }

    /// The gradient of a limit, if it keeps the fit from this step to its optimum.
    fn holding(&self, limit: usize, step: &[f64]) -> Option<Vec<f64>> {
        let (excess, gradient) = (self.fit.at.excesses[limit], self.gradient(self.layout.values.end + limit));
        let over_ranges = gradient.iter().zip(&self.columns).map(|(slope, (at, _))| slope * at.range());
        let is_near = -excess < NEAR_BOUND * norm(&Vec::from_iter(over_ranges));
        (excess > 0.0 || excess + dot(&gradient, step) > 0.0 && is_near).then_some(gradient)
    }

    /// True if no parameter moves the residuals.
    pub fn is_flat(&self) -> bool {
        !self.columns.is_empty() && self.columns.iter().all(|(_, slope)| slope.error.is_infinite())
    }

    pub fn has_wrong_derivatives(&self) -> bool {
        self.derivatives.iter().any(|each| each.is_wrong)
    }

    /// True if one more step would move a parameter by more than its standard error.
    pub fn is_short_of_optimum(&self) -> bool {
        self.distance_to_optimum > 1.0
    }

    fn judge(&mut self, linear: &Linear, propagation: &Propagation) {
        let step = propagation.solution.step();
        let mut constrained = vec![false; self.columns.len()];
        for (place, limit) in self.fit.problem.limits.iter().enumerate().take(self.fit.at.excesses.len()) {
            let Some(gradient) = self.holding(place, &step) else { continue };
            constrained.iter_mut().zip(gradient).for_each(|(enters, slope)| *enters |= slope != 0.0);
            self.is_held_by_output |= !limit.is_formula && !limit.is_equality;
        }
        let is_hidden = self.is_rough && propagation.solution.most_hidden() > REDUNDANT;
        let effects = self.columns.iter().map(|(at, slope)| at.typical() * self.steepness(slope));
        let rounding = ARITHMETIC * effects.fold(0.0, f64::max);
        for &column in &linear.free {
            let coordinate = self.columns[column].0;
            let widest =
                ABSURD_WIDTH * coordinate.range().max(coordinate.offset_to(2.0 * coordinate.value).abs());
            let is_sane = |spread: &Spread| {
                spread.margin(self.fit.level) < widest
                    && coordinate.value_at(spread.margin(self.fit.level)).is_finite()
            };
            self.findings[coordinate.index] = match propagation.spread(&self.unit(column)).filter(is_sane) {
                _ if constrained[column] => Finding::Missing(NoEstimate::OnConstraint),
                None if is_hidden => Finding::Missing(NoEstimate::ModelNoise),
                None => Finding::Missing(NoEstimate::Undetermined),
                Some(spread) => {
                    let change = step[column].abs().max(spread.standard_error);
                    // A value of 0 has no size to measure a change by.
                    if change > 1e-6 * coordinate.typical()
                        && change * self.steepness(&self.columns[column].1) > rounding
                    {
                        self.is_exact = false;
                        let distance = step[column].abs() / spread.standard_error;
                        self.distance_to_optimum = self.distance_to_optimum.max(distance);
                    }
                    Finding::Known { spread, coordinate: Some(coordinate) }
                }
            };
        }
        if constrained.contains(&true) {
            self.distance_to_optimum = 0.0;
        }

        let parameters = self.fit.problem.space.parameters().iter().enumerate();
        for (index, _) in parameters
            .filter(|(_, parameter)| matches!(parameter.kind, Kind::Derived(_)))
            .take(MOST_PARAMETERS)
        {
            self.findings[index] = self.derived(index, propagation);
        }
    }

    /// A derived parameter follows from its gradient.
    fn derived(&self, index: usize, propagation: &Propagation) -> Finding {
        let gradient = self.gradient(self.layout.values.start + index);
        let sources = self.columns.iter().zip(&gradient).filter(|(_, slope)| **slope != 0.0);
        let mut finding = Finding::Nothing;
        for ((coordinate, _), _) in sources {
            match self.findings[coordinate.index] {
                Finding::Missing(NoEstimate::NoEffect) => return Finding::Missing(NoEstimate::Undetermined),
                Finding::Missing(
                    reason @ (NoEstimate::OnConstraint | NoEstimate::OnBound | NoEstimate::ModelNoise),
                ) => {
                    return Finding::Missing(reason);
                }
                _ => finding = Finding::Missing(NoEstimate::Undetermined),
            }
        }
        match (&finding, propagation.spread(&gradient)) {
            (Finding::Missing(_), Some(spread)) if spread.margin(self.fit.level).is_finite() => {
                Finding::Known { spread, coordinate: None }
            }
            _ => finding,
        }
    }

    /// The degrees of freedom of a parameter's interval, if it has one.
    pub fn freedom(&self, index: usize) -> Option<f64> {
        if let Finding::Known { spread, .. } = &self.findings[index] { Some(spread.freedom) } else { None }
    }

    /// True if a parameter has an interval, and the residuals are straight along it.
    pub fn is_straight_along(&self, index: usize) -> bool {
        self.freedom(index).is_some()
            && self.columns.iter().any(|(at, slope)| at.index == index && slope.is_straight)
    }

    /// How far a value follows its own prior when that is shifted. One that has none follows the others.
    fn share_from_priors(&self, propagation: &Propagation, index: usize, spread: &Spread, unit: f64) -> f64 {
        let mut priors = self.fit.problem.space.priors().enumerate();
        let share = match priors.find(|(_, (own, _))| *own == index) {
            Some((place, (_, prior))) => {
                unit * propagation.pull_of_prior(spread, place) * prior.slope(self.fit.at.values[index])
            }
            None => propagation.share_following_priors(spread),
        };
        share.clamp(0.0, 1.0)
    }

    fn estimate(&self, index: usize) -> Option<Estimate> {
        let (spread, coordinate) = match &self.findings[index] {
            Finding::Nothing => return None,
            Finding::Missing(reason) => {
                return Some(Estimate { reason: Some(*reason), ..Estimate::default() });
            }
            Finding::Known { spread, coordinate } => (spread, coordinate),
        };
        let propagation = self.propagation.as_ref()?;
        let unit = coordinate.map_or(1.0, |coordinate| coordinate.value_per_offset());
        let has_replicates = self.fit.curves.iter().any(|curve| curve.replicates.is_some());
        Some(Estimate {
            standard_error: Some(unit * spread.standard_error),
            interval: Some(match coordinate {
                Some(coordinate) => {
                    [-1.0, 1.0].map(|side| coordinate.value_at(side * spread.margin(self.fit.level)))
                }
                None => derived::interval(self, propagation, index, spread),
            }),
            standard_error_if_independent: Some(unit * propagation.error_if_independent(spread)),
            share_from_priors: (!self.fit.pulls.is_empty())
                .then(|| self.share_from_priors(propagation, index, spread, unit)),
            share_from_replicates: has_replicates.then_some(spread.from_replicates),
            reason: None,
        })
    }

    /// What casts doubt on the bands.
    pub fn warnings_on_bands(&self) -> Vec<String> {
        warnings::on_the_bands(self)
    }

    /// The noise of its curves lacks their names and their sizes.
    pub fn conclude(&self) -> Uncertainty {
        let mut estimates = IndexMap::new();
        let mut spreads = Vec::new();
        for (index, parameter) in self.fit.problem.space.parameters().iter().enumerate() {
            estimates.extend(self.estimate(index).map(|estimate| (parameter.name.clone(), estimate)));
            if let Finding::Known { spread, coordinate: Some(_) } = &self.findings[index] {
                spreads.push((parameter.name.clone(), spread));
            }
        }
        let propagation = self.propagation.as_ref();
        spreads.retain(|(_, spread)| spread.standard_error > 0.0);
        let (parameters, spreads): (Vec<_>, Vec<_>) = spreads.into_iter().unzip();
        let matrix = propagation.map(|propagation| propagation.correlations(&spreads)).unwrap_or_default();
        let correlation = Correlation { parameters, matrix };
        let warnings = warnings::all(self, &estimates, &correlation);
        let correlation = Some(correlation).filter(|correlation| !correlation.parameters.is_empty());
        Uncertainty {
            confidence: Confidence {
                level: self.fit.level,
                uncertainty: estimates,
                correlation,
                noise: propagation.map(|propagation| propagation.curves.clone()).unwrap_or_default(),
                chi_square: propagation.and_then(Propagation::chi_square),
                no_uncertainty_because: None,
            },
            warnings,
        }
    }
}
