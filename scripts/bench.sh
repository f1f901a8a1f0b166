#!/usr/bin/env bash
# Installs missing packages, builds, and measures mesagate beside its peers. Try --help.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/packages.sh build bench
cmake --preset release -DMESAGATE_BENCHMARKS=ON --log-level=WARNING >/dev/null
scripts/build.sh release
MESAGATE_BIN=$PWD/build/release/bin exec /usr/bin/python3 -m bench "$@"
