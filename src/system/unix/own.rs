//! This process: its standard streams, its file, its machine, and its workers.

use crate::system::signals;
use rustix::process::{Signal, getpgrp, getpid, kill_current_process_group};
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::time::Duration;

pub use super::guard::{end_programs, guard};
pub use super::stack::{main_stack_size, reserve_signal_stack, stack_size};
pub use super::tree::kill_tree;
pub use std::os::unix::process::parent_id;

pub const HAS_SLURM: bool = true;
pub const HAS_AWK: bool = true;

/// Where standard input and output have moved to, or -1.
pub(super) static CLAIMED_STREAMS: [AtomicI32; 2] = [const { AtomicI32::new(-1) }; 2];

pub fn catch_stops() -> io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        // SAFETY: the action only uses atomics, or ends the process with `_exit`.
        unsafe { signal_hook::low_level::register(signal, move || signals::receive(signal)) }?;
    }
    // With a handler, a write past the file size limit is an error like any full disk.
    signal_hook::flag::register(SIGXFSZ, std::sync::Arc::default()).map(drop)
}

/// The shell has done that.
pub fn expand_pattern(word: OsString) -> Vec<OsString> {
    vec![word]
}

/// Takes standard output for the caller alone. What anything else prints there, be it Lua, C or
/// Fortran, goes to standard error.
pub fn claim_standard_output() -> io::Result<File> {
    let output = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    CLAIMED_STREAMS[1].store(output.as_raw_fd(), SeqCst);
    Ok(output.into())
}

/// Sends what a model prints on standard output into a file, or nowhere. It does nothing unless that stream is claimed.
pub fn divert_standard_output(into: Option<&File>) {
    if CLAIMED_STREAMS[1].load(SeqCst) < 0 {
        return;
    }
    // SAFETY: with a null pointer, this only writes out what C has buffered.
    unsafe { libc::fflush(std::ptr::null_mut()) };
    let file = into.map_or_else(|| File::options().write(true).open("/dev/null"), File::try_clone);
    let _ = file.map(rustix::stdio::dup2_stdout);
}

/// Takes standard input for the caller alone. Anything else finds it empty.
pub fn claim_standard_input() -> io::Result<File> {
    let input = io::stdin().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    CLAIMED_STREAMS[0].store(input.as_raw_fd(), SeqCst);
    Ok(input.into())
}

pub fn host_name() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the call writes no more than the length that it is given.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len()) };
    String::from_utf8_lossy(name.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// Signals for this process's group, such as the terminal's Ctrl-C, will not reach the child.
pub fn lead_own_group(command: &mut Command) {
    command.process_group(0);
}

/// Ends this process, and all that it has started, whatever its other threads are doing.
pub fn end_own_tree() -> ! {
    end_programs();
    kill_tree(std::process::id());
    if getpgrp() == getpid() {
        let _ = kill_current_process_group(Signal::KILL);
    }
    signal_hook::low_level::exit(1)
}

/// The processor time that the calling thread has used.
pub fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a value of the type that the call fills.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
