//! Scale factors and offsets that are solved outside the search.

use crate::support::{Folder, assert_near, number, warns};
use crate::uncertainty::{csv, noisy};
use serde_json::Value;

const WIDE: &str = "min = 0.001, max = 100, scale = 'log'";
const BUDGET: &str = "--workers 1 --set stop.evaluations=600";

/// Fits `y` of one.csv and two.csv, whose condition `n` is 1 and 2. Each name is a parameter with its keys.
fn project(model: &str, parameters: &[(&str, &str)], rest: &str) -> Folder {
    let parameters: String =
        parameters.iter().map(|(name, keys)| format!("{name} = {{ {keys} }}\n")).collect();
    let experiments = [("one", 1), ("two", 2)]
        .map(|(name, n)| {
            format!("[[experiments]]\nfile = '{name}.csv'\nx = 'x'\nconditions = {{ n = {n} }}\n")
        })
        .concat();
    let folder = Folder::new();
    let text = format!(
        "[model.equations]\n{model}\n[parameters]\nk = {{ min = 0.1, max = 5 }}\n{parameters}{experiments}\
         [[objectives]]\nname = 'y'\nnoise = 'normal'\n{rest}"
    );
    folder
        .write("project.toml", text)
        .write("one.csv", csv(&noisy(1, 0.03, |x| 3.0 * (-0.9 * x).exp() + 0.5)))
        .write("two.csv", csv(&noisy(2, 0.08, |x| 3.1 * (-0.9 * x).exp() + 0.55)));
    folder
}

fn solved(folder: &Folder, flags: &str) -> String {
    let checked = folder.swarmfit(&format!("check project.toml --json {flags}")).json();
    checked["solved"].as_array().unwrap().iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ")
}

fn searching(parameters: &[(&str, &str)]) -> String {
    parameters.iter().map(|(name, _)| format!(" --set parameters.{name}.solve=false")).collect()
}

/// Runs it into `out` and `searched`, and gives the first summary.
#[track_caller]
fn assert_as_searched(
    model: &str,
    parameters: &[(&str, &str)],
    rest: &str,
    expected: &str,
) -> (Folder, Value) {
    let folder = project(model, parameters, rest);
    assert_eq!(solved(&folder, ""), expected, "{model}");
    let (own, searched) =
        (folder.run("out", BUDGET), folder.run("searched", &(BUDGET.to_owned() + &searching(parameters))));
    assert_near(number(&own, "likelihood.negative_log"), number(&searched, "likelihood.negative_log"), 1e-6);
    for (name, estimate) in searched["uncertainty"].as_object().unwrap() {
        let value = format!("best.parameters.{name}");
        assert_near(number(&own, &value), number(&searched, &value), 1e-5);
        assert_eq!(own["uncertainty"][name]["reason"], estimate["reason"], "{model}: {name}");
        if let Some(error) = estimate["standard_error"].as_f64() {
            assert_near(number(&own["uncertainty"][name], "standard_error"), error, 1e-4);
        }
    }
    (folder, own)
}

const DECAY: &str = "y = 's * exp(-k * x) + b'";
const BOTH: &[(&str, &str)] = &[("s", WIDE), ("b", WIDE)];

#[test]
fn each_form_has_the_optimum_and_the_errors_of_a_search() {
    assert_as_searched(DECAY, BOTH, "transform = 'log'", "s b");
    assert_as_searched("y = '(exp(-k * x) + b) * s'", &[("b", WIDE), ("s", WIDE)], "", "s");
    assert_as_searched("y = '2 * log10(s * exp(-k * x) + b)'", BOTH, "", "s b");
    let states = "y = 'b + s * left / 2'\n[model.states]\nleft = { start = 1, rate = '-k * left' }\n[model]\ntolerance = 1e-9";
    assert_as_searched(states, &[("s", WIDE), ("b", WIDE), ("e", WIDE)], "sd = 'e * (1 + x)'", "s b e");
}

#[test]
fn experiments_and_rows_may_have_their_own_or_share_them() {
    let each = format!("{WIDE}, per = 'experiment'");
    assert_as_searched(DECAY, &[("s", &each), ("b", WIDE)], "per = 'experiment'", "s[one] s[two] b");
    let chosen = "y = '(n == 1 and s or t) * exp(-k * x) + (x < 2 and b or c)'";
    assert_as_searched(
        chosen,
        &["s", "t", "b", "c"].map(|name| (name, WIDE)),
        "transform = 'log'",
        "s t b c",
    );
}

#[test]
fn bounds_and_priors_hold() {
    for transform in ["", "transform = 'log'"] {
        let (_, summary) =
            assert_as_searched(DECAY, &[("s", WIDE), ("b", "min = -1, max = 0.3")], transform, "s b");
        assert_eq!(number(&summary, "best.parameters.b"), 0.3);
        assert!(warns(&summary, "`b` is on its upper bound"), "{summary}");
    }
    let s = format!("{WIDE}, prior = {{ median = 2.9, factor = 1.02 }}");
    assert_as_searched(
        DECAY,
        &[("s", &s), ("b", "min = -1, max = 1, prior = { mean = 0.45, sd = 0.02 }")],
        "",
        "s b",
    );
}

#[test]
fn of_curves_that_disagree_on_a_shared_scale_the_more_precise_wins() {
    let folder = project(
        "y = 's * (1 + k * x)'",
        &[("s", WIDE)],
        "per = 'experiment'\n[uncertainty]\ncorrelated = false",
    );
    // Equal weights would start in the valley of the second, which has more rows.
    folder
        .write("one.csv", csv(&noisy(1, 0.001, |x| 1.0 + x)[..20]))
        .write("two.csv", csv(&noisy(2, 0.5, |x| 3.0 * (1.0 + x))));
    assert_near(number(&folder.run("out", BUDGET), "best.parameters.s"), 1.0, 0.002);
}

#[test]
fn what_does_more_than_scale_a_curve_is_searched() {
    let state = "\n[model.states]\nz = { start = 1, rate = ";
    for (model, rest, expected) in [
        (DECAY, "", "s b"),
        ("y = 's * s * exp(-k * x) + b'", "", "b"),
        ("y = 'exp(-k * x) / s + abs(b)'", "", ""),
        ("y = 's * exp(-k * x) + (b > x and b or 1)'", "", "s"),
        ("y = 's * b * exp(-k * x)'", "", "s"),
        ("y = 's + b * x + k * x^2'", "", "k s"),
        (&format!("y = 's * z + b'{state}'-k * z / s' }}"), "", "b"),
        (
            &format!(
                "y = 's * z + b'{state}'-k * z' }}\n[[model.events]]\nwhen = 'z < b'\nset = {{ z = 1 }}"
            ),
            "",
            "s",
        ),
        (DECAY, "sd = '0.1 * y'", ""),
        (DECAY, "sd = '0.1 + b'", "s"),
        (DECAY, "transform = 'sqrt'", ""),
        (DECAY, "[[constraints]]\nformula = 's / k'\nmax = 1e9", "b"),
        (&format!("{DECAY}\nlow = '2 * b'"), "[[constraints]]\noutput = 'low'\nmax = 1e9", "s"),
        (&format!("{DECAY}\nlow = '2 * b'"), "[[objectives]]\nname = 'low'", "s"),
    ] {
        assert_eq!(solved(&project(model, BOTH, rest), ""), expected, "{model} {rest}");
    }
    let folder = project(DECAY, BOTH, "");
    assert_eq!(solved(&folder, "--set parameters.s.solve=false --set parameters.b.step=0.5"), "");
    assert_eq!(solved(&folder, "--set parameters.k.max=inf"), "s b");
    assert_eq!(solved(&folder, "--set parameters.k.max=inf --set experiments.2.role=validation"), "");
    folder.write("project.toml", folder.read("project.toml").replace("normal", "laplace"));
    assert_eq!(solved(&folder, ""), "");
    assert_eq!(solved(project(DECAY, BOTH, "").write("two.csv", "x,y\n0,3\n1,2\n9,<0.6\n"), ""), "");
}

#[test]
fn every_command_takes_them_as_any_other_parameter() {
    let (folder, summary) = assert_as_searched(DECAY, BOTH, "", "s b");
    let cost = |flags: &str| {
        number(
            &folder.swarmfit(&format!("eval project.toml --json {flags}")).json(),
            "likelihood.negative_log",
        )
    };
    assert_near(cost("--at out/best.toml"), number(&summary, "likelihood.negative_log"), 1e-12);
    assert!(cost("--at out/best.toml s=2 b=0.1") > cost("--at out/best.toml") + 50.0);
    assert_near(number(&summary, "optima.0.parameters.s"), number(&summary, "best.parameters.s"), 1e-5);

    folder.write("new.csv", "x\n0\n9\n").write("new.toml", "[[experiments]]\nfile = 'new.csv'\nx = 'x'");
    let [own, searched] = ["out", "searched"].map(|run| {
        let profile = folder.swarmfit(&format!("profile {run} s --json")).json();
        folder.swarmfit(&format!("predict {run} new.toml --out {run}-new")).succeeds();
        let mut figures = folder.column(&format!("{run}-new/curves/new.csv"), "y_new_high");
        figures.extend(folder.column(&format!("{run}/curves/one.csv"), "y_simulated"));
        figures.extend([0, 1].map(|end| number(&profile, &format!("profile.s.interval.{end}"))));
        figures
    });
    own.into_iter().zip(searched).for_each(|(own, searched)| assert_near(own, searched, 1e-4));

    folder.swarmfit("sample out --evaluations 1000").succeeds();
    let (draws, centre) = (folder.column("out/samples.csv", "s"), number(&summary, "best.parameters.s"));
    let variance = draws.iter().map(|draw| (draw - centre).powi(2)).sum::<f64>() / draws.len() as f64;
    assert_near(variance.sqrt(), number(&summary, "uncertainty.s.standard_error"), 0.3);
}

#[test]
fn a_run_is_the_same_on_processes_and_after_a_resume() {
    let folder =
        project(DECAY, &[("s", &format!("{WIDE}, per = 'experiment'")), ("b", WIDE)], "transform = 'log'");
    let whole = folder
        .run("whole", "--algorithm pso --set stop.evaluations=120 --workers 2 --set run.backend=processes");
    folder.run("out", "--algorithm pso --set stop.evaluations=60");
    folder.remove("out/state/checkpoint");
    assert_eq!(folder.swarmfit("resume out --json --set stop.evaluations=120").json()["best"], whole["best"]);
    assert_eq!(folder.read("out/evaluations.csv"), folder.read("whole/evaluations.csv"));

    let narrower = folder
        .swarmfit("resume out --json --force --set stop.evaluations=200 --set parameters.b.max=0.3")
        .json();
    assert_eq!(number(&narrower, "best.parameters.b"), 0.3);
}
