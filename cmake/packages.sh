#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that are missing. Usage: packages.sh build|test|firmware|fuzz
set -euo pipefail

packages=(ca-certificates git g++ cmake ninja-build libboost-dev libcli11-dev libeigen3-dev libfmt-dev libhwy-dev libnlopt-dev
  libmatio-dev librandom123-dev libtomlplusplus-dev nlohmann-json3-dev)
case $1 in
  test)
    packages+=(ccache dpkg-dev file gfortran libbenchmark-dev libboost-context-dev libgtest-dev libopenblas-dev
      libopenmpi-dev openmpi-bin pkgconf time python3-dev python3-venv)
    # Ubuntu has Chromium only as a snap; there the browser test skips unless one is installed.
    if grep -qs '^ID=debian' /etc/os-release; then packages+=(chromium fonts-dejavu-core); fi
    ;;
  firmware) packages+=(gcc-arm-none-eabi libnewlib-arm-none-eabi python3 qemu-system-arm time) ;;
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

# Without root the libraries may come from modules, Spack or conda, and CMake downloads those that it cannot find.
if ((EUID != 0)); then
  echo "Not root, so nothing is installed. If the build lacks something, root can run: apt-get install ${missing[*]}" >&2
  exit 0
fi
echo "Installing missing packages: ${missing[*]}"
# One unreachable source must not stop the others from serving.
apt-get update -qq || true
# Ubuntu 22.04 has no toml++, for one.
available=()
for package in "${missing[@]}"; do
  if apt-cache show "$package" &>/dev/null; then available+=("$package"); fi
done
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${available[@]}"
