"""Writes synthetic-delays.csv: delays that Cantera computes for a known rate constant, with noise."""

import math
import random
from pathlib import Path

from reactor import delay, mechanism

K1500 = 6e8  # m³/(kmol s)
ENERGY = 64.0  # kJ/mol
NOISE = 0.005  # of each delay


def main() -> None:
    noise = random.Random(1)
    gas = mechanism(K1500 * math.exp(1000 * ENERGY / (8.314462618 * 1500)), 1e6 * ENERGY)
    lines = ["temperature,delay", "K,us"]
    for kelvin in range(1120, 2000, 40):
        lines.append(f"{kelvin},{1e6 * delay(gas, kelvin, 101325) * noise.gauss(1, NOISE):.3f}")
    (Path(__file__).parent / "synthetic-delays.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
