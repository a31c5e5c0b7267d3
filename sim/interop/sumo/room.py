"""Whether a vehicle has the room, and a speed, with which it can become ours."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sim.scenario.controller import Limits
from sim.scenario.schema import Scenario
from vehicles.road import Road

_REACTION = 0.3  # s
_STANDING_GAP = 1.0  # m
_SIDE_GAP, _GAP_ABREAST = 0.2, 0.9  # m between two that are in one path, and two side by side
_SLOWING = 3.0  # m/s² before a bend
_DRIFT = 1.0  # s for which a vehicle is taken to go on moving sideways


class Body(NamedTuple):
    """A vehicle in the road's frame."""

    s: float
    y: float
    heading: float
    speed: float
    length: float
    width: float
    sideways: float  # its speed to the left

    def sides(self) -> tuple[float, float]:
        half = (self.width + self.length * abs(math.sin(self.heading))) / 2
        drift = _DRIFT * self.sideways
        return self.y - half + min(drift, 0.0), self.y + half + max(drift, 0.0)


def fastest(scenario: Scenario, road: Road, s: float, speed: float) -> float:
    """The highest speed at `s` that our limits allow, also in the bends that lie ahead."""
    limits, lateral = scenario.limits_in_force, scenario.lateral_limit
    highest = limits.speed[1] if limits else math.inf
    if not (lateral and road.curved):
        return highest
    ahead, bends = np.arange(0.0, speed**2 / (2 * _SLOWING) + 1.0, road.spacing), road.curvature[2:]
    places = (s + ahead) % road.lap if road.lap else s + ahead
    bend = np.abs(bends[((places - road.start) / road.spacing).astype(int).clip(0, len(bends) - 1)])
    return min(highest, math.sqrt((lateral / (bend + 1e-9) + 2 * _SLOWING * ahead).min()))


def has_room(scenario: Scenario, lap: float, own: Body, others: Iterable[Body]) -> bool:
    """Whether nobody is close beside it, and the rear one of each pair in one path could stop if
    the other braked fully."""
    hardest, counted = -(scenario.limits or Limits()).acceleration[0], scenario.counted_braking
    right, left = own.sides()
    for other in others:
        apart = math.remainder(other.s - own.s, lap) if lap else other.s - own.s
        rear, front = (own, other) if apart > 0 else (other, own)
        further = rear.speed**2 / (2 * counted) - front.speed**2 / (2 * hardest)
        needed = _STANDING_GAP + max(_REACTION * rear.speed + further, 0.0)
        if (gap := abs(apart) - (own.length + other.length) / 2) < needed:
            low, high = other.sides()
            if max(low - left, right - high) < (_SIDE_GAP if gap > 0 else _GAP_ABREAST):
                return False
    return True
