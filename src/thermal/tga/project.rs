//! The text of a `tga` project.

use super::mapping::entry;
use super::proposal::{ENERGIES, ORDERS, Reaction, most_share, peak_bounds};
use super::run::{Programme, TgaRun, USUAL_ROWS};
use crate::thermal::hints::Hints;
use std::path::Path;
use toml::{Table, Value};

const EVALUATIONS_PER_REACTION: usize = 5000;

const OPENING: &str = r#"# Decomposition kinetics, fitted to mass and mass-loss rate. From this folder:
#   swarmfit check project.toml     shows how the files are read
#   swarmfit run project.toml       fits
#   swarmfit pick runs/project-001 --template fds-matl.template     writes &MATL lines for FDS

[model]
lua = "kinetics.lua" # its first lines list the other schemes and rate laws
"#;

const PARAMETERS: &str = "
# Each reaction has an activation energy E and an order n, and turns the share c of the sample into
# gas. A and E trade off, so the search varies Tp, the temperature at which a first-order reaction
# is fastest at 10 K/min, and A follows from it.
[parameters]
";

const OBJECTIVES: &str = r#"
# Each is the RMSE over all files, as a share of the measured range.
[[objectives]]
name = "mass"

[[objectives]]
name = "rate"
"#;

pub fn text(runs: &[TgaRun], reactions: &[Reaction], hints: &Hints) -> String {
    let count = reactions.len();
    let mut text = format!("{OPENING}options = {{ reactions = {count} }}\n{PARAMETERS}");
    text.extend((0..count).map(|index| reaction(runs, index, reactions)));
    text += "density = 1000 # kg/m³: put in your material's. Only the export to FDS reads it.\n";

    let shared = most_usual_columns(runs);
    text += &format!(
        "\n[experiment_defaults]\nx = \"time\"\nplot_x = \"temperature\"\nmax_rows = {USUAL_ROWS}\n"
    );
    text.extend(hints.keys.iter().map(|(key, value)| format!("{key} = {value}\n")));
    text += "# range = { temperature = [400, 800] } # would fit only this part, say after drying\n";
    text += "\n[experiment_defaults.columns]\n";
    text.extend(shared.iter().map(|(name, entry)| format!("{name} = {entry}\n")));
    text.extend(runs.iter().map(|run| experiment(run, &shared)));
    text += OBJECTIVES;
    if count > 1 {
        let parts: Vec<String> = (1..=count).map(|i| format!("\"rate{i}\"")).collect();
        text += &format!("parts = [{}] # the report draws each reaction's rate\n", parts.join(", "));
        let shares: Vec<String> = (1..=count).map(|i| format!("c{i}")).collect();
        text += "\n# No more than the whole sample can become gas.\n";
        text += &format!("[[constraints]]\nformula = \"{}\"\nmax = 1\n", shares.join(" + "));
    }
    format!("{text}\n[stop]\nevaluations = {}\n", EVALUATIONS_PER_REACTION * count)
}

fn reaction(runs: &[TgaRun], index: usize, all: &[Reaction]) -> String {
    let (i, start) = (index + 1, &all[index]);
    let (low, high) = peak_bounds(runs, start, all).into_inner();
    let peak = start.peak.round().clamp(low, high);
    let (energy, order) = (start.energy.round(), (100.0 * start.order).round() / 100.0);
    let most = most_share(runs, start);
    // Rounding must not lift the sum of several shares above 1.
    let room = if all.len() > 1 { 1.0 - 0.001 * all.len() as f64 } else { 1.0 };
    let shrinking = (room / all.iter().map(|reaction| reaction.share).sum::<f64>()).min(1.0);
    let share = ((1000.0 * start.share * shrinking).round() / 1000.0).min(most);
    let ((least_energy, most_energy), (least_order, most_order)) =
        (ENERGIES.into_inner(), ORDERS.into_inner());
    let factor = factor_formula(i);
    let water = format!("gas{i} = \"WATER VAPOR\" # this is the drying. Only the export to FDS reads it.\n");
    let water = if start.is_drying { &water } else { "" };
    format!(
        r#"Tp{i} = {{ min = {low}, max = {high}, start = {peak}, unit = "K" }}
E{i} = {{ min = {least_energy}, max = {most_energy}, start = {energy}, unit = "kJ/mol" }}
n{i} = {{ min = {least_order}, max = {most_order}, start = {order} }}
c{i} = {{ min = 0, max = {most}, start = {share} }}
A{i} = {{ formula = "{factor}", unit = "1/s" }}
{water}
"#
    )
}

/// A of reaction `i`, from its peak temperature at 10 K/min.
pub fn factor_formula(i: usize) -> String {
    let ratio = format!("E{i} / 8.314462618e-3 / Tp{i}");
    format!("10 / 60 * {ratio}^2 * math.exp({ratio})")
}

fn columns(run: &TgaRun) -> Table {
    let mut rate = entry([
        ("derivative_of", "mass".into()),
        ("factor", (-1).into()),
        ("window", (run.window as i64).into()),
    ]);
    rate.extend((run.degree != 2).then(|| ("degree".to_owned(), run.degree.into())));
    run.found.mapping.clone().into_iter().chain([("rate".to_owned(), rate.into())]).collect()
}

fn most_usual_columns(runs: &[TgaRun]) -> Table {
    let all: Vec<Table> = runs.iter().map(columns).collect();
    let usual = |name: &String| {
        let entries = || all.iter().map(|columns| &columns[name]);
        let entry = entries().rev().max_by_key(|entry| entries().filter(|other| other == entry).count())?;
        Some((name.clone(), entry.clone()))
    };
    all[0].keys().filter_map(usual).collect()
}

fn experiment(run: &TgaRun, shared: &Table) -> String {
    let mut text = format!("\n[[experiments]] # {}\n", run.programme);
    if Path::new(&run.file).file_stem() != Some(run.name.as_ref()) {
        text += &format!("name = {}\n", Value::from(run.name.as_str()));
    }
    text += &format!("file = {}\n", Value::from(run.file.as_str()));
    if let Some([start, end]) = run.span {
        text += &format!("range.time = [{start:?}, {end:?}] # the temperature jumps back after this\n");
    }
    if matches!(run.programme, Programme::Hold(_)) {
        text += "plot_x = \"time\"\n";
    }
    if run.max_rows != USUAL_ROWS {
        text += &format!("max_rows = {}\n", run.max_rows);
    }
    let own = columns(run).into_iter().filter(|(name, entry)| shared[name] != *entry);
    text.extend(own.map(|(name, entry)| format!("columns.{name} = {entry}\n")));
    text
}
