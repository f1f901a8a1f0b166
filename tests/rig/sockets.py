"""A blocking UDP socket that plays a client or a host."""

import contextlib
import os
import select
import socket
import struct
import sys
from typing import NamedTuple

from .namespaces import Namespace, inside
from .ports import free_port
from .waiting import PATIENCE, eventually

Address = tuple[str, int]


def text_of(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Received(NamedTuple):
    data: bytes
    source: Address
    tos: int


class Udp:
    def __init__(self, host: str = "127.0.0.1", port: int | None = None, namespace: Namespace | None = None) -> None:
        self._ipv6 = ":" in host
        with inside(namespace):
            self.socket = socket.socket(socket.AF_INET6 if self._ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        if self._ipv6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        else:
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self.socket.settimeout(PATIENCE)
        self.socket.bind((host, free_port() if port is None else port))
        self.port: int = self.socket.getsockname()[1]
        self.address: Address = (host, self.port)
        self.text = text_of(self.address)

    def close(self) -> None:
        self.socket.close()

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, data: bytes, to: Address, tos: int = 0) -> None:
        level, kind = (socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if self._ipv6 else (socket.IPPROTO_IP, socket.IP_TOS)
        self.socket.sendmsg([data], [(level, kind, struct.pack("i", tos))], 0, to)

    def send_train(self, data: bytes, size: int, to: Address) -> None:
        """Sends datagrams of this size, which the gateway reads all at once."""
        udp_segment = 103
        self.socket.sendmsg([data], [(socket.SOL_UDP, udp_segment, struct.pack("H", size))], 0, to)

    def receive(self) -> Received:
        data, controls, _, source = self.socket.recvmsg(65536, 64)
        return Received(data, source[:2], int.from_bytes(controls[0][2], sys.byteorder))

    def poll(self, seconds: float = 0) -> Received | None:
        return self.receive() if ready([self], seconds) else None

    def drain(self) -> list[Received]:
        """What has already arrived."""
        return list(iter(self.poll, None))

    def echo(self) -> Received:
        received = self.receive()
        self.send(received.data, received.source, received.tos)
        return received


def ready(sockets: list[Udp], seconds: float = PATIENCE) -> list[Udp]:
    """Those that have something to read, once any has."""
    poller = select.poll()
    for one in sockets:
        poller.register(one, select.POLLIN)
    readable = {descriptor for descriptor, _ in poller.poll(1000 * seconds)}
    return [one for one in sockets if one.fileno() in readable]


def round_trip(client: Udp, front: Address, host: Udp, data: bytes = b"ping") -> Address:
    """Sends through the gateway and back, and returns where the host saw the datagram come from."""
    client.send(data, front)
    seen = host.echo()
    reply = client.receive()
    if (seen.data, reply.data, reply.source) != (data, data, front):
        raise AssertionError(
            f"sent {data[:40]!r} to {front}; the host got {seen.data[:40]!r}; {reply.source} sent {reply.data[:40]!r}"
        )
    return seen.source


def eventual_round_trip(client: Udp, front: Address, host: Udp, patience: float = PATIENCE) -> Address:
    """Like round_trip(), but tries again until the path works."""
    token = os.urandom(8)
    sources: list[Address] = []

    def attempt() -> bool:
        with contextlib.suppress(OSError):  # the test's own route may be missing too
            client.send(token, front)
            ready([host, client], 0.05)
            for request in host.drain():
                if request.data == token:
                    sources.append(request.source)
                    host.send(token, request.source)
                    ready([client], 0.05)
        return any(reply.data == token for reply in client.drain())

    eventually(attempt, f"a round trip through {front}", patience)
    return sources[-1]
