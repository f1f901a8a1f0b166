"""The daemon against a second implementation of docs/link-protocol.md, whose Noise is the dissononce library's."""

import random
import struct

import pytest
from dissononce.exceptions.decrypt import DecryptFailedException

from tests.rig.mesh import Mesh
from tests.rig.waiting import eventually

from ..helpers import address, hosts, route
from .python_gateway import (
    CONTROL,
    DATA,
    FEEDBACK,
    GATEWAY_ID,
    GOODBYE,
    HELLO,
    INITIATION,
    MTU_ACK,
    MTU_PROBE,
    PING,
    PONG,
    PythonGateway,
    RESPONSE,
    ROUTING,
    dial,
    neighbours,
    siphash,
    text,
)

UPDATE, ROUTE_REQUEST, DIGEST = 2, 3, 7


@pytest.fixture
def mesh(lab):
    return Mesh(lab, hello="1s")


@pytest.fixture
def python(lab, mesh):
    return PythonGateway(lab, mesh)


def flip_a_bit_in_each_byte(frame):
    """One copy of the frame for each of its bytes."""
    bits = random.Random(1)
    return [frame[:at] + bytes([frame[at] ^ 1 << bits.randrange(8)]) + frame[at + 1 :] for at in range(len(frame))]


def send_damaged_copies(python, daemon, frame):
    """Returns once the daemon has counted every copy as not authentic."""
    count = refused(daemon) + len(frame)
    for copy in flip_a_bit_in_each_byte(frame):
        python.send(copy)
    eventually(lambda: refused(daemon) == count, f"{count} refused frames")


def refused(daemon):
    return daemon.dropped("unauthenticated")


def test_the_daemon_as_responder(mesh, python):
    daemon = mesh.start("daemon")
    dial(python)
    _, interval_ms, _ = struct.unpack(">HHI", python.await_message(0))
    assert interval_ms == 1000
    assert neighbours(daemon) == ["python"]
    assert "The link to python speaks protocol version 1, and so lacks: loss measurement" in daemon.ask("routes")

    python.send(python.seal(CONTROL, GOODBYE))
    eventually(lambda: not neighbours(daemon), "the link to end")


def test_the_daemon_as_initiator(mesh, python):
    daemon = mesh.start("daemon", python.udp.text)
    python.read_initiation(python.receive(INITIATION))
    python.send(python.response())
    python.await_control(PING)
    assert not neighbours(daemon), "a handshake alone must change nothing"
    python.send(python.seal(CONTROL, PONG))
    eventually(lambda: neighbours(daemon) == ["python"], "the link")

    assert daemon.stop() == 0
    python.await_control(GOODBYE)


def test_a_route_with_protect_sends_plain_frames_to_a_neighbour_of_version_one(lab, mesh, python):
    front, client = address(), lab.udp()
    daemon = mesh.start("daemon", routes=[route(front, "dns", protect="duplicate")])
    dial(python)
    hellos = b"".join(b"\x00" + text(struct.pack(">HHI", seqno, 60000, 0)) for seqno in (0, 1))
    ihu = b"\x01" + text(struct.pack(">HII", 96, 0, 1))
    updates = b"".join(
        b"\x02" + text(struct.pack(">QB", GATEWAY_ID, kind) + text(name) + struct.pack(">HHH", 0, 0, 6000))
        for kind, name in enumerate((b"python", b"dns"))
    )
    python.send(python.seal(CONTROL, ROUTING + hellos + ihu + updates))
    daemon.await_route("dns")
    for question in (b"first", b"second"):
        client.send(question, front)
        plaintext = python.open(python.receive(DATA))
        assert plaintext.startswith(struct.pack(">HBBBB", len(plaintext) - 2, 64, 0, 0, 1))
        assert plaintext.endswith(question)


def test_a_datagram_crosses_the_link_in_two_fragments_and_is_answered(lab, mesh, python):
    host = lab.udp()
    daemon = mesh.start("daemon", networks={"dns": hosts(host)})
    dial(python)

    # The reply needs a route back: two Hellos and an IHU bring the link up, and an Update announces the gateway.
    hellos = b"".join(b"\x00" + text(struct.pack(">HHI", seqno, 60000, 0)) for seqno in (0, 1))
    ihu = b"\x01" + text(struct.pack(">HII", 96, 0, 1))
    update = b"\x02" + text(struct.pack(">QB", GATEWAY_ID, 0) + text(b"python") + struct.pack(">HHH", 0, 0, 6000))
    python.send(python.seal(CONTROL, ROUTING + hellos + ihu + update))
    daemon.await_gateway("python")

    flow, network = 7, 0x8653C547BC393D1B  # The network's id is the SipHash of "dns".
    record = struct.pack(">BBBBQQQQIHH", 64, 0, 0, 1, python.daemon_id, GATEWAY_ID, flow, network, 60000, 0xFFFF, 0)
    record += 2 * (text(bytes([127, 0, 0, 1])) + struct.pack(">H", python.udp.port)) + b"question"
    for offset, fragment in ((20, record[20:]), (0, record[:20])):
        header = struct.pack(">HIII", 0x8000 + len(fragment), 1, len(record), offset)
        python.send(python.seal(DATA, header + fragment))
    request = host.receive()
    assert request.data == b"question"

    host.send(b"answer", request.source)
    reply = struct.pack(">BBBBQQQ", 64, 0, 1, 1, GATEWAY_ID, python.daemon_id, flow) + b"answer"
    assert python.open(python.receive(DATA)) == struct.pack(">H", len(reply)) + reply


def test_version_two_measures_the_path_and_shortens_the_headers(lab, mesh, python):
    host = lab.udp()
    daemon = mesh.start("daemon", networks={"dns": hosts(host)})
    python.version = 2
    dial(python)
    python.send(python.seal(CONTROL, HELLO + struct.pack(">HHBHQIII", 9, 60000, 1, 65535 // 10, 0, 77, 0, 1 << 31)))

    def hears_us():
        _, interval_ms, flags, _, _, _, echoed, _ = struct.unpack(">HHBHQIII", python.await_control(HELLO))
        return flags & 1 and (interval_ms, echoed) == (1000, 77)

    eventually(hears_us, "our hello to be echoed")
    probe = python.await_control(MTU_PROBE)
    assert struct.unpack_from(">H", probe) == (1500,) and 28 + 30 + 1 + len(probe) == 1500
    python.send(python.seal(CONTROL, MTU_ACK + probe[:2]))
    lacks = ["bandwidth in", "bandwidth auto", "retransmit", "latency", "dscp of replies", "quiet routing"]
    wanted = {"version": 2, "state": "up", "mtu": 1500, "loss_out": 0.1, "lacks": lacks}
    eventually(lambda: any(wanted.items() <= link.items() for link in daemon.status()["links"]))

    envelope = struct.pack(">BBQQQQIHH", 0, 1, python.daemon_id, GATEWAY_ID, 7, 0x8653C547BC393D1B, 60000, 0xFFFF, 0)
    envelope += 2 * (text(bytes([127, 0, 0, 1])) + struct.pack(">H", python.udp.port))

    def send_record(form, number, rest):
        record = struct.pack(">BBBI", 64, 0, form, number) + rest
        python.send(python.seal(DATA, struct.pack(">BH", 0, len(record)) + record))

    send_record(2, 5, envelope + b"first")
    assert python.await_control(FEEDBACK) == struct.pack(">IB", 5, 1)
    send_record(3, 6, b"lost")
    assert python.await_control(FEEDBACK) == struct.pack(">IB", 6, 0)
    send_record(3, 5, b"second")
    assert [host.receive().data for _ in range(2)] == [b"first", b"second"]
    assert daemon.dropped("reassembly") == 1


def join_with_path_hellos(python, version):
    python.version = version
    dial(python)
    python.send(python.seal(CONTROL, HELLO + struct.pack(">HHBHQIII", 9, 60000, 1, 0, 0, 77, 0, 1 << 31)))


def test_version_two_keeps_getting_full_updates_and_no_digests(lab):
    mesh = Mesh(lab, hello="50ms")
    daemon, python = mesh.start("daemon"), PythonGateway(lab, mesh)
    join_with_path_hellos(python, 2)
    for _ in range(7):  # Triggered updates come only three times.
        packet = python.await_control(ROUTING)
        while packet:
            assert packet[0] in (UPDATE, ROUTE_REQUEST)
            packet = packet[2 + packet[1] :]
    assert "quiet routing" in daemon.ask("routes")


def test_version_three_exchanges_digests(lab):
    mesh = Mesh(lab, hello="50ms")
    daemon, python = mesh.start("daemon"), PythonGateway(lab, mesh)
    join_with_path_hellos(python, 3)
    term = siphash(python.await_message(UPDATE)[:-2] + bytes(2))
    assert [python.await_message(DIGEST) for _ in range(2)] == 2 * [struct.pack(">QHB", term, 20, 0)]

    def is_asked_for_its_routes():
        python.send(python.seal(CONTROL, ROUTING + bytes([DIGEST]) + text(struct.pack(">QHB", 1, 20, 0))))
        return python.await_control(ROUTING).startswith(bytes([ROUTE_REQUEST]))

    eventually(is_asked_for_its_routes, "a route request")
    assert daemon.status()["links"][0]["lacks"] == []


def test_an_initiation_or_a_control_frame_with_a_changed_bit_is_refused(mesh, python):
    daemon = mesh.start("daemon")
    initiation = python.initiation()
    send_damaged_copies(python, daemon, initiation)
    assert not python.udp.drain()

    python.send(initiation)
    python.read_response(python.receive(RESPONSE))
    ping = python.seal(CONTROL, PING)
    send_damaged_copies(python, daemon, ping)
    assert not python.udp.drain() and not neighbours(daemon)

    python.send(ping)
    python.await_control(PONG)


def test_a_response_with_a_changed_bit_is_refused(mesh, python):
    daemon = mesh.start("daemon", python.udp.text)
    python.read_initiation(python.receive(INITIATION))
    response = python.response()
    # The intact response follows at once, because an attempt soon expires, and then any response would be refused.
    for frame in (*flip_a_bit_in_each_byte(response), response):
        python.send(frame)
    ping = python.receive(CONTROL)
    assert python.open(ping) == PING
    eventually(lambda: refused(daemon) == len(response), "every damaged response to be refused")

    with pytest.raises(DecryptFailedException):
        python.open(ping[:-1] + bytes([ping[-1] ^ 1]))
