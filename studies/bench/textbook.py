"""The yardstick: C/GMRES with forward differences (Ohtsuka, 2004), written for the paper's car.

It is kept fair. It has the solver's compiler settings and GMRES routine, derivatives worked out
by hand, one sine and cosine per node and evaluation, and no allocation. It is handed the
neighbour's path, and it sends and logs nothing.
"""

import math

import numpy as np

from solvers.gmres import Krylov, absorb, begin, combine, make_krylov
from solvers.native import Floats1, Floats2, Floats3, Struct, compiled, pointer
from solvers.vectors import add_scaled, copy
from studies.bench.problem import CarProblem, car_problem
from studies.bench.replay import Replay

_DIFFERENCE = 1e-7


class _Solver(Struct):
    car: CarProblem
    krylov: Krylov
    plan: Floats1
    rate: Floats1
    nodes: Floats2  # s, y, cos θ and sin θ
    state_ahead: Floats1
    nudged: Floats1
    here: Floats1  # F(U, x, t)
    ahead: Floats1  # F(U, x + εẋ, t + ε)


class Textbook:
    """Calling it solves every sample of a replay with one neighbour, and returns the inputs."""

    def __init__(self, replay: Replay) -> None:
        size, self._replay = replay.first_plan.size, replay
        self._paths = np.ascontiguousarray(replay.paths[:, 0])
        self._inputs = np.zeros_like(replay.applied)
        self._solver = _Solver(
            car=car_problem(replay),
            krylov=make_krylov(size, replay.controller.gmres_iterations),
            plan=np.zeros(size),
            rate=np.zeros(size),
            nodes=np.zeros((replay.controller.steps, 4)),
            state_ahead=np.zeros(3),
            nudged=np.zeros(size),
            here=np.zeros(size),
            ahead=np.zeros(size),
        )

    def __call__(self) -> Floats2:
        solver, replay = self._solver, self._replay
        solver.plan[:], solver.rate[:] = replay.first_plan, replay.first_rate
        _follow.unchecked(solver, replay.states, self._paths, self._inputs)
        return self._inputs


@compiled
def _conditions(
    solver: _Solver, plan: Floats1, state: Floats1, other: Floats2, later: float, out: Floats1
) -> None:
    """F = ∂H/∂u at every node, with the neighbour's path moved on by `later` seconds."""
    car, h = solver.car, solver.car.step
    inputs, result, nodes = pointer(plan, 0), pointer(out, 0), pointer(solver.nodes, 0)
    path, row = pointer(other, 0), other.shape[1]
    s, y, heading = state[0], state[1], state[2]
    for k in range(car.steps):
        cos, sin = math.cos(heading), math.sin(heading)
        nodes[4 * k], nodes[4 * k + 1], nodes[4 * k + 2], nodes[4 * k + 3] = s, y, cos, sin
        s, y = s + h * inputs[2 * k] * cos, y + h * inputs[2 * k] * sin
        heading += h * inputs[2 * k + 1]
    lateral, lateral_speed = 2 * car.lateral_weight, 2 * car.lateral_speed_weight
    longitudinal, turning = 2 * car.speed_weight, 2 * car.yaw_rate_weight
    per_length, per_width = 1 / car.ellipse_length, 1 / car.ellipse_width
    target_y, target_speed, slack_weight = car.target_y, car.target_speed, car.slack_weight
    costate_s = costate_y = costate_heading = 0.0
    for k in range(car.steps - 1, -1, -1):
        s, y, cos, sin = nodes[4 * k], nodes[4 * k + 1], nodes[4 * k + 2], nodes[4 * k + 3]
        speed = inputs[2 * k]
        along = longitudinal * (speed * cos - target_speed) + costate_s  # ∂H/∂ṡ
        across = lateral_speed * speed * sin + costate_y  # ∂H/∂ẏ
        result[2 * k] = along * cos + across * sin
        result[2 * k + 1] = turning * inputs[2 * k + 1] + costate_heading
        ds = s - path[k] - later * path[2 * row + k]
        dy = y - path[row + k] - later * path[3 * row + k]
        constraint = 0.5 * (ds * ds * per_length + dy * dy * per_width) - 1
        multiplier = slack_weight / (constraint * constraint)
        costate_s -= h * multiplier * ds * per_length
        costate_y += h * (lateral * (y - target_y) - multiplier * dy * per_width)
        costate_heading += h * speed * (across * cos - along * sin)


@compiled
def _difference(solver: _Solver, direction: Floats1, other: Floats2, out: Floats1) -> None:
    """F_U·direction, by one more evaluation of F."""
    nudged, plan, ahead = solver.nudged, solver.plan, solver.ahead
    for i in range(plan.size):
        nudged[i] = plan[i] + _DIFFERENCE * direction[i]
    _conditions(solver, nudged, solver.state_ahead, other, _DIFFERENCE, out)
    for i in range(plan.size):
        out[i] = (out[i] - ahead[i]) / _DIFFERENCE


@compiled
def _update_rate(solver: _Solver, state: Floats1, other: Floats2) -> None:
    krylov, plan, here, ahead = solver.krylov, solver.plan, solver.here, solver.ahead
    solver.state_ahead[0] = state[0] + _DIFFERENCE * plan[0] * math.cos(state[2])
    solver.state_ahead[1] = state[1] + _DIFFERENCE * plan[0] * math.sin(state[2])
    solver.state_ahead[2] = state[2] + _DIFFERENCE * plan[1]
    _conditions(solver, plan, state, other, 0.0, here)
    _conditions(solver, plan, solver.state_ahead, other, _DIFFERENCE, ahead)
    left, zeta = krylov.basis[0], solver.car.zeta
    _difference(solver, solver.rate, other, left)
    for i in range(plan.size):
        left[i] = -zeta * here[i] - (ahead[i] - here[i]) / _DIFFERENCE - left[i]
    more = begin(krylov)
    while more:
        _difference(solver, krylov.basis[krylov.size], other, krylov.basis[krylov.size + 1])
        more = absorb(krylov)
    combine(krylov, solver.nudged)
    add_scaled(solver.rate, 1.0, solver.nudged)


@compiled
def _follow(solver: _Solver, states: Floats2, paths: Floats3, inputs: Floats2) -> None:
    for sample in range(states.shape[0]):
        copy(inputs[sample], solver.plan, 2)
        _update_rate(solver, states[sample], paths[sample])
        add_scaled(solver.plan, solver.car.sample_time, solver.rate)
