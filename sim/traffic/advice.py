"""What is done for a car before each solve: from its sensor to the cap on its speed."""

import math

from sim.observations import Beliefs, Measurement
from sim.traffic import lanes
from sim.traffic.fallback import Fallback, use_readings, use_sensor
from sim.traffic.guard import (
    HALF_LENGTH,
    HALF_WIDTH,
    Guard,
    S,
    Y,
    counted_age,
    keep_distance,
    speed_behind,
)
from sim.traffic.lanes import Driver, Nearby, set_pace, steer, turning_share
from solvers.blocks import Block
from solvers.elementary import profile_terms
from solvers.native import Floats1, Floats2, Ints1, Struct, compiled, compiled_apart, pointer
from solvers.problem import Problem
from vehicles.features import NO_BOUND
from vehicles.road import laps_between

PARAMETERS = (
    *("length", "width", "target_y", "target_speed"),
    *("speed_cap", "lane_shift", "turning_share"),
)
LENGTH, WIDTH, TARGET_Y, TARGET_SPEED, _SPEED_CAP, _LANE_SHIFT, _TURNING_SHARE = range(7)
RELAYED = PARAMETERS[TARGET_Y:]
"""Those that the advice may change."""
_SIGHT = 12.0  # seconds of driving, beyond which another car changes no advice


class Car(Struct):
    places: Ints1  # of PARAMETERS in its model
    bend_speeds: Floats1
    keeps_lanes: bool
    reads_only_targets: bool  # as a user's own controller or cost does
    driver: Driver
    # The advice.
    cap: float = NO_BOUND
    shift: float = 0.0
    share: float = 1.0


class Assistant(Struct):
    """Of one car, or of a solver for all of them."""

    cars: list[Car]
    is_guarded: bool
    is_shielded: bool  # then each car's shield briefs its driver
    seen: Measurement  # the vehicles that a joint solver knows only by sight
    guard: Guard
    fallback: Fallback
    lap: float
    sizes: Floats2  # each agent's half length and half width, as declared
    nearby: Nearby


@compiled
def look_at_self(near: Nearby, car: Car, block: Block) -> None:
    parameters, places = block.parameters, car.places
    near.count, near.y, near.speed = 0, block.state[Y], max(block.state_rate[S], 0.0)
    near.length, near.width = parameters[places[LENGTH]], parameters[places[WIDTH]]
    near.s, near.nose = block.state[S], near.length / 2
    near.right = near.left = near.width / 2
    near.home, near.wanted = parameters[places[TARGET_Y]], parameters[places[TARGET_SPEED]]


@compiled
def _note(
    assistant: Assistant, car: Car, block: Block, other: int, path: Floats2, age: float
) -> None:
    """Add a car to those nearby, from its path."""
    near, apart = assistant.nearby, path[S, 0] - block.state[S]
    apart -= laps_between(assistant.lap, apart)
    if assistant.is_guarded:
        half_length = path[HALF_LENGTH, 0] - assistant.guard.clearance / 2
        half_width = path[HALF_WIDTH, 0] - assistant.guard.clearance / 2
    else:
        half_length, half_width = assistant.sizes[other, 0], assistant.sizes[other, 1]
    row, speed = near.cars[near.count], max((path[S, 1] - path[S, 0]) / block.step, 0.0)
    near.count += 1
    row[lanes.APART], row[lanes.GAP] = apart, abs(apart) - half_length - near.length / 2
    row[lanes.SPEED], row[lanes.WANTED], row[lanes.MUST_FOLLOW] = speed, speed, False
    row[lanes.IS_FIXED] = row[lanes.YIELDS] = False
    age = counted_age(assistant.guard, row[lanes.GAP], age)
    row[lanes.ROOM] = row[lanes.GAP] - speed * age + speed * speed / (2 * car.driver.braking)
    row[lanes.LOW] = row[lanes.CLAIM_LOW] = path[Y, 0] - half_width
    row[lanes.HIGH] = row[lanes.CLAIM_HIGH] = path[Y, 0] + half_width
    lanes.widen_claim(row, lanes.lane_ahead(car.driver, path[Y, 0], path[Y, block.steps - 1]))


@compiled_apart
def think(near: Nearby, car: Car, cap: float, elapsed: float) -> None:
    """Lower a cap on the speed for bends, and add what the driver makes of those nearby."""
    car.cap = min(cap, profile_terms(car.bend_speeds, near.s)[0], NO_BOUND)
    if car.keeps_lanes:
        lanes.note_lane_ends(car.driver, near)
        car.shift = steer(car.driver, near, elapsed) - near.home
        car.cap, car.share = set_pace(car.driver, near, car.cap, elapsed), turning_share(near.speed)


@compiled
def _lower_cap(car: Car, block: Block, cap: float) -> None:
    """Lowering the target, unlike a bound on the speed, leaves the problem well conditioned."""
    parameters, places = block.parameters, car.places
    parameters[places[_SPEED_CAP]] = min(parameters[places[_SPEED_CAP]], cap)
    if car.reads_only_targets:
        parameters[places[TARGET_SPEED]] = min(parameters[places[TARGET_SPEED]], cap)


@compiled
def _pass_on(car: Car, block: Block, cap: float) -> None:
    """Write the advice into the controller's parameters."""
    parameters, places = block.parameters, car.places
    parameters[places[_SPEED_CAP]], parameters[places[_TURNING_SHARE]] = cap, car.share
    _lower_cap(car, block, cap)
    if car.reads_only_targets:
        parameters[places[TARGET_Y]] += car.shift
    else:
        parameters[places[_LANE_SHIFT]] = car.shift


@compiled
def relay_advice(assistant: Assistant, block: Block) -> None:
    """Pass what a shield has told its driver to a controller that runs elsewhere."""
    if assistant.is_shielded:
        _pass_on(assistant.cars[0], block, assistant.cars[0].cap)


@compiled_apart
def look_around(
    assistant: Assistant, problem: Problem, beliefs: Beliefs, seen: Measurement, elapsed: float
) -> None:
    """Bring each neighbour's path into this car's lap, and add what the sensor sees."""
    space, block = problem.space, problem.blocks[0]
    for slot in range(space.neighbour_count if assistant.lap > 0.0 else 0):
        path = space.neighbour_paths[slot]
        laps = laps_between(assistant.lap, path[S, 0] - block.state[S])
        for node in range(block.steps + 1):
            path[S, node] -= laps
    use_sensor(assistant.fallback, problem, beliefs, seen, elapsed)


@compiled
def assist(
    assistant: Assistant, problem: Problem, beliefs: Beliefs, seen: Measurement, elapsed: float
) -> None:
    space, block, near, car = problem.space, problem.blocks[0], assistant.nearby, assistant.cars[0]
    look_around(assistant, problem, beliefs, seen, elapsed)
    look_at_self(near, car, block)
    for slot in range(space.neighbour_count if car.keeps_lanes else 0):
        if space.neighbour_weights[slot] > 0.0:
            age = (1.0 - beliefs.sensed[slot]) * max(beliefs.ages[slot], 0.0)
            _note(assistant, car, block, beliefs.others[slot], space.neighbour_paths[slot], age)
    cap = math.inf
    if assistant.is_guarded:
        cap = keep_distance(assistant.guard, problem, beliefs, near.length, near.width)
    think(near, car, cap, elapsed)
    _pass_on(car, block, car.cap)


@compiled
def assist_shielded(
    assistant: Assistant, problem: Problem, beliefs: Beliefs, seen: Measurement, elapsed: float
) -> None:
    """The shield has briefed the driver. Without the guard, it alone keeps the cars apart."""
    block, near, car = problem.blocks[0], assistant.nearby, assistant.cars[0]
    cap = car.cap
    if assistant.is_guarded or car.reads_only_targets:
        look_around(assistant, problem, beliefs, seen, elapsed)
    if assistant.is_guarded:
        look_at_self(near, car, block)
        cap = min(cap, keep_distance(assistant.guard, problem, beliefs, near.length, near.width))
    _pass_on(car, block, cap)


@compiled
def assist_all(
    assistant: Assistant, problem: Problem, beliefs: Beliefs, members: Ints1, elapsed: float
) -> None:
    """For a joint solve, whose members see each other's plans."""
    use_readings(assistant.fallback, problem, beliefs, assistant.seen)
    space, near, count = problem.space, assistant.nearby, problem.count
    for slot in range(count):
        plan = pointer(problem.plan, problem.offsets[slot])
        problem.kernels[slot].rollout(problem.blocks[slot], plan, True)
    for slot in range(count):
        block, car, cap = problem.blocks[slot], assistant.cars[members[slot]], math.inf
        look_at_self(near, car, block)
        sight = _SIGHT * (max(near.speed, near.wanted) + near.length)
        for place in range(count + space.neighbour_count):
            is_member = place < count
            path = problem.blocks[place].path if is_member else space.neighbour_paths[place - count]
            laps = laps_between(assistant.lap, path[S, 0] - block.state[S])
            if place == slot or abs(path[S, 0] - laps - block.state[S]) > sight:
                continue
            if assistant.is_guarded:
                cap = min(cap, speed_behind(assistant.guard, block, path, laps, near.width))
            if car.keeps_lanes and not assistant.is_shielded:
                other = members[place] if is_member else beliefs.others[place - count]
                _note(assistant, car, block, other, path, 0.0)
                if is_member and assistant.cars[other].driver.is_under_way:
                    lanes.widen_claim(near.cars[near.count - 1], assistant.cars[other].driver.lane)
        if assistant.is_shielded:
            _lower_cap(car, block, cap)
        else:
            think(near, car, cap, elapsed)
            _pass_on(car, block, car.cap)


@compiled
def look_around_all(
    assistant: Assistant, problem: Problem, beliefs: Beliefs, _members: Ints1, _elapsed: float
) -> None:
    use_readings(assistant.fallback, problem, beliefs, assistant.seen)
