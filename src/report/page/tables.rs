//! The rows of the page's tables.

use super::{NAME, Page};
use crate::display::{digits_for, digits_of_end};
use crate::numeric::Arrange;
use crate::record::Estimate;
use crate::report::text::{self, count, number, short_number};
use crate::space::{Axis, Kind, Parameter, Prior};
use serde_json::{Value, json};

const MOST_PARAMETERS: usize = 300;
const MOST_OPTIMA: usize = 10;

impl Page<'_> {
    /// The parameters that the page has room for, by index: the searched ones before all others.
    pub(super) fn listed_parameters(&self) -> Vec<usize> {
        let parameters = self.layout.space.parameters();
        let mut listed: Vec<usize> = (0..parameters.len()).collect();
        listed.arrange_by_key(|&index| !matches!(parameters[index].kind, Kind::Searched(_)));
        listed.truncate(MOST_PARAMETERS);
        listed.sort_unstable();
        listed
    }

    pub(super) fn parameters(&self) -> Option<Value> {
        let (point, confidence) = (self.point?, &self.findings.uncertainty.confidence);
        let (parameters, listed) = (self.layout.space.parameters(), self.listed_parameters());
        let row = |&index: &usize| {
            parameter_row(
                &parameters[index],
                point.values[index],
                confidence.uncertainty.get(&parameters[index].name),
            )
        };
        Some(json!({
            "rows": listed.iter().map(row).collect::<Vec<_>>(),
            "omitted": parameters.len() - listed.len(),
            "has_units": parameters.iter().any(|parameter| parameter.unit.is_some()),
            "has_errors": !confidence.uncertainty.is_empty(),
            "has_priors": self.layout.space.priors().next().is_some(),
            "has_correlation": confidence.uncertainty.values().any(|each| each.standard_error != each.standard_error_if_independent),
            "noise": self.noise(),
            "absence": confidence.no_uncertainty_because,
        }))
    }

    pub(super) fn agreements(&self) -> Vec<Value> {
        let curves = &self.findings.curves;
        let rows = curves.traces.iter().zip(&curves.agreements).map(|(trace, agreement)| {
            let unit = text::one_line(crate::display::unit(trace.quantity.unit.as_deref()).unwrap_or_default(), NAME);
            let mut noise = self.findings.uncertainty.confidence.noise.iter();
            let noise = noise.find(|noise| noise.experiment == trace.experiment && noise.objective == trace.quantity.name);
            json!({
                "curve": text::one_line(&trace.quantity.name, NAME),
                "experiment": text::one_line(&trace.experiment, NAME),
                "rows": count(agreement.rows as u64),
                "effective": noise.map(|noise| count(noise.effective_rows.round() as u64)),
                "rms": format!("{} {unit}", number(agreement.rms, 3)),
                "share": number(100.0 * agreement.share_of_range, 2),
                "r_squared": number(agreement.r_squared, digits_for(1.0, (1.0 - agreement.r_squared).max(1e-6)).max(4) - 1),
            })
        });
        rows.collect()
    }

    /// The costs of each distinct optimum, how often it was found, and where. None if there is only one.
    pub(super) fn optima(&self) -> Vec<[String; 3]> {
        let (optima, shown) = (&self.stored.progress.optima, self.cost().1);
        let rows = optima.iter().take(if optima.len() > 1 { MOST_OPTIMA } else { 0 }).map(|optimum| {
            let costs: Vec<String> =
                optimum.costs.iter().take(8).map(|cost| number(shown.of(*cost), 6)).collect();
            let values = self.layout.space.searched().iter().take(NAME).map(|&index| {
                let parameter = &self.layout.space.parameters()[index];
                format!(
                    "{}\u{a0}=\u{a0}{}",
                    text::one_line(&parameter.name, NAME),
                    text::parameter_value(parameter, optimum.values[index])
                )
            });
            [
                self.layout.likelihood_gap(&optimum.costs, &optima[0].costs).unwrap_or(costs.join(", ")),
                count(optimum.hits as u64),
                text::one_line(&values.collect::<Vec<_>>().join(", "), 300),
            ]
        });
        rows.collect()
    }
}

fn parameter_row(parameter: &Parameter, value: f64, estimate: Option<&Estimate>) -> Value {
    let error = estimate.and_then(|estimate| estimate.standard_error);
    let interval = estimate.and_then(|estimate| estimate.interval);
    let end = |end: f64| error.map(|error| number(end, digits_of_end(end, value, error)));
    let place = |value: f64| match &parameter.kind {
        Kind::Searched(axis) if !axis.is_categorical() && !parameter.is_open() => {
            Some((1000.0 * axis.unit(value)).round() / 10.0)
        }
        _ => None,
    };
    json!({
        "name": text::one_line(&parameter.name, NAME),
        "value": match error {
            Some(error) => number(value, digits_for(value, error).max(4)),
            None => text::parameter_value(parameter, value),
        },
        "unit": parameter.unit.as_ref().map(|unit| text::one_line(unit, NAME)),
        "error": error.map(|error| number(error, 2)),
        "textbook": estimate.and_then(|estimate| estimate.standard_error_if_independent).map(|error| number(error, 2)),
        "prior": parameter.prior.map(|prior| match prior {
            Prior::Normal { mean, sd } => format!("{}\u{a0}±\u{a0}{}", short_number(mean, 6), short_number(sd, 6)),
            Prior::LogNormal { median, factor } => format!("{}\u{a0}×/÷\u{a0}{}", short_number(median, 6), short_number(factor, 6)),
        }),
        "shares": estimate.and_then(|estimate| estimate.share_from_priors).map(|share| format!("{:.0} : {:.0}", 100.0 - (100.0 * share).round(), (100.0 * share).round())),
        "interval": interval.map(|ends| ends.map(end)),
        "reason": estimate.and_then(|estimate| estimate.reason).map(text::reason),
        "bounds": bounds(parameter),
        "place": place(value),
        "span": interval.and_then(|[low, high]| Some([place(low)?, place(high)?])),
    })
}

fn bounds(parameter: &Parameter) -> String {
    let range = |min, max, scale| parameter.describe_range(min, max, scale, short_number);
    let choices = |choices: Vec<String>| text::one_line(&choices.join(", "), NAME);
    match &parameter.kind {
        Kind::Fixed(_) => "fixed".to_owned(),
        Kind::Derived(_) => "derived".to_owned(),
        &Kind::Searched(Axis::Continuous { min, max, scale }) => range(min, max, scale),
        &Kind::Searched(Axis::Stepped { min, max, step, scale, .. }) => {
            format!("{}, step {}", range(min, max, scale), short_number(step, 6))
        }
        Kind::Searched(Axis::Numbers(numbers)) => {
            choices(numbers.iter().take(NAME).map(|&each| short_number(each, 6)).collect())
        }
        Kind::Searched(Axis::Labels(labels)) => choices(labels.iter().take(NAME).map(text::value).collect()),
    }
}
