//! `swarmfit pick`.

use super::console::{Console, say};
use super::outdated;
use super::report::project_for_curves;
use super::results::{Examined, Results};
use super::verdict::point_with_errors;
use crate::analysis::{Findings, NamedValues, Provenance, RunLimit};
use crate::error::{Error, Result};
use crate::model::{Context, Template};
use crate::pareto::knee;
use crate::project::Outline;
use crate::record::outputs::{Draft, LISTED, OF_POINT, PICK, Written, check_free, check_own};
use crate::record::{Confidence, Layout, Member, NamedPoint, path_between, write_atomically};
use crate::report::Page;
use crate::search::Random;
use crate::system::{portable, real_path};
use crate::workers::Folders;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "Examples:
  swarmfit pick runs/project-001 --best rate
  swarmfit pick runs/project-001 --weights mass=1,rate=3 --out paper
  swarmfit pick runs/project-001 --row 17 --template matl.template > matl.fds";

/// Choose a point of a run's front, and write its parameters, curves and standard errors.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Pick {
    /// The run directory.
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    #[command(flatten)]
    rule: Rule,
    /// The seed of --random.
    #[arg(long, value_name = "N", requires = "random")]
    seed: Option<u64>,
    /// Fill this template with the point, and print the result.
    #[arg(long, value_name = "FILE")]
    template: Option<PathBuf>,
    /// Where the files go. The default is picks/row-N in the run directory.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The most runs of the model, for curves and standard errors.
    #[arg(long, value_name = "N")]
    runs: Option<usize>,
    /// Print pick.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[group(multiple = false)]
struct Rule {
    /// The knee of the front. This is the default.
    #[arg(long)]
    knee: bool,
    /// The least weighted sum of the objectives, as in 1,3 or mass=1,rate=3.
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    weights: Option<String>,
    /// The best on this objective.
    #[arg(long, value_name = "OBJECTIVE")]
    best: Option<String>,
    /// This row of pareto.csv, counted from 1 below the header.
    #[arg(long, value_name = "N")]
    row: Option<usize>,
    /// Any point, at random.
    #[arg(long)]
    random: bool,
}

/// pick.json.
#[derive(Serialize)]
struct PickJson<'a> {
    row: usize,
    directory: String,
    /// The run directory from here, and where it was.
    run: [PathBuf; 2],
    rule: &'a str,
    #[serde(flatten)]
    choice: NamedPoint,
    #[serde(flatten)]
    confidence: &'a Confidence,
    /// The file that holds the filled template.
    #[serde(skip_serializing_if = "Option::is_none")]
    filled: Option<String>,
    runs_after_search: usize,
    warnings: &'a [String],
    source: Option<Provenance>,
}

/// What other commands read of pick.json. Release 0.2.0 wrote only the point.
#[derive(Deserialize)]
pub struct Picked {
    #[serde(skip)]
    folder: PathBuf,
    run: Option<[PathBuf; 2]>,
    rule: Option<String>,
    #[serde(flatten)]
    point: NamedValues,
    source: Option<Provenance>,
}

impl Picked {
    pub fn read(folder: &Path) -> Option<Self> {
        let picked: Self = serde_json::from_slice(&std::fs::read(folder.join(PICK)).ok()?).ok()?;
        Some(Self { folder: folder.to_owned(), ..picked })
    }

    /// The run directory, also if the pick has moved with it or alone.
    pub fn run(&self) -> PathBuf {
        let [relative, absolute] = self.run.clone().unwrap_or(["../..".into(), "../..".into()]);
        let places = [relative, absolute].map(|path| self.folder.join(path));
        let found = places.iter().find(|place| place.join("state/run.json").exists()).unwrap_or(&places[1]);
        real_path(found).unwrap_or_else(|_| found.clone())
    }

    /// Moves the results of its run to its point.
    pub fn among(self, results: Results) -> Result<Results> {
        let row = results.front.iter().position(|member| results.basis.values(member) == self.point);
        match (row, self.source.and_then(|source| results.basis.change_since(&source))) {
            (Some(row), None) => {
                Ok(results.picked(row, self.rule.unwrap_or("a picked one".into()), self.folder))
            }
            (_, why) => {
                let why = why.unwrap_or("its point is no longer on the run's front".to_owned());
                let error =
                    Error::input(format!("the pick in {} is out of date: {why}", self.folder.display()));
                Err(error.cure("run `swarmfit pick` again"))
            }
        }
    }
}

impl Pick {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (results, outline) = Results::open(&self.directory)?;
        let (row, choice) = self.choose(&outline.layout, &results.front)?;
        let point = &results.front[row].clone();
        let filled = self.template.as_deref().map(|template| fill(template, &outline, point)).transpose()?;
        let folder =
            self.out.clone().unwrap_or_else(|| self.directory.join(format!("picks/row-{}", row + 1)));
        check_free(&folder, PICK, &[&OF_POINT[..], &LISTED, &["state/run.json"]].concat(), "a pick")?;
        if let Some(template) = &self.template {
            check_own(&folder, &[&filled_name(template, &folder)])?;
        }
        let lock = super::fitted::lock(&results.stored, &folder)?;
        let results = results.picked(row, choice, folder);
        self.write(&results, &outline, (row, point), filled, console)?;
        drop(lock);
        outdated::withdraw_warnings(&self.directory);
        Ok(())
    }

    fn write(
        &self,
        results: &Results,
        outline: &Outline,
        (row, point): (usize, &Member),
        filled: Option<Vec<u8>>,
        console: &Console,
    ) -> Result<()> {
        let (Results { stored, front, choice, folder, .. }, layout) = (results, &outline.layout);
        let filled_name = self.template.as_deref().map(|template| filled_name(template, folder));
        claim(results)?;
        write_atomically(&folder.join("best.toml"), layout.toml(&point.values).as_bytes())?;
        if let (Some(name), Some(filled)) = (&filled_name, &filled) {
            Written::read(folder).add([name.into()])?;
            write_atomically(&folder.join(name), filled)?;
        }
        let findings = results.keep(self.examine(results, outline)?)?;
        let outdated = outdated::review(results)?;
        results.page(&findings, &outdated).write(folder)?;

        let bounds =
            layout.on_bounds(&point.values).into_iter().filter(|_| findings.underdetermined.is_none());
        let of_search = stored.incompleteness().into_iter().chain(bounds).chain(stored.doubts(point));
        let warnings: Vec<String> = of_search.chain(findings.warnings()).chain(outdated).collect();
        let run = real_path(&stored.directory).map_err(|cause| Error::reading(&stored.directory, &cause))?;
        let record = PickJson {
            row: row + 1,
            directory: folder.display().to_string(),
            run: [path_between(folder, &run).unwrap_or_default(), run].map(|path| portable(&path).into()),
            rule: choice,
            choice: layout.choice(point),
            confidence: &findings.uncertainty.confidence,
            filled: filled_name.map(|name| folder.join(name).display().to_string()),
            runs_after_search: findings.runs,
            warnings: &warnings,
            source: results.source(),
        };
        let json = format!("{:#}\n", serde_json::json!(record));
        write_atomically(&folder.join(PICK), json.as_bytes())?;

        let warnings: String = warnings.iter().map(|warning| format!("\nwarning: {warning}")).collect();
        let table = point_with_errors(layout, point, record.confidence, &findings.curves.misfits());
        let text = format!(
            "Row {} of {}: {choice}\n{table}\nFiles:   {}{warnings}",
            row + 1,
            front.len(),
            folder.display()
        );
        match if self.json { Some(json.into_bytes()) } else { filled } {
            Some(output) => {
                say(text);
                console.write(&output)
            }
            None => console.print(text),
        }
    }

    /// The index of the point, and how it was chosen.
    fn choose(&self, layout: &Layout, front: &[Member]) -> Result<(usize, String)> {
        let costs: Vec<&[f64]> = front.iter().map(|member| &member.score.costs[..]).collect();
        let Some(knee) = knee(&costs) else {
            let error = Error::other(format!("{} has no feasible point to pick", self.directory.display()));
            return Err(error.cure("its report.html says why; `swarmfit resume` searches on"));
        };
        let least = |weights: Vec<f64>| {
            let sum = |row: &usize| {
                let terms = layout.objectives.iter().zip(&front[*row].objectives).zip(&weights);
                terms
                    .map(|((spec, &value), weight)| weight * (spec.cost(value) + front[*row].penalty))
                    .sum::<f64>()
            };
            (0..front.len()).min_by(|a, b| sum(a).total_cmp(&sum(b))).unwrap_or(knee)
        };
        let names = layout.objective_names();
        let Rule { weights, best, row, random, .. } = &self.rule;
        Ok(if let Some(list) = weights {
            (least(read_weights(list, &names)?), format!("the best with the weights {list}"))
        } else if let Some(name) = best {
            let own = objective(name, &names)?;
            (
                least((0..names.len()).map(|index| f64::from(index == own)).collect()),
                format!("the best on `{name}`"),
            )
        } else if let Some(row) = *row {
            if !(1..=front.len()).contains(&row) {
                let error = Error::input(format!("the front has no row {row}"));
                return Err(error.cure(format!("give a row from 1 to {}", front.len())));
            }
            (row - 1, "the one asked for".to_owned())
        } else if *random {
            let seed = self.seed.unwrap_or_else(|| rand::random_range(1..1_000_000_000));
            (
                Random::seed_from_u64(seed).random_range(0..front.len()),
                format!("a random one, with seed {seed}"),
            )
        } else {
            (knee, if front.len() > 1 { Page::KNEE } else { "the best point" }.to_owned())
        })
    }

    /// The parameters are of use without curves, so a project that is gone is no error.
    fn examine(&self, results: &Results, outline: &Outline) -> Result<Examined> {
        let Results { stored, basis, folder, .. } = results;
        // Who wants only a template does not wait for a slow model.
        let least = usize::from(self.template.is_none());
        let mut run_limit = RunLimit::on_demand(&outline.report, &stored.progress, least, self.runs);
        let draft = Some(Draft::of_point(folder)?);
        let mut examined = match project_for_curves(stored, &mut run_limit) {
            Ok(project) => results.examine(
                &project,
                &mut project.pool_here(Folders::temporary_in(folder)?)?,
                run_limit,
                draft,
            )?,
            Err(error) => Examined { findings: Findings::none(error.message()), draft },
        };
        if let Some(chosen) = stored.progress.chosen()
            && let Some(of_run) = Findings::load(&stored.directory, basis, &chosen)
        {
            let is_same_point = results.point.as_ref().is_some_and(|point| point.values == chosen.values);
            examined.findings.inherit_warnings(of_run, is_same_point);
        }
        Ok(examined)
    }
}

fn objective(name: &str, names: &[String]) -> Result<usize> {
    let unknown = || Error::input(format!("the run has no objective `{name}`")).suggest(name, names);
    names.iter().position(|known| known == name).ok_or_else(unknown)
}

/// A weight for each objective. Of named weights, those left out are 0.
fn read_weights(list: &str, names: &[String]) -> Result<Vec<f64>> {
    let wrong = |what: String| {
        let cure = format!("give numbers of 0 or more for {}, in order or as NAME=WEIGHT", names.join(", "));
        Error::input(format!("--weights {list}: {what}")).cure(cure)
    };
    let items: Vec<&str> = list.split(',').collect();
    let mut weights = vec![0.0; names.len()];
    for (place, item) in items.iter().enumerate() {
        let (index, number) = match item.rsplit_once('=') {
            Some((name, number)) => (objective(name.trim(), names)?, number),
            None if items.len() == names.len() => (place, *item),
            None => return Err(wrong(format!("the run has {} objectives", names.len()))),
        };
        let weight = number.trim().parse().ok().filter(|weight: &f64| weight.is_finite() && *weight >= 0.0);
        weights[index] = weight.ok_or_else(|| wrong(format!("`{number}` is not a weight")))?;
    }
    match weights.iter().copied().fold(0.0, f64::max) {
        0.0 => Err(wrong("every weight is 0".to_owned())),
        largest => Ok(weights.iter().map(|weight| weight / largest).collect()),
    }
}

fn fill(template: &Path, outline: &Outline, point: &Member) -> Result<Vec<u8>> {
    let mut context = Context::new(&outline.layout.space, &point.values);
    context.options(&outline.model.options);
    context.add("objectives", &outline.layout.choice(point).objectives);
    let template = Template::open(template)?;
    template.check(&context).and_then(|()| template.render(&context))
}

/// The template's name without `.template`, unless that is another file of ours or the template.
fn filled_name(template: &Path, folder: &Path) -> String {
    let name = template.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".template").filter(|name| !name.is_empty()).unwrap_or(&name);
    let is_template = real_path(folder.join(name)).ok() == real_path(template).ok();
    let is_taken =
        is_template || [&OF_POINT[..], &LISTED, &[PICK, "state", "predictions"]].concat().contains(&name);
    if is_taken { format!("filled-{name}") } else { name.to_owned() }
}

/// Marks the folder as one whose files a later pick may replace. Those of another point must not pass for this one's.
fn claim(results: &Results) -> Result<()> {
    let (basis, folder) = (&results.basis, &results.folder);
    let (earlier, own) = (Picked::read(folder), results.point.as_ref().map(|point| basis.values(point)));
    if earlier
        .and_then(|earlier| earlier.source)
        .is_some_and(|source| basis.mismatch(&source, own.as_ref()).is_none())
    {
        return Ok(());
    }
    let mut written = Written::read(folder);
    write_atomically(&folder.join(PICK), b"{}\n")?;
    written.remove(|_| true)?;
    written.add([])
}
