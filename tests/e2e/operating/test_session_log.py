"""The line that `log.sessions` writes for each session that ends."""

import os
import re
import resource

from tests.rig.lab import send
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, assert_whole, echo_host, route


def lines(gateway):
    found = re.findall(r"session ended: (.*)", gateway.log())
    return [dict(field.split("=") for field in line.split()) for line in found]


def test_a_line_tells_who_talked_to_whom_how_much_and_why_it_ended(lab):
    host, client = lab.udp(), lab.udp()
    fronts = {reason: address() for reason in ("replies", "idle", "no_route", "shutdown")}
    settings = {"replies": {"replies": 1}, "idle": {"idle": "100ms"}}
    routes = {reason: route(front, host, **settings.get(reason, {})) for reason, front in fronts.items()}
    gateway = lab.gateway({"log": {"sessions": True}, "routes": list(routes.values())})
    ports = {reason: round_trip(client, front, host, b"12345")[1] for reason, front in fronts.items()}
    eventually(lambda: len(lines(gateway)) == 2)
    assert gateway.upgrade()
    client.send(b"123", fronts["shutdown"])
    host.receive()
    assert gateway.reload({"log": {"sessions": True}, "routes": [routes["shutdown"]]})
    assert gateway.stop() == 0

    assert sorted(line["reason"] for line in lines(gateway)) == sorted(fronts)
    for line in lines(gateway):
        reason, more = line["reason"], line["reason"] == "shutdown"
        assert 0 <= float(line.pop("seconds")) < 60
        assert line == {
            "client": client.text,
            "listener": text_of(fronts[reason]),
            "host": host.text,
            "upstream_port": str(ports[reason]),
            "packets_out": str(1 + more),
            "bytes_out": str(5 + 3 * more),
            "packets_in": "1",
            "bytes_in": "5",
            "reason": reason,
        }


def test_a_blocked_log_stops_nothing_and_its_lost_lines_are_counted(lab):
    front, (unread, log) = address(), os.pipe()
    lab.callback(os.close, unread)
    gateway = lab.gateway({"log": {"sessions": True}, "routes": [route(front, echo_host(lab), replies=1)]}, stderr=log)
    os.close(log)
    gateway.await_port(front[1])
    assert_whole(send(text_of(front), "--count", 8000, "--window", 1, "--duration", "2m", "--wait", "20s"))
    assert 0 < gateway.status()["session_lines_dropped"] < 8000


def test_a_log_file_at_its_size_limit_stops_nothing_and_goes_on_once_there_is_room(lab):
    front, host = address(), lab.udp()
    config = {"log": {"sessions": True}, "routes": [route(front, host, replies=1)]}
    gateway = lab.gateway(config)
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (len(gateway.log()) + 10, limits[1]))
    for _ in range(3):
        round_trip(lab.udp(), front, host)
    assert gateway.reload(config)
    eventually(lambda: (now := gateway.status())["session_lines_dropped"] == 3 and now["log_lines_dropped"] >= 1)
    assert re.search(r"^mesagate_log_lines_dropped_total [1-9]", gateway.get("/metrics")[1], re.MULTILINE)

    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, limits)
    assert gateway.stop() == 0
    assert re.search(r"^[\d-]{10}\n[\d-]{10} ", gateway.log(), re.MULTILINE), "the line that was cut short is ended"
    assert "log lines were left out" in gateway.log() and "stopped: 6 received" in gateway.log()
