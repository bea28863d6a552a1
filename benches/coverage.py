"""Do the 95 % intervals hold? On repeated real experiments, and on synthetic noise of known kinds.

SWARMFIT_REFERENCE=… python3 benches/coverage.py [replicates] [laboratories] [synthetic] [likelihoods] [choices]
    [--fits N]

Two fits agree on a parameter if their values differ by no more than the root of the sum of their
squared half-widths. The exit status is 1 if a figure misses its goal.
"""

import argparse
import csv
import itertools
import math
import random
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from harness import Json, binary, measure, print_table, reference, run
from likelihoods import CASES, Array, Case, X, write_project

if __name__ != "__main__":
    # Numba, which other benchmarks load, tries to import a package of this name.
    raise ImportError("this is a benchmark, and not the package `coverage`")

REACTIONS = {"LCPP": 1, "Aalto": 2, "CERIB": 2}
PMMA_LABORATORIES = ["LCPP", "UMET", "FSRI", "HKPolyU", "NIST", "DBI_Lund", "TIFP", "UMD", "Sandia"]

# For each searched parameter, its value and the half-widths with and without correlation.
Fit = dict[str, tuple[float, float, float]]


def fit_tga(files: Sequence[Path], reactions: int) -> Fit:
    """Reactions are numbered by their peak temperatures."""
    assert files
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure([binary(), "init", folder, "--template=tga", f"--reactions={reactions}", *files])
        budget = {"stop.evaluations": arguments.evaluations * reactions} if arguments.evaluations else {}
        summary = run(folder / "project.toml", folder / "out", 1, budget).json()
    values, found = summary["best"]["parameters"], {}
    order = sorted(range(1, reactions + 1), key=lambda index: values[f"Tp{index}"])
    for (place, index), kind in itertools.product(enumerate(order, 1), ["Tp", "E", "n", "c"]):
        estimate = summary["uncertainty"][f"{kind}{index}"]
        if estimate["interval"]:
            low, high = estimate["interval"]
            textbook = 1.96 * estimate["standard_error_if_independent"]
            found[f"{kind}{place}"] = (values[f"{kind}{index}"], (high - low) / 2, textbook)
    return found


def agreement(groups: Iterable[Sequence[Fit]], width: int) -> tuple[int, float]:
    """The number of pairs within the groups, and the percentage that agree."""
    pairs = (pair for group in groups for pair in itertools.combinations(group, 2))
    agree = [
        abs(a[key][0] - b[key][0]) <= math.hypot(a[key][width], b[key][width])
        for a, b in pairs
        for key in a
        if key in b
    ]
    return len(agree), 100 * statistics.mean(agree)


def energy_widths(groups: Iterable[Sequence[Fit]]) -> list[float]:
    return [fit[key][1] for group in groups for fit in group for key in fit if key.startswith("E")]


def print_agreements(rows: dict[str, list[list[Fit]]]) -> None:
    def row(name: str, groups: list[list[Fit]]) -> list[object]:
        (pairs, share), widths = agreement(groups, 1), energy_widths(groups)
        median, widest = statistics.median(widths), max(widths)
        return [
            name,
            pairs,
            f"{share:.0f} %",
            f"{agreement(groups, 2)[1]:.0f} %",
            f"{median:.1f}",
            f"{widest:.1f}",
        ]

    header = ["Fits", "Pairs", "Agree", "If independent", "Median half-width of E (kJ/mol)", "Widest"]
    print_table(header, itertools.starmap(row, rows.items()))


def replicates() -> bool:
    folder, groups = reference() / "data/replicates", {}
    for name, reactions in REACTIONS.items():
        groups[name] = [fit_tga(sorted(folder.glob(f"{name}*{number}.csv")), reactions) for number in "123"]
    print_agreements({**{name: [group] for name, group in groups.items()}, "All": list(groups.values())})
    return agreement(groups.values(), 1)[1] >= 90 and statistics.median(energy_widths(groups.values())) <= 12


def laboratories() -> bool:
    """Between laboratories there is no goal: no fit can see the bias of its own instrument."""
    folder = reference() / "data/macfp"
    fits = [fit_tga(sorted(folder.glob(f"{name}_TGA*.csv")), 1) for name in PMMA_LABORATORIES]
    print_agreements({f"PMMA in {len(fits)} laboratories": [fits]})
    return True


MODEL = """function evaluate(p, experiment)
  local y = {}
  for i, x in ipairs(experiment.data.x) do y[i] = p.a * math.exp(-p.k * x) + p.c end
  return { y = y }
end"""
PROJECT = """model.lua = "model.lua"
experiments = [{ file = "data.csv" }]
objectives = [{ name = "y" }]
stop.evaluations = 40
run.workers = 1
[parameters]
a = { min = 0, max = 10, start = 2 }
k = { min = 0.01, max = 10, scale = "log", start = 1 }
c = { min = -2, max = 2 }
"""
TRUTH = {"a": 3.0, "k": 0.7, "c": 0.5}
RUN_IN = 100


def smoothed(window: int) -> Callable[[list[float]], list[float]]:
    return lambda draws: [
        sum(draws[row - window : row]) / math.sqrt(window) for row in range(1, len(draws) + 1)
    ]


def in_turns(draws: list[float], memory: float) -> Iterable[float]:
    last = [0.0, 0.0]
    for row, draw in enumerate(draws):
        last[row % 2] = memory * last[row % 2] + math.sqrt(1 - memory**2) * draw
        yield last[row % 2]


NOISES: dict[str, Callable[[list[float]], list[float]]] = {
    "independent": lambda draws: draws,
    "AR(1) at 0.9": lambda draws: list(
        itertools.accumulate(draws, lambda last, new: 0.9 * last + math.sqrt(0.19) * new)
    ),
    "two series in turns, each AR(1) at 0.8": lambda draws: list(in_turns(draws, 0.8)),
    "mean of 5 rows": smoothed(5),
    "mean of 15 rows": smoothed(15),
}


def fit_synthetic(folder: Path, kind: str, rows: int, seed: int) -> Json:
    generator = random.Random(f"{kind} {rows} {seed}")
    noise = NOISES[kind]([generator.gauss(0, 0.02) for _ in range(RUN_IN + rows)])[RUN_IN:]
    xs = [4 * row / rows for row in range(rows)]
    lines = (
        f"{x},{TRUTH['a'] * math.exp(-TRUTH['k'] * x) + TRUTH['c'] + error}\n"
        for x, error in zip(xs, noise, strict=True)
    )
    (folder / "data.csv").write_text("x,y\n" + "".join(lines))
    found: Json = run(folder / "project.toml", folder / "out", 1).json()["uncertainty"]
    return found


def synthetic(fits: int, lengths: Sequence[int]) -> bool:
    shares = []

    def row(folder: Path, rows: int, kind: str) -> list[object]:
        found = [fit_synthetic(folder, kind, rows, seed) for seed in range(fits)]
        held = [
            100
            * statistics.mean(each[key]["interval"][0] <= value <= each[key]["interval"][1] for each in found)
            for key, value in TRUTH.items()
        ]
        shares.extend(held)
        ratios = [each["k"]["standard_error"] / each["k"]["standard_error_if_independent"] for each in found]
        near = 100 * statistics.mean(abs(ratio - 1) <= 0.2 for ratio in ratios)
        return [
            rows,
            kind,
            ", ".join(f"{share:.1f}" for share in held),
            f"{statistics.median(ratios):.2f}",
            f"{near:.0f} %",
        ]

    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "model.lua").write_text(MODEL)
        (Path(name) / "project.toml").write_text(PROJECT)
        header = [
            "Rows",
            "Noise",
            "Coverage of a, k, c (%)",
            "Median error of k over the textbook's",
            "Within 20 % of it",
        ]
        print_table(header, (row(Path(name), rows, kind) for rows in lengths for kind in NOISES))
    return all(90 <= share <= 98 for share in shares)


TRUE_DECAY = {"a": 40.0, "k": 0.7}
SETTINGS: dict[str, object] = {
    "parameters.a.start": 35,
    "parameters.k.start": 0.8,
    "stop.evaluations": 80,
    "run.workers": 1,
}


def decay(offset: float = 0.0) -> Array:
    return TRUE_DECAY["a"] * np.exp(-TRUE_DECAY["k"] * X) + offset


def fit_likelihood(folder: Path, case: Case, seed: int) -> list[float]:
    """Whether each interval holds the truth, and the share of a new curve that its band holds."""
    generator = np.random.default_rng(seed)
    project = write_project(folder, case, case.draw(decay(), generator))
    first = (folder / "0.csv").read_text().splitlines()
    new = zip(first[1:], case.draw(decay(), generator)[0], strict=True)
    rows = [",".join([line.split(",")[0], repr(float(value)), line.split(",")[2]]) for line, value in new]
    (folder / "new.csv").write_text("\n".join([first[0], *rows]))
    with open(project, "a") as file:
        file.write(
            f'[[experiments]]\nfile = "new.csv"\nx = "x"\nrole = "validation"\nconditions.rig = 1\n{case.columns}\n'
        )
    found = run(project, folder / "out", 1, {**SETTINGS, "experiments.1.conditions.rig": 1}).json()[
        "uncertainty"
    ]
    with open(folder / "out/curves/new.csv") as file:
        inside = [
            float(row["y_new_low"]) <= float(row["y_measured"]) <= float(row["y_new_high"])
            for row in csv.DictReader(file)
        ]
    held = [
        found[key]["interval"][0] <= value <= found[key]["interval"][1] for key, value in TRUE_DECAY.items()
    ]
    return [*held, statistics.mean(inside)]


def likelihoods(fits: int) -> bool:
    """Each `noise` on a decay of 60 rows."""
    shares: list[float] = []

    def row(name: str) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            own = 100 * np.mean(
                [fit_likelihood(Path(folder), CASES[name], seed) for seed in range(fits)], axis=0
            )
        shares.extend(own)
        return [name, *(f"{share:.1f}" for share in own)]

    print_table(
        ["Noise", "Coverage of a (%)", "Of k", "Of a new measurement"], map(row, arguments.noises or CASES)
    )
    return all(92 <= share <= 98 for share in shares)


# An offset that the data can only just tell from none, and the levels that are fitted.
NESTED = {"normal": (0.8, 1), "Poisson": (2.0, 0)}


def choose(folder: Path, name: str, seed: int) -> list[bool]:
    """Whether `compare` picks the true model, and whether the textbook does. For odd seeds it has the offset."""
    (offset, levels), case, truth = NESTED[name], CASES[name], seed % 2
    project = write_project(folder, case, case.draw(decay(truth * offset), np.random.default_rng(seed)))
    (folder / "model.lua").write_text(MODEL)
    textbook = []
    for index, own in enumerate([{"parameters.c": 0}, {"parameters.c.min": -1, "parameters.c.max": 5}]):
        cost = run(project, folder / str(index), 1, {**SETTINGS, **own}).json()["likelihood"]["negative_log"]
        k = 2 + index + levels
        textbook.append(2 * cost + 2 * k + 2 * k * (k + 1) / (X.size - k - 1))
    first = measure([binary(), "compare", folder / "0", folder / "1", "--json"]).json()["runs"][0][
        "directory"
    ]
    return [Path(first).name == str(truth), textbook[truth] == min(textbook)]


def choices(fits: int) -> bool:
    """Between a decay with an offset and one without."""
    gaps = []

    def row(name: str) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            own, textbook = 100 * np.mean([choose(Path(folder), name, seed) for seed in range(fits)], axis=0)
        gaps.append(textbook - own)
        return [name, f"{own:.1f}", f"{textbook:.1f}"]

    print_table(["Noise", "`compare` picks the true model (%)", "The textbook's AICc does"], map(row, NESTED))
    return bool(max(gaps) <= 1)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts", nargs="*", default=["replicates", "laboratories", "synthetic", "likelihoods", "choices"]
)
parser.add_argument("--fits", type=int, default=500)
parser.add_argument(
    "--evaluations", type=int, help="for each reaction, in the place of the template's budget"
)
parser.add_argument("--rows", type=int, nargs="+", default=[200])
parser.add_argument("--noises", nargs="+", choices=CASES, help="for `likelihoods`; the default is all")
arguments = parser.parse_args()
parts: dict[str, Callable[[], bool]] = {
    "replicates": replicates,
    "laboratories": laboratories,
    "synthetic": lambda: synthetic(arguments.fits, arguments.rows),
    "likelihoods": lambda: likelihoods(arguments.fits),
    "choices": lambda: choices(arguments.fits),
}
verdicts = [parts[name]() for name in arguments.parts]
sys.exit(not all(verdicts))
