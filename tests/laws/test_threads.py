"""The number of threads changes no bit.

Limits: only the paper's agents under `decentralized` are divided, so the scenarios are made so.
"""

from support.generator import generate, simulate
from support.runs import assert_same_bits
from support.threads import on_threads, watching_writes

# The store of packets changes by atomic operations.
ATOMIC = {"Store", "Store.free"}


def divisible(case):
    scenario = generate(case)
    controller = scenario["controller"]
    controller |= {"scheme": "decentralized", "computing_delay": 0}
    controller.pop("rounds", None)
    return scenario


def test_threads_give_the_bits_of_one_and_write_nothing_in_common(case):
    scenario = divisible(case)
    alone = simulate(scenario)
    with on_threads(2 + case % 3):
        assert_same_bits(simulate(scenario), alone)
    with on_threads(3), watching_writes() as clashes:
        simulate(scenario | {"duration": min(scenario["duration"], 0.5)})
    assert clashes <= ATOMIC
