"""Clients, and hosts that answer only when a test tells them to."""

import itertools
from typing import NamedTuple

import dns.message
import dns.opcode
import dns.rcode
import dns.rrset

from tests.rig.sockets import Udp, ready
from tests.rig.unbound import ANSWER

from ..helpers import address, hosts, pooled

_numbers = itertools.count()


def front_for(lab, *servers, network=None, top=None, **settings):
    """A gateway with one DNS route to these sockets or addresses: returns it and its address."""
    front = address()
    config = pooled(front, hosts(*servers, **(network or {})), protocol="dns", **settings)
    return lab.gateway({**config, **(top or {})}), front


def new_query(**options):
    """Its name is like no other's."""
    return dns.message.make_query(f"q{next(_numbers)}.test", "A", **options)


def answer_to(query, rcode=dns.rcode.NOERROR, ip=ANSWER):
    answer = dns.message.make_response(query)
    answer.set_rcode(rcode)
    if rcode == dns.rcode.NOERROR and query.opcode() == dns.opcode.QUERY:
        answer.answer.append(dns.rrset.from_text(query.question[0].name, 60, "IN", "A", ip))
    return answer


class Arrival(NamedTuple):
    """A query at a host."""

    host: Udp
    wire: bytes
    source: tuple

    @property
    def query(self):
        return dns.message.from_wire(self.wire)

    def answer(self, message=None):
        self.host.send((message or answer_to(self.query)).to_wire(), self.source)


def arrivals(pool, seconds=0):
    """What has come to these hosts, once anything has."""
    return [Arrival(host, one.data, one.source) for host in ready(pool, seconds) for one in host.drain()]


def arrival_of(query, *pool):
    """The next time that this query reaches one of the hosts. Other queries are passed over."""
    while True:
        readable = ready(list(pool))
        assert readable, f"no host was asked for {query.question}"
        data, source, _ = readable[0].receive()
        if dns.message.from_wire(data, question_only=True).question == query.question:
            return Arrival(readable[0], data, source)


def expect_answer(client, query):
    """The client's next datagram must be the usual answer to its query."""
    assert client.receive().data == answer_to(query).to_wire()


def exchange(client, front, *pool):
    """One query and its answer. Returns how the query arrived."""
    query = new_query()
    client.send(query.to_wire(), front)
    arrival = arrival_of(query, *pool)
    arrival.answer()
    expect_answer(client, query)
    return arrival
