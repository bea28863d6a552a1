"""Writes data.csv: what FMPy makes of rig.fmu, as the kind that the argument names."""

import ctypes
import sys

import numpy as np
from fmpy import simulate_fmu

# FMPy looks up every function of the standard. Those that the rig lacks must never be called.
look_up = ctypes.CDLL.__getitem__


def or_abort(library, name):
    try:
        return look_up(library, name)
    except AttributeError:
        return look_up(library, "abort")


ctypes.CDLL.__getitem__ = or_abort

# The input is level but for one jump, since FMPy lags behind one that slopes.
JUMP = 0.55
inputs = np.array([(0, 290), (JUMP, 290), (JUMP, 320), (1.5, 320)], dtype=[("time", float), ("u", float)])
times = np.sort(np.append(np.arange(31) / 20, JUMP))
drive = np.where(np.arange(len(times)) > np.searchsorted(times, JUMP), 320, 290)
result = simulate_fmu(
    "rig.fmu",
    fmi_type=sys.argv[1],
    validate=False,
    stop_time=1.5,
    output_interval=0.05,
    relative_tolerance=1e-9,
    start_values={"e": 0.8, "wall.layer[2].k": 2.0},
    input=inputs,
    output=["h", "T"],
)
columns = [times, drive, *(np.interp(times, result["time"], result[name]) for name in "hT")]
np.savetxt("data.csv", np.column_stack(columns), delimiter=",", header="time,u,h,T", comments="")
