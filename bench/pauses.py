"""How long it takes to start, to upgrade and to stop."""

import signal
import statistics
import time

from tests.rig.lab import Lab, send
from tests.rig.mesh import Mesh
from tests.rig.ports import free_port, free_ports
from tests.rig.waiting import eventually

from .forwarders import Hop
from .heartbeat import Heartbeat
from .settings import Settings, table


def start_with_many_ports() -> float:
    with Lab() as lab:
        ports, host = free_ports(9000), lab.udp()
        begun = time.monotonic()
        lab.gateway({"routes": {"from": f"127.0.0.1:{ports[0]}-{ports[-1]}", "to": host.text}})
        return time.monotonic() - begun


def upgrade(over_link: bool, idle_routes: int = 0) -> float:
    """The longest silence of a flow, beside 1,000 others. Over a link it is the exit that upgrades."""
    with Lab() as lab:
        mesh, crowd, host, port = Mesh(lab, hello="1s"), Hop.fresh(), lab.udp(), free_port()
        networks = {"host": {"hosts": host.text}, "crowd": {"hosts": crowd.back}}
        routes = [{"from": f"127.0.0.1:{port}", "to": "host"}, crowd.route(to="crowd")]
        for number in range(idle_routes):
            place = f"{number >> 8}.{number & 255}.1"
            routes.append(crowd.route(source=f"10.{place}", to=f"127.{place}:9"))
        lab.far_end("echo", crowd.back)
        if over_link:
            gateway, near = mesh.start("far", networks=networks), mesh.start("near", "far", routes=routes)
            near.await_route("crowd")
        else:
            gateway = lab.gateway({"networks": networks, "routes": routes})
        send(crowd.front, "--flows", 1000, "--count", 1000, "--window", 64)

        def replace_binary() -> None:  # reading a large status would keep the heartbeat's thread from running
            gateway.signal(signal.SIGUSR2)
            gateway.await_log("upgraded to")

        return max(Heartbeat(lab.udp(), ("127.0.0.1", port), host).longest_gaps(replace_binary))


def stop_under_load() -> float:
    with Lab() as lab:
        hop = Hop(Hop.fresh().front, lab.udp().text)
        gateway = lab.gateway({"routes": [hop.route()]})
        lab.load(hop.front, "--rate", "max", "--train", 48, "--flows", 1000, "--one-way", "--duration", "10s")
        eventually(lambda: bool(gateway.status()["packets"]["forwarded"] > 500_000))
        begun = time.monotonic()
        if gateway.stop() != 0:
            raise RuntimeError(gateway.log())
        return time.monotonic() - begun


def main(settings: Settings) -> None:
    runs = settings.alternate(
        {
            "start with 9,000 ports": start_with_many_ports,
            "upgrade: delay on a plain route": lambda: upgrade(False),
            "upgrade: the same with 10,000 more routes and hosts": lambda: upgrade(False, 10_000),
            "upgrade: gap on a link": lambda: upgrade(True),
            "SIGTERM under a flood": stop_under_load,
        }
    )
    table(
        ["Pause", "Median", "Worst"],
        [[name, f"{1000 * statistics.median(one):.0f} ms", f"{1000 * max(one):.0f} ms"] for name, one in runs.items()],
    )
