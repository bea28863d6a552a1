//! Noisy models: detection, repeats and means.

use crate::resume::assert_same_run;
use crate::support::{Folder, assert_near, number};
use serde_json::Value;
use std::collections::HashSet;

const GAUSS: &str = "local function gauss()
  return math.sqrt(-2 * math.log(1 - uniform())) * math.cos(2 * math.pi * uniform())
end";
const LUAS: &str = "local uniform = math.random";
/// A generator of the model's own, as an external program has.
const OWN: &str = "local state = 1
local function uniform() state = state * 16807 % 2147483647 return state / 2147483647 end";

/// Its mean is 1 at its best, x = 1 and y = −2.
fn noisy_bowl(generator: &str, project: &str) -> Folder {
    Folder::with_lua(
        &format!(
            "{generator}\n{GAUSS}\nfunction evaluate(p) return 1 + (p.x - 1)^2 + (p.y + 2)^2 + 0.3 * gauss() end"
        ),
        &format!(
            "[parameters]\nx = {{ min = -5, max = 5 }}\ny = {{ min = -5, max = 5 }}\n[run]\nworkers = 1\n{project}"
        ),
    )
}

#[track_caller]
fn assert_mean_at_the_best(summary: &Value, distance: f64) {
    let [x, y, cost, error] = ["parameters.x", "parameters.y", "objectives.cost", "standard_errors.cost"]
        .map(|path| number(summary, &format!("best.{path}")));
    let off = (x - 1.0).hypot(y + 2.0);
    assert!(off < distance && (cost - 1.0 - off * off).abs() < 4.0 * error, "{summary:#}");
    assert_near(error, 0.3 / number(summary, "best.repeats").sqrt(), 0.4);
}

#[test]
fn the_best_of_a_noisy_cost_is_that_of_its_mean() {
    let folder = noisy_bowl(LUAS, "[stop]\nevaluations = 5000");
    for algorithm in ["auto", "cma-es", "tribes", "genetic"] {
        let summary = folder.run(algorithm, &format!("--algorithm {algorithm}"));
        assert_mean_at_the_best(&summary, 0.1);
        assert!(
            (number(&summary, "best.objectives.cost") - 1.0).abs() < 0.1
                && number(&summary, "evaluations") <= 5000.0
        );
    }
    let plain = folder.run("plain", "--algorithm pso --set algorithm.noisy=false");
    assert!(number(&plain, "best.objectives.cost") < 0.6 && plain["best"]["repeats"].is_null());
}

#[test]
fn noise_of_any_source_is_noticed() {
    let folder = noisy_bowl(OWN, "[stop]\nevaluations = 5000");
    for algorithm in ["auto", "pso", "annealing"] {
        assert_mean_at_the_best(&folder.run(algorithm, &format!("--algorithm {algorithm}")), 0.1);
    }
    let steps =
        "--set parameters.x.step=1 --set parameters.y.step=1 --set algorithm.noisy=true --algorithm genetic";
    assert_mean_at_the_best(&folder.run("discrete", steps), 1e-9);
}

#[test]
fn a_smooth_model_is_not_run_twice_at_any_point() {
    let folder = noisy_bowl("local function uniform() return 0 end", "[stop]\nevaluations = 1500");
    for algorithm in ["cma-es", "pso", "tribes", "annealing", "genetic"] {
        folder.run(algorithm, &format!("--algorithm {algorithm}"));
        let rows = folder.rows(&format!("{algorithm}/evaluations.csv"));
        assert_eq!(
            rows.iter().map(|row| (&row["x"], &row["y"])).collect::<HashSet<_>>().len(),
            rows.len(),
            "{algorithm}"
        );
    }
}

#[test]
fn a_lucky_draw_meets_no_target() {
    let folder = noisy_bowl(LUAS, "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 4000");
    for (target, reason) in [(0.7, "evaluations"), (1.3, "target")] {
        let summary = folder.run(reason, &format!("--set stop.target={target}"));
        assert_eq!(summary["stopped_by"], reason);
        assert_mean_at_the_best(&summary, 0.3);
    }
}

#[test]
fn repeats_are_the_same_on_any_workers_and_after_a_rebuild() {
    let folder = noisy_bowl(LUAS, "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 1200");
    let whole = folder.run("whole", "");
    folder.run("out", "--workers 3 --set run.backend=processes");
    assert_same_run(&folder, "whole", "out");
    folder.remove("out/state/checkpoint");
    assert_eq!(folder.swarmfit("resume out --json").json()["best"], whole["best"]);
}

#[test]
fn a_run_that_ends_before_its_repeats_says_so() {
    let folder = noisy_bowl(LUAS, "[algorithm]\nname = 'pso'\nsize = 40\n[stop]\nevaluations = 44");
    assert!(folder.run("out", "")["warnings"].to_string().contains("one lucky draw"));
}

#[test]
fn the_points_of_a_noisy_front_are_means() {
    let folder = Folder::with_lua(
        &format!(
            "{LUAS}\n{GAUSS}\nfunction evaluate(p) return {{ f = p.x + 0.1 * gauss(), g = 1 - p.x + 0.1 * gauss() }} end"
        ),
        "[parameters]\nx = { min = 0, max = 1 }\n[[objectives]]\nname = 'f'\n[[objectives]]\nname = 'g'
         [algorithm]\nname = 'genetic'\n[stop]\nevaluations = 3000",
    );
    folder.run("out", "");
    let [f, g] = ["f", "g"].map(|name| folder.column("out/pareto.csv", name));
    let sum = (f.iter().sum::<f64>() + g.iter().sum::<f64>()) / f.len() as f64;
    assert!(f.len() > 5 && (sum - 1.0).abs() < 0.05, "{sum} on a front of {}", f.len());
}

#[test]
fn the_parameters_of_a_noisy_curve_get_intervals() {
    let rows: String = (0..=20)
        .map(|row| format!("{},{}\n", 0.5 * f64::from(row), 2.0 * (-0.15 * f64::from(row)).exp()))
        .collect();
    for generator in [LUAS, OWN] {
        let folder = Folder::with_lua(
            &format!(
                "{generator}\n{GAUSS}
                 function evaluate(p, e)
                   local y = {{}}
                   for i, t in ipairs(e.data.t) do y[i] = p.a * math.exp(-p.k * t) + 0.04 * gauss() end
                   return {{ y = y }}
                 end"
            ),
            "[parameters]\na = { min = 0, max = 5 }\nk = { min = 0, max = 2 }
             [[experiments]]\nfile = 'decay.csv'\nx = 't'\n[[objectives]]\nname = 'y'\n[run]\nworkers = 1",
        );
        let summary = folder.write("decay.csv", format!("t,y\n{rows}")).run("out", "");
        // The errors of a fit to one run with this noise.
        for (name, value, error) in [("a", 2.0, 0.027), ("k", 0.3, 0.0062)] {
            assert_near(number(&summary, &format!("best.parameters.{name}")), value, 0.01);
            assert_near(
                number(&summary, &format!("uncertainty.{name}.standard_error_if_independent")),
                error,
                0.5,
            );
            let end = |side| number(&summary, &format!("uncertainty.{name}.interval.{side}"));
            assert!(end(0) < value && value < end(1));
        }
        let unaware = folder.run("unaware", "--set algorithm.noisy=false --set stop.evaluations=100");
        assert_eq!(unaware["warnings"].to_string().contains("gave another result"), generator == OWN);
    }
}

#[test]
fn resume_tells_a_changed_model_from_its_noise() {
    for generator in [LUAS, OWN] {
        let folder =
            noisy_bowl(generator, "[algorithm]\nname = 'pso'\nnoisy = true\n[stop]\nevaluations = 400");
        let offset = "local file = io.open('offset') local offset = file:read('*n') file:close()";
        let script =
            folder.read("model.lua").replace("return 1 + (p.x", &format!("{offset} return offset + (p.x"));
        assert!(
            folder.write("model.lua", script).write("offset", "1").run("out", "")["best"]["repeats"]
                .is_number()
        );
        folder.swarmfit("resume out").succeeds();
        folder.write("offset", "100").swarmfit("resume out").exits(2, &["changed", "--force"]);
    }
}
