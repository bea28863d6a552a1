//! States, their rates and their events, made ready to be solved.

use super::calculus::{Gradient, Switch};
use super::graph::{
    Id, Node,
    Operation::{Abs, AtMost, Cos, Cosh, Less, Max, Min, Multiply, Sin},
    Tape, WITH_STATES, WITH_TIME,
};
use super::inputs::Input;
use super::names::{Feed, Given, Names};
use super::parse::{Scope, Typed, parse};
use super::spec::{EquationsSpec, EventSpec, Expression};
use crate::data::Experiment;
use crate::error::{Error, Result};
use crate::numeric::ode::{MOST_STATES, TOLERANCES, USUAL_TOLERANCE};

pub struct State {
    pub name: String,
    pub id: Id,
    pub start: Id,
    pub rate: Id,
}

pub enum Trigger {
    /// This becomes true.
    When(Id),
    /// A row has a number other than 0 in this column, given by its place among the givens.
    Row(usize),
}

pub struct Event {
    pub trigger: Trigger,
    /// The place of each state that it sets, and its new value.
    pub set: Vec<(usize, Id)>,
    pub tape: Tape,
}

pub struct Dynamics {
    pub states: Vec<State>,
    pub scales: Vec<Option<f64>>,
    pub tolerance: f64,
    pub from: f64,
    pub events: Vec<Event>,
    pub switches: Vec<Switch>,
    /// Of the rates by the states.
    pub jacobian: Gradient,
    /// The conditions, columns or parameters that differ while the start settles, and their values then.
    pub steady_start: Option<Vec<(Id, Id)>>,
    /// True for the rows that were measured at a steady state.
    pub steady: Id,
    /// True if a rate or a switch can change and change back within one long step. That takes a function of the
    /// time that is no plain comparison, or one of a state that turns back, such as `abs(T - 373)`.
    pub may_pulse: bool,
    /// All that the states rest on, in order.
    pub sources: Vec<Id>,
    /// The same for the rates, the switches and the conditions of events.
    pub drivers: Vec<Id>,
    /// For the starts, and for all else that is known before any state.
    pub of_start: Tape,
    pub of_rates: Tape,
    /// For the switches and the conditions of events.
    pub of_switches: Tape,
}

/// The rows of one experiment, in time.
pub struct Timetable {
    /// In the order of x. Rows with one x keep the order of the file.
    pub rows: Vec<usize>,
    /// For each given, if it is a column here.
    pub inputs: Vec<Option<Input>>,
    /// The times at which a solution must stop, in order: corners of inputs, and rows that are events.
    pub stops: Vec<f64>,
    /// An input that drives the states, and has no value in any row.
    pub blank: Option<String>,
}

impl Dynamics {
    /// The states are among the `names` already, with these `ids`.
    pub fn new(spec: &EquationsSpec, names: &mut Names, ids: &[Id]) -> Result<Self> {
        let tolerance = spec.tolerance.unwrap_or(USUAL_TOLERANCE);
        check(spec, tolerance)?;
        let (mut starts, mut smooth) = (Vec::new(), Vec::new());
        for (name, state) in &spec.states {
            let blame = |key| move |error: Error| error.under(key).under(name).under("states");
            starts.push(before_states(&state.start, names, Typed::number).map_err(blame("start"))?);
            smooth.push(parse(&state.rate.0, names).and_then(Typed::number).map_err(blame("rate"))?);
        }
        let event = |(index, event)| {
            read_event(event, spec, names).map_err(|error| error.under(index).under("events"))
        };
        let mut events: Vec<Event> = spec.events.iter().enumerate().map(event).collect::<Result<_>>()?;
        let steady = spec.steady.clone().unwrap_or(Expression("false".to_owned()));
        let steady = before_states(&steady, names, Typed::truth).map_err(|error| error.under("steady"))?;
        let change = |(name, value): (&String, _)| {
            read_change(name, value, names).map_err(|error| error.under(name).under("steady_start"))
        };
        let steady_start: Option<Vec<_>> =
            spec.steady_start.as_ref().map(|changes| changes.iter().map(change).collect()).transpose()?;

        let graph = &mut names.graph;
        let mut conditions: Vec<&mut Id> = events
            .iter_mut()
            .filter_map(|event| if let Trigger::When(id) = &mut event.trigger { Some(id) } else { None })
            .collect();
        smooth.extend(conditions.iter().map(|id| **id));
        let switches = graph.hold_switches(&mut smooth);
        let (rates, held_conditions) = smooth.split_at(ids.len());
        conditions.iter_mut().zip(held_conditions).for_each(|(condition, &held)| **condition = held);

        let jacobian = graph.gradient(rates, ids.iter().copied().enumerate());
        let graph = &names.graph;
        let switched = || switches.iter().map(|switch| switch.now).chain(held_conditions.iter().copied());
        let changes = steady_start.iter().flatten().map(|change| change.1);
        let first: Vec<Id> = starts.iter().copied().chain(changes).chain([steady]).collect();
        let drivers = graph.sources(switched().chain(rates.iter().copied()));
        let set = events.iter().flat_map(|event| &event.set).map(|set| set.1);
        let state = |(index, name): (usize, &String)| State {
            name: name.clone(),
            id: ids[index],
            start: starts[index],
            rate: rates[index],
        };
        let is_computed = |id| !matches!(graph.node(id), Node::Input | Node::Result(Less | AtMost, _));
        let uses_time = |id: &Id| graph.changes(*id) & WITH_TIME != 0;
        let follows_states = |id: Id| graph.changes(id) & WITH_STATES != 0;
        let joins_two = |id: Id| matches!(graph.node(id), Node::Result(Multiply | Min | Max, [a, b, _]) if follows_states(a) && follows_states(b));
        let turns_back = |id: &Id| match graph.node(*id) {
            _ if !follows_states(*id) => false,
            Node::Result(Less | AtMost | Min | Max, [a, b, _]) => joins_two(a) || joins_two(b),
            Node::Result(Abs | Sin | Cos | Cosh, _) => true,
            Node::Result(Multiply, [a, b, _]) => a == b && graph.node(a) != Node::Input,
            _ => false,
        };
        let may_pulse = rates.iter().chain(drivers.iter().filter(|&&id| is_computed(id))).any(uses_time)
            || drivers.iter().any(turns_back);
        // No time passes while the start settles, so only a state can set off an event then.
        let is_set_off = switches.iter().any(|switch| switch.follows_states);
        let settling = set.clone().filter(|_| is_set_off).chain(first.iter().chain(&drivers).copied());
        check_steady_start(spec, names, &graph.sources(settling))?;
        Ok(Self {
            states: spec.states.keys().enumerate().map(state).collect(),
            scales: spec.states.values().map(|state| state.scale).collect(),
            from: spec.from.unwrap_or(0.0),
            sources: graph.sources(set.chain(first.iter().chain(&drivers).copied())),
            of_start: graph.tape(first),
            of_rates: graph.tape(rates.iter().copied()),
            of_switches: graph.tape(switched()),
            tolerance,
            events,
            switches,
            jacobian,
            steady_start,
            steady,
            drivers,
            may_pulse,
        })
    }

    pub fn timetable(&self, experiment: &Experiment, index: usize, givens: &[Given]) -> Timetable {
        let x = experiment.x_column().map_or(&[][..], |x| &x.values);
        let mut rows: Vec<usize> = (0..experiment.rows()).collect();
        rows.sort_by(|&a, &b| x.get(a).partial_cmp(&x.get(b)).unwrap_or(std::cmp::Ordering::Equal));
        let column = |given: &Given| match given.feeds[index] {
            Feed::Column(column) if !x.is_empty() => Some(&experiment.columns[column]),
            _ => None,
        };
        let inputs: Vec<Option<Input>> =
            givens.iter().map(|given| Some(Input::new(column(given)?, x, &rows, self.from))).collect();
        let mut driving =
            givens.iter().zip(&inputs).filter(|(given, _)| self.drivers.binary_search(&given.id).is_ok());
        let mut stops: Vec<f64> =
            driving.clone().flat_map(|(_, input)| input).flat_map(Input::corners).collect();
        for event in &self.events {
            let Trigger::Row(given) = event.trigger else { continue };
            let marks = column(&givens[given]).into_iter().flat_map(|column| column.values.iter().zip(x));
            stops.extend(marks.filter(|(mark, _)| is_marked(**mark)).map(|(_, x)| x));
        }
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        let is_blank = |input: &Input| input.line_from(f64::NEG_INFINITY).value.is_nan();
        let blank = driving
            .find(|(_, input)| input.as_ref().is_some_and(is_blank))
            .map(|(given, _)| given.name.clone());
        Timetable { rows, inputs, stops, blank }
    }
}

/// True if a cell makes its row an event.
pub fn is_marked(cell: f64) -> bool {
    cell != 0.0 && !cell.is_nan()
}

fn check(spec: &EquationsSpec, tolerance: f64) -> Result<()> {
    let is_bad = |scale: Option<f64>| scale.is_some_and(|scale| !(scale > 0.0 && scale.is_finite()));
    Err(if spec.states.len() > MOST_STATES {
        Error::input(format!("there are {} states, and the limit is 1,000", spec.states.len()))
            .cure("solve so large a system in a plugin or a program")
            .under("states")
    } else if let Some(name) = spec.states.keys().find(|name| spec.equations.contains_key(*name)) {
        Error::input(format!("`{name}` is both an equation and a state"))
            .cure("rename one")
            .under(name)
            .under("states")
    } else if let Some((name, _)) = spec.states.iter().find(|(_, state)| is_bad(state.scale)) {
        let error =
            Error::input("a `scale` must be above 0").cure("give the usual size of this state, or remove it");
        error.under("scale").under(name).under("states")
    } else if !TOLERANCES.contains(&tolerance) {
        Error::input(format!("the tolerance cannot be {tolerance}"))
            .cure("give 1e-11 to 0.01")
            .under("tolerance")
    } else if spec.from.is_some_and(|from| !from.is_finite()) {
        Error::input("`from` must be finite")
            .cure("for a start at rest, use `steady_start = {}`")
            .under("from")
    } else {
        return Ok(());
    })
}

/// A parameter's formula is worked out before the model is called, and so cannot follow a change. The steady state
/// rests on these `sources`.
fn check_steady_start(spec: &EquationsSpec, names: &Names, sources: &[Id]) -> Result<()> {
    let Some(changes) = &spec.steady_start else { return Ok(()) };
    let is_missed =
        |(id, name): &(Id, &str)| sources.binary_search(id).is_ok() && !changes.contains_key(*name);
    for changed in changes.keys() {
        if let Some((_, derived)) = names.derived_from(changed).find(is_missed) {
            let error = Error::input(format!(
                "the parameter `{derived}` would not follow this change of `{changed}`"
            ));
            let cure = format!("move the formula of `{derived}` to [model.equations]");
            return Err(error.cure(cure).under(changed).under("steady_start"));
        }
    }
    Ok(())
}

/// An expression that is worked out before the states have values.
fn before_states(expression: &Expression, names: &mut Names, typed: fn(Typed) -> Result<Id>) -> Result<Id> {
    let id = parse(&expression.0, names).and_then(typed)?;
    match names.graph.changes(id) & WITH_STATES {
        0 => Ok(id),
        _ => Err(Error::input("this is worked out before the states have values, and it uses one")
            .cure("use parameters, conditions and columns, or equations of those")),
    }
}

fn read_change(name: &str, value: &Expression, names: &mut Names) -> Result<(Id, Id)> {
    let (Typed::Number(id) | Typed::Truth(id) | Typed::Text(id) | Typed::Either { value: id, .. }) =
        names.name(name)?;
    if !names.is_from_outside(name, id) {
        return Err(Error::input(format!("`{name}` is no condition, column or parameter"))
            .cure("change what it is made from"));
    }
    let any = |value| if let Typed::Text(id) = value { Ok(id) } else { value.number() };
    Ok((id, before_states(value, names, any)?))
}

fn read_event(event: &EventSpec, spec: &EquationsSpec, names: &mut Names) -> Result<Event> {
    let trigger = match (&event.when, &event.each_row) {
        (Some(when), None) => {
            Trigger::When(parse(&when.0, names).and_then(Typed::truth).map_err(|error| error.under("when"))?)
        }
        (None, Some(column)) => Trigger::Row(names.column(column).map_err(|error| error.under("each_row"))?),
        _ => {
            return Err(Error::input("an event needs either `when` or `each_row`")
                .cure("give one, such as `when = \"time >= 24\"`"));
        }
    };
    let mut set = Vec::new();
    for (name, value) in &event.set {
        let unknown = || {
            Error::input(format!("an event can set only states, and `{name}` is none"))
                .suggest(name, spec.states.keys())
        };
        let read = spec
            .states
            .get_index_of(name)
            .ok_or_else(unknown)
            .and_then(|state| Ok((state, parse(&value.0, names)?.number()?)));
        set.push(read.map_err(|error| error.under(name).under("set"))?);
    }
    Ok(Event { trigger, tape: names.graph.tape(set.iter().map(|set| set.1)), set })
}
