//! A material that dries and chars: the model, `init`, `predict` on raw files, and published materials.

use crate::material::{INIT, errors_at_start, example, init, rewritten};
use crate::slab::{WOOD, evaluate, last, project, rms, slab, slab_in_folder};
use crate::support::{Folder, assert_near, csv, files, grid, number, reference, warns};
use serde_json::json;

/// Three consecutive reactions, which leave 0.8 × 0.35 × 0.7 of the dry mass.
pub const CHAIN: &str = "scheme = 'consecutive'; intermediates = 'blend'; Tp1 = 570; E1 = 110; c1 = 0.2; Tp2 = 640; \
    E2 = 170; c2 = 0.65; Tp3 = 730; E3 = 50; c3 = 0.3; heat_of_reaction1 = 0; heat_of_reaction2 = 250; \
    heat_of_reaction3 = -200; heat_of_combustion = 14; density = 450; emissivity = 0.85; conductivity_300K = 0.11; \
    conductivity_500K = 0.15; heat_capacity_300K = 1.3; heat_capacity_600K = 2.3; char_density = 110; \
    char_emissivity = 0.95; char_conductivity_600K = 0.1; char_conductivity_1000K = 0.3; char_heat_capacity = 1.5; \
    steam_transport = 0.05";
const CHAR: f64 = 0.8 * 0.35 * 0.7;
const SQUARE: &str = "--area 100cm2 --thickness 8mm";

/// From 300 to 1,100 K at 10 K/min.
fn heating() -> Vec<[f64; 2]> {
    Vec::from_iter(grid(0.0, 2.0, 401).map(|rise| [6.0 * rise, 300.0 + rise]))
}

/// The file of a square of 40 g, whose three thermocouples read a little apart. The last one fails.
fn square(conditions: &str) -> String {
    square_of(CHAIN, conditions)
}

fn square_of(material: &str, conditions: &str) -> String {
    let curves = slab(material, &format!("thickness = 0.008, mass_per_area = 4, {conditions}"), 400);
    csv("Time (s),Mass (g),TC back 1 (K),TC back 2 (K),TC back 3 (K)", grid(0.0, 4.0, 101), |time| {
        let [mass, back] = ["mass", "back_temperature"].map(|name| curves[name][time as usize]);
        let third = if time < 200.0 { back.to_string() } else { "NaN".to_owned() };
        format!("{},{},{},{third}", 40.0 * mass, back - 3.0, back + 3.0)
    })
}

#[test]
fn water_is_part_of_the_mass_and_takes_its_heat() {
    let moist = slab(WOOD, "flux = 60, thickness = 0.004, moisture = 0.25", 500);
    assert_near(last(&moist["mass"]), 0.25 / 1.25, 1e-9);

    let outputs = ["mass", "heat_flow"];
    let inert = "A1 = 0; E1 = 0; c1 = 1; heat_of_reaction = 0; heat_capacity = 1e-6; water = 0.25";
    let curves = evaluate(&project(inert, "moisture = 'water'", &heating(), &outputs), &outputs);
    assert_near(last(&curves["mass"]), 0.8, 1e-9);
    // The water is warmed until it leaves, which on average is a few kelvin below its peak at 370 K.
    assert_near(12.0 * curves["heat_flow"].iter().sum::<f64>(), 0.2 * (2500.0 + 4.18 * 63.0), 0.01);
}

#[test]
fn neither_nitrogen_nor_steam_gives_a_flame() {
    let mlr = |material: &str, more: &str| {
        slab(material, &format!("flux = 50, thickness = 0.006, {more}"), 60).remove("mlr").unwrap()
    };
    assert_eq!(mlr(WOOD, "apparatus = 'cone-nitrogen'"), mlr(WOOD, "apparatus = 'cone', flame_flux = 0"));
    let inert = WOOD.replace("A1 = 2e9", "A1 = 0");
    let steam = mlr(&inert, "apparatus = 'cone', moisture = 0.5");
    assert!(steam[20] > 5.0 && steam == mlr(&inert, "apparatus = 'cone-nitrogen', moisture = 0.5"));
}

#[test]
fn a_chain_of_first_order_agrees_with_the_general_method() {
    let outputs = ["mass", "rate"];
    let folder = project(CHAIN, "", &heating(), &outputs);
    let quick = evaluate(&folder, &outputs);
    folder.write("project.toml", folder.read("project.toml").replace("pyrolysis.lua", "kinetics.lua"));
    folder.swarmfit("run project.toml --out general --algorithm pso --set report.runs=1").succeeds();
    assert!(rms(&quick["mass"], &folder.column("general/curves/a.csv", "mass_simulated")) < 2e-4);
    assert!(rms(&quick["rate"], &folder.column("general/curves/a.csv", "rate_simulated")) < 2e-6);
}

/// Its second reaction never runs, and its first gives half of all the gas.
#[test]
fn an_intermediate_is_a_mixture_of_the_material_and_its_char() {
    let stopped = format!("{}; A2 = 0; E2 = 0; c2 = 0.6", WOOD.replace("c1 = 0.75", "c1 = 0.375"));
    let material = format!("{stopped}; scheme = 'consecutive'; intermediates = 'blend'");
    let json =
        slab_in_folder(&material, "flux = 50, thickness = 0.004", 5).0.json("run/inputs/material.json");
    // Half of the gas has left: 0.5 kg of the material, and 0.125 kg of char.
    let volume = 0.5 / 450.0 + 0.125 / 140.0;
    assert_near(number(&json, "Thermodynamics.Density.Value.Int1"), 0.625 / volume, 1e-9);
    assert_near(number(&json, "Thermodynamics.Heat Capacity.Value.Int1"), 0.8 * 1800.0 + 0.2 * 1300.0, 1e-9);
    let conductivity = (0.5 / 450.0 * 0.14 + 0.125 / 140.0 * 0.11) / volume;
    assert_near(number(&json, "Transport.Conductivity.Value.Int1"), conductivity, 1e-9);
}

#[test]
fn a_denser_sample_conducts_better() {
    let denser = "flux = 50, thickness = 0.01, mass_per_area = 9";
    let scaled = slab(&format!("{WOOD}; conductivity_exponent = 1"), denser, 100);
    let stated = slab(&WOOD.replace("= 0.14", "= 0.28").replace("= 0.11", "= 0.22"), denser, 100);
    assert!(rms(&scaled["back_temperature"], &stated["back_temperature"]) < 1e-6);
}

#[test]
fn init_gives_each_sample_its_moisture_and_each_apparatus_its_gauge() {
    let folder = Folder::new();
    let rows = heating();
    let mass =
        evaluate(&project(CHAIN, "moisture = 0.04", &rows, &["mass"]), &["mass"]).remove("mass").unwrap();
    let tga = |row: f64| format!("{},{}", rows[(row / 12.0) as usize][1], 5.0 * mass[(row / 12.0) as usize]);
    folder
        .write("tga.csv", csv("Time (s),Temperature (K),Mass (mg)", grid(0.0, 12.0, 401), tga))
        .write("cone_N2_50kW.csv", square("apparatus = 'cone-nitrogen', flux = 50, moisture = 0.1"))
        .write("capa_30kW.csv", square("apparatus = 'capa', flux = 30"));
    let (project, said) =
        init(&folder, &format!("tga.csv cone_N2_50kW.csv capa_30kW.csv {SQUARE} --moisture capa:0%"));
    let [tga, cone, capa] = [0, 1, 2].map(|index| &project["experiments"][index]);
    assert_near(number(tga, "conditions.moisture"), 0.04, 0.02);
    assert!(tga["columns"].get("tga_mass").is_some() && number(capa, "conditions.moisture") == 0.0);
    assert_eq!(
        ["apparatus", "moisture", "flux_factor"].map(|name| cone["conditions"][name].as_str().unwrap()),
        ["cone-nitrogen", "moisture1", "gauge_cone_nitrogen"]
    );
    assert!(cone["conditions"]["back_loss_factor"] != capa["conditions"]["back_loss_factor"]);
    assert_eq!(
        cone["columns"]["back_temperature"]["mean_of"],
        json!(["TC back 1", "TC back 2", "TC back 3"])
    );
    let parameters = &project["parameters"];
    assert!(parameters["scheme"] == "consecutive" && parameters.get("heat_of_reaction2").is_some());
    assert_near(number(parameters, "char_yield.start"), CHAR, 0.03);
    for assumed in
        ["flame_flux = 0", "gas_temperature = 335", "backing1_density = 65", "back_emissivity = 0.95"]
    {
        assert!(said.stdout.contains(assumed), "no `{assumed}` in {}", said.stdout);
    }
    assert!(said.stderr.contains("its name chose the apparatus `capa`"));
    assert!(number(&errors_at_start(&folder), "tga_mass") < 0.03);

    let flaming = init(&folder, &format!("cone_N2_50kW.csv {SQUARE} --apparatus cone")).1;
    assert!(flaming.stderr.contains("`cone-nitrogen` has none"));
}

/// A project of the true material, in which only the moisture and the gauge are unknown.
fn with_true_material() -> Folder {
    let folder = Folder::new();
    let own = slab_in_folder(CHAIN, "flux = 50, thickness = 0.008, moisture = 0.03", 5).0;
    folder
        .write("wood.json", own.read("run/inputs/material.json"))
        .write("cone_N2_50kW.csv", square("apparatus = 'cone-nitrogen', flux = 50, moisture = 0.1"));
    folder
}

#[test]
fn our_own_json_gives_the_same_curves_and_raw_files_are_predicted() {
    let folder = with_true_material();
    let said =
        init(&folder, &format!("wood.json cone_N2_50kW.csv {SQUARE} --moisture 0.1 --known gauge=1")).1;
    assert!(said.stderr.contains("moisture of 0.030 is left out"));
    let errors = errors_at_start(&folder);
    assert!(number(&errors, "mass") < 1e-4 && number(&errors, "back_temperature") < 1e-4, "{errors}");

    init(&folder, &format!("wood.json cone_N2_50kW.csv {SQUARE}"));
    let summary =
        folder.swarmfit("run fit/project.toml --out run --seed 1 --json --set stop.evaluations=20").json();
    assert_near(number(&summary, "best.parameters.moisture1"), 0.1, 0.01);

    // The heater gives 4 % more than is stated.
    let conditions = "apparatus = 'cone', flux = 41.6, thickness = 0.008, mass_per_area = 4, moisture = 0.05";
    let outputs = ["mass", "hrr"];
    let rows = Vec::from_iter(grid(0.0, 4.0, 101).map(|time| [time, 0.0]));
    let curves = evaluate(&project(CHAIN, conditions, &rows, &outputs), &outputs);
    let cells = |time: f64| {
        format!("{},{}", 40.0 * curves["mass"][time as usize / 4], curves["hrr"][time as usize / 4])
    };
    folder.write("cone_40kW.csv", csv("Time (s),Mass (g),HRR (kW/m2)", grid(0.0, 4.0, 101), cells));
    let found = folder
        .swarmfit(&format!("predict run cone_40kW.csv {SQUARE} --moisture 0.05 --out new --runs 0 --json"))
        .json();
    assert!((0.005..0.04).contains(&number(&found, "validation.cone_40kW.mass")), "{found}");
    assert!(number(&found, "validation.cone_40kW.hrr") > 0.0);
    assert!(number(&found, "predictions.cone_40kW.mass.share_inside") > 0.9, "{found}");
    assert!(folder.column("new/curves/cone_40kW.csv", "mass_new_high").iter().all(|&high| high <= 1.0));
    assert!(folder.read("new/inputs/cone_40kW/slab.fds").contains("ID='MOISTURE'"));

    let dry = folder.swarmfit(&format!("predict run cone_40kW.csv {SQUARE} --runs 0 --json")).json();
    assert!(warns(&dry, "it is taken as dry"), "{dry}");
    let in_grams = "[[experiments]]\nfile = 'cone_40kW.csv'\nconditions = { flux = 40, thickness = 0.008 }";
    folder
        .write("grams.toml", in_grams)
        .swarmfit("predict run grams.toml")
        .exits(2, &["is in g", "normalise"]);
    folder.swarmfit("predict run grams.toml --flux 30").exits(2, &["name it alone"]);
}

/// The file comes from a dry slab of the material's own density, and is tried on a moist and denser one.
#[test]
fn our_own_json_holds_what_its_own_slab_does_not_need() {
    let material = format!(
        "{CHAIN}; conductivity_exponent = 0.75; drying_Tp = 350; resolution = 0.5; gas1 = 'WATER VAPOR'"
    );
    let (folder, _) = slab_in_folder(&material, "flux = 50, thickness = 0.008", 5);
    let conditions = "apparatus = 'cone', flux = 50, moisture = 0.1, initial_temperature = 295";
    folder.write("cone_50kW.csv", square_of(&material, conditions));
    init(&folder, &format!("run/inputs/material.json cone_50kW.csv {SQUARE} --moisture 0.1"));
    let errors = errors_at_start(&folder);
    assert!(number(&errors, "mass") < 1e-6 && number(&errors, "back_temperature") < 1e-6, "{errors}");
}

/// Runs the project that `init` wrote, and predicts a slab. Gives its mass, and the account of the file.
fn predicted(folder: &Folder, flags: &str) -> (Vec<f64>, String) {
    folder
        .swarmfit("run fit/project.toml --out run --overwrite --set stop.evaluations=1 --set report.runs=0")
        .succeeds();
    let said = folder
        .swarmfit(&format!("predict run cone_N2_50kW.csv --thickness 8mm {flags} --out new --runs 0"))
        .succeeds();
    (folder.column("new/curves/cone_N2_50kW.csv", "mass_simulated"), said.stderr)
}

#[test]
fn a_density_gives_a_moist_slab_the_same_mass_everywhere() {
    // Each kg of wood has 0.1 kg of water with a volume of its own, and the square weighs 500 kg/m³.
    let dry = 1.0 / (1.1 / 500.0 - 0.1 / 1000.0);
    let folder = with_true_material();
    let (project, _) = init(&folder, &format!("cone_N2_50kW.csv {SQUARE} --moisture 0.1"));
    assert_near(number(&project, "parameters.density.value"), dry, 1e-4);

    init(&folder, "cone_N2_50kW.csv --thickness 8mm --moisture 0.1 --density 450");
    let (mass, _) = predicted(&folder, "--moisture 0.1 --density 450");
    assert!(rms(&mass, &predicted(&folder, "--moisture 0.1").0) < 1e-9);
    let weighed = predicted(&folder, "--moisture 0.1 --area 100cm2").0;
    assert!(rms(&weighed, &predicted(&folder, &format!("--moisture 0.1 --density {dry}")).0) < 1e-9);

    // The moisture is a parameter here.
    init(
        &folder,
        &format!("wood.json cone_N2_50kW.csv --thickness 8mm --density {dry} --known moisture1=0.1"),
    );
    assert!(number(&errors_at_start(&folder), "mass") < 1e-4);
}

#[test]
fn a_prediction_lists_the_apparatus_of_the_model_that_was_fitted() {
    let (folder, flags) = (with_true_material(), "--apparatus nist-gasification --density 400");
    init(&folder, &format!("wood.json cone_N2_50kW.csv {SQUARE} --moisture 0"));
    let presets =
        folder.read("fit/pyrolysis/presets.lua").replace("flux_factor = 1.032", "flux_factor = 1.07");
    let (mass, said) = predicted(folder.write("fit/pyrolysis/presets.lua", &presets), flags);
    assert!(said.contains("flux_factor = 1.07"), "{said}");

    // As in release 0.2.0, which has no presets.lua and no condition `density`.
    let script = folder.read("fit/pyrolysis/apparatus.lua");
    let script = script
        .replace("require \"pyrolysis.presets\"", &format!("(function() {presets} end)()"))
        .replace("{ \"density\", 1e-3, 1e5 },", "");
    let (same, said) = predicted(folder.write("fit/pyrolysis/apparatus.lua", script), flags);
    assert!(!said.contains("flux_factor") && said.contains("the fit's own model"), "{said}");
    assert!(rms(&mass, &same) < 1e-9);
}

#[test]
fn a_slab_in_two_files_has_its_weight_in_both() {
    let folder = Folder::new();
    let part =
        |header: &str, cell: fn(f64) -> f64| csv(header, grid(0.0, 4.0, 51), |time| cell(time).to_string());
    folder
        .write("cone_50kW_temp.csv", part("Time (s),Back (K)", |time| 300.0 + time))
        .write("cone_50kW_mass.csv", part("Time (s),Mass (g)", |time| 40.0 - time / 7.0));
    let (project, _) = init(&folder, &format!("cone_50kW_temp.csv cone_50kW_mass.csv {SQUARE}"));
    assert_eq!(project["experiments"].as_array().unwrap().len(), 1);
    assert_eq!(number(&project, "experiments.0.conditions.mass_per_area"), 4.0);
}

#[test]
fn a_material_that_the_model_cannot_follow_is_refused_with_what_it_lacks() {
    let folder = with_true_material();
    for (pointer, value, phrase) in [
        (
            "/Transport/Emissivity",
            json!({ "Heat Flux": [1, 2], "Values": [1, 1] }),
            "`Emissivity` depends on the heat flux",
        ),
        (
            "/Transport/Conductivity",
            json!({ "Form": "Cubic" }),
            "`Conductivity` has a form that the model lacks (Cubic)",
        ),
        ("/Kinetics/Products/0", json!([3]), "not all parallel, all consecutive or all competing"),
        ("/Kinetics/Reactants/0", json!([9]), "no component as its reactant"),
        ("/Composition", json!(null), "`Initial Mass Fraction`"),
    ] {
        let mut json = folder.json("wood.json");
        *json.pointer_mut(pointer).unwrap() = value;
        folder.write("other.json", json.to_string());
        folder
            .swarmfit(&format!("{INIT} other.json cone_N2_50kW.csv {SQUARE}"))
            .exits(2, &["other.json", phrase]);
    }
}

#[test]
fn a_published_absorption_is_that_of_beer_and_lambert() {
    let single = |value: f64| json!({ "Form": "Single Value", "Value": value });
    let material = json!({
        "Composition": { "Initial Mass Fraction": [0.2, 0.8, 0] },
        "Kinetics": { "Reactants": [[1], [2]], "Products": [[0], [3]], "Pre-exponential": [1e9, 1e14],
            "Activation Energy": [1.2e5, 2.1e5], "Reaction Order": [1, 1], "Solid Yield": [0, 0.25] },
        "Thermodynamics": { "Heat Capacity": { "Form": "Linear", "Slope": 4, "Intercept": 100 },
            "Heat of Pyrolysis": single(9e5), "Density": single(1100.0) },
        "Transport": { "Conductivity": single(0.2), "Emissivity": single(0.95), "Absorption": single(3000.0) },
    });
    let folder = Folder::new();
    folder.write("m.json", material.to_string()).write("mcc.csv", example("MCC-60K"));
    folder.write(
        "a_60kW.csv",
        rewritten("slab-60kW", "Time (s),MLR (g/m2/s)", |row| format!("{},{}", row[0], row[1])),
    );
    let (project, said) = init(&folder, "m.json a_60kW.csv mcc.csv --apparatus capa --thickness 4mm");
    assert_eq!(
        ["absorption", "heat_capacity_250K", "c1", "c2", "charring1"]
            .map(|name| number(&project["parameters"], name)),
        [1500.0, 1.1, 0.2, 0.6, 0.0]
    );
    assert!(said.stderr.contains("halved") && said.stderr.contains("no heat of combustion"));
    errors_at_start(&folder);

    let mut earlier = material.clone();
    earlier.as_object_mut().unwrap().remove("Composition");
    earlier["Kinetics"] = json!({ "Reaction Network": "Parallel", "Initial Mass Fraction": [0.2, 0.8],
        "Pre-exponential": [1e9, 1e14], "Activation Energy": [1.2e5, 2.1e5], "Reaction Order": 1, "Solid Yield": [0, 0.25] });
    folder.write("m.json", earlier.to_string());
    let same = init(&folder, "m.json a_60kW.csv mcc.csv --apparatus capa --thickness 4mm").0;
    assert_eq!(same["parameters"], project["parameters"]);

    let mut cubic = material;
    cubic["Transport"]["Conductivity"] = json!({ "Form": "Polynomial", "C0": 0.1, "C1": 1e-4, "C3": 5e-10 });
    folder
        .write("m.json", cubic.to_string())
        .swarmfit("init cubic --template pyrolysis m.json a_60kW.csv --apparatus capa --thickness 4mm")
        .exits(2, &["`Conductivity` has a form that the model lacks"]);
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn real_pine_is_read_whole_and_its_published_materials_are_told_apart() {
    let folder = Folder::new();
    let all = Vec::from_iter(
        files(&reference("data/wood"), ".csv").iter().map(|path| format!("'{}'", path.display())),
    );
    let flags = "--apparatus TIFP:cone-nitrogen --area 100cm2 --thickness 25.4mm --area CAPA:37.9cm2 \
                 --thickness CAPA:8.5mm --moisture CAPA:0";
    let (project, _) = init(&folder, &format!("{flags} {}", all.join(" ")));
    // Each STA file is a TGA and a DSC.
    assert_eq!(project["experiments"].as_array().unwrap().len(), all.len() + 3);
    assert!((340.0..380.0).contains(&number(&project, "parameters.density.value")));
    let errors = errors_at_start(&folder);
    assert!(number(&errors, "tga_mass") < 0.04 && number(&errors, "mass") < 0.15, "{errors}");

    for (name, lack) in
        [("UCB-CONST-1", "direction of the grain"), ("UMD_FSRI-OPT", "depends on the heat flux")]
    {
        let material = reference(&format!("data/wood/Wood_{name}.json"));
        Folder::new().swarmfit(&format!("{INIT} '{}' {}", material.display(), all[0])).exits(2, &[lack]);
    }
}
