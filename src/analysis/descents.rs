//! Fits under the likelihood, from any start and with a quantity pulled to a value if need be. This only
//! puts the problem to the search's own descent.

use super::fitted::Runner;
use super::surface::{LikelihoodSurface, breaks};
use super::uncertainty::{Means, Observation, is_redundant_at};
use crate::error::Result;
use crate::pareto::Score;
use crate::search::{Aim, Detail, Limit, LocalSearch, Norm, Problem, Term, Termination, Trial};
use crate::space::Point;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

/// One more residual, as a function of the values.
pub type Pull<'a> = &'a dyn Fn(&[f64]) -> f64;

/// A start, or the end of a fit.
#[derive(Clone)]
pub struct Refit {
    search: LocalSearch,
    pub values: Vec<f64>,
    /// Infinite where there is no valid result.
    pub chi_square: f64,
    /// The last runs. They hold the Jacobian here, which the next fit so has for nothing.
    latest: VecDeque<Rc<Visit>>,
}

/// How a fit ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Converged,
    /// At a jump or a corner of the likelihood.
    Jump,
    /// At a constraint, which it could not follow further.
    Constraint,
    /// The model fails in its way, or it has not converged.
    Lost,
}

struct Visit {
    point: Point,
    values: Vec<f64>,
    /// `None` if the model failed, or was not run.
    rows: Option<Vec<f64>>,
    excesses: Vec<f64>,
}

pub struct Refitter<'a, 'b> {
    pub surface: &'a LikelihoodSurface<'a>,
    pub runner: &'a mut Runner<'b>,
    /// A fit is dropped before the runner's count would pass this.
    pub most_runs: usize,
    pub is_out_of_runs: bool,
    /// See [`LikelihoodSurface::sizes_at_zero`]. Fits that start far from the fit need none.
    pub sizes_at_zero: Vec<(usize, f64)>,
    problem: Problem,
}

impl Visit {
    fn trial(&self, surface: &LikelihoodSurface, pull: Option<Pull>) -> Trial {
        let stretch = pull.map_or(0.0, |pull| pull(&self.values));
        let violation = self.excesses.iter().map(|excess| excess.max(0.0)).sum();
        let score = match self.rows.as_ref().map(|rows| surface.chi_square(rows) + stretch * stretch) {
            Some(cost) if cost.is_finite() => Score { violation, ..Score::feasible(&[cost]) },
            None if violation > 0.0 => Score::rejected(1, violation),
            _ => Score::failure(1),
        };
        let residuals = self.rows.iter().flat_map(|rows| [rows.clone(), vec![stretch]]).collect();
        let detail = Detail { residuals, excesses: self.excesses.clone() };
        Trial { point: self.point.clone(), score, detail: Some(Arc::new(detail)) }
    }
}

impl<'a, 'b> Refitter<'a, 'b> {
    pub fn new(surface: &'a LikelihoodSurface<'a>, runner: &'a mut Runner<'b>) -> Self {
        let fitted = &surface.fitted;
        let problem = Problem {
            terms: vec![surface.term.clone(), Term::new(Norm::SumOfSquares, 1.0, 1)],
            combine: true,
            // A value must be free to change its sign, however wide its bounds are.
            space: fitted.problem.space.opened(),
            limits: fitted.problem.limits.iter().map(|&limit| Limit { penalty: None, ..limit }).collect(),
            ..fitted.problem.clone()
        };
        Self {
            surface,
            runner,
            most_runs: usize::MAX,
            is_out_of_runs: false,
            sizes_at_zero: Vec::new(),
            problem,
        }
    }

    /// True if the value at this index is 0 within its error, and the model is straight there.
    pub fn is_at_zero(&self, index: usize) -> bool {
        self.sizes_at_zero.iter().any(|&(axis, _)| self.problem.space.searched()[axis] == index)
    }

    /// A start at the fit itself, whose result is known.
    pub fn at_fit(&self) -> Refit {
        let at = &self.surface.fitted.at;
        let mut start = self.start(self.problem.space.encode(&at.values));
        start.latest.push_back(Rc::new(Visit {
            point: start.search.point.clone(),
            values: at.values.clone(),
            rows: Some(self.surface.rows(at)),
            excesses: at.excesses.clone(),
        }));
        start
    }

    pub fn start(&self, mut point: Point) -> Refit {
        self.problem.space.snap(&mut point);
        let values = self.problem.space.decode(&point);
        let search = LocalSearch::at(point, self.sizes_at_zero.clone());
        Refit { search, values, chi_square: f64::INFINITY, latest: VecDeque::new() }
    }

    pub fn refit(&mut self, start: &Refit, pull: Option<Pull>, aim: Aim) -> Result<(Refit, Ending)> {
        let (mut refit, mut obstacle, problem) = (start.clone(), Ending::Jump, self.problem.clone());
        let termination = refit.search.descend(&problem, aim, &mut |points, is_stencil| {
            let means = if is_stencil { Means::Derivatives } else { Means::Runs };
            let Some(visits) = self.visit(means, points, &mut refit.latest)? else { return Ok(None) };
            let trials: Vec<Trial> = visits.iter().map(|visit| visit.trial(self.surface, pull)).collect();
            if let Some(refused) = trials.iter().rfind(|trial| !trial.score.is_feasible()) {
                obstacle = if refused.score.is_failure() { Ending::Lost } else { Ending::Constraint };
            }
            Ok(Some(trials))
        })?;
        refit.chi_square = f64::INFINITY;
        if let Some(end) = self.visit(Means::Runs, vec![refit.search.point.clone()], &mut refit.latest)? {
            let rows = end[0].rows.as_ref().filter(|_| !breaks(&end[0].excesses));
            refit.chi_square = rows.map_or(f64::INFINITY, |rows| self.surface.chi_square(rows));
            refit.values.clone_from(&end[0].values);
        }
        let ending = match termination {
            Termination::Converged if refit.chi_square.is_finite() => Ending::Converged,
            Termination::Blocked if refit.chi_square.is_finite() => obstacle,
            _ => Ending::Lost,
        };
        Ok((refit, ending))
    }

    /// True if the value at this index can change there, to first order, with no change of the residuals.
    pub fn is_redundant(&mut self, at: &Refit, index: usize) -> Result<bool> {
        let (surface, runner) = (self.surface, &mut *self.runner);
        is_redundant_at(&surface.fitted.problem, &at.values, &mut |points| {
            let outputs = |there: Observation| [surface.rows(&there), vec![there.values[index]]].concat();
            Ok(surface.fitted.observe(runner, points)?.into_iter().map(|there| there.map(outputs)).collect())
        })
    }

    /// Runs the model where `latest` has no result. `None` if there are too few runs left.
    fn visit(
        &mut self,
        means: Means,
        points: Vec<Point>,
        latest: &mut VecDeque<Rc<Visit>>,
    ) -> Result<Option<Vec<Rc<Visit>>>> {
        /// Beside a Jacobian, a fit's last runs are a probe for noise and some steps that failed.
        const BESIDE_JACOBIAN: usize = 12;
        let known = |point: &Point| latest.iter().find(|visit| visit.point == *point).cloned();
        let mut known: Vec<Option<Rc<Visit>>> = points.iter().map(known).collect();
        if means == Means::Derivatives && known.iter().any(Option::is_none) {
            known.fill(None);
        }
        let new = points.into_iter().zip(&known).filter(|(_, known)| known.is_none());
        let new: Vec<Point> = new.map(|(point, _)| point).collect();
        self.is_out_of_runs |= self.runner.runs + means.runs(new.len()) > self.most_runs;
        if self.is_out_of_runs {
            return Ok(None);
        }
        let mut new = self.run(means, new)?.into_iter().map(Rc::new);
        let visits: Vec<Rc<Visit>> =
            known.into_iter().filter_map(|known| known.or_else(|| new.next())).collect();
        latest.extend(visits.iter().cloned());
        latest.drain(..latest.len().saturating_sub(self.problem.dimensions() + BESIDE_JACOBIAN));
        Ok(Some(visits))
    }

    fn run(&mut self, means: Means, points: Vec<Point>) -> Result<Vec<Visit>> {
        let screened = |point: Point| {
            let mut values = self.problem.space.decode(&point);
            let excesses = self.surface.screen(self.runner, &mut values);
            Visit { point, values, rows: None, excesses }
        };
        let mut visits: Vec<Visit> = points.into_iter().map(screened).collect();
        let allowed: Vec<&mut Visit> = visits.iter_mut().filter(|visit| !breaks(&visit.excesses)).collect();
        let values: Vec<Vec<f64>> = allowed.iter().map(|visit| visit.values.clone()).collect();
        for (visit, observation) in
            allowed.into_iter().zip(self.surface.fitted.observe_by(means, self.runner, &values)?)
        {
            if let Some(observation) = observation {
                visit.rows = Some(self.surface.rows(&observation));
                (visit.values, visit.excesses) = (observation.values, observation.excesses);
            }
        }
        Ok(visits)
    }
}
