//! A project at its chosen point: what intervals, profiles, the posterior and predictions start from.

use super::elimination::Elimination;
use super::least_squares::{self, LeastSquares, is_noise_known, names_of_terms};
use super::uncertainty::{self, Means, Observation, ROUGHNESS, Study, Uncertainty};
use crate::error::{Error, Result};
use crate::objective::{Constraint, Criteria, Curve, Fit, Outcome, Screen, Want};
use crate::project::Project;
use crate::record::Member;
use crate::run::RecordedPoint;
use crate::search::Problem;
use crate::workers::Pool;

/// The repeats of each run for a noisy model's Jacobian, if there is room for them.
const MOST_REPEATS: usize = 100;
/// The optimum of one noisy run lies up to about so many standard errors from that of the mean.
const BY_CHANCE: f64 = 3.0;

pub struct Fitted<'a> {
    pub criteria: &'a Criteria,
    /// A parameter that an equality is solved for is derived here, and one that a likelihood solves is free.
    pub problem: Problem,
    pub elimination: Elimination,
    pub at: Observation,
    /// True if the model's result at one point varies.
    is_noisy: bool,
    least_squares: LeastSquares<'a>,
    screen: Screen,
}

/// Workers, and the runs that they have made.
pub struct Runner<'a> {
    pub pool: &'a mut Pool,
    /// Without those that only check the model.
    pub runs: usize,
    /// Where the model is known to work, and what it gave there.
    recorded: Option<RecordedPoint<'a>>,
}

impl<'a> Runner<'a> {
    pub fn new(pool: &'a mut Pool, recorded: Option<RecordedPoint<'a>>) -> Self {
        Self { pool, runs: 0, recorded }
    }

    /// `None` is a failure, or a rejection, which is no run. A model that has stopped working is an error.
    pub fn evaluate(&mut self, points: &[Vec<f64>], want: Want) -> Result<Vec<Option<Fit>>> {
        self.evaluate_by(Means::Runs, points, want)
    }

    pub fn evaluate_by(&mut self, means: Means, points: &[Vec<f64>], want: Want) -> Result<Vec<Option<Fit>>> {
        let outcomes = match means {
            Means::Runs => self.pool.evaluate(points, want)?,
            Means::Derivatives => self.pool.extrapolate(points, want)?,
        };
        let runs = means.runs(points.len());
        self.runs +=
            outcomes[..runs].iter().filter(|outcome| !matches!(outcome, Outcome::Rejected { .. })).count();
        if let Some(recorded) = self.recorded
            && outcomes[..runs].iter().any(|outcome| matches!(outcome, Outcome::Failed(_)))
        {
            recorded.check_working(self.pool)?;
        }
        let fit = |outcome| if let Outcome::Success(fit) = outcome { Some(fit) } else { None };
        Ok(outcomes.into_iter().map(fit).collect())
    }

    /// The same as means of repeats.
    fn evaluate_repeats(
        &mut self,
        points: &[Vec<f64>],
        want: Want,
        repeats: usize,
    ) -> Result<Vec<Option<Fit>>> {
        let mut fits = vec![Vec::new(); points.len()];
        for repeat in (1..).take(repeats) {
            self.pool.repeat = repeat;
            let round = self.evaluate(points, want);
            self.pool.repeat = 0;
            fits.iter_mut().zip(round?).for_each(|(fits, fit)| fits.extend(fit));
        }
        Ok(fits.iter().map(|fits| (!fits.is_empty()).then(|| Fit::mean(fits))).collect())
    }

    /// The run at the fitted values, which must give the recorded result.
    pub fn evaluate_once(&mut self, project: &Project, values: &[f64], want: Want) -> Result<Fit> {
        self.runs += 1;
        match self.pool.evaluate(&[values.to_vec()], want)?.remove(0) {
            Outcome::Success(fit) => {
                self.recorded.map(|recorded| recorded.check_unchanged(&fit, self.pool)).transpose()?;
                Ok(fit)
            }
            Outcome::Failed(failure) => Err(project.blame("the model failed at the fitted values", &failure)),
            Outcome::Rejected { .. } => Err(Error::other("the fitted values break a constraint")),
        }
    }
}

/// Why a project can have no standard errors, if that is plain without running the model.
pub fn obstacle(criteria: &Criteria) -> Option<String> {
    let is_known = (0..criteria.objectives.len()).all(|objective| is_noise_known(criteria, objective));
    uncertainty::obstacle(&least_squares::problem(criteria), &names_of_terms(criteria), is_known)
        .or_else(|| criteria.lacks_intervals())
}

/// The runs that the standard errors of a smooth model take.
pub fn least_runs(criteria: &Criteria) -> usize {
    uncertainty::least_runs(&least_squares::problem(criteria))
}

/// A warning if there are more parameters than all that could determine them.
pub fn underdetermined(criteria: &Criteria) -> Option<String> {
    let rows: usize =
        criteria.objectives.iter().map(|objective| objective.residuals).sum::<Option<usize>>()?;
    let (space, constraints) = (&criteria.interface.space, criteria.constraints.iter());
    let parameters =
        space.axes().iter().filter(|axis| axis.levels().is_none()).count() + criteria.linear.parameters.len();
    let others = space.priors().count() + constraints.filter(|each| each.equals.is_some()).count();
    (rows + others < parameters).then(|| {
        format!(
            "There are more parameters ({parameters}) than measured values ({rows}). Many other values fit as well, \
             so these mean nothing by themselves. Fix some, give them a `prior`, or add data."
        )
    })
}

impl<'a> Fitted<'a> {
    /// `fit` is the result at these values, with its curves. The project must have no [`obstacle`].
    pub fn new(criteria: &'a Criteria, values: &[f64], fit: &Fit) -> Result<Self> {
        let mut problem = least_squares::problem(criteria);
        let screen = Screen::new(&criteria.interface.space, &criteria.constraints)?;
        let elimination = Elimination::new(criteria, &screen, values);
        problem.space = elimination.reduced(&problem.space);
        let least_squares = LeastSquares::new(criteria, values, fit, &problem.space);
        let at = Observation::default();
        let mut fitted = Self { criteria, problem, elimination, at, is_noisy: false, least_squares, screen };
        fitted.at = fitted.observation(values, fit.clone());
        Ok(fitted)
    }

    /// Allows for what the search has found of the model's own noise.
    pub fn for_point(self, point: &Member) -> Self {
        Self { is_noisy: point.mean.is_some(), ..self }
    }

    /// Runs the model at the point, for a `purpose` that needs the likelihood around it.
    pub fn for_exploring(
        project: &'a Project,
        runner: &mut Runner,
        point: &Member,
        purpose: &str,
    ) -> Result<Self> {
        let (criteria, values) = (&project.criteria, &point.values);
        let noise = point
            .mean
            .as_ref()
            .map(|_| "the model is noisy, and its luck would pass for a better fit".to_owned());
        if let Some(obstacle) = obstacle(criteria).or(noise) {
            return Err(Error::input(format!("there can be no {purpose}: {obstacle}")));
        }
        let refuse = |index: usize, why: &str, cure: &str| {
            let error = Error::input(format!("there can be no {purpose}: {why}")).cure(cure);
            Err(project.outline.locate(error.under(index).under("constraints")))
        };
        let fit = runner.evaluate_once(project, values, Want::Curves)?;
        let fitted = Self::new(criteria, values, &fit)?;
        let is_unsolved = |constraint: &Constraint| {
            constraint.equals.is_some()
                && (constraint.projects_onto().is_none() || fitted.elimination.is_empty())
        };
        if let Some(index) = criteria.constraints.iter().position(is_unsolved) {
            return refuse(
                index,
                "an equality leaves no room to move in",
                "write it as a `formula` without a `penalty`, and leave a continuous parameter free",
            );
        }
        let mut owners = criteria
            .constraints
            .iter()
            .enumerate()
            .flat_map(|(index, each)| each.bounds.iter().map(move |_| index));
        if let Some(index) =
            fit.excesses.iter().position(|&excess| excess > 0.0).and_then(|limit| owners.nth(limit))
        {
            return refuse(
                index,
                "the fit pays a penalty, and that is no probability",
                "make the constraint hard, or use a `prior`",
            );
        }
        Ok(fitted)
    }

    /// Fills in the derived values that can be had.
    pub fn derive(&self, values: &mut [f64]) {
        self.elimination.solve(&self.screen, values);
        let _ = self.screen.pass(values);
    }

    /// Moves values onto the equalities. False if that cannot be done within the bounds.
    pub fn meet_equalities(&self, values: &mut [f64]) -> bool {
        self.elimination.solve(&self.screen, values);
        self.elimination.allows(values)
    }

    /// Gives `run` the points that can be moved onto the equalities. The others have no result.
    fn on_equalities(
        &self,
        points: &[Vec<f64>],
        run: impl FnOnce(&[Vec<f64>]) -> Result<Vec<Option<Fit>>>,
    ) -> Result<Vec<Option<Fit>>> {
        let moved = |mut values: Vec<f64>| self.meet_equalities(&mut values).then_some(values);
        let moved: Vec<_> = points.iter().cloned().map(moved).collect();
        let mut fits = run(&moved.iter().flatten().cloned().collect::<Vec<_>>())?.into_iter();
        Ok(moved.iter().map(|values| values.as_ref().and_then(|_| fits.next()?)).collect())
    }

    fn observation(&self, values: &[f64], Fit { residuals, mut excesses, .. }: Fit) -> Observation {
        let mut values = values.to_vec();
        self.derive(&mut values);
        self.elimination.replace_limits(&values, &mut excesses);
        let of_likelihood = self.criteria.likelihood.as_ref().map_or(Vec::new(), |_| residuals.clone());
        let (residuals, deviations) =
            (self.least_squares.residuals(&values, residuals), self.problem.space.deviations(&values));
        Observation { values, residuals, of_likelihood, excesses, deviations, predictions: Vec::new() }
    }

    /// `None` is a failure or a rejection.
    pub fn observe(&self, runner: &mut Runner, points: &[Vec<f64>]) -> Result<Vec<Option<Observation>>> {
        self.observe_by(Means::Runs, runner, points)
    }

    pub fn observe_by(
        &self,
        means: Means,
        runner: &mut Runner,
        points: &[Vec<f64>],
    ) -> Result<Vec<Option<Observation>>> {
        let fits = self.on_equalities(points, |points| runner.evaluate_by(means, points, Want::Residuals))?;
        Ok(fits.into_iter().zip(points).map(|(fit, values)| Some(self.observation(values, fit?))).collect())
    }

    /// The same at a point of a search, with the parameters that it solves there.
    pub fn observe_searched(&self, runner: &mut Runner, values: &[f64]) -> Result<Option<Observation>> {
        let mut points = [values.to_vec()];
        self.criteria.remove_solved(&mut points[0]);
        let fit = self.on_equalities(&points, |points| runner.evaluate(points, Want::Residuals))?.remove(0);
        self.criteria.add_solved(&mut points[0], fit.as_ref());
        Ok(fit.map(|fit| self.observation(&points[0], fit)))
    }

    /// Makes the fit linear in at most `runs` runs, and lets `conclude` look at that. The study also has
    /// bands for what `watch` picks from the curves.
    pub fn study<T>(
        &self,
        runner: &mut Runner,
        runs: usize,
        watch: &Watch,
        conclude: impl FnOnce(&Study) -> T,
    ) -> Result<T> {
        let at = Observation { predictions: (watch.pick)(watch.curves), ..self.at.clone() };
        let names: Vec<String> = self.criteria.objectives.iter().map(|each| each.spec.name.clone()).collect();
        let fit = uncertainty::ChosenFit {
            problem: &self.problem,
            objectives: &names,
            curves: &self.least_squares.curves,
            others: &self.least_squares.others,
            is_noisy: self.is_noisy,
            predicts: watch.want == Want::Predictions,
            at: &at,
            pulls: &self.least_squares.pulls,
            may_be_correlated: self.criteria.noise.correlated,
            level: self.criteria.noise.confidence,
            derive: &|values| self.derive(values),
        };
        let observation = |(fit, values): (Option<Fit>, &Vec<f64>)| {
            let predictions = (watch.pick)(&fit.as_ref()?.curves);
            Some(Observation { predictions, ..self.observation(values, fit?) })
        };
        let least = uncertainty::least_runs(&self.problem);
        let has_repeats = self.is_noisy && runs > least;
        let repeats = if has_repeats { (runs / (ROUGHNESS * least + 1)).clamp(1, MOST_REPEATS) } else { 0 };
        let mut observe = |means, points: &[Vec<f64>]| -> Result<Vec<_>> {
            let fits = self.on_equalities(points, |points| match repeats {
                0 => runner.evaluate_by(means, points, watch.want),
                _ => runner.evaluate_repeats(points, watch.want, repeats),
            })?;
            Ok(fits.into_iter().zip(points).map(observation).collect())
        };
        // The slopes come from means, but the residuals from one run: the model's noise counts like the data's.
        let mean = if has_repeats {
            observe(Means::Runs, std::slice::from_ref(&at.values))?.remove(0)
        } else {
            None
        };
        let mut observe = |means, points: &[Vec<f64>]| {
            let mut observations = observe(means, points)?;
            if let Some(mean) = &mean {
                observations.iter_mut().flatten().for_each(|each| each.shift(mean, &at));
            }
            Ok(observations)
        };
        let runs = if has_repeats { runs / repeats - 1 } else { runs };
        let mut study = uncertainty::study(&fit, runs, &mut observe)?;
        study.distance_to_optimum -= if self.is_noisy { BY_CHANCE } else { 0.0 };
        Ok(conclude(&study))
    }

    /// What a study says, with the names of the curves.
    pub fn uncertainty(&self, study: &Study) -> Uncertainty {
        let mut uncertainty = study.conclude();
        self.least_squares.describe(&mut uncertainty.confidence.noise, &self.at.residuals);
        uncertainty
    }
}

/// Results beside the residuals that should get intervals.
pub struct Watch<'a> {
    pub want: Want,
    /// At the point.
    pub curves: &'a [Curve],
    /// It gives the same curves of any point, with NaN for the numbers that are missing.
    pub pick: &'a dyn Fn(&[Curve]) -> Vec<Vec<f64>>,
}

impl Watch<'_> {
    pub const NOTHING: Watch<'static> = Watch { want: Want::Residuals, curves: &[], pick: &|_| Vec::new() };
}
