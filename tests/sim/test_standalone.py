import math
import os
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sim
from support import fuzzing
from support.controllers import Talkative
from support.runs import cars, track

ALONE = {"controller.start": "alone"}
START = {"s": 0.0, "y": 0.0, "heading": 0.0}


def moved(state, inputs, seconds):
    def rates(_, x):
        return [
            inputs["speed"] * math.cos(x[2]),
            inputs["speed"] * math.sin(x[2]),
            inputs["yaw_rate"],
        ]

    end = solve_ivp(rates, (0, seconds), list(state.values()), rtol=1e-10, atol=1e-12).y[:, -1]
    return dict(zip(state, end, strict=True))


def test_two_agents_on_plants_that_scipy_integrates_follow_the_run():
    run = sim.run("overtake", ALONE)
    agents = {n: pickle.loads(pickle.dumps(sim.make_agent("overtake", n, ALONE))) for n in (1, 2)}
    tracks = {n: track(run, n)[list(START)] for n in agents}
    states, sent = {n: tracks[n].iloc[0].to_dict() for n in agents}, []
    for time in tracks[1].index:
        arrived, sent = sent, []
        for n, agent in agents.items():
            assert list(states[n].values()) == pytest.approx(tracks[n].loc[time].tolist(), abs=1e-3)
            inputs, outgoing = agent.step(time, states[n], [m for m in arrived if m[0] != n])
            states[n] = moved(states[n], inputs, agent.sample_time)
            sent += [(n, content) for _, content in outgoing]
    assert run.summary["overtakes"] == 1


def test_a_message_is_little_endian_as_the_manual_lays_it_out():
    _, [(receiver, content)] = sim.make_agent("overtake", 2, ALONE).step(1.5, START | {"y": 0.25})
    header, *state = struct.unpack_from("<q3d", content)
    assert (receiver, len(content), header >> 8, state) == (None, 672, 1_500_000_000, [0, 0.25, 0])


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ((0.01, START), "the time runs backwards, from 0.02 to 0.01 s"),
        ((math.nan, START), "the time is nan"),
        ((1.8e9, START), "count seconds from the scenario's start"),
        ((0.04, {"s": 0, "y": 0}), "no value for the state 'heading'"),
        ((0.04, START | {"Heading": 0}), "unknown name 'Heading'; did you mean 'heading'"),
        ((0.04, START | {"y": math.inf}), "y is inf"),
        ((0.04, START | {"length": -4}), "length"),
        ((0.04, [0, 0, 0]), "expected the states by name"),
        ((0.04, START, [b"abc"]), r"a list of \(sender, bytes\)"),
        ((0.04, START, [(2, "text")]), r"a list of \(sender, bytes\)"),
        ((0.04, START, [], []), "detections need controller.sensor_range"),
    ],
)
def test_a_refused_step_leaves_the_agent_as_it_was(arguments, problem):
    agent, twin = (sim.make_agent("overtake", 1, ALONE) for _ in range(2))
    assert agent.step(0.02, START) == twin.step(0.02, START)
    with pytest.raises(sim.ScenarioError, match=f"agent 1: step: .*{problem}"):
        agent.step(*arguments)
    assert agent.step(0.04, START) == twin.step(0.04, START)


def test_a_message_that_cannot_be_used_is_dropped_and_counted():
    agent, twin, other = (sim.make_agent("overtake", n, ALONE) for n in (1, 1, 2))
    _, [(_, good)] = other.step(0.0, START | {"s": 15.0, "y": 0.3})
    bad = {
        "too short": [(2, b""), (2, good[:7]), (2, good[:-1])],
        "too long": [(2, good + b"\0"), (2, good + bytes(10_000))],
        "unknown kind": [(2, b"\x1f" + good[1:]), (2, b"\x06" + good[1:])],
        "unknown sender": [(1, good), (0, good), (3, good), (None, good), (2.0, good)],
        "not finite": [
            (2, good[:40] + struct.pack("<d", x) + good[48:]) for x in (math.nan, 1e300)
        ],
        "malformed": [
            (2, good + struct.pack("<Hd", 999, 1.0)),
            (2, b"\x08" + good[1:8] + b"O\0\x08"),
        ],
        "from the future": [(2, good[:7] + b"\x70" + good[8:])],
    }
    arrived = [message for messages in bad.values() for message in messages]
    heard = twin.step(0.02, START, [(2, good)])
    assert agent.step(0.02, START, [*arrived, (2, bytearray(good)), *arrived]) == heard
    assert agent.dropped_by_cause == {cause: 2 * len(messages) for cause, messages in bad.items()}
    assert agent.dropped == 2 * len(arrived)
    assert heard != sim.make_agent("overtake", 1, ALONE).step(0.02, START)


@pytest.mark.parametrize("name", fuzzing.SCENARIOS)
def test_damaged_messages_never_stop_an_agent(name):
    assert 0 < fuzzing.fuzz(name, steps=150) < 1


@pytest.mark.slow
def test_damaged_messages_reach_no_index_out_of_bounds():
    code = "from support import fuzzing\nfor name in fuzzing.SCENARIOS: fuzzing.fuzz(name, 3000)"
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": paths}
    finished = subprocess.run(
        [sys.executable, "-c", code], env=checked, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr


def test_a_farewell_makes_the_other_forget():
    agent, other, lone = (sim.make_agent("overtake", n, ALONE) for n in (1, 2, 1))
    told = [(2, content) for _, content in other.step(0.0, START | {"s": 15.0})[1] + other.leave()]
    assert agent.step(0.02, START, told) == lone.step(0.02, START)
    with pytest.raises(sim.ScenarioError, match="it has left"):
        other.step(0.02, START)


def test_an_own_controller_may_wait_for_answers():
    settings = ALONE | {"controller.custom": Talkative, "controller.options.agents": 2}
    agent = sim.make_agent("overtake", 1, settings)
    held, outgoing = agent.step(0.0, START)
    assert (len(outgoing), agent.resumes_at) == (1, 0.0)
    with pytest.raises(TypeError, match="while its controller waits"):
        pickle.dumps(agent)
    assert agent.step(0.0, START)[0] == agent.step(0.003, START)[0] == held
    assert agent.resumes_at == pytest.approx(0.006)
    assert agent.step(agent.resumes_at, START)[0] != held
    assert agent.resumes_at is None


def test_a_pickle_goes_on_in_another_process(tmp_path):
    settings = ALONE | {"controller.scheme": "decentralized"}
    agent = sim.make_agent("swap", 1, settings)
    state = dict.fromkeys(agent._spec.model.states, 0.5)
    _, [(_, content)] = sim.make_agent("swap", 2, settings).step(0.0, dict.fromkeys(state, 0.9))
    agent.step(0.0, state), agent.step(0.1, state, [(2, content)])
    (tmp_path / "agent").write_bytes(pickle.dumps((agent, state)))
    code = "import pickle; a, state = pickle.load(open('agent', 'rb')); print(a.step(0.2, state))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == str(agent.step(0.2, state))


def test_a_sensor_that_is_not_read_is_no_empty_road():
    agent = sim.make_agent("overtake", 1, ALONE | {"controller.sensor_range": 100})
    with pytest.raises(sim.ScenarioError, match="give detections"):
        agent.step(0.0, START)
    seen = {"agent": 2, "s": 20.0, "y": -0.2, "s_rate": 24.0, "y_rate": 0.0}
    inputs, _ = agent.step(0.0, START, [], [seen | {"heading": 0.0, "length": 4.0, "width": 2.0}])
    assert inputs["yaw_rate"] > 1e-3 and np.isfinite(inputs["speed"])


@pytest.mark.parametrize(
    ("scenario", "number", "settings", "problem"),
    [
        ("overtake", 3, {}, "there is no agent 3; the agents are 1 to 2"),
        ("overtake", 1, {"controller.scheme": "admm"}, "cannot be used with the admm scheme"),
        (cars((0, 0, 0, {"behaviour": "parked"})), 1, {}, "agent 1 is parked"),
    ],
)
def test_what_cannot_stand_alone_is_refused(scenario, number, settings, problem):
    with pytest.raises(sim.ScenarioError, match=problem):
        sim.make_agent(scenario, number, settings)


def test_it_warns_that_there_is_no_joint_start():
    with pytest.warns(sim.ScenarioWarning, match="no joint start"):
        sim.make_agent("overtake", 1)
