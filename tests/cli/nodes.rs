//! Three Slurm nodes, each with two GPUs and four cores of two hyperthreads, shared out by the core.

use crate::cluster::{on_loopback, output};
use crate::support::{BINARY, Ended, Folder, Running, number, split};
use crate::unruly_unix::{openmp_plugin, processors_used};
use std::collections::BTreeMap;

const NODES: [&str; 3] = ["n1", "n2", "n3"];

/// `before` is all that stands between `salloc -N 3` and swarmfit.
fn run(folder: &Folder, before: &str, arguments: &str) -> Ended {
    let backend = if before.contains("mpirun") { "mpi" } else { "slurm" };
    let mut command = folder.program("salloc");
    on_loopback(&mut command).args(["-N", "3"]).args(split(before)).arg(BINARY);
    command.args(split(&format!("run project.toml --seed 1 --json --set run.backend={backend} {arguments}")));
    Running::start(&mut command).wait()
}

/// A project with one batch of calls to a shell script, which prints the cost.
fn script_project(script: &str, calls: usize) -> Folder {
    let folder = Folder::new();
    let model =
        "[model]\ncommand = ['sh', 'model.sh', '{{ folder }}']\n[parameters]\nx = { min = 0, max = 1 }";
    let search = format!("[algorithm]\nname = 'pso'\nsize = {calls}\n[stop]\nevaluations = {calls}");
    folder.write("model.sh", script).write("project.toml", format!("{model}\n{search}\n[run]\ntimeout = 60"));
    folder
}

/// What the shell makes of `words` in each worker, sorted. No call ends until all workers are in one.
fn census(before: &str, arguments: &str, workers: usize, words: &str) -> Vec<String> {
    let script = format!(
        "echo \"{words}\" >> \"$1/census\"
         until [ $(wc -l < \"$1/census\") -ge {workers} ]; do sleep 0.3; done
         echo 1"
    );
    let folder = script_project(&script, workers);
    let summary = run(&folder, before, arguments).json();
    let counts = ["workers.count", "workers.never_started", "failed"].map(|path| number(&summary, path));
    assert_eq!(counts, [workers as f64, 0.0, 0.0], "{before}: {summary}");
    let mut lines: Vec<String> = folder.read("census").lines().take(workers).map(String::from).collect();
    lines.sort();
    lines
}

fn on_each_node(endings: &[&str]) -> Vec<String> {
    NODES.iter().flat_map(|node| endings.iter().map(move |ending| format!("{node} {ending}"))).collect()
}

const GPUS: &str = "$SLURMD_NODENAME $CUDA_VISIBLE_DEVICES";
const CORES: &str = "$SLURMD_NODENAME $OMP_NUM_THREADS $(env -u OMP_NUM_THREADS nproc)";

/// Each worker has two threads, and at least two processors for them.
fn assert_two_cores_each(census: &[String], workers_on_a_node: usize) {
    let mut workers = BTreeMap::new();
    for line in census {
        let [node, threads, processors] = split(line)[..] else { panic!("{line}") };
        assert!(threads == "2" && processors.parse::<u32>().unwrap() >= 2, "{line}");
        *workers.entry(node).or_insert(0) += 1;
    }
    assert_eq!(workers, NODES.map(|node| (node, workers_on_a_node)).into());
}

/// With each library, the solver runs alone and under an `mpirun` of its own, and counts its ranks.
fn solvers_built_with_mpi_run(before: &str) {
    let source = "#include <mpi.h>\n#include <stdio.h>\nint main(void) {
        int rank, size; MPI_Init(0, 0); MPI_Comm_rank(MPI_COMM_WORLD, &rank); MPI_Comm_size(MPI_COMM_WORLD, &size);
        if (rank == 0) printf(\"%d\\n\", size);
        return MPI_Finalize(); }";
    let script = "set -e; export TMPDIR=$PWD
        for library in openmpi mpich; do
          [ $(\"$1/$library\") = 1 ]
          [ $(mpirun.$library -n 2 \"$1/$library\") = 2 ]
          [ \"$(mpirun.$library -n 2 printenv SLURMD_NODENAME | uniq)\" = $SLURMD_NODENAME ]
        done
        echo 1";
    let folder = script_project(script, 3);
    folder.write("solver.c", source);
    for library in ["openmpi", "mpich"] {
        output(&folder, &format!("mpicc.{library} solver.c -o {library}"));
    }
    let summary = run(&folder, before, "--set run.cores=2").json();
    assert_eq!(number(&summary, "failed"), 0.0, "{summary}");
}

fn openmp_binding_spreads_over_each_node(allocation: &str, launcher: &str) {
    let folder = openmp_plugin();
    let before = format!("{allocation} env OMP_PROC_BIND=true OMP_NUM_THREADS=1 {launcher}");
    run(&folder, &before, "--workers 6 --set stop.evaluations=240").succeeds();
    for node in NODES {
        assert!(processors_used(&folder, node) >= 2, "{}", folder.read("processors"));
    }
}

mod slurm {
    use super::*;

    #[test]
    #[ignore = "needs three Slurm nodes"]
    fn gpus_are_shared_out() {
        assert_eq!(census("-n 6 --gres=gpu:2", "", 6, GPUS), on_each_node(&["0", "1"]));
        assert_eq!(census("-n 6 --gpus-per-task=1", "", 6, GPUS), on_each_node(&["0", "1"]));
        assert_eq!(census("-n 3 --gpus-per-node=2", "", 3, GPUS), on_each_node(&["0,1"]));
        assert_eq!(census("--ntasks-per-node=3 --gres=gpu:2", "", 9, GPUS), on_each_node(&["0", "0", "1"]));
        for request in ["-n 5 --gpus=5", "-n 5 --gpus-per-task=1"] {
            let mut uneven = census(request, "", 5, GPUS);
            uneven.dedup();
            assert_eq!(uneven.iter().filter(|line| line.ends_with(" 0") || line.ends_with(" 1")).count(), 5);
        }
    }

    #[test]
    #[ignore = "needs three Slurm nodes"]
    fn each_hyperthread_gets_its_worker() {
        assert_eq!(census("--ntasks-per-node=4", "", 12, "$SLURMD_NODENAME ."), on_each_node(&["."; 4]));
    }

    #[test]
    #[ignore = "needs three Slurm nodes"]
    fn a_worker_gets_its_cores() {
        assert_two_cores_each(&census("--ntasks-per-node=2 -c 2", "", 6, CORES), 2);
        assert_two_cores_each(&census("--ntasks-per-node=2", "--set run.cores=2", 3, CORES), 1);
    }

    #[test]
    #[ignore = "needs three Slurm nodes"]
    fn workers_that_never_start_are_reported() {
        let folder = script_project("echo 1", 6);
        let wrapper = format!(
            "#!/bin/sh\ncase $SLURMD_NODENAME in n2) exit 1;; n3) exec cat >/dev/null;; esac\nexec '{BINARY}' \"$@\""
        );
        output(folder.write("text", wrapper), "install text wrapper");
        let ended = run(&folder, "--ntasks-per-node=2", "--set run.executable=wrapper");
        let summary = ended.exits(0, &["4 of 6 workers never started", "(on n2)"]).json();
        assert_eq!(["count", "never_started"].map(|key| number(&summary["workers"], key)), [2.0, 4.0]);
    }

    #[test]
    #[ignore = "needs three Slurm nodes, MPICH and Open MPI"]
    fn solvers_built_with_mpi_run() {
        super::solvers_built_with_mpi_run("-n 3 -c 2");
    }

    #[test]
    #[ignore = "needs three Slurm nodes"]
    fn openmp_binding_spreads_over_each_node() {
        super::openmp_binding_spreads_over_each_node("--ntasks-per-node=2", "");
    }
}

#[cfg(feature = "mpi")]
mod mpi {
    use super::*;
    use crate::cluster::mpirun;

    fn six_ranks(options: &str) -> String {
        format!("--ntasks-per-node=2 {options} {} -n 6", mpirun())
    }

    #[test]
    #[ignore = "needs three Slurm nodes and MPI"]
    fn the_manuals_command_fits_its_allocation() {
        let manual = std::fs::read_to_string(crate::support::checkout("docs/cluster.md")).unwrap();
        assert!(manual.contains("\nsalloc -n 32 mpirun -n 32 swarmfit run"));
        let mut nodes = census(&six_ranks(""), "", 5, "$SLURMD_NODENAME");
        nodes.dedup();
        assert_eq!(nodes, NODES);
    }

    #[test]
    #[ignore = "needs three Slurm nodes and MPI"]
    fn gpus_are_shared_out() {
        assert_eq!(census(&six_ranks("--gres=gpu:2"), "--workers 6", 6, GPUS), on_each_node(&["0", "1"]));
        let inherited = format!("{} env SLURM_GPUS_PER_TASK=1", six_ranks("--gres=gpu:2"));
        assert_eq!(census(&inherited, "--workers 6", 6, GPUS), on_each_node(&["0", "1"]));
    }

    #[test]
    #[ignore = "needs three Slurm nodes and MPI"]
    fn ranks_that_get_the_gpus_of_one_task_say_so() {
        let folder = script_project("echo 1", 6);
        let before = format!("{} env SLURM_GPUS_PER_TASK=1", six_ranks("--gres=gpu:1"));
        run(&folder, &before, "--workers 6").exits(0, &["several workers share a GPU"]);
    }

    #[test]
    #[ignore = "needs three Slurm nodes and MPI"]
    fn a_worker_gets_its_cores() {
        assert_two_cores_each(&census(&six_ranks(""), "--set run.cores=2 --workers 3", 3, CORES), 1);
        let folder = script_project("echo 1", 3);
        run(&folder, &six_ranks(""), "--set run.cores=9999")
            .exits(2, &["the 9999 cores that a worker needs"]);
    }

    #[test]
    #[ignore = "needs three Slurm nodes, MPICH and Open MPI"]
    fn solvers_built_with_mpi_run() {
        super::solvers_built_with_mpi_run(&six_ranks(""));
    }

    #[test]
    #[ignore = "needs three Slurm nodes and MPI"]
    fn openmp_binding_spreads_over_each_node() {
        super::openmp_binding_spreads_over_each_node("--ntasks-per-node=2", &format!("{} -n 6", mpirun()));
    }
}
