//! The derivatives of each part of the equations by their *inputs*: the states, then the parameters, then the
//! conditions and columns.

use super::calculus::Gradient;
use super::dynamics::Dynamics;
use super::graph::{Graph, Id, Tape};
use super::names::{Given, Parameters};
use crate::space::{Kind, Space};

/// What a parameter does to the states.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    None,
    Followed,
    /// The project has fixed it, so the rates have no derivative by it.
    Ignored,
}

#[derive(Default)]
pub struct Gradients {
    pub inputs: Vec<Id>,
    /// For each parameter of the space that the equations use, its place among the inputs.
    pub parameters: Vec<Option<(usize, Effect)>>,
    /// For all that stays the same during a call, derivatives included.
    pub fixed: Tape,
    pub of_outputs: Gradient,
    pub of_starts: Gradient,
    pub of_rates: Gradient,
    /// Of the values that `steady_start` gives.
    pub of_changes: Gradient,
    pub of_events: Vec<Gradient>,
    /// For each switch, of what passes a threshold where it changes.
    pub of_switches: Vec<Gradient>,
}

impl Gradients {
    pub fn new(
        graph: &mut Graph,
        (space, parameters, givens): (&Space, &Parameters, &[Given]),
        outputs: &[Id],
        dynamics: Option<&Dynamics>,
    ) -> Self {
        let mut inputs: Vec<Id> =
            dynamics.iter().flat_map(|each| &each.states).map(|state| state.id).collect();
        let mut is_followed = vec![true; inputs.len()];
        let mut own = Self { parameters: vec![None; space.parameters().len()], ..Self::default() };
        let sources = dynamics.map_or(&[][..], |dynamics| &dynamics.sources);
        for (id, index) in parameters.places() {
            let effect = match space.parameters()[index].kind {
                _ if sources.binary_search(&id).is_err() => Effect::None,
                Kind::Fixed(_) => Effect::Ignored,
                _ => Effect::Followed,
            };
            own.parameters[index] = Some((inputs.len(), effect));
            is_followed.push(effect == Effect::Followed);
            inputs.push(id);
        }
        let without_givens = inputs.len();
        inputs.extend(givens.iter().map(|given| given.id));
        let all = || inputs.iter().copied().enumerate();
        own.of_outputs = graph.gradient(outputs, all().take(without_givens));
        if let Some(Dynamics { states, events, switches, steady_start, .. }) = dynamics {
            let (changed, values): (Vec<Id>, Vec<Id>) = steady_start.iter().flatten().copied().unzip();
            let (starts, rates): (Vec<Id>, Vec<Id>) =
                states.iter().map(|state| (state.start, state.rate)).unzip();
            let varies =
                |(place, id): &(usize, Id)| is_followed.get(*place) == Some(&true) || changed.contains(id);
            own.of_rates = graph.gradient(&rates, all().filter(varies));
            own.of_starts = graph.gradient(&starts, all().filter(varies));
            own.of_changes = graph.gradient(&values, all());
            for event in events {
                own.of_events.push(graph.gradient(&Vec::from_iter(event.set.iter().map(|set| set.1)), all()));
            }
            for &switch in switches {
                let gap = graph.gap_of(switch);
                own.of_switches.push(graph.gradient(&[gap], all()));
            }
        }
        Self { fixed: graph.fixed_tape(), inputs, ..own }
    }
}
