//! `swarmfit sample`, and `swarmfit compare` on runs.

use crate::noise::{LINE, drifting, error, with_keys};
use crate::profile::UPTAKE;
use crate::support::{LUA, assert_near, number, wait_until, warns};
use crate::uncertainty::{BRIEFLY, csv, curve_fit, noisy, warnings};
use serde_json::Value;

/// The 2.5, 50 and 97.5 % points of the draws hold their shares of a distribution, within four
/// Monte Carlo errors.
#[track_caller]
fn assert_follows(marginal: &Value, share_below: impl Fn(f64) -> f64) {
    for (point, share, size) in
        [("interval.0", 0.025, "ess_tail"), ("median", 0.5, "ess"), ("interval.1", 0.975, "ess_tail")]
    {
        let (found, error) =
            (share_below(number(marginal, point)), (share * (1.0 - share) / number(marginal, size)).sqrt());
        assert!((found - share).abs() < 4.0 * error, "{found} lies below {point} of {marginal:#}");
    }
}

/// The share of a density below a value, by the midpoint rule.
fn share_below(density: impl Fn(f64) -> f64, (from, to): (f64, f64), value: f64) -> f64 {
    let mass = |to: f64| {
        (0..300).map(|step| density(from + (to - from) * (f64::from(step) + 0.5) / 300.0)).sum::<f64>()
            * (to - from)
    };
    mass(value) / mass(to)
}

#[test]
fn a_linear_model_with_known_noise_and_a_prior_has_its_normal_posterior() {
    let parameters = "a = { min = -20, max = 20, prior = { mean = 1.1, sd = 0.05 } }\nb = { min = -20, max = 20 }\nc = { formula = 'a + b' }";
    let folder =
        with_keys(curve_fit("p.a + p.b * x", parameters, "[uncertainty]\nsigma = 'known'"), "sigma = 0.1");
    let summary = folder.write("data.csv", csv(&noisy(1, 0.1, |x| 1.0 + 2.0 * x))).run("out", BRIEFLY);
    let found = folder.swarmfit("sample out --json").json();
    assert_eq!((&found["converged"], warnings(&found).as_str()), (&Value::Bool(true), "[]"));
    assert!(number(&found, "evaluations") < 5000.0);
    for name in ["a", "b", "c"] {
        let (mean, sd) = (number(&summary, &format!("best.parameters.{name}")), error(&summary, name));
        assert_follows(&found["posterior"][name], |value| {
            share_below(|z| (-z * z / 2.0).exp(), (-7.0, 7.0), (value - mean) / sd)
        });
        assert_eq!(folder.column("out/samples.csv", name).len() as f64, number(&found, "draws"));
    }
    folder.swarmfit("report out --runs 50").succeeds();
    let report = folder.read("out/report.html");
    for part in [
        "Corner plot",
        "The chains converged",
        "<li>Tran, Pitt and Kohn (2016)",
        "taken as independent, and as",
    ] {
        assert!(report.contains(part), "{part}");
    }
    assert!(!report.contains("Andrews"));
}

#[test]
fn a_curved_posterior_within_a_constraint_matches_quadrature() {
    let rows = noisy(2, 0.15, |x| 3.0 * (1.0 - (-0.25 * x).exp()));
    let parameters = "a = { min = 0, max = 50 }\nk = { min = 0.01, max = 1, scale = 'log' }";
    let folder = curve_fit(UPTAKE, parameters, "[[constraints]]\nformula = 'a'\nmax = 8");
    folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
    let found = folder.swarmfit("sample out --evaluations 6000 --json").json();
    assert!(found["converged"] == true && number(&found, "evaluations") <= 6000.0, "{found:#}");
    let of_rate = |log_rate: f64| {
        let shapes = || rows.iter().map(|&(x, y)| (1.0 - (-log_rate.exp() * x).exp(), y));
        let [ff, fy, yy] =
            shapes().fold([0.0; 3], |sums, (f, y)| [sums[0] + f * f, sums[1] + f * y, sums[2] + y * y]);
        (0..400)
            .map(|step| (f64::from(step) + 0.5) / 50.0)
            .map(|a| (a * a * ff - 2.0 * a * fy + yy).powi(-15))
            .sum()
    };
    assert_follows(&found["posterior"]["k"], |rate| share_below(of_rate, (0.01f64.ln(), 0.0), rate.ln()));
    assert!(folder.column("out/samples.csv", "a").iter().all(|&size| size <= 8.0));
}

#[test]
fn sampling_is_the_same_on_any_workers_and_after_a_kill_and_repeats_no_run() {
    let counted = &format!("p.a + p.b * x + (i == 1 and (function() {LUA} append('calls', '.') end)() or 0)");
    let folder = curve_fit(counted, LINE, "");
    folder.write("data.csv", csv(&noisy(1, 0.1, |x| 1.0 + 2.0 * x)));
    for out in ["whole", "parts"] {
        folder.run(out, BRIEFLY);
    }
    let whole = folder.swarmfit("sample whole --evaluations 900 --workers 1 --json").json();
    let early = folder
        .write("calls", "")
        .swarmfit("sample parts --evaluations 200 --json --set run.backend=processes")
        .json();
    assert!(early["converged"] == false && warnings(&early).contains("have not converged for `a` and `b`"));
    let running = folder.start("sample parts --evaluations 900 --workers 3");
    wait_until("it has gone on", || folder.read("calls").len() > 400);
    running.kill();
    assert_eq!(folder.swarmfit("sample parts --evaluations 900 --json").json(), whole);
    assert_eq!(folder.read("parts/samples.csv"), folder.read("whole/samples.csv"));
    assert!(folder.read("calls").len() <= 900 + 8 + 2);
    assert_ne!(
        folder.swarmfit("sample parts --evaluations 900 --seed 2 --json").json()["posterior"],
        whole["posterior"]
    );
}

#[test]
fn optima_get_their_weights_whether_the_search_found_them_or_not() {
    let rows = noisy(1, 0.1, |x| 4.0 * x);
    // The slope is four times as sensitive to `a` below zero, so that optimum holds a fifth of the posterior.
    for search in ["--set stop.evaluations=400", "--set stop.evaluations=12"] {
        let folder = curve_fit("math.max(p.a, -4 * p.a) * x", "a = { min = -5, max = 5, start = 3 }", "");
        let summary = folder.write("data.csv", csv(&rows)).run("out", search);
        assert_eq!(warns(&summary, "two optima"), search.ends_with("400"));
        let found = folder.swarmfit("sample out --json").json();
        assert!(found["converged"] == true && warns(&found, "other optima that fit as well"), "{found:#}");
        let draws = folder.column("out/samples.csv", "a");
        let share = draws.iter().filter(|&&draw| draw < 0.0).count() as f64 / draws.len() as f64;
        assert!((share - 0.2).abs() < 0.04, "{share}");
    }
}

#[test]
fn it_finds_more_optima_than_a_search_keeps_and_says_when_it_cannot_weigh_them() {
    let folder = |expression: &str, parameters: &str| {
        let folder = curve_fit(expression, parameters, "");
        folder.write("data.csv", csv(&noisy(1, 0.05, |x| 0.5 * x))).run("out", "--set stop.evaluations=600");
        folder
    };
    let six = folder("sin(p.a) * x", "a = { min = 0, max = 18 }");
    assert_eq!(six.swarmfit("sample out --json").json()["converged"], true);
    let draws = six.column("out/samples.csv", "a");
    for optimum in [0.52, 2.62, 6.81, 8.90, 13.09, 15.18] {
        let near = draws.iter().filter(|&&draw| (draw - optimum).abs() < 0.5).count();
        assert!((near as f64 / draws.len() as f64 - 1.0 / 6.0).abs() < 0.04, "{near} at {optimum}");
    }
    for (expression, parameters, doubt) in [
        ("sin(p.a) * x", "a = { min = 0, max = 100 }", "cannot weigh so many"),
        (
            "p.a * p.n * x",
            "a = { min = 0, max = 1 }\nn = { min = 1, max = 2, step = 1 }",
            "cannot change a discrete",
        ),
    ] {
        let found = folder(expression, parameters).swarmfit("sample out --json").json();
        assert!(found["converged"] == false && warns(&found, doubt), "{found:#}");
    }
}

#[test]
fn a_low_plateau_gets_its_weight_if_the_bounds_make_it_wide() {
    let rows = noisy(1, 0.01, |x| 1.0 - (-6.3 * x).exp());
    let folder =
        curve_fit("1 - exp(-p.k * x)", "k = { min = 0, max = 1e6 }", "[uncertainty]\nsigma = 'known'");
    let folder = with_keys(folder, "sigma = 0.1");
    folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
    let density = |log_rate: f64| {
        let squares = rows.iter().map(|(x, y)| (1.0 - (-log_rate.exp() * x).exp() - y).powi(2));
        (log_rate - squares.sum::<f64>() / 0.02).exp()
    };
    let found = folder.swarmfit("sample out --seed 1 --json").json();
    assert_eq!(found["converged"], true, "{found:#}");
    assert!(number(&found, "posterior.k.interval.1") > 1e5, "{found:#}");
    assert_follows(&found["posterior"]["k"], |rate| share_below(density, (0.0, 1e6f64.ln()), rate.ln()));
}

#[test]
fn what_cannot_be_sampled_is_refused() {
    let data = csv(&noisy(1, 0.1, |x| 4.0 * x));
    let folder = curve_fit("p.a * x", "a = { min = -5, max = 5 }", "");
    folder.write("data.csv", &data).run("out", BRIEFLY);
    folder.swarmfit("sample out --evaluations 30").exits(2, &["too few draws"]);
    for (rest, complaint) in [
        ("metric = 'max'", "not a least-squares"),
        ("[[constraints]]\nformula = 'a + b'\nequals = 4\npenalty = 9", "an equality"),
        ("[[constraints]]\nformula = 'b'\nmax = 1\npenalty = 1e-6", "pays a penalty"),
    ] {
        let folder = curve_fit("p.a + p.b * x", LINE, rest);
        folder.write("data.csv", &data).run("out", BRIEFLY);
        for command in ["sample out", "profile out"] {
            folder.swarmfit(command).exits(2, &[complaint]);
        }
    }
}

#[test]
fn drifting_noise_does_not_buy_a_model_another_parameter() {
    let left_out = "[[experiments]]\nfile = 'other.csv'\nrole = 'validation'";
    let folder =
        curve_fit("p.a + p.b * x + p.c * x^2", &format!("{LINE}\nc = {{ min = -1, max = 1 }}"), left_out);
    folder
        .write("data.csv", csv(&drifting(1, 600, 0.1, 0.95, |x| 1.0 + 0.3 * x)))
        .write("other.csv", "x,y\n8,3.4\n9,3.7\n");
    folder.run("parabola", BRIEFLY);
    folder.run("line", &format!("{BRIEFLY} --set parameters.c=0"));
    folder.run("level", &format!("{BRIEFLY} --set parameters.c=0 --set parameters.b=0"));
    let found = folder.swarmfit("compare level parabola line --json").json();
    assert_eq!(
        [0, 1, 2].map(|place| found["runs"][place]["directory"].as_str()),
        ["line", "parabola", "level"].map(Some),
        "{found:#}"
    );
    assert_near(number(&found, "runs.1.parameters"), 3.0, 1e-6);
    assert!(number(&found, "runs.2.delta_aicc") > 10.0 && number(&found, "effective_rows") < 60.0);
    assert_eq!(found["runs"][0]["validation"], folder.json("line/summary.json")["validation"]);
    folder.run("fewer", &format!("{BRIEFLY} --set experiments.1.max_rows=100"));
    folder.swarmfit("compare line fewer").exits(2, &["not fitted to the same data"]);
}
