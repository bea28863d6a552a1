"""What a run has found, and what can be asked of it afterwards."""

from __future__ import annotations

import contextlib
import functools
import html
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _toml
from ._directory import Directory, latest
from ._engine import Answer
from ._errors import Error, warn, wrong
from ._project import Experiment, write_experiments
from ._server import Values
from ._settings import flags, overrides
from ._table import Table, parse

if TYPE_CHECKING:
    import pandas

    from ._project import Columns


class Result:
    """The outcome of a run. In a notebook it shows its report.

    Attributes:
        parameters: The best values by name, fixed and derived ones too. For a front, those of its knee.
        objectives: The objectives there, by name.
        uncertainty: For each parameter its `standard_error` and its `interval` (95 % by default), or None and a `reason`.
        likelihood: With a `noise`: `negative_log` at the best values, and the `levels` of noise by objective.
            Otherwise None.
        evaluations: How many the search took.
        stopped_by: The stop rule that ended it, such as "converged", "evaluations" or "interrupted". It is None
            for a run that is still going or was killed, and `summary["state"]` then says which.
        seed: It repeats the run.
        warnings: Reasons to doubt the result.
        summary: All of summary.json.
        directory: The run directory. A temporary one lasts as long as this result: see `save`.
    """

    def __init__(self, directory: Directory) -> None:
        self._directory, self.directory = directory, directory.path
        self.summary: Values = _values(directory.summary())
        best = self.summary["best"] or Values(parameters=Values(), objectives=Values())
        self.parameters: Values = best["parameters"]
        self.objectives: Values = best["objectives"]
        self.uncertainty: Values = self.summary.get("uncertainty") or Values()
        self.likelihood: Values | None = self.summary.get("likelihood")
        self.evaluations: int = self.summary["evaluations"]
        self.stopped_by: str | None = self.summary["stopped_by"]
        self.seed: int = self.summary["seed"]
        self.warnings: list[str] = self.summary["warnings"]
        # A later run may replace the files.
        has_front = self.stopped_by or (directory.path / "pareto.csv").exists()
        self._front = directory.read("pareto.csv") if has_front else b""
        self._curves = _read_curves(directory.path)

    @property
    def standard_errors(self) -> Values:
        """By parameter. NaN where there is none: `uncertainty` says why."""
        errors = ((name, self.uncertainty[name]["standard_error"]) for name in self.uncertainty)
        return Values((name, math.nan if error is None else error) for name, error in errors)

    @property
    def intervals(self) -> Values:
        """The ends of each parameter's interval. NaN where there is none."""
        ends = ((name, self.uncertainty[name]["interval"] or [None, None]) for name in self.uncertainty)
        return Values((name, tuple(math.nan if end is None else end for end in pair)) for name, pair in ends)

    @functools.cached_property
    def front(self) -> Table:
        """The Pareto front: a column for each searched parameter and each objective."""
        return parse(self._front) if self._front else Table({})

    @functools.cached_property
    def history(self) -> Table:
        """A row for each evaluation: its number, the columns of `front`, and the reason for a `failure`."""
        rows = self._unchanged().read("evaluations.csv")
        return parse(rows[: rows.rfind(b"\n") + 1], is_journal=True)  # a run may be writing its last row

    @functools.cached_property
    def curves(self) -> dict[str, Table]:
        """The files of curves/, by name: x, `OBJECTIVE_measured` and `OBJECTIVE_simulated`."""
        return Values((name, parse(content)) for name, content in self._curves.items())

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each parameter: `value`, `standard_error`, `low` and `high`. It needs pandas."""
        import pandas

        errors, intervals = dict(self.standard_errors), dict(self.intervals)
        rows = [
            [self.parameters[name], errors.get(name, math.nan), *intervals.get(name, [math.nan] * 2)]
            for name in self.parameters
        ]
        return pandas.DataFrame(rows, list(self.parameters), ["value", "standard_error", "low", "high"])

    def predict(
        self,
        x: Columns | Experiment | Sequence[Experiment] | str | os.PathLike[str],
        /,
        *,
        conditions: Mapping[str, float | str | bool] | None = None,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
    ) -> Prediction:
        """Runs the fitted model on other experiments, with confidence bands.

        Args:
            x: The x of one experiment, one or several `Experiment`, or a file of `[[experiments]]`.
                It has the form of the fit's x. For a project's model, x is a dict of its columns.
            conditions: Those of that one experiment.
            out: A folder for the curves and their plots.
            workers: How many calls of the model run at once. The default is the run's.
        """
        given: Any = [x] if isinstance(x, Experiment) else x
        is_file = isinstance(x, (str, os.PathLike))
        is_list = isinstance(given, (list, tuple)) and any(isinstance(each, Experiment) for each in given)
        if conditions is not None and (is_file or is_list):
            raise wrong("these experiments have their own conditions", "leave `conditions` out")
        with tempfile.TemporaryDirectory(prefix="swarmfit-") as scratch:
            file = Path(given if is_file else Path(scratch, "experiments.toml")).absolute()
            if not is_file:
                experiments = given if is_list else [Experiment(given, conditions=conditions)]
                if inputs := self._unchanged().inputs():
                    for experiment in experiments:
                        inputs.check(experiment)
                entries = write_experiments(file.parent, experiments, inputs.names if inputs else [])
                file.write_text(_toml.document({"experiments": entries}), "utf-8")
            folder = Path(scratch, "out") if out is None else Path(out)
            record = self._ask("predict", [str(file), *flags(out=folder)], workers, progress=None)
            return Prediction(record, _read_curves(folder))

    def profile(self, *names: str, workers: int | None = None, progress: bool | None = None) -> Values:
        """Finds intervals that need no linear model, for these parameters or for all continuous ones.

        Returns:
            For each parameter its `interval`, with None for an open end, and the `points` of its profile.
        """
        profiles: Values = self._ask("profile", ["--", *names], workers, progress)["profile"]
        return profiles

    def sample(
        self,
        evaluations: int | None = None,
        *,
        chains: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Values:
        """Samples the posterior, until it has converged or for so many evaluations. A later call goes on.

        Returns:
            The table of `samples`, `converged`, and under `posterior` each parameter's `median`,
            `interval`, `ess` and `rhat`.
        """
        arguments = flags(evaluations=evaluations, chains=chains, seed=seed)
        record = self._ask("sample", arguments, workers, progress)
        record["samples"] = parse(self._directory.read("samples.csv"))
        return record

    def resume(
        self,
        *,
        workers: int | None = None,
        stop: Mapping[str, Any] | None = None,
        settings: Mapping[str, Any] | None = None,
        force: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Continues the run, as `swarmfit.resume` does, and gives a new result."""
        changes = overrides(settings, stop, workers)
        return conclude(
            self._directory, self._unchanged().command("resume", flags(force=force), changes, progress)
        )

    def save(self, directory: str | os.PathLike[str]) -> Result:
        """Copies the run to a new or an empty directory, and gives the result that lives there."""
        target = Path(directory).absolute()
        if target.exists() and (target.is_file() or any(target.iterdir())):
            raise wrong(f"{target} is not empty", "name a new folder")
        shutil.copytree(self._unchanged().path, target, symlinks=True, dirs_exist_ok=True)
        return Result(Directory(target, self._directory.function, self._directory.jacobian))

    def _unchanged(self) -> Directory:
        now = self._directory.summary()
        is_live = self.summary.get("state") == "running"
        if any(
            now[key] != self.summary[key]
            for key in (["seed"] if is_live else ["seed", "evaluations", "seconds"])
        ):
            raise Error(
                f"the run in {self.directory} was resumed or replaced after this result\n"
                "  help: use the newer result, or `swarmfit.load`"
            )
        return self._directory

    def _ask(self, command: str, arguments: list[str], workers: int | None, progress: bool | None) -> Values:
        answer = self._unchanged().command(command, arguments, overrides(None, workers=workers), progress)
        if answer.json is None:
            raise KeyboardInterrupt
        cut = [f"`{command}` was interrupted, so its result is not complete"] * answer.is_interrupted
        _warn([*cut, *answer.json["warnings"]], answer.warnings, known=self.warnings)
        record: Values = _values(answer.json)
        return record

    def __repr__(self) -> str:
        errors = dict(self.standard_errors)
        rows = [(name, self.parameters[name], errors.get(name, math.nan)) for name in self.parameters]
        rows += [(f"{name} (objective)", self.objectives[name], math.nan) for name in self.objectives]
        width = max((len(name) for name, _, _ in rows), default=0)
        state = f"Stopped by `{self.stopped_by}`" if self.stopped_by else self.summary["state"].capitalize()
        lines = [f"{state} after {self.evaluations} evaluations; seed {self.seed}"]
        for name, value, error in rows:
            text = f"{value:.7g}" if isinstance(value, float) else value
            lines.append(f"  {name:{width}}  {text}" + ("" if math.isnan(error) else f" ± {error:.2g}"))
        if self.likelihood:
            lines.append(f"The negative log-likelihood is {self.likelihood.negative_log:.7g}.")
        if self.summary["front_size"] > 1:
            lines.append(f"This is the knee of a front of {self.summary['front_size']} points.")
        return "\n".join(lines if rows else [*lines, "No feasible point was found."])

    def _repr_html_(self) -> str | None:
        """In a frame, so that the report's styles and the notebook's stay apart."""
        try:
            page = html.escape(self._unchanged().read("report.html").decode())
        except Error:
            return None
        style = "width: 100%; height: 640px; border: 0; resize: vertical"
        return f'<iframe title="swarmfit report" sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'


class Prediction:
    """What `Result.predict` gives. With one experiment, `prediction["y_simulated"]` is a column of its curves.

    Attributes:
        curves: A table for each experiment, by the name of its file in curves/. It has x, and for each
            objective `_simulated`, the band of the curve from `_low` to `_high`, and that of a new
            measurement from `_new_low` to `_new_high`.
        numbers: By experiment and name, the `value`, `interval` and `new_interval` of each output that
            is one number, or a curve of one row.
        validation: By experiment and objective, the RMSE against the measurements, if there are any.
        warnings: Reasons to doubt it.
    """

    def __init__(self, record: Values, curves: Mapping[str, bytes]) -> None:
        self.curves: dict[str, Table] = Values((name, parse(content)) for name, content in curves.items())
        self.numbers = Values()
        for experiment in record["predictions"]:
            outputs = record["predictions"][experiment]
            self.numbers[experiment] = Values(
                (name, outputs[name]) for name in outputs if "value" in outputs[name]
            )
        self.validation: Values = record["validation"]
        self.warnings: list[str] = record["warnings"]

    def __getitem__(self, column: str) -> np.typing.NDArray[Any]:
        if len(self.numbers) > 1:
            raise KeyError(f"there are several experiments: use `curves[NAME][{column!r}]`")
        array: np.typing.NDArray[Any] = self._columns()[column]
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the columns, if there is one experiment."""
        if len(self.numbers) > 1:
            raise TypeError("there are several experiments: use `curves`, or `curves[NAME]`")
        return list(self._columns())

    def _columns(self) -> dict[str, Any]:
        columns = Values(item for table in dict.values(self.curves) for item in table.items())
        # A curve of one row comes as a number.
        endings = ("simulated", "low", "high", "new_low", "new_high")
        for outputs in dict.values(self.numbers):
            for name, number in dict.items(outputs):
                row = np.array([number["value"], *number["interval"], *number["new_interval"]], float)
                dict.update(columns, zip((f"{name}_{ending}" for ending in endings), row[:, None]))
        return columns

    def __repr__(self) -> str:
        return f"<Prediction of {', '.join(self.numbers)}>"


def conclude(directory: Directory, answer: Answer) -> Result:
    """The result of `run` or `resume`, with its warnings."""
    if answer.is_interrupted and (answer.directory is None or not (directory.path / "summary.json").exists()):
        raise KeyboardInterrupt
    result, own = Result(directory), []
    if answer.is_interrupted:
        if not result.parameters:
            raise KeyboardInterrupt
        own.append(f"interrupted after {result.evaluations} evaluations: `result.resume()` goes on")
    if failures := result.summary["failures"]:
        reason = max(failures, key=lambda group: group["count"])["reason"]
        own.append(
            f"{result.summary['failed']} of {result.evaluations} evaluations failed, most like this: {reason}"
        )
    _warn([*own, *result.warnings], answer.warnings)
    return result


def _warn(texts: Iterable[str], logged: Iterable[str], known: Iterable[str] = ()) -> None:
    """The log repeats some, without their full stops."""
    said = {text.rstrip(".") for text in known}
    for text in dict.fromkeys(text.rstrip(".") for text in (*texts, *logged)):
        if text not in said:
            warn(text)


def _read_curves(folder: Path) -> dict[str, bytes]:
    curves = {}
    for file in sorted({*folder.glob("curves/*.csv")} - {*folder.glob("curves/*.swarmfit-new.csv")}):
        with contextlib.suppress(FileNotFoundError):  # a run that is going has just found a better point
            # A file of a name that Windows reserves, such as CON, has a hyphen added.
            curves[re.sub(r"^(\w{3,4})-$", r"\1", file.stem)] = latest(file).read_bytes()
    return curves


def _values(parsed: Any) -> Any:
    """JSON whose members are also attributes."""
    if isinstance(parsed, dict):
        return Values((key, _values(member)) for key, member in parsed.items())
    return list(map(_values, parsed)) if isinstance(parsed, list) else parsed
