//! What follows a search: report.html, figures/, curves/, inputs/, and `swarmfit report`.

use crate::support::{CAT, Folder, LUA, STOP, assert_near, number, wait_until};
use crate::uncertainty::{csv, curve_fit, noisy, warnings};
use std::fs;

pub const ODD_NAME: &str = "</script><b>";

/// A line that cannot fit both `low` and `high`, so that there is a front. Each call of the model
/// adds a byte to calls.log.
pub fn two_objectives() -> Folder {
    let script = "function evaluate(p, experiment)
        append('calls.log', '.')
        local y = {}
        for i, x in ipairs(experiment.data.x) do y[i] = p.a + p.b * x end
        return { low = y, high = y, middle = y }
    end";
    let project = format!(
        "options = {{ label = 'line' }}
         [parameters]\na = {{ min = -5, max = 5, unit = 'mm' }}\nb = {{ min = 0, max = 5 }}\nsum = {{ formula = 'a + b' }}
         [[experiments]]\nname = '{ODD_NAME}'\nfile = 'data.csv'\nx = 'x'
         [[objectives]]\nname = 'low'\n[[objectives]]\nname = 'high'
         [algorithm]\nname = 'pso'\n[stop]\nevaluations = 1000\n[run]\nworkers = 1\n"
    );
    let rows = noisy(1, 0.05, |x| x).into_iter().zip(noisy(2, 0.05, |x| 1.0 + 2.0 * x));
    let rows: String = rows.map(|((x, low), (_, high))| format!("{x},{low},{high},{}\n", 2.0 + x)).collect();
    let folder = Folder::with_lua(&format!("{LUA} {script}"), &project);
    folder.write("data.csv", format!("x,low,high,middle\ns,mm,mm,mm\n{rows}"));
    folder
}

fn calls(folder: &Folder) -> f64 {
    folder.read("calls.log").len() as f64
}

fn files(folder: &Folder, path: &str) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder.path(path))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn a_run_ends_with_one_page_in_order_and_a_file_for_each_figure() {
    let folder = two_objectives();
    folder.run("out", "");
    let page = folder.read("out/report.html");
    let sections = [
        "verdict",
        "curves",
        "front",
        "parameters",
        "correlations",
        "convergence",
        "failures",
        "methods",
        "repeat",
    ];
    assert!(sections.map(|id| page.find(&format!(" id=\"{id}\"")).unwrap()).is_sorted());
    for words in ["x (s)", "low (mm)", "residual (mm)", "--seed 1", "&lt;/script&gt;&lt;b&gt;"] {
        assert!(page.contains(words), "{words}");
    }
    assert!(["http:", "https:", " src=", "<b>", "NaN"].iter().all(|words| !page.contains(words)));
    let figures = ["convergence.svg", "correlation.svg", "fit-1-low.svg", "fit-2-high.svg", "front.svg"];
    assert_eq!(files(&folder, "out/figures"), figures);
    assert!(
        figures.iter().all(|name| folder.read(&format!("out/figures/{name}")).starts_with("<svg xmlns="))
    );
}

#[test]
fn the_paragraph_on_methods_names_what_was_used_and_lists_just_those_works() {
    let folder = curve_fit("p.a * x", "a = { min = 0, max = 5 }", "");
    folder.write("data.csv", csv(&noisy(1, 0.05, |x| x)));
    for (algorithm, used, unused) in
        [("least-squares", "Broyden", "Kirkpatrick"), ("annealing", "Kirkpatrick", "Broyden")]
    {
        let summary = folder.run(algorithm, &format!("--algorithm {algorithm} --set stop.evaluations=100"));
        let page = folder.read(&format!("{algorithm}/report.html"));
        let section = page.split_once(" id=\"methods\"").unwrap().1.split_once("</section>").unwrap().0;
        let ending = format!("after {} evaluations", summary["evaluations"]);
        for words in
            ["(seed 1)", &ending, &format!("({used} "), &format!("<li>{used}"), "<li>Bates and Watts (1988)"]
        {
            assert!(section.contains(words), "{words} in {section}");
        }
        assert!(!section.contains(unused) && !section.contains("posterior"), "{section}");
    }
}

#[test]
fn curve_files_hold_the_chosen_point_at_every_row() {
    let folder = two_objectives();
    let summary = folder.run("out", "");
    let [a, b] = ["a", "b"].map(|name| number(&summary, &format!("best.parameters.{name}")));
    let column = |name: &str| folder.column("out/curves/script-b.csv", name);
    assert_eq!(column("low_measured"), noisy(1, 0.05, |x| x).iter().map(|row| row.1).collect::<Vec<_>>());
    column("x").iter().zip(column("high_simulated")).for_each(|(x, y)| assert_near(y, a + b * x, 1e-14));
}

#[test]
fn a_tga_fit_is_drawn_against_temperature_with_the_rate_of_each_reaction() {
    let folder = Folder::new();
    folder.swarmfit("init . --template tga").succeeds();
    folder.run("out", "--set stop.evaluations=60");
    let figure = folder.read("out/figures/fit-2-rate.svg");
    assert!(figure.contains("temperature (K)") && !figure.contains("time (s)") && figure.contains("parts"));
    let file = format!("out/curves/{}", files(&folder, "out/curves")[0]);
    let [whole, first, second] =
        ["rate_simulated", "rate1_simulated", "rate2_simulated"].map(|name| folder.column(&file, name));
    whole.iter().enumerate().for_each(|(row, &whole)| assert_near(first[row] + second[row], whole, 1e-12));
}

#[test]
fn a_part_that_the_model_lacks_costs_no_result() {
    let folder = curve_fit("p.a * x", "a = { min = 0, max = 5 }", "parts = ['first']");
    let summary =
        folder.write("data.csv", csv(&noisy(1, 0.05, |x| x))).run("out", "--set stop.evaluations=50");
    assert_near(number(&summary, "best.parameters.a"), 1.0, 0.05);
    assert!(number(&summary, "uncertainty.a.standard_error") > 0.0);
    assert!(warnings(&summary).contains("`first`"), "{summary:#}");
}

#[test]
fn the_parameters_export_as_csv_and_latex_and_a_lopsided_interval_is_printed_whole() {
    let parameters =
        "a_1 = { min = 0, max = 5, unit = '=5 % & {more}' }\nsteep = { formula = 'exp(400 * (a_1 - 1))' }";
    let folder = curve_fit("p.a_1 * x", parameters, "");
    folder.write("data.csv", csv(&noisy(1, 0.05, |x| x)));
    let printed = folder.swarmfit("run project.toml --out out --seed 1").succeeds().stdout;
    let line = |name: &str| printed.lines().find(|line| line.trim_start().starts_with(name)).unwrap();
    assert!(line("a_1").contains('±') && line("steep").contains(" to "), "{printed}");

    let summary = folder.json("out/summary.json");
    for (column, path) in [("value", "best.parameters.a_1"), ("low", "uncertainty.a_1.interval.0")] {
        assert_eq!(folder.column("out/parameters.csv", column)[0], number(&summary, path));
    }
    assert_eq!(folder.rows("out/parameters.csv")[0]["unit"], "'=5 % & {more}");
    let latex = folder.read("out/parameters.tex");
    assert!(latex.contains(r"{a\_1} & $") && latex.contains(r"=5 \% \& \{more\} \\"), "{latex}");
}

#[test]
fn runs_after_the_search_are_counted_apart_and_can_be_limited() {
    let settings = [
        ("uncertainty=true", 39),
        ("front_curves=3", 10),
        ("uncertainty=false", 32),
        ("runs=9", 9),
        ("runs=3", 3),
        ("runs=0", 0),
    ];
    for (setting, runs) in settings {
        let folder = two_objectives();
        let summary = folder.run("out", &format!("--set report.{setting}"));
        assert_eq!(
            (number(&summary, "evaluations"), number(&summary, "runs_after_search")),
            (1000.0, f64::from(runs))
        );
        assert_eq!(calls(&folder), f64::from(1000 + runs));
        assert_eq!(summary.get("uncertainty").is_some(), runs > 8 && setting != "uncertainty=false");
        assert_eq!(folder.path("out/curves").exists(), runs > 0);
    }
    two_objectives().swarmfit("run project.toml --set report.rusn=1").exits(2, &["did you mean `runs`"]);
}

#[test]
fn what_was_left_out_can_be_added_later() {
    let folder = two_objectives();
    let (whole, bare) = (folder.run("whole", ""), folder.run("bare", "--set report.runs=0"));
    folder.swarmfit("report bare --runs 100").succeeds();
    let renewed = folder.json("bare/summary.json");
    assert_eq!((&renewed["uncertainty"], &renewed["workers"]), (&whole["uncertainty"], &bare["workers"]));
    assert_eq!(folder.read("bare/curves/script-b.csv"), folder.read("whole/curves/script-b.csv"));
}

#[test]
fn the_same_page_comes_again_without_the_model_or_the_data() {
    let folder = two_objectives();
    folder.run("out", "");
    let page = folder.read("out/report.html");
    for name in ["model.lua", "data.csv", "project.toml", "out/report.html"] {
        folder.remove(name);
    }
    folder.swarmfit("report out").succeeds();
    assert!(folder.read("out/report.html") == page);

    folder.write("out/state/findings", "damaged");
    folder.swarmfit("report out").exits(0, &["was not run", "data.csv"]);
    assert_eq!(files(&folder, "out/figures"), ["convergence.svg", "front.svg"]);
    folder.swarmfit("report out --runs 10").exits(2, &["data.csv"]);
    folder.swarmfit("report .").exits(2, &["not a run directory"]);
}

#[test]
fn a_live_run_and_a_killed_one_get_a_report_and_can_go_on() {
    let folder = two_objectives();
    let mut running = folder.start("run project.toml --out out --seed 1 --set stop.evaluations=1e9");
    wait_until("the report has curves", || {
        folder.swarmfit("report out").status == Some(0)
            && folder.read("out/report.html").contains("data-trace=")
    });
    assert!(folder.read("out/report.html").contains("still going"));
    assert!(!running.has_ended() && !folder.path("out/summary.json").exists());
    folder.swarmfit("report out --runs 50").exits(2, &["is locked"]);
    running.kill();
    folder.write("data.csv", folder.read("data.csv") + "9,9,9,9\n");
    folder.swarmfit("report out --runs 50").exits(0, &["data.csv changed"]);
}

#[test]
fn after_an_interruption_a_slow_model_is_not_run_again() {
    let folder = curve_fit(
        &format!("p.a + (i == 1 and (function() {LUA} pause(0.1) end)() or 0)"),
        "a = { min = 0, max = 1 }",
        "",
    );
    folder.write("data.csv", csv(&noisy(1, 0.1, |_| 0.5)));
    let running = folder.start("run project.toml --out out --algorithm pso --workers 1");
    wait_until("there are results", || {
        fs::read_to_string(folder.path("out/evaluations.csv")).is_ok_and(|text| text.lines().count() > 2)
    });
    running.signal(STOP.0).exits(STOP.1, &[]);
    assert_eq!(folder.json("out/summary.json")["runs_after_search"], 0);
    assert!(folder.read("out/report.html").contains("cut short"));
}

#[test]
fn a_run_without_curves_or_without_any_success_has_a_report_and_no_more_runs() {
    let script =
        "function evaluate(p) if p.x > swarmfit.options.limit then error('too <hot>') end return p.x end";
    let folder = Folder::with_lua(
        script,
        "options = { limit = 0.5 }\n[parameters]\nx = { min = 0, max = 1 }\n[stop]\nevaluations = 200",
    );
    assert_eq!(folder.run("out", "--algorithm pso")["runs_after_search"], 0);
    let page = folder.read("out/report.html");
    assert!(
        page.contains("too &lt;hot&gt;")
            && page.contains("not a least-squares")
            && !page.contains("id=\"curves\"")
    );

    folder.swarmfit("run project.toml --out failed --set model.options.limit=-1").exits(1, &["too <hot>"]);
    assert!(folder.read("failed/report.html").contains("No evaluation has succeeded"));
}

#[test]
fn the_inputs_of_a_program_are_kept_for_the_chosen_point() {
    let folder = Folder::new();
    let rest = "templates = { 'case.in' = 'case.template' }
        [parameters]\nx = { min = 1, max = 2 }\n[stop]\nevaluations = 5";
    let project = format!("[model]\ncommand = [{CAT}, 'case.in']\n{rest}");
    let summary = folder.write("project.toml", project).write("case.template", "{{ x }}\n").run("out", "");
    assert_eq!(folder.read("out/inputs/case.in").trim().parse(), Ok(number(&summary, "best.parameters.x")));
    assert_eq!(summary["runs_after_search"], 0);
}

#[test]
fn the_page_stays_small_with_many_rows_experiments_parameters_and_points() {
    let script = "function evaluate(p, experiment)
        local y = {}
        for i, x in ipairs(experiment.data.x) do y[i] = p.p0 * x end
        return { low = y, high = y }
    end";
    let parameters: String = (0..400).map(|index| format!("p{index} = {{ min = 1, max = 2 }}\n")).collect();
    let experiments: String = (0..30)
        .map(|index| format!("[[experiments]]\nname = 'e{index}'\nfile = 'data.csv'\nx = 'x'\n"))
        .collect();
    let rest = "[[objectives]]\nname = 'low'\n[[objectives]]\nname = 'high'\n[report]\nfront_curves = 1000";
    let folder = Folder::with_lua(script, &format!("[parameters]\n{parameters}{experiments}{rest}"));
    let rows: String = (0..400).map(|x| format!("{x},{x},{}\n", 2 * x)).collect();
    folder.write("data.csv", format!("x,low,high\n{rows}"));
    let summary = folder.run("out", "--algorithm genetic --set stop.evaluations=200 --set report.runs=1000");
    assert!(number(&summary, "front_size") > 100.0 && number(&summary, "runs_after_search") > 32.0);
    assert!(folder.read("out/report.html").len() < 4_000_000);
    assert_eq!(files(&folder, "out/curves").len(), 30);
}
