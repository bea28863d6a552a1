//! A DSC's heat flow: its unit, its sign and its baseline.

use super::roles::{HEAT_FLOW, has_unit};
use super::test::Test;
use crate::data::{Conversion, Survey, interpolate};
use crate::display::{rounded, short};
use crate::error::{Error, Result};
use crate::project::draft::Placed;
use crate::thermal::columns::{Choice, Role, first};
use crate::thermal::hints::Hints;
use crate::thermal::tga::mapping::unused_baseline;
use crate::thermal::tga::run::TgaRun;
use crate::thermal::{quantile, stated};
use std::ops::{Range, RangeInclusive};

/// A DSC has settled into its heating rate this many kelvin after its start.
pub const SETTLING: f64 = 30.0;
/// Over this many more, its signal is that of the heat capacity.
const WARMING: f64 = 100.0;
/// In kJ/(kg K). An apparent heat capacity outside these is the instrument's baseline.
const HEAT_CAPACITIES: RangeInclusive<f64> = 0.5..=4.0;
/// In K: where a solid decomposes, if no balance shows it.
const DECOMPOSING: Range<f64> = 500.0..900.0;
/// In K. A peak's height is taken over the curve this far to either side.
const PEAK_REACH: f64 = 50.0;
/// A lower peak, as a share of the signal while the sample warms, may be a bend of the baseline.
const CLEAR_PEAK: f64 = 0.5;

/// What is known of a file beside its heat flow.
pub struct Beside<'a> {
    pub sample_mg: Option<f64>,
    pub run: Option<&'a TgaRun>,
    pub is_exo_up: Option<bool>,
}

pub fn add(
    test: &mut Test,
    flow: &Choice,
    beside: &Beside,
    file: &Placed,
    survey: &Survey,
    hints: &Hints,
) -> Result<()> {
    let (role, mut factor) = match (has_unit(flow, "mW"), beside.sample_mg) {
        (false, _) => (HEAT_FLOW, 1.0),
        (true, Some(mg)) => {
            test.found.notes.push((HEAT_FLOW.name, format!("divided by the sample's {} mg", short(mg))));
            (Role { units: &["mW"], ..HEAT_FLOW }, 1.0 / mg)
        }
        (true, None) => {
            let error =
                Error::input("the heat flow is that of the whole sample, whose mass the file does not give");
            return Err(error
                .in_file(survey.path())
                .cure("export it for each milligram (mW/mg), or together with the mass"));
        }
    };
    let mut entry = test.converted(&role, flow, survey)?;
    test.add_curve(&role, flow, entry.clone());
    test.found.warnings.extend(unused_baseline(flow, survey));
    let [time, kelvin, heat] = test.read(file, hints, ["time", "temperature", role.name])?;
    test.first_temperature = first(&kelvin);
    let warming = test.first_temperature + SETTLING..test.first_temperature + SETTLING + WARMING;
    let early = Vec::from_iter((0..heat.len()).filter(|&row| warming.contains(&kelvin[row])));
    let level = quantile(early.iter().map(|&row| heat[row]).collect(), 0.5);

    // In air, the peak is that of burning.
    let is_inert = stated::oxidiser(&stated::gases(survey, &file.name)).is_none();
    let losing = beside.run.map_or(DECOMPOSING, |run| run.milestones[20]..run.milestones[90]);
    let peak = peak(&kelvin, &heat, losing).filter(|peak| is_inert && peak.abs() > CLEAR_PEAK * level.abs());
    let in_header = stated::is_exo_up(survey, flow.position);
    let (is_turned, why) = match (beside.is_exo_up, in_header, peak) {
        (Some(is_up), ..) => (is_up, "as `--exo` says"),
        (_, Some(is_up), _) => (is_up, "as the header says"),
        (.., Some(peak)) => (peak < 0.0, "so that the peak of its decomposition takes up heat"),
        _ => (level < 0.0, "so that the sample takes up heat as it warms"),
    };
    let verdict = format!("its sign is {}, {why}", if is_turned { "turned" } else { "kept" });
    if beside.is_exo_up.or(in_header).is_none() && (is_turned || level < 0.0) {
        test.found.warnings.push(format!(
            "the file does not say which way its heat flow points, and {verdict}: `--exo up` or `--exo down` tells"
        ));
    }
    test.found.notes.push((role.name, verdict));
    factor *= if is_turned { -1.0 } else { 1.0 };
    // Once it is divided by the mass, the column no longer has the unit of its header.
    let to_milliwatts = flow.column.unit.as_deref().and_then(|unit| Conversion::between(unit, "mW").ok());
    if to_milliwatts.is_some() {
        entry.extend(["from", "unit"].map(|key| (key.to_owned(), HEAT_FLOW.units[0].into())));
    }
    let whole = factor * to_milliwatts.map_or(1.0, Conversion::slope);
    entry.extend((whole != 1.0).then(|| ("factor".to_owned(), whole.into())));
    test.found.mapping.insert(role.name.to_owned(), entry.into());

    if let [start, .., end] = early[..] {
        let capacity = factor * level * (time[end] - time[start]) / (kelvin[end] - kelvin[start]);
        if !HEAT_CAPACITIES.contains(&capacity) {
            test.drift = Some(heat.iter().map(|heat| (factor * heat).abs()).fold(0.0, f64::max));
            test.found.warnings.push(format!(
                "its heat flow would mean a heat capacity of {} kJ/(kg K), so it still has a baseline. A fit \
                 takes off a straight one, a prediction does not, and the file tells little of the heat capacity",
                rounded(capacity, 2)
            ));
        }
    }
    Ok(())
}

/// The height of the largest peak among these temperatures, with its sign.
fn peak(kelvin: &[f64], heat: &[f64], among: Range<f64>) -> Option<f64> {
    let mut hottest = f64::MIN;
    let rising = kelvin.iter().zip(heat).filter(|(kelvin, _)| {
        let is_new = **kelvin > hottest;
        hottest = hottest.max(**kelvin);
        is_new
    });
    let (kelvin, heat): (Vec<f64>, Vec<f64>) = rising.unzip();
    let inside = kelvin.first()? + SETTLING + PEAK_REACH..kelvin.last()? - PEAK_REACH / 2.0;
    let height = |centre: f64| {
        let mut near = [0.0; 3];
        interpolate(&kelvin, &heat, &[centre - PEAK_REACH, centre, centre + PEAK_REACH], &mut near);
        near[1] - near[0].midpoint(near[2])
    };
    let centres = (among.start as u32..among.end as u32).map(f64::from).filter(|at| inside.contains(at));
    centres.map(height).max_by(|a, b| a.abs().total_cmp(&b.abs()))
}
