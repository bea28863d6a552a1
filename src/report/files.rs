//! Writing files that `swarmfit report` and a live run may both write at once.

use super::figures::Figure;
use crate::error::{Error, Result};
use std::fs;
use std::path::Path;

/// A reader sees the old content or the new, and two writers do not share a draft.
pub fn replace(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, path)).map_err(|cause| {
        let _ = fs::remove_file(&draft);
        Error::writing(path, &cause)
    })
}

/// Writes each figure as an SVG file, and removes the earlier ones of these `kinds`, which are
/// the first words of their names.
pub fn write_figures(folder: &Path, figures: &[Figure], kinds: &[&str]) -> Result<()> {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let Some(stem) = name.strip_suffix(".svg") else { continue };
        let mut words = stem.split('-');
        let is_ours = words.next().is_some_and(|kind| kinds.contains(&kind))
            && words.next().is_none_or(|number| number.parse::<usize>().is_ok());
        if is_ours && figures.iter().all(|figure| figure.name != stem) {
            let _ = fs::remove_file(entry.path());
        }
    }
    fs::create_dir_all(folder).map_err(|cause| Error::writing(folder, &cause))?;
    figures
        .iter()
        .try_for_each(|figure| replace(&folder.join(format!("{}.svg", figure.name)), figure.standalone()))
}

pub fn remove_folder(folder: &Path) -> Result<()> {
    match fs::remove_dir_all(folder) {
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => Err(Error::writing(folder, &cause)),
        _ => Ok(()),
    }
}
