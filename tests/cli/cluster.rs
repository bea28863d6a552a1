//! The Slurm and MPI back ends, on the real things.

use crate::run::{sphere, varied_project};
use crate::support::{BINARY, Ended, Folder, Running, checkout, number, split, wait_until};
use std::process::Command;

const SLEEP: &str = "local ffi = require('ffi') pcall(ffi.cdef, 'int usleep(unsigned);')";
const SWARM: &str = "[algorithm]\nname = 'pso'\nsize = 12\n[stop]\nevaluations = 120";

/// The launcher of the library that swarmfit was built with, by Debian's name for it.
pub fn mpirun() -> &'static str {
    let libraries = Ended::from(Command::new("ldd").arg(BINARY).output().unwrap()).succeeds().stdout;
    if libraries.contains("libmpich") { "mpirun.mpich" } else { "mpirun.openmpi" }
}

/// Lets both MPI libraries run as root, and keeps them off the network.
pub fn on_loopback(command: &mut Command) -> &mut Command {
    command.envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,tcp"),
        ("OMPI_MCA_btl_tcp_if_include", "lo"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ("HYDRA_IFACE", "lo"),
        ("UCX_NET_DEVICES", "lo"),
    ])
}

/// The command line that puts swarmfit on a back end, with `tasks` workers.
fn launch(folder: &Folder, backend: &str, tasks: usize, arguments: &str) -> Running {
    let (launcher, count) = if backend == "slurm" { ("salloc", tasks) } else { (mpirun(), tasks + 1) };
    let mut command = folder.program(launcher);
    on_loopback(&mut command).env("OMPI_MCA_rmaps_base_oversubscribe", "1");
    command.args(["-n", &count.to_string(), BINARY]).args(split(arguments));
    Running::start(command.args(["--json", "--set", &format!("run.backend={backend}")]))
}

pub fn output(folder: &Folder, command: &str) -> String {
    let words = split(command);
    Ended::from(folder.program(words[0]).args(&words[1..]).output().unwrap())
        .succeeds()
        .stdout
        .trim()
        .to_owned()
}

fn wait_for_rows(folder: &Folder, rows: usize) {
    let count =
        || std::fs::read_to_string(folder.path("out/evaluations.csv")).unwrap_or_default().lines().count();
    wait_until("the run is under way", || count() > rows);
}

fn every_kind_of_model_gives_the_local_front(backend: &str) {
    let plugin = Folder::new();
    let parameters = "x1 = { min = 0, max = 1 }\nx2 = { min = 0, max = 1 }\nx3 = { min = 0, max = 1 }";
    let model = format!("{}\noptions = {{ name = 'zdt1' }}", crate::plugins::built("test_functions"));
    let objectives = "[[objectives]]\nname = 'f1'\n[[objectives]]\nname = 'f2'";
    plugin.write(
        "project.toml",
        format!("[model]\n{model}\n[parameters]\n{parameters}\n{objectives}\n{SWARM}"),
    );
    let command = Folder::new();
    command.swarmfit("init . --template command").succeeds();

    for folder in [varied_project(), plugin, command] {
        folder.run("local", "");
        let summary = launch(&folder, backend, 3, "run project.toml --seed 1 --out out").wait().json();
        assert_eq!(
            (&summary["workers"]["backend"], &summary["workers"]["count"]),
            (&backend.into(), &3.into())
        );
        assert_eq!(folder.read("out/pareto.csv"), folder.read("local/pareto.csv"));
    }
}

fn crashes_and_time_outs_cost_one_evaluation(backend: &str) {
    let body =
        "if p.x > 0.9 then while true do end elseif p.y < 0.1 then require('ffi').cast('int*', 0)[0] = 1 end";
    let folder = sphere(body, &format!("{SWARM}\n[run]\ntimeout = 1"));
    folder.run("local", "");
    let summary = launch(&folder, backend, 2, "run project.toml --seed 1 --out out").wait().json();
    assert_eq!(summary["failures"].as_array().unwrap().len(), 2, "{summary}");
    assert_eq!(folder.read("out/evaluations.csv"), folder.read("local/evaluations.csv"));
}

/// In a job step, or once there is a file `slow`, each call notes its step and takes a moment.
fn slow_project(seconds: f64) -> Folder {
    let body = format!(
        "{SLEEP}
         if os.getenv('SLURM_STEP_ID') or io.open('slow') then
           local file = io.open('steps', 'a')
           file:write(os.getenv('SLURM_JOB_ID') or '', '.', os.getenv('SLURM_STEP_ID') or '', '\\n')
           file:close()
           ffi.C.usleep({seconds} * 1e6)
         end"
    );
    let folder = sphere(&body, SWARM);
    folder.run("local", "");
    folder
}

mod slurm {
    use super::*;

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn every_kind_of_model_gives_the_local_front() {
        super::every_kind_of_model_gives_the_local_front("slurm");
    }

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn crashes_and_time_outs_cost_one_evaluation() {
        super::crashes_and_time_outs_cost_one_evaluation("slurm");
    }

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn a_model_can_ask_for_several_cores() {
        let folder = sphere("assert(os.getenv('SLURM_CPUS_PER_TASK') == '2')", SWARM);
        let summary = launch(&folder, "slurm", 4, "run project.toml --set run.cores=2").wait().json();
        assert_eq!((&summary["workers"]["count"], &summary["failed"]), (&2.into(), &0.into()));
    }

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn cancelling_a_step_changes_nothing() {
        let folder = slow_project(0.1);
        let running = launch(&folder, "slurm", 3, "run project.toml --seed 1 --out out");
        wait_for_rows(&folder, 15);
        output(&folder, &format!("scancel {}", folder.read("steps").lines().next().unwrap()));
        assert_eq!(running.wait().exits(0, &["is lost"]).json()["failed"], 0);
        assert_eq!(folder.read("out/evaluations.csv"), folder.read("local/evaluations.csv"));
    }

    /// With settings of the user's that would hide the job from `squeue`, or change its format.
    fn submit(folder: &Folder, options: &str, arguments: &str) -> String {
        let script = checkout("examples/cluster/calibrate.sbatch");
        folder.write("project.toml", folder.read("project.toml") + "\n[run]\nseed = 1");
        let variables =
            format!("SWARMFIT={BINARY},SQUEUE_STATES=PENDING,SQUEUE_FORMAT2=name,SQUEUE_NAMES=other");
        let options = format!("--parsable --ntasks=2 {options} --export=ALL,{variables}");
        output(folder, &format!("sbatch {options} '{}' {arguments}", script.display()))
    }

    fn state(folder: &Folder, job: &str) -> String {
        std::thread::sleep(std::time::Duration::from_millis(200));
        output(folder, &format!("squeue --noheader --states=all --format=%T --jobs={job}"))
    }

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn a_cancelled_job_is_resumed_on_another_back_end() {
        let folder = slow_project(0.2);
        let job = submit(&folder, "--time=10", "project.toml out");
        wait_for_rows(&folder, 15);
        output(&folder, &format!("scancel {job}"));
        wait_until("the job has gone", || state(&folder, &job) == "CANCELLED");
        assert!(folder.rows("out/evaluations.csv").len() < 120);
        folder.swarmfit("resume out --set run.backend=threads").succeeds();
        assert_eq!(folder.read("out/pareto.csv"), folder.read("local/pareto.csv"));
        assert_eq!(folder.json("out/summary.json")["failed"], 0);
    }

    #[test]
    #[ignore = "needs a Slurm cluster"]
    fn the_batch_script_goes_on_past_the_time_limit() {
        // A plain job, and an array whose last task, the one with the array's own number, is slow.
        let [plain, array] = [0.9; 2].map(slow_project);
        let quick = array.read("project.toml").replace("= 120", "= 2");
        array.write("1.toml", quick).write("2.toml", array.read("project.toml") + "\n[run]\nseed = 1");
        let tasks = submit(&array, "--time=1 --array=1-2", "%a.toml out%a");
        let jobs = [
            (&plain, submit(&plain, "--time=1", "project.toml out"), "out"),
            (&array, format!("{tasks}_2"), "out2"),
        ];
        for (folder, job, out) in &jobs {
            let summary = format!("{out}/summary.json");
            wait_until("the first job has ended", || folder.path(&summary).exists());
            assert_eq!(folder.json(&summary)["stopped_by"], "job_time");
            wait_until("the job is in the queue again", || state(folder, job) == "PENDING");
        }
        assert_eq!(state(&array, &format!("{tasks}_1")), "COMPLETED");
        // Slurm would hold them back for two minutes. Their nodes need a few seconds to forget them.
        std::thread::sleep(std::time::Duration::from_secs(4));
        for (folder, job, _) in &jobs {
            output(folder, &format!("scontrol update job={job} StartTime=now"));
        }
        for (folder, job, out) in &jobs {
            wait_until("the second job has begun", || state(folder, job) != "PENDING");
            wait_until("the run is done", || state(folder, job) == "COMPLETED");
            assert_eq!(folder.json(&format!("{out}/summary.json"))["stopped_by"], "evaluations");
            assert_eq!(folder.read(&format!("{out}/pareto.csv")), folder.read("local/pareto.csv"));
        }
    }
}

#[cfg(feature = "mpi")]
mod mpi {
    use super::*;

    #[test]
    #[ignore = "needs MPI"]
    fn every_kind_of_model_gives_the_local_front() {
        super::every_kind_of_model_gives_the_local_front("mpi");
    }

    #[test]
    #[ignore = "needs MPI"]
    fn crashes_and_time_outs_cost_one_evaluation() {
        super::crashes_and_time_outs_cost_one_evaluation("mpi");
    }

    #[test]
    #[ignore = "needs MPI"]
    fn a_stopped_run_is_resumed_and_a_refused_one_does_not_hang() {
        let folder = slow_project(0.1);
        let running = launch(folder.write("slow", ""), "mpi", 2, "run project.toml --seed 1 --out out");
        wait_for_rows(&folder, 15);
        running.signal("TERM");
        wait_until("the results are written", || folder.path("out/summary.json").exists());
        assert_eq!(folder.json("out/summary.json")["stopped_by"], "interrupted");
        folder.remove("slow");
        launch(&folder, "mpi", 3, "resume out").wait().succeeds();
        assert_eq!(folder.read("out/pareto.csv"), folder.read("local/pareto.csv"));
        launch(&folder, "mpi", 2, "run project.toml --out out").wait().exits(2, &["earlier run"]);
    }
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_says_how_to_get_it() {
    sphere("", "[run]\nbackend = 'mpi'")
        .swarmfit("run project.toml")
        .exits(2, &["--features mpi", "project.toml:"]);
}

#[test]
fn a_lost_workers_evaluation_is_run_again_and_is_no_failure() {
    // Stand-ins for srun and squeue, so that this runs anywhere. The model kills its "job step" twice.
    let body = "if os.getenv('STEP') and p.x > 0.7 and (os.remove('first') or os.remove('second')) then
                  os.execute('kill -9 $STEP; sleep 5')
                end";
    let folder = sphere(body, SWARM);
    folder.write("first", "").write("second", "");
    let make = "printf '#!/bin/sh\\nshift $(($# - 2)); STEP=$$ exec \"$@\"\\n' > srun \
                && echo '#!/bin/sh' > squeue && chmod +x srun squeue";
    assert!(folder.program("sh").args(["-c", make]).status().unwrap().success());
    let path = format!("{}:{}", folder.path("").display(), std::env::var("PATH").unwrap());
    let mut command = folder.program(BINARY);
    command.envs([("PATH", path.as_str()), ("SLURM_JOB_ID", "none"), ("SLURM_NTASKS", "2")]);
    command.env_remove("SLURM_JOB_NODELIST");
    let arguments = "run project.toml --seed 1 --out out --json --set run.backend=slurm";
    let summary = Running::start(command.args(split(arguments))).wait().exits(0, &["is lost"]).json();
    assert_eq!(number(&summary, "failed"), 0.0);
    folder.run("local", "");
    assert_eq!(folder.read("out/evaluations.csv"), folder.read("local/evaluations.csv"));
}

#[test]
fn an_old_slurm_gets_one_worker_on_a_node_with_gpus() {
    // Stand-ins for Slurm's commands, in a job with two tasks and two GPUs on one node.
    let folder = sphere("", SWARM);
    folder.write(
        "srun",
        "#!/bin/sh\n[ $1 = --version ] && exec echo slurm $RELEASE\nshift $(($# - 2)); exec \"$@\"",
    );
    folder.write(
        "scontrol",
        "#!/bin/sh\necho 'JobId=7 '; echo ' Nodes=a CPU_IDs=0-1 Mem=0 GRES=gpu:2(IDX:0-1)'",
    );
    output(folder.write("squeue", "#!/bin/sh"), "chmod +x srun scontrol squeue");
    let path = format!("{}:{}", folder.path("").display(), std::env::var("PATH").unwrap());
    let run = |release: &str| {
        let mut command = folder.program(BINARY);
        command.envs([("PATH", path.as_str()), ("RELEASE", release), ("SLURM_JOB_ID", "7")]);
        command.envs([("SLURM_JOB_NODELIST", "a"), ("SLURM_JOB_CPUS_PER_NODE", "2"), ("SLURM_NTASKS", "2")]);
        command.env("SLURM_TASKS_PER_NODE", "2").env_remove("SLURM_CPUS_PER_TASK");
        Running::start(command.args(split("run project.toml --json --set run.backend=slurm"))).wait()
    };
    assert_eq!(number(&run("22.05.8").json(), "workers.count"), 2.0);
    let summary = run("21.08.5").exits(0, &["only from Slurm 22.05 on, and this is 21.08"]).json();
    assert_eq!(number(&summary, "workers.count"), 1.0);
    run("19.05.5").exits(2, &["needs Slurm 20.11 or later"]);
}
