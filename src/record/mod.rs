//! The run directory: its files, their formats, and what a run has found so far.

mod activity;
mod ahead;
mod checkpoint;
mod confidence;
mod entry;
mod files;
mod format_1;
mod journal;
mod layout;
mod lock;
pub mod log;
mod mending;
pub mod outputs;
mod progress;
mod reason;
mod results;
pub mod rows;
mod schedule;
mod store;
mod stored;
mod summary;
#[cfg(test)]
mod tests;

pub use activity::{Activity, HEARTBEAT, State};
pub use ahead::{ResultsAhead, RunsAhead};
pub use checkpoint::Checkpoint;
pub use confidence::{ChiSquare, Confidence, Correlation, CurveNoise, Estimate, NoEstimate, Validation};
pub use entry::{CapacityChange, Evaluation, Key, key, key_of_repeat, key_with_nearby};
pub use files::{latest, remove_file, remove_folder, write_atomically, write_atomically_with};
pub use journal::Keep;
pub use layout::{Layout, NamedPoint, Row};
pub use lock::DirectoryLock;
pub use mending::mend_journal;
pub use progress::{LocalOptimum, Mean, Member, Progress};
pub use reason::Reason;
pub use results::{Answers, RunRecord};
pub use schedule::Schedule;
pub use store::Store;
pub use stored::{Manifest, Stored, path_between};
pub use summary::{Misfit, Misfits, NamedOptimum, Summary, Workers};
