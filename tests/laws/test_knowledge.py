"""No knowledge without a message.

Limits: `centralized` has no messages. The joint start tells each agent its share, and the station
what a first report would. What is declared before the run (models, kinds of plant, parameters,
sample times, ranks) is known to all.
"""

import copy
import gc
import types
import warnings

import pytest

import sim
from network.core import Network
from network.transit import Transit
from sim.agent.factory import decode_cache_size
from sim.agent.filters.shield import ShieldFilter
from sim.agent.state import AgentState
from sim.loop.loop import Loop
from sim.results.logs import Logs
from sim.scenario.schema import Scenario
from sim.setup.fleet import Fleet
from sim.setup.specification import AgentSpec
from sim.simulation import Simulation
from sim.world import Scene
from support.generator import HOPPER, OWN, Dice, generate, is_controlled, simulate
from support.runs import cars, in_lanes
from support.tapes import STATION, agents_of, play, taping


def with_messages(case):
    scenario = generate(case)
    if scenario["controller"]["scheme"] == "centralized":
        scenario["controller"]["scheme"] = "remote"
    return scenario


def alone(scenario, key):
    """The agent as a run would make it that never starts, and in which all else differs."""
    declared, count = copy.deepcopy(scenario), len(scenario["agents"])
    index = key if isinstance(key, int) else count if key == STATION else key[1]
    declared["seed"] += 1
    declared.pop("disturbance", None)
    declared.get("bounded_disturbance", {})["scale"] = 0.5
    network = declared.get("network", {})
    declared["network"] = {"range": network["range"]} if "range" in network else {}
    for agent in declared["agents"][:index] + declared["agents"][index + 1 :]:
        for name in ("leaves_at", "fails_at", "clock_offset", "plant_parameters"):
            agent.pop(name, None)
        if isinstance(goal := agent.get("parameters", {}).get("goal"), dict):
            goal["value"][-1] = [-5, 5]  # only where a schedule begins is declared
        if "changes" in agent:
            agent["changes"] = [change for change in agent["changes"] if change["time"] == 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sim.ScenarioWarning)
        simulation = Simulation(sim.load_scenario(declared))
    parts = agents_of(simulation.loop)[key]
    parts["controller"].keeps = simulation
    return parts, decode_cache_size(simulation.fleet)


def assert_each_replays(scenario):
    with taping() as (tapes, _):
        taped = simulate(scenario)
    assert taped.states.equals(simulate(scenario).states)  # where agents are stepped in batches
    came = taped.agents.agent[taped.agents.enters_at.notna()]
    assert set(tapes) >= set(came - 1)
    for key, tape in tapes.items():
        for number, (call, outcome) in enumerate(play(tape, *alone(scenario, key))):
            assert outcome == call.outcome, f"{key}, call {number}: {call.name}"


def test_an_agent_played_alone_from_its_measurements_and_bytes_does_the_same_to_the_bit(case):
    assert_each_replays(with_messages(case))


def test_the_margins_of_admm_follow_the_ages_of_the_agents_own_messages():
    controller = {"scheme": "admm", "sample_time": 0.1, "computing_delay": 0.04}
    controller |= {"constraints": "exact", "rest_at_end": True, "tightening": "tube"}
    flyers = [
        {"state": {"x": x, "y": y}, "parameters": {"goal": [-x, -y]}}
        for x, y in ((1.8, 0.8), (-1.6, 1.2), (-0.2, -2.0))
    ]
    flyers[1]["sample_time"] = 0.05
    flyers[2] |= {"custom": f"{OWN}:Talkative", "options": {"agents": 3, "sends_plan": True}}
    scenario = {"duration": 0.5, "seed": 0, "model": "flyer", "controller": controller}
    scenario["bounded_disturbance"] = {"bound": {"vx": 0.5, "vy": 0.5, "x": 0.05}}
    scenario["parameters"] = {"goal_weight": 2.0, "pillar": [0.0, 0.0, 0.6]}
    assert_each_replays(scenario | {"agents": flyers})


def test_what_befalls_an_agent_that_nobody_hears_or_sees_moves_no_other(case):
    scenario, dice = with_messages(case), Dice(case, 1)
    if scenario["controller"].pop("sensor_range", None) and scenario.get("model") == "platoon-car":
        scenario["controller"]["sensor_range"] = 0.01  # its laws need a radar, which may be blind
    for agent in scenario["agents"] if scenario["controller"].get("shield") else ():
        agent.pop("enters_at", None)  # where the shield introduces those in range
    index = dice.pick(*(i for i, agent in enumerate(scenario["agents"]) if is_controlled(agent)))
    network = scenario.setdefault("network", {})
    network["outages"] = [{"start": 0, "end": 1e3, "agents": [index + 1]}]
    for shared in ("radio", "bitrate"):  # where a lost message still takes its turn
        network.pop(shared, None)
    network.pop("queue", None)
    other, time = copy.deepcopy(scenario), dice.between(0.01, scenario["duration"] / 2)
    change = {
        "drone": {"goal_z": -4.0, "radius": 1.0},
        "charging": {"urgency": 0.01},
        "flyer": {"goal_weight": 9.0, "radius": 0.1},
    }.get(scenario.get("model"), {"width": 3.4, "target_y": -2.0, "target_speed": 3.0})
    if scenario.get("model") in ("oscillator", "tank", HOPPER):
        pytest.skip("the plants push each other, with no message")
    for one, values in ((scenario, {}), (other, change)):  # the world then stops at the same times
        one["agents"][index].setdefault("changes", []).append({"time": time, "parameters": values})
    stay = [scenario["agents"][index].get(key, 0) for key in ("enters_at", "leaves_at")]
    if not stay[1] and 1.3 * time > stay[0] and dice.chance(0.5):
        for one in (scenario, other):  # or the start would tell its notice
            one["controller"]["start"] = "alone"
        other["agents"][index]["leaves_at"] = round(1.3 * time, 6)
        scenario["agents"][index]["changes"].append(
            {"time": round(1.3 * time, 6), "parameters": {}}
        )
    other["agents"][index]["fails_at"] = scenario["agents"][index].get("fails_at", 1.7 * time)
    first, second = (simulate(s).states.query(f"agent != {index + 1}") for s in (scenario, other))
    assert first.reset_index(drop=True).equals(second.reset_index(drop=True))


def reachable(start):
    seen, stack = {id(start): start}, [start]
    while stack:
        for found in gc.get_referents(stack.pop()):
            is_code = isinstance(found, type | types.ModuleType | types.FunctionType)
            is_code |= type(found).__module__.startswith(("numba", "solvers.native.functions"))
            if id(found) not in seen and not is_code:
                seen[id(found)] = found
                stack.append(found)
    return seen.values()


@pytest.mark.parametrize("number", range(12))
def test_an_agent_holds_nothing_of_the_world_the_network_or_another_agent(number):
    with taping() as (_, agents):
        simulate(with_messages(number))
    forbidden = Scene | Logs | Network | Transit | Fleet | AgentSpec | Scenario
    for parts in agents.values():
        held = list(reachable(parts))
        assert not [thing for thing in held if isinstance(thing, forbidden)]
        assert [thing for thing in held if isinstance(thing, AgentState)] == [
            parts["controller"].state
        ]


def test_the_replay_notices_a_parameter_that_reaches_others_without_a_message(monkeypatch):
    def leak(vehicle, parameters, values):
        change(vehicle, parameters, values)
        for parts in agents.values():
            parts["agent"].state.config.parameters[vehicle.index] = parameters

    change, grows = AgentSpec.change, {"changes": [{"time": 0.5, "parameters": {"width": 4.0}}]}
    scenario = cars((0, 0.1, 30), (14, 0, 24, grows), duration=1, road={"width": 14})
    scenario |= {"seed": 0, "network": {"loss": 1.0}}
    scenario["controller"] = {"prediction": "derivative", "guard": True}
    with taping() as (tapes, agents), monkeypatch.context() as patch:
        patch.setattr(AgentSpec, "change", leak)
        simulate(scenario)
    assert any(outcome != call.outcome for call, outcome in play(tapes[0], *alone(scenario, 0)))


def test_the_tape_refuses_a_departure_that_no_message_told(monkeypatch):
    def part_from(_shield, other):
        pass

    def leave(loop, node, happening, leave=Loop._leave):
        leave(loop, node, happening)
        loop.nodes[0].agent.shield.part_from(node.index)

    monkeypatch.setattr(ShieldFilter, "part_from", part_from, raising=False)
    monkeypatch.setattr(Loop, "_leave", leave)
    scenario = in_lanes((0, 1, 10), (60, 1, 10, {"leaves_at": 0.1}), duration=0.2)
    with taping(), pytest.raises(AssertionError, match="is told other = 1"):
        simulate(scenario, {"controller.shield": True})
