"""Installs, moves the installation, and builds users' programs against it outside the checkout."""

import json
import os
import shlex
import shutil

import pytest

from helpers import BUILD, ROOT, case, design, execute, four_errors, mpirun, needs_mpi, needs_nvcc, nvcc, result

# One installation serves them all.
pytestmark = pytest.mark.xdist_group("install")


def is_built_for_tests():
    return "DSML_CUDA_QUICK:BOOL=ON" in (BUILD / "CMakeCache.txt").read_text()


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    execute("cmake", "--install", BUILD, "--prefix", folder / "first")
    # An installation leaves out the module that is built for tests.
    assert not (folder / "first" / "lib" / "libdsml_cuda.so").exists() or not is_built_for_tests()
    for module in (BUILD / "lib").glob("libdsml_cuda.so"):
        shutil.copy(module, folder / "first" / "lib")
    shutil.copytree(ROOT / "tests" / "consumer", folder / "consumer")
    return (folder / "first").rename(folder / "moved")


@pytest.fixture(scope="module")
def programs(prefix):
    folder = prefix.parent / "build"
    execute("cmake", "-S", prefix.parent / "consumer", "-B", folder, "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}")
    execute("cmake", "--build", folder, "--parallel", 2)
    return folder


def test_cpp_with_a_network(programs):
    found = json.loads(execute(programs / "network").stdout)
    assert found["status"] == "certified"
    assert found["n"] > 0


def test_the_paper_in_cpp_matches_the_file(programs):
    two = design("paper", "two.csv")
    found = json.loads(execute(programs / "paper", case("paper").parent / "prior.csv", two).stdout)
    expected = result("evaluate", case("paper"), "--design", two, "--samples", 400)
    assert found["successes"] == expected["successes"]
    assert [task["probability"] for task in found["tasks"]] == [task["probability"] for task in expected["tasks"]]


def test_c(programs, tmp_path):
    expected = result("select", case("cautious"), cwd=tmp_path)["locations"]
    assert [float(word) for word in execute(programs / "select", case("cautious")).stdout.split()[1::2]] == [
        point["x"] for point in expected
    ]
    assert "cannot open" in execute(programs / "select", "absent.toml", status=2).stderr
    assert "seed: 'x'" in execute(programs / "select", case("tank"), "x", status=2).stderr


def test_fortran(programs):
    assert abs(float(execute(programs / "evaluate", case("tank")).stdout) - 0.7511) <= four_errors(
        0.7511, 10_000, 100_000
    )


@needs_mpi
def test_the_callers_communicator(programs):
    assert json.loads(execute(*mpirun(3), programs / "ranks", case("tank")).stdout) == result("evaluate", case("tank"))


def test_pkg_config(prefix, tmp_path):
    settings = {"env": os.environ | {"PKG_CONFIG_PATH": str(next(prefix.rglob("pkgconfig")))}}
    flags = shlex.split(execute("pkg-config", "--cflags", "--libs", "dsml", **settings).stdout)
    execute(
        "cc", "-std=c99", "-Wall", "-Werror", prefix.parent / "consumer/select.c", *flags, "-o", tmp_path / "select"
    )
    libraries = next(prefix.rglob("libdsml.so")).parent
    assert execute(tmp_path / "select", case("cautious"), env={"LD_LIBRARY_PATH": str(libraries)}).stdout.startswith(
        "x "
    )


@needs_nvcc
def test_the_same_source_compiles_with_nvcc(prefix, programs, tmp_path):
    libraries = next(prefix.rglob("libdsml.so")).parent
    flags = [
        "-std=c++20",
        # test_register_budget takes the same kernels on to machine code, which is most of the time.
        "-arch=compute_80",
        "--Werror=all-warnings",
        f"-I{prefix}/include",
        f"-L{libraries}",
        "-ldsml",
        f"-Xlinker=-rpath,{libraries}",
    ]
    execute(nvcc(), "-x", "cu", prefix.parent / "consumer/network.cpp", *flags, "-o", tmp_path / "network")
    assert (
        json.loads(execute(tmp_path / "network").stdout)["n"] == json.loads(execute(programs / "network").stdout)["n"]
    )


@needs_nvcc
def test_the_moved_program_finds_its_cuda_module(prefix, tmp_path):
    # A stand-in for the driver claims one device, which is all it takes to get the module loaded.
    (tmp_path / "driver.c").write_text(
        "int cuInit(unsigned f) { return 0; } int cuDeviceGetCount(int* n) { *n = 1; return 0; }"
    )
    execute(
        "cc", "-shared", "-fPIC", tmp_path / "driver.c", "-Wl,-soname,libcuda.so.1", "-o", tmp_path / "libcuda.so.1"
    )
    command = [prefix / "bin/dsml", "evaluate", case("tank"), "--backend", "cuda"]
    settings = {"status": 1, "env": {"LD_LIBRARY_PATH": str(tmp_path)}}
    assert "cudaGetDeviceProperties failed" in execute(*command, **settings).stderr
    assert "no CUDA device 3" in execute(*command, "--device", 3, **settings).stderr


def test_only_the_public_api_is_exported(prefix):
    symbols = execute("nm", "-DC", "--defined-only", next(prefix.rglob("libdsml.so"))).stdout.splitlines()
    names = [symbol.split(" ", 2)[2].split("(")[0] for symbol in symbols]
    assert "dsml::select" in names
    assert all(
        "dsml" in name and name.count("::") <= 1
        for name in names
        if not name.startswith("dsml::Controller::") and "Error::" not in name and "Cancelled::" not in name
    )


def test_the_debian_package_recommends_mpi_and_has_its_notices(tmp_path):
    execute("cpack", "-G", "DEB", "-B", tmp_path, cwd=BUILD)
    package = next(tmp_path.glob("*.deb"))
    depends = execute("dpkg-deb", "--field", package, "Depends").stdout
    assert "libc6" in depends
    assert "mpi" not in depends
    if (BUILD / "lib" / "libdsml_mpi.so").exists():
        assert "mpi" in execute("dpkg-deb", "--field", package, "Recommends").stdout
    contents = execute("dpkg-deb", "--contents", package).stdout
    assert all(name in contents for name in ("NOTICE.md", "notices/eigen/", "notices/random123/"))


@needs_nvcc
@needs_mpi
def test_a_configure_says_what_it_builds_and_looks_again(tmp_path):
    def configure(*flags):
        return execute(
            "cmake", "-S", ROOT, "-B", tmp_path / "build", "-G", "Ninja", "--log-level=NOTICE", *flags
        ).stderr

    # As a configure leaves it that has found neither.
    hidden = ["-DCMAKE_CUDA_COMPILER=NOTFOUND", f"-DMPI_CXX_COMPILER={tmp_path}/absent", "-DMPI_SKIP_GUESSING=ON"]
    assert "MPI            no" in configure("-DDSML_CUDA=OFF", *hidden)
    (tmp_path / "source/include").mkdir(parents=True)
    (tmp_path / "source/LICENSES").mkdir()
    (tmp_path / "source/LICENSES/MIT.txt").touch()
    told = configure(
        "-DDSML_CUDA=AUTO",
        "-DCMAKE_CUDA_ARCHITECTURES=86",
        "-DCMAKE_DISABLE_FIND_PACKAGE_tomlplusplus=ON",
        f"-DFETCHCONTENT_SOURCE_DIR_TOMLPLUSPLUS={tmp_path}/source",
    )
    assert "for 86" in told
    assert "MPI            yes" in told
    assert "downloaded     tomlplusplus" in told
    assert "LICENSES/MIT.txt" in (tmp_path / "build/cmake_install.cmake").read_text()
