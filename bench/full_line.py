"""A call on a full line of 5 Mbit/s with a deep queue: beside a flood of UDP, and beside TCP in wireguard-go."""

import functools
import time
from typing import NamedTuple

from tests.rig.access_line import EF, FAR, AccessLine
from tests.rig.flows import CALL, Flow, Outcome, Pace, bulk
from tests.rig.gateway import Json
from tests.rig.lab import Lab

from .settings import Settings
from .two_sites import LINK_PORT, TUNNEL_PORT, front_of, link, transfer, tunnel

CALL_PORT, BULK_PORT = 5060, 9000
MEASURED = 4  # seconds, for each of --seconds


class Way(NamedTuple):
    link: Json | None = None  # the keys of the home's line interface, if there are gateways
    by_hand: bool = False  # the router keeps a short queue just below the line's rate, and sends EF first
    settles: int = 2  # the seconds before the measurement begins


WAYS = {
    "no gateway": Way(),
    "no gateway, router shaped by hand": Way(by_hand=True),
    "link": Way({}),
    "link, `bandwidth` of 4.8 Mbit/s": Way({"bandwidth": {"out": "4.8Mbit/s", "in": "4.8Mbit/s"}}),
    "link, `bandwidth: auto`": Way({"bandwidth": "auto"}, settles=10),
}


def connect(lab: Lab, way: Way, routes: dict[int, Json]) -> AccessLine:
    rate, queue = (4.8e6, 0.03) if way.by_hand else (5e6, 0.5)
    line = AccessLine(lab, rate, rate, queue, way.by_hand, routes if way.link is None else [LINK_PORT], delay=0.01)
    if way.link is not None:
        link(lab, line, routes, **way.link)
    return line


def flow(lab: Lab, line: AccessLine, way: Way, port: int, pace: Pace, down: bool) -> Flow:
    client, host = lab.udp("0.0.0.0", 0, line.home), lab.udp(FAR, port, line.far)
    front = host.address if way.link is None else front_of(port)
    return Flow(client, front, host, pace, in_replies=down, tos=EF if way.by_hand and pace is CALL else 0)


def cells(call: Outcome) -> list[str]:
    return [f"{call.delay_ms():.0f} / {call.delay_ms(0.99):.0f}", f"{call.lost / call.sent:.1%}"]


def beside_a_flood(way: Way, down: bool, seconds: float) -> list[str]:
    with Lab() as lab:
        line = connect(lab, way, {CALL_PORT: {"priority": "high"}, BULK_PORT: {"priority": "low"}})
        call, flood = flow(lab, line, way, CALL_PORT, CALL, down), flow(lab, line, way, BULK_PORT, bulk(8e6), down)
        with call, flood:
            time.sleep(way.settles + MEASURED * seconds)
            call.stop()
    return [*cells(call.outcome(way.settles)), f"{flood.bits_per_second(way.settles) / 1e6:.2f}"]


def beside_tcp(way: Way, down: bool, seconds: float) -> list[str]:
    """One call runs beside the tunnel, and another inside it. No route has a priority."""
    with Lab() as lab:
        line = connect(lab, way, {CALL_PORT: {}, TUNNEL_PORT: {}})
        home, far = tunnel(lab, line, over_link=way.link is not None)
        beside = flow(lab, line, way, CALL_PORT, CALL, down)
        callee = lab.udp(far.ip, CALL_PORT, line.far)
        inside = Flow(lab.udp(home.ip, 0, line.home), callee.address, callee, CALL, in_replies=down)
        sender, receiver = (far, home) if down else (home, far)
        end = way.settles + MEASURED * seconds
        with beside, inside:
            rate = transfer(lab, sender, receiver, end, way.settles, "cubic")
            beside.stop()
    return [*cells(beside.outcome(way.settles, end)), *cells(inside.outcome(way.settles, end)), f"{rate / 1e6:.2f}"]


def main(settings: Settings) -> None:
    for measure, load, columns in (
        (beside_a_flood, "UDP", ["Call, ms", "Lost", "Bulk, Mbit/s"]),
        (beside_tcp, "TCP", ["Call beside, ms", "Lost", "Call inside, ms", "Lost", "TCP, Mbit/s"]),
    ):
        cases = {
            (f"{load} {direction}", name): functools.partial(measure, way, direction == "down", settings.seconds)
            for direction in ("up", "down")
            for name, way in WAYS.items()
        }
        settings.table_of_cases(["Load", "Way", *columns], cases)
