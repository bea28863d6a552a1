//! What `run` and `resume` share: the search, its results, and the last word.

use super::console::{Console, log, say};
use super::finish::finish;
use super::live::{LiveReport, SharedWriter, Writer};
use super::meter::Meter;
use super::results::Results;
use super::verdict::verdict;
use crate::analysis::Basis;
use crate::error::{Error, Result};
use crate::model::Failure;
use crate::project::{Outline, Project};
use crate::record::{DirectoryLock, Layout, Manifest, Progress, Reason, Stored, Summary, Workers};
use crate::run::Run;
use crate::system::{restart, shell_word, signals};
use crate::workers::{self, Pool};
use std::path::Path;
use std::time::{Duration, Instant};

pub fn search(
    project: &Project,
    mut run: Run,
    mut pool: Pool,
    lock: &DirectoryLock,
    console: &Console,
    json: bool,
) -> Result<()> {
    let (outline, directory) = (&project.outline, lock.directory());
    resume_after_a_crash(directory, json);
    let basis = Basis::new(outline, &Manifest::read(directory)?);
    let live = LiveReport::start(directory, basis.clone(), &project.criteria, run.progress())?;
    prepare_rescue(live.writer(), &outline.algorithm.name, directory, console, json);
    super::caller::tell(&serde_json::json!({ "directory": directory.to_string_lossy() }));
    announce(outline, directory, &run, &pool);
    if let Some(left) = workers::job_time_left() {
        run.leave_by(Instant::now() + left - (left / 4).min(Duration::from_secs(60)));
    }
    let mut meter = Meter::new(outline, run.progress());
    pool.collect_curves(Some(live.best_curves()));
    let searched = run.search(&mut pool, &mut |progress| meter.show(progress));
    pool.collect_curves(None);
    drop(meter);
    searched?;

    let stored = live.writer().lock().end_search(run.progress().clone())?;
    let workers = run.review_workers(&pool);
    drop(run);
    let mut summary = write_results(&stored, &outline.layout, &outline.algorithm.name, Some(workers))?;
    signals::stop_deferring();
    let results = Results::new(stored, basis);
    finish(project, &mut pool, &results, live, &mut summary)?;
    tell(&results.stored, &outline.layout, &summary, console, json)?;
    check_result(project, &results.stored.progress)
}

/// All that the command line has said of the run is in the directory by now, but for its global flags.
fn resume_after_a_crash(directory: &Path, json: bool) {
    let is_global = |word: &str| {
        ["--verbose", "--for-module"].contains(&word)
            || word.starts_with("-v") && word[1..].bytes().all(|letter| letter == b'v')
    };
    let flags = std::env::args_os().skip(1).filter(|word| word.to_str().is_some_and(is_global));
    let words = ["resume"].into_iter().chain(json.then_some("--json")).chain(["--"]).map(Into::into);
    restart::redirect(flags.chain(words).chain([directory.into()]).collect());
}

fn announce(outline: &Outline, directory: &Path, run: &Run, pool: &Pool) {
    log(format!("Search:  {}", run.method()));
    let budget = match outline.rules.evaluations {
        Some(budget) if outline.has_default_budget => {
            format!("{} evaluations, by default (set stop.evaluations)", budget.0)
        }
        Some(budget) => format!("{} evaluations", budget.0),
        None => "no limit on evaluations".to_owned(),
    };
    log(format!("Budget:  {budget}; seed {}; workers: {} ({})", run.seed(), pool.workers(), pool.backend()));
    let word = shell_word(&directory.to_string_lossy());
    log(format!("Watch:   `swarmfit status {word}`, or {}", directory.join("report.html").display()));
    if run.progress().evaluations > 0 {
        log(format!("Resumes after {} evaluations", run.progress().evaluations));
    }
    tracing::info!("the project is {}, and its model is {}", outline.origin.path.display(), outline.model);
}

fn write_results(
    stored: &Stored,
    layout: &Layout,
    algorithm: &str,
    workers: Option<Workers>,
) -> Result<Summary> {
    let mut summary = Summary::new(stored, layout, algorithm, workers);
    summary.warnings.extend(restart::warning());
    stored.write_front(layout)?;
    summary.write(&stored.directory).map(|()| summary)
}

fn tell(stored: &Stored, layout: &Layout, summary: &Summary, console: &Console, json: bool) -> Result<()> {
    let text = verdict(stored, layout, summary);
    if json {
        say(text.trim_end());
    }
    console.print(if json { summary.json() } else { text })
}

/// If a signal finds the search's own thread caught in the model, the last checkpoint is the result.
fn prepare_rescue(writer: SharedWriter, algorithm: &str, directory: &Path, console: &Console, json: bool) {
    let (algorithm, directory, console) = (algorithm.to_owned(), directory.to_owned(), console.clone());
    let rescue = move |writer: &mut Writer| {
        let progress = Stored::open(&directory)?.progress;
        let stored = writer.end_search(Progress { stopped_by: Some(Reason::Interrupted), ..progress })?;
        let summary = write_results(&stored, &writer.basis.layout, &algorithm, None)?;
        writer.write_last_page()?;
        writer.leave();
        tell(&stored, &writer.basis.layout, &summary, &console, json)
    };
    signals::defer_once(move || {
        tracing::warn!("the model does not return; `run.timeout` would end such a call");
        let mut writer = writer.lock();
        if let Err(error) = rescue(&mut writer) {
            say(format!("error: {error}"));
        }
        restart::forbid();
        crate::system::end_programs();
        std::process::exit(signals::received().map_or(1, i32::from));
    });
}

/// A run that ends with no usable point is a failure, unless it was cut short.
pub fn check_result(project: &Project, progress: &Progress) -> Result<()> {
    if let Some(message) = &progress.outage {
        let error = Error::other(format!(
            "the model has stopped working: a point that succeeded now fails: {message}"
        ));
        return Err(
            error.cure("remove the cause, and use `swarmfit resume`, which tries the failed points again")
        );
    }
    if progress.is_feasible() || matches!(progress.stopped_by, Some(Reason::Interrupted | Reason::JobTime)) {
        return Ok(());
    }
    Err(match (progress.failures.first(), progress.nearest_miss()) {
        (Some(first), _) if progress.failed == progress.evaluations => {
            let failure = Failure {
                is_mismatch: progress.mismatches == progress.failed,
                ..Failure::new(&first.first_message)
            };
            project.blame(
                &format!(
                    "all {} evaluations failed (`stop.failures` allows more tries); the first",
                    progress.evaluations
                ),
                &failure,
            )
        }
        (_, Some(miss)) => Error::other(format!(
            "no feasible point was found; at the nearest miss, {}",
            miss.broken.join("; ")
        ))
        .cure("loosen the constraints, widen the bounds, or make a constraint soft with a `penalty`"),
        _ if progress.stopped_by == Some(Reason::Failures) => {
            Error::other("every evaluation has failed since the model was changed")
                .cure("`swarmfit eval` shows why")
        }
        _ => Error::other("no evaluation finished in time")
            .cure("`swarmfit resume` with a longer `stop.time` goes on"),
    })
}
