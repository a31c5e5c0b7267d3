"""Inverted pendulums on carts that springs join, after Stomberg et al. The numbers are ours."""

import numpy as np
from scipy.linalg import solve_continuous_are
from sympy import Matrix, Symbol, cos, sin, symbols

from solvers import Coupling, Limit, Model

GRAVITY = 9.81
WEIGHTS, EFFORT = np.diag([1, 1e-4, 10, 1e-4]), 1e-3


def rates(state, force):
    _, speed, angle, spin = state
    swing = 0.1875 * GRAVITY * sin(angle) * cos(angle) - 0.025 * spin**2 * sin(angle)
    push = (force + swing) / _mass(angle)
    return [speed, push, spin, 7.5 * (GRAVITY * sin(angle) + push * cos(angle))]


class Pendulum(Model):
    states = {"position": "m", "speed": "m/s", "angle": "rad", "spin": "rad/s"}
    inputs = {"force": "N"}

    def dynamics(self, v):
        return rates(_state(v), v.force)

    def running_cost(self, v):
        return _state(v) @ WEIGHTS @ _state(v) + EFFORT * v.force**2

    def terminal_cost(self, v):
        point = [*symbols("x:4"), Symbol("u")]
        upright = Matrix(rates(point[:4], point[4])).jacobian(point).subs(dict.fromkeys(point, 0))
        a, b = np.hsplit(np.array(upright, float), [4])
        return 1.1 * _state(v) @ solve_continuous_are(a, b, WEIGHTS, EFFORT) @ _state(v)

    def limits(self, v):
        return [Limit(v.force, -100, 100)]

    def shared(self, v):
        return {"position": v.position, "angle": v.angle}


class CartSpring(Coupling):
    parameters = {"stiffness": 0.1}

    def dynamics(self, v, me, other):
        push = v.stiffness * (other.position - me.position) / _mass(me.angle)
        return {"speed": push, "spin": 7.5 * push * cos(me.angle)}


def _mass(angle):
    return 2.25 - 0.1875 * cos(angle) ** 2


def _state(v):
    return np.array([v.position, v.speed, v.angle, v.spin])
