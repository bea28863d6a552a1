//! All that knows PEtab and SBML. It writes a project, and does nothing else.
//!
//! PEtab: Schmiester et al. (2021), PLoS Comput. Biol. 17, e1008646. SBML: Keating et al. (2020), Mol. Syst.
//! Biol. 16, e9110.

mod curves;
mod events;
mod formula;
mod infix;
mod manifest;
mod mathml;
mod names;
mod parameters;
mod place;
mod problem;
mod project;
mod roles;
mod sbml;
mod system;
mod table;
mod translation;

use crate::error::{Error, Result};
use crate::project::draft::{Content, Draft};
use crate::space::Value;
use formula::Formula;
use problem::Problem;
use std::path::PathBuf;
use translation::Translation;

/// The project for the one YAML file among `files`.
pub fn draft(files: &[PathBuf]) -> Result<Draft> {
    let [path] = files else {
        let error = Error::input("the `petab` template takes one file: the problem's YAML file");
        return Err(error.cure("write `swarmfit init DIR --template petab PROBLEM.yaml`"));
    };
    let problem = Problem::read(path)?;
    let mut translation = Translation::new(&problem)?;
    let curves = translation.curves()?;
    let data = translation.data(&curves);
    let outputs: Vec<Formula> =
        curves.iter().flat_map(|curve| [Formula::name(&curve.name), curve.sd.clone()]).collect();
    translation.system.finish(outputs.iter())?;

    let (system, parameters) = (&translation.system, translation.parameters());
    let own = [
        ("project.toml", project::project(system, &parameters, &curves, data.steady.as_ref())),
        ("nominal.toml", project::nominal(&parameters)),
        (
            "parameters.tsv.template",
            parameters::template(parameters.iter().map(|(name, each)| (*name, *each))),
        ),
    ];
    let of_data = system.experiments.iter().map(|name| project::data_file(name)).zip(data.files);
    let files = own.into_iter().map(|(name, text)| (name.to_owned(), text)).chain(of_data);
    Ok(Draft {
        files: files.map(|(name, text)| (name.into(), Content::Text(text))).collect(),
        account: account(&translation, curves.len()),
        warnings: warnings(&translation),
    })
}

fn account(translation: &Translation, curves: usize) -> String {
    let Translation { problem, system, .. } = translation;
    let estimated = problem.parameters.values().filter(|parameter| parameter.range.is_some());
    let counts = [
        ("Estimated parameters", estimated.count()),
        ("States", system.states.len()),
        ("Experiments", system.experiments.len()),
        ("Objectives", curves),
        ("Measurements", problem.measurements.len()),
    ];
    let counts = counts.map(|(what, count)| [what.to_owned(), count.to_string()]);
    let mut text =
        format!("A problem of PEtab {}\n{}", problem.version as u8, crate::display::table(&counts));
    if translation.follows_time && translation.settling.is_some() {
        text += "The model depends on the time, which stands at the start during pre-equilibration.\n";
    }
    text + "\n"
}

fn warnings(translation: &Translation) -> Vec<String> {
    let mut warnings = translation.problem.warnings.clone();
    for (name, parameter) in translation.parameters() {
        let id = parameter.row.text("parameterId");
        warnings.extend(
            (name != id)
                .then(|| format!("the parameter `{}` is called `{name}` in the project", id.escape_debug())),
        );
        warnings.extend(parameter.narrower.map(|(min, max)| {
            let [min, max] = [min, max].map(Value::Number);
            format!(
                "the nominal value of `{name}` is outside its bounds, {min} to {max}, so they are widened to take \
                 it in. To fit within the problem's own, change them back"
            )
        }));
    }
    warnings
}
