"""`auto` on the reference problems, beside other optimisers.

Usage: python3 benches/reference.py [PART...] [--seeds N]

The parts are suite, random, wide, fronts, ends, rounded, stops, plain, time and counts. With none named it
prints all. It ends with status 1 if a figure misses its bar.
SWARMFIT_REFERENCE names the folder of outside data. `plain` and `time` run the peers, and need
the packages in its reference/requirements.txt.
"""

import argparse
import contextlib
import csv
import importlib
import json
import math
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Any

from harness import (
    ROOT,
    Json,
    Measured,
    binary,
    measure,
    parser_of_parts,
    print_table,
    reference,
    release,
    run,
    run_parts,
)

BUDGET = 30_000
# Half of the evaluations after which commit 3f0ffef stops.
STOP_BAR = 1259
misses: list[str] = []

# The files, the number of reactions and the best known cost.
TGA = {
    "pmma-1": ("LCPP*", 1, 3.1150688e-3),
    "pmma-3": ("LCPP*", 3, 1.2703181e-4),
    "wood-3": ("Aalto*", 3, 3.7730938e-4),
    "wood-4": ("Aalto*", 4, 2.5051066e-4),
}
REACTION = {"logA": (2, 22), "E": (50, 300), "n": (0.5, 5), "c": (0, 1)}

# Raw files whose mass and rate pull far apart, and the number of reactions.
ENDS = {
    "UMET, 2": (["macfp/UMET*"], 2),
    "LCPP, 2": ([f"macfp/LCPP*_{rate}K_*" for rate in ("2-5", 5, 10, 20)], 2),
    "Four laboratories, 3": ([f"macfp/{name}*_TGA*" for name in ("NIST", "FSRI", "DBI", "TIFP")], 3),
    "UMET, 3": (["macfp/UMET*"], 3),
}
LONG_FRONT = 100_000

CUBIC_RATIO = "(b1 + x * (b2 + x * (b3 + x * b4))) / (1 + x * (b5 + x * (b6 + x * b7)))"
NIST = {
    "Misra1a": "b1 * (1 - exp(-b2 * x))",
    "BoxBOD": "b1 * (1 - exp(-b2 * x))",
    "Chwirut2": "exp(-b1 * x) / (b2 + b3 * x)",
    "DanWood": "b1 * x ^ b2",
    "Lanczos3": "b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)",
    "Gauss1": "b1 * exp(-b2 * x) + b3 * exp(-((x - b4) / b5) ^ 2) + b6 * exp(-((x - b7) / b8) ^ 2)",
    "Kirby2": "(b1 + x * (b2 + x * b3)) / (1 + x * (b4 + x * b5))",
    "Hahn1": CUBIC_RATIO,
    "Thurber": CUBIC_RATIO,
    "MGH09": "b1 * x * (x + b2) / (x * (x + b3) + b4)",
    "MGH10": "b1 * exp(b2 / (x + b3))",
    "MGH17": "b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5)",
    "Rat42": "b1 / (1 + exp(b2 - b3 * x))",
    "ENSO": "b1 + wave(x / 12, b2, b3) + wave(x / b4, b5, b6) + wave(x / b7, b8, b9)",
}

# The expected evaluations on the first seeds, for the problems whose counts vary little with the seed.
COUNT_SEEDS = 5
COUNTS = {
    "pmma-1": 29.8,
    "Misra1a": 13.0,
    "BoxBOD": 11.6,
    "Chwirut2": 14.6,
    "DanWood": 20.2,
    "Lanczos3": 134.0,
    "Kirby2": 27.4,
    "Hahn1": 34.2,
    "MGH09": 27.8,
    "MGH10": 65.8,
    "MGH17": 37.4,
    "Rat42": 15.2,
}

CURVE = """
local exp = math.exp
local function wave(turns, c, s)
  return c * math.cos(2 * math.pi * turns) + s * math.sin(2 * math.pi * turns)
end

function evaluate(p, experiment)
  local NAMES = VALUES
  local y = {}
  for i = 1, #experiment.data.x do
    local x = experiment.data.x[i]
    y[i] = FORMULA
  end
  return { y = y }
end
"""

FIVE_DIGITS = """
local exact = evaluate
function evaluate(p, experiment)
  local curves, rounded = exact(p, experiment), { mass = {}, rate = {} }
  for name, curve in pairs(rounded) do
    for i = 1, #experiment.data.time do
      local value = curves[name][i]
      local scale = 10 ^ (4 - math.floor(math.log10(math.max(math.abs(value), 1e-200))))
      curve[i] = math.floor(value * scale + 0.5) / scale
    end
  end
  return rounded
end
"""


@dataclass(frozen=True)
class Problem:
    name: str
    files: Mapping[str, str]
    target: float
    has_random_start: bool = False

    def project(self, seed: int) -> str:
        draw = Random(f"{self.name} {seed}")

        def with_start(bounds: re.Match[str]) -> str:
            return f"{bounds[0]}, start = {draw.uniform(float(bounds[1]), float(bounds[2]))!r}"

        text = self.files["project.toml"]
        return re.sub(r"min = (\S+), max = (\S+)", with_start, text) if self.has_random_start else text

    def runs(self, seeds: int, settings: Mapping[str, object]) -> Iterator[tuple[Measured, Path]]:
        """Each run with its directory, which lasts until the next."""
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in self.files.items():
                (folder / file).write_text(text)
            for seed in range(1, seeds + 1):
                (folder / "project.toml").write_text(self.project(seed))
                lean = {"run.workers": 1, "report.runs": 0, **settings}
                yield run(folder / "project.toml", folder / "out", seed, lean), folder / "out"

    def to_target(self, seeds: int, budget: int = BUDGET, algorithm: str = "auto") -> list[Measured]:
        settings = {
            "algorithm.name": algorithm,
            "algorithm.combine": True,
            "stop.target": self.target,
            "stop.evaluations": budget,
        }
        return [measured for measured, _ in self.runs(seeds, settings)]


def parameters(bounds: Mapping[str, Sequence[float]]) -> list[str]:
    lines = (f"{name} = {{ min = {min(ends)!r}, max = {max(ends)!r} }}" for name, ends in bounds.items())
    return ["[parameters]", *lines]


def tga(name: str, script: str | None = None) -> Problem:
    pattern, reactions, best = TGA[name]
    plugin = json.dumps(str(release() / "kinetics"))
    lines = ["[model]", 'lua = "model.lua"' if script else f"plugin = {plugin}"]
    lines += parameters({f"{key}{i + 1}": ends for i in range(reactions) for key, ends in REACTION.items()})
    for curve in sorted((reference() / "reference" / "curves").glob(pattern)):
        lines += ["[[experiments]]", f"file = {json.dumps(str(curve))}", 'x = "time"']
    for output in ("mass", "rate"):
        lines += ["[[objectives]]", f'name = "{output}"', 'metric = "mse"']
    return Problem(name, {"project.toml": "\n".join(lines), "model.lua": script or ""}, 1.01 * best)


def nist(name: str, widening: float = 1) -> Problem:
    rows = (reference() / "data" / "nist-strd" / f"{name}.dat").read_text().splitlines()
    certified = {row.split()[0]: float(row.split()[4]) for row in rows if re.match(r"\s*b\d+ =", row)}
    best = next(float(row.split()[-1]) for row in rows if row.startswith("Residual Sum of Squares"))
    script = CURVE.replace("NAMES", ", ".join(certified)).replace("FORMULA", NIST[name])
    lines = ["[model]", 'lua = "model.lua"']
    lines += parameters({key: (0.1 * value, 5 * widening * value) for key, value in certified.items()})
    lines += ["[[experiments]]", 'file = "data.csv"']
    lines += ["[[objectives]]", 'name = "y"', 'metric = "sse"', 'scale = "none"']
    files = {
        "project.toml": "\n".join(lines),
        "model.lua": script.replace("VALUES", ", ".join(f"p.{key}" for key in certified)),
        "data.csv": "\n".join(["y,x", *(",".join(row.split()) for row in rows[60:] if row.strip())]),
    }
    return Problem(name, files, (1 + 1e-6) * best)


def problems() -> list[Problem]:
    return [*map(tga, TGA), *map(nist, NIST)]


def solved(runs: Sequence[Measured]) -> int:
    return sum(measured.json()["stopped_by"] == "target" for measured in runs)


def expected(runs: Sequence[Measured]) -> float:
    """All evaluations spent, for each run that reached the target."""
    spent: int = sum(measured.json()["evaluations"] for measured in runs)
    return spent / solved(runs) if solved(runs) else math.inf


def judged(label: str, figure: float, passes: bool, digits: int = 2) -> str:
    if not passes:
        misses.append(f"{label}: {figure:.4g}")
    return f"{figure:.{digits}f}" + ("" if passes else " (missed)")


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def suite(seeds: int, has_random_start: bool = False) -> None:
    peers = read_rows(reference() / "reference" / "results" / "peers.csv")
    ratios = []

    def row(problem: Problem) -> list[object]:
        theirs = {
            r["solver"]: float(r["expected_evaluations"]) for r in peers if r["problem"] == problem.name
        }
        best = min(theirs, key=theirs.__getitem__)
        runs = replace(problem, has_random_start=has_random_start).to_target(seeds)
        ratios.append(expected(runs) / theirs[best])
        share = judged(
            f"{problem.name}, % solved", 100 * solved(runs) / seeds, solved(runs) >= 0.9 * seeds, 0
        )
        figures = (f"{figure:,.0f}" for figure in (expected(runs), theirs["scipy-trf"], theirs[best]))
        return [problem.name, share, *figures, best, judged(problem.name, ratios[-1], ratios[-1] <= 2)]

    print_table(
        ["Problem", "Solved, %", "auto", "SciPy", "Best peer", "Which", "Ratio"], map(row, problems())
    )
    mean = statistics.geometric_mean(ratios)
    print(f"Geometric mean of the ratios: {judged('geometric mean', mean, mean <= 0.7)}\n")


def wide(seeds: int) -> None:
    """The NIST sets, with each bound that is further from zero a thousand times as far."""

    def row(name: str) -> list[object]:
        runs = nist(name, widening=1000).to_target(seeds)
        return [name, solved(runs), f"{expected(runs):,.0f}"]

    print_table(["Problem", f"Solved, of {seeds}", "Expected evaluations"], map(row, NIST))


def counts(_seeds: int) -> None:
    """A short run for CI, which fails if the search has got worse. It does with any build."""

    def row(problem: Problem) -> list[object]:
        before, now = COUNTS[problem.name], expected(problem.to_target(COUNT_SEEDS, budget=2000))
        ratios.append(now / before)
        return [problem.name, before, f"{now:.1f}", judged(problem.name, now / before, now <= 1.5 * before)]

    ratios: list[float] = []
    chosen = (problem for problem in problems() if problem.name in COUNTS)
    print_table(["Problem", "Recorded", "Now", "Ratio"], map(row, chosen))
    mean = statistics.geometric_mean(ratios)
    # Another processor rounds differently, which moves a count by a few evaluations.
    print(f"Geometric mean of the ratios: {judged('counts', mean, mean <= 1.05)}\n")


def read_front(path: Path) -> list[tuple[float, float]]:
    return [(float(row["mass"]), float(row["rate"])) for row in read_rows(path)]


def undominated(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    front: list[tuple[float, float]] = []
    for point in sorted(points):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front


def front_share(own: list[tuple[float, float]], best: list[tuple[float, float]]) -> float:
    """The best front is scaled to span the unit square, and the corner is (1.1, 1.1)."""
    right, top = (min(costs) + 1.1 * (max(costs) - min(costs)) for costs in zip(*best, strict=True))

    def area(points: list[tuple[float, float]]) -> float:
        total, ceiling = 0.0, top
        for x, y in sorted(points):
            if x < right and y < ceiling:
                total, ceiling = total + (right - x) * (ceiling - y), y
        return total

    return area(own) / area(best)


def fronts(seeds: int) -> None:
    peers = read_rows(reference() / "reference" / "results" / "fronts.csv")

    def row(name: str) -> list[object]:
        best = read_front(reference() / "reference" / "results" / f"front-{name}.csv")
        shares = [
            front_share(read_front(out / "pareto.csv"), best)
            for _, out in tga(name).runs(seeds, {"stop.evaluations": 10_000})
        ]
        median = statistics.median(shares)
        theirs = max(float(r["median"]) for r in peers if r["problem"] == name)
        return [
            name,
            judged(f"{name}, front", median, median >= 0.99, 4),
            judged(f"{name}, worst front", min(shares), min(shares) > 0.95, 4),
            f"{theirs:.4f}",
        ]

    header = ["Problem", "auto at 10,000: median", "Worst", "The better NSGA-II at 25,000: median"]
    print_table(header, map(row, ["pmma-1", "pmma-3", "wood-3"]))


def from_raw_files(name: str) -> Problem:
    """The project of `init --template tga`, with the plugin in the place of the script."""
    patterns, reactions = ENDS[name]
    files = [file for pattern in patterns for file in sorted((reference() / "data").glob(pattern))]
    with tempfile.TemporaryDirectory() as folder:
        measure([binary(), "init", folder, "--template=tga", f"--reactions={reactions}", *files])
        text = Path(folder, "project.toml").read_text()
    for file in files:
        text = text.replace(f'"data/{file.name}"', json.dumps(str(file)))
    text = text.replace('lua = "kinetics.lua"', f"plugin = {json.dumps(str(release() / 'kinetics'))}")
    return Problem(name, {"project.toml": re.sub(r"parts = .*", "", text)}, 0)


def ends(seeds: int) -> None:
    """Each front is compared with the best points of all seeds and of one long run."""

    def row(name: str) -> list[object]:
        problem = from_raw_files(name)
        found, long = (
            [read_front(out / "pareto.csv") for _, out in problem.runs(count, {"stop.evaluations": budget})]
            for count, budget in ((seeds, 10_000), (1, LONG_FRONT))
        )
        best = undominated([point for front in found + long for point in front])
        shares = [front_share(front, best) for front in found]
        worst = judged(f"{name}, worst front", min(shares), min(shares) >= 0.95, 3)
        return [name, f"{statistics.median(shares):.3f}", worst, sum(share < 0.95 for share in shares)]

    print_table(["Files, reactions", "Median", "Worst", "Seeds below 0.95"], map(row, ENDS))


def rounded(seeds: int) -> None:
    script = (ROOT / "scripts" / "kinetics.lua").read_text() + FIVE_DIGITS

    def row(name: str) -> list[object]:
        exact, runs = expected(tga(name).to_target(seeds)), tga(name, script).to_target(seeds)
        share = judged(f"{name} rounded, % solved", 100 * solved(runs) / seeds, solved(runs) == seeds, 0)
        ratio = expected(runs) / exact
        return [
            name,
            share,
            f"{expected(runs):,.0f}",
            f"{exact:,.0f}",
            judged(f"{name} rounded", ratio, ratio <= 3),
        ]

    print_table(["Problem", "Solved, %", "5 digits", "All digits", "Ratio"], map(row, ["pmma-1", "wood-3"]))


def stops(seeds: int) -> None:
    """With no target: how soon the search stops by itself, and whether it may be believed."""

    def row(problem: Problem) -> list[object]:
        settings = {"algorithm.combine": True, "stop.evaluations": BUDGET}
        summaries: list[Json] = [measured.json() for measured, _ in problem.runs(seeds, settings)]
        stopped = [summary for summary in summaries if summary["stopped_by"] == "converged"]
        early = sum(sum(summary["best"]["objectives"].values()) > problem.target for summary in stopped)
        median = statistics.median(summary["evaluations"] for summary in summaries)
        medians.append(median)
        too_soon.append(early)
        return [problem.name, len(stopped), early, f"{median:,.0f}"]

    medians: list[float] = []
    too_soon: list[int] = []
    print_table(
        ["Problem", "Stopped by itself", "Of those, too soon", "Median evaluations"], map(row, problems())
    )
    mean, missed = statistics.geometric_mean(medians), 100 * sum(too_soon) / (seeds * len(too_soon))
    print(f"Geometric mean of the medians: {judged('evaluations to stop', mean, mean <= STOP_BAR, 0)}")
    print(f"Stopped too soon, % of all runs: {judged('too soon', missed, missed <= 1, 1)}\n")


def peer_code(module: str) -> Any:
    """A package, or a module of the reference folder, set to use one core."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_CACHE_DIR=tempfile.gettempdir())
    sys.dont_write_bytecode = True
    sys.path.append(str(reference() / "reference"))
    return importlib.import_module(module)


DRAW = Random(1)
SHIFT = [round(DRAW.uniform(-2, 2), 3) for _ in range(10)]
PLAIN_TARGET, PLAIN_BUDGET = 1e-8, 500_000


def pycma(name: str, seed: int) -> int:
    """The evaluations that it takes on a moved function, restarted with twice the population."""
    cma, np = peer_code("cma"), peer_code("numpy")
    costs: dict[str, Callable[[Any], Any]] = {
        "sphere": lambda z: z * z,
        "rosenbrock": lambda z: 100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2,
        "rastrigin": lambda z: z * z + 10 - 10 * np.cos(2 * np.pi * z),
    }
    draw, spent, population = Random(seed), 0, 10
    while True:
        options = {"bounds": [-5, 5], "popsize": population, "seed": draw.randrange(1, 2**31), "verbose": -9}
        search = cma.CMAEvolutionStrategy([draw.uniform(-5, 5) for _ in SHIFT], 2.5, options)
        while not search.stop():
            points = search.ask()
            values = costs[name](np.array(points) - SHIFT).sum(axis=1)
            spent += population
            if values.min() <= PLAIN_TARGET:
                return spent
            search.tell(points, values.tolist())
        population *= 2


def plain(seeds: int) -> None:
    def row(name: str) -> list[object]:
        lines = ["[model]", 'lua = "model.lua"', f'options = {{ name = "{name}", shift = {SHIFT} }}']
        lines += [*parameters({f"x{i}": (-5, 5) for i in range(10)}), "[run]", 'keep = "improvements"']
        script = (ROOT / "scripts" / "test-functions.lua").read_text()
        problem = Problem(name, {"project.toml": "\n".join(lines), "model.lua": script}, PLAIN_TARGET)
        theirs = statistics.mean(pycma(name, seed) for seed in range(seeds))
        own = {
            method: expected(problem.to_target(seeds, PLAIN_BUDGET, method)) for method in ("auto", "cma-es")
        }
        ratios = (
            judged(f"{name}, {method}", own[method] / theirs, own[method] <= 1.2 * theirs) for method in own
        )
        return [name, *(f"{figure:,.0f}" for figure in (*own.values(), theirs)), *ratios]

    header = ["Function", "auto", "cma-es", "pycma", "Ratio, auto", "Ratio, cma-es"]
    print_table(header, map(row, ["sphere", "rosenbrock", "rastrigin"]))


def scipy_runs(problem: object, seeds: int, budget: int) -> list[Any]:
    peers = peer_code("peers")
    counters = [peers.Counter(problem, budget) for _ in range(seeds)]
    for seed, counter in enumerate(counters):
        with contextlib.suppress(peers.Finished):
            peers.scipy_trf(counter, peers.np.random.default_rng(seed))
    return counters


def wall_time(seeds: int) -> None:
    """swarmfit is timed as a whole process. SciPy's start-up and numba's compiling do not count."""
    problem = next(problem for problem in peer_code("problems").suite() if problem.name == "pmma-3")
    scipy_runs(problem, 1, 50)
    start = time.perf_counter()
    counters = scipy_runs(problem, seeds, BUDGET)
    theirs = (time.perf_counter() - start) / sum(counter.solved for counter in counters)
    runs = tga("pmma-3").to_target(seeds)
    own = sum(measured.seconds for measured in runs) / solved(runs)
    row = [f"{own:.3f}", f"{theirs:.3f}", judged("wall time", theirs / own, theirs >= 5 * own, 1)]
    print_table(["auto with the plugin, s", "SciPy with numba, s", "Times faster"], [row])


def run_with_seeds(description: str | None, parts: Mapping[str, Callable[[int], None]], seeds: int) -> None:
    def with_seeds(part: Callable[[int], None]) -> Callable[[argparse.Namespace], None]:
        return lambda arguments: part(arguments.seeds)

    parser = parser_of_parts(description)
    parser.add_argument("--seeds", type=int, default=seeds)
    run_parts(parser, {name: with_seeds(part) for name, part in parts.items()}, misses)


def main() -> None:
    parts: dict[str, Callable[[int], None]] = {
        "suite": suite,
        "random": lambda seeds: suite(seeds, has_random_start=True),
        "wide": wide,
        "fronts": fronts,
        "ends": ends,
        "rounded": rounded,
        "stops": stops,
        "plain": plain,
        "time": wall_time,
        "counts": counts,
    }
    run_with_seeds(__doc__, parts, 20)


if __name__ == "__main__":
    main()
