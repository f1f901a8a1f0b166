"""Runs the chosen benchmarks, and prints their tables."""

import argparse
import os
import platform
import re
from pathlib import Path

from . import (
    balancing,
    config_check,
    cpus,
    devices,
    dns,
    dns_faults,
    dns_load,
    failover,
    full_line,
    generator,
    hand_over,
    handshakes,
    hubs,
    idle,
    limits,
    links,
    lossy_cable,
    lossy_link,
    monitors,
    overload,
    pair,
    pauses,
    repaired_tcp,
    scaling,
    source_lists,
    tcp,
    throughput,
    tunnels,
    video,
)
from .settings import Settings

MODULES = [
    throughput,
    devices,
    balancing,
    dns,
    dns_faults,
    tcp,
    limits,
    overload,
    cpus,
    scaling,
    idle,
    links,
    hubs,
    handshakes,
    lossy_link,
    full_line,
    video,
    repaired_tcp,
    lossy_cable,
    tunnels,
    failover,
    pair,
    pauses,
    source_lists,
    hand_over,
    generator,
    dns_load,
    config_check,
    monitors,
]
BENCHMARKS = {module.__name__.split(".")[-1]: module.main for module in MODULES}
IN_CASES = ("full_line", "video", "repaired_tcp", "lossy_cable")
NEED_ROOT = (
    *IN_CASES,
    "devices",
    "overload",
    "cpus",
    "scaling",
    "tunnels",
    "failover",
    "pair",
    "balancing",
    "hand_over",
    "tcp",
    "limits",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench.sh", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=f"any of {', '.join(BENCHMARKS)} (all)")
    parser.add_argument("--rounds", type=int, default=9, help="alternating runs of each contender (9)")
    parser.add_argument("--seconds", type=float, default=1, help="the length of one run (1)")
    parser.add_argument("--chart", type=Path, default=Path("build/throughput.svg"), help="where to draw the chart")
    parser.add_argument(
        "--case", default="", metavar="REGEX", help=f"of {', '.join(IN_CASES)}, only the rows whose labels match"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    if arguments.case and not set(arguments.names or BENCHMARKS) <= set(IN_CASES):
        parser.error(f"--case needs one of the benchmarks {', '.join(IN_CASES)}")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the benchmarks need two CPUs")

    model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    print(f"{model[0]}, {os.cpu_count()} CPUs, Linux {platform.release()}")
    for name in arguments.names or BENCHMARKS:
        print(f"\n{name}\n", flush=True)
        if name in NEED_ROOT and os.geteuid() != 0:
            print("Skipped: needs root, for real-time priorities, perf and network namespaces.")
        else:
            BENCHMARKS[name](Settings(arguments.rounds, arguments.seconds, arguments.chart, arguments.case))


main()
