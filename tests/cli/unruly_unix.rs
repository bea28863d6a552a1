//! Compiled models under signals, limits on the stack, and OpenMP's binding.

use crate::support::{BINARY, Ended, Folder, Running, split};
use crate::unruly::plugin;
use std::collections::BTreeSet;

#[test]
fn a_signal_from_outside_is_no_crash_of_the_model() {
    let folder = plugin("note_processors(); pause()", "");
    let running = folder.start("run project.toml");
    crate::support::wait_until("the model runs", || folder.path("processors").exists());
    assert_eq!(running.signal("ABRT").status, None);
}

/// Runs swarmfit under a limit on the stack, in KB.
fn with_stack(folder: &Folder, limit: u32, arguments: &str) -> Ended {
    let script = format!("ulimit -S -s {limit} && exec \"$0\" {arguments}");
    Running::start(folder.program("sh").args(["-c", &script, BINARY])).wait()
}

/// On the main thread, on other threads and in worker processes.
fn assert_never_crashes(folder: &Folder, limit: u32) {
    for backend in ["threads", "processes"] {
        for command in ["eval project.toml", "run project.toml --workers 2 --set stop.evaluations=12"] {
            let ended =
                with_stack(folder, limit, &format!("{command} --set run.backend={backend}")).succeeds();
            assert!(!(ended.stderr + &ended.stdout).contains("crashed"), "{command} on {backend}");
        }
    }
}

#[test]
fn a_model_has_a_large_stack_wherever_it_runs() {
    let filling = |megabytes| {
        let fill = "for (long i = sizeof room; i > 0; i -= 4096) room[i - 1] = 1";
        plugin(&format!("volatile char room[{megabytes} << 20]; {fill}"), "")
    };
    assert_never_crashes(&filling(40), 8192);
    let larger = filling(80);
    with_stack(&larger, 8192, "eval project.toml").exits(1, &["the model crashed"]);
    assert_never_crashes(&larger, 100_000);
}

#[test]
#[ignore = "needs gfortran"]
fn large_local_arrays_of_fortran_are_not_shared_between_threads() {
    let folder = Folder::new();
    folder.swarmfit("init . --template plugin-fortran").succeeds();
    let through_an_array = "real(c_double), volatile :: work(2000000)
        work(::500) = tau
        call execute_command_line('sleep 0.01')
        temperature = ambient + (initial - ambient) * exp(-time / work(1))";
    let plain = "temperature = ambient + (initial - ambient) * exp(-time / tau)\n  end";
    let source = folder.read("cooling.f90").replace(plain, &format!("{through_an_array}\n  end"));
    assert!(source.contains("work(1)"));
    let compare = |name: &str, source: String, make: &[&str]| {
        folder.write("cooling.f90", source);
        Running::start(folder.program("make").arg("-B").args(make)).wait().succeeds();
        let [one, four] = [1, 4].map(|workers| {
            let arguments = format!("--algorithm pso --set stop.evaluations=80 --workers {workers}");
            folder.run(&format!("{name}{workers}"), &arguments)
        });
        assert_eq!((&one["failed"], &one["best"]), (&0.into(), &four["best"]));
        four["workers"]["backend"].clone()
    };
    assert_eq!(compare("safe", source.replace("thread_safe = 0", "thread_safe = 1"), &[]), "threads");
    assert_never_crashes(&folder, 8192);
    // Built without -frecursive, and with no word on threads.
    assert_eq!(compare("mute", source.replace("swarmfit_thread_safe", "unused"), &["STACK="]), "processes");
}

pub fn openmp_plugin() -> Folder {
    plugin(r#"_Pragma("omp parallel") note_processors(); usleep(30000)"#, "-fopenmp")
}

/// How many processors the plugin's threads have had on a node.
pub fn processors_used(folder: &Folder, node: &str) -> usize {
    let notes = folder.read("processors");
    let lists = notes.lines().filter_map(|line| line.strip_prefix(node));
    lists.flat_map(str::split_whitespace).collect::<BTreeSet<_>>().len()
}

#[test]
fn openmp_binding_does_not_put_all_workers_on_one_core() {
    let folder = openmp_plugin();
    let used = |binding: &[(&str, &str)], backend| {
        let mut command = folder.write("processors", "").program(BINARY);
        command.env("OMP_NUM_THREADS", "1").envs(binding.iter().copied());
        command.args(split(&format!("run project.toml --workers 2 --set run.backend={backend}")));
        Running::start(&mut command).wait().succeeds();
        processors_used(&folder, "here")
    };
    let least = used(&[], "threads").min(2);
    for binding in [("OMP_PROC_BIND", "true"), ("OMP_PLACES", "threads"), ("GOMP_CPU_AFFINITY", "0-1023")] {
        for backend in ["threads", "processes"] {
            assert!(used(&[binding], backend) >= least, "{binding:?} on {backend}");
        }
    }
}
