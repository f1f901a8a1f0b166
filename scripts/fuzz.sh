#!/usr/bin/env bash
# Runs the fuzzers: scripts/fuzz.sh [SECONDS [TARGET...]], by default each target for 60 s.
# What the fuzzer has learned, its logs and the inputs that fail stay in build/fuzz. To run one input again:
#   FUZZ_TARGET=config setarch -R build/asan/bin/mesagate-fuzz FILE
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:-60}
targets=("${@:2}")
((${#targets[@]})) || targets=(config link link-rx reassembly protect retransmit order routing route-filter hand-over http
  http-status source-file include control-request dns dns-message dns-stream quic forwarder query-list captured-frame
  rate capture-records)
if [[ ! $seconds =~ ^[1-9][0-9]*$ ]]; then
  echo "Usage: scripts/fuzz.sh [SECONDS [TARGET...]]" >&2
  exit 2
fi

scripts/packages.sh build test
scripts/build.sh asan --target mesagate-fuzz
# The sanitizers of Clang 14 cannot start where the kernel randomises addresses with more than 28 bits.
launch=(setarch --addr-no-randomize)
"${launch[@]}" true 2>/dev/null || launch=()

for target in "${targets[@]}"; do
  corpus=build/fuzz/$target
  mkdir -p "$corpus"
  options=(-max_total_time="$seconds" -seed="${FUZZ_SEED:-1}" -max_len=4096 -timeout=20 -print_final_stats=1
    -artifact_prefix="$corpus-")
  if [[ $target == forwarder ]]; then
    # It covers so much code that the entropic schedule would cost more than the inputs do.
    options+=(-entropic=0 -max_len=320)
  else
    options+=(-entropic_scale_per_exec_time=1)
  fi
  if [[ $target == config || $target == include ]]; then
    options+=(-dict=tests/fuzz/config.dict)
    find examples -name '*.yaml' -exec cp {} "$corpus" \;
  fi
  if ! FUZZ_TARGET=$target FUZZ_SEEDS=$corpus "${launch[@]}" build/asan/bin/mesagate-fuzz "${options[@]}" "$corpus" \
    2>"$corpus.log"; then
    tail -n 80 "$corpus.log" >&2
    exit 1
  fi
  echo "$target: $(sed -n 's/^stat::number_of_executed_units: *//p' "$corpus.log") inputs in $seconds s, no failure"
done
