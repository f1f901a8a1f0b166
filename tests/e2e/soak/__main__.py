"""Mixes all faults at random, from a seed. scripts/soak.sh runs it."""

import argparse
import collections
import os
import time

from tests.rig.lab import Lab
from tests.rig.waiting import eventually

from .feature_world import FEATURE_FAULTS, FeatureWorld
from .world import FAULTS


def faults_for(seconds, noise):
    """In rounds, each of which has every fault once. An upgrade would hide a leak, so the second half has none."""
    start, faults = time.monotonic(), FAULTS + FEATURE_FAULTS
    yield from noise.sample(faults, len(faults))
    while True:
        for fault in noise.sample(faults, len(faults)):
            elapsed = time.monotonic() - start
            if elapsed > seconds:
                return
            if elapsed < seconds / 2 or not fault.__name__.startswith("upgrade"):
                yield fault


def soak(lab, seconds, seed):
    world, done = FeatureWorld(lab, seed), collections.Counter()
    first, start = world.resources(), time.monotonic()
    peak = first[2]
    for fault in faults_for(seconds, world.noise):
        done[fault.__name__] += 1
        try:
            fault(world)
            world.verify()
        except Exception as error:
            error.add_note(f"in fault {done.total()}, {fault.__name__}. The gateway's log:\n{world.read_log()}")
            raise
        peak = max(peak, world.gateway.resident_bytes())
    elapsed, last = time.monotonic() - start, world.resources()
    # Sockets may still linger for late replies, and a look-up may be under way.
    descriptors = eventually(
        lambda: (count := world.gateway.descriptors()) <= first[0] + 2 and count, "sockets to close"
    )
    round_trips = world.end()
    assert last[1] <= first[1] + 1, (first, last)
    assert peak < first[2] + (24 << 20), (first, peak)  # limits.memory, and the sessions
    assert world.gateway.stop() == 0
    return (
        f"seed {seed}, {elapsed:.0f} s, {done.total()} faults: {dict(done)}\n"
        f"round trips, of which none was lost: {round_trips}\n"
        f"descriptors {first[0]} -> {descriptors}, threads {first[1]} -> {last[1]}, "
        f"resident {first[2] / 2**20:.1f} -> {last[2] / 2**20:.1f} MiB (peak {peak / 2**20:.1f})"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/soak.sh", description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("needs root, for network namespaces")
    with Lab() as own_lab:
        print(soak(own_lab, arguments.seconds, arguments.seed))
