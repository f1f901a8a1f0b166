"""Routes with `deny: true`."""

import json

from tests.rig.sockets import round_trip, text_of

from ..helpers import address, once, route


def deny(front, *sources):
    return {**route(front, None), "source": list(sources), "deny": True}


def config(*routes):
    return {"routes": [{key: value for key, value in one.items() if value is not None} for one in routes]}


def test_a_ban_ends_a_running_flow_and_costs_no_session(lab):
    front, host, guest, friend = address(), lab.udp(), lab.udp("127.1.0.1"), lab.udp("127.1.2.3")
    gateway = lab.gateway(config(route(front, host)))
    upstreams = [round_trip(client, front, host) for client in (guest, friend)]

    assert gateway.reload(
        config(route(front, host), deny(front, "127.1.0.0/16"), route(front, host, source="127.1.2.3"))
    )
    assert gateway.sessions() == 1
    host.send(b"too late", upstreams[0])
    for _ in range(3):
        guest.send(b"banned", front)
    assert round_trip(friend, front, host) == upstreams[1], "a longer prefix makes an exception"
    assert gateway.upgrade()
    guest.send(b"still banned", front)
    gateway.await_dropped("denied", 4)
    assert gateway.packets()["dropped"] == {"denied": 4} and gateway.sessions() == 1
    assert not host.drain() and not guest.drain()


@once
def test_a_list_of_a_hundred_thousand_prefixes(lab):
    front, host = address(), lab.udp()
    prefixes = [f"127.{8 + number // 8192}.{number // 32 % 256}.{number % 32 * 8}/30" for number in range(100_000)]
    gateway = lab.gateway(config(route(front, host), deny(front, *prefixes)))
    for prefix in (prefixes[0], prefixes[54_321], prefixes[-1]):
        start, _, last = prefix.removesuffix("/30").rpartition(".")
        lab.udp(f"{start}.{int(last) + 3}").send(b"banned", front)
        round_trip(lab.udp(f"{start}.{int(last) + 4}"), front, host)
    assert gateway.packets()["dropped"] == {"denied": 3}
    assert len(json.dumps(gateway.status())) < 10_000


def test_a_reload_to_an_empty_list_lifts_the_last_ban(lab):
    front, host, guest = address(), lab.udp(), lab.udp("127.1.0.1")
    gateway = lab.gateway(config(route(front, host), deny(front, "127.1.0.1", "127.1.0.1")))
    guest.send(b"banned", front)
    gateway.await_dropped("denied")
    assert gateway.reload(config(route(front, host), deny(front))), gateway.log()
    assert gateway.upgrade()
    round_trip(guest, front, host)


def test_routes_and_bans_with_several_interfaces_hold_on_each(lab):
    one, two, three = (text_of(address()) for _ in range(3))
    first, second, rest = lab.udp(), lab.udp(), lab.udp()
    gateway = lab.gateway(
        config(
            route([one, two], first, source="127.1.0.0/16", priority="high"),
            route([three, two], second, source="127.1.2.0/24"),
            route([one, two, three], rest),
            deny([two, one], "127.1.2.3", "127.2.0.0/16"),
        )
    )
    fronts = [("127.0.0.1", int(text.split(":")[1])) for text in (one, two, three)]
    for client, reached in {"127.1.0.1": [first, first, rest], "127.1.2.1": [first, second, second]}.items():
        for front, host in zip(fronts, reached):
            round_trip(lab.udp(client), front, host)
    for front in fronts[:2]:
        lab.udp("127.1.2.3").send(b"banned", front)
    gateway.await_dropped("denied", 2)
    round_trip(lab.udp("127.1.2.3"), fronts[2], second)
    assert [one["packets_out"] for one in gateway.status()["forwarding"]] == [2, 1, 2, 1, 0, 0, 1]
