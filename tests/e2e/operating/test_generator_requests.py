"""The generator with real requests: DNS queries, a new port for each, and checks of the replies."""

import json
import re

import pytest

from tests.rig.dnsperf import counts_of, start_dnsperf
from tests.rig.lab import report, send
from tests.rig.programs import GENERATOR, run
from tests.rig.sockets import text_of
from tests.rig.unbound import start_unbound

from ..helpers import address, echo_host

PATIENT = ("--wait", "60s")
QUERY = b"\x12\x34\1\0\0\1\0\0\0\0\0\0\3www\4test\0\0\1\0\1"


def answer_to(query, rcode=0):
    return query[:2] + bytes([query[2] | 0x80, rcode]) + query[4:]


def unbound(lab, settings=""):
    start_unbound(lab, *(where := address()), settings)
    return where


def attempt(command, target, *options):
    """The exit status, the JSON and the complaint."""
    result = run(GENERATOR, command, target, "--json", *options, check=False)
    return result.returncode, json.loads(result.stdout), result.stderr


def test_the_counts_agree_with_those_of_dnsperf(lab):
    server = unbound(lab, 'local-zone: "no.test." refuse\nlocal-zone: "silent.test." deny')
    lines = ["www.test A", "; a comment", "WWW.test. TYPE1", "big.test TXT", "nowhere.test aaaa", "a.no.test MX"]
    queries = "\n".join([*lines * 10, "a.silent.test A", "b.silent.test A", ""])
    dnsperf = start_dnsperf(lab, server, queries, "-n", 1, "-t", 5)
    options = ["--dns", lab.file("names", queries), "--count", 52, "--wait", "5s", "--max-loss", "25%"]
    ours, theirs = send(text_of(server), *options), counts_of(dnsperf)
    assert (ours["sent"], ours["lost"], ours["dns"]["rcodes"]) == (theirs.sent, theirs.lost, theirs.rcodes)
    assert ours["dns"]["rcodes"] == {"NOERROR": 30, "NXDOMAIN": 10, "REFUSED": 10}
    assert (ours["received"], ours["wrong"], ours["lost"], ours["dns"]["truncated"]) == (40, 10, 2, 10)


def test_a_thousand_refusals_are_no_success(lab):
    server = text_of(unbound(lab, "access-control: 127.0.0.1/32 refuse"))
    names = ["--dns", lab.file("names", "www.test A\n"), *PATIENT]
    load = [*names, "--count", 1000, "--window", 20]
    status, result, complaint = attempt("send", server, *load)
    assert (status, result["received"], result["wrong"], result["lost"]) == (1, 0, 1000, 0)
    assert result["dns"]["rcodes"] == {"REFUSED": 1000} and "1000 replies had the wrong rcode" in complaint

    text = run(GENERATOR, "send", server, *load, "--max-loss", "1%", check=False)
    assert text.returncode == 1 and "REFUSED 1000 (100.00%)" in text.stdout and "wrong       1000" in text.stdout

    status, result, _ = attempt("search", server, *names, "--min-rate", 1, "--duration", "1ms")
    assert (status, result["rate"], result["generator_limited"], result["trials"][0]["wrong"]) == (1, 0, False, 1)

    assert send(server, *load, "--rcodes", "noerror,refused")["received"] == 1000
    assert attempt("send", server, "--payload", lab.file("query", QUERY), "--as-dns", "--count", 1, *PATIENT)[0] == 1


def test_answers_are_matched_by_id_and_question_in_any_order(lab):
    host = lab.udp()
    load = lab.load(host.text, "--dns", lab.file("names", "a.test A\nb.test A\nc.test A"), "--count", 3, *PATIENT)
    a, b, c = (host.receive() for _ in range(3))
    other_question = answer_to(a.data[:2] + b.data[2:])
    for reply in (
        answer_to(c.data, 3),
        answer_to(c.data),
        other_question,
        a.data,
        answer_to(b.data),
        answer_to(a.data),
    ):
        host.send(reply, a.source)
    result = report(load)
    assert (result["received"], result["duplicated"], result["dns"]["unmatched"]) == (3, 1, 2)
    assert result["dns"]["rcodes"] == {"NOERROR": 2, "NXDOMAIN": 1}


@pytest.mark.parametrize("ports", [[], ["--new-port"]])
def test_unanswered_queries_leave_the_window_and_fail_the_run(lab, ports):
    host = lab.udp()
    options = ["--dns-random", "test", "--window", 2, "--count", 6, "--wait", "20ms", *ports]
    status, result, complaint = attempt("send", host.text, *options)
    assert (status, result["sent"], result["lost"]) == (1, 6, 6) and "nothing was received" in complaint


def test_random_names_have_5_to_40_letters_and_follow_the_seed(lab):
    def names(seed):
        host = lab.udp()
        attempt(
            "send", host.text, "--dns-random", "test", "--count", 150, "--rate", "max", "--wait", "1ms", "--seed", seed
        )
        return [re.fullmatch(rb"(?s).{13}([a-z]+)\x04test\0\0\x01\0\x01", host.receive().data)[1] for _ in range(150)]

    first = names(1)
    assert len(set(first)) == 150 and (min(map(len, first)), max(map(len, first))) == (5, 40)
    assert first == names(1) != names(2)


def test_the_echo_answers_queries_and_nothing_else(lab):
    client, server = lab.udp(), address()
    lab.far_end("echo", text_of(server), "--dns")
    for datagram in (b"hi", answer_to(QUERY, 5), QUERY):
        client.send(datagram, server)
    assert client.receive().data == answer_to(QUERY)
    result = send(text_of(server), "--dns-random", ".", "--window", 32, "--flows", 50, "--count", 500, *PATIENT)
    assert (result["received"], result["dns"]["rcodes"]) == (500, {"NOERROR": 500})


@pytest.mark.parametrize("ip, source", [("127.0.0.1", "127.0.0.7"), ("::1", "::1")])
def test_each_request_gets_a_new_port(lab, ip, source):
    host = lab.udp(ip)
    load = lab.load(host.text, "--new-port", "--source", source, "--window", 1, "--count", 40, *PATIENT)
    sources = {host.echo().source for _ in range(40)}
    assert report(load)["received"] == 40 and {one[0] for one in sources} == {source}
    assert len(sources) >= 35  # the kernel draws them at random, so one may come again


def test_a_port_stays_open_for_its_reply_so_a_loss_leaves_the_latency_known(lab):
    host = lab.udp()
    load = lab.load(host.text, "--payload", lab.file("request", "hi"), "--new-port", "--count", 5, "--wait", "3s")
    requests = [host.receive() for _ in range(5)]
    for request in requests[1:]:
        host.send(b"reply", request.source)
    result = report(load)
    assert len({one.source for one in requests}) == 5
    assert (result["received"], result["lost"]) == (4, 1) and result["latency_us"]["mean"] > 0


def test_new_ports_wait_for_each_other_when_descriptors_are_short(lab):
    host, few = lab.udp(), ("prlimit", "--nofile=40")
    result = send(host.text, "--new-port", "--rate", "max", "--count", 50, "--wait", "20ms", wrapper=few)
    assert result["sent"] == len(host.drain()) == 50 and result["generator"]["out_of_ports"]


def test_new_ports_work_with_a_sink_and_one_way(lab):
    far, host = text_of(address()), lab.udp()
    assert send(far, "--sink", far, "--new-port", "--window", 4, "--count", 50, *PATIENT)["received"] == 50
    send(host.text, "--new-port", "--one-way", "--burst", 8, "--count", 40)
    assert len({host.receive().source for _ in range(40)}) >= 35


@pytest.mark.parametrize(
    "options, right",
    [("--expect pong", 2), ("--expect-hex 00:ff", 1), ("--expect pong --expect-hex 00FF", 1), ("--expect Pong", 0)],
)
def test_a_reply_without_the_expected_content_is_wrong(lab, options, right):
    host = lab.udp()
    load = lab.load(host.text, "--payload", lab.file("request", "ping"), "--count", 3, *PATIENT, *options.split())
    for reply in (b"a pong", b"error", b"\0\xff pong"):
        host.send(reply, host.receive().source)
    assert load.wait() == 1
    result = json.loads(load.output())
    assert (result["received"], result["wrong"], result["lost"]) == (right, 3 - right, 0)


def test_right_replies_pass_and_dns_answers_can_be_checked_too(lab):
    once = ["--count", 1, *PATIENT]
    assert send(echo_host(lab), "--payload", lab.file("request", "ping"), "--expect", "in", *once)["wrong"] == 0
    server, names = text_of(unbound(lab)), ["--dns", lab.file("names", "www.test A"), *once]
    assert [attempt("send", server, *names, "--expect-hex", ip)[0] for ip in ("c0000235", "c0000236")] == [0, 1]


@pytest.mark.parametrize(
    "options, complaint",
    [
        ("--dns BAD", "line 3: 'AAA' is not a known record type"),
        ("--dns /", "cannot be read"),
        ("--dns GOOD --size 100", "excludes"),
        ("--dns GOOD --payload GOOD", "excludes"),
        ("--dns GOOD --one-way", "excludes"),
        ("--dns GOOD --rcodes FINE", "not an rcode"),
        ("--dns-random a..b", "not a DNS name"),
        ("--payload GOOD --as-dns", "not a DNS query"),
        ("--payload GOOD --rcodes NOERROR", "--rcodes needs"),
        ("--payload GOOD --expect-hex 123", "pairs of hexadecimal digits"),
        ("--payload GOOD --expect a --one-way", "excludes"),
        ("--as-dns", "--as-dns needs"),
        ("--expect a", "need --payload"),
        ("--new-port --flows 2", "excludes"),
        ("--filter udp", "requires --pcap"),
        ("--pcap GOOD", "as pcap or pcapng"),
        ("--pcap GOOD --flows 2", "excludes"),
        ("--pcap GOOD --speed 2 --rate 5", "excludes"),
        ("--pcap GOOD --loop", "needs --rate or --window"),
        ("--pcap - --loop --rate 5", "cannot be a pipe"),
    ],
)
def test_options_that_make_no_sense_send_nothing(lab, options, complaint):
    files = {"GOOD": lab.file("good", "a.test A\n"), "BAD": lab.file("bad", "a.test A\n\nb.test AAA\n")}
    host = lab.udp()
    result = run(GENERATOR, "send", host.text, *(files.get(word, word) for word in options.split()), check=False)
    assert result.returncode == 2 and complaint in result.stderr and host.drain() == []
