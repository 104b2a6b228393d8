"""MPC against CasADi with IPOPT, a network against its text form, and GPyTorch's posterior against dsml's.

It needs the peers' packages and the Python module.
"""

import json
import math
import tempfile
import time
from pathlib import Path
from typing import Any

import casadi
import gpytorch
import numpy as np
import torch

import dsml
from common import PAPER, ROOT, print_header, print_row, run

QUADROTOR = ROOT / "examples" / "quadrotor" / "problem.toml"
STEPS, PENALTY = 8, 100


def drag_posterior() -> Any:
    """The mean and the standard deviation of the drag, as a CasADi function."""
    log = np.loadtxt(QUADROTOR.with_name("hover.csv"), delimiter=",", skiprows=1)
    coasted = [float(step(casadi.DM([0, 0, vy, 0, tilt]), casadi.DM(inputs), 0)[2]) for vy, tilt, *inputs in log[:-1]]
    targets = (coasted - log[1:, 0]) / 0.1

    def matern(distance: Any) -> Any:
        root = math.sqrt(5) * casadi.fabs(distance) / 2
        return 1.5**2 * (1 + root + root**2 / 3) * casadi.exp(-root)

    points = log[:-1, 0]
    factor = np.linalg.cholesky(
        matern(casadi.DM(np.subtract.outer(points, points))).full() + 0.02**2 * np.eye(len(points))
    )
    speed = casadi.SX.sym("vy")
    whitened = casadi.sparsify(casadi.DM(np.tril(np.linalg.inv(factor)))) @ matern(speed - points)
    mean = casadi.dot(np.linalg.solve(factor @ factor.T, targets), matern(speed - points))
    return casadi.Function("drag", [speed], [mean, casadi.sqrt(1.5**2 - casadi.sumsqr(whitened))])


def step(x: Any, u: Any, drag: Any) -> Any:
    def rates(at: Any) -> Any:
        return casadi.vertcat(
            at[2], at[3], u[0] * casadi.sin(at[4]) - drag, u[0] * casadi.cos(at[4]) - 9.81, (u[1] - at[4]) / 0.15
        )

    first = rates(x)
    second = rates(x + 0.05 * first)
    third = rates(x + 0.05 * second)
    return x + 0.1 / 6 * (first + 2 * second + 2 * third + rates(x + 0.1 * third))


def make_solver() -> Any:
    """The example's MPC by single shooting."""
    posterior = drag_posterior()
    given, inputs = casadi.SX.sym("given", 6), casadi.SX.sym("u", 2, STEPS)
    x, residuals = given[:5], []
    for stage in range(STEPS + 1):
        goal = 3 * (1 - casadi.cos(math.pi * casadi.fmin(given[5] + stage, 20) / 20)) / 2
        mean, std = posterior(x[2])
        residuals += [5 * (x[0] - goal), 5 * x[1], PENALTY * casadi.fmax(0, x[0] + 0.1 * std - 3.03)]
        if stage == STEPS:
            residuals.append(x[3])
        else:
            residuals += [0.3 * x[3], 0.1 * (inputs[0, stage] - 9.81), 0.3 * inputs[1, stage]]
            x = step(x, inputs[:, stage], mean)
    program = {"x": casadi.vec(inputs), "p": given, "f": casadi.sumsqr(casadi.vertcat(*residuals))}
    return casadi.nlpsol("mpc", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})


def solve_along(states: Any) -> tuple[Any, float]:
    solver = make_solver()
    plan, inputs = np.tile([9.5, 0], STEPS), []
    start = time.perf_counter()
    for at, state in enumerate(states):
        plan = solver(x0=plan, p=[*state, at], lbx=[4, -0.6] * STEPS, ubx=[15, 0.6] * STEPS)["x"].full().ravel()
        inputs.append(plan[:2])
        plan = np.r_[plan[2:], plan[-2:]]
    return np.array(inputs), time.perf_counter() - start


def seconds_a_sample(problem: Path, samples: int, *flags: object, command: str = "evaluate", least: int = 8) -> float:
    few, many = (
        min(run(command, problem, "--threads", 1, "--samples", count, *flags).seconds for _ in range(2))
        for count in (least, least + samples)
    )
    return (many - few) / samples


def mpc(folder: Path) -> None:
    converged = dsml.save(QUADROTOR, folder)
    converged.write_text(converged.read_text().replace("iterations = 3", "iterations = 100"))
    for name, problem in (("3 iterations", QUADROTOR), ("converged", converged)):
        steps = np.array(run("simulate", problem, "--replay", 0).result["rollouts"][0]["steps"], dtype=float)
        inputs, theirs = solve_along(steps[:, :5])
        print_row(f"MPC, {name}: largest difference from IPOPT's inputs", f"{np.abs(inputs - steps[:, 5:7]).max():.1e}")
        # The check of the integration takes the same time from here on.
        ours = seconds_a_sample(problem, 1500, command="simulate", least=500)
        print_row(
            f"MPC, {name}: a rollout, IPOPT over dsml",
            f"{1000 * theirs:.0f} ms / {1000 * ours:.2f} ms = {theirs / ours:.0f}",
        )


def network(folder: Path) -> None:
    rng = np.random.default_rng(0)
    layers = [
        {
            "weights": rng.normal(0, 0.1, shape).tolist(),
            "biases": rng.normal(0, 0.1, shape[0]).tolist(),
            "activation": "tanh",
        }
        for shape in ((64, 2), (64, 64), (1, 64))
    ]
    (folder / "net.json").write_text(json.dumps({"layers": layers}))
    names, definitions = ["a", "b"], ""
    for depth, layer in enumerate(layers):
        for unit, (row, bias) in enumerate(zip(layer["weights"], layer["biases"], strict=True)):
            terms = " + ".join(f"{weight!r}*{name}" for weight, name in zip(row, names, strict=True))
            definitions += f'"h{depth}_{unit}(a, b)" = "tanh({bias!r} + {terms})"\n'
        names = [f"h{depth}_{unit}(a, b)" for unit in range(64)]
    base = (
        PAPER.read_text()
        .replace("prior.csv", str(PAPER.with_name("prior.csv")))
        .replace('control.u1 = "', 'control.u1 = "0.01*net(x1, x2) + ')
    )
    (folder / "text.toml").write_text(
        base.replace("[define]\n", f'[define]\n"net(a, b)" = "h2_0(a, b)"\n{definitions}')
    )
    (folder / "dense.toml").write_text(base + '[[network]]\nname = "net"\nfile = "net.json"\n')
    text, dense = (seconds_a_sample(folder / name, 800, "--sampler", "lowrank") for name in ("text.toml", "dense.toml"))
    print_row(
        "a low-rank sample of the paper's case with a 2-64-64-1 network, text over dense",
        f"{1000 * text:.2f} ms / {1000 * dense:.2f} ms = {text / dense:.1f}",
    )


def posterior() -> None:
    kernels = gpytorch.kernels
    rng = np.random.default_rng(0)
    points, at = rng.uniform(-2, 2, (2, 40, 2))
    targets = 1 + np.sin(points.sum(axis=1))

    class Model(gpytorch.models.ExactGP):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__(torch.tensor(points), torch.tensor(targets), gpytorch.likelihoods.GaussianLikelihood())
            self.mean_module = gpytorch.means.ConstantMean()
            parts = (
                kernels.MaternKernel(2.5, ard_num_dims=2) + kernels.RQKernel() + kernels.PeriodicKernel(ard_num_dims=2)
            )
            self.covar_module = (
                kernels.ScaleKernel(parts)
                + kernels.ScaleKernel(kernels.RBFKernel(active_dims=[1]))
                + kernels.LinearKernel()
            )

        def forward(self, x: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    model = Model().double().eval()
    for parameter in model.parameters():
        parameter.data += torch.tensor(rng.normal(0, 0.5, tuple(parameter.shape)))
    theirs = model(torch.tensor(at))
    problem = {"inputs": ["u"], "state": [{"name": "x", **dsml.from_gpytorch(model, ["x", "u"], known="0")}]}
    data = {"x": points[:, 0], "u": points[:, 1], "x_next": targets}
    [ours] = dsml.predict(problem, {"x": at[:, 0], "u": at[:, 1]}, data=data)["states"]
    errors = np.r_[
        ours["mean"] + model.mean_module.constant.item() - theirs.mean.detach().numpy(),
        ours["std"] - theirs.stddev.detach().numpy(),
    ]
    print_row("largest difference from GPyTorch's mean and standard deviation", f"{np.abs(errors).max():.1e}")
    if np.abs(errors).max() > 1e-8:
        raise SystemExit("the posteriors differ")


def main() -> None:
    print_header("", "")
    with tempfile.TemporaryDirectory() as folder:
        mpc(Path(folder))
        network(Path(folder))
    posterior()


if __name__ == "__main__":
    main()
