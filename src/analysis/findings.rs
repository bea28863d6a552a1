//! What the runs after the search gave. It is stored, so that a report needs no model later.

use super::curves::Curves;
use super::posterior::{Posterior, Samples, most_dependent};
use super::prediction::{Prediction, validation};
use super::profile::Profiles;
use super::{Basis, Provenance};
use crate::analysis::uncertainty::Uncertainty;
use crate::error::{Error, Result};
use crate::record::write_atomically;
use crate::record::{Member, Summary};
use crate::space::Space;
use serde::{Deserialize, Serialize};
use std::path::Path;

const FILE: &str = "state/findings";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Findings {
    /// The runs of the model that they took.
    pub runs: usize,
    pub curves: Curves,
    pub uncertainty: Uncertainty,
    /// Of the experiments for validation, thinned.
    #[serde(default)]
    pub predictions: Vec<Prediction>,
    /// What was assumed in reading the data and matching the curves.
    #[serde(default)]
    pub assumptions: Vec<String>,
    /// What `swarmfit profile` and `swarmfit sample` added later.
    #[serde(default)]
    pub profiles: Option<Profiles>,
    #[serde(default)]
    pub sampled: Option<Sampled>,
    /// A warning that there are more parameters than data. It takes the place of those about bounds.
    #[serde(default)]
    pub underdetermined: Option<String>,
    /// What is missing for want of runs, or went wrong.
    pub gaps: Vec<String>,
    /// A warning that the point lies at the edge of a region in which the model fails.
    #[serde(default)]
    pub failure_edge: Option<String>,
    /// True if the curves are those of another good point.
    #[serde(skip)]
    pub has_nearby_curves: bool,
}

/// A posterior, with as much of its samples as a figure can show.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sampled {
    pub posterior: Posterior,
    pub draws: Samples,
}

impl Sampled {
    pub fn new(posterior: Posterior, samples: &Samples, space: &Space) -> Self {
        const MOST_PARAMETERS: usize = 6;
        const MOST_DRAWS: usize = 1500;
        let searched = space
            .searched()
            .iter()
            .filter_map(|&index| samples.get_key_value(&space.parameters()[index].name));
        let thinned = |(name, draws): (&String, &Vec<f64>)| {
            (name.clone(), draws.iter().copied().step_by(draws.len().div_ceil(MOST_DRAWS)).collect())
        };
        Self { posterior, draws: most_dependent(searched.map(thinned).collect(), MOST_PARAMETERS) }
    }
}

/// Findings, with what they came from.
#[derive(Serialize, Deserialize)]
struct StoredFindings<F> {
    #[serde(default)]
    source: Option<Provenance>,
    /// In its place, release 0.2.0 kept the run's evaluations, and the point's values and objectives.
    #[serde(default, skip_serializing)]
    state: Option<(u64, Vec<f64>)>,
    findings: F,
}

impl Findings {
    /// With no run of the model.
    pub fn none(why: &str) -> Self {
        Self {
            gaps: vec![format!("The model was not run for curves or standard errors: {why}.")],
            ..Self::default()
        }
    }

    /// Of a search that has not ended.
    pub fn pending() -> Self {
        let why = "they are worked out once the search has ended".to_owned();
        Self { uncertainty: Uncertainty::absent(Some(why)), ..Self::default() }
    }

    /// `None` if the folder has none of this model, these data and this point, or if they cannot be read: they can
    /// be found again.
    pub fn load(folder: &Path, basis: &Basis, point: &Member) -> Option<Self> {
        let StoredFindings::<Self> { source, state, findings } =
            rmp_serde::from_slice(&std::fs::read(folder.join(FILE)).ok()?).ok()?;
        let holds = match source {
            Some(source) => basis.mismatch(&source, Some(&basis.values(point))).is_none(),
            None => state?.1 == [&point.values[..], &point.objectives[..]].concat(),
        };
        (holds && findings.curves.is_whole()).then_some(findings)
    }

    pub fn save(&self, folder: &Path, source: Provenance) -> Result<()> {
        let path = folder.join(FILE);
        let bytes =
            rmp_serde::to_vec_named(&StoredFindings { source: Some(source), state: None, findings: self });
        write_atomically(&path, bytes.map_err(|cause| Error::writing(&path, &std::io::Error::other(cause)))?)
    }

    pub fn remove(folder: &Path) -> Result<()> {
        crate::record::remove_file(&folder.join(FILE))
    }

    /// True if too few runs, or failures, have left these without something that `earlier` ones have.
    pub fn falls_short_of(&self, earlier: &Self) -> bool {
        let parts = |findings: &Self| {
            let errors = &findings.uncertainty.confidence.uncertainty;
            let estimates = errors.values().filter(|estimate| estimate.standard_error.is_some()).count();
            [findings.curves.traces.len().min(1), findings.predictions.len().min(1), estimates]
        };
        let was_hindered = self.runs == 0 || !self.gaps.is_empty();
        was_hindered && parts(self).into_iter().zip(parts(earlier)).any(|(own, earlier)| own < earlier)
    }

    /// Takes over the warnings of the run's own findings that these lack: those about the data, and at the same point
    /// those about the fit.
    pub fn inherit_warnings(&mut self, mut of_run: Self, is_same_point: bool) {
        if is_same_point {
            self.failure_edge = self.failure_edge.take().or(of_run.failure_edge);
            if self.uncertainty.confidence.uncertainty.is_empty() {
                of_run.assumptions.append(&mut of_run.uncertainty.warnings);
            }
        }
        self.underdetermined = self.underdetermined.take().or(of_run.underdetermined);
        let known: Vec<String> = self.warnings().collect();
        self.assumptions.extend(of_run.assumptions.into_iter().filter(|warning| !known.contains(warning)));
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.failure_edge
            .iter()
            .chain(&self.assumptions)
            .chain(&self.underdetermined)
            .chain(&self.uncertainty.warnings)
            .chain(&self.gaps)
            .cloned()
    }

    pub fn add_to(&self, summary: &mut Summary) {
        summary.runs_after_search = self.runs;
        summary.confidence = self.uncertainty.confidence.clone();
        summary.misfit = self.curves.misfits();
        summary.validation = validation(&self.predictions);
        summary.warnings.extend(self.warnings());
    }
}
