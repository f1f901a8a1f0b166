"""The DNS recipe serves real clients, and loses no query, while resolvers fail and the gateway reloads and upgrades."""

import collections
import os
import random
import signal
import threading
import time

import pytest
import yaml

from tests.rig.dnsperf import counts_of, start_dnsperf
from tests.rig.namespaces import wire
from tests.rig.programs import ROOT, run
from tests.rig.unbound import start_unbound

from ..helpers import once

SECONDS = int(os.environ.get("MESAGATE_DNS_SECONDS", 12))
SEED = int(os.environ.get("MESAGATE_DNS_SEED", 1))

TIMEOUT = 10  # of every client, which asks only once
FRONT, FRONT6 = "198.51.100.1", "2001:db8::1"
RESOLVERS = ["192.0.2.2", "192.0.2.3", "192.0.2.4"]
SMALL = {f"host{number}.test": {f"203.0.113.{number}", f"2001:db8:1::{number}"} for number in range(1, 21)}
BIG = {"big.test": {f"203.0.113.{number}" for number in range(101, 201)}}  # 1,637 bytes, with EDNS
ZONE = {**SMALL, **BIG, "example.net": {"203.0.113.250"}}


class Resolvers:
    """Three unbound servers, of which one at least works."""

    def __init__(self, lab, net, noise):
        self.lab, self.net, self.noise = lab, net, noise
        self.servers = {ip: self.start(ip) for ip in RESOLVERS}
        self.broken = set()

    def start(self, ip):
        records = [
            f'local-data: "{name}. {"AAAA" if ":" in address else "A"} {address}"'
            for name, addresses in ZONE.items()
            for address in addresses
        ]
        return start_unbound(self.lab, ip, 53, "\n".join(["do-tcp: yes", *records]), self.net.entry)

    def hang(self):
        return self.break_one(signal.SIGSTOP)

    def kill(self):
        return self.break_one(signal.SIGKILL)

    def break_one(self, number):
        if len(self.broken) == len(RESOLVERS) - 1:
            return None
        ip = self.noise.choice(sorted(set(RESOLVERS) - self.broken))
        self.broken.add(ip)
        self.servers[ip].signal(number)
        if number == signal.SIGKILL:
            self.servers[ip].wait()
        return ip

    def revive(self):
        if not self.broken:
            return None
        ip = self.noise.choice(sorted(self.broken))
        self.broken.remove(ip)
        if self.servers[ip].process.returncode is None:
            self.servers[ip].signal(signal.SIGCONT)
        else:
            self.servers[ip] = self.start(ip)
        return ip


class Clients:
    """dig and glibc ask again and again, in each of their ways, and check every answer."""

    def __init__(self, lab, net):
        self.net = net
        self.resolv_conf = lab.file("resolv.conf", f"nameserver {FRONT}\noptions attempts:1 timeout:{TIMEOUT}\n")
        self.answered, self.faults, self.ending = collections.Counter(), [], threading.Event()
        ways = {
            "dig": (SMALL, self.dig, "+notcp", "+ignore"),
            "dig over TCP": (SMALL, self.dig, "+tcp"),
            "dig, 1,637 bytes over UDP": (BIG, self.dig, "+notcp", "+ignore", "+bufsize=4096"),
            "dig, 1,637 bytes after truncation": (BIG, self.dig),
            "glibc": (SMALL, self.glibc),
            "glibc, 100 addresses": (BIG, self.glibc),
        }
        self.threads = [threading.Thread(target=self.keep_asking, args=(name, *way)) for name, way in ways.items()]
        for thread in self.threads:
            thread.start()
        lab.callback(self.end)

    def dig(self, name, *options):
        once_only = ["+short", "+tries=1", f"+timeout={TIMEOUT}"]
        return ["dig", f"@{FRONT}", *once_only, *options, name, "A", name, "AAAA"]

    def glibc(self, name):
        """`ip netns exec` gives the command mounts of its own."""
        return ["sh", "-c", f"mount --bind {self.resolv_conf} /etc/resolv.conf && exec getent -s dns ahosts {name}."]

    def keep_asking(self, way, names, command, *options):
        noise = random.Random(f"{SEED} {way}")
        while True:
            name, start = noise.choice(list(names)), time.monotonic()
            output = run(*self.net.entry, *command(name, *options), check=False).stdout
            # glibc hides the loss of one of its two queries by asking again, so the time counts too.
            took = time.monotonic() - start
            if {line.partition(" ")[0] for line in output.splitlines()} == names[name] and took < TIMEOUT:
                self.answered[way] += 1
            else:
                self.faults.append(f"{time.strftime('%X')} {way}: {name} gave {output[:300]!r} after {took:.1f} s")
            if self.ending.wait(noise.uniform(0, 0.4)):
                return

    def end(self):
        self.ending.set()
        for thread in self.threads:
            thread.join()


def start_dnsperfs(lab, net):
    """Each has an address of its own, and stays well within the recipe's rate limit."""
    ways = {
        "dnsperf": (FRONT, "-a", "198.51.100.3", "-c", 30),
        "dnsperf over IPv6": (FRONT6, "-c", 30),
        "dnsperf over TCP": (FRONT, "-a", "198.51.100.4", "-c", 3, "-m", "tcp"),
    }
    queries = "".join(f"{name} {kind}\n" for name in SMALL for kind in ("A", "AAAA"))
    common = ["-Q", 200, "-l", SECONDS, "-t", TIMEOUT]
    return {
        way: start_dnsperf(lab, (front, 53), queries, *common, *options, wrapper=net.entry)
        for way, (front, *options) in ways.items()
    }


def cause_events(events, noise):
    """In rounds, each of which has every event, until the time is over."""
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        for event in noise.sample(events, len(events)):
            time.sleep(noise.uniform(0, 3) if time.monotonic() < end else 0)
            if outcome := event():
                print(time.strftime("%X"), event.__name__, outcome)


@once
@pytest.mark.parametrize("probes", ["probed", "unprobed"])
def test_no_query_is_lost_while_resolvers_fail_and_the_gateway_changes(root, lab, probes):
    outside, middle, inside = (lab.namespace() for _ in range(3))
    clients = "198.51.100.2/24 198.51.100.3/24 198.51.100.4/24 2001:db8::2/64"
    wire(middle, outside, "down0", (f"{FRONT}/24 {FRONT6}/64", clients))
    wire(middle, inside, "up0", ("192.0.2.1/24", " ".join(f"{ip}/24" for ip in RESOLVERS)))
    noise = random.Random(SEED)
    resolvers = Resolvers(lab, inside, noise)
    config = yaml.safe_load((ROOT / "examples/dns-balancer.yaml").read_text())
    del config["admin"]
    if probes == "unprobed":
        del config["networks"]["resolvers"]["health"]
    gateway = lab.gateway(config, namespace=middle)
    assert "rcvd: 1637" in outside.run("dig", f"@{FRONT}", "big.test")

    def reload():
        assert gateway.reload(config), gateway.log()
        return "done"

    def upgrade():
        assert gateway.upgrade(), gateway.log()
        return "done"

    clients, dnsperfs = Clients(lab, outside), start_dnsperfs(lab, outside)
    cause_events([resolvers.hang, resolvers.kill, resolvers.revive, resolvers.revive, reload, upgrade], noise)
    clients.end()
    counts = {way: counts_of(dnsperf) for way, dnsperf in dnsperfs.items()}

    print(f"seed {SEED}, {SECONDS} s", *clients.answered.items(), *counts.items(), sep="\n")
    assert clients.faults == [], gateway.log()
    assert len(clients.answered) == len(clients.threads)
    for way, one in counts.items():
        assert one.rcodes == {"NOERROR": one.sent}, f"{way}: {one}\n{gateway.log()}"
