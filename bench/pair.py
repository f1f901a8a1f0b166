"""How long a flow and DNS go unanswered when the pair of examples/pair fails over, and when it fails back."""

import random
import statistics
import time

from tests.rig.lab import Lab
from tests.rig.pair import PORTS, Pair

from .settings import Settings, table

PROMISED_SECONDS = 1.5


def main(settings: Settings) -> None:
    found: dict[str, list[dict[str, float]]] = {}
    phase = random.Random(1)
    with Lab() as lab:
        pair = Pair(lab)
        with pair.traffic():
            for _ in range(settings.rounds):
                for fault, (cause, repair) in pair.faults.items():
                    time.sleep(phase.random())  # so that the fault meets keepalived's timers at any point
                    found.setdefault(f"{fault} lost", []).append(pair.gaps(cause, pair.second))
                    found.setdefault(f"{fault} back", []).append(pair.gaps(repair, pair.first))

    def cell(gaps: list[float]) -> str:
        return f"{1000 * statistics.median(gaps):.0f} ms ({1000 * max(gaps):.0f})"

    rows = [[event, *(cell([one[kind] for one in rounds]) for kind in PORTS)] for event, rounds in found.items()]
    table(["Median gap (worst)", "The long flow", "DNS"], rows)
    if max(max(one.values()) for rounds in found.values() for one in rounds) > PROMISED_SECONDS:
        raise SystemExit(f"a gap was longer than {PROMISED_SECONDS} s")
