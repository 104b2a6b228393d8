"""Whatever comes in from Python is the user's own function, or is refused."""

import casadi
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import dsml
from helpers import SHARED, case, result

GAIN = np.array([[3.0, 4.0]])
START = np.array([1.0, 2.0])


def first_input(law, start=START, **more):
    names = [f"s{place}" for place in range(len(start))]
    task = {"name": "t", "horizon": 1, "initial": dict(zip(names, map(float, start), strict=True))}
    problem = {
        "inputs": ["u"],
        "state": [{"name": name, "known": name} for name in names],
        "task": [task | {"control": {"u": law}, "require": ["s0 <= 1e9"]}],
    }
    return dsml.evaluate(problem | more, replay=0, threads=1)["rollouts"][0]["steps"][0][len(names)]


def clipped_in_place(x):
    u = GAIN @ x
    np.clip(u, -1, 1, out=u)
    return u


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "law",
    [
        clipped_in_place,
        lambda x: np.fmax(np.sqrt(-x[0]), 0.5),
        lambda x: np.fmin(0.5, np.log(-x[0])),
        lambda x: np.nan_to_num(np.sqrt(-x))[0],
        lambda x: np.arcsinh(-1e7 * x[0]),
        lambda x: np.arcsinh(-1e8 * x[0]),
        lambda x: x[0] // 0.1,
        lambda x: 1.0 * ((x[0] > 0) + (x[1] > 0)),
        lambda x: np.sum(x > 0),
        lambda x: np.sum(x, where=x > 1.5),
        lambda x: np.sum(x, initial=4),
        lambda x: np.max(x, initial=7),
        lambda x: np.add(x, 5, out=1 * x, where=x < 1.5) @ [1, 10],
    ],
    ids=range(13),
)
def test_the_corners_of_numpy(law):
    assert first_input(law) == pytest.approx(float(np.ravel(law(START))[0]), abs=1e-9)


def buffered(x):
    u = np.zeros(1)
    np.matmul(GAIN, x, out=u)
    return u


def helped(x):
    def add_feedback(u):
        u += GAIN @ x

    u = np.zeros(1)
    add_feedback(u)
    return u


@pytest.mark.parametrize("law", [buffered, helped, lambda x: 1.0 if x.dtype == float else 2.0], ids=range(3))
def test_a_copy_that_differs_is_refused(law):
    with pytest.raises(dsml.InputError, match="dsml's copy of it gives"):
        first_input(law)


def test_a_function_that_keeps_state_is_sent_to_memory():
    class Integrator:
        total = 0.0

        def __call__(self, s0):
            self.total = self.total + s0
            return -0.2 * s0 - 0.3 * self.total

    random = np.random.default_rng(0)
    for law in (Integrator(), lambda s0: s0 + random.normal()):
        with pytest.raises(dsml.InputError, match=r"(?s)keeps state.*`memory`"):
            first_input(law)


def test_a_matrix_goes_to_casadi_as_numpy_has_it():
    matrix = casadi.SX.sym("matrix", 2, 3)
    corner = dsml.from_casadi(casadi.Function("corner", [matrix], [matrix[0, 1]]))
    assert first_input(lambda x: corner([[0, x[0], 0], [x[1], 0, 0]])) == 1
    assert first_input(lambda x: corner(np.outer(x, [0, 5, 7]))) == 5
    with pytest.raises(dsml.InputError, match="shape"):
        first_input(lambda x: corner(np.outer([0, 5, 7], x)))


def test_a_replay_is_the_programs(tmp_path):
    assert (
        dsml.simulate(case("mpc"), replay=1)["rollouts"] == result("simulate", case("mpc"), "--replay", 1)["rollouts"]
    )
    dsml.simulate(case("mpc"), samples=3, trajectories=tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv")["sample"].nunique() == 3


def test_a_regressors_features_are_its_own():
    random = np.random.default_rng(0)
    log, at = (pd.DataFrame(random.uniform(-2, 2, (count, 2)), columns=["u", "x"]) for count in (30, 20))
    targets = 3 * np.sin(2 * log.u) * log.x
    model = GaussianProcessRegressor(kernels.RBF([0.5, 3]) + kernels.WhiteKernel(0.01), optimizer=None)
    model.fit(log, targets)
    problem = {"inputs": ["u"], "state": [{"name": "x", **dsml.from_sklearn(model, ["x", "u"], known="0")}]}
    [ours] = dsml.predict(problem, at, data=log.assign(x_next=targets))["states"]
    assert ours["mean"] == pytest.approx(model.predict(at), abs=1e-8)
    with pytest.raises(dsml.InputError, match="was fitted to"):
        dsml.from_sklearn(model, ["x"])


def test_a_kernel_that_is_not_what_its_name_says_is_refused():
    class RBF(kernels.RBF):
        def __call__(self, a, b=None, eval_gradient=False):
            return super().__call__(3 * a, None if b is None else 3 * b, eval_gradient)

    with pytest.raises(dsml.InputError, match="would predict otherwise"):
        dsml.from_sklearn(RBF(1.0), ["x"])


def chain(links, shape=(1, 3), side_branch=False):
    """Each link is a node's kind, the shapes or values of its constants, and its attributes."""
    random, nodes, stored = np.random.default_rng(0), [], []
    for at, (kind, constants, settings) in enumerate(links):
        names = [f"c{at}_{place}" for place in range(len(constants))]
        for name, given in zip(names, constants, strict=True):
            value = random.normal(size=given) / given[0] ** 0.5 if isinstance(given, tuple) else np.array(given)
            stored.append(onnx.numpy_helper.from_array(value.astype("f"), name))
        nodes.append(onnx.helper.make_node(kind, [f"v{at}", *names], [f"v{at + 1}"], **settings))
    ends = [f"v{len(links)}"]
    if side_branch:
        nodes.append(onnx.helper.make_node("Softmax", ["v1"], ["value"]))
        ends.append("value")
    first, *last = (
        onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None if name in ends else shape)
        for name in ("v0", *ends)
    )
    graph = onnx.helper.make_graph(nodes, "policy", [first], last, stored)
    return onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)])


def dense(inputs, outputs):
    return ("Gemm", [(inputs, outputs), (outputs,)], {})


def expect_as_onnxruntime(model):
    session = onnxruntime.InferenceSession(model.SerializeToString())
    [source] = session.get_inputs()
    shape = [length if isinstance(length, int) else 1 for length in source.shape]
    network = dsml.from_onnx(model, "policy")
    for spread in (0.5, 9):
        start = spread * np.random.default_rng(1).normal(size=shape).astype("f")
        ours = first_input(lambda x, policy: np.ravel(policy(x))[0], start.ravel(), network=[network])
        assert ours == pytest.approx(session.run(None, {source.name: start})[0].ravel()[0], abs=1e-4)


POLICIES = {
    "a value head": chain([dense(3, 8), ("Tanh", [], {}), dense(8, 1)], side_branch=True),
    "clamps": chain([("Clip", [-5, 5], {}), dense(3, 8), ("Relu", [], {}), dense(8, 1), ("Clip", [-0.1, 0.1], {})]),
    "batch norm": chain([("BatchNormalization", [(3,), (3,), (3,), [1, 2, 3]], {}), dense(3, 1)]),
    "another leak": chain([dense(3, 4), ("LeakyRelu", [], {"alpha": 0.2}), dense(4, 1)]),
    "stacked observations": chain([("Flatten", [], {}), dense(6, 4), ("Tanh", [], {}), dense(4, 1)], (1, 2, 3)),
    "over 4 MB": chain([dense(3, 512), ("Relu", [], {}), dense(512, 512), ("Relu", [], {}), dense(512, 1)]),
}


@pytest.mark.parametrize("name", POLICIES)
def test_ordinary_policies(name):
    expect_as_onnxruntime(POLICIES[name])


@pytest.mark.parametrize("name", ["ppo", "ppo_action", "sac", "clipact", "clipobs", "bn"])
def test_policies_as_stable_baselines_exports_them(name):
    path = SHARED / "faults" / "onnx-common-policies-refused" / f"{name}.onnx"
    if not path.exists():
        pytest.skip("../shared has no exported policies")
    expect_as_onnxruntime(onnx.load(path))


def test_a_cast_that_rounds_is_refused():
    casts = [("Cast", [], {"to": kind}) for kind in (onnx.TensorProto.INT64, onnx.TensorProto.FLOAT)]
    with pytest.raises(dsml.InputError, match=r"Cast.*rounds"):
        dsml.from_onnx(chain([dense(3, 1), *casts]))
