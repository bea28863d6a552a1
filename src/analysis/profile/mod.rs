//! Profile likelihoods: how well the model can still fit with one quantity held away from its best value.
//!
//! The profile is τ(c) = √(min χ² with the quantity at c − min χ²), and the interval is where τ stays below a
//! threshold t. For least squares with independent noise that is the profile t of Bates and Watts (1988),
//! Nonlinear Regression Analysis and Its Applications, chapter 6. For a linear model it is the linear interval.
//!
//! Each optimum of the search that lies below the threshold gives a branch, and the profile is the lowest.

mod walk;

use super::descents::{Refit, Refitter};
use super::fitted::{Fitted, Runner};
use super::least_squares;
use super::rivals::{self, Rival};
use super::surface::LikelihoodSurface;
use super::uncertainty::Coordinate;
use crate::display::short;
use crate::error::{Error, Result};
use crate::numeric::{Arrange, norm, scaled};
use crate::project::Project;
use crate::record::{Confidence, LocalOptimum, Member};
use crate::space::{Kind, Scale, Space};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use walk::{Branch, CLOSELY, Cause, End, Gauge, Walk};

/// An optimum of the search may still come below the threshold from this many times as high, since the
/// search's cost is not quite the likelihood.
const PROMISING: f64 = 2.0;
/// A χ² that is lower by this is another optimum, and no rounding.
const BETTER_FIT: f64 = 0.5;
/// With a standard error of this many times its value, or another peak that far away, a parameter without bounds may
/// lie on a plateau. Its error then says nothing of where the plateau ends, so the profile goes by factors.
const FLAT: f64 = 30.0;
/// A peak that is this many standard errors from the fit visibly moves the intervals.
const BESIDE_THE_FIT: f64 = 0.25;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Profiles {
    pub profile: IndexMap<String, Profile>,
    /// The runs of the model.
    pub runs: usize,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Profile {
    /// At the peak of the likelihood.
    pub value: f64,
    /// From the least value that fits to the greatest. `None` is an open end.
    pub interval: [Option<f64>; 2],
    /// The parts of the interval, if values between them do not fit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pieces: Vec<[Option<f64>; 2]>,
    /// The rise at which the interval ends.
    pub threshold: f64,
    /// Values, and how much χ² has risen at each.
    pub points: Vec<[f64; 2]>,
    pub is_log: bool,
    pub warnings: Vec<String>,
}

/// Profiles the named parameters, or all that are searched and continuous. `goes_on` sees the results
/// after each, and may stop the work.
pub fn profile(
    project: &Project,
    runner: &mut Runner,
    point: &Member,
    optima: &[LocalOptimum],
    names: &[String],
    goes_on: &mut dyn FnMut(&Profiles) -> Result<bool>,
) -> Result<Profiles> {
    let (space, values) = (&project.outline.layout.space, &point.values);
    let indices = chosen(&least_squares::problem(&project.criteria).space, names)?;
    let fitted = Fitted::for_exploring(project, runner, point, "profile")?;
    let (mut linear, mut freedoms, mut are_derivatives_wrong) = (Confidence::default(), Vec::new(), false);
    let (mut straight, mut is_exact) = (Vec::<usize>::new(), false);
    let mut surface = LikelihoodSurface::measure(fitted, runner, usize::MAX, |study| {
        (linear, freedoms) =
            (study.conclude().confidence, indices.iter().map(|&index| study.freedom(index)).collect());
        (are_derivatives_wrong, is_exact) = (study.has_wrong_derivatives(), study.is_exact);
        straight.extend(indices.iter().filter(|&&index| study.is_straight_along(index)));
    })?;
    // Fits that they leave unfinished would make the intervals too narrow.
    surface.fitted.problem.has_derivatives &= !are_derivatives_wrong;
    let rivals = rivals::within(&surface, runner, optima, PROMISING * surface.threshold(None), usize::MAX)?;
    let mut refitter = Refitter::new(&surface, runner);
    refitter.sizes_at_zero = surface.sizes_at_zero(refitter.runner)?;
    let (peaks, rivals) = peaks(&mut refitter, rivals)?;
    let consequence = match rivals.iter().all(|rival| surface.has_same_levels(&rival.values)) {
        true => "The data cannot choose between them, so each interval spans them all.",
        false => {
            "The data cannot choose between them, and the intervals span only those with the chosen discrete values."
        }
    };
    let mut profiles = Profiles { warnings: surface.warnings(), ..Profiles::default() };
    profiles.warnings.extend(rivals::warning(space, values, &rivals, consequence));
    profiles.warnings.extend(beside_the_fit(&surface, &peaks[0]));
    for (&index, freedom) in indices.iter().zip(freedoms) {
        let name = &space.parameters()[index].name;
        let coordinate = surface.coordinates.iter().find(|at| at.index == index).copied();
        let interval = linear.uncertainty.get(name).and_then(|estimate| estimate.interval);
        let is_skewed =
            |[low, high]: [f64; 2]| low > 0.0 && high - values[index] > 1.5 * (values[index] - low);
        let is_log = coordinate.map_or(interval.is_some_and(is_skewed), |at| at.scale == Scale::Log);
        let mut gauge = Gauge { index, scale: if is_log { Scale::Log } else { Scale::Linear } };
        let mut error = standard_error(&surface, gauge);
        let distances = peaks.iter().map(|peak| (peak.values[index] - values[index]).abs());
        let reach = distances.fold(if straight.contains(&index) { 0.0 } else { error }, f64::max);
        if let Some(at @ Coordinate { scale: Scale::Asinh(_), .. }) = coordinate
            && reach > FLAT * at.typical()
            && !refitter.is_at_zero(index)
        {
            (gauge.scale, error) = (at.scale, (at.typical() / at.value.abs()).min(1.0));
        }
        let mut walk = Walk {
            gauge,
            coordinate,
            least: peaks[0].chi_square,
            error,
            t: surface.threshold(freedom).sqrt(),
        };
        let mut branches = walk.branches(&mut refitter, &peaks)?;
        if walk.has_stopped_short_of_zero(&branches) {
            // The limit may lie decades further down, as a prefactor's does.
            let gauge = Gauge { index, scale: Scale::Log };
            let by_decades = Walk { gauge, error: standard_error(&surface, gauge), ..walk };
            let deeper = by_decades.branches(&mut refitter, &peaks)?;
            let is_limited = |Branch { ends: [low, _], points }: &Branch| {
                let peak = gauge.read(&peaks[0].values);
                low.cause == Cause::Threshold && by_decades.rises_by_decades(points, peak, low.reading)
            };
            if !deeper.is_empty() && deeper.iter().all(is_limited) {
                (walk, branches) = (by_decades, deeper);
            }
        }
        let mut profile = Profile::new(name, peaks[0].values[index], &walk, &branches);
        // Rounding alone tells one exact fit from another.
        profile.warnings.extend(profile.better_fit(name).filter(|_| !is_exact || interval.is_none()));
        profiles.profile.insert(name.clone(), profile);
        profiles.runs = refitter.runner.runs;
        if !goes_on(&profiles)? {
            break;
        }
    }
    Ok(profiles)
}

fn chosen(space: &Space, names: &[String]) -> Result<Vec<usize>> {
    let kind = |index: usize| &space.parameters()[index].kind;
    let is_continuous =
        |index: &usize| matches!(kind(*index), Kind::Searched(axis) if axis.levels().is_none());
    let index =
        |name: &String| match space.index_of(name) {
            Some(index) if is_continuous(&index) || matches!(kind(index), Kind::Derived(_)) => Ok(index),
            Some(_) => Err(Error::input(format!("`{name}` is fixed or discrete, so it has no profile"))
                .cure("leave it out")),
            None => Err(Error::input(format!("the run has no parameter `{name}`"))
                .suggest(name, space.parameters().iter().map(|parameter| &parameter.name))),
        };
    match names {
        [] => Ok(space.searched().iter().copied().filter(is_continuous).collect()),
        _ => names.iter().map(index).collect(),
    }
}

/// The peaks of the likelihood, that of the fit first, and the rivals that its linear intervals leave out.
/// A search on other weights, or with priors, ends a little beside a peak.
fn peaks(refitter: &mut Refitter, rivals: Vec<Rival>) -> Result<(Vec<Refit>, Vec<Rival>)> {
    let surface = refitter.surface;
    let (mut peaks, mut named) = (vec![refitter.refit(&refitter.at_fit(), None, CLOSELY)?.0], Vec::new());
    for mut rival in rivals {
        let is_conditional = surface.has_same_levels(&rival.values);
        if is_conditional {
            let start = refitter.start(surface.fitted.problem.space.encode(&rival.values));
            let peak = refitter.refit(&start, None, CLOSELY)?.0;
            rival = Rival {
                values: peak.values.clone(),
                rise: rival.rise.min(peak.chi_square - peaks[0].chi_square),
            };
            peaks.push(peak);
        }
        if rival.rise < surface.threshold(None) && (!is_conditional || surface.leaves_out(&rival.values)) {
            named.push(rival);
        }
    }
    Ok((peaks, named))
}

/// Under a metric, a search weighs the priors anew at each point, and so favours points whose residuals look
/// less correlated. The likelihood keeps the weight that they have at the fit.
fn beside_the_fit(surface: &LikelihoodSurface, peak: &Refit) -> Option<String> {
    let criteria = surface.fitted.criteria;
    let has_priors = criteria.likelihood.is_none() && criteria.interface.space.priors().next().is_some();
    let distance = (surface.at_fit - peak.chi_square).sqrt();
    (has_priors && distance > BESIDE_THE_FIT && !surface.likelihood.is_short_of_optimum).then(|| {
        format!(
            "The likelihood peaks {distance:.1} standard errors from the fit, so these intervals are shifted from the \
             run's. Under a metric, the weight of the priors changes during the search. With `noise = \"normal\"` in \
             its place, the fit is the peak."
        )
    })
}

/// Of a reading, under the linear model and within the bounds. It takes no run of the model.
fn standard_error(surface: &LikelihoodSurface, gauge: Gauge) -> f64 {
    /// Of a standard deviation: so little that a formula is straight over it.
    const SHARE: f64 = 1e-3;
    /// Of the value. An exact fit has a smaller error, but a descent could not follow such a step.
    const LEAST_ERROR: f64 = 1e-11;
    let at_fit = gauge.read(&surface.fitted.at.values);
    let change = |direction: &[f64]| {
        let changes = [SHARE, -SHARE].map(|share| {
            let mut values = surface.values(&scaled(share, direction));
            surface.fitted.derive(&mut values);
            (gauge.read(&values) - at_fit) / share
        });
        changes.into_iter().find(|change| change.is_finite()).unwrap_or(0.0)
    };
    let error = norm(&surface.spread.root.each_column().map(change).collect::<Vec<_>>());
    error.max(LEAST_ERROR * gauge.size_at(at_fit))
}

/// The stretches that the branches cover, from left to right.
fn pieces(branches: &[Branch]) -> Vec<[End; 2]> {
    let mut spans: Vec<[End; 2]> = branches.iter().map(|branch| branch.ends).collect();
    spans.arrange_by(|a, b| a[0].reading.total_cmp(&b[0].reading));
    let mut pieces: Vec<[End; 2]> = Vec::new();
    for [low, high] in spans {
        match pieces.last_mut() {
            Some([_, last]) if high.reading <= last.reading => {}
            Some([_, last]) if low.reading <= last.reading => *last = high,
            _ => pieces.push([low, high]),
        }
    }
    pieces
}

impl Profile {
    fn new(name: &str, value: f64, walk: &Walk, branches: &[Branch]) -> Self {
        let (gauge, pieces) = (walk.gauge, pieces(branches));
        let (mut interval, mut warnings) = ([None; 2], Vec::new());
        let outermost = [(pieces[0][0], "lower"), (pieces[pieces.len() - 1][1], "upper")];
        for ((End { reading, cause }, word), limit) in outermost.into_iter().zip(&mut interval) {
            match cause {
                Cause::Threshold | Cause::Jump => *limit = Some(gauge.back(reading)),
                Cause::Open => warnings.push(format!(
                    "The data set no {word} limit on `{name}`: the fit stays as good up to a bound or a constraint."
                )),
                Cause::Lost => warnings.push(format!(
                    "The {word} limit of `{name}` was not found: beyond {} the model fails, or cannot be fitted.",
                    short(gauge.back(reading))
                )),
            }
        }
        let mut pieces: Vec<_> =
            pieces.iter().map(|ends| ends.map(|end| Some(gauge.back(end.reading)))).collect();
        match &mut pieces[..] {
            [[first, _], .., [_, last]] => [*first, *last] = interval,
            _ => pieces.clear(),
        }

        let lowest = |(own, branch): (usize, &Branch)| {
            let others = || branches.iter().enumerate().filter(move |(other, _)| *other != own);
            let is_lowest = |point: &&[f64; 2]| {
                others().all(|(_, other)| other.rise_at(point[0]).is_none_or(|rise| rise >= point[1]))
            };
            branch
                .points
                .iter()
                .filter(is_lowest)
                .map(|&[reading, rise]| [gauge.back(reading), rise])
                .collect::<Vec<_>>()
        };
        let mut points: Vec<[f64; 2]> = branches.iter().enumerate().flat_map(lowest).collect();
        points.arrange_by(|a, b| a[0].total_cmp(&b[0]));
        Self {
            value,
            interval,
            pieces,
            threshold: walk.t.powi(2),
            points,
            is_log: gauge.scale == Scale::Log,
            warnings,
        }
    }

    fn better_fit(&self, name: &str) -> Option<String> {
        let better = self.points.iter().filter(|point| point[1] < -BETTER_FIT);
        let [value, _] = better.min_by(|a, b| a[1].total_cmp(&b[1]))?;
        Some(format!(
            "The profile of `{name}` passed a better fit, at {}: search again from there before you use it.",
            short(*value)
        ))
    }

    /// "0.23 to 0.37, or 0.98 to open". `number` writes a number with so many digits.
    pub fn in_words(&self, number: impl Fn(f64, usize) -> String) -> String {
        let pieces = if self.pieces.is_empty() { std::slice::from_ref(&self.interval) } else { &self.pieces };
        let text = |end: Option<f64>| end.map_or("open".to_owned(), |end| number(end, self.digits(end)));
        pieces.iter().map(|ends| ends.map(text).join(" to ")).collect::<Vec<_>>().join(", or ")
    }

    /// The significant digits that tell a number from the value, within its interval.
    pub fn digits(&self, number: f64) -> usize {
        let ends = self.interval.iter().chain(self.pieces.iter().flatten()).flatten();
        let distances = ends.map(|end| (end - self.value).abs());
        crate::display::digits_of_end(number, self.value, distances.fold(self.value.abs(), f64::min)).max(3)
    }
}

impl Profiles {
    /// Its own, and those of each profile.
    pub fn all_warnings(&self) -> Vec<String> {
        self.profile.values().flat_map(|profile| &profile.warnings).chain(&self.warnings).cloned().collect()
    }
}
