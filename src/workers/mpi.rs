//! Workers as MPI ranks. Messages carry the worker protocol as a byte stream, and an empty
//! message ends it.

use super::link::Link;
use super::processes::Supervisor;
use super::protocol::{self, Recipe};
use super::share::{GpuView, Room, Share, place};
use super::{Setup, Team, Trouble, Worker, processes};
use crate::error::{Error, Result};
use crate::system::Processor;
use indexmap::IndexMap;
use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::{Rank, SimpleCommunicator};
use mpi::traits::{Communicator, Destination, Source};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::env;
use std::io::{self, Cursor, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// For each rank, how far its streams have ended. Its lock is held for every MPI call.
static PEERS: Mutex<Vec<Peer>> = Mutex::new(Vec::new());

/// Of each rank. Only rank 0 has them.
static SITES: OnceLock<Vec<Site>> = OnceLock::new();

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
        let session = Session { _universe: universe, others: 1..size };
        let sites = [Ok(Site::here())].into_iter().chain((1..size).map(Site::of)).collect::<Result<_>>()?;
        SITES.get_or_init(|| sites);
        return Ok(Some(session));
    }
    let mut host = Outgoing(0);
    if protocol::send(&mut host, &Site::here()).is_ok() {
        super::relay(Incoming::new(0), host);
    }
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
    let sites = SITES.get().map_or(&[][..], Vec::as_slice);
    let (nodes, cores) = (Node::of(sites), setup.cores.unwrap_or(1));
    let rooms: Vec<Room> = nodes.iter().map(|node| node.room(cores)).collect();
    let seats = place(&rooms, setup.workers, None, cores).map_err(|error| {
        error.cure(format!("start a rank for each core, give each rank {cores} cores, or lower `run.cores`"))
    })?;
    let is_short = |(node, share): &(usize, Share)| {
        nodes[*node].has_common_gpus && sites[nodes[*node].ranks[0] as usize].gpus.is_short_for(share.workers)
    };
    if seats.iter().any(is_short) {
        tracing::warn!(
            "several workers share a GPU, since Slurm has given all of a node's ranks those of one task: \
             allocate with `--gpus-per-node` in the place of `--gpus-per-task`"
        );
    }
    let (size, executable, recipe) = (seats.len(), setup.executable.clone(), setup.recipe.clone());
    let launch = move |seat: usize, outlet: &_| -> Result<Box<dyn Worker>, Trouble> {
        let (node, share) = (&nodes[seats[seat].0], seats[seat].1.clone());
        let (rank, processors) = (node.ranks[share.index], Some(node.processors.clone()));
        let share = Share { processors, divides_gpus: node.has_common_gpus, ..share };
        let recipe = Recipe { share, ..recipe.clone() };
        if rank == 0 {
            return Ok(Box::new(Supervisor::start(&executable, &recipe, outlet)?));
        }
        let mut link = Link::new(outlet, Incoming::new(rank), Outgoing(rank));
        link.greet(&recipe)?;
        Ok(Box::new(link))
    };
    Ok(Team { size, launch: Arc::new(launch) })
}

/// Where the launcher has put a rank.
#[derive(Serialize, Deserialize)]
struct Site {
    /// The host's name, and Slurm's for the node: one host can be several nodes.
    node: (String, Option<String>),
    processors: Vec<Processor>,
    gpus: GpuView,
}

impl Site {
    fn here() -> Self {
        Self {
            node: (mpi::environment::processor_name().unwrap_or_default(), env::var("SLURMD_NODENAME").ok()),
            processors: Processor::allowed(),
            gpus: GpuView::here(),
        }
    }

    /// A rank's first message.
    fn of(rank: Rank) -> Result<Self> {
        let message = Incoming::new(rank).receive();
        protocol::receive(&mut message.as_slice()).map_err(|_| {
            Error::other(format!("rank {rank} has another version of swarmfit"))
                .cure("use the same swarmfit on every node")
        })
    }
}

struct Node {
    /// Rank 0 is the last, since it has the search to do.
    ranks: Vec<Rank>,
    /// Those of all its ranks.
    processors: Vec<Processor>,
    has_common_gpus: bool,
}

impl Node {
    fn of(sites: &[Site]) -> Vec<Self> {
        let mut groups: IndexMap<_, Vec<usize>> = IndexMap::new();
        for rank in (1..sites.len()).chain([0]) {
            groups.entry(&sites[rank].node).or_default().push(rank);
        }
        let node = |ranks: Vec<usize>| {
            let all: BTreeSet<_> = ranks.iter().flat_map(|&rank| &sites[rank].processors).copied().collect();
            let gpus = &sites[ranks[0]].gpus;
            Self {
                processors: all.into_iter().collect(),
                has_common_gpus: ranks.iter().all(|&rank| sites[rank].gpus.is_same_as(gpus)),
                ranks: ranks.into_iter().map(|rank| rank as Rank).collect(),
            }
        };
        groups.into_values().map(node).collect()
    }

    /// A rank stands for a core at least, and for more if the launcher has left it more.
    fn room(&self, cores: usize) -> Room {
        let own = self.processors.chunk_by(|a, b| a.core == b.core).count().max(self.ranks.len());
        let usual = self.ranks.iter().filter(|&&rank| rank != 0).count();
        Room { usual, most: (own / cores).min(self.ranks.len()) }
    }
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

    /// A blocking receive would spin. This one sleeps for a fiftieth of its wait so far.
    fn receive(&self) -> Vec<u8> {
        let start = Instant::now();
        loop {
            if let Some(message) = self.poll() {
                return message;
            }
            let pause = start.elapsed() / 50;
            std::thread::sleep(pause.clamp(Duration::from_micros(20), Duration::from_millis(10)));
        }
    }
}

impl Read for Incoming {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.message.position() == self.message.get_ref().len() as u64 {
            self.message = Cursor::new(self.receive());
        }
        self.message.read(buffer)
    }
}
