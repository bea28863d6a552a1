//! What a reader must know before trusting the intervals, in plain words.

use super::DRAWS;
use super::study::{Finding, Study};
use crate::analysis::listed;
use crate::display::rounded;
use crate::likelihood::{CurveRows, Distribution, LEAST_ROWS, autocorrelation, chi_square_share};
use crate::numeric::Arrange;
use crate::record::{Correlation, Estimate, NoEstimate};
use crate::space::Kind;
use indexmap::IndexMap;

pub const NOT_AN_OPTIMUM: &str = "The search has not reached the least-squares optimum: one more step would move a \
    parameter by more than its standard error. The intervals are only a guide until a longer search has got there.";
const SMOOTHER: &str = "Tighten the tolerance of its solver, or let it write more digits.";
const STRONG_CORRELATION: f64 = 0.95;
const PAIRS_NAMED: usize = 6;

/// The cure for curves that do not count in the fit as their noise deserves.
const STATE_THE_NOISE: &str = "With `noise = \"normal\"` and `per = \"experiment\"` on the objectives, each curve \
    counts by its own level of noise.";

pub fn all(study: &Study, estimates: &IndexMap<String, Estimate>, correlation: &Correlation) -> Vec<String> {
    let mut warnings = on_the_bands(study);
    warnings.extend(without_numbers(study));
    warnings.extend(held_by_output(study));
    warnings.extend(too_wide(study));
    warnings.extend(trade_offs(correlation));
    warnings.extend(autocorrelated(study));
    warnings.extend(against_stated_noise(study));
    warnings.extend(misweighted(study));
    warnings.extend(against_priors(study));
    warnings.extend(ruled_by_priors(study, estimates));
    warnings
}

pub fn on_the_bands(study: &Study) -> Vec<String> {
    let crude = study.has_crude_bands.then(|| {
        format!(
            "A curve is far from linear in the parameters, so its band is only a rough guide. A better one takes \
             {DRAWS} to {} more runs of the model, if the fit is good enough to draw from: see `--runs` of \
             `swarmfit report` and `swarmfit predict`.",
            4 * DRAWS
        )
    });
    let short = study.is_short_of_optimum().then(|| NOT_AN_OPTIMUM.to_owned());
    let derivatives = super::Agreement::warning(&study.derivatives, &study.fit.problem.space);
    [derivatives, short, rough(study), crude].into_iter().flatten().collect()
}

pub fn on_the_likelihood(study: &Study) -> Vec<String> {
    [rough(study), misweighted(study), held_by_output(study)].into_iter().flatten().collect()
}

/// A search sees only the output's worst value, which has a corner where two of them are equal.
fn held_by_output(study: &Study) -> Option<String> {
    study.is_held_by_output.then(|| {
        "The fit lies at the limit of an output. If several of that output's values reach the limit at once, a fit \
         can stop short of the best one. Compare another seed, or limit each such value as an output of its own."
            .to_owned()
    })
}

fn rough(study: &Study) -> Option<String> {
    /// The share of a variance that widens an interval by a tenth.
    const NOTICEABLE: f64 = 0.17;
    let names = named(
        study,
        |finding| matches!(finding, Finding::Known { spread, .. } if spread.from_model > NOTICEABLE),
    );
    let is_unmeasured = study.is_rough && !study.fit.is_noisy && study.model_errors.is_empty();
    let effect = match names {
        Some(names) => format!("It widens the intervals of {names}, which include it"),
        None if is_unmeasured => {
            "The intervals leave it out, as there were too few runs to measure it".to_owned()
        }
        None => return None,
    };
    Some(format!(
        "The model's own numerical error is not small beside the noise of the data. {effect}. {SMOOTHER}"
    ))
}

fn is_likelihood(study: &Study) -> bool {
    study.fit.curves.iter().any(|curve| curve.redundancy.is_some())
}

/// The weights of the curves are not those that their noise calls for.
fn misweighted(study: &Study) -> Option<String> {
    overcounted(study).or_else(|| inefficient(study))
}

/// Under a likelihood, a curve counts for far more independent rows than it is worth, and something else does not.
fn overcounted(study: &Study) -> Option<String> {
    const FAR_MORE: f64 = 4.0;
    let curves = study.fit.curves.iter().zip(&study.propagation.as_ref().filter(|_| !study.is_exact)?.curves);
    let counted = curves.filter(|(_, noise)| noise.rows > 0).filter_map(|(curve, noise)| {
        let counted = noise.rows as f64 / curve.redundancy?;
        Some((counted / noise.effective_rows, counted, noise.effective_rows, curve.objective))
    });
    let ratios = counted.clone().map(|own| own.0).chain((!study.fit.pulls.is_empty()).then_some(1.0));
    let least = ratios.fold(f64::INFINITY, f64::min).max(1.0);
    let (ratio, counted, worth, objective) = counted.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (ratio > FAR_MORE * least).then(|| {
        format!(
            "A curve of `{}` counts in the fit as {counted:.0} independent rows, but its residuals are worth about \
             {worth:.0}, so it outweighs the other curves and any priors. The intervals allow for that. Thin it out \
             with `max_rows`, or mend what the model misses.",
            study.fit.objectives[objective]
        )
    })
}

fn inefficient(study: &Study) -> Option<String> {
    /// By how many times an interval must be too wide: with known noise, and where its levels are estimates.
    const WASTEFUL: (f64, f64) = (1.1, 2.0);
    let propagation = study.propagation.as_ref().filter(|_| !study.is_exact)?;
    let is_known = propagation.account.chi_square.is_some();
    if study.fit.problem.objectives() > 1 && !is_known || propagation.rows.series.len() < 2 {
        return None;
    }
    let parameters = study.fit.problem.space.parameters().iter().zip(&study.findings);
    let (names, influences): (Vec<_>, Vec<_>) = parameters
        .filter_map(|(parameter, finding)| match finding {
            Finding::Known { spread, coordinate: Some(_) } => Some((&parameter.name, &spread.influence[..])),
            _ => None,
        })
        .unzip();
    let ratios = propagation.account.inefficiencies(&propagation.rows, &influences)?;
    let least = if is_known && !is_likelihood(study) { WASTEFUL.0 } else { WASTEFUL.1 };
    let wide = names.iter().zip(&ratios).filter(|(_, ratio)| **ratio > least);
    Some(format!(
        "The curves are not weighted by their noise, so the intervals of {} are up to {} times as \
         wide as they need be, and the values are not the likeliest. {}",
        listed(wide.map(|(name, _)| format!("`{name}`")))?,
        rounded(ratios.iter().copied().fold(0.0, f64::max), 2),
        match is_known {
            _ if is_likelihood(study) =>
                "With `per = \"experiment\"`, each curve has its own level of noise.",
            true =>
                "With `noise = \"normal\"` on the objectives, or `metric = \"sse\"`, each row counts by its `sigma`.",
            false => STATE_THE_NOISE,
        }
    ))
}

/// Where the priors, and not the data, set a value, and where they spoil the fit.
fn ruled_by_priors(study: &Study, estimates: &IndexMap<String, Estimate>) -> Vec<String> {
    const SET: f64 = 0.9;
    const COSTLY: f64 = 1.25;
    const BY_CHANCE: f64 = 0.99;
    let Some(propagation) = &study.propagation else { return Vec::new() };
    let space = &study.fit.problem.space;
    let names = space.priors().map(|(index, _)| &space.parameters()[index].name);
    let set = names.filter(|name| estimates.get(*name).is_some_and(|own| own.share_from_priors > Some(SET)));
    let set = listed(set.map(|name| format!("`{name}`"))).map(|names| {
        format!(
            "The priors, and not the data, set {names}: shift a prior, and the value follows by over {} %.",
            100.0 * SET
        )
    });
    // Any parameter that is set free lowers the error a little.
    let costly = study.fit.curves.iter().zip(&propagation.curves).filter_map(|(curve, noise)| {
        let cost = noise.cost_of_priors.filter(|&cost| cost > COSTLY)?;
        let (priors, rows) = (space.priors().count() as f64, noise.rows as f64);
        let gain = (rows - noise.parameters - priors).max(0.0) * 2.0 * cost.ln();
        (chi_square_share(gain, priors) > BY_CHANCE).then_some((curve.objective, cost))
    });
    let mut costly: Vec<(usize, f64)> = costly.collect();
    let worst = costly.iter().map(|own| own.1).fold(0.0, f64::max);
    costly.dedup_by_key(|own| own.0);
    let costly = listed(costly.iter().map(|own| format!("`{}`", study.fit.objectives[own.0]))).map(|names| {
        format!(
            "The priors raise the error of {names} by a factor of up to about {}: check them against a fit without.",
            rounded(worst, 2)
        )
    });
    let mut warnings: Vec<String> = set.into_iter().chain(costly).collect();
    if let Some(last) = warnings.last_mut().filter(|_| {
        !is_likelihood(study) && propagation.account.chi_square.is_none() && propagation.rows.series.len() > 1
    }) {
        *last += &format!(" Priors gain weight when any curve fits badly. {STATE_THE_NOISE}");
    }
    warnings
}

/// The searched parameters with such a finding, as a phrase.
fn named(study: &Study, is_such: impl Fn(&Finding) -> bool) -> Option<String> {
    let parameters = study.fit.problem.space.parameters().iter().zip(&study.findings);
    let such = parameters
        .filter(|(parameter, finding)| matches!(parameter.kind, Kind::Searched(_)) && is_such(finding));
    listed(such.map(|(parameter, _)| format!("`{}`", parameter.name)))
}

fn without_numbers(study: &Study) -> Vec<String> {
    let sentence = |reason: NoEstimate| {
        let names = named(study, |finding| matches!(finding, Finding::Missing(own) if *own == reason))?;
        Some(match reason {
            NoEstimate::Undetermined => format!(
                "The data cannot determine {names}: other values fit as well, so a parameter is redundant. \
                 Fix one, or add an experiment that tells them apart."
            ),
            NoEstimate::NoEffect => {
                format!(
                    "The data cannot determine {names}: no effect on the fit can be measured at this point."
                )
            }
            NoEstimate::OnBound => format!(
                "There is no standard error for {names}, on a bound. The other intervals assume that the bound is the true value."
            ),
            NoEstimate::OnConstraint => {
                format!(
                    "A constraint holds {names} away from the best fit, so there is no standard error there."
                )
            }
            NoEstimate::ModelFails => format!(
                "The model fails, or a constraint is broken, close to the value of {names}. There is no standard \
                 error there, and the other intervals take the value as known."
            ),
            NoEstimate::ModelNoise => format!(
                "The model's own noise hides the effect of {names}, so there is no standard error there. {}",
                if study.fit.is_noisy {
                    "More `--runs` of `swarmfit report` average it out."
                } else {
                    SMOOTHER
                }
            ),
            NoEstimate::Discrete => format!("The intervals take the discrete value of {names} as known."),
        })
    };
    use NoEstimate::*;
    [Undetermined, NoEffect, OnBound, OnConstraint, ModelFails, ModelNoise, Discrete]
        .into_iter()
        .filter_map(sentence)
        .collect()
}

fn too_wide(study: &Study) -> Option<String> {
    let names = named(
        study,
        |finding| matches!(finding, Finding::Known { spread, coordinate: Some(at) } if 2.0 * spread.margin(study.fit.level) > at.range()),
    )?;
    Some(format!(
        "The data cannot determine {names} well: the {} interval is wider than the bounds.",
        study.fit.level
    ))
}

fn trade_offs(Correlation { parameters, matrix }: &Correlation) -> Option<String> {
    let pairs = (0..matrix.len()).flat_map(|i| (i + 1..matrix.len()).map(move |j| (i, j, matrix[i][j])));
    let mut pairs: Vec<_> = pairs.filter(|pair| pair.2.abs() > STRONG_CORRELATION).collect();
    pairs.arrange_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
    let phrase = |&(i, j, value): &(usize, usize, f64)| {
        let digits = if value.abs() > 0.999 { 4 } else { 3 };
        format!("`{}` and `{}` ({value:.digits$})", parameters[i], parameters[j])
    };
    let mut phrases: Vec<String> = pairs.iter().take(PAIRS_NAMED).map(phrase).collect();
    if pairs.len() > PAIRS_NAMED {
        phrases.push(format!("{} more", pairs.len() - PAIRS_NAMED));
    }
    (!pairs.is_empty()).then(|| {
        format!(
            "Strongly correlated parameters trade off against each other: {}. Use and publish their values \
             together, never one without the other.",
            phrases.join("; ")
        )
    })
}

fn against_stated_noise(study: &Study) -> Option<String> {
    const UNLIKELY: f64 = 0.001;
    let propagation = study.propagation.as_ref()?;
    let reduced = propagation.chi_square()?.reduced;
    let freedom: f64 = propagation.curves.iter().map(|curve| curve.effective_rows - curve.parameters).sum();
    let share = chi_square_share(reduced * freedom, freedom);
    let (side, intervals) = if reduced > 1.0 { ("larger", "narrow") } else { ("smaller", "wide") };
    // The deviance of few counts is small by itself.
    let are_counts = study.fit.curves.iter().any(|curve| curve.distribution == Some(Distribution::Poisson));
    let stated = if is_likelihood(study) { "noise" } else { "`sigma`" };
    (1.0 - share < UNLIKELY || share < UNLIKELY && !are_counts).then(|| {
        format!(
            "Reduced χ² is {}: the residuals are {side} than the stated {stated} explains. The intervals follow \
             it, so they may be too {intervals}.",
            rounded(reduced, 3)
        )
    })
}

fn against_priors(study: &Study) -> Option<String> {
    const CONFLICT: f64 = 3.0;
    let (space, values) = (&study.fit.problem.space, &study.fit.at.values);
    let far = space.priors().filter(|(index, prior)| prior.deviation(values[*index]).abs() > CONFLICT);
    let names = listed(far.map(|(index, _)| format!("`{}`", space.parameters()[index].name)))?;
    Some(format!(
        "The data pull {names} more than {CONFLICT} standard deviations from the prior: the prior or the model is wrong."
    ))
}

/// Tests each curve's lag-one autocorrelation, so that independent noise warns once in 100 fits. The
/// curves that are taken as independent all the same come first.
fn autocorrelated(study: &Study) -> Option<String> {
    const LEAST_THAT_MATTERS: f64 = 0.2;
    let fit = study.fit;
    if study.is_exact {
        return None;
    }
    let threshold = (2.33f64.powi(2) + 2.0 * (fit.curves.len() as f64).ln()).sqrt();
    let lag_one = |curve: &CurveRows| {
        let residuals: Vec<f64> = curve.rows.iter().map(|&row| fit.at.residuals[curve.term][row]).collect();
        let (lag_one, rows) = (autocorrelation(&curve.centred(residuals))?, curve.rows.len() as f64);
        (lag_one > LEAST_THAT_MATTERS && (lag_one + 1.0 / rows) * rows.sqrt() > threshold).then_some(lag_one)
    };
    let describe = |is_allowed_for: bool| {
        let curves = fit.curves.iter();
        let curves = curves
            .filter(|curve| is_allowed_for == (fit.may_be_correlated && curve.rows.len() >= LEAST_ROWS));
        let mut found: Vec<(usize, f64)> =
            curves.filter_map(|curve| Some((curve.objective, lag_one(curve)?))).collect();
        let worst = found.iter().map(|found| found.1).fold(0.0, f64::max);
        found.dedup_by_key(|found| found.0);
        let names = listed(found.iter().map(|found| format!("`{}`", fit.objectives[found.0])))?;
        Some(format!(
            "The residuals of {names} are autocorrelated (up to {worst:.2} from row to row): the model misses a \
             trend, or the noise drifts or was smoothed."
        ))
    };
    let why = if fit.may_be_correlated {
        "the curves are too short to measure it"
    } else {
        "`uncertainty.correlated` is false"
    };
    let neglected = describe(false).map(|text| format!("{text} The intervals are too narrow, as {why}."));
    neglected
        .or_else(|| Some(describe(true)? + " The intervals allow for that, but not for a bias of the model."))
}
