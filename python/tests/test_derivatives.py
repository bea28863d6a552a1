"""A `jacobian` for `fit` and `minimise`."""

from typing import Any

import numpy as np
import pytest
import swarmfit
from support import BOUNDS, X, Y, decay

DESCENT: dict[str, Any] = {"seed": 1, "algorithm": "least-squares"}


def slopes(p: Any, x: Any) -> dict[str, Any]:
    return {"a": np.exp(-p.k * x), "k": -x * decay(p, x)}


@pytest.fixture(scope="module")
def plain() -> swarmfit.Result:
    return swarmfit.fit(decay, X, Y, BOUNDS, **DESCENT)


def assert_same_fit(result: swarmfit.Result, plain: swarmfit.Result) -> None:
    assert result.parameters == pytest.approx(plain.parameters, rel=1e-6)
    assert result.standard_errors == pytest.approx(plain.standard_errors, rel=1e-4)


def test_it_saves_evaluations_and_is_called_only_when_wanted(plain: swarmfit.Result) -> None:
    calls = []

    def counted(p: Any, x: Any) -> Any:
        calls.append(p)
        return slopes(p, x)

    result = swarmfit.fit(decay, X, Y, BOUNDS, jacobian=counted, **DESCENT)
    assert_same_fit(result, plain)
    assert result.evaluations < plain.evaluations and plain.summary["with_derivatives"] == 0
    # The intervals ask once more.
    assert len(calls) == result.summary["with_derivatives"] + 1


def test_some_may_be_left_out_and_a_run_resumes_in_forks(plain: swarmfit.Result) -> None:
    def some(p: Any, x: Any) -> Any:
        return {"k": slopes(p, x)["k"]}

    whole = swarmfit.fit(decay, X, Y, BOUNDS, jacobian=some, stop={"evaluations": 60}, **DESCENT)
    assert_same_fit(whole, plain)
    swarmfit.fit(decay, X, Y, BOUNDS, jacobian=some, out="run", stop={"evaluations": 9}, **DESCENT)
    resumed = swarmfit.resume("run", decay, jacobian=some, workers=2, stop={"evaluations": 60})
    assert resumed.summary["with_derivatives"] == whole.summary["with_derivatives"] > 2
    assert list(resumed.history["k"]) == list(whole.history["k"])


def test_a_wrong_one_is_named_and_spoils_no_interval(plain: swarmfit.Result) -> None:
    with pytest.warns(swarmfit.FitWarning, match="disagree with its differences for `k`"):
        result = swarmfit.fit(decay, X, Y, BOUNDS, jacobian=lambda p, x: slopes(p, x) | {"k": -x}, **DESCENT)
    assert_same_fit(result, plain)


def test_several_curves_come_by_name_or_in_order() -> None:
    def model(p: Any, x: Any) -> Any:
        return decay(p, x), p.k * x + p.b

    def jacobian(p: Any, x: Any) -> Any:
        own = slopes(p, x)
        return {"a": {"y": own["a"], "z": 0}, "k": (own["k"], x), "b": (0, 1), "unused": 0}

    y, bounds = {"y": Y, "z": 0.7 * X + 0.01 * np.sin(40 * X)}, {**BOUNDS, "b": (-1, 1), "unused": (0, 1)}
    given, taken = (
        swarmfit.fit(model, X, y, bounds, noise="normal", jacobian=each, **DESCENT)
        for each in (jacobian, None)
    )
    assert given.parameters.k == pytest.approx(taken.parameters.k, rel=1e-6)
    assert given.evaluations < taken.evaluations
    assert given.summary["failed"] == 0 and not any("derivatives" in each for each in given.warnings)


def test_minimise_takes_a_gradient() -> None:
    bounds = {f"x{place}": (-3, 4) for place in range(8)}

    def cost(p: Any) -> Any:
        return sum(np.cosh(p[name] - 0.1 * place) - 1 for place, name in enumerate(p))

    def gradient(p: Any) -> Any:
        return {name: np.sinh(p[name] - 0.1 * place) for place, name in enumerate(p)}

    given, taken = (
        swarmfit.minimise(cost, bounds, jacobian=each, seed=1, stop={"target": 1e-10})
        for each in (gradient, None)
    )
    assert given.stopped_by == "target" and given.parameters.x7 == pytest.approx(0.7, abs=1e-4)
    assert given.evaluations < 0.5 * taken.evaluations


@pytest.mark.parametrize(
    ("jacobian", "fault"),
    [
        (lambda p, x: np.ones((x.size, 2)), "not a dict by parameter"),
        (lambda p, x: {"b": x}, "by `b`, which is no parameter"),
        (lambda p, x: {"k": x[1:]}, r"the derivative of `y` by `k` has the shape \(39,\)"),
    ],
)
def test_wrong_names_and_shapes_are_explained(jacobian: Any, fault: str) -> None:
    with pytest.warns(swarmfit.FitWarning, match=fault):
        swarmfit.fit(decay, X, Y, BOUNDS, jacobian=jacobian, stop={"evaluations": 30}, **DESCENT)


@pytest.mark.parametrize("jacobian", [True, lambda x, a, k: x])
def test_what_cannot_be_called_like_the_model_is_refused(jacobian: Any) -> None:
    with pytest.raises(swarmfit.InputError, match="`jacobian`"):
        swarmfit.fit(decay, X, Y, BOUNDS, jacobian=jacobian)
