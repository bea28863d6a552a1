"""What the benchmarks share: the release binary, running it, and printing tables."""

import argparse
import functools
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

Json = dict[str, Any]


@functools.cache
def release() -> Path:
    """The folder with the binary and the plugins. SWARMFIT_BUILD names one that is built already."""
    if built := os.environ.get("SWARMFIT_BUILD"):
        return Path(built).resolve()
    subprocess.run(["cargo", "build", "--quiet", "--release", "--workspace"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"


def binary() -> str:
    return str(release() / "swarmfit")


def reference() -> Path:
    """The folder of outside data and peers' results."""
    if folder := os.environ.get("SWARMFIT_REFERENCE"):
        return Path(folder).resolve()
    raise SystemExit("set SWARMFIT_REFERENCE to the folder that holds reference/ and data/")


@dataclass
class Measured:
    stdout: str
    seconds: float
    cpu_seconds: float
    peak_bytes: int

    def json(self) -> Json:
        parsed: Json = json.loads(self.stdout)
        return parsed


def measure(command: Sequence[str | Path]) -> Measured:
    """Runs a whole process to its end, which must be a success."""
    with open(os.memfd_create("stderr"), "w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
        stdout = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"{command} ended with {process.returncode}:\n{errors.read()}")
    return Measured(stdout, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)


def run_command(project: Path, out: Path, seed: int, settings: Mapping[str, object] | None = None) -> list[str]:
    """`swarmfit run`, with a `--set` for each setting."""
    changes = [f"--set={key}={json.dumps(value)}" for key, value in (settings or {}).items()]
    return [binary(), "run", str(project), f"--out={out}", "--overwrite", f"--seed={seed}", "--json", *changes]


def run(project: Path, out: Path, seed: int, settings: Mapping[str, object] | None = None) -> Measured:
    return measure(run_command(project, out, seed, settings))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it is there."""
    print("|", " | ".join(header), "|")
    print("|", " | ".join("---" for _ in header), "|", flush=True)
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def print_parameters(fit: Measured) -> None:
    """The values and intervals that a run has found, and what it took."""
    summary = fit.json()

    def row(name: str, value: object) -> list[str]:
        interval = summary.get("uncertainty", {}).get(name, {}).get("interval") or []
        shown = f"{value:.4g}" if isinstance(value, float) else str(value)
        return [name, shown, " to ".join(f"{end:.4g}" for end in interval)]

    print_table(
        ["Parameter", "Value", "95 % interval"],
        (row(*each) for each in summary["best"]["parameters"].items()),
    )
    spent = [summary["evaluations"], summary["stopped_by"], f"{fit.cpu_seconds:.0f}", f"{fit.seconds:.0f}"]
    print_table(["Evaluations", "Stopped by", "CPU seconds", "Seconds"], [spent])


def parser_of_parts(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="part")
    return parser


def run_parts(
    parser: argparse.ArgumentParser,
    parts: Mapping[str, Callable[[argparse.Namespace], object]],
    misses: Sequence[str],
) -> None:
    """Runs the parts that the command line names, or all. It fails if they have added to `misses`."""
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}: choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name](arguments)
    if misses:
        raise SystemExit("missed: " + "; ".join(misses))
