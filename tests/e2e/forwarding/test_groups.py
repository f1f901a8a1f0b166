"""Source-specific groups, `ttl`, and replies from several networks."""

import ipaddress
import json
import socket
import sys

import pytest
import yaml

from tests.rig.mesh import Mesh, make_key
from tests.rig.namespaces import inside, wire
from tests.rig.programs import ROOT
from tests.rig.site import Site
from tests.rig.sockets import text_of
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, both_families, hosts, route
from .test_relay import PORT, SEARCH, Segment, segments

IP_RECVTTL, ETH_P_ALL = 12, 3
CHANGE_TO_INCLUDE, ALLOW_NEW_SOURCES = 3, 5  # kinds of record in RFC 3376 and RFC 3810
source_specific = pytest.mark.parametrize("group", ["232.1.1.1", "ff3e::8000:1"])


def address_on(segment, machine):
    return f"fd00:{segment.number}::{machine}" if ":" in segment.group else f"10.0.{segment.number}.{machine}"


def sender(lab, segment, machine):
    """Sends from an address of its own, which the segment's machine is given."""
    ip = address_on(segment, machine)
    segment.net.add_address(f"{ip}/{64 if ':' in ip else 24}", "hub")
    udp = lab.udp(ip, namespace=segment.net)
    udp.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"hub")
    return udp


def watch_reports(lab, segment, source):
    """Returns a function that waits for an IGMPv3 or MLDv2 report, sent from now on, that asks for the source."""
    with inside(segment.net):
        tap = lab.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)))
    tap.settimeout(PATIENCE)
    addresses = b"".join(ipaddress.ip_address(one).packed for one in (segment.group, source.address[0]))
    records = [bytes([kind, 0, 0, 1]) + addresses for kind in (CHANGE_TO_INCLUDE, ALLOW_NEW_SOURCES)]
    return lambda: next(frame for frame in iter(lambda: tap.recv(2000), b"") if any(one in frame for one in records))


@source_specific
def test_two_sources_of_one_group_are_kept_apart_and_others_are_not_heard(root, lab, group):
    segment, net = Segment(lab, "left", 1, group), lab.namespace()
    interface = segment.attach(net)
    *sources, stranger = [sender(lab, segment, machine) for machine in (11, 12, 13)]
    players = [lab.udp(namespace=net) for _ in sources]

    def config():
        interfaces = {f"tv{n}": interface | {"group": f"{one.address[0]}@{group}"} for n, one in enumerate(sources)}
        return {"dispatchers": 2, "interfaces": interfaces, "routes": [*map(route, interfaces, players)]}

    def assert_kept_apart():
        stranger.send(b"noise", segment.to)
        stranger.send(b"noise", (address_on(segment, 2), PORT))
        for source, player in zip(sources, players):
            source.send(source.text.encode(), segment.to)
            assert player.echo().data == source.receive().data == source.text.encode()

    gateway = lab.gateway(config(), namespace=net)
    assert_kept_apart()
    assert gateway.upgrade()
    assert_kept_apart()
    sources[1], stranger = stranger, sources[1]
    assert gateway.reload(config())
    assert_kept_apart()
    eventually(lambda: gateway.packets()["received"] == 12)
    answer = gateway.ask("explain", sources[1].text, text_of(segment.to), "--json")
    assert json.loads(answer)["interface"] == "tv1"


@source_specific
def test_the_source_is_asked_for_and_again_when_the_device_comes_back(root, lab, group):
    segment, net, away = Segment(lab, "left", 1, group), lab.namespace(), lab.namespace()
    interface = segment.attach(net)
    source, stranger, player = sender(lab, segment, 11), sender(lab, segment, 12), lab.udp(namespace=net)
    interfaces, device = {"tv": interface | {"group": f"{source.address[0]}@{group}"}}, interface["device"]
    await_report = watch_reports(lab, segment, source)
    gateway = lab.gateway({"interfaces": interfaces, "routes": [route("tv", player)]}, namespace=net)
    await_report()
    net.ip(f"link set {device} netns {away.name}")
    await_report = watch_reports(lab, segment, source)
    away.ip(f"link set {device} netns {net.name}")
    net.bring_up(device, "10.0.1.2/24 fd00:1::2/64")
    segment.net.await_carrier("hub")
    gateway.await_log(f"tv has joined {group} again")
    await_report()

    def heard():
        stranger.send(b"noise", segment.to)
        source.send(b"picture", segment.to)
        return player.poll(0.05)

    assert eventually(heard, "the source to be heard").data == b"picture"


def next_ttl(member):
    _, controls, _, _ = member.socket.recvmsg(65536, 256)
    kinds = [(socket.IPPROTO_IP, socket.IP_TTL), (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT)]
    return next(int.from_bytes(value, sys.byteorder) for *kind, value in controls if tuple(kind) in kinds)


def member_that_sees_ttl(segment):
    member = segment.member()
    option = (
        (socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT) if ":" in segment.group else (socket.IPPROTO_IP, IP_RECVTTL)
    )
    member.socket.setsockopt(*option, 1)
    return member


@pytest.mark.parametrize(
    "group, default, source, client_address",
    [
        ("232.1.1.1", 1, "192.0.2.7@", "none"),
        ("224.0.0.251", 255, "", "none"),
        ("ff3e::8000:1", 1, "2001:db8::7@", "none"),
        ("239.1.1.1", 1, "", "transparent"),
    ],
)
def test_ttl_reaches_running_flows_and_outlasts_an_upgrade(root, lab, group, default, source, client_address):
    (left, right), net = segments(lab, group), lab.namespace()
    inward, outward = left.attach(net), right.attach(net) | {"group": source + group}

    def config(**ttl):
        return {
            "interfaces": {"left": inward, "right": outward | ttl},
            "networks": {"out": {"interface": "right", "client_address": client_address}},
            "routes": [route("left", "out")],
        }

    # The first is relayed from the listener, and the second from a socket of its own.
    speakers, player = [left.member(), left.member(port=None)], member_that_sees_ttl(right)

    def ttls():
        for speaker in speakers:
            speaker.send(speaker.text.encode(), left.to)
        return {next_ttl(player) for _ in speakers}

    gateway = lab.gateway(config(ttl=8), namespace=net)
    assert ttls() == {8}
    assert gateway.reload(config(ttl=20)) and ttls() == {20}
    assert gateway.upgrade() and ttls() == {20}
    assert gateway.reload(config()) and ttls() == {default}


def test_a_lan_calls_its_group_with_the_ttl(root, lab):
    segment, net = Segment(lab, "left", 1, "239.1.1.1"), lab.namespace()
    lan = segment.attach(net) | {"type": "lan", "key_file": make_key(lab), "hello": "100ms"}
    member = member_that_sees_ttl(segment)
    gateway = lab.gateway({"interfaces": {"lan": lan | {"ttl": 3}}}, namespace=net)
    assert next_ttl(member) == 3
    assert gateway.reload({"interfaces": {"lan": lan | {"ttl": 4}}})
    eventually(lambda: next_ttl(member) == 4)


def test_a_search_gets_the_answers_of_three_segments(root, lab):
    names, net = ["home", "media", "iot", "guests"], lab.namespace()
    home, *others = [Segment(lab, name, number, "239.255.255.250") for number, name in enumerate(names, 1)]
    config = {
        "interfaces": {one.name: one.attach(net) for one in [home, *others]},
        "networks": {one.name: {"interface": one.name} for one in others},
        "routes": [route("home", names[1:], reply_from="all")],
    }
    gateway, phone, devices = lab.gateway(config, namespace=net), home.phone(), [one.member() for one in others]
    phone.send(SEARCH, home.to)
    for name, device in zip(names[1:], devices):
        device.send(name.encode(), device.receive().source)
        assert phone.receive().data == name.encode()
    ways = json.loads(gateway.ask("explain", "10.0.1.3", "home", "--json"))["to"]
    assert [way["copy"] for way in ways] == [False] * 3


@pytest.mark.parametrize("settings", [{}, {"protect": "retransmit", "latency": "10s"}], ids=["plain", "in_order"])
def test_servers_here_and_at_two_exits_all_send_downlinks(lab, settings):
    mesh, front, client = Mesh(lab, hello="1m"), address(), lab.udp()
    servers = {name: lab.udp() for name in ("own", "north-1", "north-2", "south")}

    def networks(site):
        return {name: hosts(server) for name, server in servers.items() if name.startswith(site)}

    def config(reply_from):
        routes = [route(front, list(servers), reply_from=reply_from, **settings)]
        return mesh.config("entry", "north south", networks=networks("own"), routes=routes)

    def assert_all_are_heard():
        for name, server in servers.items():
            server.send(name.encode(), upstreams[name])
            assert client.receive()[:2] == (name.encode(), front)

    exits = [mesh.start(name, networks=networks(name)) for name in ("north", "south")]
    entry = lab.gateway(config("all"))
    for name in list(servers)[1:]:
        entry.await_route(name)
    for gateway in exits:
        gateway.await_gateway("entry")
    client.send(b"PULL_DATA", front)
    upstreams = {name: server.receive().source for name, server in servers.items()}
    assert_all_are_heard()
    assert entry.upgrade()
    assert_all_are_heard()

    assert entry.reload(config("first"))
    eventually(lambda: servers["south"].send(b"unwanted", upstreams["south"]) or entry.dropped("unwanted_reply"))


@both_families
def test_transparent_networks_all_reply(root, lab, family):
    site = Site(lab, family)
    site.allow_transparent()
    client, servers = site.client(), [site.host(port=port) for port in (7000, 7001)]
    networks = {f"n{one.port}": hosts(one, client_address="transparent") for one in servers}
    site.gateway({"networks": networks, "routes": [route(site.front, list(networks), reply_from="all")]})
    client.send(b"uplink", site.front)
    for server in servers:
        assert server.echo().source == client.address
        assert client.receive().source == site.front


def test_the_recipe_for_discovery_between_sites(root, lab):
    ssdp, mdns, nets = ("239.255.255.250", 1900), ("224.0.0.251", 5353), [lab.namespace(), lab.namespace()]
    wire(*nets, "wan", ("203.0.113.2/24", "203.0.113.1/24"))
    lans = [lab.namespace() for _ in range(3)]
    for number, (lan, net, device) in enumerate(zip(lans, [*nets, nets[1]], ["eth1", "eth1", "eth2"]), 1):
        wire(net, lan, device, (f"10.0.{number}.1/24", f"10.0.{number}.2/24"))
        lan.ip(f"route add default dev {device}")

    def members(group):
        found = [lab.udp("0.0.0.0", group[1], lan) for lan in lans]
        for one in found:
            one.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
            one.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group[0]) + bytes(4))
        return found

    make_key(lab)
    configs = [yaml.safe_load((ROOT / f"examples/discovery/{name}.yaml").read_text()) for name in ("home", "office")]
    gateways = []
    for config, net in zip(configs[::-1], nets[::-1]):
        config["interfaces"]["wan"]["hello"] = "1m"  # so that a busy machine cannot take the link down
        gateways.append(lab.gateway(config, namespace=net))
    for gateway, other in zip(gateways, configs):
        for network in other["networks"]:
            gateway.await_route(network)
    devices, responders = members(ssdp), members(mdns)

    for own, others in [(0, [1, 2]), (1, [0]), (2, [0])]:
        phone, search = lab.udp("0.0.0.0", namespace=lans[own]), SEARCH + b"%d" % own
        phone.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        phone.send(search, ssdp)
        responders[own].send(b"query %d" % own, mdns)
        for other in others:
            assert devices[other].echo().data == phone.receive().data == search
            heard = responders[other].receive()
            assert (heard.data, heard.source[1]) == (b"query %d" % own, 5353)  # mDNS ignores other ports

    # Four searches, four queries and four answers have passed each gateway, and nothing has come round again.
    eventually(lambda: [gateway.packets()["forwarded"] for gateway in gateways] == [12, 12])
    assert not any(one.drain() for one in devices + responders)
    assert not any(gateway.dropped("echo") for gateway in gateways)
