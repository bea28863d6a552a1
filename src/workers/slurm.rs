//! Workers as job steps of a Slurm allocation.

use super::link::Link;
use super::protocol::Reply;
use super::{Setup, Team, Trouble, Worker};
use crate::error::{Error, Result};
use crate::objective::Task;
use std::env;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

/// Settings from the environment that would put labels or a terminal between host and worker.
const STREAM_SETTINGS: [&str; 4] =
    ["SLURM_LABELIO", "SLURM_UNBUFFEREDIO", "SLURM_STDINMODE", "SLURM_STDOUTMODE"];

pub(super) fn team(setup: &Setup) -> Result<Team> {
    if env::var_os("SLURM_JOB_ID").is_none() {
        let cure = "start swarmfit inside `salloc` or an `sbatch` script, as in `salloc -n 8 swarmfit run …`, \
                    or run here with `--set run.backend=processes`";
        return Err(
            Error::input("the back end `slurm` needs a Slurm allocation, and this is not in one").cure(cure)
        );
    }
    let cores =
        setup.cores.or_else(|| env::var("SLURM_CPUS_PER_TASK").ok()?.parse().ok()).unwrap_or(1).max(1);
    let for_each_node = |name| per_node(&env::var(name).ok()?);
    let room =
        for_each_node("SLURM_JOB_CPUS_PER_NODE").map(|nodes| nodes.iter().map(|cpus| cpus / cores).sum());
    let tasks = env::var("SLURM_NTASKS").ok().and_then(|tasks| tasks.parse().ok());
    let tasks = tasks.or_else(|| Some(for_each_node("SLURM_TASKS_PER_NODE")?.iter().sum()));
    let size = setup.workers.or(tasks).unwrap_or(1).min(room.unwrap_or(usize::MAX));
    if size == 0 {
        let error =
            Error::input(format!("no node of the allocation has the {cores} cores that a worker needs"));
        return Err(error.cure(format!("allocate with `--cpus-per-task={cores}`, or lower `run.cores`")));
    }
    if setup.workers.is_some_and(|workers| workers > size) {
        tracing::warn!("the allocation has room for only {size} workers");
    }
    let (executable, recipe) = (setup.executable.clone(), setup.recipe.clone());
    let launch = move |_, outlet: &_| {
        let mut srun = Command::new("srun");
        // `--exact` and `--mem=0` leave the other cores and the memory to the other steps.
        srun.args(["--nodes=1", "--ntasks=1", "--exact", "--mem=0", "--mpi=none", "--export=ALL", "--quiet"]);
        srun.args(["--job-name=swarmfit-worker", &format!("--cpus-per-task={cores}")])
            .arg(&executable)
            .arg("relay");
        STREAM_SETTINGS.iter().for_each(|name| _ = srun.env_remove(name));
        let (link, srun) = Link::spawn(outlet, &mut srun)?;
        let mut step = Step { link, srun };
        step.link.greet(&recipe)?;
        Ok(Box::new(step) as Box<dyn Worker>)
    };
    Ok(Team { size, launch: Arc::new(launch) })
}

struct Step {
    link: Link,
    srun: Child,
}

impl Worker for Step {
    fn work(&mut self, tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble> {
        self.link.work(tasks, reply)
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        self.link.hang_up();
        let _ = self.srun.wait();
    }
}

/// Reads Slurm's counts for each node: `8(x2),4` is 8, 8 and 4.
fn per_node(text: &str) -> Option<Vec<usize>> {
    let group = |group: &str| {
        let (count, nodes) = group.trim_end_matches(')').split_once("(x").unwrap_or((group, "1"));
        Some(vec![count.parse().ok()?; nodes.parse::<u16>().ok()?.into()])
    };
    text.split(',').map(group).collect::<Option<Vec<_>>>().map(|groups| groups.concat())
}

/// The time until Slurm ends the job that this process runs in, if there is one and it has a limit.
pub fn job_time_left() -> Option<Duration> {
    let job = env::var("SLURM_JOB_ID").ok()?;
    let mut squeue = Command::new("squeue");
    squeue.args(["--noheader", "--format=%L", &format!("--jobs={job}")]).stderr(Stdio::null());
    time_left(String::from_utf8(squeue.output().ok()?.stdout).ok()?.lines().next()?.trim())
}

/// Reads `[[days-]hours:]minutes:seconds`.
fn time_left(text: &str) -> Option<Duration> {
    let parts = text.rsplit([':', '-']).zip([1, 60, 3600, 86_400]);
    let seconds =
        parts.map(|(part, unit)| Some(u64::from(part.parse::<u32>().ok()?) * unit)).sum::<Option<u64>>();
    seconds.map(Duration::from_secs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_slurms_counts_and_times() {
        assert_eq!(per_node("8(x2),4"), Some(vec![8, 8, 4]));
        assert_eq!(per_node("72"), Some(vec![72]));
        assert_eq!(per_node("many"), None);
        assert_eq!(time_left("0:59"), Some(Duration::from_secs(59)));
        assert_eq!(time_left("2-01:00:30"), Some(Duration::from_secs(2 * 86_400 + 3630)));
        assert_eq!(time_left("UNLIMITED"), None);
    }
}
