"""Keyword arguments as the command's `--set`, and what they mean for the caller's function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from . import _toml
from ._errors import wrong
from ._project import as_model
from ._serving import Function


def overrides(
    settings: Mapping[str, Any] | None, stop: Mapping[str, Any] | None = None, workers: int | None = None
) -> list[str]:
    """Each is `KEY=VALUE`. A dict for a whole section changes only the keys that it has."""
    entries: list[tuple[str, Any]] = []
    for key, value in [*(settings or {}).items(), ("stop", stop), ("run.workers", workers)]:
        if isinstance(value, Mapping) and "." not in key:
            entries += [(f"{key}.{_toml.key(name)}", value[name]) for name in value]
        else:
            entries.append((key, value))
    return [f"{key}={_toml.value(value)}" for key, value in entries if value is not None]


def flags(overrides: Sequence[str] = (), **named: object) -> list[str]:
    """None and False leave a flag out."""
    given = {name: value for name, value in named.items() if value is not None and value is not False}
    own = [f"--{name}" if value is True else f"--{name}={value}" for name, value in given.items()]
    return own + [f"--set={each}" for each in overrides]


def served(
    function: Callable[..., Any] | None, jacobian: Callable[..., Any] | None, overrides: Sequence[str]
) -> Function:
    """It runs in the caller's process, unless calls must run side by side or may have to be killed."""
    if not callable(function):
        raise wrong(f"the model is {function!r:.60}, not a function", "the function comes first")
    if jacobian is not None and not callable(jacobian):
        raise wrong(
            f"`jacobian` is {jacobian!r:.60}, not a function", "leave it out to have differences taken"
        )
    keys = {key.strip(): value.strip(' "') for key, _, value in (each.partition("=") for each in overrides)}
    backend, cores = keys.get("run.backend"), keys.get("run.cores", "")
    if backend in ("slurm", "mpi"):
        raise wrong(
            f"a function cannot run on the `{backend}` back end", "put it in a file, for `[model] python`"
        )
    needs_processes = keys.get("run.workers") != "1" or "run.timeout" in keys or backend == "processes"
    return Function(
        as_model(function, jacobian), needs_processes, max(int(cores), 1) if cores.isdecimal() else 1
    )
