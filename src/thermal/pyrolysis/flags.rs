//! What the command line says about the slabs and the material.

use super::apparatus::{self, NAMES};
use crate::data::Conversion;
use crate::error::{Error, Result};
use crate::thermal::hints::{for_file, is_aimed, settings};
use crate::thermal::stated;
use std::ops::RangeInclusive;
use toml::Table;

/// The flags of `init`.
#[derive(clap::Args)]
#[group(id = "pyrolysis")]
pub struct Options {
    #[command(flatten)]
    pub(super) samples: Samples,
    /// A parameter that was measured: `emissivity=0.94` fixes it, and `emissivity=0.94+-0.02` is its prior.
    #[arg(long, value_name = "NAME=VALUE")]
    known: Vec<String>,
    /// How the reactions follow each other [default: consecutive for a material that chars, and else parallel]
    #[arg(long, value_name = "NAME")]
    pub(super) scheme: Option<Scheme>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Scheme {
    Parallel,
    Consecutive,
}

/// A value such as `25kW:5.8mm` is only for the files that have `25kW` in their names.
#[derive(clap::Args)]
pub struct Samples {
    /// Where the slabs were tested: capa, nist-gasification, cone, cone-nitrogen or insulated. Like the flags below, and those
    /// for reading files, `PART:VALUE` is only for the files that have PART in their names.
    #[arg(long, value_name = "NAME")]
    apparatus: Vec<String>,
    /// The heater's flux in kW/m² [default: as in a file's name, such as `50kW`]
    #[arg(long, value_name = "FLUX")]
    flux: Vec<String>,
    /// The slabs' thickness, as in `5.8mm`.
    #[arg(long, value_name = "LENGTH")]
    thickness: Vec<String>,
    /// The slabs' heated area, as in `100cm2`, by which a file's mass in grams gives their density.
    #[arg(long, value_name = "AREA")]
    area: Vec<String>,
    /// Another condition of the slabs, as in `convection=12` or `mass_per_area=7.1`.
    #[arg(long, value_name = "KEY=VALUE")]
    condition: Vec<String>,
    /// A sample's water over its dry mass, as in `0.06` or `6%`. `init` finds it where it is not given.
    #[arg(long, value_name = "SHARE")]
    moisture: Vec<String>,
    /// Whether heat that the sample gives off points `up` or `down` in a DSC's file [default: as the file shows]
    #[arg(long, value_name = "WAY")]
    exo: Vec<String>,
    /// The dry material's density in kg/m³.
    #[arg(long, value_name = "DENSITY")]
    density: Option<String>,
}

/// A flag that takes a number, with or without a unit.
struct Quantity {
    flag: &'static str,
    unit: &'static str,
    plausible: RangeInclusive<f64>,
    example: &'static str,
}

const FLUX: Quantity = Quantity { flag: "flux", unit: "kW/m2", plausible: 1.0..=500.0, example: "50" };
const THICKNESS: Quantity =
    Quantity { flag: "thickness", unit: "m", plausible: 1e-5..=0.2, example: "5.8mm" };
const AREA: Quantity = Quantity { flag: "area", unit: "m2", plausible: 1e-4..=2.0, example: "100cm2" };
const MOISTURE: Quantity = Quantity { flag: "moisture", unit: "g/g", plausible: 0.0..=1.0, example: "0.06" };
const DENSITY: Quantity =
    Quantity { flag: "density", unit: "kg/m3", plausible: 5.0..=8000.0, example: "1190" };

impl Quantity {
    fn read(&self, text: &str) -> Result<f64> {
        let Self { flag, unit, plausible, example } = self;
        let value = text.char_indices().map(|(at, _)| at).chain([text.len()]).rev().find_map(|at| {
            let (number, own) = (text[..at].trim().parse::<f64>().ok()?, text[at..].trim());
            Some(if own.is_empty() { number } else { Conversion::between(own, unit).ok()?.apply(number) })
        });
        value.filter(|value| plausible.contains(value)).ok_or_else(|| {
            let (low, high) = (plausible.start(), plausible.end());
            let error =
                Error::input(format!("`--{flag} {text}` is not a {flag} from {low} to {high} {unit}"));
            error.cure(format!("write it as in `--{flag} {example}`"))
        })
    }

    fn of_file(&self, values: &[String], name: &str) -> Result<Option<f64>> {
        for_file(values, name).last().map(|text| self.read(text)).transpose()
    }
}

/// A measured value, and its standard deviation if it has one.
pub struct Known {
    pub name: String,
    pub value: f64,
    pub deviation: Option<f64>,
}

impl Samples {
    pub fn is_used(&self) -> bool {
        self.values().next().is_some() || self.density.is_some()
    }

    /// Of the flags that may be for some of the files.
    pub(super) fn values(&self) -> impl Iterator<Item = &String> {
        [&self.apparatus, &self.flux, &self.thickness, &self.area, &self.condition, &self.moisture, &self.exo]
            .into_iter()
            .flatten()
    }

    pub(super) fn names_as_slab(&self, name: &str) -> bool {
        self.flux.iter().any(|value| is_aimed(value, name))
    }

    pub(super) fn flux(&self, name: &str) -> Result<Option<f64>> {
        FLUX.of_file(&self.flux, name)
    }

    pub(super) fn thickness(&self, name: &str) -> Result<Option<f64>> {
        THICKNESS.of_file(&self.thickness, name)
    }

    pub(super) fn area(&self, name: &str) -> Result<Option<f64>> {
        AREA.of_file(&self.area, name)
    }

    pub(super) fn density(&self) -> Result<Option<f64>> {
        self.density.as_deref().map(|text| DENSITY.read(text)).transpose()
    }

    pub(super) fn conditions(&self, name: &str) -> Result<Table> {
        settings(&for_file(&self.condition, name))
    }

    pub(super) fn moisture(&self, name: &str) -> Result<Option<f64>> {
        MOISTURE.of_file(&self.moisture, name)
    }

    pub(super) fn is_exo_up(&self, name: &str) -> Result<Option<bool>> {
        let read = |way: String| match way.to_lowercase().as_str() {
            known @ ("up" | "down") => Ok(known == "up"),
            _ => Err(Error::input(format!("`--exo {way}` is no direction")).cure("write `up` or `down`")),
        };
        for_file(&self.exo, name).pop().map(read).transpose()
    }

    pub(super) fn names_apparatus(&self, name: &str) -> bool {
        !for_file(&self.apparatus, name).is_empty()
    }

    /// The flag's, or else the one that the file's name has as a word.
    pub(super) fn apparatus(&self, name: &str) -> Result<Option<&'static str>> {
        let Some(given) = for_file(&self.apparatus, name).pop() else {
            let cone = if stated::is_named_inert(name) { "cone-nitrogen" } else { "cone" };
            let named = [("capa", "capa"), ("cone", cone)];
            return Ok(named.into_iter().find(|(word, _)| stated::has_word(name, word)).map(|named| named.1));
        };
        NAMES.into_iter().find(|known| *known == given).map(Some).ok_or_else(|| apparatus::unknown(&given))
    }
}

impl Options {
    pub fn is_used(&self) -> bool {
        self.samples.is_used() || !self.known.is_empty() || self.scheme.is_some()
    }

    pub(super) fn known(&self) -> Result<Vec<Known>> {
        let read = |text: &str| {
            let (name, numbers) = text.split_once('=')?;
            let numbers = numbers.replace('±', "+-");
            let (value, deviation) =
                numbers.split_once("+-").map_or((&*numbers, None), |(a, b)| (a, Some(b)));
            let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
            let deviation = match deviation {
                Some(text) => Some(number(text).filter(|&deviation| deviation > 0.0)?),
                None => None,
            };
            Some(Known { name: name.trim().to_owned(), value: number(value)?, deviation })
        };
        let wrong = |text| {
            Error::input(format!("`--known {text}` cannot be read"))
                .cure("write it as in `emissivity=0.94+-0.02`")
        };
        self.known.iter().map(|text| read(text).ok_or_else(|| wrong(text))).collect()
    }
}

/// What `init` cannot read from a slab's file.
pub fn missing(what: &[&str]) -> Error {
    let flag = |what: &&str| match *what {
        "apparatus" => format!("`--apparatus NAME` ({})", NAMES.join(", ")),
        "flux" => format!("`--flux {}` (kW/m²)", FLUX.example),
        _ => format!("`--thickness {}`", THICKNESS.example),
    };
    let flags = Vec::from_iter(what.iter().map(flag)).join(" and ");
    let error = Error::input(format!(
        "this is a slab under a heater, but it does not tell its {}",
        what.join(" or ")
    ));
    error.cure(format!("add {flags}; `PART:VALUE` is only for the files that have PART in their names"))
}
