//! A model that hangs as it loads, as on a licence server that does not answer, must not do so in silence.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// Longer than the imports of most Python models.
pub const PATIENCE: Duration = Duration::from_secs(5);

pub fn while_loading<T>(patience: Duration, load: impl FnOnce() -> T) -> T {
    let _watch = watch_loading(patience);
    load()
}

/// Warns if what it returns outlasts `patience`, and then ever more rarely. It sets no limit: `run.timeout`
/// is for one call, and a model may well take longer to load.
#[must_use]
pub fn watch_loading(patience: Duration) -> impl Sized {
    let (done, wait) = mpsc::channel::<()>();
    let start = Instant::now();
    let watch = move || {
        while wait.recv_timeout(patience.max(3 * start.elapsed())) == Err(RecvTimeoutError::Timeout) {
            let waited = humantime::format_duration(Duration::from_secs(start.elapsed().as_secs()));
            // python/swarmfit/_engine.py knows this warning by its first words.
            tracing::warn!(
                "the model is still loading after {waited}: if it hangs, look at what it does before its first call"
            );
        }
    };
    // Without a thread there is only no warning.
    let _ = thread::Builder::new().spawn(watch);
    done
}
