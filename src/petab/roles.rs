//! What each quantity of a problem becomes in a project.

use super::formula::Formula;
use super::manifest::Version;
use super::problem::Problem;
use super::sbml::{Law, Quantity};
use crate::error::Result;
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// It is in the parameter table.
    Parameter,
    /// It keeps one value throughout an experiment.
    Constant,
    /// It has one value while the states settle, and another after the start.
    Switched,
    /// An assignment rule or a kinetic law gives it.
    Ruled,
    State,
    /// A concentration in a compartment whose size follows a rule. Its amount is the state.
    Diluted,
}

impl Role {
    pub fn is_state(self) -> bool {
        matches!(self, Self::State | Self::Diluted)
    }
}

pub fn roles(problem: &Problem) -> Result<HashMap<&str, Role>> {
    let quantities = &problem.model.quantities;
    let assigned = problem.model.events.iter().flat_map(|event| event.assignments.keys());
    let with_rates = quantities.iter().filter(|(_, each)| matches!(each.law, Law::Rate(_) | Law::Flux(_)));
    let follows_time =
        |each: &Quantity| each.rule().is_some_and(|rule| rule.parts().any(|part| *part == Formula::Time));
    let timed = quantities.iter().filter(|(_, each)| follows_time(each));
    let of_rules = quantities.iter().flat_map(|(id, each)| {
        each.rule()
            .into_iter()
            .flat_map(Formula::names)
            .chain(each.compartment())
            .map(move |source| (source, id.as_str()))
    });
    let moving =
        with_users(assigned.chain(with_rates.chain(timed).map(|(id, _)| id)).map(String::as_str), of_rules);

    let is_known_before = |value: &Formula| {
        value.parts().all(|part| *part != Formula::Time)
            && value.names().all(|name| problem.parameters.contains_key(name))
    };
    let (mut set_later, mut switched) = (HashSet::new(), Vec::new());
    for experiment in &problem.experiments {
        for (index, period) in experiment.periods.iter().enumerate().skip(1) {
            for (id, (value, _)) in &period.changes {
                // In PEtab 2, all changes of a period are worked out from the values before it.
                let is_plain = is_known_before(value)
                    && (problem.version == Version::One
                        || period.changes.values().all(|other| is_known_before(&other.0)));
                match index == 1 && experiment.settles_first() && (is_plain || is_renewed(problem, id)) {
                    true => switched.push(id.as_str()),
                    false => drop(set_later.insert(id.as_str())),
                }
            }
        }
    }
    let settling = problem.experiments.iter().filter(|experiment| experiment.settles_first());
    let first_changes = settling.flat_map(|experiment| &experiment.periods[0].changes);
    switched.extend(first_changes.map(|(id, _)| id.as_str()).filter(|id| is_renewed(problem, id)));
    let all_changes =
        problem.experiments.iter().flat_map(|each| &each.periods).flat_map(|period| &period.changes);
    let initials = quantities.iter().filter_map(|(id, each)| Some((id, each.initial.as_ref()?)));
    let renewed = initials
        .chain(all_changes.map(|(id, change)| (id, &change.0)))
        .filter(|(id, _)| is_renewed(problem, id));
    let switched = with_users(
        switched,
        renewed.flat_map(|(id, value)| value.names().map(move |source| (source, id.as_str()))),
    );

    let role = |(id, quantity): (&String, &Quantity)| {
        let id = id.as_str();
        let is_diluted = quantity.compartment().is_some_and(|compartment| {
            moving.contains(compartment)
                && quantities.get(compartment).is_some_and(|each| !matches!(each.law, Law::None))
        });
        Ok(match (problem.parameters.get(id), &quantity.law) {
            (Some(_), Law::None) if !moving.contains(id) => Role::Parameter,
            (Some(parameter), _) => {
                let fault =
                    format!("`{}` is in the parameter table, but the model changes it", id.escape_debug());
                return Err(parameter
                    .row
                    .place
                    .error(fault, "let a condition set its initial value to a new parameter"));
            }
            (_, Law::Assignment(_) | Law::Kinetic(_)) => Role::Ruled,
            (_, Law::None | Law::Flux(_)) if is_diluted => Role::Diluted,
            _ if moving.contains(id) || set_later.contains(id) => Role::State,
            _ if switched.contains(id) => Role::Switched,
            _ => Role::Constant,
        })
    };
    quantities.iter().map(|each| Ok((each.0.as_str(), role(each)?))).collect()
}

/// PEtab 1 works out parameters and compartments anew for each condition. All else keeps its value until it is set.
pub fn is_renewed(problem: &Problem, id: &str) -> bool {
    problem.version == Version::One && problem.model.quantities[id].species.is_none()
}

/// These ids, and all that rest on them. Each of the `uses` is a source and its user.
fn with_users<'a>(
    ids: impl IntoIterator<Item = &'a str>,
    uses: impl Iterator<Item = (&'a str, &'a str)>,
) -> HashSet<&'a str> {
    let mut users: HashMap<&str, Vec<&str>> = HashMap::new();
    uses.for_each(|(source, user)| users.entry(source).or_default().push(user));
    let (mut open, mut all) = (Vec::from_iter(ids), HashSet::new());
    while let Some(id) = open.pop() {
        all.insert(id);
        open.extend(users.remove(id).into_iter().flatten());
    }
    all
}
