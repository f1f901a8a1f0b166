"""The control socket, `mesagate reload` and `mesagate upgrade`."""

import json
import re
import shlex
import signal
import socket
import stat
import subprocess

import pytest

from tests.rig.programs import MESAGATE, ROOT, run
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, install, route

VERSION = b'{"version": 1, "command": "version"}\n'


class Controlled:
    """A gateway with one route and a control socket, whose path is relative to the config file."""

    def __init__(self, lab, **options):
        self.lab, self.front, self.host, self.path = lab, address(), lab.udp(), lab.folder / "control"
        self.config = {"control": "control", "routes": [route(self.front, self.host)]}
        self.gateway = lab.gateway(self.config, **options)

    def command(self, *words):
        return run(MESAGATE, *words, "--control", self.path, check=False)

    def write(self, **changes):
        self.gateway.write({key: value for key, value in (self.config | changes).items() if value is not None})

    def ask_for_a_taken_port(self):
        self.write(routes=[*self.config["routes"], route(self.lab.udp().text, self.host)])

    def connect(self, sent=b""):
        client = self.lab.enter_context(socket.socket(socket.AF_UNIX))
        client.settimeout(PATIENCE)
        client.connect(str(self.path))
        if sent:
            client.sendall(sent)
        return client

    def file_hash(self):
        return run(MESAGATE, "check", "-c", self.gateway.file, "--hash").stdout.strip()


def answer_on(client):
    with client.makefile("rb") as lines:
        return json.loads(lines.readline())


def test_reload_tells_the_result_and_the_status_remembers_a_failure(lab):
    daemon = Controlled(lab)
    gateway, first_hash = daemon.gateway, daemon.file_hash()
    assert gateway.status()["last_failed_reload"] is None

    daemon.ask_for_a_taken_port()
    failed = daemon.command("reload", "--json")
    answer, status = json.loads(failed.stdout), gateway.status()
    assert failed.returncode == 1 and not answer["ok"] and failed.stderr.splitlines() == answer["errors"]
    assert status["last_failed_reload"]["errors"] == answer["errors"] and status["last_failed_reload"]["latest"]
    assert status["config_hash"] == answer["config_hash"] == first_hash != daemon.file_hash()
    assert answer["errors"][0] in gateway.ask("status") and "last_reload_failed 1" in gateway.get("/metrics")[1]

    front = address()
    daemon.write(routes=[route(front, daemon.host)])
    done = daemon.command("reload")
    assert (done.returncode, done.stdout, done.stderr) == (0, f"reloaded, config {daemon.file_hash()}\n", "")
    round_trip(lab.udp(), front, daemon.host)
    assert not gateway.status()["last_failed_reload"]["latest"] and "failed" not in gateway.ask("status")
    assert f'config_info{{hash="{daemon.file_hash()}"}} 1' in gateway.get("/metrics")[1]


def test_the_hash_ignores_layout_defaults_and_key_material(lab):
    def hash_of(text):
        lab.file("mesh.key", run(MESAGATE, "keygen").stdout)
        return json.loads(run(MESAGATE, "check", "-c", lab.file("a.yaml", text), "--json").stdout)["config_hash"]

    line = "interfaces: {wan: {type: line, listen: ':7700', key_file: mesh.key}}\n"
    assert hash_of(line) == hash_of(f"# a comment\ndispatchers: 1\n{line}") != hash_of(f"dispatchers: 2\n{line}")


def test_upgrade_is_answered_by_the_new_binary(lab):
    daemon, client = Controlled(lab, binary=install(lab)), lab.udp()
    upstream, first_hash = round_trip(client, daemon.front, daemon.host), daemon.file_hash()
    install(lab, script="#!/bin/sh\necho 'it is too old' >&2; exit 1\n")
    refused = daemon.command("upgrade", "--json")
    assert refused.returncode == 1 and "it is too old" in refused.stderr and not json.loads(refused.stdout)["upgraded"]

    binary = install(lab)
    done = daemon.command("upgrade")
    assert done.returncode == 0 and first_hash in done.stdout
    assert (daemon.gateway.proc / "exe").stat().st_ino == binary.stat().st_ino
    remembered = daemon.gateway.status()["last_failed_upgrade"]
    assert remembered["errors"] == refused.stderr.splitlines() and not remembered["latest"]

    daemon.ask_for_a_taken_port()
    partly = daemon.command("upgrade", "--json")
    assert partly.returncode == 1 and json.loads(partly.stdout)["upgraded"] and "binary is upgraded" in partly.stderr
    status = daemon.gateway.status()
    assert status["config_hash"] == first_hash and status["last_failed_reload"]["latest"]
    assert round_trip(client, daemon.front, daemon.host) == upstream


def test_requests_that_come_together_each_get_their_own_result(lab):
    daemon = Controlled(lab)
    daemon.gateway.signal(signal.SIGSTOP)
    commands = ["reload", "upgrade", "reload", "upgrade", "reload"]
    clients = [daemon.connect(json.dumps({"version": 1, "command": one}).encode() + b"\n") for one in commands]
    daemon.gateway.signal(signal.SIGCONT)
    answers = [answer_on(client) for client in clients]
    assert [(one["ok"], "upgraded" in one) for one in answers] == [(True, one == "upgrade") for one in commands]
    status = daemon.gateway.status()
    assert (status["reloads"]["done"], status["upgrades"]["done"]) == (3, 2)


def test_a_reload_moves_removes_and_adds_the_socket(lab):
    daemon = Controlled(lab)
    first = daemon.path
    (lab.folder / "plain").write_text("precious")
    for path, reason in (("missing/control", "does not exist"), ("plain", "no socket"), ("x" * 100, "may have 107")):
        daemon.write(control=path)
        refused = daemon.command("reload")
        assert refused.returncode == 1 and re.match(rf"{daemon.gateway.file}:\d+:\d+: .*{reason}", refused.stderr)
    assert (lab.folder / "plain").read_text() == "precious"

    daemon.write(control="moved", routes=[route(lab.udp().text, daemon.host)])
    assert daemon.command("reload").returncode == 1 and not (lab.folder / "moved").exists()
    daemon.write(control=str(first))
    assert daemon.command("reload").returncode == 0
    daemon.write(control="moved")
    assert daemon.command("reload").returncode == 0 and not first.exists()
    daemon.path = lab.folder / "moved"
    daemon.write(control=None)
    assert daemon.command("reload").returncode == 0 and not daemon.path.exists()
    assert "cannot reach the daemon" in daemon.command("reload").stderr

    assert daemon.gateway.reload(daemon.config)
    eventually(first.exists)
    first.unlink()
    assert daemon.gateway.reload(daemon.config)
    daemon.path = first
    assert daemon.command("reload").returncode == 0


def test_the_file_is_private_replaces_only_a_stale_one_and_goes_at_the_end(lab):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(lab.folder / "control"))
    daemon = Controlled(lab, wrapper=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    assert stat.filemode(daemon.path.stat().st_mode) == "srw-rw----"

    other = lab.file("other.yaml", json.dumps({"control": "control", "routes": [route(address(), daemon.host)]}))
    second = run(MESAGATE, "run", "-c", other, check=False)
    assert second.returncode == 1 and "another program listens there" in second.stderr
    assert daemon.command("upgrade").returncode == 0
    assert daemon.gateway.stop() == 0 and not daemon.path.exists()


def test_bad_requests_are_refused_and_change_nothing(lab):
    daemon = Controlled(lab)
    for request, reason in (
        (b"\xff\x00\n", "JSON object"),
        (b"[" * 4000 + b"\n", "no lists"),
        (b"x" * 5000, "4096 bytes"),
        (b'{"command": "reload"}\n', "'version' must be 1"),
        (b'{"version": 2, "command": "reload"}\n', "'version' must be 1"),
        (b'{"version": 1, "command": 7}\n', "must be a string"),
        (b'{"version": 1, "command": "dance"}\n', "no command 'dance'"),
        (b'{"version": 1, "command": "reload", "force": true}\n', "no field 'force'"),
    ):
        answer = answer_on(daemon.connect(request))
        assert not answer["ok"] and reason in answer["errors"][0]
    assert daemon.gateway.status()["reloads"] == {"done": 0, "failed": 0}


def test_silent_clients_make_room_and_hold_up_nothing(lab):
    daemon = Controlled(lab)
    silent = [daemon.connect() for _ in range(100)]
    assert answer_on(daemon.connect(VERSION))["ok"] and not answer_on(silent[0])["ok"]
    assert daemon.gateway.reload(daemon.config) and daemon.command("upgrade").returncode == 0
    for client in silent:
        client.close()
    assert answer_on(daemon.connect(VERSION))["release"] == daemon.gateway.status()["version"]


def test_the_client_says_so_if_no_answer_comes(lab):
    listener, path = lab.enter_context(socket.socket(socket.AF_UNIX)), lab.folder / "control"
    listener.bind(str(path))
    listener.listen()
    listener.settimeout(PATIENCE)
    client = lab.start(MESAGATE, "reload", "--control", path, "--json")
    listener.accept()[0].close()
    assert client.wait() == 1 and "without an answer" in json.loads(client.output())["errors"][0]
    late = run(MESAGATE, "upgrade", "--control", path, "--timeout", "50ms", check=False)
    assert late.returncode == 1 and "did not answer within 50ms" in late.stderr


def test_the_environment_names_a_default_that_the_key_overrides(lab):
    default = lab.folder / "default"
    environment = ["env", f"MESAGATE_CONTROL={default}"]
    daemon = Controlled(lab, wrapper=environment)
    assert not default.exists()
    daemon.write(control=None)
    assert daemon.command("reload").returncode == 0
    assert run(*environment, MESAGATE, "upgrade").stdout.startswith("upgraded")

    lab.gateway({"routes": [route(address(), daemon.host)]}, wrapper=environment).await_log("warning: cannot open")
    assert daemon.gateway.stop() == 0
    lab.start(*environment, MESAGATE, "forward", text_of(address()), daemon.host.text).await_log("is ready")
    refused = run(*environment, MESAGATE, "reload", check=False)
    assert refused.returncode == 1 and "no file to reload" in refused.stderr


def test_the_reading_commands_work_through_the_socket(lab):
    daemon = Controlled(lab)
    round_trip(lab.udp(), daemon.front, daemon.host)
    assert json.loads(daemon.command("status", "--json").stdout)["config_hash"] == daemon.file_hash()
    assert daemon.command("upgrade").returncode == 0
    assert text_of(daemon.front) in daemon.command("sessions").stdout
    assert daemon.command("status", "--admin", daemon.gateway.admin).returncode == 2


def test_the_reading_commands_try_the_default_socket_unless_an_address_is_named(lab, root):
    daemon, alone = Controlled(lab), lab.namespace()
    status = ["env", f"MESAGATE_CONTROL={daemon.path}", MESAGATE, "status", "--json"]
    assert json.loads(alone.run(*status))["config_hash"] == daemon.file_hash()
    assert run(*status, "--admin", text_of(address()), check=False).returncode == 1


def test_the_reading_commands_write_their_failures_as_json(lab):
    daemon, nowhere = Controlled(lab), lab.folder / "nowhere"
    commands = [["status"], ["routes"], ["sessions"], ["top"], ["trace", "far"], ["explain", "192.0.2.1", ":53"]]
    for words, path, status, reason in (
        *((words, nowhere, 1, "cannot reach the daemon") for words in commands),
        (["status"], "", 2, "--control: "),
        (["sessions", "--client", "nobody"], daemon.path, 2, "--client: "),
        (["explain", "192.0.2.1", "nothing"], daemon.path, 2, "no interface is called"),
        (["trace", "far"], daemon.path, 1, "cannot reach far"),
    ):
        failed = run(MESAGATE, *words, "--control", path, "--json", check=False)
        answer = json.loads(failed.stdout)
        assert (failed.returncode, answer["ok"]) == (status, False) and answer["errors"][0].startswith(reason)
        assert failed.stderr.startswith(reason)
    assert (answer["network"], answer["hops"]) == ("far", [])


def test_a_bad_value_is_blamed_on_its_option():
    for *words, option in (
        ["reload", "--timeout"],
        ["ban", "::1", "--for"],
        ["drain", "a", "b", "--wait", "--timeout"],
    ):
        refused = run(MESAGATE, *words, option, "0s", check=False)
        assert refused.returncode == 2 and refused.stderr.startswith(f"{option}: ")


@pytest.mark.parametrize("missing", [None, "socket", "command"])
def test_the_unit_reloads_through_the_socket_or_else_by_signal(lab, missing):
    daemon, program = Controlled(lab), MESAGATE
    if missing == "command":  # as after going back to a release that takes `reload` for bad usage
        program = install(lab, script=f'#!/bin/sh\n[ "$1" != reload ] || exit 2\nexec "{MESAGATE}" "$@"\n')
    unit = (ROOT / "packaging/mesagate.service.in").read_text().replace("\\\n", " ").replace("$$", "$")
    unit = unit.replace("@bindir@/mesagate", str(program)).replace(
        "/etc/mesagate/mesagate.yaml", str(daemon.gateway.file)
    )
    path = lab.folder / "nowhere" if missing == "socket" else daemon.path
    variables = [f"MAINPID={daemon.gateway.process.pid}", f"MESAGATE_CONTROL={path}"]
    reload = ["env", *variables, *shlex.split(re.search(r"^ExecReload=(.*)", unit, re.M)[1])]
    daemon.write(routes="nonsense") if missing else daemon.ask_for_a_taken_port()
    assert run(*reload, check=False).returncode != 0
    daemon.write()
    run(*reload)
    eventually(lambda: daemon.gateway.status()["reloads"] == {"done": 1, "failed": int(not missing)})


def test_the_commands_that_need_no_daemon_write_json(lab):
    private = json.loads(run(MESAGATE, "keygen", "--identity", "--json").stdout)["key"]
    public = subprocess.run([MESAGATE, "pubkey", "--json"], input=private, capture_output=True, text=True, check=True)
    assert json.loads(public.stdout)["key"].startswith("mesagate-public1:")
    for words, reason in (
        (["check", "-c", lab.file("bad.yaml", "colour: red")], "bad.yaml:1:1"),
        (["check"], "config"),
    ):
        refused = run(MESAGATE, *words, "--json", check=False)
        answer = json.loads(refused.stdout)
        assert refused.returncode == 2 and not answer["ok"] and any(reason in line for line in answer["errors"])
