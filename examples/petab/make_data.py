"""Writes measurements.tsv: synthetic values from the model's exact solution, with normal noise."""

from math import exp
from pathlib import Path
from random import Random

K_ON, K_IN, GAIN, SIGMA = 0.2, 0.1, 50, 1

random = Random(1)
lines = ["observableId\tsimulationConditionId\ttime\tmeasurement"]
for condition, ligand in [("low", 1), ("high", 5)]:
    for time in [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]:
        binding = K_ON * ligand
        bound = binding / (binding - K_IN) * (exp(-K_IN * time) - exp(-binding * time))
        lines.append(f"signal\t{condition}\t{time}\t{random.gauss(GAIN * bound, SIGMA):.1f}")
Path(__file__).with_name("measurements.tsv").write_text("\n".join(lines) + "\n")
