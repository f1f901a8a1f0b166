"""`mesagate explain` says what real traffic then gets, and `sessions --client` and the status name the client."""

import collections
import http.server
import json
import random
import threading
from urllib.parse import urlencode

import pytest

from tests.rig.mesh import Mesh
from tests.rig.ports import free_port, free_ports
from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import ready, round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, hosts, pooled, route, simple
from ..hosts.test_quic_names import sample
from ..tcp.ends import Host, connect, relayed
from .commanding import Commanded

QUERY = bytes.fromhex("1234 0100 0001 0000 0000 0000 01 61 00 0001 0001")


def page(gateway, path, **parameters):
    status, body = gateway.get(f"{path}?{urlencode(parameters)}")
    assert status == 200, body
    return json.loads(body)


def explain(gateway, client, listener, **more):
    listener = text_of(listener) if isinstance(listener, tuple) else listener
    return page(gateway, "/explain", client=getattr(client, "text", client), listener=listener, **more)


def from_file(file, *words):
    return json.loads(run(MESAGATE, "explain", "-c", file, "--json", *words).stdout)


def draw_config(lab, draw):
    """Returns a config, the addresses of its listeners, and the sockets that play its hosts."""
    sockets, networks, routes = [], {}, []
    plain = ["round-robin", "least-sessions", "hash", "per-datagram"]
    for name in [*plain, "dns-round-robin", "dns-hash"]:
        pool = [lab.udp() for _ in range(3)]
        listed = [{"address": one.text, "weight": draw.randint(1, 3)} for one in pool]
        listed[2].update(draw.choice([{}, {"weight": 0}, {"backup": True}]))
        networks[name] = {"hosts": listed, "balance": name.removeprefix("dns-")}
        sockets += pool
    fronts = [address() for _ in range(3)]
    prefixes = [f"127.{a}.0.0/16" for a in (1, 2, 3)] + [f"127.{a}.{b}.0/24" for a in (1, 2, 3) for b in (1, 2)]
    for front in fronts:
        for prefix in draw.sample(prefixes, 6):
            if draw.random() < 0.25:
                routes.append({"from": text_of(front), "source": prefix, "deny": True})
            elif front == fronts[0]:
                routes.append(route(front, draw.choice(["dns-round-robin", "dns-hash"]), source=prefix, protocol="dns"))
            else:
                routes.append(route(front, draw.sample(plain, draw.randint(1, 2)), source=prefix, idle="1h"))
        routes.append(route(front, "hash", source="127.4.0.0/16", idle="1h"))
    return {"networks": networks, "routes": routes}, fronts, sockets


def arrivals(sockets, data, count):
    """The hosts that get this datagram. Retries of earlier queries are passed over."""
    reached = []
    while len(reached) < count:
        readable = ready(sockets)
        assert readable, f"only {reached} got it"
        for host in readable:
            got = host.receive()
            if got.data[2:] == data[2:]:
                reached.append(host.text)
                host.send(got.data[:2] + b"\x81\x80" + got.data[4:], got.source)
    return reached


@pytest.mark.parametrize("seed", range(3))
def test_datagrams_get_what_was_foretold(lab, seed):
    draw = random.Random(seed)
    config, fronts, sockets = draw_config(lab, draw)
    gateway = lab.gateway(config)
    clients = [lab.udp(f"127.{draw.randint(1, 5)}.{draw.randint(1, 3)}.{draw.randint(1, 250)}") for _ in range(40)]
    dropped, seen = collections.Counter(), set()
    for number in range(150):
        client, front = draw.choice(clients), draw.choice(fronts)
        answer = explain(gateway, client, front)
        data = QUERY[:12] + b"\x03%03d" % number + QUERY[14:]
        client.send(data, front)
        seen |= {way["grounds"] or way["reason"] for way in answer["to"]}
        if answer["outcome"] == "dropped":
            dropped[answer["reason"]] += 1
            gateway.await_dropped(answer["reason"], dropped[answer["reason"]])
            continue
        reached = arrivals(sockets, data, len(answer["to"]))
        if front == fronts[0] and any(host["dns"] and host["dns"]["retries"] for host in gateway.status()["hosts"]):
            continue  # On a stalled machine a retry may overtake the query, or take the next host's turn.
        assert all(set(way["hosts"]) & set(reached) for way in answer["to"]), (answer, reached)
    assert {"session", "hash", "no_route"} <= seen
    assert {reason: gateway.dropped(reason) for reason in dropped} == dropped


def test_asking_takes_no_turn_and_spends_no_allowance(lab):
    front, pool, client = address(), [lab.udp() for _ in range(3)], lab.udp()
    gateway = lab.gateway(pooled(front, hosts(*pool), rate_limit="1/1h"))
    answers = [explain(gateway, client, front) for _ in range(5)]
    assert answers == answers[:1] * 5 and answers[0]["limits"] == {"rate_limit": "1/1h"}
    [way] = answers[0]["to"]
    assert (way["hosts"], way["grounds"], way["one_of"]) == ([pool[0].text], "round-robin", 3)
    client.send(b"first", front)
    assert pool[0].receive().data == b"first"
    answer = explain(gateway, client, front)
    assert (answer["reason"], answer["sessions"]) == ("rate_limit", 1)


def test_a_file_gives_the_same_hosts_and_names_its_lines(lab):
    port, ports, pool = free_port(), free_ports(3), [lab.udp() for _ in range(4)]
    text = f"""networks:
  pool: {{hosts: {json.dumps([one.text for one in pool])}, balance: hash, health: {{send: probe}}}}
routes:
  - {{from: ":{port}", to: pool}}
  - {{from: ":{port}", source: 198.51.100.0/24, deny: true}}
  - {{from: "127.0.0.1:{ports[0]}-{ports[2]}", to: "127.0.0.9:5000-5002", source: 127.0.0.0/8}}
"""
    file = lab.file("gateway.yaml", text)
    lab.udp(port=port)  # so that opening the listener would fail
    answer = from_file(file, "2001:db8::7", f":{port}")
    assert (answer["route"]["file"], answer["route"]["line"], answer["sessions"]) == (str(file), 4, None)
    assert answer["to"][0]["grounds"] == "hash" and "No daemon" in answer["notes"][0]
    banned = from_file(file, "198.51.100.7:1000", f"192.0.2.1:{port}")
    assert (banned["reason"], banned["ban"]["source"], banned["ban"]["line"]) == ("denied", "198.51.100.0/24", 5)
    assert from_file(file, "127.0.0.1", f":{ports[1]}")["to"][0]["hosts"] == ["127.0.0.9:5001"]
    assert "dropped as no_route" in run(MESAGATE, "explain", "192.0.2.1", f":{ports[1]}", "-c", file).stdout
    for words in (["192.0.2.0/24", f":{port}"], ["192.0.2.1", "nothing"], ["::1", f"127.0.0.1:{ports[0]}"]):
        assert run(MESAGATE, "explain", "-c", file, *words, check=False).returncode == 2
    assert not ready(pool, 0), "no probe may be sent"

    front = address()
    gateway = lab.gateway(pooled(front, hosts(*pool, balance="hash")))
    for client in ("192.0.2.1", "192.0.2.2", "192.0.2.3"):
        assert from_file(file, client, f":{port}")["to"] == explain(gateway, client, front)["to"]
    assert run(MESAGATE, "explain", "::1", ":1", "--admin", gateway.admin, check=False).returncode == 2


def test_a_ban_is_named_by_its_list_and_its_included_file_or_as_a_command(lab):
    front, host = address(), lab.udp()
    listed = lab.file("bans.txt", "127.1.0.0/16\n127.2.0.0/16\n")
    included = lab.file("bans.yaml", f'routes:\n- {{from: "{text_of(front)}", source_file: bans.txt, deny: true}}\n')
    commanded = Commanded(lab, {"include": "bans.yaml", "routes": [route(front, host)]})
    commanded.ask("ban", "127.3.0.0/24")
    ban = explain(commanded.gateway, "127.2.0.1", front)["ban"]
    assert ban == from_file(commanded.gateway.file, "127.2.0.1", text_of(front))["ban"]
    assert (ban["source"], ban["source_file"]) == ("127.2.0.0/16", str(listed))
    assert (ban["file"], ban["line"]) == (str(included), 2)
    answer = commanded.ask("explain", "127.3.0.1", text_of(front))
    assert (answer["reason"], answer["ban"]["source"], answer["ban"]["file"]) == ("denied", "127.3.0.0/24", None)
    assert "mesagate ban 127.3.0.0/24" in answer["to"][0]["detail"]


def test_a_drained_host_keeps_its_session_and_a_full_source_gets_no_other(lab):
    front, host, client, other = address(), lab.udp(), lab.udp(), lab.udp("127.0.0.2")
    commanded = Commanded(lab, pooled(front, hosts(host), idle="1h", max_sessions={"per_source": 1}))
    gateway = commanded.gateway
    round_trip(client, front, host)
    assert explain(gateway, "127.0.0.1", front)["reason"] == "max_sessions"
    commanded.ask("drain", "pool", host.text)
    assert explain(gateway, client, front)["to"][0]["grounds"] == "session"
    answer = explain(gateway, other, front)
    assert answer["reason"] == "no_host" and "mesagate drain" in answer["notes"][0]
    other.send(b"lost", front)
    gateway.await_dropped("no_host")


def test_a_loop_is_foretold_and_counts_against_no_host(lab, root):
    net = lab.namespace()
    net.ip("address add 10.0.0.1/32 dev lo")
    gateway = lab.gateway({"routes": [route("0.0.0.0:7", "10.0.0.1:7")]}, namespace=net)
    assert explain(gateway, "127.0.0.1", "10.0.0.1:7")["reason"] == "loop"
    assert gateway.host("10.0.0.1:7")["errors"] == 0
    lab.udp(namespace=net).send(b"round and round", ("10.0.0.1", 7))
    gateway.await_dropped("loop")


def test_the_server_name_chooses_the_route(lab):
    front, named, client = address(), lab.udp(), lab.udp()
    gateway = lab.gateway({"routes": [route(front, named, server_name="*.com", idle="1h")]})
    nameless = explain(gateway, client, front)
    assert nameless["reason"] == "no_route" and "server name" in nameless["notes"][0]
    assert named.text in gateway.ask("explain", client.text, text_of(front), "--server-name", "Example.COM.")
    client.send(sample(1), front)
    named.receive()
    assert explain(gateway, client, front)["to"][0]["grounds"] == "session"


def test_connections_get_what_was_foretold_and_refused_ones_are_named(lab):
    front, pool = address(), [Host(lab), Host(lab)]
    config = pooled(front, hosts(*pool), tcp=True)
    config["routes"].append({"from": text_of(front), "source": "127.0.0.9", "deny": True})
    gateway = lab.gateway(config)
    for _ in range(3):
        [foretold] = explain(gateway, "127.0.0.2", front)["tcp"]["hosts"]
        relayed(lab, front, next(host for host in pool if host.text == foretold), source="127.0.0.2")
    assert [page(gateway, "/sessions", client=one)["total"] for one in ("127.0.0.2", "127.0.0.3")] == [3, 0]
    assert explain(gateway, "127.0.0.9", front)["tcp"]["reason"] == "denied"
    with pytest.raises(ConnectionError):
        connect(lab, front, source="127.0.0.9").recv(1)
    [refused] = gateway.status()["most_refused"]["denied"]
    assert (refused["source"], refused["connections"]) == ("127.0.0.9", 1)
    assert "127.0.0.9" in gateway.ask("status")


def test_a_network_behind_links_has_an_exit_and_a_next_hop(lab):
    mesh, front, nowhere, host, client = Mesh(lab, hello="1s"), address(), address(), lab.udp(), lab.udp()
    c = mesh.start("c", networks={"far": hosts(host)})
    mesh.start("b", "c")
    a = mesh.start("a", "b", routes=[route(front, "far"), route(nowhere, "missing")])
    c.await_gateway("a")
    [way] = eventually(lambda: [way for way in explain(a, client, front)["to"] if way["next_hop"]])
    assert (way["gateway"], way["next_hop"], way["grounds"]) == ("c", "b", "exit")
    [way] = explain(a, client, nowhere)["to"]
    assert (way["reason"], way["detail"]) == ("no_host", "no gateway within reach exports it")
    assert from_file(a.file, client.text, text_of(front))["outcome"] == "unknown"


def test_sessions_are_filtered_before_they_are_limited(lab):
    port, host = free_port(), lab.udp()
    gateway = lab.gateway({"dispatchers": 2, "routes": [route(f":{port}", host, idle="1h")]})
    clients = [lab.udp(f"127.0.{n % 3}.1") for n in range(300)] + [lab.udp("::1")]
    for client in clients:
        round_trip(client, ("::1" if client is clients[-1] else "127.0.0.1", port), host)
    for client, total in {"127.0.1.1": 100, "127.0.0.0/23": 200, clients[0].text: 1, "::/0": 1, "10.0.0.1": 0}.items():
        for order in ({}, {"order": "busiest"}):
            found = page(gateway, "/sessions", client=client, limit=5, **order)
            assert (found["total"], len(found["sessions"]), found["client"]) == (total, min(total, 5), client)
    listed = json.loads(gateway.ask("sessions", "--json", "--client", clients[-1].text))["sessions"]
    assert [one["client"] for one in listed] == [clients[-1].text]


def test_a_wrong_parameter_is_refused_by_name(lab):
    gateway, _, _ = simple(lab)
    for target, words in {
        "/sessions?clinet=::1": "'clinet' is unknown; /sessions takes client, limit, order",
        "/sessions?limit=1&limit=2": "'limit' is repeated",
        "/sessions?client=": "'client' has no value",
        "/sessions?client=x": "'x' is not a client",
        "/status?client=::1": "/status takes none",
        "/healthz?network=a": "/healthz takes none",
        "/explain?client=::1": "name a client and a listener",
    }.items():
        status, body = gateway.get(target)
        assert status == 400 and words in body, target
    for target in ("/metrics?format=prometheus", "/?from=wiki", "/page.js?v=2", "/status?", "/status?_=17"):
        assert gateway.get(target)[0] == 200, target


def test_the_list_of_a_daemon_that_cannot_filter_is_not_shown(lab):
    class Earlier(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b'HTTP/1.1 200 OK\r\n\r\n{"total":0,"sessions":[]}')

    server = lab.enter_context(http.server.HTTPServer(address(), Earlier))
    threading.Thread(target=server.handle_request, daemon=True).start()
    result = run(MESAGATE, "sessions", "--client", "::1", "--admin", text_of(server.server_address), check=False)
    assert (result.returncode, result.stdout) == (1, "") and "too old" in result.stderr


@pytest.mark.parametrize("network", [{}, {"balance": "per-datagram"}], ids=str)
def test_a_bind_address_that_the_machine_lacks_is_named_by_reload_explain_and_status(lab, network):
    front, host = address(), lab.udp()
    daemon = Commanded(lab, pooled(front, hosts(host, bind="127.0.0.2", **network)))
    assert daemon.ask("explain", "127.0.0.1", text_of(front))["outcome"] == "forwarded"
    assert daemon.ask("reload")["warnings"] == []

    daemon.gateway.write(daemon.with_socket(pooled(front, hosts(host, bind="203.0.113.77", **network))))
    assert "none of the addresses in 'bind'" in daemon.ask("reload")["warnings"][0]
    lab.udp().send(b"lost", front)
    daemon.gateway.await_dropped("unreachable")
    assert daemon.ask("explain", "127.0.0.1", text_of(front))["reason"] == "unreachable"
    eventually(lambda: "waits for bind" in daemon.run("status").stdout)


def test_the_status_names_a_heavy_source_over_all_lanes(lab):
    front, host = address(), lab.udp()
    gateway = lab.gateway({"dispatchers": 2, "routes": [route(front, host, source="192.0.2.0/24")]})
    for number in range(60):
        lab.udp("127.0.0.7" if number % 3 == 0 else f"127.1.0.{number}").send(b"unwanted", front)
    gateway.await_dropped("no_route", 60)
    sources = gateway.status()["most_dropped"]["no_route"]
    assert len(sources) == 10 and sources[0]["source"] == "127.0.0.7" and 10 < sources[0]["packets"] <= 20
    assert "127.0.0.7" in gateway.ask("status") and "127.0.0.7" not in gateway.get("/metrics")[1]
    [table] = [table for table in gateway.ask("status").split("\n\n") if table.startswith("DROPPED FOR")]
    [row] = table.splitlines()[1:]  # scripts expect one row for each reason
    assert row.split()[:3] == ["no_route", "60", "127.0.0.7"] and row.count("127.1.0.") == 2
