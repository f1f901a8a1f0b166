"""How fast the generator sends separate datagrams from one CPU, beside iperf3 and sockperf, and how well it paces."""

import functools
import json
import math
import re
from collections.abc import Callable

from tests.rig.lab import Lab, send
from tests.rig.ports import free_port
from tests.rig.programs import run, tool

from .forwarders import FORWARDER_CPU, LOAD_CPU
from .settings import Settings, ratio, table, thousands


def ours(size: int, seconds: int, rate: object = "max", pacing: str = "constant") -> float:
    with Lab() as lab:
        sink = f"127.0.0.1:{free_port()}"
        lab.far_end("sink", sink, wrapper=FORWARDER_CPU)
        options = ["--rate", rate, "--pacing", pacing, "--size", size, "--one-way", "--duration", seconds]
        return float(send(sink, *options, wrapper=LOAD_CPU)["sent"]) / seconds


def iperf3(size: int, seconds: int) -> float:
    with Lab() as lab:
        port = free_port()
        server = lab.start(*FORWARDER_CPU, tool("iperf3"), "-s", "-1", "-B", "127.0.0.1", "-p", port, "--forceflush")
        server.await_log("listening", in_output=True)
        options = ["-c", "127.0.0.1", "-p", port, "-u", "-b", 0, "-l", size, "-t", seconds, "-J"]
        sent = json.loads(run(*LOAD_CPU, tool("iperf3"), *options).stdout)["end"]["sum_sent"]
        return float(sent["packets"] / sent["seconds"])


def sockperf(size: int, seconds: int) -> float:
    with Lab() as lab:
        where = ["-i", "127.0.0.1", "-p", port := free_port()]
        lab.start(*FORWARDER_CPU, tool("sockperf"), "server", *where).await_port(port)
        output = run(*LOAD_CPU, tool("sockperf"), "throughput", *where, "-m", size, "-t", seconds).stdout
        return float(re.findall(r"Message Rate is (\d+)", output)[0])


def main(settings: Settings) -> None:
    seconds, rows = math.ceil(settings.seconds), []
    for size in (64, 1200):
        senders: list[Callable[[int, int], float]] = [ours, iperf3, sockperf]
        runs = settings.alternate({one.__name__: functools.partial(one, size, seconds) for one in senders})
        against = [ratio(runs["ours"], runs[peer]) for peer in ("iperf3", "sockperf")]
        rows.append([str(size), *(thousands(figures) for figures in runs.values()), *against])
    table(["Bytes", "mesagate-gen", "iperf3", "sockperf", "Against iperf3", "Against sockperf"], rows)
    errors = [f"{ours(64, 2, 100_000, pacing) / 100_000 - 1:+.2%} {pacing}" for pacing in ("constant", "poisson")]
    print(f"\nAsked for 100,000 a second, it is off by {' and '.join(errors)}.")
