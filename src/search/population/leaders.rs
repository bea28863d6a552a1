//! The front that guides a search with several objectives.

use super::two_of;
use crate::pareto::Archive;
use crate::search::{Random, Trial};
use serde::{Deserialize, Serialize};

const CAPACITY: usize = 100;
/// Thinning is the costly part, so it waits for this many members too many.
const SLACK: usize = 10;

/// The best trade-offs so far, and how much room each has around it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Leaders {
    archive: Archive<Trial>,
    room: Vec<f64>,
}

impl Default for Leaders {
    fn default() -> Self {
        Self { archive: Archive::new(CAPACITY), room: Vec::new() }
    }
}

impl Leaders {
    /// Empty as long as every trial has failed.
    pub fn members(&self) -> &[Trial] {
        self.archive.members()
    }

    /// The crowding distance of a member: infinite at the ends of the front.
    pub fn room(&self, member: usize) -> f64 {
        self.room[member]
    }

    /// Takes in a batch. True if any of it joined the front.
    pub fn extend(&mut self, trials: &[Trial]) -> bool {
        let mut has_changed = false;
        for trial in trials {
            has_changed |= self.archive.admits(&trial.score) && self.archive.insert(trial.clone());
        }
        if has_changed {
            if self.members().len() > CAPACITY + SLACK {
                self.archive.trim();
            }
            self.room = crowding_distances(self.members());
        }
        has_changed
    }

    /// A member at random, more often one in a sparse region. There must be one.
    pub fn draw(&self, random: &mut Random) -> &Trial {
        let (first, second) = two_of(self.room.len(), random);
        &self.members()[if self.room[first] >= self.room[second] { first } else { second }]
    }
}

/// For each member the sides, added up, of the box between its neighbours on each objective.
fn crowding_distances(members: &[Trial]) -> Vec<f64> {
    let mut room = vec![0.0; members.len()];
    let mut order: Vec<usize> = (0..members.len()).collect();
    for objective in 0..members[0].score.costs.len() {
        let cost = |member: usize| members[member].score.costs[objective];
        order.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
        let (first, last) = (order[0], order[order.len() - 1]);
        let span = cost(last) - cost(first);
        if span > 0.0 && span.is_finite() {
            order.windows(3).for_each(|three| room[three[1]] += (cost(three[2]) - cost(three[0])) / span);
            room[first] = f64::INFINITY;
            room[last] = f64::INFINITY;
        }
    }
    room
}
