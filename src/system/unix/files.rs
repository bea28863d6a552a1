//! Programs' files, rights, and what the system's errors mean.

use rustix::io::Errno;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// Where the interpreter lies in an environment of venv or conda.
pub const PYTHON_IN_ENVIRONMENT: &[&str] = &["bin/python"];
pub const LOCKS_OPEN_FILES: bool = false;
pub const PYTHON_NAMES: [&str; 2] = ["python3", "python"];
pub const START_CURE: &str = "check that it is built for this machine; a script needs the right to be run, Unix \
    line ends, and a first line such as #!/bin/sh that names an installed program";

/// Lets all who may read the file run it.
pub fn make_executable(file: &Path) -> io::Result<()> {
    let mode = file.metadata()?.permissions().mode();
    std::fs::set_permissions(file, PermissionsExt::from_mode(mode | (mode & 0o444) >> 2))
}

/// The program that this path names, if it can be run.
pub fn executable(file: PathBuf) -> Option<PathBuf> {
    let found = file.metadata().ok()?;
    (found.is_file() && found.permissions().mode() & 0o111 != 0).then_some(file)
}

/// What to do about a file that is there, and is no [`executable`].
pub fn not_executable_cure(file: &Path) -> String {
    format!("`chmod +x {}`, or name its interpreter first", file.display())
}

/// True if another program may be keeping a file from being changed. None can here.
pub fn is_in_use(_: &io::Error) -> bool {
    false
}

pub fn make_private(folder: &mut tempfile::Builder) {
    folder.permissions(PermissionsExt::from_mode(0o700));
}

/// True for what belongs to this user.
pub fn is_own(found: &Metadata) -> bool {
    found.uid() == rustix::process::geteuid().as_raw()
}

/// True if the machine is out of processes, memory or file handles.
pub fn is_shortage(cause: &io::Error) -> bool {
    matches!(Errno::from_io_error(cause), Some(Errno::AGAIN | Errno::NOMEM | Errno::MFILE | Errno::NFILE))
}

/// True if the file system of this folder reports no room for ordinary users.
pub fn is_disk_full(folder: &Path) -> bool {
    rustix::fs::statvfs(folder).is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail == 0)
}
