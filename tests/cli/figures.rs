//! Numbers and figures that a reader could take wrongly, or not see at all.

use crate::support::{Ended, Folder, assert_near, checkout, files, number};
use crate::uncertainty::{BRIEFLY, DECAY, csv, curve_fit, decay, noisy};

#[test]
fn an_objective_says_what_it_is_beside_the_error_in_its_own_unit() {
    let rows = noisy(1, 0.05, decay);
    let folder = curve_fit("p.a * exp(-p.k * x)", DECAY, "");
    folder.write("data.csv", csv(&rows).replace("x,y", "x,y (mg)"));
    let printed =
        folder.swarmfit(&format!("run project.toml --seed 1 --out out {BRIEFLY}")).succeeds().stdout;
    let summary = folder.json("out/summary.json");
    let [a, k] = ["a", "k"].map(|name| number(&summary, &format!("best.parameters.{name}")));
    let rmse = (rows.iter().map(|(x, y)| (y - a * (-k * x).exp()).powi(2)).sum::<f64>() / 30.0).sqrt();
    assert_near(number(&summary, "misfit.y.rmse"), rmse, 1e-9);
    let meaning = format!("(scaled RMSE; the plain RMSE is {rmse:.4} mg)");
    assert!(printed.contains(&meaning), "{printed}");
    assert!(folder.swarmfit("eval project.toml --at out/best.toml").succeeds().stdout.contains(&meaning));
    assert!(folder.read("out/report.html").contains(&format!("{rmse:.4} mg")));
}

#[test]
fn axes_are_logarithmic_where_the_transform_or_the_data_call_for_it() {
    let figure = |rows: Vec<(f64, f64)>, keys: &str| {
        let folder = curve_fit("p.a / (1 + x)", "a = { min = 0.1, max = 9 }", keys);
        folder.write("data.csv", csv(&rows)).run("out", BRIEFLY);
        folder.read("out/figures/fit-1-y.svg")
    };
    let at = |x: f64| (x, 2.0 / (1.0 + x) * (1.0 + 0.01 * (9.0 * x).sin()));
    let even = || (0..20).map(|row| at(f64::from(row))).collect::<Vec<_>>();
    assert!(figure(even(), "").contains("residual"));
    assert!(figure(even(), "transform = 'log'").contains("ln ratio"));
    let decades = figure((0..20).map(|row| at(2f64.powi(row))).collect(), "");
    assert!(["ln ratio", "10⁻⁴", "\n10⁴"].iter().all(|text| decades.contains(text)), "{decades}");
}

#[test]
fn every_one_of_hundreds_of_curves_is_drawn_and_counts_in_the_verdict() {
    let names: Vec<String> = (1..=20).map(|output| format!("y{output}")).collect();
    let script =
        "function evaluate(p) local y = {} for i = 1, 20 do y['y' .. i] = { 0, p.a } end return y end";
    let objectives: String = names.iter().map(|name| format!("[[objectives]]\nname = '{name}'\n")).collect();
    let experiments: String =
        (0..36).map(|at| format!("[[experiments]]\nname = 'e{at}'\nfile = 'data.csv'\n")).collect();
    let rest =
        "[parameters]\na = { min = 0, max = 2 }\n[algorithm]\ncombine = true\n[report]\nuncertainty = false";
    let folder = Folder::with_lua(script, &format!("{rest}\n{experiments}{objectives}"));
    folder.write("data.csv", format!("{}\n{}0\n{}2\n", names.join(","), "0,".repeat(19), "1,".repeat(19)));
    folder.run("out", "--set stop.evaluations=30");
    let page = folder.read("out/report.html");
    assert!(page.contains("35\u{a0}% for <code>y20</code>, over 20 outputs"));
    assert_eq!(page.matches("class=\"simulated\"").count(), 720);
    assert!(page.len() < 5_000_000);
}

#[test]
fn the_corner_plot_shows_the_pairs_that_depend_on_each_other() {
    let long = "offset_of_the_second_sensor";
    let sum: String =
        (0..7).map(|k| format!("p.c{k} * cos(pi * {} * (8 * x + 0.5) / 30) + ", k + 1)).collect();
    let parameters: String = (0..7).map(|k| format!("c{k} = {{ min = -1, max = 1 }}\n")).collect();
    let parameters = format!("{parameters}{long} = {{ min = -9, max = 9 }}\ngain = {{ min = -9, max = 9 }}");
    let folder = curve_fit(&format!("{sum}p.{long} + p.gain * (1 + 0.1 * cos(40 * x))"), &parameters, "");
    folder.write("data.csv", csv(&noisy(1, 0.02, |_| 1.0))).run("out", BRIEFLY);
    folder.swarmfit("sample out --evaluations 3000").succeeds();
    let figure = folder.read("out/figures/posterior.svg");
    let text: String = figure.lines().filter(|line| !line.starts_with('<')).collect();
    assert!(text.contains(long) && text.contains("gain"), "{text}");
    assert!(folder.read("out/report.html").contains("and leaves out <code>c"));
}

#[test]
fn the_far_end_of_an_interval_has_no_more_digits_than_it_deserves() {
    let folder = curve_fit(
        "p.a + 0.001 * math.log(p.b) * x",
        "a = { min = -9, max = 9 }\nb = { min = 1e-60, max = 1e60, scale = 'log' }",
        "",
    );
    folder.write("data.csv", csv(&noisy(1, 0.1, |x| 1.0 + 0.02 * x)));
    let printed =
        folder.swarmfit(&format!("run project.toml --seed 1 --out out {BRIEFLY}")).succeeds().stdout;
    let summary = folder.json("out/summary.json");
    assert!(number(&summary, "uncertainty.b.interval.1") > 1e9 * number(&summary, "best.parameters.b"));
    let page = folder.read("out/report.html");
    let table = page.split("id=\"parameters\"").nth(1).unwrap().split("</table>").next().unwrap();
    for text in [&printed, &folder.read("out/parameters.tex"), table] {
        let longest = text.split(|letter: char| !letter.is_ascii_digit()).map(str::len).max();
        assert!(longest <= Some(8), "{text}");
    }
}

#[test]
#[ignore = "needs pdflatex"]
fn the_table_of_parameters_compiles_with_any_names_and_the_units_of_every_example() {
    let mut texts: Vec<String> =
        ["Ω s⁻¹ µm² °C ℃ Å ‰ ½", "kJ·mol⁻¹×ΔH₂ − ± <|>", "Größe ąð 温度 🔥", r"\& %$#_{}~^ [1]"]
            .map(Into::into)
            .into();
    texts.push(('\u{a0}'..'\u{160}').collect());
    texts.push(('\u{160}'..'\u{180}').chain('\u{370}'..'\u{400}').collect());
    for file in files(&checkout("examples"), ".toml") {
        let project = std::fs::read_to_string(file).unwrap();
        texts.extend(
            project.split("unit = \"").skip(1).filter_map(|rest| rest.split('"').next().map(Into::into)),
        );
    }
    assert!(texts.len() > 20);
    let parameter =
        |(at, text): (usize, &String)| format!("'{text}{at}' = {{ value = 1, unit = '{text}' }}\n");
    let parameters: String = texts.iter().enumerate().map(parameter).collect();
    let folder = curve_fit("p.a * exp(-p.k * x)", &format!("{parameters}{DECAY}"), "");
    folder.write("data.csv", csv(&noisy(1, 0.05, decay))).run("out", BRIEFLY);
    folder.write("paper.tex", r"\documentclass{article}\begin{document}\input{out/parameters}\end{document}");
    let mut latex = folder.program("pdflatex");
    Ended::from(latex.args(["-halt-on-error", "-interaction=nonstopmode", "paper.tex"]).output().unwrap())
        .succeeds();
}
