"""Mixes all faults at random, from a seed. scripts/soak.sh runs it."""

import argparse
import collections
import os
import time

from tests.rig.lab import Lab

from .world import FAULTS, World


def soak(lab, seconds, seed):
    world, done = World(lab, seed), collections.Counter()
    first, end = world.resources(), time.monotonic() + seconds
    peak = first[2]
    while time.monotonic() < end:
        fault = world.noise.choice(FAULTS)
        done[fault.__name__] += 1
        fault(world)
        world.verify()
        peak = max(peak, world.gateway.resident_bytes())
    last, result = world.resources(), world.end()
    assert last[0] <= first[0] + 2 and last[1] <= first[1] + 1, (first, last)  # a look-up may be under way
    assert peak < first[2] + (24 << 20), (first, peak)  # limits.memory, and the sessions
    assert world.gateway.stop() == 0
    return (
        f"seed {seed}, {seconds:.0f} s, {done.total()} faults: {dict(done)}\n"
        f"steady flows: {result['sent']} round trips, {result['lost']} lost\n"
        f"descriptors {first[0]} -> {last[0]}, threads {first[1]} -> {last[1]}, "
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
