"""Features together: drawn configs, odd traffic, reloads and upgrades, with a model of the manual as the oracle."""

import os

import pytest

from tests.rig.programs import BIN

from .scenario import Scenario

FIRST, _, LAST = os.environ.get("MESAGATE_SEEDS", "1-4").partition("-")


@pytest.mark.parametrize("seed", range(int(FIRST), int(LAST or FIRST) + 1))
def test_the_gateways_do_what_the_manual_says(root, lab, seed):
    scenario = Scenario(lab, seed)
    try:
        scenario.run()
    except (AssertionError, TimeoutError) as error:
        if scenario.oracle.was_stalled:
            pytest.skip(f"the machine stalled for so long that a gateway may rightly have blamed a host: {error}")
        raise
    finally:  # pytest shows this only if the test fails
        print(scenario.report())
        print(f"Run it again: MESAGATE_SEEDS={seed} MESAGATE_BIN={BIN} /usr/bin/python3 -m pytest {__file__}")
