use super::*;
use crate::seeded_cases;
use proptest::prelude::*;

/// Costs on a coarse grid, so that ties are common.
fn grid_points(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Vec<f64>>> {
    (1usize..=5).prop_flat_map(move |objectives| {
        prop::collection::vec(prop::collection::vec((0..5).prop_map(f64::from), objectives), count.clone())
    })
}

fn archive_of(points: &[Vec<f64>], capacity: usize) -> Archive<Score> {
    let mut archive = Archive::new(capacity);
    for point in points {
        archive.insert(Score::feasible(point));
        archive.trim();
    }
    archive
}

proptest! {
    #![proptest_config(seeded_cases(256))]

    #[test]
    fn dominance_is_a_strict_partial_order(points in grid_points(3..4), violations in [0..2, 0..2, 0..2]) {
        let [a, b, c] = [0, 1, 2].map(|i| Score { violation: f64::from(violations[i]), ..Score::feasible(&points[i]) });
        prop_assert!(!a.dominates(&a));
        prop_assert!(!(a.dominates(&b) && b.dominates(&a)));
        prop_assert!(!(a.dominates(&b) && b.dominates(&c)) || a.dominates(&c));
        prop_assert!(a.dominates(&Score::failure(a.costs.len())));
    }

    #[test]
    fn a_roomy_archive_is_exactly_the_front(points in grid_points(1..60)) {
        let scores: Vec<Score> = points.iter().map(|point| Score::feasible(point)).collect();
        let mut front: Vec<Score> = scores.iter().filter(|a| !scores.iter().any(|b| b.dominates(a))).cloned().collect();
        front.sort_by(Score::order);
        front.dedup();
        let archive = archive_of(&points, 100);
        prop_assert_eq!(archive.members(), front);
    }

    #[test]
    fn a_full_archive_keeps_the_best_of_each_objective(points in grid_points(1..80)) {
        let archive = archive_of(&points, 5);
        prop_assert!(archive.members().len() <= 5);
        for objective in 0..points[0].len() {
            let best = points.iter().map(|point| point[objective]).fold(f64::INFINITY, f64::min);
            prop_assert!(archive.members().iter().any(|member| member.costs[objective] == best));
        }
    }

    #[test]
    fn hypervolume_counts_the_dominated_cells(points in grid_points(0..12)) {
        let objectives = points.first().map_or(2, Vec::len) as u32;
        let dominated = |cell: &u32| points.iter().any(|point| {
            (0..objectives).all(|i| point[i as usize] <= f64::from(cell / 4u32.pow(i) % 4))
        });
        let cells = (0..4u32.pow(objectives)).filter(dominated).count();
        prop_assert_eq!(hypervolume(&points, &vec![4.0; objectives as usize]), cells as f64);
    }
}

#[test]
fn a_full_archive_is_evenly_spread() {
    let line: Vec<_> =
        (0..2000).map(|i| (f64::from(i) * 0.618_034).fract().powi(3)).map(|x| vec![x, 1.0 - x]).collect();
    let archive = archive_of(&line, 21);
    let widest =
        archive.members().windows(2).map(|pair| pair[1].costs[0] - pair[0].costs[0]).fold(0.0, f64::max);
    assert!(widest < 0.075, "{widest}");
}

#[test]
fn the_knee_is_the_bulge_or_else_the_middle() {
    assert_eq!(knee(&[[0.0, 900.0], [0.1, 100.0], [0.5, 50.0], [1.0, 0.0]]), Some(1));
    assert_eq!(knee(&[[0.0, 1.0], [0.4, 0.9], [0.7, 0.7], [1.0, 0.0]]), Some(2));
    assert_eq!(knee(&[[3.0, 3.0], [3.0, 3.0]]), Some(0));
    assert_eq!(knee::<[f64; 2]>(&[]), None);
}
