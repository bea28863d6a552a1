//! `[prediction]`: what the bands of a new experiment allow for.

use crate::error::{Error, Result};
use crate::space::{Kind, Space};
use indexmap::IndexMap;
use serde::Deserialize;

/// What the bands of a prediction allow for, beside the fit's own uncertainty.
#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PredictionSpec {
    /// For a parameter, fixed or searched: the standard deviation by which it differs in a new experiment.
    pub spread: IndexMap<String, f64>,
    /// For an output: the least and the most that it can be, as in `{ mass = [0, 1] }`. Bands end there.
    pub limits: IndexMap<String, [f64; 2]>,
}

impl PredictionSpec {
    pub(super) fn check(&self, space: &Space) -> Result<()> {
        let can_vary = |index: usize| {
            let parameter = &space.parameters()[index];
            match &parameter.kind {
                Kind::Fixed(value) => value.as_number().is_some(),
                Kind::Searched(axis) => axis.levels().is_none(),
                Kind::Derived(_) => false,
            }
        };
        for (name, spread) in &self.spread {
            let error = match space.index_of(name) {
                None => Error::input(format!("there is no parameter `{name}`"))
                    .suggest(name, space.parameters().iter().map(|each| &each.name)),
                Some(index) if !can_vary(index) => Error::input(format!("`{name}` cannot have a spread"))
                    .cure("name a number that is fixed, or is searched without steps"),
                Some(_) if !(spread.is_finite() && *spread >= 0.0) => {
                    Error::input("a spread must be 0 or more").cure("give a standard deviation")
                }
                Some(_) => continue,
            };
            return Err(error.under(name).under("spread"));
        }
        match self
            .limits
            .iter()
            .find(|(_, [low, high])| low.partial_cmp(high).is_none_or(|order| order.is_ge()))
        {
            Some((name, _)) => Err(Error::input("the lower limit must be below the upper one")
                .cure("write them as in [0, 1] or [0, inf]")
                .under(name)
                .under("limits")),
            None => Ok(()),
        }
    }
}
