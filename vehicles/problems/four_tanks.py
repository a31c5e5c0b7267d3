"""The quadruple tank, after Alvarado et al. (2011), as two agents. The cost is ours."""

from sympy import sqrt

from solvers import Coupling, Limit, Model

GRAVITY, AREA, HOUR = 9.81, 0.06, 3600


class TankPair(Model):
    """A pump with its two tanks, of which the upper drains into the other agent's lower."""

    states = {"lower": "m", "upper": "m"}
    inputs = {"flow": "m³/h"}
    parameters = {
        "lower_outlet": 1.31e-4,
        "upper_outlet": 0.882e-4,
        "split": 0.3,
        "max_flow": 3.26,
        "target": 0.65,
        "other_outlet": 1.51e-4,
        "other_split": 0.4,
        "other_target": 0.65,
    }

    def dynamics(self, v):
        pumped = v.flow / HOUR
        return [
            (v.split * pumped - _outflow(v.lower_outlet, v.lower)) / AREA,
            ((1 - v.split) * pumped - _outflow(v.upper_outlet, v.upper)) / AREA,
        ]

    def running_cost(self, v):
        return (v.lower - v.target) ** 2 + 0.01 * (v.flow - _steady_flow(v)) ** 2

    def resting_input(self, v):
        return {"flow": _steady_flow(v)}

    def limits(self, v):
        return [Limit(v.flow, 0, v.max_flow), Limit(v.lower, 0.2, 1.36), Limit(v.upper, 0.2, 1.3)]

    def shared(self, v):
        return {"spill": _outflow(v.upper_outlet, v.upper)}


class Spill(Coupling):
    def dynamics(self, v, me, other):
        return {"lower": other.spill / AREA}


def _steady_flow(v):
    mine, theirs = _outflow(v.lower_outlet, v.target), _outflow(v.other_outlet, v.other_target)
    return (
        HOUR * (v.other_split * mine - (1 - v.other_split) * theirs) / (v.split + v.other_split - 1)
    )


def _outflow(outlet, level):
    return outlet * sqrt(2 * GRAVITY * level)
