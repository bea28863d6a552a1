//! One experiment of the project.

use crate::data::Survey;
use crate::display::rounded;
use crate::error::{Error, Result};
use crate::project::draft::Placed;
use crate::thermal::columns::{Choice, Role, highest};
use crate::thermal::hints::Hints;
use crate::thermal::tga::mapping::Found;
use std::ops::RangeInclusive;
use toml::{Table, Value};

/// Wide enough for any sample, and too narrow for a wrong prefix on a usual one.
const PEAKS: [(&str, RangeInclusive<f64>, &str); 4] = [
    ("heat_flow", 0.01..=100.0, "W/g"),
    ("heat_release", 2.0..=1e4, "W/g"),
    ("mlr", 0.2..=1000.0, "g/(m² s)"),
    ("hrr", 3.0..=1e4, "kW/m²"),
];

/// In kg/m³, as pyrolysis/material.lua has it.
const WATER_DENSITY: f64 = 1000.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Tga,
    Dsc,
    Mcc,
    Slab,
}

pub struct Test {
    pub kind: Kind,
    pub name: String,
    /// As the project names it.
    pub file: String,
    /// Its `columns`, and the account of them.
    pub found: Found,
    pub conditions: Table,
    /// Its other keys, such as `max_rows` and `compare`.
    pub keys: Table,
    /// The curves to fit.
    pub curves: Vec<&'static str>,
    /// What a slab lost of its mass, if the file shows it.
    pub loss: Option<Loss>,
    /// The temperature of the first row, in K.
    pub first_temperature: f64,
    /// What an MCC measured, in MJ for each kg of sample.
    pub heat_released: Option<f64>,
    /// The highest rate of heat release that it measured, in W/g.
    pub peak_release: Option<f64>,
    /// What a balance lost while the sample dried, over the dry mass.
    pub water: Option<f64>,
    /// For a DSC that still has a baseline: its largest signal, in W/g.
    pub drift: Option<f64>,
}

#[derive(Clone, Copy)]
pub enum Loss {
    Share(f64),
    /// In kg/m².
    PerArea(f64),
}

impl Test {
    pub fn new(kind: Kind, file: &Placed, hints: &Hints) -> Self {
        Self {
            kind,
            name: file.name.clone(),
            file: file.path_in_project(),
            found: Found::default(),
            conditions: Table::new(),
            keys: hints.keys.clone(),
            curves: Vec::new(),
            loss: None,
            first_temperature: f64::NAN,
            heat_released: None,
            peak_release: None,
            water: None,
            drift: None,
        }
    }

    pub fn has(&self, curve: &str) -> bool {
        self.curves.contains(&curve)
    }

    pub fn condition(&self, name: &str) -> Option<f64> {
        let value = self.conditions.get(name)?;
        value.as_float().or(value.as_integer().map(|whole| whole as f64))
    }

    pub fn apparatus(&self) -> Option<&str> {
        self.conditions.get("apparatus")?.as_str()
    }

    /// The dry density of a slab that was weighed, with this moisture unless it has its own.
    pub fn dry_density(&self, moisture: f64) -> Option<f64> {
        let moisture = self.condition("moisture").unwrap_or(moisture);
        // For each kg of dry solid. The model gives the water a volume of its own.
        let volume = (1.0 + moisture) * self.condition("thickness")? / self.condition("mass_per_area")?;
        Some(1.0 / (volume - moisture / WATER_DENSITY)).filter(|&density| density > 0.0)
    }

    /// As it was weighed, or else when dry, with this density unless it has its own.
    pub fn mass_per_area(&self, density: f64) -> Option<f64> {
        let dry = || Some(self.condition("thickness")? * self.condition("density").unwrap_or(density));
        self.condition("mass_per_area").or_else(dry)
    }

    pub fn title(&self) -> String {
        match self.kind {
            Kind::Tga => "TGA".to_owned(),
            Kind::Dsc => "DSC".to_owned(),
            Kind::Mcc => "MCC".to_owned(),
            Kind::Slab => format!("a slab at {} kW/m²", self.condition("flux").unwrap_or(f64::NAN)),
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.found.warnings.iter().map(|warning| format!("{}: {warning}", self.name))
    }

    /// The entry of a column whose unit cannot be guessed.
    pub fn converted(&mut self, role: &Role, choice: &Choice, survey: &Survey) -> Result<Table> {
        self.found.converted(role, choice, || {
            let (name, unit) = (role.name, role.units[0]);
            let error = Error::input(format!(
                "the column {} is the {name}, but has no unit like {unit}",
                choice.pick
            ));
            Err(error.in_file(survey.path()).cure(format!("give it, as in `--unit {name}={unit}`")))
        })
    }

    pub fn add_curve(&mut self, role: &Role, choice: &Choice, entry: Table) {
        self.curves.push(role.name);
        self.found.mapping.insert(role.name.to_owned(), entry.into());
        self.found.warnings.extend(choice.doubts.clone());
    }

    pub fn rename(&mut self, curve: &str, name: &'static str) {
        self.curves.iter_mut().filter(|own| **own == curve).for_each(|own| *own = name);
        let entry = self.found.mapping.remove(curve);
        self.found.mapping.extend(entry.map(|entry| (name.to_owned(), entry)));
    }

    pub fn leave_out(&mut self, curve: &str) {
        self.curves.retain(|own| *own != curve);
        self.found.mapping.remove(curve);
        self.found.notes.retain(|(role, _)| *role != curve);
    }

    /// For a material that has no heat of combustion.
    pub fn leave_out_burning(&mut self) {
        for curve in ["hrr", "heat_release"] {
            if self.has(curve) {
                self.leave_out(curve);
                self.found
                    .warnings
                    .push(format!("its `{curve}` is left out, since the material has no heat of combustion"));
            }
        }
    }

    /// A wrong unit, such as `MW/MG` for milliwatts, gives a peak that no sample has.
    pub fn refuse_implausible(&self, file: &Placed, hints: &Hints) -> Result<()> {
        for (name, plausible, unit) in PEAKS.into_iter().filter(|(name, ..)| self.has(name)) {
            let peak = highest(&self.read(file, hints, ["time", name])?[1]);
            if !plausible.contains(&peak) {
                let error = Error::input(format!(
                    "the {name} peaks at {} {unit}, which is not plausible",
                    rounded(peak, 3)
                ));
                return Err(error
                    .in_file(&file.original)
                    .cure(format!("give its true unit with `--unit {name}=…`")));
            }
        }
        Ok(())
    }

    /// Only the rows in which this column lies in the window are compared.
    pub fn compare(&mut self, column: &str, window: Value) {
        if let Value::Table(windows) = self.keys.entry("compare").or_insert(Table::new().into()) {
            windows.insert(column.to_owned(), window);
        }
    }

    /// Names the file and the time in a curve's entry, so that it has rows and a window of its own.
    pub fn give_own_rows(&mut self, curve: &str) {
        let time = self.found.mapping["time"].clone();
        if let Some(Value::Table(entry)) = self.found.mapping.get_mut(curve) {
            entry.extend([("file".to_owned(), self.file.as_str().into()), ("x".to_owned(), time)]);
        }
    }

    pub fn read<const N: usize>(
        &self,
        file: &Placed,
        hints: &Hints,
        names: [&str; N],
    ) -> Result<[Vec<f64>; N]> {
        hints.curves(&file.original, &self.found.mapping, names)
    }
}

/// By the trapezoid rule.
pub fn integral([x, y]: [Vec<f64>; 2]) -> f64 {
    x.windows(2).zip(y.windows(2)).map(|(x, y)| (x[1] - x[0]) * (y[0] + y[1]) / 2.0).sum()
}
