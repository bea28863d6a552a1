//! report.html: one file, with its figures, its style and its script inside.

mod beyond;
mod front;
mod methods;
mod objectives;
mod state;
mod tables;
mod verdict;

use super::export::write_parameters;
use super::figures::{Figure, MOST_CORRELATED, convergence_figure, correlation_figure, fit_figures};
use super::files::write_figures;
use super::text;
use crate::analysis::Findings;
use crate::analysis::curves::Quantity;
use crate::error::{Error, Result};
use crate::likelihood::ConfidenceLevel;
use crate::objective::Sense;
use crate::objective::ShownSum;
use crate::record::outputs::Draft;
use crate::record::{Layout, Member, Stored, remove_file, write_atomically};
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, Value};
use serde_json::json;
use std::path::Path;

/// The most characters of a name, and of a longer text such as a traceback.
const NAME: usize = 60;
const PASSAGE: usize = 1500;
/// More figures of curves than this would push the rest of the page out of sight.
const MOST_UNFOLDED: usize = 12;

/// What a report is made from.
pub struct Page<'a> {
    pub stored: &'a Stored,
    pub layout: &'a Layout,
    pub front: &'a [Member],
    /// `None` if nothing feasible was found.
    pub point: Option<&'a Member>,
    /// How the point was chosen from the front: "the knee".
    pub choice: &'a str,
    pub findings: &'a Findings,
    /// A warning for each result beside the page that no longer holds.
    pub outdated: &'a [String],
    /// When a run that is going will have written the page again, at the latest.
    pub renewal: Option<std::time::SystemTime>,
}

impl Page<'_> {
    /// How a run chooses its point.
    pub const KNEE: &'static str = "the knee";

    /// Writes report.html, figures/ and the table of the parameters. The caller holds the folder's lock.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let (progress, curves) = (&self.stored.progress, &self.findings.curves);
        let (fits, redrawings) = fit_figures(curves, self.level())?;
        let front = self.front_section(redrawings)?;
        let correlations = self.findings.uncertainty.confidence.correlation.as_ref();
        let correlation = correlations.map(correlation_figure).transpose()?.flatten();
        let (cost, sum) = self.cost();
        let history: Vec<_> =
            progress.history.iter().map(|&(evaluation, cost)| (evaluation, sum.of(cost))).collect();
        let convergence = convergence_figure(&history, progress.evaluations, &cost)?;

        let beyond = [self.validation()?, self.profiles()?, self.posterior()?];
        let [validation, profiles, posterior] =
            beyond.each_ref().map(|section| section.as_ref().map(|section| &section.0));
        let context = json!({
            "style": include_str!("page.css"),
            "script": include_str!("page.js"),
            "level": self.level().to_string(),
            "title": self.title(),
            "state": self.state(),
            "has_nearby_curves": self.findings.has_nearby_curves,
            "verdict": self.verdict(),
            "facts": self.facts(),
            "warnings": self.warnings(),
            "fits": by_output(&fits),
            "objectives": self.objectives(),
            "agreements": self.agreements(),
            "omitted_curves": curves.omitted,
            "front": front.as_ref().map(|(figure, section)| json!({ "figure": shown(figure), "section": section })),
            "validation": validation,
            "profiles": profiles,
            "posterior": posterior,
            "parameters": self.parameters(),
            "correlation": correlation.as_ref().map(shown),
            "most_correlated": correlations.and_then(|all| (all.parameters.len() > MOST_CORRELATED).then_some(MOST_CORRELATED)),
            "convergence": convergence.as_ref().map(shown),
            "method": progress.method,
            "optima": self.optima(),
            "failures": self.failures(),
            "methods": self.methods(),
            "repeat": self.repetition(),
        });
        let html =
            render(&context).map_err(|error| Error::other(format!("cannot make the report: {error}")))?;
        let others = [front.map(|(figure, _)| figure), correlation, convergence];
        let figures: Vec<Figure> = fits
            .into_iter()
            .map(|(_, figure)| figure)
            .chain(others.into_iter().flatten())
            .chain(beyond.into_iter().flatten().flat_map(|section| section.1))
            .collect();
        let draft = Draft::new(folder, &["figures"])?;
        write_figures(&draft.path().join("figures"), &figures, &[])?;
        draft.install()?;
        match self.point {
            Some(point) => {
                write_parameters(
                    folder,
                    &self.layout.space,
                    &point.values,
                    &self.findings.uncertainty.confidence,
                )?;
            }
            None => ["parameters.csv", "parameters.tex"]
                .iter()
                .try_for_each(|name| remove_file(&folder.join(name)))?,
        }
        write_atomically(&folder.join("report.html"), html)
    }

    fn level(&self) -> ConfidenceLevel {
        self.findings.uncertainty.confidence.level
    }

    /// The project file's name, or its folder's if that says more.
    fn title(&self) -> String {
        let origin = &self.stored.manifest.origin;
        let name = origin.path.file_stem().filter(|&stem| stem != "project").or(origin.folder().file_name());
        text::one_line(&name.unwrap_or_default().to_string_lossy(), NAME)
    }

    /// An objective's name with its metric, and its unit.
    fn objective(&self, index: usize) -> Quantity {
        let spec = &self.layout.objectives[index];
        let name = text::one_line(&spec.name, NAME);
        let is_curve = spec.metric.is_some()
            || self.findings.curves.traces.iter().any(|trace| trace.quantity.name == spec.name);
        let name = match spec.goal {
            Sense::Max => format!("{name}, maximised"),
            Sense::Min if is_curve => format!("{name}, {}", self.layout.describe_metric(spec)),
            Sense::Min => name,
        };
        Quantity { name, unit: spec.unit.as_ref().map(|unit| text::one_line(unit, NAME)) }
    }

    /// What the history holds, and how it is shown.
    fn cost(&self) -> (Quantity, ShownSum) {
        let specs = &self.layout.objectives;
        let has_penalty = self.layout.constraints.iter().any(|constraint| constraint.penalty.is_some());
        let quantity = match &specs[..] {
            [only] if only.weight == 1.0 && only.noise.is_none() && !has_penalty => self.objective(0),
            _ if specs.iter().all(|spec| spec.noise.is_some()) => {
                let priors = if self.layout.space.priors().next().is_some() { ", with priors" } else { "" };
                Quantity { name: format!("negative log-likelihood{priors}"), unit: None }
            }
            _ => Quantity { name: "best weighted sum".to_owned(), unit: None },
        };
        (quantity, ShownSum::new(specs.iter()))
    }
}

fn shown(figure: &Figure) -> serde_json::Value {
    json!({ "svg": figure.inline(), "file": format!("figures/{}.svg", figure.name) })
}

/// The figures of each output. Where there are many, the page folds away all outputs but the first.
fn by_output(fits: &[(String, Figure)]) -> Vec<serde_json::Value> {
    let is_folded = fits.len() > MOST_UNFOLDED;
    let group = |group: &[(String, Figure)]| {
        let figures: Vec<_> = group.iter().map(|(_, figure)| shown(figure)).collect();
        json!({ "name": is_folded.then(|| text::one_line(&group[0].0, NAME)), "figures": figures })
    };
    fits.chunk_by(|a, b| !is_folded || a.0 == b.0).map(group).collect()
}

fn render(context: &serde_json::Value) -> Result<String, minijinja::Error> {
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.set_formatter(|output, _, value| {
        let text = if value.is_none() { String::new() } else { value.to_string() };
        Ok(output.write_str(&if value.is_safe() { text } else { text::escaped(&text) })?)
    });
    environment.add_filter("prose", prose);
    environment.render_str(include_str!("page.html"), Serde(context))
}

/// Text in which `backticks` mark names.
fn prose(text: &str) -> Value {
    let part = |(index, part): (usize, &str)| match index % 2 {
        0 => text::escaped(part),
        _ => format!("<code>{}</code>", text::escaped(part)),
    };
    Value::from_safe_string(text::one_line(text, PASSAGE).split('`').enumerate().map(part).collect())
}
