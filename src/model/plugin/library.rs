//! Finds a plugin's file, loads it and looks up its functions.

use super::abi;
use crate::error::{Error, Result, nearest};
use crate::system::{has_fortran_runtime, has_symbol};
use libloading::Library;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// They stay valid, because a library is never unloaded.
#[derive(Clone, Copy)]
pub struct Functions {
    pub create: abi::Create,
    pub evaluate: abi::Evaluate,
    pub destroy: Option<abi::Destroy>,
    pub is_thread_safe: bool,
    pub has_derivatives: bool,
}

pub fn locate(path: &Path) -> Result<PathBuf> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let usual =
        if name.ends_with(DLL_SUFFIX) { name.to_string() } else { format!("{DLL_PREFIX}{name}{DLL_SUFFIX}") };
    // Cargo turns the hyphens of a package's name into underscores.
    let others = [format!("{name}{DLL_SUFFIX}"), format!("lib{name}{DLL_SUFFIX}"), name.to_string()];
    let names = [[usual.clone(), usual.replace('-', "_")].as_slice(), &others].concat();
    if let Some(file) = names.iter().map(|name| path.with_file_name(name)).find(|file| file.is_file()) {
        return Ok(file);
    }
    let wanted = path.with_file_name(&usual);
    let error = Error::input(format!("cannot find the plugin {}", wanted.display()));
    Err(match nearest(&bare_name(&usual), &libraries_beside(&wanted)) {
        Some(other) => error.cure(format!("build it first; or did you mean `{other}`?")),
        None => error.cure(
            "build it first (`make`, or `cargo build --release`, with `--workspace` for swarmfit's own); \
             the path is relative to the project file",
        ),
    })
}

fn bare_name(file: &str) -> String {
    let stem = file.strip_suffix(DLL_SUFFIX).unwrap_or(file);
    stem.strip_prefix(DLL_PREFIX).unwrap_or(stem).to_owned()
}

fn libraries_beside(file: &Path) -> Vec<String> {
    let entries = file.with_file_name(".").read_dir().into_iter().flatten().flatten();
    let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
    names.filter(|name| name.ends_with(DLL_SUFFIX)).map(|name| bare_name(&name)).collect()
}

pub fn load(file: &Path) -> Result<Functions> {
    let refuse = |why: String| {
        Error::input(format!("cannot load {} as a plugin: {why}", file.display())).cure(
            "name a shared library that was built for this system, with all the libraries that it needs",
        )
    };
    // Code of the library can outlive its instances, in threads and in exit handlers.
    let library = std::mem::ManuallyDrop::new(open(file).map_err(refuse)?);
    let missing = |name: &str| {
        Error::input(format!("{} is not a swarmfit plugin: it has no symbol `{name}`", file.display()))
            .cure("define that function as swarmfit.h declares it; in Rust, call `swarmfit_plugin::export!`")
    };
    // SAFETY: the header gives the type of each name, in the version that is checked first.
    unsafe {
        let required = "swarmfit_abi_version";
        let version = symbol::<abi::Query>(&library, required).ok_or_else(|| missing(required))?();
        if version != abi::ABI_VERSION {
            let (file, ours) = (file.display(), abi::ABI_VERSION);
            let message =
                format!("{file} is built for plugin ABI version {version}, but this is version {ours}");
            return Err(Error::input(message).cure("rebuild it with the header or SDK of this swarmfit"));
        }
        Ok(Functions {
            create: symbol(&library, "swarmfit_create").ok_or_else(|| missing("swarmfit_create"))?,
            evaluate: symbol(&library, "swarmfit_evaluate").ok_or_else(|| missing("swarmfit_evaluate"))?,
            destroy: symbol(&library, "swarmfit_destroy"),
            is_thread_safe: symbol::<abi::Query>(&library, "swarmfit_thread_safe")
                .map_or_else(|| !has_fortran(&library, file), |ask| ask() != 0),
            has_derivatives: symbol::<abi::Query>(&library, "swarmfit_has_derivatives")
                .is_some_and(|ask| ask() != 0),
        })
    }
}

/// Fortran keeps large local arrays in static memory unless it is told otherwise. Threads would
/// share them, and give wrong results with no sign of it.
fn has_fortran(library: &Library, file: &Path) -> bool {
    // Our module as gfortran, Intel's compilers and Flang name it.
    let modules = ["__swarmfit_MOD_find", "swarmfit_mp_find_", "_QMswarmfitPfind"];
    modules.iter().any(|name| has_symbol(library, name)) || has_fortran_runtime(library, file)
}

/// # Safety
/// `F` is the type of the function of that name.
unsafe fn symbol<F: Copy>(library: &Library, name: &str) -> Option<F> {
    // SAFETY: the caller's promise.
    unsafe { library.get::<F>(name) }.ok().map(|symbol| *symbol)
}

/// The error is the reason why it cannot be loaded.
pub fn open(file: &Path) -> Result<Library, String> {
    // A bare file name would be looked for among the system's libraries.
    let absolute = std::path::absolute(file).map_err(|cause| cause.to_string())?;
    if is_cut_short(file).map_err(|cause| cause.to_string())? {
        return Err("the file is cut short".to_owned());
    }
    // SAFETY: loading runs the library's own code, which the user has asked for by naming it.
    unsafe { crate::system::load_library(&absolute) }.map_err(|error| {
        let why = std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
        why.trim_start_matches(&format!("{}: ", absolute.display())).to_owned()
    })
}

/// The system's loader crashes on half a 64-bit ELF file, such as a copy that broke off.
fn is_cut_short(file: &Path) -> std::io::Result<bool> {
    const MAGIC: &[u8] = b"\x7fELF\x02\x01";
    const SECTION_TABLE: usize = 0x28;
    let file = File::open(file)?;
    let mut header = Vec::new();
    (&file).take(64).read_to_end(&mut header)?;
    let table =
        header.get(SECTION_TABLE..).and_then(<[u8]>::first_chunk).filter(|_| header.starts_with(MAGIC));
    let length = file.metadata()?.len();
    Ok(table.is_some_and(|offset| u64::from_le_bytes(*offset) > length))
}
