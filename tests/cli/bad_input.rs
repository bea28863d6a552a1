//! A wrong project gets a message with the file, the line and the cure.

use crate::support::Folder;

const PROJECT: &str = r#"[model]
lua = "model.lua"

[parameters]
a = { min = 1, max = 4 }
b = { min = 0, max = 1 }

[[experiments]]
file = "data.csv"
columns = { x = "x", y = "y" }

[[objectives]]
name = "y"

[[constraints]]
formula = "a + b"
max = 9

[algorithm]
name = "pso"

[stop]
evaluations = 500
"#;

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("model.lua", "function evaluate(p) return { y = { p.a, p.b, 0 } } end");
    folder.write("data.csv", "x,y,flat\n1,2,7\n2,1,7\n3,0,7\n").write("project.toml", PROJECT);
    folder
}

#[test]
fn each_fault_is_refused_before_the_search() {
    let faults = [
        ("model.lua", "modle.lua", 2, "cannot read"),
        ("lua =", "lau =", 2, "did you mean `lua`?"),
        ("min = 1, max = 4", "min = 5, max = 4", 5, "swap"),
        ("min = 1, max = 4", "min = 1, step = 1", 5, "`max` is missing"),
        ("min = 1, max = 4", "min = 1, max = inf, step = 1", 5, "finite"),
        ("min = 1, max = 4", "min = 1, max = 4, stpe = 1", 5, "did you mean `step`?"),
        ("min = 1, max = 4", "min = 1, max = 4, step = 0", 5, "above 0"),
        ("min = 1, max = 4", "min = 1, max = 4, start = 9", 5, "outside its bounds"),
        ("min = 1, max = 4", "min = '1', max = 4", 5, "a number"),
        ("min = 1, max = 4", "choices = []", 5, "empty"),
        ("min = 1, max = 4", "formula = '2 * b'", 5, "above it"),
        ("min = 0, max = 1", "formula = '2 * aa'", 6, "did you mean `a`?"),
        ("min = 0, max = 1", "formula = '2 ** a'", 6, "not a formula"),
        ("min = 0, max = 1", "min = 0, max = 1, scale = 'log'", 6, "log scale"),
        ("b = {", "a = {", 6, "`a` is used twice"),
        ("data.csv", "date.csv", 9, "cannot read"),
        ("\"data.csv\"", "\"C:\\Users\\data.csv\"", 9, "forward slashes"),
        ("\"data.csv\"", "\"runs\\test.csv\"", 9, "forward slashes"),
        ("y = \"y\"", "y = \"why\"", 10, "`why`"),
        ("y = \"y\"", "y = \"flat\"", 12, "constant"),
        ("name = \"y\"", "name = \"a\"", 13, "used twice"),
        ("name = \"y\"", "name = \"y\"\nmetric = 'rms'", 14, "did you mean `rmse`?"),
        ("name = \"y\"", "name = \"y\"\nweight = -1", 14, "negative"),
        ("name = \"y\"", "name = \"y\"\ngoal = 'max'", 14, "cannot be maximised"),
        ("max = 9", "", 15, "no limit"),
        ("a + b", "a + c", 16, "not a parameter"),
        ("\"pso\"", "\"psso\"", 20, "did you mean `pso`?"),
        ("name = \"pso\"", "combin = true", 20, "did you mean `combine`?"),
        ("[stop]", "[stpo]", 22, "did you mean `stop`?"),
        ("evaluations = 500", "evaluatons = 500", 23, "did you mean `evaluations`?"),
        ("evaluations = 500", "evaluations = -5", 23, "1 or more"),
        ("evaluations = 500", "time = 'soon'", 23, "\"2h\""),
    ];
    let folder = folder();
    for (good, bad, line, phrase) in faults {
        assert!(PROJECT.contains(good));
        folder.write("project.toml", PROJECT.replacen(good, bad, 1));
        folder
            .swarmfit("run project.toml --out out")
            .exits(2, &[&format!("project.toml:{line}\n"), phrase, "help: "]);
        assert!(!folder.path("out").exists(), "{bad}");
    }
}

#[test]
fn a_model_that_does_not_fit_the_project_stops_the_run_at_once() {
    let folder = folder();
    for (result, phrase) in
        [("{ yy = { 1, 2, 3 } }", "no output `y`"), ("{ y = { 1, 2 } }", "the data have 3 rows")]
    {
        folder.write("model.lua", format!("function evaluate(p) return {result} end"));
        for command in ["check project.toml", "eval project.toml", "run project.toml --out out --overwrite"] {
            folder.swarmfit(command).exits(2, &[phrase, "project.toml:12", "help: "]);
        }
        assert!(folder.rows("out/evaluations.csv").len() < 30);
    }
}

#[test]
fn a_wrong_override_is_named() {
    let cases = [
        ("stop.evaluatons=5", "did you mean `evaluations`?"),
        ("stop.evaluations=many", "give a"),
        ("objectives.z.weight=2", "no entry `z`"),
        ("stop", "KEY=VALUE"),
        ("run.backend=slurm", if cfg!(unix) { "salloc" } else { "Windows" }),
    ];
    for (change, phrase) in cases {
        folder()
            .swarmfit(&format!("run project.toml --set {change}"))
            .exits(2, &[&format!("--set {change}"), phrase]);
    }
}

#[test]
fn the_limits_are_clear_refusals() {
    let many: String = (0..10_001).map(|index| format!("p{index} = {{ min = 0, max = 1 }}\n")).collect();
    let folder = folder();
    folder.write("project.toml", PROJECT.replace("[parameters]\n", &format!("[parameters]\n{many}")));
    folder.swarmfit("check project.toml").exits(2, &["10,000", "project.toml:4"]);
    folder.write("project.toml", format!("{PROJECT}#{}", " ".repeat(11_000_000)));
    folder.swarmfit("check project.toml").exits(2, &["10 MB", "project.toml"]);
}

#[test]
fn a_project_saved_on_windows_works_in_any_folder() {
    let (plain, other) = (folder(), Folder::new());
    for name in ["project.toml", "model.lua", "data.csv"] {
        other.write(
            &format!("Mes données/{name}"),
            format!("\u{feff}{}", plain.read(name).replace('\n', "\r\n")),
        );
    }
    let summary =
        other.swarmfit("run 'Mes données/project.toml' --seed 1 --json --set run.backend=processes").json();
    assert_eq!(summary["best"], plain.run("out", "")["best"]);
}
