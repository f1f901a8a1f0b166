"""What the limits of a public port cost, and how closely they are kept. nftables' `limit` stands beside `bandwidth`."""

import functools
import statistics
import time

from tests.rig.gateway import Json
from tests.rig.lab import Lab, send

from . import forwarders, throughput
from .settings import Settings, ratio, table, thousands

# No workload reaches these.
ALL_LIMITS: Json = {
    "rate_limit": "100000000/s",
    "max_sessions": {"per_source": 50_000, "total": 60_000},
    "bandwidth": {"per_source": "100Gbit/s", "total": "100Gbit/s"},
    "amplification": 3,
}
FRONT, BACK = "127.0.0.1:5000", "127.0.0.1:5001"
SECONDS = 10


def passed_bits(lanes: int | None) -> float:
    """Of 40 Mbit/s in 64 flows, for each second. Without lanes, the kernel's rule does the limiting."""
    with Lab() as lab:
        net = lab.namespace()
        if lanes is None:
            net.nft("add table ip t; add chain ip t c { type filter hook input priority 0; }")
            net.nft("add rule ip t c udp dport 5000 limit rate over 1250000 bytes/second drop")
        limit = {"bandwidth": {"per_source": "10Mbit/s"}} if lanes else {}
        lab.gateway({"dispatchers": lanes or 1, "routes": [{"from": FRONT, "to": BACK, **limit}]}, namespace=net)
        load = f"--flows 64 --size 972 --rate 5000 --duration {SECONDS}s --wait 200ms --sink {BACK}"
        return 8000 * int(send(FRONT, *load.split(), wrapper=tuple(net.entry))["received"]) / SECONDS


def reflected(**limit: int) -> float:
    """The bytes that come back for each byte sent, when 1,000 requests of 59 bytes draw 1,720 each."""
    with Lab() as lab:
        hop, host, clients, got = forwarders.Hop.fresh(), lab.udp(), [lab.udp() for _ in range(10)], 0
        lab.gateway({"dispatchers": 4, "routes": [{"from": hop.front, "to": host.text, **limit}]})
        for client in clients * 100:
            client.send(bytes(59), ("127.0.0.1", hop.port))
            host.send(bytes(1720), host.receive().source)
            time.sleep(SECONDS / 1000)
            got += sum(len(reply.data) for reply in client.drain())
        return got / 59_000


def main(settings: Settings) -> None:
    contenders: dict[str, forwarders.Forwarder] = {
        "plain": forwarders.mesagate,
        "limited": functools.partial(forwarders.mesagate, **ALL_LIMITS),
        "nginx": forwarders.nginx,
    }
    rows = []
    for workload in (throughput.STREAM, throughput.QUERY, throughput.CHURN):
        measure = functools.partial(throughput.measure, workload=workload, seconds=settings.seconds)
        runs = settings.alternate({name: functools.partial(measure, one) for name, one in contenders.items()})
        limited = runs["limited"]
        rows.append([workload.name, thousands(limited), ratio(limited, runs["plain"]), ratio(limited, runs["nginx"])])
    table(["Workload", "With all four limits", "Against a plain route", "Against nginx with none"], rows)

    limiters = {"`bandwidth`, one lane": 1, "`bandwidth`, four lanes": 4, "nftables' `limit rate`": None}
    rates = {name: statistics.median(passed_bits(lanes) for _ in range(3)) for name, lanes in limiters.items()}
    print()
    table(["A limit of 10 Mbit/s", "Passed"], [[name, f"{rate / 1e6:.2f} Mbit/s"] for name, rate in rates.items()])
    print()
    factors = {"none": reflected(), "3": reflected(amplification=3)}
    table(["`amplification`", "Bytes back for each one sent"], [[key, f"{one:.2f}"] for key, one in factors.items()])
