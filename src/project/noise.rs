//! `noise` on an objective: its keys, and when to suggest it.

use crate::error::{Error, Result};
use crate::likelihood::{Distribution, Group, Level};
use crate::objective::{ComparedCurve, Criteria, ObjectiveSpec, Sigma};

/// A front of more objectives than this takes too many runs to trace, and cannot be drawn.
const MOST_OF_A_FRONT: usize = 3;
/// Where levels that weigh curves against each other rest on fewer rows, a 95 % interval misses over twice too often.
const LEAST_ROWS_OF_A_LEVEL: usize = 10;

pub(super) fn check(spec: &ObjectiveSpec) -> Result<()> {
    let refuse = |key: &str, fault: &str, cure: &str| Err(Error::input(fault).cure(cure).under(key));
    let given = |keys: &[(&'static str, bool)]| keys.iter().find(|key| key.1).map(|key| key.0);
    let of_level = [("sd", spec.sd.is_some()), ("per", spec.per.is_some())];
    let Some(noise) = spec.noise else {
        return given(&of_level).map_or(Ok(()), |key| {
            refuse(key, &format!("`{key}` describes the noise"), "add `noise = \"normal\"`, or remove it")
        });
    };
    let of_metric =
        [("metric", spec.metric.is_some()), ("scale", spec.scale.is_some()), ("weight", spec.weight != 1.0)];
    if let Some(key) = given(&of_metric) {
        let fault = format!("an objective with a `noise` is weighed by that noise, and takes no `{key}`");
        return refuse(key, &fault, &format!("remove `{key}`; `sd` states the noise, if you know it"));
    }
    let of_counts = given(&of_level).or(spec.transform.map(|_| "transform"));
    if let (Distribution::Poisson, Some(key)) = (noise, of_counts) {
        let fault = format!("the noise of counts follows from their size, and takes no `{key}`");
        return refuse(key, &fault, "remove it, or use `noise = \"normal\"`");
    }
    if spec.sd.is_some() && spec.per.is_some() {
        let cure = "remove `per`, and give it to a parameter of the formula instead";
        return refuse("per", "`sd` states the noise, so no level is fitted for each experiment", cure);
    }
    Ok(())
}

/// What the project states and a `noise` leaves without effect, and levels that its rows cannot tell.
pub(super) fn warnings(criteria: &Criteria) -> Vec<String> {
    let warning = |curve: &ComparedCurve| {
        let spec = &criteria.objectives[curve.place.1].spec;
        let (name, experiment) = (&spec.name, &curve.experiment.name);
        let has_weight = curve.experiment.weight.is_some_and(|weight| weight != 1.0);
        match spec.noise.filter(|_| !curve.residuals.is_empty())? {
            _ if curve.column.sigmas.is_some() && !curve.comparison.has_sigmas() => Some(format!(
                "the `sigma` of `{name}` in `{experiment}` is not used, since the objective itself states the noise"
            )),
            _ if has_weight && spec.per.is_some() && criteria.noise.sigma == Sigma::Relative => {
                Some(format!(
                    "the `weight` of `{experiment}` has no effect on `{name}`, whose level is fitted for each experiment"
                ))
            }
            _ => None,
        }
    };
    criteria.curves().iter().filter_map(warning).chain(poorly_known_levels(criteria)).collect()
}

/// A short curve that the model matches by luck gets a low level, and so a weight that it does not deserve.
fn poorly_known_levels(criteria: &Criteria) -> Option<String> {
    let groups = Some(&criteria.likelihood.as_ref()?.groups).filter(|groups| groups.len() > 1)?;
    let is_short = |group: &&Group| group.level != Level::One && group.rows < LEAST_ROWS_OF_A_LEVEL;
    let shortest = groups.iter().filter(is_short).min_by_key(|group| group.rows)?;
    let others = match groups.iter().filter(is_short).count() - 1 {
        0 => String::new(),
        count => format!(", and {count} more on fewer than {LEAST_ROWS_OF_A_LEVEL}"),
    };
    Some(format!(
        "the level of noise of {} rests on only {} of its rows{others}. A short curve that the model matches by luck takes too \
         much weight, and intervals, profiles and the posterior are then too narrow. Let more rows share a level, or \
         state the noise with `sd`",
        criteria.name_of(&shortest.curves[0]),
        shortest.rows
    ))
}

/// A hint for a project whose curves are weighed by their ranges, or traded off on a wide front.
pub fn suggestion(criteria: &Criteria) -> Option<String> {
    let mut curves = criteria.curves();
    curves.retain(|curve| {
        !curve.residuals.is_empty() && criteria.objectives[curve.place.1].spec.noise.is_none()
    });
    let is_scaled = |curve: &&ComparedCurve| curve.comparison.is_scaled();
    let sums = curves.chunk_by(|a, b| criteria.combine || a.place.1 == b.place.1);
    let summed = sums.map(|sum| sum.iter().filter(is_scaled).count()).max()?;
    let costs = criteria.problem().objectives();
    let cure = "With `noise = \"normal\"` on each objective, in the place of `metric` and `scale`,";
    if costs > MOST_OF_A_FRONT {
        return Some(format!(
            "a front of {costs} objectives takes many runs, and is hard to read. {cure} the curves give one best fit"
        ));
    }
    (summed > 1 && (costs == 1 || criteria.objectives.len() == 1)).then(|| {
        format!(
            "this fit sums {summed} curves, each divided by a scale that says nothing of its noise. {cure} each counts \
             by its own noise, and `per = \"experiment\"` fits a level for each experiment"
        )
    })
}
