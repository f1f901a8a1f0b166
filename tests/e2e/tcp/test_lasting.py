"""Listeners and connections through reloads and upgrades."""

import concurrent.futures
import hashlib
import random
import socket
import threading

import pytest

from tests.rig.ports import free_ports
from tests.rig.sockets import text_of
from tests.rig.waiting import eventually

from ..helpers import address, hosts, install, pooled, route
from .ends import Host, assert_reset, await_connections, connect, counts, exchange, fill, listed, read, relayed, serving


def test_a_connection_lasts_while_its_interface_and_its_hosts_change(lab):
    ports, host, other = free_ports(2), Host(lab), Host(lab)
    front = ("127.0.0.1", ports[1])

    def config(name, listen, to):
        return {"interfaces": {name: {"listen": listen}}, **pooled(name, hosts(to), tcp=True)}

    gateway = lab.gateway(config("old", text_of(front), host))
    ends = relayed(lab, front, host)
    split = config("upper", f":{ports[1]}", other)
    split["routes"].append(route(f":{ports[0]}", other, tcp=True))
    for changed in (
        config("renamed", text_of(front), other),
        config("wide", f":{ports[0]}-{ports[1]}", other),
        split,
        config("narrow", text_of(front), other),
    ):
        assert gateway.reload(changed), gateway.log()
        exchange(*ends)
        relayed(lab, front, other)
    assert {one["interface"] for one in listed(gateway)} == {"narrow"} and not counts(gateway, "ended")
    with pytest.raises(ConnectionRefusedError):
        connect(lab, ("127.0.0.1", ports[0]))


def test_a_ban_or_the_loss_of_its_route_resets_a_connection(lab):
    gateway, front, host = serving(lab)
    banned, spared = relayed(lab, front, host, source="127.0.0.2"), relayed(lab, front, host)
    ban = {"from": text_of(front), "source": "127.0.0.2", "deny": True}
    assert gateway.reload({"routes": [route(front, host, tcp=True), ban]})
    exchange(*spared)
    assert gateway.reload({"routes": [route(front, host)]})
    for end in banned + spared:
        assert_reset(end)
    assert counts(gateway, "ended") == {"denied": 1, "no_route": 1}
    Host(lab, *front)  # the port is free again


def test_a_taken_port_fails_the_reload_and_changes_nothing(lab):
    gateway, front, host = serving(lab)
    ends, extra, taken = relayed(lab, front, host), address(), Host(lab)
    assert not gateway.reload({"routes": [route(extra, host, tcp=True), route(taken.address, host, tcp=True)]})
    gateway.await_log(f"yaml:\\d+:\\d+: cannot listen on TCP {taken.text}: Address already in use; another program")
    exchange(*ends)
    relayed(lab, front, host)
    with pytest.raises(ConnectionRefusedError):
        connect(lab, extra)


def test_an_interface_that_waits_listens_once_its_address_has_come(lab, root):
    net, front = lab.namespace(), ("192.0.2.53", 53)
    host = Host(lab, namespace=net)
    config = {"interfaces": {"vip": {"listen": text_of(front), "wait": True}}, "routes": [route("vip", host, tcp=True)]}
    gateway = lab.gateway(config, namespace=net)
    net.add_address(front[0], "lo")
    eventually(lambda: gateway.status()["interfaces"][0]["waiting_for"] is None)
    ends = relayed(lab, front, host, namespace=net)
    net.ip(f"address delete {front[0]}/32 dev lo")
    assert gateway.reload(config) and gateway.upgrade()
    net.add_address(front[0], "lo")
    exchange(*ends)


def test_stalled_and_half_closed_connections_last_through_upgrades_that_fail_or_work(lab, root):
    net = lab.namespace()
    net.sysctl("net.ipv4.tcp_notsent_lowat=16384")  # sockets then refuse bytes that the gateway has already taken
    front, host = address(), Host(lab, namespace=net)
    gateway = lab.gateway({"routes": [route(front, host, tcp=True)]}, binary=install(lab), namespace=net)
    stalled, half_closed = (relayed(lab, front, host, namespace=net) for _ in range(2))
    request, reply = fill(stalled[0], seed=1), fill(stalled[1], seed=2)
    half_closed[0].shutdown(socket.SHUT_WR)
    assert half_closed[1].recv(1) == b""

    install(lab, script='#!/bin/sh\necho "ready to take over"; rm "$0"\n')
    assert not gateway.upgrade()
    install(lab)
    assert gateway.upgrade() and gateway.upgrade()
    assert read(stalled[1], len(request)) == request and read(stalled[0], len(reply)) == reply
    assert gateway.host(host.text)["sessions"] == 2
    assert max(one["bytes_out"] for one in listed(gateway)) == len(request) + len(b"ping")
    half_closed[1].sendall(b"late")
    half_closed[1].close()
    assert read(half_closed[0], 5) == b"late"
    await_connections(gateway, 1)
    relayed(lab, front, host, namespace=net)
    assert counts(gateway, "clients") == {"accepted": 3} and counts(gateway, "ended") == {"closed": 1}


def test_a_running_transfer_loses_no_byte_under_a_large_config(lab):
    front, host = address(), Host(lab)
    ban = {"from": text_of(front), "source": [f"10.0.{n // 250}.{n % 250}" for n in range(2000)], "deny": True}
    config = {"routes": [route(front, host, tcp=True), ban]}
    gateway = lab.gateway(config)
    client, server = relayed(lab, front, host)
    enough = threading.Event()

    def send():
        digest, source = hashlib.sha256(), random.Random(1)
        while not enough.wait(0.005):
            digest.update(chunk := source.randbytes(300_000))
            client.sendall(chunk)
        client.shutdown(socket.SHUT_WR)
        return digest.digest()

    def receive():
        digest = hashlib.sha256()
        while chunk := server.recv(1 << 16):
            digest.update(chunk)
        return digest.digest()

    with concurrent.futures.ThreadPoolExecutor() as pool:
        sent, received = pool.submit(send), pool.submit(receive)
        try:
            assert gateway.upgrade() and gateway.reload(config) and gateway.upgrade()
        finally:
            enough.set()
        assert sent.result() == received.result()
