"""What differs on Linux and macOS: waiting for streams, and serving the caller's function.

The engine connects to a socket once for each worker. One worker is this process. Several are forks of it, so
the function need not be pickled.
"""

from __future__ import annotations

import contextlib
import contextvars
import os
import select
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NoReturn

from . import _threads
from ._errors import ending
from ._server import message, serve
from ._serving import Function, Host, flush, flushing

assert sys.platform != "win32"

COMMAND = "bin/swarmfit"
# In a session of its own, the command hears of Ctrl-C only from us.
DETACHED: dict[str, Any] = {"start_new_session": True}
# A socket's path has about a hundred bytes.
_LONGEST_FOLDER = 60


def become(line: list[str], variables: dict[str, str]) -> NoReturn:
    os.execve(line[0], line, variables)


def interrupt_main_thread() -> None:
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


class Events:
    """Unlike `selectors`, it can wait for a hang-up alone, on a stream that another process reads."""

    def __init__(self) -> None:
        self._poll = select.poll()
        self._handlers: dict[int, Callable[[], None]] = {}

    def __contains__(self, descriptor: int) -> bool:
        return descriptor in self._handlers

    def watch(self, descriptor: int, handler: Callable[[], None], events: int = select.POLLIN) -> None:
        self._handlers[descriptor] = handler
        self._poll.register(descriptor, events)

    def forget(self, descriptor: int) -> None:
        if self._handlers.pop(descriptor, None):
            self._poll.unregister(descriptor)

    def read(self, descriptor: int, size: int) -> bytes:
        return os.read(descriptor, size)

    def close(self) -> None:
        self._handlers.clear()

    def handle(self, milliseconds: int) -> int:
        """Waits at most so long, and tells how many streams were ready."""
        ready = [(descriptor, self._handlers[descriptor]) for descriptor, _ in self._poll.poll(milliseconds)]
        for descriptor, handler in ready:
            # An earlier handler may have closed it, and its number may be in use again.
            if self._handlers.get(descriptor) is handler:
                handler()
        return len(ready)


class Service(Host):
    """Answers connections whenever `events` are handled."""

    def __init__(self, function: Function, events: Events) -> None:
        super().__init__(function)
        self._events = events
        self._forks: dict[int, tuple[socket.socket, int]] = {}

    def _open(self, stack: contextlib.ExitStack) -> dict[str, str]:
        place = None if len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER else "/tmp"
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="swarmfit-", dir=place))
        address = os.path.join(folder, "model")
        stack.callback(self._close)
        self._listener = socket.socket(socket.AF_UNIX)
        self._lifeline, held = os.pipe()
        self.private += [self._listener, open(held, "wb", buffering=0)]  # noqa: SIM115
        self._listener.bind(address)
        self._listener.listen(socket.SOMAXCONN)
        self._events.watch(self._listener.fileno(), self._accept)
        return {"SWARMFIT_FUNCTION": address}

    def _close(self) -> None:
        for fork in list(self._forks):
            self._bury(fork)
        for each in self.private:
            each.close()
        os.close(self._lifeline)

    def _accept(self) -> None:
        stream, _ = self._listener.accept()
        stream.setblocking(True)
        if self._function.needs_processes:
            self._fork(stream)
        else:
            self._serve_here(stream, self._events)
        self.private.append(stream)

    def _fork(self, stream: socket.socket) -> None:
        """The engine hangs up on a call that outlasts its time-out, and must hear of a crash."""
        flush()
        sentinel, held = os.pipe()
        fork = _fork_into(lambda: self._be_fork(stream, held))
        os.close(held)
        self._forks[fork] = stream, sentinel
        self._events.watch(stream.fileno(), lambda: self._bury(fork), select.POLLHUP)
        self._events.watch(sentinel, lambda: self._bury(fork))

    def _be_fork(self, stream: socket.socket, held: int) -> NoReturn:
        try:
            os.setsid()
            signal.set_wakeup_fd(-1)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            for each in self.private:
                each.close()
            _close_in_forks(held)
            threading.Thread(target=_end_with_parent, args=[self._lifeline], daemon=True).start()
            # OpenMP's limit is a thread's own, and this may be a new one.
            with _threads.limited(self._function.threads):
                serve(stream, lambda _: (self._function.model.wrapped(flushing), []))
        finally:
            os._exit(0)

    def _bury(self, fork: int) -> None:
        """Ends it with all that it has started. One that is dying already keeps its cause."""
        stream, sentinel = self._forks.pop(fork)
        self._events.forget(stream.fileno())
        self._events.forget(sentinel)
        for kill in (os.kill, os.killpg):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                kill(fork, signal.SIGKILL)
        with contextlib.suppress(OSError):
            cause = ending(os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1]))
            stream.send(message(b"E", cause.encode()), socket.MSG_DONTWAIT)
        self.private.remove(stream)
        stream.close()
        os.close(sentinel)


def _fork_into(child: Callable[[], NoReturn]) -> int:
    """The id of a fork that runs `child`.

    GNU OpenMP keeps a team for each thread that has used it. A fork has only the thread that made it, and
    would wait for the rest of its team for ever. So there the fork is made by a new thread, which has none.
    """
    forked: Future[int] = Future()

    def fork() -> None:
        try:
            forked.set_result(os.fork() or child())
        except OSError as error:
            forked.set_exception(error)

    with warnings.catch_warnings():
        # Python warns of any other thread, and BLAS and a notebook's kernel always have some.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if _threads.has_gnu_openmp():
            threading.Thread(target=contextvars.copy_context().run, args=[fork]).start()
        else:
            fork()
        return forked.result()


def _close_in_forks(descriptor: int) -> None:
    file = open(descriptor, "wb", buffering=0)  # noqa: SIM115
    os.register_at_fork(after_in_child=file.close)


def _end_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(0, signal.SIGKILL)
