"""Fits black PMMA to the University of Maryland's files, and predicts a test of NIST's that had no part in that.

SWARMFIT_REFERENCE=… python3 benches/material.py --out DIR [--seed N] [--fit-only]

DIR gets the project, its run in DIR/run, and the prediction in DIR/prediction.
"""

import argparse
import csv
import math
import statistics
from pathlib import Path

from harness import Json, binary, measure, print_parameters, print_table, reference, run

# What the UMD files do not tell. Their names give the apparatus and the fluxes. The absorption was measured as
# 2.38 ± 0.23 m²/kg by the law of Beer and Lambert, and FDS's coefficient is half of that.
FLAGS = ["--thickness=5.8mm", "--density=1210", "--known=absorption=1440+-140"]

# NIST measured mass and temperature on two discs: grams, and metres of thickness.
DISCS = {"mlr": (26.689, 5.9e-3), "back_temperature": (27.877, 6.12e-3)}
DISC_AREA = math.pi * 0.0699**2 / 4
FLUX = 49.3
HOTTEST = 600


def nist(quantity: str) -> Path:
    return reference() / "data" / "macfp" / f"MaCFP-PMMA_Gasification_q50_{quantity}_R3.csv"


def mean_temperature() -> str:
    """The mean of the thermocouples that read, until it reaches HOTTEST."""
    lines = ["Time,Temperature"]
    for time, *cells in list(csv.reader(nist("Temp").read_text().splitlines()))[2:]:
        readings = [float(cell) for cell in cells if cell and not math.isnan(float(cell))]
        if readings and statistics.mean(readings) >= HOTTEST:
            break
        lines += [f"{time},{statistics.mean(readings)}"] if readings else []
    return "\n".join(lines) + "\n"


def experiment(output: str, file: Path, column: str) -> str:
    grams, thickness = DISCS[output]
    sample = f"thickness = {thickness}, mass_per_area = {grams / 1000 / DISC_AREA}"
    return (
        f"[[experiments]]\nname = '{output}'\nfile = '{file}'\nx = 'time'\n"
        f"conditions = {{ apparatus = 'nist-gasification', flux = {FLUX}, {sample} }}\n"
        f"columns = {{ time = 'Time', {output} = '{column}' }}\n"
    )


def predict(folder: Path) -> Json:
    temperatures, tests = folder / "nist-temperature.csv", folder / "nist.toml"
    temperatures.write_text(mean_temperature())
    tests.write_text(
        experiment("mlr", nist("MLR"), "MLR") + experiment("back_temperature", temperatures, "Temperature")
    )
    command = [
        binary(),
        "predict",
        str(folder / "run"),
        str(tests),
        f"--out={folder / 'prediction'}",
        "--json",
    ]
    return measure(command).json()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new folder")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fit-only", action="store_true", help="does not open NIST's files")
    arguments = parser.parse_args()
    folder = arguments.out.resolve()

    files = sorted((reference() / "data" / "pmma").glob("UMD_*.csv"))
    measure([binary(), "init", folder, "--template=pyrolysis", *FLAGS, *files])
    fit = run(folder / "project.toml", folder / "run", arguments.seed)
    print_parameters(fit)
    if not arguments.fit_only:
        found = predict(folder)
        print_table(
            ["NIST's R3", "RMSE, g/(m² s) or K", "Share inside the band"],
            (
                [
                    name,
                    f"{found['validation'][name][name]:.2f}",
                    f"{found['predictions'][name][name]['share_inside']:.2f}",
                ]
                for name in DISCS
            ),
        )


main()
