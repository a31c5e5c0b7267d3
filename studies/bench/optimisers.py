"""A replay's samples solved to convergence by IPOPT or fatrop, through CasADi."""

from typing import Any

import casadi
import numpy as np

from solvers.native import Floats2
from studies.bench.problem import CarProblem, car_problem
from studies.bench.replay import Replay

_TOLERANCE = 1e-4  # loose, since continuation does not solve exactly either
_STATES, _STAGE = 3, 5
_WARM = {"print_level": 0, "tol": _TOLERANCE, "mu_init": _TOLERANCE / 10}
_OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": _WARM | {"sb": "yes", "warm_start_init_point": "yes"}},
    "fatrop": {"fatrop": _WARM, "structure_detection": "auto"},
}


def warm_solver(
    name: str, program: dict[str, Any], is_equation: list[bool], may_fail: bool = False
) -> Any:
    """IPOPT or fatrop, set to begin near the solution."""
    options = {"print_time": False, "error_on_fail": not may_fail, "calc_lam_p": False}
    return casadi.nlpsol(name, name, program, options | _OPTIONS[name] | {"equality": is_equation})


class Optimiser:
    """Calling it solves every sample, each from the last solution, and returns the inputs.

    The loop over the samples runs inside CasADi, so no time goes to Python.
    """

    def __init__(self, name: str, replay: Replay) -> None:
        car = car_problem(replay)
        program = _multiple_shooting(car)
        solver = warm_solver(name, program, [True] * program["g"].numel())
        guess, multipliers, given = (casadi.MX.sym(key, program[key].numel()) for key in "xgp")
        solution = solver(x0=guess, lam_g0=multipliers, p=given, lbg=0, ubg=0)
        outputs = [solution["x"], solution["lam_g"], solution["x"][_STATES:_STAGE]]
        sample = casadi.Function("sample", [guess, multipliers, given], outputs)
        self._all_samples = sample.mapaccum("samples", replay.samples, 2)
        paths = replay.paths[:, 0, :2, : car.steps].reshape(replay.samples, -1)
        tape = casadi.DM(np.hstack([replay.states, paths]).T)
        first = sample(_first_guess(car, replay), 0, tape[:, 0])
        self._arguments = first[0], first[1], tape

    def __call__(self) -> Floats2:
        return self._all_samples(*self._arguments)[2].full().T


def _multiple_shooting(car: CarProblem) -> dict[str, Any]:
    """Unknowns and equations come stage by stage, which is the order that fatrop needs."""
    start, other = casadi.SX.sym("start", _STATES), casadi.SX.sym("other", car.steps, 2)
    unknowns = casadi.SX.sym("unknowns", _STAGE * car.steps + _STATES)
    cost, equations = 0, []
    for node in range(car.steps):
        stage = unknowns[_STAGE * node : _STAGE * (node + 1) + _STATES]
        s, y, heading, speed, yaw_rate = casadi.vertsplit(stage[:_STAGE])
        along, across = speed * casadi.cos(heading), speed * casadi.sin(heading)
        constraint = (s - other[node, 0]) ** 2 / (2 * car.ellipse_length) - 1
        constraint += (y - other[node, 1]) ** 2 / (2 * car.ellipse_width)
        cost += car.step * (
            car.lateral_weight * (y - car.target_y) ** 2
            + car.lateral_speed_weight * across**2
            + car.speed_weight * (along - car.target_speed) ** 2
            + car.yaw_rate_weight * yaw_rate**2
            + car.slack_weight / constraint
        )
        moved = stage[:_STATES] + car.step * casadi.vertcat(along, across, yaw_rate)
        equations.append(stage[_STAGE:] - moved)
        if node == 0:
            equations.append(stage[:_STATES] - start)
    given = casadi.vertcat(start, casadi.vec(other))
    return {"x": unknowns, "p": given, "f": casadi.cse(cost), "g": casadi.vertcat(*equations)}


def _first_guess(car: CarProblem, replay: Replay) -> np.ndarray:
    state, stages = replay.states[0], []
    for speed, yaw_rate in replay.first_plan.reshape(-1, 2):
        stages += [*state, speed, yaw_rate]
        rates = np.array([speed * np.cos(state[2]), speed * np.sin(state[2]), yaw_rate])
        state = state + car.step * rates
    return np.array([*stages, *state])
