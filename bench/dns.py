"""Real queries, each from a new port: datagrams delivered per CPU-second, beside dnsdist."""

import functools
import statistics

from tests.rig.lab import Lab, send
from tests.rig.programs import Program

from . import forwarders
from .forwarders import LOAD_CPU, Forwarder, Hop
from .settings import Settings, ratio, ratios, table, thousands

OPTIONS = "--dns-random . --window 256 --flows 10000 --count 10000 --wait 200ms"


def dnsdist(lab: Lab, hop: Hop) -> Program:
    settings = f"""
        setUDPMultipleMessagesVectorSize(64)
        setUDPSocketBufferSizes({4 << 20}, {4 << 20})
        newServer("{hop.back}"):setUp()
    """
    return forwarders.dnsdist(lab, hop.front, settings)


def measure(forwarder: Forwarder) -> float:
    with Lab() as lab:
        hop = Hop.fresh()
        lab.far_end("echo", hop.back, "--dns", wrapper=LOAD_CPU)
        program = forwarder(lab, hop)
        before = program.cpu_seconds()
        result = send(hop.front, *OPTIONS.split(), wrapper=LOAD_CPU)
        spent = program.cpu_seconds() - before
    if result["lost"] > result["sent"] / 100:
        raise RuntimeError(f"the answers did not arrive whole: {result}")
    return 2 * int(result["received"]) / spent


def main(settings: Settings) -> None:
    contenders: dict[str, Forwarder] = {
        "mesagate": functools.partial(forwarders.mesagate, protocol="dns"),
        "dnsdist": dnsdist,
        "bare relay": functools.partial(forwarders.bare_relay, name="bare-dns-relay"),
    }
    runs = settings.alternate({name: functools.partial(measure, one) for name, one in contenders.items()})
    against = ratios(runs["mesagate"], runs["dnsdist"])
    row = [
        "dns",
        thousands(runs["mesagate"]),
        thousands(runs["dnsdist"]),
        f"{statistics.median(against):.2f}× ({against[0]:.2f}–{against[-1]:.2f})",
        ratio(runs["mesagate"], runs["bare relay"]),
    ]
    table(["Workload", "mesagate", "dnsdist", "Against dnsdist (range)", "Against the bare relay"], [row])
