//! A bounded set of results of which none dominates another.

use super::{Score, normalised};
use serde::{Deserialize, Serialize};

/// The best results so far, sorted by their first cost. With one objective that is one result.
/// Until something is feasible it holds the nearest miss. It never holds a failure.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Archive<T> {
    members: Vec<T>,
    capacity: usize,
}

impl<T: AsRef<Score>> Archive<T> {
    pub fn new(capacity: usize) -> Self {
        Self { members: Vec::new(), capacity: capacity.max(1) }
    }

    pub fn members(&self) -> &[T] {
        &self.members
    }

    /// True if [`Self::insert`] would keep a result with this score.
    pub fn admits(&self, score: &Score) -> bool {
        let before = &self.members[..self.position(score)];
        // On a sorted front of two objectives, only the nearest neighbour can cover a point.
        let rivals = if score.costs.len() <= 2 { 1 } else { before.len() };
        !score.is_failure() && !before.iter().rev().take(rivals).any(|member| member.as_ref().covers(score))
    }

    /// Adds a result unless a member is as good, and drops the members that it dominates.
    /// Call [`Self::trim`] after each batch.
    pub fn insert(&mut self, result: T) -> bool {
        let score = result.as_ref();
        if !self.admits(score) {
            return false;
        }
        self.members.retain(|member| !score.covers(member.as_ref()));
        self.members.insert(self.position(score), result);
        true
    }

    /// The member with just this score.
    pub fn equal_mut(&mut self, score: &Score) -> Option<&mut T> {
        self.members.iter_mut().find(|member| member.as_ref() == score)
    }

    fn position(&self, score: &Score) -> usize {
        self.members.partition_point(|member| member.as_ref().order(score).is_le())
    }

    /// A trim costs the square of the size, so one for several newcomers is far cheaper.
    pub fn trim_if_crowded(&mut self) {
        if self.members.len() > self.capacity + self.capacity / 10 {
            self.trim();
        }
    }

    /// Drops the most crowded members until the rest fit. The best on each objective go last.
    pub fn trim(&mut self) {
        if self.members.len() <= self.capacity {
            return;
        }
        let costs: Vec<&[f64]> = self.members.iter().map(|member| member.as_ref().costs.as_slice()).collect();
        let kept = match costs[0].len() {
            2 => keep_largest_areas(&costs, self.capacity),
            _ => keep_most_distant(&normalised(&costs), self.capacity),
        };
        let mut kept = kept.into_iter().peekable();
        let mut index = 0..;
        self.members.retain(|_| kept.next_if_eq(&index.next().unwrap_or(0)).is_some());
    }
}

fn smallest(values: impl Iterator<Item = f64>) -> usize {
    values.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
}

/// Two objectives: drops the point that alone dominates the least area, which no scaling of an
/// objective changes.
fn keep_largest_areas(costs: &[&[f64]], count: usize) -> Vec<usize> {
    let area = |kept: &[usize], at: usize| match (at.checked_sub(1), kept.get(at + 1)) {
        (Some(left), Some(&right)) => {
            let own = costs[kept[at]];
            (costs[right][0] - own[0]) * (costs[kept[left]][1] - own[1])
        }
        _ => f64::INFINITY,
    };
    let mut kept: Vec<usize> = (0..costs.len()).collect();
    let mut areas: Vec<f64> = (0..kept.len()).map(|at| area(&kept, at)).collect();
    while kept.len() > count {
        let at = smallest(areas.iter().copied());
        kept.remove(at);
        areas.remove(at);
        let neighbours = at.saturating_sub(1)..kept.len().min(at + 1);
        neighbours.for_each(|neighbour| areas[neighbour] = area(&kept, neighbour));
    }
    kept
}

/// More objectives: drops the point with the least lead over its nearest rival, counting only
/// the objectives on which it leads. That removes crowded points and those far behind the front.
fn keep_most_distant(costs: &[Vec<f64>], count: usize) -> Vec<usize> {
    let extremes: Vec<usize> =
        (0..costs[0].len()).map(|objective| smallest(costs.iter().map(|cost| cost[objective]))).collect();
    let lead = |own: usize, rival: usize| -> f64 {
        costs[own].iter().zip(&costs[rival]).map(|(own, rival)| (rival - own).max(0.0).powi(2)).sum()
    };
    let nearest_rival = |kept: &[usize], own: usize| {
        let rivals = kept.iter().filter(|&&rival| rival != own && !extremes.contains(&own));
        let leads = rivals.map(|&rival| (lead(own, rival), rival));
        leads.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, own))
    };
    let mut kept: Vec<usize> = (0..costs.len()).collect();
    let mut rivals: Vec<(f64, usize)> = kept.iter().map(|&own| nearest_rival(&kept, own)).collect();
    while kept.len() > count {
        let dropped = kept.remove(smallest(kept.iter().map(|&own| rivals[own].0)));
        for &own in &kept {
            if rivals[own].1 == dropped {
                rivals[own] = nearest_rival(&kept, own);
            }
        }
    }
    kept
}
