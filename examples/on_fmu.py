"""Runs a campaign on an FMU of a tank, which it first builds from the folder fmu/."""

import subprocess
import tempfile
import zipfile
from pathlib import Path

import dsml

PROBLEM = {
    "inputs": ["flow"],
    "step": 0.5,
    "unknown": [
        {
            "name": "drain",
            "noise_std": 0.002,
            "gp": {"features": ["level"], "kernel": "se", "lengthscales": [2], "signal_std": 0.1},
        }
    ],
    "state": [{"name": "level", "rate": "flow - 0.3 - drain"}],
    "task": [
        {
            "name": "fill",
            "horizon": 20,
            "initial": {"level": 1},
            "control": {"flow": "clamp(0.3 + mean_drain(level) + 2 - level, 0, 1)"},
            "require": [{"that": "abs(level - 2) <= 0.03", "from": 15}],
        }
    ],
    "design": {"delta": 0.05, "bounds": {"level": [0.5, 3]}},
}

with tempfile.TemporaryDirectory() as folder:
    source, library, path = Path(__file__).with_name("fmu"), Path(folder, "tank.so"), Path(folder, "tank.fmu")
    subprocess.run(["gcc", "-shared", "-fPIC", source / "tank.c", "-lm", "-o", library], check=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(source / "modelDescription.xml", "modelDescription.xml")
        archive.write(library, "binaries/linux64/tank.so")

    level = {"level": "tank.level"}
    rig = dsml.FmuRig(path, step=0.5, readings=level, inputs={"flow": "pump.flow"}, initial=level)
    print("before:", dsml.simulate(PROBLEM, rig=rig, samples=5)["probability"])
    result = dsml.campaign(PROBLEM, rig=rig, samples=20)
    print(result["status"], "after", result["measurements"], "point(s):", result["simulated"]["probability"])
