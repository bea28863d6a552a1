//! This process: its file, its stack, and why it may have started anew.

use super::native::own::main_stack_size;
use crate::error::{Error, Result};
use std::path::PathBuf;
use std::thread;

/// Fortran keeps large arrays on the stack. This is eight times Linux's usual limit, and only the part that
/// is used takes memory.
pub(super) const LEAST_STACK: usize = 64 << 20;
/// The cause of a restart after an allocation has failed, which need not be the model's.
pub(super) const NO_MEMORY_NOTE: &str = "no memory";

pub fn own_executable() -> Result<PathBuf> {
    std::env::current_exe().map_err(|cause| Error::other(format!("cannot find the swarmfit binary: {cause}")))
}

/// Moves the main thread's work to a thread with a large stack, if its own is smaller.
pub fn with_large_stack<T: Send>(work: impl Fn() -> T + Sync) -> T {
    if main_stack_size() >= LEAST_STACK {
        return work();
    }
    let builder = thread::Builder::new().name("main".to_owned()).stack_size(LEAST_STACK);
    thread::scope(|scope| match builder.spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => work(),
    })
}

pub(super) fn restart_warning(cause: &str) -> String {
    if cause == NO_MEMORY_NOTE {
        return "swarmfit ran out of memory, so it began anew with the model in worker processes.".into();
    }
    format!(
        "The model crashed on a thread ({cause}), so swarmfit went on in worker processes. \
         To use them from the start, set `backend = \"processes\"` under [run]."
    )
}
