//! What the page says first: whether the run is going, was killed or has ended, as of when, and what to type next.

use super::{Page, prose};
use crate::display::moment;
use crate::error::Result;
use crate::record::{Reason, State, write_atomically};
use crate::report::text::count;
use crate::system::shell_word;
use serde_json::{Value, json};
use std::path::Path;
use std::time::SystemTime;

/// What encloses the mark of a page that is out of date.
const MARK: [&str; 2] = ["<main><p class=\"warnings\" id=\"outdated\">", "</p>"];

impl Page<'_> {
    pub(super) fn state(&self) -> Value {
        let (stored, progress) = (self.stored, &self.stored.progress);
        let (time, evaluations) = (moment(stored.as_of), count(progress.evaluations));
        // A finished report is passed on, and its reader has no use for a path on this machine.
        let path = std::path::absolute(&stored.directory).ok().filter(|_| !stored.is_complete());
        let directory = path.map_or("DIR".to_owned(), |path| shell_word(&path.to_string_lossy()));
        let ended = || {
            format!(
                "The search stopped after {evaluations} evaluations, on {time}, as {}.",
                stored.why_it_ended()
            )
        };
        let (title, text) = match (stored.state, progress.stopped_by) {
            (State::Running, None) => {
                let now = moment(self.renewal.map_or(stored.as_of, |_| SystemTime::now()));
                (
                    "The run is still going.",
                    format!("This is its state as of {now}, after {evaluations} evaluations."),
                )
            }
            (State::Running, _) => ("The run is working out its standard errors.", ended()),
            (State::Killed, _) => (
                "The run was killed, or broke off with an error.",
                format!("It was last seen on {time}, after {evaluations} evaluations."),
            ),
            (State::Interrupted, _) => ("The run is not finished.", ended()),
            (State::Finished, Some(Reason::Failures)) => ("The run has ended in failure.", ended()),
            (State::Finished, _) if !stored.is_complete() => ("The run has ended without a result.", ended()),
            (State::Finished, _) => ("The run has ended.", ended()),
        };
        let (command, purpose) = stored.next_step(&directory);
        let renewal = self.renewal.map(|due| {
            json!({
                "due": due.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs(),
                "time": moment(due),
                "resume": format!("swarmfit resume {directory}"),
            })
        });
        json!({
            "name": stored.state,
            "is_complete": stored.is_complete() && stored.state != State::Running,
            "title": title,
            "text": text,
            "command": command,
            "purpose": purpose,
            "renewal": renewal,
        })
    }

    /// Puts a warning at the top of a page that is already written, or takes it away.
    pub fn mark(file: &Path, warning: Option<&str>) -> Result<()> {
        let Ok(mut html) = std::fs::read_to_string(file) else { return Ok(()) };
        if let Some((start, length)) = html.find(MARK[0]).and_then(|at| Some((at, html[at..].find(MARK[1])?)))
        {
            html.replace_range(start..start + length + MARK[1].len(), "<main>");
        }
        let mark = warning.map(|warning| format!("{}{}{}", MARK[0], prose(warning), MARK[1]));
        write_atomically(file, html.replacen("<main>", mark.as_deref().unwrap_or("<main>"), 1))
    }
}
