//! `swarmfit compare` on run directories.

use super::console::Console;
use super::fitted::tell;
use super::report::findings_of;
use super::results::Results;
use crate::analysis::ranking::{Ranked, rank};
use crate::display::{rounded, table};
use crate::error::Result;
use crate::objective::{Metric, Sigma};
use crate::project::Outline;
use crate::record::Stored;
use indexmap::IndexSet;
use std::path::{Path, PathBuf};

pub fn compare_runs(directories: &[PathBuf], json: bool, console: &Console) -> Result<()> {
    let run = |directory: &PathBuf| {
        Ok((directory.display().to_string(), findings_of(&Results::open(directory)?.0)?))
    };
    let runs = directories.iter().map(run).collect::<Result<Vec<_>>>()?;
    let mut ranking = rank(&runs)?;
    for (directory, (name, findings)) in directories.iter().zip(&runs) {
        if findings.uncertainty.confidence.noise.iter().all(|curve| curve.misfit.is_none())
            && !is_plain(directory)?
        {
            ranking.warnings.push(format!(
                "The statistics of {name} come from an earlier release, and ignore its robust metric or its known noise. \
                 `swarmfit report {name} --runs 1000` computes them again."
            ));
        }
    }
    let validations = ranking.runs.iter().flat_map(|run| &run.validation);
    let left_out: IndexSet<(&String, &String)> = validations
        .flat_map(|(experiment, curves)| curves.keys().map(move |curve| (experiment, curve)))
        .collect();
    let header = ["run", "parameters", "ΔAICc", "weight"].map(str::to_owned).into_iter();
    let header =
        header.chain(left_out.iter().map(|(experiment, curve)| format!("RMSE of {curve} in {experiment}")));
    let row = |run: &Ranked| {
        let own = [
            run.directory.clone(),
            rounded(run.parameters, 3),
            format!("{:.1}", run.delta_aicc),
            format!("{:.2}", run.weight),
        ];
        let errors = left_out.iter().map(|&(experiment, curve)| run.validation.get(experiment)?.get(curve));
        own.into_iter()
            .chain(errors.map(|error| error.map_or(String::new(), |&error| rounded(error, 3))))
            .collect()
    };
    let rows: Vec<Vec<String>> =
        std::iter::once(header.collect()).chain(ranking.runs.iter().map(row)).collect();
    let text = format!(
        "{}The data are worth {:.0} independent rows. A ΔAICc below 2 decides nothing, and one above 10 rules a model out.",
        table(&rows),
        ranking.effective_rows
    );
    tell(console, json.then_some(&ranking), text, &ranking.warnings)
}

/// True for least squares under noise of an unknown level.
fn is_plain(directory: &Path) -> Result<bool> {
    let Outline { layout, noise, .. } = Outline::read(Stored::open(directory)?.manifest.origin)?;
    let is_robust = layout.objectives.iter().any(|spec| matches!(spec.metric(), Metric::Huber | Metric::Mae));
    Ok(noise.sigma == Sigma::Relative && !is_robust)
}
