//! The states of one experiment, from their start through its events to its last row.

use super::Equations;
use super::decay::Decay;
use super::dynamics::{Dynamics, Event, Timetable, Trigger, is_marked};
use super::graph::Id;
use super::inputs::Line;
use super::names::Feed;
use super::rates::Rates;
use super::tangents::Tangents;
use crate::data::Experiment;
use crate::display::short;
use crate::model::Failure;
use crate::numeric::ode::{self, Integrator, System};
use crate::numeric::sensitivities::Path;

/// A switch chatters if it changes so often within this share of the time since the start.
const CHATTER: (usize, f64) = (8, 1e-6);
/// The first step after a switch, as a share of the time since the start. A longer one might pass a switch back.
const FIRST_STEP_AFTER_SWITCH: f64 = 1e-10;
/// The moment before the start, as a share of the whole span: far below any row, and above rounding.
const JUST_BEFORE: f64 = 1e-13;
/// Events that set each other off at one moment must end within this many rounds.
const MOST_ROUNDS: usize = 100;
/// A steady state is believed after the first of these multiples of the fastest decay time, and given up after the
/// second. Slower changes than that are lost in rounding.
const SETTLING_TIMES: (f64, f64) = (1e8, 1e15);

pub struct Solution<'a> {
    rates: Rates<'a>,
    experiment: &'a Experiment,
    index: usize,
    timetable: &'a Timetable,
    /// The outputs, row after row.
    table: &'a mut [f64],
    /// If derivatives are wanted.
    tangents: Option<&'a mut Tangents>,
    pub decay: Decay<'a>,
    /// For each event, whether its condition held at the last stop.
    held: Vec<bool>,
    /// For each switch, the start of its latest changes, and their number.
    changes: Vec<(f64, usize)>,
    /// The time from which the present course has run.
    start: f64,
    has_switched: bool,
    is_settling: bool,
}

impl<'a> Solution<'a> {
    pub fn new(
        model: &'a Equations,
        (dynamics, timetable): (&'a Dynamics, &'a Timetable),
        index: usize,
        (table, tangents): (&'a mut [f64], Option<&'a mut Tangents>),
    ) -> Self {
        Self {
            rates: Rates { model, dynamics, lines: Vec::new() },
            experiment: &model.interface.experiments[index],
            index,
            timetable,
            table,
            tangents,
            decay: Decay::default(),
            held: vec![false; dynamics.events.len()],
            changes: Vec::new(),
            start: dynamics.from,
            has_switched: false,
            is_settling: false,
        }
    }

    /// Fills the table.
    pub fn solve(&mut self) -> Result<(), Failure> {
        let Rates { model, dynamics, .. } = self.rates;
        let is_steady = |&row: &usize| {
            self.load_row(row, &[]);
            dynamics.of_start.run(&model.registers);
            model.registers.get(dynamics.steady) != 0.0
        };
        let rows = if self.timetable.rows.is_empty() { &[0] } else { &self.timetable.rows[..] };
        let (steady, timed): (Vec<usize>, Vec<usize>) = rows.iter().partition(|row| is_steady(row));
        self.check_times(&timed)?;
        if let Some(name) = &self.timetable.blank {
            return Err(Failure::mismatch(format!(
                "the input `{name}` is blank in every row\nhelp: give it a value"
            )));
        }

        let starts = self.starts();
        self.hold_switches(dynamics.from, &starts);
        let span = timed.last().map_or(1.0, |&last| self.x(last) - dynamics.from);
        let scales = ode::guess_scales(&self.rates, &starts, (dynamics.from, span));
        // Settling takes about as many steps as ten stretches.
        let stops = self.timetable.stops.len() + 10 * steady.len();
        ode::with_scales(scales, &dynamics.scales, (dynamics.tolerance, stops), |integrator| {
            self.decay = Decay::new(&model.measured[self.index], dynamics, integrator);
            self.begin(integrator, span)?;
            if dynamics.may_pulse {
                integrator.longest_step = span / ode::LEAST_STEPS;
            }
            self.follow(integrator, &timed)?;
            integrator.longest_step = f64::INFINITY;
            let last = (
                integrator.states.clone(),
                self.tangents.as_ref().map(|tangents| tangents.of_states().to_vec()),
            );
            let mut settled_under = None;
            for &row in &steady {
                let drives = |input: &(Id, f64)| dynamics.sources.binary_search(&input.0).is_ok();
                let inputs = self.values_in(row).filter(drives).map(|(_, value)| value.to_bits());
                let inputs = Some(inputs.collect::<Vec<_>>());
                if std::mem::replace(&mut settled_under, inputs.clone()) == inputs {
                    self.record(row, &integrator.states);
                    continue;
                }
                self.load_row(row, &[]);
                if timed.is_empty() && dynamics.steady_start.is_none() {
                    self.start_here(integrator);
                } else {
                    integrator.states.clone_from(&last.0);
                    self.tangents
                        .iter_mut()
                        .zip(&last.1)
                        .for_each(|(tangents, last)| tangents.set_states(last));
                }
                self.rates.lines = self.values_in(row).map(|(id, value)| (id, Line::level(value))).collect();
                self.settle(integrator)?;
                self.record(row, &integrator.states);
            }
            self.decay.lower(&mut integrator.scales);
            Ok(())
        })
    }

    fn check_times(&self, timed: &[usize]) -> Result<(), Failure> {
        let (Some(&first), from) = (timed.first(), self.rates.dynamics.from) else { return Ok(()) };
        match self.experiment.x_column().filter(|x| !x.values.is_empty()) {
            None => Err(Failure::mismatch(
                "states change along an experiment's `x`, and there is none\n\
                 help: name the column of times as `x`, or set `steady = true` under [model]",
            )),
            Some(x) if x.values[first] < from => Err(Failure::mismatch(format!(
                "the states start at {0} = {1}, and a row has {0} = {2}\nhelp: set `from = {2}` under [model]",
                x.name,
                short(from),
                x.values[first]
            ))),
            Some(_) => Ok(()),
        }
    }

    fn x(&self, row: usize) -> f64 {
        self.experiment.x_column().and_then(|x| x.values.get(row)).copied().unwrap_or(f64::NAN)
    }

    /// Makes the inputs those that hold from this time on.
    fn aim(&mut self, time: f64) {
        let givens = self.rates.model.givens.iter().zip(&self.timetable.inputs);
        self.rates.lines.clear();
        self.rates.lines.extend(givens.filter_map(|(given, input)| match given.feeds[self.index] {
            Feed::X => Some((given.id, Line::X)),
            _ => Some((given.id, input.as_ref()?.line_from(time))),
        }));
    }

    /// The columns in a row. Where it has a gap, they have what holds at its x.
    fn values_in(&self, row: usize) -> impl Iterator<Item = (Id, f64)> {
        let x = self.x(row);
        self.rates.model.givens.iter().zip(&self.timetable.inputs).filter_map(move |(given, input)| {
            let value = match given.feeds[self.index] {
                Feed::X => x,
                Feed::Column(column) => self.experiment.columns[column].values.get(row).copied()?,
                _ => return None,
            };
            Some((
                given.id,
                input.as_ref().filter(|_| value.is_nan()).map_or(value, |input| input.line_from(x).at(x)),
            ))
        })
    }

    fn load_row(&self, row: usize, states: &[f64]) {
        self.rates.load(f64::NAN, states);
        self.values_in(row).for_each(|(id, value)| self.rates.model.registers.set(id, value));
    }

    fn record(&mut self, row: usize, states: &[f64]) {
        self.load_row(row, states);
        self.rates.model.record(row, self.table);
        self.decay.inspect(self.rates.model, self.rates.dynamics, states);
        self.tangents.iter_mut().for_each(|tangents| tangents.record(self.rates.model, row));
    }

    fn starts(&mut self) -> Vec<f64> {
        self.aim(self.rates.dynamics.from);
        self.rates.load(self.rates.dynamics.from, &[]);
        self.starts_here()
    }

    /// Under the inputs that are loaded.
    fn starts_here(&self) -> Vec<f64> {
        let Rates { model, dynamics, .. } = self.rates;
        dynamics.of_start.run(&model.registers);
        dynamics.states.iter().map(|state| model.registers.get(state.start)).collect()
    }

    fn start_here(&mut self, integrator: &mut Integrator) {
        integrator.states = self.starts_here();
        self.tangents.iter_mut().for_each(|tangents| tangents.start(self.rates.model));
    }

    /// Sets the states at the start, after they have settled under other conditions if the model says so.
    fn begin(&mut self, integrator: &mut Integrator, span: f64) -> Result<(), Failure> {
        let Rates { model, dynamics, .. } = self.rates;
        self.starts();
        self.start_here(integrator);
        // A condition that becomes true just at the start is an event, and one that held before is none.
        let before = (dynamics.from - JUST_BEFORE * span).min(dynamics.from.next_down());
        self.aim(before);
        self.restart(before, &integrator.states);
        if let Some(changes) = &dynamics.steady_start {
            dynamics.of_start.run(&model.registers);
            let values = |side: fn(&(Id, Id)) -> Id| -> Vec<_> {
                changes.iter().map(|change| (change.0, model.registers.get(side(change)))).collect()
            };
            let (own, other) = (values(|change| change.0), values(|change| change.1));
            let has_tangents = self.tangents.is_some();
            let apply = |values: &[(Id, f64)]| {
                values.iter().for_each(|&(id, value)| model.registers.set(id, value));
                model.run_fixed(has_tangents);
            };
            let seeds = self.tangents.as_mut().map(|tangents| tangents.change_inputs(model));
            apply(&other);
            self.rates.lines.iter_mut().for_each(|(id, line)| *line = Line::level(model.registers.get(*id)));
            self.start_here(integrator);
            let settled = self.settle(integrator);
            apply(&own);
            self.tangents.iter_mut().zip(seeds).for_each(|(tangents, seeds)| tangents.restore_inputs(seeds));
            settled?;
            self.aim(before);
            self.hold_switches(before, &integrator.states);
        }
        (integrator.time, self.start, self.is_settling) = (dynamics.from, dynamics.from, false);
        self.reach_switch(integrator, dynamics.steady_start.is_some());
        self.changes.fill((dynamics.from, 0));
        Ok(())
    }

    /// Begins a course in which no event has fired.
    fn restart(&mut self, time: f64, states: &[f64]) {
        let Rates { model, dynamics, .. } = self.rates;
        (self.start, self.has_switched) = (time, false);
        self.changes = vec![(time, 0); dynamics.switches.len()];
        self.hold_switches(time, states);
        let holds =
            |event: &Event| matches!(event.trigger, Trigger::When(id) if model.registers.get(id) != 0.0);
        self.held = dynamics.events.iter().map(holds).collect();
    }

    fn hold_switches(&self, time: f64, states: &[f64]) {
        let Rates { model, dynamics, .. } = self.rates;
        // Each rests only on those before it, so this ends.
        while let Some(first) = self.rates.changed_switch(time, states) {
            dynamics.switches[first..]
                .iter()
                .for_each(|each| model.registers.set(each.held, model.registers.get(each.now)));
        }
    }

    /// Goes through these rows, which are in the order of time.
    fn follow(&mut self, integrator: &mut Integrator, mut rows: &[usize]) -> Result<(), Failure> {
        let (dynamics, stops) = (self.rates.dynamics, &self.timetable.stops);
        while let Some(&last) = rows.last() {
            self.aim(integrator.time);
            self.fire(integrator)?;
            while let Some(&row) = rows.first().filter(|&&row| self.x(row) <= integrator.time) {
                for (place, event) in dynamics.events.iter().enumerate() {
                    let Trigger::Row(given) = event.trigger else { continue };
                    let Feed::Column(column) = self.rates.model.givens[given].feeds[self.index] else {
                        continue;
                    };
                    if is_marked(self.experiment.columns[column].values[row]) {
                        self.load_row(row, &integrator.states);
                        self.apply(place, integrator);
                        self.fire(integrator)?;
                    }
                }
                self.record(row, &integrator.states);
                rows = &rows[1..];
            }
            if !rows.is_empty() {
                let next_stop = stops.get(stops.partition_point(|&stop| stop <= integrator.time));
                self.advance(
                    integrator,
                    next_stop.map_or(self.x(last), |stop| stop.min(self.x(last))),
                    &mut rows,
                )?;
            }
        }
        Ok(())
    }

    /// Goes on to the `end` or to the next switch, and records the `rows` before that.
    fn advance(&mut self, integrator: &mut Integrator, end: f64, rows: &mut &[usize]) -> Result<(), Failure> {
        let since_start = integrator.time - self.start;
        let first_step = match std::mem::take(&mut self.has_switched) && since_start.is_normal() {
            true => FIRST_STEP_AFTER_SWITCH * since_start,
            false => f64::INFINITY,
        };
        let (mut states, table) = (integrator.states.clone(), std::mem::take(&mut self.table));
        let (this, mut has_switched, ahead, mut path) = (&*self, false, *rows, Path::default());
        let advanced = integrator.advance(&this.rates, end, first_step, &mut |(start, reached), dense| {
            let mut low = start;
            let switch = loop {
                let row = rows.first().copied().filter(|&row| this.x(row) <= reached && this.x(row) < end);
                let high = row.map_or(reached, |row| this.x(row));
                let switch = this.rates.find_switch((low, high), dense, &mut states);
                has_switched = switch.is_some();
                let (Some(row), None) = (row, switch) else { break switch };
                dense(high, &mut states);
                this.load_row(row, &states);
                this.rates.model.record(row, table);
                this.decay.inspect(this.rates.model, this.rates.dynamics, &states);
                (low, *rows) = (high, &rows[1..]);
            };
            if this.tangents.is_some() {
                path.add((start, switch.unwrap_or(reached)), dense, states.len());
            }
            switch
        });
        self.table = table;
        if let Err(stall) = advanced {
            let (fault, cure) = stall.explain();
            return Err(self.failure(integrator, fault, cure));
        }
        if let Some(tangents) = self.tangents.take() {
            let passed = &ahead[..ahead.len() - rows.len()];
            let times: Vec<f64> = passed.iter().map(|&row| self.x(row)).collect();
            tangents.follow(&self.rates, (&path, &integrator.scales), &times, |place, states| {
                self.load_row(passed[place], states);
                passed[place]
            });
            self.tangents = Some(tangents);
        }
        let Some(switch) =
            self.rates.changed_switch(integrator.time, &integrator.states).filter(|_| has_switched)
        else {
            return Ok(());
        };
        self.reach_switch(integrator, false);
        if !self.rates.dynamics.switches[switch].follows_states {
            return Ok(());
        }
        self.has_switched = true;
        let (since, count) = &mut self.changes[switch];
        if integrator.time - *since > CHATTER.1 * (integrator.time - self.start) {
            (*since, *count) = (integrator.time, 0);
        }
        *count += 1;
        if *count < CHATTER.0 {
            return Ok(());
        }
        let cure = "smooth the condition, as with `tanh`, or switch a state of its own by two events with a gap between them";
        Err(self.failure(integrator, "a condition chatters between true and false", cure))
    }

    fn reach_switch(&mut self, integrator: &Integrator, do_inputs_jump: bool) {
        let Some(tangents) = &mut self.tangents else { return };
        let is_stop = !self.is_settling && self.timetable.stops.contains(&integrator.time);
        tangents.reach_switch(&self.rates, (integrator.time, &integrator.states), do_inputs_jump || is_stop);
    }

    /// Brings the switches up to date, and fires the events whose conditions have become true.
    fn fire(&mut self, integrator: &mut Integrator) -> Result<(), Failure> {
        let Rates { model, dynamics, .. } = self.rates;
        for _ in 0..MOST_ROUNDS {
            self.hold_switches(integrator.time, &integrator.states);
            let mut due = Vec::new();
            for (place, (event, held)) in dynamics.events.iter().zip(&mut self.held).enumerate() {
                let Trigger::When(condition) = event.trigger else { continue };
                let holds = model.registers.get(condition) != 0.0;
                due.extend((!std::mem::replace(held, holds) && holds).then_some(place));
            }
            if due.is_empty() {
                if let Some(tangents) = &mut self.tangents {
                    tangents.leave_switch(&self.rates, (integrator.time, &integrator.states));
                }
                return Ok(());
            }
            for event in due {
                self.rates.load(integrator.time, &integrator.states);
                self.apply(event, integrator);
            }
        }
        Err(self.failure(
            integrator,
            "events keep setting each other off",
            "let each leave the others' conditions false",
        ))
    }

    /// All its new values are worked out from the old ones.
    fn apply(&mut self, place: usize, integrator: &mut Integrator) {
        let (registers, event) = (&self.rates.model.registers, &self.rates.dynamics.events[place]);
        self.tangents.iter_mut().for_each(|tangents| tangents.fire(&self.rates, place));
        event.tape.run(registers);
        event.set.iter().for_each(|&(state, value)| integrator.states[state] = registers.get(value));
    }

    /// Lets the states come to rest under the present inputs, which are level.
    fn settle(&mut self, integrator: &mut Integrator) -> Result<(), Failure> {
        (integrator.time, self.is_settling) = (0.0, true);
        self.restart(0.0, &integrator.states);
        let mut fastest: f64 = 0.0;
        loop {
            fastest = fastest.max(self.rates.fastest_decay(0.0, &integrator.states));
            let decay_time = if fastest.is_normal() { fastest.recip() } else { 1.0 };
            let (earlier, end) = (integrator.states.clone(), (100.0 * integrator.time).max(1e4 * decay_time));
            if integrator.time > SETTLING_TIMES.1 * decay_time {
                return Err(self.failure(
                    integrator,
                    "the states find no steady state",
                    "check that each has an outflow",
                ));
            }
            while integrator.time < end {
                self.advance(integrator, end, &mut &[][..]).map_err(|failure| {
                    Failure::new(format!("on the way to a steady state, {}", failure.message))
                })?;
                self.fire(integrator)?;
            }
            if end >= SETTLING_TIMES.0 * decay_time && integrator.is_near(&earlier) {
                return Ok(());
            }
        }
    }

    fn failure(&self, integrator: &Integrator, fault: &str, cure: &str) -> Failure {
        let time = self.experiment.x_column().filter(|_| !self.is_settling).map_or("time", |x| &x.name);
        let names = self.rates.dynamics.states.iter().map(|state| state.name.as_str());
        Failure::new(integrator.describe(&self.rates, (fault, cure), time, names))
    }
}
