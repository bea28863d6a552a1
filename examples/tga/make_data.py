"""Writes the synthetic curves in data/: two parallel n-th order reactions, with noise."""

import math
import random
from pathlib import Path

GAS_CONSTANT = 8.314462618
# A (1/s), E (kJ/mol), n, c
REACTIONS = [(2e9, 120.0, 1.5, 0.25), (5e14, 205.0, 1.2, 0.65)]
HEATING_RATES = [5, 10, 20]  # K/min
KELVIN = range(380, 781)
MASS_NOISE = 0.001
RATE_NOISE = 0.004  # of the highest rate


def simulate(step: float) -> tuple[list[float], list[float]]:
    """Mass and rate at each kelvin, which lie `step` seconds apart."""
    mass, rate = [1.0 for _ in KELVIN], [0.0 for _ in KELVIN]
    for factor, energy, order, share in REACTIONS:
        k = [factor * math.exp(-1000 * energy / (GAS_CONSTANT * kelvin)) for kelvin in KELVIN]
        for row in range(len(k)):
            integral = step * (sum(k[: row + 1]) - (k[0] + k[row]) / 2)
            left = (1 + (order - 1) * integral) ** (1 / (1 - order))
            mass[row] -= share * (1 - left)
            rate[row] += share * k[row] * left**order
    return mass, rate


def main() -> None:
    noise = random.Random(1)
    for heating_rate in HEATING_RATES:
        step = 60 / heating_rate
        masses, rates = simulate(step)
        lines = ["time,temperature,mass,rate", "s,K,-,1/s"]
        for row, kelvin in enumerate(KELVIN):
            mass = noise.gauss(masses[row], MASS_NOISE)
            rate = noise.gauss(rates[row], RATE_NOISE * max(rates))
            lines.append(f"{row * step:g},{kelvin},{mass:.5f},{rate:.4e}")
        file = Path(__file__).parent / "data" / f"synthetic-{heating_rate}K.csv"
        file.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
