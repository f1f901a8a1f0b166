"""QUIC finds the MTU of its path only if nothing fragments its packets (RFC 9000, section 14)."""

import pytest

from tests.rig.namespaces import wire

from ..helpers import hosts, pooled
from ..quic import Fetch, Server

FRONT = ("10.1.0.1", 443)

known_as_quic = pytest.mark.parametrize(
    "network, route", [({}, {"server_name": "shop.test"}), ({"balance": "quic"}, {})], ids=["server_name", "balance"]
)


def fragments_in_a_download(lab, network, route):
    """The client's line has an MTU of 1,340, and begins at a router one hop from the gateway."""
    site, router, home = (lab.namespace() for _ in range(3))
    wire(site, router, "wan0", ("10.1.0.1/24", "10.1.0.2/24"))
    wire(router, home, "dsl0", ("10.2.0.1/24", "10.2.0.2/24"), mtu=1340)
    router.sysctl("net.ipv4.ip_forward=1")
    site.ip("route add default via 10.1.0.2")
    home.ip("route add default via 10.2.0.1")

    server, page = Server(lab, "shop", entry=site.entry), 500_000 * "x"
    server.page.write_text(page)
    lab.gateway(pooled(FRONT, hosts(server, **network), **route), namespace=site)
    assert Fetch(lab, FRONT, "shop.test", "-q", entry=home.entry).label() == page
    return home.counter("IpReasmReqds")


@known_as_quic
def test_a_route_that_carries_quic_makes_no_fragments(lab, root, network, route):
    assert fragments_in_a_download(lab, network, route) == 0


@known_as_quic
def test_it_makes_them_if_the_config_asks_for_it(lab, root, network, route):
    assert fragments_in_a_download(lab, network, {**route, "fragment": True}) > 0
