"""The stream workload across an encrypted link, and the routing traffic of simulated internetworks."""

import functools

from tests.rig.lab import Lab
from tests.rig.mesh import Mesh
from tests.rig.programs import BIN, run

from . import forwarders, throughput
from .forwarders import FORWARDER_CPU, Hop
from .settings import Settings, ratio, table, thousands


def across_a_link(seconds: float) -> list[float]:
    """Datagrams per CPU-second of each of the two gateways, which share the forwarder's CPU."""
    with Lab() as lab:
        mesh, hop = Mesh(lab, hello="1s"), Hop.fresh()
        far = lab.gateway(mesh.config("far", networks={"sink": {"hosts": hop.back}}), wrapper=FORWARDER_CPU)
        near = lab.gateway(mesh.config("near", "far", routes=[hop.route(to="sink")]), wrapper=FORWARDER_CPU)
        near.await_route("sink")
        before = [gateway.cpu_seconds() for gateway in (near, far)]
        delivered = throughput.STREAM.delivered(throughput.STREAM.drive(lab, hop, seconds))
        return [delivered / (gateway.cpu_seconds() - start) for gateway, start in zip((near, far), before)]


def plain_hop(seconds: float) -> list[float]:
    return [throughput.measure(forwarders.nginx, throughput.STREAM, seconds)]


def main(settings: Settings) -> None:
    runs = settings.alternate(
        {one.__name__: functools.partial(one, settings.seconds) for one in (across_a_link, plain_hop)}
    )
    [nginx], (near, far) = zip(*runs["plain_hop"]), zip(*runs["across_a_link"])
    figures = {"gateway that encrypts": near, "gateway that decrypts": far, "nginx, one plain hop": nginx}
    table(
        ["Stream", "Per CPU-second", "Against nginx"],
        [[name, thousands(one), ratio(one, nginx)] for name, one in figures.items()],
    )
    print()
    rows = [line.split() for line in run(BIN / "routing-bench", timeout=600).stdout.splitlines()]
    table(["Gateways", "Links", "Seconds to shortest paths", "Bytes/s each way on a link"], rows)
