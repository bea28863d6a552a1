//! Workers as MPI ranks. Messages carry the worker protocol as a byte stream, and an empty
//! message ends it.

use super::link::Link;
use super::{Setup, Team, Trouble, Worker, processes};
use crate::error::{Error, Result};
use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::{Rank, SimpleCommunicator};
use mpi::traits::{Communicator, Destination, Source};
use std::io::{self, Cursor, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// For each rank, how far its streams have ended. Its lock is held for every MPI call.
static PEERS: Mutex<Vec<Peer>> = Mutex::new(Vec::new());

#[derive(Clone, Default)]
struct Peer {
    was_told_the_end: bool,
    has_ended: bool,
}

fn peers() -> MutexGuard<'static, Vec<Peer>> {
    PEERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Rank 0's hold on MPI. Dropping it lets the other ranks go.
pub struct Session {
    _universe: Universe,
    others: std::ops::Range<Rank>,
}

/// Starts MPI. Rank 0 gets the session; every other rank works for it, and then gets `None`.
pub fn join() -> Result<Option<Session>> {
    let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
        .ok_or_else(|| Error::other("MPI has been started before"))?;
    if threading < Threading::Serialized {
        return Err(
            Error::other("this MPI library cannot be used from threads").cure("use MPICH or Open MPI")
        );
    }
    let (rank, size) = (universe.world().rank(), universe.world().size());
    *peers() = vec![Peer::default(); size as usize];
    if rank == 0 {
        return Ok(Some(Session { _universe: universe, others: 1..size }));
    }
    super::relay(Incoming::new(0), Outgoing(0));
    drop(Session { _universe: universe, others: 0..1 });
    Ok(None)
}

impl Drop for Session {
    /// MPI may only be finalised once every message has been received.
    fn drop(&mut self) {
        self.others.clone().for_each(|rank| drop(Outgoing(rank)));
        self.others.clone().for_each(|rank| _ = io::copy(&mut Incoming::new(rank), &mut io::sink()));
    }
}

pub(super) fn team(setup: &Setup) -> Result<Team> {
    let others = peers().len().saturating_sub(1);
    if others == 0 {
        tracing::warn!("MPI has one rank, so the model runs here; start swarmfit with `mpirun -n N`");
        return Ok(processes::team(&Setup { workers: Some(1), ..setup.clone() }));
    }
    let recipe = setup.recipe.clone();
    let launch = move |seat: usize, outlet: &_| -> Result<Box<dyn Worker>, Trouble> {
        let rank = seat as Rank + 1;
        let mut link = Link::new(outlet, Incoming::new(rank), Outgoing(rank));
        link.greet(&recipe)?;
        Ok(Box::new(link))
    };
    Ok(Team { size: setup.workers.unwrap_or(others).min(others), launch: Arc::new(launch) })
}

struct Outgoing(Rank);

impl Write for Outgoing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // MPI counts in 32 bits.
        let bytes = &bytes[..bytes.len().min(1 << 30)];
        let peers = peers();
        if peers[self.0 as usize].was_told_the_end {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        if !bytes.is_empty() {
            SimpleCommunicator::world().process_at_rank(self.0).send(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        let mut peers = peers();
        if !std::mem::replace(&mut peers[self.0 as usize].was_told_the_end, true) {
            SimpleCommunicator::world().process_at_rank(self.0).send::<[u8]>(&[]);
        }
    }
}

struct Incoming {
    rank: Rank,
    message: Cursor<Vec<u8>>,
}

impl Incoming {
    fn new(rank: Rank) -> Self {
        Self { rank, message: Cursor::default() }
    }

    fn poll(&self) -> Option<Vec<u8>> {
        let mut peers = peers();
        let peer = &mut peers[self.rank as usize];
        if peer.has_ended {
            return Some(Vec::new());
        }
        let world = SimpleCommunicator::world();
        // The first probe may only move a message along.
        let probe = || world.process_at_rank(self.rank).immediate_probe();
        probe().or_else(probe)?;
        let (message, _) = world.process_at_rank(self.rank).receive_vec::<u8>();
        peer.has_ended = message.is_empty();
        Some(message)
    }
}

impl Read for Incoming {
    /// A blocking receive would spin. This one sleeps for a fiftieth of its wait so far.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = Instant::now();
        while self.message.position() == self.message.get_ref().len() as u64 {
            match self.poll() {
                Some(message) if message.is_empty() => return Ok(0),
                Some(message) => self.message = Cursor::new(message),
                None => {
                    let pause = start.elapsed() / 50;
                    std::thread::sleep(pause.clamp(Duration::from_micros(20), Duration::from_millis(10)));
                }
            }
        }
        self.message.read(buffer)
    }
}
