"""Runs the recipes of docs/hosts.md as they are written, between namespaces that have their addresses."""

import re
import socket
from collections import Counter

import pytest
import yaml

from tests.rig.mesh import Mesh
from tests.rig.namespaces import wire
from tests.rig.programs import MESAGATE, run, tool
from tests.rig.site import Family, Site
from tests.rig.sockets import eventual_round_trip, ready, round_trip
from tests.rig.waiting import eventually

from ..dns import start_unbound
from ..helpers import address, both_families, doc_block, host_of, hosts, once, pooled, route

pytestmark = pytest.mark.usefixtures("root")

DOCUMENTED = Family("ipv4", "192.0.{}.{}", 24)


def recipe(heading):
    return yaml.safe_load(doc_block("hosts.md", heading, "yaml"))


@pytest.fixture
def site(lab):
    site = Site(lab, DOCUMENTED)
    site.switch_on(4)
    return site


def front(site, port):
    return site.front[0], port


def metric(gateway, name, host):
    return float(re.search(rf'^mesagate_{name}{{.*host="{host}"}} (.*)', gateway.get("/metrics")[1], re.M)[1])


def pong(site, machine, port):
    """A host that answers probes, and tells clients its number."""
    script = f"""
import socket
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
server.bind(("192.0.2.{machine}", {port}))
while True:
    data, source = server.recvfrom(100)
    server.sendto(b"pong" if data == b"ping" else b"{machine}", source)
"""
    return site.lab.start(*site.servers.entry, "python3", "-c", script)


def answers(client, to):
    client.send(b"who?", to)
    reply = client.poll(0.1)
    return reply and reply.data


def shares(client, to, pool, count):
    """Sends in bursts, and returns how many datagrams each host got."""
    got = dict.fromkeys(pool, 0)
    for sent in range(1, count + 1):
        client.send(b"log line", to)
        while sent % 20 == 0 and sum(got.values()) < sent:
            arrived = ready(pool)
            assert arrived, got
            for host in arrived:
                got[host] += sum(one.data == b"log line" for one in host.drain())
    return list(got.values())


def test_one_busy_sender_is_spread_by_weight_and_health(site):
    pool, client, to = [site.host(machine, 514) for machine in (2, 3, 4)], site.client(), front(site, 514)
    config = recipe("Spreading one busy sender")
    config["networks"]["collectors"]["health"] = {"interval": "1m"}
    gateway = site.gateway(config)
    assert shares(client, to, pool, 600) == [200, 200, 200]
    assert [host["packets_out"] for host in gateway.status()["hosts"]] == [200, 200, 200]
    assert "collectors per-datagram" in gateway.ask("sessions")

    config["networks"]["collectors"]["hosts"][0] = {"address": pool[0].text, "weight": 4}
    assert gateway.reload(config)
    assert shares(client, to, pool, 600) == [400, 100, 100]
    pool[2].close()
    eventually(lambda: client.send(b"any", to) or not gateway.host(pool[2].text)["up"])
    assert gateway.upgrade()
    assert shares(client, to, pool[:2], 100) == [80, 20]


def test_each_host_of_a_rotation_answers_the_right_client_and_no_stranger_does(lab):
    pool, to, clients = [lab.udp(), lab.udp("::1"), lab.udp()], address(), [lab.udp(), lab.udp()]
    gateway = lab.gateway(pooled(to, hosts(*pool, balance="per-datagram", health={"interval": "1m"})))

    def ask(client):
        seen = {}
        for _ in pool:
            client.send(client.text.encode(), to)
            [host] = ready(pool)
            seen[host] = host.echo().source[1]
            assert client.receive()[:2] == (client.text.encode(), to)
        [port] = set(seen.values())
        assert set(seen) == set(pool)
        return port

    ports = [ask(client) for client in clients]
    assert gateway.upgrade()
    assert [ask(client) for client in clients] == ports
    assert [host["packets_in"] for host in gateway.status()["hosts"]] == [4, 4, 4]
    lab.udp().send(b"from a stranger", ("127.0.0.1", ports[0]))
    gateway.await_dropped("unwanted_reply")
    assert clients[0].poll() is None

    for host in pool[:2]:  # the one socket hears the errors of both families
        host.close()
        eventually(lambda: clients[0].send(b"lost", to) or not gateway.host(host.text)["up"])
    assert gateway.host(pool[2].text)["up"]


@pytest.mark.parametrize("fault", ["switched off", "no route"])
def test_a_rotation_leaves_out_a_machine_that_cannot_be_reached(site, fault):
    site.hurry_neighbours()
    live, client, dead = site.host(), site.client(), "192.0.2.9:7000" if fault == "switched off" else "10.9.9.9:7000"
    gateway = site.gateway(pooled(site.front, hosts(live, dead, balance="per-datagram", health={"interval": "1m"})))
    eventually(lambda: client.send(b"log line", site.front) or not gateway.host(dead)["up"])
    assert gateway.host(live.text)["up"]
    for _ in range(20):
        client.send(b"afterwards", site.front)
    arrived = []
    eventually(lambda: arrived.extend(one.data for one in live.drain()) or arrived.count(b"afterwards") == 20)


@pytest.mark.parametrize("source", ["client_address", "bind"])
def test_a_rotation_can_send_from_the_clients_address_or_from_a_chosen_one(site, source):
    site.allow_transparent()
    site.middle.ip("address add 192.0.2.101/24 dev up0")
    pool, client = [site.host(2), site.host(3)], site.client()
    value, expected = ("192.0.2.101",) * 2 if source == "bind" else ("transparent", client.address[0])
    site.gateway(pooled(site.front, hosts(*pool, balance="per-datagram", **{source: value})))
    assert [round_trip(client, site.front, host)[0] for host in pool] == [expected, expected]


@pytest.mark.parametrize("port", [21027, 50000])
def test_a_relayed_broadcast_keeps_its_sender_and_the_answer_keeps_its_own(lab, site, port):
    site.allow_transparent()  # its firewall rule must not catch the answer
    site.middle.sysctl("net.ipv4.ip_forward=1")
    site.clients.ip("route add default via 192.0.1.1")
    sender, member = lab.udp("0.0.0.0", port, site.clients), lab.udp("0.0.0.0", 21027, site.servers)
    sender.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    config = recipe("Keeping the sender's address in a group")
    gateway = site.gateway(config)
    for number, change in enumerate([lambda: True, gateway.upgrade, lambda: gateway.reload(config)], 1):
        assert change()
        sender.send(b"hello %d" % number, ("255.255.255.255", 21027))
        sender.drain()  # its own broadcast
        assert member.echo().source == ("192.0.1.2", port)
        assert sender.receive().source == ("192.0.2.2", 21027)
        gateway.await_dropped("echo", number)
    assert gateway.packets()["forwarded"] == 3


def test_a_backup_serves_only_while_the_other_host_is_down(site):
    primary, _, client, to = pong(site, 2, 53), pong(site, 3, 53), site.client(), front(site, 53)
    gateway = site.gateway(recipe("A backup"))
    eventually(lambda: answers(client, to) == b"2")
    assert [host["backup"] for host in gateway.status()["hosts"]] == [False, True]
    assert metric(gateway, "host_backup", "192.0.2.3:53") == 1
    primary.stop()
    eventually(lambda: answers(client, to) == b"3")
    assert gateway.upgrade()
    pong(site, 2, 53)
    eventually(lambda: answers(client, to) == b"2")
    eventually(lambda: answers(client, to) and gateway.host("192.0.2.3:53")["sessions"] == 0)


def test_without_probes_all_flows_return_from_a_backup_after_one_has_tried(site):
    backup, clients = site.host(3), [site.client() for _ in range(3)]
    network = hosts("192.0.2.2:7000", {"address": backup.text, "backup": True})
    site.gateway(pooled(site.front, {**network, "health": {"interval": "50ms", "failures": 1}}))
    for client in clients:
        eventual_round_trip(client, site.front, backup)
    primary = site.host(2)
    for client in clients:
        eventual_round_trip(client, site.front, primary)


def test_a_draining_host_keeps_its_flows_and_gets_no_new_ones(site):
    pool, to = [site.host(machine, 27015) for machine in (2, 3)], front(site, 27015)
    draining, before = recipe("Draining a host"), recipe("Draining a host")
    before["networks"]["game"] = hosts(*pool)
    gateway = site.gateway(before)
    flows = {client: host_of(client, to, pool) for client in (site.client(), site.client())}
    assert set(flows.values()) == set(pool)
    assert gateway.reload(draining) and gateway.upgrade()
    assert {host_of(site.client(), to, pool) for _ in range(10)} == {pool[0]}
    assert {client: host_of(client, to, pool) for client in flows} == flows
    assert "up, draining" in gateway.ask("status") and metric(gateway, "host_drained", pool[1].text) == 0

    draining["routes"][0]["idle"] = "50ms"
    assert gateway.reload(draining)
    eventually(lambda: gateway.host(pool[1].text)["drained"])
    assert "up, drained" in gateway.ask("status") and metric(gateway, "host_drained", pool[1].text) == 1


def test_both_ports_of_each_vpn_client_reach_one_machine(site):
    site.clients.ip_batch(f"address add 192.0.1.{machine}/24 dev down0" for machine in range(100, 200))
    pools = {port: [site.host(machine, port) for machine in (2, 3)] for port in (500, 4500)}
    gateway = site.gateway(recipe("Several ports to one machine"))
    clients = [site.client(machine) for machine in range(100, 200)]

    def machines(port):
        return [host_of(client, front(site, port), pools[port]).address[0] for client in clients]

    chosen = machines(500)
    assert gateway.upgrade()
    assert machines(4500) == machines(500) == chosen
    assert len(set(chosen)) == 2
    assert gateway.host("192.0.2.2")["address"] == "192.0.2.2"


def test_a_host_without_a_port_is_probed_at_the_first_port_of_its_route(site):
    host = site.host(2, 500)
    config = recipe("Several ports to one machine")
    config["networks"]["vpn"]["health"] = {"send": "ping", "interval": "50ms"}
    gateway = site.gateway(config)
    assert host.receive().data == b"ping"
    eventually(lambda: [one["up"] for one in gateway.status()["hosts"]] == [True, False])


def test_an_exit_spreads_a_flow_from_another_gateway_over_hosts_without_ports(lab):
    mesh, to, client = Mesh(lab), address(), lab.udp()
    pool = [lab.udp(f"127.0.0.{machine}", to[1]) for machine in (2, 3)]
    mesh.start("exit", networks={"pool": hosts("127.0.0.2", "127.0.0.3", balance="per-datagram")})
    mesh.start("entry", "exit", routes=[route(to, "pool")]).await_route("pool")
    for host in pool:
        eventual_round_trip(client, to, host)
    assert shares(client, to, pool, 40) == [20, 20]


class NameServer:
    """unbound, on the gateway's machine. With /etc/hosts it is all that the gateway knows names from."""

    def __init__(self, site, *records):
        self.site, self.hosts_file = site, site.lab.file("hosts", "")
        files = [self.hosts_file, site.lab.file("resolv.conf", "nameserver 127.0.0.1\n")]
        mounts = " && ".join(f"mount --bind {file} /etc/{file.name}" for file in files)
        self.wrapper = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "sh"]
        self.server = None
        self.serve(*records)

    def serve(self, *records):
        if self.server:
            self.server.stop()
        settings = "do-tcp: yes\nrrset-roundrobin: yes\n" + "".join(f"local-data: '{one}'\n" for one in records)
        self.server = start_unbound(self.site.lab, "127.0.0.1", 53, settings, self.site.middle.entry)


def logs_at(*machines):
    return [f"logs.example.net. 1 A 192.0.2.{machine}" for machine in machines]


def listed(gateway):
    return {host["host"] for host in gateway.status()["hosts"]}


@once
def test_the_addresses_of_a_name_come_and_go_as_hosts_and_other_flows_stay(site):
    pool, to = [site.host(machine, 514) for machine in (2, 3, 4)], front(site, 514)
    dns = NameServer(site, *logs_at(2, 3), "logs.example.net. 1 AAAA 2001:db8::1")
    gateway = site.gateway(recipe("Hosts from DNS"), wrapper=dns.wrapper)
    assert listed(gateway) == {pool[0].text, pool[1].text}
    assert gateway.host(pool[0].text)["discovered_by"] == "logs.example.net"
    clients = {host_of(client, to, pool): client for client in (site.client(), site.client())}
    upstream = round_trip(clients[pool[0]], to, pool[0])

    dns.serve(*logs_at(4, 2))  # `resolve` is 30 s, so it is the time to live that brings this in
    eventually(lambda: listed(gateway) == {pool[0].text, pool[2].text})
    assert round_trip(clients[pool[0]], to, pool[0]) == upstream
    assert host_of(clients[pool[1]], to, pool) is not pool[1]
    assert gateway.host(pool[0].text)["packets_in"] == 2


@pytest.mark.parametrize("failure", ["no server", "no records"])
def test_the_last_list_outlasts_a_failed_look_up_and_an_upgrade(site, failure):
    pool, dns = [site.host(machine, 514) for machine in (2, 3)], NameServer(site, *logs_at(2, 3))
    config = recipe("Hosts from DNS")
    gateway = site.gateway(config, wrapper=dns.wrapper)
    dns.server.stop() if failure == "no server" else dns.serve()
    gateway.await_log("keeping its last hosts")
    assert gateway.reload(config) and gateway.upgrade()
    assert {host_of(site.client(), front(site, 514), pool) for _ in range(2)} == set(pool)


def test_the_hash_chooses_among_discovered_hosts_as_among_written_ones(site):
    site.clients.ip_batch(f"address add 192.0.1.{machine}/24 dev down0" for machine in range(100, 130))
    pool, clients = [site.host(machine, 514) for machine in (2, 3, 4)], [site.client(one) for one in range(100, 130)]
    dns, config = NameServer(site, *logs_at(4, 2, 3)), recipe("Hosts from DNS")
    config["networks"]["collectors"]["balance"] = "hash"
    site.gateway(config, wrapper=dns.wrapper)
    site.gateway(pooled(site.front, hosts(*pool, balance="hash")))
    chosen = [host_of(client, front(site, 514), pool) for client in clients]
    assert chosen == [host_of(client, site.front, pool) for client in clients] and set(chosen) == set(pool)


def test_a_name_in_etc_hosts_is_expanded_without_a_name_server(site):
    dns = NameServer(site)
    dns.server.stop()
    dns.hosts_file.write_text("192.0.2.2 logs.example.net\n192.0.2.3 logs.example.net\n")
    assert listed(site.gateway(recipe("Hosts from DNS"), wrapper=dns.wrapper)) == {"192.0.2.2:514", "192.0.2.3:514"}


@once
def test_srv_records_give_ports_weights_and_priorities(site):
    light, heavy, spare = (site.host(machine, 1000 + machine) for machine in (2, 3, 4))
    records = [f"h{machine}.example.net. A 192.0.2.{machine}" for machine in (2, 3, 4)]
    for rest in ("10 1 1002 h2", "10 3 1003 h3", "20 5 1004 h4"):
        records.append(f"_syslog._udp.example.net. 1 SRV {rest}.example.net.")
    dns, to = NameServer(site, *records), front(site, 514)
    gateway = site.gateway(recipe("SRV records"), wrapper=dns.wrapper)
    assert Counter(host_of(site.client(), to, [light, heavy, spare]) for _ in range(8)) == {light: 2, heavy: 6}
    assert metric(gateway, "host_weight", "h3.example.net:1003") == 3

    dns.serve(*records[:3], *records[4:])
    eventually(lambda: listed(gateway) == {"h3.example.net:1003", "h4.example.net:1004"})
    heavy.close()
    eventual_round_trip(site.client(), to, spare)


def test_answers_that_are_too_large_for_udp_arrive_whole(site):
    addresses = [f"10.9.{number // 200}.{number % 200 + 1}" for number in range(400)]
    records = [f"logs.example.net. A {ip}" for ip in addresses]
    for number, ip in enumerate(addresses[:200]):
        records += [f"_syslog._udp.example.net. SRV 0 1 515 h{number}.example.net.", f"h{number}.example.net. A {ip}"]
    dns, config = NameServer(site, *records), recipe("Hosts from DNS")
    for question in (["logs.example.net"], ["_syslog._udp.example.net", "SRV"]):
        assert " tc " in site.middle.run("dig", "@127.0.0.1", "+ignore", "+bufsize=4096", *question)
    config["networks"]["collectors"]["hosts"].append({"srv": "_syslog._udp.example.net"})
    gateway = site.gateway(config, wrapper=dns.wrapper)
    expected = {f"{ip}:514" for ip in addresses} | {f"{ip}:515" for ip in addresses[:200]}
    eventually(lambda: {host["address"] for host in gateway.status()["hosts"]} == expected)


SOURCES = ["192.0.2.101", "192.0.2.102", "192.0.2.103"]


def test_three_source_addresses_hold_more_sessions_than_one_has_ports(site):
    site.middle.sysctl("net.ipv4.ip_local_port_range=40000 40199", "net.ipv4.tcp_max_tw_buckets=0")
    site.middle.ip_batch(f"address add {source}/24 dev up0" for source in SOURCES)
    host, to = site.host(2, 27015), front(site, 27015)
    gateway = site.gateway(recipe("Source addresses"))
    seen = {client: round_trip(client, to, host) for client in (site.client() for _ in range(450))}
    assert Counter(ip for ip, _ in seen.values()) == dict.fromkeys(SOURCES, 150)
    assert gateway.upgrade()
    assert {client: round_trip(client, to, host) for client in seen} == seen
    assert (gateway.sessions(), gateway.status()["sessions_evicted"]) == (450, 0)

    for _ in range(300):  # beyond all three, old sessions make room, and other programs still find ports
        round_trip(site.client(), to, host)
    assert gateway.status()["sessions_evicted"] > 0
    assert len({site.lab.udp("0.0.0.0", 0, site.middle).port for _ in range(20)}) == 20


@both_families
def test_a_source_address_is_used_while_the_machine_has_it_and_by_probes_too(lab, family):
    site = Site(lab, family)
    host, probed, client = site.host(2), site.host(3), site.client()
    first, second = (family.ip(2, machine) for machine in (101, 102))
    config = pooled(site.front, hosts(host, bind=[first, second]))
    config["networks"]["probed"] = hosts(probed, bind=second, health={"send": "ping", "interval": "50ms"})
    gateway = site.gateway(config)
    client.send(b"too early", site.front)
    gateway.await_dropped("unreachable")

    site.middle.ip(f"address add {family.prefixed(2, 102)} dev up0")
    assert eventual_round_trip(client, site.front, host)[0] == probed.receive().source[0] == second
    eventually(lambda: gateway.host(host.text)["bind"] == [second])
    site.middle.ip(f"address add {family.prefixed(2, 101)} dev up0")
    eventually(lambda: metric(gateway, "host_bind_addresses", re.escape(host.text)) == 2)
    assert round_trip(client, site.front, host)[0] == second
    site.middle.ip(f"address del {family.prefixed(2, 102)} dev up0")
    assert eventual_round_trip(client, site.front, host)[0] == first


def test_a_device_and_a_mark_choose_the_way_for_flows_and_probes(lab, site):
    """Two machines have the host's address, and the main routing table leads to neither."""
    other = lab.namespace()

    def plug_in():
        wire(site.middle, other, "eth1", ("203.0.113.1/24", "203.0.113.2/24 198.51.100.2/32"))

    plug_in()
    site.servers.ip("address add 198.51.100.2/32 dev lo")
    site.middle.sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
    site.middle.sysctl("net.ipv4.conf.up0.rp_filter=0", "net.ipv4.conf.eth1.rp_filter=0")
    site.middle.run(
        "sh", "-ec", "PATH=$PATH:/usr/sbin:/sbin\n" + doc_block("hosts.md", "A device or a routing table", "sh")
    )
    ways = {53: lab.udp("198.51.100.2", 53, other), 5300: lab.udp("198.51.100.2", 53, site.servers)}
    config, client = recipe("A device or a routing table"), site.client()
    gateway = site.gateway(config)
    seen = [round_trip(client, front(site, port), host) for port, host in ways.items()]
    assert gateway.upgrade()
    assert [round_trip(client, front(site, port), host) for port, host in ways.items()] == seen
    assert [(host["device"], host["mark"]) for host in gateway.status()["hosts"]] == [("eth1", 0), (None, 7)]

    site.middle.ip("link delete eth1")
    plug_in()
    eventual_round_trip(client, front(site, 53), ways[53])

    # A flow that moves to another host keeps its socket, which must stay on its device and keep its mark.
    ways = {53: lab.udp("198.51.100.2", 54, other), 5300: lab.udp("198.51.100.2", 54, site.servers)}
    for network in config["networks"].values():
        network["hosts"] = ["198.51.100.2:54"]
    assert gateway.reload(config)
    for port, host in ways.items():
        round_trip(client, front(site, port), host)

    for network in config["networks"].values():
        network["health"] = {"send": "ping"}
    assert gateway.reload(config)
    assert [host.receive().data for host in ways.values()] == [b"ping", b"ping"]


def test_a_mark_without_the_capability_is_refused_by_name(lab, site):
    file = lab.file("marked.yaml", doc_block("hosts.md", "A device or a routing table", "yaml"))
    without = [tool("setpriv"), "--bounding-set=-net_admin,-net_raw", "--inh-caps=-all"]
    result = run(*site.middle.entry, *without, MESAGATE, "run", "-c", file, check=False)
    assert result.returncode != 0 and "'mark' needs the capability" in result.stderr
