//! The Jacobian of a model whose numerical noise is not small beside that of the data, as an adaptive
//! solver's can be. Tiny changes of the parameters make its error jump. So runs at points that are scattered
//! closely about one give draws of that error, and their mean is a smoother model.

use super::differences::{self, Centre, Coordinate, Function, OutputNoise, Slope};
use crate::error::Result;
use crate::numeric::{add_scaled, difference, dot};
use rand::{RngExt, SeedableRng};

/// The draws at the fit, and the most runs in a mean. They come in pairs of opposite offsets.
const DRAWS: usize = 32;
/// The offsets, relative to each parameter: past a solver's choice of steps, and short of any curvature.
const SCATTER: f64 = 1e-3;
/// A slope with a larger relative error is worth the means.
const POOR: f64 = 0.03;
/// The differences that each slope may take of them.
const TRIES: usize = 3;

/// Corrects the slopes, and takes poor ones anew, in at most `runs` runs. It gives draws of how the outputs
/// could as well have differed from those at the centre.
pub fn smooth(
    centre: &Centre,
    coordinates: &[Coordinate],
    slopes: &mut [Option<Slope>],
    runs: usize,
    function: &mut Function,
) -> Result<Vec<Vec<f64>>> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut offsets = Vec::new();
    for _ in 0..DRAWS.min(runs / 2) / 2 {
        let own: Vec<f64> =
            coordinates.iter().map(|at| SCATTER * at.typical() * random.random_range(-1.0..1.0)).collect();
        offsets.extend([own.iter().map(|offset| -offset).collect(), own]);
    }
    let scattered = |values: &[f64], count: usize| -> Vec<Vec<f64>> {
        let point = |offsets: &Vec<f64>| {
            let mut point = values.to_vec();
            for (at, &offset) in coordinates.iter().zip(offsets) {
                let value = values[at.index];
                let at = Coordinate { value, ..*at };
                // Next to a bound, the opposite offset could not make up for it.
                point[at.index] =
                    if at.nearer_bound().0 > offset.abs() { at.value_at(offset) } else { value };
            }
            point
        };
        offsets.iter().take(count).map(point).collect()
    };
    let points = scattered(centre.values, DRAWS);
    let outputs = function(&points)?;
    let draws: Vec<_> =
        points.iter().zip(&outputs).filter_map(|(point, own)| Some((point, own.as_ref()?))).collect();
    let errors = |slopes: &[Option<Slope>]| -> Vec<Vec<f64>> {
        let error = |(point, outputs): &(&Vec<f64>, &Vec<f64>)| {
            let mut error = difference(outputs, centre.outputs);
            for (at, slope) in
                coordinates.iter().zip(slopes).filter_map(|(at, slope)| Some((at, slope.as_ref()?)))
            {
                add_scaled(
                    &mut error,
                    -at.offset_to(point[at.index]) * f64::from(slope.error < 1.0),
                    &slope.values,
                );
            }
            error
        };
        draws.iter().map(error).collect()
    };
    let Some(middle) = mean(&outputs) else { return Ok(Vec::new()) };

    // The mean of a pair has no trace of the slopes, which may be wrong.
    let offset = |pair: &[Option<Vec<f64>>]| Some(difference(&mean(pair)?[..centre.residuals], &middle));
    let squares: Vec<f64> =
        outputs.chunks(2).filter_map(offset).map(|offset| dot(&offset, &offset)).collect();
    let noise = (2.0 * squares.iter().sum::<f64>() / (squares.len() as f64 - 1.0).max(1.0)).sqrt();
    slopes.iter_mut().flatten().for_each(|slope| slope.allow_for(noise));

    let is_poor = |&index: &usize| {
        slopes[index].as_ref().is_some_and(|slope| slope.error > POOR && slope.error.is_finite())
    };
    let poor: Vec<usize> = (0..slopes.len()).filter(is_poor).collect();
    let needed = 2 * TRIES * poor.len();
    let count = ((runs - points.len()) / needed.max(1)).min(offsets.len()) / 2 * 2;
    if !poor.is_empty() && count > 0 {
        let mut means = |centres: &[Vec<f64>]| {
            centres.iter().map(|values| Ok(mean(&function(&scattered(values, count))?))).collect()
        };
        let (centre, noise) =
            (Centre { outputs: &middle, ..*centre }, OutputNoise::coarse(noise / (count as f64).sqrt()));
        let own: Vec<Coordinate> = poor.iter().map(|&index| coordinates[index]).collect();
        for (&index, slope) in
            poor.iter().zip(differences::slopes(&centre, &own, &noise, needed, &mut means)?)
        {
            let is_better = |new: &Slope| slopes[index].as_ref().is_some_and(|old| new.error < old.error);
            if let Some(slope) = slope.filter(is_better) {
                slopes[index] = Some(slope);
            }
        }
    }
    Ok(errors(slopes))
}

/// Of those that succeeded.
fn mean(outputs: &[Option<Vec<f64>>]) -> Option<Vec<f64>> {
    let successes = || outputs.iter().flatten();
    let (mut mean, count) = (vec![0.0; successes().next()?.len()], successes().count());
    successes().for_each(|own| add_scaled(&mut mean, 1.0 / count as f64, own));
    Some(mean)
}
