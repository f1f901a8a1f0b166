"""Where the gateway sends trains (GSO), and where it does not. A receiver that asks for them gets them whole."""

import contextlib
import socket

import pytest

from tests.rig.mesh import Mesh
from tests.rig.namespaces import inside, wire
from tests.rig.offload import DEVICES, Flow
from tests.rig.site import CLIENTS, IPV4, Site
from tests.rig.sockets import eventual_round_trip, round_trip
from tests.rig.waiting import eventually

from ..helpers import address, hosts, route

UDP_GRO = 104
COUNT = 10


def arrives_as_train(sender, to, receiver, size=1000):
    receiver.socket.setsockopt(socket.SOL_UDP, UDP_GRO, 1)
    train = b"".join(bytes([number]) * size for number in range(COUNT))
    sender.send_train(train, size, to)
    pieces = []
    while sum(map(len, pieces)) < len(train):
        pieces.append(receiver.socket.recv(65536))
    assert b"".join(pieces) == train
    return len(pieces) < COUNT


def test_gso_false_ends_trains_in_both_directions_from_the_next_reload(lab):
    front, client, host = address(), lab.udp(), lab.udp()
    config = {"routes": [route(front, host)]}
    gateway = lab.gateway({**config, "gso": False})
    upstream = round_trip(client, front, host)
    for gso in (False, True, False):
        assert [arrives_as_train(client, front, host), arrives_as_train(host, upstream, client)] == [gso, gso]
        assert gateway.reload({**config, "gso": not gso})
        assert gateway.upgrade()


def test_gso_false_holds_for_an_offloaded_flow(lab, root):
    site = Site(lab)
    host = site.host()
    config = {"offload": DEVICES, "routes": [route(site.front, host)]}
    flow = Flow(site.gateway(config), site.client(), site.front, host)
    for gso in (True, False):
        assert flow.gateway.reload({**config, "gso": gso})
        flow.await_offload()
        assert arrives_as_train(flow.client, site.front, host) == gso


@pytest.mark.parametrize("gso", [True, False])
def test_gso_false_holds_on_a_link_and_at_its_exit(lab, root, gso):
    mesh, near, far = Mesh(lab, hello="30s"), lab.namespace(), lab.namespace()
    wire(near, far, "wan", ("10.0.9.1/24", "10.0.9.2/24"))
    front, client, host = ("127.0.0.1", 5000), lab.udp(namespace=near), lab.udp(namespace=far)
    entry = {"interfaces": {"wan": mesh.line("0.0.0.0:7700", "10.0.9.2:7700")}, "routes": [route(front, "pool")]}
    way_out = {"interfaces": {"wan": mesh.line("0.0.0.0:7700")}, "networks": {"pool": hosts(host)}}
    lab.gateway({"name": "far", "gso": gso, **way_out}, namespace=far)
    lab.gateway({"name": "near", "gso": gso, **entry}, namespace=near).await_route("pool")
    eventual_round_trip(client, front, host)
    client.send(b"after all attempts", front)
    eventually(lambda: host.receive().data == b"after all attempts")
    with inside(far):
        tap = lab.enter_context(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP))
    tap.setblocking(False)
    assert arrives_as_train(client, front, host) == gso
    on_the_link = []
    with contextlib.suppress(BlockingIOError):
        while packet := tap.recv(65536):
            on_the_link += [len(packet)] if packet[12:16] == socket.inet_aton("10.0.9.1") else []
    assert (max(on_the_link) > 1500) == gso


def test_a_client_behind_a_narrow_path_ends_only_its_own_trains(lab, root):
    site = Site(lab)
    site.clients.add_address(IPV4.prefixed(CLIENTS, 3), "down0")
    site.middle.ip(f"route add {IPV4.ip(CLIENTS, 3)} dev down0 mtu 1280")
    host, wide, narrow = site.host(), site.client(2), site.client(3)
    site.gateway({"routes": [route(site.front, host)]})
    for client in (wide, narrow, wide, narrow):
        upstream = round_trip(client, site.front, host)
        assert arrives_as_train(host, upstream, client, 1400) == (client is wide)
