//! Progress: a bar on a terminal, and plain lines elsewhere.

use super::caller;
use super::console::log;
use crate::display::{duration, short};
use crate::objective::ShownSum;
use crate::project::Outline;
use crate::record::Progress;
use crate::run::Rules;
use indicatif::{ProgressBar, ProgressStyle};
use std::time::Instant;

const STEPS: u64 = 1000;

pub struct Meter {
    rules: Rules,
    /// −1 where every objective is maximised.
    shown: ShownSum,
    bar: ProgressBar,
    start: Instant,
    /// Evaluations and iterations at the start.
    before: (u64, u64),
    /// In seconds from the start.
    next_line: f64,
}

impl Meter {
    pub fn new(outline: &Outline, progress: &Progress) -> Self {
        let style = ProgressStyle::with_template("[{bar:24}] {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            rules: outline.rules.clone(),
            shown: ShownSum::new(outline.layout.objectives.iter()),
            bar: ProgressBar::new(STEPS).with_style(style.progress_chars("=> ")),
            start: Instant::now(),
            before: (progress.evaluations, progress.iterations),
            next_line: 1.0,
        }
    }

    pub fn show(&mut self, progress: &Progress) {
        let elapsed = self.start.elapsed().as_secs_f64();
        if caller::is_module() {
            if elapsed >= self.next_line {
                self.next_line = elapsed + 0.25;
                let (done, text) = (self.share_done(progress, elapsed), self.line(progress, elapsed));
                caller::tell(&serde_json::json!({ "done": done, "text": text }));
            }
        } else if !self.bar.is_hidden() {
            self.bar.set_position((self.share_done(progress, elapsed) * STEPS as f64) as u64);
            self.bar.set_message(self.line(progress, elapsed));
        } else if elapsed >= self.next_line {
            // A log of a week's run stays short.
            self.next_line = elapsed + (elapsed / 4.0).clamp(2.0, 600.0);
            log(self.line(progress, elapsed));
        }
    }

    fn line(&self, progress: &Progress, elapsed: f64) -> String {
        let budget = self.rules.evaluations.map(|budget| format!("/{}", budget.0));
        let failed = (progress.failed > 0).then(|| format!("{} failed", progress.failed));
        let unused = (!progress.is_eager && progress.ahead.unused() > 0)
            .then(|| format!("{} unused runs ahead", progress.ahead.unused()));
        let best = progress.lowest().map(|lowest| format!("best {}", short(self.shown.of(lowest))));
        let chance = progress
            .chance_of_better
            .map(|chance| format!("chance of a better optimum {:.0} %", 100.0 * chance));
        let done = self.share_done(progress, elapsed);
        let left = (done > 0.0 && done < 1.0)
            .then(|| format!("at most {} left", duration(elapsed * (1.0 - done) / done)));
        let count = format!("{}{} evaluations", progress.evaluations, budget.unwrap_or_default());
        [Some(count), failed, unused, best, chance, left].into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// Of this sitting, by the limit that is nearest.
    fn share_done(&self, progress: &Progress, elapsed: f64) -> f64 {
        let share = |now: u64, before: u64, limit: u64| {
            (now - before) as f64 / limit.saturating_sub(before).max(1) as f64
        };
        let shares = [
            self.rules.evaluations.map(|limit| share(progress.evaluations, self.before.0, limit.0)),
            self.rules.iterations.map(|limit| share(progress.iterations, self.before.1, limit.0)),
            self.rules.time.map(|limit| elapsed / limit.0.as_secs_f64()),
        ];
        shares.into_iter().flatten().fold(0.0, f64::max).min(1.0)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
