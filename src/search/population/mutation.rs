//! Small changes to a good point. None of them favours any place in the box.

use super::normal;
use crate::search::Random;
use crate::space::{Axis, Point};
use rand::RngExt;

/// The chance that one more parameter changes.
const ONE_MORE: f64 = 0.2;
/// The deviation of the steps that are meant to leave a valley, as a share of the range.
const LONG_STEP: f64 = 0.1;
/// The share of discrete steps that may land on any level with the same chance.
const LEAP_SHARE: f64 = 0.3;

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
        let decades = if random.random() { 0.0 } else { random.random_range(-2.5..0.5) };
        return (unit + LONG_STEP * 10f64.powf(decades) * normal(random)).clamp(0.0, 1.0);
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
    let step = if random.random_bool(LEAP_SHARE) {
        random.random_range(1..=room)
    } else {
        ((room as f64 + 1.0).powf(random.random::<f64>().powi(2)) as u64).clamp(1, room)
    };
    axis.centre(if goes_up { level + step } else { level - step })
}

/// A copy of the point, moved along the line from one good point to another. Such lines follow
/// a narrow valley, whichever way it runs.
pub fn shift(point: &[f64], from: &[f64], to: &[f64], axes: &[Axis], random: &mut Random) -> Point {
    let share = random.random_range(0.2..0.8);
    let moved = point.iter().zip(from).zip(to).map(|((unit, from), to)| unit + share * (to - from));
    moved.zip(axes).map(|(unit, axis)| axis.snap(unit)).collect()
}
