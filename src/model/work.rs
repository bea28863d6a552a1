//! The directory of one model call, and the files that go into it.

use super::Failure;
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use crate::system;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::{fs, path};

#[derive(Clone)]
pub struct WorkDirectory(PathBuf);

impl WorkDirectory {
    pub fn create(path: &Path) -> Result<Self, Failure> {
        let created = fs::create_dir_all(path).and_then(|()| path::absolute(path));
        created.map(Self).map_err(|cause| Failure::host(Error::writing(path, &cause).to_string()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file, and makes the folders in its name. A script, which starts with `#!`, can be run.
    pub fn write(&self, name: &Path, content: &[u8]) -> Result<PathBuf, Failure> {
        let file = self.0.join(name);
        let write = || {
            if let Some(folder) = file.parent().filter(|&folder| folder != self.0) {
                fs::create_dir_all(folder)?;
            }
            fs::write(&file, content)?;
            if content.starts_with(b"#!") {
                system::make_executable(&file)?;
            }
            Ok(())
        };
        write().map_err(|cause| write_failure(&file, &cause))?;
        Ok(file)
    }

    pub fn copy(&self, copies: &[Copied]) -> Result<(), Failure> {
        for Copied { source, name } in copies {
            let target = self.0.join(name);
            let Some(source) = source else {
                fs::create_dir_all(&target).map_err(|cause| write_failure(&target, &cause))?;
                continue;
            };
            // An earlier copy may be read-only.
            let _ = fs::remove_file(&target);
            fs::copy(source, &target).map_err(|cause| match fs::File::open(source) {
                Ok(_) => write_failure(&target, &cause),
                Err(cause) => Error::reading(source, &cause).into(),
            })?;
        }
        Ok(())
    }

    /// Fails if nothing more can be written here. Whatever a program did then says nothing about
    /// the values that it was given.
    pub fn check_room(&self) -> Result<(), Failure> {
        let probe = self.0.join(".swarmfit-probe");
        let written = fs::write(&probe, [b'?'; 1 << 13]);
        let _ = fs::remove_file(&probe);
        match written.map_err(|cause| write_failure(&self.0, &cause)) {
            Err(failure) if failure.is_hosts => Err(failure),
            _ => Ok(()),
        }
    }
}

/// A full or broken disk is the host's failure. A name that cannot be a file is the model's.
pub fn write_failure(file: &Path, cause: &io::Error) -> Failure {
    use ErrorKind::*;
    let error = Error::writing(file, cause);
    match cause.kind() {
        NotFound | PermissionDenied | AlreadyExists | IsADirectory | NotADirectory | InvalidFilename
        | InvalidInput => error.into(),
        _ => Failure::host(error.to_string()),
    }
}

/// The name without `./`, if it stays inside a work directory.
pub fn inner_name(name: &Path) -> Result<PathBuf> {
    let parts = || name.components().filter(|part| *part != Component::CurDir);
    if parts().next().is_some() && parts().all(|part| matches!(part, Component::Normal(_))) {
        let unusable = || {
            let error = Error::input(format!("`{}` cannot be a file's name on this system", name.display()));
            error.cure("choose another name, without `:`, and not that of a device such as CON or NUL")
        };
        return Some(parts().collect::<PathBuf>())
            .filter(|name| system::is_usable_name(name))
            .ok_or_else(unusable);
    }
    let error = Error::input(format!("`{}` is not a file inside the work directory", name.display()));
    Err(error.cure("give a relative name without `..`: calls run side by side, each in its own directory"))
}

/// A file to copy into a work directory, or without a source a folder to make.
pub struct Copied {
    pub source: Option<PathBuf>,
    pub name: PathBuf,
}

impl Copied {
    /// What `cp -r folder/source .` would make.
    pub fn list(folder: &Path, source: &Path) -> Result<Vec<Self>> {
        const MAX_FILES: usize = 100_000;
        let name = source.file_name().ok_or_else(|| {
            Error::input(format!("cannot copy {}", source.display())).cure("name a file or a folder")
        })?;
        let (mut copies, mut waiting) = (Vec::new(), vec![(folder.join(source), PathBuf::from(name))]);
        while let Some((path, name)) = waiting.pop() {
            let unreadable = |cause| Error::reading(&path, &cause);
            let kind = path.metadata().map_err(unreadable)?.file_type();
            if kind.is_dir() {
                let entries = path.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
                let mut entries = entries.map_err(unreadable)?;
                entries.arrange_by_key(|entry| std::cmp::Reverse(entry.file_name()));
                waiting.extend(entries.iter().map(|entry| (entry.path(), name.join(entry.file_name()))));
            }
            copies.push(Self { source: (!kind.is_dir()).then_some(path), name });
            if copies.len() > MAX_FILES {
                let error = Error::input(format!("{} holds more than 100,000 files", source.display()));
                return Err(error.cure("let the program read them where they are"));
            }
        }
        Ok(copies)
    }
}
