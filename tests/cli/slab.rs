//! scripts/pyrolysis.lua against closed forms, conservation laws and results of FDS.

use crate::plugins::script;
use crate::support::{Folder, assert_near, reference};
use rand::{RngExt, SeedableRng};
use std::collections::HashMap;
use std::f64::consts::PI;

const SIGMA: f64 = 5.670374419e-8;
const ROOM: f64 = 293.15;
const SLAB: [&str; 4] = ["mlr", "mass", "surface_temperature", "back_temperature"];

pub const POLYMER: &str = "density = 1190; emissivity = 0.94; conductivity_293K = 0.21; conductivity_693K = 0.16; \
    heat_capacity_293K = 1.45; heat_capacity_693K = 2.85; A1 = 6e12; E1 = 185; c1 = 1; heat_of_reaction = 850";
pub const WOOD: &str = "density = 450; emissivity = 0.88; conductivity = 0.14; heat_capacity = 1.8; A1 = 2e9; \
    E1 = 135; c1 = 0.75; heat_of_reaction = 220; char_density = 140; char_emissivity = 0.95; \
    char_conductivity = 0.11; char_heat_capacity = 1.3";
const BOARD: &str = "backing1_thickness = 0.025, backing1_density = 256, backing1_conductivity = 0.06, \
    backing1_heat_capacity = 1";
const INERT: &str = "A1 = 0; E1 = 0; c1 = 1; heat_of_reaction = 0; density = 1000";
/// A surface that takes in a millionth of a huge flux gives off next to nothing: here it gains 10 kW/m².
const STEADY_GAIN: &str = "flux = 1e7, convection = 0";
const MIRROR: &str = "emissivity = 1e-6";

pub type Curves = HashMap<&'static str, Vec<f64>>;

/// A project with one test. Each row has a time, and a temperature for a test that takes one.
pub fn project(parameters: &str, conditions: &str, rows: &[[f64; 2]], outputs: &[&str]) -> Folder {
    let folder = Folder::new();
    let zeros = ",0".repeat(outputs.len());
    let rows: String = rows.iter().map(|[time, kelvin]| format!("{time},{kelvin}{zeros}\n")).collect();
    folder.write("a.csv", format!("time,temperature,{}\n{rows}", outputs.join(",")));
    let objectives: String =
        outputs.iter().map(|name| format!("[[objectives]]\nname = '{name}'\nscale = 'none'\n")).collect();
    let (model, parameters) = (script("pyrolysis.lua"), parameters.replace("; ", "\n"));
    let text = format!(
        "[model]\n{model}\n[parameters]\nspare = {{ min = 0, max = 1 }}\n{parameters}\n[[experiments]]\n\
         file = 'a.csv'\nx = 'time'\nconditions = {{ {conditions} }}\n{objectives}[stop]\nevaluations = 1"
    );
    folder.write("project.toml", text);
    folder
}

pub fn evaluate(folder: &Folder, outputs: &[&'static str]) -> Curves {
    folder.run("run", "--algorithm pso --workers 1 --set report.runs=1");
    let curve = |name| folder.column("run/curves/a.csv", &format!("{name}_simulated"));
    outputs.iter().map(|&name| (name, curve(name))).collect()
}

fn every_second(seconds: u32) -> Vec<[f64; 2]> {
    (0..=seconds).map(|second| [f64::from(second), 0.0]).collect()
}

/// The folder with its run, and the curves at each second from 0.
pub fn slab_in_folder(parameters: &str, conditions: &str, seconds: u32) -> (Folder, Curves) {
    let folder = project(parameters, conditions, &every_second(seconds), &SLAB);
    let curves = evaluate(&folder, &SLAB);
    (folder, curves)
}

pub fn slab(parameters: &str, conditions: &str, seconds: u32) -> Curves {
    slab_in_folder(parameters, conditions, seconds).1
}

pub fn rms(a: &[f64], b: &[f64]) -> f64 {
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len().min(b.len()) as f64).sqrt()
}

fn peak(curve: &[f64]) -> f64 {
    curve.iter().copied().fold(0.0, f64::max)
}

pub fn last(curve: &[f64]) -> f64 {
    curve[curve.len() - 1]
}

/// From the fifth second on, when the first cell has warmed.
#[track_caller]
fn assert_follows(curve: &[f64], exact: impl Fn(f64) -> f64, kelvin: f64) {
    for (second, found) in curve.iter().enumerate().skip(5) {
        let exact = exact(second as f64);
        assert!((found - exact).abs() < kelvin, "{found} for {exact} at {second} s");
    }
}

/// Carslaw and Jaeger (1959), chapter 3, for a slab 5 mm thick with k = 0.2 and ρc = 2e6.
#[test]
fn an_inert_slab_follows_the_closed_forms() {
    let solid = format!("{INERT}; conductivity = 0.2; heat_capacity = 2; {MIRROR}");
    let fourier = |time: f64| 1e-7 * time / 25e-6;

    // A steady flux in, and an insulated back. `place` is 0 at the front and 1 at the back.
    let heated = |place: f64, time: f64| {
        let term = |n: f64| (-n * n * PI * PI * fourier(time)).exp() * (n * PI * place).cos() / (n * n);
        let series: f64 = (1..200).map(f64::from).map(term).sum();
        ROOM + 1e4 * 0.005 / 0.2
            * (fourier(time) + 1.0 / 3.0 - place + place * place / 2.0 - 2.0 / (PI * PI) * series)
    };
    let curves = slab(&solid, &format!("{STEADY_GAIN}, thickness = 0.005, resolution = 0.2"), 200);
    assert_follows(&curves["surface_temperature"], |time| heated(0.0, time), 0.1);
    assert_follows(&curves["back_temperature"], |time| heated(1.0, time), 0.1);

    // Gas at 600 K with a Biot number of 1. The roots solve λ tan λ = 1.
    let root = |n: u32| (0..100).fold(1.0, |root: f64, _| f64::from(n) * PI + (1.0 / root).atan());
    let bathed = |place: f64, time: f64| {
        let term = |root: f64| {
            let weight = 4.0 * root.sin() / (2.0 * root + (2.0 * root).sin());
            weight * (-root * root * fourier(time)).exp() * (root * (1.0 - place)).cos()
        };
        600.0 + (ROOM - 600.0) * (0..30).map(root).map(term).sum::<f64>()
    };
    let curves = slab(
        &solid,
        "flux = 0, convection = 40, gas_temperature = 600, thickness = 0.005, resolution = 3",
        200,
    );
    assert_follows(&curves["surface_temperature"], |time| bathed(0.0, time), 0.2);
    assert_follows(&curves["back_temperature"], |time| bathed(1.0, time), 0.2);
}

#[test]
fn a_steady_slab_balances_radiation_convection_and_its_layers() {
    let solid = format!("{INERT}; conductivity = 0.2; heat_capacity = 0.2; emissivity = 0.8");
    let conditions = "flux = 20, thickness = 0.004, wall_temperature = 280, gas_temperature = 320, convection = 12, \
        backing1_thickness = 0.001, backing1_density = 100, backing1_heat_capacity = 1, backing1_conductivity = 0.05, \
        back_convection = 5, back_gas_temperature = 300, back_emissivity = 0.5";
    let curves = slab(&solid, conditions, 600);
    let (front, back) = (last(&curves["surface_temperature"]), last(&curves["back_temperature"]));
    let gained = 0.8 * (20e3 + SIGMA * (280f64.powi(4) - front.powi(4))) - 12.0 * (front - 320.0);
    assert_near(0.2 * (front - back) / 0.004, gained, 1e-4);
    let outer = back - gained * 0.001 / 0.05;
    assert_near(0.5 * SIGMA * (outer.powi(4) - 300f64.powi(4)) + 5.0 * (outer - 300.0), gained, 1e-4);
}

/// With no conduction and a cold start, each depth keeps what it absorbs: 2κ (e^-τ + the back's reflection).
#[test]
fn radiation_is_absorbed_in_depth_by_beers_law() {
    let solid =
        format!("{INERT}; conductivity = 0.03; heat_capacity = 100; emissivity = 1; absorption = 200");
    let cold = "initial_temperature = 150, wall_temperature = 150, convection = 0";
    let curves = slab(&solid, &format!("flux = 50, thickness = 0.005, {cold}, resolution = 8"), 20);
    let rise = |tau: f64| 50e3 * 400.0 * ((-tau).exp() + (tau - 4.0).exp()) * 20.0 / 1e8;
    assert_near(last(&curves["back_temperature"]) - 150.0, rise(2.0), 0.01);
}

#[test]
fn energy_is_conserved() {
    // 10 kW/m² for 100 s, and then time to even out.
    let pulse = format!("{STEADY_GAIN}, thickness = 0.002, rise_50s = 1, rise_150s = 0, resolution = 0.1");
    let solid = format!("density = 1000; conductivity = 0.5; {MIRROR}; A1 = 1e8; E1 = 70");

    // 500 kJ/kg: 100 for a reaction that gives no gas, and the rest for c = 1 + (T - 293) / 200.
    let melting = "scheme = 'consecutive'; c1 = 0; heat_of_reaction = 100; heat_capacity_293K = 1; heat_capacity_893K = 4";
    let rise = last(&slab(&format!("{solid}; {melting}"), &pulse, 300)["back_temperature"]) - 293.0;
    assert_near(rise + rise * rise / 400.0 - 0.15 + 100.0, 500.0, 1e-5);

    // With next to no heat capacity, all but a thousandth of the heat makes gas.
    let boiling = "c1 = 1; heat_of_reaction = 1000; heat_capacity = 0.01";
    assert_near(last(&slab(&format!("{solid}; {boiling}"), &pulse, 300)["mass"]), 0.5, 1e-3);
}

#[test]
fn mass_is_conserved_in_every_scheme() {
    let reactions = "A2 = 2e9; E2 = 135; c2 = 0.2; n2 = 1";
    for (scheme, residue) in
        [("parallel", 0.05), ("consecutive", 0.25 * 0.8), ("competing", (0.25 + 0.8) / 2.0)]
    {
        let curves =
            slab(&format!("{WOOD}; {reactions}; scheme = '{scheme}'"), "flux = 60, thickness = 0.004", 400);
        assert_near(last(&curves["mass"]), residue, 1e-9);
        assert_near(curves["mlr"].iter().sum::<f64>() / 1000.0, 450.0 * 0.004 * (1.0 - residue), 1e-3);
    }
}

#[test]
fn it_converges_at_second_order() {
    for (material, conditions) in [
        (format!("{POLYMER}; absorption = 1500"), "flux = 50, thickness = 0.006, apparatus = 'capa'"),
        (format!("{WOOD}; n1 = 1.5"), "flux = 30, thickness = 0.012, apparatus = 'nist-gasification'"),
    ] {
        let [coarse, middle, fine] =
            [1, 2, 4].map(|times| slab(&material, &format!("{conditions}, resolution = {times}"), 250));
        for name in ["mlr", "mass", "back_temperature"] {
            let order = (rms(&coarse[name], &middle[name]) / rms(&middle[name], &fine[name])).log2();
            println!("{conditions}: {name} converges at order {order:.2}");
            assert!((1.7..2.4).contains(&order), "{name} converges at order {order}");
        }
    }
}

#[test]
fn differences_agree_over_four_decades_of_step() {
    for apparatus in ["capa", "cone"] {
        let conditions = format!("flux = 50, thickness = 0.004, apparatus = '{apparatus}'");
        let mlr = |step: f64| {
            slab(&POLYMER.replace("E1 = 185", &format!("E1 = {}", 185.0 + step)), &conditions, 300)["mlr"]
                .clone()
        };
        let base = mlr(0.0);
        let [wide, narrow] =
            [1e-3, 1e-7].map(|step| Vec::from_iter(mlr(step).iter().zip(&base).map(|(a, b)| (a - b) / step)));
        assert!(rms(&wide, &narrow) < 1e-2 * rms(&wide, &vec![0.0; 301]), "{apparatus}");
    }
}

/// A film that has the gas's temperature is an isothermal TGA sample, for which kinetics.lua has other methods.
#[test]
fn a_film_reacts_as_a_milligram_sample_does() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for scheme in ["parallel", "consecutive", "competing"] {
        let mut reaction = |i| {
            let (factor, order, share) = (
                random.random_range(0.01..0.03),
                random.random_range(0.7..2.5),
                random.random_range(0.2..0.5),
            );
            format!("A{i} = {factor}; E{i} = 0; n{i} = {order}; c{i} = {share}")
        };
        let solid =
            "density = 1000; conductivity = 1; heat_capacity = 1; emissivity = 1; heat_of_reaction = 0";
        let material = format!("{solid}; scheme = '{scheme}'; {}; {}", reaction(1), reaction(2));
        let film = slab(&material, "flux = 0, thickness = 1e-4, resolution = 3", 200);
        let rows = Vec::from_iter(every_second(200).iter().map(|[time, _]| [*time, ROOM]));
        let folder = project(&material, "", &rows, &["mass"]);
        let milligram = evaluate(&folder, &["mass"]);
        folder.write("project.toml", folder.read("project.toml").replace("pyrolysis.lua", "kinetics.lua"));
        folder.swarmfit("run project.toml --out kinetics --algorithm pso --set report.runs=1").succeeds();
        assert!(rms(&milligram["mass"], &folder.column("kinetics/curves/a.csv", "mass_simulated")) < 1e-12);
        assert!(rms(&milligram["mass"], &film["mass"]) < 1e-4, "{scheme}");
    }
}

#[test]
fn dsc_and_mcc_give_the_heats_that_went_in() {
    let rows = Vec::from_iter((0..=1200).map(f64::from).map(|row| [3.0 * row, 300.0 + row / 2.0]));
    let outputs = ["heat_flow", "heat_release"];
    let reactions = "Tp1 = 500; E1 = 150; c1 = 0.2; Tp2 = 650; E2 = 200; c2 = 0.5; heat_of_reaction1 = 300; \
        heat_of_reaction2 = -100; heat_of_combustion1 = 10; heat_of_combustion2 = 30";
    // The masses that react, and the gas that they give.
    for (more, [first, second], gas) in [
        ("scheme = 'parallel'", [0.2 / 0.7, 0.5 / 0.7], [0.2, 0.5]),
        ("charring1 = 0", [0.2, 0.8], [0.2, 0.5]),
        ("scheme = 'consecutive'", [1.0, 0.8], [0.2, 0.4]),
    ] {
        let curves = evaluate(
            &project(&format!("{reactions}; {more}; heat_capacity = 1e-6"), "", &rows, &outputs),
            &outputs,
        );
        assert_near(3.0 * curves["heat_flow"].iter().sum::<f64>(), 300.0 * first - 100.0 * second, 2e-3);
        assert_near(3.0 * curves["heat_release"].iter().sum::<f64>(), 1e4 * gas[0] + 3e4 * gas[1], 2e-3);
    }
    let release = |more: &str, conditions| {
        let material = format!("{reactions}; {more}");
        evaluate(&project(&material, conditions, &rows, &["heat_release"]), &["heat_release"])["heat_release"]
            .clone()
    };
    assert!(rms(&release("lag = 10", "temperature_offset = 'lag'"), &release("", "")[20..]) < 1e-6);

    let capacities = "heat_capacity_300K = 1.2; heat_capacity_400K = 1.8; char_heat_capacity = 0.9";
    let flow = &evaluate(&project(&format!("{reactions}; {capacities}"), "", &rows, &outputs), &outputs)["heat_flow"];
    assert_near(flow[100], 1.5 / 6.0, 1e-4);
    assert_near(flow[1200], 0.3 * 0.9 / 6.0, 1e-4);
}

#[test]
fn a_flame_adds_its_flux_after_ignition() {
    let mlr = |more: &str| {
        slab(POLYMER, &format!("apparatus = 'cone', thickness = 0.006, {more}"), 200)["mlr"].clone()
    };
    let (unlit, lit, timed) =
        (mlr("flux = 35, flame_flux = 0"), mlr("flux = 35"), mlr("flux = 35, ignition_time = 150"));
    let ignition = unlit.iter().position(|&mlr| mlr > 1.2).unwrap();
    assert_eq!(unlit[..ignition], lit[..ignition]);
    assert_eq!(unlit[..148], timed[..148]);
    let stepped = mlr("flux = 35, flame_flux = 0, rise_150s = 1, rise_152s = 1.4285714");
    assert!(rms(&timed, &stepped) < 0.05, "{}", rms(&timed, &stepped));
    assert!(last(&lit) > 1.5 * last(&unlit), "{} {}", last(&lit), last(&unlit));

    let fitted = slab(
        &format!("{POLYMER}; flame = 15"),
        "apparatus = 'cone', thickness = 0.006, flux = 35, flame_flux = 'flame'",
        200,
    );
    assert_eq!(fitted["mlr"], lit);
}

#[test]
fn a_stated_mass_scales_the_density() {
    let weighed = slab(POLYMER, "flux = 50, thickness = 0.006, mass_per_area = 6", 100);
    let lighter = slab(&POLYMER.replace("1190", "1000"), "flux = 50, thickness = 0.006", 100);
    assert!(rms(&weighed["mlr"], &lighter["mlr"]) < 1e-9);
}

#[test]
fn any_plausible_material_gives_plausible_curves() {
    let folder = project("", "flux = 75, thickness = 0.003, apparatus = 'cone'", &every_second(200), &SLAB);
    let ranges = "Tp1 = 350 500; Tp2 = 500 800; E = 30 400; n = 0.5 3; c1 = 0 0.3; c2 = 0.2 0.7; density = 50 2000; \
        conductivity = 0.02 1; heat_capacity = 0.5 4; emissivity = 0.5 1; absorption = 100 50000; \
        heat_of_reaction = 0 3000; char_density = 20 1000; char_conductivity = 0.02 2";
    let ranges: String = (ranges.split("; ").map(|range| Vec::from_iter(range.split(' '))))
        .map(|words| format!("{} = {{ min = {}, max = {} }}\n", words[0], words[2], words[3]))
        .collect();
    let limits = "[[constraints]]\noutput = 'mass'\nmin = -1e-9\nmax = 1\n\
                  [[constraints]]\noutput = 'surface_temperature'\nmin = 293\nmax = 1200\n";
    let text =
        folder.read("project.toml").replace("[parameters]\n", &format!("{limits}[parameters]\n{ranges}"));
    folder.write("project.toml", text);
    let summary = folder.run("run", "--algorithm pso --set stop.evaluations=100 --set report.runs=0");
    assert_eq!(summary["failed"], 0);
    assert!(folder.column("run/evaluations.csv", "violation").iter().all(|&excess| excess == 0.0));
}

#[test]
fn what_is_missing_or_misspelt_is_named() {
    let usual = "flux = 50, thickness = 0.006";
    for (parameters, conditions, phrase) in [
        (POLYMER.to_owned(), "thickness = 0.006", "needs the condition `flux`"),
        (POLYMER.to_owned(), "flux = 50", "`thickness` (m), `mass_per_area` (kg/m²), or both"),
        (
            POLYMER.to_owned(),
            "flux = 50, thickness = 6",
            "`thickness` is 6, but must be a number from 1e-07 to 1",
        ),
        (POLYMER.to_owned(), "flux = 'high', thickness = 0.006", "`flux` is high, but must be a number"),
        (
            POLYMER.to_owned(),
            &format!("{usual}, apparatus = 'fpa'"),
            "use one of capa, cone, cone-nitrogen, insulated, nist-gasification",
        ),
        (POLYMER.to_owned(), &format!("{usual}, convektion = 8"), "there is no condition `convektion`"),
        (
            POLYMER.to_owned(),
            &format!("{usual}, backing1_thickness = 0.01"),
            "needs the condition `backing1_density`",
        ),
        (POLYMER.to_owned(), &format!("{usual}, backing1_density = 100"), "`backing1_thickness` is nil"),
        (POLYMER.replace("emissivity", "emisivity"), usual, "needs the parameter `emissivity`"),
        (POLYMER.replace("heat_of_reaction", "heat"), usual, "needs the parameter `heat_of_reaction`"),
        (format!("{POLYMER}; conductivity = 0.2"), usual, "both as a constant and at points"),
        (format!("{POLYMER}; absorption_300K = 900"), usual, "cannot depend on temperature"),
        (format!("{POLYMER}; law = 'avrami'"), usual, "only the law `order`"),
    ] {
        let ended = project(&parameters, conditions, &every_second(10), &SLAB).swarmfit("eval project.toml");
        assert!(
            ended.status != Some(0) && ended.stderr.contains(phrase),
            "no `{phrase}` in {}",
            ended.stderr
        );
    }
}

/// The name, the material and the conditions of each input in fds-slab.
pub fn fds_cases() -> [(&'static str, String, String); 5] {
    [
        ("polymer_50", POLYMER.to_owned(), "flux = 50, thickness = 0.006".to_owned()),
        ("polymer_25", POLYMER.to_owned(), format!("flux = 25, thickness = 0.006, {BOARD}")),
        (
            "translucent_50",
            format!("{POLYMER}; absorption = 2000"),
            "flux = 50, thickness = 0.006".to_owned(),
        ),
        ("char_30", WOOD.to_owned(), "flux = 30, thickness = 0.012".to_owned()),
        ("char_60", WOOD.to_owned(), format!("flux = 60, thickness = 0.012, {BOARD}")),
    ]
}

/// FDS's devices at each second, until 5 % of the sample is left.
pub fn fds_curves(devices: &str, backing_mass: f64) -> Curves {
    let number = |cell: &str| cell.trim().parse::<f64>().unwrap();
    let rows: Vec<Vec<f64>> =
        devices.lines().skip(2).map(|line| line.split(',').map(number).collect()).collect();
    let lasts = |row: &&Vec<f64>| row[4] - backing_mass > 0.05 * (rows[0][4] - backing_mass);
    let column = |at: usize, factor, offset| {
        rows.iter().take_while(lasts).map(|row| row[at] * factor + offset).collect()
    };
    let curves = [
        ("mlr", column(1, 1e3, 0.0)),
        ("surface_temperature", column(2, 1.0, 273.15)),
        ("back_temperature", column(3, 1.0, 273.15)),
    ];
    curves.into()
}

#[track_caller]
pub fn assert_like_fds(case: &str, fds: &Curves, found: &Curves) {
    let [mlr, front, back] =
        ["mlr", "surface_temperature", "back_temperature"].map(|name| rms(&fds[name], &found[name]));
    let percent = 100.0 * mlr / peak(&fds["mlr"]);
    println!("{case}: {percent:.2} % of the peak rate, {front:.2} K in front, {back:.2} K behind");
    assert!(percent < 2.0 && front < 3.0 && back < 3.0, "{case}");
}

#[test]
#[ignore = "needs the results of FDS in SWARMFIT_REFERENCE"]
fn it_matches_fds() {
    for (name, material, conditions) in fds_cases() {
        let devices = std::fs::read_to_string(reference(&format!("data/fds-slab/{name}_devc.csv"))).unwrap();
        let fds = fds_curves(&devices, if conditions.contains(BOARD) { 6.4 } else { 0.0 });
        assert_like_fds(name, &fds, &slab(&material, &conditions, fds["mlr"].len() as u32));
    }
}
