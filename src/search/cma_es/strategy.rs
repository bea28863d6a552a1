//! One run of the evolution strategy: a normal distribution that learns from ranked samples.

use crate::numeric::{Matrix, add_scaled, dot, norm};
use crate::search::Random;
use crate::space::{Axis, Point};
use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

/// With more axes than this only the variances are learnt: a full matrix would take longer to
/// learn than any budget lasts.
const MOST_CORRELATED: usize = 100;
/// Within this distance of a bound, a parabola folds the line into the box.
const FOLD: f64 = 0.05;
/// With a wider spread than this, the folds would make the ranking random.
const WIDEST: f64 = 0.4;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Strategy {
    pub generation: usize,
    mean: Vec<f64>,
    sigma: f64,
    shape: Shape,
    sigma_path: Vec<f64>,
    shape_path: Vec<f64>,
    rates: Rates,
    /// The standard normal vectors behind the last samples, and the steps made from them.
    draws: Vec<(Vec<f64>, Vec<f64>)>,
}

/// The covariance `C`, and `C^½` as it was at the last decomposition.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Shape {
    Full { covariance: Matrix, root: Matrix, condition: f64 },
    Diagonal(Vec<f64>),
}

/// The constants of Hansen's "The CMA evolution strategy: a tutorial".
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Rates {
    /// By rank. Those of the worse half are negative.
    weights: Vec<f64>,
    effective: f64,
    sigma_path: f64,
    damping: f64,
    shape_path: f64,
    rank_one: f64,
    rank_many: f64,
}

impl Rates {
    fn new(axes: usize, population: usize) -> Self {
        let n = axes as f64;
        let mut weights: Vec<f64> =
            (1..=population).map(|rank| ((population + 1) as f64 / (2 * rank) as f64).ln()).collect();
        let (good, bad) = weights.split_at_mut(population / 2);
        let mass = |part: &[f64]| part.iter().sum::<f64>().powi(2) / dot(part, part);
        let effective = mass(good);
        let speed = if axes > MOST_CORRELATED { (n + 2.0) / 3.0 } else { 1.0 };
        let rank_one = speed * 2.0 / ((n + 1.3).powi(2) + effective);
        let rank_many = (speed * 2.0 * (effective - 1.75 + 1.0 / effective)
            / ((n + 2.0).powi(2) + effective))
            .min(1.0 - rank_one);
        let negative = (1.0 + rank_one / rank_many).min(1.0 + 2.0 * mass(bad) / (effective + 2.0));
        let negative = negative.min((1.0 - rank_one - rank_many) / (n * rank_many));
        for (part, total) in [(good, 1.0), (bad, negative)] {
            let factor = total / part.iter().sum::<f64>().abs();
            part.iter_mut().for_each(|weight| *weight *= factor);
        }
        let sigma_path = (effective + 2.0) / (n + effective + 3.0);
        let damping = 1.0 + sigma_path + 2.0 * (((effective - 1.0) / (n + 1.0)).sqrt() - 1.0).max(0.0);
        let shape_path = (4.0 + effective / n) / (n + 4.0 + 2.0 * effective / n);
        Self { weights, effective, sigma_path, damping, shape_path, rank_one, rank_many }
    }
}

impl Strategy {
    pub fn new(centre: &[f64], sigma: f64, population: usize) -> Self {
        let axes = centre.len();
        let shape = match axes > MOST_CORRELATED {
            true => Shape::Diagonal(vec![1.0; axes]),
            false => Shape::Full {
                covariance: Matrix::identity(axes),
                root: Matrix::identity(axes),
                condition: 1.0,
            },
        };
        Self {
            generation: 0,
            mean: centre.iter().map(|&unit| unfolded(unit)).collect(),
            sigma,
            shape,
            sigma_path: vec![0.0; axes],
            shape_path: vec![0.0; axes],
            rates: Rates::new(axes, population),
            draws: Vec::new(),
        }
    }

    pub fn population(&self) -> usize {
        self.rates.weights.len()
    }

    /// The largest standard deviation on any axis.
    pub fn spread(&self) -> f64 {
        (0..self.mean.len()).map(|axis| self.deviation(axis)).fold(0.0, f64::max)
    }

    /// True once rounding errors rule the distribution.
    pub fn is_spent(&self) -> bool {
        let is_degenerate = matches!(self.shape, Shape::Full { condition, .. } if condition > 1e15);
        is_degenerate || !(1e-14..1e3).contains(&self.spread())
    }

    fn deviation(&self, axis: usize) -> f64 {
        self.sigma
            * match &self.shape {
                Shape::Full { covariance, .. } => covariance[(axis, axis)].sqrt(),
                Shape::Diagonal(variances) => variances[axis].sqrt(),
            }
    }

    pub fn sample(&mut self, axes: &[Axis], random: &mut Random) -> Vec<Point> {
        let draw = |_| {
            let normal: Vec<f64> = self.mean.iter().map(|_| random.sample(StandardNormal)).collect();
            let step = match &self.shape {
                Shape::Full { root, .. } => root.times(&normal),
                Shape::Diagonal(variances) => {
                    normal.iter().zip(variances).map(|(z, variance)| z * variance.sqrt()).collect()
                }
            };
            (normal, step)
        };
        self.draws = (0..self.population()).map(draw).collect();
        let place = |(_, step): &(_, Vec<f64>)| {
            self.mean.iter().zip(step).map(|(mean, step)| folded(mean + self.sigma * step)).collect()
        };
        let mut points: Vec<Point> = self.draws.iter().map(place).collect();
        // A discrete axis whose spread has fallen within one level would never change again.
        for (index, axis) in axes.iter().enumerate() {
            let Some(levels) = axis.levels().filter(|&levels| self.deviation(index) * (levels as f64) < 0.25)
            else {
                continue;
            };
            for point in &mut points {
                if random.random_bool(0.2 / axes.len() as f64) {
                    let level = axis.level(point[index]);
                    let next =
                        if random.random() { level.saturating_sub(1) } else { (level + 1).min(levels - 1) };
                    point[index] = axis.centre(if axis.is_categorical() {
                        random.random_range(0..levels)
                    } else {
                        next
                    });
                }
            }
        }
        points
    }

    /// `ranking` lists the last samples, best first.
    pub fn learn(&mut self, ranking: &[usize], points: &[&Point], axes: &[Axis]) {
        let (n, rates) = (self.mean.len() as f64, &self.rates);
        let ranked =
            || rates.weights.iter().zip(ranking).map(|(&weight, &index)| (weight, &self.draws[index]));
        let (mut normal, mut step) = (vec![0.0; self.mean.len()], vec![0.0; self.mean.len()]);
        for (weight, draw) in ranked().take(ranking.len() / 2) {
            add_scaled(&mut normal, weight, &draw.0);
            add_scaled(&mut step, weight, &draw.1);
        }
        // The mean follows the best sample to a level that only a forced change reached.
        let best = points[ranking[0]];
        for (index, axis) in axes.iter().enumerate().filter(|(_, axis)| axis.levels().is_some()) {
            let drawn = folded(self.mean[index] + self.sigma * self.draws[ranking[0]].1[index]);
            if axis.level(drawn) != axis.level(best[index]) {
                self.mean[index] = unfolded(best[index]);
            }
        }
        add_scaled(&mut self.mean, self.sigma, &step);
        self.generation += 1;

        let follow = |path: &mut Vec<f64>, rate: f64, share: f64, step: &[f64]| {
            path.iter_mut().for_each(|value| *value *= 1.0 - rate);
            add_scaled(path, share * (rate * (2.0 - rate) * rates.effective).sqrt(), step);
        };
        follow(&mut self.sigma_path, rates.sigma_path, 1.0, &normal);
        let settled = 1.0 - (1.0 - rates.sigma_path).powf(2.0 * self.generation as f64);
        let is_steady = dot(&self.sigma_path, &self.sigma_path) / settled < n * (2.0 + 4.0 / (n + 1.0));
        follow(&mut self.shape_path, rates.shape_path, f64::from(is_steady), &step);

        let lost = if is_steady { 0.0 } else { rates.shape_path * (2.0 - rates.shape_path) };
        let kept = 1.0 - rates.rank_one * (1.0 - lost) - rates.rank_many * rates.weights.iter().sum::<f64>();
        // Scaling the negative weights by the length of the draw keeps `C` positive definite.
        let scaled = |weight: f64, normal: &[f64]| {
            if weight < 0.0 { weight * n / dot(normal, normal) } else { weight }
        };
        let samples =
            ranked().map(|(weight, (normal, step))| (rates.rank_many * scaled(weight, normal), step));
        let period = (0.5 / (n * (rates.rank_one + rates.rank_many))).max(1.0) as usize;
        self.shape.update(
            kept,
            samples.chain([(rates.rank_one, &self.shape_path)]),
            self.generation.is_multiple_of(period),
        );

        let expected = n.sqrt() * (1.0 - 0.25 / n + 1.0 / (21.0 * n * n));
        self.sigma *=
            (rates.sigma_path / rates.damping * (norm(&self.sigma_path) / expected - 1.0)).min(1.0).exp();

        self.sigma *= (WIDEST / self.spread()).min(1.0);
    }
}

impl Shape {
    /// `C ← kept × C + Σ weight × step stepᵀ`
    fn update<'a>(&mut self, kept: f64, steps: impl Iterator<Item = (f64, &'a Vec<f64>)>, decomposes: bool) {
        match self {
            Self::Diagonal(variances) => {
                variances.iter_mut().for_each(|variance| *variance *= kept);
                for (weight, step) in steps {
                    variances
                        .iter_mut()
                        .zip(step)
                        .for_each(|(variance, step)| *variance += weight * step * step);
                }
                variances.iter_mut().for_each(|variance| *variance = variance.max(1e-200));
            }
            Self::Full { covariance, root, condition } => {
                covariance.scale(kept);
                steps.for_each(|(weight, step)| covariance.add_outer(weight, step, step));
                if decomposes {
                    *condition = f64::INFINITY;
                    if let Some((values, vectors)) = covariance.eigen().filter(|(values, _)| values[0] > 0.0)
                    {
                        *condition = values[values.len() - 1] / values[0];
                        root.scale(0.0);
                        for (index, value) in values.iter().enumerate() {
                            root.add_outer(value.sqrt(), vectors.column(index), vectors.column(index));
                        }
                    }
                }
            }
        }
    }
}

/// Maps the whole line into [0, 1] by mirroring, smoothly, so that an optimum on a bound is an
/// ordinary minimum.
fn folded(position: f64) -> f64 {
    let span = 1.0 + 2.0 * FOLD;
    let along = match position + FOLD {
        along if (0.0..=span).contains(&along) => along,
        along => span - (along.rem_euclid(2.0 * span) - span).abs(),
    };
    match along {
        _ if along < 2.0 * FOLD => along * along / (4.0 * FOLD),
        _ if along > 1.0 => 1.0 - (span - along).powi(2) / (4.0 * FOLD),
        _ => along - FOLD,
    }
}

fn unfolded(unit: f64) -> f64 {
    match unit.clamp(0.0, 1.0) {
        unit if unit < FOLD => 2.0 * (unit * FOLD).sqrt() - FOLD,
        unit if unit > 1.0 - FOLD => 1.0 + FOLD - 2.0 * ((1.0 - unit) * FOLD).sqrt(),
        unit => unit,
    }
}
