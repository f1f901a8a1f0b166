"""Routes with `server_name` under Chromium and quic-go, which use sockets and connection ids otherwise than ngtcp2."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.rig.mesh import Mesh
from tests.rig.namespaces import inside
from tests.rig.offload import DEVICES, offloaded_packets
from tests.rig.site import SERVERS, Site
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, hosts, once, route
from ..quic import Server
from ..quic_clients import Chromium, Nat, QuicGo, QuicGoServer, needs_caddy

here_and_elsewhere = pytest.mark.parametrize("remote", [False, True], ids=["local", "remote"])


@pytest.fixture(autouse=True)
def offline(lab, root):
    """The test and all its programs have a loopback device, and no other."""
    lab.enter_context(inside(lab.namespace()))


def start_gateway(lab, front, labels, server=Server, remote=False):
    """LABEL.test leads to a server with that label, and the rest to another. The first may be behind another gateway."""
    networks = {label: hosts(server(lab, label)) for label in labels}
    routes = [route(front, label, server_name=f"{label}.test") for label in labels]
    config = {"dispatchers": 2, "networks": networks, "routes": [*routes, route(front, Server(lab, "rest"))]}
    if not remote:
        return lab.gateway(config), config
    mesh = Mesh(lab, hello="1s")
    mesh.start("inner", networks={labels[0]: networks.pop(labels[0])})
    config = mesh.config("edge", "inner", **config)
    gateway = lab.gateway(config)
    gateway.await_route(labels[0])
    return gateway, config


def retrying_server(lab, label):
    return Server(lab, label, "--validate-addr")


def ask_all(client, labels):
    """Asks each server ten times, and all of them at the same time."""
    with ThreadPoolExecutor(len(labels)) as pool:
        for _ in range(10):
            assert list(pool.map(client.ask, [f"{label}.test" for label in labels])) == labels, client.program.log()


@once
@needs_caddy
def test_the_next_connection_of_quic_go_works_after_a_restart(lab):
    front = address()
    # The client gives up its old connection after the server's idle timeout.
    gateway, config = start_gateway(lab, front, ["shop"], lambda *both: Server(*both, "--timeout=5s"))
    nat = Nat(lab, front)
    client = QuicGo(lab, nat.address, ["shop.test"])
    assert client.ask("shop.test") == "shop"

    assert gateway.stop() == 0
    lab.gateway(config)
    assert eventually(lambda: client.ask("shop.test"), "an answer", 2 * PATIENCE) == "shop"
    assert len(nat.clients) == 1


@needs_caddy
@here_and_elsewhere
@pytest.mark.parametrize("server", [Server, retrying_server, QuicGoServer], ids=["ngtcp2", "retry", "quic-go"])
def test_quic_go_reaches_three_names_from_one_socket_across_a_reload_and_an_upgrade(lab, server, remote):
    front, labels = address(), ["shop", "mail", "wiki"]
    gateway, config = start_gateway(lab, front, labels, server, remote)
    nat = Nat(lab, front)
    client = QuicGo(lab, nat.address, [f"{label}.test" for label in labels])
    ask_all(client, labels)
    connections = nat.connections()

    assert gateway.reload({**config, "routes": config["routes"][::-1]})
    ask_all(client, labels)
    assert gateway.upgrade()
    ask_all(client, labels)
    assert nat.connections() == connections and len(nat.clients) == 1


@needs_caddy
def test_a_second_name_works_from_a_socket_whose_flow_is_offloaded(lab):
    site = Site(lab)
    with inside(site.servers):
        servers = {f"{label}.test": Server(lab, label, ip=site.family.ip(SERVERS, 2)) for label in ("shop", "mail")}
    routes = [route(site.front, server, server_name=name) for name, server in servers.items()]
    gateway = site.gateway({"offload": DEVICES, "routes": routes})
    lab.enter_context(inside(site.clients))
    client = QuicGo(lab, site.front, servers)
    eventually(lambda: client.ask("shop.test") == "shop" and offloaded_packets(gateway), "offloaded datagrams")
    assert [client.ask(name) for name in 2 * ["mail.test", "shop.test"]] == 2 * ["mail", "shop"]


@once
@here_and_elsewhere
def test_a_connection_of_chromium_goes_on_when_a_nat_gives_it_a_new_port(lab, remote):
    front = address()
    start_gateway(lab, front, ["shop"], remote=remote)
    nat = Nat(lab, front)
    browser = Chromium(lab)
    assert eventually(lambda: browser.open("shop.test", nat.address)) == browser.ask_again() == "shop"
    connections = nat.connections()

    for _ in range(2):
        nat.rebind()
        assert browser.ask_again() == "shop" and nat.connections() == connections


@once
def test_chromium_connects_though_half_of_its_hello_is_lost(lab):
    front = address()
    start_gateway(lab, front, ["shop"])
    browser = Chromium(lab)
    # The second datagram comes again after 0.9 s, when the first has already been repeated.
    assert eventually(lambda: browser.open("shop.test", Nat(lab, front, losing=[2]).address)) == "shop"
