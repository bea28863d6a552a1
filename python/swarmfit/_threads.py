"""Limiting the threads of numerical libraries that are loaded already, and so read no variable."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import Any

# A part of a library's file name, and its functions that read and change the number of threads.
_LIBRARIES = [
    ("blas", "openblas_get_num_threads", "openblas_set_num_threads"),
    ("blas", "openblas_get_num_threads64_", "openblas_set_num_threads64_"),
    ("blas", "scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("blas", "scipy_openblas_get_num_threads64_", "scipy_openblas_set_num_threads64_"),
    ("mkl_rt", "MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
    ("omp", "omp_get_max_threads", "omp_set_num_threads"),
]


@contextlib.contextmanager
def limited(threads: int) -> Iterator[None]:
    """As for a model in a file, there is no limit if the user has set OMP_NUM_THREADS."""
    controls = [] if "OMP_NUM_THREADS" in os.environ else list(_controls())
    before = [(change, read()) for read, change in controls]
    for change, _ in before:
        change(threads)
    try:
        yield
    finally:
        for change, count in before:
            change(count)


def has_gnu_openmp() -> bool:
    return any("gomp" in os.path.basename(path) for path in _loaded_libraries())


def _controls() -> Iterator[tuple[Any, Any]]:
    if sys.platform == "win32":
        return
    for path in _loaded_libraries():
        for part, read, change in _LIBRARIES:
            if part in os.path.basename(path):
                with contextlib.suppress(OSError, AttributeError):
                    library = ctypes.CDLL(path, mode=os.RTLD_NOLOAD)
                    yield library[read], library[change]


def _loaded_libraries() -> set[str]:
    """None on a system without /proc."""
    try:
        with open("/proc/self/maps", "rb") as maps:
            code = [line for line in maps if b" r-xp " in line and b"/lib" in line[line.rfind(b"/") :]]
    except OSError:
        return set()
    return {os.fsdecode(line[line.find(b"/") :].rstrip()) for line in code}
