import os
import re
import signal

import pytest

from tests.rig.lab import Lab


@pytest.fixture
def lab():
    """After each test, every gateway that still runs must account for every datagram and stop cleanly."""
    with Lab() as lab:
        yield lab
        for gateway in lab.gateways:
            if gateway.process.returncode is None:
                gateway.signal(signal.SIGCONT)
                gateway.packets()
                assert gateway.stop() == 0, gateway.log()
            for counts in re.findall(
                r"stopped: (\d+) received, (\d+) copied, (\d+) forwarded, (\d+) dropped", gateway.log()
            ):
                received, copied, forwarded, dropped = map(int, counts)
                assert received + copied == forwarded + dropped, gateway.log()
            assert "Sanitizer" not in gateway.log(), gateway.log()


@pytest.fixture
def root():
    """For tests that make network namespaces or need another privilege."""
    if os.geteuid() != 0:
        if os.environ.get("CI"):
            pytest.fail("CI must run as root, so that no test is skipped")
        pytest.skip("needs root, for network namespaces or real-time priorities")
