//! What a script prints during a call: it goes to standard error, and its end stays with a failure.

use super::Failure;
use super::printed::last_lines;
use std::io::{self, Write};

/// Of a call that prints more bytes, the first half of them is forgotten.
const LONGEST: usize = 1 << 20;

#[derive(Debug, Default)]
pub struct Transcript {
    text: Vec<u8>,
    /// True once a call has printed and failed. Later ones are shown only when they have succeeded, so that
    /// hundreds of failures do not bury the progress.
    is_held_back: bool,
}

impl Transcript {
    pub fn print(&mut self, text: &[u8]) {
        if !self.is_held_back {
            show(text);
        }
        self.text.extend_from_slice(text);
        if self.text.len() > LONGEST {
            self.text.drain(..self.text.len() - LONGEST / 2);
        }
    }

    #[inline]
    pub fn end_in_success(&mut self) {
        if self.is_held_back {
            show(&self.text);
        }
        self.text.clear();
    }

    pub fn end_in_failure(&mut self, mut failure: Failure) -> Failure {
        let lines = last_lines(&std::mem::take(&mut self.text));
        if !lines.is_empty() {
            self.is_held_back = true;
            let (message, lines) = (failure.message.trim_end(), lines.join("\n    "));
            failure.message = format!("{message}\nthe end of what it printed:\n    {lines}");
        }
        failure
    }
}

/// A run goes on when its terminal has gone.
pub(super) fn show(text: &[u8]) {
    let _ = io::stderr().write_all(text);
}
