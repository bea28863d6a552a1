//! Fits that come out wrong with no error if weights, dates, replicates or outliers are mishandled.

use crate::support::{CAT, Folder, assert_near, csv, grid, number, warns};

/// y = k t at the measured rows.
const LINE: &str = "function evaluate(p, e)
  local y = {}
  for i, t in ipairs(e.data.t) do y[i] = p.k * t end
  return { y = y }
end";

/// One experiment on a.csv, with these keys.
fn project(script: &str, keys: &str) -> Folder {
    let start =
        "[parameters]\nk = { min = 0, max = 50 }\n[[objectives]]\nname = 'y'\n[stop]\nevaluations = 60";
    Folder::with_lua(script, &format!("{start}\n[[experiments]]\nfile = 'a.csv'\n{keys}"))
}

#[test]
fn stated_errors_weigh_experiments_against_each_other() {
    let folder = project(LINE, "sigma = 'e'\n[[experiments]]\nfile = 'b.csv'\nsigma = 2");
    folder.write("a.csv", "t,y,e\n10,20,0.5\n20,40,0.5\n").write("b.csv", "t,y\n1,5\n2,10\n");
    let best = (2.0 * 500.0 / 0.25 + 5.0 * 5.0 / 4.0) / (500.0 / 0.25 + 5.0 / 4.0);
    assert_near(number(&folder.run("out", ""), "best.parameters.k"), best, 1e-7);
    assert_near(folder.misfit("k=2"), ((1.5f64.powi(2) + 9.0) / 4.0).sqrt(), 1e-12);
    assert_near(folder.misfit("k=2 --set objectives.y.scale=range"), ((0.09 + 0.36) / 4.0f64).sqrt(), 1e-12);

    let mixed = project(LINE, "sigma = 'e'\n[[experiments]]\nfile = 'b.csv'");
    mixed.write("a.csv", folder.read("a.csv")).write("b.csv", folder.read("b.csv"));
    assert!(warns(&mixed.run("out", ""), "`y` of `b` has none"));
}

#[test]
fn a_masked_row_is_as_good_as_deleted() {
    let rows = |spike: &str| format!("t,v,w,e\n{spike}1,2,1,1\n2,5,1,1\n3,5,2,1\n4,9,1,1\n5,9.5,1,1\n");
    let columns = [
        "y = { column = 'v' }",
        "y = { column = 'v', normalise = 'max' }",
        "y = { column = 'v', sigma = 'e' }",
        "v = 'v', y = { derivative_of = 'v', window = 3 }",
    ];
    for (column, objective) in
        columns.into_iter().zip(["transform=log", "scale=max", "metric=huber", "metric=kge"])
    {
        for mask in ["weight = 'w'", "weight = 'w'\ncompare = { t = [1, inf] }"] {
            let folder = project(LINE, &format!("{mask}\ncolumns = {{ t = 't', {column} }}"));
            let spike = if mask.contains("compare") { "0,900,1,0\n" } else { "0,900,0,0\n" };
            let arguments = format!("k=2 --set objectives.y.{objective}");
            let masked = folder.write("a.csv", rows(spike)).misfit(&arguments);
            assert_near(masked, folder.write("a.csv", rows("")).misfit(&arguments), 1e-12);
        }
    }
}

#[test]
fn a_masked_row_does_not_leak_into_resampled_ones() {
    let folder = project(LINE, "weight = 'w'\nresample = 0.5");
    assert_eq!(folder.write("a.csv", "t,y,w\n0,0,1\n1,2,1\n2,900,0\n3,6,1\n4,8,1\n").misfit("k=2"), 0.0);
}

#[test]
fn an_experiment_of_no_weight_is_drawn_and_not_counted() {
    let folder = project(LINE, "[[experiments]]\nfile = 'b.csv'\nweight = 0");
    folder.write("a.csv", "t,y\n1,1\n2,3\n").write("b.csv", "t,y\n1,50\n2,70\n");
    assert_near(folder.misfit("k=1"), (0.25f64 / 2.0).sqrt(), 1e-12);
    assert_near(number(&folder.run("out", ""), "best.parameters.k"), 1.4, 1e-6);
    assert_eq!(folder.column("out/curves/b.csv", "y_measured"), [50.0, 70.0]);
}

#[test]
fn resampling_averages_replicates() {
    let folder = project(LINE, "resample = 0.5");
    assert!(folder.write("a.csv", "t,y\n1,1.4\n1,2\n1,2.6\n2,3\n2,\n2,5\n3,6\n").misfit("k=2") < 1e-14);
    // Means by 1 / sigma², with the standard deviation of the mean.
    folder.write("a.csv", "t,y,e\n1,1,1\n1,6,2\n1.5,3,1\n");
    let misfit = folder.misfit("k=4 --set experiments.1.sigma=e --set objectives.y.metric=sse");
    assert_near(misfit, 4.0 * 1.25 + 9.0, 1e-12);
}

#[test]
fn dates_count_from_one_origin() {
    let days = "t,y\n2024-02-28,0\n2024-02-29,2\n2024-03-01,4\n";
    let in_days = "columns = { t = { unit = 'd' }, y = 'y' }";
    assert_eq!(project(LINE, in_days).write("a.csv", days).misfit("k=2"), 0.0);
    let folder = project(LINE, &format!("{in_days}\norigin = '2024-02-20'"));
    assert_eq!(folder.write("a.csv", "t;y\n28.02.2024;16\n01.03.2024 12:00;21\n").misfit("k=2"), 0.0);

    let spoilt = days.replace(",0\n", ",50\n") + "2024-03-02,50\n";
    for keys in
        ["compare.t = [2024-02-29, '01.03.2024']", "origin = 2024-02-28\nrange.t = ['2024-02-28 00:01', 2]"]
    {
        assert_eq!(project(LINE, &format!("{in_days}\n{keys}")).write("a.csv", &spoilt).misfit("k=2"), 0.0);
    }
    folder.write("a.csv", "t,y\n01/02/2024,1\n02/02/2024,2\n");
    folder.swarmfit("eval project.toml").exits(2, &["a.csv:2", "write dates as 2024-01-31"]);

    // A table that starts a month before the measurements, as a program's result and as a script's.
    let early = "t,y\n2024-01-28 00:00:00,-62\n2024-02-28 00:00:00,0\n2024-03-02 00:00:00,6\n";
    let folder =
        project("local early = swarmfit.read_table('early.csv')\nfunction evaluate() return early end", "");
    assert!(folder.write("a.csv", days).write("early.csv", early).misfit("") < 1e-14);
    let command = folder
        .read("project.toml")
        .replace("lua = \"model.lua\"", &format!("command = [{CAT}, 'early.csv']\ncopy = ['early.csv']"));
    folder.write("command.toml", command);
    assert!(number(&folder.swarmfit("eval command.toml --json").json(), "objectives.y") < 1e-14);

    folder.write("b.csv", "t,y\n2024-02-29,2\n2024-03-01,4\n");
    folder.write("project.toml", folder.read("project.toml") + "[[experiments]]\nfile = 'b.csv'");
    assert!(folder.swarmfit("eval project.toml").stderr.contains("one `origin`"));
    assert!(folder.misfit("--set experiment_defaults.origin=01.01.2024") < 1e-14);
}

#[test]
fn a_last_row_that_drops_to_zero_and_a_steady_state_are_named() {
    for keys in ["", "x = 't'"] {
        let folder = project(LINE, keys);
        let summary = folder.write("a.csv", "t,y\n1,2\n2,4\n3,6\n0,7\n").run("out", "");
        assert!(warns(&summary, "drops to 0 in the last row") && warns(&summary, "last_line = 4"));
        assert!(number(&summary, "best.objectives.y") < 1e-6);
        folder.write("a.csv", "t,y\n1,2\n2,4\ninf,6\n");
        folder.swarmfit("eval project.toml").exits(2, &["`t` is inf", "a.csv:4", "steady state"]);
    }
    assert_eq!(
        project(LINE, "format.missing = ['inf']").write("a.csv", "t,y\n1,2\n2,4\ninf,6\n").misfit("k=2"),
        0.0
    );
}

#[test]
fn a_value_with_a_large_offset_keeps_its_digits() {
    let script = "function evaluate(p, e) return { y = { p.t0, p.t0, p.t0 } } end";
    let keys = "[parameters]\nt0 = { min = 2458999.9, max = 2459000.3 }\n[[experiments]]\nfile = 'a.csv'\n[[objectives]]\nname = 'y'";
    let folder = Folder::with_lua(script, keys);
    folder.write("a.csv", csv("n,y", grid(-1.0, 1.0, 3), |n| (2459000.12339 + 4e-4 * n).to_string()));
    let shown = folder.swarmfit("run project.toml --out out --seed 1").succeeds();
    assert!(format!("{}{}", shown.stdout, shown.stderr).contains("2459000.12339 "), "{shown:?}");
    assert!(folder.read("out/report.html").contains(">2459000.12339<"));
    assert!(
        folder.swarmfit("eval project.toml t0=2459000.123457").succeeds().stdout.contains("2459000.12346")
    );
}

#[test]
fn a_few_huge_values_do_not_decide_the_sensitivities() {
    let keys = "[parameters]\na = { min = 0, max = 1 }\nb = { min = 0, max = 1 }\nc = { min = 0, max = 1 }\nd = { min = 0, max = 1 }";
    for (from, mark) in [(0.99, -100.0), (0.998, 1e9), (0.8, 1e300)] {
        let script = format!("function evaluate(p) return p.c > {from} and {mark:e} or 3 * p.a + p.b end");
        let found = Folder::with_lua(&script, keys)
            .swarmfit("sensitivity project.toml --samples 1024 --seed 1 --json")
            .json();
        assert!(warns(&found, "A few runs would decide Sobol's indices"), "{found:#}");
        assert_near(number(&found, "sobol.objectives.cost.a.total"), 0.9, 0.1);
        assert_near(number(&found, "sobol.objectives.cost.b.total"), 0.1, 0.1);
        assert!(number(&found, "sobol.with_outliers.cost.c.total") > 0.8);
        assert_eq!(found["could_be_fixed"], serde_json::json!(["d"]));
    }
}

#[cfg(unix)]
#[test]
fn a_result_that_comes_after_its_launcher_has_ended_is_waited_for() {
    let folder = Folder::new();
    let evaluate = |launcher: &str, keys: &str| {
        let model = format!("[model]\ncommand = ['sh', '-c', '{launcher}']\noutput = 'out.txt'\n{keys}");
        folder
            .write("project.toml", format!("{model}\n[parameters]\nk = 1"))
            .swarmfit("eval project.toml --json")
    };
    let in_two_parts = "(printf 4; sleep 0.2; echo 2) > out.txt &";
    for launcher in [
        "(sleep 0.2; echo done; echo 42 > out.txt) &",
        "(sleep 0.2; echo 42 > out.txt) > log 2>&1 &",
        in_two_parts,
    ] {
        assert_eq!(number(&evaluate(launcher, "").json(), "objectives.cost"), 42.0, "{launcher}");
    }
    evaluate("sleep 600 &", "wait = 0.2").exits(1, &["not written 200 ms later", "`wait`"]);
    evaluate("true", "").exits(1, &["wrote no file `out.txt`", "wait = "]);

    let script = format!(
        "function evaluate()
           swarmfit.run{{ 'sh', '-c', '{in_two_parts}', output = 'out.txt', wait = '20s' }}
           return swarmfit.read_table('out.txt').column1[1]
         end"
    );
    let ended = Folder::with_lua(&script, "[parameters]\nk = 1").swarmfit("eval project.toml --json");
    assert_eq!(number(&ended.json(), "objectives.cost"), 42.0);
}
