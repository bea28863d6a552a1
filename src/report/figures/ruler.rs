//! An axis: its range, its ticks and their labels, for numbers of any size.

use crate::report::text;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// Data are crowded if half of them lie within this share of the largest.
const CROWDED_SHARE: f64 = 0.05;
/// The ratios of largest to least for which that calls for a log axis. Beyond them, the least stand for zero.
const LOG_SPANS: std::ops::Range<f64> = 100.0..1e9;
/// Below this ratio a log axis has too few round ticks, and looks nearly like a linear one.
const LEAST_LOG_SPAN: f64 = 10.0;

#[derive(Debug, Clone)]
pub struct Ruler {
    /// The ends, as logarithms to base 10 on a log axis.
    low: f64,
    high: f64,
    is_log: bool,
    /// About how many ticks there is room for.
    room: usize,
}

fn extremes(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let finite = values.into_iter().filter(|value| value.is_finite()).map(|value| value.clamp(-1e300, 1e300));
    finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0))
}

impl Ruler {
    /// A linear axis that ends at the extreme values.
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extremes(values);
        let size = low.abs().max(high.abs());
        let spare = match high - low {
            _ if size < 1e-290 => 1.0,
            span if span <= 1e-12 * size => 0.05 * size,
            _ => 0.0,
        };
        Self { low: low - spare, high: high + spare, is_log: false, room: 7 }
    }

    /// A log axis for positive values that span more than `ratio`, and a linear one for others.
    pub fn suited(values: impl IntoIterator<Item = f64>, ratio: f64) -> Self {
        match extremes(values) {
            (low, high) if low > 0.0 && high > ratio * low => {
                Self { low: low.log10(), high: high.log10(), is_log: true, room: 7 }
            }
            (low, high) => Self::linear([low, high]),
        }
    }

    /// A log axis for measurements that a linear one would crowd into its lowest part, or if one `is_asked` for.
    /// The `others` must show too, as far as that leaves the measurements room.
    pub fn of_data(measured: &[f64], others: impl Iterator<Item = f64>, is_asked: bool) -> Self {
        let (low, high) = extremes(measured.iter().copied());
        let crowded = measured.iter().filter(|&&value| value < CROWDED_SHARE * high).count();
        let is_crowded = 2 * crowded >= measured.len() && LOG_SPANS.contains(&(high / low));
        if low > 0.0 && (is_asked || is_crowded) {
            let others =
                others.filter(|&value| value > 0.0).map(|value| value.clamp(low / 10.0, 10.0 * high));
            return Self::suited([low, high].into_iter().chain(others), LEAST_LOG_SPAN);
        }
        Self::linear(
            [low, high].into_iter().filter(|_| measured.iter().any(|value| value.is_finite())).chain(others),
        )
    }

    pub fn is_log(&self) -> bool {
        self.is_log
    }

    /// The distance from one value up to another: on a log axis, between their natural logarithms.
    pub fn distance(&self, from: f64, to: f64) -> f64 {
        if self.is_log { (to / from.max(f64::MIN_POSITIVE)).ln().min(f64::MAX.ln()) } else { to - from }
    }

    /// Longer at both ends by this share.
    pub fn padded(self, share: f64) -> Self {
        let spare = share * (self.high - self.low);
        Self { low: self.low - spare, high: self.high + spare, ..self }
    }

    pub fn with_room(self, room: usize) -> Self {
        Self { room, ..self }
    }

    /// Where a value lies: 0 at the low end and 1 at the high one.
    pub fn share(&self, value: f64) -> f64 {
        let place = if self.is_log { value.max(0.0).log10() } else { value };
        ((place - self.low) / (self.high - self.low)).clamp(-1e3, 1e3)
    }

    /// The round distance between the ticks of a linear axis.
    fn step(&self) -> f64 {
        let least = (self.high - self.low) / self.room as f64;
        let power = 10f64.powf(least.log10().floor());
        [1.0, 2.0, 5.0]
            .map(|factor| factor * power)
            .into_iter()
            .find(|&step| step >= least)
            .unwrap_or(10.0 * power)
    }

    pub fn ticks(&self) -> Vec<f64> {
        let multiples = |step: f64| {
            let (first, last) =
                ((self.low / step - 1e-9).ceil() as i64, (self.high / step + 1e-9).floor() as i64);
            (first..=last).map(move |multiple| multiple as f64 * step)
        };
        if !self.is_log {
            return multiples(self.step()).collect();
        }
        if self.high - self.low > 2.5 {
            return multiples(self.step().max(1.0)).map(|exponent| 10f64.powf(exponent)).collect();
        }
        let decades = self.low.floor() as i32..=self.high.ceil() as i32;
        let ticks = decades.flat_map(|exponent| [1.0, 2.0, 5.0].map(|factor| factor * 10f64.powi(exponent)));
        ticks.filter(|&tick| (0.0..=1.0).contains(&self.share(tick))).collect()
    }

    /// The power of ten that the labels leave to the title.
    fn exponent(&self) -> i32 {
        match self.low.abs().max(self.high.abs()).log10().floor() as i32 {
            exponent if self.is_log || (-2..5).contains(&exponent) => 0,
            exponent => exponent,
        }
    }

    pub fn label(&self, tick: f64) -> String {
        if self.is_log {
            let is_decade = self.high - self.low > 2.5;
            return if is_decade {
                crate::display::power_of_ten(tick.log10().round() as i32)
            } else {
                text::short_number(tick, 1)
            };
        }
        let factor = 10f64.powi(self.exponent());
        let decimals = (-(self.step() / factor).log10() - 1e-9).ceil().max(0.0) as usize;
        format!("{:.decimals$}", tick / factor + 0.0).replace('-', "−")
    }

    /// The most characters in a label.
    pub fn label_length(&self) -> usize {
        self.ticks().into_iter().map(|tick| self.label(tick).chars().count()).max().unwrap_or(0)
    }

    /// The axis's title: "rate (10⁻³ 1/s)".
    pub fn title(&self, name: &str, unit: Option<&str>) -> String {
        let power = Some(self.exponent()).filter(|&exponent| exponent != 0).map(crate::display::power_of_ten);
        match (power, crate::display::unit(unit).map(|unit| text::one_line(unit, 16))) {
            (None, None) => name.to_owned(),
            (Some(power), None) => format!("{name} (×{power})"),
            (None, Some(unit)) => format!("{name} ({unit})"),
            (Some(power), Some(unit)) => match unit.strip_prefix("1/") {
                Some(divisor) => format!("{name} ({power}/{divisor})"),
                None => format!("{name} ({power} {unit})"),
            },
        }
    }
}

impl Ranged for Ruler {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.share(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks()
    }

    fn range(&self) -> std::ops::Range<f64> {
        if self.is_log { 10f64.powf(self.low)..10f64.powf(self.high) } else { self.low..self.high }
    }
}

impl ValueFormatter<f64> for Ruler {
    fn format_ext(&self, tick: &f64) -> String {
        self.label(*tick)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(2000))]

        #[test]
        fn any_numbers_get_a_few_ticks_with_different_labels(a in prop::num::f64::ANY, b in prop::num::f64::ANY, near in -16.0..0.0f64) {
            for ends in [[a, b], [a, a * (1.0 + 10f64.powf(near))]] {
                let ruler = Ruler::suited(ends, 30.0).padded(0.05);
                let mut labels: Vec<String> = ruler.ticks().into_iter().map(|tick| ruler.label(tick)).collect();
                let count = labels.len();
                labels.dedup();
                prop_assert!((2..=9).contains(&count) && labels.len() == count, "{ruler:?} {labels:?}");
            }
        }
    }
}
