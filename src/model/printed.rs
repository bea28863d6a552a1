//! What one run of a program printed.
//!
//! It belongs in two files of the work directory. But making a file costs a tenth of a trivial
//! launch, so a little text from a brief run waits in memory until someone wants it there.

use super::Failure;
use super::work::{WorkDirectory, write_failure};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

/// The file that takes standard output. A silent program has none.
pub const STDOUT: &str = "program.stdout";
const STDERR: &str = "program.stderr";

const MAX_WAITING: usize = 1 << 15;
const MAX_PRINTED: u64 = 100_000_000;
const KEPT_OF_A_FLOOD: u64 = 1_000_000;
/// The bytes in which to look for the last lines.
const END: usize = 4000;

pub struct Printed {
    pub stdout: Stream,
    pub stderr: Stream,
}

pub struct Stream {
    path: PathBuf,
    file: Option<File>,
    /// How much of the file's end is from this run.
    saved: u64,
    waiting: Vec<u8>,
}

impl Printed {
    pub fn new(directory: &WorkDirectory) -> Self {
        let stream =
            |name| Stream { path: directory.path().join(name), file: None, saved: 0, waiting: Vec::new() };
        Self { stdout: stream(STDOUT), stderr: stream(STDERR) }
    }

    /// Stream 0 is standard output. Too much in all is the error `OutOfMemory`.
    pub fn append(&mut self, stream: usize, bytes: &[u8], is_urgent: bool) -> io::Result<()> {
        let mut streams = [&mut self.stdout, &mut self.stderr];
        streams[stream].waiting.extend_from_slice(bytes);
        if is_urgent || streams[stream].waiting.len() > MAX_WAITING {
            streams.iter_mut().try_for_each(|stream| stream.save())?;
        }
        if streams[0].saved + streams[1].saved <= MAX_PRINTED {
            return Ok(());
        }
        for Stream { path, saved, .. } in streams.into_iter().filter(|stream| stream.file.is_some()) {
            crate::system::cut_file(path, KEPT_OF_A_FLOOD.min(*saved))?;
        }
        Err(ErrorKind::OutOfMemory.into())
    }

    /// Completes the files.
    pub fn save(&mut self) -> Result<(), Failure> {
        let save = |stream: &mut Stream| stream.save().map_err(|cause| write_failure(&stream.path, &cause));
        [&mut self.stdout, &mut self.stderr].into_iter().try_for_each(save)
    }
}

impl Stream {
    fn save(&mut self) -> io::Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(File::options().read(true).append(true).create(true).open(&self.path)?),
        };
        file.write_all(&self.waiting)?;
        self.saved += self.waiting.len() as u64;
        self.waiting.clear();
        Ok(())
    }

    pub fn length(&self) -> u64 {
        self.saved + self.waiting.len() as u64
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.last_bytes(self.saved)
    }

    /// At most `count` saved bytes, and those that wait.
    fn last_bytes(&self, count: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Some(mut file) = self.file.as_ref() {
            let start = SeekFrom::End(-(count.min(self.saved) as i64));
            let _ = file.seek(start).and_then(|_| file.take(count).read_to_end(&mut bytes));
        }
        bytes.extend_from_slice(&self.waiting);
        bytes
    }

    pub fn last_lines(&self) -> Vec<String> {
        last_lines(&self.last_bytes(END as u64))
    }
}

/// As many as suit a message, and fit for a terminal.
pub(super) fn last_lines(text: &[u8]) -> Vec<String> {
    let printable =
        |line: &str| line.chars().map(|c| if c.is_control() { ' ' } else { c }).take(200).collect();
    let end = String::from_utf8_lossy(&text[text.len().saturating_sub(END)..]);
    let mut lines: Vec<String> = end.lines().map(printable).collect();
    lines.retain(|line| !line.trim().is_empty());
    lines.split_off(lines.len().saturating_sub(8))
}
