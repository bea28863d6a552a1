use super::*;
use crate::numeric::tests::{matrix, vector};
use crate::numeric::{add_scaled, distance};
use crate::seeded_cases;
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

/// The definition, with the level at the highest of its hinges.
fn value(subproblem: &Subproblem, damping: f64, step: &[f64]) -> f64 {
    let x = |hinge: &Hinge| hinge.offset + dot(&hinge.slope, step);
    let (held, free): (Vec<&Hinge>, Vec<&Hinge>) =
        subproblem.hinges.iter().partition(|hinge| hinge.level.is_some());
    let hinges: f64 =
        free.into_iter().map(|hinge| (hinge.penalties.0 * x(hinge)).max(hinge.penalties.1 * x(hinge))).sum();
    let level = held.into_iter().map(x).reduce(f64::max).unwrap_or(0.0);
    0.5 * (dot(step, &subproblem.hessian.times(step)) + damping * dot(step, step))
        + dot(&subproblem.gradient, step)
        + hinges
        + level
}

proptest! {
    #![proptest_config(seeded_cases(200))]

    #[test]
    fn no_point_of_the_box_is_lower_than_the_step(axes in 1..8usize, rank in 0..10usize, kinds in prop::collection::vec(0..3u8, 0..8), seed: u64) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let hinge = |&kind: &u8| Hinge {
            row: 0,
            sign: 1.0,
            offset: random.random_range(-0.5..0.5),
            slope: vector(axes, random),
            penalties: [(-0.3, 0.3), (0.0, 50.0), (0.0, 2.0)][kind as usize],
            level: (kind == 2).then_some(0),
        };
        let subproblem = Subproblem {
            hinges: kinds.iter().map(hinge).collect(),
            hessian: matrix(rank, axes, random).gram(),
            gradient: vector(axes, random),
            level_weights: if kinds.contains(&2) { vec![1.0] } else { Vec::new() },
        };
        let mut side = |sign: f64| vector(axes, random).iter().map(|reach| sign * (reach + 0.6).max(0.0)).collect();
        let (bounds, damping) = (StepBounds { low: side(-1.0), high: side(1.0) }, 1e-4);
        let inside = |step: &[f64]| -> Vec<f64> { (0..axes).map(|axis| step[axis].clamp(bounds.low[axis], bounds.high[axis])).collect() };

        let step = subproblem.minimise(damping, &bounds, &vec![0.0; axes]).unwrap().step;
        prop_assert_eq!(&inside(&step), &step);
        for reach in [1.0, 0.1, 0.01, 1e-3].repeat(50) {
            let other: Vec<f64> = step.iter().zip(vector(axes, random)).map(|(step, push)| step + reach * push).collect();
            prop_assert!(value(&subproblem, damping, &step) <= value(&subproblem, damping, &inside(&other)) + 1e-8);
        }
    }

    /// Those of Karush, Kuhn and Tucker, also with more conditions than axes, and with repeated ones.
    #[test]
    fn the_nearest_point_meets_the_conditions_for_a_minimum(axes in 1..12usize, count in 0..30usize, seed: u64) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let (start, allowed) = (vector(axes, random), vector(axes, random));
        let condition = |index: usize| {
            let normal = vector(axes, random);
            let (value, is_equality) = (dot(&normal, &allowed), index % 8 == 7);
            Condition { normal, room: value + if is_equality { 0.0 } else { random.random_range(0.0..0.5) }, is_equality }
        };
        let mut conditions: Vec<Condition> = (0..count).map(condition).collect();
        conditions.extend_from_within(..count / 3);
        conditions.push(Condition::exactly(vec![0.0; axes], 1.0));

        let (mut point, multipliers) = nearest_point(start.clone(), &conditions).unwrap();
        for (condition, &multiplier) in conditions.iter().zip(&multipliers).rev().skip(1) {
            let excess = dot(&condition.normal, &point) - condition.room;
            prop_assert!(excess < 1e-8 && (excess > -1e-8 || multiplier == 0.0 && !condition.is_equality));
            prop_assert!(multiplier >= 0.0 || condition.is_equality);
        }
        conditions.iter().zip(multipliers).for_each(|(each, multiplier)| add_scaled(&mut point, multiplier, &each.normal));
        prop_assert!(distance(&point, &start) < 1e-8);
    }
}
