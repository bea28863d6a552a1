//! The distinct points at which the runs of a search have ended.

use super::algebra::distance;
use super::{Optimum, Trial};
use serde::{Deserialize, Serialize};

const MOST_OPTIMA: usize = 20;

/// The end of a run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct End {
    pub trial: Trial,
    /// The one number that the run minimised.
    pub cost: f64,
    /// How far noise may have moved it.
    pub uncertainty: f64,
    pub hits: usize,
}

/// How an end compares with the best before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Better,
    Same,
    Worse,
}

/// Best first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Optima {
    ends: Vec<End>,
    /// The least size of a cost at a random point. Costs far smaller are as good as zero.
    typical: Option<f64>,
}

impl Optima {
    pub fn best(&self) -> Option<&End> {
        self.ends.first()
    }

    /// The best cost, if it is feasible.
    pub fn record(&self) -> Option<f64> {
        self.best().filter(|best| best.trial.score.is_feasible()).map(|best| best.cost)
    }

    pub fn note_random_cost(&mut self, cost: f64) {
        if cost.is_finite() {
            self.typical = Some(self.typical.map_or(cost.abs(), |typical| typical.min(cost.abs())));
        }
    }

    pub fn judge(&self, end: &End) -> Verdict {
        match self.best() {
            Some(best) if self.are_level(best, end) => Verdict::Same,
            Some(best) if best.height() < end.height() => Verdict::Worse,
            _ => Verdict::Better,
        }
    }

    pub fn add(&mut self, mut end: End) {
        let is_twin = |other: &End| {
            let apart = distance(&other.trial.point, &end.trial.point);
            apart < 1e-3 || apart < 0.02 && self.are_level(other, &end)
        };
        if let Some(twin) = self.ends.iter().position(is_twin) {
            let twin = self.ends.remove(twin);
            let hits = twin.hits + end.hits;
            end = End { hits, ..if end.height() < twin.height() { end } else { twin } };
        }
        let at = self.ends.partition_point(|other| other.height() <= end.height());
        self.ends.insert(at, end);
        // Mirror images and flat valleys give one cost many points, which must not push out the rest.
        let level: Vec<usize> =
            (0..self.ends.len()).filter(|&other| self.are_level(&self.ends[other], &self.ends[at])).collect();
        if let [first, _, _, _, .., last] = level[..] {
            self.ends[first].hits += self.ends[last].hits;
            self.ends.remove(last);
        }
        self.ends.truncate(MOST_OPTIMA);
    }

    /// Counts a run that was stopped on its way to the best cost, at the nearest point that has it.
    pub fn add_repeat(&mut self, point: &[f64]) {
        let level =
            (0..self.ends.len()).take_while(|&other| self.are_level(&self.ends[other], &self.ends[0]));
        let apart = |&index: &usize| distance(&self.ends[index].trial.point, point);
        if let Some(nearest) = level.min_by(|a, b| apart(a).total_cmp(&apart(b))) {
            self.ends[nearest].hits += 1;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.ends.iter().for_each(|end| self.add(end.clone()));
    }

    /// True if a better trial of one cost is more than a repeat of the one before.
    pub fn is_clear_gain(&self, before: &Trial, after: &Trial) -> bool {
        let uncertainty = self.best().map_or(0.0, |best| best.uncertainty);
        let end = |trial: &Trial| End { uncertainty, ..End::new(trial, trial.score.costs[0]) };
        !self.are_level(&end(before), &end(after))
    }

    pub fn list(&self) -> Vec<Optimum> {
        let feasible = self.ends.iter().filter(|end| end.trial.score.is_feasible());
        feasible
            .map(|End { trial, hits, .. }| Optimum {
                point: trial.point.clone(),
                score: trial.score.clone(),
                hits: (*hits).max(1),
            })
            .collect()
    }

    fn are_level(&self, a: &End, b: &End) -> bool {
        let close = |a: f64, b: f64, slack: f64| (a - b).abs() <= 1e-5 * a.abs().max(b.abs()) + slack;
        let slack = 1e-10 * self.typical.unwrap_or(0.0) + 3.0 * a.uncertainty.max(b.uncertainty);
        match (a.trial.score.is_feasible(), b.trial.score.is_feasible()) {
            (true, true) => close(a.cost, b.cost, slack) || distance(&a.trial.point, &b.trial.point) < 1e-7,
            (false, false) => close(a.trial.score.violation, b.trial.score.violation, 0.0),
            _ => false,
        }
    }
}

impl End {
    pub fn new(trial: &Trial, cost: f64) -> Self {
        Self { trial: Trial { detail: None, ..trial.clone() }, cost, uncertainty: 0.0, hits: 1 }
    }

    fn height(&self) -> (f64, f64) {
        (self.trial.score.violation, self.cost)
    }
}
