//! `swarmfit init`, its templates, and the TGA tutorial.

use crate::support::{Folder, Running, assert_near, checkout, number, reference};
use serde_json::Value;
use std::fs;

fn fit(folder: &Folder, arguments: &str) -> Value {
    folder.swarmfit(&format!("run fit/project.toml --seed 1 --json {arguments}")).json()["best"].take()
}

#[track_caller]
fn assert_recovers(template: &str, build: &[&str], expected: &[(&str, f64)]) {
    let folder = Folder::new();
    folder.swarmfit(&format!("init fit {template}")).succeeds();
    if let [program, arguments @ ..] = build {
        let mut command = folder.program(program);
        command.args(arguments).current_dir(folder.path("fit")).env_remove("CARGO_TARGET_DIR");
        Running::start(&mut command).wait().succeeds();
    }
    let best = fit(&folder, "--set stop.evaluations=150");
    expected.iter().for_each(|(name, value)| assert_near(number(&best["parameters"], name), *value, 0.01));
}

const COOLING: [(&str, f64); 2] = [("initial", 85.0), ("tau", 420.0)];

#[test]
fn the_default_template_recovers_its_parameters() {
    assert_recovers("", &[], &[("start", 12.0), ("k", 0.35), ("floor", 2.0)]);
}

#[test]
fn the_command_template_recovers_its_parameters() {
    assert_recovers("--template command", &[], &[("stiffness", 40.0), ("damping", 0.9)]);
}

#[test]
fn the_c_plugin_builds_outside_the_checkout() {
    assert_recovers("--template plugin-c", &["make"], &COOLING);
}

#[cfg(unix)]
#[test]
fn the_rust_plugin_builds_outside_the_checkout() {
    assert_recovers("--template plugin-rust", &[env!("CARGO"), "build", "--release", "--offline"], &COOLING);
}

#[test]
#[ignore = "needs gfortran"]
fn the_fortran_plugin_builds_outside_the_checkout() {
    assert_recovers("--template plugin-fortran", &["make"], &COOLING);
}

#[test]
fn nothing_is_overwritten_or_left_half_written() {
    let folder = Folder::new();
    folder.write("fit/model.lua", "mine").write("run.csv", "Time,Temperature\n0,300\n");
    folder.swarmfit("init fit").exits(2, &["model.lua exists already"]);
    folder.swarmfit("init fit --template tga run.csv").exits(2, &["no mass column", "--column mass="]);
    folder.swarmfit("init fit --template tga lost.csv").exits(2, &["cannot read lost.csv"]);
    folder.swarmfit("init fit --template tga --reactions 0").exits(2, &["--reactions"]);
    folder.swarmfit("init fit run.csv --reactions 2").exits(2, &["--template tga"]);
    folder.swarmfit("init fit run.csv --template lua").exits(2, &["takes no data files"]);
    folder.swarmfit("init --template tga run.csv").exits(2, &["not a folder"]);
    assert_eq!(
        (fs::read_dir(folder.path("fit")).unwrap().count(), folder.read("fit/model.lua").as_str()),
        (1, "mine")
    );
}

/// Seconds, kelvin and mass fraction for A = 1e13 1/s, E = 180 kJ/mol and a residue of 20 %.
fn first_order(
    kelvin_at: impl Fn(f64) -> f64,
    end: f64,
    rows: usize,
    row: impl Fn(f64, f64, f64) -> String,
) -> String {
    let (step, mut integral) = (end / rows as f64, 0.0);
    let line = |index: usize| {
        let time = index as f64 * step;
        let line = row(time, kelvin_at(time), 0.2 + 0.8 * f64::exp(-integral));
        integral += step * 1e13 * (-180e3 / 8.314462618 / kelvin_at(time + step / 2.0)).exp();
        line + "\n"
    };
    (0..rows).map(line).collect()
}

fn ramp(rate: f64, rows: usize, row: impl Fn(f64, f64, f64) -> String) -> String {
    first_order(|time| 400.0 + rate * time / 60.0, 350.0 * 60.0 / rate, rows, row)
}

fn si_units(seconds: f64, kelvin: f64, mass: f64) -> String {
    format!("{seconds},{kelvin},{mass}")
}

#[track_caller]
fn assert_first_order(best: &Value) {
    assert_near(number(best, "parameters.E1"), 180.0, 0.005);
    assert_near(number(best, "parameters.A1").log10(), 13.0, 0.007);
    assert_near(number(best, "parameters.c1"), 0.8, 0.002);
}

#[test]
fn tga_finds_columns_and_units_in_unlike_files() {
    let folder = Folder::new();
    let german = ramp(5.0, 5000, |time, kelvin, mass| {
        format!("{:.3};{:.4};0,1;{:.4}", kelvin - 273.15, time / 60.0, 100.0 * mass).replace('.', ",")
    });
    let crowded = ramp(10.0, 700, |time, kelvin, mass| {
        format!("{time}\t0\t{}\t{}\t{}", 7.0 * mass, kelvin + 9.0, kelvin)
    });
    let bare =
        ramp(20.0, 500, |time, kelvin, mass| format!("{} {} {}", time / 60.0, kelvin - 273.15, 3.0 * mass));
    let odd = if cfg!(unix) { "it's \"bare\".txt" } else { "it's bare.txt" };
    let change = ramp(40.0, 500, |_, kelvin, mass| format!("{kelvin},{}", 100.0 * (mass - 1.0)));
    folder
        .write("a/run.csv", format!("#SAMPLE:;synthetic\n##Temp./°C;Time/min;DSC/(mW/mg);Mass/%\n{german}"))
        .write(
            "b/run.csv",
            format!("t\tDeriv. Weight (%/min)\tWeight (mg)\tProgram Temp (K)\tSample Temp (K)\n{crowded}"),
        )
        .write(odd, bare)
        .write("run_40K.csv", format!("T [K],TG [%]\n{change}"));
    let mut init = folder.program(crate::support::BINARY);
    init.args(["init", "fit", "-t", "tga", "--reactions", "1", "a/run.csv", "b/run.csv", odd, "run_40K.csv"]);
    let ended = Running::start(&mut init)
        .wait()
        .exits(0, &["no header", "assumed °C", "assumed min", "no time column"]);
    assert!(!ended.stderr.contains("fewer than three"), "{}", ended.stderr);
    for part in ["run: 5 K/min", "run-2: 10 K/min", "20 K/min", "\"Sample Temp\", in K", "400 of 5000 used"] {
        assert!(ended.stdout.contains(part), "no `{part}` in:\n{}", ended.stdout);
    }
    assert_first_order(&fit(&folder, "--set stop.evaluations=300"));
}

#[test]
fn tga_fits_isothermal_runs() {
    let folder = Folder::new();
    for held in [570.0, 585.0, 600.0] {
        let rows = first_order(|time| f64::min(400.0 + time / 3.0, held), 9000.0, 3000, si_units);
        folder.write(&format!("fit/{held}.csv"), format!("Time (s),Temperature (K),Mass (mg)\n{rows}"));
    }
    let shown = folder
        .swarmfit("init fit -t tga --reactions 1 fit/570.csv fit/585.csv fit/600.csv")
        .succeeds()
        .stdout;
    assert!(shown.contains("held at 570 K") && !folder.path("fit/data").exists(), "{shown}");
    assert_first_order(&fit(&folder, "--set stop.evaluations=300"));
}

#[test]
fn tga_warns_of_doubtful_files() {
    let (folder, header) = (Folder::new(), "Time (s),Temperature (K),Mass (mg)\n");
    let rows = ramp(20.0, 300, si_units);
    let tail = ramp(20.0, 100, |time, kelvin, _| si_units(time + 2000.0, kelvin, 0.2));
    folder.write("x_10K.csv", format!("{header}{rows}")).write("x_20K.csv", format!("{header}{rows}{tail}"));
    folder.swarmfit("init fit --template tga x_10K.csv x_20K.csv").exits(
        0,
        &[
            "x_10K: the name says 10 K/min, but the data say 20 K/min",
            "x_10K and x_20K start with the same numbers",
            "x_20K: the temperature jumps from 749 to 400 K",
            "fewer than three heating rates",
        ],
    );
    assert_eq!(folder.swarmfit("check fit/project.toml --json").json()["experiments"][1]["rows"], 300);
}

#[test]
fn tga_takes_hints_on_columns_and_format() {
    let folder = Folder::new();
    let rows = ramp(10.0, 90, |time, kelvin, mass| {
        format!("{time:.0};{kelvin:.0};{:.3}", 9.0 * mass).replace('.', ",")
    });
    folder.write("run.csv", format!("Time (s);Oven (K);Signal\n{rows}"));
    folder.swarmfit("init fit -t tga run.csv --column mass=Signal").exits(2, &["ambiguous", "--format"]);
    folder.swarmfit("init fit -t tga run.csv --column mass=Signal --format decimal=,").succeeds();
    let read = folder.swarmfit("check fit/project.toml --json").json();
    assert_near(number(&read, "experiments.0.file.columns.2.min"), 0.2, 1e-9);
}

#[test]
fn the_tga_tutorial_works_as_written() {
    let (folder, page) = (Folder::new(), fs::read_to_string(checkout("docs/tutorials/tga.md")).unwrap());
    for rate in [5, 10, 20] {
        let example = checkout(&format!("examples/tga/data/synthetic-{rate}K.csv"));
        folder.write(&format!("run_{rate}K.csv"), fs::read(example).unwrap());
    }
    let blocks = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap());
    let commands = blocks.flat_map(str::lines).map(|line| line.strip_prefix("swarmfit ").unwrap());
    let shortened = |command: &str| command.replace("--seed 1", "--seed 1 --set stop.evaluations=600");
    let printed: String =
        commands.map(|command| folder.swarmfit(&shortened(command)).succeeds().stdout).collect();
    assert!(printed.contains("&MATL"), "{printed}");
    let best = &folder.json("fit/runs/project-001/summary.json")["best"];
    let mut energies = ["E1", "E2"].map(|name| number(&best["parameters"], name));
    energies.sort_by(f64::total_cmp);
    assert_near(energies[0], 120.0, 0.03);
    assert_near(energies[1], 205.0, 0.03);
}

#[test]
fn tga_without_files_uses_synthetic_ones() {
    let folder = Folder::new();
    folder.swarmfit("init fit --template tga").exits(0, &["synthetic data"]);
    assert_eq!(
        folder.swarmfit("check fit/project.toml --json").json()["experiments"].as_array().unwrap().len(),
        3
    );
}

fn fit_published(folder_name: &str, prefix: &str, reactions: usize) -> Value {
    let paths = fs::read_dir(reference(folder_name)).unwrap().map(|entry| entry.unwrap());
    let named = paths.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut files: Vec<String> = named.map(|entry| format!("'{}'", entry.path().display())).collect();
    files.sort();
    assert!(!files.is_empty());
    let folder = Folder::new();
    folder
        .swarmfit(&format!("init fit --template tga --reactions {reactions} {}", files.join(" ")))
        .succeeds();
    // benches/tga.py runs the whole budget.
    fit(&folder, "--set stop.evaluations=500 --set report.runs=0")
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn three_reactions_fit_each_laboratorys_raw_files() {
    for laboratory in ["LCPP", "UMET", "Aalto_Wood_TGA"] {
        let best = fit_published("data/macfp", laboratory, 3);
        assert!(number(&best, "objectives.mass") < 0.02, "{laboratory}: {best:#}");
    }
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn one_reaction_recovers_the_input_of_fds() {
    let best = fit_published("data/fds-output", "MaCFP_PMMA_NIST_dynamic_tga", 1);
    assert_near(number(&best, "parameters.E1"), 191.0, 0.005);
    assert!((number(&best, "parameters.A1").log10() - 13.45).abs() < 0.1, "{best:#}");
}
