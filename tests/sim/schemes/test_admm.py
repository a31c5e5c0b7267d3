import functools

import numpy as np
import pytest

import sim
from sim.agent.controllers.admm.offers import HEAD_SIZE, entry_sizes
from sim.simulation import Simulation
from sim.sources.loading import read_scenario
from support import own_problems
from support.convex_problems import convex_problem
from support.generator import simulate
from support.runs import distance_from, track

ADMM = {"controller.scheme": "admm"}
IMPERFECT = {"network.loss": 0.3, "network.delay": 0.02}
REFERENCE_COSTS = {"oscillators": 0.7060, "tanks": 10.615}  # of IPOPT's closed loops
CONVOY = {
    "duration": 8,
    "model": "crossing-car",
    "controller": {"constraints": "exact", "sample_time": 0.05, "horizon": 2.5},
    "couplings": [{"kind": "follow", "pairs": "chain"}],
    "agents": [
        {"state": {"x": -11.0 * place, "speed": 10}, "parameters": {"cruise": cruise}}
        for place, cruise in enumerate([7, 10, 14, 12])
    ],
}


@functools.cache
def centralized_convoy():
    return simulate(CONVOY, {"controller.scheme": "centralized"})


@pytest.mark.parametrize("name", REFERENCE_COSTS)
@pytest.mark.parametrize(("network", "share"), [({}, 0.03), (IMPERFECT, 0.1)])
def test_the_benchmarks_come_near_the_cost_of_the_joint_optimum(name, network, share):
    run = simulate(name, ADMM | network)
    assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS[name], rel=share)
    assert run.summary["solver_failures"] == 0


@pytest.mark.parametrize("more", [{}, {"controller.start": "alone"}, {"messages.bits": 16}])
def test_a_shared_constraint_is_kept_and_its_multiplier_is_shared_as_by_one_solver(more):
    run, central = simulate(CONVOY, ADMM | more), centralized_convoy()
    assert run.summary["cost"] == pytest.approx(central.summary["cost"], rel=0.03)
    assert run.summary["worst_violation"] < 0.02
    # With equal weights, cars that are pressed together settle at the mean of their wishes.
    assert run.states.groupby("agent").speed.last().tolist() == pytest.approx([10.75] * 4, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_loss_and_delay_cost_little_even_at_short_samples(seed):
    run = simulate(CONVOY, ADMM | IMPERFECT | {"seed": seed})
    assert run.summary["cost"] == pytest.approx(centralized_convoy().summary["cost"], rel=0.1)
    assert run.summary["worst_violation"] < 0.05


@pytest.mark.parametrize(("network", "share"), [({}, 0.03), (IMPERFECT, 0.1)])
def test_a_cost_on_one_value_does_not_make_the_owner_cling_to_another(network, share):
    """The trucks' gap is constrained, and the difference of their speeds has a cost."""
    run, central = (simulate(own_problems.convoy(), more) for more in (ADMM | network, {}))
    assert run.summary["cost"] == pytest.approx(central.summary["cost"], rel=share)


@pytest.mark.parametrize(("rounds", "delay"), [(10, 0.05), (50, 0.02)])
def test_many_rounds_under_way_at_once_do_not_ring(rounds, delay):
    run = simulate("oscillators", ADMM | {"controller.rounds": rounds, "network.delay": delay})
    assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.03)


def test_a_one_sided_coupling_leaves_the_other_alone():
    one_sided = CONVOY | {"couplings": [CONVOY["couplings"][0] | {"cooperative": False}]}
    run, alone = simulate(one_sided, ADMM), simulate(CONVOY | {"couplings": []}, ADMM)
    assert track(run, 1).x.to_numpy() == pytest.approx(track(alone, 1).x.to_numpy(), abs=1e-3)
    assert set(run.solver.rounds) == {0}


def test_barriers_on_pairs_and_sums_are_counted_once():
    assert max(distance_from(simulate("overtake", ADMM), "overtake")) < 0.05
    brief = {"duration": 200}
    run, central = (
        simulate("charging", brief | {"controller.scheme": s}) for s in ("admm", "centralized")
    )
    assert run.states.power.to_numpy() == pytest.approx(central.states.power.to_numpy(), abs=0.1)


@pytest.mark.parametrize("network", [{}, IMPERFECT, {"network.delay": 0.25}])
@pytest.mark.parametrize("rounds", [1, 7])
def test_each_round_is_a_message_to_each_partner_and_inputs_come_on_time(network, rounds):
    run = simulate("oscillators", ADMM | network | {"controller.rounds": rounds, "duration": 1})
    rows = run.messages.query("sent < 1 and sender == 2 and receiver == 3")
    # Its position and a copy of the partner's, each with its multipliers, at 21 nodes.
    offer = 24 + 2 * (8 + 2 * 21 * 8) + 21  # and a byte of the partner's penalty at each
    assert rows.bytes.value_counts().to_dict() == {offer: 10 * rounds, 176: 10}
    solves = run.solver.query("agent == 2")
    assert solves.time.tolist() == pytest.approx(0.1 * np.arange(11))
    assert solves.rounds.iloc[1:].mean() == pytest.approx(rounds, abs=0.1 * rounds)
    assert (rows.sent.nunique() == 10) == (not network or rounds == 1)


def test_rounds_that_fit_into_the_computing_delay_go_into_that_input():
    settings = {"network.delay": 0.002, "controller.computing_delay": 0.009, "duration": 0.5}
    first = simulate("oscillators", ADMM | settings).solver.iloc[0]
    assert (first.time, first.rounds) == (0.009, 5)


def test_an_offer_has_the_size_that_was_reserved_for_it():
    simulation = Simulation(read_scenario("overtake", ADMM | {"messages.bits": 32}))
    simulation.start()
    simulation.advance(0)
    (partner,) = simulation.loop.nodes[0].controller.negotiation.partners
    assert simulation.loop.network.take_log()["bytes"].max() == HEAD_SIZE + sum(
        entry_sizes(partner, 32)
    )


def test_the_offers_of_drones_fit_a_subframe_of_lte_v2x():
    radio = {"network.radio.standard": "lte-v2x", "messages.bits": 16, "controller.rounds": 1}
    run = simulate("drones", ADMM | radio | {"duration": 1})
    # Three values at 21 nodes: both ends' paths and multipliers, and a byte of penalty for each.
    assert run.messages.bytes.max() == 24 + 6 * (16 + 41 * 2) + 3 * (8 + 21)


@pytest.mark.parametrize("directed", [False, True])
def test_after_a_blackout_the_multipliers_cancel_again(directed):
    outage = {"start": 2, "end": 3.5, "links": [[2, 3]], "directed": directed}
    run = simulate(CONVOY, ADMM | {"network.outages": [outage], "network.loss": 0.2})
    calm = simulate(CONVOY, ADMM | {"network.loss": 0.2})
    late, usual = (one.solver.query("time > 7") for one in (run, calm))
    for residual in ("primal_residual", "dual_residual"):
        assert late[residual].median() < 10 * usual[residual].median()
    assert run.states.groupby("agent").speed.last().tolist() == pytest.approx([10.75] * 4, abs=0.3)


def test_a_link_that_keeps_dropping_out_does_not_wind_the_multipliers_up():
    outages = [{"start": 1.5 * k + 0.1, "end": 1.5 * k + 1.5, "links": [[2, 3]]} for k in range(5)]
    run = simulate(CONVOY, ADMM | {"network.outages": outages})
    apart = simulate(CONVOY, {"controller.scheme": "decentralized"})
    assert run.summary["cost"] < 1.1 * apart.summary["cost"]


def test_on_the_radio_the_agents_do_not_all_send_at_once():
    run = simulate("oscillators", ADMM | {"network.radio": {}})
    assert run.summary["delivery_ratio"] > 0.8
    assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.1)


class Coast:
    def control(self, view):
        return [0.0]


DEAF = {"network.graph": [[1, 2], [2, 3], [3, 4]], "network.directed": True}


@pytest.mark.parametrize(
    "fate", [DEAF, {"agents.2.custom": Coast, "agents.1.parameters.cruise": 12}]
)
def test_a_partner_that_does_not_answer_is_not_counted_on_to_give_way(fate):
    run = simulate(CONVOY, ADMM | fate)
    assert (track(run, 2).x - track(run, 3).x).min() > 8 - 0.1


@pytest.mark.parametrize("rounds", [1, 3])
def test_fewer_rounds_leave_larger_residuals(rounds):
    few, many = (simulate("oscillators", ADMM | {"controller.rounds": n}) for n in (rounds, 30))
    assert many.solver.primal_residual.median() < 0.1 * few.solver.primal_residual.median()


def masses(tie, **parameters):
    """Two with no terminal cost, so that a plan runs on past its goal where it is extended."""
    scenario = convex_problem(0)[0]
    return {
        "duration": 10,
        "model": scenario["model"],
        "parameters": parameters,
        "agents": [{"state": {"place": 1.0}}, {"state": {"place": -0.5}}],
        "couplings": [scenario["couplings"][0] | {"both_ways": True, "parameters": tie}],
        "controller": {"constraints": "exact", "sample_time": 0.05, "horizon": 1.0, "steps": 20},
    }


@pytest.mark.parametrize("tie", [{"spring": 0.01}, {"spring": 3.0}, {"weight": 3.0}])
@pytest.mark.parametrize("delay", [0.04, 0.2])
def test_a_late_offer_does_not_tie_the_owner_to_its_old_plan(tie, delay):
    run = simulate(masses(tie), ADMM | {"network.delay": delay})
    best = simulate(masses(tie), {"controller.scheme": "centralized"})
    assert run.summary["cost"] == pytest.approx(best.summary["cost"], rel=0.05)
    assert not run.told


@pytest.mark.parametrize("number", [46, 55])
def test_the_copy_of_an_agent_without_inputs_is_no_input_of_its_holder(number):
    scenario, network = convex_problem(number, 1e-3)
    assert any("model" in agent for agent in scenario["agents"])
    run, apart = (simulate(scenario, network | {"network.delay": 0.4} | s) for s in (ADMM, {}))
    assert run.summary["cost"] == pytest.approx(apart.summary["cost"], rel=1e-3)


def test_a_fixed_penalty_is_that_of_both_ends_and_finds_the_optimum():
    fixed = ADMM | {"controller.penalty": 5.0}
    simulation = Simulation(read_scenario("oscillators", fixed))
    simulation.start()
    simulation.advance(10**9)
    for partner in simulation.loop.nodes[1].controller.negotiation.partners:
        assert {*partner.own.term.weight[0, :21], *partner.copy.term.weight[0, :21]} == {5.0}
    cost = simulate("oscillators", fixed).summary["cost"]
    assert cost == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.01)


def test_rounds_stop_at_the_tolerance():
    many = ADMM | {"controller.rounds": 200}
    loose, tight = (
        simulate("oscillators", many | {"controller.round_tolerance": t}) for t in (1e-2, 1e-5)
    )
    assert loose.solver.rounds.mean() < tight.solver.rounds.mean() < 100
    assert loose.summary["bytes_sent"] < tight.summary["bytes_sent"]
    for run, tolerance in ((loose, 1e-2), (tight, 1e-5)):
        assert run.solver[["primal_residual", "dual_residual"]].max().max() <= tolerance
        assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.01)


def test_agents_that_rest_take_up_the_rounds_again_on_an_imperfect_network():
    run = simulate("oscillators", ADMM | IMPERFECT | {"controller.round_tolerance": 0.05})
    assert 1 <= run.solver.rounds.min() < 10
    assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.03)


@pytest.mark.parametrize(
    "cause",
    [
        {"controller.penalty": 1e-5},
        {"controller.penalty": 100},
        {"controller.penalty": 10, "network.delay": 0.2},
        {"controller.round_tolerance": 1e-12, "controller.rounds": 1},
        {"network.loss": 1.0},
    ],
)
def test_an_agreement_that_does_not_settle_is_reported(cause):
    run = simulate(masses({"spring": 1.0}), ADMM | cause | {"duration": 4})
    unsettled = run.solver[run.solver.status == "unsettled"]
    assert 1.0 <= unsettled.time.min() < 4.0
    assert run.summary["solver_failures"] >= len(unsettled)
    assert "unsettled" in run.summary["first_failure"]
    assert "no agreement" in run.told


LTE = ADMM | {"network.radio.standard": "lte-v2x", "controller.rounds": 1}


def test_an_offer_that_does_not_fit_a_frame_is_split():
    run = simulate("oscillators", LTE | {"controller.steps": 40})
    sizes = run.messages.query("sender == 1 and receiver == 2").bytes.value_counts()
    entry = 24 + 8 + 2 * 41 * 8
    assert sizes[entry] == sizes[entry + 41] >= 30
    assert run.summary["cost"] == pytest.approx(REFERENCE_COSTS["oscillators"], rel=0.05)
    assert run.summary["solver_failures"] == 0


def test_a_value_that_does_not_fit_a_frame_is_refused_with_the_keys_that_help():
    with pytest.raises(sim.ScenarioError, match=r"controller\.steps or messages\.bits"):
        simulate("oscillators", LTE | {"controller.steps": 70})
