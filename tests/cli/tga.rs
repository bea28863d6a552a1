//! What `init --template tga` makes of doubtful columns, and what it reads off the curves.

use crate::support::{Ended, Folder, assert_near, number, reference};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;
use std::fs;

/// A first-order reaction: its peak temperature at 10 K/min, its E in kJ/mol, and its share.
type Reaction = (f64, f64, f64);

const POLYMER: [Reaction; 1] = [(640.0, 180.0, 0.8)];
const WOOD: [Reaction; 3] = [(345.0, 60.0, 0.06), (570.0, 130.0, 0.25), (630.0, 210.0, 0.5)];

/// Rows 1 K apart, of seconds, kelvin and the mass as a share.
fn ramp(rate: f64, reactions: &[Reaction], mut line: impl FnMut(f64, f64, f64) -> String) -> String {
    let mut integrals = vec![0.0; reactions.len()];
    let row = |kelvin: i32| {
        let (kelvin, mut mass) = (f64::from(kelvin), 1.0);
        for (&(peak, energy, share), integral) in reactions.iter().zip(&mut integrals) {
            mass -= share * (1.0 - f64::exp(-*integral));
            let depth = energy / 8.314462618e-3 / peak;
            *integral += 10.0 / rate * depth / peak * (depth * (1.0 - peak / (kelvin + 0.5))).exp();
        }
        line((kelvin - 300.0) * 60.0 / rate, kelvin, mass) + "\n"
    };
    (300..760).map(row).collect()
}

fn init(header: &str, rate: f64, line: impl FnMut(f64, f64, f64) -> String, flags: &str) -> (Folder, Ended) {
    let folder = Folder::new();
    folder.write("run.csv", format!("{header}\n{}", ramp(rate, &POLYMER, line)));
    let ended = folder.swarmfit(&format!("init fit -t tga --reactions 1 run.csv {flags}"));
    (folder, ended)
}

/// The run lasts as long as it should, starts at 300 K and leaves a fifth of the mass.
#[track_caller]
fn assert_right((folder, ended): (Folder, Ended), rate: f64, warnings: &[&str]) {
    ended.exits(0, warnings);
    let read = &folder.swarmfit("check fit/project.toml --json").json()["experiments"][0]["file"]["columns"];
    for (path, value) in [("0.max", 459.0 * 60.0 / rate), ("1.min", 300.0), ("2.min", 0.2)] {
        assert_near(number(read, path), value, 1e-4);
    }
    assert_ne!(read[2]["unit"], "mg");
}

const PLAIN: &str = "Time (s),Temperature (K),Mass (mg)";

fn plain(seconds: f64, kelvin: f64, mass: f64) -> String {
    format!("{seconds},{kelvin},{}", 5.0 * mass)
}

#[test]
fn smoothing_a_noisy_rate_does_not_lower_the_activation_energy() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let line = |t, kelvin, mass: f64| plain(t, kelvin, mass + 5e-4 * random.sample::<f64, _>(StandardNormal));
    let (folder, _) = init(PLAIN, 10.0, line, "");
    assert!(folder.read("fit/project.toml").contains("degree = 3"));
    let summary = folder.swarmfit("run fit/project.toml --seed 1 --set stop.evaluations=100 --json").json();
    assert_near(number(&summary, "best.parameters.E1"), POLYMER[0].1, 0.005);
}

#[test]
fn other_signals_are_not_taken_for_the_mass_or_the_samples_temperature() {
    for (header, warnings) in [
        ("Time (s),Oxygen (%),Program Temperature (K),Sample (K),Value (mg)", &[][..]),
        ("t (s),W (W/g),Tr (K),Ts (K),Residue (mg)", &[]),
        ("Time (s),Heat flow by weight,Tprog (K),Temperature (K),TG (mg)", &[]),
        ("Time (s),CO (%),Furnace (K),TC (K),Signal", &["though its name does not say so"]),
    ] {
        let line = |t: f64, kelvin: f64, mass: f64| {
            format!("{t},{},{},{kelvin},{}", 21.0 * mass.sqrt(), kelvin + 9.0, 5.0 * mass)
        };
        assert_right(init(header, 10.0, line, ""), 10.0, warnings);
    }
    for other in ["Oxygen (%)", "CO (%)", "Heat Flow (W/g)", "W (W/g)"] {
        let header = format!("Time (s),Temperature (K),{other}");
        init(&header, 10.0, plain, "").1.exits(2, &["no mass column"]);
    }
    let line = |t: f64, kelvin: f64, mass: f64| format!("{t},{kelvin},5,{mass}");
    assert_right(
        init("Time (s),Oven (K),Sample mass (mg),TG (mg)", 10.0, line, ""),
        10.0,
        &["does not fall", "may be the programme's"],
    );
}

#[test]
fn equally_likely_columns_need_a_flag_unless_they_are_one_curve() {
    let two = |t: f64, kelvin: f64, mass: f64| {
        format!("{t},{},{kelvin},{},{}", kelvin + 5.0, 100.0 * mass, 5.0 * mass)
    };
    let header = "Time (s),Temp 1 (K),Temp 2 (K),Weight (%),Weight (mg)";
    init(header, 10.0, two, "").1.exits(2, &["equally likely", "--column temperature=3"]);
    assert_right(init(header, 10.0, two, "--column temperature=3"), 10.0, &[]);
    let unlike = |t: f64, kelvin: f64, mass: f64| format!("{t},{kelvin},{mass},{}", mass + 1.0);
    init("Time (s),T (K),Mass A (mg),Mass B (mg)", 10.0, unlike, "").1.exits(2, &["--column mass=3"]);
}

#[test]
fn a_time_without_a_unit_is_settled_by_the_preamble_or_a_flag() {
    let minutes = |t: f64, kelvin: f64, mass: f64| plain(t / 60.0, kelvin, mass);
    let headed = |preamble: &str| format!("{preamble}\n\nTime,Temperature (K),Mass (mg)");
    for preamble in ["# Time unit: min", "All times in minutes", "Units: min, K, mg", "Heating rate: 1 K/min"]
    {
        assert_right(init(&headed(preamble), 1.0, minutes, ""), 1.0, &["assumed min"]);
    }
    assert_right(init(&headed("time [s]"), 60.0, plain, ""), 60.0, &["assumed s"]);
    init(&headed("Hold time (s): 5"), 1.0, minutes, "")
        .1
        .exits(2, &["as likely as minutes", "--unit time=min"]);
    assert_right(init(&headed(""), 1.0, minutes, "--unit time=min"), 1.0, &[]);
    init(PLAIN, 10.0, minutes, "").1.exits(0, &["600 K/min is an unusual heating rate"]);
    init(PLAIN, 10.0, plain, "--unit time=mg").1.exits(2, &["not a unit of time"]);
}

#[test]
fn a_rounded_time_does_not_flatten_the_rate() {
    let row = |half_seconds: i32| {
        let time = f64::from(half_seconds) / 2.0;
        plain(
            6.0 * (time / 6.0).round(),
            400.0 + time / 6.0,
            0.2 + 0.8 / (1.0 + ((time - 900.0) / 100.0).exp()),
        ) + "\n"
    };
    let folder = Folder::new();
    folder.write("run.csv", format!("{PLAIN}\n{}", (0..3600).map(row).collect::<String>()));
    folder.swarmfit("init . -t tga --reactions 1 run.csv").succeeds();
    let read = folder.swarmfit("check project.toml --json").json();
    assert_near(number(&read, "experiments.0.file.columns.3.max"), 0.8 / 400.0, 0.02);
}

#[test]
fn slabs_under_a_heater_are_not_thermogravimetry() {
    for (header, sign) in [
        ("Time (s),TC back 1 (K),Mass (mg)", "at a face"),
        ("Time (s),Temperature (K),Mass (kg/m2)", "square metre"),
        ("Time (s),Temperature (K),Mass (g)", "weighs 5 g"),
    ] {
        init(header, 10.0, plain, "").1.exits(2, &["slab under a heater", sign]);
    }
    assert_right(init("Time (s),Temperature (K),Mass (g)", 10.0, plain, "--column mass=3"), 10.0, &["slab"]);
}

#[test]
fn buoyancy_and_mixed_gases_are_warned_of() {
    let only_noisy = Folder::new().swarmfit("init fit -t tga").succeeds().stderr;
    assert!(!only_noisy.contains("buoyancy"), "{only_noisy}");
    let lifted = |t: f64, kelvin: f64, mass: f64| plain(t, kelvin, mass + 0.01 * (1.0 - (-t / 60.0).exp()));
    let folder = Folder::new();
    folder
        .write("a_N2.csv", format!("{PLAIN}\n{}", ramp(10.0, &POLYMER, lifted)))
        .write("b.csv", format!("# Atmosphere: synthetic air\n{PLAIN}\n{}", ramp(20.0, &POLYMER, plain)));
    let phrases =
        ["a_N2: the mass rises 1.0 % above its start", "a_N2 was measured in nitrogen and b in air"];
    assert!(
        !folder
            .swarmfit("init fit -t tga --reactions 1 a_N2.csv b.csv")
            .exits(0, &phrases)
            .stderr
            .contains("b: the mass")
    );
}

/// Runs `init` on a run at each rate, with these standard deviations: of its thermocouple's offset, and of its mass.
fn series(
    reactions: &[Reaction],
    rates: &[f64],
    [offset, noise]: [f64; 2],
    seed: u64,
    flags: &str,
) -> (Folder, String) {
    let (folder, mut random) = (Folder::new(), rand_pcg::Pcg64::seed_from_u64(seed));
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let mut command = format!("init . -t tga {flags}");
    for rate in rates {
        let off = offset * normal();
        let rows = ramp(*rate, reactions, |t, kelvin, mass| plain(t, kelvin + off, mass + noise * normal()));
        folder.write(&format!("{rate}.csv"), format!("{PLAIN}\n{rows}"));
        command += &format!(" {rate}.csv");
    }
    let shown = folder.swarmfit(&command).succeeds().stdout;
    (folder, shown)
}

fn starts(folder: &Folder) -> Value {
    folder.swarmfit("eval project.toml --json").json()["parameters"].take()
}

#[test]
fn both_methods_give_the_energy_of_each_step() {
    // Each step ends before the next begins, at every rate.
    let apart = [WOOD[0], (560.0, 120.0, 0.4), (700.0, 250.0, 0.4)];
    let (folder, shown) = series(&apart, &[2.0, 5.0, 20.0], [0.0, 0.0], 1, "--reactions 1");
    assert!(
        shown.contains("from the dry mass") && folder.read("activation-energy.svg").contains("Vyazovkin"),
        "{shown}"
    );
    for method in ["Friedman", "Vyazovkin"] {
        let energies = folder.column("activation-energy.csv", &format!("{method} (kJ/mol)"));
        assert_eq!(energies.len(), 19);
        energies[..9].iter().for_each(|&energy| assert_near(energy, 120.0, 0.01));
        energies[10..].iter().for_each(|&energy| assert_near(energy, 250.0, 0.01));
    }
    let (folder, shown) = series(&POLYMER, &[5.0, 20.0], [0.0, 0.0], 1, "--reactions 1");
    assert!(
        shown.contains("no intervals")
            && folder.rows("activation-energy.csv")[0]["Friedman low (kJ/mol)"].is_empty()
    );
}

#[test]
#[ignore = "takes a while"]
fn the_intervals_of_the_energy_hold_when_runs_scatter() {
    const REPEATS: u64 = 100;
    let mut held = [0, 0];
    for seed in 0..REPEATS {
        let (folder, _) = series(&POLYMER, &[2.0, 5.0, 10.0, 20.0], [1.0, 1e-4], seed, "--reactions 1");
        for (method, held) in ["Friedman", "Vyazovkin"].iter().zip(&mut held) {
            let [low, high] = ["low", "high"]
                .map(|end| folder.column("activation-energy.csv", &format!("{method} {end} (kJ/mol)"))[9]);
            *held += u32::from((low..high).contains(&180.0));
        }
    }
    eprintln!("{held:?} of {REPEATS} intervals hold");
    assert!(held.iter().all(|held| (89..=99).contains(held)), "{held:?}");
}

#[test]
fn the_drying_and_a_shoulder_are_proposed_as_reactions() {
    let (folder, shown) = series(&WOOD, &[5.0, 20.0], [0.0, 1e-4], 1, "");
    assert!(shown.contains("3 parallel reactions") && shown.contains("drying"), "{shown}");
    let starts = starts(&folder);
    for ((peak, energy, share), i) in WOOD.into_iter().zip(1..) {
        for (name, value, within) in [("Tp", peak, 0.01), ("E", energy, 0.1), ("c", share, 0.1)] {
            assert_near(number(&starts, &format!("{name}{i}")), value, within);
        }
    }
    assert_eq!(starts["gas1"], "WATER VAPOR");
}

#[test]
fn a_lone_step_is_named_and_its_reactions_start_evenly_spread() {
    for (flags, count) in [("", 2), ("--reactions 3", 3)] {
        let (folder, shown) = series(&POLYMER, &[10.0], [0.0, 1e-4], 1, flags);
        assert_eq!(shown.contains("a single step"), flags.is_empty(), "{shown}");
        let starts = starts(&folder);
        assert!(
            starts[format!("E{count}")] == 150.0 && starts[format!("E{}", count + 1)].is_null(),
            "{starts}"
        );
    }
}

#[test]
fn shares_stay_within_the_sample_when_the_balance_drifts_below_zero() {
    init(PLAIN, 10.0, |t, kelvin, mass| plain(t, kelvin, mass - 0.25), "").1.exits(0, &["6.7 % below zero"]);
    let (folder, _) =
        series(&[(570.0, 130.0, 0.4), (640.0, 200.0, 0.7)], &[10.0], [0.0, 1e-4], 1, "--reactions 2");
    let best = &folder.run("out", "--set stop.evaluations=200 --set report.runs=5")["best"]["parameters"];
    assert!((0.99..=1.0).contains(&(number(best, "c1") + number(best, "c2"))), "{best}");
    folder.swarmfit("pick out --template fds-matl.template").succeeds();
    assert!(folder.read("out/report.html").contains("temperature (K)"));
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn the_drying_of_real_wood_is_found() {
    let folder = Folder::new();
    for rate in [5, 10, 20] {
        let file = reference(&format!("data/replicates/CERIB_Wood_STA_N2_{rate}K_R1.csv"));
        folder.write(&format!("{rate}.csv"), fs::read(file).unwrap());
    }
    assert!(folder.swarmfit("init . -t tga 5.csv 10.csv 20.csv").succeeds().stdout.contains("drying"));
    assert!(number(&folder.swarmfit("eval project.toml --json").json(), "objectives.mass") < 0.01);
}
