//! The model's events and the later periods of experiments, as the events of a project.

use super::formula::{Formula, Operator};
use super::place::Place;
use super::problem::Experiment;
use super::roles::Role;
use super::sbml;
use super::system::{Event, Section, State, grouped};
use super::translation::{Moment, Translation};
use crate::error::{Error, Result};
use indexmap::IndexMap;

/// The most parts of a compartment's rule, with the rules that it uses written out.
const LARGEST_RULE: usize = 1000;

type Assignments = IndexMap<String, Formula>;

/// What stays the same in a compartment whose size jumps.
#[derive(Clone, Copy, PartialEq)]
enum Kept {
    /// At an event of SBML.
    Amounts,
    /// At a condition of PEtab.
    Concentrations,
}

impl Translation<'_> {
    pub fn add_events(&mut self) -> Result<()> {
        let problem = self.problem;
        for (index, event) in problem.model.events.iter().enumerate() {
            let when = self.translate(&event.trigger, Moment::Now, &event.place)?;
            let set = self.jump(&event.assignments, Kept::Amounts, &event.place)?;
            self.system.events.push(Event { when, set });
            self.check_event(index, event)?;
        }
        self.follows_time = self.system.uses_time(self.system.dynamics());
        if let (true, Some(changes)) = (self.follows_time, &mut self.system.steady_start) {
            changes.insert("time".to_owned(), self.start.clone());
        }
        self.guard_starts()?;

        // A condition comes before the model's events at the same moment.
        let mut jumps = Vec::new();
        for (index, experiment) in problem.experiments.iter().enumerate() {
            for period in &experiment.periods[1..] {
                let of_states =
                    period.changes.iter().filter(|(id, _)| self.symbols[id.as_str()].role != Role::Switched);
                let Some((_, (_, place))) = of_states.clone().next() else { continue };
                let assignments = of_states.map(|(id, (value, _))| (id.clone(), value.clone())).collect();
                let when = !self.is_settling() & Formula::Time.compare(">=", Formula::Number(period.time));
                jumps.push((
                    index,
                    Event { when, set: self.jump(&assignments, Kept::Concentrations, place)? },
                ));
            }
        }
        let shared = grouped(jumps.into_iter()).into_iter();
        let events: Vec<Event> = shared
            .map(|(Event { when, set }, own)| Event { when: self.system.is_among(&own) & when, set })
            .collect();
        self.system.events.splice(..0, events);
        Ok(())
    }

    /// Refuses what a project's events would do otherwise than SBML's.
    fn check_event(&self, index: usize, event: &sbml::Event) -> Result<()> {
        let system = &self.system;
        let (earlier, own) = (&system.events[..index], &system.events[index]);
        let is_continuous =
            |name: &str| system.states.get(name).is_some_and(|state| state.rate != Formula::Number(0.0));
        let mut parts = system.sources([&own.when]).into_iter().flat_map(Formula::parts);
        let is_missed = |part: &Formula| {
            matches!(part, Formula::Apply(Operator::Compare("=="), _))
                && system.sources([part]).into_iter().flat_map(Formula::names).any(is_continuous)
        };
        if parts.any(is_missed) {
            return Err(event.place.error(
                "a trigger that tests a changing quantity for equality is not supported",
                "use `geq` or `leq`",
            ));
        }
        let is_overwritten =
            |name: &str| earlier.iter().any(|other| other.when == own.when && other.set.contains_key(name));
        if event.uses_values_from_trigger
            && system.sources(own.set.values()).into_iter().flat_map(Formula::names).any(is_overwritten)
        {
            let fault = "an event that uses what another event with the same trigger sets is not supported";
            return Err(event.place.error(fault, "join the two events"));
        }
        Ok(())
    }

    /// Holds the states until an experiment's own start, and lets the model's events fire there as SBML says.
    fn guard_starts(&mut self) -> Result<()> {
        let (experiments, events) = (&self.problem.experiments, &self.problem.model.events);
        let is_staggered = !matches!(self.start, Formula::Number(_));
        let (is_settling, settles) = (self.is_settling(), self.settling.is_some());
        let has_started = Formula::Time.compare(">=", self.start.clone());
        if let (true, Some(event)) = (is_staggered && settles, events.first()) {
            let fault =
                "events are not supported where experiments with pre-equilibration start at different times";
            return Err(event.place.error(fault, "let all experiments start at one time"));
        }
        let system = &mut self.system;
        let is_mixed = settles && !experiments.iter().all(Experiment::settles_first);
        let is_idle = is_mixed.then(|| {
            is_settling.clone()
                & !Formula::Flag(
                    system.flag("settles_first", experiments.iter().map(Experiment::settles_first)),
                )
        });
        let has_begun = match settles && events.iter().any(|event| event.fires_at_start) {
            // The time stands still while the states settle, so a state tells that they have begun to.
            true => {
                let name = system.names.like("begun");
                let rate = Formula::Number(1.0) + -Formula::name(&name);
                system.states.insert(name.clone(), State { start: Formula::Number(0.0), rate });
                !is_settling.clone() | Formula::Name(name).compare(">", Formula::Number(0.0))
            }
            false => has_started.clone(),
        };
        let is_early = || !is_settling.clone() & Formula::Time.compare("<", self.start.clone());
        let is_held = Formula::apply(Operator::Or, is_idle.into_iter().chain(is_staggered.then(is_early)));
        let may_fire_early = !settles && self.follows_time && !is_staggered;
        for (own, event) in system.events.iter_mut().zip(events) {
            own.when = match event.fires_at_start {
                true => has_begun.clone() & own.when.clone(),
                false if may_fire_early => is_early() | own.when.clone(),
                false => is_held.clone() | own.when.clone(),
            };
        }
        if is_held != Formula::Truth(false) {
            let name = system.names.like("waiting");
            system.equation(&name, Section::Rules, is_held);
            for state in system.states.values_mut().filter(|state| state.rate != Formula::Number(0.0)) {
                let choice = [Formula::Flag(name.clone()), Formula::Number(0.0), state.rate.clone()];
                state.rate = Formula::apply(Operator::Choose, choice);
            }
        }
        Ok(())
    }

    /// The new values of the states.
    fn jump(&self, assignments: &Assignments, kept: Kept, place: &Place) -> Result<Assignments> {
        let mut set = Assignments::new();
        let states =
            self.problem.model.quantities.iter().map(|(id, each)| (id, each, &self.symbols[id.as_str()]));
        for (id, quantity, symbol) in states.filter(|(.., symbol)| symbol.role.is_state()) {
            let size = quantity.compartment().map_or(Formula::Number(1.0), Formula::name);
            let mut budget = LARGEST_RULE;
            let new_size = self.after(&size, assignments, &mut budget).map_err(|error| place.blame(error))?;
            let value = assignments.get(id).cloned();
            let own = || value.clone().unwrap_or(Formula::name(id));
            let value = match (symbol.role, kept, new_size) {
                (Role::State, Kept::Amounts, Some(new_size)) => Some(own() * size / new_size),
                (Role::State, ..) => value,
                (_, Kept::Concentrations, Some(new_size)) => Some(own() * new_size),
                _ => value.map(|value| value * size),
            };
            if let Some(value) = value {
                set.insert(symbol.state.clone(), self.translate(&value, Moment::Now, place)?);
            }
        }
        Ok(set)
    }

    /// The value of a formula after these assignments, if they change it.
    fn after(
        &self,
        formula: &Formula,
        assignments: &Assignments,
        budget: &mut usize,
    ) -> Result<Option<Formula>> {
        *budget = budget.checked_sub(formula.extent().0).ok_or_else(|| {
            Error::input("a compartment with so long a rule is not supported beside events")
                .cure("shorten the rule")
        })?;
        let mut has_changed = false;
        let new = formula.with_names(|id| {
            let new = match self.problem.model.quantities.get(id).and_then(|each| each.rule()) {
                Some(rule) => self.after(rule, assignments, budget)?,
                None => assignments.get(id).cloned(),
            };
            has_changed |= new.is_some();
            Ok(new.unwrap_or(Formula::name(id)))
        })?;
        Ok(has_changed.then_some(new))
    }
}
