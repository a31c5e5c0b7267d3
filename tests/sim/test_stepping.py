import math

import pytest

import sim
from support.runs import assert_same_bits, cars

SHORT = {"duration": 0.2}


def steer(view):
    error = view.parameters["target_y"] + 1 - view.state["y"]
    return {"speed": view.parameters["target_speed"], "yaw_rate": 0.01 * error}


class Steer:
    def control(self, view):
        return steer(view)


def finish(live):
    while not live.finished:
        live.step({number: steer(view) for number, view in live.views.items()})
    return live.result


@pytest.mark.parametrize("scheme", ["decentralized", "centralized", "remote", "admm"])
def test_all_that_are_due_at_an_instant_are_in_one_step(scheme):
    with sim.start(
        "five-cars", SHORT | {"controller.scheme": scheme}, controlled=[4, 1, 3]
    ) as live:
        steps = []
        while not live.finished:
            steps.append((live.time, list(live.views)))
            live.step({number: steer(view) for number, view in live.views.items()})
    assert steps == [(pytest.approx(0.02 * k), [1, 3, 4]) for k in range(11)]


def test_with_no_agent_of_the_callers_a_step_is_a_sample():
    with sim.start("overtake", SHORT) as live:
        times = []
        while not live.finished:
            times.append(live.time)
            live.step()
    assert times == pytest.approx([0.02 * k for k in range(10)])
    assert_same_bits(live.result, sim.run("overtake", SHORT))


def test_two_runs_can_be_stepped_in_turn():
    first, second = (sim.start("overtake", SHORT, controlled=[number]) for number in (1, 2))
    while not first.finished:
        for live in (first, second):
            live.step({number: steer(view) for number, view in live.views.items()})
    for number, live in enumerate((first, second), 1):
        assert_same_bits(
            live.result, sim.run("overtake", SHORT | {f"agents.{number}.custom": Steer})
        )


@pytest.mark.parametrize(
    ("inputs", "problem"),
    [
        ({}, "agent 2 is due, and has no inputs"),
        ({2: {"speed": 20}}, "agent 2 was given no value for the input 'yaw_rate'"),
        ({2: {"speed": 20, "yawrate": 0}}, "unknown input 'yawrate'; did you mean 'yaw_rate'"),
        ({2: {"speed": math.nan, "yaw_rate": 0}}, "nan for speed"),
        ({1: [20, 0], 2: [20, 0]}, "agent 1 is not due; `views` has 2"),
        ({"2": [20, 0]}, "agent '2' is not due"),
        ([20, 0], "expected inputs by agent's number"),
    ],
)
def test_a_refused_step_leaves_the_run_as_it_was(inputs, problem):
    with sim.start("overtake", SHORT, controlled=[2]) as live:
        live.step({2: steer(live.views[2])})
        with pytest.raises(sim.ScenarioError, match=f"step at 0.02 s: .*{problem}"):
            live.step(inputs)
        result = finish(live)
        with pytest.raises(sim.ScenarioError, match=r"the run has ended, at 0\.2 s"):
            live.step({})
    assert_same_bits(result, sim.run("overtake", SHORT | {"agents.2.custom": Steer}))


@pytest.mark.parametrize("steps", [0, 5])
def test_leaving_early_keeps_what_was_simulated(steps, tmp_path):
    live = sim.start("overtake", controlled=[2], output=tmp_path / "run.h5")
    with pytest.raises(ZeroDivisionError), live:
        with pytest.raises(sim.ResultError, match="call `close` first"):
            _ = live.result
        for _ in range(steps):
            live.step({2: steer(live.views[2])})
        raise ZeroDivisionError
    kept, whole = sim.load(live.result.path), sim.run("overtake", {"agents.2.custom": Steer})
    assert not kept.complete and kept.states.time.max() == pytest.approx(0.02 * steps)
    assert kept.states[["s", "y"]].equals(whole.states[["s", "y"]][: len(kept.states)])


def test_a_slow_caller_changes_nothing(monkeypatch):
    monkeypatch.setattr("sim.simulation._SECONDS_PER_CHUNK", 1e-4)
    with sim.start("overtake", SHORT, controlled=[2]) as live:
        assert_same_bits(finish(live), sim.run("overtake", SHORT | {"agents.2.custom": Steer}))


def test_the_caller_decides_whether_plans_are_sent():
    with sim.start("overtake", SHORT, controlled=[2], sends_plan=False) as live:
        assert set(finish(live).messages.sender) == {1}


def test_a_stepped_run_is_not_repeated_without_its_caller():
    with sim.start("overtake", SHORT, controlled=[2]) as live:
        stored = finish(live).scenario
    with pytest.raises(sim.ScenarioError, match=r"agents\.2\.custom: .* through sim\.start"):
        sim.run(stored)
    assert_same_bits(finish(sim.start(stored, controlled=[2])), live.result)


@pytest.mark.parametrize(
    ("controlled", "problem"),
    [
        ([3], "there is no agent 3; the agents are 1 to 2"),
        ([0], "there is no agent 0"),
        ([2], "agent 2 follows a script"),
        (1, "a list of agents' numbers"),
        (["1"], "'1' is not the number of an agent"),
    ],
)
def test_only_agents_with_a_controller_can_be_controlled(controlled, problem):
    with pytest.raises(sim.ScenarioError, match=problem):
        sim.start(cars((0, 0, 20), (50, 0, 0, {"behaviour": "parked"})), controlled=controlled)
