//! Derivatives from the model, in the search, in `check` and in the intervals.

use crate::equations::project;
use crate::plugins::{library, succeeds};
use crate::support::{Folder, assert_near, checkout, csv, grid, number, warns};
use serde_json::Value;

const NAMES: [&str; 3] = ["a", "k", "c"];
const TRUTH: [f64; 3] = [2.0, 0.7, 2.2];
const REST: &str = "[parameters]
a = { min = 1, max = 4, start = 2.1, solve = false }
k = { min = 0.1, max = 2, start = 0.65, scale = 'log' }
c = { min = 1.5, max = 3, start = 2.25, solve = false }
[[experiments]]
file = 'data.csv'
x = 'time'
conditions = { u = 1 }
[[objectives]]
name = 'y'
noise = 'normal'
sd = '0.01'
[uncertainty]
correlated = false";

type Exact = fn([f64; 3], f64) -> f64;

fn times() -> impl Iterator<Item = f64> + Clone {
    grid(0.13, 0.41, 20)
}

fn fitting(model: &str, exact: Exact) -> Folder {
    let data =
        csv("time,y", times(), |time| (exact(TRUTH, time) + 0.003 * (97.0 * time * time).sin()).to_string());
    project(&format!("{model}\n{REST}"), &data)
}

/// The standard errors that the closed form gives.
fn exact_errors(exact: Exact, values: [f64; 3]) -> [f64; 3] {
    let slope = |index: usize, time: f64| {
        let at = |step: f64| {
            exact(std::array::from_fn(|each| values[each] + step * f64::from(each == index)), time)
        };
        (at(1e-6) - at(-1e-6)) / 2e-6 / 0.01
    };
    let gram = |i: usize, j: usize| times().map(|time| slope(i % 3, time) * slope(j % 3, time)).sum::<f64>();
    let cofactor = |i: usize, j: usize| {
        gram(i + 1, j + 1) * gram(i + 2, j + 2) - gram(i + 1, j + 2) * gram(i + 2, j + 1)
    };
    let determinant: f64 = (0..3).map(|j| gram(0, j) * cofactor(0, j)).sum();
    std::array::from_fn(|i| (cofactor(i, i) / determinant).sqrt())
}

#[track_caller]
fn assert_exact(model: &str, exact: Exact) {
    let folder = fitting(model, exact);
    let checked = folder.swarmfit("check project.toml --json --set model.derivatives=true").json();
    for name in NAMES {
        assert!(number(&checked, &format!("derivatives.{name}")) < 1e-4, "{}", checked["derivatives"]);
    }
    let summary = folder.run("run", "--seed 1 --set stop.evaluations=25");
    assert!(number(&summary, "with_derivatives") > 0.0);
    assert_right(&summary, exact);
}

#[track_caller]
fn assert_right(summary: &Value, exact: Exact) {
    let values = NAMES.map(|name| number(summary, &format!("best.parameters.{name}")));
    for ((name, error), (value, truth)) in
        NAMES.iter().zip(exact_errors(exact, values)).zip(values.iter().zip(TRUTH))
    {
        assert!((value - truth).abs() < 2.0 * error, "{name} = {value}");
        assert_near(number(summary, &format!("uncertainty.{name}.standard_error")), error, 2e-5);
    }
}

fn chain([a, k, c]: [f64; 3], time: f64) -> f64 {
    a * k / (c - k) * ((-k * time).exp() - (-c * time).exp())
}

const CHAIN: &str =
    "[model.states]\ngut = { start = 'a', rate = '-k * gut' }\ny = { start = 0, rate = 'k * gut - c * y' }";

#[test]
fn formulas_and_states_have_exact_derivatives() {
    assert_exact("[model.equations]\ny = 'a * k / (c - k) * (exp(-k * time) - exp(-c * time))'", chain);
    assert_exact(CHAIN, chain);
    // The fast state follows the slow one at once.
    let stiff = CHAIN
        .replace("\ny = ", "\ny = { start = 0, rate = '1e9 * (z - y)' }\nz = ")
        .replace("c * y", "c * z");
    assert_exact(&stiff, chain);
}

#[test]
fn a_power_of_a_state_at_0_has_them_too() {
    assert_exact(
        "[model.states]\nz = { start = 0, rate = 'k' }\ny = { start = 'k', rate = 'a * (z / 4)^(c - 1)' }",
        |[a, k, c], time| k + 4.0 * a / (c * k) * (k * time / 4.0).powf(c),
    );
}

#[test]
fn they_follow_the_moment_of_an_event() {
    let decay = "[model.states]\ny = { start = 'a', rate = '-k * y' }\n[[model.events]]";
    assert_exact(&format!("{decay}\nwhen = 'time >= c'\nset = {{ y = 'y + time' }}"), |[a, k, c], time| {
        a * (-k * time).exp() + if time >= c { c * (-k * (time - c)).exp() } else { 0.0 }
    });
    assert_exact(&format!("{decay}\nwhen = 'y < 0.4'\nset = {{ y = 'c' }}"), |[a, k, c], time| {
        let (first, period) = ((a / 0.4).ln() / k, (c / 0.4).ln() / k);
        if time < first { a * (-k * time).exp() } else { c * (-k * ((time - first) % period)).exp() }
    });
}

#[test]
fn they_follow_the_moment_at_which_a_rate_switches() {
    assert_exact(
        "[model.states]\ny = { start = 0, rate = '(time < c and a or 0) - k * y' }",
        |[a, k, c], time| a / k * (1.0 - (-k * time.min(c)).exp()) * (-k * (time - c).max(0.0)).exp(),
    );
    assert_exact("[model.states]\ny = { start = 0, rate = 'y < c and a or k' }", |[a, k, c], time| {
        (a * time).min(c + k * (time - c / a))
    });
}

#[test]
fn they_carry_over_from_a_steady_start() {
    let model =
        "[model]\nsteady_start = { u = 'c' }\n[model.states]\ny = { start = 1, rate = 'a * u - k * y' }";
    assert_exact(model, |[a, k, c], time| a / k * (1.0 + (c - 1.0) * (-k * time).exp()));
}

#[test]
fn states_at_rest_still_have_accurate_ones() {
    let folder =
        fitting("[model.states]\ny = { start = 0, rate = '(a - 2.1) * sin(c * time) - k * y' }", chain);
    let checked = folder.swarmfit("check project.toml --json").json();
    assert!(number(&checked, "derivatives.a") < 1e-4, "{}", checked["derivatives"]);
}

#[test]
fn they_save_evaluations_and_can_be_switched_off() {
    let folder = subjects(6);
    let [with, without] = ["true", "false"]
        .map(|is_on| folder.run(is_on, &format!("--seed 1 --set model.derivatives={is_on}")));
    assert_eq!(without["with_derivatives"], 0);
    assert!(number(&with, "evaluations") < 0.8 * number(&without, "evaluations"), "{with} {without}");
    assert_near(number(&with, "best.parameters.k"), number(&without, "best.parameters.k"), 1e-5);
}

#[test]
fn a_run_with_them_is_the_same_on_any_workers_and_after_a_stop() {
    let folder = fitting(CHAIN, chain);
    let whole = folder.run("whole", "--seed 2 --workers 1 --set stop.evaluations=90");
    folder.run("parts", "--seed 2 --workers 2 --set run.backend=processes --set stop.evaluations=33");
    let parts = folder.swarmfit("resume parts --set stop.evaluations=90 --json").json();
    assert_eq!((&whole["best"], &whole["with_derivatives"]), (&parts["best"], &parts["with_derivatives"]));
    assert_eq!(folder.column("whole/evaluations.csv", "k"), folder.column("parts/evaluations.csv", "k"));
}

/// Each has an `a` of its own.
fn subjects(count: u32) -> Folder {
    let row = |id: u32, time: f64| {
        format!(
            "{id},{time},{}\n",
            chain([1.5 + 0.2 * f64::from(id), 0.7, 2.2], time) + 0.003 * (97.0 * time * time).sin()
        )
    };
    let rows: String = (0..count).flat_map(|id| times().map(move |time| row(id, time))).collect();
    let rest =
        REST.replace("start = 2.1", "per = 'experiment'").replace("x = 'time'", "x = 'time'\nsplit = 'id'");
    project(&format!("{CHAIN}\n{rest}"), &format!("id,time,y\n{rows}"))
}

#[test]
fn each_experiment_has_them_by_its_own_parameters() {
    let checked = subjects(2).swarmfit("check project.toml --json").json();
    let derivatives = checked["derivatives"].as_object().unwrap();
    assert!(
        derivatives.len() == 4 && derivatives.values().all(|each| each.as_f64().unwrap() < 1e-4),
        "{checked}"
    );
}

/// It has no derivatives at these values, and so no wrong ones.
#[track_caller]
fn assert_left_to_differences(folder: &Folder, starts: &str) {
    let checked = folder.swarmfit(&format!("check project.toml --json {starts}")).json();
    assert!(checked["derivatives"].as_object().unwrap()["c"].is_null(), "{checked}");
}

#[test]
fn events_that_meet_by_chance_are_left_to_differences() {
    let events = "[[model.events]]\nwhen = 'time >= a'\nset = { y = 'y + 1' }
[[model.events]]\nwhen = 'time >= c'\nset = { y = 'y + 2' }";
    let model = format!("[model.states]\ny = {{ start = 0, rate = '-k * y' }}\n{events}");
    assert_left_to_differences(&fitting(&model, chain), "--set parameters.a.start=2.25");

    // A lag of 0, after a dose at the start or after a steady state.
    let lag = "--set parameters.c.min=0 --set parameters.c.start=0";
    let model = "[model.states]\ny = { start = 0, rate = 'time >= c and -k * y or 0' }
[[model.events]]\neach_row = 'dose'\nset = { y = 'y + a * dose' }";
    assert_left_to_differences(
        &project(&format!("{model}\n{REST}"), "time,dose,y\n0,1,\n1,,1\n2,,0.5\n3,,0.3\n4,,0.1\n"),
        lag,
    );
    let model = "[model]\nsteady_start = {}\n[model.states]\ny = { start = 0, rate = '(time >= c and a or 1) - k * y' }";
    assert_left_to_differences(&fitting(model, chain), lag);
}

#[test]
fn a_corner_at_the_start_values_is_no_cause_for_a_warning() {
    let folder = fitting("[model.equations]\ny = 'a * exp(-k * max(time - c, 0))'", chain);
    let ended =
        folder.swarmfit(&format!("check project.toml --set parameters.c.start={}", times().nth(5).unwrap()));
    assert!(!ended.succeeds().stderr.contains("disagree"));
}

/// tests/cli/chain.c, built under these flags.
fn plugin(flags: &[&str]) -> Folder {
    let folder = fitting("[model]\nplugin = 'chain'", chain);
    let mut compiler = folder.program("cc");
    compiler.args(["-shared", "-fPIC", "-o", &library("chain")]).args(flags);
    succeeds(
        compiler.arg("-I").arg(checkout("plugins/include")).arg(checkout("tests/cli/chain.c")).arg("-lm"),
    );
    folder
}

const SHORT: &str = "--seed 1 --algorithm least-squares --set stop.evaluations=3000";

#[track_caller]
fn assert_saves_evaluations(folder: &Folder) {
    let [with, without] =
        ["true", "false"].map(|is_on| folder.run(is_on, &format!("{SHORT} --set model.derivatives={is_on}")));
    assert!(number(&with, "evaluations") < number(&without, "evaluations"), "{with} {without}");
    assert!(number(&with, "with_derivatives") > 0.0 && without["with_derivatives"] == 0);
    assert!(!warns(&with, "derivatives") && with["failed"] == 0, "{with}");
    assert_near(number(&with, "best.parameters.k"), number(&without, "best.parameters.k"), 1e-5);
    assert_right(&with, chain);
}

/// The model has a wrong derivative by `k`.
#[track_caller]
fn assert_is_found_out(folder: &Folder) {
    let warning = "disagree with its differences for `k` (by 20 %).";
    folder.swarmfit("check project.toml").exits(0, &[warning]);
    let summary = folder.run("wrong", SHORT);
    assert!(warns(&summary, warning), "{summary}");
    assert_right(&summary, chain);
}

#[test]
fn a_plugin_gives_them_all_or_some() {
    assert_saves_evaluations(&plugin(&[]));
    let folder = plugin(&["-DWITHOUT_C"]);
    assert_saves_evaluations(&folder);
    let checked = folder.swarmfit("check project.toml --json --set parameters.unasked={min=0,max=1}").json();
    assert!(number(&checked, "derivatives.k") < 1e-6 && checked["derivatives"]["c"].is_null(), "{checked}");
    assert_eq!(checked["derivatives"]["unasked"], 0.0);
}

#[test]
fn a_plugins_wrong_derivative_is_named_and_spoils_no_interval() {
    assert_is_found_out(&plugin(&["-DFACTOR_OF_K=0.8"]));
    let folder = plugin(&["-DLENGTH=1"]);
    let fault = "the plugin gave a derivative of `y` with the length 1, and that output has the length 20";
    folder.swarmfit("check project.toml").exits(2, &["the evaluation with derivatives failed", fault]);
    let summary = folder.run("run", SHORT);
    assert!(summary.to_string().contains(fault), "{summary}");
    assert_right(&summary, chain);
}

#[test]
fn a_wrong_derivative_spoils_no_profile() {
    let folder = plugin(&["-DFACTOR_OF_K=(1 + time)"]);
    let [with, without] = ["true", "false"].map(|is_on| {
        assert_right(&folder.run(is_on, &format!("{SHORT} --set model.derivatives={is_on}")), chain);
        folder.swarmfit(&format!("profile {is_on} --json")).json()
    });
    for end in ["profile.c.interval.0", "profile.c.interval.1"] {
        assert_near(number(&with, end), number(&without, end), 1e-5);
    }
}

#[test]
fn a_plugin_that_gives_them_runs_where_calls_are_shorter() {
    let checked = plugin(&["-DEARLIER_HOST"]).swarmfit("check project.toml --json").json();
    assert_eq!(checked["derivatives"], serde_json::json!({ "a": null, "k": null, "c": null }));
}

/// `result` is what its `evaluate_derivatives` returns.
fn python(result: &str) -> Folder {
    let source = format!(
        "import numpy as np
def evaluate(p, experiment):
    time = experiment.data.time
    return {{'y': p.a * p.k / (p.c - p.k) * (np.exp(-p.k * time) - np.exp(-p.c * time)), 'other': 1}}
def evaluate_derivatives(p, experiment):
    time, y, gap = experiment.data.time, evaluate(p, experiment)['y'], p.c - p.k
    a = y / p.a
    k = y / p.k + y / gap - p.a * p.k / gap * time * np.exp(-p.k * time)
    c = -y / gap + p.a * p.k / gap * time * np.exp(-p.c * time)
    return {result}"
    );
    let folder = fitting("[model]\npython = 'model.py'", chain);
    folder.write("model.py", source);
    folder
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_python_file_gives_them() {
    assert_saves_evaluations(&python("{'a': a, 'k': {'y': k, 'other': 0}, 'c': list(c)}"));
    assert_saves_evaluations(&python("{'a': a, 'k': k}"));
    assert_is_found_out(&python("{'a': a, 'k': 0.8 * k, 'c': c}"));
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_python_files_wrong_names_and_shapes_are_explained() {
    for (result, fault) in [
        ("np.column_stack([a, k, c])", "not a dict by parameter"),
        ("{'y': {'a': a}}", "a derivative by `y`, which is no parameter"),
        ("{'a': {'z': a}}", "a derivative of `z` by `a`, and no such output"),
        ("{'k': k[1:]}", "the derivative of `y` by `k` has the shape (19,), and that output has (20,)"),
    ] {
        python(result).swarmfit("check project.toml").exits(2, &[fault]);
    }
}
