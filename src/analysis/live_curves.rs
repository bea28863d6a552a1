//! state/curves: the best curves that the search's own evaluations have brought, for a report with no run of the model.

use super::curves::Curves;
use super::examination::curves_at;
use super::{Basis, Findings, Provenance};
use crate::error::{Error, Result};
use crate::objective::Criteria;
use crate::pareto::Score;
use crate::record::{Member, remove_file, write_atomically};
use crate::workers::ScoredCurves;
use serde::{Deserialize, Serialize};
use std::path::Path;

const FILE: &str = "state/curves";

#[derive(Serialize, Deserialize)]
pub struct LiveCurves {
    /// Of the run when they were saved. Only its model and its data count.
    source: Provenance,
    pub score: Score,
    curves: Curves,
}

impl LiveCurves {
    pub fn new(criteria: &Criteria, source: Provenance, found: &ScoredCurves) -> Self {
        Self { source, score: found.score.clone(), curves: curves_at(criteria, 0, &found.curves) }
    }

    /// `None` if there are none of this model and these data.
    pub fn load(directory: &Path, basis: &Basis) -> Option<Self> {
        let own: Self = rmp_serde::from_slice(&std::fs::read(directory.join(FILE)).ok()?).ok()?;
        (basis.change_since(&own.source).is_none() && own.curves.is_whole()).then_some(own)
    }

    pub fn save(&self, directory: &Path) -> Result<()> {
        let path = directory.join(FILE);
        let bytes = rmp_serde::to_vec_named(self);
        write_atomically(&path, bytes.map_err(|cause| Error::writing(&path, &std::io::Error::other(cause)))?)
    }

    pub fn remove(directory: &Path) -> Result<()> {
        remove_file(&directory.join(FILE))
    }

    /// Lends the curves to the findings at `point`, which have none.
    pub fn lend_to(mut self, findings: &mut Findings, point: &Member) {
        self.curves.simulations.iter_mut().for_each(|simulation| simulation.evaluation = point.evaluation);
        (findings.curves, findings.has_nearby_curves) = (self.curves, self.score != point.score);
        findings
            .gaps
            .iter_mut()
            .for_each(|gap| *gap = gap.replace("curves or standard errors", "standard errors"));
    }
}
