//! Runs one instance of a model and checks what it returns.

use super::changes::Changes;
use super::matching::{Matching, MeasuredX};
use super::remarks::Remark;
use super::scratch::Scratch;
use super::sd::{Input, Sd};
use super::{Comparison, Criteria, Curve, Extra, ObjectiveSpec, Partial, Remarks, Share, Subject, Transform};
use crate::data::{Experiment, Role};
use crate::display::short;
use crate::error::suggestion;
use crate::likelihood::Distribution;
use crate::model::{Call, Failure, Formulas, Model, Output, Outputs, Timer};
use crate::pareto::Costs;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// What an evaluation brings back. Each includes those above it, up to `Curves`.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Want {
    Costs,
    Residuals,
    Curves,
    /// The work directories stay.
    Files,
    /// The experiments that are not fitted run too.
    Predictions,
}

/// Some experiments of one evaluation.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Task<Values = Vec<f64>> {
    pub evaluation: u64,
    pub values: Values,
    pub repeat: u32,
    pub experiments: Range<usize>,
    pub want: Want,
    /// The compared curves come back whatever is wanted. Unlike [`Want::Curves`], it asks nothing more of the model.
    pub brings_curves: bool,
    /// Values so near that the model's derivatives answer them, in the same call.
    pub nearby: Vec<Vec<f64>>,
    /// See [`Outputs::are_for_search`].
    pub is_for_search: bool,
}

pub struct Evaluator {
    criteria: Arc<Criteria>,
    model: Box<dyn Model>,
    scratch: Scratch,
    outputs: Outputs,
    /// Those of the model's call, while `outputs` are extrapolated from them.
    centre: Outputs,
    /// For each experiment.
    own_x: Vec<OwnX>,
    resampled: Vec<f64>,
    residuals: Vec<f64>,
    /// Once a curve has needed its `sd`.
    sds: Option<(Formulas, CompiledSds)>,
}

/// By experiment and objective.
type CompiledSds = HashMap<(usize, usize), Sd>;

/// The x that a model may give with its curves in one experiment.
struct OwnX {
    slot: Option<usize>,
    /// Once it has given one that is not the measured x.
    measured: Option<MeasuredX>,
}

impl OwnX {
    /// Carries a curve to the measured rows, of which it must reach those `counted`. False if it is on them.
    fn carry(
        &mut self,
        (spec, experiment, counted): (&ObjectiveSpec, &Experiment, &[usize]),
        (outputs, simulated): (&Outputs, &[f64]),
        carried: &mut Vec<f64>,
        remarks: &mut Remarks,
    ) -> Result<bool, Failure> {
        let own = self.slot.map_or(Output::Missing, |slot| outputs.get(slot));
        let Some((own, x)) = own.values().zip(experiment.x_column()) else { return Ok(false) };
        if own == x.values && own.len() == simulated.len() {
            return Ok(false);
        }
        let measured_x = self.measured.get_or_insert_with(|| MeasuredX::new(x));
        Matching { spec, experiment, x, measured_x, counted, remarks }
            .carry(own, simulated, carried)
            .map(|()| true)
    }
}

impl Evaluator {
    /// Calls make their directories under `work`.
    pub fn new(criteria: &Arc<Criteria>, model: Box<dyn Model>, work: &Path) -> Self {
        let interface = &criteria.interface;
        let slot = |name: &String| interface.outputs.iter().position(|output| output == name);
        let own_x =
            |each: &Experiment| OwnX { slot: each.x_column().and_then(|x| slot(&x.name)), measured: None };
        Self {
            criteria: Arc::clone(criteria),
            model,
            scratch: Scratch::new(work),
            outputs: Outputs::new(interface.outputs.len()),
            centre: Outputs::default(),
            own_x: interface.experiments.iter().map(own_x).collect(),
            sds: None,
            resampled: Vec::new(),
            residuals: Vec::new(),
        }
    }

    /// Stops at the first failure, and leaves its work directory. The `timer` must be running already.
    pub fn evaluate(
        &mut self,
        task: &Task<impl AsRef<[f64]>>,
        timer: &dyn Fn(Timer),
    ) -> Result<Partial, Failure> {
        let Criteria { objectives, constraints, .. } = &*self.criteria;
        let mut partial = Partial {
            totals: Costs::from_elem(0.0, objectives.len()),
            extremes: vec![(f64::INFINITY, f64::NEG_INFINITY); constraints.len()],
            residuals: Vec::new(),
            curves: Vec::new(),
            bases: Vec::new(),
            remarks: Remarks::default(),
            nearby: Vec::new(),
        };
        if task.want >= Want::Residuals || self.criteria.needs_residuals() {
            partial.residuals =
                objectives.iter().map(|each| Vec::with_capacity(each.residuals.unwrap_or(1))).collect();
            if self.criteria.likelihood.is_some() {
                partial.residuals.resize(2 * objectives.len(), Vec::new());
            }
        }
        partial.nearby = task.nearby.iter().map(|_| Some(partial.clone())).collect();
        let changes = Changes::new(task.values.as_ref(), &task.nearby);
        for experiment in task.experiments.clone() {
            let derivatives_by = &changes.seen_in(&self.criteria.interface, experiment);
            if experiment > task.experiments.start {
                timer(Timer::Restart);
            }
            let lent = std::cell::OnceCell::new();
            let directory =
                || lent.get_or_init(|| self.scratch.lend(task.evaluation, experiment)).directory.clone();
            self.outputs.clear();
            self.outputs.are_for_search = task.is_for_search;
            self.outputs.are_shown = task.want >= Want::Curves;
            let call = Call {
                values: task.values.as_ref(),
                repeat: task.repeat,
                experiment,
                directory: &directory,
                derivatives_by,
                timer,
            };
            let called = self.model.call(&call, &mut self.outputs);
            if self.outputs.is_random {
                partial.remarks.add(Remark::Random);
            }
            if self.outputs.is_inaccurate {
                partial.remarks.add(Remark::Inaccurate);
            }
            called
                .and_then(|()| {
                    self.add_outputs(
                        experiment,
                        task.values.as_ref(),
                        task.want,
                        task.brings_curves,
                        &mut partial,
                    )
                })
                .map_err(|failure| self.criteria.naming_the_experiment(experiment, failure))
                .map_err(|failure| self.outputs.transcript.end_in_failure(failure))?;
            self.outputs.transcript.end_in_success();
            if !task.nearby.is_empty() {
                self.add_nearby(experiment, task, changes.along(derivatives_by), &mut partial.nearby);
            }
            if let (Some(loan), true) = (lent.into_inner(), task.want != Want::Files) {
                self.scratch.take_back(loan);
            }
        }
        Ok(partial)
    }

    /// Writes what an external program would read, without running it.
    pub fn write_inputs(
        &mut self,
        values: &[f64],
        experiment: usize,
        directory: &Path,
    ) -> Result<(), Failure> {
        let (directory, timer) = (&|| directory.to_owned(), &drop);
        self.model.write_inputs(&Call {
            values,
            repeat: 0,
            experiment,
            directory,
            derivatives_by: &[],
            timer,
        })
    }

    /// Scores the outputs that the derivatives of the last call give at the nearby values.
    fn add_nearby(
        &mut self,
        experiment: usize,
        task: &Task<impl AsRef<[f64]>>,
        changes: impl Iterator<Item = Vec<(usize, f64)>>,
        partials: &mut [Option<Partial>],
    ) {
        std::mem::swap(&mut self.outputs, &mut self.centre);
        for ((values, changes), partial) in task.nearby.iter().zip(changes).zip(partials) {
            self.outputs.extrapolate(&self.centre, &changes, self.own_x[experiment].slot);
            partial
                .take_if(|partial| self.add_outputs(experiment, values, task.want, false, partial).is_err());
        }
        std::mem::swap(&mut self.outputs, &mut self.centre);
    }

    fn add_outputs(
        &mut self,
        experiment: usize,
        values: &[f64],
        want: Want,
        brings_curves: bool,
        partial: &mut Partial,
    ) -> Result<(), Failure> {
        let keeps_curves = brings_curves || want >= Want::Curves;
        if want >= Want::Curves {
            self.add_extras(experiment, partial)?;
        }
        if self.criteria.interface.experiments[experiment].role == Role::Validation {
            return Ok(());
        }
        for slot in 0..self.criteria.objectives.len() {
            let total = match self.criteria.objectives[slot].shares[experiment] {
                Share::Nothing => continue,
                Share::Number(weight) => weight * self.number(slot)?,
                Share::Curve(_) => self.compare((experiment, slot), values, keeps_curves, partial)?,
            };
            match &self.criteria.objectives[slot].spec {
                ObjectiveSpec { sd: Some(_), .. } => self.divide_by_sd(slot, experiment, values, partial)?,
                ObjectiveSpec { noise: Some(_), .. } => {}
                spec => partial.totals[slot] = spec.metric().join(partial.totals[slot], total),
            }
        }
        for (constraint, range) in self.criteria.constraints.iter().zip(&mut partial.extremes) {
            let Subject::Output { name, slot } = &constraint.subject else { continue };
            let output = self.outputs.get(*slot);
            let values = output.values().filter(|values| !values.is_empty());
            for &value in values.ok_or_else(|| self.missing(*slot))? {
                let value = finite(name, value)?;
                *range = (range.0.min(value), range.1.max(value));
            }
        }
        Ok(())
    }

    fn add_extras(&mut self, index: usize, partial: &mut Partial) -> Result<(), Failure> {
        let experiment = &self.criteria.interface.experiments[index];
        for Extra { slot, spec, measured, may_be_input, .. } in &self.criteria.extras[index] {
            let output = self.outputs.get(*slot);
            let mut simulated = match output.values() {
                Some([_]) if *may_be_input => continue,
                Some(values) => values.to_vec(),
                None if measured.is_empty() || *may_be_input => continue,
                None => return Err(self.missing(*slot)),
            };
            let is_curve = simulated.len() > 1 || !measured.is_empty();
            let (curve, remarks) = ((spec, experiment, &measured[..]), &mut Remarks::default());
            if is_curve
                && self.own_x[index].carry(
                    curve,
                    (&self.outputs, &simulated),
                    &mut self.resampled,
                    remarks,
                )?
            {
                simulated.clone_from(&self.resampled);
            }
            if is_curve && experiment.rows() > 0 && simulated.len() != experiment.rows() {
                return Err(wrong_length(&spec.name, simulated.len(), experiment));
            }
            if let Some(&row) = measured.iter().find(|&&row| !simulated[row].is_finite()) {
                return Err(Failure::new(format!(
                    "the curve `{}` is {} at row {}",
                    spec.name,
                    simulated[row],
                    row + 1
                )));
            }
            partial.curves.push(Curve { experiment: index, objective: *slot, simulated });
        }
        Ok(())
    }

    fn number(&self, slot: usize) -> Result<f64, Failure> {
        let name = &self.criteria.interface.outputs[slot];
        match self.outputs.get(slot) {
            Output::Number(number) | Output::Curve(&[number]) => finite(name, number),
            Output::Missing => Err(self.missing(slot)),
            Output::Curve(_) => {
                let columns = self.criteria.interface.experiments.iter().flat_map(|each| &each.columns);
                let cure = match columns.map(|column| &column.name).collect::<Vec<_>>() {
                    names if names.is_empty() => "add an experiment with such a column".to_owned(),
                    names => format!("map a column to that name; {}", suggestion(name, names)),
                };
                Err(Failure::mismatch(format!(
                    "the output `{name}` is a curve, and there is no measured column `{name}` to compare it with\n\
                     help: {cure}"
                )))
            }
        }
    }

    /// The total of one curve in one experiment.
    fn compare(
        &mut self,
        (index, slot): (usize, usize),
        values: &[f64],
        keeps_curve: bool,
        partial: &mut Partial,
    ) -> Result<f64, Failure> {
        let (objective, experiment) =
            (&self.criteria.objectives[slot], &self.criteria.interface.experiments[index]);
        let (spec, Share::Curve(comparison)) = (&objective.spec, &objective.shares[index]) else {
            return Ok(0.0);
        };
        if let Some(basis) = self.criteria.linear.basis((index, slot), values, &self.outputs) {
            if let Some(failure) = basis.with_gaps().and_then(|gaps| first_gap(spec, comparison, &gaps)) {
                return Err(failure);
            }
            partial.residuals[slot].extend(comparison.rows.iter().map(|_| 1.0));
            partial.curves.extend(keeps_curve.then(|| Curve {
                experiment: index,
                objective: slot,
                simulated: Vec::new(),
            }));
            partial.bases.push(basis);
            return Ok(0.0);
        }
        let output = self.outputs.get(slot);
        let mut simulated = output.values().ok_or_else(|| self.missing(slot))?;
        let curve = (spec, experiment, &comparison.rows[..]);
        if self.own_x[index].carry(
            curve,
            (&self.outputs, simulated),
            &mut self.resampled,
            &mut partial.remarks,
        )? {
            simulated = &self.resampled;
        }
        if simulated.len() != experiment.rows() {
            return Err(wrong_length(&spec.name, simulated.len(), experiment));
        }
        self.residuals.clear();
        let residuals = partial.residuals.get_mut(slot).unwrap_or(&mut self.residuals);
        let start = residuals.len();
        comparison.residuals(simulated, residuals);
        let total = spec.metric().total(&residuals[start..]);
        if !total.is_finite() {
            return Err(first_gap(spec, comparison, simulated).unwrap_or_else(|| spec.overflow()));
        }
        if keeps_curve {
            partial.curves.push(Curve { experiment: index, objective: slot, simulated: simulated.to_vec() });
        }
        Ok(total)
    }

    /// Puts the residuals that were just compared in units of their `sd`, and adds its logarithms.
    fn divide_by_sd(
        &mut self,
        slot: usize,
        index: usize,
        values: &[f64],
        partial: &mut Partial,
    ) -> Result<(), Failure> {
        let Criteria { objectives, interface, .. } = &*self.criteria;
        let (spec, experiment) = (&objectives[slot].spec, &interface.experiments[index]);
        let (Some(text), Share::Curve(comparison)) = (&spec.sd, &objectives[slot].shares[index]) else {
            return Ok(());
        };
        let checked = |error: crate::Error| Failure::mismatch(error.message());
        let (formulas, sds) = match &mut self.sds {
            Some(sds) => sds,
            none => none.insert((Formulas::new(&interface.space).map_err(checked)?, HashMap::default())),
        };
        let sd = match sds.entry((index, slot)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Sd::new(text, formulas, interface, index).map_err(checked)?),
        };
        let mut simulated = vec![None; sd.inputs.len()];
        for (input, simulated) in sd.inputs.iter().zip(&mut simulated) {
            let &Input::Rows { slot: Some(slot), column } = input else { continue };
            let output = self.outputs.get(slot);
            let mut curve = match (output.values(), column) {
                (Some(curve), _) => curve,
                (None, Some(_)) => continue,
                (None, None) => return Err(self.missing(slot)),
            };
            let (rows, remarks) = ((spec, experiment, &comparison.rows[..]), &mut partial.remarks);
            if curve.len() != 1
                && self.own_x[index].carry(rows, (&self.outputs, curve), &mut self.resampled, remarks)?
            {
                curve = &self.resampled;
            }
            if ![1, experiment.rows()].contains(&curve.len()) {
                return Err(wrong_length(&interface.outputs[slot], curve.len(), experiment));
            }
            *simulated = Some(curve.to_vec());
        }
        let sds = sd.at_rows((formulas, values), (experiment, &comparison.rows), &simulated)?;
        partial.residuals[slot]
            .iter_mut()
            .rev()
            .zip(sds.iter().rev())
            .for_each(|(residual, sd)| *residual /= sd);
        partial.residuals[objectives.len() + slot].extend(sds.into_iter().map(f64::ln));
        Ok(())
    }

    fn missing(&self, slot: usize) -> Failure {
        let name = &self.criteria.interface.outputs[slot];
        let cure = match self.model.returned_names() {
            names if names.is_empty() => "make the model return it".to_owned(),
            names => format!("it gives `{}`; {}", names.join("`, `"), suggestion(name, &names)),
        };
        Failure::mismatch(format!("the model gives no output `{name}`\nhelp: {cure}"))
    }
}

fn finite(name: &str, value: f64) -> Result<f64, Failure> {
    if value.is_finite() { Ok(value) } else { Err(Failure::new(format!("the output `{name}` is {value}"))) }
}

pub(super) fn first_gap(spec: &ObjectiveSpec, comparison: &Comparison, simulated: &[f64]) -> Option<Failure> {
    let has_no_log = |value: f64| spec.transform == Some(Transform::Log) && value <= 0.0;
    let mut residuals = Vec::new();
    comparison.residuals(simulated, &mut residuals);
    let row = comparison.rows[residuals.iter().position(|residual| !residual.is_finite())?];
    let rest = match simulated[row] {
        value if has_no_log(value) => ", which has no log",
        ..=0.0 if spec.noise == Some(Distribution::Poisson) => {
            ", which rules out the count that was measured"
        }
        value if value.is_finite() => return None,
        _ => "",
    };
    Some(Failure::new(format!(
        "the curve `{}` is {} at row {}{rest}",
        spec.name,
        short(simulated[row]),
        row + 1
    )))
}

fn wrong_length(name: &str, length: usize, experiment: &Experiment) -> Failure {
    let own_x = match experiment.x_column() {
        Some(x) => format!("or return the model's own `{}` too", x.name),
        None => "or name the experiment's `x` and return the model's own x too".to_owned(),
    };
    Failure::mismatch(format!(
        "the curve `{name}` has the length {length}, and the data have {} rows\n\
         help: return a value for each row, {own_x}",
        experiment.rows()
    ))
}
