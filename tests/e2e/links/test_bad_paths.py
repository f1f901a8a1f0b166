"""Links over paths that lose, delay and limit frames. The times that each reaction takes are tested on a virtual clock,
in tests/drivers/link_paths_test.cpp."""

import pytest

from tests.rig.lab import send
from tests.rig.mesh import Mesh
from tests.rig.namespaces import wire
from tests.rig.sockets import eventual_round_trip, round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, assert_whole, echo_host, finish, hosts, install, once, path_to, route


def link_of(gateway, neighbour="exit"):
    return next((link for link in gateway.status()["links"] if link["neighbour"] == neighbour), {"paths": []})


def paths_up(gateway, neighbour="exit"):
    return sum(path["state"] == "up" for path in link_of(gateway, neighbour)["paths"])


def pair(mesh, host, *paths, **line):
    """An entry that dials an exit through these paths. Returns both, and the entry's address for clients."""
    front = address()
    exit_gateway = mesh.start("exit", networks={"far": hosts(host)})
    config = mesh.config("entry", " ".join(path.text for path in paths), routes=[route(front, "far")])
    config["interfaces"]["wan"].update(line)
    entry = mesh.lab.gateway(config)
    entry.await_route("far")
    exit_gateway.await_gateway("entry")
    return entry, exit_gateway, front


def steady_load(lab, front, rate=200):
    return lab.load(text_of(front), "--rate", rate, "--window", 4096, "--duration", "2m", "--wait", "10s")


def await_traffic(gateway, count=50):
    before = gateway.status()["packets"]["forwarded"]
    eventually(lambda: gateway.status()["packets"]["forwarded"] >= before + count, "traffic")


@once
def test_a_link_that_loses_a_fifth_stays_up_and_reports_it(lab):
    mesh, host = Mesh(lab, hello="300ms"), lab.udp()
    path = path_to(lab, mesh, "exit")
    entry, exit_gateway, front = pair(mesh, host, path)
    path.forth.change(loss=0.2)
    load = steady_load(lab, front, 500)
    await_traffic(exit_gateway, 1500)
    link = link_of(entry)
    assert 0.12 < link["loss"] == link["loss_out"] < 0.28 and link["loss_in"] < 0.02 and link["cost"] > 1000
    assert entry.dropped("no_path") == 0 and "is down" not in entry.log()
    labels = f'interface="wan",neighbour="exit",address="{path.text}"'
    metrics = entry.get("/metrics")[1]
    assert f'mesagate_link_loss_ratio{{{labels},direction="out"}} 0.' in metrics
    assert f"mesagate_link_paths{{{labels}}} 1\n" in metrics and f"mesagate_link_mtu_bytes{{{labels}}} " in metrics
    load.stop()


@once
def test_a_clean_detour_takes_over_from_a_lossy_link(lab):
    mesh, front = Mesh(lab, hello="300ms"), address()
    path = path_to(lab, mesh, "exit")
    exit_gateway = mesh.start("exit", networks={"far": hosts(echo_host(lab))})
    mesh.start("detour", "exit")
    entry = mesh.start("entry", f"{path.text} detour", routes=[route(front, "far")])
    entry.await_route("far", "exit")
    exit_gateway.await_gateway("entry")
    path.change(loss=0.05)
    load = steady_load(lab, front)
    entry.await_route("far", "detour")
    eventually(lambda: all(one["next_hop"] == "detour" for one in exit_gateway.status()["gateways"]))
    load.stop()
    assert_whole(send(text_of(front), "--rate", 200, "--count", 200, "--wait", "10s"))
    assert entry.dropped("no_path") + exit_gateway.dropped("no_path") == 0


def test_a_datagram_takes_one_frame_with_68_bytes_of_headers_and_survives_a_narrowing_path(lab):
    mesh, host, client = Mesh(lab, hello="10s"), lab.udp(), lab.udp()
    path = path_to(lab, mesh, "exit", mtu=1500)
    entry, exit_gateway, front = pair(mesh, host, path, mtu=1500)
    eventually(lambda: link_of(entry)["mtu"] == 1500)

    def cost_of_a_request():
        before = path.forth.counts.packets, path.forth.counts.bytes
        client.send(bytes(1350), front)
        assert host.receive().data == bytes(1350)
        return path.forth.counts.packets - before[0], path.forth.counts.bytes - before[1]

    eventually(lambda: cost_of_a_request() == (1, 1350 + 68), "short headers")

    path.change(mtu=1400)
    eventually(lambda: client.send(bytes(1350), front) or host.poll(0.05), "large datagrams to arrive again")
    assert link_of(entry)["mtu"] <= 1400 and "is down" not in entry.log()


def test_the_faster_of_two_addresses_carries_the_flow_and_the_other_stands_in(lab):
    mesh, host, client = Mesh(lab, hello="300ms"), lab.udp(), lab.udp()
    slow, fast = path_to(lab, mesh, "exit", delay=0.05), path_to(lab, mesh, "exit", delay=0.002, loss=1)
    entry, exit_gateway, front = pair(mesh, host, slow, fast)
    upstream = round_trip(client, front, host)
    fast.change(loss=0)
    eventually(lambda: link_of(entry)["address"] == fast.text)
    assert round_trip(client, front, host) == upstream
    assert [(path["address"], path["active"]) for path in link_of(entry)["paths"]] == [
        (fast.text, True),
        (slow.text, False),
    ]
    rows = [line.split() for line in entry.ask("routes").split("PATH TO")[1].splitlines()[1:3]]
    assert [(row[1], row[4]) for row in rows] == [(fast.text, "active"), (slow.text, "spare")]

    fast.change(loss=1)
    assert eventual_round_trip(client, front, host) == upstream
    assert "is down" not in entry.log() + exit_gateway.log()
    entry.await_log(f"the link to exit has moved from {fast.text} to {slow.text}: the ")


@once
@pytest.mark.parametrize("who", ["exit", "entry"])
def test_an_upgrade_behind_a_long_link_loses_nothing_and_moves_no_flow(lab, who):
    mesh, front, other_host = Mesh(lab, hello="300ms"), address(), lab.udp()
    near, far = path_to(lab, mesh, "exit", delay=0.075), path_to(lab, mesh, "other", delay=0.085)
    gateways = {"exit": mesh.start("exit", networks={"far": hosts(echo_host(lab))})}
    entry = gateways["entry"] = mesh.start("entry", f"{near.text} {far.text}", routes=[route(front, "far")])
    entry.await_route("far")
    gateways["exit"].await_gateway("entry")
    load = steady_load(lab, front)
    await_traffic(entry)
    mesh.start("other", networks={"far": hosts(other_host)})
    eventually(lambda: entry.route("far")["alternatives"])
    sockets = gateways["exit"].udp_sockets()

    for _ in range(2):
        assert gateways[who].upgrade()
        await_traffic(entry, 200)
    assert_whole(finish(load))
    assert other_host.poll() is None and gateways["exit"].udp_sockets() == sockets
    assert all(not one.status()["packets"]["dropped"] for one in gateways.values())


def test_links_go_on_after_an_upgrade_that_fails_at_the_last_moment(lab):
    mesh, front = Mesh(lab, hello="300ms"), address()
    exit_networks = {"far": hosts(echo_host(lab))}
    exit_gateway = mesh.start("exit", networks=exit_networks)
    entry = lab.gateway(mesh.config("entry", "exit", routes=[route(front, "far")]), binary=install(lab))
    entry.await_route("far")
    exit_gateway.await_gateway("entry")
    load = steady_load(lab, front)
    await_traffic(entry)
    # This binary agrees to take over, and is gone when the time comes.
    install(lab, script='#!/bin/sh\nrm "$0"\necho "ready to take over"\n')
    assert not entry.upgrade()
    entry.await_log("cannot execute")
    await_traffic(entry)
    assert exit_gateway.reload(mesh.config("exit", networks={**exit_networks, "new": hosts(lab.udp())}))
    entry.await_route("new")
    assert_whole(finish(load))
    assert not exit_gateway.status()["packets"]["dropped"], "a repeated nonce would count as replayed"


def test_a_standby_interface_carries_nothing_until_the_other_fails(lab):
    mesh, front, host, client = Mesh(lab, hello="200ms"), address(), lab.udp(), lab.udp()
    path = path_to(lab, mesh, "exit", delay=0.03)
    exit_gateway = mesh.start("exit", networks={"far": hosts(host)})
    spare = {"spare": {**mesh.line(mesh.address("spare"), mesh.address("exit")), "standby": True}}
    entry = mesh.start("entry", path.text, interfaces=spare, routes=[route(front, "far")])

    def settled(gateway):
        status = gateway.status()
        return (
            [link["state"] for link in status["links"]] == ["up"] * 2
            and status["gateways"]
            and status["gateways"][0]["metric"] < 1000
        )

    eventually(lambda: settled(entry) and settled(exit_gateway) and entry.route("far"))
    upstream = round_trip(client, front, host)
    assert [
        (link["packets_out"], link["packets_in"]) for link in entry.status()["links"] if link["interface"] == "spare"
    ] == [(0, 0)]
    path.change(loss=1)
    assert eventual_round_trip(client, front, host) == upstream


@once
def test_a_standby_interface_takes_over_from_a_lossy_link_until_it_is_clean(lab):
    mesh, front = Mesh(lab, hello="200ms"), address()
    path = path_to(lab, mesh, "exit", delay=0.03)
    exit_gateway = mesh.start("exit", networks={"far": hosts(echo_host(lab))})
    spare = {"spare": {**mesh.line(mesh.address("spare"), mesh.address("exit")), "standby": True}}
    entry = mesh.start("entry", path.text, interfaces=spare, routes=[route(front, "far")])

    def standbys_in_use():
        ways = [way for gateway in (entry, exit_gateway) for way in gateway.status()["gateways"]]
        return [4096 < way["metric"] < 6144 for way in ways]

    eventually(lambda: standbys_in_use() == [False, False] and entry.route("far"))
    load = steady_load(lab, front)
    path.change(loss=0.3)
    entry.await_log("the link to exit on wan is lossy")
    eventually(lambda: standbys_in_use() == [True, True])
    path.change(loss=0)
    entry.await_log("the link to exit on wan is no longer lossy")
    eventually(lambda: standbys_in_use() == [False, False])
    load.stop()


def test_a_site_with_two_uplinks_falls_back_on_its_standby_and_returns(lab, root):
    mesh, site, hub = Mesh(lab, hello="200ms"), lab.namespace(), lab.namespace()
    wire(site, hub, "cable", ("10.0.1.2/24", "10.0.1.1/24"), mtu=1492)
    wire(site, hub, "mobile", ("10.0.2.2/24", "10.0.2.1/24"), mtu=1400)
    hub.ip("address add 198.51.100.1/32 dev lo")
    site.ip("route add default via 10.0.1.1 metric 1")
    site.ip("route add default via 10.0.2.1 metric 2")
    host, client, front = lab.udp(namespace=hub), lab.udp(namespace=site), ("127.0.0.1", 9)
    config = {"name": "exit", "interfaces": {"wan": mesh.line(":7700")}, "networks": {"far": hosts(host)}}
    exit_gateway = lab.gateway(config, namespace=hub)
    line = {**mesh.line(":7700", "198.51.100.1:7700"), "uplinks": ["cable", {"from": "mobile", "standby": True}]}
    entry = lab.gateway({"name": "entry", "interfaces": {"wan": line}, "routes": [route(front, "far")]}, namespace=site)

    def uses(uplink, source):
        paths = link_of(entry)["paths"]
        return paths and paths[0]["uplink"] == uplink and link_of(exit_gateway, "entry").get("address") == source

    eventually(lambda: paths_up(entry) == 2 and uses("cable", "10.0.1.2:7700") and entry.route("far"))
    upstream = eventual_round_trip(client, front, host)
    hub.nft('table ip cut { chain in { type filter hook input priority 0; iif "cable" drop; }; }')
    eventually(lambda: uses("mobile", "10.0.2.2:7700"))
    assert eventual_round_trip(client, front, host) == upstream
    eventually(lambda: link_of(entry)["mtu"] > 1280)
    assert link_of(entry)["mtu"] <= 1400, "a probe must not be fragmented"
    hub.nft("delete table ip cut")
    eventually(lambda: uses("cable", "10.0.1.2:7700"))
    assert eventual_round_trip(client, front, host) == upstream
