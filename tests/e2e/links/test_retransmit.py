"""`protect: retransmit` on real gateways. The unit tests hold its timing and its cost to exact figures."""

from tests.rig.mesh import Mesh
from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..helpers import address, hosts, path_to, route


class Link:
    """near dials far, where the host is."""

    def __init__(self, lab, latency, hello="2s"):
        mesh = Mesh(lab, hello)
        self.front, self.host, self.client = address(), lab.udp(), lab.udp()
        self.path = path_to(lab, mesh, "far")
        self.far = mesh.start("far", networks={"pool": hosts(self.host)})
        routes = [route(self.front, "pool", protect="retransmit", latency=latency)]
        self.near = mesh.start("near", self.path.text, routes=routes)
        self.near.await_route("pool")
        self.far.await_gateway("near")
        self.upstream = round_trip(self.client, self.front, self.host)


def retransmitted(gateway):
    return gateway.status()["links"][0]["retransmitted"]


def test_requests_and_replies_all_arrive_once_and_in_order_over_a_lossy_path(lab):
    link = Link(lab, "10s")  # so long that a busy machine makes nothing late
    link.path.change(loss=0.1, delay=0.005)
    for sender, to, receiver in ((link.client, link.front, link.host), (link.host, link.upstream, link.client)):
        for first in range(0, 200, 40):
            sent = [number.to_bytes(2, "big") * 400 for number in range(first, first + 40)]
            for payload in sent:
                sender.send(payload, to)
            assert [receiver.receive().data for _ in sent] == sent
    for gateway in (link.near, link.far):
        assert retransmitted(gateway) > 0 and not gateway.dropped("late")
    heading, row = link.far.ask("top").partition("NEIGHBOUR")[2].splitlines()[:2]
    assert {"RETRANSMITTED", "RATE", "QUEUE"} <= set(heading.split())
    assert str(retransmitted(link.far)) in row.split()


def test_what_was_lost_before_the_senders_upgrade_arrives_after_it_in_order(lab):
    link = Link(lab, "10s", hello="5s")
    before = link.near.packets()["forwarded"]
    link.path.forth.change(loss=1)
    sent = [b"before", b"cut" * 1000, b"after"]
    for payload in sent[:2]:
        link.client.send(payload, link.front)
    eventually(lambda: link.near.packets()["forwarded"] == before + 2, "the requests to leave")
    assert link.near.upgrade()
    link.path.forth.change(loss=0)
    link.client.send(sent[2], link.front)
    assert [link.host.receive().data for _ in sent] == sent


def test_the_last_datagram_of_a_flow_is_counted_when_it_is_given_up(lab):
    link = Link(lab, "100ms")
    link.path.forth.change(mtu=800)  # probes and hellos still pass
    link.client.send(bytes(1000), link.front)
    eventually(lambda: link.far.dropped("late"), "the request to be given up")
    assert link.far.packets()["dropped"] == {"late": 1} and not link.near.packets()["dropped"]
