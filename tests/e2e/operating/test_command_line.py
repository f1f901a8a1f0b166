"""Commands, messages and exit statuses."""

import json
import re
import signal

import pytest

from tests.rig.programs import GENERATOR, MESAGATE, run
from tests.rig.sockets import round_trip, text_of

from ..helpers import address, route, simple


def failure(*arguments, wrapper=()):
    """The exit status, and the one line that says why."""
    result = run(*wrapper, MESAGATE, *arguments, check=False)
    (line,) = [line for line in result.stderr.splitlines() if " warning: " not in line]
    assert result.stdout == ""
    return result.returncode, line


@pytest.mark.parametrize("program", [MESAGATE, GENERATOR])
def test_help_version_and_bad_usage(program):
    assert "Subcommands" in run(program, "--help").stdout
    assert re.fullmatch(r"mesagate(-gen)? \d+\.\d+\.\d+\n", run(program, "--version").stdout)
    for arguments in ([], ["nonesuch"], ["--nonesuch"], ["run"], ["send"]):
        assert run(program, *arguments, check=False).returncode == 2
    assert "\\x1b[2J" in run(program, "\x1b[2J", check=False).stderr


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_forward_needs_no_file(lab, stop):
    front, host = address(), lab.udp()
    daemon = lab.start(MESAGATE, "forward", text_of(front), host.text)
    daemon.await_log("is ready")
    daemon.signal(signal.SIGHUP)
    daemon.await_log("no file to reload")
    round_trip(lab.udp(), front, host)
    assert daemon.stop(stop) == 0


def test_what_has_arrived_is_forwarded_before_the_exit(lab):
    gateway, front, host = simple(lab)
    client = lab.udp()
    gateway.signal(signal.SIGSTOP)
    for number in range(50):
        client.send(bytes([number]), front)
    assert gateway.stop() == 0
    assert [one.data[0] for one in host.drain()] == list(range(50))


def test_check_opens_no_socket_and_prints_the_defaults(lab):
    taken = lab.udp()
    file = lab.file("c.yaml", f"routes:\n  - from: {taken.text}\n    to: nonesuch.invalid:53\n")
    assert run(MESAGATE, "check", "-c", file).stdout.endswith("OK\n")
    printed = json.loads(run(MESAGATE, "check", "-c", file, "--print").stdout)
    assert printed["routes"][0]["idle"] == "1m"
    assert printed["limits"] == {"sessions": 65536, "connections": 8192, "memory": "64MiB"}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    "text, message",
    [
        (
            "routes:\n  - from: 127.0.0.1:1\n    too: 127.0.0.1:2\n",
            "3:5: unknown key 'too' in a route; did you mean 'to'?",
        ),
        ("name: a\nname: b\nroutes: {from: 127.0.0.1:1, to: 127.0.0.1:2}", "2:1: duplicate key 'name'"),
        ("routes:\n  - from: 127.0.0.1:1\n    to: 127.0.0.1:1\n", "3:9: 127.0.0.1:1 is this gateway's own listener"),
    ],
)
def test_a_bad_file_gets_one_message_with_its_position(lab, command, text, message):
    file = lab.file("bad.yaml", text)
    status, line = failure(command, "-c", file)
    assert status == 2 and line.startswith(f"{file}:{message}")


def test_a_missing_file(lab):
    assert failure("run", "-c", lab.folder / "gone") == (
        2,
        f"{lab.folder}/gone: cannot read the file: No such file or directory",
    )
    assert failure("check", "-c", lab.folder) == (2, f"{lab.folder}: cannot read the file: Is a directory")


def test_a_bad_address_on_the_command_line():
    status, line = failure("forward", "5353", "127.0.0.1:53")
    assert status == 2 and "LISTEN: '5353' is only a port" in line


def test_a_port_in_use_even_by_another_gateway(lab):
    _, front, host = simple(lab)
    file = lab.file("second.yaml", f"routes:\n  - from: {text_of(front)}\n    to: {host.text}\n")
    status, line = failure("run", "-c", file)
    assert status == 1 and line.startswith(f"{file}:2:11: cannot listen on {text_of(front)}: Address already in use")


def test_a_port_that_is_not_permitted(lab, root):
    powerless = [*lab.namespace().entry, "setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    status, line = failure("forward", "127.0.0.1:53", "127.0.0.1:5353", wrapper=powerless)
    assert status == 1 and "Permission denied" in line and "CAP_NET_BIND_SERVICE" in line


def test_an_admin_port_in_use(lab):
    gateway, _, host = simple(lab)
    file = lab.file("second.yaml", json.dumps({"admin": gateway.admin, "routes": [route(address(), host)]}))
    status, line = failure("run", "-c", file)
    assert status == 1 and line.startswith(f"{file}:1:11: cannot open the admin endpoint")
