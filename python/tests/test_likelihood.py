"""`fit` with a `noise`, against likelihoods that SciPy states and minimises."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
import swarmfit
from scipy import optimize, stats
from support import BOUNDS, SHORT, X, Y, decay
from swarmfit import Experiment

CURVE = 3 * np.exp(-0.7 * X)
SCATTER = np.random.default_rng(3).normal(size=(2, X.size))
SCALE = {"min": 1e-4, "max": 1, "scale": "log"}


def curve(a: float, k: float) -> Any:
    return a * np.exp(-k * X)


def assert_most_likely(
    result: swarmfit.Result, found: list[float], log_densities: Callable[..., Any]
) -> None:
    """It has SciPy's value at its own point, and SciPy finds no better one from a start nearby."""

    def negative_log(values: Any) -> float:
        return -float(np.sum(log_densities(*values)))

    options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 20_000, "maxiter": 20_000}
    best = optimize.minimize(negative_log, 1.05 * np.array(found), method="Nelder-Mead", options=options)
    assert result.likelihood is not None
    assert result.likelihood.negative_log == pytest.approx(negative_log(found), abs=1e-7)
    assert result.likelihood.negative_log == pytest.approx(best.fun, abs=1e-4)
    assert found == pytest.approx(best.x, rel=5e-3)


def levels(result: swarmfit.Result) -> Any:
    assert result.likelihood is not None
    return result.likelihood.levels


@pytest.mark.parametrize(("noise", "law"), [("normal", stats.norm), ("laplace", stats.laplace)])
def test_a_level_is_fitted(noise: str, law: Any) -> None:
    result = swarmfit.fit(decay, X, Y, BOUNDS, noise=noise, seed=1)
    found = [*result.parameters.values(), levels(result).y]
    assert_most_likely(result, found, lambda a, k, level: law.logpdf(Y, curve(a, k), level))
    assert "negative log-likelihood" in repr(result)


def test_each_experiment_can_have_its_level() -> None:
    fine, rough = CURVE + np.c_[[0.01, 0.2]] * SCATTER
    experiments = [Experiment(X, fine, name="fine"), Experiment(X, rough, name="rough")]
    result = swarmfit.fit(
        decay, parameters=BOUNDS, experiments=experiments, noise="normal", per="experiment", seed=1
    )
    found = [*result.parameters.values(), levels(result).y.fine, levels(result).y.rough]
    assert_most_likely(
        result, found, lambda a, k, *own: stats.norm.logpdf([fine, rough], curve(a, k), np.c_[[*own]])
    )


def test_each_curve_can_have_its_noise() -> None:
    counts = np.random.default_rng(4).poisson(50 * CURVE)
    result = swarmfit.fit(
        lambda p, x: (decay(p, x), 50 * decay(p, x)),
        X,
        {"mass": Y, "counts": counts},
        BOUNDS,
        noise={"mass": "normal", "counts": "poisson"},
        seed=1,
    )
    assert result.front.rows == 1
    assert_most_likely(
        result,
        [*result.parameters.values(), levels(result).mass],
        lambda a, k, level: (
            stats.norm.logpdf(Y, curve(a, k), level) + stats.poisson.logpmf(counts, 50 * curve(a, k))
        ),
    )


def test_an_sd_follows_the_simulated_curve() -> None:
    y = CURVE + (0.02 + 0.05 * CURVE) * SCATTER[0]
    bounds = {**BOUNDS, "s0": SCALE, "s1": SCALE}
    result = swarmfit.fit(decay, X, y, bounds, noise="normal", sd="s0 + s1 * y", seed=1)
    assert_most_likely(
        result,
        list(result.parameters.values()),
        lambda a, k, s0, s1: stats.norm.logpdf(y, curve(a, k), s0 + s1 * curve(a, k)),
    )


def test_a_factor_of_the_sd_still_reaches_the_function() -> None:
    result = swarmfit.fit(decay, X, Y, {"a": (0.1, 10), "k": (0, 2)}, noise="normal", sd="0.01 * a", seed=1)
    found = list(result.parameters.values())
    assert_most_likely(result, found, lambda a, k: stats.norm.logpdf(Y, curve(a, k), 0.01 * a))


def test_a_likelihood_is_loaded_and_resumed() -> None:
    assert swarmfit.fit(decay, X, Y, BOUNDS, stop=SHORT).likelihood is None
    whole = swarmfit.fit(decay, X, Y, BOUNDS, noise="normal", sd=0.02, seed=1, stop=SHORT)
    swarmfit.fit(decay, X, Y, BOUNDS, noise="normal", sd=0.02, seed=1, stop={"evaluations": 9}, out="part")
    swarmfit.resume("part", decay, stop=SHORT)
    assert whole.likelihood and swarmfit.load("part").likelihood == whole.likelihood


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"noise": "gaussian"}, "`noise` cannot be `gaussian`"),
        ({"noise": {"z": "normal"}}, "`z`, which is not in y"),
        ({"sd": 0.1}, "describes the noise"),
        ({"noise": "normal", "sd": np.ones(X.size)}, "for each row as `sigma`"),
        ({"noise": "normal", "sd": lambda y: y}, "write a formula"),
    ],
)
def test_a_wrong_noise_is_refused(keys: dict[str, Any], phrase: str) -> None:
    with pytest.raises(swarmfit.InputError, match=phrase):
        swarmfit.fit(decay, X, Y, BOUNDS, **keys)
