"""The four population methods on published test problems, beside the published figures.

Usage: python3 benches/published.py [table] [sphere] [fronts] [pmma] [--runs N]

With no part named it prints all, but pmma only if SWARMFIT_REFERENCE is set. It ends with
status 1 if a figure misses its bar.
"""

import argparse
import csv
import json
import os
import statistics
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

from harness import ROOT, Json, binary, measure, print_table, reference

ALGORITHMS = ["pso", "tribes", "annealing", "genetic"]
MARGIN = 1.3
misses: list[str] = []

HALVES = """
function evaluate(p)
  local difference = 0
  for i = 1, 10 do difference = difference + p["x" .. i] - p["x" .. i + 10] end
  return math.abs(difference)
end
"""

PMMA = """
objectives = [{ name = "mass", metric = "mse" }, { name = "rate", metric = "mse" }]
[parameters]
A1 = { min = 1e2, max = 1e22, scale = "log" }
E1 = { min = 50, max = 300 }
n1 = { min = 0.5, max = 5 }
c1 = { min = 0, max = 1 }
"""

JEANNET_MESSINE = """
local a1, a2 = { 0.5, 0.3, 0.8, 0.1, 0.9, 0.12 }, { -0.5, 0.6, 0.1, 1.5, -1, 0.8 }
function evaluate(p) return 20 * a1[p.x1] * p.x2 * p.x2 + 2 * a2[p.x1] * p.x2 * p.x3 end
"""


@dataclass(frozen=True)
class Problem:
    """`script` is Lua text. A problem with no target is judged by its result."""

    name: str
    axes: Sequence[str]
    target: float | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    script: str = (ROOT / "scripts" / "test-functions.lua").read_text()
    all_different: bool = False
    objectives: int = 1

    def moved(self, shift: float | list[float]) -> "Problem":
        return replace(self, name=f"{self.name}, moved", options={**self.options, "shift": shift})

    def project(self) -> str:
        names = [f"x{index}" for index in range(1, len(self.axes) + 1)]
        lines = ["[model]", 'lua = "model.lua"']
        lines += [f"options.{key} = {json.dumps(value)}" for key, value in self.options.items()]
        lines += [
            "[parameters]",
            *(f"{name} = {{ {axis} }}" for name, axis in zip(names, self.axes, strict=True)),
        ]
        if self.all_different:
            lines += ["[[constraints]]", f"all_different = {json.dumps(names)}"]
        if self.objectives > 1:
            lines += [f'[[objectives]]\nname = "f{index + 1}"' for index in range(self.objectives)]
        lines += ["[stop]", f"evaluations = {40_000 if self.objectives == 1 else 25_000}"]
        if self.target is not None:
            lines.append(f"target = {self.target}")
        return "\n".join(lines)

    def runs(self, count: int, name: str, **settings: object) -> list[Json]:
        """What `swarmfit compare` says of seeds 1 to `count`."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.lua").write_text(self.script)
            Path(folder, "project.toml").write_text(self.project())
            command = [
                binary(),
                "compare",
                folder,
                f"--algorithms={name}",
                f"--seeds={count}",
                "--workers=1",
                "--json",
            ]
            command += [
                f"--set=algorithm.{key}={json.dumps(value)}"
                for key, value in {"name": name, **settings}.items()
            ]
            if self.objectives > 1:
                command.append("--reference=" + ",".join(["1.1"] * self.objectives))
            runs: list[Json] = measure(command).json()["algorithms"][0]["runs"]
            return runs


def box(half_width: float, count: int) -> list[str]:
    return [f"min = {-half_width}, max = {half_width}"] * count


def whole(most: int, count: int) -> list[str]:
    return [f"min = 1, max = {most}, step = 1"] * count


def unit(count: int) -> list[str]:
    return ["min = 0, max = 1"] * count


def zdt(number: int, others: list[str]) -> Problem:
    return Problem(f"ZDT{number}", unit(1) + others, options={"name": f"zdt{number}"}, objectives=2)


def dtlz2(objectives: int) -> Problem:
    options = {"name": "dtlz2", "objectives": objectives}
    return Problem(
        f"DTLZ2, {objectives} objectives", unit(objectives + 9), options=options, objectives=objectives
    )


ROSENBROCK_2 = Problem("Rosenbrock 2-D", box(10, 2), 1e-3, {"name": "rosenbrock"})
SPHERE = Problem("Sphere 10-D", box(20, 10), 1e-3, {"name": "sphere"})
GRIEWANK = Problem("Griewank 30-D", box(300, 30), 1e-3, {"name": "griewank"})
ROSENBROCK_30 = Problem("Rosenbrock 30-D (value)", box(10, 30), None, {"name": "rosenbrock"})
KNAPSACK_LUA = (ROOT / "examples" / "knapsack" / "knapsack.lua").read_text()
KNAPSACK = Problem("Knapsack", whole(100, 10), 0, {"total": 200}, KNAPSACK_LUA, all_different=True)
HALVES_20 = Problem("Halves", whole(100, 20), 0, script=HALVES, all_different=True)
JEANNET_AXES = [*whole(6, 1), "min = -15, max = 25", "min = 3, max = 10"]
JEANNET = Problem("Jeannet–Messine", JEANNET_AXES, -112.499, script=JEANNET_MESSINE)

# For each problem: the constricted ring of 3 by swarm size, Tribes with pivots, and with Gaussians.
# The pivots' 987 on the sphere is left out: their noise pulled towards the origin.
PUBLISHED: list[tuple[Problem, dict[int, float], float | None, float | None]] = [
    (ROSENBROCK_2, {15: 2436, 30: 3131}, 2680, 1768),
    (SPHERE, {}, None, 1665),
    (GRIEWANK, {20: 35_900}, 24_704, None),
    (ROSENBROCK_30, {20: 43.5}, 42.6, None),
    (KNAPSACK, {9: 92}, 188, 86),
    (HALVES_20, {}, 332, 70),
    (JEANNET, {20: 1007}, 1040, 600),
]

# The better of pagmo's and pymoo's NSGA-II: 100 members, the median of 5 seeds.
PEERS = [
    (zdt(1, unit(29)), 0.8698),
    (zdt(2, unit(29)), 0.5364),
    (zdt(3, unit(29)), 1.3276),
    (zdt(4, box(5, 9)), 0.8684),
    (zdt(6, unit(9)), 0.4954),
]


def judged(label: str, text: str, passes: bool) -> str:
    if not passes:
        misses.append(f"{label}: {text}")
    return text if passes else f"**{text}**"


def mean_of(problem: Problem, runs: list[Json]) -> tuple[float, str]:
    """A run that fails counts with all that it spent."""
    if problem.target is None:
        value = statistics.mean(run["result"] for run in runs)
        return value, f"{value:.1f}"
    spent = statistics.mean(run["evaluations"] for run in runs)
    failed = statistics.mean(run["succeeded_after"] is None for run in runs)
    return spent, f"{spent:,.0f}" + (f" ({100 * failed:.0f} % fail)" if failed else "")


def published_rows(count: int) -> Iterator[list[str]]:
    for problem, rings, pivots, gaussians in PUBLISHED:
        rows: list[tuple[str, Json, float | None]] = [
            ("pso", {"size": size}, mean) for size, mean in rings.items()
        ]
        rows += [("pso", {}, min(rings.values(), default=None))]
        rows += [("tribes", {"moves": "pivots"}, pivots), ("tribes", {"moves": "gaussians"}, gaussians)]
        rows += [("tribes", {}, min(mean for mean in (pivots, gaussians) if mean))]
        for name, settings, published in rows:
            if published is None:
                continue
            mean, text = mean_of(problem, problem.runs(count, name, **settings))
            label = f"{name}, " + (
                ", ".join(f"{key} {value}" for key, value in settings.items()) or "defaults"
            )
            ratio = judged(f"{problem.name}, {label}", f"{mean / published:.2f}", mean <= MARGIN * published)
            plain = (
                mean_of(problem, problem.runs(count, name, mutation=0, **settings))[1]
                if "size" in settings
                else ""
            )
            yield [problem.name, label, f"{published:,}", text, ratio, plain]


def sphere_rows(count: int) -> Iterator[list[str]]:
    random = Random(1)
    places = {"the centre": [0.0] * 10, "(7, …, 7)": [7.0] * 10, "a corner": [20.0, -20.0] * 5}
    places |= {
        "near a corner": [19.5, -19.5] * 5,
        "a random point": [random.uniform(-20, 20) for _ in range(10)],
    }
    for place, shift in places.items():
        row = [place]
        for name in ALGORITHMS:
            runs = SPHERE.moved(shift).runs(count, name)
            solved = all(run["succeeded_after"] for run in runs)
            row.append(judged(f"sphere at {place}, {name}", mean_of(SPHERE, runs)[1], solved))
        yield row


def front_rows() -> Iterator[list[str]]:
    others = [PEERS[0][0].moved(0.35), PEERS[3][0].moved(1.37), dtlz2(3), dtlz2(5)]
    for problem, peer in [*PEERS, *((problem, None) for problem in others)]:
        row = [problem.name, str(peer or "")]
        for name in ALGORITHMS:
            volume = statistics.median(run["hypervolume"] for run in problem.runs(5, name))
            least = (
                0.99 * peer if peer and name in ("pso", "genetic") else 0.8 * problem.name.startswith("ZDT1")
            )
            row.append(judged(f"{problem.name}, {name}", f"{volume:.4f}", volume >= least))
        yield row


def pmma_rows() -> Iterator[list[str]]:
    """One reaction on five measured curves: a tiny front, far from most of the box."""
    with open(reference() / "reference/results/front-pmma-1.csv") as file:
        mass, rate = zip(
            *((float(row["mass"]), float(row["rate"])) for row in csv.DictReader(file)), strict=True
        )
    right, top = (1.1 * max(costs) - 0.1 * min(costs) for costs in (mass, rate))
    best = sum((edge - x) * (top - y) for edge, x, y in zip([*mass[1:], right], mass, rate, strict=True))
    lines = [f"model.lua = '{ROOT}/scripts/kinetics.lua'", "stop.evaluations = 25000", PMMA]
    for curve in sorted((reference() / "reference/curves").glob("LCPP*")):
        lines.append(f"[[experiments]]\nfile = '{curve}'\nx = 'time'")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "project.toml").write_text("\n".join(lines))
        options = ["--algorithms=pso", "--seeds=5", f"--reference={right},{top}", "--workers=1", "--json"]
        runs = measure([binary(), "compare", folder, *options]).json()["algorithms"][0]["runs"]
    shares = [run["hypervolume"] / best for run in runs]
    median = statistics.median(shares)
    yield ["pso", judged("pmma-1, pso", f"{median:.4f}", median >= 0.98), f"{min(shares):.4f}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="table, sphere, fronts or pmma")
    parser.add_argument(
        "--runs", type=int, default=100, help="seeds for each figure of the table and the sphere"
    )
    arguments = parser.parse_args()
    tables = {
        "table": (
            ["Problem", "Algorithm", "Published", "Measured", "Ratio", "`mutation = 0`"],
            published_rows(arguments.runs),
        ),
        "sphere": (["Optimum at", *ALGORITHMS], sphere_rows(arguments.runs)),
        "fronts": (["Problem", "NSGA-II peer", *ALGORITHMS], front_rows()),
        "pmma": (["Algorithm", "Median share", "Worst share"], pmma_rows()),
    }
    if unknown := set(arguments.parts) - set(tables):
        parser.error(f"unknown part: {', '.join(unknown)}")
    available = [part for part in tables if part != "pmma" or "SWARMFIT_REFERENCE" in os.environ]
    for part in arguments.parts or available:
        print_table(*tables[part])
    if misses:
        raise SystemExit("\n".join(["missed:", *misses]))


if __name__ == "__main__":
    main()
