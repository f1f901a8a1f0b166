"""The clients' TCP connections, and what the model demands of them."""

import contextlib
import socket
import time
from collections import Counter

from tests.rig.sockets import text_of
from tests.rig.waiting import PATIENCE

from . import queries
from .configs import SHORT
from .model import allowance
from .stream_hosts import framed, split_frames, tcp_socket


class Connection:
    def __init__(self, lab, namespace, flow, route):
        self.socket = lab.enter_context(tcp_socket(flow.ip, namespace))
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.bind((flow.ip, 0))
        self.address = self.socket.getsockname()[:2]
        self.text = f"TCP {text_of(self.address)}"
        self.flow, flow.client = flow, self
        self.speaks_dns = bool(route) and route.get("protocol") == "dns"  # otherwise its bytes are only relayed
        self.arrival = None  # that of the first query
        self.may_end = False
        with contextlib.suppress(ConnectionError):
            self.socket.connect(flow.front)

    def ask(self, asked):
        """Returns the answers. There are too few if the connection has ended."""
        answers, unread = [], b""
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(b"".join(map(framed, asked)))
            while len(answers) < len(asked) and (data := self.socket.recv(65536)):
                whole, unread = split_frames(unread + data)
                answers += whole
        return answers


class Streams:
    def __init__(self, lab, sites, oracle):
        self.lab, self.sites, self.oracle = lab, sites, oracle
        self.connections, self.opened = [], Counter()

    def open(self, flow, random):
        model, route = self.oracle.model, self.oracle.model.tcp_route(flow)
        self.opened[flow.side] += 1
        self.oracle.offered[flow.side, flow.interface, flow.ip] += 1
        self.connections.append(connection := Connection(self.lab, self.sites[flow.side].clients, flow, route))
        self.review()
        may_be_refused = bool(route) and self.oracle.may_limit(flow, route)
        if self.ask(connection, [queries.query(random, random.choice([0, 1200]))], may_be_refused):
            self.oracle.note_passage(flow, route)

    def review(self):
        """Notes which connections the gateway may end at any moment from now on."""
        model = self.oracle.model
        for one in self.connections:
            side, route = one.flow.side, model.tcp_route(one.flow)
            one.may_end |= self.opened[side] > (model.connection_limit(side) or self.opened[side])
            one.may_end |= one.speaks_dns and bool(route) and (route["idle"] == SHORT or "protocol" not in route)

    def ask_all(self, random):
        """Several queries are open at once, and may have the same id. Over a rate limit they would wait for hours."""
        self.review()
        for one in list(self.connections):
            route = self.oracle.model.tcp_route(one.flow)
            if not (one.speaks_dns and route and allowance(route)):
                self.ask(one, [queries.query(random, size) for size in (0, 20000, 100)])

    def ask(self, connection, asked, may_be_refused=False):
        """Returns whether the connection has carried the queries. Otherwise it is closed."""
        model, flow = self.oracle.model, connection.flow
        route = model.tcp_route(flow)
        target = model.targets(flow, route)[0] if route else None
        is_placed = connection.arrival and not connection.speaks_dns
        has_way = bool(route and (is_placed or model.tcp_hosts(flow, target)))

        self.oracle.sent_at = time.monotonic()
        answers = connection.ask(asked)
        may_be_retried = connection.speaks_dns and not self.oracle.is_prompt()
        if connection.speaks_dns and len(answers) == len(asked):
            self.oracle.note_delay()
        what = f"{flow} with the route {route}"
        assert not Counter(answers) - Counter(map(queries.answer, asked)), f"{what} got {answers}"

        for query in asked:
            for arrival in list(self.sites[flow.side].stream_hosts.arrivals[queries.identity(query)]):
                assert has_way, f"{what} has reached {arrival}"
                if is_placed:
                    assert arrival == connection.arrival, f"{what} has left {connection.arrival} for {arrival}"
                else:
                    self.check_arrival(flow, target, arrival, may_be_retried)
                    connection.arrival = arrival
        if len(answers) == len(asked):
            assert has_way and connection.arrival, f"{what} has answers from no host"
            return True
        assert not has_way or may_be_refused or connection.may_end, f"{what} has ended"
        self.connections.remove(connection)
        connection.socket.close()
        return False

    def check_arrival(self, flow, target, arrival, may_be_retried):
        assert arrival.host in self.oracle.model.tcp_hosts(flow, target), f"{flow} reached {arrival} for {target}"
        self.oracle.check_source(flow, target, arrival.upstream)
        if not may_be_retried:
            self.oracle.check_hash(flow, target, arrival.host)
        is_proxied = target.has("client_address", "proxy-v2", "proxy-v2-first")
        assert arrival.header == ((flow.client.address, flow.front) if is_proxied else None), f"{flow} has {arrival}"
