//! The model of a project, as it is put together: what each name stands for, and the states and events.

use super::formula::{Formula, Operator};
use super::names::Names;
use crate::error::{Error, Result};
use crate::space::Value;
use indexmap::{IndexMap, IndexSet};
use std::collections::{HashMap, HashSet};

pub enum Definition {
    Equation(Section, Formula),
    /// Its value in each experiment.
    Condition(Vec<Value>),
    /// The problem gives it no value, which is an error only if it is needed.
    Missing(Error),
}

/// The groups in which the equations are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Section {
    Observables,
    Reactions,
    Rules,
    Constants,
}

pub struct State {
    pub start: Formula,
    pub rate: Formula,
}

#[derive(PartialEq)]
pub struct Event {
    pub when: Formula,
    pub set: IndexMap<String, Formula>,
}

#[derive(Default)]
pub struct System {
    pub names: Names,
    /// The names of the experiments.
    pub experiments: Vec<String>,
    /// The condition that holds an experiment's name.
    selector: String,
    pub definitions: IndexMap<String, Definition>,
    pub states: IndexMap<String, State>,
    pub events: Vec<Event>,
    pub from: f64,
    pub steady_start: Option<IndexMap<String, Formula>>,
}

impl System {
    pub fn new(mut names: Names, experiments: Vec<String>) -> Self {
        let selector = names.like("experiment");
        let own = Definition::Condition(experiments.iter().cloned().map(Value::Text).collect());
        Self {
            names,
            experiments,
            definitions: [(selector.clone(), own)].into(),
            selector,
            ..Self::default()
        }
    }

    pub fn equation(&mut self, name: &str, section: Section, formula: Formula) {
        self.definitions.insert(name.to_owned(), Definition::Equation(section, formula));
    }

    /// A new condition that is true or false.
    pub fn flag(&mut self, name: &str, values: impl Iterator<Item = bool>) -> String {
        let name = self.names.like(name);
        self.definitions.insert(name.clone(), Definition::Condition(values.map(Value::Switch).collect()));
        name
    }

    /// True in these experiments.
    pub fn is_among(&self, experiments: &[usize]) -> Formula {
        let is = |&index: &usize| {
            Formula::name(&self.selector).compare("==", Formula::Text(self.experiments[index].clone()))
        };
        match experiments.len() == self.experiments.len() {
            true => Formula::Truth(true),
            false => Formula::apply(Operator::Or, experiments.iter().map(is)),
        }
    }

    /// Gives a name its value in each experiment: numbers as a condition, and formulas as a choice.
    pub fn define_each(&mut self, name: &str, values: Vec<Formula>) {
        let numbers = |values: &[Formula]| {
            let number = |value: &Formula| Value::Number(plain_number(value).unwrap_or(0.0));
            Definition::Condition(values.iter().map(number).collect())
        };
        let mut groups = grouped(values.iter().cloned().enumerate());
        let count = groups.iter().filter(|(value, _)| plain_number(value).is_some()).count();
        if count > 1 && count == groups.len() {
            self.definitions.insert(name.to_owned(), numbers(&values));
            return;
        }
        groups.sort_by_key(|(_, experiments)| experiments.len());
        if count > 1 {
            let rest = self.names.like(&format!("{name}_value"));
            self.definitions.insert(rest.clone(), numbers(&values));
            groups.retain(|(value, _)| plain_number(value).is_none());
            groups.push((Formula::Name(rest), Vec::new()));
        }
        let otherwise = groups.pop().map(|(value, _)| value);
        let pieces = groups.into_iter().flat_map(|(value, experiments)| [self.is_among(&experiments), value]);
        self.equation(name, Section::Constants, Formula::apply(Operator::Choose, pieces.chain(otherwise)));
    }

    /// The formula of an equation in the place of its name, where that is easier to read.
    pub fn spelt_out(&self, name: &str) -> Formula {
        match self.definitions.get(name) {
            Some(Definition::Equation(_, formula)) => formula.clone(),
            _ => Formula::name(name),
        }
    }

    /// These formulas, and the equations that they rest on.
    pub fn sources<'a>(&'a self, formulas: impl IntoIterator<Item = &'a Formula>) -> Vec<&'a Formula> {
        let (mut all, mut seen) = (Vec::from_iter(formulas), HashSet::new());
        let mut next = 0;
        while let Some(&formula) = all.get(next) {
            for name in formula.names().filter(|name| seen.insert(*name)) {
                if let Some(Definition::Equation(_, formula)) = self.definitions.get(name) {
                    all.push(formula);
                }
                all.extend(self.steady_start.as_ref().and_then(|changes| changes.get(name)));
            }
            next += 1;
        }
        all
    }

    pub fn uses_time<'a>(&'a self, formulas: impl IntoIterator<Item = &'a Formula>) -> bool {
        self.sources(formulas).into_iter().flat_map(Formula::parts).any(|part| *part == Formula::Time)
    }

    /// The formulas of the states and the events.
    pub fn dynamics(&self) -> impl Iterator<Item = &Formula> {
        let of_states = self.states.values().flat_map(|state| [&state.start, &state.rate]);
        of_states.chain(self.events.iter().flat_map(|event| event.set.values().chain([&event.when])))
    }

    /// Leaves only what the states and these outputs need, in a form that a project takes.
    pub fn finish<'a>(&mut self, outputs: impl Iterator<Item = &'a Formula>) -> Result<()> {
        let outputs: Vec<Formula> = outputs.cloned().collect();
        let of_time = self.steady_start.as_ref().and_then(|changes| changes.get("time"));
        let sources = self.sources(self.dynamics().chain(&outputs).chain(of_time));
        let needed: HashSet<String> =
            sources.into_iter().flat_map(Formula::names).map(str::to_owned).collect();
        self.definitions.retain(|name, _| needed.contains(name));
        self.steady_start
            .iter_mut()
            .for_each(|changes| changes.retain(|name, _| name == "time" || needed.contains(name)));
        for definition in self.definitions.values() {
            if let Definition::Missing(error) = definition {
                return Err(error.clone());
            }
        }
        let changing = self.changing()?;
        let mut rewrite = |part| Ok(without_equality(part, &changing));
        let of_equations = self.definitions.values_mut().filter_map(|definition| match definition {
            Definition::Equation(_, formula) => Some(formula),
            _ => None,
        });
        let of_events =
            self.events.iter_mut().flat_map(|event| event.set.values_mut().chain([&mut event.when]));
        for formula in
            of_equations.chain(self.states.values_mut().map(|state| &mut state.rate)).chain(of_events)
        {
            *formula = formula.rewrite(&mut rewrite)?;
        }
        Ok(())
    }

    /// The names of all that changes in time. Equations that go in a circle are an error.
    fn changing(&self) -> Result<HashSet<String>> {
        let equation = |name: &str| match self.definitions.get_key_value(name) {
            Some((name, Definition::Equation(_, formula))) => Some((name.as_str(), formula)),
            _ => None,
        };
        let mut changing: HashSet<String> = self.states.keys().cloned().collect();
        let mut waiting: HashMap<&str, Vec<&str>> = HashMap::new();
        let mut done = HashSet::new();
        for first in self.definitions.keys().filter_map(|name| equation(name)) {
            let mut path = IndexSet::from([first.0]);
            while let Some((name, formula)) = path.last().and_then(|name| equation(name)) {
                let unread = waiting.entry(name).or_insert_with(|| formula.names().collect());
                match unread.pop().map(equation) {
                    Some(Some((next, _))) if !done.contains(next) && !path.insert(next) => {
                        return Err(Error::input(format!("the value of `{next}` rests on itself")).cure(
                            "check the rules, the initial assignments and the conditions that set it",
                        ));
                    }
                    Some(_) => {}
                    None => {
                        let is_changing = changes(formula, &changing);
                        changing.extend(is_changing.then(|| name.to_owned()));
                        done.extend(path.pop());
                    }
                }
            }
        }
        Ok(changing)
    }
}

pub fn plain_number(formula: &Formula) -> Option<f64> {
    if let Formula::Number(number) = *formula {
        Some(number).filter(|number| number.is_finite())
    } else {
        None
    }
}

/// Each different value, with the experiments that have it.
pub fn grouped<T: PartialEq>(values: impl Iterator<Item = (usize, T)>) -> Vec<(T, Vec<usize>)> {
    let mut groups: Vec<(T, Vec<usize>)> = Vec::new();
    for (experiment, value) in values {
        match groups.iter_mut().find(|(known, _)| *known == value) {
            Some((_, experiments)) => experiments.push(experiment),
            None => groups.push((value, vec![experiment])),
        }
    }
    groups
}

fn changes(formula: &Formula, changing: &HashSet<String>) -> bool {
    formula.parts().any(|part| *part == Formula::Time) || formula.names().any(|name| changing.contains(name))
}

/// A project takes `==` only between constants, so others are compared by the size of their difference.
fn without_equality(part: Formula, changing: &HashSet<String>) -> Formula {
    match &part {
        Formula::Apply(Operator::Compare(sign @ ("==" | "~=")), sides) if changes(&part, changing) => {
            let compared = |sign| Formula::apply(Operator::Compare(sign), sides.clone());
            let is_nested = sides
                .iter()
                .flat_map(Formula::parts)
                .any(|inner| matches!(inner, Formula::Apply(Operator::Compare(_), _)));
            // Both bounds let the solver find the very moment, but would double a nested comparison at each level.
            let is_equal = match is_nested {
                true => Formula::apply(Operator::Function("abs"), [sides[0].clone() + -sides[1].clone()])
                    .compare("<=", Formula::Number(0.0)),
                false => compared(">=") & compared("<="),
            };
            if *sign == "==" { is_equal } else { !is_equal }
        }
        _ => part,
    }
}
