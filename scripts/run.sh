#!/usr/bin/env bash
# Installs missing packages, builds, and runs `mesagate ARGS`. With no ARGS, runs a short demo on loopback.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/packages.sh" build
"$root/scripts/build.sh" release
PATH=$root/build/release/bin:$PATH
(($# == 0)) || exec mesagate "$@"

# shellcheck source=scripts/demo-helpers.sh
source "$root/scripts/demo-helpers.sh"
front=127.0.0.1:$(free_port) host=127.0.0.1:$(free_port)
echo "Demo: generator -> mesagate on $front -> echo host on $host, and back."
start echo "listening" mesagate-gen echo "$host" --duration 1m
start gateway "is ready" mesagate forward "$front" "$host"
mesagate-gen send "$front" --rate 10k --size 200 --flows 16 --duration 2s --max-loss 1%
echo "It works. To forward your own traffic: scripts/run.sh forward 127.0.0.1:5300 127.0.0.1:53"
