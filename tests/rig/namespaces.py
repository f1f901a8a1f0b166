"""Network namespaces of our own, which no traffic leaves. They need root."""

import contextlib
import ctypes
import itertools
import os
import subprocess
from collections.abc import Iterable, Iterator

from .programs import run, tool
from .waiting import eventually

_CLONE_NEWNET = 0x40000000
_numbers = itertools.count()


class Namespace:
    def __init__(self) -> None:
        self.name = f"mesagate-{os.getpid()}-{next(_numbers)}"
        self.entry = [tool("ip"), "netns", "exec", self.name]
        run(tool("ip"), "netns", "add", self.name)
        self.ip("link set lo up")
        self.sysctl("net.ipv6.conf.default.accept_dad=0")

    def remove(self) -> None:
        run(tool("ip"), "netns", "delete", self.name)

    def ip(self, command: str) -> str:
        return run(tool("ip"), "-n", self.name, *command.split()).stdout

    def ip_batch(self, commands: Iterable[str]) -> None:
        subprocess.run([tool("ip"), "-n", self.name, "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def run(self, *command: object) -> str:
        return run(*self.entry, *command).stdout

    def sysctl(self, *settings: str) -> None:
        self.run(tool("sysctl"), "-qw", *settings)

    def nft(self, rules: str) -> None:
        self.run(tool("nft"), rules)

    def counter(self, name: str) -> int:
        """One of the kernel's protocol counters, such as IpFragCreates."""
        return int(self.run("nstat", "-asz", name).split()[-2])

    def add_address(self, address: str, device: str) -> None:
        self.ip(f"address add {address} dev {device}")
        self.await_address(address)

    def await_address(self, address: str) -> None:
        """Even without duplicate address detection, an IPv6 address works only a moment after it has been added."""
        if ":" in address:
            eventually(lambda: self.ip(f"-6 route show table local {address.partition('/')[0]}"), f"{address} to work")

    def bring_up(self, device: str, addresses: str, mtu: int = 1500) -> None:
        for address in addresses.split():
            self.ip(f"address add {address} {'' if ':' in address else 'broadcast +'} dev {device}")
        self.ip(f"link set {device} mtu {mtu} up")

    def send_single_packets(self, device: str) -> None:
        """A veth device passes a train on whole, and so queues and counters would take it for one packet."""
        self.run(tool("ethtool"), "-K", device, "tso", "off", "gso", "off", "tx-udp-segmentation", "off")

    def await_carrier(self, device: str) -> None:
        eventually(lambda: "state UP" in self.ip(f"link show {device}"), f"{device} to come up")


def wire(one: Namespace, other: Namespace, device: str, addresses: tuple[str, str], mtu: int = 1500) -> None:
    """Joins two namespaces by a cable whose ends are both called `device`."""
    one.ip(f"link add {device} type veth peer name {device} netns {other.name}")
    for namespace, address in zip((one, other), addresses):
        namespace.bring_up(device, address, mtu)
    for namespace, own in zip((one, other), addresses):
        namespace.await_carrier(device)
        for address in own.split():
            namespace.await_address(address)


@contextlib.contextmanager
def inside(namespace: Namespace | None) -> Iterator[None]:
    """Sockets that this thread makes meanwhile belong to the namespace."""
    if namespace is None:
        yield
        return
    with open("/proc/thread-self/ns/net", "rb") as home, open(f"/run/netns/{namespace.name}", "rb") as away:
        _enter(away.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter the network namespace")
