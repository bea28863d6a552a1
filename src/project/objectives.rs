//! `[[objectives]]`, and which columns they are compared with.

use super::file::{finite, positive};
use crate::data::{Experiment, Role};
use crate::error::{Error, Result, nearest};
use crate::likelihood::Distribution;
use crate::model::Interface;
use crate::objective::{
    ComparedCurve, Comparison, Criteria, Divisor, Metric, NoiseSpec, Objective, ObjectiveSpec, Priors, Sense,
    Share, Sigma, Subject, outputs_of,
};
use crate::origin::Origin;
use crate::record::Layout;
use crate::space::Space;
use std::sync::Arc;

const MOST_OBJECTIVES: usize = 1000;

/// Where the project lists none, they are the curves that the `origin` names, or else `cost`.
pub(super) fn check(specs: Vec<ObjectiveSpec>, origin: &Origin, space: &Space) -> Result<Vec<ObjectiveSpec>> {
    let curve =
        |name: &String| ObjectiveSpec { noise: Some(Distribution::Normal), ..ObjectiveSpec::named(name) };
    let specs = if specs.is_empty() { origin.compared.iter().flatten().map(curve).collect() } else { specs };
    let specs = if specs.is_empty() { vec![ObjectiveSpec::named("cost")] } else { specs };
    if specs.len() > MOST_OBJECTIVES {
        let error = Error::input(format!("there are {} objectives, and the limit is 1,000", specs.len()));
        return Err(error.cure("return them as one curve"));
    }
    for (index, spec) in specs.iter().enumerate() {
        check_one(spec, &specs[..index], space).map_err(|error| error.under(index))?;
    }
    if specs.iter().all(|spec| spec.weight == 0.0) {
        return Err(Error::input("every weight is 0")
            .cure("give one a weight above 0")
            .under("weight")
            .under(0));
    }
    Ok(specs)
}

fn check_one(spec: &ObjectiveSpec, earlier: &[ObjectiveSpec], space: &Space) -> Result<()> {
    let name = &spec.name;
    if earlier.iter().any(|other| other.name == *name) {
        let error = Error::input(format!("the objective name `{name}` is used twice"));
        return Err(error.cure("remove one, or have the model return it under a second name").under("name"));
    }
    if space.index_of(name).is_some() {
        let error =
            Error::input(format!("the name `{name}` is used twice: for a parameter and for an objective"));
        return Err(error.cure("rename one of them").under("name"));
    }
    if spec.weight < 0.0 {
        let error = Error::input(format!("the weight of `{name}` is negative"));
        return Err(error.cure("give 0 or more; `goal = \"max\"` maximises").under("weight"));
    }
    finite("weight", Some(spec.weight))?;
    super::noise::check(spec)?;
    positive("threshold", spec.threshold)?;
    if spec.threshold.is_some() && spec.metric() != Metric::Huber {
        return Err(Error::input("`threshold` belongs to Huber's metric")
            .cure("add `metric = \"huber\"`, or remove it")
            .under("threshold"));
    }
    if spec.scale.is_some() && spec.metric().is_efficiency() {
        return Err(Error::input("an efficiency has a scale of its own")
            .cure("remove `scale`")
            .under("scale"));
    }
    if let Some(Divisor::Number(scale)) = spec.scale { positive("scale", Some(scale)) } else { Ok(()) }
}

/// Binds the objectives to the experiments. `is_mapped` tells for each whether the project names
/// its columns.
pub fn criteria(
    layout: &Layout,
    mut experiments: Vec<Experiment>,
    is_mapped: &[bool],
    options: toml::Table,
    combine: bool,
) -> Result<Criteria> {
    if experiments.first().is_none_or(|first| first.role == Role::Validation) {
        experiments.insert(0, Experiment::default());
    }
    let bind = |(index, spec): (usize, &ObjectiveSpec)| {
        bind(spec, &experiments, is_mapped).map_err(|error| error.under(index).under("objectives"))
    };
    let objectives: Vec<Objective> = layout.objectives.iter().enumerate().map(bind).collect::<Result<_>>()?;

    let mut outputs: indexmap::IndexSet<&str> = layout.objectives.iter().map(|spec| &*spec.name).collect();
    outputs.extend(layout.constraints.iter().filter_map(|constraint| match &constraint.subject {
        Subject::Output { name, .. } => Some(&**name),
        _ => None,
    }));
    let mut of_sds = Vec::new();
    for objective in &objectives {
        let curves =
            objective.shares.iter().zip(&experiments).filter(|(share, _)| matches!(share, Share::Curve(_)));
        let named =
            curves.filter_map(|(_, each)| Some(outputs_of(objective.spec.sd.as_ref()?, &layout.space, each)));
        of_sds.extend(named.flatten());
    }
    outputs.extend(of_sds.iter().filter(|(_, is_required)| *is_required).map(|(name, _)| *name));
    let required = outputs.len();
    outputs.extend(of_sds.iter().map(|(name, _)| *name));
    if objectives.iter().any(|objective| objective.residuals.is_some()) {
        outputs.extend(experiments.iter().filter_map(|experiment| Some(&*experiment.x_column()?.name)));
    }
    let outputs = outputs.into_iter().map(str::to_owned).collect();
    let extras = experiments.iter().map(|_| Vec::new()).collect();
    let is_count = |spec: &ObjectiveSpec| spec.noise == Some(Distribution::Poisson);
    let interface = Interface {
        space: layout.space.clone(),
        experiments,
        outputs,
        required,
        is_relative: layout
            .objectives
            .iter()
            .map(|spec| spec.transform.is_some() || spec.sd.is_some() || is_count(spec))
            .collect(),
        is_count: layout.objectives.iter().map(is_count).collect(),
        options,
        coefficients: Vec::new(),
    };
    Ok(Criteria {
        interface: Arc::new(interface),
        linear: Default::default(),
        objectives,
        constraints: layout.constraints.clone(),
        combine,
        extras,
        noise: NoiseSpec::default(),
        priors: None,
        likelihood: None,
        has_derivatives: false,
    })
}

/// Adds what the project assumes of the noise, and the priors that are weighed against it.
pub(super) fn with_noise(mut criteria: Criteria, noise: NoiseSpec) -> Result<Criteria> {
    criteria.noise = noise;
    let lacks_sigma = |curve: &&ComparedCurve| {
        let spec = &criteria.objectives[curve.place.1].spec;
        let is_stated = spec.sd.is_some() || spec.noise == Some(Distribution::Poisson);
        !curve.residuals.is_empty() && !curve.comparison.has_sigmas() && !is_stated
    };
    if let (Sigma::Known, Some(curve)) = (noise.sigma, criteria.curves().iter().find(lacks_sigma)) {
        let (column, experiment) = (&curve.column.name, &curve.experiment.name);
        let error = Error::input(format!(
            "the noise is to be known, but `{column}` of `{experiment}` has no `sigma`"
        ));
        return Err(error
            .cure("give that column one, or remove this key")
            .under("sigma")
            .under("uncertainty"));
    }
    criteria.likelihood = criteria.bind_likelihood(|_| None)?;
    if criteria.likelihood.is_some() {
        return Ok(criteria);
    }
    let space = &criteria.interface.space;
    let is_squares = |each: &&Objective| {
        let metric = each.spec.metric();
        each.residuals.is_some() && metric.norm().is_least_squares() && metric.has_intervals()
    };
    if let (Some((index, _)), Some(other)) =
        (space.priors().next(), criteria.objectives.iter().find(|each| !is_squares(each)))
    {
        let parameter = &space.parameters()[index];
        let error = Error::input(format!(
            "a prior is weighed against the noise of measured curves, and `{}` shows none",
            other.spec.name
        ));
        let cure = "give a curve a `noise`, or make every objective the rmse, mse, sse, huber or nse of a curve, or remove the priors";
        let name = parameter.written_name();
        return Err(error.cure(cure).under("prior").under(name).under("parameters"));
    }
    criteria.priors = Priors::new(&criteria);
    Ok(criteria)
}

fn bind(spec: &ObjectiveSpec, experiments: &[Experiment], is_mapped: &[bool]) -> Result<Objective> {
    let names = || experiments.iter().map(|experiment| &experiment.name);
    if let Some(unknown) =
        spec.experiments.iter().flatten().find(|listed| !names().any(|name| name == *listed))
    {
        let error = Error::input(format!("there is no experiment `{unknown}`"));
        return Err(error.suggest(unknown, names()).under("experiments"));
    }
    let experiments = &experiments[..experiments.partition_point(|each| each.role == Role::Calibration)];
    let uses = |experiment: &Experiment| {
        spec.experiments.as_ref().is_none_or(|listed| listed.contains(&experiment.name))
    };
    if !experiments.iter().any(uses) {
        return Err(Error::input("`experiments` is empty, or names none that is fitted")
            .cure("name some, or remove the key")
            .under("experiments"));
    }
    let is_curve =
        experiments.iter().any(|experiment| uses(experiment) && experiment.column(&spec.name).is_some());
    check_kind(spec, is_curve, experiments)?;
    let share = |(index, experiment): (usize, &Experiment)| match experiment.column(&spec.name) {
        _ if !uses(experiment) => Ok(Share::Nothing),
        _ if !is_curve => Ok(Share::Number(experiment.weight.unwrap_or(1.0))),
        Some(column) if experiment.is_part && column.known_rows().is_empty() => Ok(Share::Nothing),
        Some(column) => Comparison::new(spec, experiment, column).map(Share::Curve),
        None => check_absence(spec, experiment, is_mapped.get(index) == Some(&true)).map(|()| Share::Nothing),
    };
    let mut shares: Vec<Share> = experiments.iter().enumerate().map(share).collect::<Result<_>>()?;
    let residuals = is_curve.then(|| bind_metric(spec, &mut shares, experiments)).transpose()?;
    Ok(Objective { spec: spec.clone(), residuals, shares })
}

/// Gives the number of residuals.
fn bind_metric(spec: &ObjectiveSpec, shares: &mut [Share], experiments: &[Experiment]) -> Result<usize> {
    let curves = shares.iter_mut().zip(experiments).filter_map(|(share, experiment)| match share {
        Share::Curve(comparison) if !comparison.rows.is_empty() => Some((comparison, experiment)),
        _ => None,
    });
    let curves: Vec<_> = curves.collect();
    let weight = |experiment: &Experiment| experiment.weight.unwrap_or(1.0);
    let total: f64 = curves.iter().map(|(_, experiment)| weight(experiment)).sum();
    let rows = curves.iter().map(|(comparison, _)| comparison.rows.len()).sum();
    if rows == 0 {
        let error = Error::input(format!(
            "no row of `{}` is compared: each has weight 0 or lies outside `compare`",
            spec.name
        ));
        return Err(error
            .cure("check those keys, or give this objective `weight = 0` instead")
            .under("name"));
    }
    for (comparison, experiment) in curves {
        comparison.bind_metric(spec, experiment, weight(experiment) / total, rows)?;
    }
    Ok(rows)
}

/// Residuals in standard deviations outweigh those in shares of a range, by a hundred or so.
pub(super) fn mixed_scales(criteria: &Criteria) -> Vec<String> {
    let has_default_scale =
        |spec: &ObjectiveSpec| spec.scale.is_none() && spec.noise.is_none() && !spec.metric().is_efficiency();
    let mut curves = criteria.curves();
    curves.retain(|curve| {
        !curve.residuals.is_empty() && has_default_scale(&criteria.objectives[curve.place.1].spec)
    });
    let warning = |curves: &[ComparedCurve]| {
        let with = curves.iter().find(|curve| curve.comparison.has_sigmas())?;
        let without = curves.iter().find(|curve| !curve.comparison.has_sigmas())?;
        Some(format!(
            "`{}` of `{}` has a `sigma` and `{}` of `{}` has none, so the second hardly counts: give both one, or set `scale`",
            with.column.name, with.experiment.name, without.column.name, without.experiment.name
        ))
    };
    curves.chunk_by(|a, b| criteria.combine || a.place.1 == b.place.1).filter_map(warning).collect()
}

fn check_kind(spec: &ObjectiveSpec, is_curve: bool, experiments: &[Experiment]) -> Result<()> {
    let name = &spec.name;
    if is_curve && spec.goal == Sense::Max && !spec.metric().is_efficiency() {
        let error =
            Error::input(format!("`{name}` is a distance from a measured column, and cannot be maximised"));
        return Err(error.cure("remove `goal`, or give the output a name that no column has").under("goal"));
    }
    if !is_curve && spec.is_for_a_curve() {
        let error = Error::input(format!("no experiment has a column `{name}` to compare this curve with"));
        let columns =
            experiments.iter().flat_map(|experiment| &experiment.columns).map(|column| &column.name);
        let columns: indexmap::IndexSet<&String> = columns.collect();
        let error = match columns.is_empty() {
            true => {
                error.cure("add an experiment with that column; for a number, remove `metric` and `scale`")
            }
            false => error.suggest(name, columns),
        };
        return Err(error.under("name"));
    }
    Ok(())
}

/// An experiment may lack a curve that others have, if that is plainly meant.
fn check_absence(spec: &ObjectiveSpec, experiment: &Experiment, is_mapped: bool) -> Result<()> {
    let columns: Vec<&String> = experiment.columns.iter().map(|column| &column.name).collect();
    let is_slip =
        nearest(&spec.name, &columns).is_some_and(|near| strsim::osa_distance(&near, &spec.name) <= 1);
    if spec.experiments.is_none() && (columns.is_empty() || is_mapped && !is_slip) {
        return Ok(());
    }
    let (name, listed) =
        (&spec.name, columns.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", "));
    let error =
        Error::input(format!("the experiment `{}` has no column `{name}`, only {listed}", experiment.name));
    Err(error.cure("map a column to that name, or list this objective's `experiments = […]`").under("name"))
}
