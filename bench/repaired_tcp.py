"""TCP in wireguard-go over a link of 20 Mbit/s, with and without `repair`. Parity must not crowd it off a full line."""

import functools

from tests.rig.access_line import AccessLine
from tests.rig.lab import Lab

from .settings import Settings
from .two_sites import TUNNEL_PORT, link, transfer, tunnel

SETTLES, MEASURED = 2, 7  # seconds; the latter for each of --seconds


def measure(protect: str, loss: float, seconds: float) -> list[str]:
    with Lab() as lab:
        line = AccessLine(lab, 20e6, 20e6, queue=0.02, delay=0.025)
        link(lab, line, {TUNNEL_PORT: {"protect": protect}})
        home, far = tunnel(lab, line, over_link=True)
        line.change(loss=loss)
        return [f"{transfer(lab, home, far, SETTLES + MEASURED * seconds, SETTLES, 'cubic') / 1e6:.1f}"]


def main(settings: Settings) -> None:
    cases = {
        (name, f"`{protect}`"): functools.partial(measure, protect, loss, settings.seconds)
        for name, loss in (("nothing", 0), ("2%", 0.02))
        for protect in ("none", "repair")
    }
    settings.table_of_cases(["The path loses", "`protect`", "TCP, Mbit/s"], cases)
