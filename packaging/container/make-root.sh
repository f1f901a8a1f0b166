#!/usr/bin/env bash
# Makes the image's root file system: the program, the libraries that it loads, a user, and a config.
# It needs root.
set -euo pipefail
program=${1:?"usage: make-root.sh PROGRAM FOLDER"}
root=${2:?"usage: make-root.sh PROGRAM FOLDER"}

install -D --strip "$program" "$root/usr/bin/mesagate"
ldd "$program" | grep -o '/[^ ]*' | while read -r library; do install -D "$library" "$root$library"; done
install -D -m 644 "$(dirname "$0")/mesagate.yaml" "$root/etc/mesagate/mesagate.yaml"
echo 'mesagate:x:65532:65532::/:/sbin/nologin' >"$root/etc/passwd"
echo 'mesagate:x:65532:' >"$root/etc/group"
echo 'hosts: files dns' >"$root/etc/nsswitch.conf"
mkdir -p "$root"/{dev,proc,run/mesagate}
chmod -R a+rX "$root"
chmod 1777 "$root/run/mesagate" # for the control socket, whichever user the container runs as
# An engine passes a capability to a user other than root only if the file names it. The program gets those of these
# that the engine allows, and makes them effective itself.
PATH=$PATH:/usr/sbin:/sbin setcap \
  cap_net_bind_service,cap_net_raw,cap_net_admin,cap_bpf,cap_perfmon,cap_sys_nice=p "$root/usr/bin/mesagate"
