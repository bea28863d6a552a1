//! `swarmfit predict`.

use super::console::{Console, say};
use super::fitted::{FittedRun, tell};
use crate::analysis::curve_files::{stems, write_predictions};
use crate::analysis::prediction::{Prediction, PredictionResults, predict};
use crate::display::{file_stem, rounded, short, table, unit_suffix};
use crate::error::{Error, Result};
use crate::origin::{Fingerprints, Origin, absolute};
use crate::project::Outline;
use crate::record::outputs::{Draft, PREDICTION, check_free};
use crate::record::{Layout, Stored, write_atomically};
use crate::report::{prediction_figures, write_figures};
use crate::thermal::hints::Flags;
use crate::thermal::pyrolysis::Samples;
use serde_json::json;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "Examples:
  swarmfit predict runs/project-001 new-conditions.toml
  swarmfit predict runs/project-001 other-tests.toml --out predicted --json
  swarmfit predict runs/project-001 cone_50kW.csv --thickness 25mm --area 100cm2 --moisture 0.06";

/// The folders that it writes.
const FOLDERS: [&str; 3] = ["curves", "figures", "inputs"];

/// Run the fitted model on other experiments, with confidence bands.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Predict {
    #[command(flatten)]
    run: FittedRun,
    /// A file with [[experiments]], written as in a project. The project's defaults do not apply. For a fit from the
    /// `pyrolysis` or `tga` template, the files of the measurements themselves will do.
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where the curves and the plots go. The default is predictions/NAME in the run directory.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The most runs of the model for bands that are far from linear. The default is a minute's worth.
    #[arg(long, value_name = "N")]
    runs: Option<usize>,
    /// Print prediction.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "For the files of measurements, as in `init`")]
    reading: Flags,
    #[command(flatten)]
    samples: Samples,
}

impl Predict {
    pub fn execute(self, console: &Console) -> Result<()> {
        let name = file_stem(&self.files[0].file_stem().unwrap_or_default().to_string_lossy());
        let folder = self.out.clone().unwrap_or_else(|| self.run.directory.join("predictions").join(name));
        check_free(&folder, PREDICTION, &FOLDERS, "a prediction")?;
        let (file, doubts) = self.experiments()?;
        self.run.with_workers(Some(file.clone()), &folder, |project, mut runner, results, point| {
            let mut forecast = predict(project, &mut runner, point, self.runs)?;
            forecast.warnings.extend(doubts.iter().map(|doubt| format!("{doubt}.")));
            let draft = Draft::new(&folder, &FOLDERS)?;
            let (predicted, all) = (project.predicted(), &project.criteria.interface.experiments);
            let experiments = &all[predicted[0]..];
            for (index, stem) in predicted.into_iter().zip(stems(experiments)) {
                let written =
                    runner.pool.write_inputs(&point.values, index, &draft.path().join("inputs").join(stem));
                let name = &all[index].name;
                forecast.warnings.extend(
                    written.err().map(|error| format!("`{name}` is not exported: {}.", error.message())),
                );
            }
            let (mut record, mut source) =
                (results.record(&record(&forecast, &folder)), results.basis.at(point));
            source.inputs = Fingerprints::of(project.outline.origin.folder(), &[file.path])?;
            source.inputs.0.extend(project.inputs.0.clone());
            record["source"] = json!(source);
            write_predictions(&draft.path().join("curves"), &forecast.predictions, experiments)?;
            let figures = prediction_figures(
                &forecast.predictions,
                &project.outline.layout.objectives,
                forecast.level,
            )?;
            write_figures(&draft.path().join("figures"), &figures, &[])?;
            write_atomically(&folder.join(PREDICTION), format!("{record:#}\n"))?;
            draft.install()?;
            let text = format!("{}Files:   {}", in_words(&forecast), folder.display());
            tell(console, self.json.then_some(&record), text, &forecast.warnings)
        })?;
        super::outdated::withdraw_warnings(&self.run.run_directory());
        Ok(())
    }

    /// The experiments to predict, and the doubts about files that were read as `init` reads them.
    fn experiments(&self) -> Result<(Origin, Vec<String>)> {
        for file in &self.files {
            file.metadata().map_err(|cause| Error::reading(file, &cause))?;
        }
        let has_flags = self.samples.is_used() || self.reading.is_used() || !self.reading.format.is_empty();
        match self.files.iter().find(|file| lists_experiments(file)) {
            Some(file) if self.files.len() == 1 && !has_flags => {
                return Ok((Origin::read(file, Vec::new())?, Vec::new()));
            }
            Some(file) => {
                let error = Error::input(format!("{} says all about its experiments", file.display()));
                return Err(error.cure("name it alone: further files and the flags are for raw measurements"));
            }
            None => {}
        }
        let manifest = Stored::open(&self.run.run_directory())?.manifest;
        let mut inputs = manifest.inputs.0.keys().map(|name| manifest.origin.folder().join(name));
        let presets = inputs.find(|file| file.ends_with("pyrolysis/presets.lua"));
        let presets = presets.and_then(|file| std::fs::read_to_string(file).ok());
        let Layout { space, objectives, .. } = Outline::read(manifest.origin)?.layout;
        if space.index_of("E1").or(space.index_of("E")).is_none() {
            let error = Error::input(
                "this is no list of [[experiments]], and only a fit of reactions takes raw measurements",
            );
            return Err(error
                .in_file(&self.files[0])
                .cure("write a TOML file whose [[experiments]] name it, as in the project"));
        }
        let objectives = Vec::from_iter(objectives.iter().map(|spec| spec.name.as_str()));
        let unseen =
            self.samples.to_predict(&self.files, &self.reading, &space, &objectives, presets.as_deref())?;
        say(unseen.account);
        Ok((
            Origin { path: absolute(&self.files[0])?, text: unseen.experiments, ..Origin::default() },
            unseen.warnings,
        ))
    }
}

fn lists_experiments(file: &Path) -> bool {
    let has_key = |text: Vec<u8>| {
        let starts = |line: &str| {
            ["[[experiments", "experiments="].iter().any(|key| line.replace(' ', "").starts_with(key))
        };
        String::from_utf8_lossy(&text).trim_start_matches('\u{feff}').lines().any(starts)
    };
    file.is_dir()
        || file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml"))
        || std::fs::read(file).is_ok_and(has_key)
}

fn record(forecast: &PredictionResults, folder: &Path) -> serde_json::Value {
    let mut record = json!(forecast);
    record["directory"] = json!(folder.display().to_string());
    for Prediction { experiment, quantity, along, rows, share_inside, .. } in &forecast.predictions {
        record["predictions"][experiment][&quantity.name] = match (along, &rows[..]) {
            (None, [row]) => {
                json!({ "value": row.simulated, "interval": row.band, "new_interval": row.new_measurement })
            }
            _ => json!({ "rows": rows.len(), "share_inside": share_inside }),
        };
    }
    record
}

/// A line for each prediction.
fn in_words(PredictionResults { predictions, level, .. }: &PredictionResults) -> String {
    let row = |Prediction { experiment, quantity, along, rows, agreement, share_inside, .. }: &Prediction| {
        let unit = unit_suffix(quantity.unit.as_deref());
        let result = match (agreement, along, &rows[..]) {
            (Some(agreement), ..) => format!("RMSE {}{unit}", rounded(agreement.rms, 3)),
            (_, None, [row]) if row.band[0].is_nan() => format!("{}{unit}", short(row.simulated)),
            (_, None, [row]) => {
                format!("{}{unit} ({} to {})", short(row.simulated), short(row.band[0]), short(row.band[1]))
            }
            _ => format!("{} rows", rows.len()),
        };
        let inside =
            share_inside.map(|share| format!("{:.0} % of the rows are in the {level} band", 100.0 * share));
        [experiment.clone(), quantity.name.clone(), result, inside.unwrap_or_default()]
    };
    format!("Predictions\n{}", table(&predictions.iter().map(row).collect::<Vec<_>>()))
}
