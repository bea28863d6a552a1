//! `[model] python`. python/tests has those of the module.

use crate::support::{BINARY, CRASHES, Folder, Running, assert_near, is_alive, number, wait_until};

const SEARCH: &str = "[parameters]\nx = { min = -5, max = 5 }\ny = { min = -5, max = 5 }\n";

fn with_python(source: &str, project: &str) -> Folder {
    let folder = Folder::new();
    folder
        .write("model.py", source)
        .write("project.toml", format!("[model]\npython = 'model.py'\n{project}"));
    folder
}

#[test]
fn a_missing_file_or_interpreter_is_named_with_its_line() {
    let folder = with_python("", &format!("interpreter = 'env/bin/python'\n{SEARCH}"));
    folder.swarmfit("check project.toml").exits(2, &["`env/bin/python` was not found", "project.toml:3"]);
    folder.swarmfit("check project.toml --set model.python=other.py").exits(2, &["cannot read", "other.py"]);
    let failing = if cfg!(unix) { "false" } else { "./false.bat" };
    let folder = with_python("", &format!("interpreter = '{failing}'\n{SEARCH}"));
    folder.write("false.bat", "@exit 1");
    folder.swarmfit("check project.toml").exits(2, &["status 1", "needs NumPy"]);
    let folder = Folder::with_lua("", &format!("interpreter = 'python3'\n{SEARCH}"));
    folder.swarmfit("check project.toml").exits(2, &["only a `python` model", "project.toml:3"]);
}

#[test]
#[ignore = "needs Python with NumPy"]
fn the_template_fits_alike_on_any_workers_and_when_resumed() {
    let folder = Folder::new();
    folder.swarmfit("init . --template python").succeeds();
    let summary = folder.run("one", "--workers 1");
    assert_near(number(&summary, "best.parameters.k"), 0.08, 0.02);
    assert_near(number(&summary, "best.parameters.room"), 21.0, 0.02);
    folder.run("two", "--workers 2");
    folder.run("apart", "--workers 2 --set run.backend=processes --set stop.evaluations=20");
    folder.swarmfit("resume apart --set stop.evaluations=5000").succeeds();
    for out in ["two", "apart"] {
        assert_eq!(folder.read(&format!("{out}/pareto.csv")), folder.read("one/pareto.csv"), "{out}");
    }
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_model_is_imported_once_and_gets_what_the_project_says() {
    let source = r#"
import os, sys, numpy as np
open("imports", "a").write("once\n")
def evaluate(p, e):
    print("chatter"); os.write(1, b"more\n")
    assert sys.stdin.read() == "" and os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert type(p.layers) is int and p["law"] in ("a", True) and p.items == 2.0 and type(p.items) is float
    assert e.data.time is e.data["Time"] and not e.data.time.flags.writeable and np.isnan(e.data.y[1])
    assert (e.name, e.rows, e.conditions.gas, e.options.limit, e.options["n"]) == ("d", 3, "N\u2082", np.inf, [1])
    assert (type(e.conditions.cells), type(e.conditions.flux)) == (int, float)
    assert os.listdir(e.directory()) == []
    open(os.path.join(e.directory(), "scratch"), "w").close()
    return p.layers * e.data.time
"#;
    let project = "options = { limit = inf, n = [1] }\n[parameters]\nlayers = { min = 1, max = 6, step = 1 }\n\
        law = { choices = ['a', true] }\nitems = 2\n[[experiments]]\nfile = 'd.csv'\n\
        conditions = { gas = 'N₂', cells = 3, flux = 50.0 }\n[[objectives]]\nname = 'y'";
    let folder = with_python(source, project);
    folder.write("d.csv", "Time,y\n1,4\n2,\n3,12\n");
    let mut command = folder.program(BINARY);
    command.args(["run", "project.toml", "--workers=1", "--json"]);
    let summary = Running::start(command.env_remove("OMP_NUM_THREADS").env_remove("OPENBLAS_NUM_THREADS"));
    let summary = summary.wait().exits(0, &["chatter", "more"]).json();
    assert_eq!((number(&summary, "best.parameters.layers"), number(&summary, "failed")), (4.0, 0.0));
    assert_eq!(folder.read("imports").trim(), "once");
}

#[test]
#[ignore = "needs Python with NumPy"]
fn exceptions_crashes_and_hangs_are_failed_evaluations() {
    let source = "import os, sys, time
def evaluate(p):
    if p.x == 1: raise ValueError('too cold')
    if p.x == 2: import faulthandler; faulthandler._read_null()
    if p.x == 3: sys.exit(3)
    if p.x == 4: return (-1.0) ** 0.5
    if p.x == 5: open('hung', 'w').write(str(os.getpid())); time.sleep(600)
    return p.x
";
    let folder = with_python(source, "[parameters]\nx = { min = 0, max = 5, step = 1 }");
    let phrases =
        ["ValueError: too cold", "model.py\", line 3, in evaluate", CRASHES[0], "SystemExit: 3", "complex"];
    for (out, arguments, failed) in [("a", "parameters.x.max=4", 4.0), ("b", "run.timeout=10s", 5.0)] {
        let summary = folder.run(out, &format!("--set {arguments}"));
        assert_eq!((number(&summary, "failed"), number(&summary, "best.parameters.x")), (failed, 0.0));
        let mut messages = summary["failures"].as_array().unwrap().iter().map(|group| group.to_string());
        let messages = messages.by_ref().collect::<String>().replace("\\\"", "\"");
        phrases.iter().for_each(|phrase| assert!(messages.contains(phrase), "{phrase}: {messages}"));
        assert!(!messages.contains("<swarmfit>"), "{messages}");
    }
    wait_until("the interpreter has ended", || !is_alive(&folder.read("hung")));

    folder.remove("hung");
    let running = folder.start("eval project.toml x=5");
    wait_until("the model hangs", || folder.path("hung").metadata().is_ok_and(|file| file.len() > 0));
    running.kill();
    wait_until("the interpreter has ended", || !is_alive(&folder.read("hung")));
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_slow_import_after_a_crash_is_no_time_out() {
    let source = "import os, time
if os.path.exists('crashed'): time.sleep(12)
def evaluate(p):
    if not os.path.exists('crashed'): open('crashed', 'w').close(); os._exit(7)
    return p.x
";
    let project = "[parameters]\nx = { min = 0, max = 2, step = 1 }\n[run]\ntimeout = 10\nworkers = 1";
    let summary = with_python(source, project).run("out", "");
    assert_eq!(number(&summary, "failed"), 1.0);
    assert!(summary["failures"].to_string().contains("exited with status 7"), "{summary}");
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_file_that_does_not_fit_says_why() {
    for (source, phrase) in [
        ("def evaluate(p:\n", "SyntaxError"),
        ("import no_such_module", "install it for"),
        ("def evalute(p): pass", "no function `evaluate`"),
        ("def evaluate(p): pass", "returned None"),
        ("def evaluate(p): return {'a': 1, 'cots': 2}", "did you mean `cots`"),
    ] {
        with_python(source, SEARCH).swarmfit("run project.toml --workers 1").exits(2, &[phrase]);
    }
}

#[test]
#[ignore = "needs Python with NumPy"]
fn random_numbers_follow_the_seed_and_a_changed_module_is_noticed() {
    let source = "import helper\ndef evaluate(p): return p.x**2 + p.y**2 + helper.noise()";
    let folder = with_python(source, &format!("{SEARCH}[stop]\nevaluations = 300"));
    folder.write("helper.py", "import numpy as np\ndef noise(): return np.random.normal()");
    assert!(number(&folder.run("a", "--workers 1"), "best.repeats") > 1.0);
    folder.run("b", "--workers 2");
    assert_eq!(folder.read("a/pareto.csv"), folder.read("b/pareto.csv"));
    folder.write("helper.py", "def noise(): return 0");
    folder.swarmfit("resume a").exits(2, &["changed since the run began: helper.py"]);
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_failure_keeps_the_end_of_what_it_printed() {
    let source = r#"
import sys
def evaluate(p):
    if p.x < 0:
        print("works")
        return (p.x + 1) ** 2 + p.y ** 2
    for step in range(1, 101):
        print("step", step)
    print("gives up", file=sys.stderr)
    return float("nan")
"#;
    crate::outage::assert_failures_keep_what_they_printed(&with_python(source, SEARCH));
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_model_may_enter_its_work_directory_and_print_any_letter() {
    let source = "import os
print('Δ at 20 °C')
def evaluate(p, experiment):
    os.chdir(experiment.directory())
    with open('note', 'w') as file: file.write('here')
    return p.x
";
    let folder = with_python(source, "[parameters]\nx = { min = 0, max = 3, step = 1 }");
    folder.swarmfit("run project.toml --out out").exits(0, &["Δ at 20 °C"]);
    assert_eq!(folder.read("out/inputs/note"), "here");
}
