"""The TCP side of a site's hosts. They speak DNS on every route, so that one client serves for all of them."""

import contextlib
import selectors
import socket
import threading
from collections import defaultdict
from typing import NamedTuple

from tests.rig.namespaces import inside

from . import packets, queries


class Arrival(NamedTuple):
    host: tuple
    upstream: tuple  # the address that the host sees the connection come from
    header: tuple | None  # the addresses of the connection's PROXY header


def framed(message):
    return len(message).to_bytes(2) + message


def split_frames(data):
    """Returns the whole messages, and the bytes that follow them."""
    messages = []
    while len(data) >= (end := 2 + int.from_bytes(data[:2])):
        messages.append(data[2:end])
        data = data[end:]
    return messages, data


def tcp_socket(ip, namespace):
    with inside(namespace):
        return socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET)


class StreamHosts(threading.Thread):
    """Answers each query, and each HTTP probe. It closes a connection when the other end has finished."""

    def __init__(self, lab, namespace, addresses):
        super().__init__()
        self.arrivals = defaultdict(list)  # by the identity of the query
        self.selector = lab.enter_context(selectors.DefaultSelector())
        for address in addresses:
            listener = tcp_socket(address[0], namespace)
            listener.bind(address)
            listener.listen()
            self.selector.register(listener, selectors.EVENT_READ, self.accept)
        stop, self.stopped = socket.socketpair()
        self.selector.register(self.stopped, selectors.EVENT_READ)
        self.start()
        lab.callback(self.join)
        lab.callback(stop.close)

    def run(self):
        while all(keys := [key.data and key for key, _ in self.selector.select()]):
            for key in keys:
                key.data(key.fileobj)
        for key in list(self.selector.get_map().values()):
            key.fileobj.close()

    def accept(self, listener):
        connection, upstream = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        steps = self.serve(connection, listener.getsockname()[:2], upstream[:2])
        self.selector.register(connection, selectors.EVENT_READ, lambda _: next(steps, None))

    def serve(self, connection, host, upstream):
        """Each step reads once. The gateway writes a PROXY header and a probe in one piece."""
        with connection:
            with contextlib.suppress(ConnectionError):
                data = connection.recv(65536)
                is_open, (header, unread) = bool(data), packets.split_proxy_header(data)
                while is_open and not unread.startswith(b"GET "):
                    messages, unread = split_frames(unread)
                    for message in messages:
                        self.arrivals[queries.identity(message)].append(Arrival(host, upstream, header))
                        connection.sendall(framed(queries.answer(message)))
                    yield
                    data = connection.recv(65536)
                    is_open, unread = bool(data), unread + data
                if is_open:
                    connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            self.selector.unregister(connection)
