//! The zip that an FMU is.

use super::description::Description;
use crate::data::decode_text;
use crate::error::{Error, Result};
use crate::system;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use zip::ZipArchive;

const DESCRIPTION: &str = "modelDescription.xml";
const MOST_BYTES: u64 = 2_000_000_000;
const MOST_FILES: usize = 100_000;
/// It is held in memory, several times over.
const LONGEST_DESCRIPTION: u64 = 200_000_000;
/// No run needs these folders.
const LEFT_PACKED: [&str; 2] = ["sources", "documentation"];

pub struct Archive {
    zip: ZipArchive<BufReader<File>>,
    /// The path of each entry. None leads out of the folder.
    paths: Vec<PathBuf>,
    /// Of all names and contents.
    pub checksum: u32,
}

impl Archive {
    pub fn open(file: &Path) -> Result<Self> {
        let opened = File::open(file).map_err(|cause| Error::reading(file, &cause))?;
        let mut zip = ZipArchive::new(BufReader::new(opened)).map_err(damaged)?;
        if zip.len() > MOST_FILES {
            return Err(too_large("has more than 100,000 files"));
        }
        let (mut paths, mut checksum, mut bytes) = (Vec::new(), crc32fast::Hasher::new(), 0_u64);
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(damaged)?;
            let name = String::from_utf8_lossy(entry.name_raw()).replace(char::is_control, " ");
            let is_inside = |path: &PathBuf| !name.starts_with(['/', '\\']) && system::is_usable_name(path);
            paths.push(entry.enclosed_name().filter(is_inside).ok_or_else(|| {
                Error::input(format!("the FMU holds `{name}`, which lies outside its own folder"))
                    .cure("do not trust this file: export the FMU again")
            })?);
            checksum.update(name.as_bytes());
            checksum.update(&entry.crc32().to_le_bytes());
            bytes = bytes.saturating_add(entry.size());
        }
        if bytes > MOST_BYTES {
            return Err(too_large("unpacks to more than 2 GB"));
        }
        Ok(Self { zip, paths, checksum: checksum.finalize() })
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    pub fn description(&mut self) -> Result<Description> {
        let index = self.paths.iter().position(|path| path == Path::new(DESCRIPTION)).ok_or_else(|| {
            Error::input(format!("this zip is no FMU: it has no {DESCRIPTION} at its top"))
                .cure("name the exported file; if you pack it yourself, do so from inside its folder")
        })?;
        let (entry, mut bytes) = (self.zip.by_index(index).map_err(damaged)?, Vec::new());
        entry.take(LONGEST_DESCRIPTION + 1).read_to_end(&mut bytes).map_err(damaged)?;
        if bytes.len() as u64 > LONGEST_DESCRIPTION {
            return Err(too_large("has a description of more than 200 MB"));
        }
        Description::parse(&decode_text(bytes, None).0)
    }

    /// Links are left out, so nothing can be written through one.
    pub fn unpack(&mut self, folder: &Path) -> Result<()> {
        for (index, path) in self.paths.iter().enumerate() {
            if LEFT_PACKED.iter().any(|name| path.starts_with(name)) {
                continue;
            }
            let (mut entry, target) = (self.zip.by_index(index).map_err(damaged)?, folder.join(path));
            let unwritable = |cause: io::Error| Error::writing(&target, &cause);
            let parent = if entry.is_dir() { &target } else { target.parent().unwrap_or(folder) };
            fs::create_dir_all(parent).map_err(unwritable)?;
            if entry.is_dir() || entry.is_symlink() {
                continue;
            }
            let (size, mut file) = (entry.size(), File::create(&target).map_err(unwritable)?);
            match io::copy(&mut (&mut entry).take(size + 1), &mut file) {
                Ok(written) if written == size => {}
                Err(cause) if cause.raw_os_error().is_some() => return Err(unwritable(cause)),
                Ok(_) => return Err(damaged(format!("{} is not of its stated size", path.display()))),
                Err(cause) => return Err(damaged(cause)),
            }
            if entry.unix_mode().is_some_and(|mode| mode & 0o100 != 0) {
                system::make_executable(&target).map_err(unwritable)?;
            }
        }
        Ok(())
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the FMU is no whole zip file: {cause}")).cure("copy or export it again")
}

fn too_large(fault: &str) -> Error {
    Error::input(format!("the FMU {fault}, which is the limit")).cure("export it with fewer resources")
}
