"""The tables of a published problem of PEtab 1, as far as petab.py and its peers need them."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from random import Random

Row = dict[str, str]

# The natural logarithm of the base of each scale that has one.
LOG_BASES = {"log": 1.0, "log10": math.log(10)}


def to_scale(parameter: Row, value: float) -> float:
    base = LOG_BASES.get(parameter["parameterScale"])
    return math.log(value) / base if base else value


def from_scale(parameter: Row, place: float) -> float:
    base = LOG_BASES.get(parameter["parameterScale"])
    return math.exp(place * base) if base else place


class Tables:
    """`problem` is a folder with one YAML file, which names one file of each kind."""

    def __init__(self, problem: Path) -> None:
        (self.manifest,) = problem.glob("*.yaml")
        files = dict(re.findall(r"(\w+)_files?:\s+(?:- )?(\S+)", self.manifest.read_text()))

        def read(kind: str) -> list[Row]:
            with (problem / files[kind]).open(encoding="utf-8-sig") as file:
                return list(csv.DictReader(file, delimiter="\t", restval=""))

        self.model = problem / files["sbml"]
        self.parameters = {row["parameterId"]: row for row in read("parameter")}
        self.estimated = [name for name, row in self.parameters.items() if row["estimate"] == "1"]
        self.observables = {row["observableId"]: row for row in read("observable")}
        self.measurements = read("measurement")
        self.conditions = {
            row["conditionId"]: {name: cell for name, cell in row.items() if not name.startswith("condition")}
            for row in read("condition")
        }

    @staticmethod
    def is_name(text: str) -> bool:
        return text.isidentifier()

    @staticmethod
    def names_in(formula: str) -> set[str]:
        return set(re.findall(r"\b[A-Za-z_]\w*\b(?!\s*\()", formula))

    @staticmethod
    def condition_of(measurement: Row) -> tuple[str, str]:
        return measurement.get("preequilibrationConditionId", ""), measurement["simulationConditionId"]

    @staticmethod
    def overrides_of(measurement: Row) -> dict[str, str]:
        return {
            f"{kind}Parameter{number}_{measurement['observableId']}": cell.strip()
            for kind in ("observable", "noise")
            for number, cell in enumerate(measurement.get(f"{kind}Parameters", "").split(";"), 1)
            if cell
        }

    def curves(self) -> list[list[Row]]:
        """The measurements, grouped by observable, condition, and the names in their placeholders."""
        groups: dict[object, list[Row]] = {}
        for row in self.measurements:
            names = tuple(cell if self.is_name(cell) else "" for cell in self.overrides_of(row).values())
            groups.setdefault((row["observableId"], self.condition_of(row), names), []).append(row)
        return list(groups.values())

    def bounds(self, name: str) -> tuple[float, float]:
        return float(self.parameters[name]["lowerBound"]), float(self.parameters[name]["upperBound"])

    def scaled_bounds(self, name: str) -> tuple[float, float]:
        low, high = (to_scale(self.parameters[name], bound) for bound in self.bounds(name))
        return low, high

    def priors(self) -> dict[str, tuple[float, float]]:
        """The mean and the standard deviation of each, on its parameter's scale."""
        priors = {}
        for name in self.estimated:
            if kind := self.parameters[name].get("objectivePriorType"):
                if kind != "parameterScaleNormal":
                    raise SystemExit(f"the peer has no prior {kind}")
                mean, sd = map(float, self.parameters[name]["objectivePriorParameters"].split(";"))
                priors[name] = mean, sd
        return priors

    def least_of_priors(self) -> float:
        """Their negative log-density at their centres. That of a log scale is over the natural logarithm."""
        bases = {name: LOG_BASES.get(row["parameterScale"], 1) for name, row in self.parameters.items()}
        return sum(
            math.log(math.sqrt(math.tau) * sd * bases[name]) for name, (_, sd) in self.priors().items()
        )

    def cost_of_priors(self, values: dict[str, float]) -> float:
        deviations = [
            (to_scale(self.parameters[name], values[name]) - mean) / sd
            for name, (mean, sd) in self.priors().items()
        ]
        return self.least_of_priors() + sum(deviation**2 for deviation in deviations) / 2

    def starts(self, seed: int) -> Iterator[dict[str, float]]:
        """Points that are uniform on the parameters' scales."""
        random = Random(seed)
        while True:
            places = {name: random.uniform(*self.scaled_bounds(name)) for name in self.estimated}
            yield {name: from_scale(self.parameters[name], place) for name, place in places.items()}
