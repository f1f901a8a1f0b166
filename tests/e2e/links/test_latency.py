"""`latency` over three real gateways. The unit tests hold its timing to exact figures."""

import pytest

from tests.rig.capture import Capture
from tests.rig.mesh import Mesh
from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..helpers import address, hosts, path_to, route


class Chain:
    """near dials middle, which dials far, where the host is."""

    def __init__(self, lab, **keys):
        mesh = Mesh(lab, hello="2s")
        self.front, self.host, self.client = address(), lab.udp(), lab.udp()
        self.paths = [path_to(lab, mesh, name, seed) for seed, name in enumerate(("middle", "far"))]
        self.far = mesh.start("far", networks={"pool": hosts(self.host)})
        self.middle = mesh.start("middle", self.paths[1].text, control="middle.control")
        self.near = mesh.start("near", self.paths[0].text, routes=[route(self.front, "pool", **keys)])
        self.near.await_route("pool")
        self.far.await_gateway("near")
        self.upstream = round_trip(self.client, self.front, self.host)

    def lose_a_request(self):
        self.paths[0].forth.change(mtu=800)
        before = self.near.packets()["forwarded"]
        self.client.send(bytes(1000), self.front)
        eventually(lambda: self.near.packets()["forwarded"] > before, "the request to leave")


def assert_in_order(sender, to, receiver):
    sent = [number.to_bytes(2, "big") * 400 for number in range(60)]
    for payload in sent:
        sender.send(payload, to)
    assert [receiver.receive().data for _ in sent] == sent


@pytest.mark.parametrize("mode", ["retransmit", "repair", "duplicate"])
def test_requests_and_replies_arrive_in_order_also_after_upgrades(lab, mode):
    chain = Chain(lab, protect=mode, latency="10s")
    for path in chain.paths:
        path.change(jitter=0.02)
    assert_in_order(chain.client, chain.front, chain.host)
    assert chain.far.upgrade() and chain.near.upgrade()
    assert_in_order(chain.host, chain.upstream, chain.client)  # no request has reminded the exit of the latency
    assert_in_order(chain.client, chain.front, chain.host)
    assert not any(gateway.dropped("late") for gateway in (chain.near, chain.middle, chain.far))


def test_a_gap_is_given_up_and_counted_when_the_latency_is_spent(lab):
    chain = Chain(lab, protect="duplicate", latency="100ms")
    chain.lose_a_request()
    chain.client.send(b"behind the gap", chain.front)
    assert chain.host.receive().data == b"behind the gap"
    assert chain.far.packets()["dropped"]["late"] == 1


def test_what_is_held_shows_as_queued_holds_up_no_other_flow_and_is_delivered_at_an_upgrade(lab):
    chain = Chain(lab, protect="duplicate", latency="10s")
    chain.lose_a_request()
    chain.client.send(b"behind the gap", chain.front)
    eventually(lambda: chain.far.packets()["queued"] == 1, "the datagram to be held")
    round_trip(lab.udp(), chain.front, chain.host)
    assert chain.far.upgrade()
    assert chain.host.receive().data == b"behind the gap"
    round_trip(chain.client, chain.front, chain.host)
    assert chain.far.packets()["dropped"]["late"] == 1


def test_a_capture_in_transit_shows_the_datagrams_without_their_stamps(lab):
    chain = Chain(lab, protect="repair", latency="10s")
    capture = Capture(lab, lab.folder / "middle.control", "--count", 4)
    round_trip(chain.client, chain.front, chain.host, b"as it was sent")
    assert [packet.payload for packet in capture.result()] == [b"as it was sent"] * 4
