//! Tells a model that has stopped working from a region in which it fails, by a point that has worked.
//!
//! Such a probe is no evaluation, and the search never hears of it. The search does hear of the failures at
//! once, but no checkpoint builds on them until the model has been seen to work again.

use super::Run;
use crate::objective::Outcome;
use crate::record::{Key, Reason};
use crate::workers::Pool;
use std::time::Duration;

/// The probe's key in the pool.
pub const PROBE: Key = 0;
/// So many failures in a row call for a probe. Each probe that works doubles the number.
const FIRST_PATIENCE: u64 = 8;
/// Its limit, besides two failures for each worker, which may all come before the first success.
const MOST_PATIENCE: u64 = 100;
/// A search that ends after so many failures may have ended because of them.
const LAST_PATIENCE: u64 = 3;
/// A model may also fail at random. Probes go on until that explains them with no more than this chance,
/// within these counts.
const FALSE_ALARM: f64 = 1e-3;
const PROBES: (f64, f64) = (2.0, 10.0);

/// The failures since the model was last seen to work.
pub struct Doubt {
    failures: u64,
    /// When the first of them arrived.
    since: Duration,
    /// The most runs that were going then, and may still succeed.
    stragglers: usize,
    failed_probes: u32,
    patience: u64,
}

impl Default for Doubt {
    fn default() -> Self {
        Self { failures: 0, since: Duration::ZERO, stragglers: 0, failed_probes: 0, patience: FIRST_PATIENCE }
    }
}

impl Doubt {
    pub fn is_open(&self) -> bool {
        self.failures > 0
    }

    /// Hears of a run that has taken this `time` until `now`. One that began before the first failure proves
    /// nothing: it may hold the last licence. The clock alone cannot tell, since a result may be heard of late,
    /// so the first successes count for nothing either: as many as there were `others` at work.
    #[inline]
    pub fn hear(&mut self, outcome: &Outcome, time: Duration, others: usize, now: impl FnOnce() -> Duration) {
        match outcome {
            Outcome::Failed(_) if self.is_open() => self.failures += 1,
            Outcome::Failed(_) => (self.failures, self.since, self.stragglers) = (1, now(), others),
            _ if !self.is_open() || time.is_zero() => {}
            _ if self.stragglers > 0 => self.stragglers -= 1,
            _ if now() >= self.since + time => self.close(),
            _ => {}
        }
    }

    /// For the end of a search.
    pub fn insist(&mut self) {
        self.patience = LAST_PATIENCE;
    }

    fn close(&mut self) {
        (self.failures, self.failed_probes) = (0, 0);
    }
}

impl Run {
    /// True if the search must wait for a probe. A run with no directory could not be resumed, and has none.
    #[inline]
    pub(super) fn must_probe(&self) -> bool {
        self.doubt.failures >= self.doubt.patience
            && self.store.is_some()
            && self.progress.success().is_some()
    }

    /// True if a run that stops for this reason should run its latest failures again when it is resumed.
    pub(super) fn suspects_outage(&self, reason: Reason) -> bool {
        // A run in short sittings must get on, even where every point fails.
        let is_by_clock = matches!(reason, Reason::Time | Reason::JobTime);
        self.doubt.is_open()
            && (self.progress.outage.is_some()
                || reason == Reason::Interrupted
                || !is_by_clock && (self.progress.has_only_failures() || self.must_probe()))
    }

    pub(super) fn probe(&self, pool: &mut Pool) {
        if let Some(success) = self.progress.success().filter(|_| !pool.is_in_flight(PROBE)) {
            tracing::info!("evaluation {} is run again, to see if the model still works", success.evaluation);
            pool.run_again(PROBE, success.values.clone());
        }
    }

    pub(super) fn hear_of_probe(&mut self, outcome: Outcome, workers: usize) {
        let (doubt, progress) = (&mut self.doubt, &mut self.progress);
        let Outcome::Failed(failure) = outcome else {
            doubt.patience = (2 * doubt.patience).min(MOST_PATIENCE + 2 * workers as u64);
            return doubt.close();
        };
        doubt.failed_probes += u32::from(doubt.is_open());
        let failed_before = progress.failed.saturating_sub(doubt.failures);
        if doubt.failed_probes >= probes_for(failed_before, progress.evaluations - progress.failed) {
            progress.outage = Some(failure.message);
        }
    }
}

/// How often a point must fail again, for a model that has so far failed and succeeded so often.
pub fn probes_for(failures: u64, successes: u64) -> u32 {
    let share = failures as f64 / (failures + successes.max(1)) as f64;
    (FALSE_ALARM.ln() / share.ln()).ceil().clamp(PROBES.0, PROBES.1) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Failure;

    #[test]
    fn a_success_that_is_heard_of_late_ends_no_doubt() {
        let (mut doubt, second) = (Doubt::default(), Duration::from_secs(1));
        let no_failure = Outcome::Rejected { excesses: Vec::new() };
        doubt.hear(&Outcome::Failed(Failure::new("no licence")), second, 2, || second);
        for is_open in [true, true, false] {
            doubt.hear(&no_failure, second, 2, || 10 * second);
            assert_eq!(doubt.is_open(), is_open);
        }
    }
}
