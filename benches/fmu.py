"""A house as an FMU from OpenModelica, whose `omc` must be on the PATH. FMU_FOLDER keeps the exports.

fits   the fit of each kind, beside the exact one and the same network as equations
speed  an evaluation beside the same calls made from C
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from harness import ROOT, Json, binary, measure, parser_of_parts, print_table, reference, run, run_parts

EXACT = {"Ro": 0.0146678, "Ri": 0.00316727, "Cw": 1.53713e7, "Ci": 2.95338e6, "Ai": 0.117638, "Tw0": 26.7031}
RANGES = """
Ro = { min = 1e-3, max = 0.1, start = 0.01, scale = "log" }
Ri = { min = 5e-4, max = 0.02, start = 0.001, scale = "log" }
Cw = { min = 1e6, max = 1e8, start = 1e7, scale = "log" }
Ci = { min = 5e5, max = 1e7, start = 1e6, scale = "log" }
Ai = { min = -1, max = 1, start = 0 }
Tw0 = { min = 20, max = 35, start = 25 }
"""
EQUATIONS = """
states.Tw = { start = "Tw0", rate = "((T_ext - Tw) / Ro + (T_int - Tw) / Ri) / Cw" }
states.T_int = { start = "Ti0", rate = "((Tw - T_int) / Ri + P_hea + Ai * I_sol) / Ci" }
"""
# The name, the export, its interface, and the bar on the error of a parameter.
KINDS = [
    ("Model exchange", "House", "model-exchange", 0.005),
    ("Co-simulation, CVODE", "House", "co-simulation", 0.02),
    ("Co-simulation, Euler", "HouseEuler", "co-simulation", 0.02),
]
EVALUATIONS = 150
MOST_RATIO = 1.3
ROUNDS = 3

work = tempfile.TemporaryDirectory()
folder = Path(work.name)
misses: list[str] = []


def exported(name: str) -> Path:
    exports = Path(os.environ.get("FMU_FOLDER", folder)).resolve()
    if not (exports / f"{name}.fmu").exists():
        shutil.copy(reference() / "reference/fmu/House.mo", exports)
        solver = 'setCommandLineOptions("--fmiFlags=s:cvode");' if name == "House" else ""
        build = f'version="2.0", fmuType="me_cs", fileNamePrefix="{name}", platforms={{"static"}}'
        (exports / "export.mos").write_text(f'loadFile("House.mo"); {solver} buildModelFMU(House, {build});')
        subprocess.run(["omc", "export.mos"], cwd=exports, check=True, capture_output=True)
    return exports / f"{name}.fmu"


def project(model: str, parameters: str) -> Path:
    rows = (reference() / "data/building/armadillo_data_H2.csv").read_text().splitlines()
    (folder / "data.csv").write_text("\n".join(rows[:-1]))
    rest = '[[experiments]]\nfile = "data.csv"\n[[objectives]]\nname = "T_int"\nscale = "none"\n'
    (folder / "project.toml").write_text(
        f"[model]\n{model}\n[parameters]\nTi0 = 26.701\n{parameters}\n{rest}"
    )
    return folder / "project.toml"


def fits(_: argparse.Namespace) -> None:
    def fit(model: str) -> Json:
        return run(
            project(model, RANGES),
            folder / "run",
            1,
            {"run.workers": 1, "stop.evaluations": EVALUATIONS, "report.runs": 40},
        ).json()

    def width(summary: Json, name: str) -> float:
        low, high = summary["uncertainty"][name]["interval"]
        return float(high - low)

    def rows() -> Iterator[list[object]]:
        equations = fit(EQUATIONS)
        for kind, export, interface, bar in KINDS:
            summary = fit(f'fmu = "{exported(export)}"\ninterface = "{interface}"')
            error = max(abs(summary["best"]["parameters"][name] / EXACT[name] - 1) for name in EXACT)
            interval = max(abs(width(summary, name) / width(equations, name) - 1) for name in EXACT)
            misses.extend([f"{kind}: a parameter is off by {error:.2%}"] * (error > bar))
            warns = any("own solver" in warning for warning in summary["warnings"])
            rmse = summary["best"]["objectives"]["T_int"]
            yield [kind, f"{rmse:.6f}", f"{error:.3%}", f"{interval:.2%}", summary["evaluations"], warns]

    print_table(["Kind", "RMSE, K", "Worst parameter", "Worst interval", "Evaluations", "Warns"], rows())


def speed(_: argparse.Namespace) -> None:
    source = ROOT / "benches/fmu/calls.c"
    subprocess.run(["cc", "-O2", "-o", folder / "replay", source, "-ldl"], check=True)
    subprocess.run(["cc", "-O2", "-DRECORD", "-shared", "-fPIC", "-o", folder / "record", source], check=True)
    # So narrow that each evaluation makes the calls that were recorded.
    narrow = "".join(f"{name} = {{ min = {at}, max = {at * (1 + 1e-7)} }}\n" for name, at in EXACT.items())
    search = {"algorithm.name": "pso", "algorithm.polish": False, "run.workers": 1, "report.runs": 0}

    def row(kind: str, export: str, interface: str, step: float, repeats: int) -> list[object]:
        keys, library = f'interface = "{interface}"\nstep = {step}', f"binaries/linux64/{export}.so"
        with zipfile.ZipFile(exported(export)) as real, zipfile.ZipFile(folder / "spy.fmu", "w") as spy:
            description = real.read("modelDescription.xml").decode()
            os.environ.update(LIBRARY=real.extract(library, folder), CALLS=str(folder / "calls"))
            spy.writestr("modelDescription.xml", description)
            spy.write(folder / "record", library)
            # They choose the FMU's own solver.
            resources = [name for name in real.namelist() if name.startswith("resources/")]
            real.extractall(folder / export, resources)
            for name in resources:
                spy.writestr(name, real.read(name))
        address = (folder / export / "resources").as_uri()
        measure([binary(), "eval", project(f'fmu = "spy.fmu"\n{keys}', narrow)])
        guid = re.findall('guid="(.*?)"', description)[0]
        path = project(f'fmu = "{exported(export)}"\n{keys}', narrow)
        ours, theirs = [], []
        for _ in range(ROUNDS):
            few, many = (
                run(path, folder / "run", 1, search | {"stop.evaluations": n}) for n in (40, repeats)
            )
            evaluations = many.json()["evaluations"] - few.json()["evaluations"]
            ours.append((many.cpu_seconds - few.cpu_seconds) / evaluations)
            measure([folder / "replay", guid, str(repeats), folder / "result", address])
            seconds, calls = (folder / "result").read_text().split()
            theirs.append(float(seconds))
        own, plain = sorted(ours)[ROUNDS // 2], sorted(theirs)[ROUNDS // 2]
        misses.extend([f"{kind} takes {own / plain:.2f} times as long as C"] * (own / plain > MOST_RATIO))
        return [kind, step, calls, f"{1e3 * own:.2f}", f"{1e3 * plain:.2f}", f"{own / plain:.2f}"]

    cases = [(*KINDS[0][:3], 1800, 800), (*KINDS[1][:3], 450, 300), (*KINDS[2][:3], 56.25, 400)]
    cases.append((*KINDS[2][:3], 1800, 6000))
    print_table(
        ["Kind", "Step, s", "Calls", "swarmfit, ms", "C, ms", "Ratio"], (row(*case) for case in cases)
    )


if __name__ == "__main__":
    run_parts(parser_of_parts(__doc__), {"fits": fits, "speed": speed}, misses)
