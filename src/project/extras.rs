//! The outputs that are shown and not scored: predictions, and the parts of curves.

use super::Outline;
use crate::data::{Column, Experiment, Role};
use crate::error::{Error, Result, nearest};
use crate::objective::{Comparison, Criteria, Divisor, Extra, Measure, Objective, ObjectiveSpec, Share};
use indexmap::IndexSet;
use std::sync::Arc;

pub(super) fn add(mut criteria: Criteria, outline: &Outline) -> Result<Criteria> {
    let listed = &outline.experiments;
    // Only a script can be asked for a curve that it may not have.
    let is_script = ["lua", "python"]
        .iter()
        .any(|key| outline.section("model").is_some_and(|model| model.get(key).is_some()));
    let interface = Arc::make_mut(&mut criteria.interface);
    let mut outputs: IndexSet<String> = interface.outputs.drain(..).collect();
    let x_names: IndexSet<&String> =
        interface.experiments.iter().filter_map(|each| Some(&each.x_column()?.name)).collect();
    // A project without experiments has one that is not listed.
    let unlisted = interface.experiments.len() - listed.len();
    for (index, listed) in (unlisted..).zip(listed) {
        let experiment = &interface.experiments[index];
        let mut extras = Vec::new();
        let mut add = |spec: ObjectiveSpec, part_of, measured, may_be_input| {
            let slot = outputs.insert_full(spec.name.clone()).0;
            if extras.iter().all(|extra: &Extra| extra.slot != slot) {
                extras.push(Extra { slot, spec, part_of, measured, may_be_input });
            }
        };
        if experiment.role == Role::Validation {
            let is_wanted = |spec: &ObjectiveSpec| {
                !listed.is_own
                    || spec.experiments.as_ref().is_none_or(|names| names.contains(&experiment.name))
            };
            let objectives = criteria.objectives.iter().map(|each| each.spec.clone()).filter(is_wanted);
            for spec in objectives.chain(experiment.outputs.iter().map(|name| ObjectiveSpec::named(name))) {
                let measured = measured_rows(&spec, experiment).map_err(|error| listed.blame(error))?;
                add(spec, None, measured, false);
            }
            let is_fitted_input = |name: &str| {
                let mut fitted = interface.experiments.iter().filter(|each| each.role == Role::Calibration);
                fitted.any(|each| each.column(name).is_some())
            };
            for Column { name, .. } in experiment.columns.iter().filter(|_| is_script && !listed.is_own) {
                let is_x = experiment.x_column().is_some_and(|x| x.name == *name);
                let is_known =
                    is_x || is_fitted_input(name) || experiment.aliases.values().any(|own| own == name);
                let spec = ObjectiveSpec::named(name);
                if let (false, Ok(measured)) = (is_known, measured_rows(&spec, experiment)) {
                    add(spec, None, measured, true);
                }
            }
            // With no rows to carry them to, curves keep the model's own x.
            let own_x = x_names.iter().filter(|_| experiment.rows() == 0);
            own_x.for_each(|name| add(ObjectiveSpec::named(name), None, Vec::new(), false));
        }
        for (slot, Objective { spec, shares, .. }) in criteria.objectives.iter().enumerate() {
            for name in spec.parts.iter().filter(|_| matches!(shares.get(index), Some(Share::Curve(_)))) {
                if criteria.objectives.iter().any(|other| other.spec.name == *name) {
                    let error =
                        Error::input(format!("the part `{name}` is an objective itself")).cure("remove it");
                    return Err(error.under("parts").under(slot).under("objectives"));
                }
                add(ObjectiveSpec { name: name.clone(), ..spec.clone() }, Some(slot), Vec::new(), false);
            }
        }
        criteria.extras[index] = extras;
    }
    outputs.extend(
        x_names.into_iter().filter(|_| listed.iter().any(|each| each.spec.role == Role::Validation)).cloned(),
    );
    interface.outputs = outputs.into_iter().collect();
    Ok(criteria)
}

/// The rows of a predicted curve that can be checked, in the order of the file.
fn measured_rows(spec: &ObjectiveSpec, experiment: &Experiment) -> Result<Vec<usize>> {
    let Some(column) = experiment.column(&spec.name) else {
        let columns: Vec<&String> = experiment.columns.iter().map(|column| &column.name).collect();
        if let Some(near) = nearest(&spec.name, &columns)
            .filter(|near| strsim::osa_distance(near, &spec.name) <= 1 && near.len() > 3)
        {
            tracing::warn!(
                "`{}` has no column `{}` to check the prediction with, but a `{near}`",
                experiment.name,
                spec.name
            );
        }
        return Ok(Vec::new());
    };
    if column.known_rows().is_empty() {
        return Ok(Vec::new());
    }
    let plain =
        ObjectiveSpec { scale: Some(Divisor::Named(Measure::None)), ..ObjectiveSpec::named(&spec.name) };
    Ok(Comparison::new(&plain, experiment, column)?.rows)
}
