//! `swarmfit init --template pyrolysis`, and its tutorial.

use crate::support::{Ended, Folder, assert_near, checkout, number, reference, warns};
use serde_json::Value;
use std::fs;

pub const INIT: &str = "init fit --template pyrolysis";
const SLAB_FLAGS: &str = "--apparatus capa --thickness 4mm --density 1100";

pub fn example(name: &str) -> String {
    fs::read_to_string(checkout(&format!("examples/pyrolysis/data/synthetic-{name}.csv"))).unwrap()
}

/// An example file's rows, each changed, under another header.
pub fn rewritten(name: &str, header: &str, row: impl Fn(&[f64]) -> String) -> String {
    let numbers = |line: &str| Vec::from_iter(line.split(',').map(|cell| cell.parse().unwrap()));
    format!(
        "{header}\n{}",
        String::from_iter(example(name).lines().skip(2).map(|line| row(&numbers(line)) + "\n"))
    )
}

/// Writes the project anew, and gives it with what `init` said.
#[track_caller]
pub fn init(folder: &Folder, arguments: &str) -> (Value, Ended) {
    let _ = fs::remove_dir_all(folder.path("fit"));
    let ended = folder.swarmfit(&format!("{INIT} {arguments}")).succeeds();
    (toml::from_str(&folder.read("fit/project.toml")).unwrap(), ended)
}

/// Each curve's RMSE, as a share of its range.
pub fn errors_at_start(folder: &Folder) -> Value {
    let text = folder.read("fit/project.toml");
    let is_kept = |line: &&str| !["noise", "sd ="].iter().any(|key| line.starts_with(key));
    let as_metrics = Vec::from_iter(text.lines().filter(is_kept)).join("\n");
    folder.write("fit/metrics.toml", as_metrics).swarmfit("eval fit/metrics.toml --json").json()["objectives"]
        .take()
}

/// The names of the true values that lie outside their intervals.
fn missed<'a>(summary: &Value, truth: &[(&'a str, f64)]) -> Vec<&'a str> {
    let is_inside = |name, value| {
        let [low, high] = [0, 1].map(|end| number(summary, &format!("uncertainty.{name}.interval.{end}")));
        println!("{name}: {value} in {low:.4} to {high:.4}");
        (low..=high).contains(&value)
    };
    truth.iter().filter(|(name, value)| !is_inside(name, *value)).map(|(name, _)| *name).collect()
}

#[test]
fn the_tutorial_works_as_written() {
    let (folder, page) = (Folder::new(), fs::read_to_string(checkout("docs/tutorials/material.md")).unwrap());
    let files = ["TGA-10K", "DSC-10K", "MCC-60K", "slab-25kW", "slab-60kW"]
        .map(|name| format!("example/data/synthetic-{name}.csv"));
    let blocks = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap());
    for command in blocks.flat_map(str::lines).map(|line| line.strip_prefix("swarmfit ").unwrap()) {
        let command = command
            .replace("example/data/*.csv", &files.join(" "))
            .replace("--seed 1", "--seed 1 --set stop.evaluations=150");
        let is_prediction = command.starts_with("predict");
        let ended = folder.swarmfit(&(command + if is_prediction { " --json" } else { "" })).succeeds();
        if is_prediction {
            let errors = &ended.json()["validation"];
            assert!(
                number(errors, "board.mlr") < 0.45 && number(errors, "board.back_temperature") < 2.5,
                "{errors}"
            );
        }
    }
    let truth = [
        ("E1", 120.0),
        ("E2", 210.0),
        ("c1", 0.12),
        ("heat_of_reaction", 950.0),
        ("heat_of_combustion", 28.0),
        ("heat_capacity_300K", 1.3),
        ("heat_capacity_400K", 1.95),
        ("heat_capacity_650K", 2.6),
        ("conductivity_300K", 0.23),
        ("conductivity_400K", 0.21),
        ("conductivity_550K", 0.17),
        ("emissivity", 0.95),
        ("absorption", 1500.0),
    ];
    let summary = folder.json("fit/runs/project-001/summary.json");
    assert!(!warns(&summary, "bound"), "{}", summary["warnings"]);
    let missed = missed(&summary, &truth);
    assert!(missed.len() <= 1, "{missed:?}");
    assert!(
        folder
            .read("fit/runs/project-001/inputs/synthetic-slab-60kW/slab.fds")
            .contains("&MATL ID='COMPONENT 2'")
    );
    folder.swarmfit("check example/project.toml").succeeds();
}

#[test]
fn it_asks_for_what_the_files_do_not_tell() {
    let folder = Folder::new();
    folder.write("test.csv", example("slab-60kW"));
    for (arguments, phrases) in [
        ("", &["apparatus or flux or thickness", "--flux 50", "--thickness 5.8mm", "test.csv"][..]),
        ("--apparatus capa --flux 60 --thickness 4mm", &["density", "--density 1190"]),
        ("--apparatus kapa", &["no apparatus `kapa`", "capa"]),
        ("--thickness 4", &["`--thickness 4` is not a thickness", "5.8mm"]),
        ("--thickness 4kg", &["is not a thickness"]),
        ("--flux 60000", &["is not a flux"]),
        ("--flux tset:60", &["`tset` in their names, and there are none"]),
        (&format!("{SLAB_FLAGS} --flux 60 --known emisivity=0.9"), &["does not search", "emissivity"]),
        (&format!("{SLAB_FLAGS} --flux 60 --known emissivity=95"), &["lies outside 0.7 to 1"]),
        (&format!("{SLAB_FLAGS} --flux 60 --known emissivity=0.9+-0"), &["cannot be read"]),
    ] {
        folder.swarmfit(&format!("{INIT} test.csv {arguments}")).exits(2, phrases);
        assert!(!folder.path("fit").exists());
    }
    folder.swarmfit("init fit --template tga --flux 50").exits(2, &["--template pyrolysis"]);
    let too_thick = "test.csv --apparatus capa --flux 60 --thickness 2mm --density 1100";
    assert!(init(&folder, too_thick).1.stderr.contains("check the thickness"));
}

#[test]
fn a_flux_with_decimals_is_read_from_a_name_or_asked_for() {
    let folder = Folder::new();
    for (name, flux) in
        [("a_62,5kW", 62.5), ("a_62p5kW", 62.5), ("a_6p25kW", 6.25), ("R1_5kW", 5.0), ("2023-50kW", 50.0)]
    {
        folder.write(&format!("{name}.csv"), example("slab-60kW"));
        let project = init(&folder, &format!("{name}.csv {SLAB_FLAGS}")).0;
        assert_eq!(project["experiments"][0]["conditions"]["flux"], flux, "{name}");
    }
    for name in ["a_62-5kW", "a_12,50kW", "a12,5kW", "a_q12p5kW"] {
        folder.write(&format!("{name}.csv"), example("slab-60kW"));
        folder
            .swarmfit(&format!("init other --template pyrolysis {name}.csv {SLAB_FLAGS}"))
            .exits(2, &["--flux"]);
    }
}

#[test]
fn a_slab_whose_clock_starts_late_gets_a_warning() {
    let folder = Folder::new();
    for start in [0.0, 36_000.0] {
        let file =
            rewritten("slab-60kW", "Time (s),MLR (g/m2s)", |row| format!("{},{}", start + row[0], row[1]));
        let said = init(folder.write("a_60kW.csv", file), &format!("a_60kW.csv {SLAB_FLAGS}")).1;
        assert_eq!(said.stderr.contains("is heated from 0 s"), start > 0.0, "{}", said.stderr);
    }
}

#[test]
fn flags_reach_their_files_and_what_is_known_reaches_the_parameters() {
    let folder = Folder::new();
    folder.write("low.csv", example("slab-25kW")).write("cone_60kW.csv", example("slab-60kW"));
    let flags = "--flux low:2.5W/cm2 --apparatus low:capa --thickness low:0.0039 --thickness 4mm --density 1.1g/cm3 \
                 --condition cone:convection=12 --known emissivity=0.94 --known absorption=1500+-300";
    let (project, _) = init(&folder, &format!("low.csv cone_60kW.csv {flags}"));
    let [low, cone] = [0, 1].map(|index| &project["experiments"][index]["conditions"]);
    assert_eq!((number(low, "flux"), number(low, "thickness"), low.get("convection")), (25.0, 0.0039, None));
    assert_eq!(
        (number(cone, "flux"), number(cone, "thickness"), number(cone, "convection")),
        (60.0, 0.004, 12.0)
    );
    assert_eq!((cone["apparatus"].as_str(), cone["flame_flux"].as_str()), (Some("cone"), Some("flame")));
    let parameters = &project["parameters"];
    assert_eq!(
        ["emissivity", "absorption.prior.factor", "density.value"].map(|path| number(parameters, path)),
        [0.94, 1.2, 1100.0]
    );
    errors_at_start(&folder);
}

#[test]
fn other_units_signs_and_layouts_give_the_same_errors() {
    let folder = Folder::new();
    folder
        .write("tga.csv", example("TGA-10K"))
        .write("dsc.csv", example("DSC-10K"))
        .write("a_60kW.csv", example("slab-60kW"));
    init(&folder, &format!("{SLAB_FLAGS} tga.csv dsc.csv a_60kW.csv"));
    let usual = errors_at_start(&folder);

    // One file for TGA and DSC, in milliwatts with exothermic up; and the slab in two files.
    let flows = Vec::from_iter(
        example("DSC-10K")
            .lines()
            .skip(2)
            .map(|line| line.rsplit(',').next().unwrap().parse::<f64>().unwrap()),
    );
    let sta = |row: &[f64]| {
        format!(
            "{};{};{};{};50",
            row[0] / 60.0,
            row[1] - 273.15,
            row[2],
            -5.0 * flows[(row[0] / 12.0) as usize]
        )
    };
    folder.write(
        "sta.csv",
        rewritten("TGA-10K", "Time (min);Temperature (°C);Weight (mg);Heat Flow (mW);Gas flow (mL/min)", sta),
    );
    folder.write(
        "a_60kW_mass.csv",
        rewritten("slab-60kW", "t (s),Mass loss rate (kg/m2/s)", |row| {
            format!("{},{}", row[0], row[1] / 1e3)
        }),
    );
    folder.write(
        "a_60kW_temp.csv",
        rewritten("slab-60kW", "Time (min),TC (°C)", |row| format!("{},{}", row[0] / 60.0, row[2] - 273.15)),
    );
    let (project, said) = init(&folder, &format!("{SLAB_FLAGS} sta.csv a_60kW_temp.csv a_60kW_mass.csv"));
    assert!(
        said.stdout.contains("sta DSC: DSC") && said.stderr.contains("taken as the temperature of the back")
    );
    assert_eq!(
        (project["experiments"].as_array().unwrap().len(), project["experiments"][2]["name"].as_str()),
        (3, Some("a_60kW"))
    );
    let other = errors_at_start(&folder);
    for name in ["mass", "heat_flow", "mlr", "back_temperature"] {
        assert_near(number(&other, name), number(&usual, name), 1e-3);
    }
}

#[test]
fn a_doubtful_unit_is_never_taken_silently() {
    let folder = Folder::new();
    folder.write("dsc.csv", example("DSC-10K").replace("mW/mg", "W/mg"));
    folder.swarmfit(&format!("{INIT} dsc.csv")).exits(2, &["not plausible", "--unit heat_flow="]);
    init(&folder, "dsc.csv --unit heat_flow=mW/mg");

    folder.write("a_60kW.csv", example("slab-60kW").replace("g/m2/s", "G/M2/S"));
    assert!(
        init(&folder, &format!("a_60kW.csv {SLAB_FLAGS}"))
            .1
            .stderr
            .contains("is left out, since it has no unit")
    );
    init(&folder, &format!("a_60kW.csv {SLAB_FLAGS} --column mlr=2 --unit mlr=g/m2/s"));
    assert!(number(&errors_at_start(&folder), "mlr") < 1.0);
}

#[test]
fn a_mass_in_grams_and_an_area_give_the_density() {
    let folder = Folder::new();
    folder.write(
        "gasification_45kW.csv",
        rewritten("slab-60kW", "Time (s),Mass (g)", |row| format!("{},{}", row[0], 50.0 - row[0] / 6.5)),
    );
    let (project, _) =
        init(&folder, "gasification_45kW.csv --apparatus insulated --thickness 1cm --area 100cm2");
    assert_eq!(number(&project, "parameters.density.value"), 500.0);
    assert_near(number(&project, "parameters.char_yield.start"), 0.235, 0.02);
    errors_at_start(&folder);

    // The balance was read before the sample lay on it.
    let late = |row: &[f64]| {
        format!("{},{},{}", row[0], if row[0] > 0.0 { 50.0 - row[0] / 5.0 } else { 10.0 }, row[2])
    };
    folder.write("late_60kW.csv", rewritten("slab-60kW", "Time (s),Mass (g),Back (K)", late));
    assert!(init(&folder, &format!("late_60kW.csv {SLAB_FLAGS}")).1.stderr.contains("is left out"));
}

#[test]
fn milligram_tests_alone_get_no_properties_of_slabs() {
    let folder = Folder::new();
    let (project, said) = init(
        folder.write("tga.csv", example("TGA-10K")).write("mcc.csv", example("MCC-60K")),
        "tga.csv mcc.csv",
    );
    assert!(said.stderr.contains("there is no slab") && project["parameters"].get("emissivity").is_none());
    assert_near(number(&project, "parameters.heat_of_combustion.start"), 28.0, 0.02);
    assert!(number(&errors_at_start(&folder), "heat_release") < 0.02);
}

const CHARRING: [(&str, f64); 16] = [
    ("E1", 135.0),
    ("A1", 2e9),
    ("char_yield", 0.25),
    ("heat_of_reaction", 220.0),
    ("emissivity", 0.88),
    ("heat_capacity_300K", 1.8),
    ("heat_capacity_400K", 1.8),
    ("heat_capacity_600K", 1.8),
    ("conductivity_300K", 0.14),
    ("conductivity_400K", 0.14),
    ("conductivity_500K", 0.14),
    ("char_density", 140.0),
    ("char_heat_capacity", 1.3),
    ("char_emissivity", 0.95),
    ("char_conductivity_600K", 0.11),
    ("char_conductivity_1000K", 0.11),
];

#[test]
#[ignore = "needs the results of FDS in SWARMFIT_REFERENCE"]
fn a_charring_solid_is_recovered_from_the_curves_of_fds() {
    let (folder, curves) = (Folder::new(), reference("data/fds-slab/char_30_devc.csv"));
    init(
        &folder,
        &format!("'{}' --apparatus insulated --flux 30 --thickness 12mm --density 450", curves.display()),
    );
    let text = folder.read("fit/project.toml");
    let is_kept = |line: &&str| !["noise_of", "sd ="].iter().any(|key| line.starts_with(key));
    folder.write("fit/stated.toml", Vec::from_iter(text.lines().filter(is_kept)).join("\n"));
    let fit = |arguments: &str| {
        folder.swarmfit(&format!("run fit/{arguments} --seed 1 --json --set stop.evaluations=250")).json()
    };

    // The errors of a good measurement: 1 % of the peak rate, and 1 K.
    let sigmas = [("mlr", 0.08), ("back_temperature", 1.0), ("surface_temperature", 1.0)];
    let stated = String::from_iter(
        sigmas.map(|(name, sigma)| format!(" --set experiments.1.columns.{name}.sigma={sigma}")),
    );
    assert_eq!(
        missed(&fit(&format!("stated.toml --set uncertainty.sigma=known {stated}")), &CHARRING),
        [""; 0]
    );

    let exact = fit("project.toml");
    assert!(!warns(&exact, "has not reached"), "{}", exact["warnings"]);
    let found = |name: &str| number(&exact, &format!("best.parameters.{name}"));
    for (name, value) in CHARRING {
        // A flat slab shows only the product of its char's density and conductivity.
        match name {
            "char_density" => {}
            _ if name.starts_with("char_conductivity") => {
                assert_near(found(name) * found("char_density"), value * 140.0, 0.07);
            }
            _ => assert_near(found(name), value, 0.07),
        }
    }
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn real_pmma_gets_properties_that_a_polymer_can_have() {
    let files = fs::read_dir(reference("data/pmma")).unwrap().map(|entry| entry.unwrap().path());
    let mut files = Vec::from_iter(
        files
            .filter(|path| path.to_string_lossy().contains("/UMD_"))
            .map(|path| format!("'{}'", path.display())),
    );
    files.sort();
    let folder = Folder::new();
    let (project, _) = init(&folder, &format!("--thickness 5.8mm --density 1210 {}", files.join(" ")));
    assert_eq!(project["experiments"].as_array().unwrap().len(), 5);
    // benches/material.py runs the whole budget.
    let summary = folder
        .swarmfit("run fit/project.toml --seed 1 --json --set stop.evaluations=200 --set report.runs=0")
        .json();
    for (name, usual) in [
        ("heat_of_reaction", 700.0..1000.0),
        ("heat_of_combustion", 21.0..26.0),
        ("emissivity", 0.85..0.98),
        ("heat_capacity_300K", 1.2..1.7),
        ("heat_capacity_650K", 2.0..3.0),
        ("conductivity_300K", 0.15..0.25),
        ("conductivity_550K", 0.08..0.25),
    ] {
        assert!(
            usual.contains(&number(&summary, &format!("best.parameters.{name}"))),
            "{name} in {:#}",
            summary["best"]
        );
    }
}
