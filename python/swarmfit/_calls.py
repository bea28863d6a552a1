"""The functions of the package."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _project
from ._directory import Directory
from ._engine import command
from ._errors import Error, wrong
from ._project import Experiment
from ._result import Result, conclude
from ._settings import flags, overrides

if TYPE_CHECKING:
    from ._project import Columns, Objectives


def run(
    project: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    algorithm: str | None = None,
    stop: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Calibrates a project, as `swarmfit run` does. Ctrl-C gives the result so far, with a warning.

    Args:
        project: The project file, or a folder with a project.toml.
        out: The run directory. The default is a new one under runs/, beside the project file.
        overwrite: Whether an earlier run there may be replaced.
        seed: The same seed gives the same result, on any number of workers.
        workers: How many calls of the model run at once. The default is the project's.
        algorithm: The name of one to use in the place of the project's.
        stop: Keys of `[stop]`, as in `{"evaluations": 500, "time": "10m"}`.
        settings: Any keys of the project, as for `--set`: `{"run.timeout": "30s"}`.
        progress: Whether to show it. By default it shows on a terminal and in a notebook.

    Raises:
        InputError: For a wrong call, project or data file.
        Error: For any other failure, such as a model that never succeeds.
    """
    changes = overrides(settings, stop, workers)
    named = flags(changes, out=out and os.fspath(out), overwrite=overwrite, seed=seed, algorithm=algorithm)
    answer = command(["run", *named, "--", os.fspath(project)], None, progress)
    if answer.directory is None:
        raise KeyboardInterrupt if answer.is_interrupted else Error("the run gave no result")
    return conclude(Directory(answer.directory), answer)


def resume(
    directory: str | os.PathLike[str],
    function: Callable[..., Any] | None = None,
    *,
    jacobian: Callable[..., Any] | None = None,
    workers: int | None = None,
    stop: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Result:
    """Continues a run that has stopped or was killed, also with a larger budget.

    Args:
        directory: The run directory.
        function: For a run of `fit` or `minimise`, its function again.
        jacobian: Its derivatives, if it had any. Without them, the run goes on by differences.
        force: Whether to go on although the project, the model or the data have changed.

    The other arguments are those of `run`.
    """
    place = Directory(directory, function, jacobian)
    return conclude(
        place, place.command("resume", flags(force=force), overrides(settings, stop, workers), progress)
    )


def load(
    directory: str | os.PathLike[str],
    function: Callable[..., Any] | None = None,
    *,
    jacobian: Callable[..., Any] | None = None,
) -> Result:
    """The result in a run directory, or the best so far while its run is going. It never runs the model.

    Args:
        directory: The run directory.
        function: For a run of `fit` or `minimise`, its function. Only what runs the model needs it.
        jacobian: Its derivatives, as for `resume`.
    """
    return Result(Directory(directory, function, jacobian))


def fit(
    model: Callable[..., Any],
    x: Columns | None = None,
    y: Columns | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    jacobian: Callable[..., Any] | None = None,
    sigma: Columns | None = None,
    noise: str | Mapping[str, str] | None = None,
    per: str | Mapping[str, str] | None = None,
    sd: float | str | Mapping[str, float | str] | None = None,
    experiments: Sequence[Experiment] | None = None,
    objectives: Objectives | None = None,
    constraints: Sequence[Mapping[str, Any]] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    algorithm: str | None = None,
    stop: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Fits a function to measurements, within bounds and with no need of start values.

        fit(lambda p, x: p.a * np.exp(-p.k * x), x, y, {"a": (0, 10), "k": (0, 2)})

    Args:
        model: `model(p, x, **conditions)` gives y, or a dict of curves by the names in y.
            `p.k` and `p["k"]` are the same. An exception or NaN is a failed evaluation.
        x: An array, an array with a row for each input, or a dict or data frame of inputs.
        y: An array, or a dict or data frame with a column for each objective. NaN is a gap.
        parameters: By name: `(min, max)`, a fixed value, a list of strings to choose from, or a dict
            with the keys of a project file, such as `{"min": 1e-3, "max": 10, "scale": "log"}`.
        jacobian: It is called like `model`, and gives the derivatives as a dict by parameter, such as
            `{"a": dy_da, "k": dy_dk}`. Each entry has the form of the model's result, or is a number for all
            rows. Those that it leaves out are taken by differences.
        sigma: The standard deviation of y, as a weight: a number, an array, or a dict of those.
        noise: "normal", "laplace" or "poisson" fits by maximum likelihood, and so weighs each curve by its
            own scatter. Like `per` and `sd`, it holds for all of y, or is a dict by the names in y.
        per: "experiment" fits a level of noise for each experiment, and not one for all.
        sd: The noise itself, as a number or a formula such as `"s0 + s1 * y"`, where y is the model's.
            Its own parameters stand in `parameters`.
        experiments: Several sets of measurements, in the place of `x`, `y` and `sigma`.
        objectives: Keys of `[[objectives]]` by name, as in `{"y": {"metric": "huber"}}`.
            The name of a bare array is "y".
        constraints: Entries of `[[constraints]]`, as in `[{"formula": "a + b", "max": 1}]`.
        out: The run directory. The default is a temporary one, which cannot be resumed after a kill.
        workers: With more than the default of one, the model runs in forks of this process. On Windows it
            is pickled, and runs in new interpreters.

    The other arguments are those of `run`.
    """
    if experiments is None:
        if x is None or y is None:
            raise wrong("there are no measurements", "give `x` and `y`, or `experiments`")
        experiments = [Experiment(x, y, sigma=sigma)]
    elif x is not None or y is not None or sigma is not None:
        raise wrong("`experiments` have their own x, y and sigma", "leave these out, and write `parameters=`")
    experiments = list(experiments)
    if not experiments or not all(isinstance(each, Experiment) for each in experiments):
        raise wrong("`experiments` is no list of experiments", "make each with `swarmfit.Experiment(x, y)`")
    _project.check_signature(model, experiments)
    _project.check_signature(jacobian, experiments, "`jacobian`")
    keys = _project.with_noise(objectives, experiments, noise=noise, per=per, sd=sd)
    return _search(
        model,
        jacobian,
        lambda folder: _project.write(folder, parameters, experiments, keys, constraints),
        out,
        overwrite,
        flags(seed=seed, algorithm=algorithm),
        overrides(settings, stop, workers),
        progress,
    )


def minimise(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    *,
    jacobian: Callable[..., Any] | None = None,
    objectives: Objectives | None = None,
    constraints: Sequence[Mapping[str, Any]] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    algorithm: str | None = None,
    stop: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Finds the least value of a function, or the Pareto front of several. For curves, `fit` is far quicker.

        minimise(lambda p: (p.x - 1) ** 2, {"x": (-5, 5)})

    Args:
        function: `function(p)` gives a number, which results call `cost`. Several objectives come
            in their order, or as a dict, which may also hold the `output` of a constraint.
        jacobian: `jacobian(p)` gives the gradient as a dict by parameter, such as `{"x": 2 * (p.x - 1)}`.
        objectives: Their names, or keys of `[[objectives]]` by name, as in `{"yield": {"goal": "max"}}`.

    The other arguments are those of `fit`.
    """
    _project.check_signature(function, [])
    _project.check_signature(jacobian, [], "`jacobian`")
    return _search(
        function,
        jacobian,
        lambda folder: _project.write(folder, parameters, [], objectives, constraints),
        out,
        overwrite,
        flags(seed=seed, algorithm=algorithm),
        overrides(settings, stop, workers),
        progress,
    )


def _search(
    function: Callable[..., Any],
    jacobian: Callable[..., Any] | None,
    write: Callable[[Path], object],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    arguments: list[str],
    changes: list[str],
    progress: bool | None,
) -> Result:
    """The project goes into the run directory, which so holds all but the function."""
    directory = Directory.temporary(function, jacobian) if out is None else Directory(out, function, jacobian)
    changes = ["run.workers=1", *changes]
    with directory.new_project(overwrite) as folder:
        write(folder)
        line = ["run", str(folder), *flags(changes, out=directory.path, overwrite=overwrite), *arguments]
        answer = directory.serve(line, changes, progress)
    return conclude(directory, answer)
