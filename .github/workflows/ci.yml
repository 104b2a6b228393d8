name: CI

on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    # As root in a container, the Makefile installs what it needs.
    container: debian:12
    timeout-minutes: 60
    steps:
      - run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v4
      - run: bash .ci/run
