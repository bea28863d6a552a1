use super::*;
use crate::numeric::{Matrix, Qr, difference};
use crate::record::NoEstimate;
use crate::search::{Limit, Norm, Random, Term};
use crate::space::{Kind, Parameter, Scale, Space};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

const ROWS: usize = 40;

fn searched(name: &str, min: f64, max: f64) -> Parameter {
    Parameter::new(name, Kind::Searched(Axis::linear(min, max)))
}

fn xs() -> impl Iterator<Item = f64> {
    (0..ROWS).map(|row| row as f64 / 10.0)
}

fn noise(seed: u64, size: f64) -> Vec<f64> {
    let mut random = Random::seed_from_u64(seed);
    (0..ROWS).map(|_| size * random.sample::<f64, _>(StandardNormal)).collect()
}

/// Noise without any part along these columns, so that the true values are the optimum.
fn noise_across(columns: &[Vec<f64>], size: f64) -> Vec<f64> {
    let (columns, noise) = (Matrix::from_columns(ROWS, columns), noise(1, size));
    difference(&noise, &columns.times(&Qr::new(columns.clone()).solve(noise.clone()).unwrap()))
}

fn problem(parameters: Vec<Parameter>, terms: usize, combine: bool) -> Problem {
    let terms = vec![Term::new(Norm::MeanSquare, 1.0, ROWS); terms];
    Problem {
        has_derivatives: false,
        space: Space::new(parameters),
        terms,
        combine,
        limits: vec![],
        guesses: vec![],
        spans: vec![],
        budget: 0,
    }
}

/// The estimate, and the runs that it took.
fn study(
    problem: &Problem,
    at: &[f64],
    model: impl Fn(&[f64]) -> Option<Observation>,
) -> (Uncertainty, usize) {
    let objectives: Vec<String> = (0..problem.terms.len()).map(|term| format!("y{term}")).collect();
    let curves: Vec<_> = (0..objectives.len())
        .map(|objective| CurveRows {
            objective,
            term: objective,
            rows: (0..ROWS).collect(),
            ..CurveRows::default()
        })
        .collect();
    let mut runs = 0;
    let mut observe = |_, points: &[Vec<f64>]| {
        runs += points.len();
        for (axis, &index) in problem.space.axes().iter().zip(problem.space.searched()) {
            assert!(points.iter().all(|point| axis.allows(point[index])), "{points:?}");
        }
        Ok(points.iter().map(|point| model(point)).collect())
    };
    let fit = ChosenFit {
        problem,
        objectives: &objectives,
        curves: &curves,
        others: &[],
        at: &model(at).unwrap(),
        pulls: &[],
        may_be_correlated: true,
        level: ConfidenceLevel::USUAL,
        is_noisy: false,
        predicts: false,
        derive: &|_| (),
    };
    (super::study(&fit, 4 * least_runs(problem), &mut observe).unwrap().conclude(), runs)
}

fn observed(values: &[f64], residuals: impl Iterator<Item = f64>) -> Option<Observation> {
    Some(Observation {
        values: values.to_vec(),
        residuals: vec![residuals.collect()],
        ..Observation::default()
    })
}

/// Data from 3 exp(−0.7 x) whose optimum is exactly there, and the two standard errors.
fn decay() -> (Vec<f64>, [f64; 2]) {
    let columns =
        [xs().map(|x| (-0.7 * x).exp()).collect(), xs().map(|x| -3.0 * x * (-0.7 * x).exp()).collect()];
    let noise = noise_across(&columns, 0.02);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let [a, b]: &[Vec<f64>; 2] = &columns;
    let factor = dot(&noise, &noise) / (ROWS - 2) as f64 / (dot(a, a) * dot(b, b) - dot(a, b).powi(2));
    let data = xs().zip(noise).map(|(x, noise)| 3.0 * (-0.7 * x).exp() + noise).collect();
    (data, [(factor * dot(b, b)).sqrt(), (factor * dot(a, a)).sqrt()])
}

fn decay_residuals(size: f64, rate: f64, data: &[f64]) -> impl Iterator<Item = f64> {
    xs().zip(data).map(move |(x, y)| size * (-rate * x).exp() - y)
}

#[track_caller]
fn assert_error(found: &Uncertainty, name: &str, expected: f64, tolerance: f64) {
    let error =
        found.confidence.uncertainty[name].standard_error.unwrap_or_else(|| panic!("{name}: {found:?}"));
    assert!((error / expected - 1.0).abs() < tolerance, "{name}: {error}, not {expected}");
}

fn warns(found: &Uncertainty, words: &str) -> bool {
    found.warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn a_smooth_model_gets_the_textbook_errors_in_the_least_runs() {
    let (data, errors) = decay();
    let problem = problem(vec![searched("a", 0.0, 10.0), searched("k", 0.0, 2.0)], 1, false);
    let (found, runs) = study(&problem, &[3.0, 0.7], |p| observed(p, decay_residuals(p[0], p[1], &data)));
    assert_error(&found, "a", errors[0], 1e-8);
    assert_error(&found, "k", errors[1], 1e-8);
    assert!(
        (found.confidence.uncertainty["k"].interval.unwrap()[1] - 0.7 - 2.024_394 * errors[1]).abs() < 1e-8
    );
    assert_eq!((runs, found.warnings), (least_runs(&problem), vec![]));
}

proptest! {
    #![proptest_config(crate::seeded_cases(64))]

    #[test]
    fn errors_follow_the_units_and_not_the_bounds_or_the_scale(
        unit in -40.0..40.0f64, below in -2.0..0.0f64, above in -2.0..9.0f64, is_log: bool,
    ) {
        let ((data, errors), unit) = (decay(), 10f64.powf(unit));
        let (min, max) = (0.7 * unit * (1.0 - 10f64.powf(below)), 0.7 * unit * (1.0 + 10f64.powf(above)));
        let scale = if is_log { Scale::Log } else { Scale::Linear };
        let rate = Parameter::new("k", Kind::Searched(Axis::Continuous { min, max, scale }));
        let problem = problem(vec![searched("a", 0.0, 10.0), rate], 1, false);
        let (found, _) = study(&problem, &[3.0, 0.7 * unit], |p| observed(p, decay_residuals(p[0], p[1] / unit, &data)));
        assert_error(&found, "a", errors[0], 1e-4);
        assert_error(&found, "k", errors[1] * unit, 1e-4);
    }
}

fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap()
}

#[test]
fn rounded_outputs_get_longer_steps() {
    let (data, errors) = decay();
    let problem = problem(vec![searched("a", 0.0, 10.0), searched("k", 0.0, 2.0)], 1, false);
    for (digits, tolerance) in [(3, 0.05), (4, 0.01), (5, 2e-3), (7, 1e-4), (10, 1e-5)] {
        let curve = |p: &[f64], x: f64| rounded(p[0] * (-p[1] * x).exp(), digits);
        let (found, _) =
            study(&problem, &[3.0, 0.7], |p| observed(p, xs().zip(&data).map(|(x, y)| curve(p, x) - y)));
        assert_error(&found, "a", errors[0], tolerance);
        assert_error(&found, "k", errors[1], tolerance);
    }
}

#[test]
fn a_model_that_fails_on_one_side_is_differenced_on_the_other() {
    let (data, errors) = decay();
    let problem = problem(vec![searched("a", 0.0, 10.0), searched("k", 0.0, 2.0)], 1, false);
    let model = |p: &[f64]| observed(p, decay_residuals(p[0], p[1], &data));
    let (found, _) = study(&problem, &[3.0, 0.7], |p| model(p).filter(|_| p[1] <= 0.7 && p[0] >= 3.0));
    assert_error(&found, "k", errors[1], 1e-4);
    let (found, _) = study(&problem, &[3.0, 0.7], |p| model(p).filter(|_| p[1] == 0.7));
    assert_eq!(found.confidence.uncertainty["k"].reason, Some(NoEstimate::ModelFails));
}

#[test]
fn redundant_parameters_get_no_number_and_the_others_keep_theirs() {
    let (data, errors) = decay();
    let product = Parameter::new("sum", Kind::Derived(String::new()));
    let parameters = ["a", "k1", "k2", "unused"].map(|name| searched(name, 0.0, 5.0));
    let problem = problem(parameters.into_iter().chain([product]).collect(), 1, false);
    for (k1, digits) in [(0.2, 17), (0.0, 17), (1e-4, 17), (0.2, 5), (0.6, 8)] {
        let (found, _) = study(&problem, &[3.0, k1, 0.7 - k1, 1.0, 0.7], |p| {
            let curve = xs().map(|x| rounded(p[0] * (-(p[1] + p[2]) * x).exp(), digits));
            observed(&[p[0], p[1], p[2], p[3], p[1] + p[2]], curve.zip(&data).map(|(curve, y)| curve - y))
        });
        let reasons = ["k1", "k2", "unused"].map(|name| found.confidence.uncertainty[name].reason.unwrap());
        assert_eq!(
            reasons,
            [NoEstimate::Undetermined, NoEstimate::Undetermined, NoEstimate::NoEffect],
            "{k1} {digits}"
        );
        assert_error(&found, "a", errors[0], 0.01);
        assert_error(&found, "sum", errors[1], 0.01);
        assert!(warns(&found, "cannot determine `k1` and `k2`"));
    }
}

#[test]
fn a_bound_counts_only_where_it_holds_the_fit() {
    let (data, _) = decay();
    let model = |p: &[f64]| observed(p, decay_residuals(p[0], p[1], &data));
    let reason = |min: f64, max: f64, rate: f64| {
        let problem = problem(vec![searched("a", 0.0, 10.0), searched("k", min, max)], 1, false);
        study(&problem, &[3.0, rate], model).0.confidence.uncertainty["k"].reason
    };
    assert_eq!(reason(0.0, 0.6, 0.6), Some(NoEstimate::OnBound));
    assert_eq!(reason(0.0, 0.6, 0.59999), Some(NoEstimate::OnBound));
    assert_eq!(reason(0.0, 1e6, 0.7), None);
}

#[test]
fn a_constraint_that_holds_the_fit_takes_away_only_its_own_parameters() {
    let (data, _) = decay();
    let mut problem = problem(vec![searched("a", 0.0, 10.0), searched("k", 0.0, 2.0)], 1, false);
    problem.limits.push(Limit { is_equality: false, penalty: None, is_formula: true });
    let (found, _) = study(&problem, &[2.9, 0.65], |p| {
        let observation = observed(p, decay_residuals(p[0], p[1], &data)).filter(|_| p[1] <= 0.65)?;
        Some(Observation { excesses: vec![p[1] - 0.65], ..observation })
    });
    assert_eq!(found.confidence.uncertainty["k"].reason, Some(NoEstimate::OnConstraint));
    assert!(found.confidence.uncertainty["a"].standard_error.is_some());
}

#[test]
fn a_point_short_of_the_optimum_and_a_missed_trend_are_warned_of() {
    let (data, _) = decay();
    let problem = problem(vec![searched("a", 0.0, 10.0), searched("k", 0.0, 2.0)], 1, false);
    let (found, _) = study(&problem, &[3.0, 0.9], |p| observed(p, decay_residuals(p[0], p[1], &data)));
    assert!(warns(&found, "not reached") && warns(&found, "autocorrelated"), "{found:?}");
}

/// Two curves measure one level, with different noise. The optimum is a weighted mean.
fn two_levels(seed: u64, share: f64, combine: bool) -> (f64, Uncertainty) {
    let data = [noise(2 * seed, 0.1), noise(2 * seed + 1, 1.0)];
    let means = data.each_ref().map(|data| crate::analysis::statistics::mean(data));
    let level = share * means[0] + (1.0 - share) * means[1];
    let mut problem = problem(vec![searched("level", -5.0, 5.0)], 2, combine);
    if combine {
        (problem.terms[0].weight, problem.terms[1].weight) = (share, 1.0 - share);
    }
    let (found, _) = study(&problem, &[level], |p| {
        let residuals = data.iter().map(|data| data.iter().map(|y| p[0] - y).collect()).collect();
        Some(Observation { values: p.to_vec(), residuals, ..Observation::default() })
    });
    (level, found)
}

#[test]
fn intervals_hold_the_truth_when_curves_differ_in_noise() {
    for share in [0.5, 0.9] {
        let holds = |&seed: &u64| {
            let [low, high] =
                two_levels(seed, share, true).1.confidence.uncertainty["level"].interval.unwrap();
            low < 0.0 && 0.0 < high
        };
        let held = (0..1000).filter(holds).count();
        assert!((935..=965).contains(&held), "{share}: {held}");
    }
}

#[test]
fn a_point_of_a_front_has_the_errors_of_the_weighted_fit_that_ends_there() {
    for share in [0.3, 0.9, 0.99] {
        let expected = two_levels(3, share, true).1.confidence.uncertainty["level"].standard_error.unwrap();
        let (_, found) = two_levels(3, share, false);
        assert_error(&found, "level", expected, 0.03);
        assert!(!warns(&found, "not reached"));
    }
}

#[test]
fn other_objectives_and_too_few_rows_are_obstacles() {
    let names = ["y".to_owned()];
    let mut problem = problem(vec![searched("a", 0.0, 1.0)], 1, false);
    assert_eq!(obstacle(&problem, &names, false), None);
    problem.terms[0].count = 1;
    assert!(obstacle(&problem, &names, false).unwrap().contains("too few"));
    problem.terms[0].norm = Norm::Largest;
    assert!(obstacle(&problem, &names, false).unwrap().contains("not a least-squares"));
}
