//! The step of a co-simulation, chosen and checked by halving it.
//!
//! The trials run in a worker process, where a crash or a time-out costs only that trial. The choice is added to
//! the project as `--set model.step=…`, so every worker, and a resumed run, has the same.

use super::{Outline, Project};
use crate::display::{rounded, short};
use crate::error::Result;
use crate::model::fmu::{FirstStep, FmiInterface, Fmu};
use crate::objective::{ComparedCurve, Fit, Outcome, Want};
use crate::workers::{Backend, Folders};
use std::collections::HashMap;

/// A change in the curves by this share of their range does not matter. It is far below the noise of measurements.
const NEGLIGIBLE: f64 = 1e-4;
/// A change by this share is worth a warning.
const NOTABLE: f64 = 1e-3;
/// No exporter states a step whose error is this large a share. The FMU then takes that step, whatever it is asked for.
const IGNORED_STEP: f64 = 0.03;
/// An FMU that cuts each step into fixed ones of its own shows nothing until the steps are shorter than those.
/// So a step that passes is also compared with one that is halved this often.
const FURTHER_HALVINGS: i32 = 4;
/// Of an experiment, in a step that is chosen.
const MOST_STEPS: f64 = 65_536.0;
/// Even an experiment with more rows than that gets so many halvings.
const LEAST_HALVINGS: i32 = 2;
/// A long step can make an explicit solver fail, so these numbers of halvings are tried for a first result.
const FIRST_TRIES: [i32; 3] = [0, 3, 6];
/// The FMU may fail at the start values, and is then tried at others.
const MOST_POINTS: usize = 4;
/// The change shrinks fourfold with each halving where the inputs cause it, and twofold under Euler's method.
const FIRST_ORDER: f64 = 3.0;

const BETTER_SOLVER: &str = "Export it for model exchange, or with a more accurate solver";

/// What a choice adds to the project.
#[derive(Clone, Copy)]
struct Step {
    length: f64,
    /// True if the FMU must get no other length, not even to reach a row.
    is_fixed: bool,
}

impl Step {
    fn at_most(length: f64) -> Self {
        Self { length, is_fixed: false }
    }

    fn fixed(length: f64) -> Self {
        Self { length, is_fixed: true }
    }

    fn settings(self) -> Vec<String> {
        let fixed = self.is_fixed.then(|| "model.fixed_step=true".to_owned());
        std::iter::once(format!("model.step={:?}", self.length)).chain(fixed).collect()
    }
}

impl Project {
    fn co_simulation(&self) -> Result<Option<Fmu>> {
        let fmu = self.outline.model.fmu(self.outline.origin.folder()).transpose()?;
        Ok(fmu.filter(|fmu| fmu.offer.interface == FmiInterface::CoSimulation))
    }

    /// The same project with a step, and the warnings of that choice, if it is a co-simulation that lacks one.
    pub(super) fn with_step(&self) -> Result<Option<(Outline, Vec<String>)>> {
        let Some(fmu) = self.co_simulation()?.filter(|fmu| fmu.spec.step.is_none()) else { return Ok(None) };
        let FirstStep { first, stated, span } = fmu.first_step(&self.criteria.interface)?;
        let most = ((MOST_STEPS * first / span).log2().floor().min(16.0) as i32).max(LEAST_HALVINGS);
        let mut choice =
            (fmu.offer.internal_step.is_some() || span == 0.0).then_some((Step::at_most(first), None));
        for values in self.criteria.interface.space.probes().take(MOST_POINTS) {
            if choice.is_none() {
                let is_fixed = !fmu.offer.has_variable_step;
                let fits = HashMap::new();
                choice = Halving { project: self, values, first, stated, is_fixed, most, fits }.choose()?;
            }
        }
        let untried =
            || Some("the FMU failed in each trial for its `step`, so that is only a guess".to_owned());
        let (step, warning) = choice.unwrap_or_else(|| {
            (stated.map_or(Step::at_most(halved(first, LEAST_HALVINGS)), Step::fixed), untried())
        });
        let outline = self.changed(&step.settings())?;
        Ok(Some((outline, Vec::from_iter(warning))))
    }

    /// Warnings if, at these values, the step or the FMU's own solver has a notable share in the curves.
    pub fn doubts_of_step(&self, values: &[f64]) -> Result<Vec<String>> {
        let Some((step, fmu)) = self.co_simulation()?.and_then(|fmu| Some((fmu.spec.step?, fmu))) else {
            return Ok(Vec::new());
        };
        let Some(fit) = self.trial(&[], values)? else { return Ok(Vec::new()) };
        let change = |settings: &[String]| -> Result<_> {
            Ok(self.trial(settings, values)?.map(|other| self.change(&fit, &other)))
        };
        let notable = |change: Option<f64>| change.filter(|&change| change > NOTABLE).map(percent);
        if let Some(change) = notable(change(&Step::at_most(step / 2.0).settings())?) {
            return Ok(vec![format!(
                "halving the FMU's step of {} changes the curves by {change} of their range: give a shorter `step` under [model], unless the FMU has a fixed one",
                short(step)
            )]);
        }
        let fault = "the FMU's own solver sets the error";
        let exchange = ["model.interface=model-exchange".to_owned(), "model.step=1e300".to_owned()];
        let exchanged = if fmu.can_exchange() { change(&exchange)? } else { None };
        let warning = match (exchanged, fmu.offer.internal_step) {
            (Some(_), _) => notable(exchanged).map(|change| {
                format!("{fault}: as model exchange, the curves differ by {change} of their range. Remove `interface` to use that")
            }),
            (None, Some(own)) => Some(format!(
                "{fault}: it takes fixed steps of {} s, and swarmfit cannot check them. Export it again with half that step, and compare",
                short(own)
            )),
            (None, None) => {
                let tighter = (fmu.tolerance().unwrap_or(1e-6) / 100.0).max(1e-11);
                notable(change(&[format!("model.tolerance={tighter:e}")])?).map(|change| {
                    format!("{fault}: `tolerance = {tighter:.0e}` under [model] changes the curves by {change} of their range")
                })
            }
        };
        Ok(Vec::from_iter(warning))
    }

    fn changed(&self, settings: &[String]) -> Result<Outline> {
        let mut origin = self.outline.origin.clone();
        origin.overrides.extend_from_slice(settings);
        Outline::read(origin)
    }

    /// One evaluation under other settings. `None` if it fails, or if they are refused.
    fn trial(&self, settings: &[String], values: &[f64]) -> Result<Option<Fit>> {
        let outline = self.changed(&[settings, &["run.workers=1".to_owned()]].concat())?;
        let Ok(project) = Self::assemble(outline, false) else { return Ok(None) };
        let mut pool = project.pool_on(Backend::Processes, Folders::temporary()?)?;
        Ok(match pool.evaluate(&[values.to_vec()], Want::Curves)?.pop() {
            Some(Outcome::Success(fit)) => Some(fit),
            _ => None,
        })
    }

    /// The largest root mean square by which a curve differs, as a share of its range, or a number, as a share of itself.
    fn change(&self, fit: &Fit, other: &Fit) -> f64 {
        let curves = self.criteria.curves();
        let of_curves = curves.iter().filter_map(|curve| {
            let (own, others, rows) =
                (simulated(fit, curve)?, simulated(other, curve)?, &curve.comparison.rows);
            let squares: f64 = rows.iter().map(|&row| (own[row] - others[row]).powi(2)).sum();
            let range = |values: &[f64]| {
                let values = || rows.iter().map(|&row| values[row]);
                values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
            };
            let range = range(others).max(range(&curve.column.values));
            let size = if range > 0.0 { range } else { others[*rows.first()?].abs() };
            Some((squares / rows.len() as f64).sqrt() / size)
        });
        let numbers = self.criteria.objectives.iter().zip(fit.objectives.iter().zip(&other.objectives));
        let numbers = numbers.filter(|(objective, _)| objective.residuals.is_none());
        of_curves.chain(numbers.map(|(_, (a, b))| (a - b).abs() / a.abs().max(b.abs()))).fold(0.0, f64::max)
    }
}

/// The trials at one point.
struct Halving<'a> {
    project: &'a Project,
    values: Vec<f64>,
    first: f64,
    /// The step that the FMU asks for.
    stated: Option<f64>,
    /// True if it cannot change its step during an experiment.
    is_fixed: bool,
    /// The most halvings that may be chosen.
    most: i32,
    /// By the number of halvings.
    fits: HashMap<i32, Option<Fit>>,
}

impl Halving<'_> {
    /// The step, with a warning. `None` if the FMU fails at this point.
    fn choose(&mut self) -> Result<Option<(Step, Option<String>)>> {
        let mut working = None;
        for halvings in FIRST_TRIES.map(|halvings| halvings.min(self.most)) {
            if working.is_none() && self.run(halvings)? {
                working = Some(halvings);
            }
        }
        let Some(longest) = working else { return Ok(None) };
        let mut halvings = longest;
        let (mut before, mut has_own_steps) = (None, false);
        let warning = loop {
            let step = short(halved(self.first, halvings));
            let Some(change) = self.change(halvings, halvings + 1)? else {
                let failing = short(halved(self.first, halvings + 1));
                return self.unchecked(&format!("fails in steps of {failing}"), halvings);
            };
            // One that rounds each step to a whole number of its own takes none in the end.
            let is_frozen = change == 0.0 && before.is_some_and(|before| before > NOTABLE);
            if is_frozen || self.is_fixed && halvings == 0 && self.stated.is_some() && change > IGNORED_STEP {
                return self.unchecked("seems to take fixed steps of its own", longest);
            }
            if change <= NEGLIGIBLE {
                let further = self.change(halvings, (halvings + FURTHER_HALVINGS).min(self.most + 1))?;
                if further.is_none_or(|further| further <= FIRST_ORDER * NEGLIGIBLE) || halvings == self.most
                {
                    let is_first_order = halvings > LEAST_HALVINGS
                        && before.is_some_and(|before| before < FIRST_ORDER * change);
                    break (is_first_order || has_own_steps).then(|| format!(
                        "the FMU's own solver sets the error, and needs steps as short as {step}. {BETTER_SOLVER}, for a faster fit"
                    ));
                }
                has_own_steps = true;
            }
            if halvings == self.most {
                break Some(format!(
                    "the FMU's own solver sets the error: halving even a step of {step} changes the curves by {} of their range. {BETTER_SOLVER}",
                    percent(change)
                ));
            }
            (halvings, before) = (halvings + 1, Some(change));
        };
        Ok(Some((Step::at_most(halved(self.first, halvings)), warning)))
    }

    /// For an FMU that does not follow ever shorter steps: the one that it states if that works and is no longer,
    /// and else this one.
    fn unchecked(&self, fault: &str, halvings: i32) -> Result<Option<(Step, Option<String>)>> {
        let mut step = Step::at_most(halved(self.first, halvings));
        if let Some(stated) = self.stated.filter(|&stated| stated <= step.length).map(Step::fixed)
            && self.project.trial(&stated.settings(), &self.values)?.is_some()
        {
            step = stated;
        }
        let warning = format!(
            "the FMU {fault}, so it gets steps of {}, and its own solver sets an error that cannot be checked. \
             `step` under [model] should be a multiple of the FMU's own, with `fixed_step = true`",
            short(step.length)
        );
        Ok(Some((step, Some(warning))))
    }

    /// True if it succeeds.
    fn run(&mut self, halvings: i32) -> Result<bool> {
        if !self.fits.contains_key(&halvings) {
            let step = Step::at_most(halved(self.first, halvings));
            self.fits.insert(halvings, self.project.trial(&step.settings(), &self.values)?);
        }
        Ok(self.fits[&halvings].is_some())
    }

    fn change(&mut self, coarse: i32, fine: i32) -> Result<Option<f64>> {
        self.run(fine)?;
        let fits = self.fits[&coarse].as_ref().zip(self.fits[&fine].as_ref());
        Ok(fits.map(|(coarse, fine)| self.project.change(coarse, fine)))
    }
}

fn simulated<'a>(fit: &'a Fit, curve: &ComparedCurve) -> Option<&'a [f64]> {
    Some(&fit.curves.iter().find(|own| (own.experiment, own.objective) == curve.place)?.simulated)
}

fn halved(step: f64, halvings: i32) -> f64 {
    step / 2f64.powi(halvings)
}

fn percent(share: f64) -> String {
    format!("{} %", rounded(100.0 * share, 2))
}
