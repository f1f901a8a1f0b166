#!/usr/bin/env bash
# Runs the README's two commands on the last commit, in a fresh root of another Debian release. It needs root.
#
#   scripts/other-debian.sh [--root DIR] RELEASE [COMMAND...]
#
# With --root, the root is made in DIR and kept, and a later run uses it again. A COMMAND replaces the two commands.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
checkout=/srv/mesagate

fail() {
  echo "$*" >&2
  exit 2
}

# Prints the mirror from which this machine takes Debian's main archive.
mirror() {
  # shellcheck disable=SC2016 # apt fills in the field
  apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Component: main' | sed -n 1p
}

make_root() {
  [[ -z $(ls -A "$root") ]] || fail "$root is not empty, and is not a root of $release that this script has finished."
  "$repository/scripts/packages.sh" other-debian
  [[ -n $(mirror) ]] || apt-get update -qq
  [[ -n $(mirror) ]] || fail "This machine's apt settings name no mirror of Debian."
  local proxy=${http_proxy:-}
  eval "$(apt-config shell proxy Acquire::http::Proxy)"
  http_proxy=$proxy unshare --mount debootstrap --variant=minbase "$release" "$root" "$(mirror)" >&2
  apt-config dump Acquire::http Acquire::https Acquire::Check-Date Acquire::Check-Valid-Until \
    >"$root/etc/apt/apt.conf.d/50mirror"
  echo "$release" >"$root/etc/mesagate-release"
}

check_out() {
  git init --quiet --initial-branch=main "$root$checkout"
  git -C "$root$checkout" fetch --quiet --depth=1 "$repository" HEAD
  git -C "$root$checkout" checkout --quiet --force --detach FETCH_HEAD
}

# This runs in mount and PID namespaces of its own. So no mount is ever seen outside, and the kernel removes all mounts
# and processes when it ends. It does not use chroot, in which the tests could not make user namespaces.
enter() {
  mount --bind "$1" "$1"
  cd "$1"
  mount -t proc proc proc
  mount --rbind /sys sys
  mount --rbind /dev dev
  mount -t tmpfs -o mode=755 tmpfs run
  pivot_root . mnt
  umount --lazy /mnt
  cd "$2"
  exec env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin TERM="${TERM:-dumb}" \
    ${http_proxy:+"http_proxy=$http_proxy"} bash -c '"$@"; exit' bash "${@:3}" # the shell stays, to reap orphans
}

root=
if [[ ${1:-} == --root && $# -ge 2 ]]; then
  root=$(realpath --canonicalize-missing "$2")
  shift 2
fi
[[ ${1:--} != -* ]] || fail "Usage: $0 [--root DIR] RELEASE [COMMAND...], where RELEASE is a name such as trixie."
release=$1
shift
(($#)) || set -- sh -c 'scripts/run.sh && scripts/test.sh'
((EUID == 0)) || fail "This needs root."

if [[ -z $root ]]; then
  root=$(mktemp --directory --tmpdir=/var/tmp "mesagate-$release.XXXXXX")
  trap 'rm -rf --one-file-system "$root"' EXIT
  chmod 755 "$root"
fi
mkdir -p "$root"
[[ $(cat "$root/etc/mesagate-release" 2>/dev/null) == "$release" ]] || make_root
cp --dereference --remove-destination /etc/hosts /etc/resolv.conf "$root/etc"
check_out
unshare --mount --pid --kill-child bash -euc "$(declare -f enter); enter \"\$@\"" bash "$root" $checkout "$@"
