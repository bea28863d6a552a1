//! `[model.equations]` with no states.

use crate::support::{Folder, assert_near, number};
use crate::uncertainty::{BRIEFLY, DECAY, csv, curve_fit, decay, noisy};

/// A project that is `text`, with a data.csv.
pub fn project(text: &str, data: &str) -> Folder {
    let folder = Folder::new();
    folder.write("project.toml", text).write("data.csv", data);
    folder
}

#[test]
fn a_formula_fits_as_the_same_script_does() {
    let rows = csv(&noisy(1, 0.05, decay));
    let script = curve_fit("p.a * exp(-p.k * x)", DECAY, "");
    let expected = script.write("data.csv", &rows).run("out", BRIEFLY);
    let model = "[model.equations]\ny = 'a * left'\nleft = 'exp(-k * x)'";
    let text = script.read("project.toml").replace("[model]\nlua = \"model.lua\"", model);
    for (name, flags) in [("threads", ""), ("processes", "--set run.backend=processes")] {
        let summary = project(&text, &rows).run(name, &format!("{BRIEFLY} {flags}"));
        for field in ["best.parameters.k", "uncertainty.k.standard_error"] {
            assert_near(number(&summary, field), number(&expected, field), 1e-6);
        }
    }
}

#[test]
fn expressions_mean_what_they_mean_in_lua() {
    let expressions = [
        "-a^2 + 2^-b - 2^3^2 / 4 / b",
        "a - b - 1 + a % b + (-a) % b + math.fmod(-a, b) + fmod(a, -b)",
        "a > b and 0 or 5",
        "a < b and 1 or a >= 2 * b and 2 or 3",
        "(not (a <= b) and b ~= 1 or false) and 1.5e1 or .5",
        "kind == 'fast' and a or b",
        "kind ~= \\\"slow\\\" and is_on and 7 or 8",
        "min(a, b, 9) + max(a, b) + abs(-a) + floor(-a) + ceil(a) + sqrt(a) + exp(b) + log(a) + log(a, b) + log10(a)",
        "sin(a) + cos(a) + tan(a) + asin(1 / a) + acos(1 / a) + atan(a) + atan2(a, -b) + sinh(a) + cosh(b) + tanh(a)",
        "pow(a, b) + deg(a) + rad(b) + math.pi * pi -- a comment",
    ];
    let lines = |line: fn(usize, &str) -> String| {
        expressions.iter().enumerate().map(|(at, text)| line(at, text)).collect::<String>()
    };
    let text = format!(
        "[model.equations]\n{}[parameters]\na = 3.7\nb = 1.5\nkind = {{ choices = ['slow', 'fast'], start = 'fast' }}\nis_on = true\n{}{}",
        lines(|at, text| format!("e{at} = \"{text}\"\n")),
        lines(|at, text| format!("lua{at} = {{ formula = \"{text}\" }}\n")),
        lines(|at, _| format!("[[objectives]]\nname = 'e{at}'\n")),
    );
    let result = project(&text, "").swarmfit("eval project.toml --json").json();
    for at in 0..expressions.len() {
        assert_near(
            number(&result, &format!("objectives.e{at}")),
            number(&result, &format!("parameters.lua{at}")),
            1e-14,
        );
    }
}

#[test]
fn a_name_is_an_equation_a_parameter_a_condition_or_a_column_in_that_order() {
    let text = "[model.equations]\nz = 'y + 10 * a + 100 * b + 1000 * c'\ny = '1'\n[parameters]\na = 2\n\
                [[experiments]]\nfile = 'data.csv'\nconditions = { a = 0, b = 3 }\n\
                [[objectives]]\nname = 'z'\nscale = 'none'";
    let result =
        project(text, "y,a,b,c,z\n0,0,0,4,4321\n0,0,0,5,5321\n").swarmfit("eval project.toml --json").json();
    assert_eq!(number(&result, "objectives.z"), 0.0);
}

#[test]
fn a_bad_equation_is_an_error_at_its_line_before_any_run() {
    let deep = format!("{}a{}", "(".repeat(5000), ")".repeat(5000));
    let cases = [
        ("a * amplitud", "`amplitud` is no equation"),
        ("a * z", "`y` needs `z` needs `y`"),
        ("a ** 2", "a ^ 2"),
        ("2 a", "with each `*`"),
        ("(a + 1", "ends where `)` should follow"),
        ("ln(a)", "write `log`"),
        ("exp(1,5)", "does not take 2 numbers"),
        ("a > 1 and 2", "and this or that"),
        ("0 < a < 1", "cannot be chained"),
        ("a --1", "for a comment"),
        ("os.execute(\"touch made\")", "`os` is no equation"),
        ("\"text\" * 2", "text stands where a number"),
        (&deep, "nested more than 100 deep"),
    ];
    for (expression, fault) in cases {
        let text = format!(
            "[model.equations]\ny = '{expression}'\nz = 'y'\n[parameters]\na = {{ min = 0, max = 1 }}\n[[objectives]]\nname = 'z'"
        );
        let folder = project(&text, "");
        folder.swarmfit("run project.toml --out out").exits(2, &[fault, "project.toml:2"]);
        assert!(!folder.path("out").exists() && !folder.path("made").exists());
    }
}

#[test]
fn an_error_under_model_names_every_kind() {
    for keys in ["", "formula = 'a * x'", "lua = 'm.lua'\nequations = { y = 'a' }"] {
        let folder = project(&format!("[model]\n{keys}\n[parameters]\na = 1"), "");
        folder
            .swarmfit("check project.toml")
            .exits(2, &["[model.equations]", "lua =", "python =", "plugin =", "command ="]);
    }
}
