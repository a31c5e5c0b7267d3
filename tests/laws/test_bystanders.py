"""Bystanders change nothing.

Limits: a joint solve and an order of turns let one change the rest within the solver's tolerance,
which a hard scenario can magnify, so the law is held where agents solve apart or the bystander
has no controller. A shared radio and the station's queue depend on the traffic, and every agent
has a part in a sum. The world also stops for a bystander, which changes the plants' steps within
their tolerance; so where the motion moves by more than 0.1 mm, a nudge of a micrometre to the start
must move it about as much. Nobody is far away on a circuit, and a shield with a sensor allows
for the largest vehicle that is declared.
"""

import copy

import numpy as np
import pytest

from support.generator import CENTRAL, HOPPER, IN_TURNS, Dice, generate, simulate

OF_THE_MOTION = ("overtakes", "collisions", "off_road", "violations", "peak_lateral_acceleration")


def far_away(dice, scenario, may_be_controlled):
    if scenario.get("model") == "drone":
        place = {"state": {"x": 9e3}, "parameters": {"goal_x": 9e3, "radius": dice.between(0.1, 9)}}
        return place, True
    if scenario.get("model") == "platoon-car":
        return {"s": -9e3, "y": 9.0, "speed": 20.0, "length": dice.between(1, 25)}, True
    if "couplings" in scenario:  # no pair names it; without a place, it is far by having no radio
        return {"state": {"x": 9e3}} if scenario["model"] == "flyer" else {"radio": False}, True
    car = {"s": dice.pick(-9e3, 9e3), "length": dice.between(1, 25), "width": dice.between(1, 3)}
    if may_be_controlled and dice.chance(0.6):
        is_bicycle = "road" in scenario and "arcs" not in scenario["road"] and dice.chance(0.5)
        return car | {"speed": 20.0} | ({"model": "bicycle"} if is_bicycle else {}), True
    return car | dice.pick({"behaviour": "parked"}, {"behaviour": "scripted", "speed": 10.0}), False


def apart(first, second):
    assert first[["time", "agent"]].equals(second[["time", "agent"]])
    assert first.isna().equals(second.isna())
    return np.nanmax(np.abs(first.to_numpy(float) - second.to_numpy(float)))


def nudge(scenario, size):
    scenario = copy.deepcopy(scenario)
    for number, agent in enumerate(scenario["agents"], 1):
        start = agent if "s" in agent else agent.get("state", {})
        for name in start.keys() & {"s", "speed", "x", "position", "level"}:
            start[name] += size * number * bool(start[name])
    return scenario


def test_an_agent_far_away_changes_neither_the_motion_of_the_others_nor_their_figures(case):
    scenario = next(
        s
        for s in map(generate, range(case, 10**9, 10**6 + 3))
        if s.get("model") != "charging"
        and "tightening" not in s["controller"]  # where all who share a constraint take turns
        and not (s.get("model") == "platoon-car" and "couplings" in s)  # it would join the chain
        and not {"lanes", "arcs"} <= s.get("road", {}).keys()
        and not {"shield", "sensor_range"} <= s["controller"].keys()
        and not ("custom" in str(s) and s["controller"]["scheme"] in CENTRAL)  # it is shown all
        and not (s.get("model") and s["controller"]["scheme"] in CENTRAL)
    )
    dice, controller, count = Dice(case, 4), scenario["controller"], len(scenario["agents"])
    for shared in ("radio", "bitrate", "queue"):
        scenario.get("network", {}).pop(shared, None)
    bystander, is_controlled = far_away(dice, scenario, controller["scheme"] not in CENTRAL)
    if is_controlled:
        controller["start"] = "alone"
    if controller["scheme"] in IN_TURNS:
        controller["turn_timeout"] = 0.06
    elif controller["scheme"] == "decentralized" and scenario.get("model") not in ("drone", HOPPER):
        bystander["sample_time"] = max(dice.pick(0.007, 0.2), controller.get("computing_delay", 0))
    before = simulate(scenario)
    after = simulate(scenario | {"agents": [*scenario["agents"], bystander]})
    others = after.states.query(f"agent <= {count}").reset_index(drop=True)[before.states.columns]
    if (moved := apart(others, before.states)) > 1e-4:
        nudged = (simulate(nudge(scenario, size)).states for size in (1e-6, -1e-6, 3e-6))
        assert any(apart(states, before.states) > moved / 10 for states in nudged)
        return
    is_disturbed = scenario.keys() & {"disturbance", "bounded_disturbance"}
    if is_controlled and (is_disturbed or controller.keys() & {"custom", "noise"}):
        return  # it is shaken too, and so has a share in every figure
    for key in OF_THE_MOTION:
        if before.summary.get(key) is not None:
            assert after.summary[key] == pytest.approx(before.summary[key], abs=1e-3), key
    if before.summary["min_gap"] is not None:
        assert after.summary["min_gap"] == pytest.approx(before.summary["min_gap"], abs=1e-3)
    assert after.summary["cost"] == pytest.approx(before.summary["cost"], rel=1e-3, abs=1e-4)
