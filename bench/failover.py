"""How long traffic stops when the active path of a diamond goes silent, beside babeld with the same hello interval."""

import random
import statistics
import time
from collections.abc import Callable

from tests.rig.diamond import Diamond
from tests.rig.gateway import Json
from tests.rig.lab import Lab
from tests.rig.mesh import Mesh
from tests.rig.programs import tool
from tests.rig.waiting import eventually

from .heartbeat import Heartbeat
from .settings import Settings, table

# The heartbeat between west and east, and which middle gateway west or east is sending through.
Setup = tuple[Heartbeat, Callable[[str], str]]


def with_mesagate(lab: Lab, diamond: Diamond) -> Setup:
    mesh, front = Mesh(lab, hello="100ms"), ("127.0.0.1", 5353)
    client, host = (lab.udp(namespace=diamond.nets[end]) for end in ("west", "east"))
    roles: dict[str, Json] = {
        "west": {"routes": {"from": "127.0.0.1:5353", "to": "far"}},
        "east": {"networks": {"far": {"hosts": host.text}}},
    }
    gateways = {}
    for name, net in diamond.nets.items():
        config = {"name": name, "interfaces": {"wan": mesh.line("0.0.0.0:7700", *diamond.peers[name])}}
        gateways[name] = lab.gateway({**config, **roles.get(name, {})}, namespace=net)

    def middle(end: str) -> str:
        ways = gateways[end].status()["gateways"]
        return str(next(way["next_hop"] for way in ways if way["gateway"] in ("west", "east")))

    return Heartbeat(client, front, host), middle


def with_babeld(lab: Lab, diamond: Diamond) -> Setup:
    addresses = {"west": "10.9.0.1", "east": "10.9.0.2"}
    for name, net in diamond.nets.items():
        net.sysctl("net.ipv4.ip_forward=1")
        if name in addresses:
            net.ip(f"address add {addresses[name]}/32 dev lo")
        rules = "default type wired\nredistribute local ip 10.9.0.0/24\nredistribute local deny\n"
        files = ["-c", lab.file(f"{name}.conf", rules), "-I", "", "-S", lab.folder / f"{name}.state"]
        lab.start(*net.entry, tool("babeld"), "-r", "-h", 0.1, "-H", 0.1, *files, *diamond.devices[name])
    for end, other in (("west", "east"), ("east", "west")):
        eventually(lambda: f"{addresses[other]} via" in diamond.nets[end].ip("route"), "babeld's routes")
    client, host = (lab.udp(addresses[end], namespace=diamond.nets[end]) for end in ("west", "east"))

    def middle(end: str) -> str:
        way = diamond.nets[end].ip(f"route get {addresses['east' if end == 'west' else 'west']}")
        return "north" if any(device in way for device in diamond.devices["north"]) else "south"

    return Heartbeat(client, host.address, host), middle


def gaps(start: Callable[[Lab, Diamond], Setup], rounds: int) -> list[list[float]]:
    """For each direction, in milliseconds."""
    found: list[list[float]] = [[], []]
    phase = random.Random(1)
    with Lab() as lab:
        diamond = Diamond(lab)
        heartbeat, middle = start(lab, diamond)
        for _ in range(rounds):
            for direction, end in enumerate(("west", "east")):
                time.sleep(1.5 + phase.random() / 10)  # for the routes to settle
                active = middle(end)
                found[direction].append(1000 * heartbeat.longest_gaps(lambda: diamond.silence(active))[direction])
                diamond.restore(active)
    return found


def main(settings: Settings) -> None:
    rows = []
    for name, start in (("mesagate", with_mesagate), ("babeld", with_babeld)):
        rows.append(
            [name, *(f"{statistics.median(one):.0f} ms ({max(one):.0f})" for one in gaps(start, settings.rounds))]
        )
    table(["Median gap (worst)", "Towards the host", "Back"], rows)
