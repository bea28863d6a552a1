//! Bars for how much each parameter matters, the largest on top.

use super::canvas::{CHARACTER, COLOURS, Figure, Frame, INK, Key, Legend, stroke};
use super::ruler::Ruler;
use crate::analysis::sensitivity::{Effects, Indices, Measures};
use crate::display::file_stem;
use crate::error::Result;
use crate::numeric::Arrange;
use crate::report::text;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

const MOST_ROWS: usize = 30;
const ROW_HEIGHT: i32 = 28;

/// A length, and its interval if it has one.
type Bar = (f64, Option<[f64; 2]>);

pub fn morris_figures(measures: &Measures<Effects>) -> Result<Vec<Figure>> {
    let bars = |effects: &Effects| [(effects.mu_star, Some(effects.mu_star_interval)), (effects.sigma, None)];
    figures(measures, ("morris", "effect on"), ["mean size, μ*", "spread, σ"], bars)
}

pub fn sobol_figures(measures: &Measures<Indices>) -> Result<Vec<Figure>> {
    let bars =
        |of: &Indices| [(of.total, Some(of.total_interval)), (of.first_order, Some(of.first_order_interval))];
    figures(measures, ("sobol", "share of the variance of"), ["total", "first order"], bars)
}

/// A figure for each objective that has measures.
fn figures<T>(
    measures: &Measures<T>,
    (method, meaning): (&str, &str),
    keys: [&str; 2],
    bars: impl Fn(&T) -> [Bar; 2],
) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (place, (objective, parameters)) in measures.objectives.iter().enumerate() {
        let known = parameters
            .iter()
            .filter_map(|(name, measure)| Some((text::one_line(name, 20), bars(measure.as_ref()?))));
        let mut rows: Vec<_> = known.collect();
        rows.arrange_by(|a, b| b.1[0].0.total_cmp(&a.1[0].0));
        rows.truncate(MOST_ROWS);
        if !rows.is_empty() {
            let name = format!("{method}-{}-{}", place + 1, file_stem(objective));
            figures.push(bar_figure(
                name,
                &format!("{meaning} {}", text::one_line(objective, 30)),
                keys,
                &rows,
            )?);
        }
    }
    Ok(figures)
}

fn bar_figure(name: String, title: &str, keys: [&str; 2], rows: &[(String, [Bar; 2])]) -> Result<Figure> {
    let ends =
        rows.iter().flat_map(|row| row.1).map(|(length, interval)| interval.map_or(length, |ends| ends[1]));
    let longest = ends.fold(0.0, f64::max);
    let x = Ruler::linear([0.0, if longest > 0.0 { 1.04 * longest } else { 1.0 }]);
    let y = Ruler::linear([-(rows.len() as f64), 0.0]);
    let left = 20 + CHARACTER * rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0) as i32;
    let mut entries: Vec<_> =
        COLOURS.iter().zip(keys).map(|(&colour, key)| (Key::Block(colour.into()), key)).collect();
    entries.push((Key::Line(INK.into()), "95 % interval"));
    let legend = Legend::new(left, &[entries]);
    let frame = Frame { left, top: legend.bottom, bottom: legend.bottom + ROW_HEIGHT * rows.len() as i32 };
    Figure::draw(name, title, frame.bottom + Frame::FOOT, |canvas| {
        canvas.legend(&legend)?;
        let mut chart = canvas.axes(frame, (&x, Some(&x.title(title, None))), (&y, None))?;
        for (row, (name, bars)) in rows.iter().enumerate() {
            canvas.text(
                name,
                (left - 8, frame.top + ROW_HEIGHT * row as i32 + ROW_HEIGHT / 2),
                HPos::Right,
                12,
            )?;
            for ((&(length, interval), colour), offset) in bars.iter().zip(COLOURS).zip([0.33, 0.67]) {
                let middle = -(row as f64) - offset;
                let corners = [(0.0, middle + 0.16), (length.max(0.0), middle - 0.16)];
                chart.draw_series([Rectangle::new(corners, colour.filled())])?;
                let whisker = interval.map(|ends| ends.map(|end| (end.max(0.0), middle)));
                chart.draw_series(whisker.map(|ends| PathElement::new(ends, stroke(INK, 1.2))))?;
            }
        }
        Ok(())
    })
}
