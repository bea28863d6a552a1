//! `swarmfit compare`.

use crate::noise::{LINE, with_keys};
use crate::support::{Folder, assert_near, number, wait_until};
use crate::uncertainty::{csv, curve_fit, noisy};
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

/// Fits a parabola into `bent` and a line into `straight`. It gives their summaries and the ranking.
fn bent_and_straight(folder: &Folder) -> [Value; 3] {
    let run = |out: &str, rest: &str| folder.run(out, &format!("--set stop.evaluations=300 {rest}"));
    [
        run("bent", ""),
        run("straight", "--set parameters.c=0"),
        folder.swarmfit("compare straight bent --json").json(),
    ]
}

fn parabola(keys: &str) -> Folder {
    curve_fit("p.a + p.b * x + p.c * x^2", &format!("{LINE}\nc = {{ min = -1, max = 1 }}"), keys)
}

fn bent(x: f64) -> f64 {
    1.0 + 2.0 * x + 0.2 * x * x
}

#[track_caller]
fn lead_of_bent(ranking: &Value) -> f64 {
    assert_eq!(ranking["runs"][0]["directory"], "bent", "{ranking:#}");
    number(ranking, "runs.1.delta_aicc")
}

#[test]
fn known_noise_ranks_by_chi_square() {
    let folder = with_keys(parabola("[uncertainty]\nsigma = 'known'"), "sigma = 0.02");
    let [bent, straight, ranking] =
        bent_and_straight(folder.write("data.csv", csv(&noisy(1, 0.02, bent)[..9])));
    let chi_square = |of: &Value| number(of, "chi_square.reduced") * number(of, "chi_square.freedom");
    assert_near(lead_of_bent(&ranking), chi_square(&straight) - chi_square(&bent) - 2.0, 1e-6);
}

#[test]
fn a_likelihood_ranks_by_the_textbook_with_its_levels_as_parameters() {
    let data = csv(&noisy(1, 0.05, bent));
    let folder = parabola("noise = 'normal'");
    let [bent, _, ranking] = bent_and_straight(folder.write("data.csv", &data));
    assert!(lead_of_bent(&ranking) > 10.0);
    assert_near(
        number(&ranking, "runs.0.aicc"),
        2.0 * number(&bent, "likelihood.negative_log") + 8.0 + 40.0 / 25.0,
        1e-6,
    );

    // Another distribution or scale is another model of the same data.
    let other = folder.run("other", "--set stop.evaluations=300 --set objectives.y.transform=log");
    let ranking = folder.swarmfit("compare bent other --json").json();
    let gap = number(&other, "likelihood.negative_log") - number(&bent, "likelihood.negative_log");
    assert_near(lead_of_bent(&ranking), 2.0 * gap, 1e-4);
    folder
        .write("project.toml", parabola("").read("project.toml"))
        .run("metric", "--set stop.evaluations=50");
    folder.swarmfit("compare bent metric").exits(2, &["in different ways"]);
}

#[test]
fn an_outlier_does_not_decide_between_robust_fits() {
    let mut rows = noisy(1, 0.05, bent);
    rows[11].1 += 40.0;
    for metric in ["huber", "mae"] {
        let [.., ranking] =
            bent_and_straight(parabola(&format!("metric = '{metric}'")).write("data.csv", csv(&rows)));
        assert!(lead_of_bent(&ranking) > 20.0, "{metric}: {ranking:#}");
    }
}

#[test]
fn detection_limits_that_only_one_model_misses_count_against_it() {
    let cell = |(x, y): (f64, f64)| if y < 0.5 { format!("{x},<0.5\n") } else { format!("{x},{y}\n") };
    let rows: String = noisy(1, 0.02, |x| 4.0 - 3.0 * x + 0.55 * x * x).into_iter().map(cell).collect();
    for keys in ["scale = 'none'", "", "noise = 'normal'"] {
        let folder = parabola(keys);
        folder.write(
            "project.toml",
            folder.read("project.toml").replace("b = { min = -20", "b = { min = -3.1"),
        );
        folder.write("data.csv", format!("x,y\n{rows}")).run("bent", "--set stop.evaluations=300");
        folder.run("level", "--set stop.evaluations=100 --set parameters.c=0 --set parameters.b=0");
        assert!(lead_of_bent(&folder.swarmfit("compare level bent --json").json()) > 30.0, "{keys}");
    }
}

#[test]
fn a_run_with_every_parameter_on_a_bound_is_ranked() {
    let folder = curve_fit("p.b * x", "b = { min = 0, max = 9 }", "");
    folder.write("data.csv", csv(&noisy(1, 0.1, |x| 2.0 * x))).run("bent", "--set stop.evaluations=50");
    folder.run("held", "--set stop.evaluations=50 --set parameters.b.max=1.9");
    let ranking = folder.swarmfit("compare held bent --json").json();
    assert!(lead_of_bent(&ranking) > 10.0 && ranking["runs"][1]["parameters"] == 1.0);
}
