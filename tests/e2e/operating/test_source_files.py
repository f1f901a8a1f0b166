"""Routes and bans whose sources are listed in files."""

import os

import pytest

from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import text_of

from ..helpers import address, host_of, install, route


def assert_dropped(gateway, client, front, reason):
    before = gateway.dropped(reason)
    client.send(b"refused", front)
    gateway.await_dropped(reason, before + 1)


def test_a_reload_reads_the_list_again_and_the_route_keeps_its_name(lab):
    front, host, client = address(), lab.udp(), lab.udp("127.0.0.2")
    config = {"routes": [route(front, host, source_file="allowed.txt")]}
    lab.file("allowed.txt", "")
    gateway = lab.gateway(config)
    assert_dropped(gateway, client, front, "no_route")

    for count, text in enumerate(["127.0.0.2", "10.0.0.0/8\r\n127.0.0.0/24 ; new\r\n"], 1):
        lab.file("allowed.txt", text)
        assert gateway.reload(config)
        assert host_of(client, front, [host]) is host
        [shown] = gateway.status()["forwarding"]
        assert (shown["source"], shown["source_count"]) == ("file:allowed.txt", count)

    lab.file("allowed.txt", "# cut off\n127.0.")
    assert not gateway.reload(config)
    gateway.await_log("allowed.txt:2:1: '127.0.' is not an address")
    assert host_of(client, front, [host]) is host

    lab.file("allowed.txt", "# nobody\n")
    assert gateway.reload(config)
    assert_dropped(gateway, client, front, "no_route")


def test_the_longest_prefix_wins_and_ties_have_an_order(lab):
    front = address()
    pool = anyone, first, second, written = [lab.udp() for _ in range(4)]
    lab.file("first.txt", "127.1.0.0/16\n127.2.0.0/16\n127.5.0.0/16\n127.6.0.9")
    lab.file("second.txt", "127.1.0.0/16\n127.1.1.0/24\n127.3.0.0/16")
    lab.file("bans.txt", "127.5.0.0/16\n127.6.0.0/16\n127.6.1.7")
    lab.file("more.txt", "127.6.0.0/16\n127.7.0.1")
    routes = [
        route(front, anyone),
        route([text_of(front), "other"], first, source_file="first.txt", priority="high"),
        route(front, second, source_file="second.txt", source="127.4.0.0/16", priority="low"),
        route(front, written, source=["127.2.0.0/16", "127.6.1.0/24"]),
        {"from": text_of(front), "source_file": ["bans.txt", "more.txt"], "deny": True},
    ]
    gateway = lab.gateway({"interfaces": {"other": {"listen": text_of(address())}}, "routes": routes})
    expected = {
        "127.9.0.1": anyone,
        "127.1.0.1": first,
        "127.1.1.1": second,
        "127.2.0.1": written,
        "127.3.0.1": second,
        "127.4.0.1": second,
        "127.6.0.9": first,
        "127.6.1.1": written,
    }
    for ip, host in expected.items():
        assert host_of(lab.udp(ip), front, pool) is host, ip
    for ip in ["127.5.0.1", "127.6.0.1", "127.6.1.7", "127.7.0.1"]:
        assert_dropped(gateway, lab.udp(ip), front, "denied")


@pytest.mark.parametrize("size", [0, 20_000], ids=["small", "loaded-while-sessions-carry-on"])
def test_an_upgrade_carries_the_running_list(lab, size):
    front, host, client, banned = address(), lab.udp(), lab.udp("127.0.0.2"), lab.udp("127.0.0.3")
    bans = lab.file("bans.txt", "".join(f"2001:db8:{number:x}::/48\n" for number in range(size)) + "127.0.0.3")
    ban = {"from": text_of(front), "source_file": "bans.txt", "deny": True}
    gateway = lab.gateway({"routes": [route(front, host), ban]}, binary=install(lab))
    assert host_of(client, front, [host]) is host

    # The list goes bad after the new binary's check, and before it takes over.
    install(lab, script=f'#!/bin/sh\n[ "$1" = run ] && echo bad > "{bans}"\nexec "{MESAGATE}" "$@"\n')
    assert gateway.upgrade()
    gateway.await_log("bans.txt:1:1: 'bad' is not an address")
    assert_dropped(gateway, banned, front, "denied")
    assert host_of(client, front, [host]) is host


def test_a_file_that_is_no_list_is_refused_without_waiting(lab):
    os.mkfifo(lab.folder / "fifo")
    (lab.folder / "folder").mkdir()
    os.truncate(lab.file("huge", ""), 2**30)
    reasons = {"fifo": "a pipe", "folder": "a folder", "huge": "limit of 128MiB", "missing": "No such file"}
    for name, reason in reasons.items():
        file = lab.file("a.yaml", f"routes:\n- {{from: ':1', source_file: {name}, to: h:1}}")
        result = run(MESAGATE, "check", "-c", file, check=False)
        assert result.returncode == 2
        assert f"a.yaml:2:29: source_file: cannot read {lab.folder / name}: " in result.stderr
        assert reason in result.stderr
