"""Nothing that an array knows is lost on its way to the engine: its mask, shape, unit or index."""

import csv
import os
import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd
import pint
import pytest
import swarmfit
from support import BOUNDS, CHECKOUT, SHORT, X, Y, decay, unix_only
from swarmfit import Experiment, InputError, _server

UNITS: Any = pint.UnitRegistry()
U, V = np.random.default_rng(1).uniform(0, 5, (2, 20))
PLANE = {"a": (0, 9), "b": (0, 9)}
DATES = pd.date_range("2025-01-01", periods=X.size)


def test_names_are_matched_as_the_engine_matches_them() -> None:
    grades = {"Exact": _server.EXACT, "Alike": _server.ALIKE, "Doubtful": _server.DOUBTFUL, "Different": None}
    _, *rows = csv.reader((CHECKOUT / "tests/names.csv").read_text("utf-8").splitlines())
    for one, other, grade in rows:
        assert _server.likeness(one, other) == _server.likeness(other, one) == grades[grade], (one, other)


@pytest.mark.parametrize("pack", [tuple, list, np.ma.array, lambda x: dict(zip("uv", x))])
def test_a_masked_input_is_refused_however_it_is_packed(pack: Any) -> None:
    masked = np.ma.masked_equal(np.where(np.arange(20) == 7, -999, V), -999)
    with pytest.raises(InputError, match=r"at index 7\n.*masked"):
        Experiment(pack([U, masked]), U)


def test_masks_inside_lists_are_gaps() -> None:
    y = np.ma.array([1.0, 99, 3], mask=[False, True, False])
    for given in (list(y), y.astype(object), [1, None, 3], pd.Series([1, pd.NA, 3]), pd.array([1, None, 3])):
        assert _server.as_floats(given) == pytest.approx([1, np.nan, 3], nan_ok=True)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"x": X * UNITS.minute}, "`x` has the unit minute"),
        ({"x": (X, X * UNITS.minute)}, "`x` has the unit minute"),
        ({"y": [each * UNITS.gram for each in Y]}, "`y` has the unit gram"),
        ({"sigma": 20 * UNITS.milligram}, "`sigma` has the unit milligram"),
        ({"parameters": {"a": 3 * UNITS.gram, "k": (0, 2)}}, "has the unit gram"),
        ({"model": lambda p, x: decay(p, x) * UNITS.gram}, "the output `y` has the unit gram"),
        ({"y": Y + 1j}, "real and the imaginary part as two curves"),
        ({"y": (Y + 1j).astype(object)}, "real and the imaginary part as two curves"),
        ({"x": DATES}, "time since a start, in a unit"),
        ({"x": pd.Series(DATES.tz_localize("UTC"))}, "time since a start, in a unit"),
        ({"x": list(DATES.to_numpy())}, "time since a start, in a unit"),
        ({"x": DATES - DATES[0]}, "time since a start, in a unit"),
        ({"x": pd.Series(X), "y": pd.Series(Y)[::-1]}, "x and y have different indexes"),
        ({"y": pd.Series(Y), "sigma": pd.Series(1.0, range(1, 41))}, "y and sigma have different indexes"),
        ({"x": [pd.Series(X), pd.Series(X)[::-1]]}, "the columns of x have different indexes"),
    ],
)
def test_what_would_be_lost_is_refused_with_advice_that_loses_nothing(
    change: dict[str, Any], phrase: str
) -> None:
    arguments: dict[str, Any] = {"model": decay, "x": X, "y": Y, "parameters": BOUNDS, **change}
    with pytest.raises(InputError, match=phrase) as caught:
        swarmfit.fit(**arguments)
    assert "asarray" not in str(caught.value)


def test_a_returned_series_in_another_order_is_doubted() -> None:
    with pytest.warns(UserWarning, match="index that does not follow"):
        swarmfit.fit(lambda p, x: pd.Series(decay(p, x)).sort_values(), X, Y, BOUNDS, stop={"evaluations": 2})


@pytest.mark.filterwarnings("error:.*index")
def test_a_returned_series_may_count_its_rows_or_have_them_as_its_index() -> None:
    for index in (None, X):
        result = swarmfit.fit(
            lambda p, x, at=index: pd.Series(decay(p, x), at), X, Y, BOUNDS, seed=1, stop=SHORT
        )
        assert result.parameters.k == pytest.approx(0.7, rel=0.02)


def test_a_prediction_takes_x_in_the_form_of_the_fit() -> None:
    swarmfit.fit(lambda p, x: p.a * x[0] + p.b * x[1], [U, V], 2 * U + 5 * V, PLANE, out="rows", stop=SHORT)
    rows = swarmfit.load("rows", lambda p, x: p.a * x[0] + p.b * x[1])
    points = np.array([[1, 0], [2, 0], [3, 0]])
    for x in (points.T, {"x2": [0, 0, 0], "x1": [1, 2, 3]}):
        assert rows.predict(x)["y_simulated"] == pytest.approx([2, 4, 6])
    for wrong in (points, [1, 0], {"v": [0, 0, 0], "u": [1, 2, 3]}):
        with pytest.raises(InputError, match="a row for each of the 2 inputs"):
            rows.predict(wrong)

    single = swarmfit.fit(decay, X, Y, BOUNDS, stop=SHORT)
    with pytest.raises(InputError, match="give one array"):
        single.predict(points)


def test_a_table_reaches_the_model_in_the_order_of_the_first() -> None:
    def model(p: Any, x: Any) -> Any:
        u, v = x.values()
        return p.a * u + p.b * v

    experiments = [Experiment(x, 2 * U + 5 * V) for x in ({"u": U, "v": V}, {"v": V, "u": U})]
    result = swarmfit.fit(model, parameters=PLANE, experiments=experiments, stop=SHORT)
    assert result.predict({"v": [0, 0], "u": [1, 2]})["y_simulated"] == pytest.approx([2, 4])


@pytest.mark.skipif(sys.platform != "linux", reason="needs GNU OpenMP")
@unix_only
def test_forks_can_use_openmp_after_their_parent_has() -> None:
    source = (
        "int team(void) { int n = 0;\n#pragma omp parallel num_threads(2) reduction(+:n)\nn++;\nreturn n; }"
    )
    compiler = ["gcc", "-fopenmp", "-shared", "-fPIC", "-xc", "-", "-o", "team.so"]
    # The tests of a wheel run with nothing but its environment on the path.
    path = os.pathsep.join([os.environ["PATH"], os.defpath])
    subprocess.run(compiler, input=source, text=True, check=True, env={**os.environ, "PATH": path})
    script = """
import ctypes, signal, numpy as np, swarmfit
team = ctypes.CDLL("./team.so").team
assert team() == 2
def cost(p):
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # Only a main thread may.
    assert np.geterr()["over"] == "raise" or np.__version__ < "2"
    return (p.x - team()) ** 2
np.seterr(over="raise")
result = swarmfit.minimise(cost, {"x": (0, 5)}, seed=1, workers=2, stop={"evaluations": 60})
assert abs(result.parameters.x - 2) < 1e-3 and result.summary.failed == 0
"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, timeout=120, env={**os.environ, "OMP_DYNAMIC": "false"}
    )
