//! Curves on the model's own x: falling, turning, jumping and stopping short.

use crate::support::{Folder, assert_near, csv, grid, number, warns};

/// A model that returns these points, whatever its parameter, against a.csv.
fn fixed(name: &str, points: impl IntoIterator<Item = (f64, f64)>, measured: &str) -> Folder {
    let (x, y): (Vec<String>, Vec<String>) =
        points.into_iter().map(|(x, y)| (x.to_string(), y.to_string())).unzip();
    let script = format!(
        "function evaluate() return {{ {name} = {{ {} }}, y = {{ {} }} }} end",
        x.join(","),
        y.join(",")
    );
    let keys = "[parameters]\nk = { min = 0, max = 1 }\n[[experiments]]\nfile = 'a.csv'\n\
                [[objectives]]\nname = 'y'\nmetric = 'max'\nscale = 'none'\n[stop]\nevaluations = 5";
    let folder = Folder::with_lua(&script, keys);
    folder.write("a.csv", measured);
    folder
}

fn line(x: impl IntoIterator<Item = f64>) -> Vec<(f64, f64)> {
    x.into_iter().map(|x| (x, 2.0 * x)).collect()
}

fn measured_line(name: &str, x: impl IntoIterator<Item = f64>) -> String {
    csv(&format!("{name},y"), x, |x| (2.0 * x).to_string())
}

#[test]
fn a_curve_is_matched_by_x_in_any_order() {
    let rising: Vec<f64> = grid(1.0, 1.0, 6).collect();
    let falling: Vec<f64> = grid(1.0, 1.0, 6).rev().collect();
    for name in ["x", "frequency"] {
        for measured in [&rising, &falling, &vec![3.0, 1.0, 6.0, 2.0, 5.0, 4.0]] {
            for own in [&rising, &falling] {
                assert_eq!(
                    fixed(name, line(own.clone()), &measured_line(name, measured.clone())).misfit(""),
                    0.0
                );
            }
        }
    }
}

/// Up and down between 0 and 10, with y = x + 100 × the branch.
fn cycles(branches: u32, rows: u32, jitter: f64) -> Vec<(f64, f64)> {
    let point = |(branch, row): (u32, u32)| {
        let noise = if (2..rows).contains(&row) { jitter * f64::from(row % 2) } else { 0.0 };
        let advance = 10.0 * f64::from(row) / f64::from(rows) - noise;
        let x = if branch % 2 == 0 { advance } else { 10.0 - advance };
        (x, x + 100.0 * f64::from(branch))
    };
    (0..branches)
        .flat_map(|branch| (u32::from(branch > 0)..=rows).map(move |row| (branch, row)))
        .map(point)
        .collect()
}

#[test]
fn a_loop_is_matched_branch_by_branch() {
    let file = |points: &[(f64, f64)]| {
        points.iter().fold("T,y\n".to_owned(), |text, (x, y)| format!("{text}{x},{y}\n"))
    };
    for (branches, rows, jitter) in [(2, 7, 0.0), (5, 7, 0.0), (3, 50, 0.25)] {
        let folder = fixed("T", cycles(branches, 400, 0.0), &file(&cycles(branches, rows, jitter)));
        assert!(folder.misfit("--set experiments.1.x=T") < 1e-9, "{branches} branches");
    }
    let cooling = file(&cycles(2, 7, 0.0)[8..]);
    assert!(fixed("T", cycles(2, 40, 0.0), &cooling).misfit("") < 1e-9);
    fixed("T", cycles(4, 40, 0.0), &cooling)
        .swarmfit("eval project.toml")
        .exits(1, &["4 branches", "the 1 of the data"]);
    assert!(warns(
        &fixed("T", cycles(1, 40, 0.0), &file(&cycles(2, 7, 0.0))).run("out", ""),
        "the model's did not"
    ));
}

#[test]
fn rows_at_a_jump_go_to_the_side_that_is_named() {
    let dose = [(0.0, 0.0), (2.0, 2.0), (2.0, 12.0), (4.0, 14.0)];
    for (rows, misfits) in
        [("2,2\n2,2", [0.0, 10.0, 10.0]), ("2,12", [10.0, 0.0, 10.0]), ("2,2\n2,12", [10.0, 10.0, 0.0])]
    {
        let folder = fixed("t", dose, &format!("t,y\n1,1\n{rows}\n3,13\n"));
        let summary = folder.run("out", "");
        assert!(number(&summary, "best.objectives.y") == 0.0 && warns(&summary, "at_jump"));
        assert_eq!(
            ["before", "after", "both"]
                .map(|side| folder.misfit(&format!("--set objectives.y.at_jump={side}"))),
            misfits
        );
    }
}

#[test]
fn a_curve_may_stop_one_of_its_own_steps_short() {
    let measured = measured_line("t", grid(0.0, 10.0, 41));
    let folder = fixed("t", line(grid(0.84, 1.0, 400)), &measured);
    let summary = folder.run("out", "");
    assert!(
        number(&summary, "best.objectives.y") < 1e-9
            && warns(&summary, "In 5 of 5 evaluations, a simulated curve fell short")
    );
    assert!(folder.read("out/report.html").contains("In 5 of 5 evaluations"));
    for own in [grid(0.0, 1.0, 399), grid(1.5, 1.0, 400), grid(0.0, 200.0, 2)] {
        fixed("t", line(own), &measured).swarmfit("eval project.toml").exits(1, &["covers `t` from"]);
    }
    // Rows that are not compared need no cover.
    let folder = fixed("t", line(grid(60.0, 1.0, 341)), &measured);
    assert_eq!(folder.misfit("--set 'experiments.1.compare={ t = [60, inf] }'"), 0.0);
}

#[test]
fn a_curve_that_misses_the_first_decades_fails() {
    let decades = |from: f64, step: f64, count| grid(from, step, count).map(|power| 10f64.powf(power));
    let measured = measured_line("x", decades(-3.0, 0.5, 25));
    let linear_from_1: Vec<f64> = grid(1.0, 1e7, 102).collect();
    for own in [
        decades(0.0, 0.1, 91).collect(),
        decades(-1.0, 1.0, 11).collect(),
        decades(-2.7, 0.1, 118).collect(),
        linear_from_1,
    ] {
        fixed("x", line(own), &measured).swarmfit("eval project.toml").exits(1, &["covers `x` from"]);
    }
    assert!(fixed("x", line(decades(-2.95, 0.1, 121)), &measured).misfit("") < 1e-6);
}

#[test]
fn a_last_row_of_the_model_that_drops_to_zero_is_left_out() {
    let folder = fixed("t", [(0.0, 0.0), (1.0, 2.0), (3.0, 6.0), (0.0, 99.0)], "t,y\n0,0\n2,5\n3,6\n");
    let summary = folder.run("out", "");
    assert_near(number(&summary, "best.objectives.y"), 1.0, 1e-12);
    assert!(warns(&summary, "in the last row"));
}
