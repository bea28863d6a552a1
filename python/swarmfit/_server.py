"""Python's end of the stream on which the engine calls a model.

The binary holds a copy of this file and runs it for `[model] python`. So it needs only NumPy, and
must run on Python 3.9. src/model/python/protocol.rs defines the messages.
"""

from __future__ import annotations

import datetime
import functools
import json
import os
import random
import re
import socket
import struct
import sys
import threading
import time
import traceback
import types
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_HEADER = struct.Struct("=cQ")
_LENGTH = struct.Struct("=q")
_NUMBER = struct.Struct("=qd")
_IS_MISSING, _IS_NUMBER = -1, -2
_FLOAT = np.dtype(float)
# Seeding the random generators counts only beside a call of fewer seconds than this.
_QUICK = 1e-3


class Values(dict[str, Any]):
    """A dict whose entries are also attributes: `p.k` is `p["k"]`."""

    def __init__(self, *entries: Any, **named: Any) -> None:
        super().__init__(*entries, **named)
        self.__dict__ = self

    def __missing__(self, name: str) -> Any:
        raise KeyError(f"there is no `{name}`, only: {', '.join(self) or 'nothing'}")

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__missing__(name)
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ({name: self[name] for name in self},)


EXACT, ALIKE, DOUBTFUL = range(3)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def likeness(one: str, other: str) -> int | None:
    """The rule of src/data/names.rs: case, spaces and `_` do not matter, but a symbol keeps its case."""
    if one == other:
        return EXACT
    a, b = (re.sub(r"[\s_]", "", name.rstrip(".").translate(_FULL_WIDTH)) for name in (one, other))
    if a.lower() != b.lower():
        return None
    changed = "".join(own for own, others in zip(a, b) if own != others)
    symbols = [
        [re.fullmatch("[dΔ]?.", word) for word in re.findall(r"[^\W\d_]+", name)] for name in (one, other)
    ]
    if changed and any(map(all, symbols)):
        return None if "t" in changed.lower() else DOUBTFUL
    return DOUBTFUL if a[:1] != b[:1] and any(words[0] for words in symbols) else ALIKE


@functools.lru_cache(maxsize=1024)
def _find_name(wanted: str, names: tuple[Any, ...], is_asked: bool) -> str | None:
    """None if two are as near. A doubtful one serves only a name that the user asks for, with a warning."""
    graded = ((likeness(wanted, name), name) for name in names if isinstance(name, str))
    alike = sorted((grade, name) for grade, name in graded if grade is not None)
    if not alike or (len(alike) > 1 and alike[1][0] == alike[0][0]):
        return None
    grade, name = alike[0]
    if grade == DOUBTFUL:
        if not is_asked:
            return None
        doubt = f"there is no `{wanted}`, so `{name}` is taken for it: if that is meant, spell both alike"
        warnings.warn(doubt, stacklevel=3)
    return name


class _Columns(Values):
    """A column is also found in another spelling."""

    def __missing__(self, name: str) -> Any:
        if not self:
            raise KeyError(f"there is no column `{name}`, since this experiment has no `file`: give it one")
        known = _find_name(name, tuple(self), True) if isinstance(name, str) else None
        return super().__missing__(name) if known is None else self[known]


class Experiment:
    """What `evaluate(p, experiment)` is told of an experiment."""

    def __init__(self, given: Mapping[str, Any], options: Values, directory: Callable[[], str]) -> None:
        self.name: str = given["name"]
        self.rows: int = given["rows"]
        self.conditions = Values(given["conditions"])
        self.options = options
        self.data: Values = _Columns((name, _column(cells)) for name, cells in given["data"].items())
        self._directory = directory

    def directory(self) -> str:
        """The path of this call's own work directory, which starts empty."""
        return self._directory()


def _column(cells: list[float]) -> Any:
    """Read-only, since later calls get the same array."""
    array = np.array(cells, float)
    array.flags.writeable = False
    return array


Evaluate = Callable[["Values", "Experiment"], Any]


class Model(NamedTuple):
    """`derivatives` gives a dict by parameter, with each entry in the form of what `evaluate` gives."""

    evaluate: Evaluate
    derivatives: Evaluate | None = None

    def wrapped(self, wrap: Callable[[Evaluate], Evaluate]) -> Model:
        return Model(wrap(self.evaluate), None if self.derivatives is None else wrap(self.derivatives))


class Mismatch(Exception):
    """The model and the project do not fit together, so other values will hardly help."""


class _Generators:
    """Seeds Python's and NumPy's global generators, and sees by their twins whether they were used."""

    def __init__(self) -> None:
        self._python, self._numpy = random.Random(), np.random.RandomState()

    def seed(self, seed: int) -> None:
        random.seed(seed)
        self._python.seed(seed)
        np.random.seed(seed)
        self._numpy.seed(seed)

    def were_used(self) -> bool:
        return random.random() != self._python.random() or np.random.random() != self._numpy.random()


class Pipe:
    """What a server needs of a socket, for a named pipe of Windows."""

    def __init__(self, descriptor: int, read: Callable[[int, int], bytes] = os.read) -> None:
        self._descriptor, self._read = descriptor, read

    def fileno(self) -> int:
        return self._descriptor

    def recv(self, size: int, _flags: int = 0) -> bytes:
        try:
            return self._read(self._descriptor, size)
        except OSError:
            return b""

    def sendall(self, content: bytes) -> None:
        try:
            while content:
                content = content[os.write(self._descriptor, content) :]
        except OSError:
            raise BrokenPipeError from None

    def close(self) -> None:
        os.close(self._descriptor)


class Server:
    """Answers one of the engine's workers."""

    def __init__(self, stream: socket.socket | Pipe) -> None:
        self.stream = stream
        self._generators = _Generators()
        self._is_quick = self._is_always_seeded = False
        self._way_back = ""
        self._last_keys: tuple[tuple[Any, ...] | None, list[str | None]] = None, []

    def begin(self, load: Callable[[str], tuple[Model, list[str]]]) -> None:
        """`load` turns the model's path into its functions and the files that it depends on."""
        setup = json.loads(self._receive())
        try:
            self._model, files = load(setup["file"])
        except (Exception, SystemExit) as error:  # noqa: BLE001
            self._send(b"F", describe(error).encode(errors="replace"))
            raise EOFError from None
        options = Values(setup["options"])
        self._experiments = [Experiment(each, options, self._directory) for each in setup["experiments"]]
        self._names: list[str] = setup["parameters"]
        self._labels: dict[str, list[Any]] = setup["labels"]
        self._whole: list[str] = setup["whole"]
        self._outputs: list[str] = setup["outputs"]
        self._required = set(self._outputs[: setup["required"]])
        self._call = struct.Struct(f"=III{len(self._names)}d")
        self._send(b"R", _TRUTH[self._model.derivatives is not None] + b"\0".join(map(os.fsencode, files)))

    def answer(self) -> None:
        """Waits for a call, and answers it. `EOFError` if the engine has hung up."""
        place, seed, count, *numbers = self._call.unpack(self._read(self._call.size))
        wanted = (
            [self._names[index] for index in struct.unpack(f"={count}I", self._read(4 * count))]
            if count
            else []
        )
        request = self._experiments[place], numbers, wanted
        # A quick model that has never drawn a random number goes unseeded. If it now does, it runs again.
        is_seeded = self._is_always_seeded or not self._is_quick
        kind, content, is_random = self._run(*request, seed if is_seeded else None)
        if is_random:
            self._is_always_seeded = True
            if not is_seeded:
                kind, content, is_random = self._run(*request, seed)
        self._send(kind, _TRUTH[is_random] + content if kind == b"O" else content)

    def _run(
        self, experiment: Experiment, numbers: list[float], wanted: list[str], seed: int | None
    ) -> tuple[bytes, bytes, bool]:
        """The reply's kind and content, and whether random numbers were drawn."""
        if seed is not None:
            self._generators.seed(seed)
        start = time.perf_counter()
        try:
            kind, content = b"O", self._reply(experiment, numbers, wanted)
        except (Exception, SystemExit) as error:  # noqa: BLE001
            kind = b"M" if isinstance(error, Mismatch) else b"F"
            content = describe(error).encode(errors="replace")
        if self._way_back:  # On Windows, a folder that a process is in cannot be moved or removed.
            os.chdir(self._way_back)
            self._way_back = ""
        self._is_quick = time.perf_counter() - start < _QUICK
        return kind, content, self._generators.were_used()

    def _values(self, numbers: list[float]) -> Values:
        p = Values(zip(self._names, numbers))
        for name in self._whole:
            p[name] = int(p[name])
        for name, labels in self._labels.items():
            p[name] = labels[int(p[name])]
        return p

    def _reply(self, experiment: Experiment, numbers: list[float], wanted: list[str]) -> bytes:
        """The outputs, and their derivatives by the `wanted` parameters."""
        result = self._model.evaluate(self._values(numbers), experiment)
        if result is None:
            raise Mismatch("the model returned None\nhelp: return a number, an array or a dict of them")
        if not isinstance(result, dict):
            result = dict(result) if self._has_names(result) else {self._outputs[0]: result}
        keys = self._keys(tuple(result))
        parts = [_NOTHING if key is None else _encoded(f"the output `{key}`", result[key]) for key in keys]
        for key in keys:
            if key is not None and hasattr(result[key], "iloc") and not any(keys[len(self._required) :]):
                _doubt_index(key, result[key], experiment)
        if wanted:
            find = self._model.derivatives
            given = {} if find is None else self._by_parameter(find(self._values(numbers), experiment))
            for name in wanted:
                slopes = self._by_output(name, given.get(name), result, keys)
                parts += [_derivative(key, name, slopes.get(key), result.get(key)) for key in keys]
        if None in keys[: len(self._required)]:
            parts.append("\0".join(map(str, result)).encode(errors="replace"))
        return b"".join(parts)

    def _has_names(self, result: Any) -> bool:
        """A series of pandas has keys too, but those of a curve are its rows."""
        return hasattr(result, "keys") and (getattr(result, "ndim", 2) != 1 or self._outputs[0] in result)

    def _by_parameter(self, given: Any) -> dict[str, Any]:
        if not hasattr(given, "keys"):
            raise Mismatch(
                f"the derivatives are of the type {type(given).__name__}, and not a dict by parameter\n"
                "help: for a matrix J with a column for each parameter, return `dict(zip(names, J.T))`"
            )
        derivatives = dict(given)
        for name in derivatives.keys() - self._names:
            cure = f"the parameters are {', '.join(self._names)}"
            raise Mismatch(f"there is a derivative by `{name}`, which is no parameter\nhelp: {cure}")
        return derivatives

    def _by_output(
        self, name: str, given: Any, result: dict[Any, Any], keys: list[str | None]
    ) -> dict[Any, Any]:
        """The derivatives by one parameter, under the keys that the outputs have in `result`."""
        if given is None:
            return {}
        listed = ", ".join(map(str, result))
        if self._has_names(given):
            slopes = dict(given)
            for key in slopes.keys() - result.keys():
                raise Mismatch(
                    f"there is a derivative of `{key}` by `{name}`, and no such output\nhelp: the outputs are {listed}"
                )
            return slopes
        if len(self._required) == 1:
            return {keys[0]: given}
        if np.isscalar(given) and given == 0:
            return dict.fromkeys(result, 0.0)
        raise Mismatch(
            f"the derivative by `{name}` does not say which output it is of\nhelp: give a dict by {listed}"
        )

    def _keys(self, given: tuple[Any, ...]) -> list[str | None]:
        """For each output, its key among those that the model has returned."""
        if len(given) == 1 and self._required == {"cost"}:
            return [given[0], *[None] * (len(self._outputs) - 1)]
        if given != self._last_keys[0]:
            spare = tuple(key for key in given if key not in self._outputs)
            found = [
                name if name in given else _find_name(name, spare, name in self._required)
                for name in self._outputs
            ]
            self._last_keys = given, found
        return self._last_keys[1]

    def _directory(self) -> str:
        self._is_always_seeded = True  # A call that runs again would not find it empty.
        if sys.platform == "win32":
            self._way_back = self._way_back or os.getcwd()
        self._send(b"D", b"")
        return os.fsdecode(self._receive())

    def _send(self, kind: bytes, content: bytes) -> None:
        self.stream.sendall(message(kind, content))

    def _receive(self) -> bytes:
        return self._read(_LENGTH.unpack(self._read(_LENGTH.size))[0])

    def _read(self, size: int) -> bytes:
        content = self.stream.recv(size, socket.MSG_WAITALL)
        while len(content) < size:  # A signal has come between.
            if not (rest := self.stream.recv(size - len(content), socket.MSG_WAITALL)):
                raise EOFError
            content += rest
        return content


_TRUTH = b"\0", b"\1"
_NOTHING = _LENGTH.pack(_IS_MISSING)


def message(kind: bytes, content: bytes) -> bytes:
    return _HEADER.pack(kind, len(content)) + content


def _encoded(subject: str, value: Any) -> bytes:
    if isinstance(value, float):
        return _NUMBER.pack(_IS_NUMBER, value)
    if type(value) is not np.ndarray or value.dtype != _FLOAT:
        value = _real(subject, value)
    if value.ndim == 0:
        return _NUMBER.pack(_IS_NUMBER, value)
    if value.size != max(value.shape) and value.size:
        raise Mismatch(f"{subject} has the shape {value.shape}\nhelp: return each curve by its name")
    content: bytes = value.tobytes()
    return _LENGTH.pack(value.size) + content


def _derivative(key: str | None, parameter: str, slopes: Any, output: Any) -> bytes:
    if key is None or slopes is None:
        return _NOTHING
    subject = f"the derivative of `{key}` by `{parameter}`"
    slopes = _real(subject, slopes)
    if slopes.ndim and not slopes.size == max(slopes.shape) == np.size(output):
        raise Mismatch(
            f"{subject} has the shape {slopes.shape}, and that output has {np.shape(output)}\n"
            "help: give a value for each of its rows, or one number for all"
        )
    return _encoded(subject, slopes)


def _real(subject: str, value: Any) -> NDArray[np.float64]:
    try:
        return as_floats(value)
    except NotReal as fault:
        # Other parameter values may give a real result.
        if fault.is_complex:
            raise ValueError(f"{subject} is complex\nhelp: {fault.cure}") from None
        raise Mismatch(f"{subject} {fault}\nhelp: {fault.cure}") from None


def _doubt_index(name: str, series: Any, experiment: Experiment) -> None:
    """A curve is compared row by row, so an index that is shuffled or is another x would be lost."""
    index = np.asarray(series.index)
    if index.dtype.kind not in "iuf" or len(index) != experiment.rows:
        return
    is_count = index.dtype.kind != "f" and series.index.name is None and series.index.is_monotonic_increasing
    if not is_count and not any(np.array_equal(index, experiment.data[each]) for each in experiment.data):
        warnings.warn(
            f"the output `{name}` has an index that does not follow the measured rows, and is compared in its own "
            "order: return it with `.to_numpy()` if that is meant, or else sort it or return its x too",
            stacklevel=1,
        )


class NotReal(Exception):
    """What `as_floats` would lose. Its text follows the value's name."""

    def __init__(self, fault: str, cure: str, is_complex: bool = False) -> None:
        super().__init__(fault)
        self.cure, self.is_complex = cure, is_complex


_PLAIN = {float, int, bool, np.float64}
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_floats(given: Any) -> NDArray[np.float64]:
    """What is masked or missing becomes NaN. Nothing else is lost: no imaginary part, no unit and no date."""
    if isinstance(given, (list, tuple)) and not _PLAIN.issuperset(map(type, given)):
        # NumPy would drop the masks and the units of the members.
        members = [as_floats(np.nan if each is None else each) for each in given]
        if len(shapes := {member.shape for member in members}) > 1:
            raise NotReal(f"has members of the shapes {sorted(shapes)}", "give them one length")
        return np.array(members)
    refuse_unit(given)
    try:
        array = np.asanyarray(given)
        cells, is_masked = np.asarray(array), np.ma.getmaskarray(array)
        if cells.dtype.kind == "O" and given is not None:
            cells = np.where(is_masked, np.nan, cells)
            cells = np.array([_cell(each) for each in cells.flat]).reshape(cells.shape)
        _refuse_kind(cells.dtype.kind == "c", cells.dtype.kind in "mM")
        if cells.dtype.kind in "fiub":
            return np.where(is_masked, np.nan, cells.astype(float))
    except (TypeError, ValueError):
        pass
    raise NotReal(
        f"is {given!r:.60}, not a number or an array of real numbers", "give numbers, and NaN for a gap"
    )


def _cell(cell: Any) -> float:
    is_period = type(cell).__name__ == "Period"
    _refuse_kind(isinstance(cell, (complex, np.complexfloating)), isinstance(cell, _TIMES) or is_period)
    refuse_unit(cell)
    return np.nan if cell is None or type(cell).__name__ == "NAType" else float(cell)


def _refuse_kind(is_complex: bool, is_time: bool) -> None:
    if is_complex:
        cure = 'give the real and the imaginary part as two curves, as in `{"real": z.real, "imaginary": z.imag}`'
        raise NotReal("is complex, and not an array of real numbers", cure, is_complex=True)
    if is_time:
        cure = 'give the time since a start, in a unit, as in `(dates - start) / np.timedelta64(1, "D")` for days'
        raise NotReal("holds dates or durations", cure)


def refuse_unit(given: Any) -> None:
    """That of pint, Astropy, unyt and the like, also inside pandas or xarray."""
    if hasattr(given, "iloc") or hasattr(given, "is_monotonic_increasing"):
        unit = getattr(getattr(given, "dtype", None), "units", None)
    elif isinstance(given, _TIMES) or getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        return
    else:
        inner = given.data if hasattr(given, "dims") else given
        unit = getattr(inner, "units", getattr(inner, "unit", None))
    if unit is not None and str(unit) not in ("", "dimensionless"):
        cure = (
            'give bare numbers in the unit that the model works in, as `.m_as("s")` or `.to_value("s")` does'
        )
        raise NotReal(f"has the unit {unit}, which would be lost", cure)


def describe(error: BaseException) -> str:
    """The reason in one line, and then the traceback without our own frames."""
    if isinstance(error, Mismatch):
        return str(error)
    trace = traceback.TracebackException.from_exception(error)
    own = os.path.dirname(describe.__code__.co_filename)
    trace.stack[:] = [frame for frame in trace.stack if os.path.dirname(frame.filename) != own]
    reason = ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])
    detail = "".join(trace.format()).rstrip()
    return reason if detail == reason else f"{reason}\n{detail}"


def import_model(file: str) -> tuple[Model, list[str]]:
    """Runs the file as a module. It depends on those modules of its folder that it imports."""
    folder = os.path.dirname(file)
    sys.path.insert(0, folder)
    sys.argv = [file]
    module = types.ModuleType(os.path.splitext(os.path.basename(file))[0])
    module.__file__ = file
    sys.modules.setdefault(module.__name__, module)
    with open(file, "rb") as source:
        exec(compile(source.read(), file, "exec", dont_inherit=True), vars(module))  # noqa: S102
    evaluate = vars(module).get("evaluate")
    if not callable(evaluate):
        raise Mismatch("the file has no function `evaluate`\nhelp: define `def evaluate(p, experiment):`")
    # `derivatives` and `jacobian` are what people call the functions that they give to an ODE solver.
    model = Model(evaluate, vars(module).get("evaluate_derivatives"))

    # An environment may lie in the folder too.
    installed = (
        os.path.dirname(os.__file__) + os.sep,
        os.path.dirname(os.path.dirname(np.__file__)) + os.sep,
    )
    paths = {getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values())}
    own = [path for path in paths if isinstance(path, str) and path.startswith(os.path.join(folder, ""))]
    own = [path for path in own if os.path.isfile(path) and not path.startswith(installed)]
    files = sorted(path for path in own if "site-packages" not in path[len(folder) :] and path != file)
    return model.wrapped(_with_experiment), files


def _with_experiment(function: Callable[..., Any]) -> Evaluate:
    return function if _takes_experiment(function) else lambda p, _: function(p)


def _takes_experiment(function: Callable[..., Any]) -> bool:
    import inspect

    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:
        pass  # A compiled function may have no signature.
    return True


def serve(stream: socket.socket | Pipe, load: Callable[[str], tuple[Model, list[str]]]) -> None:
    """Until the engine hangs up."""
    # The engine sees a crash as the stream's end, so the model's own children must not hold it.
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=stream.close)
    server = Server(stream)
    try:
        server.begin(load)
        while True:
            server.answer()
    except (EOFError, ConnectionError):
        pass


class _Printer:
    """Stands for a standard stream. What a call prints goes to the engine, which keeps it with a failure."""

    def __init__(self, plain: Any, stream: socket.socket | Pipe) -> None:
        self._plain, self._stream = plain, stream
        self.caller: tuple[int, int] | None = None

    def write(self, text: str) -> Any:
        # Other threads and forks must not write into the engine's stream.
        if self.caller != (os.getpid(), threading.get_ident()) or not isinstance(text, str):
            return self._plain.write(text)
        self._stream.sendall(message(b"P", text.encode(errors="replace")))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)


def take_standard_input() -> socket.socket | Pipe:
    """It is the stream to the engine. The model finds it empty."""
    descriptor = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return Pipe(descriptor) if sys.platform == "win32" else socket.socket(fileno=descriptor)


def main() -> None:
    stream = take_standard_input()
    output, errors = sys.stdout, sys.stderr = _Printer(sys.stdout, stream), _Printer(sys.stderr, stream)
    caller = os.getpid(), threading.get_ident()

    def heard(function: Evaluate) -> Evaluate:
        def call(p: Values, experiment: Experiment) -> Any:
            output.caller = errors.caller = caller
            try:
                return function(p, experiment)
            finally:
                output.caller = errors.caller = None

        return call

    def load(file: str) -> tuple[Model, list[str]]:
        model, files = import_model(file)
        return model.wrapped(heard), files

    serve(stream, load)
