//! `swarmfit profile`.

use crate::noise::{LINE, drifting};
use crate::support::{Folder, assert_near, number, wait_until, warns};
use crate::uncertainty::{BRIEFLY, csv, curve_fit, noisy};

pub const UPTAKE: &str = "p.a * (1 - exp(-p.k * x))";

/// The least sum of squares of an uptake at this rate, over all sizes up to `largest`.
fn least_squares(rows: &[(f64, f64)], rate: f64, largest: f64) -> f64 {
    let shapes = || rows.iter().map(|&(x, y)| (1.0 - (-rate * x).exp(), y));
    let size =
        (shapes().map(|(f, y)| f * y).sum::<f64>() / shapes().map(|(f, _)| f * f).sum::<f64>()).min(largest);
    shapes().map(|(f, y)| (size * f - y).powi(2)).sum()
}

#[test]
fn a_linear_model_has_its_linear_intervals_also_under_drifting_noise() {
    let folder = curve_fit("p.a + p.b * x", &format!("{LINE}\nA = {{ formula = 'math.exp(30 * b)' }}"), "");
    let summary =
        folder.write("data.csv", csv(&drifting(1, 200, 0.1, 0.9, |x| 1.0 + 2.0 * x))).run("out", BRIEFLY);
    let found = folder.swarmfit("profile out a b A --json").json();
    for end in
        ["a.interval.0", "a.interval.1", "b.interval.0", "b.interval.1", "A.interval.0", "A.interval.1"]
    {
        assert_near(
            number(&found, &format!("profile.{end}")),
            number(&summary, &format!("uncertainty.{end}")),
            1e-4,
        );
    }
    assert!(folder.read("out/report.html").contains("Profile likelihood of A"));
    folder.swarmfit("profile out c").exits(2, &["no parameter `c`"]);
}

#[test]
fn a_curved_profile_ends_where_the_squares_say_within_bounds_and_constraints() {
    let rows = noisy(2, 0.1, |x| 3.0 * (1.0 - (-0.25 * x).exp()));
    let limit = "[[constraints]]\nformula = 'a^2'\nmax = 16";
    for (largest, bound, rest) in [(50.0, 50, ""), (4.0, 4, ""), (4.0, 50, limit)] {
        let parameters =
            format!("a = {{ min = 0, max = {bound} }}\nk = {{ min = 0.001, max = 10, scale = 'log' }}");
        let folder = curve_fit(UPTAKE, &parameters, rest);
        let summary = folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
        let found = folder.swarmfit("profile out --json").json();
        let least = least_squares(&rows, number(&summary, "best.parameters.k"), largest);
        for end in 0..2 {
            let rise =
                least_squares(&rows, number(&found, &format!("profile.k.interval.{end}")), largest) - least;
            assert_near((28.0 * rise / least).sqrt(), 2.048_407, 2e-3);
        }
        assert_eq!(found["profile"]["a"]["interval"][1].is_null(), largest == 4.0, "{found:#}");
    }
}

/// Of each named parameter, the ends of its profile interval in these units.
fn profile_ends(folder: &Folder, names: &[(&str, f64)]) -> Vec<f64> {
    let found = folder.swarmfit("profile out --json").json();
    let ends = |&(name, unit): &(&str, f64)| {
        [0, 1].map(|end| number(&found, &format!("profile.{name}.interval.{end}")) / unit)
    };
    names.iter().flat_map(ends).collect()
}

fn equation_fit(formula: &str, parameters: &str, rest: &str, rows: &[(f64, f64)]) -> Folder {
    let folder = Folder::new();
    let tables = "[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'";
    let project = format!("[model.equations]\ny = '{formula}'\n[parameters]\n{parameters}\n{tables}\n{rest}");
    folder.write("project.toml", project).write("data.csv", csv(rows));
    folder
}

#[test]
fn a_parameter_on_a_lone_bound_of_zero_leaves_it_in_the_profiles_of_others() {
    for (noise, unit) in [("normal", 1.0), ("laplace", 1.0), ("normal", 1e-12), ("normal", 1e12)] {
        let rows = noisy(5, 0.3 * unit, |x| unit * (9.0 * (-0.5 * x).exp() - 0.6));
        let [lone, both] = [String::new(), format!(", max = {:e}", 20.0 * unit)].map(|upper| {
            let parameters = format!("a = {{}}\nk = {{ min = 0 }}\nc = {{ min = 0{upper} }}");
            let rest = format!("noise = '{noise}'\n[uncertainty]\ncorrelated = false");
            let folder = equation_fit("a * exp(-k * x) + c", &parameters, &rest, &rows);
            assert!(number(&folder.run("out", ""), "best.parameters.c") < 1e-6 * unit);
            profile_ends(&folder, &[("a", unit), ("k", 1.0)])
        });
        lone.into_iter().zip(both).for_each(|(lone, both)| assert_near(lone, both, 2e-3));
    }
}

#[test]
fn a_value_of_just_zero_is_no_limit_whatever_the_slope_there() {
    let rows = noisy(1, 0.1, |x| 2.0 - 0.1 * x);
    let upper = |term: &str| {
        let formula = format!("c + {term} * x");
        let folder = equation_fit(&formula, "c = {}\nu = { min = 0, start = 0 }", "noise = 'normal'", &rows);
        folder.run("out", "--set stop.evaluations=600");
        folder.swarmfit("profile out u --json").json()["profile"]["u"]["interval"][1].as_f64()
    };
    let plain = upper("u").unwrap();
    assert_near(upper("sqrt(u)").unwrap().sqrt(), plain, 0.15);
    assert_near(upper("u ^ 3").unwrap().powi(3), plain, 0.15);
    assert_eq!(upper("0 * u"), None);
}

#[test]
fn a_profile_follows_a_constraint_also_with_derivatives() {
    let rows = noisy(1, 0.5, |x| 5.0 + 2.0 * x);
    let [with, without] = ["", "--set model.derivatives=false"].map(|flags| {
        let limit = "noise = 'normal'\n[[constraints]]\nformula = 'a + k'\nmax = 7";
        let folder = equation_fit("a + k * x", "a = {}\nk = {}", limit, &rows);
        folder.run("out", flags);
        profile_ends(&folder, &[("a", 1.0), ("k", 1.0)])
    });
    with.into_iter().zip(without).for_each(|(with, without)| assert_near(with, without, 1e-3));
}

#[test]
fn a_peak_at_zero_has_the_same_intervals_in_any_units() {
    let half = noisy(1, 0.05, |x| 2.0 / (1.0 + (x + 0.1).powi(2)));
    let ends = |across: f64, up: f64, offset: &str| {
        let both = |&(x, y): &(f64, f64)| [-1.0, 1.0].map(|side| (side * (x + 0.1) * across, y * up));
        let rows = Vec::from_iter(half.iter().flat_map(both));
        let parameters = format!("a = {{ min = 0 }}\nm = {{}}\nw = {{ min = 0 }}\nc = {{ {offset} }}");
        let rest = "noise = 'normal'\n[uncertainty]\ncorrelated = false";
        let folder = equation_fit("a / (1 + ((x - m) / w) ^ 2) + c", &parameters, rest, &rows);
        let error = number(&folder.run("out", ""), "uncertainty.m.standard_error") / across;
        [vec![error], profile_ends(&folder, &[("a", up), ("m", across), ("w", across)])].concat()
    };
    let plain = ends(1.0, 1.0, "min = -1, max = 1");
    for (across, up, offset) in [(1e-9, 1.0, ""), (1e4, 1e-12, ""), (1.0, 1e12, "min = -5e12, max = 9e12")] {
        ends(across, up, offset)
            .into_iter()
            .zip(&plain)
            .for_each(|(end, plain)| assert_near(end, *plain, 3e-3));
    }
}

#[test]
fn a_fit_at_the_limit_of_an_output_says_that_it_may_be_short_of_the_best() {
    for (largest, is_held) in [(11, true), (20, false)] {
        let limit = format!("noise = 'normal'\n[[constraints]]\noutput = 'y'\nmax = {largest}");
        let folder = equation_fit("a + k * x", "a = {}\nk = {}", &limit, &noisy(1, 0.1, |x| 5.0 + 2.0 * x));
        for found in [folder.run("out", ""), folder.swarmfit("profile out --json").json()] {
            assert_eq!(warns(&found, "at the limit of an output"), is_held, "{found:#}");
        }
    }
}

#[test]
fn a_plateau_ends_at_the_same_place_with_bounds_and_without() {
    let mut rows = noisy(3, 0.05, |x| if x > 0.0 { 0.0 } else { 5.0 });
    rows[1].1 = -0.1;
    let ends = ["min = 0, max = 200", "min = 0", ""].map(|bounds| {
        let folder =
            curve_fit("p.a * exp(-p.k * x)", &format!("a = {{}}\nk = {{ {bounds} }}"), "noise = 'normal'");
        folder.write("data.csv", csv(&rows)).run("out", "");
        let found = folder.swarmfit("profile out k --json").json();
        assert!(found["profile"]["k"]["interval"][1].is_null(), "{found:#}");
        number(&found, "profile.k.interval.0")
    });
    ends.iter().for_each(|&end| assert_near(end, ends[0], 0.01));
}

#[test]
fn counts_that_are_all_zero_set_an_upper_limit() {
    let folder = curve_fit("p.a", "a = { min = 0, max = 10 }", "noise = 'poisson'");
    folder.write("data.csv", csv(&Vec::from_iter((0..18).map(|x| (f64::from(x), 0.0))))).run("out", "");
    let found = folder.swarmfit("profile out --json").json();
    assert_near(number(&found, "profile.a.interval.1"), 3.841 / 2.0 / 18.0, 0.01);
}

#[test]
fn a_redundant_parameter_without_bounds_has_no_limits() {
    for (level, bounds) in [("p.a + p.b", ""), ("p.a * p.b", "min = 0")] {
        let parameters = format!("a = {{ {bounds} }}\nb = {{ {bounds} }}\nc = {{}}");
        let folder = curve_fit(&format!("{level} + p.c * x"), &parameters, "noise = 'normal'");
        for seed in 1..=3 {
            folder.write("data.csv", csv(&noisy(seed, 0.1, |x| 2.0 + x))).run("out", "--overwrite");
            let found = folder.swarmfit("profile out a --json").json();
            assert_eq!(found["profile"]["a"]["interval"], serde_json::json!([null, null]), "{level}, {seed}");
        }
    }
}

#[test]
fn no_kind_of_redundancy_gives_a_limit_or_takes_one_away() {
    let rows = noisy(3, 0.1, |x| 1.0 + 2.0 * x);
    let ends =
        |found: &serde_json::Value| ["0", "1"].map(|end| number(found, &format!("profile.c.interval.{end}")));
    let profiled = |slope: &str, seed: u64| {
        let folder = Folder::new();
        let fit = format!("fit data.csv 'y = c + {slope} * x' --out out --seed {seed}");
        folder.write("data.csv", csv(&rows)).swarmfit(&fit).succeeds();
        folder.swarmfit("profile out --json").json()
    };
    let plain = ends(&profiled("a", 1));
    for (slope, seed) in ["a / b", "a * exp(b)", "exp(a - b)", "2 ^ (a * b)"].into_iter().zip(1..) {
        let found = profiled(slope, seed);
        for name in ["a", "b"] {
            assert_eq!(
                found["profile"][name]["interval"],
                serde_json::json!([null, null]),
                "{name} in {slope}"
            );
        }
        ends(&found).into_iter().zip(plain).for_each(|(end, plain)| assert_near(end, plain, 1e-3));
    }
}

#[test]
fn data_without_noise_limit_every_parameter() {
    let folder = curve_fit("p.a * exp(-p.k * x) + p.c", "a = {}\nk = {}\nc = {}", "noise = 'normal'");
    folder.write("data.csv", csv(&noisy(1, 0.0, |x| 3.0 * (-0.7 * x).exp()))).run("out", "");
    let found = folder.swarmfit("profile out --json").json();
    for (name, truth) in [("a", 3.0), ("k", 0.7), ("c", 0.0)] {
        let [low, high] = ["0", "1"].map(|end| number(&found, &format!("profile.{name}.interval.{end}")));
        assert!(truth - 1e-6 < low && low < high && high < truth + 1e-6, "{name}: {low} to {high}");
        assert_eq!(found["profile"][name]["warnings"], serde_json::json!([]));
    }
    assert_eq!(found["warnings"], serde_json::json!([]));
}

#[test]
fn two_prefactors_that_move_together_by_decades_keep_their_limits() {
    let curve = "math.log(x * 8 % 2 == 0 and p.a or p.b) - p.e / (600 + 3 * x)";
    let rows = noisy(3, 0.3, |x| 23.0 - 15000.0 / (600.0 + 3.0 * x));
    let [open, bounded] = ["min = 0", "min = 1e-5, max = 1e30, scale = 'log'"].map(|bounds| {
        let range = format!("{{ {bounds}, start = 1e10 }}");
        let parameters = format!("a = {range}\nb = {range}\ne = {{ min = 1000, max = 50000 }}");
        let folder = curve_fit(curve, &parameters, "noise = 'normal'");
        folder.write("data.csv", csv(&rows)).run("out", "");
        let found = folder.swarmfit("profile out a --json").json();
        ["0", "1"].map(|end| number(&found, &format!("profile.a.interval.{end}")))
    });
    assert!(bounded[1] / bounded[0] > 1e9, "{bounded:?}");
    open.into_iter().zip(bounded).for_each(|(open, bounded)| assert_near(open, bounded, 0.2));
}

#[test]
fn the_end_of_an_open_range_is_no_limit() {
    let folder = curve_fit("p.v * x / (p.k + x)", "v = { min = 0 }\nk = { min = 0 }", "noise = 'normal'");
    folder.write("data.csv", csv(&noisy(3, 0.05, |x| 0.5 * x))).run("out", "");
    let found = folder.swarmfit("profile out --json").json();
    for name in ["v", "k"] {
        let ends = &found["profile"][name]["interval"];
        assert!(ends[0].is_number() && ends[1].is_null(), "{found:#}");
    }
}

#[test]
fn what_the_data_do_not_limit_has_an_open_end() {
    let folder =
        curve_fit(UPTAKE, "a = { min = 0, max = 10 }\nk = { min = 0.1, max = 1e6, scale = 'log' }", "");
    folder.write("data.csv", csv(&noisy(3, 0.2, |x| 3.0 * (1.0 - (-25.0 * x).exp())))).run("out", BRIEFLY);
    let ended = folder.swarmfit("profile out k").succeeds();
    assert!(
        ended.stdout.contains("to open") && ended.stdout.contains("no upper limit on `k`"),
        "{}",
        ended.stdout
    );
    assert!((5.0..25.0).contains(&number(&folder.json("out/profile.json"), "profile.k.interval.0")));

    let folder = curve_fit(
        "p.a * p.b * x",
        "a = { min = 0.5, max = 5 }\nb = { min = 0.01, max = 50 }\nab = { formula = 'a * b' }",
        "",
    );
    let summary = folder.write("data.csv", csv(&noisy(3, 0.2, |x| 2.0 * x))).run("out", BRIEFLY);
    let found = folder.swarmfit("profile out a ab --json").json();
    assert_eq!(found["profile"]["a"]["interval"], serde_json::json!([null, null]));
    assert_near(number(&found, "profile.ab.interval.1"), number(&summary, "uncertainty.ab.interval.1"), 1e-3);
}

#[test]
fn the_profile_of_a_step_ends_at_the_last_places_that_fit() {
    let parameters = "a = { min = -5, max = 5 }\nh = { min = -5, max = 5 }\nt = { min = 0.2, max = 3.5 }";
    for (seed, noise) in [(1, 0.5), (2, 0.6), (5, 0.7), (3, 0.001)] {
        let rows = noisy(seed, noise, |x| 1.0 + f64::from(x > 1.8));
        let folder =
            curve_fit("p.a + (x > p.t and p.h or 0)", parameters, "[uncertainty]\ncorrelated = false");
        folder.write("data.csv", csv(&rows)).run("out", "--set stop.evaluations=1500");
        let found = folder.swarmfit("profile out t --json").json();
        let scatter = |rows: &[(f64, f64)]| {
            let mean = rows.iter().map(|row| row.1).sum::<f64>() / rows.len() as f64;
            rows.iter().map(|row| (row.1 - mean).powi(2)).sum::<f64>()
        };
        let squares = |before: usize| scatter(&rows[..before]) + scatter(&rows[before..]);
        let least = (2..30).map(squares).fold(f64::INFINITY, f64::min);
        let most = least * (1.0 + number(&found, "profile.t.threshold") / 28.0);
        let fitting: Vec<usize> = (2..30).filter(|&before| squares(before) < most).collect();
        let expected = [rows[fitting[0] - 1].0, rows[fitting[fitting.len() - 1]].0];
        for (end, expected) in expected.into_iter().enumerate() {
            assert_near(number(&found, &format!("profile.t.interval.{end}")), expected, 2e-3);
        }
        let has_gap = fitting.windows(2).any(|pair| pair[1] > pair[0] + 1);
        assert_eq!(found["profile"]["t"]["pieces"].is_array(), has_gap, "{found:#}");
    }
}

#[test]
fn a_model_that_rounds_has_the_same_profile_and_one_that_fails_says_where() {
    let rows = noisy(2, 0.1, |x| 3.0 * (1.0 - (-0.8 * x).exp()));
    let parameters = "a = { min = 0, max = 50 }\nk = { min = 0.001, max = 10, scale = 'log' }";
    let profile = |expression: &str| {
        let folder = curve_fit(expression, parameters, "");
        folder.write("data.csv", csv(&rows)).run("out", "--set stop.evaluations=400");
        folder.swarmfit("profile out k --json").json()
    };
    let exact = profile(UPTAKE);
    let [low, high] = [0, 1].map(|end| number(&exact, &format!("profile.k.interval.{end}")));
    let rounded = profile(&format!("math.floor(1e4 * {UPTAKE} + 0.5) / 1e4"));
    assert_near(number(&rounded, "profile.k.interval.0"), low, 1e-3);
    assert_near(number(&rounded, "profile.k.interval.1"), high, 1e-3);
    let edge = 0.2 * low + 0.8 * high;
    let failing = profile(&format!("p.k < {edge} and {UPTAKE} or error('too fast')"));
    assert_near(number(&failing, "profile.k.interval.0"), low, 1e-3);
    let own = &failing["profile"]["k"];
    assert!(own["interval"][1].is_null() && warns(own, "the model fails"), "{failing:#}");
}

#[test]
fn an_optimum_as_good_in_likelihood_is_named_by_the_run_and_spanned_by_the_profile() {
    let rows = noisy(1, 0.1, |x| 4.0 * x);
    // For a < 0 the curve is shifted, by nothing, by less than the noise can show, and by much more.
    for (shift, is_rival) in [(0.0, true), (0.01, true), (0.3, false)] {
        let folder =
            curve_fit(&format!("p.a^2 * x + (p.a < 0 and {shift} or 0)"), "a = { min = -5, max = 5 }", "");
        let ended =
            folder.write("data.csv", csv(&rows)).swarmfit("run project.toml --out out --seed 1").succeeds();
        let summary = folder.json("out/summary.json");
        let found = folder.swarmfit("profile out --json").json();
        let (phrase, profile) = ("There are two optima that fit about equally well", &found["profile"]["a"]);
        let says = [
            ended.stdout.contains(phrase),
            warns(&summary, phrase),
            folder.read("out/report.html").contains(phrase),
            warns(&found, phrase),
            number(profile, "interval.0") * number(profile, "interval.1") < 0.0,
        ];
        assert_eq!(says, [is_rival; 5], "{shift}: {found:#}");
        if shift == 0.0 {
            assert_near(number(profile, "pieces.0.1"), -number(profile, "pieces.1.0"), 1e-4);
        }
    }
}

#[test]
fn twins_are_named_also_in_an_exact_fit_and_without_a_likelihood() {
    for (noise, rest) in [(0.0, ""), (0.1, "metric = 'max'")] {
        let folder = curve_fit("p.a^2 * x", "a = { min = -5, max = 4 }", rest);
        let summary = folder.write("data.csv", csv(&noisy(1, noise, |x| 3.0 * x))).run("out", "");
        assert!(warns(&summary, "two optima"), "{summary:#}");
    }
}

#[test]
fn a_search_cannot_go_on_under_a_profile() {
    let waits = "(function() local at = os.getenv('TMPDIR') \
                 while io.open(at .. '/hold') do io.open(at .. '/waiting', 'w'):close() collectgarbage() end return 0 end)()";
    let folder = curve_fit(&format!("p.a + p.b * x + {waits}"), LINE, "");
    folder.write("data.csv", csv(&noisy(1, 0.1, |x| 1.0 + 2.0 * x))).run("out", "--set stop.evaluations=20");
    let running = folder.write("hold", "").start("profile out");
    wait_until("the profile runs the model", || folder.path("waiting").exists());
    let refused = folder.swarmfit("resume out --set stop.evaluations=50");
    folder.remove("hold");
    refused.exits(2, &["is locked"]);
    running.wait().succeeds();
}

#[test]
fn a_profile_leaves_the_corner_of_a_bound_and_a_constraint() {
    let rows = noisy(1, 0.1, |x| 5.0 + 2.0 * x);
    let squares = |a: f64, k: f64| rows.iter().map(|(x, y)| (a + k * x - y).powi(2)).sum::<f64>();
    for flags in ["", "--set model.derivatives=false"] {
        let limit = "noise = 'normal'\n[uncertainty]\ncorrelated = false\n[[constraints]]\nformula = 'a + k'\nmax = 6.95";
        let folder = equation_fit("a + k * x", "a = { min = 5 }\nk = {}", limit, &rows);
        assert_near(number(&folder.run("out", flags), "best.parameters.a"), 5.0, 1e-9);
        let found = folder.swarmfit("profile out a --json").json();
        let end = number(&found, "profile.a.interval.1");
        let rise = 30.0 * (squares(end, 6.95 - end) / squares(5.0, 1.95)).ln();
        assert_near(rise, number(&found, "profile.a.threshold"), 5e-3);
    }
}
