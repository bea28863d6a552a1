//! The density that is sampled, and the runs of the model that it takes.

use super::chains::State;
use super::ledger::{Ledger, Start, Study};
use super::{Samples, Sampling};
use crate::analysis::descents::Refitter;
use crate::analysis::fitted::{Fitted, Runner, Watch};
use crate::analysis::listed;
use crate::analysis::statistics::deviation;
use crate::analysis::surface::{LikelihoodSurface, breaks};
use crate::analysis::uncertainty::{self, Likelihood, Observation, least_runs};
use crate::error::Result;
use crate::objective::Want;
use crate::project::Project;
use crate::record::{Key, Member, key};
use crate::search::Aim;
use crate::space::{Kind, Scale};
use foldhash::HashMap;
use std::path::Path;

/// A run of more seconds than this is stored as soon as it can be.
const SLOW: f64 = 0.1;
/// A descent need only show which peak it leads to: it ends where a step gains less χ² than this.
const ROUGHLY: f64 = 0.1;

pub struct Target<'a> {
    pub surface: LikelihoodSurface<'a>,
    runner: Runner<'a>,
    ledger: Ledger,
    /// Of the earlier sittings' runs.
    deviances: HashMap<Key, f64>,
    /// Of all sittings.
    pub runs: usize,
    pub failed: usize,
    budget: usize,
    /// True once a descent or the study of a mode has not had the runs that it needed.
    pub is_out_of_runs: bool,
}

impl<'a> Target<'a> {
    pub fn new(
        project: &'a Project,
        mut runner: Runner<'a>,
        point: &Member,
        directory: &Path,
        budget: usize,
    ) -> Result<Self> {
        let fitted = Fitted::for_exploring(project, &mut runner, point, "posterior")?;
        let subject = format!("{:?} {:?} {:?}", point.values, project.inputs, project.outline.meaning());
        let mut ledger = Ledger::open(directory, &subject, &fitted.problem.space)?;
        let (surface, runs) = match ledger.start.take() {
            Some(Start { likelihood, is_textbook, runs, .. }) => {
                (LikelihoodSurface::new(fitted, likelihood, is_textbook)?, runs)
            }
            None => {
                let surface =
                    LikelihoodSurface::measure(fitted, &mut runner, budget.saturating_sub(1), |_| ())?;
                let (likelihood, is_textbook) = (surface.likelihood.clone(), surface.is_textbook());
                ledger.begin(Start {
                    subject,
                    likelihood,
                    is_textbook,
                    runs: runner.runs,
                    is_replayable: true,
                })?;
                (surface, runner.runs)
            }
        };
        let deviances = ledger.runs.iter().map(|(values, deviance)| (key(values), *deviance)).collect();
        Ok(Self { surface, runner, ledger, deviances, runs, failed: 0, budget, is_out_of_runs: false })
    }

    /// The draws of each chain that release 0.2.0 made for this sampling, if any. Their runs then count as made.
    pub fn inherit(&mut self, sampling: &Sampling) -> Option<Vec<Vec<State>>> {
        let (inherited, runs) = (self.ledger.inherited.take()?, std::mem::take(&mut self.ledger.runs));
        if (inherited.seed, inherited.chains.len()) != (sampling.seed, sampling.chains)
            || inherited.evaluations > self.budget
        {
            return None;
        }
        let mut state = |&place: &usize| {
            let (values, deviance) = runs.get(place)?;
            Some(State { place: self.place(values), density: self.density(values, *deviance) })
        };
        let chains = inherited
            .chains
            .iter()
            .map(|chain| chain.iter().map(&mut state).collect())
            .collect::<Option<_>>()?;
        (self.runs, self.failed) = (inherited.evaluations, inherited.failed);
        Some(chains)
    }

    pub fn runs_left(&self) -> usize {
        self.budget.saturating_sub(self.runs)
    }

    /// A place is in standard deviations of the linear model, from the fit.
    pub fn place(&self, values: &[f64]) -> Vec<f64> {
        self.surface.spread.whitening.times(&self.surface.offsets(values))
    }

    pub fn values(&self, place: &[f64]) -> Vec<f64> {
        self.surface.values(&self.surface.spread.root.times(place))
    }

    /// The logarithm of the priors' density over the coordinates, but for a constant.
    pub fn log_prior(&self, values: &[f64]) -> f64 {
        let of_prior = |(index, prior): (usize, crate::space::Prior)| {
            let coordinate = self.surface.coordinates.iter().find(|at| at.index == index);
            let per_offset = |scale| if scale == Scale::Log { values[index] } else { 1.0 };
            let stretch = coordinate.map_or(1.0, |at| prior.slope(values[index]) * per_offset(at.scale));
            stretch.ln() - prior.deviation(values[index]).powi(2) / 2.0
        };
        self.surface.fitted.problem.space.priors().map(of_prior).sum()
    }

    /// The logarithm of the posterior at each point, but for a constant.
    pub fn densities(&mut self, mut points: Vec<Vec<f64>>) -> Result<Vec<f64>> {
        let mut densities = vec![f64::NEG_INFINITY; points.len()];
        let mut unknown = Vec::new();
        for (place, values) in points.iter_mut().enumerate() {
            let is_inside =
                self.surface.coordinates.iter().all(|at| (at.min..=at.max).contains(&values[at.index]));
            if is_inside
                && self.surface.fitted.meet_equalities(values)
                && self.runner.pool.screen(values).is_ok_and(|excesses| !breaks(&excesses))
                && self.log_prior(values).is_finite()
            {
                self.runs += 1;
                match self.deviances.get(&key(values)).copied() {
                    Some(deviance) => densities[place] = self.density(values, deviance),
                    None => unknown.push(place),
                }
            }
        }
        let is_slow = self.runner.pool.seconds_per_evaluation().is_none_or(|seconds| seconds > SLOW);
        for places in unknown.chunks(if is_slow { self.runner.pool.workers() } else { points.len() }.max(1)) {
            let batch: Vec<Vec<f64>> = places.iter().map(|&place| points[place].clone()).collect();
            let observations = self.surface.fitted.observe(&mut self.runner, &batch)?;
            let deviance = |each: &Option<_>| match each {
                None => f64::NAN,
                Some(Observation { excesses, .. }) if breaks(excesses) => f64::INFINITY,
                Some(each) => self.surface.deviance(each),
            };
            let deviances: Vec<f64> = observations.iter().map(deviance).collect();
            self.ledger.add(&batch, &deviances, is_slow)?;
            for (&place, deviance) in places.iter().zip(deviances) {
                densities[place] = self.density(&points[place], deviance);
            }
        }
        Ok(densities)
    }

    /// A deviance of NaN is a failure.
    fn density(&mut self, values: &[f64], deviance: f64) -> f64 {
        self.failed += usize::from(deviance.is_nan());
        if deviance.is_nan() { f64::NEG_INFINITY } else { self.log_prior(values) - deviance / 2.0 }
    }

    /// Descends from a point that lies at these shares of the coordinates' ranges. It gives the values and
    /// the density at the end, unless the descent is seen to stay more than `most_rise` above the fit.
    pub fn descend(&mut self, shares: Vec<f64>, most_rise: f64) -> Result<Option<(Vec<f64>, f64)>> {
        let end = self.study(Study::Descent(shares.clone()), |surface, runner, runs| {
            let space = &surface.fitted.problem.space;
            let mut point = space.encode(&surface.fitted.at.values);
            let continuous = point.iter_mut().zip(space.axes()).filter(|(_, axis)| axis.levels().is_none());
            continuous.zip(shares).for_each(|((unit, _), share)| *unit = share);
            let most_runs = runner.runs + runs;
            let mut refitter = Refitter::new(surface, runner);
            refitter.most_runs = most_runs;
            let aim = Aim { least_gain: ROUGHLY, cost: Some(surface.at_fit + most_rise) };
            let (end, _) = refitter.refit(&refitter.start(point), None, aim)?;
            Ok((!refitter.is_out_of_runs)
                .then(|| if end.chi_square.is_finite() { end.values } else { Vec::new() }))
        })?;
        self.is_out_of_runs |= self.runs_left() == 0;
        let Some(values) = end.filter(|_| !self.is_out_of_runs) else { return Ok(None) };
        Ok(Some((values.clone(), self.densities(vec![values])?[0])))
    }

    /// The inverse covariance of the linear model at another optimum, column after column.
    pub fn information_at(&mut self, values: &[f64]) -> Result<Option<Vec<f64>>> {
        self.study(Study::Information(values.to_vec()), |surface, runner, runs| {
            let (needed, before) = (1 + least_runs(&surface.fitted.problem), runner.runs);
            if runs < needed {
                return Ok(None);
            }
            let mut values = values.to_vec();
            surface.fitted.derive(&mut values);
            let Some(fit) = runner.evaluate(std::slice::from_ref(&values), Want::Curves)?.remove(0) else {
                return Ok(Some(Vec::new()));
            };
            let there = Fitted::new(surface.fitted.criteria, &values, &fit)?;
            let information = |study: &uncertainty::Study| match Likelihood::new(study) {
                Some(likelihood) => likelihood.information,
                None if study.is_flat() => vec![0.0; surface.coordinates.len().pow(2)],
                None => Vec::new(),
            };
            let information =
                there.study(runner, needed - (runner.runs - before), &Watch::NOTHING, information)?;
            let is_alike = there.elimination.dependents().eq(surface.fitted.elimination.dependents());
            Ok(Some(if is_alike { information } else { Vec::new() }))
        })
    }

    /// The result of work that takes several runs, from the ledger if it is there. `work` is told the runs
    /// that are left, and gives `None` if they are too few, or nothing if it has no result.
    fn study(
        &mut self,
        study: Study,
        work: impl FnOnce(&LikelihoodSurface, &mut Runner, usize) -> Result<Option<Vec<f64>>>,
    ) -> Result<Option<Vec<f64>>> {
        let (before, left) = (self.runner.runs, self.runs_left());
        let (runs, result) = match self.ledger.result(&study) {
            Some((runs, result)) if runs <= left => (runs, Some(result)),
            Some(_) => (0, None),
            None => {
                let result = work(&self.surface, &mut self.runner, left)?;
                let runs = self.runner.runs - before;
                result.iter().try_for_each(|result| self.ledger.add_result(study.clone(), runs, result))?;
                (runs, result)
            }
        };
        self.runs += runs;
        self.is_out_of_runs |= result.is_none();
        Ok(result.filter(|result| !result.is_empty()))
    }

    /// A derived parameter that never moves is left out.
    pub fn samples(&self, places: &[&[f64]]) -> Samples {
        let values = |place: &&[f64]| {
            let mut values = self.values(place);
            self.surface.fitted.derive(&mut values);
            values
        };
        let draws: Vec<Vec<f64>> = places.iter().map(values).collect();
        let parameters = self.surface.fitted.problem.space.parameters().iter().enumerate();
        let sampled = parameters.filter(|(index, parameter)| match &parameter.kind {
            Kind::Searched(axis) => axis.levels().is_none(),
            _ => draws.iter().any(|values| values[*index] != draws[0][*index]),
        });
        sampled
            .map(|(index, each)| (each.name.clone(), draws.iter().map(|values| values[index]).collect()))
            .collect()
    }

    pub fn warnings(&self, samples: &Samples) -> Vec<String> {
        /// A bound shapes the posterior if this share of the draws lies within a tenth of their deviation from it.
        const NEAR_BOUND: f64 = 0.005;
        let space = &self.surface.fitted.problem.space;
        let bounded = self.surface.coordinates.iter().filter(|at| {
            let offsets: Vec<f64> =
                samples[&space.parameters()[at.index].name].iter().map(|&draw| at.offset_to(draw)).collect();
            let near = 0.1 * deviation(&offsets);
            let is_near =
                |offset: &&f64| (**offset - at.offset_to(at.min)).min(at.offset_to(at.max) - **offset) < near;
            offsets.iter().filter(is_near).count() as f64 > NEAR_BOUND * offsets.len() as f64
        });
        let bounded = listed(bounded.map(|at| format!("`{}`", space.parameters()[at.index].name)));
        let dependents = self.surface.fitted.elimination.dependents();
        let dependents = listed(dependents.map(|index| format!("`{}`", space.parameters()[index].name)));
        let warnings = [
            dependents.map(|names| {
                format!(
                    "The equalities are solved for {names}, and it is the other parameters that are equally likely \
                     everywhere beforehand. That matters only if an equality is curved within the posterior."
                )
            }),
            bounded.map(|names| format!("The posterior of {names} reaches a bound, and so depends on where that was put.")),
            (100 * self.failed > self.runs).then(|| {
                format!("The model failed in {} of {} runs. The posterior is taken as zero there.", self.failed, self.runs)
            }),
        ];
        warnings.into_iter().flatten().chain(self.surface.warnings()).collect()
    }
}
