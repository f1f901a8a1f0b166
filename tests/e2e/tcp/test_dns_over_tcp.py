"""`protocol: dns` over TCP, with real servers and with hosts that the test plays."""

import signal
import socket
import struct

import dns.message
import dns.query
import dns.rcode
import dns.rrset
import dns.tsigkeyring
import dns.update
import pytest

from tests.rig.programs import run, tool
from tests.rig.sockets import ready, text_of
from tests.rig.unbound import ANSWER, start_unbound
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, hosts, pooled
from .ends import Host, assert_reset, await_connections, connect, counts, read

SECRET = "bWVzYWdhdGUgdGVzdCBrZXkgZm9yIHRyYW5zZmVycyE="
SOA = "@ 60 IN SOA ns admin 7 3600 600 86400 60"


def front_for(lab, *pool, network=None, **settings):
    front = address()
    config = pooled(front, hosts(*pool, **(network or {})), protocol="dns", **settings)
    return lab.gateway(config), front, config


def unbound(lab):
    where = address()
    return start_unbound(lab, *where, "do-tcp: yes"), text_of(where)


def query(number, name="www.test", kind="A"):
    return dns.message.make_query(name, kind, id=number).to_wire()


def answer_to(message):
    return message[:2] + bytes([message[2] | 0x80]) + message[3:]


def transfer_part(asked, soa=False, padding=0):
    """A message of a transfer. The gateway reads only the counted records, so the padding can stand for more."""
    part = dns.message.make_response(dns.message.from_wire(asked))
    if soa:
        part.answer.append(dns.rrset.from_text("test.", 60, "IN", "SOA", "ns. admin. 7 1 1 1 1"))
    return part.to_wire() + bytes(padding)


def framed(*messages):
    return b"".join(struct.pack("!H", len(message)) + message for message in messages)


def receive(end):
    return read(end, struct.unpack("!H", read(end, 2))[0])


def ask_many(client, numbers):
    """Sends all the queries at once. Each must be answered properly, and once."""
    client.sendall(framed(*(query(number, "wWw.TeSt") for number in numbers)))
    answers = [dns.message.from_wire(receive(client)) for _ in numbers]
    assert sorted(answer.id for answer in answers) == sorted(numbers)
    assert {(str(one.question[0].name), one.answer[0][0].address) for one in answers} == {("wWw.TeSt.", ANSWER)}


def dig(front, *words):
    return run("dig", f"@{front[0]}", "-p", front[1], "+tries=1", "+timeout=20", *words).stdout


def test_dig_gets_an_answer_that_is_too_large_for_udp_and_the_figures_outlast_an_upgrade(lab):
    _, host = unbound(lab)
    gateway, front, _ = front_for(lab, host)
    assert gateway.host(host)["dns"] is None
    assert dig(front, "+tcp", "+short", "www.test").strip() == ANSWER
    assert len(dig(front, "+tcp", "+short", "big.test", "TXT").splitlines()) == 10
    assert "NXDOMAIN" in dig(front, "+tcp", "other.test")
    await_connections(gateway, 0)
    figures = gateway.host(host)["dns"]
    assert figures["answers"] == {"NOERROR": 2, "NXDOMAIN": 1} and figures["open_queries"] == 0
    assert gateway.upgrade()
    assert gateway.host(host)["dns"] == figures
    assert counts(gateway, "queries") == {"answered": 3}


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL], ids=["hangs", "dies"])
def test_no_query_is_lost_to_a_faulty_resolver(lab, fault):
    server, faulty = unbound(lab)
    gateway, front, _ = front_for(lab, faulty, unbound(lab)[1], unbound(lab)[1])
    client = connect(lab, front)
    ask_many(client, range(30))
    server.signal(fault)
    ask_many(client, range(100, 160))
    ask_many(client, [7] * 60)
    client.shutdown(socket.SHUT_WR)
    assert client.recv(1) == b""
    assert counts(gateway, "queries") == {"answered": 150}


def test_answers_overtake_each_other_and_follow_a_half_close_a_reload_and_an_upgrade(lab):
    host = Host(lab)
    gateway, front, config = front_for(lab, host)
    client = connect(lab, front)
    client.sendall(framed(query(1, "slow.test"), query(1, "quick.test")))
    client.shutdown(socket.SHUT_WR)
    server = host.accept()
    _, quick = receive(server), receive(server)
    assert gateway.reload(config)
    server.sendall(framed(answer_to(quick)))
    assert receive(client) == answer_to(query(1, "quick.test"))

    assert gateway.upgrade()
    server = host.accept()
    server.sendall(framed(answer_to(receive(server))))
    assert receive(client) == answer_to(query(1, "slow.test"))
    assert client.recv(1) == b""


def test_an_update_passes_a_closed_port_but_is_never_sent_twice(lab):
    pool = [Host(lab), Host(lab)]
    gateway, front, _ = front_for(lab, text_of(address()), *pool, network={"balance": "round-robin"})
    client, update = connect(lab, front), dns.update.Update("test").to_wire()
    client.sendall(framed(update))
    server = ready(pool)[0].accept()
    assert receive(server) == update
    server.close()
    assert client.recv(1) == b""
    await_connections(gateway, 0)
    assert counts(gateway, "ended") == {"unanswered": 1}
    assert counts(gateway, "connects") == {"refused": 1, "done": 1}


def test_a_query_counts_only_once_against_a_host_that_refuses_it_again_and_again(lab):
    host = text_of(address())
    gateway, front, _ = front_for(lab, host)
    client = connect(lab, front)
    client.sendall(framed(query(1)))
    assert client.recv(1) == b""
    assert counts(gateway, "connects")["refused"] > 1
    assert gateway.host(host)["errors"] == 1 and gateway.host(host)["up"]


def test_tcp_clients_cannot_take_out_a_host_that_serves_only_udp(lab):
    where = address()
    start_unbound(lab, *where)
    gateway, front, _ = front_for(lab, text_of(where))
    assert dig(front, "+short", "www.test").strip() == ANSWER
    for number in range(3):
        client = connect(lab, front)
        client.sendall(framed(query(number)))
        assert client.recv(1) == b""
    assert gateway.host(text_of(where))["errors"] == 0


def test_a_connection_that_has_served_is_reset_so_that_its_port_is_free_at_once(lab):
    host = Host(lab)
    _, front, _ = front_for(lab, host)
    client = connect(lab, front)
    client.sendall(framed(query(1)))
    server = host.accept()
    server.sendall(framed(answer_to(receive(server))))
    assert receive(client) == answer_to(query(1))
    client.close()
    assert_reset(server)


def test_a_host_is_told_the_clients_address(lab):
    host = Host(lab)
    _, front, _ = front_for(lab, host, network={"client_address": "proxy-v2"})
    client = connect(lab, front, source="127.0.0.7")
    client.sendall(framed(query(1)))
    server = host.accept()
    assert read(server, 28)[13:20] == bytes([0x11, 0, 12, 127, 0, 0, 7])
    assert receive(server)[2:] == query(1)[2:]


def test_nsd_transfers_a_signed_zone(lab):
    ip, port = address()
    records = "".join(f'r{number} 60 IN TXT "{"x" * 200}"\n' for number in range(3000))
    zone = lab.file("test.zone", f"$ORIGIN test.\n{SOA}\n@ 60 IN NS ns\n{records}")
    config = f"""server:
        ip-address: {ip}@{port}
        username: ""
        database: ""
        pidfile: ""
        zonelistfile: "{lab.folder}/zone.list"
        xfrdfile: ""
        xfrdir: "{lab.folder}"
    remote-control:
        control-enable: no
    key:
        name: transfer
        algorithm: hmac-sha256
        secret: "{SECRET}"
    zone:
        name: test
        zonefile: "{zone}"
        provide-xfr: 127.0.0.1 transfer
    """
    lab.start(tool("nsd"), "-d", "-c", lab.file("nsd.conf", config)).await_log("nsd started")
    gateway, front, _ = front_for(lab, f"{ip}:{port}")

    keyring = dns.tsigkeyring.from_text({"transfer": SECRET})
    signing = {"keyring": keyring, "keyname": "transfer", "keyalgorithm": "hmac-sha256"}
    messages = list(dns.query.xfr(front[0], "test", port=front[1], timeout=PATIENCE, **signing))
    assert len(messages) > 10 and sum(len(message.answer) for message in messages) == 3003

    signed = dns.message.make_query("test", "SOA", id=4321)
    signed.use_tsig(keyring, "transfer", algorithm="hmac-sha256")
    answer = dns.query.tcp(signed, front[0], PATIENCE, front[1])
    assert answer.had_tsig and answer.rcode() == dns.rcode.NOERROR

    assert "XFR size: 1 records" in dig(front, "-y", f"hmac-sha256:transfer:{SECRET}", "test", "IXFR=7")
    assert "Transfer failed" in dig(front, "test", "AXFR")
    await_connections(gateway, 0)
    assert counts(gateway, "queries") == {"answered": 4}


def begin_transfer(lab):
    host = Host(lab)
    gateway, front, config = front_for(lab, host)
    client = connect(lab, front)
    client.sendall(framed(query(9, "test", "AXFR")))
    server = host.accept()
    asked = receive(server)
    server.sendall(framed(transfer_part(asked, soa=True)))
    assert receive(client) == transfer_part(asked, soa=True)
    return gateway, config, client, server, asked


def test_a_transfer_waits_for_its_client_and_lasts_through_a_reload_and_an_upgrade(lab):
    gateway, config, client, server, asked = begin_transfer(lab)
    part, sent = framed(transfer_part(asked, padding=50_001)), 0
    server.settimeout(0.2)
    with pytest.raises(TimeoutError):
        while sent < 128 << 20:
            sent += server.send(part[sent % len(part) :])
    server.settimeout(PATIENCE)
    assert gateway.reload(config) and gateway.upgrade()

    for _ in range(sent // len(part)):
        assert read(client, len(part)) == part
    last = framed(transfer_part(asked, soa=True))
    server.sendall(part[sent % len(part) :] + last)
    assert read(client, len(part + last)) == part + last
    assert server.recv(1) == b""


def test_a_transfer_that_is_cut_resets_the_client(lab):
    gateway, _, client, server, _ = begin_transfer(lab)
    server.close()
    assert_reset(client)
    assert counts(gateway, "ended") == {"transfer_cut": 1}


def test_connections_without_queries_are_closed(lab):
    gateway, front, config = front_for(lab, Host(lab))
    client = connect(lab, front)
    client.sendall(framed(answer_to(query(1))))
    assert client.recv(1) == b""

    client = connect(lab, front)
    eventually(lambda: counts(gateway, "clients") == {"accepted": 2}, "the second client")
    config["routes"][0]["idle"] = "200ms"
    assert gateway.reload(config)
    assert client.recv(1) == b""
    assert counts(gateway, "ended") == {"not_a_query": 1, "idle": 1}
