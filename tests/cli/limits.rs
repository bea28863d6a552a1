//! A model that does not finish loading, and memory that runs out.

use crate::support::{BINARY, Folder, LUA};
#[cfg(target_os = "linux")]
use crate::support::{Ended, Running, number, warns};
use std::io::{BufRead, BufReader};

const X: &str = "[parameters]\nx = { min = 0, max = 3, step = 1 }\n";

#[test]
fn a_model_that_is_slow_to_load_is_reported_while_it_loads() {
    let script = "for _ = 1, 600 do if io.open('go') then break end pause(0.2) end
                  function evaluate(p) return p.x end";
    let folder = Folder::with_lua(&format!("{LUA} {script}"), X);
    let mut child = folder.program(BINARY).args(["eval", "project.toml"]).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let first = lines.next().unwrap().unwrap();
    folder.write("go", "");
    assert!(child.wait().unwrap().success());
    assert!(first.contains("the model is still loading after"), "{first}");
}

#[cfg(target_os = "linux")]
fn with_memory(folder: &Folder, megabytes: u32) -> Ended {
    let line = format!("ulimit -v {megabytes}000; exec \"$0\" run project.toml --seed 1 --workers 1 --json");
    Running::start(folder.program("sh").args(["-c", &line, BINARY])).wait()
}

#[cfg(target_os = "linux")]
#[test]
fn a_lack_of_memory_is_named_and_is_no_crash() {
    // The script holds the rest of the memory, and never touches it.
    let script = "local ffi = require 'ffi'; ffi.cdef 'void *malloc(size_t);'
        function evaluate(p)
          if p.x < 3 then return p.x end
          for size = 28, 24, -1 do while ffi.C.malloc(2 ^ size) ~= nil do end end
          return swarmfit.zeros(5e7) and swarmfit.zeros(5e7) and swarmfit.zeros(5e7)
        end";
    let summary = with_memory(&Folder::with_lua(script, X), 2000).json();
    assert_eq!((number(&summary, "failed"), number(&summary, "best.parameters.x")), (1.0, 0.0));
    assert!(summary["failures"].to_string().contains("memory") && !warns(&summary, "crashed"), "{summary}");

    // It is refused its memory before it reads a byte, so the file need hold none.
    let folder = Folder::with_lua(
        "function evaluate(p) return p.x end",
        &format!("{X}[[experiments]]\nfile = 'big.csv'"),
    );
    std::fs::File::create(folder.path("big.csv")).unwrap().set_len(990_000_000).unwrap();
    let ended = with_memory(&folder, 900).exits(1, &["error: swarmfit ran out of memory", "help:"]);
    assert!(!ended.stderr.contains("crashed"), "{}", ended.stderr);
}
