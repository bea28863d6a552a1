//! Turns the names that a plugin asks for into indices, so that a call only copies numbers.

use crate::data::Experiment;
use crate::error::{Error, Result, nearest, suggestion};
use crate::model::Interface;
use crate::space::{Kind, Value};
use std::sync::Arc;

/// Where one of a call's values comes from.
enum Origin {
    Parameter(usize),
    /// A parameter whose number is an index into these values.
    Label(usize, Box<[f64]>),
    /// One for each experiment.
    Condition(Box<[f64]>),
}

/// A name as a plugin asks for it.
pub struct Request<'a> {
    pub name: &'a str,
    pub is_required: bool,
    /// The words that the plugin knows, between commas, if it expects text.
    pub choices: Option<&'a str>,
}

pub struct Bindings {
    interface: Arc<Interface>,
    origins: Vec<Origin>,
    /// For each experiment, pointers into the interface's columns; null where it has none.
    columns: Vec<Vec<*const f64>>,
    outputs: Vec<String>,
}

impl Bindings {
    pub fn new(interface: &Arc<Interface>) -> Self {
        let columns = vec![Vec::new(); interface.experiments.len()];
        Self { interface: interface.clone(), origins: Vec::new(), columns, outputs: Vec::new() }
    }

    pub fn parameter(&mut self, request: &Request) -> Result<Option<usize>> {
        let (space, name) = (&self.interface.space, request.name);
        let Some(index) = space.index_of(name) else {
            let known = space.parameters().iter().map(|parameter| parameter.name.as_str());
            let error =
                || missing(format!("the plugin needs the parameter `{name}`"), name, known, "[parameters]");
            return if request.is_required { Err(error().under("parameters")) } else { Ok(None) };
        };
        let parameter = &space.parameters()[index];
        let blame = |error: Error| error.under(name).under("parameters");
        let origin = match (parameter.labels(), &parameter.kind) {
            ([], Kind::Fixed(value)) => request.number(value).map(|_| Origin::Parameter(index)),
            ([], _) => match request.choices {
                Some(choices) => Err(Error::input(format!("the plugin needs `{name}` as text"))
                    .cure(suggestion("", choices.split(',')))),
                None => Ok(Origin::Parameter(index)),
            },
            (labels, _) => {
                let numbers: Result<_> = labels.iter().map(|label| request.number(label)).collect();
                numbers.map(|numbers| Origin::Label(index, numbers))
            }
        };
        self.origins.push(origin.map_err(blame)?);
        Ok(Some(self.origins.len() - 1))
    }

    pub fn condition(&mut self, request: &Request) -> Result<Option<usize>> {
        let name = request.name;
        let found = self.in_each_experiment(request, |experiment| match experiment.conditions.get(name) {
            Some(value) => {
                request.number(value).map(Ok).map_err(|error| error.under(name).under("conditions"))
            }
            None => {
                let message = format!("the plugin needs the condition `{name}`");
                let known = experiment.conditions.keys().map(String::as_str);
                Ok(Err(missing(message, name, known, "the experiment's `conditions`")))
            }
        })?;
        Ok(found.map(|numbers| {
            let numbers = numbers.into_iter().map(|number| number.unwrap_or(f64::NAN));
            self.origins.push(Origin::Condition(numbers.collect()));
            self.origins.len() - 1
        }))
    }

    pub fn column(&mut self, request: &Request) -> Result<Option<usize>> {
        let name = request.name;
        let found = self.in_each_experiment(request, |experiment| {
            Ok(experiment.asked_column(name).map(|column| column.values.as_ptr()).ok_or_else(|| {
                let known = experiment.columns.iter().map(|column| column.name.as_str());
                missing(format!("the plugin needs the column `{name}`"), name, known, "[experiments.columns]")
            }))
        })?;
        Ok(found.map(|pointers| {
            for (columns, pointer) in self.columns.iter_mut().zip(pointers) {
                columns.push(pointer.unwrap_or(std::ptr::null()));
            }
            self.columns[0].len() - 1
        }))
    }

    /// What `look` finds in each experiment, or `None` if it is in none. Its inner error says that
    /// the name is missing, which matters only if the name is required.
    fn in_each_experiment<T>(
        &self,
        request: &Request,
        look: impl Fn(&Experiment) -> Result<Result<T>>,
    ) -> Result<Option<Vec<Option<T>>>> {
        let mut found = Vec::new();
        for (index, experiment) in self.interface.experiments.iter().enumerate() {
            let blame = |error: Error| error.under(index).under("experiments");
            let item = look(experiment).map_err(blame)?;
            found.push(if request.is_required { Some(item.map_err(blame)?) } else { item.ok() });
        }
        Ok(found.iter().any(Option::is_some).then_some(found))
    }

    pub fn output(&mut self, name: &str) -> usize {
        self.outputs.iter().position(|output| output == name).unwrap_or_else(|| {
            self.outputs.push(name.to_owned());
            self.outputs.len() - 1
        })
    }

    pub fn output_names(&self) -> &[String] {
        &self.outputs
    }

    /// For each output of the plugin, its slot if the project uses it.
    pub fn output_slots(&self) -> Result<Vec<Option<usize>>> {
        let Interface { outputs: wanted, required, .. } = &*self.interface;
        // Like the bare number of a script, a lone `cost` needs no matching name.
        if (self.outputs.len() == 1 && self.interface.wants_only_cost())
            || (self.outputs == ["cost"] && *required == 1)
        {
            return Ok(vec![Some(0)]);
        }
        let mut slots = vec![None; self.outputs.len()];
        for (slot, (name, source)) in wanted.iter().zip(self.interface.sources(&self.outputs)).enumerate() {
            match source {
                Some(output) if slots[output].is_none() => slots[output] = Some(slot),
                _ if slot >= *required => {}
                _ => {
                    let error = Error::input(format!("the plugin has no output `{name}`"));
                    return Err(error.suggest(name, &self.outputs).under("objectives"));
                }
            }
        }
        Ok(slots)
    }

    /// Replaces `values` by those that the plugin asked for, in its order.
    pub fn gather(&self, parameters: &[f64], experiment: usize, values: &mut Vec<f64>) {
        values.clear();
        values.extend(self.origins.iter().map(|origin| match origin {
            Origin::Parameter(index) => parameters[*index],
            Origin::Label(index, numbers) => numbers[parameters[*index] as usize],
            Origin::Condition(numbers) => numbers[experiment],
        }));
    }

    /// The places among the plugin's values of the parameter with this index.
    pub fn places_of(&self, parameter: usize) -> impl Iterator<Item = usize> {
        let is_it = move |&place: &usize| matches!(self.origins[place], Origin::Parameter(index) | Origin::Label(index, _) if index == parameter);
        (0..self.origins.len()).filter(is_it)
    }

    /// The columns that the plugin asked for, and their length.
    pub fn columns(&self, experiment: usize) -> (&[*const f64], usize) {
        (&self.columns[experiment], self.interface.experiments[experiment].rows())
    }
}

impl Request<'_> {
    /// The number that stands for this value in a call.
    fn number(&self, value: &Value) -> Result<f64> {
        let refuse = || Error::input(format!("for this plugin, `{}` cannot be `{value}`", self.name));
        let Some(choices) = self.choices else {
            return match value {
                Value::Number(number) => Ok(*number),
                Value::Switch(switch) => Ok(f64::from(*switch)),
                Value::Text(_) => Err(refuse().cure("give a number")),
            };
        };
        let (word, choices) = (value.to_string(), choices.split(',').map(str::trim));
        match choices.clone().position(|choice| choice == word && value.as_number().is_none()) {
            Some(position) => Ok(position as f64),
            None => Err(refuse().suggest(&word, choices)),
        }
    }
}

fn missing<'a>(message: String, name: &str, known: impl Iterator<Item = &'a str>, place: &str) -> Error {
    Error::input(message).cure(match nearest(name, &known.collect::<Vec<_>>()) {
        Some(other) => format!("add it to {place}, where the nearest name is `{other}`"),
        None => format!("add it to {place}"),
    })
}
