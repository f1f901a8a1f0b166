"""Two sites, each with its clients, its gateway and its hosts, and a cable between the gateways."""

import socket
import struct
import threading
from typing import NamedTuple

from tests.rig.identities import make_identity
from tests.rig.mesh import make_key
from tests.rig.namespaces import wire
from tests.rig.site import CLIENTS, SERVERS, Family, Site

from .stream_hosts import StreamHosts

CABLE = 9  # the number of the segment between the gateways
GATEWAY_MACHINES, CLIENT_MACHINES, HOST_MACHINES = (1, 9), (2, 3, 66, 130, 131), (2, 3, 4)
DEAD_MACHINE = 5  # all its ports are closed
POOL = (3, 4)  # the machines behind the names that stand for several
LINK_PORT, GROUP_IN_PORT, GROUP_OUT_PORT, GROUP = 7700, 5300, 5310, "239.1.1.1"
LISTENER_PORTS = {"one": (5000,), "two": (5001,), "range": (5002, 5003)}
# Each network has ports of its own, so that a host's address tells which target of a route a datagram was for.
NETWORK_PORTS = {"a": 7000, "b": 7010, "any-port": 7020, "range": 7030, "unnamed": 7040}
HOST_PORTS = [*NETWORK_PORTS.values(), NETWORK_PORTS["range"] + 1, GROUP_IN_PORT, *sum(LISTENER_PORTS.values(), ())]
PROBE, PROBE_ANSWER, UNANSWERED_PROBE = b"probe", b"alive", b"knock"
PROBE_PORT = 8080  # for the probes over TCP
OTHER_PORT = 10000  # a host that answers from another port adds this to its own
MTU = 1500


class Side(NamedTuple):
    name: str
    number: int

    @property
    def other(self):
        return FAR if self is NEAR else NEAR

    @property
    def families(self):
        return Family("ipv4", f"10.{self.number}{{}}.0.{{}}", 24), Family("ipv6", f"fd00:{self.number}{{}}::{{}}", 64)

    @property
    def cable_ip(self):
        return f"10.{CABLE}.0.{self.number}"

    @property
    def dead_ip(self):
        return self.families[0].ip(SERVERS, DEAD_MACHINE)

    def ips(self, segment, machines):
        return [family.ip(segment, machine) for family in self.families for machine in machines]

    def resolve(self, name):
        """`mN.test` is machine N, and any other name is the pool."""
        machines = [int(name[1])] if name[0] == "m" else POOL
        return [self.families[0].ip(SERVERS, machine) for machine in machines]


SIDES = NEAR, FAR = Side("near", 1), Side("far", 2)


def make_keys(lab):
    """Writes the key files, and returns each gateway's public key."""
    make_key(lab)
    return {side: make_identity(lab, f"{side.name}.id") for side in SIDES}


class NameServer(threading.Thread):
    """Answers as Side.resolve() does. The SRV records of `_PORT._udp.test` name the pool, with that port."""

    def __init__(self, lab, side, namespace):
        super().__init__()
        self.side, self.socket = side, lab.udp("127.0.0.1", 53, namespace)
        self.socket.socket.settimeout(None)
        files = [lab.file("resolv.conf", "nameserver 127.0.0.1\n"), lab.file("nsswitch.conf", "hosts: dns\n")]
        mounts = " && ".join(f"mount --bind {file} /etc/{file.name}" for file in files)
        self.wrapper = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "sh"]
        self.start()
        lab.callback(self.join)
        lab.callback(self.socket.send, b"", self.socket.address)

    def records(self, label, kind):
        a, srv = 1, 33
        if kind == srv:
            return [struct.pack("!3H", 1, 1, int(label[1:])) + b"\2m%d\4test\0" % machine for machine in POOL]
        return [socket.inet_aton(ip) for ip in self.side.resolve(label) if kind == a]

    def run(self):
        while (query := self.socket.receive()).data:
            question = query.data[12 : query.data.index(b"\0", 12) + 5]
            kind = int.from_bytes(question[-4:-2])
            records = self.records(question[1 : 1 + question[0]].decode().lower(), kind)
            header = query.data[:2] + struct.pack("!5H", 0x8580, 1, len(records), 0, 0)
            body = b"".join(struct.pack("!3HIH", 0xC00C, kind, 1, 3600, len(one)) + one for one in records)
            self.socket.send(header + question + body, query.source)


class DualSite(Site):
    """A site with both address families, a name server, and a socket for every host that a config may name."""

    def __init__(self, lab, side):
        ipv4, ipv6 = side.families
        super().__init__(lab, ipv4)
        self.allow_transparent()
        for namespace, device, segment, machines in [
            (self.middle, "down0", CLIENTS, GATEWAY_MACHINES),
            (self.middle, "up0", SERVERS, GATEWAY_MACHINES),
            (self.clients, "down0", CLIENTS, CLIENT_MACHINES),
            (self.servers, "up0", SERVERS, [*HOST_MACHINES, DEAD_MACHINE]),
        ]:
            addresses = f"{ipv4.prefixed(segment, *machines)} {ipv6.prefixed(segment, *machines)}".split()
            namespace.ip_batch(f"address replace {address} dev {device}" for address in addresses)
            namespace.await_address(addresses[-1])
        self.servers.ip(f"route add default via {ipv6.ip(SERVERS, 1)}")
        self.names = NameServer(lab, side, self.middle)
        self.servers.sysctl("net.ipv4.icmp_ratemask=0")  # every probe of a closed port draws an error
        self.hosts = [lab.udp(ip, port, self.servers) for ip in side.ips(SERVERS, HOST_MACHINES) for port in HOST_PORTS]
        addresses = [(ip, port) for ip in side.ips(SERVERS, HOST_MACHINES) for port in [*HOST_PORTS, PROBE_PORT]]
        self.stream_hosts = StreamHosts(lab, self.servers, addresses)
        member = lab.udp("0.0.0.0", GROUP_OUT_PORT, self.servers)
        membership = socket.inet_aton(GROUP) + socket.inet_aton(ipv4.ip(SERVERS, 2))
        member.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self.hosts.append(member)


def make_sites(lab):
    sites = {side: DualSite(lab, side) for side in SIDES}
    wire(sites[NEAR].middle, sites[FAR].middle, "wan0", (f"{NEAR.cable_ip}/24", f"{FAR.cable_ip}/24"))
    return sites
