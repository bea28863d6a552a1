//! A model that crashes on a thread takes its process with it. That process then starts anew, in
//! its own place, to go on with worker processes.
//!
//! Nothing in the old memory can be trusted, so the handler only calls `execve`, with arguments
//! that were laid out before. The process keeps its number, and whoever waits for it waits on.

use super::own::{CLAIMED_STREAMS, reserve_signal_stack};
use crate::system::binding_variables;
use crate::system::own::{NO_MEMORY_NOTE, own_executable, restart_warning};
use libc::{c_char, c_int, c_void};
use std::env;
use std::ffi::{CString, OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::SeqCst};

/// Holds the process's number, where its standard input and output are, and what crashed it. The
/// number is there because a model's programs inherit this, and one of them may be swarmfit.
const CRASH: &str = "SWARMFIT_CRASH";
/// Stands for a call of `exit`, which Fortran's `STOP` makes.
const EXIT: c_int = 0;
/// Stands for an allocation that has failed, which need not be the model's.
const NO_MEMORY: c_int = -1;
const CAUSES: [(c_int, &str); 8] = [
    (NO_MEMORY, NO_MEMORY_NOTE),
    (EXIT, "a call of exit or STOP"),
    (libc::SIGSEGV, "SIGSEGV"),
    (libc::SIGBUS, "SIGBUS"),
    (libc::SIGFPE, "SIGFPE"),
    (libc::SIGILL, "SIGILL"),
    (libc::SIGTRAP, "SIGTRAP"),
    (libc::SIGABRT, "SIGABRT"),
];

static RESTART: AtomicPtr<Restart> = AtomicPtr::new(ptr::null_mut());
static OWN_ID: AtomicU32 = AtomicU32::new(0);

/// It is never freed: a handler may be reading it.
struct Restart {
    executable: *const c_char,
    arguments: Vec<*const c_char>,
    /// For each of the [`CAUSES`].
    environments: [Vec<*const c_char>; CAUSES.len()],
}

/// While this lives, the process may start anew. Only the `swarmfit` command makes one.
pub struct Permission(());

impl Permission {
    /// In a second life, this puts the standard streams back where the first found them.
    pub fn new(_is_worker: bool) -> Self {
        OWN_ID.store(std::process::id(), SeqCst);
        for (stream, claimed) in (0..).zip(note().iter().flat_map(|note| note.split(' ').take(2))) {
            if let Ok(claimed @ 3..) = claimed.parse() {
                // SAFETY: the first life has left this descriptor open for us, and nothing else owns it.
                unsafe { (libc::dup2(claimed, stream), libc::close(claimed)) };
            }
        }
        Self(())
    }
}

impl Drop for Permission {
    fn drop(&mut self) {
        forbid();
    }
}

/// The process is about to end of its own accord.
pub fn forbid() {
    OWN_ID.store(0, SeqCst);
}

/// A child that a model forks has the handlers too, and is free to end.
fn is_permitted() -> bool {
    OWN_ID.load(SeqCst) == std::process::id()
}

fn note() -> Option<String> {
    Some(env::var(CRASH).ok()?.strip_prefix(&format!("{} ", std::process::id()))?.to_owned())
}

/// What to tell the user, if this is the process's second life.
pub fn warning() -> Option<String> {
    note()?.splitn(3, ' ').nth(2).map(restart_warning)
}

/// From now on a crash on one of these threads repeats the command.
pub fn arm(threads: usize) {
    if !is_permitted() {
        return;
    }
    reserve_signal_stack();
    prepare(env::args_os().skip(1));
    for (signal, _) in CAUSES.iter().filter(|(cause, _)| *cause > EXIT) {
        // SAFETY: all zeros is an empty action, and the handler is safe at any moment.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_signal as *const () as usize;
            // The stack may have overflowed. A signal that is blocked now would stay so after `execve`.
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
            libc::sigaction(*signal, &action, ptr::null_mut());
        }
    }
    // Threads that call `exit` together share the handlers, and one that finds none left ends the process.
    for _ in 0..=threads {
        // SAFETY: the handler is safe at any moment.
        unsafe { libc::atexit(on_exit) };
    }
}

/// The command that goes on from here is another than the one that was given.
pub fn redirect(arguments: Vec<OsString>) {
    if !RESTART.load(SeqCst).is_null() {
        prepare(arguments.into_iter());
    }
}

fn prepare(arguments: impl Iterator<Item = OsString>) {
    let Ok(executable) = own_executable() else { return };
    // Neither arguments nor variables nor paths can hold a zero.
    let leak = |text: &OsStr| CString::new(text.as_bytes()).unwrap_or_default().into_raw().cast_const();
    let arguments = env::args_os().take(1).chain(arguments).map(|argument| leak(&argument));
    let variables = env::vars_os().chain(binding_variables().iter().cloned());
    let variables = variables.filter(|(name, _)| name != CRASH);
    let variables: Vec<_> = variables.map(|pair| leak(&<[_; 2]>::from(pair).join("=".as_ref()))).collect();
    let [input, output] = CLAIMED_STREAMS.each_ref().map(|claimed| claimed.load(SeqCst));
    let environment = |(_, cause)| {
        let note = format!("{CRASH}={} {input} {output} {cause}", std::process::id());
        [&variables[..], &[leak(note.as_ref()), ptr::null()]].concat()
    };
    let restart = Restart {
        executable: leak(executable.as_os_str()),
        arguments: arguments.chain([ptr::null()]).collect(),
        environments: CAUSES.map(environment),
    };
    RESTART.store(Box::into_raw(Box::new(restart)), SeqCst);
}

extern "C" fn on_exit() {
    start_anew(EXIT);
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the system passes a valid `info`, and these calls are safe in a handler.
    unsafe {
        let is_from_outside = (*info).si_code == SENT_BY_KILL && (*info).si_pid() != libc::getpid();
        if !is_from_outside {
            start_anew(signal);
        }
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// `SI_USER`.
const SENT_BY_KILL: c_int = if cfg!(target_os = "linux") { 0 } else { 0x10001 };

/// Starts anew with more memory to spare. It allocates nothing, and returns only if it cannot.
pub fn for_lack_of_memory() {
    start_anew(NO_MEMORY);
}

/// Returns only if it cannot.
fn start_anew(cause: c_int) {
    // SAFETY: the pointer is null, or `prepare` has made it and nothing frees it.
    let Some(restart) = (unsafe { RESTART.load(SeqCst).as_ref() }) else { return };
    let Some(index) = CAUSES.iter().position(|(known, _)| *known == cause) else { return };
    if !is_permitted() {
        return;
    }
    // SAFETY: the texts end in a zero and the lists in a null, and these calls are safe in a handler.
    unsafe {
        // They cannot go back to their places yet, since other threads may still be printing.
        for claimed in &CLAIMED_STREAMS {
            libc::fcntl(claimed.load(SeqCst), libc::F_SETFD, 0);
        }
        libc::execve(restart.executable, restart.arguments.as_ptr(), restart.environments[index].as_ptr());
    }
}
