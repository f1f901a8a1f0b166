"""Steady flows of numbered datagrams, such as a call or a bulk transfer, and what became of them.

    with Flow(client, front, host, CALL) as call, Flow(other, bulk_front, sink, bulk(8e6), in_replies=True):
        time.sleep(5)
    call.outcome(since=1).delay_ms(0.99)
"""

import contextlib
import math
import socket
import struct
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from .sockets import Address, Udp, eventual_round_trip, ready

_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_NUMBER = struct.Struct("!4sI")
_MARK = b"flow"


class Pace(NamedTuple):
    rate: float  # datagrams a second
    size: int


CALL = Pace(50, 172)


def bulk(bits_per_second: float, size: int = 1200) -> Pace:
    return Pace(bits_per_second / 8 / size, size)


class Arrival(NamedTuple):
    number: int
    time: float


class Outcome(NamedTuple):
    sent: int
    lost: int
    out_of_order: int  # those that arrived after a later one
    delays: list[float]  # one way, in seconds, from the least to the most

    def delay_ms(self, quantile: float = 0.5) -> float:
        return 1000 * self.delays[round(quantile * (len(self.delays) - 1))] if self.delays else float("nan")


def outcome_of(sent: Sequence[float], arrivals: Sequence[Arrival], start: float = 0, end: float = math.inf) -> Outcome:
    """`sent` has the time at which each datagram left. Only those that left between `start` and `end` count."""
    arrivals = [one for one in arrivals if start <= sent[one.number] < end]
    newest, out_of_order = -1, 0
    for one in arrivals:
        out_of_order += one.number < newest
        newest = max(newest, one.number)
    count, delays = sum(start <= one < end for one in sent), sorted(one.time - sent[one.number] for one in arrivals)
    return Outcome(count, count - len({one.number for one in arrivals}), out_of_order, delays)


def stamp_arrivals(receiver: Udp) -> None:
    """The kernel then notes when each datagram arrives, so it does not matter when it is read."""
    receiver.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    with contextlib.suppress(PermissionError):
        receiver.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)


def receive_stamped(receiver: Udp) -> tuple[bytes, float]:
    data, controls, _, _ = receiver.socket.recvmsg(65536, 128)
    [(seconds, nanoseconds)] = [struct.unpack("qq", one[2]) for one in controls if one[1] == _SO_TIMESTAMPNS]
    return data, seconds + nanoseconds / 1e9


class Flow:
    """Sends from `client` through `front` to `host`, or the other way `in_replies`, on a thread of its own.

    Making it waits until the way works. It sends while the `with` block lasts, whose end waits for stragglers.
    """

    def __init__(
        self, client: Udp, front: Address, host: Udp, pace: Pace, in_replies: bool = False, tos: int = 0
    ) -> None:
        upstream = eventual_round_trip(client, front, host)
        self._sender, self._to, self._receiver = (host, upstream, client) if in_replies else (client, front, host)
        self._pace, self._tos = pace, tos
        stamp_arrivals(self._receiver)
        self.sent: list[float] = []
        self.arrivals: list[Arrival] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Flow":
        self._began = time.time()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        """Ends the sending at once, so that several flows can end together."""
        self._stopping.set()

    def outcome(self, since: float = 0, until: float = math.inf) -> Outcome:
        """Of the datagrams that were sent between these two times, in seconds after the start."""
        return outcome_of(self.sent, self.arrivals, self._began + since, self._began + until)

    def bits_per_second(self, since: float = 0) -> float:
        """The payload that arrived between that moment and the end of the sending."""
        start, end = self._began + since, self.sent[-1]
        return 8 * self._pace.size * sum(start <= one.time < end for one in self.arrivals) / (end - start)

    def _run(self) -> None:
        due = time.monotonic()
        while not self._stopping.wait(max(0, due - time.monotonic())):
            data = _NUMBER.pack(_MARK, len(self.sent)).ljust(self._pace.size)
            self.sent.append(time.time())
            self._sender.send(data, self._to, self._tos)
            self._collect(0)
            due = max(due + 1 / self._pace.rate, time.monotonic() - 0.02)  # a long pause is not made up in a burst
        self._collect(0.7)

    def _collect(self, patience: float) -> None:
        while len(self.arrivals) < len(self.sent) and ready([self._receiver], patience):
            data, stamp = receive_stamped(self._receiver)
            if data.startswith(_MARK):
                self.arrivals.append(Arrival(_NUMBER.unpack_from(data)[1], stamp))
