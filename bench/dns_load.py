"""The generator beside dnsperf, against one unbound: whether their figures agree, and the CPU that a query costs."""

import functools
import re
import resource
import statistics
from typing import NamedTuple

from tests.rig.dnsperf import counts_of, start_dnsperf
from tests.rig.lab import Lab, send
from tests.rig.ports import free_port
from tests.rig.sockets import Address, text_of
from tests.rig.unbound import start_unbound

from .forwarders import FORWARDER_CPU, LOAD_CPU
from .settings import Settings, ratio, table

ZONES = 'local-zone: "no.test." refuse\nlocal-zone: "silent.test." deny\nso-rcvbuf: 4m'
LIST_LENGTH = 10_000
# Refusals count as answers, because dnsperf times them too.
COMMON_OPTIONS = "--rcodes NOERROR,NXDOMAIN,REFUSED --wait 1s"


class Load(NamedTuple):
    name: str
    ours: str
    theirs: str
    lists_a_second: int  # roughly, to give a run its length
    unanswered: int = 0  # in each list

    def queries(self) -> str:
        kinds = ["www.test A"] * 7 + ["{}.test AAAA"] * 2 + ["{}.no.test MX"]
        lines = [kinds[number % len(kinds)].format(number) for number in range(LIST_LENGTH - self.unanswered)]
        return "\n".join(["a.silent.test A"] * self.unanswered + lines) + "\n"


LOADS = [
    Load("1 open", "--window 1", "-q 1", 1),
    Load("100 open", "--window 100", "-q 100", 10),
    Load("100 open, 100 ports", "--window 100 --flows 100", "-q 100 -c 100", 10),
    Load("20,000 a second", "--rate 20k", "-Q 20000", 2, unanswered=10),
]


class Result(NamedTuple):
    sent: int
    lost: int
    rcodes: dict[str, int]
    mean_delay: float  # in microseconds


def ours(lab: Lab, server: Address, load: Load, lists: int) -> Result:
    options = ["--dns", lab.file("names", load.queries()), "--count", lists * LIST_LENGTH]
    result = send(text_of(server), *options, *COMMON_OPTIONS.split(), *load.ours.split(), wrapper=LOAD_CPU)
    return Result(result["sent"], result["lost"], result["dns"]["rcodes"], result["latency_us"]["mean"])


def dnsperf(lab: Lab, server: Address, load: Load, lists: int) -> Result:
    program = start_dnsperf(lab, server, load.queries(), "-n", lists, "-t", 1, *load.theirs.split(), wrapper=LOAD_CPU)
    counts = counts_of(program)
    mean = float(re.findall(r"Average Latency \(s\): +([\d.]+)", program.output())[0])
    return Result(counts.sent, counts.lost, counts.rcodes, mean * 1e6)


def cpu_of_ended_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(tool: str, load: Load, seconds: float) -> tuple[Result, float]:
    """The tool's figures, and the microseconds of CPU that it took for a query, its start included."""
    with Lab() as lab:
        server = ("127.0.0.1", free_port())
        start_unbound(lab, *server, ZONES, FORWARDER_CPU)
        before = cpu_of_ended_children()
        result = (ours if tool == "ours" else dnsperf)(lab, server, load, max(1, round(load.lists_a_second * seconds)))
        return result, (cpu_of_ended_children() - before) * 1e6 / result.sent


def main(settings: Settings) -> None:
    rows = []
    for load in LOADS:
        runs = settings.alternate(
            {tool: functools.partial(measure, tool, load, settings.seconds) for tool in ("ours", "dnsperf")}
        )
        results = [[result for result, _ in one] for one in runs.values()]
        costs = [[cost for _, cost in one] for one in runs.values()]
        agreed = sum((a.sent, a.lost, a.rcodes) == (b.sent, b.lost, b.rcodes) for a, b in zip(*results))
        delays = " / ".join(f"{statistics.median(result.mean_delay for result in one):.0f}" for one in results)
        cpu = " / ".join(f"{statistics.median(one):.1f}" for one in costs)
        rows.append([load.name, f"{agreed} of {settings.rounds}", delays, cpu, ratio(costs[0], costs[1])])
    print("A pair of figures gives mesagate-gen first, and then dnsperf.\n")
    table(["Load", "Rounds with equal counts", "Mean delay, µs", "CPU for a query, µs", "CPU against dnsperf"], rows)
