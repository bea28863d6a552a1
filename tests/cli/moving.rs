//! A project and its runs move between Linux and Windows.

use crate::support::{Ended, Folder, Running, checkout, number, split};
use std::fs;

fn on_windows(folder: &Folder, arguments: &str) -> Ended {
    let binary =
        std::env::var("SWARMFIT_WINDOWS_BINARY").expect("SWARMFIT_WINDOWS_BINARY names swarmfit.exe");
    Running::start(folder.program("wine").env_remove("TMPDIR").arg(binary).args(split(arguments))).wait()
}

#[test]
#[ignore = "needs Wine, and a build for Windows"]
fn a_run_goes_on_after_each_move_between_the_systems() {
    for first in 0..2 {
        let folder = Folder::new();
        let on = |turn: usize, arguments: &str| {
            [Folder::swarmfit, on_windows][(first + turn) % 2](&folder, arguments).succeeds()
        };
        for rate in [5, 10, 20] {
            let raw = fs::read(checkout(&format!("examples/tga/data/synthetic-{rate}K.csv"))).unwrap();
            folder.write(&format!("Maß {rate}K.csv"), raw);
        }
        on(0, "init 'é 0' --template tga --reactions 2 'Maß 5K.csv' 'Maß 10K.csv' 'Maß 20K.csv'");
        on(0, "run 'é 0' --seed 1 --set stop.evaluations=40");
        for turn in 1..3 {
            fs::rename(folder.path(&format!("é {}", turn - 1)), folder.path(&format!("é {turn}"))).unwrap();
            let (run, budget) = (format!("é {turn}/runs/project-001"), 40 + 40 * turn);
            let rows = folder.read(&format!("{run}/evaluations.csv"));
            on(turn, &format!("pick '{run}'"));
            let summary = on(turn, &format!("resume '{run}' --json --set stop.evaluations={budget}")).json();
            assert_eq!((number(&summary, "evaluations"), number(&summary, "failed")), (budget as f64, 0.0));
            assert!(folder.read(&format!("{run}/evaluations.csv")).starts_with(&rows));
            assert!(folder.read(&format!("{run}/report.html")).contains("<svg"));
        }
    }
}
