//! Points as users see them: by name, in their own units, with every bit.

use super::Member;
use super::entry::Entry;
use crate::data::as_spreadsheet_text;
use crate::objective::{Constraint, NamedLikelihood, ObjectiveSpec, OfObjective, Subject};
use crate::space::{Axis, Kind, Parameter, Space, Value};
use indexmap::IndexMap;
use serde::Serialize;

/// The names of a project's parameters and objectives.
#[derive(Debug, Clone)]
pub struct Layout {
    pub space: Space,
    pub objectives: Vec<ObjectiveSpec>,
    pub constraints: Vec<Constraint>,
}

/// A point by name.
#[derive(Debug, Clone, Serialize)]
pub struct NamedPoint {
    pub parameters: IndexMap<String, toml::Value>,
    pub objectives: IndexMap<String, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub likelihood: Option<NamedLikelihood>,
    /// For a noisy model: the objectives are means of so many repeats…
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeats: Option<usize>,
    /// …with these standard errors.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub standard_errors: IndexMap<String, f64>,
    /// What the soft constraints add.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub penalty: Option<f64>,
    /// The hard constraints that it breaks.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub broken: Vec<String>,
}

impl Layout {
    pub fn objective_names(&self) -> Vec<String> {
        self.objectives.iter().map(|spec| spec.name.clone()).collect()
    }

    /// The entry that opens the record of this project, after so many evaluations of another.
    pub(super) fn entry(&self, after: u64) -> Entry {
        let parameters = self.space.parameters().iter().map(|parameter| parameter.name.clone()).collect();
        Entry::Project { after, parameters, objectives: self.objective_names() }
    }

    pub fn choice(&self, member: &Member) -> NamedPoint {
        NamedPoint {
            parameters: self.parameters(&member.values),
            objectives: self
                .objectives
                .iter()
                .map(|spec| spec.name.clone())
                .zip(member.objectives.clone())
                .collect(),
            likelihood: member.likelihood.clone(),
            repeats: member.mean.as_ref().map(|mean| mean.repeats),
            standard_errors: self
                .objective_names()
                .into_iter()
                .zip(member.mean.iter().flat_map(|mean| mean.standard_errors.clone()))
                .collect(),
            penalty: self.has_penalties().then_some(member.penalty),
            broken: member.broken.clone(),
        }
    }

    /// All that have a value: searched, fixed and derived.
    pub fn parameters(&self, values: &[f64]) -> IndexMap<String, toml::Value> {
        let known = self.space.parameters().iter().zip(values).filter(|(_, value)| value.is_finite());
        known.map(|(parameter, &value)| (parameter.name.clone(), typed(parameter, value))).collect()
    }

    /// The text of best.toml.
    pub fn toml(&self, values: &[f64]) -> String {
        let line = |(parameter, &value): (&Parameter, &f64)| {
            let unit =
                parameter.unit.as_ref().map(|unit| format!("  # {}", unit.replace(char::is_control, " ")));
            let unit = unit.unwrap_or_default();
            let key = crate::keys::written(&parameter.name);
            match typed(parameter, value) {
                toml::Value::Float(number) => {
                    format!("{key} = {}{unit}\n", zmij::Buffer::new().format(number))
                }
                value => format!("{key} = {value}{unit}\n"),
            }
        };
        self.space.parameters().iter().zip(values).map(line).collect()
    }

    /// The text of pareto.csv.
    pub fn csv(&self, front: &[Member]) -> Vec<u8> {
        let mut text = Row::default();
        self.columns(false).for_each(|name| text.text(&name));
        text.end();
        for member in front {
            self.write_cells(&mut text, &member.values, Some((&member.objectives, member.penalty)), None);
            text.end();
        }
        text.0
    }

    /// The header of evaluations.csv.
    pub fn journal_columns(&self) -> Vec<String> {
        let violation = self.has_hard_outputs().then(|| self.own_column("violation"));
        let names = [self.own_column("evaluation")]
            .into_iter()
            .chain(self.columns(self.has_likelihood()))
            .chain(violation);
        names.chain([self.own_column("failure")]).collect()
    }

    /// The searched parameters, the objectives, the likelihood's cost if wanted, and the penalty if there can be one.
    fn columns(&self, has_cost: bool) -> impl Iterator<Item = String> {
        let parameters =
            self.space.searched().iter().map(|&index| self.space.parameters()[index].name.clone());
        let penalty = self.has_penalties().then(|| self.own_column("penalty"));
        let cost = has_cost.then(|| self.own_column("cost"));
        parameters.chain(self.objectives.iter().map(|spec| spec.name.clone())).chain(cost).chain(penalty)
    }

    /// A column name of ours, which gives way to the user's names.
    fn own_column(&self, name: &str) -> String {
        let is_taken =
            self.space.index_of(name).is_some() || self.objectives.iter().any(|spec| spec.name == name);
        if is_taken { self.own_column(&format!("_{name}")) } else { name.to_owned() }
    }

    /// The cells of [`Self::columns`]. Those of a failure's objectives and penalty are empty.
    pub(super) fn write_cells(
        &self,
        row: &mut Row,
        values: &[f64],
        result: Option<(&[f64], f64)>,
        cost: Option<Option<f64>>,
    ) {
        for &index in self.space.searched() {
            match self.space.parameters()[index].value(values[index]) {
                Value::Number(number) => row.number(Some(number)),
                label => row.text(&label.to_string()),
            }
        }
        (0..self.objectives.len())
            .for_each(|index| row.number(result.map(|(objectives, _)| objectives[index])));
        cost.into_iter().for_each(|cost| row.number(cost));
        if self.has_penalties() {
            row.number(result.map(|(_, penalty)| penalty));
        }
    }

    /// The cost of an optimum for people, if it is a likelihood: only its distance from the `best` has a meaning.
    pub fn likelihood_gap(&self, costs: &[f64], best: &[f64]) -> Option<String> {
        let ([cost], [best], true) = (costs, best, self.has_likelihood()) else { return None };
        Some(if cost == best { "the best".to_owned() } else { format!("worse by {:.2}", cost - best) })
    }

    /// The metric of an objective that is a curve, for people.
    pub fn describe_metric(&self, spec: &ObjectiveSpec) -> String {
        let has_priors = self.space.priors().next().is_some() && !self.has_likelihood();
        spec.describe_metric() + if has_priors { ", with priors" } else { "" }
    }

    /// What the value of an objective at a point is, unless it is simply a number from the model.
    pub fn meaning_of(&self, spec: &ObjectiveSpec, point: &Member, is_curve: bool) -> Option<String> {
        let level = point.likelihood.as_ref().and_then(|likelihood| likelihood.levels.get(&spec.name));
        let level = level.and_then(OfObjective::describe).map(|level| format!(", level {level}"));
        (is_curve || spec.is_for_a_curve()).then(|| self.describe_metric(spec) + &level.unwrap_or_default())
    }

    pub fn has_likelihood(&self) -> bool {
        self.objectives.iter().any(|spec| spec.noise.is_some())
    }

    pub(super) fn has_penalties(&self) -> bool {
        self.constraints.iter().any(|constraint| constraint.penalty.is_some())
    }

    /// True if a point can be evaluated and still be infeasible.
    pub(super) fn has_hard_outputs(&self) -> bool {
        self.constraints
            .iter()
            .any(|each| each.penalty.is_none() && matches!(each.subject, Subject::Output { .. }))
    }

    /// A warning for each parameter whose search may have been cut short by a bound.
    pub fn on_bounds(&self, values: &[f64]) -> Vec<String> {
        let warning = |(axis, &index): (&Axis, &usize)| {
            let (min, max) = axis.bounds()?;
            let unit = axis.unit(values[index]);
            // Between very wide bounds, a tiny share of the range can still be far from one.
            let is_near =
                |share: f64, bound: f64| share < 1e-4 && (values[index] - bound).abs() <= 0.01 * bound.abs();
            let (is_low, is_high) = match axis.levels() {
                None => (is_near(unit, min), is_near(1.0 - unit, max)),
                Some(..=2) => return None,
                Some(levels) => (axis.level(unit) == 0, axis.level(unit) == levels - 1),
            };
            let (side, bound) = if is_low { ("lower", min) } else { ("upper", max) };
            let (name, bound) = (&self.space.parameters()[index].name, Value::Number(bound));
            if is_low || is_high {
                return Some(format!(
                    "`{name}` is on its {side} bound of {bound}: a better fit may lie beyond it"
                ));
            }
            // It may be a true value, or a search's approach to zero.
            (axis.zero() == Some(0.0) && unit < 1e-6).then(|| {
                format!("`{name}` is under a millionth of its range: if it cannot be zero, `scale = \"log\"` suits it")
            })
        };
        self.space.axes().iter().zip(self.space.searched()).filter_map(warning).collect()
    }
}

/// Whole numbers are integers, unless the parameter is continuous.
fn typed(parameter: &Parameter, number: f64) -> toml::Value {
    let is_discrete = matches!(&parameter.kind, Kind::Searched(axis) if axis.levels().is_some());
    match parameter.value(number) {
        Value::Number(number) if is_discrete && number.fract() == 0.0 && number.abs() < 1e15 => {
            (number as i64).into()
        }
        Value::Number(number) => number.into(),
        Value::Switch(switch) => switch.into(),
        Value::Text(text) => text.into(),
    }
}

/// CSV text, cell by cell. It is written for every evaluation, so it allocates nothing.
#[derive(Default)]
pub struct Row(pub Vec<u8>);

impl Row {
    pub fn number(&mut self, number: Option<f64>) {
        if let Some(number) = number {
            let mut buffer = zmij::Buffer::new();
            let digits = buffer.format(number);
            self.0.extend(digits.strip_suffix(".0").unwrap_or(digits).as_bytes());
        }
        self.0.push(b',');
    }

    pub fn text(&mut self, text: &str) {
        let text = as_spreadsheet_text(text);
        if text.contains([',', ';', '"', '\n', '\r', '\t']) {
            self.0.extend(format!("\"{}\"", text.replace('"', "\"\"")).as_bytes());
        } else {
            self.0.extend(text.as_bytes());
        }
        self.0.push(b',');
    }

    pub fn end(&mut self) {
        self.0.pop();
        self.0.push(b'\n');
    }
}
