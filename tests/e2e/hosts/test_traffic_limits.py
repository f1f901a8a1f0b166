"""`bandwidth`, `amplification` and `source_bits`, with real sockets and several lanes. A busy machine can only make
less pass, so these tests hold the upper bounds. The exact rates are tested on a virtual clock."""

import contextlib
import random
import time
from concurrent.futures import ThreadPoolExecutor

import dns.flags
import dns.message
import dns.query
import pytest

from tests.rig.lab import send
from tests.rig.mesh import Mesh
from tests.rig.programs import run
from tests.rig.sockets import round_trip, text_of
from tests.rig.unbound import start_unbound
from tests.rig.waiting import PATIENCE

from ..helpers import address, route
from ..tcp.ends import Host, exchange, read, relayed, reset

ALLOWANCE = 8192
BURST = 0.2


def most_bytes(rate, began):
    return rate / 8 * (time.monotonic() - began + BURST + 0.05)


def resolver(lab):
    server = address()
    start_unbound(lab, *server, settings="do-tcp: yes")
    return server


def big_query():
    return dns.message.make_query("big.test", "TXT", payload=4096)


def ask_until_truncated(client, front):
    """Returns the truncated answer, which must come as soon as the allowance is spent."""
    for _ in range(ALLOWANCE // 2000 + 30):
        query = big_query()
        client.send(query.to_wire(), front)
        wire = client.receive().data
        answer = dns.message.from_wire(wire)
        assert query.is_response(answer)
        if answer.flags & dns.flags.TC:
            assert len(wire) <= len(query.to_wire()) and not answer.answer and answer.edns == 0
            return answer
    pytest.fail("no answer was truncated")


@pytest.mark.parametrize("key", ["per_source", "total"])
def test_the_lanes_share_one_bandwidth(lab, key):
    front, host = address(), lab.udp()
    gateway = lab.gateway({"dispatchers": 4, "routes": [route(front, host, bandwidth={key: "800kbit/s"})]})
    began = time.monotonic()
    send(text_of(front), "--flows", 32, "--size", 972, "--rate", 2000, "--duration", "500ms", "--one-way")
    packets = gateway.packets()
    assert 20 <= packets["forwarded"] <= most_bytes(800_000, began) / 1000 + 1
    assert gateway.dropped("bandwidth") == packets["received"] - packets["forwarded"]


def test_a_client_that_is_told_to_ask_over_tcp_gets_its_answer_there(lab):
    front = address()
    gateway = lab.gateway({"routes": [route(front, resolver(lab), protocol="dns", amplification=3)]})
    ask_until_truncated(lab.udp(), front)
    assert gateway.status()["dns_answers_truncated"] == gateway.dropped("amplification") == 1
    gateway.packets()
    for _ in range(2):
        said = run("dig", f"@{front[0]}", "-p", front[1], "+bufsize=4096", "+timeout=20", "big.test", "TXT").stdout
        assert "ANSWER: 10" in said
    assert gateway.status()["tcp"]["clients"]["accepted"] >= 1

    other = lab.udp("127.0.0.2")
    other.send(big_query().to_wire(), front)
    assert len(other.receive().data) > 2000


def test_answers_from_another_gateway_are_truncated_too(lab):
    front, mesh = address(), Mesh(lab)
    mesh.start("exit", networks={"pool": {"hosts": text_of(resolver(lab))}})
    entry = mesh.start("entry", peers="exit", routes=[route(front, "pool", protocol="dns", amplification=3)])
    entry.await_route("pool")
    ask_until_truncated(lab.udp(), front)
    entry.packets()


def test_a_transfer_is_slowed_and_whole_and_a_reload_frees_it(lab):
    front, host = address(), Host(lab)
    datagram_host = lab.udp(port=host.address[1])
    gateway = lab.gateway({"routes": [route(front, host, tcp=True, bandwidth={"total": "4Mbit/s"})]})
    client, server = relayed(lab, front, host)
    data = random.Random(1).randbytes(64 << 20)  # at that rate it would take two minutes
    with ThreadPoolExecutor() as pool:
        began = time.monotonic()
        sending = pool.submit(server.sendall, data)
        first = read(client, 400_000)
        assert len(first) <= most_bytes(4_000_000, began)
        for _ in range(20):
            round_trip(lab.udp(), front, datagram_host)
        assert gateway.upgrade()
        first += read(client, 100_000)
        assert gateway.reload({"routes": [route(front, host, tcp=True)]})
        assert first + read(client, len(data) - len(first)) == data
        sending.result()
    exchange(client, server)
    assert gateway.dropped("bandwidth") == 0


def test_a_reset_gets_nothing_past_the_bandwidth(lab):
    front, host = address(), Host(lab)
    lab.gateway({"routes": [route(front, host, tcp=True, bandwidth={"per_source": "40kbit/s"})]})
    client, server = relayed(lab, front, host)
    began, arrived = time.monotonic(), 0
    client.sendall(bytes(30_000))
    reset(client)
    with contextlib.suppress(ConnectionResetError):
        while more := server.recv(65536):
            arrived += len(more)
    assert arrived <= most_bytes(40_000, began)


def test_many_connections_that_wake_at_once_get_little_ahead_of_the_bandwidth(lab):
    front, host = address(), Host(lab)
    lab.gateway({"routes": [route(front, host, tcp=True, bandwidth={"per_source": "4Mbit/s"})]})
    connections = [relayed(lab, front, host) for _ in range(100)]
    began = time.monotonic()
    for client, _ in connections:
        client.sendall(bytes(10_000))
    arrived = sum(len(read(server, 10_000)) for _, server in connections)
    assert arrived == 1_000_000 <= most_bytes(4_000_000, began - 0.5)


def test_dns_over_tcp_is_slowed_and_loses_nothing(lab):
    front = address()
    lab.gateway({"routes": [route(front, resolver(lab), protocol="dns", bandwidth={"per_source": "800kbit/s"})]})
    began = time.monotonic()
    answers = [dns.query.tcp(big_query(), front[0], PATIENCE, front[1]) for _ in range(40)]
    assert all(len(answer.answer[0]) == 10 for answer in answers)
    assert 39 * 2000 <= most_bytes(800_000, began)
