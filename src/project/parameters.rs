//! `[parameters]`.

use super::experiments::Listed;
use super::file::{finite, positive};
use super::per_experiment::{self, EXPERIMENT};
use crate::error::{Error, Result};
use crate::keys::{self, ShortOr};
use crate::space::{Axis, Kind, Parameter, Prior, Scale, Space, Value};
use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;

const MOST_PARAMETERS: usize = 10_000;
/// A bound at more than this many times the start only means "any value". An even scale would keep
/// only seven digits of a value as small as the start.
const ANY_VALUE: f64 = 1e9;

/// A bound that is left out stands at this many times the start. With no start either, values are told
/// from zero down to the inverse of this, and reach up to it.
pub(super) const ANY_SIZE: f64 = 1e30;

/// A parameter has `min`, `max` and `start`, any of which may be left out, or `choices`, or a `formula`, or a `value`.
#[derive(Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ParameterSpec {
    /// The lower bound. Either bound may be left out.
    min: Option<f64>,
    /// The upper bound. If it equals `min`, the parameter is fixed.
    max: Option<f64>,
    /// `log` searches each power of ten alike.
    scale: Option<Scale>,
    /// Only `min`, `min` + `step`, … are allowed.
    step: Option<f64>,
    /// The values to choose from: text, numbers, or true and false.
    choices: Option<Vec<Value>>,
    /// A Lua expression of the parameters above it.
    formula: Option<String>,
    /// A fixed value.
    value: Option<Value>,
    /// A known guess: the search tries it first.
    start: Option<Value>,
    /// What is known of it before the fit: `{ mean, sd }`, or `{ median, factor }` on a log scale.
    prior: Option<Prior>,
    /// Shown beside its value. Nothing is converted, except to the unit that an FMU has for it.
    unit: Option<String>,
    /// `experiment` gives each experiment a value of its own. Results show it as `name[EXPERIMENT]`.
    /// The name of a condition or of a column gives one to each group of experiments that agree in it.
    per: Option<String>,
    /// `false` has it searched, even if it is a scale factor, an offset or a level of noise that could be solved.
    solve: Option<bool>,
}

/// The space of a `[parameters]` table.
pub fn space(table: toml::Table) -> Result<Space> {
    read(keys::read(table)?, &[])
}

type Specs = IndexMap<String, ShortOr<Value, ParameterSpec>>;

/// The `per` of each parameter that has one.
fn pers(specs: &Specs) -> impl Iterator<Item = (&String, &String)> {
    specs.iter().filter_map(|(name, spec)| match spec {
        ShortOr::Table(spec) => Some((name, spec.per.as_ref()?)),
        ShortOr::Short(_) => None,
    })
}

/// The columns and conditions that parameters are `per`.
pub(super) fn groupings(specs: &Specs) -> Vec<String> {
    let all: IndexSet<&String> = pers(specs).map(|(_, per)| per).filter(|per| *per != EXPERIMENT).collect();
    all.into_iter().cloned().collect()
}

pub(super) fn read(specs: Specs, experiments: &[Listed]) -> Result<Space> {
    let pers: IndexMap<String, String> =
        pers(&specs).map(|(name, per)| (name.clone(), per.clone())).collect();
    let copies = |per: &String| Ok(per_experiment::groups(per, experiments)?.len().saturating_sub(1));
    let count = specs.len() + pers.values().map(copies).sum::<Result<usize>>()?;
    if count > MOST_PARAMETERS {
        let error = Error::input(format!("there are {count} parameters, and the limit is 10,000"));
        return Err(error.cure("fit fewer at once, and hand the others to the model as `options`"));
    }
    let parameter = |(name, spec): (String, _)| {
        let spec = match spec {
            ShortOr::Short(value) => ParameterSpec { value: Some(value), ..ParameterSpec::default() },
            ShortOr::Table(spec) => spec,
        };
        spec.parameter(&name).map_err(|error| error.prefixed(&format!("parameter `{name}`")).under(name))
    };
    let space = Space::new(specs.into_iter().map(parameter).collect::<Result<_>>()?);
    per_experiment::expand(space, pers, experiments)
}

impl ParameterSpec {
    fn parameter(mut self, name: &str) -> Result<Parameter> {
        if name.trim().is_empty() {
            return Err(Error::input("its name is empty").cure("give it a name"));
        }
        self.prior.map_or(Ok(()), check_prior).map_err(|error| error.under("prior"))?;
        let is_continuous =
            self.step.is_none() && self.choices.is_none() && self.formula.is_none() && self.value.is_none();
        let is_inside = |centre: &f64| {
            !self.min.is_some_and(|min| *centre < min) && !self.max.is_some_and(|max| *centre > max)
        };
        let centre = self.prior.map(Prior::centre).filter(|centre| {
            is_continuous && is_inside(centre) && (self.min.is_none() || self.min != self.max)
        });
        self.start = self.start.take().or(centre.map(Value::Number));
        let open_ends = [self.min, self.max].map(|bound| is_continuous && bound.is_none_or(f64::is_infinite));
        let mut parameter =
            Parameter { unit: self.unit.clone(), open_ends, ..Parameter::new(name, self.kind()?) };
        parameter.may_be_solved = self.solve != Some(false);
        if let Some(start) = &self.start {
            let start = super::points::allowed(&parameter, start)
                .map_err(|error| error.prefixed("`start`").under("start"))?;
            parameter.start = Some(start);
        }
        if self.prior.is_some() && !parameter.labels().is_empty() {
            return Err(Error::input("a `prior` needs a value that is a number")
                .cure("remove it")
                .under("prior"));
        }
        parameter.prior = self.prior.filter(|_| !matches!(parameter.kind, Kind::Fixed(_)));
        Ok(parameter)
    }

    fn kind(&self) -> Result<Kind> {
        let has_range = self.min.or(self.max).or(self.step).is_some() || self.scale.is_some();
        match (has_range, &self.choices, &self.formula, &self.value) {
            (_, None, None, None) => self.range(),
            (false, Some(choices), None, None) => choose(choices).map_err(|error| error.under("choices")),
            (false, None, Some(formula), None) => Ok(Kind::Derived(formula.clone())),
            (false, None, None, Some(value)) => {
                finite("value", value.as_number()).map(|()| Kind::Fixed(value.clone()))
            }
            _ => Err(Error::input("it must be of just one kind")
                .cure("give it `min` and `max`, or `choices`, or a `formula`, or a `value`")),
        }
    }

    fn start_size(&self) -> Option<f64> {
        self.start.as_ref()?.as_number().filter(|start| start.is_normal()).map(f64::abs)
    }

    /// The size that its values are expected to have.
    fn size(&self) -> f64 {
        let bound = self.min.xor(self.max).filter(|bound| bound.is_normal());
        self.start_size().or(bound.map(f64::abs)).unwrap_or(1.0)
    }

    /// One that is left out or infinite lies far from the start.
    fn bounds(&self) -> Result<(f64, f64)> {
        let (min, max) =
            (self.min.filter(|&min| min != f64::NEG_INFINITY), self.max.filter(|&max| max != f64::INFINITY));
        finite("min", min)?;
        finite("max", max)?;
        let start = self.start.as_ref().and_then(Value::as_number).filter(|start| start.is_finite());
        match (min.zip(max), start) {
            (Some(bounds), _) => Ok(bounds),
            (None, Some(start)) if self.step.is_none() => {
                let far = (ANY_SIZE * self.size()).min(f64::MAX / 2.0);
                let tiny = (start / ANY_SIZE).max(f64::MIN_POSITIVE).min(start);
                let least = if self.scale == Some(Scale::Log) { tiny } else { -far };
                Ok((min.unwrap_or(least), max.unwrap_or(far)))
            }
            (None, None) if self.step.is_none() => {
                let far = (ANY_VALUE * self.size()).clamp(ANY_SIZE, f64::MAX / 2.0);
                let least = if self.scale == Some(Scale::Log) {
                    (self.size() / ANY_VALUE).min(ANY_SIZE.recip())
                } else {
                    -far
                };
                Ok((min.unwrap_or(least), max.unwrap_or(far)))
            }
            _ => {
                let (key, given) = if min.is_none() { ("min", self.min) } else { ("max", self.max) };
                let cure = "with a `step`, give both `min` and `max`";
                Err(match given {
                    Some(_) => Error::input(format!("`{key}` must be finite")).cure(cure).under(key),
                    None => Error::input(format!("`{key}` is missing")).cure(cure),
                })
            }
        }
    }

    fn range(&self) -> Result<Kind> {
        let (min, max) = self.bounds()?;
        positive("step", self.step)?;
        let scale = self.scale.unwrap_or_default();
        let (low, high) = (Value::Number(min), Value::Number(max));
        if min > max {
            return Err(Error::input(format!("min = {low} is above max = {high}"))
                .cure("swap them")
                .under("min"));
        }
        if scale == Scale::Log && min <= 0.0 {
            let error = Error::input(format!("a log scale cannot reach zero or below, and min = {low}"));
            return Err(error.cure("give a `min` above 0, or remove `scale = \"log\"`").under("min"));
        }
        if (max - min).is_infinite() {
            return Err(Error::input("its range is too wide to be a number")
                .cure("narrow the bounds")
                .under("max"));
        }
        let axis = match self.step {
            Some(step) if (max - min) / step > 1e15 => {
                return Err(Error::input("its step is too fine for its range")
                    .cure("remove `step`")
                    .under("step"));
            }
            Some(step) => Axis::stepped(min, max, step, scale),
            None => {
                let is_open = self.min.zip(self.max) != Some((min, max));
                let is_any_value = match self.start_size() {
                    Some(size) => is_open || (max - min).min(max.max(-min)) > ANY_VALUE * size,
                    None => is_open || min < -ANY_VALUE && max >= 0.0,
                };
                let size = if is_open && self.start.is_none() { ANY_SIZE.recip() } else { self.size() };
                let scale = if scale == Scale::Linear && is_any_value { Scale::Asinh(size) } else { scale };
                Axis::Continuous { min, max, scale }
            }
        };
        Ok(if min == max || axis.levels() == Some(1) { Kind::Fixed(low) } else { Kind::Searched(axis) })
    }
}

fn check_prior(prior: Prior) -> Result<()> {
    match prior {
        Prior::Normal { mean, sd } => finite("mean", Some(mean)).and(positive("sd", Some(sd))),
        Prior::LogNormal { factor, .. } if factor <= 1.0 => Err(Error::input(format!(
            "`factor` cannot be {factor}"
        ))
        .cure(
            "give a number above 1: with 2, the value is likely to lie between half the median and twice it",
        )
        .under("factor")),
        Prior::LogNormal { median, factor } => {
            positive("median", Some(median)).and(finite("factor", Some(factor)))
        }
    }
}

fn choose(choices: &[Value]) -> Result<Kind> {
    let mut seen = std::collections::HashSet::new();
    for choice in choices {
        finite("choices", choice.as_number())?;
        if !seen.insert(choice.to_string()) {
            return Err(Error::input(format!("the choice `{choice}` is used twice")).cure("remove one"));
        }
    }
    match choices {
        [] => Err(Error::input("`choices` is empty").cure("list the values to choose from")),
        [only] => Ok(Kind::Fixed(only.clone())),
        _ => Ok(Kind::Searched(Axis::choices(choices.to_vec()))),
    }
}
