"""The two ends of a TCP connection through a gateway, as blocking sockets."""

import contextlib
import json
import random
import socket
import struct

import pytest

from tests.rig.namespaces import inside
from tests.rig.ports import free_port
from tests.rig.sockets import ready, text_of
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, route


class Host:
    """A listening socket."""

    def __init__(self, lab, ip="127.0.0.1", port=None, namespace=None, backlog=128):
        self.lab, self.address = lab, (ip, port or free_port())
        self.text = text_of(self.address)
        with inside(namespace):
            self.socket = lab.enter_context(socket.create_server(self.address, family=family_of(ip), backlog=backlog))
        self.socket.settimeout(PATIENCE)

    def fileno(self):
        return self.socket.fileno()

    def accept(self):
        accepted = self.lab.enter_context(self.socket.accept()[0])
        accepted.settimeout(PATIENCE)
        return accepted


def family_of(ip):
    return socket.AF_INET6 if ":" in ip else socket.AF_INET


def connect(lab, front, source=None, namespace=None):
    with inside(namespace):
        client = lab.enter_context(socket.socket(family_of(front[0])))
    client.settimeout(PATIENCE)
    if source:
        client.bind((source, 0))
    client.connect(front)
    return client


def relayed(lab, front, host, **options):
    """The client's and the host's end of a new connection, which has been seen to work."""
    ends = connect(lab, front, **options), host.accept()
    exchange(*ends)
    return ends


def reached(lab, front, pool, **options):
    """The host that a new connection goes to."""
    client = connect(lab, front, **options)
    [host] = ready(pool)
    exchange(client, host.accept())
    return host


def serving(lab, config=None, **options):
    """A gateway with one route that has TCP: returns it, its address, and the host."""
    front, host = address(), Host(lab)
    return lab.gateway({"routes": [route(front, host, tcp=True)], **(config or {})}, **options), front, host


def read(end, size):
    """That many bytes, or fewer if the stream ends first."""
    data = bytearray()
    while len(data) < size and (more := end.recv(min(size - len(data), 1 << 20))):
        data += more
    return bytes(data)


def exchange(client, server):
    client.sendall(b"ping")
    assert read(server, 4) == b"ping"
    server.sendall(b"pong")
    assert read(client, 4) == b"pong"


def fill(end, seed=1):
    """Sends until the way has been full for a moment, and returns what it has taken."""
    sent, source = bytearray(), random.Random(seed)
    end.settimeout(0.2)
    with contextlib.suppress(TimeoutError):
        while len(sent) < 128 << 20:
            chunk = source.randbytes(1 << 18)
            sent += chunk[: end.send(chunk)]
        pytest.fail("nothing holds the sender back")
    end.settimeout(PATIENCE)
    return bytes(sent)


def reset(end):
    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    end.close()


def assert_reset(end):
    with pytest.raises(ConnectionResetError):
        while end.recv(1 << 20):
            pass


def assert_turned_away(lab, front, **options):
    with pytest.raises(ConnectionResetError):  # it may come before connect() has returned
        connect(lab, front, **options).recv(1)


def counts(gateway, group):
    """Those of a group of the TCP counters that are not 0."""
    return {name: count for name, count in gateway.status()["tcp"][group].items() if count}


def await_connections(gateway, count):
    eventually(lambda: gateway.status()["tcp"]["connections"] == count, f"{count} connections")


def listed(gateway, query=""):
    return json.loads(gateway.get(f"/sessions{query}")[1])["sessions"]
