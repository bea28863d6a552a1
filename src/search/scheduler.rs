//! Sharing the evaluations between searches that take turns, a batch at a time: a deficit round robin
//! (Shreedhar and Varghese, IEEE/ACM Trans. Networking 4, 1996), in which a batch is paid for afterwards.

use super::Request;
use crate::space::Point;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Scheduler {
    /// Whose turn it is.
    pub current: usize,
    /// They sum to 1.
    shares: Vec<f64>,
    /// For each search, the evaluations that it is owed.
    credits: Vec<f64>,
    /// The searches that wait for a whole batch, under the eager schedule.
    waiting: Vec<usize>,
}

impl Scheduler {
    /// Gives the turn to the search that is owed the most. At least one share must be positive.
    pub fn next(&mut self, shares: &[f64]) -> usize {
        self.next_among(shares, |_| true).unwrap_or(0)
    }

    /// The same among those that are free, and wait for no batch.
    pub fn next_among(&mut self, shares: &[f64], is_free: impl Fn(usize) -> bool) -> Option<usize> {
        let total: f64 = shares.iter().sum();
        self.shares = shares.iter().map(|share| share / total).collect();
        self.credits.resize(shares.len(), 0.0);
        let takes_part =
            |&search: &usize| shares[search] > 0.0 && is_free(search) && !self.waiting.contains(&search);
        let searches = (0..shares.len()).rev().filter(takes_part);
        self.current = searches.max_by(|&a, &b| self.credits[a].total_cmp(&self.credits[b]))?;
        Some(self.current)
    }

    /// For each search, true if it has had less than its share.
    pub fn owed(&self) -> Vec<bool> {
        self.credits.iter().map(|credit| *credit > 0.0).collect()
    }

    /// The current search gets no turn before [`Self::turn_to`] it.
    pub fn await_batch(&mut self, points: Vec<Point>) -> Request {
        self.waiting.push(self.current);
        Request::new(0, points).by(self.current)
    }

    /// For the results of a request of the eager schedule.
    pub fn turn_to(&mut self, search: usize) {
        self.waiting.retain(|&other| other != search);
        self.current = search;
    }

    /// True if no other search has a share.
    pub fn is_only(&self, search: usize) -> bool {
        self.shares.get(search) == Some(&1.0)
    }

    pub fn charge(&mut self, evaluations: usize) {
        crate::numeric::add_scaled(&mut self.credits, evaluations as f64, &self.shares);
        self.credits[self.current] -= evaluations as f64;
    }
}
