"""Offloading beside the machine's firewall, NAT and TC filters."""

import re
import time

import pytest

from tests.rig.offload import DEVICES, Flow, filters_on, offload_states, offloaded_packets
from tests.rig.programs import tool
from tests.rig.site import IPV4, SERVERS, Site
from tests.rig.sockets import text_of
from tests.rig.waiting import eventually

from ..helpers import both_families, route

pytestmark = pytest.mark.usefixtures("root")

LARGE = bytes(3000)  # its fragments go up to the sockets, and so through the firewall
STATEFUL = """table inet firewall { chain in { type filter hook input priority 0;
    meta l4proto ipv6-icmp icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept;
    iif up0 ct state { new, invalid } drop; }; }"""


def everywhere(statement):
    chains = (
        f"chain {hook} {{ type filter hook {hook} priority raw; {statement}; }};" for hook in ("prerouting", "output")
    )
    return f"table inet raw {{ {' '.join(chains)} }}"


def start(site, host=None):
    host = host or site.host()
    return site.gateway({"offload": DEVICES, "routes": [route(site.front, host)]}), host


def start_flow(site):
    gateway, host = start(site)
    flow = Flow(gateway, site.client(), site.front, host)
    flow.await_offload()
    return flow


def entry_of(flow):
    """The seconds left and the rest of conntrack's line for the side of the host."""
    found = re.search(r"udp +17 (\d+) (.* dport=7000 .*)", (flow.gateway.proc / "net/nf_conntrack").read_text())
    return (int(found[1]), found[2]) if found else (0, "")


def await_entry(flow):
    """Sends only requests meanwhile, since the firewall may drop a reply."""

    def is_back():
        flow.client.send(b"request", flow.front)
        flow.host.receive()
        return entry_of(flow)[1]

    eventually(is_back, "conntrack to know the flow")


def tc(site, command):
    site.middle.run(tool("tc"), *command.split())


@both_families
def test_large_replies_and_icmp_errors_pass_a_stateful_firewall_after_a_flush(lab, family):
    site = Site(lab, family)
    site.middle.nft(STATEFUL)
    flow = start_flow(site)
    site.middle.run(tool("conntrack"), "-F")
    await_entry(flow)
    flow.await_offload()
    flow.host.send(LARGE, flow.upstream)
    assert flow.client.receive().data == LARGE
    flow.host.close()
    eventually(lambda: flow.client.send(b"anyone?", site.front) or flow.gateway.host(flow.host.text)["errors"])


def test_a_flow_from_a_group_does_not_take_its_clients_datagrams_past_a_ban(lab):
    site, group = Site(lab), ("239.1.1.1", 1234)
    site.middle.ip("route add 224.0.0.0/4 dev down0")
    site.clients.ip("route add 224.0.0.0/4 dev down0")
    host, client, banned = site.host(), site.client(), (site.front[0], group[1])
    ban = {"from": text_of(banned), "source": "0.0.0.0/0", "deny": True}
    gateway = site.gateway({"offload": DEVICES, "routes": [route(group, host), route(banned, host), ban]})

    def is_judged():
        client.send(b"to the group", group)
        assert host.receive().data == b"to the group"
        return offload_states(gateway) == ["group"]

    eventually(is_judged, "the flow to be kept on the sockets")
    client.send(b"banned", banned)
    gateway.await_dropped("denied")


def test_a_flush_is_noticed_for_each_of_many_flows(lab):
    site = Site(lab)
    site.middle.nft(STATEFUL)
    gateway, host = start(site)
    flows = [Flow(gateway, site.client(), site.front, host) for _ in range(24)]
    eventually(lambda: [flow.bypasses_the_sockets() for flow in flows] == [True] * len(flows), "all to be offloaded")
    site.middle.run(tool("conntrack"), "-F")

    def large_reply_arrives(flow):
        flow.client.send(b"request", site.front)
        host.send(LARGE, host.receive().source)
        return flow.client.poll(0.05)

    for flow in flows:
        eventually(lambda: large_reply_arrives(flow), "a large reply")


def test_entries_are_assured_and_outlast_a_short_timeout_also_after_a_datagram_has_gone_up(lab):
    site = Site(lab)
    site.middle.nft(STATEFUL)
    site.middle.sysctl("net.netfilter.nf_conntrack_udp_timeout=29", "net.netfilter.nf_conntrack_udp_timeout_stream=29")
    flow = start_flow(site)

    def is_kept():
        flow.round_trip()
        seconds, rest = entry_of(flow)
        return seconds > 29 and "[ASSURED]" in rest

    for _ in range(2):
        eventually(is_kept, "the entry to be prolonged and assured")
        flow.round_trip(LARGE)


@pytest.mark.parametrize("entries", ["in another zone", "of a later firewall"])
def test_entries_that_the_gateway_has_never_found_are_made_too(lab, entries):
    site = Site(lab)
    if "zone" in entries:
        site.middle.nft(everywhere("ct zone set 5") + ";" + STATEFUL)
    flow = start_flow(site)
    site.middle.run(tool("conntrack"), "-F") if "zone" in entries else site.middle.nft(STATEFUL)
    flow.gateway.status()  # conntrack shows that it is in use only by having some entry
    await_entry(flow)
    flow.round_trip(LARGE)
    flow.await_offload()


def test_a_flow_that_is_exempt_from_conntrack_is_offloaded(lab):
    site = Site(lab)
    site.middle.nft(
        everywhere("meta l4proto udp notrack")
        + "; table inet t { chain c { type filter hook input priority 0; ct state invalid drop; }; }"
    )
    assert entry_of(start_flow(site)) == (0, "")


def test_a_redirect_in_another_zone_keeps_its_port(lab):
    site = Site(lab)
    site.middle.nft(everywhere("ct zone set 5"))
    site.middle.nft("table ip t { chain c { type nat hook prerouting priority 0; udp dport 53 redirect to :5000; }; }")
    gateway, host = start(site)
    flow = Flow(gateway, site.client(), (site.front[0], 53), host)  # each round trip checks where its reply is from
    flow.await_state("unseen")
    end = time.monotonic() + 1
    eventually(lambda: flow.round_trip() and time.monotonic() > end)
    assert offloaded_packets(gateway) == 0


def test_requests_follow_a_nat_rule_in_another_zone(lab):
    site = Site(lab)
    site.middle.nft(everywhere("ct zone set 5"))
    site.middle.nft("table ip t { chain c { type nat hook output priority 0; udp dport 7001 dnat to :7000; }; }")
    gateway, _ = start(site, (IPV4.ip(SERVERS, 2), 7001))
    flow = Flow(gateway, site.client(), site.front, site.host())
    flow.await_state("unseen")
    end = time.monotonic() + 1
    eventually(lambda: flow.round_trip() and time.monotonic() > end)
    assert offloaded_packets(gateway) == 0


def test_a_deleted_qdisc_is_noticed_and_may_be_replaced_by_an_ingress_qdisc(lab):
    site = Site(lab)
    flow = start_flow(site)
    for device in DEVICES:
        tc(site, f"qdisc del dev {device} clsact")
        flow.gateway.await_log(f"the qdisc on the ingress of {device} has been deleted")
    flow.await_state("unseen")

    tc(site, "qdisc add dev down0 ingress")
    eventually(lambda: filters_on(site.middle, "down0"), "the filter to be back")
    assert filters_on(site.middle, "up0") == ""
    assert flow.gateway.reload(flow.gateway.file.read_text())
    flow.prove_offload()

    tc(site, "filter del dev up0 ingress")
    eventually(lambda: filters_on(site.middle, "up0"), "the filter to be back")
    assert flow.gateway.stop() == 0 and filters_on(site.middle, "down0") == ""


def test_a_flow_behind_a_filter_that_ends_the_chain_is_not_shown_as_offloaded(lab):
    site = Site(lab)
    flow = start_flow(site)
    for device in DEVICES:  # classic BPF that accepts every frame
        site.middle.run(tool("tc"), *f"filter add dev {device} ingress pref 1 bpf da bytecode".split(), "1,6 0 0 0")
    flow.await_state("unseen")
    for device in DEVICES:
        tc(site, f"filter del dev {device} ingress pref 1")
    flow.prove_offload()
    assert offload_states(flow.gateway) == ["offloaded"]
