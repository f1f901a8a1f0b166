"""Datagrams delivered per CPU-second of the forwarder, and the round trip of a single request."""

import statistics
from dataclasses import dataclass

from tests.rig.gateway import Json
from tests.rig.lab import Lab, send

from . import forwarders
from .forwarders import LOAD_CPU, Forwarder, Hop
from .settings import Settings, table


@dataclass(frozen=True)
class Workload:
    name: str
    options: str
    replies: bool = False

    def drive(self, lab: Lab, hop: Hop, seconds: float) -> Json:
        if self.replies:
            lab.far_end("echo", hop.back, wrapper=LOAD_CPU)
        far_end = [] if self.replies else ["--sink", hop.back]
        return send(
            hop.front, *self.options.split(), *far_end, "--duration", seconds, "--wait", "200ms", wrapper=LOAD_CPU
        )

    def delivered(self, result: Json) -> int:
        return int(result["received"]) * (2 if self.replies else 1)


STREAM = Workload("stream", "--size 1200 --window 512")
TRAIN = Workload("train", "--size 1200 --window 512 --train 48")
MIXED = Workload("mixed", "--size 64-1200 --window 512 --flows 16 --burst 8")
QUERY = Workload("query", "--size 64 --window 256 --flows 1000", replies=True)
PING = Workload("ping", "--size 64 --window 1", replies=True)


def measure(forwarder: Forwarder, workload: Workload, seconds: float) -> float:
    """Datagrams per CPU-second; for ping, the inverse of the median round trip. Greater is better."""
    with Lab() as lab:
        hop = Hop.fresh()
        program = forwarder(lab, hop)
        before = program.cpu_seconds()
        result = workload.drive(lab, hop, seconds)
        spent = program.cpu_seconds() - before
    if result["corrupted"] or result["duplicated"] or result["lost"] > result["sent"] / 100:
        raise RuntimeError(f"{workload.name} did not arrive whole: {result}")
    return 1 / float(result["latency_us"]["p50"]) if workload is PING else workload.delivered(result) / spent


def ratios(ours: list[float], theirs: list[float]) -> list[float]:
    return sorted(one / other for one, other in zip(ours, theirs))


def compare(workload: Workload, settings: Settings) -> dict[str, list[float]]:
    contenders: dict[str, Forwarder] = {"mesagate": forwarders.mesagate, "nginx": forwarders.nginx}
    if "--flows" not in workload.options:
        contenders["socat"] = forwarders.socat
    runs: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(settings.rounds):
        for name, forwarder in contenders.items():
            runs[name].append(measure(forwarder, workload, settings.seconds))
    return runs


def cell(workload: Workload, figures: list[float] | None) -> str:
    if figures is None:
        return "-"
    median = statistics.median(figures)
    return f"{1 / median:.1f} µs" if workload is PING else f"{median / 1000:,.0f}k"


def main(settings: Settings) -> None:
    rows = []
    for workload in (STREAM, TRAIN, MIXED, QUERY, PING):
        runs = compare(workload, settings)
        ratio = ratios(runs["mesagate"], runs["nginx"])
        figures = [cell(workload, runs.get(name)) for name in ("mesagate", "nginx", "socat")]
        rows.append([workload.name, *figures, f"{statistics.median(ratio):.2f}×", f"{ratio[0]:.2f}–{ratio[-1]:.2f}"])
    table(["Workload", "mesagate", "nginx", "socat", "Against nginx", "Range"], rows)
