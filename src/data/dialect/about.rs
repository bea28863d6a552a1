//! What an export's header says about the run.

use super::page::plain;
use crate::data::units::Conversion;
use crate::display::short;
use serde::Serialize;

/// Each gas, and the words for it.
const GASES: [(&str, &[&str]); 6] = [
    ("nitrogen", &["nitrogen", "n2", "n₂", "stickstoff", "azote"]),
    ("argon", &["argon", "ar"]),
    ("helium", &["helium", "he"]),
    ("air", &["air", "luft"]),
    ("oxygen", &["oxygen", "o2", "o₂", "sauerstoff"]),
    ("carbon dioxide", &["co2", "co₂", "dioxide"]),
];

#[derive(Debug, Clone, Default, Serialize)]
pub struct About {
    pub dialect: &'static str,
    pub sample_mg: Option<f64>,
    pub gases: Vec<&'static str>,
    /// The steps, in the software's words.
    pub programme: Vec<String>,
    /// The position of a column that is the balance's reading, whose zero is not the empty pan.
    #[serde(skip)]
    pub balance: Option<usize>,
    /// How many runs have a column each, if the export compares several.
    #[serde(skip)]
    pub runs_side_by_side: usize,
}

impl About {
    /// From the texts that give the mass, name the gases and list the steps.
    pub(super) fn new(mass: Option<String>, gases: &[String], programme: Vec<String>) -> Self {
        Self {
            sample_mg: mass.as_deref().and_then(milligrams),
            gases: gases_in(&gases.join(" ")),
            programme,
            ..Self::default()
        }
    }

    /// The software, the sample and the gas, on one line.
    pub fn summary(&self) -> String {
        let sample = self.sample_mg.map(|mass| format!(", a sample of {} mg", short(mass)));
        let gases = (!self.gases.is_empty()).then(|| format!(", in {}", self.gases.join(" and ")));
        let runs =
            (self.runs_side_by_side > 1).then(|| format!(", {} runs side by side", self.runs_side_by_side));
        format!("{}{}", self.dialect, String::from_iter([runs, sample, gases].into_iter().flatten()))
    }
}

/// The gases that a text names, each once.
pub fn gases_in(text: &str) -> Vec<&'static str> {
    let mut gases = Vec::new();
    for word in text.to_lowercase().split(|c: char| !c.is_alphanumeric()) {
        let gas = GASES.iter().find(|(_, words)| words.contains(&word)).map(|gas| gas.0);
        gases.extend(gas.filter(|gas| !gases.contains(gas)));
    }
    gases
}

/// Reads `Run 3, 12.8 mg` and `/mg: 5,2`.
fn milligrams(text: &str) -> Option<f64> {
    let text = text.replace("mg", " mg");
    let words: Vec<&str> =
        text.split([' ', ':', '/', '(', ')', '[', ']']).filter(|w| !w.is_empty()).collect();
    let value = |word: &&str| plain(word);
    let unit = |word: &&str| Conversion::between(word, "mg").ok();
    let before_unit = words.windows(2).rev().find_map(|pair| Some(unit(&pair[1])?.apply(value(&pair[0])?)));
    let anywhere =
        || Some(words.iter().find_map(unit).unwrap_or(Conversion::NONE).apply(words.iter().find_map(value)?));
    before_unit.or_else(anywhere).filter(|&mass| mass > 0.0)
}
