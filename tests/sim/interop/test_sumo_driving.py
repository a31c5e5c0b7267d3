"""Ours on other people's maps: the default carriageway, rings, rerouting and hand-overs."""

import numpy as np
import pytest

import sim
from support.sumo_maps import GeneratedMap, alone, build, fcd, trip_durations

pytestmark = pytest.mark.filterwarnings("ignore::sim.MotionWarning", "error::sim.ScenarioWarning")

ALL = {"controller.sample_time": 0.05, "record": "states", "sumo.connected": "all"}
STEADY = '<vType id="car" speedDev="0" sigma="0"/>'


def nodes(**places):
    return "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())


def edge(name, lanes=1, speed=25, more=""):
    ends = f'from="{name[0]}" to="{name[1]}"'
    return f'<edge id="{name}" {ends} numLanes="{lanes}" speed="{speed}" {more}/>'


def car(name, edges, more='departSpeed="max"', depart=0, kind="car"):
    route = f'<route edges="{edges}"/>'
    return f'<vehicle id="{name}" type="{kind}" depart="{depart}" {more}>{route}</vehicle>'


def by_vehicle(run):
    """The manual's recipe."""
    states = run.states.merge(run.agents[["agent", "name", "behaviour", "enters_at"]])
    return states.sort_values("enters_at").drop_duplicates(["name", "time"], keep="last")


def test_a_route_that_ends_on_an_exit_gives_its_best_stretch_and_reaches_the_exit(tmp_path):
    places = nodes(a=(0, 0), b=(1200, 0), c=(1400, 0), d=(1900, 0), x=(1600, -50))
    edges = edge("ab", 3) + edge("bc", 4) + edge("cd", 3) + edge("cx", 1, 20)
    links = '<connection from="bc" to="cx" fromLane="0" toLane="0"/>' + "".join(
        f'<connection from="ab" to="bc" fromLane="{n}" toLane="{n + 1}"/>'
        f'<connection from="bc" to="cd" fromLane="{n + 1}" toLane="{n}"/>'
        for n in range(3)
    )
    routes = STEADY + car("v", "ab bc cx", 'departLane="2" departSpeed="max"')
    file = build(tmp_path, places, edges, routes, links)
    alone(file, 80)
    expected = trip_durations(tmp_path)["v"]
    with pytest.warns(sim.ScenarioWarning, match="ours drive 'ab' to 'bc', the best stretch"):
        run = sim.run(file, ALL | {"duration": 80})
    assert run.scenario["road"]["lanes"] == 3 and run.vehicles.ours_for.item() > 30
    assert trip_durations(tmp_path)["v"] == pytest.approx(expected, rel=0.02)


def test_a_car_is_handed_back_in_time_to_stop_at_a_light(tmp_path):
    places = nodes(a=(0, 0), b=(600, 0), c=(700, 0)).replace('"b"', '"b" type="traffic_light"')
    red = '<tlLogic id="b" programID="red" type="static"><phase duration="99" state="r"/></tlLogic>'
    routes = STEADY + car("v", "ab bc")
    file = build(tmp_path, places, edge("ab") + edge("bc"), routes, additional=red)
    with pytest.warns(sim.ScenarioWarning, match="ours drive 'ab', .* traffic light at .* 'b'"):
        way = by_vehicle(sim.run(file, ALL | {"duration": 35})).sort_values("time")
    assert way.speed.iloc[-1] == 0 and 590 < way.s.iloc[-1] < 600
    assert (way.speed.diff() / way.time.diff()).min() > -4.6 and way.behaviour.nunique() == 2


def test_the_default_carriageway_stops_short_of_a_hairpin(tmp_path):
    edges = edge("ab", 3) + edge("bc", 3, more='shape="300,0 500,0 400,100"')
    places = nodes(a=(0, 0), b=(300, 0), c=(400, 100))
    file = build(tmp_path, places, edges, STEADY + car("v", "ab bc"))
    with pytest.warns(sim.ScenarioWarning, match="ours drive 'ab', .* 'bc' has a corner"):
        assert sim.run(file, ALL | {"duration": 20}).summary["off_road"] == 0


def test_a_map_with_no_stretch_for_cars_is_refused(tmp_path):
    routes = '<vType id="bike" vClass="bicycle"/>' + car("v", "ab", kind="bike")
    file = build(tmp_path, nodes(a=(0, 0), b=(99, 0)), edge("ab", more='allow="bicycle"'), routes)
    with pytest.raises(sim.ScenarioError, match=r"sumo\.carriageway: no route .* no lane for cars"):
        sim.run(file, {"duration": 5})


@pytest.mark.parametrize("rerouted", [False, True], ids=["repeated", "rerouted"])
def test_a_ring_is_a_circuit(tmp_path, rerouted):
    corners = 60 * np.exp(1j * np.linspace(0, 2 * np.pi, 41))
    shapes = [" ".join(f"{p.real:.2f},{p.imag:.2f}" for p in corners[n : n + 21]) for n in (0, 20)]
    edges = edge("ab", 1, 12, f'shape="{shapes[0]}"') + edge("ba", 1, 12, f'shape="{shapes[1]}"')
    turning = "".join(
        f'<rerouter id="{a}" edges="{a}"><interval end="1000"><destProbReroute id="{b}"/>'
        "</interval></rerouter>"
        for a, b in (("ab", "ba"), ("ba", "ab"))
    )
    way = "ab" if rerouted else "ab ba " * 5
    slow = '<vType id="slow" maxSpeed="6" sigma="0"/>'
    routes = STEADY + slow + car("ours", way, 'departPos="60"') + car("slow", way, kind="slow")
    places = nodes(a=(60, 0), b=(-60, 0))
    file = build(tmp_path, places, edges, routes, additional=turning * rerouted)
    run = sim.run(file, ALL | {"duration": 90, "sumo.connected": ["ours"]})
    assert run.scenario["road"]["closed"] and len(run.agents) == 2
    last, lap = by_vehicle(run).query("time == 90").set_index("name"), run.road.s.iloc[-1]
    assert last.s["slow"] == pytest.approx(2.6 + 6 * 90, rel=0.005)
    assert 7 < last.s["slow"] + lap - last.s["ours"] < 30, "ours has come round, and follows it"
    assert (run.summary["collisions"], run.summary["sumo_collisions"]) == (0, 0)


def test_a_car_that_stands_on_a_ring_stands_for_sumo_too(tmp_path):
    stop = '<stop lane="e0_0" endPos="60" duration="99"/>'
    routes = f'<vehicle id="w" route="main" depart="0" departPos="59">{stop}</vehicle>'
    routes += '<vehicle id="v" route="main" depart="1" departSpeed="0"/>'
    run = sim.run(GeneratedMap(0, ["ring"]).write(tmp_path, 30, routes), ALL)
    assert fcd(tmp_path).query("time > 25").speed.max() < 0.1 < run.states.speed.max()
    assert run.summary["sumo_collisions"] == 0


@pytest.mark.parametrize("traits", [["left-hand"], ["lengths", "no internal lanes"]])
def test_sumo_has_ours_where_we_have_them(tmp_path, traits):
    class Weave:
        def control(self, view):
            angle = 0.2 * (2.2 * np.sin(0.5 * view.time) - view.state["y"]) - view.state["heading"]
            return {"speed": 15.0, "yaw_rate": 3 * angle}

    drawn = GeneratedMap(5, traits)
    route = '<vehicle id="v" route="main" depart="0" departLane="1" departSpeed="15"/>'
    run = sim.run(drawn.write(tmp_path, 40, route), ALL | {"controller.custom": Weave})
    road, seen = run.scenario["road"], fcd(tmp_path)
    both = seen.merge(run.states.round({"time": 3}), on="time", suffixes=("_sumo", ""))
    both = both[~both.lane.str.startswith(":")]
    from_middle = (both.lane.str[-1].astype(int) - 1) * road["lane_width"] + both.posLat
    side = -1 if "left-hand" in traits else 1
    assert road["lanes"] == both.lane.str[-1].nunique() == 3 and both.edge.nunique() > 1
    assert abs(side * from_middle - both.y).max() < 0.15
    assert (both.s - both.pos).groupby(both.edge).agg(np.ptp).max() < 1.0


def test_on_a_left_hand_map_ours_obey_the_limit_of_their_own_lane(tmp_path):
    edges = edge("ab", 2, 30) + edge("bc", 2, 30).replace(
        "/>", '><lane index="0" speed="12"/></edge>'
    )
    cars = (car(n, "ab bc", f'departLane="{n}" departSpeed="30"', depart=3 * n) for n in (0, 1))
    places = nodes(a=(0, 0), b=(400, 0), c=(1200, 0))
    file = build(tmp_path, places, edges, STEADY + "".join(cars), flags=["--lefthand"])
    past = by_vehicle(sim.run(file, ALL | {"duration": 22})).query("s > 400")
    first = past.sort_values("time").groupby("name").first()
    assert first.speed.tolist() == pytest.approx([12, 30], abs=0.7) and first.y["0"] > 0


@pytest.mark.parametrize("shield", [False, True])
def test_a_hand_over_waits_for_room(tmp_path, shield):
    # It is put down at 25 m/s, 4 m behind one that does the same.
    ahead = car("ahead", "ab", 'departPos="59" departSpeed="25"')
    close = car("close", "ab", 'departPos="50" departSpeed="25" insertionChecks="none"')
    file = build(tmp_path, nodes(a=(0, 0), b=(900, 0)), edge("ab"), STEADY + ahead + close)
    settings = {"duration": 20, "sumo.connected": ["close"], "controller.shield": shield}
    run = sim.run(file, ALL | settings)
    ours = run.agents.query("behaviour == 'cooperative'").iloc[0]
    then = by_vehicle(run).query(f"time == {ours.enters_at}").set_index("name")
    further = then.speed["close"] ** 2 / (2 * 6.5) - then.speed["ahead"] ** 2 / (2 * 8)
    assert (ours.agent, ours["name"]) == (2, "close") and 0 < ours.enters_at < 10
    assert then.s["ahead"] - then.s["close"] - 5 > max(further, 4) and not run.summary["unproven"]
    assert run.vehicles.ours_for.tolist() == pytest.approx([0, 20 - ours.enters_at])


def test_a_lorry_that_waits_has_its_own_size(tmp_path):
    lorry = '<vType id="lorry" vClass="truck" length="12" sigma="0"/>'
    routes = STEADY + lorry + car("ahead", "ab", 'departPos="57" departSpeed="20"')
    routes += car(
        "close", "ab", 'departPos="50" departSpeed="20" insertionChecks="none"', 0, "lorry"
    )
    file = build(tmp_path, nodes(a=(0, 0), b=(900, 0)), edge("ab"), routes)
    run = sim.run(file, ALL | {"duration": 10, "controller.shield": True})
    assert run.agents.query("name == 'close'").length.tolist() == [12, 12]
    assert "one is larger than declared" not in set(run.events.constraint)


def test_a_driver_that_is_too_fast_for_our_limits_slows_down_first(tmp_path):
    file = build(tmp_path, nodes(a=(0, 0), b=(900, 0)), edge("ab", 1, 40), STEADY + car("v", "ab"))
    run = sim.run(file, ALL | {"duration": 8, "limits.speed": [0, 30]})
    ours = by_vehicle(run).query("behaviour == 'cooperative'")
    assert 29 < ours.speed.max() <= 30 and ours.time.min() == pytest.approx(10 / 4.5, abs=0.15)


@pytest.fixture
def fork(tmp_path):
    """Without traffic all would go by n. A slow vehicle there sends the later ones by s."""
    places = nodes(a=(0, 0), b=(200, 0), n=(400, 30), s=(400, -110), c=(600, 0), d=(700, 0))
    edges = "".join(edge(name, 1, 20) for name in ("ab", "bn", "nc", "bs", "sc", "cd"))
    routes = STEADY + '<vType id="slow" maxSpeed="1"/>' + car("slow", "bn", "", kind="slow")
    routes += '<flow id="f" type="car" from="ab" to="cd" end="30" period="3" departSpeed="max"/>'
    options = '<device.rerouting.adaptation-steps value="5"/><end value="45"/>'
    return build(tmp_path, places, edges, routes, options=options)


def test_vehicles_that_the_traffic_sends_our_way_are_taken_as_they_come(tmp_path, fork):
    run = sim.run(fork, ALL | {"sumo.carriageway": "bs sc"})
    came = set(fcd(tmp_path).query("edge == 'bs'").id)
    assert len(came) > 5 and came <= set(run.vehicles.name[run.vehicles.ours_for > 0])
    assert (run.summary["collisions"], run.summary["sumo_collisions"]) == (0, 0)


def test_if_the_agents_run_out_the_error_names_a_key_that_helps(fork, monkeypatch):
    monkeypatch.setattr("sim.interop.sumo.demand._LANE_CAPACITY", 0.02)
    settings = {"sumo.carriageway": "bs sc", "sumo.connected": "none"}
    with pytest.raises(sim.ScenarioError, match=r"raise sumo\.spare_vehicles") as caught:
        sim.run(fork, settings)
    assert caught.value.run.states.time.max() > 10 and not caught.value.run.complete
    assert sim.run(fork, settings | {"sumo.spare_vehicles": 10}).complete


def test_drivers_without_sublanes_run_too_and_pass_ours(tmp_path):
    class Stand:
        def control(self, view):
            return {"speed": 0.0, "yaw_rate": 0.0}

    routes = STEADY.replace("/>", ' laneChangeModel="LC2013"/>')
    routes += car("ours", "ab", 'departPos="200" departSpeed="0"') + car("theirs", "ab")
    file = build(tmp_path, nodes(a=(0, 0), b=(600, 0)), edge("ab", 2), routes)
    settings = {"duration": 20, "sumo.connected": ["ours"], "controller.custom": Stand}
    with pytest.warns(sim.ScenarioWarning, match="has no sublanes"):
        run = sim.run(file, ALL | settings)
    assert (run.summary["overtakes"], run.summary["collisions"]) == (1, 0)


def test_a_contact_that_lasts_through_a_hand_over_counts_once(tmp_path):
    class Ram:
        def control(self, view):
            return {"speed": 10.7, "yaw_rate": 0.0}

    slow = '<vType id="slow" maxSpeed="10" sigma="0"/>'
    routes = STEADY + slow + car("slow", "ab bc", 'departPos="20" departSpeed="9"', kind="slow")
    routes += car("ours", "ab bc", 'departSpeed="6"')
    edges = edge("ab", 1, 14) + edge("bc", 1, 14)
    file = build(tmp_path, nodes(a=(0, 0), b=(300, 0), c=(500, 0)), edges, routes)
    settings = {"sumo.connected": ["ours"], "sumo.carriageway": "ab", "controller.custom": Ram}
    run = sim.run(file, ALL | settings | {"duration": 28})
    gaps = by_vehicle(run).pivot(index="time", columns="name", values="s").diff(axis=1).slow - 5
    assert gaps[run.agents.enters_at.max()] < 0, "they overlap as SUMO takes it back"
    assert (run.summary["collisions"], run.summary["sumo_collisions"]) == (1, 1)


@pytest.mark.parametrize("scheme", ["centralized", "remote", "grouped"])
def test_ours_see_and_pass_sumos_vehicles_under_other_schemes(tmp_path, scheme):
    routes = STEADY + '<vType id="slow" maxSpeed="10" sigma="0"/>' + car("a", "ab", kind="slow")
    file = build(
        tmp_path, nodes(a=(0, 0), b=(700, 0)), edge("ab", 2), routes + car("v", "ab", depart=8)
    )
    chosen = {"sumo.connected": ["car"], "controller.scheme": scheme, "controller.guard": True}
    run = sim.run(file, ALL | chosen | {"duration": 22})
    assert (run.vehicles.ours_for > 0).tolist() == [False, True]
    assert (run.summary["overtakes"], run.summary["collisions"]) == (1, 0)


@pytest.mark.parametrize(
    "arrival",
    ['arrivalPos="-150"', 'arrivalPos="random"', 'arrivalEdge="0" arrivalPos="center"'],
)
def test_a_car_arrives_where_sumos_would(tmp_path, arrival):
    places, edges = nodes(a=(0, 0), b=(300, 0), c=(600, 0)), edge("ab") + edge("bc")
    file = build(
        tmp_path, places, edges, STEADY + car("v", "ab bc", f'departSpeed="max" {arrival}')
    )
    given = ALL | {"duration": 26, "sumo.carriageway": ["ab", "bc"]}
    sumos = sim.run(file, given | {"sumo.connected": "none"}).vehicles.leaves_at.item()
    assert sumos < 23.5  # short of the route's end
    assert sim.run(file, given).vehicles.ours_for.item() == pytest.approx(sumos, abs=0.25)


def test_sumo_knows_the_speed_of_a_car_above_its_drivers_limit(tmp_path):
    sign = '<variableSpeedSign id="x" lanes="ab_0"><step time="1" speed="8"/></variableSpeedSign>'
    places, routes = nodes(a=(0, 0), b=(600, 0)), STEADY + car("v", "ab")
    run = sim.run(
        build(tmp_path, places, edge("ab"), routes, additional=sign), ALL | {"duration": 9}
    )
    told = fcd(tmp_path).query("time > 1.15")
    ours = np.interp(told.time, run.states.time, run.states.speed)
    assert told.speed.to_numpy() == pytest.approx(ours, abs=0.5)
    assert ours[0] > 24 and ours[-1] < 9
