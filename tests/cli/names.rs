//! Names, units and dates mean the same to every kind of model, in a fit and in a prediction.

use crate::support::{CAT, Ended, Folder, assert_near, checkout, csv, grid, number, warns};
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};

const LINE: &str = "[parameters]\nk = { min = 0, max = 9, start = 2 }\n\
                    [[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'\nscale = 'none'\n";

#[derive(Debug, Clone, Copy)]
enum Kind {
    Lua,
    Plugin,
    Command,
    Python,
}

/// Evaluates a model that reads the column `input`, and returns k times it as `output` and twice it
/// as `other`. The data are y = 2 x under this header.
fn evaluate(kind: Kind, header: &str, [input, output, other]: [&str; 3]) -> Ended {
    let folder = Folder::new();
    let (model, file, source) = match kind {
        Kind::Lua => (
            "lua = 'model.lua'",
            "model.lua",
            "function evaluate(p, e) local a, b = {}, {}
               for i, x in ipairs(e.data.INPUT) do a[i], b[i] = p.k * x, 2 * x end
               return { OUTPUT = a, OTHER = b } end",
        ),
        Kind::Python => (
            "python = 'model.py'",
            "model.py",
            "def evaluate(p, e): return {'OUTPUT': p.k * e.data.INPUT, 'OTHER': 2 * e.data.INPUT}",
        ),
        Kind::Command => (
            &*printed_table(),
            "template",
            "OUTPUT,OTHER\n{% for x in experiment.data.INPUT %}{{ k * x }},{{ 2 * x }}\n{% endfor %}",
        ),
        Kind::Plugin => (
            "plugin = 'model'",
            "model.c",
            r#"#include <swarmfit.h>
            static int k, x, a, b;
            int swarmfit_abi_version(void) { return SWARMFIT_ABI_VERSION; }
            int swarmfit_create(swarmfit_setup *s, void **state) {
                k = swarmfit_parameter(s, "k"), x = swarmfit_column(s, "INPUT");
                a = swarmfit_output(s, "OUTPUT"), b = swarmfit_output(s, "OTHER");
                return SWARMFIT_OK;
            }
            int swarmfit_evaluate(void *state, swarmfit_call *c) {
                double *one = c->curve(c, a, c->rows), *two = c->curve(c, b, c->rows);
                for (size_t i = 0; i < c->rows; i++) one[i] = c->values[k] * c->columns[x][i], two[i] = 2 * c->columns[x][i];
                return SWARMFIT_OK;
            }"#,
        ),
    };
    folder.write(file, source.replace("INPUT", input).replace("OUTPUT", output).replace("OTHER", other));
    folder.write("project.toml", format!("[model]\n{model}\n{LINE}"));
    folder.write("data.csv", format!("{header}\n0,0\n1,2\n2,4\n"));
    if let Kind::Plugin = kind {
        let (mut compiler, library) = (folder.program("cc"), format!("{DLL_PREFIX}model{DLL_SUFFIX}"));
        compiler.args(["-shared", "-fPIC", "model.c", "-o", &library, "-I"]).arg(checkout("plugins/include"));
        Ended::from(compiler.output().unwrap()).succeeds();
    }
    folder.swarmfit("eval project.toml --json")
}

fn follows_the_rule(kind: Kind) {
    let misfit = |ended: Ended| number(&ended.json(), "objectives.y");
    // Another symbol is not the model's own x, and another spelling is: the curve is then half as steep.
    assert_eq!(misfit(evaluate(kind, "t,y", ["t", "y", "T"])), 0.0, "{kind:?}");
    assert_eq!(misfit(evaluate(kind, "x,y", ["x", "y", "X"])), 0.0, "{kind:?}");
    let on_own_x = evaluate(kind, "Wall Time (s),y", ["wall_time", "y", "WALLTIME"]);
    assert_near(misfit(on_own_x), (5.0f64 / 3.0).sqrt(), 1e-12);

    let refused = evaluate(kind, "t,y", ["T", "y", "other"]);
    assert!(refused.status != Some(0) && refused.stderr.contains("T`"), "{kind:?}: {refused:?}");
    let warnings = ["there is no `v`, so `V` is taken", "there is no `y`, so `Y` is taken"];
    assert_eq!(misfit(evaluate(kind, "V,y", ["v", "Y", "other"]).exits(0, &warnings)), 0.0, "{kind:?}");
}

#[test]
fn every_kind_of_model_matches_names_alike() {
    [Kind::Lua, Kind::Plugin, Kind::Command].into_iter().for_each(follows_the_rule);
}

#[test]
#[ignore = "needs Python with NumPy"]
fn a_python_model_matches_names_alike() {
    follows_the_rule(Kind::Python);
}

const SLOPE: &str = "function evaluate(p, e) local y = {}
    for i, x in ipairs(e.data.x) do y[i] = p.k * x end return { y = y, Y = y, T = y } end";

#[test]
fn a_project_never_takes_a_time_for_a_temperature() {
    let folder = Folder::with_lua(SLOPE, LINE);
    folder.write("data.csv", "x,t (s),y\n0,5,0\n1,6,2\n2,7,4\n");
    for setting in ["x=T", "range.T=[0,9]", "sigma=T", "plot_x=T", "columns.a=T", "columns.a=T (s)"] {
        folder
            .swarmfit(&format!("eval project.toml --set 'experiment_defaults.{setting}'"))
            .exits(2, &["no column `T"]);
    }
    folder.write("project.toml", folder.read("project.toml").replace("'y'", "'T'"));
    folder.swarmfit("eval project.toml").exits(2, &["no experiment has a column `T`", "did you mean `t`?"]);
}

#[test]
fn another_symbol_serves_an_objective_with_a_warning_unless_the_project_tells_them_apart() {
    let folder = Folder::with_lua(SLOPE, LINE);
    folder.write("data.csv", "X,Y\n0,0\n1,3\n2,6\n");
    let summary = folder.run("out", "");
    assert_near(number(&summary, "best.parameters.k"), 3.0, 1e-6);
    assert!(warns(&summary, "no column `y`, so `Y` is taken"), "{summary}");

    folder.write("data.csv", "x,Y,y\n0,9,0\n1,9,3\n2,9,6.1\n").write("new.csv", "x,Y\n3,9\n4,9\n");
    folder.run("both", "");
    folder.write("new.toml", "[[experiments]]\nfile = 'new.csv'");
    assert!(folder.swarmfit("predict both new.toml --json").json()["validation"].get("new").is_none());
}

#[test]
fn a_parameter_below_a_formula_hides_a_constant_but_no_function() {
    let project = |formula: &str, later: &str| {
        let parameters = format!("[parameters]\nx = 2\ny = {{ formula = '{formula}' }}\n{later} = 10");
        Folder::with_lua("function evaluate(p) return p.y end", &parameters)
            .swarmfit("eval project.toml --json")
    };
    for name in ["pi", "huge", "rad"] {
        project(&format!("x * {name}"), name)
            .exits(2, &[&format!("`{name}`, which does not stand above it")]);
    }
    assert_eq!(number(&project("max(x, 3)", "max").json(), "objectives.cost"), 3.0);
    assert_eq!(number(&project("math.pi", "pi").json(), "objectives.cost"), std::f64::consts::PI);
}

#[test]
fn any_name_of_an_experiment_survives_best_toml_and_the_command_line() {
    for name in ["Bob's 1\" slab", "a\\b'", "two\nlines", "T=300"] {
        let named = format!("file = 'data.csv'\nname = {}", serde_json::Value::from(name));
        let project = LINE.replace("start = 2", "per = 'experiment'").replace("file = 'data.csv'", &named);
        let folder = Folder::with_lua(SLOPE, &project);
        folder.write("data.csv", "x,y\n0,0\n1,3\n2,6\n").run("out", "");
        assert!(folder.misfit("--at out/best.toml") < 1e-6, "{name}");
        if name.contains('=') {
            assert_eq!(folder.misfit(&format!("k[{name}]=3")), 0.0);
        }
    }
}

/// A program that prints `mass` in one unit, for measurements in another.
fn in_units(simulated: &str, measured: &str) -> Folder {
    let folder = Folder::new();
    folder.write("template", format!("time (s),mass{simulated}\n0,{{{{ k }}}}\n2,{{{{ k / 2 }}}}\n"));
    folder.write("data.csv", format!("time (s),mass{measured}\n0,2000\n1,1500\n2,1000\n"));
    let model = format!("[model]\n{}", printed_table());
    folder.write("project.toml", format!("{model}\n{}", LINE.replace("'y'", "'mass'")));
    folder
}

#[test]
fn a_programs_unit_converts_or_is_an_error() {
    for (simulated, measured) in [("%", "mg"), ("K", "mg"), ("oz", "mg"), ("mM", "µM")] {
        let refusal = format!("`mass` in {simulated}, which cannot be compared with the measured {measured}");
        let folder = in_units(&format!(" ({simulated})"), &format!(" ({measured})"));
        folder.swarmfit("run project.toml").exits(2, &[&refusal, "normalise"]);
    }
    let misfit = |folder: Folder, arguments: &str| {
        number(&folder.swarmfit(&format!("eval project.toml --json {arguments}")).json(), "objectives.mass")
    };
    assert_eq!(misfit(in_units(" (g)", " (mg)"), ""), 0.0);
    assert_eq!(misfit(in_units(" (Counts)", " (counts)"), "--set parameters.k=2000"), 0.0);
    let shares = "--set model.output.columns.mass.normalise=first \
                  --set experiment_defaults.columns.time=time --set experiment_defaults.columns.mass.normalise=first";
    assert_eq!(misfit(in_units(" (%)", " (mg)"), shares), 0.0);
}

#[test]
fn a_prediction_without_measurements_is_in_the_unit_of_the_fit() {
    let folder = in_units(" (g)", " (mg)");
    folder.run("out", "");
    folder
        .write("new.csv", "time (s)\n0\n1\n")
        .write("new.toml", "[[experiments]]\nfile = 'new.csv'\nx = 'time'");
    folder.swarmfit("predict out new.toml --out new").succeeds();
    assert_near(folder.column("new/curves/new.csv", "mass_simulated")[1], 1500.0, 1e-6);
}

#[test]
fn unlike_units_of_a_sigma_or_of_two_experiments_are_not_passed_over() {
    let folder = Folder::with_lua(SLOPE, LINE);
    let with_sigma = |header: &str| {
        folder.write("data.csv", format!("x,y (mg),{header}\n0,1,1\n1,3,1\n"));
        folder.swarmfit(&format!("eval project.toml --set 'experiment_defaults.sigma={header}'"))
    };
    with_sigma("error (K)").exits(2, &["is in K, which does not convert to the mg of `y`"]);
    with_sigma("error (SD)").succeeds();
    with_sigma("error_A").succeeds();

    folder.write("other.csv", "x,y (%)\n0,1\n1,3\n");
    folder.write("project.toml", folder.read("project.toml") + "[[experiments]]\nfile = 'other.csv'");
    folder.swarmfit("eval project.toml").exits(0, &["`y` is in mg in `data` and in % in `other`"]);
}

const DAYS: &str = "x = 'x'\ncolumns.x = { unit = 'd' }";

/// y = 2 x on the days from 11 January, with these keys in the experiment and after it.
fn dated(keys: &str) -> Folder {
    let experiment = format!("file = 'data.csv'\n{DAYS}\ncolumns.y = 'y'\n{keys}");
    let folder = Folder::with_lua(SLOPE, &LINE.replace("file = 'data.csv'", &experiment));
    let days = csv("day,x,y", grid(0.0, 1.0, 5), |day| format!("2024-01-{},{}", 11.0 + day, 2.0 * day));
    folder.write("data.csv", days).write("later.csv", "x,y\n2024-02-01,42\n2024-02-02,44\n");
    folder
}

#[test]
fn a_prediction_counts_dates_from_the_origin_of_the_fit() {
    let first_day = |folder: &Folder, keys: &str, warnings: &[&str]| {
        folder.write("new.toml", format!("[[experiments]]\nfile = 'later.csv'\n{DAYS}\n{keys}"));
        folder.run("out", "--overwrite");
        let ended = folder.swarmfit("predict out new.toml --out new").exits(0, warnings);
        assert_eq!(ended.stderr.contains("counts its dates"), !warnings.is_empty(), "{}", ended.stderr);
        folder.column("new/curves/later.csv", "x")[0]
    };
    assert_eq!(first_day(&dated(""), "", &[]), 21.0);
    assert_near(first_day(&dated("origin = '2024-01-01'"), "", &[]), 31.0, 0.0);
    assert_eq!(first_day(&dated(""), "origin = '2024-01-31'", &[]), 1.0);
    let second = format!("[[experiments]]\nfile = 'later.csv'\n{DAYS}\ncolumns.y = 'y'");
    assert_eq!(first_day(&dated(&second), "", &["the fitted experiments have different origins"]), 0.0);

    let summary = dated(&format!("{second}\nrole = 'validation'")).run("out", "");
    assert!(warns(&summary, "and not from the fit's origin"), "{summary}");
}

#[test]
fn one_column_of_values_with_spaces_in_them_is_one_column() {
    let script = "function evaluate(p, e) return e.data.x[e.rows] end";
    let folder =
        Folder::with_lua(script, "[parameters]\nk = 1\n[[experiments]]\nfile = 'data.csv'\ncolumns.x = 1");
    for (text, last) in [
        ("time\n2025-06-01 12:00\n2025-06-01 13:00\n2025-06-01 14:00\n", 7200.0),
        ("Time stamp\n31.05.2025 23:00:00\n01.06.2025 00:00:30\n", 3630.0),
        ("Logger 7\n\ntime\n2025-06-01 12:00 +01:00\n2025-06-01 12:00 +00:00\n", 3600.0),
        ("time\n10 min\n20 min\n1 h\n", 60.0),
        ("Date Time\n2025-06-01 12:00\n2025-06-02 13:00\n", 86_400.0),
    ] {
        let result = folder.write("data.csv", text).swarmfit("eval project.toml --json").json();
        assert_eq!(number(&result, "objectives.cost"), last, "{text}");
    }
    folder.write("data.csv", "time\n01/06/2025\n02/06/2025\n");
    folder.swarmfit("eval project.toml").exits(2, &["`01/06/2025` is no date", "data.csv:2"]);
}

/// The keys of a program that prints the file `template`, filled in.
fn printed_table() -> String {
    format!("command = [{CAT}, 'table']\ntemplates = {{ table = 'template' }}")
}
