//! Standard errors, intervals and correlations at the optimum of a least-squares fit.
//!
//! The point minimises Σ wₖ |rₖ|². With H = Σ wₖ JₖᵀJₖ, and noise of the covariance C, the parameters
//! have the sandwich covariance H⁻¹ Jᵀ w C w J H⁻¹. For independent noise of one level that is the
//! usual σ² (JᵀJ)⁻¹.

mod bands;
mod derivatives;
mod derived;
mod differences;
mod layout;
mod likelihood;
mod linear;
mod propagation;
mod redundancy;
mod roughness;
mod study;
#[cfg(test)]
mod tests;
mod warnings;

use crate::error::Result;
use crate::likelihood::{ConfidenceLevel, CurveRows};
use crate::record::Confidence;
use crate::search::{Norm, Problem};
use crate::space::Axis;
pub use bands::{Band, DRAWS};
pub use derivatives::{Agreement, check_derivatives};
pub use differences::Coordinate;
use differences::{Centre, OutputNoise, PROBE_RUNS};
use layout::Stacking;
pub use likelihood::Likelihood;
pub use redundancy::is_redundant_at;
use serde::{Deserialize, Serialize};
use std::cell::Cell;
pub use study::Study;
pub use warnings::NOT_AN_OPTIMUM;

const MOST_PARAMETERS: usize = 1000;
const MOST_JACOBIAN_ENTRIES: usize = 20_000_000;
/// A model that is not smooth may take this many times the runs of one that is, for its first Jacobian.
pub const ROUGHNESS: usize = 3;

/// What one run of the model gave.
#[derive(Debug, Clone, Default)]
pub struct Observation {
    /// One for each parameter, derived ones too.
    pub values: Vec<f64>,
    /// The scaled residuals of each term, without those of priors.
    pub residuals: Vec<Vec<f64>>,
    /// The residuals as the objectives gave them, if some have a `noise`.
    pub of_likelihood: Vec<Vec<f64>>,
    /// For each limit of the problem, how far it is passed: negative inside.
    pub excesses: Vec<f64>,
    /// For each prior, how many standard deviations the value lies from it.
    pub deviations: Vec<f64>,
    /// Any other curves that should get a band.
    pub predictions: Vec<Vec<f64>>,
}

impl Observation {
    /// Moves the model's results by what lies between two others.
    pub fn shift(&mut self, from: &Self, to: &Self) {
        fn results(of: &Observation) -> impl Iterator<Item = &f64> {
            of.residuals.iter().flatten().chain(&of.excesses).chain(of.predictions.iter().flatten())
        }
        let own = self
            .residuals
            .iter_mut()
            .flatten()
            .chain(&mut self.excesses)
            .chain(self.predictions.iter_mut().flatten());
        own.zip(results(from).zip(results(to))).for_each(|(own, (from, to))| *own += to - from);
    }
}

/// How the results at some vectors of values are had.
#[derive(Clone, Copy, PartialEq)]
pub enum Means {
    Runs,
    /// The model runs at the first, and its derivatives there answer the others.
    Derivatives,
}

impl Means {
    pub fn runs(self, points: usize) -> usize {
        if self == Self::Runs { points } else { points.min(1) }
    }
}

/// Gives the result at each vector of values. `None` is a failure or a rejection.
pub type Observe<'a> = dyn FnMut(Means, &[Vec<f64>]) -> Result<Vec<Option<Observation>>> + 'a;

/// A calibration and the point chosen in it.
pub struct ChosenFit<'a> {
    pub problem: &'a Problem,
    /// The names of the objectives.
    pub objectives: &'a [String],
    pub curves: &'a [CurveRows],
    /// The rows that are no measurements of a curve.
    pub others: &'a [CurveRows],
    pub at: &'a Observation,
    /// For each term, what turns the deviations from the priors into its residuals.
    pub pulls: &'a [f64],
    /// False if the project says that the noise is independent from row to row.
    pub may_be_correlated: bool,
    pub level: ConfidenceLevel,
    /// True if the model's result at one point varies. Its noise is then among that of the residuals.
    pub is_noisy: bool,
    /// True if some of the predictions are of experiments that were not fitted.
    pub predicts: bool,
    /// Fills in the derived values.
    pub derive: &'a dyn Fn(&mut [f64]),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Uncertainty {
    pub confidence: Confidence,
    pub warnings: Vec<String>,
}

impl Uncertainty {
    pub fn absent(because: Option<String>) -> Self {
        Self {
            confidence: Confidence { no_uncertainty_because: because, ..Confidence::default() },
            warnings: Vec::new(),
        }
    }
}

/// The objectives that decide where the optimum lies.
fn counted_terms(problem: &Problem) -> Vec<usize> {
    let counts = |&term: &usize| problem.objectives() > 1 || problem.terms[term].weight != 0.0;
    (0..problem.terms.len()).filter(counts).collect()
}

/// Why this problem can have no standard errors, if that is plain without running the model. Its terms have these
/// names.
pub fn obstacle(problem: &Problem, names: &[String], is_noise_known: bool) -> Option<String> {
    let terms = counted_terms(problem);
    let parameters = continuous_parameters(problem);
    let rows: usize = terms.iter().map(|&term| problem.terms[term].count).sum();
    let has_noise = |norm: Norm| norm.is_least_squares() || norm == Norm::MeanAbsolute;
    if let Some(&other) = terms.iter().find(|&&term| !has_noise(problem.terms[term].norm)) {
        Some(format!("`{}` is not a least-squares or robust fit of a curve", names[other]))
    } else if parameters == 0 {
        Some("no searched parameter is continuous".to_owned())
    } else if rows + usize::from(is_noise_known) <= parameters {
        Some(format!("the measured values ({rows}) are too few for the parameters ({parameters})"))
    } else if parameters > MOST_PARAMETERS || rows * parameters > MOST_JACOBIAN_ENTRIES {
        Some(format!("a Jacobian of {parameters} parameters and {rows} measured values is too large"))
    } else {
        None
    }
}

/// The runs that [`study`] makes on a smooth model. It can use a few times more on a rough one.
pub fn least_runs(problem: &Problem) -> usize {
    2 * continuous_parameters(problem) + PROBE_RUNS
}

fn continuous_parameters(problem: &Problem) -> usize {
    problem.space.axes().iter().filter(|axis| axis.levels().is_none()).count()
}

/// The continuous parameters, around these values.
pub fn coordinates(problem: &Problem, values: &[f64]) -> Vec<Coordinate> {
    let axes = problem.space.axes().iter().zip(problem.space.searched());
    axes.filter_map(|(axis, &index)| match *axis {
        Axis::Continuous { min, max, scale } => {
            let (value, is_open) = (values[index], problem.space.parameters()[index].is_open());
            let spans = problem.spans.iter().filter(|span| is_open && span.is_near(value));
            let extent = spans.map(|span| span.range()).fold(max - min, f64::min);
            Some(Coordinate { index, value, min, max, scale, extent })
        }
        _ => None,
    })
    .collect()
}

/// Makes the fit linear with at most `runs` runs of the model, which must be
/// [`least_runs`] or more. The problem must have no [`obstacle`].
pub fn study<'a>(fit: &'a ChosenFit, runs: usize, observe: &mut Observe) -> Result<Study<'a>> {
    let layout = Stacking::new(fit);
    let outputs = layout.flatten(fit.at);
    let coordinates = coordinates(fit.problem, &fit.at.values);
    let centre = Centre { values: &fit.at.values, outputs: &outputs, residuals: layout.values.start };
    let used = Cell::new(0);
    let left = |runs: usize| runs.saturating_sub(used.get());
    let mut evaluate = |means: Means, points: &[Vec<f64>]| {
        used.set(used.get() + means.runs(points.len()));
        Ok(observe(means, points)?
            .iter()
            .map(|each| each.as_ref().map(|each| layout.flatten(each)))
            .collect())
    };
    let given = match fit.problem.has_derivatives && !fit.is_noisy {
        true => {
            derivatives::given(&centre, &coordinates, &mut |points| evaluate(Means::Derivatives, points))?
        }
        false => Vec::new(),
    };
    let mut function = |points: &[Vec<f64>]| evaluate(Means::Runs, points);
    let at_first = runs.min(ROUGHNESS * least_runs(fit.problem));
    let spare = || left(at_first).saturating_sub(2 * coordinates.len());
    let (slopes, model_errors, agreements) =
        match derivatives::confirmed(&centre, &coordinates, &given, spare(), &mut function)? {
            Some(slopes) => (slopes, None, Vec::new()),
            None => {
                let noise = OutputNoise::measure(&centre, &coordinates, spare(), &mut function)?;
                let mut slopes =
                    differences::slopes(&centre, &coordinates, &noise, left(at_first), &mut function)?;
                let model_errors = match noise.is_rough && !fit.is_noisy {
                    true => roughness::smooth(&centre, &coordinates, &mut slopes, left(runs), &mut function)?,
                    false => Vec::new(),
                };
                let agreements = derivatives::compare(
                    &centre,
                    &coordinates,
                    (&given, &slopes),
                    left(runs),
                    &mut function,
                )?;
                (slopes, noise.is_rough.then_some(model_errors), agreements)
            }
        };
    let slopes = coordinates.into_iter().zip(slopes);
    let mut study = Study::new(fit, layout.clone(), slopes, outputs, model_errors);
    study.derivatives = agreements;
    let is_linear = !fit.predicts && study.columns.iter().all(|(_, slope)| slope.is_straight);
    let for_bands = if fit.is_noisy || is_linear { 0 } else { left(runs) };
    (study.bands, study.has_crude_bands) = study.find_bands(for_bands, &mut function)?;
    Ok(study)
}
