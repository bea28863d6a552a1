//! What is particular to Windows: batch files, jobs, names, patterns, and files that a spreadsheet holds.

use crate::resume::assert_same_run;
use crate::run::sphere;
use crate::support::{Folder, Running, checkout, is_alive, number, wait_until};
use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use windows_sys::Win32::Storage::FileSystem::FILE_SHARE_READ;

const X: &str = "[parameters]\nx = { min = 0, max = 1, start = 0.5 }\n";

/// A project whose `./solver` is this batch file. `project` follows the `command` line.
fn with_batch(lines: &[&str], arguments: &str, project: &str) -> Folder {
    let folder = Folder::new();
    folder.write("solver.bat", format!("@echo off\r\n{}\r\n", lines.join("\r\n")));
    folder.write("project.toml", format!("[model]\ncommand = ['./solver', {arguments}]\n{project}"));
    folder
}

/// Builds a program of C in the folder.
fn compile(folder: &Folder, name: &str, body: &str) {
    let includes = ["windows", "stdio", "stdlib"].map(|header| format!("#include <{header}.h>\n")).concat();
    folder.write("main.c", format!("{includes}int main(int count, char **words) {{ {body} }}"));
    Running::start(folder.program("cc").args(["-std=c99", "main.c", "-o", name])).wait().succeeds();
}

fn repeat_call(folder: &Folder) {
    Running::start(&mut folder.program(folder.path("out/inputs/program.bat").to_str().unwrap()))
        .wait()
        .succeeds();
}

#[test]
fn a_batch_file_is_calibrated_and_its_call_can_be_repeated() {
    let model = "templates = { 'case.in' = 'case.template' }\n";
    let folder = with_batch(&["type case.in > result.txt", "echo %1"], "'{{ x }}'", &format!("{model}{X}"));
    let summary = folder.write("case.template", "{{ x }}").run("out", "--set stop.evaluations=20");
    assert_eq!((number(&summary, "best.parameters.x"), number(&summary, "failed")), (0.0, 0.0));
    repeat_call(&folder);
    assert_eq!(folder.read("out/inputs/result.txt"), folder.read("out/inputs/case.in"));
}

#[test]
fn text_stays_text_in_the_arguments_of_a_batch_file() {
    let texts = ["a & echo x > ran", "a | b", "a > ran", "two words", "(x) ^ y"];
    let arguments = texts.map(|text| format!("'{text}'")).join(", ");
    let folder = with_batch(&["\"%~dp0show\" %* > \"%~dp0shown\"", "echo 1"], &arguments, X);
    compile(&folder, "show.exe", "for (int i = 1; i < count; i++) puts(words[i]);");
    folder.run("out", "--set stop.evaluations=1");
    assert_eq!(Vec::from_iter(folder.read("shown").lines()), texts);
    repeat_call(folder.write("shown", ""));
    assert_eq!(Vec::from_iter(folder.read("shown").lines()), texts);
    assert!(!folder.path("out/inputs/ran").exists());

    let folder = with_batch(&["echo 1"], r#""one\necho x > ran""#, X);
    folder.swarmfit("eval project.toml").exits(2, &["line break"]);
}

/// Above 0.8 its program starts another, and both hang. They note their numbers.
fn with_hanging_program(project: &str) -> Folder {
    let folder = with_batch(&["\"%~dp0hang\" %1 %2"], "'{{ x }}', '{{ folder }}'", project);
    let body = r#"if (atof(words[1]) <= 0.8) return puts(words[1]) < 0;
        char text[2000];
        FILETIME times[4];
        GetProcessTimes(GetCurrentProcess(), times, times + 1, times + 2, times + 3);
        sprintf(text, "%s/%lu_%lu.process", words[2], GetCurrentProcessId(), times[0].dwLowDateTime);
        fclose(fopen(text, "w"));
        sprintf(text, "\"%s\" 1 \"%s\" child", words[0], words[2]);
        STARTUPINFO start = {sizeof start};
        PROCESS_INFORMATION child;
        if (count < 4) CreateProcess(0, text, 0, 0, 0, DETACHED_PROCESS, 0, 0, &start, &child);
        Sleep(600000);"#;
    compile(&folder, "hang.exe", body);
    folder
}

fn hanging(folder: &Folder) -> Vec<String> {
    let names = fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    names.filter_map(|name| Some(name.to_str()?.strip_suffix(".process")?.to_owned())).collect()
}

#[test]
fn a_time_out_ends_a_program_with_all_that_it_has_started() {
    let folder = with_hanging_program(&format!("{X}[run]\ntimeout = '20s'\nworkers = 1"));
    let summary = folder.run("out", "--set parameters.x.start=0.9 --set stop.evaluations=3");
    let first = &folder.rows("out/evaluations.csv")[0];
    assert!(
        first["failure"].contains("time-out") && number(&summary, "best.parameters.x") <= 0.8,
        "{first:?}"
    );
    assert!(folder.path("out/failures/1-1").exists());
    assert!(hanging(&folder).len() >= 2 && !hanging(&folder).iter().any(|process| is_alive(process)));
}

#[test]
fn no_program_outlives_a_killed_run() {
    for backend in ["threads", "processes"] {
        let folder = with_hanging_program(X);
        let running = folder.start(&format!(
            "run project.toml --workers 1 --set parameters.x.start=0.9 --set run.backend={backend}"
        ));
        wait_until("both programs hang", || hanging(&folder).len() == 2);
        assert!(hanging(&folder).iter().all(|process| is_alive(process)));
        running.kill();
        wait_until("both have ended", || !hanging(&folder).iter().any(|process| is_alive(process)));
    }
}

#[test]
fn a_plugin_has_a_large_stack_wherever_it_runs() {
    let fill = "volatile char room[40 << 20]; for (long i = sizeof room; i > 0; i -= 4096) room[i - 1] = 1";
    let folder = crate::unruly::plugin(fill, "");
    for backend in ["threads", "processes"] {
        let summary = folder
            .run(backend, &format!("--workers 2 --set stop.evaluations=12 --set run.backend={backend}"));
        assert!(summary["failed"] == 0 && summary["workers"]["backend"] == backend, "{summary}");
    }
}

#[test]
fn a_crash_of_a_program_is_named() {
    let folder = Folder::new();
    compile(&folder, "solver.exe", "*(volatile int *)0 = 1;");
    folder.write("project.toml", format!("[model]\ncommand = ['./solver']\n{X}"));
    folder.swarmfit("eval project.toml").exits(1, &["an access violation (0xC0000005)"]);
}

#[test]
fn raw_files_are_found_by_a_pattern_and_fitted_in_a_folder_with_spaces_and_accents() {
    let folder = Folder::new();
    for rate in [5, 10, 20] {
        let raw = fs::read(checkout(&format!("examples/tga/data/synthetic-{rate}K.csv"))).unwrap();
        folder.write(&format!("données [1]/Maß {rate}K.CSV"), raw);
    }
    let project = folder.path("mon résultat").display().to_string();
    folder.swarmfit(&format!(r"init '{project}' --template tga 'données [1]\*.csv'")).succeeds();
    assert_eq!(folder.read("mon résultat/project.toml").matches("file = \"data/Maß").count(), 3);
    let summary =
        folder.swarmfit(&format!("run '{project}' --seed 1 --set stop.evaluations=300 --json")).json();
    assert!(number(&summary, "best.objectives.mass") < 0.01);
    let manifest = folder.json("mon résultat/runs/project-001/state/run.json");
    assert_eq!(manifest["relative_path"], "../../project.toml");
    assert!(manifest["inputs"]["data/Maß 5K.CSV"].is_string(), "{manifest:#}");
    folder.swarmfit(r"init other --template tga 'données [1]\*.txt'").exits(2, &["no file matches"]);
}

#[test]
fn a_script_opens_files_in_a_folder_with_any_letters() {
    let folder = Folder::new();
    let script = "function evaluate(p)
        local file = assert(io.open(swarmfit.directory() .. '/note', 'w')) file:write('here') file:close()
        os.execute('echo there > echoed')
        return tonumber(io.popen('echo 7'):read('*l'))
    end";
    folder
        .write("温度 é/model.lua", script)
        .write("温度 é/project.toml", format!("model.lua = 'model.lua'\n{X}"));
    let summary = folder.swarmfit("run '温度 é' --out '温度 é/out' --set stop.evaluations=1 --json").json();
    assert_eq!(number(&summary, "best.objectives.cost"), 7.0);
    assert_eq!(folder.read("温度 é/out/inputs/note"), "here");
    assert_eq!(folder.read("echoed").trim(), "there");
}

#[test]
fn a_template_cannot_be_written_to_a_device_or_a_stream() {
    for name in ["CON", "nul.txt", "case:1"] {
        let folder = with_batch(&["echo 1"], "", &format!("templates = {{ '{name}' = 'case' }}\n{X}"));
        folder
            .write("case", "{{ x }}")
            .swarmfit("eval project.toml")
            .exits(2, &["cannot be a file's name", name]);
    }
}

/// As Excel does.
fn hold(folder: &Folder, name: &str) -> File {
    File::options().read(true).share_mode(FILE_SHARE_READ).open(folder.path(name)).unwrap()
}

#[test]
fn a_table_that_is_open_in_a_spreadsheet_does_not_cost_the_run() {
    let project = "[parameters]\na = { min = 0, max = 3 }\n[[experiments]]\nfile = 'line.csv'\nx = 'x'\n\
                   [[objectives]]\nname = 'y'\n[algorithm]\nname = 'pso'\npolish = false\n[stop]\nevaluations = 20";
    let folder =
        Folder::with_lua("function evaluate(p) return { y = { p.a, 2 * p.a, 3 * p.a } } end", project);
    folder.write("line.csv", "x,y\n1,2.1\n2,3.9\n3,6\n");
    folder.run("whole", "--set stop.evaluations=400");
    folder.run("out", "");
    let (tables, more) =
        (["pareto.csv", "parameters.csv", "curves/line.csv"], "resume out --set stop.evaluations=400");

    let journal = hold(&folder, "out/evaluations.csv");
    folder.swarmfit(more).exits(1, &["evaluations.csv", "close it"]);
    folder.swarmfit("run project.toml --out out --overwrite").exits(1, &["evaluations.csv", "close it"]);
    assert!(folder.path("out/summary.json").exists());
    drop(journal);

    let held = tables.map(|table| hold(&folder, &format!("out/{table}")));
    folder.swarmfit(more).exits(0, &["pareto.csv is open in another program", "line.swarmfit-new.csv"]);
    for table in tables {
        assert_eq!(
            folder.read(&format!("out/{table}").replace(".csv", ".swarmfit-new.csv")),
            folder.read(&format!("whole/{table}"))
        );
    }
    folder.swarmfit("report out").exits(0, &["pareto.csv is open in another program"]);
    let guessed = folder.run("guessed", "--set algorithm.guesses=out --set stop.evaluations=1");
    assert_eq!(guessed["best"]["parameters"], folder.json("whole/summary.json")["best"]["parameters"]);
    drop(held);
    folder.swarmfit("report out").succeeds();
    assert_same_run(&folder, "out", "whole");
    for table in tables {
        assert_eq!(folder.read(&format!("out/{table}")), folder.read(&format!("whole/{table}")));
        assert!(!folder.path(&format!("out/{table}").replace(".csv", ".swarmfit-new.csv")).exists());
    }

    folder.swarmfit("sample out --evaluations 100").succeeds();
    let _held = hold(&folder, "out/samples.csv");
    folder.swarmfit("sample out --evaluations 200").exits(0, &["samples.swarmfit-new.csv"]);
}

#[test]
fn files_that_a_script_leaves_open_are_kept() {
    let body = "local name = swarmfit.directory() .. '/note' io.open(name, 'w'):write('here')";
    let folder = sphere(body, "[stop]\nevaluations = 5");
    folder.run("out", "");
    assert_eq!(folder.read("out/inputs/note"), "here");
    assert!(!folder.path("out/work").exists());
}

#[test]
fn an_equation_is_no_pattern() {
    let folder = Folder::new();
    folder.write("line.csv", "x,y\n1,2\n2,4.1\n3,5.9\n").write("a.xlsx", "");
    let summary = folder.swarmfit("fit l*.csv a*x --json --set stop.evaluations=40").json();
    assert!((number(&summary, "best.parameters.a") - 2.0).abs() < 0.05);
}

#[test]
fn a_backslash_that_became_an_escape_is_named_in_a_command() {
    let folder = with_batch(&["echo 1"], r#""C:\temp\table.inp""#, X);
    folder.swarmfit("check project.toml").exits(2, &["backslash", "project.toml:2"]);
    folder.swarmfit(r#"check project.toml --set model.command=["bin\tool"]"#).exits(2, &["backslash"]);
}

#[test]
fn slurm_is_refused_by_name() {
    let folder = sphere("", "[run]\nbackend = 'slurm'");
    folder.swarmfit("run project.toml").exits(2, &["`slurm` does not exist on Windows"]);
}
