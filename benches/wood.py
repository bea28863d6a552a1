"""Fits white pine to the files of four laboratories, and predicts slabs that had no part in that.

SWARMFIT_REFERENCE=… python3 benches/wood.py --out DIR [--seed N] [--leave-out LABORATORY] [--fit-only]

DIR gets the project, its run in DIR/run, and the prediction in DIR/prediction. The slab that is predicted is Aalto's.
With --leave-out, that laboratory's files are not fitted, and its slabs are predicted.
"""

import argparse
import csv
import math
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from harness import binary, measure, print_parameters, print_table, reference, run

# For a slab to predict whose moisture is not stated.
MOISTURE = 0.06
CURVES = ["mass", "back_temperature"]


def conditions(part: str, **values: float) -> list[str]:
    return [f"--condition={part}:{name}={value}" for name, value in values.items()]


def disc(flux: int, diameter: float, thickness: float, front_wall: float, back_wall: float) -> list[str]:
    """One of UMD's discs, in mm and K. The gas has the temperature of the wall that it flows along."""
    part = f"CAPA_N2_{flux}kW"
    size = [f"--area={part}:{math.pi * diameter**2 / 4:.1f}mm2", f"--thickness={part}:{thickness}mm"]
    return size + conditions(part, gas_temperature=front_wall, back_gas_temperature=back_wall)


# What each laboratory says of its slabs, and its files do not tell.
FLAGS = {
    "UMD": [
        "--apparatus=CAPA:capa",
        "--moisture=CAPA:0",
        *conditions("CAPA", backing1_thickness=12.7e-6, back_emissivity=0.92),
        *disc(30, 69.51, 8.50, 392, 303),
        *disc(50, 69.48, 8.45, 448, 308),
        *disc(70, 69.62, 8.50, 497, 312),
    ],
    "TIFP": [
        "--apparatus=TIFP:cone-nitrogen",
        "--area=TIFP:100cm2",
        "--thickness=TIFP:25.4mm",
        *conditions(
            "TIFP",
            backing1_thickness=0.023,
            backing1_density=128,
            backing1_conductivity_473K=0.05,
            backing1_conductivity_673K=0.09,
            backing1_conductivity_873K=0.13,
            backing1_conductivity_1073K=0.18,
            backing1_conductivity_1273K=0.25,
        ),
    ],
}
# UMD weighed and measured one char. The deviation allows for that.
KNOWN = {"UMD": ["--known=char_density=91.5+-9"], "TIFP": []}
AALTO = [
    "--apparatus=cone-nitrogen",
    "--area=98.6cm2",
    "--thickness=26.19mm",
    *conditions("Aalto", backing1_thickness=0.02, backing1_density=65),
]


def scores(file: Path, curve: str) -> list[float]:
    """The RMSE of a curve, and if it has a band, the share of its rows inside and the band's mean half-width."""
    rows = [row for row in csv.DictReader(file.read_text().splitlines()) if row.get(f"{curve}_measured")]
    if not rows:
        return []

    def column(ending: str) -> list[float]:
        return [float(row[f"{curve}_{ending}"]) for row in rows]

    measured = column("measured")
    error = math.dist(measured, column("simulated")) / math.sqrt(len(rows))
    if f"{curve}_new_low" not in rows[0]:
        return [error]
    bands = list(zip(column("new_low"), measured, column("new_high"), strict=True))
    inside = statistics.mean(low <= value <= high for low, value, high in bands)
    return [error, inside, statistics.mean((high - low) / 2 for low, _, high in bands)]


def print_slabs(files: Iterable[Path], measures: Sequence[str]) -> None:
    slabs = {
        file.stem: [scores(file, curve) for curve in CURVES] for file in sorted(files) if "kW" in file.name
    }
    for index, curve in enumerate(CURVES):
        found = {name: own[index] for name, own in slabs.items() if own[index]}
        if found:
            found["Mean"] = [statistics.mean(column) for column in zip(*found.values(), strict=True)]
            print_table(
                [curve, *measures], ([name, *(f"{x:.3g}" for x in own)] for name, own in found.items())
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="a new folder")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--leave-out", choices=list(FLAGS))
    parser.add_argument("--fit-only", action="store_true", help="predicts nothing")
    arguments = parser.parse_args()
    folder, left_out = arguments.out.resolve(), arguments.leave_out

    files = sorted((reference() / "data" / "wood").glob("*.csv"))
    held = [file for file in files if left_out and file.name.startswith(left_out)]
    flags = [
        flag
        for laboratory, own in FLAGS.items()
        if laboratory != left_out
        for flag in own + KNOWN[laboratory]
    ]
    measure([binary(), "init", folder, "--template=pyrolysis", *flags, *(f for f in files if f not in held)])
    fit = run(folder / "project.toml", folder / "run", arguments.seed, {"run.workers": arguments.workers})
    print_parameters(fit)
    print_slabs((folder / "run" / "curves").glob("*.csv"), ["RMSE of the fit"])
    if arguments.fit_only:
        return

    if left_out:
        slabs, flags = [file for file in held if "kW" in file.name], FLAGS[left_out]
    else:
        slabs, flags = [reference() / "data/macfp/Aalto_Wood_Gasification_45kW_hor_parallel_R1.csv"], AALTO
    out = folder / "prediction"
    measure([binary(), "predict", folder / "run", *slabs, f"--moisture={MOISTURE}", *flags, f"--out={out}"])
    print_slabs(
        (out / "curves").glob("*.csv"), ["RMSE of the prediction", "Share inside the band", "Its half-width"]
    )


main()
