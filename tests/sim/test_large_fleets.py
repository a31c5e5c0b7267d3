"""What must hold when the cars are many, or far apart."""

import pytest

import sim
from sim.simulation import Simulation
from studies.bench.cases import LOSSY, column


def test_the_network_never_lists_all_pairs_of_a_long_column():
    simulation = Simulation(sim.load_scenario(column(400, 0.02)))
    simulation.start()
    # 700 m, the range and its skin, hold 23 cars on each side.
    assert 0 < len(simulation._network.exchange.near.members) <= 400 * 46


def test_a_remote_stations_links_take_room_in_proportion_to_the_cars():
    def words(cars):
        scenario = sim.load_scenario(column(cars, 0.06), {"controller.scheme": "remote"})
        simulation = Simulation(scenario)
        list(simulation.chunks())
        assert simulation.summary()["deliveries"] == 2 * 4 * cars
        near, transit = simulation._network.exchange.near, simulation._network.transit
        return near.members.size + transit.entries.size + transit.link_states.records.size

    assert words(400) < 12 * words(40)


def test_background_stations_reach_cars_that_start_far_apart():
    def busy_ratio(distance):
        scenario = {
            "duration": 1.0,
            "agents": [{"s": s, "speed": 20.0} for s in (0.0, distance)],
            "messages": {"interval": 1.0},
            "network": {"radio": {"standard": "802.11p", "background": {"density": 0.02}}},
        }
        return sim.run(scenario).summary["channel_busy_ratio"]

    assert busy_ratio(10_000.0) == pytest.approx(busy_ratio(50.0), rel=0.2)


def test_the_summary_is_the_same_at_every_recording_level():
    def figures(level):
        summary = sim.run(column(70, 8.0), LOSSY | {"record": level}).summary
        return {k: v for k, v in summary.items() if k != "record" and not k.endswith("_time")}

    full = figures("full")
    assert full["overtakes"] > 0
    assert figures("states") == figures("summary") == full
