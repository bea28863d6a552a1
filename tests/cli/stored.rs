//! Run directories of earlier releases open whole, and a search is rebuilt from its record.

use crate::resume::assert_same_run;
use crate::run::{ALGORITHMS, varied_project};
use crate::support::{BINARY, Folder, Running, checkout, files, number};
use serde_json::Value;
use std::collections::HashSet;
use std::fs;

const ENDINGS: [&str; 4] = ["finished", "interrupted", "killed", "killed-later"];

/// The runs that stored/make.py has packed.
fn unpack(format: u32) -> Folder {
    let (folder, archive) = (Folder::new(), checkout(&format!("tests/cli/stored/format-{format}.tar.xz")));
    let packed = std::io::BufReader::new(fs::File::open(archive).unwrap());
    tar::Archive::new(lzma_rust2::XzReader::new(packed, false)).unpack(folder.path("")).unwrap();
    folder
}

fn point(a: &str, k: &str) -> [u64; 2] {
    [a, k].map(|text| text.parse::<f64>().unwrap().to_bits())
}

/// On Windows, two workers would overwrite each other's lines of the model's log.
const WORKERS: &str = if cfg!(windows) { "--workers 1" } else { "" };

/// The points at which the model has returned.
fn calls(folder: &Folder, log: &str) -> HashSet<[u64; 2]> {
    folder.read(log).lines().filter_map(|line| line.split_once(' ')).map(|(a, k)| point(a, k)).collect()
}

fn recorded(folder: &Folder, run: &str) -> HashSet<[u64; 2]> {
    folder.rows(&format!("{run}/evaluations.csv")).iter().map(|row| point(&row["a"], &row["k"])).collect()
}

/// Gives the summary, and the number of results that are said to have no point.
#[track_caller]
fn resume_with_no_repeat(
    folder: &Folder,
    run: &str,
    known: &HashSet<[u64; 2]>,
    arguments: &str,
) -> (Value, usize) {
    folder.write("calls.log", "");
    let ended = folder.swarmfit(&format!("resume {run} --json --set report.runs=0 {WORKERS} {arguments}"));
    // The first call checks that the model is still the same.
    folder.write("calls.log", folder.read("calls.log").split_once('\n').unwrap_or_default().1);
    assert_eq!(calls(folder, "calls.log").intersection(known).count(), 0, "{run} repeats: {}", ended.stderr);
    let unplaced =
        ended.stderr.split_once(" results had overtaken").map(|(before, _)| before.rsplit(' ').next());
    let unplaced = unplaced.flatten().map_or(0, |count| count.parse().unwrap());
    (ended.json(), unplaced)
}

fn opens_whole(format: u32) {
    let folder = unpack(format);
    let names = |algorithm| [1, 2].map(|costs| ENDINGS.map(|ending| format!("{algorithm}-{costs}-{ending}")));
    for run in ALGORITHMS.into_iter().flat_map(names).flatten() {
        let file = |name: &str| format!("{run}/{name}");
        let (rows, mut known) = (folder.read(&file("evaluations.csv")), recorded(&folder, &run));
        folder.swarmfit(&format!("report {run} --runs 0")).succeeds();
        assert!(folder.read(&file("report.html")).contains("<svg"), "{run}");
        folder.swarmfit(&format!("pick {run} --row 1 --runs 0")).succeeds();

        if run.ends_with("finished") {
            let (before, front) = (folder.json(&file("summary.json")), folder.read(&file("pareto.csv")));
            let (after, _) = resume_with_no_repeat(&folder, &run, &known, "");
            for field in ["best", "evaluations", "failed", "failures", "optima", "seed", "stopped_by"] {
                assert_eq!(after[field], before[field], "{run}: {field}");
            }
            assert_eq!(folder.read(&file("pareto.csv")), front, "{run}");
        } else {
            known = calls(&folder, &file("calls.log"));
        }

        let budget = known.len() + 50;
        let arguments = format!("--set stop.evaluations={budget} --set stop.converged=false");
        let (summary, unplaced) = resume_with_no_repeat(&folder, &run, &known, &arguments);
        assert!(unplaced == 0 || format == 1 && run.contains("killed"), "{run}");
        assert!(known.difference(&recorded(&folder, &run)).count() <= unplaced, "{run} has lost results");
        assert!(folder.read(&file("evaluations.csv")).starts_with(&rows), "{run}");
        let numbers: HashSet<_> =
            folder.rows(&file("evaluations.csv")).iter().map(|row| row["evaluation"].clone()).collect();
        assert_eq!(
            (numbers.len(), &summary["evaluations"], &summary["format"]),
            (budget, &budget.into(), &2.into()),
            "{run}"
        );
    }
}

#[test]
fn every_run_of_format_1_opens_whole() {
    opens_whole(1);
}

#[test]
fn every_run_of_format_2_opens_whole() {
    opens_whole(2);
}

#[test]
fn format_1_with_choices_is_reported_picked_from_and_resumed() {
    let (folder, source) = (Folder::new(), checkout("tests/cli/stored/format-1"));
    for file in files(&source, "") {
        folder.write(file.strip_prefix(&source).unwrap().to_str().unwrap(), fs::read(&file).unwrap());
    }
    let (summary, front, journal) =
        (folder.json("run/summary.json"), folder.read("run/pareto.csv"), folder.read("run/evaluations.csv"));
    folder.swarmfit("report run").succeeds();
    assert!(folder.read("run/report.html").contains("<svg"));
    folder.swarmfit("pick run --row 1").succeeds();

    let unchanged = folder.swarmfit("resume run --json").json();
    for field in ["best", "evaluations", "failed", "failures", "seed", "stopped_by"] {
        assert_eq!(unchanged[field], summary[field], "{field}");
    }
    assert_eq!(folder.read("run/pareto.csv"), front);

    folder.swarmfit("resume run --set stop.evaluations=200").succeeds();
    assert!(folder.read("run/evaluations.csv").starts_with(&journal));
    assert_eq!(folder.column("run/evaluations.csv", "evaluation"), Vec::from_iter((1..=200).map(f64::from)));
}

/// Changes a byte in the second frame of the checkpoint.
fn spoil_snapshot(folder: &Folder, run: &str) {
    let path = format!("{run}/state/checkpoint");
    let mut checkpoint = fs::read(folder.path(&path)).unwrap();
    *checkpoint.last_mut().unwrap() ^= 1;
    folder.write(&path, checkpoint);
}

fn lose_checkpoint(folder: &Folder, run: &str) {
    folder.write(&format!("{run}/state/checkpoint"), "damaged");
    folder.swarmfit(&format!("report {run}")).exits(2, &["damaged", "`swarmfit resume` rebuilds it"]);
}

#[test]
fn a_run_with_no_snapshot_or_no_checkpoint_goes_on_as_if_it_had_one() {
    let folder = varied_project();
    for (index, algorithm) in ALGORITHMS.into_iter().enumerate() {
        let arguments = format!(
            "--overwrite --algorithm {algorithm} --set report.runs=0 --set algorithm.combine={}",
            index % 2 == 0
        );
        let whole = folder.run("whole", &format!("{arguments} --set stop.evaluations=300"));
        folder.run("out", &format!("{arguments} --set stop.evaluations=77"));
        spoil_snapshot(&folder, "out");
        folder.swarmfit("resume out --set stop.evaluations=190").succeeds();
        lose_checkpoint(&folder, "out");
        let summary = folder.swarmfit("resume out --json --set stop.evaluations=300").json();
        assert_same_run(&folder, "whole", "out");
        for field in ["failures", "iterations", "rejected"] {
            assert_eq!(summary[field], whole[field], "{algorithm}: {field}");
        }
    }
}

#[test]
fn a_search_that_takes_another_course_keeps_the_optima_and_repeats_no_run() {
    let folder = unpack(2);
    for (run, damage) in [("first", spoil_snapshot as fn(&Folder, &str)), ("second", lose_checkpoint)] {
        let before = folder.run(run, "--set algorithm.combine=true --set stop.evaluations=500");
        let (manifest, known) = (format!("{run}/state/run.json"), recorded(&folder, run));
        // With another seed it asks for other points, as the search of another release would.
        folder.write(&manifest, folder.read(&manifest).replace("\"seed\": 1", "\"seed\": 2"));
        damage(&folder, run);
        for budget in [501, 700] {
            let arguments = format!("--set stop.converged=false --set stop.evaluations={budget}");
            let (after, _) = resume_with_no_repeat(&folder, run, &known, &arguments);
            assert_eq!(after["evaluations"], budget);
            let optima = |summary: &Value| summary["optima"].as_array().unwrap().clone();
            assert!(optima(&before).len() > 1);
            for old in optima(&before) {
                let is_kept = |new: &Value| {
                    let change = |path| number(new, path) - number(&old, path);
                    change("parameters.k").abs() < 0.02 && change("costs.0") <= 0.0 && change("hits") >= 0.0
                };
                assert!(optima(&after).iter().any(is_kept), "{run} has lost {old}");
            }
        }
    }
}

#[test]
fn a_kill_at_any_step_of_a_migration_loses_nothing() {
    let (run, done) = ("pso-2-killed-later", unpack(1));
    let known = calls(&done, &format!("{run}/calls.log"));
    done.swarmfit(&format!("resume {run} --set stop.evaluations=1 --set report.runs=0")).succeeds();
    // The files in the order in which they are replaced.
    let steps = ["run.json", "results", "checkpoint", "pending"].map(|name| format!("{run}/state/{name}"));
    for count in 0..steps.len() {
        let folder = unpack(1);
        steps[..count].iter().for_each(|file| _ = fs::copy(done.path(file), folder.path(file)).unwrap());
        let draft = format!("{}.4321.new", steps[count]);
        folder.write(&draft, "torn");
        resume_with_no_repeat(&folder, run, &known, "--set stop.evaluations=120");
        assert!(recorded(&folder, run).is_superset(&known) && !folder.path(&draft).exists(), "{draft}");
    }
}

#[test]
fn results_from_before_a_forced_change_answer_nothing() {
    let folder = Folder::with_lua(
        "function evaluate(p) return (p.n - 3)^2 end",
        "[parameters]\nn = { min = 1, max = 9, step = 1 }\n[stop]\nconverged = false",
    );
    folder.run("out", "--algorithm pso");
    folder.write("model.lua", "function evaluate(p) return (p.n - 7)^2 + 1 end");
    folder.swarmfit("resume out --force --set stop.evaluations=10").succeeds();
    lose_checkpoint(&folder, "out");
    let best = folder.swarmfit("resume out --json --set stop.evaluations=100").json()["best"].clone();
    assert_eq!((number(&best, "parameters.n"), number(&best, "objectives.cost")), (7.0, 1.0));
}

#[test]
fn guesses_from_a_run_of_the_same_model_and_data_are_not_run_again() {
    // Format 1 has no residuals for the points of a population.
    for (format, earlier) in [(1, "least-squares-1-finished"), (2, "auto-2-finished")] {
        let folder = unpack(format);
        let front: HashSet<_> = folder
            .rows(&format!("{earlier}/pareto.csv"))
            .iter()
            .map(|row| point(&row["a"], &row["k"]))
            .collect();
        fs::create_dir(folder.path("copy")).unwrap();
        fs::copy(folder.path(&format!("{earlier}/pareto.csv")), folder.path("copy/pareto.csv")).unwrap();
        let repeats = |out: &str, guesses: &str, arguments: &str| {
            folder.write("calls.log", "");
            let settings =
                "--overwrite --set stop.evaluations=80 --set report.runs=0 --set parameters.a.max=5";
            let summary = folder
                .run(out, &format!("{settings} {WORKERS} --set algorithm.guesses={guesses} {arguments}"));
            let repeats = calls(&folder, "calls.log").intersection(&front).count();
            assert_eq!(repeats + number(&summary, "reused") as usize, front.len(), "{guesses} {arguments}");
            repeats
        };
        for algorithm in ["--algorithm auto", "--algorithm pso"] {
            assert_eq!(
                (repeats("reused", earlier, algorithm), repeats("run", "copy", algorithm)),
                (0, front.len())
            );
            assert_same_run(&folder, "run", "reused");
        }
        assert_eq!(repeats("out", earlier, "--set parameters.fixed=3"), front.len());
        assert_eq!(repeats("out", earlier, "--set objectives.1.metric=sse"), front.len());
        folder.write("synthetic.csv", folder.read("synthetic.csv") + "4,0,6\n");
        assert_eq!(repeats("out", earlier, ""), front.len());
    }
}

#[test]
fn a_newer_format_is_refused() {
    let (folder, manifest) = (unpack(2), "pso-1-finished/state/run.json");
    folder.write(manifest, folder.read(manifest).replace("\"format\": 2", "\"format\": 99"));
    folder.swarmfit("resume pso-1-finished").exits(2, &["format 99", "newer swarmfit"]);
}

#[test]
fn scores_that_this_release_does_not_give_are_not_mixed_with_its_own() {
    let (folder, run) = (unpack(1), "pso-1-finished");
    // As if the run had been started with stated errors, which 0.1.0 divided by the range as well.
    let stated = "experiments.1.columns={ t = 't', y = { column = 'y', sigma = 0.1 }, z = 'z' }";
    let mut manifest = folder.json(&format!("{run}/state/run.json"));
    manifest["origin"]["overrides"].as_array_mut().unwrap().push(stated.into());
    folder.write(&format!("{run}/state/run.json"), manifest.to_string());
    folder.swarmfit(&format!("report {run} --runs 30")).exits(2, &["must score it anew"]);
    let picked = folder.swarmfit(&format!("pick {run} --row 1 --out picked")).succeeds();
    assert!(picked.stdout.contains("no standard errors, because release 0.1.0"));
    assert!(folder.path("picked/curves").exists());
    let summary = folder
        .swarmfit(&format!("resume {run} --json"))
        .exits(0, &["compared this project's data otherwise"])
        .json();
    let mut eval = folder.program(BINARY);
    eval.args(["eval", "project.toml", "--json", "--at", run, "--set", stated]);
    assert_eq!(Running::start(&mut eval).wait().json(), summary["best"]);
}

#[test]
fn a_converged_run_of_another_build_goes_on_with_more_effort() {
    let folder = crate::run::sphere("do return math.sin(9 * p.x) + math.cos(7 * p.y) + p.x end", "");
    let (normal, thorough) = (folder.run("out", ""), folder.run("thorough", "--set stop.effort=thorough"));
    assert!(
        normal["stopped_by"] == "converged"
            && number(&thorough, "evaluations") > number(&normal, "evaluations")
    );
    spoil_snapshot(&folder, "out");
    assert_eq!(folder.swarmfit("resume out --json").json()["evaluations"], normal["evaluations"]);
    spoil_snapshot(&folder, "out");
    folder.swarmfit("resume out --set stop.effort=thorough").succeeds();
    assert_same_run(&folder, "thorough", "out");
}
