//! Nothing stale and nothing destroyed: what results know of their source, the lock, and the user's own files.

use crate::report::two_objectives;
use crate::status::{calls, decay, held_run};
use crate::support::{Folder, files, number, wait_until, warns};
use serde_json::Value;

const RECORDS: [&str; 4] =
    ["profile.json", "posterior.json", "picks/row-1/pick.json", "predictions/new/prediction.json"];

fn analyse(folder: &Folder) {
    for command in ["profile out k", "sample out --evaluations 400", "pick out", "predict out new.toml"] {
        folder.swarmfit(command).succeeds();
    }
}

fn analysed(arguments: &str) -> Folder {
    let folder = decay("false");
    folder.run("out", arguments);
    analyse(&folder);
    folder
}

/// All four results are marked for this reason, or with `None` they hold.
#[track_caller]
fn assert_outdated(folder: &Folder, why: Option<&str>) {
    let (summary, page) = (folder.json("out/summary.json"), folder.read("out/report.html"));
    for name in RECORDS {
        let mark = folder.json(&format!("out/{name}"))["outdated"].as_str().map(str::to_owned);
        assert!(
            mark.is_some() == why.is_some() && why.is_none_or(|why| mark.unwrap().contains(why)),
            "{name}"
        );
        let name = name.rsplit_once('/').map_or(name, |(folder, _)| folder);
        assert_eq!(
            (warns(&summary, name), page.contains(&format!("<li>{name}"))),
            (why.is_some(), why.is_some()),
            "{name}"
        );
    }
    assert_eq!(folder.read("out/picks/row-1/report.html").contains("out of date"), why.is_some());
    for section in ["id=\"profiles\"", "id=\"posterior\""] {
        assert_eq!(page.contains(section), why.is_none(), "{section}");
    }
}

fn change_the_model(folder: &Folder) {
    folder.write("model.lua", folder.read("model.lua").replace("if false then", "if p.k > 0.72 then"));
}

#[test]
fn results_are_marked_when_the_model_changes_though_the_point_stays() {
    let folder = analysed("");
    let best = folder.read("out/best.toml");
    folder.swarmfit("resume out").succeeds();
    assert_outdated(&folder, None);

    change_the_model(&folder);
    assert!(folder.swarmfit("resume out --force").succeeds().stdout.contains("model.lua changed since"));
    assert_eq!(folder.read("out/best.toml"), best);
    assert_outdated(&folder, Some("model.lua changed"));
    folder.swarmfit("profile out/picks/row-1").exits(2, &["out of date", "model.lua"]);

    analyse(&folder);
    assert_outdated(&folder, None);
    assert!(folder.column("out/samples.csv", "k").iter().all(|&k| k <= 0.72));
}

#[test]
fn results_are_marked_when_the_search_moves_on() {
    let folder = analysed("--set stop.evaluations=22");
    let summary = folder.json("out/summary.json");
    for name in RECORDS {
        let source = &folder.json(&format!("out/{name}"))["source"];
        assert!(
            source["parameters"] == summary["best"]["parameters"] && source["inputs"]["data.csv"].is_string()
        );
    }
    folder.swarmfit("resume out --set stop.evaluations=500").succeeds();
    assert_outdated(&folder, Some(""));
}

#[test]
fn results_without_a_source_hold_until_the_run_changes() {
    let folder = analysed("");
    for name in RECORDS.map(|name| format!("out/{name}")) {
        let mut record = folder.json(&name);
        ["source", "run", "rule"].iter().for_each(|key| _ = record.as_object_mut().unwrap().remove(*key));
        folder.write(&name, record.to_string());
    }
    folder.swarmfit("report out").succeeds();
    assert_outdated(&folder, None);
    folder.swarmfit("predict out/picks/row-1 new.toml").succeeds();
    change_the_model(&folder);
    folder.swarmfit("resume out --force").succeeds();
    assert_outdated(&folder, Some("model.lua changed"));
}

#[test]
fn a_prediction_is_marked_while_its_own_experiments_differ() {
    let folder = analysed("");
    let experiments = folder.read("new.toml");
    folder
        .write("new.toml", format!("{experiments}\ncompare = {{ t = [1, 4] }}"))
        .swarmfit("report out")
        .succeeds();
    assert!(warns(&folder.json("out/summary.json"), "new.toml changed"));
    folder.write("new.toml", experiments).swarmfit("report out").succeeds();
    assert_outdated(&folder, None);
}

#[test]
fn too_few_runs_or_a_model_that_fails_erase_nothing() {
    let folder = decay("io.open('no-licence')");
    folder.run("out", "");
    analyse(&folder);
    let results = || {
        let errors = ["summary.json", "picks/row-1/pick.json"]
            .map(|name| folder.json(&format!("out/{name}"))["uncertainty"].take());
        (
            errors,
            ["report.html", "parameters.csv", "curves/run.csv", "picks/row-1/curves/run.csv"]
                .map(|name| folder.read(&format!("out/{name}"))),
        )
    };
    let before = results();
    assert!(before.0.iter().all(Value::is_object));
    for command in ["report out --runs 3", "report out --runs 100", "pick out --runs 2"] {
        folder.swarmfit(command).succeeds();
        assert!(results() == before, "{command}");
    }
    folder.write("no-licence", "").swarmfit("report out --runs 100").exits(0, &["stay", "no convergence"]);
    assert!(results() == before);
    folder.remove("no-licence");
    folder.swarmfit("resume out --set report.runs=0").succeeds();
    assert_eq!(results().0, before.0);
    assert_outdated(&folder, None);
}

#[test]
fn a_file_that_swarmfit_did_not_write_is_never_removed() {
    let folder = decay("false");
    folder.write("out/state/restart.dat", "mine").run("out", "--set stop.evaluations=22");
    analyse(&folder);
    let own = [
        "state/case.1.new",
        "curves/copy.csv",
        "figures/fit-1-y-edited.svg",
        "inputs/notes.txt",
        "failures/notes/a.txt",
        "picks/notes.txt",
        "picks/row-1/curves/copy.csv",
        "predictions/new/curves/copy.csv",
    ];
    own.iter().for_each(|name| _ = folder.write(&format!("out/{name}"), folder.read("out/curves/run.csv")));
    folder.swarmfit("resume out --set stop.evaluations=500").succeeds();
    analyse(&folder);
    folder.run("out", "--overwrite");

    folder.run("fresh", "");
    let names = |run: &str| {
        let all = files(&folder.path(run), "").into_iter();
        let mut names: Vec<_> =
            all.map(|file| file.strip_prefix(folder.path(run)).unwrap().to_owned()).collect();
        names.extend(own.iter().chain(&["state/restart.dat"]).filter(|_| run == "fresh").map(Into::into));
        names.sort();
        names
    };
    assert_eq!(names("out"), names("fresh"));

    folder.write("other/state/checkpoint", "mine");
    folder.swarmfit("run project.toml --out other --overwrite").exits(2, &["state/checkpoint"]);
}

#[test]
fn a_file_of_the_user_with_the_name_of_a_result_is_never_replaced() {
    let folder = decay("false");
    folder.write("case.in.template", "k = {{ k }}").run("out", "");
    let commands = [
        ("out/samples.csv", "sample out"),
        ("out/posterior.json", "sample out"),
        ("out/profile.json", "profile out"),
        ("case/case.in", "pick out --template case.in.template --out case"),
    ];
    for (file, command) in commands {
        folder.write(file, "{}").swarmfit(command).exits(2, &["swarmfit has not written"]);
        folder.run("out", "--overwrite");
        assert_eq!(folder.read(file), "{}");
        folder.remove(file);
    }
    folder.swarmfit("sample out --evaluations 5");
    assert!(folder.path("out/state/sampling").exists() && !folder.path("out/posterior.json").exists());
    folder.write("out/samples.csv", "mine").swarmfit("sample out").exits(2, &["swarmfit has not written"]);
    folder.remove("out/samples.csv");
    for (file, command) in commands.into_iter().skip(1) {
        folder.write(file, "").swarmfit(command).succeeds();
        folder.swarmfit(command).succeeds();
        folder.write(file, "").swarmfit(command).succeeds();
    }
}

#[test]
fn no_command_writes_into_a_run_that_is_going() {
    let folder = decay("false");
    let running = held_run(&folder, "");
    for command in [
        "profile out",
        "sample out",
        "predict out new.toml",
        "pick out",
        "pick out --out out/a",
        "report out --runs 9",
    ] {
        folder.swarmfit(command).exits(2, &["is locked"]);
    }
    assert!(warns(&folder.swarmfit("pick out --out aside --runs 0 --json").json(), "still going"));
    assert!(!folder.path("out/picks").exists() && !folder.read("aside/report.html").contains("data-due="));
    running.kill();
}

#[test]
fn the_next_command_removes_the_work_folder_of_a_killed_one() {
    let folder = decay("false");
    folder.run("out", "");
    folder.write("out/swarmfit-backup/work/a.txt", "mine");
    let left = || files(&folder.path(""), "swarmfit-temporary").len();
    for (killed, next) in
        [("sample out", "report out"), ("predict out new.toml", "resume out"), ("profile out", "pick out")]
    {
        let before = calls(&folder);
        let running = folder.write("gate", (before + 1).to_string()).start(killed);
        wait_until("it is at work", || calls(&folder) > before);
        folder.swarmfit("resume out").exits(2, &["is locked"]);
        running.kill();
        folder.remove("gate");
        assert_eq!(left(), 1, "{killed}");
        folder.swarmfit(next).succeeds();
        assert_eq!(left(), 0, "{next}");
    }
    assert!(folder.path("out/swarmfit-backup/work/a.txt").exists());
}

#[test]
fn a_prediction_or_a_pick_elsewhere_does_not_touch_the_run() {
    let folder = decay("false");
    folder.run("out", "");
    // The superuser may write to any folder, but not without changing its time.
    let times = || {
        ["out", "out/state", "out/state/lock"]
            .map(|name| folder.path(name).metadata().unwrap().modified().unwrap())
    };
    let before = times();
    for command in
        ["predict out new.toml --out predicted", "pick out --out paper", "profile paper k", "status out"]
    {
        folder.swarmfit(command).succeeds();
        assert_eq!(times(), before, "{command}");
    }
}

#[test]
fn a_picked_point_is_profiled_sampled_and_predicted_from() {
    let folder = two_objectives();
    folder.write("new.toml", "[[experiments]]\nname = 'new'\nfile = 'data.csv'\nx = 'x'").run("out", "");
    let run_files = || ["summary.json", "report.html"].map(|name| folder.read(&format!("out/{name}")));
    let (before, picked) = (run_files(), folder.swarmfit("pick out --best high --out paper --json").json());
    let predicted = folder.swarmfit("predict paper new.toml --json").json();
    assert_eq!(predicted["source"]["parameters"], picked["parameters"]);
    assert_eq!(
        folder.column("paper/predictions/new/curves/new.csv", "high_simulated")[0],
        number(&picked, "parameters.a")
    );
    for command in ["profile paper b --json", "sample paper --evaluations 400 --json"] {
        assert_eq!(folder.swarmfit(command).json()["source"]["parameters"], picked["parameters"]);
    }
    let page = folder.read("paper/report.html");
    assert!(
        ["id=\"profiles\"", "id=\"posterior\"", "the best on <code>high</code>"]
            .iter()
            .all(|words| page.contains(words))
    );
    assert!(run_files() == before && !folder.path("out/profile.json").exists());

    let other = folder.swarmfit("pick out --best low --out paper --json").json();
    assert!(
        warns(&other, "profile.json is out of date")
            && folder.json("paper/posterior.json")["outdated"].is_string()
    );
    assert!(!folder.read("paper/report.html").contains("id=\"profiles\""));
}

#[test]
fn a_pick_keeps_the_warnings_of_its_run() {
    let folder = decay("p.k > 0.5");
    folder.write("data.csv", folder.read("data.csv") + "0,0\n");
    let summary = folder.run("out", "");
    let warnings = summary["warnings"].as_array().unwrap();
    assert!(warns(&summary, "hold the fit back") && warns(&summary, "in the last row"), "{summary:#}");
    for (is_gone, out) in [(false, "first"), (true, "second")] {
        is_gone.then(|| folder.remove("model.lua"));
        let picked = folder.swarmfit(&format!("pick out --json --out {out}")).json();
        assert!(
            warnings.iter().all(|warning| warns(&picked, warning.as_str().unwrap())),
            "{summary:#}\n{picked:#}"
        );
    }
}
