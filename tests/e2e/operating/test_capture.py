"""`mesagate capture`."""

import json
import os
import signal
import subprocess
import time

import dns.edns
import pytest

from tests.rig.capture import Capture, read_pcapng
from tests.rig.mesh import Mesh
from tests.rig.offload import DEVICES, Flow, offload_states
from tests.rig.programs import GENERATOR, MESAGATE, run
from tests.rig.site import Site
from tests.rig.sockets import ready, round_trip
from tests.rig.waiting import PATIENCE, eventually

from ..dns_front.peers import answer_to, arrival_of, expect_answer, new_query
from ..helpers import address, hosts, pooled, route
from ..hosts.test_quic_names import EARLY_DATA, sample


@pytest.fixture
def control(lab):
    return lab.folder / "control"


def start(lab, control, config):
    return lab.gateway({"control": str(control), **config})


def plain(lab, control, **settings):
    front, host = address(), lab.udp()
    return start(lab, control, {"routes": [route(front, host, **settings)]}), front, host


def finish(gateway, capture):
    """A driver shows a datagram just after it has sent it. The status is read under the same monitor."""
    gateway.packets()
    return capture.finish()


def ways(packets):
    return [(one.interface.split("/")[1], one.direction, one.source, one.destination) for one in packets]


def both_legs(client, front, upstream, host):
    there = [("clients", "in", client.address, front), ("hosts", "out", upstream, host.address)]
    return there + [("hosts", "in", host.address, upstream), ("clients", "out", front, client.address)]


@pytest.mark.parametrize("outside, inside", [("127.0.0.1", "::1"), ("::1", "127.0.0.1")])
@pytest.mark.parametrize("network", [{}, {"follow_port": True}, {"balance": "per-datagram"}], ids=str)
def test_both_legs_of_one_clients_flow_have_their_true_addresses(lab, control, outside, inside, network):
    front, host, client, other = address(outside), lab.udp(inside), lab.udp(outside), lab.udp(outside)
    gateway = start(lab, control, pooled(f":{front[1]}", hosts(host, **network), dscp=46))
    round_trip(client, front, host, b"before")
    gateway.packets()
    began, capture = time.time(), Capture(lab, control, "--client", client.text)
    round_trip(other, front, host)
    upstream = round_trip(client, front, host, b"odd")
    packets = finish(gateway, capture)
    assert ways(packets) == both_legs(client, front, upstream, host)
    assert [(one.payload, one.tos >> 2) for one in packets] == [(b"odd", 0), (b"odd", 46), (b"odd", 46), (b"odd", 46)]
    assert all(began - 60 < one.time < time.time() + 60 for one in packets)
    assert capture.summary == {"ok": True, "written": 4, "dropped": 0, "skipped": 0, "ended": "signal"}
    assert capture.file.stat().st_mode & 0o777 == 0o600
    assert gateway.status()["capture"]["datagrams"] == {"captured": 4, "skipped": 0}


def test_trains_copies_and_proxy_headers_are_written_as_the_hosts_get_them(lab, control):
    front, pool, client = address(), [lab.udp(), lab.udp()], lab.udp()
    networks = {"a": hosts(pool[0], client_address="proxy-v2"), "b": hosts(pool[1])}
    gateway = start(lab, control, {"networks": networks, "routes": [route(front, ["a", "b"])]})
    capture, short = Capture(lab, control), Capture(lab, control, "--snap-length", 2, "--count", 3)
    client.send_train(b"aaaabbbbcc", 4, front)
    client.send(b"", front)
    arrived = [[host.receive() for _ in range(4)] for host in pool]
    packets = finish(gateway, capture)
    assert [one.payload for one in packets if one.direction == "in"] == [b"aaaa", b"bbbb", b"cc", b""]
    for host, got in zip(pool, arrived):
        sent = [(one.payload, one.source) for one in packets if one.destination == host.address]
        assert sent == [(one.data, one.source) for one in got]
    cut = short.result()
    assert (cut[0].payload, cut[0].length, len(cut), short.summary["ended"]) == (b"aa", 4, 3, "count")


def test_libpcap_reads_the_file_so_that_the_generator_can_replay_it(lab, control):
    gateway, front, host = plain(lab, control)
    capture, sink = Capture(lab, control), lab.udp()
    round_trip(lab.udp(), front, host, b"again")
    finish(gateway, capture)
    run(GENERATOR, "send", sink.text, "--pcap", capture.file, "--filter", f"dst port {host.port}", "--one-way")
    assert sink.receive().data == b"again"


def test_each_dropped_datagram_is_written_once_with_its_reason(lab, control):
    front, wide, host, client, banned = address(), address("::1"), lab.udp(), lab.udp(), lab.udp("127.0.0.9")
    routes = [{**route(front, host), "rate_limit": "2/h"}, route(wide, host)]
    routes.insert(0, {"from": routes[0]["from"], "source": "127.0.0.9", "deny": True})
    gateway = start(lab, control, {"routes": routes})
    everything, drops = Capture(lab, control), Capture(lab, control, "--dropped")
    ones = Capture(lab, control, "--dropped", "--client", "::1")
    client.send_train(b"1234", 1, front)
    gateway.await_dropped("rate_limit", 2)
    banned.send(b"5", front)
    gateway.await_dropped("denied")
    lab.udp("::1").send(bytes(65520), wide)  # which IPv4 cannot carry
    gateway.await_dropped("too_large")

    dropped = finish(gateway, drops)
    assert [(one.payload[:1], one.comment.split()[1], one.direction) for one in dropped] == [
        (b"3", "rate_limit", "in"),
        (b"4", "rate_limit", "in"),
        (b"5", "denied", "in"),
        (b"\0", "too_large", "out"),
    ]
    assert (dropped[2].source, dropped[2].destination) == (banned.address, front)
    assert ones.finish(signal.SIGTERM) == dropped[3:]
    packets = everything.finish()
    assert [one for one in packets if one.comment] == dropped and len(packets) == 9


both_ways = pytest.mark.parametrize("protocol", [{}, {"protocol": "dns"}], ids=["sessions", "queries"])


@both_ways
def test_a_request_over_max_sessions_is_written(lab, control, protocol):
    _, front, _ = plain(lab, control, max_sessions={"per_source": 1}, **protocol)
    capture, clients, query = Capture(lab, control, "--dropped", "--count", 1), [lab.udp(), lab.udp()], new_query()
    for client in clients:
        client.send(query.to_wire(), front)
    [dropped] = capture.result()
    assert (dropped.comment, dropped.destination, dropped.payload) == ("dropped: max_sessions", front, query.to_wire())


@both_ways
def test_a_reply_over_amplification_is_written_as_it_arrived(lab, control, protocol):
    _, front, host = plain(lab, control, amplification=1, **protocol)
    capture, client = Capture(lab, control, "--dropped", "--count", 1), lab.udp()
    for query in (new_query(), new_query()):  # the first answer passes, and uses up the allowance
        client.send(query.to_wire(), front)
        arrival = arrival_of(query, host)
        answer = answer_to(arrival.query)
        answer.use_edns(options=[dns.edns.GenericOption(65001, bytes(60000))])
        wire = answer.to_wire(max_size=65535)
        host.send(wire, arrival.source)
        assert ready([client])
    [dropped] = capture.result()
    assert (dropped.comment, dropped.payload) == ("dropped: amplification", wire)
    assert (dropped.source, dropped.destination) == (host.address, arrival.source)


def test_a_query_its_retry_and_its_answer_belong_to_their_client(lab, control):
    front, pool, client = address(), [lab.udp(), lab.udp()], lab.udp("127.0.0.7")
    gateway = start(lab, control, pooled(front, hosts(*pool), protocol="dns"))
    capture, query = Capture(lab, control, "--client", "127.0.0.7"), new_query()
    client.send(b"no query", front)
    client.send(query.to_wire(), front)
    first, second = arrival_of(query, *pool), arrival_of(query, *pool)
    second.answer()
    expect_answer(client, query)
    lab.udp().send(b"no query", front)
    gateway.await_dropped("not_a_query", 2)
    refused, *packets = finish(gateway, capture)
    assert (refused.payload, refused.comment) == (b"no query", "dropped: not_a_query")
    sent = {(one.payload, one.source, one.destination) for one in packets[1:-2]}
    assert sent >= {(one.wire, one.source, one.host.address) for one in (first, second)}
    assert ways([packets[0], *packets[-2:]]) == [
        both_legs(client, front, second.source, second.host)[n] for n in (0, 2, 3)
    ]


def test_what_is_held_for_a_server_name_is_written_once_and_again_if_it_is_dropped(lab, control):
    gateway, front, host = plain(lab, control, server_name="example.com")
    capture, client, stray = Capture(lab, control), lab.udp(), lab.udp()
    upstream = round_trip(client, front, host, sample(1))
    stray.send(EARLY_DATA, front)
    gateway.await_dropped("no_route")
    *packets, arrived, dropped = finish(gateway, capture)
    assert ways(packets) == both_legs(client, front, upstream, host)
    assert [(one.payload, one.comment) for one in (arrived, dropped)] == [
        (EARLY_DATA, ""),
        (EARLY_DATA, "dropped: no_route"),
    ]


def test_what_crosses_links_is_in_clear_with_the_clients_address_at_each_gateway(lab):
    mesh, front, host, client = Mesh(lab, hello="1s"), address(), lab.udp(), lab.udp("127.0.0.7")
    c = mesh.start("c", control=str(lab.folder / "c"), networks={"far": hosts(host)})
    b = mesh.start("b", "c", control=str(lab.folder / "b"))
    a = mesh.start("a", "b", control=str(lab.folder / "a"), routes=[route(front, "far")])
    a.await_route("far", "b")
    c.await_gateway("a")
    captures = [Capture(lab, lab.folder / name, "--client", "127.0.0.7/32") for name in "abc"]
    round_trip(lab.udp(), front, host)
    upstream = round_trip(client, front, host, b"secret")
    entry, transit, exit_ = (finish(*pair) for pair in zip((a, b, c), captures))
    legs = both_legs(client, front, upstream, host)
    there = {way: ("link", way, client.address, front) for way in ("in", "out")}
    back = {way: ("link", way, front, client.address) for way in ("in", "out")}
    assert ways(entry) == [legs[0], there["out"], back["in"], legs[3]]
    assert ways(transit) == [there["in"], there["out"], back["in"], back["out"]]
    assert ways(exit_) == [there["in"], legs[1], legs[2], back["out"]]
    assert {one.payload for one in entry + transit + exit_} == {b"secret"}

    link, frames = ("127.0.0.1", mesh.port("b")), [bytes([kind]) * 100 for kind in range(32)]
    capture = Capture(lab, lab.folder / "b", "--dropped", "--client", client.text, "--count", len(frames))
    for frame in frames:
        client.send(frame, link)
    refused = capture.result()
    assert set(ways(refused)) == {("frames", "in", client.address, link)}
    assert sorted((one.payload, one.comment) for one in refused) == [
        (one, "dropped: unauthenticated") for one in frames
    ]


def test_a_flow_is_taken_back_from_the_kernel_while_it_is_captured(lab, control, root):
    site = Site(lab)
    host = site.host()
    gateway = site.gateway({"control": str(control), "offload": DEVICES, "routes": [route(site.front, host)]})
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    capture = Capture(lab, control, "--client", flow.client.address[0])
    for _ in range(30):
        flow.round_trip()
    assert offload_states(gateway) == ["capture"]
    assert ways(finish(gateway, capture)) == 30 * both_legs(flow.client, site.front, flow.upstream, host)
    Capture(lab, control, "--dropped")
    Capture(lab, control, "--client", "192.0.2.1")
    flow.await_offload()


def test_a_stopped_command_holds_up_nothing_and_learns_what_it_has_missed(lab, control):
    gateway, front, host = plain(lab, control)
    capture, client = Capture(lab, control), lab.udp()
    capture.program.signal(signal.SIGSTOP)
    for _ in range(100):
        round_trip(client, front, host, bytes(60000))
    gateway.packets()
    capture.program.signal(signal.SIGCONT)
    written, skipped = len(capture.finish()), capture.summary["skipped"]
    assert written + skipped == 400 and skipped > 0
    assert gateway.status()["capture"]["datagrams"] == {"captured": written, "skipped": skipped}


def test_it_lasts_through_a_reload_and_its_file_is_whole_after_an_upgrade_a_stop_and_a_kill(lab, control):
    gateway, front, host = plain(lab, control)
    capture, client, moved = Capture(lab, control), lab.udp(), address()
    assert gateway.reload({"control": str(control), "routes": [route(moved, host)]})
    upstream = round_trip(client, moved, host)
    gateway.packets()
    assert gateway.upgrade()
    assert ways(capture.result()) == both_legs(client, moved, upstream, host) and capture.summary["ended"] == "upgrade"
    assert gateway.status()["capture"]["datagrams"]["captured"] == 4

    capture = Capture(lab, control)
    round_trip(client, moved, host)
    assert gateway.stop() == 0
    assert len(capture.result()) == 4 and capture.summary["ended"] == "stop"

    gateway, front, host = plain(lab, control)
    capture = Capture(lab, control)
    gateway.stop(signal.SIGKILL)
    assert capture.program.wait() == 1 and "the daemon has gone" in capture.program.log()
    assert read_pcapng(capture.file.read_bytes()) == ([], 0)


def test_a_pipe_gets_each_datagram_at_once_and_its_closing_is_an_error(lab, control):
    _, front, host = plain(lab, control)
    command = [MESAGATE, "capture", "--control", control, "--json", "-w", "-"]
    ended = subprocess.run([*command, "--duration", "10ms"], capture_output=True, timeout=PATIENCE, check=True)
    assert read_pcapng(ended.stdout) == ([], 0) and json.loads(ended.stderr.splitlines()[1])["ended"] == "duration"
    refused = run(*command, "--count", 0, check=False)
    assert refused.stdout == "" and not json.loads(refused.stderr.splitlines()[-1])["ok"]

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as piped:
        try:
            assert piped.stderr.readline() == b"capturing to standard output\n"
            round_trip(lab.udp(), front, host, b"at once")
            data = b""
            while data.count(b"at once") < 4:
                assert ready([piped.stdout]) and piped.poll() is None
                data += piped.stdout.read(65536)
            piped.stdout.close()
            assert piped.wait(PATIENCE) == 1 and b"standard output: Broken pipe" in piped.stderr.read()
        finally:
            piped.kill()


def test_a_file_that_cannot_grow_is_an_error_and_stays_whole(lab, control):
    _, front, host = plain(lab, control)
    file = lab.file("full.pcapng", bytes(5000))
    capture = lab.start("prlimit", "--fsize=100000", MESAGATE, "capture", "--control", control, "-w", file)
    capture.await_log("capturing")
    round_trip(lab.udp(), front, host, bytes(60000))
    assert capture.wait() == 1 and f"cannot write to {file}: File too large" in capture.log()
    assert len(read_pcapng(file.read_bytes())[0]) <= 1 and file.stat().st_mode & 0o777 == 0o600


def test_a_refused_capture_says_why_and_leaves_files_alone(lab, control):
    plain(lab, control)
    kept, new = lab.file("kept", "earlier"), lab.folder / "new"

    def refusal(*options):
        result = run(MESAGATE, "capture", "--control", control, *options, check=False)
        return result.returncode, result.stderr

    running = [Capture(lab, control) for _ in range(4)]
    assert (
        refusal("-w", kept) == refusal("-w", new) == (1, "4 captures are running already, which is the most; end one\n")
    )
    assert kept.read_text() == "earlier" and not new.exists()
    running[0].program.stop(signal.SIGKILL)
    eventually(lambda: refusal("-w", new, "--duration", "1ms")[0] == 0, "the killed capture's place to be free")

    assert refusal("-w", new, "--client", "nobody")[0] == refusal("-w", new, "--count", 0)[0] == refusal()[0] == 2
    leader, terminal = os.openpty()
    status, message = refusal("-w", os.ttyname(terminal))
    os.close(leader)
    os.close(terminal)
    assert status == 2 and "not written to a terminal" in message
