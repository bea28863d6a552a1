//! Workers as job steps of a Slurm allocation.
//!
//! Slurm gives a step whole cores and whole GPUs, and lets the next wait if none is left, although
//! the job may have a task for each hyperthread, or several for a GPU. So the steps of a node overlap:
//! each has all of the job's resources there, and its relay takes a [`Share`] of them.

use super::allocation::{self, Node};
use super::link::Link;
use super::protocol::{Recipe, Reply};
use super::share::{Room, Share, place};
use super::{Setup, Team, Trouble, Worker};
use crate::error::{Error, Result};
use crate::objective::Task;
use crate::system;
use std::env;
use std::process::{Child, Command};
use std::sync::Arc;

/// The first release of Slurm whose steps can overlap, and the first in which they then share GPUs too.
const OVERLAPS_STEPS: (u32, u32) = (20, 11);
const SHARES_GPUS: (u32, u32) = (22, 5);

/// How the names start that `srun` must not take from the job's environment.
const OVERRULED: [&str; 19] = [
    // These would put labels or a terminal between host and worker.
    "SLURM_LABELIO",
    "SLURM_UNBUFFEREDIO",
    "SLURM_STDINMODE",
    "SLURM_STDOUTMODE",
    // These would give a step less than its node has, or ask for more.
    "SLURM_CPUS_PER_",
    "SRUN_CPUS_PER_",
    "SLURM_CPU_BIND",
    "SLURM_HINT",
    "SLURM_GPUS",
    "SLURM_GPU_BIND",
    "SLURM_GRES",
    "SLURM_TRES_",
    "SLURM_NTASKS_PER_",
    "SLURM_MEM_PER_CPU",
    "SLURM_MEM_PER_GPU",
    "SLURM_EXACT",
    "SLURM_EXCLUSIVE",
    "SLURM_DISTRIBUTION",
    "SLURM_HOSTFILE",
];

pub(super) fn team(setup: &Setup) -> Result<Team> {
    if !system::HAS_SLURM {
        let error = Error::input("the back end `slurm` does not exist on Windows");
        return Err(
            error.cure("run here with `--set run.backend=processes`, or move the project to the cluster")
        );
    }
    let job = allocation::job().ok_or_else(|| {
        let cure = "start swarmfit inside `salloc` or an `sbatch` script, as in `salloc -n 8 swarmfit run …`, \
                    or run here with `--set run.backend=processes`";
        Error::input("the back end `slurm` needs a Slurm allocation, and this is not in one").cure(cure)
    })?;
    let cores =
        setup.cores.or_else(|| env::var("SLURM_CPUS_PER_TASK").ok()?.parse().ok()).unwrap_or(1).max(1);
    let tasks = env::var("SLURM_NTASKS").ok().and_then(|tasks| tasks.parse().ok());
    let seats = match allocation::nodes(&job)? {
        Some(nodes) => seats(&nodes, setup.workers, tasks, cores)?,
        None => vec![Seat::anywhere(cores); setup.workers.or(tasks).unwrap_or(1)],
    };
    let (size, executable, recipe) = (seats.len(), setup.executable.clone(), setup.recipe.clone());
    let launch = move |seat: usize, outlet: &_| {
        let Seat { node, options, share } = &seats[seat];
        let (link, srun) = Link::spawn(outlet, srun().args(options).arg(&executable).arg("relay"))?;
        let mut step = Step { link, srun, node: node.clone() };
        let greeted = step.link.greet(&Recipe { share: share.clone(), ..recipe.clone() });
        greeted.map_err(|trouble| step.name_node(trouble))?;
        Ok(Box::new(step) as Box<dyn Worker>)
    };
    Ok(Team { size, launch: Arc::new(launch) })
}

/// Where a worker runs, and how `srun` is told so.
#[derive(Clone)]
struct Seat {
    node: Option<String>,
    options: Vec<String>,
    share: Share,
}

impl Seat {
    /// Outside the job's environment only its number is known, and Slurm must find room.
    fn anywhere(cores: usize) -> Self {
        let options = vec!["--exact".to_owned(), format!("--cpus-per-task={cores}")];
        let share = Share { workers: 1, cores: Some(cores), is_on_cluster: true, ..Share::default() };
        Self { node: None, options, share }
    }
}

fn seats(nodes: &[Node], asked: Option<usize>, tasks: Option<usize>, cores: usize) -> Result<Vec<Seat>> {
    let release = allocation::release().unwrap_or(SHARES_GPUS);
    let named = format!("{}.{:02}", release.0, release.1);
    if release < OVERLAPS_STEPS {
        let error =
            Error::input(format!("the back end `slurm` needs Slurm 20.11 or later, and this is {named}"));
        return Err(error.cure("use the back end `mpi`, or `processes` on one node"));
    }
    // A second step would wait for ever for the GPUs that the first holds.
    let takes_one = |node: &Node| node.gpus > 0 && release < SHARES_GPUS;
    if nodes.iter().any(|node| takes_one(node) && node.cpus / cores > 1) {
        tracing::warn!(
            "job steps share a node's GPUs only from Slurm 22.05 on, and this is {named}: each node with GPUs \
             gets one worker, which has them all; the back end `mpi` divides them on any release"
        );
    }
    // Slurm's count of a node's tasks takes no heed of where it has found the GPUs.
    let (all_tasks, all_gpus) =
        nodes.iter().fold((0, 0), |sum, node| (sum.0 + node.tasks, sum.1 + node.gpus));
    let room = |node: &Node| Room {
        usual: (all_tasks * node.gpus).checked_div(all_gpus).unwrap_or(node.tasks),
        most: (node.cpus / cores).min(if takes_one(node) { 1 } else { usize::MAX }),
    };
    let rooms: Vec<Room> = nodes.iter().map(room).collect();
    let tasks = tasks.unwrap_or(all_tasks);
    let places = place(&rooms, asked, Some(tasks), cores).map_err(|error| {
        error.cure(format!("allocate with `--cpus-per-task={cores}`, or lower `run.cores`"))
    })?;
    let binds_tasks = allocation::binds_tasks();
    let seat = |(node, share): (usize, Share)| {
        let name = &nodes[node].name;
        let mut options = vec!["--overlap".to_owned(), "--whole".to_owned(), format!("--nodelist={name}")];
        // A site may bind each task to one core by default. Where none is bound, this would print a complaint.
        options.extend(binds_tasks.then(|| "--cpu-bind=none".to_owned()));
        options.extend(gpu_options(&nodes[node], nodes));
        Seat { node: Some(name.clone()), options, share }
    };
    Ok(places.into_iter().map(seat).collect())
}

/// Asks for all of the job's GPUs on a node, by number alone: Slurm refuses a type that the job has not named.
fn gpu_options(node: &Node, all: &[Node]) -> Vec<String> {
    if node.gpus == 0 {
        return Vec::new();
    }
    let mut options = vec![format!("--gpus={}", node.gpus)];
    // It also refuses the step if another node has too few, although the step is not meant for that one.
    let poorer: Vec<&str> =
        all.iter().filter(|other| other.gpus < node.gpus).map(|other| &*other.name).collect();
    options.extend((!poorer.is_empty()).then(|| format!("--exclude={}", poorer.join(","))));
    // A step that asks for GPUs no longer inherits the job's other requests.
    options.extend(node.other_resources.iter().map(|others| format!("--gres={others}")));
    options
}

fn srun() -> Command {
    let mut srun = Command::new("srun");
    srun.args(["--nodes=1", "--ntasks=1", "--mem=0", "--mpi=none", "--export=ALL", "--quiet"]);
    srun.arg("--job-name=swarmfit-worker");
    for (name, _) in env::vars_os() {
        if OVERRULED.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            srun.env_remove(name);
        }
    }
    srun.envs(system::binding_variables().iter().cloned());
    srun
}

struct Step {
    link: Link,
    srun: Child,
    node: Option<String>,
}

impl Step {
    fn name_node(&self, mut trouble: Trouble) -> Trouble {
        if let (Trouble::Lost { why, .. }, Some(node)) = (&mut trouble, &self.node) {
            *why += &format!(" (on {node})");
        }
        trouble
    }
}

impl Worker for Step {
    fn work(&mut self, tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble> {
        self.link.work(tasks, reply).map_err(|trouble| self.name_node(trouble))
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        self.link.hang_up();
        let _ = self.srun.wait();
    }
}
