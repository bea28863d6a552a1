//! Reads the file of a slab under a heater, and joins the files of one test.

use super::flags::{Samples, missing};
use super::roles::{BACK, HRR, MLR, SURFACE, has_unit};
use super::test::{Kind, Loss, Test, integral};
use crate::data::{Conversion, Label, Survey, is_convertible};
use crate::display::short;
use crate::error::{Error, Result};
use crate::project::draft::Placed;
use crate::thermal::columns::{Choice, MASS, Role, TIME, change_from_zero, first, highest, likely_scale};
use crate::thermal::hints::Hints;
use crate::thermal::tga::mapping::entry;
use crate::thermal::{quantile, stated, tidy};
use std::ops::RangeInclusive;
use toml::Value;

/// More rows than this add nothing to a slab's smooth curves.
const MOST_ROWS: usize = 500;
/// A first temperature in this range, in K, is the sample's own before the test.
const UNHEATED: RangeInclusive<f64> = 260.0..=330.0;
/// A mass that rises to more times its first value did not start with the sample on the balance.
const MOST_GAIN: f64 = 1.05;
/// A first row is late beyond this many seconds, and this share of the test.
const LATE_START: (f64, f64) = (15.0, 0.05);
/// The words by which the names of one test's files differ.
const QUANTITIES: [&str; 10] =
    ["mass", "mlr", "hrr", "temp", "temperature", "temperatures", "tc", "back", "front", "surface"];

pub fn is_slab(survey: &Survey, name: &str, flags: &Samples) -> bool {
    flags.names_as_slab(name) || stated::slab_sign(survey, name).is_some()
}

pub fn read(file: &Placed, survey: &Survey, hints: &Hints, flags: &Samples) -> Result<Test> {
    let mut test = Test::new(Kind::Slab, file, hints);
    test.keys.insert("max_rows".to_owned(), (MOST_ROWS as i64).into());
    let time = TIME.choose(survey, hints)?.ok_or_else(|| TIME.not_found(survey))?;
    let seconds = || Ok((stated::time_unit(survey).unwrap_or("s"), "as is usual for a slab".to_owned()));
    let entry = test.found.converted(&TIME, &time, seconds)?;
    test.found.mapping.insert(TIME.name.to_owned(), entry.into());
    add_conditions(&mut test, flags).map_err(|error| error.in_file(&file.original))?;

    for role in [&MLR, &HRR] {
        // A rate for the whole sample leaves the mass to be fitted.
        let is_usable = |choice: &Choice| hints.column(role).is_some() || has_unit(choice, role.units[0]);
        if let Some(choice) = role.named(survey, hints)?.filter(is_usable) {
            let entry = test.converted(role, &choice, survey)?;
            test.add_curve(role, &choice, entry);
        }
        let is_unread = |(_, label): &(usize, &Label)| {
            let is_per_area = label.unit.as_ref().is_some_and(|unit| is_convertible(unit, role.units[0]));
            label.name.to_lowercase().starts_with(role.name) && !is_per_area && !test.has(role.name)
        };
        if let Some((at, label)) = survey.labels().find(is_unread) {
            let Role { name, units, .. } = role;
            let cure = format!("`--column {name}={} --unit {name}=…` takes it", at + 1);
            test.found.warnings.push(format!(
                "`{}` is left out, since it has no unit like {}: {cure}",
                label.header, units[0]
            ));
        }
    }
    add_mass(&mut test, survey, hints, flags)?;
    if test.has(MLR.name) {
        test.loss = Some(Loss::PerArea(integral(test.read(file, hints, ["time", MLR.name])?) / 1000.0));
    }
    add_temperatures(&mut test, file, survey, hints)?;
    if test.curves.is_empty() {
        let reasons: String = test.found.warnings.iter().map(|warning| format!("; {warning}")).collect();
        let error = Error::input(format!(
            "this is a slab under a heater, but no column of it can be fitted{reasons}"
        ));
        let cure =
            "name one with `--column ROLE=HEADER`: mlr, mass, hrr, back_temperature or surface_temperature";
        return Err(error.in_file(&file.original).cure(cure));
    }
    let [times, _] = test.read(file, hints, ["time", test.curves[0]])?;
    test.found.warnings.extend(doubt_of_start(&times));
    test.found.warnings.extend(doubt_of_apparatus(&test, flags).map(str::to_owned));
    Ok(test)
}

/// The heater starts at time 0, whatever the file's clock does.
fn doubt_of_start(times: &[f64]) -> Option<String> {
    let start = first(times);
    (start > LATE_START.0.max(LATE_START.1 * (highest(times) - start))).then(|| {
        format!(
            "its first row is at {} s, and the slab is heated from 0 s: count the time from the start of the heating, \
             and begin a mass with that of the whole sample",
            short(start)
        )
    })
}

/// The apparatus may not be the test's.
fn doubt_of_apparatus(test: &Test, flags: &Samples) -> Option<&'static str> {
    let lacks = |key: &str| !test.conditions.contains_key(key);
    Some(match test.apparatus()? {
        "cone" if stated::is_named_inert(&test.name) && lacks("flame_flux") => {
            "its name speaks of a test without air, but the apparatus `cone` has a flame: `cone-nitrogen` has none"
        }
        "capa" if !flags.names_apparatus(&test.name) && lacks("gas_temperature") => {
            "its name chose the apparatus `capa`, whose gas temperatures are those of one series of tests on PMMA: \
             give this test's with `--condition gas_temperature=…`"
        }
        _ => return None,
    })
}

fn add_conditions(test: &mut Test, flags: &Samples) -> Result<()> {
    let name = &test.name;
    let given = [
        ("apparatus", flags.apparatus(name)?.map(Value::from)),
        ("flux", flags.flux(name)?.or_else(|| stated::flux_in_name(name)).map(Value::from)),
        ("thickness", flags.thickness(name)?.map(|metres| tidy(metres, 6).into())),
    ];
    test.conditions.extend(given.iter().filter_map(|(key, value)| Some((key.to_string(), value.clone()?))));
    test.conditions.extend(flags.moisture(name)?.map(|share| ("moisture".to_owned(), share.into())));
    test.conditions.extend(flags.conditions(name)?);
    let unknown =
        Vec::from_iter(given.iter().map(|(key, _)| *key).filter(|key| !test.conditions.contains_key(*key)));
    if !unknown.is_empty() {
        return Err(missing(&unknown));
    }
    let listed = test.conditions.iter().map(|(key, value)| format!("{key} = {value}"));
    test.found.notes.push(("conditions", Vec::from_iter(listed).join(", ")));
    Ok(())
}

fn add_mass(test: &mut Test, survey: &Survey, hints: &Hints, flags: &Samples) -> Result<()> {
    let has_rate = test.has(MLR.name);
    // Beside a rate, a mass is only used if it is beyond doubt.
    let found = MASS.choose(survey, hints).or_else(|error| if has_rate { Ok(None) } else { Err(error) })?;
    let Some(mass) = found else { return Ok(()) };
    let shares = (MASS.scaled)(&mass.column);
    if change_from_zero(&mass.column).is_some() || !MASS.fits(&mass) || highest(&shares) > MOST_GAIN {
        let warning =
            format!("the column {} is left out, since it does not fall from the sample's mass", mass.pick);
        test.found.warnings.extend((!has_rate).then_some(warning));
        return Ok(());
    }
    test.loss =
        Some(Loss::Share(1.0 - quantile(shares.into_iter().filter(|share| !share.is_nan()).collect(), 0.01)));
    test.found.notes.push((MASS.name, format!("column {}, as a share of its first value", mass.pick)));
    test.add_curve(&MASS, &mass, entry([("column", mass.pick.clone()), ("normalise", "first".into())]));
    let to_kg = mass.column.unit.as_deref().and_then(|unit| Conversion::between(unit, "kg").ok());
    if let Some((to_kg, area)) = to_kg.zip(flags.area(&test.name)?) {
        let per_area = tidy(to_kg.apply(first(&mass.column.values)) / area, 5);
        test.conditions.entry("mass_per_area").or_insert(per_area.into());
    }
    Ok(())
}

fn add_temperatures(test: &mut Test, file: &Placed, survey: &Survey, hints: &Hints) -> Result<()> {
    let surface = SURFACE.named(survey, hints)?;
    let is_named = |role: &Role, choice: &Choice| {
        survey.labels().any(|(at, label)| at == choice.position && role.is_named_by(label))
    };
    let is_back = |choice: &Choice| choice.pick.is_str() && is_named(&BACK, choice);
    let mut several =
        if hints.column(&BACK).is_some() { Vec::new() } else { BACK.likeliest(survey, hints)?.0 };
    if several.len() < 2
        || !several.iter().all(|each| is_back(each) && each.column.unit == several[0].column.unit)
    {
        several.clear();
    }
    let thermocouples = Vec::from_iter(several.iter().map(|choice| choice.pick.clone()));
    let back = if several.is_empty() { BACK.optional(survey, hints)? } else { Some(several.remove(0)) };
    let back = back.filter(|back| surface.as_ref().is_none_or(|surface| surface.position != back.position));
    for (role, choice) in [(&BACK, back), (&SURFACE, surface)] {
        let Some(mut choice) = choice else { continue };
        if hints.column(role).is_none() && !is_named(role, &choice) {
            let cure = "`--column surface_temperature=…` says that it is the front's";
            choice.doubts =
                vec![format!("the column {} is taken as the temperature of the back: {cure}", choice.pick)];
        }
        let guess = || Ok((likely_scale(&choice.column), "from its first value".to_owned()));
        let mut entry = test.found.converted(role, &choice, guess)?;
        if role.name == BACK.name && !thermocouples.is_empty() {
            let mean = Value::from(thermocouples.clone());
            test.found.notes.pop();
            test.found.notes.push((role.name, format!("the mean of the columns {mean}")));
            entry.remove("column");
            entry.insert("mean_of".to_owned(), mean);
        }
        test.add_curve(role, &choice, entry);
        let start = first(&test.read(file, hints, ["time", role.name])?[1]);
        if test.first_temperature.is_nan() && UNHEATED.contains(&start) {
            test.first_temperature = start;
        }
    }
    Ok(())
}

/// The name without the words that say what was measured.
fn test_name(file: &str) -> String {
    let words = file.split_inclusive(['_', '-', ' ', '.']);
    let kept = words.filter(|word| {
        !QUANTITIES.contains(&word.trim_end_matches(['_', '-', ' ', '.']).to_lowercase().as_str())
    });
    kept.collect::<String>().trim_end_matches(['_', '-', ' ', '.']).to_owned()
}

/// Files with other curves of the same test become one experiment, which costs one run of the model.
pub fn joined(tests: Vec<Test>) -> Vec<Test> {
    let mut taken = Vec::from_iter(tests.iter().map(|test| test.name.clone()));
    let mut joined: Vec<Test> = Vec::new();
    for test in tests {
        let Some(main) = joined.iter_mut().find(|main| are_one_test(main, &test)) else {
            joined.push(test);
            continue;
        };
        let name = test_name(&test.name);
        if !name.is_empty() && !taken.contains(&name) {
            taken.push(name.clone());
            main.name = name;
        }
        add_file(main, test);
    }
    for test in joined.iter_mut().filter(|test| test.kind == Kind::Slab && !test.first_temperature.is_nan()) {
        test.conditions.entry("initial_temperature").or_insert(tidy(test.first_temperature, 4).into());
    }
    joined
}

fn are_one_test(one: &Test, other: &Test) -> bool {
    // Only the file with the mass can tell the mass per area.
    let is_in = |test: &Test, (key, value): (&String, &Value)| {
        test.conditions.get(key).map_or(key == "mass_per_area", |own| own == value)
    };
    other.kind == Kind::Slab
        && test_name(&one.name) == test_name(&other.name)
        && one.conditions.iter().all(|condition| is_in(other, condition))
        && other.conditions.iter().all(|condition| is_in(one, condition))
        && one.keys.get("format") == other.keys.get("format")
        && !other.curves.iter().any(|curve| one.has(curve))
}

fn add_file(main: &mut Test, mut other: Test) {
    // A window on a column of the main file would hold for all files.
    if main.keys.contains_key("compare") {
        main.give_own_rows(BACK.name);
    }
    for curve in other.curves.clone() {
        other.give_own_rows(curve);
        main.found.mapping.insert(curve.to_owned(), other.found.mapping[curve].clone());
    }
    if let Some(Value::Table(windows)) = other.keys.remove("compare") {
        windows.into_iter().for_each(|(column, window)| main.compare(&column, window));
    }
    main.conditions.extend(other.conditions);
    main.curves.extend(other.curves);
    main.first_temperature =
        if main.first_temperature.is_nan() { other.first_temperature } else { main.first_temperature };
}
