//! `swarmfit status`.

use super::console::Console;
use super::results::Results;
use super::verdict::point;
use crate::display::{duration, moment};
use crate::error::Result;
use crate::record::{Misfits, State, Stored, Summary};
use crate::system::shell_word;
use serde_json::{Value, json};
use std::path::PathBuf;

const EXAMPLES: &str = "Examples:
  swarmfit status runs/project-001
  swarmfit status runs/project-001 --json";

/// Say whether a run is going, was killed or has ended, and what it has found. It never runs the model.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Status {
    /// The run directory.
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Print `state`, `as_of`, `next` and the fields of summary.json, and nothing else.
    #[arg(long)]
    json: bool,
}

impl Status {
    /// It reads the checkpoint and not the record, so it is as quick after any number of evaluations.
    pub fn execute(self, console: &Console) -> Result<()> {
        let (Results { stored, point: best, front, .. }, outline) = Results::open(&self.directory)?;
        let (progress, layout) = (&stored.progress, &outline.layout);
        let summary = written_summary(&stored).unwrap_or_else(|| {
            let mut summary = Summary::new(&stored, layout, &outline.algorithm.name, None);
            summary.warnings.extend(stored.incompleteness());
            json!(summary)
        });
        let (next, purpose) = stored.next_step(&shell_word(&self.directory.to_string_lossy()));
        if self.json {
            let as_of = humantime::format_rfc3339_seconds(stored.as_of).to_string();
            let mut status = json!({ "state": stored.state, "as_of": as_of, "next": next });
            summary.as_object().into_iter().flatten().for_each(|(key, value)| status[key] = value.clone());
            return console.print_json(&status);
        }

        let age = duration(stored.as_of.elapsed().unwrap_or_default().as_secs_f64().max(1.0));
        let budget = outline.rules.evaluations.map(|budget| format!(" of at most {}", budget.0));
        let mut lines = vec![
            format!("State:   {}", state_in_words(&stored)),
            format!("As of:   {}, {age} ago", moment(stored.as_of)),
            format!(
                "Done:    {} evaluations{} in {}; {} failed",
                progress.evaluations,
                budget.unwrap_or_default(),
                duration(progress.seconds),
                progress.failed
            ),
        ];
        let commonest = progress.failures.iter().max_by_key(|group| group.count);
        lines.extend(commonest.map(|group| format!("Failed:  {} like this: {}", group.count, group.reason)));
        let title = match (&best, front.len()) {
            (None, _) => "No feasible point was found. The nearest miss".to_owned(),
            (_, 1) if stored.is_complete() => "Best point".to_owned(),
            (_, 1) => "Best point so far".to_owned(),
            (_, size) => format!("Chosen point: the knee of a front of {size}"),
        };
        let shown = best.as_ref().or(progress.nearest_miss());
        lines.extend(shown.map(|shown| format!("\n{title}\n{}", point(layout, shown, &Misfits::new()))));
        let report = self.directory.join("report.html");
        lines.extend(report.exists().then(|| format!("Report:  {}", report.display())));
        lines.extend((stored.state != State::Running).then(|| format!("Next:    `{next}` {purpose}")));
        let warnings = summary["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
        lines.extend(warnings.map(|warning| format!("warning: {warning}")));
        console.print(lines.join("\n"))
    }
}

/// summary.json, if it is of the search as it stands. It has the standard errors and their warnings too.
fn written_summary(stored: &Stored) -> Option<Value> {
    let summary: Value =
        serde_json::from_slice(&std::fs::read(stored.directory.join("summary.json")).ok()?).ok()?;
    let progress = &stored.progress;
    (summary["evaluations"] == progress.evaluations && summary["stopped_by"] == json!(progress.stopped_by?))
        .then_some(summary)
}

fn state_in_words(stored: &Stored) -> String {
    match (stored.state, stored.progress.stopped_by) {
        (State::Running, None) => "running".to_owned(),
        (State::Running, Some(_)) => {
            "running: it is examining the result of a search, or taking it up again".to_owned()
        }
        (_, None) => "killed: its process has gone without ending the search".to_owned(),
        (State::Finished, Some(_)) => format!("finished: {}", stored.why_it_ended()),
        (_, Some(_)) => "interrupted: a signal or the end of its cluster job stopped it".to_owned(),
    }
}
