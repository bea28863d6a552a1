//! What Slurm has given the job that this process runs in: nodes, cores, GPUs and time.

use crate::error::{Error, Result};
use regex_lite::Regex;
use std::env;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

pub struct Node {
    pub name: String,
    /// As Slurm counts them: often hardware threads.
    pub cpus: usize,
    pub tasks: usize,
    pub gpus: usize,
    /// What else the job has asked for on each node, as `--gres` takes it.
    pub other_resources: Option<String>,
}

pub fn job() -> Option<String> {
    env::var("SLURM_JOB_ID").ok()
}

/// `None` if the environment does not list them.
pub fn nodes(job: &str) -> Result<Option<Vec<Node>>> {
    let Ok(list) = env::var("SLURM_JOB_NODELIST") else { return Ok(None) };
    let names = host_names(&list)?;
    let counts = |name| per_node(&env::var(name).ok()?).filter(|counts| counts.len() == names.len());
    let cpus = counts("SLURM_JOB_CPUS_PER_NODE").ok_or_else(|| {
        Error::input("SLURM_JOB_NODELIST and SLURM_JOB_CPUS_PER_NODE do not describe an allocation")
            .cure("start swarmfit in the job's own environment, from `salloc` or an `sbatch` script")
    })?;
    // Inside a job step, the tasks are the step's and not the job's.
    let tasks = counts("SLURM_TASKS_PER_NODE").unwrap_or_else(|| cpus.clone());
    // Without an answer, a step asks for what the job has asked for.
    let details = ask("scontrol", &["--details", "show", "job", job]).unwrap_or_default();
    let details = own_lines(&details, job);
    let others = other_resources(&details);
    let node = |(name, (cpus, tasks))| Node { name, cpus, tasks, gpus: 0, other_resources: others.clone() };
    let mut nodes: Vec<Node> = names.into_iter().zip(cpus.into_iter().zip(tasks)).map(node).collect();
    for (list, gpus) in details.into_iter().filter_map(gpus) {
        let names = host_names(list)?;
        nodes.iter_mut().filter(|node| names.contains(&node.name)).for_each(|node| node.gpus = gpus);
    }
    Ok(Some(nodes))
}

/// False for a cluster that leaves tasks free to run on any processor.
pub fn binds_tasks() -> bool {
    let Ok(settings) = ask("scontrol", &["show", "config"]) else { return true };
    let mut plugins = settings.lines().filter(|line| line.starts_with("TaskPlugin "));
    plugins.any(|line| line.contains("affinity") || line.contains("cgroup"))
}

/// The year and the month of Slurm's release, as 22.05 has them, if `srun` tells.
pub fn release() -> Option<(u32, u32)> {
    let version = ask("srun", &["--version"]).ok()?;
    let mut numbers = version.split_whitespace().nth(1)?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// The time until Slurm ends the job that this process runs in, if there is one and it has a limit.
pub fn job_time_left() -> Option<Duration> {
    let job = job()?;
    // The last task of an array has the array's own number, which lists them all.
    let listed = ask("squeue", &["--noheader", "--format=%A %L", &format!("--jobs={job}")]);
    let own = |line: &str| Some(line.trim().strip_prefix(&format!("{job} "))?.to_owned());
    if let Some(left) = listed.ok().and_then(|lines| lines.lines().find_map(own)) {
        return time_left(&left);
    }
    // Slurm sets this since 23.02. It does not follow a change of the limit.
    let Some(end) = env::var("SLURM_JOB_END_TIME").ok().and_then(|end| end.parse().ok()) else {
        tracing::warn!("`squeue` does not tell when the job {job} ends; set `stop.time` to stop before that");
        return None;
    };
    Some(Duration::from_secs(end).saturating_sub(SystemTime::UNIX_EPOCH.elapsed().ok()?))
}

/// What one of Slurm's commands prints, without the filters and formats that users set for it.
fn ask(program: &str, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new(program);
    let own = format!("{}_", program.to_uppercase());
    for (name, _) in env::vars_os() {
        if name.to_string_lossy().starts_with(&own) || name == "SLURM_CLUSTERS" {
            command.env_remove(name);
        }
    }
    let why = match command.args(arguments).stdin(Stdio::null()).output() {
        Ok(output) if output.status.success() => return Ok(String::from_utf8_lossy(&output.stdout).into()),
        Ok(output) => String::from_utf8_lossy(&output.stderr).trim().to_owned(),
        Err(cause) => cause.to_string(),
    };
    Err(Error::other(format!("`{program} {}` fails: {why}", arguments.join(" ")))
        .cure("check that the job is running, and that Slurm's commands are on the PATH"))
}

/// Spells out a list such as `n[1-3],gpu7`.
fn host_names(list: &str) -> Result<Vec<String>> {
    if !list.contains('[') {
        return Ok(list.split(',').map(String::from).collect());
    }
    Ok(ask("scontrol", &["show", "hostnames", list])?.lines().map(String::from).collect())
}

/// What `scontrol` says of this job, and not of the other tasks of its array.
fn own_lines<'a>(details: &'a str, job: &str) -> Vec<&'a str> {
    let start = format!("JobId={job} ");
    let rest = details.lines().skip_while(|line| !line.starts_with(&start)).skip(1);
    rest.take_while(|line| !line.starts_with("JobId=")).map(str::trim).collect()
}

/// The nodes and their GPUs, from a line such as `Nodes=n[1-3] CPU_IDs=0-3 Mem=0 GRES=gpu:a100:2(IDX:0,2)`.
fn gpus(line: &str) -> Option<(&str, usize)> {
    static COUNT: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"[=,]gpu(?::[^:,(]+)?:(\d+)\(").expect("the pattern is fixed"));
    let (nodes, rest) = line.strip_prefix("Nodes=")?.split_once(' ')?;
    let count = COUNT.captures_iter(rest).filter_map(|found| found[1].parse::<usize>().ok()).sum();
    (count > 0).then_some((nodes, count))
}

/// `fpga:1` from `TresPerNode=gres:gpu:2,gres:fpga:1`, which later releases write with `gres/`.
fn other_resources(details: &[&str]) -> Option<String> {
    let requests = details.iter().find_map(|line| line.strip_prefix("TresPerNode="))?;
    let requests = requests.split(',').filter_map(|request| request.strip_prefix("gres")?.get(1..));
    let others: Vec<&str> =
        requests.filter(|request| request.split([':', '=']).next() != Some("gpu")).collect();
    (!others.is_empty()).then(|| others.join(",").replace('=', ":"))
}

/// Reads Slurm's counts for each node: `8(x2),4` is 8, 8 and 4.
fn per_node(text: &str) -> Option<Vec<usize>> {
    let group = |group: &str| {
        let (count, nodes) = group.trim_end_matches(')').split_once("(x").unwrap_or((group, "1"));
        Some(vec![count.parse().ok()?; nodes.parse::<u16>().ok()?.into()])
    };
    text.split(',').map(group).collect::<Option<Vec<_>>>().map(|groups| groups.concat())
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

    #[test]
    fn reads_the_resources_of_its_own_task_of_an_array() {
        let details = "JobId=70 ArrayJobId=7\n     Nodes=a CPU_IDs=0 Mem=0 GRES=gpu:1(IDX:0)\n\n\
                       JobId=7 ArrayJobId=7\n   NumNodes=4 NumCPUs=4\n   JOB_GRES=gpu:4\n\
                       Nodes=b[1-2] CPU_IDs=0 Mem=0 GRES=gpu:a100:2(IDX:0,2),gpu:v100:1(IDX:3),scratch(CNT:5)\n\
                       Nodes=e CPU_IDs=0 Mem=0 GRES=gpu:1(IDX:0)\n   TresPerNode=gres:gpu:1,gres:scratch:5\n\
                       Nodes=c CPU_IDs=0 Mem=0 GRES=\n\nJobId=8 ArrayJobId=7\nNodes=d CPU_IDs=0 GRES=gpu:3(IDX:0-2)";
        let own = own_lines(details, "7");
        assert_eq!(other_resources(&own).unwrap(), "scratch:5");
        assert_eq!(own.into_iter().filter_map(gpus).collect::<Vec<_>>(), [("b[1-2]", 3), ("e", 1)]);
    }
}
