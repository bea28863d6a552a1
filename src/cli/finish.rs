//! The stage after a search: curves, inputs, standard errors and the report.

use super::console::log;
use super::live::LiveReport;
use super::outdated;
use super::results::{Examined, Results};
use crate::analysis::{Findings, LiveCurves, RunLimit};
use crate::display::duration;
use crate::error::Result;
use crate::project::Project;
use crate::record::Summary;
use crate::record::outputs::Draft;
use crate::workers::Pool;

/// pareto.csv, best.toml and summary.json are on disk already.
pub fn finish(
    project: &Project,
    pool: &mut Pool,
    results: &Results,
    mut live: LiveReport,
    summary: &mut Summary,
) -> Result<()> {
    let progress = &results.stored.progress;
    let mut run_limit = RunLimit::after_search(&project.outline.report, progress);
    if pool.is_stuck() {
        run_limit.runs = 0;
    }
    let seconds = progress.model_seconds / progress.evaluations.max(1) as f64;
    if run_limit.runs > 0 && seconds > 1.0 {
        log(format!(
            "The search is done, and its results are saved. The report may take a few more runs of {}: Ctrl-C skips them.",
            duration(seconds)
        ));
    }
    let mut examined = results.examine(project, pool, run_limit, Some(Draft::of_point(&results.folder)?))?;
    live.stop();
    if examined.findings.curves.traces.is_empty() && !run_limit.is_off {
        add_curves_of_the_search(results, &live, &mut examined)?;
    }
    let findings = results.keep(examined)?;
    LiveCurves::remove(&results.folder)?;
    conclude(results, &findings, summary)
}

/// Where the model could not be run again, the search may have brought the point's curves.
fn add_curves_of_the_search(results: &Results, live: &LiveReport, examined: &mut Examined) -> Result<()> {
    let (Some(point), Some(draft)) = (&results.point, &mut examined.draft) else { return Ok(()) };
    if let Some(curves) =
        live.writer().lock().curves(point, draft)?.filter(|curves| curves.score == point.score)
    {
        curves.lend_to(&mut examined.findings, point);
    }
    Ok(())
}

/// Writes summary.json and the report of a run that has ended.
pub fn conclude(results: &Results, findings: &Findings, summary: &mut Summary) -> Result<()> {
    if let Some(point) = results.point.as_ref().filter(|_| findings.underdetermined.is_some()) {
        let bounds = results.basis.layout.on_bounds(&point.values);
        summary.warnings.retain(|warning| !bounds.contains(warning));
    }
    findings.add_to(summary);
    let outdated = outdated::review(results)?;
    summary.warnings.extend(outdated.iter().cloned());
    summary.write(&results.folder)?;
    results.page(findings, &outdated).write(&results.folder)
}
