"""What the host adds to the launch of a trivial program."""

import argparse
import contextlib
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Measured, measure, print_table, release, run

# With one argument it prints the square of that number. With two, they name its input and output.
SOLVER = r"""
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
    double x = atof(words[1]);
    if (count == 2) return printf("%.17g\n", x * x) < 0;
    remove(words[2]); /* ext4 flushes a file that is overwritten, which would slow the bare loop */
    FILE *in = fopen(words[1], "r"), *out = fopen(words[2], "w");
    return !in || !out || fscanf(in, "%lf", &x) != 1 || fprintf(out, "cost\n%.17g\n", x * x) < 0;
}
"""

# bare TIMES PROGRAM ARGUMENT…: starts the program and waits, and does nothing else.
BARE = r"""
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
extern char **environ;
int main(int count, char **words) {
    for (int left = atoi(words[1]), status; left > 0; left--) {
        pid_t child;
        if (posix_spawn(&child, words[2], NULL, NULL, words + 2, environ)) return 1;
        if (waitpid(child, &status, 0) < 0 || status) return 1;
    }
}
"""

SCRIPT = 'function evaluate(p) return tonumber(swarmfit.run { "./solver", p.x }.stdout) end'
ARGUMENTS = 'command = ["./solver", "{{ x }}"]'
SHELL = """#!/bin/sh
awk '{ print "cost"; print $1 * $1 }' in >> out
"""


def with_files(command: list[str]) -> str:
    return f'command = {command}\ntemplates = {{ in = "template" }}\noutput = {{ file = "out" }}'


# The model, the command of the bare launch, and the back end.
CASES = {
    "An argument in, a printed number out": (ARGUMENTS, ["./solver", "0.5"], "threads"),
    "The same from Lua": ('lua = "launch.lua"', ["./solver", "0.5"], "threads"),
    "The same in a worker process": (ARGUMENTS, ["./solver", "0.5"], "processes"),
    "A template in, a table out": (
        with_files(["./solver", "in", "out"]),
        ["./solver", "in", "out"],
        "threads",
    ),
    "The same with a shell script that calls awk": (with_files(["./script"]), ["./script"], "threads"),
}


def search(folder: Path, model: str, parameters: list[str], evaluations: int, backend: str) -> Measured:
    bounds = "".join(f"{name} = {{ min = -1, max = 2 }}\n" for name in parameters)
    (folder / "project.toml").write_text(f"[model]\n{model}\n[parameters]\n{bounds}")
    settings = {
        "algorithm.name": "pso",
        "stop.evaluations": evaluations,
        "run.workers": 1,
        "run.backend": backend,
    }
    measured = run(folder / "project.toml", folder / "run", 1, settings)
    summary = measured.json()
    if summary["failed"] or summary["evaluations"] != evaluations:
        raise SystemExit(f"the run did not make {evaluations} good evaluations: {summary}")
    return measured


def launches(folder: Path, count: int, repeats: int) -> Iterator[list[str]]:
    for name, (model, command, backend) in CASES.items():
        pairs = []
        for _ in range(repeats):
            bare = measure([folder / "bare", str(count), *command])
            # Twelve parameters keep the swarm from repeating a point, which would not be run again.
            pairs.append((bare, search(folder, model, ["x", *"abcdefghijk"], count, backend)))
        yield [
            name,
            f"{statistics.median(1e6 * bare.seconds / count for bare, _ in pairs):.0f} µs",
            f"{statistics.median(hosted.seconds / bare.seconds for bare, hosted in pairs):.2f}",
            f"{statistics.median(hosted.cpu_seconds / bare.cpu_seconds for bare, hosted in pairs):.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--launches", type=int, default=3000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", help="where the runs go; the file system matters")
    arguments = parser.parse_args()
    release()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as temporary:
        folder = Path(temporary).resolve()
        for name, source in {"solver": SOLVER, "bare": BARE}.items():
            subprocess.run(
                ["cc", "-O2", "-xc", "-o", folder / name, "-"], input=source, text=True, check=True
            )
        files = {"launch.lua": SCRIPT, "script": SHELL, "template": "{{ x }}\n", "in": "0.5\n"}
        for name, text in files.items():
            (folder / name).write_text(text)
        (folder / "script").chmod(0o755)
        header = ["Model", "Bare launch", "With the host, wall time", "With the host, processor time"]
        with contextlib.chdir(folder):
            print_table(header, launches(folder, arguments.launches, arguments.repeats))


if __name__ == "__main__":
    main()
