"""Who is let in, and how many."""

import resource

from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import round_trip, text_of

from ..helpers import address, once, route
from .ends import Host, assert_reset, assert_turned_away, connect, counts, exchange, relayed, serving


def test_a_client_is_reset_unless_a_route_with_tcp_takes_it(lab):
    front, host = address(), Host(lab)
    routes = [
        route(front, host, source="127.0.0.0/29", tcp=True, rate_limit="2/h"),
        route(front, host, source="127.0.0.2"),
        {"from": text_of(front), "source": "127.0.0.3", "deny": True},
    ]
    gateway = lab.gateway({"routes": routes})
    relayed(lab, front, host)
    round_trip(lab.udp(), front, lab.udp(port=host.address[1]))
    for source in ("127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.9"):
        assert_turned_away(lab, front, source=source)
    assert counts(gateway, "clients") == {"accepted": 1, "rate_limit": 1, "no_route": 2, "denied": 1}


def test_a_source_that_fills_the_table_gives_way_to_others(lab):
    gateway, front, host = serving(lab, {"limits": {"connections": 4}})
    greedy = [relayed(lab, front, host) for _ in range(4)]
    assert_turned_away(lab, front)
    others = [relayed(lab, front, host, source="127.0.0.2") for _ in range(2)]
    for source in ("127.0.0.1", "127.0.0.2"):
        assert_turned_away(lab, front, source=source)
    for ends in greedy[:2] + others:
        exchange(*ends)
    for client, server in greedy[2:]:
        assert_reset(client)
        assert_reset(server)
    assert counts(gateway, "clients") == {"accepted": 6, "connection_limit": 3}
    assert counts(gateway, "ended") == {"evicted": 2}


def test_connections_leave_most_descriptors_to_sessions(lab):
    gateway, front, host = serving(lab, wrapper=["prlimit", "--nofile=256"])
    assert gateway.status()["tcp"]["limit"] == 28
    connections = [relayed(lab, front, host) for _ in range(28)]
    assert_turned_away(lab, front)
    assert counts(gateway, "clients") == {"accepted": 28, "descriptor_limit": 1}
    udp_host = lab.udp(port=host.address[1])
    for _ in range(100):
        round_trip(lab.udp(port=0), front, udp_host)
    assert gateway.sessions() == 100
    exchange(*connections[0])
    relayed(lab, front, host, source="127.0.0.2")


@once  # the sanitizers need descriptors of their own
def test_a_client_waits_while_there_is_no_descriptor_at_all(lab):
    gateway, front, host = serving(lab)
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    client = connect(lab, front)
    gateway.await_log("cannot accept on TCP .*: Too many open files")
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, limits)
    exchange(client, host.accept())


def test_check_refuses_the_port_of_the_admin_endpoint(lab):
    text = 'admin: 127.0.0.1:9180\nroutes: {from: ":9100-9200", to: 192.0.2.1:7, tcp: %s}\n'
    assert run(MESAGATE, "check", "-c", lab.file("udp.yaml", text % "false"), check=False).returncode == 0
    result = run(MESAGATE, "check", "-c", lab.file("tcp.yaml", text % "true"), check=False)
    assert result.returncode == 2 and "listens on TCP 127.0.0.1:9180, and so does 'admin'" in result.stderr
