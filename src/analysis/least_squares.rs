//! Any fit of curves as one of least squares, with the same optimum and the same standard errors. A metric
//! is a term of its own, and the objectives that have a `noise` are the first term together.

use super::replicates;
use crate::data::Censored;
use crate::likelihood::{
    CurveRows, Distribution, Level, LinearParameter, Misfit, Part, SquaredCurve, Squares, Strands,
    rows_per_independent,
};
use crate::model::names_in;
use crate::numeric::{Arrange, dot, norm};
use crate::objective::{ComparedCurve, Criteria, Fit, Metric};
use crate::record::CurveNoise;
use crate::search::{Norm, Problem, Term};
use crate::space::{Axis, Kind, Space};

pub struct LeastSquares<'a> {
    criteria: &'a Criteria,
    /// One for each compared curve, in their order.
    pub curves: Vec<CurveRows>,
    /// The rows that are no measurements of a curve.
    pub others: Vec<CurveRows>,
    /// For each term, what turns the deviations from the priors into its residuals. Empty without priors.
    pub pulls: Vec<f64>,
    /// For each objective, the residuals at the point as its metric shapes them.
    best: Vec<Vec<f64>>,
    /// What each of those must change by, to be one of least squares.
    shifts: Vec<Vec<f64>>,
    squares: Option<Squares<'a>>,
    /// See [`share_of_free_rows`].
    free: f64,
}

/// The objectives that are terms of their own.
fn with_metrics(criteria: &Criteria) -> impl Iterator<Item = usize> {
    (0..criteria.objectives.len()).filter(|&slot| criteria.objectives[slot].spec.noise.is_none())
}

/// The problem in which a likelihood is half a sum of squares, and the parameters that it solves are free.
pub fn problem(criteria: &Criteria) -> Problem {
    let mut problem = criteria.problem();
    let Some(likelihood) = &criteria.likelihood else { return problem };
    let rows: usize = likelihood.curves().map(|curve| curve.rows.len()).sum();
    problem.terms[0] = Term::new(Norm::SumOfSquares, 0.5, rows + problem.space.priors().count());
    let mut parameters = problem.space.parameters().to_vec();
    for group in &likelihood.groups {
        if let Level::Parameter { index, min, max, scale } = group.level {
            parameters[index].kind = Kind::Searched(Axis::Continuous { min, max, scale });
        }
    }
    for &LinearParameter { index, min, max, scale, .. } in &criteria.linear.parameters {
        parameters[index].kind = Kind::Searched(Axis::Continuous { min, max, scale });
    }
    Problem { space: Space::new(parameters), ..problem }
}

/// For each term of that problem, the name of its first objective.
pub fn names_of_terms(criteria: &Criteria) -> Vec<String> {
    let first = criteria.objectives.iter().position(|objective| objective.spec.noise.is_some());
    first
        .into_iter()
        .chain(with_metrics(criteria))
        .map(|slot| criteria.objectives[slot].spec.name.clone())
        .collect()
}

/// True if nothing about the size of an objective's noise is estimated.
pub fn is_noise_known(criteria: &Criteria, objective: usize) -> bool {
    let spec = &criteria.objectives[objective].spec;
    let Some(likelihood) = criteria.likelihood.as_ref().filter(|_| spec.noise.is_some()) else {
        return criteria.noise.sigma == crate::objective::Sigma::Known;
    };
    let is_free = |name: &str| {
        let parameters = criteria.interface.space.parameters().iter();
        parameters
            .filter(|each| !matches!(each.kind, Kind::Fixed(_)))
            .any(|each| each.name_in(0) == Some(name))
    };
    likelihood.curves().filter(|curve| curve.objective == objective).all(|curve| curve.level == Level::One)
        && !spec.sd.iter().flat_map(|formula| names_in(formula)).any(is_free)
}

/// The share of the rows that the parameters of a `space` leave free, without those of the noise.
fn share_of_free_rows(criteria: &Criteria, curves: &[ComparedCurve], space: &Space) -> f64 {
    let sds = criteria.objectives.iter().flat_map(|each| &each.spec.sd);
    let in_sds: Vec<&str> = sds.flat_map(|sd| names_in(sd)).collect();
    let of_noise = space.parameters().iter().filter(|each| {
        let name = each.written_name();
        matches!(each.kind, Kind::Searched(_)) && in_sds.contains(&name.as_str())
    });
    let rows: usize = curves.iter().map(|curve| curve.residuals.len()).sum();
    (1.0 - (space.dimensions() - of_noise.count()) as f64 / rows as f64).max(0.0)
}

impl<'a> LeastSquares<'a> {
    /// `fit` is the result at these values, with its curves. `space` is that of [`problem`].
    pub fn new(criteria: &'a Criteria, values: &[f64], fit: &Fit, space: &Space) -> Self {
        let mut best = fit.residuals[..criteria.objectives.len()].to_vec();
        criteria.priors.iter().for_each(|_| criteria.remove_priors(&mut best));
        let shifts = |(slot, best): (usize, &Vec<f64>)| match criteria.objectives[slot].spec.metric().norm() {
            Norm::MeanAbsolute => shifts_to_squares(best, space.dimensions()),
            _ => Vec::new(),
        };
        let squares =
            criteria.likelihood.as_ref().zip(fit.likelihood.as_ref()).map(|(likelihood, assessment)| {
                Squares::new(likelihood, assessment, criteria.residuals_in(&fit.residuals), values)
            });
        let deviations = criteria.interface.space.deviations(values);
        let pulls = match &criteria.priors {
            Some(priors) => priors
                .pulls(&criteria.objectives, &best, &deviations)
                .iter()
                .map(|pull| pull.at_optimum)
                .collect(),
            None => Vec::from_iter((!deviations.is_empty()).then_some(1.0)),
        };
        let shifts = best.iter().enumerate().map(shifts).collect();
        let compared = criteria.curves();
        let free = share_of_free_rows(criteria, &compared, space);
        let mut own =
            Self { criteria, curves: Vec::new(), others: Vec::new(), pulls, best, shifts, squares, free };
        let residuals = own.residuals(values, fit.residuals.clone());
        let groups = replicates::groups(criteria, &compared, &fit.curves);
        for curve in &compared {
            let (mut rows, others) = own.rows_of(curve, &residuals, fit);
            rows.source = curve.source(&compared).map(|source| compared[source].place.1);
            rows.replicates = groups[curve.place.0];
            own.curves.push(rows);
            own.others.extend(others);
        }
        own
    }

    fn squared(&self, curve: &ComparedCurve) -> Option<&SquaredCurve<'a>> {
        let mut all = self.squares.as_ref()?.curves.iter();
        all.find(|own| (own.measured.experiment, own.measured.objective) == curve.place)
    }

    /// The measurements of a curve, and its other rows, among these residuals of the terms.
    fn rows_of(
        &self,
        curve: &ComparedCurve,
        residuals: &[Vec<f64>],
        fit: &Fit,
    ) -> (CurveRows, Vec<CurveRows>) {
        let (criteria, (experiment, objective), squared) = (self.criteria, curve.place, self.squared(curve));
        let (column, comparison) = (curve.column, curve.comparison);
        let term = with_metrics(criteria).position(|slot| slot == objective);
        let term = term.map_or(0, |place| place + usize::from(self.squares.is_some()));
        let start = squared.map_or(curve.residuals.start, |own| own.rows.start);
        let is_limit = |&at: &usize| {
            squared.is_some()
                && column.censored.as_ref().is_some_and(|sides| sides[comparison.rows[at]].is_some())
        };
        let mut order =
            comparison.measurements(curve.experiment, &self.best[objective][curve.residuals.clone()]);
        // Correlated noise runs through the limits too, so they are then rows of the curve.
        let drift = squared
            .filter(|own| criteria.noise.correlated && !own.measured.limits.is_empty())
            .and_then(|own| {
                let scores = own.scores();
                rows_per_independent(&Vec::from_iter(order.iter().map(|&at| scores[at])))
            });
        let is_apart = |at: &usize| drift.is_none() && is_limit(at);
        order.retain(|at| !is_apart(at));

        // A derivative must keep the order of its source.
        let columns = &curve.experiment.columns;
        let is_plain = column.derivative_of.is_none()
            && columns.iter().all(|other| other.derivative_of.as_ref() != Some(&column.name));
        let strands = (is_plain && criteria.noise.correlated).then(|| {
            let (own, rows): (Vec<_>, Vec<_>) =
                order.iter().map(|&at| (residuals[term][start + at], comparison.rows[at])).unzip();
            let inputs = columns
                .iter()
                .filter(|other| criteria.objectives.iter().all(|each| each.spec.name != other.name));
            Strands::find(&own, &rows, inputs.map(|column| &column.values[..]))
        });
        let strands = strands.flatten();
        if let Some(strands) = &strands {
            order = strands.order.iter().map(|&place| order[place]).collect();
        }

        let rows = |part: Part, start: usize, order: &[usize], stated: Option<f64>| CurveRows {
            experiment,
            objective,
            term,
            part,
            rows: order.iter().map(|at| start + at).collect(),
            stated: stated.map(|stated| vec![stated; order.len()]),
            ..CurveRows::default()
        };
        let mut measured = CurveRows {
            is_derivative: column.derivative_of.is_some(),
            strands,
            ..rows(Part::Measurements, start, &order, None)
        };
        let Some(squared) = squared else {
            measured.stated =
                criteria.known_noise(curve).map(|noise| order.iter().map(|&at| noise[at]).collect());
            return (measured, Vec::new());
        };
        let size = squared.redundancy.powf(-0.5);
        measured.stated = is_noise_known(criteria, objective).then(|| vec![size; order.len()]);
        measured.redundancy = Some(squared.redundancy);
        measured.distribution = Some(squared.measured.distribution);
        let noise = self.noise_of(squared);
        let shown =
            Norm::MeanSquare.of(&Vec::from_iter(measured.rows.iter().map(|&row| residuals[term][row])));
        measured.noise_factor =
            noise.map(|noise| size * (noise / shown).sqrt()).filter(|factor| factor.is_normal());
        if drift.is_none() && measured.strands.is_none() {
            let of_table = Vec::from_iter(order.iter().map(|&at| comparison.rows[at]));
            measured.near_limits = near_limits(curve, &of_table, fit).unwrap_or_default();
        }
        let limits: Vec<usize> = (0..squared.rows.len()).filter(is_apart).collect();
        order.retain(|at| !is_limit(at) && !squared.sizes.is_empty());
        let others = [
            rows(Part::Limits, start, &limits, Some(1.0)),
            rows(
                squared.part_of_sizes(),
                squared.sizes.start,
                &order,
                Some(size * drift.unwrap_or(1.0).sqrt()),
            ),
        ];
        (measured, others.into_iter().filter(|other| !other.rows.is_empty()).collect())
    }

    /// Those of each term, without the priors, from a result at these values.
    pub fn residuals(&self, values: &[f64], mut residuals: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let criteria = self.criteria;
        let of_noise =
            self.squares.as_ref().map(|squares| squares.rows(criteria.residuals_in(&residuals), values));
        criteria.priors.iter().for_each(|_| criteria.remove_priors(&mut residuals));
        criteria.as_least_squares(&self.best, &mut residuals);
        for (residuals, shifts) in residuals.iter_mut().zip(&self.shifts) {
            residuals.iter_mut().zip(shifts).for_each(|(residual, shift)| *residual += shift);
        }
        of_noise
            .into_iter()
            .chain(with_metrics(criteria).map(|slot| std::mem::take(&mut residuals[slot])))
            .collect()
    }

    /// Adds the names and the sizes of the curves to what a study found. `at_fit` are the terms' residuals.
    pub fn describe(&self, found: &mut [CurveNoise], at_fit: &[Vec<f64>]) {
        let name = |objective: usize| self.criteria.objectives[objective].spec.name.clone();
        let experiment = |index: usize| self.criteria.interface.experiments[index].name.clone();
        for (noise, (rows, curve)) in found.iter_mut().zip(self.curves.iter().zip(self.criteria.curves())) {
            let (best, count) = (&self.best[rows.objective], (curve.residuals.len().max(1) as f64).sqrt());
            let own = self.squared(&curve).map_or(best[curve.residuals.clone()].to_vec(), |squared| {
                squared.measured.measured_in(best).collect()
            });
            noise.residual_rms = norm(&own) / count;
            noise.error_factor = self.squared(&curve).and_then(|squared| self.error_factor(squared));
            let measured: Vec<f64> = match self.squared(&curve) {
                Some(_) => curve.comparison.rows.iter().map(|&row| curve.column.values[row]).collect(),
                None => curve.comparison.scaled_measurements().collect(),
            };
            noise.measured_rms = norm(&measured) / count;
            noise.misfit = (!curve.residuals.is_empty()).then(|| self.misfit(&curve, &at_fit[rows.term]));
            (noise.experiment, noise.objective) = (experiment(rows.experiment), name(rows.objective));
            (noise.derivative_of, noise.replicate_of) =
                (rows.source.map(name), rows.replicates.map(experiment));
        }
    }

    /// See [`Squares::noise_of`].
    fn noise_of(&self, squared: &SquaredCurve) -> Option<f64> {
        let is_known = is_noise_known(self.criteria, squared.measured.objective);
        self.squares.as_ref()?.noise_of(squared, is_known, self.free)
    }

    fn error_factor(&self, squared: &SquaredCurve) -> Option<f64> {
        let noise =
            self.noise_of(squared).filter(|_| squared.measured.distribution == Distribution::Normal)?;
        Some((noise / Norm::MeanSquare.of(&squared.measured_errors())).sqrt())
            .filter(|factor| factor.is_normal())
    }

    fn misfit(&self, curve: &ComparedCurve, of_term: &[f64]) -> Misfit {
        let (objective, rows) = (curve.place.1, curve.residuals.len());
        if let Some(squared) = self.squared(curve) {
            let is_known = is_noise_known(self.criteria, objective)
                && squared.measured.distribution == Distribution::Normal;
            return Misfit::Likelihood {
                loss: 2.0 * squared.negative_log,
                rows,
                levels: squared.levels,
                is_known,
            };
        }
        let (best, as_squares) =
            (&self.best[objective][curve.residuals.clone()], &of_term[curve.residuals.clone()]);
        match (self.criteria.objectives[objective].spec.metric(), self.criteria.known_noise(curve)) {
            (Metric::Mae, _) => {
                let size = of_term.iter().fold(0.0, |size, residual| residual.abs().max(size));
                Misfit::Absolute {
                    loss: Norm::MeanAbsolute.of(best) * rows as f64,
                    rows,
                    dispersion: size / 2.0,
                }
            }
            (_, Some(noise)) => Misfit::Known {
                loss: best.iter().zip(noise).map(|(own, sigma)| (own / sigma).powi(2)).sum(),
                rows,
            },
            (Metric::Huber, _) => {
                // The residuals within the threshold were divided by their share of all.
                let inliers = best.iter().zip(as_squares).map(|(best, own)| best / own).fold(1.0, f64::min);
                Misfit::Huber {
                    loss: dot(best, best),
                    rows,
                    dispersion: inliers * Norm::MeanSquare.of(as_squares),
                }
            }
            _ => Misfit::Squares { loss: dot(best, best), rows },
        }
    }
}

/// See [`CurveRows::near_limits`]. `rows` are those of the table.
fn near_limits(curve: &ComparedCurve, rows: &[usize], fit: &Fit) -> Option<Vec<Vec<usize>>> {
    let (sides, simulated) = (curve.column.censored.as_ref()?, curve.simulated(&fit.curves)?);
    let near = |side: Censored| {
        let sign = -side.sign();
        let limited = curve.comparison.rows.iter().filter(|&&row| sides[row] == Some(side));
        let farthest = limited.map(|&row| sign * simulated[row]).reduce(f64::max)?;
        Some((0..rows.len()).filter(|&place| sign * simulated[rows[place]] <= farthest).collect())
    };
    Some([Censored::Below, Censored::Above].into_iter().filter_map(near).collect())
}

/// A fit of least absolute values has the errors of least squares on residuals of the size 1 / 2f, where
/// f is the density of the noise at zero. It passes through one row for each parameter.
fn shifts_to_squares(best: &[f64], parameters: usize) -> Vec<f64> {
    let mut order: Vec<usize> = (0..best.len()).collect();
    order.arrange_by(|&a, &b| best[a].abs().total_cmp(&best[b].abs()));
    let missed = &order[parameters.min(best.len().saturating_sub(1))..];
    // The share of the rows that f is taken from shrinks as in Bofinger's rule.
    let near = (missed.len() as f64).powf(0.8).floor();
    let size = best[missed[near as usize - 1]].abs() * (missed.len() + 1) as f64 / near;
    let mut shifts = vec![0.0; best.len()];
    missed.iter().for_each(|&row| shifts[row] = size.copysign(best[row]) - best[row]);
    shifts
}
