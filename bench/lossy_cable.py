"""A call on a cable that begins to lose 30% each way, beside a clean standby: when it leaves, and when it returns."""

import functools
import time

from tests.rig.access_line import FAR, AccessLine
from tests.rig.flows import CALL, Flow
from tests.rig.gateway import Gateway
from tests.rig.lab import Lab
from tests.rig.waiting import eventually, ticks

from .settings import Settings
from .two_sites import front_of, link

PORT = 5060
LOSSY_SECONDS = 15  # for each of --seconds
LONGEST_RETURN = 120


def moves(gateway: Gateway, seconds: float, until: str | None = None) -> list[float]:
    """The seconds after which the traffic changed its uplink. It stops watching once that is `until`."""

    def uplink() -> str:
        return next((str(path["uplink"]) for path in gateway.status()["links"][0]["paths"] if path["active"]), "")

    start, current, found = time.monotonic(), uplink(), []
    for _ in ticks(int(10 * seconds), 0.1):
        if current == until:
            break
        if (latest := uplink()) != current:
            current = latest
            found.append(time.monotonic() - start)
    return found


def measure(seconds: float) -> list[str]:
    with Lab() as lab:
        cable = AccessLine(lab, delay=0.01)
        mobile = AccessLine(lab, home=cable.home, far=cable.far, number=2, delay=0.025)
        home = link(lab, cable, {PORT: {}}, uplinks=[cable.device, {"from": mobile.device, "standby": True}])
        eventually(lambda: [path["state"] for path in home.status()["links"][0]["paths"]] == ["up", "up"])
        moves(home, LONGEST_RETURN, until=cable.device)
        phone, exchange = lab.udp(namespace=cable.home), lab.udp(FAR, PORT, cable.far)
        up, down = (Flow(phone, front_of(PORT), exchange, CALL, in_replies) for in_replies in (False, True))
        with up, down:
            cable.change(loss=0.3)
            away = moves(home, LOSSY_SECONDS * seconds)
            cable.change(loss=0)
            back = moves(home, LONGEST_RETURN, until=cable.device)
            later = moves(home, 3)
    lost = [f"{one.lost} of {one.sent:,}" for one in (up.outcome(), down.outcome())]
    return [
        *(f"{times[0]:.1f} s" if times else "never" for times in (away, back)),
        f"{len(away + back + later)}",
        *lost,
    ]


def main(settings: Settings) -> None:
    columns = ["The cable loses", "Leaves after", "Returns after", "Moves", "Lost, up", "Lost, down"]
    settings.table_of_cases(columns, {("30% each way",): functools.partial(measure, settings.seconds)})
