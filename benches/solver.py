"""The solver of the equations.

accuracy     Three stiff problems against SciPy's Radau at 1e-12. Each state must be within ten times the
             tolerance, as a share of its largest value.
speed        A solve beside CVODE's, whose rates are compiled C, at the loosest tolerance at which CVODE is as
             accurate. It needs a C compiler and SUNDIALS 6 (Debian: libsundials-dev).
derivatives  An evaluation with derivatives beside its forward differences, which are a plain evaluation for each
             parameter. Both times are from one point of a search, and the table has the medians over its points.
             The derivatives must take less time.
"""

import argparse
import csv
import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from harness import binary, measure, parser_of_parts, print_table, run, run_parts
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

MOST_SLOWER = 1.5
misses: list[str] = []


@dataclass
class Problem:
    starts: list[float]
    # Of y0, y1, …, in the arithmetic that Lua, Python and C share.
    rates: list[str]
    times: Array
    # The true values of the other names in the rates.
    parameters: dict[str, float] = field(default_factory=dict)

    def indexed(self) -> list[str]:
        return [re.sub(r"y(\d+)", r"y[\1]", rate) for rate in self.rates]

    def exact(self) -> Array:
        rates = eval(f"lambda time, y: [{', '.join(self.indexed())}]", dict(self.parameters))
        span = (0, self.times[-1])
        solved = solve_ivp(rates, span, self.starts, "Radau", self.times, rtol=1e-12, atol=1e-20)
        return np.array(solved.y.T)

    def write(self, folder: Path, exact: Array, compared: list[int]) -> Path:
        states = enumerate(zip(self.starts, self.rates, strict=True))
        text = "[model.states]\n" + "".join(
            f'y{i} = {{ start = {y}, rate = "{f}" }}\n' for i, (y, f) in states
        )
        text += "[parameters]\n" + ("" if self.parameters else "unused = { min = 0, max = 1 }\n")
        for name, value in self.parameters.items():
            text += f"{name} = {{ min = {0.7 * value}, max = {1.5 * value} }}\n"
        text += '[[experiments]]\nfile = "exact.csv"\nx = "time"\n'
        metric = "rmse" if self.parameters else "max"
        text += "".join(
            f'[[objectives]]\nname = "y{i}"\nmetric = "{metric}"\nscale = "max"\n' for i in compared
        )
        header = ",".join(["time", *(f"y{i}" for i in compared)])
        table = np.column_stack([self.times, exact[:, compared]])
        np.savetxt(folder / "exact.csv", table, delimiter=",", header=header, comments="")
        (folder / "project.toml").write_text(text)
        return folder / "project.toml"


def brusselator(cells: int, zones: int = 0) -> Problem:
    """Two reacting substances that diffuse along a line (Hairer and Wanner 1996, section IV.1).

    With `zones`, the feed and the two diffusivities are parameters, and so is a rate constant in each zone.
    """
    diffusivity = 0.5 * (cells + 1) ** 2
    parameters = {"feed": 1.0, "d0": diffusivity, "d1": diffusivity} | {
        f"b{zone}": 3.0 for zone in range(zones)
    }

    def rate(index: int) -> str:
        u, v, edge = f"y{index - index % 2}", f"y{index - index % 2 + 1}", "3.0" if index % 2 else "1.0"
        sides = [f"y{other}" if 0 <= other < 2 * cells else edge for other in (index - 2, index + 2)]
        zone = f"b{index // 2 * zones // cells}"
        feed, b, loss, d = (
            ("feed", zone, f"({zone} + 1)", f"d{index % 2}") if zones else (1, 3, 4, diffusivity)
        )
        reaction = f"{b} * {u} - {u} * {u} * {v}" if index % 2 else f"{feed} + {u} * {u} * {v} - {loss} * {u}"
        return f"{reaction} + {d} * ({sides[0]} - 2 * y{index} + {sides[1]})"

    starts = [
        y for cell in range(cells) for y in (1 + float(np.sin(2 * np.pi * (cell + 1) / (cells + 1))), 3.0)
    ]
    rates = [rate(index) for index in range(2 * cells)]
    return Problem(starts, rates, np.linspace(0.2, 10, 50), parameters if zones else {})


ROBERTSON = ["-0.04 * y0 + 1e4 * y1 * y2", "0.04 * y0 - 1e4 * y1 * y2 - 3e7 * y1 * y1", "3e7 * y1 * y1"]
HIRES = [
    "-1.71 * y0 + 0.43 * y1 + 8.32 * y2 + 0.0007",
    "1.71 * y0 - 8.75 * y1",
    "-10.03 * y2 + 0.43 * y3 + 0.035 * y4",
    "8.32 * y1 + 1.71 * y2 - 1.12 * y3",
    "-1.745 * y4 + 0.43 * y5 + 0.43 * y6",
    "-280 * y5 * y7 + 0.69 * y3 + 1.71 * y4 - 0.43 * y5 + 0.69 * y6",
    "280 * y5 * y7 - 1.81 * y6",
    "-280 * y5 * y7 + 1.81 * y6",
]
STIFF = {
    "Robertson": Problem([1, 0, 0], ROBERTSON, np.geomspace(1e-5, 1e11, 50)),
    "Van der Pol": Problem([2, 0], ["y1", "1000 * (1 - y0 * y0) * y1 - y0"], np.linspace(100, 3000, 30)),
    "HIRES": Problem([1, 0, 0, 0, 0, 0, 0, 0.0057], HIRES, np.geomspace(0.1, 321.8122, 50)),
}
DRUG = [
    "-1.2 * y0",
    "1.2 * y0 - 0.5 * y1 + 0.2 * y2 - 8 * y1 / (5 + y1)",
    "0.5 * y1 - 0.2 * y2",
    "2 * (y1 - y3)",
]
TIMED = {
    "A drug, 4 states": Problem([100, 0, 0, 0], DRUG, np.linspace(1, 48, 50)),
    "HIRES, 8 states": STIFF["HIRES"],
    "Brusselator, 20 states": brusselator(10),
    "Brusselator, 100 states": brusselator(50),
}
FITTED_DRUG = Problem(
    [100, 0, 0, 0],
    [
        "-ka * y0",
        "ka * y0 - k12 * y1 + k21 * y2 - vmax * y1 / (km + y1)",
        "k12 * y1 - k21 * y2",
        "ke * (y1 - y3)",
    ],
    np.linspace(1, 48, 50),
    {"ka": 1.2, "k12": 0.5, "k21": 0.2, "vmax": 8, "km": 5, "ke": 2},
)
# With the states that are measured.
FITTED = {
    "A drug, 4 states": (FITTED_DRUG, [1, 3]),
    "Brusselator, 20 states": (brusselator(10, zones=5), [0, 5, 10, 15]),
    "Brusselator, 100 states": (brusselator(50, zones=17), [0, 25, 50, 75]),
}


def error_of(project: Path, tolerance: float) -> float:
    result = measure([binary(), "eval", project, "--json", f"--set=model.tolerance={tolerance}"]).json()
    return float(max(result["objectives"].values()))


def accuracy(_: argparse.Namespace) -> None:
    tolerances = [1e-4, 1e-6, 1e-8]

    def rows() -> Iterator[list[str]]:
        for name, problem in STIFF.items():
            with tempfile.TemporaryDirectory() as folder:
                project = problem.write(Path(folder), problem.exact(), list(range(len(problem.starts))))
                ratios = [error_of(project, tolerance) / tolerance for tolerance in tolerances]
            misses.extend([name] if max(ratios) > 10 else [])
            yield [name, *(f"{ratio:.2f}" for ratio in ratios)]

    print_table(["Error over the tolerance", *(f"{tolerance:g}" for tolerance in tolerances)], rows())


CVODE = """
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <stdio.h>
#include <stdlib.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <time.h>
static const double starts[] = {STARTS}, scales[] = {SCALES}, times[] = {TIMES};
enum { N = sizeof starts / sizeof *starts, ROWS = sizeof times / sizeof *times };
static int rates(double time, N_Vector states, N_Vector out, void *unused) {
  double *y = NV_DATA_S(states), *f = NV_DATA_S(out);
  RATES
  return 0;
}
int main(int count, char **words) {
  double tolerance = atof(words[1]), table[ROWS][N], reached;
  int solves = atoi(words[2]);
  SUNContext context;
  SUNContext_Create(0, &context);
  N_Vector y = N_VNew_Serial(N, context), absolute = N_VClone(y);
  for (int i = 0; i < N; i++) NV_Ith_S(absolute, i) = tolerance * scales[i], NV_Ith_S(y, i) = starts[i];
  void *solver = CVodeCreate(CV_BDF, context);
  SUNMatrix matrix = SUNDenseMatrix(N, N, context);
  CVodeInit(solver, rates, 0, y);
  CVodeSVtolerances(solver, tolerance, absolute);
  CVodeSetLinearSolver(solver, SUNLinSol_Dense(y, matrix, context), matrix);
  CVodeSetMaxNumSteps(solver, 100000);
  clock_t start = clock();
  for (int solve = 0; solve < solves; solve++) {
    for (int i = 0; i < N; i++) NV_Ith_S(y, i) = starts[i];
    CVodeReInit(solver, 0, y);
    for (int row = 0; row < ROWS; row++) {
      CVode(solver, times[row], y, &reached, CV_NORMAL);
      for (int i = 0; i < N; i++) table[row][i] = NV_Ith_S(y, i);
    }
  }
  printf("%g", (double)(clock() - start) / CLOCKS_PER_SEC / solves);
  for (int at = 0; at < ROWS * N; at++) printf(" %.17g", table[at / N][at % N]);
}
"""


def cvode_seconds(problem: Problem, exact: Array, error: float, folder: Path, solves: int) -> float:
    peaks = abs(exact).max(axis=0)
    source = CVODE.replace(
        "RATES", "".join(f"f[{i}] = {rate};\n" for i, rate in enumerate(problem.indexed()))
    )
    for key, numbers in [("STARTS", problem.starts), ("SCALES", 1e-3 * peaks), ("TIMES", problem.times)]:
        source = source.replace(key, ", ".join(repr(float(number)) for number in numbers))
    (folder / "cvode.c").write_text(source)
    subprocess.run(["cc", "-O2", "cvode.c", "-o", "cvode", "-lsundials_cvode", "-lm"], cwd=folder, check=True)

    def solve(tolerance: float, times: int) -> Array:
        return np.array(measure([folder / "cvode", str(tolerance), str(times)]).stdout.split(), dtype=float)

    def is_as_accurate(tolerance: float) -> bool:
        return bool((abs(solve(tolerance, 1)[1:].reshape(exact.shape) - exact) / peaks).max() <= error)

    return float(solve(next(filter(is_as_accurate, np.geomspace(1e-5, 1e-13, 33))), solves)[0])


def speed(_: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        for name, problem in TIMED.items():
            exact, states = problem.exact(), len(problem.starts)
            solves = 20_000 // states
            with tempfile.TemporaryDirectory() as text:
                folder = Path(text)
                error = error_of(problem.write(folder, exact, list(range(states))), 1e-6)
                project = problem.write(folder, exact, [0])
                settings = {
                    "algorithm.name": "pso",
                    "stop.converged": False,
                    "run.workers": 1,
                    "report.runs": 0,
                }
                few, many = (
                    run(project, folder / "run", 1, settings | {"stop.evaluations": count}).cpu_seconds
                    for count in (1, 1 + solves)
                )
                ours, theirs = (many - few) / solves, cvode_seconds(problem, exact, error, folder, solves)
            misses.extend([name] if ours > MOST_SLOWER * theirs else [])
            yield [name, f"{error:.0e}", f"{1e6 * ours:.0f}", f"{1e6 * theirs:.0f}", f"{ours / theirs:.2f}"]

    print_table(["Problem", "Error", "swarmfit, µs", "CVODE, µs", "Ratio"], rows())


def paired_seconds(directory: Path, names: list[str]) -> Array:
    """A row for each point that was evaluated twice: first without derivatives, and then with them."""

    def rows(name: str) -> list[dict[str, str]]:
        return list(csv.DictReader((directory / name).read_text().splitlines()))

    seconds = {row["evaluation"]: float(row["seconds"]) for row in rows("durations.csv")}
    by_point: dict[tuple[str, ...], list[float]] = {}
    for row in rows("evaluations.csv"):
        by_point.setdefault(tuple(row[name] for name in names), []).append(seconds[row["evaluation"]])
    return np.array([each[:2] for each in by_point.values() if len(each) > 1])


def derivatives(arguments: argparse.Namespace) -> None:
    settings = {
        "algorithm.name": "least-squares",
        "algorithm.combine": True,
        "run.workers": 1,
        "report.runs": 0,
    }
    settings |= {"stop.converged": False, "stop.evaluations": arguments.evaluations}

    def rows() -> Iterator[list[object]]:
        for name, (problem, measured) in FITTED.items():
            with tempfile.TemporaryDirectory() as text:
                folder, count = Path(text), len(problem.parameters)
                summary = run(
                    problem.write(folder, problem.exact(), measured), folder / "run", 1, settings
                ).json()
                pairs = paired_seconds(folder / "run", list(problem.parameters))
            if not 0 < len(pairs) <= summary["with_derivatives"]:
                raise SystemExit(
                    f"{name}: {len(pairs)} pairs, of {summary['with_derivatives']} calls with derivatives"
                )
            plain, whole = np.median(pairs, axis=0)
            ratio = np.median(pairs[:, 1] / (count * pairs[:, 0]))
            misses.extend([name] if ratio >= 1 else [])
            yield [
                name,
                count,
                len(pairs),
                f"{1e6 * whole:.0f}",
                f"{1e6 * count * plain:.0f}",
                f"{ratio:.2f}",
            ]

    print_table(["Problem", "Parameters", "Points", "Derivatives, µs", "Differences, µs", "Ratio"], rows())


if __name__ == "__main__":
    parser = parser_of_parts(__doc__)
    parser.add_argument("--evaluations", type=int, default=500, help="of each search in `derivatives`")
    run_parts(parser, {"accuracy": accuracy, "speed": speed, "derivatives": derivatives}, misses)
