"""Routes with `server_name`, between ngtcp2's real client and server."""

import json
import re

import pytest

from tests.rig.mesh import Mesh
from tests.rig.offload import DEVICES, Flow, offload_states
from tests.rig.programs import ROOT
from tests.rig.site import Site
from tests.rig.sockets import ready, round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, hosts, once, pooled, route
from ..quic import REBINDING, Fetch, Server, fetch_as_a_browser, recipe

EARLY_DATA = bytes.fromhex("d0 00000001 0101 00 20") + bytes(32)


def sample(version):
    """The Initial packet for example.com from the RFC of that version."""
    text = (ROOT / "tests/quic/rfc_samples.hpp").read_text()
    return bytes.fromhex(re.findall(rf"kSampleInitialV{version} =(.*?);", text, re.S)[0].replace('"', ""))


def test_the_recipe_shares_one_port_among_three_servers(lab, root):
    front = address()
    servers = {f"192.0.2.{20 + n}:443": Server(lab, label).text for n, label in enumerate(["shop", "sites", "rest"])}
    gateway = lab.gateway(recipe("Several servers on one port", {":443": text_of(front), **servers}))
    wanted = {"SHOP.example.net": "shop", "example.org": "sites", "a.b.example.org": "sites", "example.net": "rest"}
    fetches = {name: Fetch(lab, front, name) for name in wanted}
    assert {name: fetch.label() for name, fetch in fetches.items()} == wanted

    status = gateway.status()
    assert status["quic"]["server_names"] == {"found": 4, "absent": 0, "incomplete": 0}
    names = [one["server_name"] for one in status["forwarding"] if one["packets_out"]]
    assert names == ["shop.example.net", "example.org", None]
    sessions = json.loads(gateway.get("/sessions")[1])["sessions"]
    assert {one["server_name"] for one in sessions} == {name.lower() for name in wanted}
    metrics = gateway.get("/metrics")[1]
    assert 'mesagate_quic_server_names_total{result="found"} 4\n' in metrics
    assert re.search(r'mesagate_route_packets_total{.*server_name="shop.example.net".*} [1-9]', metrics)
    assert "shop.example.net" in gateway.ask("status")
    assert gateway.packets()["queued"] == 0


def test_a_shuffled_hello_a_retry_and_early_data_pass(lab, root):
    front, shop, strict = address(), Server(lab, "shop"), Server(lab, "strict", "--validate-addr")
    lab.gateway({"routes": [route(front, shop, server_name="shop.test"), route(front, strict, server_name="*.test")]})

    assert fetch_as_a_browser(lab, front, "shop.test") == "shop"

    retried = Fetch(lab, front, "strict.test")
    assert retried.label() == "strict" and "type=Retry" in retried.program.log()

    # The first connection stays until the server's ticket has come.
    resume = [f"--session-file={lab.folder / 'session'}", f"--tp-file={lab.folder / 'parameters'}"]
    assert Fetch(lab, front, "shop.test", *resume, "--delay-stream=200ms").label() == "shop"
    early = Fetch(lab, front, "shop.test", *resume)
    assert early.label() == "shop" and re.search("frm tx .* 0RTT STREAM", early.program.log())


def test_a_name_leads_to_a_network_on_another_gateway(lab, root):
    mesh, front = Mesh(lab), address()
    mesh.start("inner", networks={"shop": hosts(Server(lab, "shop"))})
    routes = [route(front, "shop", server_name="shop.test"), route(front, Server(lab, "rest"))]
    mesh.start("edge", "inner", routes=routes).await_route("shop")
    assert Fetch(lab, front, "shop.test").label() == "shop"
    assert Fetch(lab, front, "other.test").label() == "rest"


def test_a_connection_keeps_its_name_when_its_port_changes(lab, root):
    mesh, front = Mesh(lab), address()
    mesh.start("inner", networks={"far": hosts(Server(lab, "far"))})
    routes = [route(front, "far", server_name="far.test"), route(front, Server(lab, "near"), server_name="near.test")]
    edge = mesh.start("edge", "inner", dispatchers=2, routes=[*routes, route(front, Server(lab, "rest"))])
    edge.await_route("far")
    fetches = [Fetch(lab, front, name, *REBINDING) for name in ("far.test", "near.test")]
    assert [fetch.label() for fetch in fetches] == ["far", "near"]
    assert all("Local address is now" in fetch.program.log() for fetch in fetches)


@pytest.mark.parametrize("version", [1, 2])
def test_a_flow_keeps_its_name_across_a_reload_and_an_upgrade(lab, version):
    front, client, named, moved, rest = address(), *(lab.udp() for _ in range(4))
    config = {"dispatchers": 2, "routes": [route(front, named, server_name="example.com"), route(front, rest)]}
    gateway = lab.gateway(config)
    seen = round_trip(client, front, named, sample(version))
    round_trip(lab.udp(), front, rest, b"not QUIC")
    before = gateway.status()

    assert gateway.reload(config) and gateway.upgrade()
    assert [gateway.status()[key] for key in ("quic", "forwarding")] == [before["quic"], before["forwarding"]]
    assert round_trip(client, front, named) == seen
    assert gateway.reload({**config, "routes": [route(front, moved, server_name="*.com"), route(front, named)]})
    round_trip(client, front, moved)


def test_the_kernel_can_take_over_once_the_name_is_read(lab, root):
    site = Site(lab)
    client, host = site.client(), site.host()
    config = pooled(site.front, hosts(host, balance="quic"), server_name="example.com")
    gateway = site.gateway({"offload": DEVICES, **config})
    round_trip(client, site.front, host, sample(1))
    Flow(gateway, client, site.front, host).prove_offload()


def test_an_offloaded_flow_still_shows_the_gateway_its_servers_connection_id(lab, root):
    site = Site(lab)
    client, host, other = site.client(), site.host(), site.host(port=7001)
    gateway = site.gateway({"offload": DEVICES, **pooled(site.front, hosts(host, other, balance="quic"))})
    upstream = round_trip(client, site.front, host, sample(1))
    Flow(gateway, client, site.front, host).prove_offload()
    host.send(bytes.fromhex("e0 00000001 00 08") + b"chosenid" + bytes([32]) + bytes(32), upstream)
    client.receive()
    round_trip(site.client(), site.front, host, b"@chosenid" + bytes(32))
    assert gateway.status()["quic"]["migrations"]["connection_id"] == 1


@pytest.mark.parametrize("version, datagrams_before", [(1, 0), (2, 3)])
def test_a_hello_in_an_offloaded_flow_is_routed_by_its_name(lab, root, version, datagrams_before):
    site = Site(lab)
    client, named, rest = site.client(), site.host(), site.host(port=7001)
    routes = [route(site.front, named, server_name="example.com"), route(site.front, rest)]
    as_the_service = ["setpriv", "--bounding-set=-all,+bpf,+net_admin"]  # the verifier is stricter without CAP_PERFMON
    gateway = site.gateway({"offload": DEVICES, "routes": routes}, wrapper=as_the_service)
    Flow(gateway, client, site.front, rest).prove_offload()
    hello = sample(version)
    client.send_train(datagrams_before * bytes(len(hello)) + hello, len(hello), site.front)
    assert named.receive().data == hello
    assert offload_states(gateway) == ["quic", "quic"]


@once
def test_what_is_held_leaves_in_time_and_is_counted_in_an_upgrade(lab):
    front, client, rest = address(), lab.udp(), lab.udp()
    gateway = lab.gateway({"routes": [route(front, lab.udp(), server_name="a.test"), route(front, rest)]})
    round_trip(client, front, rest, EARLY_DATA)
    assert gateway.status()["quic"]["server_names"]["incomplete"] == 1

    lab.udp().send(EARLY_DATA, front)
    eventually(lambda: gateway.packets()["received"] == 3, "the datagram")
    assert gateway.upgrade()
    assert gateway.packets()["queued"] == 0


@once
def test_more_held_datagrams_than_a_batch_has_arrive_at_hosts_that_take_turns(lab):
    front, client, pool = address(), lab.udp(), [lab.udp(), lab.udp()]
    config = pooled(front, hosts(*pool, balance="per-datagram"))
    gateway = lab.gateway({**config, "routes": [*config["routes"], route(front, lab.udp(), server_name="a.test")]})
    for datagram in [EARLY_DATA] + 250 * [b"x"]:
        client.send(datagram, front)
    arrived = []
    eventually(
        lambda: gateway.require_running() or arrived.extend(pool[0].drain() + pool[1].drain()) or len(arrived) == 251
    )


def test_a_held_flow_follows_a_change_of_priority(lab):
    front, client, named, rest = address(), lab.udp(), lab.udp(), lab.udp()

    def config(priority):
        routes = [route(front, named, server_name="example.com"), route(front, rest)]
        return {"routes": [{**one, "priority": priority} for one in routes]}

    gateway = lab.gateway(config("normal"))
    client.send(EARLY_DATA, front)
    eventually(lambda: gateway.packets()["received"] == 1)
    assert gateway.reload(config("high"))
    client.send(sample(1), front)
    [host] = ready([named, rest])  # it is the second only on a machine so slow that the wait for the name has ended
    assert [host.receive().data for _ in range(2)] == [EARLY_DATA, sample(1)]


def test_the_last_line_counts_what_was_still_held(lab):
    front = address()
    gateway = lab.gateway({"routes": [route(front, lab.udp(), server_name="a.test")]})
    lab.udp().send(EARLY_DATA, front)
    eventually(lambda: gateway.packets()["received"] == 1)
    assert gateway.stop() == 0
    assert "stopped: 1 received, 0 copied, 0 forwarded, 1 dropped" in gateway.log()
