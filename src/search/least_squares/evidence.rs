//! What became of the descents, and the chance that a better valley is still unseen.
//!
//! Of `n` independent starts, `r` ended at the incumbent. By Laplace's rule its valley has the share
//! `q = r / (n + 1)` of the box, so `1 − q` is left for a better one. If that one would catch each
//! start with the chance `p`, it stays unseen through `m` fruitless starts with the chance
//! `(1 − q) (1 − p)ᵐ`.
//!
//! No search can know `p`. The Bayesian stopping rules of Boender and Rinnooy Kan (Math. Programming 37,
//! 1987) give it a flat prior, and count every unseen valley. Here only a better one counts, and `p`
//! follows from traces of searches on measured and synthetic curves.

use serde::{Deserialize, Serialize};

/// A better valley catches this share of the starts, times `q²`: where one valley takes nearly all
/// of the box, there is seldom a narrow one beside it.
const CATCH_BESIDE_WIDE_VALLEY: f64 = 0.4;
/// Among many valleys it catches about one start in 25.
const CATCH_AMONG_MANY: f64 = 0.04;
/// That holds once so many starts have ended at the incumbent. With fewer, the good valleys are
/// narrow here, and the share falls with this power of their number.
const CONFIRMING_HITS: (usize, f64) = (3, 1.5);
/// Starts on a plateau all agree, and say nothing of what lies beyond its edge. The share falls with the square of
/// the parameters that are switched off there, since a better valley may need several of them at once.
const CATCH_BESIDE_PLATEAU: f64 = 0.015;
/// In a box of many decades, every valley catches only this share of what it would in a tight one.
const CATCH_IN_DECADES: f64 = 0.25;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Evidence {
    pub ended: usize,
    /// Those that were stopped by a jump, a corner, a failure or noise.
    pub rough: usize,
    /// Those that ended at a point that the slopes confirm.
    pub smooth: usize,
    /// Drawn starts since the incumbent last improved.
    pub fruitless: usize,
    /// Starts that owe nothing to the incumbent, and those of them that ended at it.
    pub independent: usize,
    pub hits: usize,
    /// True if one left nothing but the scatter of the measurements.
    pub has_perfect_fit: bool,
    /// True if some parameter has no effect at the incumbent, which may then be only a plateau.
    pub is_on_plateau: bool,
    /// The axes that have no effect at the incumbent, and the fewest that any descent has ended with.
    pub idle_axes: usize,
    pub always_idle: Option<usize>,
    pub spans_decades: bool,
    pub running: Running,
}

/// The descents that are under way, under the eager schedule.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Running {
    pub count: usize,
    /// Those that have ended before an older one. Fruitless descents end soonest, so these are no fair sample.
    pub out_of_turn: usize,
    /// True if one is already below the incumbent.
    pub has_leader: bool,
}

impl Evidence {
    /// The share of independent starts that did not end at the incumbent.
    pub fn miss_rate(&self) -> f64 {
        1.0 - self.hits as f64 / self.independent.max(1) as f64
    }

    /// True unless several independent starts have confirmed an incumbent that is no plateau.
    pub fn is_in_doubt(&self) -> bool {
        (self.hits < CONFIRMING_HITS.0 || self.is_on_plateau) && !self.has_perfect_fit
    }

    pub fn chance_of_better(&self) -> f64 {
        if self.running.has_leader {
            return 1.0;
        }
        let share = self.hits as f64 / (self.independent + 1) as f64;
        let confirmed = ((self.hits + 1) as f64 / (CONFIRMING_HITS.0 + 1) as f64).min(1.0);
        let among_many = CATCH_AMONG_MANY * confirmed.powf(CONFIRMING_HITS.1);
        let switched_off = self.idle_axes.saturating_sub(self.always_idle.unwrap_or(0)).max(1) as f64;
        let (room, catch) = match self.is_on_plateau && !self.has_perfect_fit {
            true => (1.0, among_many.min(CATCH_BESIDE_PLATEAU / switched_off.powi(2))),
            false => (1.0 - share, among_many.max(CATCH_BESIDE_WIDE_VALLEY * share * share)),
        };
        let catch = if self.spans_decades { CATCH_IN_DECADES * catch } else { catch };
        room * (1.0 - catch).powf(self.fruitless.saturating_sub(self.running.out_of_turn) as f64)
    }
}
