#!/usr/bin/env bash
# check.sh MODEL: searches all of the model's states, and then shows that its BROKEN variant is caught.
set -euo pipefail
model=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
cd "$scratch"

search() {
  spin "$@" -a "$model"
  cc -w -O1 -DSAFETY -o pan pan.c
  ./pan -m100000 -w22 | tee result | grep -E 'errors:|states, stored'
}

search
grep -q 'errors: 0$' result
if grep -E 'Search not completed|too small' result; then exit 1; fi
search -DBROKEN
grep -E 'pan:1: (assertion violated|invalid end state)' result
