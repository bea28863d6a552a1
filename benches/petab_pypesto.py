"""A peer of petab.py: pyPESTO's multistart with Fides, on gradients from AMICI, all with their defaults."""

import logging
import math
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pypesto.optimize
import pypesto.petab
from petab_tables import LOG_BASES, Tables, to_scale

warnings.simplefilter("ignore")
logging.disable(logging.ERROR)


class Objective:
    """A problem whose model is compiled into `folder`, unless it is there already."""

    def __init__(self, tables: Tables, folder: Path) -> None:
        importer = pypesto.petab.PetabImporter.from_yaml(
            str(tables.manifest), output_folder=str(folder), model_name=folder.name
        )
        self.tables, self.problem = tables, importer.create_problem(verbose=False)
        # Its priors are densities over log10, and ours over the natural logarithm.
        scales = [tables.parameters[name]["parameterScale"] for name in tables.priors()]
        self.offset = sum(math.log(LOG_BASES.get(scale, 1)) for scale in scales)

    def place(self, values: Mapping[str, float]) -> Any:
        names = [self.problem.x_names[index] for index in self.problem.x_free_indices]
        return np.array([to_scale(self.tables.parameters[name], values[name]) for name in names])

    def at_nominal(self) -> float:
        """With the nominal noise levels, which are not always the best."""
        nominal = {
            name: float(self.tables.parameters[name]["nominalValue"]) for name in self.tables.estimated
        }
        return float(self.problem.objective(self.place(nominal))) + self.offset


class Finished(BaseException):
    """The target is reached, or the time is up. pyPESTO would catch a plain exception."""


def search(
    objective: Objective, starts: Iterator[Mapping[str, float]], target: float, limit: float
) -> tuple[float, int, float]:
    """Descends from one start after another. It gives the seconds, the model runs and the best cost."""
    function = objective.problem.objective
    plain, began, runs, best = function.call_unprocessed, time.process_time(), 0, math.inf

    def watched(*arguments: Any, **keys: Any) -> Any:
        nonlocal runs, best
        result = plain(*arguments, **keys)
        runs, best = runs + 1, min(best, result.get("fval", math.inf) + objective.offset)
        if best <= target or time.process_time() - began > limit:
            raise Finished
        return result

    function.call_unprocessed = watched
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.CRITICAL)
    try:
        for number, start in enumerate(starts):
            options = pypesto.optimize.OptimizeOptions(allow_failed_starts=True)
            optimizer.minimize(
                objective.problem, objective.place(start), str(number), optimize_options=options
            )
    except Finished:
        pass
    finally:
        del function.call_unprocessed
    return time.process_time() - began, runs, float(best)


def load(problem: Path, kept: Path) -> Objective:
    return Objective(Tables(problem), kept / problem.name)
