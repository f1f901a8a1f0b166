#!/usr/bin/env bash
# Installs whichever Debian packages are missing from the named groups: build, test, bench, lint, vm, image, other-debian.
set -euo pipefail

declare -A groups=(
  [build]="g++ cmake ninja-build pkg-config libasio-dev libcli11-dev libfmt-dev libsodium-dev libspdlog-dev
           libc-ares-dev libisal-dev libssl-dev liburing-dev libyaml-cpp-dev nlohmann-json3-dev clang libbpf-dev
           libpcap-dev"
  [test]="clang conntrack ethtool libclang-rt-dev llvm libgtest-dev libgmock-dev python3 python3-pytest python3-pytest-xdist
          bird2 dpkg-dev file git groff-base librapidcheck-dev python3-jsonschema python3-yaml systemd zsh
          bind9-dnsutils dnsperf unbound iproute2 nftables procps spin libfaketime prometheus tftp-hpa tftpd-hpa
          wireguard-go wireguard-tools ngtcp2-client ngtcp2-server chromium chromium-driver python3-selenium fonts-dejavu-core
          libcap2-bin openssl python3-cryptography python3-dissononce nsd python3-dnspython
          curl keepalived fail2ban"
  [bench]="python3 nginx-light libnginx-mod-stream socat iproute2 nftables procps libabsl-dev libbenchmark-dev
           libconcurrentqueue-dev babeld ethtool iperf3 sockperf linux-perf wireguard-go wireguard-tools
           dnsdist dnsperf haproxy unbound curl keepalived ffmpeg srt-tools"
  [lint]="clang clang-format clang-tidy mypy black shellcheck"
  [vm]="qemu-system-x86 busybox-static kmod"
  [image]="libcap2-bin"
  [other-debian]="debootstrap git"
)

missing=()
for group in "$@"; do
  for package in ${groups[$group]:?"there is no group '$group'"}; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then missing+=("$package"); fi
  done
done
((${#missing[@]})) || exit 0

if ! command -v apt-get >/dev/null; then
  echo "This is not Debian, so nothing was installed. You need your system's equivalents of: ${missing[*]}" >&2
  exit 0
fi
as_root=()
((EUID == 0)) || as_root=(sudo)
echo "Installing ${missing[*]}" >&2

# The tests and benchmarks start their own servers. This keeps the packages from starting theirs on public ports.
policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
  printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin $policy
  trap '"${as_root[@]}" rm -f $policy' EXIT
fi
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
