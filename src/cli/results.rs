//! One point of a stored run, and the folder that holds its results: the run's own, or a pick's.
//!
//! Every command reads and writes them through this, under the folder's lock.

use super::outdated;
use crate::analysis::{Basis, Examination, Findings, Provenance, RunLimit, failure_edge};
use crate::error::{Error, Result};
use crate::project::{Outline, Project};
use crate::record::outputs::Draft;
use crate::record::{Member, Stored};
use crate::report::Page;
use crate::workers::Pool;
use serde_json::{Value, json};
use std::path::PathBuf;

pub struct Results {
    pub stored: Stored,
    pub basis: Basis,
    pub front: Vec<Member>,
    /// `None` if nothing feasible was found.
    pub point: Option<Member>,
    /// How the point was chosen from the front: "the knee".
    pub choice: String,
    pub folder: PathBuf,
}

/// Findings, with the files that go with them.
pub struct Examined {
    pub findings: Findings,
    pub draft: Option<Draft>,
}

impl Results {
    /// At the run's chosen point.
    pub fn new(stored: Stored, basis: Basis) -> Self {
        let (front, point, folder) =
            (stored.progress.front(), stored.progress.chosen(), stored.directory.clone());
        Self { stored, basis, front, point, choice: Page::KNEE.to_owned(), folder }
    }

    /// The same, with the outline of the project as the run had it.
    pub fn open(directory: &std::path::Path) -> Result<(Self, Outline)> {
        let stored = Stored::open(directory)?;
        let outline = Outline::read(stored.manifest.origin.clone())?;
        let basis = Basis::new(&outline, &stored.manifest);
        Ok((Self::new(stored, basis), outline))
    }

    /// At a row of the front, counted from 0.
    pub fn picked(self, row: usize, choice: String, folder: PathBuf) -> Self {
        Self { point: self.front.get(row).cloned(), choice, folder, ..self }
    }

    pub fn is_pick(&self) -> bool {
        self.folder != self.stored.directory
    }

    /// For a command that needs one.
    pub fn feasible_point(&self) -> Result<&Member> {
        self.point.as_ref().ok_or_else(|| {
            Error::other(format!("{} has no feasible point", self.stored.directory.display()))
                .cure("its report.html says why; `swarmfit resume` searches on")
        })
    }

    pub fn source(&self) -> Option<Provenance> {
        self.point.as_ref().map(|point| self.basis.at(point))
    }

    /// A result as JSON, which says what it came from.
    pub fn record(&self, result: &impl serde::Serialize) -> Value {
        let mut record = json!(result);
        record["source"] = json!(self.source());
        if let Some(warnings) = record["warnings"].as_array_mut() {
            warnings.extend(self.stored.incompleteness().map(Value::from));
        }
        record
    }

    /// Those that are stored, if they hold for the point.
    pub fn findings(&self) -> Option<Findings> {
        Findings::load(&self.folder, &self.basis, self.point.as_ref()?)
    }

    /// Runs the model at the point. It changes nothing in the folder: curves/ and inputs/ go to the `draft`, if any.
    pub fn examine(
        &self,
        project: &Project,
        pool: &mut Pool,
        run_limit: RunLimit,
        draft: Option<Draft>,
    ) -> Result<Examined> {
        let (progress, mut findings) = (&self.stored.progress, Findings::default());
        let mut doubts = Vec::new();
        if let Some(point) = &self.point {
            let may_run = run_limit.runs > 0;
            let has_files = ["work", "inputs"].iter().any(|name| self.folder.join(name).exists());
            findings = Examination {
                project,
                pool,
                run_limit,
                point,
                front: if self.is_pick() { &[] } else { &self.front },
                progress,
                folder: draft.as_ref().map(Draft::path),
                may_write_files: has_files || self.is_pick(),
            }
            .carry_out()?;
            findings.failure_edge = failure_edge::warning(&self.stored, &self.basis.layout, point);
            if may_run && crate::system::signals::received().is_none() {
                let unchecked =
                    |error: Error| vec![format!("the FMU's step was not checked: {}", error.message())];
                doubts = project.doubts_of_step(&point.values).unwrap_or_else(unchecked);
            }
        }
        let remarks = progress.remarks.warnings(progress.evaluations);
        findings.assumptions =
            project.warnings().chain(doubts).chain(remarks).map(|warning| warning + ".").collect();
        Ok(Examined { findings, draft })
    }

    /// Stores what was examined, and loses nothing by it: profiles and the posterior carry over, and earlier findings
    /// that have more stay in the place of these. It gives the findings that now hold.
    pub fn keep(&self, Examined { mut findings, draft }: Examined) -> Result<Findings> {
        if let Some(earlier) = self.findings() {
            if findings.falls_short_of(&earlier) {
                if !findings.gaps.is_empty() {
                    let gaps = findings.gaps.join(" ");
                    tracing::warn!(
                        "The earlier curves and standard errors stay, since this try gave less. {gaps}"
                    );
                }
                return Ok(earlier);
            }
            (findings.profiles, findings.sampled) = (earlier.profiles, earlier.sampled);
        }
        draft.map(Draft::install).transpose()?;
        self.save(&findings).map(|()| findings)
    }

    pub fn save(&self, findings: &Findings) -> Result<()> {
        self.source().map_or(Ok(()), |source| findings.save(&self.folder, source))
    }

    /// Marks the results in the folder that no longer hold, and writes its report.
    pub fn publish(&self, findings: &Findings) -> Result<()> {
        self.page(findings, &outdated::review(self)?).write(&self.folder)
    }

    pub fn page<'a>(&'a self, findings: &'a Findings, outdated: &'a [String]) -> Page<'a> {
        Page {
            stored: &self.stored,
            layout: &self.basis.layout,
            front: &self.front,
            point: self.point.as_ref(),
            choice: &self.choice,
            findings,
            outdated,
            renewal: None,
        }
    }
}
