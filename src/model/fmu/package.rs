//! An unpacked FMU, and its loaded libraries.

use super::archive::Archive;
use super::description::{Description, Offer, Version};
use super::functions::Functions;
use super::spec::FmiInterface;
use crate::error::{Error, Result};
use crate::model::plugin::open_library;
use crate::numeric::ode::MOST_STATES;
use crate::system::{self, SharedFolder};
use libloading::Library;
use std::collections::BTreeSet;
use std::env::consts::DLL_SUFFIX;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};

pub struct Package {
    pub description: Description,
    /// The interfaces that have a library for this system, with its path in the folder.
    pub usable: Vec<(Offer, PathBuf)>,
    /// For the warnings that every worker would give.
    pub warned: Once,
    folder: SharedFolder,
    checksum: u32,
    /// Each library that has been loaded, and those of its copies that nobody uses now.
    loaded: Mutex<Vec<(PathBuf, Vec<&'static Functions>)>>,
}

impl Package {
    /// It is unpacked only if neither this process nor its parent has it open.
    pub fn open(file: &Path) -> Result<Arc<Self>> {
        static OPEN: Mutex<Vec<Weak<Package>>> = Mutex::new(Vec::new());
        let (mut archive, mut open) = (Archive::open(file)?, lock(&OPEN));
        let checksum = archive.checksum;
        if let Some(known) = open.iter().filter_map(Weak::upgrade).find(|known| known.checksum == checksum) {
            return Ok(known);
        }
        let description = archive.description()?;
        let usable = usable(&description, archive.paths())?;
        let folder = SharedFolder::get(&format!("fmu-{checksum:08x}"), |folder| archive.unpack(folder))?;
        let (warned, loaded) = (Once::new(), Mutex::default());
        let package = Arc::new(Self { description, usable, warned, folder, checksum, loaded });
        open.retain(|other| other.strong_count() > 0);
        open.push(Arc::downgrade(&package));
        Ok(package)
    }

    /// The interface that is asked for, or else the better one.
    pub fn choose(&self, wanted: Option<FmiInterface>) -> Result<&(Offer, PathBuf)> {
        let states = self.description.states;
        let is_too_large =
            |offer: &Offer| offer.interface == FmiInterface::ModelExchange && states > MOST_STATES;
        let mut fitting =
            self.usable.iter().filter(|(offer, _)| wanted.is_none_or(|own| own == offer.interface));
        match (fitting.clone().find(|(offer, _)| !is_too_large(offer)), fitting.next()) {
            (Some(chosen), _) => Ok(chosen),
            (None, Some(_)) => {
                Err(Error::input(format!("the FMU has {states} states, and model exchange can solve 1,000"))
                    .cure("run it as co-simulation"))
            }
            (None, None) => {
                let error = Error::input(format!("the FMU has only {}", self.usable[0].0.interface));
                Err(error.cure("remove `interface`").under("interface"))
            }
        }
    }

    pub fn resources(&self) -> PathBuf {
        self.folder.path().join("resources")
    }

    /// Loads a library for the first time, so that its faults show before any run.
    pub fn check(&self, library: &Path) -> Result<()> {
        let mut loaded = lock(&self.loaded);
        if loaded.iter().all(|known| known.0 != library) {
            loaded.push((library.to_owned(), vec![self.load(&self.folder.path().join(library))?]));
        }
        Ok(())
    }

    /// A library that nobody else uses until it is given back. Many FMUs keep some of their state in
    /// global variables without saying so. Each worker therefore loads a copy of its own.
    pub fn take(&self, library: &Path) -> Result<&'static Functions> {
        let (file, mut loaded) = (self.folder.path().join(library), lock(&self.loaded));
        if let Some(functions) =
            loaded.iter_mut().find(|known| known.0 == library).and_then(|known| known.1.pop())
        {
            return Ok(functions);
        }
        // Beside the original it finds what that finds. The loader knows files by name, so none may be used twice.
        let beside = file.parent().unwrap_or(&file);
        let copy = tempfile::Builder::new().prefix("copy-").suffix(DLL_SUFFIX).tempfile_in(beside);
        let copy =
            copy.and_then(|copy| Ok(copy.keep()?.1)).map_err(|cause| Error::writing(beside, &cause))?;
        std::fs::copy(&file, &copy).map_err(|cause| Error::writing(&copy, &cause))?;
        self.load(&copy)
    }

    pub fn give_back(&self, library: &Path, functions: &'static Functions) {
        lock(&self.loaded)
            .iter_mut()
            .filter(|known| known.0 == library)
            .for_each(|known| known.1.push(functions));
    }

    fn load(&self, file: &Path) -> Result<&'static Functions> {
        let library = open_with_neighbours(file).map_err(|why| {
            let why =
                why.replace(&format!("{}{}", self.folder.path().display(), std::path::MAIN_SEPARATOR), "");
            let cure = match why.contains("symbol: _Py") || why.contains("symbol: Py") {
                true => "it needs Python in the same process: start swarmfit with LD_PRELOAD set to the path of libpython",
                false => "install the library that it needs, or export the FMU for this system with all its libraries",
            };
            Error::input(format!("cannot load the FMU's library: {why}")).cure(cure)
        })?;
        // Code of the library can outlive its instances, so it is never unloaded.
        let functions = Functions::new(Box::leak(Box::new(library)), self.description.version)?;
        Ok(Box::leak(Box::new(functions)))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The system does not look beside a library for those that it needs, but it takes any that are loaded already.
fn open_with_neighbours(file: &Path) -> Result<Library, String> {
    let entries = file.with_file_name(".").read_dir().into_iter().flatten().flatten();
    let is_library =
        |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().contains(DLL_SUFFIX));
    let mut neighbours: BTreeSet<PathBuf> = entries.map(|entry| entry.path()).filter(is_library).collect();
    loop {
        let (opened, waiting) = (open_library(file), neighbours.len());
        if opened.is_err() {
            neighbours.retain(|neighbour| open_library(neighbour).map(std::mem::forget).is_err());
        }
        if neighbours.len() == waiting {
            return opened;
        }
    }
}

/// The interfaces that have a library for this system among the `paths`: at least one.
pub fn usable(description: &Description, paths: &[PathBuf]) -> Result<Vec<(Offer, PathBuf)>> {
    let platforms = system::fmu_platforms();
    let libraries = |offer: &Offer| {
        let name = format!("{}{DLL_SUFFIX}", offer.identifier);
        platforms.each_ref().map(|platform| Path::new("binaries").join(platform).join(&name))
    };
    let with_library = |offer: &Offer| {
        Some((offer.clone(), libraries(offer).into_iter().find(|library| paths.contains(library))?))
    };
    let usable: Vec<_> = description.offers.iter().filter_map(with_library).collect();
    if !usable.is_empty() {
        return Ok(usable);
    }
    let binaries =
        paths.iter().filter_map(|path| path.strip_prefix("binaries").ok()?.parent()?.iter().next());
    let others: BTreeSet<_> = binaries.map(|platform| platform.to_string_lossy()).collect();
    let others = match others.is_empty() {
        true => "It has no binaries at all".to_owned(),
        false => format!("It has binaries for {}", Vec::from_iter(others).join(", ")),
    };
    let wanted = &libraries(&description.offers[0])[usize::from(description.version == Version::Two)];
    Err(Error::input(format!(
        "the FMU has no binary for this system, which is {}. {others}",
        wanted.display()
    ))
    .cure("export it on this system, or compile its sources for it"))
}
