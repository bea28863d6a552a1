//! Parameters with a `per`. The search and the results know `m0[NAME]` for each experiment or group
//! of experiments, and the model knows `m0`.

use super::experiments::Listed;
use crate::data::{Role, label_key};
use crate::error::{Error, Result};
use crate::model::{Call, Failure, Formulas, Interface, Model, Outputs, Source, Structure, names_in};
use crate::objective::{Constraint, Criteria, Share, Subject};
use crate::space::{Kind, Parameter, PerExperiment, Space};
use indexmap::{IndexMap, IndexSet};
use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

/// The `per` that makes each experiment a group of its own.
pub(super) const EXPERIMENT: &str = "experiment";

/// The name and the members of each group that has a fitted experiment.
pub(super) fn groups(per: &str, experiments: &[Listed]) -> Result<Vec<(String, Vec<usize>)>> {
    let fitted = experiments.partition_point(|listed| listed.spec.role == Role::Calibration);
    if per == EXPERIMENT {
        return Ok(experiments[..fitted]
            .iter()
            .enumerate()
            .map(|(at, each)| (each.name(), vec![at]))
            .collect());
    }
    let mut groups = IndexMap::<String, (String, Vec<usize>)>::new();
    for (index, listed) in experiments.iter().enumerate() {
        let Some(name) = listed.part.groups.get(per) else { continue };
        match groups.get_mut(&label_key(name)) {
            Some((first, _)) if first != name && index < fitted => {
                let error = Error::input(format!(
                    "`{per}` is `{name}` here and `{first}` in another experiment, which may or may not be the same"
                ));
                return Err(listed.blame(error.cure("spell them alike, or tell them apart by a letter")));
            }
            Some((_, members)) => members.push(index),
            None if index < fitted => drop(groups.insert(label_key(name), (name.clone(), vec![index]))),
            None => {}
        }
    }
    Ok(groups.into_values().collect())
}

/// Gives each group its own copy of the parameters in `pers`, and of those derived from them.
pub(super) fn expand(
    space: Space,
    mut pers: IndexMap<String, String>,
    experiments: &[Listed],
) -> Result<Space> {
    let Some((first, per)) = pers.first() else { return Ok(space) };
    if experiments.is_empty() {
        let error = Error::input(format!("`{first}` is per {per}, and the project has none"));
        return Err(error.cure("add [[experiments]], or remove `per`").under("per").under(first));
    }
    let mut parameters = Vec::new();
    for (place, parameter) in space.parameters().iter().enumerate() {
        let Some(per) = per_of(parameter, &space.parameters()[..place], &pers) else {
            parameters.push(parameter.clone());
            continue;
        };
        for (name, members) in groups(&per, experiments)? {
            let name = format!("{}[{name}]", parameter.name);
            if space.index_of(&name).is_some() {
                return Err(Error::input(format!("the name `{name}` is used twice"))
                    .cure("rename this one")
                    .under(name));
            }
            let per = PerExperiment {
                name: parameter.name.clone(),
                experiment: members[0],
                experiments: members.into(),
            };
            parameters.push(Parameter { name, per: Some(per), ..parameter.clone() });
        }
        pers.insert(parameter.name.clone(), per);
    }
    Ok(Space::new(parameters))
}

/// A formula that mixes two kinds of group has a value for each experiment.
fn per_of(parameter: &Parameter, above: &[Parameter], pers: &IndexMap<String, String>) -> Option<String> {
    let formula = if let Kind::Derived(formula) = &parameter.kind { formula.as_str() } else { "" };
    let inputs = names_in(formula).filter(|name| above.iter().any(|each| each.name == *name));
    let mut all = inputs.chain([parameter.name.as_str()]).filter_map(|name| pers.get(name));
    let first = all.next()?;
    Some(if all.all(|per| per == first) { first } else { EXPERIMENT }.to_owned())
}

/// A formula of such parameters holds once for each set of their copies that an experiment has. The
/// repeats come last, so that each constraint keeps its place in the project file.
pub(super) fn repeat(constraints: &mut Vec<Constraint>, space: &Space, experiments: usize) {
    for index in 0..constraints.len() {
        let constraint = constraints[index].clone();
        let Subject::Formula(formula) = &constraint.subject else { continue };
        let names: HashSet<&str> = names_in(formula).collect();
        let is_named = |each: &Parameter| each.per.as_ref().is_some_and(|per| names.contains(&*per.name));
        let mut seen = HashSet::new();
        let copies = places(space, experiments, is_named).into_iter().enumerate();
        let firsts = copies.filter(|(_, copies)| seen.insert(copies.clone())).skip(1);
        constraints.extend(firsts.map(|(experiment, _)| Constraint { experiment, ..constraint.clone() }));
    }
}

/// For each of the first experiments, the places of those wanted parameters that it has.
fn places(space: &Space, experiments: usize, is_wanted: impl Fn(&Parameter) -> bool) -> Vec<Vec<usize>> {
    let (mut places, all) = (vec![Vec::new(); experiments], Vec::from_iter(0..experiments));
    for (index, parameter) in space.parameters().iter().enumerate().filter(|(_, each)| is_wanted(each)) {
        let members = parameter.per.as_ref().map_or(&all[..], |per| &per.experiments);
        members.iter().filter(|&&member| member < experiments).for_each(|&member| places[member].push(index));
    }
    places
}

/// Shows a model only the parameters of the experiment that it runs, under their shared names.
pub(super) fn hide_from(source: Arc<dyn Source>, criteria: &Criteria) -> Arc<dyn Source> {
    let interface = &*criteria.interface;
    let all = interface.space.parameters();
    if all.iter().all(|parameter| parameter.per.is_none()) {
        return source;
    }
    let fitted = interface.experiments.partition_point(|each| each.role == Role::Calibration);
    let mut places = places(&interface.space, interface.experiments.len(), |_| true);
    let shared = |parameter: &Parameter| {
        Some(Parameter { name: parameter.name_in(0)?.to_owned(), per: None, ..parameter.clone() })
    };
    let space = Space::new(all.iter().filter_map(shared).collect());
    let has_weight = |&experiment: &usize| {
        criteria.objectives.iter().any(|objective| match &objective.shares[experiment] {
            Share::Nothing => false,
            Share::Number(weight) => *weight != 0.0,
            Share::Curve(comparison) => !comparison.rows.is_empty(),
        })
    };
    let weighted: Vec<usize> = (0..fitted).filter(has_weight).collect();
    let weighted = if weighted.is_empty() { vec![0] } else { weighted };
    let predicted = places.split_off(fitted);
    let copies = |(place, parameter): (usize, &Parameter)| {
        let own = |known: &Vec<usize>| {
            let name = |index: usize| all[index].written_name();
            known.iter().copied().find(|&index| *name(index) == parameter.name)
        };
        let fitted: IndexSet<usize> = weighted.iter().map(|&experiment| places[experiment][place]).collect();
        Copies { fitted: fitted.into_iter().collect(), of_predicted: predicted.iter().map(own).collect() }
    };
    Arc::new(OwnParameters {
        copies: space.parameters().iter().enumerate().map(copies).collect(),
        inner: source,
        interface: Arc::new(Interface { space, ..interface.clone() }),
        places: places.into(),
    })
}

struct OwnParameters<Inner> {
    inner: Inner,
    /// What the model is told.
    interface: Arc<Interface>,
    /// For each experiment that is fitted, where its values stand among all.
    places: Arc<[Vec<usize>]>,
    /// For each parameter that the model sees.
    copies: Arc<[Copies]>,
}

/// Where the values of one parameter stand, for the experiments that are only predicted.
struct Copies {
    /// Those that count in some objective. The values of the others are arbitrary.
    fitted: Vec<usize>,
    /// For each such experiment, that of its group, if the group was fitted.
    of_predicted: Vec<Option<usize>>,
}

impl Source for OwnParameters<Arc<dyn Source>> {
    fn instantiate(&self, _: &Arc<Interface>) -> Result<Box<dyn Model>> {
        let inner = (self.inner.instantiate(&self.interface)?, Formulas::new(&self.interface.space)?);
        let (places, copies) = (self.places.clone(), self.copies.clone());
        Ok(Box::new(OwnParameters { inner, interface: self.interface.clone(), places, copies }))
    }

    fn files(&self) -> Vec<PathBuf> {
        self.inner.files()
    }

    fn text(&self) -> Option<String> {
        self.inner.text()
    }

    fn is_thread_safe(&self) -> bool {
        self.inner.is_thread_safe()
    }
}

/// A model, and the formulas of the parameters that it sees.
type Instance = (Box<dyn Model>, Formulas);

impl OwnParameters<Instance> {
    /// An experiment that is only predicted gets the value of its group. With none, it gets the mean of
    /// the fitted values, or the commonest of discrete ones.
    fn values(&self, call: &Call) -> Result<Vec<f64>, Failure> {
        if let Some(places) = self.places.get(call.experiment) {
            return Ok(places.iter().map(|&index| call.values[index]).collect());
        }
        let typical = |(copies, parameter): (&Copies, &Parameter)| {
            if let Some(own) = copies.of_predicted[call.experiment - self.places.len()] {
                return call.values[own];
            }
            let fitted: Vec<f64> = copies.fitted.iter().map(|&index| call.values[index]).collect();
            let count = |value: f64| fitted.iter().filter(|&&other| other == value).count();
            match &parameter.kind {
                Kind::Searched(axis) if axis.levels().is_some() => fitted
                    .iter()
                    .fold(fitted[0], |best, &value| if count(value) > count(best) { value } else { best }),
                // By offsets, so that equal values have exactly their own mean.
                _ => {
                    fitted[0]
                        + fitted.iter().map(|value| value - fitted[0]).sum::<f64>() / fitted.len() as f64
                }
            }
        };
        let mut values: Vec<f64> =
            self.copies.iter().zip(self.interface.space.parameters()).map(typical).collect();
        self.inner.1.derive(&mut values)?;
        Ok(values)
    }
}

impl Model for OwnParameters<Instance> {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        let values = self.values(call)?;
        // An experiment that is only predicted has no places, and gets its derivatives by differences.
        let places = self.places.get(call.experiment).map_or(&[][..], Vec::as_slice);
        let place = |index: &usize| places.iter().position(|own| own == index);
        let by: Vec<usize> = call.derivatives_by.iter().map(place).collect::<Option<_>>().unwrap_or_default();
        self.inner.0.call(&Call { values: &values, derivatives_by: &by, ..*call }, outputs)
    }

    fn has_derivatives(&self) -> bool {
        self.inner.0.has_derivatives()
    }

    fn returned_names(&self) -> Vec<String> {
        self.inner.0.returned_names()
    }

    fn structure(&self) -> Option<&Structure> {
        self.inner.0.structure()
    }

    fn write_inputs(&mut self, call: &Call) -> Result<(), Failure> {
        let values = self.values(call)?;
        self.inner.0.write_inputs(&Call { values: &values, ..*call })
    }
}
