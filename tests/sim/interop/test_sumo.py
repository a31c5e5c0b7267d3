import gzip
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sim
import studies
from support.sumo_files import MIXED_TRAFFIC, WEAVING_TRAFFIC, write_sumo

pytestmark = pytest.mark.filterwarnings("ignore::sim.MotionWarning", "error::sim.ScenarioWarning")

STEADY = '<vType id="car" speedDev="0" sigma="0"/>'
QUICK = {"controller.sample_time": 0.05, "record": "states"}
SHIELD = {"controller.shield": True}
FCD = '<output><fcd-output value="fcd.xml"/><tripinfo-output value="trips.xml"/></output>'


def vehicle(name, route="in out", depart=0, lane=0, speed="desired", more=""):
    first, last = route.split()
    return (
        f'<trip id="{name}" type="car" depart="{depart}" from="{first}" to="{last}" '
        f'departLane="{lane}" departSpeed="{speed}" {more}/>'
    )


def sumos_own_view(folder):
    steps = ElementTree.parse(folder / "fcd.xml").getroot()
    rows = [{"time": step.get("time"), **car.attrib} for step in steps for car in step]
    return pd.DataFrame(rows).astype(dict.fromkeys(["time", "x", "y", "speed"], float))


def legs(run, name):
    return run.agents[run.agents.name == name].dropna(subset="enters_at")


class Ram:
    def control(self, view):
        return {"speed": 33.0, "yaw_rate": 0.0}


class Brake:
    def control(self, view):
        return {"speed": max(20.0 - 2 * view.time, 0.0), "yaw_rate": 0.0}


class Stand:
    def control(self, view):
        return {"speed": 0.0, "yaw_rate": 0.0}


@pytest.fixture(scope="module")
def motorway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motorway")
    file = write_sumo(folder, end=50, options=FCD)
    return sim.run(file, QUICK | {"network.loss": 0.3}), sumos_own_view(folder)


def test_ours_drive_among_sumos_without_contact(motorway):
    run, seen = motorway
    summary, came = run.summary, run.agents.dropna(subset="enters_at")
    assert (summary["collisions"], summary["sumo_collisions"], summary["off_road"]) == (0, 0, 0)
    assert summary["progress"] > 0.9 and summary["delivery_ratio"] == pytest.approx(0.7, abs=0.02)
    assert 0.15 < (came.behaviour == "cooperative").sum() / came.name.nunique() < 0.5
    assert {name.partition(".")[0] for name in set(seen.id) - set(came.name)} <= {"other", "on"}
    assert not came.name.str.startswith("other").any()
    departures = seen.groupby("id").time.min()
    main = came[came.name.str.startswith("main")].set_index("name")
    assert np.allclose(main.enters_at, departures[main.index])
    assert sorted(run.vehicles.name) == sorted(set(came.name))


@pytest.mark.parametrize(
    "files", [{}, {"map": ("weave",), "routes": WEAVING_TRAFFIC}], ids=["motorway", "weave"]
)
def test_shielded_cars_come_and_go_with_the_flows(tmp_path, files):
    settings = {"controller.shield": True, "network.loss": 0.3, "sumo.connected": 0.6, "seed": 1}
    run = sim.run(write_sumo(tmp_path, end=40, **files), QUICK | settings)
    summary, ours = run.summary, run.agents[run.agents.behaviour == "cooperative"]
    assert (summary["collisions"], summary["sumo_collisions"], summary["off_road"]) == (0, 0, 0)
    assert summary["progress"] > 0.8
    assert {"main", "on"} <= set(ours.dropna(subset="enters_at").name.str.partition(".")[0])


def test_sumo_and_our_tables_have_each_vehicle_in_the_same_place(motorway):
    run, seen = motorway
    states = run.states.merge(run.agents, on="agent").assign(time=lambda rows: rows.time.round(6))
    both = states.merge(seen, left_on=["name", "time"], right_on=["id", "time"])
    both = both[both.y_x.abs() < 5]
    nose = both.plane_x + 1j * both.plane_y + both.length / 2 * np.exp(1j * both.direction)
    assert set(both.behaviour) == {"cooperative", "scripted"} and len(both) > 5000
    misses = (nose - (both.x + 1j * both.y_y)).abs()
    assert misses.quantile(0.9) < 0.15 and misses.max() < 0.8
    assert (both.speed_x - both.speed_y).abs().quantile(0.999) < 0.5


def test_the_same_seed_gives_the_same_result_from_the_stored_scenario_too(tmp_path):
    file = write_sumo(tmp_path, end=12)
    first, other = (sim.run(file, QUICK | {"seed": seed}) for seed in (1, 2))
    again = sim.run(first.scenario)
    assert first.states.equals(again.states) and first.agents.equals(again.agents)
    assert not first.agents.enters_at.equals(other.agents.enters_at)


def test_a_car_is_ours_from_the_merge_until_before_its_exit(tmp_path):
    file = write_sumo(tmp_path, STEADY + vehicle("visitor", "ramp exit"), end=90, options=FCD)
    run = sim.run(
        file, QUICK | {"sumo.connected": "all", "sumo.carriageway": carriageway(tmp_path)}
    )
    approach, ours, onward = (row for _, row in legs(run, "visitor").iterrows())
    assert (ours.behaviour, onward.behaviour) == ("cooperative", "scripted")
    assert (approach.leaves_at, ours.leaves_at) == (ours.enters_at, onward.enters_at)
    assert (ours.target_y, ours.target_speed) == pytest.approx((-3.2, 33))
    way = run.states.drop_duplicates("time")
    assert (way.s.diff() / way.time.diff()).dropna().between(19, 35).all(), "it never jumps"
    assert ElementTree.parse(tmp_path / "trips.xml").getroot()[0].get("arrivalLane") == "exit_0"


def carriageway(folder):
    edges = {e.get("from"): e for e in ElementTree.parse(folder / "map.net.xml").iter("edge")
             if e.get("priority") == "3"}  # fmt: skip
    chain = [edges["a"]]
    while chain[-1].get("to") in edges:
        chain.append(edges[chain[-1].get("to")])
    return [edge.get("id") for edge in chain]


def test_ours_follow_the_speed_limit_and_arrive(tmp_path):
    file = write_sumo(tmp_path, STEADY + vehicle("a"), end=85, options=FCD)
    run = sim.run(file, QUICK | {"sumo.connected": ["a"]})
    speeds = np.interp([1000, 2300], run.states.s, run.states.speed)
    assert speeds == pytest.approx([33, 28], abs=0.3)
    assert 2370 < run.states.s.max() < 2400 and run.summary["progress"] == pytest.approx(
        1, abs=0.01
    )
    assert sumos_own_view(tmp_path).time.max() <= legs(run, "a").leaves_at.item() < 80


@pytest.mark.parametrize("settings", [{}, SHIELD])
def test_ours_slow_down_gently_before_a_lower_limit_and_for_a_sign_that_changes(tmp_path, settings):
    steps = '<step time="0" speed="20"/><step time="18" speed="8"/>'
    signs = f'<variableSpeedSign id="works" lanes="out_0">{steps}</variableSpeedSign>'
    (tmp_path / "signs.xml").write_text(f"<additional>{signs}</additional>")
    car = vehicle("a", "middle out", more='departPos="600"')
    options = '<additional-files value="signs.xml"/>'
    file = write_sumo(tmp_path, STEADY + car, ("motorway", 1), end=25, options=options)
    way = sim.run(file, QUICK | settings | {"sumo.connected": "all"}).states
    lengths = {e.get("id"): e for e in ElementTree.parse(tmp_path / "map.net.xml").iter("lane")}
    sign = way.s[0] + 2.5 - 600 + float(lengths["middle_0"].get("length"))
    sign += float(lengths["middle-AddedOffRampEdge_0"].get("length"))
    assert np.interp([sign - 250, sign], way.s, way.speed) == pytest.approx([33, 20], abs=0.7)
    assert way.speed.iloc[-1] == pytest.approx(8, abs=0.3)
    assert (way.speed.diff() / way.time.diff()).min() > -4.6


@pytest.mark.parametrize("y", [-1.3, 1.3])
def test_sumos_drivers_see_a_car_of_ours_that_reaches_into_their_lane(tmp_path, y):
    class Astride:
        def control(self, view):
            angle = 0.2 * (y - view.state["y"]) - view.state["heading"]
            return {"speed": max(10 - 2 * view.time, 0), "yaw_rate": 6 * angle * (view.time < 5)}

    wide = '<vType id="wide" width="2.4" speedDev="0" sigma="0" lcSpeedGain="0" lcKeepRight="0"/>'
    ours = vehicle("ours", lane=1, speed=10, more='departPos="250"')
    theirs = vehicle("theirs", depart=2, lane=1 + int(np.sign(y))).replace('"car"', '"wide"')
    file = write_sumo(tmp_path, STEADY + wide + ours + theirs, end=14)
    settings = {"sumo.connected": ["ours"], "controller.custom": Astride}
    run = sim.run(file, QUICK | settings)
    assert 1.15 < abs(run.states.query("agent == 1").y.iloc[-1]) < 1.55, "0.05 m or more in the way"
    assert (run.summary["collisions"], run.summary["sumo_collisions"]) == (0, 0)
    assert run.summary["min_gap"] < 10


def test_where_a_lane_forks_sumo_has_ours_on_the_way_that_it_takes(tmp_path):
    slow = STEADY.replace("/>", ' maxSpeed="6"/>') + vehicle(
        "a", "middle out", more='departPos="-9"'
    )
    sim.run(write_sumo(tmp_path, slow, end=4, options=FCD), QUICK | {"sumo.connected": "all"})
    seen = sumos_own_view(tmp_path)
    assert [lane[-2:] for lane in seen.lane.unique()] == ["_0", "_1", "_1"]
    assert seen.speed.between(5.7, 6.3).all()


def test_a_slow_driver_that_squeezes_by_does_not_graze(tmp_path):
    # It moves over just far enough, and a lorry's side lies on the edge of a sublane.
    lorry = '<vType id="lorry" vClass="truck" length="12"/>'
    ahead = vehicle("ours", speed=0, more='departPos="100"').replace('"car"', '"lorry"')
    types = STEADY.replace("/>", ' minGapLat="0" latAlignment="arbitrary"/>') + lorry
    file = write_sumo(
        tmp_path, types + ahead + vehicle("b", speed=0, more='departPos="80"'), end=14
    )
    run = sim.run(file, QUICK | {"sumo.connected": ["ours"], "controller.custom": Stand})
    assert run.summary["overtakes"] == 1 and 0.05 < run.summary["min_gap"] < 0.5


def test_a_driver_can_pull_out_although_ours_stands_close_behind(tmp_path):
    # It is bound for the exit, and the lane that it needs has ours 1 m behind its tail.
    edge, unchecked = "middle-AddedOffRampEdge", 'insertionChecks="none" departPos='
    ours = vehicle("ours", f"{edge} out", lane=1, speed=0, more=f'{unchecked}"224"')
    theirs = vehicle("theirs", f"{edge} exit", lane=2, speed=0, more=f'{unchecked}"230"')
    types = STEADY.replace("/>", ' maxSpeed="0.01"/>')
    settings = {"sumo.connected": ["ours"], "controller.custom": Stand}
    run = sim.run(write_sumo(tmp_path, types + ours + theirs, end=8), QUICK | settings)
    way = run.states[run.states.agent == legs(run, "theirs").agent.item()]
    assert way.y.iloc[0] - way.y.iloc[-1] > 3 and run.summary["collisions"] == 0


def test_a_jam_behind_a_breakdown_clears_without_contact(tmp_path):
    def broken(lane):
        stop = f'<stop lane="in_{lane}" endPos="{300 + 20 * lane}" until="{40 - 5 * lane}"/></trip>'
        return (
            vehicle(f"broken{lane}", lane=lane, speed=0, more='departPos="290"')[:-2] + f">{stop}"
        )

    routes = MIXED_TRAFFIC.replace(
        '<flow id="main"', broken(0) + broken(1) + broken(2) + '<flow id="main"'
    )
    routes = routes.replace('end="3600"', 'end="30"')
    run = sim.run(write_sumo(tmp_path, routes, end=65), QUICK | SHIELD | {"sumo.connected": 0.5})
    ours = run.states.merge(run.agents.query("behaviour == 'cooperative'"), on="agent")
    assert (run.summary["collisions"], run.summary["sumo_collisions"]) == (0, 0)
    assert ours.speed.min() < 0.5 and run.states.query("time == 65").speed.min() > 10
    assert ours.query("speed < 0.1").heading.abs().max() < 0.2


def test_sumos_drivers_stop_behind_ours(tmp_path):
    routes = (
        STEADY + vehicle("ours", speed=20, more='departPos="150"') + vehicle("theirs", speed=20)
    )
    file = write_sumo(tmp_path, routes, ("motorway", 1), end=30)
    run = sim.run(file, QUICK | {"sumo.connected": ["ours"], "controller.custom": Brake})
    last = run.states.merge(run.agents, on="agent").groupby("name").last()
    assert last.speed.max() < 0.01
    assert last.s["ours"] - last.s["theirs"] == pytest.approx(5 + 2.5, abs=0.1)  # its minGap


def test_one_that_waits_at_the_edge_of_our_lane_does_not_pull_out_before_ours(tmp_path):
    # In a sublane that both reach into, it would count on ours braking for it already.
    place = 'departPos="245" departPosLat="0.79" insertionChecks="none"'
    waiting = vehicle("theirs", "middle-AddedOnRampEdge out", depart=9, speed=0, more=place)
    routes = STEADY + vehicle("ours", more='departPos="500"') + waiting
    settings = {"sumo.connected": ["ours"], "controller.shield": True}
    run = sim.run(write_sumo(tmp_path, routes, end=16), QUICK | settings)
    assert run.summary["collisions"] == 0 and run.summary["min_gap"] < 1
    assert run.states.query("agent == 1").speed.min() > 30


def test_ours_see_sumos_by_sensor_and_both_judges_find_a_crash(tmp_path):
    slow = '<vType id="slow" maxSpeed="8" sigma="0"/>'
    ahead = vehicle("theirs", speed=8, more='departPos="250"').replace('"car"', '"slow"')
    file = write_sumo(tmp_path, STEADY + slow + ahead + vehicle("ours"), ("motorway", 1), end=20)
    settings = QUICK | {"sumo.connected": ["car"]}
    careful = sim.run(file, settings).summary
    assert (careful["collisions"], careful["sumo_collisions"]) == (0, 0)
    events = sim.run(file, settings | {"controller.custom": Ram}).events
    crash = events[events.event.isin(["contact", "sumo collision"])]
    assert len(set(crash.event)) == len(crash) == 2 and np.ptp(crash.time) <= 0.1
    assert crash.time.min() == pytest.approx((250 - 5 - 5.1) / (33 - 8), abs=0.05)


def test_a_sweep_varies_the_share_and_notices_other_routes(tmp_path):
    plan = {
        "scenario": write_sumo(tmp_path, end=6),
        "set": {"controller.sample_time": 0.05},
        "grid": {"sumo.connected": [0, 1]},
    }
    solves = studies.sweep(plan, tmp_path / "sweep.h5", workers=1).runs.solves
    assert solves[0] == 0 < solves[1]
    routes = tmp_path / "cars.rou.xml"
    routes.write_text(routes.read_text().replace("0.6", "0.5"))
    with pytest.raises(sim.ResultError, match=r"cars\.rou\.xml has changed"):
        studies.sweep(plan, tmp_path / "sweep.h5", workers=1)


def test_packed_files_includes_and_a_late_begin_are_read(tmp_path):
    routes = '<include href="types/car.xml"/>' + vehicle("7", depart=3602)
    file = Path(write_sumo(tmp_path, routes, end="1:00:05", options='<begin value="3600"/>'))
    (tmp_path / "types").mkdir()
    (tmp_path / "types/car.xml").write_text(f"<routes>{STEADY}</routes>")
    (tmp_path / "map.gz").write_bytes(gzip.compress((tmp_path / "map.net.xml").read_bytes()))
    file.write_text(file.read_text().replace("map.net.xml", "map.gz"))
    run = sim.run(file, QUICK | {"sumo.connected": [7]})
    assert (run.states.time.min(), run.states.time.max(), run.summary["solves"]) == (2, 5, 61)


def test_an_error_in_mid_run_keeps_what_was_simulated(tmp_path, capfd):
    # SUMO reads routes only a little ahead, so it meets the fault late.
    routes = [vehicle(f"v{time}", depart=time) for time in (0, 3, 6)] + [vehicle("x", "in no", 9)]
    file = write_sumo(tmp_path, STEADY + "".join(routes), options='<route-steps value="1"/>')
    with pytest.raises(sim.ScenarioError, match=r"SUMO failed at .*'no'") as caught:
        sim.run(file, QUICK | {"sumo.connected": "all"}, output=tmp_path / "run.h5")
    kept = sim.load(caught.value.run.path)
    assert not kept.summary["complete"] and 3 < kept.states.time.max() < 9
    assert kept.agents.enters_at[:2].tolist() == [0, 3] and not capfd.readouterr().err


CROSSING = STEADY + vehicle("along", "wm me") + vehicle("across", "sm mn")
THROUGH = {"sumo.carriageway": "wm me"}


@pytest.mark.parametrize(
    ("files", "settings", "complaint"),
    [
        (
            {"routes": CROSSING, "map": ("crossroads",)},
            THROUGH,
            "'across' is crossing traffic at the junction 'm'.* could end with 'wm'",
        ),
        (
            {
                "routes": STEADY + vehicle("a", "wm me") + vehicle("b", "sm me"),
                "map": ("crossroads",),
            },
            THROUGH,
            "'b' is crossing traffic",
        ),
        (
            {"routes": STEADY + vehicle("a", "wm me"), "map": ("crossroads", "traffic_light")},
            THROUGH,
            "a traffic light at the junction 'm'",
        ),
        (
            {"routes": STEADY + vehicle("a", "sm mn"), "map": ("crossroads",)},
            {"sumo.carriageway": "sm mn"},
            "to give way",
        ),
        ({"options": '<mesosim value="1"/>'}, {}, "with mesosim, vehicles have no lanes"),
        ({"routes": STEADY}, {}, "no vehicle departs"),
        ({"routes": "<trip"}, {}, r"SUMO failed: .*cars\.rou\.xml"),
        ({"options": '<no-such-option value="1"/>'}, {}, "No option with the name"),
        ({"options": "<"}, {}, r"road\.sumocfg: SUMO failed: .*expected"),
        ({"options": '<additional-files value="gone.xml"/>'}, {}, "gone.xml: cannot be read"),
        ({"end": "soon"}, {}, "end is 'soon', which is not a time"),
        ({}, {"sumo.carriageway": ["in", "outt"]}, "did you mean 'out'"),
        ({}, {"sumo.carriageway": "in out"}, "'in' does not lead to 'out'"),
        ({}, {"sumo.connected": 33}, "expected a share from 0 to 1"),
        ({}, {"sumo.connected": ["other"]}, "'other' never comes onto the carriageway"),
        ({}, {"sumo.step": 0.0015}, "whole milliseconds"),
        ({}, {"road.lanes": 2}, "road.lanes: the road is that of SUMO's map"),
        ({}, {"agents": [{"s": 0, "speed": 1}]}, "all vehicles come from SUMO's routes"),
    ],
)
def test_what_cannot_be_run_is_refused_in_one_line(tmp_path, capfd, files, settings, complaint):
    with pytest.raises(sim.ScenarioError, match=complaint) as caught:
        sim.run(write_sumo(tmp_path, **{"end": 5} | files), settings)
    assert "\n" not in str(caught.value) and "dmpc-sumo" not in str(caught.value)
    assert capfd.readouterr() == ("", "")


def test_a_name_that_matches_nothing_brings_a_warning(tmp_path):
    with pytest.warns(sim.ScenarioWarning, match="no vehicle, flow or type 'mian' .* 'main'"):
        sim.run(write_sumo(tmp_path, end=3), QUICK | {"sumo.connected": ["mian", "on"]})


def test_without_the_extra_one_line_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(sim.ScenarioError, match=r'pip install "\.\[sumo\]"'):
        sim.run(write_sumo(tmp_path, end=1.5))
