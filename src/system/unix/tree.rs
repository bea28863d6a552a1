//! Finding and killing all that a process has started.

use rustix::process::{Pid, Signal, getpid, kill_process};
use std::collections::HashSet;

/// The environment variable that marks programs with the process that started them. Their
/// children inherit it, so it finds even a daemon that has left both its parent and its group.
pub const OWNER: &str = "SWARMFIT_OWNER";

struct Process {
    id: u32,
    parent: u32,
    group: u32,
    /// In clock ticks since boot, or 0 if unknown.
    started: u64,
}

/// A process's number and start time: unlike the number alone, it is never used again.
#[derive(Clone, Copy)]
pub struct Owner {
    id: u32,
    started: u64,
}

impl Owner {
    pub fn of(id: u32) -> Self {
        Self { id, started: table::find(id).map_or(0, |process| process.started) }
    }

    pub fn parse(mark: &str) -> Option<Self> {
        let (id, started) = mark.split_once('-')?;
        Some(Self { id: id.parse().ok()?, started: started.parse().ok()? })
    }

    pub fn mark(self) -> String {
        format!("{}-{}", self.id, self.started)
    }

    fn owns(self, process: &Process) -> bool {
        process.started >= self.started && table::has_variable(process.id, OWNER, &self.mark())
    }
}

/// Kills a process, its group if it leads one, and all its descendants.
pub fn kill_tree(pid: u32) {
    kill_all(&[pid], Some(Owner::of(pid)));
}

/// Kills the `roots`, the programs of `owner`, the groups that they lead and their descendants.
pub fn kill_all(roots: &[u32], owner: Option<Owner>) {
    // Each is stopped first: a stopped process cannot fork, and its children keep their parent.
    // The limit is for processes of other users, which cannot be stopped.
    const MAX_ROUNDS: usize = 64;
    let mut doomed: HashSet<u32> = roots.iter().copied().filter(|&id| id > 1).collect();
    doomed.iter().for_each(|&id| signal(id, Signal::STOP));
    for _ in 0..MAX_ROUNDS {
        let known = doomed.len();
        for process in table::all() {
            let is_related = doomed.contains(&process.parent) || doomed.contains(&process.group);
            if (is_related || owner.is_some_and(|owner| owner.owns(&process))) && doomed.insert(process.id) {
                signal(process.id, Signal::STOP);
            }
        }
        if doomed.len() == known {
            break;
        }
    }
    doomed.iter().for_each(|&id| signal(id, Signal::KILL));
}

fn signal(id: u32, signal: Signal) {
    if let Some(pid) = to_pid(id).filter(|&pid| pid != getpid()) {
        // It may have ended by itself.
        let _ = kill_process(pid, signal);
    }
}

pub fn to_pid(id: u32) -> Option<Pid> {
    Pid::from_raw(id.try_into().ok()?)
}

#[cfg(target_os = "linux")]
mod table {
    use super::Process;
    use std::fs;

    pub fn all() -> Vec<Process> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries.filter_map(|entry| find(entry.file_name().to_str()?.parse().ok()?)).collect()
    }

    pub fn find(id: u32) -> Option<Process> {
        let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
        // The name, in brackets, may hold any bytes. The fields after it are in proc_pid_stat(5).
        let after_name = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
        let mut fields = after_name.split_whitespace();
        let (parent, group) = (fields.nth(1)?.parse().ok()?, fields.next()?.parse().ok()?);
        Some(Process { id, parent, group, started: fields.nth(16)?.parse().ok()? })
    }

    pub fn has_variable(id: u32, name: &str, value: &str) -> bool {
        let wanted = format!("{name}={value}");
        let environment = fs::read(format!("/proc/{id}/environ")).unwrap_or_default();
        environment.split(|&byte| byte == 0).any(|entry| entry == wanted.as_bytes())
    }
}

/// Without /proc, only parents and groups are known.
#[cfg(not(target_os = "linux"))]
mod table {
    use super::Process;

    pub fn all() -> Vec<Process> {
        let mut ps = std::process::Command::new("ps");
        let listing = ps.args(["-A", "-o", "pid=", "-o", "ppid=", "-o", "pgid="]).output();
        let parse = |line: &str| {
            let mut fields = line.split_whitespace().map(|field| field.parse().ok());
            Some(Process { id: fields.next()??, parent: fields.next()??, group: fields.next()??, started: 0 })
        };
        let listing = listing.map(|output| output.stdout).unwrap_or_default();
        String::from_utf8_lossy(&listing).lines().filter_map(parse).collect()
    }

    pub fn find(_: u32) -> Option<Process> {
        None
    }

    pub fn has_variable(_: u32, _: &str, _: &str) -> bool {
        false
    }
}
