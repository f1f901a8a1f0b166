"""Runs `mesagate capture`, and reads pcapng strictly: every length and checksum must be right."""

import ipaddress
import json
import signal
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .gateway import Json
from .lab import Lab
from .programs import MESAGATE
from .sockets import Address


class Packet(NamedTuple):
    interface: str
    direction: str
    source: Address
    destination: Address
    payload: bytes
    comment: str
    tos: int
    length: int
    time: float


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise AssertionError(what)


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(data):
        kind, length = struct.unpack_from("II", data, start)
        block = data[start : start + length]
        _require(length % 4 == 0 and len(block) == length and block[4:8] == block[-4:], "a block is not whole")
        yield kind, block[8:-4]
        start += length


def _options(data: bytes) -> dict[int, bytes]:
    options = {}
    while data:
        code, length = struct.unpack_from("HH", data)
        options[code] = data[4 : 4 + length]
        data = data[4 + length + -length % 4 :]
    return options


def _sums_up(data: bytes) -> bool:
    return int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF == 0


def _packet(body: bytes, interfaces: list[str]) -> Packet:
    interface, high, low, captured, length = struct.unpack_from("5I", body)
    ip, options = body[34 : 20 + captured], _options(body[20 + captured + -captured % 4 :])
    captured, length = captured - 14, length - 14
    _require((body[32:34].hex(), ip[0] >> 4) in (("0800", 4), ("86dd", 6)), "the Ethernet header is wrong")
    if ip[0] >> 4 == 4:
        _require(_sums_up(ip[:20]) and int.from_bytes(ip[2:4], "big") == length, "the IPv4 header is wrong")
        tos, ends, udp = ip[1], (ip[12:16], ip[16:20]), ip[20:]
    else:
        _require(int.from_bytes(ip[4:6], "big") == length - 40, "the IPv6 header is wrong")
        tos, ends, udp = int.from_bytes(ip[:2], "big") >> 4 & 0xFF, (ip[8:24], ip[24:40]), ip[40:]
    *ports, udp_length = struct.unpack_from("!3H", udp)
    _require(udp_length == len(udp) + length - captured, "the UDP length is wrong")
    _require(captured < length or _sums_up(b"".join([*ends, b"\0\x11", udp[4:6], udp])), "the UDP checksum is wrong")
    source, destination = ((str(ipaddress.ip_address(end)), port) for end, port in zip(ends, ports))
    direction = {1: "in", 2: "out"}[struct.unpack("I", options[2])[0]]
    comment, time = options.get(1, b"").decode(), (high << 32 | low) / 1e9
    return Packet(interfaces[interface], direction, source, destination, udp[8:], comment, tos, udp_length - 8, time)


def read_pcapng(data: bytes) -> tuple[list[Packet], int | None]:
    """The packets, and how many the final statistics say were skipped, if there are any."""
    _require(data.startswith(b"\n\r\r\n"), "there is no section header")
    interfaces: list[str] = []
    packets, skipped = [], None
    for kind, body in _blocks(data):
        if kind == 1:
            interfaces.append(_options(body[8:])[2].decode())
        elif kind == 5:
            skipped = (skipped or 0) + struct.unpack("Q", _options(body[12:])[5])[0]
        elif kind == 6:
            packets.append(_packet(body, interfaces))
    return packets, skipped


class Capture:
    """It is in force once it is made."""

    def __init__(self, lab: Lab, control: Path, *options: object) -> None:
        self.file = lab.folder / f"{len(list(lab.folder.iterdir()))}.pcapng"
        self.program = lab.start(MESAGATE, "capture", "--control", control, "--json", "-w", self.file, *options)
        self.program.await_log("capturing")
        self.summary: Json = {}

    def result(self) -> list[Packet]:
        """Waits for its end, and checks the file against the summary."""
        _require(self.program.wait() == 0, self.program.log())
        self.summary = json.loads(self.program.output())
        packets, skipped = read_pcapng(self.file.read_bytes())
        counts = {"written": len(packets), "dropped": sum(bool(one.comment) for one in packets), "skipped": skipped}
        _require(counts.items() <= self.summary.items(), f"the file has {counts}, but the summary is {self.summary}")
        return packets

    def finish(self, number: int = signal.SIGINT) -> list[Packet]:
        self.program.signal(number)
        return self.result()
