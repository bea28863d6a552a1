"""The wait for a slow model whose run times vary: the tables of docs/benchmarks/waiting.md.

Usage: python3 benches/waiting.py [PART...] [--seeds N] [--problems NAME...] [--workers N...]

The parts are simulated, real, populations and efficiency. With none named it prints all. It ends with
status 1 if a figure misses its bar. SWARMFIT_REFERENCE names the folder of outside data.
"""

import argparse
import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median

from harness import ROOT, Json, parser_of_parts, print_table, run_parts
from reference import Problem, judged, misses, nist, parameters, tga

# The standard deviation of the logarithm of a call's time.
SIGMA = 0.7
# The mean time of a real call, in seconds.
PAUSE = 0.1
SCHEDULES = ("reproducible", "eager")
# The least speed-up of each schedule with 32 workers.
BARS = {"Gauss1": (3, 5), "pmma-3": (8, 14), "wood-3": (8, 14)}
# Large enough that it never limits a search.
BUDGET = 200_000

# The time follows from the point and the experiment, since math.random would mark the model as noisy.
SLEEP = f"""
local ffi = require("ffi")
ffi.cdef("int usleep(unsigned);")
local at_once = evaluate
function evaluate(p, experiment)
  local state = 1
  local function uniform()
    state = state * 48271 % 2147483647
    return state / 2147483647
  end
  local text = experiment and experiment.name or ""
  for _, name in ipairs(swarmfit.parameters) do text = text .. ("%a"):format(p[name]) end
  for i = 1, #text do state = (state + text:byte(i) ^ 2) * 48271 % 2147483647 end
  local radius = math.sqrt(-2 * math.log(uniform()))
  local normal = radius * math.cos(2 * math.pi * uniform())
  ffi.C.usleep({PAUSE}e6 * math.exp({SIGMA} * (normal - {SIGMA} / 2)))
  return at_once(p, experiment)
end
"""

# Costs of ten parameters, each with its bound and its target. Their minima are 0, and off the centre.
FUNCTIONS = {
    "sphere": ("sum(function(x) return x ^ 2 end)", 5, 1e-4),
    "ellipsoid": ("sum(function(x, i) return 10 ^ (i / 3) * x ^ 2 end)", 5, 1e-3),
    "Rastrigin": ("sum(function(x) return x ^ 2 + 10 - 10 * math.cos(2 * math.pi * x) end)", 5, 0.5),
}
FUNCTION = """
function evaluate(p)
  local function sum(term)
    local total = 0
    for i = 0, 9 do total = total + term(p["x" .. i] - math.sin(i + 1), i) end
    return total
  end
  return FORMULA
end
"""


def fit(name: str, in_lua: bool = False) -> Problem:
    if name == "Gauss1":
        return nist(name)
    return tga(name, (ROOT / "scripts" / "kinetics.lua").read_text() if in_lua else None)


def function(name: str) -> Problem:
    formula, bound, target = FUNCTIONS[name]
    lines = ["[model]", 'lua = "model.lua"', *parameters({f"x{i}": (-bound, bound) for i in range(10)})]
    return Problem(
        name, {"project.toml": "\n".join(lines), "model.lua": FUNCTION.replace("FORMULA", formula)}, target
    )


def sleeping(problem: Problem) -> Problem:
    return replace(problem, files={**problem.files, "model.lua": problem.files["model.lua"] + SLEEP})


@contextlib.contextmanager
def simulated_clock() -> Iterator[None]:
    os.environ["SWARMFIT_SIMULATED_CLOCK"] = str(SIGMA)
    try:
        yield
    finally:
        del os.environ["SWARMFIT_SIMULATED_CLOCK"]


def summaries(problem: Problem, seeds: int, workers: int, settings: Mapping[str, object]) -> list[Json]:
    usual = {"algorithm.combine": True, "stop.target": problem.target, "stop.evaluations": BUDGET}
    runs = problem.runs(seeds, {**usual, "run.workers": workers, **settings})
    return [measured.json() for measured, _ in runs]


def until_target(runs: Sequence[Json], field: str) -> list[float]:
    return [run[field] if run["stopped_by"] == "target" else math.inf for run in runs]


def calls_on_one_worker(problem: Problem, seeds: int) -> list[float]:
    """One worker takes the mean time for each call."""
    experiments = problem.files["project.toml"].count("[[experiments]]")
    return [experiments * count for count in until_target(summaries(problem, seeds, 1, {}), "evaluations")]


def speed_up(
    name: str, workers: int, schedule: str, alone: Sequence[float], runs: Sequence[Json], unit: float
) -> list[object]:
    """Two medians can be taken, and the lower one is judged."""
    waits = [seconds / unit for seconds in until_target(runs, "seconds")]
    ratios = [one / many for one, many in zip(alone, waits, strict=True)]
    figures = median(alone) / median(waits), median(ratios)
    bar = BARS[name][SCHEDULES.index(schedule)] if workers == 32 else 0
    shown = [judged(f"{name}, {schedule}", figure, figure >= bar, 1) for figure in figures]
    spent = median(run["evaluations"] for run in runs), median(run["unused_runs_ahead"] for run in runs)
    counts = (f"{count:,.0f}" for count in spent)
    return [name, workers, schedule, f"{median(waits):,.0f}", *shown, f"{min(ratios):.1f}", *counts]


HEADER = [
    "Problem",
    "Workers",
    "Schedule",
    "Wait, in calls",
    "Speed-up",
    "Median by seed",
    "Worst seed",
    "Evaluations",
    "Unused runs",
]


def simulated(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[object]]:
        for problem in map(fit, arguments.problems):
            alone = calls_on_one_worker(problem, arguments.seeds)
            for workers in arguments.workers:
                for schedule in arguments.schedules:
                    with simulated_clock():
                        runs = summaries(problem, arguments.seeds, workers, {"run.schedule": schedule})
                    yield speed_up(problem.name, workers, schedule, alone, runs, 1)

    print_table(HEADER, rows())


def real(arguments: argparse.Namespace) -> None:
    """With 32 worker processes that sleep."""

    def rows() -> Iterator[list[object]]:
        for problem in (fit(name, in_lua=True) for name in arguments.problems):
            alone = calls_on_one_worker(problem, arguments.seeds)
            for schedule in arguments.schedules:
                settings = {"run.schedule": schedule, "run.backend": "processes"}
                runs = summaries(sleeping(problem), arguments.seeds, 32, settings)
                yield speed_up(problem.name, 32, schedule, alone, runs, PAUSE)

    print_table(HEADER, rows())


def populations(arguments: argparse.Namespace) -> None:
    """Each algorithm with its own default size, on 32 simulated workers."""

    def row(algorithm: str, problem: Problem) -> list[object]:
        with simulated_clock():
            both = [
                summaries(
                    problem, arguments.seeds, 32, {"algorithm.name": algorithm, "run.schedule": schedule}
                )
                for schedule in SCHEDULES
            ]
        busy = [100 * median(run["workers"]["busy"] for run in runs) for runs in both]
        counts, waits = (
            [median(until_target(runs, field)) for runs in both] for field in ("evaluations", "seconds")
        )
        label, has_bars, ratio = (
            f"{algorithm}, {problem.name}",
            algorithm in ("pso", "genetic"),
            counts[1] / counts[0],
        )
        return [
            algorithm,
            problem.name,
            f"{busy[0]:.0f}",
            judged(f"{label}, busy", busy[1], busy[1] >= 90 or not has_bars, 0),
            judged(f"{label}, evaluations", ratio, ratio <= 1.3 or not has_bars),
            f"{waits[0] / waits[1]:.1f}",
        ]

    problems = [*map(function, FUNCTIONS), tga("pmma-1")]
    header = [
        "Algorithm",
        "Problem",
        "Busy, %",
        "Busy if eager, %",
        "Evaluations, eager by default",
        "Times as fast",
    ]
    print_table(
        header,
        (row(name, problem) for name in ("pso", "genetic", "tribes", "annealing") for problem in problems),
    )


def efficiency(_: argparse.Namespace) -> None:
    """The share of their time that 32 real processes spend on evaluations, their start included."""

    def row(algorithm: str, schedule: str) -> list[object]:
        settings = {
            "algorithm.name": algorithm,
            "algorithm.size": 32,
            "run.schedule": schedule,
            "run.backend": "processes",
            "stop.evaluations": 3200,
            "stop.target": -1,
        }
        [run] = summaries(sleeping(function("Rastrigin")), 1, 32, settings)
        busy = 100 * run["workers"]["busy"]
        return [
            algorithm,
            schedule,
            judged(f"{algorithm}, efficiency", busy, busy >= 90 or schedule != "eager", 0),
        ]

    rows = (row(algorithm, schedule) for algorithm in ("pso", "genetic") for schedule in SCHEDULES)
    print_table(["Algorithm", "Schedule", "Efficiency, %"], rows)


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        part.__name__: part for part in (simulated, real, populations, efficiency)
    }
    parser = parser_of_parts(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", nargs="+", choices=list(BARS), default=list(BARS))
    parser.add_argument("--workers", nargs="+", type=int, default=[8, 32, 1000])
    parser.add_argument("--schedules", nargs="+", choices=SCHEDULES, default=SCHEDULES)
    run_parts(parser, parts, misses)


if __name__ == "__main__":
    main()
