//! Where a user's files go in a new project, and under which names.

use super::draft::Content;
use crate::error::Error;
use crate::system::{portable, real_path};
use std::path::{Path, PathBuf};

pub struct Placed {
    pub original: PathBuf,
    /// The file's stem, with a number if an earlier one has it.
    pub name: String,
    /// Inside the project's folder.
    pub path: PathBuf,
    is_copied: bool,
}

impl Placed {
    pub fn path_in_project(&self) -> String {
        portable(&self.path)
    }

    /// A file that lies in the project's folder needs no copy.
    pub fn copy(&self) -> Option<(PathBuf, Content)> {
        self.is_copied.then(|| (self.path.clone(), Content::CopyOf(self.original.clone())))
    }
}

/// Files that lie in `folder` stay where they are, and the others are copied.
pub fn place(files: &[PathBuf], folder: Option<&Path>) -> Vec<Placed> {
    let mut placed: Vec<Placed> = Vec::new();
    for original in files {
        let (name, inside) =
            (unused_name(original, &placed), folder.and_then(|folder| inside(folder, original)));
        let ending = original.extension().map(|ending| format!(".{}", ending.to_string_lossy()));
        let is_copied = inside.is_none();
        let path = inside.unwrap_or_else(|| format!("data/{name}{}", ending.unwrap_or_default()).into());
        placed.push(Placed { original: original.clone(), name, path, is_copied });
    }
    placed
}

/// The reader's cures speak of a project file, and there is none yet.
pub fn with_format_flag(error: Error) -> Error {
    if error.to_string().contains("`format") {
        return error.cure_also("this command takes each key of `format` as `--format KEY=VALUE`");
    }
    error
}

fn unused_name(file: &Path, placed: &[Placed]) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, " ");
    let is_free = |name: &String| placed.iter().all(|other| other.name.to_lowercase() != name.to_lowercase());
    let numbered = (2..).map(|number| format!("{stem}-{number}"));
    [stem.clone()].into_iter().chain(numbered).find(is_free).unwrap_or_default()
}

fn inside(folder: &Path, file: &Path) -> Option<PathBuf> {
    let path = real_path(file).ok()?.strip_prefix(real_path(folder).ok()?).ok()?.to_owned();
    path.to_str().is_some().then_some(path)
}
