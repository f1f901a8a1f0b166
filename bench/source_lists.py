"""What a list of a million prefixes costs: to load, in memory, and in the longest silence of a flow."""

import random
import re
import resource
import signal
import socket
import statistics
import time

from tests.rig.lab import Lab
from tests.rig.ports import free_port
from tests.rig.programs import MESAGATE, run
from tests.rig.waiting import eventually

from .heartbeat import Heartbeat
from .settings import Settings, table

PREFIXES = 1_000_000


def shuffled_list(family: int) -> str:
    draw = random.Random(1).randbytes
    if family == socket.AF_INET:
        return "".join(
            f"{socket.inet_ntop(family, bytes([10 + line % 100]) + draw(3))}/32\n" for line in range(PREFIXES)
        )
    return "".join(f"{socket.inet_ntop(family, bytes([32]) + draw(7) + bytes(8))}/64\n" for _ in range(PREFIXES))


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(text: str) -> dict[str, float]:
    """A ban and a route share the list. The route has two ports and its own priority, so readers search it too."""
    with Lab() as lab:
        host, port, figures = lab.udp(), free_port(), {}
        fronts = [f":{port}", f":{free_port()}"]
        lab.file("list.txt", text)
        routes = [
            {"from": fronts, "to": host.text},
            {"from": fronts, "source_file": "list.txt", "to": host.text, "priority": "low"},
            {"from": f":{free_port()}", "source_file": "list.txt", "deny": True},
        ]
        begun = time.monotonic()
        gateway = lab.gateway({"routes": routes})
        figures["start, ms"] = 1000 * (time.monotonic() - begun)
        begun, cpu = time.monotonic(), cpu_of_children()
        run(MESAGATE, "check", "-c", gateway.file)
        figures["check, ms"] = 1000 * (time.monotonic() - begun)
        figures["check, ms of CPU"] = 1000 * (cpu_of_children() - cpu)

        def change(number: signal.Signals, name: str, done: str) -> None:
            begun = time.monotonic()
            gateway.signal(number)
            eventually(lambda: done in gateway.log(), name)
            figures[f"{name}, ms"] = 1000 * (time.monotonic() - begun)

        heartbeat = Heartbeat(lab.udp(), ("127.0.0.1", port), host)
        lab.file("list.txt", text + "192.0.2.1")
        gaps = heartbeat.longest_gaps(lambda: change(signal.SIGHUP, "reload", "reloaded"))
        figures["reload: longest gap, ms"] = 1000 * max(gaps)
        memory = dict(re.findall(r"(Vm\w+):\s*(\d+)", (gateway.proc / "status").read_text()))
        gaps = heartbeat.longest_gaps(lambda: change(signal.SIGUSR2, "upgrade", "upgraded to"))
        figures["upgrade: longest gap, ms"] = 1000 * max(gaps)
        figures["resident after the reload, MiB"] = int(memory["VmRSS"]) / 1024
        figures["resident at most, MiB"] = int(memory["VmHWM"]) / 1024
        return figures


def main(settings: Settings) -> None:
    lists = {"Empty": "", "IPv4": shuffled_list(socket.AF_INET), "IPv6": shuffled_list(socket.AF_INET6)}
    rounds = [{name: measure(text) for name, text in lists.items()} for _ in range(settings.rounds)]
    rows = [
        [figure, *(f"{statistics.median(one[name][figure] for one in rounds):.0f}" for name in lists)]
        for figure in rounds[0]["Empty"]
    ]
    table(["Median", *lists], rows)
