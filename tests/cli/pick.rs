//! `swarmfit pick`.

use crate::report::two_objectives;
use crate::support::{assert_near, number};

#[test]
fn each_rule_picks_its_row_of_the_front() {
    let folder = two_objectives();
    let summary = folder.run("out", "");
    let (low, high) = (folder.column("out/pareto.csv", "low"), folder.column("out/pareto.csv", "high"));
    let least = |a: f64, b: f64| {
        let sum = |row: &usize| a * low[*row] + b * high[*row];
        1 + (0..low.len()).min_by(|x, y| sum(x).total_cmp(&sum(y))).unwrap()
    };
    let pick = |rule: &str| folder.swarmfit(&format!("pick out --json --runs 0 {rule}")).json();
    for (rule, row) in [
        ("--best low", 1),
        ("--best high", low.len()),
        ("--row 7", 7),
        ("--weights 1,1.9", least(1.0, 1.9)),
        ("--weights high=2,low=1", least(1.0, 2.0)),
    ] {
        let picked = pick(rule);
        assert_eq!(
            (&picked["row"], number(&picked, "objectives.low")),
            (&row.into(), low[row - 1]),
            "{rule}"
        );
    }
    assert_eq!(pick("")["parameters"], summary["best"]["parameters"]);
    assert_eq!(pick("--knee"), pick(""));
    assert_eq!(pick("--random --seed 5"), pick("--random --seed 5"));
    assert_ne!(pick("--random --seed 5")["row"], pick("--random --seed 6")["row"]);
}

#[test]
fn a_pick_has_its_own_files_and_leaves_the_run_as_it_is() {
    let folder = two_objectives();
    folder.run("out", "");
    let run_files = || {
        ["best.toml", "summary.json", "report.html", "curves/script-b.csv"]
            .map(|name| folder.read(&format!("out/{name}")))
    };
    let before = run_files();
    folder.write("paper/work/notes.txt", "mine");
    let picked = folder.swarmfit("pick out --best high --out paper --json").json();
    assert_eq!(picked, folder.json("paper/pick.json"));
    assert_eq!(
        folder.swarmfit("eval project.toml --at paper/best.toml --json").json()["objectives"],
        picked["objectives"]
    );
    assert_near(
        folder.column("paper/curves/script-b.csv", "high_simulated")[0],
        number(&picked, "parameters.a"),
        1e-14,
    );
    assert!(number(&picked, "uncertainty.b.standard_error") > 0.0);
    assert!(folder.read("paper/report.html").contains("the best on <code>high</code>"));
    assert!(before == run_files() && folder.read("paper/work/notes.txt") == "mine");
    folder.swarmfit("pick out --out out").exits(2, &["would replace"]);
}

#[test]
fn a_template_is_filled_also_when_the_model_is_gone() {
    let folder = two_objectives();
    folder.run("out", "");
    folder.remove("model.lua");
    folder.write(
        "case.in.template",
        "{{ options.label }} {{ a }} {{ parameters.sum }} {{ objectives.low }}\n\n",
    );
    let ended = folder.swarmfit("pick out --row 3 --template case.in.template").exits(0, &["model.lua"]);
    let [a, b, low] = ["a", "b", "low"].map(|name| folder.column("out/pareto.csv", name)[2]);
    assert_eq!(ended.stdout, format!("line {a} {} {low}\n\n", a + b));
    assert_eq!(folder.read("out/picks/row-3/case.in"), ended.stdout);
}

#[test]
fn a_wrong_pick_says_what_to_give() {
    let folder = two_objectives();
    folder.write("wrong.template", "\n{{ summ }}").run("out", "--set report.runs=0");
    for (arguments, phrase) in [
        ("--row 0", "a row from 1 to"),
        ("--row 100000", "a row from 1 to"),
        ("--best hihg", "did you mean `high`"),
        ("--weights 1", "has 2 objectives"),
        ("--weights 0,0", "every weight is 0"),
        ("--weights -1,2", "`-1` is not a weight"),
        ("--weights nan,2", "`nan` is not a weight"),
        ("--row 1 --best low", "cannot be used with"),
        ("--template wrong.template", "wrong.template:2"),
        ("--template missing.template", "missing.template"),
    ] {
        folder.swarmfit(&format!("pick out {arguments}")).exits(2, &[phrase]);
    }
    assert!(!folder.path("out/picks").exists());
}
