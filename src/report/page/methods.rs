//! A paragraph on this run's methods that can go into a paper, with its references.

use super::{NAME, Page};
use crate::analysis::listed;
use crate::analysis::uncertainty::NOT_AN_OPTIMUM;
use crate::record::{Reason, State};
use crate::report::text::{self, count};
use serde_json::{Value, json};

/// Its last section lists each paper once, as "- Authors (year). The rest".
const MANUAL: &str = include_str!("../../../docs/methods.md");

impl Page<'_> {
    pub(super) fn methods(&self) -> Value {
        if !self.stored.is_complete() {
            let why = match (self.stored.state, self.stored.progress.stopped_by) {
                (State::Running, None) => "the search is still going",
                (State::Finished, _) => self.stored.why_it_ended(),
                _ => "the search was stopped before its end",
            };
            let result = if self.point.is_some() { "no finished result" } else { "no result" };
            return json!({ "references": [], "paragraph": format!("This run has {result} to describe in a paper: {why}.") });
        }
        let sentences = [
            Some(self.what_was_fitted()),
            Some(self.how_it_searched()),
            self.how_it_stopped(),
            self.failed(),
            self.intervals(),
            self.profiled(),
            self.sampled(),
            self.validated(),
        ];
        let paragraph = sentences.into_iter().flatten().collect::<Vec<_>>().join(" ");
        json!({ "references": references_in(&paragraph), "paragraph": paragraph })
    }

    fn what_was_fitted(&self) -> String {
        let (manifest, searched) = (&self.stored.manifest, self.layout.space.dimensions());
        let objectives = listed((0..self.layout.objectives.len()).map(|index| {
            let name = self.objective(index).name;
            match name.split_once(", ") {
                Some((name, metric)) => format!("{name} ({metric})"),
                None => name,
            }
        }));
        let aim = match self.layout.objectives.len() {
            _ if self.layout.objectives.iter().all(|spec| spec.noise.is_some()) => {
                "with the levels of noise solved at each point (Loos et al. 2018), on the likelihood of"
            }
            1 => "on the objective",
            _ if self.front.len() > 1 => "for the Pareto front of",
            _ => "on the weighted sum of",
        };
        let parameters = if searched == 1 {
            "One parameter was".to_owned()
        } else {
            format!("The {searched} parameters were")
        };
        let (version, seed) = (text::one_line(&manifest.version, NAME), manifest.seed);
        format!(
            "{parameters} calibrated with swarmfit {version} (seed {seed}) {aim} {}.",
            objectives.unwrap_or_default()
        )
    }

    fn how_it_searched(&self) -> String {
        let progress = &self.stored.progress;
        let order = match progress.is_eager {
            true => " Results were used as they arrived, in an order that the run's record keeps.",
            false => "",
        };
        match progress.method_for_paper.as_str() {
            "" => format!("The search was: {}.{order}", progress.method),
            method => format!("The search was by {method}.{order}"),
        }
    }

    fn how_it_stopped(&self) -> Option<String> {
        let progress = &self.stored.progress;
        let reason = match (progress.stopped_by?, progress.chance_of_better) {
            (Reason::Converged, Some(chance)) => {
                format!("the estimated chance of a better optimum had fallen to {}", text::number(chance, 1))
            }
            (reason, _) => reason.explanation().to_owned(),
        };
        let noise = match progress.is_noisy {
            true => {
                " The model is stochastic, so the leading points were repeated (Karnin et al. 2013) and their means are given."
            }
            false => "",
        };
        let choice = if self.front.len() > 1 {
            format!(" The reported point of the front is {}.", self.choice)
        } else {
            String::new()
        };
        let is_short = self.findings.uncertainty.warnings.iter().any(|warning| warning == NOT_AN_OPTIMUM);
        let shortfall = if is_short { " It had not reached an optimum by then." } else { "" };
        Some(format!(
            "It ended after {} evaluations, as {reason}.{shortfall}{noise}{choice}",
            count(progress.evaluations)
        ))
    }

    fn failed(&self) -> Option<String> {
        let failed = Some(self.stored.progress.failed).filter(|&failed| failed > 0)?;
        let edge = match self.findings.failure_edge {
            Some(_) => {
                " The reported point lies at the edge of a region in which the model fails, so a better fit may exist."
            }
            None => "",
        };
        Some(format!(
            "The model failed in {} of the evaluations, which ranked below all others.{edge}",
            count(failed)
        ))
    }

    fn intervals(&self) -> Option<String> {
        let confidence = &self.findings.uncertainty.confidence;
        let estimates = || confidence.uncertainty.values();
        estimates().find(|estimate| estimate.interval.is_some())?;
        let is_correlated = confidence.noise.iter().any(|curve| curve.effective_rows < curve.rows as f64);
        let allowances = [
            (is_correlated, "the autocorrelation of each curve's residuals (Andrews and Monahan 1992)"),
            (
                estimates().any(|estimate| estimate.share_from_replicates > Some(0.0)),
                "the scatter between replicates",
            ),
            (estimates().any(|estimate| estimate.share_from_priors.is_some()), "the stated priors"),
        ];
        let allowances =
            listed(allowances.into_iter().filter(|(applies, _)| *applies).map(|(_, what)| what.to_owned()));
        let allowances = allowances.map(|what| format!(", and allow for {what}")).unwrap_or_default();
        let noise = match (is_correlated, confidence.chi_square) {
            (true, None) => "",
            (true, Some(_)) => " The noise was taken as stated.",
            (false, None) => " The noise was taken as independent.",
            (false, Some(_)) => " The noise was taken as independent, and as stated.",
        };
        Some(format!(
            "The {}\u{a0}% intervals come from the model linearised at that point (Bates and Watts 1988){allowances}.{noise}",
            confidence.level.percent()
        ))
    }

    fn profiled(&self) -> Option<String> {
        let names = self.findings.profiles.as_ref()?.profile.keys().map(|name| text::one_line(name, NAME));
        Some(format!(
            "Profile likelihoods of {} were computed under the same noise model, with the profile t (Bates and Watts 1988).",
            listed(names)?
        ))
    }

    fn sampled(&self) -> Option<String> {
        let posterior = &self.findings.sampled.as_ref()?.posterior;
        let marginals = || posterior.posterior.values();
        let rhat = marginals().map(|marginal| marginal.rhat).fold(1.0, f64::max);
        let size = marginals().map(|marginal| marginal.ess.min(marginal.ess_tail)).reduce(f64::min)?;
        let others =
            if self.layout.space.priors().next().is_some() { "the stated priors and otherwise " } else { "" };
        Some(format!(
            "The posterior, under {others}uniform priors within the bounds on each parameter's scale, was sampled by \
             adaptive Metropolis–Hastings with mixture proposals (Tran et al. 2016): {} draws in {} chains (seed {}). \
             The chains {}, with a rank-normalised R-hat of at most {:.3} and an effective sample size of at least {} \
             (Vehtari et al. 2021).",
            count(posterior.draws as u64),
            posterior.chains,
            posterior.seed,
            if posterior.converged { "converged" } else { "did not converge" },
            (1000.0 * rhat).ceil() / 1000.0,
            count(size as u64)
        ))
    }

    fn validated(&self) -> Option<String> {
        let measured = self.findings.predictions.iter().filter(|prediction| prediction.agreement.is_some());
        let mut names: Vec<String> = measured.map(|each| text::one_line(&each.experiment, NAME)).collect();
        names.dedup();
        Some(format!("The fitted model was tested against {}, which had no part in the fit.", listed(names)?))
    }
}

/// The entries that a text cites as "Author year", "Author and Other year" or "Author et al. year".
fn references_in(text: &str) -> Vec<&'static str> {
    let is_cited = |entry: &&str| {
        let Some((authors, rest)) = entry.split_once(" (") else { return false };
        let short =
            authors.split_once(", ").map_or(authors.to_owned(), |(first, _)| format!("{first} et al."));
        let year = rest.split(')').next().unwrap_or_default();
        ["(", "; "].iter().any(|before| text.contains(&format!("{before}{short} {year}")))
    };
    let section = MANUAL.rsplit("\n## ").next().unwrap_or_default();
    section.lines().filter_map(|line| line.strip_prefix("- ")).filter(is_cited).collect()
}

#[cfg(test)]
mod tests {
    use super::references_in;
    use std::path::Path;

    /// What looks like "(Author year)" or "; Author year)" in the code under a path, without its comments and tests.
    fn citations(path: &Path) -> Vec<String> {
        if path.is_dir() {
            return path.read_dir().unwrap().flat_map(|entry| citations(&entry.unwrap().path())).collect();
        }
        let source = std::fs::read_to_string(path).unwrap();
        let lines = source.lines().map(str::trim).take_while(|&line| line != "mod tests {");
        let code: String =
            lines.filter(|line| !line.starts_with("//")).map(|line| line.trim_end_matches('\\')).collect();
        let is_citation = |text: &&str| {
            text.rsplit_once(' ').is_some_and(|(authors, year)| {
                year.parse().is_ok_and(|year: u32| (1800..2100).contains(&year))
                    && authors.starts_with(char::is_uppercase)
                    && authors.chars().all(|letter| letter.is_alphabetic() || " .-'".contains(letter))
            })
        };
        code.split(['(', ';', ')']).map(str::trim).filter(is_citation).map(str::to_owned).collect()
    }

    #[test]
    fn every_work_that_a_paragraph_can_cite_is_once_among_the_manuals_references() {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let cited =
            [citations(&source.join("search")), citations(&source.join("report/page/methods.rs"))].concat();
        assert!(
            ["Moré 1978", "Vehtari et al. 2021"].iter().all(|known| cited.iter().any(|each| each == known))
        );
        for citation in cited {
            assert_eq!(references_in(&format!("({citation})")).len(), 1, "{citation} in docs/methods.md");
        }
    }

    #[test]
    fn an_author_is_not_taken_for_the_last_of_two() {
        assert_eq!(references_in("(Wright 1997)").len(), 1);
        assert!(references_in("(Someone and Wright 1997)").is_empty());
    }
}
