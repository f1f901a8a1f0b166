"""Configs with long lists and many routes."""

import re
import resource
import signal

import pytest

from tests.rig.mesh import Mesh
from tests.rig.sockets import eventual_round_trip, round_trip, text_of
from tests.rig.waiting import eventually, ticks

from ..helpers import address, assert_whole, echo_host, finish, hosts, once, route


def prefixes(count):
    return [f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}" for number in range(count)]


def padding(front, count=200):
    """Routes that no client of the tests takes, and enough of them for an upgrade to load the config in two steps."""
    return [route(front, "127.0.0.1:9", source=prefix) for prefix in prefixes(count)]


def memory(gateway, field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", (gateway.proc / "status").read_text())[1])


@once
@pytest.mark.parametrize("product", ["sources and names", "interfaces and bans", "interfaces and priorities"])
def test_memory_does_not_grow_with_a_product_of_lists(lab, product):
    front, host, client = address(), lab.udp(), lab.udp()
    fronts = [text_of(front), *(text_of(address()) for _ in range(63))] if "interfaces" in product else [text_of(front)]
    plain = route(fronts, host)
    large = {
        "sources and names": route(front, host, source=prefixes(3000), server_name=[f"n{n}.test" for n in range(3000)]),
        "interfaces and bans": {"from": fronts, "source": prefixes(20_000), "deny": True},
        "interfaces and priorities": route(fronts, host, source=prefixes(20_000), priority="low"),
    }[product]
    gateway = lab.gateway({"routes": [plain]})
    upstream, before = round_trip(client, front, host), memory(gateway, "VmHWM")
    assert gateway.reload({"routes": [plain, large]}), gateway.log()
    assert memory(gateway, "VmHWM") - before < 80 << 20
    assert gateway.upgrade(), gateway.log()
    assert memory(gateway, "VmHWM") - before < 120 << 20
    assert round_trip(client, front, host) == upstream


@once
def test_a_reload_that_runs_out_of_memory_is_refused(lab):
    front, host, client = address(), lab.udp(), lab.udp()
    gateway = lab.gateway({"routes": [route(front, host)]}, wrapper=["env", "MALLOC_ARENA_MAX=1"])
    upstream = round_trip(client, front, host)
    gateway.status()
    limit = memory(gateway, "VmSize") + (24 << 20)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_AS, (limit, limit))
    gateway.write({"routes": [route(front, host), route(front, host, source=prefixes(200_000))]})
    gateway.signal(signal.SIGHUP)
    gateway.await_log("not enough memory")
    assert round_trip(client, front, host) == upstream


def test_an_upgrade_loses_nothing_of_old_or_new_flows_and_counts_it_all(lab):
    front, echo = address(), echo_host(lab)
    routes = [route(front, echo, priority="high"), *padding(front)]
    gateway = lab.gateway({"routes": routes})
    steady = lab.load(
        text_of(front), "--flows", 20, "--rate", 1000, "--window", 256, "--duration", "2m", "--wait", "20s"
    )
    eventually(lambda: gateway.sessions() == 20)
    newcomers, before = [], gateway.status()["upgrades"]["done"]
    gateway.signal(signal.SIGUSR2)
    gateway.await_log("upgrading to")
    for _ in ticks(200, 0.005):
        if newcomers and "upgraded to" in gateway.log():
            break
        newcomers.append(lab.udp(port=0))
        for number in range(3):
            newcomers[-1].send(b"%d" % number, front)
    gateway.await_log("upgraded to")
    for client in newcomers:
        assert [client.receive().data for _ in range(3)] == [b"0", b"1", b"2"]
    assert_whole(finish(steady))
    assert gateway.status()["upgrades"]["done"] == before + 1

    def adds_up():
        status = gateway.status()
        counted = status["forwarding"][0]
        return counted["packets_out"] + counted["packets_in"] == status["packets"]["received"]

    eventually(adds_up)


def test_links_carry_on_while_either_end_loads_a_large_config(lab):
    mesh, front, host, echo_front, client = Mesh(lab, hello="30s"), address(), lab.udp(), address(), lab.udp()
    networks = {"svc": hosts(host), "echo": hosts(echo_host(lab))}
    far = mesh.start("far", networks=networks, routes=padding(address()))
    near = mesh.start("near", "far", routes=[route(front, "svc"), route(echo_front, "echo"), *padding(front)])
    near.await_route("echo")
    upstream = eventual_round_trip(client, front, host)
    load = lab.load(
        text_of(echo_front), "--flows", 10, "--rate", 500, "--window", 64, "--duration", "2m", "--wait", "20s"
    )
    eventually(lambda: far.sessions() == 11)
    for gateway in (far, near):
        assert gateway.upgrade()
        assert eventual_round_trip(client, front, host) == upstream
    assert_whole(finish(load))
