"""The gateway that clients talk to restarts, and the exit goes on."""

import signal

import pytest

from tests.rig.identities import TrustedMesh
from tests.rig.mesh import Mesh
from tests.rig.sockets import eventual_round_trip

from ..helpers import address, hosts, route

stops = pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)


@stops
def test_players_keep_their_ports_at_the_home_server(lab, stop):
    mesh, front, game, players = TrustedMesh(lab), address(), lab.udp(), [lab.udp(), lab.udp()]
    config = mesh.trusting("rented", {"home": mesh.entry("home")}, routes=[route(front, "game")])
    rented = lab.gateway(config)
    trust = {"rented": mesh.entry("rented", dial=True, offers=[], reaches=["game"])}
    home = lab.gateway(mesh.trusting("home", trust, networks={"game": hosts(game)}))
    seen = [eventual_round_trip(player, front, game) for player in players]
    for _ in range(2):
        rented.stop(stop)
        rented = lab.gateway(config)
        assert [eventual_round_trip(player, front, game) for player in reversed(players)] == seen[::-1]
    assert home.sessions() == 2


@stops
def test_the_same_holds_with_a_shared_key(lab, stop):
    mesh, front, game, player = Mesh(lab), address(), lab.udp(), lab.udp()
    rented = mesh.start("rented", routes=[route(front, "game")])
    mesh.start("home", "rented", networks={"game": hosts(game)})
    seen = eventual_round_trip(player, front, game)
    rented.stop(stop)
    mesh.start("rented", routes=[route(front, "game")])
    assert eventual_round_trip(player, front, game) == seen


@stops
def test_the_same_holds_through_a_third_gateway(lab, stop):
    mesh, front, game, player = Mesh(lab), address(), lab.udp(), lab.udp()
    mesh.start("hub")
    mesh.start("home", "hub", networks={"game": hosts(game)})
    rented = mesh.start("rented", "hub", routes=[route(front, "game")])
    seen = eventual_round_trip(player, front, game)
    rented.stop(stop)
    mesh.start("rented", "hub", routes=[route(front, "game")])
    assert eventual_round_trip(player, front, game) == seen
