"""A gateway under steady load in a small network of its own, and the things that can go wrong around it.

Each fault does its harm, undoes it, and returns. The steady flows must never lose a datagram.
"""

import contextlib
import fcntl
import glob
import os
import random
import signal
import socket
import struct

from tests.rig.mesh import Mesh
from tests.rig.namespaces import wire
from tests.rig.programs import tool
from tests.rig.sockets import text_of
from tests.rig.waiting import eventually

from ..helpers import SANITIZED, assert_whole, finish, hosts, route

STEADY, BY_NAME, OVER_LINK, ON_DEVICE, FLOODED, SPARE, ECHO = range(1000, 1007)
IP_PKTINFO = 8


def local(port):
    return "127.0.0.1", port


def flood(sender, to, count, noise):
    """One datagram from each of many loopback addresses."""
    for _ in range(count):
        source = struct.pack("i4s4s", 0, b"\x7f" + bytes([noise.randrange(1, 255)]) + noise.randbytes(2), bytes(4))
        sender.socket.sendmsg([b"flood"], [(socket.IPPROTO_IP, IP_PKTINFO, source)], 0, to)


class World:
    lasting_sessions = 23  # those of the steady load, and those that verify() uses

    def __init__(self, lab, seed=1):
        self.lab, self.noise, self.mesh = lab, random.Random(seed), Mesh(lab, hello="200ms")
        self._build_surroundings()
        self.gateway = self._start_gateway()
        self._start_load()
        self.verify()

    def _build_surroundings(self):
        lab = self.lab
        self.net, self.far = lab.namespace(), lab.namespace()
        wire(self.net, self.far, "uplink", ("10.0.1.1/24", "10.0.1.2/24 10.0.1.3/24"))
        self._plug_side()
        self.named_host, self.linked_host = (lab.udp("0.0.0.0", namespace=self.far) for _ in range(2))
        self.client, self.side_client = lab.udp(namespace=self.net), lab.udp("0.0.0.0", namespace=self.far)
        self.host, self.flooder = lab.udp(namespace=self.net), lab.udp("0.0.0.0", namespace=self.net)
        self.names = lab.file("hosts", "10.0.1.2 svc.test\n")
        self.clock = lab.file("clock", "+0")
        self.peer = self._start_peer()
        lab.far_end("echo", f"127.0.0.1:{ECHO}", "--duration", "12h", wrapper=self.net.entry)

    def _start_load(self):
        self.load = self._steady_load(local(STEADY), self.net, flows=20)

    def _steady_load(self, front, namespace, flows):
        options = ["--flows", flows, "--rate", 1000, "--window", 32, "--duration", "12h", "--wait", "60s"]
        sessions = self.gateway.sessions()
        load = self.lab.load(text_of(front), *options, wrapper=namespace.entry)
        eventually(lambda: self.gateway.sessions() == sessions + flows)
        return load

    def _plug_side(self):
        wire(self.net, self.far, "side", ("10.0.2.1/24", "10.0.2.2/24"))

    def _start_peer(self):
        networks = {"far": hosts(f"127.0.0.1:{self.linked_host.port}")}
        config = {"name": "peer", "interfaces": {"wan": self.mesh.line("0.0.0.0:7700")}, "networks": networks}
        return self.lab.gateway(config, namespace=self.far)

    def _start_gateway(self):
        self._log, self._log_end = os.pipe()
        for end in (self._log, self._log_end):
            self.lab.callback(os.close, end)
        os.set_blocking(self._log, False)
        fcntl.fcntl(self._log, fcntl.F_SETPIPE_SZ, 1 << 20)  # a sanitizer's report must fit, or the gateway would hang
        wrapper = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', self.names]
        if not SANITIZED:  # a sanitizer must be the first library loaded
            [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
            settings = f"TIMESTAMP_FILE={self.clock}", "NO_CACHE=1", "DONT_FAKE_MONOTONIC=1", "DISABLE_SHM=1"
            wrapper += ["env", f"LD_PRELOAD={library}", *(f"FAKETIME_{setting}" for setting in settings)]
        gateway = self.lab.gateway(self.config(), namespace=self.net, wrapper=wrapper, stderr=self._log_end)
        eventually(lambda: "is ready" in self.read_log())
        return gateway

    def config(self, peers=(), routes=(), priority="normal"):
        return {
            "name": "gateway",
            "limits": {"sessions": 1000, "memory": "16MiB"},
            "interfaces": {
                "wan": self.mesh.line("0.0.0.0:7700", "10.0.1.2:7700", *peers),
                "side": {"listen": f"0.0.0.0:{ON_DEVICE}", "device": "side"},
            },
            "networks": {"named": hosts(f"svc.test:{self.named_host.port}", resolve="100ms")},
            "routes": [
                route(local(STEADY), local(ECHO), priority=priority),
                route(local(BY_NAME), "named"),
                route(local(OVER_LINK), "far", priority=priority),
                route("side", self.host),
                route(local(FLOODED), local(ECHO), priority="low", idle="1s"),
                *routes,
            ],
        }

    def read_log(self):
        text = b""
        with contextlib.suppress(BlockingIOError):
            while True:
                text += os.read(self._log, 65536)
        assert b"Sanitizer" not in text, text
        return text.decode()

    def _works(self, client, front, host):
        """Tries until a datagram has gone there and back, and returns where the host saw it come from."""
        token = self.noise.randbytes(8)

        def attempt():
            with contextlib.suppress(OSError):  # the fault may have taken the test's own route too
                client.send(token, front)
                seen = [one for one in (host.poll(0.02), *host.drain()) if one and one.data == token]
                for one in seen:
                    host.send(token, one.source)
                answered = any(one and one.data == token for one in (client.poll(0.02), *client.drain()))
                return answered and seen and seen[-1].source

        return eventually(attempt, f"traffic to {front}")

    def verify(self):
        """Returns the upstream port of each path."""
        self.read_log()
        self.load.require_running()
        return [
            self._works(self.client, local(BY_NAME), self.named_host)[1],
            self._works(self.client, local(OVER_LINK), self.linked_host)[1],
            self._works(self.side_client, ("10.0.2.1", ON_DEVICE), self.host)[1],
        ]

    def has_spare_sockets(self):
        """A spare socket has no port, and so is missing from the kernel's tables."""
        tables = [(self.gateway.proc / "net" / name).read_text().splitlines()[1:] for name in ("udp", "udp6")]
        bound = {f"socket:[{row.split()[9]}]" for table in tables for row in table}
        return bool(self.gateway.udp_sockets() - bound)

    def resources(self):
        """Descriptors, threads and resident bytes, once the passing sessions are gone."""
        assert self.gateway.reload(self.config())
        self.verify()
        eventually(lambda: self.gateway.sessions() == self.lasting_sessions)
        eventually(lambda: not self.has_spare_sockets(), "the sockets of ended sessions to be closed")
        return self.gateway.descriptors(), len(self.gateway.threads()), self.gateway.resident_bytes()

    def end(self):
        """Returns how many round trips each kind of load has made."""
        result = finish(self.load)
        assert_whole(result)
        self.gateway.packets()
        self.read_log()
        return {"plain": result["received"]}

    def _provoke_drop(self, reason):
        before = self.gateway.dropped(reason)
        eventually(lambda: self.client.send(b"lost", local(BY_NAME)) or self.gateway.dropped(reason) > before, reason)

    # The faults.

    def reload(self):
        choose = self.noise.choice
        peers = choose([[], ["10.0.1.3:7701"], ["svc.test:7700"]])
        spare = route(choose([local(SPARE), ("0.0.0.0", SPARE), ("::", SPARE)]), choose([self.host, local(ECHO)]))
        extra = [spare, route(f"127.0.0.1:2000-{choose([2001, 2020])}", local(ECHO))][: choose([0, 1, 2])]
        assert self.gateway.reload(self.config(peers, extra, choose(["high", "normal", "normal", "low"])))
        self.client.send(b"passing", local(SPARE))

    def failed_reload(self):
        broken = route(self.host.address, local(ECHO)), route(local(SPARE), local(ECHO), idle=5)
        assert not self.gateway.reload(self.config(routes=[route(local(3000), local(ECHO)), self.noise.choice(broken)]))
        self.gateway.write(self.config())

    def upgrade(self):
        assert self.gateway.upgrade()

    def host_vanishes(self):
        def errors():
            return sum(host["errors"] for host in self.gateway.status()["hosts"] if host["network"] == "named")

        before = errors()
        self.named_host.close()
        eventually(lambda: self.client.send(b"lost", local(BY_NAME)) or errors() > before)
        self.named_host = self.lab.udp(*self.named_host.address, namespace=self.far)

    def resolver_fails_and_host_moves(self):
        def address():
            return next(host["address"] for host in self.gateway.status()["hosts"] if host["network"] == "named")

        self.names.write_text("")
        eventually(lambda: "cannot resolve" in self.read_log())
        self.verify()
        for ip in ("10.0.1.3", "10.0.1.2"):
            self.names.write_text(f"{ip} svc.test\n")
            eventually(lambda: address().startswith(ip))

    def peer_crashes(self):
        self.peer.stop(signal.SIGKILL)
        eventually(lambda: not self.gateway.route("far"))
        self.peer = self._start_peer()

    def device_vanishes(self):
        self.net.ip("link delete side")
        self._plug_side()

    def address_changes(self):
        old = "10.0.1.1/24" if "10.0.1.1/" in self.net.ip("address show uplink") else "10.0.1.9/24"
        self.net.ip(f"address del {old} dev uplink")
        self._provoke_drop("unreachable")
        self.net.ip(f"address add {'10.0.1.9/24' if old == '10.0.1.1/24' else '10.0.1.1/24'} dev uplink")

    def route_vanishes(self):
        kind = self.noise.choice(["unreachable", "prohibit", "blackhole"])
        self.net.ip(f"route add {kind} 10.0.1.2")
        self._provoke_drop("unreachable" if kind == "unreachable" else "send_error")
        self.net.ip(f"route del {kind} 10.0.1.2")

    def firewall_refuses(self):
        self.net.nft('table ip wall { chain out { type filter hook output priority 0; oif "uplink" drop; }; }')
        self._provoke_drop("send_error")
        self.net.nft("delete table ip wall")

    def path_stalls(self):
        self.net.run(tool("tc"), *"qdisc add dev uplink root tbf rate 1kbit burst 1600 limit 50mb".split())
        before = self.gateway.dropped("send_queue_full")
        eventually(
            lambda: [self.client.send(bytes(1400), local(BY_NAME)) for _ in range(100)]
            and self.gateway.dropped("send_queue_full") > before
        )
        self.net.run(tool("tc"), *"qdisc del dev uplink root".split())

    def log_blocks(self):
        # Through a description of its own, so that the gateway's end stays blocking.
        with open(f"/proc/self/fd/{self._log_end}", "wb", buffering=0) as pipe:
            os.set_blocking(pipe.fileno(), False)
            while pipe.write(b"\n" * 4096):
                pass
        for _ in range(3):
            assert self.gateway.reload(self.config())
        self._works(self.client, local(BY_NAME), self.named_host)

    def process_pauses(self):
        self.gateway.signal(signal.SIGSTOP)
        eventually(lambda: not self.peer.status()["gateways"], "the peer to miss the gateway")
        self.gateway.signal(signal.SIGCONT)

    def clock_steps(self):
        step = self.noise.choice([one for one in ("+400d", "-400d", "-3h", "+0") if one != self.clock.read_text()])
        self.lab.file("clock.new", step).rename(self.clock)

    def sources_flood(self):
        before = self.gateway.status()["sessions_evicted"]

        def burst():
            flood(self.flooder, local(FLOODED), 1000, self.noise)
            self.flooder.drain()
            return self.gateway.status()["sessions_evicted"] > before + 2000

        eventually(burst, "the flood to displace its own sessions", patience=60)
        # On a busy machine its lane of low priority lags, and the rest of the flood would evict the next fault's flows.
        eventually(lambda: self.gateway.sessions() < 200, "the flood to be over", patience=120)


FAULTS = [
    World.reload,
    World.failed_reload,
    World.upgrade,
    World.host_vanishes,
    World.resolver_fails_and_host_moves,
    World.peer_crashes,
    World.device_vanishes,
    World.address_changes,
    World.route_vanishes,
    World.firewall_refuses,
    World.path_stalls,
    World.log_blocks,
    World.process_pauses,
    World.clock_steps,
    World.sources_flood,
]
