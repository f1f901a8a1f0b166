"""Rounds in which many sockets are ready at once, with io_uring and where it is forbidden."""

import os
import random
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.rig.waiting import eventually

from ..helpers import address, route

SETUP, ENTER = 425, 426  # of io_uring, on every architecture


def ring_calls(gateway):
    """For each open ring, how many calls it has made."""
    texts = []
    for descriptor in (gateway.proc / "fd").iterdir():
        if "io_uring" in os.path.realpath(descriptor):
            texts.append((gateway.proc / "fdinfo" / descriptor.name).read_text())
    return [int(count) for count in re.findall(r"^SqHead:\s*(\d+)", "".join(texts), re.MULTILINE)]


def while_paused(gateway, send):
    gateway.signal(signal.SIGSTOP)
    send()
    gateway.signal(signal.SIGCONT)


@pytest.mark.parametrize("denied", [None, SETUP, ENTER])
def test_bytes_order_and_marks_are_kept(lab, denied):
    front, host, noise = address(), lab.udp(), random.Random(1)
    wrapper = [sys.executable, Path(__file__).with_name("deny_call.py"), denied] if denied else []
    gateway = lab.gateway({"routes": [route(front, host)]}, wrapper=wrapper)
    if not denied and not ring_calls(gateway) and not os.environ.get("CI"):
        pytest.skip("this kernel or container does not allow io_uring")
    clients = [lab.udp() for _ in range(80)]

    def ask():
        for number, client in enumerate(clients):
            client.send(bytes([number]), front, tos=number)

    while_paused(gateway, ask)
    requests = [host.receive() for _ in clients]
    assert sorted((one.data[0], one.tos) for one in requests) == [(number, number) for number in range(80)]

    sizes = [0, 1, 1472, 8193, 65507]
    replies = [[(noise.randbytes(noise.choice(sizes)), noise.randrange(256)) for _ in range(n % 4)] for n in range(80)]

    def answer():
        for request in requests:
            for data, tos in replies[request.data[0]]:
                host.send(data, request.source, tos)

    while_paused(gateway, answer)
    for client, expected in zip(clients, replies):
        assert [(one.data, one.tos) for one in (client.receive() for _ in expected)] == expected
    eventually(lambda: gateway.packets()["forwarded"] == 80 + 120)
    assert eventually(lambda: [count > 0 for count in ring_calls(gateway)] == ([] if denied else [True, True]))


def test_each_flow_s_next_datagram_arrives_once_the_host_is_back(lab):
    front, host, clients = address(), lab.udp(), [lab.udp() for _ in range(20)]
    gateway = lab.gateway({"routes": [route(front, host)]})
    host.close()
    while_paused(gateway, lambda: [client.send(b"lost", front) for client in clients])
    eventually(lambda: gateway.status()["hosts"][0]["errors"] == 20)
    host = lab.udp(*host.address)
    while_paused(gateway, lambda: [client.send(b"back", front) for client in clients])
    assert len({host.receive().source for _ in clients}) == 20
