//! The objectives of a project that lists none: the model's curves that have a measured column.

use super::{Outline, criteria, experiments, per_experiment};
use crate::data::{Experiment, Role, same_name};
use crate::error::{Error, Result};
use crate::model::{Call, Formulas, Output, Outputs, PATIENCE, fmu, while_loading};
use crate::origin::Origin;
use std::path::PathBuf;
use std::sync::Arc;

/// A script may fail at its start values, and is then tried at others.
const MOST_CALLS: usize = 4;

/// The outline with those objectives. Its origin keeps their names, so that a stored run needs no model.
pub(super) fn objectives(outline: Outline) -> Result<Outline> {
    let is_listed =
        outline.section("objectives").and_then(toml::Value::as_array).is_some_and(|list| !list.is_empty());
    if is_listed || outline.origin.compared.is_some() || outline.data_files().next().is_none() {
        return Ok(outline);
    }
    let compared = compared(&outline).map_err(|error| outline.locate(error))?;
    Outline::read(Origin { compared: Some(compared), ..outline.origin })
}

/// Empty if the one objective is `cost`.
fn compared(outline: &Outline) -> Result<Vec<String>> {
    let model = |key| outline.section("model")?.get(key);
    if let Some(file) = model("fmu").and_then(toml::Value::as_str) {
        let description = fmu::describe(&outline.origin.folder().join(file));
        let description = description.map_err(|error| outline.model.blame(error))?;
        let (experiments, _) = experiments::load(&outline.experiments, &outline.layout.objectives, &[])?;
        let fitted = experiments.iter().filter(|experiment| experiment.role == Role::Calibration);
        return Ok(description.measured(&Vec::from_iter(fitted)));
    }
    let script = model("lua").or(model("python")).and_then(toml::Value::as_str);
    let mut names: Vec<String> = match script {
        // A model that needs a time-out must not be called without one.
        Some(_) if outline.run.timeout.is_some() => Vec::new(),
        Some(file) => {
            keys_in(&std::fs::read_to_string(outline.origin.folder().join(file)).unwrap_or_default())
        }
        None => {
            let tables = ["equations", "states"].into_iter().filter_map(|key| model(key)?.as_table());
            tables.flat_map(|table| table.keys().cloned()).collect()
        }
    };
    if names.is_empty() || script.is_none() && names.iter().any(|name| name == "cost") {
        return Ok(Vec::new());
    }
    let (experiments, _) =
        experiments::load(&outline.experiments, &outline.layout.objectives, &outline.model.event_columns())?;
    let fitted = || experiments.iter().filter(|experiment| experiment.role == Role::Calibration);
    if script.is_none() {
        names.retain(|name| fitted().any(|experiment| experiment.column(name).is_some()));
        return Ok(names);
    }
    names.retain(|name| name != "cost" && fitted().any(|experiment| is_measured(experiment, name)));
    let unnamed_x =
        fitted().filter(|each| each.x.is_none()).find_map(|each| Some(each.columns.first()?.name.clone()));
    let names = if names.is_empty() { names } else { curves_among(names, outline, experiments)? };
    match unnamed_x.filter(|x| names.len() > 1 && names.iter().any(|name| same_name(name, x))) {
        Some(x) => Err(Error::input(format!(
            "the model's `{x}` may be a curve to fit, or the x of its other curves"
        ))
        .cure("name the experiment's `x`, or list the `[[objectives]]`")
        .under("experiments")),
        None => Ok(names),
    }
}

/// A script may give its own x, which is no curve to fit.
fn is_measured(experiment: &Experiment, name: &str) -> bool {
    experiment.column(name).is_some_and(|column| experiment.x_column().is_none_or(|x| x.name != column.name))
}

/// The names that a script may return: those that it writes as keys of a table or a dictionary. So a
/// script that returns a cost is seldom called to find out.
fn keys_in(script: &str) -> Vec<String> {
    let pattern = r#"[{(,.]\s*([^\s{}(),.=]+)\s*=[^=]|["']([^"'\n]+)["']\s*(?::|\]\s*=[^=])"#;
    let pattern = regex_lite::Regex::new(pattern).expect("the pattern is fixed");
    let mut keys: Vec<String> = Vec::new();
    for key in pattern.captures_iter(script).filter_map(|found| found.get(1).or(found.get(2))) {
        if !keys.iter().any(|known| same_name(known, key.as_str())) {
            keys.push(key.as_str().to_owned());
        }
    }
    keys
}

/// Those of the names that the model gives as curves, unless it gives a cost.
fn curves_among(names: Vec<String>, outline: &Outline, experiments: Vec<Experiment>) -> Result<Vec<String>> {
    let mut criteria = criteria(&outline.layout, experiments, &[], outline.model.options.clone(), false)?;
    let interface = Arc::make_mut(&mut criteria.interface);
    // A bare number goes to the first output.
    interface.outputs = std::iter::once("cost".to_owned()).chain(names.iter().cloned()).collect();
    interface.required = 0;
    let interface = &criteria.interface;
    let cores = outline.run.cores.map_or(1, |cores| cores.0);
    let source = while_loading(PATIENCE, || outline.model.open(outline.origin.folder(), cores))?;
    let mut model =
        while_loading(PATIENCE, || per_experiment::hide_from(source, &criteria).instantiate(interface))
            .map_err(|error| outline.model.blame(error))?;

    let formulas = Formulas::new(&interface.space)?;
    let work = tempfile::tempdir().ok();
    let directory = || work.as_ref().map_or_else(PathBuf::new, |work| work.path().join("call"));
    let mut are_curves = vec![false; names.len()];
    for (index, experiment) in interface.experiments.iter().enumerate() {
        let is_open = |(name, is_curve): (&String, &bool)| !is_curve && is_measured(experiment, name);
        if experiment.role == Role::Validation || !names.iter().zip(&are_curves).any(is_open) {
            continue;
        }
        let call = |mut values: Vec<f64>| {
            let mut outputs = Outputs::new(interface.outputs.len());
            formulas.derive(&mut values).ok()?;
            let call = Call {
                values: &values,
                repeat: 0,
                experiment: index,
                directory: &directory,
                derivatives_by: &[],
                timer: &drop,
            };
            model.call(&call, &mut outputs).ok().map(|()| outputs)
        };
        let outputs = interface.space.probes().take(MOST_CALLS).find_map(call);
        let Some(outputs) = outputs.filter(|outputs| outputs.get(0) == Output::Missing) else {
            return Ok(Vec::new());
        };
        for (slot, is_curve) in are_curves.iter_mut().enumerate() {
            *is_curve |= matches!(outputs.get(slot + 1), Output::Curve(_));
        }
    }
    Ok(names.into_iter().zip(are_curves).filter_map(|(name, is_curve)| is_curve.then_some(name)).collect())
}
