"""Writes patients.csv: synthetic doses and concentrations, with noise of 8 % of each value."""

import math
import random
from pathlib import Path

ABSORPTION, CLEARANCE, VOLUME = 1.2, 3.0, 30.0
SAMPLES = [0.5, 1, 2, 4, 8, 11.5, 13, 16, 24, 36]


def concentration(time: float, doses: dict[float, float]) -> float:
    elimination = CLEARANCE / VOLUME
    factor = ABSORPTION / (ABSORPTION - elimination) / VOLUME
    ages = [(time - given, dose) for given, dose in doses.items() if given < time]
    return sum(dose * factor * (math.exp(-elimination * age) - math.exp(-ABSORPTION * age)) for age, dose in ages)


def main() -> None:
    noise = random.Random(1)
    lines = ["ID,time (h),dose (mg),concentration (mg/L)"]
    for patient, dose in enumerate([100.0, 200.0, 200.0, 400.0], start=1):
        doses = {0.0: dose, 12.0: dose / 2}
        for time in sorted([*doses, *SAMPLES]):
            measured = concentration(time, doses) * noise.lognormvariate(0, 0.08)
            cells = f"{doses[time]:g}," if time in doses else f",{measured:.3g}"
            lines.append(f"{patient},{time:g},{cells}")
    Path(__file__).with_name("patients.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
