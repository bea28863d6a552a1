//! The keys of a model that is written as equations.

use crate::error::{Error, Result};
use crate::keys;
use crate::space::Value;
use indexmap::IndexMap;
use serde::Deserialize;

/// A Lua expression, or a number.
#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(from = "Value")]
pub struct Expression(pub String);

impl From<Value> for Expression {
    fn from(value: Value) -> Self {
        Self(value.to_string())
    }
}

#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EquationsSpec {
    /// Expressions of the parameters, conditions, columns, states and each other, in any order. Each is an output.
    #[serde(default)]
    pub equations: IndexMap<String, Expression>,
    /// What changes along the experiment's `x`. Each is an output too.
    #[serde(default)]
    pub states: IndexMap<String, StateSpec>,
    /// What sets states at certain moments.
    #[serde(default)]
    pub events: Vec<EventSpec>,
    /// The x at which the states start. The default is 0.
    pub from: Option<f64>,
    /// The error that the solution may have, as a share of each state. The default is 1e-6.
    pub tolerance: Option<f64>,
    /// The states first come to rest, while these conditions, columns or parameters have these values.
    pub steady_start: Option<IndexMap<String, Expression>>,
    /// The rows for which this is true were measured at a steady state.
    pub steady: Option<Expression>,
}

#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StateSpec {
    /// Its value at the start.
    pub start: Expression,
    /// Its derivative by x.
    pub rate: Expression,
    /// Its usual size. By default that is found from the solution.
    pub scale: Option<f64>,
}

#[derive(Debug, Clone, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EventSpec {
    /// It fires each time this becomes true.
    pub when: Option<Expression>,
    /// Or at each row that has a number other than 0 in this column, such as a dose.
    pub each_row: Option<String>,
    /// The new values of states, worked out from the old ones.
    pub set: IndexMap<String, Expression>,
}

impl EquationsSpec {
    /// The keys of which one makes a model of this kind.
    pub const KEYS: [&str; 2] = ["equations", "states"];

    pub fn read(table: toml::Table) -> Result<Self> {
        for (name, state) in table.get("states").and_then(toml::Value::as_table).into_iter().flatten() {
            let error = match differentiated(name) {
                Some(state) => {
                    Error::input(format!("a state has its own name, and `{name}` is that of its rate"))
                        .cure(how_to_write_state(state))
                }
                None if state.is_table() => continue,
                None => Error::input(format!("the state `{name}` needs a start and a rate"))
                    .cure(how_to_write_state(name)),
            };
            return Err(error.under(name).under("states"));
        }
        keys::read(table)
    }

    pub(super) fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let of_states = self.states.values().flat_map(|state| [&state.start, &state.rate]);
        let of_events = self.events.iter().flat_map(|event| event.set.values().chain(&event.when));
        let of_steady = self.steady_start.iter().flat_map(IndexMap::values).chain(&self.steady);
        self.equations.values().chain(of_states).chain(of_events).chain(of_steady)
    }

    /// A key that is given, and has a meaning only with states.
    pub(super) fn key_for_states(&self) -> Option<&'static str> {
        let keys = [
            ("events", !self.events.is_empty()),
            ("from", self.from.is_some()),
            ("tolerance", self.tolerance.is_some()),
            ("steady_start", self.steady_start.is_some()),
            ("steady", self.steady.is_some()),
        ];
        keys.into_iter().find(|key| key.1).map(|key| key.0)
    }
}

/// The `y` of `y'` or `dy/dt`.
pub(super) fn differentiated(name: &str) -> Option<&str> {
    let by_fraction = || name.split_once('/').filter(|(_, x)| x.trim().starts_with('d'))?.0.strip_prefix('d');
    name.strip_suffix(['\'', '’', '′']).or_else(by_fraction).map(str::trim).filter(|state| !state.is_empty())
}

pub(super) fn how_to_write_state(name: &str) -> String {
    format!(
        "under [model.states], write `{0} = {{ start = 1, rate = \"-k * {name}\" }}`",
        keys::written(name)
    )
}
