"""The one thing that shields learn without a message: who is near at the start, or at an entry."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sim.setup.fleet import Fleet
from sim.setup.scripts import script_of
from sim.traffic.lanes import FIRM
from sim.traffic.shield.constraints import first_role, following_slack
from sim.traffic.shield.envelope import Assumptions
from sim.traffic.shield.liveness import ASK_WITHIN
from sim.traffic.shield.peers import (
    IS_SHIELDED,
    NOSE,
    OTHER,
    ROW_SIZE,
    SPEED,
    TAIL,
    state_for,
)
from sim.traffic.shield.protocol import WALL
from sim.traffic.shield.state import Shield
from solvers.native import Floats1, Floats2, Ints1, compiled
from vehicles.road import Road, laps_between, to_plane

Sight = Callable[[int, int], Floats1]
"""Gives s, y, ṡ, ẏ, heading, length and width of a vehicle without a shield, at a time."""


class Introductions:
    def __init__(
        self, fleet: Fleet, terms: Assumptions, shields: Mapping[int, Shield], sight: Sight
    ) -> None:
        self._fleet, self._terms, self._shields, self._sight = fleet, terms, shields, sight
        reach = max((shield.radio_range for shield in shields.values()), default=0.0)
        self._range = max(reach, fleet.sensor_range)
        self.walls = ASK_WITHIN * min(reach, 0.8 * (terms.lap or math.inf))
        self.too_close: list[tuple[int, int]] = []

    def at_start(self, present: Sequence[int]) -> Iterator[tuple[int, Floats2]]:
        """Each shielded car, with the statements that it is handed."""
        if not (cars := [index for index in present if index in self._shields]):
            return
        everyone = self._statements(cars[0], present, 0)
        places = self._places(everyone)
        for index in cars:
            statements = self._near(index, everyone, places)
            slack = self._slack(index, statements, 0.0)
            self.too_close += [(index, int(other)) for other in statements[slack < 0, OTHER]]
            yield index, statements

    def in_range_of(self, index: int, others: Ints1, now: int) -> Floats2:
        statements = self._statements(index, others.tolist(), now)
        return self._near(index, statements, self._places(statements))

    def has_room(self, index: int, statements: Floats2) -> bool:
        """Whether it can enter with every constraint met, and with nobody braking hard."""
        counted = self._shields[index].envelope.braking
        further = max(1 / (FIRM * self._terms.braking) - 1 / counted, 0.0) / 2
        return bool((self._slack(index, statements, further) >= 0).all())

    def shielded_among(self, statements: Floats2) -> list[int]:
        return statements[statements[:, IS_SHIELDED] == 1, OTHER].astype(int).tolist()

    def _slack(self, index: int, statements: Floats2, further: float) -> np.ndarray:
        slack = np.zeros(len(statements))
        _find_slack.unchecked(self._shields[index], statements, further, slack)
        return slack

    def _near(self, index: int, statements: Floats2, places: Floats2) -> Floats2:
        here = self._places(self._shields[index].own[None])
        is_near = np.hypot(*(places - here).T) <= self._range
        return statements[is_near & (statements[:, OTHER] != index)]

    def _statements(self, observer: int, others: Sequence[int], now: int) -> Floats2:
        rows = np.zeros((len(others), ROW_SIZE))
        car = self._shields[observer].envelope
        for row, other in zip(rows, others, strict=True):
            if other in self._shields:
                row[:] = self._shields[other].own
                continue
            state_for.unchecked(car, self._sight(other, now), np.zeros(2), row)
            row[OTHER] = other
        return rows

    def _places(self, statements: Floats2) -> Floats2:
        places = np.zeros((len(statements), 2))
        _find_places.unchecked(self._fleet.road, statements, places)
        return places


def declared_motion(fleet: Fleet, index: int, _now: int) -> Floats1:
    """A `Sight` for the start, from the scenario alone."""
    spec = fleet.specs[index]
    _, s, y, heading, speed, _ = script_of(spec.settings)[0]
    rates = speed * math.cos(heading), speed * math.sin(heading)
    return np.array([s, y, *rates, heading, spec.parameter("length"), spec.parameter("width")])


@compiled
def _find_places(road: Road, statements: Floats2, out: Floats2) -> None:
    for row in range(statements.shape[0]):
        middle = (statements[row, TAIL] + statements[row, NOSE]) / 2
        out[row, 0], out[row, 1], _ = to_plane(road, middle, 0.0, 0.0)


@compiled
def _find_slack(shield: Shield, statements: Floats2, further: float, out: Floats1) -> None:
    """Each pair's slack in its constraints, if the rear one needs `further` × speed² more."""
    own = shield.own
    for number in range(statements.shape[0]):
        theirs = statements[number]
        apart = (theirs[TAIL] + theirs[NOSE] - own[TAIL] - own[NOSE]) / 2
        shift = -laps_between(shield.peers.lap, apart)
        speed = own[SPEED] if apart + shift > 0.0 else theirs[SPEED]
        out[number] = following_slack(own, theirs, shift) - further * speed * speed
        if first_role(own, theirs, shift, math.inf)[0] == WALL:
            out[number] = math.inf
