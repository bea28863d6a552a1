//! The short table at the end of a run.

use crate::display::{digits_of_end, duration, rounded, short, table, unit_suffix};
use crate::record::{Confidence, Layout, Member, Misfits, Reason, Stored, Summary};
use crate::space::{Kind, Value};

const MOST_ROWS: usize = 60;
const NOTICEABLE_COST: f64 = 1.01;

pub fn verdict(stored: &Stored, layout: &Layout, summary: &Summary) -> String {
    let (progress, directory) = (&stored.progress, stored.directory.display());
    let mut lines = Vec::new();
    if let Some(chosen) = progress.chosen() {
        let title = match summary.front_size {
            1 => "Best point".to_owned(),
            size => format!("Chosen point: the knee of a front of {size}"),
        };
        lines.push(format!(
            "\n{title}\n{}",
            point_with_errors(layout, &chosen, &summary.confidence, &summary.misfit)
        ));
    } else if let Some(miss) = progress.nearest_miss() {
        lines.push(format!(
            "\nNo feasible point was found. The nearest miss\n{}",
            point(layout, miss, &Misfits::new())
        ));
    }
    lines.extend(
        summary
            .confidence
            .chi_square
            .map(|chi_square| format!("Reduced χ²: {}\n", rounded(chi_square.reduced, 3))),
    );
    lines.extend(summary.confidence.cost_of_priors().filter(|(_, cost)| *cost >= NOTICEABLE_COST).map(
        |(curve, cost)| {
            format!(
                "Cost of the priors: they raise the error of {} most, by about {:.0} %.\n",
                curve.objective,
                100.0 * (cost - 1.0)
            )
        },
    ));
    let validation = summary.validation.iter().flat_map(|(experiment, curves)| {
        curves.iter().map(|(name, &rmse)| [experiment.clone(), name.clone(), rounded(rmse, 3)])
    });
    let validation: Vec<_> = validation.take(MOST_ROWS).collect();
    lines.extend(
        (!validation.is_empty())
            .then(|| format!("Validation: RMSE in each curve's unit\n{}", table(&validation))),
    );
    if let [_, _, ..] = &summary.optima[..] {
        let row = |optimum: &crate::record::NamedOptimum| {
            let costs: Vec<String> = optimum.costs.iter().map(|&cost| short(cost)).collect();
            let gap = layout.likelihood_gap(&optimum.costs, &summary.optima[0].costs);
            [gap.unwrap_or(costs.join(", ")), format!("found {}×", optimum.hits)]
        };
        let rows: Vec<_> = summary.optima.iter().take(5).map(row).collect();
        lines.push(format!(
            "Distinct optima: {}, all in summary.json\n{}",
            summary.optima.len(),
            table(&rows)
        ));
    }
    let reason = stored.why_it_ended();
    lines.push(format!(
        "Stopped: {reason}, after {} evaluations{} in {}.",
        summary.evaluations,
        match summary.with_derivatives {
            0 => String::new(),
            count => format!(" ({count} with derivatives)"),
        },
        duration(summary.seconds)
    ));
    if summary.stopped_by == Some(Reason::Target) && summary.front_size > 1 {
        let weights: Vec<String> = layout.objectives.iter().map(|spec| spec.weight.to_string()).collect();
        lines.push(format!(
            "         The point that meets it: swarmfit pick {directory} --weights {}",
            weights.join(",")
        ));
    }
    if let Some(commonest) = summary.failures.iter().max_by_key(|group| group.count) {
        lines.push(format!(
            "Failed:  {} of {} evaluations, {} like this: {}",
            summary.failed, summary.evaluations, commonest.count, commonest.reason
        ));
        lines.extend(
            commonest
                .first_message
                .lines()
                .last()
                .filter(|line| line.contains("is kept"))
                .map(|line| format!("         {line}")),
        );
    }
    if let Some(workers) = summary
        .workers
        .as_ref()
        .filter(|workers| workers.backend.is_cluster() || workers.hint.is_some() || progress.is_eager)
    {
        lines.push(format!(
            "Workers: {}, busy for {:.0} % of the time.",
            workers.count,
            100.0 * workers.busy
        ));
        if workers.never_started > 0 {
            lines.push(format!("         {} more never started, and count as idle.", workers.never_started));
        }
        lines.extend(workers.hint.iter().map(|hint| format!("hint: {hint}")));
    }
    if summary.unused_runs_ahead > 0 {
        lines.push(format!(
            "Ahead of the search: {} more runs of the model on idle workers, which it did not use.",
            summary.unused_runs_ahead
        ));
    }
    if summary.runs_after_search > 0 {
        lines.push(format!(
            "After the search: {} runs of the model, for the report.",
            summary.runs_after_search
        ));
    }
    lines.push(format!("Files:   {directory}"));
    let report = stored.directory.join("report.html");
    lines.extend(report.exists().then(|| format!("Report:  {}", report.display())));
    if let Some(Reason::Interrupted | Reason::Time | Reason::JobTime) = summary.stopped_by {
        lines.push(format!("Go on with: swarmfit resume {directory}"));
    }
    lines.extend(summary.warnings.iter().take(MOST_ROWS).map(|warning| format!("warning: {warning}")));
    lines.join("\n")
}

/// The parameters that are not fixed, with their units, and then the objectives.
pub fn point(layout: &Layout, member: &Member, misfits: &Misfits) -> String {
    point_with_errors(layout, member, &Confidence::default(), misfits)
}

/// The same, with the standard error beside each parameter that has one.
pub fn point_with_errors(
    layout: &Layout,
    member: &Member,
    confidence: &Confidence,
    misfits: &Misfits,
) -> String {
    let parameters = layout.space.parameters().iter().zip(&member.values);
    let mut rows: Vec<[String; 3]> = Vec::new();
    for (parameter, &value) in parameters.filter(|(parameter, _)| !matches!(parameter.kind, Kind::Fixed(_))) {
        let estimate = confidence.uncertainty.get(&parameter.name);
        let error = estimate.and_then(|estimate| estimate.standard_error);
        // With a ±, a lopsided interval could seem to reach below zero.
        let is_lopsided =
            |[low, high]: &[f64; 2]| (high - value).max(value - low) > 2.0 * (high - value).min(value - low);
        let interval = estimate.and_then(|estimate| estimate.interval).filter(is_lopsided);
        let end = |end: f64| rounded(end, digits_of_end(end, value, error.unwrap_or(0.0)).max(3));
        let value = match parameter.value(value) {
            Value::Number(number) => rounded(number, parameter.digits(number, error)),
            label => label.to_string(),
        };
        let unit = parameter.unit.clone().unwrap_or_default();
        let rest = match (interval, error) {
            (Some(ends), _) => {
                let [low, high] = ends.map(end);
                format!("{}: {low} to {high} {unit}", confidence.level)
            }
            (None, Some(error)) => format!("± {} {unit}", rounded(error, 2)),
            (None, None) => unit,
        };
        rows.push([parameter.name.clone(), value, rest]);
    }
    if rows.len() > MOST_ROWS {
        let rest = rows.split_off(MOST_ROWS);
        rows.push(["…".to_owned(), format!("{} more", rest.len()), String::new()]);
    }
    let count = rows.len();
    rows.extend(layout.objectives.iter().zip(&member.objectives).enumerate().map(
        |(index, (spec, &value))| {
            let error =
                member.mean.as_ref().map(|mean| format!("± {}", rounded(mean.standard_errors[index], 2)));
            let misfit = misfits.get(&spec.name);
            let own_unit = misfit.map(|misfit| {
                format!(
                    "; the plain RMSE is {}{}",
                    rounded(misfit.rmse, 3),
                    unit_suffix(misfit.unit.as_deref())
                )
            });
            let meaning = layout.meaning_of(spec, member, misfit.is_some());
            let meaning = meaning.map(|meaning| format!("({meaning}{})", own_unit.unwrap_or_default()));
            let rest = [error, spec.unit.clone(), meaning].into_iter().flatten().collect::<Vec<_>>();
            [spec.name.clone(), short(value), rest.join(" ")]
        },
    ));
    rows.extend(
        (member.penalty > 0.0).then(|| ["(penalty)".to_owned(), short(member.penalty), String::new()]),
    );
    let mut text = table(&rows[..count]);
    if rows.len() > count {
        text += &format!("Objectives\n{}", table(&rows[count..]));
    }
    text + &member.broken.iter().map(|broken| format!("Not feasible: {broken}\n")).collect::<String>()
}
