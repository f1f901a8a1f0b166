# shellcheck shell=bash
# For the demo scripts to source: a scratch folder, free ports, and background programs that end with the script.
scratch=$(mktemp -d)
declare -A started=()

clean_up() {
  if ((${#started[@]})); then kill "${started[@]}" 2>/dev/null || true; fi
  wait
  rm -r "$scratch"
}
trap clean_up EXIT

free_port() {
  local port
  while :; do
    port=$((10000 + RANDOM % 22000))
    if ! grep -qsi ":$(printf %04x $port) " /proc/net/{udp,tcp}{,6} && mkdir "$scratch/port-$port" 2>/dev/null; then break; fi
  done
  echo $port
}

# await WHAT COMMAND...: repeats the command until it succeeds, for ten seconds at most.
await() {
  for _ in {1..200}; do
    if "${@:2}"; then return; fi
    sleep 0.05
  done
  echo "Gave up waiting for $1." >&2
  tail -n 20 "$scratch"/*.log >&2
  exit 1
}

# start NAME READY_TEXT COMMAND...: runs the command in the background, and waits for the text in its log.
start() {
  setpriv --pdeathsig KILL "${@:3}" >"$scratch/$1.log" 2>&1 &
  started[$1]=$!
  await "$1" grep -qs "$2" "$scratch/$1.log"
}
