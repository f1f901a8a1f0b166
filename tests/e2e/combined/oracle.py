"""Sends datagrams, watches every socket and both gateways' counts, and holds what it sees against the model."""

import http.client
import selectors
from collections import Counter
from dataclasses import dataclass, field

from tests.rig.gateway import balanced
from tests.rig.site import CLIENTS, SERVERS
from tests.rig.sockets import Udp
from tests.rig.waiting import eventually

from . import packets, world
from .model import allowance, marked

# The reasons for which a reply may be dropped, at a time that nobody waits for.
_OF_REPLIES = {"unwanted_reply", "no_session"}


def await_none(find_faults, complaint):
    faults = []
    try:
        eventually(lambda: faults.append(find_faults()) or not faults[-1])
    except TimeoutError:
        raise AssertionError(f"{complaint}: {faults[-1]}") from None


@dataclass(eq=False)
class Flow:
    """The datagrams from one socket to one address, or one QUIC connection among them."""

    side: world.Side
    client: Udp
    front: tuple
    interface: str
    server_name: str = ""
    connection_id: bytes = b""
    plan: tuple = ()  # the parts of the configs that its sessions rest on
    paths: dict = field(
        default_factory=dict
    )  # by the place in `to`, the host and the upstream address that it last had
    is_settled: bool = False  # its sessions are sure to exist, and so it must stay on those paths
    is_vague: bool = False  # the gateway may or may not know its name, so any route that is open to it will do
    has_sent: bool = False
    hosts_reached: set = field(default_factory=set)

    @property
    def ip(self):
        return self.client.address[0]

    def __repr__(self):
        return f"{self.client.text} -> {self.side.name} {self.front} {self.server_name!r}"


@dataclass(eq=False)
class Request:
    flow: Flow
    data: bytes
    tos: int = 0
    host: tuple | None = None  # the host of the connection that it carries on from a new address
    route: dict | None = None
    legs: list = field(default_factory=list)  # for each target: itself, the hosts and the drop reasons that are right
    refusals: set = field(default_factory=set)  # the reasons for which it may be dropped before it is copied
    arrivals: dict = field(default_factory=dict)  # by the place in `to`, the host and the upstream address
    is_vague: bool = False

    def missing(self):
        """For each copy that has not arrived, the reasons that would excuse it."""
        refusals = self.refusals if self.is_vague or not self.arrivals else set()
        absent = [drops | refusals for place, (_, _, drops) in enumerate(self.legs) if place not in self.arrivals]
        # A search for a connection sends a copy to each host.
        return (absent if self.legs else [refusals]) * (len(world.HOST_MACHINES) if self.is_vague else 1)

    def __repr__(self):
        legs = [(target.name, hosts, drops) for target, hosts, drops in self.legs]
        arrivals = {place: (host.text, source) for place, (host, source) in self.arrivals.items()}
        what = f"{len(self.data)} bytes {self.data[:12].hex()} of {self.flow}"
        return f"\n{what}\n  route {self.route}\n  expected {legs} or {self.refusals}\n  arrived {arrivals}"


@dataclass
class Reply:
    flow: Flow
    tos: int | None = None
    may_arrive: bool = True


class Oracle:
    def __init__(self, gateways):
        self.gateways, self.model = gateways, None
        self.selector = selectors.DefaultSelector()
        self.requests, self.replies, self.awaited_replies = {}, {}, {}  # by payload
        self.unaccounted = 0  # datagrams that were sent, less those that have arrived
        self.excused = Counter()  # by reason, the most drops that the model allows so far
        self.unwanted_replies = 0  # the fewest that must have been counted
        self.offered, self.passed = Counter(), Counter()  # for the rate limits
        self.hashed = {}
        self.most_sessions = {}

    def watch(self, udp, side=None):
        """A host has a side, and a client none."""
        self.selector.register(udp, selectors.EVENT_READ, side)

    def adopt(self, model, flows):
        """Takes the configs that the gateways now run."""
        for flow in flows:
            is_heard = flow.front in model.fronts(flow.side)
            route = model.route(flow) if is_heard else None
            plan = self.plan(model, flow, route) if route else ()
            knew_name = self.model.reads_names(flow) and flow.is_settled
            flow.is_vague |= not (knew_name and route and model.reads_names(flow) and model.is_durable(flow, route))
            flow.is_settled = flow.is_settled and plan == flow.plan and model.is_durable(flow, route)
        self.model = model
        self.passed.clear()
        self.hashed.clear()
        self.most_sessions = {side: gateway.sessions() for side, gateway in self.gateways.items()}

    @staticmethod
    def plan(model, flow, route):
        config, targets = model.configs[flow.side], model.targets(flow, route)
        via = [name for name, one in config["networks"].items() if "via" in one and name in route["to"]]
        return config["interfaces"][flow.interface], route, targets, via

    def expect(self, request):
        model, flow = self.model, request.flow
        follows, reads_names = model.follows_connections(flow), model.reads_names(flow)
        if not flow.is_settled and not request.host and packets.may_continue_a_connection(request.data):
            flow.is_vague |= follows or (reads_names and bool(flow.server_name))
        request.is_vague = flow.is_vague and (follows or reads_names)
        request.route = None if request.is_vague else model.route(flow)
        routes = model.open_routes(flow) if request.is_vague else filter(None, [request.route])
        for route in routes:
            for target in model.targets(flow, route):
                hosts, drops = model.outcomes(flow, route, target, len(request.data))
                request.legs.append((target, hosts | target.draining if request.is_vague else hosts, drops))
        if request.host:
            request.legs[0][1].intersection_update([request.host])
        if request.is_vague:
            request.refusals |= {"unknown_connection"}
        if not request.route:
            request.refusals |= {model.refusal(flow)}
        routes = [request.route] if request.route else model.open_routes(flow)
        offered = self.offered[flow.side, flow.interface, flow.ip]
        if any(offered > (allowance(route) or offered) for route in routes):
            request.refusals |= {"rate_limit"}

    def send_requests(self, requests, as_train=False):
        """Returns once each has arrived or been counted. A train is of one flow, and only its last may be shorter."""
        self.offered.update((one.flow.side, one.flow.interface, one.flow.ip) for one in requests)
        for request in requests:
            self.expect(request)
            self.requests[request.data] = request
            if not as_train:
                request.flow.client.send(request.data, request.flow.front, request.tos)
        if as_train:
            flow = requests[0].flow
            flow.client.send_train(b"".join(one.data for one in requests), len(requests[0].data), flow.front)
        self.unaccounted += len(requests)
        self.wait(lambda: [one for one in requests if not all(one.missing())], "these have not arrived")
        self.await_counts(requests)
        for request in requests:
            self.remember(request)

    def remember(self, request):
        flow, route = request.flow, request.route
        flow.has_sent = True
        if not route:
            flow.is_settled = False
        elif request.arrivals:
            flow.plan = self.plan(self.model, flow, route)
            flow.paths = (flow.paths if flow.is_settled else {}) | request.arrivals
            flow.is_settled = self.model.is_durable(flow, route) and not route.get("replies")
            key = flow.side, flow.interface, flow.ip, id(route)
            self.passed[key] += 1
            assert self.passed[key] <= (allowance(route) or self.passed[key]), f"over the rate limit: {request}"

    def send_reply(self, flow, host, upstream, data, fate, tos=0):
        """The fate is `arrives`, a drop reason, `may_arrive` or `never_arrives`. The last two may go uncounted."""
        self.replies[data] = Reply(flow, may_arrive=fate in ("arrives", "may_arrive"))
        if fate == "arrives":
            self.awaited_replies[data] = self.replies[data] = Reply(flow, marked(self.model.route(flow), tos))
        elif fate == "unwanted_reply":
            self.unwanted_replies += 1
            self.excused[fate] += 1
        elif fate == "too_large":
            self.unaccounted += 1
            self.excused[fate] += 1
        else:
            self.excused.update(_OF_REPLIES)
        host.send(data, upstream, tos)

    def await_replies(self):
        def missing():
            return [(len(data), reply.flow, reply.flow.plan[1]) for data, reply in self.awaited_replies.items()]

        self.wait(missing, "these replies have not arrived")

    def wait(self, missing, complaint):
        def still_missing():
            self.receive(0.02 if missing() else 0)
            return missing()

        await_none(still_missing, complaint)

    def await_counts(self, requests=()):
        """Waits until every datagram has arrived or is counted, under a reason that the model allows."""
        try:
            await_none(lambda: self.fault_in_counts(requests), "the counts are wrong")
        except AssertionError as error:
            error.add_note(f"The last requests were: {requests}")
            raise

    def fault_in_counts(self, requests):
        self.receive(0)
        try:
            statuses = {side: gateway.status() for side, gateway in self.gateways.items()}
        except (ConnectionError, http.client.HTTPException):  # an upgrade cuts a request off
            return "there is no status"
        for side, status in statuses.items():
            if limit := self.model.session_limit(side):
                assert status["sessions"] <= max(limit, self.most_sessions[side]), f"{side.name} has too many sessions"
        counts = [status["packets"] for status in statuses.values()]
        dropped = sum((Counter(one["dropped"]) for one in counts), Counter())
        excused = self.excused + Counter(reason for one in requests for reasons in one.missing() for reason in reasons)
        if unexcused := dropped - excused:
            return f"the model does not allow the drops {dict(unexcused)}"
        of_requests = sum(count for reason, count in dropped.items() if reason not in _OF_REPLIES)
        if left := self.unaccounted + sum(one["copied"] for one in counts) - of_requests:
            return f"{left} datagrams have neither arrived nor been counted"
        if dropped["unwanted_reply"] < self.unwanted_replies or not all(map(balanced, counts)):
            return f"the counts do not add up, with {self.unwanted_replies} unwanted replies: {counts}"
        self.excused = dropped | Counter({reason: excused[reason] for reason in _OF_REPLIES})
        return None

    def receive(self, seconds):
        """Waits that long for a datagram, and then takes all that there are."""
        while events := self.selector.select(seconds):
            seconds = 0
            for key, _ in events:
                received = key.fileobj.receive()
                self.at_host(key.data, key.fileobj, received) if key.data else self.at_client(key.fileobj, received)

    def at_client(self, client, received):
        reply = self.replies.pop(received.data, None)
        what = f"{client.text} got {len(received.data)} bytes {received.data[:12].hex()} from {received.source}"
        assert reply and reply.may_arrive and reply.flow.client is client, f"{what}, and the model has {reply}"
        flow = reply.flow
        assert received.source == flow.front or flow.interface == "group-in", f"{what} in {flow}"
        assert reply.tos in (None, received.tos), f"{what} with the class {received.tos}, and the model has {reply}"
        self.awaited_replies.pop(received.data, None)

    def at_host(self, side, host, received):
        addresses, data = packets.split_proxy_header(received.data)
        if data == world.PROBE:
            return host.send(world.PROBE_ANSWER, received.source)
        if data == world.UNANSWERED_PROBE:
            return None
        request = self.requests.get(data)
        assert request, f"nobody sent {host.text} the {len(data)} bytes {data[:40].hex()}"
        self.unaccounted -= 1
        if host.port == world.GROUP_OUT_PORT and self.model.broadcasts(side):
            self.unaccounted += 1  # the kernel hands the gateway its own broadcast, on an interface with no routes
            self.excused["no_route"] += 1
        flow = request.flow
        address = host.address[0], host.port % world.OTHER_PORT
        places = [
            place
            for place, (target, hosts, _) in enumerate(request.legs)
            if target.exit is side and address in hosts and (request.is_vague or place not in request.arrivals)
        ]
        if host.port > world.OTHER_PORT:
            places = [place for place in places if request.legs[place][0].has("follow_port", True)]
        assert places, f"{host.text} should not have got {request}"
        if not request.is_vague:
            request.arrivals[places[0]] = host, received.source
            self.check_path(request, places[0], addresses)
            assert received.tos == marked(request.route, request.tos), f"class {received.tos} for {request}"
        flow.hosts_reached.add(address)

    def check_path(self, request, place, addresses):
        """`addresses` are those of the PROXY header."""
        flow, (target, _, drops), (host, source) = request.flow, request.legs[place], request.arrivals[place]
        own = target.network.get("bind", target.exit.ips(SERVERS, world.GATEWAY_MACHINES))
        assert source[0] in ([flow.ip] if target.has("client_address", "transparent") else own), f"source of {request}"

        stays = not target.has("balance", "per-datagram")
        is_new, is_running = not flow.has_sent and not flow.hosts_reached, flow.is_settled and place in flow.paths
        if stays and is_running:
            former, upstream = flow.paths[place]
            assert (host, source) == (former, upstream), f"the flow has left {former.text} {upstream} with {request}"
        if stays and is_new and target.has("balance", "hash"):
            assert self.hashed.setdefault((target.name, flow.ip), host.address[0]) == host.address[0], f"hash {request}"

        header = flow.client.address, flow.front
        if flow.interface == "group-in":
            header = flow.client.address, (flow.side.ips(CLIENTS, [1])[0], flow.front[1])
        allowed = [header] if target.has("client_address", "proxy-v2") else [None]
        if target.has("client_address", "proxy-v2-first"):
            allowed = [header] if is_new else [None] if is_running and stays else [header, None]
        assert addresses in allowed, f"the PROXY header {addresses} on {request}"
