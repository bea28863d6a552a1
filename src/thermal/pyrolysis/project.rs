//! The text of a `pyrolysis` project.

use super::parameters::{Line, Searched, noise_of};
use super::test::{Kind, Test};
use crate::space::Prior;
use crate::thermal::tidy;
use toml::Value;

/// A descent from the starts takes about 20 for each parameter, and the search ends when it no longer gains.
const EVALUATIONS_PER_PARAMETER: usize = 80;

/// The intervals take two for each parameter, and more where the model is rough.
const RUNS_PER_PARAMETER: usize = 4;
const SPARE_RUNS: usize = 40;

const OPENING: &str = r#"# One material, fitted to all its tests at once. From this folder:
#   swarmfit check project.toml     shows how the files are read
#   swarmfit run project.toml       fits, and leaves slab.fds and material.json under inputs/ in the run

[model]
lua = "pyrolysis.lua" # pyrolysis/material.lua lists the properties, and pyrolysis/apparatus.lua the conditions

[parameters]"#;

/// Each with the least and the most that it can be.
const OBJECTIVES: [(&str, &str); 8] = [
    ("tga_mass", "[0, 1]"),
    ("mass", "[0, 1]"),
    ("heat_flow", ""),
    ("heat_release", "[0, inf]"),
    ("mlr", "[0, inf]"),
    ("hrr", "[0, inf]"),
    ("back_temperature", "[273, inf]"),
    ("surface_temperature", "[273, inf]"),
];

/// How much a new test differs from what its conditions say: the standard deviation of a logarithm, for a
/// solid that melts and one that chars, and the reason.
const ERRORS: [(&str, [f64; 2], &str); 6] = [
    ("flux", [0.03, 0.06], "the gauge, the sample's edges, and the distance of a surface that moves"),
    ("convection", [0.2, 0.2], "the flow of gas"),
    ("backing", [0.3, 0.3], "the loss through the back"),
    ("flame", [0.5, 0.5], "a flame's flux"),
    ("conductivity", [0.05, 0.2], "from one sample to the next"),
    ("moisture", [0.25, 0.25], "from one sample to the next"),
];

const SEARCH: &str = "
[algorithm]
name = \"least-squares\"

# It ends when twenty steps have hardly raised the likelihood. Without `f_tolerance`, it tries other starts too.
[stop]
f_tolerance = 1e-4
patience = 20
";

pub fn text(parameters: &[Line], tests: &[Test], chars: bool) -> String {
    let mut text = OPENING.to_owned();
    text.extend(parameters.iter().map(line));
    let errors = if tests.iter().any(|test| test.kind == Kind::Slab) { &ERRORS[..] } else { &[] };
    text.extend(errors.first().map(|_| "\n# These are 0 in the fit. [prediction] varies them.\n"));
    text.extend(errors.iter().map(|(name, ..)| format!("error_of_{name} = 0\n")));
    text += &experiments(tests);
    text += "\n# Each kind of curve is weighted by its own level of noise, which the fit estimates.";
    for (name, _) in OBJECTIVES.iter().filter(|(name, _)| tests.iter().any(|test| test.has(name))) {
        text += &format!("\n[[objectives]]\nname = \"{name}\"\nnoise = \"normal\"\n");
        let is_level = |line: &Line| matches!(line, Line::Given(own, _) if *own == noise_of(name));
        text.extend(parameters.iter().any(is_level).then(|| format!("sd = \"{}\"\n", noise_of(name))));
    }
    text += "\n# The bands of a prediction end at these limits.\n[prediction]\n";
    let limited = OBJECTIVES.iter().filter(|(_, limits)| !limits.is_empty());
    text.extend(limited.map(|(name, limits)| format!("limits.{name} = {limits}\n")));
    text.extend(errors.first().map(
        |_| "# What is not known of a new apparatus and sample: 0.03 is a standard deviation of 3 %.\n",
    ));
    let spread = |(name, sizes, why): &(&str, [f64; 2], &str)| {
        format!("spread.error_of_{name} = {} # {why}\n", sizes[usize::from(chars)])
    };
    text.extend(errors.iter().map(spread));
    let searched = parameters.iter().filter_map(Line::searched).count().max(1);
    let [evaluations, runs] = [EVALUATIONS_PER_PARAMETER, RUNS_PER_PARAMETER].map(|each| each * searched);
    let report = "[report]\n# For the intervals, however short the search was.";
    format!("{text}{SEARCH}evaluations = {evaluations}\n\n{report}\nruns = {}\n", runs + SPARE_RUNS)
}

pub fn experiments(tests: &[Test]) -> String {
    format!("\n[experiment_defaults]\nx = \"time\"\n{}", String::from_iter(tests.iter().map(experiment)))
}

fn line(line: &Line) -> String {
    let Searched { name, bounds: [min, max], start, prior, is_log, unit } = match line {
        Line::Comment(comment) => return format!("\n# {}\n", comment.replace('\n', "\n# ")),
        Line::Given(name, value) => return format!("{name} = {value}\n"),
        Line::Searched(searched) => searched,
    };
    let scale = if *is_log { ", scale = \"log\"" } else { "" };
    let prior = match prior {
        Some(Prior::Normal { mean, sd }) => format!(", prior = {{ mean = {mean}, sd = {sd} }}"),
        Some(Prior::LogNormal { median, factor }) => {
            format!(", prior = {{ median = {median}, factor = {} }}", tidy(*factor, 8))
        }
        None => String::new(),
    };
    let unit = if unit.is_empty() { String::new() } else { format!(", unit = \"{unit}\"") };
    format!("{name} = {{ min = {min}, max = {max}, start = {start}{scale}{prior}{unit} }}\n")
}

fn experiment(test: &Test) -> String {
    let mut text = format!("\n[[experiments]] # {}\n", test.title());
    text +=
        &format!("name = {}\nfile = {}\n", Value::from(test.name.as_str()), Value::from(test.file.as_str()));
    if !test.conditions.is_empty() {
        text += &format!("conditions = {}\n", Value::from(test.conditions.clone()));
    }
    text.extend(test.keys.iter().map(|(key, value)| format!("{key} = {value}\n")));
    text.extend(test.found.mapping.iter().map(|(name, entry)| format!("columns.{name} = {entry}\n")));
    text
}
