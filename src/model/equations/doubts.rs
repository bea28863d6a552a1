//! Warnings for equations that can be solved, and may not say what was meant.

use super::parse::tokens;
use super::spec::EquationsSpec;
use crate::data::{Column, Experiment};
use crate::display::short;
use crate::error::nearest;
use crate::model::Interface;
use crate::space::{Parameter, Value};
use indexmap::IndexSet;

/// Rows are far from the start if the way to them is so many times as long as they are together.
const FAR_FROM_START: f64 = 2.0;

impl EquationsSpec {
    pub fn doubts(&self, interface: &Interface) -> IndexSet<String> {
        let expressions: Vec<Vec<&str>> = self.expressions().map(|text| tokens(&text.0)).collect();
        let comparisons = expressions.iter().flat_map(|tokens| tokens.windows(3));
        let mut doubts: IndexSet<String> =
            comparisons.filter_map(|tokens| self.doubt_text(tokens, interface)).collect();
        if !self.states.is_empty() && self.steady.is_none() {
            doubts.extend(self.doubt_start(&interface.experiments));
            doubts.extend(interface.experiments.iter().flat_map(|each| self.doubt_held_inputs(each)));
        }
        doubts
    }

    /// For a comparison of a name with a text that it never has.
    fn doubt_text(&self, tokens: &[&str], interface: &Interface) -> Option<String> {
        let &[left, operator @ ("==" | "~="), right] = tokens else { return None };
        let (name, quoted) = if left.starts_with(['"', '\'']) { (right, left) } else { (left, right) };
        let text = quoted.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])?;
        let is_named = |each: &&Parameter| each.written_name() == name;
        let values: IndexSet<String> = match interface.space.parameters().iter().find(is_named) {
            _ if self.equations.contains_key(name) => return None,
            Some(parameter) => parameter.labels().iter().map(Value::to_string).collect(),
            None => {
                let conditions = interface.experiments.iter().filter_map(|each| each.conditions.get(name));
                conditions.map(Value::to_string).collect()
            }
        };
        let first = values.first().filter(|_| !values.contains(text))?;
        let cure = match nearest(text, &Vec::from_iter(&values)) {
            Some(nearest) => format!("did you mean \"{nearest}\"?"),
            None => format!("it has values such as \"{first}\""),
        };
        let outcome = operator == "~=";
        Some(format!(
            "`{left} {operator} {right}` is always {outcome}, since `{name}` is never {quoted}: {cure}"
        ))
    }

    /// For times such as years, which do not count from the start of the experiment.
    fn doubt_start(&self, experiments: &[Experiment]) -> Option<String> {
        let columns = || experiments.iter().filter_map(Experiment::x_column);
        let times = || columns().flat_map(|x| x.values.iter().copied());
        let (first, last) = (times().reduce(f64::min)?, times().reduce(f64::max)?);
        let is_far = first < last && first > FAR_FROM_START * (last - first);
        let x = &columns().next()?.name;
        (is_far && self.from.is_none() && self.steady_start.is_none()).then(|| {
            format!(
                "the states start at {x} = 0, long before the rows, which run from {} to {}: \
                 write `from = {first}` under [model], or `from = 0` if that is meant",
                short(first),
                short(last)
            )
        })
    }

    fn doubt_held_inputs(&self, experiment: &Experiment) -> Vec<String> {
        let Some(x) = experiment.x_column() else { return Vec::new() };
        let from = self.from.unwrap_or(0.0);
        let starts_late = |column: &&Column| {
            let known = x.values.iter().zip(&column.values).filter(|(_, value)| value.is_finite());
            known.min_by(|a, b| a.0.total_cmp(b.0)).is_some_and(|(&x, &value)| x > from && value != 0.0)
        };
        let doubt = |column: &Column| {
            format!(
                "`{}` is held, and has no value at {} = {from}, where the states start: it is 0 until its first value",
                column.name, x.name
            )
        };
        experiment.columns.iter().filter(|column| column.holds).filter(starts_late).map(doubt).collect()
    }
}
