#!/usr/bin/env bash
# Builds one CMake preset (default: release) into build/PRESET. Further arguments go to `cmake --build`.
set -euo pipefail
cd "$(dirname "$0")/.."
export GLIBC_TUNABLES=glibc.malloc.hugetlb=1 # compilers run much faster on huge pages, above all in a virtual machine
preset=${1:-release}

[[ -f build/$preset/build.ninja ]] || cmake --preset "$preset" --log-level=WARNING >/dev/null
cmake --build "build/$preset" --parallel "$(nproc)" "${@:2}" >&2
