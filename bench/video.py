"""ffmpeg's MPEG-TS at 3 Mbit/s over a lossy line: across a link with each `protect`, and across srt-live-transmit."""

import functools
import time
from collections.abc import Callable
from pathlib import Path

from tests.rig.access_line import FAR, AccessLine
from tests.rig.flows import Arrival, outcome_of, receive_stamped, stamp_arrivals
from tests.rig.gateway import Json
from tests.rig.lab import Lab
from tests.rig.programs import run, tool
from tests.rig.sockets import ready

from .settings import Settings
from .two_sites import LINK_PORT, front_of, link

PORT = 1234
CLIP_SECONDS = 10  # for each of --seconds
# Key frames come once a second. Outages at another period meet each part of that second in turn.
FAULTS = {"2% loss": {"loss": 0.02}, "outages": {"outage": 0.04, "outage_every": 0.9}}
# Starts whatever takes the datagrams from front_of(PORT) at home to PORT at the far site.
Carrier = Callable[[Lab, AccessLine], object]


def ffmpeg(*options: object) -> list[object]:
    return [tool("ffmpeg"), "-nostdin", "-loglevel", "fatal", *options]


def encode(folder: Path, seconds: float) -> Path:
    """Noise keeps the encoder at its full rate, and makes every picture and every datagram unlike the others."""
    clip = folder / "clip.ts"
    source = f"testsrc2=size=640x360:rate=25:duration={seconds},noise=alls=20:allf=t"
    coding = "-c:v libx264 -preset ultrafast -g 25 -b:v 2850k -maxrate 2850k -bufsize 500k"
    run(*ffmpeg("-f", "lavfi", "-i", source, *coding.split(), clip), timeout=3600)
    return clip


def pictures(lab: Lab, datagrams: list[bytes]) -> set[str]:
    """A checksum of each picture that these decode to."""
    stream = lab.file("stream.ts", b"".join(datagrams))
    lines = run(*ffmpeg("-threads", 1, "-i", stream, "-f", "framecrc", "-"), check=False).stdout.splitlines()
    return {line.split(",")[5] for line in lines if not line.startswith("#")}


def over_link(route: Json) -> Carrier:
    return lambda lab, line: link(lab, line, {PORT: route})


def over_srt(lab: Lab, line: AccessLine) -> None:
    program, options = tool("srt-live-transmit"), "latency=200"
    listener = lab.start(*line.far.entry, program, f"srt://:{LINK_PORT}?{options}", f"udp://{FAR}:{PORT}")
    listener.await_port(LINK_PORT)
    caller = lab.start(*line.home.entry, program, "udp://%s:%d" % front_of(PORT), f"srt://{FAR}:{LINK_PORT}?{options}")
    listener.await_log("Accepted SRT source connection")
    caller.await_log("SRT target connected")


CARRIERS: dict[str, Carrier] = {
    "`none`": over_link({}),
    "`repair`": over_link({"protect": "repair"}),
    "`repair`, `latency: 200ms`": over_link({"protect": "repair", "latency": "200ms"}),
    "`retransmit`, `latency: 200ms`": over_link({"protect": "retransmit", "latency": "200ms"}),
    "SRT, 200 ms": over_srt,
}


def play(lab: Lab, line: AccessLine, clip: Path) -> tuple[dict[bytes, float], list[tuple[bytes, float]]]:
    """When each datagram left, and what arrived when. ffmpeg sends to a socket of ours, which notes and passes on."""
    tap, screen = lab.udp(namespace=line.home), lab.udp(FAR, PORT, line.far)
    for one in (tap, screen):
        stamp_arrivals(one)
    output = f"udp://{tap.text}?pkt_size=1316"
    player = lab.start(*line.home.entry, *ffmpeg("-re", "-i", clip, "-c", "copy", "-f", "mpegts", output))
    sent, arrived = {}, []
    while (readable := ready([tap, screen], 0.4)) or player.process.poll() is None:
        if tap in readable:
            data = receive_stamped(tap)[0]
            sent[data] = time.time()
            tap.send(data, front_of(PORT))
        if screen in readable:
            arrived.append(receive_stamped(screen))
    return sent, arrived


def measure(carrier: Carrier, fault: Json, clip: Callable[[], Path]) -> list[str]:
    with Lab() as lab:
        file, line = clip(), AccessLine(lab, 20e6, 20e6, delay=0.025)
        carrier(lab, line)
        line.change(**fault)
        before = line.bytes()
        sent, arrived = play(lab, line, file)
        carried = line.bytes() - before
        whole = pictures(lab, list(sent))
        damaged = whole - pictures(lab, [data for data, _ in arrived])
    numbers = {data: number for number, data in enumerate(sent)}
    outcome = outcome_of(list(sent.values()), [Arrival(numbers[data], stamp) for data, stamp in arrived])
    return [
        f"{outcome.lost} of {outcome.sent:,}",
        f"{outcome.out_of_order}",
        f"{len(damaged)} of {len(whole)}",
        f"{outcome.delay_ms():.0f} / {outcome.delay_ms(1):.0f}",
        f"{carried / sum(len(data) + 28 for data in sent):.2f}×",
    ]


def main(settings: Settings) -> None:
    with Lab() as lab:
        clip = functools.cache(lambda: encode(lab.folder, CLIP_SECONDS * settings.seconds))
        cases = {
            (path, name): functools.partial(measure, carrier, fault, clip)
            for path, fault in FAULTS.items()
            for name, carrier in CARRIERS.items()
        }
        columns = ["Path", "Carried by", "Lost", "Out of order", "Pictures damaged", "Delay, ms", "Bytes"]
        settings.table_of_cases(columns, cases)
