//! A profile likelihood, with the level at which the interval ends.

use super::canvas::{COLOURS, Figure, Frame, INK, Key, Legend, PIXEL, stroke};
use super::ruler::Ruler;
use crate::analysis::profile::Profile;
use crate::display::file_stem;
use crate::error::Result;
use crate::likelihood::ConfidenceLevel;
use crate::report::text;
use crate::space::Parameter;
use plotters::prelude::*;

const HEIGHT: i32 = 250;
/// The y axis ends at this many times the threshold.
const HEADROOM: f64 = 1.5;

/// `linear` is the interval of the linear model.
pub fn profile_figure(
    number: usize,
    parameter: &Parameter,
    profile: &Profile,
    linear: Option<[f64; 2]>,
    level: ConfidenceLevel,
) -> Result<Figure> {
    let (points, top) = (&profile.points, HEADROOM * profile.threshold);
    let shown = || points.iter().filter(|point| point[1] <= top);
    let values = shown().map(|point| point[0]).chain(profile.interval.into_iter().flatten());
    let x = Ruler::suited(values, if profile.is_log { 10.0 } else { 1e3 }).padded(0.08).with_room(5);
    let y = Ruler::linear(shown().map(|point| point[1]).chain([-0.03 * top, top])).with_room(5);
    let level = format!("{level} level");
    let mut keys = vec![(Key::Line(COLOURS[0].into()), "profile"), (Key::Line(INK.mix(0.55)), &level)];
    keys.extend(linear.map(|_| (Key::Ring(COLOURS[1]), "linear interval")));
    let legend = Legend::new(Frame::left_of(&y), &[keys]);
    let frame = Frame { left: Frame::left_of(&y), top: legend.bottom, bottom: HEIGHT - Frame::FOOT };
    let name = format!("profile-{number}-{}", file_stem(&parameter.name));
    Figure::draw(name, &format!("Profile likelihood of {}", parameter.name), HEIGHT, |canvas| {
        canvas.legend(&legend)?;
        let x_title = x.title(&text::one_line(&parameter.name, 40), parameter.unit.as_deref());
        let mut chart = canvas.axes(frame, (&x, Some(&x_title)), (&y, Some("rise of χ²")))?;
        let level = [x.range().start, x.range().end].map(|x| (x, profile.threshold));
        chart.draw_series(LineSeries::new(level, stroke(INK.mix(0.55), 1.0)))?;
        let ends = linear.into_iter().flatten().filter(|end| x.range().contains(end));
        chart.draw_series(
            ends.map(|end| Circle::new((end, profile.threshold), 5 * PIXEL, stroke(COLOURS[1], 2.0))),
        )?;
        chart.draw_series(
            shown().map(|point| Circle::new((point[0], point[1]), 3 * PIXEL, COLOURS[0].filled())),
        )?;
        let line = super::canvas::line_path(smoothed(profile).map(|point| chart.backend_coord(&point)));
        let colour = super::canvas::code(COLOURS[0]);
        canvas.mark_inside(frame, &format!("<path stroke=\"{colour}\" stroke-width=\"16\" d=\"{line}\"/>\n"));
        Ok(())
    })
}

/// The root of the rise is nearly straight between the points.
fn smoothed(profile: &Profile) -> impl Iterator<Item = (f64, f64)> {
    const STEPS: u32 = 6;
    let root = |rise: f64| rise.abs().sqrt().copysign(rise);
    profile.points.windows(2).flat_map(move |pair| {
        let ([from, low], [to, high]) = (pair[0], pair[1]);
        (0..=STEPS).map(|step| f64::from(step) / f64::from(STEPS)).map(move |share| {
            let value =
                if profile.is_log { from * (to / from).powf(share) } else { from + share * (to - from) };
            let root = root(low) + share * (root(high) - root(low));
            (value, root * root.abs())
        })
    })
}
