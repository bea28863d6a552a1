//! `[model.states]`: solutions beside closed forms, through inputs and events.

use crate::equations::project;
use crate::support::{Ended, Folder, assert_near, checkout, csv, grid, number, reference};

/// Ten times the default tolerance.
const WITHIN: f64 = 1e-5;
const REST: &str = "[parameters]\nunused = 0\n[[experiments]]\nfile = 'data.csv'\nx = 'time'\n[[objectives]]\nname = 'y'\nmetric = 'max'\nscale = 'max'";

/// The largest error of `y`, as a share of its largest value.
#[track_caller]
fn assert_solves(model: &str, data: &str) {
    let error = project(&format!("{model}\n{REST}"), data).misfit("");
    assert!(error < WITHIN, "{error}");
}

fn curve(times: impl IntoIterator<Item = f64>, exact: impl Fn(f64) -> f64) -> String {
    csv("time,y", times, |time| exact(time).to_string())
}

fn failure(model: &str) -> Ended {
    project(&format!("{model}\n{REST}"), &curve(grid(0.0, 1.0, 11), |_| 1.0)).swarmfit("eval project.toml")
}

#[test]
fn the_units_of_time_and_of_the_states_need_no_setting() {
    for (size, rate, ratio) in [(1.0, 1.0, 3.0), (1e-15, 1e9, 3.0), (1e12, 1e-8, 3.0), (1e-9, 1.0, 1e7f64)] {
        let model = format!(
            "[model.states]\nhot = {{ start = 300, rate = 0 }}\nfirst = {{ start = {size:e}, rate = '-k * first' }}\n\
             y = {{ start = 0, rate = 'k * first - {ratio} * k * y' }}\n[model.equations]\nk = {rate:e}"
        );
        let exact = |time: f64| size / (ratio - 1.0) * ((-rate * time).exp() - (-ratio * rate * time).exp());
        assert_solves(&model, &curve(grid(0.0, 0.25 / rate, 30).rev(), exact));
    }
}

#[test]
fn a_few_hundred_states_of_a_stiff_system_are_solved() {
    let state = |at: u32| {
        let neighbour = |at: u32| if (1..=150).contains(&at) { format!("u{at}") } else { "0".to_owned() };
        format!(
            "u{at} = {{ start = 'sin(pi * {at} / 151)', rate = '2e3 * ({} - 2 * u{at} + {})' }}\n",
            neighbour(at - 1),
            neighbour(at + 1)
        )
    };
    let model =
        format!("[model.equations]\ny = 'u40'\n[model.states]\n{}", (1..=150).map(state).collect::<String>());
    let wave = std::f64::consts::PI / 151.0;
    assert_solves(
        &model,
        &curve(grid(0.0, 0.5, 5), |time| (40.0 * wave).sin() * (-4e3 * (1.0 - wave.cos()) * time).exp()),
    );
}

#[test]
fn a_state_is_solved_as_far_down_as_its_measurements_reach() {
    let model = "[model.states]\nA = { start = 1, rate = '-3 * A' }\n[model.equations]";
    let times = || grid(0.0, 1.0, 16);
    for (output, transform, data) in [
        ("A", "transform = 'log'", curve(times(), |time| (-3.0 * time).exp())),
        ("1e13 * A", "transform = 'log'", curve(times(), |time| 1e13 * (-3.0 * time).exp())),
        ("log(A)", "", curve(times(), |time| -3.0 * time)),
    ] {
        let rest = REST.replace("scale = 'max'", &format!("scale = 'none'\n{transform}"));
        let error = project(&format!("{model}\ny = '{output}'\n{rest}"), &data).misfit("");
        assert!(error < 10.0 * WITHIN, "{output}: {error}");
    }
}

#[test]
fn a_decay_below_the_rounding_of_its_rate_is_still_solved() {
    let model = "[model.states]\nT = { start = 294, rate = '293 - T' }\ny = { start = 1, rate = '100 * (T - 293 - y)' }";
    let data = curve(grid(0.0, 2.0, 25), |time| (100.0 * (-time).exp() - (-100.0 * time).exp()) / 99.0);
    for key in ["", "transform = 'sqrt'"] {
        assert!(project(&format!("{model}\n{REST}\n{key}"), &data).misfit("") < 100.0 * WITHIN);
    }
}

#[test]
fn a_deep_decay_is_accurate_or_draws_a_warning() {
    let states = "[model.states]\nT = { start = 294, rate = '293 - T' }\nz = { start = 1, rate = '-z' }\n\
                  q = { start = '100 / 99', rate = '100 * (T - 293 - q)' }\n[model.equations]";
    let rest = REST
        .replace("scale = 'max'", "scale = 'none'\ntransform = 'log'")
        .replace("= 0", "= { choices = [0, 1] }");
    for (output, rows, is_accurate) in [("z", 21, true), ("q * 0.99", 15, false), ("z", 56, false)] {
        let data = curve(grid(0.0, 2.0, rows), |time| (-time).exp());
        let folder = project(&format!("{states}\ny = 'abs({output})'\n{rest}"), &data);
        for command in ["eval project.toml", "run project.toml"] {
            let Ended { stdout, stderr, .. } = folder.swarmfit(command).succeeds();
            assert_eq!((stdout + &stderr).contains("within the solver's error"), !is_accurate, "{output}");
        }
        assert_eq!(folder.misfit("") < 10.0 * WITHIN, is_accurate, "{output}");
        let early =
            folder.read("project.toml").replace("x = 'time'", "x = 'time'\ncompare = { time = [0, 8] }");
        assert_eq!(folder.write("project.toml", early).swarmfit("eval project.toml").succeeds().stderr, "");
    }
}

#[test]
fn small_values_are_solved_for_where_their_sigmas_are_small_too() {
    let rest = REST.replace("x = 'time'", "x = 'time'\ncolumns = { time = 'time', y = { sigma = 'sigma' } }");
    let model =
        format!("[model.states]\ny = {{ start = 1, rate = '-y' }}\n{}", rest.replace("scale = 'max'", ""));
    let data = csv("time,y,sigma", grid(0.0, 2.0, 21), |time| format!("{0:e},{0:e}", (-time).exp()));
    assert!(project(&model, &data).misfit("") < 10.0 * WITHIN);
}

#[test]
fn counts_are_fitted_as_they_decay_to_zero() {
    for start in [1e6, 1e12f64] {
        let model = format!(
            "[model.states]\ny = {{ start = {start:e}, rate = '-k * y' }}\n[parameters]\nk = {{ min = 0.1, max = 10 }}\n\
             [[experiments]]\nfile = 'data.csv'\nx = 'time'\n[[objectives]]\nname = 'y'\nnoise = 'poisson'"
        );
        let data = curve(grid(0.0, 2.0, 21), |time| (start * (-time).exp()).round());
        assert_near(number(&project(&model, &data).run("out", ""), "best.parameters.k"), 1.0, 1e-4);
    }
}

#[test]
fn a_pulse_along_a_steadily_rising_state_is_not_stepped_over() {
    let pulses = [
        "abs(T - 373) < 2 and 2.5 or 0",
        "(T - 371) * (375 - T) > 0 and 2.5 or 0",
        "2.5 * max(0, min(T - 371, 375 - T))",
        "2.5 * max(0, 2 - abs(T - 373))",
        "10 * exp(-(T - 373)^2) / sqrt(pi)",
    ];
    for pulse in pulses {
        let model = format!(
            "[model.states]\nT = {{ start = 300, rate = 10 }}\ny = {{ start = 0, rate = '{pulse}' }}"
        );
        assert_solves(&model, &curve([0.0, 20.0], |time| time / 20.0));
    }
}

#[test]
fn a_steady_start_that_a_derived_parameter_would_miss_is_refused() {
    let model =
        "[model]\nsteady_start = { feed = 3 }\n[model.states]\ny = { start = 0, rate = 'supply - y' }";
    let parameters = "feed = 1\nhalf = { formula = 'feed / 2' }\nsupply = { formula = '4 * half' }";
    project(&format!("{model}\n{}", REST.replace("unused = 0", parameters)), &curve([0.0, 1.0], |_| 1.0))
        .swarmfit("eval project.toml")
        .exits(2, &["`supply` would not follow", "project.toml:2", "[model.equations]"]);
}

#[test]
fn a_short_pulse_is_never_stepped_over() {
    let after = |time: f64| f64::from(time > 600.0);
    let once = "[model.states]\ny = { start = 0, rate = 'time >= 600 and time < 600.001 and 1000 or 0' }";
    assert_solves(once, &curve([0.0, 500.0, 1e4], after));
    let daily = "[model.states]\ny = { start = 0, rate = 'time % 24 < 0.01 and 100 or 0' }";
    assert_solves(daily, &curve([12.0, 240.5], |time| (time / 24.0).ceil()));
    for pulse in [
        "max(0, 1 - abs(time - 600))",
        "abs(time - 600) < 0.001 and 500 or 0",
        "exp(-(time - 600)^2 / 25) / sqrt(25 * pi)",
    ] {
        assert_solves(
            &format!("[model.states]\ny = {{ start = 0, rate = '{pulse}' }}"),
            &curve([0.0, 1e3], after),
        );
    }
    let rows = "time,u,y\n0,0,0\n600,0,\n600.001,1000,\n600.002,0,\n10000,,1\n";
    assert_solves("[model.states]\ny = { start = 0, rate = 'u' }", rows);
}

#[test]
fn an_input_is_straight_between_its_rows_unless_it_holds() {
    let model = "[model.states]\ny = { start = 0, rate = 'u' }";
    assert_solves(model, "time,u,y\n1,1,1\n3,3,5\n3,0,5\n4,,5.5\n5,2,7\n");
    let rest = REST.replace(
        "x = 'time'",
        "x = 'time'\ncolumns = { time = 'time', y = 'y', u = { column = 'u', between = 'hold' } }",
    );
    for (rows, is_late) in [
        ("0,1,0\n3,3,3\n4,,6\n5,2,9", false),
        ("1,1,0\n3,3,2\n4,,5\n5,2,8", true),
        ("0,,0\n1,,0\n3,3,0\n5,2,6", true),
    ] {
        let folder = project(&format!("{model}\n{rest}"), &format!("time,u,y\n{rows}\n"));
        assert!(folder.misfit("") < WITHIN, "{rows}");
        assert_eq!(folder.swarmfit("eval project.toml").stderr.contains("0 until its first value"), is_late);
    }
}

#[test]
fn a_start_long_before_the_rows_gets_a_warning() {
    for (first, from, is_far) in [(1900.0, "", true), (1900.0, "from = 0", false), (5.0, "", false)] {
        let model = format!("[model]\n{from}\nstates.y = {{ start = 1, rate = '-0.01 * y' }}\n{REST}");
        let ended = project(&model, &curve(grid(first, 1.0, 21), |_| 1.0)).swarmfit("eval project.toml");
        assert_eq!(ended.succeeds().stderr.contains("write `from = 1900`"), is_far);
    }
}

#[test]
fn a_rate_written_as_an_equation_is_shown_its_place() {
    for model in [
        "states.y = '-y'",
        "states.\"y'\".rate = '-y'",
        "equations.\"y'\" = '-y'",
        "equations.'dy/dt' = '-y'",
    ] {
        failure(&format!("[model]\n{model}")).exits(2, &["project.toml:2", "`y = { start = 1, rate ="]);
    }
}

#[test]
fn text_that_cannot_be_meant_is_pointed_out() {
    let eval = |y: &str| {
        let rest = REST.replace("unused = 0", "law.choices = ['first', 'second']");
        let model = format!("model.equations.y = '{y}'\n{rest}");
        project(&model, "time,sex,y\n0,f,1\n1,f,2\n").swarmfit("eval project.toml")
    };
    assert_eq!(eval(r#"law == "first" and 1 or 2"#).succeeds().stderr, "");
    eval(r#"law == "frist" and 1 or 2"#).exits(0, &["always false", r#"did you mean "first"?"#]);
    eval("2 * sex").exits(2, &["`sex` is a column of text", "conditions.sex"]);
}

#[test]
fn an_event_fires_as_its_condition_becomes_true() {
    let dosed = |when: &str| {
        format!(
            "[model.states]\ny = {{ start = 1, rate = '-0.1 * y' }}\n[[model.events]]\nwhen = '{when}'\nset = {{ y = 'y + 2' }}"
        )
    };
    let with_dose = |at: f64, is_given: fn(f64, f64) -> bool| {
        curve(grid(0.0, 6.0, 8), move |time| {
            (-0.1 * time).exp() + 2.0 * f64::from(is_given(time, at)) * (0.1 * (at - time)).exp()
        })
    };
    assert_solves(&dosed("time >= 24"), &with_dose(24.0, |time, at| time >= at));
    assert_solves(&dosed("time > 24"), &with_dose(24.0, |time, at| time > at));
    assert_solves(&dosed("time >= 0"), &with_dose(0.0, |_, _| true));
    assert_solves(&dosed("time % 100 < 1"), &with_dose(0.0, |_, _| true));
    assert_solves(&dosed("y < 5"), &with_dose(0.0, |_, _| false));
    // It is topped up to 2.5 each time that it falls to 0.5.
    let (first, period) = (10.0 * 2f64.ln(), 10.0 * 5f64.ln());
    let exact = |time: f64| {
        if time < first { (-0.1 * time).exp() } else { 2.5 * (-0.1 * ((time - first) % period)).exp() }
    };
    assert_solves(&dosed("y <= 0.5"), &curve(grid(0.0, 5.0, 20), exact));
}

#[test]
fn doses_come_from_rows_and_a_row_before_a_dose_sees_none_of_it() {
    let model = "[model.states]\ny = { start = 0, rate = '-log(2) * y' }\n\
                 [[model.events]]\neach_row = 'dose'\nset = { y = 'y + dose' }";
    let rows = "time,dose,y\n0,8,\n1,,4\n2,0,2\n2,6,\n2,,8\n3,4,8\n5,,2\n";
    assert_solves(model, rows);
    let as_condition =
        format!("{model}\n{}", REST.replace("x = 'time'", "x = 'time'\nconditions = { dose = 1 }"));
    project(&as_condition, rows).swarmfit("check project.toml").exits(2, &["has no rows to be events"]);
    let thinned = format!("{model}\n{}", REST.replace("x = 'time'", "x = 'time'\nmax_rows = 3"));
    project(&thinned, rows).swarmfit("check project.toml").exits(2, &["would lose rows of `dose`"]);
}

#[test]
fn states_can_start_from_rest_and_be_measured_at_rest() {
    let states = "[model.states]\nfast = { start = 0, rate = '1e4 * (u - fast)' }\ny = { start = 0, rate = '0.5 * (fast - y)' }";
    let exact = |time: f64| 1.0 + 2.0 * (1e4 * (-0.5 * time).exp() - 0.5 * (-1e4 * time).exp()) / (1e4 - 0.5);
    let rows = csv("time,u,y", grid(0.0, 1.0, 8), |time| format!("1,{}", exact(time)));
    assert_solves(&format!("[model]\nsteady_start = {{ u = 3 }}\n{states}"), &rows);
    assert_solves(&format!("[model]\nsteady = true\n{states}"), "time,u,y\n0,1,1\n1,5,5\n2,0,0\n");
    // They settle under what held before a step at the start.
    let step = "[model]\nsteady_start = {}\n[model.states]\ny = { start = 0, rate = 'log(2) * (u - y)' }";
    assert_solves(step, "time,u,y\n0,1,1\n0,2,1\n1,2,1.5\n");
    let titration = "[model]\nsteady = true\n[model.states]\na = { start = 'total', rate = 'y - a' }\ny = { start = 0, rate = 'a - y' }";
    assert_solves(titration, "time,total,y\n0,2,1\n1,4,2\n2,6,3\n");
    // What is conserved stays so.
    let closed = "[model.states]\nother = { start = 3, rate = '2 * y - other' }\ny = { start = 0, rate = 'other - 2 * y' }";
    let rows = curve([0.2, 99.0], |time| 1.0 - (-3.0 * time).exp());
    assert_solves(&format!("[model]\nsteady = 'time >= 99'\n{closed}"), &rows);
}

#[test]
fn a_solution_that_fails_names_its_time_and_its_state() {
    failure("[model.states]\ny = { start = 0.25, rate = 'y^2' }").exits(1, &["at time = 4", "y = "]);
    failure("[model.states]\ny = { start = 1, rate = '-1 + 0 * sqrt(y)' }")
        .exits(1, &["cannot go on at time = 1"]);
    failure("[model.states]\ny = { start = 1, rate = 'y > 0 and -1 or 1' }")
        .exits(1, &["chatters", "time = 1,"]);
    let ball = "[model.states]\ny = { start = 1, rate = 'v' }\nv = { start = 0, rate = -2 }\n\
                [[model.events]]\nwhen = 'y <= 0'\nset = { v = '-v / 2' }";
    failure(ball).exits(1, &["chatters", "time = 3"]);
    failure("[model]\nsteady_start = {}\n[model.states]\ny = { start = 0, rate = 1 }")
        .exits(1, &["no steady state"]);
    failure("[model]\nfrom = 2\n[model.states]\ny = { start = 0, rate = 1 }").exits(2, &["set `from = 0`"]);
}

#[test]
fn a_bad_state_or_event_is_an_error_at_its_line() {
    let cases = [
        ("y = { start = 0, rate = '-kk * y' }", "`kk` is no equation", 2),
        ("y = { start = 'y', rate = 0 }", "before the states have values", 2),
        ("y = { start = 0, rate = 0 }\n[[model.events]]\nwhen = 'time == 2'\nset = { y = 1 }", "use `>=`", 4),
        (
            "y = { start = 0, rate = 0 }\n[[model.events]]\nwhen = 'time > 2'\nset = { z = 1 }",
            "only states",
            5,
        ),
        (
            "y = { start = 0, rate = 0 }\n[[model.events]]\neach_row = 'dose'\nset = { y = 1 }",
            "a column `dose`",
            4,
        ),
    ];
    for (text, fault, line) in cases {
        failure(&format!("[model.states]\n{text}")).exits(2, &[fault, &format!("project.toml:{line}")]);
    }
}

#[test]
fn a_script_has_the_same_solver() {
    let script = "function evaluate(p, experiment)
        local function rates(time, s) return { fast = 1e6 * ((time < 2 and 1 or 0) - s.fast), y = s.fast - s.y } end
        return swarmfit.solve(rates, { fast = 1, y = 0 }, experiment.data.time, { stops = { 2 } })
    end";
    let folder = Folder::with_lua(script, REST);
    folder.write(
        "data.csv",
        curve(grid(0.0, 0.5, 10), |time| (1.0 - (-time.min(2.0)).exp()) * (2.0 - time).min(0.0).exp()),
    );
    assert!(folder.misfit("") < WITHIN);
    folder.write("model.lua", script.replace("y = s.fast", "z = s.fast"));
    folder.swarmfit("eval project.toml").exits(1, &["none for the state `y`"]);
}

#[test]
fn the_example_with_doses_recovers_its_parameters() {
    let summary = Folder::new()
        .swarmfit(&format!(
            "run {} --out out --seed 1 --json",
            checkout("examples/doses/project.toml").display()
        ))
        .json();
    for (name, truth) in [("absorption", 1.2), ("clearance", 3.0), ("volume", 30.0)] {
        let error = number(&summary, &format!("uncertainty.{name}.standard_error"));
        assert!(
            (number(&summary, &format!("best.parameters.{name}")) - truth).abs() < 3.0 * error
                && error < 0.1 * truth
        );
    }
}

#[test]
#[ignore = "needs Python with SciPy"]
fn stiff_problems_match_scipys_radau() {
    let mut python = Folder::new().program("python3");
    let build = std::path::Path::new(crate::support::BINARY).parent().unwrap();
    python
        .current_dir(checkout("benches"))
        .args(["solver.py", "accuracy"])
        .env("SWARMFIT_BUILD", build)
        .env_remove("TMPDIR");
    Ended::from(python.output().unwrap()).succeeds();
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn the_network_of_a_measured_house_reaches_both_exact_fits() {
    let text = std::fs::read_to_string(reference("data/building/armadillo_data_H2.csv")).unwrap();
    let all_but_the_last = text.trim_end().rsplit_once('\n').unwrap().0;
    for (between, rmse, capacity) in
        [("", 0.181_978, 2.953_38e6), (", between = 'hold'", 0.225_949, 2.515_69e6)]
    {
        let inputs =
            ["T_ext", "P_hea", "I_sol"].map(|name| format!("{name} = {{ column = '{name}'{between} }}"));
        let text = format!(
            "[model.states]
             Tw = {{ start = 'Tw0', rate = '((T_ext - Tw) / Ro + (T_int - Tw) / Ri) / Cw' }}
             T_int = {{ start = 26.701, rate = '((Tw - T_int) / Ri + P_hea + Ai * I_sol) / Ci' }}
             [parameters]
             Ro = {{ min = 1e-3, max = 1, scale = 'log' }}
             Ri = {{ min = 1e-4, max = 0.1, scale = 'log' }}
             Cw = {{ min = 1e6, max = 1e9, scale = 'log' }}
             Ci = {{ min = 1e5, max = 1e8, scale = 'log' }}
             Ai = {{ min = -2, max = 2 }}
             Tw0 = {{ min = 15, max = 35 }}
             [[experiments]]\nfile = 'data.csv'\nx = 'Time'\ncolumns = {{ Time = 'Time', T_int = 'T_int', {} }}
             [[objectives]]\nname = 'T_int'\nscale = 'none'",
            inputs.join(", ")
        );
        let summary =
            project(&text, all_but_the_last).run("out", "--set stop.evaluations=120 --set report.runs=0");
        assert_near(number(&summary, "best.objectives.T_int"), rmse, 1e-5);
        assert_near(number(&summary, "best.parameters.Ci"), capacity, 1e-3);
    }
}
