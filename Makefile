# Each target installs what it lacks first. CMake with its presets works on its own too.
JOBS ?= $(shell nproc)
WERROR ?= OFF
UNITY ?= ON
FUZZ_SECONDS ?= 300
PREFIX ?= /usr/local
SANITIZE ?= all
TOOLS := $(CURDIR)/build/tools
PEERS := $(CURDIR)/build/peers
LAUNCHER = $$(command -v ccache)
CONFIGURE = cmake --log-level=NOTICE -DDSML_WERROR=$(WERROR) \
	-DCMAKE_CXX_COMPILER_LAUNCHER=$(LAUNCHER) -DCMAKE_CUDA_COMPILER_LAUNCHER=$(LAUNCHER)

# Lets checkouts in other folders share the compiler cache.
export CCACHE_BASEDIR := $(CURDIR)

.PHONY: all install demo dev test lint format bench peers firmware fuzz sanitize clean test-packages
.NOTPARALLEL:

all:
	@cmake/packages.sh build
	$(CONFIGURE) --preset release
	cmake --build build --parallel $(JOBS)

install: all
	cmake --install build --prefix $(PREFIX)

demo: all
	build/bin/dsml select examples/paper/problem.toml --out dsml-out
	build/bin/dsml simulate examples/paper/problem.toml --design dsml-out/locations.csv

test-packages:
	@cmake/packages.sh test

$(TOOLS)/ready: tests/requirements.txt | test-packages
	python3 -m venv $(TOOLS)
	$(TOOLS)/bin/pip install --quiet --no-compile --requirement $<
	touch $@

dev: $(TOOLS)/ready
	$(CONFIGURE) --preset dev -DDSML_PYTHON=ON -DPython_EXECUTABLE=$(TOOLS)/bin/python
	cmake --build build --parallel $(JOBS)

test: dev
	ctest --preset dev --parallel $(JOBS)
	$(TOOLS)/bin/pytest --numprocesses $(JOBS) --dist loadgroup

lint: $(TOOLS)/ready
	PATH="$(TOOLS)/bin:$$PATH" .ci/lint $(JOBS) $(UNITY)

format: $(TOOLS)/ready
	git ls-files -co --exclude-standard '*.[ch]pp' '*.[ch]' '*.cu' '*.cuh' | xargs $(TOOLS)/bin/clang-format -i
	$(TOOLS)/bin/ruff format

bench: dev
	build/bin/dsml_bench examples/paper/se.toml tests/cases/paper/best.csv
	$(TOOLS)/bin/python bench/fit_speed.py
	$(TOOLS)/bin/python bench/plausible_cost.py
	$(TOOLS)/bin/python bench/scaling.py
	$(TOOLS)/bin/python bench/select_speed.py
	$(TOOLS)/bin/python bench/ranks.py
	$(TOOLS)/bin/python bench/runs.py speed
	$(TOOLS)/bin/python bench/long_logs.py
	$(TOOLS)/bin/python bench/filter_speed.py
	PYTHONPATH=build/python $(TOOLS)/bin/python bench/controller_speed.py

$(PEERS)/ready: bench/requirements.txt | test-packages
	python3 -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement $<
	touch $@

peers: dev $(PEERS)/ready
	$(PEERS)/bin/python bench/peers.py
	$(PEERS)/bin/python bench/peer_search.py
	PYTHONPATH=build/python $(PEERS)/bin/python bench/mpc_plans.py
	PYTHONPATH=build/python $(PEERS)/bin/python bench/controllers.py

firmware: all
	@cmake/packages.sh firmware
	python3 bench/firmware.py

fuzz:
	@cmake/packages.sh fuzz
	tests/fuzz/run.sh clang++-22 $(FUZZ_SECONDS)

sanitize: test-packages
	tests/sanitize.sh $(SANITIZE) $(JOBS) -DCMAKE_CXX_COMPILER_LAUNCHER=$(LAUNCHER)

clean:
	rm -rf build
