"""`run`, `resume` and `load`, and the command that comes with them."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
import swarmfit
from support import BOUNDS, X, Y, command, decay, wait_until
from swarmfit._engine import binary


@pytest.mark.parametrize("template", ["lua", "python"])
def test_the_module_and_the_command_agree_on_any_workers(template: str) -> None:
    command("init", "fit", "--template", template)
    summary = command("run", "fit/project.toml", "--seed=4", "--workers=1", "--out=command", "--json")
    part = swarmfit.run("fit/project.toml", seed=4, workers=2, stop={"evaluations": 10})
    assert (part.stopped_by, part.directory.parent) == ("evaluations", Path("fit/runs").absolute())
    resumed = swarmfit.resume(part.directory, workers=3, stop={"evaluations": 5000})
    for result in (resumed, swarmfit.load("command")):
        assert (result.parameters, result.uncertainty) == (
            summary["best"]["parameters"],
            summary["uncertainty"],
        )
        assert (result.directory / "evaluations.csv").read_bytes() == Path(
            "command/evaluations.csv"
        ).read_bytes()


def test_a_function_and_a_project_agree() -> None:
    np.savetxt("data.csv", np.c_[X, Y], delimiter=",", header="x,y", comments="")
    Path("model.py").write_text("import numpy\ndef evaluate(p, e): return p.a * numpy.exp(-p.k * e.data.x)")
    Path("project.toml").write_text(
        'model.python = "model.py"\nexperiments = [{ file = "data.csv" }]\nobjectives = [{ name = "y" }]\n'
        "parameters = { a = { min = 0, max = 10 }, k = { min = 0, max = 2 } }"
    )
    command("run", "project.toml", "--seed=2", "--workers=2", "--out=command")
    for workers in (1, 2):
        result = swarmfit.fit(decay, X, Y, BOUNDS, seed=2, workers=workers)
        assert (result.directory / "evaluations.csv").read_bytes() == Path(
            "command/evaluations.csv"
        ).read_bytes()


def test_a_projects_model_predicts() -> None:
    command("init", ".", "--template", "python")
    result = swarmfit.run(Path("project.toml"), seed=1, workers=1)
    p, time = result.parameters, np.array([0.0, 10, 100])
    prediction = result.predict({"time": time}, conditions={"start": 50})
    assert prediction["temperature_simulated"] == pytest.approx(p.room + (50 - p.room) * np.exp(-p.k * time))


def test_the_tga_template_gets_the_compiled_model_which_agrees_with_the_script() -> None:
    command("init", ".", "--template", "tga")
    assert "the plugin kinetics" in command("check", "project.toml")
    compiled = command("eval", "project.toml", "--json")["objectives"]
    script = command("eval", "project.toml", "--set=model.lua=kinetics.lua", "--json")["objectives"]
    assert compiled == pytest.approx(script, rel=1e-8)


def test_errors_are_exceptions_with_the_commands_message() -> None:
    Path("project.toml").write_text('[model]\nlua = "model.lua"\n[paramters]\n')
    with pytest.raises(ValueError, match=r"(?s)project.toml:3.*`parameters`"):
        swarmfit.run("project.toml")
    with pytest.raises(swarmfit.InputError, match="not a run directory"):
        swarmfit.load(".")


def test_what_a_projects_model_prints_is_passed_on(capsys: pytest.CaptureFixture[str]) -> None:
    Path("model.py").write_text("def evaluate(p):\n    print('error: only chatter')\n    return p.x**2")
    Path("project.toml").write_text('model.python = "model.py"\nparameters.x = { min = -1, max = 2 }')
    result = swarmfit.run("project.toml", workers=1, stop={"evaluations": 9})
    assert capsys.readouterr().err.count("error: only chatter\n") >= result.evaluations


def test_the_version_is_the_commands() -> None:
    assert command("--version").split() == ["swarmfit", swarmfit.__version__]


def test_a_model_that_is_slow_to_load_is_reported_at_once(capsys: pytest.CaptureFixture[str]) -> None:
    Path("model.py").write_text("import time\ntime.sleep(6)\ndef evaluate(p): return p.x")
    Path("project.toml").write_text("[model]\npython = 'model.py'\n[parameters]\nx = { choices = [1, 2] }")
    swarmfit.run("project.toml", workers=1)
    assert "warning: the model is still loading" in capsys.readouterr().err


def test_a_run_is_loaded_while_it_goes_and_after_it_was_killed() -> None:
    command("init", "fit", "--template", "lua")
    endless = ["--set=stop.evaluations=1e9", "--set=stop.converged=false", "--algorithm=pso", "--workers=1"]
    with subprocess.Popen([binary(), "run", "fit/project.toml", "--out=out", *endless]) as process:
        try:
            wait_until(lambda: Path("out/report.html").exists() and swarmfit.load("out").evaluations)
            live = swarmfit.load("out")
            assert (live.stopped_by, live.summary["state"]) == (None, "running") and "Running" in repr(live)
            assert live.parameters and live.front.rows and live.history.rows >= live.evaluations > 0
        finally:
            process.kill()
    killed = swarmfit.load("out")
    assert killed.summary["state"] == "killed" and any("was killed" in each for each in killed.warnings)
    assert killed.resume(stop={"evaluations": killed.evaluations + 5}).stopped_by == "evaluations"


def test_a_table_that_waits_for_a_spreadsheet_to_close_is_the_one_that_is_read() -> None:
    result = swarmfit.fit(decay, X, Y, BOUNDS, seed=1, out="out", stop={"evaluations": 30})
    for table in [Path("out/pareto.csv"), *Path("out/curves").iterdir()]:
        table.rename(table.with_suffix(".swarmfit-new.csv"))
        table.write_text("stale\n1\n")
    loaded = swarmfit.load("out")
    assert loaded.front["k"] == result.parameters.k
    assert [curve.rows for curve in loaded.curves.values()] == [X.size]
