import numpy as np
import pytest
from sympy import sin

import sim
from sim.interop.attaching import fleet_of
from solvers import Coupling
from studies.bench.cases import chain
from support import own_problems
from support.generator import simulate
from support.runs import track


def coupling(**methods):
    return type("Faulty", (Coupling,), methods)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (
            coupling(cost=lambda self, v, me, other: (me.phase - other.power) ** 2),
            r", agents 1 and 4: it uses `other.power`, which .* not share; it shares phase",
        ),
        (
            coupling(dynamics=lambda self, v, me, other: {"slipp": other.phase}),
            r", agents \d and \d: it drives `slipp`, which is not a state .* did you mean `slip`",
        ),
        (
            coupling(cost=lambda self, v, me, other: v.gain * me.phase),
            r": in `cost`: `gain` is not a declared parameter of the coupling",
        ),
        (
            coupling(dynamics=lambda self, v, me, other: [sin(other.phase)]),
            r": `dynamics` must return a dict",
        ),
        (
            coupling(constraints=lambda self, v, me, other: [me.phase > other.phase]),
            r": `constraints` gives .*write C for C >= 0",
        ),
        (coupling(running_cost=lambda self, v, me, other: 0), r": .*name it `cost`"),
        (coupling(constraint=lambda self, v, me, other: []), r": .*name it `constraints`"),
    ],
)
def test_a_faulty_coupling_gets_one_line(kind, message):
    scenario = own_problems.grid()
    scenario["couplings"].append({"kind": kind, "pairs": [[1, 4]]})
    with pytest.raises(sim.ScenarioError, match=rf"^couplings(\.2)? \(Faulty\){message}[^\n]*$"):
        sim.run(scenario)


def test_a_terminal_cost_cannot_use_what_needs_an_input():
    scenario = own_problems.grid()
    kind = coupling(terminal_cost=lambda self, v, me, other: me.power**2)
    scenario["couplings"].append({"kind": kind, "pairs": [[1, 2]]})
    with pytest.raises(sim.ScenarioError, match=r"agents 1 and 2: .*`power`, which needs an input"):
        sim.run(scenario)


def test_a_thousand_oscillators_share_one_compilation():
    fleet = fleet_of(sim.load_scenario(chain(1000, 1.0, "decentralized")))
    assert fleet.models == fleet_of(sim.load_scenario("oscillators")).models
    assert (len(fleet.graph.interactions), len(fleet.graph.edges)) == (1, 1998)


def test_each_model_s_shared_values_find_their_own_columns():
    run = simulate(own_problems.grid(), {"controller.scheme": "decentralized", "duration": 0.5})
    now = run.plans[(run.plans.time == 0) & (run.plans.ahead == 0)].set_index("agent")
    assert now.phase.sort_index().tolist() == [0.1, 0, 0, 0]
    assert now.power.sort_index().isna().tolist() == [False, True, False, True]
    heard = run.beliefs[(run.beliefs.time == 0) & (run.beliefs.other == 1)]
    assert heard.phase.tolist() == pytest.approx([0.1] * 3)


def test_a_driven_neighbour_is_known_by_its_path_with_the_forces_on_it():
    """Rolled out alone, the plan of a tank with no pump would keep its level."""
    levels = {"agents.1.state.level": 2.5, "agents.4.parameters.weight": 0.0, "duration": 2.0}
    levels["snapshot_interval"] = 1.0
    run = simulate(
        "tanks", {"controller.scheme": "decentralized", "messages.interval": 5.0} | levels
    )
    believed = run.beliefs.query("time == 1 and agent == 4 and other == 2").level.item()
    assert believed == pytest.approx(track(run, 2).level[1.0], abs=0.02)
    assert believed > 0.65


def test_the_order_of_listing_changes_no_bit():
    scenario, order = own_problems.convoy(), [3, 1, 2]
    usual = simulate(scenario, {"controller.scheme": "decentralized"})
    scenario["agents"] = [scenario["agents"][number - 1] for number in order]
    scenario["couplings"][0]["pairs"] = [[1, 3], [3, 2]]
    other = simulate(scenario, {"controller.scheme": "decentralized"})
    for place, number in enumerate(order, 1):
        assert np.array_equal(track(other, place).place, track(usual, number).place)
