"""What the line sees of a route's datagrams: the DSCP of their frames, and how many frames they take."""

import pytest

from tests.rig.mesh import Mesh
from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..helpers import address, hosts, path_to, route

EXPEDITED, ROUNDS = 46, 20


def chain(lab, host, *routes):
    """near dials middle, which dials far, where the host is. Returns near and the two paths."""
    mesh = Mesh(lab, hello="1s")
    paths = [path_to(lab, mesh, name, mtu=1500) for name in ("middle", "far")]
    far = mesh.start("far", networks={"echo": hosts(host)})
    mesh.start("middle", paths[1].text)
    near = mesh.start("near", paths[0].text, routes=list(routes))
    near.await_route("echo")
    far.await_gateway("near")
    return near, paths


@pytest.mark.parametrize("protect", ["none", "repair", "retransmit"])
def test_frames_carry_the_routes_dscp_on_every_link_in_both_directions(lab, protect):
    marked, plain, host, client = address(), address(), lab.udp(), lab.udp()
    _, paths = chain(lab, host, route(marked, "echo", dscp=EXPEDITED, protect=protect), route(plain, "echo"))
    counts = [direction.counts.by_dscp for path in paths for direction in (path.forth, path.back)]

    client.send(b"marked by its client alone", plain, EXPEDITED << 2)
    assert host.echo().tos == client.receive().tos == EXPEDITED << 2
    assert [count[EXPEDITED] for count in counts] == [0] * 4

    for _ in range(ROUNDS):
        round_trip(client, marked, host)
    assert all(count[EXPEDITED] >= ROUNDS for count in counts), counts


def test_the_largest_payload_of_the_status_fits_one_frame_and_a_byte_more_does_not(lab):
    front, host, client = address(), lab.udp(), lab.udp()
    near, paths = chain(lab, host, route(front, "echo", dscp=EXPEDITED))

    def frames_for(size):
        before = paths[0].forth.counts.by_dscp[EXPEDITED]
        round_trip(client, front, host, bytes(size))
        return paths[0].forth.counts.by_dscp[EXPEDITED] - before

    eventually(lambda: near.status()["links"][0]["mtu"] == 1500)
    [link] = near.status()["links"]
    assert link["max_payload"] == link["paths"][0]["max_payload"] == 1432
    assert (link["rate_bps"], link["rate_auto"], link["queue_bytes"]) == (None, False, 0)
    eventually(lambda: frames_for(1432) == 1, "the flow to get short headers")
    assert frames_for(1433) == 2
