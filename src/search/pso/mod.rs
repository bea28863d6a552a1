//! Particle swarm optimisation (Kennedy and Eberhart, Proc. ICNN, 1995).
//!
//! Each particle is pulled towards the best position `p` that it has seen and towards its leader `g`.
//! By default `v ← χ (v + U(0, φ/2) (p − x) + U(0, φ/2) (g − x))` and `x ← x + v`, with the constriction
//! factor `χ` of Clerc and Kennedy (IEEE Trans. Evol. Comput. 6, 2002).
//! With one objective the leader is the best position among its informants. With several, each
//! particle draws a point of the front, and follows the least crowded of its informants' draws.
//!
//! The papers have no mutation. Flights alone are slow to change one parameter while keeping the rest,
//! and to follow a slanted valley. So in each iteration some particles rest, and mutated copies of leaders
//! are tried instead.

mod flight;
mod settings;
mod steady;
mod topology;

pub use settings::Settings;

use super::population::steady::Steady;
use super::population::{Leaders, Mutator, Stall, best_of, model_runs, select};
use super::{Algorithm, Description, Eager, Method, Problem, Random, Trial};
use crate::error::Result;
use crate::space::Point;
use flight::{Flight, Particle, Rule};
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};
use settings::StartVelocity;
use std::ops::Range;
use topology::Network;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pso {
    settings: Settings,
    size: usize,
    network: Network,
    /// Empty before the first batch and after a collapse.
    particles: Vec<Particle>,
    /// Each particle's best position.
    memories: Vec<Trial>,
    /// Empty with one objective.
    front: Leaders,
    /// For each candidate of the last batch, the memory that it may replace.
    heirs: Vec<Option<usize>>,
    mutator: Mutator,
    stall: Stall,
    /// The candidates that cost a model run, as far as the swarm can tell.
    spent: u64,
    /// With each candidate's heir.
    steady: Steady<Option<usize>>,
}

impl Method for Pso {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, random: &mut Random) -> Result<Self> {
        settings.check(problem)?;
        Ok(Self {
            network: Network::new(settings.topology(), settings.size(problem), settings.informants(), random),
            size: settings.size(problem),
            settings,
            steady: Steady::default(),
            particles: Vec::new(),
            memories: Vec::new(),
            front: Leaders::default(),
            heirs: Vec::new(),
            mutator: Mutator::default(),
            stall: Stall::default(),
            spent: 0,
        })
    }

    fn describe(&self, _: &Problem) -> Description {
        let line = format!("a swarm of {} particles", self.size);
        let for_paper = format!(
            "particle swarm optimisation with {line} (Kennedy and Eberhart 1995; Clerc and Kennedy 2002)"
        );
        Description { line, for_paper, mean_batch: self.size }
    }
}

impl Algorithm for Pso {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if self.particles.is_empty() {
            return self.stall.first_batch(self.settings.start, self.size, problem, random);
        }
        self.steady.width = 0;
        self.heirs.clear();
        let mut batch = self.iterate(problem, 0..self.particles.len(), 0, random);
        if batch.is_empty() {
            // The whole swarm is outside the box: look at the wall behind one particle.
            let own = random.random_range(0..self.particles.len());
            self.heirs.push(Some(own));
            batch.push(self.wall_behind(own));
        }
        batch
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.spent += model_runs(trials);
        if self.particles.is_empty() {
            self.settle(trials, random);
        } else {
            self.mutator.learn(trials);
            self.remember(trials);
        }
        self.review(problem, trials, random);
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(self)
    }
}

impl Pso {
    /// Ends an iteration.
    fn review(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        let has_gained = match problem.objectives() {
            1 => self.stall.is_gain(&self.memories[self.best(0..self.memories.len())]),
            _ => self.front.extend(trials),
        };
        if !has_gained {
            self.network.redraw(random);
        }
        // As long as nothing has worked there is nothing to follow.
        let is_lost = self.memories.iter().all(|memory| memory.score.is_failure());
        if is_lost || self.stall.is_over(has_gained, trials.len(), problem.dimensions()) {
            self.particles.clear();
            (self.front, self.mutator) = Default::default();
        }
    }

    fn wall_behind(&self, own: usize) -> Point {
        self.particles[own].position.iter().map(|x| x.clamp(0.0, 1.0)).collect()
    }

    /// Makes particles of the best of the first batch.
    fn settle(&mut self, trials: &[Trial], random: &mut Random) {
        self.memories = select(trials.to_vec(), self.size).concat();
        self.memories.shuffle(random);
        let mut speed = || match self.settings.start_velocity {
            StartVelocity::Zero => 0.0,
            StartVelocity::Uniform => random.random::<f64>() - 0.5,
        };
        let particle = |memory: &Trial| Particle {
            position: memory.point.clone(),
            velocity: memory.point.iter().map(|_| speed()).collect(),
        };
        self.particles = self.memories.iter().map(particle).collect();
    }

    /// One candidate for each of these particles, unless it has flown out of the box. The mutator knows them
    /// by their places from `first`.
    fn iterate(
        &mut self,
        problem: &Problem,
        turns: Range<usize>,
        first: usize,
        random: &mut Random,
    ) -> Vec<Point> {
        let size = self.particles.len();
        let flight = self.settings.flight(self.spent as f64 / problem.budget.max(1) as f64);
        let mutation = self.mutation(problem);
        let best = self.best(0..size);
        let members = self.front.members().len();
        let draws: Vec<usize> =
            (0..if members > 0 { size } else { 0 }).map(|_| random.random_range(0..members)).collect();
        let (mut batch, mut informants) = (Vec::with_capacity(turns.len()), Vec::new());
        for own in turns {
            if random.random_bool(mutation) {
                let front = self.front.members();
                let parent = if front.is_empty() { &self.memories[best] } else { self.front.draw(random) };
                let others = if members > size { front } else { &self.memories };
                batch.push(self.mutator.mutant(
                    first + batch.len(),
                    parent,
                    others,
                    problem.space.axes(),
                    random,
                ));
                self.heirs.push(front.is_empty().then_some(best));
                continue;
            }
            self.network.informants(own, &mut informants);
            self.steer(own, &informants, &draws, &flight, random);
            if flight.advance(&mut self.particles[own]) {
                batch.push(self.particles[own].position.clone());
                self.heirs.push(Some(own));
            }
        }
        batch
    }

    /// An informant offers its memory or, if there are `draws`, the point of the front that it drew.
    fn steer(
        &mut self,
        own: usize,
        informants: &[usize],
        draws: &[usize],
        flight: &Flight,
        random: &mut Random,
    ) {
        let offer = |informant: usize| match draws.get(informant) {
            Some(&draw) => &self.front.members()[draw].point,
            None => &self.memories[informant].point,
        };
        let informants = informants.iter().copied();
        if flight.rule == Rule::FullyInformed {
            return flight.steer_by_all(&mut self.particles[own], informants.map(offer), random);
        }
        let room = |&informant: &usize| self.front.room(draws[informant]);
        let leader = match draws {
            [] => self.best(informants),
            _ => informants.max_by(|a, b| room(a).total_cmp(&room(b))).unwrap_or(own),
        };
        flight.steer(&mut self.particles[own], &self.memories[own].point, offer(leader), random);
    }

    /// A memory gives way to any result that it does not dominate, so it drifts across a plateau.
    fn remember(&mut self, trials: &[Trial]) {
        for (trial, &heir) in trials.iter().zip(&self.heirs) {
            let Some(memory) = heir.map(|heir| &mut self.memories[heir]) else { continue };
            if !memory.score.dominates(&trial.score) {
                memory.point.clone_from(&trial.point);
                memory.score.clone_from(&trial.score);
            }
        }
    }

    fn best(&self, among: impl Iterator<Item = usize>) -> usize {
        best_of(among.map(|particle| (particle, &self.memories[particle].score)))
    }
}
