"""A bulk transfer over TCP: bytes per CPU-second beside HAProxy, and what it does to the delay of datagrams."""

import functools
import json
import math
import statistics
import time

from tests.rig.gateway import Json
from tests.rig.lab import Lab, send
from tests.rig.programs import Program, tool

from . import forwarders
from .forwarders import FORWARDER_CPU, LOAD_CPU, Forwarder, Hop
from .overload import URGENT
from .settings import Settings, ratio, table

MESAGATE: Forwarder = functools.partial(forwarders.mesagate, tcp=True)
HAPROXIES: dict[str, Forwarder] = {
    "HAProxy, splicing": functools.partial(
        forwarders.haproxy, tuning=f"tune.pipesize {1 << 20}", options="option splice-request\noption splice-response"
    ),
    "HAProxy, 256 KiB buffers": functools.partial(forwarders.haproxy, tuning=f"tune.bufsize {256 << 10}"),
    "HAProxy, as it comes": functools.partial(forwarders.haproxy, tuning=""),
}


def start_bulk(lab: Lab, hop: Hop, seconds: float) -> Program:
    iperf3 = (*LOAD_CPU, tool("iperf3"))
    server = lab.start(*iperf3, "-s", "-1", "-B", "127.0.0.1", "-p", hop.back.split(":")[1], "--forceflush")
    server.await_log("listening", in_output=True)
    return lab.start(*iperf3, "-c", "127.0.0.1", "-p", hop.port, "-t", math.ceil(seconds), "-J")


def bytes_received(bulk: Program) -> int:
    if bulk.wait(3600) != 0:
        raise RuntimeError(bulk.output())
    return int(json.loads(bulk.output())["end"]["sum_received"]["bytes"])


def bytes_per_cpu_second(forwarder: Forwarder, seconds: float) -> float:
    with Lab() as lab:
        hop = Hop.fresh()
        program = forwarder(lab, hop)
        before = program.cpu_seconds()
        return bytes_received(start_bulk(lab, hop, seconds)) / (program.cpu_seconds() - before)


def probe(carrier: str | None, seconds: float) -> Json:
    """Datagrams go through the gateway, while it or a HAProxy on the same CPU carries a transfer."""
    with Lab() as lab:
        hop = Hop.fresh()
        lab.far_end("echo", hop.back, wrapper=URGENT)
        lab.gateway({"routes": [hop.route(tcp=carrier not in HAPROXIES)]}, wrapper=FORWARDER_CPU)
        if carrier in HAPROXIES:
            HAPROXIES[carrier](lab, hop)
        bulk = start_bulk(lab, hop, seconds + 0.7) if carrier else None
        time.sleep(0.2)
        probes = send(hop.front, "--rate", 1000, "--duration", seconds, "--wait", "300ms", wrapper=URGENT)
        if bulk:
            bytes_received(bulk)
        return probes


def delay_cells(rounds: list[Json]) -> list[str]:
    lost, sent = (sum(one[count] for one in rounds) for count in ("lost", "sent"))
    delays = (statistics.median(one["latency_us"][percentile] for one in rounds) for percentile in ("p50", "p99"))
    return [f"{lost} of {sent}", *(f"{delay:,.0f} µs" for delay in delays)]


def main(settings: Settings) -> None:
    contenders = {"mesagate": MESAGATE, **HAPROXIES}
    runs = settings.alternate(
        {name: functools.partial(bytes_per_cpu_second, one, settings.seconds) for name, one in contenders.items()}
    )
    best = max(HAPROXIES, key=lambda name: statistics.median(runs[name]))
    rows = [[name, f"{statistics.median(one) / 1e9:.2f} GB", ratio(one, runs[best])] for name, one in runs.items()]
    table(["Proxy", "Per CPU-second", "Against HAProxy's best"], rows)

    carriers = {"none": None, "through mesagate": "mesagate", "through HAProxy, on the same CPU": best}
    probes = settings.alternate(
        {name: functools.partial(probe, one, settings.seconds) for name, one in carriers.items()}
    )
    print()
    table(["Transfer", "Probes lost", "Median", "p99"], [[name, *delay_cells(one)] for name, one in probes.items()])
