"""The `dns`, `tcp` and `http` probes, and hosts that are judged by the requests which they leave unanswered."""

import socket
from pathlib import Path

import pytest

from tests.rig.namespaces import inside
from tests.rig.ports import free_port
from tests.rig.site import Site
from tests.rig.sockets import ready, round_trip, text_of
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, both_families, hosts, once, pooled

LOCAL_HEADER = b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0"
# The time-out is too long to pass, so each verdict follows from what the test has answered.
PATIENT = {"interval": "20ms", "failures": 1, "timeout": "1m"}
NOERROR, SERVFAIL, NXDOMAIN, REFUSED = 0, 2, 3, 5


def listen(lab, where, namespace=None):
    with inside(namespace):
        family = socket.AF_INET6 if ":" in where[0] else socket.AF_INET
        server = lab.enter_context(socket.create_server(where, family=family, backlog=4096))
    server.settimeout(PATIENCE)
    return server


def accept(server):
    connection, _ = server.accept()
    connection.settimeout(PATIENCE)
    return connection


def verdict(gateway, host):
    status = gateway.host(host.text)
    return status["state"], status["down_reason"], status["down_detail"]


def answer_to(query, rcode):
    return query[:2] + bytes([0x81, 0x80 | rcode]) + query[4:]


def test_a_dns_probe_needs_rise_proper_answers_with_its_own_id(lab):
    host = lab.udp()
    gateway = lab.gateway(pooled(address(), hosts(host, health={**PATIENT, "dns": "example.net", "rise": 2})))
    ids = set()

    def answer(*rcodes):
        for rcode in rcodes:
            query, source, _ = host.receive()
            assert query[12:] == b"\7example\3net\0\0\1\0\1"
            ids.add(query[:2])
            host.send(bytes([query[0] ^ 1]) + answer_to(query, NOERROR)[1:], source)
            host.send(answer_to(query, rcode), source)
        ready([host])  # the next probe follows the verdict
        return verdict(gateway, host)

    assert answer(REFUSED) == ("down", "wrong_answer", "it answers REFUSED")
    assert "is down: it answers REFUSED" in eventually(lambda: "is down" in gateway.log() and gateway.log())
    assert answer(SERVFAIL, NOERROR) == ("down", "wrong_answer", "it answers SERVFAIL")
    assert answer(NXDOMAIN) == ("up", None, None)
    assert len(ids) > 1


def test_an_answer_after_the_timeout_does_not_pass_for_the_next_probes(lab):
    host = lab.udp()
    health = {"send": "ping", "expect": "ping", "interval": "100ms", "failures": 1, "timeout": "50ms"}
    gateway = lab.gateway(pooled(address(), hosts(host, health=health)))
    earlier = host.receive()
    for _ in range(4):
        latest = host.receive()
        if latest.source != earlier.source:
            host.send(earlier.data, earlier.source)
        earlier = latest
    assert verdict(gateway, host)[:2] == ("down", "no_answer") and "is up" not in gateway.log()


def test_an_http_probe_passes_with_2xx_and_3xx(lab):
    host, where = lab.udp(), address()
    server = listen(lab, where)
    network = hosts(host, client_address="proxy-v2", health={**PATIENT, "http": f":{where[1]}/healthz"})
    gateway = lab.gateway(pooled(address(), network))

    def respond(*pieces):
        with accept(server) as connection:
            assert connection.recv(4096).startswith(f"GET /healthz HTTP/1.1\r\nHost: {text_of(where)}\r\n".encode())
            for piece in pieces:
                connection.sendall(piece)
        ready([server])
        return verdict(gateway, host)[2]

    assert respond(b"HTTP/1.1 503 Busy\r\n\r\n") == "it answers with HTTP status 503"
    assert respond(b"HTTP/1.1 2", b"04 Fine\r\n\r\n") is None
    assert respond(b"SSH-2.0\r\n") == "its answer is not HTTP"
    assert respond(b"HTTP/1.0 302 Elsewhere\r\n\r\n") is None
    assert respond() == "it closes the connection without an HTTP status"
    assert gateway.upgrade()
    assert verdict(gateway, host) == ("down", "wrong_answer", "it closes the connection without an HTTP status")


def test_a_tcp_probe_follows_the_port_and_has_the_networks_source_and_header(lab):
    host = lab.udp()
    network = hosts(host, bind="127.0.0.9", client_address="proxy-v2", health={**PATIENT, "tcp": host.port})
    gateway = lab.gateway(pooled(address(), network))
    eventually(lambda: verdict(gateway, host) == ("down", "refused", "its TCP port is closed or filtered"))
    with accept(listen(lab, host.address)) as connection:
        assert connection.getpeername()[0] == "127.0.0.9"
        assert (connection.recv(99), connection.recv(99)) == (LOCAL_HEADER, b"")
    eventually(lambda: gateway.host(host.text)["up"])
    assert host.poll() is None


@once
@both_families
def test_a_tcp_probe_has_the_networks_device_and_mark(lab, root, family):
    site = Site(lab, family)
    host = site.host()
    listen(lab, host.address, site.servers)
    site.middle.ip(f"-{family.name[-1]} rule add fwmark 7 ipproto tcp prohibit")
    health = {**PATIENT, "interval": "100ms", "tcp": host.port}
    gateway = site.gateway(pooled(site.front, hosts(host, mark=7, health=health)))
    eventually(lambda: verdict(gateway, host)[:2] == ("down", "unreachable"))
    assert gateway.reload(pooled(site.front, hosts(host, device="up0", health=health)))
    eventually(lambda: gateway.host(host.text)["up"])
    site.hurry_neighbours("down0")
    assert gateway.reload(pooled(site.front, hosts(host, device="down0", health=health)))
    eventually(lambda: not gateway.host(host.text)["up"])


def test_a_collector_whose_udp_port_is_closed_does_not_flap_though_its_tcp_probe_passes(lab):
    front, closed, live, client, port = address(), lab.udp(), lab.udp(), lab.udp(), free_port()
    listen(lab, ("127.0.0.1", port))
    closed.close()
    network = hosts(closed, live, balance="per-datagram", health={**PATIENT, "interval": "50ms", "tcp": port})
    gateway = lab.gateway(pooled(front, network, replies=0))
    eventually(lambda: client.send(b"line", front) or gateway.log().count("being tried again") >= 3)
    assert "is up" not in gateway.log()
    assert verdict(gateway, closed)[1:] == ("refused", "its port is closed or filtered, though no probe has failed")


@once
def test_a_thousand_hosts_that_hang_hold_few_descriptors_and_each_gets_its_turn(lab, root):
    net = lab.namespace()
    listen(lab, ("0.0.0.0", 80), net)
    network = hosts(*(f"127.1.{n // 256}.{n % 256}:514" for n in range(1024)))
    network["health"] = {"http": ":80/", "failures": 1, "timeout": "100ms", "interval": "200ms"}
    gateway = lab.gateway(pooled(address(), network), namespace=net)

    def all_are_down():
        assert len(list(Path(f"/proc/{gateway.process.pid}/fd").iterdir())) < 2 * 256 + 100  # the list is no snapshot
        return not any(host["up"] for host in gateway.status()["hosts"])

    eventually(all_are_down)


def test_a_request_that_is_too_large_to_send_does_not_count_against_the_host(lab):
    front, host = address(), lab.udp()
    network = hosts(host, client_address="proxy-v2", health={"interval": "1h", "failures": 1, "timeout": "50ms"})
    gateway = lab.gateway(pooled(front, network, replies=1, idle="300ms"))
    lab.udp().send(bytes(65507), front)
    gateway.await_dropped("too_large")
    eventually(lambda: gateway.sessions() == 0, "the session's end")
    assert gateway.host(host.text)["up"]


def test_a_hung_host_loses_its_clients_but_its_late_reply_arrives_and_it_comes_back(lab):
    front, hung, live, client, waiting = address(), lab.udp(), lab.udp(), lab.udp(), lab.udp()
    health = {"interval": "1h", "failures": 1, "timeout": "300ms"}
    config = pooled(front, hosts(hung, live, health=health), replies=1)
    gateway = lab.gateway(config)
    waiting.send(b"first", front)
    first = hung.receive()
    eventually(lambda: verdict(gateway, hung)[1] == "no_answer")
    round_trip(waiting, front, live)
    hung.send(b"late", first.source)
    assert waiting.receive().data == b"late"

    health["interval"] = "100ms"
    assert gateway.reload(config)

    def is_up_after_a_request():
        client.send(b"again", front)
        for host in ready([hung, live]):
            host.echo()
        return gateway.host(hung.text)["up"]

    eventually(is_up_after_a_request)


@pytest.mark.parametrize("rcode, reason", [(None, "no_answer"), (REFUSED, "wrong_answer")])
def test_without_a_probe_a_bad_resolver_is_down_until_it_answers_the_query_of_a_trial(lab, rcode, reason):
    front, bad, good, client = address(), lab.udp(), lab.udp(), lab.udp()
    network = hosts(bad, good, balance="round-robin", health={"interval": "20ms"})
    gateway = lab.gateway(pooled(front, network, protocol="dns"))

    def ask(rcode_of_bad):
        client.send(b"id\1\0\0\1\0\0\0\0\0\0\1a\0\0\1\0\1", front)
        while readable := ready([bad, good], 0.02):
            for host in readable:
                query, source, _ = host.receive()
                if host is good or rcode_of_bad is not None:
                    host.send(answer_to(query, NOERROR if host is good else rcode_of_bad), source)

    eventually(lambda: ask(rcode) or gateway.log().count(f"{bad.text} of pool is down") >= 2, "a failed trial")
    assert f"{bad.text} of pool is up" not in gateway.log()
    assert verdict(gateway, bad)[1] == reason
    eventually(lambda: ask(NOERROR) or gateway.host(bad.text)["up"])
