"""Brings a kernel that scikit-learn has fitted into dsml, which then makes the same predictions."""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import dsml

rng = np.random.default_rng(0)
points = rng.uniform(-2, 2, (60, 2))
targets = np.sin(2 * points[:, 0]) * points[:, 1] + rng.normal(0, 0.05, 60)
kernel = ConstantKernel() * Matern([1.0, 1.0], nu=2.5) + WhiteKernel()
regressor = GaussianProcessRegressor(kernel, alpha=0).fit(points, targets)

problem = {"inputs": ["u"], "state": [{"name": "x", **dsml.from_sklearn(regressor, ["x", "u"], known="0")}]}
data = {"x": points[:, 0], "u": points[:, 1], "x_next": targets}

at = rng.uniform(-3, 3, (200, 2))
ours = dsml.predict(problem, {"x": at[:, 0], "u": at[:, 1]}, data=data)["states"][0]
mean, std = regressor.predict(at, return_std=True)
# Its standard deviation includes the white noise; dsml's is that of g alone.
theirs = np.sqrt(std**2 - regressor.kernel_.k2.noise_level)
difference = max(np.abs(ours["mean"] - mean).max(), np.abs(ours["std"] - theirs).max())
print(f"largest difference in mean or std: {difference:.1e}")
