//! The correlation matrix, as a coloured triangle.

use super::canvas::{CHARACTER, COLOURS, Figure, WIDTH};
use crate::error::Result;
use crate::numeric::Arrange;
use crate::record::Correlation;
use crate::report::text;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

/// With more parameters, those with the strongest correlations are shown.
pub const MOST_CORRELATED: usize = 24;

/// `None` for fewer than two parameters.
pub fn correlation_figure(Correlation { parameters, matrix }: &Correlation) -> Result<Option<Figure>> {
    let strongest =
        |i: usize| (0..matrix.len()).filter(|&j| j != i).map(|j| matrix[i][j].abs()).fold(0.0, f64::max);
    let mut shown: Vec<usize> = (0..parameters.len()).collect();
    shown.arrange_by(|&a, &b| strongest(b).total_cmp(&strongest(a)));
    shown.truncate(MOST_CORRELATED);
    shown.sort_unstable();
    let steps = shown.len() as i32 - 1;
    if steps < 1 {
        return Ok(None);
    }
    let names: Vec<String> = shown.iter().map(|&index| text::one_line(&parameters[index], 16)).collect();
    let name_width = CHARACTER * names.iter().map(|name| name.chars().count()).max().unwrap_or(0) as i32;
    let width = ((WIDTH - name_width - 30) / steps).min(72);
    let (height, left) = (width.min(34), (WIDTH - width * steps + name_width) / 2);
    let (top, is_upright) = (44, name_width + 4 > width);
    let bottom = top + height * steps;
    let foot = if is_upright { name_width + 16 } else { 26 };
    let shade = |value: f64| {
        COLOURS[usize::from(value > 0.0)].mix((3.0 + 77.0 * value.abs().powf(1.5)).round() / 100.0)
    };

    let figure =
        Figure::draw("correlation".to_owned(), "Correlations of the parameters", bottom + foot, |canvas| {
            for step in -10..=10 {
                canvas.block((WIDTH / 2 - 4 + 8 * step, 6), (8, 10), shade(f64::from(step) / 10.0))?;
            }
            for (step, label) in [(-10, "−1"), (0, "0"), (10, "+1")] {
                canvas.text(label, (WIDTH / 2 + 8 * step, 26), HPos::Center, 11)?;
            }
            canvas.text("correlation", (WIDTH / 2 - 92, 11), HPos::Right, 12)?;
            for row in 1..shown.len() {
                let (x, y) = (left + width * (row as i32 - 1) + width / 2, top + height * (row as i32 - 1));
                canvas.text(&names[row], (left - 7, y + height / 2), HPos::Right, 12)?;
                match is_upright {
                    true => canvas.upright_text(&names[row - 1], (x, bottom + 5), 12)?,
                    false => canvas.text(&names[row - 1], (x, bottom + 12), HPos::Center, 12)?,
                }
                for column in 0..row {
                    let (x, value) = (left + width * column as i32, matrix[shown[row]][shown[column]]);
                    canvas.block((x, y), (width - 2, height - 2), shade(value))?;
                    if width >= 34 {
                        let digits = 2
                            + usize::from(width >= 46 && value.abs() > 0.99)
                            + usize::from(width >= 54 && value.abs() > 0.999);
                        let label = format!("{value:.digits$}").replace("-0.00", "0.00").replace('-', "−");
                        canvas.text(&label, (x + width / 2 - 1, y + height / 2 - 1), HPos::Center, 11)?;
                    }
                }
            }
            Ok(())
        });
    figure.map(Some)
}
