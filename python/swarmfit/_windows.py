"""What differs on Windows: waiting for streams, and serving the caller's function.

One worker is this process. The engine reaches it by a named pipe that only this user may open. For several, the
engine starts interpreters, which load the function from a pickle in this user's temporary folder.
"""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ._errors import wrong
from ._server import Pipe, serve, take_standard_input
from ._serving import Function, Host, flushing

assert sys.platform == "win32"

import ctypes
import msvcrt
from ctypes import wintypes

COMMAND = "Scripts/swarmfit.exe"
# With a hidden console of its own, the command hears of Ctrl-C only from us.
DETACHED: dict[str, Any] = {"creationflags": subprocess.CREATE_NO_WINDOW}

_BUFFER = 1 << 16
# In Microsoft's notation: all rights for the pipe's owner, and none for anyone else.
_OWNER_ONLY = "D:P(A;;GA;;;OW)"
_PIPE_ACCESS_DUPLEX = 0x3
_FILE_FLAG_FIRST_PIPE_INSTANCE = 0x80000
_PIPE_REJECT_REMOTE_CLIENTS = 0x8
_PIPE_UNLIMITED_INSTANCES = 255

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateNamedPipeW.restype = ctypes.c_ssize_t
_security = ctypes.WinDLL("advapi32", use_last_error=True)


def become(line: list[str], variables: dict[str, str]) -> NoReturn:
    """No process can replace itself here. The command shares the console, and acts on Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)
    sys.exit(subprocess.call(line, env=variables))


def interrupt_main_thread() -> None:
    signal.raise_signal(signal.SIGINT)


@dataclass
class _Watch:
    handler: Callable[[], None]
    arrived: bytes = b""
    is_over: bool = False
    # A pipe takes no write while a read waits on it, so its thread rests until the handler is done.
    turn: threading.Semaphore = field(default_factory=threading.Semaphore)


class Events:
    """Nothing can wait on several pipes at once, so each has a thread. All handlers run on the caller's."""

    def __init__(self) -> None:
        self._watches: dict[int, _Watch] = {}
        self._due: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def __contains__(self, descriptor: int) -> bool:
        return descriptor in self._watches

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        watch = self._watches[descriptor] = _Watch(handler)
        # Closing a descriptor would wait for a read on it, so the thread gets its own.
        threading.Thread(target=self._listen, args=[Pipe(os.dup(descriptor)), watch], daemon=True).start()

    def forget(self, descriptor: int) -> None:
        if watch := self._watches.pop(descriptor, None):
            watch.is_over = True
            watch.turn.release()

    def post(self, handler: Callable[[], None]) -> None:
        """For any thread."""
        self._due.put(handler)

    def read(self, descriptor: int, size: int) -> bytes:
        watch = self._watches.get(descriptor)
        if not watch or not watch.arrived:
            return os.read(descriptor, size)
        content, watch.arrived = watch.arrived[:size], watch.arrived[size:]
        return content

    def close(self) -> None:
        for descriptor in list(self._watches):
            self.forget(descriptor)

    def handle(self, milliseconds: int) -> int:
        """Waits at most so long, and tells how many streams were ready."""
        try:
            # What a pipe holds already takes a moment to get through its thread.
            handler = self._due.get(timeout=max(milliseconds, 100) / 1000)
        except queue.Empty:
            return 0
        handler()
        return 1

    def _listen(self, pipe: Pipe, watch: _Watch) -> None:
        def handle() -> None:
            try:
                if not watch.is_over:
                    watch.handler()
            finally:
                watch.turn.release()

        with contextlib.closing(pipe):
            while watch.turn.acquire() and not watch.is_over:
                watch.arrived = watch.arrived or pipe.recv(_BUFFER)
                self.post(handle)


class Service(Host):
    """Answers connections whenever `events` are handled."""

    def __init__(self, function: Function, events: Events) -> None:
        super().__init__(function)
        self._events, self._address = events, rf"\\.\pipe\swarmfit-{uuid.uuid4().hex}"
        self._pipes: list[Pipe] = []
        self._is_closed = False

    def _open(self, stack: contextlib.ExitStack) -> dict[str, str]:
        if self._function.needs_processes:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="swarmfit-"))
            return {"SWARMFIT_PICKLE": self._pickle(os.path.join(folder, "function"))}
        listener = threading.Thread(target=self._listen, args=[self._new_pipe()], daemon=True)
        listener.start()
        stack.callback(self._close, listener)
        return {"SWARMFIT_FUNCTION": self._address}

    def _pickle(self, path: str) -> str:
        """src/model/python/environment.rs reads it."""
        import cloudpickle

        try:
            model = cloudpickle.dumps(self._function.model)
        except Exception as cause:  # noqa: BLE001
            raise wrong(
                f"the function cannot be sent to other processes: {cause}",
                "let it open its files and connections by itself, or use one worker and no time-out",
            ) from None
        with open(path, "wb") as file:
            pickle.dump([os.path.abspath(folder) for folder in sys.path], file)
            pickle.dump(functools.partial(_serve_pickle, model, os.getcwd(), sys.argv), file)
        return path

    def _new_pipe(self) -> Pipe:
        access = _PIPE_ACCESS_DUPLEX | (0 if self._pipes else _FILE_FLAG_FIRST_PIPE_INSTANCE)
        sizes = _PIPE_UNLIMITED_INSTANCES, _BUFFER, _BUFFER
        handle = _kernel.CreateNamedPipeW(
            self._address, access, _PIPE_REJECT_REMOTE_CLIENTS, *sizes, 0, ctypes.byref(_owner_only())
        )
        if handle == -1:
            raise ctypes.WinError(ctypes.get_last_error())
        self._pipes.append(Pipe(msvcrt.open_osfhandle(handle, os.O_NOINHERIT), self._events.read))
        return self._pipes[-1]

    def _listen(self, pipe: Pipe) -> None:
        while True:
            # It also fails for a client that has come already, and one that has left shows as the stream's end.
            _kernel.ConnectNamedPipe(wintypes.HANDLE(msvcrt.get_osfhandle(pipe.fileno())), None)
            if self._is_closed:
                return
            self._events.post(functools.partial(self._serve_here, pipe, self._events))
            pipe = self._new_pipe()

    def _close(self, listener: threading.Thread) -> None:
        self._is_closed = True
        # Only a client ends its wait.
        while listener.is_alive():
            with contextlib.suppress(OSError), open(self._address, "r+b", buffering=0):
                listener.join(0.1)
        for pipe in self._pipes:
            pipe.close()


class _SecurityAttributes(ctypes.Structure):
    _fields_ = [("length", wintypes.DWORD), ("descriptor", wintypes.LPVOID), ("is_inherited", wintypes.BOOL)]


@functools.cache
def _owner_only() -> _SecurityAttributes:
    descriptor = wintypes.LPVOID()
    convert = _security.ConvertStringSecurityDescriptorToSecurityDescriptorW
    if not convert(_OWNER_ONLY, 1, ctypes.byref(descriptor), None):
        raise ctypes.WinError(ctypes.get_last_error())
    return _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), descriptor, False)


def _serve_pickle(model: bytes, folder: str, arguments: list[str]) -> None:
    """The life of an interpreter that the engine has started."""
    os.chdir(folder)
    sys.argv = arguments
    serve(take_standard_input(), lambda _: (pickle.loads(model).wrapped(flushing), []))
