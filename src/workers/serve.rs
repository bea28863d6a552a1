//! The worker's end of a byte stream to its host.

use super::link::Outlet;
use super::processes::Supervisor;
use super::protocol::{self, Recipe, Reply};
use super::{Trouble, Worker};
use crate::error::{Error, Result};
use crate::objective::{Evaluator, Task};
use crate::system;
use std::io::{self, BufReader, Read, Write};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// Runs the model in this process, until the host hangs up or dies.
pub fn serve(
    reader: impl Read + Send + 'static,
    writer: impl Write,
    build: impl FnOnce(&Recipe) -> Result<Evaluator>,
) {
    system::memory::leave_to_supervisor();
    let refusal = |error: Error| {
        let why = format!("a worker on {} cannot use the project's files: {error}", system::host_name());
        Trouble::Fatal(Error::other(why))
    };
    // An idle worker ends by itself before this. One that is inside the model would not.
    let end = || {
        thread::sleep(Duration::from_millis(200));
        system::end_own_tree();
    };
    answer(reader, writer, |recipe| build(recipe).map_err(refusal), end);
}

/// Passes tasks on to a child process. A cluster sees only this process, which a model cannot
/// bring down, so the host can tell a lost worker from a failed evaluation.
pub fn relay(reader: impl Read + Send + 'static, writer: impl Write) {
    // The host decides when to stop.
    system::signals::defer();
    let outlet = Outlet::default();
    let start = |recipe: &Recipe| {
        let executable = system::own_executable().map_err(Trouble::Fatal)?;
        Supervisor::start(&executable, recipe, &outlet)
    };
    let child = outlet.clone();
    answer(reader, writer, start, move || child.close());
    // The worker was killed, and no host on this node clears up after it.
    system::TemporaryFolder::remove_abandoned(&std::env::temp_dir());
}

/// A broken stream means that the host has gone, so there is nobody to report it to.
fn answer<W: Worker>(
    reader: impl Read + Send + 'static,
    mut writer: impl Write,
    start: impl FnOnce(&Recipe) -> Result<W, Trouble>,
    on_hang_up: impl FnOnce() + Send + 'static,
) -> Option<()> {
    protocol::say_hello(&mut writer).ok()?;
    let mut reader = BufReader::new(reader);
    let recipe: Recipe = protocol::receive(&mut reader).ok()?;
    let (sender, requests) = mpsc::channel::<Vec<Task>>();
    thread::spawn(move || {
        while let Ok(tasks) = protocol::receive(&mut reader) {
            let _ = sender.send(tasks);
        }
        drop(sender);
        on_hang_up();
    });
    let mut reply = |message: Reply| {
        if recipe.timeout.is_some() || !matches!(message, Reply::Timer(_)) {
            let _: io::Result<()> = protocol::send(&mut writer, &message);
        }
    };
    let served = start(&recipe).and_then(|mut worker| {
        reply(Reply::Ready);
        requests.iter().try_for_each(|tasks| worker.work(&tasks, &mut reply))
    });
    if let Err(Trouble::Fatal(error)) = served {
        reply(Reply::Refused(error.to_string()));
    }
    Some(())
}
