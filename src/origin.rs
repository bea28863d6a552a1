//! What a project was read from: enough to read it again, and to see if its files have changed.

use crate::data::Part;
use crate::error::{Error, Result};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Origin {
    /// The project file. Absolute.
    pub path: PathBuf,
    pub text: String,
    /// Each `KEY=VALUE` of `--set`, in order.
    pub overrides: Vec<String>,
    /// A file of more experiments, which are all predicted.
    #[serde(default)]
    pub predicted: Option<Box<Origin>>,
    /// For each entry of `[[experiments]]` whose names come from its file, by its index: those names.
    /// With them, the project can be outlined without its data.
    #[serde(default)]
    pub parts: BTreeMap<usize, Vec<Part>>,
    /// If the project lists no objectives: the model's curves that have a measured column, once they are known.
    #[serde(default)]
    pub compared: Option<Vec<String>>,
}

impl Origin {
    pub fn read(path: &Path, overrides: Vec<String>) -> Result<Self> {
        const LARGEST: u64 = 10_000_000;
        let path = if path.is_dir() { path.join("project.toml") } else { path.to_owned() };
        let text = crate::data::read_text(&path, LARGEST)?;
        Ok(Self { path: absolute(&path)?, text, overrides, ..Self::default() })
    }

    /// What the project's paths are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }
}

pub fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|cause| Error::reading(path, &cause))
}

/// The SHA-256 of each file that results depend on, by its path from the project's folder.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Fingerprints(pub IndexMap<String, String>);

impl Fingerprints {
    pub fn of(folder: &Path, files: &[PathBuf]) -> Result<Self> {
        let entry = |file: &PathBuf| {
            let name = crate::system::portable(file.strip_prefix(folder).unwrap_or(file));
            Ok((name, digest(file).map_err(|cause| Error::reading(file, &cause))?))
        };
        files.iter().map(entry).collect::<Result<_>>().map(Self)
    }

    /// The files that differ, or that only one side has.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let names = self.0.keys().chain(other.0.keys().filter(|name| !self.0.contains_key(*name)));
        names.filter(|name| self.0.get(*name) != other.0.get(*name)).cloned().collect()
    }
}

fn digest(file: &Path) -> std::io::Result<String> {
    let mut reader = BufReader::with_capacity(1 << 16, std::fs::File::open(file)?);
    let mut hasher = Sha256::new();
    while let block @ [_, ..] = reader.fill_buf()? {
        hasher.update(block);
        let length = block.len();
        reader.consume(length);
    }
    Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}
