"""Every part under every scheme."""

import ast
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.scenario.schemes import SCHEMES
from sim.setup.conflicts import CONFLICTS, STANDING_ALONE
from studies.experiments.safety.generated import generated_scenario
from support.runs import cars, in_lanes, track

ROOT = Path(__file__).parents[3]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)
pytestmark = pytest.mark.filterwarnings("ignore:no effect")


class Steady:
    def control(self, view):
        return [20.0, 0.0]


def spied(scenario, settings, law=lambda view: {"speed": 20.0, "yaw_rate": 0.0}, number=1):
    views = []

    with sim.start(scenario, settings, controlled=[number]) as live:
        while not live.finished:
            views.append((live.time, live.views[number]))
            live.step({number: law(live.views[number])})
    return live.result, views


def test_no_file_but_the_list_of_schemes_names_one():
    files = [
        path
        for folder in ("sim", "network", "solvers", "vehicles")
        for path in (ROOT / folder).rglob("*.py")
    ]
    naming = {
        path.relative_to(ROOT).as_posix()
        for path in files
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and node.value in SCHEMES
    }
    assert naming == {"sim/scenario/schemes.py"}


def test_the_manual_lists_what_cannot_combine_as_the_refusals_do():
    manual = (
        (ROOT / "docs/schemes.md").read_text().split("## What cannot combine")[1].split("\n## ")[0]
    )
    rows = [row for row in manual.replace("`", "").splitlines() if row.startswith("| ")][1:]
    assert rows == [
        f"| {c.setting} | {c.beside.format(', '.join(c.schemes()))} | {c.reason} |"
        for c in CONFLICTS + STANDING_ALONE
    ]


@every_scheme
def test_shielded_traffic_flows_on_the_ideal_network(scheme):
    summary = sim.run(
        "highway", {"controller.scheme": scheme, "duration": 10, "traffic.cars": 8}
    ).summary
    assert (summary["collisions"], summary["off_road"], summary["unproven"]) == (0, 0, 0)
    assert summary["progress"] > 0.9


@every_scheme
def test_the_shield_holds_a_reckless_controller_behind_a_parked_car(scheme):
    scenario = in_lanes((0, 1, 25), (120, 1, 0, {"behaviour": "parked"}), lanes=1)
    settings = {"controller": {"scheme": scheme, "shield": True}, "network.delay": 0.03}
    run, _ = spied(scenario, settings | {"duration": 8}, lambda view: [50.0, 0.2])
    assert (run.summary["collisions"], run.summary["off_road"]) == (0, 0)
    assert 100 < track(run, 1).s.iloc[-1] < 116
    assert track(run, 1).speed.diff().min() >= -8 * 0.02 - 1e-9


@pytest.mark.slow
@every_scheme
def test_generated_shielded_runs_have_no_contact(scheme):
    for seed in range(20_000, 20_050):
        scenario = generated_scenario(seed, scheme=scheme)[1] | {"record": "summary"}
        with sim.errors.collected():
            summary = sim.run(scenario).summary
        assert (summary["collisions"], summary["off_road"]) == (0, 0), seed


@pytest.mark.parametrize(
    "scheme", [name for name, traits in SCHEMES.items() if traits.uses_network]
)
@pytest.mark.parametrize("other", [{"behaviour": "parked"}, {"target_speed": 0}])
def test_a_shield_learns_of_a_departure_by_message_and_in_no_other_way(scheme, other):
    def end(leaving, outage):
        scenario = in_lanes((0, 1, 10), (60, 1, 0, other | leaving), lanes=1, duration=10)
        scenario["network"] = {"outages": [{"start": outage, "end": 99, "agents": [2]}]}
        return track(
            sim.run(scenario, {"controller": {"scheme": scheme, "shield": True}}), 1
        ).s.iloc[-1]

    assert end({"leaves_at": 3.0}, 0.5) == pytest.approx(end({}, 0.5), abs=0.5)
    assert end({}, 0.5) < 56
    assert end({"leaves_at": 3.0}, 2.0) > 70  # the farewell is lost, but a notice came before


@pytest.mark.filterwarnings("ignore::sim.MotionWarning")
@every_scheme
def test_the_sensor_shows_a_car_without_a_radio(scheme):
    scenario = cars((0, 0.1, 25), (120, 0, 0, {"behaviour": "parked", "radio": False}), duration=7)
    scenario |= {"road": {"width": 12}, "controller": {"scheme": scheme, "guard": True}}
    assert sim.run(scenario).summary["collisions"] == SCHEMES[scheme].uses_network
    summary = sim.run(scenario, {"controller.sensor_range": 100}).summary
    assert (summary["collisions"], summary["overtakes"]) == (0, 1)


def test_readings_take_bytes_in_the_reports_and_are_lost_with_them():
    scenario = cars(
        (0, 0, 20), (50, 3, 20, {"behaviour": "scripted", "radio": False}), duration=0.2
    )
    scenario["controller"] = {"scheme": "remote", "sensor_range": 100}
    sizes = sim.run(scenario).messages.query("sender == 1").bytes
    assert set(sizes) == {56 + 2 + 64}
    assert sim.run(scenario).beliefs.sensed.eq(1).all() and len(sim.run(scenario).beliefs)
    assert sim.run(scenario, {"network.links": [{"sender": 1, "loss": 1}]}).beliefs.empty


def test_a_report_keeps_the_readings_that_fit_the_radio_and_matter_most():
    parked = [
        (s, y, 0, {"behaviour": "parked", "radio": False})
        for s in range(-60, 61, 10)
        for y in (-5, 5)
    ]
    scenario = cars(
        (0, 0, 20), (35, 0, 20, {"behaviour": "scripted", "radio": False}), *parked, duration=0.5
    )
    settings = {"controller": {"scheme": "remote", "sensor_range": 100, "sample_time": 0.1}}
    run, views = spied(scenario, settings | {"network.radio.standard": "lte-v2x"})
    assert run.messages.bytes.max() <= 760
    assert all(len(v.detections) == 10 and v.detections[0].agent == 2 for _, v in views)


@pytest.mark.filterwarnings("ignore::sim.MotionWarning")
def test_the_station_steers_around_a_dead_car_that_another_sees():
    scenario = in_lanes((0, 1, 20), (70, 1, 20, {"fails_at": 1, "failure_braking": 4}), lanes=1)
    scenario["controller"] = {"scheme": "remote", "guard": True}
    assert sim.run(scenario).summary["collisions"] == 1
    assert sim.run(scenario, {"controller.sensor_range": 100}).summary["collisions"] == 0


def test_at_the_station_an_own_controller_has_the_report_as_it_is_and_its_answer_travels():
    def law(view):
        return {"speed": 20 + view.time + view.ahead, "yaw_rate": 0.0}

    settings = {"duration": 1, "controller.scheme": "remote", "network.delay": 0.06}
    run, views = spied("overtake", settings, law)
    own = track(run, 1)
    for now, view in views:
        assert view.time == pytest.approx(now - 0.06)
        assert view.state["s"] == own.s[round(view.time, 9)]
        assert [other.agent for other in view.neighbours] == [2]
    assert own.speed[0.12:].tolist() == pytest.approx((20 + own.index - 0.12)[6:].tolist())


def test_under_centralized_an_own_controller_and_the_solver_see_each_other_as_they_are():
    settings = {"controller.scheme": "centralized", "network.loss": 1.0}
    run, views = spied("overtake", settings, lambda view: [24.0, 0.0], number=2)
    for now, view in views:
        (other,) = view.neighbours
        assert (other.age, other.path["y"][0]) == (0, pytest.approx(track(run, 1).y[now]))
    assert (run.summary["collisions"], run.summary["overtakes"]) == (0, 1)
    assert run.messages.empty


def test_under_turns_an_own_controller_waits_for_its_turn():
    settings = {"duration": 0.1, "controller.scheme": "sequential", "network.delay": 0.004}
    _, views = spied("overtake", settings, number=2)
    assert [now for now, _ in views] == pytest.approx(0.004 + 0.02 * np.arange(5))


@every_scheme
def test_a_classical_platoon_damps_its_leaders_swing(scheme):
    settings = {"controller.scheme": scheme, "duration": 12, "controller.sample_time": 0.05}
    settings |= {"messages.interval": 0.05, "record": "states"}
    swings = sim.run("platoon", settings).states.groupby("agent").speed.agg(np.ptp)
    assert swings[1] > 3 and swings[8] > 0.5 and swings.is_monotonic_decreasing


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@every_scheme
@pytest.mark.parametrize("tightening", [None, "growing", "tube"])
@pytest.mark.parametrize("layer", ["guard", "shield"])
def test_guard_and_shield_work_over_exact_constraints_and_tightening(scheme, tightening, layer):
    scenario = in_lanes((0, 1, 28), (70, 1, 20), lanes=2, duration=14)
    scenario["bounded_disturbance"] = {"bound": {"s": 0.2, "y": 0.05}}
    scenario["controller"] = {"scheme": scheme, layer: True, "sample_time": 0.1}
    scenario["controller"] |= {"constraints": "exact", "tightening": tightening}
    summary = sim.run(scenario).summary
    assert (summary["collisions"], summary["off_road"], summary["overtakes"]) == (0, 0, 1)


@pytest.mark.parametrize(
    "settings",
    [
        {"controller.scheme": "centralized"},
        {"controller.scheme": "remote", "network.delay": 0.2},
        {"controller.scheme": "remote", "agents.1.clock_offset": 0.5},
    ],
)
@pytest.mark.parametrize("other", [{}, {"custom": Steady}])
def test_a_steady_neighbours_path_is_right_to_its_last_node(settings, other):
    _, views = spied(
        cars((0, -9, 20), (500, 1, 20, other), duration=1.5), settings | {"network.range": 1e3}
    )
    view = views[-1][1]
    assert view.neighbours[0].path["s"] == pytest.approx(
        500 + 20 * (view.time + view.ahead), abs=0.01
    )
    assert view.neighbours[0].path["y"] == pytest.approx(1.0, abs=1e-3)


def test_at_the_station_a_dead_cars_path_grows_old_and_gives_way_to_the_sensor():
    scenario = in_lanes((0, 1, 20), (60, 1, 20, {"fails_at": 1}), (400, 1, 20), lanes=1, duration=4)
    run, views = spied(
        scenario, {"controller": {"scheme": "remote", "shield": True, "sensor_range": 150}}
    )
    dead = views[-1][1].neighbours[0]
    assert (dead.agent, dead.sensed, dead.age > 2.9) == (2, 1, True)
    assert dead.path["s"][0] == pytest.approx(track(run, 2).s.iloc[-1], abs=0.3)


def test_a_graph_that_leaves_the_station_out_brings_a_warning():
    with pytest.warns(sim.ScenarioWarning, match="the station cannot steer agent 1: network.graph"):
        sim.run(
            "overtake", {"duration": 0.1, "controller.scheme": "remote", "network.graph": [[1, 2]]}
        )
