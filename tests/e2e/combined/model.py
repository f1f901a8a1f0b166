"""What the manual says becomes of a datagram under a config. It has no sockets, no clock and no memory."""

import functools
import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tests.rig.site import CLIENTS

from . import world
from .configs import LONG, SHORT
from .schema import listed

UNREACHABLE = {"no_host", "no_path", "not_exported", "denied"}


@dataclass
class Target:
    """One item of a route's `to`. The exit is the gateway that has its hosts."""

    name: str
    exit: world.Side
    network: dict = field(default_factory=dict)
    hosts: set = field(default_factory=set)  # the addresses that a new flow may go to
    draining: set = field(default_factory=set)  # those at which only a running flow may stay
    standby: set = field(default_factory=set)  # those that a TCP connection may try after all of `hosts`

    def has(self, key, *words):
        return self.network.get(key) in words


class Plan(NamedTuple):
    """The parts of the configs that a flow's sessions rest on. A reload that leaves them alone does not disturb it."""

    interface: dict
    route: dict
    targets: list
    static_routes: list

    def keeps_a_session(self, side):
        """Whether a session that a reload moves to this plan is sure to go on."""
        are_near = all(one.exit is side and not one.has("client_address", "transparent") for one in self.targets)
        return are_near and not self.route.get("replies")


def is_ipv6(address):
    return ":" in address[0]


def split_address(text):
    """Returns the host without brackets, and the ports, which may be none."""
    host, _, ports = text.rpartition(":") if ":" in text and not text.endswith("]") else (text, "", "")
    return host.strip("[]"), [int(port) for port in ports.split("-") if port]


@functools.cache
def _prefix_length(prefix, ip):
    network = ipaddress.ip_network(prefix)
    return network.prefixlen if ipaddress.ip_address(ip) in network else -1


def _longest(prefixes, ip):
    return max((_prefix_length(prefix, ip) for prefix in prefixes), default=-1)


def _source_rank(route, ip):
    """The longest prefix that covers the address, or -1."""
    if "source" not in route and "source_file" not in route:
        return 0
    in_file = Path(route["source_file"]).read_text().split() if "source_file" in route else []
    return _longest([*listed(route.get("source", [])), *in_file], ip)


def _rank(route, ip, name):
    """Among equals, a prefix in `source` beats one in a file."""
    length = _source_rank(route, ip)
    return length, _name_rank(route, name), _longest(listed(route.get("source", [])), ip) == length


def _name_rank(route, name):
    """An exact name ranks above the longest wildcard, and that above a route without names. No match is -1."""

    def rank(pattern):
        if pattern.startswith("*"):
            return len(pattern) if name.endswith(pattern[1:]) else -1
        return 1000 if name == pattern else -1

    return max(map(rank, listed(route["server_name"]))) if "server_name" in route else 0


def allowance(route):
    """How many datagrams one address may send in a run, or None if it cannot reach the limit."""
    count, _, period = route.get("rate_limit", "/").partition("/")
    return int(count) if period == LONG else None


def marked(route, tos):
    return tos if route.get("dscp", "keep") == "keep" else route["dscp"] << 2 | tos & 3


def _spelled_out(side, route):
    """The route with the values that `protocol: dns` implies."""
    if route.get("protocol") != "dns":
        return route
    return {"tcp": not route["to"][0].startswith(side.other.name), "replies": 1} | route


def relays_queries(flow, route):
    """Whether the route's datagrams are queries, which have no sessions. Towards another gateway they have."""
    return route.get("protocol") == "dns" and not route["to"][0].startswith(flow.side.other.name)


class Model:
    def __init__(self, configs):
        self.configs = {
            side: config | {"routes": [_spelled_out(side, one) for one in config.get("routes", [])]}
            for side, config in configs.items()
        }
        self.fronts = {side: self._fronts(side) for side in configs}

    def _fronts(self, side):
        """The addresses that clients can send to, each with the name of its interface."""
        found = {}
        own = side.ips(CLIENTS, world.GATEWAY_MACHINES)
        for name, interface in self.configs[side]["interfaces"].items():
            ip, ports = split_address(interface["listen"])
            if name == "group-in":
                found["255.255.255.255" if interface["group"] == "broadcast" else world.GROUP, ports[0]] = name
            elif name in world.LISTENER_PORTS:
                ips = {"": own, "::": own, "0.0.0.0": [one for one in own if ":" not in one]}.get(ip, [ip])
                found |= {(one, port): name for one in ips for port in ports}
        return found

    def senders(self, side, front):
        """The addresses of the clients that are heard there."""
        source = self.configs[side]["interfaces"][self.fronts[side][front]].get("group", "").rpartition("@")[0]
        return [source] if source else [side.families[is_ipv6(front)].ip(CLIENTS, one) for one in world.CLIENT_MACHINES]

    def _routes_from(self, flow):
        return [one for one in self.configs[flow.side]["routes"] if flow.interface in listed(one["from"])]

    def _ban(self, flow):
        bans = [one for one in self._routes_from(flow) if one.get("deny")]
        return max((_source_rank(one, flow.ip) for one in bans), default=-1)

    def open_routes(self, flow):
        """Those that the client may take, whatever name it asks for."""
        ban = self._ban(flow)
        return [one for one in self._routes_from(flow) if not one.get("deny") and _source_rank(one, flow.ip) > ban]

    def route(self, flow):
        name = flow.server_name.lower()
        routes = [one for one in self.open_routes(flow) if _name_rank(one, name) >= 0]
        return max(routes, key=lambda one: _rank(one, flow.ip, name), default=None)

    def refusal(self, flow):
        """The drop reason for a flow that has no route."""
        return "denied" if self._ban(flow) >= 0 else "no_route"

    def reads_names(self, flow):
        """Whether the client's route depends on the name that it asks for."""
        routes = self.open_routes(flow)
        best = max((_source_rank(one, flow.ip) for one in routes if "server_name" not in one), default=-1)
        return any("server_name" in one and _source_rank(one, flow.ip) >= best for one in routes)

    def tells_connections_apart(self, flow):
        """Of one socket. Another gateway has one session for each network, however many routes lead there."""
        remote = [name for one in self.open_routes(flow) for name in one["to"] if name.startswith(flow.side.other.name)]
        return self.reads_names(flow) and len(remote) == len(set(remote))

    def follows_connections(self, flow):
        routes = self.open_routes(flow)
        return any(target.has("balance", "quic") for one in routes for target in self.targets(flow, one))

    def may_be_lost(self, flow):
        """Whether a gateway on the flow's way may be unable to tell which connection a later packet belongs to."""
        if flow.shares_socket and not (flow.has_session and flow.is_announced):
            return True
        if not flow.has_session:
            return self.follows_connections(flow) or (bool(flow.server_name) and self.reads_names(flow))
        unreached = [one for place, one in enumerate(flow.plan.targets) if place not in flow.paths]
        return flow.is_settled and any(one.has("balance", "quic") for one in unreached)

    def hosts_after_rebinding(self, flow):
        """Where the flow's QUIC connection must go if it comes from another port. Nothing if that is left open."""
        if not (flow.is_settled and flow.is_announced):
            return set()
        target, *copies = flow.plan.targets
        if any(one.has("balance", "quic") for one in copies):
            return set()
        if target.has("balance", "quic") and target.exit is flow.side:
            return {flow.paths[0].host.address}
        if "server_name" not in flow.plan.route or target.has("follow_port", True):
            return set()
        finds_host = target.exit is flow.side or target.has("balance", "quic")
        return {flow.paths[0].host.address} if finds_host else target.hosts

    def offered_to(self, side):
        """The names of the other gateway's networks that this one can reach."""
        own, other = (self.configs[one]["interfaces"]["wan"].get("trust", {}) for one in (side, side.other))
        networks = self.configs[side.other].get("networks", {})
        names = {name for name, one in networks.items() if "via" not in one and one.get("export", True)}
        names &= set(own.get(side.other.name, {}).get("offers", names))
        return names & set(other.get(side.name, {}).get("reaches", names))

    def targets(self, flow, route):
        return [self._target(flow, name) for name in listed(route["to"])]

    def plan(self, flow):
        if flow.front not in self.fronts[flow.side] or not (route := self.route(flow)):
            return None
        config = self.configs[flow.side]
        static_routes = [name for name in route["to"] if "via" in config["networks"].get(name, {})]
        return Plan(config["interfaces"][flow.interface], route, self.targets(flow, route), static_routes)

    def _target(self, flow, name):
        exit = flow.side.other if name.startswith(flow.side.other.name) else flow.side
        if exit is not flow.side and name not in self.offered_to(flow.side):
            return Target(name, exit)
        target = Target(name, exit, self.configs[exit]["networks"].get(name, {"hosts": name}))
        if "interface" in target.network:
            target.hosts = {("0.0.0.0", world.GROUP_OUT_PORT)}
            return target
        hosts = [one if isinstance(one, dict) else {"address": one} for one in listed(target.network["hosts"])]
        hosts = [one for one in hosts if exit.dead_ip not in one.get("address", "")]
        weighted = [one for one in hosts if one.get("weight") != 0]
        preferred = [one for one in weighted if not one.get("backup")]
        if target.has("client_address", "transparent") and target.has("balance", "per-datagram"):
            # The turns are among the hosts of the client's family, so a backup may have to stand in.
            preferred = [one for one in preferred if ("[" in one.get("address", "")) == is_ipv6(flow.front)]
        for host in hosts:
            addresses = self._addresses(flow, exit, host)
            if host in (preferred or weighted):
                target.hosts |= addresses
            elif host not in weighted:
                target.draining |= addresses
            else:
                target.standby |= addresses
        return target

    @staticmethod
    def _addresses(flow, exit, host):
        name, ports = ("pool.test", [int(host["srv"][1:5])]) if "srv" in host else split_address(host["address"])
        if len(ports) > 1:
            ports = [ports[0] + world.LISTENER_PORTS[flow.interface].index(flow.front[1])]
        ips = exit.resolve(name) if name.endswith(".test") else [name]
        return {(ip, ports[0] if ports else flow.front[1]) for ip in ips}

    def broadcasts(self, side):
        return self.configs[side]["interfaces"]["group-out"]["group"] == "broadcast"

    def session_limit(self, side):
        return self.configs[side]["limits"].get("sessions")

    def connection_limit(self, side):
        return self.configs[side]["limits"].get("connections")

    def counts_replies(self, flow):
        return any(route.get("replies") for route in self.open_routes(flow))

    def takes_queries(self, flow):
        return (self.route(flow) or {}).get("protocol") == "dns"

    def tcp_route(self, flow):
        """The client's route, if that carries TCP. A worse route that does is of no use to it."""
        route = self.route(flow) if flow.front in self.fronts[flow.side] else None
        return route if route and route.get("tcp") else None

    @staticmethod
    def tcp_hosts(flow, target):
        """With `transparent`, a connection passes over the hosts of the other family."""
        if not target.has("client_address", "transparent"):
            return target.hosts
        return {host for host in target.hosts | target.standby if is_ipv6(host) == is_ipv6(flow.front)}

    def is_durable(self, flow, route):
        """Whether nothing but a reload, or the last of its `replies`, can end the flow's sessions."""
        sides = {flow.side, *(target.exit for target in self.targets(flow, route))}
        return route["idle"] != SHORT and not any(map(self.session_limit, sides))

    def may_fragment(self, flow, route):
        targets = self.targets(flow, route)
        carries_quic = "server_name" in route or targets[0].has("balance", "quic")
        return route.get("fragment", not carries_quic or any(one.exit is not flow.side for one in targets))

    def outcomes(self, flow, route, target, size):
        """Returns the hosts that a request of this size may reach, and the reasons for which it may be dropped."""
        header = 52 if is_ipv6(flow.front) else 28
        headers = {"proxy-v2": [header], "proxy-v2-first": [0, header]}.get(target.network.get("client_address"), [0])
        hosts, drops = set(), set() if target.network else set(UNREACHABLE)
        if target.exit is not flow.side and self.session_limit(target.exit):
            drops.add("session_limit")
        room = 65507 if self.may_fragment(flow, route) else world.MTU
        for host in target.hosts | (target.draining & flow.hosts_reached):
            if target.has("client_address", "transparent") and is_ipv6(host) != is_ipv6(flow.front):
                drops |= {"socket_error", "no_host"}
                continue
            for extra in headers:
                hosts.add(host) if size + extra <= room + 20 * is_ipv6(host) else drops.add("too_large")
        return hosts, drops
