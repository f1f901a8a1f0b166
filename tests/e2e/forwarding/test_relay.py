"""Multicast and broadcast between segments."""

import socket
import struct

import pytest

from tests.rig.mesh import Mesh
from tests.rig.namespaces import inside, wire
from tests.rig.site import Site
from tests.rig.sockets import ready
from tests.rig.waiting import eventually

from ..helpers import route

pytestmark = pytest.mark.usefixtures("root")

PORT = 5353
GROUPS = ["224.0.0.251", "239.255.255.250", "broadcast", "ff02::fb"]
SSDP_GROUPS = ["239.255.255.250", "ff02::c"]
SEARCH = b'M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: "ssdp:discover"\r\nMX: 1\r\nST: ssdp:all\r\n\r\n'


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

    def phone(self):
        """A further machine, which searches from a port of its own."""
        net = self.lab.namespace()
        device = self.attach(net)["device"]
        phone = self.lab.udp("::" if ":" in self.group else "0.0.0.0", 50000, net)
        phone.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        return phone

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


def bridge(lab, left, right, both_ways=True, client_address="none", **settings):
    net = lab.namespace()
    config = {
        "interfaces": {"left": left.attach(net), "right": right.attach(net)},
        "networks": {name: {"interface": name, "client_address": client_address} for name in ("left", "right")},
        "routes": [route("left", "right", **settings), route("right", "left", **settings)][: 1 + both_ways],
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
@pytest.mark.parametrize("port", [PORT, None])
def test_transparent_relays_keep_the_senders_address_and_start_no_storm(lab, group, port):
    left, right = segments(lab, group)
    gateways = [bridge(lab, left, right, client_address="transparent") for _ in range(2)]
    speaker, listener = left.member(port), right.member()
    neighbour = speaker if port else left.member()  # a member hears its own datagrams too
    speaker.send(b"announcement", left.to)
    assert listener.receive().source == neighbour.receive().source
    for gateway in gateways:
        eventually(lambda: gateway.packets()["received"] >= 2)
    eventually(lambda: not listener.drain() and listener.poll(0.2) is None, "silence")
    assert sum(gateway.dropped("echo") for gateway in gateways) > 0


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
    assert sum(gateway.packets()["forwarded"] for gateway in gateways) <= 4


@pytest.mark.parametrize("group", SSDP_GROUPS)
@pytest.mark.parametrize("where", ["same segment", "opposite segments"])
def test_two_phones_that_send_the_same_search_are_both_answered(lab, group, where):
    left, right = segments(lab, group)
    gateway, devices = bridge(lab, left, right), {one.member(): one.name.encode() for one in (left, right)}
    phones = {
        left.phone(): b"right",
        **({left.phone(): b"right"} if where == "same segment" else {right.phone(): b"left"}),
    }
    for phone in phones:
        phone.send(SEARCH, left.to)

    def answered_from_afar():
        for device in ready(list(devices), 0.02):
            device.send(devices[device], device.receive().source)
        for phone, wanted in list(phones.items()):
            if wanted in [answer.data for answer in phone.drain()]:
                del phones[phone]
        assert gateway.dropped("echo") == 0
        return not phones

    eventually(answered_from_afar, "both answers")


def assert_falls_silent(listener, gateways):
    assert listener.receive().data == SEARCH
    eventually(lambda: listener.poll(1) is None, "a second of silence")
    packets = [gateway.packets() for gateway in gateways]
    assert any(one["dropped"].get("echo") for one in packets), "there was no loop to end"
    assert sum(one["forwarded"] for one in packets) <= 40 * len(gateways)


@pytest.mark.parametrize("group", SSDP_GROUPS)
def test_two_relays_fall_silent_after_a_search_from_a_clients_own_port(lab, group):
    left, right = segments(lab, group)
    gateways, listener = [bridge(lab, left, right) for _ in range(2)], right.member()
    left.phone().send(SEARCH, left.to)
    assert_falls_silent(listener, gateways)


@pytest.mark.parametrize("group", SSDP_GROUPS)
@pytest.mark.parametrize("settings", [{}, {"replies": 0}], ids=["with_replies", "no_replies"])
def test_a_ring_of_three_one_way_relays_falls_silent(lab, group, settings):
    ring = [Segment(lab, name, number, group) for number, name in enumerate(("red", "green", "blue"), 1)]
    gateways = [bridge(lab, one, after, both_ways=False, **settings) for one, after in zip(ring, ring[1:] + ring[:1])]
    listener = ring[2].member()
    ring[0].phone().send(SEARCH, ring[0].to)
    assert_falls_silent(listener, gateways)


@pytest.mark.parametrize("length, group", [(2, GROUPS[1]), (3, GROUPS[1]), (2, "broadcast")])
def test_a_ring_of_transparent_one_way_relays_falls_silent(lab, length, group):
    ring = [Segment(lab, name, number, group) for number, name in enumerate(("red", "green", "blue")[:length], 1)]
    gateways = [bridge(lab, one, after, False, "transparent") for one, after in zip(ring, ring[1:] + ring[:1])]
    listener, phone = ring[-1].member(), ring[0].phone()
    phone.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    phone.send(SEARCH, ring[0].to)
    assert listener.receive().data == SEARCH
    eventually(lambda: any(gateway.dropped("echo") for gateway in gateways), "the loop to be ended")
    eventually(lambda: not listener.drain() and listener.poll(0.5) is None, "silence")


def transport_stream(count):
    """Datagrams of seven MPEG-TS packets. Two in three hold nothing but null packets, and so are all equal."""
    padding = (b"\x47\x1f\xff\x10" + b"\xff" * 184) * 7
    return [padding if number % 3 else struct.pack("!BI", 0x47, number).ljust(len(padding)) for number in range(count)]


@pytest.mark.parametrize(
    "group, client_address", [("239.1.1.1", "none"), ("239.1.1.1", "transparent"), ("broadcast", "none")]
)
def test_a_constant_rate_channel_that_is_relayed_one_way_arrives_whole(lab, group, client_address):
    left, right = segments(lab, group)
    gateway = bridge(lab, left, right, False, client_address)
    encoder, player, stream = left.member(port=None), right.member(), transport_stream(300)
    for datagram in stream:
        encoder.send(datagram, left.to)
        assert player.receive().data == datagram
    assert gateway.dropped("echo") == 0


@pytest.mark.parametrize("groups", [("239.1.1.1", "239.1.1.2"), ("ff05::101", "ff05::102")], ids=["ipv4", "ipv6"])
def test_two_groups_share_a_port_and_a_device_and_each_gets_its_own(lab, groups):
    left, net = Segment(lab, "left", 1, groups[0]), lab.namespace()
    targets = [Segment(lab, name, number, group) for number, name, group in zip((2, 3), ("news", "sport"), groups)]
    source = left.attach(net)
    config = {"interfaces": {}, "networks": {}, "routes": []}
    for one in targets:
        config["interfaces"] |= {f"{one.name}-in": {**source, "group": one.group}, one.name: one.attach(net)}
        config["networks"][one.name] = {"interface": one.name}
        config["routes"].append(route(f"{one.name}-in", one.name, replies=0))
    gateway = lab.gateway({**config, "routes": config["routes"][:1]}, namespace=net)
    assert gateway.reload(config) and gateway.upgrade()
    encoder, players = left.member(port=None), [one.member() for one in targets]
    for one, player in list(zip(targets, players)) * 2:
        for datagram in (one.name.encode(), b"the same padding"):
            encoder.send(datagram, one.to)
            assert player.receive().data == datagram
    eventually(lambda: gateway.packets()["forwarded"] == gateway.packets()["received"] == 8)


@pytest.mark.parametrize("group, listen", [("239.1.1.1", "239.1.1.1"), ("ff02::101", "[ff02::101%left2]")])
def test_a_group_in_the_place_of_an_address_is_joined(lab, group, listen):
    left, net = Segment(lab, "left", 1, group), lab.namespace()
    net.ip(f"route add default dev {left.attach(net)['device']}")
    host, speakers = lab.udp(namespace=net), [left.member(port=None) for _ in range(8)]
    gateway = lab.gateway({"dispatchers": 2, "routes": [route(f"{listen}:{PORT}", host)]}, namespace=net)
    for number in range(2):
        for speaker in speakers:
            speaker.send(SEARCH, left.to)
            assert host.echo().data == SEARCH
            assert speaker.receive().data == SEARCH
        eventually(lambda: gateway.packets()["received"] == 16 * (number + 1))
        assert gateway.upgrade()


def test_a_group_that_no_route_leads_to_is_reported_and_joined_later(lab):
    left, net = Segment(lab, "left", 1, "239.1.1.1"), lab.namespace()
    device, host, speaker = left.attach(net)["device"], lab.udp(namespace=net), left.member(port=None)
    gateway = lab.gateway({"routes": [route(f"239.1.1.1:{PORT}", host)]}, namespace=net)
    gateway.await_log("hears nothing, because it cannot join its group")
    net.ip(f"route add default dev {device}")
    net.ip(f"address add 10.0.1.99/24 dev {device}")
    gateway.await_log("has joined 239.1.1.1")
    speaker.send(SEARCH, left.to)
    assert host.echo().data == SEARCH
    assert speaker.receive().data == SEARCH


@pytest.mark.parametrize("group", ["239.1.1.1", "ff02::fb"])
def test_a_group_is_joined_again_when_its_device_comes_back_with_the_same_number(lab, group):
    left, right = segments(lab, group)
    net, away = lab.namespace(), lab.namespace()
    interfaces = {"left": left.attach(net), "right": right.attach(net)}
    config = {"interfaces": interfaces, "networks": {"out": {"interface": "right"}}, "routes": [route("left", "out")]}
    gateway, device = lab.gateway(config, namespace=net), interfaces["left"]["device"]
    number = net.ip(f"link show {device}").split(":")[0]
    net.ip(f"link set {device} netns {away.name}")
    away.ip(f"link set {device} netns {net.name}")
    net.bring_up(device, "10.0.1.2/24 fd00:1::2/64")
    assert net.ip(f"link show {device}").split(":")[0] == number
    left.net.await_carrier("hub")
    speaker, listener = left.member(), right.member()
    eventually(lambda: speaker.send(b"announcement", left.to) or listener.poll(0.05), "the group to be heard")
    gateway.await_log(f"left has joined {group} again")
    assert "right has joined" not in gateway.log()


@pytest.mark.parametrize("settings", [{}, {"replies": 0}], ids=["with_replies", "no_replies"])
@pytest.mark.parametrize("listen", ["10.1.0.1:4009", ":9", "0.0.0.0:9"])
def test_wake_on_lan_is_broadcast_once(lab, listen, settings):
    site, magic = Site(lab), b"\xff" * 6 + bytes.fromhex("02005e100001") * 16
    sleeper, client = lab.udp("10.2.0.255", 9, site.servers), site.client()  # that socket hears only broadcasts
    gateway = site.gateway({"routes": [route(listen, "10.2.0.255:9", **settings)]})
    for _ in range(3):  # such programs repeat themselves
        client.send(magic, (site.front[0], int(listen.split(":")[1])))
        assert sleeper.receive().data == magic
    assert sleeper.poll(0.3) is None
    assert gateway.packets()["forwarded"] == 3 and gateway.sessions() <= 1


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
