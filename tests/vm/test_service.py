"""The Debian package and its hardened unit, under a live systemd."""

import os
import re
import signal
import time
from pathlib import Path

from tests.rig.ports import free_port
from tests.rig.programs import run
from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from .service import CONFIG, Service, install, systemctl


def test_it_serves_once_started_and_is_confined_and_stops_cleanly(service: Service) -> None:
    assert service.show("ActiveState", "UnitFileState") == ["inactive", "disabled"]
    systemctl("start")
    service.upstream_port()
    assert "2 routes" in service.show("StatusText")[0]

    proc = Path(f"/proc/{service.pid()}")
    status = dict(re.findall(r"^(\w+):\s+(\S+)", (proc / "status").read_text(), re.M))
    assert status["Uid"] == run("id", "-u", "mesagate").stdout.strip() != "0"
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 1 << 10  # CAP_NET_BIND_SERVICE
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")
    assert all(os.statvfs(proc / "root" / folder).f_flag & os.ST_RDONLY for folder in ("etc", "usr", "var"))
    assert any("io_uring" in os.path.realpath(descriptor) for descriptor in (proc / "fd").iterdir())

    service.lab.far_end("echo", service.echo)
    service.lab.load("127.0.0.1:54", "--rate", 200, "--duration", "15m")
    service.await_traffic()
    systemctl("stop")
    service.await_log(r"stopped: [1-9]\d+ received")
    assert service.show("ActiveState", "Result", "ExecMainStatus") == ["inactive", "success", "0"]
    assert not proc.exists() and not Path("/run/mesagate").exists()


def test_reloads_and_upgrades_disturb_no_flow(service: Service) -> None:
    systemctl("start")
    with service.undisturbed():
        CONFIG.write_text("routes: [{from: nowhere}]")
        assert systemctl("reload", check=False) != 0
        service.await_log(f"{CONFIG}:1:")

        service.configure({"from": service.host.text, "to": service.echo})  # the file is valid, but the port is taken
        assert systemctl("reload", check=False) != 0

        service.configure()
        run("/usr/bin/mesagate", "upgrade")
        service.await_log("upgraded to .* with 5 sessions")

        program = Path(f"/proc/{service.pid()}/exe")
        old = program.stat().st_ino
        install()
        service.await_log("upgraded to .* with 5 sessions", times=2)
        assert old != program.stat().st_ino == os.stat("/usr/bin/mesagate").st_ino

        # A new low port shows that the capability has survived both upgrades.
        service.configure({"from": "127.0.0.1:55", "to": service.host.text})
        systemctl("reload")
        service.await_state(StatusText="3 routes on 3 interfaces")
        round_trip(service.client, ("127.0.0.1", 55), service.host)


def test_the_watchdog_spares_a_live_daemon_and_replaces_a_frozen_one(service: Service) -> None:
    service.drop_in("WatchdogSec=5")
    systemctl("start")
    with service.undisturbed():
        systemctl("kill", "--kill-who=main", "--signal=SIGUSR2")
        service.await_log("upgraded to")
        deadline = 1e6 * (time.monotonic() + 5)
        eventually(lambda: int(service.show("WatchdogTimestampMonotonic")[0]) > deadline, "a whole period of pings")

    frozen = service.pid()
    os.kill(frozen, signal.SIGSTOP)
    service.await_log("Watchdog timeout")
    service.await_state(ActiveState="active", NRestarts="1")
    assert service.pid() != frozen and not Path(f"/proc/{frozen}").exists()
    service.upstream_port()


def outlast_the_start_limit(service: Service) -> str:
    """Starts the service, and gives its state once it runs or has been restarted more often than systemd allows."""

    def settled() -> str | None:
        state, restarts, limit = service.show("ActiveState", "NRestarts", "StartLimitBurst")
        return state if state in ("active", "failed") or int(restarts) > int(limit) else None

    systemctl("start", check=False)
    return eventually(settled, "the restarts", patience=60)


def test_it_serves_once_a_late_address_appears(service: Service) -> None:
    service.front = ("192.0.2.1", 53)
    service.configure()
    assert outlast_the_start_limit(service) != "failed"
    run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
    service.lab.callback(run, "ip", "address", "delete", "192.0.2.1/32", "dev", "lo")
    eventually(lambda: "192.0.2.1:53 " in run("ss", "-ulnH").stdout, "the listener")
    service.await_state(ActiveState="active")
    service.upstream_port()


def test_it_serves_once_another_program_gives_up_the_port(service: Service) -> None:
    holder = service.lab.udp(*service.front)
    assert outlast_the_start_limit(service) != "failed"
    holder.close()
    service.await_state(ActiveState="active")
    service.upstream_port()


def test_a_bad_config_is_not_tried_again(service: Service) -> None:
    CONFIG.write_text("routes: [{from: nowhere}]")
    assert systemctl("start", check=False) != 0
    assert service.show("ActiveState", "ExecMainStatus", "NRestarts") == ["failed", "2", "0"]


def test_the_hardening_allows_netlink_priorities_shards_keys_and_transparency(service: Service) -> None:
    probe = Path(__file__).with_name("sandbox_probe.py").read_text()
    CONFIG.with_name("probe.py").write_text(probe)
    run("sh", "-c", "mesagate keygen | install -m 640 -g mesagate /dev/stdin /etc/mesagate/mesh.key")
    service.drop_in(
        "ExecStartPre=/usr/bin/python3 -IS /etc/mesagate/probe.py",
        "AmbientCapabilities=CAP_NET_RAW",
        "CapabilityBoundingSet=CAP_NET_RAW",
    )
    service.configure(
        {"from": "127.0.0.1:55", "to": "open", "priority": "high"},
        name="guest",
        realtime=True,
        dispatchers=2,
        interfaces={"wan": {"type": "line", "listen": f"127.0.0.1:{free_port()}", "key_file": "mesh.key"}},
        networks={"open": {"hosts": f"localhost:{service.host.port}", "client_address": "transparent"}},
    )
    systemctl("start")
    service.await_log("The sandbox allows it all")
    service.upstream_port()
    threads = [int(task) for task in os.listdir(f"/proc/{service.pid()}/task")]
    assert os.SCHED_FIFO in map(os.sched_getscheduler, threads)

    service.lab.udp("127.0.0.2").send(b"ping", ("127.0.0.1", 55))
    assert service.host.receive().source[0] == "127.0.0.2"


def test_removal_stops_it_and_a_purge_leaves_no_unit(service: Service) -> None:
    systemctl("enable", "--now")
    proc = Path(f"/proc/{service.pid()}")
    run("dpkg", "--no-triggers", "--purge", "mesagate", timeout=600)
    assert not proc.exists()
    assert service.show("LoadState", "ActiveState") == ["not-found", "inactive"]
    assert not list(Path("/etc/systemd/system").rglob("mesagate.service"))
