"""`mesagate ban`, `unban`, `bans` and `close`."""

import contextlib
import json
import socket
import sqlite3
import time

import pytest

from tests.rig.mesh import Mesh
from tests.rig.offload import DEVICES, Flow
from tests.rig.programs import MESAGATE, ROOT, run, tool
from tests.rig.site import IPV4, Site
from tests.rig.sockets import eventual_round_trip, round_trip, text_of
from tests.rig.waiting import eventually

from ..dns_front.peers import arrival_of, exchange, new_query
from ..helpers import address, hosts, once, route
from ..tcp import ends
from .commanding import Commanded

# A packet of early data, which waits for the Initial packet that names its server.
EARLY_DATA = bytes.fromhex("d0 00000001 0101 00 20") + bytes(32)


def banned(gateway):
    return {one["prefix"]: one["left_s"] for one in gateway.status()["bans"]["list"]}


def test_a_ban_ends_what_runs_and_refuses_what_comes(lab):
    front, host, guest, other = address(), lab.udp(), lab.udp("127.1.0.1"), lab.udp("127.2.0.1")
    server = ends.Host(lab, port=host.port)
    control = Commanded(lab, {"log": {"sessions": True}, "routes": [route(front, host, tcp=True)]})
    gateway = control.gateway
    upstreams = [round_trip(client, front, host) for client in (guest, other)]
    cut, kept = (ends.relayed(lab, front, server, source=client.address[0]) for client in (guest, other))

    result = control.run("ban", "::ffff:127.1.0.0/112")
    assert result.stdout == "banned 127.1.0.0/16, and ended 1 session and 1 TCP connection\n", result
    assert gateway.sessions() == 1 and gateway.status()["tcp"]["ended"]["denied"] == 1
    gateway.await_log(f"session ended: client={guest.text} .* reason=denied")
    for end in cut:
        ends.assert_reset(end)
    with contextlib.suppress(ConnectionResetError):  # the reset may come before connect() has returned
        ends.assert_reset(ends.connect(lab, front, "127.1.0.2"))
    assert gateway.status()["tcp"]["clients"]["denied"] == 1
    guest.send(b"banned", front)
    gateway.await_dropped("denied")
    assert round_trip(other, front, host) == upstreams[1]
    ends.exchange(*kept)

    assert control.run("unban", "127.1.0.0/16").stdout == "lifted the ban on 127.1.0.0/16\n"
    round_trip(guest, front, host)


def test_a_ban_reaches_open_queries_and_held_quic_flows(lab):
    dns_front, quic_front, host, guest = address(), address(), lab.udp(), lab.udp("127.1.0.1")
    control = Commanded(
        lab, {"routes": [route(dns_front, host, protocol="dns"), route(quic_front, host, server_name="a.test")]}
    )
    gateway, query = control.gateway, new_query()
    guest.send(query.to_wire(), dns_front)
    arrival = arrival_of(query, host)
    guest.send(EARLY_DATA, quic_front)
    eventually(lambda: gateway.status()["packets"]["received"] == 2)

    control.ask("ban", "127.1.0.1")
    packets = gateway.packets()
    assert packets["queued"] == 0
    # On a busy machine, either may have timed out before the ban.
    assert packets["dropped"] == {"denied": 1} or gateway.status()["quic"]["server_names"]["incomplete"] == 1
    arrival.answer()
    before = packets["dropped"].get("denied", 0)
    eventually(lambda: gateway.dropped("denied") > before or gateway.status()["dns"]["queries"]["unanswered"] == 1)
    exchange(lab.udp(), dns_front, host)
    assert not guest.drain()


def test_a_longer_prefix_of_a_route_is_an_exception_and_unban_says_what_still_holds(lab):
    front, host, friend = address(), lab.udp(), lab.udp("127.1.2.3")
    denial = {"from": text_of(front), "source": "127.9.0.0/16", "deny": True}
    control = Commanded(lab, {"routes": [route(front, host), route(front, host, source="127.1.2.0/24"), denial]})
    upstream = round_trip(friend, front, host)
    answer = control.ask("ban", "127.1.0.0/16")
    assert (answer["exceptions"], answer["sessions"]) == (["127.1.2.0/24"], 0)
    assert round_trip(friend, front, host) == upstream
    assert control.ask("ban", "127.1.2.0/24")["sessions"] == 1

    assert "the ban on 127.1.2.0/24 still holds" in control.ask("unban", "127.1.2.3", status=1)["errors"][0]
    assert "the config still denies 127.9.0.0/16" in control.ask("unban", "127.9.0.1", status=1)["errors"][0]
    assert control.run("unban", "127.8.0.1").stdout == "127.8.0.1/32 was not banned by command\n"
    assert not control.ask("unban", "127.1.2.0/24")["still_denied"]
    control.ask("ban", "127.9.0.1")
    assert control.ask("unban", "127.9.0.1")["warnings"] == ["the config still denies 127.9.0.0/16"]


def test_bans_meet_lists_in_files_as_they_meet_sources(lab):
    front, host = address(), lab.udp()
    lab.file("friends.txt", "127.0.9.0/24\n127.1.0.0/16\n127.1.0.0/24\n127.1.9.9\n127.2.0.0/24\n2001:db8::1\n")
    lab.file("foes.txt", "127.9.0.0/16\n")
    denial = {"from": text_of(front), "source_file": "foes.txt", "deny": True}
    control = Commanded(lab, {"routes": [route(front, host, source_file="friends.txt"), denial]})
    assert control.ask("ban", "127.1.0.0/16")["exceptions"] == ["127.1.0.0/24", "127.1.9.9/32"]
    assert control.ask("ban", "::/0")["exceptions"] == ["2001:db8::1/128"]
    lab.udp("127.1.1.1").send(b"banned", front)
    control.gateway.await_dropped("denied")
    round_trip(lab.udp("127.1.9.9"), front, host)
    assert "the config still denies 127.9.0.0/16" in control.ask("unban", "127.9.0.1", status=1)["errors"][0]


def test_a_ban_ends_by_itself_unless_it_is_made_again(lab):
    front, host = address(), lab.udp()
    control = Commanded(lab, {"routes": [route(front, host)]})
    assert not control.ask("ban", "127.1.0.1", "--for", "1h")["replaced"]
    assert 3000 < banned(control.gateway)["127.1.0.1/32"] <= 3600
    assert control.ask("ban", "127.1.0.1")["replaced"]
    control.ask("ban", "127.1.0.2")
    control.ask("ban", "127.1.0.2", "--for", "1s")
    assert control.gateway.upgrade()
    eventually(lambda: banned(control.gateway) == {"127.1.0.1/32": None})
    round_trip(lab.udp("127.1.0.2"), front, host)


def test_bans_lists_more_than_the_status_does(lab):
    control = Commanded(lab, {"routes": [route(address(), lab.udp())]})
    assert control.ask("bans") == {"ok": True, "bans": []}
    prefixes = [f"10.{number // 256}.{number % 256}.0/24" for number in range(260)]
    for prefix in prefixes:
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(control.socket))
            client.sendall(json.dumps({"version": 1, "command": "ban", "prefix": prefix}).encode() + b"\n")
            assert client.recv(1)
    control.ask("ban", "2001:db8::/32", "--for", "1h")
    listed = {one["prefix"]: one["left_s"] for one in control.ask("bans")["bans"]}
    assert 3000 < listed.pop("2001:db8::/32") <= 3600 and listed == dict.fromkeys(prefixes)
    lines = [line.split() for line in control.run("bans").stdout.splitlines()]
    assert [words[0] for words in lines if len(words) == 1] == prefixes
    [(prefix, left)] = [words for words in lines if len(words) == 2]
    assert control.ask("ban", prefix, "--for", left)["replaced"]


@pytest.mark.parametrize("filler", [1, 2000], ids=["small config", "large config"])
def test_bans_last_through_reloads_and_upgrades_and_hold_on_new_interfaces(lab, filler):
    first, second, host, guest = address(), address(), lab.udp(), lab.udp("127.1.0.1")
    sources = [f"10.0.{number // 256}.{number % 256}" for number in range(filler)]
    routes = [route(first, host), route(first, host, source=sources)]
    control = Commanded(lab, {"routes": routes})
    gateway = control.gateway
    control.ask("ban", "127.1.0.1", "--for", "1h")
    assert not control.reload({"routes": "broken"})
    assert control.reload({"routes": [*routes, route(second, host)]})
    assert gateway.upgrade()
    for front in (first, second):
        guest.send(b"banned", front)
    gateway.await_dropped("denied", 2)
    assert not host.drain()
    assert "mesagate_bans 1\n" in gateway.get("/metrics")[1]
    assert gateway.ask("status").split("TIME LEFT\n")[1].split()[0] == "127.1.0.1/32"


@pytest.mark.parametrize(
    "words",
    ["ban 127.1.0.1/8", "ban host.test", "ban ::1 --for 0s", "unban ::/129", "close", "close --client :1"],
)
def test_bad_usage_is_found_without_a_daemon(lab, words):
    assert (
        run(MESAGATE, words.split()[0], "--control", lab.folder / "none", *words.split()[1:], check=False).returncode
        == 2
    )


def test_close_ends_one_port_or_a_whole_prefix_in_all_lanes(lab):
    front, host = address(), lab.udp()
    server = ends.Host(lab, port=host.port)
    routes = [route(front, host, tcp=True), route(front, host, source="127.1.0.2", priority="low")]
    control = Commanded(lab, {"dispatchers": 2, "log": {"sessions": True}, "routes": routes})
    clients = [lab.udp(f"127.1.0.{machine}") for machine in (1, 1, 1, 2, 2)]
    for client in [*clients, lab.udp()]:
        round_trip(client, front, host)
    connection = ends.relayed(lab, front, server, source="127.1.0.1")

    result = control.run("close", "--client", clients[0].text)
    assert result.stdout == f"closed 1 session and 0 TCP connections of {clients[0].text}\n", result
    answer = control.ask("close", "--client", "127.1.0.0/24")
    assert (answer["sessions"], answer["connections"], control.gateway.sessions()) == (4, 1, 1)
    ends.assert_reset(connection[0])
    control.gateway.await_log("ended: client=127.1.* reason=command", 6)
    assert control.ask("close", "--client", "127.1.0.0/24")["sessions"] == 0
    round_trip(clients[0], front, host)


def test_across_a_link_a_ban_holds_at_the_entry_and_close_works_at_the_exit(lab):
    mesh, front, host, guest = Mesh(lab), address(), lab.udp(), lab.udp("127.1.0.1")
    far = Commanded(lab, mesh.config("far", networks={"pool": hosts(host, export=True)}))
    near = Commanded(lab, mesh.config("near", "far", routes=[route(front, "pool")]))
    eventual_round_trip(guest, front, host)
    assert far.ask("ban", "127.0.0.0/8")["sessions"] == 0
    eventual_round_trip(guest, front, host)
    assert near.ask("ban", "127.1.0.1")["sessions"] == 1
    assert far.ask("close", "--client", guest.text)["sessions"] == 1


@pytest.mark.parametrize("command", [["ban"], ["close", "--client"]], ids=["ban", "close"])
def test_the_kernel_stops_carrying_the_flow(lab, root, command):
    site = Site(lab, IPV4)
    host = site.host()
    control = Commanded(lab, {"offload": DEVICES, "routes": [route(site.front, host)]}, site.gateway)
    flow = Flow(control.gateway, site.client(), site.front, host)
    flow.prove_offload()
    assert control.ask(*command, flow.client.address[0])["sessions"] == 1
    host.send(b"too late", flow.upstream)
    if command == ["ban"]:
        flow.client.send(b"banned", site.front)
        control.gateway.await_dropped("denied")
        assert not host.drain() and not flow.client.drain()
    else:
        round_trip(flow.client, site.front, host)


@once
def test_fail2ban_bans_and_unbans_and_makes_its_bans_again_after_a_restart(lab):
    config = {"routes": [route(address(), lab.udp())]}
    control = Commanded(lab, config)
    for folder in ("action.d", "filter.d"):
        (lab.folder / folder).mkdir()
    offenders = ["192.0.2.1", "2001:db8::1"]
    log = lab.file("server.log", "".join(f"{int(time.time())} wrong password from {ip}\n" for ip in offenders))
    lab.file("action.d/mesagate.conf", (ROOT / "examples/fail2ban/mesagate.conf").read_text())
    lab.file("filter.d/game.conf", "[Definition]\nfailregex = ^ *wrong password from <ADDR>$\ndatepattern = {EPOCH}\n")
    lab.file(
        "fail2ban.conf",
        f"[Definition]\nloglevel = INFO\nlogtarget = STDERR\nsyslogsocket = auto\nallowipv6 = yes\ndbpurgeage = 1d\n"
        f"socket = {lab.folder}/f2b.sock\npidfile = {lab.folder}/f2b.pid\ndbfile = {lab.folder}/f2b.sqlite3\n",
    )
    lab.file(
        "jail.conf",
        f"[game]\nenabled = true\nfilter = game\nbackend = polling\nlogpath = {log}\nmaxretry = 1\nbantime = 1h\n"
        f"findtime = 1h\nusedns = no\nignoreself = false\n"
        f"action = mesagate[mesagate={MESAGATE}, control={control.socket}]\n",
    )
    client = [tool("fail2ban-client"), "-c", lab.folder]
    server = lab.start(tool("fail2ban-server"), "-c", lab.folder, "-f", "start")
    server.await_log("Server ready", in_output=True)
    both = {"192.0.2.1/32": None, "2001:db8::1/128": None}
    eventually(lambda: banned(control.gateway) == both)

    def recorded():
        with contextlib.closing(sqlite3.connect(lab.folder / "f2b.sqlite3")) as database:
            return database.execute("select count(*) from bips").fetchone() == (2,)

    eventually(recorded)
    log.write_text("")
    assert control.gateway.stop() == 0
    gateway = lab.gateway(control.with_socket(config))
    assert not banned(gateway)
    run(*client, "restart", "game")
    eventually(lambda: banned(gateway) == both)
    run(*client, "set", "game", "unbanip", "192.0.2.1")
    eventually(lambda: list(banned(gateway)) == ["2001:db8::1/128"])
    run(*client, "stop")
    server.wait()
    assert not banned(gateway) and "Failed to execute" not in server.log(), server.log()
