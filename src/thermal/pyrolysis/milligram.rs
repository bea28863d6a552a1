//! Reads a TGA, DSC or MCC file, or one that has several of these.

use super::flags::Samples;
use super::heat_flow::{self, Beside};
use super::roles::{HEAT_FLOW, HEAT_RELEASE, has_unit};
use super::test::{Kind, Test, integral};
use crate::data::{Survey, is_convertible};
use crate::error::Result;
use crate::project::draft::Placed;
use crate::thermal::columns::{Choice, MASS, first, highest, respelt};
use crate::thermal::curve::DRY;
use crate::thermal::hints::Hints;
use crate::thermal::tga::mapping::{Found, entry, milligrams, refuse_several_runs};
use crate::thermal::tga::run::{Programme, TgaRun, USUAL_ROWS};
use toml::Value;

/// A stated moisture that is this far from a sample's own loss was probably meant for other files.
const OTHER_MOISTURE: f64 = 0.02;

/// Each kind is a test of its own, since they are compared over different rows.
pub fn read(
    file: &Placed,
    survey: &Survey,
    hints: &Hints,
    flags: &Samples,
) -> Result<(Vec<Test>, Option<TgaRun>)> {
    refuse_several_runs(survey)?;
    let release = HEAT_RELEASE.named(survey, hints)?;
    let mass = MASS.optional(survey, hints)?;
    let flow = match (&release, &mass) {
        (Some(_), _) => None,
        (None, Some(_)) => HEAT_FLOW.named(survey, hints)?,
        // With nothing else to fit, the unit alone tells it.
        (None, None) => HEAT_FLOW.optional(survey, hints)?,
    };
    let has_balance = mass.is_some() || survey.about().is_some_and(|about| about.balance.is_some());
    let run = (has_balance || release.is_none() && flow.is_none())
        .then(|| TgaRun::read(file, hints))
        .transpose()?;
    let mut tests = Vec::from_iter(run.iter().map(|run| tga(run, file, hints)));
    let calorimetry = |kind| -> Result<Test> {
        let mut test = Test::new(kind, file, hints);
        let programme = test.found.choose_programme(survey, hints)?;
        test.found.add_programme(programme, survey, &file.name)?;
        test.keys.insert("max_rows".to_owned(), (USUAL_ROWS as i64).into());
        test.keys.insert("plot_x".to_owned(), "temperature".into());
        if let Some(run) = &run {
            test.name = format!("{} {}", file.name, test.title());
            test.keys.extend(span(run));
        }
        Ok(test)
    };
    if let Some(release) = release {
        let mut test = calorimetry(Kind::Mcc)?;
        let entry = test.converted(&HEAT_RELEASE, &release, survey)?;
        test.add_curve(&HEAT_RELEASE, &release, entry);
        let curve = test.read(file, hints, ["time", HEAT_RELEASE.name])?;
        test.peak_release = Some(highest(&curve[1]));
        test.heat_released = Some(integral(curve) / 1000.0);
        tests.push(test);
    }
    // Beside a balance, a flow with no unit of power is that of a gas.
    let is_power = |flow: &Choice| HEAT_FLOW.units.iter().any(|unit| has_unit(flow, unit));
    if let Some(flow) = flow.filter(|flow| run.is_none() || is_power(flow)) {
        let mut test = calorimetry(Kind::Dsc)?;
        let (sample_mg, is_exo_up) = (sample_mg(survey, mass.as_ref()), flags.is_exo_up(&file.name)?);
        let beside = Beside { sample_mg, run: run.as_ref(), is_exo_up };
        heat_flow::add(&mut test, &flow, &beside, file, survey, hints)?;
        let doubt = "a heat flow must be calibrated, with its baseline taken off: if this one is not, delete its experiment";
        test.found.warnings.extend(run.is_some().then(|| doubt.to_owned()));
        tests.push(test);
    }
    if let [only] = &mut tests[..]
        && only.kind == Kind::Tga
    {
        only.found.warnings.extend(unread_heat(survey));
    }
    let water = run.as_ref().and_then(|run| Some(1.0 / run.curve.mass[run.curve.row_at(DRY)?] - 1.0));
    let given = flags.moisture(&file.name)?;
    for test in &mut tests {
        test.water = water;
        test.conditions.extend(given.map(|share| ("moisture".to_owned(), share.into())));
        let apart = given.zip(water).filter(|(given, water)| (given - water).abs() > OTHER_MOISTURE);
        test.found.warnings.extend(apart.map(|(given, water)| {
            format!("`--moisture` gives it {given}, and its own mass shows {water:.3}: `--moisture PART:VALUE` sets only some files")
        }));
    }
    Ok((tests, run))
}

/// A warning if a file that was read for its mass alone may have a heat flow too.
fn unread_heat(survey: &Survey) -> Option<String> {
    let (at, label) = survey.labels().find(|(_, label)| {
        let (name, unit) = (label.name.to_lowercase(), label.unit.as_deref().unwrap_or_default());
        HEAT_FLOW.units.iter().any(|own| is_convertible(respelt(unit).unwrap_or(unit), own))
            && !name.contains("heater")
            || ["heat flow", "heatflow", "heat flux", "dsc"].iter().any(|word| name.contains(word))
    })?;
    Some(format!(
        "`{}` is left out: if it is a calibrated heat flow, take it with `--column heat_flow={} --unit heat_flow=…`",
        label.header,
        at + 1
    ))
}

fn tga(run: &TgaRun, file: &Placed, hints: &Hints) -> Test {
    let mut test = Test::new(Kind::Tga, file, hints);
    test.found = Found { warnings: Vec::new(), ..run.found.clone() };
    // The rate is left out: smoothing flattens its peak, which lowers E.
    test.curves = vec!["mass"];
    test.keys.insert("max_rows".to_owned(), (run.max_rows as i64).into());
    if let Programme::Ramp(_) = run.programme {
        test.keys.insert("plot_x".to_owned(), "temperature".into());
    }
    test.keys.extend(span(run));
    test
}

/// The key `range`, for a file that goes on with another run.
fn span(run: &TgaRun) -> Option<(String, Value)> {
    Some(("range".to_owned(), entry([("time", run.span?.to_vec().into())]).into()))
}

fn sample_mg(survey: &Survey, mass: Option<&Choice>) -> Option<f64> {
    let weighed = || mass.and_then(|mass| Some(milligrams(&mass.column)?.apply(first(&mass.column.values))));
    survey.about().and_then(|about| about.sample_mg).or_else(weighed).filter(|&mg| mg > 0.0)
}
