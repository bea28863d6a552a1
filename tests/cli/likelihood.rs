//! `noise` on an objective: its value, its search and its levels. benches/likelihoods.py has SciPy's word.

use crate::noise::{drifting, error};
use crate::support::{Ended, Folder, assert_near, checkout, number, warns};
use crate::uncertainty::{DECAY, csv, curve_fit, decay, noisy};
use serde_json::Value;
use std::f64::consts::PI;

const NORMAL: &str = "noise = 'normal'";
const SEARCH_ONLY: &str = "--set stop.evaluations=300 --set report.runs=0";
const SCALE: &str = "s = { min = 1e-4, max = 10, scale = 'log' }";

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// The level `p.a` against these cells, where it is 2.
fn at_two(cells: &str, keys: &str) -> Value {
    let folder = curve_fit("p.a", "a = { min = 0, max = 9 }\ns = { min = 0.01, max = 5 }", keys);
    let rows: String = cells.split(' ').enumerate().map(|(x, cell)| format!("{x},{cell},0.5\n")).collect();
    folder.write("data.csv", format!("x,y,error\n{rows}"));
    folder.swarmfit("eval project.toml --json a=2 s=0.25").json()
}

/// Two experiments that both measure `p.a + p.b * x`.
fn two_curves(first: &[(f64, f64)], second: &[(f64, f64)], b: &str, keys: &str) -> Folder {
    let rest = format!("{keys}\n[[experiments]]\nfile = 'other.csv'\nx = 'x'");
    let folder = curve_fit("p.a + p.b * x", &format!("a = {{ min = -5, max = 5 }}\nb = {b}"), &rest);
    folder.write("data.csv", csv(first)).write("other.csv", csv(second));
    folder
}

#[test]
fn the_value_is_the_textbooks_with_all_its_constants() {
    let normal = |miss: f64, sd: f64| 0.5 * (2.0 * PI * sd * sd).ln() + 0.5 * (miss / sd).powi(2);
    let (root, half) = (2.5f64.sqrt(), 2f64.ln());
    let cases = [
        ("1 4", NORMAL.to_owned(), normal(1.0, root) + normal(2.0, root), root),
        ("1 4", "noise = 'laplace'".to_owned(), 2.0 * 3f64.ln() + 2.0, 1.5),
        ("0 3", "noise = 'poisson'".to_owned(), 4.0 - (8.0f64 / 6.0).ln(), 1.0),
        ("<2 >0", "noise = 'poisson'".to_owned(), 2.0 - 3f64.ln() - (1.0 - (-2f64).exp()).ln(), 1.0),
        ("1 4", format!("{NORMAL}\ntransform = 'log'"), 2.0 * normal(half, half) + 4f64.ln(), half),
        ("1 4", format!("{NORMAL}\nsd = 3"), normal(1.0, 3.0) + normal(2.0, 3.0), 1.0),
        // In `sd`, `y` is the simulated value, and `error` a column.
        ("1 4", format!("{NORMAL}\nsd = 'error + s * y + x'"), normal(1.0, 1.0) + normal(2.0, 2.0), 1.0),
        ("1 4", format!("{NORMAL}\nsd = 's * y'"), normal(1.0, 0.5) + normal(2.0, 0.5), 1.0),
        ("1 <2", format!("{NORMAL}\nsd = 1"), normal(1.0, 1.0) + half, 1.0),
        ("1 >3", "noise = 'laplace'\nsd = 1".to_owned(), 2.0 * (half + 1.0), 1.0),
    ];
    for (cells, keys, value, level) in cases {
        let result = at_two(cells, &keys);
        assert_near(number(&result, "likelihood.negative_log"), value, 1e-9);
        assert_near(number(&result, "objectives.y"), value, 1e-9);
        assert_near(number(&result, "likelihood.levels.y"), level, 1e-12);
    }
}

#[test]
fn a_detection_limit_is_censored_and_not_merely_met() {
    // Half of a level's readings fall below a limit at that level. Those that remain lie 0.8 of the noise above it.
    let rows = drifting(3, 400, 1.0, 0.0, |_| 5.0);
    let folder = curve_fit("p.a", "a = { min = 0, max = 20 }", NORMAL);
    folder.write("data.csv", censored(&rows, 5.0));
    let summary = folder.run("out", SEARCH_ONLY);
    assert_near(number(&summary, "best.parameters.a"), 5.0, 0.03);
    assert_near(number(&summary, "likelihood.levels.y"), 1.0, 0.15);
}

#[test]
fn detection_limits_tie_the_level_to_the_curve_in_its_standard_error() {
    let rows = drifting(3, 200, 1.0, 0.0, |_| 5.0);
    let fit = |parameter: &str, sd: &str| {
        let folder = curve_fit(
            "p.a",
            &format!("a = {{ min = 0, max = 20 }}\n{parameter}"),
            &format!("{NORMAL}\n{sd}"),
        );
        folder.write("data.csv", censored(&rows, 6.2));
        (folder.run("out", ""), folder)
    };
    for sd in ["", "sd = 1"] {
        let (summary, folder) = fit("", sd);
        let (best, step) = (number(&summary, "best.parameters.a"), 0.01);
        let [below, at, above] =
            [-step, 0.0, step].map(|offset| folder.misfit(&format!("a={}", best + offset)));
        assert_near(error(&summary, "a"), step / (below + above - 2.0 * at).sqrt(), 0.03);
        assert!(!warns(&summary, "χ²"), "{summary:#}");
    }
    assert_near(error(&fit(SCALE, "sd = 's'").0, "a"), error(&fit("", "").0, "a"), 0.01);
}

fn censored(rows: &[(f64, f64)], limit: f64) -> String {
    let cell =
        |&(x, y): &(f64, f64)| if y < limit { format!("{x},<{limit}\n") } else { format!("{x},{y}\n") };
    "x,y\n".to_owned() + &rows.iter().map(cell).collect::<String>()
}

#[test]
fn detection_limits_hide_no_correlation() {
    let rows = drifting(3, 300, 1.0, 0.8, |_| 5.0);
    let [whole, half] = [-9.0, 5.0].map(|limit| {
        let folder = curve_fit("p.a", "a = { min = 0, max = 20 }", NORMAL);
        error(&folder.write("data.csv", censored(&rows, limit)).run("out", ""), "a")
    });
    assert!((0.8..1.6).contains(&(half / whole)), "{half} {whole}");
}

#[test]
fn a_censored_curve_leaves_the_errors_of_another_as_they_are() {
    let first = drifting(1, 40, 1.0, 0.0, |_| 3.0);
    let parameters = "a = { min = 0, max = 9 }\nb = { min = 0, max = 9 }";
    let rest = format!("{NORMAL}\n[[experiments]]\nfile = 'other.csv'\nx = 'x'");
    let folder = curve_fit("#experiment.data.x == 40 and p.a or p.b", parameters, &rest);
    folder
        .write("data.csv", csv(&first))
        .write("other.csv", censored(&drifting(2, 400, 1.0, 0.0, |_| 5.0), 6.0));
    assert_near(error(&folder.run("out", ""), "a"), 40f64.powf(-0.5), 0.15);
}

#[test]
fn a_level_that_is_held_above_the_residuals_sets_the_standard_errors() {
    let rows = noisy(1, 0.2, |_| 5.0);
    for level in ["min = 1, max = 5", "min = 0.01, max = 5, prior = { mean = 1, sd = 0.001 }"] {
        let parameters = format!("a = {{ min = 0, max = 20 }}\ns = {{ {level} }}");
        let folder = curve_fit("p.a", &parameters, &format!("{NORMAL}\nsd = 's'"));
        let summary = folder.write("data.csv", csv(&rows)).run("out", "");
        assert_near(error(&summary, "a"), (rows.len() as f64).powf(-0.5), 0.01);
    }
}

#[test]
fn a_stated_level_of_laplace_noise_is_checked_too() {
    let rows = noisy(1, 0.2, |_| 5.0);
    let size = mean(rows.iter().map(|row| (row.1 - 5.0).abs()));
    for excess in [1.0, 50.0] {
        let keys = format!("noise = 'laplace'\nsd = {}", size / excess);
        let folder = curve_fit("p.a", "a = { min = 0, max = 20 }", &keys);
        let summary = folder.write("data.csv", csv(&rows)).run("out", "");
        assert_near(number(&summary, "chi_square.reduced"), excess, 0.15);
        assert_eq!(warns(&summary, "may be too narrow"), excess > 1.0);
    }
}

#[test]
fn each_curve_counts_by_its_own_noise() {
    let [fine, coarse] = [(1, 0.002), (2, 0.2)].map(|(seed, size)| noisy(seed, size, |x| 1.0 + 0.01 * x));
    let folder =
        two_curves(&fine, &coarse, "{ min = -1, max = 1 }", &format!("{NORMAL}\nper = 'experiment'"));
    let summary = folder.run("out", SEARCH_ONLY);
    assert_near(number(&summary, "best.parameters.a"), 1.0, 0.002);
    assert_near(number(&summary, "likelihood.levels.y.data"), 0.002, 0.3);
    assert_near(number(&summary, "likelihood.levels.y.other"), 0.2, 0.3);
    assert_eq!(
        (summary["front_size"].as_u64(), &summary["likelihood"]["redundancy"]),
        (Some(1), &Value::Null)
    );
}

#[test]
fn a_smooth_curve_does_not_outvote_a_few_independent_rows() {
    let smooth: Vec<_> =
        (0..500).map(|row| (f64::from(row), 1.1 + 0.14 * (f64::from(row) * PI / 250.0).cos())).collect();
    let few = drifting(1, 20, 0.1, 0.0, |_| 1.0);
    let of_few = mean(few.iter().map(|row| row.1));
    let share_of_smooth = |summary: &Value| (number(summary, "best.parameters.a") - of_few) / (1.1 - of_few);
    for keys in ["per = 'experiment'", "sd = 0.1"] {
        let folder = two_curves(&smooth, &few, "0", &format!("{NORMAL}\n{keys}"));
        let summary = folder.run("out", SEARCH_ONLY);
        assert!(share_of_smooth(&summary) < 0.25, "{summary}");
        assert!(number(&summary, "likelihood.redundancy.y.data") > 50.0, "{summary}");
        assert_eq!(summary["likelihood"]["levels"]["y"] == 1.0, keys.starts_with("sd"));
        let summary = folder.run("independent", &format!("{SEARCH_ONLY} --set uncertainty.correlated=false"));
        assert!(share_of_smooth(&summary) > 0.9, "{summary}");
    }
    // Curves that share a fitted level share its discount too.
    let summary = two_curves(&smooth, &few, "0", NORMAL).run("out", SEARCH_ONLY);
    assert!(warns(&summary, "outvote `y` of `other`,"), "{summary}");
    assert!(!warns(&two_curves(&smooth, &smooth, "0", NORMAL).run("out", SEARCH_ONLY), "outvote"));
}

#[test]
fn levels_that_rest_on_few_rows_get_a_warning() {
    for (rows, keys, is_warned) in
        [(4, "per = 'experiment'", true), (10, "per = 'experiment'", false), (4, "", false)]
    {
        let [first, second] = [1, 2].map(|seed| noisy(seed, 0.1, |x| x));
        let folder = two_curves(&first[..rows], &second[..rows], "1", &format!("{NORMAL}\n{keys}"));
        let summary = folder.run("out", "--set stop.evaluations=30");
        assert_eq!(warns(&summary, "rests on only 4 of its rows, and 1 more"), is_warned, "{summary}");
        assert_eq!(warns(&summary, "rests on only"), is_warned, "{summary}");
    }
}

#[test]
fn a_predicted_experiment_takes_the_mean_of_the_factors_of_an_sd() {
    let [first, second] = [(1, 0.05), (2, 0.1)].map(|(seed, size)| {
        noisy(seed, size, |_| 1.0)
            .into_iter()
            .map(|(x, share)| (x, share * (1.0 + 3.0 * x)))
            .collect::<Vec<_>>()
    });
    let b = "{ min = 0, max = 5 }\ns = { min = 0.001, max = 1, per = 'experiment' }";
    let folder = two_curves(&first, &second, b, &format!("{NORMAL}\nsd = 's * y'"));
    let summary = folder.run("out", "--set stop.evaluations=200 --set parameters.a.min=0.1");
    let s =
        mean(["data", "other"].iter().map(|name| number(&summary, &format!("best.parameters.s[{name}]"))));
    folder
        .write("new.csv", "x,y\n0.5,2.5\n3,10\n")
        .write("new.toml", "[[experiments]]\nfile = 'new.csv'\nx = 'x'");
    folder.swarmfit("predict out new.toml --out new").succeeds();
    let [middle, high] = ["y_simulated", "y_new_high"].map(|name| folder.column("new/curves/new.csv", name));
    middle.iter().zip(high).for_each(|(middle, high)| assert_near(high / middle - 1.0, 2.0 * s, 0.1));
}

#[test]
fn a_curve_that_can_be_met_exactly_does_not_take_all_the_weight() {
    let keys = format!("{NORMAL}\nper = 'experiment'");
    let rows = noisy(1, 0.1, |_| 1.0);
    let summary = two_curves(&[(0.0, 1.15)], &rows, "0", &keys).run("out", SEARCH_ONLY);
    assert_near(number(&summary, "best.parameters.a"), mean(rows.iter().map(|row| row.1)), 0.01);

    // Free of noise, it settles the offset and leaves the slope to the other.
    let (exact, rows) = (vec![(0.0, 1.0); 30], noisy(1, 0.1, |x| 1.0 + 0.5 * x));
    let summary = two_curves(&exact, &rows, "{ min = -1, max = 1 }", &keys).run("out", SEARCH_ONLY);
    let slope = mean(rows.iter().map(|(x, y)| x * (y - 1.0))) / mean(rows.iter().map(|(x, _)| x * x));
    assert_near(number(&summary, "best.parameters.b"), slope, 1e-4);
    assert!(warns(&summary, "`y` of `data` almost exactly"), "{summary}");
}

#[test]
fn data_with_no_noise_at_all_are_fitted_and_the_search_ends() {
    let folder = curve_fit("p.a * exp(-p.k * x)", DECAY, NORMAL);
    let summary = folder.write("data.csv", csv(&noisy(1, 0.0, decay))).run("out", "");
    assert_near(number(&summary, "best.parameters.k"), 0.7, 1e-8);
    assert_eq!(summary["stopped_by"], "converged");
    assert!(number(&summary, "evaluations") < 600.0, "{summary}");
}

#[test]
fn a_parameter_that_only_scales_an_sd_is_solved_within_its_bounds() {
    let rows = noisy(1, 0.1, |_| 2.0);
    let centre = mean(rows.iter().map(|row| row.1));
    let spread = mean(rows.iter().map(|row| (row.1 - centre).powi(2))).sqrt();
    let keys = format!("{NORMAL}\nsd = '2 * s'");
    let folder = curve_fit("p.a", &format!("a = {{ min = 0, max = 9 }}\n{SCALE}"), &keys);
    let summary = folder.write("data.csv", csv(&rows)).run("out", SEARCH_ONLY);
    assert_near(number(&summary, "best.parameters.s"), spread / 2.0, 1e-9);
    // It has its best value at every point that was tried.
    for (a, s) in
        folder.column("out/evaluations.csv", "a").into_iter().zip(folder.column("out/evaluations.csv", "s"))
    {
        assert_near(s, spread.hypot(a - centre) / 2.0, 1e-9);
    }
    let again = folder.swarmfit("eval project.toml --json --at out/best.toml").json();
    assert_near(
        number(&again, "likelihood.negative_log"),
        number(&summary, "likelihood.negative_log"),
        1e-12,
    );

    let summary = folder.run("bounded", &format!("{SEARCH_ONLY} --set parameters.s.max=0.01"));
    assert_eq!(number(&summary, "best.parameters.s"), 0.01);
    assert!(warns(&summary, "`s` is on its upper bound"), "{summary}");
}

#[test]
fn a_parameter_of_the_model_that_scales_an_sd_is_searched() {
    let rows = noisy(1, 0.5, |_| 2.0);
    let folder = curve_fit(
        "p.a * (1 + 0 * p.b)",
        "a = { min = 0.1, max = 9 }\nb = { min = 0, max = 1 }",
        "noise = 'normal'\nsd = '0.25 * a'",
    );
    let summary = folder.write("data.csv", csv(&rows)).run("out", SEARCH_ONLY);
    // The root of c² a² + mean(y) a − mean(y²).
    let (first, second) = (mean(rows.iter().map(|row| row.1)), mean(rows.iter().map(|row| row.1 * row.1)));
    assert_near(
        number(&summary, "best.parameters.a"),
        8.0 * ((first * first + second / 4.0).sqrt() - first),
        1e-5,
    );
}

#[test]
fn a_model_that_reads_a_solved_parameter_without_naming_it_gets_a_warning() {
    let folder = curve_fit(
        "p.a + p[string.char(115)] * x",
        &format!("a = {{ min = -9, max = 9 }}\n{SCALE}"),
        "noise = 'normal'\nsd = 's'",
    );
    let summary =
        folder.write("data.csv", csv(&noisy(1, 0.1, |x| x))).run("out", "--set stop.evaluations=50");
    assert!(warns(&summary, "If it reads `s`"), "{summary}");
}

#[test]
fn a_parameter_that_the_project_hands_to_the_model_is_searched() {
    let rows = noisy(1, 0.1, |x| 0.1 * x);
    for (expression, flag) in [
        ("p.a + p[swarmfit.options.slope] * x", r#"model.options.slope="s""#),
        ("p.a + p[string.char(115)] * x", r#"model.files=["names.txt"]"#),
    ] {
        let parameters = format!("a = {{ min = -9, max = 9 }}\n{SCALE}");
        let folder = curve_fit(expression, &parameters, "noise = 'normal'\nsd = 's'");
        folder.write("data.csv", csv(&rows)).write("names.txt", "a s");
        assert_near(
            number(&folder.run("out", &format!("{SEARCH_ONLY} --set {flag}")), "best.parameters.s"),
            0.1,
            0.3,
        );
    }
}

fn proportional_noise() -> Folder {
    let rows: Vec<_> = noisy(1, 0.05, |_| 1.0).into_iter().map(|(x, share)| (x, share * decay(x))).collect();
    let parameters = format!("a = {{ min = 1, max = 6 }}\nk = {{ min = 0.1, max = 2 }}\n{SCALE}");
    let folder = curve_fit("p.a * exp(-p.k * x)", &parameters, &format!("{NORMAL}\nsd = 's * y'"));
    folder.write("data.csv", csv(&rows));
    folder
}

#[test]
fn every_algorithm_and_back_end_finds_the_same_optimum() {
    let folder = proportional_noise();
    let first = folder.run("out", &format!("{SEARCH_ONLY} --workers 1"));
    let best = number(&first, "likelihood.negative_log");
    for algorithm in ["least-squares", "cma-es", "surrogate", "pso", "tribes", "annealing", "genetic"] {
        let budget = if algorithm == "surrogate" { 60 } else { 2000 };
        let flags = format!(
            "--algorithm {algorithm} --set stop.evaluations={budget} --set stop.target={}",
            best + 0.1
        );
        assert_eq!(folder.run(algorithm, &flags)["stopped_by"], "target", "{algorithm}");
    }
    folder.run("processes", &format!("{SEARCH_ONLY} --workers 3 --set run.backend=processes"));
    assert_eq!(folder.read("processes/pareto.csv"), folder.read("out/pareto.csv"));
    let eager = folder.run("eager", &format!("{SEARCH_ONLY} --workers 3 --set run.schedule=eager"));
    assert_near(number(&eager, "likelihood.negative_log"), best, 1e-6);
}

#[test]
fn a_run_goes_on_as_it_was_even_without_its_checkpoint() {
    let folder = proportional_noise();
    let whole = folder.run("whole", "--algorithm pso --set stop.evaluations=400");
    folder.run("out", "--algorithm pso --set stop.evaluations=150");
    folder.remove("out/state/checkpoint");
    let resumed = folder.swarmfit("resume out --json --set stop.evaluations=400").json();
    assert_eq!((&resumed["best"], &resumed["likelihood"]), (&whole["best"], &whole["likelihood"]));
    assert_eq!(folder.read("out/evaluations.csv"), folder.read("whole/evaluations.csv"));
}

#[test]
fn the_target_is_on_the_likelihood_and_the_priors_together() {
    let rows = noisy(1, 0.3, |_| 2.0);
    let parameter = "a = { min = 0, max = 9, prior = { mean = 1.9, sd = 0.05 } }";
    let folder = curve_fit("p.a", parameter, &format!("{NORMAL}\nsd = 0.3"));
    let summary = folder.write("data.csv", csv(&rows)).run("out", SEARCH_ONLY);
    let a = (rows.iter().map(|row| row.1).sum::<f64>() / 0.09 + 1.9 * 400.0) / (30.0 / 0.09 + 400.0);
    assert_near(number(&summary, "best.parameters.a"), a, 1e-7);
    let least = number(&summary, "likelihood.negative_log")
        + 200.0 * (a - 1.9).powi(2)
        + (0.05 * (2.0 * PI).sqrt()).ln();
    for (name, margin, is_reached) in [("above", 1e-6, true), ("below", -1e-6, false)] {
        let summary = folder.run(name, &format!("{SEARCH_ONLY} --set stop.target={}", least + margin));
        assert_eq!(summary["stopped_by"] == "target", is_reached);
    }
}

#[test]
fn the_likelihood_is_one_side_of_a_front_with_other_objectives() {
    let script =
        "function evaluate(p) return { price = p.a, y = { p.a, p.a, p.a }, z = { p.a, p.a, p.a } } end";
    let objectives = format!(
        "objectives = [{{ name = 'price' }}, {{ name = 'y', {NORMAL} }}, {{ name = 'z', {NORMAL} }}]"
    );
    let folder = Folder::new();
    let rest = "[model]\nlua = 'model.lua'\n[parameters]\na = { min = 0, max = 9 }\n[[experiments]]\nfile = 'data.csv'";
    folder.write("model.lua", script).write("project.toml", format!("{objectives}\n{rest}"));
    folder.write("data.csv", "y,z\n1,2\n2,3\n3,4\n").run("out", "--set stop.evaluations=600");
    let prices = folder.column("out/pareto.csv", "price");
    assert!(prices.len() > 10);
    assert_near(prices.iter().copied().fold(0.0, f64::max), 2.5, 0.01);
    folder.swarmfit("pick out --weights 0,1,1").succeeds();
}

#[test]
fn check_suggests_a_noise_where_scaled_curves_are_summed() {
    let rows = noisy(1, 0.1, |x| x);
    let check =
        |keys: &str| two_curves(&rows, &rows, "1", keys).swarmfit("check project.toml").succeeds().stdout;
    assert!(check("").contains("this fit sums 2 curves"));
    assert!([NORMAL, "scale = 'none'"].iter().all(|keys| !check(keys).contains("noise = ")));

    let script =
        "function evaluate(p) return { q = { p.a, 1 }, r = { p.a, 1 }, s = { p.a, 1 }, t = { p.a, 1 } } end";
    let objectives: String =
        ["q", "r", "s", "t"].map(|name| format!("[[objectives]]\nname = '{name}'\n")).concat();
    let project =
        format!("[parameters]\na = {{ min = 0, max = 1 }}\n[[experiments]]\nfile = 'data.csv'\n{objectives}");
    let folder = Folder::with_lua(script, &project);
    let printed =
        folder.write("data.csv", "q,r,s,t\n0,0,0,0\n1,1,1,1\n").swarmfit("check project.toml").succeeds();
    assert!(printed.stdout.contains("a front of 4 objectives"));
}

#[test]
fn keys_and_data_that_do_not_suit_a_noise_are_refused_at_their_line() {
    let cases = [
        ("1 2", "noise = 'normal'\nmetric = 'mae'", "takes no `metric`"),
        ("1 2", "noise = 'normal'\nweight = 2", "takes no `weight`"),
        ("1 2", "sd = 1", "`sd` describes the noise"),
        ("1 2", "noise = 'normal'\nsd = 1\nper = 'experiment'", "no level is fitted"),
        ("1 2", "noise = 'normal'\nsd = -1", "must be above 0"),
        ("1 2", "noise = 'normal'\nsd = '1 +'", "is not a formula"),
        ("1 2", "noise = 'normal'\nsd = 'sigma * y'", "`sigma`"),
        ("1 2", "noise = 'poisson'\ntransform = 'log'", "takes no `transform`"),
        ("1 2.5", "noise = 'poisson'", "2.5 at x = 1, which is no count"),
        ("<1 <2", "noise = 'normal'", "only detection limits"),
    ];
    for (cells, keys, fault) in cases {
        let folder = curve_fit("p.a", "a = { min = 0, max = 9 }", keys);
        let rows: String = cells.split(' ').enumerate().map(|(x, cell)| format!("{x},{cell}\n")).collect();
        folder
            .write("data.csv", format!("x,y\n{rows}"))
            .swarmfit("check project.toml")
            .exits(2, &[fault, "project.toml:"]);
    }
}

#[test]
#[ignore = "needs Python with SciPy"]
fn each_noise_gives_the_optimum_and_the_errors_that_scipy_finds() {
    let folder = Folder::new();
    let mut python = folder.program("python3");
    python.arg(checkout("benches/likelihoods.py")).args(["--seeds", "2"]);
    let build = std::path::Path::new(crate::support::BINARY).parent().unwrap();
    Ended::from(python.env("SWARMFIT_BUILD", build).output().unwrap()).succeeds();
}
