//! Files that a kill must not tear, and that others may read while they are written.

use crate::error::{Error, Result};
use crate::system;
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// A reader sees the old content or the new, never a part, and two writers do not share a draft.
pub fn write_atomically(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    replace(path, bytes.as_ref(), false)
}

/// The same, for content that comes in parts.
pub fn write_atomically_with(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    let written = File::create(&draft).and_then(|mut file| fill(&mut file));
    written.and_then(|()| put_in_place(&draft, path)).map_err(|cause| {
        let _ = fs::remove_file(&draft);
        Error::writing(path, &cause)
    })
}

/// The same. If `is_durable`, the content also outlasts a power cut.
pub(super) fn replace(path: &Path, bytes: &[u8], is_durable: bool) -> Result<()> {
    write_atomically_with(path, |file| {
        file.write_all(bytes)?;
        if is_durable { file.sync_data() } else { Ok(()) }
    })
}

/// Moves a finished file to its place. On Windows a spreadsheet keeps a table from being replaced, which must
/// not end a run. The new one then waits beside it, as pareto.swarmfit-new.csv.
pub(super) fn put_in_place(draft: &Path, path: &Path) -> io::Result<()> {
    static WARNED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
    if !is_table(path) {
        return system::rename(draft, path);
    }
    let beside = waiting(path);
    match if beside.exists() { fs::rename(draft, path) } else { system::rename(draft, path) } {
        Err(cause) if system::is_in_use(&cause) && path.is_file() => {
            if WARNED.lock().is_ok_and(|mut warned| warned.insert(path.to_owned())) {
                tracing::warn!(
                    "{} is open in another program, so it keeps its old content. The new content is in {}",
                    path.display(),
                    beside.display()
                );
            }
            if draft == beside { Ok(()) } else { system::rename(draft, &beside) }
        }
        moved => moved.inspect(|()| _ = fs::remove_file(&beside)),
    }
}

fn is_table(path: &Path) -> bool {
    path.extension() == Some("csv".as_ref())
}

/// No user or model names a file so, and no release has named its drafts so.
fn waiting(table: &Path) -> PathBuf {
    table.with_extension("swarmfit-new.csv")
}

/// The file that has the latest content of one of our tables.
pub fn latest(table: PathBuf) -> PathBuf {
    Some(waiting(&table)).filter(|file| file.is_file()).unwrap_or(table)
}

/// Replaces the tables among these files by the content that waits beside them, or warns again.
pub(super) fn catch_up(files: &[PathBuf]) {
    for table in files.iter().filter(|file| is_table(file) && waiting(file).is_file()) {
        let _ = put_in_place(&waiting(table), table);
    }
}

/// Fails if a table among these files is open in a program that keeps it from being removed.
pub(super) fn check_closed(files: &[PathBuf]) -> Result<()> {
    files.iter().filter(|file| is_table(file)).try_for_each(|table| {
        match File::options().append(true).open(table) {
            Err(cause) if system::is_in_use(&cause) => Err(Error::writing(table, &cause)),
            _ => Ok(()),
        }
    })
}

/// Removes the drafts of these files that a kill has left. The caller holds the folder's lock.
pub(super) fn remove_drafts(folder: &Path, names: &[&str]) {
    for place in ["", "state/"] {
        for entry in fs::read_dir(folder.join(place)).into_iter().flatten().flatten() {
            let name = format!("{place}{}", entry.file_name().display());
            let draft = name.strip_suffix(".new").and_then(|name| name.rsplit_once('.'));
            if draft.is_some_and(|(file, process)| names.contains(&file) && process.parse::<u32>().is_ok()) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

/// A file, if it is there.
pub fn remove_file(path: &Path) -> Result<()> {
    match fs::symlink_metadata(path).is_ok_and(|found| !found.is_dir()) {
        true => fs::remove_file(path).map_err(|cause| Error::writing(path, &cause)),
        false => Ok(()),
    }
}

pub fn remove_folder(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => Err(Error::writing(folder, &cause)),
        _ => Ok(()),
    }
}
