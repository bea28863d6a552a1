//! The `columns` of one file: its time, temperature and mass, and their units.

use crate::data::{Column, Conversion, Survey, is_convertible};
use crate::display::{rounded, short};
use crate::error::{Error, Result};
use crate::thermal::columns::{
    Choice, MASS, Role, TEMPERATURE, TIME, change_from_zero, first, highest, is_in_percent, likely_scale,
};
use crate::thermal::hints::Hints;
use crate::thermal::{quantile, stated};
use std::ops::RangeInclusive;
use toml::{Table, Value};

/// Balances for thermogravimetry take milligrams, and slabs weigh tens of grams.
const HEAVIEST_SAMPLE_MG: f64 = 2000.0;
/// The kelvin for each unit of time that are as usual in seconds (24 to 130 K/min) as in minutes.
const RATES_IN_DOUBT: RangeInclusive<f64> = 0.4..=2.2;

/// The entries of `columns` for one file, and the account of them.
#[derive(Clone, Default)]
pub struct Found {
    pub mapping: Table,
    pub notes: Vec<(&'static str, String)>,
    pub warnings: Vec<String>,
}

pub fn find(survey: &Survey, name: &str, hints: &Hints) -> Result<Found> {
    let mut found = Found::default();
    let is_insisted = hints.column(&MASS).is_some();
    refuse_several_runs(survey)?;
    found.doubt_slab(stated::slab_sign(survey, name), survey, is_insisted)?;
    let programme = found.choose_programme(survey, hints)?;
    let mass = match survey.about().and_then(|about| about.balance.map(|_| about.sample_mg)) {
        Some(Some(_)) if !is_insisted => MASS.take(survey, survey.width() - 1, hints)?,
        Some(None) if !is_insisted => {
            let error = Error::input("`TG` is the balance's reading, and the file gives no initial mass");
            return Err(error
                .in_file(survey.path())
                .cure("export it with its header; `--column mass=TG` takes it as the mass itself"));
        }
        _ => found.choose(&MASS, 2, survey, hints)?.ok_or_else(|| MASS.not_found(survey))?,
    };
    let heavy = milligrams(&mass.column)
        .map(|to_mg| to_mg.apply(first(&mass.column.values)))
        .filter(|&mg| mg > HEAVIEST_SAMPLE_MG);
    found.doubt_slab(
        heavy.map(|mg| format!("the sample weighs {} g", rounded(mg / 1000.0, 3))),
        survey,
        is_insisted,
    )?;

    found.add_programme(programme, survey, name)?;
    let fraction = found.fraction(&mass, survey)?;
    found.warnings.extend(unused_baseline(&mass, survey));
    found.mapping.insert(MASS.name.to_owned(), fraction.into());
    Ok(found)
}

pub fn refuse_several_runs(survey: &Survey) -> Result<()> {
    let Some(runs @ 2..) = survey.about().map(|about| about.runs_side_by_side) else { return Ok(()) };
    let error = Error::input(format!("this export holds {runs} runs side by side, without their times"));
    Err(error.in_file(survey.path()).cure("export each run by itself, with its time, temperature and mass"))
}

/// A warning if the file has the weight of an empty pan beside a mass that still includes it.
pub fn unused_baseline(signal: &Choice, survey: &Survey) -> Option<String> {
    let quantity = signal.column.name.to_lowercase().strip_prefix("unsubtracted")?.to_owned();
    let (at, label) =
        survey.labels().find(|(_, label)| label.name.to_lowercase() == format!("baseline{quantity}"))?;
    let largest = survey.column(at).ok()?.values.iter().map(|value| value.abs()).fold(0.0, f64::max);
    (largest > 0.0).then(|| {
        format!(
            "the column `{}` reaches {} {}, and is not subtracted from {}: export the curve with its baseline taken off",
            label.name,
            rounded(largest, 3),
            label.unit.as_deref().unwrap_or_default(),
            signal.pick
        )
    })
}

impl Found {
    /// The notes, as the rows of a table.
    pub fn rows(&self) -> Vec<[String; 2]> {
        self.notes.iter().map(|(role, note)| [role.to_string(), note.clone()]).collect()
    }

    /// The time, if there is one, and the temperature.
    pub fn choose_programme(&mut self, survey: &Survey, hints: &Hints) -> Result<(Option<Choice>, Choice)> {
        let time = self.choose(&TIME, 0, survey, hints)?;
        let temperature =
            self.choose(&TEMPERATURE, 1, survey, hints)?.ok_or_else(|| TEMPERATURE.not_found(survey))?;
        Ok((time, temperature))
    }

    pub fn add_programme(
        &mut self,
        (time, temperature): (Option<Choice>, Choice),
        survey: &Survey,
        name: &str,
    ) -> Result<()> {
        let guess = || Ok((likely_scale(&temperature.column), "from its first value".to_owned()));
        let kelvin = self.converted(&TEMPERATURE, &temperature, guess)?;
        let seconds = match &time {
            Some(time) => {
                self.converted(&TIME, time, || time_unit(&time.column, &temperature.column, survey, name))?
            }
            None => self.time_from_rate(&kelvin, survey, name)?,
        };
        self.notes.sort_by_key(|(role, _)| *role != TIME.name);
        self.mapping = entry([(TIME.name, seconds.into()), (TEMPERATURE.name, kelvin.into())]);
        Ok(())
    }

    fn doubt_slab(&mut self, sign: Option<String>, survey: &Survey, is_insisted: bool) -> Result<()> {
        let Some(sign) = sign else { return Ok(()) };
        let doubt = format!("this looks like a slab under a heater, not like thermogravimetry: {sign}");
        if !is_insisted {
            let cure = "kinetics need a sample of one temperature throughout; if this is one, name its mass with `--column mass=…`";
            return Err(Error::input(doubt).in_file(survey.path()).cure(cure));
        }
        self.warnings.push(doubt);
        Ok(())
    }

    /// `usual` is the column's position in a file without a header.
    pub fn choose(
        &mut self,
        role: &Role,
        usual: usize,
        survey: &Survey,
        hints: &Hints,
    ) -> Result<Option<Choice>> {
        let has_no_header = survey.width() >= 3 && survey.labels().all(|(_, label)| label.name.is_empty());
        let mut choice = role.choose(survey, hints)?;
        if choice.is_none() && has_no_header {
            self.warnings.push(format!(
                "there is no header, so column {} is taken as the {}",
                usual + 1,
                role.name
            ));
            choice = Some(role.take(survey, usual, hints)?);
        }
        self.warnings.extend(choice.iter().flat_map(|choice| choice.doubts.clone()));
        Ok(choice)
    }

    /// `guess` gives a unit, and where it comes from, for a column that has none.
    pub fn converted(
        &mut self,
        role: &Role,
        choice: &Choice,
        guess: impl FnOnce() -> Result<(&'static str, String)>,
    ) -> Result<Table> {
        let (name, wanted) = (role.name, role.units[0]);
        let own = choice.column.unit.as_deref().filter(|unit| is_convertible(unit, wanted));
        let unit = match own {
            Some(unit) => unit,
            None => {
                let (unit, source) = guess()?;
                self.warnings.push(format!(
                    "the {name} has no known unit; assumed {unit}, {source} (`--unit {name}=…`)"
                ));
                unit
            }
        };
        let mut entry = entry([("column", choice.pick.clone())]);
        if own.is_none() || choice.has_other_unit {
            entry.insert("from".to_owned(), unit.into());
        }
        entry.insert("unit".to_owned(), wanted.into());
        self.notes.push((name, format!("column {}, in {unit}", choice.pick)));
        Ok(entry)
    }

    pub fn time_from_rate(&mut self, kelvin: &Table, survey: &Survey, name: &str) -> Result<Table> {
        let (rate, source) = match (&stated::rates(survey)[..], &stated::rates_in_name(name)[..]) {
            (&[rate], _) => (rate, "header"),
            (_, &[rate, ..]) => (rate, "name"),
            _ => return Err(TIME.not_found(survey)),
        };
        self.notes.push((TIME.name, format!("from the temperature, at {rate} K/min")));
        self.warnings
            .push(format!("there is no time column; assumed a steady {rate} K/min, as the {source} says"));
        let mut seconds = kelvin.clone();
        seconds.insert("factor".to_owned(), (60.0 / rate).into());
        Ok(seconds)
    }

    fn fraction(&mut self, Choice { pick, column: mass, .. }: &Choice, survey: &Survey) -> Result<Table> {
        let unit = mass.unit.as_deref().filter(|unit| *unit != "-");
        let place = format!("column {pick}{}", unit.map_or(String::new(), |unit| format!(", in {unit}")));
        let Some(farthest) = change_from_zero(mass) else {
            self.notes.push((MASS.name, format!("{place}, as a share of its first value")));
            return Ok(entry([("column", pick.clone()), ("normalise", "first".into())]));
        };
        let sample = survey.about().and_then(|about| about.sample_mg);
        let (whole, start) = match sample.zip(milligrams(mass)) {
            _ if is_in_percent(mass) => (100.0, "100 %".to_owned()),
            Some((sample, to_mg)) => (sample / to_mg.slope(), format!("{} mg", short(sample))),
            None => {
                let error = Error::input(format!(
                    "the mass ({place}) starts at 0, so the sample's own mass is unknown"
                ));
                let cure = "export the mass itself, or its change in per cent; or choose with `--column`";
                return Err(error.in_file(survey.path()).cure(cure));
            }
        };
        self.notes.push((MASS.name, format!("{place}, taken as the change from {start}")));
        let factor = -farthest.signum() / whole;
        Ok(entry([
            ("column", pick.clone()),
            ("factor", factor.into()),
            ("offset", 1.into()),
            ("from", "-".into()),
        ]))
    }
}

pub fn entry<const N: usize>(keys: [(&str, Value); N]) -> Table {
    keys.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

pub fn milligrams(mass: &Column) -> Option<Conversion> {
    Conversion::between(mass.unit.as_deref()?, "mg").ok()
}

/// The unit that the preamble states, or that gives the stated heating rate, or the only usual one.
pub fn time_unit(
    time: &Column,
    temperature: &Column,
    survey: &Survey,
    name: &str,
) -> Result<(&'static str, String)> {
    if let Some(unit) = stated::time_unit(survey) {
        return Ok((unit, "as the preamble says".to_owned()));
    }
    let slope = steepness(&time.values, &temperature.values);
    for rate in [stated::rates(survey), stated::rates_in_name(name)].concat() {
        for (unit, in_a_minute) in [("s", 60.0), ("min", 1.0), ("h", 1.0 / 60.0)] {
            if (0.5..2.0).contains(&(slope * in_a_minute / rate)) {
                return Ok((unit, format!("which suits the stated {rate} K/min")));
            }
        }
    }
    let [in_seconds, in_minutes] = [60.0 * slope, slope].map(|rate| format!("{} K/min", rounded(rate, 2)));
    let doubt = match slope {
        _ if slope < *RATES_IN_DOUBT.start() => return Ok(("s", format!("which gives {in_seconds}"))),
        _ if slope > *RATES_IN_DOUBT.end() => return Ok(("min", format!("which gives {in_minutes}"))),
        _ if slope.is_nan() => "no heating rate tells it".to_owned(),
        _ => format!("seconds ({in_seconds}) are as likely as minutes ({in_minutes})"),
    };
    let error = Error::input(format!("the time has no unit, and {doubt}")).in_file(survey.path());
    Err(error.cure("say which with `--unit time=s` or `--unit time=min`"))
}

/// The usual rise of the temperature in a unit of time, whatever holds lie between. NaN if it hardly rises.
fn steepness(time: &[f64], temperature: &[f64]) -> f64 {
    const SLICES: u8 = 10;
    const LEAST_RISE: f64 = 20.0;
    let (start, rise) =
        (first(temperature), (highest(temperature) - first(temperature)) / f64::from(SLICES + 2));
    let reached =
        |slice: u8| Some(time[temperature.iter().position(|&now| now >= start + rise * f64::from(slice))?]);
    let slopes = (1..=SLICES).filter_map(|slice| Some(rise / (reached(slice + 1)? - reached(slice)?)));
    let is_ramp = rise * f64::from(SLICES) > LEAST_RISE;
    quantile(slopes.filter(|slope| is_ramp && slope.is_finite()).collect(), 0.5)
}
