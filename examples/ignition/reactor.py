"""Ignition delays of hydrogen in air at constant volume: reactor.py CASE.json DELAYS.csv"""

import json
import sys
from pathlib import Path

import cantera as ct

RISE = 100.0  # K: the mixture has ignited when it is this much hotter


def mechanism(factor: float, energy: float) -> ct.Solution:
    """Cantera's hydrogen mechanism, with this rate for chain branching, in kmol, m³, s and J."""
    gas = ct.Solution("h2o2.yaml", transport_model=None)
    for index, reaction in enumerate(gas.reactions()):
        if set(reaction.reactants) == {"H", "O2"} and set(reaction.products) == {"O", "OH"}:
            reaction.rate = ct.ArrheniusRate(factor, 0.0, energy)
            gas.modify_reaction(index, reaction)
            return gas
    raise LookupError("the mechanism has no reaction H + O2 <=> O + OH")


def delay(gas: ct.Solution, kelvin: float, pascal: float) -> float:
    gas.TPX = kelvin, pascal, "H2:2, O2:1, N2:3.76"
    reactor = ct.IdealGasReactor(gas, clone=False)
    network = ct.ReactorNet([reactor])
    before, after = (0.0, kelvin), (0.0, kelvin)
    while after[1] < kelvin + RISE:
        if after[0] > 1.0:
            sys.exit(f"no ignition within a second at {kelvin} K")
        before, after = after, (network.step(), reactor.T)
    return before[0] + (after[0] - before[0]) * (kelvin + RISE - before[1]) / (after[1] - before[1])


def main() -> None:
    case = json.loads(Path(sys.argv[1]).read_text())
    gas = mechanism(case["A"], case["E"])
    rows = [f"{kelvin},{delay(gas, kelvin, case['pressure'])}" for kelvin in case["temperatures"]]
    Path(sys.argv[2]).write_text("\n".join(["T,delay", "K,s", *rows]) + "\n")


if __name__ == "__main__":
    main()
