"""Logs that are not plain tables: MATLAB's, a serial monitor's and a scope's; and cells that are not plain numbers."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import dsml
from helpers import BUILD, SHARED, result, run
from test_logs import MODEL, ROWS, STEPPED, TIMED, lines, posterior_mean, read, write

needs_matio = pytest.mark.skipif(not (BUILD / "lib" / "libdsml_matlab.so").exists(), reason="built without matio")
TIME, X, U = np.array(ROWS).T
SCOPE = (
    "Name\ttrial\nFile\ttrial.csv\n\n\nName\tx\tName\tu\nSymbolComment\t\tSymbolComment\t\n"
    "Data-Type\tREAL64\tData-Type\tREAL64\nSampleTime[ms]\t100\tSampleTime[ms]\t100\nPort\t851\tPort\t851\n"
    "Unit\t(None)\tUnit\t(None)\n\n"
    + "".join(f"{100 * n}\t{x}\t{100 * n}\t{u}\n" for n, (_, x, u) in enumerate(ROWS)).replace(".", ",")
    + "EOF\n"
)
LAYOUTS = {
    "stamped": (
        "14:59:54.900 -> x,u\n" + "".join(f"14:59:{t % 60:06.3f} -> {x},{u}\n" for t, x, u in ROWS),
        "",
    ),
    "labelled": (lines(ROWS, "x:{1},u:{2}"), ""),
    "bare": (lines(ROWS, "{1}, {2}"), ""),
    "scope": (SCOPE, ""),
    "scope without units": (SCOPE.replace("Unit\t(None)\tUnit\t(None)\n", "").replace("REAL64", "8"), ""),
    "durations": ("time,x,u\n" + lines(ROWS, "{} sec,{},{}"), STEPPED),
    "hours and minutes": (
        "time,x,u\n" + "".join(f"{13 + n // 30}:{2 * n % 60:02},{x},{u}\n" for n, (_, x, u) in enumerate(ROWS)),
        TIMED + "step = 120",
    ),
    "newest first": ("time,x,u\n" + lines(reversed(ROWS)), TIMED),
    "shuffled": ("time,x,u\n" + lines(np.random.default_rng(0).permutation(ROWS)), TIMED),
}
VARIANTS = {
    "as it is": lambda text: text.encode(),
    "capitals": lambda text: text.replace("x", "X").replace("u", "U").encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": lambda text: text.replace("\t" if "\t" in text else ",", ";").encode("utf-8-sig"),
}


def means(path):
    (path.parent / "at.csv").write_text("x\n-1\n0\n1\n")
    return result("predict", path, "--at", path.parent / "at.csv")["states"][0]["mean"]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_in_any_encoding_separator_and_case(tmp_path, name):
    text, settings = LAYOUTS[name]
    path = write(tmp_path, text, settings)
    for variant, encode in VARIANTS.items():
        (tmp_path / "log.csv").write_bytes(encode(text))
        assert means(path) == pytest.approx(posterior_mean(ROWS), abs=1e-6), variant


def test_true_and_false_are_one_and_zero(tmp_path):
    def means_with(on, off):
        return read(tmp_path, "x,u\n" + "".join(f"{x},{on if u > 0 else off}\n" for _, x, u in ROWS))["states"]

    assert means_with("True", "FALSE") == means_with(1, 0)


def test_a_frames_time_orders_its_rows(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["time", "x", "u"]).sample(frac=1, random_state=0)
    found = dsml.predict(write(tmp_path, "time,x,u\n" + lines(ROWS), TIMED), {"x": [-1, 0, 1]}, data=frame)
    assert found["states"][0]["mean"] == pytest.approx(posterior_mean(ROWS * 1, ROWS), abs=1e-6)


def test_a_files_name_changes_nothing(tmp_path):
    settings = 'columns.x = { column = "x", scale = 0.001 }'
    path = write(tmp_path, "x,u\n" + lines(((t, 1000 * x, u) for t, x, u in ROWS), "{1},{2}"), settings)
    (tmp_path / "log.csv").rename(tmp_path / "worksheet of monday.csv")
    path.write_text(path.read_text().replace("log.csv", "worksheet of monday.csv"))
    assert means(path) == pytest.approx(posterior_mean(ROWS), abs=1e-6)


def save_as_version_7_3(path, vectors):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in vectors.items():
            # MATLAB's own kind of string, which h5py would pad otherwise.
            text = h5py.h5t.C_S1.copy()
            text.set_size(6)
            dataset = file.create_dataset(name, data=values[None, :])
            h5py.h5a.create(dataset.id, b"MATLAB_class", text, h5py.h5s.create(h5py.h5s.SCALAR)).write(
                np.array(b"double"), text
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


MATLAB = {
    "vectors": (lambda path: savemat(path, {"X": X, "u": U[:, None], "note": "text", "gain": 3.0}), ""),
    "compressed": (lambda path: savemat(path, {"x": X, "u": U, "time": TIME}, do_compression=True), STEPPED),
    "a struct": (lambda path: savemat(path, {"log": {"x": X, "u": U}}), 'columns = { x = "log.x", u = "log.u" }'),
    "a matrix": (lambda path: savemat(path, {"m": np.array(ROWS)}), 'columns = { x = "m(:,2)", u = "m(:,3)" }'),
    "version 7.3": (lambda path: save_as_version_7_3(path, {"x": X, "u": U}), ""),
}


@needs_matio
@pytest.mark.parametrize("name", MATLAB)
def test_matlab_files(tmp_path, name):
    save, settings = MATLAB[name]
    save(tmp_path / "log.mat")
    path = write(tmp_path, "", settings, MODEL.replace("log.csv", "log.mat"))
    assert means(path) == pytest.approx(posterior_mean(ROWS), abs=1e-9)


@needs_matio
def test_what_is_wrong_with_a_matlab_file(tmp_path):
    path, log = write(tmp_path, "", "", MODEL.replace("log.csv", "log.mat")), tmp_path / "log.mat"
    savemat(log, {"x": X, "u": U[:-1]})
    assert "59" in run("check", path, status=2).stderr
    savemat(log, {"x": X, "volts": U})
    assert "volts" in run("check", path, status=2).stderr
    savemat(log, {"x": X, "u": U}, do_compression=True)
    log.write_bytes(log.read_bytes()[:300])
    assert "log.mat" in run("check", path, status=2).stderr


@needs_matio
def test_a_real_matlab_file(tmp_path):
    log = SHARED / "data" / "emps" / "DATA_EMPS.mat"
    if not log.exists():
        pytest.skip("../shared has no EMPS data")
    run("init", tmp_path / "p.toml", "--from", log)
    text = (tmp_path / "p.toml").read_text()
    assert "qm" in text
    assert 'time = "t"' in text
