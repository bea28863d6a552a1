//! The posterior as a corner plot: each parameter's histogram, and the draws of each pair.

use super::canvas::{CHARACTER, COLOURS, Figure, INK, PIXEL, WIDTH, code, dots_path, stroke};
use super::ruler::Ruler;
use crate::analysis::Sampled;
use crate::error::Result;
use crate::report::text;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

const BINS: usize = 24;
/// The room for the labels, at the left and below, and the gap between panels, in pixels.
const MARGIN: i32 = 48;
const GAP: i32 = 4;
const LINE_HEIGHT: i32 = 12;
/// What five lines above the narrowest panel hold.
const LONGEST_NAME: usize = 55;
/// Of the draws, this share at each end may lie outside an axis.
const TAIL: f64 = 0.002;

/// `None` if it has no parameter.
pub fn corner_figure(sampled: &Sampled) -> Result<Option<Figure>> {
    let (columns, count) = (&sampled.draws, sampled.draws.len() as i32);
    if count == 0 {
        return Ok(None);
    }
    let side = ((WIDTH - MARGIN - 8) / count).min(216);
    let ruler = |draws: &Vec<f64>| {
        let (mut sorted, outside) = (draws.clone(), (TAIL * draws.len() as f64) as usize);
        sorted.sort_by(f64::total_cmp);
        let inside = sorted[outside..sorted.len() - outside].iter().copied();
        Ruler::suited(inside, 100.0).padded(0.04).with_room(if side > 100 { 5 } else { 4 })
    };
    let rulers: Vec<Ruler> = columns.values().map(ruler).collect();
    // Each name stands whole above its histogram, where the other half of the square is empty.
    let title = |(index, name): (usize, &String)| {
        let letters: Vec<char> =
            rulers[index].title(&text::one_line(name, LONGEST_NAME), None).chars().collect();
        let room = (WIDTH - MARGIN - side * index as i32) / CHARACTER;
        letters.chunks(room as usize).map(String::from_iter).collect::<Vec<_>>()
    };
    let titles: Vec<Vec<String>> = columns.keys().enumerate().map(title).collect();
    let top = 4 + LINE_HEIGHT * titles[0].len() as i32;
    let (inner, bottom) = (side - GAP, top + side * count - GAP);
    let along = |index: usize, value: f64| rulers[index].share(value) * f64::from(inner);
    let figure = Figure::draw(
        "posterior".to_owned(),
        "Corner plot of the posterior",
        bottom + MARGIN,
        |canvas| {
            for (row, own) in columns.values().enumerate() {
                let (diagonal, foot) = (MARGIN + side * row as i32, top + side * row as i32 + inner);
                for (column, other) in columns.values().enumerate().take(row + 1) {
                    let left = MARGIN + side * column as i32;
                    let corners = [
                        (left, foot),
                        (left + inner, foot),
                        (left + inner, foot - inner),
                        (left, foot - inner),
                    ];
                    (0..4).try_for_each(|at| {
                        canvas.line(corners[at], corners[(at + 1) % 4], stroke(INK.mix(0.4), 1.0))
                    })?;
                    let places = other.iter().zip(own).map(|(&x, &y)| (along(column, x), along(row, y)));
                    let places = places.filter(|(x, y)| {
                        column < row && [x, y].iter().all(|at| (0.0..=f64::from(inner)).contains(at))
                    });
                    let units = |pixels: f64| (pixels * f64::from(PIXEL)) as i32;
                    let dots =
                        dots_path(places.map(|(x, y)| (left * PIXEL + units(x), foot * PIXEL - units(y))));
                    let (colour, size) = (code(COLOURS[0]), (side / 7).clamp(9, 20));
                    canvas.mark(&format!("<path stroke=\"{colour}\" stroke-width=\"{size}\" stroke-linecap=\"round\" opacity=\"0.6\" d=\"{dots}\"/>"));
                }
                canvas.mark(&histogram(
                    own.iter().map(|&draw| rulers[row].share(draw)),
                    (diagonal, foot),
                    inner,
                ));
                for (line, above) in titles[row].iter().zip((0..titles[row].len() as i32).rev()) {
                    canvas.text(
                        line,
                        (diagonal + 1, foot - inner - 8 - LINE_HEIGHT * above),
                        HPos::Left,
                        11,
                    )?;
                }
                for tick in rulers[row].ticks() {
                    let (label, offset) = (rulers[row].label(tick), along(row, tick) as i32);
                    canvas.line(
                        (diagonal + offset, bottom),
                        (diagonal + offset, bottom + 3),
                        stroke(INK.mix(0.55), 1.0),
                    )?;
                    canvas.upright_text(&label, (diagonal + offset, bottom + 5), 9)?;
                    if row > 0 {
                        canvas.line(
                            (MARGIN - 3, foot - offset),
                            (MARGIN, foot - offset),
                            stroke(INK.mix(0.55), 1.0),
                        )?;
                        canvas.text(&label, (MARGIN - 5, foot - offset), HPos::Right, 9)?;
                    }
                }
            }
            Ok(())
        },
    );
    figure.map(Some)
}

/// Of shares of a square panel, whose lower left corner and side are in pixels.
fn histogram(shares: impl Iterator<Item = f64>, (left, foot): (i32, i32), side: i32) -> String {
    let mut counts = [0; BINS];
    shares
        .filter(|share| (0.0..1.0).contains(share))
        .for_each(|share| counts[(share * BINS as f64) as usize] += 1);
    let (most, side) = (counts.into_iter().max().unwrap_or(0).max(1), side * PIXEL);
    let (left, foot) = (left * PIXEL, foot * PIXEL);
    let step = |(count, bin): (i32, i32)| {
        format!("V{}H{}", foot - 9 * side * count / (10 * most), left + side * bin / BINS as i32)
    };
    let steps: String = counts.into_iter().zip(1..).map(step).collect();
    format!("<path fill=\"{}\" opacity=\"0.6\" d=\"M{left} {foot}{steps}V{foot}z\"/>", code(COLOURS[0]))
}
