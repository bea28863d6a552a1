//! Sharing the evaluations between searches that take turns, a batch at a time.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Turns {
    /// Whose turn it is.
    pub current: usize,
    share: f64,
    /// For each search, the evaluations that it has had in advance, over its share.
    debts: Vec<f64>,
}

impl Turns {
    /// Gives the turn to the search with the least debt. At least one share must be positive.
    pub fn next(&mut self, shares: &[f64]) -> usize {
        self.debts.resize(shares.len(), 0.0);
        let waiting = (0..shares.len()).filter(|&search| shares[search] > 0.0);
        self.current = waiting.min_by(|&a, &b| self.debts[a].total_cmp(&self.debts[b])).unwrap_or(0);
        let least = self.debts[self.current];
        self.debts.iter_mut().for_each(|debt| *debt = (*debt - least).max(0.0));
        self.share = shares[self.current] / shares.iter().sum::<f64>();
        self.current
    }

    pub fn charge(&mut self, evaluations: usize) {
        self.debts[self.current] += evaluations as f64 / self.share;
    }
}
