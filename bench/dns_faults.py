"""What clients lose when one resolver of three hangs or refuses, beside dnsdist. Both run with their defaults."""

import contextlib
import functools
import math
import random
import signal
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from tests.rig.dnsperf import Counts, counts_of, start_dnsperf
from tests.rig.lab import Lab
from tests.rig.ports import free_port
from tests.rig.programs import Program
from tests.rig.sockets import Address, text_of
from tests.rig.unbound import reload_unbound, start_unbound
from tests.rig.waiting import eventually

from . import forwarders
from .forwarders import FORWARDER_CPU, LOAD_CPU
from .settings import Settings, table

SOCKETS, RATE, SECONDS = 30, 600, 5

# Starts in front of the hosts, and gives a function that says whether it has marked the first of them down.
Balancer = Callable[[Lab, str, list[str]], Callable[[], bool]]
Fault = Callable[[Lab, Program, Address], None]


class Outcome(NamedTuple):
    counts: Counts
    seconds_until_down: float


def mesagate(lab: Lab, front: str, hosts: list[str]) -> Callable[[], bool]:
    config = {"networks": {"pool": {"hosts": hosts}}, "routes": [{"from": front, "to": "pool", "protocol": "dns"}]}
    gateway = lab.gateway(config, wrapper=FORWARDER_CPU)
    return lambda: not gateway.host(hosts[0])["up"]


def dnsdist(lab: Lab, front: str, hosts: list[str]) -> Callable[[], bool]:
    program = forwarders.dnsdist(lab, front, "\n".join(f'newServer("{host}")' for host in hosts))
    return lambda: f"{hosts[0]} as 'down'" in program.output()


def hang(_lab: Lab, resolver: Program, _address: Address) -> None:
    resolver.signal(signal.SIGSTOP)


def refuse(lab: Lab, resolver: Program, address: Address) -> None:
    reload_unbound(lab, resolver, *address, "access-control: 127.0.0.0/8 refuse")


def measure(balancer: Balancer, fault: Fault, phase: random.Random) -> Outcome:
    with Lab() as lab:
        front, *hosts = (("127.0.0.1", free_port()) for _ in range(4))
        resolvers = [start_unbound(lab, *host, wrapper=LOAD_CPU) for host in hosts]
        is_down = balancer(lab, text_of(front), [text_of(host) for host in hosts])

        def load(seconds: int) -> Program:
            options = ["-c", SOCKETS, "-Q", RATE, "-l", seconds, "-t", 5]
            return start_dnsperf(lab, front, "www.test A\n", *options, wrapper=LOAD_CPU)

        counts_of(load(1))
        time.sleep(phase.random())  # or the fault would always come at the same point between two probes
        fault(lab, resolvers[0], hosts[0])
        start, dnsperf, until_down = time.monotonic(), load(SECONDS), math.inf
        with contextlib.suppress(TimeoutError):
            eventually(is_down, patience=SECONDS)
            until_down = time.monotonic() - start
        return Outcome(counts_of(dnsperf), until_down)


def cells(outcomes: list[Outcome]) -> list[str]:
    def median_and_worst(figures: list[int]) -> str:
        return f"{statistics.median(figures):,.0f} ({max(figures):,})"

    counts = [one.counts for one in outcomes]
    until_down = statistics.median(one.seconds_until_down for one in outcomes)
    return [
        median_and_worst([one.lost for one in counts]),
        median_and_worst([one.sent - one.lost - one.rcodes.get("NOERROR", 0) for one in counts]),
        f"{1000 * statistics.median(one.slowest for one in counts):,.0f} ms",
        f"{until_down:.1f} s" if until_down < math.inf else f"not in {SECONDS} s",
    ]


def main(settings: Settings) -> None:
    rows, phase = [], random.Random(1)
    for what, fault in (("hangs", hang), ("refuses", refuse)):
        runs = settings.alternate(
            {one.__name__: functools.partial(measure, one, fault, phase) for one in (mesagate, dnsdist)}
        )
        rows += [[what, name, *cells(outcomes)] for name, outcomes in runs.items()]
    table(["One resolver", "Balancer", "Lost (worst)", "Failed (worst)", "Slowest answer", "Marked down after"], rows)
