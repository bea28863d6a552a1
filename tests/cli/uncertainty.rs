//! Standard errors in summary.json.

use crate::support::{Folder, assert_near, number, reference};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;

/// A project that fits `y` of data.csv with a Lua expression of `p` and `x`.
pub fn curve_fit(expression: &str, parameters: &str, rest: &str) -> Folder {
    let script = format!(
        "local exp, cos, sin, pi = math.exp, math.cos, math.sin, math.pi
         function evaluate(p, experiment)
           local y = {{}}
           for i, x in ipairs(experiment.data.x) do y[i] = {expression} end
           return {{ y = y }}
         end"
    );
    let experiment = "[[experiments]]\nfile = 'data.csv'\nx = 'x'\n[[objectives]]\nname = 'y'";
    Folder::with_lua(&script, &format!("[parameters]\n{parameters}\n{experiment}\n{rest}"))
}

/// Thirty rows of a function of x, with seeded noise.
pub fn noisy(seed: u64, noise: f64, function: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let xs = (0..30).map(|row| f64::from(row) / 8.0);
    xs.map(|x| (x, function(x) + noise * random.sample::<f64, _>(StandardNormal))).collect()
}

pub fn csv(rows: &[(f64, f64)]) -> String {
    rows.iter().fold("x,y\n".to_owned(), |text, (x, y)| text + &format!("{x},{y}\n"))
}

pub fn decay(x: f64) -> f64 {
    3.0 * (-0.7 * x).exp()
}

pub const DECAY: &str = "a = { min = 0, max = 10 }\nk = { min = 0.01, max = 10, scale = 'log' }";
pub const BRIEFLY: &str = "--set stop.evaluations=150";

pub fn warnings(summary: &Value) -> String {
    summary["warnings"].to_string()
}

/// The standard error of the slope of a straight line, by the textbook.
pub fn slope_error(rows: &[(f64, f64)]) -> f64 {
    let count = rows.len() as f64;
    let (x, y) = rows.iter().fold((0.0, 0.0), |(x, y), row| (x + row.0 / count, y + row.1 / count));
    let sum = |term: &dyn Fn(f64, f64) -> f64| rows.iter().map(|row| term(row.0 - x, row.1 - y)).sum::<f64>();
    let (xx, xy, yy) = (sum(&|x, _| x * x), sum(&|x, y| x * y), sum(&|_, y| y * y));
    ((yy - xy * xy / xx) / (count - 2.0) / xx).sqrt()
}

#[test]
fn a_straight_line_has_the_textbook_errors_for_every_metric_and_scale() {
    let parameters = "a = { min = -5, max = 5 }\nb = { min = 0.1, max = 100, scale = 'log' }\ntwice = { formula = '2 * b' }";
    let rows = noisy(1, 0.1, |x| 1.0 + 2.0 * x);
    for objective in ["", "metric = 'sse'\nscale = 'none'", "metric = 'mse'\nscale = 1e-6\nweight = 7"] {
        let folder = curve_fit("p.a + p.b * x", parameters, objective);
        let summary = folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
        assert_near(number(&summary, "uncertainty.b.standard_error"), slope_error(&rows), 1e-5);
        assert_near(number(&summary, "uncertainty.twice.standard_error"), 2.0 * slope_error(&rows), 1e-5);
        let (best, error) =
            (number(&summary, "best.parameters.a"), number(&summary, "uncertainty.a.standard_error"));
        assert_near(number(&summary, "uncertainty.a.interval.1"), best + 2.048_407 * error, 1e-6);
        assert_eq!(summary["correlation"]["parameters"], serde_json::json!(["a", "b"]));
        assert_near(number(&summary, "correlation.matrix.0.1"), -14.5 / (29.0 * 59.0 / 6.0f64).sqrt(), 1e-6);
        assert_eq!((summary["runs_after_search"].as_u64(), warnings(&summary).as_str()), (Some(8), "[]"));
        assert_eq!(summary, folder.json("out/summary.json"));
    }
}

#[test]
fn gaps_and_rows_of_no_weight_are_no_measurements() {
    let rows = noisy(2, 0.1, |x| 1.0 + 2.0 * x);
    let folder = curve_fit("p.a + p.b * x", "a = { min = -5, max = 5 }\nb = { min = 0, max = 5 }", "");
    let columns = "x = 'x'\ncolumns = { x = 'x', y = { column = 'y', weight = 'w' } }";
    folder.write("project.toml", folder.read("project.toml").replace("x = 'x'", columns));
    let text: String = rows.iter().map(|(x, y)| format!("{x},{y},1\n")).collect();
    folder.write("data.csv", format!("x,y,w\n-3,5,0\n-2,,1\n-1,4,0\n{text}"));
    assert_near(
        number(&folder.run("out", BRIEFLY), "uncertainty.b.standard_error"),
        slope_error(&rows),
        1e-5,
    );
}

#[test]
fn a_redundant_parameter_is_flagged_with_noise_and_without() {
    for (seed, noise) in [(1, 0.02), (2, 0.02), (3, 0.0), (4, 0.0)] {
        let folder =
            curve_fit("p.a * p.b * exp(-p.k * x)", &format!("{DECAY}\nb = {{ min = 0.5, max = 2 }}"), "");
        let summary = folder
            .write("data.csv", csv(&noisy(seed, noise, decay)))
            .run("out", &format!("{BRIEFLY} --seed {seed}"));
        for name in ["a", "b"] {
            let expected =
                serde_json::json!({ "standard_error": null, "interval": null, "reason": "undetermined" });
            assert_eq!(summary["uncertainty"][name], expected, "seed {seed}");
        }
        assert!(number(&summary, "uncertainty.k.standard_error") < 0.01);
        assert!(warnings(&summary).contains("cannot determine `a` and `b`"));
        assert!(folder.read("out/report.html").contains("not determined by the data"));
    }
}

#[test]
fn a_parameter_on_a_bound_has_no_number_and_a_missed_trend_is_named() {
    let folder =
        curve_fit("p.a * exp(-p.k * x)", "a = { min = 0, max = 10 }\nk = { min = 0, max = 0.5 }", "");
    let summary = folder.write("data.csv", csv(&noisy(1, 0.01, decay))).run("out", BRIEFLY);
    assert_eq!(summary["uncertainty"]["k"]["reason"], "on_bound");
    assert!(summary["uncertainty"]["k"]["standard_error"].is_null());
    assert!(
        ["`k` is on its upper bound", "autocorrelated"]
            .iter()
            .all(|words| warnings(&summary).contains(words))
    );
}

#[test]
fn parameters_that_trade_off_are_named() {
    let folder =
        curve_fit("p.a + p.b * (x + 100)", "a = { min = -500, max = 500 }\nb = { min = 0, max = 5 }", "");
    let summary = folder.write("data.csv", csv(&noisy(1, 0.1, |x| 2.0 * x))).run("out", BRIEFLY);
    assert!(warnings(&summary).contains("trade off against each other: `a` and `b`"), "{summary:#}");
}

#[test]
fn there_are_no_errors_without_least_squares_or_when_turned_off() {
    for (rest, because) in
        [("metric = 'max'", "not a least-squares"), ("[report]\nuncertainty = false", "is false")]
    {
        let folder = curve_fit("p.a * exp(-p.k * x)", DECAY, rest);
        let summary = folder.write("data.csv", csv(&noisy(1, 0.01, decay))).run("out", BRIEFLY);
        assert!(summary.get("uncertainty").is_none() && summary.get("correlation").is_none());
        assert!(summary["no_uncertainty_because"].as_str().unwrap().contains(because));
        assert_eq!(summary["runs_after_search"], 1);
    }
}

#[test]
#[ignore = "makes 500 whole runs"]
fn intervals_hold_the_true_values_in_95_of_100_fits() {
    let folder = curve_fit("p.a * exp(-p.k * x) + p.c", &format!("{DECAY}\nc = {{ min = -2, max = 2 }}"), "");
    let (truth, mut held) = ([("a", 3.0), ("k", 0.7), ("c", 0.5)], [0; 3]);
    for seed in 1..=500 {
        folder.write("data.csv", csv(&noisy(seed, 0.05, |x| decay(x) + 0.5)));
        let summary =
            folder.run("out", &format!("--overwrite --workers 1 --seed {seed} --set stop.evaluations=60"));
        for ((name, value), held) in truth.iter().zip(&mut held) {
            let end = |end: usize| number(&summary, &format!("uncertainty.{name}.interval.{end}"));
            *held += u32::from((end(0)..=end(1)).contains(value));
        }
    }
    println!("of 500 intervals, those of a, k and c held the true value in {held:?}");
    assert!(held.iter().all(|held| (460..=490).contains(held)), "{held:?}");
}

const CUBIC_RATIO: &str = "(p.b1 + p.b2*x + p.b3*x^2 + p.b4*x^3) / (1 + p.b5*x + p.b6*x^2 + p.b7*x^3)";
const NIST_MODELS: [(&str, &str); 14] = [
    ("BoxBOD", "p.b1 * (1 - exp(-p.b2*x))"),
    ("Chwirut2", "exp(-p.b1*x) / (p.b2 + p.b3*x)"),
    ("DanWood", "p.b1 * x^p.b2"),
    (
        "ENSO",
        "p.b1 + p.b2*cos(2*pi*x/12) + p.b3*sin(2*pi*x/12) + p.b5*cos(2*pi*x/p.b4) + p.b6*sin(2*pi*x/p.b4) \
         + p.b8*cos(2*pi*x/p.b7) + p.b9*sin(2*pi*x/p.b7)",
    ),
    ("Gauss1", "p.b1*exp(-p.b2*x) + p.b3*exp(-((x - p.b4)/p.b5)^2) + p.b6*exp(-((x - p.b7)/p.b8)^2)"),
    ("Hahn1", CUBIC_RATIO),
    ("Kirby2", "(p.b1 + p.b2*x + p.b3*x^2) / (1 + p.b4*x + p.b5*x^2)"),
    ("Lanczos3", "p.b1*exp(-p.b2*x) + p.b3*exp(-p.b4*x) + p.b5*exp(-p.b6*x)"),
    ("MGH09", "p.b1 * (x^2 + x*p.b2) / (x^2 + x*p.b3 + p.b4)"),
    ("MGH10", "p.b1 * exp(p.b2 / (x + p.b3))"),
    ("MGH17", "p.b1 + p.b2*exp(-x*p.b4) + p.b3*exp(-x*p.b5)"),
    ("Misra1a", "p.b1 * (1 - exp(-p.b2*x))"),
    ("Rat42", "p.b1 / (1 + exp(p.b2 - p.b3*x))"),
    ("Thurber", CUBIC_RATIO),
];

#[test]
#[ignore = "needs NIST's data sets in SWARMFIT_REFERENCE"]
fn standard_errors_are_nists_certified_ones() {
    let mut solved = 0;
    for (name, expression) in NIST_MODELS {
        let text = std::fs::read_to_string(reference(&format!("data/nist-strd/{name}.dat"))).unwrap();
        let numbers =
            |line: &str| line.split_whitespace().filter_map(|word| word.parse().ok()).collect::<Vec<f64>>();
        let certified: Vec<_> =
            text.lines().skip(40).take_while(|line| line.contains('=')).map(numbers).collect();
        let mut rows: Vec<_> = text
            .lines()
            .skip(60)
            .map(numbers)
            .filter(|row| !row.is_empty())
            .map(|row| (row[1], row[0]))
            .collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let bounds = |(index, row): (usize, &Vec<f64>)| {
            let (near, far) = (0.1 * row[2], 5.0 * row[2]);
            format!("b{} = {{ min = {:e}, max = {:e} }}\n", index + 1, near.min(far), near.max(far))
        };
        let folder = curve_fit(expression, &certified.iter().enumerate().map(bounds).collect::<String>(), "");
        let mut summary = folder.write("data.csv", csv(&rows)).run("out", "--set stop.evaluations=5000");

        let least =
            numbers(text.lines().find(|line| line.starts_with("Residual Sum of Squares")).unwrap())[0];
        let [measured, simulated] =
            ["y_measured", "y_simulated"].map(|name| folder.column("out/curves/data.csv", name));
        if measured.iter().zip(simulated).map(|(a, b)| (a - b).powi(2)).sum::<f64>() < least * (1.0 + 1e-6) {
            solved += 1;
        } else {
            println!("{name} is not solved by the search, and starts at its certified values instead");
            let start = |(index, row): (usize, &Vec<f64>)| {
                format!("--set parameters.b{}.start={:e} ", index + 1, row[2])
            };
            let starts: String = certified.iter().enumerate().map(start).collect();
            summary = folder.run("started", &format!("{starts} {BRIEFLY}"));
        }
        // Terms of one form can swap places, so each parameter is known by its value.
        let deviation = |index: usize| {
            let value = number(&summary, &format!("best.parameters.b{index}"));
            let distance = |row: &&Vec<f64>| (value / row[2] - 1.0).abs();
            let row = certified.iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap();
            (number(&summary, &format!("uncertainty.b{index}.standard_error_if_independent")) / row[3] - 1.0)
                .abs()
        };
        let worst = (1..=certified.len()).map(deviation).fold(0.0, f64::max);
        println!("{name}: {worst:.1e} after {} runs", summary["runs_after_search"]);
        assert!(worst < 1e-3, "{name}: {worst}");
    }
    assert!(solved >= 12, "only {solved} sets were solved");
}

#[test]
fn another_confidence_level_reaches_every_interval_and_its_text() {
    const STUDENT_90_OF_29: f64 = 1.699_127;
    let folder = curve_fit("p.a", "a = { min = 0, max = 5 }", "[uncertainty]\nconfidence = 0.9");
    let summary = folder.write("data.csv", csv(&noisy(1, 0.1, |_| 2.0))).run("out", BRIEFLY);
    let best = number(&summary, "best.parameters.a");
    let margin = STUDENT_90_OF_29 * number(&summary, "uncertainty.a.standard_error");
    assert_near(number(&summary, "uncertainty.a.interval.1") - best, margin, 1e-6);
    assert_eq!(summary["confidence"], 0.9);
    for (command, key, tolerance) in [("profile", "profile", 0.01), ("sample", "posterior", 0.1)] {
        let ended = folder.swarmfit(&format!("{command} out --json")).exits(0, &["90 % interval"]);
        assert_near(number(&ended.json(), &format!("{key}.a.interval.1")) - best, margin, tolerance);
    }
    folder.write("new.toml", "[[experiments]]\nname = 'new'\nfile = 'data.csv'\nx = 'x'");
    folder.swarmfit("predict out new.toml --out new --json").exits(0, &["in the 90 % band"]);
    let report = folder.read("out/report.html") + &folder.read("out/parameters.tex");
    assert!(report.contains("90 % interval") && !report.contains("95 %") && !report.contains("95\\,"));
    folder.swarmfit("check project.toml --set uncertainty.confidence=95").exits(2, &["such as 0.9"]);
}

/// A curve whose rows each follow one of so many parameters in turn.
fn many_parameters(count: usize, rows: u32) -> Folder {
    let parameters: String =
        (0..count).map(|at| format!("p{at} = {{ min = 0, max = 4, start = 2 }}\n")).collect();
    let folder = curve_fit(&format!("p['p' .. (i - 1) % {count}]"), &parameters, "[report]\nruns = 3000");
    folder.write("data.csv", csv(&crate::noise::drifting(1, rows, 0.1, 0.0, |_| 2.0)));
    folder
}

#[test]
fn more_parameters_than_data_get_one_warning() {
    let summary = many_parameters(40, 5).run("out", "--set stop.evaluations=100 --set parameters.p9.start=4");
    assert_eq!(summary["warnings"].as_array().unwrap().len(), 1, "{summary:#}");
    assert!(warnings(&summary).contains("more parameters (40) than measured values (5)"));
}

#[test]
fn hundreds_of_parameters_get_their_errors() {
    let folder = many_parameters(210, 840);
    let summary = folder.run("out", "--set stop.evaluations=1 --set uncertainty.correlated=false");
    assert_near(number(&summary, "uncertainty.p209.standard_error"), 0.1 / 3f64.sqrt(), 0.06);
}
