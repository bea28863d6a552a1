//! state/checkpoint: where a run stands. All of it can be rebuilt from the record.

use super::entry::is_default;
use super::journal::JournalEnd;
use super::log::{MARKER, add_frame, frames, read_bytes};
use super::{Progress, files, format_1};
use crate::error::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use std::path::Path;

pub(super) const CHECKPOINT: &str = "state/checkpoint";
/// A snapshot is read only by a build of the source that wrote it. See build.rs.
const SOURCE_DIGEST: &str = env!("SWARMFIT_SOURCE_DIGEST");

/// The first frame, which every later release reads.
#[derive(Serialize, Deserialize)]
pub(super) struct ProgressFrame<P = Progress> {
    pub progress: P,
    pub journal: JournalEnd,
    /// True if its latest failures may be an outage's. The frames of an earlier checkpoint then follow.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_in_doubt: bool,
}

/// The second frame.
#[derive(Serialize, Deserialize)]
struct SnapshotFrame {
    source: String,
    search: ByteBuf,
}

pub struct Checkpoint {
    pub progress: Progress,
    pub journal: JournalEnd,
    /// The state of the search, if it is whole and this build wrote it.
    pub snapshot: Option<Vec<u8>>,
    /// The last one that builds on no failure in doubt, if this one does.
    pub(super) fallback: Option<Box<Self>>,
}

impl Checkpoint {
    /// `None` if there is none, or none that can be read.
    pub fn read(directory: &Path) -> Result<Option<Self>> {
        let bytes = read_bytes(&directory.join(CHECKPOINT))?;
        if !bytes.starts_with(MARKER) {
            return Ok(format_1::checkpoint(&bytes).map(|(checkpoint, _)| checkpoint));
        }
        Ok(Self::from_frames(&mut frames(&bytes)))
    }

    fn from_frames<'a>(frames: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let ProgressFrame { progress, journal, is_in_doubt } = rmp_serde::from_slice(frames.next()?).ok()?;
        if is_in_doubt {
            return Some(Self {
                progress,
                journal,
                snapshot: None,
                fallback: Self::from_frames(frames).map(Box::new),
            });
        }
        let snapshot: Option<SnapshotFrame> =
            frames.next().and_then(|frame| rmp_serde::from_slice(frame).ok());
        let snapshot =
            snapshot.filter(|each| each.source == SOURCE_DIGEST).map(|each| each.search.into_vec());
        Some(Self { progress, journal, snapshot, fallback: None })
    }

    /// Becomes the checkpoint that a run goes on from. True if that is an earlier one.
    pub fn fall_back(&mut self) -> bool {
        self.fallback.take().map(|fallback| *self = *fallback).is_some()
    }

    pub(super) fn encode(first: &ProgressFrame<&Progress>, snapshot: Option<Vec<u8>>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let snapshot =
            snapshot.map(|search| SnapshotFrame { source: SOURCE_DIGEST.to_owned(), search: search.into() });
        add_frame(&mut bytes, first)
            .and_then(|()| snapshot.map_or(Ok(()), |snapshot| add_frame(&mut bytes, &snapshot)))
            .map_err(|cause| Error::writing(CHECKPOINT.as_ref(), &cause))?;
        Ok(bytes)
    }

    pub(super) fn write(directory: &Path, bytes: &[u8], is_durable: bool) -> Result<()> {
        files::replace(&directory.join(CHECKPOINT), bytes, is_durable)
    }
}
