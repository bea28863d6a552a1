//! `sd`: the noise of each row, as a formula of parameters, conditions, columns and simulated outputs.

use super::{Criteria, Curve, Share};
use crate::data::Experiment;
use crate::error::Result;
use crate::model::{Failure, Formula, Formulas, Interface, names_in};
use crate::space::{Kind, Parameter, Space, Value};

/// A name of the formula that is no parameter.
#[derive(Debug, Clone)]
pub enum Input {
    Constant(Value),
    /// The model's output in this slot if it gives one, or else this column.
    Rows {
        slot: Option<usize>,
        column: Option<usize>,
    },
}

/// The `sd` of one curve.
pub struct Sd {
    formula: Formula,
    pub inputs: Vec<Input>,
}

/// The names that the model may give for this formula, each with whether it must.
pub fn outputs_of<'a>(text: &'a str, space: &Space, experiment: &Experiment) -> Vec<(&'a str, bool)> {
    let is_known = |name: &str| {
        space.parameters().iter().any(|each| each.written_name() == name)
            || experiment.conditions.contains_key(name)
            || experiment.x_column().is_some_and(|x| x.name == name)
            || Formulas::is_built_in(name) && experiment.column(name).is_none()
    };
    names_in(text)
        .filter(|name| !is_known(name))
        .map(|name| (name, experiment.column(name).is_none()))
        .collect()
}

impl Sd {
    pub fn new(text: &str, formulas: &Formulas, interface: &Interface, index: usize) -> Result<Self> {
        Self::with_stand_ins(text, formulas, interface, index, |_| None)
    }

    /// `stand_in` gives the value of a parameter that only other experiments have.
    fn with_stand_ins(
        text: &str,
        formulas: &Formulas,
        interface: &Interface,
        index: usize,
        stand_in: impl Fn(&str) -> Option<f64>,
    ) -> Result<Self> {
        let experiment = &interface.experiments[index];
        let is_parameter =
            |name| interface.space.parameters().iter().any(|each| each.name_in(index) == Some(name));
        let (mut names, mut inputs) = (Vec::new(), Vec::new());
        for name in names_in(text).filter(|name| !is_parameter(name)) {
            let column = experiment.column(name);
            let column =
                experiment.columns.iter().position(|each| column.is_some_and(|it| std::ptr::eq(it, each)));
            let is_x = column.is_some() && column == experiment.x;
            let slot = interface.outputs.iter().position(|output| output == name).filter(|_| !is_x);
            let input = match stand_in(name).map(Value::Number).or(experiment.conditions.get(name).cloned()) {
                _ if names.contains(&name) => continue,
                Some(value) => Input::Constant(value),
                None if slot.or(column).is_some() => Input::Rows { slot, column },
                None => continue,
            };
            names.push(name);
            inputs.push(input);
        }
        Ok(Self { formula: formulas.compile_with(text, index, &names)?, inputs })
    }

    /// True if it changes during a search, by more than the parameter that `scales` it.
    pub fn varies(&self, interface: &Interface, scales: Option<usize>) -> bool {
        let is_free = |&index: &usize| {
            Some(index) != scales && !matches!(interface.space.parameters()[index].kind, Kind::Fixed(_))
        };
        let is_simulated = |input: &Input| matches!(input, Input::Rows { slot: Some(slot), .. } if *slot < interface.required);
        self.formula.parameters().iter().any(is_free) || self.inputs.iter().any(is_simulated)
    }

    /// Its value at each of these rows. `simulated` has, for each input, the model's number or
    /// curve if it gave one.
    pub fn at_rows(
        &self,
        (formulas, values): (&Formulas, &[f64]),
        (experiment, rows): (&Experiment, &[usize]),
        simulated: &[Option<Vec<f64>>],
    ) -> Result<Vec<f64>, Failure> {
        let mut arguments = Vec::with_capacity(self.inputs.len());
        let mut at = |&row: &usize| {
            let argument =
                |(input, simulated): (&Input, &Option<Vec<f64>>)| match (input, simulated.as_deref()) {
                    (Input::Constant(value), _) => value.clone(),
                    (_, Some(&[number])) => Value::Number(number),
                    (_, Some(curve)) => Value::Number(curve[row]),
                    (Input::Rows { column, .. }, None) => Value::Number(
                        column.map_or(f64::NAN, |column| experiment.columns[column].values[row]),
                    ),
                };
            arguments.clear();
            arguments.extend(self.inputs.iter().zip(simulated).map(argument));
            match formulas.evaluate_with(&self.formula, values, &arguments)? {
                sd if sd > 0.0 && sd.is_finite() => Ok(sd),
                sd => Err(Failure::new(format!(
                    "{} at row {}, and an `sd` must be above 0\n\
                     help: where the curve reaches 0, add a constant, as in `0.01 + s * abs(y)`",
                    self.formula.undefined(sd).message,
                    row + 1
                ))),
            }
        };
        match (self.inputs.iter().any(|input| matches!(input, Input::Rows { .. })), rows.first()) {
            (false, Some(first)) => Ok(vec![at(first)?; rows.len()]),
            _ => rows.iter().map(at).collect(),
        }
    }
}

impl Criteria {
    /// The `sd` of an objective in an experiment, at each row of its curve among these. `None` if it needs what
    /// that experiment lacks.
    pub fn sd_at(&self, (index, slot): (usize, usize), values: &[f64], curves: &[Curve]) -> Option<Vec<f64>> {
        let (formulas, experiment) =
            (Formulas::new(&self.interface.space).ok()?, &self.interface.experiments[index]);
        let (text, stand_in) =
            (self.objectives[slot].spec.sd.as_ref()?, |name: &str| self.mean_of(name, slot, values));
        let sd = Sd::with_stand_ins(text, &formulas, &self.interface, index, stand_in).ok()?;
        let output = |slot: usize| {
            Some(
                curves
                    .iter()
                    .find(|curve| (curve.experiment, curve.objective) == (index, slot))?
                    .simulated
                    .clone(),
            )
        };
        let rows: Vec<usize> = (0..output(slot)?.len()).collect();
        let simulated = |input: &Input| {
            let &Input::Rows { slot, column } = input else { return Some(None) };
            let curve = slot.and_then(output);
            let length = curve.as_ref().map(Vec::len).or(column.map(|_| experiment.rows()))?;
            (length == rows.len() || length == 1 && curve.is_some()).then_some(curve)
        };
        let simulated: Vec<_> = sd.inputs.iter().map(simulated).collect::<Option<_>>()?;
        // A row that was not compared may have none.
        let at = |row: &[usize]| {
            sd.at_rows((&formulas, values), (experiment, row), &simulated).map_or(f64::NAN, |sd| sd[0])
        };
        Some(rows.chunks(1).map(at).collect::<Vec<f64>>()).filter(|sds| sds.iter().any(|sd| sd.is_finite()))
    }

    /// Of a parameter with a `per`, over the values that this objective was fitted with.
    fn mean_of(&self, name: &str, slot: usize, values: &[f64]) -> Option<f64> {
        let shares = &self.objectives[slot].shares;
        let is_fitted =
            |&index: &usize| matches!(shares.get(index), Some(Share::Curve(curve)) if !curve.rows.is_empty());
        let is_copy = |each: &Parameter| {
            each.labels().is_empty()
                && each
                    .per
                    .as_ref()
                    .is_some_and(|per| per.name == name && per.experiments.iter().any(is_fitted))
        };
        let all = self.interface.space.parameters().iter().zip(values);
        let copies: Vec<f64> = all.filter_map(|(each, &value)| is_copy(each).then_some(value)).collect();
        (!copies.is_empty()).then(|| copies.iter().sum::<f64>() / copies.len() as f64)
    }
}

/// The names that are plain factors of a whole formula, and stand nowhere else in it.
pub fn factors_of(text: &str) -> Vec<&str> {
    let (mut depth, mut start, mut factors) = (0, 0, Vec::new());
    for (at, letter) in text.char_indices().chain([(text.len(), '*')]) {
        match letter {
            '(' => depth += 1,
            ')' => depth -= 1,
            _ if depth > 0 => {}
            '*' => factors.push(&text[std::mem::replace(&mut start, at + 1)..at]),
            _ if letter.is_alphanumeric() || letter.is_whitespace() || "_./^".contains(letter) => {}
            _ => return Vec::new(),
        }
    }
    if names_in(text).any(|name| ["and", "or", "not"].contains(&name)) {
        return Vec::new();
    }
    let numerators = factors.into_iter().filter_map(|factor| factor.split('/').next()).map(str::trim);
    numerators.filter(|factor| names_in(text).filter(|name| name == factor).count() == 1).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_factor_of_the_whole_formula_scales_it() {
        let cases: [(&str, &[&str]); 8] = [
            ("s", &["s"]),
            ("2 * s * (1 + c * y)", &["s"]),
            ("a / b * s / 2", &["a", "s"]),
            ("0.1 + s * y", &[]),
            ("s^2 * 2^a * y", &["y"]),
            ("s * max(s, 1)", &[]),
            ("max(s * y, 0.1)", &[]),
            ("c and 1 or 2 * s", &[]),
        ];
        cases.into_iter().for_each(|(text, factors)| assert_eq!(super::factors_of(text), factors, "{text}"));
    }
}
