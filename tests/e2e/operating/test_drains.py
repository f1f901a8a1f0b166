"""`mesagate drain` and `undrain`."""

import itertools

import pytest

from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..dns_front.peers import exchange
from ..helpers import address, host_of, hosts, pooled
from ..hosts.test_dns_answers import ENTRIES, FRONT, dns
from ..tcp import ends
from .commanding import Commanded

__all__ = ["dns"]  # a fixture


def reached(lab, front, pool, **options):
    """The hosts that new flows from several addresses get."""
    return {host_of(lab.udp(f"127.1.0.{machine}", **options), front, pool) for machine in range(1, 9)}


def weights(gateway):
    return {one["host"]: one["weight"] for one in gateway.status()["hosts"]}


def waiting(control, host):
    command = control.start("drain", "pool", host.text, "--wait")
    command.await_log("is draining", in_output=True)
    return command


@pytest.mark.parametrize("balance", ["round-robin", "least-sessions", "hash", "per-datagram"])
def test_a_drained_host_gets_no_new_flows(lab, balance):
    front, pool, client = address(), [lab.udp(), lab.udp()], lab.udp()
    control = Commanded(lab, pooled(front, hosts(*pool, balance=balance)))
    used = host_of(client, front, pool)
    [other] = set(pool) - {used}
    assert control.ask("drain", "pool", used.text)["changed"]
    assert not control.ask("drain", "pool", used.text)["changed"]
    assert control.gateway.host(used.text)["drained"] == (balance == "per-datagram")
    assert reached(lab, front, pool) == {other}
    assert host_of(client, front, pool) == (other if balance == "per-datagram" else used)

    assert "all hosts of pool are draining" in control.run("drain", "pool", other.text).stderr
    lab.udp().send(b"nobody", front)
    control.gateway.await_dropped("no_host")
    assert control.gateway.status()["unreachable"] == [{"network": "pool", "reason": "all its hosts are draining"}]
    assert control.run("undrain", "pool", used.text).stdout == f"{used.text} of pool takes new flows again\n"
    assert reached(lab, front, pool) == {used}


def test_it_gets_no_queries(lab):
    front, pool, client = address(), [lab.udp(), lab.udp()], lab.udp()
    control = Commanded(lab, pooled(front, hosts(*pool), protocol="dns"))
    assert control.ask("drain", "pool", pool[0].text, "--wait")["hosts"][0]["drained"]
    assert {exchange(client, front, *pool).host for _ in range(6)} == {pool[1]}


def test_wait_lasts_through_reloads_and_an_upgrade_until_sessions_and_connections_have_ended(lab):
    front, old, new, client = address(), lab.udp(), lab.udp(), lab.udp()
    servers = [ends.Host(lab, port=host.port) for host in (old, new)]
    control = Commanded(lab, pooled(front, hosts(old), tcp=True, idle="1h"))
    gateway = control.gateway
    round_trip(client, front, old)
    connection = ends.relayed(lab, front, servers[0])
    command = waiting(control, old)
    assert not control.reload({"routes": "broken"})
    assert control.reload(pooled(front, hosts(old, new), tcp=True, idle="1h"))
    assert gateway.upgrade()

    assert gateway.status()["drains"] == [{"network": "pool", "host": old.text}]
    assert "mesagate_drains 1\n" in gateway.get("/metrics")[1] and "DRAINED BY COMMAND" in gateway.ask("status")
    assert {ends.reached(lab, front, servers) for _ in range(3)} == {servers[1]}
    control.ask("close", "--client", client.text)
    late = control.ask("drain", "pool", old.text, "--wait", "--timeout", "200ms", status=1)
    assert late["errors"] == [f"{old.text} still has 1 session after 200ms, and keeps draining"]
    command.require_running()
    for end in connection:
        end.close()
    assert command.wait() == 0 and command.output().endswith("is drained\n")


def test_wait_fails_when_the_drain_is_lifted_or_the_host_is_removed(lab):
    front, old, new = address(), lab.udp(), lab.udp()
    control = Commanded(lab, pooled(front, hosts(old), idle="1h"))
    round_trip(lab.udp(), front, old)
    command = waiting(control, old)
    control.ask("undrain", "pool", old.text)
    assert command.wait() == 1 and "has been lifted" in command.log()

    command = waiting(control, old)
    assert control.reload(pooled(front, hosts(new)))
    assert command.wait() == 1 and f"has no host '{old.text}'" in command.log()
    assert control.reload(pooled(front, hosts(old, new)))
    assert weights(control.gateway)[old.text] == 1 and not control.gateway.status()["drains"]


def test_what_cannot_be_done_is_said(lab):
    used, resting = lab.udp(), lab.udp("127.0.0.2")
    control = Commanded(lab, pooled(address(), hosts(used, {"address": resting.text, "weight": 0})))
    for command in ("drain", "undrain"):
        assert control.ask(command, "lake", used.text, status=1)["errors"][0].endswith("it has pool")
        assert control.ask(command, "pool", "x:1", status=1)["errors"][0].endswith(f"{used.text}, {resting.text}")
    assert control.run("drain", "pool", used.text, "--timeout", "1s").returncode == 2
    assert not control.ask("undrain", "pool", used.text)["changed"]

    stays = [f"{resting.text} stays drained, because the config gives it weight 0"]
    assert control.ask("undrain", "pool", resting.text, status=1)["errors"] == stays
    control.ask("drain", "pool", "127.0.0.2")
    assert control.ask("undrain", "pool", resting.text)["warnings"] == stays


@pytest.mark.parametrize("kind", ["expand", "srv"])
def test_discovered_hosts_are_drained_by_address_or_all_by_their_name(lab, root, dns, kind):
    pool = [lab.udp(f"127.0.0.{machine}", 7000, dns.net) for machine in (2, 3, 4)]
    dns.answers = itertools.repeat([2, 3])
    control = Commanded(lab, pooled(FRONT, hosts(ENTRIES[kind], resolve="100ms")), **dns.options)
    gateway = control.gateway
    eventually(lambda: len(weights(gateway)) == 2)
    control.ask("drain", "pool", "127.0.0.2")
    assert gateway.upgrade()
    assert reached(lab, FRONT, pool, namespace=dns.net) == {pool[1]}

    control.ask("drain", "pool", "svc.test")
    dns.answers = itertools.repeat([2, 3, 4])
    eventually(lambda: list(weights(gateway).values()) == [0, 0, 0])
    assert "all hosts of svc.test" in control.ask("undrain", "pool", "127.0.0.4:7000", status=1)["errors"][0]
    control.ask("undrain", "pool", "svc.test")
    assert reached(lab, FRONT, pool, namespace=dns.net) == set(pool)
