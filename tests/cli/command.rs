//! External programs as models.

use crate::support::{BINARY, Folder, Running, assert_near, checkout, is_alive, number, wait_until};
use std::fs;
use std::os::unix::fs::PermissionsExt;

const X: &str = "[parameters]\nx = { min = 0, max = 10, start = 2.5 }\n";
const CURVE: &str = "[[experiments]]\nfile = 'measured.csv'\nx = 'time'\nconditions = { start = 20 }\n\
                     [[objectives]]\nname = 'temperature'\nscale = 'none'\n";

/// A project whose `./solver` is this shell script. `project` follows the `command` line.
fn with_solver(script: &str, project: &str) -> Folder {
    let folder = Folder::new();
    folder.write("solver", format!("#!/bin/sh\n{script}\n"));
    fs::set_permissions(folder.path("solver"), PermissionsExt::from_mode(0o755)).unwrap();
    folder.write(
        "project.toml",
        format!("[model]\ncommand = ['./solver', '{{{{ x }}}}', '{{{{ folder }}}}']\n{project}"),
    );
    folder.write("measured.csv", "time,temperature\ns,K\n0,293.15\n30,294.65\n60,296.15\n");
    folder
}

fn objective(folder: &Folder, name: &str) -> f64 {
    number(&folder.swarmfit("eval project.toml --json").json(), &format!("objectives.{name}"))
}

fn entries(folder: &Folder, name: &str) -> Vec<String> {
    let entries = fs::read_dir(folder.path(name)).into_iter().flatten();
    entries.map(|entry| format!("{name}/{}", entry.unwrap().file_name().display())).collect()
}

#[test]
fn a_solver_is_calibrated_through_a_template_and_its_table() {
    let script = r#"awk '{ print "Time,Temp"; print "min,C"; for (t = 0; t <= 1; t += 0.25) printf "%g,%.17g\n", t, $1 + $2 * t }' case.in > result.csv"#;
    let model = "templates = { 'case.in' = 'case.template' }\n\
                 output = { file = 'result.csv', columns = { temperature = { column = 'Temp', from = '°C', unit = 'K' } } }\n";
    let folder = with_solver(script, &format!("{model}{X}{CURVE}[stop]\nevaluations = 30"));
    folder.write("case.template", "{{ conditions.start }} #x#\n");
    let best = number(&folder.run("out", ""), "best.parameters.x");
    assert_near(best, 3.0, 1e-6);
    assert!(entries(&folder, "out/work").is_empty());

    assert_eq!(folder.read("out/inputs/case.in").trim()[3..].parse(), Ok(best));
    let result = folder.read("out/inputs/result.csv");
    folder.remove("out/inputs/result.csv");
    Running::start(folder.program("sh").arg("out/inputs/program.sh")).wait().succeeds();
    assert_eq!(folder.read("out/inputs/result.csv"), result);
}

#[test]
fn a_program_starts_in_an_empty_directory_with_no_input() {
    let folder = with_solver(r#"test -z "$(ls -A)$(cat)" && echo "$1""#, X);
    assert_eq!(objective(&folder, "cost"), 2.5);
}

#[test]
fn copies_variables_and_arguments_reach_the_program_as_they_are() {
    let script = r#"test "$(cat mesh tables/deep/a)|$MODE|$N|$3" = 'mt|at 2.5|4|$(touch no); *' && echo 1"#;
    let folder = with_solver(script, "");
    folder.write("in/mesh", "m").write("tables/deep/a", "t").write(
        "project.toml",
        format!(
            "[model]\ncommand = ['./solver', '', '', '{{{{ text }}}}']\ncopy = ['in/mesh', 'tables']\n\
             env = {{ MODE = 'at {{{{ x }}}}', N = 4 }}\n{X}text = '$(touch no); *'"
        ),
    );
    assert_eq!(objective(&folder, "cost"), 1.0);
}

#[test]
fn a_script_can_be_a_template_or_the_argument_of_its_interpreter() {
    let folder = Folder::new();
    folder.write("model.sh", "#!/bin/sh\necho ${1:-{{ x }}}\n");
    folder.write(
        "project.toml",
        format!("[model]\ncommand = ['./run']\ntemplates = {{ run = 'model.sh' }}\n{X}"),
    );
    assert_eq!(objective(&folder, "cost"), 2.5);
    folder
        .write("model.sh", "echo $1")
        .write("project.toml", format!("[model]\ncommand = ['sh', 'model.sh', '7']\n{X}"));
    assert_eq!(objective(&folder, "cost"), 7.0);
}

#[test]
fn numbers_come_from_one_row_and_from_logs() {
    let script =
        "printf 'Drag,lift\\n1,2\\n' > row.csv; echo 'peak = 9'; echo 'peak = 3.0D0'; echo 'steps: 4' > log";
    let model = r"output = 'row.csv'
        numbers = { peak = 'peak = (\S+)', steps = { file = 'log', pattern = '^steps' } }";
    let names = ["drag", "lift", "peak", "steps"];
    let objectives = names.map(|name| format!("[[objectives]]\nname = '{name}'\n")).concat();
    let folder = with_solver(script, &format!("{model}\n{X}{objectives}"));
    let result = folder.swarmfit("eval project.toml --json").json();
    assert_eq!(names.map(|name| number(&result, &format!("objectives.{name}"))), [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_launchers_variables_are_not_handed_on() {
    let folder = with_solver(r#"test "$PMI_RANK$HYDI_CONTROL_FD$OMPI_MCA_btl" = self && echo 1"#, X);
    let mut command = folder.program(BINARY);
    command.args(["eval", "project.toml"]).envs([
        ("PMI_RANK", "0"),
        ("HYDI_CONTROL_FD", "9"),
        ("OMPI_MCA_btl", "self"),
    ]);
    Running::start(&mut command).wait().succeeds();
}

#[test]
fn faults_of_the_project_are_found_before_any_run() {
    let template = "templates = { 'case.in' = 'case.template' }";
    for (model, text, phrases) in [
        (
            template,
            "\n{{ wid }}",
            &["unknown placeholder `wid`", "case.template:2", "did you mean `wide`?"][..],
        ),
        (template, "#y#", &["unknown placeholder `y`"]),
        (template, "{% if law == 'c' %}{{ y }}{% endif %}", &["unknown placeholder `y`"]),
        (template, "{{ '%4.2f' | format(x) }}", &["`10.00` overflows its width of 4"]),
        (template, "{{ '%5.1f' | format(wide) }}", &["overflows its width of 5"]),
        (
            "templates = { '../up' = 'case.template' }",
            "",
            &["not a file inside the work directory", "project.toml:3"],
        ),
        ("templates = { a = 'absent' }", "", &["cannot read", "project.toml:3"]),
        ("copy = ['absent']", "", &["cannot read", "project.toml:3"]),
        ("copy = ['measured.csv']\noutput = 'measured.csv'", "", &["both an input and a result"]),
        ("output = { file = '/tmp/result.csv' }", "", &["not a file inside the work directory"]),
        ("output = { fil = 'result.csv' }", "", &["did you mean `file`?"]),
        ("env = { A = '{{ y }}' }", "", &["unknown placeholder `y`", "project.toml:3"]),
        ("numbers = { cost = '(' }", "", &["not a regular expression", "project.toml:3"]),
        ("numbers = { a = 'a', b = 'b' }", "", &["no output `cost`"]),
    ] {
        let more = "wide = { formula = '100 * x' }\nlaw = { choices = ['a', 'b', 'c', 'd', 'e'] }";
        let folder = with_solver("touch \"$2/ran\"", &format!("{model}\n{X}{more}"));
        folder.write("case.template", text).swarmfit("run project.toml --out out").exits(2, phrases);
        assert!(!folder.path("ran").exists(), "{model}");
    }
}

#[test]
fn a_program_that_cannot_start_is_named() {
    let folder = with_solver("", X);
    folder.write("plain", "");
    for (command, phrase) in [
        ("'./absent'", "`./absent` was not found"),
        ("'no-such-solver'", "on the PATH"),
        ("'sh -c true'", "there is no shell"),
        ("'./plain'", "`./plain` is not executable"),
        ("", "names no program"),
    ] {
        folder.write("bad.toml", format!("[model]\ncommand = [{command}]\n{X}"));
        folder.swarmfit("run bad.toml --out out").exits(2, &[phrase, "bad.toml:2"]);
    }
    folder.write("bad.toml", format!("[model]\ncommand = ['cat', 'plain']\n{X}"));
    folder.swarmfit("eval bad.toml").exits(1, &["`plain` is not in the work directory"]);
    folder.write("solver", "#!/bin/sh\r\necho 1\r\n");
    folder.swarmfit("eval project.toml").exits(2, &["cannot start `./solver`", "line ends"]);
}

#[test]
fn a_bad_result_is_a_failure_and_never_a_score() {
    let table = |rows: &str| format!("printf 'time,temperature\\n{rows}' > result.csv");
    for (script, reason) in [
        ("true".into(), "exited with status 0 but wrote no file `result.csv`"),
        ("touch result.csv".into(), "left `result.csv` empty"),
        (table("nan,nan\\n"), "NaN"),
        (table(""), "no rows of numbers"),
        (table("0,1\\n30,1\\n"), "covers `time` from 0 to 30"),
        (table("0,1\\n"), "covers `time` from 0 to 0"),
        (table("0,1\\n70,1\\n60,1\\n"), "backwards"),
        (table("0,1\\n30,NaN\\n60,1\\n"), "NaN"),
        (table("0,1\\n60,1\\n") + "; echo diverged >&2; exit 3", "exited with status 3: diverged"),
        ("kill -SEGV $$".into(), "SIGSEGV"),
        ("kill 0".into(), "SIGTERM"),
        ("exec yes".into(), "printed more than 100 MB"),
    ] {
        let folder = with_solver(&script, &format!("output = 'result.csv'\n{X}{CURVE}"));
        let ended = folder.swarmfit("eval project.toml --json").exits(1, &[reason]);
        assert!(!ended.stdout.contains("objectives"), "{script}");
    }
}

#[test]
fn the_first_failures_keep_their_directories() {
    let script = r#"case $1 in [0-4]*) echo step; echo "too low" >&2; exit 1;; esac; echo "$1""#;
    let folder = with_solver(script, &format!("{X}[algorithm]\nname = 'pso'\n[stop]\nevaluations = 80"));
    let failed = number(&folder.run("out", ""), "failed");
    let kept = entries(&folder, "out/failures");
    assert!(!kept.is_empty() && (kept.len() as f64) < failed, "{kept:?} of {failed}");
    assert_eq!(folder.read(&format!("{}/program.stdout", kept[0])), "step\n");
    assert_eq!(folder.read(&format!("{}/program.stderr", kept[0])), "too low\n");
    Running::start(folder.program("sh").arg(format!("{}/program.sh", kept[0]))).wait().exits(1, &["too low"]);
    assert!(folder.read("out/evaluations.csv").contains("exited with status 1: too low"));
}

/// Starts a child, an orphan with an empty environment, and a daemon, and notes their numbers.
const BROOD: &str = r#"
    sleep 300 & echo $! >> "$2/brood"
    (env -i sleep 300 & echo $! >> "$2/brood")
    (setsid sleep 300 & echo $! >> "$2/brood")
    echo $$ >> "$2/brood""#;

fn brood(folder: &Folder) -> Vec<String> {
    fs::read_to_string(folder.path("brood")).unwrap_or_default().lines().map(String::from).collect()
}

fn wait_for_the_end_of_the_brood(folder: &Folder) {
    assert!(brood(folder).len() >= 4);
    wait_until("all programs have ended", || !brood(folder).iter().any(|process| is_alive(process)));
}

#[test]
fn children_in_the_background_neither_block_a_call_nor_stay() {
    let folder = with_solver(&format!("{BROOD}\necho 1"), X);
    assert_eq!(objective(&folder, "cost"), 1.0);
    wait_for_the_end_of_the_brood(&folder);
}

#[test]
fn a_time_out_ends_the_whole_tree() {
    let folder = with_solver(&format!("echo begun{BROOD}\nwait"), &format!("{X}[run]\ntimeout = '2s'"));
    let ended = folder.swarmfit("eval project.toml").exits(1, &["2s"]);
    let (_, kept) = ended.stderr.trim().split_once("is kept: ").unwrap();
    assert_eq!(folder.read(&format!("{kept}/program.stdout")), "begun\n");
    wait_for_the_end_of_the_brood(&folder);
}

#[test]
fn no_program_outlives_a_killed_host() {
    for backend in ["threads", "processes"] {
        let folder =
            with_solver(&format!("{BROOD}\nwait"), &format!("{X}[run]\nbackend = '{backend}'\nworkers = 1"));
        let host = folder.start("run project.toml --out out");
        wait_until("the solver runs", || brood(&folder).len() == 4);
        assert!(brood(&folder).iter().all(|process| is_alive(process)));
        host.kill();
        wait_for_the_end_of_the_brood(&folder);
    }
}

#[test]
fn a_full_disk_is_not_the_models_failure() {
    // A write through this link fails as on a full disk.
    let script = r#"test -e "$2/freed" || ln -s /dev/full program.stdout; echo cost; echo "$1""#;
    let folder = with_solver(script, &format!("{X}[stop]\nevaluations = 5"));
    folder.swarmfit("run project.toml --out out").exits(1, &["the disk is full"]);
    let summary = folder.write("freed", "").swarmfit("resume out --json").json();
    assert_eq!((number(&summary, "evaluations"), number(&summary, "failed")), (5.0, 0.0));
}

#[test]
fn the_fds_example_fills_its_template_and_maps_its_columns() {
    // The stand-in checks the input's form, and answers in the layout that the project expects.
    let script = r#"grep -q "TGA_HEATING_RATE=10.0$" tga.fds && grep -q "E=175000.0$" tga.fds &&
        printf 's,C,g/g\nTime,Temp,Total Mass\n0,20,1\n3180,550,0.1\n' > tga_tga.csv"#;
    let folder = with_solver(script, "");
    fs::rename(folder.path("solver"), folder.path("fds")).unwrap();
    let path = format!("{}:{}", folder.path("").display(), std::env::var("PATH").unwrap());
    let mut command = folder.program(BINARY);
    command.args(["eval", "--json"]).arg(checkout("examples/fds/project.toml")).env("PATH", path);
    assert!(number(&Running::start(&mut command).wait().json(), "objectives.mass") < 1.0);
}

#[test]
#[ignore = "needs ngspice"]
fn ngspice_recovers_the_diode() {
    let project = checkout("examples/diode/project.toml");
    let summary =
        Folder::new().swarmfit(&format!("run '{}' --out out --seed 1 --json", project.display())).json();
    for (name, value, tolerance) in
        [("IS", 4e-9, 0.03), ("N", 1.8, 0.005), ("RS", 0.6, 0.005), ("EG", 1.11, 0.005)]
    {
        assert_near(number(&summary, &format!("best.parameters.{name}")), value, tolerance);
    }
}

#[test]
fn the_temporary_folder_is_the_users_alone() {
    let folder = with_solver("ls -ld \"$TMPDIR\"/swarmfit-* > \"$2/seen\"; echo 1", X);
    let mut command = folder.program("sh");
    Running::start(command.args(["-c", "umask 022; exec \"$0\" eval project.toml", BINARY]))
        .wait()
        .succeeds();
    assert!(folder.read("seen").starts_with("drwx------"), "{}", folder.read("seen"));
}
