#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that are missing. Usage: packages.sh build|test|fuzz
set -euo pipefail

packages=(g++ cmake ninja-build libboost-dev libcli11-dev libeigen3-dev libfmt-dev libhwy-dev libnlopt-dev
  librandom123-dev libtomlplusplus-dev nlohmann-json3-dev)
case $1 in
  test)
    packages+=(ca-certificates ccache gfortran git libbenchmark-dev libboost-context-dev libgtest-dev libopenblas-dev
      libopenmpi-dev openmpi-bin pkgconf time python3-dev python3-venv)
    # Ubuntu has Chromium only as a snap; there the browser test skips unless one is installed.
    if grep -qs '^ID=debian' /etc/os-release; then packages+=(chromium fonts-dejavu-core); fi
    ;;
  fuzz) packages+=(clang-22 libclang-rt-22-dev) ;;
esac

if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian or Ubuntu, so nothing is installed. dsml needs the equivalents of: ${packages[*]}" >&2
  exit 0
fi
missing=()
for package in "${packages[@]}"; do
  [[ $(dpkg-query -W -f='${Status}' "$package" 2>/dev/null) == *"ok installed"* ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "Installing missing packages: ${missing[*]}"
as_root=()
if ((EUID != 0)); then
  if ! command -v sudo >/dev/null; then
    echo "There is no sudo. As root, run: apt-get install ${missing[*]}" >&2
    exit 1
  fi
  as_root=(sudo)
fi
# One unreachable source must not stop the others from serving.
"${as_root[@]}" apt-get update -qq || true
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
