"""Prints the table of docs/speed.md. Run it on a quiet machine with two cores or more; it needs pygmo.

Each side of a ratio is a whole process. The sides take turns, and the median of each counts.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import harness

DIMENSIONS = 30
PEER = f"""
import sys, pygmo
size, evaluations = 20, int(sys.argv[1])
swarm = pygmo.population(pygmo.rosenbrock({DIMENSIONS}), size, seed=1)
swarm = pygmo.algorithm(pygmo.pso(gen=evaluations // size - 1, seed=1)).evolve(swarm)
assert swarm.problem.get_fevals() == evaluations
"""

Job = Callable[[], harness.Measured]
Row = tuple[str, str, str, str]


@dataclass
class Median:
    seconds: float
    megabytes: float


def compare(jobs: list[Job], repeats: int, clock: str) -> list[Median]:
    rounds = [[job() for job in jobs] for _ in range(repeats)]
    return [
        Median(
            statistics.median(getattr(run, clock) for run in runs),
            statistics.median(run.peak_bytes for run in runs) / 1e6,
        )
        for runs in zip(*rounds, strict=True)
    ]


def job(project: Path, folder: Path, evaluations: int, workers: int, settings: dict[str, object]) -> Job:
    def run() -> harness.Measured:
        changes = {"stop.evaluations": evaluations, "run.workers": workers, **settings}
        measured = harness.run(project, folder / "run", 1, changes)
        if (done := measured.json()["evaluations"]) != evaluations:
            raise SystemExit(f"{project} stopped after {done} of {evaluations} evaluations")
        return measured

    return run


def speed_up(name: str, slow: Median, fast: Median, aim: str) -> Row:
    ratio = f"{slow.seconds / fast.seconds:.2f} times as fast"
    return name, ratio, aim, f"{fast.seconds:.2f} s, {slow.seconds:.2f} s"


def tga_rows(folder: Path, arguments: argparse.Namespace) -> Iterator[Row]:
    example, evaluations = harness.ROOT / "examples" / "tga", round(30_000 * arguments.scale)
    settings: dict[str, object] = {"algorithm.name": arguments.algorithm}
    built = {**settings, "model.plugin": str(harness.release() / "kinetics")}
    jobs = [
        job(example / "plugin.toml", folder, evaluations, 1, built),
        job(example / "project.toml", folder, evaluations, 1, settings),
        job(example / "project.toml", folder, evaluations, 2, settings),
    ]
    plugin, script, two_workers = compare(jobs, arguments.repeats, arguments.clock)
    yield speed_up(f"examples/tga, {evaluations:,} evaluations: plugin against script", script, plugin, "4")
    yield speed_up("The script: two workers against one", script, two_workers, "1.7")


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
        lambda: harness.measure([sys.executable, "-c", PEER, str(evaluations)]),
        job(project, folder, evaluations, 2, settings),
    ]
    ours, pagmo, two_workers = compare(jobs, arguments.repeats, arguments.clock)
    name = f"PSO on {DIMENSIONS}-D Rosenbrock, {evaluations:,} evaluations: plugin against pagmo"
    yield speed_up(name, pagmo, ours, "1")
    yield speed_up("The same: two workers against one", ours, two_workers, "1")

    [long] = compare([job(project, folder, 10 * evaluations, 1, settings)], 1, arguments.clock)
    yield (
        "The same at 10 times the evaluations: time per evaluation",
        f"{long.seconds / (10 * ours.seconds):.2f} times as much",
        "1.2 or less",
        f"{long.seconds / evaluations * 1e5:.2f} µs, {ours.seconds / evaluations * 1e6:.2f} µs",
    )
    yield (
        "The same at 10 times the evaluations: peak memory",
        f"{long.megabytes / ours.megabytes:.2f} times as much",
        "1.2 or less; below 50 MB",
        f"{long.megabytes:.1f} MB, {ours.megabytes:.1f} MB",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each side")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on all budgets")
    parser.add_argument("--algorithm", default="auto", help="for examples/tga")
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
        rows = (row for part in (tga_rows, rosenbrock_rows) for row in part(Path(folder), arguments))
        harness.print_table(["Ratio, whole process", "Measured", "Aim", "Both sides"], rows)


if __name__ == "__main__":
    main()
