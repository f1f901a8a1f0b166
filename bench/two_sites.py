"""What the benchmarks of slow and lossy lines share: a link across an AccessLine, a tunnel, and TCP in that."""

import json
import math
import statistics
from collections.abc import Mapping
from typing import Any

from tests.rig.access_line import FAR, AccessLine
from tests.rig.gateway import Gateway, Json
from tests.rig.lab import Lab
from tests.rig.mesh import make_key
from tests.rig.programs import run, tool
from tests.rig.waiting import eventually
from tests.rig.wireguard import WireGuard

LINK_PORT, TUNNEL_PORT = 7700, 51820
TUNNEL_MTU = 1360  # a packet of the tunnel then fits one frame, with any protection


def front_of(port: int) -> tuple[str, int]:
    """Where the home's gateway takes the datagrams for this port of the far site."""
    return "127.0.0.1", port + 1


def link(lab: Lab, line: AccessLine, routes: Mapping[int, Json], **home_line: Any) -> Gateway:
    """Joins the sites, with a route of these settings for each port of the far one. Returns the home's gateway."""
    wan = {"type": "line", "listen": f"0.0.0.0:{LINK_PORT}", "key_file": make_key(lab)}
    networks = {f"port-{port}": {"hosts": f"{FAR}:{port}"} for port in routes}
    far = lab.gateway({"name": "far", "interfaces": {"wan": wan}, "networks": networks}, namespace=line.far)
    config = {
        "name": "home",
        "interfaces": {"wan": {**wan, "peers": f"{FAR}:{LINK_PORT}", **home_line}},
        "routes": [{"from": "%s:%d" % front_of(port), "to": f"port-{port}", **rest} for port, rest in routes.items()],
    }
    home = lab.gateway(config, namespace=line.home)
    for name in networks:
        home.await_route(name)
    far.await_gateway("home")
    eventually(lambda: all(end.status()["links"][0]["mtu"] == 1500 for end in (home, far)), "the path's MTU")
    return home


def tunnel(lab: Lab, line: AccessLine, over_link: bool) -> tuple[WireGuard, WireGuard]:
    """The home's end, and the far one."""
    home, far = WireGuard(lab, line.home, 1), WireGuard(lab, line.far, 2)
    far.trust(home)
    endpoint = front_of(TUNNEL_PORT) if over_link else (FAR, TUNNEL_PORT)
    home.trust(far, "endpoint", "%s:%d" % endpoint, "persistent-keepalive", 25)
    for end in (home, far) if over_link else ():
        end.net.ip(f"link set wg0 mtu {TUNNEL_MTU}")
    eventually(lambda: far.wg("show", "wg0", "latest-handshakes").split()[1] != "0", "the tunnel's handshake")
    return home, far


def transfer(lab: Lab, sender: WireGuard, receiver: WireGuard, seconds: float, since: int, algorithm: str) -> float:
    """The bits per second that one TCP connection delivers, from the second `since` on."""
    server = lab.start(*sender.net.entry, tool("iperf3"), "--server", "--one-off", "--forceflush")
    server.await_log("listening", in_output=True)
    options = ("--reverse", "--time", math.ceil(seconds), "--congestion", algorithm, "--json")
    output = run(*receiver.net.entry, tool("iperf3"), "--client", sender.ip, *options, timeout=seconds + 60).stdout
    intervals = json.loads(output)["intervals"][since : math.ceil(seconds)]
    return float(statistics.mean(one["sum"]["bits_per_second"] for one in intervals))
