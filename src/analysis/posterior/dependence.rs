//! Which parameters of a posterior are worth drawing against each other.

use super::Samples;
use crate::numeric::{Arrange, dot, norm};

/// At most `most` of them, in their own order: the pairs that depend most on each other. A pair
/// depends by its rank correlation, or where its draws bend, by that of one with the other's distance from its median.
pub fn most_dependent(mut samples: Samples, most: usize) -> Samples {
    let shapes: Vec<[Vec<f64>; 2]> = samples.values().map(|draws| shapes(draws)).collect();
    let dependence = |a: &[Vec<f64>; 2], b: &[Vec<f64>; 2]| {
        [(0, 0), (0, 1), (1, 0)].into_iter().map(|(i, j)| dot(&a[i], &b[j]).abs()).fold(0.0, f64::max)
    };
    let pairs = (0..shapes.len()).flat_map(|a| (0..a).map(move |b| [b, a]));
    let mut pairs: Vec<_> =
        pairs.map(|pair| (dependence(&shapes[pair[0]], &shapes[pair[1]]), pair)).collect();
    pairs.arrange_by(|a, b| b.0.total_cmp(&a.0));
    let mut chosen = Vec::new();
    for (_, pair) in pairs {
        let new: Vec<usize> = pair.into_iter().filter(|index| !chosen.contains(index)).collect();
        if chosen.len() + new.len() <= most {
            chosen.extend(new);
        }
    }
    let mut is_chosen = (0..).map(|index| shapes.len() == 1 || chosen.contains(&index));
    samples.retain(|_, _| is_chosen.next() == Some(true));
    samples
}

/// The ranks, and their distances from the middle, each about its mean and of length 1.
fn shapes(draws: &[f64]) -> [Vec<f64>; 2] {
    let mut sorted = draws.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = |draw: &f64| sorted.partition_point(|other| other < draw) as f64 - draws.len() as f64 / 2.0;
    [|rank| rank, f64::abs].map(|shape| {
        let mut values: Vec<f64> = draws.iter().map(rank).map(shape).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter_mut().for_each(|value| *value -= mean);
        let length = norm(&values).max(f64::MIN_POSITIVE);
        values.into_iter().map(|value| value / length).collect()
    })
}
