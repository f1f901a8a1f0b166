"""What the test remembers of each flow and of each datagram."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tests.rig.sockets import Udp

from . import world
from .model import Plan, Target


class Path(NamedTuple):
    host: Udp
    upstream: tuple  # the address that the host sees the flow come from

    def __repr__(self):
        return f"{self.host.text} from {self.upstream}"


@dataclass(eq=False, repr=False)
class Flow:
    """The datagrams from one socket to one address, or one QUIC connection among them."""

    side: world.Side
    ip: str
    front: tuple
    interface: str
    server_name: str = ""
    connection_id: bytes = b""  # the one that its host chooses
    client: Udp | None = None
    has_sent: bool = False
    hosts_reached: set = field(default_factory=set)
    plan: Plan | None = None  # that of the last request which arrived
    paths: dict[int, Path] = field(default_factory=dict)  # by the place in that route's `to`
    shares_socket: bool = False
    is_announced: bool = False  # the host's connection id has passed the gateway
    has_session: bool = False  # for sure, at the client's gateway
    # A settled flow has had the same plan since its last request, and so must stay on its paths.
    is_settled: bool = False
    # The gateway may or may not know the name or the host of a vague flow, so any route that is open to it will do.
    is_vague: bool = False

    def __repr__(self):
        return f"{self.client.text} to {self.side.name} at {self.front} for {self.server_name!r}"


class Copy(NamedTuple):
    """What may become of a request on its way to one target."""

    target: Target
    hosts: set
    drops: set


@dataclass(eq=False, repr=False)
class Request:
    flow: Flow
    data: bytes
    tos: int = 0
    hosts: set | None = None  # those that are right for a connection which it carries on from a new address
    is_vague: bool = False
    route: dict | None = None
    refusals: set = field(default_factory=set)  # the reasons for which it may be dropped before it is copied
    copies: list[Copy] = field(default_factory=list)
    arrivals: dict[int, Path] = field(default_factory=dict)  # by the place in `copies`
    is_relayed_query: bool = False  # it has no session, and may go to several hosts
    attempts: dict[Path, bytes] = field(default_factory=dict)  # where such a query has arrived, and as what
    is_slow: bool = False  # no host answers the query until a second one has it

    def missing(self):
        """For each copy that has not arrived, the drop reasons that would be right."""
        if self.is_vague:  # a search for its connection makes a copy for each host
            reasons = self.refusals.union(*(copy.drops for copy in self.copies))
            return [reasons] * (len(self.copies) * len(world.HOST_MACHINES) + 1)
        absent = [copy.drops for place, copy in enumerate(self.copies) if place not in self.arrivals]
        return absent if self.arrivals else [self.refusals | drops for drops in absent or [set()]]

    def certain_drops(self):
        if self.is_vague or (self.copies and self.refusals and not self.arrivals):
            return []
        return [reason for reasons in self.missing() if len(reasons) == 1 for reason in reasons]

    def __repr__(self):
        copies = [(copy.target.name, copy.hosts, copy.drops) for copy in self.copies]
        what = f"{len(self.data)} bytes {self.data[:12].hex()} of {self.flow}"
        return f"\n{what}\n  route {self.route}\n  expected {copies} or {self.refusals}\n  arrived {self.arrivals}"


class Reply(NamedTuple):
    flow: Flow
    may_arrive: bool
    tos: int | None = None
