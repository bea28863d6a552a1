//! `swarmfit check`.

use super::arguments::ProjectArguments;
use super::console::{Console, say};
use super::eval::evaluate;
use super::verdict::point;
use crate::analysis::uncertainty::{Agreement, check_derivatives};
use crate::data::{Experiment, Reading, Role};
use crate::display::{duration, rounded, short, table};
use crate::error::Result;
use crate::objective::{Objective, Share};
use crate::project::{Project, noise_suggestion};
use crate::record::Schedule;
use crate::run::{Run, Wait};
use crate::search::Random;
use crate::space::{Axis, Kind, Parameter, Space};
use crate::workers::{Folders, Pool};
use indexmap::IndexMap;
use rand::{RngExt, SeedableRng};
use serde_json::json;

/// More experiments of one table, or more copies of one parameter, would not be read.
const MOST_LISTED: usize = 12;
/// Of such a table, the first few show how it is read.
const LISTED_OF_MANY: usize = 3;

/// Show what is read from each file, evaluate once, and estimate the run time.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  swarmfit check project.toml")]
pub struct Check {
    #[command(flatten)]
    project: ProjectArguments,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn execute(self, console: &Console) -> Result<()> {
        let project = Project::load(self.project.outline()?)?;
        let (outline, layout) = (&project.outline, &project.outline.layout);
        let plan = (layout.space.dimensions() > 0).then(|| project.plan()).transpose()?;
        let mut run = plan.map(|plan| project.start(plan, 1)).transpose()?;
        let method = run.as_ref().map(Run::method);
        // What was read helps most when the evaluation then fails.
        if !self.json {
            console.print(contents(&project))?;
        }
        let mut pool = project.pool_here(Folders::temporary()?)?;
        let values = searched(&project, allowed_start(&layout.space, &pool));
        let (member, misfits) = evaluate(&project, &mut pool, values.clone(), self.json)?;
        project.doubts_of_step(&member.values)?.iter().for_each(|doubt| tracing::warn!("{doubt}"));

        let (seconds, workers) = (pool.seconds_per_evaluation().unwrap_or(0.0), pool.workers());
        let budget = outline.rules.evaluations.map(|budget| budget.0);
        let (wait, schedule) = (run.as_mut().map(|run| run.wait(&pool)), outline.run.schedule);
        let estimate_for = |schedule| {
            let pace = wait.as_ref().map_or(seconds / workers as f64, |wait| wait.under(schedule));
            let limits = [
                budget.map(|budget| budget as f64 * pace),
                outline.rules.time.map(|time| time.0.as_secs_f64()),
            ];
            limits.into_iter().flatten().reduce(f64::min)
        };
        let estimate = estimate_for(schedule);
        let width = wait.as_ref().and_then(|wait| wait.width);
        let derivatives = check_derivatives(&project.criteria, &mut pool, &values)?
            .map_err(|failure| project.blame("the evaluation with derivatives failed", &failure))?;
        Agreement::warning(&derivatives, &layout.space).inspect(|warning| tracing::warn!("{warning}"));
        let mut solved: Vec<usize> = project.criteria.solved_parameters().collect();
        solved.sort_unstable();
        let solved: Vec<&str> = solved.iter().map(|&index| &*layout.space.parameters()[index].name).collect();
        if self.json {
            let name = |each: &Agreement| &layout.space.parameters()[each.index].name;
            let derivatives: IndexMap<_, _> =
                derivatives.iter().map(|each| (name(each), each.disagreement)).collect();
            let experiments = project.criteria.interface.experiments.iter().zip(&project.readings);
            let experiments = experiments
                .map(|(each, file)| json!({ "name": each.name, "rows": each.rows(), "file": file }));
            let choice = layout.choice(&member);
            return console.print_json(&json!({
                "experiments": experiments.collect::<Vec<_>>(),
                "parameters": choice.parameters,
                "objectives": choice.objectives,
                "likelihood": choice.likelihood,
                "suggested_noise": noise_suggestion(&project.criteria),
                "derivatives": derivatives,
                "algorithm": outline.algorithm.name,
                "method": method,
                "solved": solved,
                "budget": budget,
                "workers": workers,
                "seconds_per_evaluation": seconds,
                "estimated_seconds": estimate,
                "schedule": schedule,
                "suggested_schedule": wait.as_ref().map(|wait| wait.suggestion),
                "estimated_seconds_if": {
                    "reproducible": estimate_for(Schedule::Reproducible),
                    "eager": estimate_for(Schedule::Eager),
                },
                "suggested_width": width,
            }));
        }
        let mut lines =
            vec![format!("\nOne evaluation, in {}\n{}", duration(seconds), point(layout, &member, &misfits))];
        lines.extend(describe_derivatives(&derivatives));
        lines.extend(method.map(|method| format!("Search:   {method}")));
        lines.extend(
            (!solved.is_empty()).then(|| format!("Solved:   {}, outside the search", solved.join(", "))),
        );
        let default = if outline.has_default_budget { ", by default" } else { "" };
        lines.extend(budget.map(|budget| format!("Budget:   {budget} evaluations{default}")));
        lines.extend(estimate.map(|time| {
            format!(
                "Run time: about {} at most, with {workers} workers and the {schedule} schedule",
                duration(time)
            )
        }));
        lines.extend(wait.as_ref().map(|wait| advice(wait, schedule)));
        lines.extend(width.filter(|_| schedule == Schedule::Reproducible).map(|width| {
            format!("hint: `width = {width}` under [algorithm] would use more of these workers, with a reproducible result")
        }));
        lines.extend(noise_suggestion(&project.criteria).map(|hint| format!("hint: {hint}")));
        lines
            .extend(wait.as_ref().and_then(|wait| wait.waste.as_ref()).map(|waste| format!("note: {waste}")));
        lines.extend(wait.and_then(|wait| wait.hint).map(|hint| format!("hint: {hint}")));
        console.print(lines.join("\n"))
    }
}

fn searched(project: &Project, mut values: Vec<f64>) -> Vec<f64> {
    project.criteria.remove_solved(&mut values);
    values
}

fn describe_derivatives(all: &[Agreement]) -> Option<String> {
    let given: Vec<f64> = all.iter().filter_map(|each| each.disagreement).collect();
    let largest = given.iter().copied().reduce(f64::max);
    all.first()?;
    Some(match largest {
        None => "Derivatives: the model gives none at these values, so differences are taken".to_owned(),
        Some(largest) => format!(
            "Derivatives: from the model, for {} of {} parameters tried. Their relative error against finite differences is {} at most",
            given.len(),
            all.len(),
            rounded(largest, 1)
        ),
    })
}

/// Which schedule suits, beside the one that is `set`.
fn advice(wait: &Wait, set: Schedule) -> String {
    let advice = match (wait.eager, wait.suggestion, set) {
        (None, _, Schedule::Eager) => {
            "`eager` changes nothing, as this algorithm waits for whole batches".to_owned()
        }
        (Some(eager), Schedule::Eager, Schedule::Reproducible) => format!(
            "`schedule = \"eager\"` under [run] would evaluate about {} times as fast, if run times vary. It may need \
             more evaluations, and its result depends on timing",
            rounded(wait.reproducible / eager, 2)
        ),
        (_, Schedule::Reproducible, Schedule::Eager) => {
            "`reproducible` would be nearly as fast here, and give the same result each time".to_owned()
        }
        _ => format!("`{set}` suits this model and these workers"),
    };
    format!("Schedule: {advice}")
}

/// The start values, or a random point if those break a hard formula.
fn allowed_start(space: &Space, pool: &Pool) -> Vec<f64> {
    let is_allowed = |values: &Vec<f64>| pool.screen(&mut values.clone()).is_ok();
    let mut random = Random::seed_from_u64(1);
    let draw = |_| {
        let mut point: Vec<f64> = space.axes().iter().map(|_| random.random()).collect();
        space.snap(&mut point);
        space.decode(&point)
    };
    if is_allowed(&space.start()) {
        return space.start();
    }
    say("warning: the start values break a constraint or a formula, so a random point is tried");
    (0..10_000).map(draw).find(is_allowed).unwrap_or_else(|| space.start())
}

fn contents(project: &Project) -> String {
    let fmu = project.outline.model.fmu(project.outline.origin.folder()).and_then(Result::ok);
    let manner = fmu.map(|fmu| {
        let step = fmu.spec.step.map(|step| format!(" in steps of at most {}", short(step)));
        format!(", as {}{}", fmu.offer.interface, step.unwrap_or_default())
    });
    let mut text = format!("Model: {}{}\n", project.outline.model, manner.unwrap_or_default());
    let experiments: Vec<_> = project.criteria.interface.experiments.iter().zip(&project.readings).collect();
    let of_one_table = |a: &(&Experiment, &Option<Reading>), b: &(&Experiment, &Option<Reading>)| {
        let file = |reading: &Option<Reading>| reading.as_ref().map(|reading| reading.file.clone());
        a.0.is_part && b.0.is_part && a.0.role == b.0.role && file(a.1) == file(b.1)
    };
    for parts in experiments.chunk_by(of_one_table) {
        let (shown, others) =
            parts.split_at(if parts.len() > MOST_LISTED { LISTED_OF_MANY } else { parts.len() });
        text.extend(shown.iter().map(|&(each, reading)| experiment(each, reading.as_ref())));
        if let [(first, _), .., (last, _)] = others {
            let rows = || others.iter().map(|(each, _)| each.rows());
            text += &format!(
                "\nThe table has {} more experiments, from `{}` to `{}`, with {} to {} rows each. `--json` lists all.\n",
                others.len(),
                first.name,
                last.name,
                rows().min().unwrap_or(0),
                rows().max().unwrap_or(0)
            );
        }
    }
    let parameters = parameter_rows(project.outline.layout.space.parameters());
    let objectives: Vec<_> = project.criteria.objectives.iter().map(objective).collect();
    format!("{text}\nParameters\n{}\nObjectives\n{}", table(&parameters), table(&objectives))
}

fn experiment(experiment: &Experiment, reading: Option<&Reading>) -> String {
    let role = if experiment.role == Role::Validation { ", for validation" } else { "" };
    let mut text = format!("\nExperiment `{}`{role}\n", experiment.name);
    text.extend(experiment.conditions.iter().map(|(name, value)| format!("  {name} = {value}\n")));
    text.extend(reading.map(|reading| format!("  {}\n{}\n", reading.file, reading.to_string().trim_end())));
    text
}

/// Many copies of one parameter share a row.
fn parameter_rows(parameters: &[Parameter]) -> Vec<[String; 3]> {
    let rows = |copies: &[Parameter]| match &copies[0].per {
        Some(per) if copies.len() > MOST_LISTED => {
            let [_, kind, unit] = parameter(&copies[0]);
            vec![[format!("{}[…], {} of them", per.name, copies.len()), kind, unit]]
        }
        _ => copies.iter().map(parameter).collect(),
    };
    parameters.chunk_by(Parameter::is_copy_of).flat_map(rows).collect()
}

fn parameter(parameter: &Parameter) -> [String; 3] {
    let range = |min, max, scale| parameter.describe_range(min, max, scale, rounded);
    let list = |choices: Vec<String>| format!("one of {}", choices.join(", "));
    let kind = match &parameter.kind {
        &Kind::Searched(Axis::Continuous { min, max, scale }) => range(min, max, scale),
        &Kind::Searched(Axis::Stepped { min, max, step, scale, .. }) => {
            format!("{}, step {}", range(min, max, scale), short(step))
        }
        Kind::Searched(Axis::Numbers(numbers)) => list(numbers.iter().map(|&number| short(number)).collect()),
        Kind::Searched(Axis::Labels(labels)) => list(labels.iter().map(ToString::to_string).collect()),
        Kind::Fixed(value) => format!("fixed at {value}"),
        Kind::Derived(_) => "derived".to_owned(),
    };
    [parameter.name.clone(), kind, parameter.unit.clone().unwrap_or_default()]
}

fn objective(objective: &Objective) -> [String; 3] {
    let spec = &objective.spec;
    let curves = objective.shares.iter().filter(|share| matches!(share, Share::Curve(_))).count();
    let kind = match objective.residuals {
        Some(rows) => format!(
            "{} over {rows} rows in {curves} of {} experiments",
            spec.noise.map_or(format!("{:?}", spec.metric()), |noise| format!("{} noise", noise.name())),
            objective.shares.len()
        ),
        None => format!("a number, goal {:?}", spec.goal),
    };
    [spec.name.clone(), kind.to_lowercase(), format!("weight {}", short(spec.weight))]
}
