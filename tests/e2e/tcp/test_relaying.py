"""What becomes of a connection's bytes, of its FINs and resets, and which host it goes to."""

import json
import os
import socket
import struct

import pytest

from tests.rig.ports import free_port, free_ports
from tests.rig.programs import tool
from tests.rig.site import Site
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, both_families, host_of, hosts, once, pooled, route
from .ends import Host, assert_reset, assert_turned_away, await_connections, connect, counts, exchange, fill, listed
from .ends import reached, read, relayed, reset, serving

either_end = pytest.mark.parametrize("first", [0, 1], ids=["client", "host"])


@either_end
def test_a_slow_reader_holds_the_sender_back_and_can_answer_after_its_fin(lab, first):
    gateway, front, host = serving(lab)
    ends = relayed(lab, front, host)
    sender, receiver = ends[first], ends[1 - first]
    sent = fill(sender)
    sender.shutdown(socket.SHUT_WR)
    relayed(lab, front, host)
    assert read(receiver, len(sent) + 1) == sent
    receiver.sendall(b"thanks")
    receiver.close()
    assert read(sender, 7) == b"thanks"
    await_connections(gateway, 1)
    assert counts(gateway, "ended") == {"closed": 1}


@either_end
@pytest.mark.parametrize("before", ["last words", "a full way", "a fin"])
def test_a_reset_is_passed_on_as_a_reset(lab, first, before):
    gateway, front, host = serving(lab)
    ends = relayed(lab, front, host)
    leaving, staying = ends[first], ends[1 - first]
    if before == "last words":
        leaving.sendall(b"go away")
    elif before == "a full way":
        fill(leaving)
    else:
        leaving.shutdown(socket.SHUT_WR)
        assert staying.recv(1) == b""
    reset(leaving)
    await_connections(gateway, 0)
    assert counts(gateway, "ended") == {("client_reset", "host_reset")[first]: 1}
    if before == "last words":
        assert read(staying, 7) == b"go away"
    if before == "a fin":
        eventually(lambda: staying.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR), "the reset")
    else:
        assert_reset(staying)


def test_a_connection_outlasts_the_idle_time_of_sessions(lab):
    front, host = address(), Host(lab)
    gateway = lab.gateway({"routes": [route(front, host, tcp=True, idle="10ms", replies=1)]})
    ends = relayed(lab, front, host)
    eventually(lambda: listed(gateway)[0]["silent_ms"] > 200)
    exchange(*ends)


def test_a_closed_port_costs_no_client_and_leaves_the_host_up_for_udp(lab):
    front, only_udp, backup = address(), lab.udp(), Host(lab)
    gateway = lab.gateway(pooled(front, {"hosts": [only_udp.text, {"address": backup.text, "backup": True}]}, tcp=True))
    for _ in range(5):
        relayed(lab, front, backup)
    round_trip(lab.udp(), front, only_udp)
    assert gateway.host(only_udp.text)["up"] and gateway.host(backup.text)["sessions"] == 5
    assert counts(gateway, "connects") == {"refused": 5, "done": 5}

    backup.socket.close()
    assert_turned_away(lab, front)
    assert counts(gateway, "ended") == {"no_host": 1}
    gateway.await_log(f"no host takes the TCP connection .* {backup.text}: Connection refused")


@once
def test_a_host_that_does_not_answer_is_given_up_and_then_tried_last(lab):
    front, silent, backup = address(), Host(lab, backlog=0), Host(lab)
    connect(lab, silent.address)  # its queue is now full, so it ignores every SYN
    gateway = lab.gateway(pooled(front, {"hosts": [silent.text, {"address": backup.text, "backup": True}]}, tcp=True))
    relayed(lab, front, backup)
    relayed(lab, front, backup)
    assert counts(gateway, "connects") == {"timed_out": 1, "done": 2}


def test_hash_sends_a_clients_tcp_and_udp_to_one_host(lab):
    front, udp = address(), [lab.udp() for _ in range(3)]
    tcp = [Host(lab, port=one.port) for one in udp]
    lab.gateway(pooled(front, hosts(*udp, balance="hash"), tcp=True))
    for source in (f"127.0.0.{number}" for number in range(2, 14)):
        assert reached(lab, front, tcp, source=source).address == host_of(lab.udp(source), front, udp).address


def test_each_port_of_a_range_serves_both_families(lab):
    fronts, backs = free_ports(3), free_ports(3)
    pool = [Host(lab, "::1", port) for port in backs]
    lab.gateway({"routes": [route(f":{fronts[0]}-{fronts[-1]}", f"[::1]:{backs[0]}-{backs[-1]}", tcp=True)]})
    for port, host in zip(fronts, pool):
        for ip in ("127.0.0.1", "::1"):
            relayed(lab, (ip, port), host)


@pytest.mark.parametrize("kind, ip", [("proxy-v2", "127.0.0.1"), ("proxy-v2-first", "::1")])
def test_one_proxy_header_goes_before_the_stream(lab, kind, ip):
    front, host = address(ip), Host(lab)
    lab.gateway(pooled(front, hosts(host, client_address=kind, bind="127.0.0.7"), tcp=True))
    client, server = connect(lab, front), host.accept()
    body = socket.inet_pton(client.family, ip) * 2 + struct.pack("!HH", client.getsockname()[1], front[1])
    header = b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", 0x21, 0x21 if ":" in ip else 0x11, len(body)) + body
    assert read(server, len(header)) == header and server.getpeername()[0] == "127.0.0.7"
    exchange(client, server)


@both_families
def test_a_transparent_gateway_connects_from_the_clients_address(lab, root, family):
    site = Site(lab, family)
    site.allow_transparent()
    host = Host(lab, family.ip(2, 2), 7000, site.servers)
    site.gateway(pooled(site.front, hosts(host, client_address="transparent"), tcp=True))
    client, server = relayed(lab, site.front, host, namespace=site.clients)
    assert server.getpeername()[0] == client.getsockname()[0]


def test_dscp_mark_and_devices_hold_for_tcp(lab, root):
    site = Site(lab)
    site.middle.nft(
        """table ip only { chain out { type filter hook output priority 0;
        tcp dport 7000 meta mark != 7 drop; tcp dport 7000 ip dscp != 46 drop;
        tcp sport 5000 tcp flags psh ip dscp != 46 drop; }; }"""
    )
    site.middle.ip("route add 10.2.0.2/32 dev down0")  # a wrong way, which `device` overrules
    host = Host(lab, "10.2.0.2", 7000, site.servers)
    config = pooled("front", hosts(host, device="up0", mark=7), tcp=True, dscp=46)
    site.middle.sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.up0.rp_filter=0")
    gateway = site.gateway({"interfaces": {"front": {"listen": ":5000", "device": "down0"}}, **config})
    ends = relayed(lab, site.front, host, namespace=site.clients)
    assert gateway.upgrade()
    exchange(*ends)
    with pytest.raises(ConnectionRefusedError):
        connect(lab, ("127.0.0.1", 5000), namespace=site.middle)


def test_connections_show_beside_sessions(lab):
    gateway, front, host = serving(lab, {"log": {"sessions": True}})
    round_trip(lab.udp(), front, lab.udp(port=host.address[1]))
    client, server = relayed(lab, front, host)
    client.sendall(bytes(20000))
    read(server, 20000)
    connection, session = listed(gateway, "?order=busiest")
    wanted = {"transport": "tcp", "client": text_of(client.getsockname()), "bytes_out": 20004, "bytes_in": 4}
    assert wanted.items() <= connection.items() and connection["to"] == session["to"]
    assert session["transport"] == "udp" and session.keys() == connection.keys()
    assert len(listed(gateway, "?limit=1")) == 1 and gateway.sessions() == 1
    assert "sessions 2" in gateway.ask("sessions") and " tcp\n" in gateway.ask("sessions")
    assert "tcp connections 1  accepted 1" in gateway.ask("status")
    assert "tcp connections 1  accepted 1" in gateway.ask("top")
    assert gateway.host(host.text)["bytes_out"] == gateway.status()["forwarding"][0]["bytes_out"] == 20008
    metrics = gateway.get("/metrics")[1]
    assert "mesagate_tcp_connections 1\n" in metrics and 'mesagate_tcp_clients_total{result="accepted"} 1\n' in metrics

    assert gateway.stop() == 0
    assert_reset(client)
    line = f"connection ended: client={wanted['client']} listener={text_of(front)} host={host.text} upstream_port="
    assert line in gateway.log() and "bytes_out=20004 bytes_in=4 reason=shutdown" in gateway.log()


def test_the_tcp_thread_comes_with_the_first_route_that_needs_it_and_gives_way(lab):
    front, host = address(), Host(lab)
    gateway = lab.gateway({"routes": [route(front, host)]})
    assert "tcp" not in gateway.threads().values()
    with pytest.raises(ConnectionRefusedError):
        connect(lab, front)
    assert gateway.reload({"routes": [route(front, host, tcp=True)]})
    relayed(lab, front, host)
    [thread] = (number for number, name in gateway.threads().items() if name == "tcp")
    assert os.getpriority(os.PRIO_PROCESS, thread) == min(os.getpriority(os.PRIO_PROCESS, 0) + 10, 19)


@once
def test_iperf3_measures_udp_through_the_gateway(lab):
    front, port = address(), free_port()
    server = lab.start(tool("iperf3"), "-s", "-1", "-B", "127.0.0.1", "-p", port, "--forceflush")
    server.await_log("listening", in_output=True)
    gateway = lab.gateway({"routes": [route(front, f"127.0.0.1:{port}", tcp=True)]})
    client = lab.start(tool("iperf3"), "-c", front[0], "-p", front[1], "-u", "-b", "1M", "-l", 1000, "-k", 50, "-J")
    assert client.wait() == 0, client.output()
    assert json.loads(client.output())["end"]["sum"]["packets"] >= 50
    assert gateway.packets()["forwarded"] > 0 and counts(gateway, "clients") == {"accepted": 1}
