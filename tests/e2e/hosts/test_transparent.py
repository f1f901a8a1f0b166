"""`client_address: transparent` with copies, and with a server on the gateway's own machine."""

import pytest

from tests.rig.site import IPV4, Site
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import both_families, doc_block, hosts, pooled, route

pytestmark = pytest.mark.usefixtures("root")


def copying(fronts, targets):
    networks = {f"n{number}": hosts(one, client_address="transparent") for number, one in enumerate(targets)}
    return {"networks": networks, "routes": [route(front, list(networks)) for front in fronts]}


@both_families
def test_every_copy_keeps_the_senders_port_and_only_the_first_may_reply(lab, family):
    site = Site(lab, family)
    site.allow_transparent()
    client, fronts = site.client(), [site.front, (site.front[0], 5001)]
    gateway = None
    for first_port in (7000, 7010):
        first, *copies = targets = [site.host(port=first_port + number) for number in range(3)]
        gateway = gateway or site.gateway(copying(fronts, targets))
        assert gateway.reload(copying(fronts, targets))
        assert round_trip(client, site.front, first) == client.address
        unwanted = gateway.dropped("unwanted_reply")
        assert [copy.echo().source for copy in copies] == [client.address] * 2
        gateway.await_dropped("unwanted_reply", unwanted + 2)

    # Another flow to the same hosts cannot have that port, or their replies could not be told apart.
    assert round_trip(client, fronts[1], first) != client.address
    assert round_trip(client, site.front, first) == client.address


@both_families
def test_the_recipe_for_a_server_on_the_gateways_own_machine(lab, family):
    site = Site(lab, family)
    commands = doc_block("recipes.md", "The clients' addresses for a server on the same machine", "sh")
    site.middle.run("sh", "-ec", f"PATH=$PATH:/usr/sbin:/sbin\n{commands}")
    client, server = site.client(), lab.udp("127.0.0.1" if family is IPV4 else "::1", 7000, site.middle)
    gateway = site.gateway(pooled(site.front, hosts(server, client_address="transparent")))
    for payload in (b"small", bytes(5000)):
        assert round_trip(client, site.front, server, payload) == client.address
    server.close()
    eventually(lambda: client.send(b"anyone?", site.front) or gateway.host(text_of(server.address))["errors"])
