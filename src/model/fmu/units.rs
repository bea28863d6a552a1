//! From the user's units to an FMU's, which may define its own.

use super::variable::Variable;
use crate::data::{Column, Conversion, same_name};
use crate::error::{Error, Result};
use std::collections::HashMap;

/// The attributes of `BaseUnit`. The project's own units know all but the last two.
pub const BASES: [&str; 8] = ["kg", "m", "s", "A", "K", "mol", "cd", "rad"];

/// value × factor + offset.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Scaling {
    pub factor: f64,
    pub offset: f64,
}

impl Scaling {
    pub const NONE: Self = Self { factor: 1.0, offset: 0.0 };

    #[inline]
    pub fn apply(self, value: f64) -> f64 {
        value * self.factor + self.offset
    }

    pub fn inverse(self) -> Self {
        Self { factor: self.factor.recip(), offset: -self.offset / self.factor }
    }

    fn then(self, next: Self) -> Self {
        Self { factor: self.factor * next.factor, offset: next.apply(self.offset) }
    }

    fn between(from: &str, to: &str) -> Option<Self> {
        Conversion::between(from, to).ok().map(|way| Self { factor: way.slope(), offset: way.apply(0.0) })
    }
}

pub struct Unit {
    /// The powers of the [`BASES`], and the way to them.
    pub base: Option<([i32; 8], Scaling)>,
    /// The way to each of its display units.
    pub displays: Vec<(String, Scaling)>,
}

pub struct Units(pub HashMap<String, Unit>);

impl Units {
    /// The way to a variable's unit. Where either side names none, numbers pass as they are.
    pub fn to_variable(&self, own: Option<&str>, variable: &Variable) -> Result<Scaling> {
        let Some((own, theirs)) = own.zip(variable.unit.as_deref()) else { return Ok(Scaling::NONE) };
        let scaling = self.between(own, theirs).ok_or_else(|| {
            let name = &variable.name;
            Error::input(format!("the FMU has `{name}` in {theirs}, and `{own}` cannot be converted to that"))
                .cure(format!("give it in {theirs}, and write that as its `unit`"))
        })?;
        Ok(if variable.is_difference { Scaling { offset: 0.0, ..scaling } } else { scaling })
    }

    /// The same for a column. The ending of a header is no unit if it is part of the name, or of no fitting kind.
    pub fn of_column(&self, column: &Column, variable: &Variable) -> Result<Scaling> {
        let ending = variable.name.rsplit_once(['_', ' ']).map(|(_, ending)| ending);
        let is_in_name =
            ending.zip(column.unit.as_deref()).is_some_and(|(ending, unit)| same_name(ending, unit));
        match self.to_variable(column.unit.as_deref(), variable) {
            scaling if column.is_unit_guessed && (is_in_name || scaling.is_err()) => Ok(Scaling::NONE),
            scaling => scaling.map_err(|error| {
                error.prefixed(&format!("the column `{}`", column.name)).cure(format!(
                    "correct the file's unit with `from` in the column's mapping, or convert it with `factor` and `from = \"{}\"`",
                    variable.unit.as_deref().unwrap_or_default()
                ))
            }),
        }
    }

    /// The unit at the end of a header such as `w_rpm` or `y in kWh`, which only the FMU may know.
    pub fn in_header<'a>(&self, header: &'a str, variable: &Variable) -> Option<&'a str> {
        let theirs = variable.unit.as_deref().filter(|_| !same_name(header, &variable.name))?;
        let mut endings = header.match_indices(['_', ' ', '/']).map(|(at, _)| &header[at + 1..]);
        endings.find(|own| own.starts_with(char::is_alphabetic) && self.between(own, theirs).is_some())
    }

    fn between(&self, own: &str, theirs: &str) -> Option<Scaling> {
        if own == theirs {
            return Some(Scaling::NONE);
        }
        let Some(unit) = self.0.get(theirs) else { return Scaling::between(own, theirs) };
        if let Some((_, display)) = unit.displays.iter().find(|display| display.0 == own) {
            return Some(display.inverse());
        }
        let Some((powers, to_base)) = unit.base else { return Scaling::between(own, theirs) };
        // Some exporters leave the radian out of a definition, and a turn is not one.
        if powers[7] == 0 && own.contains("rad") != theirs.contains("rad") {
            return None;
        }
        let defined = self.0.get(own).and_then(|unit| unit.base).filter(|base| base.0 == powers);
        let factors = BASES.iter().zip(powers).filter(|(_, power)| *power != 0);
        let base = factors.fold("1".to_owned(), |product, (base, power)| format!("{product}*{base}{power}"));
        let own_to_base = Scaling::between(own, &base).or(defined.map(|base| base.1))?;
        // The definition tells a farad from a degree Fahrenheit, but exporters often leave out its offset.
        let is_known = Scaling::between(theirs, &base).is_some();
        Scaling::between(own, theirs).filter(|_| is_known).or(Some(own_to_base.then(to_base.inverse())))
    }
}
