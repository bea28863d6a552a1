//! Measured against simulated curves, with their residuals below.

use super::canvas::{
    COLOURS, Figure, Frame, INK, Key, LINE, LONE_MARKS, Legend, PIXEL, band_paint, band_path, code, darker,
    dots_path, is_one_place, line_path, stroke,
};
use super::ruler::Ruler;
use crate::analysis::curves::{Curves, Trace};
use crate::display::file_stem;
use crate::error::Result;
use crate::likelihood::ConfidenceLevel;
use crate::report::text;
use plotters::prelude::*;
use serde::Serialize;

const CURVES_HEIGHT: i32 = 230;
const RESIDUALS_HEIGHT: i32 = 90;
const BAND_OPACITY: f64 = 0.25;
/// The page gets residuals as whole numbers: this many reach from zero to the edge of their frame.
const RESIDUAL_STEPS: f64 = 5000.0;

/// What the page needs to draw one trace for another point of the front.
#[derive(Debug, Default, Serialize)]
pub struct Redrawing {
    /// The places of the measured values.
    x: Vec<i32>,
    y: Vec<i32>,
    /// How far one step of a residual moves the curve, and its own dot from `zero`.
    curve_step: f64,
    dot_step: f64,
    zero: i32,
    /// For each simulation.
    residuals: Vec<Vec<i32>>,
}

/// The name of an output, and a figure of it.
type OfOutput = (String, Figure);

/// The figures, and a redrawing for each trace. Experiments share a figure where they can.
pub fn fit_figures(curves: &Curves, level: ConfidenceLevel) -> Result<(Vec<OfOutput>, Vec<Redrawing>)> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (index, trace) in curves.traces.iter().enumerate() {
        let takes_it = |group: &&mut Vec<usize>| {
            let first = &curves.traces[group[0]];
            group.len() < COLOURS.len() && first.quantity == trace.quantity && first.along == trace.along
        };
        match groups.iter_mut().find(takes_it) {
            Some(group) => group.push(index),
            None => groups.push(vec![index]),
        }
    }
    let mut redrawings: Vec<Redrawing> = curves.traces.iter().map(|_| Redrawing::default()).collect();
    let figure = |(place, group): (usize, &Vec<usize>)| {
        let figure = Panels::new(curves, group).draw(place + 1, level, &mut redrawings)?;
        Ok((curves.traces[group[0]].quantity.name.clone(), figure))
    };
    let figures = groups.iter().enumerate().map(figure).collect::<Result<_>>()?;
    Ok((figures, redrawings))
}

/// One figure's traces and axes.
struct Panels<'a> {
    curves: &'a Curves,
    members: &'a [usize],
    x: Ruler,
    y: Ruler,
    /// The residual at the edge of its frame.
    reach: f64,
}

impl<'a> Panels<'a> {
    fn new(curves: &'a Curves, members: &'a [usize]) -> Self {
        let traces = || members.iter().map(|&index| &curves.traces[index]);
        let chosen = members.iter().flat_map(|&index| &curves.simulations[0].curves[index]);
        let parts = curves.parts.iter().filter(|part| members.contains(&part.trace));
        let chosen = chosen.chain(parts.flat_map(|part| &part.values));
        let all = |values: fn(&Trace) -> &[f64]| traces().flat_map(values).copied().collect::<Vec<_>>();
        let x = Ruler::of_data(&all(|trace| &trace.x), [].into_iter(), false).padded(0.02);
        let is_log = traces().any(|trace| trace.is_log);
        let y = Ruler::of_data(&all(|trace| &trace.measured), chosen.copied(), is_log).padded(0.05);
        let largest = |simulation: usize| {
            let residuals = members.iter().flat_map(|&index| residuals(curves, &y, simulation, index));
            residuals.fold(0.0, |largest: f64, residual| largest.max(residual.abs()))
        };
        // Other points get some room, but must not flatten the residuals of the chosen one.
        let reach = (0..curves.simulations.len()).map(largest).fold(0.0, f64::max).min(1.5 * largest(0));
        let span = y.distance(y.range().start, y.range().end);
        let reach = (1.1 * reach).clamp(1e-15 * span, if y.is_log() { span } else { 1e300 });
        Self { curves, members, x, y, reach }
    }

    /// An experiment has the same colour in every figure, as far as the colours last.
    fn colour(&self, place: usize) -> RGBColor {
        let mut experiments: Vec<&str> = Vec::new();
        for trace in &self.curves.traces {
            if experiments.len() <= COLOURS.len() && !experiments.contains(&trace.experiment.as_str()) {
                experiments.push(&trace.experiment);
            }
        }
        let own = &self.curves.traces[self.members[place]].experiment;
        let shared =
            experiments.iter().position(|name| name == own).filter(|_| experiments.len() <= COLOURS.len());
        COLOURS[shared.unwrap_or(place)]
    }

    fn legend(&self, left: i32, band: &str) -> Legend {
        let name = |place: usize| self.curves.traces[self.members[place]].experiment.as_str();
        let keys = |dots: RGBColor, line: RGBColor| {
            let has_band = self
                .members
                .iter()
                .any(|&index| self.curves.bands.get(index).is_some_and(|band| !band.is_empty()));
            let has_parts = self.curves.parts.iter().any(|part| self.members.contains(&part.trace));
            let mut keys =
                vec![(Key::Dot(dots.mix(0.55), 3), "measured"), (Key::Line(line.into()), "simulated")];
            keys.extend(has_band.then_some((Key::Block(dots.mix(BAND_OPACITY)), band)));
            keys.extend(has_parts.then_some((Key::Dashes(line.into()), "parts")));
            keys
        };
        if let [_] = self.members {
            let experiment = format!("experiment: {}", name(0));
            let row = [keys(self.colour(0), self.colour(0)), vec![(Key::None, &experiment)]].concat();
            return Legend::new(left, &[row]);
        }
        let experiments =
            (0..self.members.len()).map(|place| (Key::Block(self.colour(place).into()), name(place)));
        Legend::new(left, &[keys(COLOURS[7], INK), experiments.collect()])
    }

    fn draw(&self, number: usize, level: ConfidenceLevel, redrawings: &mut [Redrawing]) -> Result<Figure> {
        let Trace { along, quantity, .. } = &self.curves.traces[self.members[0]];
        let residual_axis = Ruler::linear([-self.reach, self.reach]).with_room(5);
        let left = Frame::left_of(&self.y).max(Frame::left_of(&residual_axis));
        let legend = self.legend(left, &level.to_string());
        let upper = Frame { left, top: legend.bottom, bottom: legend.bottom + CURVES_HEIGHT };
        let lower = Frame { left, top: upper.bottom + 12, bottom: upper.bottom + 12 + RESIDUALS_HEIGHT };
        let name = format!("fit-{number}-{}", file_stem(&quantity.name));
        let title =
            format!("Measured and simulated {} against {}, with residuals", quantity.name, along.name);
        Figure::draw(name, &title, lower.bottom + Frame::FOOT, |canvas| {
            let x_title = self.x.title(&text::one_line(&along.name, 40), along.unit.as_deref());
            let y_title = self.y.title(&text::one_line(&quantity.name, 24), quantity.unit.as_deref());
            let residual_title = match self.y.is_log() {
                true => residual_axis.title("ln ratio", None),
                false => residual_axis.title("residual", quantity.unit.as_deref()),
            };
            let above = canvas.axes(upper, (&self.x, None), (&self.y, Some(&y_title)))?;
            let mut below =
                canvas.axes(lower, (&self.x, Some(&x_title)), (&residual_axis, Some(&residual_title)))?;
            let zero = [self.x.range().start, self.x.range().end].map(|x| (x, 0.0));
            below.draw_series(LineSeries::new(zero, stroke(INK.mix(0.45), 1.0)))?;
            canvas.legend(&legend)?;

            let (mut dots, mut lines, mut residual_dots) = (String::new(), String::new(), String::new());
            for (place, &index) in self.members.iter().enumerate() {
                let (trace, colour) = (&self.curves.traces[index], code(self.colour(place)));
                let on_curve = |(&x, &y): (&f64, &f64)| above.backend_coord(&(x, y));
                let measured: Vec<(i32, i32)> = trace.x.iter().zip(&trace.measured).map(on_curve).collect();
                let simulated = trace.x.iter().zip(&self.curves.simulations[0].curves[index]).map(on_curve);
                let errors = trace.x.iter().zip(residuals(self.curves, &self.y, 0, index));
                let errors = errors.map(|(&x, residual)| below.backend_coord(&(x, residual)));
                // Dense dots are small and pale, so that the line shows through them.
                let (size, opacity) = if trace.x.len() > 80 { (50, 0.4) } else { (62, 0.6) };
                let (size, line) = if is_one_place(&trace.x) { LONE_MARKS } else { (size, LINE) };
                dots += &self.band_and_parts(place, |x, y| above.backend_coord(&(x, y)));
                dots += &format!(
                    "<path stroke=\"{colour}\" stroke-width=\"{size}\" opacity=\"{opacity}\" d=\"{}\"/>\n",
                    dots_path(measured.iter().copied())
                );
                lines += &format!(
                    "<path class=\"simulated\" data-trace=\"{index}\" stroke=\"{}\" {line} \
                     d=\"{}\"/>\n",
                    code(darker(self.colour(place))),
                    line_path(simulated)
                );
                residual_dots += &format!(
                    "<path class=\"residuals\" data-trace=\"{index}\" stroke=\"{colour}\" stroke-width=\"{}\" \
                     opacity=\"0.7\" d=\"{}\"/>\n",
                    if trace.x.len() > 80 { 24 } else { 44 },
                    dots_path(errors)
                );
                redrawings[index] =
                    self.redrawing(index, measured, below.backend_coord(&(trace.x[0], 0.0)).1);
            }
            canvas.mark_inside(upper, &(dots + &lines));
            canvas.mark_inside(lower, &residual_dots);
            Ok(())
        })
    }

    /// They belong to the chosen point, so the page hides them for any other.
    fn band_and_parts(&self, place: usize, at: impl Fn(f64, f64) -> (i32, i32)) -> String {
        let (index, colour) = (self.members[place], self.colour(place));
        let x = &self.curves.traces[index].x;
        let band = x.iter().zip(self.curves.bands.get(index).into_iter().flatten());
        let band = band
            .filter(|&(x, ends)| (x + ends[0] + ends[1]).is_finite())
            .map(|(&x, ends)| ends.map(|end| at(x, end)));
        let mut marks = format!(
            "<path class=\"at-chosen\" {} opacity=\"{BAND_OPACITY}\" d=\"{}\"/>\n",
            band_paint(colour, is_one_place(x)),
            band_path(band)
        );
        for part in self.curves.parts.iter().filter(|part| part.trace == index) {
            let line =
                x.iter().zip(&part.values).filter(|&(x, y)| (x + y).is_finite()).map(|(&x, &y)| at(x, y));
            marks += &format!(
                "<path class=\"at-chosen line\" stroke=\"{}\" stroke-width=\"9\" stroke-dasharray=\"35 30\" d=\"{}\"><title>{}</title></path>\n",
                code(darker(colour)),
                line_path(line),
                text::escaped(&text::one_line(&part.name, 60))
            );
        }
        marks
    }

    fn redrawing(&self, index: usize, measured: Vec<(i32, i32)>, zero: i32) -> Redrawing {
        let (x, y) = measured.into_iter().unzip();
        let span = self.y.distance(self.y.range().start, self.y.range().end);
        // Beyond this a residual is far outside both frames.
        let farthest = (2.0 * span / self.reach).max(2.0) * RESIDUAL_STEPS;
        let steps = |residual: f64| {
            (residual / self.reach * RESIDUAL_STEPS).clamp(-farthest, farthest).round() as i32
        };
        let of_simulation =
            |simulation| residuals(self.curves, &self.y, simulation, index).map(steps).collect();
        Redrawing {
            x,
            y,
            curve_step: self.reach / span * f64::from(CURVES_HEIGHT * PIXEL) / RESIDUAL_STEPS,
            dot_step: -f64::from(RESIDUALS_HEIGHT * PIXEL) / 2.0 / RESIDUAL_STEPS,
            zero,
            residuals: (0..self.curves.simulations.len()).map(of_simulation).collect(),
        }
    }
}

/// Measured less simulated, along an axis.
fn residuals<'a>(
    curves: &'a Curves,
    y: &'a Ruler,
    simulation: usize,
    trace: usize,
) -> impl Iterator<Item = f64> + 'a {
    let simulated = &curves.simulations[simulation].curves[trace];
    curves.traces[trace]
        .measured
        .iter()
        .zip(simulated)
        .map(|(&measured, &simulated)| y.distance(simulated, measured))
}
