//! Warnings about runs that can be fitted, but perhaps should not be.

use super::run::{Programme, TgaRun};
use crate::display::short;
use crate::thermal::quantile;
use crate::thermal::stated::{oxidiser, rates_in_name};
use std::ops::RangeInclusive;

/// In K/min.
const USUAL_RATES: RangeInclusive<f64> = 0.4..=200.0;
/// This share of the mass is more than a balance's noise.
const NOTABLE_DRIFT: f64 = 0.003;

pub fn about(runs: &[TgaRun]) -> Vec<String> {
    let mut warnings: Vec<String> = Vec::new();
    for (index, run) in runs.iter().enumerate() {
        let own = run.found.warnings.iter().cloned().chain(
            [odd_rate(run), buoyancy(run), below_zero(run), changing_gas(run), unfinished(run)]
                .into_iter()
                .flatten(),
        );
        warnings.extend(own.map(|warning| format!("{}: {warning}", run.name)));
        if let Some(twin) = runs[..index].iter().find(|earlier| earlier.opening == run.opening) {
            warnings.push(format!(
                "{} and {} start with the same numbers, so one run counts twice",
                twin.name, run.name
            ));
        }
    }
    warnings.extend(mixed_gases(runs));
    if let found @ ..3 = programmes(runs) {
        warnings.push(format!(
            "fewer than three heating rates (found {found}): A and E trade off, so the fit may not hold at other rates"
        ));
    }
    warnings
}

/// The number of different heating rates and holds.
pub fn programmes(runs: &[TgaRun]) -> usize {
    let mut known: Vec<Programme> = Vec::new();
    for run in runs {
        if !known.iter().any(|known| known.is_like(run.programme)) {
            known.push(run.programme);
        }
    }
    known.len()
}

fn odd_rate(run: &TgaRun) -> Option<String> {
    let Programme::Ramp(rate) = run.programme else { return None };
    let differs = |stated: &[f64]| {
        !stated.is_empty() && !stated.iter().any(|&own| run.programme.is_like(Programme::Ramp(own)))
    };
    let stated = [("name", rates_in_name(&run.name)), ("header", run.stated_rates.clone())];
    match stated.iter().find(|(_, stated)| differs(stated)) {
        Some((source, stated)) => Some(format!(
            "the {source} says {} K/min, but the data say {rate} K/min, and the data are used",
            short(stated[0])
        )),
        None if USUAL_RATES.contains(&rate) || stated.iter().any(|(_, stated)| !stated.is_empty()) => None,
        None => Some(format!(
            "{rate} K/min is an unusual heating rate: if the time's unit is wrong, give it with `--unit time=…`"
        )),
    }
}

fn buoyancy(run: &TgaRun) -> Option<String> {
    let gain = quantile(run.curve.mass.clone(), 0.99) - 1.0;
    // For a noisy balance this is about 3.3 standard deviations, and for a smooth curve next to nothing.
    let bends = run.curve.mass.windows(3).map(|rows| (rows[0] - 2.0 * rows[1] + rows[2]).abs());
    let scatter = 2.0 * quantile(Vec::from_iter(bends), 0.5);
    (gain > NOTABLE_DRIFT + scatter).then(|| {
        format!(
            "the mass rises {:.1} % above its start, probably through buoyancy, and no reaction can fit that: \
             subtract a run with an empty pan, or start later with `range`",
            100.0 * gain
        )
    })
}

fn below_zero(run: &TgaRun) -> Option<String> {
    (run.loss - 1.0 > NOTABLE_DRIFT).then(|| {
        format!(
            "the mass ends {:.1} % below zero, so the balance has drifted, and shares of at most 1 cannot follow that: \
             subtract a run with an empty pan, or end earlier with `range`",
            100.0 * (run.loss - 1.0)
        )
    })
}

fn unfinished(run: &TgaRun) -> Option<String> {
    (matches!(run.programme, Programme::Ramp(_)) && run.curve.is_unfinished()).then(|| {
        format!(
            "the run ends at {:.0} K while its mass is still falling, so it does not show its whole loss: \
             its conversion is taken against the largest loss of all runs",
            run.temperatures.1
        )
    })
}

fn changing_gas(run: &TgaRun) -> Option<String> {
    let (oxidising, inert) =
        (oxidiser(&run.gases)?, run.gases.iter().find(|&&gas| oxidiser(&[gas]).is_none())?);
    Some(format!(
        "it names both {inert} and {oxidising}: if the gas changes during the run, keep one part with `--segments` or `range`"
    ))
}

fn mixed_gases(runs: &[TgaRun]) -> Option<String> {
    let (aired, oxidising) = runs.iter().find_map(|run| Some((run, oxidiser(&run.gases)?)))?;
    let inert = runs.iter().find(|run| !run.gases.is_empty() && oxidiser(&run.gases).is_none())?;
    Some(format!(
        "{} was measured in {} and {} in {oxidising}: oxygen changes the reactions, so fit each gas apart",
        inert.name, inert.gases[0], aired.name
    ))
}
