//! Points to start descents from.

use crate::search::population::uniform;
use crate::search::{Problem, Random};
use crate::space::Point;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom, index};
use serde::{Deserialize, Serialize};

/// The points of a scan.
const SCAN: usize = 20;

/// A way to draw candidates, of which the best is the start of a descent.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Draw {
    /// Anywhere in the box.
    Anywhere,
    /// The best point with a few coordinates drawn anew.
    Hop,
    /// The best point, moved along the whole of one axis.
    Scan,
    /// The best point with every coordinate moved a little.
    Shake,
}

/// How often each way has led to a new record. The more often, the more it is used.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Wins([u8; 4]);

impl Wins {
    pub fn add(&mut self, draw: Draw) {
        self.0[draw as usize] = (self.0[draw as usize] + 1).min(8);
    }

    pub fn choose(&self, random: &mut Random) -> Draw {
        let draws = [(Draw::Anywhere, 1.0), (Draw::Hop, 1.2), (Draw::Scan, 0.5), (Draw::Shake, 0.2)];
        let weight = |&(draw, weight): &(Draw, f64)| match draw {
            // Its early wins are only those of being first.
            Draw::Anywhere => weight,
            _ => weight * (1.0 + f64::from(self.0[draw as usize])),
        };
        draws.choose_weighted(random, weight).map_or(Draw::Anywhere, |(draw, _)| *draw)
    }
}

impl Draw {
    pub fn candidates(self, problem: &Problem, best: &[f64], random: &mut Random) -> Vec<Point> {
        let axes = problem.dimensions();
        match self {
            // The best of many tends to lie in the widest valley, so their number varies.
            Self::Anywhere => {
                (0..=random.random_range(0..=axes.min(30) / 2)).map(|_| uniform(axes, random)).collect()
            }
            Self::Hop => vec![hop(best, random)],
            Self::Scan => scan(best, random),
            Self::Shake => {
                let reach = random.random_range(0.05..0.3);
                let mirrored = |unit: f64| 1.0 - (1.0 - unit.abs()).abs();
                vec![best.iter().map(|unit| mirrored(unit + random.random_range(-reach..reach))).collect()]
            }
        }
    }
}

/// Near the middle, where users tend to expect the answer. Not on it: there the like parts of
/// a model are equal, and no slope tells them apart.
pub fn central(problem: &Problem, random: &mut Random) -> Point {
    let axes = problem.space.axes().iter();
    axes.map(|axis| if axis.is_categorical() { random.random() } else { random.random_range(0.4..0.6) })
        .collect()
}

/// Often the new coordinates follow each other, since the parameters of one peak, reaction or
/// layer are written together.
fn hop(best: &[f64], random: &mut Random) -> Point {
    let axes = best.len();
    let count = random.random_range(1..=axes.div_ceil(2));
    let chosen = if random.random() {
        let first = random.random_range(0..axes);
        (first..first + count).map(|axis| axis % axes).collect()
    } else {
        index::sample(random, axes, count).into_vec()
    };
    let mut point = best.to_vec();
    chosen.into_iter().for_each(|axis| point[axis] = random.random());
    point
}

/// Leaves out the valley of the best point itself, as far as that can be guessed.
fn scan(best: &[f64], random: &mut Random) -> Vec<Point> {
    let (axis, gap) = (random.random_range(0..best.len()), random.random_range(0.02..0.15));
    let units = (0..SCAN).map(|part| (part as f64 + random.random::<f64>()) / SCAN as f64);
    units.filter(|unit| (unit - best[axis]).abs() > gap).map(|unit| changed(best, axis, unit)).collect()
}

/// The point with one discrete axis changed, in every way: to each next step and to other choices.
pub fn neighbours(problem: &Problem, point: &[f64], random: &mut Random) -> Vec<Point> {
    const MOST_CHOICES: usize = 16;
    const MOST_NEIGHBOURS: usize = 200;
    let mut changes = Vec::new();
    for (index, axis) in problem.space.axes().iter().enumerate() {
        let Some(levels) = axis.levels() else { continue };
        let own = axis.level(point[index]);
        let others: Vec<u64> = if axis.is_categorical() {
            let drawn = index::sample(random, levels as usize, MOST_CHOICES.min(levels as usize));
            drawn.iter().map(|level| level as u64).collect()
        } else {
            vec![own.saturating_sub(1), (own + 1).min(levels - 1)]
        };
        changes.extend(
            others.into_iter().filter(|&level| level != own).map(|level| (index, axis.centre(level))),
        );
    }
    changes.shuffle(random);
    changes.into_iter().take(MOST_NEIGHBOURS).map(|(axis, unit)| changed(point, axis, unit)).collect()
}

/// The move from one point to a better one, made again: the way along a valley of whole numbers.
pub fn onwards(problem: &Problem, from: &[f64], to: &[f64]) -> Point {
    let axes = problem.space.axes().iter().zip(from.iter().zip(to));
    axes.map(|(axis, (from, to))| if axis.is_categorical() { *to } else { axis.snap(2.0 * to - from) })
        .collect()
}

fn changed(point: &[f64], axis: usize, unit: f64) -> Point {
    let mut point = point.to_vec();
    point[axis] = unit;
    point
}
