//! What an FMU prints on standard output.
//!
//! Some print a page at each instantiation, so it is thrown away. But some give the reason for a failure only
//! there, so it is kept while a failed run is repeated. All threads share the stream, so that run is alone.

use crate::model::printed::last_lines;
use crate::system::divert_standard_output;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::{Once, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// The bytes in which to look for the last lines.
const END: u64 = 4000;
const MOST_LINES: usize = 4;

static TURN: RwLock<()> = RwLock::new(());

/// To be held during an ordinary run.
pub fn silence() -> RwLockReadGuard<'static, ()> {
    static SILENCED: Once = Once::new();
    SILENCED.call_once(|| divert_standard_output(None));
    TURN.read().unwrap_or_else(PoisonError::into_inner)
}

pub struct Recording {
    file: File,
    start: u64,
    _turn: RwLockWriteGuard<'static, ()>,
}

impl Recording {
    pub fn start() -> Option<Self> {
        let (file, _turn) =
            (tempfile::tempfile().ok()?, TURN.write().unwrap_or_else(PoisonError::into_inner));
        divert_standard_output(Some(&file));
        Some(Self { file, start: 0, _turn })
    }

    /// What has been printed so far has nothing to do with a later failure.
    pub fn forget(&mut self) {
        divert_standard_output(Some(&self.file));
        self.start = self.file.stream_position().unwrap_or(0);
    }

    /// The end of what was printed, on one line.
    pub fn finish(mut self) -> String {
        divert_standard_output(None);
        let (end, mut bytes) = (self.file.stream_position().unwrap_or(0), Vec::new());
        let _ = self.file.seek(SeekFrom::Start(self.start.max(end.saturating_sub(END))));
        let _ = self.file.read_to_end(&mut bytes);
        let mut lines = last_lines(&bytes);
        lines.dedup();
        let words =
            lines[lines.len().saturating_sub(MOST_LINES)..].iter().flat_map(|line| line.split_whitespace());
        // OpenModelica draws columns with these.
        words.filter(|word| *word != "|").collect::<Vec<_>>().join(" ")
    }
}
