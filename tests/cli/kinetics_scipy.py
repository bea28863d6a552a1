"""Prints mass and rate for the two reactions of ./project.toml on ./a.csv, by SciPy's stiff solver."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

P = tomllib.loads(Path("project.toml").read_text())["parameters"]
TIME, KELVIN = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
# Some laws cannot leave a conversion of exactly 0.
SEED = 1e-24


def speed(i, conversion):
    a = max(conversion, SEED)
    if a >= 1:
        return 0.0
    y, n = 1 - a, P[f"n{i}"]
    return {
        "order": y**n,
        "avrami": n * y * (-math.log1p(-a)) ** (1 - 1 / n),
        "contracting": 3 * y ** (2 / 3),
        "diffusion": 1.5 * y ** (2 / 3) / -math.expm1(math.log1p(-a) / 3),
        "autocatalytic": y**n * (1 - P["q"] * y) ** P["m"],
    }[P[f"law{i}"]]


def flows(time, extents):
    first, second = extents
    conversions = {
        "parallel": (first, second),
        "consecutive": (first, 1 - first + second),
        "competing": (first + second, first + second),
    }[P["scheme"]]
    kelvin = np.interp(time, TIME, KELVIN)
    k = [P[f"A{i}"] * math.exp(-1000 * P[f"E{i}"] / (8.314462618 * kelvin)) for i in (1, 2)]
    return [k[0] * speed(1, conversions[0]), k[1] * speed(2, conversions[1])]


# Row by row: values between the solver's steps are too rough for the rate of a fast second reaction.
extents = np.zeros((len(TIME), 2))
for row in range(1, len(TIME)):
    solution = solve_ivp(flows, TIME[row - 1 : row + 1], extents[row - 1], "Radau", rtol=1e-9, atol=1e-20)
    assert solution.success, solution.message
    extents[row] = solution.y[:, -1]
gas = np.array([P["c1"], P["c2"] * (1 - P["c1"] if P["scheme"] == "consecutive" else 1)])
rates = np.array([flows(time, state) for time, state in zip(TIME, extents, strict=True)])
# The model gives the infinite first rate of diffusion as 0.
rates[0, [P[f"law{i}"] == "diffusion" for i in (1, 2)]] = 0
print(json.dumps([list(1 - extents @ gas), list(rates @ gas)]))
