"""Each mistake exits 2 with the file, the line, the cause and a remedy."""

import pytest

from helpers import case, edited, run

MISTAKES = [
    (
        'horizon = 100\ninitial = { x1 = 2.16, x2 = -0.58 }\ncontrol.u1 = "-mean_x1(x1, x2)"',
        "horizon = = 100",
        "TOML syntax",
    ),
    ('"abs(x1) <= 2.5"', '"abs(x1 <= 2.5"', "expected ')'"),
    ('"abs(x1) <= 2.5"', '"abs(x1)"', "expected a comparison"),
    ('"abs(x1) <= 2.5"', '"abs(x3) <= 2.5"', "unknown name 'x3'"),
    ('"abs(x1) <= 2.5"', '"mean_x1(x1) <= 2.5"', "takes 2 arguments but is given 1"),
    ('"abs(x1) <= 2.5"', '"tub(t) <= 2.5"', "did you mean 'tube'?"),
    ('"circle1(t)" = "sin(2*pi*t/50)"', '"circle1(t)" = "b(t)"\n"b(t)" = "circle1(t)"', "cyclic"),
    ('known = "u1"', 'known = "u1"\nrate = "u1"', "both `known` and `rate`"),
    ('known = "u1"', 'known = "mean_x1(x1, x2)"', "'mean_x1' is not available"),
    ("signal_std = 15.861", "signal_sd = 15.861", "did you mean 'signal_std'?"),
    ("signal_std = 15.861", "signal_std = nan", "not a finite number"),
    ("[0.417, 12.822]", "[0.417]", "1 values for 2 feature"),
    ("[0.417, 12.822]", "[0.417, -1]", "not positive"),
    ('"se", lengthscales = [0.417', '"constant", lengthscales = [0.417', "has no lengthscales"),
    ("signal_std = 15.861", "signal_std = 15.861, centres = [0, 0]", "only the linear kernel"),
    ("prior.csv", "absent.csv", "cannot open"),
    ("x2 = [-3, 3]", "x2 = [3, -3]", "reversed"),
    (", x2 = [-3, 3]", "", "no bounds for the feature 'x2'"),
    ("delta = 0.01", "delta = 1", "outside (0, 1)"),
    ("delta = 0.01", "delta = 0", "outside (0, 1)"),
    ("delta = 0.01", 'require = ["x1 >= 4"]\ndelta = 0.01', "empty"),
    ("format = 1", "format = 2", "format 2"),
    ('name = "sweep"\nhorizon = 100', 'horizon = 1000000000\nname = "sweep"', "limit of 100000"),
]


@pytest.mark.parametrize("command", ["check", "select"])
@pytest.mark.parametrize(("old", "new", "cause"), MISTAKES)
def test_mistake_in_the_problem(tmp_path, command, old, new, cause):
    text = case("paper").read_text()
    line = text[: text.index(old)].count("\n") + 1
    done = run(command, edited(tmp_path, "paper", (old, new)), status=2, cwd=tmp_path)
    assert any(f"problem.toml:{number}:" in done.stderr for number in (line, line + new.count("\n")))
    assert cause in done.stderr
    assert "try: " in done.stderr
    assert done.stdout == ""
    assert not (tmp_path / "dsml-out").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("h\n1\n", ":1: missing column 'pump'"),
        ("h,pump\n1,2\nNaN,1\n", ":3: the value of 'h' is missing"),
        ("h,pump\n1,x\n", ":2: 'x' in column"),
    ],
)
def test_mistake_in_a_design(tmp_path, table, message):
    (tmp_path / "d.csv").write_text(table)
    assert "d.csv" + message in run("evaluate", case("tank"), "--design", tmp_path / "d.csv", status=2).stderr


@pytest.mark.parametrize(
    "flags",
    [
        ["--samples", "0"],
        ["--threads", "-1"],
        ["--seed", "-1"],
        ["--backend", "tpu"],
        ["--nonsense"],
        ["--replay", "-1"],
    ],
)
def test_bad_usage(flags):
    assert "try: " in run("evaluate", case("tank"), *flags, status=2).stderr


def test_missing_parts():
    assert "no truth" in run("simulate", case("tank"), status=2).stderr
    assert "cannot open 'absent.toml'" in run("check", "absent.toml", status=2).stderr
    assert "unknown command 'selct'" in run("selct", status=2).stderr


def test_oversized_files_are_refused_unread(tmp_path):
    problem = edited(tmp_path, "paper")
    for name in ("prior.csv", "problem.toml"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(1 << 33)
        assert "larger than the limit" in run("check", problem, status=2).stderr


def test_too_many_rows(tmp_path):
    (tmp_path / "d.csv").write_text("x\n" + "1\n" * 5_000_001)
    assert "limit of 5000000 rows" in run("evaluate", case("one_step"), "--design", tmp_path / "d.csv", status=2).stderr


def test_a_job_too_large_for_memory_is_refused_with_the_way_out(tmp_path):
    problem = edited(tmp_path, "paper", ("horizon = 100", "horizon = 100000"))
    message = run("select", problem, "--backend", "cpu", "--threads", 64, status=2, cwd=tmp_path).stderr
    assert " GB on 64 thread" in message
    assert "--sampler lowrank" in message


@pytest.mark.parametrize("form", ["{}a = 1", "[{}a]", "x = {{ {}a = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . '])
def test_a_key_of_countless_dots(tmp_path, form, part):
    (tmp_path / "dots.toml").write_text(form.format(part * 200_000))
    assert "dots.toml:1" in run("check", tmp_path / "dots.toml", status=2).stderr
