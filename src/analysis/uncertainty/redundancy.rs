//! Whether the parameters can make up for a change of one quantity, at a point that need not be an optimum.

use super::differences::{self, Centre, Function, OutputNoise};
use super::linear::{Block, Linear};
use super::study::{ON_BOUND, ROUNDING, SAFETY, USELESS_ERROR};
use super::{Coordinate, ROUGHNESS, coordinates, least_runs};
use crate::error::Result;
use crate::search::Problem;

/// `function` gives the residuals, and then the quantity. A parameter on a stated bound stays there, but the end of
/// an open range holds nothing back.
pub fn is_redundant_at(problem: &Problem, values: &[f64], function: &mut Function) -> Result<bool> {
    let Some(outputs) = function(&[values.to_vec()])?.remove(0) else { return Ok(false) };
    let centre = Centre { values, outputs: &outputs, residuals: outputs.len() - 1 };
    let is_free = |at: &Coordinate| {
        let (distance, outwards) = at.nearer_bound();
        distance > ON_BOUND * at.typical()
            || problem.space.parameters()[at.index].open_ends[usize::from(outwards > 0.0)]
    };
    let mut coordinates = coordinates(problem, values);
    coordinates.retain(is_free);
    let runs = ROUGHNESS * least_runs(problem);
    let noise = OutputNoise::measure(&centre, &coordinates, runs, function)?;
    let slopes = differences::slopes(&centre, &coordinates, &noise, runs, function)?;
    let (columns, errors): (Vec<&[f64]>, Vec<f64>) =
        slopes.iter().flatten().map(|slope| (slope.values.as_slice(), slope.error)).unzip();
    let linear = Linear {
        blocks: vec![Block::new(0, &Vec::from_iter(0..centre.residuals), &columns, &outputs)],
        free: (0..errors.len()).filter(|&column| errors[column] < USELESS_ERROR.0).collect(),
        errors,
        safety: SAFETY.0,
        rounding: ROUNDING.0,
    };
    let gradient: Vec<f64> = columns.iter().map(|column| column[centre.residuals]).collect();
    Ok(linear.solve(&[1.0]).is_some_and(|solution| !solution.determines(&gradient)))
}
