"""The generator replays captures, which are written here byte by byte."""

import json
import socket
import struct

import pytest

from tests.rig.lab import report, send
from tests.rig.programs import GENERATOR, run
from tests.rig.sockets import text_of

from ..helpers import address, echo_host

ETHERNET, RAW = 1, 101
SERVER, ALICE, BOB = ("127.0.0.53", 53), ("127.0.0.2", 1000), ("127.0.0.3", 1000)
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"

# For each link type, what comes before an IP packet with the given EtherType.
LINKS = {
    "ethernet": (ETHERNET, lambda kind: bytes(12) + kind),
    "vlan": (ETHERNET, lambda kind: bytes(12) + b"\x88\xa8\0\1\x81\0\0\2" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked2": (276, lambda kind: kind + bytes(18)),
    "raw": (RAW, lambda kind: b""),
    "null": (0, lambda kind: struct.pack("<I", 2 if kind == IPV4 else 30)),
    "loop": (108, lambda kind: struct.pack(">I", 2 if kind == IPV4 else 24)),
}


def packet(payload, source=ALICE, to=SERVER, protocol=17, fragment=0):
    udp = struct.pack(">4H", source[1], to[1], 8 + len(payload), 0) + payload
    family = socket.AF_INET6 if ":" in source[0] else socket.AF_INET
    ips = socket.inet_pton(family, source[0]) + socket.inet_pton(family, to[0])
    if family == socket.AF_INET6:
        return struct.pack(">IHBB", 6 << 28, len(udp), protocol, 64) + ips + udp
    return struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(udp), 0, fragment, 64, protocol, 0) + ips + udp


def pcap(frames, link=RAW, gap=0):
    """`gap` is in microseconds."""
    records = (
        struct.pack("<4I", *divmod(10**15 + number * gap, 10**6), len(frame), len(frame)) + frame
        for number, frame in enumerate(frames)
    )
    return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link) + b"".join(records)


def pcapng(frames, link=RAW):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    start = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)) + block(1, struct.pack("<HHI", link, 0, 0))
    return start + b"".join(block(6, struct.pack("<5I", 0, 0, 0, len(one), len(one)) + one) for one in frames)


def replay(lab, capture, *options):
    """The report, and the datagrams that arrived."""
    host = lab.udp()
    result = send(host.text, "--pcap", lab.file("capture", capture), "--one-way", *options)
    return result, [host.receive() for _ in range(result["sent"])]


def skipped(result):
    return {reason: count for reason, count in result["capture"]["skipped"].items() if count}


@pytest.mark.parametrize("form", [pcap, pcapng])
@pytest.mark.parametrize("link", LINKS)
def test_every_link_type_is_read_and_filtered_alike(lab, link, form):
    number, header = LINKS[link]
    frames = [
        header(IPV4) + packet(b"four") + bytes(9),  # padded
        header(IPV4) + packet(b"other", to=(SERVER[0], 54)),
        header(IPV6) + packet(b"six", ("::1", 1000), ("::1", 53)),
    ]
    result, seen = replay(lab, form(frames, number), "--filter", "udp dst port 53")
    assert [one.data for one in seen] == [b"four", b"six"] and skipped(result) == {"filtered": 1}


def test_what_cannot_be_sent_is_counted(lab):
    frames = [packet(b"tcp", protocol=6), packet(b"start", fragment=0x2000), packet(b"end", fragment=2)]
    frames += [packet(b"cut short")[:-1], packet(b""), packet(b"reply", SERVER, ALICE)]
    result, seen = replay(lab, pcap(frames))
    assert [one.data for one in seen] == [b""]
    assert skipped(result) == {"not_udp": 1, "fragment": 2, "truncated": 1, "reply": 1}


def test_flows_stay_apart_and_nothing_goes_to_the_captured_addresses(lab):
    alice, bob, server = (lab.udp() for _ in range(3))
    frames = [packet(b"x", client.address, server.address) for client in (alice, bob, alice, bob, bob)]
    a, b, *rest = (one.source for one in replay(lab, pcap(frames))[1])
    assert a != b and rest == [a, b, b]
    assert alice.drain() == bob.drain() == server.drain() == []


def test_more_flows_than_descriptors_are_replayed(lab):
    host, frames = lab.udp(), [packet(b"x", (ALICE[0], port)) for port in range(1, 101)]
    send(host.text, "--pcap", lab.file("capture", pcap(frames)), "--one-way", wrapper=("prlimit", "--nofile=40"))
    assert len({host.receive().source for _ in frames}) >= 90  # the kernel may draw a port again


def test_the_capture_or_a_rate_sets_the_pace(lab):
    hourly = pcap([packet(b"x")] * 3, gap=3600 * 10**6)
    assert replay(lab, pcap([packet(b"x")] * 3, gap=100_000))[0]["seconds"] >= 0.2
    for options in (["--speed", 36000], ["--rate", 10]):
        result = replay(lab, hourly, *options)[0]
        assert result["sent"] == 3 and result["seconds"] >= 0.2


def test_a_loop_starts_again_and_replies_are_counted(lab):
    capture = lab.file("capture", pcap([packet(b"ok 1"), packet(b"ok 2", BOB), packet(b"bad")]))
    options = ["--loop", "--count", 30, "--window", 4, "--expect", "ok", "--max-loss", "50%", "--wait", "60s"]
    result = send(echo_host(lab), "--pcap", capture, *options)
    assert (result["received"], result["wrong"], result["lost"]) == (20, 10, 0)


def test_captured_queries_get_ids_of_their_own(lab):
    query = b"\0\7\1\0\0\1\0\0\0\0\0\0\4test\0\0\1\0\1"
    frames = [packet(b"\0\7\x81" + query[3:], SERVER, ALICE), packet(query), packet(query), packet(query, BOB)]
    host = lab.udp()
    load = lab.load(host.text, "--pcap", lab.file("capture", pcap(frames)), "--as-dns", "--wait", "60s")
    for request in [host.receive() for _ in range(3)]:
        host.send(request.data[:2] + b"\x81" + request.data[3:], request.source)
    result = report(load)
    assert result["dns"]["rcodes"] == {"NOERROR": 3} and skipped(result) == {"not_a_query": 1}


def test_a_search_replays_the_capture_as_often_as_a_trial_needs(lab):
    options = "--min-rate 100 --max-rate 100 --burst 5 --duration 200ms --wait 1ms --json".split()
    capture = lab.file("capture", pcap([packet(b"x")]))
    result = run(GENERATOR, "search", text_of(address()), "--pcap", capture, *options, check=False)
    assert json.loads(result.stdout)["trials"][0]["sent"] >= 5


@pytest.mark.parametrize(
    "capture, options, status, complaint",
    [
        (pcap([packet(b"whole"), packet(b"cut")])[:-1], [], 1, "could not be read to its end"),
        (pcap([packet(b"x")]), ["--filter", "port 1"], 2, "nothing to send; packets skipped: 1 filtered"),
        (pcap([packet(b"x")]), ["--filter", "port port"], 2, "--filter: "),
        (pcap([], link=105), [], 2, "link type is 802.11"),
    ],
    ids=["cut", "empty", "filter", "link"],
)
def test_a_capture_that_cannot_be_replayed_says_why(lab, capture, options, status, complaint):
    command = [GENERATOR, "send", lab.udp().text, "--pcap", lab.file("capture", capture), "--one-way", *options]
    result = run(*command, check=False)
    assert result.returncode == status and complaint in result.stderr
