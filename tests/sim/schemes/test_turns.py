import numpy as np
import pytest

import sim
from support.runs import cars, distance_from, track

pytestmark = pytest.mark.parametrize("scheme", ["sequential", "grouped"])

THREE = cars((0, 0.1, 30), (30, 0, 24), (60, -0.1, 22), duration=1.0)


def run_of(scheme, scenario, overrides=None):
    return sim.run(scenario, {"controller.scheme": scheme} | (overrides or {}))


def turns(run, agent):
    return run.solver.time[run.solver.agent == agent].to_numpy()


def events(run, kind):
    return run.events[run.events.event == kind]


@pytest.mark.parametrize("name", ["overtake", "five-cars"])
def test_the_ideal_network_gives_the_reference(scheme, name):
    run = run_of(scheme, name, {"record": "states"})
    assert max(distance_from(run, name)) < 0.05
    assert (run.summary["overruns"], run.summary["timeouts"]) == (0, 0)


def test_an_agent_uses_this_rounds_plans_of_those_before_it(scheme):
    couplings = run_of(scheme, THREE).couplings.query("time > 0")
    expected = np.where(couplings.other < couplings.agent, 0.0, 0.02)
    assert couplings.age.to_numpy() == pytest.approx(expected)
    assert len(couplings) == 6 * 50


def test_each_turn_waits_for_the_computing_and_the_message_before_it(scheme):
    run = run_of(scheme, THREE, {"network.delay": 0.004, "controller.computing_delay": 0.001})
    for agent in (1, 2, 3):
        assert turns(run, agent)[:50] == pytest.approx(0.005 * (agent - 1) + 0.02 * np.arange(50))
    assert run.summary["overruns"] == 0


def test_a_round_of_three_samples_makes_two_overruns_for_each_turn(scheme):
    run = run_of(scheme, THREE, {"network.delay": 0.02, "duration": 1.2})
    assert turns(run, 2) == pytest.approx(0.02 + 0.06 * np.arange(20))
    assert events(run, "overrun").groupby("agent").size().tolist() == [40, 40, 40]
    assert (run.summary["overruns"], run.summary["timeouts"]) == (120, 0)


def test_between_turns_a_car_drives_along_its_last_plan(scheme):
    run = run_of(scheme, "overtake", {"network.delay": 0.25, "snapshot_interval": 0.02})
    plan = run.plans.query("agent == 1 and time == 1.5")
    assert not ((turns(run, 1) > 1.5) & (turns(run, 1) < 2.0)).any()
    driven = track(run, 1).loc[1.5:1.99]
    assert driven.yaw_rate.nunique() == len(driven)
    planned = np.interp(driven.index - 1.5, plan.ahead, plan.y)
    assert np.abs(driven.y - planned).max() < 0.1 * np.ptp(planned)


def test_a_lost_turn_is_waited_for_until_the_time_out(scheme):
    lost = {"start": 0.5, "end": 0.51, "links": [[1, 2]], "directed": True}
    run = run_of(scheme, THREE, {"network.outages": [lost], "controller.turn_timeout": 0.007})
    first = events(run, "time-out").iloc[0]
    assert (first.time, first.agent, first.other) == (0.507, 2, 1)
    assert turns(run, 2)[24:27] == pytest.approx([0.48, 0.507, 0.52])
    assert events(run, "time-out").time.max() < 0.52


def test_a_dead_partner_is_given_up_after_three_turns(scheme):
    run = run_of(scheme, THREE, {"agents.1.fails_at": 0.2})
    waits = events(run, "time-out").query("other == 1")
    assert 1 <= (waits.agent == 2).sum() <= 3
    assert turns(run, 2)[-30:] == pytest.approx(np.linspace(0.42, 1.0, 30))


def test_only_the_sequential_scheme_waits_for_a_car_that_is_not_coupled(scheme):
    run = run_of(scheme, cars((0, 0, 25), (300, 0, 25), duration=0.1), {"network.delay": 0.004})
    assert turns(run, 2)[0] == (0.004 if scheme == "sequential" else 0.0)


def test_a_car_that_leaves_the_range_is_not_a_lost_turn(scheme):
    run = run_of(scheme, cars((0, 0, 20), (450, 0, 35), duration=6))
    assert run.messages.sent.max() < 3.4
    assert run.summary["timeouts"] == 0


def test_turns_keep_the_radios_frames_apart(scheme):
    run = run_of(scheme, THREE, {"network.radio": {"standard": "802.11p"}})
    assert not run.messages.cause.isin(["collision", "half_duplex"]).any()
    assert turns(run, 2)[0] == run.messages.query("sender == 1 and receiver == 2").arrived.min()


def test_heavy_loss_never_stops_the_rounds(scheme):
    overrides = {"network.loss": 0.6, "network.delay": 0.01, "network.jitter": 0.003}
    run = run_of(scheme, THREE, overrides | {"controller.turn_timeout": 0.05, "duration": 5})
    for agent in (1, 2, 3):
        assert np.diff([0, *turns(run, agent), 5]).max() <= 0.02 + 0.05 + 1e-9


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"messages.interval": 0.1}, "messages.interval"),
        ({"messages.drift": 0.1}, "messages.drift"),
        ({"agents.2.sample_time": 0.05}, "agent 2.*sample_time"),
    ],
)
def test_settings_that_would_break_the_rounds_are_refused(scheme, overrides, cause):
    with pytest.raises(sim.ScenarioError, match=cause):
        run_of(scheme, THREE, overrides)


@pytest.mark.parametrize("seed", range(2))
def test_agents_that_time_out_together_do_not_stay_deaf_to_each_other(scheme, seed):
    deaf = {"network.outages": [{"start": 0.2, "end": 0.8}], "duration": 2, "seed": seed}
    run = run_of(scheme, THREE, deaf | {"network.radio": {"standard": "802.11p"}})
    assert run.messages.query("1 < sent < 1.9").arrived.notna().mean() > 0.95
