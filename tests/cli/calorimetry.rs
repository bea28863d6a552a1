//! What `init` makes of a DSC's sign, headers and baseline, and of exports that it cannot fit as they are.

use crate::material::{example, init, rewritten};
use crate::support::{Folder, assert_near, csv, grid, number, reference};

const HEADER: &str = "Time (s),Temperature (K),Heat flow (W/g)";

/// The example's DSC, times a sign and with a baseline.
fn dsc(header: &str, sign: f64, baseline: f64) -> String {
    rewritten("DSC-10K", header, |row| format!("{},{},{}", row[0], row[1], sign * (row[2] + baseline)))
}

/// The factor on the first experiment's heat flow, and the warnings.
fn sign(folder: &Folder, arguments: &str) -> (f64, String) {
    let (project, said) = init(folder, arguments);
    (project["experiments"][0]["columns"]["heat_flow"]["factor"].as_f64().unwrap_or(1.0), said.stderr)
}

#[test]
fn the_sign_follows_the_peak_and_not_the_baseline() {
    let folder = Folder::new();
    for (given, baseline) in [(1.0, 0.0), (-1.0, 0.0), (1.0, -0.8), (-1.0, -0.8)] {
        let (found, warnings) = sign(folder.write("dsc.csv", dsc(HEADER, given, baseline)), "dsc.csv");
        assert_eq!(found, given, "with a baseline of {baseline}");
        assert_eq!(warnings.contains("`--exo up`"), given < 0.0 || baseline < 0.0);
        assert_eq!(warnings.contains("still has a baseline"), baseline < 0.0);
    }
}

#[test]
fn a_header_or_a_flag_settles_the_sign() {
    let folder = Folder::new();
    for (header, expected) in [
        (format!("#EXO: +1\n{HEADER}"), -1.0),
        (format!("#EXO: -1\n{HEADER}"), 1.0),
        (format!("Exotherm Up\n{HEADER}"), -1.0),
        (format!("#Exo Up: False\n{HEADER}"), 1.0),
        (format!("Sample: Endo-1\n#EXO: -1\n{HEADER}"), 1.0),
        (format!("^exo\n{HEADER}"), -1.0),
        (HEADER.replace("flow", "Flow Endo Down"), -1.0),
        (HEADER.replace("flow", "Flow Endo Up"), 1.0),
    ] {
        // The peak says the opposite.
        let (found, warnings) = sign(folder.write("dsc.csv", dsc(&header, -expected, 0.0)), "dsc.csv");
        assert!(found == expected && !warnings.contains("`--exo up`"), "{header}");
    }
    assert_eq!(sign(&folder, "dsc.csv --exo up").0, -1.0);
}

#[test]
fn a_baseline_is_fitted_and_leaves_the_heat() {
    let folder = Folder::new();
    folder.write("dsc.csv", dsc(HEADER, 1.0, -0.8)).write("tga.csv", example("TGA-10K"));
    init(&folder, "dsc.csv tga.csv");
    let summary = folder
        .swarmfit("run fit/project.toml --seed 1 --json --set report.runs=0 --set stop.evaluations=150")
        .json();
    assert_near(number(&summary, "best.parameters.heat_of_reaction"), 950.0, 0.05);
}

#[test]
fn usual_headers_are_read_and_a_heat_flow_is_never_dropped_silently() {
    let folder = Folder::new();
    for header in [
        "Time,Temperature,Heat flux\ns,K,W/g",
        "Time,Temperature,Heat Flow\n[s],[k],[w/g]",
        "t (s),T (K),Signal (mW/mg)",
    ] {
        assert_eq!(sign(folder.write("dsc.csv", dsc(header, -1.0, 0.0)), "dsc.csv").0, -1.0, "{header}");
    }
    let sta = |name: &str| {
        let header = format!("Time (s),Temperature (K),Mass (mg),{name}");
        rewritten("TGA-10K", &header, |row| format!("{},{},{},{}", row[0], row[1], row[2], row[1] / 1500.0))
    };
    assert!(
        init(folder.write("sta.csv", sta("Heat Flow Rate (W/g)")), "sta.csv")
            .1
            .stdout
            .contains("sta DSC: DSC")
    );
    assert!(init(folder.write("sta.csv", sta("DSC (uV/mg)")), "sta.csv").1.stderr.contains("is left out"));
}

#[test]
fn runs_side_by_side_are_refused_with_the_cure() {
    let folder = Folder::new();
    let rows = csv("##Temp./°C,Mass/%,Mass/%", grid(30.0, 5.0, 95), |t| {
        format!("{},{}", 103.0 - t / 10.0, 106.0 - t / 5.0)
    });
    folder.write(
        "runs.csv",
        format!("#EXPORTTYPE:,DATA COMPARE,DATA COMPARE\n#SAMPLE MASS /mg:,10.1,12.3\n\n{rows}"),
    );
    for flags in ["--template tga", "--template tga --column mass=3", "--template pyrolysis"] {
        folder
            .swarmfit(&format!("init fit runs.csv {flags}"))
            .exits(2, &["2 runs side by side", "each run by itself"]);
    }
}

#[test]
fn a_run_that_ends_early_is_named_and_gives_the_true_energy() {
    let folder = Folder::new();
    for rate in [5.0, 20.0] {
        let speed = |kelvin: f64| 3e10 * (-150e3 / 8.314462618 / kelvin).exp() * 60.0 / rate;
        let cells = |kelvin: f64| {
            let integral: f64 =
                grid(480.05, 0.1, (10.0 * (kelvin - 480.0)) as u32).map(|at| 0.1 * speed(at)).sum();
            format!("{},{}", (kelvin - 480.0) * 60.0 / rate, 1.0 + 9.0 * (-integral).exp())
        };
        folder.write(
            &format!("run{rate}.csv"),
            csv("Temperature (K),Time (s),Mass (mg)", grid(480.0, 2.0, 86), cells),
        );
    }
    let said = folder.swarmfit("init fit --template tga run5.csv run20.csv").succeeds().stderr;
    assert!(said.contains("run20: the run ends at 650 K") && !said.contains("run5: the run ends"), "{said}");
    for energy in folder.column("fit/activation-energy.csv", "Vyazovkin (kJ/mol)") {
        assert_near(energy, 150.0, 0.01);
    }
}

#[test]
fn a_pyris_baseline_that_is_not_zero_is_named() {
    for baseline in [0.0, 0.02] {
        let header = "Time,Unsubtracted Weight,Baseline Weight,Program Temperature,Sample Temperature";
        let row = |row: &[f64]| {
            format!("{},{},{baseline},{celsius},{celsius}", row[0] / 60.0, row[2], celsius = row[1] - 273.15)
        };
        let folder = Folder::new();
        folder.write("a.csv", rewritten("TGA-10K", header, row));
        let said = folder.swarmfit("init fit --template tga --reactions 1 a.csv").succeeds().stderr;
        assert_eq!(said.contains("`Baseline Weight` reaches 0.02"), baseline > 0.0, "{said}");
    }
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn real_heat_flows_of_pmma_get_the_right_sign() {
    for (name, expected) in [
        ("GIDAZE+_DSC_N2_10K_1", 1.0),
        ("GIDAZE+_DSC_N2_10K_2", 1.0),
        ("HKPolyU_DSC_N2_10K_1", -1.0),
        ("TIFP_DSC_N2_10K_1", 1.0),
    ] {
        let file = reference(&format!("data/dsc/{name}.csv"));
        assert_eq!(sign(&Folder::new(), &format!("'{}'", file.display())).0, expected, "{name}");
    }
}
