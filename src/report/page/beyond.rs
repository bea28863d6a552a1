//! The sections that go beyond the linear intervals: the noise, validation, profiles and the posterior.

use super::{NAME, Page, shown};
use crate::analysis::listed;
use crate::analysis::posterior::Marginal;
use crate::analysis::prediction::Prediction;
use crate::analysis::profile::Profile;
use crate::display::digits_of_end;
use crate::error::Result;
use crate::report::figures::{Figure, corner_figure, prediction_figures, profile_figure};
use crate::report::text::{self, count, number};
use serde_json::{Value, json};

const MOST_PROFILES: usize = 24;
const MOST_ROWS: usize = 300;

/// What the template needs, and the figures in it.
pub(super) type Section = Option<(Value, Vec<Figure>)>;

fn section(rows: Vec<Value>, figures: Vec<Figure>, rest: Value) -> Section {
    let context =
        json!({ "rows": rows, "figures": figures.iter().map(shown).collect::<Vec<_>>(), "about": rest });
    Some((context, figures))
}

impl Page<'_> {
    pub(super) fn validation(&self) -> Result<Section> {
        let row =
            |Prediction { experiment, quantity, rows, agreement, share_inside, along, .. }: &Prediction| {
                let unit =
                    text::one_line(crate::display::unit(quantity.unit.as_deref()).unwrap_or_default(), NAME);
                let value = rows.first().filter(|_| along.is_none()).map(|row| {
                    let [value, low, high] =
                        [row.simulated, row.band[0], row.band[1]].map(|value| number(value, 4));
                    format!("{value} {unit} ({low} to {high})")
                });
                json!({
                    "curve": text::one_line(&quantity.name, NAME),
                    "experiment": text::one_line(experiment, NAME),
                    "value": value,
                    "rows": agreement.as_ref().map(|agreement| count(agreement.rows as u64)),
                    "rms": agreement.as_ref().map(|agreement| format!("{} {unit}", number(agreement.rms, 3))),
                    "share": agreement.as_ref().map(|agreement| number(100.0 * agreement.share_of_range, 2)),
                    "inside": share_inside.map(|share| format!("{:.0}", 100.0 * share)),
                })
            };
        let predictions = &self.findings.predictions;
        let rows = predictions.iter().take(MOST_ROWS).map(row).collect();
        Ok(section(
            rows,
            prediction_figures(predictions, &self.layout.objectives, self.level())?,
            Value::Null,
        )
        .filter(|_| !predictions.is_empty()))
    }

    pub(super) fn profiles(&self) -> Result<Section> {
        let Some(profiles) = &self.findings.profiles else { return Ok(None) };
        let (mut rows, mut figures) = (Vec::new(), Vec::new());
        for parameter in self.layout.space.parameters() {
            let Some(profile @ Profile { value, .. }) = profiles.profile.get(&parameter.name) else {
                continue;
            };
            let linear = self
                .findings
                .uncertainty
                .confidence
                .uncertainty
                .get(&parameter.name)
                .and_then(|each| each.interval);
            let text = |end: f64| number(end, profile.digits(end));
            rows.push(json!({
                "name": text::one_line(&parameter.name, NAME),
                "value": text(*value),
                "interval": profile.in_words(number),
                "linear": linear.map(|ends| ends.map(text).join(" to ")),
            }));
            if figures.len() < MOST_PROFILES {
                figures.push(profile_figure(figures.len() + 1, parameter, profile, linear, self.level())?);
            }
        }
        Ok(section(rows, figures, json!({ "warnings": profiles.all_warnings() })))
    }

    pub(super) fn posterior(&self) -> Result<Section> {
        let Some(sampled) = &self.findings.sampled else { return Ok(None) };
        let row = |(name, marginal): (&String, &Marginal)| {
            let text = |value: f64| number(value, digits_of_end(value, marginal.median, marginal.sd).max(3));
            json!({
                "name": text::one_line(name, NAME),
                "median": text(marginal.median),
                "interval": marginal.interval.map(text).join(" to "),
                "ess": count(marginal.ess as u64),
                "rhat": number(marginal.rhat, 4),
            })
        };
        let posterior = &sampled.posterior;
        let left_out = posterior.posterior.keys().filter(|name| !sampled.draws.contains_key(*name));
        let about = json!({
            "draws": count(posterior.draws as u64),
            "chains": posterior.chains,
            "evaluations": count(posterior.evaluations as u64),
            "warnings": posterior.warnings,
            "left_out": listed(left_out.map(|name| format!("`{}`", text::one_line(name, NAME)))),
        });
        let rows = posterior.posterior.iter().take(MOST_ROWS).map(row).collect();
        Ok(section(rows, Vec::from_iter(corner_figure(sampled)?), about))
    }

    /// What the intervals rest on, in a few sentences.
    pub(super) fn noise(&self) -> Vec<String> {
        let confidence = &self.findings.uncertainty.confidence;
        let own = || confidence.noise.iter().filter(|curve| curve.derivative_of.is_none());
        let rows: usize = own().map(|curve| curve.rows).sum();
        let effective = own().map(|curve| curve.effective_rows).sum::<f64>().round() as u64;
        let replicates = confidence.noise.iter().any(|curve| curve.replicate_of.is_some());
        let sentences = [
            (rows > 0).then(|| match effective < rows as u64 {
                true => format!(
                    "They allow for correlated residuals: the {} measured rows are worth about {} independent ones.",
                    count(rows as u64),
                    count(effective)
                ),
                false => "They take the noise as independent from row to row.".to_owned(),
            }),
            (own().count() < confidence.noise.len()).then(|| "A derivative of a fitted curve is no new measurement.".to_owned()),
            (replicates && confidence.chi_square.is_none()).then(|| "They include the scatter between replicates.".to_owned()),
            confidence.chi_square.map(|chi_square| {
                format!(
                    "They follow the stated noise; reduced χ² is {} on {:.0} degrees of freedom.",
                    number(chi_square.reduced, 3),
                    chi_square.freedom
                )
            }),
            confidence.cost_of_priors().map(|(curve, cost)| {
                let name = text::one_line(&curve.objective, NAME);
                format!("Without the priors, the error of `{name}` would be about {:.0} % less, and no curve's would fall by more.", 100.0 - 100.0 / cost)
            }),
            Some("They do not cover a wrong model, or a bias that all the experiments share.".to_owned()),
        ];
        sentences.into_iter().flatten().collect()
    }
}
