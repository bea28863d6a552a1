//! The equations of one experiment as a function of time, until the next stop.

use super::Equations;
use super::dynamics::Dynamics;
use super::graph::Id;
use super::inputs::Line;
use crate::numeric::ode::{Dense, System};

pub struct Rates<'a> {
    pub model: &'a Equations,
    pub dynamics: &'a Dynamics,
    /// The conditions that change, and the columns.
    pub lines: Vec<(Id, Line)>,
}

impl Rates<'_> {
    pub fn load(&self, time: f64, states: &[f64]) {
        let registers = &self.model.registers;
        self.lines.iter().for_each(|&(id, line)| registers.set(id, line.at(time)));
        self.dynamics.states.iter().zip(states).for_each(|(state, &value)| registers.set(state.id, value));
    }

    /// The first switch that no longer has the value that it holds.
    pub fn changed_switch(&self, time: f64, states: &[f64]) -> Option<usize> {
        self.changed_switches(time, states).next()
    }

    pub fn changed_switches(&self, time: f64, states: &[f64]) -> impl Iterator<Item = usize> {
        let (registers, switches) = (&self.model.registers, &self.dynamics.switches);
        self.load(time, states);
        self.dynamics.of_switches.run(registers);
        let bits = move |id| (registers.get(id) + 0.0).to_bits();
        (0..switches.len()).filter(move |&place| bits(switches[place].held) != bits(switches[place].now))
    }

    /// The first time after `low` at which a switch has changed, if one has at `high`.
    pub fn find_switch(
        &self,
        (mut low, mut high): (f64, f64),
        dense: Dense,
        states: &mut [f64],
    ) -> Option<f64> {
        self.dynamics.switches.first()?;
        let mut has_changed = |time: f64| {
            dense(time, states);
            self.changed_switch(time, states).is_some()
        };
        has_changed(high).then(|| {
            // To the last bit, so that a row at the very time of an event is on its right side.
            for _ in 0..2 * f64::MANTISSA_DIGITS {
                let middle = low.midpoint(high);
                if middle <= low || middle >= high {
                    break;
                }
                *(if has_changed(middle) { &mut high } else { &mut low }) = middle;
            }
            high
        })
    }
}

impl System for Rates<'_> {
    fn rates(&self, time: f64, states: &[f64], rates: &mut [f64]) {
        self.load(time, states);
        self.dynamics.of_rates.run(&self.model.registers);
        rates
            .iter_mut()
            .zip(&self.dynamics.states)
            .for_each(|(rate, state)| *rate = self.model.registers.get(state.rate));
    }

    fn jacobian(&self, time: f64, states: &[f64], jacobian: &mut [f64]) {
        self.load(time, states);
        for (rate, state, slope) in self.dynamics.jacobian.entries(&self.model.registers) {
            // A root has no slope at 0, and the iteration of a step does without.
            jacobian[state * states.len() + rate] = if slope.is_finite() { slope } else { 0.0 };
        }
    }
}
