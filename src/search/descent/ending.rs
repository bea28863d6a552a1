//! When a descent is over.

use super::steps::Attempt;
use super::{Descent, Phase, Turn};
use crate::search::Norm;
use serde::{Deserialize, Serialize};

/// The relative gain at which a new record has converged, and at which any other descent has.
const TIGHT: f64 = 1e-12;
const LOOSE: f64 = 1e-7;
/// A descent is dropped if its pace over the last `WINDOW` Jacobians would not bring it to the
/// record within `HORIZON` more.
const HORIZON: f64 = 20.0;
const WINDOW: f64 = 2.0;
/// It is slow if eight Jacobians gain less than this share of its height.
const CRAWL: f64 = 1e-3;

/// Why a descent ended.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    /// At a local optimum, as nearly as was asked or the noise allows.
    Converged,
    /// It was about to converge to the record once more.
    Repeat,
    /// It would not catch up with the record.
    Dropped,
    /// It still creeps on, but other starts should have their turn.
    Slow,
    /// The slopes promise a gain that no step gives: a jump, a corner or the edge of a failure.
    Blocked,
}

/// What a descent is measured against.
#[derive(Debug, Clone, Copy, Default)]
pub struct Standard {
    /// The best known value of the goal.
    pub record: Option<f64>,
    /// The same for the relaxed goal.
    pub relaxed_record: Option<f64>,
    /// The relative gain at which it has converged, if not the tightest.
    pub tolerance: f64,
    /// How many times longer than usual it may creep.
    pub patience: usize,
    /// True if it may stop as soon as it is seen to repeat the record.
    pub repeats: bool,
}

impl Descent {
    fn record(&self, turn: &Turn) -> Option<f64> {
        let Standard { record, relaxed_record, .. } = *turn.standard;
        // The best valley of the true goal need not be quite the best of the relaxed one.
        let record = if self.goal.is_relaxed {
            relaxed_record.map(|record| record + 0.2 * record.abs())
        } else {
            record
        };
        record.filter(|_| turn.here.score.is_feasible())
    }

    /// True if it leads by more than a repeat of the record could.
    fn leads(&self, turn: &Turn) -> bool {
        self.record(turn).is_none_or(|record| turn.here.value < record - 1e-9 * record.abs())
    }

    /// A gain too small to be worth an evaluation.
    pub(super) fn negligible(&self, turn: &Turn) -> f64 {
        let tolerance = match self.leads(turn) {
            _ if !turn.here.score.is_feasible() => return 1e-6 * turn.here.height(),
            _ if self.goal.is_relaxed => 1e-3,
            true => TIGHT,
            false => LOOSE,
        };
        (tolerance.max(turn.standard.tolerance) * turn.here.magnitude)
            .max(0.1 * self.noise.effect_on(&turn.here))
    }

    /// A full step on a fresh Jacobian of residuals shows where the descent will end.
    pub(super) fn foreseen_ending(&self, turn: &Turn, attempt: &Attempt) -> Option<Ending> {
        let (record, value) = (self.record(turn)?, turn.here.value);
        if !self.is_fresh || self.history.len() < 2 || self.goal.has(Norm::Plain) {
            return None;
        }
        // The share of a few residuals in the cost cannot tell two fits apart.
        let (gap, near) = (value - record, value * (3.0 / turn.here.rows.len() as f64).min(1e-3));
        if (0.0..near).contains(&gap)
            && (0.1 * gap..2.0 * gap).contains(&attempt.promise)
            && turn.standard.repeats
            && 10.0 * self.noise.effect_on(&turn.here) < near
        {
            return Some(Ending::Repeat);
        }
        let is_behind = gap > near.max(8.0 * attempt.promise) && attempt.promise < 0.01 * value;
        (is_behind && !attempt.is_cut).then_some(Ending::Dropped)
    }

    pub(super) fn reason_to_give_up(&self, turn: &Turn) -> Option<Ending> {
        if self.is_hopeless(turn) {
            return Some(Ending::Dropped);
        }
        self.is_slow(turn).then_some(Ending::Slow)
    }

    /// The height at least this many Jacobians' worth of evaluations ago, and how many it was.
    fn earlier(&self, jacobians: f64) -> Option<(f64, f64)> {
        let age = |spent: usize| (self.evaluations - spent) as f64 / (self.moves.len() + 2) as f64;
        self.history
            .iter()
            .rev()
            .map(|&(spent, height)| (height, age(spent)))
            .find(|(_, age)| *age >= jacobians)
    }

    fn is_hopeless(&self, turn: &Turn) -> bool {
        let is_plain = self.goal.has(Norm::Plain);
        // A BFGS matrix needs some steps to learn.
        let window = if is_plain { WINDOW + 0.5 * self.moves.len() as f64 } else { WINDOW };
        let (Some(record), Some((before, age))) = (self.record(turn), self.earlier(window)) else {
            return false;
        };
        let value = turn.here.value;
        let (fall, gap) = match is_plain || record <= 0.0 {
            true => (before - value, value - record),
            // A perfect record would otherwise be out of reach at any pace.
            false => ((before / value).ln(), (value / record).ln().min(10.0)),
        };
        value - record > 1e-3 * record.abs() && HORIZON * fall / age < gap
    }

    fn is_slow(&self, turn: &Turn) -> bool {
        let window = (8 * turn.standard.patience.max(1)) as f64;
        let is_old = self.earlier(20.0 * window).is_some();
        let least = if is_old { 30.0 * CRAWL } else { CRAWL };
        let height = turn.here.height();
        // A fall that is small beside the height may still be all that there is to gain.
        let size = if self.goal.has(Norm::Plain) {
            self.history.first().map_or(0.0, |first| first.1 - height).min(height.abs())
        } else {
            height.abs()
        };
        self.earlier(window).is_some_and(|(before, age)| (before - height) * window / age <= least * size)
    }

    /// No step gains any more. Before that is believed the noise is measured, and a contender
    /// gets central differences if forward ones may be what stopped it.
    pub(super) fn settle(&mut self, turn: &mut Turn, last: Option<&Attempt>) -> Phase {
        let has_slope =
            |last: &Attempt| last.is_cut && last.promise > 1e-2 * turn.here.magnitude * last.length;
        // Slight noise stops every descent in the end, and is no reason to doubt the method.
        let is_slight =
            self.noise.is_present() && self.noise.effect_on(&turn.here) < 1e-4 * turn.here.magnitude;
        let is_blocked = last.is_none_or(has_slope) && !is_slight && !self.is_as_good_as_zero(turn);
        let is_doubtful = is_blocked || self.noise.is_present() || self.goal.has(Norm::Plain);
        let is_close = self.record(turn).is_none_or(|record| turn.here.value < record + 0.1 * record.abs());
        let is_contender = self.leads(turn) || is_close && self.noise.is_present();
        if let Some(probe) = self.probe(turn, is_contender && (is_blocked || self.noise.is_present())) {
            return probe;
        }
        let is_exact = !self.goal.is_relaxed && turn.standard.tolerance == 0.0;
        if is_doubtful && is_contender && is_exact && !self.is_central && continuous(turn) {
            self.is_central = true;
            return self.begin_anew(turn);
        }
        self.end(turn, if is_blocked { Ending::Blocked } else { Ending::Converged })
    }

    /// A perfect fit ends in rounding errors, which are no sign of a rough surface.
    fn is_as_good_as_zero(&self, turn: &Turn) -> bool {
        turn.here.magnitude <= 1e-10 * self.first_cost.abs() && turn.here.score.is_feasible()
    }

    /// The end of a relaxed goal is the start of the true one.
    pub(super) fn end(&mut self, turn: &mut Turn, ending: Ending) -> Phase {
        if !self.goal.is_relaxed || ending == Ending::Dropped {
            return Phase::Ended(ending);
        }
        self.relaxed_value = Some(turn.here.value).filter(|_| turn.here.score.is_feasible());
        self.goal.is_relaxed = false;
        self.goal.appraise(&mut turn.here);
        self.begin_anew(turn)
    }
}

fn continuous(turn: &Turn) -> bool {
    super::continuous_axes(turn.problem).contains(&true)
}
