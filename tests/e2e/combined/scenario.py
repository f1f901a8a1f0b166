"""One seed: two gateways pass through drawn configs under traffic, and must end as they began."""

import contextlib
import os
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

from tests.rig.capture import Capture
from tests.rig.programs import MESAGATE, run
from tests.rig.waiting import eventually

from . import world
from .configs import Configs, as_yaml
from .explanations import check_explanations
from .model import Model
from .oracle import Oracle, await_none
from .traffic import Traffic

ROUNDS = 3
# The daemon loads its eBPF program when `offload` is first set, and keeps it from then on.
OFFLOAD_FILES = Counter({"anon_inode:bpf-prog": 1, "anon_inode:btf": 1, "anon_inode:bpf-map": 3})
# The same goes for what it needs to serve TCP at all: Asio's descriptors, and the pipe that streams pass through.
TCP_FILES = Counter({"anon_inode:[eventfd]": 1, "anon_inode:[eventpoll]": 1, "anon_inode:[timerfd]": 1, "pipe": 2})


def open_files(gateway):
    """How many descriptors of each kind the daemon has."""
    kinds = Counter()
    for link in (gateway.proc / "fd").iterdir():
        with contextlib.suppress(OSError):  # closed meanwhile
            kind = re.sub(r":\[\d+]", "", os.readlink(link))
            kinds[os.getxattr(link, "system.sockprotoname") if kind == "socket" else kind] += 1
    return kinds


class Scenario:
    def __init__(self, lab, seed):
        self.lab, self.random, self.history = lab, Random(seed), []
        self.bans = []
        sites, keys = world.make_sites(lab), world.make_keys(lab)
        self.configs = {side: Configs(seed, side, lab.folder, keys) for side in world.SIDES}
        self.bare = {side: configs.bare for side, configs in self.configs.items()}
        self.gateways = {
            side: sites[side].gateway(self.bare[side], wrapper=sites[side].names.wrapper)
            for side in (world.FAR, world.NEAR)  # the one that dials starts last
        }
        self.oracle = Oracle(self.gateways)
        lab.callback(self.oracle.selector.close)
        for side, site in sites.items():
            for host in site.hosts:
                self.oracle.watch(host, side)
        self.traffic = Traffic(lab, sites, self.oracle, seed)

    def run(self):
        for side, gateway in self.gateways.items():
            gateway.await_gateway(side.other.name)
        descriptors = {side: open_files(gateway) + OFFLOAD_FILES + TCP_FILES for side, gateway in self.gateways.items()}
        for number in range(ROUNDS):
            self.change_to({side: configs.next() for side, configs in self.configs.items()})
            with self.capturing() if number == 1 else contextlib.nullcontext():
                self.traffic.after_a_change()
                self.traffic.mixture()
            if self.random.random() < 0.4:
                self.upgrade_under_traffic(self.random.choice(world.SIDES))
            self.oracle.await_counts()
        self.change_to(self.bare)
        self.traffic.running_connections()
        for side, gateway in self.gateways.items():
            eventually(lambda: gateway.sessions() == 0, f"the sessions of {side.name} to end")
            await_none(lambda: open_files(gateway) - descriptors[side], f"{side.name} keeps these descriptors")

    def change_to(self, configs):
        while self.bans:
            run(MESAGATE, "unban", *self.bans.pop())
        for side in self.random.sample(world.SIDES, 2):
            self.history.append(f"# {side.name} reloads\n{as_yaml(configs[side])}")
            gateway = self.gateways[side]
            assert gateway.reload(configs[side] | {"admin": gateway.admin}), f"{side.name} refused the reload"
        model = Model({side: self.ban_by_command(side, config) for side, config in configs.items()})
        for side in world.SIDES:
            eventually(lambda: self.is_ready(side, model), f"{side.name} to learn its routes and judge its hosts")
        for side, gateway in self.gateways.items():
            check_explanations(side, gateway, model)
        self.oracle.adopt(model, self.traffic.flows)

    @contextlib.contextmanager
    def capturing(self):
        """Captures change nothing that the oracle sees, and they write only drops that the status counts."""
        paths = {side: config["control"] for side, config in self.oracle.model.configs.items() if config.get("control")}
        captures = {
            side: Capture(self.lab, self.lab.folder / path, "--snap-length", 64) for side, path in paths.items()
        }
        yield
        for side, capture in captures.items():
            written = Counter(one.comment.split()[1] for one in capture.finish() if one.comment)
            assert not written - Counter(self.gateways[side].status()["packets"]["dropped"])

    def ban_by_command(self, side, config):
        """Returns the config that would do the same."""
        if not config.get("control") or self.random.random() < 0.3:
            return config
        prefix = self.configs[side].prefixes()[0]
        self.history.append(f"# {side.name} bans {prefix}\n")
        self.bans.append([prefix, "--control", self.lab.folder / config["control"]])
        run(MESAGATE, "ban", *self.bans[-1])
        denials = [{"from": one["from"], "source": prefix, "deny": True} for one in config.get("routes", [])]
        return config | {"routes": [*config.get("routes", []), *denials]}

    def is_ready(self, side, model):
        self.oracle.receive(0)
        status = self.gateways[side].status()
        learned = {one["network"] for one in status["routes"] if one["next_hop"] != "local"}
        verdicts = [host["state"] == ("down" if side.dead_ip in host["host"] else "up") for host in status["hosts"]]
        return learned == model.offered_to(side) and all(verdicts)

    def upgrade_under_traffic(self, side):
        self.history.append(f"# {side.name} upgrades\n")
        self.oracle.is_upgrading = True
        with ThreadPoolExecutor() as pool:
            upgrade = pool.submit(self.gateways[side].upgrade)
            for _ in range(20):
                if upgrade.done():
                    break
                self.oracle.passed.clear()  # the rate limits start afresh at some moment
                flows = self.traffic.heard_flows()[-8:]
                self.traffic.exchange([self.traffic.request(flow) for flow in flows])
                self.traffic.running_connections()
            assert upgrade.result(), f"{side.name} refused the upgrade"
        self.oracle.is_upgrading = False
        self.oracle.passed.clear()
        self.traffic.after_a_change()

    def report(self):
        logs = [f"# the log of {side.name}\n{gateway.log()[-6000:]}" for side, gateway in self.gateways.items()]
        return "\n".join(self.history + logs)
