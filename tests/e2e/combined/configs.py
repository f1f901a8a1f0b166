"""Draws the configs of a seed.

Only those keys are named here whose values must fit the world or the model, or that need another key. All others come
from the schema. `mesagate check` has the last word on what is valid.
"""

import ipaddress
import json
import re
from random import Random

from tests.rig.programs import MESAGATE, run
from tests.rig.site import CLIENTS, SERVERS
from tests.rig.sockets import text_of

from . import queries, world
from .schema import draw, words

SERVER_NAMES = ["shop.example.net", "example.net", "*.example.net", "*.b.example.net", "other.test"]
# The model has no clock. So each duration that it depends on either outlasts any run, or may pass at any moment.
LONG, SHORT = "24h", "50ms"
# This finds a dead host at once. The live ones never answer it, so they cannot answer too late.
DECISIVE_HEALTH = {"interval": "100ms", "failures": 1, "send": world.UNANSWERED_PROBE.decode()}


def network_names(side):
    return [f"{side.name}-{slot}" for slot in world.NETWORK_PORTS if slot != "unnamed"]


def lines_of(config):
    """The config as YAML with a line for each part, and with each line the keys that lead to its part."""
    for key, value in config.items():
        if key in ("interfaces", "networks") and value:
            yield (key,), f"{key}:"
            yield from (((key, name), f"  {name}: {json.dumps(one)}") for name, one in value.items())
        elif key == "routes" and value:
            yield (key,), f"{key}:"
            yield from (((key, place), f"  - {json.dumps(one)}") for place, one in enumerate(value))
        else:
            yield (key,), f"{key}: {json.dumps(value)}"


def as_yaml(config):
    return "".join(f"{line}\n" for _, line in lines_of(config))


class Configs:
    """The configs of one gateway. `bare` has what cannot change without a restart, and the link."""

    def __init__(self, seed, side, folder, public_keys):
        self.side, self.file = side, folder / "drawn.yaml"
        self.random = Random(f"{seed} {side.name}")
        source = side.ips(CLIENTS, world.CLIENT_MACHINES)[0]
        self.groups = [self.random.choice([world.GROUP, f"{source}@{world.GROUP}", "broadcast"]) for _ in range(2)]
        self.bare = {
            "name": side.name,
            "dispatchers": self.random.choice([1, 1, 2, 3]),
            "realtime": self.random.random() < 0.2,
            "limits": {"memory": self.random.choice(["1MiB", "64MiB"])},
            "interfaces": {"wan": self.link(Random(seed), public_keys[side.other])},
        }
        self.last = {"interfaces": {}, "networks": {}, "routes": []}

    def maybe(self, chance, *values):
        return self.random.choice(values) if self.random.random() < chance else None

    def some(self, values, most):
        chosen = self.random.sample(values, self.random.randint(1, most))
        return chosen[0] if len(chosen) == 1 and self.random.random() < 0.5 else chosen

    def line_bandwidth(self):
        """No run fills such a line, so its queue must drop nothing."""
        keys = self.random.choice([["out"], ["in"], ["out", "in"]])
        rates = {key: self.random.choice(["auto", "10Gbit/s"]) for key in keys}
        return self.maybe(0.4, "auto", rates, rates)

    def link(self, shared, key):
        """`shared` draws alike for both ends. Hellos are rare, so that a busy machine cannot take the link down."""
        side, kind = self.side, shared.choice(["lan", "key", "identity", "identity"])
        dialled = f"{side.other.cable_ip}:{world.LINK_PORT}" if side is world.NEAR else None
        chosen = dict.fromkeys(["device", "key_file", "identity_file", "trust", "peers", "uplinks", "group", "ttl"])
        chosen |= {"type": "line", "listen": f"0.0.0.0:{world.LINK_PORT}", "hello": "1m"}
        chosen["bandwidth"] = self.line_bandwidth()
        uplink = draw(self.random, "uplink", {"from": side.cable_ip, "bandwidth": self.line_bandwidth()}, 0.7)
        uplinks = self.maybe(0.6, ["wan0", uplink], uplink) if dialled else None
        if kind == "lan":
            group = shared.choice([None, "broadcast"])
            chosen |= {"type": "lan", "key_file": "mesh.key", "device": "wan0", "group": group}
            chosen["ttl"] = None if group else self.maybe(0.5, 1, 8)
        elif kind == "key":
            chosen |= {"key_file": "mesh.key", "peers": dialled, "uplinks": uplinks}
        else:
            entry = {"key": key, "address": dialled}
            entry["offers"] = self.maybe(0.4, self.random.sample(network_names(side.other), 3))
            entry["reaches"] = self.maybe(0.4, self.random.sample(network_names(side), 3))
            trust = {side.other.name: draw(self.random, "trust", entry)}
            chosen |= {"identity_file": f"{side.name}.id", "trust": trust, "uplinks": uplinks}
        return draw(self.random, "interface", chosen)

    def interface(self, listen, device, group=None):
        for_links = ["key_file", "identity_file", "trust", "hello", "mtu", "standby", "peers", "uplinks", "bandwidth"]
        chosen = {"type": self.maybe(0.2, "udp"), "listen": listen, "device": device, "group": group}
        chosen["ttl"] = self.maybe(0.5, 1, 8, 255) if group not in (None, "broadcast") else None
        return draw(self.random, "interface", dict.fromkeys(for_links) | chosen)

    def listener(self, name):
        ip = self.random.choice(["", "", "", "", "::", "0.0.0.0", *self.side.ips(CLIENTS, [1])])
        return self.interface(text_of((ip, "-".join(map(str, world.LISTENER_PORTS[name])))), self.maybe(0.3, "down0"))

    def hosts(self, slot, balance):
        port = world.NETWORK_PORTS[slot]
        ports = self.maybe(0.7, f"{port}-{port + 1}") if slot == "range" else None
        family = self.random.choice([0, 0, 1, None])
        has_ids = balance == "quic" and self.random.random() < 0.5
        hosts = []
        for machine in self.random.sample(world.HOST_MACHINES, self.random.randint(1, 3)):
            ip = self.side.families[self.random.randrange(2) if family is None else family].ip(SERVERS, machine)
            name = self.maybe(0.25, f"m{machine}.test", "pool.test", "srv") if not hosts and not has_ids else None
            address = text_of((name or ip, ports or port))
            chosen = {
                "address": address.rpartition(":")[0] if slot == "any-port" else address,
                "srv": None,
                "expand": name == "pool.test" or self.maybe(0.3, bool(name)),
                "server_id": f"{machine:02}" if has_ids else None,
            }
            if name == "srv":
                chosen |= {"address": None, "srv": f"_{port}._udp.test"}
            host = draw(self.random, "host", chosen, 0.3 if hosts else 0.05)
            hosts.append(host["address"] if list(host) == ["address"] else host)
            if name in ("pool.test", "srv"):  # another host might be one of the pool
                break
        return hosts

    def health(self):
        """However busy the machine is, a host that answers must not count as down."""
        chosen = dict.fromkeys(["send", "send_hex", "expect", "expect_hex", "dns", "tcp", "http", "timeout"])
        patient = {"interval": "1s", "failures": 100, "timeout": self.maybe(0.4, "2s", "1h")}
        probes = [{"dns": queries.PROBE_NAME}, {"tcp": world.PROBE_PORT}, {"http": f":{world.PROBE_PORT}/health"}]
        if probe := self.maybe(0.4, *probes):
            return draw(self.random, "health", chosen | patient | probe)
        chosen |= self.random.choice([{"interval": "1h"}, patient])
        for key, text in [("send", world.PROBE), ("expect", world.PROBE_ANSWER)][: self.random.randrange(3)]:
            chosen |= self.random.choice([{key: text.decode()}, {f"{key}_hex": text.hex()}])
        return draw(self.random, "health", chosen)

    def add_dead_host(self, hosts, port):
        """The others are often its backups, and always able to stand in for it."""
        others = [one if isinstance(one, dict) else {"address": one} for one in hosts]
        if others[0].get("weight") != 0 and "server_id" not in others[0]:
            backup = self.random.choice([{}, {"backup": True}])
            hosts[:] = [*(one | backup for one in others), f"{self.side.dead_ip}:{port}"]

    def network(self, name):
        side, slot = self.side, name.partition("-")[2]
        chosen = dict.fromkeys(["hosts", "interface", "via", "balance", "health", "resolve", "bind", "device"])
        only_with_hosts = dict.fromkeys(["follow_port", "mark", "source_port"])
        if name in network_names(side.other):
            return {"via": side.other.name}
        if slot == "group":
            chosen |= {"interface": "group-out", "client_address": self.maybe(0.5, "none", "transparent")}
            return draw(self.random, "network", chosen | only_with_hosts)
        chosen["balance"] = self.maybe(0.8, *words("network", "balance"), "hash")
        chosen["hosts"] = self.hosts(slot, chosen["balance"])
        chosen["health"] = self.maybe(0.5, self.health(), self.health(), DECISIVE_HEALTH)
        if chosen["health"] is DECISIVE_HEALTH:
            self.add_dead_host(chosen["hosts"], world.NETWORK_PORTS[slot])
        chosen["resolve"] = self.maybe(0.3, "200ms", LONG)
        chosen["bind"] = self.maybe(0.2, side.ips(SERVERS, [9]), side.ips(SERVERS, world.GATEWAY_MACHINES))
        chosen["device"] = self.maybe(0.2, "up0")
        chosen["mark"] = self.maybe(0.3, 0, 7, 2**32 - 1)  # the rules for `transparent` use 1
        chosen["client_address"] = self.maybe(0.55, *words("network", "client_address"))
        # A number suits so few routes that it would crowd the others out.
        chosen["source_port"] = self.maybe(0.3, "random", "client", "client") if chosen["balance"] else None
        return draw(self.random, "network", chosen)

    def prefixes(self):
        def prefix(ip):
            length = ipaddress.ip_address(ip).max_prefixlen - self.random.choice([0, 1, 6, 7, 8])
            return str(ipaddress.ip_network(f"{ip}/{length}", strict=False))

        return [prefix(ip) for ip in self.random.sample(self.side.ips(CLIENTS, world.CLIENT_MACHINES), 3)]

    def source_file(self):
        """Each list has a name of its own, so that the model can still read the lists of earlier configs."""
        prefixes = self.prefixes()[: self.random.randrange(4)]
        file = self.file.with_name(f"list-{self.random.getrandbits(64):x}.txt")
        file.write_text("".join(f"{prefix}\n" for prefix in prefixes))
        return str(file)

    def route(self, origin, is_fallback, has_names):
        """A fallback takes all that the other routes of its interface leave."""
        if not is_fallback and self.random.random() < 0.25:
            sources = self.maybe(0.3, {"source_file": self.source_file()}) or {"source": self.some(self.prefixes(), 2)}
            return {"from": origin, **sources, "deny": True}
        remote = network_names(self.side.other)
        targets = [*network_names(self.side) * 2, *remote, f"{self.side.name}-group"]
        targets += [text_of((self.random.choice(self.side.ips(SERVERS, [2])), world.NETWORK_PORTS["unnamed"]))]
        targets = [one for one in targets if origin == "range" or not one.endswith("-range")]
        to = list(dict.fromkeys(self.random.sample(targets, self.random.choice([1, 1, 1, 2, 3]))))
        is_named = has_names and not is_fallback and self.random.random() < 0.8
        chosen = {
            "from": origin,
            "source": None if is_fallback else self.maybe(0.3 if is_named else 1, self.some(self.prefixes(), 3)),
            "source_file": None if is_fallback else self.maybe(0.3, self.source_file()),
            "server_name": self.some(SERVER_NAMES, 3) if is_named else None,
            "deny": self.maybe(0.1, False),
            "to": to,
            "priority": self.maybe(0.1 if has_names else 0.5, *words("route", "priority")),
            "idle": self.maybe(0.15, SHORT) or LONG,
            "replies": self.maybe(0.05 if is_named else 0.25, 0, 1, 1, 3),
            "rate_limit": self.maybe(0.3, f"{self.random.randint(2, 30)}/{LONG}", "100000/s"),
            "protocol": self.maybe(0.1, "any"),
            "tcp": self.maybe(0.1, False),
        }
        may_hear_all = not is_named and chosen["replies"] != 0
        chosen["reply_from"] = self.maybe(0.6 if len(to) > 1 else 0.15, "first", *["all", "all"] * may_hear_all)
        chosen |= self.limits(chosen) | self.protection()
        if not is_named and origin != "group-in" and self.random.random() < 0.4:
            chosen |= self.dns_or_tcp(to[0], has_names) | {"reply_from": self.maybe(0.1, "first")}
        return draw(self.random, "route", chosen)

    def protection(self):
        """The cable loses nothing, so no datagram may count as `late`. The latency must outlast any stall."""
        protect = self.maybe(0.35, *words("route", "protect"))
        chance = {None: 0, "none": 0, "retransmit": 1}.get(protect, 0.5)
        return {"protect": protect, "latency": self.maybe(chance, "10s")}

    def limits(self, route):
        """No run reaches these, so they must do no harm."""

        def either_or_both(first, second):
            return self.maybe(0.25, first, second, first | second)

        counts_addresses = LONG in (route["rate_limit"] or "")
        return {
            "max_sessions": either_or_both({"per_source": 5000}, {"total": 20000}),
            "bandwidth": either_or_both({"per_source": "10Gbit/s"}, {"total": "40Gbit/s"}),
            "amplification": self.maybe(0.25 * (route["replies"] != 0), 1000),
            "source_bits": self.maybe(0.25, {"ipv6": 128} if counts_addresses else {"ipv4": 8, "ipv6": 48}),
        }

    def dns_or_tcp(self, network, has_names):
        """The keys of a route with either, less the values that are always refused beside them."""
        is_near = not network.startswith(self.side.other.name)
        if is_near and (has_names or self.random.random() < 0.35):
            return {"to": [network], "tcp": True}
        tcp = self.maybe(0.3, False, is_near)
        return {"to": [network], "protocol": "dns", "tcp": tcp, "replies": self.maybe(0.2, 1)}

    def routes(self, origin):
        has_names = origin != "group-in" and self.random.random() < 0.5
        count = self.random.randint(1, 2 if origin == "group-in" else 4) + 2 * has_names
        return [self.route(origin, place == 0 and self.random.random() < 0.9, has_names) for place in range(count)]

    def draft(self):
        """About half of the parts stay as they were, so that a reload meets both kinds of flows."""
        side, last = self.side, self.last

        def part(before, fresh):
            return before if before and self.random.random() < 0.55 else fresh

        interfaces = {name: part(last["interfaces"].get(name), self.listener(name)) for name in world.LISTENER_PORTS}
        interfaces["group-in"] = self.interface(f"0.0.0.0:{world.GROUP_IN_PORT}", "down0", self.groups[0])
        interfaces["group-out"] = self.interface(f"0.0.0.0:{world.GROUP_OUT_PORT}", "up0", self.groups[1])
        names = [*network_names(side), f"{side.name}-group", *self.random.sample(network_names(side.other), 1)]
        routes = []
        for origin in [*world.LISTENER_PORTS, "group-in"]:
            routes += part([one for one in last["routes"] if one["from"] == origin], self.routes(origin))
        routes.append(self.route(["one", "two"], is_fallback=False, has_names=self.random.random() < 0.5))
        limits = self.bare["limits"] | {"sessions": self.maybe(0.1, self.random.randint(2, 12))}
        limits["connections"] = self.maybe(0.2, self.random.randint(1, 6), 1000)
        chosen = self.bare | {
            "admin": "127.0.0.1:9180",
            "control": self.maybe(0.5, f"{side.name}.control", f"{side.name}.moved"),
            "limits": draw(self.random, "limits", limits),
            "offload": self.maybe(0.4, ["down0", "up0"]),
            "interfaces": self.bare["interfaces"] | interfaces,
            "networks": {name: part(last["networks"].get(name), self.network(name)) for name in names},
            "routes": routes,
        }
        return draw(self.random, "file", chosen, 0.5)

    def refused_parts(self, config):
        self.file.write_text(as_yaml(config))
        check = run(MESAGATE, "check", "-c", self.file, check=False)
        assert check.returncode in (0, 2), check.stderr
        parts = [part for part, _ in lines_of(config)]
        lines = re.findall(r"drawn\.yaml:(\d+):\d+: ", check.stderr) if check.returncode else []
        refused = {parts[int(line) - 1] for line in lines}
        assert bool(refused) == bool(check.returncode), check.stderr
        assert all(part[0] in ("networks", "routes") for part in refused), as_yaml(config) + check.stderr
        return refused

    def next(self):
        """A network that is refused is drawn again, and a route that is refused is left out."""
        config = self.draft()
        for _ in range(100):
            if not (refused := self.refused_parts(config)):
                self.last = config
                return config
            config["routes"] = [one for place, one in enumerate(config["routes"]) if ("routes", place) not in refused]
            config["networks"] = {
                name: self.network(name) if ("networks", name) in refused else one
                for name, one in config["networks"].items()
            }
        raise AssertionError(f"no valid config came of this:\n{as_yaml(config)}")
