//! The entries of state/results and state/pending. Their field names are the format.

use super::LocalOptimum;
use crate::likelihood::Assessment;
use crate::model::Failure;
use crate::objective::{Criteria, Fit, Outcome, Remarks};
use crate::pareto::Costs;
use crate::search::Capacity;
use crate::workers::Candidate;
use serde::{Deserialize, Serialize};
use std::hash::{BuildHasher, Hasher};

/// Stands for a vector of values in the tables of results.
pub type Key = u64;

pub fn key(values: &[f64]) -> Key {
    let mut hasher = foldhash::quality::FixedState::default().build_hasher();
    values.iter().for_each(|value| hasher.write_u64(value.to_bits()));
    hasher.finish()
}

/// A repeat is another question than the point itself.
pub fn key_of_repeat(values: &[f64], repeat: u32) -> Key {
    key(values).wrapping_add(repeat.into())
}

/// So is a point together with the values that its derivatives answer.
pub fn key_with_nearby<'a>(own: Key, nearby: impl Iterator<Item = &'a [f64]>) -> Key {
    nearby.fold(own, |sum, values| sum.rotate_left(1) ^ key(values))
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(
    clippy::large_enum_variant,
    reason = "nearly every entry is an evaluation, which a box would only slow down"
)]
pub(super) enum Entry {
    /// Names the numbers of the entries after it. A second one follows a change of the project, which
    /// outdates the entries before it, and evaluations.csv up to the evaluation `after`.
    Project {
        after: u64,
        parameters: Vec<String>,
        objectives: Vec<String>,
    },
    Evaluation(Evaluation),
    /// All that are known so far.
    Optima(Vec<LocalOptimum>),
    Capacity(CapacityChange),
    /// The model has stopped working. The failures since the evaluation `after` that stand before this entry,
    /// in its own file, say nothing of their points.
    Outage {
        after: u64,
    },
}

/// From this moment of a search on, it has this capacity.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct CapacityChange {
    pub evaluations: u64,
    /// The batches that it had opened.
    pub batches: u64,
    pub to: Capacity,
}

/// A point, and what the model gave there.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Evaluation {
    /// As in evaluations.csv. It is 0 for a result that the search has not asked for.
    pub number: u64,
    /// 0, or its number among the run's repeats of noisy points.
    #[serde(skip_serializing_if = "is_default")]
    pub repeat: u32,
    /// Of all parameters.
    pub values: Vec<f64>,
    /// In the place of the values, where format 1 kept only their [`key`].
    #[serde(skip_serializing_if = "is_default")]
    pub hash: Option<Key>,
    #[serde(skip_serializing_if = "is_default")]
    pub seconds: f64,
    #[serde(skip_serializing_if = "is_default")]
    pub objectives: Costs,
    #[serde(skip_serializing_if = "is_default")]
    pub excesses: Vec<f64>,
    /// For each objective. Empty if they were not kept.
    #[serde(skip_serializing_if = "is_default")]
    pub residuals: Vec<Vec<f64>>,
    #[serde(skip_serializing_if = "is_default")]
    pub failure: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub is_mismatch: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub remarks: Remarks,
    #[serde(skip_serializing_if = "is_default")]
    pub likelihood: Option<Assessment>,
    /// Values right beside these, with the results that the model's derivatives gave for them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nearby: Vec<Evaluation>,
}

impl Evaluation {
    pub fn new(candidate: &Candidate, outcome: &Outcome, seconds: f64, keeps_residuals: bool) -> Self {
        let (number, values) = (candidate.evaluation, candidate.values.clone());
        let mut evaluation = Self { number, repeat: candidate.repeat, values, seconds, ..Self::default() };
        evaluation.excesses = outcome.excesses().to_vec();
        if let Outcome::Failed(failure) = outcome {
            (evaluation.failure, evaluation.is_mismatch) =
                (Some(failure.message.clone()), failure.is_mismatch);
        }
        if let Some(fit) = outcome.fit() {
            (evaluation.objectives, evaluation.remarks) = (fit.objectives.clone(), fit.remarks);
            evaluation.likelihood = fit.likelihood.clone();
            evaluation.residuals = if keeps_residuals { fit.residuals.clone() } else { Vec::new() };
        }
        let near = |(place, candidate)| {
            let own = outcome.fit().and_then(|fit| fit.nearby.get(place));
            Self::new(candidate, own.unwrap_or(outcome), 0.0, keeps_residuals)
        };
        evaluation.nearby = candidate.nearby.iter().enumerate().map(near).collect();
        evaluation
    }

    pub fn key(&self) -> Key {
        let own = self.hash.unwrap_or_else(|| key_of_repeat(&self.values, self.repeat));
        key_with_nearby(own, self.nearby.iter().map(|near| &near.values[..]))
    }

    /// True if another run of the model would tell a search nothing more.
    pub fn is_whole(&self) -> bool {
        self.failure.is_some() || !self.residuals.is_empty()
    }

    /// Makes a row of evaluations.csv what the search would have been told. A number that the model returns
    /// is its own residual, so that the row says all.
    pub fn complete(&mut self, criteria: &Criteria) {
        if !self.values.is_empty() {
            if let Some(likelihood) = self.likelihood.as_mut().filter(|each| each.levels.is_empty()) {
                likelihood.solved = criteria.solved_parameters().map(|index| self.values[index]).collect();
            }
            criteria.remove_solved(&mut self.values);
        }
        let are_numbers = criteria.objectives.iter().all(|objective| objective.residuals.is_none());
        if !self.is_whole() && are_numbers && criteria.limits().all(|limit| limit.is_formula) {
            let values = criteria.objectives.iter().zip(&self.objectives);
            self.residuals = values.map(|(objective, &value)| vec![objective.spec.cost(value)]).collect();
        }
    }

    pub fn candidate(&self) -> Candidate {
        Candidate {
            evaluation: self.number,
            values: self.values.clone(),
            repeat: self.repeat,
            excesses: self.excesses.clone(),
            nearby: self.nearby.iter().map(Self::candidate).collect(),
        }
    }

    pub fn outcome(&self) -> Outcome {
        match &self.failure {
            Some(message) => {
                Outcome::Failed(Failure { is_mismatch: self.is_mismatch, ..Failure::new(message) })
            }
            None => Outcome::Success(Fit {
                objectives: self.objectives.clone(),
                excesses: self.excesses.clone(),
                residuals: self.residuals.clone(),
                curves: Vec::new(),
                remarks: self.remarks,
                likelihood: self.likelihood.clone(),
                nearby: self.nearby.iter().map(Self::outcome).collect(),
            }),
        }
    }
}
