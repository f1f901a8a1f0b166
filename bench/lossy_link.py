"""What `protect` delivers, how late, and at what cost in bytes, over a link whose path loses frames."""

import statistics
import struct
import time
from typing import NamedTuple

from tests.rig.flows import receive_stamped, stamp_arrivals
from tests.rig.lab import Lab
from tests.rig.lossy_path import LossyPath
from tests.rig.mesh import Mesh
from tests.rig.ports import free_port
from tests.rig.sockets import Address, Udp, ready, text_of

from . import line_chart
from .settings import Settings, table

DELAY = 0.025  # each way
MODES = ("none", "duplicate", "repair")
LOSSES = (0, 0.02, 0.05, 0.1, 0.2)


class Case(NamedTuple):
    loss: float
    burst: float = 1
    rate: int = 2000
    size: int = 1000
    datagrams: int = 6000  # for each of --seconds


class Outcome(NamedTuple):
    delivered: float  # the share
    added_ms: float  # the 99th percentile of the delay beyond the path's own
    most_added_ms: float
    bytes: float  # in both directions, with all headers, as a multiple of the bare traffic with its IP and UDP headers

    def cells(self) -> list[str]:
        return [f"{1 - self.delivered:.2%}", f"{self.added_ms:.1f}", f"{self.most_added_ms:.1f}", f"{self.bytes:.2f}×"]


def one_way_delays(client: Udp, front: Address, host: Udp, case: Case, count: int) -> list[float]:
    """Of the datagrams that arrive."""
    stamp_arrivals(host)
    delays: list[float] = []

    def collect(patience: float) -> None:
        while ready([host], patience):
            data, stamp = receive_stamped(host)
            delays.append(stamp - struct.unpack_from("d", data)[0])

    start = time.monotonic()
    for number in range(count):
        collect(0)
        time.sleep(max(0, start + number / case.rate - time.monotonic()))
        client.socket.sendto(struct.pack("d", time.time()).ljust(case.size), front)
    collect(0.2)
    return delays


def measure(mode: str, case: Case, seconds: float) -> Outcome:
    """A new link, whose path turns bad as the flow begins. So the time that `repair` takes to adapt is included."""
    with Lab() as lab:
        mesh, front, host = Mesh(lab, hello="1s"), ("127.0.0.1", free_port()), lab.udp()
        path = lab.enter_context(LossyPath(("127.0.0.1", mesh.port("far")), delay=DELAY, mtu=1500))
        far = mesh.start("far", networks={"sink": {"hosts": host.text}})
        near = mesh.start("near", path.text, routes=[{"from": text_of(front), "to": "sink", "protect": mode}])
        near.await_route("sink")
        far.await_gateway("near")
        path.change(loss=case.loss, burst=case.burst)
        count, before = int(case.datagrams * seconds), path.forth.counts.bytes + path.back.counts.bytes
        added = [1000 * (delay - DELAY) for delay in one_way_delays(lab.udp(), front, host, case, count)]
        carried = path.forth.counts.bytes + path.back.counts.bytes - before
    p99 = statistics.quantiles(added, n=100)[-1]
    return Outcome(len(added) / count, p99, max(added), carried / count / (case.size + 28))


def main(settings: Settings) -> None:
    sweep = {mode: [measure(mode, Case(loss), settings.seconds) for loss in LOSSES] for mode in MODES}
    rows = [[f"{loss:.0%}", mode, *sweep[mode][index].cells()] for index, loss in enumerate(LOSSES) for mode in MODES]
    others = {
        "5%, in bursts of 5": Case(0.05, burst=5, datagrams=12000),
        "5%, voice": Case(0.05, rate=50, size=172, datagrams=1000),
    }
    rows += [[name, "repair", *measure("repair", case, settings.seconds).cells()] for name, case in others.items()]
    table(["Path loses", "protect", "Lost", "Added ms, p99", "Added ms, most", "Bytes"], rows)

    panels = {
        "Delivered, %": {mode: [100 * one.delivered for one in sweep[mode]] for mode in MODES},
        "Added delay (p99), ms": {mode: [one.added_ms for one in sweep[mode]] for mode in MODES},
        "Bytes, times the bare traffic": {mode: [one.bytes for one in sweep[mode]] for mode in MODES},
    }
    file = settings.chart.with_name("protect.svg")
    file.write_text(line_chart.draw("The path's loss, %", [100 * loss for loss in LOSSES], panels))
    print(f"\nThe chart is in {file}.")
