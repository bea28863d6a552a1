//! The files of a problem, and the lines in them that an error points at.

use crate::data::read_text;
use crate::error::{Error, Result};
use std::path::Path;
use std::rc::Rc;

#[derive(Debug, Clone)]
pub struct Place {
    pub file: Rc<Path>,
    pub line: usize,
}

impl Place {
    pub fn blame(&self, error: Error) -> Error {
        error.at_line(&self.file, self.line, "")
    }

    pub fn error(&self, fault: impl Into<String>, cure: &str) -> Error {
        self.blame(Error::input(fault).cure(cure))
    }
}

/// A problem names its files itself, so a pipe or a device is refused and never waited for.
pub fn read(path: &Path, limit_bytes: u64) -> Result<String> {
    if path.exists() && !path.is_file() {
        return Err(Error::input(format!("{} is no file", path.display())).cure("name a file of the problem"));
    }
    read_text(path, limit_bytes)
}
