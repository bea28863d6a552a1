//! `swarmfit fit`, projects of equations from `init`, and projects that list no objectives.

use crate::support::{Folder, assert_near, csv, grid, number, reference};
use serde_json::Value;

/// A fixed scatter of about this size.
fn scatter(row: f64, size: f64) -> f64 {
    size * (1e4 * (1.0 + row).sin()).fract()
}

fn decay(header: &str) -> Folder {
    let folder = Folder::new();
    let row = |x: f64| (2.0 * (-0.3 * x).exp() + scatter(x, 0.004)).to_string();
    folder.write("data.csv", csv(header, grid(0.0, 0.5, 21), row).trim_start());
    folder
}

#[track_caller]
fn assert_decay(summary: &Value) {
    assert_near(number(summary, "best.parameters.a"), 2.0, 0.01);
    assert_near(number(summary, "best.parameters.k"), 0.3, 0.01);
}

/// Symmetric or centred data put a parameter at 0, give or take rounding. Shifted, they must give the same error.
#[test]
fn a_parameter_that_ends_at_zero_has_the_same_error_as_elsewhere() {
    let even = |x: f64| 2.0 + 0.5 * x * x + scatter(x.abs(), 0.3);
    let odd = |x: f64| 2.0 * x + x * scatter(x.abs(), 0.05);
    type Curve<'a> = &'a dyn Fn(f64) -> f64;
    let cases: [(&str, Curve); 3] =
        [("a * x ^ 2 + (B) * x + c", &even), ("a * (x - (B)) ^ 2 + c", &even), ("a * x + B", &odd)];
    for (formula, curve) in cases {
        let folder = Folder::new();
        folder.write("data.csv", csv("x,y", grid(-10.0, 1.0, 21), |x| curve(x).to_string()));
        let error = |b: &str, range: &str| {
            let fit = format!("fit data.csv 'y = {}' {range} --seed 1 --json", formula.replace('B', b));
            let summary = folder.swarmfit(&fit).json();
            assert!(!summary["warnings"].to_string().contains("optima"), "{summary:#}");
            number(&summary, "uncertainty.b.standard_error")
        };
        let elsewhere = error("b - 1", "");
        for range in ["", "b=-5:7"] {
            assert_near(error("b", range), elsewhere, 1e-3);
        }
    }
}

#[test]
fn one_line_gives_intervals_a_report_and_a_project() {
    let folder = decay("x,y");
    let ended = folder.swarmfit("fit data.csv 'y = a * exp(-k * x)' --seed 1").succeeds();
    let summary = folder.json("fit-001/summary.json");
    assert_decay(&summary);
    assert_eq!(summary["stopped_by"], "converged");
    assert_eq!(ended.stdout.matches("95 % interval: ").count(), 2, "{}", ended.stdout);
    assert!(
        number(&summary, "uncertainty.k.interval.0") < 0.3
            && number(&summary, "uncertainty.k.interval.1") > 0.3
    );
    assert!(folder.path("fit-001/report.html").exists());

    folder.remove("data.csv");
    assert_eq!(folder.swarmfit("run fit-001/project.toml --seed 1 --json").json()["best"], summary["best"]);
    assert_decay(&folder.swarmfit("resume fit-001 --json --set stop.effort=thorough").json());
    let profile = folder.swarmfit("profile fit-001 k --json").json();
    assert_near(
        number(&profile, "profile.k.interval.0"),
        number(&summary, "uncertainty.k.interval.0"),
        0.002,
    );
    folder
        .swarmfit("fit fit-001/data/data.csv 'y = a * x' --out fit-001")
        .exits(2, &["a project or a run already"]);
}

#[test]
fn equations_may_be_typed_as_elsewhere() {
    for (header, equation) in [
        ("x,y", "a*np.exp(-k*x)"),
        ("x,y", "f(x) = a * e**(−k*x)"),
        ("x,y", "y ~ EXP[ln(a) - k*x]"),
        ("X,Y", "y = a * exp(-k * x)"),
        ("", "y = a * exp(-k * x)"),
        ("Time (s),Mass loss [%]", "mass_loss = a * exp(-k * time)"),
        ("Wall time (s),c-1", "c-1 = a * exp(-k * Wall time (s))"),
        ("x,time", "time = a * exp(-k * x)"),
        ("t,signal", "decay = exp(-k * t); a * decay"),
    ] {
        assert_decay(&decay(header).swarmfit(&format!("fit data.csv '{equation}' --seed 1 --json")).json());
    }
}

#[test]
fn starts_and_bounds_are_kept() {
    let folder = decay("x,y");
    let fit = |more: &str| {
        folder.swarmfit(&format!("fit data.csv 'y = a * exp(-k * x)' {more} --seed 1 --json")).json()
    };
    assert_decay(&fit("a=5 k=0: k=0.1"));
    assert_eq!(folder.column("fit-001/evaluations.csv", "a")[0].round(), 5.0);
    assert!(folder.column("fit-001/evaluations.csv", "k").iter().all(|&k| k >= 0.0));
    assert_near(number(&fit("k=0.4:1"), "best.parameters.k"), 0.4, 1e-9);
}

#[test]
fn several_equations_share_their_parameters() {
    let folder = Folder::new();
    let row = |t: f64| {
        let left = 2.0 * (-0.3 * t).exp();
        format!("{},{}", left + scatter(t, 0.004), 2.0 - left + scatter(t + 0.1, 0.02))
    };
    folder.write("data.csv", csv("t,A,B", grid(0.0, 0.5, 21), row));
    let summary = folder.swarmfit("fit data.csv 'A = a * exp(-k * t)' 'B = a - A' --seed 1 --json").json();
    assert_decay(&summary);
    assert!(number(&summary, "likelihood.levels.B") > 2.0 * number(&summary, "likelihood.levels.A"));
}

#[test]
fn a_slip_is_refused_and_leaves_nothing_behind() {
    let folder = decay("time,signal");
    for (arguments, phrase) in [
        ("'signal = a * exp(-k * tmie)'", "did you mean `time`?"),
        ("'signal = a * exp(-k * x)'", "uses no column"),
        ("'y = a * exp(-k * x)'", "\"signal = a * exp(-k * time)\""),
        ("'signl = a * time'", "did you mean `signal`?"),
        ("'signal = 2 * time'", "no parameter to fit"),
        ("'signal = a time'", "with each `*`"),
        ("'signal = a * exq(time)'", "no function `exq`"),
        ("'log(signal) = a * time'", "solve the equation"),
        ("'dy/dt = -k * y'", "differential equation"),
        ("'signal = a * time' b=1", "no parameter `b`"),
        ("'signal = a * time' a=2:1", "swap them"),
        ("signal = a", "in quotes"),
    ] {
        let ended = folder.swarmfit(&format!("fit data.csv {arguments}")).exits(2, &[phrase]);
        assert!(
            !ended.stderr.contains("project.toml") && !folder.path("fit-001").exists(),
            "{}",
            ended.stderr
        );
    }
}

#[test]
fn a_line_has_the_same_error_however_far_its_rows_lie_from_zero() {
    let errors = [0.0, 1.7e9].map(|origin| {
        let value = |time: f64| (0.01 * (time - origin) + scatter(time - origin, 0.1)).to_string();
        let folder = Folder::new();
        folder.write("data.csv", csv("time,y", grid(origin, 10.0, 30), value));
        let summary = folder.swarmfit("fit data.csv 'y = a + b * time' --seed 1 --json").json();
        number(&summary, "uncertainty.b.standard_error")
    });
    assert_near(errors[1], errors[0], 0.01);
}

#[test]
fn a_row_without_its_input_is_left_out() {
    let folder = Folder::new();
    folder.write("data.csv", "u,v,y\n1,5,13\n2,1,8.01\n3,,100\n4,2,16\n5,9,32.99\n6,3,24\n");
    let summary = folder.swarmfit("fit data.csv 'y = a * u + b * v' --seed 1 --json").json();
    assert_near(number(&summary, "best.parameters.a"), 3.0, 0.01);
}

#[test]
fn values_of_any_size_and_sign_need_no_start() {
    type Case = (&'static str, (f64, f64), fn(f64) -> f64, &'static str, f64);
    let cases: [Case; 4] = [
        ("a * exp(-k * x) + c", (0.0, 1e5), |x| 2e-7 - 4e-7 * (-1e-6 * x).exp(), "k", 1e-6),
        ("a * exp(k * x)", (0.0, 1e-7), |x| 5e8 * (-1e6 * x).exp(), "k", -1e6),
        (
            "a * exp(-((x - m) / w)^2) + c",
            (5e3, 3.0),
            |x| 10.0 - 3.0 * (-((x - 5062.0) / 7.0).powi(2)).exp(),
            "a",
            -3.0,
        ),
        ("A * exp(-E / (8.314 * x))", (500.0, 3.0), |x| 1e13 * (-1.5e5 / (8.314 * x)).exp(), "E", 1.5e5),
    ];
    for (equation, (first, step), curve, name, value) in cases {
        let folder = Folder::new();
        let row = |x: f64| (curve(x) * (1.0 + scatter((x - first) / step, 1e-3))).to_string();
        folder.write("data.csv", csv("x,y", grid(first, step, 31), row));
        let summary = folder.swarmfit(&format!("fit data.csv 'y = {equation}' --seed 1 --json")).json();
        assert_near(number(&summary, &format!("best.parameters.{name}")), value, 0.01);
        for (name, estimate) in summary["uncertainty"].as_object().unwrap() {
            let value = number(&summary["best"]["parameters"], name);
            assert!(number(estimate, "standard_error") < 0.1 * value.abs(), "{equation}: {name}");
        }
    }
}

#[test]
fn bounds_on_any_of_the_parameters_give_the_same_fit() {
    let folder = Folder::new();
    let row = |x: f64| (4.0 * (-0.9 * x).exp() + 0.2 * x + 1.0 + scatter(x, 0.02)).to_string();
    folder.write("data.csv", csv("x,y", grid(0.0, 0.25, 40), row));
    let ranges = ["a=1:20", "k=0.1:5", "b=-1:2", "c=-3:8"];
    let fit = |choice: usize| {
        let given = ranges.iter().enumerate().filter(|(place, _)| choice >> place & 1 == 1);
        let given = Vec::from_iter(given.map(|(_, range)| *range)).join(" ");
        let fit = format!("fit data.csv 'y = a * exp(-k * x) + b * x + c' {given} --seed {choice} --json");
        let summary = folder.swarmfit(&fit).json();
        assert_eq!(summary["stopped_by"], "converged", "{given}");
        number(&summary, "likelihood.negative_log")
    };
    let with_all = fit(15);
    (0..15).for_each(|choice| assert_near(fit(choice), with_all, 1e-5));
}

#[test]
fn a_start_of_the_wrong_size_is_no_bound() {
    for (size, start) in [(3e12, 1), (3e-16, 1), (3e-16, 0)] {
        let folder = Folder::new();
        let row = |x: f64| (size * (-size * x).exp() * (1.0 + scatter(size * x, 1e-3))).to_string();
        folder.write("data.csv", csv("x,y", grid(0.0, 0.2 / size, 21), row));
        let fit = format!("fit data.csv 'y = a * exp(-k * x)' a={start} k={start} k=0: --seed 1 --json");
        let summary = folder.swarmfit(&fit).json();
        assert_near(number(&summary, "best.parameters.a"), size, 0.01);
        assert_near(number(&summary, "best.parameters.k"), size, 0.01);
        let shown = folder.swarmfit("check fit-001/project.toml").succeeds().stdout;
        assert!(shown.contains("a  no bounds") && shown.contains("k  0 or more"), "{shown}");
    }
}

#[test]
fn a_column_of_text_is_no_parameter() {
    let folder = Folder::new();
    folder.write("data.csv", "x,site,y\n1,north,2\n2,north,4\n3,south,7\n4,south,9\n");
    folder.swarmfit("fit data.csv 'y = a * x + site'").exits(2, &["`site` is a column of text"]);
}

#[test]
#[ignore = "needs the reference data"]
fn nist_s_hardest_start_is_not_needed() {
    let text = std::fs::read_to_string(reference("data/nist-strd/MGH10.dat")).unwrap();
    let folder = Folder::new();
    folder.write("data.txt", format!("y x\n{}\n", text.lines().skip(60).collect::<Vec<_>>().join("\n")));
    // This seed meets values at which the likelihood overflows.
    let summary = folder.swarmfit("fit data.txt 'y = b1 * exp[b2/(x+b3)]' --seed 2 --json").json();
    assert_eq!(summary["front_size"], 1);
    assert_near(number(&summary, "best.parameters.b1"), 5.6096364710e-3, 1e-4);
    assert_near(number(&summary, "uncertainty.b2.standard_error_if_independent"), 23.309021107, 1e-3);
}

#[test]
fn init_writes_equations_around_the_columns_of_the_files() {
    let folder = Folder::new();
    let line = |time: f64| format!("7,{}", 1.0 + 2.0 * time + scatter(time, 0.01));
    folder.write("one.csv", csv("Time (s),ID,Wall temp. [K]", grid(0.0, 1.0, 9), line));
    folder
        .write("two.csv", csv("time,ID,wall temp", grid(0.5, 1.0, 9), line))
        .write("odd.csv", "p,q\n1,2\n3,4\n");
    folder.swarmfit("init mine one.csv odd.csv").exits(2, &["odd.csv", "share fewer than two columns"]);
    folder.swarmfit("init mine one.csv two.csv").succeeds();
    assert!(folder.read("mine/project.toml").contains("Wall_temp = \"a + b * Time\""));
    let summary = folder.swarmfit("run mine --seed 1 --json").json();
    assert_near(number(&summary, "best.parameters.b"), 2.0, 0.01);
    assert_eq!(summary["noise"].as_array().unwrap().len(), 2);
}

const UNLISTED: &str =
    "[parameters]\na = { min = 0, max = 9 }\nk = { min = 0, max = 1 }\n[[experiments]]\nfile = 'data.csv'\n";

fn unlisted_script(result: &str) -> Folder {
    let folder = decay("x,y");
    let script = format!(
        "function evaluate(p, e)
           local y, sum = {{}}, 0
           for i, x in ipairs(e.data.x) do
             y[i] = p.a * math.exp(-p.k * x)
             sum = sum + (y[i] - e.data.y[i])^2
           end
           return {result}
         end"
    );
    folder.write("model.lua", script).write("project.toml", format!("model.lua = 'model.lua'\n{UNLISTED}"));
    folder
}

#[test]
fn a_curve_with_a_measured_column_is_an_objective() {
    let folder = unlisted_script("{ x = e.data.x, y = y, sum = sum }");
    let summary = folder.run("out", "--set run.backend=processes");
    assert_decay(&summary);
    folder
        .write("project.toml", folder.read("project.toml") + "[[objectives]]\nname = 'y'\nnoise = 'normal'");
    assert_eq!(folder.run("listed", "")["best"], summary["best"]);

    // The run itself knows its objectives.
    ["model.lua", "data.csv"].iter().for_each(|file| folder.remove(file));
    assert!(folder.swarmfit("pick out --json").json()["objectives"]["y"].is_number());
}

#[test]
fn a_cost_stays_the_objective_beside_a_measured_column() {
    for result in ["sum", "{ y = sum }", "{ cost = sum, y = y }"] {
        let summary = unlisted_script(result).run("out", "--set stop.evaluations=10");
        assert!(
            summary["best"]["objectives"]["cost"].is_number() && summary["likelihood"].is_null(),
            "{result}"
        );
    }
}
