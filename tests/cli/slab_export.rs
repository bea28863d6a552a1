//! The fitted material as an input for FDS, and as MaCFP's JSON.

use crate::slab::{POLYMER, WOOD, assert_like_fds, fds_cases, fds_curves, rms, slab_in_folder};
use crate::support::{Ended, Folder, assert_near, checkout, number, reference};
use crate::wood::CHAIN;
use serde_json::json;
use std::path::Path;

#[test]
fn a_run_leaves_the_material_as_json() {
    let material = format!("{WOOD}; A2 = 1e6; E2 = 50; c2 = 0.05; charring2 = 0; heat_of_combustion = 14");
    let json =
        slab_in_folder(&material, "flux = 50, thickness = 0.004", 20).0.json("run/inputs/material.json");
    assert_eq!(
        json["Composition"],
        json!({ "Number of Components": 3, "Component Names": ["Virgin1", "Virgin2", "Char"], "Initial Mass Fraction": [0.95, 0.05, 0] })
    );
    assert_eq!(json["Kinetics"]["Reactants"], json!([[1], [2]]));
    assert_eq!(json["Kinetics"]["Products"], json!([[3], [0]]));
    assert_eq!(json["Kinetics"]["Activation Energy"], json!([135000, 50000]));
    assert_near(number(&json, "Kinetics.Pre-exponential.0"), 2e9, 1e-9);
    assert_near(number(&json, "Kinetics.Solid Yield.0"), 0.2 / 0.95, 1e-9);
    assert_eq!(
        json["Thermodynamics"]["Heat Capacity"]["Value"],
        json!({ "Virgin1": 1800, "Virgin2": 1800, "Char": 1300 })
    );
    assert!(json["Transport"]["Absorption"]["Note"].as_str().unwrap().contains("exp(-2 * value * depth)"));
    assert_eq!(json["Thermodynamics"]["Heat of Pyrolysis"]["Value"], json!([220000, 220000]));
    assert_eq!(json["Combustion"]["Heat of Combustion"]["Value"], json!([14000000, 14000000]));

    let json = slab_in_folder(POLYMER, "flux = 50, thickness = 0.004", 20).0.json("run/inputs/material.json");
    let table = json!({ "Form": "Table", "Temperatures": [293, 693], "Values": [0.21, 0.16] });
    assert_eq!(json["Transport"]["Conductivity"], table);
    assert_eq!(json["Thermodynamics"]["Density"], json!({ "Form": "Single Value", "Value": 1190 }));
    assert!(json.get("Combustion").is_none());
}

#[test]
fn an_order_that_fds_would_misread_is_not_exported() {
    let (folder, _) = slab_in_folder(&format!("{POLYMER}; n = 2"), "flux = 50, thickness = 0.004", 20);
    assert!(!folder.path("run/inputs/slab.fds").exists());
    assert!(folder.read("run/inputs/why-there-is-no-slab.fds.txt").contains("Fix each n at 1"));

    let (folder, _) = slab_in_folder(POLYMER, "flux = 50, thickness = 0.004", 20);
    assert!(folder.read("run/inputs/slab.fds").contains("A(1)=6.E+12, E(1)=185000., N_S(1)=1."));
    assert!(folder.read("run/inputs/slab.fds").contains("KEEP STRETCH_FACTOR AND CELL_SIZE_FACTOR"));
}

fn stand_in_for_fds(folder: &Folder, input: &Path) -> String {
    let output = folder.program("python3").arg(checkout("tests/cli/fds_slab.py")).arg(input).output();
    Ended::from(output.unwrap()).succeeds().stdout
}

#[test]
#[ignore = "needs Python with SciPy, and the results of FDS in SWARMFIT_REFERENCE"]
fn the_stand_in_reads_inputs_as_fds_does() {
    for (name, _, _) in fds_cases().iter().filter(|case| ["translucent_50", "char_60"].contains(&case.0)) {
        let path = |ending| reference(&format!("data/fds-slab/{name}{ending}"));
        let board = if *name == "char_60" { 6.4 } else { 0.0 };
        let fds = fds_curves(&std::fs::read_to_string(path("_devc.csv")).unwrap(), board);
        assert_like_fds(name, &fds, &fds_curves(&stand_in_for_fds(&Folder::new(), &path(".fds")), 0.0));
    }
}

#[test]
#[ignore = "needs Python with SciPy"]
fn the_exported_input_gives_the_fitted_curves() {
    let second = "A2 = 1e7; E2 = 85; c2 = 0.1; heat_of_reaction2 = 1200; heat_of_combustion = 20";
    let polymer = format!("{}; {second}; absorption = 1500", POLYMER.replace("c1 = 1", "c1 = 0.88"));
    let steady_volume = WOOD.replace("char_density = 140", "char_density = 112.5");
    for (material, conditions) in [
        (
            polymer,
            "apparatus = 'capa', flux = 60, thickness = 0.004, mass_per_area = 4.5, initial_temperature = 310",
        ),
        (
            format!("{WOOD}; {second}; scheme = 'consecutive'; component2_density = 300"),
            "apparatus = 'nist-gasification', flux = 50, thickness = 0.006",
        ),
        (format!("{WOOD}; {second}; scheme = 'competing'"), "flux = 40, mass_per_area = 2"),
        (format!("{steady_volume}; n = 1.8"), "apparatus = 'cone', flux = 35, thickness = 0.006"),
    ] {
        let (folder, fitted) = slab_in_folder(&material, conditions, 250);
        let exported = fds_curves(&stand_in_for_fds(&folder, &folder.path("run/inputs/slab.fds")), 0.0);
        assert_like_fds(conditions, &exported, &fitted);
    }
}

#[test]
#[ignore = "needs Python with SciPy"]
fn the_export_of_a_moist_sample_gives_the_fitted_curves() {
    let conditions =
        "apparatus = 'cone-nitrogen', flux = 50, thickness = 0.008, mass_per_area = 4.4, moisture = 0.1";
    let (folder, fitted) = slab_in_folder(&format!("{CHAIN}; conductivity_exponent = 0.75"), conditions, 300);
    assert!(folder.read("run/inputs/slab.fds").contains("SPEC_ID(1,1)='WATER VAPOR'"));
    let devices = stand_in_for_fds(&folder, &folder.path("run/inputs/slab.fds"));
    assert_like_fds(conditions, &fds_curves(&devices, 0.0), &fitted);
    let share = |line: &str| line.rsplit(',').next().unwrap().parse::<f64>().unwrap() / 4.4;
    let error = rms(&Vec::from_iter(devices.lines().skip(2).map(share)), &fitted["mass"]);
    println!("the mass differs by {error:.5}");
    assert!(error < 0.002);
}
