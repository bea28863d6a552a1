//! `run`: the run directory, reproducibility, and failures as results.

use crate::support::{Folder, STOP, number, wait_until};

/// Without `surrogate`, which is too slow for the budgets of these tests and has its own.
pub const ALGORITHMS: [&str; 7] =
    ["auto", "least-squares", "cma-es", "pso", "tribes", "annealing", "genetic"];

/// Two objectives that pull apart, on two experiments, with every kind of parameter, a random
/// term, a constraint, and a corner that fails.
pub fn varied_project() -> Folder {
    let folder = Folder::with_lua(
        "function evaluate(p, e)
           if p.a > 3.8 then error('diverged') end
           local y, z = {}, {}
           for i, t in ipairs(e.data.t) do
             y[i] = p.a * math.exp(-p.k * t) + 0.01 * p.n + 1e-9 * math.random()
             z[i] = p.a * p.k * t + (p.law == 'plain' and 0 or 0.05)
           end
           return { y = y, z = z }
         end",
        "[parameters]
         a = { min = 0, max = 4 }
         k = { min = 0.01, max = 10, scale = 'log' }
         n = { min = 0, max = 5, step = 1 }
         law = { choices = ['plain', 'shifted'] }
         twice = { formula = '2 * a' }
         [[experiments]]
         file = 'one.csv'
         [[experiments]]
         file = 'two.csv'
         [[objectives]]
         name = 'y'
         [[objectives]]
         name = 'z'
         [[constraints]]
         formula = 'twice * k'
         max = 30
         [stop]
         evaluations = 600
         converged = false",
    );
    folder.write("one.csv", "t,y,z\n0,2,0\n1,1.2,2.1\n2,0.7,3.9\n3,0.45,6.2\n");
    folder.write("two.csv", "t,y,z\n0,2.1,0.1\n2,0.8,4\n4,0.25,7.7\n");
    folder
}

pub fn sphere(body: &str, project: &str) -> Folder {
    Folder::with_lua(
        &format!("function evaluate(p)\n{body}\nreturn (p.x - 0.3)^2 + (p.y - 0.6)^2 end"),
        &format!(
            "[parameters]\nx = {{ min = 0, max = 1, unit = 'mm' }}\ny = {{ min = 0, max = 1 }}\n{project}"
        ),
    )
}

#[test]
fn results_are_the_same_for_any_workers_and_back_end() {
    let folder = varied_project();
    for algorithm in ALGORITHMS {
        let ways = ["--workers 1", "--workers 2", "--workers 5", "--workers 3 --set run.backend=processes"];
        let files = ways.map(|way| {
            folder.run("out", &format!("--overwrite --algorithm {algorithm} {way}"));
            [folder.read("out/pareto.csv"), folder.read("out/evaluations.csv")]
        });
        assert!(files.iter().all(|each| *each == files[0]), "{algorithm}");
        assert!(files[0][0].lines().count() > 3, "{algorithm}");
    }
}

#[test]
fn best_toml_gives_just_the_reported_objectives_whatever_the_budget() {
    let folder = varied_project();
    for (budget, combine) in [(3, false), (7, true), (41, false), (333, true), (600, false)] {
        let summary = folder.run(
            "out",
            &format!("--overwrite --set stop.evaluations={budget} --set algorithm.combine={combine}"),
        );
        assert_eq!(
            (&summary["evaluations"], &summary["stopped_by"]),
            (&budget.into(), &"evaluations".into())
        );
        assert_eq!(folder.rows("out/evaluations.csv").len(), budget);
        assert_eq!(folder.swarmfit("eval project.toml --at out/best.toml --json").json(), summary["best"]);
        assert_eq!(summary, folder.json("out/summary.json"));

        let (y, z) = (folder.column("out/pareto.csv", "y"), folder.column("out/pareto.csv", "z"));
        assert!(y.is_sorted_by(|a, b| a < b) && z.is_sorted_by(|a, b| a > b), "no point dominates another");
        assert!(y.contains(&number(&summary, "best.objectives.y")));
        assert!(!combine || y.len() == 1);
    }
    assert!(folder.read("out/pareto.csv").starts_with("a,k,n,law,y,z\n"));
}

#[test]
fn a_run_ends_with_a_table_and_warns_of_bounds() {
    let folder = sphere("print('chatter')", "");
    let ended =
        folder.swarmfit("run project.toml --set parameters.y.max=0.5").exits(0, &["by default", "seed"]);
    for phrase in ["0.3  mm", "cost", "Stopped: ", "project-001", "`y` is on its upper bound of 0.5"] {
        assert!(ended.stdout.contains(phrase), "no `{phrase}` in {}", ended.stdout);
    }
    let seed = &folder.json("runs/project-001/summary.json")["seed"];
    assert!(ended.stderr.contains(&format!("seed {seed}")));

    let again =
        folder.swarmfit(&format!("run project.toml --set parameters.y.max=0.5 --json --seed {seed}")).json();
    assert_eq!(again["directory"], format!("runs{}project-002", std::path::MAIN_SEPARATOR));
    assert_eq!(
        folder.read("runs/project-001/evaluations.csv"),
        folder.read("runs/project-002/evaluations.csv")
    );
}

#[test]
fn nothing_is_overwritten_unasked() {
    let folder = sphere("", "[stop]\nevaluations = 20");
    folder.run("out", "");
    let before = folder.read("out/evaluations.csv");
    folder.swarmfit("run project.toml --out out").exits(2, &["earlier run", "--overwrite"]);
    assert_eq!(folder.read("out/evaluations.csv"), before);

    folder.write("out/notes.txt", "mine").write("other/work/thesis.tex", "mine");
    folder.run("out", "--overwrite --seed 2");
    assert_ne!(folder.read("out/evaluations.csv"), before);
    folder.swarmfit("run project.toml --out other --overwrite").exits(2, &["not a run directory"]);
    assert_eq!([folder.read("out/notes.txt"), folder.read("other/work/thesis.tex")], ["mine"; 2]);
}

#[test]
fn a_model_that_never_succeeds_stops_early_with_the_first_error_whole() {
    let folder = sphere("error('no licence\\nask the admin')", "[stop]\nevaluations = 1e6");
    folder
        .swarmfit("run project.toml --out out")
        .exits(1, &["model.lua:2", "no licence\nask the admin", "traceback"]);
    let (summary, rows) = (folder.json("out/summary.json"), folder.rows("out/evaluations.csv"));
    assert_eq!((&summary["stopped_by"], &summary["failed"]), (&"failures".into(), &rows.len().into()));
    assert!(
        rows.len() < 200
            && rows.iter().all(|row| row["failure"].contains("no licence") && row["cost"].is_empty())
    );
}

#[test]
fn signals_stop_a_run_with_all_its_results() {
    for (signal, status) in [("INT", 130), STOP] {
        let folder = sphere("", "[algorithm]\nname = 'pso'\n[stop]\ntime = '5m'");
        let running = folder.start("run project.toml --out out --json");
        wait_until("the search has begun", || folder.path("out/state/checkpoint").exists());
        let ended = running.signal(signal).exits(status, &["swarmfit resume out"]);
        let summary = folder.json("out/summary.json");
        assert_eq!(ended.stdout, folder.read("out/summary.json"));
        assert_eq!(summary["stopped_by"], "interrupted");
        let costs = folder.column("out/evaluations.csv", "cost");
        assert_eq!(summary["evaluations"], costs.len());
        assert_eq!(folder.column("out/pareto.csv", "cost"), [costs.into_iter().fold(f64::MAX, f64::min)]);
    }
}

#[test]
fn ctrl_c_ends_a_run_whose_model_hangs() {
    // Early it hangs on a worker's thread, and later on that of the search.
    for calls in [3, 5000] {
        let hang = format!(
            "calls = (calls or 0) + 1\nif calls == {calls} then io.open('hangs', 'w'):close() while true do end end"
        );
        let folder = sphere(&hang, "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 1e6");
        let running = folder.start("run project.toml --out out --workers 1");
        wait_until("the model hangs", || folder.path("hangs").exists());
        running.signal("INT").exits(130, &[]);
        assert!(number(&folder.json("out/summary.json"), "best.objectives.cost") < 1.0);
    }
}

#[test]
fn a_long_run_can_keep_improvements_only() {
    let folder = sphere("", "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 3000");
    let (all, few) = (folder.run("all", ""), folder.run("few", "--set run.keep=improvements"));
    assert_eq!((&all["best"], &all["evaluations"]), (&few["best"], &few["evaluations"]));
    let mut records = folder.column("all/evaluations.csv", "cost");
    records.dedup_by(|later, best| later >= best);
    assert_eq!(folder.column("few/evaluations.csv", "cost"), records);
}

#[test]
fn names_stay_text_in_a_spreadsheet_and_read_back() {
    let folder = Folder::with_lua(
        "function evaluate(p) return p['=a, b'] + #p.evaluation end",
        "[parameters]\n'=a, b' = { min = -2, max = -1 }\nevaluation = { choices = ['=1+1', 'say \"no\"'] }\n[stop]\nevaluations = 50",
    );
    let summary = folder.run("out", "");
    let row = &folder.rows("out/evaluations.csv")[0];
    assert!(row["_evaluation"] == "1" && row["'=a, b"].starts_with('-'), "{row:?}");
    assert_eq!(folder.rows("out/pareto.csv")[0]["evaluation"], "'=1+1");
    for file in ["best.toml", "pareto.csv", "summary.json"] {
        assert_eq!(
            folder.swarmfit(&format!("eval project.toml --at out/{file} --json")).json(),
            summary["best"]
        );
    }
}

#[test]
fn known_guesses_are_tried_first() {
    let folder = sphere("", "[stop]\nevaluations = 60");
    let first = folder.run("first", "");
    for algorithm in ALGORITHMS {
        let run =
            |arguments: &str| folder.run("out", &format!("--overwrite --algorithm {algorithm} {arguments}"));
        run("--set parameters.x.start=0.123 --set parameters.y.start=0.7");
        let row = &folder.rows("out/evaluations.csv")[0];
        assert_eq!([&row["x"], &row["y"]], ["0.123", "0.7"], "{algorithm}");
        for guesses in ["first", "first/best.toml"] {
            let summary = run(&format!("--set algorithm.guesses={guesses} --set stop.evaluations=1"));
            assert_eq!(summary["best"], first["best"], "{algorithm}");
        }
    }
}
