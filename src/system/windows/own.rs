//! This process: its arguments, its standard streams, its machine, and its workers.

use super::job::{Job, KILLED};
use crate::system::own::LEAST_STACK;
use crate::system::signals;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::ffi::OsString;
use std::fs::File;
use std::os::windows::io::{AsHandle, AsRawHandle, HandleOrNull, IntoRawHandle, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{env, io};
use windows_sys::Win32::Foundation::{FILETIME, TRUE};
use windows_sys::Win32::System::Console::{
    CTRL_BREAK_EVENT, CTRL_C_EVENT, STD_HANDLE, STD_INPUT_HANDLE, STD_OUTPUT_HANDLE, SetConsoleCtrlHandler,
    SetStdHandle,
};
use windows_sys::Win32::System::Diagnostics::Debug::{
    SEM_FAILCRITICALERRORS, SEM_NOGPFAULTERRORBOX, SetErrorMode,
};
use windows_sys::Win32::System::Threading::{
    CREATE_NEW_PROCESS_GROUP, GetCurrentProcess, GetCurrentThread, GetThreadTimes, OpenProcess,
    PROCESS_TERMINATE, TerminateProcess,
};
use windows_sys::core::BOOL;

pub const HAS_SLURM: bool = false;
pub const HAS_AWK: bool = false;

/// Tells a worker the number of the process that has started it.
const PARENT: &str = "SWARMFIT_PARENT";

static IS_OUTPUT_CLAIMED: AtomicBool = AtomicBool::new(false);

/// From now on, all that this process starts ends with it. A crash of any of them opens no window that waits for a click.
pub(super) fn take_charge() {
    // SAFETY: neither call has a condition.
    let own = unsafe {
        SetErrorMode(SEM_FAILCRITICALERRORS | SEM_NOGPFAULTERRORBOX);
        GetCurrentProcess()
    };
    // Each program has a job of its own too, so a run can do without this one.
    std::mem::forget(Job::around(own));
}

/// Ctrl-Break, a window that is closed and a shutdown all count as SIGTERM.
pub fn catch_stops() -> io::Result<()> {
    extern "system" fn handle(event: u32) -> BOOL {
        signals::receive(if event == CTRL_C_EVENT { SIGINT } else { SIGTERM });
        // After these events, the system ends the process when this returns, or within a few seconds.
        while ![CTRL_C_EVENT, CTRL_BREAK_EVENT].contains(&event) {
            std::thread::park();
        }
        TRUE
    }
    // SAFETY: the handler lives as long as the process, and gets a thread of its own.
    let is_set = unsafe { SetConsoleCtrlHandler(Some(handle), TRUE) } != 0;
    if is_set { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// The jobs do that, when this process ends.
pub fn end_programs() {}

/// The jobs need no guardian.
pub fn guard() {}

/// No shell here expands `*` and `?`. No file name can hold them, so a word that matches files stands for them.
pub fn expand_pattern(word: OsString) -> Vec<OsString> {
    let matches = || {
        let pattern = word.to_str().filter(|word| word.contains(['*', '?']) && !word.starts_with('-'))?;
        let options = glob::MatchOptions {
            case_sensitive: false,
            require_literal_leading_dot: true,
            ..Default::default()
        };
        let files = glob::glob_with(&pattern.replace('[', "[[]"), options).ok()?.flatten();
        Some(Vec::from_iter(files.map(PathBuf::into_os_string))).filter(|files| !files.is_empty())
    };
    matches().unwrap_or_else(|| vec![word])
}

/// Takes standard output for the caller alone. What anything else prints there, be it Lua, C or
/// Fortran, goes to standard error.
pub fn claim_standard_output() -> io::Result<File> {
    let output = io::stdout().as_handle().try_clone_to_owned()?;
    replace_stream(1, STD_OUTPUT_HANDLE, io::stderr().as_handle().try_clone_to_owned()?.into())?;
    IS_OUTPUT_CLAIMED.store(true, SeqCst);
    Ok(output.into())
}

/// Sends what a model prints on standard output into a file, or nowhere. It does nothing unless that stream is
/// claimed, and misses a library that has a C runtime of its own.
pub fn divert_standard_output(into: Option<&File>) {
    if !IS_OUTPUT_CLAIMED.load(SeqCst) {
        return;
    }
    // SAFETY: with a null pointer, this only writes out what C has buffered.
    unsafe { libc::fflush(std::ptr::null_mut()) };
    let file = into.map_or_else(|| File::options().write(true).open("NUL"), File::try_clone);
    let _ = file.and_then(|file| replace_stream(1, STD_OUTPUT_HANDLE, file));
}

/// Takes standard input for the caller alone. Anything else finds it empty.
pub fn claim_standard_input() -> io::Result<File> {
    let input = io::stdin().as_handle().try_clone_to_owned()?;
    replace_stream(0, STD_INPUT_HANDLE, File::open("NUL")?)?;
    Ok(input.into())
}

/// Our C runtime knows a stream by its `descriptor`. Rust, and any runtime that is loaded later, ask the system.
fn replace_stream(descriptor: libc::c_int, stream: STD_HANDLE, file: File) -> io::Result<()> {
    let for_system = file.try_clone()?;
    // SAFETY: the runtime and the system each get a handle of their own. The system's is never closed, since a
    // library may have kept it.
    let is_replaced = unsafe {
        let new = libc::open_osfhandle(file.into_raw_handle() as _, 0);
        new >= 0
            && libc::dup2(new, descriptor) == 0
            && libc::close(new) == 0
            && SetStdHandle(stream, for_system.into_raw_handle()) != 0
    };
    if is_replaced { Ok(()) } else { Err(io::Error::last_os_error()) }
}

pub fn host_name() -> String {
    env::var("COMPUTERNAME").unwrap_or_default()
}

/// The console's Ctrl-C will not reach the child.
pub fn lead_own_group(command: &mut Command) {
    command.creation_flags(CREATE_NEW_PROCESS_GROUP).env(PARENT, std::process::id().to_string());
}

/// 0 for any process but a worker.
pub fn parent_id() -> u32 {
    env::var(PARENT).ok().and_then(|id| id.parse().ok()).unwrap_or(0)
}

/// Kills a process of swarmfit, whose job then ends all that it has started.
pub fn kill_tree(id: u32) {
    // SAFETY: the new handle is ours alone, and is open during its use.
    unsafe {
        let opened = HandleOrNull::from_raw_handle(OpenProcess(PROCESS_TERMINATE, 0, id));
        if let Ok(process) = OwnedHandle::try_from(opened) {
            TerminateProcess(process.as_raw_handle(), KILLED);
        }
    }
}

/// Ends this process, and all that it has started, whatever its other threads are doing.
pub fn end_own_tree() -> ! {
    kill_tree(std::process::id());
    signal_hook::low_level::exit(1)
}

/// The processor time that the calling thread has used, in steps of about 16 ms.
pub fn thread_time() -> Duration {
    let [mut start, mut end, mut kernel, mut user] = [FILETIME::default(); 4];
    // SAFETY: the pointers are to values of the type that the call fills.
    unsafe { GetThreadTimes(GetCurrentThread(), &mut start, &mut end, &mut kernel, &mut user) };
    let ticks = |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
    Duration::from_nanos(100 * (ticks(kernel) + ticks(user)))
}

/// What linkers give the main thread.
pub fn main_stack_size() -> usize {
    1 << 20
}

/// For a thread that may run a model.
pub fn stack_size() -> usize {
    LEAST_STACK
}

/// A crash is seen from outside here, so no handler needs a stack.
pub fn reserve_signal_stack() {}
