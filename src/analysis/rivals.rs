//! Other optima of the search that fit as well as the chosen point. The data cannot choose between them,
//! and an interval that is measured around one says nothing of the others.

use super::fitted::Runner;
use super::listed;
use super::surface::{LikelihoodSurface, breaks};
use super::uncertainty::Observation;
use crate::display::rounded;
use crate::error::Result;
use crate::numeric::{difference, norm};
use crate::record::LocalOptimum;
use crate::space::{Space, Value};

/// Points that are nearer than this in the unit cube are one optimum.
const SAME_POINT: f64 = 1e-3;
/// Costs within this share of each other are equal: a hundred times the loosest convergence.
const EQUAL_COSTS: f64 = 1e-5;
/// Curves that differ by less than this share of the measurements are the same, however small the noise.
const SAME_CURVES: f64 = 1e-7;
/// The optima come in the order of their costs, which is nearly that of the likelihood. None is tried
/// after one that lies this many times higher than a rival may.
const FAR_WORSE: f64 = 5.0;
/// The most rivals that a warning spells out.
const MOST_NAMED: usize = 3;

pub struct Rival {
    pub values: Vec<f64>,
    /// Of χ², above the fit.
    pub rise: f64,
}

/// The optima but for the fit itself, best first.
pub fn others<'a>(
    space: &'a Space,
    fit: &[f64],
    optima: &'a [LocalOptimum],
) -> impl Iterator<Item = &'a LocalOptimum> + use<'a> {
    let fit = space.encode(fit);
    optima.iter().filter(move |optimum| space.separation(&space.encode(&optimum.values), &fit) > SAME_POINT)
}

/// Those at which χ² rises by less than `most_rise`. Each that is tried takes one of `runs` runs.
pub fn within(
    surface: &LikelihoodSurface,
    runner: &mut Runner,
    optima: &[LocalOptimum],
    most_rise: f64,
    runs: usize,
) -> Result<Vec<Rival>> {
    let (criteria, at) = (surface.fitted.criteria, &surface.fitted.at);
    let size: f64 = criteria
        .curves()
        .iter()
        .flat_map(|curve| curve.comparison.scaled_measurements())
        .fold(0.0, f64::hypot);
    let misfit = |at: &Observation| match criteria.likelihood {
        Some(_) => at.of_likelihood[..criteria.objectives.len()].concat(),
        None => at.residuals.concat(),
    };
    let mut rivals = Vec::new();
    for optimum in others(&criteria.interface.space, &at.values, optima).take(runs) {
        let there = surface.fitted.observe_searched(runner, &optimum.values)?;
        let Some(there) = there.filter(|there| !breaks(&there.excesses)) else { continue };
        let is_same = norm(&difference(&misfit(&there), &misfit(at))) < SAME_CURVES * size;
        let measured = surface.rise(&there);
        let rise = if is_same && criteria.interface.space.priors().next().is_none() { 0.0 } else { measured };
        if rise < most_rise {
            rivals.push(Rival { values: there.values, rise });
        } else if rise > FAR_WORSE * most_rise {
            break;
        }
    }
    Ok(rivals)
}

/// Those with the cost of the best, which is all that can be told without a likelihood.
pub fn of_equal_cost(space: &Space, fit: &[f64], optima: &[LocalOptimum]) -> Vec<Rival> {
    let is_equal = |other: &&LocalOptimum| {
        let mut costs = other.costs.iter().zip(&optima[0].costs);
        costs.all(|(cost, best)| (cost - best).abs() <= EQUAL_COSTS * best.abs())
    };
    let equals = others(space, fit, optima).filter(is_equal);
    equals.map(|other| Rival { values: other.values.clone(), rise: 0.0 }).collect()
}

/// Those that fit as well, within the confidence level, and that the intervals around the fit leave out.
pub fn outside_intervals(
    surface: &LikelihoodSurface,
    runner: &mut Runner,
    optima: &[LocalOptimum],
    runs: usize,
) -> Result<Vec<Rival>> {
    let mut rivals = within(surface, runner, optima, surface.threshold(None), runs)?;
    rivals.retain(|rival| surface.leaves_out(&rival.values) || !surface.has_same_levels(&rival.values));
    Ok(rivals)
}

/// "k = 0.286 and V = 0.479": the searched values that differ from the fit's.
pub fn place(space: &Space, fit: &[f64], values: &[f64]) -> String {
    const DIGITS: usize = 4;
    let text = |index: usize, values: &[f64]| match space.parameters()[index].value(values[index]) {
        Value::Number(number) => rounded(number, DIGITS),
        other => other.to_string(),
    };
    let searched = || space.searched().iter().copied();
    let is_alike = |&index: &usize| text(index, fit) == text(index, values);
    let shown = searched().filter(|index| !is_alike(index) || searched().all(|index| is_alike(&index)));
    listed(shown.map(|index| format!("`{}` = {}", space.parameters()[index].name, text(index, values))))
        .unwrap_or_default()
}

/// Names them. `consequence` says what that means for the figures beside it.
pub fn warning(space: &Space, fit: &[f64], rivals: &[Rival], consequence: &str) -> Option<String> {
    let opening = match rivals.len() {
        0 => return None,
        1 => "There are two optima that fit about equally well. The other is".to_owned(),
        count => format!("There are at least {} optima that fit about equally well. Others are", count + 1),
    };
    let places = rivals.iter().take(MOST_NAMED).map(|rival| {
        let rise =
            if rival.rise.abs() < 0.05 { String::new() } else { format!(" (χ² {:+.1})", rival.rise) };
        format!("at {}{rise}", place(space, fit, &rival.values))
    });
    Some(format!(
        "{opening} {}. {consequence} If the optima only swap like terms, order those with a constraint.",
        places.collect::<Vec<_>>().join("; ")
    ))
}
