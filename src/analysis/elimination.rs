//! Hard equalities on formulas, each solved for one parameter.
//!
//! That parameter then counts as derived from the others, and its bounds take the place of the
//! equality's two limits. So intervals, profiles and the posterior move along the equalities, and
//! need to know nothing of them.

use super::uncertainty::{Coordinate, coordinates};
use crate::numeric::differences::{Difference, FORMULA_STEP, Scheme};
use crate::numeric::{Matrix, Qr, difference, scaled};
use crate::objective::{Criteria, Outcome, Screen};
use crate::space::{Kind, Space};

/// An equality with less than this share of its slope left follows from those before it.
const REDUNDANT: f64 = 1e-5;
/// A parameter on a bound counts as this share of its range from it, so that it is the last choice.
const LEAST_ROOM: f64 = 1e-3;
const MOST_ITERATIONS: usize = 30;
/// After a Newton step of this relative size, only rounding is left.
const SETTLED: f64 = 1e-9;

#[derive(Default)]
pub struct Elimination {
    /// The place of each equality's lower limit among the excesses. The upper one follows it.
    limits: Vec<usize>,
    solved: Vec<Solved>,
}

struct Solved {
    /// The equality's lower limit.
    limit: usize,
    /// Its deviation at the fit, which is kept so that the fit stays where it is.
    at_fit: f64,
    parameter: Coordinate,
}

/// How far the formula of each of these equalities lies from its value.
fn deviations(screen: &Screen, limits: &[usize], values: &[f64]) -> Option<Vec<f64>> {
    let excesses = screen.pass(&mut values.to_vec()).map_or_else(
        |outcome| if let Outcome::Rejected { excesses } = *outcome { Some(excesses) } else { None },
        Some,
    )?;
    let deviations = limits.iter().map(|&limit| (excesses[limit + 1] - excesses[limit]) / 2.0);
    Some(deviations.collect::<Vec<f64>>()).filter(|all| all.iter().all(|each| each.is_finite()))
}

/// Those deviations, and their slopes by the values of these parameters.
fn linearised(
    screen: &Screen,
    limits: &[usize],
    parameters: &[Coordinate],
    values: &[f64],
) -> Option<(Vec<f64>, Matrix)> {
    let here = deviations(screen, limits, values)?;
    let column = |at: &Coordinate| {
        let step = -at.nearer_bound().1 * FORMULA_STEP * size(at, values);
        let difference = Difference::new(step, (f64::NEG_INFINITY, f64::INFINITY), Scheme::Forward);
        difference.slope_of(|moved| deviations(screen, limits, moved), &mut values.to_vec(), at.index, &here)
    };
    let slopes = Matrix::from_columns(here.len(), parameters.iter().map(column).collect::<Option<Vec<_>>>()?);
    Some((here, slopes))
}

/// What a step of this parameter is relative to.
fn size(at: &Coordinate, values: &[f64]) -> f64 {
    values[at.index].abs().max(LEAST_ROOM * at.range() * at.value_per_offset())
}

/// The place and the size of the first of the largest slopes.
fn largest(slopes: &[f64]) -> (usize, f64) {
    let sizes = slopes.iter().map(|slope| slope.abs()).enumerate();
    sizes.fold((0, 0.0), |largest, each| if each.1 > largest.1 { each } else { largest })
}

impl Elimination {
    /// It is empty if the formulas have no slopes at these values, or if no parameter would stay free.
    pub fn new(criteria: &Criteria, screen: &Screen, values: &[f64]) -> Self {
        let (mut limits, mut place) = (Vec::new(), 0);
        for constraint in &criteria.constraints {
            limits.extend(constraint.projects_onto().map(|_| place));
            place += constraint.bounds.len();
        }
        let free = coordinates(&criteria.problem(), values);
        let has_work = !limits.is_empty() && !free.is_empty();
        let Some((here, mut slopes)) = has_work.then(|| linearised(screen, &limits, &free, values)).flatten()
        else {
            return Self::default();
        };
        // Gaussian elimination. The pivot is the parameter that can do most for an equality within its bounds.
        let room = |at: &Coordinate| at.nearer_bound().0.max(LEAST_ROOM * at.range()) * at.value_per_offset();
        slopes.scale_columns(&free.iter().map(room).collect::<Vec<_>>());
        let sizes: Vec<f64> = (0..limits.len()).map(|row| largest(&slopes.row(row)).1).collect();
        let mut solved = Vec::new();
        for (row, &limit) in limits.iter().enumerate() {
            let own = slopes.row(row);
            let (pivot, size) = largest(&own);
            if size > REDUNDANT * sizes[row] {
                slopes.add_outer(-1.0, &scaled(1.0 / own[pivot], slopes.column(pivot)), &own);
                solved.push(Solved { limit, at_fit: here[row], parameter: free[pivot] });
            }
        }
        if solved.len() < free.len() { Self { limits, solved } } else { Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.limits.is_empty()
    }

    /// The indices of the parameters that are solved for.
    pub fn dependents(&self) -> impl Iterator<Item = usize> {
        self.solved.iter().map(|each| each.parameter.index)
    }

    /// The space in which those are derived.
    pub fn reduced(&self, space: &Space) -> Space {
        let mut parameters = space.parameters().to_vec();
        self.dependents().for_each(|index| parameters[index].kind = Kind::Derived(String::new()));
        Space::new(parameters)
    }

    /// Fills them in by Newton's method from the fit, within their bounds or not. NaN if it finds nothing.
    pub fn solve(&self, screen: &Screen, values: &mut [f64]) {
        let (limits, parameters): (Vec<_>, Vec<_>) =
            self.solved.iter().map(|each| (each.limit, each.parameter)).unzip();
        if parameters.is_empty() {
            return;
        }
        let at_fit: Vec<f64> = self.solved.iter().map(|each| each.at_fit).collect();
        parameters.iter().for_each(|at| values[at.index] = at.value);
        for _ in 0..MOST_ITERATIONS {
            let linear = linearised(screen, &limits, &parameters, values);
            let Some(step) =
                linear.and_then(|(here, slopes)| Qr::new(slopes).solve(difference(&at_fit, &here)))
            else {
                break;
            };
            parameters.iter().zip(&step).for_each(|(at, step)| values[at.index] += step);
            if parameters.iter().zip(&step).all(|(at, step)| step.abs() <= SETTLED * size(at, values)) {
                return;
            }
        }
        parameters.iter().for_each(|at| values[at.index] = f64::NAN);
    }

    /// True if they all lie within their bounds.
    pub fn allows(&self, values: &[f64]) -> bool {
        self.solved.iter().all(|Solved { parameter: at, .. }| (at.min..=at.max).contains(&values[at.index]))
    }

    /// Puts their bounds in the place of the equalities' limits.
    pub fn replace_limits(&self, values: &[f64], excesses: &mut [f64]) {
        self.limits.iter().for_each(|&limit| excesses[limit..limit + 2].fill(-1.0));
        for &Solved { limit, parameter: at, .. } in &self.solved {
            (excesses[limit], excesses[limit + 1]) = (at.min - values[at.index], values[at.index] - at.max);
        }
    }
}
