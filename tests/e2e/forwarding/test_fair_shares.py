"""No source takes the room of all others: `max_sessions`, and eviction without it."""

import pytest

from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..dns_front import peers
from ..helpers import address, route
from ..tcp.ends import Host, assert_reset, assert_turned_away, connect, counts, exchange, relayed


def get_through(gateway, clients, front, host, reason, data=b"hello"):
    """Each client sends once. Returns the upstream addresses of those that are not dropped for the reason."""
    before = gateway.dropped(reason)
    for number, client in enumerate(clients):
        client.send(data + bytes([number]), front)
    arrived = {}

    def all_accounted_for():
        arrived.update({clients[one.data[-1]]: one.source for one in host.drain()})
        return len(arrived) + gateway.dropped(reason) - before == len(clients)

    eventually(all_accounted_for)
    return arrived


def test_max_sessions_is_exact_across_lanes_reloads_and_upgrades(lab):
    front, host = address(), lab.udp()

    def config(**settings):
        return {"dispatchers": 4, "routes": [route(front, host, idle="1h", **settings)]}

    def open_flows(ip, count):
        return get_through(gateway, [lab.udp(ip) for _ in range(count)], front, host, "max_sessions")

    gateway = lab.gateway(config())
    flows = open_flows("127.0.0.2", 4)
    limit = {"per_source": 10, "total": 15}
    assert gateway.reload(config(max_sessions=limit))
    flows |= open_flows("127.0.0.2", 30)
    assert len(flows) == 10
    assert gateway.reload(config(max_sessions=limit, priority="low"))
    assert gateway.upgrade()
    assert not open_flows("127.0.0.2", 5)
    flows |= open_flows("127.0.0.3", 30)
    assert gateway.status()["forwarding"][0]["sessions"] == gateway.sessions() == len(flows) == 15
    assert "max_sessions" in gateway.ask("explain", "127.0.0.4", text_of(front), "--json").split('"reason"')[1]
    assert gateway.reload(config(max_sessions={"total": 1}))
    assert get_through(gateway, list(flows), front, host, "max_sessions") == flows


def test_connections_count_with_sessions(lab):
    front, host = address(), Host(lab)
    udp_host = lab.udp(port=host.address[1])
    gateway = lab.gateway({"routes": [route(front, host, tcp=True, idle="1h")]})
    first = relayed(lab, front, host)
    assert gateway.reload({"routes": [route(front, host, tcp=True, idle="1h", max_sessions={"per_source": 2})]})
    round_trip(lab.udp(), front, udp_host)
    assert gateway.upgrade()
    assert_turned_away(lab, front)
    assert counts(gateway, "clients") == {"accepted": 1, "max_sessions": 1}
    assert not get_through(gateway, [lab.udp()], front, udp_host, "max_sessions")
    relayed(lab, front, host, source="127.0.0.2")
    exchange(*first)
    for end in first:
        end.close()
    eventually(lambda: gateway.status()["forwarding"][0]["sessions"] == 2)
    round_trip(lab.udp(), front, udp_host)


def test_connections_give_way_by_source_bits(lab):
    front, host = address(), Host(lab)
    gateway = lab.gateway({"limits": {"connections": 3}, "routes": [route(front, host, tcp=True)]})
    crowd = [relayed(lab, front, host, source=f"127.0.1.{number}") for number in (1, 2, 3)]
    assert_turned_away(lab, front)
    grouped = route(front, host, tcp=True, source_bits={"ipv4": 24})
    assert gateway.reload({"limits": {"connections": 3}, "routes": [grouped]})
    exchange(*relayed(lab, front, host))
    assert_reset(crowd[2][0])


def test_open_queries_count_and_leave_room_for_tcp(lab):
    front, server, client = address(), lab.udp(), lab.udp()
    gateway = lab.gateway({"routes": [route(front, server, protocol="dns", max_sessions={"per_source": 1})]})
    for _ in range(3):
        peers.exchange(client, front, server)

    def is_refused():  # an unanswered query holds its place for some seconds
        client.send(peers.new_query().to_wire(), front)
        return gateway.dropped("max_sessions")

    eventually(is_refused)
    connect(lab, front)
    eventually(lambda: counts(gateway, "clients") == {"accepted": 1})


@pytest.mark.parametrize("dispatchers, priority", [(1, "normal"), (3, "high")])
def test_the_source_that_holds_most_gives_way(lab, dispatchers, priority):
    crowded, other, host = address(), address(), lab.udp()
    # Sessions that have asked twice, and are still owed replies, are protected from ordinary eviction.
    routes = [route(crowded, host, idle="1h", replies=9), route(other, host, idle="1h", priority=priority)]
    gateway = lab.gateway({"dispatchers": dispatchers, "limits": {"sessions": 96}, "routes": routes})
    for _ in range(100):
        lab.udp("127.0.0.2").send_train(b"hello" * 2, 5, crowded)
    eventually(lambda: len(host.drain()) == 0 and gateway.packets()["received"] == 200 and gateway.sessions() >= 80)
    host.drain()
    flows = {}
    for number in range(20):
        eventually(lambda: dispatchers == 1 or gateway.sessions() < 95)
        client = lab.udp(f"127.0.1.{number + 1}")
        flows[client] = round_trip(client, other, host)
    assert {client: round_trip(client, other, host) for client in flows} == flows
