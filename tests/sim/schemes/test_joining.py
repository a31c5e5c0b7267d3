import numpy as np
import pytest

import sim
from sim.simulation import Simulation
from support.generator import SCHEMES, simulate
from support.runs import cars, distance_from, track

WITH_MESSAGES = [scheme for scheme in SCHEMES if scheme != "centralized"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_car_that_enters_later_is_passed_as_if_the_run_had_begun_then(scheme):
    late = cars((-88, 0.1, 30), (50, 0, 24, {"enters_at": 3}), duration=15)
    run = sim.run(late, {"controller.scheme": scheme})
    alike = sim.run(cars((2, 0.1, 30), (50, 0, 24), duration=12), {"controller.scheme": scheme})
    assert (run.summary["overtakes"], run.summary["collisions"]) == (1, 0)
    for agent in (1, 2):
        since_entry = track(run, agent).loc[3:, ["s", "y"]].to_numpy()
        assert since_entry == pytest.approx(track(alike, agent)[["s", "y"]].to_numpy(), abs=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("behaviour", ["cooperative", "scripted"])
def test_nobody_dodges_a_car_that_has_left(scheme, behaviour):
    leaving = {"leaves_at": 1, "behaviour": behaviour}
    run = sim.run(
        cars((0, 0.1, 30), (60, 0, 24, leaving), duration=14), {"controller.scheme": scheme}
    )
    assert (track(run, 1).y - 0.1).abs().max() < 0.005
    assert (run.summary["overtakes"], run.summary["collisions"], run.summary["timeouts"]) == (
        0,
        0,
        0,
    )
    assert not (run.beliefs.time > 1.03).any()


def test_a_car_whose_leaving_was_never_heard_of_is_still_avoided():
    outage = {"outages": [{"start": 0.5, "end": 20}]}
    run = sim.run(cars((0, 0.1, 30), (60, 0, 24, {"leaves_at": 3}), duration=14, network=outage))
    assert track(run, 1).y.max() > 1


def test_notice_of_leaving_survives_the_loss_of_the_farewell():
    outage = {"outages": [{"start": 2.5, "end": 20}]}
    run = sim.run(cars((0, 0.1, 30), (60, 0, 24, {"leaves_at": 3}), duration=14, network=outage))
    assert run.beliefs.time.max() == pytest.approx(3, abs=0.03)


def test_silence_alone_never_removes_a_neighbour_that_may_be_near():
    run = sim.run(cars((0, 0, 20), (80, 0, 20), duration=120, network={"loss": 1.0}))
    assert run.beliefs.query("time == 120").other.tolist() == [2, 1]


def test_a_stream_of_passing_cars_does_not_fill_the_table_of_neighbours():
    stream = [(-250, 30, 40, {"enters_at": 5.0 * k, "behaviour": "scripted"}) for k in range(40)]
    scenario = cars((0, 0, 0), *stream, duration=230, network={"range": 200}, record="summary")
    scenario["controller"] = {"sample_time": 0.1}
    simulation, counts = Simulation(sim.load_scenario(scenario)), []
    simulation.start()
    for second in range(230):
        simulation.advance(second * 10**9)
        counts.append(simulation.loop.nodes[0].agent.state.neighbour_count)
    # Each is heard for 400 m, and is forgotten at most a horizon after a further 100 m.
    assert (max(counts), counts[-1]) == (3, 0)


@pytest.mark.parametrize("scheme", WITH_MESSAGES)
def test_starting_alone_a_car_knows_nothing_until_the_first_message(scheme):
    settings = {"controller.scheme": scheme, "network.delay": 0.2, "duration": 0.19}
    close = cars((0, 0.1, 30), (12, 0, 24))
    joint, alone = (simulate(close, settings | {"controller.start": s}) for s in ("joint", "alone"))
    assert track(joint, 1).yaw_rate.iloc[0] > 0.005
    assert (track(alone, 1).yaw_rate.abs() < 1e-9).all()


@pytest.mark.parametrize("scheme", WITH_MESSAGES)
def test_starting_alone_hardly_changes_the_papers_overtake(scheme):
    run = sim.run("overtake", {"controller.scheme": scheme, "controller.start": "alone"})
    assert max(distance_from(run, "overtake")) < 0.05


def test_the_station_learns_of_a_new_target_only_by_a_report():
    lane_change = {"changes": [{"time": 1, "target_y": 3.5}]}
    uplink = {"outages": [{"start": 0.5, "end": 3, "links": [[1, "station"]], "directed": True}]}
    scenario = cars((0, 0, 20, lane_change), (200, 0, 20), duration=9, network=uplink)
    y = track(sim.run(scenario, {"controller.scheme": "remote"}), 1).y
    assert np.abs(y[:3]).max() < 1e-9 and y.iloc[-1] > 3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_run_may_be_empty_for_a_while(scheme):
    first, second = {"enters_at": 0.5, "leaves_at": 1}, {"enters_at": 2.01, "target_speed": 25}
    run = sim.run(
        cars((0, 0, 20, first), (0, 0, 20, second), duration=4), {"controller.scheme": scheme}
    )
    assert track(run, 1).s.iloc[-1] == pytest.approx(10)
    assert track(run, 2).speed.iloc[-1] == pytest.approx(25, abs=0.01)
    assert run.summary["collisions"] == 0
    assert run.solver.time.between(1.03, 2).sum() == 0


@pytest.mark.parametrize(
    ("stay", "message"),
    [
        ({"enters_at": 3, "leaves_at": 2}, "agent 2: leaves_at"),
        ({"enters_at": 11}, "agent 2: enters_at .* before the end"),
    ],
)
def test_an_impossible_stay_is_refused(stay, message):
    with pytest.raises(sim.ScenarioError, match=message):
        sim.run(cars((0, 0, 20), (50, 0, 20, stay)))


def test_what_would_arrive_after_its_receiver_has_left_is_lost():
    visitor = {"enters_at": 1, "leaves_at": 1.4}
    run = sim.run(cars((0, 0, 20), (70, 0, 20, visitor), duration=3, network={"delay": 0.5}))
    assert run.messages.query("receiver == 2").cause.tolist() == ["absent"] * 20
    assert (run.summary["deliveries"], run.summary["losses"]) == (21, 20)
