//! `swarmfit report`.

use super::console::{Console, say};
use super::finish::conclude;
use super::results::{Examined, Results};
use crate::analysis::{Findings, LiveCurves, RunLimit, failure_edge};
use crate::error::{Error, Result};
use crate::project::{Outline, Project};
use crate::record::outputs::Draft;
use crate::record::{DirectoryLock, State, Stored, Summary};
use crate::workers::{Folders, Want};
use std::path::PathBuf;
use std::time::{Duration, Instant};

const EXAMPLES: &str = "Examples:
  swarmfit report runs/project-001
  swarmfit report runs/project-001 --runs 30";

/// How long it waits for the first page of a run that has only just begun.
const FIRST_PAGE: Duration = Duration::from_secs(60);

const SCORED_OTHERWISE: &str =
    "release 0.1.0 weighted or matched this run's curves otherwise, and `swarmfit resume` must score it anew";

/// Write the report.html of a run again, also after it was killed. A run that is going does that itself.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Report {
    /// The run directory.
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Work out the curves and the standard errors anew, with at most this many runs of the model. Results that
    /// took more runs stay.
    #[arg(long, value_name = "N")]
    runs: Option<usize>,
}

impl Report {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (page, asked) = (self.directory.join("report.html"), self.runs.filter(|&runs| runs > 0));
        let start = Instant::now();
        while Stored::open(&self.directory)?.state == State::Running
            && asked.is_none()
            && start.elapsed() < FIRST_PAGE
        {
            if page.exists() {
                say("The run is going, and keeps its report fresh by itself.");
                return console.print(page.display());
            }
            std::thread::sleep(Duration::from_millis(100));
        }

        let _lock = DirectoryLock::for_results(&self.directory, &self.directory)?;
        let (results, outline) = Results::open(&self.directory)?;
        let run_limit = RunLimit::on_demand(&outline.report, &results.stored.progress, 0, asked);
        let warnings = match (results.stored.progress.stopped_by, asked) {
            (Some(_), Some(_)) => renew(&results, run_limit)?,
            (Some(_), None) => show(&results, stored_or_examined(&results, run_limit)?)?,
            (None, _) => {
                results.stored.write_front(&outline.layout)?;
                show(&results, of_killed_run(&results, run_limit, asked.is_some())?)?
            }
        };
        warnings.iter().for_each(|warning| say(format!("warning: {warning}")));
        console.print(page.display())
    }
}

/// Writes the page, and gives the warnings of what it lacks.
fn show(results: &Results, findings: Findings) -> Result<Vec<String>> {
    results.publish(&findings).map(|()| findings.gaps)
}

/// Repeats the stage after the search, summary.json included. It gives the warnings.
fn renew(results: &Results, run_limit: RunLimit) -> Result<Vec<String>> {
    let (stored, folder) = (&results.stored, &results.folder);
    let project = unchanged_project(stored)?;
    let findings = match results.findings().filter(|earlier| earlier.runs > run_limit.runs) {
        Some(earlier) => {
            say(format!(
                "The stored curves and standard errors took {} runs, so they stay: `--runs` allows fewer.",
                earlier.runs
            ));
            earlier
        }
        None => {
            let pool = &mut project.pool_here(Folders::in_run(folder)?)?;
            let mut examined = results.examine(&project, pool, run_limit, Some(Draft::of_point(folder)?))?;
            // The files are the point's own even if its findings cannot be read.
            examined.draft.take_if(|_| {
                examined.findings.curves.traces.is_empty() && !examined.findings.gaps.is_empty()
            });
            results.keep(examined)?
        }
    };
    let Outline { layout, algorithm, .. } = &project.outline;
    let mut summary = Summary::new(stored, layout, &algorithm.name, Summary::workers_in(folder));
    conclude(results, &findings, &mut summary).map(|()| summary.warnings)
}

/// Unasked, the model is not run if the search has left curves.
fn of_killed_run(results: &Results, run_limit: RunLimit, is_asked: bool) -> Result<Findings> {
    let curves = LiveCurves::load(&results.folder, &results.basis);
    let pending = || {
        let edge = |point| failure_edge::warning(&results.stored, &results.basis.layout, point);
        Findings { failure_edge: results.point.as_ref().and_then(edge), ..Findings::pending() }
    };
    let are_its_own = curves
        .as_ref()
        .zip(results.point.as_ref())
        .is_some_and(|(curves, point)| curves.score == point.score);
    if !are_its_own && results.findings().is_none() {
        // The files there are those of an earlier point.
        Draft::of_point(&results.folder)?.install()?;
    }
    let mut findings = match &curves {
        _ if is_asked => results.keep(examine_aside(results, run_limit)?)?,
        Some(_) => results.findings().unwrap_or_else(pending),
        None => stored_or_examined(results, run_limit)?,
    };
    if let Some((curves, point)) =
        curves.zip(results.point.as_ref()).filter(|_| findings.curves.traces.is_empty())
    {
        curves.lend_to(&mut findings, point);
    }
    Ok(findings)
}

fn stored_or_examined(results: &Results, run_limit: RunLimit) -> Result<Findings> {
    if let Some(findings) = results.findings() {
        return Ok(findings);
    }
    let examined = examine_aside(results, run_limit)?;
    if examined.findings.gaps.is_empty() { results.keep(examined) } else { Ok(examined.findings) }
}

/// What is stored of the point, or else what a few seconds' runs give. It writes nothing.
pub fn findings_of(results: &Results) -> Result<Findings> {
    if let Some(findings) = results.findings() {
        return Ok(findings);
    }
    let settings = Outline::read(results.stored.manifest.origin.clone())?.report;
    Ok(examine_aside(results, RunLimit::on_demand(&settings, &results.stored.progress, 0, None))?.findings)
}

/// Changes the stored findings, and writes the report again.
pub fn amend(results: &Results, change: impl FnOnce(&mut Findings) -> Result<()>) -> Result<()> {
    let mut findings = findings_of(results)?;
    change(&mut findings)?;
    results.save(&findings)?;
    results.publish(&findings)
}

/// Runs the model outside the run directory. A project that has changed or is gone is no error.
fn examine_aside(results: &Results, mut run_limit: RunLimit) -> Result<Examined> {
    if results.point.is_none() {
        return Ok(Examined { findings: Findings::default(), draft: None });
    }
    match project_for_curves(&results.stored, &mut run_limit) {
        Ok(project) => {
            results.examine(&project, &mut project.pool_here(Folders::temporary()?)?, run_limit, None)
        }
        Err(error) => Ok(Examined { findings: Findings::none(error.message()), draft: None }),
    }
}

/// The project as the run had it. Another model or other data would not give its results.
fn unchanged_project(stored: &Stored) -> Result<Project> {
    load_unchanged(Outline::read(stored.manifest.origin.clone())?, stored)
}

/// The same from an outline, which may have more experiments to predict.
pub fn load_unchanged(outline: Outline, stored: &Stored) -> Result<Project> {
    let project = with_same_inputs(outline, stored)?;
    match is_scored_otherwise(stored, &project)? {
        true => Err(Error::input(SCORED_OTHERWISE)
            .cure("docs/upgrading.md says what differs, and how to keep that weighting")),
        false => Ok(project),
    }
}

/// Curves need only the same model and data. Standard errors need the same scores too.
pub fn project_for_curves(stored: &Stored, run_limit: &mut RunLimit) -> Result<Project> {
    let project = with_same_inputs(Outline::read(stored.manifest.origin.clone())?, stored)?;
    run_limit.obstacle = is_scored_otherwise(stored, &project)?.then_some(SCORED_OTHERWISE);
    Ok(project)
}

fn with_same_inputs(outline: Outline, stored: &Stored) -> Result<Project> {
    let (project, inputs) = (Project::load(outline)?, &stored.manifest.inputs);
    let mut changed = stored.manifest.changed_inputs(&project.inputs);
    changed.retain(|name| project.outline.origin.predicted.is_none() || inputs.0.contains_key(name));
    match &changed[..] {
        [] => Ok(project),
        changed => Err(Error::input(format!("{} changed since the run", changed.join(", ")))
            .cure("undo that, or start a new run")),
    }
}

/// True if the chosen point has another score today than the run recorded.
fn is_scored_otherwise(stored: &Stored, project: &Project) -> Result<bool> {
    /// What another build or machine may change.
    const ROUNDING: f64 = 1e-9;
    let is_in_doubt = stored.manifest.has_scores_of_format_1() && !project.is_scored_as_in_format_1();
    let Some(point) = stored.progress.chosen().filter(|_| is_in_doubt) else { return Ok(false) };
    let outcome = project.pool_here(Folders::temporary()?)?.evaluate(&[point.values], Want::Costs)?.remove(0);
    let is_same = |(now, then): (&f64, &f64)| (now - then).abs() <= ROUNDING * (1.0 + then.abs());
    Ok(!outcome.fit().is_some_and(|fit| fit.objectives.iter().zip(&point.objectives).all(is_same)))
}
