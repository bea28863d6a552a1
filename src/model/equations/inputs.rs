//! Columns as functions of x.

use crate::data::Column;

/// A straight piece.
#[derive(Debug, Clone, Copy)]
pub struct Line {
    pub x: f64,
    pub value: f64,
    pub slope: f64,
}

impl Line {
    pub const X: Self = Self { x: 0.0, value: 0.0, slope: 1.0 };

    pub fn level(value: f64) -> Self {
        Self { x: 0.0, value, slope: 0.0 }
    }

    #[inline]
    pub fn at(self, x: f64) -> f64 {
        self.value + self.slope * (x - self.x)
    }
}

/// A column between its rows. It keeps its first value before them, and its last after them. One that
/// holds is 0 until its first value, unless it has that from the start.
pub struct Input {
    /// Each holds from its own x to that of the next. There is one for each corner and each jump.
    lines: Vec<Line>,
    first: f64,
}

impl Input {
    /// `rows` are in the order of `x`, and the states start at `from`.
    pub fn new(column: &Column, x: &[f64], rows: &[usize], from: f64) -> Self {
        let known: Vec<(f64, f64)> = rows
            .iter()
            .map(|&row| (x[row], column.values[row]))
            .filter(|(_, value)| value.is_finite())
            .collect();
        let first =
            known.first().map_or(f64::NAN, |&(x, value)| if column.holds && x > from { 0.0 } else { value });
        let mut lines: Vec<Line> = Vec::new();
        for (at, &(x, value)) in known.iter().enumerate() {
            let slope = match known.get(at + 1) {
                Some(next) if next.0 == x => continue,
                Some(next) if !column.holds => (next.1 - value) / (next.0 - x),
                _ => 0.0,
            };
            let before = lines.last().copied().unwrap_or(Line::level(first));
            // A ramp that was written with all its digits has no corners.
            let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-12 * a.abs();
            if !(is_same(before.at(x), value) && is_same(before.slope, slope)) {
                lines.push(Line { x, value, slope });
            }
        }
        Self { lines, first }
    }

    /// The piece that holds from this x on.
    pub fn line_from(&self, x: f64) -> Line {
        self.lines[..self.lines.partition_point(|line| line.x <= x)]
            .last()
            .copied()
            .unwrap_or(Line::level(self.first))
    }

    pub fn has_jump(&self) -> bool {
        let is_apart = |pair: &[Line]| {
            (pair[0].at(pair[1].x) - pair[1].value).abs() > 1e-9 * (pair[0].value.abs() + pair[1].value.abs())
        };
        self.lines.windows(2).any(is_apart) || self.lines.first().is_some_and(|line| line.value != self.first)
    }

    pub fn corners(&self) -> impl Iterator<Item = f64> {
        self.lines.iter().map(|line| line.x)
    }
}
