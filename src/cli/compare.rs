//! `swarmfit compare`.

use super::arguments::{ProjectArguments, on_backend};
use super::console::{Console, log, say};
use super::fitted::stop_at_a_signal;
use super::rank::compare_runs;
use super::search::check_result;
use crate::analysis::compare::{AlgorithmComparison, Attempt, Performance};
use crate::display::{short, table};
use crate::error::{Error, Result};
use crate::project::Project;
use crate::record::Reason;
use crate::run::Plan;
use crate::search::Search;
use crate::workers::Folders;

/// For each parameter. With more, the surrogate search alone could make a comparison take minutes.
const SURROGATE_BUDGET: u64 = 100;

const EXAMPLES: &str = "Examples:
  swarmfit compare project.toml --set stop.evaluations=5000 --set stop.target=1e-3
  swarmfit compare project.toml --algorithms pso,genetic --seeds 25 --json
  swarmfit compare runs/one-reaction runs/two-reactions";

/// Run several algorithms with several seeds on the project's budget, and show which does best.
///
/// Given two or more run directories, it ranks their models on the data that they share.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Compare {
    #[command(flatten)]
    project: ProjectArguments,
    /// More run directories, after a first one in the place of the project.
    #[arg(value_name = "DIR", conflicts_with_all = ["algorithms", "seeds", "seed", "reference", "set", "workers"])]
    others: Vec<std::path::PathBuf>,
    /// The algorithms, with commas between them. The default is all that suit the project. The
    /// project's own keeps its settings, and the others have their defaults.
    #[arg(long, alias = "algorithm", value_name = "NAMES", value_delimiter = ',')]
    #[arg(value_parser = Search::NAMES.to_vec())]
    algorithms: Vec<String>,
    /// How many runs each algorithm gets.
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=100_000))]
    seeds: u64,
    /// The first seed; the others follow it. The default is the project's, or else 1.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// For a front: the corner up to which hypervolume is measured, a value for each objective.
    #[arg(long, value_name = "VALUES", value_delimiter = ',', allow_hyphen_values = true)]
    reference: Option<Vec<f64>>,
    /// Print JSON, with every run.
    #[arg(long)]
    json: bool,
}

impl Compare {
    pub fn execute(self, console: &Console) -> Result<()> {
        if !self.others.is_empty() {
            return compare_runs(&[vec![self.project.project], self.others].concat(), self.json, console);
        }
        on_backend(self.project.outline()?, |outline| {
            let project = Project::load(outline)?;
            let entries = self.run_all(&project, &self.plans(&project)?)?;
            let target = project.outline.rules.target;
            let comparison =
                AlgorithmComparison::new(&entries, &project.criteria, target, self.reference.as_deref());
            if self.json {
                console.print_json(&comparison)
            } else {
                console.print(text(&comparison, target.is_some()))
            }
        })
    }

    /// A plan for each algorithm. All that can be refused is refused before the first run.
    fn plans(&self, project: &Project) -> Result<Vec<Plan>> {
        let own = project.plan()?;
        self.check_reference(own.problem().objectives())?;
        let all: Vec<String> = Search::NAMES.iter().map(ToString::to_string).collect();
        let mut plans: Vec<Plan> = Vec::new();
        for name in if self.algorithms.is_empty() { &all } else { &self.algorithms } {
            let is_own = *name == own.algorithm;
            let is_long = own.rules.budget() > SURROGATE_BUDGET * own.problem().dimensions() as u64;
            if name == "surrogate" && is_long && !is_own && self.algorithms.is_empty() {
                say(format!(
                    "{name} is left out: it is for up to {SURROGATE_BUDGET} evaluations for each parameter"
                ));
                continue;
            }
            let settings = if is_own { own.settings.clone() } else { toml::Table::new() };
            let plan = Plan { algorithm: name.clone(), settings, ..own.clone() };
            match project.start(plan.clone(), 0) {
                Ok(_) if plans.iter().any(|earlier| earlier.algorithm == *name) => {}
                Ok(_) => plans.push(plan),
                Err(error) if is_own || !self.algorithms.is_empty() => return Err(error),
                Err(error) => say(format!("{name} is left out: {}", error.message())),
            }
        }
        Ok(plans)
    }

    fn check_reference(&self, objectives: usize) -> Result<()> {
        match &self.reference {
            Some(_) if objectives == 1 => {
                Err(Error::input("`--reference` is for a front, and this project has one cost")
                    .cure("remove it"))
            }
            Some(corner) if corner.len() != objectives || !corner.iter().all(|value| value.is_finite()) => {
                Err(Error::input(format!("`--reference` needs {objectives} finite numbers"))
                    .cure("give one for each objective, in their order, with commas between them"))
            }
            _ => Ok(()),
        }
    }

    /// Seed by seed, so that the runs before a Ctrl-C are a fair comparison too.
    fn run_all(&self, project: &Project, plans: &[Plan]) -> Result<Vec<(String, Vec<Attempt>)>> {
        // The other nodes of a cluster see the project's folder, but not this machine's temporary one.
        let folder = project.outline.origin.folder();
        let shared = project.backend().is_cluster().then(|| crate::system::TemporaryFolder::new_in(folder));
        let shared = shared.transpose().map_err(|cause| Error::writing(folder, &cause))?;
        let folders =
            shared.as_ref().map_or_else(Folders::temporary, |shared| Folders::in_run(shared.path()));
        let mut pool = project.pool(folders?)?;
        let mut entries: Vec<_> = plans.iter().map(|plan| (plan.algorithm.clone(), Vec::new())).collect();
        let budget =
            project.outline.rules.evaluations.map(|most| format!(", of at most {} evaluations", most.0));
        say(format!("Runs for each algorithm: {}{}", self.seeds, budget.unwrap_or_default()));
        // A search notices the signal by itself.
        let _ = stop_at_a_signal();
        let first = self.seed.or(project.outline.run.seed).unwrap_or(1);
        let mut has_worked = false;
        'seeds: for seed in (0..self.seeds).map(|count| first.wrapping_add(count)) {
            for (plan, (name, attempts)) in plans.iter().zip(&mut entries) {
                let mut run = project.start(plan.clone(), seed)?;
                let reason = run.search(&mut pool, &mut |_| ())?;
                let progress = run.progress();
                has_worked |= progress.failed < progress.evaluations;
                match reason {
                    Reason::Interrupted => break 'seeds,
                    Reason::Failures if !has_worked => check_result(project, progress)?,
                    _ => {}
                }
                log(format!(
                    "{name}, seed {seed}: {} evaluations; {}",
                    progress.evaluations,
                    reason.explanation()
                ));
                attempts.push(Attempt::new(seed, reason, progress));
            }
        }
        entries.retain(|(_, attempts)| !attempts.is_empty());
        Ok(entries)
    }
}

fn text(comparison: &AlgorithmComparison, has_own_target: bool) -> String {
    let measure = if comparison.reference.is_some() { "median hypervolume" } else { "median result" };
    let row = |standing: &Performance| {
        let median = standing.median_hypervolume.or(standing.median_result);
        [
            standing.name.clone(),
            standing.runs.len().to_string(),
            format!("{:.0} %", 100.0 * standing.success_rate),
            standing.expected_evaluations.map_or("never".to_owned(), |count| format!("{count:.0}")),
            median.map_or("nothing feasible".to_owned(), short),
        ]
    };
    let header = ["algorithm", "runs", "success rate", "expected evaluations", measure].map(str::to_owned);
    let rows: Vec<_> = std::iter::once(header).chain(comparison.algorithms.iter().map(row)).collect();
    let success = match (comparison.target, &comparison.reference) {
        (Some(target), _) if has_own_target => format!("A success reaches the target, {}.", short(target)),
        (Some(target), _) => {
            format!(
                "A success reaches {}, close to the best run. `stop.target` sets another goal.",
                short(target)
            )
        }
        (None, Some(_)) => "A success has 99 % of the largest hypervolume.".to_owned(),
        (None, None) => String::new(),
    };
    let corner = comparison.reference.as_ref().map(|corner| {
        let values: Vec<String> = corner.iter().copied().map(short).collect();
        format!("Hypervolume is measured up to ({}).", values.join(", "))
    });
    format!("{}\n{success}\n{}", table(&rows), corner.unwrap_or_default())
}
