//! A program in a process group of its own.

use super::guard;
use super::tree::{self, OWNER};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process_group, test_kill_process_group, waitid,
};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};

/// The signals that tell a program to stop.
pub const STOPS: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGKILL, libc::SIGTERM];

/// The signal that has ended a program.
pub fn abortion(status: ExitStatus) -> Option<i32> {
    status.signal()
}

pub fn status_after(signal: i32) -> i32 {
    128 + signal
}

pub fn describe(signal: i32) -> String {
    let name = signal_hook::low_level::signal_name(signal).map(|name| format!(" ({name})"));
    format!("was killed by signal {signal}{}", name.unwrap_or_default())
}

pub struct Group {
    child: Child,
    /// `None` once the group is known to be empty: its number may then go to another.
    id: Option<Pid>,
    /// Those of the leader's two output streams that are piped and still open.
    pipes: Vec<(usize, File)>,
}

impl Group {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let mut child = command.env(OWNER, guard::start()).process_group(0).spawn()?;
        guard::watch(child.id());
        let pipes = [child.stdout.take().map(OwnedFd::from), child.stderr.take().map(OwnedFd::from)];
        let pipes = pipes.into_iter().flatten().map(File::from).enumerate().collect();
        Ok(Self { id: tree::to_pid(child.id()), child, pipes })
    }

    /// Hands on what is printed, until the leader has ended and the pipes are silent or closed.
    pub fn relay(&mut self, mut receive: impl FnMut(usize, &[u8]) -> io::Result<()>) -> io::Result<()> {
        // A background child may hold the pipes open, so their end is not the only sign.
        const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
        const LARGEST_PIPE: usize = 1 << 20;
        let mut buffer = [0; 1 << 14];
        let mut bytes_after_end = 0;
        while !self.pipes.is_empty() && bytes_after_end < 2 * LARGEST_PIPE {
            let has_ended = self.has_ended(WaitIdOptions::NOHANG);
            let pipes = &mut self.pipes;
            let mut polled: Vec<_> = pipes.iter().map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN)).collect();
            match poll(&mut polled, Some(&if has_ended { Timespec::default() } else { PATIENCE })) {
                Ok(0) if has_ended => break,
                Ok(0) => receive(0, &[])?,
                Ok(_) | Err(Errno::INTR) => {}
                Err(cause) => return Err(cause.into()),
            }
            let are_ready: Vec<bool> = polled.iter().map(|pipe| !pipe.revents().is_empty()).collect();
            for index in (0..pipes.len()).rev().filter(|&index| are_ready[index]) {
                let (stream, pipe) = &mut pipes[index];
                match pipe.read(&mut buffer)? {
                    0 => drop(pipes.remove(index)),
                    length => {
                        receive(*stream, &buffer[..length])?;
                        bytes_after_end += if has_ended { length } else { 0 };
                    }
                }
            }
        }
        Ok(())
    }

    pub fn has_open_pipes(&self) -> bool {
        !self.pipes.is_empty()
    }

    pub fn has_leader_ended(&mut self) -> bool {
        self.has_ended(WaitIdOptions::NOHANG)
    }

    pub fn await_leader(&mut self) {
        self.has_ended(WaitIdOptions::empty());
    }

    /// Does not reap the leader. Until that is done, its number cannot go to another group.
    fn has_ended(&self, options: WaitIdOptions) -> bool {
        let Some(pid) = tree::to_pid(self.child.id()) else { return true };
        let options = options | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        !matches!(rustix::io::retry_on_intr(|| waitid(WaitId::Pid(pid), options)), Ok(None))
    }

    pub fn leader_status(&mut self) -> io::Result<ExitStatus> {
        self.child.wait()
    }

    /// True if others are left after [`Self::leader_status`]. They then keep the number taken.
    pub fn is_running(&mut self) -> bool {
        self.id = self.id.filter(|&id| test_kill_process_group(id).is_ok());
        self.id.is_some()
    }

    /// Also kills descendants that have left the group.
    pub fn kill(&self) {
        tree::kill_all(&[self.child.id()], None);
    }

    /// Kills what is left, and tells how the leader ended.
    pub fn end(mut self) -> io::Result<ExitStatus> {
        if let Some(id) = self.id {
            let _ = kill_process_group(id, Signal::KILL);
        }
        guard::forget(self.child.id());
        self.child.wait()
    }
}
