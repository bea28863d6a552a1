//! Tracing a Pareto front. Four searches take turns and share one archive:
//!
//! - *anchors* look for the best valley from many starts, under the project's weights and under
//!   each objective alone;
//! - *tracers* are descents from members of the front, under weights that aim at its gaps;
//! - points *between* neighbours fill it in;
//! - a *population* reaches what weights cannot.

mod gaps;

use super::descent::{Crew, Descent, Goal, Standard, is_affordable};
use super::genetic::{self, Genetic};
use super::least_squares::Multistart;
use super::turns::Turns;
use super::weights::{self, Extent};
use super::{Algorithm, Method, Problem, Random, Trial};
use crate::error::Result;
use crate::pareto::{Archive, Costs, hypervolume};
use crate::space::Point;
use gaps::Gaps;
use serde::{Deserialize, Serialize};

const TRACERS: usize = 0;
const BETWEEN: usize = 1;
const POPULATION: usize = 2;
/// The first of the anchors.
const ANCHORS: usize = 3;

/// The share of a search that has nothing more to find, as far as can be told.
const IDLE: f64 = 0.003;
/// Tracers that add less area than this for each evaluation are slowed down.
const GOOD_YIELD: f64 = 1e-5;
/// The relative gain at which a tracer has reached the front.
const TRACER_TOLERANCE: f64 = 1e-5;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Front {
    archive: Archive<Trial>,
    anchors: Vec<Multistart>,
    tracers: Crew<()>,
    gaps: Gaps,
    population: Option<Genetic>,
    /// New members that the population has not seen.
    newcomers: Vec<Trial>,
    width: usize,
    turns: Turns,
    /// The recent gain for each evaluation of the tracers, the points between and the population.
    yields: [f64; 3],
    evaluations: usize,
    /// The evaluation at which the front is next compared with these costs.
    review: (usize, Vec<Costs>),
    has_stalled: bool,
    is_confident: bool,
    is_polishing: bool,
}

impl Front {
    pub fn new(problem: &Problem, width: usize, has_population: bool, random: &mut Random) -> Result<Self> {
        let objectives = problem.objectives();
        let extremes = (0..objectives).take(8).map(|objective| weights::extreme(objectives, objective));
        let anchor = |(index, weights): (usize, Vec<f64>)| {
            let guesses = if index == 0 { problem.guesses.as_slice() } else { &[] };
            let mut anchor = Multistart::new(Goal::new(problem, &weights), guesses, width);
            anchor.tolerance = 1e-6;
            anchor
        };
        let anchors = std::iter::once(weights::of_project(problem)).chain(extremes).enumerate().map(anchor);
        let population = has_population.then(|| Genetic::new(genetic::Settings::default(), problem, random));
        Ok(Self {
            archive: Archive::new(200),
            anchors: if is_affordable(problem) { anchors.collect() } else { Vec::new() },
            tracers: Crew::new(),
            gaps: Gaps::default(),
            population: population.transpose()?,
            newcomers: Vec::new(),
            width,
            turns: Turns::default(),
            yields: [1e-4, 0.0, 0.0],
            evaluations: 0,
            review: (2000 + 100 * problem.dimensions(), Vec::new()),
            has_stalled: false,
            is_confident: false,
            is_polishing: false,
        })
    }

    /// Improves these members and looks for no other valley, until that stops paying.
    pub fn polish(&mut self, problem: &Problem, members: &[Trial]) {
        self.take_in(problem, members);
        self.is_polishing = !self.archive.members().is_empty();
        self.review = (50 * (problem.dimensions() + 2), self.costs());
    }

    pub fn has_converged(&self) -> bool {
        self.has_stalled && self.is_confident
    }

    pub fn wants_detail(&self) -> bool {
        !matches!(self.turns.current, BETWEEN | POPULATION)
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let shares = self.shares(problem);
        match (self.turns.next(&shares), &mut self.population) {
            (TRACERS, _) => {
                while self.tracers.size() < self.width {
                    let (weights, start) = self.gaps.aim(problem, self.archive.members());
                    let noise = self.anchors[0].noise.clone();
                    self.tracers.add(
                        (),
                        Descent::new(problem, Goal::new(problem, &weights), vec![start], noise).nearby(),
                    );
                }
                self.tracers.ask(problem)
            }
            (POPULATION, Some(population)) => population.ask(problem, random),
            (BETWEEN | POPULATION, _) => gaps::between(
                problem,
                self.archive.members(),
                (self.evaluations / 100).clamp(8, 64).max(4 * self.width),
                random,
            ),
            (anchor, _) => self.anchors[anchor - ANCHORS].ask(problem, random),
        }
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        let turn = self.turns.current;
        self.turns.charge(trials.len());
        self.evaluations += trials.len();
        match (turn, &mut self.population) {
            (TRACERS, _) => {
                let standard = Standard { tolerance: TRACER_TOLERANCE, ..Standard::default() };
                for (_, descent) in self.tracers.tell(problem, trials, |_| standard, random) {
                    self.anchors[0].learn_noise(&descent, false);
                }
            }
            (POPULATION, Some(population)) => {
                let newcomers = self.newcomers.drain(..).filter(|newcomer| {
                    self.archive.members().iter().any(|member| member.score == newcomer.score)
                });
                let generation: Vec<Trial> = trials.iter().cloned().chain(newcomers).collect();
                population.tell(problem, &generation, random);
            }
            (BETWEEN | POPULATION, _) => {}
            (anchor, _) => self.anchors[anchor - ANCHORS].tell(problem, trials, random),
        }
        let gain = self.take_in(problem, trials);
        if let Some(recent) = self.yields.get_mut(turn) {
            let share = (trials.len() as f64 / 60.0).min(0.7);
            *recent += share * (gain / trials.len() as f64 - *recent);
        } else {
            // An anchor that gains has found a valley for the tracers to follow.
            self.yields[TRACERS] += gain / 60.0;
        }
        if self.evaluations >= self.review.0 {
            self.review(problem);
        }
    }

    fn shares(&self, problem: &Problem) -> Vec<f64> {
        let members = self.archive.members().len();
        let has_curves = problem.has_curves();
        let is_settled =
            self.anchors.first().is_none_or(|main| main.tally.has_perfect_fit || main.is_confident(problem));
        // Where valleys take over from each other along the front, small gains add up.
        let least = if has_curves && !is_settled { 0.7 } else { IDLE };
        let tracers = (self.yields[TRACERS] / GOOD_YIELD).powi(2).clamp(least, 1.0);
        let mut shares =
            if has_curves { vec![2.0 * tracers, 0.7, 0.3] } else { vec![0.6 * tracers, 0.6, 5.0] };
        let best = (0..ANCHORS).max_by(|&a, &b| self.yields[a].total_cmp(&self.yields[b])).unwrap_or(TRACERS);
        shares[best] *= if has_curves { 1.5 } else { 4.0 };
        shares.extend(self.anchors.iter().enumerate().map(|(index, anchor)| {
            // After the first few starts an anchor is worth the more, the more of them went astray.
            let (share, few) = if index == 0 { (4.0, 8) } else { (1.5 / (self.anchors.len() - 1) as f64, 2) };
            let doubt = match anchor.tally.since_record {
                _ if anchor.is_confident(problem) || self.anchors[0].tally.has_perfect_fit => 0.0,
                starts if starts < few && (index == 0 || anchor.tally.ended < 2 * few) => 1.0,
                _ => self.anchors[0].miss_rate().max(0.2).powi(2),
            };
            share * doubt.max(IDLE) * if has_curves { 1.0 } else { 0.1 }
        }));
        // The first valley comes before all else.
        let is_opening = self.anchors.first().is_some_and(|anchor| anchor.tally.ended == 0)
            && self.evaluations < 100 * (problem.dimensions() + 2)
            && !self.is_polishing;
        for (search, share) in shares.iter_mut().enumerate() {
            let takes_part = match search {
                _ if is_opening => search == ANCHORS,
                TRACERS => members > 0 && !self.anchors.is_empty(),
                BETWEEN => members > 1,
                POPULATION => {
                    self.population.is_some()
                        && !(self.is_polishing && has_curves && !self.anchors.is_empty())
                }
                _ => !self.is_polishing,
            };
            *share *= f64::from(takes_part);
        }
        shares
    }

    /// Returns about the area that the front has gained, where it spans a unit square.
    fn take_in(&mut self, problem: &Problem, trials: &[Trial]) -> f64 {
        let (mut gain, mut extent) = (0.0, None);
        for trial in trials {
            if !self.archive.admits(&trial.score) {
                continue;
            }
            let trial = Trial { detail: None, ..trial.clone() };
            let members = self.archive.members();
            let span = &extent.get_or_insert_with(|| Extent::of(members, problem)).span;
            let lead = |member: &Trial| {
                let leads = member.score.costs.iter().zip(&trial.score.costs).zip(span);
                leads.map(|((theirs, own), span)| (theirs - own) / span).fold(0.0, f64::max)
            };
            gain += members.iter().map(lead).fold(0.1, f64::min).powi(2);
            for (index, anchor) in self.anchors.iter_mut().enumerate() {
                if self.turns.current != ANCHORS + index {
                    anchor.offer(&trial);
                }
            }
            if self.population.is_some() && self.turns.current != POPULATION {
                self.newcomers.push(trial.clone());
            }
            self.archive.insert(trial);
        }
        self.newcomers.drain(..self.newcomers.len().saturating_sub(200));
        self.archive.trim();
        gain
    }

    /// The front has stalled if doubling the evaluations added next to no hypervolume.
    fn review(&mut self, problem: &Problem) {
        const LEAST_GAIN: f64 = 2e-4;
        let (now, before) = (self.costs(), std::mem::take(&mut self.review.1));
        let Extent { low, span } = Extent::of(self.archive.members(), problem);
        let corner: Vec<f64> = low.iter().zip(&span).map(|(low, span)| low + 1.1 * span).collect();
        let is_feasible = self.archive.members().first().is_some_and(|member| member.score.is_feasible());
        // With more objectives the hypervolume takes too long, and a front never fills up.
        self.has_stalled = is_feasible
            && problem.objectives() <= 4
            && hypervolume(&before, &corner) >= (1.0 - LEAST_GAIN) * hypervolume(&now, &corner);
        let has_curves = problem.has_curves();
        self.is_confident = self.is_polishing
            || self.anchors.first().is_some_and(|anchor| {
                anchor.is_confident(problem) && (has_curves || anchor.miss_rate() < 0.5)
            });
        self.is_polishing &= !self.has_stalled;
        self.review = (2 * self.evaluations, now);
    }

    fn costs(&self) -> Vec<Costs> {
        self.archive.members().iter().map(|member| member.score.costs.clone()).collect()
    }
}
