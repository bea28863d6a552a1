//! Descents from many starts, for one goal.

use super::starts;
use crate::search::descent::{Crew, Descent, Ending, Goal, Noise, Standard};
use crate::search::optima::{End, Optima, Verdict};
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const HOP_SHARE: f64 = 0.5;
const HOP_AFTER: f64 = 2.0;
const SCREEN: f64 = 1.0;
const FIRST_SCREEN: f64 = 0.0;
const HOP_SCREEN: f64 = 0.0;
const CONFIDENCE: f64 = 20.0;

/// Where a descent starts.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Origin {
    Guess,
    /// Anywhere in the box.
    Random,
    /// A good point with some coordinates drawn anew.
    Hop,
    /// The best point with one discrete axis changed.
    Neighbour,
    /// A good point that may not have converged.
    Refinement,
}

/// What became of the descents.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    pub ended: usize,
    /// Those that were stopped by a jump, a corner, a failure or noise.
    pub rough: usize,
    /// Those that ended at a point that the slopes confirm.
    pub smooth: usize,
    /// Random starts and hops since the best last improved.
    pub since_record: usize,
    /// Random starts, and those of them that ended at the present best.
    pub random: usize,
    pub hits: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Multistart {
    pub goal: Goal,
    pub optima: Optima,
    pub tally: Tally,
    pub noise: Noise,
    /// The relative gain at which descents stop, if not the tightest.
    pub tolerance: f64,
    width: usize,
    crew: Crew<Origin>,
    waiting: VecDeque<(Origin, Point)>,
    offered: Option<Trial>,
    relaxed_record: Option<f64>,
    /// Set while the best point is the end of a slow descent: the evaluations until it goes on.
    unfinished: Option<usize>,
    patience: usize,
    launched: usize,
}

impl Multistart {
    pub fn new(goal: Goal, guesses: &[Point], width: usize) -> Self {
        Self {
            goal,
            optima: Optima::default(),
            tally: Tally::default(),
            noise: Noise::default(),
            tolerance: 0.0,
            width,
            crew: Crew::new(),
            waiting: guesses.iter().map(|guess| (Origin::Guess, guess.clone())).collect(),
            offered: None,
            relaxed_record: None,
            unfinished: None,
            patience: 1,
            launched: 0,
        }
    }

    pub fn refine(&mut self, point: &Point) {
        self.waiting.push_back((Origin::Refinement, point.clone()));
    }

    /// Notes a point that another search found. If it is still the best when the next descent
    /// starts, that one goes on from it.
    pub fn offer(&mut self, trial: &Trial) {
        if !trial.score.is_failure()
            && self.offered.as_ref().is_none_or(|before| self.goal.order(&trial.score, &before.score).is_lt())
        {
            self.offered = Some(Trial { detail: None, ..trial.clone() });
        }
    }

    /// Keeps what a descent has measured of the noise, if nothing is known yet.
    pub fn learn_noise(&mut self, descent: &Descent) {
        if self.noise.level.is_none() {
            self.noise = descent.noise.clone();
        }
    }

    /// True while a guess, a refinement or a neighbour of the best is still to be searched.
    pub fn has_duties(&self) -> bool {
        !self.waiting.is_empty()
            || self.crew.notes().any(|origin| !matches!(origin, Origin::Random | Origin::Hop))
    }

    /// The share of random starts that did not end at the best.
    pub fn miss_rate(&self) -> f64 {
        1.0 - self.tally.hits as f64 / self.tally.random.max(1) as f64
    }

    /// True once so many starts have failed to beat the best that more are unlikely to. The more
    /// of them end elsewhere, the more places there are for a better optimum to hide.
    pub fn is_confident(&self, problem: &Problem) -> bool {
        let axes = problem.dimensions().min(30) as f64;
        let needed = 7.0 + axes + CONFIDENCE * axes.max(3.0) * self.miss_rate();
        let doubt = if self.tally.hits < 3 { 3.0 } else { 1.0 };
        self.tally.since_record as f64 >= doubt * needed
            && !self.has_duties()
            && self.optima.record().is_some()
            && (self.unfinished.is_none() || self.patience > 4)
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        while self.crew.size() < self.width {
            self.launch(problem, random);
        }
        self.crew.ask(problem)
    }

    fn launch(&mut self, problem: &Problem, random: &mut Random) {
        if let Some(trial) = self.offered.take() {
            let end = End { hits: 0, ..End::new(&trial, self.goal.cost(&trial.score)) };
            if self.optima.judge(&end) == Verdict::Better {
                self.optima.add(end);
                (self.tally.hits, self.tally.since_record) = (0, 0);
                self.waiting.push_front((Origin::Refinement, trial.point));
            }
        }
        if let (Some(0), Some(best)) = (self.unfinished, self.optima.best()) {
            self.waiting.push_back((Origin::Refinement, best.trial.point.clone()));
            (self.unfinished, self.patience) = (None, (2 * self.patience).min(64));
        }
        let count = |factor: f64| 1 + (factor * problem.dimensions().min(30) as f64) as usize;
        let hops = self.tally.random as f64 - self.tally.hits as f64 >= HOP_AFTER && problem.dimensions() > 1;
        let (origin, points) = match (self.waiting.pop_front(), self.optima.best()) {
            (Some((origin, point)), _) => (origin, vec![point]),
            (None, Some(best)) if hops && random.random_bool(HOP_SHARE) => (
                Origin::Hop,
                (0..count(HOP_SCREEN)).map(|_| starts::hop(problem, &best.trial.point, random)).collect(),
            ),
            _ if self.launched == 0 => {
                (Origin::Random, (0..count(FIRST_SCREEN)).map(|_| starts::central(problem, random)).collect())
            }
            _ => {
                let count = random.random_range(1..=count(SCREEN));
                (Origin::Random, (0..count).map(|_| starts::anywhere(problem, random)).collect())
            }
        };
        let changes_step = |point: &Point| {
            let best = self.optima.best().map_or(point, |best| &best.trial.point);
            problem
                .space
                .axes()
                .iter()
                .zip(best.iter().zip(point))
                .all(|(axis, (a, b))| !axis.is_categorical() || a == b)
        };
        let holds = origin == Origin::Neighbour && changes_step(&points[0]);
        let descent = Descent::new(problem, self.goal.clone(), points, self.noise.clone());
        let descent = if holds { descent.holding_discrete_axes(problem) } else { descent };
        self.crew.add(origin, if origin == Origin::Refinement { descent.nearby() } else { descent });
        self.launched += 1;
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.unfinished = self.unfinished.map(|wait| wait.saturating_sub(trials.len()));
        let standard = |origin: &Origin| Standard {
            record: self.optima.record().filter(|_| *origin != Origin::Refinement),
            relaxed_record: self.relaxed_record,
            tolerance: self.tolerance,
            patience: if *origin == Origin::Refinement { self.patience } else { 1 },
        };
        let ended = self.crew.tell(problem, trials, standard, random);
        for (origin, descent) in ended {
            self.conclude(problem, origin, descent, random);
        }
    }

    fn conclude(&mut self, problem: &Problem, origin: Origin, descent: Descent, random: &mut Random) {
        let (Some(trial), Some(ending)) = (descent.best(), descent.ending()) else { return };
        if origin == Origin::Random {
            self.optima.note_random_cost(descent.first_cost);
        }
        let is_drawn = matches!(origin, Origin::Random | Origin::Hop);
        let hits = usize::from(origin != Origin::Refinement);
        let end = End {
            uncertainty: descent.uncertainty(),
            hits,
            ..End::new(&trial, self.goal.cost(&trial.score))
        };
        let verdict = self.optima.judge(&end);
        let is_lowest =
            self.optima.record().is_none_or(|record| end.cost <= record) && trial.score.is_feasible();
        if let Some(value) = descent.relaxed_value {
            self.relaxed_record = Some(self.relaxed_record.map_or(value, |record| record.min(value)));
        }
        let tally = &mut self.tally;
        tally.ended += 1;
        match ending {
            Ending::Converged if end.uncertainty <= 1e-3 * end.cost.abs() => tally.smooth += 1,
            Ending::Converged | Ending::Blocked => tally.rough += 1,
            Ending::Dropped | Ending::Slow => {}
        }
        tally.random += usize::from(origin == Origin::Random);
        tally.since_record += usize::from(is_drawn);
        if verdict == Verdict::Better {
            (tally.hits, tally.since_record) = (0, 0);
            self.waiting.retain(|(origin, _)| *origin != Origin::Neighbour);
        }
        tally.hits += usize::from(origin == Origin::Random && verdict != Verdict::Worse);
        if verdict == Verdict::Better || origin == Origin::Refinement && verdict == Verdict::Same {
            let neighbours = starts::neighbours(problem, &trial.point, random);
            self.waiting.extend(neighbours.into_iter().map(|point| (Origin::Neighbour, point)));
        }
        if is_lowest {
            self.unfinished = (ending == Ending::Slow).then_some(descent.evaluations);
        }
        self.learn_noise(&descent);
        if verdict != Verdict::Worse && descent.noise.level.is_some() {
            self.noise = descent.noise;
        }
        if verdict != Verdict::Worse || matches!(ending, Ending::Converged) && origin != Origin::Neighbour {
            self.optima.add(end);
        }
    }
}
