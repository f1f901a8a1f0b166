"""A home's line to the internet, between network namespaces: slow, with a deep queue each way, and behind NAT.

    home ──────────── router ──────────── far
    192.168.1.2       NAT, two queues     203.0.113.1

    line = AccessLine(lab, up=5e6, down=20e6, delay=0.01)
    ...                            # start programs in line.home, which dial FAR, and in line.far
    line.up.shape(2e6)
    line.change(loss=0.02)
    line.up.counts().bytes

The queues are the kernel's `tbf`. Delay and loss come from a LossyPath in `far`, to which the firewall there diverts
UDP for the chosen ports. So a program in `far` sees that relay's address in place of the router's.
"""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from .lab import Lab
from .lossy_path import LossyPath
from .namespaces import Namespace, wire
from .programs import tool

FAR = "203.0.113.1"
EF, _CS6 = 46 << 2, 48 << 2  # as TOS bytes
_ETHERNET_HEADER = 14
_FRAME = 1500 + _ETHERNET_HEADER


class Carried(NamedTuple):
    packets: int
    bytes: int  # with the IP headers
    dropped: int  # packets for which the queue had no room


class Bottleneck:
    """One direction of the line. Its rate counts Ethernet's header too."""

    def __init__(self, router: Namespace, device: str, rate: float, queue: float, prefers_ef: bool) -> None:
        self._router, self._device, self._queue = router, device, queue
        self._limit_rate(rate)
        # These two classes limit nothing. They only decide which packet `tbf` gets next.
        self._tc("qdisc add", "parent 1:1 handle 2: htb default 2")
        for number in (1, 2):
            self._tc("class add", f"parent 2: classid 2:{number} htb rate 10gbit burst 1m cburst 1m prio {number}")
        self.shape(rate)
        for tos in (EF, _CS6) if prefers_ef else ():
            self._tc("filter add", f"parent 2: protocol ip u32 match ip dsfield {tos:#x} 0xfc flowid 2:1")

    def shape(self, rate: float) -> None:
        """Sets the bits per second. The queue is resized, so that a full one takes as long as before."""
        self._limit_rate(rate)
        for number in (1, 2):
            self._tc("qdisc replace", f"parent 2:{number} handle 2{number}: bfifo limit {rate / 8 * self._queue:.0f}")

    def counts(self) -> Carried:
        [root] = json.loads(self._tc("-s -j qdisc show", "root"))
        return Carried(root["packets"], root["bytes"] - _ETHERNET_HEADER * root["packets"], root["drops"])

    def _limit_rate(self, rate: float) -> None:
        burst = max(2 * _FRAME, rate / 8 * 0.002)  # enough to make up for a late timer
        self._tc("qdisc replace", f"root handle 1: tbf rate {rate:.0f}bit burst {burst:.0f} limit {burst:.0f}")

    def _tc(self, verb: str, rest: str) -> str:
        return self._router.run(tool("tc"), *verb.split(), "dev", self._device, *rest.split())


class AccessLine:
    """Rates are in bits per second, and `queue` in seconds. The other keywords are the fields of Conditions.

    With `prefers_ef`, the router sends packets marked EF or CS6 first. A second line may share the `home` or the `far`
    of the first. It then needs the next `number`, which gives it the device eth1 and the subnet 192.168.2.0.
    """

    def __init__(
        self,
        lab: Lab,
        up: float = 100e6,
        down: float = 100e6,
        queue: float = 0.5,
        prefers_ef: bool = False,
        ports: Iterable[int] = (7700,),
        home: Namespace | None = None,
        far: Namespace | None = None,
        number: int = 1,
        **conditions: Any,
    ) -> None:
        self.home, self.router, self.far = home or lab.namespace(), lab.namespace(), far or lab.namespace()
        self.home_ip, self.device, self._wan = f"192.168.{number}.2", f"eth{number - 1}", f"wan{number}"
        self._connect(number)
        self.up = Bottleneck(self.router, self._wan, up, queue, prefers_ef)
        self.down = Bottleneck(self.router, self.device, down, queue, prefers_ef)
        self.paths = {
            port: lab.enter_context(LossyPath((FAR, port), number, self.far, **{"mtu": 1500, **conditions}))
            for port in ports
        }
        for port, path in self.paths.items():
            self.far.nft(_nat("prerouting", f"iifname {self._wan} udp dport {port} dnat to {path.text}"))

    def change(self, **conditions: Any) -> None:
        """Changes delay or loss, in both directions. `paths[port].forth` is the way up alone."""
        for path in self.paths.values():
            path.change(**conditions)

    def bytes(self) -> int:
        """Of both directions. What the relay loses on the way down is not among them."""
        return self.up.counts().bytes + self.down.counts().bytes

    def _connect(self, number: int) -> None:
        wire(self.home, self.router, self.device, (f"{self.home_ip}/24", f"192.168.{number}.1/24"))
        wire(self.router, self.far, self._wan, (f"100.64.{number}.2/24", f"100.64.{number}.1/24"))
        self.far.ip(f"address replace {FAR} dev lo")
        self.home.ip(f"route add default via 192.168.{number}.1 dev {self.device} metric {number}")
        self.home.sysctl(f"net.ipv4.conf.{self.device}.rp_filter=2")
        self.router.ip(f"route add default via 100.64.{number}.1")
        self.router.sysctl("net.ipv4.ip_forward=1")
        self.router.nft(_nat("postrouting", f"oifname {self._wan} masquerade"))
        self.home.send_single_packets(self.device)
        self.far.send_single_packets(self._wan)


def _nat(hook: str, rule: str) -> str:
    return f"table ip line {{ chain {hook} {{ type nat hook {hook} priority 0; {rule}; }}; }}"
