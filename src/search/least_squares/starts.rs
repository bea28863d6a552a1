//! Points to start descents from.

use crate::search::{Problem, Random};
use crate::space::Point;
use rand::RngExt;
use rand::seq::{SliceRandom, index};

const CENTRAL: f64 = 0.15;
const MARGIN: f64 = 0.0;
const HOP_MOST: f64 = 0.4;

/// Near the middle, where users tend to expect the answer. Not on it: there the like parts of
/// a model are equal, and no slope tells them apart.
pub fn central(problem: &Problem, random: &mut Random) -> Point {
    let axes = problem.space.axes().iter();
    axes.map(|axis| {
        if axis.is_categorical() { random.random() } else { 0.5 + random.random_range(-CENTRAL..CENTRAL) }
    })
    .collect()
}

pub fn anywhere(problem: &Problem, random: &mut Random) -> Point {
    (0..problem.dimensions()).map(|_| random.random_range(MARGIN..1.0 - MARGIN)).collect()
}

/// The point with a few coordinates drawn anew. Half the time they follow each other, since the
/// parameters of one peak, reaction or layer are written together.
pub fn hop(problem: &Problem, point: &Point, random: &mut Random) -> Point {
    let axes = problem.dimensions();
    let count = random.random_range(1..=((HOP_MOST * axes as f64).ceil() as usize).clamp(1, axes));
    let chosen = match random.random_bool(BLOCKS) {
        true => {
            let first = random.random_range(0..axes);
            (first..first + count).map(|axis| axis % axes).collect()
        }
        false => index::sample(random, axes, count).into_vec(),
    };
    let mut point = point.clone();
    chosen.into_iter().for_each(|axis| point[axis] = random.random());
    point
}

const BLOCKS: f64 = 0.5;

/// The point with one discrete axis changed, in every way: to each next step and to other choices.
pub fn neighbours(problem: &Problem, point: &Point, random: &mut Random) -> Vec<Point> {
    const MOST_CHOICES: usize = 16;
    let mut changes = Vec::new();
    for (index, axis) in problem.space.axes().iter().enumerate() {
        let Some(levels) = axis.levels() else { continue };
        let own = axis.level(point[index]);
        let others: Vec<u64> = match axis.is_categorical() {
            true => index::sample(random, levels as usize, MOST_CHOICES.min(levels as usize))
                .iter()
                .map(|level| level as u64)
                .collect(),
            false => vec![own.saturating_sub(1), (own + 1).min(levels - 1)],
        };
        changes.extend(
            others.into_iter().filter(|&level| level != own).map(|level| (index, axis.centre(level))),
        );
    }
    changes.shuffle(random);
    let changed = |(axis, unit): (usize, f64)| {
        let mut point = point.clone();
        point[axis] = unit;
        point
    };
    changes.into_iter().take(200).map(changed).collect()
}
