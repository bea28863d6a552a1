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
        let open =
            |flags| unsafe { unix::Library::open(Some(file), unix::RTLD_NOW | unix::RTLD_LOCAL | flags) };
        let library = Library::from(open(0)?);
        // We export our Lua for modules in C. A library with a Lua of its own must still call that one.
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        if has_symbol(&library, "lua_gettop") {
            drop(library);
            return open(libc::RTLD_DEEPBIND).map(Library::from);
        }
        Ok(library)
    }
    // The libraries that it needs are sought beside it too.
    #[cfg(windows)]
    {
        use libloading::os::windows;
        // SAFETY: the caller's promise.
        unsafe { windows::Library::load_with_flags(file, windows::LOAD_WITH_ALTERED_SEARCH_PATH) }
            .map(Library::from)
    }
}

/// True if the library, which was loaded from `file`, uses the runtime of gfortran, Intel's compilers or Flang.
pub fn has_fortran_runtime(library: &Library, file: &Path) -> bool {
    if cfg!(windows) {
        // A DLL shows only what it exports, but its file names what it imports or holds.
        let bytes = std::fs::read(file).unwrap_or_default();
        let marks = ["gfortran", "GNU Fortran", "libifcore", "forrtl", "_FortranA", "fatal Fortran"];
        return marks.iter().any(|mark| memchr::memmem::find(&bytes, mark.as_bytes()).is_some());
    }
    let names = ["_gfortran_stop_string", "for_stop_core", "_FortranAStopStatement"];
    names.iter().any(|name| has_symbol(library, name))
}

/// True if the library, or on Unix one that it needs, defines the name.
pub fn has_symbol(library: &Library, name: &str) -> bool {
    // SAFETY: the address is not used.
    unsafe { library.get::<*const ()>(name) }.is_ok()
}

/// The folder of an FMU's binaries for this system, as FMI 3 names it and as FMI 2 does.
pub fn fmu_platforms() -> [String; 2] {
    let (system, short) = match std::env::consts::OS {
        "macos" => ("darwin", "darwin"),
        "windows" => ("windows", "win"),
        other => (other, other),
    };
    [format!("{}-{system}", std::env::consts::ARCH), format!("{short}{}", usize::BITS)]
}

/// An absolute path as a `file:` URI.
pub fn file_address(path: &Path) -> String {
    let escaped = |&byte: &u8| match char::from(byte) {
        sign if byte.is_ascii() && std::path::is_separator(sign) => "/".to_owned(),
        sign if sign.is_ascii_alphanumeric() || "-._~:".contains(sign) => sign.to_string(),
        _ => format!("%{byte:02X}"),
    };
    let path: String = path.as_os_str().as_encoded_bytes().iter().map(escaped).collect();
    format!("file:///{}", path.trim_start_matches('/'))
}
