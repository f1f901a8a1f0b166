"""dnsperf, and what it reports."""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from .lab import Lab
from .programs import Program, tool
from .sockets import Address


class Counts(NamedTuple):
    sent: int
    lost: int
    rcodes: dict[str, int]
    slowest: float  # in seconds


def start_dnsperf(lab: Lab, server: Address, queries: str, *options: object, wrapper: Sequence[object] = ()) -> Program:
    """`queries` has a name and a type on each line. The number of open queries never holds the rate back."""
    file = lab.file(f"queries-{time.monotonic_ns()}", queries)
    return lab.start(*wrapper, tool("dnsperf"), "-s", server[0], "-p", server[1], "-d", file, "-q", 20000, *options)


def counts_of(dnsperf: Program) -> Counts:
    """Waits for it to end."""
    if dnsperf.wait(3600) != 0:
        raise RuntimeError(dnsperf.output() + dnsperf.log())
    output = dnsperf.output()
    queries = {name: int(count) for name, count in re.findall(r"Queries (\w+): +(\d+)", output)}
    rcodes = {name: int(count) for name, count in re.findall(r"([A-Z]+) (\d+) \([\d.]+%\)", output)}
    slowest = float(re.findall(r"Average Latency .* max ([\d.]+)", output)[0])
    return Counts(queries["sent"], queries["sent"] - queries["completed"], rcodes, slowest)
