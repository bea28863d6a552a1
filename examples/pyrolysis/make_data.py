"""Makes the synthetic measurements of this example: python3 make_data.py [SWARMFIT]

They are the model's own curves for a made-up polymer, on a finer grid and with seeded noise.
"""

import csv
import random
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

HERE = Path(__file__).resolve().parent
SWARMFIT = sys.argv[1] if len(sys.argv) > 1 else "swarmfit"

MATERIAL = """
Tp1 = 540
E1 = 120
c1 = 0.12
Tp2 = 665
E2 = 210
c2 = 0.88
heat_of_reaction = 950
heat_of_combustion = 28
heat_capacity_300K = 1.3
heat_capacity_400K = 1.95
heat_capacity_650K = 2.6
density = 1100
conductivity_300K = 0.23
conductivity_400K = 0.21
conductivity_550K = 0.17
emissivity = 0.95
absorption = 1500
"""

# For each output: its header, its factor, and the deviation of its noise after that.
OUTPUTS = {
    "mass": ("Mass (mg)", 5.0, 0.005),
    "heat_flow": ("Heat flow (mW/mg)", 1.0, 0.015),
    "heat_release": ("HRR (W/g)", 1.0, 3.0),
    "mlr": ("MLR (g/m2/s)", 1.0, 0.3),
    "back_temperature": ("Back temperature (K)", 1.0, 1.5),
}


def simulate(
    inputs: Mapping[str, Sequence[float]], conditions: str, outputs: Sequence[str]
) -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [
            [*inputs, *outputs],
            *([*row] + [0] * len(outputs) for row in zip(*inputs.values(), strict=True)),
        ]
        (folder / "test.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        objectives = "".join(f"[[objectives]]\nname = '{output}'\nscale = 'none'\n" for output in outputs)
        (folder / "project.toml").write_text(
            f"model.lua = '{HERE}/../../scripts/pyrolysis.lua'\nstop.evaluations = 1\nalgorithm.name = 'pso'\n"
            f"[parameters]\nspare = {{ min = 0, max = 1 }}{MATERIAL}"
            f"[[experiments]]\nfile = 'test.csv'\nconditions = {{ {conditions} }}\n{objectives}"
        )
        subprocess.run(
            [SWARMFIT, "run", "project.toml", "--out=run"], cwd=folder, check=True, capture_output=True
        )
        return list(csv.DictReader((folder / "run/curves/test.csv").read_text().splitlines()))


def write(path: str, inputs: Mapping[str, Sequence[float]], conditions: str, outputs: Sequence[str]) -> None:
    noise = random.Random(path)
    headers = [{"time": "Time (s)", "temperature": "Temperature (K)"}[name] for name in inputs]
    lines = [
        "# Synthetic: made by make_data.py",
        ",".join(headers + [OUTPUTS[output][0] for output in outputs]),
    ]
    for index, row in enumerate(simulate(inputs, conditions, outputs)):
        values = [column[index] for column in inputs.values()]
        for output in outputs:
            _, factor, deviation = OUTPUTS[output]
            # The first row stays exact, since a fit takes the sample's mass and temperature from it.
            values.append(
                factor * float(row[f"{output}_simulated"]) + (noise.gauss(0, deviation) if index else 0)
            )
        lines.append(",".join(f"{value:.5g}" for value in values))
    (HERE / path).write_text("\n".join(lines) + "\n")


def ramp(kelvin_a_minute: float) -> dict[str, list[float]]:
    rises = range(0, 482, 2)
    return {
        "time": [60 * rise / kelvin_a_minute for rise in rises],
        "temperature": [300 + rise for rise in rises],
    }


def slab(path: str, apparatus: str, flux: float, thickness: float, times: range) -> None:
    conditions = f"apparatus = '{apparatus}', flux = {flux}, flux_factor = 1, thickness = {thickness}"
    write(path, {"time": times}, conditions + ", resolution = 3", ["mlr", "back_temperature"])


write("data/synthetic-TGA-10K.csv", ramp(10), "", ["mass"])
write("data/synthetic-DSC-10K.csv", ramp(10), "", ["heat_flow"])
write("data/synthetic-MCC-60K.csv", ramp(60), "", ["heat_release"])
slab("data/synthetic-slab-25kW.csv", "capa", 25, 0.004, range(0, 1401, 10))
slab("data/synthetic-slab-60kW.csv", "capa", 60, 0.004, range(0, 251, 2))
slab("unseen/synthetic-board-45kW.csv", "nist-gasification", 45, 0.008, range(0, 551, 5))
