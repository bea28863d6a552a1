//! How often the model may run outside the search.

use crate::project::ReportSpec;
use crate::record::{Progress, Reason};

/// A model is slow if an evaluation takes more seconds than this.
const SLOW: f64 = 0.05;
/// The points of a front that get curves, for a quick model and for a slow one.
const FRONT_CURVES: (usize, usize) = (32, 5);

#[derive(Debug, Clone, Copy)]
pub struct RunLimit {
    /// The most runs, for all purposes together.
    pub runs: usize,
    pub uncertainty: bool,
    /// Why the stored run allows no standard errors, if it does not.
    pub obstacle: Option<&'static str>,
    /// The most points that get curves, the chosen one among them.
    pub front_curves: usize,
    /// Why there are no more runs, as a clause.
    pub limit: &'static str,
    /// True if the user wants no runs, and so needs no warning of what is missing.
    pub is_off: bool,
    /// True if the model may have changed since the search.
    pub is_later: bool,
    /// True if the user has asked for these runs, so that a changed model or an outage is an error.
    pub is_asked: bool,
}

fn seconds_per_run(progress: &Progress) -> f64 {
    progress.model_seconds / progress.evaluations.max(1) as f64
}

fn runs_in(seconds: f64, progress: &Progress) -> usize {
    (seconds / seconds_per_run(progress)) as usize
}

impl RunLimit {
    fn new(settings: &ReportSpec, progress: &Progress, runs: usize) -> Self {
        let front_curves = if seconds_per_run(progress) > SLOW { FRONT_CURVES.1 } else { FRONT_CURVES.0 };
        Self {
            runs: settings.runs.unwrap_or(runs),
            uncertainty: settings.uncertainty,
            obstacle: None,
            is_off: settings.runs == Some(0),
            is_later: false,
            is_asked: false,
            front_curves: settings.front_curves.unwrap_or(front_curves),
            limit: if settings.runs.is_some() {
                "`report.runs` allows too few runs"
            } else {
                "the model is slow"
            },
        }
    }

    /// A few seconds, or a share of what the search took. Whoever stops a run wants it to end.
    pub fn after_search(settings: &ReportSpec, progress: &Progress) -> Self {
        let (evaluations, quickly) = (progress.evaluations as usize, runs_in(3.0, progress));
        match progress.stopped_by {
            Some(Reason::Interrupted | Reason::JobTime) => {
                let runs = if seconds_per_run(progress) > SLOW { 0 } else { runs_in(1.0, progress) };
                let usual = Self::new(settings, progress, runs);
                Self { runs: usual.runs.min(runs), limit: "the run was cut short", ..usual }
            }
            _ if progress.outage.is_some() => {
                Self { runs: 0, limit: "the model has stopped working", ..Self::new(settings, progress, 0) }
            }
            Some(Reason::Time) => Self::new(settings, progress, runs_in(1.0, progress).max(evaluations / 10)),
            _ => Self::new(settings, progress, quickly.max(evaluations / 2).max(1)),
        }
    }

    /// For someone who waits at a terminal: ten seconds and at least `least` runs, unless they
    /// ask for a number of runs.
    pub fn on_demand(settings: &ReportSpec, progress: &Progress, least: usize, asked: Option<usize>) -> Self {
        let usual =
            Self { is_later: true, ..Self::new(settings, progress, runs_in(10.0, progress).max(least)) };
        asked.map_or(usual, |runs| Self {
            runs,
            uncertainty: true,
            obstacle: None,
            is_off: runs == 0,
            is_asked: true,
            limit: "`--runs` allows too few runs",
            ..usual
        })
    }
}
