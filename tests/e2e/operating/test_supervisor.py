"""What the daemon tells a service manager, which a socket of ours plays."""

import contextlib
import signal
import socket
import time

import pytest

from tests.rig.sockets import round_trip
from tests.rig.waiting import PATIENCE, eventually

from ..helpers import address, route


class Manager:
    def __init__(self, lab, abstract=False):
        self.lab, self.front, self.host = lab, address(), lab.udp()
        path = str(lab.folder / "notify")
        self.name = "@" + path if abstract else path
        self.socket = lab.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.socket.settimeout(PATIENCE)
        self.socket.bind("\0" + path if abstract else path)

    def start(self, *variables):
        wrapper = ["env", "-u", "WATCHDOG_USEC", "-u", "WATCHDOG_PID", f"NOTIFY_SOCKET={self.name}", *variables]
        return self.lab.gateway({"routes": [route(self.front, self.host)]}, wrapper=wrapper)

    def fill_queue(self):
        """Returns how many messages of other services now wait."""
        count = 0
        while True:  # A sender's own buffer may fill first, so the queue is full only if a new sender is refused.
            before = count
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other, contextlib.suppress(BlockingIOError):
                while other.sendto(b"STATUS=other", socket.MSG_DONTWAIT, self.socket.getsockname()):
                    count += 1
            if count == before:
                return count

    def message(self):
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())

    def await_message(self, key):
        deadline = time.monotonic() + PATIENCE
        while key not in (message := self.message()):
            assert message == {"WATCHDOG": "1"} and time.monotonic() < deadline
        return message


@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_it_reports_ready_reloading_alive_and_stopping(lab, abstract):
    manager = Manager(lab, abstract)
    gateway = manager.start("WATCHDOG_USEC=150000")
    ready = manager.message()
    assert ready["READY"] == "1" and manager.host.text in ready["STATUS"]
    round_trip(lab.udp(), manager.front, manager.host)
    assert [manager.message() for _ in range(3)] == [{"WATCHDOG": "1"}] * 3

    before, other = time.monotonic_ns() // 1000, lab.udp()
    gateway.write({"routes": [route(manager.front, other)]})
    gateway.signal(signal.SIGHUP)
    assert before <= int(manager.await_message("RELOADING")["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
    assert other.text in manager.await_message("READY")["STATUS"]

    gateway.signal(signal.SIGTERM)
    assert manager.await_message("STOPPING") == {"STOPPING": "1"}
    assert gateway.wait() == 0


def test_it_is_ready_again_after_a_refused_reload(lab):
    manager = Manager(lab)
    gateway = manager.start()
    ready = manager.message()
    assert not gateway.reload("routes: nonsense")
    assert "RELOADING" in manager.message()
    assert manager.message() == ready


def test_the_new_binary_reports_after_an_upgrade(lab):
    manager = Manager(lab)
    gateway = manager.start("WATCHDOG_USEC=150000")
    manager.await_message("READY")
    gateway.signal(signal.SIGUSR2)
    manager.await_message("RELOADING")
    manager.await_message("READY")
    assert gateway.status()["upgrades"]["done"] == 1
    assert manager.message() == {"WATCHDOG": "1"}


def test_it_leaves_the_watchdog_of_another_process_alone(lab):
    manager = Manager(lab)
    gateway = manager.start("WATCHDOG_USEC=300", "WATCHDOG_PID=1")
    assert "READY" in manager.message()
    round_trip(lab.udp(), manager.front, manager.host)
    assert gateway.stop() == 0
    assert manager.message() == {"STOPPING": "1"}


def test_a_manager_that_is_gone_does_no_harm(lab):
    manager = Manager(lab)
    manager.socket.close()
    gateway = manager.start("WATCHDOG_USEC=3000")
    assert gateway.reload({"admin": gateway.admin, "routes": [route(manager.front, manager.host)]})
    round_trip(lab.udp(), manager.front, manager.host)


def test_ready_waits_for_room_in_the_queue_even_across_a_pause(lab):
    manager = Manager(lab)
    waiting = manager.fill_queue()
    gateway = manager.start()
    round_trip(lab.udp(), manager.front, manager.host)
    gateway.signal(signal.SIGSTOP)
    gateway.signal(signal.SIGCONT)
    round_trip(lab.udp(), manager.front, manager.host)
    assert [manager.message() for _ in range(waiting)] == [{"STATUS": "other"}] * waiting
    assert "READY" in manager.message()


def test_a_manager_that_never_reads_is_given_up_on(lab):
    manager = Manager(lab)
    manager.fill_queue()
    gateway = manager.start("WATCHDOG_USEC=3000")
    gateway.await_log("cannot send READY=1 to the service manager")
    round_trip(lab.udp(), manager.front, manager.host)
    assert gateway.stop() == 0
