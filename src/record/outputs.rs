//! Which files of a folder are swarmfit's own. No others are ever removed.

use super::files::{self, write_atomically};
use crate::error::{Error, Result};
use crate::objective::AHEAD_PREFIX;
use crate::system::{TemporaryFolder, portable};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};

pub const PICK: &str = "pick.json";
pub const PREDICTION: &str = "prediction.json";
pub const PROFILE: &str = "profile.json";
pub const POSTERIOR: &str = "posterior.json";
pub const SAMPLES: &str = "samples.csv";
pub const SAMPLING: &str = "state/sampling";

/// The files of a search. The checkpoint goes first, since it speaks of the others.
pub(super) const OF_SEARCH: [&str; 10] = [
    "state/checkpoint",
    "state/results",
    "state/pending",
    "state/ahead",
    "state/activity",
    "state/curves",
    "summary.json",
    "pareto.csv",
    "evaluations.csv",
    "durations.csv",
];
/// The files of one point, in the folder of a run or of a pick. The samples go before the files that vouch for them.
pub const OF_POINT: [&str; 9] = [
    "best.toml",
    "report.html",
    "parameters.csv",
    "parameters.tex",
    PROFILE,
    SAMPLES,
    POSTERIOR,
    "state/findings",
    SAMPLING,
];
/// The folders whose files have no fixed names, and are listed in [`WRITTEN`].
pub const LISTED: [&str; 3] = ["curves", "figures", "inputs"];
/// The folders that hold a folder for each pick, prediction or model call.
pub(super) const OF_FOLDERS: [&str; 4] = ["picks", "predictions", "failures", "work"];
pub(super) const WRITTEN: &str = "state/written";

/// New content for some of the [`LISTED`] folders. It has no effect until it is installed.
pub struct Draft {
    target: PathBuf,
    names: Vec<&'static str>,
    folder: TemporaryFolder,
}

impl Draft {
    /// For the folders of these names. The caller holds the lock of `target`.
    pub fn new(target: &Path, names: &[&'static str]) -> Result<Self> {
        let folder =
            TemporaryFolder::new_in(&target.join("state")).map_err(|cause| Error::writing(target, &cause))?;
        Ok(Self { target: target.to_owned(), names: names.to_vec(), folder })
    }

    /// For what a run of the model at one point leaves.
    pub fn of_point(target: &Path) -> Result<Self> {
        Self::new(target, &["curves", "inputs"])
    }

    /// The target's folder of this name is to stay as it is.
    pub fn spare(&mut self, name: &str) {
        self.names.retain(|own| *own != name);
    }

    /// What is written here goes to the same place in the target.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Replaces what swarmfit has written into those folders.
    pub fn install(self) -> Result<()> {
        let names = &self.names;
        let new: BTreeSet<_> =
            names.iter().flat_map(|name| files_below(self.path(), name.as_ref())).collect();
        let mut written = Written::read(&self.target);
        written.remove(|file| names.iter().any(|name| file.starts_with(name)) && !new.contains(file))?;
        written.add(new.iter().cloned())?;
        new.iter().try_for_each(|file| {
            let to = self.target.join(file);
            let moved = fs::create_dir_all(to.parent().unwrap_or(&to))
                .and_then(|()| files::put_in_place(&self.path().join(file), &to));
            moved.map_err(|cause| Error::writing(&to, &cause))
        })
    }
}

/// The files without fixed names that swarmfit has written into a folder, by their paths from it.
pub struct Written {
    folder: PathBuf,
    files: BTreeSet<PathBuf>,
    is_saved: bool,
}

impl Written {
    pub fn read(folder: &Path) -> Self {
        let stored: Option<BTreeSet<PathBuf>> =
            fs::read(folder.join(WRITTEN)).ok().and_then(|text| serde_json::from_slice(&text).ok());
        let is_saved = stored.is_some();
        let mut files = stored.unwrap_or_else(|| of_release_without_a_list(folder));
        files.retain(|file| file.components().all(|part| matches!(part, Component::Normal(_))));
        Self { folder: folder.to_owned(), files, is_saved }
    }

    /// A file is listed before it is written, so that a kill leaves none unlisted.
    pub fn add(&mut self, files: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        for file in files.into_iter().filter(|file| file.to_str().is_some()) {
            self.is_saved &= !self.files.insert(file);
        }
        if std::mem::replace(&mut self.is_saved, true) {
            return Ok(());
        }
        let names: Vec<String> = self.files.iter().map(|file| portable(file)).collect();
        write_atomically(&self.folder.join(WRITTEN), format!("{:#}\n", serde_json::json!(names)))
    }

    /// Removes these files, and the folders that this leaves empty. [`Self::add`] saves the shorter list.
    pub fn remove(&mut self, is_meant: impl Fn(&Path) -> bool) -> Result<()> {
        for file in self.files.extract_if(.., |file| is_meant(file)) {
            self.is_saved = false;
            files::remove_file(&self.folder.join(&file))?;
            let folders = file.ancestors().skip(1).filter(|folder| *folder != Path::new(""));
            folders.for_each(|folder| _ = fs::remove_dir(self.folder.join(folder)));
        }
        Ok(())
    }
}

/// Releases up to 0.2.0 kept no list, so their files are told by their looks.
fn of_release_without_a_list(folder: &Path) -> BTreeSet<PathBuf> {
    const FIGURES: [&str; 7] =
        ["fit", "front", "correlation", "convergence", "prediction", "profile", "posterior"];
    let is_curve = |file: &PathBuf| {
        let opened = fs::File::open(folder.join(file)).ok();
        let header = opened.and_then(|file| BufReader::new(file.take(1 << 16)).lines().next()?.ok());
        header.is_some_and(|header| header.contains("_simulated"))
    };
    let is_figure = |file: &PathBuf| {
        let stem = file.file_name().and_then(|name| name.to_str()?.strip_suffix(".svg"));
        let mut words = stem.unwrap_or_default().split('-');
        words.next().is_some_and(|kind| FIGURES.contains(&kind))
            && words.next().is_none_or(|number| number.parse::<usize>().is_ok())
    };
    let [curves, figures, inputs] = LISTED.map(|name| files_below(folder, name.as_ref()).into_iter());
    let filled = field_of(&folder.join(PICK), "filled");
    let filled = filled.as_str().and_then(|path| Path::new(path).file_name()).map(PathBuf::from);
    let files = curves.filter(is_curve).chain(figures.filter(is_figure)).chain(inputs).chain(filled);
    files.filter(|file| file.to_str().is_some()).collect()
}

/// By their paths from `root`. A link counts as a file.
fn files_below(root: &Path, folder: &Path) -> Vec<PathBuf> {
    let files = |entry: fs::DirEntry| match entry.file_type().is_ok_and(|kind| kind.is_dir()) {
        true => files_below(root, &folder.join(entry.file_name())),
        false => vec![folder.join(entry.file_name())],
    };
    fs::read_dir(root.join(folder)).into_iter().flatten().flatten().flat_map(files).collect()
}

/// The folders in `parent` that hold a `record`, in the order of their names.
pub fn folders_with(record: &str, parent: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    let mut folders: Vec<_> =
        folders.map(|entry| entry.path()).filter(|path| path.join(record).exists()).collect();
    folders.sort();
    folders
}

/// Refuses a folder in which a command would replace files that it has not written. `record` marks one where it has.
pub fn check_free(folder: &Path, record: &str, names: &[&str], what: &str) -> Result<()> {
    match names.iter().find(|name| folder.join(name).exists() && !folder.join(record).exists()) {
        Some(name) => {
            Err(Error::input(format!("{} holds a `{name}`, which {what} would replace", folder.display()))
                .cure("name a new or an empty folder with `--out`"))
        }
        None => Ok(()),
    }
}

/// True for a file that only some commands write, if none of them has written the one in this folder.
pub fn is_foreign(folder: &Path, name: &str) -> bool {
    let has = |record: &str, field: &str| field_of(&folder.join(record), field).is_object();
    // An empty file is what a shell makes for our output.
    let size = |name: &str| folder.join(name).metadata().map(|file| file.len()).ok();
    size(name) > Some(0)
        && !match name {
            PROFILE => has(PROFILE, "profile"),
            POSTERIOR => has(POSTERIOR, "posterior"),
            SAMPLES => has(POSTERIOR, "posterior") || size(POSTERIOR) == Some(0) && size(SAMPLING).is_some(),
            _ => OF_POINT.contains(&name) || Written::read(folder).files.contains(Path::new(name)),
        }
}

/// Null if there is no such file or field.
fn field_of(file: &Path, field: &str) -> Value {
    let json = fs::read(file).ok().and_then(|text| serde_json::from_slice::<Value>(&text).ok());
    json.and_then(|json| json.get(field).cloned()).unwrap_or_default()
}

/// Refuses to replace a file of the user's that has one of these names.
pub fn check_own(folder: &Path, names: &[&str]) -> Result<()> {
    let Some(name) = names.iter().find(|name| is_foreign(folder, name)) else { return Ok(()) };
    let file = folder.join(name);
    let error =
        Error::input(format!("this would replace {}, which swarmfit has not written", file.display()));
    Err(error.cure("move or rename that file"))
}

/// The files that swarmfit may have written into the folder of a run, a pick or a prediction.
pub(super) fn own_files(folder: &Path) -> Vec<PathBuf> {
    let named = OF_SEARCH.iter().chain(&OF_POINT).map(PathBuf::from);
    named.chain(Written::read(folder).files).map(|file| folder.join(file)).collect()
}

/// Removes all of a run but its manifest and its lock: what a kill leaves is still a run that may be replaced.
pub(super) fn remove_run(directory: &Path) -> Result<()> {
    files::check_closed(&own_files(directory))?;
    OF_SEARCH.iter().try_for_each(|name| files::remove_file(&directory.join(name)))?;
    remove_point(directory)?;
    for pick in folders_with(PICK, &directory.join("picks")) {
        remove_point(&pick)?;
        close(&pick, PICK)?;
    }
    for entry in fs::read_dir(directory.join("failures")).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let numbers = name.trim_start_matches(AHEAD_PREFIX).split_once('-');
        if numbers
            .is_some_and(|numbers| <[_; 2]>::from(numbers).iter().all(|each| each.parse::<u64>().is_ok()))
        {
            files::remove_folder(&entry.path())?;
        }
    }
    files::remove_folder(&directory.join("work"))?;
    OF_FOLDERS.iter().for_each(|name| _ = fs::remove_dir(directory.join(name)));
    Ok(())
}

fn remove_point(folder: &Path) -> Result<()> {
    let mut own = OF_POINT.iter().filter(|name| !is_foreign(folder, name));
    own.try_for_each(|name| files::remove_file(&folder.join(name)))?;
    remove_listed(folder)?;
    for prediction in folders_with(PREDICTION, &folder.join("predictions")) {
        remove_listed(&prediction)?;
        close(&prediction, PREDICTION)?;
    }
    let _ = fs::remove_dir(folder.join("predictions"));
    Ok(())
}

fn remove_listed(folder: &Path) -> Result<()> {
    let mut written = Written::read(folder);
    written.remove(|_| true)?;
    if folder.join("state").exists() { written.add([]) } else { Ok(()) }
}

/// Removes the last files of a pick or a prediction, and its folder if nothing else is in it.
fn close(folder: &Path, record: &str) -> Result<()> {
    [WRITTEN, super::lock::LOCK, record]
        .iter()
        .try_for_each(|name| files::remove_file(&folder.join(name)))?;
    for folder in [&folder.join("state"), folder] {
        TemporaryFolder::remove_abandoned(folder);
        let _ = fs::remove_dir(folder);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_in_state_that_the_source_names_is_known_here() {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let known =
            [&OF_SEARCH[..], &OF_POINT, &[WRITTEN, "state/", "state/lock", "state/run.json"]].concat();
        for file in files_below(&source, "".as_ref()).iter().filter(|file| !file.ends_with("outputs.rs")) {
            let text = fs::read_to_string(source.join(file)).unwrap();
            for name in text.split("\"state/").skip(1).filter_map(|rest| rest.split('"').next()) {
                assert!(known.contains(&&*format!("state/{name}")), "{name} in {}", file.display());
            }
        }
    }
}
