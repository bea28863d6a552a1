//! The interval, the profile and the posterior of one fit rest on one account of the noise.

use crate::noise::{LINE, drifting, with_keys};
use crate::support::{Folder, assert_near, number, warns};
use crate::uncertainty::{BRIEFLY, csv, curve_fit, noisy};
use serde_json::Value;

const PRIOR: &str =
    "a = { min = -20, max = 20, prior = { mean = 1.1, sd = 0.05 } }\nb = { min = -20, max = 20 }";

/// The ends of the profile and of the posterior lie within these shares of the interval's width from its own.
#[track_caller]
fn assert_agree(folder: &Folder, rows: &[(f64, f64)], shares: [f64; 2]) -> Value {
    let summary = folder.write("data.csv", csv(rows)).run("out", BRIEFLY);
    let profile = folder.swarmfit("profile out --json").json();
    let posterior = folder.swarmfit("sample out --json").json();
    assert_eq!(posterior["converged"], true);
    for name in profile["profile"].as_object().unwrap().keys() {
        let ends = |of: &Value| [0, 1].map(|end| number(&of[name], &format!("interval.{end}")));
        let linear = ends(&summary["uncertainty"]);
        for (found, share) in
            [ends(&profile["profile"]), ends(&posterior["posterior"])].into_iter().zip(shares)
        {
            let apart = (found[0] - linear[0]).abs().max((found[1] - linear[1]).abs());
            assert!(apart < share * (linear[1] - linear[0]), "{name}: {found:?} beside {linear:?}");
        }
    }
    profile
}

/// The Monte Carlo error of an end is about 0.02 of the width.
const SAMPLED: f64 = 0.08;

#[test]
fn they_agree_for_a_line_with_normal_noise() {
    let line = |x: f64| 1.0 + 2.0 * x;
    // A search weighs a prior against drifting noise anew at each point, and so ends just beside the peak.
    // With independent rows and a `noise`, a prior makes the exact profile lopsided: see the test below.
    for (rows, beside_peak, lopsided) in
        [(noisy(1, 0.1, line), 1e-3, 0.03), (drifting(1, 100, 0.1, 0.8, line), 0.02, 1e-3)]
    {
        for (parameters, keys, share) in [
            (LINE, "", 1e-4),
            (PRIOR, "", beside_peak),
            (LINE, "noise = 'normal'", 1e-3),
            (PRIOR, "noise = 'normal'", lopsided),
        ] {
            assert_agree(&curve_fit("p.a + p.b * x", parameters, keys), &rows, [share, SAMPLED]);
        }
    }
}

#[test]
fn with_a_prior_the_profile_lets_the_level_follow_the_misfit() {
    let rows = noisy(1, 0.1, |x| 1.0 + 2.0 * x);
    let folder = curve_fit("p.a + p.b * x", PRIOR, "noise = 'normal'");
    folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
    let found = folder.swarmfit("profile out a --json").json();
    let sum = |term: &dyn Fn(f64, f64) -> f64| rows.iter().map(|&(x, y)| term(x, y)).sum::<f64>();
    let at = |field: &str| {
        let a = number(&found, &format!("profile.a.{field}"));
        let b = sum(&|x, y| x * (y - a)) / sum(&|x, _| x * x);
        30.0 * sum(&|x, y| (y - a - b * x).powi(2)).ln() + ((a - 1.1) / 0.05).powi(2)
    };
    for end in ["interval.0", "interval.1"] {
        assert_near(at(end) - at("value"), number(&found, "profile.a.threshold"), 1e-3);
    }
}

#[test]
fn a_profile_says_so_if_priors_have_left_the_fit_beside_its_peak() {
    let is_warned = |seed: u64| {
        let folder = curve_fit("p.a + p.b * x", PRIOR, "");
        let rows = drifting(seed, 100, 0.1, 0.8, |x| 0.9 + 2.0 * x);
        let summary = folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
        let profile = folder.swarmfit("profile out a --json").json();
        let shift = number(&profile, "profile.a.value") - number(&summary, "best.parameters.a");
        let shift = shift.abs() / number(&summary, "uncertainty.a.standard_error");
        let is_warned = warns(&profile, "standard errors from the fit");
        assert!(if is_warned { shift > 0.2 } else { shift < 0.3 }, "{shift} {profile}");
        is_warned
    };
    let warned: Vec<bool> = (1..=6).map(is_warned).collect();
    assert!(warned.contains(&true) && warned.contains(&false), "{warned:?}");
}

#[test]
fn known_noise_needs_no_spare_row() {
    for (parameters, keys) in [(LINE, ""), (PRIOR, ""), (LINE, "noise = 'normal'")] {
        let folder =
            curve_fit("p.a + p.b * x", parameters, &format!("{keys}\n[uncertainty]\nsigma = 'known'"));
        let found =
            assert_agree(&with_keys(folder, "sigma = 0.2"), &[(0.0, 1.0), (1.0, 3.0)], [1e-4, SAMPLED]);
        assert_near(number(&found, "profile.b.threshold"), 3.841_459, 1e-6);
    }
}

#[test]
fn with_independent_rows_the_profile_is_the_textbooks() {
    let rows = noisy(4, 0.6, |x| 4.0 * (1.0 + x));
    let counts: Vec<_> = rows.iter().map(|&(x, y)| (x, y.round())).collect();
    let proportional: Vec<_> =
        noisy(4, 0.1, |_| 1.0).iter().map(|&(x, y)| (x, 4.0 * (1.0 + x) * y)).collect();
    let sum = |rows: &[(f64, f64)], a: f64, term: fn(f64, f64) -> f64| {
        rows.iter().map(|&(x, y)| term(a * (1.0 + x), y)).sum::<f64>()
    };
    let laplace = |a: f64| 30.0 * sum(&rows, a, |mean, y| (y - mean).abs()).ln();
    let poisson = |a: f64| sum(&counts, a, |mean, y| mean - y * mean.ln());
    let relative =
        |a: f64| 15.0 * sum(&proportional, a, |mean, y| (y / mean - 1.0).powi(2)).ln() + 30.0 * a.ln();
    let negative_logs: [&dyn Fn(f64) -> f64; 3] = [&laplace, &poisson, &relative];
    let cases = [
        (&rows, "", "noise = 'laplace'", 0.35),
        (&counts, "", "noise = 'poisson'", 0.1),
        (
            &proportional,
            "s = { min = 0.001, max = 1, scale = 'log' }",
            "noise = 'normal'\nsd = 's * y'",
            0.15,
        ),
    ];
    for ((rows, more, keys, share), negative_log) in cases.into_iter().zip(negative_logs) {
        let folder = curve_fit("p.a * (1 + x)", &format!("a = {{ min = 1, max = 10 }}\n{more}"), keys);
        let found = assert_agree(&folder, rows, [share, share + SAMPLED]);
        let at = |field: &str| negative_log(number(&found, &format!("profile.a.{field}")));
        for end in ["interval.0", "interval.1"] {
            assert_near(2.0 * (at(end) - at("value")), number(&found, "profile.a.threshold"), 3e-3);
        }
        assert_eq!(found["profile"]["s"].is_object(), !more.is_empty());
    }
}

#[test]
fn a_likelihood_has_its_rival_optima_too() {
    for (noise, more, keys) in [
        (0.1, "", "noise = 'laplace'"),
        (0.0, "", "noise = 'normal'"),
        (0.1, "s = { min = 0.001, max = 1 }", "noise = 'normal'\nsd = 's'"),
    ] {
        let folder = curve_fit("p.a^2 * x", &format!("a = {{ min = -5, max = 4 }}\n{more}"), keys);
        let summary = folder.write("data.csv", csv(&noisy(1, noise, |x| 3.0 * x))).run("out", "");
        assert!(warns(&summary, "two optima"), "{summary:#}");
        if noise > 0.0 {
            let profile = folder.swarmfit("profile out a --json").json();
            assert_near(
                number(&profile, "profile.a.interval.0"),
                -number(&profile, "profile.a.interval.1"),
                1e-4,
            );
            let posterior = folder.swarmfit("sample out --json").json();
            assert!(posterior["converged"] == true && number(&posterior, "posterior.a.mean").abs() < 0.25);
        }
    }
}
