"""How the cost of a datagram, and memory, grow with the number of sessions and of source prefixes."""

import functools
import statistics
import time
from typing import NamedTuple

from tests.rig.lab import Lab
from tests.rig.waiting import eventually

from .forwarders import FORWARDER_CPU, LOAD_CPU, Hop
from .settings import Settings, ratio, table


class Cost(NamedTuple):
    nanoseconds: float
    resident: int


def measure(flows: int, prefixes: int, seconds: float) -> Cost:
    """The query workload, from when all sessions are open. Prefixes of two classes make each request look them up."""
    with Lab() as lab:
        hop, net = Hop.fresh(), lab.namespace()
        net.sysctl("net.ipv4.ip_local_port_range=1024 65535")  # clients and sessions need a port each
        load_cpu = (*net.entry, *LOAD_CPU)
        sources = [f"127.{number // 128}.{number % 128 * 2}.0/24" for number in range(prefixes)]
        routes = [hop.route(source=sources), hop.route(priority="low")] if prefixes else [hop.route()]
        gateway = lab.gateway({"routes": routes}, wrapper=FORWARDER_CPU, namespace=net)
        lab.far_end("echo", hop.back, wrapper=load_cpu)
        lab.load(hop.front, "--flows", flows, "--window", 256, "--duration", seconds + 20, wrapper=load_cpu)
        eventually(lambda: gateway.sessions() == flows)
        forwarded, spent = gateway.status()["packets"]["forwarded"], gateway.cpu_seconds()
        time.sleep(seconds)
        spent = gateway.cpu_seconds() - spent
        return Cost(1e9 * spent / (gateway.status()["packets"]["forwarded"] - forwarded), gateway.resident_bytes())


def main(settings: Settings) -> None:
    shapes = {
        "1,500 sessions": (1500, 0),
        "15,000 sessions": (15000, 0),
        "100 prefixes": (1000, 100),
        "10,000 prefixes": (1000, 10000),
    }
    runs = settings.alternate(
        {name: functools.partial(measure, *shape, settings.seconds) for name, shape in shapes.items()}
    )
    names, rows = list(shapes), []
    for few, many in (names[:2], names[2:]):
        costs = [[one.nanoseconds for one in runs[name]] for name in (few, many)]
        rows.append(
            [f"{few} to {many}", *(f"{statistics.median(one):,.0f} ns" for one in costs), ratio(costs[1], costs[0])]
        )
    table(["CPU for each datagram", "Few", "Many", "Ratio"], rows)
    small, large = (statistics.median(one.resident for one in runs[name]) for name in names[:2])
    print(f"\nEach session adds {(large - small) / 13500:.0f} bytes of resident memory.")
