//! Run directories of earlier releases open whole.

use crate::support::{Folder, checkout};

fn copy_of(format: &str) -> Folder {
    let folder = Folder::new();
    let source = checkout("tests/cli/stored").join(format).join(".");
    assert!(folder.program("cp").arg("-R").arg(source).arg(".").status().unwrap().success());
    folder
}

#[test]
fn format_1_is_reported_picked_from_and_resumed() {
    let folder = copy_of("format-1");
    let (summary, front, journal) =
        (folder.json("run/summary.json"), folder.read("run/pareto.csv"), folder.read("run/evaluations.csv"));
    folder.swarmfit("report run").succeeds();
    assert!(folder.read("run/report.html").contains("<svg"));
    folder.swarmfit("pick run --row 1").succeeds();

    let unchanged = folder.swarmfit("resume run --json").json();
    for field in ["best", "evaluations", "failed", "failures", "seed", "stopped_by"] {
        assert_eq!(unchanged[field], summary[field], "{field}");
    }
    assert_eq!(folder.read("run/pareto.csv"), front);

    folder.swarmfit("resume run --set stop.evaluations=200").succeeds();
    assert!(folder.read("run/evaluations.csv").starts_with(&journal));
    assert_eq!(folder.column("run/evaluations.csv", "evaluation"), Vec::from_iter((1..=200).map(f64::from)));
}

#[test]
fn a_search_state_of_another_layout_starts_anew_from_the_front() {
    let folder = copy_of("format-1");
    let lowest = |folder: &Folder| folder.column("run/pareto.csv", "y")[0];
    let before = lowest(&folder);
    // The engine's bytes follow its key and a header of three bytes, and start with their layout.
    let mut checkpoint = std::fs::read(folder.path("run/state/checkpoint")).unwrap();
    let key = checkpoint.windows(8).position(|bytes| bytes == b"\xa6engine\xc5").unwrap();
    checkpoint[key + 10] = 0;
    folder.write("run/state/checkpoint", checkpoint);
    folder.swarmfit("resume run --set stop.evaluations=120").exits(0, &["starts anew from the front"]);
    assert!(lowest(&folder) <= before && folder.rows("run/evaluations.csv").len() == 120);
}

#[test]
fn a_newer_format_is_refused() {
    let folder = copy_of("format-1");
    folder.write(
        "run/state/run.json",
        folder.read("run/state/run.json").replace("\"format\": 1", "\"format\": 99"),
    );
    folder.swarmfit("resume run").exits(2, &["format 99", "newer swarmfit"]);
}
