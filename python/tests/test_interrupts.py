"""Ctrl-C, a kill and the progress bar, seen from outside a script."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import pytest
import swarmfit
from support import is_alive, unix_only, wait_until

# It stalls after 30 calls of a worker, so that a signal always finds it running.
SCRIPT = """
import itertools, os, signal, sys, time, swarmfit
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
calls = itertools.count()
def cost(p):
    if next(calls) >= 30:
        open(f"{os.getpid()}.pid", "w").close()
        time.sleep(float(sys.argv[2]))
    return p.x**2
result = swarmfit.minimise(cost, {"x": (-5, 5)}, out="run", seed=1, algorithm="pso", workers=int(sys.argv[1]))
print(result.stopped_by, result.evaluations)
"""

if sys.platform == "win32":
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NO_WINDOW}

    def press_ctrl_c(process: int) -> None:
        """Only a process on the same console can, so one joins it."""
        calls = f"FreeConsole(); k.AttachConsole({process}); k.SetConsoleCtrlHandler(None, 1)"
        script = f"import ctypes; k = ctypes.windll.kernel32; k.{calls}; k.GenerateConsoleCtrlEvent(0, 0)"
        subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
else:
    APART: dict[str, Any] = {"start_new_session": True}

    def press_ctrl_c(process: int) -> None:
        os.killpg(process, signal.SIGINT)


@contextlib.contextmanager
def stalled(workers: int, seconds: float, stderr: int = subprocess.PIPE) -> Iterator["subprocess.Popen[str]"]:
    line = [sys.executable, "-c", SCRIPT, str(workers), str(seconds)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=stderr, text=True, **APART) as script:
        try:
            wait_until(lambda: list(Path().glob("*.pid")))
            yield script
        finally:
            script.kill()


def assert_resumes_as_if_never_stopped() -> None:
    def cost(p: Any) -> Any:
        return p.x**2

    wait_until(lambda: not any(is_alive(file.stem) for file in Path().glob("*.pid")))
    stop = {"evaluations": 1000}
    whole = swarmfit.minimise(cost, {"x": (-5, 5)}, seed=1, algorithm="pso", stop=stop)
    resumed = swarmfit.resume("run", cost, stop=stop).history.to_pandas()
    # An evaluation that the stop has cut short comes after those that overtook it.
    assert resumed.sort_values("evaluation", ignore_index=True).equals(whole.history.to_pandas())


@pytest.mark.parametrize(("workers", "seconds"), [(1, 0.1), (2, 0.1), (1, 600)])
def test_ctrl_c_keeps_the_results_so_far(workers: int, seconds: float) -> None:
    with stalled(workers, seconds) as script:
        press_ctrl_c(script.pid)
        output, errors = script.communicate(timeout=120)
    assert (script.returncode, output.split()[:1]) == (0, ["interrupted"]), errors
    assert int(output.split()[1]) > 0 and "FitWarning: interrupted" in errors
    assert_resumes_as_if_never_stopped()


def test_a_killed_script_leaves_no_process_and_its_run_resumes() -> None:
    with stalled(2, 600) as script:
        children = [child.pid for child in psutil.Process(script.pid).children(recursive=True)]
        script.kill()
    assert len(children) > 1
    wait_until(lambda: not any(map(is_alive, children)))
    assert_resumes_as_if_never_stopped()


@unix_only
def test_a_terminal_shows_a_bar() -> None:
    terminal, its_end = os.openpty()
    with open(terminal, "rb", buffering=0) as screen, stalled(1, 0.05, stderr=its_end):
        os.close(its_end)
        os.set_blocking(terminal, False)
        wait_until(lambda: b"\r[" in (screen.read(4096) or b""))
