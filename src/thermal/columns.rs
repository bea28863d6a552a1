//! Finds the column for a role, by its name and unit and by what its numbers do.

use super::hints::Hints;
use crate::data::{Column, Conversion, Label, Survey, is_convertible, is_known_unit};
use crate::error::{Error, Result};
use crate::keys;
use std::cmp::Reverse;
use toml::Value;

/// Two columns are the same curve if they agree within this share of its size, which allows for rounding.
const SAME_WITHIN: f64 = 1.5e-3;

/// What a column is needed for, and how to know it.
pub struct Role {
    pub name: &'static str,
    pub units: &'static [&'static str],
    /// Whole headers, whose case counts.
    pub symbols: &'static [&'static str],
    /// Starts of words, in several languages.
    pub words: &'static [&'static str],
    /// Starts of words that mark another quantity.
    pub others: &'static [&'static str],
    /// Starts of words that mark a column which will do only if there is no better one.
    pub makeshifts: &'static [&'static str],
    /// The curve on a scale of about 1, whatever its unit.
    pub scaled: fn(&Column) -> Vec<f64>,
    /// True if a scaled curve behaves as the quantity does, and the words for one that does not.
    pub behaviour: (fn(&[f64]) -> bool, &'static str),
}

pub const TIME: Role = Role {
    name: "time",
    units: &["s"],
    symbols: &["t"],
    words: &["time", "zeit", "tiempo", "temps", "tempo"],
    others: &[],
    makeshifts: &["step", "segment"],
    scaled: |column| {
        let (start, span) = (first(&column.values), highest(&column.values) - first(&column.values));
        column.values.iter().map(|time| (time - start) / span).collect()
    },
    behaviour: (
        |time| highest(time) > 0.0 && !time.windows(2).any(|pair| pair[1] < pair[0]),
        "does not rise steadily",
    ),
};

pub const TEMPERATURE: Role = Role {
    name: "temperature",
    units: &["K"],
    symbols: &["T", "Ts", "ts", "Tr", "tr"],
    words: &["temp", "tmp"],
    others: &["temps", "tempo", "diff", "delta", "dta", "sdta", "diagnostic"],
    makeshifts: &[
        "tr", "ref", "prog", "furnace", "oven", "ofen", "heater", "set", "soll", "target", "nominal",
    ],
    scaled: |column| {
        let unit = column.unit.as_deref().filter(|unit| is_convertible(unit, "K"));
        let to_kelvin =
            Conversion::between(unit.unwrap_or(likely_scale(column)), "K").unwrap_or(Conversion::NONE);
        column.values.iter().map(|&value| to_kelvin.apply(value) / 400.0).collect()
    },
    // That of the room or of the balance stays below 320 K.
    behaviour: (|kelvin| highest(kelvin) > 320.0 / 400.0, "stays cold"),
};

pub const MASS: Role = Role {
    name: "mass",
    units: &["mg", "%"],
    symbols: &["m", "M", "w", "W"],
    words: &["mass", "masa", "weight", "tg", "gewicht", "poids", "peso", "wt"],
    others: &["heat", "flow", "purge", "power", "oxygen", "humid", "baseline", "crucible", "tare"],
    makeshifts: &["loss", "change", "delta", "ref"],
    scaled: |column| {
        let start = first(&column.values);
        match change_from_zero(column) {
            Some(farthest) => {
                let whole = if is_in_percent(column) { 100.0 * farthest.signum() } else { 2.0 * farthest };
                column.values.iter().map(|change| 1.0 - change / whole).collect()
            }
            None => column.values.iter().map(|mass| mass / start).collect(),
        }
    },
    behaviour: (|mass| (0.002..2.0).contains(&(1.0 - lowest(mass))), "does not fall as a sample's does"),
};

/// Starts of words that mark a column which is derived from the wanted one.
const DERIVED: [&str; 8] = ["deriv", "rate", "dtg", "err", "std", "dev", "sigma", "uncert"];
const SAMPLE: [&str; 5] = ["sample", "specimen", "probe", "échantillon", "muestra"];
/// Names that say nothing of the quantity.
const NEUTRAL: [&str; 3] = ["value", "y value", "signal"];

/// The column that was found for a role.
pub struct Choice {
    /// Its header, or its position if the header would not do.
    pub pick: Value,
    pub position: usize,
    pub column: Column,
    /// True if its unit is not the one in the file.
    pub has_other_unit: bool,
    /// What the user should know about this choice.
    pub doubts: Vec<String>,
}

/// What speaks for a column, the weightiest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    is_first_choice: bool,
    is_the_samples: bool,
    is_named: bool,
    has_unit: bool,
}

impl Role {
    /// `None` if no column is likely. Two that are equally likely and differ are an error.
    pub fn choose(&self, survey: &Survey, hints: &Hints) -> Result<Option<Choice>> {
        if let Some(pick) = hints.column(self) {
            let position = survey.find(&keys::read(pick.clone())?)?;
            return Ok(Some(Choice { pick: pick.clone(), ..self.take(survey, position, hints)? }));
        }
        let (likeliest, passed_over) = self.likeliest(survey, hints)?;
        // The caller's checks say best what is wrong with one that was passed over.
        Ok(self.only_curve(survey, likeliest)?.or(passed_over.into_iter().next()))
    }

    /// The likeliest columns that behave as this quantity does, and the likelier ones that do not.
    pub fn likeliest(&self, survey: &Survey, hints: &Hints) -> Result<(Vec<Choice>, Vec<Choice>)> {
        let evidence = |(at, label): (usize, &Label)| Some((self.evidence(label)?, at));
        let mut likely: Vec<(Evidence, usize)> = survey.labels().filter_map(evidence).collect();
        likely.sort_by_key(|&(evidence, _)| Reverse(evidence));

        let mut passed_over: Vec<Choice> = Vec::new();
        for equals in likely.chunk_by(|a, b| a.0 == b.0) {
            let evidence = equals[0].0;
            let mut choices =
                equals.iter().map(|&(_, at)| self.take(survey, at, hints)).collect::<Result<Vec<_>>>()?;
            // Oxygen and humidity are in per cent too, but do not start at 100.
            choices.retain(|choice| {
                evidence.is_named
                    || !is_in_percent(&choice.column)
                    || (90.0..110.0).contains(&first(&choice.column.values))
            });
            let (mut fitting, odd): (Vec<_>, Vec<_>) = choices.into_iter().partition(|each| self.fits(each));
            if !fitting.is_empty() {
                fitting.iter_mut().for_each(|each| each.doubts = self.doubts(each, evidence, &passed_over));
                return Ok((fitting, passed_over));
            }
            passed_over.extend(odd);
        }
        Ok((Vec::new(), passed_over))
    }

    pub fn fits(&self, choice: &Choice) -> bool {
        self.behaviour.0(&(self.scaled)(&choice.column))
    }

    pub fn take(&self, survey: &Survey, position: usize, hints: &Hints) -> Result<Choice> {
        let mut column = survey.column(position)?;
        let unit = hints.unit(self).or(column.unit.as_deref().and_then(respelt)).map(str::to_owned);
        let has_other_unit = unit.is_some();
        column.unit = unit.or(column.unit);
        let own = survey
            .labels()
            .filter(|(at, _)| *at == position)
            .flat_map(|(_, label)| [&label.name, &label.header]);
        let is_unique = |name: &&String| {
            !name.is_empty()
                && survey.labels().filter(|(_, label)| [&label.name, &label.header].contains(name)).count()
                    == 1
        };
        let pick =
            own.into_iter().find(is_unique).map_or((position as i64 + 1).into(), |name| name.as_str().into());
        Ok(Choice { pick, position, column, has_other_unit, doubts: Vec::new() })
    }

    pub fn is_named_by(&self, label: &Label) -> bool {
        self.symbols.contains(&label.name.as_str()) || has_word(&label.name.to_lowercase(), self.words)
    }

    fn evidence(&self, label: &Label) -> Option<Evidence> {
        // A heat flow rate is no derivative of a heat flow.
        let name = label.name.to_lowercase().replace('_', " ").replace("flow rate", "flow");
        let has = |starts: &[&str]| has_word(&name, starts);
        let unit = label.unit.as_deref().map(|unit| respelt(unit).unwrap_or(unit));
        let has_unit = unit.is_some_and(|unit| self.units.iter().any(|own| is_convertible(unit, own)));
        // The last word of `Mass A` only looks like a unit.
        let is_other_unit = |unit: &str| {
            unit != "-"
                && (is_known_unit(unit) || unit.contains('/'))
                && !(unit.len() == 1 && label.name.ends_with(unit))
        };
        let is_named = self.is_named_by(label);
        let is_neutral = self.name == MASS.name && NEUTRAL.contains(&name.as_str());
        let is_telling =
            has_unit && unit.is_some_and(|unit| !is_convertible(unit, "%") || unit.contains('%'));
        let is_derived = DERIVED.iter().any(|word| !self.words.contains(word) && has(&[word]));
        let is_other = has(self.others) || is_derived || !has_unit && unit.is_some_and(is_other_unit);
        (!is_other && (is_named || is_telling || is_neutral)).then(|| Evidence {
            is_first_choice: !has(self.makeshifts) && (is_named || has_unit),
            is_the_samples: has(&SAMPLE) || name == "ts",
            is_named,
            has_unit,
        })
    }

    /// Of one curve in several units, the column with the finest steps.
    fn only_curve(&self, survey: &Survey, choices: Vec<Choice>) -> Result<Option<Choice>> {
        let curves: Vec<Vec<f64>> = choices.iter().map(|choice| (self.scaled)(&choice.column)).collect();
        let differs =
            |curve: &Vec<f64>| curve.iter().zip(&curves[0]).any(|(a, b)| (a - b).abs() > SAME_WITHIN);
        if let Some(rival) = curves.iter().position(differs) {
            let [one, other] = [0, rival].map(|index| &choices[index]);
            let error = Error::input(format!(
                "the columns {} and {} are equally likely to be the {}, and they differ",
                one.pick, other.pick, self.name
            ));
            let [one, other] =
                [one, other].map(|choice| format!("`--column {}={}`", self.name, choice.position + 1));
            return Err(error.in_file(survey.path()).cure(format!("choose with {one} or {other}")));
        }
        let steps =
            |choice: &Choice| choice.column.values.windows(2).filter(|pair| pair[0] != pair[1]).count();
        Ok(choices.into_iter().min_by_key(|choice| Reverse(steps(choice))))
    }

    fn doubts(&self, choice: &Choice, evidence: Evidence, passed_over: &[Choice]) -> Vec<String> {
        let Self { name, behaviour: (_, fault), .. } = self;
        let why = match passed_over {
            [likelier, ..] => format!("since the column {} {fault}", likelier.pick),
            _ if !evidence.is_named && (!evidence.has_unit || is_in_percent(&choice.column)) => {
                "though its name does not say so".to_owned()
            }
            _ if !evidence.is_first_choice && *name == TEMPERATURE.name => {
                "though it may be the programme's and not the sample's".to_owned()
            }
            _ => return Vec::new(),
        };
        vec![format!(
            "the column {} is taken as the {name}, {why}: `--column {name}=…` chooses another",
            choice.pick
        )]
    }

    pub fn not_found(&self, survey: &Survey) -> Error {
        let headers: Vec<_> =
            survey.labels().take(24).map(|(_, label)| format!("`{}`", label.header)).collect();
        let error = Error::input(format!("found no {} column among {}", self.name, headers.join(", ")));
        error
            .in_file(survey.path())
            .cure(format!("name it with `--column {}=HEADER`, or by its position", self.name))
    }
}

/// The unit that is meant by one in small letters, where that is beyond doubt.
pub fn respelt(unit: &str) -> Option<&'static str> {
    ["K", "W/g", "mW/mg", "mW", "kW/m2"].into_iter().find(|known| known.to_lowercase() == unit)
}

/// True if a word of the name has one of these starts. `Tsample` and `Tprog` are two words.
fn has_word(name: &str, starts: &[&str]) -> bool {
    let words = name.split(|c: char| !c.is_alphabetic());
    let mut words = words.flat_map(|word| [word, word.strip_prefix('t').unwrap_or(word)]);
    words.any(|word| starts.iter().any(|start| word.starts_with(start)))
}

pub fn first(values: &[f64]) -> f64 {
    values.iter().copied().find(|value| !value.is_nan()).unwrap_or(f64::NAN)
}

pub fn highest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NAN, f64::max)
}

pub fn lowest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NAN, f64::min)
}

pub fn is_in_percent(column: &Column) -> bool {
    column.unit.as_ref().is_some_and(|unit| unit.contains('%'))
}

/// The unit of a temperature that has none.
pub fn likely_scale(temperature: &Column) -> &'static str {
    if first(&temperature.values) < 200.0 { "°C" } else { "K" }
}

/// Some instruments write the change of mass, from 0, in place of the mass. This is its farthest value.
pub fn change_from_zero(mass: &Column) -> Option<f64> {
    let (low, high) = (lowest(&mass.values), highest(&mass.values));
    let farthest = if -low > high { low } else { high };
    (first(&mass.values).abs() < 0.05 * farthest.abs()).then_some(farthest)
}
