"""A weak coupling has a weak effect, and ADMM is no worse than the schemes that it stands between.

The problems are convex, with up to 30 % loss and four samples of delay. `remote` takes part on the
ideal network only: a late command costs something even with no coupling.
"""

import pytest

from support.convex_problems import convex_problem
from support.generator import simulate

USUAL, ALL = 6, 500


def cases(usual, count):
    return [
        pytest.param(number, marks=[pytest.mark.slow] * (number >= usual))
        for number in range(count)
    ]


def run(scenario, scheme, network):
    return simulate(scenario, {"controller.scheme": scheme, "record": "states"} | network)


@pytest.mark.parametrize("number", cases(2, 20))
@pytest.mark.parametrize(
    "scheme", ["admm", "decentralized", "sequential", "grouped", "centralized", "remote"]
)
def test_a_weak_coupling_has_a_weak_effect(scheme, number):
    """The agents move by about 1, and so a coupling may move them by a few times its strength."""

    def places(strength):
        scenario, network = convex_problem(number, strength)
        is_central = scheme in ("centralized", "remote")
        return run(scenario, scheme, {} if is_central else network).states.place.to_numpy()

    scenario = convex_problem(number, 0.0)[0]
    is_late = scheme in (
        "sequential",
        "grouped",
    )  # they wait for their turns, whatever the strength
    alone = places(0.0) if is_late else run(scenario, "decentralized", {}).states.place.to_numpy()
    for strength in (1e-2, 1e-4):
        assert places(strength) == pytest.approx(alone, abs=30 * strength + 1e-3)


@pytest.mark.parametrize("number", cases(USUAL, ALL))
def test_admm_is_near_the_joint_optimum_and_bears_loss_and_delay(number):
    scenario, network = convex_problem(number)
    best = run(scenario, "centralized", {}).summary["cost"]
    apart = run(scenario, "decentralized", network).summary["cost"]
    assert run(scenario, "admm", {}).summary["cost"] == pytest.approx(best, rel=0.03)
    assert run(scenario, "admm", network).summary["cost"] < 1.1 * max(best, apart)
