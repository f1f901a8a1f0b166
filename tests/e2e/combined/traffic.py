"""What the clients send, and how the hosts answer."""

import socket
from dataclasses import replace
from random import Random

from . import packets, queries, world
from .flows import Flow, Path, Request
from .model import relays_queries
from .streams import Streams

ASKED_NAMES = ["shop.example.net", "SHOP.Example.net", "example.net", "a.example.net", "a.b.example.net", "x.test", ""]
# With any headers, each size is either well below the MTU or well above it.
SIZES, LARGE_SIZES = [16, 16, 100, 1200, 1350], [3000, 20000, 65507]


def has_session(flow, host, upstream):
    """What a gateway relays to a group from the client's address, or from the group's port, takes no replies."""
    return host.port != world.GROUP_OUT_PORT or (upstream[0] != flow.ip and upstream[1] != host.port)


class Traffic:
    def __init__(self, lab, sites, oracle, seed):
        self.lab, self.sites, self.oracle = lab, sites, oracle
        self.seeds = self.random = Random(f"{seed} traffic")
        self.flows, self.other_ports = [], {}
        self.streams = Streams(lab, sites, oracle)

    @property
    def model(self):
        return self.oracle.model

    def draw_flow(self):
        side = self.random.choice(world.SIDES)
        fronts = self.model.fronts[side]
        interface = self.random.choice(sorted(set(fronts.values())))
        front = self.random.choice([one for one in fronts if fronts[one] == interface])
        return Flow(side, self.random.choice(self.model.senders(side, front)), front, interface)

    def start(self, flow):
        flow.client = self.lab.udp(flow.ip, 20000 + len(self.flows), self.sites[flow.side].clients)
        flow.client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self.oracle.watch(flow.client)
        self.flows.append(flow)
        return flow

    def new_flow(self):
        """Of two, it prefers one that has a route."""
        return self.start(max((self.draw_flow() for _ in range(2)), key=lambda one: bool(self.model.route(one))))

    def new_flow_for_quic(self):
        """Of several, it prefers one whose packets the gateway reads."""
        flows = [self.draw_flow() for _ in range(4)]
        return self.start(max(flows, key=lambda one: self.model.reads_names(one) + self.model.follows_connections(one)))

    def heard_flows(self):
        return [one for one in self.flows if one.front in self.model.fronts[one.side]]

    def some_flow(self):
        flows = self.heard_flows()
        return self.random.choice(flows) if flows and self.random.random() < 0.5 else self.new_flow()

    def request(self, flow, size=None):
        size = self.random.choice(SIZES) if size is None else size
        if self.model.takes_queries(flow) and SIZES[0] <= size <= SIZES[-1]:
            data = queries.query(self.random, size)
        elif flow.connection_id:
            data = packets.short_packet(self.random, flow.connection_id, size)
        else:
            data = packets.plain(self.random, size)
        return Request(flow, data, self.random.choice([0, 0, 2, 0xB9]))

    def exchange(self, requests, as_train=False, reply_size=None):
        self.oracle.send_requests(requests, as_train)
        for request in (one for one in requests if not one.is_relayed_query):  # those have had their answers
            for place in request.arrivals:
                self.answer(request, place, reply_size)
        self.oracle.await_replies()

    def fate_of_reply(self, flow, route, place, size):
        """This holds for a reply that the flow's session is still owed."""
        is_durable = self.model.is_durable(flow, route)
        if (place > 0 and route.get("reply_from") != "all") or route.get("replies") == 0:
            return "unwanted_reply" if is_durable and "replies" not in route else "never_arrives"
        if not is_durable:
            return "may_arrive"
        return "arrives" if size < world.MTU or self.model.may_fragment(flow, route) else "too_large"

    def answer(self, request, place, size):
        flow, route, target = request.flow, request.route, request.copies[place].target
        if not has_session(flow, *request.arrivals[place]):
            return
        if size is None or not self.model.is_durable(flow, route):
            size = self.random.choice(SIZES)
        if "amplification" in route:
            size = min(size, 4000)  # which the shortest request pays for
        if place > 0:
            size = max(size, SIZES[0])  # so that its bytes differ from those of the first network's reply
        fate = self.fate_of_reply(flow, route, place, size)
        host, upstream = request.arrivals[place]
        if fate == "arrives" and target.has("follow_port", True) and flow.client.port % 2 and not flow.shares_socket:
            host = self.other_port_of(target.exit, host)
            flow.paths[place] = Path(host, upstream)
        if route.get("replies"):
            self.oracle.note_delay()
        for count in range(route.get("replies") or 1):
            if flow.connection_id and request.data[0] >= 0x80:
                data = packets.handshake(self.random, source_id=flow.connection_id)
                flow.is_announced |= fate == "arrives"
            else:
                is_sized = count == 0 and fate == "arrives" or fate == "too_large"
                data = packets.plain(self.random, size if is_sized else 16)
            self.oracle.send_reply(flow, host, upstream, data, fate, self.random.choice([0, 0x29]))

    def other_port_of(self, side, host):
        address = host.address[0], host.port % world.OTHER_PORT + world.OTHER_PORT
        if address not in self.other_ports:
            self.other_ports[address] = self.lab.udp(*address, self.sites[side].servers)
            self.oracle.watch(self.other_ports[address], side)
        return self.other_ports[address]

    def many_clients(self):
        self.exchange([self.request(self.new_flow()) for _ in range(12)])

    def all_running_flows(self):
        self.exchange([self.request(flow) for flow in self.heard_flows()[-60:]])

    def tiny_datagrams(self):
        """These bytes cannot be unique, and so a relay between groups might take them for an echo."""
        flow = self.some_flow()
        names = [name for route in self.model.open_routes(flow) for name in route["to"]]
        if flow.interface != "group-in" and not any(name.endswith("-group") for name in names):
            for size in self.random.sample([0, 1], 2):
                self.exchange([self.request(flow, size)], reply_size=size)

    def large_datagram(self):
        flow, sizes = self.some_flow(), self.random.choices(SIZES[:1] + LARGE_SIZES, k=2)
        if self.model.counts_replies(flow):  # a request that is too large has no reply, and its host would go down
            may_fragment = all(self.model.may_fragment(flow, route) for route in self.model.open_routes(flow))
            sizes[0] = min(sizes[0], LARGE_SIZES[-2] if may_fragment else SIZES[-1])
        self.exchange([self.request(flow, sizes[0])], reply_size=sizes[1])

    def burst(self):
        flow = self.some_flow()
        self.exchange([self.request(flow, self.random.choice(SIZES[:3])) for _ in range(20)])

    def train(self):
        flow, size = self.some_flow(), self.random.choice(SIZES[2:])
        sizes = [size] * self.random.randint(1, 11) + [self.random.choice([size, 40])]
        self.exchange([Request(flow, self.request(flow, one).data) for one in sizes], as_train=True)

    def slow_hosts(self):
        """Each query that a second host can take must go there too."""
        flows = [self.draw_flow() for _ in range(20)]
        flows = [self.start(one) for one in flows if relays_queries(one, self.model.route(one) or {})][:4]
        self.exchange([Request(flow, queries.query(self.random), is_slow=True) for flow in flows])

    def quic_connections(self):
        used = [one for one in self.heard_flows() if self.model.tells_connections_apart(one)]
        flows, requests = [self.new_flow_for_quic() for _ in range(5)], []
        if self.model.tells_connections_apart(flows[0]):
            flows += [self.beside(flows[0]) for _ in range(2)]
        if used:
            flows.append(self.beside(old := self.random.choice(used)))
            old.is_vague |= not old.connection_id
        for flow in flows:
            flow.server_name, flow.connection_id = self.random.choice(ASKED_NAMES), self.random.randbytes(8)
            hello = packets.hello(self.random, flow.server_name, self.random.choice([1, 2, 3]))
            requests += [Request(flow, data) for data in hello]
        self.exchange(self.random.sample(requests, len(requests)))
        self.exchange([self.request(flow) for flow in flows])
        moves = {flow: self.rebinding(flow) for flow in flows if self.model.hosts_after_rebinding(flow)}
        self.exchange(list(moves.values()))
        for old, request in moves.items():
            request.flow.is_vague |= old.shares_socket  # it has the name of the session that it was sharing

    def beside(self, other):
        """A further connection from the socket of another flow."""
        other.shares_socket = True
        flow = Flow(other.side, other.ip, other.front, other.interface, client=other.client, shares_socket=True)
        flow.hosts_reached = other.hosts_reached
        self.flows.append(flow)
        return flow

    def rebinding(self, old):
        """The next packet of a connection, to which a NAT has given a new port."""
        flow = self.start(Flow(old.side, old.ip, old.front, old.interface, old.server_name, old.connection_id))
        return Request(flow, self.request(flow).data, hosts=self.model.hosts_after_rebinding(old))

    def look_alikes(self):
        flows = [self.new_flow_for_quic() for _ in range(4)]
        self.exchange([Request(flow, packets.look_alike(self.random)) for flow in flows for _ in range(2)])

    def new_connections(self):
        """The address of each also sends a datagram, which `hash` must give to the same host."""
        flows = [one for one in (self.draw_flow() for _ in range(40)) if one.interface != "group-in"]
        served = [one for one in flows[3:] if self.model.tcp_route(one)]
        served.sort(key=lambda one: not self.model.plan(one).targets[0].has("balance", "hash"))
        flows = flows[:3] + served[:3] + served[3:][-4:]
        self.exchange([self.request(self.start(replace(flow, hosts_reached=set(), paths={}))) for flow in flows])
        for flow in flows:
            self.streams.open(flow, self.random)

    def running_connections(self):
        self.streams.ask_all(self.random)

    def unasked_replies(self):
        """After a reload these are also late replies, to sessions that have moved or ended."""
        for flow in self.flows[-60:]:
            if 0 not in flow.paths or not has_session(flow, *flow.paths[0]):
                continue
            routes = self.model.open_routes(flow) if flow.front in self.model.fronts[flow.side] else []
            if flow.is_settled:
                fate = self.fate_of_reply(flow, flow.plan.route, 0, 16)
            elif any(route.get("replies") for route in [flow.plan.route, *routes]):
                continue  # the port is free at once, or the reply would be taken for one that is owed
            elif any(one.has("follow_port", True) for route in routes for one in self.model.targets(flow, route)):
                continue  # the flow would follow the former host's port
            else:
                fate = "may_arrive" if routes else "never_arrives"
            self.oracle.send_reply(flow, *flow.paths[0], packets.plain(self.random, 16), fate)
        self.oracle.await_replies()

    def strangers(self):
        """Without `follow_port`, another port of the host is a stranger."""
        for flow in self.flows[-30:]:
            target = flow.plan.targets[0] if flow.is_settled and 0 in flow.paths else None
            if target and "hosts" in target.network and not target.has("follow_port", True):
                host, upstream = flow.paths[0]
                stranger = self.other_port_of(target.exit, host)
                self.oracle.send_reply(flow, stranger, upstream, packets.plain(self.random, 16), "never_arrives")

    def lasting_flows(self):
        """These have enough datagrams for the kernel to take them over, where the config has `offload`."""
        flows = [one for one in self.flows if one.is_settled and "offload" in self.model.configs[one.side]]
        flows = [one for one in flows if len(one.plan.targets) == 1 and one.plan.targets[0].exit is one.side][-8:]
        for count in [10, 1, 1, 1, 3] if flows else []:
            self.exchange([self.request(flow) for flow in flows for _ in range(count)])

    def send(self, kind):
        """Each kind has random numbers of its own, so that a seed repeats whatever the hosts had to answer before."""
        self.random = Random(self.seeds.random())
        kind()

    def mixture(self):
        kinds = [self.many_clients, self.tiny_datagrams, self.burst, self.look_alikes]
        kinds += [self.unasked_replies, self.strangers, self.slow_hosts, self.new_connections]
        kinds += [self.large_datagram, self.train, self.quic_connections] * 2
        for kind in [*self.seeds.sample(kinds, len(kinds)), self.lasting_flows]:
            self.send(kind)

    def after_a_change(self):
        self.send(self.unasked_replies)
        self.send(self.all_running_flows)
        self.send(self.running_connections)
