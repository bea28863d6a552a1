//! What a run has found so far. Every later release reads this part of a checkpoint.

use super::entry::is_default;
use crate::model::Failure;
use crate::numeric::Arrange;
use crate::objective::{Criteria, NamedLikelihood, Outcome, RemarkCounts};
use crate::pareto::{Archive, Costs, Score, knee};
use crate::search::{Problem, Search, Trial};
use crate::space::Space;
use crate::workers::Candidate;
use serde::{Deserialize, Serialize};

const MOST_FAILURE_GROUPS: usize = 50;
/// Two searches have found the same optimum if no coordinate in the unit cube differs by more.
const SAME_OPTIMUM: f64 = 1e-3;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Progress {
    pub evaluations: u64,
    pub failed: u64,
    /// The failures in which the model did not fit the project.
    pub mismatches: u64,
    /// Candidates that broke a hard formula. They are no evaluations.
    pub rejected: u64,
    pub iterations: u64,
    /// On the clock, over all sittings.
    pub seconds: f64,
    /// `seconds`, times the workers that there were.
    pub worker_seconds: f64,
    pub model_seconds: f64,
    /// The lowest weighted sum after so many evaluations, thinned to about 1 % steps.
    pub history: Vec<(u64, f64)>,
    pub failures: Vec<FailureGroup>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub remarks: RemarkCounts,
    /// What the search does, in a line.
    pub method: String,
    /// The same for a paper, with its references.
    #[serde(default, skip_serializing_if = "is_default")]
    pub method_for_paper: String,
    /// The search's estimate of the chance that a better optimum is still unseen.
    #[serde(default, skip_serializing_if = "is_default")]
    pub chance_of_better: Option<f64>,
    pub optima: Vec<LocalOptimum>,
    /// `None` while it runs, and if it was killed.
    pub stopped_by: Option<super::Reason>,
    /// The failures from before the model was last changed.
    pub failed_before: u64,
    pub last_evaluation: u64,
    /// The iteration, counted from 1, in which the archive last changed.
    pub improved_in: u64,
    pub archive: Archive<Member>,
    /// The numbers below `last_evaluation` that have no result: they were in flight at a stop.
    #[serde(default, skip_serializing_if = "is_default")]
    pub skipped: Vec<u64>,
    /// The evaluations that were taken from an earlier run.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reused: u64,
    /// The evaluations in which the model gave its derivatives too.
    #[serde(default, skip_serializing_if = "is_default")]
    pub with_derivatives: u64,
    /// True once repeats of a point have given other results.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_noisy: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub ahead: super::RunsAhead,
    /// True once its course depends on the order in which results have arrived.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_eager: bool,
    /// If the model has stopped working, how it failed at a point where it had succeeded.
    #[serde(default, skip_serializing_if = "is_default")]
    pub outage: Option<String>,
}

/// A point of the front.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Member {
    /// Its row of evaluations.csv; 0 if it was rejected.
    pub evaluation: u64,
    pub values: Vec<f64>,
    /// With their own signs. Empty if it was rejected.
    pub objectives: Costs,
    pub penalty: f64,
    /// A line for each hard constraint that it breaks.
    pub broken: Vec<String>,
    pub score: Score,
    /// Present if the objectives are means of repeats.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean: Option<Mean>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub likelihood: Option<NamedLikelihood>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mean {
    pub repeats: usize,
    /// Of each objective.
    pub standard_errors: Costs,
}

impl Member {
    pub fn new(criteria: &Criteria, evaluation: u64, mut values: Vec<f64>, outcome: &Outcome) -> Self {
        criteria.add_solved(&mut values, outcome.fit());
        Self {
            evaluation,
            values,
            objectives: outcome.fit().map(|fit| fit.objectives.clone()).unwrap_or_default(),
            penalty: criteria.violation_and_penalty(outcome.excesses()).1,
            broken: criteria.broken(outcome.excesses()),
            score: criteria.score(outcome),
            mean: None,
            likelihood: outcome.fit().and_then(|fit| criteria.named_likelihood(fit)),
        }
    }
}

impl AsRef<Score> for Member {
    fn as_ref(&self) -> &Score {
        &self.score
    }
}

/// Failures whose reasons differ only in their numbers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FailureGroup {
    /// Of the first.
    pub reason: String,
    pub count: u64,
    pub first_evaluation: u64,
    /// Whole, with its traceback.
    pub first_message: String,
}

/// A point where local searches ended.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LocalOptimum {
    /// Derived ones are NaN, and so are solved ones that are not known.
    pub values: Vec<f64>,
    pub costs: Costs,
    pub hits: usize,
}

impl Progress {
    pub fn new(front_size: usize) -> Self {
        Self {
            evaluations: 0,
            failed: 0,
            mismatches: 0,
            rejected: 0,
            iterations: 0,
            seconds: 0.0,
            worker_seconds: 0.0,
            model_seconds: 0.0,
            history: Vec::new(),
            failures: Vec::new(),
            remarks: RemarkCounts::default(),
            method: String::new(),
            method_for_paper: String::new(),
            chance_of_better: None,
            optima: Vec::new(),
            stopped_by: None,
            failed_before: 0,
            last_evaluation: 0,
            improved_in: 0,
            archive: Archive::new(front_size),
            skipped: Vec::new(),
            reused: 0,
            with_derivatives: 0,
            is_noisy: false,
            ahead: super::RunsAhead::default(),
            is_eager: false,
            outage: None,
        }
    }

    /// True if the evaluation of this number is among `evaluations`.
    pub fn counts(&self, number: u64) -> bool {
        (1..=self.last_evaluation).contains(&number) && self.skipped.binary_search(&number).is_err()
    }

    /// The feasible front, sorted by its first cost. With one cost it is one point.
    pub fn front(&self) -> Vec<Member> {
        let mut archive = self.archive.clone();
        archive.trim();
        archive.members().iter().filter(|member| member.score.is_feasible()).cloned().collect()
    }

    /// The best point, or the front's knee.
    pub fn chosen(&self) -> Option<Member> {
        let mut front = self.front();
        let costs: Vec<&Costs> = front.iter().map(|member| &member.score.costs).collect();
        knee(&costs).map(|index| front.swap_remove(index))
    }

    /// What breaks the hard constraints least, while nothing is feasible.
    pub fn nearest_miss(&self) -> Option<&Member> {
        self.archive.members().first().filter(|member| !member.score.is_feasible())
    }

    /// A point at which the model has given a result.
    pub fn success(&self) -> Option<&Member> {
        self.archive.members().iter().find(|member| !member.objectives.is_empty())
    }

    /// True if no evaluation has succeeded, or none since a change of the model cost the run its front.
    pub fn has_only_failures(&self) -> bool {
        self.failed == self.evaluations
            || self.archive.members().iter().all(|member| member.score.is_failure())
    }

    pub fn is_feasible(&self) -> bool {
        self.archive.members().first().is_some_and(|member| member.score.is_feasible())
    }

    pub fn has_front(&self) -> bool {
        self.archive.members().first().is_some_and(|member| member.score.costs.len() > 1)
    }

    /// The lowest weighted sum of a feasible point, penalties included. Maximised objectives
    /// count with a minus.
    pub fn lowest(&self) -> Option<f64> {
        self.history.last().map(|&(_, lowest)| lowest)
    }

    /// The front as starts for a local search, the chosen point first.
    pub fn best_first(&self, space: &Space) -> Vec<Trial> {
        let (mut front, chosen) = (self.front(), self.chosen().map(|member| member.evaluation));
        front.arrange_by_key(|member| Some(member.evaluation) != chosen);
        front
            .into_iter()
            .map(|member| Trial { point: space.encode(&member.values), score: member.score, detail: None })
            .collect()
    }

    pub fn count(&mut self, evaluation: u64) {
        self.evaluations += 1;
        if evaluation != self.last_evaluation + 1 {
            self.skipped.retain(|&number| number != evaluation);
            self.skipped.extend(self.last_evaluation + 1..evaluation);
        }
        self.last_evaluation = self.last_evaluation.max(evaluation);
    }

    /// True if the result is notable: it joins the front, or it is the first failure of its kind.
    pub fn record(
        &mut self,
        criteria: &Criteria,
        candidate: &Candidate,
        outcome: &Outcome,
        score: &Score,
    ) -> bool {
        let evaluation = candidate.evaluation;
        let is_late = evaluation < self.last_evaluation;
        self.count(evaluation);
        self.with_derivatives += u64::from(!candidate.nearby.is_empty());
        if let Outcome::Failed(failure) = outcome {
            return self.count_failure(evaluation, failure);
        }
        outcome.fit().into_iter().for_each(|fit| self.remarks.count(fit.remarks));
        if candidate.repeat > 0 {
            return false;
        }
        let member = || Member::new(criteria, evaluation, candidate.values.clone(), outcome);
        // Of equal results the earliest stays, in whatever order they come.
        if let Some(equal) = is_late.then(|| self.archive.equal_mut(score)).flatten()
            && equal.evaluation > evaluation
        {
            *equal = member();
        }
        self.archive.admits(score) && self.admit(criteria, member())
    }

    pub fn reject(&mut self, criteria: &Criteria, values: Vec<f64>, outcome: &Outcome, score: &Score) {
        self.rejected += 1;
        if self.archive.admits(score) {
            self.admit(criteria, Member::new(criteria, 0, values, outcome));
        }
    }

    pub fn admit(&mut self, criteria: &Criteria, member: Member) -> bool {
        let sum = criteria.weighted_sum(&member.objectives, &member.values) + member.penalty;
        if member.score.is_feasible() && self.lowest().is_none_or(|lowest| sum < lowest) {
            if let [.., (earlier, _), (last, _)] = self.history[..]
                && last - earlier < last / 100
            {
                self.history.pop();
            }
            self.history.push((self.evaluations, sum));
        }
        self.improved_in = self.iterations + 1;
        self.archive.insert(member)
    }

    /// Puts the means of a noisy model in the place of its single results, if there are any.
    pub fn replace_front(&mut self, criteria: &Criteria, means: Vec<Member>, front_size: usize) {
        let sums =
            means.iter().map(|mean| criteria.weighted_sum(&mean.objectives, &mean.values) + mean.penalty);
        let Some(lowest) = sums.reduce(f64::min) else { return };
        self.history.retain(|&(_, lucky)| lucky > lowest);
        self.archive = Archive::new(front_size);
        means.into_iter().for_each(|mean| _ = self.admit(criteria, mean));
    }

    /// What to say of a noisy model's `point`.
    pub fn noise_warning(&self, point: &Member) -> Option<String> {
        self.is_noisy.then(|| match &point.mean {
            Some(mean) => format!("The model is noisy. The objectives are means of {} repeats at this point.", mean.repeats),
            None => "The model is noisy, and this result is one lucky draw: the run ended before its leaders were \
                     repeated. `swarmfit resume` with more time or evaluations gives their means."
                .to_owned(),
        })
    }

    fn count_failure(&mut self, evaluation: u64, failure: &Failure) -> bool {
        fn words(reason: &str) -> impl Iterator<Item = &str> {
            reason.split_whitespace().filter(|word| !word.contains(|letter: char| letter.is_ascii_digit()))
        }
        self.failed += 1;
        self.mismatches += u64::from(failure.is_mismatch);
        let group_of = |reason| self.failures.iter().position(|group| words(&group.reason).eq(words(reason)));
        let has_room = self.failures.len() < MOST_FAILURE_GROUPS || group_of(failure.reason()).is_some();
        let reason = if has_room { failure.reason() } else { "other reasons" };
        if let Some(group) = group_of(reason) {
            self.failures[group].count += 1;
            return false;
        }
        tracing::info!("evaluation {evaluation} failed: {}", failure.message);
        let (reason, first_message) = (reason.to_owned(), failure.message.clone());
        self.failures.push(FailureGroup { reason, count: 1, first_evaluation: evaluation, first_message });
        true
    }

    pub fn end_iteration(&mut self) {
        self.iterations += 1;
        self.archive.trim_if_crowded();
    }

    /// Notes what the search does and has found. `inherited` are the optima from before it was rebuilt.
    pub fn describe(&mut self, search: &Search, problem: &Problem, inherited: &[LocalOptimum]) {
        let description = search.describe(problem);
        (self.method, self.method_for_paper) = (description.line, description.for_paper);
        let optima = search.optima().into_iter().filter(|optimum| optimum.score.is_feasible());
        let found = optima.map(|each| LocalOptimum {
            values: problem.space.decode(&each.point),
            costs: each.score.costs,
            hits: each.hits,
        });
        self.optima = found.collect();
        // Where descents end on a noisy surface is chance.
        if self.is_noisy {
            self.optima.clear();
        } else if !inherited.is_empty() {
            self.inherit(inherited, &problem.space);
        }
    }

    fn inherit(&mut self, inherited: &[LocalOptimum], space: &Space) {
        let mut unmatched = std::mem::take(&mut self.optima);
        for old in inherited {
            let point = space.encode(&old.values);
            let is_twin = |new: &LocalOptimum| {
                space
                    .encode(&new.values)
                    .iter()
                    .zip(&point)
                    .all(|(new, old)| (new - old).abs() < SAME_OPTIMUM)
            };
            let twin = unmatched.iter().position(is_twin).map(|twin| unmatched.remove(twin));
            // The new search starts from the old optima, so its hits are no independent ones.
            let hits = twin.as_ref().map_or(0, |twin| twin.hits).max(old.hits);
            let better = twin.filter(|twin| twin.costs < old.costs).unwrap_or_else(|| old.clone());
            self.optima.push(LocalOptimum { hits, ..better });
        }
        self.optima.extend(unmatched);
        self.optima.arrange_by(|a, b| a.costs.partial_cmp(&b.costs).unwrap_or(std::cmp::Ordering::Equal));
    }
}
