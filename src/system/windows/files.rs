//! Programs' files, rights, and what the system's errors mean.

use std::fs::Metadata;
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_COMMITMENT_LIMIT, ERROR_LOCK_VIOLATION, ERROR_NO_SYSTEM_RESOURCES,
    ERROR_NOT_ENOUGH_MEMORY, ERROR_OUTOFMEMORY, ERROR_SHARING_VIOLATION, ERROR_TOO_MANY_OPEN_FILES,
};
use windows_sys::Win32::Storage::FileSystem::GetDiskFreeSpaceExW;

/// Where the interpreter lies in an environment of venv or conda.
pub const PYTHON_IN_ENVIRONMENT: &[&str] = &[r"Scripts\python.exe", "python.exe"];
/// `python3` is most often a stub that opens the Microsoft Store.
pub const PYTHON_NAMES: [&str; 2] = ["python", "python3"];
pub const START_CURE: &str = "check that it is built for Windows; a script other than a batch file needs its \
    interpreter named first, and a batch file takes no argument with a line break";

/// A file that is open, or the folder that holds it, cannot be moved or removed.
pub const LOCKS_OPEN_FILES: bool = true;

/// What the system starts without an interpreter, in the order in which cmd.exe tries them.
const ENDINGS: [&str; 4] = ["com", "exe", "bat", "cmd"];

/// A file's ending decides that here.
pub fn make_executable(_: &Path) -> io::Result<()> {
    Ok(())
}

/// The program that this path names, with or without its ending.
pub fn executable(file: PathBuf) -> Option<PathBuf> {
    let has_ending =
        file.extension().is_some_and(|own| ENDINGS.iter().any(|each| own.eq_ignore_ascii_case(each)));
    let completed = ENDINGS.map(|ending| file.with_added_extension(ending));
    has_ending.then_some(file).into_iter().chain(completed).find(|file| file.is_file())
}

/// What to do about a file that is there, and is no [`executable`].
pub fn not_executable_cure(_: &Path) -> String {
    "Windows starts only .exe, .com, .bat and .cmd files: name the interpreter first".to_owned()
}

/// True if another program may be keeping a file from being changed.
pub fn is_in_use(cause: &io::Error) -> bool {
    is_one_of(cause, &[ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION])
}

/// A folder has the rights of the one that it lies in, and each user has a temporary folder of their own.
pub fn make_private(_: &mut tempfile::Builder) {}

/// True for what belongs to this user, as all in their temporary folder does.
pub fn is_own(_: &Metadata) -> bool {
    true
}

/// True if the machine is out of processes, memory or file handles.
pub fn is_shortage(cause: &io::Error) -> bool {
    let memory = [ERROR_NOT_ENOUGH_MEMORY, ERROR_OUTOFMEMORY, ERROR_COMMITMENT_LIMIT];
    is_one_of(cause, &memory) || is_one_of(cause, &[ERROR_TOO_MANY_OPEN_FILES, ERROR_NO_SYSTEM_RESOURCES])
}

fn is_one_of(cause: &io::Error, codes: &[u32]) -> bool {
    cause.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

/// True if the disk of this folder reports no room for this user.
pub fn is_disk_full(folder: &Path) -> bool {
    let (name, mut free): (Vec<u16>, u64) = (folder.as_os_str().encode_wide().chain([0]).collect(), 0);
    // SAFETY: the name ends in a zero, and the other pointers are valid or may be null.
    unsafe { GetDiskFreeSpaceExW(name.as_ptr(), &mut free, null_mut(), null_mut()) != 0 && free == 0 }
}
