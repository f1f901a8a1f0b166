"""Programs that people use, on machines of their own, with the gateway between them."""

import filecmp
import os
import random
import re
import socket
import time

import pytest

from tests.rig.namespaces import inside
from tests.rig.programs import run, tool
from tests.rig.site import SERVERS, Site
from tests.rig.sockets import round_trip, text_of
from tests.rig.waiting import PATIENCE, eventually, ticks
from tests.rig.wireguard import WireGuard

from ..dns import ANSWER, start_unbound
from ..helpers import assert_whole, both_families, finish, route

pytestmark = pytest.mark.usefixtures("root")

DNS_SECONDS = int(os.environ.get("MESAGATE_DNS_SECONDS", 3))


def query(number, kind):
    return (number % 65536).to_bytes(2, "big") + bytes.fromhex(
        f"0100 0001 0000 0000 0000 03777777 0474657374 00 {kind:04x} 0001"
    )


def test_dnsperf_and_clients_with_a_new_port_for_each_query_lose_nothing(lab):
    site = Site(lab)
    site.middle.sysctl("net.ipv4.ip_local_port_range=40000 40499")  # so that even a short run uses them all up
    site.middle.sysctl("net.ipv4.tcp_max_tw_buckets=0")  # our requests for the status use those ports too
    server = (site.family.ip(SERVERS, 2), 53)
    start_unbound(lab, *server, wrapper=site.servers.entry)
    gateway = site.gateway({"routes": [route(site.front, server)]})
    queries = lab.file("queries", "www.test A\nnonesuch.test A\n")
    options = ["-d", queries, "-l", DNS_SECONDS, "-Q", 1000, "-c", 20, "-q", 50, "-t", int(PATIENCE)]
    dnsperf = lab.start(*site.clients.entry, "dnsperf", "-s", site.front[0], "-p", site.front[1], *options)

    end, asked = time.monotonic() + DNS_SECONDS, 0
    while time.monotonic() < end or asked < 1000:
        for _ in ticks(100, 0.002):
            kinds = [1, 28][: 1 + asked % 2]  # every other client asks for A and AAAA at once, as glibc does
            with inside(site.clients), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
                client.settimeout(PATIENCE)
                client.bind(("", 2000 + asked % 30000))
                for kind in kinds:
                    client.sendto(query(asked, kind), site.front)
                answers = [client.recv(512) for _ in kinds]
            assert {answer[:2] for answer in answers} == {query(asked, 1)[:2]}
            assert any(answer.endswith(socket.inet_aton(ANSWER)) for answer in answers)
            asked += 1

    assert dnsperf.wait(2 * PATIENCE) == 0, dnsperf.log()
    counts = {name: int(count) for name, count in re.findall(r"Queries (\w+): +(\d+)", dnsperf.output())}
    print(f"{asked} clients with ports of their own, and dnsperf: {counts}")
    assert counts["completed"] == counts["sent"] > 0 and counts["lost"] == 0, dnsperf.output()
    assert not gateway.packets()["dropped"]


def reload_and_upgrade(gateway, config, progress):
    """Each happens while `progress` grows."""
    extra = {"routes": [route(":6000", "127.0.0.1:9"), *config["routes"]]}
    for step in (lambda: True, lambda: gateway.reload(extra), gateway.upgrade):
        assert step(), gateway.log()
        before = progress()
        eventually(lambda: progress() > before + 100, "the traffic to go on")


@both_families
def test_a_wireguard_tunnel_loses_nothing_across_a_reload_and_an_upgrade(lab, family):
    site = Site(lab, family)
    site.switch_off(3)  # or the wireguard-go of Debian 13 would answer from that address
    config = {"routes": [route(site.front, (family.ip(SERVERS, 2), 51820))]}
    gateway = site.gateway(config)
    laptop, server = WireGuard(lab, site.clients, 1), WireGuard(lab, site.servers, 2)
    server.trust(laptop)
    laptop.trust(server, "endpoint", text_of(site.front))
    host = lab.udp(server.ip, 7001, site.servers)
    round_trip(lab.udp(laptop.ip, 7001, site.clients), host.address, host)
    endpoint = server.wg("show", "wg0", "endpoints")

    lab.far_end("echo", f"{server.ip}:7000", wrapper=site.servers.entry)
    options = ["--size", "64-1392", "--rate", 1000, "--window", 32, "--duration", "2m", "--wait", "20s"]
    load = lab.load(f"{server.ip}:7000", *options, wrapper=site.clients.entry)
    reload_and_upgrade(gateway, config, lambda: gateway.status()["packets"]["forwarded"])
    assert_whole(finish(load))
    assert server.wg("show", "wg0", "endpoints") == endpoint


@both_families
def test_a_quic_download_goes_on_across_a_reload_and_an_upgrade(lab, family):
    site, server = Site(lab, family), (family.ip(SERVERS, 2), 443)
    served, fetched, key, certificate = (lab.folder / name for name in ("served", "fetched", "key", "certificate"))
    served.mkdir(), fetched.mkdir()
    (served / "image").write_bytes(random.Random(1).randbytes(8 << 20))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=www.test"
    run("openssl", *request.split(), "-keyout", key, "-out", certificate)
    lab.start(*site.servers.entry, tool("gtlsserver"), "-q", "-d", served, *server, key, certificate).await_port(443)
    config = {"routes": [route(site.front, server)]}
    gateway = site.gateway(config)

    # At this rate the download would take half a minute, so it cannot end before the upgrade.
    site.servers.run(tool("tc"), *"qdisc add dev up0 root tbf rate 2mbit burst 16kb limit 64kb".split())
    options = ["-q", "--exit-on-all-streams-close", f"--download={fetched}"]
    client = lab.start(*site.clients.entry, tool("gtlsclient"), *options, *site.front, "https://www.test/image")
    eventually(gateway.sessions, "the client's first datagram")
    sockets = gateway.udp_sockets()
    reload_and_upgrade(gateway, config, lambda: gateway.status()["packets"]["forwarded"])
    client.require_running()
    site.servers.run(tool("tc"), *"qdisc del dev up0 root".split())
    assert client.wait(3 * PATIENCE) == 0, client.log()
    assert filecmp.cmp(served / "image", fetched / "image", shallow=False)
    assert sockets < gateway.udp_sockets() and gateway.sessions() == 1
