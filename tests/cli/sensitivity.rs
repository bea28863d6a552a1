//! `swarmfit sensitivity`.

use crate::support::{Folder, LUA, STOP, number, wait_until};
use crate::uncertainty::{csv, curve_fit, noisy};
use serde_json::json;

/// `before` is Lua that runs first in each call.
fn ishigami(before: &str) -> Folder {
    let cost = "math.sin(p.x1) * (1 + 0.1 * p.x3^4) + 7 * math.sin(p.x2)^2";
    let bounds = format!("{{ min = -{0}, max = {0} }}", std::f64::consts::PI);
    let parameters: String = ["x1", "x2", "x3", "idle"].map(|name| format!("{name} = {bounds}\n")).concat();
    Folder::with_lua(
        &format!("function evaluate(p) {before} return {cost} end"),
        &format!("[parameters]\n{parameters}"),
    )
}

#[test]
fn by_default_the_ishigami_function_gets_its_analytic_indices() {
    let folder = ishigami("");
    let ended = folder.swarmfit("sensitivity project.toml --seed 1").succeeds();
    assert!(ended.stdout.contains("Could be fixed: idle\n") && ended.stdout.contains("first order"));
    let found = folder.json("runs/project-sensitivity/sensitivity.json");
    for (name, first_order, total) in [("x1", 0.3139, 0.5576), ("x2", 0.4424, 0.4424), ("x3", 0.0, 0.2437)] {
        let index = |kind: &str| number(&found, &format!("sobol.objectives.cost.{name}.{kind}"));
        assert!(
            (index("first_order") - first_order).abs() < 0.02 && (index("total") - total).abs() < 0.02,
            "{name}"
        );
        assert!(index("total_interval.0") < total && total < index("total_interval.1"));
        assert!(number(&found, &format!("morris.objectives.cost.{name}.mu_star")) > 1.0);
    }
    assert_eq!((&found["could_be_fixed"], &found["warnings"]), (&json!(["idle"]), &json!([])));
    assert_eq!(found["evaluations"], 32 * 5 + 4096 * 6);
    for method in ["morris", "sobol"] {
        assert!(folder.read(&format!("runs/project-sensitivity/{method}-1-cost.svg")).contains("idle"));
    }
}

#[test]
fn failures_are_left_out_and_results_do_not_depend_on_the_workers() {
    let folder = ishigami("if p.idle > 2 then error('diverged at ' .. p.idle) end");
    let analyse = |more: &str| {
        folder.swarmfit(&format!("sensitivity project.toml --seed 2 --samples 512 --json {more}")).json()
    };
    let found = analyse("--workers 1");
    assert!(number(&found, "failed") > 400.0 && found["warnings"][0].as_str().unwrap().contains("diverged"));
    assert!((number(&found, "sobol.objectives.cost.x2.total") - 0.4424).abs() < 0.08);
    assert_eq!(found, analyse("--workers 3"));
    assert_eq!(found, analyse("--workers 2 --set run.backend=processes"));
}

#[test]
fn a_model_that_never_works_and_wrong_settings_are_errors() {
    let folder = ishigami("error('no licence')");
    folder
        .swarmfit("sensitivity project.toml --method sobol")
        .exits(1, &["evaluations failed", "no licence"]);
    for samples in ["0", "3", "100000"] {
        folder.swarmfit(&format!("sensitivity project.toml --samples {samples}")).exits(2, &["--samples"]);
    }
    let fixed = Folder::with_lua("function evaluate(p) return 1 end", "[parameters]\nx = 1");
    fixed.swarmfit("sensitivity project.toml").exits(2, &["no parameter is searched"]);
}

#[test]
fn an_interruption_keeps_the_samples_that_are_complete() {
    let folder = ishigami(&format!(
        "{LUA} calls = (calls or 0) + 1; if calls > 50 then io.open('slow', 'w'):close() pause(0.05) end"
    ));
    let running =
        folder.start("sensitivity project.toml --method morris --samples 10000 --workers 1 --out out");
    wait_until("ten samples are done", || folder.path("slow").exists());
    running.signal(STOP.0).exits(STOP.1, &[]);
    let found = folder.json("out/sensitivity.json");
    assert!((9.0..1000.0).contains(&number(&found, "morris.samples")));
    assert!(found["warnings"].to_string().contains("interrupted"));
}

#[test]
fn a_prior_does_not_make_a_parameter_matter() {
    let measures = |prior: &str, backend: &str| {
        let parameters = format!("a = {{ min = 0, max = 5 }}\nidle = {{ min = 0, max = 5{prior} }}");
        let folder = curve_fit("p.a * x", &parameters, "");
        folder.write("data.csv", csv(&noisy(1, 0.1, |x| 2.0 * x)));
        folder
            .swarmfit(&format!(
                "sensitivity project.toml --samples 64 --seed 1 --json --set run.backend={backend}"
            ))
            .json()
    };
    let plain = measures("", "threads");
    assert_eq!(plain["could_be_fixed"], json!(["idle"]));
    for backend in ["threads", "processes"] {
        assert_eq!(measures(", prior = { mean = 1, sd = 0.01 }", backend), plain);
    }
}
