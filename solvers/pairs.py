"""Which pairs may be coupled, and which of them sit on a tie."""

import math

from solvers.blocks import stay_apart
from solvers.exact_pairs import offer_pair
from solvers.native import Floats1, Floats2, compiled, compiled_if_reached, pointer
from solvers.problem import Problem

TIE_WIDTH = 1e-3  # metres; closer to the same line than this is a tie
TIE_SHIFT = 0.1  # a tied pair plans as if it were offset by this much
_LEAST_CLOSING_SPEED = 0.05


@compiled
def break_tie(mine: Floats2, theirs: Floats2, problem: Problem, shift: Floats1) -> None:
    """Two agents that close head-on sit on a saddle: send each to the left of its approach.

    Agents travel only in those shared values that continue past a plan. The other agent finds
    the opposite shift.
    """
    kernels, step = problem.kernels[0], problem.blocks[0].step
    shift[0] = shift[1] = shift[2] = 0.0
    if kernels.shared < 2 or problem.blocks[0].steps < 2:
        return
    dx, dy = mine[0, 0] - theirs[0, 0], mine[1, 0] - theirs[1, 0]
    vx, vy = (mine[0, 1] - theirs[0, 1] - dx) / step, (mine[1, 1] - theirs[1, 1] - dy) / step
    dz = vz = 0.0
    if not kernels.continued[1]:
        if abs(dy) >= TIE_WIDTH:
            return
        vy = 0.0
    if kernels.shared > 2 and kernels.continued[2]:
        dz = mine[2, 0] - theirs[2, 0]
        vz = (mine[2, 1] - theirs[2, 1] - dz) / step
    speed = math.sqrt(vx * vx + vy * vy + vz * vz)
    along = (dx * vx + dy * vy + dz * vz) / speed
    miss_squared = dx * dx + dy * dy + dz * dz - along * along
    if not (speed > _LEAST_CLOSING_SPEED and along < 0.0 and miss_squared < TIE_WIDTH**2):
        return
    level = math.sqrt(vx * vx + vy * vy)
    if level > 1e-6 * speed:
        shift[0], shift[1] = -TIE_SHIFT * vy / level, TIE_SHIFT * vx / level
    else:
        shift[1] = math.copysign(TIE_SHIFT, vz)


@compiled
def _consider(problem: Problem, index: int, other: int, theirs: Floats2) -> None:
    space, mine = problem.space, problem.blocks[index].path
    if stay_apart(
        pointer(mine, 0), pointer(theirs, 0), problem.blocks[index].steps - 1, problem.tuning.reach
    ):
        return
    if problem.kernels[index].is_copy and (
        other >= problem.count or problem.kernels[other].is_copy
    ):
        return
    if not problem.kernels[0].has_pairs:
        offer_pair(problem, index, other)
        return
    slot = space.pair_count
    if slot == space.pair_least.size:
        space.overflowed = True
        return
    space.pairs[slot, 0], space.pairs[slot, 1] = index, other
    break_tie(mine, theirs, problem, space.pair_shifts[slot])
    space.pair_count = slot + 1


@compiled
def find_pairs(problem: Problem) -> None:
    """Sort the blocks by their first shared value and sweep, in time linear in the pairs."""
    space, blocks, order = problem.space, problem.blocks, problem.space.order
    space.pair_count = 0
    if not (problem.kernels[0].has_pairs or problem.graph.pairs.is_used):
        return
    shortest, longest = math.inf, -math.inf
    for position in range(problem.count):
        index = order[position]
        path = blocks[index].path
        travel = path[0, blocks[index].steps - 1] - path[0, 0]
        shortest, longest = min(shortest, travel), max(longest, travel)
        slot = position
        while slot > 0 and blocks[order[slot - 1]].path[0, 0] > path[0, 0]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = index
    for position in range(problem.count):
        index = order[position]
        farthest = blocks[index].path[0, 0] + problem.tuning.reach + longest - shortest
        for ahead in range(position + 1, problem.count):
            theirs = blocks[order[ahead]].path
            if theirs[0, 0] > farthest:
                break
            _consider(problem, index, order[ahead], theirs)
        for neighbour in range(space.neighbour_count):
            _consider(problem, index, problem.count + neighbour, space.neighbour_paths[neighbour])


@compiled_if_reached
def has_overlooked_pairs(problem: Problem) -> bool:
    """Whether the plan last evaluated breaks an exact pair constraint that has no edge."""
    pairs = problem.graph.pairs
    pairs.is_checking, pairs.overlooked = True, 0
    find_pairs(problem)
    pairs.is_checking = False
    return pairs.overlooked > 0
