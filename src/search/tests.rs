//! What every algorithm must do, whatever the space and the results.

use super::*;
use crate::seeded_cases;
use crate::space::{Axis, Kind, Parameter, Scale, Space};
use proptest::prelude::*;
use rand::SeedableRng;

fn any_axis() -> impl Strategy<Value = Axis> {
    prop_oneof![
        Just(Axis::linear(-1.0, 3.0)),
        (1.0..50.0).prop_map(|steps: f64| Axis::stepped(0.0, steps, 1.0, Scale::Linear)),
        (2.0..1e6).prop_map(|max: f64| Axis::stepped(1.0, max, 1.0, Scale::Log)),
        (1..5).prop_map(|count| Axis::Numbers((0..count).map(f64::from).collect())),
    ]
}

/// Costs of very different sizes and of both signs, with plateaus, rejections and failures.
fn rough_trial(mut point: Point, problem: &Problem, hazard: f64) -> Trial {
    problem.space.snap(&mut point);
    let objectives = problem.objectives();
    let cost = |objective: usize| {
        let distance: f64 = point.iter().map(|unit| (unit - 0.2 * objective as f64).powi(2)).sum();
        (distance.max(0.01) - 1.0) * 1e20f64.powi(objective as i32 - 1)
    };
    let costs: Vec<f64> = (0..objectives).map(cost).collect();
    let excess = point[point.len() - 1] - (1.0 - hazard);
    let (score, residuals) = match point[0] {
        first if first < hazard => return Trial { point, score: Score::failure(objectives), detail: None },
        _ if excess > 0.0 => (Score::rejected(objectives, excess), Vec::new()),
        _ => (Score::feasible(&costs), costs.iter().map(|&cost| vec![cost]).collect()),
    };
    Trial { point, score, detail: Some(Detail { residuals, excesses: vec![excess] }.into()) }
}

fn stored(search: &Search) -> Search {
    postcard::from_bytes(&postcard::to_stdvec(search).unwrap()).unwrap()
}

proptest! {
    #![proptest_config(seeded_cases(24))]

    #[test]
    fn a_stored_search_goes_on_as_an_unbroken_one(
        axes in prop::collection::vec(any_axis(), 1..6),
        objectives in 1..4usize,
        guesses in prop_oneof![Just(0), 1..40usize],
        hazard in prop_oneof![Just(0.0), 0.0..1.1],
        seed: u64,
    ) {
        let random = &mut Random::seed_from_u64(seed);
        let parameter = |(index, axis)| Parameter::new(format!("x{index}"), Kind::Searched(axis));
        let problem = &Problem {
has_derivatives: false,
            guesses: (0..guesses).map(|_| population::uniform(axes.len(), random)).collect(),
            space: Space::new(axes.into_iter().enumerate().map(parameter).collect()),
            terms: vec![Term::new(Norm::Plain, 1.0, 1); objectives],
            combine: false,
            limits: vec![Limit { is_equality: false, penalty: None, is_formula: true }],
            spans: Vec::new(),
            budget: 1000,
        };
        for name in Search::NAMES {
            // An algorithm may refuse a kind of problem, but then it must say so at once.
            let Ok(mut unbroken) = Search::new(name, toml::Table::new(), problem, random) else { continue };
            let (mut broken, twin) = (stored(&unbroken), &mut random.clone());
            for _ in 0..60 {
                let batch = unbroken.ask(problem, random);
                prop_assert_eq!(&broken.ask(problem, twin), &batch, "{}", name);
                prop_assert!(!batch.is_empty() && batch.iter().all(|point| point.len() == problem.dimensions()));
                let trials: Vec<Trial> = batch.into_iter().map(|point| rough_trial(point, problem, hazard)).collect();
                unbroken.tell(problem, &trials, random);
                broken = stored(&broken);
                broken.tell(problem, &trials, twin);
                broken = stored(&broken);
            }
        }
    }
}
