//! `prior` on a parameter.

use crate::noise::{drifting, error, side_by_side, two_curves, with_keys};
use crate::support::{Folder, assert_near, number};
use crate::uncertainty::{csv, curve_fit, noisy, warnings};

const QUICKLY: &str = "--set stop.evaluations=60";

fn level_with(prior: &str, rest: &str) -> Folder {
    curve_fit("p.a", &format!("a = {{ min = 0.01, max = 10, {prior} }}"), rest)
}

#[test]
fn known_noise_and_a_normal_prior_give_the_exact_posterior() {
    let rows = noisy(1, 0.3, |_| 2.0);
    let (of_data, of_prior) = (30.0 / 0.09, 400.0);
    let mean = (rows.iter().map(|row| row.1).sum::<f64>() / 0.09 + 1.9 * of_prior) / (of_data + of_prior);
    for metric in ["rmse", "sse", "nse"] {
        let rest = format!("metric = '{metric}'\n[uncertainty]\nsigma = 'known'");
        let folder = with_keys(level_with("prior = { mean = 1.9, sd = 0.05 }", &rest), "sigma = 0.3");
        let summary = folder.write("data.csv", csv(&rows)).run("out", QUICKLY);
        assert_near(number(&summary, "best.parameters.a"), mean, 1e-6);
        assert_near(error(&summary, "a"), (of_data + of_prior).powf(-0.5), 1e-6);
        assert_near(
            number(&summary, "uncertainty.a.share_from_priors"),
            of_prior / (of_data + of_prior),
            1e-6,
        );
        assert_eq!(warnings(&summary), "[]");
    }
}

#[test]
fn a_prior_weighs_against_the_information_and_not_the_rows() {
    let rows = drifting(2, 100, 0.3, 0.0, |_| 2.0);
    let mean = rows.iter().map(|row| row.1).sum::<f64>() / 100.0;
    let folder = level_with(&format!("prior = {{ mean = {}, sd = 0.03 }}", mean + 0.04), "");
    for copies in [1, 10] {
        let copied: Vec<_> = rows.iter().flat_map(|&row| vec![row; copies]).collect();
        let summary = folder.write("data.csv", csv(&copied)).run(&format!("{copies}"), QUICKLY);
        assert_near(number(&summary, "best.parameters.a") - mean, 0.02, 0.3);
        assert_near(number(&summary, "uncertainty.a.share_from_priors"), 0.5, 0.3);
    }
}

#[test]
fn a_prior_settles_what_the_data_leave_open_also_on_a_front() {
    let script = "function evaluate(p, experiment)
        local y = {}
        for i, x in ipairs(experiment.data.x) do y[i] = p.a * p.b * x end
        return { y = y, z = y } end";
    let project = "[parameters]\na = { min = 0.1, max = 10 }\n\
        b = { min = 0.1, max = 10, scale = 'log', prior = { median = 4, factor = 1.1 } }\n\
        [[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'\n[[objectives]]\nname = 'z'";
    let folder = Folder::with_lua(script, project);
    let rows = noisy(1, 0.05, |x| 2.0 * x).into_iter().zip(noisy(2, 0.05, |x| 2.0 * x));
    folder.write(
        "data.csv",
        rows.fold("x,y,z\n".to_owned(), |text, ((x, y), (_, z))| text + &format!("{x},{y},{z}\n")),
    );
    for combine in [true, false] {
        let summary = folder.run(
            &format!("{combine}"),
            &format!("--set stop.evaluations=400 --set algorithm.combine={combine}"),
        );
        assert_near(number(&summary, "best.parameters.b"), 4.0, 1e-3);
        assert_near(error(&summary, "b"), 4.0 * 1.1f64.ln(), 2e-3);
        assert!(number(&summary, "uncertainty.a.share_from_priors") > 0.99);
    }
}

#[test]
fn a_prior_that_the_data_contradict_is_named_and_a_wrong_one_refused() {
    let data = csv(&noisy(1, 0.01, |_| 2.0));
    let summary =
        level_with("prior = { mean = 1, sd = 0.2 }", "").write("data.csv", &data).run("out", QUICKLY);
    assert!(warnings(&summary).contains("pull `a` more than 3 standard deviations"), "{summary:#}");
    for (prior, rest, complaint) in [
        ("{ mean = 1, sd = 0 }", "", "`sd` cannot be 0"),
        ("{ mean = nan, sd = 1 }", "", "`mean` cannot be"),
        ("{ median = 1, factor = 0.5 }", "", "above 1"),
        ("{ median = -1, factor = 2 }", "", "`median` cannot be -1"),
        ("{ mean = 1, factor = 2 }", "", "give { mean"),
        ("{ mean = 1, sd = 1 }", "metric = 'max'", "weighed against the noise"),
    ] {
        let folder = level_with(&format!("prior = {prior}"), rest);
        folder
            .write("data.csv", &data)
            .swarmfit("check project.toml")
            .exits(2, &[complaint, "project.toml:4"]);
    }
}

#[test]
fn a_prior_beside_a_noisy_curve_has_one_interval_and_the_share_that_a_refit_shows() {
    let curves = [noisy(1, 0.01, |_| 2.0), noisy(2, 1.0, |_| 2.0)];
    let data = side_by_side(&curves[0], &curves[1]);
    let chi_square = |a: f64| {
        let squares = curves.iter().map(|rows| rows.iter().map(|(_, y)| (y - a).powi(2)).sum::<f64>());
        squares.map(|sum| 30.0 * sum.ln()).sum::<f64>() + ((a - 2.0) / 0.01).powi(2)
    };
    for keys in ["scale = 'none'", "noise = 'normal'"] {
        let folder = two_curves("prior = { mean = 2, sd = 0.01 }", "", keys, "");
        let summary = folder.write("data.csv", &data).run("out", QUICKLY);
        let best = number(&summary, "best.parameters.a");
        let shifted = folder.run("shifted", &format!("{QUICKLY} --set parameters.a.prior.mean=2.001"));
        let followed = (number(&shifted, "best.parameters.a") - best) / 0.001;
        assert_near(number(&summary, "uncertainty.a.share_from_priors"), followed, 0.15);
        for (command, key, tolerance) in [("profile", "profile", 0.01), ("sample", "posterior", 0.15)] {
            let found = folder.swarmfit(&format!("{command} out --json")).json();
            for end in 0..2 {
                let margin =
                    |of: &serde_json::Value, key: &str| number(of, &format!("{key}.a.interval.{end}")) - best;
                if command == "profile" && keys.starts_with("noise") {
                    // Its levels follow the misfit, so the exact profile is a little lopsided.
                    let rise = chi_square(best + margin(&found, key)) - chi_square(best);
                    assert_near(rise, number(&found, "profile.a.threshold"), 2e-3);
                    assert_near(margin(&found, key), margin(&summary, "uncertainty"), 0.05);
                } else {
                    assert_near(margin(&found, key), margin(&summary, "uncertainty"), tolerance);
                }
            }
        }
    }
}

#[test]
fn a_prior_that_sets_a_value_and_spoils_the_fit_is_named_with_its_cost() {
    let rows = noisy(1, 0.1, |_| 2.0);
    let folder = level_with("prior = { mean = 2.2, sd = 0.002 }", "");
    let summary = folder.write("data.csv", csv(&rows)).run("out", QUICKLY);
    let without = level_with("", "").write("data.csv", csv(&rows)).run("out", QUICKLY);
    let cost = number(&summary, "noise.0.residual_rms") / number(&without, "noise.0.residual_rms");
    assert_near(number(&summary, "noise.0.cost_of_priors"), cost, 1e-3);
    for words in ["The priors, and not the data, set `a`", "raise the error of `y` by a factor"] {
        assert!(warnings(&summary).contains(words), "{summary:#}");
    }
    assert!(folder.read("out/report.html").contains("Without the priors"));
}
