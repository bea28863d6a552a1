//! Lua scripts as models.

#[cfg(unix)]
use crate::support::{BINARY, Running, is_alive, wait_until};
use crate::support::{Folder, assert_near, checkout, number};
#[cfg(unix)]
use std::{fs, path::Path};

const X: &str = "[parameters]\nx = { min = 0, max = 10, start = 2.5 }\n";

fn evaluating(body: &str) -> Folder {
    Folder::with_lua(&format!("function evaluate(p, experiment)\n{body}\nend"), X)
}

#[test]
fn nothing_that_a_script_prints_spoils_the_json() {
    let body = "print('one', nil) io.write('two') io.stdout:write('three') assert(os.execute('echo four')) return p.x";
    let ended = evaluating(body).swarmfit("eval project.toml --json").exits(0, &["one\tnil\ntwothreefour"]);
    assert_eq!(number(&ended.json(), "objectives.cost"), 2.5);
}

#[test]
fn errors_show_the_file_the_line_and_the_way_there() {
    evaluating("local function half(a) return a / 2 end\nreturn 1 + half(p.X)")
        .swarmfit("run project.toml --out out")
        .exits(
            1,
            &["model.lua:2: attempt to perform arithmetic", "did you mean `x`?", "traceback", "model.lua:3"],
        );
    evaluating("return +").swarmfit("run project.toml --out out").exits(2, &["model.lua:2", "2 | return +"]);
    evaluating("return { cots = 1, other = 2 }")
        .swarmfit("eval project.toml")
        .exits(2, &["did you mean `cots`?"]);
}

#[test]
fn squares_sums_over_pairs_and_random_numbers_are_the_same_on_any_worker() {
    let script = "function evaluate(p)
        local sum = math.random()
        for name, centre in pairs { x = 1, y = 2, z = 3 } do sum = sum + (p[name] - centre) ^ 2 end
        return sum
      end";
    let more = "y = { min = 0, max = 9 }\nz = { min = 0, max = 9 }\n[algorithm]\nname = 'pso'\n[stop]\nevaluations = 3000";
    let folder = Folder::with_lua(script, &format!("{X}{more}"));
    folder.run("one", "--workers 1");
    folder.run("three", "--workers 3 --set run.backend=processes");
    let costs = |run: &str| {
        let mut costs = folder.column(&format!("{run}/evaluations.csv"), "cost");
        costs.sort_by(f64::total_cmp);
        costs
    };
    assert!(costs("one") == costs("three"));

    // This square is one that the C library's `pow` rounds the other way.
    let folder = evaluating("return p.x ^ 2 - p.x * p.x");
    assert_eq!(number(&folder.swarmfit("eval project.toml x=2.759 --json").json(), "objectives.cost"), 0.0);
}

#[test]
fn the_interpreter_squares_like_compiled_code() {
    let folder = evaluating(
        "jit.off()
         local different = 0
         for i = 1, 20000 do
           local x = math.random()
           if x ^ 2 ~= x * x or math.pow(x, 2) ~= x * x then different = different + 1 end
         end
         return different + 2 ^ p.x",
    );
    assert_eq!(number(&folder.swarmfit("eval project.toml x=3 --json").json(), "objectives.cost"), 8.0);
}

#[test]
fn a_thousand_parameters_arrive_in_order() {
    let fixed: String = (1..=1000).map(|index| format!("a{index} = {index}\n")).collect();
    let script = "function evaluate(p)
        local place = 0
        for name, value in pairs(p) do
          place = place + 1
          assert(name == swarmfit.parameters[place] and (place > 1000 or value == place))
        end
        return p.law == 'order' and place
      end";
    let folder =
        Folder::with_lua(script, &format!("[parameters]\n{fixed}law = 'order'\nx = {{ min = 0, max = 1 }}"));
    assert_eq!(number(&folder.swarmfit("eval project.toml --json").json(), "objectives.cost"), 1002.0);
}

#[test]
fn tables_are_read_and_interpolated() {
    let folder = Folder::with_lua(
        r#"local gains = swarmfit.read_table("gains.csv")
        function evaluate(p)
          swarmfit.copy("gains.csv")
          local file = assert(io.open(swarmfit.directory() .. "/result.csv", "w"))
          file:write("t [min];Temp [°C]\n0;20,5\n1;30,5\n")
          file:close()
          local result = swarmfit.read_table("result.csv", { columns = { t = { unit = "s" }, kelvin = { column = 2, unit = "K" } } })
          local at = swarmfit.interpolate(result.t, result.kelvin, { 30, 6 })
          return at[1] - at[2] + swarmfit.interpolate(gains.x, swarmfit.read_table("gains.csv").gain, p.x)
        end"#,
        X,
    );
    folder.write("gains.csv", "x,Gain\n0,0\n5,100\n");
    assert_near(number(&folder.swarmfit("eval project.toml --json").json(), "objectives.cost"), 54.0, 1e-12);
    folder
        .swarmfit("eval project.toml x=6")
        .exits(1, &["model.lua:9:", "covers 0 to 5, and does not reach 6"]);
}

#[test]
fn helpers_refuse_what_would_be_a_guess() {
    for (body, phrase) in [
        ("swarmfit.interpolate({ 1, 1e9 }, { 1, 2 }, 0.001)", "does not reach 0.001"),
        ("swarmfit.interpolate({ 1, 3, 2 }, { 1, 2, 3 }, 2)", "x runs backwards at row 3"),
        ("swarmfit.interpolate({ 1, 2 }, { 1 }, 2)", "x has 2 values and y has 1"),
        ("swarmfit.read_table('project.toml')", "there is no file `project.toml`"),
        ("swarmfit.read_table('a.csv', { colums = {} })", "did you mean `columns`?"),
        ("swarmfit.run { 'true', evn = {} }", "cannot use `evn`"),
        #[cfg(unix)]
        ("swarmfit.run { 'yes' }", "printed more than 100 MB"),
        ("swarmfit.fill('model.lua', 'a', { all = _G })", "model.lua:2:"),
    ] {
        evaluating(&format!("{body} return 1"))
            .swarmfit("eval project.toml")
            .exits(1, &["model.lua:2:", phrase]);
    }
}

#[test]
fn a_changed_module_or_template_stops_a_resume() {
    let script =
        "require 'part' function evaluate(p) swarmfit.fill('case.template', 'case.in') return p.x end";
    let folder = Folder::with_lua(script, &format!("{X}[stop]\nevaluations = 5"));
    folder.write("part.lua", "").write("case.template", "").run("out", "");
    let ended = folder
        .write("part.lua", "-- new")
        .write("case.template", "new")
        .swarmfit("resume out --set stop.evaluations=9");
    assert!(
        ended.status != Some(0)
            && ended.stderr.contains("part.lua")
            && ended.stderr.contains("case.template"),
        "{ended:?}"
    );
}

#[test]
fn a_module_that_has_changed_anywhere_stops_a_resume() {
    let path = "package.path = swarmfit.folder .. '/lib/?.lua;' .. package.path";
    for (load, call) in [
        ("require 'outer'", ""),
        ("require('out' .. 'er')", ""),
        ("", "require 'outer'"),
        ("", "pcall(require, 'outer')"),
        ("dofile(swarmfit.folder .. '/lib/inner.lua')", ""),
    ] {
        let script = format!("{path} {load} function evaluate(p) {call} return p.x end");
        let folder = Folder::with_lua(&script, &format!("{X}[stop]\nevaluations = 5"));
        folder.write("lib/outer.lua", "require 'inner'").write("lib/inner.lua", "").run("out", "");
        folder.swarmfit("resume out --set stop.evaluations=7 --set run.backend=processes").succeeds();
        let ended = folder.write("lib/inner.lua", "-- new").swarmfit("resume out --set stop.evaluations=9");
        ended.exits(2, &["changed since the run began: lib/inner.lua"]);
    }
}

#[cfg(unix)]
#[test]
fn a_module_in_c_loads_and_gets_a_process_for_each_worker() {
    let source = "double luaL_checknumber(void *, int);
        void lua_pushnumber(void *, double), lua_pushcclosure(void *, int (*)(void *), int);
        static int scale(void *lua) { lua_pushnumber(lua, FACTOR * luaL_checknumber(lua, 1)); return 1; }
        int luaopen_scale(void *lua) { lua_pushcclosure(lua, scale, 0); return 1; }";
    for (file, start) in
        [("scale.so", ""), ("lib/scale.so", "package.cpath = swarmfit.folder .. '/lib/?.so'")]
    {
        let script =
            format!("{start} local scale = require 'scale' function evaluate(p) return scale(p.x) end");
        let folder = Folder::with_lua(&script, &format!("{X}[stop]\nevaluations = 5"));
        folder.write("lib/scale.c", source);
        let build = |factor| {
            let arguments = ["-shared", "-fPIC", "lib/scale.c", factor, "-o", file];
            Running::start(folder.program("cc").args(arguments)).wait().succeeds();
        };
        build("-DFACTOR=4");
        assert_eq!(number(&folder.swarmfit("eval project.toml --json").json(), "objectives.cost"), 10.0);
        assert_eq!(folder.run("out", "")["workers"]["backend"], "processes");
        build("-DFACTOR=5");
        folder.swarmfit("resume out --set stop.evaluations=9").exits(2, &["changed", file]);
        folder.write(file, "text").swarmfit("eval project.toml").exits(2, &["model.lua:1", "scale.so"]);
    }
}

#[test]
fn the_manual_is_right_about_operators() {
    let body = "assert(6 & 3 == 2 and 6 | 3 == 7 and 6 ~ 3 == 5 and ~6 == -7 and 1 << 4 >> 1 == 8)
                assert(1 << 31 == -2^31 and 2^40 & 2^40 == 0 and math.type == nil and not load('return 7 // 2'))
                return -3 ^ 2";
    assert_eq!(
        number(&evaluating(body).swarmfit("eval project.toml --json").json(), "objectives.cost"),
        -9.0
    );
}

#[cfg(unix)]
#[test]
fn a_shell_command_does_not_outlive_a_killed_host() {
    for start in ["os.execute(command)", "io.popen(command):read('*a')"] {
        let folder = evaluating(&format!("local command = \"echo $$ > 'shell'; exec sleep 300\" {start}"));
        let host = folder.start("eval project.toml");
        wait_until("the shell runs", || {
            fs::read_to_string(folder.path("shell")).is_ok_and(|id| id.ends_with('\n'))
        });
        assert!(is_alive(&folder.read("shell")));
        host.kill();
        wait_until("the shell has ended", || !is_alive(&folder.read("shell")));
    }
}

/// A block with a file's name in the line above it is that file. The other `sh` blocks are commands.
#[cfg(unix)]
#[test]
fn the_tutorial_on_external_models_works() {
    let (folder, page) =
        (Folder::new(), fs::read_to_string(checkout("docs/tutorials/external-model.md")).unwrap());
    let path =
        format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    for pair in page.split("```").collect::<Vec<_>>().chunks_exact(2) {
        let (language, block) = pair[1].split_once('\n').unwrap();
        match pair[0].trim_end().strip_suffix("`:").and_then(|text| text.rsplit_once('`')) {
            Some((_, name)) => drop(folder.write(name, block)),
            None if language == "sh" => {
                Running::start(folder.program("sh").args(["-ec", block]).env("PATH", &path))
                    .wait()
                    .succeeds();
            }
            None => {}
        }
    }
    let summary = folder.json("fit/summary.json");
    assert_near(number(&summary, "best.parameters.k"), 0.05, 0.02);
    assert_near(number(&summary, "best.parameters.room"), 21.0, 0.02);
}

#[test]
#[ignore = "needs a python3 with Cantera"]
fn cantera_recovers_the_rate_constant() {
    let project = checkout("examples/ignition/project.toml");
    let summary =
        Folder::new().swarmfit(&format!("run '{}' --out out --seed 1 --json", project.display())).json();
    assert_near(number(&summary, "best.parameters.k1500"), 6e8, 0.02);
    assert_near(number(&summary, "best.parameters.E"), 64.0, 0.02);
}
