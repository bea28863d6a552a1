//! `[prediction]`, the outputs that `predict` compares unasked, and the mean of several columns.

use crate::support::{Folder, assert_near, csv, grid, number};

const LINE: &str = "function evaluate(p, experiment)
  local y, twice = {}, {}
  for i, x in ipairs(experiment.data.x) do y[i], twice[i] = p.a * x + p.shift, 2 * p.a * x end
  return { y = y, twice = twice }
end";

fn line(prediction: &str) -> Folder {
    let project = format!(
        "[parameters]\na = {{ min = 0, max = 5 }}\nshift = 0\nhalf = {{ formula = 'a / 2' }}\n[[experiments]]\nfile = 'a.csv'\n\
         columns = {{ x = 'x', y.mean_of = ['left', 'right'] }}\n[[objectives]]\nname = 'y'\nnoise = 'normal'\n\
         [stop]\nevaluations = 40\n[prediction]\n{prediction}"
    );
    let folder = Folder::with_lua(LINE, &project);
    // The two sensors err to either side. Where one fails, the other is right.
    let sensors = |x: f64| match (2.0 * x + 1e-4 * (7.0 * x).sin(), x as u32 % 5) {
        (y, 0) => format!("{y},"),
        (y, _) => format!("{},{}", y - 1.0, y + 1.0),
    };
    folder.write("a.csv", csv("x,left,right", grid(0.0, 1.0, 30), sensors));
    folder.write(
        "b.csv",
        csv("x,y,twice,unused", grid(0.0, 1.0, 5), |x| format!("{},{},7", 2.0 * x + 0.5, 4.0 * x + 3.0)),
    );
    folder.write("new.toml", "[[experiments]]\nfile = 'b.csv'");
    folder
}

#[test]
fn spreads_add_up_in_the_band_and_limits_end_it() {
    let folder = line("spread = { shift = 0.3, a = 0.1 }\nlimits.y = [0, inf]");
    assert_near(number(&folder.run("run", ""), "best.parameters.a"), 2.0, 1e-5);
    for backend in ["threads", "processes"] {
        let found = folder
            .swarmfit(&format!("predict run new.toml --out new --json --set run.backend={backend}"))
            .json();
        let [low, high, of_curve] =
            ["y_new_low", "y_new_high", "y_high"].map(|name| folder.column("new/curves/b.csv", name));
        assert_eq!(low[0], 0.0);
        assert_near(high[0], 1.96 * 0.3, 1e-3);
        assert_near(high[4] - 8.0, 1.96 * 0.5, 1e-3);
        assert_near(8.0 - low[4], 1.96 * 0.5, 1e-3);
        assert_near(of_curve[4], 8.0, 1e-4);
        // It is no objective, but it was measured.
        assert_near(number(&found, "validation.b.twice"), 3.0, 1e-4);
        assert!(found["validation"]["b"].get("unused").is_none());
    }
    folder.swarmfit("predict run b.csv").exits(2, &["no list of [[experiments]]"]);
}

#[test]
fn a_wrong_key_is_named() {
    for (keys, phrase) in [
        ("spread.shfit = 1", "shift"),
        ("spread.half = 1", "cannot have a spread"),
        ("spread.a = -1", "0 or more"),
        ("limits.y = [1, 0]", "lower limit"),
    ] {
        line(keys).swarmfit("check project.toml").exits(2, &[phrase, "project.toml"]);
    }
    let folder = line("");
    folder.write("a.csv", "x,left (K),right (°C)\n0,1,2\n1,2,3\n2,3,4\n");
    folder.swarmfit("check project.toml").exits(2, &["different units"]);
}
