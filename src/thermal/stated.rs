//! What a file's name and preamble state about the test.

use crate::data::{Survey, gases_in};
use regex_lite::Regex;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is fixed")
}

/// What `10K`, `2.5K` or `2-5K` in a file's name may mean, in K/min.
pub fn rates_in_name(name: &str) -> Vec<f64> {
    let rate = pattern(r"(?i)(?:^|[^a-z0-9.])(?:(\d+)[-.,p])?(\d+) ?K(?:$|[^a-z]|p?min|pm)");
    let Some(found) = rate.captures(name) else { return Vec::new() };
    let with_fraction = found.get(1).map(|whole| format!("{}.{}", whole.as_str(), &found[2]));
    let rates =
        with_fraction.iter().map(String::as_str).chain([&found[2]]).filter_map(|rate| rate.parse().ok());
    rates.filter(|rate| (0.01..=200.0).contains(rate)).collect()
}

/// The heating rates that the header gives, in K/min: `10 °C/min`, or `Rate (K/min): 10`.
pub fn rates(survey: &Survey) -> Vec<f64> {
    let rate = pattern(r"(?i)(\d+(?:[.,]\d+)?)[ \t(]*[^\w\s]?[CK] ?/?min|rate\W*[CK]/min\W+(\d+(?:\.\d+)?)");
    let text = survey.about().map_or_else(|| survey.preamble(), |about| about.programme.join("\n"));
    let value =
        |found: regex_lite::Captures| found.get(1).or(found.get(2))?.as_str().replace(',', ".").parse().ok();
    rate.captures_iter(&text).filter_map(value).filter(|&rate| rate > 0.0).collect()
}

/// The unit in `Time unit: min`, `time in minutes` or `Units: min, °C, mg`, but not in `Hold time (min): 5`.
pub fn time_unit(survey: &Survey) -> Option<&'static str> {
    let unit = pattern(concat!(
        r"(?im)(?:\b(?:time|zeit|temps|tiempo)s?(?:[^\w\n]|_|units?|is|are|given|in|en|values|column|axis)*",
        r"|\bunits?\b(?:[^\n/\d]*?[^\w/\n])??)\b(s|secs?|seconds?|mins?|minutes?|minuten|h|hours?)\b([^\w\n]*\d+[^\w\n]*$)?"
    ));
    let preamble = survey.preamble();
    let found = unit.captures_iter(&preamble).find(|found| found.get(2).is_none())?;
    ["s", "min", "h"].into_iter().find(|unit| found[1].to_lowercase().starts_with(unit))
}

/// The gases that the header names, or else the file's name.
pub fn gases(survey: &Survey, name: &str) -> Vec<&'static str> {
    let named = match survey.about() {
        Some(about) => about.gases.clone(),
        None => {
            let (preamble, key) = (survey.preamble(), pattern("(?i)gas|atmosph|purge"));
            gases_in(&preamble.lines().filter(|line| key.is_match(line)).collect::<Vec<_>>().join(" "))
        }
    };
    if named.is_empty() { gases_in(name) } else { named }
}

/// The first of these gases in which a sample can burn.
pub fn oxidiser(gases: &[&'static str]) -> Option<&'static str> {
    gases.iter().copied().find(|gas| ["air", "oxygen"].contains(gas))
}

/// What shows that a file is of a slab under a heater, as in a cone calorimeter or a gasification test.
pub fn slab_sign(survey: &Survey, name: &str) -> Option<String> {
    let per_area = pattern(r"(?i)(?:/[ (]*|\b)m\^?(?:2|²|-2|⁻²)");
    let face = pattern(r"(?i)(?:^|[^a-z])t?(?:back|front|surface|top|bottom|rear)(?:$|[^a-z])");
    let mut labels = survey.labels().map(|(_, label)| label);
    let column = labels.find_map(|label| match &label.unit {
        Some(unit) if per_area.is_match(unit) => Some(format!("`{}` is for each square metre", label.name)),
        _ if face.is_match(&label.name) => {
            Some(format!("`{}` is measured at a face of the sample", label.name))
        }
        _ => None,
    });
    column.or_else(|| pattern(r"\d ?k[Ww]").is_match(name).then(|| "its name gives a heat flux".to_owned()))
}

/// In kW/m², from `50kW`, `12.5 kW`, `12,5kW` or `12p5kW`. `12-5kW` may as well be the twelfth test at 5,
/// and `12,50kW` or `R1,5kW` can be read in two ways too.
pub fn flux_in_name(name: &str) -> Option<f64> {
    let found = pattern(r"(?:([A-Za-z])?(\d+)([-_,p]))?(\d+(?:\.\d+)?) ?k[Ww]").captures(name)?;
    let (stands_alone, is_one_digit) = (found.get(1).is_none(), found[4].len() == 1);
    match (found.get(3).map(|mark| mark.as_str()), stands_alone, is_one_digit) {
        (Some("p"), true, _) | (Some(","), true, true) => format!("{}.{}", &found[2], &found[4]).parse().ok(),
        (Some("p" | ","), ..) | (Some(_), true, true) => None,
        _ => found[4].parse().ok(),
    }
}

pub fn has_word(name: &str, word: &str) -> bool {
    name.split(|c: char| !c.is_alphabetic()).any(|own| own.eq_ignore_ascii_case(word))
}

/// True if a file's name says that nothing can burn in its test.
pub fn is_named_inert(name: &str) -> bool {
    let gases = gases_in(name);
    (gases.contains(&"nitrogen") || gases.contains(&"argon") || has_word(name, "gasification"))
        && oxidiser(&gases).is_none()
}

/// Whether heat that is given off counts as positive in this column: `Exo Up`, `Endo Down`, `^exo` or `#EXO: +1`.
pub fn is_exo_up(survey: &Survey, column: usize) -> Option<bool> {
    const WORD: &str = r"(exo|endo)(?:therm(?:ic|al)?)?(?:[^\w\n]|_|direction)*?";
    let ways = [
        r"\^(exo|endo)".to_owned(),
        format!(r"(?m)(?:\b|_){WORD}(up|down)\b([^\w\n]+(?:false|no)[^\w\n]*$)?"),
        // Elsewhere in a line, a number may belong to the sample's name.
        format!(r"(?m)^[^\w\n]*{WORD}([+-]?1)\b"),
    ];
    let header = survey.labels().find(|(at, _)| *at == column).map_or("", |(_, label)| &label.header);
    let texts = [header, &survey.preamble()].map(str::to_lowercase);
    texts.iter().flat_map(|text| ways.iter().map(move |way| (way, text))).find_map(|(way, text)| {
        let found = pattern(way).captures(text)?;
        let is_up = found.get(2).is_none_or(|way| !["down", "-1"].contains(&way.as_str()));
        Some((&found[1] == "exo") == (is_up == found.get(3).is_none()))
    })
}
