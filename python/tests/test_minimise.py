"""`minimise`, and where a function runs."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pytest
import swarmfit
import threadpoolctl
from support import IS_WINDOWS, SHORT, is_alive

BOX = {"x": (-5, 5), "y": (-5, 5)}


def test_each_kind_of_parameter_arrives_as_its_own_type() -> None:
    def cost(p: Any) -> Any:
        assert (type(p.layers), p.rho, p.depth) == (int, 2.5, 2 * p.layers)
        return (np.log10(p.k) + 3) ** 2 + abs(p.layers - 4) + (p.law != 'a "b"')

    parameters = {
        "k": {"min": 1e-6, "max": 1, "scale": "log"},
        "layers": {"min": 1, "max": np.int64(6), "step": 1},
        "law": ["=order", 'a "b"'],
        "rho": 2.5,
        "depth": {"formula": "2 * layers"},
    }
    result = swarmfit.minimise(cost, parameters, seed=1, stop={"evaluations": 300})
    expected = {"k": pytest.approx(1e-3, rel=1e-4), "layers": 4, "law": 'a "b"', "rho": 2.5, "depth": 8}
    assert (result.parameters, result.summary.failed) == (expected, 0)
    assert cost(result.parameters) == result.objectives.cost
    assert set(result.history["law"]) == {"=order", 'a "b"'}


def test_goals_and_constraints() -> None:
    result = swarmfit.minimise(
        lambda p: {"area": p.x * p.y, "width": p.x},
        {"x": (0, 5), "y": (0, 5)},
        objectives={"area": {"goal": "max"}},
        constraints=[{"formula": "x + y", "max": 4}, {"output": "width", "max": 1}],
        seed=1,
        stop={"evaluations": 400},
    )
    assert result.objectives.area == pytest.approx(3, rel=1e-3)


def test_several_objectives_need_names() -> None:
    def costs(p: Any) -> tuple[float, float]:
        return p.x**2, (p.x - 2) ** 2

    result = swarmfit.minimise(
        costs, {"x": (-5, 5)}, objectives=["f", "g"], seed=1, stop={"evaluations": 400}
    )
    assert result.front.rows > 20
    assert np.sqrt(result.front["f"]) + np.sqrt(result.front["g"]) == pytest.approx(2, abs=0.1)
    with pytest.raises(swarmfit.InputError, match="objectives="):
        swarmfit.minimise(costs, {"x": (-5, 5)})


def test_a_noisy_closure_gives_one_result_on_any_workers() -> None:
    centre = np.array([1.0, 2.0])

    def cost(p: Any) -> Any:
        Path(f"{os.getpid()}.pid").touch()
        time.sleep(0.001)
        return np.sum(([p.x, p.y] - centre) ** 2) + np.random.normal() + random.random()

    np.random.seed(5)
    one = swarmfit.minimise(cost, BOX, seed=3, stop={"evaluations": 200})
    assert np.random.random() == np.random.RandomState(5).random()
    assert os.listdir() == [f"{os.getpid()}.pid"]
    three = swarmfit.minimise(cost, BOX, seed=3, stop={"evaluations": 200}, workers=3)
    assert three.history.to_pandas().equals(one.history.to_pandas())
    forks = {file.stem for file in Path().glob("*.pid")} - {str(os.getpid())}
    # A new interpreter may start too late to take part.
    assert len(forks) > (0 if IS_WINDOWS else 1) and not any(map(is_alive, forks))


def test_a_quick_function_that_is_seldom_random_is_seeded_too() -> None:
    def cost(p: Any) -> Any:
        return p.x**2 + (np.random.normal() if 0 < p.x < 0.1 else 0)

    def slowly(p: Any) -> Any:
        time.sleep(0.002)
        return cost(p)

    keys: dict[str, Any] = {"seed": 3, "algorithm": "pso", "stop": {"evaluations": 400}}
    quick = swarmfit.minimise(cost, BOX, **keys).history
    slow = swarmfit.minimise(slowly, BOX, **keys).history
    assert (quick["cost"] < 0).any() and quick.to_pandas().equals(slow.to_pandas())


def test_fits_on_several_threads_do_not_disturb_each_other() -> None:
    def best(centre: int) -> Any:
        return swarmfit.minimise(
            lambda p: (p.x - centre) ** 2, {"x": (-5, 5)}, seed=1, stop=SHORT
        ).parameters.x

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(best, [1, 2, 3])) == pytest.approx([1, 2, 3], abs=1e-5)


def test_exceptions_crashes_and_hangs_are_failed_evaluations() -> None:
    def cost(p: Any) -> Any:
        if p.n == 1:
            raise ValueError("too cold")
        if p.n == 2:
            psutil.Process().kill()
        if p.n == 3:
            Path("hung").write_text(f"{os.getpid()} {psutil.Process().create_time()}")
            time.sleep(600)
        return p.n

    with pytest.warns(swarmfit.FitWarning, match="3 of 5 evaluations failed"):
        result = swarmfit.minimise(
            cost, {"n": {"min": 0, "max": 4, "step": 1}}, settings={"run.timeout": "10s"}
        )
    reasons = dict(zip(result.history["n"], result.history["failure"]))
    crash = "status 15" if IS_WINDOWS else "SIGKILL"
    assert "too cold" in reasons[1] and crash in reasons[2] and "time" in reasons[3]
    assert result.parameters.n == 0 and not is_alive(Path("hung").read_text())


def test_a_function_that_never_succeeds_raises_with_its_traceback() -> None:
    with pytest.raises(swarmfit.Error, match="there is no `z`, only: x, y") as caught:
        swarmfit.minimise(lambda p: p.z, BOX)
    assert f'File "{__file__}"' in str(caught.value)


def test_what_a_function_prints_arrives_and_does_no_harm(capfd: pytest.CaptureFixture[str]) -> None:
    def cost(p: Any) -> Any:
        print("chatter Δ")
        return p.x**2

    for workers in (1, 2):
        result = swarmfit.minimise(cost, BOX, workers=workers, stop=SHORT)
        chatter, other = capfd.readouterr()
        if IS_WINDOWS and workers > 1:  # The command passes it on, with its own messages.
            chatter, other = other, chatter
        assert chatter.count("chatter Δ") >= result.evaluations and not other


def test_blas_has_one_thread_for_each_worker(monkeypatch: pytest.MonkeyPatch) -> None:
    def threads(_: Any) -> Any:
        return max(library["num_threads"] for library in threadpoolctl.threadpool_info())

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpoolctl.threadpool_limits(2):
        assert swarmfit.minimise(threads, BOX, workers=2, stop={"evaluations": 2}).objectives.cost == 1
        assert threads(None) == 2
