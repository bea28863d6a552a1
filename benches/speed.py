"""Plugins and Lua, for docs/benchmarks/speed.md. It needs pygmo and a quiet machine with two cores or more.

Each side of a ratio is a whole process. The sides take turns, and the median of each counts.
"""

import argparse
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import harness

DIMENSIONS = 30
PEER = f"""
import json, sys, pygmo
size, evaluations = 20, int(sys.argv[1])
swarm = pygmo.population(pygmo.rosenbrock({DIMENSIONS}), size, seed=1)
swarm = pygmo.algorithm(pygmo.pso(gen=evaluations // size - 1, seed=1)).evolve(swarm)
print(json.dumps(dict(evaluations=swarm.problem.get_fevals())))
"""

Command = list[str]
Row = tuple[str, str, str, str]


def compare(commands: list[Command], arguments: argparse.Namespace) -> list[float]:
    """The median seconds of each."""
    rounds = [[harness.measure(command) for command in commands] for _ in range(arguments.repeats)]
    if len({run.json()["evaluations"] for runs in rounds for run in runs}) != 1:
        raise SystemExit("a run stopped before its budget was spent")
    return [
        statistics.median(getattr(run, arguments.clock) for run in runs) for runs in zip(*rounds, strict=True)
    ]


def seconds_and_megabytes(command: Command) -> tuple[float, float]:
    """The peak that `wait4` reports is never below Python's own, so this reads the kernel's mark."""
    start, megabytes = time.perf_counter(), 0.0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        if mark := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            megabytes = int(mark[1]) * 1024 / 1e6
        time.sleep(0.005)
    if process.returncode:
        raise SystemExit(f"{command} ended with {process.returncode}")
    return time.perf_counter() - start, megabytes


def job(project: Path, folder: Path, evaluations: int, workers: int, settings: dict[str, object]) -> Command:
    changes = {"stop.evaluations": evaluations, "stop.converged": False, "run.workers": workers, **settings}
    return harness.run_command(project, folder / "run", 1, changes)


def speed_up(name: str, slow: float, fast: float, aim: str) -> Row:
    return name, f"{slow / fast:.2f} times as fast", aim, f"{fast:.2f} s, {slow:.2f} s"


def tga_rows(folder: Path, arguments: argparse.Namespace) -> Iterator[Row]:
    example, evaluations = harness.ROOT / "examples" / "tga", round(30_000 * arguments.scale)
    for algorithm in ("auto", "pso"):
        settings: dict[str, object] = {"algorithm.name": algorithm}
        built = {**settings, "model.plugin": str(harness.release() / "kinetics")}
        jobs = [
            job(example / "plugin.toml", folder, evaluations, 1, built),
            job(example / "project.toml", folder, evaluations, 1, settings),
            job(example / "project.toml", folder, evaluations, 2, settings),
        ]
        plugin, script, two_workers = compare(jobs, arguments)
        name = f"examples/tga, `{algorithm}`, {evaluations:,} evaluations: plugin against script"
        yield speed_up(name, script, plugin, "4")
        yield speed_up("The same script: two workers against one", script, two_workers, "1.7")


def rosenbrock_rows(folder: Path, arguments: argparse.Namespace) -> Iterator[Row]:
    project, evaluations = folder / "rosenbrock.toml", round(100_000 * arguments.scale) * 20
    # pagmo's box.
    parameters = "".join(f"x{i} = {{ min = -5, max = 10 }}\n" for i in range(1, DIMENSIONS + 1))
    project.write_text(f'[model]\noptions = {{ name = "rosenbrock" }}\n[parameters]\n{parameters}')
    settings: dict[str, object] = {
        "model.plugin": str(harness.release() / "test_functions"),
        "algorithm.name": "pso",
        "run.keep": "improvements",
    }
    jobs = [
        job(project, folder, evaluations, 1, settings),
        [sys.executable, "-c", PEER, str(evaluations)],
        job(project, folder, evaluations, 2, settings),
    ]
    ours, pagmo, two_workers = compare(jobs, arguments)
    name = f"PSO on {DIMENSIONS}-D Rosenbrock, {evaluations:,} evaluations: plugin against pagmo"
    yield speed_up(name, pagmo, ours, "1")
    yield speed_up("The same: two workers against one", ours, two_workers, "1")

    short, small = seconds_and_megabytes(jobs[0])
    long, large = seconds_and_megabytes(job(project, folder, 10 * evaluations, 1, settings))
    yield (
        "The same at 10 times the evaluations: time per evaluation",
        f"{long / (10 * short):.2f} times as much",
        "1.2 or less",
        f"{long / evaluations * 1e5:.2f} µs, {short / evaluations * 1e6:.2f} µs",
    )
    yield (
        "The same at 10 times the evaluations: peak memory",
        f"{large / small:.2f} times as much",
        "1.2 or less; below 50 MB",
        f"{large:.1f} MB, {small:.1f} MB",
    )


def main() -> None:
    parts = {"tga": tga_rows, "rosenbrock": rosenbrock_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="leave out the other rows")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each side")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on all budgets")
    parser.add_argument(
        "--cpu",
        dest="clock",
        action="store_const",
        const="cpu_seconds",
        default="seconds",
        help="compare processor time, on a busy machine; the rows for two workers then say little",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        chosen = [arguments.only] if arguments.only else parts
        rows = (row for name in chosen for row in parts[name](Path(folder), arguments))
        harness.print_table(["Ratio, whole process", "Measured", "Aim", "Both sides"], rows)


if __name__ == "__main__":
    main()
