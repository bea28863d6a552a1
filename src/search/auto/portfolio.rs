//! One objective: descents first, and populations to the extent that descents do not pay.

use crate::error::Result;
use crate::search::cma_es::{self, CmaEs};
use crate::search::descent::{Goal, is_affordable};
use crate::search::genetic::{self, Genetic};
use crate::search::least_squares::Multistart;
use crate::search::population::best_of;
use crate::search::turns::Turns;
use crate::search::{Algorithm, Method, Optimum, Problem, Random, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};

const DESCENTS: usize = 0;
const CMA_ES: usize = 1;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Portfolio {
    pub has_converged: bool,
    descents: Multistart,
    cma_es: CmaEs,
    /// Only where some axes are discrete.
    genetic: Option<Genetic>,
    turns: Turns,
    /// The best trial, and the search that last improved it clearly.
    best: Option<Trial>,
    leader: usize,
    evaluations: usize,
    /// The runs of CMA-ES that had ended at the last clear improvement.
    runs_at_record: usize,
    has_populations: bool,
    is_polishing: bool,
}

/// What the descents have shown of the surface.
#[derive(Clone, Copy, PartialEq)]
enum Surface {
    Unknown,
    /// Descents keep ending at the best.
    OneValley,
    ManyValleys,
    /// Most descents are stopped by noise, jumps or failures.
    Rough,
}

impl Portfolio {
    pub fn new(problem: &Problem, width: usize, random: &mut Random) -> Result<Self> {
        let population = CmaEs::usual_population(problem).max(width * (problem.dimensions() + 3) / 4);
        let settings = cma_es::Settings {
            population: Some(population.min(CmaEs::largest_population(problem))),
            sigma: None,
        };
        let is_discrete = problem
            .space
            .axes()
            .iter()
            .any(|axis| axis.is_categorical() || axis.levels().is_some_and(|levels| levels <= 1000));
        // Its runs are a second opinion, which the guesses should not sway.
        let unguessed = &Problem { guesses: Vec::new(), ..problem.clone() };
        Ok(Self {
            has_converged: false,
            descents: Multistart::new(Goal::new(problem, &[1.0]), &problem.guesses, width),
            cma_es: CmaEs::new(settings, if is_affordable(problem) { unguessed } else { problem }, random)?,
            genetic: is_discrete
                .then(|| Genetic::new(genetic::Settings::default(), problem, random))
                .transpose()?,
            turns: Turns::default(),
            best: None,
            leader: DESCENTS,
            evaluations: 0,
            runs_at_record: 0,
            has_populations: false,
            is_polishing: false,
        })
    }

    pub fn polish(&mut self, starts: &[Trial]) {
        starts.iter().take(5).for_each(|start| self.descents.refine(&start.point));
        self.best = starts.first().cloned();
        self.is_polishing = self.best.is_some();
    }

    pub fn wants_detail(&self) -> bool {
        self.turns.current == DESCENTS
    }

    pub fn optima(&self) -> Vec<Optimum> {
        let mut optima = self.descents.optima.clone();
        optima.merge(&self.cma_es.optima);
        optima.list()
    }

    /// What stands behind the descents, and why.
    pub fn backing(&self, problem: &Problem) -> String {
        let populations = if self.genetic.is_some() { "CMA-ES and a genetic algorithm" } else { "CMA-ES" };
        let noise =
            if self.descents.noise.is_present() { "wider differences, as the model is noisy; " } else { "" };
        let reason = match self.surface(problem) {
            _ if !self.has_populations => "in reserve",
            Surface::Rough => "too, as the surface is rough",
            Surface::ManyValleys => "too, as there are many optima",
            Surface::Unknown | Surface::OneValley => "as a check",
        };
        format!("{noise}{populations} {reason}")
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if self.is_polishing {
            self.descents.hurry();
        }
        let shares = self.shares(problem);
        if shares[CMA_ES] > 0.0 && !std::mem::replace(&mut self.has_populations, true) {
            let is_local = self.is_polishing || self.surface(problem) == Surface::Rough;
            if let Some(best) = self.best.as_ref().filter(|_| is_local) {
                self.cma_es.search_around(&best.point, if self.is_polishing { 0.01 } else { 0.05 });
            }
        }
        match (self.turns.next(&shares), &mut self.genetic) {
            (DESCENTS, _) => self.descents.ask(problem, random),
            (CMA_ES, _) | (_, None) => self.cma_es.ask(problem, random),
            (_, Some(genetic)) => genetic.ask(problem, random),
        }
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.turns.charge(trials.len());
        self.evaluations += trials.len();
        match (self.turns.current, &mut self.genetic) {
            (DESCENTS, _) => self.descents.tell(problem, trials, random),
            (CMA_ES, _) | (_, None) => self.cma_es.tell(problem, trials, random),
            (_, Some(genetic)) => genetic.tell(problem, trials, random),
        }
        let best = &trials[best_of(trials.iter().map(|trial| &trial.score).enumerate())];
        if self.turns.current != DESCENTS {
            self.descents.offer(best);
        }
        if !best.score.is_failure()
            && self.best.as_ref().is_none_or(|before| best.score.order(&before.score).is_lt())
        {
            if self.best.as_ref().is_none_or(|before| self.descents.optima.is_clear_gain(before, best)) {
                self.runs_at_record = self.cma_es.runs;
                if self.turns.current != DESCENTS || !self.descents.has_duties() {
                    self.leader = self.turns.current;
                }
            }
            self.best = Some(Trial { detail: None, ..best.clone() });
        }
        self.has_converged = self.is_done(problem);
        self.is_polishing &= !self.has_converged;
    }

    fn has_refinements(&self) -> bool {
        self.descents.has_duties() || self.descents.is_unfinished()
    }

    fn surface(&self, problem: &Problem) -> Surface {
        let tally = &self.descents.tally;
        let is_slow = self.evaluations > (tally.ended + 1) * 300 * (problem.dimensions() + 2);
        match tally.random {
            _ if is_slow || tally.rough > tally.smooth && (tally.rough > 1 || self.is_polishing) => {
                Surface::Rough
            }
            0..3 => Surface::Unknown,
            _ if self.descents.miss_rate() <= if tally.hits >= 3 { 0.8 } else { 0.5 } => Surface::OneValley,
            _ => Surface::ManyValleys,
        }
    }

    /// For the descents, CMA-ES and the genetic algorithm.
    fn shares(&self, problem: &Problem) -> [f64; 3] {
        if !is_affordable(problem) {
            return [0.0, 1.0, 0.0];
        }
        let surface = self.surface(problem);
        if self.is_polishing {
            let descends = self.has_refinements() || surface != Surface::Rough;
            return [f64::from(descends), f64::from(!descends), 0.0];
        }
        let has_curves = problem.has_curves() && Goal::keeps_residuals(problem);
        let stuck = self.descents.tally.since_record / (20 + 4 * problem.dimensions().min(30));
        let populations = match surface {
            Surface::Rough if has_curves => 1.0,
            Surface::Rough => 4.0,
            Surface::ManyValleys if !has_curves => 2.0,
            _ if stuck > 0 => 0.15,
            _ => 0.0,
        };
        let mut shares = [1.0, populations, if self.genetic.is_some() { 0.5 * populations } else { 0.0 }];
        // Descents keep their lead only while they keep finding better points.
        let leader = if self.leader == DESCENTS && stuck >= 3 { CMA_ES } else { self.leader };
        shares[leader] *= if has_curves && surface != Surface::Rough { 1.0 } else { 3.0 };
        shares
    }

    fn is_done(&self, problem: &Problem) -> bool {
        let fruitless_runs = self.cma_es.runs - self.runs_at_record;
        let surface = self.surface(problem);
        if self.is_polishing {
            let needs_cma_es = surface == Surface::Rough || !is_affordable(problem);
            return if needs_cma_es { self.cma_es.runs > 0 } else { !self.has_refinements() };
        }
        let has_curves = problem.has_curves();
        let cma_es_agrees = self.cma_es.has_converged() && fruitless_runs >= 3;
        match surface {
            _ if !is_affordable(problem) => cma_es_agrees,
            Surface::Rough if has_curves && self.descents.is_confident(problem) => fruitless_runs >= 2,
            Surface::Rough => cma_es_agrees && !self.descents.has_duties(),
            Surface::ManyValleys if !has_curves => self.descents.is_confident(problem) && fruitless_runs >= 4,
            _ => self.descents.is_confident(problem),
        }
    }
}
