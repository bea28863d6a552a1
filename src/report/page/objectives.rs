//! What each objective is, and how far the model is from its measurements.

use super::{NAME, Page};
use crate::analysis::listed;
use crate::numeric::Arrange;
use crate::report::text::{self, count, number};
use serde_json::{Value, json};

/// With more outputs, the verdict gives their range.
const MOST_IN_A_SENTENCE: usize = 4;

impl Page<'_> {
    /// The verdict's sentence on the curves, if there are any.
    pub(super) fn agreement(&self) -> Option<String> {
        let curves = &self.findings.curves;
        let mut shares: Vec<(String, f64)> = curves
            .misfits()
            .into_iter()
            .map(|(name, misfit)| (name, 100.0 * misfit.share_of_range))
            .collect();
        shares.retain(|(_, share)| share.is_finite());
        let phrase = |(name, share): &(String, f64)| format!("{}\u{a0}% for `{name}`", number(*share, 2));
        let phrases = if shares.len() > MOST_IN_A_SENTENCE {
            shares.arrange_by(|a, b| a.1.total_cmp(&b.1));
            let (best, worst) = (phrase(shares.first()?), phrase(shares.last()?));
            format!("between {best} and {worst}, over {} outputs", shares.len())
        } else {
            listed(shares.iter().map(phrase))?
        };
        let which = match curves.omitted {
            0 => "measurements".to_owned(),
            _ => format!("first {} measured curves", count(curves.traces.len() as u64)),
        };
        Some(format!(
            "The model misses the {which} by {phrases} (root mean square, as a share of the measured range)."
        ))
    }

    /// A row for each objective. None if the tiles at the top say all.
    pub(super) fn objectives(&self) -> Vec<Value> {
        let misfits = self.findings.curves.misfits();
        let Some(point) = self.point.filter(|_| !misfits.is_empty()) else { return Vec::new() };
        let rows = self.layout.objectives.iter().zip(&point.objectives).map(|(spec, &value)| {
            let misfit = misfits.get(&spec.name);
            let unit = |unit: Option<&str>| text::one_line(crate::display::unit(unit).unwrap_or_default(), NAME);
            json!({
                "name": text::one_line(&spec.name, NAME),
                "value": format!("{} {}", text::short_number(value, 5), unit(spec.unit.as_deref())),
                "meaning": self.layout.meaning_of(spec, point, misfit.is_some()),
                "rmse": misfit.map(|misfit| format!("{} {}", number(misfit.rmse, 3), unit(misfit.unit.as_deref()))),
                "share": misfit.map(|misfit| number(100.0 * misfit.share_of_range, 2)),
            })
        });
        rows.collect()
    }
}
