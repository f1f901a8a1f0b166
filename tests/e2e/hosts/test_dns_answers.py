"""Flows stay where they are, and hosts are found again, whatever a name server answers."""

import itertools
import socket
import struct
import threading

import pytest

from tests.rig.sockets import eventual_round_trip, round_trip
from tests.rig.waiting import eventually

from ..helpers import host_of, hosts, pooled

pytestmark = pytest.mark.usefixtures("root")

FRONT = ("127.0.0.1", 5000)
A, SRV = 1, 33


def wire_name(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".") if label) + b"\0"


class ScriptedNames:
    """The only name server of a namespace. `hN.test` is 127.0.0.N, and `svc.test` has the machines that come next in
    `answers`, as addresses or as SRV records. Machine 0 is the target "."."""

    def __init__(self, lab):
        self.net, self.answers, self.answered, self.stopping = lab.namespace(), iter(()), 0, False
        self.socket = lab.udp("127.0.0.1", 53, self.net)
        files = [lab.file("resolv.conf", "nameserver 127.0.0.1\n"), lab.file("nsswitch.conf", "hosts: dns\n")]
        mounts = " && ".join(f"mount --bind {file} /etc/{file.name}" for file in files)
        wrapper = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$@"', "sh"]
        self.options = {"namespace": self.net, "wrapper": wrapper}

    def records(self, label, kind):
        if kind not in (A, SRV):
            return []
        if label != "svc":
            return [socket.inet_aton(f"127.0.0.{label[1:]}")]
        self.answered += 1
        if kind == A:
            return [socket.inet_aton(f"127.0.0.{machine}") for machine in next(self.answers)]
        targets = [f"h{machine}.test" if machine else "." for machine in next(self.answers)]
        return [struct.pack("!3H", 1, 1, 7000) + wire_name(target) for target in targets]

    def serve(self):
        while not self.stopping:
            if query := self.socket.poll(0.05):
                question = query.data[12 : query.data.index(b"\0", 12) + 5]
                kind = int.from_bytes(question[-4:-2], "big")
                records = self.records(question[1 : 1 + question[0]].decode().lower(), kind)
                body = b"".join(struct.pack("!3HIH", 0xC00C, kind, 1, 3600, len(one)) + one for one in records)
                header = query.data[:2] + struct.pack("!5H", 0x8580, 1, len(records), 0, 0)
                self.socket.send(header + question + body, query.source)

    def await_answers(self, count):
        wanted = self.answered + count
        eventually(lambda: self.answered >= wanted, "look-ups")


@pytest.fixture
def dns(lab):
    server = ScriptedNames(lab)
    thread = threading.Thread(target=server.serve)
    thread.start()
    yield server
    server.stopping = True
    thread.join()


ENTRIES = {"name": "svc.test:7000", "expand": {"address": "svc.test:7000", "expand": True}, "srv": {"srv": "svc.test"}}


@pytest.mark.parametrize("kind", ENTRIES)
def test_no_flow_moves_when_each_answer_has_three_hosts_of_six(lab, dns, kind):
    pool = [lab.udp(f"127.0.0.{machine}", 7000, dns.net) for machine in range(2, 8)]
    clients = [lab.udp(namespace=dns.net) for _ in range(12)]
    dns.answers = itertools.cycle([(2, 3, 4), (4, 5, 6), (3, 6, 7), (5, 6, 7), (3, 5, 7), (4, 6, 7), (3, 4, 5)])
    lab.gateway(pooled(FRONT, hosts(ENTRIES[kind], resolve="100ms")), **dns.options)
    flows = {client: host_of(client, FRONT, pool) for client in clients}
    for _ in range(15):
        dns.await_answers(1)
        assert {client: host_of(client, FRONT, pool) for client in clients} == flows


@pytest.mark.parametrize("kind", ENTRIES)
def test_a_host_that_goes_down_is_looked_up_again_at_once(lab, dns, kind):
    old, new = (lab.udp(f"127.0.0.{machine}", 7000, dns.net) for machine in (2, 3))
    client, dns.answers = lab.udp(namespace=dns.net), itertools.repeat([2])
    gateway = lab.gateway(pooled(FRONT, hosts(ENTRIES[kind], resolve="1h")), **dns.options)
    upstream = round_trip(client, FRONT, old)
    dns.answers = itertools.repeat([3])
    old.close()
    assert eventual_round_trip(client, FRONT, new) == upstream
    eventually(lambda: [(one["address"], one["up"]) for one in gateway.status()["hosts"]] == [(new.text, True)])


def test_an_srv_target_of_a_dot_takes_the_hosts_away(lab, dns):
    host, client = lab.udp("127.0.0.2", 7000, dns.net), lab.udp(namespace=dns.net)
    dns.answers = itertools.repeat([2])
    gateway = lab.gateway(pooled(FRONT, hosts(ENTRIES["srv"], resolve="100ms")), **dns.options)
    round_trip(client, FRONT, host)
    dns.answers = itertools.repeat([0])
    eventually(lambda: [one["address"] for one in gateway.status()["hosts"]] == [None])
    client.send(b"nobody", FRONT)
    gateway.await_dropped("no_host")
    dns.answers = itertools.repeat([2])
    eventual_round_trip(client, FRONT, host)
