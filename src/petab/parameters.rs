//! The parameter table: read, and written as a template that takes a fit.

use super::manifest::Version;
use super::table::Row;
use crate::data::as_spreadsheet_text;
use crate::error::Result;
use crate::space::Prior;
use indexmap::IndexSet;
use std::f64::consts::LN_10;

/// PEtab 2 states no scale. Bounds whose ratio is at least this are searched on a log scale.
const WIDE_RATIO: f64 = 100.0;

pub struct Parameter {
    pub row: Row,
    pub nominal: Option<f64>,
    /// `None` if it is fixed at its nominal value.
    pub range: Option<Range>,
    /// The problem's own bounds, if they had to be widened to take in the nominal value.
    pub narrower: Option<(f64, f64)>,
}

pub struct Range {
    /// Infinite for an open end.
    pub min: f64,
    pub max: f64,
    pub is_log: bool,
    pub prior: Option<Prior>,
}

impl Parameter {
    pub fn read(row: Row, version: Version) -> Result<Self> {
        let nominal = row.number("nominalValue")?;
        if nominal.is_some_and(f64::is_infinite) {
            return Err(row.place.error("the `nominalValue` is infinite", "give a finite number"));
        }
        let mut range = match row.text("estimate").to_lowercase().as_str() {
            "1" | "1.0" | "true" => Range::read(&row, version)?,
            "0" | "0.0" | "false" if nominal.is_none() => return Err(row.lacks("nominalValue")),
            "0" | "0.0" | "false" => return Ok(Self { row, nominal, range: None, narrower: None }),
            _ => return Err(row.unsupported("estimate", "1 or 0, or true or false")),
        };
        if range.is_log && nominal.is_some_and(|nominal| nominal <= 0.0) {
            let fault = "a `nominalValue` of 0 or less is not supported on a log scale";
            return Err(row.place.error(fault, "give one within the bounds, or none"));
        }
        let (min, max) = (range.min, range.max);
        let outside = nominal.filter(|nominal| !(min..=max).contains(nominal));
        if let Some(nominal) = outside {
            (range.min, range.max) = (min.min(nominal), max.max(nominal));
        }
        Ok(Self { row, nominal, range: Some(range), narrower: outside.map(|_| (min, max)) })
    }
}

impl Range {
    fn read(row: &Row, version: Version) -> Result<Self> {
        let bound = |header| row.number(header)?.ok_or_else(|| row.lacks(header));
        let (min, max) = (bound("lowerBound")?, bound("upperBound")?);
        let mut range = Self { min, max, is_log: false, prior: None };
        // The natural logarithm of the scale's base.
        let base = match row.given("parameterScale") {
            None | Some("lin") => None,
            Some("log") => Some(1.0),
            Some("log10") => Some(LN_10),
            Some(_) => return Err(row.unsupported("parameterScale", "lin, log or log10")),
        };
        let wants_log = range.add_prior(row, version, base)?;
        let is_wide = range.min > 0.0 && range.max >= WIDE_RATIO * range.min;
        range.is_log = base.is_some() || row.given("parameterScale").is_none() && (is_wide || wants_log);
        if range.min > range.max || range.min == f64::INFINITY || range.max == f64::NEG_INFINITY {
            return Err(row
                .place
                .error("no value lies within these bounds", "check them, and any uniform prior"));
        }
        if range.is_log && (range.min < 0.0 || range.max <= 0.0) {
            return Err(row.place.error(
                "a log scale cannot reach below zero",
                "give the bounds themselves, and not their logarithms",
            ));
        }
        Ok(range)
    }

    /// True if the prior is one of the logarithm.
    fn add_prior(&mut self, row: &Row, version: Version, base: Option<f64>) -> Result<bool> {
        let headers =
            [["objectivePriorType", "objectivePriorParameters"], ["priorDistribution", "priorParameters"]];
        let [kind, numbers] = headers[usize::from(version == Version::Two)];
        if let Some([other, _]) =
            headers.iter().find(|[other, _]| *other != kind && row.given(other).is_some())
        {
            return Err(row
                .place
                .error(format!("`{other}` belongs to another version of PEtab"), &format!("use `{kind}`")));
        }
        let values: Vec<f64> =
            row.list(numbers).map(|text| row.number_in(numbers, text)).collect::<Result<_>>()?;
        let unscaled = |value: f64| match base {
            Some(LN_10) => 10f64.powf(value),
            Some(_) => value.exp(),
            None => value,
        };
        let name = row.given(kind).unwrap_or("parameterScaleUniform");
        let is_normal = ["normal", "parameterScaleNormal", "logNormal", "log-normal"].contains(&name);
        match (name, &values[..]) {
            ("uniform" | "parameterScaleUniform", []) => {}
            ("uniform", &[low, high]) => (self.min, self.max) = (self.min.max(low), self.max.min(high)),
            ("parameterScaleUniform", &[low, high]) => {
                (self.min, self.max) = (self.min.max(unscaled(low)), self.max.min(unscaled(high)));
            }
            ("parameterScaleNormal", &[mean, sd]) if base.is_some() && sd > 0.0 => {
                self.prior = Some(Prior::LogNormal { median: unscaled(mean), factor: unscaled(sd) });
            }
            ("normal" | "parameterScaleNormal", &[mean, sd]) if sd > 0.0 => {
                self.prior = Some(Prior::Normal { mean, sd })
            }
            // PEtab takes the density of the value itself, whose peak lies below the median.
            ("logNormal" | "log-normal", &[mean, sd]) if sd > 0.0 => {
                self.prior = Some(Prior::LogNormal { median: (mean - sd * sd).exp(), factor: sd.exp() });
                self.min = self.min.max(0.0);
                return Ok(true);
            }
            _ if is_normal || name.ends_with("niform") && name != "log-uniform" => {
                return Err(row.place.error(
                    format!("`{numbers}` does not suit this prior"),
                    "give two numbers, as in `0;1`, with a spread above 0",
                ));
            }
            _ => return Err(row.unsupported(kind, "a uniform, normal or log-normal prior, or none")),
        }
        Ok(false)
    }
}

/// The table with placeholders for the nominal values of the estimated parameters, which have these names.
pub fn template<'a>(parameters: impl Iterator<Item = (&'a str, &'a Parameter)> + Clone) -> String {
    let all = parameters.clone().flat_map(|(_, parameter)| parameter.row.headers.iter().map(String::as_str));
    let headers: IndexSet<&str> = all.chain(["nominalValue"]).collect();
    let line = |cells: Vec<String>| cells.join("\t") + "\n";
    let row = |(name, Parameter { row, range, .. }): (&str, &Parameter)| {
        let cell = |&header: &&str| match header {
            "nominalValue" if range.is_some() => format!("{{{{ parameters['{name}'] }}}}"),
            "parameterName" => literal(&as_spreadsheet_text(row.text(header))),
            _ => literal(row.text(header)),
        };
        line(headers.iter().map(cell).collect())
    };
    line(headers.iter().map(|header| literal(header)).collect()) + &parameters.map(row).collect::<String>()
}

/// A cell that a template gives back as it is.
fn literal(text: &str) -> String {
    let needs_quotes = text.contains(['\t', '\n', '"']);
    let cell = if needs_quotes { format!("\"{}\"", text.replace('"', "\"\"")) } else { text.to_owned() };
    if !["{{", "{%", "#", "\0"].iter().any(|mark| cell.contains(mark)) {
        return cell;
    }
    let letter = |letter: char| match letter.is_ascii() && !letter.is_ascii_alphanumeric() {
        true => format!("\\u{:04x}", letter as u32),
        false => letter.to_string(),
    };
    format!("{{{{ '{}' }}}}", cell.chars().map(letter).collect::<String>())
}
