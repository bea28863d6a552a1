//! Values that are decades smaller than their bounds, and bounds that are left out.

use crate::support::{Folder, assert_near, number};
use serde_json::Value;

/// Fits `formula`, a Lua expression of `p.a`, `p.k` and `t`, to the exact `curve`.
fn fit(formula: &str, curve: fn(f64) -> f64, parameters: &str) -> Folder {
    let script = format!(
        "function evaluate(p, e)
           local y = {{}}
           for i, t in ipairs(e.data.t) do y[i] = {formula} end
           return {{ y = y }}
         end"
    );
    let project =
        format!("[parameters]\n{parameters}\n[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'");
    let rows: String =
        (0..21).map(|row| 0.5 * f64::from(row)).map(|t| format!("{t},{:.8}\n", curve(t))).collect();
    let folder = Folder::with_lua(&script, &project);
    folder.write("data.csv", format!("t,y\n{rows}"));
    folder
}

fn decay(t: f64) -> f64 {
    2.0 * (-0.3 * t).exp()
}

#[track_caller]
fn assert_finds(folder: &Folder, values: &[(&str, f64)]) -> Value {
    let run = |seed| {
        let summary =
            folder.run("out", &format!("--overwrite --workers 1 --seed {seed} --set stop.evaluations=800"));
        for (name, value) in values {
            assert_near(number(&summary, &format!("best.parameters.{name}")) / value, 1.0, 1e-4);
        }
        assert!(!summary["warnings"].to_string().contains("bound"), "{summary:#}");
        summary
    };
    run(1);
    run(2)
}

#[test]
fn a_tiny_value_is_found_in_a_wide_box() {
    for (factor, bounds) in [
        (1e10, "min = 0, max = 1"),
        (1e20, "min = 0, max = 1"),
        (1e8, "min = -1, max = 1"),
        (1e9, "min = 1e-15, max = 1"),
    ] {
        let parameters = format!("a = {{ min = 0, max = 5 }}\nk = {{ {bounds} }}");
        let folder = fit(&format!("p.a * math.exp(-p.k * {factor:e} * t)"), decay, &parameters);
        let summary = assert_finds(&folder, &[("a", 2.0), ("k", 0.3 / factor)]);
        assert!(number(&summary, "uncertainty.k.standard_error") < 1e-6 / factor, "{summary:#}");
    }
}

#[test]
fn several_tiny_values_are_found_together() {
    let folder = fit(
        "1e7 * p.a * math.exp(-p.k * 1e12 * t)",
        decay,
        "a = { min = 0, max = 1 }\nk = { min = 0, max = 1 }",
    );
    assert_finds(&folder, &[("a", 2e-7), ("k", 3e-13)]);
}

#[test]
fn a_plain_cost_has_its_tiny_optimum_found_too() {
    let folder = Folder::with_lua(
        "function evaluate(p) return 1 + (p.d / 3e-11 - 1)^2 + (p.a - 2)^2 end",
        "[parameters]\nd = { min = 0, max = 1 }\na = { min = 0, max = 5 }",
    );
    assert_finds(&folder, &[("d", 3e-11), ("a", 2.0)]);
}

#[test]
fn bounds_may_mean_any_value_or_be_left_out() {
    for keys in [
        "min = -1e10, max = 1e10, start = 1",
        "min = -1e10, max = 1e10",
        "min = -1e7, max = 1e7",
        "min = -1e300, max = 1e300, start = 1",
        "min = 0, max = 1e12",
        "start = 1",
        "min = 0, start = 100",
        "max = 5, start = 0",
        "min = -inf, max = inf, start = 1",
        "start = 1, scale = 'log'",
        "",
        "min = 0",
        "max = 1e3",
        "scale = 'log'",
    ] {
        let folder = fit("p.a * math.exp(-p.k * t)", decay, &format!("a = {{ {keys} }}\nk = {{ {keys} }}"));
        assert_finds(&folder, &[("a", 2.0), ("k", 0.3)]);
    }
}

#[test]
fn a_value_that_ends_on_zero_is_still_on_its_bound() {
    for metric in ["rmse", "mae"] {
        let folder = fit(
            "p.a * math.exp(-0.3 * t) + 0.1 + p.k",
            decay,
            "a = { min = 0, max = 5 }\nk = { min = 0, max = 1 }",
        );
        folder.write("project.toml", format!("{}\nmetric = '{metric}'", folder.read("project.toml")));
        let summary = folder.run("out", "--seed 1");
        assert!(summary["warnings"].to_string().contains("`k` is on its lower bound of 0"), "{summary:#}");
    }
}

#[test]
fn a_step_needs_both_bounds() {
    let folder = fit("p.a", decay, "a = { min = 0, start = 2, step = 1 }");
    folder.swarmfit("check project.toml").exits(2, &["`max`", "with a `step`"]);
}

#[test]
fn a_fit_without_bounds_stops_about_as_soon_as_one_with_them() {
    let evaluations = |parameters| {
        let summary = fit("p.a * math.exp(-p.k * t)", decay, parameters).run("out", "");
        assert_near(number(&summary, "best.parameters.k"), 0.3, 1e-6);
        assert_eq!(summary["stopped_by"], "converged");
        number(&summary, "evaluations")
    };
    let bounded = evaluations("a = { min = 0, max = 10 }\nk = { min = 0, max = 2 }");
    for parameters in
        ["a = {}\nk = {}", "a = { start = 1 }\nk = { start = 1 }", "a = {}\nk = { min = 0, max = 2 }"]
    {
        let open = evaluations(parameters);
        assert!(open < 2.5 * bounded, "{parameters}: {open} against {bounded}");
    }
}

#[test]
fn a_parameter_that_is_linear_only_for_large_values_is_still_fitted() {
    // Of a = 2, the model makes 2.5. No value that the survey tries shows that.
    let formula = "(p.a + (math.abs(p.a - 2.2) < 0.4 and 0.5 or 0)) * math.exp(-p.k * t)";
    let folder = fit(formula, |t| 1.25 * decay(t), "a = {}\nk = {}");
    assert_finds(&folder, &[("a", 2.0), ("k", 0.3)]);
}

#[test]
fn other_norms_constraints_and_plain_costs_need_no_bounds_either() {
    for more in ["metric = 'mae'", "transform = 'log'", "[[constraints]]\nformula = 'a * k'\nmax = 5"] {
        let folder = fit("p.a * math.exp(-p.k * t)", decay, "a = {}\nk = {}");
        folder.write("project.toml", format!("{}\n{more}", folder.read("project.toml")));
        assert_finds(&folder, &[("a", 2.0), ("k", 0.3)]);
    }
    let script = "function evaluate(p) return 1 + (p.a / 300 - 1)^2 + (p.b + 2)^2 end";
    assert_finds(&Folder::with_lua(script, "[parameters]\na = {}\nb = {}"), &[("a", 300.0), ("b", -2.0)]);
}

#[test]
fn a_search_without_bounds_is_the_same_on_any_workers_and_after_a_stop() {
    let folder = fit(
        "p.c + p.a * math.exp(-p.k * t)",
        |t| decay(t) + 0.01 * (7.0 * t).sin(),
        "a = {}\nk = {}\nc = {}",
    );
    let whole = folder.run("whole", "--workers 1");
    folder.run("parts", "--workers 3 --set stop.evaluations=37");
    let parts = folder.swarmfit("resume parts --json --set stop.evaluations=7500").json();
    assert_eq!((&whole["best"], &whole["evaluations"]), (&parts["best"], &parts["evaluations"]));
    let eager = folder.run("eager", "--workers 3 --set run.schedule=eager");
    assert_near(number(&eager, "best.parameters.k"), number(&whole, "best.parameters.k"), 1e-4);
}
