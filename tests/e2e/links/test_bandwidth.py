"""The queue of `bandwidth` on real gateways. The unit tests hold its timing to exact figures."""

from tests.rig.capture import Capture
from tests.rig.mesh import Mesh
from tests.rig.waiting import eventually

from ..helpers import address, hosts, route

BURST = [bytes([number]) * 1200 for number in range(64)]  # ten seconds of the line
ECN_CAPABLE, CONGESTED = 2, 3


def slow_link(lab, host, *routes):
    mesh = Mesh(lab, hello="1s")
    far = mesh.start("far", networks={"site": hosts(host)})
    config = mesh.config("near", "far", routes=list(routes), control=str(lab.folder / "control"))
    config["interfaces"]["wan"].update(bandwidth={"out": "64kbit/s"}, mtu=1400)
    near = lab.gateway(config)
    near.await_route("site")
    far.await_gateway("near")
    return near, far


def await_burst(host, arrived, dropped):
    """Adds to `arrived` until every datagram of the burst is there or has been counted."""

    def is_accounted_for():
        arrived.extend(one for one in host.drain() if one.data in BURST)
        return len(arrived) + dropped() >= len(BURST)

    eventually(is_accounted_for, "the burst to arrive or be dropped")


def test_a_call_passes_the_queue_and_an_upgrade_sends_what_waits(lab):
    host, client, calls, bulk = lab.udp(), lab.udp(), address(), address()
    patient = {"protect": "repair", "latency": "10s"}  # so that a busy machine drops nothing
    routes = route(calls, "site", priority="high", **patient), route(bulk, "site", priority="low", **patient)
    near, far = slow_link(lab, host, *routes)
    for data in BURST:
        client.send(data, bulk)
    eventually(lambda: near.packets()["queued"] > 0, "a queue")
    client.send(b"call", calls)
    arrived = list(iter(lambda: host.receive().data, b"call"))
    assert len(arrived) < len(BURST)

    assert near.upgrade()
    assert near.packets()["queued"] == 0
    await_burst(host, arrived, lambda: near.dropped("late") + far.dropped("late"))


def test_a_burst_is_marked_and_dropped_and_a_capture_shows_each_datagram_once(lab):
    host, client, front = lab.udp(), lab.udp(), address()
    near, _ = slow_link(lab, host, route(front, "site"))
    capture, arrived = Capture(lab, lab.folder / "control"), []
    for data in BURST:
        client.send(data, front, ECN_CAPABLE)
    await_burst(host, arrived, lambda: near.dropped("queue_delay"))
    assert len(arrived) < len(BURST) and near.packets()["queued"] == 0
    assert near.status()["links"][0]["ecn_marked"] == sum(one.tos == CONGESTED for one in arrived)

    left = [one for one in capture.finish() if one.direction == "out" and one.payload in BURST]
    assert [one.payload for one in left] == BURST
    assert sum("queue_delay" in one.comment for one in left) == len(BURST) - len(arrived)
