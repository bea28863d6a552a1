//! Where a model runs: threads, child processes, Slurm job steps or MPI ranks.

mod allocation;
mod attendance;
mod best_curves;
mod calls;
mod dispatcher;
mod folders;
mod link;
#[cfg(feature = "mpi")]
mod mpi;
#[cfg(not(feature = "mpi"))]
#[path = "without_mpi.rs"]
mod mpi;
mod pool;
mod processes;
mod protocol;
mod queue;
mod serve;
mod share;
mod simulation;
mod slurm;
mod stream;
mod threads;
mod timing;

pub use crate::objective::{Outcome, Want};
pub use allocation::job_time_left;
pub use best_curves::{BestCurves, ScoredCurves};
pub use folders::Folders;
pub use mpi::join as join_mpi;
pub use pool::{Candidate, Listener, Pool};
pub use protocol::Recipe;
pub use queue::Priority;
pub use serve::{relay, serve};
pub use share::Share;
pub use stream::Arrival;

use crate::error::{Error, Result};
use crate::model::Source;
use crate::objective::{Criteria, Task};
use link::Outlet;
use protocol::Reply;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    /// Threads of this process: the fastest.
    Threads,
    /// Child processes: a crash or a hang costs one evaluation.
    Processes,
    /// Job steps of the Slurm allocation that swarmfit runs in.
    Slurm,
    /// The ranks of `mpirun -n N swarmfit …`.
    Mpi,
}

impl Backend {
    fn team(self, setup: &Setup) -> Result<Team> {
        match self {
            Self::Threads => Ok(threads::team(setup)),
            Self::Processes => Ok(processes::team(setup)),
            Self::Slurm => slurm::team(setup),
            Self::Mpi => mpi::team(setup),
        }
    }

    pub fn is_cluster(self) -> bool {
        matches!(self, Self::Slurm | Self::Mpi)
    }
}

/// What a back end needs to start its workers.
#[derive(Clone)]
pub struct Setup {
    pub backend: Backend,
    pub criteria: Arc<Criteria>,
    pub source: Arc<dyn Source>,
    pub recipe: Recipe,
    /// `None` for as many as there is room for.
    pub workers: Option<usize>,
    /// The cores that one model call uses.
    pub cores: Option<usize>,
    /// The swarmfit binary that workers run.
    pub executable: PathBuf,
}

impl Setup {
    fn workers_on_this_machine(&self) -> usize {
        let available = std::thread::available_parallelism().map_or(1, usize::from);
        self.workers.unwrap_or((available / self.cores.unwrap_or(1)).max(1))
    }
}

/// The seats of a back end, and the way to fill one.
struct Team {
    size: usize,
    launch: Arc<Launch>,
}

/// Starts the worker of a seat, on the thread that will talk to it.
type Launch = dyn Fn(usize, &Outlet) -> Result<Box<dyn Worker>, Trouble> + Send + Sync;

trait Worker {
    /// Gives one [`Reply::Answer`] for each task, in order.
    fn work(&mut self, tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble>;
}

/// Why a worker gave no answer. Neither is the model's fault.
enum Trouble {
    /// Another worker can do the task. `had_begun` is false if this one never got it.
    Lost {
        why: String,
        had_begun: bool,
    },
    Fatal(Error),
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
