//! Tracing a Pareto front. Four searches take turns and share one archive:
//!
//! - *anchors* look for the best valley from many starts, under the project's weights and under
//!   each objective alone;
//! - *continuations* are descents from members of the front, on weighted sums that aim at its gaps and hollows;
//! - *interpolations* between neighbours fill it in;
//! - a *population* (NSGA-II) reaches the hollow parts, which no weighted sum can (Das and Dennis,
//!   Structural Optimization 14, 1997).

mod eager;
mod gaps;
mod tuning;

use super::descent::{Descent, DescentGroup, Merit, StopRule, is_affordable};
use super::genetic::{self, Genetic};
use super::least_squares::Multistart;
use super::scheduler::Scheduler;
use super::weights::{self, Extent};
use super::{Algorithm, Convergence, Forecast, LEAST_RISK, Method, Problem, Random, Trial, USUAL_RISK};
use crate::error::Result;
use crate::pareto::{Archive, Costs, hypervolume};
use crate::space::Point;
use gaps::Gaps;
use serde::{Deserialize, Serialize};
use tuning::*;

const CONTINUATION: usize = 0;
const INTERPOLATION: usize = 1;
const POPULATION: usize = 2;
/// The first of the anchors.
const ANCHORS: usize = 3;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Front {
    /// The largest among the anchors that are judges.
    chance_of_better: f64,
    archive: Archive<Trial>,
    anchors: Vec<Multistart>,
    continuations: DescentGroup<FrontMember>,
    gaps: Gaps,
    population: Option<Genetic>,
    /// New members that the population has not seen.
    immigrants: Vec<Trial>,
    width: usize,
    scheduler: Scheduler,
    /// The recent gain for each evaluation of the searches before the anchors.
    yields: [f64; ANCHORS],
    evaluations: usize,
    /// The evaluation at which the front is next compared with these costs.
    review: (usize, Vec<Costs>),
    has_stalled: bool,
    is_polishing: bool,
}

/// Where a continuation starts.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct FrontMember;

impl Front {
    pub fn new(problem: &Problem, width: usize, has_population: bool, random: &mut Random) -> Result<Self> {
        let objectives = problem.objectives();
        let extremes =
            (0..objectives).take(MOST_EXTREMES).map(|objective| weights::extreme(objectives, objective));
        let anchor = |(index, weights): (usize, Vec<f64>)| {
            let guesses = if index == 0 { problem.guesses.as_slice() } else { &[] };
            let mut anchor = Multistart::new(Merit::new(problem, &weights), guesses, width);
            anchor.tolerance = ANCHOR_TOLERANCE;
            anchor
        };
        let anchors = std::iter::once(weights::of_project(problem)).chain(extremes).enumerate().map(anchor);
        let population = has_population.then(|| Genetic::new(genetic::Settings::default(), problem, random));
        Ok(Self {
            chance_of_better: 1.0,
            archive: Archive::new(MEMBERS),
            anchors: if is_affordable(problem) { anchors.collect() } else { Vec::new() },
            continuations: DescentGroup::default(),
            gaps: Gaps::default(),
            population: population.transpose()?,
            immigrants: Vec::new(),
            width,
            scheduler: Scheduler::default(),
            yields: [10.0 * GOOD_YIELD, 0.0, 0.0],
            evaluations: 0,
            review: (FIRST_REVIEW.0 * problem.dimensions() + FIRST_REVIEW.1, Vec::new()),
            has_stalled: false,
            is_polishing: false,
        })
    }

    /// Improves these members and looks for no other valley, until that stops paying.
    pub fn polish(&mut self, problem: &Problem, members: &[Trial]) {
        self.take_in(problem, members);
        self.is_polishing = !self.archive.members().is_empty();
        self.review = (POLISH.0 * (problem.dimensions() + 2), self.costs());
    }

    pub fn convergence(&self) -> Convergence {
        Convergence::estimated(self.chance_of_better, self.has_stalled)
    }

    pub fn wants_detail(&self) -> bool {
        !matches!(self.scheduler.current, INTERPOLATION | POPULATION)
    }

    pub fn stencils(&self) -> Vec<super::Stencil> {
        match self.scheduler.current {
            CONTINUATION => self.continuations.stencils(),
            ANCHORS.. => self.anchors[self.scheduler.current - ANCHORS].stencils(),
            _ => Vec::new(),
        }
    }

    pub fn describe_for_paper(&self, problem: &Problem) -> String {
        let descents = (!self.anchors.is_empty()).then(|| {
            let method = Merit::new(problem, &weights::of_project(problem)).describe_for_paper();
            format!("{method}, on changing weighted sums of the objectives (Aneja and Nair 1979)")
        });
        let population = self.population.as_ref().map(|_| "NSGA-II (Deb et al. 2002)".to_owned());
        descents.into_iter().chain(population).collect::<Vec<_>>().join(", and by ")
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let shares = self.shares(problem);
        match (self.scheduler.next(&shares), &mut self.population) {
            (CONTINUATION, _) => {
                while self.continuations.size() < self.width {
                    self.add_continuation(problem);
                }
                self.continuations.ask(problem)
            }
            (POPULATION, Some(population)) => population.ask(problem, random),
            (INTERPOLATION | POPULATION, _) => self.interpolate(problem, random),
            (anchor, _) => {
                let _span = tracing::debug_span!("anchor", number = anchor - ANCHORS).entered();
                self.anchors[anchor - ANCHORS].ask(problem, random)
            }
        }
    }

    fn add_continuation(&mut self, problem: &Problem) {
        let (weights, start) = self.gaps.next_descent(problem, self.archive.members());
        let (merit, noise) = (Merit::new(problem, &weights), self.anchors[0].noise.clone());
        self.continuations.add(FrontMember, Descent::new(problem, merit, vec![start], noise).nearby());
    }

    fn interpolate(&self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let count = (self.evaluations / 100).clamp(INTERPOLATIONS.0, INTERPOLATIONS.1).max(4 * self.width);
        gaps::interpolate(problem, self.archive.members(), count, random)
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        let search = self.scheduler.current;
        self.scheduler.charge(trials.len());
        self.evaluations += trials.len();
        match (search, &mut self.population) {
            (CONTINUATION, _) => {
                let rule = StopRule { tolerance: CONTINUATION_TOLERANCE, ..StopRule::default() };
                for (_, descent) in self.continuations.tell(problem, trials, |_| rule, random) {
                    self.anchors[0].learn_noise(&descent, false);
                }
            }
            (POPULATION, Some(population)) => {
                let is_member =
                    |trial: &Trial| self.archive.members().iter().any(|member| member.score == trial.score);
                let immigrants = self.immigrants.drain(..).filter(is_member);
                let generation: Vec<Trial> = trials.iter().cloned().chain(immigrants).collect();
                population.tell(problem, &generation, random);
            }
            (INTERPOLATION | POPULATION, _) => {}
            (anchor, _) => {
                let _span = tracing::debug_span!("anchor", number = anchor - ANCHORS).entered();
                self.anchors[anchor - ANCHORS].tell(problem, trials, random);
            }
        }
        let gain = self.take_in(problem, trials);
        if let Some(recent) = self.yields.get_mut(search) {
            let weight = (trials.len() as f64 / YIELD_MEMORY).min(LARGEST_BATCH_WEIGHT);
            *recent += weight * (gain / trials.len() as f64 - *recent);
        } else {
            // An anchor that gains has found a valley for the continuations to follow.
            self.yields[CONTINUATION] += gain / YIELD_MEMORY;
        }
        self.chance_of_better = match self.anchors.first() {
            // Among many valleys of plain numbers, descents are poor judges.
            Some(main) if problem.has_curves() || main.evidence.miss_rate() < 0.5 => {
                self.chances_of_judges(problem).fold(0.0, f64::max)
            }
            _ => 1.0,
        };
        if self.evaluations >= self.review.0 {
            self.review(problem);
        }
    }

    /// The searches draw from one generator in turn, so only the running descents can be foreseen.
    pub fn foresee(&self, problem: &Problem, forecast: &mut Forecast) {
        let shares = self.shares(problem);
        let largest = shares.iter().copied().fold(0.0, f64::max);
        let rule = StopRule { tolerance: CONTINUATION_TOLERANCE, ..StopRule::default() };
        self.continuations.foresee(problem, |_| rule, shares[CONTINUATION] / largest, forecast);
        for (anchor, share) in self.anchors.iter().zip(&shares[ANCHORS..]) {
            anchor.foresee(problem, None, share / largest, forecast);
        }
    }

    /// The chance of a better valley, by each of the first anchors, whose evidence can end the search. Curves
    /// need that of all, or an end of the front could be missing.
    ///
    /// After a fit that leaves only scatter, another valley can gain no more than noise. That counts as much as
    /// the fruitless starts of a search of the usual effort, and a thorough one must still make its own.
    fn chances_of_judges(&self, problem: &Problem) -> impl Iterator<Item = f64> {
        let is_perfect = self.anchors.first().is_some_and(|main| main.evidence.has_perfect_fit);
        let judges = if problem.has_curves() && !is_perfect { self.anchors.len() } else { 1 };
        let factor = if is_perfect { USUAL_RISK } else { 1.0 };
        self.anchors.iter().take(judges).map(move |anchor| factor * anchor.evidence.chance_of_better())
    }

    fn shares(&self, problem: &Problem) -> Vec<f64> {
        let (members, has_curves) = (self.archive.members().len(), problem.has_curves());
        let base = if has_curves { CURVE_SHARES } else { PLAIN_SHARES };
        let is_sure = |anchor: &Multistart| {
            self.anchors[0].evidence.has_perfect_fit
                || anchor.is_settled() && anchor.evidence.chance_of_better() <= USUAL_RISK
        };
        let least = if has_curves && !self.anchors.first().is_none_or(is_sure) {
            UNSETTLED_CONTINUATION
        } else {
            IDLE
        };
        let continuation = (self.yields[CONTINUATION] / GOOD_YIELD).powi(2).clamp(least, base.yield_factor);
        let mut shares = vec![base.continuation * continuation, base.interpolation, base.population];
        let best = (0..ANCHORS).max_by(|&a, &b| self.yields[a].total_cmp(&self.yields[b]));
        shares[best.unwrap_or(CONTINUATION)] *= base.best_factor;
        // An anchor is worth as much as its chance of finding a better valley.
        shares.extend(self.anchors.iter().enumerate().map(|(index, anchor)| {
            let share =
                if index == 0 { base.main_anchor } else { base.extremes / (self.anchors.len() - 1) as f64 };
            share * if is_sure(anchor) { IDLE } else { anchor.evidence.chance_of_better().max(IDLE) }
        }));
        // Once the front has stalled, only the evidence of the judges can end the search.
        for (share, chance) in shares[ANCHORS..].iter_mut().zip(self.chances_of_judges(problem)) {
            if self.has_stalled && chance > LEAST_RISK {
                *share = base.main_anchor * if chance > USUAL_RISK { 1.0 } else { CONFIRMING_ANCHOR };
            }
        }
        let is_opening = self.anchors.first().is_some_and(|anchor| anchor.evidence.ended == 0)
            && self.evaluations < OPENING * (problem.dimensions() + 2)
            && !self.is_polishing;
        for (search, share) in shares.iter_mut().enumerate() {
            let takes_part = match search {
                _ if is_opening => search == ANCHORS,
                CONTINUATION => members > 0 && !self.anchors.is_empty(),
                INTERPOLATION => members > 1,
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
    pub fn take_in(&mut self, problem: &Problem, trials: &[Trial]) -> f64 {
        let (mut gain, mut extent) = (0.0, None);
        for trial in trials {
            if !self.archive.admits(&trial.score) {
                continue;
            }
            let trial = trial.without_detail();
            let members = self.archive.members();
            let span = &extent.get_or_insert_with(|| Extent::of(members, problem)).span;
            let lead = |member: &Trial| {
                let leads = member.score.costs.iter().zip(&trial.score.costs).zip(span);
                leads.map(|((theirs, own), span)| (theirs - own) / span).fold(0.0, f64::max)
            };
            gain += members.iter().map(lead).fold(LARGEST_LEAD, f64::min).powi(2);
            for (index, anchor) in self.anchors.iter_mut().enumerate() {
                if self.scheduler.current != ANCHORS + index {
                    anchor.offer(&trial);
                }
            }
            if self.population.is_some() && self.scheduler.current != POPULATION {
                self.immigrants.push(trial.clone());
            }
            self.archive.insert(trial);
        }
        self.immigrants.drain(..self.immigrants.len().saturating_sub(MEMBERS));
        self.archive.trim();
        gain
    }

    /// Compares the front with that of half as many evaluations.
    fn review(&mut self, problem: &Problem) {
        let (now, before) = (self.costs(), std::mem::take(&mut self.review.1));
        let Extent { low, span } = Extent::of(self.archive.members(), problem);
        let corner: Vec<f64> = low.iter().zip(&span).map(|(low, span)| low + CORNER * span).collect();
        let is_feasible = self.archive.members().first().is_some_and(|member| member.score.is_feasible());
        let kept = hypervolume(&before, &corner) / hypervolume(&now, &corner);
        tracing::debug!(gain = 1.0 - kept, "hypervolume since the last review of the front");
        self.has_stalled = is_feasible && kept >= 1.0 - LEAST_GAIN;
        // A front of many objectives never fills up.
        if self.is_polishing
            && (self.has_stalled || self.evaluations >= POLISH.1 * (problem.dimensions() + 2))
        {
            (self.is_polishing, self.has_stalled, self.chance_of_better) = (false, true, 0.0);
        }
        self.review = (2 * self.evaluations, now);
    }

    fn costs(&self) -> Vec<Costs> {
        self.archive.members().iter().map(|member| member.score.costs.clone()).collect()
    }
}
