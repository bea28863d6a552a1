//! `resume`: nothing is lost, and nothing changes.

use crate::run::{ALGORITHMS, sphere, varied_project};
use crate::support::{Folder, KILLED, LUA, assert_near, number, wait_until};
use rand::{RngExt, SeedableRng};
use std::fs;

/// Makes model.lua kill its host on the call that the file `fuse` counts down to. The model's
/// results stay the same.
fn add_fuse(folder: &Folder, pause: f64) {
    let fuse = format!(
        "{LUA}
         local plain = evaluate
         function evaluate(p, e)
           local file = io.open('fuse', 'r+')
           if file then
             local left = file:read('*n') - 1
             if left < 0 then kill_host() end
             file:seek('set') file:write(('%9d'):format(left)) file:close()
             pause({pause})
           end
           return plain(p, e)
         end"
    );
    folder.write("model.lua", format!("{}\n{fuse}", folder.read("model.lua")));
}

#[track_caller]
pub fn assert_same_run(folder: &Folder, first: &str, second: &str) {
    for file in ["pareto.csv", "evaluations.csv", "best.toml"] {
        assert!(
            folder.read(&format!("{first}/{file}")) == folder.read(&format!("{second}/{file}")),
            "{second}/{file}"
        );
    }
}

#[test]
fn a_run_killed_twenty_times_equals_the_unbroken_one() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(5);
    for (index, algorithm) in ALGORITHMS.into_iter().enumerate() {
        let folder = varied_project();
        add_fuse(&folder, 0.0);
        let arguments = format!(
            "--algorithm {algorithm} --seed 3 --set stop.evaluations=1500 --set algorithm.combine={}",
            index % 2 == 1
        );
        folder.run("whole", &arguments);
        for kill in 0..20 {
            folder.write("fuse", format!("{:9}", random.random_range(0..120)));
            let command = if kill == 0 {
                format!("run project.toml --out {algorithm} {arguments}")
            } else {
                format!("resume {algorithm}")
            };
            let ended = folder.swarmfit(&format!("{command} --workers {}", 1 + kill % 3));
            assert_eq!(ended.status, KILLED, "{algorithm} is killed: {}", ended.stderr);
        }
        folder.remove("fuse");
        folder.swarmfit(&format!("resume {algorithm}")).succeeds();
        assert_same_run(&folder, "whole", algorithm);
    }
}

#[test]
fn a_kill_from_outside_at_any_moment_changes_nothing() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(6);
    let folder = varied_project();
    let arguments = "--algorithm pso --seed 1 --set stop.evaluations=20000";
    folder.run("whole", arguments);
    let mut running = folder.start(&format!("run project.toml --out killed {arguments}"));
    wait_until("the run exists", || folder.path("killed/state/run.json").exists());
    for _ in 0..20 {
        std::thread::sleep(std::time::Duration::from_micros(random.random_range(0..60_000)));
        running.kill();
        running = folder.start("resume killed");
    }
    running.wait().succeeds();
    assert_same_run(&folder, "whole", "killed");
}

#[test]
fn a_slow_model_killed_after_every_ten_evaluations_still_finishes() {
    let folder =
        sphere("", "[algorithm]\nname = 'pso'\nsize = 40\n[stop]\nevaluations = 120\n[run]\nworkers = 1");
    add_fuse(&folder, 0.01);
    folder.run("whole", "");
    let mut command = "run project.toml --out killed --seed 1";
    for _ in 0..11 {
        assert_eq!(folder.write("fuse", "10").swarmfit(command).status, KILLED);
        command = "resume killed";
    }
    // The result that is being handed over when the kill comes is in flight too.
    assert!((0..12).any(|_| folder.write("fuse", "10").swarmfit(command).status == Some(0)));
    assert_same_run(&folder, "whole", "killed");
}

#[test]
fn a_larger_budget_continues_as_if_it_had_been_set_from_the_start() {
    let folder = varied_project();
    for algorithm in ALGORITHMS {
        folder.run("whole", &format!("--overwrite --algorithm {algorithm}"));
        folder.run(algorithm, &format!("--algorithm {algorithm} --set stop.evaluations=47"));
        for budget in [311, 600, 600] {
            let summary =
                folder.swarmfit(&format!("resume {algorithm} --json --set stop.evaluations={budget}")).json();
            assert_eq!(summary["evaluations"], budget);
        }
        assert_same_run(&folder, "whole", algorithm);
    }
}

#[test]
fn torn_records_are_dropped_or_mended() {
    let folder = varied_project();
    folder.run("whole", "");
    for cut in [0, 30] {
        folder.run("torn", "--overwrite --set stop.evaluations=200");
        let journal = folder.read("torn/evaluations.csv");
        folder.write("torn/evaluations.csv", format!("{}201,0.12", &journal[..journal.len() - cut]));
        folder.write("torn/state/pending", [0x93, 0xcc, 0xc9, 0xcf, 1]);
        folder.swarmfit("resume torn --set stop.evaluations=600").succeeds();
        assert_same_run(&folder, "whole", "torn");
    }
}

#[test]
fn a_second_process_is_refused_only_while_the_first_lives() {
    let folder = sphere("", "[algorithm]\nname = 'pso'\n[stop]\ntime = '5m'\n[run]\nkeep = 'improvements'");
    let running = folder.start("run project.toml --out out");
    wait_until("the search has begun", || folder.path("out/state/checkpoint").exists());
    folder.swarmfit("resume out").exits(2, &["another swarmfit"]);
    folder.swarmfit("run project.toml --out out --overwrite").exits(2, &["another swarmfit"]);
    running.kill();
    assert_eq!(folder.swarmfit("resume out --json --set stop.time=0.01").json()["stopped_by"], "time");
}

#[test]
fn a_changed_file_is_named_and_refused_unless_forced() {
    for (file, from, to) in [
        ("model.lua", "0.01 * p.n", "0.02 * p.n"),
        ("two.csv", "7.7", "7.5"),
        ("project.toml", "max = 4", "max = 1.5"),
    ] {
        let folder = varied_project();
        folder.run("out", "--set stop.evaluations=200");
        folder.write(file, folder.read(file).replace(from, to));
        folder.swarmfit("resume out --set stop.evaluations=400").exits(2, &[file, "--force"]);
        assert_eq!(folder.rows("out/evaluations.csv").len(), 200);

        let summary = folder.swarmfit("resume out --set stop.evaluations=400 --force --json").json();
        assert_eq!(folder.rows("out/evaluations.csv").len(), 400);
        assert_eq!(
            folder.swarmfit("eval project.toml --at out --json").json(),
            summary["best"],
            "no stale result"
        );
        folder.swarmfit("resume out").succeeds();
    }
}

#[test]
fn a_forced_change_that_moves_nothing_keeps_the_course() {
    let folder = varied_project();
    folder.run("whole", "");
    folder.run("out", "--set stop.evaluations=200");
    folder.write("model.lua", folder.read("model.lua") + "\n-- a remark");
    folder.swarmfit("resume out --set stop.evaluations=600 --force").succeeds();
    assert_same_run(&folder, "whole", "out");
    folder
        .swarmfit("resume out --force --set parameters.n=2")
        .exits(2, &["names of the searched parameters", "guesses"]);
}

#[test]
fn a_project_and_its_run_can_be_moved_together() {
    let (folder, elsewhere) = (varied_project(), Folder::new());
    folder.run("out", "--set stop.evaluations=100");
    fs::rename(folder.path(""), elsewhere.path("moved")).unwrap();
    assert_eq!(
        elsewhere.swarmfit("resume moved/out --json --set stop.evaluations=150").json()["evaluations"],
        150
    );
    elsewhere.swarmfit("resume moved").exits(2, &["not a run directory"]);
}

#[cfg(unix)]
#[test]
fn a_full_disk_is_a_clear_error_and_the_run_can_be_resumed() {
    use crate::support::{BINARY, Running};
    let folder = varied_project();
    let arguments = "--algorithm pso --seed 1 --set stop.evaluations=3000";
    folder.run("whole", arguments);
    let limited = format!("ulimit -f 100; exec \"$0\" run project.toml --out full {arguments}");
    Running::start(folder.program("sh").args(["-c", &limited, BINARY]))
        .wait()
        .exits(1, &["cannot write", "disk is full"]);
    assert_eq!(number(&folder.swarmfit("resume full --json").json(), "evaluations"), 3000.0);
    assert_same_run(&folder, "whole", "full");
}

/// It reads its optimum from a file that swarmfit cannot know of.
fn model_with_an_input() -> Folder {
    let body = "local file = io.open(swarmfit.folder .. '/inputs/shift.txt')
                local shift = file:read('*n') file:close()
                do return 1 + (p.x - shift) ^ 2 + (p.y - 0.6) ^ 2 end";
    let folder = sphere(body, "[stop]\nevaluations = 30");
    folder.write("inputs/shift.txt", "0.3");
    folder
}

#[test]
fn a_model_that_has_changed_unseen_is_refused_unless_forced() {
    for has_checkpoint in [true, false] {
        let folder = model_with_an_input();
        folder.run("out", "");
        let rows = folder.read("out/evaluations.csv");
        if !has_checkpoint {
            folder.remove("out/state/checkpoint");
        }
        let resume = "resume out --json --set stop.evaluations=200";
        folder
            .write("inputs/shift.txt", "0.31")
            .swarmfit(resume)
            .exits(2, &["changed", "`cost` was 1", "--force"]);
        folder.write("inputs/shift.txt", "").swarmfit(resume).exits(1, &["does not work", "'shift'"]);
        assert_eq!(folder.read("out/evaluations.csv"), rows);

        let summary = folder.write("inputs/shift.txt", "0.8").swarmfit(&format!("{resume} --force")).json();
        assert_near(number(&summary, "best.parameters.x"), 0.8, 1e-4);
        assert_eq!(folder.swarmfit("eval project.toml --at out --json").json(), summary["best"]);
    }
}

#[test]
fn noise_that_the_search_has_not_noticed_is_no_change_of_the_model() {
    let body = "local file = io.open('calls', 'a+') file:write('.') file:seek('set')
                local calls = #file:read('*a') file:close()
                do return p.x + 0.1 * math.sin(calls ^ 2) end";
    let folder = sphere(body, "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 10\n[run]\nworkers = 1");
    folder.run("out", "");
    for budget in 11..20 {
        folder.swarmfit(&format!("resume out --set stop.evaluations={budget}")).succeeds();
    }
}

#[test]
fn the_project_can_name_more_files_to_check() {
    for named in ["inputs", "inputs/unread.txt"] {
        let folder = model_with_an_input();
        folder.write("inputs/unread.txt", "old").run("out", &format!("--set model.files=[\"{named}\"]"));
        folder.swarmfit("resume out").succeeds();
        folder.write("inputs/unread.txt", "new").swarmfit("resume out").exits(2, &["unread.txt", "--force"]);
    }
    for (named, phrase) in [("absent.txt", "absent.txt"), (".", "run directories")] {
        let folder = Folder::with_lua(
            "function evaluate() return 1 end",
            &format!("files = ['{named}']\n[parameters]\nx = 1"),
        );
        folder.swarmfit("eval project.toml").exits(2, &[phrase, "project.toml:3"]);
    }
}

#[test]
fn lost_rows_are_restored_from_the_record() {
    let folder = varied_project();
    folder.run("whole", "");
    let damages: [fn(&mut Vec<u8>); 6] = [
        |bytes| bytes.iter_mut().rev().take(12_288).for_each(|byte| *byte = 0),
        |bytes| bytes[4096..8192].fill(0),
        |bytes| bytes[..4096].fill(0),
        |bytes| bytes.truncate(5000),
        |bytes| bytes.clear(),
        |bytes| {
            let line_end = |from: usize| from + bytes[from..].iter().position(|&byte| byte == b'\n').unwrap();
            bytes.drain(line_end(1000)..line_end(1500));
        },
    ];
    for (index, damage) in damages.into_iter().chain([damages[1]]).enumerate() {
        folder.run("out", "--overwrite --set stop.evaluations=400");
        let mut bytes = folder.read("out/evaluations.csv").into_bytes();
        damage(&mut bytes);
        folder.write("out/evaluations.csv", bytes);
        if index == damages.len() {
            folder.remove("out/state/checkpoint");
        }
        folder.swarmfit("resume out --set stop.evaluations=600").exits(0, &["was damaged, and is mended"]);
        assert_same_run(&folder, "whole", "out");
    }

    folder.run("out", "--overwrite --set stop.evaluations=400");
    folder
        .write("out/state/results", "")
        .write("out/evaluations.csv", vec![0; folder.read("out/evaluations.csv").len()]);
    folder.swarmfit("resume out --set stop.evaluations=600").exits(0, &["has lost rows"]);
    assert!(!folder.read("out/evaluations.csv").contains('\0'));
}

#[test]
fn each_evaluation_has_its_duration() {
    let folder = sphere("", "[algorithm]\nname = 'pso'\n[stop]\nevaluations = 40\n[run]\nworkers = 1");
    add_fuse(&folder, 0.003);
    assert_eq!(folder.write("fuse", "25").swarmfit("run project.toml --out out").status, KILLED);
    folder.write("fuse", "1000").swarmfit("resume out").succeeds();
    assert_eq!(
        folder.column("out/durations.csv", "evaluation"),
        folder.column("out/evaluations.csv", "evaluation")
    );
    assert!(folder.column("out/durations.csv", "seconds").iter().all(|&seconds| seconds >= 0.003));
}
