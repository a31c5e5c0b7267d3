"""Packs in which the guard has touched, beyond its assumptions. Such runs are chaotic, so on
another processor one may pass; what must hold is that every contact is reported."""

import itertools

import numpy as np
import pytest

import sim

pytestmark = pytest.mark.filterwarnings("ignore::sim.SolverWarning")

WORST = {"network": {"loss": 0.5, "burst": 10, "delay": 0.3}}
CORNERS = np.array([2 + 1j, -2 + 1j, -2 - 1j, 2 - 1j])


def touching_pairs(run):
    """Two rectangles overlap unless a side of one separates them."""
    poses = run.states.pivot(index="time", columns="agent")
    turns = {agent: np.exp(1j * poses.heading[agent].to_numpy())[:, None] for agent in poses.s}
    centres = {agent: (poses.s[agent] + 1j * poses.y[agent]).to_numpy()[:, None] for agent in turns}

    def is_apart(one, other):
        seen = (centres[other] + CORNERS * turns[other] - centres[one]) / turns[one]
        sides = (seen.real > 2, seen.real < -2, seen.imag > 1, seen.imag < -1)
        return np.any([beyond.all(axis=1) for beyond in sides], axis=0)

    pairs = itertools.combinations(turns, 2)
    return {(a, b) for a, b in pairs if not (is_apart(a, b) | is_apart(b, a)).all()}


def reported_pairs(run):
    contacts = run.events[run.events.event == "contact"]
    assert run.summary["collisions"] == len(contacts)
    assert (run.summary["min_gap"] == 0) == (len(contacts) > 0)
    return set(zip(contacts.agent, contacts.other, strict=True))


@pytest.mark.parametrize(
    ("seed", "change"),
    [
        (1, {"network.delay": 1.0}),
        (0, {"network.delay": 2.0}),
        (4, {"network.loss": 0.8, "network.burst": 100}),
        (47, {"controller.clock_error": 0.1}),
        (32, {"traffic.speed": [10, 40]}),
        (36, {"traffic.speed": [10, 40]}),
        (2, {"road.width": 9.0}),
        (2, {"road.width": 5.5}),
        (14, {"road.width": 5.5}),
        (2, {"controller.prediction": "constant-velocity"}),
    ],
)
def test_past_the_boundary_every_contact_is_reported_and_cars_stay_on_the_road(seed, change):
    run = sim.run("pack", {**WORST, **change, "seed": seed, "record": "states"})
    assert reported_pairs(run) == touching_pairs(run)
    assert run.summary["off_road"] == 0


@pytest.mark.parametrize(("sensor_range", "touches"), [(0, True), (100, False)])
def test_a_lasting_blackout_needs_the_sensor(sensor_range, touches):
    blind = {"network.outages": [{"start": 2, "end": 99}], "controller.sensor_range": sensor_range}
    runs = [sim.run("pack", {**WORST, **blind, "seed": seed}) for seed in range(3)]
    found = [touching_pairs(run) for run in runs]
    assert found == [reported_pairs(run) for run in runs]
    assert any(found) == touches
