//! Units of measurement, and conversions between them.

use crate::error::{Error, Result};

/// Powers of mass, length, time, temperature, current and amount.
type Dimension = [i32; 6];

const NUMBER: Dimension = [0; 6];
const MASS: Dimension = [1, 0, 0, 0, 0, 0];
const LENGTH: Dimension = [0, 1, 0, 0, 0, 0];
const VOLUME: Dimension = [0, 3, 0, 0, 0, 0];
const TIME: Dimension = [0, 0, 1, 0, 0, 0];
const FREQUENCY: Dimension = [0, 0, -1, 0, 0, 0];
const TEMPERATURE: Dimension = [0, 0, 0, 1, 0, 0];
const FORCE: Dimension = [1, 1, -2, 0, 0, 0];
const PRESSURE: Dimension = [1, -1, -2, 0, 0, 0];
const ENERGY: Dimension = [1, 2, -2, 0, 0, 0];
const POWER: Dimension = [1, 2, -3, 0, 0, 0];
const CURRENT: Dimension = [0, 0, 0, 0, 1, 0];
const VOLTAGE: Dimension = [1, 2, -3, 0, -1, 0];
const AMOUNT: Dimension = [0, 0, 0, 0, 0, 1];

/// A value v in this unit is (v + zero) × size × 10^decade in SI. Keeping the decade apart
/// makes most conversions exact.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Unit {
    dimension: Dimension,
    size: f64,
    decade: i32,
    zero: f64,
}

const fn unit(dimension: Dimension, size: f64, decade: i32) -> Unit {
    Unit { dimension, size, decade, zero: 0.0 }
}

/// Symbols that take the prefixes beside them.
const SYMBOLS: &[(&str, &str, Unit)] = &[
    ("s", "mµunp", unit(TIME, 1.0, 0)),
    ("g", "Mkmµunp", unit(MASS, 1.0, -3)),
    ("m", "kdcmµun", unit(LENGTH, 1.0, 0)),
    ("L", "hdcmµunp", unit(VOLUME, 1.0, -3)),
    ("l", "hdcmµunp", unit(VOLUME, 1.0, -3)),
    ("K", "m", unit(TEMPERATURE, 1.0, 0)),
    ("Hz", "GMk", unit(FREQUENCY, 1.0, 0)),
    ("N", "Mkm", unit(FORCE, 1.0, 0)),
    ("Pa", "GMkhm", unit(PRESSURE, 1.0, 0)),
    ("bar", "m", unit(PRESSURE, 1.0, 5)),
    ("J", "GMkmµu", unit(ENERGY, 1.0, 0)),
    ("W", "GMkmµun", unit(POWER, 1.0, 0)),
    ("Wh", "GMkm", unit(ENERGY, 3600.0, 0)),
    ("A", "kmµunp", unit(CURRENT, 1.0, 0)),
    ("V", "kmµu", unit(VOLTAGE, 1.0, 0)),
    ("mol", "kmµunp", unit(AMOUNT, 1.0, 0)),
];

/// Words that match in any case, with or without a degree sign.
const WORDS: &[(&str, Unit)] = &[
    ("s sec secs second seconds", unit(TIME, 1.0, 0)),
    ("ms msec millisecond milliseconds", unit(TIME, 1.0, -3)),
    ("min mins minute minutes", unit(TIME, 60.0, 0)),
    ("h hr hrs hour hours", unit(TIME, 3600.0, 0)),
    ("d day days", unit(TIME, 86400.0, 0)),
    ("k degk kelvin", unit(TEMPERATURE, 1.0, 0)),
    ("c oc degc degreec degreesc celsius ℃", Unit { zero: 273.15, ..unit(TEMPERATURE, 1.0, 0) }),
    ("f degf degreef degreesf fahrenheit ℉", Unit { zero: 459.67, ..unit(TEMPERATURE, 5.0 / 9.0, 0) }),
    ("kg kilogram kilograms", unit(MASS, 1.0, 0)),
    ("g gram grams", unit(MASS, 1.0, -3)),
    ("mg milligram milligrams", unit(MASS, 1.0, -6)),
    ("ug µg microgram micrograms", unit(MASS, 1.0, -9)),
    ("lb lbs", unit(MASS, 0.45359237, 0)),
    ("1 - fraction", unit(NUMBER, 1.0, 0)),
    ("% wt% mass% percent pct", unit(NUMBER, 1.0, -2)),
    ("‰", unit(NUMBER, 1.0, -3)),
    ("ppm", unit(NUMBER, 1.0, -6)),
    ("ml", unit(VOLUME, 1.0, -6)),
    ("atm", unit(PRESSURE, 101325.0, 0)),
    ("psi", unit(PRESSURE, 6894.757293168361, 0)),
];

impl Unit {
    /// Reads `mg`, `°C`, `%/min`, `g/m2/s`, `kg/(m² s)` and `g m^-2 s-1`.
    fn parse(text: &str) -> Option<Self> {
        if text.len() > 40 {
            return None;
        }
        let text: String = text.chars().filter_map(plain_character).collect();
        if let Some(single) = Self::named(&text.replace([' ', '.', '_'], "").replace("-%", "%")) {
            return Some(single);
        }
        // Symbols run together in general would make units of formulas such as H2S.
        let text = ["m2s", "m2-s", "sm2", "s-m2"].iter().fold(text, |text, own| text.replace(own, "m2 s"));
        let mut product = unit(NUMBER, 1.0, 0);
        for (index, part) in text.split('/').enumerate() {
            let mut factors = part.split([' ', '*', '.', '·']).filter(|factor| !factor.is_empty()).peekable();
            if factors.peek().is_none() && (index > 0 || !text.contains('/')) {
                return None;
            }
            for factor in factors {
                let (factor, power) = Self::with_power(factor)?;
                product = product.times(factor, if index == 0 { power } else { -power });
            }
        }
        Some(product)
    }

    fn with_power(text: &str) -> Option<(Self, i32)> {
        Self::named(text).map(|unit| (unit, 1)).or_else(|| {
            let (name, power) = text.split_at(text.find(|c: char| c == '-' || c.is_ascii_digit())?);
            Some((Self::named(name)?, power.parse().ok().filter(|power| (-4..=4).contains(power))?))
        })
    }

    fn named(name: &str) -> Option<Self> {
        let symbol = SYMBOLS.iter().find_map(|&(symbol, prefixes, unit)| {
            let prefix = name.strip_suffix(symbol)?;
            let decade = match prefix {
                _ if !prefixes.contains(prefix) => return None,
                "" => 0,
                "G" => 9,
                "M" => 6,
                "k" => 3,
                "h" => 2,
                "d" => -1,
                "c" => -2,
                "m" => -3,
                "µ" | "u" => -6,
                "n" => -9,
                "p" => -12,
                _ => return None,
            };
            Some(Self { decade: unit.decade + decade, ..unit })
        });
        symbol.or_else(|| {
            let name = name.to_lowercase();
            WORDS.iter().find(|(words, _)| words.split(' ').any(|word| word == name)).map(|entry| entry.1)
        })
    }

    /// In a product, a temperature is a difference and so has no zero point.
    fn times(self, other: Self, power: i32) -> Self {
        let dimension = std::array::from_fn(|i| self.dimension[i] + power * other.dimension[i]);
        unit(dimension, self.size * other.size.powi(power), self.decade + power * other.decade)
    }
}

fn plain_character(c: char) -> Option<char> {
    Some(match super::names::narrow(c) {
        // Degree signs, also as other code pages garble them, and marks that carry no meaning.
        '°' | 'º' | '˚' | 'ø' | 'Â' | '\u{fffd}' | '^' | '(' | ')' => return None,
        'μ' => 'µ',
        '⁻' | '−' | '–' => '-',
        '¹' => '1',
        '²' => '2',
        '³' => '3',
        '⋅' | '\u{a0}' => ' ',
        c => c,
    })
}

pub fn is_known(unit: &str) -> bool {
    Unit::parse(unit).is_some()
}

pub fn is_convertible(from: &str, to: &str) -> bool {
    Conversion::between(from, to).is_ok()
}

/// True for two spellings of one unit, known or not.
pub fn are_same(a: &str, b: &str) -> bool {
    Conversion::between(a, b).is_ok_and(|way| way == Conversion::NONE)
}

/// An unknown unit without its spacing and case, but for what may be a prefix: `mM` is not `MM`.
fn spelling(unit: &str) -> String {
    let plain: String = unit.chars().filter_map(plain_character).filter(|c| !" _".contains(*c)).collect();
    match plain.strip_prefix('M').filter(|symbol| symbol.len() < 4) {
        Some(symbol) => format!("M{}", symbol.to_lowercase()),
        None => plain.to_lowercase(),
    }
}

/// The way from one unit to another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conversion {
    times: f64,
    over: f64,
    plus: f64,
}

impl Conversion {
    pub const NONE: Self = Self { times: 1.0, over: 1.0, plus: 0.0 };

    pub fn between(from: &str, to: &str) -> Result<Self> {
        if from == to || !is_known(from) && !is_known(to) && spelling(from) == spelling(to) {
            return Ok(Self::NONE);
        }
        let refusal = |why: &str| Error::input(format!("cannot convert `{from}` to `{to}`: {why}"));
        let known = |name: &str| {
            Unit::parse(name).ok_or_else(|| {
                refusal(&format!("`{name}` is not a known unit")).cure(
                    "name the file's unit with `from` (s, min, h, K, °C, g, mg, %, mg/min, …), \
                     or use `factor` and `offset` in place of `unit`",
                )
            })
        };
        let (from, to) = (known(from)?, known(to)?);
        if from.dimension != to.dimension {
            return Err(refusal("they measure different things").cure(
                "check the column, or correct the file's unit with `from`; `normalise` makes a fraction",
            ));
        }
        let decades = from.decade - to.decade;
        let times = from.size * 10f64.powi(decades.max(0));
        let over = to.size * 10f64.powi((-decades).max(0));
        Ok(Self { times, over, plus: from.zero * times / over - to.zero })
    }

    pub fn apply(self, value: f64) -> f64 {
        value * self.times / self.over + self.plus
    }

    /// The factor on differences.
    pub fn slope(self) -> f64 {
        self.times / self.over
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conversions_give_the_textbook_values() {
        for (value, from, to, expected) in [
            (2.0, "min", "s", 120.0),
            (90.0, "Minutes", "h", 1.5),
            (25.0, "°C", "K", 298.15),
            (25.0, "deg C", "k", 298.15),
            (212.0, "°F", "C", 100.0),
            (300.0, "K", "ºC", 26.85),
            (5.0, "mg", "g", 0.005),
            (2.0, "kg/m²s", "g/m2/s", 2000.0),
            (2.0, "kWh", "MJ", 7.2),
            (90.0, "mg/dL", "g/l", 0.9),
            (3.0, "pmol/µl", "nmol/mL", 3.0),
            (5.0, "μg", "MG", 0.005),
            (50.0, "wt.%", "g/g", 0.5),
            (0.5, "-", "%", 50.0),
            (6.0, "%/min", "1/s", 0.001),
            (60.0, "°C/min", "K/s", 1.0),
            (60.0, "min⁻¹", "/s", 1.0),
            (1.0, "g/m2/s", "kg/(m² s)", 0.001),
            (1.0, "g m^-2 s-1", "mg/cm2/min", 6.0),
            (1.0, "mW/mg", "W/g", 1.0),
            (1.0, "MW", "mW", 1e9),
            (1.0, "Mg/m3", "g/cm3", 1.0),
            (3.0, "furlong", "Furlong", 3.0),
        ] {
            let converted = Conversion::between(from, to).unwrap().apply(value);
            assert!((converted / expected - 1.0).abs() < 1e-14, "{from} to {to}: {converted}");
        }
    }

    #[test]
    fn unlike_and_unknown_units_are_refused() {
        for (from, to) in
            [("mg", "K"), ("m", "s"), ("furlong", "m"), ("", "1"), ("s/", "s"), ("mg", "%"), ("meV", "MeV")]
        {
            assert!(Conversion::between(from, to).is_err(), "{from} to {to}");
        }
    }
}
