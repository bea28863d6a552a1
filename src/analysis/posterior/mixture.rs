//! A mixture of Student's t distributions that imitates the posterior, and moves that leave it as it is.

use crate::likelihood::log_sum;
use crate::numeric::{Cholesky, Matrix, add_scaled, difference, dot, nearest_quantile, norm, scaled};
use crate::search::Random;
use rand::RngExt;
use rand_distr::{ChiSquared, StandardNormal};

/// Tails heavier than the posterior's keep a chain from getting stuck in them.
const FREEDOM: f64 = 6.0;
/// For the same reason, this share of a fitted mixture is one component, so many times wider than all.
const WIDE: (f64, f64) = (0.05, 2.0);
const MOST_COMPONENTS: usize = 16;
/// A component needs this many draws for each dimension.
const LEAST_DRAWS: usize = 8;
/// The power of the densities by which points are shared out, in each round after a split. A high one
/// pulls the halves apart, and 1 lets them overlap again.
const SHARPNESS: [f64; 5] = [20.0, 4.0, 2.0, 2.0, 1.0];
/// A chain stays about as long at a place as the posterior exceeds the mixture there. Where that ratio is
/// this many times the usual one, a local component is added, up to so many, each with at most this weight.
const MOST_EXCESS: f64 = 2.0;
const MOST_LOCAL: usize = 12;
const MOST_LOCAL_WEIGHT: f64 = 0.1;
/// It has the shape of so many neighbours for each dimension, and is wider, to reach beyond the draws.
const NEIGHBOURS: usize = 6;
const LOCAL_WIDTH: f64 = 3.0;

#[derive(Clone)]
struct Component {
    weight: f64,
    centre: Vec<f64>,
    scale: Cholesky,
    /// The factor of that scale, and the logarithm of its determinant.
    root: Matrix,
    log_volume: f64,
}

#[derive(Clone)]
pub struct Mixture(Vec<Component>);

fn offsets(points: &Matrix, centre: &[f64]) -> Matrix {
    let mut offsets = points.clone();
    (0..points.columns()).for_each(|column| add_scaled(offsets.column_mut(column), -1.0, centre));
    offsets
}

/// The place of the largest.
pub fn largest(values: &[f64]) -> usize {
    (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or_default()
}

impl Component {
    fn new(weight: f64, centre: Vec<f64>, scale: Cholesky) -> Self {
        Self { weight, centre, root: scale.lower(), log_volume: scale.log_determinant() / 2.0, scale }
    }

    /// Its scale is the sum of the outer products of these columns, times the square of `factor`.
    fn spanning(weight: f64, centre: Vec<f64>, offsets: &Matrix, factor: f64) -> Option<Self> {
        let mut scale = offsets.transposed().gram();
        scale.scale(factor * factor);
        Some(Self::new(weight, centre, Cholesky::new(&scale)?))
    }

    /// From points in columns, each with the share in which it belongs here.
    fn fit(points: &Matrix, shares: &[f64]) -> Option<Self> {
        let count = Some(shares.iter().sum::<f64>()).filter(|&count| count > 2.0 * points.rows() as f64)?;
        let centre = scaled(count.recip(), &points.times(shares));
        let mut offsets = offsets(points, &centre);
        offsets.scale_columns(&shares.iter().map(|share| share.sqrt()).collect::<Vec<_>>());
        Self::spanning(count / shares.len() as f64, centre, &offsets, count.sqrt().recip())
    }

    /// The square of the distance between two points, in its own scale.
    fn squares(&self, point: &[f64], from: &[f64]) -> f64 {
        let deviations = self.scale.whiten(difference(point, from));
        dot(&deviations, &deviations)
    }

    /// One of weight 1 around another centre, shaped by the points that this one's scale takes as nearest.
    fn moved_to(&self, centre: &[f64], points: &Matrix) -> Option<Self> {
        let distances: Vec<f64> = points.each_column().map(|point| self.squares(point, centre)).collect();
        let (mut order, count) = (Vec::from_iter(0..distances.len()), NEIGHBOURS * centre.len());
        order.select_nth_unstable_by(count, |&a, &b| distances[a].total_cmp(&distances[b]));
        let nearest = order[..count].iter().map(|&point| difference(points.column(point), centre));
        let nearest = Matrix::from_columns(centre.len(), nearest);
        Self::spanning(1.0, centre.to_vec(), &nearest, LOCAL_WIDTH / (count as f64).sqrt())
    }

    /// The logarithm of its weighted density, but for a constant.
    fn density(&self, point: &[f64]) -> f64 {
        let power = (FREEDOM + self.centre.len() as f64) / 2.0;
        self.weight.ln() - self.log_volume - power * (self.squares(point, &self.centre) / FREEDOM).ln_1p()
    }

    /// Two halves, along its longest axis.
    fn split(&self) -> [Self; 2] {
        const POWER_STEPS: usize = 10;
        let longer = |axis: Vec<f64>, _| {
            let axis = self.root.transposed_times(&self.root.times(&axis));
            scaled(norm(&axis).recip(), &axis)
        };
        let axis = self.root.times(&(0..POWER_STEPS).fold(vec![1.0; self.centre.len()], longer));
        [-1.0, 1.0].map(|side| {
            let mut half = Self { weight: self.weight / 2.0, ..self.clone() };
            add_scaled(&mut half.centre, side, &axis);
            half
        })
    }
}

pub fn choose(weights: impl Iterator<Item = f64> + Clone, random: &mut Random) -> usize {
    let mut left = random.random::<f64>() * weights.clone().sum::<f64>();
    let passed = weights.clone().take_while(|weight| {
        left -= weight;
        left > 0.0
    });
    passed.count().min(weights.count() - 1)
}

impl Mixture {
    pub fn single(centre: Vec<f64>, scale: Cholesky) -> Self {
        Self(vec![Component::new(1.0, centre, scale)])
    }

    /// Each part with its weight.
    pub fn joined<'a>(parts: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let weighted = |(weight, part): (f64, &'a Self)| {
            part.0.iter().map(move |each| Component { weight: weight * each.weight, ..each.clone() })
        };
        Self(parts.into_iter().flat_map(weighted).collect())
    }

    /// Each component's logarithm of its weighted density.
    fn at(&self, point: &[f64]) -> Vec<f64> {
        self.0.iter().map(|component| component.density(point)).collect()
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        log_sum(&self.at(point))
    }

    /// The sum of the logarithms of its density at these points.
    fn score(&self, points: &[&[f64]]) -> f64 {
        points.iter().map(|point| self.log_density(point)).sum()
    }

    /// Fits ever more components to all but the first `judges` of the draws, and keeps the mixture that
    /// suits those best, which may be this one.
    pub fn improved(self, draws: &[&[f64]], judges: usize) -> Self {
        let size = self.0[0].centre.len();
        let (others, fitted) = (&draws[..judges], &Matrix::from_columns(size, &draws[judges..]));
        let Some(whole) = Component::fit(fitted, &vec![1.0; fitted.columns()]) else { return self };
        let Some(wide) = Component::spanning(1.0, whole.centre.clone(), &whole.root, WIDE.1) else {
            return self;
        };
        let wide = Self(vec![wide]);
        let widened = |mixture: &Self| Self::joined([(1.0 - WIDE.0, mixture), (WIDE.0, &wide)]);
        let most = MOST_COMPONENTS.min(fitted.columns() / (LEAST_DRAWS * size));
        let mut trials = vec![(widened(&Self(vec![whole.clone()])).score(others), Self(vec![whole]))];
        // It ends when two splits in a row have gained nothing.
        while let [.., (_, last)] = &trials[..]
            && 2 * last.0.len() <= most
            && !matches!(&trials[..], [.., a, b, c] if a.0 >= b.0.max(c.0))
        {
            let halves = Self(last.0.iter().flat_map(Component::split).collect());
            let trial =
                SHARPNESS.into_iter().fold(halves, |trial, sharpness| trial.refitted(fitted, sharpness));
            if trial.0.len() <= last.0.len() {
                break;
            }
            trials.push((widened(&trial).score(others), trial));
        }
        let own = self.score(others);
        match trials.into_iter().filter(|trial| trial.0 > own).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, best)) => widened(&best.refitted(&Matrix::from_columns(size, draws), 1.0)),
            None => self,
        }
    }

    /// Adds components where it falls furthest short of the posterior, whose logarithms at these distinct
    /// points are given. A fit to the draws alone neglects the ends of a thin, curved valley.
    ///
    /// Raftery and Bao (2010), Estimating and projecting trends in HIV/AIDS generalized epidemics using
    /// incremental mixture importance sampling, Biometrics 66, 1162–1173.
    pub fn with_local_components(mut self, points: &Matrix, posterior: &[f64]) -> Self {
        // With fewer, the neighbours are not local.
        if points.columns() < 4 * NEIGHBOURS * points.rows() {
            return self;
        }
        let mut own: Vec<f64> = points.each_column().map(|point| self.log_density(point)).collect();
        let excesses = |own: &[f64]| posterior.iter().zip(own).map(|(p, q)| p - q).collect::<Vec<f64>>();
        let usual = nearest_quantile(excesses(&own), 0.5).unwrap_or_default();
        for _ in 0..MOST_LOCAL {
            let excesses = excesses(&own);
            let worst = largest(&excesses);
            if excesses[worst] - usual < MOST_EXCESS.ln() {
                break;
            }
            let centre = points.column(worst);
            let first = self.0[largest(&self.at(centre))].moved_to(centre, points);
            // The first shape finds better neighbours.
            let Some(local) = first.and_then(|first| first.moved_to(centre, points)) else { break };
            let densities: Vec<f64> = points.each_column().map(|point| local.density(point)).collect();
            let weight = (posterior[worst] - usual - densities[worst]).exp().min(MOST_LOCAL_WEIGHT);
            own.iter_mut()
                .zip(densities)
                .for_each(|(own, added)| *own = log_sum(&[*own, added + weight.ln()]));
            self.0.push(Component { weight, ..local });
        }
        self
    }

    /// One round of expectation and maximisation. A component with too few points goes.
    fn refitted(&self, points: &Matrix, sharpness: f64) -> Self {
        let mut table: Vec<Vec<f64>> = points.each_column().map(|point| self.at(point)).collect();
        table.iter_mut().flatten().for_each(|density| *density *= sharpness);
        let totals: Vec<f64> = table.iter().map(|densities| log_sum(densities)).collect();
        let refit = |own: usize| {
            let shares = table.iter().zip(&totals).map(|(densities, total)| (densities[own] - total).exp());
            Component::fit(points, &shares.collect::<Vec<_>>())
        };
        Self((0..self.0.len()).filter_map(refit).collect())
    }

    /// A `stride` of 1 is a new draw. A shorter one goes part of the way to a new draw from a component
    /// that the point may be from. Either is reversible with respect to the mixture.
    pub fn propose(&self, from: &[f64], stride: f64, random: &mut Random) -> Vec<f64> {
        let size = from.len();
        let (component, freedom, squares) = if stride < 1.0 {
            let densities = self.at(from);
            let total = log_sum(&densities);
            let component = &self.0[choose(densities.iter().map(|density| (density - total).exp()), random)];
            (component, FREEDOM + size as f64, component.squares(from, &component.centre))
        } else {
            (&self.0[choose(self.0.iter().map(|component| component.weight), random)], FREEDOM, 0.0)
        };
        // A t distribution is a normal one with a random scale.
        let chi_square = ChiSquared::new(freedom).map_or(freedom, |distribution| random.sample(distribution));
        let noise: Vec<f64> = (0..size).map(|_| random.sample(StandardNormal)).collect();
        let mut point = component.centre.clone();
        add_scaled(&mut point, (1.0 - stride * stride).sqrt(), &difference(from, &component.centre));
        add_scaled(
            &mut point,
            stride * ((FREEDOM + squares) / chi_square).sqrt(),
            &component.root.times(&noise),
        );
        point
    }
}
