"""Honest gateways with identities: linking, limits, revoking, changes of keys, and the mistakes that `check` names."""

import json
import re
import subprocess

import pytest

from tests.rig.identities import TrustedMesh, make_identity
from tests.rig.mesh import make_key
from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import eventual_round_trip, round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, assert_whole, echo_host, finish, hosts, once, route


@pytest.fixture
def mesh(lab):
    return TrustedMesh(lab, hello="300ms")


def names(gateway, table, field):
    return {one[field] for one in gateway.status()[table]} - {None}


def test_a_refused_key_is_shown_and_works_once_it_is_copied(lab, mesh):
    front, host = address(), lab.udp()
    hub = lab.gateway(mesh.trusting("hub", {}, routes=[route(front, "game")]))
    mesh.guest("home", networks={"game": hosts(host)})
    [refused] = eventually(lambda: hub.status()["refused_keys"])
    assert (refused["name"], refused["address"]) == ("home", mesh.address("home"))
    assert refused["key"] in hub.ask("status")
    hub.await_log("refusing home")

    assert hub.reload(mesh.trusting("hub", {"home": {"key": refused["key"]}}, routes=[route(front, "game")]))
    client = lab.udp()
    source = eventual_round_trip(client, front, host)
    assert hub.status()["refused_keys"] == []
    assert hub.upgrade()
    assert round_trip(client, front, host) == source

    private = (lab.folder / "hub.id").read_text().partition(":")[2].strip()
    shown = [run(MESAGATE, "check", "--print", "-c", hub.file).stdout, hub.get("/status")[1], hub.log()]
    assert not any(private in text for text in shown)


def test_limits_hold_for_a_gateway_behind_the_neighbour_too(lab, mesh):
    logs, game, client = lab.udp(), lab.udp(), lab.udp()
    to_logs, to_payroll, to_game = address(), address(), address()
    trust = {"guest": mesh.entry("guest", offers=["game"], reaches=["logs"])}
    networks = {"logs": hosts(logs), "payroll": hosts(logs)}
    hub = lab.gateway(mesh.trusting("hub", trust, networks=networks, routes=[route(to_game, "game")]))
    trust = {"hub": mesh.entry("hub", dial=True), "far": mesh.entry("far")}
    routes = [route(to_payroll, "payroll")]
    guest = lab.gateway(mesh.trusting("guest", trust, networks={"payroll": {"via": "hub"}}, routes=routes))
    far = mesh.guest(
        "far", "guest", networks={"game": hosts(game), "dns": hosts(game)}, routes=[route(to_logs, "logs")]
    )

    eventual_round_trip(client, to_logs, logs)
    eventual_round_trip(client, to_game, game)
    hub.await_log("ignoring the network 'dns' from guest")
    assert names(hub, "routes", "network") == {"logs", "payroll", "game"}
    assert hub.status()["links"][0]["refused_routes"] > 0
    assert "payroll" not in far.get("/status")[1]

    logs.drain()
    denied = hub.dropped("denied")
    client.send(b"let me in", to_payroll)
    hub.await_dropped("denied", denied + 1)
    assert b"let me in" not in [one.data for one in logs.drain()] and guest.route("logs")


class TwoGuests:
    """Alice and Bob each send to the hub's `logs`, and the hub sends to a game that each offers."""

    def __init__(self, lab, mesh):
        self.mesh, self.logs, self.game, self.client = mesh, lab.udp(), lab.udp(), lab.udp()
        self.fronts = {name: address() for name in ("alice", "bob", "alice-game", "bob-game")}
        self.hub = lab.gateway(self.config(self.limits("alice")))
        self.guests = {
            name: mesh.guest(
                name, networks={f"{name}-game": hosts(self.game)}, routes=[route(self.fronts[name], "logs")]
            )
            for name in ("alice", "bob")
        }
        self.sources = {
            name: eventual_round_trip(self.client, self.fronts[name], self.host(name)) for name in self.fronts
        }

    def host(self, name):
        return self.game if name.endswith("game") else self.logs

    def limits(self, name, **changes):
        return {name: self.mesh.entry(name, **{"offers": [f"{name}-game"], "reaches": ["logs"], **changes})}

    def config(self, alice):
        routes = [route(self.fronts[name], name) for name in ("alice-game", "bob-game")]
        trust = {**alice, **self.limits("bob")}
        return self.mesh.trusting("hub", trust, networks={"logs": hosts(self.logs)}, routes=routes)

    def expect_only(self, *flows):
        """The hub has just these flows, and they still have their ports."""
        eventually(lambda: self.hub.sessions() == len(flows), "the other flows to end")
        for one in (self.client, self.logs, self.game):
            one.drain()
        for name in flows:
            assert round_trip(self.client, self.fronts[name], self.host(name)) == self.sources[name]


def test_revoking_ends_one_guests_link_routes_and_flows(lab, mesh):
    both = TwoGuests(lab, mesh)
    assert both.hub.reload(both.config({}))
    assert names(both.hub, "links", "neighbour") == names(both.hub, "gateways", "gateway") == {"bob"}
    assert not both.hub.route("alice-game")
    both.expect_only("bob", "bob-game")
    eventually(lambda: names(both.hub, "refused_keys", "name") == {"alice"})


def test_narrower_limits_end_running_flows_and_wider_ones_let_them_back(lab, mesh):
    both = TwoGuests(lab, mesh)
    alice = both.guests["alice"]
    assert both.hub.reload(both.config(both.limits("alice", offers=[])))
    assert not both.hub.route("alice-game")
    both.expect_only("alice", "bob", "bob-game")
    eventually(lambda: names(alice, "gateways", "gateway") == {"hub"}, "Alice to forget Bob")

    assert both.hub.reload(both.config(both.limits("alice", offers=[], reaches=[])))
    both.expect_only("bob", "bob-game")
    eventually(lambda: not alice.route("logs"), "Alice to forget the name")

    assert both.hub.reload(both.config(both.limits("alice")))
    for name in ("alice", "alice-game"):
        eventual_round_trip(both.client, both.fronts[name], both.host(name))


def reload_under_traffic(lab, front, near, steps):
    """Returns the generator's report. Some datagrams pass between any two steps."""
    near.await_route("echo")
    generator = lab.load(text_of(front), "--rate", 500, "--duration", "60s")

    def let_traffic_pass():
        before = near.status()["packets"]["forwarded"]
        eventually(lambda: near.status()["packets"]["forwarded"] > before + 100, "traffic")

    for step in steps:
        let_traffic_pass()
        assert step()
    for _ in range(5):
        let_traffic_pass()
    return finish(generator)


@pytest.mark.parametrize("setting", ["key_file", "identity_file"])
def test_a_key_is_replaced_under_traffic_without_loss(lab, setting):
    mesh, front = TrustedMesh(lab, hello="1s"), address()
    rest = {"far": {"networks": {"echo": hosts(echo_host(lab))}}, "near": {"routes": [route(front, "echo")]}}

    def config(name, *keys):
        other = "far" if name == "near" else "near"
        if setting == "key_file":
            result, files = mesh.config(name, other, **rest[name]), [make_key(lab, f"{key}.key") for key in keys]
        else:
            entry = mesh.entry(other, name == "near", key=[make_identity(lab, f"{other}-{key}.id") for key in keys])
            result, files = mesh.trusting(name, {other: entry}, **rest[name]), [f"{name}-{key}.id" for key in keys]
        result["interfaces"]["wan"][setting] = files
        return result

    configs = [(name, config(name, *keys.split())) for keys in ("old", "old new", "new old", "new") for name in rest]
    gateways = {name: lab.gateway(first) for name, first in configs[:2]}
    gateways["far"].await_gateway("near")
    steps = [lambda name=name, one=one: gateways[name].reload(one) for name, one in configs[2:]]
    assert_whole(reload_under_traffic(lab, front, gateways["near"], steps))


def test_an_internetwork_moves_from_a_shared_key_to_identities_under_traffic(lab):
    mesh, front = TrustedMesh(lab, hello="1s"), address()
    rest = {"far": {"networks": {"echo": hosts(echo_host(lab))}}, "near": {"routes": [route(front, "echo")]}}
    trust = {"far": {"near": mesh.entry("near", reaches=["echo"])}, "near": {"far": mesh.entry("far", dial=True)}}
    shared = {name: mesh.line(mesh.address(f"old {name}"), mesh.address("old far")) for name in rest}
    gateways = {name: lab.gateway({"name": name, "interfaces": {"old": shared[name]}, **rest[name]}) for name in rest}
    gateways["far"].await_gateway("near")

    def reload(name, **interfaces):
        return lambda: gateways[name].reload(mesh.trusting(name, trust[name], interfaces=interfaces, **rest[name]))

    def both_links_are_up():
        return all([link["state"] for link in one.status()["links"]] == ["up", "up"] for one in gateways.values())

    steps = [reload(name, old=shared[name]) for name in rest] + [lambda: eventually(both_links_are_up)]
    result = reload_under_traffic(lab, front, gateways["near"], steps + [reload(name) for name in rest])
    assert result["lost"] <= 25, "only what is on the old line at the moment that it closes may be lost"
    assert names(gateways["far"], "links", "interface") == {"wan"}


@once
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda keys: {"identity_file": "hub.pub"}, "holds a public key, but must hold a private key"),
        (lambda keys: {"identity_file": "mesh.key"}, "holds a shared key, but must hold a private key"),
        (lambda keys: {"identity_file": keys["private"]}, "this is a key; put it into a file"),
        (lambda keys: {"identity_file": None, "trust": None, "key_file": "hub.id"}, "but must hold a shared key"),
        (lambda keys: {"key_file": "mesh.key"}, "has both 'key_file' and 'identity_file'"),
        (lambda keys: {"peers": "127.0.0.1:1"}, "give each gateway under 'trust' its 'address'"),
        (lambda keys: {"trust": {"a": {"key": keys["private"]}}}, "holds a private key, but must hold a public key"),
        (lambda keys: {"trust": {"a": {"key": keys["a"], "offers": keys["private"]}}}, "cannot be a name"),
        (lambda keys: {"trust": {"a": {"key": f"mesagate-public1:{'A' * 43}="}}}, "belongs to no private key"),
        (lambda keys: {"trust": {"a": {"key": keys["a"]}, "b": {"key": keys["a"]}}}, "'b' has the same key as 'a'"),
        (lambda keys: {"trust": {"a": {"key": keys["hub"]}}}, "the key of 'a' is this gateway's own"),
        (lambda keys: {"trust": {"hub": {"key": keys["a"]}}}, "'hub' is this gateway's own name"),
    ],
)
def test_check_names_the_mistake_and_never_the_private_key(lab, mesh, change, words):
    config = mesh.trusting("hub", {})
    keys = {name: make_identity(lab, f"{name}.id") for name in ("hub", "a")}
    keys["private"] = (lab.folder / "hub.id").read_text().strip()
    lab.file("hub.pub", keys["hub"])
    line = {**config["interfaces"]["wan"], **change(keys)}
    config["interfaces"]["wan"] = {key: value for key, value in line.items() if value is not None}
    result = run(MESAGATE, "check", "-c", lab.file("a.yaml", json.dumps(config)), check=False)
    assert result.returncode == 2 and words in result.stderr
    assert keys["private"].partition(":")[2] not in result.stderr


@once
def test_check_warns_of_a_key_file_that_others_can_read(lab, mesh):
    file = lab.file("a.yaml", json.dumps(mesh.trusting("hub", {})))
    assert run(MESAGATE, "check", "-c", file).stderr == ""
    (lab.folder / "hub.id").chmod(0o644)
    assert "hub.id holds a secret key, but other users can read it" in run(MESAGATE, "check", "-c", file).stderr


@once
def test_pubkey_refuses_a_shared_key():
    key = run(MESAGATE, "keygen").stdout
    result = subprocess.run([MESAGATE, "pubkey"], input=key, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (2, "") and "standard input holds a shared key" in result.stderr


def test_guests_that_list_each_other_but_cannot_meet_go_through_the_hub(lab, mesh):
    game, player, front, nowhere = lab.udp(), lab.udp(), address(), lab.udp()
    guests = {"alice": mesh.entry("alice", offers=["game"]), "bob": mesh.entry("bob", offers=[], reaches=["game"])}
    lab.gateway(mesh.trusting("hub", guests))
    trust = {"hub": mesh.entry("hub", dial=True, reaches=["game"]), "bob": mesh.entry("bob", address=nowhere.text)}
    lab.gateway(mesh.trusting("alice", trust, networks={"game": hosts(game)}))

    def bobs_config(alice):
        trust = {"hub": mesh.entry("hub", dial=True, reaches=[]), "alice": mesh.entry("alice", address=alice)}
        return mesh.trusting("bob", trust, routes=[route(front, "game")])

    bob = lab.gateway(bobs_config(nowhere.text))
    eventual_round_trip(player, front, game)
    assert bob.await_route("game", "hub")["gateway"] == "alice"
    for alice, next_hop in (mesh.address("alice"), "alice"), (nowhere.text, "hub"):
        assert bob.reload(bobs_config(alice))
        bob.await_route("game", next_hop)
        eventual_round_trip(player, front, game)


def test_routes_names_the_rule_of_trust_that_keeps_a_network_out(lab, mesh):
    game = lab.udp()
    guests = {"alice": mesh.entry("alice", offers=["game"]), "bob": mesh.entry("bob", reaches=["game"])}
    hub = lab.gateway(mesh.trusting("hub", guests, routes=[route(address(), "dns")]))
    mesh.guest("alice", networks={"game": hosts(game), "dns": hosts(game)})
    trust = {"hub": mesh.entry("hub", dial=True, offers=[])}
    bob = lab.gateway(mesh.trusting("bob", trust, routes=[route(address(), "game"), route(address(), "dns")]))

    def await_problem(gateway, network, words):
        eventually(lambda: re.search(f"{network} +{words}", gateway.ask("routes")), words)

    await_problem(hub, "dns", "'trust' refuses the network 'dns' from alice: it is not in its 'offers'")
    await_problem(bob, "game", "'trust' refuses the network 'game' from hub: it is not in its 'offers'")
    await_problem(bob, "dns", "no gateway within reach exports it, or 'trust' at hub keeps it out")
    assert hub.status()["links"][0]["refusals"] or hub.status()["links"][1]["refusals"]


def test_routes_says_when_it_is_the_exit_that_trust_refuses(lab, mesh):
    trust = {"guest": mesh.entry("guest", offers=["game"]), "far": mesh.entry("far")}
    hub = lab.gateway(mesh.trusting("hub", trust, routes=[route(address(), "game")]))
    lab.gateway(mesh.trusting("guest", {"hub": mesh.entry("hub", dial=True), "far": mesh.entry("far")}))
    mesh.guest("far", "guest", networks={"game": hosts(lab.udp())})
    problem = "game +'trust' refuses the gateway 'far' from guest: another gateway has that name"
    eventually(lambda: re.search(problem, hub.ask("routes")), "the reason")
