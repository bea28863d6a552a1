//! A predicted curve with its bands, and the measurements if there are any.

use super::canvas::{
    COLOURS, Figure, Frame, Key, LINE, LONE_MARKS, Legend, band_paint, band_path, code, darker, dots_path,
    is_one_place, line_path,
};
use super::ruler::Ruler;
use crate::analysis::curves::MOST_TRACES;
use crate::analysis::prediction::{PredictedRow, Prediction};
use crate::display::file_stem;
use crate::error::Result;
use crate::likelihood::ConfidenceLevel;
use crate::objective::{ObjectiveSpec, Transform};
use crate::report::text;
use plotters::prelude::*;

const CURVE_HEIGHT: i32 = 240;
/// Of the band for a new measurement, and of that of the curve.
const OPACITIES: [f64; 2] = [0.14, 0.3];

/// One for each prediction that is a curve.
pub fn prediction_figures(
    predictions: &[Prediction],
    objectives: &[ObjectiveSpec],
    level: ConfidenceLevel,
) -> Result<Vec<Figure>> {
    let curves = predictions.iter().filter(|prediction| prediction.along.is_some()).take(MOST_TRACES);
    let is_log = |name: &String| {
        objectives.iter().any(|spec| spec.name == *name && spec.transform == Some(Transform::Log))
    };
    let figure = |(place, each): (usize, &Prediction)| {
        figure(place + 1, &each.thinned(1), is_log(&each.quantity.name), level)
    };
    curves.enumerate().map(figure).collect()
}

fn figure(number: usize, prediction: &Prediction, is_log: bool, level: ConfidenceLevel) -> Result<Figure> {
    let Prediction { experiment, quantity, .. } = prediction;
    let along = prediction.plotted_along.as_ref().or(prediction.along.as_ref()).unwrap_or(quantity);
    let rows = |has: fn(&PredictedRow) -> f64| {
        prediction.rows.iter().filter(move |row| (row.plotted_x + has(row)).is_finite())
    };
    let values = prediction.rows.iter().flat_map(|row| [[row.simulated; 2], row.band, row.new_measurement]);
    let places: Vec<f64> = prediction.rows.iter().map(|row| row.plotted_x).collect();
    let measured: Vec<f64> = rows(|row| row.measured).map(|row| row.measured).collect();
    let x = Ruler::of_data(&places, [].into_iter(), false).padded(0.02);
    let y = Ruler::of_data(&measured, values.flatten(), is_log).padded(0.05);
    let is_lone = is_one_place(&places);
    let (dot, line) = if is_lone { LONE_MARKS } else { (40, LINE) };
    let (colour, left) = (COLOURS[0], Frame::left_of(&y));
    let band = format!("{level}: curve");
    let keys = [
        rows(|row| row.measured).next().map(|_| (Key::Dot(COLOURS[1].mix(0.6), 3), "measured")),
        Some((Key::Line(darker(colour).into()), "predicted")),
        rows(|row| row.band[0])
            .next()
            .map(|_| (Key::Block(colour.mix(OPACITIES[0] + OPACITIES[1])), band.as_str())),
        rows(|row| row.new_measurement[0]).next().map(|_| (Key::Block(colour.mix(OPACITIES[0])), "new row")),
    ];
    let heading = format!("experiment: {experiment}");
    let legend = Legend::new(left, &[vec![(Key::None, &heading)], keys.into_iter().flatten().collect()]);
    let frame = Frame { left, top: legend.bottom, bottom: legend.bottom + CURVE_HEIGHT };
    let name = format!("prediction-{number}-{}", file_stem(&quantity.name));
    let title = format!("Predicted {} against {} in {experiment}", quantity.name, along.name);
    Figure::draw(name, &title, frame.bottom + Frame::FOOT, |canvas| {
        let x_title = x.title(&text::one_line(&along.name, 40), along.unit.as_deref());
        let y_title = y.title(&text::one_line(&quantity.name, 24), quantity.unit.as_deref());
        let chart = canvas.axes(frame, (&x, Some(&x_title)), (&y, Some(&y_title)))?;
        canvas.legend(&legend)?;
        let at = |row: &PredictedRow, value: f64| chart.backend_coord(&(row.plotted_x, value));
        let new = rows(|row| row.new_measurement[0] + row.new_measurement[1])
            .map(|row| row.new_measurement.map(|end| at(row, end)));
        let own = rows(|row| row.band[0] + row.band[1]).map(|row| row.band.map(|end| at(row, end)));
        let mut marks = String::new();
        for (band, opacity) in [band_path(new), band_path(own)].iter().zip(OPACITIES) {
            marks += &format!("<path {} opacity=\"{opacity}\" d=\"{band}\"/>\n", band_paint(colour, is_lone));
        }
        marks += &format!(
            "<path stroke=\"{}\" stroke-width=\"{dot}\" opacity=\"0.6\" d=\"{}\"/>\n\
             <path class=\"line\" stroke=\"{}\" {line} d=\"{}\"/>\n",
            code(COLOURS[1]),
            dots_path(rows(|row| row.measured).map(|row| at(row, row.measured))),
            code(darker(colour)),
            line_path(rows(|row| row.simulated).map(|row| at(row, row.simulated)))
        );
        canvas.mark_inside(frame, &marks);
        Ok(())
    })
}
