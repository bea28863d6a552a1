//! Hops from one optimum tend to end in its own group of valleys. Once they have stopped paying, the search begins
//! a second chain of hops from fresh starts, and the two kinds take turns. These are the restarts of monotonic basin
//! hopping (Leary, J. Global Optim. 18, 2000).

use crate::search::optima::LocalMinimum;
use serde::{Deserialize, Serialize};

/// A turn ends after so many starts without a gain, for each axis and besides.
const PATIENCE: (usize, usize) = (2, 10);
/// Costs within this share of their size are taken for one valley, along which descents only creep.
const LEAST_GAIN: f64 = 3e-3;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Chains {
    /// `None` while hops start from the incumbent.
    pub fresh: Option<FreshChain>,
    /// The starts since the last gain, or since the turn began.
    fruitless: usize,
}

/// Its descents are measured against its own best, which is worse than the incumbent.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct FreshChain {
    pub best: Option<LocalMinimum>,
    pub starts: usize,
}

impl Chains {
    /// Takes the end of a drawn start. A fresh chain ends if that is a new incumbent, and starts again if it
    /// leads to the old one.
    pub fn follow(&mut self, end: &LocalMinimum, incumbent: f64, is_better: bool) {
        let least_gain = LEAST_GAIN * end.size;
        self.fresh.take_if(|_| is_better);
        let has_gained = match &mut self.fresh {
            None => end.cost < incumbent - least_gain,
            Some(chain) if end.cost < incumbent + least_gain => {
                *chain = FreshChain::default();
                false
            }
            Some(FreshChain { best, starts }) => {
                let before = best.as_ref().map_or(f64::INFINITY, |best| best.cost);
                *starts += 1;
                if end.cost < before {
                    *best = Some(end.clone());
                }
                end.cost < before - least_gain
            }
        };
        self.fruitless = if has_gained { 0 } else { self.fruitless + 1 };
    }

    /// A fresh chain begins only while the incumbent `is_in_doubt`.
    pub fn take_turns(&mut self, axes: usize, is_in_doubt: bool) {
        if self.fruitless > PATIENCE.0 * axes + PATIENCE.1 {
            self.fresh = (self.fresh.is_none() && is_in_doubt).then(FreshChain::default);
            self.fruitless = 0;
        }
    }
}
