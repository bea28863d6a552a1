//! `swarmfit.solve`: the solver of the equations, for rates that a script works out.

use super::session::Session;
use crate::model::Failure;
use crate::numeric::Arrange;
use crate::numeric::ode::{self, Integrator, System};
use mlua::{Function, Lua, Table, Value};
use std::cell::RefCell;

pub const USAGE: &str = "swarmfit.solve(rates, start, times, { from = …, stops = …, tolerance = … })";

struct Script<'a> {
    rates: Function,
    keys: &'a [Value],
    /// Handed to each call, filled anew.
    states: Table,
    /// The first, after which all rates are no numbers.
    failure: RefCell<Option<Failure>>,
    /// The rates are never asked for at these ends of the stretch, where they may jump.
    stretch: (f64, f64),
}

impl Script<'_> {
    fn call(&self, time: f64, states: &[f64], rates: &mut [f64]) -> Result<(), Failure> {
        self.keys.iter().zip(states).try_for_each(|(key, &state)| self.states.raw_set(key, state))?;
        let time = time.max(self.stretch.0.next_up()).min(self.stretch.1.next_down());
        let Value::Table(given) = self.rates.call((time, &self.states))? else {
            return Err(Failure::new("the rates must be returned as a table, with the keys of the start"));
        };
        for (key, rate) in self.keys.iter().zip(rates) {
            let found: Option<f64> = given.raw_get(key)?;
            *rate = found
                .ok_or_else(|| Failure::new(format!("the rates have none for the state `{}`", name(key))))?;
        }
        Ok(())
    }
}

impl System for Script<'_> {
    fn rates(&self, time: f64, states: &[f64], rates: &mut [f64]) {
        let mut failure = self.failure.borrow_mut();
        *failure = failure.take().or_else(|| self.call(time, states, rates).err());
        if failure.is_some() {
            rates.fill(f64::NAN);
        }
    }
}

fn name(key: &Value) -> String {
    key.to_string().unwrap_or_default()
}

/// Gives a curve over the `times` for each key of `start`.
pub fn solve(
    lua: &Lua,
    _: &Session,
    (rates, start, times, options): (Function, Table, Vec<f64>, Option<Table>),
) -> Result<Table, Failure> {
    let refuse = |fault: String| Err(Failure::new(format!("cannot solve: {fault}\nhelp: write {USAGE}")));
    let (mut from, mut tolerance, mut stops) = (0.0, ode::USUAL_TOLERANCE, Vec::<f64>::new());
    for option in options.iter().flat_map(Table::pairs::<String, Value>) {
        match option? {
            (key, value) if key == "from" => from = lua.unpack(value)?,
            (key, value) if key == "tolerance" => tolerance = lua.unpack(value)?,
            (key, value) if key == "stops" => stops = lua.unpack(value)?,
            (key, _) => return refuse(format!("there is no option `{key}`")),
        }
    }
    let mut start: Vec<(Value, f64)> = start.pairs().collect::<mlua::Result<_>>()?;
    // A table has no order, and the last digits of a solution depend on it.
    start.arrange_by_key(|(key, _)| name(key));
    let (keys, start): (Vec<Value>, Vec<f64>) = start.into_iter().unzip();
    if let Some(time) = times.iter().find(|time| !(from..f64::INFINITY).contains(time)) {
        return refuse(format!("the states start at {from}, and one of the times is {time}"));
    }
    if !ode::TOLERANCES.contains(&tolerance) || !(1..=ode::MOST_STATES).contains(&keys.len()) {
        return refuse("it takes 1 to 1,000 states, and a tolerance of 1e-11 to 0.01".to_owned());
    }
    let mut order: Vec<usize> = (0..times.len()).collect();
    order.arrange_by(|&a, &b| times[a].total_cmp(&times[b]));
    let last = order.last().map_or(from, |&row| times[row]);
    stops.retain(|stop| (from..last).contains(stop));
    stops.push(last);
    stops.sort_by(f64::total_cmp);

    let states = lua.create_table()?;
    let mut script =
        Script { rates, keys: &keys, states, failure: RefCell::new(None), stretch: (from, f64::INFINITY) };
    let scales = ode::guess_scales(&script, &start, (from, last - from));
    // A guess may lie where the solution never comes.
    script.failure.take();
    let mut curves: Vec<Vec<f64>> = start.iter().map(|&start| vec![start; times.len()]).collect();
    let solve = |integrator: &mut Integrator| {
        (integrator.time, integrator.states) = (from, start.clone());
        integrator.longest_step = (last - from) / ode::LEAST_STEPS;
        let (mut rows, mut states) = (order.iter().peekable(), start.clone());
        for &stop in &stops {
            script.stretch = (integrator.time, stop);
            let advanced = integrator.advance(&script, stop, f64::INFINITY, &mut |(_, reached), dense| {
                while let Some(&row) = rows.next_if(|&&row| times[row] <= reached) {
                    dense(times[row], &mut states);
                    curves.iter_mut().zip(&states).for_each(|(curve, &state)| curve[row] = state);
                }
                None
            });
            script.failure.take().map_or(Ok(()), Err)?;
            advanced.map_err(|stall| {
                Failure::new(integrator.describe(&script, stall.explain(), "time", keys.iter().map(name)))
            })?;
        }
        Ok::<_, Failure>(())
    };
    ode::with_scales(scales, &vec![None; start.len()], (tolerance, stops.len()), solve)?;
    Ok(lua.create_table_from(keys.iter().zip(curves))?)
}
