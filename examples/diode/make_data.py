"""Writes the synthetic curves in data/: Shockley's diode with a series resistance, with noise."""

import math
import random
from pathlib import Path

IS, N, RS, EG = 4e-9, 1.8, 0.6, 1.11
XTI = 3.0  # SPICE's default power of the temperature in the saturation current
NOMINAL_KELVIN = 300.15
VOLTS_PER_KELVIN = 8.617333262e-5
NOISE = 0.0005  # V


def voltage(current: float, kelvin: float) -> float:
    slope = N * VOLTS_PER_KELVIN * kelvin
    warming = kelvin / NOMINAL_KELVIN
    saturation = IS * math.pow(warming, XTI / N) * math.exp((warming - 1) * EG / slope)
    return slope * math.log1p(current / saturation) + RS * current


def main() -> None:
    noise = random.Random(1)
    currents = [float(f"{10 ** (step / 8 - 5):.3g}") for step in range(41)]
    for celsius in (27, 85):
        rows = [f"{amps:g},{noise.gauss(voltage(amps, celsius + 273.15), NOISE):.5f}" for amps in currents]
        file = Path(__file__).parent / "data" / f"synthetic-{celsius}C.csv"
        file.write_text("\n".join(["current,voltage", "A,V", *rows]) + "\n")


if __name__ == "__main__":
    main()
