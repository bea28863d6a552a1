"""Serving the caller's function to the engine: what all systems share."""

from __future__ import annotations

import contextlib
import random
import socket
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from . import _threads
from ._server import Evaluate, Experiment, Model, Pipe, Server, Values

if TYPE_CHECKING:
    from ._system import Events

# Each call seeds the global random generators, so calls for fits on several threads take turns.
_GENERATORS = threading.RLock()


@dataclass
class Function:
    """A model of the caller's, and where it runs."""

    model: Model
    needs_processes: bool
    threads: int


class Host(ABC):
    """Offers a function to one command."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self.is_in_call = False
        # What a fork must close, lest it keep open what this process has let go of.
        self.private: list[socket.socket | IO[bytes]] = []

    @contextlib.contextmanager
    def offer(self) -> Iterator[dict[str, str]]:
        """Gives the environment variables by which the command finds the function."""
        with (
            _threads.limited(self._function.threads),
            _generators_restored(),
            contextlib.ExitStack() as stack,
        ):
            yield self._open(stack)

    @abstractmethod
    def _open(self, stack: contextlib.ExitStack) -> dict[str, str]: ...

    def _serve_here(self, stream: socket.socket | Pipe, events: Events) -> None:
        server, descriptor = Server(stream), stream.fileno()

        def answer() -> None:
            try:
                self.is_in_call = True
                with _GENERATORS:
                    server.answer()
            except (EOFError, ConnectionError):
                events.forget(descriptor)
            finally:
                self.is_in_call = False

        with contextlib.suppress(EOFError, ConnectionError):
            server.begin(lambda _: (self._function.model, []))
            events.watch(descriptor, answer)


def flushing(function: Evaluate) -> Evaluate:
    """A worker ends by a kill, which would lose what it has printed."""

    def call(p: Values, experiment: Experiment) -> Any:
        try:
            return function(p, experiment)
        finally:
            flush()

    return call


def flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()


@contextlib.contextmanager
def _generators_restored() -> Iterator[None]:
    """A fit leaves the caller's random numbers as they were."""
    with _GENERATORS:
        python, numpy = random.getstate(), np.random.get_state(legacy=False)
    try:
        yield
    finally:
        with _GENERATORS:
            random.setstate(python)
            np.random.set_state(numpy)
