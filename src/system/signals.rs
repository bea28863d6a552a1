//! Ctrl-C and SIGTERM. They end the process at once, unless a run has deferred them.

use signal_hook::consts::{SIGINT, SIGTERM};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

static ENDS_AT_ONCE: AtomicBool = AtomicBool::new(true);
static RECEIVED: AtomicUsize = AtomicUsize::new(0);
static IS_ACKNOWLEDGED: AtomicBool = AtomicBool::new(false);

pub fn install() -> std::io::Result<()> {
    super::native::own::catch_stops()
}

/// Acts on a signal. It is safe to call from a signal handler.
pub(super) fn receive(signal: i32) {
    if ENDS_AT_ONCE.load(Relaxed) {
        signal_hook::low_level::exit(128 + signal);
    }
    RECEIVED.store(signal as usize, Relaxed);
}

/// Acts as if Ctrl-C had been pressed.
pub fn interrupt() {
    receive(SIGINT);
}

/// Acts as if SIGTERM had come.
pub fn terminate() {
    receive(SIGTERM);
}

/// From now on a signal is only noted, for [`received`].
pub fn defer() {
    ENDS_AT_ONCE.store(false, Relaxed);
}

pub fn stop_deferring() {
    ENDS_AT_ONCE.store(true, Relaxed);
}

/// The exit status that the signal calls for, if one has come.
pub fn received() -> Option<u8> {
    Some(RECEIVED.load(Relaxed) as u8).filter(|&signal| signal != 0).map(|signal| 128 + signal)
}

/// The run is stopping by itself.
pub fn acknowledge() {
    IS_ACKNOWLEDGED.store(true, Relaxed);
}

/// Defers the first signal; a second, a moment later, ends the process. If the run does not
/// acknowledge the first, its thread is caught in the model, and `rescue` is called on another.
pub fn defer_once(rescue: impl FnOnce() + Send + 'static) {
    defer();
    std::thread::spawn(move || {
        while received().is_none() {
            sleep(Duration::from_millis(100));
        }
        // Launchers send one signal twice: to the process, and to its group.
        sleep(Duration::from_millis(500));
        stop_deferring();
        sleep(Duration::from_secs(2));
        if !IS_ACKNOWLEDGED.load(Relaxed) {
            rescue();
        }
    });
}
