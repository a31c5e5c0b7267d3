import numpy as np
import pytest

from support import own_problems
from support.generator import SCHEMES, simulate
from support.runs import track


def cart(state, overrides=None, **parameters):
    """The first cart of two; the other stays where it is."""
    scenario = own_problems.carts()
    scenario["couplings"][0]["parameters"]["price"] = 0.0
    scenario["agents"][0] = {"state": state, "parameters": parameters}
    scenario["agents"][1]["parameters"]["goal"]["value"] = [-1.0, -1.0]
    return simulate(scenario, {"duration": 4.0} | (overrides or {}))


@pytest.mark.parametrize("scheme", ["centralized", "decentralized"])
def test_a_wall_that_cannot_be_missed_is_hit_as_gently_as_possible_and_reported(scheme):
    run = cart({"speed": 1.5}, {"controller.scheme": scheme}, goal=0.5, wall=0.6, supply=5.0)
    states = track(run, 1)
    assert states.place.max() == pytest.approx(1.5**2 / 2, abs=1e-3)  # full braking all the way
    assert states.push[:1.4].tolist() == pytest.approx([-1.0] * 15, abs=1e-3)
    assert "infeasible" in set(run.solver.status[run.solver.time == 0])
    assert run.events.time[run.events.event == "infeasible"].iloc[0] == 0
    assert "infeasible" in run.told and "least violation" in run.told
    assert "infeasible" in run.summary["first_failure"]
    assert run.summary["unrecovered_failures"] == 0
    assert set(run.solver.status[run.solver.time > 3.5]) <= {"ok", "corrected"}


def test_a_constraint_that_the_input_cannot_yet_change_is_no_infeasibility():
    """It is past the wall now and at the next node, whatever it does."""
    run = cart({"place": 0.06, "speed": -0.4}, goal=-1.0, wall=0.0)
    assert run.summary["solver_failures"] == 0
    assert track(run, 1).place[0.2:].max() < 0


def test_terminal_equalities_out_of_reach_give_the_nearest_end():
    scenario = own_problems.convoy()
    scenario["agents"][0]["parameters"] |= {"slot": 400.0, "cruise": 11.6}
    run = simulate(scenario, {"duration": 2.0})
    assert set(run.solver.status) == {"infeasible"}
    assert track(run, 1).push[0.0] == pytest.approx(2.0, abs=1e-3)


def test_terminal_equalities_are_exact_under_the_barrier_too():
    run = simulate(own_problems.convoy(), {"controller.constraints": "barrier", "duration": 0.2})
    last = run.plans[(run.plans.time == 0) & (run.plans.ahead > 3.7)].sort_values("agent")
    assert (last.place + 0.2 * last.speed).tolist() == pytest.approx([40, 32.8, 25.6], abs=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sum_is_kept_and_used_up_under_every_scheme(scheme):
    wishes = {"agents.1.parameters.goal": 40.0, "agents.1.parameters.wall": 100.0}
    if scheme == "admm":  # it keeps a sum only as well as its agents agree; ten rounds leave 2.4 %
        wishes["controller.rounds"] = 40
    run = simulate(own_problems.carts(), {"controller.scheme": scheme, "duration": 1.0} | wishes)
    total = run.states.groupby("time").push.sum()[:0.9]
    assert total.max() < 1.2 * 1.01
    assert total.min() > 1.2 * 0.9


@pytest.mark.parametrize("scheme", ["centralized", "decentralized", "sequential"])
def test_two_that_meet_exactly_head_on_pass_each_other(scheme):
    agents = [
        {"state": {"x": x}, "parameters": {"goal": [-x, 0.0], "goal_weight": 1.0}}
        for x in (-2.0, 2.0)
    ]
    agents[0]["parameters"]["goal"] = {"time": [0, 1], "value": [[2.0, 0.0]] * 2}
    pairs = [{"kind": "offset", "pairs": "chain", "parameters": {"weight": 0.0}}]
    given = {"agents": agents, "couplings": pairs, "duration": 8.0, "controller.scheme": scheme}
    run = simulate("formation", given)
    assert run.states.x.tail(2).tolist() == pytest.approx([2, -2], abs=0.05)
    assert run.summary["min_gap"] + 0.5 > 0.7 * 0.97


def test_the_couplings_table_has_the_multiplier_of_a_sum():
    run = simulate(own_problems.carts(), {"duration": 1.0})
    rows = run.couplings[run.couplings.other.isna()]
    assert (rows.multiplier[rows.constraint > 0.01] == 0).all()
    assert np.abs(rows.constraint[rows.multiplier > 0]).max() < 1e-3
