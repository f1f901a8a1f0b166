"""The files of examples/. Their addresses are not ours, so they only ever run in namespaces."""

import json
import re
import shutil
import socket

import jsonschema
import pytest
import yaml

from tests.rig.identities import make_identity
from tests.rig.mesh import make_key
from tests.rig.namespaces import wire
from tests.rig.programs import BIN, MESAGATE, ROOT, run, tool
from tests.rig.sockets import eventual_round_trip, round_trip
from tests.rig.waiting import eventually

from ..dns import ANSWER, dig, start_unbound
from ..helpers import once
from .examples import EXAMPLES, start

pytestmark = once

CONFIGS = [*sorted(EXAMPLES.rglob("*.yaml")), ROOT / "packaging/mesagate.yaml"]


def machine(lab, *addresses):
    net = lab.namespace()
    for address in addresses:
        net.add_address(address, "lo")
    return net


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: str(path.relative_to(ROOT)))
def test_the_parser_and_the_schema_take_it(lab, config):
    make_key(lab)
    make_identity(lab, f"{config.stem}.id")
    assert run(MESAGATE, "check", "-c", shutil.copy(config, lab.folder)).stdout.endswith(": OK\n")
    schema = json.loads((ROOT / "packaging/mesagate.schema.json").read_text())
    jsonschema.validate(yaml.safe_load(config.read_text()), schema)


@pytest.mark.parametrize("name", ["gateway-bird.conf", "router-bird.conf"])
def test_bird_takes_it(name):
    result = run(tool("bird"), "-p", "-c", EXAMPLES / "ecmp" / name, check=False)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_recipes_link_to_every_example():
    linked = set(re.findall(r"\]\(\.\./examples/(.*?)\)", (ROOT / "docs/recipes.md").read_text()))
    files = [path for kind in ("yaml", "conf", "sh") for path in EXAMPLES.rglob(f"*.{kind}")]
    assert linked == {str(path.relative_to(EXAMPLES)) for path in files}


def test_the_diamond_heals():
    output = run("env", f"MESAGATE_BIN={BIN}", EXAMPLES / "diamond.sh").stdout
    assert set(re.findall(r"Healed: .* through (\w+), .* through (\w+)", output)[0]) == {"north", "south"}


def test_the_probe_of_the_dns_balancer_finds_the_live_resolver(root, lab):
    net = machine(lab, "192.0.2.3", "198.51.100.7")
    start_unbound(lab, "192.0.2.3", 5300, wrapper=net.entry)
    config = yaml.safe_load((EXAMPLES / "dns-balancer.yaml").read_text().replace(".3:53", ".3:5300"))
    del config["admin"]
    config["networks"]["resolvers"]["health"]["interval"] = "200ms"
    gateway = lab.gateway(config, namespace=net)
    eventually(lambda: [host["up"] for host in gateway.status()["hosts"]] == [False, True, False])
    assert dig(("198.51.100.7", 53), "www.test", wrapper=net.entry) == ANSWER


def test_the_samplicator_copies_keep_the_address_of_the_exporter(root, lab):
    net, collectors, exporters = (lab.namespace() for _ in range(3))
    wire(net, collectors, "inside", ("192.0.2.1/24", "192.0.2.10/24 192.0.2.11/24 192.0.2.12/24"))
    collectors.ip("route add default via 192.0.2.1")
    hosts = [lab.udp(f"192.0.2.{last}", port, collectors) for last, port in ((10, 2055), (11, 9995), (12, 2055))]
    wire(net, exporters, "outside", ("198.51.100.1/24", "198.51.100.2/24"))
    start(lab, net, "like-samplicator.yaml")
    lab.udp("198.51.100.2", namespace=exporters).send(b"flows", ("198.51.100.1", 2055))
    assert [host.receive().source[0] for host in hosts] == ["198.51.100.2"] * 3


def test_the_mdns_relay_passes_queries_both_ways(root, lab):
    net, group, devices = lab.namespace(), ("224.0.0.251", 5353), []
    for number in (1, 2):
        segment = lab.namespace()
        wire(net, segment, f"eth{number}", (f"10.0.{number}.1/24", f"10.0.{number}.2/24"))
        segment.ip(f"route add default dev eth{number}")
        devices.append(lab.udp("0.0.0.0", 5353, segment))
        devices[-1].socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        devices[-1].socket.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group[0]) + bytes(4)
        )
    start(lab, net, "mdns-relay.yaml")
    for number, (sender, hearer) in enumerate((devices, reversed(devices))):
        sender.send(b"query %d" % number, group)
        heard = hearer.receive()
        assert (heard.data, heard.source[1]) == (b"query %d" % number, 5353)  # mDNS ignores answers from other ports


def test_players_reach_the_home_server(root, lab):
    rented, home = lab.namespace(), lab.namespace()
    wire(rented, home, "wan", ("203.0.113.1/24", "203.0.113.2/24"))
    game = lab.udp(port=27015, namespace=home)
    public, private = start(lab, rented, "home-server/rented.yaml"), start(lab, home, "home-server/home.yaml")
    assert public.await_route("game")["next_hop"] == "home"
    private.await_gateway("rented")
    round_trip(lab.udp(namespace=rented), ("203.0.113.1", 27015), game)


def test_a_site_with_two_uplinks_keeps_its_flow_when_the_cable_goes(root, lab):
    site, hub = lab.namespace(), machine(lab, "203.0.113.1")
    for number, device in enumerate(("eth0", "wwan0"), 1):
        wire(site, hub, device, (f"10.0.{number}.2/24", f"10.0.{number}.1/24"))
        site.ip(f"route add default via 10.0.{number}.1 dev {device} metric {number}")
    phones, client, front = lab.udp(port=5060, namespace=hub), lab.udp(namespace=site), ("127.0.0.1", 5060)
    start(lab, hub, "two-uplinks/hub.yaml")
    gateway = start(lab, site, "two-uplinks/site.yaml")
    upstream = eventual_round_trip(client, front, phones)
    site.ip("link set eth0 down")
    assert eventual_round_trip(client, front, phones) == upstream
    assert gateway.status()["links"][0]["paths"][0]["uplink"] == "wwan0"


def test_one_guest_of_the_hub_plays_the_others_game(root, lab):
    switch, nets = lab.namespace(), {name: lab.namespace() for name in ("hub", "alice", "bob")}
    switch.ip("link add name lan up type bridge")
    for number, net in enumerate(nets.values(), 1):
        wire(net, switch, f"port{number}", (f"203.0.113.{number}/24", ""))
        switch.ip(f"link set port{number} master lan")
    game, logs = lab.udp(port=27015, namespace=nets["alice"]), lab.udp(port=1514, namespace=nets["hub"])
    *_, bob = [start(lab, net, f"hub-with-guests/{name}.yaml") for name, net in nets.items()]
    eventual_round_trip(lab.udp(namespace=nets["bob"]), ("127.0.0.1", 27015), game)
    eventual_round_trip(lab.udp(namespace=nets["alice"]), ("127.0.0.1", 514), logs)
    assert {one["network"] for one in bob.status()["routes"]} == {"game", "logs"}


def test_syslog_of_three_sites_moves_to_the_collector_that_is_left(root, lab):
    switch, nets = lab.namespace(), {name: lab.namespace() for name in ("main", "standby", "branch")}
    switch.ip("link add name hub up type bridge")
    for number, net in enumerate(nets.values(), 1):
        wire(net, switch, f"port{number}", (f"203.0.113.{number}/24", ""))
        switch.ip(f"link set port{number} master hub")
    collectors = [lab.udp(port=1514, namespace=nets[name]) for name in ("main", "standby")]
    for name, net in nets.items():
        start(lab, net, f"three-sites/{name}.yaml")
    sender = lab.udp(namespace=nets["branch"])

    def receiver():
        sender.send(b"<14>hello", ("127.0.0.1", 514))
        return next((one for one in collectors if (got := one.poll(0.02)) and got.data == b"<14>hello"), None)

    first = eventually(receiver)
    collectors.remove(first)
    first.close()
    assert eventually(receiver) is collectors[0]
