"""A query that is open over UDP while the gateway reloads or upgrades is answered."""

import time

import dns.update
import pytest

from tests.rig.sockets import ready, text_of
from tests.rig.unbound import ANSWER
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, hosts, route
from .peers import arrival_of, arrivals, exchange, expect_answer, front_for, new_query

LIFETIME = 5  # of a query at the gateway


def until_it_is_in_time(attempt):
    """`attempt` gives a client and its query. It runs again if the machine was so slow that the query had expired."""

    def is_answered():
        start = time.monotonic()
        client, query = attempt()
        took = time.monotonic() - start
        if not ready([client], LIFETIME):
            assert took > LIFETIME / 2, "the host answered in time, and the client got nothing"
            return False
        expect_answer(client, query)
        return True

    eventually(is_answered, "an answer in time", 3 * PATIENCE)


def config(front, host, interface="dns", network="pool", **settings):
    return {
        "interfaces": {interface: {"listen": text_of(front)}},
        "networks": {network: hosts(host)},
        "routes": [route(interface, network, **(settings or {"protocol": "dns"}))],
    }


RELOADS = {
    "nothing changes": ({}, {}),
    "the interface is renamed": ({}, {"interface": "renamed"}),
    "the network is renamed": ({}, {"network": "renamed"}),
    "the priority changes": ({}, {"protocol": "dns", "priority": "low"}),
    "a route with replies becomes dns": ({"replies": 1}, {}),
    "dns becomes a route with replies": ({}, {"replies": 1}),
}


@pytest.mark.parametrize("before, after", RELOADS.values(), ids=RELOADS)
def test_an_open_query_is_answered_after_a_reload_and_its_socket_can_ask_on(lab, before, after):
    host, front = lab.udp(), address()
    gateway = lab.gateway(config(front, host, **before))

    def attempt():
        assert gateway.reload(config(front, host, **before))
        client, query = lab.udp(), new_query()
        client.send(query.to_wire(), front)
        arrival = arrival_of(query, host)
        assert gateway.reload(config(front, host, **after))
        exchange(client, front, host)
        arrival.answer()
        return client, query

    until_it_is_in_time(attempt)


def test_a_host_that_a_reload_has_removed_may_still_answer(lab):
    old, new, front = lab.udp(), lab.udp(), address()
    gateway = lab.gateway(config(front, old))

    def attempt():
        assert gateway.reload(config(front, old))
        client, query = lab.udp(), new_query()
        client.send(query.to_wire(), front)
        arrival = arrival_of(query, old)
        assert gateway.reload(config(front, new))
        exchange(client, front, new)
        arrival.answer()
        return client, query

    until_it_is_in_time(attempt)


def test_a_busy_socket_is_balanced_query_by_query_once_its_route_has_become_dns(lab):
    pool, client, front = [lab.udp(), lab.udp()], lab.udp(), address()
    networks = {"pool": hosts(*pool)}
    gateway = lab.gateway({"networks": networks, "routes": [route(front, "pool", replies=1)]})
    unanswered = new_query()
    client.send(unanswered.to_wire(), front)
    [other] = set(pool) - {arrival_of(unanswered, *pool).host}
    assert gateway.reload({"networks": networks, "routes": [route(front, "pool", protocol="dns")]})
    exchange(client, front, other)


@pytest.mark.parametrize("dispatchers", [1, 3])
def test_an_open_query_is_sent_anew_and_answered_after_an_upgrade(lab, dispatchers):
    host = lab.udp()
    gateway, front = front_for(lab, host, top={"dispatchers": dispatchers})

    def attempt():
        client, query = lab.udp(), new_query()
        client.send(query.to_wire(), front)
        arrival_of(query, host)
        assert gateway.upgrade()
        for arrival in arrivals([host], LIFETIME):
            arrival.answer()
        return client, query

    until_it_is_in_time(attempt)
    exchange(lab.udp(), front, host)


def test_an_open_update_is_answered_after_an_upgrade_and_is_not_repeated(lab):
    pool = [lab.udp(), lab.udp()]
    gateway, front = front_for(lab, *pool)

    def attempt():
        client, update = lab.udp(), dns.update.UpdateMessage("test")
        update.add("www", 60, "A", ANSWER)
        client.send(update.to_wire(), front)
        arrival = arrival_of(update, *pool)
        assert gateway.upgrade()
        assert arrivals(pool, 0.5) == []
        arrival.answer()
        return client, update

    until_it_is_in_time(attempt)
