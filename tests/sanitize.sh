#!/usr/bin/env bash
# Builds dsml without CUDA and MPI under the sanitizers, and runs it. Usage: sanitize.sh all|quick JOBS [CMAKE FLAGS]
# `quick` is the program alone, under the address and undefined-behaviour sanitizers.
set -euo pipefail
cd "$(dirname "$0")/.."
extent=$1
jobs=$2
shift 2

# GCC 12's sanitizers cannot start under the wider address randomisation of recent kernels.
launcher=()
if setarch -R true 2>/dev/null; then launcher=(setarch -R); fi
export TSAN_OPTIONS=halt_on_error=1 UBSAN_OPTIONS=print_stacktrace=1

check() {
  local name=$1 sanitizers=$2 tests=$3 folder=build/sanitize-$1
  shift 3
  cmake --preset dev -B "$folder" --log-level=ERROR -DCMAKE_BUILD_TYPE=Sanitize -DDSML_CUDA=OFF -DDSML_MPI=OFF \
    -DDSML_BENCHMARKS=OFF -DCMAKE_CXX_FLAGS="-Og -g1 -fsanitize=$sanitizers -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS" \
    "$@" >/dev/null
  cmake --build "$folder" --parallel "$jobs" --target dsml_program
  local dsml=("${launcher[@]}" "$folder/bin/dsml") flags=(--threads 2 --quiet)
  for problem in tank runs element; do
    "${dsml[@]}" select "tests/cases/$problem/problem.toml" --effort 0.1 --out "$folder/out" "${flags[@]}" >/dev/null
  done
  for problem in pilots dryer; do
    "${dsml[@]}" evaluate "tests/cases/$problem/problem.toml" --samples 50 "${flags[@]}" >/dev/null
  done
  if [[ $extent == all ]]; then
    "${dsml[@]}" selftest --samples 8 "${flags[@]}" >/dev/null
    "${dsml[@]}" select examples/vessel/problem.toml --effort 0.1 --out "$folder/out" "${flags[@]}" >/dev/null
    cmake --build "$folder" --parallel "$jobs" --target dsml_tests
    "${launcher[@]}" "$folder/bin/dsml_tests" --gtest_brief=1 --gtest_filter="$tests"
  fi
  echo "sanitize: $name is clean"
}

check address address,undefined '-Gpu.*' "$@"
# The emulator's lanes are fibres, which this sanitizer cannot follow. Their orders expose a kernel's races instead.
if [[ $extent == all ]]; then check thread thread '-Gpu.*:Emulator.*:Kernels.*:Orchestration.*:SelfTest.*:StartUpCheck.*' "$@"; fi
