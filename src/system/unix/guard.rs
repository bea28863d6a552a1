//! No program outlives the process that started it, even if that one is killed.
//!
//! The first launch starts a *guardian*, `swarmfit guard`, and keeps a pipe to it. Down the pipe
//! go the owner's mark, then `+N` when process group N starts and `-N` when it has ended. The
//! system closes the pipe however the owner dies, and the guardian then kills what is left.

use super::tree::{self, OWNER, Owner};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

static THIS_PROCESS: LazyLock<Owner> = LazyLock::new(|| Owner::of(std::process::id()));
static WATCH: Mutex<Watch> = Mutex::new(Watch { is_started: false, guardian: None, groups: Vec::new() });

struct Watch {
    is_started: bool,
    guardian: Option<Child>,
    groups: Vec<u32>,
}

impl Watch {
    fn lock() -> MutexGuard<'static, Self> {
        WATCH.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tell(&mut self, line: String) {
        if let Some(pipe) = self.guardian.as_mut().and_then(|guardian| guardian.stdin.as_mut()) {
            // If someone has killed the guardian, the run can still go on.
            let _ = pipe.write_all(line.as_bytes());
        }
    }
}

/// Makes sure that a guardian runs, and returns the value of [`OWNER`] for new programs.
pub fn start() -> String {
    let mark = THIS_PROCESS.mark();
    let mut watch = Watch::lock();
    // The executable of the unit tests has no `guard` command.
    if !std::mem::replace(&mut watch.is_started, true) && !cfg!(test) {
        let warn = |cause: &io::Error| tracing::warn!("programs may outlive a killed run: {cause}");
        watch.guardian = spawn_guardian().inspect_err(warn).ok();
        watch.tell(format!("{mark}\n"));
    }
    mark
}

fn spawn_guardian() -> io::Result<Child> {
    let mut guardian = Command::new(std::env::current_exe()?);
    // In a group of its own, it survives a signal to the owner's group.
    guardian.arg("guard").process_group(0).current_dir("/").env_remove(OWNER);
    guardian.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()
}

pub fn watch(group: u32) {
    let mut watch = Watch::lock();
    watch.groups.push(group);
    watch.tell(format!("+{group}\n"));
}

pub fn forget(group: u32) {
    let mut watch = Watch::lock();
    watch.groups.retain(|&other| other != group);
    watch.tell(format!("-{group}\n"));
}

/// Ends all programs that this process has started, and its guardian.
pub fn end_programs() {
    let mut watch = Watch::lock();
    if std::mem::take(&mut watch.is_started) {
        tree::kill_all(&watch.groups, Some(*THIS_PROCESS));
    }
    if let Some(mut guardian) = watch.guardian.take() {
        let _ = guardian.kill().and_then(|()| guardian.wait());
    }
}

/// The life of a guardian. It returns when its owner has gone.
pub fn guard() {
    // A signal to all processes of a job must not end the guardian before its owner.
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        let _ = signal_hook::flag::register(signal, Arc::default());
    }
    let mut pipe = BufReader::with_capacity(1 << 16, io::stdin());
    let (mut owner, mut groups, mut line) = (None, Vec::new(), String::new());
    while pipe.read_line(&mut line).is_ok_and(|length| length > 0) {
        match line.trim().parse::<i32>() {
            Ok(group @ 1..) => groups.push(group.unsigned_abs()),
            Ok(group) => groups.retain(|&other| other != group.unsigned_abs()),
            Err(_) => owner = Owner::parse(line.trim()),
        }
        line.clear();
        if pipe.buffer().is_empty() {
            // Only the end of the pipe cuts this nap short, so a launch does not wake anyone.
            let nap = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
            let _ = poll(&mut [PollFd::new(pipe.get_ref(), PollFlags::empty())], Some(&nap));
        }
    }
    if owner.is_some() {
        tree::kill_all(&groups, owner);
    }
}
