//! Append-only files of self-describing entries.
//!
//! Each entry is a frame: a marker, the length and the CRC-32 of its content, and the content in
//! MessagePack with field names. A reader skips a torn or damaged frame and finds the next marker,
//! so nothing is ever cut from a file to mend it.

use crate::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// MessagePack starts nothing with this first byte.
pub(super) const MARKER: &[u8] = b"\xc1SWF";
const HEADER: usize = MARKER.len() + 8;
const BUFFER: usize = 1 << 16;

pub(super) fn add_frame(bytes: &mut Vec<u8>, entry: &impl Serialize) -> io::Result<()> {
    let start = bytes.len();
    bytes.resize(start + HEADER, 0);
    rmp_serde::encode::write_named(bytes, entry).map_err(io::Error::other)?;
    let (header, content) = bytes[start..].split_at_mut(HEADER);
    let length = u32::try_from(content.len()).map_err(io::Error::other)?;
    header
        .copy_from_slice(&[MARKER, &length.to_le_bytes(), &crc32fast::hash(content).to_le_bytes()].concat());
    Ok(())
}

/// The content of each frame that is whole.
pub(super) fn frames(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    fn split_content(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (length, bytes) = bytes.split_first_chunk()?;
        let (checksum, bytes) = bytes.split_first_chunk()?;
        let (content, rest) = bytes.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        (crc32fast::hash(content) == u32::from_le_bytes(*checksum)).then_some((content, rest))
    }
    std::iter::from_fn(move || {
        loop {
            bytes = &bytes[memchr::memmem::find(bytes, MARKER)? + MARKER.len()..];
            if let Some((content, rest)) = split_content(bytes) {
                bytes = rest;
                return Some(content);
            }
        }
    })
}

/// A file that is not there is empty.
pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        read => read.map_err(|cause| Error::reading(path, &cause)),
    }
}

pub struct Log {
    path: PathBuf,
    file: File,
    written: u64,
    buffer: Vec<u8>,
}

impl Log {
    pub fn open(path: PathBuf) -> Result<Self> {
        let open = || -> io::Result<_> {
            let file = File::options().read(true).append(true).create(true).open(&path)?;
            Ok((file.metadata()?.len(), file))
        };
        let (written, file) = open().map_err(|cause| Error::writing(&path, &cause))?;
        Ok(Self { path, file, written, buffer: Vec::new() })
    }

    /// The entries that are whole and of this type: a later release may add other kinds.
    pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Vec<T>> {
        Ok(Self::read_with_places(path)?.into_iter().map(|(_, entry)| entry).collect())
    }

    /// The same, each with the bytes of the file that it takes.
    pub(super) fn read_with_places<T: DeserializeOwned>(path: &Path) -> Result<Vec<(Range<u64>, T)>> {
        let bytes = read_bytes(path)?;
        let entry = |content: &[u8]| {
            let start = content.as_ptr().addr() - bytes.as_ptr().addr();
            Some((
                (start - HEADER) as u64..(start + content.len()) as u64,
                rmp_serde::from_slice(content).ok()?,
            ))
        };
        Ok(frames(&bytes).filter_map(entry).collect())
    }

    /// The entry that takes these bytes, if it can be read.
    pub(super) fn read_at<T: DeserializeOwned>(&self, place: &Range<u64>) -> Option<T> {
        let mut bytes = vec![0; (place.end - place.start) as usize];
        match place.start.checked_sub(self.written) {
            Some(start) => self.buffer.get(start as usize..)?.read_exact(&mut bytes).ok()?,
            None => (&self.file)
                .seek(SeekFrom::Start(place.start))
                .and_then(|_| (&self.file).read_exact(&mut bytes))
                .ok()?,
        }
        rmp_serde::from_slice(frames(&bytes).next()?).ok()
    }

    /// In bytes.
    pub fn size(&self) -> u64 {
        self.written + self.buffer.len() as u64
    }

    /// The entry outlasts a kill only after [`Self::flush`].
    pub fn append(&mut self, entry: &impl Serialize) -> Result<()> {
        add_frame(&mut self.buffer, entry).map_err(|cause| Error::writing(&self.path, &cause))?;
        if self.buffer.len() > BUFFER { self.flush(false) } else { Ok(()) }
    }

    /// If `is_durable`, the entries also outlast a power cut.
    pub fn flush(&mut self, is_durable: bool) -> Result<()> {
        let written = self.file.write_all(&self.buffer);
        self.written = self.size();
        self.buffer.clear();
        let synced = written.and_then(|()| if is_durable { self.file.sync_data() } else { Ok(()) });
        synced.map_err(|cause| Error::writing(&self.path, &cause))
    }

    pub fn clear(&mut self) -> Result<()> {
        self.written = 0;
        self.buffer.clear();
        crate::system::cut_file(&self.path, 0).map_err(|cause| Error::writing(&self.path, &cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(200))]

        #[test]
        fn damage_costs_only_the_entry_that_it_hits(
            entries in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..40), 1..8),
            hit: prop::sample::Index,
            at: prop::sample::Index,
            is_torn: bool,
        ) {
            let (mut bytes, hit) = (Vec::new(), hit.index(entries.len()));
            for (index, entry) in entries.iter().enumerate() {
                let start = bytes.len();
                add_frame(&mut bytes, &(index, entry)).unwrap();
                let at = start + at.index(bytes.len() - start);
                match index == hit {
                    true if is_torn => bytes.truncate(at),
                    true => bytes[at] ^= 0x10,
                    false => {}
                }
            }
            let read: Vec<(usize, Vec<u8>)> =
                frames(&bytes).map(|content| rmp_serde::from_slice(content).unwrap()).collect();
            let others = entries.into_iter().enumerate().filter(|(index, _)| *index != hit);
            prop_assert_eq!(read, others.collect::<Vec<_>>());
        }
    }
}
