//! One objective: descents first, and populations to the extent that descents do not pay. This is an
//! algorithm portfolio (Gomes and Selman, Artificial Intelligence 126, 2001) whose shares follow
//! what the descents find.

use crate::error::Result;
use crate::search::cma_es::{self, CmaEs, chance_after};
use crate::search::descent::{Merit, is_affordable};
use crate::search::genetic::{self, Genetic};
use crate::search::least_squares::{MOST_GUESSES, Multistart, mean_batch, most_descents};
use crate::search::population::best_of;
use crate::search::scheduler::Scheduler;
use crate::search::{
    Algorithm, Convergence, Eager, Forecast, Label, Load, Method, Optimum, Problem, Random, Request, Stencil,
    Trial,
};
use crate::space::Point;
use serde::{Deserialize, Serialize};

const DESCENTS: usize = 0;
const CMA_ES: usize = 1;
const NAMES: [&str; 3] = ["the descents", "CMA-ES", "the genetic algorithm"];

/// With more levels, an axis is as good as continuous, and needs no genetic algorithm.
const MOST_DISCRETE_LEVELS: u64 = 1000;
/// The first deviation of CMA-ES around the incumbent: to smooth over noise, and in a polish.
const ROUGH_SIGMA: f64 = 0.05;
const POLISH_SIGMA: f64 = 0.01;
/// Descents that take this many Jacobians' worth of evaluations each are not working.
const SLOW_DESCENT: usize = 300;
/// Fewer independent starts than these say nothing about the number of valleys.
const LEAST_STARTS: usize = 3;
/// Above these miss rates there are many valleys: before `LEAST_STARTS` hits, and after.
const MANY_VALLEYS: (f64, f64) = (0.5, 0.8);
/// The descents are stuck after so many fruitless starts, for each axis and besides.
const STUCK: (usize, usize) = (4, 20);
/// The evaluations of CMA-ES for each of the descents: as a check on stuck ones, on a rough surface
/// with residuals to guide them and without, and among many valleys of a plain number.
const CHECK_SHARE: f64 = 0.15;
const ROUGH_SHARES: (f64, f64) = (1.0, 4.0);
const MANY_VALLEYS_SHARE: f64 = 2.0;
/// The search that last found a better point gets this many times its share.
const LEADER_FACTOR: f64 = 3.0;
/// Descents lose that lead once they are stuck this many times over.
const LOST_LEAD: usize = 3;
/// The fruitless runs of CMA-ES that confirm an incumbent: beside descents on rough residuals, alone,
/// and beside descents among many valleys.
const CONFIRMING_RUNS: (usize, usize, usize) = (2, 3, 4);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Portfolio {
    chance_of_better: f64,
    descents: Multistart,
    cma_es: CmaEs,
    /// Only where some axes are discrete.
    genetic: Option<Genetic>,
    scheduler: Scheduler,
    /// The best trial, and the search that last improved it clearly.
    best: Option<Trial>,
    leader: usize,
    evaluations: usize,
    /// The runs of CMA-ES that had ended at the last clear improvement.
    runs_at_improvement: usize,
    has_populations: bool,
    is_polishing: bool,
    /// True if nothing is left to do around the best point.
    is_settled: bool,
}

/// What the descents have shown of the surface.
#[derive(Debug, Clone, Copy, PartialEq)]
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
        let population = CmaEs::usual_population(problem).max(width * mean_batch(problem));
        let settings = cma_es::Settings {
            population: Some(population.min(CmaEs::largest_population(problem))),
            sigma: None,
        };
        let is_discrete = problem.space.axes().iter().any(|axis| {
            axis.is_categorical() || axis.levels().is_some_and(|levels| levels <= MOST_DISCRETE_LEVELS)
        });
        // Its runs are a second opinion, which the guesses should not sway.
        let unguessed = &Problem { guesses: Vec::new(), ..problem.clone() };
        Ok(Self {
            chance_of_better: 1.0,
            descents: Multistart::new(Merit::new(problem, &[1.0]), &problem.guesses, width),
            cma_es: CmaEs::new(settings, if is_affordable(problem) { unguessed } else { problem }, random)?,
            genetic: is_discrete
                .then(|| Genetic::new(genetic::Settings::default(), problem, random))
                .transpose()?,
            scheduler: Scheduler::default(),
            best: None,
            leader: DESCENTS,
            evaluations: 0,
            runs_at_improvement: 0,
            has_populations: false,
            is_polishing: false,
            is_settled: false,
        })
    }

    pub fn polish(&mut self, starts: &[Trial]) {
        starts.iter().take(MOST_GUESSES).for_each(|start| self.descents.refine(&start.point));
        self.best = starts.first().cloned();
        self.is_polishing = self.best.is_some();
    }

    /// Goes on from another search. Descents finish its best point, and confirm its other optima.
    pub fn take_over(&mut self, leaders: &[Trial], optima: &[Optimum]) {
        let Some(best) = leaders.first() else { return };
        self.descents.offer(best);
        self.best = Some(best.clone());
        let others = optima.iter().filter(|optimum| optimum.point != best.point);
        others.take(MOST_GUESSES).for_each(|optimum| self.descents.refine(&optimum.point));
    }

    pub fn wants_detail(&self) -> bool {
        self.scheduler.current == DESCENTS
    }

    pub fn stencils(&self) -> Vec<Stencil> {
        if self.scheduler.current == DESCENTS { self.descents.stencils() } else { Vec::new() }
    }

    pub fn convergence(&self) -> Convergence {
        Convergence::estimated(self.chance_of_better, self.is_settled)
    }

    pub fn optima(&self) -> Vec<Optimum> {
        let mut optima = self.descents.optima.clone();
        optima.merge(&self.cma_es.optima);
        optima.for_user()
    }

    /// What stands behind the descents, and why.
    pub fn describe_populations(&self, problem: &Problem) -> String {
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

    pub fn describe_for_paper(&self, problem: &Problem) -> String {
        let cma_es = "CMA-ES with restarts (Hansen 2016; Auger and Hansen 2005)";
        if !is_affordable(problem) {
            return cma_es.to_owned();
        }
        let descents = self.descents.describe_for_paper();
        match (self.has_populations, &self.genetic) {
            (false, _) => descents,
            (true, None) => format!("{descents}, and by {cma_es}"),
            (true, Some(_)) => {
                format!("{descents}, by {cma_es}, and by a genetic algorithm (Deb and Agrawal 1995)")
            }
        }
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        let shares = self.prepare_turn(problem);
        self.scheduler.next(&shares);
        self.ask_current(problem, random)
    }

    /// Gives the shares, and lets CMA-ES join once it has one.
    fn prepare_turn(&mut self, problem: &Problem) -> [f64; 3] {
        if self.is_polishing {
            self.descents.hurry();
        }
        let shares = self.shares(problem);
        if shares[CMA_ES] > 0.0 && !std::mem::replace(&mut self.has_populations, true) {
            let surface = self.surface(problem);
            tracing::debug!(?surface, share = shares[CMA_ES] / shares.iter().sum::<f64>(), "CMA-ES joins");
            if let Some(best) = self.best.as_ref().filter(|_| self.is_polishing || surface == Surface::Rough)
            {
                self.cma_es
                    .search_around(&best.point, if self.is_polishing { POLISH_SIGMA } else { ROUGH_SIGMA });
            }
        }
        shares
    }

    fn ask_current(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        match (self.scheduler.current, &mut self.genetic) {
            (DESCENTS, _) => self.descents.ask(problem, random),
            (CMA_ES, _) | (_, None) => self.cma_es.ask(problem, random),
            (_, Some(genetic)) => genetic.ask(problem, random),
        }
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.scheduler.charge(trials.len());
        self.evaluations += trials.len();
        match (self.scheduler.current, &mut self.genetic) {
            (DESCENTS, _) => self.descents.tell(problem, trials, random),
            (CMA_ES, _) | (_, None) => self.cma_es.tell(problem, trials, random),
            (_, Some(genetic)) => genetic.tell(problem, trials, random),
        }
        self.note_best(&trials[best_of(trials.iter().map(|trial| &trial.score).enumerate())]);
        self.review(problem);
    }

    pub fn foresee(&self, problem: &Problem, random: &Random, forecast: &mut Forecast) {
        let is_alone = self.scheduler.is_only(DESCENTS) && !self.is_polishing;
        self.descents.foresee(problem, is_alone.then_some(random), 1.0, forecast);
    }

    fn note_best(&mut self, best: &Trial) {
        let finder = self.scheduler.current;
        if finder != DESCENTS {
            self.descents.offer(best);
        }
        if best.score.is_failure()
            || self.best.as_ref().is_some_and(|before| best.score.order(&before.score).is_ge())
        {
            return;
        }
        if self.best.as_ref().is_none_or(|before| self.descents.optima.is_clear_gain(before, best)) {
            self.runs_at_improvement = self.cma_es.runs;
            if finder != self.leader && (finder != DESCENTS || !self.descents.has_given_starts()) {
                tracing::debug!(cost = best.score.costs[0], "the lead goes to {}", NAMES[finder]);
                self.leader = finder;
            }
        }
        self.best = Some(best.without_detail());
    }

    fn surface(&self, problem: &Problem) -> Surface {
        let evidence = &self.descents.evidence;
        let descents = evidence.ended + evidence.running.count.max(1);
        let is_slow = self.evaluations > descents * SLOW_DESCENT * (problem.dimensions() + 2);
        let is_rough = evidence.rough > evidence.smooth && (evidence.rough > 1 || self.is_polishing);
        let most_misses = if evidence.hits < LEAST_STARTS { MANY_VALLEYS.0 } else { MANY_VALLEYS.1 };
        match evidence.independent {
            _ if is_slow || is_rough => Surface::Rough,
            ..LEAST_STARTS => Surface::Unknown,
            _ if evidence.miss_rate() <= most_misses => Surface::OneValley,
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
            let descends = self.descents.has_refinements() || surface != Surface::Rough;
            return [f64::from(descends), f64::from(!descends), 0.0];
        }
        let has_curves = problem.has_curves() && Merit::keeps_residuals(problem);
        let stuck = self.descents.evidence.fruitless / (STUCK.0 * problem.dimensions().min(30) + STUCK.1);
        let cma_es = match surface {
            Surface::Rough if has_curves => ROUGH_SHARES.0,
            Surface::Rough => ROUGH_SHARES.1,
            Surface::ManyValleys if !has_curves => MANY_VALLEYS_SHARE,
            _ if stuck > 0 => CHECK_SHARE,
            _ => 0.0,
        };
        let mut shares = [1.0, cma_es, if self.genetic.is_some() { cma_es / 2.0 } else { 0.0 }];
        if !has_curves || surface == Surface::Rough {
            shares[if self.leader == DESCENTS && stuck >= LOST_LEAD { CMA_ES } else { self.leader }] *=
                LEADER_FACTOR;
        }
        shares
    }

    /// Where descents are poor judges of the surface, CMA-ES must agree with them.
    fn review(&mut self, problem: &Problem) {
        let (surface, has_curves) = (self.surface(problem), problem.has_curves());
        if self.is_polishing {
            let needs_cma_es = surface == Surface::Rough || !is_affordable(problem);
            let is_done = if needs_cma_es { self.cma_es.runs > 0 } else { !self.descents.has_refinements() };
            (self.is_polishing, self.is_settled, self.chance_of_better) =
                (!is_done, is_done, f64::from(!is_done));
            return;
        }
        let by_runs = |confirming| chance_after(self.cma_es.runs - self.runs_at_improvement, confirming);
        let by_cma_es =
            self.cma_es.convergence().chance_of_better.unwrap_or(1.0).max(by_runs(CONFIRMING_RUNS.1));
        let by_descents = self.descents.evidence.chance_of_better();
        let is_settled = self.descents.is_settled();
        (self.chance_of_better, self.is_settled) = match surface {
            _ if !is_affordable(problem) => (by_cma_es, true),
            Surface::Rough if has_curves && is_settled => {
                (by_descents.max(by_runs(CONFIRMING_RUNS.0)).min(by_cma_es), true)
            }
            Surface::Rough => (by_cma_es, !self.descents.has_given_starts()),
            Surface::ManyValleys if !has_curves => (by_descents.max(by_runs(CONFIRMING_RUNS.2)), is_settled),
            _ => (by_descents, is_settled),
        };
    }
}

/// A population has one generation out whenever it is owed one, and the descents fill the other workers.
impl Eager for Portfolio {
    fn propose(&mut self, problem: &Problem, load: Load, random: &mut Random) -> Option<Request> {
        if let Some(request) = self.descents.go_on(problem).or_else(|| self.descents.renew(problem, load)) {
            return Some(request.by(DESCENTS));
        }
        if !self.has_populations {
            self.cma_es.widen(problem, load.capacity.width);
        }
        let (shares, owed) = (self.prepare_turn(problem), self.scheduler.owed());
        let may_start = self.descents.may_start(most_descents(problem, load.capacity));
        let is_free = |search| match search {
            DESCENTS => load.has_room && may_start,
            _ => load.has_room || owed.get(search) == Some(&true),
        };
        if self.scheduler.next_among(&shares, is_free)? == DESCENTS {
            return Some(self.descents.start(problem, random)?.by(DESCENTS));
        }
        let points = self.ask_current(problem, random);
        Some(self.scheduler.await_batch(points))
    }

    fn receive(&mut self, problem: &Problem, label: Label, trials: &[Trial], random: &mut Random) {
        self.scheduler.turn_to(label.search);
        if label.search == DESCENTS {
            self.descents.turn_to(problem, label, trials);
        }
        self.tell(problem, trials, random);
    }
}
