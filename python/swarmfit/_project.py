"""A function and its arrays as a project, which the engine reads like any other."""

from __future__ import annotations

import csv
import inspect
import itertools
import json
import math
import numbers
import re
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _server, _toml
from ._errors import wrong
from ._server import Mismatch, Model, NotReal, Values, as_floats

if TYPE_CHECKING:
    Columns = ArrayLike | Mapping[str, ArrayLike]
    Objectives = Sequence[str] | Mapping[str, Mapping[str, Any]]

# The project's place in the run directory, and so the title of its report.
FOLDER = "fit"
_MARK = "# This file stands for a function that was given to the Python module.\n"
# The token keeps `algorithm.guesses` from reusing results of what may be another function. The engine
# takes a parameter of an `sd` out of the search unless the model's file names it, and a function may use any.
_MODEL = (
    _MARK
    + "# {token}\n# It may use {names}\n"
    + 'raise RuntimeError("the model is a function: use swarmfit.load(DIR, function) in Python")\n'
)


class Experiment:
    """One set of measurements, for `fit` and `Result.predict`.

    Args:
        x: An array, an array with a row for each input, or a dict or data frame of inputs.
        y: An array, or a dict or data frame with a column for each objective. NaN is a gap.
        sigma: The standard deviation of y: a number, an array, or a dict of those by objective. It needs y.
        name: Its name in results.
        conditions: Numbers, strings and booleans. The model gets them as keyword arguments.
        **keys: Other keys of a project's `[[experiments]]`, such as `role="validation"`.
    """

    def __init__(
        self,
        x: Columns | None = None,
        y: Columns | None = None,
        *,
        sigma: Columns | None = None,
        name: str | None = None,
        conditions: Mapping[str, float | str | bool] | None = None,
        **keys: Any,
    ) -> None:
        self.name, self._keys = name, {"conditions": conditions, **keys}
        self._form, self._inputs = _inputs(x)
        self._outputs = {} if y is None else _columns(y, "y")
        self._sigmas = _sigmas(sigma, self._outputs)
        if both := set(self._inputs) & set(self._outputs):
            raise wrong(f"`{both.pop()}` is both in x and in y", "give each column a name of its own")
        lengths = {name: len(column) for name, column in {**self._inputs, **self._outputs}.items()}
        if len(set(lengths.values())) > 1 or 0 in lengths.values():
            if self._form == "rows":
                fault = f"x has the shape {_numbers(x, 'x').shape}, which does not match y"
                raise wrong(fault, "an x of two dimensions has a row for each input: try `x.T`")
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise wrong(f"the columns need the same length, of at least 1: {listed}", "check their shapes")
        _refuse_other_indexes(x=x, y=y, sigma=sigma)
        for label, column in self._inputs.items():
            cure = "an input can have no gap and no masked value: remove that row from x and y"
            _refuse(label, column, ~np.isfinite(column), cure)
        for label, column in self._outputs.items():
            _refuse(label, column, np.isinf(column), "NaN would leave it out of the fit")

    def _write(self, file: Path, default_name: str, order: Sequence[str]) -> dict[str, Any]:
        """Gives its entry in `[[experiments]]`. The inputs that `order` names come first, and so."""
        entry = {"name": default_name if self.name is None else self.name, **self._keys}
        inputs = {name: self._inputs[name] for name in [*order, *self._inputs] if name in self._inputs}
        columns = [*inputs.items(), *self._outputs.items()]
        if not columns:
            return entry
        mapping: dict[str, Any] = {name: {"column": place} for place, (name, _) in enumerate(columns, 1)}
        for name, sigma in self._sigmas.items():
            mapping[name]["sigma"] = f"sigma{len(columns) + 1}" if sigma.ndim else sigma
            columns += [(mapping[name]["sigma"], sigma)] if sigma.ndim else []
        for name, keys in entry.pop("columns", {}).items():
            mapping[name] = {**mapping.get(name, {}), **keys}
        with file.open("w", encoding="utf-8", newline="") as stream:
            rows = zip(*(column.tolist() for _, column in columns))
            csv.writer(stream).writerows([[name for name, _ in columns], *rows])
        layout = {"encoding": "utf-8", "separator": ",", "decimal": ".", "header_line": 1, "units_line": 0}
        layout["verbatim"] = True
        return {"file": file.name, "format": layout, "columns": mapping, **entry}


@dataclass
class Inputs:
    """The x of a fit, which that of a prediction must follow."""

    form: str
    names: list[str]
    measured: list[str]

    @classmethod
    def of_project(cls, folder: Path) -> Inputs | None:
        """As `write` has left them. None if it wrote no data."""
        project = (folder / "project.toml").read_text("utf-8")
        options = re.search(r'^options = \{ x = "(\w+)", measured = ', project, re.MULTILINE)
        file = re.search(r'^file = "(\w+\.csv)"$', project, re.MULTILINE)
        if not options or not file or not (folder / file[1]).exists():
            return None
        measured, _ = json.JSONDecoder().raw_decode(project, options.end())
        with (folder / file[1]).open(encoding="utf-8", newline="") as stream:
            header = next(csv.reader(stream))
        return cls(options[1], list(itertools.takewhile(lambda name: name not in measured, header)), measured)

    def check(self, experiment: Experiment) -> None:
        given, count = list(experiment._inputs), len(self.names)
        if self.form == "rows":
            is_alike = set(given) == set(self.names) or (experiment._form == "array" and count == 1)
            cure = f"give an array with a row for each of the {count} inputs, as for the fit: `x.T` turns columns into rows"
            if others := [name for name in experiment._outputs if name not in self.measured]:
                raise wrong(f"the fit has no `{others[0]}` in y", f"it has: {', '.join(self.measured)}")
        else:
            # A function need not use every column of a table.
            is_alike = experiment._form == "table" and self.form == "table" or set(self.names) <= set(given)
            cure = "give one array" if self.form == "array" else f"give a dict of {', '.join(self.names)}"
            cure += ", as for the fit"
        if given and not is_alike:
            found = {"array": "is one array", "rows": f"has {len(given)} rows"}
            fault = found.get(experiment._form, f"has the names {', '.join(given)}")
            raise wrong(f"x {fault}, which does not match the x of the fit", cure)


def _numbers(given: Any, name: str) -> NDArray[np.float64]:
    try:
        return as_floats(given)
    except NotReal as fault:
        raise wrong(f"`{name}` {fault}", fault.cure) from None


def _indexes(given: Any) -> Iterator[Any]:
    """Those of pandas and xarray, in a column or among several."""
    if hasattr(given, "iloc"):
        yield given.index
    elif hasattr(given, "dims") and len(given.dims) == 1:
        yield from given.indexes.values()
    elif isinstance(given, Mapping):
        for name in given:
            yield from _indexes(given[name])
    elif isinstance(given, (list, tuple)) and given and np.ndim(given[0]):
        for member in given:
            yield from _indexes(member)


def _refuse_other_indexes(**arguments: Any) -> None:
    """Rows are paired by their place, and pandas would pair them by their label."""
    indexes = [(name, index) for name, given in arguments.items() for index in _indexes(given)]
    for (name, index), (other, others) in zip(indexes, indexes[1:]):
        if not index.equals(others):
            subject = f"the columns of {name}" if name == other else f"{name} and {other}"
            cure = "align them, as in `y.reindex(x.index)`, or pair them by their place with `.to_numpy()`"
            raise wrong(f"{subject} have different indexes, so their rows may not belong together", cure)


def _is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _by_column(table: Any) -> dict[str, Any]:
    """A loop over a table of Astropy or Polars would not give its names."""
    return {name: table[name] for name in (table if isinstance(table, Mapping) else table.columns)}


def _columns(given: Any, default_name: str) -> dict[str, NDArray[np.float64]]:
    named = _by_column(given) if _is_table(given) else {default_name: given}
    columns = {name: np.atleast_1d(_numbers(column, name)) for name, column in named.items()}
    for name, column in columns.items():
        if column.ndim > 1:
            raise wrong(
                f"`{name}` has the shape {column.shape}", "give a dict of columns, or flatten it with `ravel`"
            )
    return columns


def _inputs(x: Any) -> tuple[str, dict[str, NDArray[np.float64]]]:
    """With the form in which the model gets them back."""
    if x is None or _is_table(x):
        return "table", _columns({} if x is None else x, "x")
    array = _numbers(x, "x")
    if array.ndim == 2:
        return "rows", {f"x{place}": row for place, row in enumerate(array, 1)}
    return "array", _columns(array, "x")


def _sigmas(given: Any, outputs: Mapping[str, NDArray[np.float64]]) -> dict[str, NDArray[np.float64]]:
    if given is None:
        return {}
    if not outputs:
        raise wrong("there is a sigma, but no y that it belongs to", "give y too, or leave `sigma` out")
    named = _by_column(given) if _is_table(given) else dict.fromkeys(outputs, given)
    sigmas = {name: _numbers(sigma, "sigma") for name, sigma in named.items()}
    for name, sigma in sigmas.items():
        if name not in outputs:
            raise wrong(f"there is a sigma for `{name}`, which is not in y", f"y has: {', '.join(outputs)}")
        if sigma.shape not in ((), outputs[name].shape):
            fault = f"sigma has the shape {sigma.shape}, and `{name}` has {outputs[name].shape}"
            raise wrong(fault, "give one standard deviation, or one for each value")
        is_bad = ~(np.isfinite(sigma) & (sigma > 0)) & ~np.isnan(outputs[name])
        _refuse(
            "sigma", np.broadcast_to(sigma, is_bad.shape), is_bad, "a standard deviation is a number above 0"
        )
    return sigmas


def _refuse(name: str, column: NDArray[np.float64], is_bad: NDArray[np.bool_], cure: str) -> None:
    if is_bad.any():
        raise wrong(f"`{name}` is {column[is_bad.argmax()]} at index {is_bad.argmax()}", cure)


def write_experiments(
    folder: Path, experiments: Sequence[Experiment], order: Sequence[str]
) -> list[dict[str, Any]]:
    """Writes their data, and gives their entries. Without names they are `data`, or else `1`, `2`, …"""
    names = ["data"] if len(experiments) == 1 else map(str, range(1, len(experiments) + 1))
    return [each._write(folder / f"{name}.csv", name, order) for each, name in zip(experiments, names)]


def _parameter(name: str, given: Any) -> Any:
    """A pair is its bounds, and a list of strings its choices. All else is as in a project file."""
    if isinstance(given, np.ndarray):
        given = (_numbers(given, name) if type(given) is not np.ndarray else given).tolist()
    if given is not None and not isinstance(given, (tuple, list, range)):
        return given
    if isinstance(given, (tuple, list)):
        if given and all(isinstance(each, (str, bool)) for each in given):
            return {"choices": given}
        if len(given) == 2 and all(each is None or isinstance(each, numbers.Real) for each in given):
            low, high = given
            return {"min": None if low == -math.inf else low, "max": None if high == math.inf else high}
    cure = 'give `(min, max)`, a fixed value, or a dict such as `{"min": 1, "max": 6, "step": 1}` or `{"choices": […]}`'
    raise wrong(f"parameter `{name}` is {given!r:.60}", cure)


def _measured(experiments: Sequence[Experiment]) -> list[str]:
    return list(dict.fromkeys(name for each in experiments for name in each._outputs))


def _by_objective(objectives: Objectives | None) -> dict[str, Mapping[str, Any]]:
    if isinstance(objectives, Mapping):
        return dict(objectives)
    return {name: {} for name in ([objectives] if isinstance(objectives, str) else objectives or [])}


def with_noise(objectives: Objectives | None, experiments: Sequence[Experiment], **keys: Any) -> Objectives:
    """Adds each key to all measured objectives, or a dict of them by name. An objective's own key wins."""
    named, measured = _by_objective(objectives), _measured(experiments)
    for key, given in keys.items():
        by_name = given if isinstance(given, Mapping) else dict.fromkeys(measured, given)
        for name, value in by_name.items():
            if name not in measured:
                raise wrong(
                    f"there is a `{key}` for `{name}`, which is not in y", f"y has: {', '.join(measured)}"
                )
            if key == "sd" and (callable(value) or np.ndim(value)):
                cure = 'write a formula such as `"s0 + s1 * y"`, or give a standard deviation for each row as `sigma`'
                raise wrong(f"`sd` is {value!r:.60}, not a number or a formula", cure)
            if value is not None:
                named[name] = {key: value, **named.get(name, {})}
    return named


def write(
    folder: Path,
    parameters: Mapping[str, Any] | None,
    experiments: Sequence[Experiment],
    objectives: Objectives | None,
    constraints: Sequence[Mapping[str, Any]],
) -> None:
    """The project's options say how to call the function, so that any session can."""
    if not isinstance(parameters, Mapping):
        raise wrong(f"the parameters are {parameters!r:.60}", 'give a dict, as in `{"k": (0, 2)}`')
    if len({each._form for each in experiments}) > 1:
        raise wrong("the experiments have their x in different forms", "give all as arrays, or all as dicts")
    constraints = list(constraints) if isinstance(constraints, Sequence) else [constraints]
    if not all(isinstance(each, Mapping) for each in constraints):
        cure = 'write `{"formula": "a + b", "max": 1}`, or return an output and limit it with `{"output": …}`'
        raise wrong("a constraint is not a dict", cure)
    measured = _measured(experiments)
    options = {"x": experiments[0]._form, "measured": measured} if experiments else {}
    named = {**{name: {} for name in measured}, **_by_objective(objectives)}
    model = _MODEL.format(token=uuid.uuid4(), names=", ".join(map(_toml.key, parameters)))
    (folder / "model.py").write_bytes(model.encode())
    sections = {
        "model": {"python": "model.py", "options": {**options, "objectives": list(named)}},
        "parameters": {name: _parameter(name, parameters[name]) for name in parameters},
        "experiments": write_experiments(
            folder, experiments, list(experiments[0]._inputs) if experiments else []
        ),
        "objectives": [{"name": name, **keys} for name, keys in named.items()],
        "constraints": constraints,
    }
    (folder / "project.toml").write_bytes(_toml.document(sections).encode())


def is_written_in(folder: Path) -> bool:
    try:
        return (folder / "model.py").read_bytes().startswith(_MARK.encode())
    except OSError:
        return False


def check_signature(
    function: Callable[..., Any] | None, experiments: Sequence[Experiment], subject: str = "the function"
) -> None:
    """Other tools pass the parameters one by one, or as an array."""
    if function is None:
        return
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # A compiled function may have none.
    calls = [(["p", "x"], each._keys["conditions"] or {}) for each in experiments] or [(["p"], {})]
    for arguments, conditions in calls:
        try:
            signature.bind(*arguments, **conditions)
        except TypeError as cause:
            call = ", ".join([*arguments, *(f"{name}=…" for name in conditions)])
            wrapper = "lambda p, x: f(x, **p)" if experiments else "lambda p: f(**p)"
            fault = f"{subject} cannot be called as f({call}): {cause}"
            raise wrong(fault, f"`p` holds all the parameters; `{wrapper}` passes them by name") from None


def as_model(function: Callable[..., Any], jacobian: Callable[..., Any] | None) -> Model:
    """Calls the functions as `fit` or `minimise` promise."""

    def evaluate(p: Values, experiment: _server.Experiment) -> Any:
        return _by_name(_call(function, p, experiment), experiment.options, "the function returned")

    if jacobian is None:
        return Model(evaluate)

    def derivatives(p: Values, experiment: _server.Experiment) -> Any:
        given = _call(jacobian, p, experiment)
        if not isinstance(given, Mapping):
            return given
        return {
            name: _by_name(given[name], experiment.options, f"the derivative by `{name}` has")
            for name in given
        }

    return Model(evaluate, derivatives)


def _call(function: Callable[..., Any], p: Values, experiment: _server.Experiment) -> Any:
    options = experiment.options
    if "x" not in options:
        return function(p)
    # Copies, since compiled functions may refuse an array that is read-only.
    data, form = experiment.data, options["x"]
    if form == "array":
        x = data["x"].copy()
    else:
        inputs = {name: data[name].copy() for name in data if name not in options["measured"]}
        x = Values(inputs) if form == "table" else np.array([inputs[name] for name in inputs])
    return function(p, x, **experiment.conditions)


def _by_name(result: Any, options: Values, subject: str) -> Any:
    """Several objectives may come in their order."""
    objectives, is_curve = options["objectives"], "x" in options
    if not isinstance(result, (tuple, list, np.ndarray)) or (is_curve and len(objectives) == 1):
        return result
    items = [result] if isinstance(result, np.ndarray) and result.ndim == 0 else result
    if len(items) == len(objectives or ["cost"]):
        return dict(zip(objectives or ["cost"], items))
    if objectives:
        raise Mismatch(f"{subject} {len(items)} values\nhelp: return {', '.join(objectives)}")
    raise Mismatch(
        f"{subject} {len(items)} values\n"
        "help: return one number, name several with `objectives=[…]`, or fit a curve with `fit`"
    )
