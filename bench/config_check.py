"""How the time of `mesagate check` grows with the size of the config."""

import resource
import statistics
from collections.abc import Callable
from pathlib import Path

from tests.rig.lab import Lab
from tests.rig.programs import MESAGATE, run

from .settings import Settings, table

SMALL, LARGE = 1_000, 10_000


def _ip(number: int) -> str:
    return f"10.{number >> 8}.{number & 255}.1"


def _section(name: str, count: int, line: Callable[[int], str]) -> str:
    return f"{name}:\n" + "".join(f"  {line(number)}\n" for number in range(count))


def many_sources(count: int) -> str:
    return _section("routes", count, lambda n: f"- {{from: ':53', source: {_ip(n)}, to: 192.0.2.1:53}}")


def many_addresses(count: int) -> str:
    return _section("routes", count, lambda n: f"- {{from: {_ip(n)}:53, to: {_ip(n)}:54}}")


def many_ports(count: int) -> str:
    return _section("routes", count, lambda n: f"- {{from: ':{1000 + n}', to: 127.0.0.1:{1001 + n}}}")


def many_networks(count: int) -> str:
    networks = _section("networks", count, lambda n: f"n{n}: {{hosts: [{_ip(n)}:53, {_ip(n)}:54]}}")
    return networks + _section("routes", count, lambda n: f"- {{from: ':{1000 + n}', to: n{n}}}")


def many_groups(count: int) -> str:
    return (
        _section("interfaces", count, lambda n: f"i{n}: {{listen: '0.0.0.0:{1000 + n}', group: broadcast}}")
        + _section("networks", count, lambda n: f"n{n}: {{interface: i{n}}}")
        + _section("routes", count, lambda n: f"- {{from: i{n}, to: n{(n + 1) % count}}}")
    )


def many_devices(count: int) -> str:
    interfaces = _section("interfaces", count, lambda n: f"i{n}: {{listen: ':67', device: vlan{n}}}")
    return interfaces + _section("routes", count, lambda n: f"- {{from: i{n}, to: {_ip(n)}:67}}")


SHAPES = {
    "one interface, many sources": many_sources,
    "many addresses, one port": many_addresses,
    "a chain of ports": many_ports,
    "named networks": many_networks,
    "named interfaces and their groups": many_groups,
    "one port on many devices": many_devices,
}


def _cpu_seconds(file: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(MESAGATE, "check", "-c", file)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(settings: Settings) -> None:
    rows = []
    with Lab() as lab:
        for name, shape in SHAPES.items():
            files = [lab.file(f"{count}.yaml", shape(count)) for count in (SMALL, LARGE)]
            rounds = [[_cpu_seconds(file) for file in files] for _ in range(settings.rounds)]
            times = [f"{1000 * statistics.median(column):.0f} ms" for column in zip(*rounds)]
            rows.append([name, *times, f"{statistics.median(large / small for small, large in rounds):.1f}×"])
    table(["CPU time of check", f"{SMALL:,} routes", f"{LARGE:,} routes", "Ratio"], rows)
