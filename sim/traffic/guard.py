"""The guard's view of each neighbour: margins, right of way, the side to pass, and following.

A guarded path has the rows below. Its half sizes include half the clearance.
"""

import math

from sim.observations import Beliefs
from sim.traffic.lanes import GENTLE, safe_speed, stopping_speed
from solvers.blocks import Block
from solvers.native import Floats2, Struct, compiled, pointer
from solvers.problem import Problem

S, Y, HALF_LENGTH, HALF_WIDTH = range(4)

_SENSED_AGE = 0.2  # a sensor is never late, but it shows no intentions
_HANDOVER = 2.0  # metres over which right of way fades
_SIDE_BIAS = 0.3  # metres
_BRAKING_SHARE = 0.85  # of the limit: what a car counts on for itself
_STANDSTILL_GAP = 4.0  # metres; enough to stop outside the keep-out region
_CLOSING_SHARE = 0.7  # of the limit on braking, to come down to the speed of a car ahead
_RESPONSE = 0.5  # seconds by which the true speed trails a falling target
_SQUEEZE = 0.025  # seconds: the room to spare in a pass, for each m/s of difference in speed
_SLOW = 2.0  # lengths per second, below which a vehicle cannot make way
_EDGE_ROOM = 0.4  # widths that a car keeps from the road's edge
_QUEUE = 20.0  # lengths before a blocked road, within which others may come to rest
_WEAVE = 2.5  # lengths between two vehicles, in less than which a car cannot get round both


class Guard(Struct):
    """The settings of `[guard]`, with the limits that neighbours keep."""

    clearance: float
    reaction_time: float
    trusted_age: float
    lateral_acceleration: float
    leader_weight: float
    braking: float
    acceleration: float
    yaw_rate: float
    half_road: float
    in_lanes: bool
    out_of_range: float  # one that is silent this far ahead has left the range, or would be seen


@compiled
def _add_margin(guard: Guard, block: Block, age: float, speed: float, path: Floats2) -> None:
    """Widen the neighbour by how far it can leave its plan before this car has answered."""
    along = 0.5 * max(guard.braking, guard.acceleration)
    across = 0.5 * min(guard.lateral_acceleration, abs(speed) * guard.yaw_rate)
    step, reaction = block.step, guard.reaction_time
    lengths = pointer(path, HALF_LENGTH * path.shape[1])
    widths = pointer(path, HALF_WIDTH * path.shape[1])
    for node in range(block.steps + 1):
        exposure = age + min(node * step, reaction)
        lengths[node] += along * exposure * exposure
        widths[node] += across * exposure * exposure


@compiled
def _weight(guard: Guard, spare: float) -> float:
    """Of a pair's barrier: small while the car behind has room to spare for braking."""
    share = min(max(1.0 - spare / _HANDOVER, 0.0), 1.0)
    return guard.leader_weight + (1.0 - guard.leader_weight) * share * share


@compiled
def _right_of_way(guard: Guard, gap: float, closing: float, age: float) -> float:
    """The weight that the car in front gives a pair.

    So the car behind chooses the side alone, and the two cannot both dodge the same way.
    """
    closing = max(closing, 0.0)
    braking = guard.braking * (1.0 if guard.in_lanes else 0.5)
    needed = closing * (age + guard.reaction_time) + closing * closing / (2 * braking)
    return _weight(guard, gap - needed)


@compiled
def _following_weight(
    guard: Guard, gap: float, own_speed: float, speed: float, age: float
) -> float:
    """Of a car ahead that is not to be passed. A full barrier would make the plan zigzag."""
    braking_way = (own_speed * own_speed - speed * speed) / (2 * guard.braking)
    return _weight(
        guard, gap - max(braking_way + own_speed * guard.reaction_time + speed * age, 0.0)
    )


@compiled
def _prefer_open_side(guard: Guard, block: Block, width: float, path: Floats2) -> None:
    """Where the road leaves room on one side only, make the neighbour look passable there."""
    needed = math.sqrt(2.0) * (width / 2 + path[HALF_WIDTH, 0]) + width / 2 + guard.clearance
    centre = path[Y, 0]
    if not guard.half_road - abs(centre) < needed <= guard.half_road + abs(centre):
        return
    side, offset = -math.copysign(1.0, centre), block.state[Y] - centre
    shift = _SIDE_BIAS - side * offset
    if shift > 0.0 and abs(offset) < width / 2 + path[HALF_WIDTH, 0]:
        for node in range(block.steps + 1):
            path[Y, node] -= side * shift
            path[HALF_WIDTH, node] += shift


@compiled
def _first_conflict(steps: int, mine: Floats2, path: Floats2, laps: float) -> int:
    """The node at which two plans in line meet, or else their last. −1 if they pass each other."""
    ahead, first = math.copysign(1.0, path[S, 0] - laps - mine[S, 0]), steps - 1
    for node in range(steps):
        apart = ahead * (path[S, node] - laps - mine[S, node])
        if apart < mine[HALF_LENGTH, node] + path[HALF_LENGTH, 0]:
            first = node
            break
    across = abs(path[Y, first] - mine[Y, first])
    return first if across < mine[HALF_WIDTH, first] + path[HALF_WIDTH, first] else -1


@compiled
def _keep_order(block: Block, path: Floats2) -> bool:
    """Whether the two plans stay in line. If they run through each other, keep them in order.

    Past the centre of the ellipse the barrier would push a car on through, so from there the
    neighbour is held just ahead of, or behind, the plan.
    """
    mine, ahead = block.path, math.copysign(1.0, path[S, 0] - block.path[S, 0])
    first = _first_conflict(block.steps, mine, path, 0.0)
    if first < 0:
        return False
    for node in range(first if first > 0 else block.steps + 1, block.steps + 1):
        nearest = mine[S, node] + ahead * (mine[HALF_LENGTH, node] + path[HALF_LENGTH, 0])
        if ahead * (path[S, node] - nearest) < 0.0:
            path[S, node] = nearest
    return True


@compiled
def _safe_speed(guard: Guard, gap: float, speed: float, age: float, can_swerve: bool) -> float:
    """The most from which this car can stay behind a neighbour that drives at `speed`.

    Where it cannot swerve, that holds even if the other began to brake fully `age` ago.
    """
    speed, braking = max(speed, 0.0), _BRAKING_SHARE * guard.braking
    if guard.in_lanes and can_swerve:  # the driver brakes earlier
        return speed + stopping_speed(gap, braking, 0.0)
    closing = _CLOSING_SHARE * guard.braking
    if can_swerve:
        return speed + stopping_speed(gap, closing, _RESPONSE)
    room = gap - _STANDSTILL_GAP - speed * age + speed * speed / (2 * guard.braking)
    return stopping_speed(room, braking, guard.reaction_time)


@compiled
def _passing_speed(steps: int, mine: Floats2, path: Floats2, laps: float, speed: float) -> float:
    """A narrow pass is taken slowly, so that the car can still stop if it proves too narrow."""
    abreast = steps - 1
    for node in range(steps):
        if path[S, node] - laps <= mine[S, node]:
            abreast = node
            break
    across = abs(path[Y, abreast] - mine[Y, abreast])
    return speed + (across - mine[HALF_WIDTH, abreast] - path[HALF_WIDTH, abreast]) / _SQUEEZE


@compiled
def counted_age(guard: Guard, gap: float, age: float) -> float:
    """For how long a car ahead may have been braking unheard."""
    return age if gap < guard.out_of_range else min(age, _SENSED_AGE)


@compiled
def _can_swerve(guard: Guard, width: float, path: Floats2) -> bool:
    return 2 * guard.half_road > (0.5 + math.sqrt(0.5)) * (width + 2 * path[HALF_WIDTH, 0])


@compiled
def _is_walled(guard: Guard, problem: Problem, slot: int, length: float, width: float) -> bool:
    """Whether a slow neighbour and those near it leave no way past on either side."""
    paths, count = problem.space.neighbour_paths, problem.space.neighbour_count
    first, slow = paths[slot], _SLOW * length * problem.blocks[0].step
    for side in (1.0, -1.0):
        reach, before = side * first[Y, 0] + first[HALF_WIDTH, 0], -math.inf
        while reach > before:
            before = reach
            for other in range(count):
                path = paths[other]
                apart = abs(path[S, 0] - first[S, 0]) - path[HALF_LENGTH, 0] - first[HALF_LENGTH, 0]
                opening = side * path[Y, 0] - path[HALF_WIDTH, 0] - reach
                is_there = problem.space.neighbour_weights[other] > 0.0
                is_there = is_there and apart < _WEAVE * length and path[S, 1] - path[S, 0] < slow
                if is_there and opening < width + guard.clearance:
                    reach = max(reach, side * path[Y, 0] + path[HALF_WIDTH, 0])
        if guard.half_road - reach > (1.0 + _EDGE_ROOM) * width + guard.clearance / 2:
            return False
    return True


@compiled
def _gap_to_wall(guard: Guard, problem: Problem, length: float, width: float) -> float:
    space, block, wall = problem.space, problem.blocks[0], math.inf
    for slot in range(space.neighbour_count):
        path = space.neighbour_paths[slot]
        gap = path[S, 0] - block.state[S] - length / 2 - path[HALF_LENGTH, 0]
        is_slow = path[S, 1] - path[S, 0] < _SLOW * length * block.step
        if is_slow and 0.0 < gap < wall and space.neighbour_weights[slot] > 0.0:
            wall = gap if _is_walled(guard, problem, slot, length, width) else wall
    return wall


@compiled
def speed_behind(guard: Guard, block: Block, path: Floats2, laps: float, width: float) -> float:
    """In a joint solve: the highest safe target speed for a block, given another's path."""
    mine = block.path
    apart = path[S, 0] - laps - mine[S, 0]
    if apart <= 0.0:
        return math.inf
    gap = apart - mine[HALF_LENGTH, 0] - path[HALF_LENGTH, 0]
    speed = (path[S, 1] - path[S, 0]) / block.step
    allowed = _safe_speed(guard, gap, speed, 0.0, _can_swerve(guard, width, path))
    if _first_conflict(block.steps, mine, path, laps) >= 0:
        return allowed
    if guard.in_lanes:
        return math.inf
    return max(allowed, _passing_speed(block.steps, mine, path, laps, speed))


@compiled
def keep_distance(
    guard: Guard, problem: Problem, beliefs: Beliefs, length: float, width: float
) -> float:
    """Adjust each neighbour's path and weight. Returns the highest safe target speed."""
    space, block = problem.space, problem.blocks[0]
    own_speed = block.state_rate[S]
    horizon, cap, has_rolled = block.steps * block.step, math.inf, False
    wall = math.inf if guard.in_lanes else _gap_to_wall(guard, problem, length, width)
    for slot in range(space.neighbour_count):
        path, sensed = space.neighbour_paths[slot], beliefs.sensed[slot]
        age = (1.0 - sensed) * max(beliefs.ages[slot], 0.0) + sensed * _SENSED_AGE
        trusted, speed = min(age, guard.trusted_age), (path[S, 1] - path[S, 0]) / block.step
        apart = path[S, 0] - block.state[S]
        gap = abs(apart) - length / 2 - path[HALF_LENGTH, 0]
        travel = path[S, block.steps - 1] - path[S, 0]
        is_near = gap < abs(travel - own_speed * horizon) + guard.acceleration * horizon**2
        allowed, is_wall = math.inf, apart > 0.0 and gap >= wall - 1e-6
        is_queueing = wall - gap < _QUEUE * length + own_speed**2 / (2 * GENTLE * guard.braking)
        if apart < 0.0:
            space.neighbour_weights[slot] *= _right_of_way(guard, gap, speed - own_speed, trusted)
        elif space.neighbour_weights[slot] > 0.0:
            can_swerve = not is_queueing and _can_swerve(guard, width, path)
            allowed = _safe_speed(guard, gap, speed, counted_age(guard, gap, age), can_swerve)
            is_too_late = max(own_speed - speed, 0.0) ** 2 > 2 * guard.braking * gap
            if can_swerve and is_too_late and speed < _SLOW * length and not guard.in_lanes:
                # It cannot stop, and braking for the lag as well would only spoil its swerve.
                allowed = speed + stopping_speed(gap, _BRAKING_SHARE * guard.braking, 0.0)
            if is_wall and speed < _SLOW * length:
                room = gap - _STANDSTILL_GAP + speed * speed / (2 * guard.braking)
                allowed = min(allowed, safe_speed(room, speed, GENTLE * guard.braking))
        if is_near or allowed < own_speed + guard.acceleration * horizon:
            if not has_rolled:
                problem.kernels[0].rollout(block, pointer(problem.plan, 0), True)
                has_rolled = True
            if _keep_order(block, path) or is_wall:
                cap = min(cap, allowed)
                if apart > 0.0 and (guard.in_lanes or is_queueing):
                    weight = _following_weight(guard, gap, own_speed, speed, trusted)
                    space.neighbour_weights[slot] *= weight
            elif not guard.in_lanes:
                passing = _passing_speed(block.steps, block.path, path, 0.0, speed)
                cap = min(cap, max(allowed, passing))
            if apart > 0.0 and gap > 0.0 and not (guard.in_lanes or is_queueing):
                _prefer_open_side(guard, block, width, path)
        _add_margin(guard, block, trusted, speed, path)
    return cap
