"""A ratio means something only if both sides solve the same problem."""

import numpy as np
import pytest

import sim
from studies.bench.cases import GUARDED, LONE_CAR, PACK
from studies.bench.joint import ClosedLoop
from studies.bench.optimisers import Optimiser
from studies.bench.replay import Replay
from studies.bench.textbook import Textbook

OTHER_PROBLEM = {
    "controller.weights": {"lateral": 1.0, "lateral_speed": 0.3, "speed": 5.0, "yaw_rate": 90.0},
    "controller.ellipse": {"length": 5.0, "width": 2.5},
    "controller.slack_weight": 9.0,
    "controller.steps": 16,
}


def share_of_swing(inputs, reference):
    """The largest difference in each input, as a share of how much the reference varies."""
    return np.abs(inputs - reference).max(axis=0) / np.ptp(reference, axis=0)


@pytest.mark.parametrize(
    ("scenario", "overrides", "index"),
    [("overtake", {}, 0), (PACK, {}, 2), (PACK, GUARDED, 1), (LONE_CAR, {}, 0)],
)
def test_a_replay_applies_the_inputs_of_the_run_every_time(scenario, overrides, index):
    states = sim.run(scenario, overrides).states
    applied = states[states.agent == index + 1][["speed", "yaw_rate"]].to_numpy()[:-1]
    replay = Replay(scenario, overrides, index)
    for _ in range(3):
        np.testing.assert_allclose(replay(), applied, rtol=0, atol=1e-9)


@pytest.mark.parametrize("overrides", [{}, OTHER_PROBLEM])
def test_the_textbook_solver_follows_the_real_one(overrides):
    replay = Replay("overtake", overrides | {"controller.correctors": 0})
    textbook = Textbook(replay)
    for _ in range(2):
        assert share_of_swing(textbook(), replay.applied).max() < 1e-3


@pytest.mark.parametrize("name", ["ipopt", "fatrop"])
def test_the_optimisers_find_the_inputs_that_the_real_solver_tracks(name):
    replay = Replay("overtake", OTHER_PROBLEM | {"duration": 4})
    assert share_of_swing(Optimiser(name, replay)(), replay.applied).max() < 0.03


@pytest.mark.parametrize("overrides", [{}, {"controller.correctors": 0}, GUARDED])
def test_every_step_in_the_pack_has_four_constraints(overrides):
    run = sim.run(PACK, overrides)
    assert set(run.solver.constraints) == {4}
    assert run.summary["solver_failures"] == 0


@pytest.mark.parametrize("scenario", ["overtake", PACK, LONE_CAR])
def test_compared_steps_use_all_their_gmres_iterations(scenario):
    for duration in (0.1, 3.0, 10.0):
        replay = Replay(scenario, {"duration": duration, "controller.correctors": 0})
        replay()
        assert replay.state.problem.space.krylov.size == replay.controller.gmres_iterations


@pytest.mark.parametrize("optimiser", ["ipopt", "fatrop"])
@pytest.mark.parametrize(("name", "duration"), [("tanks", 12.0), ("robot", 4.0)])
def test_the_optimisers_solve_the_bundled_problems_that_we_do(optimiser, name, duration):
    outcome = ClosedLoop(optimiser, name, duration)()
    ours = sim.run(name, {"duration": duration, "record": "summary"}).summary["cost"]
    assert (outcome.cost, outcome.unconverged) == (pytest.approx(ours, rel=0.01), 0)


@pytest.mark.slow
def test_the_robots_of_swap_set_off_at_the_cost_of_ipopts():
    ours = sim.run("swap", {"duration": 1.0, "record": "summary"}).summary["cost"]
    assert ClosedLoop("ipopt", "swap", 1.0)().cost == pytest.approx(ours, rel=0.03)
