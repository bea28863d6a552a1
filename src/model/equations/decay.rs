//! Notices a state that has decayed into the solver's absolute error while a measured output still depends on it,
//! as on a log scale. The solution is then repeated with a smaller scale for that state.

use super::dynamics::{Dynamics, Trigger};
use super::graph::{Graph, Id, Node};
use super::{Equations, Wanted};
use crate::data::Column;
use crate::model::Interface;
use crate::numeric::ode::Integrator;
use foldhash::{HashMap, HashSet};
use std::cell::Cell;
use std::rc::Rc;

/// A state or an output may be off by this many times the tolerance.
const LENIENCY: f64 = 10.0;
/// A state below its error does not show how far it has fallen, so its scale shrinks by at most this at once.
const LEAST_SHARE: f64 = 1e-12;
/// An output that may still be off by this many times what is allowed is worth a warning.
const NOTABLE_EXCESS: f64 = 100.0;
/// The solver's error in a mean near 0, in tolerances: what is allowed where the least count is 10.
const COUNT_ERROR: f64 = 10.0 * LENIENCY;

/// An output that an experiment measures.
pub struct Measured {
    id: Id,
    /// See [`least_that_counts`].
    least: f64,
    /// For each state, whether its error can reach the output.
    rests_on: Rc<[bool]>,
}

#[derive(Default)]
pub struct Decay<'a> {
    outputs: &'a [Measured],
    /// The absolute error that the solver allows each state. It is 0 where the project states the scale.
    errors: Vec<f64>,
    /// What the scale of each state must be multiplied by.
    shares: Vec<Cell<f64>>,
    allowed: f64,
    /// The largest error that an output may have, over what is allowed.
    excess: Cell<f64>,
}

/// For each experiment.
pub fn measured_outputs(
    wanted: &[Wanted],
    interface: &Interface,
    graph: &Graph,
    dynamics: &Dynamics,
) -> Vec<Vec<Measured>> {
    let mut measured = Vec::from_iter(interface.experiments.iter().map(|_| Vec::new()));
    for &Wanted { slot, id, .. } in wanted {
        let Some(&is_relative) = interface.is_relative.get(slot) else { continue };
        let rests_on = states_behind(id, graph, dynamics);
        for (experiment, measured) in interface.experiments.iter().zip(&mut measured) {
            let column = experiment.column(&interface.outputs[slot]);
            let least = column.and_then(|column| least_that_counts(column, is_relative));
            measured.extend(least.map(|least| Measured { id, least, rests_on: rests_on.clone() }));
        }
    }
    measured
}

/// The size below which an output need not be accurate. Where errors are relative, it is the least measurement.
/// Elsewhere it is the size that, in the heaviest row, counts for as much as any measurement does.
fn least_that_counts(column: &Column, is_relative: bool) -> Option<f64> {
    let weight = |row: usize| column.factors.as_ref().map_or(1.0, |factors| factors[row]);
    let rows = column.values.iter().enumerate().map(|(row, value)| (value.abs(), weight(row)));
    let rows = rows.filter(|(size, weight)| size.is_finite() && *weight > 0.0);
    match is_relative {
        true => rows.map(|(size, _)| size).filter(|size| size.is_normal()).reduce(f64::min),
        false => {
            let heaviest = rows.clone().map(|(_, weight)| weight).reduce(f64::max)?;
            rows.map(|(size, weight)| size * weight / heaviest)
                .reduce(f64::max)
                .filter(|size| size.is_normal())
        }
    }
}

/// For each state, whether the `output` depends on it at once, or through rates, switches and events.
fn states_behind(output: Id, graph: &Graph, dynamics: &Dynamics) -> Rc<[bool]> {
    let mut causes: HashMap<Id, Vec<Id>> =
        dynamics.states.iter().map(|state| (state.id, vec![state.rate])).collect();
    causes.extend(dynamics.switches.iter().map(|switch| (switch.held, vec![switch.now])));
    for event in &dynamics.events {
        let condition = if let Trigger::When(condition) = event.trigger { Some(condition) } else { None };
        for &(state, value) in &event.set {
            causes.entry(dynamics.states[state].id).or_default().extend(condition.into_iter().chain([value]));
        }
    }
    let (mut reached, mut open) = (HashSet::default(), vec![output]);
    while let Some(id) = open.pop() {
        match (reached.insert(id), graph.node(id)) {
            (true, Node::Result(_, operands)) => open.extend(operands),
            _ => open.extend(causes.remove(&id).into_iter().flatten()),
        }
    }
    dynamics.states.iter().map(|state| reached.contains(&state.id)).collect()
}

/// The solver's error can leave a mean just below 0, which would rule out even a count of 0.
pub fn keep_counts_positive(model: &Equations, dynamics: &Dynamics, table: &mut [f64]) {
    let errors = -COUNT_ERROR * dynamics.tolerance..0.0;
    let is_count = |(_, wanted): &(usize, &Wanted)| model.interface.is_count.get(wanted.slot) == Some(&true);
    for (place, _) in model.wanted.iter().enumerate().filter(is_count) {
        let means = table[place..].iter_mut().step_by(model.wanted.len());
        means.filter(|mean| errors.contains(mean)).for_each(|mean| *mean = -*mean);
    }
}

impl<'a> Decay<'a> {
    pub fn new(outputs: &'a [Measured], dynamics: &Dynamics, integrator: &Integrator) -> Self {
        let errors = integrator.absolute_errors().zip(&dynamics.scales);
        Self {
            outputs,
            errors: errors.map(|(error, stated)| if stated.is_some() { 0.0 } else { error }).collect(),
            shares: vec![Cell::new(1.0); dynamics.states.len()],
            allowed: LENIENCY * integrator.tolerance,
            excess: Cell::new(0.0),
        }
    }

    /// Looks at a row whose outputs are in the registers, and leaves those as they are.
    pub fn inspect(&self, model: &Equations, dynamics: &Dynamics, states: &[f64]) {
        let is_lost =
            |&index: &usize| states[index] != 0.0 && self.allowed * states[index].abs() < self.errors[index];
        let lost = || (0..states.len()).filter(is_lost);
        if lost().next().is_none() {
            return;
        }
        let outputs_with = |errors: f64| -> Vec<f64> {
            for index in lost() {
                model.registers.set(dynamics.states[index].id, states[index] + errors * self.errors[index]);
            }
            model.of_outputs.run(&model.registers);
            self.outputs.iter().map(|output| model.registers.get(output.id)).collect()
        };
        let (moved, own) = (outputs_with(1.0), outputs_with(0.0));
        for ((moved, own), Measured { least, rests_on, .. }) in moved.into_iter().zip(own).zip(self.outputs) {
            let share = self.allowed * (own.abs() + least) / (moved - own).abs();
            self.excess.update(|excess| excess.max(share.recip()));
            // The logarithm of an error is no number, which calls for the least share too.
            if share < 1.0 || share.is_nan() {
                let share = (share / LENIENCY).max(LEAST_SHARE);
                lost()
                    .filter(|&index| rests_on[index])
                    .for_each(|index| self.shares[index].update(|earlier| earlier.min(share)));
            }
        }
    }

    pub fn has_spoilt_an_output(&self) -> bool {
        self.excess.get() > NOTABLE_EXCESS
    }

    pub fn lower(&self, scales: &mut [f64]) {
        scales.iter_mut().zip(&self.shares).for_each(|(scale, share)| *scale *= share.get());
    }
}
