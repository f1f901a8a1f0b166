"""What a machine of a pair needs: a `bind` address that comes and goes, /readyz, and hosts that one flow cannot blame."""

import time

import pytest

from tests.rig.site import SERVERS, Site
from tests.rig.sockets import eventual_round_trip, ready, round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, both_families, hosts, pooled, route
from ..operating.commanding import Commanded


def host_states(gateway):
    return {(host["state"], host["waits_for_bind"]) for host in gateway.status()["hosts"]}


@both_families
@pytest.mark.parametrize("nonlocal_bind", [0, 1])
def test_a_standby_is_ready_and_serves_as_soon_as_its_address_comes(lab, root, family, nonlocal_bind):
    site = Site(lab, family)
    site.middle.sysctl(f"net.{family.name}.ip_nonlocal_bind={nonlocal_bind}")
    floating, prefixed = family.ip(SERVERS, 100), family.prefixed(SERVERS, 100)
    host, client = site.host(), lab.udp(family.ip(1, 2), 20000, site.clients)
    config = pooled(site.front, hosts(host, bind=floating, source_port="client"))
    probe = {"send": "ping", "expect": "pong", "interval": "50ms", "failures": 1}
    config["networks"]["dead"] = hosts(text_of((family.ip(SERVERS, 3), 7000)), bind=floating, health=probe)
    gateway = site.gateway(config)

    for change in (lambda: gateway.reload(config), gateway.upgrade):
        eventually(lambda: host_states(gateway) == {("up", True)})
        assert change()
        eventually(lambda: host_states(gateway) == {("up", True)})
        assert gateway.get("/readyz") == gateway.get("/readyz?network=dead") == (200, "ready\n")

        site.middle.add_address(prefixed, "up0")
        assert round_trip(client, site.front, host) == (floating, client.port)
        eventually(lambda: gateway.get("/readyz?network=dead")[0] == 503, "the probes to begin")
        site.middle.ip(f"address del {prefixed} dev up0")


def test_what_a_former_master_cannot_send_is_no_fault_of_its_hosts(lab, root):
    site = Site(lab)
    site.middle.add_address("10.2.0.100/24", "up0")
    pool, client = [site.host(2), site.host(3)], lab.udp("10.1.0.2", 20000, site.clients)
    network = hosts(*pool, bind="10.2.0.100", source_port="client", health={"failures": 1})
    gateway = site.gateway(pooled(site.front, network))
    client.send(b"first", site.front)
    [host] = ready(pool)
    seen = host.receive().source

    site.middle.ip("address del 10.2.0.100/24 dev up0")
    for count in range(1, 6):
        client.send(b"late", site.front)
        gateway.await_dropped("unreachable", count)
    eventually(lambda: host_states(gateway) == {("up", True)})
    site.middle.add_address("10.2.0.100/24", "up0")
    assert round_trip(client, site.front, host) == seen
    assert "is down" not in gateway.log()


def test_readiness_can_be_asked_for_one_network(lab):
    live, dead = lab.udp(), text_of(address())
    probe = {"send": "ping", "interval": "1s", "failures": 1}
    networks = {
        "live": hosts(live),
        "dead": hosts(dead, health=probe),
        "drained": hosts(live),
    }
    commanded = Commanded(lab, {"networks": networks, "routes": [route(address(), name) for name in networks]})
    gateway = commanded.gateway
    commanded.ask("drain", "drained", live.text)
    eventually(lambda: not gateway.host(dead)["up"])
    assert gateway.get("/readyz") == gateway.get("/readyz?network=live") == (200, "ready\n")
    for name in ("dead", "drained"):
        status, reason = gateway.get(f"/readyz?network={name}")
        assert (status, reason.partition(":")[0]) == (503, name)
    assert gateway.get("/readyz?network=other") == (404, "there is no network 'other'\n")
    assert gateway.get("/readyz?net=live")[0] == 400


def one_flow_is_refused(lab):
    """Returns the hosts' states, or None if the machine stalled for as long as a host is trusted after a reply."""
    front, pool = address(), [lab.udp(), lab.udp()]
    gateway = lab.gateway(pooled(front, hosts(*pool, health={"interval": "1m", "failures": 1})))
    served = [(lab.udp(), host) for host in pool]
    for client, host in served:
        host.socket.connect(round_trip(client, front, host))  # as iperf3 does, so its kernel refuses other flows

    def errors():
        return sum(host["errors"] for host in gateway.status()["hosts"])

    stranger = lab.udp()
    for count in range(1, 7):
        began = time.monotonic()
        for client, host in served:
            client.send(b"ping", front)
            if not ready([host], 2):
                break
            host.echo()
            client.receive()
        stranger.send(b"refused", front)
        eventually(lambda: errors() >= count)
        if time.monotonic() > began + 1.9:
            return None
        if host_states(gateway) != {("up", False)}:
            return host_states(gateway)
    states = host_states(gateway)
    eventually(lambda: stranger.send(b"refused", front) or ("down", False) in host_states(gateway), "a verdict")
    return states


def test_one_refused_flow_takes_down_no_host_while_that_serves_others(lab):
    assert eventually(lambda: one_flow_is_refused(lab), patience=200) == {("up", False)}


def test_one_refused_flow_leaves_the_last_host_up_and_still_finds_one_that_returns(lab):
    front, closed = address(), [address(), address()]
    gateway = lab.gateway(pooled(front, hosts(*map(text_of, closed), health={"interval": "10ms", "failures": 1})))
    client, first, last = lab.udp(), *map(text_of, closed)
    eventually(lambda: client.send(b"refused", front) or gateway.host(first)["errors"] >= 3, "two failed trials")
    eventually(lambda: client.send(b"refused", front) or gateway.host(last)["errors"] >= 10)
    assert gateway.get("/readyz")[0] == 200 and f"{last} of pool is down" not in gateway.log()

    eventual_round_trip(client, front, lab.udp(*closed[0]))


def test_two_refused_flows_take_down_the_last_host(lab):
    front, closed = address(), [text_of(address()), text_of(address())]
    gateway = lab.gateway(pooled(front, hosts(*closed, health={"interval": "1m"})))
    clients = [lab.udp(), lab.udp()]
    eventually(lambda: any(client.send(b"refused", front) for client in clients) or gateway.get("/readyz")[0] == 503)
