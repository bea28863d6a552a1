//! Mends an evaluations.csv that has lost rows, as after a power cut, from the logs in state/.

use super::journal::{JOURNAL, JournalEnd, Keep, write_row};
use super::layout::{Layout, Row};
use super::log::read_bytes;
use super::{Checkpoint, DirectoryLock, RunRecord, files};
use crate::error::{Error, Result};
use crate::objective::Criteria;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

/// So many bytes show whether the checkpoint's tail is still in its place.
const ENOUGH_TO_MATCH: usize = 64;

/// If the file is damaged, writes it anew up to the checkpoint, whose end of it then moves.
pub fn mend_journal(
    lock: &DirectoryLock,
    mut checkpoint: Option<&mut Checkpoint>,
    record: &RunRecord,
    (layout, criteria, keep): (&Layout, &Criteria, Keep),
) -> Result<()> {
    let path = lock.directory().join(JOURNAL);
    let end = checkpoint.as_ref().map(|checkpoint| &checkpoint.journal);
    match is_whole(&path, end) {
        Ok(true) => return Ok(()),
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(Error::reading(&path, &cause)),
        Err(_) if end.is_none() => return Ok(()),
        _ => {}
    }
    let (bytes, columns) = (read_bytes(&path)?, layout.journal_columns());
    let tail = end.iter().flat_map(|end| lines(&end.tail).skip(1));
    let mut rows: BTreeMap<u64, Vec<u8>> = lines(&bytes)
        .chain(tail)
        .filter_map(|line| Some((number_of(line, columns.len())?, line.to_vec())))
        .collect();
    let last = rows.keys().next_back().copied().unwrap_or(0);
    let counts = |number: u64| {
        checkpoint.as_ref().map_or((1..=last).contains(&number), |each| each.progress.counts(number))
    };
    rows.retain(|&number, _| counts(number));
    let kept = rows.len();
    // Of two entries with one number, the later holds.
    for each in record.evaluations.iter().rev().filter(|each| counts(each.number) && each.hash.is_none()) {
        if keep == Keep::All && !rows.contains_key(&each.number) {
            let mut row = Row::default();
            write_row(&mut row, (layout, criteria), &each.candidate(), &each.outcome());
            rows.insert(each.number, row.0);
        }
    }

    let all = checkpoint.as_ref().map_or(last, |checkpoint| checkpoint.progress.evaluations);
    let (name, restored) = (path.display(), rows.len() - kept);
    match all.saturating_sub(rows.len() as u64) {
        0 => {
            tracing::warn!("{name} was damaged, and is mended: {restored} rows are restored from the record")
        }
        lost if keep == Keep::All => tracing::warn!(
            "{name} has lost rows since the run wrote it: {restored} are restored from the record, and the run goes \
             on without {lost}"
        ),
        _ => tracing::warn!("{name} has lost rows since the run wrote it; the run goes on without them"),
    }
    let mut mended = Row::default();
    columns.iter().for_each(|name| mended.text(name));
    mended.end();
    mended.0.extend(rows.into_values().flatten());
    checkpoint.iter_mut().for_each(|checkpoint| checkpoint.journal.move_to_end_of(&mended.0));
    files::replace(&path, &mended.0, true)
}

/// A torn end is no damage, since the checkpoint has the last bytes. Blocks that never reached the disk read as zeros.
fn is_whole(path: &Path, end: Option<&JournalEnd>) -> io::Result<bool> {
    let file = File::open(path)?;
    let before_tail = end.map_or(file.metadata()?.len(), JournalEnd::before_tail);
    let mut reader = BufReader::with_capacity(1 << 16, file).take(before_tail);
    while let block @ [_, ..] = reader.fill_buf()? {
        if memchr::memchr(0, block).is_some() {
            return Ok(false);
        }
        let length = block.len();
        reader.consume(length);
    }
    let (is_long_enough, mut next) = (reader.limit() == 0, Vec::new());
    reader.set_limit(ENOUGH_TO_MATCH as u64);
    reader.read_to_end(&mut next)?;
    let is_in_place = |end: &JournalEnd| before_tail == 0 || end.tail.starts_with(&next);
    Ok(is_long_enough && end.is_none_or(is_in_place))
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"))
}

/// `None` unless the line is a whole row.
fn number_of(line: &[u8], columns: usize) -> Option<u64> {
    let outside_quotes = line.split(|&byte| byte == b'"').step_by(2);
    let commas = outside_quotes.flatten().filter(|&&byte| byte == b',').count();
    let first =
        line.split(|&byte| byte == b',').next().filter(|_| commas + 1 == columns && !line.contains(&0))?;
    str::from_utf8(first).ok()?.parse().ok()
}
