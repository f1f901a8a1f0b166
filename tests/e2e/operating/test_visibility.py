"""The admin endpoint, the commands that read it, and the log."""

import contextlib
import json
import os
import pty
import re
import select
import shutil
import signal
import socket
import subprocess
import termios

import pytest

from tests.rig.mesh import Mesh
from tests.rig.namespaces import inside
from tests.rig.programs import MESAGATE, run
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import eventually

from ..helpers import address, hosts, route, simple

AWKWARD = 'a "b" \\ {c} ü'


def busy_pair(lab):
    """Returns a gateway with a local host, a link, a drop, and names that need escaping."""
    mesh, near, far, host, client = Mesh(lab, hello="300ms"), address(), address(), lab.udp(), lab.udp()
    b = mesh.start(AWKWARD, networks={"far": hosts(host)})
    routes = [route(near, AWKWARD, source="127.0.0.1"), route(far, ["far", "absent"])]
    a = mesh.start("a", mesh.address(AWKWARD), networks={AWKWARD: hosts(host)}, routes=routes)
    a.await_route("far")
    b.await_gateway("a")
    for front in (near, near, far):
        round_trip(client, front, host)
    lab.udp("127.0.0.2").send(b"stranger", near)
    a.await_dropped("no_route")
    a.packets()
    return a, client


def test_the_metrics_pass_promtool_and_balance(lab):
    gateway, _ = busy_pair(lab)
    text = gateway.get("/metrics")[1]
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True, check=False)
    assert (checked.returncode, checked.stderr) == (0, "")

    def total(name, labels=""):
        return sum(float(value) for value in re.findall(rf"^mesagate_{name}(?:{{.*{labels}.*}})? (\S+)$", text, re.M))

    assert (total("packets_received_total"), total("packets_copied_total")) == (7, 1)
    assert (total("packets_forwarded_total"), total("packets_dropped_total"), total("packets_queued")) == (6, 2, 0)
    assert total("interface_packets_received_total") == total("residence_seconds_count") == 7
    assert total("route_packets_total", 'direction="out"') == 3
    assert total("host_bytes_total", re.escape('network="a \\"b\\" \\\\ {c} ü"')) == 16
    assert total("link_packets_total") == 2 and total("link_up") == 1 and total("network_reachable") == 2


def test_the_commands_print_aligned_tables_or_json(lab):
    gateway, client = busy_pair(lab)
    assert json.loads(gateway.ask("status", "--json"))["packets"]["dropped"] == {"no_host": 1, "no_route": 1}
    assert {route["network"] for route in json.loads(gateway.ask("routes", "--json"))["routes"]} == {AWKWARD, "far"}
    assert [one["client"] for one in json.loads(gateway.ask("sessions", "--json"))["sessions"]] == [client.text] * 2
    assert f"far at {AWKWARD}" in gateway.ask("sessions") and "--limit shows 1" in gateway.ask("sessions", "--limit", 1)
    assert re.search(r"absent +no gateway within reach exports it", gateway.ask("routes"))
    tables = gateway.ask("status").split("\n\n")[1:]
    assert len(tables) == 5 and all(len({len(line) for line in table.splitlines()}) == 1 for table in tables)
    assert json.loads(gateway.ask("top", "--json", "--interval", "10ms"))["per_second"]["received"] == 0


def test_a_command_with_no_daemon_says_what_to_do():
    result = run(MESAGATE, "status", "--admin", text_of(address()), check=False)
    assert result.returncode == 1 and "'admin' in its config" in result.stderr
    result = run(MESAGATE, "status", "--admin", "9180", check=False)
    assert result.returncode == 2 and result.stderr.startswith("--admin: ")


@pytest.mark.parametrize("command", ["status", "sessions"])
def test_another_program_s_json_is_not_passed_off_as_ours(lab, command):
    server = lab.enter_context(socket.create_server(address()))
    server.settimeout(20)
    asking = lab.start(MESAGATE, command, "--json", "--admin", text_of(server.getsockname()))
    with server.accept()[0] as connection:
        connection.recv(1000)
        connection.sendall(b'HTTP/1.0 404 Not Found\r\n\r\n{"error": "no such page"}')
    assert asking.wait() == 1 and "is not mesagate's admin endpoint" in asking.log()


def test_tables_allow_for_wide_letters_and_show_that_a_route_has_more_sources(lab):
    routes = [route(address(), "東京", source=["10.0.0.0/8", "127.0.0.0/8", "192.0.2.0/24"])]
    gateway = lab.gateway({"networks": {"東京": hosts(lab.udp())}, "routes": routes})
    [table] = [table for table in gateway.ask("status").split("\n\n") if table.startswith("FROM")]
    heading, row = table.splitlines()
    assert "10.0.0.0/8 +2" in row and len(row) + 2 == len(heading)


def test_top_draws_on_a_terminal_and_puts_it_back(lab):
    gateway, front, host = simple(lab)
    client, (screen, terminal), seen = lab.udp(), pty.openpty(), bytearray()
    before = termios.tcgetattr(terminal)
    command = [MESAGATE, "top", "--admin", gateway.admin, "--interval", "50ms", "--count", "1200"]
    with subprocess.Popen(command, stdin=terminal, stdout=terminal) as top:

        def shows(text):
            round_trip(client, front, host)
            if select.select([screen], [], [], 0.05)[0]:
                seen.extend(os.read(screen, 65536))
            return text.encode() in seen

        try:
            eventually(lambda: shows("█") and shows(host.text))
        finally:
            os.write(screen, b"q")
        eventually(lambda: shows("\x1b[?1049l"))
    assert top.returncode == 0 and termios.tcgetattr(terminal) == before
    os.close(screen), os.close(terminal)


def test_slow_and_huge_requests_touch_neither_forwarding_nor_other_clients(lab):
    gateway, front, host = simple(lab)

    def connect(start):
        connection = lab.enter_context(socket.create_connection(("127.0.0.1", gateway.admin_port), timeout=20))
        connection.sendall(start)
        return connection

    for _ in range(40):
        connect(b"GET /sta")
    assert b" 431 " in connect(b"GET /" + b"x" * 8187).recv(100)
    assert b" 405 " in connect(b"POST /status HTTP/1.1\r\n\r\n").recv(100)
    round_trip(lab.udp(), front, host)
    assert [gateway.get(path)[0] for path in ("/healthz", "/nothing", "/sessions?limit=x")] == [200, 404, 400]


def test_a_trace_to_a_silent_gateway_holds_up_no_other_page_and_no_stop(lab):
    mesh = Mesh(lab, hello="10s")
    far = mesh.start("far", networks={name: hosts(lab.udp()) for name in "abcdefgh"})
    near = mesh.start("near", mesh.address("far"))
    near.await_route("h")
    far.signal(signal.SIGSTOP)
    traces = [lab.enter_context(socket.create_connection(("127.0.0.1", near.admin_port))) for _ in range(8)]
    for trace, name in zip(traces, "abcdefgh"):
        trace.sendall(f"GET /trace?network={name} HTTP/1.0\r\n\r\n".encode())
    assert [near.get(path)[0] for path in ("/healthz", "/status")] == [200, 200]
    assert len(select.select(traces, [], [], 0)[0]) < 8, "each trace takes a second"
    assert near.stop() == 0


def test_it_is_ready_only_while_some_route_has_a_way(lab):
    lost, local = route(address(), "absent"), route(address(), lab.udp())
    link = {"wan": {"type": "line", "listen": text_of(address()), "key_file": "mesh.key"}}
    lab.file("mesh.key", run(MESAGATE, "keygen").stdout)
    gateway = lab.gateway({"name": "a", "interfaces": link, "routes": [lost]})
    assert gateway.get("/readyz") == (503, "absent: no gateway within reach exports it\n")
    assert gateway.get("/healthz")[0] == 200
    for routes in ({"routes": [lost, local]}, {}):
        assert gateway.reload({"name": "a", "interfaces": link, **routes})
        assert gateway.get("/readyz") == (200, "ready\n")


def http_status(where, head="GET /healthz HTTP/1.0", namespace=None):
    """The status code of the answer, or None if nothing listens there."""
    with contextlib.suppress(ConnectionRefusedError):
        with inside(namespace):
            connection = socket.create_connection(where, timeout=20)
        with connection, connection.makefile("rb") as answer:
            connection.sendall(head.encode() + b"\r\n\r\n")
            return int(answer.read().split()[1])
    return None


def reload_by_log(gateway, config):
    """Whether the daemon took the config. A reload that moves the endpoint would cut off a request that asks."""
    ending = "reloaded|reload failed"
    before = len(re.findall(ending, gateway.log()))
    gateway.write(config)
    gateway.signal(signal.SIGHUP)
    gateway.await_log(ending, before + 1)
    return re.findall(ending, gateway.log())[-1] == "reloaded"


@pytest.mark.parametrize("wildcard", ["", "0.0.0.0"])
def test_a_reload_widens_and_narrows_the_admin_address_or_leaves_it_serving(lab, root, wildcard):
    net = lab.namespace()
    host = lab.udp(namespace=net)
    good, bad = {"routes": [route(address(), host)]}, {"routes": [route(host.address, address())]}
    gateway = lab.gateway(good, namespace=net)
    wide = {"admin": f"{wildcard}:{gateway.admin_port}"}

    def served():
        return [http_status((ip, gateway.admin_port), namespace=net) for ip in ("127.0.0.1", "127.0.0.2")]

    for _ in range(2):
        assert not reload_by_log(gateway, {**bad, **wide}) and served() == [200, None]
        assert reload_by_log(gateway, {**good, **wide}) and served() == [200, 200]
        assert not reload_by_log(gateway, bad) and served() == [200, 200]
        assert reload_by_log(gateway, good) and served() == [200, None]
        assert "cannot open the admin endpoint" not in gateway.log()
        assert gateway.upgrade()
    second = lab.file("second.yaml", json.dumps({"admin": gateway.admin, "routes": [route(address(), host)]}))
    assert "Address already in use" in run(*net.entry, MESAGATE, "run", "-c", second, check=False, timeout=20).stderr


def test_a_reload_that_cannot_start_the_admin_thread_changes_nothing(lab, root):
    # The limit on tasks does not bind root, and only a process of the same user may lower it without a capability.
    user = ["setpriv", "--reuid", 54321, "--regid", 54321, "--clear-groups", "--pdeathsig", "KILL"]
    lab.folder.chmod(0o755)
    front, host, moved = address(), lab.udp(), address()
    gateway = lab.gateway({"routes": [route(front, host)]}, wrapper=user, binary=shutil.copy(MESAGATE, lab.folder))
    run(*user, "prlimit", "--pid", gateway.process.pid, "--nproc=1:")
    assert not gateway.reload({"admin": text_of(moved), "routes": [route(front, lab.udp())]})
    gateway.await_log("cannot open the admin endpoint")
    assert http_status(moved) is None
    round_trip(lab.udp(), front, host)
    gateway.stop(signal.SIGKILL)  # LeakSanitizer would need another task at a clean exit.


def test_the_admin_address_may_be_tentative_but_not_absent(lab, root):
    net, routes = lab.namespace(), [route(address(), address())]
    net.ip("link add near type veth peer name far")
    net.sysctl("net.ipv6.conf.near.accept_dad=1")
    net.ip("link set near up")
    net.ip("address add 2001:db8::1/64 dev near")  # It stays tentative while the cable has no carrier.
    gateway = lab.gateway({"admin": "[2001:db8::1]:9180", "routes": routes}, namespace=net)
    assert "2001:db8::1" in net.ip("address show tentative")
    net.ip("link set far up")
    eventually(lambda: "2001:db8::1" in net.ip("-6 route show table local"))
    assert http_status(("2001:db8::1", 9180), namespace=net) == 200
    assert not reload_by_log(gateway, {"admin": "[2001:db8::2]:9180", "routes": routes})
    assert reload_by_log(gateway, {"routes": routes})


def status_for_host(where, host, namespace=None):
    return http_status(where, f"GET /sessions HTTP/1.1\r\nHost: {host}", namespace)


def test_a_foreign_host_name_is_refused_on_loopback_until_the_config_lists_it(lab):
    routes = [route(address(), address())]
    gateway = lab.gateway({"routes": routes})
    where = "127.0.0.1", gateway.admin_port
    with socket.create_connection(where, timeout=20) as connection, connection.makefile("rb") as answer:
        connection.sendall(b"GET /sessions HTTP/1.1\r\nHost: rebound.example\r\n\r\n")
        assert re.match(rb"HTTP/1.1 403 Forbidden.*'rebound.example'.*admin_names", answer.read(), re.S)
    assert status_for_host(where, "localhost\r\nHost: rebound.example") == 400
    assert http_status(where, "GET http://rebound.example/sessions HTTP/1.1\r\nHost: localhost") == 400

    def statuses():
        return [status_for_host(where, host) for host in ("localhost:1", "gw1.example.NET:1", "rebound.example")]

    assert statuses() == [200, 403, 403]
    assert gateway.reload({"admin_names": "GW1.example.net.", "routes": routes}) and statuses() == [200, 200, 403]
    assert gateway.upgrade() and statuses() == [200, 200, 403]
    assert gateway.reload({"routes": routes}) and statuses() == [200, 403, 403]


def test_a_wildcard_endpoint_checks_names_only_through_loopback_and_the_commands_pass(lab, root):
    net, routes = lab.namespace(), [route(address(), address())]
    for ip in ("192.0.2.1", "2001:db8::1"):
        net.add_address(ip, "lo")
    gateway = lab.gateway({"admin": ":9180", "routes": routes}, namespace=net)
    expected = {"127.0.0.1": 403, "127.0.1.1": 403, "::1": 403, "192.0.2.1": 200, "2001:db8::1": 200}
    assert {ip: status_for_host((ip, 9180), "gw1.test:9180", net) for ip in expected} == expected

    names = lab.file("hosts", "127.0.1.1 gw1.test\n")
    with_names = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', names]
    assert "packets" in json.loads(net.run(*with_names, MESAGATE, "status", "--json", "--admin", "gw1.test:9180"))
    assert reload_by_log(gateway, {"routes": routes})


def test_what_the_kernel_drops_is_counted(lab):
    gateway, front, host = simple(lab, replies=0)
    client = lab.udp()
    gateway.signal(signal.SIGSTOP)
    for _ in range(500):
        client.send(bytes(60000), front)
    gateway.signal(signal.SIGCONT)
    eventually(lambda: (packets := gateway.packets())["received"] + packets["lost_in_kernel"] == 500)
    assert gateway.packets()["lost_in_kernel"] > 0


def test_the_json_log_keeps_text_as_text_and_does_not_repeat_itself(lab):
    front, client = address(), lab.udp()
    config = {"log": {"format": "json"}, "networks": {AWKWARD: hosts(lab.udp())}}
    gateway = lab.gateway({**config, "routes": [route(front, AWKWARD, source="192.0.2.0/24")]})
    for _ in range(300):
        client.send(b"stranger", front)
    gateway.await_dropped("no_route", 300)
    assert gateway.stop() == 0
    messages = [json.loads(line)["message"] for line in gateway.log().splitlines()]
    assert any(AWKWARD in message for message in messages)
    assert 1 <= sum("no_route" in message for message in messages) <= 3
