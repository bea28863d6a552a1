//! Objective values, against sums worked out by hand.

use crate::support::{Folder, assert_near, number};

const LINE: &str = "function evaluate(p, e)
  local y = {}
  for i, x in ipairs(e.data.x) do y[i] = p.a * x end
  return { y = y, size = p.a * e.conditions.factor }
end";

const EXPERIMENTS: &str = r#"
[parameters]
a = { min = 0, max = 4 }
[experiment_defaults]
x = "x"
conditions = { factor = 1 }
columns = { x = "X", y = "Y" }
[[experiments]]
file = "one.csv"
[[experiments]]
file = "two.csv"
conditions = { factor = 10 }
"#;

fn two_experiments(objectives: &str) -> Folder {
    let folder = Folder::with_lua(LINE, &format!("{EXPERIMENTS}{objectives}"));
    folder.write("one.csv", "X,Y\n1,1\n2,3\n3,5\n").write("two.csv", "X,Y\n1,-10\n2,NaN\n4,10\n");
    folder
}

fn value(folder: &Folder, arguments: &str, objective: &str) -> f64 {
    number(
        &folder.swarmfit(&format!("eval project.toml --json {arguments}")).json(),
        &format!("objectives.{objective}"),
    )
}

#[test]
fn every_metric_is_taken_over_the_scaled_residuals_of_all_experiments() {
    let folder = two_experiments("[[objectives]]\nname = 'y'");
    for (scale, first, second) in
        [("range", 4.0, 20.0), ("max", 5.0, 10.0), ("none", 1.0, 1.0), ("0.5", 0.5, 0.5)]
    {
        let residuals: [f64; 5] = [0.0, -1.0 / first, -2.0 / first, 11.0 / second, -6.0 / second];
        let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
        let sizes = residuals.map(f64::abs);
        let metrics = [
            ("sse", squares),
            ("mse", squares / 5.0),
            ("rmse", (squares / 5.0).sqrt()),
            ("mae", sizes.iter().sum::<f64>() / 5.0),
            ("max", sizes.into_iter().fold(0.0, f64::max)),
        ];
        for (metric, expected) in metrics {
            let settings = format!("a=1 --set objectives.y.metric={metric} --set objectives.1.scale={scale}");
            assert_near(value(&folder, &settings, "y"), expected, 1e-14);
        }
    }
}

#[test]
fn a_number_is_summed_over_the_experiments_and_keeps_its_sign() {
    let folder = two_experiments("[[objectives]]\nname = 'size'\ngoal = 'max'");
    assert_eq!(value(&folder, "a=2", "size"), 22.0);
    assert_eq!(value(&folder, "a=2 --set 'objectives.size.experiments=[\"two\"]'", "size"), 20.0);

    let summary = folder.run("out", "--set stop.target=43.9");
    assert_eq!(summary["stopped_by"], "target");
    assert!(number(&summary, "best.objectives.size") >= 43.9);
    assert!(folder.column("out/pareto.csv", "size")[0] >= 43.9);
}

fn on_own_x(x: &str, y: &str, extend: &str) -> Folder {
    let project = format!(
        "[parameters]\na = {{ min = 0, max = 4 }}\n[[experiments]]\nfile = 'data.csv'\nx = 't'\n\
         [[objectives]]\nname = 'y'\nmetric = 'sse'\nscale = 'none'\n{extend}"
    );
    let folder =
        Folder::with_lua(&format!("function evaluate(p) return {{ t = {x}, y = {y} }} end"), &project);
    folder.write("data.csv", "t,y\n0,0\n1,0\n3,0\n");
    folder
}

#[test]
fn a_curve_on_the_models_own_x_is_interpolated() {
    assert_eq!(value(&on_own_x("{ -1, 2, 4 }", "{ -1, 2, 8 }", ""), "", "y"), 0.0 + 1.0 + 25.0);
}

#[test]
fn a_curve_that_stops_short_fails_unless_it_is_extended() {
    let short = |extend| on_own_x("{ 0, 2 }", "{ 0, 2 }", extend);
    short("").swarmfit("eval project.toml").exits(1, &["covers `t` from 0 to 2", "extend"]);
    assert_eq!(value(&short("extend = 'hold'"), "", "y"), 1.0 + 4.0);
    assert_eq!(value(&short("extend = 'linear'"), "", "y"), 1.0 + 9.0);
    assert_eq!(value(&short("extend = 'zero'"), "", "y"), 1.0);
}

#[test]
fn a_broken_curve_is_a_failure_and_never_a_score() {
    let cases = [
        ("{ 0, 4, 3 }", "{ 0, 1, 2 }", "runs backwards at its row 3"),
        ("{ 0, 0/0, 3 }", "{ 0, 1, 2 }", "`t` is NaN"),
        ("nil", "{ 0, 0/0, 2 }", "`y` is NaN at row 2"),
        ("nil", "{ 0, 1/0, 2 }", "`y` is inf at row 2"),
        ("nil", "{ 0, 1e200, 2 }", "too large"),
    ];
    for (x, y, reason) in cases {
        on_own_x(x, y, "").swarmfit("eval project.toml").exits(1, &[reason]);
    }
    on_own_x("nil", "{ 0, 0/0, 2 }", "")
        .swarmfit("eval project.toml --set objectives.y.metric=max")
        .exits(1, &["NaN"]);
}

#[test]
fn every_kind_of_parameter_reaches_the_model() {
    let folder = Folder::with_lua(
        "function evaluate(p) return p.log + p.layers + p.rho + p.same + p.depth + #p.law end",
        "[parameters]
         log = { min = 1, max = 1e4, scale = 'log' }
         layers = { min = 1, max = 6, step = 1, start = 4 }
         law = { choices = ['order', 'avrami'] }
         rho = 1190.0
         same = { min = 2, max = 2 }
         depth = { formula = '0.5 * layers + (law == \"order\" and 0 or sqrt(rho - 1181))', unit = 'm' }",
    );
    let result = folder.swarmfit("eval project.toml law=avrami --json").json();
    let names: Vec<&String> = result["parameters"].as_object().unwrap().keys().collect();
    assert_eq!(names, ["log", "layers", "law", "rho", "same", "depth"]);
    assert_eq!(
        (&result["parameters"]["layers"], &result["parameters"]["law"]),
        (&4.into(), &"avrami".into())
    );
    assert_near(number(&result, "objectives.cost"), 100.0 + 4.0 + 1190.0 + 2.0 + 5.0 + 6.0, 1e-14);

    for (value, fault) in
        [("log=0.5", "outside its bounds"), ("layers=2.5", "off its step"), ("law=oder", "`order`")]
    {
        folder.swarmfit(&format!("eval project.toml {value}")).exits(2, &[fault]);
    }
}

#[test]
fn check_shows_the_files_and_estimates_the_run() {
    let folder = two_experiments("[[objectives]]\nname = 'y'\n[stop]\nevaluations = 1e3");
    let text = folder.swarmfit("check project.toml").succeeds().stdout;
    for phrase in ["Experiment `two`", "rmse over 5 rows", "1000 evaluations", "Run time"] {
        assert!(text.contains(phrase), "no `{phrase}` in {text}");
    }
    let json = folder.swarmfit("check project.toml --json --workers 1").json();
    assert_eq!(number(&json, "objectives.y"), value(&folder, "a=2", "y"));
    assert_near(number(&json, "estimated_seconds"), 1000.0 * number(&json, "seconds_per_evaluation"), 1e-12);
    assert!(!folder.path("runs").exists());
}

#[test]
fn a_file_of_values_does_not_change_a_fixed_parameter() {
    let folder = Folder::with_lua(
        "function evaluate(p) return p.x * p.rho end",
        "[parameters]\nx = { min = 0, max = 4 }\nrho = 5",
    );
    folder.write("at.toml", "x = 3\nrho = 2");
    let ended =
        folder.swarmfit("eval project.toml --at at.toml --json").exits(0, &["keeps its fixed value of 5"]);
    assert_eq!(number(&ended.json(), "objectives.cost"), 15.0);
    assert_eq!(value(&folder, "--at at.toml rho=7", "cost"), 21.0);
    folder.swarmfit("eval project.toml --set parameters.Rho=1").exits(0, &["the project has a `rho`"]);
}
