//! The top of the page, and its end: what came of the run, and how to repeat it.

use super::{NAME, PASSAGE, Page};
use crate::numeric::Arrange;
use crate::report::text::{self, count};
use crate::system::shell_word;
use serde_json::{Value, json};

const MOST_WARNINGS: usize = 30;
const MOST_OBJECTIVES: usize = 8;
const MOST_INPUTS: usize = 200;
const MOST_PROJECT_CHARACTERS: usize = 60_000;

impl Page<'_> {
    /// A few sentences.
    pub(super) fn verdict(&self) -> Vec<String> {
        let progress = &self.stored.progress;
        let result = match (self.point, progress.nearest_miss()) {
            (Some(point), _) => self.agreement().or_else(|| {
                let [value] = point.objectives[..] else { return None };
                Some(format!(
                    "The best `{}` found is {}.",
                    self.layout.objectives[0].name,
                    text::short_number(value, 6)
                ))
            }),
            (None, Some(miss)) => {
                Some(format!("No feasible point was found. At the nearest miss, {}.", miss.broken.join("; ")))
            }
            (None, None) if progress.evaluations == 0 => {
                Some("No evaluation has come to its end.".to_owned())
            }
            (None, None) => Some("No evaluation has succeeded.".to_owned()),
        };
        let choice = self.row().filter(|_| self.front.len() > 1).map(|row| {
            format!(
                "The chosen point is {}: row {} of the {} in pareto.csv.",
                self.choice,
                row + 1,
                self.front.len()
            )
        });
        [result, choice].into_iter().flatten().collect()
    }

    /// The place of the point in the front.
    pub(super) fn row(&self) -> Option<usize> {
        self.front
            .iter()
            .position(|member| self.point.is_some_and(|point| point.evaluation == member.evaluation))
    }

    /// Labels and numbers, for the row of tiles.
    pub(super) fn facts(&self) -> Vec<[String; 2]> {
        let progress = &self.stored.progress;
        let objective = |(index, &value): (usize, &f64)| {
            let quantity = self.objective(index);
            [quantity.name, format!("{} {}", text::short_number(value, 5), quantity.unit.unwrap_or_default())]
        };
        let objectives =
            self.point.iter().flat_map(|point| point.objectives.iter().enumerate().take(MOST_OBJECTIVES));
        let penalty =
            self.point.filter(|point| point.penalty > 0.0).map(|point| text::short_number(point.penalty, 5));
        let seconds = progress.seconds;
        let (length, unit) = [(3600.0, "h"), (60.0, "min")]
            .into_iter()
            .find(|unit| seconds > 2.0 * unit.0)
            .unwrap_or((1.0, "s"));
        let others = [
            ("penalty", penalty),
            ("evaluations", Some(count(progress.evaluations))),
            ("failed", Some(count(progress.failed))),
            ("runs afterwards", Some(count(self.findings.runs as u64))),
            ("search time", Some(format!("{} {unit}", text::number(seconds / length, 2)))),
        ];
        let others = others.into_iter().filter_map(|(label, value)| Some([label.to_owned(), value?]));
        objectives.map(objective).chain(others).collect()
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let progress = &self.stored.progress;
        let mut warnings: Vec<String> = self.findings.warnings().collect();
        warnings.extend(self.point.iter().flat_map(|point| self.stored.doubts(point)));
        warnings.extend(self.findings.has_nearby_curves.then(|| {
            "The curves and their misfit are those of another good point, since the search has not kept this one's."
                .to_owned()
        }));
        if 10 * progress.failed > progress.evaluations {
            let share = 100 * progress.failed / progress.evaluations.max(1);
            warnings
                .push(format!("{share}\u{a0}% of the evaluations failed. Their reasons are listed below."));
        }
        let point = self.point.filter(|_| self.findings.underdetermined.is_none());
        let bounds = point.iter().flat_map(|point| self.layout.on_bounds(&point.values));
        let mut bounds: Vec<String> = bounds.map(|warning| warning + ".").collect();
        if bounds.len() > MOST_WARNINGS {
            let rest = bounds.drain(MOST_WARNINGS - 1..).count();
            bounds.push(format!("{rest} more parameters are on a bound."));
        }
        [self.outdated.to_vec(), bounds, warnings].concat()
    }

    pub(super) fn failures(&self) -> Value {
        let progress = &self.stored.progress;
        let mut groups: Vec<_> = progress.failures.iter().collect();
        groups.arrange_by_key(|group| std::cmp::Reverse(group.count));
        let groups = groups.into_iter().map(|group| {
            json!({
                "count": count(group.count),
                "first": count(group.first_evaluation),
                "reason": text::one_line(&group.reason, 300),
                "message": (group.first_message.trim() != group.reason).then(|| passage(&group.first_message, PASSAGE)),
            })
        });
        json!({ "groups": groups.collect::<Vec<_>>(), "rejected": (progress.rejected > 0).then(|| count(progress.rejected)) })
    }

    pub(super) fn repetition(&self) -> Value {
        let manifest = &self.stored.manifest;
        let file = manifest.origin.path.file_name().unwrap_or_default().to_string_lossy();
        let overrides: String =
            manifest.origin.overrides.iter().map(|each| format!(" --set {}", shell_word(each))).collect();
        let command = format!("swarmfit run {} --seed {}{overrides}", shell_word(&file), manifest.seed);
        let inputs = manifest.inputs.0.iter().take(MOST_INPUTS);
        json!({
            "command": passage(&command, MOST_PROJECT_CHARACTERS),
            "version": manifest.version,
            "started": manifest.started.replace('T', " ").replace('Z', " UTC"),
            "file": text::one_line(&file, NAME),
            "project": passage(&manifest.origin.text, MOST_PROJECT_CHARACTERS),
            "inputs": inputs.map(|(name, digest)| [text::one_line(name, 200), digest.clone()]).collect::<Vec<_>>(),
            "omitted_inputs": manifest.inputs.0.len().saturating_sub(MOST_INPUTS),
        })
    }
}

fn passage(text: &str, length: usize) -> String {
    text.char_indices().nth(length).map_or_else(|| text.to_owned(), |(end, _)| format!("{}\n…", &text[..end]))
}
