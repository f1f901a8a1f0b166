"""Multicast and broadcast between segments."""

import socket
import struct

import pytest

from tests.rig.mesh import Mesh
from tests.rig.namespaces import inside, wire
from tests.rig.waiting import eventually

from .helpers import route

pytestmark = pytest.mark.usefixtures("root")

PORT = 5353
GROUPS = ["224.0.0.251", "239.255.255.250", "broadcast", "ff02::fb"]


class Segment:
    """A bridge, with one machine of its own on it."""

    def __init__(self, lab, name, number, group):
        self.lab, self.name, self.number, self.group, self.net, self.ports = (
            lab,
            name,
            number,
            group,
            lab.namespace(),
            1,
        )
        self.net.ip("link add name hub type bridge mcast_snooping 0")
        self.net.bring_up("hub", f"10.0.{number}.1/24 fd00:{number}::1/64")
        self.to = ("255.255.255.255" if group == "broadcast" else group, PORT)

    def attach(self, net):
        self.ports += 1
        device = f"{self.name}{self.ports}"
        wire(net, self.net, device, (f"10.0.{self.number}.{self.ports}/24 fd00:{self.number}::{self.ports}/64", ""))
        self.net.ip(f"link set {device} master hub")
        self.net.await_carrier("hub")
        return {
            "listen": f"[::]:{PORT}" if ":" in self.group else f"0.0.0.0:{PORT}",
            "device": device,
            "group": self.group,
        }

    def member(self, port=PORT):
        member = self.lab.udp("::" if ":" in self.group else "0.0.0.0", port, self.net)
        with inside(self.net):
            index = socket.if_nametoindex("hub")
        member.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"hub")
        if self.group == "broadcast":
            member.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        elif ":" in self.group:
            request = socket.inet_pton(socket.AF_INET6, self.group) + struct.pack("i", index)
            member.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        else:
            request = socket.inet_aton(self.group) + struct.pack("4xi", index)
            member.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        return member


def bridge(lab, left, right):
    net = lab.namespace()
    config = {
        "interfaces": {"left": left.attach(net), "right": right.attach(net)},
        "networks": {"left": {"interface": "left"}, "right": {"interface": "right"}},
        "routes": [route("left", "right"), route("right", "left")],
    }
    return lab.gateway(config, namespace=net)


def segments(lab, group):
    return Segment(lab, "left", 1, group), Segment(lab, "right", 2, group)


@pytest.mark.parametrize("group", GROUPS)
def test_a_relay_keeps_the_groups_port_and_brings_unicast_answers_back(lab, group):
    left, right = segments(lab, group)
    bridge(lab, left, right)
    speaker, asker, listener = left.member(), left.member(port=None), right.member()
    speaker.send(b"announcement", left.to)
    heard = listener.receive()
    assert (heard.data, heard.source[1]) == (b"announcement", PORT)
    asker.send(b"anyone there?", left.to)
    listener.echo()
    assert asker.receive().data == b"anyone there?"


@pytest.mark.parametrize("group", GROUPS)
def test_two_relays_between_the_same_segments_start_no_storm(lab, group):
    left, right = segments(lab, group)
    gateways = [bridge(lab, left, right) for _ in range(2)]
    speaker, listener = left.member(), right.member()
    for repeat in (1, 2):
        speaker.send(b"query", left.to)
        assert listener.receive().data == b"query"
        for gateway in gateways:
            gateway.await_dropped("echo", repeat)
        eventually(lambda: listener.poll(1) is None, "a second of silence")
    assert sum(gateway.books()["forwarded"] for gateway in gateways) <= 4


def test_a_group_is_relayed_across_a_link(lab):
    mesh, sites, nets = Mesh(lab, hello="300ms"), segments(lab, GROUPS[0]), [lab.namespace(), lab.namespace()]
    wire(*nets, "wan", ("10.0.9.1/24", "10.0.9.2/24"))
    gateways = []
    for site, other, net in zip(sites, sites[::-1], nets):
        config = {
            "name": site.name,
            "interfaces": {"wan": mesh.line("0.0.0.0:7700", "10.0.9.1:7700"), "segment": site.attach(net)},
            "networks": {site.name: {"interface": "segment"}},
            "routes": [route("segment", other.name)],
        }
        gateways.append(lab.gateway(config, namespace=net))
    gateways[0].await_route("right")
    gateways[1].await_route("left")
    members = [site.member() for site in sites]
    members[0].send(b"query", sites[0].to)
    assert members[1].receive().data == b"query"
    members[1].send(b"answer", sites[1].to)
    assert [members[0].receive().data for _ in range(2)] == [b"query", b"answer"]  # the first is its own
