//! Compiled models: shared libraries with the interface of `plugins/include/swarmfit.h`.

#[path = "../../../plugins/rust/sdk/abi.rs"]
mod abi;
mod bindings;
mod instance;
mod library;
mod setup;

pub(super) use library::open as open_library;

use super::{Interface, Model, Source};
use crate::error::Result;
use std::borrow::Cow;
use std::ffi::{CStr, c_char};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub struct Plugin {
    file: PathBuf,
    functions: library::Functions,
}

impl Plugin {
    /// `dir/name` finds the library that this system calls `name`. A full file name works too.
    pub fn open(path: &Path) -> Result<Self> {
        let file = library::locate(path)?;
        let functions = library::load(&file)?;
        Ok(Self { file, functions })
    }
}

impl Source for Plugin {
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>> {
        let instance = instance::Instance::new(self.functions, interface);
        Ok(Box::new(instance.map_err(|error| error.in_file(&self.file))?))
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.file.clone()]
    }

    fn is_thread_safe(&self) -> bool {
        self.functions.is_thread_safe
    }
}

/// Text from a plugin.
///
/// # Safety
/// The pointer is null, or points to text that ends in a zero and lives for `'a`.
unsafe fn text<'a>(pointer: *const c_char) -> Option<Cow<'a, str>> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy())
}
