//! The objectives that have a `noise`, between the measurements and the likelihood.

use super::sd::Sd;
use super::{ComparedCurve, Criteria, Fit, Objective, Per, Sigma, UNSOLVED};
use crate::display::rounded;
use crate::error::{Error, Result};
use crate::likelihood::{Assessment, Distribution, Group, Level, Likelihood, Measured, Residuals};
use crate::model::Formulas;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The likelihood of a point, as users see it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NamedLikelihood {
    /// For independent rows, with all constants, and without the priors.
    pub negative_log: f64,
    pub levels: IndexMap<String, OfObjective>,
    /// How many rows count as one in the fit. Empty if all count in full.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub redundancy: IndexMap<String, OfObjective>,
    /// The curves that are fitted so closely that their level is the least allowed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exact: Vec<String>,
    /// The curves that share their level, and so their discount, with much smoother ones.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outvoted: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum OfObjective {
    Shared(f64),
    OfExperiments(IndexMap<String, f64>),
}

impl OfObjective {
    /// The number, or the range of them. `None` for a plain 1, which says nothing.
    pub fn describe(&self) -> Option<String> {
        match self {
            Self::Shared(number) => (*number != 1.0).then(|| rounded(*number, 3)),
            Self::OfExperiments(numbers) => {
                let [low, high] = [f64::min, f64::max].map(|pick| numbers.values().copied().reduce(pick));
                let mut ends = vec![rounded(low?, 3), rounded(high?, 3)];
                ends.dedup();
                Some(ends.join(" to "))
            }
        }
    }
}

impl NamedLikelihood {
    pub fn warnings(&self) -> Vec<String> {
        let exact = (!self.exact.is_empty()).then(|| {
            format!(
                "The model matches {} almost exactly, so the level of that noise is held at a lower limit. If you know \
                 the noise, state it with `sd`.",
                self.exact.join(" and ")
            )
        });
        let outvoted = self.outvoted.first().map(|first| {
            format!(
                "Smooth curves of many rows outvote {first}{}, since they share one level of noise. With \
                 `per = \"experiment\"`, each curve gets its own level and its due weight.",
                if self.outvoted.len() > 1 { " and others" } else { "" }
            )
        });
        exact.into_iter().chain(outvoted).collect()
    }
}

impl Criteria {
    /// The likelihood of the objectives that have a `noise`, if any has. `scale_of` tells the parameter that is
    /// solved as a curve's level. An error blames its key under `objectives`.
    pub fn bind_likelihood(
        &self,
        scale_of: impl Fn(&ComparedCurve) -> Option<Level>,
    ) -> Result<Option<Likelihood>> {
        let mut curves = self.curves();
        curves.retain(|curve| {
            !curve.residuals.is_empty() && self.objectives[curve.place.1].spec.noise.is_some()
        });
        if curves.is_empty() {
            return Ok(None);
        }
        let formulas = Formulas::new(&self.interface.space)?;
        let blame = |curve: &Measured, error: Error| error.under(curve.objective).under("objectives");
        let bind = |curve: &ComparedCurve| {
            let measured = self.measured(curve, scale_of(curve), &formulas);
            measured.map_err(|error| error.under("sd").under(curve.place.1).under("objectives"))
        };
        let curves: Vec<Measured> = curves.iter().map(bind).collect::<Result<_>>()?;
        let is_measured =
            |level| curves.iter().any(|curve| curve.level == level && !curve.standardised.is_empty());
        if let Some(curve) =
            curves.iter().find(|curve| curve.level != Level::One && !is_measured(curve.level))
        {
            let error = Error::input(format!(
                "{} has only detection limits, which cannot tell the level of its noise",
                self.name_of(curve)
            ));
            let cure = "state the noise with a fixed `sd`, or let it share its level with other experiments";
            return Err(blame(curve, error.cure(cure).under("noise")));
        }
        Ok(Some(Likelihood::new(curves, &self.interface.space, self.noise.correlated)))
    }

    fn measured(&self, curve: &ComparedCurve, scale: Option<Level>, formulas: &Formulas) -> Result<Measured> {
        let ((experiment, objective), comparison) = (curve.place, curve.comparison);
        let spec = &self.objectives[objective].spec;
        let distribution = spec.noise.unwrap_or(Distribution::Normal);
        let is_stated =
            spec.sd.is_some() || distribution == Distribution::Poisson || self.noise.sigma == Sigma::Known;
        let fitted = Level::Fitted { objective, experiment: spec.per.map(|Per::Experiment| experiment) };
        let level = scale.unwrap_or(if is_stated { Level::One } else { fitted });
        let sd =
            spec.sd.as_ref().map(|text| Sd::new(text, formulas, &self.interface, experiment)).transpose()?;

        let mut standardised = comparison.standardised();
        let mut sd_varies = false;
        if let Some(sd) = &sd {
            let scales = if let Level::Parameter { index, .. } = level { Some(index) } else { None };
            sd_varies = sd.varies(&self.interface, scales);
            // Before any run, the start and the measurements stand in for the fit.
            let mut values = self.interface.space.start();
            let _ = formulas.derive(&mut values);
            let none = vec![None; sd.inputs.len()];
            match sd.at_rows((formulas, &values), (curve.experiment, &comparison.rows), &none) {
                Ok(sds) => standardised.iter_mut().zip(sds).for_each(|(value, sd)| *value /= sd),
                Err(failure) if !sd_varies && sd.inputs.is_empty() => {
                    return Err(Error::input(failure.message));
                }
                Err(_) => sd_varies = true,
            }
        }
        let limits = comparison.limits();
        let mut order = comparison.measurements(curve.experiment, &vec![1.0; standardised.len()]);
        order.retain(|at| limits.binary_search_by_key(at, |limit| limit.0).is_err());
        Ok(Measured {
            experiment,
            objective,
            rows: curve.residuals.clone(),
            standardised: order.into_iter().map(|at| standardised[at]).collect(),
            limits,
            distribution,
            level,
            least_cost: comparison.least_cost(distribution),
            has_sd: sd.is_some(),
            sd_varies,
        })
    }

    /// A curve in a sentence.
    pub fn name_of(&self, curve: &Measured) -> String {
        let name = &self.objectives[curve.objective].spec.name;
        match &self.interface.experiments[..] {
            [_] => format!("`{name}`"),
            experiments => format!("`{name}` of `{}`", experiments[curve.experiment].name),
        }
    }

    /// The residuals of a fit under a likelihood: see [`Fit::residuals`].
    pub fn residuals_in<'a>(&self, residuals: &'a [Vec<f64>]) -> Residuals<'a> {
        let (of_rows, rest) = residuals.split_at(self.objectives.len());
        let (log_sds, deviations) = rest.split_at(self.objectives.len());
        Residuals { of_rows, log_sds, deviations: &deviations[0] }
    }

    /// Completes the residuals, and fills in the values of the objectives that have a `noise`.
    pub(super) fn assess(
        &self,
        residuals: &mut Vec<Vec<f64>>,
        values: &[f64],
        objectives: &mut [f64],
    ) -> Option<Assessment> {
        let likelihood = self.likelihood.as_ref()?;
        // A point that comes from a result has a solved parameter's value, which is then in its `sd`.
        for curve in likelihood.curves() {
            if let Level::Parameter { index, .. } = curve.level
                && values[index] != 1.0
            {
                residuals[curve.objective][curve.rows.clone()]
                    .iter_mut()
                    .for_each(|row| *row *= values[index]);
                let log_sds = &mut residuals[self.objectives.len() + curve.objective][curve.rows.clone()];
                log_sds.iter_mut().for_each(|log_sd| *log_sd -= values[index].ln());
            }
        }
        residuals.push(self.interface.space.deviations(values));
        let mut assessment = likelihood.assess(self.residuals_in(residuals), objectives);
        let levels = self.solved_levels().map(|(_, group)| assessment.levels[group]);
        assessment.solved =
            levels.chain(self.linear.parameters.iter().map(|each| values[each.index])).collect();
        Some(assessment)
    }

    /// The parameters that are solved as levels, each with its group.
    pub fn solved_levels(&self) -> impl Iterator<Item = (usize, usize)> {
        let groups = self.likelihood.iter().flat_map(|likelihood| likelihood.groups.iter().enumerate());
        groups.filter_map(|(place, group)| match group.level {
            Level::Parameter { index, .. } => Some((index, place)),
            _ => None,
        })
    }

    /// Those and the linear ones, in the order of [`Assessment::solved`].
    pub fn solved_parameters(&self) -> impl Iterator<Item = usize> {
        self.solved_levels()
            .map(|(index, _)| index)
            .chain(self.linear.parameters.iter().map(|each| each.index))
    }

    /// Puts in the values that a fit has solved. With no fit, the linear ones are at their starts.
    pub fn add_solved(&self, values: &mut [f64], fit: Option<&Fit>) {
        match fit.and_then(|fit| fit.likelihood.as_ref()) {
            Some(Assessment { solved, .. }) => {
                self.solved_parameters().zip(solved).for_each(|(index, &value)| values[index] = value);
            }
            None => self.linear.parameters.iter().for_each(|each| values[each.index] = each.start),
        }
    }

    /// Takes them out again, which gives the values that a search asks for.
    pub fn remove_solved(&self, values: &mut [f64]) {
        self.solved_levels().for_each(|(index, _)| values[index] = 1.0);
        self.linear.parameters.iter().for_each(|each| values[each.index] = UNSOLVED);
    }

    pub fn named_likelihood(&self, fit: &Fit) -> Option<NamedLikelihood> {
        let (likelihood, assessment) = self.likelihood.as_ref().zip(fit.likelihood.as_ref())?;
        let values =
            self.objectives.iter().zip(&fit.objectives).filter(|(each, _)| each.spec.noise.is_some());
        let is_exact = |(group, level): &(&Group, &f64)| {
            matches!(group.level, Level::Fitted { .. }) && **level == group.range.0
        };
        let exact = likelihood.groups.iter().zip(&assessment.levels).filter(is_exact);
        let groups = likelihood.groups.iter().zip(&assessment.levels).zip(&assessment.redundancies);
        let outvoted = groups.flat_map(|((group, &level), &redundancy)| group.outvoted(level, redundancy));
        let is_discounted = assessment.redundancies.iter().any(|&redundancy| redundancy > 1.0);
        Some(NamedLikelihood {
            negative_log: values.map(|(_, value)| value).sum(),
            levels: self.by_objective(&likelihood.groups, &assessment.levels),
            redundancy: self
                .by_objective(&likelihood.groups, if is_discounted { &assessment.redundancies } else { &[] }),
            exact: exact.flat_map(|(group, _)| &group.curves).map(|curve| self.name_of(curve)).collect(),
            outvoted: outvoted.map(|curve| self.name_of(curve)).collect(),
        })
    }

    /// Gives each group's number to the objectives and experiments in it.
    fn by_objective(&self, groups: &[Group], numbers: &[f64]) -> IndexMap<String, OfObjective> {
        let mut members = vec![Vec::new(); self.objectives.len()];
        for (place, group) in groups.iter().enumerate().take(numbers.len()) {
            group.curves.iter().for_each(|curve| members[curve.objective].push((curve.experiment, place)));
        }
        let named = |(objective, mut members): (&Objective, Vec<(usize, usize)>)| {
            members.sort_unstable();
            let first = members.first()?.1;
            let own = |&(index, place): &(usize, usize)| {
                (self.interface.experiments[index].name.clone(), numbers[place])
            };
            let is_like_first = |&(_, place): &(usize, usize)| {
                groups[place].level == groups[first].level && numbers[place] == numbers[first]
            };
            let numbers = match objective.spec.per.is_none() && members.iter().all(is_like_first) {
                true => OfObjective::Shared(numbers[first]),
                false => OfObjective::OfExperiments(members.iter().map(own).collect()),
            };
            Some((objective.spec.name.clone(), numbers))
        };
        self.objectives.iter().zip(members).filter_map(named).collect()
    }
}
