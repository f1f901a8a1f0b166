"""How long sessions live, and what happens at their limits."""

import re

import pytest

from tests.rig.sockets import round_trip
from tests.rig.waiting import eventually

from ..helpers import address, route, simple


def test_traffic_in_either_direction_alone_keeps_a_session(lab):
    gateway, front, host = simple(lab, idle="1s")
    talker, listener, silent = lab.udp(), lab.udp(), lab.udp()
    talker_upstream, listener_upstream = round_trip(talker, front, host), round_trip(listener, front, host)

    def chatter():
        talker.send(b"up", front)
        assert host.receive().source == talker_upstream
        host.send(b"down", listener_upstream)
        assert listener.receive().data == b"down"
        return gateway.sessions()

    # A younger session that stays silent is the clock: when it has expired, the others have outlived their idle time.
    for _ in range(2):
        round_trip(silent, front, host)
        eventually(lambda: chatter() == 2)


def test_idle_sessions_give_their_descriptors_back(lab):
    gateway, front, host = simple(lab, idle="2s")
    before = gateway.descriptors()  # it may include a file that is open for just a moment
    for _ in range(20):
        round_trip(lab.udp(), front, host)
    assert gateway.descriptors() > before + 10
    eventually(lambda: gateway.descriptors() <= before and gateway.sessions() == 0)


def test_a_session_ends_with_its_last_reply(lab):
    gateway, front, host = simple(lab, replies=1, idle="1h")
    before = gateway.descriptors()
    for _ in range(50):
        round_trip(lab.udp(), front, host)
    eventually(lambda: gateway.sessions() == 0 and gateway.descriptors() <= before)


@pytest.mark.parametrize("reason", ["session_limit", "descriptor_limit"])
def test_at_a_limit_old_flows_work_and_new_ones_wait_for_room(lab, reason):
    front, host = address(), lab.udp()
    limits = {"sessions": 10} if reason == "session_limit" else {}
    config = {"limits": limits, "routes": [route(front, host, replies=2, idle="1h")]}
    gateway = lab.gateway(config, wrapper=["prlimit", "--nofile=64"])
    flows = {}
    while gateway.dropped(reason) == 0:
        client = lab.udp()
        client.send_train(b"hello" * 2, 5, front)  # a session that has asked only once could be evicted at any moment
        eventually(lambda: host.poll(0) is not None or gateway.dropped(reason))
        if gateway.dropped(reason) == 0:
            flows[client] = host.receive().source
    assert gateway.sessions() == len(flows) >= 10
    gateway.await_log(f"dropping datagrams .{reason}")
    assert gateway.reload(config), "a reload needs descriptors too"
    for old, upstream in flows.items():
        assert round_trip(old, front, host) == upstream

    before = gateway.descriptors()
    for upstream in list(flows.values())[:3]:
        for _ in range(5):
            host.send(b"the replies still due", upstream)
    eventually(lambda: gateway.sessions() == len(flows) - 3 and gateway.descriptors() <= before - 3)
    round_trip(client, front, host)


def test_it_raises_its_own_soft_descriptor_limit(lab):
    gateway = lab.gateway({"routes": [route(address(), lab.udp())]}, wrapper=["prlimit", "--nofile=64:512"])
    assert re.search(r"Max open files +512 +512", (gateway.proc / "limits").read_text())


def test_its_threads_have_names(lab):
    front = address()
    gateway = lab.gateway(
        {"interfaces": {"dns": {"listen": f"127.0.0.1:{front[1]}"}}, "routes": [route("dns", lab.udp())]}
    )
    assert {"irq dns", "bg dns", "housekeeping", "log"} < set(gateway.threads().values())
