use super::*;
use crate::data::{Column, Experiment};
use crate::model::Output;
use crate::space::{Axis, Kind, Parameter, Space, Value};
use std::fs;

/// A script in a folder with an awkward name, on two parameters, a choice and one experiment.
struct Bench {
    root: tempfile::TempDir,
    script: Script,
    interface: Arc<Interface>,
}

impl Bench {
    fn new(outputs: &[&str], files: &[(&str, &str)]) -> Self {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("modèle ?; with a name so long that Lua shortens it in messages");
        fs::create_dir(&folder).unwrap();
        files.iter().for_each(|(name, text)| fs::write(folder.join(name), text).unwrap());
        let laws = Axis::choices(vec![Value::Text("order".into()), Value::Switch(false)]);
        let axes = [("zeta", Axis::linear(0.0, 1.0)), ("E1", Axis::linear(0.0, 1.0)), ("law", laws)];
        let experiment = Experiment {
            name: "slow".into(),
            conditions: [("rate".to_owned(), Value::Number(10.0))].into(),
            columns: vec![Column { name: "Wall Time".into(), values: vec![1.0, 2.0], ..Column::default() }],
            ..Experiment::default()
        };
        let interface = Interface {
            space: Space::new(axes.map(|(name, axis)| Parameter::new(name, Kind::Searched(axis))).into()),
            experiments: vec![experiment],
            outputs: outputs.iter().map(ToString::to_string).collect(),
            required: outputs.len(),
            options: "b = 1\na = { z = [2], y = 'x' }".parse().unwrap(),
            ..Interface::default()
        };
        Self { script: Script::open(&folder.join(files[0].0)).unwrap(), root, interface: interface.into() }
    }

    fn of(body: &str) -> Self {
        Self::new(&["cost"], &[("model.lua", &format!("function evaluate(p, experiment)\n{body}\nend"))])
    }

    fn model(&self) -> Box<dyn Model> {
        self.script.instantiate(&self.interface).unwrap()
    }

    fn call(&self, model: &mut dyn Model, zeta: f64) -> Result<Outputs, Failure> {
        let mut outputs = Outputs::new(self.interface.outputs.len());
        let call = Call {
            derivatives_by: &[],
            timer: &drop,
            values: &[zeta, 0.25, 1.0],
            repeat: 0,
            experiment: 0,
            directory: &|| self.root.path().join("work"),
        };
        model.call(&call, &mut outputs).map(|()| outputs)
    }

    fn cost(&self, model: &mut dyn Model, zeta: f64) -> f64 {
        match self.call(model, zeta).unwrap().get(0) {
            Output::Number(cost) => cost,
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_script_sees_the_project_in_file_order() {
    let bench = Bench::of(
        "local function keys(t) local all = '' for key in pairs(t) do all = all .. key .. ' ' end return all end
         assert(p.law == false and p.E1 == 0.25 and p.other == nil and keys(p) == 'zeta E1 law ')
         p.E1, p.added = nil, 1
         assert(keys(p) == 'zeta law added ' and swarmfit.parameters[2] == 'E1')
         assert(keys(swarmfit.options) == 'b a ' and keys(swarmfit.options.a) == 'z y ')
         assert(keys { b = 1, a = 2, [7] = 3, [1] = 4 } == '1 7 a b ' and keys { 5, 6 } == '1 2 ')
         assert(experiment.name == 'slow' and experiment.index == 1 and experiment.rows == 2)
         assert(experiment.data.wall_time == experiment.data['Wall Time'] and #swarmfit.zeros(3) == 3)
         return { loss = p.zeta + experiment.conditions.rate * experiment.data.wall_time[2] }",
    );
    let mut model = bench.model();
    assert_eq!([bench.cost(&mut *model, 0.5), bench.cost(&mut *model, 1.0)], [20.5, 21.0]);
    assert!(!bench.root.path().join("work").exists());
}

#[test]
fn outputs_fill_their_slots() {
    let script = "\u{feff}function evaluate(p)\r\n return { b = { 1, p.zeta }, a = 3, other = 1 }\r\nend";
    let bench = Bench::new(&["a", "b", "c"], &[("model.lua", script)]);
    let mut model = bench.model();
    let outputs = bench.call(&mut *model, 0.5).unwrap();
    assert_eq!(
        [0, 1, 2].map(|slot| outputs.get(slot)),
        [Output::Number(3.0), Output::Curve(&[1.0, 0.5]), Output::Missing]
    );
    assert_eq!(model.returned_names(), ["a", "b", "other"]);
}

#[test]
fn faults_are_explained() {
    for (body, words) in [
        (
            "local optional = p.n1 return p.E11 * 2",
            &["model.lua:2:", "help: p has no `E11`: did you mean `E1`?"][..],
        ),
        ("return #experiment.data.wal_time", &["did you mean `Wall Time`?"]),
        (
            "local function deep() error('lost') end\ndeep()",
            &["model.lua:2: lost\nstack traceback:", "model.lua:3"],
        ),
        ("local function deep() return 1 + deep() end deep()", &["stack overflow"]),
        ("os.exit(0)", &["model.lua:2: a model cannot call os.exit"]),
        ("math.random('a')", &["model.lua:2: bad argument"]),
        ("swarmfit.zeros(1e12)", &["model.lua:2: swarmfit.zeros needs a length"]),
        ("return nil, 'diverged'", &["diverged"]),
        ("", &["`evaluate` returned nil"]),
        ("return { cost = '1' }", &["the output `cost` is the text \"1\""]),
        ("return { cost = { 1, true } }", &["row 2 of the output `cost` is true"]),
        ("swarmfit.run { './absent' }", &["model.lua:2: the program `./absent` was not found"]),
        ("swarmfit.run 'sh'", &["expected swarmfit.run{"]),
        ("swarmfit.run { 'sh', p.E11, 'x' }", &["is nil", "did you mean `E1`?"]),
        ("swarmfit.fill('model.lua', '../x')", &["not a file inside the work directory"]),
    ] {
        let bench = Bench::of(body);
        let message = bench.call(&mut *bench.model(), 0.5).unwrap_err().message;
        assert!(words.iter().all(|word| message.contains(word)), "{body}: {message}");
        assert!(!message.contains(HOST_CHUNK) && !message.contains("`n1`"), "{message}");
    }
}

#[test]
fn a_script_that_does_not_load_is_an_input_error() {
    for (script, words) in [
        ("\nlocal x = = 1", "model.lua:2\n    2 | local x = = 1"),
        ("\n\nerror('no', 0)", "model.lua:3\n"),
        ("require 'part'", "part.lua:1\n    1 | return +"),
        ("swarmfit.directory()", "only while `evaluate` runs"),
        ("local function evaluate() end", "no function `evaluate`"),
    ] {
        let bench = Bench::new(&["cost"], &[("model.lua", script), ("part.lua", "return +")]);
        let error = bench.script.instantiate(&bench.interface).err().unwrap();
        assert!(error.is_input() && error.to_string().contains(words), "{script}: {error}");
    }
}

#[test]
fn modules_templates_and_programs_are_found_beside_the_script() {
    let script = "local part = require 'part'
        function evaluate(p)
          swarmfit.fill('case.template', 'in/case', { extra = part })
          local run = swarmfit.run { 'sh', 'solver.sh', p.zeta, env = { N = 4 } }
          assert(run.status == 3 and run.stderr == '4' and run.failure:find('status 3'))
          assert(run.stdout == '0.25 7 0.30000000000000004', run.stdout)
          return require 'late'
        end";
    let files = [
        ("model.lua", script),
        ("case.template", "{{ E1 }} #extra#"),
        ("late.lua", "return 5"),
        ("part.lua", "return 7"),
        ("solver.sh", "cat in/case; printf ' %s' $1; printf $N >&2; exit 3"),
    ];
    let bench = Bench::new(&["cost"], &files);
    let mut model = bench.model();
    let found = bench.script.files();
    assert!(found.iter().map(|file| file.file_name().unwrap()).eq(files.map(|(name, _)| name)), "{found:?}");
    assert_eq!(bench.cost(&mut *model, 0.1 + 0.2), 5.0);
}

#[test]
fn results_do_not_depend_on_the_instance_or_on_earlier_calls() {
    let bench = Bench::of(
        "local sum = math.random()
         for _, term in pairs { a = 1e-3, b = 0.7, c = 1e3, d = 0.11, e = 13 } do sum = sum + term * p.zeta end
         return sum",
    );
    let points = || (0..200).map(|step| f64::from(step) / 200.0);
    let (mut first, mut second) = (bench.model(), bench.model());
    let forwards: Vec<f64> = points().map(|zeta| bench.cost(&mut *first, zeta)).collect();
    assert!(points().rev().map(|zeta| bench.cost(&mut *second, zeta)).eq(forwards.into_iter().rev()));

    let bench = Bench::of("return math.random()");
    assert_ne!(bench.cost(&mut *bench.model(), 0.1), bench.cost(&mut *bench.model(), 0.2));
}
