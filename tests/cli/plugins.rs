//! Compiled plugins: the examples, the interface, and what goes wrong with them.

use crate::support::{Ended, Folder, assert_near, checkout, number};
use serde_json::Value;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

/// The `[model]` line for a plugin of the workspace, which this builds.
pub fn built(name: &str) -> String {
    static BUILD: OnceLock<()> = OnceLock::new();
    let target = std::path::absolute(Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()).unwrap();
    // Wine cannot run the Cargo of a cross build, so there `cargo build --workspace` comes first.
    if env!("CARGO").ends_with(std::env::consts::EXE_SUFFIX) {
        BUILD.get_or_init(|| {
            let mut cargo = Command::new(env!("CARGO"));
            cargo.args(["build", "-p", "swarmfit-kinetics", "-p", "swarmfit-test-functions", "--target-dir"]);
            succeeds(cargo.arg(&target).current_dir(checkout("")));
        });
    }
    format!("plugin = {:?}", target.join("debug").join(name))
}

/// The `[model]` line for a script of the checkout.
pub fn script(name: &str) -> String {
    format!("lua = {:?}", checkout("scripts").join(name))
}

#[track_caller]
pub fn succeeds(command: &mut Command) -> Ended {
    Ended::from(command.env_remove("CARGO_TARGET_DIR").output().unwrap()).succeeds()
}

/// An example's sources, away from the checkout.
fn example(language: &str, files: &[&str]) -> Folder {
    let folder = Folder::new();
    for file in ["project.toml", "cooling.csv"].iter().chain(files) {
        let places = [format!("plugins/examples/{language}/{file}"), format!("plugins/include/{file}")];
        folder.write(file, places.iter().find_map(|place| fs::read(checkout(place)).ok()).unwrap());
    }
    folder
}

#[cfg(unix)]
fn rust_example(change: impl Fn(String) -> String) -> Folder {
    let folder = example("rust", &["Cargo.toml"]);
    let sdk = format!("{:?}", checkout("plugins/sdk"));
    let manifest = folder.read("Cargo.toml").replace("\"../../sdk\"", &sdk);
    folder.write("Cargo.toml", manifest.replace("../../rust/", ""));
    folder.write("cooling.rs", change(fs::read_to_string(checkout("plugins/rust/cooling.rs")).unwrap()));
    succeeds(folder.program(env!("CARGO")).args(["build", "--release", "--offline"]));
    folder
}

fn assert_cools(folder: &Folder) {
    let summary = folder.run("one", "--workers 1");
    assert_near(number(&summary, "best.parameters.initial"), 85.0, 1e-3);
    assert_near(number(&summary, "best.parameters.tau"), 420.0, 3e-3);
    folder.run("three", "--workers 3");
    assert_eq!(folder.read("one/pareto.csv"), folder.read("three/pareto.csv"));
    let failing = folder.swarmfit("eval project.toml --set parameters.tau=-1");
    failing.exits(1, &["tau must be above 0"]);
}

#[test]
fn the_c_example_calibrates() {
    let folder = example("c", &["Makefile", "cooling.c", "swarmfit.h"]);
    succeeds(&mut folder.program("make"));
    assert_cools(&folder);
}

#[test]
#[ignore = "needs gfortran"]
fn the_fortran_example_calibrates() {
    let folder = example("fortran", &["Makefile", "cooling.f90", "swarmfit.f90"]);
    succeeds(&mut folder.program("make"));
    assert_cools(&folder);
}

/// The example gives its derivatives by `initial` alone.
fn assert_has_one_derivative(folder: &Folder) {
    let checked = folder.swarmfit("check project.toml --json").json();
    assert!(
        number(&checked, "derivatives.initial") < 1e-6 && checked["derivatives"]["tau"].is_null(),
        "{checked}"
    );
}

#[test]
#[ignore = "needs gfortran"]
fn fortran_gives_derivatives() {
    let folder = example("fortran", &["Makefile", "cooling.f90", "swarmfit.f90"]);
    let slopes = "temperature => new_derivative(call, temperature_index, initial_index, size(time))
    if (associated(temperature)) temperature = exp(-time / tau)
    evaluate = status_ok
  end function
  integer(c_int) function has_derivatives() bind(c, name='swarmfit_has_derivatives')
    has_derivatives = 1";
    folder.write("cooling.f90", folder.read("cooling.f90").replace("evaluate = status_ok", slopes));
    succeeds(&mut folder.program("make"));
    assert_has_one_derivative(&folder);
}

#[test]
#[ignore = "needs gfortran"]
fn fortran_reads_options_and_choices_and_returns_numbers() {
    let folder = example("fortran", &["Makefile", "cooling.f90", "swarmfit.f90"]);
    let create = r#"
    if (text_option(setup, "medium", "air") /= "water") create = fail(setup, "the medium must be water")
    if (find(setup, kind_parameter, "absent", required=.false.) /= -1) create = fail(setup, "it is there")
    initial_index = find(setup, kind_parameter, "lid", choices="off,on,half")
    tau_index = find(setup, kind_output, "score")
    ambient_index = nint(option(setup, "depth", 0d0))
  end function
  integer(c_int) function evaluate(instance, call) bind(c, name="swarmfit_evaluate")
    type(c_ptr), value :: instance
    type(swarmfit_call) :: call
    call set_number(call, tau_index, value_of(call, initial_index) + ambient_index)
    evaluate = status_ok
  end function
end module"#;
    let source = folder.read("cooling.f90");
    folder.write(
        "cooling.f90",
        format!("{}create = status_ok{create}", source.split_once("initial_index = find").unwrap().0),
    );
    succeeds(&mut folder.program("make"));
    let project = "[model]\nplugin = 'cooling'\n[parameters]\nlid = { choices = ['half', 'on'] }\n";
    folder.write("project.toml", project);
    folder.swarmfit("eval project.toml").exits(2, &["the medium must be water"]);
    let options = "--set model.options.medium=water --set model.options.depth=40";
    let point = folder.swarmfit(&format!("eval project.toml lid=half --json {options}")).json();
    assert_eq!(number(&point, "objectives.cost"), 42.0);
}

#[cfg(unix)]
#[test]
fn the_rust_example_calibrates() {
    assert_cools(&rust_example(|source| source));
}

#[cfg(unix)]
#[test]
fn rust_gives_derivatives() {
    let slopes = "if let Some(slopes) = outputs.derivative(self.temperature, self.initial, inputs.rows()) {
            assert!(inputs.wants(self.initial) && !inputs.wants(self.ambient));
            slopes.iter_mut().zip(inputs.column(self.time)).for_each(|(slope, time)| *slope = (-time / tau).exp());
        }
        Ok(())";
    assert_has_one_derivative(&rust_example(|source| {
        source.replace("Ok(())", slopes).replace("fn new", "const HAS_DERIVATIVES: bool = true; fn new")
    }));
}

#[cfg(unix)]
#[test]
fn a_panic_is_a_failed_evaluation() {
    let folder = rust_example(|source| {
        source.replace("if tau <= 0.0", "assert!(tau < 2000.0, \"too slow\"); if false")
    });
    let ended = folder.swarmfit("run project.toml --json --out run --seed 1 --algorithm pso");
    assert!(!ended.stderr.contains("RUST_BACKTRACE"), "{}", ended.stderr);
    let summary = ended.json();
    assert!(number(&summary, "failed") > 0.0);
    assert_near(number(&summary, "best.parameters.tau"), 420.0, 0.02);
    let journal = folder.read("run/evaluations.csv");
    assert!(journal.contains("the plugin panicked at cooling.rs:") && journal.contains("too slow"));
}

#[test]
fn the_test_functions_match_their_script() {
    let functions = "sphere rosenbrock griewank rastrigin alpine sqrt zdt1 zdt2 zdt3 zdt4 zdt6 dtlz2";
    for (index, name) in functions.split(' ').enumerate() {
        let shift = ["0", "0.25", "[0.1, -0.2, 0.3, 0.05, 0]"][index % 3];
        let outputs = if name == "dtlz2" { 3 } else { 2 * usize::from(name.starts_with("zdt")) };
        let objectives: String = (1..=outputs).map(|i| format!("[[objectives]]\nname = 'f{i}'\n")).collect();
        let parameters: String =
            (1..=5).map(|i| format!("x{i} = {{ min = 0, max = 1, start = 0.{i}37 }}\n")).collect();
        let [lua, plugin] = [script("test-functions.lua"), built("test_functions")].map(|model| {
            let options = format!("options = {{ name = '{name}', shift = {shift} }}");
            let folder = Folder::new();
            folder.write(
                "project.toml",
                format!("[model]\n{model}\n{options}\n[parameters]\n{parameters}{objectives}"),
            );
            folder.swarmfit("eval project.toml --json").json()["objectives"].take()
        });
        for objective in lua.as_object().unwrap().keys() {
            assert_near(number(&plugin, objective), number(&lua, objective), 1e-13);
        }
    }
}

const PROBE: &str = r#"[model]
plugin = "probe"
[parameters]
slope = { min = 0, max = 5, start = 2 }
shape = { choices = ["square", "line"], start = "line" }
[[experiments]]
file = "line.csv"
x = "time"
conditions = { offset = 1 }
[[objectives]]
name = "y"
[stop]
evaluations = 300
"#;

/// With probe.c built under these flags, and the line y = 1 + 2 time.
fn probe(flags: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write("project.toml", PROBE).write("line.csv", "time,y\n0,1\n1,3\n2,5\n4,9\n");
    let mut compiler = folder.program("cc");
    compiler.args(["-shared", "-fPIC", "-pthread", "-o", &library("probe")]).args(flags);
    succeeds(compiler.arg("-I").arg(checkout("plugins/include")).arg(checkout("tests/cli/probe.c")));
    folder
}

pub fn library(name: &str) -> String {
    format!("{DLL_PREFIX}{name}{DLL_SUFFIX}")
}

/// Evaluates the probe's project with one piece of its text replaced.
fn changed(folder: &Folder, from: &str, to: &str, arguments: &str) -> Ended {
    assert!(PROBE.contains(from));
    folder.write("changed.toml", PROBE.replacen(from, to, 1));
    folder.swarmfit(&format!("eval changed.toml --json {arguments}"))
}

#[test]
fn values_arrive_by_name_and_results_leave_as_numbers_and_curves() {
    let folder = probe(&[]);
    let misfit = |arguments: &str| number(&changed(&folder, "", "", arguments).json(), "objectives.y");
    assert_eq!(misfit(""), 0.0);
    assert!(misfit("shape=square") > 1.0);
    assert!(misfit("--set 'model.options.mode=own x'") < 1e-15);
    assert_eq!(misfit(&format!("--set model.plugin={}", library("probe"))), 0.0);
    assert_eq!(misfit("slope=0.5 --set model.options.scale.gains=[9,4]"), 0.0);

    let sum = |arguments| number(&changed(&folder, "\"y\"", "\"sum\"", arguments).json(), "objectives.sum");
    assert_eq!(sum("--set parameters.flipped=false"), 3.0);
    assert_eq!(sum("--set parameters.flipped=true"), -1.0);
    let second = "{ offset = 1, gas = 'helium' }\n[[experiments]]\nname = 'b'\nfile = 'line.csv'\nx = 'time'\n\
                  conditions = { gas = 'argon', offset = 10 }\n[[objectives]]\nname = 'sum'";
    let both = changed(&folder, "{ offset = 1 }", second, "").json();
    assert_eq!(number(&both, "objectives.sum"), 203.0 + 112.0);
}

#[test]
fn a_failure_is_recorded_with_the_plugins_message() {
    let folder = probe(&[]);
    let summary = folder.run("run", "--algorithm pso --set model.options.mode=fail");
    assert!(number(&summary, "failed") > 0.0 && number(&summary, "best.objectives.y") < 0.01);
    assert!(folder.read("run/evaluations.csv").contains("too steep"));
}

#[test]
fn what_a_plugin_prints_stays_out_of_json() {
    let folder = probe(&[]);
    for backend in ["threads", "processes"] {
        let summary =
            folder.run(backend, &format!("--set model.options.mode=chatty --set run.backend={backend}"));
        assert_eq!(summary["failed"], 0);
    }
}

#[test]
fn a_plugin_that_is_not_thread_safe_stays_on_one_thread() {
    let folder = probe(&["-DTHREAD_SAFE=0"]);
    let arguments = "--algorithm pso --set algorithm.polish=true --set 'model.options.mode=one thread'";
    for workers in [1, 4] {
        let summary = folder.run(&format!("run{workers}"), &format!("{arguments} --workers {workers}"));
        assert_eq!(summary["failed"], 0);
    }
    assert_eq!(folder.json("run4/summary.json")["workers"]["backend"], Value::from("processes"));
    folder.swarmfit("check project.toml --set 'model.options.mode=one thread'").succeeds();
}

#[test]
fn files_that_are_no_plugins_are_refused() {
    let folder = probe(&[]);
    let whole = fs::read(folder.path(&library("probe"))).unwrap();
    folder.write(&library("text"), "not a library\n".repeat(20)).write(&library("empty"), "");
    folder.write(&library("half"), &whole[..whole.len() / 3]).write("other.c", "int other;");
    succeeds(folder.program("cc").args(["-shared", "-fPIC", "other.c", "-o", &library("other")]));
    for (name, phrase) in [
        ("absent/model", "cannot find the plugin"),
        ("prob", "did you mean `probe`?"),
        ("text", "as a plugin"),
        ("empty", "as a plugin"),
        ("half", "as a plugin"),
        ("other", "no symbol `swarmfit_abi_version`"),
    ] {
        changed(&folder, "probe", name, "").exits(2, &[phrase, "changed.toml:2", "help:"]);
    }
    for (flag, phrase) in [
        ("-DVERSION=2", "ABI version 2, but this is version 1"),
        ("-DWITHOUT_EVALUATE", "no symbol `swarmfit_evaluate`"),
        #[cfg(unix)]
        ("-DWITH_UNDEFINED", "nowhere_defined"),
    ] {
        probe(&[flag]).swarmfit("run project.toml").exits(2, &[phrase, "project.toml:2", "help:"]);
    }
}

#[test]
fn unknown_names_are_refused_at_their_line() {
    let folder = probe(&[]);
    for (from, to, phrases) in [
        ("slope =", "sloep =", ["needs the parameter `slope`", "`sloep`", "changed.toml:3"]),
        ("\"square\"", "\"sqare\"", ["cannot be `sqare`", "did you mean `square`?", "changed.toml:5"]),
        (
            "{ min = 0, max = 5, start = 2 }",
            "{ choices = ['a', 'b'] }",
            ["cannot be `a`", "give a number", "changed.toml:4"],
        ),
        ("offset =", "ofset =", ["needs the condition `offset`", "`ofset`", "changed.toml:6"]),
        (
            "x = \"time\"",
            "columns = { t = 'time', y = 'y' }",
            ["needs the column `time`", "[experiments.columns]", "changed.toml:6"],
        ),
        ("\"y\"", "\"summ\"", ["no output `summ`", "did you mean `sum`?", "changed.toml:1"]),
        (
            "[parameters]",
            "options = { mod = 1 }\n[parameters]",
            ["no option `mod`", "did you mean `mode`?", "changed.toml:3"],
        ),
        (
            "[parameters]",
            "options = { mode = 1 }\n[parameters]",
            ["`mode` cannot be 1", "text in quotes", "changed.toml:3"],
        ),
    ] {
        changed(&folder, from, to, "").exits(2, &phrases);
    }
}

#[test]
fn a_nested_option_that_is_never_asked_for_is_refused() {
    let folder = probe(&[]);
    for (options, fault, cure) in [
        ("{ gians = [1, 2] }", "no option `scale.gians`", "did you mean `gains`?"),
        ("{ gains = [1, 2, 3] }", "no option `scale.gains.3`", "end the list at its entry 2"),
        ("{ gains = 2 }", "`scale.gains` cannot be 2", "asks for `scale.gains.2`"),
    ] {
        let with_options = format!("options.scale = {options}\n[parameters]");
        changed(&folder, "[parameters]", &with_options, "").exits(2, &[fault, cure, "changed.toml:3"]);
    }
}

#[test]
fn wrong_results_are_explained() {
    let folder = probe(&[]);
    for (mode, status, phrases) in [
        ("refuse", 2, &["could not start: no licence"][..]),
        ("short", 2, &["`y` has the length 3", "4 rows"]),
        ("silent", 2, &["`y`"]),
        ("index", 2, &["output 99, which it has not declared"]),
        ("huge", 1, &["a curve of length"]),
        ("status", 1, &["the plugin returned 7"]),
    ] {
        folder.swarmfit(&format!("run project.toml --set model.options.mode={mode}")).exits(status, phrases);
    }
}

/// Each block of the page is a file, named in the line above it, or commands.
#[cfg(unix)]
#[test]
fn the_tutorial_works() {
    use crate::support::BINARY;
    let page = fs::read_to_string(checkout("docs/tutorials/plugin.md")).unwrap();
    let parts: Vec<&str> = page.split("```").collect();
    let mut commands = format!("set -e\nswarmfit() {{ {BINARY:?} \"$@\"; }}\n");
    for pair in parts.chunks_exact(2) {
        let (language, text) = pair[1].split_once('\n').unwrap();
        commands += &match language {
            "sh" => text.to_owned(),
            _ => format!("cat > {} <<'END'\n{text}END\n", pair[0].rsplit('`').nth(1).unwrap()),
        };
    }
    let folder = Folder::new();
    succeeds(folder.program("sh").args(["-c", &commands]));
    let [script, plugin] =
        ["script", "plugin"].map(|run| folder.json(&format!("ball/runs/{run}/summary.json")));
    for (name, truth) in [("h", 12.0), ("emissivity", 0.7)] {
        let path = format!("best.parameters.{name}");
        assert_near(number(&script, &path), truth, 0.02);
        assert_near(number(&plugin, &path), number(&script, &path), 1e-4);
    }
}
