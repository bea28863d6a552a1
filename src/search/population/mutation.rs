//! Small changes to a good point. None of them favours any place in the box.

use super::{Leaders, normal, two_of};
use crate::pareto::Score;
use crate::search::{Random, Trial};
use crate::space::{Axis, Point};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::borrow::Borrow;

/// The chance that one more parameter changes.
const ONE_MORE: f64 = 0.2;
/// The share of continuous steps that are meant to leave a valley.
const LONG_SHARE: f64 = 0.5;
const LONG_STEP: f64 = 0.1;
/// How many powers of ten the other steps span.
const DECADES: f64 = 3.0;

/// A copy of the point with one parameter changed, and now and then a few.
pub fn mutate(point: &[f64], axes: &[Axis], random: &mut Random) -> Point {
    let mut point = point.to_vec();
    loop {
        let axis = random.random_range(0..axes.len());
        point[axis] = mutate_axis(point[axis], &axes[axis], random);
        if !random.random_bool(ONE_MORE) {
            return point;
        }
    }
}

/// Another value of one parameter. Steps come in all sizes, since the right one is not known.
pub fn mutate_axis(unit: f64, axis: &Axis, random: &mut Random) -> f64 {
    let Some(levels) = axis.levels() else {
        let decades =
            if random.random_bool(LONG_SHARE) { 0.0 } else { DECADES * random.random::<f64>() - 0.5 };
        return (unit + LONG_STEP * 0.1f64.powf(decades) * normal(random)).clamp(0.0, 1.0);
    };
    let (level, last) = (axis.level(unit), levels - 1);
    if last == 0 {
        return unit;
    }
    if axis.is_categorical() {
        return axis.centre((level + random.random_range(1..levels)) % levels);
    }
    let goes_up = level == 0 || (level < last && random.random());
    let room = if goes_up { last - level } else { level };
    let step = ((room as f64 + 1.0).powf(random.random()) as u64).clamp(1, room);
    axis.centre(if goes_up { level + step } else { level - step })
}

const LEAST_SHIFT: f64 = 0.2;
const SHIFT_SPAN: f64 = 0.6;

/// A copy of the point, moved along the line from one good point to another. Such lines follow
/// a narrow valley, whichever way it runs.
pub fn shift(point: &[f64], from: &[f64], to: &[f64], axes: &[Axis], random: &mut Random) -> Point {
    let share = LEAST_SHIFT + SHIFT_SPAN * random.random::<f64>();
    let moved = point.iter().zip(from).zip(to).map(|((unit, from), to)| unit + share * (to - from));
    moved.zip(axes).map(|(unit, axis)| axis.snap(unit)).collect()
}

const LEAST_SHARE: f64 = 0.15;
const FORGETTING: f64 = 0.03;

/// Makes mutants of a swarm's leaders, more often of the kind that has lately beaten its parents.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mutator {
    /// The recent success rates of [`mutate`] and of [`shift`].
    rates: [f64; 2],
    /// Each mutant's place in the batch, its kind, and its parent's score.
    pending: Vec<(usize, usize, Score)>,
}

impl Default for Mutator {
    fn default() -> Self {
        Self { rates: [0.2, 0.1], pending: Vec::new() }
    }
}

impl Mutator {
    /// The candidate for a `place` in the batch. Lines run between memories or, once it has more
    /// points, between points of the front.
    pub fn mutant(
        &mut self,
        place: usize,
        parent: &Trial,
        memories: &[impl Borrow<Trial>],
        front: &Leaders,
        axes: &[Axis],
        random: &mut Random,
    ) -> Point {
        let share = (self.rates[1] + 1e-9) / (self.rates[0] + self.rates[1] + 2e-9);
        let shifts = memories.len() > 1 && random.random_bool(share.clamp(LEAST_SHARE, 1.0 - LEAST_SHARE));
        self.pending.push((place, usize::from(shifts), parent.score.clone()));
        if !shifts {
            return mutate(&parent.point, axes, random);
        }
        let front = front.members();
        let (from, to) = two_of(front.len().max(memories.len()), random);
        let end = |index: usize| {
            if front.len() > memories.len() { &front[index] } else { memories[index].borrow() }
        };
        shift(&parent.point, &end(from).point, &end(to).point, axes, random)
    }

    pub fn learn(&mut self, trials: &[Trial]) {
        for (place, kind, parent) in self.pending.drain(..) {
            let success = f64::from(trials[place].score.dominates(&parent));
            self.rates[kind] += FORGETTING * (success - self.rates[kind]);
        }
    }
}
