//! Which algorithm suits a project: several seeds of each, on one budget.

use crate::numeric::quantile;
use crate::objective::{Criteria, ShownSum};
use crate::pareto::{Archive, Costs, Score, hypervolume};
use crate::record::{Progress, Reason};
use serde::Serialize;

/// With no target, a run succeeds if it comes this near to the best of all runs.
const NEAR: f64 = 0.01;
/// Where the best cost is about 0, this share of the way down from the first costs is near enough.
const NEAR_ZERO: f64 = 1e-9;

/// What is kept of one run.
pub struct Attempt {
    seed: u64,
    evaluations: u64,
    stopped_by: Reason,
    history: Vec<(u64, f64)>,
    front: Vec<Costs>,
}

impl Attempt {
    pub fn new(seed: u64, stopped_by: Reason, progress: &Progress) -> Self {
        let front = progress.front().into_iter().map(|member| member.score.costs).collect();
        Self { seed, evaluations: progress.evaluations, stopped_by, history: progress.history.clone(), front }
    }

    fn lowest(&self) -> Option<f64> {
        self.history.last().map(|&(_, lowest)| lowest)
    }
}

/// The result of `swarmfit compare`. Numbers have the signs of the user's objectives.
#[derive(Serialize)]
pub struct AlgorithmComparison {
    pub format: u32,
    /// The weighted sum that counts as a success. For a front, only the project can give one.
    pub target: Option<f64>,
    /// The corner up to which hypervolumes are measured. `None` with one objective.
    pub reference: Option<Vec<f64>>,
    pub algorithms: Vec<Performance>,
}

/// How one algorithm did.
#[derive(Serialize)]
pub struct Performance {
    pub name: String,
    pub success_rate: f64,
    /// All evaluations spent until success or the end, divided by the number of successes.
    pub expected_evaluations: Option<f64>,
    /// `None` if half of the runs found nothing feasible.
    pub median_result: Option<f64>,
    pub median_hypervolume: Option<f64>,
    pub runs: Vec<Verdict>,
}

/// How one run did.
#[derive(Serialize)]
pub struct Verdict {
    pub seed: u64,
    pub evaluations: u64,
    pub stopped_by: Reason,
    /// The evaluations that its success took.
    pub succeeded_after: Option<u64>,
    /// The best weighted sum of a feasible point.
    pub result: Option<f64>,
    pub hypervolume: Option<f64>,
}

/// What a run must do to succeed.
#[derive(Clone, Copy)]
enum Bar {
    Target,
    Cost(f64),
    Volume(f64),
}

impl AlgorithmComparison {
    /// `target` is the project's, and `reference` the user's.
    pub fn new(
        entries: &[(String, Vec<Attempt>)],
        criteria: &Criteria,
        target: Option<f64>,
        reference: Option<&[f64]>,
    ) -> Self {
        let specs = || criteria.objectives.iter().map(|objective| &objective.spec);
        let flipped =
            |point: &[f64]| specs().zip(point).map(|(spec, &value)| spec.cost(value)).collect::<Vec<f64>>();
        let shown = ShownSum::new(specs());
        let attempts = || entries.iter().flat_map(|(_, attempts)| attempts);
        let corner = reference.map(flipped).or_else(|| corner_behind(attempts()));
        let measure = |attempt: &Attempt| corner.as_ref().map(|corner| hypervolume(&attempt.front, corner));
        let volumes: Vec<Vec<Option<f64>>> =
            entries.iter().map(|(_, attempts)| attempts.iter().map(measure).collect()).collect();
        let largest = volumes.iter().flatten().flatten().copied().reduce(f64::max);
        let bar = match (target, largest, attempts().filter_map(Attempt::lowest).reduce(f64::min)) {
            (None, Some(largest), _) => Bar::Volume((1.0 - NEAR) * largest),
            (None, None, Some(lowest)) => {
                let first = attempts()
                    .filter_map(|attempt| Some(attempt.history.first()?.1))
                    .fold(f64::MAX, f64::min);
                Bar::Cost(lowest + (NEAR * lowest.abs()).max(NEAR_ZERO * (first - lowest)))
            }
            _ => Bar::Target,
        };
        let standing = |((name, attempts), volumes): (&(String, Vec<Attempt>), Vec<Option<f64>>)| {
            let runs =
                attempts.iter().zip(volumes).map(|(attempt, volume)| bar.judge(attempt, volume, shown));
            Performance::new(name, runs.collect(), shown)
        };
        Self {
            format: 1,
            target: if let Bar::Cost(cost) = bar { Some(shown.of(cost)) } else { target },
            reference: corner.as_deref().map(flipped),
            algorithms: entries.iter().zip(volumes).map(standing).collect(),
        }
    }
}

impl Bar {
    fn judge(self, attempt: &Attempt, hypervolume: Option<f64>, shown: ShownSum) -> Verdict {
        let &Attempt { seed, evaluations, stopped_by, .. } = attempt;
        let succeeded_after = match self {
            Self::Target => (stopped_by == Reason::Target).then_some(evaluations),
            Self::Cost(most) => {
                attempt.history.iter().find(|&&(_, cost)| cost <= most).map(|&(spent, _)| spent)
            }
            Self::Volume(least) => {
                hypervolume.filter(|&volume| volume >= least && volume > 0.0).map(|_| evaluations)
            }
        };
        let result = attempt.lowest().map(|lowest| shown.of(lowest));
        Verdict { seed, evaluations, stopped_by, succeeded_after, result, hypervolume }
    }
}

impl Performance {
    fn new(name: &str, runs: Vec<Verdict>, shown: ShownSum) -> Self {
        let successes = runs.iter().filter(|run| run.succeeded_after.is_some()).count() as f64;
        let spent: u64 = runs.iter().map(|run| run.succeeded_after.unwrap_or(run.evaluations)).sum();
        Self {
            name: name.to_owned(),
            success_rate: successes / runs.len() as f64,
            expected_evaluations: (successes > 0.0).then(|| spent as f64 / successes),
            median_result: finite_median(
                runs.iter().map(|run| run.result.unwrap_or(shown.of(f64::INFINITY))),
            ),
            median_hypervolume: finite_median(runs.iter().filter_map(|run| run.hypervolume)),
            runs,
        }
    }
}

fn finite_median(values: impl Iterator<Item = f64>) -> Option<f64> {
    quantile(values.collect(), 0.5).filter(|median| median.is_finite())
}

/// A corner a tenth of its extent behind the front of all runs together.
fn corner_behind<'a>(attempts: impl Iterator<Item = &'a Attempt>) -> Option<Vec<f64>> {
    let mut all = Archive::new(usize::MAX);
    for costs in attempts.flat_map(|attempt| &attempt.front) {
        all.insert(Score::feasible(costs));
    }
    let objectives = all.members().first().map(|score| score.costs.len()).filter(|&count| count > 1)?;
    let side = |objective: usize| {
        let costs = || all.members().iter().map(|score| score.costs[objective]);
        let (low, high) = (costs().fold(f64::INFINITY, f64::min), costs().fold(f64::NEG_INFINITY, f64::max));
        high + 0.1 * [high - low, high.abs()].into_iter().find(|&extent| extent > 0.0).unwrap_or(1.0)
    };
    Some((0..objectives).map(side).collect())
}
