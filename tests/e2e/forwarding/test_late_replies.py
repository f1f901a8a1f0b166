"""A host sends to the port of a session that has ended, while new clients keep coming."""

import itertools

import pytest

from tests.rig.site import Site
from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..helpers import hosts, pooled

pytestmark = pytest.mark.usefixtures("root")

PORTS = 400
CLIENTS = 60  # if ports were drawn blindly, about nine of the first ones' would be drawn again


@pytest.fixture
def site(lab):
    site = Site(lab)
    site.middle.sysctl(f"net.ipv4.ip_local_port_range=40000 {40000 + PORTS - 1}")
    site.middle.sysctl("net.ipv4.tcp_max_tw_buckets=0")  # or our requests for the status would run out of ports
    return site


def ask(site, host, count=CLIENTS):
    """New clients send one request each. Returns the addresses that the host sees."""
    return [site.client().send(b"request", site.front) or host.receive().source for _ in range(count)]


@pytest.mark.parametrize("network", [{}, {"follow_port": True}, {"balance": "per-datagram"}], ids=str)
def test_late_replies_are_counted_and_reach_nobody(site, network):
    host = site.host()
    gateway = site.gateway(pooled(site.front, hosts(host, **network), replies=1, idle="100ms"))
    owed = ask(site, host)
    eventually(lambda: gateway.sessions() == 0)
    for address in owed:
        host.send(b"late", address)
    gateway.await_dropped("no_session", CLIENTS)
    assert not set(owed) & set(ask(site, host))
    assert gateway.packets()["forwarded"] == 2 * CLIENTS


@pytest.mark.parametrize("ending", ["idle", "evicted", "route removed", "interface removed", "upgrade"])
def test_a_port_rests_however_its_session_ended(site, ending):
    host = site.host()
    config = pooled(site.front, hosts(host), idle="1m")
    gateway = site.gateway({**config, "limits": {"sessions": CLIENTS}} if ending == "evicted" else config)
    first = [round_trip(site.client(), site.front, host) for _ in range(CLIENTS)]
    if ending in ("idle", "upgrade"):
        assert gateway.reload(pooled(site.front, hosts(host), idle="100ms"))
    if ending == "route removed":
        assert gateway.reload(pooled(site.front, hosts(host), source="203.0.113.7")) and gateway.reload(config)
    if ending == "interface removed":
        assert gateway.reload(pooled((site.front[0], 9), hosts(host))) and gateway.reload(config)
    if ending != "evicted":
        eventually(lambda: gateway.sessions() == 0)
    if ending == "upgrade":
        assert gateway.upgrade()
    later = []
    for _ in range(2 * CLIENTS):
        client = site.client()
        later.append(eventually(lambda: client.send(b"request", site.front) or host.poll(0.5)).source)
    assert not set(first) & set(later)


def test_where_ports_are_too_few_to_rest_clients_are_served_and_the_status_says_so(site):
    host, ports = site.host(), itertools.count(2000)
    gateway = site.gateway(pooled(site.front, hosts(host), idle="1m"))
    for _ in range(PORTS + 50):
        client = site.lab.udp("0.0.0.0", next(ports), site.clients)
        round_trip(client, site.front, host)
        client.close()
    assert gateway.status()["ports_reused_early"] >= 50
