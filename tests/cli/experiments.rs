//! Experiments of several files, and parameters that each experiment has for itself.

use crate::support::{Folder, LUA, assert_near, csv, grid, number, warns};

const SLAB: &str = "function evaluate(p, e)
  append('calls', '.')
  local mass, back, rise = {}, {}, {}
  for i, t in ipairs(e.data.time) do
    mass[i], back[i], rise[i] = 100 - p.k * t, 300 + p.h * t + (e.data.flux and e.data.flux[i] or 0), p.h
  end
  return { mass = mass, back = back, y = rise }
end";

fn slab(keys: &str, columns: &str) -> Folder {
    let folder = Folder::with_lua(
        &format!("{LUA} {SLAB}"),
        &format!(
            "[parameters]\nk = {{ min = 0, max = 1, start = 0.25 }}\nh = {{ min = 0, max = 5, start = 2 }}\n\
             [[objectives]]\nname = 'mass'\n[[objectives]]\nname = 'back'\n\
             [[experiments]]\nname = 'test'\nfile = 'mass.csv'\n{keys}\n\
             [experiments.columns]\ntime = 'Time'\nmass = 'Mass'\n{columns}"
        ),
    );
    folder.write("mass.csv", csv("Time (s),Mass", grid(0.0, 20.0, 7), |t| (100.0 - t / 4.0).to_string()));
    folder.write(
        "heat.csv",
        csv("t (min),T1", grid(0.25, 0.25, 10).rev(), |t| (300.0 + 120.0 * t).to_string()),
    );
    folder
}

const BACK: &str = "back = { file = 'heat.csv', column = 'T1', x = 't' }";

#[test]
fn one_call_serves_the_files_of_an_experiment() {
    let folder = slab("", BACK);
    let checked = folder.swarmfit("check project.toml --json").json();
    assert_eq!([number(&checked, "objectives.mass"), number(&checked, "objectives.back")], [0.0, 0.0]);
    assert_eq!((folder.read("calls").len(), number(&checked, "experiments.0.rows")), (1, 15.0));
    // Each curve counts its own rows only.
    let misfit = number(&folder.swarmfit("eval project.toml --json h=3").json(), "objectives.back");
    assert_near(misfit, (grid(15.0, 15.0, 10).map(|t| t * t).sum::<f64>() / 10.0).sqrt() / 270.0, 1e-12);

    folder.run("out", "--set stop.evaluations=10");
    assert_eq!(
        folder.rows("out/curves/test.csv").iter().filter(|row| !row["back_measured"].is_empty()).count(),
        10
    );
    folder.write("heat.csv", "t,T1\n1,2\n2,3\n").swarmfit("resume out").exits(2, &["heat.csv"]);
}

#[test]
fn windows_derivatives_and_inputs_reach_across_files() {
    let spoilt = "t (s),T1\n10,999\n50,400\n70,440\n110,999\n";
    for keys in
        ["compare = { time = [40, 80] }", "compare = { mass = [80, 90] }", "range = { mass = [80, 90] }"]
    {
        let ended = slab(keys, BACK).write("heat.csv", spoilt).swarmfit("eval project.toml --json");
        assert_eq!(number(&ended.json(), "objectives.back"), 0.0, "{keys}");
    }
    let folder = slab(
        "",
        &format!("{BACK}\ny = {{ derivative_of = 'back' }}\n[[objectives]]\nname = 'y'\nscale = 'none'"),
    );
    assert_near(folder.misfit("h=3"), 1.0, 1e-12);

    let folder = slab("", &format!("{BACK}\nflux = {{ file = 'flux.csv' }}"));
    let ended =
        folder.write("flux.csv", "Time (s),flux\n0,0\n200,200\n").swarmfit("eval project.toml --json h=1");
    assert!(number(&ended.json(), "objectives.back") < 1e-14);
    let summary =
        folder.write("flux.csv", "Time (s),flux\n0,0\n100,100\n").run("out", "--set stop.evaluations=5");
    assert!(warns(&summary, "`flux` is known only for `time` from 0 to 100"));
}

#[test]
fn files_of_dates_share_their_origin() {
    let folder = slab("", BACK);
    folder.write("mass.csv", "Time,Mass\n2024-01-31 23:59:00,100\n2024-02-01 00:01:00,70\n");
    folder.write("heat.csv", "t,T1\n2024-02-01 00:00,420\n2024-02-01T01:01+01:00,540\n");
    assert_eq!(number(&folder.swarmfit("eval project.toml --json").json(), "objectives.back"), 0.0);
}

#[test]
fn a_fault_in_another_file_points_at_its_column() {
    for (back, phrase) in [
        ("back = { file = 'none.csv' }", "none.csv"),
        ("back = { file = 'heat.csv', column = 'T1' }", "no column `Time`"),
        ("back = { file = 'heat.csv', column = 'T2', x = 't' }", "no column `T2`"),
    ] {
        slab("", back).swarmfit("eval project.toml").exits(2, &[phrase, back]);
    }
}

#[test]
fn each_experiment_gets_its_own_value_of_a_parameter() {
    let script = "function evaluate(p, e)
      local y = {}
      for i, t in ipairs(e.data.t) do y[i] = p.twice / 2 + p.k * t + 0 * p.m0 end
      return { y = y }
    end";
    let keys = "[parameters]\nm0 = { min = 0, max = 9, per = 'experiment' }\nk = { min = 0, max = 5 }\n\
                twice = { formula = '2 * m0' }\n[[experiments]]\nfile = 'a.csv'\n[[experiments]]\nname = '50 kW'\n\
                file = 'b.csv'\n[[objectives]]\nname = 'y'\n[[constraints]]\nformula = 'm0 + k'\nmax = 9.5";
    let folder = Folder::with_lua(script, keys);
    folder.write("a.csv", "t,y\n0,1\n1,3\n2,5\n").write("b.csv", "t,y\n0,7\n1,9\n2,11\n");
    let summary = folder.run("out", "--set stop.target=1e-9 --set run.backend=processes --workers 2");
    for (name, value) in [("m0[a]", 1.0), ("m0[50 kW]", 7.0), ("k", 2.0), ("twice[50 kW]", 14.0)] {
        assert_near(number(&summary, &format!("best.parameters.{name}")), value, 1e-6);
    }
    assert!(folder.misfit("--at out/best.toml") < 1e-8);
    assert!(folder.misfit("k=2 m0=7 'm0[a]=1'") < 1e-14);
    folder.swarmfit("eval project.toml k=2 'm0[50 kW]=8'").exits(2, &["`m0 + k` is 10"]);

    let alone = Folder::with_lua("", "[parameters]\nm0 = { min = 0, max = 9, per = 'experiment' }");
    alone.swarmfit("eval project.toml").exits(2, &["per experiment", "project.toml:4"]);
}
