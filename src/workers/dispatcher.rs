//! A thread for each worker, and the queue that they take tasks from.

use super::link::Outlet;
use super::protocol::Reply;
use super::queue::{Answer, Crew, IsUnwanted, Pace, Queue, Ticket, enqueue, withdraw};
use super::{Launch, Team, Trouble, Worker};
use crate::error::{Error, Result};
use crate::model::Failure;
use crate::objective::{Evaluator, Task};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How often a task is run again, and how often in a row a seat is filled again.
const RETRIES: u32 = 3;
/// Waking a thread takes longer than a cheap evaluation, so a thread first watches for this long.
const WATCH: Duration = Duration::from_micros(100);

#[derive(Default)]
struct QueueState {
    queue: Queue,
    answers: Vec<Answer>,
    pace: Pace,
    /// The seats that are given up.
    vacant: usize,
    sleepers: usize,
    is_host_asleep: bool,
    error: Option<Error>,
    is_closed: bool,
}

#[derive(Default)]
struct SharedQueue {
    state: Mutex<QueueState>,
    posted: Condvar,
    answered: Condvar,
    // Hints for those who watch without the lock.
    has_tasks: AtomicBool,
    has_answers: AtomicBool,
}

pub struct Dispatcher {
    team: Team,
    shared: Arc<SharedQueue>,
    seats: Vec<(JoinHandle<()>, Outlet)>,
    host_helps: bool,
}

impl Dispatcher {
    pub fn new(team: Team) -> Self {
        Self { team, shared: Arc::default(), seats: Vec::new(), host_helps: false }
    }

    /// Starts workers until there are this many.
    fn start_workers(&mut self, seats: usize) -> Result<()> {
        for seat in self.seats.len()..seats.min(self.team.size) {
            let (shared, launch, outlet) = (self.shared.clone(), self.team.launch.clone(), Outlet::default());
            let (own_outlet, size) = (outlet.clone(), self.team.size);
            let builder = thread::Builder::new()
                .name(format!("worker {}", seat + 1))
                .stack_size(crate::system::stack_size());
            let thread = builder.spawn(move || shared.attend(seat, size, &*launch, &own_outlet));
            let refusal =
                |cause| Error::other(format!("cannot start a worker: {cause}")).cure("use fewer workers");
            self.seats.push((thread.map_err(refusal)?, outlet));
        }
        Ok(())
    }

    /// Lets the caller's own worker do one chunk. False if there was none.
    fn help(&self, worker: &mut dyn Worker) -> bool {
        let (tickets, tasks) = self.shared.take(&mut self.shared.state());
        !tasks.is_empty() && self.shared.carry_out(worker, tickets, tasks).is_ok()
    }
}

impl Crew for Dispatcher {
    fn post(&mut self, tasks: &mut Queue, pace: Pace) -> Result<()> {
        let (mut state, count) = (self.shared.state(), tasks.len());
        tasks.drain(..).for_each(|task| enqueue(&mut state.queue, task));
        (state.pace, self.host_helps) = (pace, pace.host_helps);
        if pace.seats == self.team.size && count < state.sleepers {
            // Any seat will do, and the others may be thousands.
            drop(state);
            (0..count).for_each(|_| self.shared.posted.notify_one());
        } else if pace.seats > 0 {
            self.shared.announce(state);
        } else {
            drop(state);
        }
        self.start_workers(pace.needed)
    }

    fn withdraw(&mut self, is_unwanted: &IsUnwanted) -> Vec<Ticket> {
        withdraw(&mut self.shared.state().queue, is_unwanted)
    }

    fn collect(&mut self, own: &mut Evaluator, answers: &mut Vec<Answer>) -> Result<()> {
        if self.host_helps && !self.help(own) {
            watch(&self.shared.has_answers);
        }
        let mut state = self.shared.state();
        if state.answers.is_empty() && state.error.is_none() {
            state.is_host_asleep = true;
            let woken = self.shared.answered.wait_timeout(state, Duration::from_millis(50));
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
            state.is_host_asleep = false;
        }
        answers.append(&mut state.answers);
        self.shared.has_answers.store(false, Relaxed);
        match &state.error {
            Some(error) if answers.is_empty() => Err(error.clone()),
            _ => Ok(()),
        }
    }
}

impl Drop for Dispatcher {
    /// Waits for the workers to end, but not for long: a thread inside a model cannot be stopped.
    fn drop(&mut self) {
        let mut state = self.shared.state();
        state.is_closed = true;
        self.shared.announce(state);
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

impl SharedQueue {
    fn state(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn announce(&self, state: MutexGuard<QueueState>) {
        self.has_tasks.store(true, Relaxed);
        let has_sleepers = state.sleepers > 0;
        drop(state);
        if has_sleepers {
            self.posted.notify_all();
        }
    }

    fn tell_host(&self, change: impl FnOnce(&mut QueueState)) {
        let mut state = self.state();
        change(&mut state);
        self.has_answers.store(true, Relaxed);
        let is_asleep = std::mem::take(&mut state.is_host_asleep);
        drop(state);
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
                Err(Trouble::Fatal(error)) => return self.tell_host(|state| state.error = Some(error)),
                Err(Trouble::Lost { why, .. }) if !outlet.is_closed() => why,
                _ => return,
            };
            tracing::warn!("worker {} is lost: {why}", seat + 1);
            losses += 1;
            if losses > RETRIES {
                return self.tell_host(|state| {
                    state.vacant += 1;
                    let error = Error::other(format!("every worker is lost; the last because {why}"));
                    let error = error.cure("check the job; `swarmfit resume` continues a run");
                    state.error = state.error.take().or((state.vacant == seats).then_some(error));
                });
            }
            thread::sleep(Duration::from_millis(300) * losses);
        }
    }

    fn wait_for_tasks(&self, seat: usize) -> Option<(Vec<Ticket>, Vec<Task>)> {
        let mut state = self.state();
        let mut has_watched = false;
        while !state.is_closed {
            let takes_part = seat < state.pace.seats;
            if takes_part && !state.queue.is_empty() {
                return Some(self.take(&mut state));
            }
            if takes_part && state.pace.host_helps && !has_watched {
                drop(state);
                watch(&self.has_tasks);
                state = self.state();
            } else {
                state.sleepers += 1;
                state = self.posted.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.sleepers -= 1;
            }
            has_watched = !has_watched;
        }
        None
    }

    fn take(&self, state: &mut QueueState) -> (Vec<Ticket>, Vec<Task>) {
        let count = state.pace.chunk.min(state.queue.len());
        self.has_tasks.store(state.queue.len() > count, Relaxed);
        state.queue.drain(..count).unzip()
    }

    /// What the worker leaves undone goes back to the head of the queue.
    fn carry_out(
        &self,
        worker: &mut dyn Worker,
        mut tickets: Vec<Ticket>,
        tasks: Vec<Task>,
    ) -> Result<(), Trouble> {
        let answer = |ticket: Ticket, task: &Task, result, time| {
            self.tell_host(|state| {
                state.answers.push(Answer { ticket, experiment: task.experiments.start, result, time });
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
        let mut state = self.state();
        tickets.into_iter().zip(tasks).skip(done).rev().for_each(|undone| state.queue.push_front(undone));
        self.announce(state);
        Err(trouble)
    }
}
