"""What an idle hub costs each of its spokes, and itself."""

import time

from tests.rig.lab import Lab
from tests.rig.lossy_path import LossyPath
from tests.rig.mesh import Mesh
from tests.rig.waiting import eventually

from .settings import Settings, table

SETTLING_SECONDS = 15
QUIET_SECONDS = 20
SECONDS_A_MONTH = 30 * 86400


def measure(spokes: int) -> list[str]:
    """Each spoke exports one network. The first dials through a relay, which counts its bytes."""
    with Lab() as lab:
        mesh = Mesh(lab, hello="1s")
        hub = mesh.start("hub")
        path = lab.enter_context(LossyPath(("127.0.0.1", mesh.port("hub"))))
        for number in range(spokes):
            networks = {f"network-{number}": {"hosts": "127.0.0.1:9"}}
            mesh.start(f"spoke-{number}", "hub" if number else path.text, networks=networks)
        eventually(lambda: len(lab.gateways[1].status()["gateways"]) == spokes, "routes to all the spokes")
        time.sleep(SETTLING_SECONDS)
        bytes_before, cpu_before = path.forth.counts.bytes + path.back.counts.bytes, hub.cpu_seconds()
        time.sleep(QUIET_SECONDS)
        rate = (path.forth.counts.bytes + path.back.counts.bytes - bytes_before) / QUIET_SECONDS
        cpu = (hub.cpu_seconds() - cpu_before) / QUIET_SECONDS
    return [str(spokes), f"{rate:.0f}", f"{rate * SECONDS_A_MONTH / 1e9:.2f}", f"{cpu:.1%}"]


def main(_settings: Settings) -> None:
    headings = ["Spokes", "A spoke's bytes/s, both ways", "GB a month", "The hub's share of a CPU"]
    table(headings, [measure(spokes) for spokes in (10, 120, 250)])
