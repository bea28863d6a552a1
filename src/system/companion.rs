//! A program that stays, and answers on a two-way stream.

use super::native::group::Group;
use super::native::stream::Stream;
use super::program::Ending;
use std::io;
use std::process::Command;
use std::time::{Duration, Instant};

/// It is guarded like a [`super::Program`]. What it prints goes to our standard error.
pub struct Companion(Group);

impl Companion {
    /// The other end of the stream is the program's standard input.
    pub fn start(mut command: Command) -> io::Result<(Self, Stream)> {
        let (ours, theirs) = Stream::pair()?;
        Ok((Self(Group::start(command.stdin(theirs).stdout(io::stderr()))?), ours))
    }

    /// Gives it a moment to end by itself, and then kills its group.
    pub fn end(mut self) -> io::Result<Ending> {
        const PATIENCE: Duration = Duration::from_secs(2);
        let start = Instant::now();
        while !self.0.has_leader_ended() && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
        if !self.0.has_leader_ended() {
            self.0.kill();
        }
        self.0.end().map(Ending::from)
    }
}
