"""Features together: drawn configs, odd traffic, reloads and upgrades, with a model of the manual as the oracle."""

import os

import pytest

from tests.rig.programs import BIN

from .scenario import Scenario

FIRST, _, LAST = os.environ.get("MESAGATE_SEEDS", "1-4").partition("-")


@pytest.mark.parametrize("seed", range(int(FIRST), int(LAST or FIRST) + 1))
def test_the_gateways_do_what_the_manual_says(root, lab, seed):
    for tries_left in (2, 1, 0):
        scenario = Scenario(lab, seed)
        try:
            return scenario.run()
        except (AssertionError, TimeoutError):
            # The model has no clock. If the machine has stalled, a gateway may rightly have blamed a host.
            if not (scenario.oracle.was_stalled and tries_left):
                raise
            for gateway in scenario.gateways.values():
                gateway.stop()
        finally:  # pytest shows this only if the test fails
            print(scenario.report())
            print(f"Run it again: MESAGATE_SEEDS={seed} MESAGATE_BIN={BIN} /usr/bin/python3 -m pytest {__file__}")
