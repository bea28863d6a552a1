"""Each noise model against SciPy, on a synthetic decay with two parameters.

SciPy minimises the same likelihood, written with scipy.stats, over the parameters and the levels of
noise together. swarmfit starts from its bounds alone. It must come within 0.001 of SciPy's value in 300
evaluations, and its standard errors for independent rows must be those of the likelihood's Hessian.
"""

import argparse
import csv
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from harness import print_table, run
from numpy.typing import NDArray
from scipy import optimize, stats

Array = NDArray[np.float64]
Random = np.random.Generator

X = np.linspace(0.1, 5, 60)
TRUTH = [40.0, 0.7]
MODEL = """function evaluate(p, experiment)
  local y = {}
  for row, x in ipairs(experiment.data.x) do y[row] = p.a * math.exp(-p.k * x) end
  return { y = y }
end
"""
SIGMAS = 0.3 + 0.2 * X
LIMIT = 3.0
WITHIN = 1e-3
BUDGET = 300
# A Hessian that is observed and one that is expected differ by about this much, at 60 rows.
ERRORS_WITHIN = 0.12


@dataclass
class Case:
    keys: str
    # The measurements of each experiment, from the true curve.
    draw: Callable[[Array, Random], list[Array]]
    # The log-density of each row, from the measurements, the curve and the noise's own parameters.
    density: Callable[[list[Array], Array, Array], Array]
    levels: list[float] = field(default_factory=list)
    parameters: str = ""
    columns: str = ""
    limit: float = -np.inf
    # Laplace's likelihood has corners, and no Hessian.
    is_smooth: bool = True


def censored(noise: stats.rv_continuous, y: Array, curve: Array, level: float) -> Array:
    return np.array(np.where(y < LIMIT, noise.logcdf(LIMIT, curve, level), noise.logpdf(y, curve, level)))


def normal(curve: Array, random: Random) -> list[Array]:
    return [random.normal(curve, 0.8)]


def laplace(curve: Array, random: Random) -> list[Array]:
    return [random.laplace(curve, 0.8)]


def counts(curve: Array, random: Random) -> list[Array]:
    return [random.poisson(curve).astype(float)]


def with_sigmas(curve: Array, random: Random) -> list[Array]:
    return [random.normal(curve, SIGMAS)]


NORMAL = 'noise = "normal"\n'
LAPLACE = 'noise = "laplace"\n'
SCALE = 's = { min = 1e-3, max = 10, scale = "log" }\n'
SIGMA = 'columns = { y = { column = "y", sigma = "error" } }'
CASES = {
    "normal": Case(NORMAL, normal, lambda y, f, s: stats.norm.logpdf(y[0], f, s[0]), [0.8]),
    "Laplace": Case(LAPLACE, laplace, lambda y, f, s: stats.laplace.logpdf(y[0], f, s[0]), [0.8], is_smooth=False),
    "Poisson": Case('noise = "poisson"', counts, lambda y, f, s: stats.poisson.logpmf(y[0], f)),
    "normal, log": Case(
        NORMAL + 'transform = "log"',
        lambda f, random: [f * np.exp(random.normal(0, 0.1, f.size))],
        lambda y, f, s: stats.lognorm.logpdf(y[0], s[0], scale=f),
        [0.1],
    ),
    "Laplace, log": Case(
        LAPLACE + 'transform = "log"',
        lambda f, random: [f * np.exp(random.laplace(0, 0.1, f.size))],
        lambda y, f, s: stats.loglaplace.logpdf(y[0], 1 / s[0], scale=f),
        [0.1],
        is_smooth=False,
    ),
    "normal, root": Case(
        NORMAL + 'transform = "sqrt"',
        lambda f, random: [random.normal(np.sqrt(f), 0.1) ** 2],
        lambda y, f, s: stats.norm.logpdf(np.sqrt(y[0]), np.sqrt(f), s[0]) - np.log(2 * np.sqrt(y[0])),
        [0.1],
    ),
    "a level for each experiment": Case(
        NORMAL + 'per = "experiment"',
        lambda f, random: [random.normal(f, 0.02), random.normal(f, 2.0)],
        lambda y, f, s: stats.norm.logpdf(y[0], f, s[0]) + stats.norm.logpdf(y[1], f, s[1]),
        [0.02, 2.0],
    ),
    "relative sigmas": Case(
        NORMAL, with_sigmas, lambda y, f, s: stats.norm.logpdf(y[0], f, s[0] * SIGMAS), [1.0], columns=SIGMA
    ),
    "known sigmas": Case(
        NORMAL + '[uncertainty]\nsigma = "known"',
        with_sigmas,
        lambda y, f, s: stats.norm.logpdf(y[0], f, SIGMAS),
        columns=SIGMA,
    ),
    "sd = s * y": Case(
        NORMAL + 'sd = "s * y"',
        lambda f, random: [random.normal(f, 0.1 * f)],
        lambda y, f, s: stats.norm.logpdf(y[0], f, s[0] * f),
        [0.1],
        SCALE,
    ),
    "sd = 0.1 + s * y": Case(
        NORMAL + 'sd = "0.1 + s * y"',
        lambda f, random: [random.normal(f, 0.1 + 0.05 * f)],
        lambda y, f, s: stats.norm.logpdf(y[0], f, 0.1 + s[0] * f),
        [0.05],
        SCALE,
    ),
    "sd = b + s * y": Case(
        NORMAL + 'sd = "b + s * y"',
        lambda f, random: [random.normal(f, 0.5 + 0.1 * f)],
        lambda y, f, s: stats.norm.logpdf(y[0], f, s[1] + s[0] * f),
        [0.1, 0.5],
        SCALE + "b = { min = 1e-6, max = 5 }",
    ),
    "Laplace, sd = 0.1 + s * y": Case(
        LAPLACE + 'sd = "0.1 + s * y"',
        lambda f, random: [random.laplace(f, 0.1 + 0.05 * f)],
        lambda y, f, s: stats.laplace.logpdf(y[0], f, 0.1 + s[0] * f),
        [0.05],
        SCALE,
        is_smooth=False,
    ),
    "normal, censored": Case(NORMAL, normal, lambda y, f, s: censored(stats.norm, y[0], f, s[0]), [0.8], limit=LIMIT),
    "Laplace, censored": Case(
        LAPLACE, laplace, lambda y, f, s: censored(stats.laplace, y[0], f, s[0]), [0.8], limit=LIMIT, is_smooth=False
    ),
    "Poisson, censored": Case(
        'noise = "poisson"',
        counts,
        lambda y, f, s: np.where(y[0] < LIMIT, stats.poisson.logcdf(LIMIT - 1, f), stats.poisson.logpmf(y[0], f)),
        limit=LIMIT,
    ),
}


def write_project(folder: Path, case: Case, measured: list[Array]) -> Path:
    (folder / "model.lua").write_text(MODEL)
    text = '[model]\nlua = "model.lua"\n[parameters]\na = { min = 1, max = 500 }\nk = { min = 0.01, max = 5 }\n'
    text += case.parameters + "\n"
    for index, values in enumerate(measured):
        cells = [f"<{case.limit}" if value < case.limit else repr(float(value)) for value in values]
        rows = [f"{x},{cell},{sigma}" for x, cell, sigma in zip(X, cells, SIGMAS, strict=True)]
        (folder / f"{index}.csv").write_text("\n".join(["x,y,error", *rows]))
        text += f'[[experiments]]\nfile = "{index}.csv"\nx = "x"\n{case.columns}\n'
    (folder / "project.toml").write_text(f'{text}[[objectives]]\nname = "y"\n{case.keys}\n')
    return folder / "project.toml"


def hessian(cost: Callable[[Array], float], at: Array) -> Array:
    steps = 1e-4 * np.diag(at)
    second = [[cost(at + u + v) - cost(at + u - v) - cost(at - u + v) + cost(at - u - v) for v in steps] for u in steps]
    return np.array(second / np.outer(2e-4 * at, 2e-4 * at))


def compare(case: Case, seed: int) -> tuple[float, float, float]:
    """The gap to SciPy's value, the evaluations to come within reach of it, and the misfit of the errors."""
    measured = case.draw(TRUTH[0] * np.exp(-TRUTH[1] * X), np.random.default_rng(seed))

    def cost(values: Array) -> float:
        return -float(case.density(measured, values[0] * np.exp(-values[1] * X), values[2:]).sum())

    logs = np.log(TRUTH + case.levels)
    for _ in range(3):
        options = {"xatol": 1e-7, "fatol": 1e-8}
        logs = optimize.minimize(lambda logs: cost(np.exp(logs)), logs, method="Nelder-Mead", options=options).x
    best = np.exp(logs)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        project = write_project(folder, case, measured)
        summary = run(project, folder / "run", seed, {"stop.evaluations": BUDGET, "run.workers": 1}).json()
        with open(folder / "run/evaluations.csv") as file:
            near = (row for row in csv.DictReader(file) if row["y"] and float(row["y"]) < cost(best) + WITHIN)
            evaluations = next((float(row["evaluation"]) for row in near), np.inf)
    misfit = np.nan
    if case.is_smooth and best.min() > 1e-5:
        exact = np.sqrt(np.diag(np.linalg.inv(hessian(cost, best))))
        errors = [summary.get("uncertainty", {}).get(name, {}).get("standard_error_if_independent") for name in "ak"]
        misfit = max(abs((error or np.inf) / exact[index] - 1) for index, error in enumerate(errors))
    return abs(summary["likelihood"]["negative_log"] - cost(best)), evaluations, misfit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, misses = parser.parse_args().seeds, []

    def rows() -> Iterator[list[str]]:
        for name, case in CASES.items():
            gaps, evaluations, misfits = np.array([compare(case, seed) for seed in range(seeds)]).T
            misfits = misfits[~np.isnan(misfits)]
            if gaps.max() > WITHIN or evaluations.max() > BUDGET or (misfits > ERRORS_WITHIN).any():
                misses.append(name)
            errors = f"{100 * misfits.max():.1f} %" if misfits.size else "–"
            yield [name, f"{gaps.max():.0e}", f"{np.median(evaluations):.0f}", f"{evaluations.max():.0f}", errors]

    print_table(["Noise", "Largest gap", "Evaluations, median", "Most", "Errors off by at most"], rows())
    if misses:
        raise SystemExit("missed: " + "; ".join(misses))


if __name__ == "__main__":
    main()
