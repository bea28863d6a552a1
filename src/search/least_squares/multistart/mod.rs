//! Descents from many starts, for one merit function: multistart (Rinnooy Kan and Timmer, Math.
//! Programming 39, 1987) mixed with monotonic basin hopping (Leary, J. Global Optim. 18, 2000).

mod ahead;
mod chain;
mod eager;
mod open;

use super::evidence::{Evidence, Running};
use super::starts::{self, Decades, StartKind, StartWeights};
use crate::numeric::Arrange;
use crate::search::descent::{Descent, DescentGroup, Merit, Noise, Projection, StopRule, Termination};
use crate::search::optima::{LocalMinimum, Optima, Standing};
use crate::search::{Problem, Random, Stencil, Trial};
use crate::space::{Axis, Point};
use chain::{Chains, FreshChain};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// So many of the best guesses become starts. The rest are likely to lie in the same valleys.
pub const MOST_GUESSES: usize = 5;
/// Starts are made from the incumbent only after so many independent ones: the first is often poor.
const INDEPENDENT_FIRST: usize = 2;
/// A slow incumbent goes on with twice the patience each time. The search waits for it up to the
/// first number, and it grows up to the second.
const PATIENCE: (usize, usize) = (4, 64);
/// An end that noise may have moved by this share of its cost counts as rough.
const ROUGH_NOISE: f64 = 1e-3;
/// The best of a fresh chain is only a place to hop from, and needs few digits.
const CHAIN_TOLERANCE: f64 = 1e-6;

/// Where a descent starts.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Start {
    Guess,
    Drawn(StartKind),
    /// The incumbent with a discrete axis changed.
    Neighbour,
    /// A good point that may not have converged.
    Refinement,
}

impl Start {
    /// True if it owes nothing to the incumbent.
    fn is_independent(self) -> bool {
        matches!(self, Self::Drawn(kind) if kind.is_independent())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Multistart {
    pub optima: Optima,
    pub evidence: Evidence,
    /// What new descents may assume.
    pub noise: Noise,
    /// The relative reduction at which descents stop, if not the tightest.
    pub tolerance: f64,
    merit: Merit,
    width: usize,
    descents: DescentGroup<Start>,
    /// Several guesses are evaluated together first, and only the best become starts.
    guesses: Vec<Point>,
    /// True once they are a request of the eager schedule.
    are_guesses_out: bool,
    waiting: VecDeque<(Start, Point)>,
    weights: StartWeights,
    chains: Chains,
    offered: Option<Trial>,
    relaxed_incumbent: Option<f64>,
    /// The axes that have no effect at the incumbent.
    idle_axes: Vec<usize>,
    /// The descents that measured noise.
    noisy: usize,
    /// Set while the incumbent is the end of a slow descent: the evaluations until it goes on.
    unfinished: Option<usize>,
    patience: usize,
    /// The linear axes, once a descent has surveyed the open ones.
    projection: Option<Projection>,
}

impl Multistart {
    pub fn new(merit: Merit, guesses: &[Point], width: usize) -> Self {
        Self {
            optima: Optima::default(),
            evidence: Evidence::default(),
            noise: Noise::default(),
            tolerance: 0.0,
            merit,
            width,
            descents: DescentGroup::default(),
            guesses: if guesses.len() > 1 { guesses.to_vec() } else { Vec::new() },
            are_guesses_out: false,
            waiting: guesses.iter().take(1).map(|guess| (Start::Guess, guess.clone())).collect(),
            weights: StartWeights::default(),
            chains: Chains::default(),
            offered: None,
            relaxed_incumbent: None,
            idle_axes: Vec::new(),
            noisy: 0,
            unfinished: None,
            patience: 1,
            projection: None,
        }
    }

    pub fn refine(&mut self, point: &[f64]) {
        self.waiting.push_back((Start::Refinement, point.to_vec()));
    }

    /// Notes a point that another search found. If it is still the best when the next descent
    /// starts, that one goes on from it.
    pub fn offer(&mut self, trial: &Trial) {
        let leads = |before: &Trial| self.merit.order(&trial.score, &before.score).is_lt();
        if !trial.score.is_failure() && self.offered.as_ref().is_none_or(leads) {
            self.offered = Some(trial.without_detail());
        }
    }

    /// Keeps what a descent has measured of the noise. A pole or a jump can look like noise to
    /// one descent, so it takes two to believe in it.
    pub fn learn_noise(&mut self, descent: &Descent, is_contender: bool) {
        let Some(noise) = descent.measured_noise() else { return };
        self.noisy += usize::from(noise.is_present());
        if (is_contender || self.noise.level.is_none()) && (!noise.is_present() || self.noisy > 1) {
            self.noise = noise.clone();
        }
    }

    /// True while a guess, a refinement or a neighbour of the incumbent is still to be searched.
    pub fn has_given_starts(&self) -> bool {
        !self.waiting.is_empty() || self.descents.labels().any(|start| !matches!(start, Start::Drawn(_)))
    }

    /// True if it has a feasible incumbent, and nothing is left to do around it.
    pub fn is_settled(&self) -> bool {
        self.optima.incumbent().is_some() && !self.has_refinements()
    }

    /// True while there are given starts, or the incumbent is the end of a descent that still crept.
    pub fn has_refinements(&self) -> bool {
        self.has_given_starts() || self.unfinished.is_some() && self.patience <= PATIENCE.0
    }

    pub fn describe_for_paper(&self) -> String {
        let noise = match self.noise.is_present() {
            true => ", with difference steps chosen from the model's measured noise (Moré and Wild 2011)",
            false => "",
        };
        let starts = match self.descents.started {
            ..=1 => "one start".to_owned(),
            count => format!("{count} starts, drawn at random or by basin hopping (Leary 2000)"),
        };
        let projection = match self.projection.as_ref().is_some_and(|projection| !projection.axes.is_empty())
        {
            true => ", with the linear parameters solved by variable projection (Golub and Pereyra 1973)",
            false => "",
        };
        format!("{}{projection}{noise}, from {starts}", self.merit.describe_for_paper())
    }

    /// Lets a slow incumbent go on at once.
    pub fn hurry(&mut self) {
        self.unfinished = self.unfinished.map(|_| 0);
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        self.evidence.running = Running::default();
        if !self.guesses.is_empty() {
            return self.guesses.clone();
        }
        while self.descents.size() < self.width {
            let (start, descent) = self.next_descent(problem, random);
            self.descents.add(start, descent);
        }
        self.descents.ask(problem)
    }

    pub fn stencils(&self) -> Vec<Stencil> {
        self.descents.stencils()
    }

    fn queue_refinements(&mut self) {
        if let Some(trial) = self.offered.take() {
            let optimum =
                LocalMinimum { hits: 0, ..LocalMinimum::new(&trial, self.merit.cost(&trial.score)) };
            if self.optima.standing(&optimum) == Standing::Better {
                tracing::debug!(cost = optimum.cost, "the descents take over a better point");
                self.optima.add(optimum);
                (self.evidence.hits, self.evidence.fruitless) = (0, 0);
                self.waiting.push_front((Start::Refinement, trial.point));
            }
        }
        if let (Some(0), Some(best)) = (self.unfinished, self.optima.best()) {
            self.waiting.push_back((Start::Refinement, best.trial.point.clone()));
            (self.unfinished, self.patience) = (None, (2 * self.patience).min(PATIENCE.1));
        }
    }

    fn next_descent(&mut self, problem: &Problem, random: &mut Random) -> (Start, Descent) {
        self.queue_refinements();
        let chain = self.chains.fresh.as_ref().filter(|_| self.waiting.is_empty());
        let base = chain.map_or(self.optima.best(), |chain| chain.best.as_ref());
        let best = base.map_or(&[][..], |best| &best.trial.point);
        let (start, points) = match self.waiting.pop_front() {
            Some((start, point)) => (start, vec![point]),
            None if self.descents.started == 0 => {
                (Start::Drawn(StartKind::Uniform), vec![starts::central(problem, random)])
            }
            None => {
                let may_hop = chain.map_or(self.evidence.independent, |chain| chain.starts)
                    >= INDEPENDENT_FIRST
                    && !best.is_empty();
                let doubtful = self.axes_of_doubtful_scale(problem);
                let kind = self.weights.choose(may_hop, !doubtful.is_empty(), random);
                (
                    Start::Drawn(kind),
                    kind.candidates(problem, best, (&self.searched_axes(problem), &doubtful), random),
                )
            }
        };
        let mut choices = problem.space.axes().iter().zip(best.iter().zip(&points[0]));
        let keeps_choices = choices.all(|(axis, (a, b))| !axis.is_categorical() || a == b);
        let descent = match problem.space.has_open_axes() {
            true => self.open_descent(problem, start, points, random),
            false => Descent::new(problem, self.merit.clone(), points, self.noise.clone()),
        };
        let descent = match (start, base) {
            (Start::Drawn(StartKind::AxisScan | StartKind::DecadeScan), Some(base)) => {
                descent.away_from(base)
            }
            _ => descent,
        };
        let descent = match start {
            // Or it would step straight back.
            Start::Neighbour if keeps_choices => descent.holding_discrete_axes(problem).nearby(),
            Start::Refinement => descent.nearby(),
            // The best valley of a relaxed merit need not be that of the true one.
            Start::Drawn(StartKind::AxisScan | StartKind::Perturbation) => descent.nearby(),
            _ => descent,
        };
        (start, descent)
    }

    /// The axes on which the best fit may lie decades below the bounds, where uniform starts never fall.
    fn axes_of_doubtful_scale(&self, problem: &Problem) -> Vec<usize> {
        let is_lost = self.evidence.rough > self.evidence.smooth;
        let is_doubtful = |&(index, axis): &(usize, &Axis)| {
            Decades::of(axis).filter(|_| problem.space.open_axis(index).is_none()).is_some_and(|decades| {
                match self.optima.best() {
                    Some(best) => {
                        is_lost
                            || self.idle_axes.contains(&index)
                            || decades.are_too_wide_for(best.trial.point[index])
                    }
                    None => true,
                }
            })
        };
        problem.space.axes().iter().enumerate().filter(is_doubtful).map(|(index, _)| index).collect()
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        if !std::mem::take(&mut self.guesses).is_empty() {
            let mut ranked: Vec<&Trial> = trials.iter().collect();
            ranked.arrange_by(|a, b| self.merit.order(&a.score, &b.score));
            let best = ranked.into_iter().take(self.width.max(MOST_GUESSES));
            self.waiting = best.map(|trial| (Start::Guess, trial.point.clone())).collect();
            return;
        }
        self.unfinished = self.unfinished.map(|wait| wait.saturating_sub(trials.len()));
        let mut descents = std::mem::take(&mut self.descents);
        let ended = descents.tell(problem, trials, |start| self.stop_rule(*start), random);
        self.descents = descents;
        for (start, descent) in ended {
            self.conclude(problem, start, &descent, random);
        }
        if self.evidence.running.count > 0 {
            self.evidence.running = self.survey();
        }
    }

    fn stop_rule(&self, start: Start) -> StopRule<'_> {
        let rule = StopRule {
            incumbent: self.optima.incumbent().filter(|_| start != Start::Refinement),
            relaxed_incumbent: self.relaxed_incumbent,
            known: self.optima.all(),
            tolerance: self.tolerance,
            patience: if start == Start::Refinement { self.patience } else { 1 },
        };
        match (start, &self.chains.fresh) {
            (Start::Drawn(_), Some(FreshChain { best, .. })) => StopRule {
                incumbent: best.as_ref().map(|best| best.cost),
                tolerance: self.tolerance.max(CHAIN_TOLERANCE),
                ..rule
            },
            _ => rule,
        }
    }

    fn conclude(&mut self, problem: &Problem, start: Start, descent: &Descent, random: &mut Random) {
        self.learn_linear_axes(descent);
        let (Some(mut optimum), Some(termination)) = (descent.best(), descent.termination()) else { return };
        optimum.hits = usize::from(start == Start::Guess || start.is_independent());
        optimum.has_converged = termination == Termination::Converged;
        if let Termination::Repeat(cost) = termination {
            optimum.cost = cost;
        }
        if start == Start::Drawn(StartKind::Uniform) && !self.merit.has_only_residuals() {
            self.optima.note_random_cost(descent.first_cost);
        }
        let standing = self.optima.standing(&optimum);
        self.learn_noise(descent, standing != Standing::Worse);
        self.relaxed_incumbent =
            self.relaxed_incumbent.into_iter().chain(descent.relaxed_value).reduce(f64::min);
        self.count(problem, start, descent, &optimum, standing);
        tracing::debug!(from = ?start, cost = optimum.cost, ?standing, chance_of_better = self.evidence.chance_of_better(), "result");

        if let Start::Drawn(kind) = start {
            self.weights.fade(kind);
            self.follow_chains(problem, &optimum, standing);
        }
        if standing == Standing::Better || start == Start::Refinement && standing == Standing::Equal {
            self.queue_neighbours(problem, start, &optimum.trial.point, random);
        }
        if let Termination::Repeat(_) = termination {
            return self.optima.add_repeat(&optimum);
        }
        if optimum.trial.score.is_feasible()
            && self.optima.incumbent().is_none_or(|best| optimum.cost <= best)
        {
            self.unfinished = (termination == Termination::Slow).then_some(descent.evaluations);
        }
        if standing != Standing::Worse || optimum.has_converged && start != Start::Neighbour {
            self.optima.add(optimum);
        }
    }

    fn follow_chains(&mut self, problem: &Problem, end: &LocalMinimum, standing: Standing) {
        let Some(incumbent) = self.optima.incumbent().filter(|_| end.trial.score.is_feasible()) else {
            return;
        };
        if standing == Standing::Better && self.chains.fresh.is_some() {
            self.refine(&end.trial.point);
        }
        self.chains.follow(end, incumbent, standing == Standing::Better);
        // Starts without bounds take their sizes from the incumbent.
        let is_in_doubt = self.evidence.is_in_doubt() && !problem.space.has_open_axes();
        self.chains.take_turns(problem.dimensions(), is_in_doubt);
    }

    fn queue_neighbours(&mut self, problem: &Problem, start: Start, point: &[f64], random: &mut Random) {
        let before = self.optima.best().filter(|_| start == Start::Neighbour);
        let pattern = before.map(|before| starts::pattern_move(problem, &before.trial.point, point));
        let points = pattern.into_iter().chain(starts::neighbours(problem, point, random));
        self.waiting.retain(|(start, _)| *start != Start::Neighbour);
        self.waiting.extend(points.map(|point| (Start::Neighbour, point)));
    }

    fn count(
        &mut self,
        problem: &Problem,
        start: Start,
        descent: &Descent,
        optimum: &LocalMinimum,
        standing: Standing,
    ) {
        let evidence = &mut self.evidence;
        let kind = if let Start::Drawn(kind) = start { Some(kind) } else { None };
        let is_independent = start.is_independent();
        evidence.ended += 1;
        evidence.spans_decades = problem.spans_decades();
        // Without bounds, many descents meet a pole or an overflow far from any fit. That is no roughness.
        let is_astray = standing == Standing::Worse && problem.space.has_open_axes();
        evidence.independent += usize::from(is_independent);
        evidence.fruitless += usize::from(kind.is_some());
        match descent.termination() {
            Some(Termination::Dropped | Termination::Slow) => {}
            _ if is_astray && !self.noise.is_present() => {}
            Some(Termination::Blocked) => evidence.rough += 1,
            _ if descent.noise_in_value() > ROUGH_NOISE * optimum.cost.abs() => evidence.rough += 1,
            _ => evidence.smooth += 1,
        }
        if standing == Standing::Better {
            self.idle_axes.clone_from(&descent.idle_axes);
            // Without bounds, a valley may have no end: the values run off together while the cost settles.
            let may_run_off =
                problem.space.has_open_axes() && (optimum.is_degenerate || descent.is_at_far_end(problem));
            evidence.is_on_plateau =
                (may_run_off || !descent.idle_axes.is_empty()) && self.merit.has_residuals();
            evidence.idle_axes = descent.idle_axes.len();
            (evidence.hits, evidence.fruitless) = (0, 0);
            kind.into_iter().for_each(|kind| self.weights.reward(kind));
        }
        evidence.always_idle = evidence.always_idle.into_iter().chain([descent.idle_axes.len()]).min();
        if standing != Standing::Worse {
            evidence.hits += usize::from(is_independent);
            evidence.has_perfect_fit |= descent.leaves_only_scatter();
        }
    }
}
