//! What an FMU says of its troubles.

use super::functions::{DISCARD, ERROR, OK};
use crate::model::transcript::show;
use std::collections::VecDeque;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// The latest messages, which go into a failure.
const MOST_KEPT: usize = 6;
/// A process shows its first errors at once, since a crash or a hang may follow and take them along.
const MOST_SHOWN: usize = 2;
const LONGEST: usize = 500;

pub type Keep = unsafe extern "C" fn(*const c_void, c_int, *const c_char, *const c_char);
pub type Logger =
    unsafe extern "C" fn(*const c_void, *const c_char, c_int, *const c_char, *const c_char, ...);

unsafe extern "C" {
    pub fn swarmfit_fmi2_logger(
        log: *const c_void,
        instance: *const c_char,
        status: c_int,
        category: *const c_char,
        format: *const c_char,
        ...
    );
}

#[repr(C)]
pub struct Log {
    /// For log.c.
    keep: Keep,
    may_show: bool,
    /// Each with its status. An FMU may write from a thread of its own.
    messages: Mutex<VecDeque<(c_int, String)>>,
}

impl Log {
    pub fn new(may_show: bool) -> Self {
        Self { keep, may_show, messages: Mutex::default() }
    }

    /// Empties the log. If it has the reason for a failure, that comes first, and the flag is true.
    pub fn take(&self) -> (Vec<String>, bool) {
        let mut messages = std::mem::take(&mut *self.messages.lock().unwrap_or_else(PoisonError::into_inner));
        let first_error = messages.iter().position(|message| message.0 >= ERROR);
        let reason = first_error.or(messages.iter().rposition(|message| message.0 == DISCARD));
        let reason = reason.and_then(|place| messages.remove(place));
        let has_reason = reason.is_some();
        (reason.into_iter().chain(messages).map(|message| message.1).collect(), has_reason)
    }
}

/// The logger of FMI 3.
///
/// # Safety
/// `log` is null or a [`Log`], and `message` is null or ends in a zero.
pub unsafe extern "C" fn keep(log: *const c_void, status: c_int, _: *const c_char, message: *const c_char) {
    static SHOWN: AtomicUsize = AtomicUsize::new(0);
    if status == OK || log.is_null() || message.is_null() {
        return;
    }
    // SAFETY: the caller's promise.
    let (log, message) = unsafe { (&*log.cast::<Log>(), CStr::from_ptr(message).to_string_lossy()) };
    let printable = message.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    let message: String = printable.take(LONGEST).collect();
    if status >= ERROR && log.may_show && SHOWN.fetch_add(1, Relaxed) < MOST_SHOWN {
        show(format!("the FMU says: {message}\n").as_bytes());
    }
    let mut messages = log.messages.lock().unwrap_or_else(PoisonError::into_inner);
    if messages.len() == MOST_KEPT {
        // The first error is the cause, and later ones are its echoes.
        let Some(harmless) = messages.iter().position(|known| known.0 < ERROR) else { return };
        messages.remove(harmless);
    }
    messages.push_back((status, message));
}
