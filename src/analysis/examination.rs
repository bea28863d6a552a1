//! The runs of the model after a search: the curves of a point, its standard errors, and the
//! curves of other points of the front.

use super::curve_files;
use super::curves::{Curves, MOST_TRACES, Part, Quantity, Simulation, Trace, thinned};
use super::findings::Findings;
use super::fitted::{Fitted, Runner, Watch, least_runs, obstacle, underdetermined};
use super::prediction::{PendingPredictions, output, shifted, transformed};
use super::rivals::{self, Rival};
use super::run_limit::RunLimit;
use super::surface::{LikelihoodSurface, has_independent_rows};
use crate::analysis::uncertainty::{Likelihood, Uncertainty};
use crate::error::{Error, Result};
use crate::objective::{ComparedCurve, Criteria, Curve, Fit, Outcome, Want};
use crate::pareto::spread_out;
use crate::project::Project;
use crate::record::remove_folder;
use crate::record::{Member, Progress};
use crate::run::RecordedPoint;
use crate::workers::Pool;
use std::path::Path;

/// How many numbers one batch of runs may return.
const BATCH_NUMBERS: usize = 1 << 22;
/// Two runs whose objectives differ by a smaller share agree.
const SAME_RESULT: f64 = 1e-3;

pub struct Examination<'a> {
    pub project: &'a Project,
    pub pool: &'a mut Pool,
    pub run_limit: RunLimit,
    pub point: &'a Member,
    pub front: &'a [Member],
    pub progress: &'a Progress,
    /// Where curves/ and inputs/ go, if anywhere.
    pub folder: Option<&'a Path>,
    /// True if a run may leave input files, which is then a reason for one even without curves.
    pub may_write_files: bool,
}

impl ComparedCurve<'_> {
    pub(super) fn simulated<'a>(&self, curves: &'a [Curve]) -> Option<&'a [f64]> {
        output(curves, self.place.0, self.place.1)
    }

    fn shown_rows(&self) -> Vec<usize> {
        self.comparison.shown_rows(self.experiment, self.column)
    }

    fn trace(&self, rows: &[usize], name: &str) -> Trace {
        let mut columns = [self.experiment.plot_x, self.experiment.x]
            .into_iter()
            .flatten()
            .map(|index| &self.experiment.columns[index]);
        let x = columns.find(|column| rows.iter().all(|&row| column.values[row].is_finite()));
        let along = x.map_or(("row", &None), |x| (&x.name, &x.unit));
        Trace {
            experiment: self.experiment.name.clone(),
            along: Quantity { name: along.0.to_owned(), unit: along.1.clone() },
            quantity: Quantity { name: name.to_owned(), unit: self.column.unit.clone() },
            x: rows.iter().map(|&row| x.map_or(row as f64 + 1.0, |x| x.values[row])).collect(),
            measured: rows.iter().map(|&row| self.column.values[row]).collect(),
            is_log: self.comparison.is_log(),
        }
    }
}

/// The curves that the report shows, each with the rows that it shows.
type Shown<'a> = [(&'a ComparedCurve<'a>, Vec<usize>)];

impl<'a> Examination<'a> {
    /// Trouble with the model or the workers becomes a gap in the findings, since the search's
    /// result stands. Only files that cannot be written are an error, and a changed
    /// model or an outage in runs that the user has asked for.
    pub fn carry_out(mut self) -> Result<Findings> {
        let project = self.project;
        let measured = project.criteria.curves();
        let obstacle = obstacle(&project.criteria)
            .or_else(|| self.run_limit.obstacle.map(str::to_owned))
            .or_else(|| (!self.run_limit.uncertainty).then(|| "`report.uncertainty` is false".to_owned()));
        let needed = if obstacle.is_none() { least_runs(&project.criteria) } else { 0 };
        let mut findings =
            Findings { uncertainty: Uncertainty::absent(obstacle.clone()), ..Findings::default() };
        findings.uncertainty.confidence.level = project.criteria.noise.confidence;
        findings.underdetermined = underdetermined(&project.criteria);
        let validations = project.predicted().len().min(1);
        findings.gaps.extend(
            self.run_limit.obstacle.map(|why| format!("There are no standard errors, because {why}.")),
        );
        let RunLimit { limit, is_off, .. } = self.run_limit;
        let for_want_of_runs = |what: &str, findings: &mut Findings| {
            findings.uncertainty.confidence.no_uncertainty_because.get_or_insert(limit.to_owned());
            let cure = format!(
                "They take `--runs {}` of `swarmfit report` or `swarmfit pick`.",
                1 + validations + needed
            );
            findings.gaps.extend((!is_off).then(|| format!("There are no {what}, because {limit}. {cure}")));
        };

        let fit = self.run_at_the_point(!measured.is_empty(), &mut findings)?;
        findings.gaps.extend(fit.as_ref().and_then(|fit| self.unnoticed_noise(fit)));
        findings.gaps.extend(fit.as_ref().and_then(|fit| self.missing_parts(fit)));
        let inaccuracy = fit.as_ref().and_then(|fit| fit.remarks.inaccuracy());
        findings.gaps.extend(inaccuracy.map(|text| format!("At this point, {text}.")));
        let (ahead, mut rivals) = (self.run_for_validation(&mut findings), None);
        let mut outlook = PendingPredictions::new(project, ahead.as_ref().map_or(&[], |fit| &fit.curves));
        match &fit {
            Some(fit) => {
                let shown = shown(&measured);
                findings.curves = curves_at(&project.criteria, self.point.evaluation, &fit.curves);

                let mut studied = Ok(());
                if findings.runs + needed > self.run_limit.runs {
                    for_want_of_runs("standard errors", &mut findings);
                } else if obstacle.is_none() {
                    studied = self
                        .study(ahead.as_ref().unwrap_or(fit), &shown, &mut outlook, &mut findings)
                        .map(|found| rivals = found);
                }
                if let Err(error) = studied.and_then(|()| self.add_the_front(&shown, &mut findings)) {
                    self.note_gap("The runs after the search broke off", error, &mut findings)?;
                }
            }
            None if findings.gaps.is_empty() && !measured.is_empty() => {
                for_want_of_runs(
                    if needed > 0 { "curves or standard errors" } else { "curves" },
                    &mut findings,
                );
            }
            None => {}
        }
        if !measured.is_empty() && findings.underdetermined.is_none() {
            let (space, values) = (&project.criteria.interface.space, &self.point.values);
            let rivals =
                rivals.unwrap_or_else(|| rivals::of_equal_cost(space, values, &self.progress.optima));
            let consequence =
                "The data cannot choose between them, and the intervals hold only around the chosen one.";
            findings.uncertainty.warnings.extend(rivals::warning(space, values, &rivals, consequence));
        }
        let predictions = outlook.predictions;
        if let Some(folder) = self.folder {
            curve_files::write_predictions(
                &folder.join("curves"),
                &predictions,
                &project.criteria.interface.experiments,
            )?;
        }
        findings.predictions =
            predictions.iter().map(|each| each.thinned(predictions.len().min(MOST_TRACES))).collect();
        Ok(findings)
    }

    fn recorded(&self) -> RecordedPoint<'a> {
        RecordedPoint { criteria: &self.project.criteria, progress: self.progress, point: self.point }
    }

    /// Right after a search, another result is noise. Scores of an earlier release cannot be compared.
    fn to_compare_with(&self) -> Option<RecordedPoint<'a>> {
        (self.run_limit.is_later && self.run_limit.obstacle.is_none()).then(|| self.recorded())
    }

    fn note_gap(&self, lead_in: &str, error: Error, findings: &mut Findings) -> Result<()> {
        findings.gaps.push(format!("{lead_in}: {}", error.message()));
        if self.run_limit.is_asked { Err(error) } else { Ok(()) }
    }

    /// A warning if the point's second run has not given what the search had.
    fn unnoticed_noise(&self, again: &Fit) -> Option<String> {
        let differs =
            |(first, again): (&f64, &f64)| (first - again).abs() > SAME_RESULT * first.abs().max(1e-9);
        (self.point.mean.is_none() && self.point.objectives.iter().zip(&again.objectives).any(differs)).then(|| {
            let criteria = &self.project.criteria;
            let name = |(index, _): (usize, _)| format!("`{}`", criteria.interface.space.parameters()[index].name);
            let solved = super::listed(criteria.solved_levels().map(name)).map(|names| {
                format!(
                    " If it reads {names}, which was taken only to scale the noise, the fit is wrong: write that name in \
                     the model's file, even in a comment, and run again."
                )
            });
            "The model gave another result when it was run again at this point. If it is noisy, the best result \
             is a lucky draw: `algorithm.noisy = true` repeats the leaders."
                .to_owned() + &solved.unwrap_or_default()
        })
    }

    fn missing_parts(&self, fit: &Fit) -> Option<String> {
        let criteria = &self.project.criteria;
        let is_given = |name: &&String| {
            fit.curves.iter().any(|curve| criteria.interface.outputs[curve.objective] == **name)
        };
        let parts = criteria.objectives.iter().flat_map(|objective| &objective.spec.parts);
        let missing = super::listed(parts.filter(|name| !is_given(name)).map(|name| format!("`{name}`")))?;
        Some(format!("The model does not return {missing} of the `parts`, so the report cannot draw that."))
    }

    /// A run of its own, so that a failure in such an experiment costs nothing else.
    fn run_for_validation(&mut self, findings: &mut Findings) -> Option<Fit> {
        self.project.predicted().first()?;
        if self.run_limit.runs == 0 {
            let gap = format!("There is no validation, because {}.", self.run_limit.limit);
            findings.gaps.extend((!self.run_limit.is_off).then_some(gap));
            return None;
        }
        let recorded = self.to_compare_with();
        let mut runner = Runner::new(self.pool, recorded);
        let fit = runner.evaluate_once(self.project, &self.point.values, Want::Predictions);
        findings.runs += runner.runs;
        fit.inspect_err(|error| findings.gaps.push(format!("There is no validation: {}", error.message())))
            .ok()
    }

    /// The intervals of the parameters, and the bands of the curves that are shown or predicted. It
    /// gives the optima that fit as well, if it can tell them.
    fn study(
        &mut self,
        fit: &Fit,
        shown: &Shown,
        outlook: &mut PendingPredictions,
        findings: &mut Findings,
    ) -> Result<Option<Vec<Rival>>> {
        let transform =
            |curve: &ComparedCurve| self.project.criteria.objectives[curve.place.1].spec.transform;
        let pick = |curves: &[Curve]| {
            let picked = shown.iter().map(|(curve, rows)| {
                let value =
                    |&row: &usize| curve.simulated(curves).map_or(f64::NAN, |simulated| simulated[row]);
                rows.iter().map(|row| transformed(transform(curve), value(row))).collect()
            });
            picked.chain(outlook.pick(curves)).collect()
        };
        let want = if outlook.predictions.is_empty() { Want::Curves } else { Want::Predictions };
        let fitted = Fitted::new(&self.project.criteria, &self.point.values, fit)?.for_point(self.point);
        let recorded = self.recorded();
        let mut runner = Runner::new(self.pool, Some(recorded));
        let watch = Watch { want, curves: &fit.curves, pick: &pick };
        let space = &self.project.criteria.interface.space;
        let has_others = rivals::others(space, &self.point.values, &self.progress.optima).next().is_some();
        let mut likelihood = None;
        let bands = fitted.study(&mut runner, self.run_limit.runs - findings.runs, &watch, |study| {
            findings.uncertainty = fitted.uncertainty(study);
            likelihood = has_others.then(|| Likelihood::new(study)).flatten();
            let simulated = shown.iter().zip(&findings.curves.simulations[0].curves);
            for (((curve, _), simulated), band) in simulated.zip(&study.bands) {
                let rows = simulated.iter().zip(band.iter().flatten());
                findings
                    .curves
                    .bands
                    .push(rows.map(|(&value, &ends)| shifted(transform(curve), value, ends)).collect());
            }
            study.bands[shown.len()..].to_vec()
        });
        let bands =
            bands.and_then(|bands| outlook.add_spreads(&mut runner, &self.point.values).map(|()| bands));
        findings.runs += runner.runs;
        outlook.add_bands(&self.point.values, bands?, &findings.uncertainty.confidence.noise);
        findings.uncertainty.warnings.extend(outlook.warnings());

        let runs = self.run_limit.runs.saturating_sub(findings.runs);
        let is_independent = has_independent_rows(&findings.uncertainty.confidence);
        let surface = likelihood
            .filter(|_| runs > 0)
            .and_then(|each| LikelihoodSurface::new(fitted, each, is_independent).ok());
        runner.runs = 0;
        let rivals = surface
            .map(|surface| rivals::outside_intervals(&surface, &mut runner, &self.progress.optima, runs));
        findings.runs += runner.runs;
        rivals.transpose()
    }

    /// Writes curves/ and inputs/, and gives the result if it has curves.
    fn run_at_the_point(&mut self, has_curves: bool, findings: &mut Findings) -> Result<Option<Fit>> {
        let (values, criteria) = (&self.point.values, &self.project.criteria);
        let Some(folder) = self.folder else {
            let evaluate =
                |pool: &mut Pool| Ok(pool.evaluate(std::slice::from_ref(values), Want::Curves)?.remove(0));
            return if has_curves { self.run_once(findings, evaluate) } else { Ok(None) };
        };
        let (inputs, stems) = (folder.join("inputs"), curve_files::stems(&criteria.interface.experiments));
        let fitted = criteria.experiments_for(Want::Files);
        let place = |experiment: usize| {
            if fitted == 1 { inputs.clone() } else { inputs.join(&stems[experiment]) }
        };
        let write_inputs = |pool: &mut Pool| {
            (0..fitted).try_for_each(|experiment| pool.write_inputs(values, experiment, &place(experiment)))
        };
        let mut fit = None;
        remove_folder(&inputs)?;
        if !has_curves {
            write_inputs(self.pool)?;
        }
        if has_curves || (self.may_write_files && !inputs.exists()) {
            fit = self.run_once(findings, |pool| pool.evaluate_and_keep(values, place))?;
            // The run may have failed, or the program may have changed its inputs.
            write_inputs(self.pool)?;
        }
        curve_files::write(&folder.join("curves"), criteria, fit.as_ref().map_or(&[], |fit| &fit.curves))?;
        Ok(fit.filter(|_| has_curves))
    }

    fn run_once(
        &mut self,
        findings: &mut Findings,
        evaluate: impl FnOnce(&mut Pool) -> Result<Outcome>,
    ) -> Result<Option<Fit>> {
        if self.run_limit.runs == 0 {
            return Ok(None);
        }
        findings.runs += 1;
        let why = match evaluate(self.pool) {
            Ok(Outcome::Success(fit)) => {
                return match self.to_compare_with().map(|recorded| recorded.check_unchanged(&fit, self.pool))
                {
                    Some(Err(error)) => self
                        .note_gap("There are no curves or standard errors", error, findings)
                        .map(|()| None),
                    _ => Ok(Some(fit)),
                };
            }
            Ok(Outcome::Failed(failure)) => failure.reason().to_owned(),
            Ok(Outcome::Rejected { .. }) => "it breaks a constraint".to_owned(),
            Err(error) => error.message().to_owned(),
        };
        findings.gaps.push(format!("The model failed when it was run again at this point: {why}"));
        Ok(None)
    }

    fn add_the_front(&mut self, shown: &Shown, findings: &mut Findings) -> Result<()> {
        let front = self.front;
        let Some(own) = front.iter().position(|member| member.evaluation == self.point.evaluation) else {
            return Ok(());
        };
        let count = self.run_limit.front_curves.min(findings.curves.most_simulations());
        let count = count.min((self.run_limit.runs.saturating_sub(findings.runs)).saturating_add(1));
        let objectives: Vec<&[f64]> = front.iter().map(|member| &member.objectives[..]).collect();
        let others: Vec<&Member> =
            spread_out(&objectives, &[own], count).iter().skip(1).map(|&row| &front[row]).collect();
        let numbers: usize = self.project.criteria.terms().iter().map(|term| 2 * term.count).sum();
        for members in others.chunks((BATCH_NUMBERS / numbers).max(1)) {
            let points: Vec<Vec<f64>> = members.iter().map(|member| member.values.clone()).collect();
            let recorded = self.recorded();
            let mut runner = Runner::new(self.pool, Some(recorded));
            let fits = runner.evaluate(&points, Want::Curves)?;
            findings.runs += runner.runs;
            let simulations = members
                .iter()
                .zip(fits)
                .filter_map(|(member, fit)| simulation(shown, member.evaluation, &fit?.curves));
            findings.curves.simulations.extend(simulations);
        }
        Ok(())
    }
}

fn shown<'a>(measured: &'a [ComparedCurve<'a>]) -> Vec<(&'a ComparedCurve<'a>, Vec<usize>)> {
    let shown = &measured[..measured.len().min(MOST_TRACES)];
    shown.iter().map(|each| (each, thinned(&each.shown_rows(), &each.column.values, shown.len()))).collect()
}

/// What a report shows of the `curves` of one evaluation.
pub(super) fn curves_at(criteria: &Criteria, evaluation: u64, curves: &[Curve]) -> Curves {
    let measured = criteria.curves();
    let (shown, count) = (&shown(&measured), measured.len());
    let name = |measured: &ComparedCurve| &criteria.objectives[measured.place.1].spec.name;
    let mut parts = Vec::new();
    for (trace, (measured, rows)) in shown.iter().enumerate() {
        let extras = &criteria.extras[measured.place.0];
        for extra in extras.iter().filter(|extra| extra.part_of == Some(measured.place.1)) {
            let curve = output(curves, measured.place.0, extra.slot).filter(|curve| curve.len() > 1);
            let values = curve.map(|curve| rows.iter().map(|&row| curve[row]).collect());
            parts.extend(values.map(|values| Part { trace, name: extra.spec.name.clone(), values }));
        }
    }
    Curves {
        parts,
        bands: Vec::new(),
        traces: shown.iter().map(|(measured, rows)| measured.trace(rows, name(measured))).collect(),
        agreements: shown.iter().filter_map(|(measured, _)| measured.agreement(curves)).collect(),
        omitted: count - shown.len(),
        simulations: Vec::from_iter(simulation(shown, evaluation, curves)),
    }
}

fn simulation(shown: &Shown, evaluation: u64, curves: &[Curve]) -> Option<Simulation> {
    let curve = |(measured, rows): &(&ComparedCurve, Vec<usize>)| {
        let simulated = measured.simulated(curves)?;
        Some(rows.iter().map(|&row| simulated[row]).collect())
    };
    Some(Simulation { evaluation, curves: shown.iter().map(curve).collect::<Option<_>>()? })
}
