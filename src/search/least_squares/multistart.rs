//! Descents from many starts, for one goal.

use super::starts::{self, Draw, Wins};
use crate::search::descent::{Crew, Descent, Ending, Goal, Noise, Standard};
use crate::search::optima::{End, Optima, Verdict};
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const MOST_GUESSES: usize = 5;

/// Where a descent starts.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Origin {
    Guess,
    Drawn(Draw),
    /// The best point with a discrete axis changed.
    Neighbour,
    /// A good point that may not have converged.
    Refinement,
}

const RANDOM: Origin = Origin::Drawn(Draw::Anywhere);

/// What became of the descents.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    pub ended: usize,
    /// Those that were stopped by a jump, a corner, a failure or noise.
    pub rough: usize,
    /// Those that ended at a point that the slopes confirm.
    pub smooth: usize,
    /// Drawn starts since the best last improved.
    pub since_record: usize,
    /// Starts from anywhere in the box, and those of them that ended at the present best.
    pub random: usize,
    pub hits: usize,
    /// True if one left nothing but the scatter of the measurements.
    pub has_perfect_fit: bool,
    /// True if some parameter has no effect at the best, which may then be only a plateau.
    is_on_plateau: bool,
    /// Those that measured noise.
    noisy: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Multistart {
    pub optima: Optima,
    pub tally: Tally,
    /// What new descents may assume.
    pub noise: Noise,
    /// The relative gain at which descents stop, if not the tightest.
    pub tolerance: f64,
    goal: Goal,
    width: usize,
    crew: Crew<Origin>,
    /// Several guesses are evaluated together first, and only the best become starts.
    guesses: Vec<Point>,
    waiting: VecDeque<(Origin, Point)>,
    wins: Wins,
    offered: Option<Trial>,
    relaxed_record: Option<f64>,
    /// Set while the best point is the end of a slow descent: the evaluations until it goes on.
    unfinished: Option<usize>,
    patience: usize,
}

impl Multistart {
    pub fn new(goal: Goal, guesses: &[Point], width: usize) -> Self {
        Self {
            optima: Optima::default(),
            tally: Tally::default(),
            noise: Noise::default(),
            tolerance: 0.0,
            goal,
            width,
            crew: Crew::new(),
            guesses: if guesses.len() > 1 { guesses.to_vec() } else { Vec::new() },
            waiting: guesses.iter().take(1).map(|guess| (Origin::Guess, guess.clone())).collect(),
            wins: Wins::default(),
            offered: None,
            relaxed_record: None,
            unfinished: None,
            patience: 1,
        }
    }

    pub fn refine(&mut self, point: &[f64]) {
        self.waiting.push_back((Origin::Refinement, point.to_vec()));
    }

    /// Notes a point that another search found. If it is still the best when the next descent
    /// starts, that one goes on from it.
    pub fn offer(&mut self, trial: &Trial) {
        let leads = |before: &Trial| self.goal.order(&trial.score, &before.score).is_lt();
        if !trial.score.is_failure() && self.offered.as_ref().is_none_or(leads) {
            self.offered = Some(Trial { detail: None, ..trial.clone() });
        }
    }

    /// Keeps what a descent has measured of the noise. A pole or a jump can look like noise to
    /// one descent, so it takes two to believe in it.
    pub fn learn_noise(&mut self, descent: &Descent, is_contender: bool) {
        let Some(noise) = descent.measured_noise() else { return };
        self.tally.noisy += usize::from(noise.is_present());
        if (is_contender || self.noise.level.is_none()) && (!noise.is_present() || self.tally.noisy > 1) {
            self.noise = noise.clone();
        }
    }

    /// True while a guess, a refinement or a neighbour of the best is still to be searched.
    pub fn has_duties(&self) -> bool {
        !self.waiting.is_empty() || self.crew.notes().any(|origin| !matches!(origin, Origin::Drawn(_)))
    }

    /// True if the best point is the end of a descent that was still creeping.
    pub fn is_unfinished(&self) -> bool {
        self.unfinished.is_some() && self.patience <= 4
    }

    /// The share of random starts that did not end at the best.
    pub fn miss_rate(&self) -> f64 {
        1.0 - self.tally.hits as f64 / self.tally.random.max(1) as f64
    }

    /// True once so many starts have failed to beat the best that more are unlikely to. The more
    /// of them end elsewhere, the more places there are for a better optimum to hide.
    pub fn is_confident(&self, problem: &Problem) -> bool {
        let axes = problem.dimensions().min(30) as f64;
        let needed = 2.0 * (7.0 + axes) + 25.0 * axes.max(3.0) * self.miss_rate();
        // Starts on a plateau all agree, and say nothing of what lies beyond its edge.
        let doubt = match self.tally.hits {
            _ if self.tally.is_on_plateau && !self.tally.has_perfect_fit => 20.0,
            ..3 => 3.0,
            _ => 1.0,
        };
        self.tally.since_record as f64 >= doubt * needed
            && self.optima.record().is_some()
            && !self.has_duties()
            && !self.is_unfinished()
    }

    /// Lets a creeping best go on at once.
    pub fn hurry(&mut self) {
        self.unfinished = self.unfinished.map(|_| 0);
    }

    pub fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if !self.guesses.is_empty() {
            return self.guesses.clone();
        }
        while self.crew.size() < self.width {
            self.queue_refinements();
            self.launch(problem, random);
        }
        self.crew.ask(problem)
    }

    fn queue_refinements(&mut self) {
        if let Some(trial) = self.offered.take() {
            let end = End { hits: 0, ..End::new(&trial, self.goal.cost(&trial.score)) };
            if self.optima.judge(&end) == Verdict::Better {
                self.optima.add(end);
                self.after_record();
                self.waiting.push_front((Origin::Refinement, trial.point));
            }
        }
        if let (Some(0), Some(best)) = (self.unfinished, self.optima.best()) {
            self.waiting.push_back((Origin::Refinement, best.trial.point.clone()));
            (self.unfinished, self.patience) = (None, (2 * self.patience).min(64));
        }
    }

    fn launch(&mut self, problem: &Problem, random: &mut Random) {
        let best = self.optima.best().map_or(&[][..], |best| &best.trial.point);
        let (origin, points) = match self.waiting.pop_front() {
            Some((origin, point)) => (origin, vec![point]),
            None if self.crew.is_new() => (RANDOM, vec![starts::central(problem, random)]),
            None => {
                let may_hop = self.tally.random >= 2 && !best.is_empty();
                let draw = if may_hop { self.wins.choose(random) } else { Draw::Anywhere };
                (Origin::Drawn(draw), draw.candidates(problem, best, random))
            }
        };
        let mut choices = problem.space.axes().iter().zip(best.iter().zip(&points[0]));
        let keeps_choices = choices.all(|(axis, (a, b))| !axis.is_categorical() || a == b);
        let descent = Descent::new(problem, self.goal.clone(), points, self.noise.clone());
        let descent = match origin {
            // Or it would step straight back.
            Origin::Neighbour if keeps_choices => descent.holding_discrete_axes(problem).nearby(),
            Origin::Refinement => descent.nearby(),
            // The best valley of a relaxed goal need not be that of the true one.
            Origin::Drawn(Draw::Scan | Draw::Shake) => descent.nearby(),
            _ => descent,
        };
        self.crew.add(origin, descent);
    }

    pub fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        if !std::mem::take(&mut self.guesses).is_empty() {
            let mut ranked: Vec<&Trial> = trials.iter().collect();
            ranked.sort_by(|a, b| self.goal.order(&a.score, &b.score));
            let best = ranked.into_iter().take(self.width.max(MOST_GUESSES));
            self.waiting = best.map(|trial| (Origin::Guess, trial.point.clone())).collect();
            return;
        }
        self.unfinished = self.unfinished.map(|wait| wait.saturating_sub(trials.len()));
        let standard = |origin: &Origin| Standard {
            record: self.optima.record().filter(|_| *origin != Origin::Refinement),
            relaxed_record: self.relaxed_record,
            tolerance: self.tolerance,
            patience: if *origin == Origin::Refinement { self.patience } else { 1 },
            // Some go all the way, as equally good points elsewhere belong in the list of optima.
            repeats: !self.tally.ended.is_multiple_of(4),
        };
        for (origin, descent) in self.crew.tell(problem, trials, standard, random) {
            self.conclude(problem, origin, &descent, random);
        }
    }

    fn conclude(&mut self, problem: &Problem, origin: Origin, descent: &Descent, random: &mut Random) {
        let (Some(trial), Some(ending)) = (descent.best(), descent.ending()) else { return };
        if origin == RANDOM {
            self.optima.note_random_cost(descent.first_cost);
        }
        let hits = usize::from(origin != Origin::Refinement);
        let end = End {
            uncertainty: descent.uncertainty(),
            hits,
            ..End::new(&trial, self.goal.cost(&trial.score))
        };
        let verdict = if ending == Ending::Repeat { Verdict::Same } else { self.optima.judge(&end) };
        self.learn_noise(descent, verdict != Verdict::Worse);
        self.relaxed_record = self.relaxed_record.into_iter().chain(descent.relaxed_value).reduce(f64::min);
        self.tally.count(origin, ending, &end);
        self.tally.has_perfect_fit |= verdict != Verdict::Worse && descent.leaves_only_scatter();
        if verdict == Verdict::Better {
            // A plain number has no slope at any optimum.
            let has_curves = problem.has_curves();
            self.tally.is_on_plateau = descent.is_blind && has_curves && Goal::keeps_residuals(problem);
            self.after_record();
            if let Origin::Drawn(draw) = origin {
                self.wins.add(draw);
            }
        }
        self.tally.hits += usize::from(origin == RANDOM && verdict != Verdict::Worse);
        if verdict == Verdict::Better || origin == Origin::Refinement && verdict == Verdict::Same {
            let before = self.optima.best().filter(|_| origin == Origin::Neighbour);
            let onwards = before.map(|before| starts::onwards(problem, &before.trial.point, &trial.point));
            let points = onwards.into_iter().chain(starts::neighbours(problem, &trial.point, random));
            self.waiting.retain(|(origin, _)| *origin != Origin::Neighbour);
            self.waiting.extend(points.map(|point| (Origin::Neighbour, point)));
        }
        if trial.score.is_feasible() && self.optima.record().is_none_or(|record| end.cost <= record) {
            self.unfinished = (ending == Ending::Slow).then_some(descent.evaluations);
        }
        if ending == Ending::Repeat {
            self.optima.add_repeat(&trial.point);
        } else if verdict != Verdict::Worse || ending == Ending::Converged && origin != Origin::Neighbour {
            self.optima.add(end);
        }
    }

    fn after_record(&mut self) {
        (self.tally.hits, self.tally.since_record) = (0, 0);
    }
}

impl Tally {
    fn count(&mut self, origin: Origin, ending: Ending, end: &End) {
        self.ended += 1;
        self.random += usize::from(origin == RANDOM);
        self.since_record += usize::from(matches!(origin, Origin::Drawn(_)));
        match ending {
            Ending::Dropped | Ending::Slow => {}
            _ if ending == Ending::Blocked || end.uncertainty > 1e-3 * end.cost.abs() => self.rough += 1,
            _ => self.smooth += 1,
        }
    }
}
