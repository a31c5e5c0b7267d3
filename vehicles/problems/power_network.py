"""Load-frequency control, after Riverso and Ferrari-Trecate. The limits on inputs are ours."""

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from solvers import Coupling, Limit, Model

STATES = {"angle": "rad", "frequency": "rad/s", "power": "p.u.", "valve": "p.u."}
WEIGHTS, EFFORT = np.diag([500, 0.01, 0.01, 10]), 10


def matrices(inertia, droop, damping, turbine_lag):
    """A and B of an area alone. B's columns are for the command, and for power from outside."""
    a = [
        [0, 1, 0, 0],
        [0, -damping / (2 * inertia), 1 / (2 * inertia), 0],
        [0, 0, -1 / turbine_lag, 1 / turbine_lag],
        [0, -10 / droop, 0, -10],
    ]
    return np.array(a), np.array([[0, 0], [0, 1 / (2 * inertia)], [0, 0], [10, 0]])


class AreaPlant(Model):
    states, inputs = STATES, {"command": "p.u."}
    parameters = {"load": 0.0, "inertia": 12.0, "droop": 0.05, "damping": 0.7, "turbine_lag": 0.65}

    def dynamics(self, v):
        a, b = matrices(v.inertia, v.droop, v.damping, v.turbine_lag)
        return a @ _state(v) + b @ [v.command, -v.load]

    def shared(self, v):
        return {"angle": v.angle}

    def shared_traits(self, v):
        return {"inertia": v.inertia}


class Area1(Model):
    """Discretised exactly over 1 s, with the neighbours' angles held."""

    states, inputs, parameters = STATES, {"command": "p.u."}, {"load": 0.0}
    sample_time = 1.0
    machine, ties, max_command = (12, 0.05, 0.7, 0.65), 4, 0.5

    def __init__(self):
        a, b = matrices(*self.machine)
        a[:, 0] -= self.ties * b[:, 1]
        held = expm(np.block([[a, b], [np.zeros((2, 6))]]) * self.sample_time)
        self._a, self._b = held[:4, :4], held[:4, 4:]

    def next_state(self, v):
        return self._a @ _state(v) + self._b @ [v.command, -v.load]

    def running_cost(self, v):
        return _error(v) @ WEIGHTS @ _error(v) + EFFORT * (v.command - v.load) ** 2

    def terminal_cost(self, v):
        return _error(v) @ solve_discrete_are(self._a, self._b[:, :1], WEIGHTS, EFFORT) @ _error(v)

    def limits(self, v):
        return [Limit(v.angle, -0.1, 0.1), Limit(v.command, -self.max_command, self.max_command)]

    def shared(self, v):
        return {"angle": v.angle}

    def shared_traits(self, v):
        return {f"{name}_gain": gain for name, gain in zip(STATES, self._b[:, 1], strict=True)}


class Area2(Area1):
    machine, ties, max_command = (10, 0.0625, 0.9, 0.4), 6, 0.65


class Area3(Area1):
    machine, ties, max_command = (8, 0.08, 0.9, 0.3), 4, 0.65


class Area4(Area1):
    machine, ties, max_command = (8, 0.08, 0.7, 0.6), 2, 0.55


class TieLine(Coupling):
    parameters = {"stiffness": 2.0}

    def next_state(self, v, me, other):
        return {name: getattr(me, f"{name}_gain") * v.stiffness * other.angle for name in STATES}

    def dynamics(self, v, me, other):
        return {"frequency": v.stiffness * (other.angle - me.angle) / (2 * me.inertia)}


def _state(v):
    return np.array([v.angle, v.frequency, v.power, v.valve])


def _error(v):
    return _state(v) - [0, 0, v.load, v.load]
