//! state/activity: when and where a search was last alive, and how it ended.

use super::{Reason, write_atomically};
use crate::error::Result;
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::time::{Duration, SystemTime};

const ACTIVITY: &str = "state/activity";
/// A search renews the file this often.
pub const HEARTBEAT: Duration = Duration::from_secs(5);
/// A network file system may show another machine a file as it was a minute ago.
const LONGEST_SILENCE: Duration = Duration::from_secs(90);

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// A process searches, or examines the result of its search.
    Running,
    /// By a stop rule.
    Finished,
    /// By a signal, or by the end of its cluster job.
    Interrupted,
    /// Its process has gone without ending the search.
    Killed,
}

impl State {
    /// Of a run at which no process works.
    pub fn after(stopped_by: Option<Reason>) -> Self {
        match stopped_by {
            None => Self::Killed,
            Some(Reason::Interrupted | Reason::JobTime) => Self::Interrupted,
            Some(_) => Self::Finished,
        }
    }
}

/// Times are in seconds since 1970.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Activity {
    /// `None` once the process has left.
    host: Option<String>,
    seen: u64,
    /// When the search ended.
    ended: Option<u64>,
    /// For as long as the checkpoint has so many evaluations, `stopped_by` overrules its own. A resumed search
    /// may wait for hours for its first result, and one that is caught in the model writes no last checkpoint.
    pub(super) evaluations: u64,
    pub(super) stopped_by: Option<Reason>,
}

impl Activity {
    /// Of a search that this process takes up after so many evaluations.
    pub fn begin(evaluations: u64) -> Self {
        Self {
            host: Some(crate::system::host_name()),
            seen: now(),
            ended: None,
            evaluations,
            stopped_by: None,
        }
    }

    pub fn end_search(&mut self, evaluations: u64, stopped_by: Option<Reason>) {
        (self.evaluations, self.stopped_by, self.ended) = (evaluations, stopped_by, Some(now()));
    }

    pub fn leave(&mut self) {
        self.host = None;
    }

    pub fn write(&mut self, directory: &Path) -> Result<()> {
        self.seen = now();
        write_atomically(&directory.join(ACTIVITY), format!("{:#}\n", serde_json::json!(self)))
    }

    /// Releases up to 0.2.0 wrote none.
    pub(super) fn read(directory: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(directory.join(ACTIVITY)).ok()?).ok()
    }

    /// The last moment at which the search is known to have been going.
    pub fn time(&self) -> SystemTime {
        time(self.ended.unwrap_or(self.seen))
    }

    /// Not every file system shows a lock to other machines, so there a recent sign of life counts too.
    pub(super) fn is_alive_unseen(&self, has_locks: bool) -> bool {
        self.host.as_ref().is_some_and(|host| !has_locks || *host != crate::system::host_name())
            && now().abs_diff(self.seen) < LONGEST_SILENCE.as_secs()
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// That of a damaged file is still one that can be printed.
fn time(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(1 << 36))
}
