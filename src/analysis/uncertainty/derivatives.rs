//! The Jacobian from the model's own derivatives. They are believed only where runs of the model bear them out.

use super::differences::{
    self, Centre, Coordinate, Function, OutputNoise, PROBE_RUNS, STRAIGHT, Slope, uneven,
};
use crate::display::rounded;
use crate::error::Result;
use crate::model::Failure;
use crate::numeric::{add_scaled, difference, norm, quantile, scaled};
use crate::objective::{Criteria, Outcome, Want};
use crate::search::Problem;
use crate::space::{Scale, Space};
use crate::workers::Pool;

/// The relative step of the differences that the derivatives answer. Only transforms and formulas bend over it.
const STENCIL_STEP: f64 = 1e-6;
/// The relative steps of the runs that test them. A solver's noise may call for the longer ones, and a sharp
/// bend for the last.
const TEST_STEPS: [f64; 4] = [1e-4, 1e-3, LONGEST_TEST_STEP, 1e-7];
/// The same for one derivative that is in doubt.
const STEPS_IN_DOUBT: [f64; 8] = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];
const LONGEST_TEST_STEP: f64 = 1e-2;
/// A test also fails if what it misses could be an error of this share in the derivative that it feels least.
const HIDDEN_ERROR: f64 = 0.01;
/// A test ends at a relative disagreement below the first, and fails at one above the second.
const DISAGREEMENTS: (f64, f64) = (1e-5, 2e-3);
/// No derivative is taken to be more exact than this, which is what rounding leaves of a stencil.
const LEAST_ERROR: f64 = 1e-9;
/// A derivative is wrong if it misses a difference by so many times that difference's own error.
const BEYOND_ERROR: f64 = 10.0;
/// Below this share of the residuals, what a parameter does over its usual size is lost in a solver's error.
const NO_EFFECT: f64 = 1e-5;
/// `check` compares the derivatives by so many parameters at most, since each costs two runs.
const MOST_CHECKED: usize = 50;
/// Enough to look again at twenty of them.
const MOST_DOUBTED_RUNS: usize = 40 * STEPS_IN_DOUBT.len();
/// A corner may lie just at a round value. So `check` doubts a derivative only if it is also wrong so many of the
/// parameters' usual sizes away.
const BESIDE_CORNER: f64 = 0.03;
const MOST_NAMED: usize = 5;

/// How the derivatives by one parameter compare with differences.
pub struct Agreement {
    /// Its place among the values.
    pub index: usize,
    /// As a share of the larger. `None` if the model gives no derivative, or no difference.
    pub disagreement: Option<f64>,
    pub is_wrong: bool,
}

impl Agreement {
    pub fn warning(all: &[Self], space: &Space) -> Option<String> {
        let name = |each: &Self| {
            Some(format!(
                "`{}` (by {} %)",
                space.parameters()[each.index].name,
                rounded(100.0 * each.disagreement?, 2)
            ))
        };
        let wrong: Vec<String> = all.iter().filter(|each| each.is_wrong).filter_map(name).collect();
        wrong.first()?;
        Some(format!(
            "The model's derivatives disagree with its differences for {}{}. A search may then stop short of the best \
             fit. Unless the model has a corner just here, correct them, or set `derivatives = false` under [model].",
            wrong[..wrong.len().min(MOST_NAMED)].join(", "),
            if wrong.len() > MOST_NAMED { " and others" } else { "" }
        ))
    }
}

/// For each coordinate the derivative of every output, if the model gives it. `stencil` runs only the first values.
pub fn given(
    centre: &Centre,
    coordinates: &[Coordinate],
    stencil: &mut Function,
) -> Result<Vec<Option<Vec<f64>>>> {
    let moved = coordinates.iter().flat_map(|at| ends(centre, at, STENCIL_STEP));
    let points: Vec<Vec<f64>> = std::iter::once(centre.values.to_vec()).chain(moved).collect();
    let outputs = stencil(&points)?;
    let column = |(place, at): (usize, &Coordinate)| {
        let slopes = secant(at, &points[1 + 2 * place..], &outputs[1 + 2 * place..])?;
        let is_whole =
            slopes.iter().zip(centre.outputs).all(|(slope, output)| slope.is_finite() || output.is_nan());
        is_whole.then_some(slopes)
    };
    Ok(coordinates.iter().enumerate().map(column).collect())
}

/// The `given` derivatives, if they are all there and predict runs on a line that moves every parameter.
pub fn confirmed(
    centre: &Centre,
    coordinates: &[Coordinate],
    given: &[Option<Vec<f64>>],
    runs: usize,
    function: &mut Function,
) -> Result<Option<Vec<Option<Slope>>>> {
    let columns = given.iter().map(Option::as_ref).collect::<Option<Vec<_>>>();
    let Some(columns) = columns.filter(|columns| !columns.is_empty()) else { return Ok(None) };
    let effect = |(at, column): (&Coordinate, &&Vec<f64>)| at.typical() * norm(&column[..centre.residuals]);
    let effects: Vec<f64> = coordinates.iter().zip(&columns).map(effect).collect();
    // No test can bear out a derivative of 0, which may as well be one that rounding has lost.
    if !effects.iter().all(|effect| effect.is_normal()) {
        return Ok(None);
    }
    // A weak parameter's stencil is rounded like the outputs, whose size the strongest one tells.
    let rounding = f64::EPSILON / STENCIL_STEP * effects.iter().copied().fold(0.0, f64::max);
    // A value of almost 0 needs longer steps than its size, which only differences find.
    let is_rounded = |(at, effect): (&Coordinate, &f64)| {
        matches!(at.scale, Scale::Asinh(_)) && rounding > DISAGREEMENTS.1 * effect
    };
    if coordinates.iter().zip(&effects).any(is_rounded) {
        return Ok(None);
    }
    // Each parameter moves the residuals about as far, or the strong ones would hide a fault in the others.
    let usual = quantile(effects.clone(), 0.5).unwrap_or(1.0);
    let share =
        |place: usize, step: f64| uneven(place) * (step * usual / effects[place]).min(LONGEST_TEST_STEP);

    let (mut least, mut is_straight) = (f64::INFINITY, false);
    for step in TEST_STEPS.into_iter().take(runs / 2) {
        let mut points = [centre.values.to_vec(), centre.values.to_vec()];
        let mut predicted = vec![0.0; centre.residuals];
        let mut weakest = f64::INFINITY;
        for (place, (at, column)) in coordinates.iter().zip(&columns).enumerate() {
            let ends = [-1.0, 1.0].map(|side| at.allowed_value_at(side * share(place, step) * at.typical()));
            (points[0][at.index], points[1][at.index]) = ends.into();
            let length = at.offset_to(ends[1]) - at.offset_to(ends[0]);
            add_scaled(&mut predicted, length, &column[..centre.residuals]);
            weakest = weakest.min(length / at.typical() * effects[place]);
        }
        let [Some(low), Some(high)] = &function(&points)?[..] else { break };
        let [rise, fall] = [high, low].map(|end| difference(&end[..centre.residuals], centre.outputs));
        let missed = norm(&difference(&difference(&rise, &fall), &predicted));
        let mut bend = rise;
        add_scaled(&mut bend, 1.0, &fall);
        is_straight |= norm(&bend) < STRAIGHT * norm(&predicted);
        if missed < HIDDEN_ERROR * weakest {
            least = least.min(missed / norm(&predicted));
        }
        if least < DISAGREEMENTS.0 {
            break;
        }
    }
    let slope = |(column, signal): (&Vec<f64>, f64)| {
        let error = least.max(LEAST_ERROR).max(rounding / signal);
        Some(Slope { values: column.clone(), error, is_straight, signal })
    };
    Ok((least < DISAGREEMENTS.1).then(|| columns.into_iter().zip(effects).map(slope).collect()))
}

/// Differences can be the wrong ones, so up to so many `runs` go to other steps before a derivative is blamed.
pub fn compare(
    centre: &Centre,
    coordinates: &[Coordinate],
    (given, differences): (&[Option<Vec<f64>>], &[Option<Slope>]),
    mut runs: usize,
    function: &mut Function,
) -> Result<Vec<Agreement>> {
    let compare = |(at, (given, slope)): (&Coordinate, (&Option<Vec<f64>>, &Option<Slope>))| {
        let (Some(given), Some(Slope { values, error, .. })) = (given, slope) else {
            return Agreement { index: at.index, disagreement: None, is_wrong: false };
        };
        let [given, values, residuals] = [given, values, centre.outputs].map(|all| &all[..centre.residuals]);
        let size = norm(given).max(norm(values)).max(NO_EFFECT * norm(residuals) / at.typical());
        let disagreement = norm(&difference(given, values)) / size.max(f64::MIN_POSITIVE);
        let doubt = if norm(values) > 0.0 { BEYOND_ERROR * error * norm(values) / size } else { 0.0 };
        Agreement {
            index: at.index,
            disagreement: Some(disagreement),
            is_wrong: disagreement > DISAGREEMENTS.1 + doubt,
        }
    };
    let mut all: Vec<Agreement> =
        coordinates.iter().zip(given.iter().zip(differences)).map(compare).collect();
    for ((at, given), agreement) in coordinates.iter().zip(given).zip(&mut all) {
        if let (Some(given), true, Some(left)) =
            (given, agreement.is_wrong, runs.checked_sub(2 * STEPS_IN_DOUBT.len()))
        {
            (*agreement, runs) =
                (compare_at_all_steps(centre, at, &given[..centre.residuals], function)?, left);
        }
    }
    Ok(all)
}

/// A derivative is wrong if no difference agrees with it, while two of them agree with each other.
fn compare_at_all_steps(
    centre: &Centre,
    at: &Coordinate,
    given: &[f64],
    function: &mut Function,
) -> Result<Agreement> {
    let mut slopes = Vec::new();
    for step in STEPS_IN_DOUBT {
        let ends = ends(centre, at, step);
        slopes.extend(secant(at, &ends, &function(&ends)?));
    }
    let apart = |a: &[f64], b: &[f64]| {
        let [a, b] = [a, b].map(|all| &all[..given.len()]);
        norm(&difference(a, b)) / norm(a).max(norm(b))
    };
    let least = slopes.iter().map(|slopes| apart(slopes, given)).fold(1.0, f64::min);
    let are_settled = slopes.windows(2).any(|pair| BEYOND_ERROR * apart(&pair[0], &pair[1]) < least);
    // A short step may move nothing at all.
    let is_flat = slopes.iter().all(|slopes| norm(&slopes[..given.len()]) == 0.0);
    let is_wrong = least > DISAGREEMENTS.1 && (are_settled || is_flat);
    Ok(Agreement { index: at.index, disagreement: Some(least), is_wrong })
}

/// The values that lie this relative step to each side, as far as the bounds allow.
fn ends(centre: &Centre, at: &Coordinate, step: f64) -> [Vec<f64>; 2] {
    [-step, step].map(|step| {
        let mut values = centre.values.to_vec();
        values[at.index] = at.allowed_value_at(step * at.typical());
        values
    })
}

/// The slope of every output between two such ends.
fn secant(at: &Coordinate, ends: &[Vec<f64>], outputs: &[Option<Vec<f64>>]) -> Option<Vec<f64>> {
    let length = at.offset_to(ends[1][at.index]) - at.offset_to(ends[0][at.index]);
    Some(scaled(length.recip(), &difference(outputs[1].as_ref()?, outputs[0].as_ref()?)))
}

/// Compares the model's derivatives at these values with differences. Empty if it has none. The failure is that of a
/// model that fails only when it is asked for them.
pub fn check_derivatives(
    criteria: &Criteria,
    pool: &mut Pool,
    values: &[f64],
) -> Result<Result<Vec<Agreement>, Failure>> {
    if !criteria.has_derivatives {
        return Ok(Ok(Vec::new()));
    }
    let problem = criteria.problem();
    let here = check_at(&problem, pool, values)?;
    if !here.iter().flatten().any(|each| each.is_wrong) {
        return Ok(here);
    }
    let mut beside = values.to_vec();
    for (place, at) in super::coordinates(&problem, values).iter().enumerate() {
        beside[at.index] =
            at.allowed_value_at(-at.nearer_bound().1 * BESIDE_CORNER * uneven(place) * at.typical());
    }
    let has_compared = |all: &Vec<Agreement>| all.iter().any(|each| each.disagreement.is_some());
    Ok(check_at(&problem, pool, &beside)?.ok().filter(has_compared).map_or(here, Ok))
}

fn check_at(problem: &Problem, pool: &mut Pool, values: &[f64]) -> Result<Result<Vec<Agreement>, Failure>> {
    let mut coordinates = super::coordinates(problem, values);
    coordinates =
        coordinates.iter().step_by(coordinates.len().div_ceil(MOST_CHECKED).max(1)).copied().collect();
    if coordinates.is_empty() {
        return Ok(Ok(Vec::new()));
    }
    let residuals = |outcomes: Vec<Outcome>| {
        Vec::from_iter(outcomes.iter().map(|each| Some(each.fit()?.residuals.concat())))
    };
    let Some(outputs) = residuals(pool.evaluate(&[values.to_vec()], Want::Residuals)?).remove(0) else {
        return Ok(Ok(Vec::new()));
    };
    let (centre, mut failure) = (Centre { values, outputs: &outputs, residuals: outputs.len() }, None);
    let given = given(&centre, &coordinates, &mut |points| {
        let outcomes = pool.extrapolate(points, Want::Residuals)?;
        if let Outcome::Failed(own) = &outcomes[0] {
            failure = Some(own.clone());
        }
        Ok(residuals(outcomes))
    })?;
    if let Some(failure) = failure {
        return Ok(Err(failure));
    }
    let function = &mut |points: &[Vec<f64>]| pool.evaluate(points, Want::Residuals).map(residuals);
    let noise = OutputNoise::measure(&centre, &coordinates, 2 * PROBE_RUNS, function)?;
    let differences = differences::slopes(&centre, &coordinates, &noise, 6 * coordinates.len(), function)?;
    compare(&centre, &coordinates, (&given, &differences), MOST_DOUBTED_RUNS, function).map(Ok)
}
