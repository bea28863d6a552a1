//! Worker processes: crashes and hangs cost one evaluation, and nothing is left behind.

use crate::resume::assert_same_run;
use crate::run::sphere;
use crate::support::{CRASHES, Folder, LUA, csv, grid, is_alive, number, wait_until};
use std::collections::HashSet;

const C: &str = "pcall(ffi.cdef, 'void exit(int); int puts(const char*); int fflush(void*);')
local function note(id) append('processes', id .. '\\n') end";

fn processes(folder: &Folder) -> Vec<String> {
    std::fs::read_to_string(folder.path("processes")).unwrap_or_default().lines().map(String::from).collect()
}

#[test]
fn the_optimum_is_found_although_a_fifth_of_the_box_is_deadly() {
    let faults = [
        ("error('diverged')", "diverged"),
        ("return 0/0", "NaN"),
        ("ffi.cast('int*', 0)[0] = 1", CRASHES[0]),
        ("ffi.C.exit(0)", "exited with status 0"),
        ("while true do end", "time-out"),
        #[cfg(unix)]
        ("os.execute('sleep 600 & echo $! >> processes; sleep 600')", "time-out"),
    ];
    std::thread::scope(|scope| {
        for (fault, reason) in faults {
            scope.spawn(move || {
                // On a busy machine, a process that has crashed takes seconds to end.
                let seconds = if reason == "time-out" { 3 } else { 120 };
                let body = format!("{LUA} {C}\nnote(process_id())\nif p.x > 0.8 then {fault} end");
                let folder =
                    sphere(&body, &format!("[stop]\ntarget = 1e-6\n[run]\ntimeout = {seconds}\nworkers = 2"));
                let summary = folder.run("out", "--set parameters.x.start=0.9");
                assert_eq!(
                    (&summary["stopped_by"], &summary["workers"]["backend"]),
                    (&"target".into(), &"processes".into())
                );
                assert!(number(&summary, "failed") >= 1.0);
                for row in folder.rows("out/evaluations.csv") {
                    assert_eq!(
                        row["failure"].contains(reason),
                        row["x"].parse::<f64>().unwrap() > 0.8,
                        "{row:?}"
                    );
                }
                assert!(!processes(&folder).iter().any(|process| is_alive(process)), "{fault}");
            });
        }
    });
}

#[test]
fn what_a_model_prints_cannot_corrupt_the_protocol() {
    let body = format!("{LUA} {C}\nffi.C.puts('swarmfit: AAAA') ffi.C.fflush(nil) io.read('*a')");
    let folder = sphere(&body, "[stop]\nevaluations = 50");
    let (threads, processes) =
        (folder.run("threads", ""), folder.run("processes", "--set run.backend=processes"));
    assert_eq!((&processes["best"], &processes["failed"]), (&threads["best"], &0.into()));
}

#[test]
fn no_worker_outlives_a_killed_host() {
    let folder =
        sphere(&format!("{LUA} {C}\nnote(process_id())\nwhile true do end"), "[algorithm]\nname = 'pso'");
    let running = folder.start("run project.toml --workers 2 --set run.backend=processes");
    wait_until("both workers are in the model", || processes(&folder).len() == 2);
    assert!(processes(&folder).iter().all(|process| is_alive(process)));
    running.kill();
    wait_until("the workers have gone", || !processes(&folder).iter().any(|process| is_alive(process)));
}

#[test]
fn the_experiments_of_one_candidate_run_side_by_side() {
    let body = format!(
        "{LUA} {C}\nnote(1)
         for _ = 1, 6000 do
           local file = io.open('processes')
           local calls = #file:read('*a') / 2
           file:close()
           if calls == 3 then return 1 end
           pause(0.01)
         end"
    );
    let folder = sphere(&body, &"[[experiments]]\n".repeat(3));
    assert_eq!(
        number(&folder.swarmfit("eval project.toml --json --workers 3").json(), "objectives.cost"),
        3.0
    );
}

#[test]
fn the_time_out_is_for_one_model_call() {
    let folder = sphere(
        &format!("{LUA} {C}\npause(0.3)"),
        &format!("{}[run]\ntimeout = 3", "[[experiments]]\n".repeat(12)),
    );
    folder.swarmfit("eval project.toml --workers 1").succeeds();
    folder.swarmfit("eval project.toml --set run.backend=threads").exits(2, &["needs worker processes"]);
}

#[cfg(unix)]
#[test]
fn a_worker_of_another_version_or_with_other_files_is_refused() {
    let folder = sphere("", "[run]\nbackend = 'processes'\nexecutable = 'other'");
    let cases = [
        ("echo swarmfit worker 0.0.1 protocol 0; cat".to_owned(), "version 0.0.1"),
        (
            format!("echo ' ' >> model.lua; exec '{}' \"$@\"", crate::support::BINARY),
            "model.lua is not what the host has read",
        ),
        (format!("rm model.lua; exec '{}' \"$@\"", crate::support::BINARY), "cannot use the project's files"),
    ];
    for (script, phrase) in cases {
        // Another process makes the file, so that no child of this one holds it open.
        let make = "printf '#!/bin/sh\\n%s\\n' \"$0\" > other && chmod +x other";
        assert!(folder.program("sh").args(["-c", make, &script]).status().unwrap().success());
        folder.swarmfit("run project.toml --workers 1").exits(1, &[phrase]);
    }
}

#[test]
fn small_batches_get_a_hint() {
    let folder = sphere(
        &format!("{LUA} {C}\npause(0.02)"),
        "[algorithm]\nname = 'pso'\nsize = 4\n[stop]\nevaluations = 20",
    );
    let workers = &folder.run("out", "--workers 16")["workers"];
    assert!(
        number(workers, "busy") <= 0.25 && workers["hint"].as_str().unwrap().contains("16 workers"),
        "{workers}"
    );
}

#[test]
fn no_experiment_is_run_twice_with_the_same_values() {
    let script = format!(
        "{LUA} {C}
         function evaluate(p, e)
           append('calls', ('%s %a %a\\n'):format(e.name, p.k, p.a))
           if swarmfit.options.pause > 0 then pause(swarmfit.options.pause) end
           if p.a > 9 then error('diverged') end
           local y = {{}}
           for i, t in ipairs(e.data.t) do y[i] = p.twice / 2 * math.exp(-p.k * t) end
           return {{ y = y }}
         end"
    );
    let experiments: String =
        (1..=4).map(|run| format!("[[experiments]]\nfile = 'run{run}.csv'\n")).collect();
    let folder = Folder::with_lua(
        &script,
        &format!(
            "options.pause = 0\n[parameters]\nk = {{ min = 0.01, max = 2 }}
             a = {{ min = 0, max = 10, per = 'experiment' }}\ntwice = {{ formula = '2 * a' }}
             {experiments}[[objectives]]\nname = 'y'\n[stop]\nevaluations = 80\n[report]\nruns = 0"
        ),
    );
    for run in 1..=4 {
        let rows = csv("t,y", grid(0.0, 1.0, 6), |t| format!("{:.3}", f64::from(run) * (-0.2 * t).exp()));
        folder.write(&format!("run{run}.csv"), rows);
    }
    for algorithm in ["auto", "genetic"] {
        for (out, way) in [
            ("alone", "--workers 1"),
            ("out", "--workers 3 --set run.backend=processes"),
            ("out", "--workers 12 --set model.options.pause=0.011"),
            ("eager", "--workers 4 --set run.schedule=eager"),
        ] {
            let summary =
                folder.write("calls", "").run(out, &format!("--overwrite --algorithm {algorithm} {way}"));
            let calls = folder.read("calls");
            assert_eq!(
                calls.lines().count(),
                calls.lines().collect::<HashSet<_>>().len(),
                "{algorithm} {way}"
            );
            assert_eq!(
                folder.swarmfit(&format!("eval project.toml --at {out} --json")).json(),
                summary["best"]
            );
            if out == "out" {
                assert_same_run(&folder, "alone", "out");
            }
        }
    }
}

#[test]
fn a_huge_message_keeps_its_start_and_its_end() {
    let folder = sphere("error('first' .. ('ä'):rep(1e5))", "[stop]\nfailures = 2");
    let ended =
        folder.swarmfit("run project.toml --out out").exits(1, &["first", "bytes are left out", "traceback"]);
    assert!(ended.stderr.len() + ended.stdout.len() < 30_000);
}
