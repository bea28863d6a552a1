//! Intervals under noise that is correlated, stated, shared or wild.

use crate::support::{Folder, assert_near, number};
use crate::uncertainty::{BRIEFLY, DECAY, csv, curve_fit, decay, noisy, slope_error, warnings};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;

pub const LINE: &str = "a = { min = -20, max = 20 }\nb = { min = -20, max = 20 }";

/// A function of x from 0 to 4, with noise of this size that keeps the share `memory` from row to row.
pub fn drifting(
    seed: u64,
    rows: u32,
    size: f64,
    memory: f64,
    function: impl Fn(f64) -> f64,
) -> Vec<(f64, f64)> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let mut noise: f64 = random.sample(StandardNormal);
    let row = |row: u32| {
        noise = memory * noise + (1.0 - memory * memory).sqrt() * random.sample::<f64, _>(StandardNormal);
        let x = 4.0 * f64::from(row) / f64::from(rows);
        (x, function(x) + size * noise)
    };
    (0..rows).map(row).collect()
}

/// Adds keys to the experiment of a [`curve_fit`].
pub fn with_keys(folder: Folder, keys: &str) -> Folder {
    folder.write("project.toml", folder.read("project.toml").replace("x = 'x'", &format!("x = 'x'\n{keys}")));
    folder
}

pub fn error(summary: &Value, name: &str) -> f64 {
    number(summary, &format!("uncertainty.{name}.standard_error"))
}

#[test]
fn drifting_noise_widens_the_intervals_unless_the_project_forbids_it() {
    let (folder, rows) =
        (curve_fit("p.a + p.b * x", LINE, ""), drifting(1, 400, 0.1, 0.9, |x| 1.0 + 2.0 * x));
    let summary = folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
    assert_near(number(&summary, "uncertainty.b.standard_error_if_independent"), slope_error(&rows), 1e-5);
    assert_near(error(&summary, "b"), 19f64.sqrt() * slope_error(&rows), 0.4);
    assert_near(number(&summary, "noise.0.effective_rows"), 400.0 / 19.0, 0.6);
    assert!(warnings(&summary).contains("The intervals allow for that"));

    let summary = folder.run("independent", &format!("{BRIEFLY} --set uncertainty.correlated=false"));
    assert_near(error(&summary, "b"), slope_error(&rows), 1e-5);
    assert!(warnings(&summary).contains("too narrow, as `uncertainty.correlated` is false"));
}

#[test]
fn rows_put_between_the_measured_ones_tell_nothing_new() {
    let (folder, rows) = (curve_fit("p.a + p.b * x", LINE, ""), drifting(2, 60, 0.1, 0.0, |x| 1.0 + 2.0 * x));
    let between = |pair: &[(f64, f64)]| {
        let (a, b) = (pair[0], pair[1]);
        (0..10)
            .map(|step| f64::from(step) / 10.0)
            .map(move |s| (a.0 + s * (b.0 - a.0), a.1 + s * (b.1 - a.1)))
    };
    let dense: Vec<_> = rows.windows(2).flat_map(between).collect();
    assert_near(
        error(&folder.write("data.csv", csv(&dense)).run("out", BRIEFLY), "b"),
        slope_error(&rows),
        0.35,
    );
}

#[test]
fn known_noise_is_followed_and_checked() {
    let (known, rows) = ("[uncertainty]\nsigma = 'known'", noisy(1, 0.1, |x| 1.0 + 2.0 * x));
    let folder = curve_fit("p.a + p.b * x", LINE, known);
    folder
        .write("data.csv", csv(&rows))
        .swarmfit("check project.toml")
        .exits(2, &["has no `sigma`", "sigma = 'known'"]);
    let spread = (30.0 * 899.0 / 12.0f64).sqrt() / 8.0;
    for (sigma, scale) in [(0.1, ""), (0.5, ""), (0.5, "scale = 'range'")] {
        let folder = with_keys(
            curve_fit("p.a + p.b * x", LINE, &format!("{scale}\n{known}")),
            &format!("sigma = {sigma}"),
        );
        let summary = folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
        assert_near(error(&summary, "b"), sigma / spread, 1e-6);
        let margin = number(&summary, "uncertainty.b.interval.1") - number(&summary, "best.parameters.b");
        assert_near(margin, 1.959_964 * sigma / spread, 1e-5);
        assert_near(
            number(&summary, "chi_square.reduced"),
            (slope_error(&rows) * spread / sigma).powi(2),
            1e-5,
        );
        assert_eq!(warnings(&summary).contains("smaller than the stated"), sigma == 0.5);
    }
}

#[test]
fn a_derivative_of_a_fitted_curve_narrows_nothing() {
    let script = "function evaluate(p, experiment)
        local y, rate = {}, {}
        for i, x in ipairs(experiment.data.x) do y[i] = p.a * math.exp(-p.k * x); rate[i] = p.k * y[i] end
        return { y = y, rate = rate } end";
    let project = format!(
        "[parameters]\n{DECAY}\n[[experiments]]\nfile = 'data.csv'\n\
         columns = {{ x = 'x', y = 'y', rate = {{ derivative_of = 'y', factor = -1 }} }}\n\
         [[objectives]]\nname = 'y'\n[[objectives]]\nname = 'rate'\n[algorithm]\ncombine = true"
    );
    let folder = Folder::with_lua(script, &project);
    folder.write("data.csv", csv(&drifting(3, 200, 0.02, 0.0, decay)));
    let alone = error(&folder.run("alone", &format!("{BRIEFLY} --set objectives.rate.weight=0")), "k");
    let both = error(&folder.run("both", BRIEFLY), "k");
    assert!(both > 0.95 * alone && both < 2.0 * alone, "{both} with the rate, and {alone} without");
}

#[test]
fn replicates_that_differ_widen_the_intervals_to_their_scatter() {
    let slopes = [1.9, 2.05, 2.1, 1.95, 2.02, 1.98];
    let more: String =
        (1..slopes.len()).map(|run| format!("[[experiments]]\nfile = '{run}.csv'\n")).collect();
    let folder = curve_fit("p.b * x", "b = { min = 0, max = 5 }", &format!("scale = 'none'\n{more}"));
    for (run, slope) in (0..).zip(slopes) {
        let name = if run == 0 { "data.csv".to_owned() } else { format!("{run}.csv") };
        folder.write(&name, csv(&drifting(run, 100, 0.01, 0.0, |x| slope * x)));
    }
    let summary = folder.run("out", BRIEFLY);
    let of_the_mean = (slopes.iter().map(|slope| (slope - 2.0f64).powi(2)).sum::<f64>() / 30.0).sqrt();
    assert_near(error(&summary, "b"), of_the_mean, 0.05);
    assert_eq!(summary["noise"][5]["replicate_of"], "data");
    assert!(number(&summary, "uncertainty.b.standard_error_if_independent") < 0.2 * of_the_mean);
}

#[test]
fn a_derived_parameter_keeps_to_what_its_formula_can_give() {
    let derived = "A = { formula = 'math.exp(20 * b)' }\nsquare = { formula = '(b - 2)^2' }\nmore = { formula = 'a + 1e-9' }";
    let folder = curve_fit(
        "p.a + p.b * x",
        &format!("a = {{ min = 0, max = 5 }}\nb = {{ min = 0, max = 5 }}\n{derived}"),
        "",
    );
    let summary = folder.write("data.csv", csv(&noisy(1, 1.0, |x| 0.3 + 2.0 * x))).run("out", BRIEFLY);
    let end = |name: &str, end: usize| number(&summary, &format!("uncertainty.{name}.interval.{end}"));
    (0..2).for_each(|side| assert_near(end("A", side), (20.0 * end("b", side)).exp(), 1e-6));
    assert!((0.0..2e-3).contains(&end("square", 0)));
    assert!(end("a", 0) < 0.0 && end("more", 0) == 0.0, "{summary:#}");
}

#[test]
fn robust_metrics_get_the_errors_of_the_rows_that_are_not_wild() {
    let clean = drifting(4, 300, 0.1, 0.0, |x| 1.0 + 2.0 * x);
    let mut rows = clean.clone();
    rows.iter_mut()
        .step_by(25)
        .enumerate()
        .for_each(|(at, row)| row.1 += if at % 3 == 0 { -5.0 } else { 5.0 });
    for (metric, efficiency) in [("huber", 0.95), ("mae", std::f64::consts::FRAC_2_PI)] {
        let folder = curve_fit("p.a + p.b * x", LINE, &format!("metric = '{metric}'"));
        let summary = folder.write("data.csv", csv(&rows)).run("out", "--set stop.evaluations=300");
        assert_near(error(&summary, "b"), slope_error(&clean) / efficiency.sqrt(), 0.25);
        assert!(!warnings(&summary).contains("not reached"));
    }
}

#[test]
fn sensors_that_take_turns_drift_each_by_itself() {
    let script = "function evaluate(p, experiment)
        local y, data = {}, experiment.data
        for i, x in ipairs(data.x) do y[i] = p.a + p.b * x + p.d * (data.sensor and data.sensor[i] or (i - 1) % 3) end
        return { y = y } end";
    let project = format!(
        "[parameters]\n{LINE}\nd = {{ min = -5, max = 5 }}\n[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'"
    );
    let folder = Folder::with_lua(script, &project);
    let sensor = |own: u32| drifting(own.into(), 100, 0.1, 0.9, |x| 1.0 + 2.0 * x + 0.5 * f64::from(own));
    let sensors = [0, 1, 2].map(sensor);
    let error_of = |header: &str, order: &mut dyn Iterator<Item = (usize, usize)>| {
        let rows: String = order
            .map(|(own, row)| format!("{},{own},{}\n", sensors[own][row].0, sensors[own][row].1))
            .collect();
        let summary = folder
            .write("data.csv", format!("{header}\n{rows}"))
            .run("out", &format!("{BRIEFLY} --overwrite"));
        assert!(warnings(&summary).contains("autocorrelated"));
        error(&summary, "d")
    };
    let in_blocks = error_of("x,sensor,y", &mut (0..300).map(|at| (at / 100, at % 100)));
    assert_near(in_blocks, 0.1 * (19.0 / 200.0f64).sqrt(), 0.4);
    let in_turns = || (0..300).map(|at| (at % 3, at / 3));
    assert_near(error_of("x,unused,y", &mut in_turns()), in_blocks, 0.1);
    assert_near(
        error_of("x,sensor,y", &mut in_turns().filter(|(own, row)| (own + row * row) % 11 != 0)),
        in_blocks,
        0.3,
    );
}

#[test]
fn known_noise_needs_no_spare_row() {
    let folder = with_keys(curve_fit("p.a + p.b * x", LINE, "[uncertainty]\nsigma = 'known'"), "sigma = 0.3");
    let summary = folder.write("data.csv", "x,y\n0,1\n2,5\n").run("out", BRIEFLY);
    assert_near(error(&summary, "a"), 0.3, 1e-6);
    assert_near(error(&summary, "b"), 0.3 / 2f64.sqrt(), 1e-6);
    assert!(summary.get("chi_square").is_none() && warnings(&summary) == "[]");
    let profile = folder.swarmfit("profile out a --json").json();
    assert_near(number(&profile, "profile.a.interval.1"), 1.0 + 1.959_964 * 0.3, 1e-3);
}

/// A level that `y` and `z` both measure. `keys` go to each objective.
pub fn two_curves(parameter: &str, columns: &str, keys: &str, rest: &str) -> Folder {
    let script = "function evaluate(p, experiment)
        local y = {}
        for i = 1, experiment.rows do y[i] = p.a end
        return { y = y, z = y } end";
    let project = format!(
        "[parameters]\na = {{ min = -20, max = 20, {parameter} }}\n[[experiments]]\nfile = 'data.csv'\n{columns}\n\
         [[objectives]]\nname = 'y'\n{keys}\n[[objectives]]\nname = 'z'\n{keys}\n[algorithm]\ncombine = true\n{rest}"
    );
    Folder::with_lua(script, &project)
}

pub fn side_by_side(y: &[(f64, f64)], z: &[(f64, f64)]) -> String {
    let row = |(at, (x, y)): (usize, &(f64, f64))| {
        format!("{x},{y},{}\n", z.get(at).map_or(String::new(), |z| z.1.to_string()))
    };
    format!("x,y,z\n{}", y.iter().enumerate().map(row).collect::<String>())
}

#[test]
fn a_sum_of_rmses_that_wastes_known_noise_is_named() {
    let data = side_by_side(&noisy(1, 0.5, |_| 3.0), &noisy(2, 0.5, |_| 3.0)[..3]);
    let columns = "columns = { x = 'x', y = { sigma = 0.5 }, z = { sigma = 0.5 } }";
    for keys in ["", "metric = 'sse'", "noise = 'normal'"] {
        let folder = two_curves("", columns, keys, "[uncertainty]\nsigma = 'known'");
        let summary = folder.write("data.csv", &data).run("out", BRIEFLY);
        for found in [&summary, &folder.swarmfit("sample out --evaluations 300 --json").json()] {
            assert_eq!(
                warnings(found).contains("not weighted by their noise"),
                keys.is_empty(),
                "{keys}: {found:#}"
            );
        }
        assert_eq!((error(&summary, "a") * 33f64.sqrt() / 0.5 - 1.0).abs() < 1e-6, !keys.is_empty());
    }
}

#[test]
fn the_error_of_a_solver_is_named_and_widens_the_intervals() {
    // Like that of an adaptive solver, it is smooth in x and jumps with the last digits of the parameters.
    let rough =
        "p.a * exp(-p.k * x) * (1 + p.tolerance * sin(1e9 * p.a + 3e9 * p.k) * sin(2 * x + 7e9 * p.k))";
    let folder = curve_fit(rough, &format!("{DECAY}\ntolerance = 0"), "[report]\nruns = 1000");
    let exact = folder.write("data.csv", csv(&noisy(1, 0.01, decay))).run("exact", BRIEFLY);
    for seed in 1..=4 {
        let summary = folder
            .run(&format!("{seed}"), &format!("{BRIEFLY} --seed {seed} --set parameters.tolerance=0.03"));
        let [low, high] = [0, 1].map(|end| number(&summary, &format!("uncertainty.k.interval.{end}")));
        assert!((low..high).contains(&number(&exact, "best.parameters.k")), "{summary:#}");
        assert!((1.5..8.0).contains(&(error(&summary, "k") / error(&exact, "k"))), "{summary:#}");
        assert!(
            warnings(&summary).contains("Tighten the tolerance")
                && !warnings(&summary).contains("cannot determine")
        );
    }
    let fine = folder.run("fine", &format!("{BRIEFLY} --set parameters.tolerance=1e-6"));
    assert_near(error(&fine, "k"), error(&exact, "k"), 1e-3);
    assert_eq!(warnings(&fine), "[]");
}

#[test]
fn a_likelihood_has_the_errors_of_its_information() {
    let (rows, level) = (noisy(1, 0.3, |_| 2.0), "a = { min = 0.1, max = 90 }");
    let with = |keys: &str, more: &str, data: &str| {
        curve_fit("p.a", &format!("{level}\n{more}"), keys)
            .write("data.csv", data)
            .run("out", "--set stop.evaluations=300")
    };
    let [normal, laplace] =
        ["normal", "laplace"].map(|noise| with(&format!("noise = '{noise}'"), "", &csv(&rows)));
    assert_near(error(&normal, "a"), number(&normal, "likelihood.levels.y") / 29f64.sqrt(), 1e-5);
    assert_near(error(&laplace, "a"), number(&laplace, "likelihood.levels.y") / 29f64.sqrt(), 0.05);

    let counts: Vec<_> = noisy(1, 6.0, |_| 36.0).into_iter().map(|(x, y)| (x, y.round())).collect();
    let poisson = with("noise = 'poisson'", "", &csv(&counts));
    assert_near(error(&poisson, "a"), (number(&poisson, "best.parameters.a") / 30.0).sqrt(), 0.01);

    // The size of the noise tells of the level too, unless a free factor takes that up.
    let stated = with("noise = 'normal'\nsd = '0.5 * y'", "", &csv(&noisy(1, 1.0, |_| 2.0)));
    assert_near(error(&stated, "a"), number(&stated, "best.parameters.a") / (30.0 * 6.0f64).sqrt(), 1e-4);
    let scaled =
        with("noise = 'normal'\nsd = 's * y'", "s = { min = 0.01, max = 9, scale = 'log' }", &csv(&rows));
    assert_near(error(&scaled, "a"), error(&normal, "a"), 1e-3);
    let factor = number(&scaled, "best.parameters.s");
    assert_near(error(&scaled, "s"), factor * ((0.5 + factor * factor) / 30.0).sqrt(), 0.01);
}

#[test]
fn a_likelihood_weighs_each_curve_by_its_noise_and_allows_for_drift() {
    let folder = two_curves("", "", "noise = 'normal'", "");
    let summary = folder
        .write("data.csv", side_by_side(&noisy(1, 0.01, |_| 3.0), &noisy(2, 1.0, |_| 3.0)))
        .run("plain", BRIEFLY);
    assert_near(error(&summary, "a"), number(&summary, "likelihood.levels.y") / 30f64.sqrt(), 0.02);
    assert_eq!(warnings(&summary), "[]");

    // An `sd` that follows the model lets every row count in full.
    let folder = two_curves("start = 3", "", "noise = 'normal'\nsd = '0.1 + 0.001 * abs(y)'", "");
    let data = side_by_side(&drifting(1, 400, 0.1, 0.9, |_| 3.0), &noisy(2, 0.1, |_| 3.0));
    let summary = folder.write("data.csv", data).run("drift", BRIEFLY);
    assert_near(error(&summary, "a"), 0.1 * (19.0 * 400.0f64).sqrt() / 430.0, 0.4);
    assert!(warnings(&summary).contains("counts in the fit as 400 independent rows"), "{summary:#}");
}
