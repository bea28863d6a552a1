use crate::law::{Law, Reaction};
use crate::programme::Programme;
use crate::scheme::{Scheme, Solver};
use crate::vector;
use fearless_simd::{Level, dispatch, f64x8, prelude::*};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Every vector path that this processor has.
fn levels() -> Vec<Level> {
    let best = Level::new();
    let mut levels = vec![best];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    levels.extend(
        [
            best.as_avx2().map(Level::Avx2),
            best.as_sse4_2().map(Level::Sse4_2),
            best.as_sse2().map(Level::Sse2),
        ]
        .into_iter()
        .flatten(),
    );
    levels.dedup_by_key(|level| std::mem::discriminant(level));
    levels
}

/// Mass and rate, without the padding.
fn curves(
    level: Option<Level>,
    scheme: Scheme,
    reactions: &[Reaction],
    programme: &Programme,
) -> [Vec<f64>; 2] {
    let mut solver = Solver::new(level);
    let curves = solver.solve(scheme, reactions, programme).unwrap();
    [&curves.mass, &curves.rate].map(|curve| curve[..programme.rows()].to_vec())
}

/// The largest difference, as a share of the first curve's range.
fn distance(truth: &[f64], other: &[f64]) -> f64 {
    assert!(truth.iter().chain(other).all(|value| value.is_finite()));
    let largest = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::MIN, f64::max);
    let range = largest(&mut truth.iter().copied()) + largest(&mut truth.iter().map(|value| -value));
    largest(&mut truth.iter().zip(other).map(|(a, b)| (a - b).abs())) / range.max(1e-300)
}

fn ramp(rows: usize) -> Programme {
    let kelvin: Vec<f64> = (0..rows).map(|row| 400.0 + 400.0 * row as f64 / rows as f64).collect();
    Programme::new(kelvin.iter().map(|kelvin| (kelvin - 400.0) * 6.0).collect(), kelvin).unwrap()
}

fn reaction(law: Law, log10_a: f64, energy: f64, n: f64, gas: f64) -> Reaction {
    let (log_a, activation) = (log10_a * std::f64::consts::LN_10, energy * 1000.0 / 8.314462618);
    Reaction { law, log_a, activation, gas, n, m: 0.7, q: 0.99 }
}

fn any_reactions(laws: usize) -> impl Strategy<Value = Vec<Reaction>> {
    let n = prop_oneof![6 => 0.5..5.0, 1 => Just(1.0), 1 => 1.0 - 1e-9..1.0 + 1e-9];
    let one = (0..laws, 2.0..22.0, 50.0..300.0, n, 0.0..1.0);
    prop::collection::vec(one.prop_map(|(law, a, e, n, gas)| reaction(Law::ALL[law], a, e, n, gas)), 1..4)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_vector_path_matches_the_scalar_one(reactions in any_reactions(4), rows in 2..400_usize) {
        let scalar = curves(None, Scheme::Parallel, &reactions, &ramp(rows));
        for level in levels() {
            let vector = curves(Some(level), Scheme::Parallel, &reactions, &ramp(rows));
            for (scalar, vector) in scalar.iter().zip(&vector) {
                prop_assert!(distance(scalar, vector) < 1e-10, "{level:?}: {}", distance(scalar, vector));
            }
        }
    }

    #[test]
    fn exp_and_ln_are_accurate_on_every_path(x in -690.0..690.0_f64, small in -0.9..3.0_f64, shrink in 0..30) {
        let small = small / 10_f64.powi(shrink);
        for level in levels() {
            let found = dispatch!(level, simd => exp_and_logarithms(simd, x, small));
            for (found, truth) in found.into_iter().zip([x.exp(), x.exp().ln(), small.ln_1p()]) {
                prop_assert!((found - truth).abs() <= 2e-13 * truth.abs(), "{level:?}: {found} for {truth}");
            }
        }
    }

    #[test]
    fn coupled_schemes_keep_their_mass_over_the_whole_box(reactions in any_reactions(5), rows in 2..100_usize) {
        let residue: f64 = reactions.iter().map(|reaction| 1.0 - reaction.gas).product();
        let least_residue = reactions.iter().map(|reaction| 1.0 - reaction.gas).fold(1.0, f64::min);
        for (scheme, floor) in [(Scheme::Consecutive, residue), (Scheme::Competing, least_residue)] {
            let [mass, rate] = curves(None, scheme, &reactions, &ramp(rows));
            prop_assert!(mass[0] == 1.0 && mass[rows - 1] >= floor - 1e-12);
            prop_assert!(mass.is_sorted_by(|a, b| a >= b));
            prop_assert!(rate.iter().all(|rate| rate.is_finite() && *rate >= 0.0));
        }
    }
}

fn exp_and_logarithms<S: Simd>(simd: S, x: f64, small: f64) -> [f64; 3] {
    let [x, large, small] = [x, x.exp(), small].map(|value| f64x8::splat(simd, value));
    [vector::exp(simd, x), vector::ln_of_sum(simd, large, 0.0), vector::ln_of_sum(simd, small, 1.0)]
        .map(|v| v[0])
}

#[test]
fn the_integrator_matches_each_closed_form() {
    for law in [Law::Order, Law::Avrami, Law::Contracting, Law::Diffusion] {
        for n in [0.6, 1.0, 2.0, 3.0, 5.0] {
            // The trapezoid rule needs close rows to be this exact.
            let (reactions, programme) =
                ([reaction(law, 13.0, 180.0, n, 0.9)], ramp(if law == Law::Order { 1600 } else { 200 }));
            let closed = curves(None, Scheme::Parallel, &reactions, &programme);
            let stepped = curves(None, Scheme::Competing, &reactions, &programme);
            for (closed, stepped) in closed.iter().zip(&stepped) {
                assert!(distance(closed, stepped) < 1e-4, "{law:?}, n = {n}: {}", distance(closed, stepped));
            }
        }
    }
}

#[test]
fn first_order_pairs_match_their_isothermal_solutions_however_stiff() {
    let time: Vec<f64> = (0..100).map(|row| 5.0 * f64::from(row)).collect();
    let programme = Programme::new(time.clone(), vec![600.0; 100]).unwrap();
    let k1 = 0.01;
    for k2 in [1e-4, 0.03, 0.3, 3.0, 1e3, 1e18] {
        let reactions =
            [(k1, 0.3), (k2, 0.8)].map(|(k, gas)| reaction(Law::Order, f64::log10(k), 0.0, 1.0, gas));
        let consecutive = |t: f64| {
            let (first, second) = ((-k1 * t).exp(), k1 / (k2 - k1) * ((-k1 * t).exp() - (-k2 * t).exp()));
            [1.0 - 0.3 * (1.0 - first) - 0.56 * (1.0 - first - second), 0.3 * k1 * first + 0.56 * k2 * second]
        };
        let competing = |t: f64| {
            let (left, gas) = ((-(k1 + k2) * t).exp(), 0.3 * k1 + 0.8 * k2);
            [1.0 - gas / (k1 + k2) * (1.0 - left), gas * left]
        };
        let cases: [(_, &dyn Fn(f64) -> [f64; 2]); 2] =
            [(Scheme::Consecutive, &consecutive), (Scheme::Competing, &competing)];
        for (scheme, solution) in cases {
            for (index, found) in curves(None, scheme, &reactions, &programme).iter().enumerate() {
                let truth: Vec<f64> = time.iter().map(|&t| solution(t)[index]).collect();
                assert!(distance(&truth, found) < 1e-4, "{scheme:?}, k2 = {k2}: {}", distance(&truth, found));
            }
        }
    }
}
