//! Experiments for validation, and `swarmfit predict`.

use crate::noise::{LINE, drifting, with_keys};
use crate::support::{Folder, assert_near, number};
use crate::uncertainty::{BRIEFLY, csv, curve_fit, noisy, slope_error, warnings};

const LEFT_OUT: &str = "[[experiments]]\nname = 'far'\nfile = 'far.csv'\nrole = 'validation'";

fn line(x: f64) -> f64 {
    1.0 + 2.0 * x
}

#[test]
fn an_experiment_for_validation_has_no_part_in_the_fit_and_gets_the_textbook_bands() {
    let (rows, far) = (noisy(1, 0.1, line), "x,y\n10,22\n11,\n12,23\n");
    let alone = curve_fit("p.a + p.b * x", LINE, "").write("data.csv", csv(&rows)).run("out", BRIEFLY);
    let folder = curve_fit("p.a + p.b * x", LINE, "");
    folder.write(
        "project.toml",
        folder.read("project.toml").replace("[[experiments]]", &format!("{LEFT_OUT}\n[[experiments]]")),
    );
    folder.write("data.csv", csv(&rows)).write("far.csv", far);
    for backend in ["threads", "processes"] {
        let summary = folder.run(backend, &format!("{BRIEFLY} --set run.backend={backend}"));
        assert_eq!((&summary["best"], &summary["uncertainty"]), (&alone["best"], &alone["uncertainty"]));
        let fitted =
            |x: f64| number(&summary, "best.parameters.a") + number(&summary, "best.parameters.b") * x;
        assert_near(
            number(&summary, "validation.far.y"),
            (fitted(10.0) - 22.0).hypot(fitted(12.0) - 23.0) / 2f64.sqrt(),
            1e-12,
        );
        assert!(warnings(&summary).contains("`y` of `far` lie outside the band"));

        let squares = 30.0 * 899.0 / 12.0 / 64.0;
        let margin = |own: f64| {
            2.048_407
                * slope_error(&rows)
                * (squares * (own + 1.0 / 30.0) + (10.0 - 29.0 / 16.0f64).powi(2)).sqrt()
        };
        let column = |name| folder.column(&format!("{backend}/curves/far.csv"), name)[0];
        assert_near(column("y_high") - fitted(10.0), margin(0.0), 1e-5);
        assert_near(fitted(10.0) - column("y_new_low"), margin(1.0), 1e-5);
    }
}

#[test]
fn a_failure_in_validation_costs_neither_the_fit_nor_its_errors() {
    let folder = curve_fit("p.a + p.b * (x < 9 and x or error('too far'))", LINE, LEFT_OUT);
    let summary = folder
        .write("data.csv", csv(&noisy(1, 0.1, line)))
        .write("far.csv", "x,y\n10,22\n12,23\n")
        .run("out", BRIEFLY);
    assert_eq!(summary["failed"], 0);
    assert!(number(&summary, "uncertainty.b.standard_error") > 0.0 && summary.get("validation").is_none());
    assert!(["There is no validation", "too far"].iter().all(|words| warnings(&summary).contains(words)));
    folder
        .swarmfit("check project.toml --set experiments.1.role=validation")
        .exits(2, &["none is left to fit"]);
}

/// A decay on the model's own time, whose steps depend on its rate.
fn cooling() -> Folder {
    let script = "function evaluate(p, experiment)
        local t, y, k = {}, {}, p.k * experiment.conditions.speed
        for i = 1, 401 do t[i] = (i - 1) / 80 / k; y[i] = p.a * math.exp(-k * t[i]) end
        return { x = t, y = y, half_life = math.log(2) / k } end";
    let project = "[parameters]\na = { min = 1, max = 5, per = 'experiment' }\nk = { min = 0.1, max = 1 }\n\
        [experiment_defaults]\nconditions.speed = 1\ncolumns = { x = 'x', y = 'y' }\n\
        [[experiments]]\nfile = 'one.csv'\n[[experiments]]\nfile = 'two.csv'\n[[objectives]]\nname = 'y'\ntransform = 'log'";
    let folder = Folder::with_lua(script, project);
    for (seed, name, size) in [(1, "one.csv", 2.0f64), (2, "two.csv", 4.0)] {
        let rows: Vec<_> =
            noisy(seed, 0.01, |x| size.ln() - 0.5 * x).into_iter().map(|(x, y)| (x, y.exp())).collect();
        folder.write(name, csv(&rows));
    }
    folder.run("out", "--set stop.evaluations=100");
    folder
}

#[test]
fn a_prediction_gets_typical_values_of_the_experiments_that_count_and_derives_from_those() {
    let script = "function evaluate(p, experiment)
        local y = {}
        for i, x in ipairs(experiment.rows > 0 and experiment.data.x or {}) do y[i] = p.n + p.b * x end
        return { y = experiment.rows > 0 and y or nil, n = p.n, b = p.b, square = p.square } end";
    let mut project = "[parameters]\nn = { min = 0, max = 6, step = 1, per = 'experiment' }
        b = { min = 0, max = 9, per = 'experiment' }\nsquare = { formula = 'b^2' }\n[[objectives]]\nname = 'y'\n".to_owned();
    let experiments = [(1.0, 1.0, 1), (5.0, 2.0, 1), (5.0, 6.0, 1), (0.0, 0.0, 0)];
    for (index, (.., weight)) in experiments.iter().enumerate() {
        project += &format!("[[experiments]]\nfile = '{index}.csv'\nweight = {weight}\n");
    }
    let folder = Folder::with_lua(script, &project);
    for (index, (n, b, _)) in (0..).zip(experiments) {
        folder.write(&format!("{index}.csv"), csv(&noisy(index, 0.01, |x| n + b * x)));
    }
    folder.run("out", "--set stop.evaluations=300");
    folder.write("new.toml", "experiments = [{ name = 'new', outputs = ['n', 'b', 'square'] }]");
    let found = folder.swarmfit("predict out new.toml --json").json();
    let [n, b, square] =
        ["n", "b", "square"].map(|name| number(&found, &format!("predictions.new.{name}.value")));
    assert_eq!(n, 5.0);
    assert_near(b, 3.0, 0.01);
    assert_near(square, b * b, 1e-12);
}

#[test]
fn a_column_in_other_units_than_the_fit_had_is_named() {
    let folder = curve_fit("p.a + p.b * x", LINE, "");
    let with_unit = |unit: &str| csv(&noisy(1, 0.1, line)).replacen('x', &format!("x ({unit})"), 1);
    folder.write("data.csv", with_unit("min")).write("seconds.csv", with_unit("s")).run("out", BRIEFLY);
    for (columns, is_named) in [("", true), (", columns = { x = { unit = 'min' }, y = 'y' }", false)] {
        folder.write("new.toml", format!("experiments = [{{ file = 'seconds.csv'{columns} }}]"));
        let found = folder.swarmfit("predict out new.toml --json").json();
        assert_eq!(warnings(&found).contains("`x` is in min in `data` and in s in `seconds`"), is_named);
    }
}

#[test]
fn a_sigma_that_the_bands_cannot_follow_is_named() {
    let folder = curve_fit("p.a + p.b * x", LINE, "");
    folder.write("data.csv", csv(&noisy(1, 0.1, line))).run("out", BRIEFLY);
    folder.write("new.toml", "experiments = [{ file = 'data.csv', sigma = 5 }]");
    assert!(
        warnings(&folder.swarmfit("predict out new.toml --json").json())
            .contains("do not follow its `sigma`")
    );
}

#[test]
fn every_analysis_of_an_unfinished_search_says_so_and_is_outdated_by_going_on() {
    let folder = curve_fit("p.a + p.b * x", LINE, "");
    folder
        .write("data.csv", csv(&noisy(1, 0.1, line)))
        .write("new.toml", "experiments = [{ file = 'data.csv' }]");
    folder.run("short", "--set stop.evaluations=2 --set report.runs=50");
    folder.run("whole", BRIEFLY);
    for command in
        ["profile RUN", "sample RUN --evaluations 300", "predict RUN new.toml", "compare RUN whole/."]
    {
        for run in ["short", "whole"] {
            let found = folder.swarmfit(&format!("{} --json", command.replace("RUN", run))).json();
            assert_eq!(found.to_string().contains("has not reached"), run == "short", "{command}: {found:#}");
        }
    }
    let resumed = warnings(&folder.swarmfit("resume short --set stop.evaluations=50 --json").json());
    assert!(
        resumed.contains("profile.json is out of date") && resumed.contains("samples.csv) is out of date")
    );
}

#[test]
fn predict_runs_new_conditions_with_measurements_and_without() {
    let folder = cooling();
    let new = "[[experiments]]\nname = 'one'\nfile = 'fast.csv'\nconditions.speed = 2\ncolumns = { x = 'Time', y = 'Level' }\n\
        [[experiments]]\nname = 'slow'\nconditions.speed = 0.5\noutputs = ['half_life']";
    folder
        .write("new/tests.toml", new)
        .write("new/fast.csv", format!("Time,Level\n0,3\n1,{}\n", 3.0 * (-1f64).exp()));
    let found = folder.swarmfit("predict out new/tests.toml --json --set run.backend=processes").json();
    assert!(
        number(&found, "validation.one.y") < 0.02 && found["validation"].get("slow").is_none(),
        "{found:#}"
    );
    assert!(warnings(&found).contains("mean of the fitted values of `a`"));
    let (summary, half_life) = (folder.json("out/summary.json"), &found["predictions"]["slow"]["half_life"]);
    let relative = 1.0 - number(&summary, "uncertainty.k.interval.0") / number(&summary, "best.parameters.k");
    assert_near(number(half_life, "value"), 4.0 * 2f64.ln(), 0.01);
    assert_near(number(half_life, "interval.1") / number(half_life, "value") - 1.0, relative, 1e-4);

    let column = |name| folder.column("out/predictions/tests/curves/slow.csv", name)[400];
    assert_near(column("x"), 20.0, 0.01);
    assert_near((column("y_high") / column("y_simulated")).ln(), 4.1 * relative, 0.02);
    assert_near(column("y_new_high") * column("y_new_low"), column("y_simulated").powi(2), 1e-9);
}

#[test]
fn predict_points_at_the_line_of_its_own_file_and_replaces_nothing_else() {
    let folder = cooling();
    for (text, complaints) in [
        ("", ["no [[experiments]]", "new.toml"]),
        ("[[experiments]]\nconditons = {}", ["conditions", "new.toml:2"]),
        ("[[experiments]]\nname = 'a'\nfile = 'none.csv'", ["none.csv", "new.toml:3"]),
        ("[[experiments]]\nfile = 'one.csv'\nplot_x = 'z'", ["to plot against", "new.toml:3"]),
    ] {
        folder.write("new.toml", text).swarmfit("predict out new.toml").exits(2, &complaints);
    }
    folder.write("new.toml", "[[experiments]]\nname = 'bare'");
    folder.swarmfit("predict out new.toml").exits(1, &["speed", "`bare`"]);
    folder.swarmfit("predict out new.toml --out out").exits(2, &["would replace"]);
    folder.swarmfit("predict out new.toml --set parameters.k=1").exits(2, &["only the keys of [run]"]);
    folder
        .write("one.csv", "x,y\n0,1\n1,2\n")
        .swarmfit("predict out new.toml")
        .exits(2, &["one.csv changed"]);
}

/// Predicts data.csv again, with these keys. It gives the half-width of the band for a new measurement in
/// each row, and the warnings.
fn new_margins(folder: &Folder, keys: &str) -> (Vec<f64>, String) {
    folder.write("new.toml", format!("[[experiments]]\nfile = 'data.csv'\nx = 'x'\n{keys}"));
    let found = folder.swarmfit("predict out new.toml --out new --json").json();
    let [low, high] = ["y_new_low", "y_new_high"].map(|name| folder.column("new/curves/data.csv", name));
    (low.iter().zip(high).map(|(low, high)| (high - low) / 2.0).collect(), warnings(&found))
}

#[test]
fn a_band_follows_the_weights_and_the_sigmas_or_says_that_it_cannot() {
    let size = |x: f64| 0.05 + 0.2 * x;
    let row = |(x, noise): (f64, f64)| {
        format!("{x},{},{},{}\n", line(x) + size(x) * noise, size(x), 7.0 / size(x).powi(2))
    };
    let rows: String = drifting(1, 200, 1.0, 0.0, |_| 0.0).into_iter().map(row).collect();
    for key in ["sigma = 's'", "weight = 'w'"] {
        let columns = format!("columns = {{ x = 'x', y = {{ {key} }} }}");
        let folder = with_keys(curve_fit("p.a + p.b * x", LINE, ""), &columns);
        folder.write("data.csv", format!("x,y,s,w\n{rows}")).run("out", BRIEFLY);
        let (margins, warnings) = new_margins(&folder, &columns);
        assert_near(margins[0], 2.0 * size(0.0), 0.15);
        assert_near(margins[199], 2.0 * size(4.0), 0.15);
        assert!(warnings == "[]" && new_margins(&folder, "").1.contains("has one width"), "{key}");
    }
}

#[test]
fn a_band_follows_the_scale_where_the_fitted_curves_do() {
    for grows in [true, false] {
        let experiment =
            |size: u32| format!("[[experiments]]\nfile = '{size}.csv'\nconditions.size = {size}\n");
        let rest = format!("{}{}role = 'validation'", experiment(3), experiment(9));
        let folder = with_keys(
            curve_fit("experiment.conditions.size * p.b * x", "b = { min = 0, max = 9 }", &rest),
            "conditions.size = 1",
        );
        let noise = |size: f64| if grows { 0.1 * size } else { 0.1 };
        for (seed, name, size) in [(1, "data.csv", 1.0), (2, "3.csv", 3.0), (3, "9.csv", 9.0)] {
            folder.write(name, csv(&drifting(seed, 200, noise(size), 0.0, |x| 2.0 * size * x)));
        }
        assert_eq!(warnings(&folder.run("out", BRIEFLY)), "[]");
        assert_near(folder.column("out/curves/9.csv", "y_new_high")[0], 1.96 * noise(9.0), 0.1);
    }
}

#[test]
fn an_outlier_does_not_widen_the_band_of_a_robust_fit() {
    let mut rows = drifting(1, 100, 0.1, 0.0, line);
    (rows[20].1, rows[70].1) = (50.0, -3.0);
    for metric in ["huber", "mae"] {
        let folder = curve_fit("p.a + p.b * x", LINE, &format!("metric = '{metric}'"));
        folder.write("data.csv", csv(&rows)).run("out", "--set stop.evaluations=300");
        assert_near(new_margins(&folder, "").0[50], 0.2, 0.2);
    }
}

#[test]
fn a_band_for_a_new_measurement_has_the_distribution_of_the_noise() {
    let rows = drifting(1, 300, 1.0, 0.0, |_| 20.0);
    let margin = |keys: &str, data: &[(f64, f64)]| {
        let folder = curve_fit("p.a", "a = { min = 1, max = 50 }", keys);
        let summary = folder.write("data.csv", csv(data)).run("out", BRIEFLY);
        (new_margins(&folder, "").0, summary)
    };
    let (margins, summary) = margin("noise = 'laplace'", &rows);
    assert_near(margins[0], 20f64.ln() * number(&summary, "likelihood.levels.y"), 0.02);
    let (margins, _) = margin("noise = 'normal'\nsd = '0.5 + x'", &rows);
    assert_near(margins[299], 1.96 * (0.5 + rows[299].0), 0.01);
    let counts: Vec<_> = rows.iter().map(|&(x, y)| (x, (20.0 + 4.5 * (y - 20.0)).round())).collect();
    assert_near(margin("noise = 'poisson'", &counts).0[0], 1.96 * 20f64.sqrt(), 0.06);
}

#[test]
fn a_curve_that_is_far_from_linear_gets_its_band_from_draws() {
    // The fuel burns at the rate b until none is left, and the fitted rows end long before.
    let folder =
        curve_fit("p.b / (1 + exp(math.min(200 * (p.b * x - 20), 50)))", "b = { min = 1, max = 4 }", "");
    let summary = folder.write("data.csv", csv(&noisy(1, 0.1, |_| 2.0))).run("out", BRIEFLY);
    let (rate, burnout) =
        (number(&summary, "uncertainty.b.interval.1"), 20.0 / number(&summary, "best.parameters.b"));
    folder.write("new.toml", "[[experiments]]\nfile = 'late.csv'");
    folder.write("late.csv", format!("x\n5\n{burnout}\n15\n"));
    assert_eq!(warnings(&folder.swarmfit("predict out new.toml --out new --json").json()), "[]");
    let [low, high] = ["y_low", "y_high"].map(|name| folder.column("new/curves/late.csv", name));
    assert!((0.0..0.01).contains(&low[1]) && (1.8..rate).contains(&high[1]), "{low:?} {high:?}");
    assert_near(high[0], rate, 0.005);
    assert!(
        warnings(&folder.swarmfit("predict out new.toml --runs 50 --json").json())
            .contains("far from linear")
    );
}
