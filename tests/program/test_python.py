import os
import signal
import sys
import threading

import numpy as np
import pytest
import tomllib

import dsml
from helpers import BUILD, ROOT, case, design, execute, result

WITH_PACKAGE = {"env": os.environ | {"PYTHONPATH": str(BUILD / "python")}}


def test_results_are_the_programs(tmp_path):
    selection = dsml.select(case("tank"), effort=0.1, out=tmp_path)
    assert selection == result("select", case("tank"), "--effort", 0.1, cwd=tmp_path)
    assert dsml.evaluate(case("tank"), selection["locations"], seed=4) == dsml.evaluate(
        case("tank"), tmp_path / "locations.csv", seed=4
    )
    assert dsml.simulate(case("reactor"), samples=100) == result("simulate", case("reactor"), "--samples", 100)
    assert dsml.__version__ in execute(sys.executable, "-m", "dsml", "--version", **WITH_PACKAGE).stdout


def test_runs_go_in_as_select_gives_them():
    runs = [{"experiment": "kick", "start": 1, "push": 0.2}, {"experiment": "glide", "start": -1, "stop": 0.5}]
    found = dsml.evaluate(case("shaker"), runs, samples=50)
    assert (found["locations"], found["cost"], found["safety"]["samples"]) == (runs, 5, 50)
    table = {"experiment": ["kick", "glide"], "start": [1, -1], "push": [0.2, np.nan], "stop": [np.nan, 0.5]}
    assert dsml.evaluate(case("shaker"), table, samples=50) == found


def test_dicts_and_arrays():
    problem = tomllib.loads(case("paper").read_text())
    del problem["data"]
    table = np.genfromtxt(case("paper").parent / "prior.csv", delimiter=",", names=True)
    data = {name: table[name] for name in table.dtype.names}
    assert [state["nlml"] for state in dsml.fit(problem, data=data)["states"]] == [
        state["nlml"] for state in dsml.fit(case("paper"))["states"]
    ]
    points = {"pump": np.array([1, 1.5]), "h": np.array([1.3, 2.6])}
    assert dsml.evaluate(case("tank"), points) == dsml.evaluate(case("tank"), design("tank", "design.csv"))


def test_errors():
    with pytest.raises(dsml.InputError, match="did you mean 'state'"):
        dsml.fit({"states": []})
    with pytest.raises(ValueError, match="shape"):
        dsml.fit(case("tank"), data={"h": np.zeros((2, 2))})
    with pytest.raises(TypeError, match="sead"):
        dsml.fit(case("tank"), sead=1)


def test_ctrl_c_from_a_thread_that_needs_the_gil():
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        dsml.evaluate(case("tank"), samples=10**11)


def test_the_scikit_learn_example():
    output = execute(sys.executable, ROOT / "examples" / "from_sklearn.py", **WITH_PACKAGE).stdout
    assert float(output.split()[-1]) < 1e-8
