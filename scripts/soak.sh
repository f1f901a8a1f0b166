#!/usr/bin/env bash
# Runs a gateway under load through faults chosen at random. Needs root. Takes --seconds (30) and --seed (1).
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/packages.sh build test
scripts/build.sh test --target mesagate mesagate-gen
MESAGATE_BIN=$PWD/build/test/bin exec /usr/bin/python3 -m tests.e2e.soak "$@"
