"""What the tests share: a decay with its measurements, and the command."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pytest

CHECKOUT = Path(__file__).resolve().parents[2]

X = np.linspace(0, 5, 40)
Y = 3 * np.exp(-0.7 * X) + np.random.default_rng(1).normal(0, 0.02, X.size)
BOUNDS = {"a": (0, 10), "k": (0, 2)}
SHORT = {"evaluations": 60}

IS_WINDOWS = sys.platform == "win32"
unix_only = pytest.mark.skipif(IS_WINDOWS, reason="needs a Unix tool")


def decay(p: Any, x: Any) -> Any:
    return p.a * np.exp(-p["k"] * x)


def command(*arguments: str) -> Any:
    """Its JSON, if that is asked for."""
    line = [sys.executable, "-m", "swarmfit", *arguments]
    output = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout
    return json.loads(output) if "--json" in arguments else output


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(process: str | int) -> bool:
    """Windows soon uses a number again, so a space and the time of creation may follow it."""
    number, _, creation = str(process).partition(" ")
    try:
        found = psutil.Process(int(number))
        return found.status() != psutil.STATUS_ZOMBIE and creation in ("", str(found.create_time()))
    except psutil.NoSuchProcess:
        return False
