//! Paths and changes of files that mean the same on every system.

use super::is_in_use;
use std::fs::{self, File};
use std::io;
use std::path::{MAIN_SEPARATOR, Path};
use std::time::{Duration, Instant};

/// The path with its links resolved, and without the `\\?\` that few programs on Windows can read.
pub use dunce::canonicalize as real_path;

/// The path with forward slashes, which every system reads. Paths are stored so.
pub fn portable(path: &Path) -> String {
    path.to_string_lossy().replace(MAIN_SEPARATOR, "/")
}

/// True for a name such as `CON` or `nul.csv`, which on Windows means a device in any folder.
pub fn is_device_name(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_uppercase();
    let number = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
        || number.is_some_and(|number| number.chars().count() == 1 && "0123456789¹²³".contains(number))
}

/// False if this system would take a part of the relative path for something else than a file or a folder.
pub fn is_usable_name(path: &Path) -> bool {
    let is_plain = |name: &str| {
        !is_device_name(name)
            && !name.contains([':', '*', '?', '"', '<', '>', '|'])
            && !name.ends_with(['.', ' '])
    };
    !cfg!(windows) || path.iter().all(|name| is_plain(&name.to_string_lossy()))
}

/// Waits out a reader, a virus scanner or a dying process, which on Windows keep a file from being moved or replaced.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    const PATIENCE: Duration = Duration::from_secs(2);
    let start = Instant::now();
    loop {
        match fs::rename(from, to) {
            Err(cause) if is_in_use(&cause) && start.elapsed() < PATIENCE => {
                std::thread::sleep(PATIENCE / 100)
            }
            result => return result,
        }
    }
}

/// Sets the length of a file. Windows does not allow that through a handle that appends.
pub fn cut_file(path: &Path, length: u64) -> io::Result<()> {
    File::options().write(true).open(path)?.set_len(length)
}
