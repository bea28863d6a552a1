//! The results that earlier runs under `algorithm.guesses` already have for the guesses.

use super::{Outline, Project};
use crate::error::Result;
use crate::record::{Answers, Evaluation, Key, Manifest, RunRecord, key};
use crate::space::{Kind, Parameter, Space};
use foldhash::HashSet;
use std::path::Path;

impl Project {
    /// A run that cannot be read gives none: its points are then evaluated like any guess.
    pub(super) fn earlier_results(&self, guesses: &[Vec<f64>]) -> Answers {
        // Their linear parameters may have been searched, or solved within other bounds.
        if !self.criteria.linear.parameters.is_empty() {
            return Answers::default();
        }
        let space = &self.outline.layout.space;
        let wanted: HashSet<Key> = guesses.iter().map(|values| searched_key(space, values)).collect();
        let results = |path: &Path| {
            let path = self.outline.origin.folder().join(path);
            let directory = if path.is_dir() { &path } else { path.parent()? };
            self.results_in(directory, &wanted).ok()
        };
        self.outline.algorithm.guesses.all().iter().filter_map(|path| results(path)).flatten().collect()
    }

    fn results_in(&self, directory: &Path, wanted: &HashSet<Key>) -> Result<Vec<Evaluation>> {
        let manifest = Manifest::read(directory)?;
        let before = Outline::read(manifest.origin.clone())?;
        let is_scored_alike = !manifest.has_scores_of_format_1() || self.is_scored_as_in_format_1();
        if !is_scored_alike
            || !manifest.changed_inputs(&self.inputs).is_empty()
            || !self.outline.evaluates_as(&before)
        {
            tracing::info!(
                "{} had another model or other data, so its points are run again",
                directory.display()
            );
            return Ok(Vec::new());
        }
        let layout = &before.layout;
        let is_wanted = |each: &Evaluation| {
            each.failure.is_none()
                && each.repeat == 0
                && wanted.contains(&searched_key(&layout.space, &each.values))
        };
        let mut results = RunRecord::read(directory, layout)?.with_rows(directory, layout, is_wanted)?;
        results.values_mut().for_each(|evaluation| evaluation.complete(&self.criteria));
        Ok(results.into_values().collect())
    }
}

impl Outline {
    /// True if the same values have the same result under both. Bounds and the search may differ.
    fn evaluates_as(&self, other: &Self) -> bool {
        let alike = |(own, other): (&Parameter, &Parameter)| {
            let is_same_kind = match (&own.kind, &other.kind) {
                (Kind::Searched(_), Kind::Searched(_)) => own.labels() == other.labels(),
                (Kind::Fixed(own), Kind::Fixed(other)) => own == other,
                (Kind::Derived(own), Kind::Derived(other)) => own == other,
                _ => false,
            };
            is_same_kind && own.name == other.name && own.unit == other.unit && own.prior == other.prior
        };
        let (own, others) = (self.layout.space.parameters(), other.layout.space.parameters());
        self.differences(other).iter().all(|section| ["parameters", "algorithm"].contains(section))
            && own.len() == others.len()
            && own.iter().zip(others).all(alike)
    }
}

/// Guesses have no derived values yet.
fn searched_key(space: &Space, values: &[f64]) -> Key {
    key(&space.searched().iter().map(|&index| values[index]).collect::<Vec<_>>())
}
