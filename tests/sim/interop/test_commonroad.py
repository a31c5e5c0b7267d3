import logging
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import sim
from support.commonroad_files import LANE, car, document, ego, lanelet, parked, place, two_lanes

LEFT, RIGHT = LANE / 2, -LANE / 2
TRAFFIC = [car(11, 40, RIGHT + 0.4, 15, gain=1.0), car(12, 25, LEFT, 20), ego(99, 10, RIGHT, 16)]
LOSSY = {"network.loss": 0.3, "network.delay": 0.1}
CHOICE = "commonroad.connected"


@pytest.fixture
def write(tmp_path):
    def write(*parts, lanes=None):
        (tmp_path / "bend.xml").write_text(
            document(*(two_lanes() if lanes is None else lanes), *parts)
        )
        return tmp_path / "bend.xml"

    return write


def test_recorded_vehicles_replay_where_the_file_puts_them(write):
    run = sim.run(write(*TRAFFIC, parked(20, 150, LEFT)))
    assert run.agents.name.tolist() == ["car 11", "car 12", "parkedVehicle 20", "ego 99"]
    assert run.agents.behaviour.tolist() == ["scripted", "scripted", "parked", "cooperative"]
    assert run.agents.radio.tolist() == [False, False, False, True]
    first = run.states[run.states.agent == 1]
    expected = [place(40 + 15 * t + t * t / 2, RIGHT + 0.4) for t in first.time]
    assert first.time.max() == 4.0
    assert (first.plane_x + 1j * first.plane_y).tolist() == pytest.approx(expected, abs=0.005)


def test_the_road_is_the_main_carriageway_and_not_the_ramp(write):
    run = sim.run(write(*TRAFFIC))
    assert sim.load_scenario(run.scenario).road.width == pytest.approx(2 * LANE, abs=0.05)
    inner = run.road[run.road.s.between(40, 160)]
    assert inner.curvature.to_numpy() == pytest.approx(1 / 400, rel=0.05)
    expected = [place(s, 0) for s in inner.s]
    assert (inner.plane_x + 1j * inner.plane_y).tolist() == pytest.approx(expected, abs=0.1)


def test_a_connected_vehicle_aims_for_its_lane_and_its_mean_speed(write):
    chosen, other = sim.load_scenario(write(*TRAFFIC), {CHOICE: [11]}).agents
    assert (chosen.behaviour, chosen.radio, other.behaviour) == ("cooperative", True, "scripted")
    found = chosen.y, chosen.speed, chosen.target_y, chosen.target_speed
    assert found == pytest.approx((RIGHT + 0.4, 15, RIGHT, 17), abs=0.05)


@pytest.mark.parametrize(("group", "count"), [("none", 0), ("ego", 1), ("recorded", 2), ("all", 3)])
def test_groups_choose_the_agents(write, group, count):
    agents = sim.load_scenario(write(*TRAFFIC), {CHOICE: group}).agents
    assert sum(agent.behaviour == "cooperative" for agent in agents) == count


def test_a_car_recorded_above_the_usual_speed_limit_can_be_an_agent(write):
    run = sim.run(write(car(11, 5, LEFT, 58, steps=range(11))), {CHOICE: "all"})
    assert run.states.speed.min() > 57


def test_the_ego_sees_a_silent_vehicle_and_does_not_hit_it(write):
    file = write(car(11, 45, RIGHT, 8), ego(99, 10, RIGHT, 20))
    assert sim.run(file).summary["collisions"] == 0
    assert sim.run(file, {"controller.sensor_range": 0}).summary["collisions"] == 1


def test_a_short_record_is_continued_both_ways_without_inventing_a_collision(write):
    brief = car(12, 10, RIGHT, 20, steps=range(5, 11))
    run = sim.run(write(car(11, 40, RIGHT, 5), brief))
    assert run.states.s[run.states.agent == 2].iloc[0] == pytest.approx(10, abs=0.2)
    assert run.summary["min_gap"] > 0.9


@pytest.mark.parametrize("network", [{}, LOSSY])
def test_agents_that_start_inside_their_margins_do_not_touch(write, network):
    queue = [
        car(10 * lane + k, 20 + 5.2 * k + lane, y, 6 - 0.5 * k)
        for lane, y in ((1, 1.2), (2, -1.2))
        for k in range(4)
    ]
    run = sim.run(write(*queue), {CHOICE: "recorded", "duration": 8} | network)
    assert run.couplings.constraint[run.couplings.time == 0].min() < 0
    assert (run.summary["collisions"], run.summary["off_road"]) == (0, 0)


@pytest.mark.parametrize(
    ("parts", "overrides", "message"),
    [
        ([*TRAFFIC, car(13, 90, 0, 1, turn=np.pi / 2)], {}, "car 13 is crossing traffic, at 90°"),
        ([*TRAFFIC, car(13, 90, LEFT, 1, turn=3.0)], {}, "car 13 is oncoming traffic"),
        ([re.sub("<velocity>.*?</velocity>", "", TRAFFIC[2])], {}, "problem 99 has no velocity"),
        ([], {}, "no vehicles and no planning problem"),
        (["<lanelet"], {}, "not valid XML"),
        (['<dynamicObstacle id="7"/>'], {}, "a part is missing or malformed"),
        (TRAFFIC, {CHOICE: [7]}, r"no moving vehicle has the id 7; the ids are \[11, 12, 99\]"),
        (TRAFFIC, {CHOICE: "recordd"}, "did you mean 'recorded'"),
        (TRAFFIC, {"commonroad.conected": "all"}, "its only key is commonroad.connected"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(write, parts, overrides, message):
    with pytest.raises(sim.ScenarioError, match=f"bend.xml: .*{message}"):
        sim.load_scenario(write(*parts), overrides)


def without(text, name):
    return re.sub(f"<{name}>.*?</{name}>", "", text)


def as_point_mass(text):
    def components(state):
        direction, speed = (float(re.search(f"<{n}><exact>(.*?)<", state[0])[1]) for n in NAMES)
        x, y = speed * np.cos(direction), speed * np.sin(direction)
        both = f"<velocity><exact>{x}</exact></velocity><velocityY><exact>{y}</exact></velocityY>"
        return without(without(state[0], NAMES[0]), NAMES[1]).replace("<time>", f"{both}<time>")

    return re.sub(r"<(initialState|state)>.*?</\1>", components, text)


def with_its_start_repeated(text):
    start = re.search("<initialState>(.*)</initialState>", text)[1]
    return text.replace("<trajectory>", f"<trajectory><state>{start}</state>")


NAMES = "orientation", "velocity"
ODDITIES = {
    "point mass": as_point_mass,
    "no velocity": lambda text: without(text, "velocity"),
    "no orientation": lambda text: without(text, "orientation"),
    "start repeated": with_its_start_repeated,
    "broken sign": lambda text: text + '<trafficSign id="1"/><intersection id="x"/>',
}


@pytest.mark.parametrize("oddity", ODDITIES)
def test_a_record_in_another_form_is_the_same_vehicle(write, oddity):
    file = write(ODDITIES[oddity](car(11, 150, LEFT, 15, steps=range(21))))
    (agent,) = sim.load_scenario(file, {CHOICE: "all"}).agents
    found = agent.s, agent.y, agent.heading, agent.speed, agent.target_speed
    assert found == pytest.approx((150, LEFT, 0, 15, 15), abs=0.15)


def test_a_shape_keeps_its_own_centre_and_orientation(write):
    own = "<orientation>0.5</orientation><center><x>2</x><y>-1</y></center></rectangle>"
    box = sim.load_scenario(write(parked(20, 90, LEFT).replace("</rectangle>", own), *TRAFFIC))
    (box,) = (agent for agent in box.agents if agent.behaviour == "parked")
    found = box.s, box.y, box.heading, box.length, box.width
    assert found == pytest.approx((92, LEFT - 1, 0.5, 4.4, 1.8), abs=0.06)


def test_the_record_of_the_ego_gives_way_to_it_and_a_standing_car_may_face_any_way(write):
    file = write(car(11, 10, RIGHT, 16), car(12, 90, 9, 0, turn=3.0), ego(99, 10, RIGHT, 16))
    with pytest.warns(
        sim.ScenarioWarning, match=r"vehicle 11 starts where .*connected = .recorded"
    ):
        agents = sim.load_scenario(file).agents
    assert [(a.name, a.behaviour) for a in agents] == [
        ("car 12", "parked"),
        ("ego 99", "cooperative"),
    ]
    assert [a.name for a in sim.load_scenario(file, {CHOICE: [11]}).agents] == ["car 11", "car 12"]
    with pytest.warns(sim.ScenarioWarning, match="starts where"):
        (agent,) = sim.load_scenario(write(car(9, 10, RIGHT, 16), ego(9, 10, RIGHT, 16))).agents
    assert agent.name == "ego 9"


def test_the_free_lane_of_the_other_direction_serves_to_pass_a_parked_car(write):
    own = lanelet(1, 0, 200, -LANE, '<adjacentLeft ref="2" drivingDir="opposite"/>')
    other = (
        lanelet(2, 200, 0, 0).replace("left", "up").replace("right", "left").replace("up", "right")
    )
    lanes, start = [own, other], ego(99, 20, RIGHT, 15)
    assert sim.load_scenario(write(start, lanes=lanes)).road.width == pytest.approx(LANE, abs=0.1)
    run = sim.run(write(parked(20, 60, RIGHT), start, lanes=lanes))
    assert run.scenario["road"]["width"] == pytest.approx(2 * LANE, abs=0.1)
    assert [run.summary[key] for key in ("collisions", "off_road", "overtakes")] == [0, 0, 1]


def test_the_protobuf_format_is_refused_by_name(tmp_path):
    (tmp_path / "bend.pb").write_bytes(b"\n\0")
    with pytest.raises(sim.ScenarioError, match="protobuf format cannot be read; use the XML"):
        sim.load_scenario(tmp_path / "bend.pb")


def test_a_file_with_only_a_planning_problem_lasts_until_its_goal_ends(write):
    scenario = sim.load_scenario(write(ego(9, 10, RIGHT, 5), lanes=[lanelet(1, 0, 100, -LANE)]))
    assert (scenario.duration, len(scenario.agents)) == (5.0, 1)


def test_reading_leaves_the_programs_logging_as_it_was(write):
    logging.disable(logging.ERROR)
    try:
        sim.load_scenario(write(*TRAFFIC))
        assert not logging.getLogger().isEnabledFor(logging.ERROR)
    finally:
        logging.disable(logging.NOTSET)


def test_a_missing_extra_names_the_command_that_installs_it(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "commonroad.common.reader.file_reader_xml", None)
    with pytest.raises(sim.ScenarioError, match=r'pip install "\.\[commonroad\]"'):
        sim.load_scenario(write(*TRAFFIC))


def published(name):
    path = Path(__file__).parents[4] / "shared/data/commonroad" / name
    if not path.exists():
        pytest.skip(f"the public file {name} is not beside this checkout")
    return path


@pytest.mark.parametrize("network", [{}, LOSSY])
def test_nothing_touches_on_us_101_with_every_recorded_car_an_agent(network):
    run = sim.run(published("USA_US101-4_1_T-1.xml"), {CHOICE: "recorded"} | network)
    assert run.agents.behaviour.tolist() == ["cooperative"] * 22
    assert (run.summary["collisions"], run.summary["off_road"]) == (0, 0)


def test_the_older_format_with_intervals_runs():
    run = sim.run(published("DEU_A9-3_1_T-1.xml"))
    assert (len(run.agents), run.states.time.max(), run.summary["collisions"]) == (10, 6.0, 0)
