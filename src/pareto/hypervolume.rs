//! The volume that a set of points dominates.

use rand::{RngExt, SeedableRng};

/// The volume between the points and the `reference` corner. Points beyond it add nothing. The
/// exact volume takes minutes beyond five objectives, so there it is sampled.
pub fn hypervolume<P: AsRef<[f64]>>(points: &[P], reference: &[f64]) -> f64 {
    let inside = |point: &&[f64]| point.iter().zip(reference).all(|(cost, limit)| cost < limit);
    let points: Vec<Vec<f64>> =
        points.iter().map(AsRef::as_ref).filter(inside).map(<[f64]>::to_vec).collect();
    if reference.len() <= 5 { volume(points, reference) } else { sampled(&points, reference) }
}

fn sampled(points: &[Vec<f64>], reference: &[f64]) -> f64 {
    const SAMPLES: usize = 100_000;
    let extent = |(objective, limit): (usize, &f64)| {
        points.iter().map(|point| limit - point[objective]).fold(0.0, f64::max)
    };
    let extents: Vec<f64> = reference.iter().enumerate().map(extent).collect();
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let is_dominated = |_: &usize| {
        let draw = |(limit, extent): (&f64, &f64)| limit - extent * random.random::<f64>();
        let sample: Vec<f64> = reference.iter().zip(&extents).map(draw).collect();
        points.iter().any(|point| point.iter().zip(&sample).all(|(cost, sample)| cost <= sample))
    };
    extents.iter().product::<f64>() * (0..SAMPLES).filter(is_dominated).count() as f64 / SAMPLES as f64
}

/// Sweeps along the last objective. Each point adds what it alone covers of the others: its
/// own box, less the volume of the earlier points cut down to that box.
fn volume(mut points: Vec<Vec<f64>>, reference: &[f64]) -> f64 {
    let Some((&limit, others)) = reference.split_last() else { return 0.0 };
    let last = others.len();
    points.sort_by(|a, b| a[last].total_cmp(&b[last]));
    match others {
        [] => points.first().map_or(0.0, |point| limit - point[0]),
        &[mut edge] => points.iter().fold(0.0, |area, point| {
            let width = (edge - point[0]).max(0.0);
            edge = edge.min(point[0]);
            area + width * (limit - point[1])
        }),
        _ => (0..points.len()).fold(0.0, |total, index| {
            let point = &points[index][..last];
            let own: f64 = point.iter().zip(others).map(|(cost, limit)| limit - cost).product();
            let shared = volume(cut_down(&points[..index], point), others);
            total + (own - shared) * (limit - points[index][last])
        }),
    }
}

fn cut_down(points: &[Vec<f64>], corner: &[f64]) -> Vec<Vec<f64>> {
    let covers = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| a <= b);
    let mut front: Vec<Vec<f64>> = Vec::new();
    for point in points {
        let cut: Vec<f64> = corner.iter().zip(point).map(|(corner, cost)| corner.max(*cost)).collect();
        if !front.iter().any(|member| covers(member, &cut)) {
            front.retain(|member| !covers(&cut, member));
            front.push(cut);
        }
    }
    front
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sampled_volume_is_near_the_exact_one() {
        let point = |first: usize| (0..6).map(|objective| ((first + objective) % 6) as f64 / 10.0).collect();
        let front: Vec<Vec<f64>> = (0..6).map(point).collect();
        assert!((hypervolume(&front, &[1.0; 6]) / volume(front, &[1.0; 6]) - 1.0).abs() < 0.02);
        assert_eq!(sampled(&[], &[1.0; 6]), 0.0);
    }
}
