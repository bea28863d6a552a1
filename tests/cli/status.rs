//! Watching a run: `swarmfit status`, and the files that a run keeps fresh.

use crate::support::{Folder, LUA, Running, STOP, assert_near, csv, grid, number, wait_until, warns};
use serde_json::Value;
use std::fs;

/// y = 3 exp(−0.7 t) + 0.2, a little off. Each call adds a byte to calls.log. Once that has as many as the file `gate`
/// says, calls wait until the gate is gone. `fails` is a Lua condition.
pub fn decay(fails: &str) -> Folder {
    let script = format!(
        "{LUA}
         local function is_held()
           local gate, log = io.open('gate'), io.open('calls.log', 'a')
           local is_held = gate and log:seek('end') >= gate:read('n')
           log:close()
           if gate then gate:close(); pause(0.003) end
           return is_held
         end
         function evaluate(p, experiment)
           for _ = 1, 40000 do if not is_held() then break end end
           local log = io.open('calls.log', 'a'); log:write('.'); log:close()
           if {fails} then error('no convergence') end
           local y = {{}}
           for i, t in ipairs(experiment.data.t) do y[i] = p.a * math.exp(-p.k * t) + p.c end
           return {{ y = y }}
         end"
    );
    let project = "[parameters]\na = { min = 0, max = 10 }\nk = { min = 0.01, max = 10, scale = 'log' }
        c = { min = -1, max = 1 }\n[[experiments]]\nname = 'run'\nfile = 'data.csv'\nx = 't'\n[[objectives]]\nname = 'y'
        [run]\nworkers = 1";
    let folder = Folder::with_lua(&script, project);
    let y = |t: f64| (3.0 * (-0.7 * t).exp() + 0.2 + 0.02 * (97.0 * t * t).sin()).to_string();
    folder.write("data.csv", csv("t,y", grid(0.0, 0.25, 24), y));
    folder.write("new.toml", "[[experiments]]\nname = 'new'\nfile = 'data.csv'\nx = 't'");
    folder
}

pub fn calls(folder: &Folder) -> usize {
    fs::read(folder.path("calls.log")).map_or(0, |log| log.len())
}

fn status(folder: &Folder) -> Value {
    folder.swarmfit("status out --json").json()
}

fn page_has(folder: &Folder, words: &str) -> bool {
    fs::read_to_string(folder.path("out/report.html")).is_ok_and(|page| page.contains(words))
}

/// A run into `out` whose model hangs after 30 evaluations, once its page shows them all.
pub fn held_run(folder: &Folder, arguments: &str) -> Running {
    folder.write("gate", "30");
    let running = folder.start(&format!("run project.toml --out out --seed 1 {arguments}"));
    wait_until("the page has all results", || page_has(folder, "after 30 evaluations"));
    running
}

#[test]
fn a_run_shows_its_best_point_and_its_curves_with_no_more_runs_of_the_model() {
    for arguments in ["", "--algorithm pso --set run.backend=processes"] {
        let folder = decay("false");
        let running = held_run(&folder, &format!("{arguments} --set stop.evaluations=40"));
        let live = status(&folder);
        assert_eq!(
            (&live["state"], &live["evaluations"], &live["failed"]),
            (&"running".into(), &30.into(), &0.into())
        );
        assert!(folder.swarmfit("status out").succeeds().stdout.contains("Best point so far"));
        folder.swarmfit("report out").exits(0, &["keeps its report fresh"]);
        for words in [
            "still going",
            " UTC",
            "data-trace=",
            "data-due=",
            if cfg!(unix) { "swarmfit resume /" } else { "swarmfit resume C:" },
            "no finished result",
        ] {
            assert!(page_has(&folder, words), "{words}");
        }
        assert!(!page_has(&folder, "calibrated") && !page_has(&folder, "another good point"));

        let [a, k, c] = ["a", "k", "c"].map(|name| number(&live, &format!("best.parameters.{name}")));
        let curve = folder.column("out/curves/run.csv", "y_simulated");
        grid(0.0, 0.25, 24).zip(curve).for_each(|(t, y)| assert_near(y, a * (-k * t).exp() + c, 1e-12));
        assert!(
            folder.read("out/best.toml").contains(&a.to_string())
                && !folder.path("out/summary.json").exists()
        );
        assert_eq!(calls(&folder), 30);

        folder.remove("gate");
        running.wait().succeeds();
        let (ended, summary) = (status(&folder), folder.json("out/summary.json"));
        assert_eq!((&ended["state"], &ended["best"]), (&"finished".into(), &summary["best"]));
        assert_eq!(ended["next"], "swarmfit resume out --set stop.evaluations=80");
        assert_eq!(calls(&folder) as f64, 40.0 + number(&summary, "runs_after_search"));
        assert!(page_has(&folder, "The run has ended.") && page_has(&folder, "calibrated"));
        assert!(!page_has(&folder, "still going") && !page_has(&folder, "data-due="));
    }
}

#[test]
fn a_killed_run_is_told_from_one_that_goes_on_and_keeps_its_curves() {
    let folder = decay("false");
    held_run(&folder, "").kill();
    folder.remove("gate");
    // It needs neither the journal nor the model.
    let names = ["out/evaluations.csv", "out/state/results", "model.lua"];
    names
        .iter()
        .for_each(|name| fs::rename(folder.path(name), folder.path(&format!("{name}.away"))).unwrap());
    let killed = status(&folder);
    assert_eq!((&killed["state"], &killed["next"]), (&"killed".into(), &"swarmfit resume out".into()));
    names
        .iter()
        .for_each(|name| fs::rename(folder.path(&format!("{name}.away")), folder.path(name)).unwrap());

    folder.swarmfit("report out").succeeds();
    assert!(
        page_has(&folder, "was killed")
            && page_has(&folder, "data-trace=")
            && !page_has(&folder, "calibrated")
    );
    assert_eq!(calls(&folder), 30);
    assert_eq!(folder.misfit("--at out"), number(&killed, "best.objectives.y"));
    assert!(warns(&folder.swarmfit("pick out --json").json(), "was killed"));

    // A command that holds the lock is no search.
    folder.write("gate", (calls(&folder) + 1).to_string());
    let (before, profiling) = (calls(&folder), folder.start("profile out"));
    wait_until("it is at work", || calls(&folder) > before);
    assert_eq!(status(&folder)["state"], "killed");
    folder.swarmfit("resume out").exits(2, &["is locked"]);
    profiling.kill();

    let resumed = folder.start("resume out");
    wait_until("it goes on", || status(&folder)["state"] == "running");
    folder.remove("gate");
    resumed.wait().succeeds();
    assert_eq!(status(&folder)["state"], "finished");
}

#[test]
fn a_resumed_run_does_not_pass_for_the_finished_one() {
    let folder = decay("false");
    folder.run("out", "--set stop.evaluations=10 --set run.backend=processes");
    // Before it goes on, `resume` may check the model with one call.
    folder.write("gate", (calls(&folder) + 1).to_string());
    let running = folder.start("resume out --set stop.evaluations=500");
    wait_until("the page says so", || page_has(&folder, "still going"));
    assert!(page_has(&folder, "data-trace=") && !folder.path("out/summary.json").exists());
    running.kill();
    let killed = status(&folder);
    assert_eq!((&killed["state"], &killed["stopped_by"]), (&"killed".into(), &Value::Null));
}

#[test]
fn an_interrupted_run_has_its_curves_and_claims_no_calibration() {
    let folder = decay("false");
    held_run(&folder, "--set run.backend=processes").signal(STOP.0).exits(STOP.1, &[]);
    assert_eq!((&status(&folder)["state"], calls(&folder)), (&"interrupted".into(), 30));
    assert!(page_has(&folder, "was interrupted") && page_has(&folder, "data-trace="));
    assert!(!page_has(&folder, "calibrated") && !page_has(&folder, "no curves"));
    assert!(folder.path("out/curves/run.csv").exists());
}

#[test]
fn a_recent_sign_of_life_from_another_machine_counts_where_its_lock_cannot_be_seen() {
    let folder = decay("false");
    held_run(&folder, "").kill();
    let mut activity = folder.json("out/state/activity");
    activity["host"] = "node-17".into();
    for (age, state) in [(0, "running"), (600, "killed")] {
        activity["seen"] = (std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() - age).into();
        folder.write("out/state/activity", activity.to_string());
        assert_eq!(status(&folder)["state"], state);
    }
    folder.swarmfit("status .").exits(2, &["not a run directory"]);
}

#[test]
fn a_failed_run_claims_no_calibration() {
    let folder = decay("true");
    folder.swarmfit("run project.toml --out out").exits(1, &[]);
    let failed = status(&folder);
    assert_eq!((&failed["best"], &failed["failed"]), (&Value::Null, &failed["evaluations"]));
    assert!(
        page_has(&folder, "ended in failure")
            && page_has(&folder, "no result")
            && !page_has(&folder, "calibrated")
    );
}

#[test]
fn an_outage_is_named_as_the_cause_of_all_that_is_missing() {
    let folder = decay("#io.open('calls.log'):read('a') > 12");
    let said = folder.swarmfit("run project.toml --out out --seed 1").exits(1, &[]).stdout;
    assert!(said.contains("Stopped: the model stopped working") && !said.contains("is slow"), "{said}");
    assert!(page_has(&folder, "ended in failure") && !page_has(&folder, "calibrated"));
    assert_eq!(status(&folder)["next"], "swarmfit resume out");
}

#[test]
fn failures_are_said_to_hold_a_fit_back_only_where_they_do() {
    let at_random = "math.floor(p.a * 1e12 + p.k * 1e13 + p.c * 1e14) % 5 == 0";
    for (fails, side) in [
        ("p.k > 0.5", Some("larger `k`")),
        ("p.a * p.k < 2.6", Some("smaller")),
        ("p.k > 0.8", None),
        (at_random, None),
    ] {
        for algorithm in ["auto", "pso"] {
            let folder = decay(fails);
            let summary = folder.run("out", &format!("--algorithm {algorithm} --set stop.evaluations=1500"));
            let is_held_back = warns(&summary, "hold the fit back");
            assert!(
                is_held_back == side.is_some() && side.is_none_or(|side| warns(&summary, side)),
                "{fails}: {summary:#}"
            );
            assert_eq!(page_has(&folder, "lies at the edge"), is_held_back);
        }
    }
}

#[test]
fn the_lines_of_a_log_have_their_time() {
    let folder = decay("p.k > 5");
    let log = folder.swarmfit("run project.toml --out out --seed 1 -v").succeeds().stderr;
    for words in ["Search:", "swarmfit status out", "info: the project is"] {
        let line = log.lines().find(|line| line.contains(words)).unwrap();
        assert!(humantime::parse_rfc3339(line.split(' ').next().unwrap()).is_ok(), "{line}");
    }
}
