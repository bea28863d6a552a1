//! A model that is written as equations in the project file.

mod calculus;
mod decay;
mod doubts;
mod dynamics;
mod gradients;
mod graph;
pub(super) mod inputs;
mod linear;
mod names;
mod parse;
mod rates;
mod solution;
mod spec;
mod tangents;

pub use spec::EquationsSpec;

use super::{Call, Failure, Interface, Model, Outputs, Source, Structure};
use crate::data::Experiment;
use crate::error::{Error, Result};
use dynamics::{Dynamics, Timetable};
use gradients::Gradients;
use graph::{Graph, Id, Registers, Tape};
use names::{Feed, Given, Names, Parameters};
use parse::Scope;
use solution::Solution;
use std::path::PathBuf;
use std::sync::Arc;
use tangents::Tangents;

impl Source for EquationsSpec {
    fn instantiate(&self, interface: &Arc<Interface>) -> Result<Box<dyn Model>> {
        Ok(Box::new(Equations::new(self, interface)?))
    }

    fn files(&self) -> Vec<PathBuf> {
        Vec::new()
    }
}

/// An equation or a state that the project uses.
struct Wanted {
    slot: usize,
    id: Id,
    /// True if it is the same in every row.
    is_fixed: bool,
}

struct Equations {
    interface: Arc<Interface>,
    names: Vec<String>,
    parameters: Parameters,
    givens: Vec<Given>,
    wanted: Vec<Wanted>,
    /// For each experiment, if there are states.
    measured: Vec<Vec<decay::Measured>>,
    structure: Structure,
    fixed: Tape,
    of_outputs: Tape,
    gradients: Gradients,
    registers: Registers,
    /// If there are states, with a timetable for each experiment.
    dynamics: Option<(Dynamics, Vec<Timetable>)>,
    /// The outputs of a call, row after row.
    table: Vec<f64>,
}

impl Equations {
    fn new(spec: &EquationsSpec, interface: &Arc<Interface>) -> Result<Self> {
        if let (true, Some(key)) = (spec.states.is_empty(), spec.key_for_states()) {
            let error = Error::input(format!("`{key}` is about states, and the model has none"));
            return Err(error.cure("add [model.states], or remove it").under(key));
        }
        let mut names = Names::new(interface, !spec.states.is_empty());
        let states: Vec<Id> = spec.states.keys().map(|name| names.add_state(name)).collect();
        names.add_equations(&spec.equations).map_err(|error| error.under("equations"))?;
        let dynamics = (!states.is_empty()).then(|| Dynamics::new(spec, &mut names, &states)).transpose()?;
        let own: Vec<String> = spec.equations.keys().chain(spec.states.keys()).cloned().collect();
        let mut wanted = Vec::new();
        for (slot, source) in interface.sources(&own).into_iter().enumerate() {
            // The curves are on the measured rows, whatever has the name of their x.
            let is_x = |each: &Experiment| each.x_column().is_some_and(|x| x.name == interface.outputs[slot]);
            let is_wanted = slot < interface.required || !interface.experiments.iter().any(is_x);
            let Some(name) = source.filter(|_| is_wanted).map(|source| &own[source]) else { continue };
            let id = names.name(name)?.number().map_err(|error| error.under(name).under("equations"))?;
            wanted.push(Wanted { slot, id, is_fixed: names.graph.changes(id) == 0 });
        }
        let always = dynamics.as_ref().map_or(Vec::new(), |dynamics| dynamics.sources.clone());
        let structure = linear::structure(&names, interface, &wanted, &always);
        let measured = |dynamics| decay::measured_outputs(&wanted, interface, &names.graph, dynamics);
        let measured = dynamics.as_ref().map_or_else(Vec::new, measured);
        wanted.extend(linear::coefficients(&mut names, interface, &wanted));
        let Names { mut graph, parameters, givens, .. } = names;
        let (fixed, outputs) = (graph.fixed_tape(), Vec::from_iter(wanted.iter().map(|each| each.id)));
        let gradients =
            Gradients::new(&mut graph, (&interface.space, &parameters, &givens), &outputs, dynamics.as_ref());
        let with_timetables = |dynamics: Dynamics| {
            let experiments = interface.experiments.iter().enumerate();
            let timetables =
                experiments.map(|(index, each)| dynamics.timetable(each, index, &givens)).collect();
            (dynamics, timetables)
        };
        let model = Self {
            dynamics: dynamics.map(with_timetables),
            interface: interface.clone(),
            names: own,
            of_outputs: graph.tape(outputs),
            fixed,
            gradients,
            registers: graph.registers(),
            table: Vec::new(),
            parameters,
            givens,
            wanted,
            measured,
            structure,
        };
        model.check_givens(&graph, &always).map(|()| model)
    }

    /// An experiment may lack a name that only the curves of other experiments need.
    fn check_givens(&self, graph: &Graph, always: &[Id]) -> Result<()> {
        let Interface { experiments, outputs, .. } = &*self.interface;
        for (index, experiment) in experiments.iter().enumerate() {
            let mut missing =
                self.givens.iter().filter(|given| given.feeds[index] == Feed::Missing).peekable();
            if missing.peek().is_none() {
                continue;
            }
            // A column with the very name of another output is that one's, however alike the two are spelt.
            let has_column = |name: &String| {
                experiment.column(name).is_some_and(|own| own.name == *name || !outputs.contains(&own.name))
            };
            let measured = self.wanted.iter().filter(|each| has_column(&outputs[each.slot]));
            let needed = graph.sources(measured.map(|each| each.id).chain(always.iter().copied()));
            if let Some(Given { name, .. }) = missing.find(|given| needed.binary_search(&given.id).is_ok()) {
                let error = Error::input(format!(
                    "the equations need `{name}`, and the experiment `{}` has none",
                    experiment.name
                ));
                return Err(error.cure("give it a condition or a column of that name"));
            }
        }
        Ok(())
    }

    fn states(&self) -> usize {
        self.dynamics.as_ref().map_or(0, |(dynamics, _)| dynamics.states.len())
    }

    /// Works out all that stays the same during a call.
    fn run_fixed(&self, with_derivatives: bool) {
        if with_derivatives { &self.gradients.fixed } else { &self.fixed }.run(&self.registers);
    }

    /// Works out the equations for each row, or once if there are none.
    fn row_by_row(&self, index: usize, table: &mut [f64], mut tangents: Option<&mut Tangents>) {
        let experiment = &self.interface.experiments[index];
        for row in 0..experiment.rows().max(1) {
            for Given { id, feeds, .. } in &self.givens {
                let column = match feeds[index] {
                    Feed::X => experiment.x,
                    Feed::Column(column) => Some(column),
                    _ => None,
                };
                let value = column.and_then(|column| experiment.columns[column].values.get(row));
                value.into_iter().for_each(|&value| self.registers.set(*id, value));
            }
            self.record(row, table);
            tangents.iter_mut().for_each(|tangents| tangents.record(self, row));
        }
    }

    /// Works out the outputs from the registers, as those of this row.
    fn record(&self, row: usize, table: &mut [f64]) {
        self.of_outputs.run(&self.registers);
        let cells = table[row * self.wanted.len()..].iter_mut().zip(&self.wanted);
        cells.for_each(|(cell, wanted)| *cell = self.registers.get(wanted.id));
    }
}

impl Model for Equations {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        self.parameters.load(call.values, &self.registers);
        for Given { id, feeds, .. } in &self.givens {
            self.registers
                .set(*id, if let Feed::Constant(value) = feeds[call.experiment] { value } else { f64::NAN });
        }
        let (index, mut table) = (call.experiment, std::mem::take(&mut self.table));
        let experiment = &self.interface.experiments[index];
        let mut tangents = Tangents::new(self, call, experiment.rows().max(1), outputs.are_for_search);
        self.run_fixed(tangents.is_some());
        table.resize(experiment.rows().max(1) * self.wanted.len(), f64::NAN);
        match &self.dynamics {
            Some((dynamics, timetables)) => {
                let mut solution = Solution::new(
                    self,
                    (dynamics, &timetables[index]),
                    index,
                    (&mut table, tangents.as_mut()),
                );
                solution.solve()?;
                outputs.is_inaccurate = solution.decay.has_spoilt_an_output();
                decay::keep_counts_positive(self, dynamics, &mut table);
            }
            None => self.row_by_row(index, &mut table, tangents.as_mut()),
        }
        self.table = table;
        for (place, &Wanted { slot, is_fixed, .. }) in self.wanted.iter().enumerate() {
            let values = self.table[place..].iter().step_by(self.wanted.len());
            if experiment.rows() == 0
                || is_fixed && experiment.column(&self.interface.outputs[slot]).is_none()
            {
                outputs.set_number(slot, self.table[place]);
            } else {
                outputs
                    .curve(slot, experiment.rows())
                    .iter_mut()
                    .zip(values)
                    .for_each(|(row, value)| *row = *value);
            }
            let Some(Tangents { places, table, .. }) = &tangents else { continue };
            (0..call.derivatives_by.len()).for_each(|by| outputs.derivative(slot, by).fill(0.0));
            for (entry, &by) in places.iter().enumerate() {
                let slopes =
                    table[place * places.len() + entry..].iter().step_by(self.wanted.len() * places.len());
                outputs.derivative(slot, by).iter_mut().zip(slopes).for_each(|(row, slope)| *row = *slope);
            }
        }
        Ok(())
    }

    fn has_derivatives(&self) -> bool {
        true
    }

    fn structure(&self) -> Option<&Structure> {
        Some(&self.structure)
    }

    fn returned_names(&self) -> Vec<String> {
        self.names.clone()
    }
}
