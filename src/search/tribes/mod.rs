//! Tribes (Clerc, "Particle Swarm Optimization", 2006): a swarm that finds its own size and topology.
//!
//! It starts as one particle. From time to time each tribe that is doing well drops a particle,
//! and each that is not sends out a new one. A particle that is its own best informant has no one
//! to follow, so it tries a mutated copy of its best position. Now and then the others rest for a
//! mutant of the swarm's best. With several objectives a particle that its informants do not
//! dominate follows a point of the front. The book has neither mutants nor fronts, and weighs a pivot
//! by costs where this uses ranks.

mod moves;
mod steady;
mod swarm;

use super::population::steady::Steady;
use super::population::{Leaders, Mutator, Stall, Start, select, uniform};
use super::{Algorithm, Convergence, Description, Eager, Method, Problem, Random, Trial};
use crate::error::Result;
use crate::space::Point;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use swarm::Swarm;

/// The most guesses that join the first tribe.
const MOST_FOUNDERS: usize = 8;
/// About what the swarm grows to.
const USUAL_SIZE: usize = 20;
/// The chance that a particle rests, and a mutant of the best point is tried instead.
const MUTATION: f64 = 0.15;
const MUTATION_ON_FRONTS: f64 = 0.75;

/// Tribes: a swarm with no size to set.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "TribesSettings")]
pub struct Settings {
    /// How the particles move. Default: `mixed`.
    pub moves: Moves,
}

/// How the particles of Tribes move.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Moves {
    /// The pivot for a particle that has improved twice in a row, and Gaussians for the others.
    #[default]
    Mixed,
    /// Independent Gaussians, for each parameter apart.
    #[serde(alias = "gaussian")]
    Gaussians,
    /// The pivot for a particle that has improved twice in a row, and the noisy pivot for the others.
    #[serde(alias = "pivot")]
    Pivots,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tribes {
    moves: Moves,
    /// Empty before the first batch and after a collapse.
    swarm: Swarm,
    /// Empty with one objective.
    front: Leaders,
    /// For each newcomer of this batch, the particle that it will be linked to.
    sponsors: Vec<usize>,
    /// For each particle, whose memory it mutates in this batch, if it does not move.
    parents: Vec<Option<usize>>,
    /// The iterations until the next adaptation.
    wait: usize,
    mutator: Mutator,
    stall: Stall,
    steady: Steady<steady::Turn>,
}

impl Method for Tribes {
    type Settings = Settings;

    fn new(settings: Settings, _: &Problem, _: &mut Random) -> Result<Self> {
        Ok(Self {
            moves: settings.moves,
            swarm: Swarm::default(),
            front: Leaders::default(),
            sponsors: Vec::new(),
            parents: Vec::new(),
            wait: 0,
            mutator: Mutator::default(),
            stall: Stall::default(),
            steady: Steady::default(),
        })
    }

    fn describe(&self, _: &Problem) -> Description {
        Description {
            line: "Tribes, a swarm that finds its own size".to_owned(),
            for_paper: "Tribes, a particle swarm that adapts its own size (Clerc 2006)".to_owned(),
            mean_batch: USUAL_SIZE,
        }
    }
}

impl Algorithm for Tribes {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let dimensions = problem.dimensions();
        if self.swarm.particles.is_empty() {
            return self.stall.first_batch(Start::Uniform, 1, problem, random);
        }
        self.sponsors = if self.wait == 0 { self.swarm.adapt(random) } else { Vec::new() };
        self.parents.clear();
        let mut batch: Vec<Point> =
            (0..self.swarm.particles.len()).map(|own| self.next(own, own, problem, random)).collect();
        batch.extend(self.sponsors.iter().map(|_| uniform(dimensions, random)));
        batch
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], _: &mut Random) {
        if self.swarm.particles.is_empty() {
            self.swarm.found_tribe(&select(trials.to_vec(), MOST_FOUNDERS).concat(), &[]);
            self.wait = 0;
        } else {
            let (moved, newcomers) = trials.split_at(self.swarm.particles.len());
            self.mutator.learn(moved);
            moved.iter().enumerate().for_each(|(own, trial)| self.remember(own, self.parents[own], trial));
            self.swarm.found_tribe(newcomers, &self.sponsors);
        }
        self.review(problem, trials);
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(self)
    }

    fn convergence(&self) -> Convergence {
        Convergence::roaming(self.stall.restarts)
    }
}

impl Tribes {
    /// Ends an iteration.
    fn review(&mut self, problem: &Problem, trials: &[Trial]) {
        self.wait = self.wait.checked_sub(1).unwrap_or_else(|| self.swarm.period() - 1);
        let has_new_trade_off = problem.objectives() > 1 && self.front.extend(trials);
        self.rank();
        let has_gained = self.stall.is_gain(&self.swarm.particles[self.best()].memory) || has_new_trade_off;
        if self.stall.is_over(has_gained, trials.len(), problem.dimensions()) {
            (self.swarm, self.front, self.mutator) = Default::default();
        }
    }

    fn best(&self) -> usize {
        (0..self.swarm.particles.len()).min_by_key(|&own| self.swarm.particles[own].rank).unwrap_or(0)
    }

    /// The next candidate of a particle, which the mutator knows by its `place`.
    fn next(&mut self, own: usize, place: usize, problem: &Problem, random: &mut Random) -> Point {
        let particles = &self.swarm.particles;
        let (particle, informant) = (&particles[own], &particles[self.swarm.leader(own)]);
        let has_front = !self.front.members().is_empty();
        let (leader, rank) = if has_front && !informant.memory.score.dominates(&particle.memory.score) {
            (self.front.draw(random), 0)
        } else {
            (&informant.memory, informant.rank)
        };
        if leader.score.is_failure() {
            self.parents.push(None);
            return uniform(problem.dimensions(), random);
        }
        let is_leader = leader.point == particle.memory.point;
        if is_leader || random.random_bool(if has_front { MUTATION_ON_FRONTS } else { MUTATION }) {
            let parent = if is_leader { own } else { self.best() };
            self.parents.push(Some(parent));
            let memories = particles.iter().map(|particle| &particle.memory);
            let others: Vec<&Trial> = if self.front.members().len() > particles.len() {
                self.front.members().iter().collect()
            } else {
                memories.collect()
            };
            let parent = if has_front { self.front.draw(random) } else { &particles[parent].memory };
            return self.mutator.mutant(place, parent, &others, problem.space.axes(), random);
        }
        self.parents.push(None);
        match self.moves {
            Moves::Pivots => moves::pivot(particle, &leader.point, rank, random),
            Moves::Mixed if particle.is_excellent() => moves::pivot(particle, &leader.point, rank, random),
            Moves::Mixed | Moves::Gaussians => moves::gaussians(particle, &leader.point, random),
        }
    }

    /// Takes in the result of a particle's move, or of its mutant of a `parent`'s memory.
    fn remember(&mut self, own: usize, parent: Option<usize>, trial: &Trial) {
        let particle = &mut self.swarm.particles[own];
        if parent.is_none() {
            particle.step = trial.point.iter().zip(&particle.position).map(|(to, from)| to - from).collect();
            particle.position.clone_from(&trial.point);
        }
        if parent.is_none_or(|parent| parent == own) {
            let has_improved = trial.score.dominates(&particle.memory.score);
            particle.streak = if has_improved { particle.streak.saturating_add(1) } else { 0 };
        }
        let memory = &mut self.swarm.particles[parent.unwrap_or(own)].memory;
        // A mutant of the front belongs to no particle.
        let is_ours = parent.is_none() || self.front.members().is_empty();
        if is_ours && !memory.score.dominates(&trial.score) {
            memory.clone_from(trial);
        }
    }

    /// A rank is the number of memories, and of points of the front, that dominate a particle's own.
    fn rank(&mut self) {
        for own in 0..self.swarm.particles.len() {
            let particles = &self.swarm.particles;
            let rivals = particles.iter().map(|particle| &particle.memory).chain(self.front.members());
            let rank = rivals.filter(|rival| rival.score.dominates(&particles[own].memory.score)).count();
            self.swarm.particles[own].rank = rank;
        }
    }
}
