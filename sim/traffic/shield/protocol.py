"""The agreement between two cars: one follows, or both keep to their sides of a wall.

Only these functions change an agreement. They know nothing of time, speed or bytes,
and they refuse whatever would be unsafe, so a caller may try any of them at any moment.

`low` and `high` are what the car needs across the road, and `is_behind` says that it can stay
behind the other.
"""

import math

from solvers.native import Floats1, compiled

FOLLOW, ASK, WALL, LEAD = range(4)
LEFT, RIGHT = 1.0, -1.0

ROLE, NUMBER, SIDE, PLACE, CEDED, GAINED = range(6)
"""An agreement: the role, the wall's number, the car's SIDE of it, and its PLACE when agreed.
Since then this car has CEDED so much in all, and has heard that it has GAINED so much."""
AGREEMENT_SIZE = 6


@compiled
def wall_of(agreement: Floats1) -> float:
    """What it has gained can only be more by now, so this is never too generous."""
    return agreement[PLACE] + agreement[SIDE] * (agreement[CEDED] - agreement[GAINED])


@compiled
def must_follow(agreement: Floats1) -> bool:
    return agreement[ROLE] == FOLLOW or agreement[ROLE] == ASK


@compiled
def corridor(agreement: Floats1) -> tuple[float, float]:
    """Where across the road the agreement lets this car be."""
    if agreement[ROLE] != ASK and agreement[ROLE] != WALL:
        return -math.inf, math.inf
    return (
        (wall_of(agreement), math.inf)
        if agreement[SIDE] == LEFT
        else (-math.inf, wall_of(agreement))
    )


@compiled
def is_on_side(side: float, wall: float, low: float, high: float) -> bool:
    return low >= wall if side == LEFT else high <= wall


@compiled
def agree(agreement: Floats1, role: int, number: float, side: float, place: float) -> None:
    agreement[ROLE], agreement[NUMBER], agreement[SIDE], agreement[PLACE] = (
        role,
        number,
        side,
        place,
    )
    agreement[CEDED] = agreement[GAINED] = 0.0


@compiled
def ask(agreement: Floats1, side: float, place: float, low: float, high: float) -> None:
    if agreement[ROLE] == FOLLOW and is_on_side(side, place, low, high):
        agree(agreement, ASK, agreement[NUMBER] + 1, side, place)


@compiled
def fall_behind(agreement: Floats1, is_behind: bool) -> None:
    """Withdraw a question, or take a wall down. A leader is behind only after a late meeting."""
    if agreement[ROLE] == ASK or is_behind:
        agree(agreement, FOLLOW, agreement[NUMBER], 0.0, 0.0)


@compiled
def cede(agreement: Floats1, amount: float, low: float, high: float) -> None:
    """Move the wall towards this car."""
    moved = wall_of(agreement) + agreement[SIDE] * amount
    if agreement[ROLE] == WALL and amount > 0.0 and is_on_side(agreement[SIDE], moved, low, high):
        agreement[CEDED] += amount


@compiled
def hear(agreement: Floats1, told: Floats1, is_willing: bool, low: float, high: float) -> None:
    """`told` is the other's agreement, from a message that is newer than any before."""
    if told[ROLE] == ASK and told[NUMBER] > agreement[NUMBER]:
        if is_willing and is_on_side(-told[SIDE], told[PLACE], low, high):
            agree(agreement, WALL, told[NUMBER], -told[SIDE], told[PLACE])
        else:
            agree(agreement, LEAD, told[NUMBER] - 1, 0.0, 0.0)
    elif told[ROLE] == WALL and told[NUMBER] == agreement[NUMBER]:
        if agreement[ROLE] == ASK or agreement[ROLE] == WALL:
            agreement[ROLE], agreement[GAINED] = WALL, told[CEDED]
    elif told[ROLE] == FOLLOW and told[NUMBER] >= agreement[NUMBER]:
        agree(agreement, LEAD, told[NUMBER], 0.0, 0.0)
