"""MPC and networks, through the program."""

import csv
import json

import numpy as np
import pytest

from helpers import case, design, edited, four_errors, result, run

LINEAR = """
inputs = ["a", "b"]
state = [{ name = "x", known = "1.1*x + 0.2*v + 0.05*b" }, { name = "v", known = "0.9*v - 0.1*x + 0.3*a + 0.1*b" }]
[[task]]
name = "settle"
horizon = 6
initial = { x = 1, v = -0.5 }
require = ["x <= 9"]
[task.mpc]
steps = 7
cost = ["x", "0.5*v", "0.3*a", "0.2*b + 0.1*a"]
terminal = ["3*x", "x + v"]
iterations = 1
"""


def steps(folder, text, command="evaluate"):
    (folder / "p.toml").write_text(text)
    return np.array(result(command, folder / "p.toml", "--replay", 0)["rollouts"][0]["steps"], dtype=float)


def test_simulate_matches_a_converged_solver():
    found = np.array(result("simulate", case("mpc"), "--replay", 0)["rollouts"][0]["steps"], dtype=float)
    with design("mpc", "expected.csv").open() as file:
        expected = np.array([[float(row[name]) for name in "qvu"] for row in csv.DictReader(file)])
    assert np.abs(found[: len(expected), :3] - expected).max() < 0.01
    assert found[:, 2].max() == 2


def test_one_iteration_gives_riccatis_solution(tmp_path):
    a, b = np.array([[1.1, 0.2], [-0.1, 0.9]]), np.array([[0, 0.05], [0.3, 0.1]])
    inputs, terminal = np.array([[0.3, 0], [0.1, 0.2]]), np.array([[3, 0], [1, 1]])
    value = terminal.T @ terminal
    for _ in range(7):
        gain = np.linalg.solve(inputs.T @ inputs + b.T @ value @ b, b.T @ value @ a)
        value = np.diag([1, 0.25]) + a.T @ value @ (a - b @ gain)
    found = steps(tmp_path, LINEAR)
    assert found[:, 2:4] == pytest.approx(-found[:, :2] @ gain.T, abs=1e-9)


def test_limits_are_exact_and_soft_constraints_nearly(tmp_path):
    text = LINEAR.replace("iterations = 1", "iterations = 40")
    free = steps(tmp_path, text)
    assert free[:, 3].min() < -1
    assert free[1:, 1].min() < -0.7
    limited = steps(tmp_path, text + 'limits = { b = [-1, inf] }\nkeep = ["v >= -0.6"]')
    assert limited[:, 3].min() == -1
    assert limited[1:, 1].min() == pytest.approx(-0.6, abs=0.002)


def test_std_makes_it_cautious_until_the_plant_is_measured(tmp_path):
    changes = ("iterations = 30", 'iterations = 30, keep = ["v + 2*std_v(q, v) <= 0.6"]')
    problem = edited(tmp_path, "mpc", changes, ('"prior.csv"', ""))
    (tmp_path / "d.csv").write_text("q,v\n" + "".join(f"{q},{v}\n" for q in (0, 0.5, 1) for v in (0, 0.6)))

    def top_speed(*flags):
        return max(step[1] for step in result("simulate", problem, "--replay", 0, *flags)["rollouts"][0]["steps"])

    assert top_speed() + 0.2 < top_speed("--design", tmp_path / "d.csv") < 0.601


@pytest.mark.parametrize("cost", ["sqrt(x - 5)", "1/(x - x)", "exp(1000*x)"])
def test_a_solve_that_is_not_finite_is_a_diverged_sample(tmp_path, cost):
    (tmp_path / "p.toml").write_text(LINEAR.replace('"0.5*v"', f'"{cost}"'))
    found = result("evaluate", tmp_path / "p.toml", "--samples", 20)
    assert (found["diverged"], found["successes"]) == (20, 0)
    assert "MPC" in found["warnings"][0]


def test_both_samplers_agree_and_threads_change_nothing():
    flags = ["evaluate", case("pilots"), "--samples", 2000]
    exact = result(*flags, "--threads", 1)
    assert exact == result(*flags, "--threads", 3)
    assert 0.1 < exact["probability"] < 0.9
    low_rank = result(*flags, "--sampler", "lowrank")["probability"]
    assert low_rank == pytest.approx(exact["probability"], abs=four_errors(exact["probability"], 2000, 2000))


def test_the_quadrotors_design_holds_on_its_true_plant(tmp_path):
    found = result("select", case("quadrotor"), "--out", tmp_path, "--effort", 0.3)
    assert found["status"] == "certified"
    flags = ["simulate", case("quadrotor"), "--samples", 100]
    assert result(*flags, "--design", tmp_path / "locations.csv")["probability"] >= 0.95
    assert result(*flags)["probability"] < 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps = 7", "steps = 0", "mpc.steps: it predicts no step"),
        ('"3*x"', '"3*a"', "no input is chosen there"),
        ("iterations = 1", "limits = { a = [1, -1] }", "are reversed"),
        ("iterations = 1", "limits = { x = [0, 1] }", "unknown input 'x'"),
        ("iterations = 1", 'keep = ["x"]', "mpc.keep[0]"),
        ("[task.mpc]", "control = { a = 0, b = 0 }\n[task.mpc]", "every input has a control law"),
    ],
)
def test_mistakes_in_an_mpc(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(LINEAR.replace(old, new))
    assert message in run("check", tmp_path / "p.toml", status=2).stderr


NETWORK = (
    LINEAR[: LINEAR.index("[task.mpc]")]
    + """control = { a = "net_0(x, v)", b = "net_1(x, v)" }
[[network]]
name = "net"
file = "net.json"
"""
)
LAYERS = [
    {"weights": [[1, 2], [3, -4], [0.5, 0]], "biases": [0, 1, -1], "activation": "relu"},
    {"weights": [[0.1, -0.2, 0.3], [0, -0.1, 1]], "activation": "tanh"},
]


def test_a_network_from_its_file(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps({"layers": LAYERS}))
    found = steps(tmp_path, NETWORK)
    hidden = np.maximum(0, found[:, :2] @ np.transpose(LAYERS[0]["weights"]) + LAYERS[0]["biases"])
    assert found[:, 2:4] == pytest.approx(np.tanh(hidden @ np.transpose(LAYERS[1]["weights"])), abs=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "net.json: not JSON"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps({"layers": LAYERS[:1] * 2}), "layers[1]: row 0 has 2 weights for 3 inputs"),
        (json.dumps({"layers": [LAYERS[0] | {"biases": [1]}]}), "1 biases for 3 rows"),
        (json.dumps({"layers": [LAYERS[0] | {"activation": "gelu"}]}), "use one of 'linear'"),
        (json.dumps({"layers": [{"weights": [[1, None]]}]}), "layers[0].weights[0][1]: expected a number"),
    ],
    ids=range(6),
)
def test_mistakes_in_a_network(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    (tmp_path / "p.toml").write_text(NETWORK)
    assert message in run("check", tmp_path / "p.toml", status=2).stderr


SLEWED = """
inputs = ["u"]
step = 0.1
state = [{ name = "x", rate = "v" }, { name = "v", rate = "u" }]
[[task]]
name = "move"
horizon = 50
initial = { x = 0, v = 0 }
memory.last = { initial = 0, next = "u" }
require = [{ that = "abs(x - 1) <= 0.02", from = 40 }]
[task.mpc]
steps = 20
cost = ["x - 1", "0.3*v", "0.05*u"]
limits = { u = [-2, 2] }
"""


@pytest.mark.parametrize("keep", ['"abs(u - last) <= 0.2"', '"u - last <= 0.2", "last - u <= 0.2"'])
def test_a_limit_on_the_inputs_rate(tmp_path, keep):
    found = steps(tmp_path, SLEWED + f"keep = [{keep}]")
    # IPOPT's, on the same costs and penalty.
    assert found[:3, 2] == pytest.approx([0.2002, 0.4004, 0.6005], abs=2e-4)
    assert np.abs(found[40:, 0] - 1).max() < 1e-4


def test_a_limit_on_a_state_does_not_hold_back_the_first_input(tmp_path):
    assert steps(tmp_path, SLEWED + 'keep = ["v <= 0.4"]')[0, 2] == pytest.approx(2, abs=1e-3)


def test_an_unstable_plant_stays_up_over_a_long_horizon(tmp_path):
    text = SLEWED.replace('rate = "u"', 'rate = "9*(x - 1) + u"').replace("steps = 20", "steps = 100")
    found = steps(tmp_path, text.replace("x = 0,", "x = 0.8,"))
    assert found[0, 2] == pytest.approx(2)
    assert np.abs(found[40:, 0] - 1).max() < 1e-3


def test_solves_that_do_not_converge_are_counted_and_blamed(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(SLEWED)
    assert result("evaluate", path, "--samples", 4)["mpc"]["unconverged"] == 0
    path.write_text(SLEWED.replace('rate = "u"', 'rate = "sin(9*u) - 30*x^3"') + "iterations = 1")
    found = result("evaluate", path, "--samples", 4)
    assert 0 < found["mpc"]["unconverged"] <= found["mpc"]["solves"]
    assert "MPC stopped short" in found["warnings"][0]
