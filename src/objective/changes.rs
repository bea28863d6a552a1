//! How nearby values differ from those of a model call, and so which derivatives that call must give.

use crate::data::Role;
use crate::model::Interface;

#[derive(Default)]
pub struct Changes {
    /// For each vector of nearby values, the parameters that differ, and by how much.
    each: Vec<Vec<(usize, f64)>>,
    /// All those parameters, in order.
    parameters: Vec<usize>,
}

impl Changes {
    pub fn new(centre: &[f64], nearby: &[Vec<f64>]) -> Self {
        // Most calls have none, and the fastest models would notice the work below.
        if nearby.is_empty() {
            return Self::default();
        }
        let changes = |values: &Vec<f64>| -> Vec<(usize, f64)> {
            let pairs = values.iter().zip(centre).enumerate();
            pairs
                .filter(|(_, (near, own))| near != own)
                .map(|(index, (near, own))| (index, near - own))
                .collect()
        };
        let each: Vec<_> = nearby.iter().map(changes).collect();
        let parameters: std::collections::BTreeSet<usize> =
            each.iter().flatten().map(|change| change.0).collect();
        Self { each, parameters: parameters.into_iter().collect() }
    }

    /// An experiment that is only predicted may get the mean of other experiments' parameters.
    pub fn seen_in(&self, interface: &Interface, experiment: usize) -> Vec<usize> {
        let is_seen = |&index: &usize| {
            interface.experiments[experiment].role == Role::Validation
                || interface.space.parameters()[index].name_in(experiment).is_some()
        };
        self.parameters.iter().copied().filter(is_seen).collect()
    }

    /// The changes of the `seen` parameters, by their places among those.
    pub fn along(&self, seen: &[usize]) -> impl Iterator<Item = Vec<(usize, f64)>> {
        let place = |&(index, change): &(usize, f64)| Some((seen.binary_search(&index).ok()?, change));
        self.each.iter().map(move |changes| changes.iter().filter_map(place).collect())
    }
}
