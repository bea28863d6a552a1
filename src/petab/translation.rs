//! From the quantities of a problem to the equations, states and conditions of a project.

use super::formula::{Formula, Operator};
use super::names::{self, Names};
use super::parameters::Parameter;
use super::place::Place;
use super::problem::{Experiment, Problem};
use super::roles::{Role, is_renewed, roles};
use super::sbml::{Law, Quantity};
use super::system::{Definition, Section, State, System, plain_number};
use crate::error::{Error, Result};
use crate::numeric::ode::MOST_STATES;
use crate::space::Value;
use indexmap::IndexMap;
use std::collections::HashMap;

/// One quantity in the project.
pub struct Symbol {
    pub role: Role,
    pub name: String,
    /// The name of its value at the very start, before any settling.
    initial: String,
    /// The name of the state that carries it, if one does.
    pub state: String,
}

/// Which value of a quantity a formula means.
#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Now,
    Start,
    /// The start, but with the constants of the present condition.
    Renewal,
}

pub struct Translation<'a> {
    pub problem: &'a Problem,
    pub symbols: HashMap<&'a str, Symbol>,
    /// The names that the observables have kept.
    pub observables: Vec<Option<String>>,
    pub system: System,
    /// The time at which an experiment starts.
    pub start: Formula,
    /// The condition that is true while the states settle before the start, if they do in any experiment.
    pub settling: Option<String>,
    /// True if the states depend on the time by more than the periods of an experiment.
    pub follows_time: bool,
}

impl<'a> Translation<'a> {
    pub fn new(problem: &'a Problem) -> Result<Self> {
        let mut translation = Self::named(problem)?;
        let count = translation.symbols.values().filter(|symbol| symbol.role.is_state()).count();
        if count > MOST_STATES {
            let fault = format!("a model of {count} states is not supported: the limit is 1,000");
            return Err(Error::input(fault).cure("solve so large a system in a plugin or a program"));
        }
        let starts: Vec<f64> = problem.experiments.iter().map(Experiment::start).collect();
        let system = &mut translation.system;
        system.from = starts.iter().copied().fold(f64::INFINITY, f64::min);
        translation.start = Formula::Number(system.from);
        if starts.iter().any(|start| *start != system.from) {
            let name = system.names.like("start_time");
            system.define_each(&name, starts.into_iter().map(Formula::Number).collect());
            translation.start = Formula::Name(name);
        }
        if problem.experiments.iter().any(Experiment::settles_first) {
            let name = system.flag("settling", problem.experiments.iter().map(|_| false));
            system.steady_start = Some([(name.clone(), Formula::Truth(true))].into());
            translation.settling = Some(name);
        }
        problem.model.quantities.iter().try_for_each(|(id, quantity)| translation.add(id, quantity))?;
        translation.add_events().map(|()| translation)
    }

    /// The problem's own names come first, so that none of them has to give way to a new one.
    fn named(problem: &'a Problem) -> Result<Self> {
        let (roles, mut names) = (roles(problem)?, Names::default());
        let mut aliases: Vec<(&String, &String)> =
            problem.aliases.iter().map(|(alias, id)| (id, alias)).collect();
        aliases.sort();
        let aliases: HashMap<&String, &String> = aliases.into_iter().collect();
        let ids = || {
            problem.model.quantities.keys().map(|id| (id.as_str(), aliases.get(id).copied().unwrap_or(id)))
        };
        let kept: Vec<Option<String>> = ids().map(|(_, own)| names.claim(own)).collect();
        let observables = problem.observables.keys().map(|id| names.claim(id)).collect();
        let mut symbols = HashMap::new();
        for ((id, own), name) in ids().zip(kept) {
            let (role, name) = (roles[id], name.unwrap_or_else(|| names.like(own)));
            let mut derived = |is_own: bool, ending: &str| {
                if is_own { names.like(&format!("{name}_{ending}")) } else { name.clone() }
            };
            let initial = derived(!matches!(role, Role::Parameter | Role::Constant), "initial");
            let state = derived(role == Role::Diluted, "amount");
            symbols.insert(id, Symbol { role, name, initial, state });
        }
        let experiments =
            names::of_files(problem.experiments.iter().map(|experiment| experiment.id.as_str()));
        let system = System::new(names, experiments);
        Ok(Self {
            problem,
            symbols,
            observables,
            system,
            start: Formula::Number(0.0),
            settling: None,
            follows_time: false,
        })
    }

    /// What an id of the problem is called in the project.
    pub fn name_of(&self, id: &str, moment: Moment) -> Result<Formula> {
        let symbol = self.symbols.get(id).ok_or_else(|| {
            let error = Error::input(format!(
                "`{}` is neither in the model nor in the parameter table",
                id.escape_debug()
            ));
            error.suggest(id, self.problem.model.quantities.keys())
        })?;
        Ok(Formula::name(match (moment, symbol.role) {
            (Moment::Now, _) | (Moment::Renewal, Role::Switched) => &symbol.name,
            _ => &symbol.initial,
        }))
    }

    pub fn translate(&self, formula: &Formula, moment: Moment, place: &Place) -> Result<Formula> {
        let translated = formula.rewrite(&mut |part| match part {
            Formula::Name(id) => self.name_of(&id, moment),
            Formula::Time if moment != Moment::Now => Ok(self.start.clone()),
            Formula::Apply(Operator::Power, operands) => Ok(self.guarded_power(operands)),
            other => Ok(other),
        });
        translated.map_err(|error| place.blame(error))
    }

    /// A state that decays may be solved as just below 0, where only a whole power has a value.
    fn guarded_power(&self, mut operands: Vec<Formula>) -> Formula {
        let is_state =
            |name: &String| self.symbols.values().any(|each| each.name == *name && each.role.is_state());
        let is_searched = |name: &str| self.parameters().get(name).is_some_and(|each| each.range.is_some());
        let needs_guard = match &operands[..] {
            [Formula::Name(base), Formula::Number(power)] => power.fract() != 0.0 && is_state(base),
            [Formula::Name(base), Formula::Name(power)] => is_state(base) && is_searched(power),
            _ => false,
        };
        if needs_guard {
            operands[0] =
                Formula::apply(Operator::Function("max"), [operands[0].clone(), Formula::Number(0.0)]);
        }
        Formula::Apply(Operator::Power, operands)
    }

    fn add(&mut self, id: &str, quantity: &Quantity) -> Result<()> {
        let Symbol { role, name, initial, state } = &self.symbols[id];
        let (role, name, initial, state) = (*role, name.clone(), initial.clone(), state.clone());
        let place = &quantity.place;
        if let Some(rule) = quantity.rule() {
            let section =
                if matches!(quantity.law, Law::Kinetic(_)) { Section::Reactions } else { Section::Rules };
            self.system.equation(&name, section, self.translate(rule, Moment::Now, place)?);
            self.system.equation(&initial, Section::Constants, self.translate(rule, Moment::Start, place)?);
            return Ok(());
        }
        if role == Role::Parameter {
            return Ok(());
        }
        let first = self.values_in(id, |_| 0, Moment::Start)?;
        self.system.define_each(&initial, first.clone());
        let size = |moment| {
            let size = quantity.compartment().map_or(Formula::Number(1.0), Formula::name);
            self.translate(&size, moment, place)
        };
        let rate = match &quantity.law {
            Law::Flux(flux) if role == Role::State && quantity.compartment().is_some() => {
                self.translate(flux, Moment::Now, place)? / size(Moment::Now)?
            }
            Law::Flux(rate) | Law::Rate(rate) => self.translate(rate, Moment::Now, place)?,
            _ => Formula::Number(0.0),
        };
        let start = self.system.spelt_out(&initial);
        match role {
            Role::Switched => self.add_switched(id, (&name, &initial), first)?,
            Role::State => drop(self.system.states.insert(state, State { start, rate })),
            Role::Diluted => {
                let (start, concentration) =
                    (start * size(Moment::Start)?, Formula::name(&state) / size(Moment::Now)?);
                self.system.equation(&name, Section::Rules, concentration);
                self.system.states.insert(state, State { start, rate });
            }
            _ => {}
        }
        Ok(())
    }

    /// For each experiment, what one of its periods sets a quantity to, or else the model's own value.
    fn values_in(
        &mut self,
        id: &str,
        period: fn(&Experiment) -> usize,
        moment: Moment,
    ) -> Result<Vec<Formula>> {
        let quantity = &self.problem.model.quantities[id];
        let own = match &quantity.initial {
            Some(initial) => self.translate(initial, moment, &quantity.place)?,
            None => {
                let fault = format!("`{}` has no value", id.escape_debug());
                let error = quantity
                    .place
                    .error(fault, "give it one in the model, the parameter table or every condition");
                // No name of a project has a space.
                let name = format!("missing {id}");
                self.system.definitions.insert(name.clone(), Definition::Missing(error));
                Formula::Name(name)
            }
        };
        let value = |experiment: &Experiment| match experiment.periods[period(experiment)].changes.get(id) {
            Some((value, place)) => self.translate(value, moment, place),
            None => Ok(own.clone()),
        };
        self.problem.experiments.iter().map(value).collect()
    }

    fn add_switched(&mut self, id: &str, (name, initial): (&str, &str), first: Vec<Formula>) -> Result<()> {
        let problem = self.problem;
        let mut second =
            self.values_in(id, |experiment| usize::from(experiment.settles_first()), Moment::Renewal)?;
        let is_set =
            |experiment: &Experiment, period: usize| experiment.periods[period].changes.contains_key(id);
        for ((second, first), experiment) in second.iter_mut().zip(first).zip(&problem.experiments) {
            if !(is_renewed(problem, id) || experiment.settles_first() && is_set(experiment, 1)) {
                *second = first;
            }
        }
        let system = &mut self.system;
        let settled = system.spelt_out(initial);
        if problem
            .experiments
            .iter()
            .all(|each| !each.settles_first() || !is_set(each, 0) && !is_set(each, 1))
        {
            system.define_each(name, second);
        } else if let Some(numbers) =
            second.iter().map(|value| plain_number(value).map(Value::Number)).collect()
        {
            system.definitions.insert(name.to_owned(), Definition::Condition(numbers));
            system.steady_start.get_or_insert_default().insert(name.to_owned(), settled);
        } else {
            let later = system.names.like(&format!("{name}_later"));
            system.define_each(&later, second);
            let choice = [self.is_settling(), settled, self.system.spelt_out(&later)];
            self.system.equation(name, Section::Constants, Formula::apply(Operator::Choose, choice));
        }
        Ok(())
    }

    pub fn is_settling(&self) -> Formula {
        self.settling.clone().map_or(Formula::Truth(false), Formula::Flag)
    }

    /// The estimated parameters and the fixed ones, by their names in the project.
    pub fn parameters(&self) -> IndexMap<&str, &Parameter> {
        self.problem
            .parameters
            .iter()
            .map(|(id, each)| (self.symbols[id.as_str()].name.as_str(), each))
            .collect()
    }
}
