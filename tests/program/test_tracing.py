"""Functions, models and frames from Python, each against the package that it comes from."""

import math
import os
import sys

import casadi
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import tomllib
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import dsml
from helpers import BUILD, ROOT, case, execute, result

GAIN = np.array([[1.5, 0.4], [-0.2, 0.7]])


def problem_with(control, **more):
    task = {"name": "go", "horizon": 6, "initial": {"q": 0.8, "v": -0.6}, "control": control}
    return {
        "inputs": ["a", "b"],
        "state": [{"name": "q"}, {"name": "v"}],
        "known": lambda x, u: np.array([[0.9, 0.5], [-0.6, 0.8]]) @ x + 0.1 * u,
        "task": [task | {"require": lambda x: np.abs(x) < 9}],
    } | more


def replay(problem, folder):
    path = dsml.save(problem, folder)
    return np.array(result("evaluate", path, "--replay", 0)["rollouts"][0]["steps"], dtype=float)


def accumulate(x, t):
    total = x * 1
    for _ in range(300):
        total += 0.01 * np.sin(total[::-1]) * total
    return total + t


@pytest.mark.parametrize(
    "law",
    [
        lambda x: np.clip(GAIN @ (np.array([1, 0]) - x), -0.5, [0.5, np.inf]),
        lambda x: np.where((x > 0) & ~(x >= 0.7) | (x < -0.8), np.sin(x), -(x**2)),
        lambda x: [np.linalg.norm(x) + np.max(x), np.sum(np.exp(x)) / np.dot(x, x) - (x[0] > 0) * x.mean()],
        lambda x: np.linalg.solve(np.stack([np.stack([x[0], 2.0]), np.cos(x)]), x),
        lambda x: np.tanh(np.array([x[0] % 0.3, np.arctan2(x[1], -(2 ** x[0]))])),
        lambda x: np.concatenate([np.minimum(x[:1], 0), [-np.sign(x[1]) * np.sqrt(abs(x[1]))]]),
        lambda x: accumulate(x, 0),
    ],
    ids=range(7),
)
def test_a_traced_function_gives_what_numpy_does(tmp_path, law):
    found = replay(problem_with(law), tmp_path)
    assert found[:, 2:4] == pytest.approx(np.array([law(x) for x in found[:, :2]], dtype=float), abs=1e-12)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda q, v: [1 if q > 0 else 0, v], "np.where"),
        (lambda q, v: [max(q, 0), v], "np.maximum"),
        (lambda q, v: [math.sin(q), v], "np.sin for math.sin"),
        (lambda q: q, "gives 1 value"),
        (lambda position: position, "'position' is not a name"),
    ],
    ids=range(5),
)
def test_what_cannot_be_traced_says_what_to_write(law, message):
    with pytest.raises(dsml.InputError, match=r"(?s)task\[0\]\.control: .*" + message):
        dsml.check(problem_with(law))


def test_an_argument_that_could_mean_two_things_is_refused():
    problem = problem_with(lambda x: GAIN @ x, known=lambda states: states)
    problem["state"][0]["name"] = "x"
    with pytest.raises(dsml.InputError, match="could be that one of the states"):
        dsml.check(problem)


def test_a_casadi_function(tmp_path):
    x = casadi.MX.sym("x", 2)
    value = casadi.vertcat(casadi.if_else(x[0] < 0.2, casadi.sin(x[1]) ** 2, 2 * x[0]), 0) + casadi.fmax(GAIN @ x, -0.3)
    function = casadi.Function("law", [x], [value], ["x"], ["u"])
    found = replay(problem_with(dsml.from_casadi(function)), tmp_path)
    assert found[:, 2:4] == pytest.approx(np.array([function(x).full().ravel() for x in found[:, :2]]), abs=1e-12)
    with pytest.raises(dsml.InputError, match="erf"):
        dsml.from_casadi(casadi.Function("odd", [x], [casadi.erf(x)]))


def test_an_onnx_network(tmp_path):
    rng = np.random.default_rng(0)
    shapes = {"centre": [2], "w1": [9, 2], "b1": [9], "w2": [9, 5], "b2": [5], "w3": [5, 2], "scale": [2]}
    weights = [onnx.numpy_helper.from_array(rng.normal(size=shape).astype("f"), name) for name, shape in shapes.items()]
    links = [
        ("Sub", ["centre"], {}),
        ("Gemm", ["w1", "b1"], {"transB": 1}),
        ("Tanh", [], {}),
        ("MatMul", ["w2"], {}),
        ("Add", ["b2"], {}),
        ("Relu", [], {}),
        ("MatMul", ["w3"], {}),
        ("Sigmoid", [], {}),
        ("Mul", ["scale"], {}),
    ]
    nodes = [
        onnx.helper.make_node(kind, [f"v{at}", *more], [f"v{at + 1}"], **settings)
        for at, (kind, more, settings) in enumerate(links)
    ]
    ends = [[onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, 2])] for name in ("v0", "v9")]
    graph = onnx.helper.make_graph(nodes, "policy", *ends, weights)
    onnx.save(
        onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 13)]),
        tmp_path / "n.onnx",
    )
    found = replay(
        problem_with(lambda x, policy: policy(x), network=[dsml.from_onnx(tmp_path / "n.onnx", "policy")]), tmp_path
    )
    [expected] = onnxruntime.InferenceSession(tmp_path / "n.onnx").run(None, {"v0": found[:, :2].astype("f")})
    assert found[:, 2:4] == pytest.approx(expected, abs=1e-5)
    graph.node[2].op_type = "Softmax"
    with pytest.raises(dsml.InputError, match="Softmax"):
        dsml.from_onnx(onnx.helper.make_model(graph))


@pytest.mark.parametrize(
    ("kernel", "features"),
    [
        (2 * kernels.RBF([1, 2]) + kernels.DotProduct(0.5) * 0.1 + kernels.WhiteKernel(0.02), ["x", "u"]),
        (0.5 * (kernels.Matern(0.8, nu=1.5) + kernels.RationalQuadratic(2, 0.7)) + 3, ["x", "u"]),
        (kernels.ExpSineSquared(0.9, 2.5), ["x"]),
    ],
    ids=range(3),
)
def test_a_scikit_learn_regressor(kernel, features):
    rng = np.random.default_rng(0)
    points, at = rng.uniform(-2, 2, (2, 30, len(features)))
    targets = 4 + 3 * np.sin(points.sum(axis=1))
    regressor = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None, normalize_y=True).fit(points, targets)
    problem = {"inputs": ["u"], "state": [{"name": "x", **dsml.from_sklearn(regressor, features, known="0")}]}
    data = pd.DataFrame(points, columns=features).assign(x_next=targets, remark="text")
    [ours] = dsml.predict(problem, pd.DataFrame(at, columns=features), data=data)["states"]
    mean, std = regressor.predict(at, return_std=True)
    white = problem["state"][0]["noise_std"] ** 2 - 0.01 * targets.var()
    assert ours["mean"] + targets.mean() == pytest.approx(mean, abs=1e-8)
    assert ours["std"] ** 2 + white == pytest.approx(std**2, abs=1e-8)
    with pytest.warns(UserWarning, match="mean"):
        dsml.from_sklearn(regressor, features)


def test_frames_are_logs_and_a_saved_problem_is_the_same_problem(tmp_path):
    problem = tomllib.loads(case("reactor").read_text())
    frame = pd.read_csv(case("reactor").with_name("cool_run.csv"))
    frame.index = pd.date_range("2024-01-31", periods=len(frame), freq="min", name="when")
    problem["data"] |= {"files": [frame], "time": {"column": "when", "scale": 1 / 60}}
    assert dsml.fit(problem)["states"][1]["nlml"] == pytest.approx(dsml.fit(case("reactor"))["states"][1]["nlml"])
    more = {"temp": [350.0], "jacket": [345.0], "temp_next": [350.9]}
    saved = dsml.save(problem, tmp_path, data=more)
    assert (
        result("evaluate", saved, "--samples", 300)["tasks"] == dsml.evaluate(problem, data=more, samples=300)["tasks"]
    )
    assert result("check", dsml.save(case("servo"), tmp_path / "servo"))["valid"]
    with pytest.raises(dsml.InputError, match="there already"):
        dsml.save(problem, tmp_path)


def test_campaign_and_compare_are_the_programs():
    assert dsml.compare(case("one_step"), effort=0.1) == result("compare", case("one_step"), "--effort", 0.1)
    assert dsml.campaign(case("shaker"), samples=50) == result("campaign", case("shaker"), "--samples", 50)


def test_the_casadi_example(tmp_path):
    settings = {"env": os.environ | {"PYTHONPATH": str(BUILD / "python")}, "cwd": tmp_path}
    lines = execute(sys.executable, ROOT / "examples" / "from_casadi.py", **settings).stdout.splitlines()
    assert lines[0].startswith("certified [{")
    assert float(lines[1].split()[-1]) > 0.95
    assert (tmp_path / "dsml-out" / "report.html").exists()
    assert result("check", tmp_path / "dsml-out/problem/problem.toml")["valid"]


def test_functions_may_use_parameters_outputs_and_the_observer():
    written = tomllib.loads(case("dryer").read_text())
    traced = tomllib.loads(case("dryer").read_text())
    traced["state"][0]["rate"] = lambda core, air, lag: (core - air) / lag
    traced["output"][0]["value"] = lambda core: core + 0.1 * core**2
    traced["task"][0]["control"]["heat"] = lambda core, mean_loss, estimate_air, gain: (
        (0.5 * core + mean_loss(core) + 1.2 * (1 - core) + 0.1 * (1 - estimate_air)) / gain
    )
    traced["experiment"][0]["control"]["heat"] = lambda level, glow: level + 0.05 * (1 - glow)
    runs = [{"experiment": "step", "level": 0.6}]
    first, second = (dsml.evaluate(problem, runs, samples=300) for problem in (written, traced))
    assert 0.5 < first["probability"] == second["probability"]
    assert [parameter["name"] for parameter in second["parameters"]] == ["gain", "lag", "room"]
