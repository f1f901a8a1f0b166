"""The promises that hold for a flow, while the kernel carries it."""

import re
import signal
import time

import pytest

from tests.rig.namespaces import wire
from tests.rig.offload import DEVICES, Flow, filters_on, offload_states, offloaded_packets, stopped
from tests.rig.programs import tool
from tests.rig.site import CLIENTS, IPV4, SERVERS, Site
from tests.rig.sockets import eventual_round_trip, round_trip, text_of
from tests.rig.waiting import eventually, ticks

from ..helpers import assert_whole, both_families, finish, hosts, once, pooled, route

pytestmark = pytest.mark.usefixtures("root")


def offloading(site, host, **settings):
    return {"offload": DEVICES, "routes": [route(site.front, host, **settings)]}


def start_flow(site, wrapper=(), **settings):
    host = site.host()
    return Flow(site.gateway(offloading(site, host, **settings), wrapper=wrapper), site.client(), site.front, host)


def only_capabilities(*names):
    return ["setpriv", "--bounding-set", ",".join(["-all", *(f"+{name}" for name in names)])]


@both_families
def test_the_kernel_carries_a_lasting_flow_and_every_count_is_exact(lab, family):
    site = Site(lab, family)
    site.middle.sysctl("net.ipv4.ip_forward=0")
    flow = start_flow(site, only_capabilities("bpf", "net_admin"))
    gateway = flow.gateway
    flow.prove_offload()

    eventually(lambda: gateway.packets()["forwarded"] == 2 * flow.round_trips)
    status = gateway.status()
    assert 0 < status["packets"]["offloaded"] < status["packets"]["received"] == 2 * flow.round_trips
    assert status["interfaces"][0]["packets"] == status["packets"]
    for counted in (status["forwarding"][0], status["hosts"][0]):
        assert (counted["packets_out"], counted["packets_in"]) == (flow.round_trips,) * 2
        assert (counted["bytes_out"], counted["bytes_in"]) == (4 * flow.round_trips,) * 2
    assert f"\nmesagate_packets_offloaded_total {status['packets']['offloaded']}\n" in gateway.get("/metrics")[1]
    assert re.search(r"OFFLOADED\n.* yes\n", gateway.ask("sessions"))
    assert "offload" not in gateway.log()

    assert gateway.stop() == 0
    assert [filters_on(site.middle, device) for device in DEVICES] == ["", ""]


def test_each_flow_that_stays_on_the_sockets_says_why(lab):
    site = Site(lab)
    host, local = site.host(), lab.udp("127.0.0.1", 7000, site.middle)
    site.middle.add_address("fd00:2::1/64", "up0")
    site.servers.add_address("fd00:2::2/64", "up0")
    site.middle.nft("table ip t { chain c { type nat hook output priority 0; udp dport 7001 dnat to :7000; }; }")
    networks = {"proxied": hosts(host, client_address="proxy-v2"), "following": hosts(host, follow_port=True)}
    networks["rotating"] = hosts(host, balance="per-datagram")
    cases = {
        "per_datagram": {"to": "rotating"},
        "copies": {"to": [host.text, site.host(3).text]},
        "proxy_header": {"to": "proxied"},
        "follow_port": {"to": "following"},
        "rate_limit": {"to": host.text, "rate_limit": "9000/s"},
        "bandwidth": {"to": host.text, "bandwidth": {"total": "1Gbit/s"}},
        "amplification": {"to": host.text, "amplification": 3},
        "replies": {"to": host.text, "replies": 1},
        "families": {"to": lab.udp("fd00:2::2", 7000, site.servers).text},
        "device": {"to": local.text},
        "nat": {"to": f"{host.address[0]}:7001"},
        "offloaded": {"to": host.text, "replies": 0},
    }
    fronts = [(site.front[0], 5001 + number) for number in range(len(cases))]
    routes = [route(front, **case) for front, case in zip(fronts, cases.values())]
    gateway = site.gateway({"offload": DEVICES, "networks": networks, "routes": [*routes, route(site.front, host)]})
    client = site.client()
    round_trip(client, site.front, host)

    def all_explained():
        for front in fronts:
            client.send(b"more", front)
        return sorted(offload_states(gateway)) == sorted([*cases, "too_short"])

    eventually(all_explained, "every reason")
    assert re.search(r"no: rate_limit\n", gateway.ask("sessions"))


def test_unwanted_replies_are_still_dropped(lab):
    site = Site(lab)
    client, host = site.client(), site.host()
    gateway = site.gateway(offloading(site, host, replies=0))
    eventually(lambda: client.send(b"log", site.front) or offloaded_packets(gateway))
    host.echo()
    gateway.await_dropped("unwanted_reply")
    assert not client.drain()


@once  # ThreadSanitizer has a thread of its own that never sleeps for long
def test_traffic_in_the_kernel_keeps_a_session_until_it_is_idle_and_then_the_gateway_sleeps(lab):
    flow = start_flow(Site(lab), idle="1s")
    flow.await_offload()
    for _ in ticks(30, 0.05):
        began = time.monotonic()
        assert flow.round_trip() == flow.upstream
    eventually(lambda: flow.gateway.sessions() == 0)
    assert time.monotonic() - began >= 1

    def sleeps():
        before = flow.gateway.wakeups()
        time.sleep(0.5)
        return flow.gateway.wakeups() == before

    eventually(sleeps, "the gateway to sleep")


def test_a_reload_moves_a_flow_at_once_and_leaves_it_alone_if_nothing_has_changed(lab):
    site = Site(lab)
    flow = start_flow(site)
    gateway, other = flow.gateway, site.host(3)
    flow.await_offload()
    assert gateway.reload(offloading(site, flow.host, idle="5m"))
    assert offload_states(gateway) == ["offloaded"]

    assert gateway.reload(offloading(site, other))
    flow.host = other
    flow.prove_offload()

    assert gateway.reload(offloading(site, other, dscp=46))
    flow.client.send(b"marked", site.front)
    assert other.receive().tos == 46 << 2
    flow.await_offload()

    assert gateway.reload({"routes": [route(site.front, other)]})
    assert offload_states(gateway) == ["off"] and filters_on(site.middle, "up0") == ""
    assert gateway.reload(offloading(site, other))
    flow.prove_offload()

    assert gateway.reload({"offload": DEVICES, "routes": [route((site.front[0], 5001), other)]})
    flow.client.send(b"no route", site.front)
    assert gateway.sessions() == 0 and not other.poll(0.1)
    assert gateway.packets()["forwarded"] == 2 * flow.round_trips + 1


def test_a_ban_takes_a_flow_out_of_the_kernel(lab):
    site = Site(lab)
    flow = start_flow(site)
    flow.prove_offload()
    config = offloading(site, flow.host)
    config["routes"].append({"from": text_of(site.front), "source": flow.client.address[0], "deny": True})
    assert flow.gateway.reload(config)
    flow.host.send(b"too late", flow.upstream)
    flow.client.send(b"banned", site.front)
    flow.gateway.await_dropped("denied")
    assert flow.gateway.sessions() == 0 and not flow.host.drain() and not flow.client.drain()


@both_families
@pytest.mark.parametrize("death", ["its port closes", "it is switched off"])
def test_a_flow_leaves_a_dead_host(lab, family, death):
    site = Site(lab, family)
    site.hurry_neighbours()
    dead, live = site.host(3), site.host(2)
    gateway = site.gateway({"offload": DEVICES, **pooled(site.front, hosts(dead, live, health={"interval": "1m"}))})
    flow = Flow(gateway, site.client(), site.front, dead)
    flow.await_offload()
    dead.close() if "port" in death else site.switch_off(3)
    assert eventual_round_trip(flow.client, site.front, live) == flow.upstream
    assert not gateway.host(dead.text)["up"]


def test_a_failed_probe_moves_a_flow_that_sends_nothing_up(lab):
    site = Site(lab)
    pool = [text_of((IPV4.ip(SERVERS, machine), 7000)) for machine in (2, 3)]
    first, _ = (lab.far_end("echo", where, wrapper=tuple(site.servers.entry)) for where in pool)
    health = {"interval": "300ms", "send": "probe", "expect": "probe"}
    gateway = site.gateway({"offload": DEVICES, **pooled(site.front, hosts(*pool, health=health))})
    client = site.client()
    eventually(lambda: client.send(b"ping", site.front) or offloaded_packets(gateway))
    first.signal(signal.SIGSTOP)
    eventually(lambda: [gateway.host(where)["sessions"] for where in pool] == [0, 1], "the silent flow to move")


def test_flows_go_in_and_out_and_through_an_upgrade_with_nothing_lost_doubled_or_reordered(lab):
    site = Site(lab)
    back = text_of((IPV4.ip(SERVERS, 2), 7000))
    lab.far_end("echo", back, wrapper=tuple(site.servers.entry))
    config = offloading(site, back)
    gateway = site.gateway(config)
    options = ["--rate", 2000, "--burst", 10, "--flows", 4, "--size", "64-1200", "--duration", "5m"]
    load = lab.load(text_of(site.front), *options, wrapper=tuple(site.clients.entry))

    def await_offload():
        before = offloaded_packets(gateway)
        eventually(lambda: offload_states(gateway) == ["offloaded"] * 4 and offloaded_packets(gateway) > before + 200)

    for _ in range(3):
        await_offload()
        assert gateway.reload({"routes": config["routes"]}) and gateway.reload(config)
    await_offload()
    before = offloaded_packets(gateway)
    assert gateway.upgrade()
    assert offloaded_packets(gateway) >= before
    await_offload()
    result = finish(load)
    assert_whole(result)
    eventually(lambda: gateway.packets()["forwarded"] == 2 * result["sent"])
    assert filters_on(site.middle, "up0").count("handle") == 1


@once
def test_the_kernel_stops_after_sigkill_and_the_next_start_cleans_up(lab):
    site = Site(lab)
    flow = start_flow(site)
    neighbour = site.gateway({"offload": ["up0"], "routes": [route((site.front[0], 5001), flow.host)]})
    flow.await_offload()
    flow.gateway.stop(signal.SIGKILL)
    flow.round_trip()
    eventually(lambda: flow.client.send(b"anyone?", site.front) or not flow.host.poll(0.2), patience=10)
    assert [filters_on(site.middle, device).count("handle") for device in DEVICES] == [1, 2]

    successor = site.gateway({"routes": [route(site.front, flow.host)]})
    assert "removed 2 TC filters" in successor.log()
    assert [filters_on(site.middle, device).count("handle") for device in DEVICES] == [0, 1]
    assert neighbour.stop() == 0 and filters_on(site.middle, "up0") == ""


def test_a_device_that_is_made_anew_is_attached_again(lab):
    site = Site(lab)
    flow = start_flow(site)
    flow.await_offload()
    site.middle.ip("link delete up0")
    flow.gateway.await_log("cannot find the device up0")
    wire(site.middle, site.servers, "up0", (IPV4.prefixed(SERVERS, 1), IPV4.prefixed(SERVERS, 2)))
    eventual_round_trip(flow.client, site.front, flow.host)
    flow.prove_offload()
    assert flow.gateway.log().count("offload") == 1


@both_families
def test_a_flow_follows_the_kernels_route_through_a_router_and_to_a_device_that_is_not_named(lab, family):
    site = Site(lab, family)
    far = family.ip(9, 9)
    site.servers.ip(f"address add {far} dev lo")
    site.servers.sysctl("net.ipv4.conf.up0.arp_ignore=1", "net.ipv4.conf.all.rp_filter=0")
    site.middle.ip(f"route add {far} via {family.ip(SERVERS, 2)}")
    host = lab.udp(far, 7000, site.servers)
    flow = Flow(site.gateway(offloading(site, host)), site.client(), site.front, host)
    flow.prove_offload()
    wire(site.middle, site.servers, "up1", (family.prefixed(3, 1), family.prefixed(3, 2)))
    flow.await_offload()
    site.middle.ip(f"route replace {far} via {family.ip(3, 2)}")
    flow.await_state("device")


def test_a_routing_rule_for_the_routes_dscp_is_heeded(lab):
    site = Site(lab)
    wire(site.middle, site.servers, "up1", (IPV4.prefixed(3, 1), IPV4.prefixed(3, 2)))
    site.middle.ip(f"route add {IPV4.ip(SERVERS, 2)} via {IPV4.ip(3, 2)} table 100")
    site.middle.ip("rule add tos 0x10 lookup 100")
    site.servers.sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.up1.rp_filter=0")
    start_flow(site, dscp=4).await_state("device")


def test_an_offloaded_flow_keeps_its_port_when_its_range_is_split(lab):
    site = Site(lab)
    host, (ip, port) = site.host(), site.front
    whole = {"offload": DEVICES, "routes": [route(f"{ip}:{port - 1}-{port}", host)]}
    split = {"offload": DEVICES, "routes": [route((ip, port - 1), host), route(site.front, host)]}
    flow = Flow(site.gateway(whole), site.client(), site.front, host)
    upstream = round_trip(flow.client, site.front, host)
    for config in (split, whole) * 3:
        flow.await_offload()
        assert flow.gateway.reload(config)
        assert round_trip(flow.client, site.front, host) == upstream


def test_a_flow_leaves_the_kernel_when_its_address_leaves_the_machine(lab):
    site = Site(lab)
    site.middle.ip(f"address add {IPV4.prefixed(CLIENTS, 9)} dev down0")
    host = site.host()
    gateway = site.gateway({"offload": DEVICES, "routes": [route(":5000", host)]})
    Flow(gateway, site.client(), (IPV4.ip(CLIENTS, 9), 5000), host).prove_offload()
    site.middle.ip(f"address delete {IPV4.prefixed(CLIENTS, 9)} dev down0")
    eventually(lambda: offload_states(gateway) != ["offloaded"], patience=5)


def test_an_ipsec_policy_keeps_flows_on_the_sockets(lab):
    site = Site(lab)
    flow = start_flow(site)
    flow.await_offload()
    site.middle.ip("xfrm policy add dst 10.9.0.0/24 dir out action block")
    flow.await_state("ipsec")


def test_a_stateful_firewall_does_not_forget_an_offloaded_flow(lab):
    site = Site(lab)
    site.middle.nft("table ip t { chain c { type filter hook input priority 0; iif up0 ct state new drop; }; }")
    site.middle.sysctl("net.netfilter.nf_conntrack_udp_timeout=10", "net.netfilter.nf_conntrack_udp_timeout_stream=10")
    flow = start_flow(site)
    flow.await_offload()

    def is_prolonged():
        site.middle.ip("link set up0 alias changed")  # any change makes the gateway check its flows
        flow.round_trip()
        [seconds] = re.findall(r"udp +17 (\d+) .* dport=7000 ", (flow.gateway.proc / "net/nf_conntrack").read_text())
        return int(seconds) > 10

    eventually(is_prolonged)


def test_the_machines_own_filters_see_each_packet_first_and_are_left_in_place(lab):
    site = Site(lab)
    tc = [tool("tc"), "filter", "add", "dev", "down0", "ingress"]
    site.middle.run(tool("tc"), "qdisc", "add", "dev", "down0", "clsact")
    # Classic BPF: drop a frame whose payload begins with "x", and leave any other to the next filter.
    drop_x = "4,48 0 0 42,21 0 1 120,6 0 0 2,6 0 0 4294967295"
    site.middle.run(*tc, "bpf", "da", "bytecode", drop_x)
    theirs = filters_on(site.middle, "down0")
    flow = start_flow(site)
    flow.await_offload()
    with stopped(flow.gateway):
        flow.client.send(b"x marks what is dropped", site.front)
        flow.round_trip()
    assert flow.gateway.stop() == 0 and filters_on(site.middle, "down0") == theirs


@pytest.mark.parametrize(
    "capabilities, devices, warning, state",
    [
        ([], DEVICES, "needs CAP_BPF and CAP_NET_ADMIN", "unavailable"),
        (["bpf"], DEVICES, "needs CAP_NET_ADMIN", "unavailable"),
        (["bpf", "net_admin"], ["down0", "lo"], "lo is not an Ethernet device", "device"),
    ],
)
def test_one_warning_names_what_is_missing_and_the_sockets_carry_on(lab, capabilities, devices, warning, state):
    site = Site(lab)
    host = site.host()
    config = {**offloading(site, host), "offload": devices}
    gateway = site.gateway(config, wrapper=only_capabilities(*capabilities))
    assert gateway.reload(config)
    Flow(gateway, site.client(), site.front, host).await_state(state)
    [line] = [line for line in gateway.log().splitlines() if "offload" in line]
    assert warning in line
