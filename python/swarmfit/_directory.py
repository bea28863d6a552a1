"""A run directory, and running commands on it."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from . import _project
from ._engine import Answer, command
from ._errors import Error, wrong
from ._settings import flags, served

# Another machine may round a function's result otherwise by this much.
_ROUNDING = {"rel_tol": 1e-6, "abs_tol": 1e-13}


def latest(file: Path) -> Path:
    """While a spreadsheet on Windows has a table open, its new content waits beside it."""
    waiting = file.with_suffix(".swarmfit-new.csv")
    return waiting if file.suffix == ".csv" and waiting.exists() else file


class Directory:
    """`function` is the model, if the run is of `fit` or `minimise`, and `jacobian` gives its derivatives."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        function: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
    ) -> None:
        self.path, self.function, self.jacobian = Path(path).absolute(), function, jacobian

    @classmethod
    def temporary(
        cls, function: Callable[..., Any] | None = None, jacobian: Callable[..., Any] | None = None
    ) -> Directory:
        """It lasts as long as this object."""
        directory = cls(tempfile.mkdtemp(prefix="swarmfit-"), function, jacobian)
        weakref.finalize(directory, _remove, directory.path, os.getpid())
        return directory

    def __reduce__(self) -> tuple[Any, ...]:
        """A function may be a lambda, which cannot be pickled."""
        return Directory, (self.path,)

    def read(self, name: str) -> bytes:
        try:
            return latest(self.path / name).read_bytes()
        except OSError as cause:
            raise Error(f"cannot read {self.path / name}: {cause.strerror}") from None

    def read_json(self, name: str) -> Any:
        try:
            return json.loads(self.read(name))
        except ValueError as cause:
            raise wrong(f"{self.path / name} is damaged: {cause}", "restore it from a copy") from None

    def summary(self) -> Any:
        self._check()
        if not (self.path / "summary.json").exists():  # the run is still going, or was killed
            status = command(["status", str(self.path)], None, progress=False).json
            if status is None:
                raise KeyboardInterrupt
            return status
        return self.read_json("summary.json")

    def _check(self) -> None:
        if not (self.path / "state/run.json").exists():
            raise wrong(
                f"{self.path} is not a run directory", "name the `out` of a run: it holds state/run.json"
            )
        if (self.function or self.jacobian) and not self._has_function():
            raise wrong(f"the run in {self.path} has a model of its own", "leave the function out")

    def _has_function(self) -> bool:
        is_inside = self.read_json("state/run.json").get("relative_path") == f"{_project.FOLDER}/project.toml"
        return is_inside and _project.is_written_in(self.path / _project.FOLDER)

    def inputs(self) -> _project.Inputs | None:
        """The form of x, for a run of `fit`."""
        return _project.Inputs.of_project(self.path / _project.FOLDER) if self._has_function() else None

    @contextlib.contextmanager
    def new_project(self, overwrite: bool) -> Iterator[Path]:
        """An empty folder for the project of a new run. If no run begins, all is put back as it was."""
        folder, manifest = self.path / _project.FOLDER, self.path / "state/run.json"
        if manifest.exists() and not overwrite:
            cure = "continue it with `swarmfit.resume`, name another `out`, or add `overwrite=True`"
            raise wrong(f"{self.path} holds an earlier run", cure)
        if folder.exists() and not _project.is_written_in(folder):
            raise wrong(f"{self.path} holds a `{folder.name}` of its own", "name a new or an empty `out`")
        before = self.read("state/run.json") if manifest.exists() else None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            aside = Path(tempfile.mkdtemp(prefix="earlier-", dir=self.path)) if folder.exists() else None
            if aside:
                aside.rmdir()  # Windows replaces no folder.
                folder.replace(aside)
            folder.mkdir()
        except OSError as cause:
            raise Error(f"cannot write {self.path}: {cause.strerror}") from None
        try:
            yield folder
        finally:
            if before == (self.read("state/run.json") if manifest.exists() else None):
                shutil.rmtree(folder)
                if aside:
                    aside.replace(folder)
            elif aside:
                shutil.rmtree(aside)

    def command(
        self, name: str, arguments: Sequence[str], overrides: Sequence[str], progress: bool | None
    ) -> Answer:
        """Runs `swarmfit NAME DIR ARGUMENTS`."""
        self._check()
        line = [name, str(self.path), *flags(overrides), *arguments]
        if not self._has_function():
            return command(line, None, progress)
        if self.function is None:
            raise wrong(
                f"the model of the run in {self.path} is a function",
                "give it again: `swarmfit.load(directory, function)`, or `swarmfit.resume(directory, function)`",
            )
        overrides = [*self.read_json("state/run.json")["origin"]["overrides"], *overrides]
        if "--force" not in arguments:
            self._check_function(overrides)
        return self.serve(line, overrides, progress)

    def serve(self, line: Sequence[str], overrides: Sequence[str], progress: bool | None) -> Answer:
        """Runs a command with the function as its model. Errors name no file that the caller never saw."""
        try:
            return command(line, served(self.function, self.jacobian, overrides), progress)
        except Error as error:
            place = rf"\n  --> .*[/\\]{_project.FOLDER}[/\\](?:project\.toml|model\.py).*"
            # A quoted entry stays, but not the heading of a section.
            text = re.sub(rf"{place}\n *\d+ \| (?!\[)", "\n  | ", str(error))
            raise type(error)(re.sub(rf"{place}(\n *\d+ \| .*)?", "", text)) from None

    def _check_function(self, overrides: Sequence[str]) -> None:
        """A function has no file to compare, and its globals change unseen. So it repeats the best point."""
        best = self.summary()["best"] if (self.path / "summary.json").exists() else None
        if not best or "repeats" in best:
            return
        line = ["eval", str(self.path / _project.FOLDER), *flags(overrides, at=self.path / "best.toml")]
        answer = self.serve(line, overrides, progress=False)
        if answer.is_interrupted:
            raise KeyboardInterrupt
        for name, then in best["objectives"].items():
            if not math.isclose(now := answer.json["objectives"][name], then, **_ROUNDING):
                raise wrong(
                    f"the function has changed: at the best point, `{name}` was {then:.8g} and is now {now:.8g}",
                    "restore it and the variables that it uses, fit again, or resume with `force=True`",
                )


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
