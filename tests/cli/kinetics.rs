//! The kinetics script and plugin, examples/tga, and the export to FDS.

use crate::plugins::{built, script};
use crate::support::{Ended, Folder, assert_near, checkout, number, reference};
use rand::{RngExt, SeedableRng};
use std::fs;

const LAWS: [&str; 5] = ["order", "avrami", "contracting", "diffusion", "autocatalytic"];
const SCHEMES: [&str; 3] = ["parallel", "consecutive", "competing"];
const GAS_CONSTANT: f64 = 8.314462618;

fn models() -> [String; 2] {
    [script("kinetics.lua"), built("kinetics")]
}

/// Rows of time and temperature.
type Programme = Vec<[f64; 2]>;

fn ramp(step: f64) -> Programme {
    (0..=(400.0 / step) as u32)
        .map(|row| f64::from(row) * step)
        .map(|rise| [6.0 * rise, 400.0 + rise])
        .collect()
}

/// Heats, holds, cools and heats again, on uneven rows of which two have one time.
fn staged() -> Programme {
    let stages = [(40, 30.0, 4.5), (30, 20.0, 0.0), (1, 0.0, 0.0), (3, 50.0, -12.0), (70, 9.0, 3.0)];
    let steps =
        stages.into_iter().flat_map(|(rows, seconds, rise)| std::iter::repeat_n([seconds, rise], rows));
    steps
        .scan([0.0, 400.0], |now, step| Some(std::mem::replace(now, [now[0] + step[0], now[1] + step[1]])))
        .collect()
}

/// A project with these lines under `[parameters]`, and a spare one to search.
fn project(model: &str, parameters: &str, programme: &Programme) -> Folder {
    let folder = Folder::new();
    let rows: String = programme.iter().map(|[time, kelvin]| format!("{time},{kelvin},0,0\n")).collect();
    let rest = "[[experiments]]\nname = 'a'\nfile = 'a.csv'\nx = 'time'\n[stop]\nevaluations = 1\n\
                [[objectives]]\nname = 'mass'\nscale = 'none'\n[[objectives]]\nname = 'rate'\nscale = 'none'";
    let parameters =
        format!("[parameters]\nspare = {{ min = 0, max = 1 }}\n{}", parameters.replace("; ", "\n"));
    folder.write("a.csv", format!("time,temperature,mass,rate\n{rows}"));
    folder.write("project.toml", format!("[model]\n{model}\n{parameters}\n{rest}"));
    folder
}

/// Mass and rate at each row.
fn curves(folder: &Folder) -> [Vec<f64>; 2] {
    folder.run("run", "--algorithm pso --workers 1 --set report.runs=1");
    ["mass", "rate"].map(|name| folder.column("run/curves/a.csv", &format!("{name}_simulated")))
}

#[track_caller]
fn assert_alike(truth: &[Vec<f64>; 2], found: &[Vec<f64>; 2], share_of_range: f64, case: &str) {
    for (truth, found) in truth.iter().zip(found) {
        assert_eq!(truth.len(), found.len());
        let range =
            truth.iter().copied().fold(f64::MIN, f64::max) - truth.iter().copied().fold(f64::MAX, f64::min);
        for (row, (truth, found)) in truth.iter().zip(found).enumerate() {
            assert!(
                (truth - found).abs() <= share_of_range * range,
                "{case}: {found} for {truth} in row {row}"
            );
        }
    }
}

#[test]
fn the_plugin_matches_the_script_over_the_whole_box() {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for case in 0..45 {
        let mut parameters = format!("scheme = '{}'", SCHEMES[case % 3]);
        for (i, law) in
            [(1, LAWS[case % 5]), (2, LAWS[if case < 15 { 0 } else { random.random_range(0..5) }])]
        {
            // Most of the box reacts at once or never, so half the cases peak inside the data.
            let factor = match case % 2 {
                0 => format!("A{i} = {:e}", 10_f64.powf(random.random_range(2.0..22.0))),
                _ => format!("Tp{i} = {}", random.random_range(450.0..750.0)),
            };
            let [energy, n, c] = [50.0..300.0, 0.5..5.0, 0.0..1.0].map(|range| random.random_range(range));
            parameters += &format!("; {factor}; E{i} = {energy}; n{i} = {n}; c{i} = {c}; law{i} = '{law}'");
        }
        let programme = if case % 4 < 2 { ramp(2.0) } else { staged() };
        let [script, plugin] = models().map(|model| curves(&project(&model, &parameters, &programme)));
        assert_alike(&script, &plugin, 1e-9, &parameters);
    }
}

#[test]
fn each_law_matches_its_closed_form_at_a_constant_temperature() {
    // y and f(y) at the integral x. The autocatalytic law with m = n = 1 is the logistic curve.
    type Solution = fn(f64) -> [f64; 2];
    let laws: [(&str, Solution); 7] = [
        ("law = 'order'", |x| [(-x).exp(); 2]),
        ("n = 2", |x| [1.0 / (1.0 + x), (1.0 + x).powi(-2)]),
        ("n = 0.5", |x| [(1.0 - x / 2.0).max(0.0).powi(2), (1.0 - x / 2.0).max(0.0)]),
        ("law = 'avrami'; n = 3", |x| [(-x.powi(3)).exp(), 3.0 * x * x * (-x.powi(3)).exp()]),
        ("law = 'contracting'", |x| [(1.0 - x).max(0.0).powi(3), 3.0 * (1.0 - x).max(0.0).powi(2)]),
        ("law = 'diffusion'", |x| {
            let radius = (1.0 - x.sqrt()).max(0.0);
            [radius.powi(3), if x > 0.0 { 1.5 * radius * radius / x.sqrt() } else { 0.0 }]
        }),
        ("law = 'autocatalytic'; q = 0.9", |x| {
            let y = 1.0 / (0.9 + 0.1 * x.exp());
            [y, y * (1.0 - 0.9 * y)]
        }),
    ];
    let programme: Programme = (0..100).map(|row| [8.0 * f64::from(row), 600.0]).collect();
    let k = 1e11 * (-150e3 / (GAS_CONSTANT * 600.0)).exp();
    for (index, (law, solution)) in laws.into_iter().enumerate() {
        let states = programme.iter().map(|[time, _]| solution(k * time));
        let truth = [
            states.clone().map(|[y, _]| 0.2 + 0.8 * y).collect(),
            states.map(|[_, f]| 0.8 * k * f).collect(),
        ];
        for (model, scheme) in
            models().iter().flat_map(|model| [(model, "parallel"), (model, SCHEMES[1 + index % 2])])
        {
            let parameters = format!("logA1 = 11; E1 = 150; c1 = 0.8; scheme = '{scheme}'; {law}");
            assert_alike(&truth, &curves(&project(model, &parameters, &programme)), 1e-4, &parameters);
        }
    }
}

#[test]
#[ignore = "needs Python with SciPy"]
fn each_scheme_and_law_matches_scipy() {
    for (index, (scheme, law)) in SCHEMES.iter().flat_map(|scheme| LAWS.map(|law| (scheme, law))).enumerate()
    {
        let other = if index % 2 == 0 { law } else { LAWS[(index + 2) % 5] };
        let parameters = format!(
            "scheme = '{scheme}'; m = 0.7; q = 0.99; A1 = 2e9; E1 = 125; n1 = 1.8; c1 = 0.3; law1 = '{law}'; \
             A2 = 5e13; E2 = 180; n2 = 1.3; c2 = 0.6; law2 = '{other}'"
        );
        // The trapezoid rule of the parallel n-th order case needs close rows.
        let programme =
            if *scheme == "parallel" && [law, other].contains(&"order") { ramp(0.5) } else { staged() };
        let folders = models().map(|model| project(&model, &parameters, &programme));
        let solver =
            folders[0].program("python3").arg(checkout("tests/cli/kinetics_scipy.py")).output().unwrap();
        let truth = serde_json::from_value(Ended::from(solver).json()).unwrap();
        folders.iter().for_each(|folder| assert_alike(&truth, &curves(folder), 1e-4, &parameters));
    }
}

#[test]
fn the_peak_temperature_is_where_a_first_order_reaction_is_fastest() {
    for model in models() {
        let model = format!("{model}\noptions = {{ reference_rate = 10 }}");
        let [_, rate] = curves(&project(&model, "Tp = 631; E = 170; c = 1", &ramp(1.0)));
        assert_eq!((0..rate.len()).max_by(|&a, &b| rate[a].total_cmp(&rate[b])), Some(231));
    }
}

#[test]
fn a_condition_can_stand_in_for_a_column() {
    let held: Programme = (0..50).map(|row| [8.0 * f64::from(row), 600.0]).collect();
    for model in models() {
        for (programme, kept, condition) in
            [(held.clone(), "time", "temperature = 600"), (ramp(2.0), "temperature", "heating_rate = 10")]
        {
            let [whole, partial] =
                [(); 2].map(|()| project(&model, "A1 = 1e11; E1 = 150; c1 = 1", &programme));
            let columns = format!("columns = {{ {kept} = '{kept}', mass = 'mass', rate = 'rate' }}");
            let experiment = format!("x = '{kept}'\nconditions = {{ {condition} }}\n{columns}");
            partial.write("project.toml", partial.read("project.toml").replace("x = 'time'", &experiment));
            assert_alike(&curves(&whole), &curves(&partial), 1e-12, condition);
        }
    }
}

#[test]
fn a_choices_parameter_finds_the_law() {
    let [mass, rate] =
        curves(&project(&built("kinetics"), "Tp = 620; E = 150; c = 0.9; law = 'diffusion'", &ramp(4.0)));
    let rows = ramp(4.0)
        .into_iter()
        .zip(mass)
        .zip(rate)
        .map(|(([time, kelvin], mass), rate)| format!("{time},{kelvin},{mass},{rate}\n"));
    let data = format!("time,temperature,mass,rate\n{}", rows.collect::<String>());
    for model in models() {
        let parameters = "Tp = { min = 550, max = 700 }; E = 150; c = 0.9; law = { choices = ['contracting', 'order', 'diffusion', 'avrami'] }";
        let folder = project(&model, parameters, &ramp(4.0));
        let summary = folder
            .write("a.csv", &data)
            .run("run", "--set stop.evaluations=1500 --set algorithm.combine=true");
        assert_eq!(summary["best"]["parameters"]["law"], "diffusion");
        assert_near(number(&summary, "best.parameters.Tp"), 620.0, 1e-3);
    }
}

#[test]
fn mistakes_are_named() {
    let celsius = vec![[0.0, -10.0], [60.0, 0.0], [120.0, 10.0]];
    for model in models() {
        for (options, parameters, programme, phrase) in [
            (
                "reactions = 2",
                "A1 = 1; E1 = 1; c1 = 1",
                ramp(50.0),
                "reaction 2 needs one of the parameters `A2`",
            ),
            ("", "A1 = 1; E1 = 1", ramp(50.0), "the parameter `c1`"),
            ("reactions = 1e9", "A = 1; E = 1; c = 1", ramp(50.0), "from 1 to 100"),
            ("reaction = 1", "A = 1; E = 1; c = 1", ramp(50.0), "no option `reaction`"),
            ("scheme = 'serial'", "A = 1; E = 1; c = 1", ramp(50.0), "no scheme `serial`"),
            ("", "A = 1; E = 1; c = 1; law = 'avrmi'", ramp(50.0), "`avrmi`"),
            ("", "A = 1; E = 191000; c = 1", ramp(50.0), "`E` is 191000"),
            ("", "Tp = 100; E = 2000; c = 1", ramp(50.0), "rate constant of reaction 1 is too large"),
            ("", "A = 1; E = 1; c = 1", celsius.clone(), "must be in kelvin"),
        ] {
            let folder = project(&format!("{model}\noptions = {{ {options} }}"), parameters, &programme);
            let ended = folder.swarmfit("eval project.toml");
            assert!(ended.status != Some(0) && ended.stderr.contains(phrase), "{model}: {}", ended.stderr);
        }
    }
}

/// examples/tga with this `[model]` line.
fn example(model: &str) -> Folder {
    let text = fs::read_to_string(checkout("examples/tga/project.toml")).unwrap();
    let text = text.replace("lua = \"../../scripts/kinetics.lua\"", model);
    let folder = Folder::new();
    folder.write(
        "project.toml",
        text.replace(
            "\"data/",
            &format!("\"{}", checkout("examples/tga/data/").display()).replace('\\', "/"),
        ),
    );
    folder
}

#[test]
fn the_example_recovers_what_made_its_data() {
    let truth = [("E1", 120.0), ("n1", 1.5), ("c1", 0.25), ("E2", 205.0), ("n2", 1.2), ("c2", 0.65)];
    for model in models() {
        let summary = example(&model).run("run", "--set stop.evaluations=4000");
        let found = |name| number(&summary, &format!("best.parameters.{name}"));
        // The noise gives n1 a standard error of 0.5 %, and the others less.
        truth.iter().for_each(|&(name, value)| assert_near(found(name), value, 0.02));
        assert_near(found("A1").log10(), 2e9_f64.log10(), 0.01);
        assert_near(found("A2").log10(), 5e14_f64.log10(), 0.01);
    }
}

#[test]
fn the_examples_two_projects_differ_in_one_line() {
    let [script, plugin] = ["project", "plugin"]
        .map(|name| fs::read_to_string(checkout(&format!("examples/tga/{name}.toml"))).unwrap());
    let changed: Vec<_> = script.lines().zip(plugin.lines()).filter(|(a, b)| a != b).collect();
    assert_eq!(script.lines().count(), plugin.lines().count());
    assert!(
        matches!(changed[..], [(_, line)] if line.starts_with("plugin = \"../../target/release/kinetics\""))
    );
}

#[test]
#[ignore = "needs the reference curves"]
fn the_best_known_points_give_the_best_known_costs() {
    let points: toml::Table =
        fs::read_to_string(reference("reference/best-parameters.toml")).unwrap().parse().unwrap();
    for (problem, laboratory, cost) in [
        ("pmma-1", "LCPP", 3.1150688e-3),
        ("pmma-3", "LCPP", 1.2703181e-4),
        ("wood-3", "Aalto", 3.7730938e-4),
        ("wood-4", "Aalto", 2.5051066e-4),
    ] {
        let mut text = "[parameters]\nspare = { min = 0, max = 1 }\n".to_owned();
        for (row, i) in points[problem].as_array().unwrap().iter().zip(1..) {
            text +=
                &format!("logA{i} = {}\nE{i} = {}\nn{i} = {}\nc{i} = {}\n", row[0], row[1], row[2], row[3]);
        }
        let files = reference("reference/curves").read_dir().unwrap().map(|entry| entry.unwrap());
        for file in files.filter(|file| file.file_name().to_string_lossy().starts_with(laboratory)) {
            text += &format!("[[experiments]]\nfile = {:?}\nx = 'time'\n", file.path());
        }
        text +=
            "[[objectives]]\nname = 'mass'\nmetric = 'mse'\n[[objectives]]\nname = 'rate'\nmetric = 'mse'\n";
        for model in models() {
            let folder = Folder::new();
            let point = folder
                .write("project.toml", format!("[model]\n{model}\n{text}"))
                .swarmfit("eval project.toml --json")
                .json();
            assert_near(number(&point, "objectives.mass") + number(&point, "objectives.rate"), cost, 1e-4);
        }
    }
}

fn export(folder: &Folder) -> Ended {
    folder.swarmfit(&format!("pick run --template '{}'", checkout("scripts/fds-matl.template").display()))
}

/// The mass at each row by the FDS user guide's equations, with the input that the export wrote.
fn mass_in_fds(input: &str, programme: &Programme) -> Vec<f64> {
    let groups: Vec<_> =
        input.split("\n&").skip(1).inspect(|group| assert!(group.trim_end().ends_with('/'))).collect();
    let text = |group: &str, key: &str| {
        Some(group.split_once(&format!(" {key} = "))?.1.lines().next()?.trim_end_matches(" /").to_owned())
    };
    let real = |group: &str, key: &str| text(group, key).map(|text| text.parse::<f64>().unwrap());
    let surface = groups.last().unwrap();
    let materials: Vec<_> = groups.iter().filter(|group| group.starts_with("MATL")).collect();
    // FDS stops at a gas, a material or a surface that it is told too little about.
    let is_declared = |gas: String| {
        groups.iter().any(|group| {
            [format!("REAC FUEL = {gas}"), format!("SPEC ID = {gas}")]
                .iter()
                .any(|line| group.starts_with(line))
        })
    };
    assert!(materials.iter().filter_map(|material| text(material, "SPEC_ID(1,1)")).all(is_declared));
    assert!(
        materials
            .iter()
            .all(|material| real(material, "CONDUCTIVITY").and(real(material, "SPECIFIC_HEAT")).is_some())
    );
    assert!(real(surface, "THICKNESS").is_some());
    let index =
        |id: String| materials.iter().position(|material| text(material, "ID").unwrap() == id).unwrap();
    let (initial, mut density) = (real(materials[0], "DENSITY").unwrap(), vec![0.0; materials.len()]);
    for (id, j) in (1..).map_while(|j| Some((text(surface, &format!("MATL_ID(1,{j})"))?, j))) {
        density[index(id)] = initial * real(surface, &format!("MATL_MASS_FRACTION(1,{j})")).unwrap();
    }
    let mut reactions = Vec::new();
    for (from, material) in materials.iter().enumerate() {
        for j in 1..=real(material, "N_REACTIONS").unwrap() as usize {
            let [a, e, n] = ["A", "E", "N_S"].map(|key| real(material, &format!("{key}({j})")).unwrap());
            let [gas, solid] =
                ["NU_SPEC", "NU_MATL"].map(|key| real(material, &format!("{key}(1,{j})")).unwrap_or(0.0));
            assert_near(gas + solid, 1.0, 1e-8);
            reactions.push((
                from,
                text(material, &format!("MATL_ID(1,{j})")).map_or(from, index),
                [a, e, n, solid],
            ));
        }
    }
    let mut mass = vec![density.iter().sum::<f64>() / initial];
    for pair in programme.windows(2) {
        let [seconds, rise] = [0, 1].map(|column| (pair[1][column] - pair[0][column]) / 500.0);
        for kelvin in (0..500).map(|step| pair[0][1] + (f64::from(step) + 0.5) * rise) {
            for &(from, to, [a, e, n, solid]) in &reactions {
                let rate = a * density[from].powf(n) * (-e / (GAS_CONSTANT * kelvin)).exp();
                let taken = density[from].min(rate * seconds);
                density[from] -= taken;
                density[to] += solid * taken;
            }
        }
        mass.push(density.iter().sum::<f64>() / initial);
    }
    mass
}

#[test]
fn the_export_gives_the_same_mass_under_the_equations_of_fds() {
    for (scheme, factor) in SCHEMES.iter().zip(["A1 = 2e9", "logA1 = 9.3", "Tp1 = 590"]) {
        let parameters = format!(
            "density = 1190; gas1 = 'WATER VAPOR'; {factor}; E1 = 125; n1 = 1.8; c1 = 0.3; A2 = 5e13; E2 = 180; n2 = 0.8; c2 = 0.6"
        );
        let model = format!("{}\noptions = {{ scheme = '{scheme}' }}", script("kinetics.lua"));
        let folder = project(&model, &parameters, &ramp(1.0));
        let [mass, _] = curves(&folder);
        let input = export(&folder).succeeds().stdout;
        assert!(input.contains("&REAC FUEL = 'METHANE' /\n&SPEC ID = 'WATER VAPOR' /"), "{input}");
        mass_in_fds(&input, &ramp(1.0))
            .iter()
            .zip(mass)
            .for_each(|(fds, ours)| assert!((fds - ours).abs() < 3e-4, "{fds} for {ours} with\n{input}"));
    }
}

#[test]
fn the_export_refuses_what_fds_cannot_take() {
    for (options, parameters, phrase) in [
        ("", "c = 1", "needs the density"),
        ("", "c = 1; density = 900; law = 'avrami'", "which FDS does not have"),
        ("reactions = 2", "c = 0.8; density = 900", "add up to 1.6"),
        ("reactions = 20", "c = 0.01; density = 900", "20 materials in a layer"),
        ("reactions = 11, scheme = 'competing'", "c = 1; density = 900", "10 reactions for one material"),
        ("", "c = 1; density = 900; fuel = \"A' / &X\"", "cannot hold quotes"),
    ] {
        let model = format!("{}\noptions = {{ {options} }}", script("kinetics.lua"));
        let folder = project(&model, &format!("A = 1e11; E = 150; {parameters}"), &ramp(10.0));
        curves(&folder);
        export(&folder).exits(2, &[phrase]);
    }
}
