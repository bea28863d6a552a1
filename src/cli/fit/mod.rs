//! `swarmfit fit`.

mod names;
mod typed;

use super::arguments::Changes;
use super::console::{Console, say};
use super::init::equations::{Measurements, Sketch};
use super::init::{for_shell, write};
use super::run::Calibrate;
use crate::data::Survey;
use crate::display::{digits_of_end, rounded, table};
use crate::error::{Error, Result};
use crate::project::draft::{place, with_format_flag};
use crate::record::{Confidence, Manifest};
use crate::thermal::hints::settings;
use std::fs;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "Examples:
  swarmfit fit data.csv \"y = a * exp(-k * x)\"
  swarmfit fit data.csv \"y = a * sin(w * x + phase)\" w=7 a=0: phase=-4:4
  swarmfit fit data.csv \"A = a * exp(-k * t)\" \"B = a - A\" --out reaction";

/// Fit an equation to a table, with no project file.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Fit {
    /// The measurements. In a file with no header, the first two columns are x and y.
    file: PathBuf,
    /// As in "y = a * exp(-k * x)". Names that are headers of the file are its columns, and the others are parameters.
    #[arg(allow_hyphen_values = true)]
    equation: String,
    /// More equations, and any starts and bounds: NAME=START or NAME=MIN:MAX. Either bound may be left out.
    #[arg(value_name = "NAME=START | NAME=MIN:MAX")]
    more: Vec<String>,
    /// A new folder for the results and the project. The default is fit-001, or the next that is free.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The same seed gives the same results.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// A key of the file's `format`, as in `decimal=,` or `sheet=2`.
    #[arg(long, value_name = "KEY=VALUE")]
    format: Vec<String>,
    #[command(flatten)]
    changes: Changes,
    /// Print summary.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl Fit {
    pub fn execute(self, console: &Console) -> Result<()> {
        let format = settings(&self.format)?;
        let survey = Measurements::survey(&self.file, &format).map_err(with_format_flag)?;
        let folder = self.out.clone().unwrap_or_else(free_folder);
        let (sketch, warnings) = self.sketch(&survey, &folder, format)?;
        say(sketch.account().trim_end());
        warnings.iter().for_each(|warning| say(format!("warning: {warning}")));

        let (project, files) = (folder.join("project.toml"), sketch.files());
        let is_new = !folder.exists();
        if project.exists() || Manifest::read(&folder).is_ok() {
            let error = Error::input(format!("{} holds a project or a run already", folder.display()));
            return Err(error.cure("name another folder with `--out`, or leave that out"));
        }
        write(&folder, &files)?;
        let run = Calibrate::new(project, self.changes, folder.clone(), self.seed, self.json);
        match run.execute(console) {
            Ok(()) if self.json => Ok(()),
            Ok(()) => console.print(conclusion(&sketch, &folder)),
            Err(error) if Manifest::read(&folder).is_ok() => Err(error),
            // The user wrote none of these files, so the error must not point into them.
            Err(error) => {
                files.iter().for_each(|(path, _)| _ = fs::remove_file(folder.join(path)));
                if is_new {
                    let _ = fs::remove_dir(folder.join("data")).and_then(|()| fs::remove_dir(&folder));
                }
                Err(error.relocated(|path| (!path.ends_with("project.toml")).then(|| self.file.clone())))
            }
        }
    }

    fn sketch(&self, survey: &Survey, folder: &Path, format: toml::Table) -> Result<(Sketch, Vec<String>)> {
        let typed = typed::read(&self.equation, &self.more, survey)?;
        let names::Resolved { equations, parameters, columns, warnings } = names::resolve(typed, survey)?;
        let placed = place(std::slice::from_ref(&self.file), Some(folder));
        let measurements = placed.into_iter().map(|file| Measurements::new(file, survey, &columns));
        let measurements = measurements.collect::<Result<_>>().map_err(with_format_flag)?;
        Ok((Sketch { equations, parameters, measurements, format }, warnings))
    }
}

fn free_folder() -> PathBuf {
    let folders = (1..).map(|number| PathBuf::from(format!("fit-{number:03}")));
    folders.into_iter().find(|folder| folder.symlink_metadata().is_err()).unwrap_or_default()
}

/// The equations, their parameters with intervals, and how to go on.
fn conclusion(sketch: &Sketch, folder: &Path) -> String {
    let summary: serde_json::Value = fs::read(folder.join("summary.json"))
        .ok()
        .and_then(|text| serde_json::from_slice(&text).ok())
        .unwrap_or_default();
    let confidence: Confidence = serde_json::from_value(summary.clone()).unwrap_or_default();
    let row = |name: &String| {
        let value = summary["best"]["parameters"][name].as_f64()?;
        let estimate = confidence.uncertainty.get(name);
        let error = estimate.and_then(|estimate| estimate.standard_error).unwrap_or(0.0);
        let interval = estimate.and_then(|estimate| estimate.interval);
        let digits = |end: f64| digits_of_end(end, value, error).max(3);
        let most = interval.map_or(0, |[low, high]| digits(low).max(digits(high))).max(6);
        let interval = interval.map_or("no interval".to_owned(), |ends| {
            let [low, high] = ends.map(|end| rounded(end, digits(end)));
            format!("{} interval: {low} to {high}", confidence.level)
        });
        Some([name.clone(), rounded(value, most), interval])
    };
    let rows: Vec<_> = sketch.parameters.keys().filter_map(row).collect();
    let equations: String =
        sketch.equations.iter().map(|(name, text)| format!("{name} = {text}\n")).collect();
    let doubt = match summary["stopped_by"].as_str() {
        Some("evaluations" | "iterations" | "time") => {
            "The search has not converged, so a better fit may exist. Starts or bounds help it.\n"
        }
        _ => "",
    };
    let project = for_shell(&folder.join("project.toml"));
    format!(
        "\n{equations}{}{doubt}\nTo go on, edit {project}, and then: swarmfit run {project}",
        table(&rows)
    )
}
