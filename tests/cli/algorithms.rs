//! PSO, Tribes, annealing and the genetic algorithm. benches/published.py has the long forms.

use crate::support::{Folder, assert_near, checkout, number, reference};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;
use std::fs;

const FOUR: [&str; 4] = ["pso", "tribes", "annealing", "genetic"];

fn parameters(count: usize, axis: &str) -> String {
    (1..=count).fold("[parameters]\n".to_owned(), |text, index| format!("{text}x{index} = {{ {axis} }}\n"))
}

fn objectives(count: usize) -> String {
    (1..=count).map(|index| format!("[[objectives]]\nname = 'f{index}'\n")).collect()
}

fn test_function(options: &str, project: &str) -> Folder {
    let script = fs::read_to_string(checkout("scripts/test-functions.lua")).unwrap();
    Folder::with_lua(&script, &format!("options = {{ {options} }}\n{project}"))
}

/// How one algorithm does over several seeds.
#[track_caller]
fn standing(folder: &Folder, name: &str, seeds: u32, arguments: &str) -> Value {
    let call = format!("compare project.toml --json --workers 1 --algorithms {name} --seeds {seeds}");
    folder.swarmfit(&format!("{call} --set algorithm.name={name} {arguments}")).json()["algorithms"][0].take()
}

#[track_caller]
fn assert_solves(folder: &Folder, name: &str, seeds: u32, arguments: &str, most: f64) {
    let standing = standing(folder, name, seeds, arguments);
    assert_eq!(standing["success_rate"], 1.0, "{name} {arguments}");
    let evaluations = number(&standing, "expected_evaluations");
    assert!(evaluations <= most, "{name} {arguments} takes {evaluations} evaluations");
}

/// `--set` for each of some settings.
fn set(settings: &str) -> String {
    settings.split_whitespace().map(|setting| format!("--set algorithm.{setting} ")).collect()
}

fn example(name: &str, script: &str) -> Folder {
    let folder = Folder::new();
    for file in ["project.toml", script] {
        folder.write(file, fs::read(checkout(&format!("examples/{name}/{file}"))).unwrap());
    }
    folder
}

#[test]
fn each_test_function_has_its_optimum_where_the_shift_puts_it() {
    for name in ["sphere", "rosenbrock", "griewank", "rastrigin", "alpine", "sqrt"] {
        let folder =
            test_function(&format!("name = '{name}', shift = [2, -3]"), &parameters(2, "min = -9, max = 9"));
        let cost = |values| {
            number(&folder.swarmfit(&format!("eval project.toml --json {values}")).json(), "objectives.cost")
        };
        assert_eq!(cost(if name == "rosenbrock" { "x1=3 x2=-2" } else { "x1=2 x2=-3" }), 0.0, "{name}");
        assert!(cost("x1=0 x2=0") > 0.1, "{name}");
    }
    let on_front = [("zdt1", 0.5), ("zdt2", 0.9375), ("zdt3", 0.25), ("zdt4", 0.5), ("zdt6", 0.600_423_6)];
    for (name, f2) in on_front {
        let project = parameters(3, "min = 0, max = 1") + &objectives(2);
        let folder = test_function(&format!("name = '{name}', shift = 0.5"), &project);
        assert_near(
            number(&folder.swarmfit("eval project.toml --json x1=0.25").json(), "objectives.f2"),
            f2,
            1e-6,
        );
    }
}

#[test]
fn each_finds_the_optimum_of_a_sphere_wherever_it_is() {
    for shift in ["7", "[20, -20, 19.5, -19.5, 0, 1, 2, 3, -11, 13]"] {
        let project = parameters(10, "min = -20, max = 20") + "[stop]\nevaluations = 40000\ntarget = 1e-3";
        let folder = test_function(&format!("name = 'sphere', shift = {shift}"), &project);
        for name in FOUR {
            assert_solves(&folder, name, 1, "", if name == "tribes" { 1.3 * 1665.0 } else { 5000.0 });
        }
    }
}

#[test]
fn the_swarms_meet_their_published_figures_on_rosenbrock() {
    let project = parameters(2, "min = -10, max = 10") + "[stop]\nevaluations = 40000\ntarget = 1e-3";
    let folder = test_function("name = 'rosenbrock'", &project);
    assert_solves(&folder, "pso", 5, &set("size=15"), 1.3 * 2436.0);
    assert_solves(&folder, "tribes", 5, "", 1.3 * 1768.0);
    assert_solves(&folder, "tribes", 3, &set("moves=pivots"), 1.3 * 2680.0);
    assert_solves(&folder, "tribes", 3, &set("moves=gaussians"), 1.3 * 1768.0);
}

#[test]
fn the_knapsack_is_packed_as_fast_as_published() {
    let folder = example("knapsack", "knapsack.lua");
    assert_solves(&folder, "pso", 30, &set("size=9"), 1.3 * 92.0);
    assert_solves(&folder, "tribes", 30, "", 1.3 * 86.0);
    for name in FOUR {
        let best = &folder.run(name, &format!("--algorithm {name}"))["best"]["parameters"];
        let numbers: std::collections::BTreeSet<u64> =
            (1..=10).map(|index| number(best, &format!("k{index}")) as u64).collect();
        assert_eq!((numbers.len(), numbers.iter().sum()), (10, 200u64), "{name}");
    }
}

#[test]
fn each_finds_the_quiet_spot_between_the_two_stations() {
    let folder = example("two-stations", "stations.lua");
    for name in FOUR {
        assert_solves(&folder, name, 4, "", 1000.0);
    }
}

#[test]
fn each_handles_mixed_parameters_constraints_failures_and_negative_costs() {
    let script = "function evaluate(p)
        if p.y > 4 then error('diverged') end
        local depth = ({ a = 1, b = 3, c = 2 })[p.kind]
        return { cost = (p.x - 3)^2 + (p.y - 3)^2 + math.abs(p.n - 17) - 100 * depth, height = p.y }
    end";
    let project = "[parameters]
        x = { min = -5, max = 5 }
        y = { min = -5, max = 5 }
        n = { min = 1, max = 40, step = 1 }
        kind = { choices = ['a', 'b', 'c'] }
        [[objectives]]
        name = 'cost'
        [[constraints]]
        formula = 'x + y'
        max = 2
        [[constraints]]
        output = 'height'
        max = 0.5
        [stop]
        evaluations = 20000
        target = -291.49";
    let folder = Folder::with_lua(script, project);
    for name in FOUR {
        assert_solves(&folder, name, 1, "", 5000.0);
    }
}

#[test]
fn a_collapsed_search_starts_again() {
    // The wide valley leads away from the deep one, which no change of one parameter reaches.
    let script = "function evaluate(p)
        if p.x1 > 0.93 and p.x2 > 0.93 then return -1 end
        return (p.x1 - 0.2)^2 + (p.x2 - 0.2)^2 + 1
    end";
    let folder = Folder::with_lua(
        script,
        &(parameters(2, "min = 0, max = 1") + "[stop]\nevaluations = 200000\ntarget = 0"),
    );
    for name in FOUR {
        assert_solves(&folder, name, 1, "", 50_000.0);
    }
}

#[test]
fn each_starts_from_a_guess_and_refines_it() {
    let needle = "function evaluate(p) return math.min(1, 1e3 * ((p.x1 - 0.71)^2 + (p.x2 - 0.69)^2 + (p.x3 - 0.7)^2)) end";
    let project =
        parameters(3, "min = -9, max = 9, start = 0.7") + "[stop]\nevaluations = 6000\ntarget = 1e-4";
    let folder = Folder::with_lua(needle, &project);
    for name in FOUR {
        assert_solves(&folder, name, 1, "", 3000.0);
    }
}

#[test]
fn every_setting_changes_the_search_and_still_solves_a_sphere() {
    let pso = "rule=inertia rule=one-setting rule=fully-informed rule=bare-bones inertia=0.7 final_inertia=0.4 c1=1.2
        c2=1.2 phi=4.2 size=20 topology=global topology=random topology=von-neumann topology=four-clusters
        topology=pyramid topology=groups informants=5 start=uniform start=halton start=sobol start=opposition
        start=grid start=chaotic start_velocity=uniform bounds=stop bounds=bounce bounds=fly speed_limit=0.1";
    let annealing = "chains=1 temperature=1000 acceptance=0.9 plateau=5 step=0.01 factor=0.5 cooling=linear
        cooling=inverse cooling=logarithmic start=sobol";
    let genetic = "size=20 crossover=0.5 mutation=0.1 tournament=4 start=opposition";
    let project = parameters(3, "min = -1, max = 1") + "[stop]\nevaluations = 3000\ntarget = 1e-4";
    let folder = test_function("name = 'sphere', shift = 0.8", &project);
    for (name, settings) in FOUR.into_iter().zip([pso, "moves=pivots moves=gaussians", annealing, genetic]) {
        // The flights alone must do it.
        let base = if name == "pso" { "mutation=0" } else { "" };
        let mut results = Vec::new();
        for setting in settings.split_whitespace().chain([""]) {
            let standing = standing(&folder, name, 1, &set(&format!("{base} {setting}")));
            let (result, is_slow) = (number(&standing, "median_result"), setting.starts_with("cooling"));
            assert!(result <= if is_slow { 1e-2 } else { 1e-4 }, "{name} {setting} reaches {result}");
            assert!(!results.contains(&result), "{name} {setting} changes nothing");
            results.push(result);
        }
    }
}

#[test]
fn wrong_settings_are_refused_with_their_line() {
    let cases = [
        ("pso", "size = 0", "from 1 to"),
        ("pso", "size = 1000000000000", "from 1 to"),
        ("pso", "phi = 3.9", "from 4 to"),
        ("pso", "inertia = nan", "out of range"),
        ("pso", "speed_limit = 0", "above 0"),
        ("pso", "rule = 'bare-bones'\nc1 = 1", "no effect"),
        ("pso", "topology = 'rng'", "`ring`"),
        ("tribes", "size = 20", "unknown key"),
        ("annealing", "temperature = -1", "above 0"),
        ("annealing", "plateau = 0", "from 1 to"),
        ("annealing", "factor = 1.5", "from 0 to 1"),
        ("genetic", "size = 1", "from 2 to"),
        ("genetic", "mutation = inf", "from 0 to 1"),
    ];
    for (name, settings, cure) in cases {
        let project =
            parameters(1, "min = 0, max = 1") + &format!("[algorithm]\nname = '{name}'\n{settings}");
        let line = settings.lines().last().unwrap();
        test_function("name = 'sphere'", &project).swarmfit("run project.toml").exits(2, &[line, cure]);
    }
}

#[test]
fn each_finds_the_front_of_zdt1_moved_inside_the_box() {
    let project = parameters(6, "min = 0, max = 1") + &objectives(2) + "[stop]\nevaluations = 2000";
    let folder = test_function("name = 'zdt1', shift = 0.35", &project);
    for name in FOUR {
        let volume = number(&standing(&folder, name, 1, "--reference 1.1,1.1"), "median_hypervolume");
        assert!(volume >= 0.8, "{name} reaches {volume}");
    }
}

#[test]
fn pso_and_the_genetic_algorithm_pass_the_false_fronts_of_zdt4() {
    let space = parameters(3, "min = -5, max = 5").replacen("min = -5, max = 5", "min = 0, max = 1", 1);
    let folder = test_function(
        "name = 'zdt4', shift = 1.37",
        &(space + &objectives(2) + "[stop]\nevaluations = 5000"),
    );
    for name in ["pso", "genetic"] {
        let volume = number(&standing(&folder, name, 1, "--reference 1.1,1.1"), "median_hypervolume");
        assert!(volume >= 0.99 * 0.8684, "{name} reaches {volume}");
    }
}

#[test]
fn the_front_of_dtlz2_is_spread_with_three_and_five_objectives() {
    for (count, budget, names, widest_gap) in [(3, 800, &FOUR[..], 0.2), (5, 1500, &["pso", "genetic"], 0.45)]
    {
        let project = parameters(count + 1, "min = 0, max = 1")
            + &objectives(count)
            + &format!("[stop]\nevaluations = {budget}");
        let folder = test_function(&format!("name = 'dtlz2', objectives = {count}, shift = 0.2"), &project);
        for name in names {
            folder.run(name, &format!("--algorithm {name} --workers 1"));
            let point = |row: &std::collections::HashMap<String, String>| {
                (1..=count).map(|index| row[&format!("f{index}")].parse().unwrap()).collect()
            };
            let front: Vec<Vec<f64>> = folder.rows(&format!("{name}/pareto.csv")).iter().map(point).collect();
            // The centre of each corner, edge and face of the true front has a point near it.
            for face in 1..1u32 << count {
                let centre =
                    |index: usize| f64::from(face >> index & 1) / f64::from(face.count_ones()).sqrt();
                let distance = |point: &Vec<f64>| {
                    (0..count).map(|index| (point[index] - centre(index)).powi(2)).sum::<f64>().sqrt()
                };
                let gap = front.iter().map(distance).fold(f64::INFINITY, f64::min);
                assert!(gap < widest_gap, "{name} leaves a gap of {gap} at face {face:b}");
            }
        }
    }
}

#[test]
#[ignore = "needs the measured curves in SWARMFIT_REFERENCE"]
fn pso_finds_the_front_of_the_real_pmma_curves() {
    let mut project = "[parameters]
        A1 = { min = 1e2, max = 1e22, scale = 'log' }
        E1 = { min = 50, max = 300 }
        n1 = { min = 0.5, max = 5 }
        c1 = { min = 0, max = 1 }
        [[objectives]]\nname = 'mass'\nmetric = 'mse'
        [[objectives]]\nname = 'rate'\nmetric = 'mse'
        [stop]\nevaluations = 25000\n"
        .to_owned();
    for rate in ["2-5", "5", "10", "15", "20"] {
        let file = reference(&format!("reference/curves/LCPP_TGA_N2_{rate}K_1.csv"));
        project += &format!("[[experiments]]\nfile = '{}'\nx = 'time'\n", file.display());
    }
    let folder = Folder::with_lua(&fs::read_to_string(checkout("scripts/kinetics.lua")).unwrap(), &project);
    folder.write("front.csv", fs::read(reference("reference/results/front-pmma-1.csv")).unwrap());
    let (mass, rate) = (folder.column("front.csv", "mass"), folder.column("front.csv", "rate"));
    let last = mass.len() - 1;
    let corner = [1.1 * mass[last] - 0.1 * mass[0], 1.1 * rate[0] - 0.1 * rate[last]];
    let edges = mass.iter().skip(1).chain([&corner[0]]);
    let best: f64 =
        edges.zip(&mass).zip(&rate).map(|((edge, mass), rate)| (edge - mass) * (corner[1] - rate)).sum();

    let standing = standing(&folder, "pso", 1, &format!("--reference {},{}", corner[0], corner[1]));
    let share = number(&standing, "median_hypervolume") / best;
    assert!(share >= 0.98, "{share}");
}

/// An axis as the project file gives it, and the values that it allows.
#[derive(Debug, Clone)]
enum Axis {
    Range { min: f64, max: f64, scale: &'static str },
    Steps { min: f64, step: f64, steps: f64 },
    Choices(Vec<f64>),
}

impl Axis {
    fn any() -> impl Strategy<Value = Self> {
        prop_oneof![
            (-1e6..1e6, -6.0..6.0).prop_map(|(min, digits)| Self::Range {
                min,
                max: min + 10f64.powf(digits),
                scale: "linear"
            }),
            (-30.0..30.0, 0.1..30.0).prop_map(|(low, decades): (f64, f64)| Self::Range {
                min: 10f64.powf(low),
                max: 10f64.powf(low + decades),
                scale: "log"
            }),
            (-50..50, 1..30, 1.0..40.0).prop_map(|(min, step, steps): (i32, i32, f64)| Self::Steps {
                min: f64::from(min) / 4.0,
                step: f64::from(step) / 10.0,
                steps
            }),
            (2..6).prop_map(|count| Self::Choices(
                (0..count).map(|index| f64::from(index * index) - 2.5).collect()
            )),
        ]
    }

    fn keys(&self) -> String {
        match self {
            Self::Range { min, max, scale } => format!("min = {min:e}, max = {max:e}, scale = '{scale}'"),
            Self::Steps { min, step, steps } => {
                format!("min = {min}, max = {}, step = {step}", min + step * steps)
            }
            Self::Choices(choices) => format!("choices = {choices:?}"),
        }
    }

    fn allows(&self, value: f64) -> bool {
        match *self {
            Self::Range { min, max, .. } => (min..=max).contains(&value),
            Self::Steps { min, step, steps } => {
                let count = (value - min) / step;
                (min..=min + step * steps).contains(&value) && (count - count.round()).abs() < 1e-9
            }
            Self::Choices(ref choices) => choices.contains(&value),
        }
    }
}

/// The name of every algorithm, as the command lists them.
fn all_algorithms() -> Vec<String> {
    let complaint = Folder::new().swarmfit("run project.toml --algorithm ?").stderr;
    let list = complaint.split("possible values: ").nth(1).and_then(|rest| rest.split(']').next()).unwrap();
    list.split(',').map(|name| name.trim().to_owned()).collect()
}

fn any_pso_settings() -> impl Strategy<Value = String> {
    let one_of = |words: &'static str| prop::sample::select(words.split(' ').collect::<Vec<_>>());
    let rule =
        one_of("rule=constriction rule=one-setting rule=fully-informed rule=bare-bones inertia=2 c2=100");
    let topology = one_of("global ring random von-neumann four-clusters pyramid groups");
    let start = one_of("uniform latin-hypercube halton sobol opposition grid chaotic");
    (rule, topology, start, one_of("stop reverse bounce fly"), 1..12).prop_map(
        |(rule, topology, start, bounds, size)| {
            set(&format!(
                "{rule} topology={topology} start={start} bounds={bounds} size={size} start_velocity=uniform"
            ))
        },
    )
}

proptest! {
    #![proptest_config(Config { cases: 8, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_algorithm_leaves_the_space_or_exceeds_the_budget(
        axes in prop::collection::vec(Axis::any(), 1..6),
        count in 1..4usize,
        budget in 1..150usize,
        settings in any_pso_settings(),
    ) {
        // The optimum is in a corner, so the search presses against the bounds.
        let script = "function evaluate(p)
            local values, sum = {}, 0
            for i, name in ipairs(swarmfit.parameters) do
                values[i], sum = string.format('%.17g', p[name]), sum + (-1)^i * p[name] / (1 + math.abs(p[name]))
            end
            seen = seen or io.open(swarmfit.options.log, 'a')
            seen:write(table.concat(values, ','), '\\n')
            seen:flush()
            return { f1 = sum, f2 = sum - 1e3 * math.sin(p.x0), f3 = -sum }
        end";
        let space: String = axes.iter().enumerate().map(|(index, axis)| format!("x{index} = {{ {} }}\n", axis.keys())).collect();
        let project = format!("[parameters]\n{space}{}[stop]\nevaluations = {budget}", objectives(count));
        let folder = Folder::with_lua(script, &project);
        let names = all_algorithms();
        prop_assert!(FOUR.iter().all(|name| names.contains(&name.to_string())));
        for (index, choice) in names.iter().cloned().chain([format!("pso {settings}")]).enumerate() {
            let log = format!("seen{index}");
            let options = format!("--workers 1 --set 'model.options.log={}'", folder.path(&log).display());
            let summary = folder.run(&format!("out{index}"), &format!("--algorithm {choice} {options}"));
            let seen = folder.read(&log);
            prop_assert!((1..=budget).contains(&(number(&summary, "evaluations") as usize)), "{}", choice);
            prop_assert!(seen.lines().count() <= budget, "{}", choice);
            for line in seen.lines() {
                let values = line.split(',').map(|value| value.parse().unwrap());
                prop_assert!(axes.iter().zip(values).all(|(axis, value)| axis.allows(value)), "{}: {}", choice, line);
            }
        }
    }
}
