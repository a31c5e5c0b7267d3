"""The number of threads changes no bit.

Limits: only the paper's agents under `decentralized` are divided, and only those that sample
together and act at once, so the scenarios are made so.
"""

import pytest

from support.generator import generate, simulate
from support.runs import assert_same_bits
from support.threads import on_threads, watching_writes

# The pool of packets changes by atomic operations.
ATOMIC = {"Pool.free"}


def divisible(case):
    scenario = generate(case)
    controller = scenario["controller"]
    controller |= {"scheme": "decentralized"}
    for key in ("rounds", "shield", "sensor_range", "sensor_noise"):
        controller.pop(key, None)
    scenario.pop("shield", None)
    for agent in [controller, *scenario["agents"]]:
        for key in ("custom", "options", "phase", "computing_delay", "leaves_at"):
            agent.pop(key, None)
    scenario.get("network", {}).pop("radio", None)
    return scenario


def test_threads_give_the_bits_of_one_and_write_nothing_in_common(case):
    scenario = divisible(case)
    alone = simulate(scenario)
    with on_threads(2 + case % 3) as divided:
        assert_same_bits(simulate(scenario), alone)
    if not divided:
        pytest.skip("no two of its agents are in one batch")
    with on_threads(3), watching_writes() as clashes:
        simulate(scenario)
    assert clashes <= ATOMIC
