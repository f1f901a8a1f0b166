"""The recipes for slow and lossy lines.

A busy machine may hold any program up for longer than a queue or `latency` allows. So these tests repeat a short round
until one shows what the recipe promises, which no round would without the recipe's keys.
"""

import itertools
import re
import socket

import pytest

from tests.rig.access_line import EF, FAR, AccessLine
from tests.rig.flows import receive_stamped, stamp_arrivals
from tests.rig.namespaces import wire
from tests.rig.programs import ROOT, tool
from tests.rig.sockets import eventual_round_trip, ready, text_of
from tests.rig.waiting import eventually, ticks
from tests.rig.wireguard import WireGuard

from ..helpers import doc_block, once
from .examples import start

pytestmark = once

ROUNDS_PATIENCE = 60
DATA_FRAME = "udp dport 7700 @th,72,8 0"  # to nftables: the second byte of a frame is its type
MTU_ROWS = re.findall(r"^\| (IPv[46]).*? \| (\d+) \| (\d+) \| (\d+) \|$", (ROOT / "docs/recipes.md").read_text(), re.M)


def arrivals(receiver):
    """What comes until there is a pause, each with the time at which it came."""
    while ready([receiver], 0.3):
        yield receive_stamped(receiver)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_a_call_overtakes_an_upload_or_a_download_and_the_modem_drops_nothing(root, lab, direction):
    line = AccessLine(lab, up=5e6, down=20e6, queue=0.04, delay=0.01)
    start(lab, line.far, "home-uplink/hub.yaml")
    start(lab, line.home, "home-uplink/home.yaml")

    def way(front_port, host_port):
        front = ("127.0.0.1", front_port)
        client, host = lab.udp(namespace=line.home), lab.udp(port=host_port, namespace=line.far)
        upstream = eventual_round_trip(client, front, host)
        return (client, front, host) if direction == "up" else (host, upstream, client)

    (caller, call_to, callee), (source, bulk_to, sink) = way(5060, 5060), way(51821, 51820)
    caller.send(b"marked", call_to)
    assert callee.receive().tos == EF
    for receiver in (callee, sink):
        stamp_arrivals(receiver)
    modem = getattr(line, direction)

    def overtakes():
        dropped = modem.counts().dropped
        for _ in range(150):  # more than the modem's queue holds
            source.send(bytes(1200), bulk_to)
        caller.send(b"hello", call_to)
        bulk, call = list(arrivals(sink)), list(arrivals(callee))
        overtaken = sum(stamp > call[-1][1] for _, stamp in bulk) if call else 0
        return overtaken > len(bulk) / 2 and modem.counts().dropped == dropped

    eventually(overtakes, "a call that overtakes", ROUNDS_PATIENCE)


def test_video_reaches_two_sites_whole_and_in_order_over_lossy_lines(root, lab):
    north = AccessLine(lab, delay=0.01)
    south, players = AccessLine(lab, far=north.far, number=3, delay=0.025), lab.namespace()
    wire(south.home, players, "eth1", ("10.0.0.1/24", "10.0.0.2/24"))
    screens = [lab.udp(port=1234, namespace=north.home), lab.udp("0.0.0.0", 1234, players)]
    membership = socket.inet_aton("239.1.1.1") + socket.inet_aton("10.0.0.2")
    screens[1].socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    studio = start(lab, north.far, "video/studio.yaml")
    sites = [start(lab, north.home, "video/north.yaml"), start(lab, south.home, "video/south.yaml")]
    for name in ("north-screen", "south-screens"):
        studio.await_route(name)
    for line in (north, south):
        line.change(loss=0.03)
    encoder, numbers, shown = lab.udp(namespace=north.far), itertools.count(), ([], [])
    for screen in screens:
        stamp_arrivals(screen)

    def retransmitted():
        return [sum(link["retransmitted"] for link in site.status()["links"]) for site in sites]

    def arrives_whole():
        before, sent = retransmitted(), [next(numbers) for _ in range(200)]
        for index in ticks(len(sent), 0.003):
            encoder.send((b"G" + sent[index].to_bytes(187, "big")) * 7, ("127.0.0.1", 5000))
        for screen, seen in zip(screens, shown):
            seen += [int.from_bytes(data[1:188], "big") for data, _ in arrivals(screen)]
            assert seen == sorted(set(seen))
        recovered = all(now > then for now, then in zip(retransmitted(), before))
        return recovered and all(seen[-len(sent) :] == sent for seen in shown)

    eventually(arrives_whole, "a stretch of video that arrives whole", ROUNDS_PATIENCE)


def test_the_recipe_for_wireguard_shows_the_mtu_of_its_first_row():
    assert len(MTU_ROWS) == 4
    assert f"MTU = {MTU_ROWS[0][3]}\n" in doc_block("recipes.md", "WireGuard over a link", "ini")


@pytest.mark.parametrize("row", MTU_ROWS, ids=lambda row: f"{row[0]}-{row[1]}")
def test_the_mtu_for_wireguard_is_the_largest_that_fits_one_frame(root, lab, row):
    path_mtu, payload, tunnel_mtu = map(int, row[1:])
    home, hub = lab.namespace(), lab.namespace()
    wire(home, hub, "wan", ("203.0.113.2/24 2001:db8::2/64", f"{FAR}/24 2001:db8::1/64"), path_mtu)
    dialled = text_of((FAR if row[0] == "IPv4" else "2001:db8::1", 7700))
    gateways = [start(lab, hub, "home-uplink/hub.yaml"), start(lab, home, "home-uplink/home.yaml", dialled)]
    for gateway in gateways:
        eventually(
            lambda: [path["max_payload"] for one in gateway.status()["links"] for path in one["paths"]] == [payload]
        )
    gateways[1].await_route("vpn")

    near, far = WireGuard(lab, home, 1), WireGuard(lab, hub, 2)
    peer = dict(re.findall(r"^(\w+) = (.*)$", doc_block("recipes.md", "WireGuard over a link", "ini"), re.M))
    far.trust(near)
    near.trust(far, "endpoint", peer["Endpoint"], "persistent-keepalive", peer["PersistentKeepalive"])
    client, server = lab.udp(near.ip, namespace=home), lab.udp(far.ip, namespace=hub)
    eventual_round_trip(client, server.address, server)
    for net in (home, hub):
        net.send_single_packets("wan")
        net.nft(f"table inet frames {{ chain in {{ type filter hook input priority 0; {DATA_FRAME} counter; }}; }}")

    def frames():
        return sum(int(re.search(r"packets (\d+)", net.run(tool("nft"), "list ruleset"))[1]) for net in (home, hub))

    def frames_for_an_echo(mtu):
        for net in (home, hub):
            net.ip(f"link set wg0 mtu {mtu}")
        for end in (client, server):
            end.drain()
        before, data = frames(), bytes(mtu - 28)
        client.send(data, server.address)
        if request := server.poll(1):
            server.send(request.data, request.source)
        reply = client.poll(1)
        return frames() - before if reply and reply.data == data else None

    eventually(lambda: frames_for_an_echo(tunnel_mtu) == 2, "one frame each way", ROUNDS_PATIENCE)
    eventually(lambda: frames_for_an_echo(tunnel_mtu + 1) == 4, "two frames each way", ROUNDS_PATIENCE)
