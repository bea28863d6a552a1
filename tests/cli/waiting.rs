//! Slow models: running ahead, the eager schedule, and the advice on both.

use crate::resume::assert_same_run;
use crate::run::{ALGORITHMS, sphere, varied_project};
use crate::support::{BINARY, Folder, KILLED, LUA, Running, csv, grid, number, split, wait_until};
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use std::collections::HashSet;

/// Two peaks to fit, with several valleys. Each call notes its point in `calls` as it starts, and in `done`.
fn peaks(pause: f64) -> Folder {
    let folder = Folder::with_lua(
        &(LUA.to_owned() + "
         local function note(name, p)
           if swarmfit.options.notes then append(name, ('%a %a %a %a\\n'):format(p.a, p.b, p.c, p.d)) end
         end
         function evaluate(p, e)
           note('calls', p)
           if swarmfit.options.pause > 0 then pause(swarmfit.options.pause * (1 + math.floor(1e9 * p.b) % 2)) end
           local y = {}
           for i, t in ipairs(e.data.t) do y[i] = p.a * math.exp(-(t - p.b) ^ 2) + p.c * math.exp(-(t - p.d) ^ 2) end
           note('done', p)
           return { y = y }
         end"),
        &format!(
            "options = {{ pause = {pause}, notes = true }}
             [parameters]
             a = {{ min = 0, max = 5 }}
             b = {{ min = 0, max = 20 }}
             c = {{ min = 0, max = 5 }}
             d = {{ min = 0, max = 20 }}
             [[experiments]]
             file = 'peaks.csv'
             [[objectives]]
             name = 'y'
             [stop]
             evaluations = 300
             converged = false
             [report]
             runs = 0"
        ),
    );
    let height =
        |t: f64| 3.0 * (-(t - 4.0).powi(2)).exp() + (-(t - 15.0).powi(2)).exp() + 0.01 * (9.0 * t).sin();
    folder.write("peaks.csv", csv("t,y", grid(0.0, 0.5, 41), |t| height(t).to_string()));
    folder
}

/// The lines so far, which it removes.
fn take_lines(folder: &Folder, name: &str) -> Vec<String> {
    let text = std::fs::read_to_string(folder.path(name)).unwrap_or_default();
    folder.write(name, "");
    text.lines().map(String::from).collect()
}

/// On the simulated clock, where a call takes a second on average.
#[track_caller]
fn simulated(folder: &Folder, arguments: &str) -> Value {
    let mut command = folder.program(BINARY);
    command.env("SWARMFIT_SIMULATED_CLOCK", "0.7").args(split(arguments)).arg("--json");
    Running::start(&mut command).wait().json()
}

#[track_caller]
fn simulate(folder: &Folder, out: &str, arguments: &str) -> Value {
    simulated(folder, &format!("run project.toml --seed 1 --overwrite --out {out} {arguments}"))
}

#[test]
fn running_ahead_changes_no_result() {
    let folder = varied_project();
    let mut unused = 0.0;
    for algorithm in ALGORITHMS {
        for combine in [false, true] {
            let arguments = format!(
                "--algorithm {algorithm} --set algorithm.combine={combine} --set stop.evaluations=150 --set report.runs=0"
            );
            folder.run("alone", &format!("--overwrite --workers 1 {arguments}"));
            let summary = simulate(&folder, "ahead", &format!("--workers 24 {arguments}"));
            assert_same_run(&folder, "alone", "ahead");
            unused += number(&summary, "unused_runs_ahead");
        }
    }
    assert!(unused > 0.0);
}

#[test]
fn running_ahead_shortens_the_wait_within_its_limit() {
    let folder = peaks(0.0);
    let run = |ahead: &str| {
        let summary = simulate(&folder, "out", &format!("--workers 32 {ahead}"));
        let (unused, calls) = (number(&summary, "unused_runs_ahead"), take_lines(&folder, "calls").len());
        assert_eq!(calls as f64, 300.0 + unused);
        (number(&summary, "seconds"), unused)
    };
    let (off, limited, free) = (run("--set run.ahead=0"), run("--set run.ahead=20"), run(""));
    assert_eq!(off.1, 0.0);
    assert!((1.0..=20.0).contains(&limited.1) && free.1 > 20.0, "{limited:?} {free:?}");
    assert!(free.0 < 0.6 * off.0, "{free:?} {off:?}");
}

#[test]
fn a_quick_model_runs_only_where_the_search_asks() {
    // On a busy machine, a model that writes files is not quick.
    let summary = peaks(0.0).run("out", "--workers 8 --set model.options.notes=false");
    assert_eq!((number(&summary, "unused_runs_ahead"), number(&summary, "evaluations")), (0.0, 300.0));

    // Quick or not, it gets no call that the summary leaves out.
    let folder = peaks(0.0);
    let unused = number(&folder.run("out", "--workers 8"), "unused_runs_ahead");
    assert!((300.0..=300.0 + unused).contains(&(take_lines(&folder, "calls").len() as f64)));
}

#[test]
fn a_kill_loses_no_result_that_idle_workers_got() {
    let folder = peaks(0.015);
    folder.run("whole", "--workers 1 --set model.options.pause=0");
    take_lines(&folder, "done");
    let running = folder.start("run project.toml --seed 1 --out killed --workers 8");
    wait_until("a part is done", || folder.read("done").lines().count() > 150);
    running.kill();
    let before: HashSet<String> = take_lines(&folder, "done").into_iter().collect();
    assert!(before.len() > folder.rows("killed/evaluations.csv").len() + 16);
    let summary = folder.swarmfit("resume killed --json --set run.backend=processes").json();
    assert_same_run(&folder, "whole", "killed");
    assert!(number(&summary, "unused_runs_ahead") > 0.0);
    // Each worker may have been handing one over, and `resume` repeats one to check the model.
    assert!(take_lines(&folder, "done").iter().filter(|point| before.contains(*point)).count() <= 8 + 1);
}

const EAGER: &str = "--set run.schedule=eager";

#[test]
fn eager_searches_keep_the_workers_busy_and_find_the_optimum() {
    let folder = sphere("", "[stop]\nevaluations = 1500\nconverged = false\n[report]\nruns = 0");
    for algorithm in ["least-squares", "pso", "tribes", "annealing", "genetic"] {
        let summary = simulate(&folder, "out", &format!("--algorithm {algorithm} --workers 16 {EAGER}"));
        assert!(number(&summary, "workers.busy") > 0.95, "{algorithm}: {summary}");
        assert!(number(&summary, "best.objectives.cost") < 1e-3, "{algorithm}: {summary}");
        assert_eq!((&summary["schedule"], &summary["unused_runs_ahead"]), (&"eager".into(), &0.into()));
        assert_eq!(
            folder.column("out/evaluations.csv", "evaluation"),
            grid(1.0, 1.0, 1500).collect::<Vec<_>>()
        );
    }
}

#[test]
fn the_surrogate_search_and_the_opening_of_auto_keep_the_workers_busy() {
    let cost = "do return (p.x - 0.3) ^ 2 + (p.x - 0.3) ^ 4 + math.cosh(p.y - p.x) - 1 end";
    let folder = sphere(cost, "[stop]\nevaluations = 60\nconverged = false\n[report]\nruns = 0");
    for algorithm in ["surrogate", "auto"] {
        let summary = simulate(&folder, "out", &format!("--algorithm {algorithm} --workers 6 {EAGER}"));
        assert!(number(&summary, "workers.busy") > 0.8, "{algorithm}: {summary}");
        assert!(number(&summary, "best.objectives.cost") < 1e-4, "{algorithm}: {summary}");
    }
}

#[test]
fn an_algorithm_with_no_eager_form_stays_reproducible() {
    let folder = peaks(0.0);
    folder.run("alone", "--algorithm cma-es --workers 1");
    let summary = simulate(&folder, "eager", &format!("--algorithm cma-es --workers 32 {EAGER}"));
    assert_same_run(&folder, "alone", "eager");
    assert_eq!(summary["schedule"], "reproducible");
    assert!(summary["workers"]["hint"].as_str().unwrap().contains("under any schedule"));
}

#[test]
fn eager_descents_stop_by_themselves_at_the_best_fit() {
    let folder = peaks(0.0);
    for workers in [1, 40] {
        let arguments =
            format!("--workers {workers} --set stop.converged=true --set stop.evaluations=50000 {EAGER}");
        let summary = simulate(&folder, "out", &arguments);
        assert_eq!(summary["stopped_by"], "converged", "{workers}");
        assert!(number(&summary, "best.objectives.y") < 0.003, "{summary}");
        assert!(number(&summary, "workers.busy") > 0.9, "{summary}");
    }
}

/// The workers, the budget and the schedule change from one sitting to the next. Then the search is rebuilt from
/// the record alone, and must go on exactly as from its snapshot.
#[test]
fn an_eager_run_is_replayed_exactly() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(7);
    let folder = varied_project();
    for (index, algorithm) in ALGORITHMS.into_iter().chain(["auto", "least-squares", "surrogate"]).enumerate()
    {
        let combine = index % 2 == 1;
        let settings = format!(
            "--algorithm {algorithm} --set algorithm.combine={combine} --set report.runs=0 --set run.ahead=0"
        );
        let mut sittings = vec![format!("run project.toml --seed 1 --overwrite --out DIR {settings}")];
        sittings.extend(["resume DIR"; 4].map(String::from));
        for (place, sitting) in sittings.iter_mut().enumerate() {
            let schedule = if place == index % 4 { "reproducible" } else { "eager" };
            let (workers, budget) = (random.random_range(1..40), 60 * place + random.random_range(30..60));
            *sitting += &format!(
                " --workers {workers} --set stop.evaluations={budget} --set run.schedule={schedule}"
            );
        }
        for (place, sitting) in sittings.iter().enumerate() {
            simulated(&folder, &sitting.replace("DIR", "kept"));
            if place == 2 || place == 4 {
                folder.remove("replayed/state/checkpoint");
            }
            simulated(&folder, &sitting.replace("DIR", "replayed"));
            assert!(
                folder.read("kept/evaluations.csv") == folder.read("replayed/evaluations.csv"),
                "{sittings:?}"
            );
        }
    }
}

#[test]
fn a_killed_eager_run_keeps_its_order_and_its_results() {
    for algorithm in ["auto", "pso"] {
        let folder = peaks(0.01);
        let mut command = format!("run project.toml --seed 1 --out out --algorithm {algorithm} {EAGER}");
        let (mut rows, mut done) = (String::new(), HashSet::new());
        for workers in [6, 3, 8] {
            folder.write("done", "");
            let running =
                folder.start(&format!("{command} --workers {workers} --set stop.evaluations=100000"));
            wait_until("a part is done", || folder.read("done").lines().count() > 60);
            assert!(!running.signal("KILL").stderr.contains("cannot be continued"));
            let now = folder.read("out/evaluations.csv");
            assert!(now.starts_with(&rows), "{algorithm}");
            // Only those that were being handed over may run again, and one by which `resume` checks the model.
            assert!(
                take_lines(&folder, "done").into_iter().filter(|point| !done.insert(point.clone())).count()
                    <= 6 + 1
            );
            (rows, command) = (now, "resume out".to_owned());
        }
        folder.remove("out/state/checkpoint");
        let budget = rows.lines().count() + 50;
        folder
            .swarmfit(&format!("resume out -v --set stop.evaluations={budget}"))
            .exits(0, &["was replayed"]);
        assert!(folder.read("out/evaluations.csv").starts_with(&rows));
        assert_eq!(folder.rows("out/evaluations.csv").len(), budget);
    }
}

#[test]
fn unused_runs_are_counted_rightly_after_a_resume() {
    for (schedule, algorithm) in [("eager", "annealing"), ("eager", "auto"), ("reproducible", "auto")] {
        let (folder, mut calls) = (peaks(0.0), 0);
        let settings = format!("--workers 8 --algorithm {algorithm} --set run.schedule={schedule}");
        simulate(&folder, "out", &format!("{settings} --set stop.evaluations=60"));
        let early = std::fs::read(folder.path("out/state/checkpoint")).unwrap();
        // With its checkpoint, with an earlier one as after a kill, and with none.
        for budget in [120, 180, 240] {
            match budget {
                180 => std::fs::write(folder.path("out/state/checkpoint"), &early).unwrap(),
                240 => folder.remove("out/state/checkpoint"),
                _ => {}
            }
            let summary = simulated(&folder, &format!("resume out --set stop.evaluations={budget}"));
            // One call checks that the model is still the same.
            calls += take_lines(&folder, "calls").len() - 1;
            let (unused, wasted) = (number(&summary, "unused_runs_ahead"), (calls - budget) as f64);
            // Only a checkpoint knows of the runs that were in flight at a stop.
            let unknown = if budget > 120 && schedule == "reproducible" { 3.0 * 8.0 } else { 0.0 };
            assert!(
                (wasted - unknown..=wasted).contains(&unused),
                "{settings} {budget}: {unused} of {wasted}"
            );
        }
    }
}

#[test]
fn a_kill_adds_no_unused_runs_to_an_eager_search() {
    let folder = peaks(0.01);
    folder.write("done", "");
    let running = folder.start(&format!(
        "run project.toml --seed 1 --out out --workers 8 --algorithm annealing --set stop.evaluations=100000 {EAGER}"
    ));
    wait_until("a part is done", || folder.read("done").lines().count() > 200);
    running.kill();
    let budget = folder.read("calls").lines().count() + 100;
    let summary = folder.swarmfit(&format!("resume out --json --set stop.evaluations={budget}")).json();
    let wasted = take_lines(&folder, "calls").len() - budget;
    assert!(number(&summary, "unused_runs_ahead") <= wasted as f64, "{wasted}: {summary}");
}

#[test]
fn check_suggests_a_width_only_where_the_run_is_not_too_short() {
    let folder = peaks(0.02);
    let check = |arguments: &str| {
        folder.swarmfit(&format!("check project.toml --workers 8 {arguments}")).succeeds().stdout
    };
    let short = "--set stop.evaluations=150 --set run.ahead=0";
    let (before, after) = (check(short), simulate(&folder, "out", &format!("--workers 8 {short}")));
    assert!(before.contains("too short") && !before.contains("width ="), "{before}");
    assert!(after["workers"]["hint"].as_str().unwrap().contains("too short"), "{after}");

    let long = "--set stop.evaluations=9000";
    assert!(check(long).contains("`width = 4`") && !check(long).contains("too short"));
    assert!(!check(&format!("{long} --set algorithm.width=4")).contains("width ="));
    // Each experiment is a call of its own.
    let twice = "[[experiments]]\nname = 'again'\nfile = 'peaks.csv'";
    folder.write("project.toml", format!("{}\n{twice}", folder.read("project.toml")));
    assert!(check(long).contains("`width = 2`"));
}

#[test]
fn an_eager_search_ends_in_a_small_space_and_on_a_model_that_always_fails() {
    let parameters = "[parameters]\nn = { min = 1, max = 20, step = 1 }\n[stop]\nconverged = false";
    let small = Folder::with_lua("function evaluate(p) return (p.n - 7) ^ 2 end", parameters);
    let failing = sphere("error('diverged')", "");
    for algorithm in ALGORITHMS {
        let arguments = format!("--overwrite --algorithm {algorithm} --workers 4 {EAGER}");
        let summary = small.run("out", &arguments);
        assert_eq!(
            (&summary["stopped_by"], number(&summary, "best.parameters.n")),
            (&"exhausted".into(), 7.0)
        );
        failing.swarmfit(&format!("run project.toml --out out {arguments}")).exits(1, &["diverged"]);
    }
}

#[test]
fn an_eager_search_is_polished_and_repeats_a_noisy_model() {
    let folder = sphere("", "[algorithm]\nname = 'pso'\npolish = true\n[stop]\nevaluations = 300");
    assert!(
        number(&simulate(&folder, "out", &format!("--workers 16 {EAGER}")), "best.objectives.cost") < 1e-12
    );
    let noisy = sphere("do return p.x ^ 2 + math.random() end", "[stop]\nevaluations = 600");
    let summary = simulate(&noisy, "out", &format!("--workers 16 {EAGER}"));
    assert!(number(&summary, "best.repeats") > 1.0 && number(&summary, "evaluations") <= 600.0);
}

#[test]
fn check_and_the_summary_say_which_schedule_suits() {
    let folder = peaks(0.05);
    let check = |arguments: &str| folder.swarmfit(&format!("check project.toml --json {arguments}")).json();
    let many = check("--workers 32 --set algorithm.name=pso");
    assert_eq!(many["suggested_schedule"], "eager");
    let alone = 300.0 * number(&many, "seconds_per_evaluation");
    assert!((1.0..1.01).contains(&(1e-9 + number(&many, "estimated_seconds_if.eager") * 32.0 / alone)));
    for arguments in ["--workers 1", "--workers 32 --set algorithm.name=cma-es"] {
        assert_eq!(check(arguments)["suggested_schedule"], "reproducible");
    }
    let text =
        folder.swarmfit("check project.toml --workers 32 --set stop.evaluations=9000").succeeds().stdout;
    assert!(text.contains("Schedule: `schedule = \"eager\"`"), "{text}");

    // On the simulated clock, one worker would take 1,400 s.
    let settings = "--set model.options.pause=0 --set stop.evaluations=1400 --set run.ahead=0";
    let summary = simulate(&folder, "out", &format!("--workers 32 --algorithm pso {settings}"));
    let (expected, taken) =
        (number(&many, "estimated_seconds") / alone, number(&summary, "seconds") / 1400.0);
    assert!((0.8..1.25).contains(&(expected / taken)), "{expected} {taken}");
    assert_eq!(summary["workers"]["suggested_schedule"], "eager");
    assert!(summary["workers"]["hint"].as_str().unwrap().contains("32 workers"));
    folder.swarmfit("check project.toml --set run.schedule=eagre").exits(2, &["eager"]);
}

#[test]
fn running_ahead_says_what_it_wastes_unless_its_limit_is_set() {
    let folder = peaks(0.02);
    for (arguments, is_said) in
        [("--workers 8", true), ("--workers 8 --set run.ahead=50", false), ("--workers 1", false)]
    {
        let checked = folder.swarmfit(&format!("check project.toml {arguments}")).succeeds().stdout;
        let run =
            folder.swarmfit(&format!("run project.toml {arguments} --set stop.evaluations=20")).succeeds();
        for text in [checked, run.stderr] {
            assert_eq!(
                text.matches("for each evaluation, outside the budget").count(),
                usize::from(is_said),
                "{text}"
            );
        }
    }
}

#[test]
fn the_last_stages_of_an_eager_search_waste_no_run() {
    let noisy = sphere("do return p.x ^ 2 + math.random() end", "[stop]\nconverged = false");
    let polished = sphere("", "[algorithm]\npolish = true\n[stop]\nconverged = false");
    for (folder, algorithm, workers) in [(&noisy, "auto", 8), (&noisy, "pso", 32), (&polished, "genetic", 16)]
    {
        let arguments = format!(
            "--algorithm {algorithm} --workers {workers} --set stop.evaluations=300 --set run.ahead=0 {EAGER}"
        );
        let summary = simulate(folder, "out", &arguments);
        assert_eq!(
            (&summary["evaluations"], &summary["unused_runs_ahead"]),
            (&300.into(), &0.into()),
            "{algorithm}"
        );
        assert_eq!(summary["best"]["repeats"].is_number(), algorithm != "genetic");
    }
}

#[test]
fn a_killed_eager_run_of_a_noisy_model_keeps_its_rows_on_other_workers() {
    let body = "calls = (calls or 0) + 1
                if calls == tonumber(os.getenv('LAST_CALL') or 0) then kill_host() end
                do return p.x ^ 2 + math.random() end";
    let folder = sphere(
        &format!("{LUA} {body}"),
        "[stop]\nevaluations = 150\nconverged = false\n[run]\nschedule = 'eager'",
    );
    for last in [23, 26, 29, 60, 110, 140] {
        let mut command = folder.program(BINARY);
        command.env("SWARMFIT_SIMULATED_CLOCK", "0.7").env("LAST_CALL", last.to_string());
        command.args(split("run project.toml --seed 1 --overwrite --out out --workers 4"));
        assert_eq!(Running::start(&mut command).wait().status, KILLED);
        let rows = folder.read("out/evaluations.csv");
        simulated(&folder, "resume out --workers 8");
        assert!(
            rows.lines().count() + 8 > last && folder.read("out/evaluations.csv").starts_with(&rows),
            "{last}"
        );
    }
}

#[test]
fn spare_workers_try_other_step_lengths_and_the_search_is_still_replayed() {
    let folder = peaks(0.0);
    let settings = format!("--workers 16 --set stop.evaluations=5000 --set stop.iterations=25 {EAGER}");
    let mut command = folder.program(BINARY);
    command.env("SWARMFIT_SIMULATED_CLOCK", "0.7");
    command.args(split(&format!("-vv run project.toml --seed 1 --out out {settings}")));
    Running::start(&mut command).wait().exits(0, &["another step is lower"]);
    let rows = folder.read("out/evaluations.csv");
    folder.remove("out/state/checkpoint");
    folder.swarmfit("resume out -v --set stop.iterations=26").exits(0, &["was replayed"]);
    assert!(folder.read("out/evaluations.csv").starts_with(&rows));
}
