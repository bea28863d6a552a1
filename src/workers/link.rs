//! The host's end of a byte stream to a worker.

use super::protocol::{self, Recipe, Reply};
use super::{Trouble, Worker};
use crate::error::Error;
use crate::objective::Task;
use serde::Serialize;
use std::io::{self, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Where a seat writes to its worker. Any thread can close it, and a worker ends when it does.
#[derive(Clone, Default)]
pub struct Outlet(Arc<Mutex<Socket>>);

#[derive(Default)]
struct Socket {
    writer: Option<Box<dyn Write + Send>>,
    is_closed: bool,
}

impl Outlet {
    /// For good: a later worker of this seat ends at once too.
    pub fn close(&self) {
        *self.socket() = Socket { writer: None, is_closed: true };
    }

    pub fn is_closed(&self) -> bool {
        self.socket().is_closed
    }

    fn plug(&self, writer: Option<Box<dyn Write + Send>>) {
        let mut socket = self.socket();
        socket.writer = writer.filter(|_| !socket.is_closed);
    }

    fn send(&self, message: &(impl Serialize + ?Sized)) -> io::Result<()> {
        protocol::send(self.socket().writer.as_mut().ok_or(io::ErrorKind::BrokenPipe)?, message)
    }

    fn socket(&self) -> MutexGuard<'_, Socket> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Link {
    outlet: Outlet,
    reader: BufReader<Box<dyn Read>>,
}

impl Link {
    pub fn new(outlet: &Outlet, reader: impl Read + 'static, writer: impl Write + Send + 'static) -> Self {
        outlet.plug(Some(Box::new(writer)));
        Self { outlet: outlet.clone(), reader: BufReader::with_capacity(1 << 16, Box::new(reader)) }
    }

    /// Starts a program, out of the reach of the terminal's Ctrl-C, and links to its standard streams.
    pub fn spawn(outlet: &Outlet, command: &mut Command) -> Result<(Self, Child), Trouble> {
        crate::system::lead_own_group(command);
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().and_then(|mut child| {
            let (writer, reader) =
                child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
            Ok((Self::new(outlet, reader, writer), child))
        });
        let program = command.get_program().display();
        started.map_err(|cause| Trouble::Fatal(Error::other(format!("cannot start `{program}`: {cause}"))))
    }

    /// Checks the worker's version, and waits until it has built the model.
    pub fn greet(&mut self, recipe: &Recipe) -> Result<(), Trouble> {
        let unborn = |_| Trouble::Lost { why: "it ended before it was ready".to_owned(), had_begun: false };
        let version = protocol::hear_hello(&mut self.reader).map_err(unborn)?;
        if version != protocol::VERSION {
            let error =
                format!("a worker has swarmfit version {version}, and the host has {}", protocol::VERSION);
            return Err(Trouble::Fatal(Error::other(error).cure("use the same swarmfit on every node")));
        }
        self.outlet.send(recipe).map_err(unborn)?;
        match protocol::receive(&mut self.reader).map_err(unborn)? {
            Reply::Refused(why) => Err(Trouble::Fatal(Error::other(why))),
            _ => Ok(()),
        }
    }

    /// Tells the worker to end, and waits until it has.
    pub fn hang_up(&mut self) {
        self.outlet.plug(None);
        let _ = io::copy(&mut self.reader, &mut io::sink());
    }
}

impl Worker for Link {
    fn work(&mut self, tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble> {
        let lost = |cause: io::Error, had_begun| Trouble::Lost {
            why: format!("its stream broke: {cause}"),
            had_begun,
        };
        self.outlet.send(tasks).map_err(|cause| lost(cause, false))?;
        let mut open = tasks.len();
        while open > 0 {
            match protocol::receive(&mut self.reader).map_err(|cause| lost(cause, true))? {
                Reply::Refused(why) => return Err(Trouble::Fatal(Error::other(why))),
                message => {
                    open -= usize::from(matches!(message, Reply::Answer { .. }));
                    reply(message);
                }
            }
        }
        Ok(())
    }
}
