use super::*;
use crate::space::{Axis, Kind, Parameter, Scale, Value};
use std::f64::consts::PI;

fn space(axes: impl IntoIterator<Item = Axis>) -> Space {
    let named = |(index, axis)| Parameter::new(format!("x{}", index + 1), Kind::Searched(axis));
    Space::new(axes.into_iter().enumerate().map(named).collect::<Vec<Parameter>>())
}

type Answer = Option<Vec<f64>>;

fn each(model: impl Fn(&[f64]) -> Option<f64>) -> impl FnMut(&[Vec<f64>]) -> Result<Vec<Answer>> {
    move |batch| Ok(batch.iter().map(|values| Some(vec![model(values)?])).collect())
}

fn ishigami(x: &[f64]) -> Option<f64> {
    Some(x[0].sin() * (1.0 + 0.1 * x[2].powi(4)) + 7.0 * x[1].sin().powi(2))
}

fn only<T>(measures: &Measures<T>) -> Vec<&T> {
    measures.objectives["y"].values().map(|measure| measure.as_ref().unwrap()).collect()
}

#[test]
fn sobol_indices_of_the_ishigami_function_are_the_analytic_ones_for_any_seed_and_offset() {
    let (space, objectives) = (space(vec![Axis::linear(-PI, PI); 4]), ["y".to_owned()]);
    let analytic = [(0.3139, 0.5576), (0.4424, 0.4424), (0.0, 0.2437), (0.0, 0.0)];
    for seed in 0..50 {
        let study = Study { space: &space, objectives: &objectives, seed };
        let found = study.sobol(4096, &mut each(|x| Some(ishigami(x)? + 1e6 * seed as f64))).unwrap();
        for (indices, (first_order, total)) in only(&found).into_iter().zip(analytic) {
            assert!(
                (indices.first_order - first_order).abs() < 0.02 && (indices.total - total).abs() < 0.02,
                "{indices:?}"
            );
            assert!((indices.total_interval[0]..=indices.total_interval[1]).contains(&total));
        }
        assert_eq!(found.fixable(), ["x4"]);
        assert_eq!(study.morris(32, &mut each(ishigami)).unwrap().fixable(), ["x4"]);
    }
}

#[test]
fn morris_effects_of_a_linear_model_are_its_changes_over_each_range() {
    let log = Axis::Continuous { min: 1.0, max: 1e4, scale: Scale::Log };
    let choice = Axis::choices(vec![Value::Switch(false), Value::Switch(true)]);
    let space = space([Axis::linear(0.0, 2.0), log, choice, Axis::stepped(0.0, 1.0, 1.0, Scale::Linear)]);
    let study = Study { space: &space, objectives: &["y".to_owned()], seed: 1 };
    let found =
        study.morris(10, &mut each(|x| Some(-3.0 * x[0] + x[1].log10() + 5.0 * x[2] + x[3]))).unwrap();
    for (effects, expected) in only(&found).into_iter().zip([6.0, 4.0, 5.0, 1.0]) {
        assert!((effects.mu_star - expected).abs() < 1e-9 && effects.sigma < 1e-9, "{effects:?}");
    }
    assert!(only(&found)[0].mu.unwrap() < 0.0 && only(&found)[2].mu.is_none());
}

#[test]
fn with_failures_the_indices_are_those_of_the_region_that_works() {
    let space = space(vec![Axis::linear(0.0, 1.0); 2]);
    let study = Study { space: &space, objectives: &["y".to_owned()], seed: 1 };
    let found = study.sobol(4096, &mut each(|x| (x[0] < 0.5).then(|| x[0] + x[1]))).unwrap();
    for (indices, share) in only(&found).into_iter().zip([0.2, 0.8]) {
        assert!(
            (indices.first_order - share).abs() < 0.02 && (indices.total - share).abs() < 0.02,
            "{indices:?}"
        );
    }
}

#[test]
fn a_constant_or_ever_failing_objective_has_no_indices() {
    let space = space(vec![Axis::linear(0.0, 1.0); 200]);
    let study = Study { space: &space, objectives: &["y".to_owned()], seed: 1 };
    for value in [Some(0.1), None] {
        let found = study.sobol(8, &mut each(|_| value)).unwrap();
        assert!(found.objectives["y"].values().all(Option::is_none) && found.fixable().is_empty());
    }
}

#[test]
fn a_sampling_that_is_cut_short_keeps_its_whole_blocks() {
    let space = space(vec![Axis::linear(-PI, PI); 3]);
    let study = Study { space: &space, objectives: &["y".to_owned()], seed: 1 };
    let cut = study.sobol(64, &mut |batch| each(ishigami)(&batch[..5 * 16 + 3])).unwrap();
    assert_eq!(cut.samples, 16);
    assert_eq!(only(&cut)[0].total, only(&study.sobol(16, &mut each(ishigami)).unwrap())[0].total);
}
