"""What clients of a DNS route notice over UDP when hosts hang, die, refuse or are slow."""

import signal
import time

import dns.rcode
import dns.update
import pytest

from tests.rig.dnsperf import counts_of, start_dnsperf
from tests.rig.sockets import ready, text_of
from tests.rig.unbound import ANSWER, reload_unbound, start_unbound
from tests.rig.waiting import PATIENCE, eventually

from ..dns import dig
from ..helpers import address
from .peers import answer_to, arrival_of, arrivals, expect_answer, front_for, new_query

LONGEST_WAIT = 1  # for a retry or a second opinion


def hang(_lab, resolver, _server):
    resolver.signal(signal.SIGSTOP)


def die(_lab, resolver, _server):
    resolver.stop(signal.SIGKILL)


def refuse_with_a_bare_header(lab, resolver, server):
    reload_unbound(lab, resolver, *server, "access-control: 127.0.0.0/8 refuse")


def refuse_with_the_question(lab, resolver, server):
    reload_unbound(lab, resolver, *server, 'local-zone: "test." always_refuse')


@pytest.mark.parametrize("fault", [hang, die, refuse_with_a_bare_header, refuse_with_the_question])
def test_one_resolver_of_three_fails_and_is_marked_down_while_every_query_is_answered(lab, fault):
    servers = [address() for _ in range(3)]
    resolvers = [start_unbound(lab, *server) for server in servers]
    gateway, front = front_for(lab, *map(text_of, servers))
    assert [dig(front, "www.test") for _ in servers] == [ANSWER] * 3
    fault(lab, resolvers[0], servers[0])

    def is_down_after_more_queries():
        options = ["-c", 30, "-Q", 600, "-n", 300, "-q", 30, "-t", int(PATIENCE)]
        counts = counts_of(start_dnsperf(lab, front, "www.test A\n", *options))
        # A refusal is passed on if the machine is so busy that no better answer comes in time.
        assert counts.lost == 0 and (counts.rcodes == {"NOERROR": 300} or counts.slowest >= LONGEST_WAIT), counts
        return not gateway.host(text_of(servers[0]))["up"]

    eventually(is_down_after_more_queries, "the resolver to be marked down", 3 * PATIENCE)


def test_a_client_loses_nothing_when_the_host_that_hash_gives_it_hangs(lab):
    servers = [address() for _ in range(3)]
    resolvers = [start_unbound(lab, *server) for server in servers]
    gateway, front = front_for(lab, *map(text_of, servers), network={"balance": "hash"})
    assert [dig(front, "www.test") for _ in servers] == [ANSWER] * 3
    asked = [gateway.host(text_of(server))["packets_out"] for server in servers]
    resolvers[asked.index(max(asked))].signal(signal.SIGSTOP)
    options = ["-c", 30, "-Q", 600, "-n", 1200, "-q", 100, "-t", int(PATIENCE)]
    assert counts_of(start_dnsperf(lab, front, "www.test A\n", *options)).rcodes == {"NOERROR": 1200}


def test_an_unanswered_query_goes_to_another_host_and_the_client_gets_one_answer(lab):
    pool, client = [lab.udp(), lab.udp()], lab.udp()
    _, front = front_for(lab, *pool)
    for winner in (0, 1):
        query = new_query()
        client.send(query.to_wire(), front)
        attempts = [arrival_of(query, *pool) for _ in pool]
        assert {one.host for one in attempts} == set(pool)
        attempts[winner].answer()
        expect_answer(client, query)
        attempts[1 - winner].answer()


def test_a_name_that_fails_at_every_host_fails_for_the_client_and_takes_no_host_down(lab):
    servers = [address() for _ in range(3)]
    for server in servers:
        start_unbound(lab, *server, 'local-zone: "secret.test." always_refuse')
    gateway, front = front_for(lab, *map(text_of, servers))
    dnsperf = start_dnsperf(lab, front, "secret.test A\n", "-Q", 600, "-n", 30, "-t", int(PATIENCE))
    assert counts_of(dnsperf).rcodes == {"REFUSED": 30}
    assert all(host["up"] for host in gateway.status()["hosts"])


def test_an_update_goes_to_one_host_only_whether_that_is_slow_or_refuses(lab):
    pool, client = [lab.udp(), lab.udp()], lab.udp()
    _, front = front_for(lab, *pool)
    update = dns.update.UpdateMessage("test")
    update.add("www", 60, "A", ANSWER)
    client.send(update.to_wire(), front)
    arrival = arrival_of(update, *pool)

    # A later query has been repeated, so the time for that has come.
    query = new_query()
    lab.udp().send(query.to_wire(), front)
    assert [ready(pool)[0].receive().data[2:] for _ in pool] == [query.to_wire()[2:]] * 2

    arrival.answer(answer_to(arrival.query, dns.rcode.REFUSED))
    assert client.receive().data == answer_to(update, dns.rcode.REFUSED).to_wire()
    assert arrivals(pool) == []


def test_retries_stay_within_their_share_when_all_hosts_are_slow(lab):
    queries, reserve = 3000, 500
    pool, client = [lab.udp() for _ in range(3)], lab.udp()
    _, front = front_for(lab, *pool)
    wire, seen, backlogs = new_query().to_wire(), [], {host: [] for host in pool}

    def work():
        """Each host answers just one query, which shows that it is slow and not dead."""
        for arrival in arrivals(pool, 0.05):
            seen.append(arrival)
            backlogs[arrival.host].append(arrival)
        for backlog in filter(None, backlogs.values()):
            backlog.pop().answer()
        return len(seen)

    for first in range(0, queries, 100):
        for number in range(first, first + 100):
            client.send(number.to_bytes(2, "big") + wire[2:], front)
        eventually(lambda: work() >= first + 100, "the queries")
    eventually(lambda: work() > queries, "a retry")
    end = time.monotonic() + LONGEST_WAIT
    while time.monotonic() < end:
        work()
    assert len(seen) <= queries + queries / 5 + reserve
