//! Ranks different models of the same data by Akaike's criterion, on the effective number of rows.
//!
//! AICc = Σ n D + 2k + 2k (k + 1) / (N − k − 1), summed over the curves, where D is the deviance of one row.
//! Each curve's n is the same for all models: the effective rows under the model that fits it best, since a
//! worse model's misfit would pass for noise. k counts the parameters that the data determine, and the levels
//! of the noise. Known noise needs no last term. This is the quasi-likelihood form in Burnham and Anderson
//! (2002), Model Selection and Multimodel Inference, chapter 2.

use super::Findings;
use super::prediction::validation;
use super::uncertainty::NOT_AN_OPTIMUM;
use crate::error::{Error, Result};
use crate::likelihood::{LEAST_ROWS, Misfit, deviance_per_row, fitted_levels};
use crate::numeric::Arrange;
use crate::record::{CurveNoise, NoEstimate, Validation};
use indexmap::IndexMap;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Ranking {
    pub effective_rows: f64,
    /// The best first.
    pub runs: Vec<Ranked>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Ranked {
    pub directory: String,
    /// Those that priors determine do not count.
    pub parameters: f64,
    pub aicc: f64,
    /// Above the best.
    pub delta_aicc: f64,
    /// Akaike's weight: its share of the evidence.
    pub weight: f64,
    pub validation: Validation,
}

/// Curves with one level of noise: a long one, or the short ones of an objective.
#[derive(Default)]
struct Group {
    misfits: Vec<Misfit>,
    effective_rows: f64,
}

impl Group {
    fn loss(&self) -> f64 {
        self.misfits.iter().map(|misfit| misfit.loss()).sum()
    }
}

/// From the findings of each run, by its name.
pub fn rank(runs: &[(String, Findings)]) -> Result<Ranking> {
    runs.iter().try_for_each(|run| check_same_data(&runs[0], run))?;
    let groups: Vec<_> = runs.iter().map(|(_, findings)| groups(noise(findings), runs)).collect();
    let best =
        |key| groups.iter().filter_map(|own| own.get(key)).min_by(|a, b| a.loss().total_cmp(&b.loss()));
    let best: IndexMap<_, &Group> = groups[0].keys().filter_map(|key| Some((key, best(key)?))).collect();
    let effective_rows: f64 = best.values().map(|group| group.effective_rows).sum();
    let is_known = groups.iter().flat_map(IndexMap::values).all(|group| group.misfits[0].is_known());
    let mut warnings = Vec::new();
    let mut ranked = Vec::new();
    for ((name, findings), groups) in runs.iter().zip(&groups) {
        let reasons = findings.uncertainty.confidence.uncertainty.values().map(|estimate| estimate.reason);
        let held = reasons
            .filter(|reason| matches!(reason, Some(NoEstimate::Discrete | NoEstimate::OnBound)))
            .count();
        let parameters = noise(findings).iter().map(|curve| curve.parameters).sum::<f64>() + held as f64;
        let of_group = |(key, best): (&&_, &&Group)| {
            Some(best.effective_rows * deviance_per_row(&groups.get(*key)?.misfits, &best.misfits))
        };
        let k = parameters + groups.values().map(|group| fitted_levels(&group.misfits)).sum::<f64>();
        let correction =
            if is_known { 0.0 } else { 2.0 * k * (k + 1.0) / (effective_rows - k - 1.0).max(1.0) };
        if findings.uncertainty.warnings.iter().any(|warning| warning == NOT_AN_OPTIMUM) {
            warnings.push(format!(
                "{name} has not reached its optimum, so its model ranks too low: resume it first."
            ));
        }
        if effective_rows < k + 2.0 && !is_known {
            warnings.push(format!(
                "{name} has about as many parameters as the data have effective rows: judge it by validation."
            ));
        }
        ranked.push(Ranked {
            directory: name.clone(),
            parameters,
            aicc: best.iter().filter_map(of_group).sum::<f64>() + 2.0 * k + correction,
            delta_aicc: 0.0,
            weight: 0.0,
            validation: validation(&findings.predictions),
        });
    }
    ranked.arrange_by(|a, b| a.aicc.total_cmp(&b.aicc));
    let least = ranked[0].aicc;
    let total: f64 = ranked.iter().map(|run| ((least - run.aicc) / 2.0).exp()).sum();
    for run in &mut ranked {
        (run.delta_aicc, run.weight) = (run.aicc - least, ((least - run.aicc) / 2.0).exp() / total);
    }
    Ok(Ranking { effective_rows, runs: ranked, warnings })
}

fn noise(findings: &Findings) -> &[CurveNoise] {
    &findings.uncertainty.confidence.noise
}

fn is_same_curve(a: &CurveNoise, b: &CurveNoise) -> bool {
    (&a.experiment, &a.objective) == (&b.experiment, &b.objective)
}

/// One run's curves, grouped as those of all the `runs` are. A derivative of a fitted curve is no evidence of
/// its own.
fn groups<'a>(
    own: &'a [CurveNoise],
    runs: &[(String, Findings)],
) -> IndexMap<(&'a str, Option<&'a str>), Group> {
    let mut groups = IndexMap::<_, Group>::new();
    for curve in own.iter().filter(|curve| curve.derivative_of.is_none()) {
        // The detection limits that a model meets are not among its rows.
        let in_each =
            || runs.iter().filter_map(|run| noise(&run.1).iter().find(|other| is_same_curve(curve, other)));
        let (fewest, rows) = in_each()
            .fold((usize::MAX, 0), |(fewest, most), each| (each.rows.min(fewest), each.rows.max(most)));
        let misfit = match curve.misfit.filter(|_| in_each().all(|each| each.misfit.is_some())) {
            Some(misfit) => misfit,
            None if rows == 0 => continue,
            None => Misfit::Squares { loss: rows as f64 * curve.residual_rms.powi(2), rows },
        };
        let group = groups
            .entry((&*curve.objective, (fewest >= LEAST_ROWS).then_some(&*curve.experiment)))
            .or_default();
        // Where the level comes from the loss, only the detection limits that are missed tell of it.
        let limits = if misfit.expected_loss().is_none() { misfit.rows() - curve.rows } else { 0 };
        group.effective_rows += curve.effective_rows + limits as f64;
        group.misfits.push(misfit);
    }
    groups
}

fn check_same_data(
    (first, wanted): &(String, Findings),
    (name, findings): &(String, Findings),
) -> Result<()> {
    if noise(findings).is_empty() {
        let why = findings
            .uncertainty
            .confidence
            .no_uncertainty_because
            .as_deref()
            .unwrap_or("its noise was not measured");
        let error = Error::input(format!("{name} cannot be ranked: {why}"));
        return Err(
            error.cure(format!("`swarmfit report {name} --runs 1000` measures the noise of a fit of curves"))
        );
    }
    let lacks = |all: &[CurveNoise], own: &CurveNoise| {
        !all.iter().any(|other| {
            is_same_curve(own, other)
                && (other.measured_rms - own.measured_rms).abs() <= 1e-9 * own.measured_rms
        })
    };
    let (wanted, own) = (noise(wanted), noise(findings));
    let is_unlike = |curve: &&CurveNoise| {
        let other = wanted.iter().find(|other| is_same_curve(curve, other));
        other.and_then(|other| other.misfit.zip(curve.misfit)).is_some_and(|(a, b)| !a.is_like(b))
    };
    if let Some(CurveNoise { objective, .. }) = own.iter().find(is_unlike) {
        let error =
            Error::input(format!("{first} and {name} measure the misfit of `{objective}` in different ways"));
        return Err(error.cure("give both the same `metric` and `uncertainty.sigma`, or give both a `noise`"));
    }
    match wanted.iter().find(|curve| lacks(own, curve)).or(own.iter().find(|curve| lacks(wanted, curve))) {
        Some(CurveNoise { experiment, objective, .. }) => {
            Err(Error::input(format!("{first} and {name} were not fitted to the same data: `{objective}` of `{experiment}` differs"))
                .cure("give both the same experiments, under the same names, with the same rows, weights, scale and transform"))
        }
        None => Ok(()),
    }
}
