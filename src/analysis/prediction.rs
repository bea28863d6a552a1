//! The fitted model on experiments that had no part in the fit, with bands.
//!
//! The band of a curve comes from the same Jacobian and noise as the parameters' intervals. Both it and that of
//! a new measurement are made for the transformed curve, if the objective has a transform.

use super::curves::{Agreement, Quantity, thinned};
use super::fitted::{Fitted, Runner, Watch, least_runs, obstacle};
use super::new_measurement::{Doubt, FittedNoise};
use super::uncertainty::{Band, ROUGHNESS};
use crate::data::{Experiment, Role, are_same_units, interpolate, is_convertible, is_known_unit};
use crate::error::{Error, Result};
use crate::likelihood::{ConfidenceLevel, LEAST_ROWS, autocorrelation};
use crate::objective::{Curve, Extra, Transform, Want};
use crate::project::Project;
use crate::record::Member;
use crate::record::{CurveNoise, Validation};
use crate::space::Kind;
use serde::{Deserialize, Serialize};

/// The seconds of the model that better bands are worth, unasked.
const PATIENCE: f64 = 60.0;

/// What `swarmfit predict` finds.
#[derive(Debug, Clone, Serialize)]
pub struct PredictionResults {
    pub validation: Validation,
    #[serde(rename = "confidence", skip_serializing_if = "ConfidenceLevel::is_usual")]
    pub level: ConfidenceLevel,
    #[serde(skip)]
    pub predictions: Vec<Prediction>,
    pub runs: usize,
    pub warnings: Vec<String>,
}

/// One output in one experiment. A number has one row, and no `along`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Prediction {
    pub experiment: String,
    pub quantity: Quantity,
    pub along: Option<Quantity>,
    /// What plots are drawn against, if that is not `along`.
    pub plotted_along: Option<Quantity>,
    pub rows: Vec<PredictedRow>,
    /// With the measurements, if there are any.
    pub agreement: Option<Agreement>,
    /// The share of those that lie in the band for a new measurement.
    pub share_inside: Option<f64>,
}

/// NaN is a value that there is not.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct PredictedRow {
    pub x: f64,
    pub plotted_x: f64,
    pub measured: f64,
    pub simulated: f64,
    pub band: [f64; 2],
    pub new_measurement: [f64; 2],
}

/// Predicts the experiments of the project's file to predict, or else those for validation. Beyond the slopes,
/// the bands may take `runs` of the model in all, or else a minute.
pub fn predict(
    project: &Project,
    runner: &mut Runner,
    point: &Member,
    runs: Option<usize>,
) -> Result<PredictionResults> {
    let values = &point.values;
    refuse_other_units(project)?;
    let fit = runner.evaluate_once(project, values, Want::Predictions)?;
    let runs = runs.unwrap_or((PATIENCE / runner.pool.seconds_per_evaluation().unwrap_or(0.0)) as usize);
    let mut outlook = PendingPredictions::new(project, &fit.curves);
    if outlook.predictions.is_empty() {
        let error = Error::input("the model gives none of the objectives in these experiments");
        return Err(error.cure("check their `conditions`, or name what it gives with `outputs = […]`"));
    }
    let mut warnings: Vec<String> = project.warnings().map(|warning| warning + ".").collect();
    match obstacle(&project.criteria) {
        Some(obstacle) => warnings.push(format!("There are no bands: {obstacle}.")),
        None => {
            let fitted = Fitted::new(&project.criteria, values, &fit)?.for_point(point);
            let watch =
                Watch { want: Want::Predictions, curves: &fit.curves, pick: &|curves| outlook.pick(curves) };
            let (bands, noise) = fitted.study(
                runner,
                runs.max(ROUGHNESS * least_runs(&project.criteria)),
                &watch,
                |study| {
                    warnings.extend(study.warnings_on_bands());
                    (study.bands.clone(), fitted.uncertainty(study).confidence.noise)
                },
            )?;
            outlook.add_spreads(runner, values)?;
            outlook.add_bands(values, bands, &noise);
            warnings.extend(outlook.warnings());
        }
    }
    let predictions = outlook.predictions;
    Ok(PredictionResults {
        validation: validation(&predictions),
        level: project.criteria.noise.confidence,
        predictions,
        runs: runner.runs,
        warnings,
    })
}

/// An output has the unit of the fitted columns, so a measurement in another cannot be compared with it.
fn refuse_other_units(project: &Project) -> Result<()> {
    let experiments = &project.criteria.interface.experiments;
    for index in project.predicted() {
        for Extra { spec, .. } in
            project.criteria.extras[index].iter().filter(|extra| !extra.measured.is_empty())
        {
            let unit = |experiment: &Experiment| {
                let column = experiment.column(&spec.name).filter(|column| !column.is_unit_guessed)?;
                column.unit.clone().filter(|unit| is_known_unit(unit))
            };
            let fitted = Vec::from_iter(
                experiments.iter().filter(|each| each.role == Role::Calibration).filter_map(unit),
            );
            let Some((own, first)) = unit(&experiments[index]).zip(fitted.first()) else { continue };
            if !fitted.iter().any(|unit| is_convertible(&own, unit)) {
                let (theirs, cure) = match are_same_units(first, "-") {
                    true => (
                        "a share".to_owned(),
                        "give the column `normalise = \"first\"`, or as the project does".to_owned(),
                    ),
                    false => (
                        format!("in {first}"),
                        format!("convert it with `factor`, and say so with `from = \"{first}\"`"),
                    ),
                };
                let (name, experiment) = (&spec.name, &experiments[index].name);
                let error = Error::input(format!(
                    "`{name}` of `{experiment}` is in {own}, and the fitted one is {theirs}"
                ));
                return Err(error.cure(cure));
            }
        }
    }
    Ok(())
}

pub fn validation(predictions: &[Prediction]) -> Validation {
    let mut validation = Validation::new();
    for Prediction { experiment, quantity, agreement, .. } in predictions {
        if let Some(agreement) = agreement {
            validation.entry(experiment.clone()).or_default().insert(quantity.name.clone(), agreement.rms);
        }
    }
    validation
}

impl PredictedRow {
    /// Widens the band for a new measurement by independent margins below and above. If there is none, it starts
    /// from the band of the curve.
    pub(super) fn widen(&mut self, transform: Option<Transform>, margins: [f64; 2]) {
        let [low, high] = if self.new_measurement[0].is_nan() { self.band } else { self.new_measurement };
        let [value, low, high] = [self.simulated, low, high].map(|own| transformed(transform, own));
        let offsets = [-(value - low).hypot(margins[0]), (high - value).hypot(margins[1])];
        self.new_measurement = shifted(transform, self.simulated, offsets);
    }
}

impl Prediction {
    /// True if its errors are enough to show a trend, and show none.
    fn only_scatters(&self) -> bool {
        /// In standard deviations of the correlation of independent errors.
        const TREND: f64 = 2.5;
        let errors =
            self.rows.iter().map(|row| row.simulated - row.measured).filter(|error| error.is_finite());
        let errors: Vec<f64> = errors.collect();
        errors.len() >= LEAST_ROWS
            && autocorrelation(&errors).is_some_and(|own| own * (errors.len() as f64).sqrt() < TREND)
    }

    /// With no more rows than a figure can show, if it is one of so many.
    pub fn thinned(&self, count: usize) -> Self {
        let simulated: Vec<f64> = self.rows.iter().map(|row| row.simulated).collect();
        let rows = thinned(&(0..self.rows.len()).collect::<Vec<_>>(), &simulated, count);
        Self { rows: rows.into_iter().map(|row| self.rows[row]).collect(), ..self.clone() }
    }
}

/// Predictions on their way to their bands.
pub struct PendingPredictions<'a> {
    project: &'a Project,
    /// At the fitted values.
    curves: &'a [Curve],
    pub predictions: Vec<Prediction>,
    /// For each prediction.
    sources: Vec<Source<'a>>,
    /// The parameters at an end of whose spread the model fails.
    failed_spreads: Vec<String>,
}

struct Source<'a> {
    experiment: usize,
    extra: &'a Extra,
    /// The output that is the model's own x, in an experiment with no rows.
    own_x: Option<usize>,
    doubt: Option<Doubt>,
    /// How far the parameters' spreads take each row down and up. Empty if there are none.
    spread: Band,
}

pub(super) fn output(curves: &[Curve], experiment: usize, slot: usize) -> Option<&[f64]> {
    Some(&curves.iter().find(|curve| (curve.experiment, curve.objective) == (experiment, slot))?.simulated)
}

pub(super) fn transformed(transform: Option<Transform>, value: f64) -> f64 {
    transform.map_or(value, |transform| transform.of(value))
}

impl<'a> PendingPredictions<'a> {
    pub fn new(project: &'a Project, curves: &'a [Curve]) -> Self {
        let mut outlook = Self {
            project,
            curves,
            predictions: Vec::new(),
            sources: Vec::new(),
            failed_spreads: Vec::new(),
        };
        let is_x = |extra: &&Extra| {
            let mut all_x = project.criteria.interface.experiments.iter().filter_map(Experiment::x_column);
            extra.slot >= project.criteria.objectives.len() && all_x.any(|x| x.name == extra.spec.name)
        };
        for experiment in project.predicted() {
            let (all_x, extras): (Vec<&Extra>, Vec<&Extra>) =
                project.criteria.extras[experiment].iter().partition(is_x);
            for extra in extras {
                let Some(simulated) = output(curves, experiment, extra.slot) else { continue };
                let is_as_long = |slot: &usize| {
                    output(curves, experiment, *slot).is_some_and(|x| x.len() == simulated.len())
                };
                let source = Source {
                    experiment,
                    extra,
                    own_x: all_x.iter().map(|x| x.slot).find(is_as_long),
                    doubt: None,
                    spread: Vec::new(),
                };
                outlook.predictions.push(outlook.without_bands(&source, simulated));
                outlook.sources.push(source);
            }
        }
        outlook
    }

    /// A name with the unit that this experiment or another has for it.
    fn quantity(&self, own: &Experiment, name: &str) -> Quantity {
        let mut experiments = std::iter::once(own).chain(&self.project.criteria.interface.experiments);
        Quantity { name: name.to_owned(), unit: experiments.find_map(|each| each.column(name)?.unit.clone()) }
    }

    fn without_bands(&self, source: &Source, simulated: &[f64]) -> Prediction {
        let interface = &self.project.criteria.interface;
        let (experiment, Extra { spec, measured, .. }) =
            (&interface.experiments[source.experiment], source.extra);
        let own_x = source.own_x.and_then(|slot| {
            Some((&*interface.outputs[slot], output(self.curves, source.experiment, slot)?))
        });
        let x = own_x.or(experiment.x_column().map(|x| (&*x.name, &*x.values)));
        let plot_x = experiment.plot_x.map(|index| &experiment.columns[index]);
        let row = |(row, &simulated): (usize, &f64)| {
            let x = x.map_or(row as f64 + 1.0, |(_, x)| x[row]);
            let (plotted_x, none) = (plot_x.map_or(x, |column| column.values[row]), [f64::NAN; 2]);
            PredictedRow { x, plotted_x, measured: f64::NAN, simulated, band: none, new_measurement: none }
        };
        let mut rows: Vec<PredictedRow> = simulated.iter().enumerate().map(row).collect();
        let column = experiment.column(&spec.name);
        if let Some(column) = column {
            measured.iter().for_each(|&row| rows[row].measured = column.values[row]);
        }
        let pairs =
            measured.iter().filter_map(|&row| Some((column?.nearest(row, simulated[row]), simulated[row])));
        Prediction {
            experiment: experiment.name.clone(),
            quantity: self.quantity(experiment, &spec.name),
            along: (rows.len() > 1).then(|| self.quantity(experiment, x.map_or("row", |(name, _)| name))),
            plotted_along: plot_x.map(|column| self.quantity(experiment, &column.name)),
            agreement: (!measured.is_empty()).then(|| Agreement::new(pairs)),
            share_inside: None,
            rows,
        }
    }

    /// The transformed predictions in the curves of any point, at the x that they have here.
    pub fn pick(&self, curves: &[Curve]) -> Vec<Vec<f64>> {
        let mut picked = Vec::new();
        for (Source { experiment, extra, own_x, .. }, prediction) in
            self.sources.iter().zip(&self.predictions)
        {
            let mut values = vec![f64::NAN; prediction.rows.len()];
            let own_x = own_x.and_then(|slot| {
                output(curves, *experiment, slot).zip(output(self.curves, *experiment, slot))
            });
            match (output(curves, *experiment, extra.slot), own_x.filter(|(own, at_fit)| own != at_fit)) {
                (Some(curve), None) if curve.len() == values.len() => values.copy_from_slice(curve),
                (Some(curve), Some((own, at_fit))) if own.is_sorted() && own.len() == curve.len() => {
                    extrapolate(own, curve, at_fit, &mut values);
                }
                _ => {}
            }
            picked.push(values.into_iter().map(|value| transformed(extra.spec.transform, value)).collect());
        }
        picked
    }

    /// Moves each parameter that has a `spread` to both ends of its interval, and adds up the squares of what
    /// that does to each side of a curve.
    pub fn add_spreads(&mut self, runner: &mut Runner, values: &[f64]) -> Result<()> {
        let (outline, at_fit) = (&self.project.outline, self.pick(self.curves));
        let (space, reach) = (&outline.layout.space, outline.noise.confidence.student(f64::INFINITY));
        for (name, spread) in outline.prediction.spread.iter().filter(|_| !self.predictions.is_empty()) {
            let Some(index) = space.index_of(name) else { continue };
            let bounds =
                if let Kind::Searched(axis) = &space.parameters()[index].kind { axis.bounds() } else { None };
            let (min, max) = bounds.unwrap_or((f64::MIN, f64::MAX));
            let ends = [-reach, reach].map(|side| {
                let mut moved = values.to_vec();
                moved[index] = (values[index] + side * spread).clamp(min, max);
                moved
            });
            let fits = runner.evaluate(&ends, Want::Predictions)?;
            let ends = Vec::from_iter(fits.iter().flatten().map(|fit| self.pick(&fit.curves)));
            if ends.len() < 2 {
                self.failed_spreads.push(format!("`{name}`"));
            }
            for (curve, (source, at_fit)) in self.sources.iter_mut().zip(&at_fit).enumerate() {
                source.spread.resize(at_fit.len(), [0.0; 2]);
                for (row, [down, up]) in source.spread.iter_mut().enumerate() {
                    let changes = || ends.iter().map(|end| end[curve][row] - at_fit[row]);
                    (*down, *up) =
                        (down.hypot(changes().fold(0.0, f64::min)), up.hypot(changes().fold(0.0, f64::max)));
                }
            }
        }
        Ok(())
    }

    /// `bands` are those of what [`Self::pick`] gives, and `noise` is that of the curves that these values fit.
    pub fn add_bands(&mut self, values: &[f64], bands: Vec<Option<Band>>, noise: &[CurveNoise]) {
        let fitted = FittedNoise { criteria: &self.project.criteria, values, curves: self.curves, noise };
        for ((prediction, source), band) in self.predictions.iter_mut().zip(&mut self.sources).zip(bands) {
            let Some(band) = band else { continue };
            for (row, ends) in prediction.rows.iter_mut().zip(band) {
                row.band = shifted(source.extra.spec.transform, row.simulated, ends);
            }
            source.doubt = fitted.add_bands(source.experiment, source.extra.slot, &mut prediction.rows);
            let limits = self.project.outline.prediction.limits.get(&source.extra.spec.name);
            let limited = |value: f64| limits.map_or(value, |&[low, high]| value.clamp(low, high));
            for (place, row) in prediction.rows.iter_mut().enumerate() {
                if let Some(&spread) = source.spread.get(place) {
                    row.widen(source.extra.spec.transform, spread);
                }
                (row.band, row.new_measurement) = (row.band.map(limited), row.new_measurement.map(limited));
            }
            let column =
                fitted.criteria.interface.experiments[source.experiment].column(&source.extra.spec.name);
            let is_inside = |(place, row): (usize, &PredictedRow)| {
                let [low, high] =
                    Some(row.new_measurement).filter(|ends| (ends[0] + row.measured).is_finite())?;
                // A detection limit is inside if the band reaches past it.
                let nearest =
                    [low, high].map(|end| column.map_or(f64::NAN, |column| column.nearest(place, end)));
                Some(nearest.iter().any(|value| (low..=high).contains(&limited(*value))))
            };
            let judged = prediction.rows.iter().enumerate().filter_map(is_inside);
            let inside = judged.clone().filter(|&is_inside| is_inside);
            prediction.share_inside =
                Some(inside.count() as f64 / judged.count() as f64).filter(|share| !share.is_nan());
        }
    }

    /// After the bands were added.
    pub fn warnings(&self) -> Vec<String> {
        /// Correlated residuals leave the band together, so a share a little below 95 % is common.
        const FEW_INSIDE: f64 = 0.7;
        let named = |is_such: &dyn Fn(&Prediction) -> bool| {
            let such = self.predictions.iter().filter(|prediction| is_such(prediction));
            super::listed(such.map(|each| format!("`{}` of `{}`", each.quantity.name, each.experiment)))
        };
        let open = named(&|prediction| prediction.rows.iter().all(|row| row.band[0].is_nan()));
        let is_missed =
            |prediction: &Prediction| prediction.share_inside.is_some_and(|share| share < FEW_INSIDE);
        let [missed, noisier] =
            [false, true].map(|is_such| named(&|each| is_missed(each) && each.only_scatters() == is_such));
        let doubted = |doubt: Doubt| {
            let such =
                self.sources.iter().zip(&self.predictions).filter(|(source, _)| source.doubt == Some(doubt));
            super::listed(such.map(|(_, each)| format!("`{}` of `{}`", each.quantity.name, each.experiment)))
        };
        let (parameters, predicted) =
            (self.project.outline.layout.space.parameters(), self.project.predicted());
        let has_own =
            |name: &str, index: usize| parameters.iter().any(|each| each.name_in(index) == Some(name));
        let own = parameters.iter().filter_map(|each| each.per.as_ref().filter(|per| per.experiment == 0));
        let own = own.filter(|per| !predicted.iter().all(|&index| has_own(&per.name, index)));
        let own =
            super::listed(own.map(|per| format!("`{}`", per.name))).filter(|_| !self.predictions.is_empty());
        let warnings = [
            open.map(|names| format!("There is no band for {names}: the fitted data do not determine it.")),
            missed.map(|names| {
                format!(
                    "Many measurements of {names} lie outside the band for a new measurement: the model does not \
                     carry over to these conditions as well as it fits."
                )
            }),
            noisier.map(|names| {
                format!(
                    "Many measurements of {names} lie outside the band for a new measurement. They scatter about the \
                     prediction with no trend, so they are noisier than the fitted ones."
                )
            }),
            doubted(Doubt::Unstated).map(|names| {
                format!(
                    "The band for a new measurement of {names} has one width, though the noise of the fitted rows \
                     varies. Give it a `sigma` or a `weight` as they have, or all that their `sd` needs."
                )
            }),
            doubted(Doubt::Uneven).map(|names| {
                format!("The fitted curves differ much in their noise, and the band for a new measurement of {names} takes the mean.")
            }),
            doubted(Doubt::UnusedSigma).map(|names| format!("The bands of {names} do not follow its `sigma`, since a fitted curve has none.")),
            super::listed(self.failed_spreads.iter().cloned())
                .map(|names| format!("The model fails at an end of the spread of {names}, so the bands are too narrow.")),
            own.map(|names| format!("Predictions use the mean of the fitted values of {names}, or the commonest if they are discrete, and leave out their scatter.")),
        ];
        warnings.into_iter().flatten().collect()
    }
}

/// The ends that lie so far from a value after the transform.
pub fn shifted(transform: Option<Transform>, value: f64, offsets: [f64; 2]) -> [f64; 2] {
    let ends = offsets.map(|offset| transformed(transform, value) + offset);
    ends.map(|end| transform.map_or(end, |transform| transform.back(end)))
}

/// Interpolates, and follows the last slope where the model's x ends a little sooner than at the fit.
fn extrapolate(x: &[f64], y: &[f64], at: &[f64], out: &mut [f64]) {
    interpolate(x, y, at, out);
    if let ([.., x0, x1], [.., y0, y1]) = (x, y) {
        let beyond = at.iter().zip(out).filter(|(at, _)| *at > x1);
        beyond.for_each(|(at, value)| *value += (at - x1) * (y1 - y0) / (x1 - x0));
    }
}
