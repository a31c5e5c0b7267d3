"""However an agent is run, it does the same: in a run, stepped by the caller, or standing alone.

Limits: an agent stands alone only under `decentralized`, with no joint start. It is replayed from
the tables, so its samples must be rows there, and nothing may be drawn that they do not show.
"""

import pickle
import warnings

import numpy as np
import pytest

import sim
from support.controllers import Nervous
from support.generator import OWN, Dice, generate, is_controlled, simulate
from support.runs import assert_same_bits
from support.tapes import Arrivals, Reading, taping


def test_a_stepped_run_equals_the_run_with_the_same_law_as_an_own_controller(case):
    scenario, dice = generate(case), Dice(case, 22)
    numbers = [n for n, agent in enumerate(scenario["agents"], 1) if is_controlled(agent)]
    laws = {number: Nervous() for number in numbers if dice.chance(0.6) or number == numbers[0]}
    for number in laws:
        scenario["agents"][number - 1] |= {"custom": f"{OWN}:Nervous", "options": {}}
    with warnings.catch_warnings(action="ignore"), sim.start(scenario, controlled=laws) as live:
        while not live.finished:
            live.step({number: laws[number].control(view) for number, view in live.views.items()})
    assert_same_bits(live.result, simulate(scenario))


def pointing_into(agent, other):
    """Its tables that hold an address within one of the other's own arrays."""
    mine, theirs = (
        {p: v for p, at in a._snapshots._places() if isinstance(v := getattr(*at), np.ndarray)}
        for a in (agent, other)
    )
    own = [array for path, array in theirs.items() if array is not mine[path] and array.size]
    return [
        path
        for path, table in mine.items()
        if table.dtype == np.int64 and table.max(initial=0) > 2**32
        for array in own
        if ((table >= array.ctypes.data) & (table < array.ctypes.data + array.nbytes)).any()
    ]


def standing_alone(case):
    """A scenario whose agents do all of a sample at one instant, and one of them."""
    scenario = generate(case)
    controller = scenario["controller"]
    controller |= {"scheme": "decentralized", "start": "alone", "computing_delay": 0}
    controller.pop("rounds", None)
    for agent in scenario["agents"]:
        for key in ("enters_at", "fails_at", "clock_offset", "phase"):
            agent.pop(key, None)
        if "Talkative" in agent.get("custom", ""):
            agent |= {"custom": f"{OWN}:Nervous", "options": {}}
    controller |= {"clock_error": 0, "phases": "together"}
    if controller.get("shield"):  # which is introduced with the noise of that instant
        controller.pop("noise", None)
        scenario["agents"] = [agent for agent in scenario["agents"] if "path" not in agent]
        for naming_agents in ("links", "graph", "directed", "outages"):
            scenario.get("network", {}).pop(naming_agents, None)
    numbers = [n for n, agent in enumerate(scenario["agents"], 1) if is_controlled(agent)]
    return scenario, Dice(case, 23).pick(*numbers)


def test_an_agent_that_stands_alone_and_is_pickled_on_the_way_does_as_in_the_run(case):
    scenario, number = standing_alone(case)
    with taping() as (tapes, _):
        simulate(scenario)
    with warnings.catch_warnings(action="ignore"):
        agent = sim.make_agent(scenario, number)
    model = agent._spec.model
    calls = [call for call in tapes[number - 1] if call.name in ("sample", "filter")]
    samples = [place for place, call in enumerate(calls) if call.name == "sample"]
    for step, (place, end) in enumerate(zip(samples, [*samples[1:], len(calls)], strict=True)):
        reading, arrivals = calls[place].arguments
        assert isinstance(reading, Reading) and isinstance(arrivals, Arrivals)
        told = reading.values
        measured = dict(zip(model.states, told["state"].tolist(), strict=False))
        measured |= dict(zip(model.inputs, told["inputs"].tolist(), strict=False))
        seen = [
            dict(
                zip(
                    ("agent", "s", "y", "s_rate", "y_rate", "heading", "length", "width"),
                    [int(row[0]) + 1, *row[1:]],
                    strict=True,
                )
            )
            for row in told["detections"][: told["detection_count"]].tolist()
        ]
        with warnings.catch_warnings(action="ignore"):
            inputs, outgoing = agent.step(
                told["time"] / 1e9,
                measured,
                [(sender + 1, content) for sender, content in arrivals.messages],
                seen if scenario["controller"].get("sensor_range") else None,
            )
        applied, sent, _ = calls[end - 1].outcome
        assert list(inputs.values()) == pytest.approx(
            memoryview(applied).cast("d").tolist(), rel=0, abs=0
        )
        assert outgoing == [(None if to < 0 else to + 1, content) for to, content in sent]
        if step in (3, len(samples) // 2):
            before, agent = agent, pickle.loads(pickle.dumps(agent))
            assert not pointing_into(agent, before)
    assert agent.dropped == 0
