"""A flow through a gateway that may offload it, and the means to see which path it takes."""

import contextlib
import json
import re
import signal
from collections.abc import Iterator
from typing import Any

from .gateway import Gateway, Json
from .namespaces import Namespace
from .programs import tool
from .sockets import Address, Udp, round_trip
from .waiting import eventually

DEVICES = ["down0", "up0"]  # those of a Site


def set_features(namespace: Namespace, device: str, features: str) -> None:
    namespace.run(tool("ethtool"), "-K", device, *features.split())


def filters_on(namespace: Namespace, device: str) -> str:
    return namespace.run(tool("tc"), "filter", "show", "dev", device, "ingress")


def offload_states(gateway: Gateway) -> list[str]:
    """For each session "offloaded", or why it is not."""
    sessions: list[Json] = json.loads(gateway.get("/sessions")[1])["sessions"]
    return ["offloaded" if one["offloaded"] else one["not_offloaded_because"] for one in sessions]


def offloaded_packets(gateway: Gateway) -> int:
    return int(gateway.status()["packets"]["offloaded"])


def read_by_sockets(gateway: Gateway) -> list[str]:
    """How many datagrams the sockets of the gateway's machine have read, for each family."""
    counters = "".join(file.read_text() for file in gateway.proc.glob("net/snmp*"))
    return re.findall(r"^Udp(?::|6InDatagrams)\s+(\d+)", counters, re.M)


@contextlib.contextmanager
def stopped(gateway: Gateway) -> Iterator[None]:
    """Meanwhile only the kernel can forward."""
    gateway.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        gateway.signal(signal.SIGCONT)


class Flow:
    def __init__(self, gateway: Gateway, client: Udp, front: Address, host: Udp) -> None:
        self.gateway, self.client, self.front, self.host = gateway, client, front, host
        self.round_trips = 0
        self.upstream = self.round_trip()

    def round_trip(self, *data: Any) -> Address:
        self.round_trips += 1
        return round_trip(self.client, self.front, self.host, *data)

    def await_state(self, state: str) -> None:
        """Keeps the flow busy meanwhile. It must be the gateway's only one."""
        eventually(lambda: self.round_trip() and offload_states(self.gateway) == [state], f"the flow to be {state}")

    def await_offload(self) -> None:
        """Returns once the kernel carries both directions, which a count from before cannot show."""
        self.await_state("offloaded")
        for _ in range(2):
            before = offloaded_packets(self.gateway)
            eventually(lambda: self.round_trip() and offloaded_packets(self.gateway) > before, "offloaded datagrams")
        eventually(self.bypasses_the_sockets, "both directions to be offloaded")

    def bypasses_the_sockets(self) -> bool:
        before = read_by_sockets(self.gateway)
        self.round_trip()
        return read_by_sockets(self.gateway) == before

    def prove_offload(self) -> None:
        self.await_offload()
        with stopped(self.gateway):
            if self.round_trip() != self.upstream:
                raise AssertionError(f"the host no longer sees the flow come from {self.upstream}")
