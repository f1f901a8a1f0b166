"""A datagram each way every millisecond, to time how long traffic stops."""

import contextlib
import threading
import time
from collections.abc import Callable

from tests.rig.sockets import Address, Udp
from tests.rig.waiting import PATIENCE, eventually


class Heartbeat:
    def __init__(self, client: Udp, front: Address, host: Udp) -> None:
        def opened() -> Address | None:
            client.send(b"open", front)
            arrival = host.poll(0.02)
            return arrival.source if arrival else None

        self._ways = [(client, front, host), (host, eventually(opened, "the flow"), client)]

    def longest_gaps(self, upset: Callable[[], object], settle: float = 0.6) -> list[float]:
        """Towards the host and back, in seconds, from just before the upset until both have flowed for a while."""
        for _, _, receiver in self._ways:
            receiver.drain()
        begun = time.monotonic()
        last, longest = [begun, begun], [0.0, 0.0]
        thread = threading.Timer(0.05, upset)
        thread.start()
        while thread.is_alive() or min(last) < begun + settle:
            if time.monotonic() > begun + PATIENCE:
                raise TimeoutError("traffic did not resume")
            for direction, (sender, to, receiver) in enumerate(self._ways):
                with contextlib.suppress(OSError):  # while the kernel has no route
                    sender.send(b"beat", to)
                if receiver.drain():
                    now = time.monotonic()
                    longest[direction], last[direction] = max(longest[direction], now - last[direction]), now
            time.sleep(0.001)
        return longest
