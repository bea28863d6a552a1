//! A sheet to draw on. Plotters draws axes, text and shapes; marks that are many, or that the page
//! moves, are added as compact paths.

use super::ruler::Ruler;
use crate::error::{Error, Result};
use crate::report::text;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::fmt::Write;

/// Plotters places things on whole units, so a pixel has ten of them.
pub const PIXEL: i32 = 10;
/// The width of every figure, in pixels.
pub const WIDTH: i32 = 500;
/// About the width of a character, in pixels.
pub const CHARACTER: i32 = 7;

/// Stands for the colour of the text, which is light on a dark page.
pub const INK: RGBColor = RGBColor(0x1c, 0x21, 0x28);
const INK_CODE: &str = "\"#1C2128\"";

/// Stands for the colour of the page.
pub const PAPER: RGBColor = RGBColor(0xff, 0xff, 0xff);

/// Readable on white and on black; the first five also with red–green blindness.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0x2b, 0x7b, 0xd4),
    RGBColor(0xe0, 0x66, 0x10),
    RGBColor(0x10, 0x9e, 0x78),
    RGBColor(0xc8, 0x5f, 0xa8),
    RGBColor(0xc4, 0x98, 0x00),
    RGBColor(0x45, 0xb0, 0xdc),
    RGBColor(0x86, 0x68, 0xd8),
    RGBColor(0x84, 0x8b, 0x96),
];

pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
pub type Chart<'a> = ChartContext<'a, SVGBackend<'a>, Cartesian2d<Ruler, Ruler>>;

/// A finished drawing.
#[derive(Debug, Clone)]
pub struct Figure {
    /// The stem of its file.
    pub name: String,
    title: String,
    height: i32,
    body: String,
}

impl Figure {
    pub fn draw(
        name: String,
        title: &str,
        height: i32,
        paint: impl FnOnce(&mut Canvas) -> Drawn,
    ) -> Result<Self> {
        let mut plotted = String::new();
        let (below, marks) = {
            let size = ((WIDTH * PIXEL) as u32, (height * PIXEL) as u32);
            let area = SVGBackend::with_string(&mut plotted, size).into_drawing_area();
            let mut canvas = Canvas { area, below: String::new(), marks: String::new() };
            paint(&mut canvas).map_err(|error| Error::other(format!("cannot draw {name}: {error}")))?;
            (canvas.below, canvas.marks)
        };
        let inside =
            plotted.split_once('\n').map_or("", |(_, rest)| rest).trim_end().trim_end_matches("</svg>");
        let inside = inside.replace(INK_CODE, "\"currentColor\"").replace(" font-family=\"sans-serif\"", "");
        let body = below + &inside + &marks;
        Ok(Self { name, title: text::escaped(&text::one_line(title, 200)), height, body })
    }

    fn svg(&self, attributes: &str, background: &str) -> String {
        let Self { title, height, body, .. } = self;
        format!(
            "<svg {attributes}width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {} {}\" role=\"img\" \
             aria-label=\"{title}\" font-family=\"Helvetica, Arial, sans-serif\" stroke-linejoin=\"round\">\n\
             {background}{body}</svg>\n",
            WIDTH * PIXEL,
            height * PIXEL
        )
    }

    /// For a page, whose colours it takes.
    pub fn inline(&self) -> String {
        self.svg("", "")
    }

    /// A file of its own, dark on white.
    pub fn standalone(&self) -> String {
        let attributes = format!("xmlns=\"http://www.w3.org/2000/svg\" color={INK_CODE} ");
        self.svg(&attributes, "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n")
    }
}

/// The inside of a pair of axes, in pixels.
#[derive(Debug, Clone, Copy)]
pub struct Frame {
    pub left: i32,
    pub top: i32,
    pub bottom: i32,
}

impl Frame {
    pub const RIGHT: i32 = WIDTH - 18;
    /// Room for the labels and the title of an x axis.
    pub const FOOT: i32 = 44;

    /// The left edge that leaves room for the labels and the title of this y axis.
    pub fn left_of(y: &Ruler) -> i32 {
        34 + CHARACTER * y.label_length().max(3) as i32
    }
}

pub struct Canvas<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    below: String,
    marks: String,
}

fn font(size: i32) -> TextStyle<'static> {
    // Plotters takes the height of a line, which is 1.24 times the size of its letters.
    ("sans-serif", 1.24 * f64::from(size * PIXEL)).into_font().color(&INK)
}

pub fn stroke(colour: impl Color, pixels: f64) -> ShapeStyle {
    colour.stroke_width((pixels * f64::from(PIXEL)) as u32)
}

fn units((x, y): (i32, i32)) -> (i32, i32) {
    (x * PIXEL, y * PIXEL)
}

/// For a line over dots of the same colour. A dark page brightens it instead.
pub fn darker(RGBColor(red, green, blue): RGBColor) -> RGBColor {
    let [red, green, blue] = [red, green, blue].map(|part| (f64::from(part) * 0.68) as u8);
    RGBColor(red, green, blue)
}

pub fn code(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

impl<'a> Canvas<'a> {
    /// Axes with a faint grid. An axis without a title has no labels.
    pub fn axes(
        &self,
        frame: Frame,
        x: (&Ruler, Option<&str>),
        y: (&Ruler, Option<&str>),
    ) -> Drawn<Chart<'a>> {
        let (foot, side) = (x.1.map_or(0, |_| Frame::FOOT - 4), y.1.map_or(0, |_| frame.left - 6));
        let corner = units((frame.left - side, frame.top));
        let size = units((Frame::RIGHT - frame.left + side, frame.bottom - frame.top + foot));
        let mut chart = ChartBuilder::on(&self.area.clone().shrink(corner, size))
            .x_label_area_size(foot * PIXEL)
            .y_label_area_size(side * PIXEL)
            .build_cartesian_2d(x.0.clone(), y.0.clone())?;
        let mut mesh = chart.configure_mesh();
        if y.1.is_none() {
            mesh.disable_y_mesh();
        }
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(stroke(INK.mix(0.09), 1.0))
            .axis_style(stroke(INK.mix(0.55), 1.0))
            .set_all_tick_mark_size(4 * PIXEL)
            .label_style(font(12))
            .axis_desc_style(font(13))
            .x_desc(x.1.unwrap_or_default())
            .y_desc(y.1.unwrap_or_default())
            .draw()?;
        let Frame { left, top, bottom } = frame;
        let outline = [(left, top), (Frame::RIGHT, top), (Frame::RIGHT, bottom), (left, bottom), (left, top)];
        self.area.draw(&PathElement::new(outline.map(units), stroke(INK.mix(0.55), 1.0)))?;
        Ok(chart)
    }

    /// A line of text, centred vertically on a place in pixels.
    pub fn text(&self, text: &str, place: (i32, i32), anchor: HPos, size: i32) -> Drawn {
        self.area.draw_text(text, &font(size).pos(Pos::new(anchor, VPos::Center)), units(place))
    }

    /// A line of text that reads upwards and ends at a place in pixels.
    pub fn upright_text(&self, text: &str, place: (i32, i32), size: i32) -> Drawn {
        let style = font(size).transform(FontTransform::Rotate270).pos(Pos::new(HPos::Right, VPos::Center));
        self.area.draw_text(text, &style, units(place))
    }

    pub fn line(&self, from: (i32, i32), to: (i32, i32), style: ShapeStyle) -> Drawn {
        self.area.draw(&PathElement::new([units(from), units(to)], style))
    }

    pub fn block(&self, corner: (i32, i32), size: (i32, i32), colour: impl Color) -> Drawn {
        let corners = [corner, (corner.0 + size.0, corner.1 + size.1)].map(units);
        self.area.draw(&Rectangle::new(corners, colour.filled()))
    }

    /// Adds SVG above all that plotters draws.
    pub fn mark(&mut self, svg: &str) {
        self.marks += svg;
        self.marks.push('\n');
    }

    /// Moves the marks so far below all that plotters draws.
    pub fn lower_marks(&mut self) {
        self.below += &std::mem::take(&mut self.marks);
    }

    /// Adds SVG that is cut off at the edges of a frame.
    pub fn mark_inside(&mut self, frame: Frame, svg: &str) {
        let (x, y) = units((frame.left, frame.top));
        let (width, height) = units((Frame::RIGHT - frame.left, frame.bottom - frame.top));
        self.mark(&format!(
            "<svg x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" viewBox=\"{x} {y} {width} {height}\" \
             fill=\"none\" stroke-linecap=\"round\">\n{svg}</svg>"
        ));
    }

    pub fn legend(&self, legend: &Legend) -> Drawn {
        for (key, label, (x, y)) in &legend.entries {
            match *key {
                Key::None => {}
                Key::Line(colour) => self.line((*x, *y), (x + 16, *y), stroke(colour, 2.0))?,
                Key::Dashes(colour) => [0, 6, 12]
                    .iter()
                    .try_for_each(|at| self.line((x + at, *y), (x + at + 4, *y), stroke(colour, 1.0)))?,
                Key::Block(colour) => self.block((x + 4, y - 5), (10, 10), colour)?,
                Key::Dot(colour, radius) => {
                    self.area.draw(&Circle::new(units((x + 10, *y)), radius * PIXEL, colour.filled()))?;
                }
                Key::Ring(colour) => {
                    self.area.draw(&Circle::new(units((x + 9, *y)), 5 * PIXEL, stroke(colour, 2.0)))?
                }
            }
            self.text(label, (if matches!(key, Key::None) { *x } else { x + 20 }, *y), HPos::Left, 12)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub enum Key {
    None,
    Line(RGBAColor),
    Dashes(RGBAColor),
    Block(RGBAColor),
    Dot(RGBAColor, i32),
    Ring(RGBColor),
}

/// Keys and their labels, in rows at the top of a figure.
pub struct Legend {
    entries: Vec<(Key, String, (i32, i32))>,
    /// Where the figure may begin below it.
    pub bottom: i32,
}

impl Legend {
    /// Each group begins a new row.
    pub fn new(left: i32, groups: &[Vec<(Key, &str)>]) -> Self {
        const ROW: i32 = 18;
        let (mut entries, mut y) = (Vec::new(), 12 - ROW);
        for group in groups {
            let mut x = WIDTH;
            for &(key, label) in group {
                let mut fitting = (1..=48).rev().map(|length| text::one_line(label, length));
                let label = fitting.find(|label| left + 20 + width_of(label) <= WIDTH).unwrap_or_default();
                let width = 20 + width_of(&label);
                if x + width > WIDTH {
                    (x, y) = (left, y + ROW);
                }
                entries.push((key, label, (x, y)));
                x += width + 14;
            }
        }
        Self { entries, bottom: y + 16 }
    }
}

/// About how wide a label is, in pixels, in the widest of the usual fonts.
fn width_of(label: &str) -> i32 {
    let width = |letter: char| match letter {
        'i' | 'l' | 'j' | 't' | 'f' | 'r' | ' ' | '.' | ',' | ':' | '-' | '/' => CHARACTER - 2,
        'm' | 'w' | 'M' | 'W' | '%' | '\u{2e80}'.. => CHARACTER + 5,
        _ if letter.is_lowercase() => CHARACTER,
        _ => CHARACTER + 1,
    };
    label.chars().map(width).sum()
}

/// How a simulated curve is stroked.
pub const LINE: &str = "stroke-width=\"13\"";
/// A curve at one x has no line. It gets a larger measured dot, and a square for the model.
pub const LONE_MARKS: (i32, &str) = (130, "stroke-width=\"55\" stroke-linecap=\"square\"");

pub fn is_one_place(x: &[f64]) -> bool {
    x.windows(2).all(|pair| pair[0] == pair[1])
}

/// The attributes that colour a band. At one x it has no area, and becomes a bar.
pub fn band_paint(colour: RGBColor, is_one_place: bool) -> String {
    let bar = "stroke-width=\"90\" stroke-linecap=\"butt\" stroke-linejoin=\"bevel\" stroke";
    format!("{}=\"{}\"", if is_one_place { bar } else { "fill" }, code(colour))
}

/// The `d` of the area between pairs of places.
pub fn band_path(ends: impl Iterator<Item = [(i32, i32); 2]>) -> String {
    let (lower, upper): (Vec<_>, Vec<_>) = ends.map(|[low, high]| (low, high)).unzip();
    line_path(lower.into_iter().chain(upper.into_iter().rev()))
}

/// The `d` of a path through these places.
pub fn line_path(places: impl IntoIterator<Item = (i32, i32)>) -> String {
    let mut path = String::new();
    for (x, y) in places {
        let _ = write!(path, "{}{x} {y}", if path.is_empty() { 'M' } else { 'L' });
    }
    // A lone place still shows, as a dot.
    if path.is_empty() { path } else { path + "h0" }
}

/// The `d` of a path that is a dot at each place, given round caps.
pub fn dots_path(places: impl IntoIterator<Item = (i32, i32)>) -> String {
    let mut path = String::new();
    for (x, y) in places {
        let _ = write!(path, "M{x} {y}h0");
    }
    path
}
