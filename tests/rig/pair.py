"""The pair of examples/pair in network namespaces, with real keepalived, and traffic that crosses it all the time."""

import contextlib
import itertools
import signal
import threading
import time
from collections.abc import Callable, Iterator

from .gateway import Gateway
from .lab import Lab
from .namespaces import Namespace
from .programs import ROOT, tool
from .sockets import Address, Udp, ready
from .waiting import eventually

EXAMPLE = ROOT / "examples/pair"
FRONT, BACK = "198.51.100.10", "192.0.2.10"
PORTS = {"flow": 27015, "dns": 53}
CLIENT_PORT = 20000
_QUERY_AFTER_ID = b"\1\0\0\1\0\0\0\0\0\0\3www\4test\0\0\1\0\1"


class Machine:
    """One of the two. The clients' and the servers' namespaces each have a bridge, with a cable to it."""

    def __init__(self, lab: Lab, number: int, clients: Namespace, servers: Namespace) -> None:
        self.lab, self.name, self.net, self._switches = lab, f"gw{number}", lab.namespace(), (clients, servers)
        for switch, device, segment in ((clients, "eth0", "198.51.100"), (servers, "eth1", "192.0.2")):
            switch.ip(f"link add {self.name} master hub up type veth peer name {device} netns {self.net.name}")
            self.net.bring_up(device, f"{segment}.{10 + number}/24")
            self.net.await_carrier(device)
        self.net.run(tool("nft"), "-f", EXAMPLE / "nftables.conf")
        self.start_gateway()
        # keepalived refuses a file that others may write to, as a checkout's may be.
        config = lab.file(f"{self.name}.conf", (EXAMPLE / "keepalived.conf").read_text())
        config.chmod(0o644)
        files = ["-f", config, "-p", lab.folder / f"{self.name}.pid", "-r", lab.folder / f"{self.name}-vrrp.pid"]
        options = ["--vrrp", "--dont-fork", "--log-console", "--no-syslog", "--config-id", self.name]
        self.keepalived = lab.start(*self.net.entry, tool("keepalived"), *options, *files)

    def start_gateway(self) -> None:
        self.gateway: Gateway = self.lab.gateway((EXAMPLE / "mesagate.yaml").read_text(), namespace=self.net)
        self.gateway.admin_port = 9180

    def kill_gateway(self) -> None:
        self.gateway.stop(signal.SIGKILL)

    def unplug(self) -> None:
        for switch in self._switches:
            switch.ip(f"link set {self.name} down")

    def plug_in(self) -> None:
        for switch in self._switches:
            switch.ip(f"link set {self.name} up")

    def has_addresses(self) -> bool:
        return f" {FRONT}/" in self.net.ip("-4 address")


class Pair:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.clients, self.servers = lab, lab.namespace(), lab.namespace()
        for net, addresses in ((self.clients, "198.51.100.2/24"), (self.servers, "192.0.2.2/24 192.0.2.3/24")):
            net.ip("link add name hub address 02:00:00:00:00:01 type bridge")
            net.bring_up("hub", addresses)
        self.first, self.second = (Machine(lab, number, self.clients, self.servers) for number in (1, 2))
        # Each fault, and its repair.
        self.faults = {
            "link": (self.first.unplug, self.first.plug_in),
            "daemon": (self.first.kill_gateway, self.first.start_gateway),
        }
        self.answered_at: dict[str, list[float]] = {kind: [] for kind in PORTS}
        # Each host that was reached, and where it saw that come from.
        self.seen: dict[str, set[tuple[Address, Address]]] = {kind: set() for kind in PORTS}

    @contextlib.contextmanager
    def traffic(self) -> Iterator[None]:
        """Every 10 ms the client sends a datagram of its one long flow, and a DNS query. The hosts answer all."""
        hosts = [self.lab.udp(f"192.0.2.{last}", port, self.servers) for last in (2, 3) for port in PORTS.values()]
        clients = {
            kind: self.lab.udp("198.51.100.2", CLIENT_PORT + place, self.clients) for place, kind in enumerate(PORTS)
        }
        stopping = threading.Event()
        thread = threading.Thread(target=self._talk, args=(clients, hosts, stopping))
        thread.start()
        try:
            self.await_service_by(self.first)
            yield
        finally:
            stopping.set()
            thread.join()

    def _talk(self, clients: dict[str, Udp], hosts: list[Udp], stopping: threading.Event) -> None:
        for number in itertools.count():
            if stopping.wait(0.01):
                return
            for kind, client in clients.items():
                with contextlib.suppress(OSError):  # while no machine answers ARP
                    client.send((number % 65536).to_bytes(2, "big") + _QUERY_AFTER_ID, (FRONT, PORTS[kind]))
                if client.drain():
                    self.answered_at[kind].append(time.monotonic())
            for host in ready(hosts, 0):
                for data, source, _ in host.drain():
                    self.seen["dns" if host.port == PORTS["dns"] else "flow"].add((host.address, source))
                    with contextlib.suppress(OSError):
                        host.send(data[:2] + b"\x81\x80" + data[4:], source)

    def await_service_by(self, machine: Machine) -> None:
        """Waits until it alone has the addresses, and has carried some answers of both kinds since."""
        other = self.second if machine is self.first else self.first
        eventually(lambda: machine.has_addresses() and not other.has_addresses(), f"{machine.name} to take over")

        def counts() -> list[int]:
            carried = [route["packets_in"] for route in machine.gateway.status()["forwarding"]]
            return [*carried, *map(len, self.answered_at.values())]

        before = counts()
        eventually(lambda: all(now >= then + 10 for now, then in zip(counts(), before)), f"{machine.name} to serve")

    def gaps(self, upset: Callable[[], None], successor: Machine) -> dict[str, float]:
        """For each kind, the longest time in seconds without an answer, from before the upset until all is well."""
        starts = {kind: len(times) - 1 for kind, times in self.answered_at.items()}
        upset()
        self.await_service_by(successor)
        spans = {kind: times[starts[kind] :] for kind, times in self.answered_at.items()}
        return {kind: max(later - one for one, later in itertools.pairwise(times)) for kind, times in spans.items()}
