"""Prints the table of back ends in docs/benchmarks/waiting.md.

It measures worker processes, and also Slurm if `salloc` finds a cluster with 8 free cores, and MPI
if --mpi names a swarmfit that is built with it. MPIRUN names that library's launcher.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import harness

PAUSE = 0.2
MODEL = """
local ffi = require("ffi")
ffi.cdef("int usleep(unsigned);")
function evaluate(p)
  if swarmfit.options.pause > 0 then ffi.C.usleep(swarmfit.options.pause * 1e6) end
  local sum = 0
  for _, value in pairs(p) do sum = sum + (value - 0.3) ^ 2 end
  return sum
end
"""


def write_project(folder: Path) -> Path:
    (folder / "model.lua").write_text(MODEL)
    parameters = "".join(f"x{index} = {{ min = 0, max = 1 }}\n" for index in range(10))
    project = folder / "project.toml"
    project.write_text(f'[model]\nlua = "model.lua"\n[parameters]\n{parameters}[algorithm]\nname = "pso"\n')
    return project


class Bench:
    def __init__(self, project: Path, backend: str, binary: str) -> None:
        self.project, self.backend, self.binary = project, backend, binary

    def run(self, workers: int, size: int, evaluations: int, pause: float) -> harness.Measured:
        settings = {
            "run.backend": self.backend,
            "run.workers": workers,
            "algorithm.size": size,
            "stop.evaluations": evaluations,
            "model.options.pause": pause,
        }
        mpirun = os.environ.get("MPIRUN", "mpirun")
        launchers = {"slurm": ["salloc", "-n", str(workers)], "mpi": [mpirun, "-n", str(workers + 1)]}
        _, *arguments = harness.run_command(self.project, self.project.parent / "run", 1, settings)
        measured = harness.measure([*launchers.get(self.backend, []), self.binary, *arguments])
        assert measured.json()["evaluations"] == evaluations and not measured.json()["failed"]
        return measured

    def row(self, workers: int) -> tuple[object, ...]:
        """The efficiency includes the workers' start. A swarm of two sends one message to each of two."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        evaluations = 100 * workers
        summary = self.run(workers, workers, evaluations, PAUSE).json()
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        efficiency = evaluations * PAUSE / (workers * summary["seconds"])
        load = (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / summary["seconds"]
        few, many = (self.run(2, 2, count, 0).json()["seconds"] for count in (200, 4200))
        round_trip = (many - few) / 2000
        return self.backend, workers, f"{efficiency:.1%}", f"{load:.1%}", f"{round_trip * 1e6:.0f} µs"


def rows(project: Path, mpi: str | None) -> Iterator[tuple[object, ...]]:
    yield Bench(project, "processes", harness.binary()).row(64)
    if shutil.which("sinfo") and subprocess.run(["sinfo"], check=False, capture_output=True).returncode == 0:
        yield Bench(project, "slurm", harness.binary()).row(8)
    if mpi:
        yield Bench(project, "mpi", mpi).row(8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mpi", metavar="BINARY")
    mpi = parser.parse_args().mpi
    with tempfile.TemporaryDirectory() as folder:
        header = ["Back end", "Workers", "Efficiency with equal times", "Load on one core", "Round trip"]
        harness.print_table(header, rows(write_project(Path(folder)), mpi))


if __name__ == "__main__":
    main()
