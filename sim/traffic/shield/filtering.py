"""A shield's instant: `measure`, then any news, then `let_through`."""

import math

from sim.observations import Measurement
from sim.traffic.advice import LENGTH, TARGET_SPEED, WIDTH
from sim.traffic.lanes import GENTLE
from sim.traffic.shield.constraints import gather_constraints, look, reckon_sight
from sim.traffic.shield.envelope import (
    approach_share,
    limit_acceleration,
    limit_turning,
    pass_time,
    survey,
)
from sim.traffic.shield.liveness import brief_driver, keep_agreements, leashed_speed, state_wish
from sim.traffic.shield.peers import HIGH, LOW, NOSE_STOP, WANTED, state_own
from sim.traffic.shield.state import Controls, Shield
from solvers.native import Floats1, compiled, compiled_apart

_URGENT = 0.5  # m/s² of turning that is refused, from which it counts as a wish
_CRAWL = 1e-3  # m/s
_NUDGE = 0.02  # widths by which it steers ahead of its line, to where it fits a bend


@compiled
def _yaw_rate(controls: Controls, inputs: Floats1, speed: float) -> float:
    turn = inputs[controls.turn] if controls.turn >= 0 else 0.0
    if controls.wheelbase == 0.0:
        return turn
    return speed * math.tan(turn) / (controls.wheelbase + controls.understeer * speed * speed)


@compiled
def _turn_input(controls: Controls, yaw_rate: float, speed: float) -> float:
    if controls.wheelbase == 0.0:
        return yaw_rate
    bend = yaw_rate / max(speed, _CRAWL)
    angle = math.atan(bend * (controls.wheelbase + controls.understeer * speed * speed))
    return min(max(angle, -controls.steering), controls.steering)


@compiled_apart
def measure(shield: Shield, measurement: Measurement) -> float:
    """Returns the seconds since the last instant."""
    car, controls, parameters = shield.envelope, shield.controls, shield.parameters
    now, state = measurement.time / 1e9, measurement.state
    elapsed, shield.time = now - shield.time, now
    car.s, car.y, car.heading = state[0], state[1], state[2]
    car.length, car.width = parameters[LENGTH], parameters[WIDTH]
    is_input = controls.speed_state < 0
    if not is_input:
        car.speed = state[controls.speed_state]
    if now != shield.acted_at:  # or it replaces an input that has not had any effect yet
        car.speed = measurement.inputs[controls.drive] if is_input else car.speed
        shield.held_for = elapsed
    if elapsed == math.inf:
        shield.acceleration = 0.0 if is_input else measurement.inputs[controls.drive]
        shield.yaw_rate = _yaw_rate(controls, measurement.inputs, car.speed)
    pass_time(car, shield.acceleration, shield.yaw_rate, elapsed)
    survey(car)
    shield.peers.time = now
    if shield.sensor_range > 0.0:
        reckon_sight(shield)
    if 0.0 < elapsed < math.inf and abs(shield.settling_line) < math.inf:
        shield.slip += car.line - shield.settling_line - approach_share(car) * shield.slip
    state_own(car, shield.own)
    shield.own[WANTED] = 0.0 if shield.is_alone else parameters[TARGET_SPEED]
    state_wish(shield)
    return elapsed


@compiled
def allow_for_holding(shield: Shield, seconds: float) -> None:
    """Make the statement hold until the next instant, for a car that may be introduced by then."""
    car, own = shield.envelope, shield.own
    gain = max(shield.acceleration, 0.0) * seconds
    way = (max(car.speed, 0.0) + gain) * seconds / (1.0 - car.stretch)
    own[NOSE_STOP] += way + gain * (car.speed + gain) / (car.braking * (1.0 - car.stretch))


@compiled
def appear(shield: Shield, measurement: Measurement) -> None:
    """Its first input may come a sample and a computing delay later."""
    shield.time = -math.inf
    measure(shield, measurement)
    allow_for_holding(shield, shield.first_wait)


@compiled
def _steer(shield: Shield, wanted: Floats1, speed: float) -> float:
    """Filter the turning, for this speed at the next sample. Returns the settling line."""
    car, controls = shield.envelope, shield.controls
    mean = speed if car.speed_jumps else (speed + max(car.speed, 0.0)) / 2
    turning = math.nan if shield.is_alone else _yaw_rate(controls, wanted, mean)
    low, high = shield.low, shield.high
    is_held_up = shield.road_bound < car.nose_stop + 2 * car.length
    if is_held_up and high - low > car.right_ahead + car.left_ahead:
        # Else a controller that tracks a little off its target would stand before a bend for good.
        nudge = _NUDGE * car.width
        low = max(low, min(low + car.right_ahead, car.line + nudge) - car.right)
        high = min(high, max(high - car.left_ahead, car.line - nudge) + car.left)
    yaw_rate, line = limit_turning(car, turning, speed, low, high)
    shield.inputs[controls.turn] = _turn_input(controls, yaw_rate, mean)
    shield.yaw_rate = _yaw_rate(controls, shield.inputs, mean)
    refused = 0.0 if shield.is_alone else (turning - yaw_rate) * mean
    is_at_wall = min(car.low - shield.low, shield.high - car.high) < car.width / 8
    if shield.car.reads_only_targets and abs(refused) > _URGENT and is_at_wall:
        shield.urge, shield.urged_at = math.copysign(1.0, refused), shield.time
    return line


@compiled_apart
def let_through(shield: Shield, measurement: Measurement, wanted: Floats1, elapsed: float) -> None:
    """Leave in `inputs` the nearest to those `wanted` that keep every constraint."""
    car, controls, own = shield.envelope, shield.controls, shield.own
    if shield.sensor_range > 0.0:
        look(shield, measurement)
    keep_agreements(shield)
    gather_constraints(shield)

    asked = wanted[controls.drive]
    asked = (asked - car.speed) / car.period if car.speed_jumps else asked
    asked = -shield.failure_braking if shield.is_alone else asked
    leashed = max((leashed_speed(shield) - car.speed) / car.period, -GENTLE * car.terms.braking)
    acceleration = limit_acceleration(car, min(asked, leashed), shield.bound)
    if car.speed_jumps and 0.0 < shield.held_for < car.period:
        # Or it would brake harder than others expect.
        acceleration = max(acceleration, -car.hardest_braking * shield.held_for / car.period)
    speed = max(car.speed + acceleration * car.period, 0.0)
    shield.inputs[controls.drive] = speed if car.speed_jumps else acceleration
    shield.acceleration, shield.acted_at = acceleration, shield.time
    line = _steer(shield, wanted, speed) if controls.turn >= 0 else car.line

    own[LOW] = min(own[LOW], line - car.right)
    own[HIGH] = max(own[HIGH], line + car.left)
    shield.settling_line = line
    allow_for_holding(shield, car.period)
    if not shield.is_alone:
        brief_driver(shield, min(elapsed, car.period))
    state_wish(shield)
