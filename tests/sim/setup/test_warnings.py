import pytest

import sim
from sim.errors import collected
from support import worlds
from support.runs import cars


def told_of(scenario, overrides=None):
    with collected() as told:
        sim.run(scenario, overrides)
    return "\n".join(map(str, told))


def carts(*agents):
    return {"duration": 0.04, "model": worlds.Cart, "agents": list(agents)}


@pytest.mark.parametrize(
    ("agent", "effort"),
    [
        ({"parameters": {"effort": -1.0}}, "-1"),
        ({"parameters": {"effort": 0.0}}, "0"),
        ({"changes": [{"time": 0.02, "parameters": {"effort": 0.0}}]}, "0"),
        ({"parameters": {"effort": 0.0, "jerk": 1.0}}, None),
    ],
)
def test_a_weight_that_leaves_an_input_undetermined_is_named(agent, effort):
    told = told_of(carts({}, agent))
    expected = f"agent 2: with effort = {effort}, jerk = 0, `running_cost` does not curve upward"
    assert expected in told if effort else "curve" not in told


def test_only_plant_parameters_that_move_nothing_are_named():
    own = {"decay": 1.0, "effort": 2.0}
    changes = [{"time": 0.02, "plant_parameters": {"most": 5.0, "wave": 1.0}}]
    assert told_of(carts({"plant_parameters": own, "changes": changes})) == (
        "no effect as the plant's dynamics have no such term: "
        "agents.1.plant_parameters.effort, agents.1.changes.1.plant_parameters.most"
    )


class Talker:
    def __init__(self, sends_plan):
        self.sends_plan = sends_plan

    def control(self, view):
        view.send(b"x")
        return [20, 0]


@pytest.mark.parametrize("sends_plan", [False, True])
def test_the_keys_of_plans_are_named_if_none_is_sent(sends_plan):
    controller = {"custom": Talker, "options": {"sends_plan": sends_plan}}
    scenario = cars((0, 0, 20), (50, 0, 20), duration=0.04, controller=controller)
    told = told_of(scenario, {"messages.bits": 16})
    assert told.endswith("sent no plan: messages.bits") != sends_plan


@pytest.mark.parametrize("behaviour", ["parked", "scripted"])
@pytest.mark.parametrize("more", [{}, {"state": {"x": 1.0}}, {"parameters": {"decay": 1.0}}])
def test_only_road_vehicles_are_scripted_or_parked(behaviour, more):
    with pytest.raises(sim.ScenarioError, match="is for road vehicles"):
        sim.run(carts({}, {"behaviour": behaviour, **more}))


class Ball(worlds.OutsidePlant):
    states, inputs, parameters = ("x", "age"), ("u",), {"radius": 1.0}

    def _do_nothing(self, *arguments):
        pass

    start = set_input = advance = read_state = _do_nothing


@pytest.mark.parametrize(
    "agent",
    [
        {"plant_parameters": {"radius": -1.0}},
        {"changes": [{"time": 0.02, "plant_parameters": {"radius": -1.0}}]},
    ],
)
def test_a_negative_size_is_refused(agent):
    with pytest.raises(sim.ScenarioError, match=r"radius is a size .* at least 0, not -1"):
        sim.run(carts({"plant": Ball, **agent}))


@pytest.mark.filterwarnings("error::sim.ScenarioWarning", "ignore::sim.MotionWarning")
@pytest.mark.parametrize("radio", [True, False])
def test_the_range_acts_on_a_shielded_car_that_hears_nobody(radio):
    scenario = {"duration": 2, "controller": {"shield": True}, "road": {"lanes": 1}}
    scenario["agents"] = [
        {"s": 0, "lane": 1, "speed": 30, "radio": radio},
        {"s": 120, "lane": 1, "behaviour": "parked", "radio": False},
    ]
    near, far = (sim.run(scenario, {"network.range": reach}).summary for reach in (100, 1e5))
    assert far["progress"] < 0.95 < near["progress"]


def test_a_key_of_the_other_radio_is_named_with_the_standard():
    radio = {"standard": "lte-v2x", "congestion_control": True}
    with pytest.warns(sim.ScenarioWarning, match="no effect under lte-v2x: network.radio.cong"):
        sim.run("overtake", {"duration": 0.1, "network.radio": radio})
