//! The tasks that wait for a worker, and the answers that come back.

use super::calls::CallKey;
use crate::error::Result;
use crate::model::Failure;
use crate::objective::{Evaluator, Partial, Task};
use std::collections::VecDeque;
use std::time::Duration;

/// The later in this list, the sooner a task is begun.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Priority {
    /// It goes out only to an idle worker, so that the caller can change its mind until then.
    IfIdle,
    Awaited,
    First,
}

/// Whose a task is.
#[derive(Debug, Clone, Copy)]
pub struct Ticket {
    /// The caller's name for the candidate.
    pub key: u64,
    /// Tells it from an earlier one of that name which was given up.
    pub serial: u64,
    /// Present if other candidates may share the result.
    pub call: Option<CallKey>,
    pub priority: Priority,
    /// How many workers were lost with it.
    pub losses: u32,
}

pub struct Answer {
    pub ticket: Ticket,
    /// The first of the task's experiments.
    pub experiment: usize,
    pub result: Result<Partial, Failure>,
    pub time: Duration,
}

pub type Queue = VecDeque<(Ticket, Task)>;
pub type IsUnwanted<'a> = dyn Fn(&Ticket, &Task) -> bool + 'a;

pub fn enqueue(queue: &mut Queue, (ticket, task): (Ticket, Task)) {
    let overtaken = queue.iter().rev().take_while(|(other, _)| other.priority < ticket.priority).count();
    queue.insert(queue.len() - overtaken, (ticket, task));
}

pub fn withdraw(queue: &mut Queue, is_unwanted: &IsUnwanted) -> Vec<Ticket> {
    let mut withdrawn = Vec::new();
    queue.retain(|(ticket, task)| {
        let is_withdrawn = is_unwanted(ticket, task);
        withdrawn.extend(is_withdrawn.then_some(*ticket));
        !is_withdrawn
    });
    withdrawn
}

/// How tasks are handed out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Pace {
    /// The seats that take part.
    pub seats: usize,
    /// Those of them that must have a worker by now.
    pub needed: usize,
    /// The tasks that a worker takes at once.
    pub chunk: usize,
    /// True if the host's thread takes tasks too. Waits are then short enough to be worth watching.
    pub host_helps: bool,
}

/// The workers behind the queue: real ones, or those of a simulated clock.
pub trait Crew {
    /// Takes all the `tasks`. The pace holds for those that still wait, too.
    fn post(&mut self, tasks: &mut Queue, pace: Pace) -> Result<()>;

    /// Takes back tasks that no worker has begun.
    fn withdraw(&mut self, is_unwanted: &IsUnwanted) -> Vec<Ticket>;

    /// Adds the answers so far. If there is none, it waits a moment for one. `own` is the host's evaluator.
    fn collect(&mut self, own: &mut Evaluator, answers: &mut Vec<Answer>) -> Result<()>;

    /// `None` on the real clock.
    fn simulated_time(&self) -> Option<Duration> {
        None
    }
}
