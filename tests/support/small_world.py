"""Every state that two cars on three lanes can reach under the shield's own protocol code.

A car is a point in a cell. At any moment it may move as its duties allow, try any of the
protocol's functions, sense the other, or send. One message is under way in each direction: it may
come late, many times or never. `python -m support.small_world CELLS WALLS` searches a larger world.
"""

import functools
import sys
from typing import NamedTuple

import numpy as np

from sim.traffic.shield import protocol
from sim.traffic.shield.protocol import CEDED, FOLLOW, GAINED, LEAD, LEFT, NUMBER, RIGHT, ROLE, WALL

LANES, BETWEEN = (0, 1, 2), (0.5, 1.5)


class Car(NamedTuple):
    cell: int
    lane: int
    known: int  # the other is at least here
    agreement: tuple


class Search:
    def __init__(self, code=protocol, cells=3, walls=2):
        self._code, self._cells, self._walls = code, cells, walls
        self.roles = set()

    def run(self):
        """The number of states, and one with a contact if there is any."""
        seen = set(self._starts())
        stack, own, hear, told = list(seen), *map(functools.cache, (self._own, self._hear, _told))
        sense = functools.cache(lambda car, cell: car._replace(known=cell))
        while stack:
            state = a, b, from_a, from_b = stack.pop()
            if a[:2] == b[:2]:
                return len(seen), state
            following = [(a, b, told(a), from_b), (a, b, from_a, told(b))]
            following += [(new, b, from_a, from_b) for new in own(a) + hear(a, from_b)]
            following += [(a, new, from_a, from_b) for new in own(b) + hear(b, from_a)]
            following += [
                (sense(a, b.cell), b, from_a, from_b),
                (a, sense(b, a.cell), from_a, from_b),
            ]
            for new in following:
                if new not in seen:
                    seen.add(new)
                    stack.append(new)
        self.roles = {
            (a.agreement[ROLE], b.agreement[ROLE], a.cell > b.cell) for a, b, _, _ in seen
        }
        return len(seen), None

    def _starts(self):
        for lane in LANES:
            yield Car(0, 0, 1, _pact(FOLLOW)), Car(1, lane, 0, _pact(LEAD)), None, None
        yield (
            Car(0, 0, 0, _pact(WALL, RIGHT, 0.5)),
            Car(0, 1, 0, _pact(WALL, LEFT, 0.5)),
            None,
            None,
        )

    def _after(self, car, name, *arguments):
        agreement = np.array(car.agreement)
        getattr(self._code, name)(agreement, *arguments)
        return car._replace(agreement=tuple(agreement.tolist()))

    def _own(self, car):
        agreement, extent = np.array(car.agreement), (car.lane - 0.25, car.lane + 0.25)
        low, high = self._code.corridor(agreement)
        found = [car._replace(lane=n) for n in LANES if abs(n - car.lane) == 1 and low < n < high]
        if car.cell + 1 < (car.known if self._code.must_follow(agreement) else self._cells):
            found.append(car._replace(cell=car.cell + 1))
        found.append(self._after(car, "fall_behind", car.cell < car.known))
        if car.agreement[CEDED] < 2:
            found.append(self._after(car, "cede", 1.0, *extent))
        for place in BETWEEN if car.agreement[NUMBER] < self._walls else ():
            found += [self._after(car, "ask", side, place, *extent) for side in (LEFT, RIGHT)]
        return tuple(set(found) - {car})

    def _hear(self, car, message):
        if message is None:
            return ()
        car, extent = (
            car._replace(known=max(car.known, message[0])),
            (car.lane - 0.25, car.lane + 0.25),
        )
        if message[1] is None:
            return (car,)
        told = np.array(message[1])
        return tuple({self._after(car, "hear", told, wills, *extent) for wills in (False, True)})


def _pact(role, side=0.0, place=0.0):
    return float(role), 0.0, side, place, 0.0, 0.0


def _told(car):
    return car.cell, None if car.agreement[ROLE] == LEAD else (*car.agreement[:GAINED], 0.0)


if __name__ == "__main__":
    states, contact = Search(protocol, *map(int, sys.argv[1:])).run()
    print(f"{states:,} states; contact: {contact}")
