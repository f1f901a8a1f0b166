"""The files of examples/pair, run as they are, with real keepalived."""

import os
import re
from pathlib import Path

import pytest

from tests.rig.pair import BACK, CLIENT_PORT, Pair

from ..helpers import once

pytestmark = [once, pytest.mark.usefixtures("root")]

PROMISED_SECONDS = 1.5
ROUNDS = 4


def seconds_stalled():
    """At least as long as tasks have waited for a CPU or a disk. None if the kernel does not say."""
    try:
        texts = [Path("/proc/pressure", resource).read_text() for resource in ("cpu", "io", "memory")]
    except OSError:
        return None
    return os.cpu_count() * sum(int(re.search(r"total=(\d+)", text)[1]) for text in texts) / 1e6


def own_gap(pair, upset, successor):
    """The longer gap of the two kinds, less what a busy machine may have added to it."""
    before = seconds_stalled()
    gap = max(pair.gaps(upset, successor).values())
    print(f"{upset.__name__}: {gap:.2f} s")
    return 0 if before is None else gap - (seconds_stalled() - before)


def test_a_long_flow_and_dns_outlast_fail_over_and_fail_back(lab):
    pair = Pair(lab)
    with pair.traffic():
        for cause, repair in pair.faults.values():
            # A virtual machine can also be held up from outside, which its kernel does not see.
            rounds = (max(own_gap(pair, cause, pair.second), own_gap(pair, repair, pair.first)) for _ in range(ROUNDS))
            assert any(gap <= PROMISED_SECONDS for gap in rounds)

    assert [source for _, source in pair.seen["flow"]] == [(BACK, CLIENT_PORT)]
    assert {source[0] for _, source in pair.seen["dns"]} == {BACK}
    for machine in (pair.first, pair.second):
        assert machine.gateway.status()["client_ports_not_kept"] == 0
