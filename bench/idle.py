"""What a gateway costs when nothing happens."""

import time

from tests.rig.lab import Lab

from . import forwarders
from .forwarders import Hop
from .settings import Settings, table
from .throughput import STREAM

QUIET_SECONDS = 5


def main(settings: Settings) -> None:
    rows: list[list[str]] = []
    with Lab() as lab:
        hop = Hop.fresh()
        gateway = forwarders.mesagate(lab, hop)
        for moment in ("after start", "after the stream workload"):
            if rows:
                STREAM.drive(lab, hop, settings.seconds)
            time.sleep(1.5)  # a reader gives its spare buffers back after a second
            before = gateway.wakeups()
            time.sleep(QUIET_SECONDS)
            rows.append([moment, f"{gateway.resident_bytes() / 2**20:.1f} MiB", str(gateway.wakeups() - before)])
    table(["Idle", "Resident", f"Wake-ups in {QUIET_SECONDS} s"], rows)
