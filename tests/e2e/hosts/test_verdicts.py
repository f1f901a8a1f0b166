"""A host's verdict changes only on evidence that is newer than the last."""

import time

import pytest

from tests.rig.site import Site
from tests.rig.sockets import eventual_round_trip, ready, round_trip
from tests.rig.waiting import eventually, ticks

from ..helpers import address, both_families, host_of, hosts, once, pooled


@once
def test_a_collector_with_a_closed_port_stays_down_in_spite_of_icmps_rate_limit(lab, root):
    site = Site(lab)
    live, closed, client = site.host(2), site.host(3), site.client()
    closed.close()
    network = hosts(live, closed, balance="per-datagram", health={"send": "mark", "interval": "100ms"})
    gateway = site.gateway(pooled(site.front, network, replies=0))
    eventually(lambda: not gateway.host(closed.text)["up"])
    for _ in ticks(100, 0.03):  # the kernel's burst of six errors is soon spent
        client.send(b"line", site.front)
        eventually(lambda: live.receive().data == b"line")
    assert "is up" not in gateway.log()
    assert gateway.host(closed.text)["down_reason"] == "refused"

    site.host(3)
    eventually(lambda: gateway.host(closed.text)["up"], "the collector to come back by its silence")


def test_the_answer_of_a_host_that_died_just_after_it_does_not_bring_it_back(lab):
    front, doomed, live, client = address(), lab.udp(), lab.udp(), lab.udp()
    health = {"send": "ping", "expect": "ping", "interval": "2s"}
    gateway = lab.gateway(pooled(front, hosts(doomed, {"address": live.text, "backup": True}, health=health)))
    doomed.echo(), live.echo()
    doomed.close()
    eventually(lambda: client.send(b"data", front) or not gateway.host(doomed.text)["up"])
    eventually(lambda: live.receive().data == b"ping", "the next probe, by when the answer has been read")
    assert not gateway.host(doomed.text)["up"] and f"{doomed.text} of pool is up" not in gateway.log()


def test_a_stopped_host_is_not_up_until_it_has_replied_again(lab):
    front, stopped, live, client = address(), lab.udp(), lab.udp(), lab.udp()
    config = pooled(front, hosts(stopped, live, health={"interval": "100ms"}))
    gateway = lab.gateway(config)
    round_trip(client, front, stopped)
    stopped.close()
    before = time.time()
    eventual_round_trip(client, front, live)
    gateway.await_log("being tried again")
    eventually(lambda: gateway.host(stopped.text).get("state") != "down")
    config["networks"]["pool"]["health"]["failures"] = 2
    for change in (lambda: True, lambda: gateway.reload(config), gateway.upgrade):
        assert change()
        host = gateway.host(stopped.text)
        assert not host["up"]
        assert (host["state"], host["down_reason"]) == ("trial", "refused")
        assert before - 2 < host["down_since"] <= time.time()
    assert "(refused), on trial" in gateway.ask("status")

    stopped = lab.udp(*stopped.address)

    def is_up_after_a_new_flow():
        lab.udp().send(b"new", front)
        for _ in ready([stopped], 0.05):
            stopped.echo()
        return gateway.host(stopped.text)["up"]

    eventually(is_up_after_a_new_flow)
    assert gateway.host(stopped.text)["down_reason"] is None


def test_the_only_host_is_up_again_once_it_replies_to_the_flow_that_stayed(lab):
    front, host, client = address(), lab.udp(), lab.udp()
    gateway = lab.gateway(pooled(front, hosts(host, health={"interval": "100ms"})))
    round_trip(client, front, host)
    host.close()
    eventually(lambda: client.send(b"lost", front) or not gateway.host(host.text)["up"])
    host = lab.udp(*host.address)
    eventually(lambda: eventual_round_trip(client, front, host) and gateway.host(host.text)["up"])


@both_families
@pytest.mark.parametrize("outage", ["device", "carrier", "route"])
def test_an_outage_of_our_own_moves_no_flow_and_leaves_no_verdict(lab, root, family, outage):
    site = Site(lab, family)
    site.allow_transparent()
    site.hurry_neighbours()
    for machine in (site.middle, site.servers):
        machine.sysctl("net.ipv6.conf.up0.keep_addr_on_down=1")
    pool, client = [site.host(2), site.host(3)], site.client()
    network = hosts(*pool, balance="hash", client_address="transparent", health={"interval": "1h"})
    gateway = site.gateway(pooled(site.front, network))
    chosen = host_of(client, site.front, pool)
    subnet = f"{family.ip(2, 0)}/{family.length}"
    machine, lose, regain = {
        "device": (site.middle, "link set up0 down", "link set up0 up"),
        "carrier": (site.servers, "link set up0 down", "link set up0 up"),
        "route": (site.middle, f"route delete {subnet} dev up0", f"route add {subnet} dev up0"),
    }[outage]

    def verdicts():
        return [(host["up"], host.get("down_reason")) for host in gateway.status()["hosts"]]

    machine.ip(lose)
    eventually(lambda: client.send(b"lost", site.front) or not any(up for up, _ in verdicts()))
    assert verdicts() == [(False, "no_route")] * 2
    assert gateway.upgrade() and verdicts() == [(False, "no_route")] * 2
    machine.ip(regain)
    eventually(lambda: verdicts() == [(True, None)] * 2)
    eventually(lambda: client.send(b"back", site.front) or b"back" in [one.data for one in chosen.drain()])
    assert not any(host.drain() for host in pool if host is not chosen)
