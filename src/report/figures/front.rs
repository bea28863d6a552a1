//! The Pareto front: a scatter plot of two objectives, or parallel coordinates of more.

use super::canvas::{
    CHARACTER, COLOURS, Canvas, Drawn, Figure, Frame, INK, Key, Legend, PAPER, PIXEL, WIDTH, code, line_path,
    stroke,
};
use super::ruler::Ruler;
use crate::analysis::curves::Quantity;
use crate::error::Result;
use crate::numeric::Arrange;
use crate::report::text;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

/// The most objectives that get an axis.
const MOST_AXES: usize = 8;
const HEIGHT: i32 = 380;

/// The corners of a point in the figure: one for a dot, or one on each parallel axis.
type Shape = Vec<(i32, i32)>;

/// One point of the front as it is drawn.
pub struct Mark<'a> {
    pub objectives: &'a [f64],
    /// False if other points have curves and this one has none.
    pub is_prominent: bool,
}

fn rulers<'a>(points: impl Iterator<Item = &'a [f64]> + Clone) -> Vec<Ruler> {
    let objectives = points.clone().next().map_or(0, <[f64]>::len);
    let ruler = |objective| Ruler::suited(points.clone().map(|point| point[objective]), 30.0).padded(0.05);
    (0..objectives).map(ruler).collect()
}

/// The figure, and the shape of each mark.
pub fn front_figure(axes: &[Quantity], marks: &[Mark], chosen: usize) -> Result<(Figure, Vec<Shape>)> {
    let rulers = rulers(marks.iter().map(|mark| mark.objectives));
    let mut shapes = Vec::new();
    let figure = Figure::draw("front".to_owned(), "The Pareto front", HEIGHT, |canvas| {
        let is_scatter = axes.len() == 2;
        let left = if is_scatter { Frame::left_of(&rulers[1]) } else { 24 };
        let legend = legend(left, is_scatter, marks.iter().any(|mark| !mark.is_prominent));
        canvas.legend(&legend)?;
        shapes = match is_scatter {
            true => scatter(
                canvas,
                Frame { left, top: legend.bottom, bottom: HEIGHT - Frame::FOOT },
                axes,
                &rulers,
                marks,
            )?,
            false => parallel(canvas, legend.bottom, axes, &rulers, marks)?,
        };
        let (colour, accent) = (code(COLOURS[0]), code(COLOURS[1]));
        canvas
            .mark(&format!("<g fill=\"{}\" stroke=\"{colour}\">", if is_scatter { &colour } else { "none" }));
        let mut order: Vec<usize> = (0..marks.len()).collect();
        order.arrange_by_key(|&index| marks[index].is_prominent);
        for index in order {
            let style = match (is_scatter, marks[index].is_prominent) {
                (true, true) => "r=\"36\" stroke=\"none\"",
                (true, false) => "r=\"18\" stroke=\"none\" opacity=\"0.45\"",
                (false, true) => "stroke-width=\"11\" opacity=\"0.55\"",
                (false, false) => "stroke-width=\"7\" opacity=\"0.12\"",
            };
            canvas.mark(&shape(&shapes[index], &format!("data-point=\"{index}\" {style}")));
        }
        canvas.mark("</g>");
        if !is_scatter {
            canvas.lower_marks();
        }
        let style = format!("class=\"selected\" fill=\"none\" stroke=\"{accent}\" stroke-width=\"26\"");
        canvas.mark(&shape(&shapes[chosen], &if is_scatter { style + " r=\"75\"" } else { style }));
        Ok(())
    })?;
    Ok((figure, shapes))
}

fn shape(corners: &[(i32, i32)], attributes: &str) -> String {
    match corners {
        [(x, y)] => format!("<circle cx=\"{x}\" cy=\"{y}\" {attributes}/>"),
        _ => format!("<path d=\"{}\" {attributes}/>", line_path(corners.iter().copied())),
    }
}

fn legend(left: i32, is_scatter: bool, has_faint: bool) -> Legend {
    let (selected, prominent, faint) = match is_scatter {
        true => (Key::Ring(COLOURS[1]), Key::Dot(COLOURS[0].into(), 4), Key::Dot(COLOURS[0].mix(0.45), 2)),
        false => {
            (Key::Line(COLOURS[1].into()), Key::Line(COLOURS[0].into()), Key::Line(COLOURS[0].mix(0.25)))
        }
    };
    let keys = match has_faint {
        true => {
            vec![(selected, "selected"), (prominent, "with curves"), (faint, "other points of the front")]
        }
        false => vec![(selected, "selected"), (prominent, "points of the front")],
    };
    Legend::new(left, &[keys])
}

fn scatter(
    canvas: &Canvas,
    frame: Frame,
    axes: &[Quantity],
    rulers: &[Ruler],
    marks: &[Mark],
) -> Drawn<Vec<Shape>> {
    let title =
        |axis: usize| rulers[axis].title(&text::one_line(&axes[axis].name, 36), axes[axis].unit.as_deref());
    let chart = canvas.axes(frame, (&rulers[0], Some(&title(0))), (&rulers[1], Some(&title(1))))?;
    Ok(marks
        .iter()
        .map(|mark| vec![chart.backend_coord(&(mark.objectives[0], mark.objectives[1]))])
        .collect())
}

fn parallel(
    canvas: &mut Canvas,
    top: i32,
    axes: &[Quantity],
    rulers: &[Ruler],
    marks: &[Mark],
) -> Drawn<Vec<Shape>> {
    const MARGIN: i32 = 62;
    let (count, top, bottom) = (axes.len().min(MOST_AXES), top + 6, HEIGHT - Frame::FOOT);
    let gap = (WIDTH - 2 * MARGIN) / (count as i32 - 1);
    let x = |axis: usize| MARGIN + gap * axis as i32;
    let y = |axis: usize, value: f64| rulers[axis].map(&value, (bottom * PIXEL, top * PIXEL));
    for (axis, (quantity, ruler)) in axes.iter().zip(rulers).enumerate().take(count) {
        canvas.line((x(axis), top), (x(axis), bottom), stroke(INK.mix(0.7), 1.0))?;
        // The last axis has its labels on the right, clear of the lines.
        let (side, anchor) = if axis + 1 == count { (1, HPos::Left) } else { (-1, HPos::Right) };
        for tick in ruler.ticks() {
            let y = (y(axis, tick) + PIXEL / 2) / PIXEL;
            canvas.line((x(axis), y), (x(axis) + 4 * side, y), stroke(INK.mix(0.7), 1.0))?;
            let label = ruler.label(tick);
            let width = CHARACTER * label.chars().count() as i32 + 2;
            canvas.block((x(axis) + 6 * side + width * side.min(0), y - 6), (width, 13), PAPER.mix(0.8))?;
            canvas.text(&label, (x(axis) + 7 * side, y), anchor, 12)?;
        }
        let room = (gap.min(2 * MARGIN) / CHARACTER) as usize;
        // The metric goes below the name, with the unit.
        let (name, metric) = quantity.name.rsplit_once(", ").unwrap_or((&quantity.name, ""));
        let metric = if count > 4 { metric.rsplit(' ').next().unwrap_or_default() } else { metric };
        canvas.text(&text::one_line(name, room), (x(axis), bottom + 14), HPos::Center, 13)?;
        let below = ruler.title(metric, quantity.unit.as_deref());
        canvas.text(below.trim(), (x(axis), bottom + 30), HPos::Center, if count > 4 { 9 } else { 11 })?;
    }
    let corners =
        |mark: &Mark| (0..count).map(|axis| (x(axis) * PIXEL, y(axis, mark.objectives[axis]))).collect();
    Ok(marks.iter().map(corners).collect())
}
