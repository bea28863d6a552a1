//! A model that stops working is told from a region in which it fails.

use crate::resume::assert_same_run;
use crate::run::{ALGORITHMS, sphere};
use crate::status::{calls, decay};
use crate::support::{Folder, LUA, STOP, assert_near, number, wait_until};

/// Each call adds a byte to `calls`. It fails once there are more than the file `licences` says, and also
/// wherever the condition `is_bad` holds.
fn licensed(is_bad: &str) -> Folder {
    let body = format!(
        "local log = io.open('calls', 'a') log:write('.') local calls = log:seek('end') log:close()
         local file = io.open('licences') local licences = file:read('*n') file:close()
         if calls > licences then error('no licence') end
         if {is_bad} then error('diverged') end"
    );
    sphere(&body, "[stop]\nevaluations = 400\nconverged = false\n[report]\nruns = 0")
}

fn allow(folder: &Folder, calls: u32) -> &Folder {
    folder.write("calls", "").write("licences", calls.to_string())
}

#[test]
fn an_outage_stops_the_run_and_leaves_no_trace_in_the_resumed_one() {
    let folder = licensed("p.x > 0.8");
    let ways = ["--workers 1", "--workers 4", "--workers 3 --set run.backend=processes"];
    for (algorithm, way) in ALGORITHMS.into_iter().zip(ways.iter().cycle()) {
        let arguments = format!("--overwrite --algorithm {algorithm} {way}");
        allow(&folder, 1000).run("whole", &arguments);
        let phrases = ["has stopped working", "no licence", "swarmfit resume"];
        allow(&folder, 50)
            .swarmfit(&format!("run project.toml --seed 1 --out out {arguments}"))
            .exits(1, &phrases);
        let summary = folder.json("out/summary.json");
        assert!(summary["stopped_by"] == "failures" && number(&summary, "evaluations") < 150.0, "{summary}");
        assert!(summary["best"].is_object() && folder.read("out/evaluations.csv").contains("no licence"));

        allow(&folder, 0).swarmfit("resume out").exits(1, &["does not work", "no licence"]);
        allow(&folder, 70).swarmfit("resume out").exits(1, &phrases);
        allow(&folder, 1000).swarmfit("resume out").succeeds();
        assert_same_run(&folder, "whole", "out");
    }
}

#[test]
fn an_outage_at_the_start_or_in_the_last_evaluations_is_not_held_against_its_points() {
    let folder = licensed("false");
    allow(&folder, 1000).run("whole", "--workers 1");
    for calls in [0, 396] {
        allow(&folder, calls)
            .swarmfit("run project.toml --seed 1 --overwrite --out out --workers 1")
            .exits(1, &["no licence"]);
        assert_eq!(folder.json("out/summary.json")["stopped_by"], "failures");
        allow(&folder, 1000).swarmfit("resume out").succeeds();
        assert_same_run(&folder, "whole", "out");
    }
}

#[test]
fn slow_runs_that_outlast_an_outage_do_not_hide_it() {
    let folder = licensed(&format!("(function() {LUA} pause(0.02) end)()"));
    let settings = "--workers 6 --set stop.evaluations=90";
    allow(&folder, 10_000).run("whole", settings);
    for schedule in ["reproducible", "eager"] {
        let run =
            format!("run project.toml --seed 1 --out {schedule} {settings} --set run.schedule={schedule}");
        allow(&folder, 40).swarmfit(&run).exits(1, &["has stopped working"]);
        let summary = allow(&folder, 10_000).swarmfit(&format!("resume {schedule} --json")).json();
        assert_eq!((&summary["evaluations"], &summary["failed"]), (&90.into(), &0.into()), "{schedule}");
    }
    assert_same_run(&folder, "whole", "reproducible");
}

#[test]
fn a_large_bad_region_or_failures_at_random_are_no_outage() {
    for is_bad in ["p.x + p.y > 0.4", "math.sin(calls ^ 2) > -0.3"] {
        let folder = licensed(is_bad);
        for algorithm in ["auto", "genetic"] {
            let summary =
                allow(&folder, 1000).run(algorithm, &format!("--workers 1 --algorithm {algorithm}"));
            assert!(summary["stopped_by"] == "evaluations" && number(&summary, "failed") > 30.0, "{summary}");
            assert_near(folder.read("calls").len() as f64, 400.0, 0.04);
        }
    }
}

#[test]
fn a_forced_change_to_a_model_that_always_fails_does_not_burn_the_budget() {
    let folder = licensed("false");
    allow(&folder, 1000).run("out", "--set stop.evaluations=20");
    allow(&folder, 0)
        .swarmfit("resume out --force --set stop.evaluations=5000")
        .exits(1, &["the model does not work, so the run is left as it was"]);
    assert!(folder.read("calls").len() < 200);
    let summary = allow(&folder, 1000).swarmfit("resume out --json --set stop.evaluations=200").json();
    assert_eq!((&summary["evaluations"], &summary["failed"]), (&200.into(), &0.into()));
}

#[test]
fn an_outage_while_a_change_is_forced_loses_no_point() {
    let folder = licensed("false");
    let script = folder.read("model.lua").replace("return (p.x", "return { far = p.x + p.y, near = (p.x");
    let (start, _) = script.rsplit_once("end").unwrap();
    let objectives = "\n[[objectives]]\nname = 'far'\n[[objectives]]\nname = 'near'";
    folder.write("model.lua", format!("{start} }} end"));
    folder.write("project.toml", folder.read("project.toml") + objectives);
    allow(&folder, 1000).run("out", "--workers 1");
    let front = folder.read("out/pareto.csv");
    assert!(front.lines().count() > 20);

    folder.write("model.lua", folder.read("model.lua") + "\n-- changed");
    for calls in [0, 1, 10] {
        allow(&folder, calls)
            .swarmfit("resume out --force --set stop.evaluations=5000")
            .exits(1, &["left as it was", "no licence"]);
        assert!(folder.read("calls").len() < 300);
    }
    let summary = allow(&folder, 1000).swarmfit("resume out --force --json").json();
    assert_eq!((&summary["evaluations"], &summary["failed"]), (&400.into(), &0.into()));
    assert_eq!(folder.read("out/pareto.csv"), front);
}

#[test]
fn a_forced_change_may_make_the_best_point_fail() {
    let folder = licensed("false");
    let before = number(&allow(&folder, 1000).run("out", ""), "best.parameters.x");
    let is_bad = format!("if math.abs(p.x - {before}) < 0.1 then");
    folder.write("model.lua", folder.read("model.lua").replace("if false then", &is_bad));
    let summary = folder.swarmfit("resume out --force --json --set stop.evaluations=600").json();
    assert!((number(&summary, "best.parameters.x") - before).abs() >= 0.1);
}

#[test]
fn an_interruption_or_a_kill_during_an_outage_holds_no_failure_against_its_point() {
    let folder = licensed("false");
    let hold =
        format!("{LUA} while calls > licences + 3 and io.open('hold') do collectgarbage() pause(0.01) end");
    let script =
        folder.read("model.lua").replace("if calls > licences", &format!("{hold} if calls > licences"));
    allow(folder.write("model.lua", script), 1000).run("whole", "--workers 1");
    for signal in [STOP.0, "KILL"] {
        let run = format!("run project.toml --seed 1 --out {signal} --workers 1");
        let running = allow(&folder, 20).write("hold", "").start(&run);
        wait_until("three have failed", || folder.read("calls").len() > 23);
        crate::system::signal(running.id(), signal);
        folder.remove("hold");
        assert_ne!(running.wait().status, Some(0));
        allow(&folder, 1000).swarmfit(&format!("resume {signal}")).succeeds();
        assert_same_run(&folder, "whole", signal);
    }
}

#[test]
fn a_model_that_is_mended_after_an_outage_keeps_all_that_succeeded() {
    let folder = licensed("false");
    allow(&folder, 30)
        .swarmfit("run project.toml --seed 1 --out out --workers 1 --algorithm pso")
        .exits(1, &[]);
    let (before, rows) = (folder.json("out/summary.json"), folder.rows("out/evaluations.csv"));
    folder.write("model.lua", folder.read("model.lua").replace("return (p.x", "return 1 + (p.x"));
    let after = allow(&folder, 1000).swarmfit("resume out --force --json --set stop.evaluations=30").json();
    assert_eq!((&after["best"]["parameters"], &after["failed"]), (&before["best"]["parameters"], &0.into()));
    assert_eq!(folder.rows("out/evaluations.csv"), rows[..30]);
}

const ANALYSES: [&str; 4] =
    ["profile out k", "predict out new.toml", "report out --runs 300", "sample out --evaluations 600"];

/// A fit with all its analyses. The model fails after as many calls as `licences` says, and multiplies k by `factor`.
fn analysed() -> Folder {
    let folder =
        decay("#io.open('calls.log'):read('a') > io.open('licences'):read('n') or collectgarbage() < 0");
    let script =
        folder.read("model.lua").replace("local y = {}", "local y, s = {}, io.open('factor'):read('n')");
    folder.write("model.lua", script.replace("p.k * t", "s * p.k * t"));
    folder.write("licences", "1e9").write("factor", "1").run("out", "");
    for command in ANALYSES {
        folder.swarmfit(&command.replace("600", "300")).succeeds();
    }
    folder
}

fn results(folder: &Folder) -> [String; 6] {
    [
        "summary.json",
        "profile.json",
        "posterior.json",
        "predictions/new/prediction.json",
        "curves/run.csv",
        "report.html",
    ]
    .map(|name| folder.read(&format!("out/{name}")))
}

#[test]
fn analyses_refuse_a_model_that_has_changed_unseen() {
    let folder = analysed();
    let before = results(&folder);
    for command in ANALYSES {
        folder.write("factor", "1.1").swarmfit(command).exits(2, &["the model's results", "`y` was 0.0"]);
        assert!(results(&folder) == before, "{command}");
    }
    folder.swarmfit("pick out").succeeds();
    assert!(folder.read("out/picks/row-1/pick.json").contains("the model's results"));
}

#[test]
fn an_outage_ends_an_analysis_and_destroys_nothing() {
    let folder = analysed();
    let before = results(&folder);
    for command in ANALYSES {
        let licences = (calls(&folder) + 3).to_string();
        folder
            .write("licences", licences)
            .swarmfit(command)
            .exits(1, &["has stopped working", "no convergence"]);
        assert!(results(&folder) == before, "{command}");
    }
    assert_eq!(
        folder.write("licences", "1e9").swarmfit("sample out --evaluations 600 --json").json()["failed"],
        0
    );
}

#[test]
fn a_passing_failure_of_one_experiment_is_not_kept_for_later_evaluations() {
    let script = "function evaluate(p, experiment)
          local log = io.open('calls', 'a') log:write('.') local calls = log:seek('end') log:close()
          if calls == 1 then error('no licence') end
          return { y = p.a }
        end";
    let project = "[parameters]\na = { min = 0, max = 3, step = 1, per = 'experiment' }
        [[experiments]]\nname = 'one'\nfile = 'data.csv'\n[[experiments]]\nname = 'two'\nfile = 'data.csv'
        [[objectives]]\nname = 'y'\nscale = 'none'";
    let folder = Folder::with_lua(script, project);
    let summary = folder
        .write("data.csv", "y\n1\n")
        .run("out", "--workers 1 --algorithm pso --set stop.converged=false");
    // Four of the points need the call that failed. Those that waited for it at the time fail with it.
    assert!(summary["evaluations"] == 16 && (1.0..4.0).contains(&number(&summary, "failed")), "{summary}");
}

#[track_caller]
pub fn assert_failures_keep_what_they_printed(folder: &Folder) {
    let arguments = "--algorithm pso --set stop.evaluations=200 --set report.runs=0 --workers 1";
    let ended = folder.swarmfit(&format!("run project.toml --seed 1 --out out {arguments}")).succeeds();
    let summary = folder.json("out/summary.json");
    let (failed, message) =
        (number(&summary, "failed") as usize, summary["failures"][0]["first_message"].as_str().unwrap());
    assert!(
        message.contains("is NaN") && message.ends_with("step 99\n    step 100\n    gives up"),
        "{message}"
    );
    assert!(failed > 10 && message.len() < 400, "{message}");
    // The first failure of each of the model's instances is shown as it comes.
    assert!((1..=2).contains(&ended.stderr.matches("gives up").count()));
    assert!(ended.stderr.matches("works").count() >= 200 - failed);
}

#[test]
fn a_failure_keeps_the_end_of_what_it_printed_and_does_not_bury_the_progress() {
    let body = "if p.x > 0.4 then
                  for step = 1, 100 do print('step ' .. step) end
                  io.write('gives ', 'up\\n')
                  return 0 / 0
                end
                print('works')";
    assert_failures_keep_what_they_printed(&sphere(body, ""));
}
