"""NIST's data sets for nonlinear regression, as NumPy models and as swarmfit projects.

As a script, it puts each through `swarmfit fit`: with no starts and no bounds, and between bounds for comparison.
A fit is right if its sum of squares is within a millionth of the certified one.
"""

import argparse
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import binary, measure, print_table, reference, run
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Each is written once for Lua and once for NumPy.
MODELS: dict[str, tuple[str, Callable[[Array, Array], Array]]] = {
    "Misra1a": ("p.b1 * (1 - exp(-p.b2 * x))", lambda b, x: b[0] * (1 - np.exp(-b[1] * x))),
    "BoxBOD": ("p.b1 * (1 - exp(-p.b2 * x))", lambda b, x: b[0] * (1 - np.exp(-b[1] * x))),
    "Rat42": ("p.b1 / (1 + exp(p.b2 - p.b3 * x))", lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x))),
    "Chwirut2": ("exp(-p.b1 * x) / (p.b2 + p.b3 * x)", lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x)),
    "MGH09": (
        "p.b1 * (x^2 + x * p.b2) / (x^2 + x * p.b3 + p.b4)",
        lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    ),
    "MGH10": ("p.b1 * exp(p.b2 / (x + p.b3))", lambda b, x: b[0] * np.exp(b[1] / (x + b[2]))),
    "MGH17": (
        "p.b1 + p.b2 * exp(-x * p.b4) + p.b3 * exp(-x * p.b5)",
        lambda b, x: b[0] + b[1] * np.exp(-x * b[3]) + b[2] * np.exp(-x * b[4]),
    ),
}

CUBICS = "(b1 + b2*x + b3*x^2 + b4*x^3) / (1 + b5*x + b6*x^2 + b7*x^3)"
EQUATIONS = {name: lua.replace("p.", "") for name, (lua, _) in MODELS.items()} | {
    "DanWood": "b1 * x^b2",
    "Kirby2": "(b1 + b2*x + b3*x^2) / (1 + b4*x + b5*x^2)",
    "Lanczos3": "b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)",
    "Hahn1": CUBICS,
    "Thurber": CUBICS,
    "Gauss1": "b1*exp(-b2*x) + b3*exp(-(x - b4)^2 / b5^2) + b6*exp(-(x - b7)^2 / b8^2)",
    "ENSO": "b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4) + b6*sin(2*pi*x/b4)"
    " + b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)",
}
LEAST_RIGHT = 12


@dataclass
class Outcome:
    evaluations: int
    is_right: bool
    has_converged: bool


@dataclass
class DataSet:
    """The bounds are a tenth of each certified value and five times it."""

    name: str
    x: Array
    y: Array
    values: Array
    errors: Array
    squares: float

    @classmethod
    def read(cls, name: str) -> "DataSet":
        lines = (reference() / f"data/nist-strd/{name}.dat").read_text().splitlines()
        certified = np.array([line.split()[4:] for line in lines[40:60] if "=" in line], dtype=float)
        y, x = np.loadtxt(lines[60:]).T
        squares = next(
            float(line.split()[-1]) for line in lines if line.startswith("Residual Sum of Squares")
        )
        return cls(name, x, y, certified[:, 0], certified[:, 1], squares)

    @property
    def bounds(self) -> Array:
        return np.sort([0.1 * self.values, 5 * self.values], axis=0)

    def residuals(self, values: Array) -> Array:
        return MODELS[self.name][1](values, self.x) - self.y

    def fit_in_one_line(self, seed: int, is_bounded: bool = False) -> Outcome:
        bounds = [
            f"b{index}={low}:{high}" for index, (low, high) in enumerate(self.bounds.T, 1) if is_bounded
        ]
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder) / "data.csv"
            np.savetxt(data, np.c_[self.x, self.y], delimiter=",", header="x,y", comments="")
            flags = [f"--out={folder}/out", f"--seed={seed}", "--workers=1", "--json"]
            summary = measure([binary(), "fit", data, f"y = {EQUATIONS[self.name]}", *bounds, *flags]).json()
        names = {"x": self.x, "exp": np.exp, "sin": np.sin, "cos": np.cos, "pi": np.pi}
        fitted = eval(EQUATIONS[self.name].replace("^", "**"), names | summary["best"]["parameters"])
        is_right = float(np.sum((fitted - self.y) ** 2)) <= (1 + 1e-6) * self.squares
        return Outcome(summary["evaluations"], is_right, summary["stopped_by"] == "converged")

    def fit(self, folder: Path) -> Path:
        """Gives the run directory. The noise is taken as independent, as the peers take it."""
        loop = f"for i, x in ipairs(experiment.data.x) do y[i] = {MODELS[self.name][0]} end"
        script = f"local exp = math.exp\nfunction evaluate(p, experiment) local y = {{}} {loop} return {{ y = y }} end"
        (folder / "model.lua").write_text(script)
        np.savetxt(folder / "data.csv", np.c_[self.x, self.y], delimiter=",", header="x,y", comments="")
        parameters = (
            f"b{index} = {{ min = {low}, max = {high}, start = {start} }}\n"
            for index, (low, high, start) in enumerate(zip(*self.bounds, self.values, strict=True), 1)
        )
        keys = (
            'model.lua = "model.lua"\nexperiments = [{ file = "data.csv" }]\nobjectives = [{ name = "y" }]\n'
        )
        keys += "uncertainty.correlated = false\nstop.evaluations = 100\nrun.workers = 1\n[parameters]\n"
        (folder / "project.toml").write_text(keys + "".join(parameters))
        run(folder / "project.toml", folder / "out", 1)
        return folder / "out"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(1, parser.parse_args().seeds + 1)
    runs: dict[str, list[Outcome]] = {}

    def row(name: str) -> list[object]:
        data = DataSet.read(name)
        runs[name] = [data.fit_in_one_line(seed) for seed in seeds]
        counts = [outcome.evaluations for outcome in runs[name]]
        bounded = statistics.median_low(
            data.fit_in_one_line(seed, is_bounded=True).evaluations for seed in seeds
        )
        right, converged = (
            sum(each.is_right for each in runs[name]),
            sum(each.has_converged for each in runs[name]),
        )
        return [name, len(data.values), right, converged, statistics.median_low(counts), max(counts), bounded]

    header = ["Data set", "Parameters", "Right", "Converged", "Evaluations", "At worst", "With bounds"]
    print_table(header, map(row, EQUATIONS))
    if false := [
        name for name in runs if any(each.has_converged and not each.is_right for each in runs[name])
    ]:
        raise SystemExit(f"wrong, and said to have converged: {', '.join(false)}")
    if (
        min(sum(each.is_right for each in of_seed) for of_seed in zip(*runs.values(), strict=True))
        < LEAST_RIGHT
    ):
        raise SystemExit(f"fewer than {LEAST_RIGHT} are right for some seed")


if __name__ == "__main__":
    main()
