//! Workers in child processes. A crash or a time-out costs one evaluation and one process.

use super::link::{Link, Outlet};
use super::protocol::{Recipe, Reply};
use super::{Setup, Share, Team, Trouble, Worker};
use crate::error::Error;
use crate::model::{Failure, Timer, watch_loading, while_loading};
use crate::objective::Task;
use crate::system::{self, Processor};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// The model has loaded before, and a slow one should not warn at each crash.
const PATIENCE_WITH_RESTART: Duration = Duration::from_secs(60);

pub(super) fn team(setup: &Setup) -> Team {
    let (executable, recipe) = (setup.executable.clone(), setup.recipe.clone());
    let (size, cores) = (setup.workers_on_this_machine(), setup.cores);
    // Others may use this machine too, so workers are bound only for a user who asks for binding.
    let processors =
        Some(if system::binding_variables().is_empty() { Vec::new() } else { Processor::allowed() });
    let launch = move |index, outlet: &_| {
        let share = Share { index, workers: size, cores, processors: processors.clone(), ..Share::default() };
        let recipe = Recipe { share, ..recipe.clone() };
        Ok(Box::new(Supervisor::start(&executable, &recipe, outlet)?) as Box<dyn Worker>)
    };
    Team { size, launch: Arc::new(launch) }
}

/// Keeps one worker process alive.
pub(super) struct Supervisor {
    executable: PathBuf,
    recipe: Recipe,
    /// For the worker's share.
    variables: Vec<(OsString, OsString)>,
    outlet: Outlet,
    process: Option<Process>,
}

impl Supervisor {
    pub fn start(executable: &Path, recipe: &Recipe, outlet: &Outlet) -> Result<Self, Trouble> {
        let mut supervisor = Self {
            executable: executable.to_owned(),
            recipe: recipe.clone(),
            variables: recipe.share.take(),
            outlet: outlet.clone(),
            process: None,
        };
        supervisor.process = Some(Process::start(&supervisor)?);
        Ok(supervisor)
    }
}

impl Worker for Supervisor {
    fn work(&mut self, mut tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble> {
        while !tasks.is_empty() {
            let mut process = match self.process.take() {
                Some(process) => process,
                None => while_loading(PATIENCE_WITH_RESTART, || Process::start(self))?,
            };
            let (mut start, mut loading) = (Instant::now(), None);
            process.watchdog.set(true);
            let ended = process.link.work(tasks, &mut |message| {
                let is_loading = matches!(message, Reply::Timer(Timer::Stop));
                loading = is_loading.then(|| watch_loading(PATIENCE_WITH_RESTART));
                process.watchdog.set(!is_loading);
                if let Reply::Answer { .. } = message {
                    (tasks, start) = (&tasks[1..], Instant::now());
                    reply(message);
                }
            });
            process.watchdog.set(false);
            match ended {
                Ok(()) => self.process = Some(process),
                Err(Trouble::Lost { had_begun, .. }) if !self.outlet.is_closed() => {
                    let (time, cause) = (start.elapsed(), process.cause_of_death(self.recipe.timeout));
                    if had_begun {
                        reply(Reply::Answer { result: Err(Failure::new(cause)), time });
                        tasks = &tasks[1..];
                    }
                }
                Err(trouble) => return Err(trouble),
            }
        }
        Ok(())
    }
}

struct Process {
    child: Child,
    link: Link,
    watchdog: Watchdog,
    status: Option<std::io::Result<ExitStatus>>,
}

impl Process {
    fn start(Supervisor { executable, recipe, variables, outlet, .. }: &Supervisor) -> Result<Self, Trouble> {
        let mut command = Command::new(executable);
        system::detach_from_launcher(command.arg("worker").envs(variables.iter().cloned()));
        if recipe.share.is_on_cluster {
            system::confine_launchers(&mut command);
        }
        let (link, child) = Link::spawn(outlet, &mut command)?;
        let watchdog = Watchdog::start(child.id(), recipe.timeout);
        let mut process = Self { child, link, watchdog, status: None };
        match process.link.greet(recipe) {
            Err(Trouble::Lost { .. }) if !outlet.is_closed() => {
                let why =
                    format!("a worker process could not load the model: {}", process.cause_of_death(None));
                Err(Trouble::Fatal(Error::other(why)))
            }
            greeted => greeted.map(|()| process),
        }
    }

    fn cause_of_death(mut self, timeout: Option<Duration>) -> String {
        if let (true, Some(timeout)) = (self.watchdog.stop(), timeout) {
            return format!(
                "time-out: the model call took longer than {}",
                humantime::format_duration(timeout)
            );
        }
        let Ok(ending) = self.bury().as_ref().map(|&status| system::Ending::from(status)) else {
            return "the model crashed".to_owned();
        };
        if ending.status() == system::memory::EXHAUSTED {
            return "the model's process ran out of memory".to_owned();
        }
        // It may be the first of a whole job to be stopped: the host should get its own signal first.
        if ending.was_stopped() {
            thread::sleep(Duration::from_millis(300));
        }
        format!("the model crashed: its process {ending}")
    }

    /// Ends whatever the model has started, too. The process id is ours until it is waited for.
    fn bury(&mut self) -> &std::io::Result<ExitStatus> {
        self.watchdog.stop();
        self.status.get_or_insert_with(|| {
            system::kill_tree(self.child.id());
            self.child.wait()
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.status.is_none() {
            self.link.hang_up();
            self.bury();
        }
    }
}

/// Kills a process whose model call outlasts the time-out.
struct Watchdog(Option<(mpsc::Sender<bool>, JoinHandle<bool>)>);

impl Watchdog {
    fn start(process: u32, timeout: Option<Duration>) -> Self {
        let watch = |timeout| {
            let (sender, calls) = mpsc::channel();
            let watch = move || {
                let mut is_in_call = false;
                loop {
                    match calls.recv_timeout(timeout) {
                        Ok(begins) => is_in_call = begins,
                        Err(RecvTimeoutError::Timeout) if is_in_call => break,
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => return false,
                    }
                }
                system::kill_tree(process);
                true
            };
            (sender, thread::spawn(watch))
        };
        Self(timeout.map(watch))
    }

    /// Starts the clock anew, or stops it.
    fn set(&self, is_in_call: bool) {
        if let Some((sender, _)) = &self.0 {
            // It has gone only if it has fired.
            let _ = sender.send(is_in_call);
        }
    }

    /// True if it has fired.
    fn stop(&mut self) -> bool {
        self.0.take().is_some_and(|(sender, thread)| {
            drop(sender);
            thread.join().unwrap_or(false)
        })
    }
}
