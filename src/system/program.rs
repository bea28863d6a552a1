//! Running another program, with all that it starts, until it ends.

use super::launcher::detach_from_launcher;
use super::native::group::{self, Group};
use std::io;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};

/// How a program ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Exited(i32),
    /// By a signal, or on Windows by an exception.
    Aborted(i32),
}

impl Ending {
    /// As a shell would report it.
    pub fn status(self) -> i32 {
        match self {
            Self::Exited(status) => status,
            Self::Aborted(cause) => group::status_after(cause),
        }
    }

    /// True if the program, or the last one of a shell script, was told to stop.
    pub fn was_stopped(self) -> bool {
        group::STOPS.iter().any(|&cause| self.status() == group::status_after(cause))
    }
}

impl std::fmt::Display for Ending {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Exited(status) => write!(f, "exited with status {status}"),
            Self::Aborted(cause) => f.write_str(&group::describe(cause)),
        }
    }
}

impl From<ExitStatus> for Ending {
    fn from(status: ExitStatus) -> Self {
        group::abortion(status).map_or_else(|| Self::Exited(status.code().unwrap_or(0)), Self::Aborted)
    }
}

/// A running program. Its standard input is empty.
pub struct Program(Group);

/// Decides how long to wait for what a program leaves running when it ends well.
pub trait Aftermath {
    /// Asked once. What is left running often holds the program's streams open.
    fn is_awaited(&mut self, are_pipes_held: bool) -> bool;

    /// Asked again and again, until it is false.
    fn goes_on(&mut self, is_group_running: bool) -> bool;
}

impl Program {
    /// A command to fill in for [`Self::start`]. It does not inherit an MPI launcher's variables.
    pub fn command(executable: &Path) -> Command {
        let mut command = Command::new(executable);
        detach_from_launcher(&mut command);
        command
    }

    pub fn start(command: &mut Command) -> io::Result<Self> {
        Group::start(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped())).map(Self)
    }

    /// Hands what the program prints to `receive`, with 0 for standard output and 1 for standard
    /// error, until it ends. While it is silent, `receive` gets empty texts. An error kills it.
    /// What it leaves running in its group is killed, once `aftermath` waits no longer.
    pub fn finish(
        mut self,
        mut receive: impl FnMut(usize, &[u8]) -> io::Result<()>,
        aftermath: &mut dyn Aftermath,
    ) -> io::Result<Ending> {
        let mut relayed = self.0.relay(&mut receive);
        if relayed.is_err() {
            self.0.kill();
        }
        self.0.await_leader();
        if relayed.is_ok() && aftermath.is_awaited(self.0.has_open_pipes()) {
            let has_succeeded = self.0.leader_status().is_ok_and(|status| status.success());
            loop {
                let is_running = self.0.is_running();
                if !(has_succeeded && relayed.is_ok() && aftermath.goes_on(is_running)) {
                    break;
                }
                std::thread::sleep(std::time::Duration::from_millis(5));
                relayed = self.0.relay(&mut receive);
            }
        }
        relayed.and(self.0.end()).map(Ending::from)
    }
}
