//! Shared libraries.

use libloading::Library;
use std::path::Path;

/// Loads a library and resolves all its symbols, so that a missing one is an error here and not a
/// crash at its first use.
///
/// # Safety
/// This runs the library's start-up code.
pub unsafe fn load_library(file: &Path) -> Result<Library, libloading::Error> {
    #[cfg(unix)]
    {
        use libloading::os::unix;
        // SAFETY: the caller's promise.
        unsafe { unix::Library::open(Some(file), unix::RTLD_NOW | unix::RTLD_LOCAL) }.map(Library::from)
    }
    #[cfg(not(unix))]
    // SAFETY: the caller's promise.
    unsafe {
        Library::new(file)
    }
}
