//! Simulated annealing (Kirkpatrick, Gelatt and Vecchi, Science 220, 1983), with steps that adapt to the
//! acceptance rate as in Corana, Marchesi, Martini and Ridella (ACM Trans. Math. Softw. 13, 1987).
//!
//! Each chain proposes a neighbour and accepts it with probability min(1, exp(−Δ / T)). With one
//! objective Δ is the rise in cost. With several it is the rise in the share of the front that
//! dominates the chain. No move that breaks the hard constraints further is accepted.
//!
//! The budget is not known, so the first cooling is quick. Once the chains have frozen they start
//! again, and cool half as fast.

mod neighbours;
mod settings;
mod steady;

pub use settings::Settings;

use super::population::steady::Steady;
use super::population::{Leaders, Stall, is_clearly_better, model_runs, select, uniform};
use super::{Algorithm, Convergence, Description, Eager, Method, Problem, Random, Trial};
use crate::error::Result;
use crate::pareto::Score;
use crate::space::Point;
use neighbours::Neighbours;
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// A chain this many temperatures for each axis above the best cost is trapped.
const TRAPPED: f64 = 3.0;
/// How many worse moves the first temperature is found from.
const SAMPLE: usize = 24;
/// The chance that a chain moves to another part of the front after a plateau.
const REDRAW: f64 = 0.5;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Annealing {
    settings: Settings,
    /// The number of chains.
    size: usize,
    /// Where each chain is. Empty before the first batch and once they have frozen.
    chains: Vec<Trial>,
    /// The best of this cooling: one trial, or a front.
    best: Leaders,
    neighbours: Neighbours,
    /// For each chain, the axis of the move asked for.
    moved_along: Vec<Option<usize>>,
    /// Until it is known, only moves that are no worse are accepted.
    first_temperature: Option<f64>,
    /// The worse moves that it will be found from.
    rises: Vec<f64>,
    plateau: u64,
    /// The moves of each chain since the first temperature was known.
    moves: u64,
    spent: u64,
    stall: Stall,
    /// True once a move of this iteration has changed a cost by an amount that matters.
    is_lively: bool,
    steady: Steady<steady::Move>,
}

impl Method for Annealing {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, _: &mut Random) -> Result<Self> {
        settings.check(problem)?;
        Ok(Self {
            chains: Vec::new(),
            best: Leaders::default(),
            neighbours: Neighbours::new(settings.step, problem.dimensions()),
            moved_along: Vec::new(),
            first_temperature: settings.temperature,
            rises: Vec::new(),
            plateau: settings.plateau.map_or(10 + problem.dimensions() as u64, u64::from),
            moves: 0,
            spent: 0,
            stall: Stall::default(),
            is_lively: false,
            steady: Steady::default(),
            size: settings.chains(),
            settings,
        })
    }

    fn describe(&self, _: &Problem) -> Description {
        let line = match self.size {
            1 => "simulated annealing with one chain".to_owned(),
            chains => format!("simulated annealing with {chains} chains"),
        };
        Description { for_paper: format!("{line} (Kirkpatrick et al. 1983)"), line, mean_batch: self.size }
    }
}

impl Algorithm for Annealing {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if self.chains.is_empty() {
            return self.stall.first_batch(self.settings.start, self.size, problem, random);
        }
        let batch;
        (batch, self.moved_along) =
            (0..self.chains.len()).map(|chain| self.neighbour(problem, chain, random)).unzip();
        batch
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.spent += model_runs(trials);
        if self.chains.is_empty() {
            self.chains = select(trials.to_vec(), self.size).concat();
        } else {
            let temperature = self.temperature(problem);
            for (chain, trial) in trials.iter().enumerate() {
                self.advance((chain, self.moved_along[chain]), trial, temperature, random);
            }
        }
        self.review(problem, trials, random);
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(self)
    }

    fn convergence(&self) -> Convergence {
        Convergence::roaming(self.stall.restarts)
    }
}

impl Annealing {
    /// A chain's next candidate, and the axis of that move.
    fn neighbour(&mut self, problem: &Problem, chain: usize, random: &mut Random) -> (Point, Option<usize>) {
        match self.chains[chain].score.is_failure() {
            true => (uniform(problem.dimensions(), random), None),
            false => self.neighbours.propose(&self.chains[chain].point, problem.space.axes(), random),
        }
    }

    /// Ends an iteration.
    fn review(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        let has_new_trade_off = self.best.extend(trials) && problem.objectives() > 1;
        let best = self.best.members().first();
        let has_gained = best.is_some_and(|best| self.stall.is_gain(best));
        // Chains that wander on flat ground above the best point are hot, and not frozen.
        let is_hot = self.first_temperature.is_some()
            && best.is_some_and(|best| self.chains.iter().any(|chain| is_clearly_better(best, chain)));
        let goes_on = std::mem::take(&mut self.is_lively) || is_hot || has_gained || has_new_trade_off;
        if self.stall.is_over(goes_on, trials.len(), problem.dimensions()) {
            self.reheat(problem);
        } else if self.first_temperature.is_some() {
            self.moves += 1;
            if self.moves.is_multiple_of(self.plateau) {
                self.rescue(problem, random);
            }
        } else if self.rises.len() >= SAMPLE {
            self.rises.sort_by(f64::total_cmp);
            let typical = std::mem::take(&mut self.rises)[SAMPLE / 2];
            self.first_temperature = Some(typical / -self.settings.acceptance.unwrap_or(0.5).ln());
        }
    }

    fn temperature(&self, problem: &Problem) -> f64 {
        let warmth =
            self.settings.warmth(self.moves / self.plateau, self.spent as f64 / problem.budget.max(1) as f64);
        self.first_temperature.unwrap_or(0.0) * warmth
    }

    /// Accepts or refuses a chain's move.
    fn advance(&mut self, (chain, axis): steady::Move, trial: &Trial, temperature: f64, random: &mut Random) {
        let rise = self.rise(&self.chains[chain].score, &trial.score);
        if self.first_temperature.is_none() && rise > 0.0 && rise.is_finite() {
            self.rises.push(rise);
        }
        let is_accepted = rise <= 0.0 || random.random::<f64>() < (-rise / temperature).exp();
        self.neighbours.learn(axis, is_accepted.then_some(&trial.point));
        if is_accepted {
            self.is_lively |= is_clearly_better(&self.chains[chain], trial);
            self.chains[chain].clone_from(trial);
        }
    }

    /// The Δ of a move.
    fn rise(&self, from: &Score, to: &Score) -> f64 {
        if from.violation != to.violation || to.costs[0].is_infinite() {
            return if to.violation > from.violation { f64::INFINITY } else { 0.0 };
        }
        if let ([from], [to]) = (&from.costs[..], &to.costs[..]) {
            return to - from;
        }
        let front = self.best.members();
        let rivals = || front.iter().map(|member| &member.score).chain([from, to]);
        let dominators = |score: &Score| rivals().filter(|rival| rival.dominates(score)).count() as f64;
        (dominators(to) - dominators(from)) / (front.len() + 2) as f64
    }

    /// At the end of a plateau, a chain that is too far behind to catch up moves to the best point.
    /// On a front, chains also move to where it is sparse.
    fn rescue(&mut self, problem: &Problem, random: &mut Random) {
        if self.best.members().is_empty() {
            return;
        }
        let reach = TRAPPED * problem.dimensions() as f64 * self.temperature(problem);
        for chain in 0..self.chains.len() {
            let best = self.best.draw(random);
            let is_spreading = problem.objectives() > 1 && random.random_bool(REDRAW);
            if is_spreading || self.rise(&best.score, &self.chains[chain].score) > reach {
                self.chains[chain].clone_from(best);
            }
        }
    }

    fn reheat(&mut self, problem: &Problem) {
        self.chains.clear();
        self.best = Leaders::default();
        self.neighbours = Neighbours::new(self.settings.step, problem.dimensions());
        self.first_temperature = self.settings.temperature;
        self.rises.clear();
        if self.settings.plateau.is_none() && self.moves > self.plateau {
            self.plateau *= 2;
        }
        self.moves = 0;
    }
}
