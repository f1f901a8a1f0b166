"""mesagate as its users get it: a clone, built once outside the checkout, and the Debian package of that build."""

import json
import os
import re
import shlex
from pathlib import Path

from tests.rig.lab import Lab
from tests.rig.programs import ROOT, run
from tests.rig.sockets import round_trip

from ..helpers import doc_block, once

pytestmark = once

CONFIG = "/etc/mesagate/mesagate.yaml"
UNIT = "/usr/lib/systemd/system/mesagate.service"

# The machine as it is, but with every change in memory, and with no systemd in sight.
OVERLAYS = """
mount -t tmpfs scratch "$0"
for folder in etc usr var; do
  mkdir "$0/$folder" "$0/$folder-work"
  mount -t overlay scratch -o "lowerdir=/$folder,upperdir=$0/$folder,workdir=$0/$folder-work" "/$folder"
done
mount -t tmpfs scratch /run
echo mounted >&2
exec sleep infinity
"""

# Plays a systemd whose service runs as the process in /run/main-pid, if that file exists.
SYSTEMCTL = """#!/bin/sh
echo "$*" >>/run/calls
case "$*" in
  *is-active*) test -e /run/main-pid ;;
  "kill --kill-who=main --signal=SIGUSR2 mesagate.service") kill -USR2 "$(cat /run/main-pid)" ;;
  "stop mesagate.service") kill "$(cat /run/main-pid)" ;;
esac
"""


class Machine:
    """Namespaces in which packages come and go without touching the real machine, or its own mesagate."""

    def __init__(self, lab):
        self.lab, self.net, scratch = lab, lab.namespace(), lab.folder / "overlays"
        scratch.mkdir()
        holder = lab.start(*self.net.entry, "unshare", "--mount", "sh", "-ec", OVERLAYS, scratch)
        holder.await_log("mounted")
        self.root = holder.proc / "root"
        self.entry = ["nsenter", f"--target={holder.process.pid}", "--mount", "--net"]
        self.dpkg("--purge", "mesagate")
        self.run("rm", "-rf", "/etc/mesagate")
        self.run("sed", "-i", "/^mesagate:/d", "/etc/passwd", "/etc/shadow", "/etc/group", "/etc/gshadow")

    def path(self, name):
        return self.root / name.lstrip("/")

    def run(self, *command, check=True):
        result = run(*self.entry, "env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", *command, check=check)
        return result.stdout + result.stderr

    def dpkg(self, *arguments):
        return self.run("dpkg", "--no-triggers", "--path-include=*", *arguments)

    def play_systemd(self):
        self.path("/run/systemd/system").mkdir(parents=True)
        self.run("install", self.lab.file("systemctl", SYSTEMCTL), "/usr/bin/systemctl")

    def calls(self):
        calls = self.path("/run/calls").read_text().splitlines()
        self.path("/run/calls").unlink()
        return [call for call in calls if call != "daemon-reload" and "is-active" not in call]

    def start_service(self):
        """Runs the unit's command as the unit's user, with its capabilities."""
        unit = dict(re.findall(r"^(\w+)=(.*)", self.path(UNIT).read_text(), re.M))
        assert unit["AmbientCapabilities"] == unit["CapabilityBoundingSet"] == "CAP_NET_BIND_SERVICE"
        user = [f"--reuid={unit['User']}", f"--regid={unit['Group']}", "--clear-groups", "--no-new-privs"]
        user += [f"--{kind}=-all,+net_bind_service" for kind in ("inh-caps", "ambient-caps", "bounding-set")]
        service = self.lab.start(*self.entry, "setpriv", "--pdeathsig=KILL", *user, *shlex.split(unit["ExecStart"]))
        service.await_log("is ready")
        return service


def clone_and_run_the_demo(folder):
    """The checkout may have no history, or changes not yet committed, so the origin is a new repository."""
    origin, clone = folder / "origin.git", folder / "clone"
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    git += [f"--git-dir={origin}", f"--work-tree={ROOT}"]
    run("git", "init", "--bare", origin)
    run(*git, "add", "--all", ROOT)
    run(*git, "commit", "--no-verify", "--message", "The tree under test")
    run("git", "clone", origin.as_uri(), clone)
    # Optimising would take most of this test's time, and the other tests run an optimised build.
    launcher = folder / "unoptimised"
    launcher.write_text('#!/bin/sh\nexec "$@" -O0\n')
    launcher.chmod(0o755)
    demo = run("env", f"CMAKE_CXX_COMPILER_LAUNCHER={launcher}", clone / "scripts/run.sh", timeout=1500)
    assert "It works" in demo.stdout
    return clone / "build/release"


def install_without_privileges(build, prefix):
    prefix.mkdir()
    manifest, user = build / "install_manifest.txt", []
    if os.geteuid() == 0:
        manifest.touch()
        run("chmod", "-R", "a+rX", prefix.parent)
        run("chown", "nobody", prefix, manifest)
        user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
    run(*user, "cmake", "--install", build, "--prefix", prefix)
    assert set(map(Path, manifest.read_text().splitlines())) == {one for one in prefix.rglob("*") if one.is_file()}
    assert f'ExecStart="{prefix}/bin/mesagate"' in (prefix / "lib/systemd/system/mesagate.service").read_text()
    run(*user, prefix / "bin/mesagate", "check", "-c", prefix / "share/mesagate/mesagate.yaml")


def make_package(build):
    run("cpack", "--config", build / "CPackConfig.cmake", timeout=600)
    (package,) = build.glob("mesagate_*.deb")
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    assert all(name in depends for name in ("adduser", "libc6 (>=", "libsodium", "liburing", "libyaml-cpp"))
    assert "libpcap" in depends and "libpcap" not in run("ldd", build / "bin/mesagate").stdout  # only for the generator
    rows = [line.split() for line in run("dpkg-deb", "--contents", package).stdout.splitlines()]
    assert {(row[0], row[1]) for row in rows} == {
        (mode, "root/root") for mode in ("drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--")
    }
    assert {row[-1] for row in rows} >= {
        f".{CONFIG}",
        "./usr/bin/mesagate-gen",
        "./usr/include/mesagate/monitor/monitor.hpp",
        "./usr/share/bash-completion/completions/mesagate",
        "./usr/share/doc/mesagate/examples/dns-balancer.yaml",
        "./usr/share/man/man5/mesagate.yaml.5.gz",
        "./usr/share/mesagate/mesagate.schema.json",
        "./usr/share/zsh/vendor-completions/_mesagate",
    }
    return package


def use_the_manual_s_keys(machine):
    """Root makes them as the manual says, and the service's user must be able to read them."""
    check = ["setpriv", "--reuid=mesagate", "--regid=mesagate", "--clear-groups", "mesagate", "check", "-c"]
    trust = {"home": {"key": "mesagate-public1:T3ZFDnmc8P+hBZ1UDIthhMvu83qZJYxORiEtiM9SgF0="}}
    for page, heading, key, settings in (
        ("internetwork.md", "Joining gateways", "mesh.key", {"key_file": "mesh.key"}),
        ("trust.md", "Trust between gateways", "hub.id", {"identity_file": "hub.id", "trust": trust}),
    ):
        config = {"name": "hub", "interfaces": {"wan": {"type": "line", "listen": ":7700", **settings}}}
        machine.path("/etc/mesagate/link.yaml").write_text(json.dumps(config))
        machine.run("sh", "-ec", "cd /run\n" + doc_block(page, heading, "sh").replace("sudo ", ""))
        assert machine.run(*check, "/etc/mesagate/link.yaml") == "/etc/mesagate/link.yaml: OK\n"

        machine.run("install", "-m", "600", f"/run/{key}", "/etc/mesagate")
        advice = re.search(r"'(chgrp .*)'", machine.run(*check, "/etc/mesagate/link.yaml", check=False))[1]
        machine.run("sh", "-ec", advice)
        assert machine.run(*check, "/etc/mesagate/link.yaml") == "/etc/mesagate/link.yaml: OK\n"
        machine.run("rm", f"/etc/mesagate/{key}", "/etc/mesagate/link.yaml")


def use_without_systemd(package):
    with Lab() as lab:
        machine = Machine(lab)
        machine.dpkg("--install", package)
        assert machine.run("systemd-analyze", "verify", UNIT) == ""
        machine.run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNIT)
        assert machine.run("systemctl", "is-enabled", "mesagate", check=False) == "disabled\n"

        service = machine.start_service()
        assert service.proc.stat().st_uid == int(machine.run("id", "-u", "mesagate")) != 0
        assert [line.split()[3].split(":")[0] for line in machine.run("ss", "-ulnH").splitlines()] == ["127.0.0.1"]
        host = lab.udp(port=7801, namespace=machine.net)
        round_trip(lab.udp(namespace=machine.net), ("127.0.0.1", 7800), host)
        assert service.stop() == 0

        use_the_manual_s_keys(machine)

        machine.run("systemctl", "enable", "mesagate")
        machine.dpkg("--purge", "mesagate")
        assert machine.run("find", "/etc", "/usr/bin", "/usr/lib/systemd", "-name", "mesagate*") == ""


def upgrade_and_remove_a_running_service(package):
    with Lab() as lab:
        machine = Machine(lab)
        machine.play_systemd()
        for _ in range(2):
            machine.dpkg("--install", package)
            assert machine.calls() == []

        front, client, host = ("127.0.0.1", 53), lab.udp(namespace=machine.net), lab.udp(namespace=machine.net)
        edited = f"routes: [{{from: 127.0.0.1:53, to: {host.text}}}]\n"
        machine.path(CONFIG).write_text(edited)
        service = machine.start_service()
        machine.path("/run/main-pid").write_text(str(service.process.pid))
        upstream = round_trip(client, front, host)

        assert "has no control socket" in machine.dpkg("--install", package)
        service.await_log("upgraded to .* with 1 sessions")
        assert len(machine.calls()) == 1
        assert os.readlink(service.proc / "exe") == "/usr/bin/mesagate"
        assert round_trip(client, front, host) == upstream

        machine.dpkg("--remove", "mesagate")
        assert service.wait() == 0
        assert machine.path(CONFIG).read_text() == edited


# One test, because each worker that got a part of it would build again.
def test_a_clone_builds_and_its_package_installs_forwards_and_upgrades(lab, request):
    build = clone_and_run_the_demo(lab.folder)
    package = make_package(build)
    install_without_privileges(build, lab.folder / "prefix")
    request.getfixturevalue("root")
    use_without_systemd(package)
    upgrade_and_remove_a_running_service(package)
