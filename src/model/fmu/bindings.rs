//! Finds the variables that a project's names mean. All that cannot work is refused here, before any run.

use super::course::{Assignment, Driver, Reading, Row, Signals, Timetable};
use super::description::Description;
use super::spec::FmuSpec;
use super::units::Scaling;
use super::values::{Phase, Place};
use super::variable::{Role, Type, Variable};
use crate::data::{Column, Experiment};
use crate::display::short;
use crate::error::{Error, Result, nearest};
use crate::model::Interface;
use crate::model::equations::inputs::{Input, Line};
use crate::numeric::Arrange;
use crate::space::{Kind, Parameter, Value};
use indexmap::{IndexMap, IndexSet};

pub struct Binder<'a> {
    spec: &'a FmuSpec,
    description: &'a Description,
    interface: &'a Interface,
    /// The names that the project has another use for, such as in a formula.
    spare: &'a [String],
    /// The inputs that some experiment feeds, with its name.
    fed: IndexMap<usize, &'a str>,
    pub warnings: IndexSet<String>,
}

/// An experiment's signals, while they are put together.
#[derive(Default)]
struct Wiring {
    signals: Signals,
    /// What sets each place.
    setters: IndexMap<Place, String>,
    variables: IndexSet<usize>,
}

impl Wiring {
    fn add(&mut self, description: &Description, index: usize, setter: String) -> Result<Place> {
        let variable = &description.variables[index];
        let phase = match variable.role {
            Role::Input if variable.is_continuous => Phase::ContinuousInput,
            Role::Input => Phase::DiscreteInput,
            _ => Phase::Start,
        };
        let place = self.signals.values.add(description, index, phase);
        self.variables.insert(index);
        match self.setters.insert(place, setter.clone()) {
            Some(other) => {
                Err(Error::input(format!("both {other} and {setter} set the FMU's `{}`", variable.name))
                    .cure("keep one of them"))
            }
            None => Ok(place),
        }
    }

    fn number(&mut self, variable: &Variable, value: &Value, scaling: Scaling) -> Result<f64> {
        match variable.kind {
            Type::String => Ok(self.signals.values.add_text(&value.to_string())),
            _ => variable.admit(scaling.apply(variable.number(value)?)),
        }
    }
}

impl<'a> Binder<'a> {
    pub fn new(
        spec: &'a FmuSpec,
        description: &'a Description,
        interface: &'a Interface,
        spare: &'a [String],
    ) -> Self {
        Self { spec, description, interface, spare, fed: IndexMap::new(), warnings: IndexSet::new() }
    }

    /// For each experiment.
    pub fn bind(&mut self) -> Result<Vec<(Timetable, Signals)>> {
        let Interface { space, experiments, .. } = self.interface;
        let mut parameters = Vec::new();
        for (index, parameter) in space.parameters().iter().enumerate() {
            let is_derived = matches!(parameter.kind, Kind::Derived(_));
            let variable = self.settable(&parameter.name, is_derived).map_err(blame(parameter))?;
            parameters.extend(variable.map(|variable| (index, variable)));
        }
        let (outputs, mut courses) = (self.outputs()?, Vec::new());
        for experiment in experiments {
            let mut wiring = Wiring::default();
            for &(index, variable) in &parameters {
                self.assign(&mut wiring, index, variable).map_err(blame(&space.parameters()[index]))?;
            }
            let timetable =
                self.wire(&mut wiring, experiment, &outputs).map_err(|error| within(experiment, error))?;
            courses.push((timetable, wiring));
        }
        for (experiment, (_, wiring)) in experiments.iter().zip(&courses) {
            if let Some((&input, other)) =
                self.fed.iter().find(|(input, _)| !wiring.variables.contains(*input))
            {
                let name = &self.description.variables[input].name;
                let error =
                    Error::input(format!("nothing drives the FMU's input `{name}`, which `{other}` has"));
                return Err(within(experiment, error.cure("give it a column or a condition of that name")));
            }
        }
        self.warn_of_idle_inputs(&courses[0].1);
        Ok(courses.into_iter().map(|(timetable, wiring)| (timetable, wiring.signals)).collect())
    }

    /// The variable that a parameter or a condition sets. `None` if it has another use, or may only be shown.
    fn settable(&mut self, name: &str, may_be_shown: bool) -> Result<Option<usize>> {
        let variables = &self.description.variables;
        // A state that is compared has its own name for that.
        let found =
            self.description.find(name).or_else(|| self.description.find(name.strip_suffix(".start")?));
        let error = match found.map(|index| (variables[index].role, variables[index].why_not_settable())) {
            Some((Role::Guessed, _)) => {
                self.warnings.insert(format!(
                    "the FMU takes `{name}` only as the first guess of its initialisation, so it may have no effect"
                ));
                return Ok(found);
            }
            Some((_, None)) => return Ok(found),
            _ if self.spare.iter().any(|spare| spare == name) => return Ok(None),
            Some((_, Some((why, cure)))) => Error::input(format!("`{name}` cannot be set: {why}")).cure(cure),
            None => Error::input(format!("the FMU has no variable `{name}`")),
        };
        let settable = variables.iter().filter(|each| each.why_not_settable().is_none());
        let settable: Vec<&String> = settable.map(|each| &each.name).collect();
        let near = nearest(name, &settable);
        if may_be_shown {
            let hint = near.map_or(String::new(), |near| format!(". Did you mean `{near}`?"));
            self.warnings.insert(format!("{}, so this formula is only shown{hint}", error.message()));
            return Ok(None);
        }
        Err(match (found, near) {
            (None, _) => error.suggest(name, settable),
            (_, Some(near)) => error.cure_also(&format!("the nearest name that can be set is `{near}`")),
            _ => error,
        })
    }

    fn assign(&self, wiring: &mut Wiring, index: usize, target: usize) -> Result<()> {
        let (parameter, variable) =
            (&self.interface.space.parameters()[index], &self.description.variables[target]);
        let place = wiring.add(self.description, target, format!("the parameter `{}`", parameter.name))?;
        let scaling = self.description.units.to_variable(parameter.unit.as_deref(), variable)?;
        if let Kind::Fixed(value) = &parameter.kind {
            *wiring.signals.values.at(place) = wiring.number(variable, value, scaling)?;
            return Ok(());
        }
        let labels = parameter.labels().iter().map(|label| wiring.number(variable, label, scaling));
        let labels: Vec<f64> = labels.collect::<Result<_>>()?;
        let is_continuous = matches!(&parameter.kind, Kind::Searched(axis) if axis.levels().is_none());
        let refuse = |what: &str, cure: &str| {
            Err(Error::input(format!("the FMU's `{}` {what}", variable.name)).cure(cure))
        };
        match variable.kind {
            Type::String if labels.is_empty() => return refuse("is text", "give text, or `choices` of text"),
            Type::Boolean if is_continuous => {
                return refuse("is true or false", "give it `choices = [false, true]`");
            }
            kind if is_continuous && !kind.is_real() => {
                return refuse("takes whole numbers", "give it `step = 1`");
            }
            _ => {}
        }
        wiring.signals.assignments.push(Assignment {
            parameter: index,
            variable: target,
            place,
            scaling,
            labels,
        });
        Ok(())
    }

    /// The slot and the variable of each output that the project uses.
    fn outputs(&self) -> Result<Vec<(usize, usize)>> {
        let Interface { outputs, required, experiments, .. } = self.interface;
        let names: Vec<&String> = self.description.variables.iter().map(|each| &each.name).collect();
        let mut found = Vec::new();
        for (slot, (name, source)) in outputs.iter().zip(self.interface.sources(&names)).enumerate() {
            // The curves are on the measured rows, whatever has the name of their x.
            let is_x = experiments.iter().any(|each| each.x_column().is_some_and(|x| x.name == *name));
            let source = self.description.find(name).or(source);
            let error = match source.filter(|&index| self.description.variables[index].kind != Type::String) {
                _ if is_x && slot >= *required => continue,
                Some(index) => {
                    found.push((slot, index));
                    continue;
                }
                None if slot >= *required => continue,
                None if self.interface.wants_only_cost() => {
                    let outputs = self.description.variables.iter().filter(|each| each.is_output);
                    Error::input(
                        "no column has the name of a variable of the FMU, so there is nothing to fit",
                    )
                    .suggest("", outputs.map(|each| &each.name))
                    .cure_also(
                        "as the name of a measured column under [experiments.columns], or of an objective",
                    )
                }
                None if source.is_some() => {
                    Error::input(format!("the FMU's `{name}` is text")).cure("name a number")
                }
                None => Error::input(format!("the FMU has no variable `{name}`")).suggest(name, &names),
            };
            return Err(error.under("objectives"));
        }
        Ok(found)
    }

    fn wire(
        &mut self,
        wiring: &mut Wiring,
        experiment: &'a Experiment,
        outputs: &[(usize, usize)],
    ) -> Result<Timetable> {
        let description = self.description;
        for (name, value) in &experiment.conditions {
            let Some(index) = self.settable(name, false)? else { continue };
            let place = wiring.add(description, index, format!("the condition `{name}`"))?;
            *wiring.signals.values.at(place) =
                wiring.number(&description.variables[index], value, Scaling::NONE)?;
        }
        let mut timetable = self.timetable(experiment)?;
        for (index, variable) in description.variables.iter().enumerate() {
            let column = match variable.role {
                _ if wiring.variables.contains(&index) || variable.kind == Type::String => None,
                Role::Input => description.column(experiment, variable),
                Role::Parameter => experiment.columns.iter().find(|column| column.name == variable.name),
                _ => None,
            };
            column.map(|column| self.feed(wiring, &mut timetable, column, index)).transpose()?;
            if variable.role == Role::Input && wiring.variables.contains(&index) {
                self.fed.entry(index).or_insert(&experiment.name);
            }
        }
        timetable.corners.sort_by(f64::total_cmp);
        timetable.corners.dedup();
        for &(slot, index) in outputs {
            let (name, variable) = (&self.interface.outputs[slot], &description.variables[index]);
            // A prediction is in the unit of the measurements.
            let own = experiment.column(name);
            let column = own.or_else(|| self.interface.experiments.iter().find_map(|each| each.column(name)));
            if column.is_some() && experiment.rows() == 0 {
                let error = Error::input(format!("the FMU needs the times at which to give `{name}`"));
                return Err(error.cure("give the experiment a `file` with a column of times"));
            }
            let scaling =
                column.map_or(Ok(Scaling::NONE), |column| description.units.of_column(column, variable))?;
            let signals = &mut wiring.signals;
            let place = signals.values.add(description, index, Phase::Output);
            let is_number = experiment.rows() == 0 || variable.is_fixed && own.is_none();
            signals.readings.push(Reading {
                slot,
                place,
                scaling: scaling.inverse(),
                is_number,
                is_continuous: variable.is_continuous,
            });
            signals.has_feedthrough |= variable.has_feedthrough;
        }
        wiring.signals.table = vec![f64::NAN; timetable.rows.len() * outputs.len()];
        Ok(timetable)
    }

    fn timetable(&self, experiment: &Experiment) -> Result<Timetable> {
        let Description { units, time, defaults, .. } = self.description;
        let x = experiment.x_column().filter(|x| !x.values.is_empty());
        let clock = x.map_or(Ok(Scaling::NONE), |x| units.of_column(x, time))?;
        let start = self.spec.from.map(|from| clock.apply(from)).or(defaults.start).unwrap_or(0.0);
        let times = match (x, defaults.stop) {
            (Some(x), _) => x.values.iter().map(|&x| clock.apply(x)).collect(),
            (None, Some(stop)) if experiment.rows() == 0 => vec![stop],
            _ => {
                let error = Error::input("the FMU runs along an experiment's `x`, and there is none");
                return Err(error.cure("give the experiment a `file`, and name its column of times as `x`"));
            }
        };
        let mut rows: Vec<Row> =
            (0..).zip(times).map(|(index, time)| Row { index, time, is_early: false }).collect();
        rows.arrange_by(|a, b| a.time.partial_cmp(&b.time).unwrap_or(std::cmp::Ordering::Equal));
        let x_name = x.map_or("time", |x| &x.name).to_owned();
        if rows[0].time < start {
            let start = short(clock.inverse().apply(start));
            let first = x.map_or(rows[0].time, |x| x.values[rows[0].index]);
            let error = Error::input(format!(
                "the FMU starts at {x_name} = {start}, and a row has {x_name} = {first}"
            ));
            return Err(error.cure(format!("set `from = {first}` under [model]")));
        }
        let step = self.spec.step.map(|step| step * clock.factor);
        Ok(Timetable { clock, x_name, start, rows, corners: Vec::new(), step })
    }

    /// A column drives an input, or gives a parameter the one value that it holds.
    fn feed(
        &self,
        wiring: &mut Wiring,
        timetable: &mut Timetable,
        column: &Column,
        index: usize,
    ) -> Result<()> {
        let (variable, name) = (&self.description.variables[index], &column.name);
        let scaling = self.description.units.of_column(column, variable)?;
        let admit =
            |&value: &f64| if value.is_nan() { Ok(value) } else { variable.admit(scaling.apply(value)) };
        let values: Result<Vec<f64>> = column.values.iter().map(admit).collect();
        let values = values.map_err(|error| error.prefixed(&format!("the column `{name}`")))?;
        let Some(&first) = values.iter().find(|value| !value.is_nan()) else {
            return Err(
                Error::input(format!("the column `{name}` is blank in every row")).cure("give it a value")
            );
        };
        let place = wiring.add(self.description, index, format!("the column `{name}`"))?;
        if variable.role == Role::Parameter {
            *wiring.signals.values.at(place) = first;
            let error =
                Error::input(format!("the column `{name}` changes, and the FMU has it as a parameter"))
                    .cure("make it an input of the FMU, or leave it out of [experiments.columns]");
            return if values.iter().all(|&value| value == first || value.is_nan()) {
                Ok(())
            } else {
                Err(error)
            };
        }
        let rows = &mut timetable.rows;
        let mut times = vec![0.0; rows.len()];
        for at in (0..rows.len()).rev() {
            let row = rows[at];
            times[row.index] = row.time;
            let next = rows.get(at + 1).filter(|next| next.time == row.time);
            rows[at].is_early |= next
                .is_some_and(|next| next.is_early || (values[next.index] - values[row.index]).abs() > 0.0);
        }
        let order: Vec<usize> = rows.iter().map(|row| row.index).collect();
        let holds = column.holds || !variable.is_continuous;
        let (start, end) = (timetable.start, timetable.end());
        // A held input is off until its first value, if 0 means that for it.
        let can_be_off = scaling.offset == 0.0 && variable.admit(0.0).is_ok();
        let from = if can_be_off { start } else { f64::INFINITY };
        let input = Input::new(&Column { values, holds, ..Column::default() }, &times, &order, from);
        timetable.corners.extend(input.corners().filter(|&corner| corner > start && corner <= end));
        wiring.signals.drivers.push(Driver { place, input, line: Line::level(first) });
        Ok(())
    }

    fn warn_of_idle_inputs(&mut self, wiring: &Wiring) {
        const MOST_NAMED: usize = 8;
        let variables = &self.description.variables;
        let is_fed = |idle: &Variable, element: usize| {
            let is_alias = |&set: &usize| {
                let other = &variables[set];
                (other.reference, other.kind, set - other.array.start) == (idle.reference, idle.kind, element)
            };
            wiring.variables.iter().any(is_alias)
        };
        let inputs = variables
            .iter()
            .enumerate()
            .filter(|(_, each)| each.role == Role::Input && each.kind != Type::String);
        let idle = inputs.filter(|(index, each)| !is_fed(each, index - each.array.start));
        let idle = idle.map(|(_, each)| format!("`{}` = {}", each.name, short(each.start.unwrap_or(0.0))));
        let mut idle: Vec<String> = idle.take(MOST_NAMED + 1).collect();
        idle.iter_mut().skip(MOST_NAMED).for_each(|more| *more = "…".to_owned());
        if !idle.is_empty() {
            self.warnings.insert(format!(
                "no column or condition drives some inputs of the FMU, so they keep their start values: {}",
                idle.join(", ")
            ));
        }
    }
}

impl Description {
    /// The column of a variable. One that has just the name of another variable is that one's.
    pub fn column<'a>(&self, experiment: &'a Experiment, variable: &Variable) -> Option<&'a Column> {
        let column = experiment.column(&variable.name)?;
        self.find(&column.name)
            .is_none_or(|other| self.variables[other].name == variable.name)
            .then_some(column)
    }

    /// The variables that the FMU works out, and for which one of these experiments has a column.
    pub fn measured(&self, experiments: &[&Experiment]) -> Vec<String> {
        let mut found: IndexMap<&String, &Variable> = IndexMap::new();
        let is_result = |each: &&Variable| {
            matches!(each.role, Role::Started | Role::Guessed | Role::Calculated) && each.kind != Type::String
        };
        let (outputs, others): (Vec<_>, Vec<_>) =
            self.variables.iter().filter(is_result).partition(|each| each.is_output);
        for variable in outputs.into_iter().chain(others.into_iter().filter(|each| !each.is_fixed)) {
            let measured = experiments.iter().find_map(|each| {
                self.column(each, variable)
                    .filter(|column| each.x_column().is_none_or(|x| x.name != column.name))
            });
            if let Some(column) = measured {
                found.entry(&column.name).or_insert(variable);
            }
        }
        found.into_values().map(|variable| variable.name.clone()).collect()
    }
}

fn blame(parameter: &Parameter) -> impl Fn(Error) -> Error {
    |error| error.under(&parameter.name).under("parameters")
}

/// Split tables and predictions upset the order of the project file, so an experiment is told by its name.
fn within(experiment: &Experiment, error: Error) -> Error {
    match experiment.name.as_str() {
        "" => error,
        name => error.prefixed(&format!("the experiment `{name}`")).under("experiments"),
    }
}
