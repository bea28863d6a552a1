//! `swarmfit sensitivity`.

use super::arguments::{ProjectArguments, on_backend, seed_or_drawn};
use super::console::{Console, log, nearby, say};
use crate::analysis::listed;
use crate::analysis::sensitivity::{Effects, Indices, MOST_SAMPLES, Measures, Method, Sampler, Study, Tally};
use crate::display::{duration, rounded, table};
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use crate::project::{Outline, Project};
use crate::record::write_atomically;
use crate::report::{morris_figures, sobol_figures, write_figures};
use crate::system::signals;
use crate::workers::Folders;
use serde::Serialize;
use std::path::{Path, PathBuf};
use std::time::Instant;

const EXAMPLES: &str = "Examples:
  swarmfit sensitivity project.toml
  swarmfit sensitivity project.toml --method morris --samples 10
  swarmfit sensitivity project.toml --method sobol --samples 1024 --json";

const MORRIS_SAMPLES: usize = 32;
const SOBOL_SAMPLES: usize = 4096;
/// Unasked, Sobol's indices may take this many seconds.
const PATIENCE: f64 = 120.0;
/// The most objective values that are held.
const MOST_VALUES: usize = 50_000_000;
const MOST_ROWS: usize = 60;

/// Find which parameters matter over their bounds, and which could be fixed.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Sensitivity {
    #[command(flatten)]
    project: ProjectArguments,
    /// Use only this method. The default is Morris's, and then Sobol's if that is quick.
    #[arg(long, value_enum)]
    method: Option<MethodName>,
    /// The base points: Sobol's (default 4096), or Morris's with --method morris (default 32).
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(4..=MOST_SAMPLES as i64))]
    samples: Option<u32>,
    /// The same seed gives the same results.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Where sensitivity.json and the plots go. The default is runs/NAME-sensitivity.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print sensitivity.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum MethodName {
    /// Screening, in (parameters + 1) evaluations for each sample.
    Morris,
    /// Shares of the variance, in (parameters + 2) evaluations for each sample.
    Sobol,
}

/// sensitivity.json.
#[derive(Serialize)]
struct SensitivityJson {
    seed: u64,
    #[serde(flatten)]
    tally: Tally,
    #[serde(skip_serializing_if = "Option::is_none")]
    morris: Option<Measures<Effects>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sobol: Option<Measures<Indices>>,
    could_be_fixed: Vec<String>,
    warnings: Vec<String>,
}

impl Sensitivity {
    pub fn execute(self, console: &Console) -> Result<()> {
        on_backend(self.project.outline()?, |outline| self.analyse(outline, console))
    }

    fn analyse(&self, mut outline: Outline, console: &Console) -> Result<()> {
        // A prior moves the search's cost, but says nothing of what the model does.
        outline.layout.space.forget_priors();
        let project = Project::load(outline)?;
        project.plan()?;
        let origin = &project.outline.origin;
        let name = format!("runs/{}-sensitivity", origin.path.file_stem().unwrap_or_default().display());
        let folder = self.out.clone().unwrap_or_else(|| nearby(origin.folder()).join(name));
        std::fs::create_dir_all(&folder)
            .map_err(|cause| Error::writing(&folder, &cause).cure("name another place with `--out DIR`"))?;

        let record = self.measure(&project, &folder)?;
        let mut figures = record.morris.as_ref().map_or(Ok(Vec::new()), morris_figures)?;
        figures.extend(record.sobol.as_ref().map_or(Ok(Vec::new()), sobol_figures)?);
        write_figures(&folder, &figures, &["morris", "sobol"])?;
        let json = format!("{:#}\n", serde_json::json!(record));
        write_atomically(&folder.join("sensitivity.json"), json.as_bytes())?;
        let text = in_words(&record, &folder);
        if self.json {
            say(&text);
        }
        console.print(if self.json { json } else { text })
    }

    fn measure(&self, project: &Project, folder: &Path) -> Result<SensitivityJson> {
        let (space, objectives) = (&project.outline.layout.space, project.outline.layout.objective_names());
        let study =
            Study { space, objectives: &objectives, seed: seed_or_drawn(self.seed, &project.outline) };
        let samples = self.samples.map(|samples| samples as usize);
        let morris_samples = samples.filter(|_| self.method.is_some()).unwrap_or(MORRIS_SAMPLES);
        let sobol_samples = samples.unwrap_or(SOBOL_SAMPLES);
        let fits = |method: Method, samples| {
            samples * method.runs_per_sample(space) * objectives.len() <= MOST_VALUES
        };
        let is_asked = self.method == Some(MethodName::Sobol) || (self.method.is_none() && samples.is_some());
        if !(if is_asked { fits(Method::Sobol, sobol_samples) } else { fits(Method::Morris, morris_samples) })
        {
            let error =
                Error::input(format!("these are too many samples for {} parameters", space.dimensions()));
            return Err(error.cure("give fewer with `--samples`, or screen with `--method morris`"));
        }

        let mut pool = project.pool(Folders::temporary_in(folder)?)?;
        signals::defer_once(|| {
            crate::system::end_programs();
            std::process::exit(signals::received().map_or(1, i32::from));
        });
        let (mut sampler, mut warnings) = (Sampler::new(&mut pool), Vec::new());
        if let Some(open) = space.parameters().iter().find(|parameter| parameter.is_open()) {
            warnings.push(format!(
                "`{}` lacks a bound, so it is varied over some sixty decades, and the results say little about \
                 the fit. Give every parameter a `min` and a `max`.",
                open.name
            ));
        }
        let mut morris = None;
        if self.method != Some(MethodName::Sobol) {
            let mut show =
                announce("Morris", morris_samples * Method::Morris.runs_per_sample(space), &sampler);
            morris = Some(study.morris(morris_samples, &mut |batch| sampler.objectives(batch, &mut show))?);
        }
        let runs = sobol_samples * Method::Sobol.runs_per_sample(space);
        let seconds = sampler.seconds_for(runs).unwrap_or(0.0);
        let is_quick = seconds < PATIENCE && fits(Method::Sobol, sobol_samples);
        let mut sobol = None;
        if sampler.goes_on() && (is_asked || (self.method.is_none() && is_quick)) {
            let mut show = announce("Sobol", runs, &sampler);
            sobol = Some(study.sobol(sobol_samples, &mut |batch| sampler.objectives(batch, &mut show))?);
        } else if sampler.goes_on() && self.method.is_none() {
            warnings.push(format!(
                "Sobol's indices are left out: their {runs} evaluations would take {}. Ask with `--method sobol --samples N`.",
                duration(seconds)
            ));
        }
        signals::acknowledge();

        let tally = sampler.tally;
        if tally.failed == tally.evaluations && signals::received().is_none() {
            return Err(match &tally.first_failure {
                Some(failure) => {
                    project.blame(&format!("all {} evaluations failed; the first", tally.failed), failure)
                }
                None if project.criteria.constraints.iter().any(|each| each.projects_onto().is_some()) => {
                    Error::input(
                        "the samples vary each parameter on its own, so none meets an `equals` constraint",
                    )
                    .cure("solve it for one parameter, and give that a `formula`")
                }
                None => Error::other("every sample breaks a hard constraint")
                    .cure("narrow the bounds to where the constraints hold"),
            });
        }
        // An interruption can leave Sobol's indices with too few samples to say anything.
        let sobol =
            sobol.filter(|sobol| morris.is_none() || sobol.samples >= sobol_samples.min(MORRIS_SAMPLES));
        let could_be_fixed = sobol
            .as_ref()
            .map(Measures::<Indices>::fixable)
            .or(morris.as_ref().map(Measures::<Effects>::fixable));
        warnings.extend(tally.warnings());
        warnings.extend(morris.iter().flat_map(|morris| morris.outlier_warnings("Morris's measures")));
        warnings.extend(sobol.iter().flat_map(|sobol| sobol.outlier_warnings("Sobol's indices")));
        warnings.extend(sobol.as_ref().and_then(Measures::<Indices>::warning));
        Ok(SensitivityJson {
            seed: study.seed,
            tally,
            morris,
            sobol,
            could_be_fixed: could_be_fixed.unwrap_or_default(),
            warnings,
        })
    }
}

/// Says what comes, and gives a function that says now and then how far it has got.
fn announce(method: &'static str, runs: usize, sampler: &Sampler) -> impl FnMut(&Tally) + use<> {
    let time = sampler
        .seconds_for(runs)
        .filter(|&seconds| seconds > 1.0)
        .map(|seconds| format!(", about {}", duration(seconds)));
    log(format!("{method}: {runs} evaluations{}", time.unwrap_or_default()));
    let (start, before, mut next_line) =
        (Instant::now(), sampler.tally.evaluations + sampler.tally.rejected, 2.0);
    move |tally| {
        let (elapsed, done) = (start.elapsed().as_secs_f64(), tally.evaluations + tally.rejected - before);
        if elapsed > next_line && done > 0 {
            next_line = elapsed + (elapsed / 4.0).clamp(2.0, 600.0);
            log(format!(
                "{done}/{runs} evaluations, {} left",
                duration(elapsed * (runs as f64 / done as f64 - 1.0))
            ));
        }
    }
}

fn in_words(record: &SensitivityJson, folder: &Path) -> String {
    let size = |value: f64| rounded(value, 3);
    let share = |value: f64| format!("{value:.3}").replace("-0.000", "0.000");
    let mut lines = Vec::new();
    if let Some(morris) = &record.morris {
        lines.extend(tables("Morris effects on", morris, ["mu*", "95 % interval", "mu", "sigma"], |of| {
            let interval = of.mu_star_interval.map(size).join(" to ");
            (of.mu_star, [size(of.mu_star), interval, of.mu.map_or("-".to_owned(), size), size(of.sigma)])
        }));
    }
    if let Some(sobol) = &record.sobol {
        lines.extend(tables(
            "Sobol indices of",
            sobol,
            ["first order", "95 % interval", "total", "95 % interval"],
            |of| {
                let [first, total] =
                    [of.first_order_interval, of.total_interval].map(|ends| ends.map(share).join(" to "));
                (of.total, [share(of.first_order), first, share(of.total), total])
            },
        ));
    }
    let fixable = listed(record.could_be_fixed.iter().cloned());
    lines
        .push(format!("Could be fixed: {}", fixable.as_deref().unwrap_or("none; each parameter may matter")));
    lines.push(format!("Spent:   {} evaluations; seed {}", record.tally.evaluations, record.seed));
    lines.push(format!("Files:   {}", folder.display()));
    lines.extend(record.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.join("\n")
}

/// A table for each objective. `cells` also gives the size by which rows are sorted.
fn tables<T>(
    title: &str,
    measures: &Measures<T>,
    head: [&str; 4],
    cells: impl Fn(&T) -> (f64, [String; 4]),
) -> Vec<String> {
    let mut tables = Vec::new();
    for (objective, parameters) in &measures.objectives {
        let missing = || (-1.0, ["-", "", "", ""].map(String::from));
        let mut rows: Vec<_> = parameters
            .iter()
            .map(|(name, measure)| (name, measure.as_ref().map_or_else(missing, &cells)))
            .collect();
        rows.arrange_by(|a, b| b.1.0.total_cmp(&a.1.0));
        let rest = rows
            .len()
            .checked_sub(MOST_ROWS + 1)
            .map(|more| vec!["…".to_owned(), format!("{} more", more + 1)]);
        let rows = rows
            .into_iter()
            .take(MOST_ROWS)
            .map(|(name, (_, cells))| [name.clone()].into_iter().chain(cells).collect());
        let rows: Vec<Vec<String>> = [[""].into_iter().chain(head).map(String::from).collect()]
            .into_iter()
            .chain(rows)
            .chain(rest)
            .collect();
        tables.push(format!("{title} {objective}, from {} samples\n{}", measures.samples, table(&rows)));
    }
    tables
}
