"""What the kernel sends for an offloaded flow is what the sockets would have sent."""

import itertools
import random
import socket
import struct

import pytest

from tests.rig.namespaces import inside
from tests.rig.offload import DEVICES, Flow, read_by_sockets, set_features, stopped
from tests.rig.site import IPV4, IPV6, SERVERS, Site
from tests.rig.waiting import PATIENCE, eventually

from .. import frames
from ..helpers import both_families, once, route

pytestmark = pytest.mark.usefixtures("root")

UDP_SEGMENT, IP_RECVTTL = 103, 12


def checked_site(lab, family):
    """Checksums are finished as they leave the gateway's machine, so that the receivers check them."""
    site = Site(lab, family)
    for device in DEVICES:
        set_features(site.middle, device, "tx off")
    return site


def changed(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def generate(seed, cable, source, destination, leaving):
    """Yields the frames of one datagram at a time. `leaving` are the addresses that it goes on with."""
    rng = random.Random(seed)
    for number in range(1, 300):
        payload = rng.randbytes(rng.choice([0, 1, 2, 17, 64, 171, 1200, rng.randrange(1240, 1290), 1440]))
        header = {"tos": rng.randrange(256), "ttl": rng.choice([1, 9, 255])}

        def frame(body, **more):
            return cable.frame(frames.ip(source, destination, body, **header, **more))

        body = frames.udp(source, destination, payload)
        whole, longer, cut = frame(body), frames.udp(source, destination, payload.ljust(80)), 8 * rng.randrange(1, 9)
        # These two bytes make the outgoing checksum zero, which must be sent as all ones.
        balanced = frames.udp(*leaving, bytes(2) + payload)[6:8] + payload
        unusual = [
            [frame(changed(body, 6, bytes(2)))],
            [frame(frames.udp(source, destination, balanced))],
            [frame(body, options=True)],
            [frame(longer[:cut], fragment=(number, 0, True)), frame(longer[cut:], fragment=(number, cut, False))],
            [whole.ljust(60, b"\xee")],
            [whole + b"trailer"],
            [whole[:-1]],
            [frame(body + b"beyond its length")[:1514]],
            [frame(changed(body, 4, struct.pack("!H", rng.choice([1, 7, len(body) + 1]))))],
            [changed(whole, 0, b"\2\0\0\0\0\1")],
            [whole[:12] + b"\x81\0\0\7" + whole[12:]],
            [changed(whole, 22, bytes([whole[22] ^ 1]))],  # a wrong IPv4 checksum, or another IPv6 source
            [frame(changed(body[:100], 4, struct.pack("!H", len(body[:100])) + b"\xba\xd0"))],
        ]
        yield rng.choice(unusual) if rng.random() < 0.4 else [whole]


def arrivals(datagrams, cable, sender, destination, receiver, offloading=None):
    """What the receiver gets for each datagram, with its source, its traffic class and its hop limit."""
    ipv6 = ":" in destination[0]
    receiver.socket.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT) if ipv6 else (0, IP_RECVTTL)), 1)

    def all_that_has_come():
        sender.send(b"end", destination)
        received = (receiver.socket.recvmsg(2000, 200) for _ in itertools.count())
        before_end = itertools.takewhile(lambda one: one[0] != b"end", received)
        return [(data, sorted(controls), source[:2]) for data, controls, _, source in before_end]

    def is_in_the_kernel():
        before = read_by_sockets(offloading)
        assert all_that_has_come() == []
        return read_by_sockets(offloading) == before

    for datagram in datagrams:
        if offloading:  # a datagram that has gone up may hold back those after it
            eventually(is_in_the_kernel, "the flow to be back in the kernel")
        for frame in datagram:
            cable.send(frame)
        yield all_that_has_come()


@both_families
@pytest.mark.parametrize("direction, settings", [("requests", {}), ("replies", {"dscp": 46})])
def test_both_paths_deliver_the_same_for_generated_packets(lab, family, direction, settings):
    site = checked_site(lab, family)
    site.middle.ip(f"link set {'up0' if direction == 'requests' else 'down0'} mtu 1300")
    host = site.host()
    config = {"routes": [route(site.front, host, **settings)]}
    flow = Flow(site.gateway(config), site.client(), site.front, host)
    ends = [(site.clients, "down0", flow.client, site.front), (site.servers, "up0", host, flow.upstream)]
    (far, device, sender, destination), (_, _, receiver, outlet) = ends if direction == "requests" else ends[::-1]
    cable = frames.Cable(lab, far, site.middle, device)
    datagrams = list(generate(12, cable, sender.address, destination, (outlet, receiver.address)))

    through_sockets = list(arrivals(datagrams, cable, sender, destination, receiver))
    assert len(datagrams) > sum(map(len, through_sockets)) > 0.7 * len(datagrams)
    assert flow.gateway.reload({**config, "offload": DEVICES})
    flow.await_offload()
    assert list(arrivals(datagrams, cable, sender, destination, receiver, flow.gateway)) == through_sockets


@both_families
@pytest.mark.parametrize("finished_by", ["the receiver's device", "the gateway's device"])
def test_a_train_is_carried_whole_and_counted_by_the_datagram(lab, family, finished_by):
    site = checked_site(lab, family) if "gateway" in finished_by else Site(lab, family)
    host = site.host()
    gateway = site.gateway({"offload": DEVICES, "routes": [route(site.front, host)]})
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    parts = [bytes([number]) * 1000 for number in range(20)] + [b"the last is shorter"]
    with stopped(gateway):
        control = [(socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", 1000))]
        flow.client.socket.sendmsg([b"".join(parts)], control, 0, site.front)
        assert [host.receive().data for _ in parts] == parts
    sent = flow.round_trips + len(parts), 4 * flow.round_trips + len(b"".join(parts))
    eventually(lambda: (gateway.host(host.text)["packets_out"], gateway.host(host.text)["bytes_out"]) == sent)


@pytest.mark.parametrize("fragment", [True, False])
def test_the_ipv4_header_follows_the_fragment_key_and_the_routes_hop_limit(lab, fragment):
    site = Site(lab, IPV4)
    host = site.host()
    site.middle.ip(f"route add {host.address[0]} dev up0 hoplimit 33")
    gateway = site.gateway({"offload": DEVICES, "routes": [route(site.front, host, fragment=fragment)]})
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    with inside(site.servers):
        tap = lab.enter_context(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP))
    tap.settimeout(PATIENCE)
    with stopped(gateway):
        for _ in range(3):
            flow.round_trip(bytes(1000))
    headers = [struct.unpack_from("!HHB", tap.recv(2000), 4) for _ in range(3)]
    assert [(flags, ttl) for _, flags, ttl in headers] == [(0 if fragment else 0x4000, 33)] * 3
    assert len({number for number, _, _ in headers}) == 3


def test_a_datagram_too_large_for_its_way_out_is_counted_if_it_may_not_be_fragmented(lab):
    site = Site(lab)
    host = site.host()
    gateway = site.gateway({"offload": DEVICES, "routes": [route(site.front, host, fragment=False)]})
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    site.middle.ip("link set up0 mtu 1300")
    eventually(lambda: flow.client.send(bytes(1400), site.front) or gateway.dropped("too_large"))
    host.drain()
    flow.prove_offload()


@once
def test_a_smaller_path_mtu_is_learned_from_icmp(lab):
    site = Site(lab, IPV6)
    host = site.host()
    gateway = site.gateway({"offload": DEVICES, "routes": [route(site.front, host)]})
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    quoted = frames.ip(flow.upstream, host.address, frames.udp(flow.upstream, host.address, bytes(1400)))[:100]
    with inside(site.servers), socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as router:
        router.sendto(struct.pack("!BBHI", 2, 0, 0, 1280) + quoted, (IPV6.ip(SERVERS, 1), 0))
    eventually(lambda: "mtu 1280" in site.middle.ip(f"route get {host.address[0]}"))
    for reassembled in (1, 2):
        flow.round_trip(bytes(1400))
        assert site.servers.counter("Ip6ReasmOKs") == reassembled
        flow.prove_offload()
