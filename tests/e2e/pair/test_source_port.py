"""`source_port`. The clients are on other addresses of loopback, so their ports are free on the gateway's."""

import signal

import pytest

from tests.rig.mesh import Mesh
from tests.rig.offload import DEVICES, Flow
from tests.rig.ports import free_port
from tests.rig.programs import MESAGATE, run
from tests.rig.site import Site
from tests.rig.sockets import eventual_round_trip, ready, round_trip
from tests.rig.waiting import eventually

from ..helpers import address, both_families, hosts, pooled, route


def clients_on_one_port(lab, count, port=None):
    port = port or free_port()
    return [lab.udp(f"127.0.1.{last}", port) for last in range(1, count + 1)]


def keeping(*sockets, **settings):
    return hosts(*sockets, source_port="client", **settings)


def not_kept(gateway):
    return gateway.status()["client_ports_not_kept"]


def arrival(client, front, pool):
    """The host that the client's next datagram reaches, and where that sees it come from."""
    client.send(b"which", front)
    [host] = ready(pool)
    return host, host.receive().source


def test_a_flow_keeps_its_host_address_and_port_through_a_reload_an_upgrade_and_a_restart(lab):
    front, pool = address(), [lab.udp() for _ in range(3)]
    clients = [lab.udp(f"127.0.1.{last}") for last in range(1, 21)]
    sources = ["127.0.2.1", "127.0.2.2", "127.0.2.3"]
    config = pooled(front, keeping(*pool, bind=sources))
    gateway = lab.gateway(config)
    seen = {client: arrival(client, front, pool) for client in clients}
    assert [source[1] for _, source in seen.values()] == [client.port for client in clients]
    assert {source[0] for _, source in seen.values()} == set(sources)

    assert gateway.reload(config) and gateway.upgrade()
    assert {client: arrival(client, front, pool) for client in clients} == seen
    gateway.stop(signal.SIGKILL)
    gateway = lab.gateway(pooled(front, keeping(*pool[::-1], bind=sources[::-1])))
    assert {client: arrival(client, front, pool) for client in clients[::-1]} == seen
    assert not_kept(gateway) == 0


@pytest.mark.parametrize("dispatchers", [1, 3])
def test_a_port_is_taken_only_towards_one_host(lab, dispatchers):
    front, pool = address(), [lab.udp(), lab.udp()]
    gateway = lab.gateway({**pooled(front, keeping(*pool, balance="round-robin")), "dispatchers": dispatchers})
    clients = clients_on_one_port(lab, 4)
    ways = [(client, pool[place % 2]) for place, client in enumerate(clients)]
    ports = [round_trip(client, front, host, client.text.encode())[1] for client, host in ways[:3]]
    assert [port == clients[0].port for port in ports] == [True, True, False]

    assert gateway.upgrade()
    assert [round_trip(client, front, host, client.text.encode())[1] for client, host in ways[:3]] == ports
    assert arrival(clients[3], front, pool)[1][1] != clients[3].port
    assert not_kept(gateway) == 2
    assert [client.poll() for client in clients] == [None] * 4


def test_copies_and_a_flow_that_moves_keep_the_port(lab):
    front, (first, second, copy) = address(), [lab.udp() for _ in range(3)]
    [client] = clients_on_one_port(lab, 1)

    def config(host):
        return {"networks": {"main": keeping(host), "copy": keeping(copy)}, "routes": [route(front, ["main", "copy"])]}

    gateway = lab.gateway(config(first))
    for host in (second, first, second):
        assert gateway.reload(config(host))
        assert round_trip(client, front, host)[1] == copy.receive().source[1] == client.port
    assert not_kept(gateway) == 0


def test_a_port_rests_for_other_clients_but_not_for_its_own(lab):
    front, host = address(), lab.udp()
    gateway = lab.gateway(pooled(front, keeping(host), idle="20ms"))
    owner, other = clients_on_one_port(lab, 2)
    for client in (owner, owner, other, owner):
        assert (arrival(client, front, [host])[1][1] == client.port) == (client is owner)
        eventually(lambda: gateway.sessions() == 0)


def test_a_port_that_has_had_all_its_replies_is_free_at_once(lab):
    front, host = address(), lab.udp()
    gateway = lab.gateway(pooled(front, keeping(host), replies=1))
    for client in clients_on_one_port(lab, 3) * 5:
        assert round_trip(client, front, host)[1] == client.port
        eventually(lambda: gateway.sessions() == 0)


def test_a_random_port_rests_only_towards_its_host(lab, root):
    site = Site(lab)
    fronts, former, other = [(site.front[0], port) for port in (1, 2, 3)], site.host(2), site.host(3)
    routes = [route(fronts[0], former, idle="20ms", replies=0), route(fronts[1], "former"), route(fronts[2], "other")]
    gateway = site.gateway({"networks": {"former": keeping(former), "other": keeping(other)}, "routes": routes})
    port = arrival(lab.udp("10.1.0.2", 20000, site.clients), fronts[0], [former])[1][1]
    eventually(lambda: gateway.sessions() == 0)
    client = lab.udp("10.1.0.2", port, site.clients)
    assert round_trip(client, fronts[2], other)[1] == port
    assert round_trip(client, fronts[1], former)[1] != port


@pytest.mark.parametrize("setting", [{"follow_port": True}, {"balance": "per-datagram"}], ids=str)
def test_a_socket_that_hears_several_senders_shares_its_port_with_none(lab, setting):
    front, plain, host, other = address(), address(), lab.udp(), lab.udp()
    networks = {"open": keeping(host, bind="127.0.2.1", **setting), "plain": keeping(other, bind="127.0.2.1")}
    lab.gateway({"networks": networks, "routes": [route(front, "open"), route(plain, "plain")]})
    first, second, third = clients_on_one_port(lab, 3)
    assert round_trip(first, front, host)[1] == first.port
    assert round_trip(second, front, host)[1] != second.port
    assert round_trip(third, plain, other)[1] != third.port


def test_a_client_that_holds_the_port_on_the_gateways_own_address_gets_another(lab):
    front, host, client = address(), lab.udp(), lab.udp()
    gateway = lab.gateway(pooled(front, keeping(host)))
    assert round_trip(client, front, host)[1] != client.port
    assert not_kept(gateway) == 1


def test_a_reload_that_changes_the_key_moves_running_flows(lab):
    front, host, number = address(), lab.udp(), free_port()
    [client] = clients_on_one_port(lab, 1)
    gateway = lab.gateway(pooled(front, hosts(host), replies=0))
    assert arrival(client, front, [host])[1][1] != client.port
    for value in ("client", number, "client", "random", number, "random"):
        assert gateway.reload(pooled(front, hosts(host, source_port=value), replies=0))
        port = arrival(client, front, [host])[1][1]
        assert {client.port: "client", number: number}.get(port, "random") == value


def test_a_new_listener_gets_its_port_from_a_session(lab):
    front, host = address(), lab.udp()
    [client] = clients_on_one_port(lab, 1)
    config = pooled(front, keeping(host))
    gateway = lab.gateway(config)
    added = round_trip(client, front, host)
    config["routes"].append(route(added, "pool"))
    assert gateway.reload(config)
    assert round_trip(client, front, host)[1] != client.port
    round_trip(lab.udp(), added, host)


def test_the_exit_of_a_link_keeps_the_port(lab):
    mesh, front, host = Mesh(lab), address(), lab.udp()
    [client] = clients_on_one_port(lab, 1)
    mesh.start("far", networks={"pool": keeping(host)})
    mesh.start("near", "far", routes=[route(front, "pool")]).await_route("pool")
    assert eventual_round_trip(client, front, host)[1] == client.port


def test_low_reserved_and_listening_ports_are_kept_only_as_the_manual_says(lab, root):
    site = Site(lab)
    site.middle.sysctl("net.ipv4.ip_local_reserved_ports=5060")
    ntp, ike = site.host(2, 123), site.host(2, 500)
    networks = {"ntp": keeping(ntp, bind="10.2.0.1"), "ike": keeping(ike)}
    site.gateway({"networks": networks, "routes": [route("10.1.0.1:123", "ntp"), route(":500", "ike")]})

    def is_kept(port, host):
        return round_trip(lab.udp("10.1.0.2", port, site.clients), ("10.1.0.1", host.port), host)[1] == port

    assert [is_kept(port, ntp) for port in (123, 1023, 1024, 5060)] == [True, False, True, False]
    assert not is_kept(500, ike)


@both_families
def test_the_kernel_carries_a_flow_from_its_clients_port(lab, root, family):
    site = Site(lab, family)
    host, client = site.host(), lab.udp(family.ip(1, 2), 20000, site.clients)
    flow = Flow(site.gateway({**pooled(site.front, keeping(host)), "offload": DEVICES}), client, site.front, host)
    flow.prove_offload()
    assert flow.upstream[1] == client.port


@pytest.mark.parametrize("balance", ["round-robin", "per-datagram"])
def test_a_number_serves_many_clients_and_a_closed_port_still_takes_its_host_down(lab, balance):
    front, pool, number = address(), [lab.udp(), lab.udp()], free_port()
    config = pooled(front, hosts(*pool, source_port=number, balance=balance, health={"interval": "1m"}), replies=0)
    gateway = lab.gateway({**config, "dispatchers": 2})
    clients = [lab.udp() for _ in range(40)]
    for change in (lambda: True, lambda: gateway.reload({**config, "dispatchers": 2}), gateway.upgrade):
        assert change()
        seen = {arrival(client, front, pool) for client in clients}
        assert seen == {(host, ("127.0.0.1", number)) for host in pool}

    pool[1].send(b"for nobody", ("127.0.0.1", number))
    gateway.await_dropped("unwanted_reply")
    [talker, *_] = [client for client in clients if arrival(client, front, pool)[0] is pool[0]]
    pool[0].close()
    eventually(lambda: talker.send(b"lost", front) or not gateway.host(pool[0].text)["up"])
    assert gateway.host(pool[1].text)["up"]
    assert eventually(lambda: talker.send(b"moved", front) or pool[1].poll()).source[1] == number


def test_copies_leave_from_a_number_while_the_first_network_replies(lab):
    front, host, collector, number = address(), lab.udp(), lab.udp(), free_port()
    networks = {"copy": hosts(collector, source_port=number)}
    lab.gateway({"networks": networks, "routes": [route(front, [host.text, "copy"])]})
    for client in (lab.udp(), lab.udp()):
        assert round_trip(client, front, host)[1] != number == collector.receive().source[1]


def test_a_number_that_is_taken_fails_the_start_and_the_reload(lab):
    front, host, holder = address(), lab.udp(), lab.udp()
    gateway = lab.gateway(pooled(front, hosts(host), replies=0))
    assert not gateway.reload(pooled(front, hosts(host, source_port=holder.port), replies=0))
    message = f"'pool' cannot send from its 'source_port', 0.0.0.0:{holder.port}: Address already in use"
    gateway.await_log(message)
    gateway.stop()
    result = run(MESAGATE, "run", "-c", gateway.file, check=False, timeout=30)
    assert result.returncode != 0 and message in result.stderr
