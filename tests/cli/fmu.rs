//! FMUs of both versions and both kinds, made from fmu/rig.c, and the example.

use crate::support::{Ended, Folder, Running, assert_near, checkout, csv, grid, number, reference, warns};
use std::env::consts::{ARCH, DLL_SUFFIX};
use std::fs;
use std::io::{Cursor, Write};
use std::sync::LazyLock;
use zip::write::SimpleFileOptions;

const K: &str = "wall.layer[2].k";
const CO_SIMULATION: &str = "--set model.interface=co-simulation";
const KINDS: [(u32, &str); 4] = [(2, ""), (3, ""), (2, CO_SIMULATION), (3, CO_SIMULATION)];

/// In the order of their references: the name, the type, the attributes of the variable, and those of its type.
const VARIABLES: [(&str, &str, &str, &str); 23] = {
    const FIXED: &str = "causality='parameter' variability='fixed'";
    const DISCRETE: &str = "causality='output' variability='discrete'";
    [
        ("time", "Real", "causality='independent'", ""),
        ("h", "Real", "causality='output' initial='exact'", "start='1' unit='m'"),
        ("v", "Real", "initial='exact'", "start='0'"),
        ("T", "Real", "causality='output'", "unit='K'"),
        ("der(h)", "Real", "", ""),
        ("der(v)", "Real", "", ""),
        ("der(T)", "Real", "", ""),
        (
            "e",
            "Real",
            "causality='parameter' variability='fixed' description='Restitution'",
            "start='0.7' min='0' max='1'",
        ),
        (K, "Real", FIXED, "start='1' min='0' unit='1/s'"),
        ("T0", "Real", FIXED, "start='300' unit='K'"),
        ("u", "Real", "causality='input'", "start='290' unit='K'"),
        ("y", "Real", "causality='output'", ""),
        ("UA", "Real", "causality='calculatedParameter' variability='fixed'", ""),
        ("ticks", "Integer", DISCRETE, ""),
        ("n", "Enumeration", FIXED, "start='1' declaredType='Power'"),
        ("on", "Boolean", FIXED, "start='false'"),
        ("gear", "Integer", "causality='input' variability='discrete'", "start='0'"),
        ("fault", "Integer", FIXED, "start='0'"),
        ("euler", "Boolean", FIXED, "start='false'"),
        ("warm", "Boolean", DISCRETE, ""),
        ("resource", "Real", "", ""),
        ("sum", "Real", "", ""),
        ("z", "Real", "", ""),
    ]
};

fn description(version: u32) -> String {
    let variable = |(reference, (name, kind, own, typed)): (usize, &(&str, &str, &str, &str))| {
        let head = format!("name='{name}' valueReference='{reference}' {own}");
        let state = if name.starts_with("der") {
            format!("derivative='{}'", reference - version as usize)
        } else {
            String::new()
        };
        match version {
            2 => format!("<ScalarVariable {head}><{kind} {typed} {state}/></ScalarVariable>\n"),
            _ => format!(
                "<{} {head} {typed} {state}/>\n",
                kind.replace("Real", "Float64").replace("Integer", "Int32")
            ),
        }
    };
    let variables: String = VARIABLES.iter().enumerate().map(variable).collect();
    let items = "<Item name='low' value='1'/><Item name='high' value='3'/>";
    let (token, types, array, structure) = match version {
        2 => (
            "guid='rig' numberOfEventIndicators='1'",
            format!("<SimpleType name='Power'><Enumeration>{items}</Enumeration></SimpleType>"),
            "",
            "<Outputs><Unknown index='12' dependencies='11'/></Outputs>
             <Derivatives><Unknown index='5'/><Unknown index='6'/><Unknown index='7'/></Derivatives>",
        ),
        _ => (
            "instantiationToken='rig'",
            format!("<EnumerationType name='Power'>{items}</EnumerationType>"),
            "<Float64 name='w' valueReference='23' causality='parameter' variability='fixed' start='1 2 3 4'>
             <Dimension start='2'/><Dimension valueReference='30'/></Float64>
             <UInt64 name='size' valueReference='30' causality='structuralParameter' variability='fixed' start='2'/>",
            "<Output valueReference='11' dependencies='10'/><ContinuousStateDerivative valueReference='4'/>
             <ContinuousStateDerivative valueReference='5'/><ContinuousStateDerivative valueReference='6'/>
             <EventIndicator valueReference='22'/>",
        ),
    };
    format!(
        "<?xml version='1.0' encoding='UTF-8'?>
        <fmiModelDescription fmiVersion='{version}.0' modelName='rig' {token}>
        <ModelExchange modelIdentifier='rig' needsCompletedIntegratorStep='true'/>
        <CoSimulation modelIdentifier='rig' canHandleVariableCommunicationStepSize='true'/>
        <UnitDefinitions><Unit name='K'><BaseUnit K='1'/><DisplayUnit name='degRk' factor='1.8'/></Unit></UnitDefinitions>
        <TypeDefinitions>{types}</TypeDefinitions><DefaultExperiment stopTime='1'/>
        <ModelVariables>{variables}{array}</ModelVariables>
        <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )
}

fn compile(folder: &Folder, name: &str, arguments: &[&str]) -> Vec<u8> {
    Running::start(folder.program("cc").args(["-shared", "-fPIC", "-o", name]).args(arguments))
        .wait()
        .succeeds();
    fs::read(folder.path(name)).unwrap()
}

static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    compile(&Folder::new(), "rig.library", &[checkout("tests/cli/fmu/rig.c").to_str().unwrap(), "-lm"])
});

fn binary(version: u32, name: &str) -> String {
    let (short, system) = if cfg!(windows) { ("win64", "windows") } else { ("linux64", "linux") };
    let platform = if version == 2 { short.to_owned() } else { format!("{ARCH}-{system}") };
    format!("binaries/{platform}/{name}{DLL_SUFFIX}")
}

fn zipped(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(
            *name,
            SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored),
        )
        .unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn export(description: &str, version: u32) -> Vec<u8> {
    zipped(&[
        ("modelDescription.xml", description.as_bytes()),
        (&binary(version, "rig"), &LIBRARY),
        ("resources/number.txt", b"42"),
    ])
}

/// A project that compares these outputs by their largest error.
fn rig(version: u32, data: &str, outputs: &[&str], parameters: &str) -> Folder {
    let objective =
        |name: &&str| format!("[[objectives]]\nname = '{name}'\nmetric = 'max'\nscale = 'none'\n");
    let objectives: String = outputs.iter().map(objective).collect();
    let folder = Folder::new();
    let project = "model.fmu = 'rig.fmu'\n[[experiments]]\nfile = 'data.csv'\n";
    folder
        .write("rig.fmu", export(&description(version), version))
        .write("data.csv", data)
        .write("project.toml", format!("{project}{objectives}[parameters]\n{parameters}\n"));
    folder
}

fn eval(folder: &Folder, arguments: &str) -> Ended {
    folder.swarmfit(&format!("eval project.toml --json {arguments}"))
}

#[track_caller]
fn assert_within(folder: &Folder, arguments: &str, limits: &[(&str, f64)]) {
    let result = eval(folder, arguments).json();
    for (name, limit) in limits {
        let error = number(&result, &format!("objectives.{name}"));
        assert!(error <= *limit, "{name} is off by {error} with `{arguments}`");
    }
}

fn height(mut time: f64, restitution: f64) -> f64 {
    let (mut speed, mut flight) = ((2.0_f64 * 9.81).sqrt(), (2.0_f64 / 9.81).sqrt());
    if time < flight {
        return 1.0 - 9.81 / 2.0 * time * time;
    }
    while time >= flight {
        (time, speed) = (time - flight, speed * restitution);
        flight = 2.0 * speed / 9.81;
    }
    time * (speed - 9.81 / 2.0 * time)
}

/// The wall from 300 K, while its input rises from 290 K by 20 K each second.
fn wall(time: f64, k: f64) -> f64 {
    290.0 + 20.0 * (time - 1.0 / k) + (10.0 + 20.0 / k) * (-k * time).exp()
}

fn ramp(k: f64) -> String {
    csv("time,u,gear,T", grid(0.0, 0.25, 7), |time| format!("{},0,{}", 290.0 + 20.0 * time, wall(time, k)))
}

/// A project that searches k, whose true value is 2.
fn search(version: u32, more: &str) -> Folder {
    let folder =
        rig(version, &ramp(2.0), &[], &format!("'{K}' = {{ min = 0.5, max = 8, start = 1 }}\n{more}"));
    folder.write("project.toml", format!("stop.evaluations = 30\n{}", folder.read("project.toml")));
    folder
}

#[test]
fn each_kind_follows_state_time_and_step_events_and_its_inputs() {
    let data =
        csv("time,u,gear,h,T,y,ticks,warm,resource", (0..16).map(|tenth| f64::from(tenth) / 10.0), |time| {
            let (u, wall) = (290.0 + 20.0 * time, wall(time, 2.0));
            format!(
                "{u},0,{},{wall},{},{},{},42",
                height(time, 0.8),
                2.0 * u,
                (10.0 * time).round(),
                u8::from(wall > 305.0)
            )
        });
    let limits = [("h", 1e-6), ("T", 3e-3), ("y", 1e-9), ("ticks", 0.0), ("warm", 0.0), ("resource", 0.0)];
    for (version, kind) in KINDS {
        let folder = rig(version, &data, &limits.map(|limit| limit.0), &format!("e = 0.8\n'{K}' = 2"));
        assert_within(&folder, kind, &limits);
        if kind.is_empty() {
            assert_within(&folder, "", &[("T", 1e-5)]);
        }
    }
}

#[test]
fn a_short_pulse_of_a_discrete_input_is_not_stepped_over() {
    // With `high`, the pulse adds 3 × 1000 K/s for a millisecond. Two rows at one time make a jump in u.
    let heat = |time: f64| 290.0 + 3000.0 * ((0.501 - time).exp() - (0.5 - time).exp());
    let data = format!(
        "time,u,gear,T,y\n0,290,0,290,580\n0.5,290,1000,290,580\n0.501,290,0,{},580\n1,290,0,{1},580\n1,300,0,{1},600\n",
        heat(0.501),
        heat(1.0)
    );
    for (version, kind) in KINDS {
        let folder = rig(version, &data, &["T", "y"], "T0 = 290\non = true\nn = 'high'");
        assert_within(&folder, &format!("{kind} --set model.step=0.3"), &[("T", 1e-5), ("y", 1e-9)]);
    }
}

#[test]
fn an_fmu_with_a_fixed_step_is_interpolated_to_the_rows() {
    let folder = rig(3, &ramp(2.0), &["T"], &format!("'{K}' = 2"));
    let fixed = description(3)
        .replace("canHandleVariableCommunicationStepSize='true'", "fixedInternalStepSize='0.007'");
    folder.write("rig.fmu", export(&fixed.replace("<ModelExchange", "<Other"), 3));
    assert_within(&folder, "", &[("T", 1e-3)]);
    folder.swarmfit("check project.toml").exits(0, &["own solver sets the error", "fixed steps of 0.007"]);
}

#[test]
fn an_fmu_with_no_states_still_has_its_events() {
    let folder =
        rig(2, "time,u,gear,ticks,y\n0,1,0,0,2\n0.25,2,0,2,4\n1,5,0,10,10\n", &["ticks", "y"], "e = 0.8");
    folder.write("rig.fmu", export(&description(2).replace("Derivatives>", "Other>"), 2));
    assert_within(&folder, "", &[("ticks", 0.0), ("y", 1e-12)]);
}

#[test]
fn arrays_are_set_and_read_by_their_elements() {
    let data = "time,u,gear,sum,\"w[1,2]\"\n0,290,0,4721,2\n1,290,0,4721,2\n";
    let folder = rig(3, data, &["sum", "w[2,1]"], "'w[2, 1]' = 7");
    folder.write(
        "project.toml",
        folder.read("project.toml").replace("'w[2,1]'\nmetric = 'max'\nscale = 'none'", "'w[2,1]'"),
    );
    let result = eval(&folder, "").json();
    assert_eq!([number(&result, "objectives.sum"), number(&result, "objectives.w[2,1]")], [0.0, 7.0]);
    eval(&folder, "--set parameters.size=3").exits(2, &["`size` cannot be set", "structural"]);
}

#[test]
fn units_are_converted_or_refused() {
    let data = csv("time (ms),u (°F),gear,T (°C)", grid(0.0, 250.0, 7), |time| {
        format!("{},0,{}", (290.0 + 0.02 * time) * 1.8 - 459.67, wall(time / 1000.0, 2.0) - 273.15)
    });
    let parameters =
        format!("'{K}' = {{ value = 120, unit = '1/min' }}\nT0 = {{ value = 540, unit = 'degRk' }}");
    let folder = rig(2, &data, &["T"], &parameters);
    assert_within(&folder, "", &[("T", 1e-5)]);
    eval(&folder, "--set parameters.T0.unit=kg")
        .exits(2, &["the FMU has `T0` in K", "`kg` cannot be converted"]);
    folder.write("data.csv", data.replace("°F", "bar"));
    eval(&folder, "").exits(2, &["the column `u`", "`bar` cannot be converted"]);
}

#[test]
fn a_turn_is_not_taken_for_a_radian() {
    let folder = rig(2, &ramp(2.0), &["T"], &format!("'{K}' = {{ value = 2, unit = 'Hz' }}"));
    let unit = "<UnitDefinitions><Unit name='rad/s'><BaseUnit s='-1'/></Unit>";
    folder.write(
        "rig.fmu",
        export(&description(2).replace("1/s", "rad/s").replace("<UnitDefinitions>", unit), 2),
    );
    eval(&folder, "").exits(2, &["`Hz` cannot be converted"]);
}

#[test]
fn an_output_with_no_dependencies_may_follow_the_inputs_at_once() {
    let folder = rig(2, "time,u,gear,y\n0,290,0,0\n1,290,0,0\n1,350,0,0\n2,350,0,0\n", &["y"], "T0 = 300");
    let stated = eval(&folder, CO_SIMULATION).exits(0, &["one row late"]).json();
    folder.write("rig.fmu", export(&description(2).replace(" dependencies='11'", ""), 2));
    assert_eq!(eval(&folder, CO_SIMULATION).exits(0, &["one row late"]).json(), stated);
}

#[test]
fn the_start_of_a_compared_state_can_be_set() {
    let data = csv("time,u,gear,h", grid(0.0, 0.1, 4), |time| format!("290,0,{}", 1.0 + height(time, 0.7)));
    assert_within(&rig(3, &data, &["h"], "'h.start' = 2"), "", &[("h", 1e-5)]);
}

#[test]
fn a_name_or_a_value_that_cannot_work_is_refused_before_any_run() {
    for (parameters, phrases) in [
        ("'wall.layer[1].k' = 1", ["has no variable `wall.layer[1].k`", "did you mean `wall.layer[2].k`?"]),
        ("UA = 3", ["`UA` cannot be set", "calculates it"]),
        ("e = 2", ["`e` cannot be 2", "greatest value is 1"]),
        ("n = 'hihg'", ["`n` cannot be `hihg`", "did you mean `high`?"]),
        ("fault = { min = 0, max = 3 }", ["takes whole numbers", "step = 1"]),
    ] {
        let folder = rig(2, &ramp(1.0), &["T"], parameters);
        eval(&folder, "").exits(2, &phrases).exits(2, &["project.toml:9"]);
    }
    let folder = rig(3, &ramp(2.0), &["T"], &format!("tau = 0.5\n'{K}' = {{ formula = '1 / tau' }}"));
    assert_within(&folder, "", &[("T", 1e-5)]);
    eval(&folder, "--set experiments.1.conditions.T00=3").exits(2, &["`T00`", "did you mean `T0`?"]);
    eval(&folder, "--set parameters.e=0.3").exits(1, &["events chatter", "time = 0.83"]);
    eval(&folder, "--set model.from=0.1").exits(2, &["set `from = 0`"]);
    folder.write("data.csv", ramp(2.0).replace("time,u,", "time,outside,"));
    eval(&folder, "").exits(0, &["keep their start values: `u` = 290"]);
}

#[test]
fn a_broken_or_unsafe_file_is_refused_with_its_cause() {
    let (folder, xml) = (rig(2, &ramp(1.0), &["T"], "e = 0.8"), description(2));
    let with =
        |name: &str, content: &[u8]| zipped(&[("modelDescription.xml", xml.as_bytes()), (name, content)]);
    let mut huge = with("resources/big", b"small");
    let entry = huge.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    huge[entry + 24..entry + 28].copy_from_slice(&3_000_000_000_u32.to_le_bytes());
    for (file, phrase) in [
        (b"not a zip".to_vec(), "no whole zip"),
        (zipped(&[("rig/modelDescription.xml", xml.as_bytes())]), "no modelDescription.xml at its top"),
        (export(&xml[..400], 2), "cannot read the FMU's modelDescription.xml"),
        (export(&xml.replace("fmiVersion='2.0'", "fmiVersion='1.0'"), 2), "export it as FMI 2 or 3"),
        (with("binaries/darwin64/rig.dylib", b"Mach"), "It has binaries for darwin64"),
        (with(&binary(2, "rig"), b"no library"), "cannot load the FMU's library"),
        (with("../../escaped", b"text"), "outside its own folder"),
        (huge, "more than 2 GB"),
    ] {
        folder.write("rig.fmu", file);
        eval(&folder, "").exits(2, &[phrase, "rig.fmu"]);
    }
    assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn a_library_that_it_needs_is_found_beside_it_or_named() {
    let folder = rig(3, &ramp(1.0), &["T"], "e = 0.8");
    folder.write("neighbour.c", "int neighbour(void) { return 1; }");
    let (name, source) = (format!("libneighbour{DLL_SUFFIX}"), checkout("tests/cli/fmu/rig.c"));
    let neighbour = compile(&folder, &name, &["neighbour.c", &format!("-Wl,-soname,{name}")]);
    let library = compile(
        &folder,
        "rig.library",
        &["-DNEIGHBOUR", source.to_str().unwrap(), "-L.", "-lneighbour", "-lm"],
    );
    folder.remove(&name);
    let (xml, own, other) = (description(3), binary(3, "rig"), binary(3, "libneighbour"));
    let files: [(&str, &[u8]); 4] = [
        ("modelDescription.xml", xml.as_bytes()),
        ("resources/number.txt", b"1"),
        (&own, &library),
        (&other, &neighbour),
    ];
    assert_within(folder.write("rig.fmu", zipped(&files)), "", &[("T", 1e-5)]);
    eval(folder.write("rig.fmu", zipped(&files[..3])), "")
        // Windows does not say which library it lacks.
        .exits(2, &[if cfg!(unix) { &name } else { "rig.fmu" }, "install the library"]);
}

#[test]
fn an_error_is_a_failed_evaluation_in_the_fmus_own_words() {
    for (version, kind) in KINDS {
        let folder = rig(version, &ramp(1.0), &["T"], &format!("'{K}' = 6"));
        let failed = |fault: u32| {
            eval(&folder, &format!("{kind} --set model.step=0.1 --set parameters.fault={fault}"))
        };
        failed(6).exits(1, &["(it printed: the wall cracks)"]);
        for fault in [1, 4] {
            failed(fault).exits(1, &["the wall melts, with wall.layer[2].k = 6", "at time = 0."]);
        }
        failed(5).exits(1, &["ended the simulation before the last row"]);
    }
}

#[test]
fn a_crash_or_a_hang_costs_one_evaluation_even_while_the_step_is_chosen() {
    let folder = search(2, "fault = 2");
    let start = format!("{CO_SIMULATION} --set 'parameters.\"{K}\".start=7'");
    let ended = folder.swarmfit(&format!("run project.toml --json --seed 1 --out run {start}"));
    let summary = ended.exits(0, &["the wall falls"]).json();
    assert_near(summary["best"]["parameters"][K].as_f64().unwrap(), 2.0, 0.01);
    assert!(folder.read("run/evaluations.csv").contains("crashed"));
    eval(&folder, &format!("--set parameters.fault=3 --set run.timeout=0.3 '{K}=7'")).exits(1, &["time-out"]);
}

#[test]
fn the_repeat_of_a_failed_run_has_a_time_limit_of_its_own() {
    let arguments = format!("{CO_SIMULATION} --set model.step=0.1 --set run.timeout=9 '{K}=7'");
    eval(&search(2, "fault = 7"), &arguments).exits(1, &["the wall melts"]);
}

#[test]
fn threads_and_processes_agree_and_leave_nothing_behind() {
    let (folder, arguments) = (search(3, ""), format!("{CO_SIMULATION} --workers 2"));
    let summary = folder.run("threads", &arguments);
    assert_near(summary["best"]["parameters"][K].as_f64().unwrap(), 2.0, 0.002);
    assert!(!warns(&summary, "FMU") && summary["failed"] == 0, "{summary:#}");
    let once = description(3).replace("Token='rig'", "Token='once'");
    folder.write(
        "rig.fmu",
        export(
            &once.replace("Identifier='rig'", "Identifier='rig' canBeInstantiatedOnlyOncePerProcess='true'"),
            3,
        ),
    );
    assert_eq!(folder.run("processes", &arguments)["failed"], 0);
    assert!(!eval(&folder, "").succeeds().stderr.contains("a banner"));
    assert_eq!(folder.read("threads/pareto.csv"), folder.read("processes/pareto.csv"));
    let mut names = fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.find(|name| name.to_string_lossy().starts_with("swarmfit-")), None);

    folder.swarmfit("resume processes --set stop.evaluations=40").succeeds();
    folder.swarmfit("resume threads").exits(2, &["changed since the run began", "rig.fmu"]);
}

#[test]
fn a_crude_solver_gets_short_steps_and_a_warning() {
    let folder = rig(2, &ramp(2.0), &["T"], &format!("'{K}' = 2\neuler = true"));
    let result = eval(&folder, CO_SIMULATION).exits(0, &["own solver sets the error"]).json();
    assert!(number(&result, "objectives.T") < 0.01, "{result}");
    let given = format!("check project.toml {CO_SIMULATION} --set model.step=0.25");
    folder.swarmfit(&given).exits(0, &["halving the FMU's step of 0.25 changes the curves"]);
}

#[test]
fn an_fmu_that_cannot_follow_shorter_steps_gets_the_one_that_it_states() {
    let stating = description(2).replace("stopTime='1'", "stopTime='1' stepSize='0.1'");
    let cases = [0.5, 0.25].map(|gap| [(8, true, gap), (8, false, gap), (9, true, gap), (9, false, gap)]);
    for (fault, is_variable, gap) in cases.concat() {
        let data = csv("time,u,gear,T", grid(0.0, gap, 4), |time| {
            format!("{},0,{}", 290.0 + 20.0 * time, wall(time, 2.0))
        });
        let folder = rig(2, &data, &["T"], &format!("'{K}' = 2\nfault = {fault}"));
        folder.write("rig.fmu", export(&stating.replace("Size='true'", &format!("Size='{is_variable}'")), 2));
        let fails_in_each_trial = (fault, is_variable, gap) == (9, true, 0.25);
        let warning = if fails_in_each_trial { "only a guess" } else { "it gets steps of 0.1" };
        let result = eval(&folder, CO_SIMULATION).exits(0, &[warning]).json();
        assert!(number(&result, "objectives.T") < 0.05, "{result}");
    }
}

#[test]
fn a_stated_step_that_is_longer_than_the_rows_is_not_taken() {
    let data = csv("time,u,gear,T", grid(0.0, 0.2, 6), |time| {
        format!("{},0,{}", 290.0 + 20.0 * time, wall(time, 2.0))
    });
    let folder = rig(2, &data, &["T"], &format!("'{K}' = 2\nfault = 8"));
    folder.write("rig.fmu", export(&description(2).replace("stopTime='1'", "stopTime='1' stepSize='1'"), 2));
    eval(&folder, CO_SIMULATION).exits(0, &["it gets steps of 0.2"]);
}

#[test]
fn init_takes_a_unit_that_only_the_fmu_knows_from_the_end_of_a_header() {
    let data = csv("time,u/degRk,gear,T_degRk", grid(0.0, 0.25, 5), |time| {
        format!("{},0,{}", 1.8 * (290.0 + 20.0 * time), 1.8 * wall(time, 1.0))
    });
    let folder = rig(2, &data, &[], "");
    folder.swarmfit("init a rig.fmu data.csv --column u=2 --column T=4").succeeds();
    assert!(number(&folder.swarmfit("eval a/project.toml --json").json(), "objectives.T") < 1e-5);
}

#[test]
fn init_matches_columns_and_lists_the_parameters() {
    let data = csv("t (min),outside,gear,T_C,other", grid(0.0, 0.005, 5), |time| {
        format!("{},0,{},1", 290.0 + 1200.0 * time, wall(60.0 * time, 1.0) - 273.15)
    });
    let folder = rig(3, &data, &[], "");
    folder
        .swarmfit("init a --template fmu rig.fmu data.csv")
        .exits(0, &["no column of numbers for these inputs: `u`"]);
    let said = folder.swarmfit("init b rig.fmu data.csv --column u=outside").succeeds().stdout;
    let line = said.lines().find(|line| line.contains("Restitution")).unwrap();
    assert_eq!(
        line.split_whitespace().collect::<Vec<_>>(),
        ["e", "searched", "0.7", "0", "1", "Restitution"]
    );
    assert!(said.contains("7 of 13 will be searched") && !said.contains("UA"), "{said}");
    // Every line that is offered must work once its # is gone.
    let project = folder.read("b/project.toml");
    let offered = ["n", "on", "euler", "h", "v"].iter().fold(project, |text, name| {
        assert!(text.contains(&format!("\n# {name} = ")), "{text}");
        text.replace(&format!("\n# {name} = "), &format!("\n{name} = "))
    });
    folder.write("b/project.toml", offered);
    assert!(number(&folder.swarmfit("eval b/project.toml --json").json(), "objectives.T") < 1e-5);
    folder.write("other.csv", "time,a,b\n0,1,2\n1,2,3\n");
    folder.swarmfit("init c rig.fmu other.csv").exits(2, &["--column VARIABLE=HEADER", "`h`, `T`"]);
}

fn example() -> Folder {
    let folder = Folder::new();
    for name in ["Makefile", "house.c", "modelDescription.xml", "synthetic.csv"] {
        let path = format!("examples/fmu-house/{name}");
        folder.write(&path, fs::read(checkout(&path)).unwrap());
    }
    Running::start(folder.program("make").args(["-C", "examples/fmu-house"])).wait().succeeds();
    folder
}

#[test]
#[ignore = "needs Python, and a whole fit is slow in a debug build"]
fn the_page_of_the_manual_finds_the_true_house() {
    let folder = example();
    assert_eq!(crate::manual::follow(&checkout("docs/fmu.md"), &folder), 2);
    let summary = folder.json("house/runs/project-001/summary.json");
    for (name, truth) in [("Ro", 0.015), ("Ri", 0.003), ("Cw", 1.2e7), ("Ci", 2.5e6), ("Ai", 1.5)] {
        assert_near(number(&summary, &format!("best.parameters.{name}")), truth, 0.1);
    }
}

#[test]
#[ignore = "needs the reference data"]
fn the_example_gives_the_exact_misfit_of_a_real_house() {
    let (folder, data) =
        (example(), fs::read_to_string(reference("data/building/armadillo_data_H2.csv")).unwrap());
    folder.write("data.csv", data.trim_end().rsplit_once('\n').unwrap().0);
    folder.swarmfit("init real examples/fmu-house/house.fmu data.csv").succeeds();
    let best = "Ro=0.0146678 Ri=0.00316727 Cw=1.53713e7 Ci=2.95338e6 Ai=0.117638 Tw0=26.7031 Ti0=26.701";
    let result = folder
        .swarmfit(&format!("eval real/project.toml --json --set objectives.1.scale=none {best}"))
        .json();
    assert_near(number(&result, "objectives.T_int"), 0.181978, 1e-5);
}

#[test]
#[ignore = "needs FMPy"]
fn each_kind_gives_the_results_of_fmpy() {
    for (version, kind) in KINDS {
        let folder = rig(version, "", &["h", "T"], &format!("e = 0.8\n'{K}' = 2"));
        let name = if kind.is_empty() { "ModelExchange" } else { "CoSimulation" };
        Running::start(folder.program("python3").arg(checkout("tests/cli/fmu/peer.py")).arg(name))
            .wait()
            .succeeds();
        assert_within(&folder, kind, &[("h", 1e-5), ("T", 1e-5)]);
    }
}
