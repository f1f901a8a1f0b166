"""A bad path between two programs on this machine: a UDP relay that loses, delays and limits single datagrams.

Not every kernel has netem, and nftables drops a whole GSO train at once, so the relay works in user space.

    path = lab.enter_context(LossyPath(("127.0.0.1", 7700), loss=0.05, delay=0.025))
    ...                            # send to path.address, or dial path.text
    path.change(mtu=1400)          # both directions
    path.back.change(loss=1)       # only the answers
    path.forth.counts.bytes
"""

import collections
import contextlib
import dataclasses
import heapq
import itertools
import random
import select
import socket
import threading
import time
from typing import Any

from .namespaces import Namespace
from .sockets import Address, Received, Udp
from .waiting import eventually

_SO_RCVBUFFORCE = 33
_MAX_DELAYED = 65536
_MAX_SENDERS = 64
_READS_PER_TURN = 64


@dataclasses.dataclass(frozen=True)
class Conditions:
    loss: float = 0  # the share that is lost in the long run; 1 cuts the path
    burst: float = 1  # the mean length of a run of losses; with 1, each loss is independent of the last
    delay: float = 0  # seconds, one way
    jitter: float = 0  # up to so many seconds more, which reorders
    outage: float = 0  # everything is lost for so many seconds,
    outage_every: float = 1  # at the end of each period of so many, counted from the latest change
    mtu: int = 65575  # larger IP packets vanish, with no ICMP error


@dataclasses.dataclass
class Counts:
    """`packets` and `bytes` are all that was offered, lost or not. Bytes include the IP and UDP headers."""

    packets: int = 0
    bytes: int = 0
    lost: int = 0
    too_large: int = 0
    overflowed: int = 0  # beyond the relay's own bounds
    by_dscp: collections.Counter[int] = dataclasses.field(default_factory=collections.Counter)


class Direction:
    """One way of the path. With the same seed and conditions, the same places in the sequence are lost."""

    def __init__(self, conditions: Conditions, seed: str, headers: int) -> None:
        self.conditions = conditions
        self.counts = Counts()
        self._headers = headers
        self._losses = random.Random(f"loss {seed}")
        self._delays = random.Random(f"delay {seed}")
        self._losing = False
        self._changed = time.monotonic()

    def change(self, **conditions: Any) -> None:
        """Takes effect with the next datagram. What is already on its way still arrives."""
        self.conditions = dataclasses.replace(self.conditions, **conditions)
        self._changed = time.monotonic()

    def delay_of(self, size: int) -> float | None:
        """Counts a datagram, and decides how long it takes. None means that it never arrives."""
        conditions = self.conditions
        self.counts.packets += 1
        self.counts.bytes += size + self._headers
        if size + self._headers > conditions.mtu:
            self.counts.too_large += 1
            return None
        self._losing = self._losses.random() < self._chance_of_loss(conditions)
        if self._losing or (self._changed - time.monotonic()) % conditions.outage_every < conditions.outage:
            self.counts.lost += 1
            return None
        return conditions.delay + conditions.jitter * self._delays.random()

    def _chance_of_loss(self, conditions: Conditions) -> float:
        """Bursts follow Gilbert's model: a chain of two states, one that loses everything and one that loses nothing."""
        if conditions.burst <= 1 or not 0 < conditions.loss < 1:
            return conditions.loss
        recovery = 1 / conditions.burst
        return 1 - recovery if self._losing else recovery * conditions.loss / (1 - conditions.loss)


class LossyPath:
    """Relays what arrives at `address` to `target` (`forth`), and the answers to their sender (`back`).

    Like a NAT, it gives each sender a port of its own, and keeps the TOS. It runs on a thread until the `with` block
    ends. The keywords are the fields of Conditions.
    """

    def __init__(self, target: Address, seed: int = 1, namespace: Namespace | None = None, **conditions: Any) -> None:
        self._target = target
        self._namespace = namespace
        self._near = self._open()
        self.address = self._near.address
        self.text = self._near.text
        headers = 48 if ":" in target[0] else 28
        self.forth = Direction(Conditions(**conditions), f"forth {seed}", headers)
        self.back = Direction(Conditions(**conditions), f"back {seed}", headers)
        self._far: dict[Address, Udp] = {}
        self._delayed: list[tuple[float, int, Udp, Received, Address]] = []
        self._order = itertools.count()
        self._stopping, self._rebinding = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "LossyPath":
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()
        for side in (self._near, *self._far.values()):
            side.close()

    def change(self, **conditions: Any) -> None:
        """Changes both directions."""
        self.forth.change(**conditions)
        self.back.change(**conditions)

    def rebind(self) -> None:
        """Gives each sender another port, as a NAT does that has lost its mappings."""
        self._rebinding.set()
        eventually(lambda: not self._rebinding.is_set(), "the relay to change its ports")

    def _open(self) -> Udp:
        side = Udp(self._target[0], namespace=self._namespace)
        side.socket.setblocking(False)
        with contextlib.suppress(PermissionError):  # a large buffer keeps a busy machine from adding loss of its own
            side.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
        return side

    def _run(self) -> None:
        while not self._stopping.is_set():
            if self._rebinding.is_set():
                while self._far:
                    self._far.popitem()[1].close()
                self._rebinding.clear()
            wait = min(0.05, max(0, self._delayed[0][0] - time.monotonic())) if self._delayed else 0.05
            senders = {far: sender for sender, far in self._far.items()}
            for side in select.select([self._near, *senders], [], [], wait)[0]:
                self._read(side, senders.get(side))
            self._send_due()

    def _read(self, side: Udp, answers_to: Address | None) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_READS_PER_TURN):
                datagram = side.receive()
                if answers_to:
                    self._carry(self.back, self._near, datagram, answers_to)
                else:
                    self._carry(self.forth, self._far_side(datagram.source), datagram, self._target)

    def _far_side(self, sender: Address) -> Udp | None:
        if sender not in self._far and len(self._far) < _MAX_SENDERS:
            self._far[sender] = self._open()
        return self._far.get(sender)

    def _carry(self, direction: Direction, side: Udp | None, datagram: Received, to: Address) -> None:
        direction.counts.by_dscp[datagram.tos >> 2] += 1
        delay = direction.delay_of(len(datagram.data))
        if delay is None:
            return
        if side is None or len(self._delayed) >= _MAX_DELAYED:
            direction.counts.overflowed += 1
            return
        heapq.heappush(self._delayed, (time.monotonic() + delay, next(self._order), side, datagram, to))

    def _send_due(self) -> None:
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            _, _, side, datagram, to = heapq.heappop(self._delayed)
            with contextlib.suppress(OSError):  # a test may have taken the route away
                side.send(datagram.data, to, datagram.tos)
