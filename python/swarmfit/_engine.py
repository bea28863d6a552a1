"""Running the `swarmfit` command: its messages, its progress, and Ctrl-C."""

from __future__ import annotations

import codecs
import contextlib
import csv
import functools
import json
import os
import signal
import subprocess
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

from ._errors import Error, InputError, ending
from ._progress import Bar
from ._serving import Function
from ._system import COMMAND, DETACHED, Events, Service, interrupt_main_thread

# What starts a record of src/cli/caller.rs. All else on standard error is the model's.
_RECORD = "\x1e"
# Any byte on the command's standard input stands for Ctrl-C.
_INTERRUPT = b"\x03"
# This warning cannot wait for the end, which may never come.
_STILL_LOADING = "warning: the model is still loading"
# Launchers pass one Ctrl-C on twice, within so many seconds.
_ECHO = 0.5
# The seconds that the command gets to save its results, if an exception ends our wait for it.
_PATIENCE = 5


@functools.cache
def binary() -> str:
    """The one that was installed with this package, unless SWARMFIT_BINARY names another."""
    if named := os.environ.get("SWARMFIT_BINARY"):
        return os.path.abspath(named)
    packages = Path(__file__).parent.parent
    name = Path(COMMAND).name
    places = [packages / "bin" / name]  # after `pip install --target`
    for record in packages.glob("swarmfit-*.dist-info/RECORD"):
        rows = csv.reader(record.read_text("utf-8").splitlines())
        places += [packages / row[0] for row in rows if row and Path(row[0]).match(COMMAND)]
    for place in [*places, Path(sysconfig.get_path("scripts"), name)]:
        if place.is_file():
            return str(place)
    raise Error(
        "the `swarmfit` command was not found\n"
        "  help: install the package again, or set SWARMFIT_BINARY to a build of the same source"
    )


def environment() -> dict[str, str]:
    """Models in Python files run in this interpreter."""
    return {"SWARMFIT_PYTHON": sys.executable, **os.environ}


@dataclass
class Answer:
    """What a command gave. Only after Ctrl-C can it lack its JSON."""

    json: Any = None
    directory: Path | None = None
    warnings: list[str] = field(default_factory=list)
    is_interrupted: bool = False


def command(arguments: Sequence[str], function: Function | None, progress: bool | None) -> Answer:
    """Runs a command with `--json`. `function` stands in for the project's model."""
    events, variables = Events(), environment()
    with contextlib.ExitStack() as stack:
        service = Service(function, events) if function else None
        if service:
            variables.update(stack.enter_context(service.offer()))
        bar = stack.enter_context(contextlib.closing(Bar(progress)))
        line = [binary(), "--for-module", arguments[0], "--json", *arguments[1:]]
        job = stack.enter_context(contextlib.closing(_Job(line, variables, events, bar, service)))
        return job.finish()


class _Job:
    def __init__(
        self, line: list[str], variables: dict[str, str], events: Events, bar: Bar, service: Service | None
    ) -> None:
        self._events, self._bar, self._service = events, bar, service
        self._answer, self._output, self._error = Answer(), bytearray(), ""
        self._decoder, self._unfinished = codecs.getincrementaldecoder("utf-8")("replace"), ""
        self._interrupted_at = 0.0
        self._watcher: threading.Thread | None = None
        pipe = subprocess.PIPE
        try:
            # It stops when its input closes.
            self._process = subprocess.Popen(
                line, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, env=variables, **DETACHED
            )
        except OSError as cause:
            raise Error(f"cannot start {line[0]}: {cause}") from None
        self._pipes = cast(
            "list[IO[bytes]]", [self._process.stdin, self._process.stdout, self._process.stderr]
        )
        _, self._stdout, self._stderr = (pipe.fileno() for pipe in self._pipes)
        events.watch(self._stdout, lambda: self._output.extend(self._read(self._stdout)))
        events.watch(self._stderr, self._read_messages)
        if service:
            service.private += self._pipes

    def finish(self) -> Answer:
        with self._passing_on_interrupts():
            # A program that the model has left running may keep standard error open.
            while self._stdout in self._events or (
                self._stderr in self._events and self._process.poll() is None
            ):
                try:
                    self._events.handle(200)
                except KeyboardInterrupt:  # out of the function, whose call stays unanswered
                    self._interrupt()
            status = self._process.wait()
            deadline = time.monotonic() + 0.2
            while self._stderr in self._events and self._events.handle(0) and time.monotonic() < deadline:
                pass
        self._pass_on(self._unfinished)
        if status == 0 or (status == 128 + signal.SIGINT and self._answer.is_interrupted):
            self._answer.json = json.loads(self._output) if self._output.endswith(b"}\n") else None
            return self._answer
        if self._answer.is_interrupted:
            raise KeyboardInterrupt
        raise (InputError if status == 2 else Error)(self._error or f"swarmfit {ending(status)}")

    def close(self) -> None:
        self._events.close()
        for pipe in self._pipes:
            pipe.close()
        try:
            self._process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def _read(self, descriptor: int) -> bytes:
        content = self._events.read(descriptor, 1 << 16)
        if not content:
            self._events.forget(descriptor)
        return content

    def _read_messages(self) -> None:
        *lines, self._unfinished = (self._unfinished + self._decoder.decode(self._read(self._stderr))).split(
            "\n"
        )
        for line in lines:
            printed, _, record = line.rpartition(_RECORD)
            try:
                self._take(json.loads(record if _RECORD in line else ""))
            except (ValueError, TypeError):
                printed = line + "\n"
            self._pass_on(printed)

    def _take(self, record: dict[str, Any]) -> None:
        if "directory" in record:
            self._answer.directory = Path(record["directory"])
        elif record["text"].startswith("error: "):
            self._error = record["text"].removeprefix("error: ")
        elif record["text"].startswith(_STILL_LOADING):
            self._pass_on(record["text"] + "\n")
        elif record["text"].startswith("warning: "):
            self._answer.warnings.append(record["text"].removeprefix("warning: "))
        elif "\n" not in record["text"]:
            self._bar.show(record["text"], record.get("done"))

    def _pass_on(self, printed: str) -> None:
        if printed and sys.stderr:
            self._bar.make_room()
            sys.stderr.write(printed)

    @contextlib.contextmanager
    def _passing_on_interrupts(self) -> Iterator[None]:
        before = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(before):
            yield
            return
        signal.signal(signal.SIGINT, self._on_interrupt)
        try:
            yield
        finally:
            if self._watcher:
                self._process.kill()
                self._watcher.join()
            signal.signal(signal.SIGINT, before)

    def _on_interrupt(self, *_: object) -> None:
        if self._process.returncode is not None:
            if self._service and self._service.is_in_call:
                raise KeyboardInterrupt
        elif not self._answer.is_interrupted:
            self._interrupt()
            self._watcher = threading.Thread(target=self._end_call, daemon=True)
            self._watcher.start()
        elif time.monotonic() > self._interrupted_at + _ECHO:
            self._process.kill()

    def _interrupt(self) -> None:
        if not self._answer.is_interrupted:
            self._answer.is_interrupted, self._interrupted_at = True, time.monotonic()
            with contextlib.suppress(OSError):  # It may have ended.
                self._pipes[0].write(_INTERRUPT)

    def _end_call(self) -> None:
        """The function may go on for as long as the command waits for it."""
        self._process.wait()
        interrupt_main_thread()
