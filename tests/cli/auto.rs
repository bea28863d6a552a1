//! `auto`, `least-squares` and `cma-es`: few evaluations, on smooth models and on rough ones.

use crate::support::{Folder, assert_near, checkout, number};
use serde_json::Value;

const BOUNDS: &str =
    "a = { min = 0, max = 10 }\nk = { min = 0.01, max = 10, scale = 'log' }\nc = { min = -2, max = 2 }";

/// `a exp(−k t) + c`, measured at a = 3, k = 0.7, c = 0.5 with the errors that `wrong` gives.
/// `output` is a Lua expression of the exact `y`, and `rest` goes into the objective's table.
fn decay(output: &str, bounds: &str, rest: &str, wrong: fn(usize) -> f64) -> Folder {
    let script = format!(
        "function evaluate(p, e)
           local curve = {{}}
           for i, t in ipairs(e.data.t) do
             local y = p.a * math.exp(-p.k * t) + p.c
             curve[i] = {output}
           end
           return {{ y = curve, start = p.a + p.c }}
         end"
    );
    let project = format!(
        "[parameters]\n{bounds}\n[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'\nscale = 'none'\n{rest}"
    );
    let row = |index: usize| {
        let time = 0.2 * index as f64;
        format!("{time},{}\n", 3.0 * (-0.7 * time).exp() + 0.5 + wrong(index))
    };
    let folder = Folder::with_lua(&script, &project);
    folder.write("data.csv", format!("t,y\n{}", (0..40).map(row).collect::<String>()));
    folder
}

fn exact(_: usize) -> f64 {
    0.0
}

pub fn function(name: &str, axes: usize, range: &str, rest: &str) -> Folder {
    let script = std::fs::read_to_string(checkout("scripts/test-functions.lua")).unwrap();
    let axes: String = (0..axes).map(|axis| format!("x{axis} = {{ {range} }}\n")).collect();
    Folder::with_lua(&script, &format!("options = {{ {name} }}\n[parameters]\n{axes}{rest}"))
}

#[track_caller]
pub fn assert_reaches(folder: &Folder, target: f64, evaluations: u64, arguments: &str) {
    for seed in 1..=3 {
        let stop = format!("--set stop.target={target:e} --set stop.evaluations={evaluations}");
        let summary = folder.run("out", &format!("--overwrite --workers 1 --seed {seed} {stop} {arguments}"));
        assert_eq!(summary["stopped_by"], "target", "{arguments}, seed {seed}: {summary:#}");
    }
}

#[track_caller]
fn assert_recovered(summary: &Value, tolerance: f64) {
    for (name, value) in [("a", 3.0), ("k", 0.7), ("c", 0.5)] {
        assert_near(number(summary, &format!("best.parameters.{name}")), value, tolerance);
    }
}

#[test]
fn a_smooth_fit_takes_a_few_dozen_evaluations() {
    for algorithm in ["auto", "least-squares"] {
        assert_reaches(&decay("y", BOUNDS, "", exact), 1e-9, 60, &format!("--algorithm {algorithm}"));
    }
}

#[test]
fn without_a_target_it_says_what_it_chose_and_stops_by_itself() {
    let folder = decay("y", BOUNDS, "", exact);
    let ended = folder
        .swarmfit("run project.toml --json --seed 1 --out out")
        .exits(0, &["least squares", "40 residuals"]);
    let summary = ended.json();
    assert_eq!(summary["stopped_by"], "converged");
    assert!(number(&summary, "evaluations") < 3000.0);
    assert_recovered(&summary, 1e-9);
}

#[test]
fn the_target_does_not_steer_the_search() {
    let folder =
        decay("y", BOUNDS, "[stop]\nevaluations = 300\nconverged = false", |row| 0.01 * (row as f64).sin());
    folder.run("without", "");
    folder.run("with", "--set stop.target=1e-3");
    assert_eq!(folder.column("with/evaluations.csv", "k"), folder.column("without/evaluations.csv", "k"));
}

#[test]
fn distinct_optima_are_listed_best_first() {
    let folder = Folder::with_lua(
        "function evaluate(p) return (p.x^2 - 1)^2 + 0.3 * p.x + p.y^2 end",
        "[parameters]\nx = { min = -2, max = 2 }\ny = { min = -1, max = 2 }",
    );
    let summary = folder.run("out", "--algorithm least-squares");
    assert_eq!(summary["optima"].as_array().unwrap().len(), 2, "{summary:#}");
    // The roots of 4 x³ − 4 x + 0.3.
    assert_near(number(&summary, "optima.0.parameters.x"), -1.035_578_7, 1e-6);
    assert_near(number(&summary, "optima.1.parameters.x"), 0.960_149_6, 1e-3);
}

#[test]
fn rounded_and_noisy_outputs_are_fitted_down_to_their_noise() {
    let rounded = |digits: u8| format!("tonumber(string.format('%.{digits}g', y))");
    assert_reaches(&decay(&rounded(6), BOUNDS, "", exact), 1e-5, 200, "");
    assert_reaches(&decay(&rounded(4), BOUNDS, "", exact), 1e-3, 200, "");
    assert_reaches(&decay("y + 0.002 * (math.random() - 0.5)", BOUNDS, "", exact), 1e-3, 300, "");
}

#[test]
fn failures_are_stepped_around() {
    for fails in ["p.a > 3.05 or p.k < 0.2", "i == 1 and math.random() < 0.2"] {
        assert_reaches(
            &decay(&format!("({fails}) and error('diverged') or y"), BOUNDS, "", exact),
            1e-7,
            400,
            "",
        );
    }
}

#[test]
fn mae_ignores_outliers_and_max_levels_the_errors() {
    let outliers = decay("y", BOUNDS, "metric = 'mae'", |row| if row % 9 == 4 { 2.0 } else { 0.0 });
    assert_recovered(&outliers.run("out", "--set stop.evaluations=150"), 1e-7);
    // No curve comes nearer to errors that alternate in sign than the true one.
    let zigzag = decay("y", BOUNDS, "metric = 'max'", |row| if row % 2 == 0 { 0.05 } else { -0.05 });
    assert_recovered(&zigzag.run("out", "--set stop.evaluations=150"), 1e-6);
}

#[test]
fn an_optimum_on_a_constraint_is_found_exactly() {
    let on_the_limit = BOUNDS.replace("min = -2, max = 2", "formula = '3.2 - a'");
    let best = number(&decay("y", &on_the_limit, "", exact).run("out", ""), "best.objectives.y");
    for constraint in ["formula = 'a + c'", "output = 'start'", "output = 'start'\npenalty = 10"] {
        let folder = decay("y", BOUNDS, &format!("[[constraints]]\n{constraint}\nmax = 3.2"), exact);
        assert_near(
            number(&folder.run("out", "--set stop.evaluations=150"), "best.objectives.y"),
            best,
            1e-7,
        );
    }
}

#[test]
fn a_tiny_feasible_region_is_reached() {
    let ordered =
        (1..12).map(|axis| format!("[[constraints]]\nformula = 'x{axis} - x{}'\nmin = 0\n", axis - 1));
    let shift: Vec<f64> = (0..12).map(|axis| 0.5 * f64::from(axis) - 3.0).collect();
    let options = format!("name = 'sphere', shift = {shift:?}");
    assert_reaches(
        &function(&options, 12, "min = -5, max = 5", &ordered.collect::<String>()),
        1e-8,
        1500,
        "",
    );
}

#[test]
fn steps_and_choices_are_searched_with_the_rest() {
    let bounds = "a = { min = 0, max = 10, step = 0.5 }\nk = { min = 0.01, max = 10, scale = 'log' }
                  c = { choices = [2, -1, 0.5, 0, 1] }\nlaw = { choices = ['square', 'plain', 'half'] }";
    assert_reaches(
        &decay("({ square = y * y, plain = y, half = y / 1.7 })[p.law]", bounds, "", exact),
        1e-8,
        1500,
        "",
    );
}

#[test]
fn plain_costs_are_solved_whether_smooth_or_not() {
    let moved =
        |name: &str, axes| function(&format!("name = '{name}', shift = 1.3"), axes, "min = -5, max = 5", "");
    assert_reaches(&moved("sphere", 10), 1e-8, 100, "");
    assert_reaches(&moved("rosenbrock", 5), 1e-8, 3000, "");
    assert_reaches(&moved("rastrigin", 3), 1e-8, 10_000, "");
    assert_reaches(&moved("sqrt", 2), 1e-3, 5000, "");
    assert_reaches(&moved("sphere", 5), 1e-8, 1000, "--algorithm cma-es");
    assert_reaches(&moved("rosenbrock", 3), 1e-8, 4000, "--algorithm cma-es");
}

#[test]
fn too_many_parameters_for_descents_go_to_cma_es() {
    let folder = function("name = 'sphere'", 1001, "min = -1, max = 2", "[stop]\nevaluations = 100");
    folder.swarmfit("run project.toml --out out").exits(0, &["CMA-ES", "1001 parameters"]);
    folder
        .swarmfit("run project.toml --out other --algorithm least-squares")
        .exits(2, &["at most 1000", "auto"]);
}

#[test]
fn convex_and_hollow_fronts_are_filled() {
    for (name, curve) in [("zdt1", f64::sqrt as fn(f64) -> f64), ("zdt2", |f1| f1 * f1)] {
        let objectives =
            "[[objectives]]\nname = 'f1'\n[[objectives]]\nname = 'f2'\n[stop]\nevaluations = 1200";
        let folder = function(&format!("name = '{name}'"), 5, "min = 0, max = 1", objectives);
        folder.run("out", "");
        let (f1, f2) = (folder.column("out/pareto.csv", "f1"), folder.column("out/pareto.csv", "f2"));
        for tenth in 0..=10 {
            let near = |(f1, f2): (&f64, &f64)| {
                (f1 - 0.1 * f64::from(tenth)).abs() < 0.02 && f2 - (1.0 - curve(*f1)) < 0.01
            };
            assert!(f1.iter().zip(&f2).any(near), "{name} has a gap at {tenth} tenths");
        }
    }
}

#[test]
fn polish_finishes_what_a_population_began() {
    let folder = decay("y", BOUNDS, "[stop]\nevaluations = 400", exact);
    assert!(number(&folder.run("rough", "--algorithm genetic"), "best.objectives.y") > 1e-4);
    assert_recovered(&folder.run("polished", "--algorithm genetic --set algorithm.polish=true"), 1e-8);
}

#[test]
fn width_widens_the_batches_whatever_the_workers() {
    let folder = decay("y", BOUNDS, "[stop]\niterations = 12", exact);
    let narrow = number(&folder.run("narrow", ""), "evaluations");
    let wide = number(&folder.run("one", "--set algorithm.width=8 --workers 1"), "evaluations");
    assert!(wide > 6.0 * narrow, "{wide} against {narrow}");
    folder.run("five", "--set algorithm.width=8 --workers 5");
    assert_eq!(folder.read("one/pareto.csv"), folder.read("five/pareto.csv"));
    let checked = folder.swarmfit("check project.toml --set run.workers=16").succeeds();
    assert!(checked.stdout.contains("width = 8"), "{}", checked.stdout);
}

#[test]
fn wrong_settings_are_refused() {
    let folder = decay("y", BOUNDS, "", exact);
    for (algorithm, key, value) in [
        ("auto", "width", "0"),
        ("least-squares", "width", "1000000000"),
        ("cma-es", "population", "1"),
        ("cma-es", "population", "1000000000000"),
        ("cma-es", "sigma", "0"),
        ("cma-es", "sigma", "nan"),
    ] {
        let arguments = format!("run project.toml --algorithm {algorithm} --set algorithm.{key}={value}");
        folder.swarmfit(&arguments).exits(2, &[&format!("`{key}` cannot be")]);
    }
}

#[test]
fn more_effort_leaves_a_smaller_chance_of_a_better_optimum() {
    let folder = decay("y", BOUNDS, "", |row| 0.05 * (0.4 * row as f64).sin());
    let mut spent = 0.0;
    for (effort, risk) in [("quick", 0.1), ("normal", 0.01), ("thorough", 1e-6)] {
        let summary = folder.run(effort, &format!("--set stop.effort={effort}"));
        assert_eq!(summary["stopped_by"], "converged");
        assert!(number(&summary, "chance_of_better") <= risk, "{summary:#}");
        assert!(number(&summary, "evaluations") > spent, "{effort}");
        spent = number(&summary, "evaluations");
    }
    let resumed = folder.swarmfit("resume quick --json --set stop.effort=thorough").json();
    assert_eq!(number(&resumed, "evaluations"), spent);
}

#[test]
fn a_front_whose_fit_leaves_only_noise_stops_by_itself() {
    let folder = crate::report::two_objectives();
    let rows = |seed| crate::uncertainty::noisy(seed, 0.05, |x| 1.0 + 2.0 * x).into_iter();
    let rows: String =
        rows(1).zip(rows(2)).map(|((x, low), (_, high))| format!("{x},{low},{high}\n")).collect();
    folder.write("data.csv", format!("x,low,high\n{rows}"));
    let summary =
        folder.run("out", "--algorithm auto --set stop.effort=thorough --set stop.evaluations=40000");
    assert!(
        summary["stopped_by"] == "converged" && number(&summary, "chance_of_better") <= 1e-6,
        "{summary:#}"
    );
}

#[test]
fn a_flat_valley_is_one_optimum() {
    // Only the product of `a` and `b` counts.
    let bounds = format!("{BOUNDS}\nb = {{ min = 0.5, max = 2 }}");
    let folder = decay("p.b * (y - p.c) + p.c", &bounds, "", |row| 0.05 * (0.4 * row as f64).sin());
    let summary = folder.run("out", "--set stop.effort=thorough");
    let best = number(&summary, "best.objectives.y");
    let optima = summary["optima"].as_array().unwrap();
    assert_eq!(optima.iter().filter(|optimum| number(optimum, "costs.0") < 1.001 * best).count(), 1);
    assert!(number(&summary, "optima.0.hits") > 5.0, "{summary:#}");
}

#[test]
fn the_log_explains_a_search() {
    let folder = decay("y", BOUNDS, "", exact);
    let told = folder.swarmfit("run project.toml --out told --seed 1 -vv").succeeds().stderr;
    let usual = folder.swarmfit("run project.toml --out usual --seed 1").succeeds().stderr;
    for event in ["descent 2 starts", "step accepted", "step rejected", "gain_ratio"] {
        assert!(told.contains(event) && !usual.contains(event), "{event}:\n{told}");
    }
}

#[test]
fn many_parameters_are_fitted_to_a_curve_of_few_rows() {
    let script = "function evaluate(p, e)
                    local y = { 0, 0, 0, 0 }
                    for row = 1, 4 do
                      for i = 1, 45 do y[row] = y[row] + math.sin(row * i) * p['x' .. i] end
                    end
                    return { y = y }
                  end";
    let axes: String = (1..=45).map(|axis| format!("x{axis} = {{ min = -1, max = 2 }}\n")).collect();
    let project =
        format!("[parameters]\n{axes}[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'");
    let folder = Folder::with_lua(script, &project);
    folder.write("data.csv", "t,y\n1,1\n2,3\n3,2\n4,5\n");
    assert_reaches(&folder, 1e-6, 300, "");
}

/// Brown and Dennis's function, on which Gauss–Newton takes hundreds of steps.
#[test]
fn large_residuals_do_not_slow_a_descent_with_derivatives() {
    let folder = crate::equations::project(
        "[model.equations]\ny = '(a + t * b - exp(t))^2 + (c + d * sin(t) - cos(t))^2'\n[parameters]\n\
         a = { min = -50, max = 50, start = 25 }\nb = { min = -50, max = 50, start = 5 }\n\
         c = { min = -50, max = 50, start = -5 }\nd = { min = -50, max = 50, start = -1 }\n\
         [[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'\nmetric = 'sse'\nscale = 'none'",
        &crate::support::csv("t,y", crate::support::grid(0.2, 0.2, 20), |_| "0".to_owned()),
    );
    assert_reaches(&folder, 85822.202, 80, "--set report.runs=0");
}

/// The curve is flat unless three rates are all near 1, which one start in thousands is.
#[test]
fn a_plateau_on_which_all_starts_agree_is_not_taken_for_convergence() {
    let script = "function evaluate(p, e)
        local far, y = math.log(p.a)^2 + math.log(p.b)^2 + math.log(p.c)^2, {}
        for i, t in ipairs(e.data.t) do y[i] = p.level + math.max(0, 1 - 9 * far) * math.sin(t) end
        return { y = y }
    end";
    let rates =
        ["a", "b", "c"].map(|name| format!("{name} = {{ min = 1e-5, max = 1e3, scale = 'log' }}\n")).concat();
    let project = format!(
        "[parameters]\nlevel = {{ min = -1, max = 1 }}\n{rates}[[experiments]]\nfile = 'data.csv'\n[[objectives]]\nname = 'y'"
    );
    let folder = Folder::with_lua(script, &project);
    folder.write(
        "data.csv",
        crate::support::csv("t,y", crate::support::grid(0.0, 0.5, 13), |t| t.sin().to_string()),
    );
    let summary = folder.run("out", "--seed 1 --workers 1 --set stop.evaluations=6000 --set report.runs=0");
    assert!(
        summary["stopped_by"] != "converged" || number(&summary, "best.objectives.y") < 1e-3,
        "{summary}"
    );
}
