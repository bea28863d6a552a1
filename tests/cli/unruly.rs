//! Compiled models that crash, or bring a Lua of their own.

use crate::support::{CRASHES, Folder, Running, assert_near, checkout, number, split, warns};

const SWARM: &str = "[algorithm]\nname = 'pso'\nsize = 12\npolish = false\n[stop]\nevaluations = 60";

/// A project whose plugin runs a statement of C in each call.
pub fn plugin(habit: &str, flags: &str) -> Folder {
    let folder = Folder::new();
    let project = "[model]\nplugin = 'unruly'\n[parameters]\nx = { min = 0, max = 1 }";
    folder.write("project.toml", format!("{project}\n{SWARM}"));
    let mut compiler = folder.program("cc");
    compiler
        .args([
            "-shared",
            "-fPIC",
            "-o",
            &format!("unruly{}", std::env::consts::DLL_SUFFIX),
            &format!("-DHABIT={habit}"),
        ])
        .args(split(flags));
    compiler.arg("-I").arg(checkout("plugins/include")).arg(checkout("tests/cli/unruly.c"));
    Running::start(&mut compiler).wait().succeeds();
    folder
}

#[test]
fn a_crash_on_a_thread_is_recorded_and_the_run_goes_on_in_processes() {
    let [bad_address, abortion] = CRASHES;
    for (fault, cause, reason) in [
        ("*(volatile int *)0 = 1", bad_address, bad_address),
        // Wine ends only the thread whose stack is full, where Windows ends the process.
        #[cfg(unix)]
        ("recurse(0)", bad_address, "crashed"),
        ("abort()", abortion, abortion),
        #[cfg(unix)]
        ("raise(SIGFPE)", "SIGFPE", "SIGFPE"),
        ("exit(0)", if cfg!(unix) { "exit or STOP" } else { "status 0" }, "exited with status 0"),
    ] {
        let folder = plugin(&format!("if (x > 0.8) {fault}"), "");
        let expected = folder.run("processes", "--set run.backend=processes");
        assert!(number(&expected, "failed") > 0.0 && !warns(&expected, "crashed on a thread"));
        for (out, arguments) in [("one", "--workers 1"), ("four", "--workers 4 --set run.backend=threads")] {
            let summary = folder.run(out, arguments);
            assert!(warns(&summary, cause) && summary["workers"]["backend"] == "processes", "{summary}");
            let journal = folder.read(&format!("{out}/evaluations.csv"));
            assert!(journal.contains(reason), "{journal}");
            assert_eq!(journal, folder.read("processes/evaluations.csv"));
        }
    }
}

#[test]
fn a_crash_that_does_not_recur_loses_nothing_and_makes_no_second_run() {
    let folder = plugin(r#"static int calls; if (++calls == 40 && !unlink("armed")) abort()"#, "");
    folder.run("calm", "");
    let summary =
        folder.write("armed", "").swarmfit("-v run project.toml --seed 1 --workers 1 --json").json();
    assert!(warns(&summary, CRASHES[1]));
    assert_eq!(folder.read("runs/project-001/evaluations.csv"), folder.read("calm/evaluations.csv"));
    assert!(!folder.path("runs/project-002").exists());
}

#[test]
fn other_commands_survive_a_crash_too() {
    let folder = plugin("if (x > 0.4) *(volatile int *)0 = 1", "");
    for command in ["eval project.toml x=0.9", "check project.toml"] {
        folder.swarmfit(command).exits(1, &["the model crashed", CRASHES[0]]);
    }
}

#[test]
fn a_plugin_with_its_own_lua_calls_that_one() {
    let folder = plugin("x = lua_gettop(NULL)", "-DOWN_LUA");
    let point = folder.swarmfit("eval project.toml --json").json();
    assert_near(number(&point, "objectives.cost"), 41.7 * 41.7, 1e-12);
}
