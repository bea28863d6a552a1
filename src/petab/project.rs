//! The text of project.toml and nominal.toml.

use super::curves::Curve;
use super::formula::Formula;
use super::parameters::{Parameter, Range};
use super::problem::Transform;
use super::system::{Definition, Section, System, plain_number};
use crate::space::{Prior, Value};
use indexmap::IndexMap;

const OPENING: &str = "\
# A PEtab problem, written out as equations. Its nominal values are in nominal.toml, and are not the starts.
# To get a fit as a PEtab parameter table: swarmfit pick RUN --template parameters.tsv.template
";

const SETTINGS: &str = "
[uncertainty]
correlated = false # PEtab takes all measurements as independent

[experiment_defaults]
x = \"time\"
format = { separator = \",\", decimal = \".\", header_line = 1, data_line = 2, verbatim = true }
";

type Parameters<'a> = IndexMap<&'a str, &'a Parameter>;

pub fn project(
    system: &System,
    parameters: &Parameters,
    curves: &[Curve],
    steady: Option<&Formula>,
) -> String {
    let parameters: String =
        parameters.iter().map(|(name, each)| format!("{name} = {}\n", parameter(each))).collect();
    let objectives: String = curves.iter().map(|curve| objective(curve, system)).collect();
    let experiments: String = (0..system.experiments.len()).map(|index| experiment(system, index)).collect();
    format!(
        "{OPENING}\n[parameters]\n{parameters}{}{objectives}{SETTINGS}{experiments}",
        model(system, steady)
    )
}

pub fn nominal(parameters: &Parameters) -> String {
    let line = |(name, each): (&&str, &&Parameter)| {
        Some(format!("{name} = {}\n", number(each.range.as_ref().and(each.nominal)?)))
    };
    let lines: String = parameters.iter().filter_map(line).collect();
    format!("# The problem's nominal values, for `swarmfit eval project.toml --at nominal.toml`.\n{lines}")
}

pub fn data_file(experiment: &str) -> String {
    format!("data/{experiment}.csv")
}

fn number(number: f64) -> String {
    Value::Number(number).to_string()
}

/// As a value of TOML. Names and texts hold no quotes of their own.
fn expression(formula: &Formula) -> String {
    match formula.to_string() {
        text if plain_number(formula).is_some() || matches!(formula, Formula::Truth(_)) => text,
        text if text.contains('"') => format!("'{text}'"),
        text => format!("\"{text}\""),
    }
}

fn inline_table(pairs: impl IntoIterator<Item = (impl std::fmt::Display, String)>) -> String {
    let pairs: Vec<String> = pairs.into_iter().map(|(key, value)| format!("{key} = {value}")).collect();
    if pairs.is_empty() { "{}".to_owned() } else { format!("{{ {} }}", pairs.join(", ")) }
}

fn expressions(formulas: &IndexMap<String, Formula>) -> String {
    inline_table(formulas.iter().map(|(name, formula)| (name, expression(formula))))
}

fn parameter(parameter: &Parameter) -> String {
    let Some(Range { min, max, is_log, prior }) = parameter.range else {
        return parameter.nominal.map(number).unwrap_or_default();
    };
    let prior = prior.map(|prior| match prior {
        Prior::Normal { mean, sd } => inline_table([("mean", number(mean)), ("sd", number(sd))]),
        Prior::LogNormal { median, factor } => {
            inline_table([("median", number(median)), ("factor", number(factor))])
        }
    });
    let keys = [
        ("min", (min.is_finite() && (min > 0.0 || !is_log)).then(|| number(min))),
        ("max", max.is_finite().then(|| number(max))),
        ("scale", is_log.then(|| "\"log\"".to_owned())),
        ("prior", prior),
    ];
    let remark =
        |(min, max)| format!(" # widened from {} to {}, for the nominal value", number(min), number(max));
    inline_table(keys.into_iter().filter_map(|(key, value)| Some((key, value?))))
        + &parameter.narrower.map(remark).unwrap_or_default()
}

fn model(system: &System, steady: Option<&Formula>) -> String {
    let mut text = String::new();
    if !system.states.is_empty() {
        text += "\n[model]\n";
        text.extend((system.from != 0.0).then(|| format!("from = {}\n", number(system.from))));
        text.extend(
            system.steady_start.as_ref().map(|changes| format!("steady_start = {}\n", expressions(changes))),
        );
        text.extend(steady.map(|steady| format!("steady = {}\n", expression(steady))));
        text += "\n[model.states]\n";
        for (name, state) in &system.states {
            let keys = [("start", expression(&state.start)), ("rate", expression(&state.rate))];
            text += &format!("{name} = {}\n", inline_table(keys));
        }
    }
    text += "\n[model.equations]";
    let sections = [
        (Section::Observables, "Observables"),
        (Section::Reactions, "The rates of the reactions, as amounts in unit time"),
        (Section::Rules, "Rules"),
        (Section::Constants, "Constants and initial values"),
    ];
    for (section, title) in sections {
        let line = |(name, definition): (&String, &Definition)| match definition {
            Definition::Equation(own, formula) if *own == section => {
                Some(format!("{name} = {}\n", expression(formula)))
            }
            _ => None,
        };
        let lines: String = system.definitions.iter().filter_map(line).collect();
        text.extend((!lines.is_empty()).then(|| format!("\n# {title}\n{lines}")));
    }
    for event in &system.events {
        text += &format!(
            "\n[[model.events]]\nwhen = {}\nset = {}\n",
            expression(&event.when),
            expressions(&event.set)
        );
    }
    text
}

fn objective(curve: &Curve, system: &System) -> String {
    let noise = if curve.observable.is_laplace { "laplace" } else { "normal" };
    let mut text = format!("\n[[objectives]]\nname = \"{}\"\nnoise = \"{noise}\"\n", curve.name);
    text.extend((curve.observable.transform != Transform::None).then_some("transform = \"log\"\n"));
    text += &format!("sd = {}\n", expression(&curve.sd));
    let names: Vec<&String> =
        curve.experiments().into_iter().map(|index| &system.experiments[index]).collect();
    text.extend((names.len() < system.experiments.len()).then(|| format!("experiments = {names:?}\n")));
    text
}

fn experiment(system: &System, index: usize) -> String {
    let condition = |(name, definition): (&String, &Definition)| match definition {
        Definition::Condition(values) => Some(match &values[index] {
            Value::Text(text) => (name.clone(), format!("\"{text}\"")),
            other => (name.clone(), other.to_string()),
        }),
        _ => None,
    };
    let conditions: Vec<_> = system.definitions.iter().filter_map(condition).collect();
    let mut text = format!("\n[[experiments]]\nfile = \"{}\"\n", data_file(&system.experiments[index]));
    text.extend((!conditions.is_empty()).then(|| format!("conditions = {}\n", inline_table(conditions))));
    text
}
