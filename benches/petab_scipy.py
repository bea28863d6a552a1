"""A peer of petab.py: SciPy's least_squares, with restarts, on a problem of PEtab 1 that libroadrunner simulates.

It shares no code with swarmfit. It solves for the noise levels in closed form, and simulates no
condition again for a parameter that only the observables use.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import libsbml
import numpy as np
import roadrunner
import sympy
from numpy.typing import NDArray
from petab_tables import LOG_BASES, Row, Tables, to_scale
from scipy.optimize import least_squares

Array = NDArray[np.float64]

# AMICI's default, and the tolerance of an imported project.
TOLERANCE = 1e-8
# The root of the solver's error, on the parameters' scales.
STEP = 1e-4
# Every state is taken to be at rest by then.
SETTLED = 1e9
# Added to twice the logarithm of each standard deviation, so that their sum has a root.
LOG_OFFSET = 100.0

roadrunner.Logger.disableLogging()


def compiled(formula: str) -> Callable[[Mapping[str, Any]], Any]:
    """The formula as a function of the values of its names."""
    names = sorted(Tables.names_in(formula))
    symbols = [sympy.Symbol(name) for name in names]
    function = sympy.lambdify(symbols, sympy.sympify(formula, locals=dict(zip(names, symbols, strict=True))))
    return lambda values: function(*[values[name] for name in names])


class Curve:
    """The measurements of one observable under one condition, with the same names in its placeholders."""

    def __init__(self, observable: Row, rows: list[Row], functions: Mapping[str, Callable[..., Any]]) -> None:
        self.formula = functions[observable["observableFormula"]]
        self.noise = functions[observable["noiseFormula"]]
        self.condition = Tables.condition_of(rows[0])
        self.times = np.array([min(float(row["time"]), SETTLED) for row in rows])
        self.measured = np.array([float(row["measurement"]) for row in rows])
        self.base = LOG_BASES.get(observable.get("observableTransformation", ""))
        self.named: dict[str, str] = {}
        self.numbers: dict[str, Array] = {}
        for placeholder, value in Tables.overrides_of(rows[0]).items():
            if Tables.is_name(value):
                self.named[placeholder] = value
            else:
                self.numbers[placeholder] = np.array(
                    [float(Tables.overrides_of(row)[placeholder]) for row in rows]
                )
        # The parameter that is its whole noise, if one is.
        self.level = self.named.get(observable["noiseFormula"], observable["noiseFormula"])
        self.names = Tables.names_in(observable["observableFormula"])
        self.noise_names = Tables.names_in(observable["noiseFormula"])

    def other_uses(self) -> set[str]:
        names = self.names | (set() if Tables.is_name(self.level) else self.noise_names)
        return {self.named.get(name, name) for name in names}

    def misses_and_sds(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        known = {**values, **self.numbers, **{key: values[name] for key, name in self.named.items()}}
        simulated = self.formula(known)
        misses = np.log(simulated / self.measured) / self.base if self.base else simulated - self.measured
        return misses, self.noise(known) + np.zeros_like(misses)


class Simulator:
    def __init__(self, tables: Tables, curves: list[Curve]) -> None:
        # libroadrunner would compile the model anew to follow its initial assignments.
        document = libsbml.readSBML(str(tables.model))
        self.assignments = {}
        while assignment := document.getModel().removeInitialAssignment(0):
            formula = libsbml.formulaToL3String(assignment.getMath())
            self.assignments[assignment.getSymbol()] = compiled(formula), Tables.names_in(formula)
        for parameter in document.getModel().getListOfParameters():
            if not parameter.isSetValue():
                parameter.setValue(0)
        self.runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        self.runner.integrator.relative_tolerance = TOLERANCE
        self.runner.integrator.absolute_tolerance = 1e-12
        self.runner.integrator.maximum_num_steps = 10_000
        model = self.runner.model
        species = model.getFloatingSpeciesIds() + model.getBoundarySpeciesIds()
        others = model.getGlobalParameterIds() + model.getCompartmentIds()
        self.selections = {name: f"[{name}]" for name in species} | {name: name for name in others}
        self.conditions = tables.conditions
        self.parameters = [name for name in tables.parameters if name in self.selections]
        used = {name for curve in curves for name in curve.names | curve.noise_names}
        self.outputs = sorted((used & set(self.selections)) - set(tables.parameters))
        self.runner.timeCourseSelections = [self.selections[name] for name in self.outputs]
        self.times = {
            key: np.unique(
                np.concatenate([[0.0], *(curve.times for curve in curves if curve.condition == key)])
            )
            for key in {curve.condition for curve in curves}
        }
        self.known: dict[object, dict[str, Array]] = {}

    def settings(self, condition: str, values: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
        changes = self.conditions.get(condition, {}).items()
        return tuple((name, values[cell] if Tables.is_name(cell) else float(cell)) for name, cell in changes)

    def begin(self, given: dict[str, float]) -> None:
        model = self.runner.model
        model.reset()
        for name, value in given.items():
            model[self.selections[name]] = value

        def initial(name: str) -> float:
            if name not in given and name in self.assignments:
                function, names = self.assignments[name]
                given[name] = model[self.selections[name]] = function(
                    {other: initial(other) for other in names}
                )
            return given[name] if name in given else float(model[self.selections[name]])

        for name in self.assignments:
            initial(name)

    def courses(self, key: tuple[str, str], values: Mapping[str, float]) -> dict[str, Array]:
        """The outputs at the measured times, after a pre-equilibration if `key` names one."""
        own = tuple((name, values[name]) for name in self.parameters)
        before, during = (self.settings(condition, values) for condition in key)
        if (key, own, before, during) not in self.known:
            model, times = self.runner.model, self.times[key]
            self.begin(dict(own + (before if key[0] else during)))
            if key[0]:
                self.runner.simulate(0, SETTLED, 2)
                for name, value in during:
                    model[self.selections[name]] = value
            table = np.asarray(self.runner.simulate(times=times if len(times) > 1 else [0, 1]))
            self.known[key, own, before, during] = dict(zip(self.outputs, table.T, strict=True))
        return self.known[key, own, before, during]


class Objective:
    """Half the sum of the squares of `residuals`, plus `constant`, is what swarmfit's `stop.target` applies to."""

    def __init__(self, tables: Tables) -> None:
        formulas = [
            row[key] for row in tables.observables.values() for key in ("observableFormula", "noiseFormula")
        ]
        functions = {formula: compiled(formula) for formula in formulas}
        self.curves = [
            Curve(tables.observables[rows[0]["observableId"]], rows, functions) for rows in tables.curves()
        ]
        self.simulator = Simulator(tables, self.curves)
        self.rows = [
            np.searchsorted(self.simulator.times[curve.condition], curve.times) for curve in self.curves
        ]
        self.tables = tables
        self.nominal = {name: float(row["nominalValue"]) for name, row in tables.parameters.items()}
        self.priors = tables.priors()
        used = set(self.simulator.parameters).union(
            self.priors, *(curve.other_uses() for curve in self.curves)
        )
        used |= {cell for changes in tables.conditions.values() for cell in changes.values()}
        of_rows = np.concatenate([[curve.level] * len(curve.times) for curve in self.curves])
        self.levels = {
            name: of_rows == name for name in tables.estimated if name in of_rows and name not in used
        }
        self.searched = [name for name in tables.estimated if name not in self.levels]
        self.bases = np.array(
            [LOG_BASES.get(tables.parameters[name]["parameterScale"], 0) for name in self.searched]
        )
        self.bounds = np.array([tables.scaled_bounds(name) for name in self.searched]).T

        of_logs = sum(np.log(curve.measured * curve.base).sum() for curve in self.curves if curve.base)
        self.constant = (
            len(of_rows) * (math.log(math.tau) - LOG_OFFSET) / 2 + of_logs + tables.least_of_priors()
        )
        self.solved: dict[str, float] = {}
        self.runs = 0

    def place(self, values: Mapping[str, float]) -> Array:
        place = [to_scale(self.tables.parameters[name], values[name]) for name in self.searched]
        return np.array(np.clip(place, *self.bounds))

    def residuals(self, place: Array, keeps_levels: bool = False) -> Array:
        """NaN where the simulation fails."""
        self.runs += 1
        searched = np.where(self.bases > 0, np.exp(place * self.bases), place).tolist()
        values = (
            self.nominal | dict.fromkeys(self.levels, 1.0) | dict(zip(self.searched, searched, strict=True))
        )
        if not keeps_levels:
            self.simulator.known.clear()
        try:
            courses = {key: self.simulator.courses(key, values) for key in self.simulator.times}
        except RuntimeError:
            return np.full(sum(map(len, self.rows)) + len(self.priors) + 1, np.nan)
        parts = [
            curve.misses_and_sds(
                values | {name: course[rows] for name, course in courses[curve.condition].items()}
            )
            for curve, rows in zip(self.curves, self.rows, strict=True)
        ]
        misses, sds = (np.concatenate(side) for side in zip(*parts, strict=True))
        for name, rows in self.levels.items():
            if not keeps_levels:
                self.solved[name] = np.clip(np.sqrt(np.mean(misses[rows] ** 2)), *self.tables.bounds(name))
            sds[rows] = self.solved[name]
        of_priors = [
            (place[self.searched.index(name)] - mean) / sd for name, (mean, sd) in self.priors.items()
        ]
        return np.concatenate([misses / sds, of_priors, [np.sqrt(np.sum(2 * np.log(sds) + LOG_OFFSET))]])

    def cost(self, residuals: Array) -> float:
        return float(residuals @ residuals / 2 + self.constant)

    def at_nominal(self) -> float:
        """With the best noise levels."""
        return self.cost(self.residuals(self.place(self.nominal)))


class Finished(Exception):
    """The target is reached, or the time is up."""


def search(
    objective: Objective, starts: Iterator[Mapping[str, float]], target: float, limit: float
) -> tuple[float, int, float]:
    """Descends from one start after another. It gives the seconds, the model runs and the best cost."""
    began, best, last = time.process_time(), math.inf, np.empty(0)
    objective.runs = 0

    def evaluate(place: Array, keeps_levels: bool = False) -> Array:
        nonlocal best, last
        residuals = objective.residuals(place, keeps_levels)
        last = last if keeps_levels else residuals
        best = min(best, objective.cost(residuals))
        if best <= target or time.process_time() - began > limit:
            raise Finished
        return residuals

    def jacobian(place: Array) -> Array:
        """With the levels held, its gradient is still exact, since they are at their best."""
        steps = np.where(place + STEP > objective.bounds[1], -STEP, STEP)
        columns = [(evaluate(place + move, True) - last) / move.sum() for move in np.diag(steps)]
        return np.array(np.nan_to_num(np.transpose(columns), posinf=0, neginf=0))

    with np.errstate(all="ignore"):
        for start in starts:
            try:
                least_squares(evaluate, objective.place(start), jacobian, bounds=tuple(objective.bounds))
            except (ValueError, np.linalg.LinAlgError):
                continue  # The model fails at this start.
            except Finished:
                break
    return time.process_time() - began, objective.runs, best


def load(problem: Path, _kept: Path) -> Objective:
    return Objective(Tables(problem))
