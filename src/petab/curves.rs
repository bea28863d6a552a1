//! Observables and their measurements, as the objectives and the data files of a project.

use super::formula::{Formula, Operator};
use super::problem::{Experiment, Measurement, Observable, Transform};
use super::roles::Role;
use super::system::{Section, plain_number};
use super::translation::{Moment, Translation};
use crate::error::{Error, Result};
use crate::space::Value;
use indexmap::{IndexMap, IndexSet};
use std::collections::HashMap;

const MOST_CURVES: usize = 1000;

/// The measurements of one observable that have the same parameters in its placeholders.
pub struct Curve<'a> {
    pub name: String,
    pub observable: &'a Observable,
    pub sd: Formula,
    measurements: Vec<&'a Measurement>,
    /// The placeholders whose numbers differ from row to row, each with the name of its column.
    columns: Vec<(usize, String)>,
}

impl Curve<'_> {
    pub fn experiments(&self) -> IndexSet<usize> {
        self.measurements.iter().map(|measurement| measurement.experiment).collect()
    }
}

/// The data files, one for each experiment.
pub struct Data {
    pub files: Vec<String>,
    /// True for the rows at a steady state, if there are any.
    pub steady: Option<Formula>,
}

impl<'a> Translation<'a> {
    pub fn curves(&mut self) -> Result<Vec<Curve<'a>>> {
        let mut groups: IndexMap<(usize, Vec<String>), Vec<&Measurement>> = IndexMap::new();
        for measurement in &self.problem.measurements {
            let pattern =
                |value: &Formula| plain_number(value).map_or_else(|| format!("{value:?}"), |_| String::new());
            groups
                .entry((measurement.observable, measurement.overrides.iter().map(pattern).collect()))
                .or_default()
                .push(measurement);
        }
        if groups.len() > MOST_CURVES {
            let fault = format!(
                "{} observables and sets of their parameters are not supported: the limit is 1,000",
                groups.len()
            );
            return Err(Error::input(fault).cure("let more measurements share their parameters"));
        }
        groups.sort_by_cached_key(|key, _| key.0);
        let groups: Vec<Vec<&Measurement>> = groups.into_values().collect();
        let mut curves = Vec::new();
        for own in groups.chunk_by(|a, b| a[0].observable == b[0].observable) {
            let index = own[0][0].observable;
            let (id, observable) =
                self.problem.observables.get_index(index).expect("a measurement has its observable");
            for (number, measurements) in (1..).zip(own) {
                let name = match &self.observables[index] {
                    Some(name) if own.len() == 1 => name.clone(),
                    None if own.len() == 1 => self.system.names.like(&format!("{id}_observed")),
                    _ => self.system.names.like(&format!("{id}_set{number}")),
                };
                curves.push(self.curve(name, (id, observable), measurements.clone())?);
            }
        }
        Ok(curves)
    }

    fn curve(
        &mut self,
        name: String,
        (id, observable): (&str, &'a Observable),
        measurements: Vec<&'a Measurement>,
    ) -> Result<Curve<'a>> {
        let (first, mut columns) = (measurements[0], Vec::new());
        let mut meanings: HashMap<&str, Formula> = HashMap::new();
        for (place, placeholder) in observable.placeholders.iter().flatten().enumerate() {
            let value = &first.overrides[place];
            let meaning = match measurements.iter().all(|each| each.overrides[place] == *value) {
                true => self.translate(value, Moment::Now, &first.place)?,
                false => {
                    let kind = if place < observable.placeholders[0].len() { "parameter" } else { "sigma" };
                    let column = self.system.names.like(&format!("{name}_{kind}"));
                    columns.push((place, column.clone()));
                    Formula::Name(column)
                }
            };
            meanings.insert(placeholder, meaning);
        }
        let blame = |error| observable.place.blame(error);
        let formula = observable.formula.with_names(|other| self.meaning(other, &meanings)).map_err(blame)?;
        self.system.equation(&name, Section::Observables, formula);
        if !self.symbols.contains_key(id) {
            meanings.insert(id, Formula::name(&name));
        }
        let noise = observable.noise.with_names(|other| self.meaning(other, &meanings)).map_err(blame)?;

        let is_steady = |each: &&&Measurement| each.time.is_infinite();
        if let Some(steady) = measurements.iter().find(is_steady)
            && (self.follows_time || self.system.uses_time([&Formula::name(&name), &noise]))
        {
            let fault =
                "a measurement at steady state is not supported in a model that depends on the time itself";
            return Err(steady.place.error(fault, "give it a late time in the place of `inf`"));
        }
        let mut curve = Curve { name, observable, sd: Formula::Number(1.0), measurements, columns };
        curve.sd = self.sd(&curve, noise);
        Ok(curve)
    }

    /// A formula may also use another observable, if that has no placeholders and uses no third.
    fn meaning(&self, id: &str, placeholders: &HashMap<&str, Formula>) -> Result<Formula> {
        match (placeholders.get(id), self.problem.observables.get(id)) {
            (Some(meaning), _) => Ok(meaning.clone()),
            (None, Some(other)) if !self.symbols.contains_key(id) => {
                other.formula.with_names(|id| self.name_of(id, Moment::Now))
            }
            _ => self.name_of(id, Moment::Now),
        }
    }

    /// Parameters that scale the noise stay in the `sd`, where a fit can solve for them. What needs the model
    /// becomes an equation.
    fn sd(&mut self, curve: &Curve, noise: Formula) -> Formula {
        let parameters = self.symbols.values().filter(|symbol| symbol.role == Role::Parameter);
        let known: IndexSet<&str> = parameters
            .map(|symbol| &symbol.name)
            .chain(curve.columns.iter().map(|column| &column.1))
            .chain([&curve.name])
            .map(String::as_str)
            .collect();
        let factors = match noise {
            Formula::Apply(Operator::Multiply, factors) => factors,
            whole => vec![whole],
        };
        let (mut plain, others): (Vec<_>, Vec<_>) =
            factors.into_iter().partition(|factor| factor.names().all(|name| known.contains(name)));
        if !others.is_empty() {
            let name = self.system.names.like(&format!("{}_noise", curve.name));
            self.system.equation(&name, Section::Observables, Formula::apply(Operator::Multiply, others));
            plain.push(Formula::Name(name));
        }
        if curve.observable.transform == Transform::Log10 {
            plain.push(Formula::apply(Operator::Function("log"), [Formula::Number(10.0)]));
        }
        Formula::apply(Operator::Multiply, plain)
    }

    pub fn data(&mut self, curves: &[Curve]) -> Data {
        let is_steady = |measurement: &Measurement| measurement.time.is_infinite();
        let (measurements, system) = (&self.problem.measurements, &mut self.system);
        let is_plain = system.events.is_empty() && matches!(self.start, Formula::Number(_));
        let (steady, marker) = match measurements.iter().filter(|each| is_steady(each)).count() {
            0 => (None, None),
            count if count == measurements.len() && is_plain => (Some(Formula::Truth(true)), None),
            _ => {
                let name = system.names.like("at_rest");
                (Some(Formula::name(&name).compare(">", Formula::Number(0.0))), Some(name))
            }
        };
        let mut sheets: Vec<Sheet> = self.problem.experiments.iter().map(|_| Sheet::default()).collect();
        for curve in curves {
            for measurement in &curve.measurements {
                let sheet = &mut sheets[measurement.experiment];
                let of_columns = curve
                    .columns
                    .iter()
                    .filter_map(|(place, name)| Some((name, plain_number(&measurement.overrides[*place])?)));
                sheet.add(measurement.time, [(&curve.name, measurement.value)].into_iter().chain(of_columns));
            }
        }
        let text = |(sheet, experiment): (Sheet, &Experiment)| {
            sheet.text(experiment.periods.last().map_or(0.0, |last| last.time), marker.as_deref())
        };
        Data { files: sheets.into_iter().zip(&self.problem.experiments).map(text).collect(), steady }
    }
}

/// The rows of one experiment. Curves share a row, and replicates have their own.
#[derive(Default)]
struct Sheet<'a> {
    headers: IndexSet<&'a String>,
    /// By the bits of the time and the number of the replicate: the value under each header that has one.
    rows: IndexMap<(u64, usize), HashMap<usize, f64>>,
    /// How many rows each curve has at each time.
    counts: HashMap<(u64, usize), usize>,
}

impl<'a> Sheet<'a> {
    /// The first cell is the measurement.
    fn add(&mut self, time: f64, cells: impl Iterator<Item = (&'a String, f64)>) {
        let cells: Vec<(usize, f64)> =
            cells.map(|(header, value)| (self.headers.insert_full(header).0, value)).collect();
        let time = (time + 0.0).to_bits();
        let count = self.counts.entry((time, cells[0].0)).or_default();
        *count += 1;
        self.rows.entry((time, *count)).or_default().extend(cells);
    }

    /// Rows at a steady state stand at the last time. They settle from the last of the others, so one must
    /// lie in the last period.
    fn text(self, last_period: f64, marker: Option<&str>) -> String {
        let mut rows: Vec<(f64, HashMap<usize, f64>)> =
            self.rows.into_iter().map(|(key, cells)| (f64::from_bits(key.0), cells)).collect();
        let last =
            rows.iter().map(|row| row.0).filter(|time| time.is_finite()).fold(f64::NEG_INFINITY, f64::max);
        if marker.is_some() && last < last_period && rows.iter().any(|row| row.0.is_infinite()) {
            rows.push((last_period, HashMap::new()));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let number = |number: f64| Value::Number(number).to_string();
        let header =
            ["time"].into_iter().chain(marker).chain(self.headers.iter().map(|header| header.as_str()));
        let mut text = header.collect::<Vec<_>>().join(",") + "\n";
        for (time, cells) in rows {
            let leading =
                [Some(time.min(last.max(last_period))), marker.map(|_| f64::from(time.is_infinite()))];
            let cells = (0..self.headers.len())
                .map(|column| cells.get(&column).copied().map(number).unwrap_or_default());
            text += &(leading.into_iter().flatten().map(number).chain(cells).collect::<Vec<_>>().join(",")
                + "\n");
        }
        text
    }
}
