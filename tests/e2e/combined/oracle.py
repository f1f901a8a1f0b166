"""Sends datagrams, watches every socket and both gateways' counts, and holds what it sees against the model."""

import http.client
import itertools
import selectors
import time
from collections import Counter
from random import Random

from tests.rig.site import CLIENTS, SERVERS
from tests.rig.waiting import eventually

from . import packets, queries, world
from .counts import Counts
from .flows import Copy, Path, Reply
from .model import allowance, marked, relays_queries

# A gateway blames a host that has been silent for 2 s, and the model has no clock with which to follow that.
LONGEST_DELAY = 1.5
# Until then no query is overdue, so none is sent again, and no host is passed over as stalled.
FIRST_RETRY = 0.05


def await_none(find_faults, complaint):
    faults = []
    try:
        eventually(lambda: faults.append(find_faults()) or not faults[-1])
    except TimeoutError:
        raise AssertionError(f"{complaint}: {faults[-1]}") from None


class Oracle:
    def __init__(self, gateways):
        self.gateways, self.model = gateways, None
        self.selector = selectors.DefaultSelector()
        self.requests, self.replies, self.awaited_replies = {}, {}, {}  # by payload
        self.counts = Counts()
        self.numbers = itertools.count()  # they keep apart the replies to two copies of one request
        self.offered, self.passed = Counter(), Counter()  # the requests of each address, for the rate limits
        self.hashed = {}  # the machine that `balance: hash` has chosen, by network and client
        self.sessions_at_reload = {}
        self.sent_at, self.was_stalled = 0, False
        # A new binary sends open queries afresh, and the answers to the old one reach no socket.
        self.is_upgrading = False

    def is_prompt(self):
        return time.monotonic() < self.sent_at + FIRST_RETRY

    def note_delay(self):
        """Call when a host answers what the gateway is waiting for."""
        self.was_stalled |= time.monotonic() > self.sent_at + LONGEST_DELAY

    def watch(self, udp, side=None):
        """A host has a side, and a client none."""
        self.selector.register(udp, selectors.EVENT_READ, side)

    def adopt(self, model, flows):
        """Takes the configs that the gateways now run."""
        for flow in flows:
            plan = model.plan(flow)
            lasts = flow.has_session and plan is not None and model.is_durable(flow, plan.route)
            flow.is_settled = lasts and flow.is_settled and plan == flow.plan
            flow.has_session = flow.is_settled or (lasts and plan.keeps_a_session(flow.side))
            flow.is_vague |= not (flow.has_session and self.model.reads_names(flow) and model.reads_names(flow))
        # Connections may share a session, which a reload routes by the name of the first.
        disturbed = {flow.client for flow in flows if not flow.is_settled}
        for flow in flows:
            flow.is_vague |= flow.shares_socket and flow.client in disturbed
        self.model = model
        self.passed.clear()
        self.hashed.clear()
        self.sessions_at_reload = {side: gateway.sessions() for side, gateway in self.gateways.items()}

    def expect(self, request):
        model, flow = self.model, request.flow
        if not request.hosts and packets.may_continue_a_connection(request.data):
            flow.is_vague |= model.may_be_lost(flow)
        is_read = model.follows_connections(flow) or model.reads_names(flow) or flow.shares_socket
        request.is_vague = flow.is_vague and is_read
        request.route = None if request.is_vague else model.route(flow)
        routes = model.open_routes(flow) if request.is_vague else [request.route] if request.route else []
        if relays_queries(flow, model.route(flow) or {}):
            return self.expect_on_dns_route(request)
        for route in routes:
            for target in model.targets(flow, route):
                hosts, drops = model.outcomes(flow, route, target, len(request.data))
                request.copies.append(Copy(target, hosts | target.draining if request.is_vague else hosts, drops))
        if request.hosts:
            request.copies[0].hosts.intersection_update(request.hosts)
        if request.is_vague:
            request.refusals |= {"unknown_connection"}
        if model.session_limit(flow.side):
            request.refusals |= {"session_limit"}
        if not request.route:
            request.refusals |= {model.refusal(flow)}
        if any(self.may_limit(flow, route) for route in routes or model.open_routes(flow)):
            request.refusals |= {"rate_limit"}

    def expect_on_dns_route(self, request):
        flow = request.flow
        request.route, request.is_vague = self.model.route(flow), False
        request.is_relayed_query = queries.is_query(request.data)
        if request.is_relayed_query:
            [target] = self.model.targets(flow, request.route)
            request.copies.append(Copy(target, target.hosts, set()))
            request.is_slow &= len(target.hosts) > 1
        else:
            request.refusals |= {"not_a_query"}
        if self.may_limit(flow, request.route):
            request.refusals |= {"rate_limit"}

    def may_limit(self, flow, route):
        offered = self.offered[flow.side, flow.interface, flow.ip]
        return offered > (allowance(route) or offered)

    def note_passage(self, flow, route):
        """Of a datagram or a connection. Both take from one allowance."""
        key = flow.side, flow.interface, flow.ip, id(route)
        self.passed[key] += 1
        assert self.passed[key] <= (allowance(route) or self.passed[key]), f"{flow} is over the limit of {route}"

    def send_requests(self, requests, as_train=False):
        """Returns once each has arrived or been counted. A train is of one flow, and only its last may be shorter."""
        for flow in (one.flow for one in requests):  # a packet may be copied to each session of its socket
            self.offered[flow.side, flow.interface, flow.ip] += 4 if flow.shares_socket else 1
        self.sent_at = time.monotonic()
        for request in requests:
            self.expect(request)
            self.requests[queries.identity(request.data)] = request
            if not as_train:
                request.flow.client.send(request.data, request.flow.front, request.tos)
        if as_train:
            flow = requests[0].flow
            flow.client.send_train(b"".join(one.data for one in requests), len(requests[0].data), flow.front)
        self.counts.outstanding += len(requests)
        self.wait(lambda: [one for one in requests if not all(one.missing())], "these have not arrived")
        self.await_counts(requests)
        self.wait(lambda: [one for one in requests if one.is_slow and len(one.attempts) == 1], "no retry came for")
        if any(one.attempts for one in requests):
            self.await_replies()
            self.await_counts()  # with its answer, a query has had its last retry
        for request in requests:
            self.remember(request)

    def remember(self, request):
        flow, route = request.flow, request.route
        flow.has_sent = True
        if not route:
            flow.is_settled = flow.has_session = False
        elif request.arrivals:
            flow.plan = self.model.plan(flow)
            flow.paths = (flow.paths if flow.is_settled else {}) | request.arrivals
            flow.is_settled = flow.has_session = self.model.is_durable(flow, route) and not route.get("replies")
            self.note_passage(flow, route)
        if request.is_relayed_query:
            flow.paths, flow.is_settled, flow.has_session = {}, False, False

    def send_reply(self, flow, host, upstream, data, fate, tos=0):
        """The fate is `arrives`, a drop reason, `may_arrive` or `never_arrives`. The last two may go uncounted."""
        self.replies[data] = Reply(flow, fate == "may_arrive")
        if fate == "arrives":
            self.awaited_replies[data] = self.replies[data] = Reply(flow, True, marked(flow.plan.route, tos))
        elif fate in ("may_arrive", "never_arrives"):
            self.counts.allow_late_drop()
            if flow.is_vague and any(map(self.model.session_limit, world.SIDES)):
                self.counts.allow_refused_search()
        else:
            self.counts.require_drop(fate)
        host.send(data, upstream, tos)

    def answer_query(self, request, path, data):
        """Each host answers, and the client must get one answer, with its own id and letter case."""
        flow, answer = request.flow, queries.answer(request.data)
        if not request.attempts:
            self.awaited_replies[answer] = self.replies[answer] = Reply(flow, True, marked(request.route, 0))
            flow.plan = self.model.plan(flow)
        elif self.is_upgrading:
            self.counts.allow_late_drop()
        else:
            assert all(path.host is not other.host for other in request.attempts), f"a host was asked twice: {request}"
            self.counts.require_drop("unwanted_reply")
        if self.is_prompt():
            self.check_hash(flow, request.copies[0].target, path.host.address)
        request.attempts[path] = data
        unanswered = {1: {}, 2: request.attempts} if request.is_slow else {}
        for (host, upstream), query in unanswered.get(len(request.attempts), {path: data}).items():
            host.send(queries.answer(query), upstream)
        self.note_delay()

    def await_replies(self):
        def missing():
            return [(len(data), reply.flow, reply.flow.plan.route) for data, reply in self.awaited_replies.items()]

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
        self.counts.close(requests)

    def fault_in_counts(self, requests):
        self.receive(0)
        try:
            statuses = {side: gateway.status() for side, gateway in self.gateways.items()}
        except (ConnectionError, http.client.HTTPException):  # an upgrade cuts a request off
            return "there is no status"
        for side, status in statuses.items():
            limit = self.model.session_limit(side)
            if limit and status["sessions"] > max(limit, self.sessions_at_reload[side]):
                return f"{side.name} has {status['sessions']} sessions"
        return self.counts.fault([status["packets"] for status in statuses.values()], requests)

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
        if queries.is_probe(data):
            return host.send(queries.answer(data), received.source)
        request = self.requests.get(queries.identity(data))
        assert request, f"nobody sent {host.text} the {len(data)} bytes {data[:40].hex()}"
        self.counts.outstanding -= 1
        if host.port == world.GROUP_OUT_PORT and self.model.broadcasts(side):
            self.counts.require_drop("no_route")  # the kernel hands the gateway its own broadcast
        flow, may_repeat = request.flow, request.is_vague or request.is_relayed_query
        address = host.address[0], host.port % world.OTHER_PORT
        places = [
            place
            for place, (target, hosts, _) in enumerate(request.copies)
            if target.exit is side and address in hosts and (may_repeat or place not in request.arrivals)
        ]
        if host.port > world.OTHER_PORT:
            places = [place for place in places if request.copies[place].target.has("follow_port", True)]
        assert places, f"{host.text} should not have got {request}"
        if not request.is_vague:
            request.arrivals[places[0]] = Path(host, received.source)
            self.check_path(request, places[0], addresses)
            assert received.tos == marked(request.route, request.tos), f"class {received.tos} for {request}"
        if request.is_relayed_query:
            self.answer_query(request, request.arrivals[0], data)
        else:
            assert data == request.data, f"{host.text} got {data[:40].hex()} for {request}"
        if request.is_vague and self.model.counts_replies(flow) and host.port != world.GROUP_OUT_PORT:
            # Its route may be one on which a silent host goes down.
            reply = packets.plain(Random(f"{host.text} {received} {next(self.numbers)}"), 16)
            self.send_reply(flow, host, received.source, reply, "may_arrive")
            self.note_delay()
        flow.hosts_reached.add(address)

    def check_source(self, flow, target, source):
        own = target.network.get("bind", target.exit.ips(SERVERS, world.GATEWAY_MACHINES))
        allowed = [flow.ip] if target.has("client_address", "transparent") else own
        assert source[0] in allowed, f"{flow} reached {target} from {source}"

    def check_hash(self, flow, target, host):
        """For each new flow, query and connection alike."""
        if target.has("balance", "hash"):
            usual = self.hashed.setdefault((target.name, flow.ip), host[0])
            assert usual == host[0], f"{flow} was hashed to {host}, and its address before to {usual}, in {target}"

    def check_path(self, request, place, addresses):
        """`addresses` are those of the PROXY header."""
        flow, target, (host, source) = request.flow, request.copies[place].target, request.arrivals[place]
        self.check_source(flow, target, source)

        stays = not (target.has("balance", "per-datagram") or request.is_relayed_query)
        is_new = not (flow.has_sent or flow.hosts_reached or flow.shares_socket)
        is_running = flow.is_settled and place in flow.paths
        if stays and is_running:
            assert (host, source) == flow.paths[place], f"the flow has left {flow.paths[place]} with {request}"
        if stays and is_new and not request.hosts:  # a QUIC connection that moves keeps its host
            self.check_hash(flow, target, host.address)

        header = flow.client.address, flow.front
        if flow.interface == "group-in":
            header = flow.client.address, (flow.side.ips(CLIENTS, [1])[0], flow.front[1])
        allowed = [header] if target.has("client_address", "proxy-v2") else [None]
        if target.has("client_address", "proxy-v2-first"):
            allowed = [header] if is_new else [None] if is_running and stays else [header, None]
        assert addresses in allowed, f"the PROXY header {addresses} on {request}"
