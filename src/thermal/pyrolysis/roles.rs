//! The columns of calorimeters and of slab tests.

use crate::data::{Survey, is_convertible};
use crate::error::Result;
use crate::thermal::columns::{Choice, MASS, Role, TEMPERATURE, TIME, highest, lowest};
use crate::thermal::hints::Hints;

pub const ALL: [&Role; 9] =
    [&TIME, &TEMPERATURE, &MASS, &HEAT_FLOW, &HEAT_RELEASE, &MLR, &HRR, &BACK, &SURFACE];

pub const HEAT_FLOW: Role = Role {
    name: "heat_flow",
    units: &["W/g", "mW"],
    symbols: &["HF"],
    words: &["flow", "heatflow", "flux", "heatflux", "dsc", "wärmestrom"],
    others: &["release", "hrr", "gas", "purge", "baseline"],
    makeshifts: &["unsub", "raw"],
    scaled: |column| {
        let size = highest(&column.values).max(-lowest(&column.values));
        column.values.iter().map(|value| value / size).collect()
    },
    // Some files fill the columns that they lack with zeros.
    behaviour: (|values| highest(values) > lowest(values), "never changes"),
};

pub const HEAT_RELEASE: Role = Role {
    name: "heat_release",
    units: &["W/g"],
    symbols: &["Q"],
    words: &["hrr", "rhr", "release", "rate"],
    others: &["flow", "flux", "dsc", "total", "heating", "loss"],
    makeshifts: &[],
    ..HEAT_FLOW
};

pub const HRR: Role =
    Role { name: "hrr", units: &["kW/m2"], others: &["flux", "total", "loss"], ..HEAT_RELEASE };

pub const MLR: Role = Role {
    name: "mlr",
    units: &["g/m2/s"],
    symbols: &[],
    words: &["mlr", "loss", "rate"],
    others: &["release", "hrr"],
    ..HEAT_RELEASE
};

pub const BACK: Role = Role {
    name: "back_temperature",
    symbols: &["T", "Tb"],
    words: &["back", "rear", "bottom", "unexposed"],
    others: &[
        "front", "top", "exposed", "gas", "heater", "ambient", "duct", "stack", "smoke", "exhaust", "uc",
    ],
    makeshifts: &["surf"],
    ..TEMPERATURE
};

pub const SURFACE: Role = Role {
    name: "surface_temperature",
    symbols: &["Ts"],
    words: &["front", "top", "surf", "exposed"],
    others: &["back", "rear", "bottom", "unexposed", "uc"],
    makeshifts: &[],
    ..TEMPERATURE
};

impl Role {
    /// The column for a role that a file need not have: a flag names it, or it behaves as it should.
    pub(super) fn optional(&self, survey: &Survey, hints: &Hints) -> Result<Option<Choice>> {
        Ok(self.choose(survey, hints)?.filter(|choice| hints.column(self).is_some() || self.fits(choice)))
    }

    /// The same, where a unit alone would fit another role too.
    pub(super) fn named(&self, survey: &Survey, hints: &Hints) -> Result<Option<Choice>> {
        let is_named =
            hints.column(self).is_some() || survey.labels().any(|(_, label)| self.is_named_by(label));
        if is_named { self.optional(survey, hints) } else { Ok(None) }
    }
}

pub fn has_unit(choice: &Choice, unit: &str) -> bool {
    choice.column.unit.as_ref().is_some_and(|own| is_convertible(own, unit))
}
