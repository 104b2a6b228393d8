name: GPU

on: workflow_dispatch

jobs:
  test:
    # It needs the CUDA toolkit, and either root or the packages of cmake/packages.sh.
    runs-on: [self-hosted, linux, gpu]
    timeout-minutes: 60
    env:
      DSML_REQUIRE_GPU: "1"
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
      - run: build/bin/dsml selftest --backend cuda
      - run: build/bin/dsml bench --json
