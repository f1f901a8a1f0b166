"""A high route is probed while a low one is flooded past capacity, with the forwarder on one CPU."""

import functools
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tests.rig.lab import Lab, report, send
from tests.rig.programs import Program

from . import forwarders
from .forwarders import FORWARDER_CPU, LOAD_CPU, Hop
from .settings import Settings, table, thousands

# The probe shares a CPU with the flood's source, which must not be what delays it.
URGENT = (*LOAD_CPU, "chrt", "--fifo", 20)


class Outcome(NamedTuple):
    probes: int
    lost: int
    p99_us: float
    offered: float
    forwarded: float


def mesagate(lab: Lab, probed: Hop, flooded: Hop, realtime: bool = True) -> Program:
    routes = [probed.route(priority="high"), flooded.route(priority="low")]
    return lab.gateway({"realtime": realtime, "routes": routes}, wrapper=FORWARDER_CPU)


def arrivals(port: int) -> int:
    """At a socket that nobody reads, so that the kernel drops and counts them."""
    rows = (line.split() for line in Path("/proc/net/udp").read_text().splitlines())
    return next(int(row[-1]) for row in rows if row[1] == f"0100007F:{port:04X}")


def measure(start: Callable[[Lab, Hop, Hop], Program], seconds: float, rate: object = "max") -> Outcome:
    with Lab() as lab:
        sink, probed = lab.udp(), Hop.fresh()
        flooded = Hop(Hop.fresh().front, sink.text)
        lab.far_end("echo", probed.back, wrapper=URGENT)
        start(lab, probed, flooded)
        options = ["--rate", rate, "--size", 1200, "--train", 48, "--one-way", "--duration", seconds + 0.7]
        flood = lab.load(flooded.front, *options, wrapper=LOAD_CPU)
        time.sleep(0.2)
        before, since = arrivals(sink.port), time.monotonic()
        probes = send(probed.front, "--rate", 1000, "--duration", seconds, "--wait", "300ms", wrapper=URGENT)
        forwarded = (arrivals(sink.port) - before) / (time.monotonic() - since)
        offered = report(flood)["sent"] / (seconds + 0.7)
    p99 = probes["latency_us"]["p99"] if probes["lost"] <= probes["sent"] / 100 else float("inf")
    return Outcome(probes["sent"], probes["lost"], p99, offered, forwarded)


def main(settings: Settings) -> None:
    starters: dict[str, Callable[[Lab, Hop, Hop], Program]] = {
        "mesagate, realtime": mesagate,
        "mesagate": functools.partial(mesagate, realtime=False),
        "nginx, multi_accept off": functools.partial(forwarders.nginx, multi_accept=False),
        "nginx, multi_accept on": forwarders.nginx,
    }
    contenders = {name: functools.partial(measure, one, settings.seconds) for name, one in starters.items()}
    contenders["mesagate, realtime, with next to no flood"] = functools.partial(
        measure, mesagate, settings.seconds, 100
    )
    runs = settings.alternate(contenders)
    rows = [
        [
            name,
            f"{sum(one.lost for one in all_)} of {sum(one.probes for one in all_)}",
            f"{statistics.median(one.p99_us for one in all_):,.0f} µs".replace("inf µs", "-"),
            thousands([one.offered for one in all_]),
            thousands([one.forwarded for one in all_]),
        ]
        for name, all_ in runs.items()
    ]
    table(["Forwarder", "Probes lost", "Probe p99", "Flood offered/s", "Flood forwarded/s"], rows)

    capacity = statistics.median(one.forwarded for one in runs["mesagate, realtime"])
    rates: dict[str, object] = {"1×": int(capacity), "1.2×": int(1.2 * capacity), "2×": int(2 * capacity), "max": "max"}
    sweep = settings.alternate(
        {name: functools.partial(measure, mesagate, settings.seconds, rate) for name, rate in rates.items()}
    )
    print()
    table(
        ["Asked of the source", "Offered/s", "Forwarded/s"],
        [
            [name, thousands([one.offered for one in all_]), thousands([one.forwarded for one in all_])]
            for name, all_ in sweep.items()
        ],
    )
