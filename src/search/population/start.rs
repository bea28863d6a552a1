//! Where a population starts.

use crate::search::Random;
use crate::space::Point;
use rand::RngExt;
use rand::seq::{SliceRandom, index};
use serde::{Deserialize, Serialize};

/// How the first points are spread over the box.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Start {
    /// Each point at random.
    Uniform,
    /// One point in each of as many slices of every parameter as there are points.
    #[default]
    LatinHypercube,
    /// A scrambled Halton sequence.
    Halton,
    /// A scrambled Sobol sequence.
    Sobol,
    /// Random points and their mirror images through the centre. The better half is kept.
    Opposition,
    /// The centres of the cells of a regular division of the box.
    Grid,
    /// An orbit of the logistic map, which favours the sides of the box.
    Chaotic,
}

impl Start {
    /// The first batch for a population of `size`: all guesses, then new points. There may be
    /// more than `size`, of which the caller keeps the best.
    pub fn points(
        self,
        size: usize,
        guesses: &[Point],
        dimensions: usize,
        random: &mut Random,
    ) -> Vec<Point> {
        let count = size.saturating_sub(guesses.len()).max(size / 2);
        let fresh = match self {
            Self::Uniform => (0..count).map(|_| uniform(dimensions, random)).collect(),
            Self::LatinHypercube => by_axis(count, 0..dimensions, |_| latin(count, random)),
            Self::Halton => by_axis(count, primes().take(dimensions), |base| halton(count, base, random)),
            Self::Sobol => sobol(count, dimensions, random),
            Self::Opposition => (0..count).flat_map(|_| with_opposite(uniform(dimensions, random))).collect(),
            Self::Grid => grid(count, dimensions, random),
            Self::Chaotic => by_axis(count, 0..dimensions, |_| logistic(count, random)),
        };
        guesses.iter().cloned().chain(fresh).collect()
    }
}

/// A point anywhere in the box.
pub fn uniform(dimensions: usize, random: &mut Random) -> Point {
    (0..dimensions).map(|_| random.random()).collect()
}

fn by_axis(
    count: usize,
    axes: impl Iterator<Item = usize>,
    column: impl FnMut(usize) -> Vec<f64>,
) -> Vec<Point> {
    let columns: Vec<Vec<f64>> = axes.map(column).collect();
    (0..count).map(|row| columns.iter().map(|column| column[row]).collect()).collect()
}

fn latin(count: usize, random: &mut Random) -> Vec<f64> {
    let mut column: Vec<f64> =
        (0..count).map(|slice| (slice as f64 + random.random::<f64>()) / count as f64).collect();
    column.shuffle(random);
    column
}

fn primes() -> impl Iterator<Item = usize> {
    (2usize..).filter(|&number| (2..=number.isqrt()).all(|factor| number % factor != 0))
}

/// Digits are multiplied at random, or the axes with large bases would all rise together.
fn halton(count: usize, base: usize, random: &mut Random) -> Vec<f64> {
    let (factor, offset) = (random.random_range(1..base), random.random::<f64>());
    let mirrored = |mut index: usize| {
        let (mut sum, mut place) = (offset, 1.0);
        while index > 0 {
            place /= base as f64;
            sum += place * (index % base * factor % base) as f64;
            index /= base;
        }
        sum.fract()
    };
    (0..count).map(mirrored).collect()
}

fn sobol(count: usize, dimensions: usize, random: &mut Random) -> Vec<Point> {
    use sobol_burley::{NUM_DIMENSIONS, sample};
    let seed: u32 = random.random();
    by_axis(count, 0..dimensions, |axis| {
        // Past the end of the table, another seed gives another set of axes.
        let (set, axis) = (axis as u32 / NUM_DIMENSIONS, axis as u32 % NUM_DIMENSIONS);
        (0..count as u32).map(|row| f64::from(sample(row, axis, seed.wrapping_add(set)))).collect()
    })
}

fn with_opposite(point: Point) -> [Point; 2] {
    [point.iter().map(|unit| 1.0 - unit).collect(), point]
}

/// The coarsest division with enough cells. Where it has more, they are drawn at random.
fn grid(count: usize, dimensions: usize, random: &mut Random) -> Vec<Point> {
    let cells = |sides: usize| u32::try_from(sides).ok()?.checked_pow(dimensions as u32);
    let sides = (1..).find(|&sides| cells(sides).is_none_or(|cells| cells as usize >= count)).unwrap_or(1);
    let centre = |slice: usize| (slice as f64 + 0.5) / sides as f64;
    let Some(cells) = cells(sides) else {
        return by_axis(count, 0..dimensions, |_| {
            (0..count).map(|_| centre(random.random_range(0..sides))).collect()
        });
    };
    let point =
        |cell: usize| (0..dimensions as u32).map(|axis| centre(cell / sides.pow(axis) % sides)).collect();
    index::sample(random, cells as usize, count).into_iter().map(point).collect()
}

fn logistic(count: usize, random: &mut Random) -> Vec<f64> {
    std::iter::successors(Some(random.random()), |&unit: &f64| Some(4.0 * unit * (1.0 - unit)))
        .take(count)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::Start::*;
    use super::*;
    use rand::SeedableRng;

    fn points(start: Start, size: usize, dimensions: usize) -> Vec<Point> {
        start.points(size, &[], dimensions, &mut Random::seed_from_u64(1))
    }

    fn slices(points: &[Point], axis: usize, count: usize) -> Vec<usize> {
        let mut slices: Vec<usize> =
            points.iter().map(|point| (point[axis] * count as f64) as usize).collect();
        slices.sort_unstable();
        slices
    }

    #[test]
    fn every_start_fills_the_population_inside_the_box() {
        for start in [Uniform, LatinHypercube, Halton, Sobol, Opposition, Grid, Chaotic] {
            for (size, dimensions) in [(1, 1), (1, 300), (7, 2), (20, 31), (20, 300)] {
                let points = points(start, size, dimensions);
                assert_eq!(points.len(), if start == Opposition { 2 * size } else { size });
                assert!(points.iter().all(|point| point.len() == dimensions));
                assert!(points.concat().iter().all(|unit| (0.0..=1.0).contains(unit)), "{start:?}");
            }
        }
    }

    #[test]
    fn even_starts_put_one_point_in_each_slice() {
        for (start, size, axis) in [(LatinHypercube, 10, 2), (Sobol, 16, 2), (Halton, 8, 0), (Halton, 25, 2)]
        {
            assert_eq!(slices(&points(start, size, 3), axis, size), Vec::from_iter(0..size), "{start:?}");
        }
        assert_eq!(slices(&points(Grid, 9, 2), 1, 3), [0, 0, 0, 1, 1, 1, 2, 2, 2]);
    }
}
