//! The posterior of the continuous parameters, under the likelihood that goes with the intervals.
//!
//! Within the bounds and the constraints, a parameter without a `prior` is equally likely everywhere on
//! its own scale. Where the model fails, the posterior is zero.

mod chains;
mod dependence;
mod diagnostics;
mod inherited;
mod ledger;
mod mixture;
mod modes;
mod target;

use super::fitted::Runner;
use super::listed;
use crate::error::{Error, Result};
use crate::likelihood::ConfidenceLevel;
use crate::project::Project;
use crate::record::{LocalOptimum, Member};
use chains::Chains;
pub use dependence::most_dependent;
pub use diagnostics::Marginal;
use indexmap::IndexMap;
use modes::Modes;
use serde::{Deserialize, Serialize};
use std::path::Path;
use target::Target;

/// Unasked, it samples until it has this effective size, in no more runs than these.
const AMPLE_SIZE: f64 = 1000.0;
pub const DEFAULT_EVALUATIONS: usize = 100_000;
/// The limits that Vehtari and others advise.
const MOST_RHAT: f64 = 1.01;
const LEAST_SIZE: f64 = 400.0;
/// With this R-hat and effective size the chains know their own peaks, and others are looked for.
const SETTLING: (f64, f64) = (1.05, 200.0);
/// Proposals outside the bounds cost no run. It stops after so many for each run that is allowed.
const MOST_PROPOSALS: usize = 10;

pub struct Sampling<'a> {
    /// The most runs of the model, earlier ones included. With `None` it stops when it has converged.
    pub evaluations: Option<usize>,
    /// Four or more.
    pub chains: usize,
    pub seed: u64,
    /// Where the search's local fits ended.
    pub optima: &'a [LocalOptimum],
    /// The run directory, whose earlier sampling it goes on with.
    pub directory: &'a Path,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Posterior {
    /// The continuous parameters, and those that follow from them.
    pub posterior: IndexMap<String, Marginal>,
    pub converged: bool,
    pub evaluations: usize,
    pub failed: usize,
    pub chains: usize,
    /// Of all chains together, after the warm-up.
    pub draws: usize,
    pub acceptance: f64,
    pub seed: u64,
    pub warnings: Vec<String>,
}

/// For each parameter, its draws, chain after chain.
pub type Samples = IndexMap<String, Vec<f64>>;

/// `goes_on` hears of the runs so far, and may stop the work.
pub fn sample(
    project: &Project,
    runner: Runner,
    point: &Member,
    sampling: &Sampling,
    goes_on: &mut dyn FnMut(usize) -> bool,
) -> Result<(Posterior, Samples)> {
    let budget = sampling.evaluations.unwrap_or(DEFAULT_EVALUATIONS);
    let mut target = Target::new(project, runner, point, sampling.directory, budget)?;
    let (count, level) = (sampling.chains, project.criteria.noise.confidence);
    let mut modes = Modes::known(&mut target, sampling.optima)?;
    let mut chains = Chains::new(count, &modes, sampling.seed);
    // Those chains all began at the fit, and are of no use where it has rivals.
    if let Some(draws) = (modes.list.len() == 1).then(|| target.inherit(sampling)).flatten() {
        chains.go_on_from(&draws);
    }
    while target.runs_left() >= count
        && !target.is_out_of_runs
        && chains.proposed() < MOST_PROPOSALS * budget
        && goes_on(target.runs)
    {
        let points = chains.ask().map(|place| target.values(place)).collect();
        chains.tell(&target.densities(points)?);
        let have_reached = |most_rhat: f64, size: f64| {
            let is_there = |each: &Marginal| {
                each.rhat <= most_rhat && each.ess >= size && each.ess_tail >= size.min(LEAST_SIZE)
            };
            let draws = (chains.is_due_for_renewal() && chains.accepted as f64 > size)
                .then(|| chains.draws())
                .flatten();
            draws.is_some_and(|draws| marginals(&target.samples(&draws), count, level).values().all(is_there))
        };
        if !modes.are_scouted && have_reached(SETTLING.0, SETTLING.1) {
            let known = modes.list.len();
            modes.scout(&mut target, &chains, goes_on)?;
            if modes.are_scouted && modes.list.len() > known {
                chains = Chains::new(count, &modes, sampling.seed);
            }
        } else if modes.are_scouted && sampling.evaluations.is_none() && have_reached(MOST_RHAT, AMPLE_SIZE) {
            break;
        }
    }
    let Some(draws) = chains.draws() else {
        let error =
            Error::input(format!("{} runs of the model gave too few draws for a posterior", target.runs));
        return Err(error.cure("allow thousands with `--evaluations`; the runs so far are kept"));
    };
    let (samples, shares) = (target.samples(&draws), chains.shares(&draws));
    let posterior = marginals(&samples, count, level);
    let mut warnings = Vec::from_iter(unfinished(&posterior, &modes));
    warnings.extend(modes.doubts(&target, &shares));
    let converged = warnings.is_empty();
    warnings.extend(modes.describe(&target, &shares).into_iter().chain(target.warnings(&samples)));
    let posterior = Posterior {
        converged,
        evaluations: target.runs,
        failed: target.failed,
        chains: count,
        draws: samples[0].len(),
        acceptance: chains.accepted as f64 / chains.proposed() as f64,
        seed: sampling.seed,
        posterior,
        warnings,
    };
    Ok((posterior, samples))
}

fn marginals(samples: &Samples, chains: usize, level: ConfidenceLevel) -> IndexMap<String, Marginal> {
    samples
        .iter()
        .map(|(name, draws)| (name.clone(), Marginal::new(draws, draws.len() / chains, level)))
        .collect()
}

/// A warning if it needs more runs.
fn unfinished(posterior: &IndexMap<String, Marginal>, modes: &Modes) -> Option<String> {
    let has_converged = |each: &Marginal| each.rhat <= MOST_RHAT && each.ess.min(each.ess_tail) >= LEAST_SIZE;
    let unsettled = posterior.iter().filter(|(_, each)| !has_converged(each));
    let why = match listed(unsettled.map(|(name, _)| format!("`{name}`"))) {
        Some(names) => format!(
            "The chains have not converged for {names}: R-hat must be at most {MOST_RHAT}, and the effective sample \
             size at least {LEAST_SIZE}."
        ),
        None if modes.are_scouted => return None,
        None => "The search for other optima is not finished, so the chains may have missed a part of the posterior.".to_owned(),
    };
    Some(format!("{why} Do not use these figures. A larger `--evaluations` goes on from here."))
}
