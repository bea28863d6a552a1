//! What a result came from: the model, the data and the point.

use super::listed;
use crate::origin::Fingerprints;
use crate::project::Outline;
use crate::record::{Layout, Manifest, Member};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use std::path::PathBuf;

/// The model and the data of a run, as it now has them.
#[derive(Debug, Clone)]
pub struct Basis {
    pub layout: Layout,
    project: String,
    inputs: Fingerprints,
    /// What the names of the inputs are relative to.
    folder: PathBuf,
}

/// The `source` of a stored result.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Provenance {
    /// The SHA-256 of the sections of the project that results depend on.
    project: String,
    pub inputs: Fingerprints,
    #[serde(flatten)]
    point: NamedValues,
    /// True if a release that kept no source made the result, and this is the fit beside which it was found.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_assumed: bool,
}

/// The objectives are part of it, since they betray a change in a file that no project names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NamedValues {
    parameters: Value,
    objectives: Value,
}

impl Basis {
    pub fn new(outline: &Outline, manifest: &Manifest) -> Self {
        let digest = Sha256::digest(json!(outline.meaning()).to_string());
        Self {
            layout: outline.layout.clone(),
            project: digest.iter().map(|byte| format!("{byte:02x}")).collect(),
            inputs: manifest.inputs.clone(),
            folder: manifest.origin.folder().to_owned(),
        }
    }

    pub fn values(&self, point: &Member) -> NamedValues {
        let named = self.layout.choice(point);
        NamedValues { parameters: json!(named.parameters), objectives: json!(named.objectives) }
    }

    pub fn at(&self, point: &Member) -> Provenance {
        Provenance {
            project: self.project.clone(),
            inputs: self.inputs.clone(),
            point: self.values(point),
            is_assumed: false,
        }
    }

    /// How the model or the data differ from a result's, as a clause. Files that only the result has, such as those of
    /// a prediction, are compared with what is on disk.
    pub fn change_since(&self, source: &Provenance) -> Option<String> {
        let differs = |&(name, digest): &(&String, &String)| match self.inputs.0.get(name) {
            Some(now) => now != digest,
            None => Fingerprints::of(&self.folder, &[self.folder.join(name)])
                .is_ok_and(|now| now.0.values().any(|now| now != digest)),
        };
        let files = source.inputs.0.iter().filter(differs).map(|(name, _)| name.clone());
        let changed =
            listed(files.chain((source.project != self.project).then(|| "the project".to_owned())))?;
        Some(format!("{changed} changed since it was made"))
    }

    /// Why a result does not hold for `point`, as a clause. `None` if it does.
    pub fn mismatch(&self, source: &Provenance, point: Option<&NamedValues>) -> Option<String> {
        self.change_since(source).or_else(|| match point {
            Some(now) if *now == source.point => None,
            Some(now) if now.parameters == source.point.parameters => {
                Some("the model's result at its point has changed since it was made".to_owned())
            }
            _ => Some("it was made at another point".to_owned()),
        })
    }
}

impl Provenance {
    pub fn assumed(self) -> Self {
        Self { is_assumed: true, ..self }
    }
}
