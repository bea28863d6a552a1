//! A search on models of the cost, for results that are one number and dear.
//!
//! After a first point and two more along each axis, two kinds of step take turns, and each keeps the
//! turn while it finds better points. A global step ([`infill`]) goes where kriging models of the whole
//! box promise most. A local step ([`local`]) goes to the minimum of a quadratic model in a trust
//! region. Both learn from all results. When the best point is finished, the local steps go on from
//! the best sample that has no better one near it, as in multi-level single linkage (Rinnooy Kan and
//! Timmer, Math. Programming 39, 1987). A front takes global steps only.
//!
//! It keeps a bounded number of results, so the work for a point does not grow without end.

mod eager;
mod history;
mod infill;
mod kriging;
mod local;
mod quadratic;
mod subproblem;
mod tuning;

pub use tuning::MOST_BATCH;

use super::least_squares::{central, side_by_side};
use super::optima::{LocalMinimum, Optima};
use super::population::{check, uniform};
use super::{Algorithm, Description, Eager, Forecast, Method, Optimum, Problem, Random, Trial};
use crate::error::{Error, Result};
use crate::space::Point;
use history::{History, Sample, are_within, modelled_limits};
use infill::Infill;
use kriging::Shape;
use local::{Local, smooth_axes};
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};
use tuning::*;

#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "SurrogateSettings")]
pub struct Settings {
    /// How many points are evaluated side by side. Default: 1.
    pub batch: Option<usize>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Surrogate {
    /// The points so far, with those that were known or rejected.
    pub told: usize,
    /// Where local searches have converged.
    optima: Optima,
    batch: usize,
    history: History,
    has_design: bool,
    /// For each objective, and then each limit.
    shapes: Vec<Shape>,
    local: Option<Local>,
    /// Where local searches have ended, for any reason.
    ends: Vec<Point>,
    is_local_turn: bool,
    /// The steps in a row of this turn that gained nothing.
    misses: usize,
    /// So many points at the start of the batch that is out belong to the local search.
    local_points: usize,
    /// The points in a row that were known or rejected.
    idle: usize,
    requests: eager::Requests,
}

impl Method for Surrogate {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, _: &mut Random) -> Result<Self> {
        if problem.dimensions() > MOST_AXES {
            let error = Error::input(format!("`surrogate` takes at most {MOST_AXES} searched parameters"));
            return Err(error.cure("use `auto` or `cma-es`").under("name"));
        }
        check::within("batch", settings.batch, 1..=MOST_BATCH)?;
        Ok(Self {
            told: 0,
            optima: Optima::default(),
            batch: settings.batch.unwrap_or(1),
            history: History::new(),
            has_design: false,
            shapes: vec![Shape::new(problem.dimensions()); Self::models(problem)],
            local: None,
            ends: Vec::new(),
            is_local_turn: true,
            misses: 0,
            local_points: 0,
            idle: 0,
            requests: eager::Requests::default(),
        })
    }

    fn describe(&self, problem: &Problem) -> Description {
        let local = if has_local_steps(problem) { " and local quadratic models" } else { "" };
        let line = format!("a surrogate search on kriging{local}{}", side_by_side(self.batch));
        Description { line, for_paper: describe_for_paper(problem), mean_batch: self.batch }
    }
}

impl Surrogate {
    /// The kriging models that a point needs.
    pub fn models(problem: &Problem) -> usize {
        problem.objectives() + modelled_limits(problem)
    }

    /// The best trial, or the front.
    pub fn leaders(&self) -> Vec<Trial> {
        self.history.leaders().iter().map(Sample::trial).collect()
    }

    /// True while a local search is still at work on the best point.
    pub fn is_descending(&self) -> bool {
        let best = self.history.leaders().first();
        self.local.as_ref().zip(best).is_some_and(|(local, best)| local.centre.point == best.point)
    }

    /// True if the first local search has come to the minimum of the cost by steps that went just as predicted.
    pub fn has_solved_quadratic(&self, problem: &Problem) -> bool {
        let is_smooth = smooth_axes(problem).len() == problem.dimensions();
        is_smooth && self.ends.is_empty() && self.local.as_ref().is_some_and(Local::has_solved_quadratic)
    }

    /// The part of a batch of this `size` that must wait for the one before: the first points, the design,
    /// or a local step if one is due.
    fn ordered_points(&mut self, problem: &Problem, size: usize, random: &mut Random) -> Vec<Point> {
        match self.history.leaders().choose(random) {
            None if !self.history.samples.is_empty() => Vec::new(),
            None if problem.guesses.is_empty() => vec![central(problem, random)],
            None => problem.guesses.clone(),
            Some(best) if !self.has_design => {
                self.has_design = true;
                design(problem, &best.point, random)
            }
            Some(_) => {
                let batch = self.local_batch(problem, size, random);
                self.local_points = batch.len();
                batch
            }
        }
    }

    /// Adds global steps up to this `size`.
    fn fill(&mut self, problem: &Problem, batch: &mut Vec<Point>, size: usize, random: &mut Random) {
        if batch.len() < size {
            Infill::new(problem, &self.history, &mut self.shapes, random).fill(batch, size, random);
        }
        // The models find nothing left to evaluate. Random points find the rest, or soon end the run.
        if self.idle > MOST_IDLE {
            batch.extend((0..self.idle.min(MOST_PADDING)).map(|_| uniform(problem.dimensions(), random)));
        }
    }

    /// The first `local_points` are a local step and its companions.
    fn learn(&mut self, problem: &Problem, trials: &[Trial], local_points: usize) {
        let samples: Vec<Sample> = trials.iter().map(|trial| Sample::new(problem, trial)).collect();
        self.told += trials.len();
        let has_gained = match self.local.as_mut().filter(|_| local_points > 0) {
            Some(local) => {
                let gain = local.tell(&samples[0]);
                let least =
                    if local.centre.score.is_feasible() { TURN_GAIN * self.history.spread() } else { 0.0 };
                samples[1..local_points].iter().for_each(|companion| local.offer(companion));
                gain > least
            }
            None => {
                self.history.leaders().first().is_none_or(|best| samples[0].score.order(&best.score).is_lt())
            }
        };
        self.misses = if has_gained || trials.len() > 1 { 0 } else { self.misses + 1 };
        if self.misses >= if local_points > 0 { LOCAL_MISSES } else { GLOBAL_MISSES } {
            (self.is_local_turn, self.misses) = (local_points == 0, 0);
        }
        for sample in samples {
            let has_run = sample.cost().is_finite() || sample.score.is_failure();
            // Rejected padding would push everything else out of the history.
            let is_kept = has_run || self.idle <= MOST_IDLE || sample.score.order(&trials[0].score).is_le();
            self.idle = if is_kept && self.history.add(sample) && has_run { 0 } else { self.idle + 1 };
        }
    }

    fn local_batch(&mut self, problem: &Problem, size: usize, random: &mut Random) -> Vec<Point> {
        let is_due = (self.is_local_turn || size > 1) && has_local_steps(problem);
        let Some(step) = is_due.then(|| self.local_step(problem)).flatten() else { return Vec::new() };
        let count =
            ((COMPANION_SHARE * (size - 1) as f64).round() as usize).min(COMPANIONS * problem.dimensions());
        let companions = (0..count).filter_map(|_| self.local.as_ref()?.companion(problem, &step, random));
        std::iter::once(step.clone()).chain(companions).collect()
    }

    fn local_step(&mut self, problem: &Problem) -> Option<Point> {
        let isolation = ISOLATION * (problem.dimensions() as f64).sqrt();
        self.choose_centre(problem, isolation);
        let (local, best) = (self.local.as_mut()?, self.history.leaders().first()?);
        let behind = if local.centre.score.is_feasible() { local.centre.cost() - best.cost() } else { 0.0 };
        let is_known =
            behind > 0.0 && self.ends.iter().any(|end| are_within(isolation / 2.0, end, &local.centre.point));
        let point = if is_known { None } else { local.ask(problem, &self.history, behind) };
        if point.is_none() {
            tracing::debug!(cost = local.centre.cost(), "a local search ends");
            if local.has_converged && behind == 0.0 {
                self.optima.add(LocalMinimum::new(&local.centre.trial(), local.centre.cost()));
            }
            self.ends.push(local.centre.point.clone());
            self.ends.retain(|end| self.history.has(end));
            self.local = None;
        }
        point
    }

    /// A new best point takes over the local search. Without one, the search goes on, or a new one starts.
    fn choose_centre(&mut self, problem: &Problem, isolation: f64) {
        let Some(best) = self.history.leaders().first() else { return };
        let is_open = |sample: &Sample| !self.ends.contains(&sample.point);
        match &mut self.local {
            None if self.ends.is_empty() => self.local = Some(Local::new(problem, best, FIRST_RADIUS)),
            Some(local) if !is_open(best) || local.centre.point == best.point => {}
            Some(local) if are_within(2.0 * local.radius, &local.centre.point, &best.point) => {
                local.offer(best)
            }
            _ if is_open(best) => self.local = Some(Local::new(problem, best, RESTART_RADIUS)),
            _ => {
                let samples: Vec<&Sample> = self.history.spaced().collect();
                let is_start = |&(rank, sample): &(usize, &&Sample)| {
                    let is_near = |better: &&Sample| are_within(isolation, &better.point, &sample.point);
                    sample.score.is_feasible() && !samples[..rank].iter().any(is_near) && is_open(sample)
                };
                let start = samples.iter().enumerate().find(is_start);
                self.local = start.map(|(_, start)| Local::new(problem, start, RESTART_RADIUS));
            }
        }
    }
}

pub fn describe_for_paper(problem: &Problem) -> String {
    let criterion = match problem.objectives() {
        1 => "expected improvement (Jones et al. 1998)",
        _ => "a maximin improvement of the front (Svenson and Santner 2016)",
    };
    let local = match has_local_steps(problem) {
        true => ", in turn with trust-region steps on quadratic models (Conn et al. 2009)",
        false => "",
    };
    format!("a surrogate search on kriging models (Sacks et al. 1989) with {criterion}{local}")
}

fn has_local_steps(problem: &Problem) -> bool {
    problem.objectives() == 1 && !smooth_axes(problem).is_empty()
}

/// Two points along each axis from the centre, which fix a parabola.
fn design(problem: &Problem, centre: &[f64], random: &mut Random) -> Vec<Point> {
    let mut points = Vec::new();
    for (index, axis) in problem.space.axes().iter().enumerate() {
        let step = axis.levels().map_or(DESIGN_STEP, |levels| DESIGN_STEP.max(1.0 / levels as f64));
        let units = [1.0, -1.0, 2.0, -2.0].map(|steps| centre[index] + steps * step);
        for unit in units.into_iter().filter(|unit| (0.0..=1.0).contains(unit)).take(2) {
            let mut point = centre.to_vec();
            point[index] = if axis.is_categorical() { random.random() } else { unit };
            points.push(point);
        }
    }
    points
}

impl Algorithm for Surrogate {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let mut batch = self.ordered_points(problem, self.batch, random);
        self.fill(problem, &mut batch, self.batch, random);
        batch
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], _: &mut Random) {
        let local_points = std::mem::take(&mut self.local_points);
        self.learn(problem, trials, local_points);
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(self)
    }

    /// Each point depends on every result before it, so none can be foreseen.
    fn foresee(&self, _: &Problem, _: &Random, _: &mut Forecast) -> bool {
        true
    }

    fn wants_detail(&self) -> bool {
        true
    }

    fn optima(&self) -> Vec<Optimum> {
        self.optima.for_user()
    }
}
