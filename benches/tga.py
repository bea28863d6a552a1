"""`swarmfit init --template tga` and `swarmfit run` on published raw files, with no edit.

SWARMFIT_REFERENCE=… python3 benches/tga.py [SEEDS]

Each figure is the worst over the seeds.
"""

import math
import sys
import tempfile
from pathlib import Path

from harness import Measured, binary, measure, print_table, reference, run

SEEDS = range(1, 1 + int(sys.argv[1] if len(sys.argv) > 1 else 3))


def fits(pattern: str, reactions: int) -> list[Measured]:
    files = sorted((reference() / "data").glob(pattern))
    assert files, pattern
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure([binary(), "init", folder, "--template=tga", f"--reactions={reactions}", *files])
        return [run(folder / "project.toml", folder / "out", seed) for seed in SEEDS]


def laboratory(name: str) -> list[str]:
    runs = fits(f"macfp/{name}*.csv", 3)
    worst = [max(each.json()["best"]["objectives"][key] for each in runs) for key in ("mass", "rate")]
    return [name, *(f"{error:.4f}" for error in worst), f"{max(each.cpu_seconds for each in runs):.1f}"]


def simulated() -> list[str]:
    points = [each.json()["best"]["parameters"] for each in fits("fds-output/MaCFP*.csv", 1)]
    energy = max((point["E1"] for point in points), key=lambda value: abs(value - 191))
    factor = max((math.log10(point["A1"]) for point in points), key=lambda value: abs(value - 13.45))
    return [f"{energy:.2f}", f"{factor:.3f}"]


print_table(["Laboratory", "mass", "rate", "CPU seconds"], map(laboratory, ["LCPP", "UMET", "Aalto"]))
print_table(["E from FDS's result (191 kJ/mol)", "log10 A (13.45)"], [simulated()])
