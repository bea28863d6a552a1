"""Published PEtab problems: what it takes to come within 1.92 of the published fit, beside two peers.

Usage: python3 benches/petab.py [PART…] [--problems NAME,…] [--seeds N] [--limit SECONDS] [--kept DIR]

pypesto  measures pyPESTO with Fides and AMICI. It needs pypesto, fides, amici and petab.
scipy    measures SciPy's least_squares with restarts on libroadrunner. It needs libroadrunner,
         python-libsbml, sympy and scipy.
time     compares processor time on one core with each peer's, for the seeds that it has tried.
runs     compares model runs with SciPy's, with derivatives from differences alone.

A peer's results are kept in a file for each problem. What is kept is not measured again, unless the
limit cut it short and is now higher.

Both sides begin at the same random point. swarmfit's time is that of its whole process, and the
peer's leaves out loading and compiling. swarmfit's limit goes by the clock, so use an idle machine.
A figure is the cost of all tries over the number that succeeded: `>` marks one where none did.
It needs SWARMFIT_REFERENCE, and ends with status 1 if a figure misses its bar.
"""

import argparse
import importlib
import json
import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from harness import ROOT, binary, measure, parser_of_parts, print_table, reference, run, run_parts
from petab_tables import Tables

# What `stop.target` applies to, at the nominal values with their best noise levels: the negative
# log-likelihood, and the priors' own. Each peer checks them.
PUBLISHED = {
    "Boehm": 138.2220,
    "Blasi": -1090.5611,
    "Bruno": -46.6882,
    "Crauste": 190.9640,
    "Sneyd": -319.7919,
    "Liu": 723.3575,
    "Laske": 286.9772,
    "Elowitz": -63.2028,
    "Zheng": -278.3335,
    "Brannmark": 141.8892,
    "Schwen": 961.5226,
    "Borghans": -83.4290,
    "Bachmann": -418.2954,
}
# The same where the nominal noise levels are not the best. pyPESTO does not solve for them.
WITH_NOMINAL_NOISE = {"Blasi": -642.8269, "Laske": 315.9059, "Borghans": -83.3237}
# Half of the 95 % point of chi-square with one degree of freedom.
MARGIN = 1.92
# Two solvers agree on a log-likelihood within this.
AGREEMENT = 0.01
# The most that swarmfit may need, as a share of what the peer needs.
BAR = 0.5
USUAL_LIMIT = 300.0
misses: list[str] = []


@dataclass(frozen=True)
class Try:
    """`gap` is the distance of its best point from the published fit, and `limit` the seconds that it had."""

    limit: float
    seconds: float
    runs: int
    gap: float

    @property
    def is_solved(self) -> bool:
        return self.gap <= MARGIN


def folder_of(problem: str) -> Path:
    return reference() / "data" / "petab" / "problems" / problem


def kept(arguments: argparse.Namespace, peer: str, problem: str) -> dict[int, Try]:
    """The peer's tries, by their seeds."""
    file = arguments.kept / peer / f"{problem}.json"
    return (
        {int(seed): Try(**each) for seed, each in json.loads(file.read_text()).items()}
        if file.exists()
        else {}
    )


def measure_peer(arguments: argparse.Namespace, peer: str, nominal: dict[str, float]) -> None:
    """A problem is left out, as a miss, if the peer's cost at the nominal values is not the one in `nominal`."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    module, folder = importlib.import_module(f"petab_{peer}"), arguments.kept.resolve() / peer
    limit, objectives = arguments.limit or USUAL_LIMIT, {}
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(1, arguments.seeds + 1):
        for problem in arguments.problems:
            tries, published = kept(arguments, peer, problem), PUBLISHED[problem]
            if seed in tries and (tries[seed].is_solved or tries[seed].limit >= limit):
                continue
            if problem not in objectives:
                objectives[problem] = module.load(folder_of(problem), folder)
                if not abs((found := objectives[problem].at_nominal()) - nominal[problem]) < AGREEMENT:
                    misses.append(f"{problem} is left out: {peer} gives {found}, and not {nominal[problem]}")
                    objectives[problem] = None
            if objectives[problem] is None:
                continue
            starts = objectives[problem].tables.starts(seed)
            seconds, runs, best = module.search(objectives[problem], starts, published + MARGIN, limit)
            tries[seed] = Try(limit, seconds, runs, best - published)
            print(problem, seed, tries[seed], flush=True)
            text = json.dumps({seed: asdict(each) for seed, each in tries.items()}, indent=1)
            (folder / f"{problem}.json").write_text(text)


def pypesto(arguments: argparse.Namespace) -> None:
    sys.path.append(sys.path.pop(0))  # This file would hide the package `petab`.
    measure_peer(arguments, "pypesto", PUBLISHED | WITH_NOMINAL_NOISE)


def scipy(arguments: argparse.Namespace) -> None:
    measure_peer(arguments, "scipy", PUBLISHED)


def ours(problem: str, limits: dict[int, float], settings: dict[str, object]) -> Iterator[Try]:
    """A try for each seed, within its limit."""
    tables = Tables(folder_of(problem))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure([binary(), "init", folder, "--template=petab", tables.manifest])
        for seed, limit in limits.items():
            start = next(tables.starts(seed))
            own = {
                # As a guess, it would have to beat the start that priors imply.
                **{f"parameters.{name}.start": value for name, value in start.items()},
                "run.workers": 1,
                "report.runs": 0,
                "stop.target": PUBLISHED[problem] + MARGIN,
                "stop.time": f"{round(1000 * limit)}ms",
                "stop.evaluations": 10**9,
                **settings,
            }
            measured = run(folder / "project.toml", folder / "run", seed, own)
            summary = measured.json()
            best = summary["best"]
            cost = (
                best["likelihood"]["negative_log"] + tables.cost_of_priors(best["parameters"])
                if best
                else float("inf")
            )
            yield Try(limit, measured.cpu_seconds, summary["evaluations"], cost - PUBLISHED[problem])


def compare(
    arguments: argparse.Namespace,
    peer: str,
    title: str,
    cost: Callable[[Try], float],
    settings: dict[str, object],
) -> None:
    ratios: dict[str, float] = {}

    def expected(tries: Sequence[Try]) -> float:
        return sum(map(cost, tries)) / max(1, sum(each.is_solved for each in tries))

    def cells(tries: Sequence[Try]) -> list[str]:
        if not tries:
            return ["", "", ""]
        solved, gap = sum(each.is_solved for each in tries), statistics.median(each.gap for each in tries)
        figure = f"{expected(tries):,.{0 if expected(tries) >= 100 else 2}f}"
        return [
            figure if solved else f"> {figure}",
            f"{solved}/{len(tries)}",
            f"{gap:.1f}" if gap > MARGIN else "",
        ]

    def row(problem: str) -> list[str]:
        theirs = {
            seed: each for seed, each in kept(arguments, peer, problem).items() if seed <= arguments.seeds
        }
        limits = {seed: each.limit for seed, each in theirs.items()}
        limits = limits or dict.fromkeys(range(1, arguments.seeds + 1), USUAL_LIMIT)
        own = list(
            ours(problem, {seed: arguments.limit or limit for seed, limit in limits.items()}, settings)
        )
        others = list(theirs.values())
        solved, solved_by_peer = (sum(each.is_solved for each in tries) for tries in (own, others))
        if others and solved + solved_by_peer:
            ratios[problem] = expected(own) / expected(others)
        if solved < solved_by_peer:
            misses.append(f"{title}: {peer} solves {problem} more often")
        bound = "> " if not solved else "" if solved_by_peer else "< "
        return [
            problem,
            *cells(own),
            *cells(others),
            f"{bound}{ratios[problem]:.3f}" if problem in ratios else "",
        ]

    sides = [f"swarmfit, {title}", "Solved", "Median gap", f"{peer}, {title}", "Solved", "Median gap"]
    print_table(["Problem", *sides, "Ratio"], map(row, arguments.problems))
    if not ratios:
        misses.append(f"{title}: there is nothing to compare, so run the part `{peer}` first")
        return
    mean, worst = statistics.geometric_mean(ratios.values()), max(ratios, key=ratios.__getitem__)
    print(f"Geometric mean of {len(ratios)} ratios: {mean:.3f}. At worst {ratios[worst]:.3f}, on {worst}.\n")
    if mean > BAR:
        misses.append(f"{title}: {mean:.2f} of {peer}'s")


def time(arguments: argparse.Namespace) -> None:
    for peer in ("pypesto", "scipy"):
        compare(arguments, peer, "seconds", lambda each: each.seconds, {})


def runs(arguments: argparse.Namespace) -> None:
    compare(arguments, "scipy", "model runs", lambda each: each.runs, {"model.derivatives": False})


def problems(text: str) -> list[str]:
    if unknown := set(text.split(",")) - set(PUBLISHED):
        raise argparse.ArgumentTypeError(
            f"unknown problem {unknown.pop()}: choose from {', '.join(PUBLISHED)}"
        )
    return text.split(",")


if __name__ == "__main__":
    parser = parser_of_parts(__doc__)
    parser.add_argument("--problems", type=problems, default=list(PUBLISHED), help="default: all")
    parser.add_argument("--seeds", type=int, default=10, help="default: 10")
    parser.add_argument(
        "--limit", type=float, help="seconds for one try; default: what the peer had, or else 300"
    )
    parser.add_argument(
        "--kept", type=Path, default=ROOT / "target" / "petab-peers", help="the peers' results"
    )
    run_parts(parser, {"pypesto": pypesto, "scipy": scipy, "time": time, "runs": runs}, misses)
