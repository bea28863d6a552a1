//! Long tables: `split`, conditions and groups from columns, and outputs by name.

use crate::support::{Folder, assert_near, number};
use serde_json::{Value, json};

const DECAY: &str = "function evaluate(p, e)
    local y = {}
    for row, time in ipairs(e.data.time) do y[row] = e.conditions.dose / p.volume * math.exp(-p.k * time) end
    return { y = y }
end";

/// The label, sex, dose and volume of each subject. The rate is 0.2 for `f` and 0.5 for `m`.
const SUBJECTS: [(&str, &str, f64, f64); 4] =
    [("007", "f", 100.0, 2.0), ("1.0", "m", 50.0, 4.0), ("Doe, J.", "f", 80.0, 5.0), ("12", "m", 60.0, 3.0)];

/// The subjects take turns, and only their first rows have a dose.
fn patients(subjects: &[(&str, &str, f64, f64)]) -> String {
    let mut text = "ID,sex,dose,time,y\n".to_owned();
    for time in [0.0, 1.0, 2.0, 4.0, 8.0] {
        for (id, sex, dose, volume) in subjects {
            let y = dose / volume * f64::exp(-time * if *sex == "f" { 0.2 } else { 0.5 });
            let (dose, y) =
                if time == 0.0 { (dose.to_string(), ".".into()) } else { (String::new(), y.to_string()) };
            text += &format!("\"{id}\",{sex},{dose},{time},{y}\n");
        }
    }
    text
}

fn study(volume: &str, experiments: &str) -> Folder {
    let project = format!(
        "[parameters]\nk = {{ min = 0.01, max = 1, per = 'sex' }}\nvolume = {{ min = 1, max = 9, {volume} }}\n\
         half = {{ formula = 'log(2) / k' }}\n[algorithm]\nname = 'least-squares'\n[stop]\nevaluations = 300\n\
         [experiment_defaults]\nfile = 'patients.csv'\nsplit = 'ID'\nconditions.dose.column = 'dose'\n\
         [[objectives]]\nname = 'y'\n{experiments}"
    );
    let folder = Folder::with_lua(DECAY, &project);
    folder.write("patients.csv", patients(&SUBJECTS));
    folder
}

/// A project whose model prints what it is given, and returns zeros.
fn echo(table: &str, keys: &str) -> Folder {
    let script = "function evaluate(p, e)
        local told, zeros = {}, {}
        for name, values in pairs(e.data) do
            local cells = {}
            for row, value in ipairs(values) do cells[row], zeros[row] = value ~= value and '_' or value, 0 end
            told[#told + 1] = name .. '=' .. table.concat(cells, ',')
        end
        for name, value in pairs(e.conditions) do told[#told + 1] = name .. ':' .. tostring(value) end
        table.sort(told)
        io.stderr:write('> ', e.name, ' | ', table.concat(told, ' '), '\\n')
        return { y = zeros, z = zeros }
    end";
    let project = format!(
        "[parameters]\na = 1\n[run]\nworkers = 1\n[[objectives]]\nname = 'y'\nmetric = 'sse'\nscale = 'none'\n\
         [[experiments]]\nfile = 'd.csv'\n{keys}"
    );
    let folder = Folder::with_lua(script, &project);
    folder.write("d.csv", table);
    folder
}

#[track_caller]
fn seen(folder: &Folder) -> Vec<String> {
    let ended = folder.swarmfit("eval project.toml").succeeds();
    ended.stderr.lines().filter_map(|line| line.strip_prefix("> ")).map(str::to_owned).collect()
}

#[track_caller]
fn assert_refused(table: &str, keys: &str, phrases: &[&str]) {
    echo(table, keys).swarmfit("eval project.toml").exits(2, phrases);
}

fn parameter(summary: &Value, name: &str) -> f64 {
    summary["best"]["parameters"][name].as_f64().unwrap_or_else(|| panic!("no {name} in {summary:#}"))
}

#[test]
fn subjects_have_values_of_their_own_and_of_their_group() {
    let folder = study("per = 'experiment'", "[[experiments]]");
    let summary = folder.run("a", "--set run.backend=processes --set stop.evaluations=10");
    assert_eq!(summary["best"]["parameters"].as_object().unwrap().len(), 8);
    let summary = folder.swarmfit("resume a --json --set stop.evaluations=300").json();
    for (id, _, _, volume) in SUBJECTS {
        assert_near(parameter(&summary, &format!("volume[{id}]")), volume, 1e-6);
    }
    assert_near(parameter(&summary, "k[f]"), 0.2, 1e-6);
    assert_near(parameter(&summary, "half[m]"), 2f64.ln() / 0.5, 1e-6);
    assert_eq!(folder.column("a/curves/007.csv", "time"), [0.0, 1.0, 2.0, 4.0, 8.0]);

    folder.write("patients.csv", patients(&SUBJECTS[1..]));
    folder.swarmfit("resume a").exits(2, &["names of the searched parameters"]);
    folder.swarmfit("profile a").exits(2, &["patients.csv changed since the run"]);
    folder.remove("patients.csv");
    folder.remove("a/report.html");
    folder.swarmfit("report a").succeeds();
    assert!(folder.read("a/report.html").contains("volume[Doe, J.]"));
}

#[test]
fn predicted_subjects_get_the_value_of_their_group() {
    let entries = "[[experiments]]\nexcept = [12]\n[[experiments]]\nonly = [12]\nrole = 'validation'";
    let folder = study("", entries);
    folder.write("patients.csv", patients(&SUBJECTS.map(|(id, sex, dose, _)| (id, sex, dose, 3.0))));
    let summary = folder.run("a", "");
    assert!(number(&summary, "validation.12.y") < 1e-6, "{summary:#}");
    assert!(!summary.to_string().contains("mean of the fitted"));

    folder.write("new.csv", patients(&[("n1", "f", 30.0, 3.0), ("n2", "other", 30.0, 3.0)]));
    let new = "[[experiments]]\nfile = 'new.csv'\nsplit = 'ID'\nconditions.dose.column = 'dose'\n\
        [[experiments]]\nname = 'stated'\nfile = 'new.csv'\nrange.time = [1, 1]\nconditions = { dose = 3, sex = 'm' }";
    let ended = folder.write("new.toml", new).swarmfit("predict a new.toml --out p --json");
    let record = ended.exits(0, &["mean of the fitted values of `k`"]).json();
    assert!(number(&record, "validation.n1.y") < 1e-6);
    let at_1 = |name: &str| folder.column(&format!("p/curves/{name}.csv"), "y_simulated")[1];
    assert_near(at_1("n2"), 10.0 * f64::exp(-0.35), 1e-6);
    assert_near(at_1("stated"), f64::exp(-0.5), 1e-6);
}

#[test]
fn equations_fit_a_study_in_which_one_subject_has_no_measurement() {
    let folder = study("per = 'experiment'", "[[experiments]]");
    let equations = "[model.equations]\ny = 'dose / volume * exp(-k * time)'";
    let project = folder.read("project.toml").replace("[model]\nlua = \"model.lua\"", equations);
    folder.write("project.toml", project).write("patients.csv", patients(&SUBJECTS) + "gone,f,10,0,\n");
    let summary = folder.run("a", "");
    assert_near(parameter(&summary, "volume[1.0]"), 4.0, 1e-4);
    assert_near(parameter(&summary, "k[m]"), 0.5, 1e-4);
}

#[test]
fn objectives_choose_subjects_and_fit_a_level_for_each() {
    let table = "ID,time,y\n1,0,1\n1,1,1\n2,0,3\n2,1,3\n3,0,\n3,1,\n";
    let folder = echo(table, "split = 'ID'");
    assert_eq!(folder.misfit(""), 20.0);
    assert_eq!(folder.misfit("--set 'objectives.y.experiments=[\"2\"]'"), 18.0);
    assert_eq!(folder.misfit("--set 'objectives.y.experiments=[\"d\"]'"), 20.0);
    let project = folder
        .read("project.toml")
        .replace("metric = 'sse'\nscale = 'none'", "noise = 'normal'\nper = 'experiment'");
    let result = folder.write("project.toml", project).swarmfit("eval project.toml --json").json();
    assert_eq!(result["likelihood"]["levels"]["y"], json!({ "1": 1.0, "2": 3.0 }));
}

#[test]
fn a_constraint_holds_once_for_each_group() {
    let folder = study("", "[[experiments]]\n[[constraints]]\nformula = 'k'\nmax = 0.25\npenalty = 1");
    let result = folder.swarmfit("eval project.toml --json k[f]=0.5 k[m]=0.75").json();
    assert_eq!(number(&result, "penalty"), 0.75);
}

#[test]
fn labels_are_text_wherever_they_stand() {
    let rows = |id: &str, count: usize| (0..count).map(|time| format!("{id},{time},1\n")).collect::<String>();
    let table =
        format!("Study 5\nID,time,y\n{}{}{}{}", rows("A3", 6), rows("1", 80), rows("1E2", 2), rows("B", 2));
    let checked = echo(&table, "split = 'ID'").swarmfit("check project.toml --json").json();
    let found =
        checked["experiments"].as_array().unwrap().iter().map(|each| json!([each["name"], each["rows"]]));
    assert_eq!(Value::from_iter(found), json!([["A3", 6], ["1", 80], ["1E2", 2], ["B", 2]]));

    let table = "flux;run;hours;y\n0,5;a;0;1\n0,5;a;1;2\n0,5;b;0;3\n0,5;b;2;4\n";
    let keys =
        "split = ['flux', 'run']\nname = 'q {}'\nconditions = { q.column = 'flux', run.column = 'run' }";
    assert_eq!(
        seen(&echo(table, keys)),
        [
            "q 0,5, a | flux=0.5,0.5 hours=0,1 q:0.5 run:a y=1,2",
            "q 0,5, b | flux=0.5,0.5 hours=0,2 q:0.5 run:b y=3,4"
        ]
    );
}

#[test]
fn each_part_is_prepared_as_a_file_of_its_own() {
    let table =
        "ID,date,y\n1,2024-01-05,4\n1,2024-01-03,2\n2,2024-03-01,5\n2,2024-03-02,15\n3,2024-01-01,1\n";
    let keys = "split = 'ID'\nsort = true\nrange.ID = [1, 2]\n\
        columns = { time = { column = 'date', unit = 'd' }, y.normalise = 'first' }";
    assert_eq!(seen(&echo(table, keys)), ["1 | time=0,2 y=1,2", "2 | time=0,1 y=1,3"]);
}

#[test]
fn another_file_is_split_alike_or_shared() {
    let keys = "split = 'ID'\n[experiments.columns]\ntime = 'time'\ny = 'y'\n\
        dose = { file = 'doses.csv', gaps = 'keep' }\nheat = { file = 'room.csv', between = 'hold' }";
    let folder = echo("ID,time,y\n1,1,5\n1,2,6\n2,1,7\n", keys);
    folder.write("doses.csv", "ID,time,dose\n2,0,20\n01,0,10\n").write("room.csv", "time,heat\n0,3\n2,4\n");
    assert_eq!(
        seen(&folder),
        ["1 | dose=10,_,_ heat=3,3,4 time=0,1,2 y=_,5,6", "2 | dose=20,_,_ heat=3,3,4 time=0,1,2 y=_,7,_"]
    );
    folder.write("doses.csv", "ID,time,dose\n2,0,20\n");
    folder.swarmfit("eval project.toml").exits(2, &["no row belongs to `1`", "doses.csv"]);
}

#[test]
fn outputs_in_one_column_are_read_as_a_wide_table() {
    let keys = "names_from = 'what'\nvalues_from = 'value'\n[[objectives]]\nname = 'z'\nscale = 'none'";
    let long = echo("what,time,value\ny,1,5\ny,2,6\ny,2,8\nz,2,3\nz,0,<4\n", keys);
    assert_eq!(seen(&long), ["d | time=0,1,2,2 y=_,5,6,8 z=4,_,3,_"]);

    let table = "ID,time,AMT,DVID,DV,sd\n1,0,9,,.,.\n1,1,.,1,6,2\n1,1,.,2,7,5\n2,1,.,1,8,4\n";
    let keys = "split = 'ID'\nnames_from = 'DVID'\nvalues_from = 'DV'\nsigma = 'sd'\n\
        columns = { time = 'time', dose = { column = 'AMT', gaps = 'keep' }, y = '1' }";
    let folder = echo(table, keys);
    assert_eq!(seen(&folder), ["1 | dose=9,_,_ time=0,1,1 y=_,6,_", "2 | dose=_ time=1 y=8"]);
    assert_eq!(folder.misfit(""), 13.0);
    assert_refused(table, &keys.replace("'1'", "1"), &["1 may be a position", "\"1\""]);
}

#[test]
fn doubtful_tables_are_refused_with_their_line() {
    let split = "split = 'ID'";
    assert_refused("ID,time,y\n1,0,1\n,1,2\n", split, &["`ID` is empty", "d.csv:3"]);
    assert_refused("ID,time,y\n1,0,1\n1.0,1,2\n", split, &["`1.0` here and `1` on line 2", "d.csv:3"]);
    assert_refused("ID,time,y\n1,1,1\n1,2,2\n1,3,2\n1,0,3\n", split, &["in `1`", "d.csv:5", "sort = true"]);
    assert_refused("ID,time,y\n1,0,1\n1,1,2\n2,pre,3\n", split, &["text in the place", "d.csv:4"]);
    assert_refused("ID,time,y\n1,0,1\n", "split = 'IDs'", &["no column `IDs`", "project.toml:13"]);
    assert_refused("ID,time,y\n1,0,1\n", "split = 'ID'\nonly = [2]", &["no row belongs to `2`"]);
    assert_refused("ID,time,y\n1,0,1\n", "only = [1]", &["add `split`"]);
    let twice = "split = 'ID'\n[[experiments]]\nfile = 'd.csv'\nsplit = 'ID'";
    assert_refused("ID,time,y\n1,0,1\n", twice, &["`1` is used twice", "B {}"]);

    let weighed = "split = 'ID'\nconditions.w.column = 'w'";
    assert_refused("ID,w,time,y\n1,70,0,1\n1,71,1,2\n", weighed, &["71 here, and 70 on line 2", "d.csv:3"]);
    assert_refused("ID,w,time,y\n1,70,0,1\n2,NA,1,2\n", weighed, &["empty in every row of `2`", "d.csv:3"]);
    assert_refused("ID,w,time,y\n1,70,0,1\n2,7o,1,2\n3,8,0,1\n", weighed, &["`7o`", "d.csv:3"]);

    let named = "names_from = 'n'\nvalues_from = 'v'";
    assert_refused("time,n,v\n0,y,1\n1,,2\n", named, &["`n` is empty", "d.csv:3"]);
    assert_refused("time,n,v\n0,mass,1\n1,Mass,2\n", named, &["`Mass` here and `mass`", "d.csv:3"]);

    let crowd = (0..=10_000).fold("ID,time,y\n".to_owned(), |text, id| text + &format!("{id},0,1\n"));
    assert_refused(&crowd, split, &["more than 10,000", "d.csv:10002"]);
    study("per = 'sexx'", "[[experiments]]").swarmfit("check project.toml").exits(2, &["did you mean `sex`"]);
}

#[test]
fn several_series_get_a_warning_and_one_curve_does_not() {
    let told = |header: &str, rows: &str, keys: &str| {
        let table = format!("{header}\n{}\n", rows.replace(' ', "\n"));
        echo(&table, keys).swarmfit("eval project.toml").stderr
    };
    let stacked = "1,0,5 1,1,6 1,2,7 2,0,4 2,1,3 2,2,1";
    let in_turns = "a,0,5 b,0,6 a,1,7 b,1,4 a,2,3 b,2,1";
    for (header, rows, keys) in [
        ("ID,time,y", stacked, ""),
        ("ID,time,y", stacked, "x = 'time'"),
        ("PatientID,hours,y", stacked, ""),
        ("PatientID,dose,y", stacked, "x = 'dose'"),
        ("Chick,time,y", stacked, ""),
        ("probe,time,y", in_turns, ""),
    ] {
        let key = format!("split = \"{}\"", header.split(',').next().unwrap());
        assert!(told(header, rows, keys).contains(&key), "{header}");
    }
    assert!(told("observableId,time,y", in_turns, "").contains("names_from = \"observableId\""));
    let occasions = "1,1,0,5 1,1,1,6 1,2,0,4 1,2,1,3";
    assert!(told("ID,OCC,time,y", occasions, "split = 'ID'").contains("add \"OCC\" to `split`"));
    for (header, rows) in [
        ("way,x,y", "up,0,1 up,1,2 up,2,3 down,2,4 down,1,3 down,0,2"),
        ("run,x,y", "1,0,1 1,2,2 1,0,3 2,0,4 2,2,3 2,0,2"),
        ("replicate,time,y", in_turns),
        ("n,time,y", "1,0,5 2,0,6 1,1,7 2,1,4 1,2,3 2,2,1"),
        ("inhibitor,x,y", stacked),
        ("valve,time,y", "on,0,1 off,1,2 on,2,3 off,3,4 on,4,5 off,5,6"),
        ("run,time,y", "1,0,1 1,1,2 1,2,3 2,2,4 2,3,5 2,4,6"),
    ] {
        assert!(!told(header, rows, "").contains("split"), "{header}");
    }
}

#[test]
fn check_sums_up_a_large_study() {
    let labels: Vec<String> = (1..=200).map(|number| number.to_string()).collect();
    let subjects: Vec<_> = labels.iter().map(|label| (label.as_str(), "f", 100.0, 2.0)).collect();
    let folder = study("per = 'experiment'", "[[experiments]]");
    let shown =
        folder.write("patients.csv", patients(&subjects)).swarmfit("check project.toml").succeeds().stdout;
    assert!(shown.contains("197 more experiments, from `4` to `200`"), "{shown}");
    assert!(shown.contains("volume[…], 200 of them") && shown.lines().count() < 130, "{shown}");
}
