//! The simulated curves of a search's best points. Its own evaluations bring them, so they cost no run of the model.

use super::{Backend, Pool};
use crate::objective::{Criteria, Curve, Outcome};
use crate::pareto::{Score, knee};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The share of the model's time that bringing the curves may take. Where it would take more, only every so many
/// evaluations bring them.
const SHARE: f64 = 0.008;
/// The seconds that an evaluation, each of its curves and each of their values add, on a thread and from a process.
const ON_THREADS: [f64; 3] = [200e-9, 60e-9, 0.25e-9];
const FROM_PROCESSES: [f64; 3] = [400e-9, 200e-9, 15e-9];
/// The most points that are kept, and the most values of all their curves: 32 MB.
const MOST_POINTS: usize = 128;
const MOST_VALUES: usize = 1 << 22;
/// A point that fewer beat is taken in: those may have run ahead, and never become evaluations.
const MOST_RIVALS: usize = 8;

#[derive(Clone)]
pub struct ScoredCurves {
    pub score: Score,
    pub curves: Arc<[Curve]>,
}

/// The points, oldest first, each with the number of others that have beaten it. Any thread may look at them.
#[derive(Clone, Default)]
pub struct BestCurves(Arc<Mutex<Vec<(ScoredCurves, usize)>>>);

impl BestCurves {
    fn points(&self) -> MutexGuard<'_, Vec<(ScoredCurves, usize)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Those of the point with this score, or else of the best point that has any.
    pub fn nearest(&self, score: &Score) -> Option<ScoredCurves> {
        let points = self.points();
        let front: Vec<_> = points.iter().filter(|(_, beaten)| *beaten == 0).collect();
        let costs: Vec<_> = front.iter().map(|(point, _)| &point.score.costs).collect();
        let exact = points.iter().find(|(point, _)| point.score == *score);
        exact.or_else(|| Some(front[knee(&costs)?])).map(|(point, _)| point.clone())
    }

    fn offer(&self, score: Score, curves: Vec<Curve>, room: usize) {
        let mut points = self.points();
        let beaten =
            points.iter().rev().filter(|(kept, _)| kept.score.covers(&score)).take(MOST_RIVALS).count();
        if beaten == MOST_RIVALS {
            return;
        }
        points
            .iter_mut()
            .filter(|(kept, _)| score.dominates(&kept.score))
            .for_each(|(_, beaten)| *beaten += 1);
        points.push((ScoredCurves { score, curves: curves.into() }, beaten));
        if points.len() > room {
            let worst = (0..points.len()).rev().max_by_key(|&index| points[index].1);
            worst.into_iter().for_each(|index| _ = points.remove(index));
        }
    }
}

/// The pool's side: which evaluations bring their curves, and where those go.
pub(super) struct CurveCollector {
    best: BestCurves,
    curves: usize,
    room: usize,
    /// In seconds, for one evaluation.
    cost: f64,
    /// The evaluations whose numbers are multiples of this bring their curves.
    stride: u64,
    /// The evaluations that have, and the seconds that they took.
    sampled: (f64, f64),
}

impl Pool {
    /// From now on the evaluations leave their curves here, or nowhere.
    pub fn collect_curves(&mut self, best: Option<BestCurves>) {
        self.collector = best.and_then(|best| CurveCollector::new(best, &self.criteria, self.backend()));
    }
}

impl CurveCollector {
    /// `None` if the project has no curves.
    fn new(best: BestCurves, criteria: &Criteria, backend: Backend) -> Option<Self> {
        let compared = criteria.curves();
        let (curves, values) =
            (compared.len(), compared.iter().map(|each| each.experiment.rows()).sum::<usize>());
        let [once, per_curve, per_value] =
            if backend == Backend::Threads { ON_THREADS } else { FROM_PROCESSES };
        (values > 0).then(|| Self {
            best,
            curves,
            room: (MOST_VALUES / values).clamp(2, MOST_POINTS),
            cost: once + per_curve * curves as f64 + per_value * values as f64,
            stride: 1,
            sampled: (0.0, 0.0),
        })
    }

    #[inline]
    pub fn wants(collector: &Option<Self>, evaluation: u64) -> bool {
        collector.as_ref().is_some_and(|own| own.stride == 1 || evaluation.is_multiple_of(own.stride))
    }

    /// Takes the curves out of an outcome, so that the search gets what it would without them.
    #[inline]
    pub fn take(&mut self, criteria: &Criteria, outcome: &mut Outcome, time: Duration) {
        /// The mean time is that of about so many of the latest, so that a model's warm-up is forgotten.
        const MEMORY: f64 = 0.9;
        let Outcome::Success(fit) = outcome else { return };
        if fit.curves.is_empty() {
            return;
        }
        let curves = std::mem::take(&mut fit.curves);
        if !time.is_zero() {
            self.sampled = (MEMORY * self.sampled.0 + 1.0, MEMORY * self.sampled.1 + time.as_secs_f64());
            self.stride = stride(self.cost, self.sampled.1 / self.sampled.0);
        }
        let score = criteria.score(outcome);
        if curves.len() == self.curves && score.is_feasible() {
            self.best.offer(score, curves, self.room);
        }
    }
}

fn stride(cost: f64, seconds_per_evaluation: f64) -> u64 {
    ((cost / (SHARE * seconds_per_evaluation)).ceil() as u64).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(100))]

        #[test]
        fn the_best_point_is_never_lost(costs in prop::collection::vec(0..50_u8, 1..300), room in 2..20_usize) {
            let best = BestCurves::default();
            costs.iter().for_each(|&cost| best.offer(Score::feasible(&[cost.into()]), Vec::new(), room));
            let lowest = Score::feasible(&[(*costs.iter().min().unwrap()).into()]);
            prop_assert_eq!(best.nearest(&Score::feasible(&[-1.0])).unwrap().score, lowest);
            prop_assert!(best.points().len() <= room);
        }
    }
}
