//! The names that a template can use.

use crate::data::{Experiment, find_asked_name};
use crate::error::suggestion;
use crate::space::{self, Axis, Kind, Space};
use minijinja::Value;
use minijinja::value::{Enumerator, Object, Serde, ValueKind, merge_maps};
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Context {
    /// Maps of names. A later one hides an earlier one.
    layers: Vec<Value>,
}

impl Context {
    /// Each parameter by its name, and all of them in order as `parameters`.
    pub fn new(space: &Space, values: &[f64]) -> Self {
        Self::default().at(space, values)
    }

    /// A copy that also has the parameters. They hide other names.
    pub fn at(&self, space: &Space, values: &[f64]) -> Self {
        let parameters = space.parameters().iter().zip(values).map(|(parameter, &number)| {
            // A real stays a real on a bound: Fortran reads `50` as 0.050 under F10.3.
            let is_real = matches!(parameter.kind, Kind::Searched(Axis::Continuous { .. }));
            (parameter.name.as_str(), if is_real { number.into() } else { plain(&parameter.value(number)) })
        });
        let parameters = Value::from_pairs(parameters);
        let mut context = self.clone();
        context.set("parameters", parameters.clone());
        context.layers.push(parameters);
        context
    }

    pub fn options(&mut self, options: &toml::Table) {
        self.set("options", from_table(options));
    }

    /// Adds `experiment` and `conditions`. The index counts from 0.
    pub fn experiment(&mut self, experiment: &Experiment, index: usize) {
        let conditions = experiment.conditions.iter().map(|(name, value)| (name.as_str(), plain(value)));
        let conditions = Value::from_pairs(conditions);
        let columns =
            experiment.columns.iter().map(|column| (column.name.clone(), column.values.clone().into()));
        let (names, values) = columns.unzip();
        let members = [
            ("name", Value::from(experiment.name.as_str())),
            ("index", Value::from(index + 1)),
            ("rows", Value::from(experiment.rows())),
            ("conditions", conditions.clone()),
            ("data", Value::from_object(Columns { names, values })),
        ];
        self.set("experiment", Value::from_pairs(members));
        self.set("conditions", conditions);
    }

    /// Adds a name, unless it is taken.
    pub fn add(&mut self, name: &str, value: &impl serde::Serialize) {
        self.set(name, Serde(value).into());
    }

    /// Adds names that hide all others.
    pub fn cover(&mut self, names: &toml::Table) {
        self.layers.push(from_table(names));
    }

    fn set(&mut self, name: &str, value: Value) {
        self.layers.insert(0, Value::from_pairs([(name, value)]));
    }

    /// All names and one more, for minijinja.
    pub(super) fn with(&self, name: &str, value: Value) -> Value {
        merge_maps(self.layers.iter().cloned().chain([Value::from_pairs([(name, value)])]))
    }

    pub(super) fn find(&self, path: &str) -> Option<Value> {
        follow(path, |name| self.layers.iter().rev().find_map(|layer| member(layer, name)))
    }

    /// What to do about an unknown name, which may have dots.
    pub(super) fn cure(&self, path: &str) -> String {
        match path.rsplit_once('.') {
            Some((parent, name)) => match self.find(parent) {
                Some(parent) => suggestion(name, keys(&parent)),
                None => self.cure(parent),
            },
            None if self.find(&format!("conditions.{path}")).is_some() => {
                format!("write `conditions.{path}`")
            }
            None if self.find(&format!("options.{path}")).is_some() => format!("write `options.{path}`"),
            None => suggestion(path, self.layers.iter().rev().flat_map(keys)),
        }
    }
}

/// A map that also finds its names in another spelling.
#[derive(Debug)]
struct Columns {
    names: Vec<String>,
    values: Vec<Value>,
}

impl Object for Columns {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        Some(self.values[find_asked_name(key.as_str()?, &self.names)?].clone())
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.names.iter().map(Value::from).collect())
    }
}

/// The value at a path with dots, whose first name `look_up` knows.
pub fn follow(path: &str, look_up: impl FnOnce(&str) -> Option<Value>) -> Option<Value> {
    let mut names = path.split('.');
    let first = look_up(names.next()?)?;
    names.try_fold(first, |parent, name| member(&parent, name))
}

fn member(parent: &Value, name: &str) -> Option<Value> {
    parent.get_attr(name).ok().filter(|value| !value.is_undefined())
}

fn keys(map: &Value) -> Vec<String> {
    let keys = map.try_iter().ok().filter(|_| map.kind() == ValueKind::Map);
    keys.into_iter().flatten().map(|key| key.to_string()).collect()
}

/// Whole numbers become integers, so that they can count and have no decimal point.
fn plain(value: &space::Value) -> Value {
    match *value {
        space::Value::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            (number as i64).into()
        }
        space::Value::Number(number) => number.into(),
        space::Value::Switch(switch) => switch.into(),
        space::Value::Text(ref text) => text.as_str().into(),
    }
}

fn from_table(table: &toml::Table) -> Value {
    Value::from_pairs(table.iter().map(|(name, value)| (name.as_str(), from_toml(value))))
}

fn from_toml(value: &toml::Value) -> Value {
    match value {
        toml::Value::Table(table) => from_table(table),
        toml::Value::Array(items) => items.iter().map(from_toml).collect::<Vec<_>>().into(),
        toml::Value::Datetime(moment) => moment.to_string().into(),
        scalar => Serde(scalar).into(),
    }
}
