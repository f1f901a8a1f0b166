#!/usr/bin/env bash
# Builds one CMake preset (default: release) into build/PRESET. Further arguments go to `cmake --build`.
set -euo pipefail
cd "$(dirname "$0")/.."
preset=${1:-release}

[[ -f build/$preset/build.ninja ]] || cmake --preset "$preset" --log-level=WARNING >/dev/null
cmake --build "build/$preset" --parallel "$(nproc)" "${@:2}" >&2
