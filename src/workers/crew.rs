//! A thread for each worker, and the queue that they take tasks from.

use super::link::Outlet;
use super::protocol::Reply;
use super::{Launch, Team, Trouble, Worker};
use crate::error::{Error, Result};
use crate::model::Failure;
use crate::objective::{Partial, Task};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How often a task is run again, and how often in a row a seat is filled again.
const RETRIES: u32 = 3;
/// Waking a thread takes longer than a cheap evaluation, so a thread first watches for this long.
const WATCH: Duration = Duration::from_micros(100);

/// Whose a task is.
#[derive(Debug, Clone, Copy)]
pub struct Ticket {
    pub candidate: usize,
    /// How many workers were lost with it.
    pub losses: u32,
}

pub struct Answer {
    pub candidate: usize,
    /// The first of the task's experiments.
    pub experiment: usize,
    pub result: Result<Partial, Failure>,
    pub time: Duration,
}

/// How the tasks of a batch are handed out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Pace {
    /// The seats that take part.
    pub seats: usize,
    /// The tasks that a worker takes at once.
    pub chunk: usize,
    /// True if waits are short enough to be worth watching.
    pub is_brisk: bool,
}

#[derive(Default)]
struct Desk {
    queue: VecDeque<(Ticket, Task)>,
    answers: Vec<Answer>,
    pace: Pace,
    /// The tasks that workers hold.
    busy: usize,
    /// The seats that are given up.
    vacant: usize,
    sleepers: usize,
    is_host_asleep: bool,
    error: Option<Error>,
    is_closed: bool,
}

#[derive(Default)]
struct Office {
    desk: Mutex<Desk>,
    posted: Condvar,
    answered: Condvar,
    // Hints for those who watch without the lock.
    has_tasks: AtomicBool,
    has_answers: AtomicBool,
}

pub struct Crew {
    team: Team,
    office: Arc<Office>,
    seats: Vec<(JoinHandle<()>, Outlet)>,
}

impl Crew {
    pub fn new(team: Team) -> Self {
        Self { team, office: Arc::default(), seats: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.team.size
    }

    /// Starts workers until there are this many.
    pub fn staff(&mut self, seats: usize) -> Result<()> {
        for seat in self.seats.len()..seats.min(self.team.size) {
            let (office, launch, outlet) = (self.office.clone(), self.team.launch.clone(), Outlet::default());
            let (own_outlet, size) = (outlet.clone(), self.team.size);
            // Fortran keeps large arrays on the stack.
            let builder = thread::Builder::new().name(format!("worker {}", seat + 1)).stack_size(64 << 20);
            let thread = builder.spawn(move || office.attend(seat, size, &*launch, &own_outlet));
            let refusal =
                |cause| Error::other(format!("cannot start a worker: {cause}")).cure("use fewer workers");
            self.seats.push((thread.map_err(refusal)?, outlet));
        }
        Ok(())
    }

    pub fn post(&self, tasks: impl Iterator<Item = (Ticket, Task)>, pace: Pace) {
        let tasks = tasks.collect();
        let mut desk = self.office.desk();
        (desk.queue, desk.pace) = (tasks, pace);
        self.office.announce(desk);
    }

    /// Takes back the waiting tasks that are no longer wanted, and counts them.
    pub fn withdraw(&self, is_unwanted: impl Fn(usize, &Task) -> bool) -> usize {
        let queue = &mut self.office.desk().queue;
        let before = queue.len();
        queue.retain(|(ticket, task)| !is_unwanted(ticket.candidate, task));
        before - queue.len()
    }

    /// Lets the caller's own worker do one chunk. False if there was none.
    pub fn help(&self, worker: &mut dyn Worker) -> bool {
        let (tickets, tasks) = self.office.take(&mut self.office.desk());
        !tasks.is_empty() && self.office.carry_out(worker, tickets, tasks).is_ok()
    }

    /// Moves the answers so far into `answers`. If there is none, it waits a moment for one.
    pub fn collect(&self, answers: &mut Vec<Answer>, is_brisk: bool) -> Result<()> {
        if is_brisk {
            watch(&self.office.has_answers);
        }
        let mut desk = self.office.desk();
        if desk.answers.is_empty() && desk.error.is_none() {
            desk.is_host_asleep = true;
            let woken = self.office.answered.wait_timeout(desk, Duration::from_millis(50));
            desk = woken.unwrap_or_else(PoisonError::into_inner).0;
            desk.is_host_asleep = false;
        }
        answers.append(&mut desk.answers);
        self.office.has_answers.store(false, Relaxed);
        match &desk.error {
            Some(error) if answers.is_empty() => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn is_idle(&self) -> bool {
        let desk = self.office.desk();
        desk.busy == 0 && desk.queue.is_empty() && desk.answers.is_empty()
    }
}

impl Drop for Crew {
    /// Waits for the workers to end, but not for long: a thread inside a model cannot be stopped.
    fn drop(&mut self) {
        let mut desk = self.office.desk();
        desk.is_closed = true;
        self.office.announce(desk);
        self.seats.iter().for_each(|(_, outlet)| outlet.close());
        let start = Instant::now();
        while !self.seats.iter().all(|(thread, _)| thread.is_finished()) && start.elapsed().as_secs() < 1 {
            thread::sleep(start.elapsed() / 4);
        }
    }
}

fn watch(flag: &AtomicBool) {
    let start = Instant::now();
    while !flag.load(Relaxed) && start.elapsed() < WATCH {
        // Not a yield: on a busy machine that gives away a whole time slice.
        std::hint::spin_loop();
    }
}

impl Office {
    fn desk(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn announce(&self, desk: MutexGuard<Desk>) {
        self.has_tasks.store(true, Relaxed);
        let has_sleepers = desk.sleepers > 0;
        drop(desk);
        if has_sleepers {
            self.posted.notify_all();
        }
    }

    fn tell_host(&self, change: impl FnOnce(&mut Desk)) {
        let mut desk = self.desk();
        change(&mut desk);
        self.has_answers.store(true, Relaxed);
        let is_asleep = std::mem::take(&mut desk.is_host_asleep);
        drop(desk);
        if is_asleep {
            self.answered.notify_one();
        }
    }

    /// The life of a seat's thread: it replaces a worker that is lost.
    fn attend(&self, seat: usize, seats: usize, launch: &Launch, outlet: &Outlet) {
        let mut losses = 0;
        loop {
            let worked = launch(seat, outlet).and_then(|mut worker| {
                while let Some((tickets, tasks)) = self.wait_for_tasks(seat) {
                    self.carry_out(worker.as_mut(), tickets, tasks)?;
                    losses = 0;
                }
                Ok(())
            });
            let why = match worked {
                Err(Trouble::Fatal(error)) => return self.tell_host(|desk| desk.error = Some(error)),
                Err(Trouble::Lost { why, .. }) if !outlet.is_closed() => why,
                _ => return,
            };
            tracing::warn!("worker {} is lost: {why}", seat + 1);
            losses += 1;
            if losses > RETRIES {
                return self.tell_host(|desk| {
                    desk.vacant += 1;
                    let error = Error::other(format!("every worker is lost; the last because {why}"));
                    let error = error.cure("check the job; `swarmfit resume` continues a run");
                    desk.error = desk.error.take().or((desk.vacant == seats).then_some(error));
                });
            }
            thread::sleep(Duration::from_millis(300) * losses);
        }
    }

    fn wait_for_tasks(&self, seat: usize) -> Option<(Vec<Ticket>, Vec<Task>)> {
        let mut desk = self.desk();
        let mut has_watched = false;
        while !desk.is_closed {
            let takes_part = seat < desk.pace.seats;
            if takes_part && !desk.queue.is_empty() {
                return Some(self.take(&mut desk));
            }
            if takes_part && desk.pace.is_brisk && !has_watched {
                drop(desk);
                watch(&self.has_tasks);
                desk = self.desk();
            } else {
                desk.sleepers += 1;
                desk = self.posted.wait(desk).unwrap_or_else(PoisonError::into_inner);
                desk.sleepers -= 1;
            }
            has_watched = !has_watched;
        }
        None
    }

    fn take(&self, desk: &mut Desk) -> (Vec<Ticket>, Vec<Task>) {
        let count = desk.pace.chunk.min(desk.queue.len());
        desk.busy += count;
        self.has_tasks.store(desk.queue.len() > count, Relaxed);
        desk.queue.drain(..count).unzip()
    }

    /// What the worker leaves undone goes back to the head of the queue.
    fn carry_out(
        &self,
        worker: &mut dyn Worker,
        mut tickets: Vec<Ticket>,
        tasks: Vec<Task>,
    ) -> Result<(), Trouble> {
        let answer = |ticket: Ticket, task: &Task, result, time| {
            self.tell_host(|desk| {
                let (candidate, experiment) = (ticket.candidate, task.experiments.start);
                desk.answers.push(Answer { candidate, experiment, result, time });
                desk.busy -= 1;
            });
        };
        let mut done = 0;
        let Err(trouble) = worker.work(&tasks, &mut |reply| {
            if let Reply::Answer { result, time } = reply {
                answer(tickets[done], &tasks[done], result, time);
                done += 1;
            }
        }) else {
            return Ok(());
        };
        if let Trouble::Lost { had_begun: true, .. } = trouble {
            tickets[done].losses += 1;
            if tickets[done].losses > RETRIES {
                let reason = format!("{} workers in turn were lost with this evaluation", RETRIES + 1);
                answer(tickets[done], &tasks[done], Err(Failure::new(reason)), Duration::ZERO);
                done += 1;
            }
        }
        let mut desk = self.desk();
        desk.busy -= tasks.len() - done;
        tickets.into_iter().zip(tasks).skip(done).rev().for_each(|undone| desk.queue.push_front(undone));
        self.announce(desk);
        Err(trouble)
    }
}
