"""What a DNS route over UDP does to queries and answers, and which it refuses to pass."""

import base64
import random

import dns.edns
import dns.message
import dns.rcode
import dns.rdatatype
import dns.tsig
import pytest

from tests.rig.mesh import Mesh
from tests.rig.programs import run, tool
from tests.rig.sockets import text_of
from tests.rig.unbound import ANSWER, start_unbound
from tests.rig.waiting import PATIENCE, eventually

from ..dns import dig
from ..helpers import address, hosts, route
from .peers import answer_to, arrival_of, arrivals, exchange, expect_answer, front_for, new_query

SECRET = base64.b64encode(bytes(range(32))).decode()
KEY = dns.tsig.Key("key.", SECRET, "hmac-sha256")
SIGNED = f"13 {{}} 60 20400101000000 20200101000000 1 test. {base64.b64encode(bytes(range(64))).decode()}"

# nsd does not check signatures, and the gateway must not care what they say.
ZONE = f"""$ORIGIN test.
$TTL 60
@ SOA ns admin 1 60 60 60 60
@ RRSIG SOA {SIGNED.format(1)}
@ NS ns
@ DNSKEY 257 3 13 {base64.b64encode(bytes(64)).decode()}
@ RRSIG DNSKEY {SIGNED.format(1)}
@ NSEC www SOA NS DNSKEY RRSIG NSEC
@ RRSIG NSEC {SIGNED.format(1)}
www A {ANSWER}
www RRSIG A {SIGNED.format(2)}
"""


@pytest.fixture
def nsd(lab):
    server = address()
    config = f"""server:
            ip-address: {server[0]}@{server[1]}
            username: ""
            database: ""
            pidfile: ""
            zonelistfile: "{lab.folder}/zones"
            xfrdfile: ""
            xfrdir: "{lab.folder}"
            cookie-secret: {bytes(16).hex()}
            answer-cookie: yes
            rrl-ratelimit: 0
        remote-control:
            control-enable: no
        key:
            name: key.
            algorithm: hmac-sha256
            secret: "{SECRET}"
        zone:
            name: test
            zonefile: "{lab.file("test.zone", ZONE)}"
    """
    lab.start(tool("nsd"), "-d", "-c", lab.file("nsd.conf", config)).await_log("nsd started")
    assert dig(server, "www.test") == ANSWER
    return server


def ask_at_once(lab, front, wires):
    """Each from a client of its own."""
    clients = [lab.udp() for _ in wires]
    for client, wire in zip(clients, wires):
        client.send(wire, front)
    return [client.receive().data for client in clients]


def test_answers_are_the_server_s_own_byte_for_byte_though_all_clients_use_one_id(lab, nsd):
    _, front = front_for(lab, text_of(nsd))
    unknown_option = dns.edns.GenericOption(65001, b"kept")
    queries = [
        dns.message.make_query("www.test", "A", id=7),
        dns.message.make_query("wWw.TeSt", "A", id=7),
        dns.message.make_query("WWW.TEST", "A", id=7, use_edns=0, payload=4096, options=[unknown_option]),
        dns.message.make_query("www.test", "A", id=7, want_dnssec=True),
        dns.message.make_query("test", "DNSKEY", id=7, want_dnssec=True),
        dns.message.make_query("Nonesuch.test", "A", id=7, want_dnssec=True),
        dns.message.make_query("another.zone", "A", id=7),
    ]
    wires = [query.to_wire() for query in queries]
    answers = ask_at_once(lab, front, wires)
    assert answers == ask_at_once(lab, nsd, wires)

    parsed = [dns.message.from_wire(answer) for answer in answers]
    assert [dns.rcode.to_text(one.rcode()) for one in parsed[4:]] == ["NOERROR", "NXDOMAIN", "REFUSED"]
    assert [records.rdtype for records in parsed[3].answer] == [dns.rdatatype.A, dns.rdatatype.RRSIG]


def test_clients_with_one_id_and_one_question_each_get_their_own_cookie(lab, nsd):
    _, front = front_for(lab, text_of(nsd))
    cookies = [bytes([number]) * 8 for number in range(20)]
    options = [[dns.edns.GenericOption(dns.edns.COOKIE, cookie)] for cookie in cookies]
    wires = [dns.message.make_query("www.test", "A", id=7, options=one).to_wire() for one in options]
    for cookie, answer in zip(cookies, ask_at_once(lab, front, wires)):
        [option] = dns.message.from_wire(answer).options
        assert option.to_wire().startswith(cookie) and len(option.to_wire()) > len(cookie)


def test_tsig_holds_in_both_directions_between_clients_with_one_id(lab, nsd):
    _, front = front_for(lab, text_of(nsd))
    queries = [dns.message.make_query(name, "A", id=7) for name in ("www.test", "WWW.test", "www.TEST")]
    for query in queries:
        query.use_tsig(KEY)
    for query, wire in zip(queries, ask_at_once(lab, front, [query.to_wire() for query in queries])):
        answer = dns.message.from_wire(wire, keyring=KEY, request_mac=query.mac)
        assert answer.had_tsig and (answer.id, answer.answer[0][0].address) == (7, ANSWER)


def test_one_client_may_have_several_open_queries_with_one_id(lab):
    host, client = lab.udp(), lab.udp()
    _, front = front_for(lab, host)
    queries, arrived = [new_query(id=7) for _ in range(3)], []
    for query in queries:
        client.send(query.to_wire(), front)
        arrived.append(arrival_of(query, host))
    for query, arrival in reversed(list(zip(queries, arrived))):
        assert arrival.wire[2:] == query.to_wire()[2:]
        arrival.answer()
        expect_answer(client, query)


def test_the_client_gets_its_letter_case_back_from_a_host_that_loses_it(lab):
    host, client = lab.udp(), lab.udp()
    _, front = front_for(lab, host)
    query = dns.message.make_query("wWw.TeSt", "A")
    client.send(query.to_wire(), front)
    arrival = arrival_of(query, host)
    arrival.answer(answer_to(dns.message.make_query("www.test", "A", id=arrival.query.id)))
    expect_answer(client, query)


def test_only_the_host_s_first_answer_with_the_right_id_and_question_is_passed_on(lab):
    host, stranger, client = lab.udp(), lab.udp(), lab.udp()
    _, front = front_for(lab, host)
    query = new_query()
    client.send(query.to_wire(), front)
    arrival = arrival_of(query, host)
    name, number = query.question[0].name, arrival.query.id

    def forged(*question, id=number):
        return answer_to(dns.message.make_query(*question, id=id), ip="192.0.2.66")

    without_question = forged(name, "A")
    without_question.question = []
    wrong = [forged(name, "A", id=number ^ 1), forged("other.test", "A"), forged(name, "MX"), forged(name, "A", "CH")]
    for message in (*wrong, without_question, arrival.query):
        arrival.answer(message)
    host.send(arrival.wire[:5], arrival.source)
    stranger.send(forged(name, "A").to_wire(), arrival.source)
    arrival.answer()
    arrival.answer(forged(name, "A"))
    expect_answer(client, query)
    exchange(client, front, host)


def test_what_is_no_query_is_dropped_under_its_reason(lab):
    host, client = lab.udp(), lab.udp()
    gateway, front = front_for(lab, host)
    wire = new_query().to_wire()
    others = [b"", b"hello", wire[:12], wire[:-1], wire[:12] + b"\xc0\x0c\0\1\0\1", answer_to(new_query()).to_wire()]
    for one in others:
        client.send(one, front)
    gateway.await_dropped("not_a_query", len(others))
    assert host.drain() == []
    exchange(client, front, host)


def test_open_queries_cost_no_descriptors_and_leave_under_random_ids_and_changing_ports(lab):
    host, clients = lab.udp(), [lab.udp() for _ in range(200)]
    gateway, front = front_for(lab, host)
    idle, wire = len(gateway.udp_sockets()), new_query(id=7).to_wire()

    def ask_all():
        seen = []
        for client in clients:
            client.send(wire, front)
            seen.append(host.receive())
        assert len(gateway.udp_sockets()) - idle < len(clients) / 2 and gateway.sessions() == 0
        for data, source, _ in seen:
            host.send(data[:2] + bytes([data[2] | 0x80]) + data[3:], source)
        return seen

    first = ask_all()
    ids = [int.from_bytes(one.data[:2], "big") for one in first]
    assert len({(later - earlier) % 65536 for earlier, later in zip(ids, ids[1:])}) > 180
    assert all(len({number >> bit & 1 for number in ids}) == 2 for bit in range(16))
    ports = {one.source[1] for one in first}
    eventually(lambda: ports.isdisjoint(one.source[1] for one in ask_all()), "all ports to change")


def test_unbound_learns_each_client_s_address_from_proxy_v2(lab):
    server = address()
    unbound = start_unbound(lab, *server, f"proxy-protocol-port: {server[1]}\nlog-queries: yes")
    _, front = front_for(lab, text_of(server), network={"client_address": "proxy-v2"})
    for client in ("127.0.0.77", "127.0.0.78"):
        assert dig(front, "-b", client, "www.test") == ANSWER
        unbound.await_log(rf"{client} www\.test")


def test_a_ban_holds_from_the_reload_that_makes_it(lab):
    host, client, banned, front = lab.udp(), lab.udp(), lab.udp("127.0.0.66"), address()
    routes = [route(front, host, protocol="dns")]
    gateway = lab.gateway({"routes": routes})
    exchange(banned, front, host)
    assert gateway.reload({"routes": [*routes, {"from": text_of(front), "source": "127.0.0.66", "deny": True}]})
    banned.send(new_query().to_wire(), front)
    gateway.await_dropped("denied")
    assert host.drain() == []
    exchange(client, front, host)


def test_a_rate_limit_counts_the_queries_of_each_address(lab):
    host = lab.udp()
    gateway, front = front_for(lab, host, rate_limit="5/1h")
    for _ in range(5):
        exchange(lab.udp(), front, host)
    for _ in range(3):
        lab.udp().send(new_query().to_wire(), front)
    gateway.await_dropped("rate_limit", 3)
    assert host.drain() == []
    exchange(lab.udp("127.0.0.2"), front, host)


def test_several_dispatchers_give_each_client_its_own_answer(lab):
    pool, clients = [lab.udp() for _ in range(3)], [lab.udp() for _ in range(40)]
    _, front = front_for(lab, *pool, top={"dispatchers": 4})
    queries, waiting = [new_query(id=7) for _ in clients], {}
    for client, query in zip(clients, queries):
        client.send(query.to_wire(), front)
    while len(waiting) < len(queries):
        arrived = arrivals(pool, PATIENCE)
        assert arrived
        waiting |= {one.wire[2:]: one for one in arrived}
    for arrival in random.Random(1).sample(list(waiting.values()), len(waiting)):
        arrival.answer()
    for client, query in zip(clients, queries):
        expect_answer(client, query)


def test_across_a_link_it_serves_udp_and_warns(lab):
    mesh, front, server = Mesh(lab), address(), address()
    start_unbound(lab, *server)
    mesh.start("far", networks={"resolvers": hosts(text_of(server))})
    near = mesh.start("near", "far", routes=[route(front, "resolvers", protocol="dns")])
    near.await_route("resolvers")
    assert dig(front, "www.test") == ANSWER
    near.await_log("warning: .*serves DNS over UDP only")
    assert "refused" in run("dig", f"@{front[0]}", "-p", front[1], "+tcp", "+tries=1", "www.test", check=False).stdout
