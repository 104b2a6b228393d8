"""Probabilities that are known in closed form or from implementations written apart from dsml."""

import math

import pytest

from helpers import case, design, edited, four_errors, result, write_table

KNOWN = [
    ("one_step", "design.csv", 0.876968, math.inf, [], 400_000),
    ("drift", None, 0.6827, math.inf, [0.6827, 0.6827], 50_000),
    ("tank", None, 0.2223, 100_000, [0.6842, 0.3089], 50_000),
    ("tank", "design.csv", 0.7511, 100_000, [0.8948, 0.8409], 50_000),
    ("servo", None, 0.1472, 50_000, [], 20_000),
    ("servo", "design.csv", 0.4429, 50_000, [], 20_000),
    ("valve", None, 0.2111, 50_000, [], 50_000),
    ("valve", "design.csv", 0.8630, 50_000, [], 50_000),
    ("pendulum", None, 0.6362, 20_000, [0.8192, 0.7770], 2000),
    ("pendulum", "design.csv", 0.9711, 20_000, [0.9958, 0.9752], 2000),
    ("paper", None, 0.2268, 20_000, [], 1000),
    ("paper", "two.csv", 0.6300, 20_000, [], 1000),
    ("paper", "best.csv", 0.9941, 20_000, [], 1000),
    ("paper_b", "two.csv", 0.5298, 20_000, [], 1000),
    ("paper_b", "best.csv", 0.9972, 20_000, [], 1000),
]


@pytest.mark.parametrize("sampler", ["exact", "lowrank"])
@pytest.mark.parametrize(("name", "file", "expected", "their_samples", "tasks", "samples"), KNOWN)
def test_known_value(name, file, expected, their_samples, tasks, samples, sampler):
    flags = ["--design", design(name, file)] if file else []
    found = result("evaluate", case(name), *flags, "--samples", samples, "--sampler", sampler)
    assert (found["samples"], found["sampler"]) == (samples, sampler)
    assert found["lower"] < found["probability"] <= found["upper"]
    assert ("lowrank_error" in found) == (sampler == "lowrank")
    for ours, theirs in zip([found, *found["tasks"]], [expected, *tasks], strict=False):
        assert abs(ours["probability"] - theirs) <= four_errors(theirs, samples, their_samples)


@pytest.mark.parametrize(
    ("name", "file", "success", "safety"),
    [
        ("element", None, 0.1549, 1),
        ("element", "design.csv", 0.9269, 0.9678),
        ("oven", None, 0.1760, 1),
        ("oven", "weak.csv", 0.4559, 1),
        ("oven", "design.csv", 0.7912, 0.9612),
    ],
)
def test_known_value_with_hidden_states_and_parameters(name, file, success, safety):
    found = result("evaluate", case(name), *(["--design", design(name, file)] if file else []))
    assert abs(found["probability"] - success) <= four_errors(success, 10_000, 20_000)
    assert abs(found["safety"]["probability"] - safety) <= four_errors(safety, 10_000, 20_000)


@pytest.mark.parametrize("sampler", ["exact", "lowrank"])
@pytest.mark.parametrize(("held", "largest_slope"), [("false", math.log(2.5)), ("true", 2 * (2.5**0.5 - 1))])
def test_an_unknown_follows_the_state_or_is_held(tmp_path, held, largest_slope, sampler):
    problem = edited(tmp_path, "growth", ("held = false", f"held = {held}"))
    expected = (1 + math.erf(largest_slope / 2**0.5)) / 2
    found = result("evaluate", problem, "--sampler", sampler, "--samples", 20_000)
    assert abs(found["probability"] - expected) <= four_errors(expected, 20_000)


@pytest.mark.parametrize("name", ["vehicle", "arm", "reactor", "cautious", "dryer"])
def test_lowrank_matches_exact(name):
    exact, lowrank = (
        result("evaluate", case(name), "--sampler", sampler)["probability"] for sampler in ("exact", "lowrank")
    )
    assert exact > 0
    assert abs(exact - lowrank) <= four_errors(exact, 10_000, 10_000)


@pytest.mark.parametrize(("kept", "limit"), [(1, 1.05), (0.995, 0.3)])
def test_lowrank_allows_for_what_a_slow_plant_collects(tmp_path, kept, limit):
    """A bias that 200 rows pin down far below the noise, and that adds up over 1,000 steps."""
    write_table(tmp_path / "log.csv", "x,u,x_next", [(0, 0, 0)] * 200)
    (tmp_path / "p.toml").write_text(f"""
inputs = ["u"]
data.files = ["log.csv"]
design = {{ delta = 0.01, bounds.u = [-1, 1], max_points = 1 }}
[[state]]
name = "x"
known = "{kept}*x + u"
noise_std = 0.01
gp = {{ features = ["u"], kernel = "se", lengthscales = [10], signal_std = 0.1 }}
[[task]]
name = "hold"
horizon = 1000
initial.x = 0
control.u = "-mean_x(0)"
require = ["abs(x)*if(t >= 1000, 1, 0) <= {limit}"]
""")
    powers = [kept**step for step in range(1000)]
    spread = 0.01 * math.sqrt(sum(powers) ** 2 / 200 + sum(power**2 for power in powers))
    expected = math.erf(limit / spread / 2**0.5)
    found = result("evaluate", tmp_path / "p.toml", "--sampler", "lowrank", "--samples", 4000)
    assert abs(found["probability"] - expected) <= four_errors(expected, 4000)
    assert 0 < found["overstatement"] < 0.01
    assert (
        result("select", tmp_path / "p.toml", "--sampler", "lowrank", cwd=tmp_path, status=3)["status"] != "certified"
    )


def test_simulate_in_closed_form(tmp_path):
    problem = edited(tmp_path, "one_step", ("noise_std", 'truth = "x^2 - 0.3"\nnoise_std'))
    weight = math.exp(-0.045) / 1.01
    centre, spread = 0.7 - weight * 1.39, 0.1 * math.hypot(1, weight)
    expected = (math.erf((0.5 - centre) / spread / 2**0.5) + math.erf((0.5 + centre) / spread / 2**0.5)) / 2
    found = result("simulate", problem, "--design", design("one_step", "design.csv"), "--samples", 100_000)
    assert abs(found["probability"] - expected) <= four_errors(expected, 100_000)


def test_zero_noise_and_a_settled_trajectory(tmp_path):
    problem = edited(tmp_path, "drift", ("noise_std = 0.0001", "noise_std = 0"))
    assert abs(result("evaluate", problem)["probability"] - 0.6827) <= four_errors(0.6827, 10_000)


def test_a_constraint_on_an_input_is_checked_at_the_start(tmp_path):
    changes = [("-mean_x(x)", "if(t <= 0, 5, 0)"), ("[[state]]", '[define]\neffort = "abs(u)"\n[[state]]')]
    on_input = edited(tmp_path / "a", "one_step", *changes, ("abs(x) <= 0.5", "effort <= 1"))
    on_state = edited(tmp_path / "b", "one_step", *changes, ("abs(x) <= 0.5", "abs(x - 1) + t >= 0.5"))
    assert result("evaluate", on_input)["probability"] == 0
    assert result("evaluate", on_state)["probability"] == 1


@pytest.mark.parametrize("law", ["exp(exp(abs(x) + 1))", "sqrt(-1 - x^2)", "min(log(-1 - x^2), 1)"])
def test_divergence_is_a_reported_failure(tmp_path, law):
    problem = edited(tmp_path, "drift", ("-mean_x(x)", law), ("abs(x) <= 2", "x >= -1"))
    found = result("evaluate", problem, "--samples", 200)
    assert (found["probability"], found["tasks"][0]["probability"], found["diverged"]) == (0, 0, 200)
    assert "diverged" in found["warnings"][0]
