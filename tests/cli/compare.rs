//! `swarmfit compare`.

use crate::support::{Folder, assert_near, number, wait_until};
use serde_json::Value;

const PLANE: &str = "[parameters]\nx = { min = -1, max = 1 }\ny = { min = -1, max = 1 }\n";
const BOWL: &str = "function evaluate(p) return (p.x - 0.3)^2 + p.y^2 end";

fn compare(folder: &Folder, arguments: &str) -> Value {
    folder.swarmfit(&format!("compare project.toml --json {arguments}")).json()
}

#[test]
fn the_figures_are_those_of_single_runs() {
    let project =
        format!("{PLANE}[algorithm]\nname = 'pso'\nsize = 8\n[stop]\nevaluations = 120\ntarget = 1e-4");
    let folder = Folder::with_lua(BOWL, &project);
    let comparison = compare(&folder, "--algorithms tribes,pso --seeds 9 --seed 4");
    assert!(!folder.path("runs").exists());
    for (index, name) in ["tribes", "pso"].into_iter().enumerate() {
        let run = |seed| folder.run(&format!("{name}{seed}"), &format!("--algorithm {name} --seed {seed}"));
        let runs: Vec<Value> = (4..13).map(run).collect();
        let successes = runs.iter().filter(|run| run["stopped_by"] == "target").count() as f64;
        let spent: f64 = runs.iter().map(|run| number(run, "evaluations")).sum();
        let mut results: Vec<f64> = runs.iter().map(|run| number(run, "best.objectives.cost")).collect();
        results.sort_by(f64::total_cmp);

        let standing = &comparison["algorithms"][index];
        assert!(successes > 0.0 && successes < 9.0, "{name} must both succeed and fail");
        assert_eq!(standing["name"], name);
        assert_eq!(number(standing, "success_rate"), successes / 9.0);
        assert_eq!(number(standing, "expected_evaluations"), spent / successes);
        assert_eq!(number(standing, "median_result"), results[4]);
    }
}

#[test]
fn with_no_target_the_best_run_sets_it_and_a_maximum_keeps_its_sign() {
    let hill = "function evaluate(p) return { height = 5 - p.x^2 - p.y^2 } end";
    let project = format!("{PLANE}[[objectives]]\nname = 'height'\ngoal = 'max'\n[stop]\nevaluations = 400");
    let folder = Folder::with_lua(hill, &project);
    let comparison = compare(&folder, "--seeds 2");
    assert_near(number(&comparison, "target"), 4.95, 1e-6);
    for standing in comparison["algorithms"].as_array().unwrap() {
        assert_eq!(standing["success_rate"], 1.0);
        assert!(number(standing, "expected_evaluations") < 200.0);
        assert_near(number(standing, "median_result"), 5.0, 1e-2);
    }
    let table = folder.swarmfit("compare project.toml --seeds 2").succeeds().stdout;
    for phrase in
        ["success rate", "expected evaluations", "median result", "auto", "annealing", "100 %", "4.95"]
    {
        assert!(table.contains(phrase), "no `{phrase}` in:\n{table}");
    }
}

#[test]
fn runs_that_differ_only_by_rounding_at_zero_all_succeed() {
    let folder = Folder::with_lua(BOWL, &format!("{PLANE}[stop]\nevaluations = 2000"));
    assert_eq!(compare(&folder, "--algorithms tribes --seeds 3")["algorithms"][0]["success_rate"], 1.0);
}

#[test]
fn fronts_are_compared_by_hypervolume() {
    let line = "function evaluate(p) return { a = math.abs(p.x), b = math.abs(p.x) - p.y^2 } end";
    let objectives = "[[objectives]]\nname = 'a'\n[[objectives]]\nname = 'b'\ngoal = 'max'";
    let folder = Folder::with_lua(line, &format!("{PLANE}{objectives}\n[stop]\nevaluations = 1500"));
    let given = compare(&folder, "--algorithms pso,genetic --seeds 2 --reference 1,-1");
    assert_near(number(&given, "algorithms.1.median_hypervolume"), 1.5, 0.01);
    let found = compare(&folder, "--algorithms pso --seeds 2");
    assert_near(number(&found, "reference.0"), 1.1, 0.02);
    assert_near(number(&found, "reference.1"), -0.1, 0.2);
    assert_eq!(found["algorithms"][0]["success_rate"], 1.0);
}

#[test]
fn a_project_with_nothing_feasible_has_no_result() {
    let project = format!("{PLANE}[[constraints]]\noutput = 'cost'\nmax = -1\n[stop]\nevaluations = 50");
    let comparison = compare(&Folder::with_lua(BOWL, &project), "--algorithms pso --seeds 2");
    let standing = &comparison["algorithms"][0];
    assert_eq!(standing["success_rate"], 0.0);
    assert!(standing["expected_evaluations"].is_null() && standing["median_result"].is_null());
}

#[test]
fn wrong_calls_and_broken_models_end_it_at_once() {
    let folder = Folder::with_lua(BOWL, PLANE);
    folder.swarmfit("compare project.toml --seeds 0").exits(2, &["--seeds"]);
    folder.swarmfit("compare project.toml --algorithms pso,tribe").exits(2, &["tribes"]);
    folder.swarmfit("compare project.toml --reference 1,1").exits(2, &["one cost"]);
    folder.write("model.lua", "function evaluate(p) error('no licence') end");
    folder.swarmfit("compare project.toml").exits(1, &["no licence"]);
}

#[test]
fn ctrl_c_prints_the_runs_so_far() {
    let script = "function evaluate(p)
        calls = (calls or 0) + 1
        if calls == 200 then io.open(swarmfit.options.mark, 'w'):close() end
        return p.x
    end";
    let folder =
        Folder::with_lua(script, &format!("options.mark = 'mark'\n{PLANE}[stop]\nevaluations = 100"));
    let mark = folder.path("mark");
    let options = format!("--workers 1 --set 'model.options.mark={}'", mark.display());
    let running = folder.start(&format!("compare project.toml --algorithms pso --seeds 100000 {options}"));
    wait_until("the second run", || mark.exists());
    assert!(running.signal("INT").exits(130, &[]).stdout.contains("pso"));
}
