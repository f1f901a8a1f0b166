"""SIGHUP."""

from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from .helpers import address, assert_whole, echo_host, finish, route, simple


def test_flows_lose_nothing_while_other_routes_come_and_go(lab):
    front, quiet_front, host, client = address(), address(), lab.udp(), lab.udp()
    kept = [route(front, echo_host(lab)), route(quiet_front, host)]
    gateway = lab.gateway({"routes": kept})
    upstream = round_trip(client, quiet_front, host)
    load = lab.load(text_of(front), "--flows", 20, "--rate", 3000, "--window", 64, "--duration", "2m", "--wait", "20s")
    eventually(lambda: gateway.sessions() == 21)
    for _ in range(8):
        extra = address()
        assert gateway.reload({"routes": [route(extra, host), *kept]})
        round_trip(lab.udp(), extra, host)
        assert round_trip(client, quiet_front, host) == upstream
    assert gateway.sessions() == 22
    assert_whole(finish(load))


def test_a_broken_file_changes_nothing(lab):
    gateway, front, host = simple(lab)
    client = lab.udp()
    upstream = round_trip(client, front, host)
    assert not gateway.reload({"routes": [route(front, lab.udp()), route(address(), host, idel="5s")]})
    gateway.await_log(r"\.yaml:\d+:\d+: unknown key 'idel' in a route; did you mean 'idle'")
    assert round_trip(client, front, host) == upstream


def test_a_reload_that_fails_halfway_leaves_the_old_config_whole(lab):
    gateway, front, host = simple(lab)
    client, free, taken = lab.udp(), address(), lab.udp()
    upstream, threads = round_trip(client, front, host), len(gateway.threads())
    assert not gateway.reload({"routes": [route(free, host), route(taken.address, host), route(front, lab.udp())]})
    gateway.await_log(f"cannot listen on {taken.text}: Address already in use")
    assert round_trip(client, front, host) == upstream
    lab.udp(*free)
    eventually(lambda: len(gateway.threads()) == threads)


def test_a_setting_that_needs_a_restart_says_so(lab):
    gateway, front, host = simple(lab)
    assert not gateway.reload({"limits": {"memory": "8MiB"}, "routes": [route(front, host)]})
    gateway.await_log("'limits.memory' needs a restart")


def test_a_flow_follows_its_route_to_a_new_host_from_the_same_port(lab):
    gateway, front, host = simple(lab)
    client = lab.udp()
    port = round_trip(client, front, host)[1]
    for new_host in (lab.udp("127.0.0.2"), lab.udp("::1")):
        assert gateway.reload({"routes": [route(front, new_host)]})
        assert round_trip(client, front, new_host)[1] == port


def test_a_flow_survives_its_interface_being_renamed_and_widened(lab, root):
    net, front = lab.namespace(), ("127.0.0.1", 53)
    host, client = lab.udp(namespace=net), lab.udp(namespace=net)
    gateway = lab.gateway({"routes": [route(front, host)]}, namespace=net)
    upstream = round_trip(client, front, host)
    for listen in ("127.0.0.1:53", "0.0.0.0:53", "[::]:53", "127.0.0.1:53"):
        assert gateway.reload({"interfaces": {"dns": {"listen": listen}}, "routes": [route("dns", host)]})
        assert round_trip(client, front, host) == upstream


def test_sessions_end_with_the_port_or_address_that_an_interface_gives_up(lab, root):
    net = lab.namespace()
    host, client = lab.udp(namespace=net), lab.udp(namespace=net)
    gateway = lab.gateway({"routes": [route("0.0.0.0:7-8", host)]}, namespace=net)
    upstream = round_trip(client, ("127.0.0.1", 7), host)
    round_trip(client, ("127.0.0.1", 8), host)
    round_trip(client, ("127.0.0.2", 7), host)
    for listen, left in (("0.0.0.0:7", 2), ("127.0.0.1:7", 1)):
        assert gateway.reload({"routes": [route(listen, host)]})
        assert gateway.sessions() == left
    assert round_trip(client, ("127.0.0.1", 7), host) == upstream


def test_a_removed_route_frees_its_port_and_keeps_its_counts(lab):
    gateway, front, host = simple(lab)
    round_trip(lab.udp(), front, host)
    assert gateway.reload({"routes": [route(address(), host)]})
    lab.udp(*front)
    assert gateway.sessions() == 0 and gateway.books()["forwarded"] == 2
