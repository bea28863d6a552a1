//! Worker processes: crashes and hangs cost one evaluation, and nothing is left behind.

use crate::run::sphere;
use crate::support::{Folder, is_alive, number, wait_until};

const C: &str = "local ffi = require('ffi')
pcall(ffi.cdef, 'int getpid(); int raise(int); void exit(int); int usleep(unsigned); int puts(const char*); int fflush(void*);')
local function note(id) local file = io.open('processes', 'a') file:write(id, '\\n') file:close() end";

fn processes(folder: &Folder) -> Vec<String> {
    std::fs::read_to_string(folder.path("processes")).unwrap_or_default().lines().map(String::from).collect()
}

#[test]
fn the_optimum_is_found_although_a_fifth_of_the_box_is_deadly() {
    let faults = [
        ("error('diverged')", "diverged"),
        ("return 0/0", "NaN"),
        ("ffi.cast('int*', 0)[0] = 1", "SIGSEGV"),
        ("ffi.C.exit(0)", "exited with status 0"),
        ("while true do end", "time-out"),
        ("os.execute('sleep 600 & echo $! >> processes; sleep 600')", "time-out"),
    ];
    std::thread::scope(|scope| {
        for (fault, reason) in faults {
            scope.spawn(move || {
                let body = format!("{C}\nnote(ffi.C.getpid())\nif p.x > 0.8 then {fault} end");
                let folder = sphere(&body, "[stop]\ntarget = 1e-6\n[run]\ntimeout = '0.7s'\nworkers = 2");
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
    let body = format!("{C}\nffi.C.puts('swarmfit: AAAA') ffi.C.fflush(nil) io.read('*a')");
    let folder = sphere(&body, "[stop]\nevaluations = 50");
    let (threads, processes) =
        (folder.run("threads", ""), folder.run("processes", "--set run.backend=processes"));
    assert_eq!((&processes["best"], &processes["failed"]), (&threads["best"], &0.into()));
}

#[test]
fn no_worker_outlives_a_killed_host() {
    let folder =
        sphere(&format!("{C}\nnote(ffi.C.getpid())\nwhile true do end"), "[algorithm]\nname = 'pso'");
    let running = folder.start("run project.toml --workers 2 --set run.backend=processes");
    wait_until("both workers are in the model", || processes(&folder).len() == 2);
    running.kill();
    wait_until("the workers have gone", || !processes(&folder).iter().any(|process| is_alive(process)));
}

#[test]
fn the_experiments_of_one_candidate_run_side_by_side() {
    let body = format!(
        "{C}\nnote(1)
         for _ = 1, 6000 do
           local file = io.open('processes')
           local calls = #file:read('*a') / 2
           file:close()
           if calls == 3 then return 1 end
           ffi.C.usleep(1e4)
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
        &format!("{C}\nffi.C.usleep(1e5)"),
        &format!("{}[run]\ntimeout = 1", "[[experiments]]\n".repeat(12)),
    );
    folder.swarmfit("eval project.toml --workers 1").succeeds();
    folder.swarmfit("eval project.toml --set run.backend=threads").exits(2, &["needs worker processes"]);
}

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
        &format!("{C}\nffi.C.usleep(2e4)"),
        "[algorithm]\nname = 'pso'\nsize = 4\n[stop]\nevaluations = 20",
    );
    let workers = &folder.run("out", "--workers 16")["workers"];
    assert!(
        number(workers, "busy") <= 0.25 && workers["hint"].as_str().unwrap().contains("16 workers"),
        "{workers}"
    );
}
