//! Points to start descents from.

use crate::search::{Problem, Random};
use crate::space::{Axis, Point};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom, index};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Enough to find a peak that is a twentieth of the range wide, or a decade among twenty.
const SCAN_POINTS: usize = 20;
/// A scan leaves out so much on each side of the incumbent, as a guess at the size of its valley.
const SCAN_GAP: Range<f64> = 0.02..0.15;
/// How far a perturbation reaches: out of a small valley, and not across the box.
const PERTURBATION: Range<f64> = 0.05..0.3;
/// How far below a bound magnitudes are drawn, towards zero. Cross-sections in m² need this many.
const DECADES: f64 = 24.0;
/// A range of this ratio spans decades, and a value this far below its range has too wide bounds.
const WIDE: f64 = 1e3;
/// Rewards beyond these would starve the other kinds.
const MOST_REWARDS: f64 = 8.0;
/// Each start of a kind leaves this share of its rewards, so that fresh starts come back once hops stop paying.
const FADING: f64 = 0.95;

/// A way to draw candidates, of which the best is the start of a descent.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum StartKind {
    Uniform,
    /// Uniform in the logarithm of each value whose bounds span decades or hold zero.
    LogUniform,
    /// The incumbent with a few coordinates drawn anew.
    Hop,
    /// The incumbent, moved along the whole of one axis.
    AxisScan,
    /// The incumbent, moved through the decades of one axis.
    DecadeScan,
    /// The incumbent with every coordinate moved a little.
    Perturbation,
}

/// How often each kind has lately led to a new incumbent. The more often, the more it is used.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct StartWeights([f64; 6]);

impl StartWeights {
    pub fn reward(&mut self, kind: StartKind) {
        // The early successes of uniform starts are only those of being first.
        if kind != StartKind::Uniform {
            self.0[kind as usize] = (self.0[kind as usize] + 1.0).min(MOST_REWARDS);
        }
    }

    pub fn fade(&mut self, kind: StartKind) {
        self.0[kind as usize] *= FADING;
    }

    /// The kinds that go by decades are used only where the scale is in doubt.
    pub fn choose(&self, has_incumbent: bool, suspects_scale: bool, random: &mut Random) -> StartKind {
        use StartKind::*;
        let kinds = [
            (Uniform, 1.0),
            (LogUniform, 1.0),
            (Hop, 1.2),
            (AxisScan, 0.5),
            (DecadeScan, 1.0),
            (Perturbation, 0.2),
        ];
        let weight = |&(kind, weight): &(StartKind, f64)| {
            let is_open = (has_incumbent || kind.is_independent())
                && (suspects_scale || !matches!(kind, LogUniform | DecadeScan));
            f64::from(is_open) * weight * (1.0 + self.0[kind as usize])
        };
        kinds.choose_weighted(random, weight).map_or(Uniform, |(kind, _)| *kind)
    }
}

impl StartKind {
    /// True if it owes nothing to the incumbent.
    pub fn is_independent(self) -> bool {
        matches!(self, Self::Uniform | Self::LogUniform)
    }

    /// A hop or a scan moves along the `searched` axes, and the decades of the `doubtful` ones are searched.
    pub fn candidates(
        self,
        problem: &Problem,
        best: &[f64],
        (searched, doubtful): (&[usize], &[usize]),
        random: &mut Random,
    ) -> Vec<Point> {
        let axes = problem.space.axes();
        match self {
            Self::Uniform => vec![axes.iter().map(|axis| draw(axis, random)).collect()],
            Self::LogUniform => (0..SCAN_POINTS).map(|_| log_uniform(axes, random)).collect(),
            Self::Hop => vec![hop(axes, best, searched, random)],
            Self::AxisScan => axis_scan(best, searched, random),
            Self::DecadeScan => decade_scan(axes, best, doubtful, random),
            Self::Perturbation => {
                let reach = random.random_range(PERTURBATION);
                let mirrored = |unit: f64| 1.0 - (1.0 - unit.abs()).abs();
                vec![best.iter().map(|unit| mirrored(unit + random.random_range(-reach..reach))).collect()]
            }
        }
    }
}

/// An axis whose bounds span decades or hold zero. Lengths are those of the unit cube.
pub struct Decades {
    zero: f64,
    nearest: f64,
    farthest: f64,
}

impl Decades {
    pub fn of(axis: &Axis) -> Option<Self> {
        let zero = axis.zero()?;
        let (gap, farthest) = ((zero - zero.clamp(0.0, 1.0)).abs(), zero.abs().max((1.0 - zero).abs()));
        let nearest = gap.max(WIDE * f64::EPSILON * zero).max(0.1f64.powf(DECADES));
        (farthest > WIDE * gap).then_some(Self { zero, nearest, farthest })
    }

    /// True if the bounds span decades without zero, or this coordinate is decades below them.
    pub fn are_too_wide_for(&self, unit: f64) -> bool {
        !(0.0..=1.0).contains(&self.zero) || unit != self.zero && WIDE * (unit - self.zero).abs() < 1.0
    }

    /// The coordinate that lies a share of the way down the decades, on either side of zero.
    fn at(&self, share: f64, random: &mut Random) -> f64 {
        let size = self.farthest * (self.nearest / self.farthest).powf(share);
        let size = if random.random() { size } else { -size };
        if (0.0..=1.0).contains(&(self.zero + size)) { self.zero + size } else { self.zero - size }
    }
}

/// Where the bounds hold zero, some axes stay uniform: seldom are all values tiny at once.
fn log_uniform(axes: &[Axis], random: &mut Random) -> Point {
    let tiny_share: f64 = random.random();
    let coordinate = |axis: &Axis| match Decades::of(axis) {
        Some(decades) if !(0.0..=1.0).contains(&decades.zero) || random.random_bool(tiny_share) => {
            decades.at(random.random(), random)
        }
        _ => draw(axis, random),
    };
    axes.iter().map(coordinate).collect()
}

fn decade_scan(axes: &[Axis], best: &[f64], doubtful: &[usize], random: &mut Random) -> Vec<Point> {
    let chosen = doubtful.choose(random).and_then(|&axis| Some((axis, Decades::of(&axes[axis])?)));
    let Some((axis, decades)) = chosen else {
        return axis_scan(best, &Vec::from_iter(0..best.len()), random);
    };
    let shares: Vec<f64> = stratified(random).collect();
    shares.into_iter().map(|share| changed(best, axis, decades.at(share, random))).collect()
}

/// One random place in each of `SCAN_POINTS` equal parts of [0, 1].
fn stratified(random: &mut Random) -> impl Iterator<Item = f64> {
    (0..SCAN_POINTS).map(|part| (part as f64 + random.random::<f64>()) / SCAN_POINTS as f64)
}

/// Near the middle, where users tend to expect the answer. Not on it: there the like parts of
/// a model are equal, and no slope tells them apart.
pub fn central(problem: &Problem, random: &mut Random) -> Point {
    let axes = problem.space.axes().iter();
    axes.map(|axis| if axis.is_categorical() { random.random() } else { random.random_range(0.4..0.6) })
        .collect()
}

/// Uniform, but towards the middle of many decades, at whose ends a parameter has seldom any effect.
fn draw(axis: &Axis, random: &mut Random) -> f64 {
    let unit: f64 = random.random();
    if axis.spans_decades() { unit.midpoint(random.random()) } else { unit }
}

fn hop(axes: &[Axis], best: &[f64], searched: &[usize], random: &mut Random) -> Point {
    let count = random.random_range(1..=searched.len().div_ceil(2));
    let chosen = index::sample(random, searched.len(), count);
    let mut point = best.to_vec();
    chosen.into_iter().for_each(|place| point[searched[place]] = draw(&axes[searched[place]], random));
    point
}

fn axis_scan(best: &[f64], axes: &[usize], random: &mut Random) -> Vec<Point> {
    let (axis, gap) = (axes[random.random_range(0..axes.len())], random.random_range(SCAN_GAP));
    stratified(random)
        .filter(|unit| (unit - best[axis]).abs() > gap)
        .map(|unit| changed(best, axis, unit))
        .collect()
}

/// The point with one discrete axis changed, in every way: to each next step and to other choices.
pub fn neighbours(problem: &Problem, point: &[f64], random: &mut Random) -> Vec<Point> {
    // Each costs a descent, for each new incumbent.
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

/// The move from one point to a better one, made again (Hooke and Jeeves, J. ACM 8, 1961): the way
/// along a valley of whole numbers.
pub fn pattern_move(problem: &Problem, from: &[f64], to: &[f64]) -> Point {
    let axes = problem.space.axes().iter().zip(from.iter().zip(to));
    axes.map(|(axis, (from, to))| if axis.is_categorical() { *to } else { axis.snap(2.0 * to - from) })
        .collect()
}

fn changed(point: &[f64], axis: usize, unit: f64) -> Point {
    let mut point = point.to_vec();
    point[axis] = unit;
    point
}
