//! The parameters that a likelihood solves at each point, outside the search: factors of an `sd`, and the scale
//! factors and offsets of a model that tells its structure.

use super::Outline;
use crate::error::{Error, Result};
use crate::likelihood::{Distribution, Level, LinearParameter};
use crate::model::{Coefficient, Source, Structure, names_in};
use crate::objective::{
    ComparedCurve, Criteria, Linear, LinearCurve, Share, Subject, Transform, UNSOLVED, Want, factors_of,
};
use crate::space::{Axis, Kind, Parameter, Space, Value};
use foldhash::HashMap;
use indexmap::IndexMap;
use std::path::PathBuf;
use std::sync::Arc;

/// A shared parameter ties the copies of a `per` into one system. With more than these, that costs more at each
/// point than searching the shared one.
const MOST_TIED_COPIES: usize = 32;

/// Takes them out of the search, and always leaves it one. The model may then have to give more outputs.
pub(super) fn take_out(
    criteria: &mut Criteria,
    (model, structure): (&dyn Source, Option<&Structure>),
    outline: &Outline,
) -> Result<()> {
    let mut candidates: Vec<usize> =
        criteria.curves().iter().flat_map(|curve| factors(criteria, curve)).collect();
    candidates.sort_unstable();
    candidates.dedup();
    if !candidates.is_empty() {
        let space = &criteria.interface.space;
        let name = |index: &usize| space.parameters()[*index].written_name();
        match structure {
            Some(structure) => candidates.retain(|index| !structure.reads(name(index))),
            // A model that shows no files may read any parameter.
            None if model.files().is_empty() && model.text().is_none() => return Ok(()),
            None => {
                let texts = texts(model, outline)?;
                candidates.retain(|index| !texts.iter().any(|text| mentions(text, name(index))));
            }
        }
        take_out_levels(criteria, candidates)?;
    }
    // The search has its own variable projection for a formula without bounds, which is as quick on one table.
    let is_open_fit = criteria.interface.space.has_open_axes() && criteria.experiments_for(Want::Costs) == 1;
    if let Some(structure) = structure.filter(|structure| !(is_open_fit && structure.of_states.is_empty())) {
        take_out_linear(criteria, structure);
    }
    Ok(())
}

/// All that may name a parameter which the model reads.
fn texts(model: &dyn Source, outline: &Outline) -> Result<Vec<Vec<u8>>> {
    let files = [model.files(), outline.model.named_files(outline.origin.folder())?].concat();
    let read = |file: &PathBuf| std::fs::read(file).map_err(|cause| Error::reading(file, &cause));
    let written = model.text().into_iter().chain(outline.text_of("model"));
    files.iter().map(read).chain(written.map(|text| Ok(text.into_bytes()))).collect()
}

/// The candidates are factors of an `sd` that the model does not read.
fn take_out_levels(criteria: &mut Criteria, candidates: Vec<usize>) -> Result<()> {
    let space = criteria.interface.space.clone();
    let mut solved: Vec<usize> = Vec::new();
    for index in candidates {
        let shares_a_formula = |curve: &ComparedCurve| {
            let factors = factors(criteria, curve);
            factors.contains(&index) && factors.iter().any(|other| solved.contains(other))
        };
        if only_scales(criteria, index)
            && !criteria.curves().iter().any(shares_a_formula)
            && solved.len() + 1 < space.dimensions()
        {
            solved.push(index);
        }
    }
    Arc::make_mut(&mut criteria.interface).space = space.fixing(&solved, &Value::Number(1.0));
    let level = |curve: &ComparedCurve| {
        let index = solved.iter().copied().find(|&index| is_named(criteria, curve, &space, index))?;
        let Kind::Searched(Axis::Continuous { min, max, scale }) = space.parameters()[index].kind else {
            return None;
        };
        Some(Level::Parameter { index, min, max, scale })
    };
    criteria.likelihood = criteria.bind_likelihood(level)?;
    Ok(())
}

fn take_out_linear(criteria: &mut Criteria, structure: &Structure) {
    let (chosen, space) = (linear_names(criteria, structure), &criteria.interface.space);
    let Some(likelihood) = criteria.likelihood.as_ref().filter(|_| !chosen.is_empty()) else { return };
    let start = space.start();
    let linear = |&index: &usize| {
        let Parameter { kind, prior, .. } = &space.parameters()[index];
        let &Kind::Searched(Axis::Continuous { min, max, scale }) = kind else { return None };
        Some(LinearParameter { index, min, max, scale, start: start[index], prior: *prior })
    };
    let mut indices: Vec<usize> = chosen.values().flatten().copied().collect();
    indices.sort_unstable();
    let parameters: Vec<LinearParameter> = indices.iter().filter_map(linear).collect();

    let mut groups = HashMap::default();
    for (place, group) in likelihood.groups.iter().enumerate() {
        groups.extend(group.curves.iter().map(|curve| ((curve.experiment, curve.objective), place)));
    }
    let mut slots = IndexMap::<(usize, Option<&String>), usize>::new();
    let mut slot = |output, name| {
        let next = criteria.interface.outputs.len() + slots.len();
        *slots.entry((output, name)).or_insert(next)
    };
    let mut curves = Vec::new();
    for ComparedCurve { place: place @ (experiment, output), residuals, .. } in criteria.curves() {
        let dependence = &structure.outputs[output];
        let slope = |name| {
            let is_own = |index: &&usize| space.parameters()[**index].name_in(experiment).is_some();
            let index = chosen.get::<str>(String::as_str(name))?.iter().find(is_own)?;
            Some((indices.binary_search(index).ok()?, slot(output, Some(name))))
        };
        let slopes: Vec<_> = dependence.parameters.iter().filter_map(slope).collect();
        if !slopes.is_empty() {
            let (group, logarithm) = (groups.get(&place).copied().unwrap_or(0), dependence.logarithm);
            curves.push(LinearCurve {
                place,
                residuals,
                group,
                logarithm,
                constant: logarithm.map_or(output, |_| slot(output, None)),
                slopes,
            });
        }
    }
    curves.sort_by_key(|curve| curve.place);

    let space = space.fixing(&indices, &Value::Number(UNSOLVED));
    let interface = Arc::make_mut(&mut criteria.interface);
    for ((output, name), slot) in slots {
        let part = name.map_or("constant".to_owned(), |name| format!("slope by {name}"));
        interface.outputs.push(format!("{} ({part})", interface.outputs[output]));
        interface.coefficients.push(Coefficient { slot, output, parameter: name.cloned() });
    }
    (interface.space, criteria.linear) = (space, Linear { parameters, curves });
}

/// Those that the compared curves are linear in together, and that do nothing else, each with its copies.
fn linear_names<'a>(criteria: &'a Criteria, structure: &Structure) -> IndexMap<&'a str, Vec<usize>> {
    let interface = &criteria.interface;
    let mut candidates = IndexMap::<&str, Vec<usize>>::new();
    for &index in interface.space.searched() {
        let parameter = &interface.space.parameters()[index];
        if may_be_solved(parameter) {
            candidates.entry(parameter.written_name()).or_default().push(index);
        }
    }
    let sds = criteria.objectives.iter().filter_map(|objective| objective.spec.sd.as_deref());
    let in_sds: Vec<&str> = sds.flat_map(names_in).collect();
    let is_limited = |slot: usize| {
        criteria
            .constraints
            .iter()
            .any(|each| matches!(each.subject, Subject::Output { slot: own, .. } if own == slot))
    };
    let compared = &structure.outputs[..criteria.objectives.len()];
    for (slot, dependence) in structure.outputs.iter().enumerate() {
        let is_read = in_sds.contains(&interface.outputs[slot].as_str()) || is_limited(slot);
        if is_read || slot < compared.len() && !is_least_squares(criteria, slot, dependence.logarithm) {
            candidates.retain(|name, _| !dependence.parameters.contains(*name));
        }
    }
    candidates.retain(|&name, _| {
        compared.iter().any(|each| each.parameters.contains(name))
            && compared.iter().all(|each| !each.nonlinear.contains(name))
            && !structure.of_states.contains(name)
            && !in_sds.contains(&name)
            && !is_in_formulas(criteria, name)
    });
    // Of two that multiply each other, the factor is the harder one to search.
    candidates.sort_by_cached_key(|&name, copies| {
        (std::cmp::Reverse(copies.len()), compared.iter().any(|each| each.in_brackets.contains(name)))
    });
    let (mut chosen, mut searched) = (IndexMap::<&str, Vec<usize>>::new(), interface.space.dimensions());
    for (name, copies) in candidates {
        let conflicts = |(&other, others): (&&str, &Vec<usize>)| {
            let ties_too_many = others.len() > MOST_TIED_COPIES * copies.len();
            let mut shared = compared
                .iter()
                .filter(|each| each.parameters.contains(name) && each.parameters.contains(other));
            shared.any(|each| ties_too_many || each.multiplies(name, other))
        };
        if copies.len() < searched && !chosen.iter().any(conflicts) {
            searched -= copies.len();
            chosen.insert(name, copies);
        }
    }
    chosen
}

/// True if an objective's cost follows from squares of its curve's plain values, or of one logarithm of them.
fn is_least_squares(criteria: &Criteria, slot: usize, logarithm: Option<f64>) -> bool {
    let (objective, interface) = (&criteria.objectives[slot], &criteria.interface);
    let groups = criteria.likelihood.iter().flat_map(|likelihood| &likelihood.groups);
    let mut own = groups.filter(|group| group.curves.iter().any(|curve| curve.objective == slot));
    // A curve on the model's own x is carried to the rows before it is compared.
    let mut x_names = interface.experiments.iter().filter_map(|each| Some(&each.x_column()?.name));
    objective.spec.noise == Some(Distribution::Normal)
        && matches!((objective.spec.transform, logarithm), (None, _) | (Some(Transform::Log), None))
        && objective.shares.iter().all(|share| !matches!(share, Share::Number(_)))
        && own.all(|group| group.limits() == 0)
        && !x_names.any(|x| interface.outputs[..interface.required].contains(x))
}

fn may_be_solved(parameter: &Parameter) -> bool {
    parameter.may_be_solved && matches!(parameter.kind, Kind::Searched(Axis::Continuous { .. }))
}

/// True if a derived parameter or a constraint uses it.
fn is_in_formulas(criteria: &Criteria, name: &str) -> bool {
    let parameters = criteria.interface.space.parameters();
    let is_in = |formula: &str| names_in(formula).any(|other| other == name);
    parameters.iter().any(|each| matches!(&each.kind, Kind::Derived(formula) if is_in(formula)))
        || criteria.constraints.iter().any(|each| match &each.subject {
            Subject::Formula(formula) => is_in(formula),
            Subject::Repeats(members) => {
                members.iter().any(|&index| parameters[index].written_name() == name)
            }
            Subject::Output { .. } => false,
        })
}

fn sd_of<'a>(criteria: &'a Criteria, curve: &ComparedCurve) -> &'a str {
    criteria.objectives[curve.place.1]
        .spec
        .sd
        .as_deref()
        .filter(|_| !curve.residuals.is_empty())
        .unwrap_or("")
}

fn is_named(criteria: &Criteria, curve: &ComparedCurve, space: &Space, index: usize) -> bool {
    let name = space.parameters()[index].name_in(curve.place.0);
    names_in(sd_of(criteria, curve)).any(|other| Some(other) == name)
}

/// The parameters that are factors of a curve's `sd`.
fn factors(criteria: &Criteria, curve: &ComparedCurve) -> Vec<usize> {
    let parameters = criteria.interface.space.parameters();
    let index = |name| parameters.iter().position(|each| each.name_in(curve.place.0) == Some(name));
    factors_of(sd_of(criteria, curve)).into_iter().filter_map(index).collect()
}

/// True if the project file uses a parameter for nothing else.
fn only_scales(criteria: &Criteria, index: usize) -> bool {
    let (space, curves) = (&criteria.interface.space, criteria.curves());
    let parameter = &space.parameters()[index];
    let users: Vec<_> = curves.iter().filter(|curve| is_named(criteria, curve, space, index)).collect();
    let noise = |curve: &ComparedCurve| criteria.objectives[curve.place.1].spec.noise;
    matches!(parameter.kind, Kind::Searched(Axis::Continuous { max, .. }) if max > 0.0)
        && parameter.prior.is_none()
        && parameter.may_be_solved
        && !is_in_formulas(criteria, parameter.written_name())
        && users
            .iter()
            .all(|curve| factors(criteria, curve).contains(&index) && noise(curve) == noise(users[0]))
}

/// True if a text has this name as a word, or its stem without a number: a script may put the two together.
/// A compiled file has no words, since a compiler may store its names with nothing between them.
fn mentions(text: &[u8], name: &str) -> bool {
    let has_words = !text.contains(&0);
    let is_of_a_word = |byte: Option<&u8>| {
        has_words && byte.is_some_and(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
    };
    [name, name.trim_end_matches(|letter: char| letter.is_ascii_digit())].into_iter().any(|word| {
        memchr::memmem::find_iter(text, word)
            .any(|at| !is_of_a_word(text[..at].last()) && !is_of_a_word(text.get(at + word.len())))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_is_a_word_of_a_script_and_any_part_of_a_compiled_file() {
        assert!(super::mentions(b"p.sigma + 1", "sigma2") && !super::mentions(b"ratesigmak", "sigma"));
        assert!(super::mentions(b"\0ratesigmak", "sigma") && !super::mentions(b"\0ratek", "sigma"));
    }
}
